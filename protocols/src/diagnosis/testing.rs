//! Whole journals, for the tests and the fuzz targets.

use std::io;

use super::{Batch, Diagnoser, Options, read};
use crate::capture::{Reader, Sign};
use crate::journal::{Entry, Header, Journal, Origin};

/// The whole file, less its warnings.
pub fn journal(reader: Reader, options: Options) -> io::Result<Journal> {
    let mut journal = Journal::new(reader.header());
    read(reader, options)?.flat_map(|batch| batch.entries).for_each(|entry| _ = journal.push(entry));
    Ok(journal)
}

/// As if the entries had been read so many at a time.
pub fn journal_in_batches(entries: &[Entry], signs: &[Sign], options: Options, batch: usize) -> Journal {
    let (mut diagnoser, mut all) = (Diagnoser::new(options), Vec::new());
    for entries in entries.chunks(batch) {
        let batch = Batch { entries: entries.to_vec(), ..Batch::default() }.with_forms();
        diagnoser.look_ahead(entries);
        all.extend(diagnoser.follow(batch.entries, batch.forms, signs));
    }
    let mut journal = Journal::new(Header { origin: Origin::Capture, ..Header::default() });
    all.into_iter().chain(diagnoser.finish()).for_each(|entry| _ = journal.push(entry));
    journal
}
