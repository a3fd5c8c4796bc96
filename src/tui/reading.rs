//! A file that is read on a thread of its own, into a journal that can be looked at meanwhile.

use std::thread;

use tokio::sync::mpsc::error::TryRecvError;
use tokio::sync::mpsc::{self, Receiver};

use crate::capture::Reader;
use crate::journal::{Entry, Journal};

/// How many batches may wait, and so the most that are taken in between two keys.
const WAITING: usize = 512;

enum News {
    Batch { entries: Vec<Entry>, progress: (u64, Option<u64>), warning: Option<String> },
    End { esp_sa: Vec<String> },
}

#[derive(Default)]
pub struct Reading {
    pub journal: Journal,
    /// The first thing that could not be read.
    pub warning: Option<String>,
    /// The lines of Wireshark's `esp_sa` table, once all is read.
    pub esp_sa: Vec<String>,
    news: Option<Receiver<News>>,
    progress: (u64, Option<u64>),
}

impl Reading {
    pub fn start(mut reader: Reader) -> Self {
        let (journal, progress) = (Journal::new(reader.header()), reader.progress());
        let (give, news) = mpsc::channel(WAITING);
        thread::spawn(move || {
            while let Some(entries) = reader.next() {
                let (progress, warning) = (reader.progress(), reader.warnings().first().cloned());
                give.blocking_send(News::Batch { entries, progress, warning }).ok()?;
            }
            give.blocking_send(News::End { esp_sa: reader.esp_sa() }).ok()
        });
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

    fn take(&mut self, news: Option<News>) {
        match news {
            Some(News::Batch { entries, progress, warning }) => {
                entries.into_iter().for_each(|entry| _ = self.journal.push(entry));
                (self.progress, self.warning) = (progress, self.warning.take().or(warning));
            }
            Some(News::End { esp_sa }) => (self.esp_sa, self.news) = (esp_sa, None),
            None => self.news = None,
        }
    }
}

impl From<Journal> for Reading {
    fn from(journal: Journal) -> Self {
        Self { journal, ..Self::default() }
    }
}
