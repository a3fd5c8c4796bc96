//! One sentence of cause for a failure or a NACK.

use std::cmp::Reverse;

use super::{CompartmentAt, End, ItemAt, Ledger, MAX_SHARERS};
use crate::sigcomp::state::{Refusal, dictionary_name, short_id};
use crate::sigcomp::{Failure, Nack, Reason, Replay, StateId};

impl Failure {
    /// As much as the run itself can say.
    pub fn cause(&self) -> String {
        self.place().map_or_else(|| self.what.clone(), |place| format!("at {place}, {}", self.what))
    }
}

impl Ledger {
    /// Why the message at `entry` failed at `holder`. It does not matter whether the entry is recorded yet.
    pub fn explain(&self, entry: usize, holder: &str, failure: &Failure) -> String {
        if failure.lacks_state() { self.why_missing(entry, holder, &failure.details) } else { failure.cause() }
    }

    /// Why `holder` sent the NACK at `entry`. `refused` is our own run of the message that it names,
    /// from [`Ledger::named_by`].
    pub fn explain_nack(&self, entry: usize, holder: &str, nack: &Nack, refused: Option<&Replay>) -> String {
        let named = self.message_named(entry, nack);
        let subject = match named {
            Some(mark) => &mark.label,
            None if nack.reason() == Some(Reason::FramingError) => "the stream",
            None => "a message that was not seen",
        };
        let run = refused.map(Replay::run);
        let ours = run.as_ref().and_then(|run| run.failure());
        // What the holder had when the message reached it, and what it has said since.
        let entry = named.map_or(entry, |mark| mark.entry);
        let cause = match (nack.reason(), ours) {
            (reason, Some(failure)) if reason == Some(failure.reason) && nack.details == failure.details => {
                self.explain(entry, holder, failure)
            }
            (Some(Reason::StateNotFound), _) if nack.details.len() >= 6 => {
                self.why_missing(entry, holder, &nack.details)
            }
            (reason, _) => {
                let place = nack.place().map(|place| format!("at {place}, ")).unwrap_or_default();
                let unknown = || format!("it gives {}, which RFC 4077 does not define", nack.reason_name());
                let meaning = reason.map_or_else(unknown, |reason| reason.meaning().to_owned());
                let details = nack.details_text().map(|text| format!(" ({text})")).unwrap_or_default();
                let contrast = match (&run, ours) {
                    (_, Some(failure)) if reason == Some(failure.reason) => String::new(),
                    (_, Some(failure)) => format!("; here it {failure}"),
                    (Some(run), None) => format!("; here it decompresses, with {}", run.replay.params),
                    (None, None) => String::new(),
                };
                format!("{place}{meaning}{details}{contrast}")
            }
        };
        format!("{holder} refused {subject}: {cause}")
    }

    /// Whether `holder` was asked to save the state, and no longer has it or never did.
    pub fn is_gone(&self, entry: usize, holder: &str, partial: &[u8]) -> bool {
        let mut items = self.items_matching(entry, Some(holder), partial).rev().take(MAX_SHARERS).peekable();
        items.peek().is_some() && items.all(|(_, item)| item.end().is_some())
    }

    fn why_missing(&self, entry: usize, holder: &str, partial: &[u8]) -> String {
        let state = format!("state {}", short_id(partial));
        if let Some(name) = dictionary_name(partial) {
            return format!("{state} is {name}, which {holder} does not have");
        }
        // An item that the failed message itself asks for could not have helped it.
        let earlier =
            |holder| self.items_matching(entry, holder, partial).filter(|(_, item)| item.created().entry != entry);
        let newest = earlier(Some(holder)).rev().take(MAX_SHARERS);
        let latest = newest.min_by_key(|(_, item)| Reverse(item.end().map_or(usize::MAX, |(mark, _)| mark.seen)));
        if let Some((compartment, item)) = latest {
            return format!("{state} {}", self.fate(compartment, item));
        }
        let saved = earlier(None).take(MAX_SHARERS).filter(|(_, item)| item.was_saved());
        if let Some((elsewhere, item)) = saved.min_by_key(|(at, item)| (item.created().entry, at.holder())) {
            return format!(
                "{state} was saved by {} at {}, but never at {holder}",
                item.created().label,
                elsewhere.holder()
            );
        }
        let more = self.was_cut(entry, holder, partial).or_else(|| self.latest_saved(entry, holder));
        format!("no message seen had saved {state}{}", more.unwrap_or_default())
    }

    /// If the identifier is the one that an item would have had, had it not been cut to fit.
    fn was_cut(&self, entry: usize, holder: &str, partial: &[u8]) -> Option<String> {
        let mut lowest = StateId([0; 20]);
        lowest.0.get_mut(..partial.len())?.copy_from_slice(partial);
        let (id, &(compartment, life)) = self.holders.get(holder)?.cut.range(lowest..).next()?;
        let item = CompartmentAt::new(&self.compartments[compartment], entry).life_until(life)?;
        let (by, asked, kept) = (&item.created().label, item.asked()?, item.length());
        id.starts_with(partial).then(|| {
            format!("; {by} asked for {asked} bytes and state memory cut them to {kept}, which changes the identifier")
        })
    }

    /// What the sender may have meant, if only one sender has a compartment there.
    fn latest_saved(&self, entry: usize, holder: &str) -> Option<String> {
        let mut granted = self.holders.get(holder)?.open.iter().filter(|(name, _)| name.is_some());
        let history = &self.compartments[*granted.next().filter(|_| granted.next().is_none())?.1];
        let life = history.lives.iter().rfind(|life| life.created.entry < entry && life.end.is_none())?;
        Some(format!(
            "; the latest is {}, from {}, so the sender has either miscomputed an identifier or kept an older one",
            short_id(&life.id.0),
            life.created.label
        ))
    }

    fn fate(&self, compartment: CompartmentAt, item: ItemAt) -> String {
        let (by, holder) = (&item.created().label, compartment.holder());
        let memory = compartment.state_memory().map(|size| format!("; state memory is {size}")).unwrap_or_default();
        match item.end().map(|(mark, end)| (&mark.label, end)) {
            Some((ender, End::Evicted)) => format!("was saved by {by} and evicted by {ender}{memory}"),
            Some((ender, End::Freed)) => format!("was saved by {by} and freed by {ender}"),
            Some((ender, End::Closed)) => format!("was saved by {by} and went when {ender} closed its compartment"),
            Some((_, End::Refused(Refusal::NotGranted))) => {
                format!("was requested by {by}, which was granted no compartment, so it was never saved")
            }
            Some((_, End::Refused(Refusal::NoStateMemory))) => {
                format!("was requested by {by}, but {holder} has no state memory")
            }
            Some((_, End::Refused(Refusal::NoRoom))) => {
                format!("was offered by {by} at the lowest priority and did not fit{memory}")
            }
            None | Some((_, End::Missing | End::Nacked)) => {
                match (self.refused.get(&item.created().entry), item.acknowledged()) {
                    (_, Some(mark)) => format!(
                        "was saved by {by} and acknowledged by {}, so {holder} has since restarted or dropped it{memory}",
                        mark.label
                    ),
                    (Some(nack), None) => format!("was to be saved by {by}, which {} refused too", nack.label),
                    (None, None) if item.is_known() => {
                        format!(
                            "was saved by {by} and nothing seen removed it, so {holder} has restarted or dropped it{memory}"
                        )
                    }
                    (None, None) => format!(
                        "should have been saved by {by}, but {holder} never acknowledged it: that message was lost, \
                     was granted no compartment, or its state was dropped"
                    ),
                }
            }
        }
    }
}
