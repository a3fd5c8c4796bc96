//! The journals that every session on the screen leaves in the state folder.
//!
//! A session has one journal, and another for each rewind. It deletes only its own as it rewinds.
//! Other sessions' go only when a new one starts, and never while they are in use.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::base::file;

/// How many sessions are kept, and how many journals of each.
pub const KEPT: usize = 20;

const PREFIX: &str = "session-";
const REWIND: &str = "-rewind-";
const SUFFIX: &str = ".jsonl";

pub fn folder() -> PathBuf {
    // With no home, a relative path is at least one that the user can find.
    file::state_dir().unwrap_or_else(|| ".sigladder".into()).join("journals")
}

/// The journals of a session that is going on.
pub struct SessionJournals {
    folder: PathBuf,
    name: String,
    rewinds: usize,
    in_use: Option<InUse>,
}

impl SessionJournals {
    /// Makes room for one more session, and for its first journal.
    pub fn start(folder: &Path) -> Self {
        // If this fails, so does the writing, which says why.
        let _ = fs::create_dir_all(folder);
        for old in sessions(folder).into_values().rev().skip(KEPT - 1) {
            if !old.values().any(|path| InUse::is_marked(path)) {
                // One that cannot be deleted does no harm.
                old.values().for_each(|path| _ = fs::remove_file(path));
            }
        }
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let name = format!("{PREFIX}{:013}-{}", now.as_millis(), std::process::id());
        let mut journals = Self { folder: folder.into(), name, rewinds: 0, in_use: None };
        journals.create();
        journals
    }

    /// Where the session is written now.
    pub fn path(&self) -> PathBuf {
        self.path_after(self.rewinds)
    }

    /// Goes on to a new journal, and deletes this session's oldest if it has too many.
    pub fn rewind(&mut self) {
        self.rewinds += 1;
        self.create();
        let oldest = self.rewinds.checked_sub(KEPT).map(|rewinds| self.path_after(rewinds));
        oldest.into_iter().filter(|path| !InUse::is_marked(path)).for_each(|path| _ = fs::remove_file(path));
    }

    fn create(&mut self) {
        let marked = File::create(self.path()).ok().and_then(|_| InUse::mark(&self.path()));
        self.in_use = marked.or(self.in_use.take());
    }

    fn path_after(&self, rewinds: usize) -> PathBuf {
        let rewind = if rewinds == 0 { String::new() } else { format!("{REWIND}{rewinds}") };
        self.folder.join(format!("{}{rewind}{SUFFIX}", self.name))
    }
}

/// Keeps every instance from pruning a journal, until it is dropped or the process dies.
pub struct InUse {
    _open: File,
}

impl InUse {
    pub fn mark(path: &Path) -> Option<Self> {
        let mut options = File::options();
        // A lock on Windows would stop our own writes. Without FILE_SHARE_DELETE, deleting fails there.
        #[cfg(windows)]
        std::os::windows::fs::OpenOptionsExt::share_mode(&mut options, 0b011);
        // Opening a pipe would wait for its writer.
        let file = path.is_file().then(|| options.read(true).open(path).ok())??;
        #[cfg(unix)]
        file.try_lock_shared().ok()?;
        Some(Self { _open: file })
    }

    fn is_marked(path: &Path) -> bool {
        let is_locked = |file: File| matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock));
        cfg!(unix) && path.is_file() && File::open(path).is_ok_and(is_locked)
    }
}

/// The journals that we named, by session and then by rewind. The oldest come first.
fn sessions(folder: &Path) -> BTreeMap<String, BTreeMap<usize, PathBuf>> {
    let mut sessions = BTreeMap::<_, BTreeMap<_, _>>::new();
    for item in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = item.file_name().to_string_lossy().into_owned();
        let Some(stem) = name.strip_prefix(PREFIX).and_then(|name| name.strip_suffix(SUFFIX)) else { continue };
        let (session, rewinds) = stem.split_once(REWIND).unwrap_or((stem, "0"));
        // A copy that the user has named, such as session-good.jsonl, is not ours to delete.
        if let (true, Ok(rewinds)) = (session.split('-').all(|part| part.parse::<u64>().is_ok()), rewinds.parse()) {
            sessions.entry(session.to_owned()).or_default().insert(rewinds, item.path());
        }
    }
    sessions
}

/// The latest journal. One that a full disk has left empty is passed over.
pub fn last(folder: &Path) -> Option<PathBuf> {
    let all = sessions(folder).into_values().flat_map(BTreeMap::into_values);
    all.rev().find(|path| path.metadata().is_ok_and(|file| file.len() > 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A folder with the journals of so many earlier sessions.
    fn earlier(count: usize) -> (tempfile::TempDir, Vec<PathBuf>) {
        let folder = tempfile::tempdir().unwrap();
        let paths = Vec::from_iter((0..count).map(|n| folder.path().join(format!("{PREFIX}{n:013}-7{SUFFIX}"))));
        paths.iter().for_each(|path| fs::write(path, "x").unwrap());
        (folder, paths)
    }

    #[test]
    fn a_new_session_deletes_the_oldest_unless_they_are_in_use_or_the_users() {
        let (folder, old) = earlier(KEPT + 5);
        let own = ["mine.jsonl", "session-0-good.jsonl"].map(|name| folder.path().join(name));
        own.iter().for_each(|path| fs::write(path, "x").unwrap());
        let _reading = InUse::mark(&old[2]).unwrap();
        let new = SessionJournals::start(folder.path());
        assert_eq!(Vec::from_iter((0..old.len()).filter(|&n| !old[n].exists())), [0, 1, 3, 4, 5]);
        assert!(own.iter().all(|path| path.exists()));
        assert_eq!(last(folder.path()).as_ref(), old.last());
        fs::write(new.path(), "x").unwrap();
        assert_eq!(last(folder.path()), Some(new.path()));
    }

    #[test]
    fn rewinding_deletes_only_the_sessions_own_and_counts_as_one_session() {
        let (folder, old) = earlier(KEPT - 2);
        let mut journals = SessionJournals::start(folder.path());
        let first = journals.path();
        (0..KEPT + 2).for_each(|_| journals.rewind());
        fs::write(journals.path(), "x").unwrap();
        assert_eq!(last(folder.path()), Some(journals.path()));
        assert_eq!(sessions(folder.path()).pop_last().unwrap().1.len(), KEPT);
        assert!(!first.exists() && InUse::is_marked(&journals.path()) == cfg!(unix));
        drop(journals);
        SessionJournals::start(folder.path());
        assert!(old.iter().all(|path| path.exists()));
    }
}
