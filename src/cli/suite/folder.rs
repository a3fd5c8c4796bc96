//! The folder in which a suite's results grow: a journal for each test, and a list of those that are finished.

use std::fs::{self, File, TryLockError};
use std::io::BufReader;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::base::file;
use crate::base::source::Source;
use crate::journal::Journal;
use crate::journal::file::Reader;

const FORMAT: u32 = 1;
const INDEX: &str = "results.toml";
/// Where a new run puts the results that it found, so that a forgotten `--resume` loses nothing.
const PREVIOUS: &str = "previous";

#[derive(Default, Serialize, Deserialize)]
struct Index {
    format: u32,
    suite: String,
    /// What must be the same for a run to resume this one, each as `K=V`.
    conditions: Vec<String>,
    finished: Vec<String>,
}

pub struct ResultsFolder {
    path: PathBuf,
    index: Index,
    _lock: File,
}

fn read_index(folder: &Path) -> Result<Option<Index>, String> {
    let path = folder.join(INDEX);
    path.exists().then(|| Source::read(&path)?.toml(FORMAT)).transpose()
}

fn journal_name(test: &str) -> String {
    file::portable_name(test) + ".jsonl"
}

fn read_journal(path: &Path) -> Result<Journal, String> {
    let read = || {
        let mut reader = Reader::new(BufReader::new(File::open(path).map_err(|error| error.to_string())?))?;
        let mut journal = Journal::new(reader.header.clone());
        reader.by_ref().for_each(|entry| _ = journal.push(entry));
        reader.damage.map_or(Ok(journal), Err)
    };
    read().map_err(|cause: String| format!("cannot read {}: {cause}", path.display()))
}

impl ResultsFolder {
    /// The journals of the finished tests.
    pub fn read(path: &Path) -> Result<Vec<Journal>, String> {
        let index =
            read_index(path)?.ok_or_else(|| format!("{} has no {INDEX}, so no suite ran there", path.display()))?;
        index.finished.iter().map(|test| read_journal(&path.join(journal_name(test)))).collect()
    }

    /// Takes the folder for one run. With `resume` it keeps what is there, if anything is.
    pub fn open(path: &Path, suite: &str, conditions: Vec<String>, resume: bool) -> Result<Self, String> {
        let cannot = |error: std::io::Error| format!("cannot write {}: {error}", path.display());
        let lock = fs::create_dir_all(path).and_then(|()| File::create(path.join(".lock"))).map_err(cannot)?;
        // A file system without locks is no reason to stop.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(format!("another run is writing its results to {}", path.display()));
        }
        let mut index = Index { format: FORMAT, suite: suite.into(), conditions, finished: Vec::new() };
        match read_index(path)?.filter(|old| !old.finished.is_empty()) {
            Some(old) if resume => {
                if let Some(difference) = index.differs_from(&old) {
                    return Err(format!("cannot resume the run in {}: {difference}", path.display()));
                }
                index.finished = old.finished;
            }
            Some(old) => set_aside(path, &old).map_err(cannot)?,
            None => {}
        }
        let folder = Self { path: path.into(), index, _lock: lock };
        folder.save().map(|()| folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The journal of a test that an earlier run finished.
    pub fn finished(&self, test: &str) -> Option<Result<Journal, String>> {
        self.index.finished.iter().any(|name| name == test).then(|| read_journal(&self.journal(test)))
    }

    pub fn journal(&self, test: &str) -> PathBuf {
        self.path.join(journal_name(test))
    }

    /// A test is unfinished from before its journal is begun until that is whole.
    pub fn mark(&mut self, test: &str, is_finished: bool) -> Result<(), String> {
        if self.index.finished.iter().any(|name| name == test) == is_finished {
            return Ok(());
        }
        self.index.finished.retain(|name| name != test);
        self.index.finished.extend(is_finished.then(|| test.into()));
        self.save()
    }

    fn save(&self) -> Result<(), String> {
        let text = toml::to_string_pretty(&self.index).map_err(|error| error.to_string())?;
        file::write_whole(&self.path.join(INDEX), text.as_bytes())
    }
}

impl Index {
    /// A key that only one of them has comes from another version of the program.
    fn differs_from(&self, old: &Self) -> Option<String> {
        if old.suite != self.suite {
            return Some(format!("it is of the suite {}", old.suite));
        }
        let key = |setting: &str| setting.split('=').next().map(str::to_owned);
        self.conditions.iter().find_map(|now| {
            let then = old.conditions.iter().find(|then| key(then) == key(now) && *then != now)?;
            Some(format!("it had {then}, and this one has {now}"))
        })
    }
}

/// Touches only the files that an index names.
fn set_aside(folder: &Path, old: &Index) -> std::io::Result<()> {
    let previous = folder.join(PREVIOUS);
    fs::create_dir_all(&previous)?;
    for test in read_index(&previous).ok().flatten().unwrap_or_default().finished {
        _ = fs::remove_file(previous.join(journal_name(&test)));
    }
    let names = old.finished.iter().map(|test| journal_name(test)).chain([INDEX.into()]);
    names
        .filter(|name| folder.join(name).exists())
        .try_for_each(|name| fs::rename(folder.join(&name), previous.join(&name)))
}
