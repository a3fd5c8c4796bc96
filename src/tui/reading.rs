//! A file that is read on a thread of its own, into a journal that can be looked at meanwhile.

use std::thread;

use tokio::sync::mpsc::error::TryRecvError;
use tokio::sync::mpsc::{self, Receiver};

use crate::capture::Reader;
use crate::diagnosis::{self, Batch};
use crate::journal::{EntryId, Journal};
use crate::procedure::Given;

/// How many batches may wait, and so the most that are taken in between two keys.
const WAITING: usize = 8;
/// A low guess at how much of a file makes one entry, and the most entries that room is made for ahead.
const BYTES_PER_ENTRY: u64 = 256;
const MAX_RESERVED: u64 = 1 << 20;
/// A UE or a call that is silent for so many messages has its history packed.
const PACK_EVERY: usize = 1 << 10;

#[derive(Default)]
pub struct Reading {
    pub journal: Journal,
    /// The first thing that could not be read.
    pub warning: Option<String>,
    /// The lines of Wireshark's `esp_sa` table, once all is read.
    pub esp_sa: Vec<String>,
    /// The profile, for a procedure's verdict.
    pub given: Given,
    /// The file as a procedure has judged it, which is then shown in its place.
    pub judged: Option<Journal>,
    news: Option<Receiver<Batch>>,
    progress: (u64, Option<u64>),
}

impl Reading {
    pub fn start(reader: Reader, options: diagnosis::Options) -> Self {
        let (mut journal, progress) = (Journal::new(reader.header()), reader.progress());
        journal.reserve(progress.1.map_or(0, |size| (size / BYTES_PER_ENTRY).min(MAX_RESERVED) as usize));
        let (give, news) = mpsc::channel(WAITING);
        let batches = match diagnosis::read(reader, diagnosis::Options { pack_every: Some(PACK_EVERY), ..options }) {
            Ok(batches) => batches,
            Err(error) => return Self { journal, warning: Some(error.to_string()), ..Self::default() },
        };
        thread::spawn(move || batches.into_iter().try_for_each(|batch| give.blocking_send(batch).ok()));
        Self { journal, progress, news: Some(news), ..Self::default() }
    }

    /// How many bytes have been read and of how many, until all have.
    pub fn progress(&self) -> Option<(u64, Option<u64>)> {
        self.news.as_ref().map(|_| self.progress)
    }

    /// Waits for more and takes it in. Cancel-safe.
    pub async fn changed(&mut self) {
        let Some(news) = &mut self.news else { return std::future::pending().await };
        let first = news.recv().await;
        self.take(first);
        for _ in 1..WAITING {
            match self.news.as_mut().map(Receiver::try_recv) {
                Some(Ok(news)) => self.take(Some(news)),
                Some(Err(TryRecvError::Empty | TryRecvError::Disconnected)) | None => break,
            }
        }
    }

    /// The screen has read the messages before `end`, and needs few of them again.
    pub fn shelve(&mut self, end: EntryId) {
        self.journal.shelve(if self.judged.is_some() { 0 } else { end });
    }

    fn take(&mut self, batch: Option<Batch>) {
        let Some(Batch { entries, position, warnings, esp_sa, .. }) = batch else { return self.news = None };
        entries.into_iter().for_each(|entry| _ = self.journal.push(entry));
        (self.progress, self.warning) = (position, self.warning.take().or(warnings.into_iter().next()));
        if let Some(esp_sa) = esp_sa {
            (self.esp_sa, self.news) = (esp_sa, None);
        }
    }
}

impl From<Journal> for Reading {
    fn from(journal: Journal) -> Self {
        Self { journal, ..Self::default() }
    }
}
