//! Small things that every layer needs and that know no protocol.

pub mod diff;
pub mod file;
pub mod hex;
#[cfg(any(test, feature = "testing"))]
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
    in_repository(folder).join(path)
}

/// For the tests and benchmarks.
pub fn in_repository(path: impl AsRef<std::path::Path>) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("").join(path)
}

/// As [`reference`], and it must be there.
#[cfg(any(test, feature = "testing"))]
pub fn shared(path: &str) -> std::path::PathBuf {
    let path = reference(path);
    assert!(path.exists(), "{} is missing; set SIGLADDER_REFERENCE to the reference folder", path.display());
    path
}
