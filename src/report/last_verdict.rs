//! The verdict that each scenario last had, which the picker shows.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::base::file;
use crate::base::source::Source;
use crate::journal::{Journal, Origin, Verdict};

const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastVerdict {
    format: u32,
    pub verdict: Verdict,
    /// In seconds since 1970.
    pub time: i64,
    /// The built-in phone's defect.
    pub defect: Option<String>,
}

/// A run of the built-in phone must not hide what a real one did.
fn path(state: &Path, name: &str, origin: Origin) -> PathBuf {
    let phone = if origin == Origin::BuiltIn { "built-in" } else { "outside" };
    state.join("verdicts").join(phone).join(file::portable_name(name) + ".toml")
}

impl LastVerdict {
    /// One that cannot be read is as good as none.
    pub fn read(state: &Path, name: &str, origin: Origin) -> Option<Self> {
        Source::read(&path(state, name, origin)).ok()?.toml(FORMAT).ok()
    }

    /// This is only a convenience, so a state folder that cannot be written is no error.
    pub fn keep(journal: &Journal) {
        let (Some((verdict, _)), Some(state)) = (journal.verdict(), file::state_dir()) else { return };
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs().cast_signed();
        let last = Self { format: FORMAT, verdict, time, defect: journal.header.defect.clone() };
        let path = path(&state, &journal.header.name, journal.header.origin);
        if let (Some(folder), Ok(text)) = (path.parent(), toml::to_string(&last)) {
            _ = fs::create_dir_all(folder).and_then(|()| fs::write(&path, text));
        }
    }
}
