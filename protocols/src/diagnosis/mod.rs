//! What a capture shows with no scenario: who is who, which rules each side broke, and how each registration and
//! call ended.
//!
//! [`read`] takes the entries of a [`Reader`] and gives them on with all that added. `sides` tells the UEs from the
//! network, and `ues` one UE from another. `diagnoser` judges each message against a short `history`, and follows each
//! `attempt`, whose failure `causes` explains.

mod attempt;
mod causes;
mod connections;
mod copies;
mod diagnoser;
mod history;
mod live;
mod numbering;
mod sides;
mod table;
#[cfg(any(fuzzing, feature = "testing"))]
pub mod testing;
mod ues;

use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::sync::mpsc::{Sender, channel};
use std::{io, iter};

use self::diagnoser::Diagnoser;
pub use self::live::Live;
pub use self::ues::UeName;
use crate::base::pipeline;
use crate::capture::{Reader, Sign};
use crate::check::unscripted::Form;
use crate::ims::profile::Profile;
use crate::journal::Entry;

/// How many entries are handed on at a time.
pub const BATCH: usize = 128;
/// How many batches wait for a later message to show who sent one of theirs.
const MAX_HELD: usize = 32;

#[derive(Clone, Default)]
pub struct Options {
    /// For the subscriber's secrets, with which a response is verified.
    pub profile: Profile,
    /// Only this UE's hop is wanted.
    pub ue: Option<UeName>,
    /// After so many messages, the histories that none of them needed are packed. It saves memory and costs time.
    pub pack_every: Option<usize>,
}

/// Entries to push on the journal in order. A message's findings come straight after it.
#[derive(Default)]
pub struct Batch {
    pub entries: Vec<Entry>,
    /// What could not be read. Each is a note among the entries too.
    pub warnings: Vec<String>,
    /// How many bytes have been read, and of how many.
    pub position: (u64, Option<u64>),
    /// In the last batch, the lines of Wireshark's `esp_sa` table.
    pub esp_sa: Option<Vec<String>>,
    signs: Vec<Sign>,
    /// One for each message.
    forms: Vec<Form>,
    /// The way back to the thread that read it.
    home: Option<Sender<Vec<Entry>>>,
}

impl Batch {
    /// Drops it. Memory is freed and used again much sooner on the thread that allocated it.
    pub fn give_back(self) {
        _ = self.home.map(|home| home.send(self.entries));
    }

    fn read(reader: &mut Reader) -> Self {
        let mut batch = Self::default();
        while batch.entries.len() < BATCH {
            let Some(entries) = reader.next() else {
                batch.esp_sa = Some(reader.esp_sa());
                break;
            };
            // A pipe may be a live capture, whose next frame is long in coming.
            let is_due = entries.is_empty() || reader.progress().1.is_none() || !reader.warnings().is_empty();
            batch.entries.extend(entries);
            batch.warnings.extend_from_slice(reader.warnings());
            batch.signs.append(&mut reader.take_signs());
            if is_due {
                break;
            }
        }
        Self { position: reader.progress(), ..batch }
    }

    fn with_forms(self) -> Self {
        Self { forms: self.entries.iter().filter_map(Entry::message).map(Form::of).collect(), ..self }
    }
}

/// A saved journal comes as it is. Reading, and the rules that need only a message, run on threads of their own.
pub fn read(reader: Reader, options: Options) -> io::Result<Box<dyn Iterator<Item = Batch> + Send>> {
    let (is_journal, is_pipe) = (reader.is_journal(), reader.progress().1.is_none());
    // Freeing a large capture's state piece by piece takes a twentieth of the time that reading it did.
    let mut reader = Some(ManuallyDrop::new(reader));
    let (home, given_back) = channel();
    let batches = iter::from_fn(move || {
        given_back.try_iter().for_each(drop);
        let batch = Batch { home: Some(home.clone()), ..Batch::read(reader.as_mut()?) };
        reader.take_if(|_| batch.esp_sa.is_some());
        Some(batch)
    });
    if is_journal {
        return Ok(Box::new(batches));
    }
    let mut batches = pipeline::map(batches, Batch::with_forms)?;
    let (mut diagnoser, mut held) = (Diagnoser::new(options), VecDeque::<Batch>::new());
    Ok(Box::new(iter::from_fn(move || {
        while held.front().is_none_or(|first| !is_pipe && held.len() < MAX_HELD && diagnoser.guesses(&first.entries))
            && let Some(batch) = batches.next()
        {
            diagnoser.look_ahead(&batch.entries);
            held.push_back(batch);
        }
        let mut batch = held.pop_front()?;
        batch.entries = diagnoser.follow(batch.entries, std::mem::take(&mut batch.forms), &batch.signs);
        if batch.esp_sa.is_some() {
            batch.entries.extend(diagnoser.finish());
        }
        Some(batch)
    })))
}
