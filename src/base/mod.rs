//! Small things that every layer needs and that know no protocol.

pub mod file;
pub mod hex;
#[cfg(test)]
pub mod manual;
pub mod packet;
pub mod pipeline;
pub mod queue;
pub mod rng;
pub mod source;
pub mod text;
pub mod time;
pub mod xml;

/// A path in the reference material beside the checkout, which must be there.
#[cfg(test)]
pub fn shared(path: &str) -> std::path::PathBuf {
    let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}
