//! The message in the debugger, with all that the session knows about it.

use std::collections::BTreeMap;

use super::shading::StateNames;
use crate::journal::{EntryId, Journal, Message};
use crate::sigcomp::ledger::Ledger;
use crate::sigcomp::wire::message_hash;
use crate::sigcomp::{Nack, Replay};

pub const NOT_COMPRESSED: &str = "This message is not compressed, so no bytecode runs.";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subject {
    pub(super) replay: Replay,
    pub(super) names: StateNames,
    /// Why it fails, if the session's history has more to say than the run itself.
    pub cause: Option<String>,
    /// Those of its source, if it was assembled here.
    pub labels: Option<BTreeMap<String, u16>>,
    /// The NACK that refused it, and that NACK's sentence of cause.
    pub(super) refusal: Option<(Nack, String)>,
}

impl Subject {
    /// A draft has no entry.
    pub fn new(ledger: &Ledger, entry: Option<EntryId>, replay: &Replay) -> Self {
        let names = StateNames::new(ledger, entry, replay);
        Self { replay: replay.clone(), names, cause: None, labels: None, refusal: None }
    }

    /// None if it is not compressed. A draft has no entry.
    pub fn of_message(journal: &Journal, entry: Option<EntryId>, message: &Message) -> Option<Self> {
        let (run, labels) =
            (message.sigcomp.as_ref()?, Some(message.about.labels.clone()).filter(|all| !all.is_empty()));
        Some(Self { cause: run.cause.clone(), labels, ..Self::new(journal.ledger(), entry, &run.replay) })
    }

    /// The latest of the `earlier` messages that the NACK names.
    pub fn refused_by(nack: &Nack, earlier: &[Self]) -> Option<Self> {
        let named = earlier.iter().rfind(|subject| message_hash(&subject.replay.message) == nack.hash)?;
        let cause = named.cause.clone().unwrap_or_else(|| format!("the peer says {nack}, but here it decompresses"));
        Some(Self { refusal: Some((nack.clone(), cause)), ..named.clone() })
    }

    /// Or a sentence that says why there is nothing to run.
    pub fn of_entry(journal: &Journal, entry: Option<EntryId>) -> Result<Self, String> {
        let sigcomp = |id: Option<EntryId>| journal.message(id?)?.sigcomp.as_deref();
        let subject = |id| Self::of_message(journal, id, journal.message(id?)?);
        match sigcomp(entry).and_then(|found| Some((found, found.nack.as_ref()?))) {
            Some((found, nack)) => {
                let cause = found.cause.clone().unwrap_or_else(|| nack.to_string());
                let refused = subject(found.refuses).ok_or_else(|| format!("{nack}\n{cause}."))?;
                Ok(Self { refusal: Some((nack.clone(), cause)), ..refused })
            }
            None => subject(entry).ok_or_else(|| match entry.and_then(|id| journal.message(id)) {
                Some(_) => NOT_COMPRESSED.to_owned(),
                None => "Select a SigComp message to step through its bytecode.".to_owned(),
            }),
        }
    }
}
