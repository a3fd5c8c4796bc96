//! Small things that every layer needs and that know no protocol.

pub mod diff;
pub mod file;
pub mod hex;
#[cfg(test)]
pub mod manual;
pub mod order;
pub mod packet;
pub mod pipeline;
pub mod queue;
pub mod rare;
pub mod rng;
pub mod selection;
pub mod source;
pub mod text;
pub mod time;
pub mod tree;
pub mod xml;

/// A path in the reference material of the tests and benchmarks. `SIGLADDER_REFERENCE` names its folder.
pub fn reference(path: &str) -> std::path::PathBuf {
    let folder = std::env::var_os("SIGLADDER_REFERENCE").unwrap_or_else(|| "../shared".into());
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join(path)
}

/// As [`reference`], and it must be there.
#[cfg(test)]
pub fn shared(path: &str) -> std::path::PathBuf {
    let path = reference(path);
    assert!(path.exists(), "{} is missing; set SIGLADDER_REFERENCE to the reference folder", path.display());
    path
}
