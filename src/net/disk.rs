//! A session's journal as a file that grows with it.

use std::fs::File;
use std::path::PathBuf;

use crate::journal::file::Writer;
use crate::journal::{Header, Journal};

#[derive(Default)]
pub struct Disk {
    open: Option<(PathBuf, Writer<File>)>,
    written: usize,
    pub error: Option<String>,
}

impl Disk {
    pub fn create(path: Option<PathBuf>, header: &Header) -> Self {
        let Some(path) = path else { return Self::default() };
        match File::create(&path).and_then(|file| Writer::new(file, header)) {
            Ok(writer) => Self { open: Some((path, writer)), ..Self::default() },
            Err(error) => {
                Self { error: Some(format!("cannot write the journal {}: {error}", path.display())), ..Self::default() }
            }
        }
    }

    /// After a failure nothing more is written, so that the file stays a true beginning.
    pub fn catch_up(&mut self, journal: &Journal) {
        let Some((path, writer)) = self.open.as_mut().filter(|_| self.error.is_none()) else { return };
        let entries = journal.entries();
        if let Err(error) = entries[self.written..].iter().try_for_each(|entry| writer.append(entry)) {
            self.error = Some(format!("cannot write the journal {}: {error}", path.display()));
        }
        self.written = entries.len();
    }
}
