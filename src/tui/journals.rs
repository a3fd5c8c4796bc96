//! The journals that every session on the screen leaves in the state folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::base::file;

/// How many journals are kept. Older ones are deleted when a session starts.
pub const KEPT: usize = 20;

const PREFIX: &str = "session-";
const SUFFIX: &str = ".jsonl";

pub fn folder() -> PathBuf {
    // With no home, a relative path is at least one that the user can find.
    file::state_dir().unwrap_or_else(|| ".sigladder".into()).join("journals")
}

/// Those that we named, oldest first.
fn all(folder: &Path) -> Vec<PathBuf> {
    let ours = |name: &str| name.starts_with(PREFIX) && name.ends_with(SUFFIX);
    let found = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> =
        found.filter(|item| ours(&item.file_name().to_string_lossy())).map(|item| item.path()).collect();
    paths.sort();
    paths
}

/// Makes room for one more journal, and names it.
pub fn next(folder: &Path) -> PathBuf {
    // If this fails, so does the writing, which says why.
    let _ = fs::create_dir_all(folder);
    for old in all(folder).iter().rev().skip(KEPT - 1) {
        // One that cannot be deleted does no harm.
        let _ = fs::remove_file(old);
    }
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    folder.join(format!("{PREFIX}{:013}-{}{SUFFIX}", now.as_millis(), std::process::id()))
}

pub fn last(folder: &Path) -> Option<PathBuf> {
    all(folder).pop()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_go_and_other_files_stay() {
        let folder = tempfile::tempdir().unwrap();
        let numbered = |number: usize| folder.path().join(format!("{PREFIX}{number:013}{SUFFIX}"));
        (0..KEPT + 5)
            .map(numbered)
            .chain([folder.path().join("mine.jsonl")])
            .for_each(|path| fs::write(path, "").unwrap());
        let new = next(folder.path());
        fs::write(&new, "").unwrap();
        assert_eq!((all(folder.path()).len(), &all(folder.path())[0]), (KEPT, &numbered(6)));
        assert_eq!(last(folder.path()), Some(new));
        assert!(folder.path().join("mine.jsonl").exists());
    }
}
