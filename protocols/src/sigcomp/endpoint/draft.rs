//! Choosing how to compress a message: the program, the state to use, and how much to save.

use super::Endpoint;
use super::link::{Link, Trust};
use crate::sigcomp::compress::{Job, MAX_STATE_LENGTH, Program};
use crate::sigcomp::state::{Held, ITEM_OVERHEAD, LOCAL_PRIORITY};
use crate::sigcomp::udvm::MAX_OUTPUT;
use crate::sigcomp::{Carrier, Run};

/// The UDVM memory that a state item leaves free on a stream: the registers, and room to begin a message.
const MEMORY_BESIDE_STATE: usize = 192;

/// Up to here, one item that fills the state memory compresses much better than two that share it.
const SCARCE_STATE_MEMORY: usize = 4096;

/// What a header and bytecode may add to a message, for the sake of those that follow.
const UPLOAD: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// By default the best that the peer has not refused, and that fits its memory.
    pub program: Option<Program>,
    pub state: StateUse,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum StateUse {
    /// Use what is sure to be there, and save more when that pays.
    #[default]
    Auto,
    /// Need nothing but the dictionary, and ask for nothing.
    None,
    /// Need an item of this compartment, and ask for nothing.
    Required,
}

/// A message that has not been sent.
#[derive(Clone, Debug)]
pub struct Draft {
    pub bytes: Vec<u8>,
    /// Its run on the mirror, which gives the text back.
    pub prediction: Run,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CompressError {
    #[error("the message has {0} bytes, and SigComp carries at most {MAX_OUTPUT}")]
    TooLong(usize),
    #[error("a message of {length} bytes does not compress enough for the peer's {dms} bytes of decompression memory")]
    TooLarge { length: usize, dms: u32 },
    #[error("the peer has acknowledged no state that this message could need")]
    NoState,
}

impl Endpoint {
    /// Compresses a message and changes nothing. It counts as sent once it is given to `commit`.
    pub fn prepare(
        &self,
        compartment: &str,
        message: &[u8],
        carrier: Carrier,
        options: Options,
    ) -> Result<Draft, CompressError> {
        if message.len() > MAX_OUTPUT {
            return Err(CompressError::TooLong(message.len()));
        }
        let link = self.link(compartment);
        let (peer, taken) = (link.mirror.params(), link.taken());
        let stateful = options.state == StateUse::Auto && link.stateful();
        let job = Job {
            message,
            program: link.program,
            sharing: stateful && link.sharing,
            carrier,
            peer,
            ours: self.params(),
            feedback: link.feedback.as_ref(),
            base: None,
            shared: link.shared.as_deref(),
            state_length: 0,
            taken: &taken,
        };
        let allowed = |&program: &Program| options.program.map_or(program >= link.program, |chosen| program == chosen);
        let programs = Program::ALL.into_iter().filter(allowed).map(|program| Job { program, ..job });
        let jobs: Vec<Job> = match options.state {
            StateUse::Required => programs.flat_map(|job| link.needing_state(job)).collect(),
            _ if stateful => programs.flat_map(|job| link.with_state(job)).collect(),
            _ => programs.collect(),
        };
        if jobs.is_empty() {
            return Err(CompressError::NoState);
        }
        // A crafted message may have saved something that only looks like a program of ours.
        let drafts = jobs
            .iter()
            .filter_map(Job::compress)
            .map(|bytes| Draft { prediction: link.predict(&bytes, carrier), bytes });
        let mut valid = drafts.filter(|draft| draft.prediction.output() == Some(message));
        let first = valid.next().ok_or(CompressError::TooLarge { length: message.len(), dms: peer.dms })?;
        // A code that is fitted to text makes binary data grow.
        let others = (first.bytes.len() > message.len() + UPLOAD).then_some(valid).into_iter().flatten();
        Ok(others.fold(first, |best, draft| if draft.bytes.len() < best.bytes.len() { draft } else { best }))
    }
}

impl Link {
    /// The job on the newest item that is sure to be there, and then on none, in case that does not fit.
    fn with_state<'a>(&'a self, job: Job<'a>) -> impl Iterator<Item = Job<'a>> {
        let sure = |held: &Held| match self.trust(held) {
            Trust::Acknowledged => true,
            Trust::Streamed => job.carrier == Carrier::Stream,
            Trust::Sent | Trust::Doubted => false,
        };
        let base = self.items().iter().rposition(|held| sure(held) && job.program.saved_as(job.sharing, &held.item));
        base.map(Some).into_iter().chain([None]).map(move |base| Job {
            base: base.map(|index| &*self.items()[index].item),
            state_length: self.state_length(&job, base),
            ..job
        })
    }

    /// The job on the newest acknowledged item. A peer that closes its compartment on a message need not
    /// acknowledge that message, so once it has shown that it saves state, the newest of all will do.
    fn needing_state<'a>(&'a self, job: Job<'a>) -> Option<Job<'a>> {
        let items = self.items().iter().filter(|_| self.ever_acknowledged);
        let forms = items.flat_map(|held| [(held, false), (held, true)]);
        let ours = forms.filter(|(held, sharing)| job.program.saved_as(*sharing, &held.item));
        let (held, sharing) = ours.max_by_key(|(held, _)| self.trust(held) == Trust::Acknowledged)?;
        Some(Job { base: Some(&held.item), sharing, shared: None, ..job })
    }

    /// How much a message may save. Until that is acknowledged the next message needs the old item,
    /// so as a rule each takes half of the state memory.
    fn state_length(&self, job: &Job, base: Option<usize>) -> usize {
        let (sms, overhead) = (job.peer.sms as usize, ITEM_OVERHEAD as usize);
        let useful = MAX_STATE_LENGTH.min((job.peer.dms as usize / 2).saturating_sub(MEMORY_BESIDE_STATE));
        let share = |memory: usize| useful.min(memory.saturating_sub(overhead));
        let items = self.items();
        let needed = base.or_else(|| items.iter().rposition(|held| self.trust(held) == Trust::Sent));
        // The old item may go if the next message can count on the new one, or is likely to.
        let answered = is_answered(job.message) && needed == base && sms <= SCARCE_STATE_MEMORY;
        if job.program == Program::Lz && (job.carrier == Carrier::Stream || answered) {
            return share(sms);
        }
        let Some(needed) = needed else { return share(sms / 2) };
        let outlasts =
            |index: usize| items[index].priority != LOCAL_PRIORITY && (index >= needed || items[index].priority > 0);
        let kept: u32 = (0..items.len()).filter(|&index| outlasts(index)).map(|index| items[index].item.cost()).sum();
        let room = share(sms.saturating_sub(kept as usize)).min(share(sms / 2));
        let wanted = usize::from(items[needed].item.length()) + job.message.len();
        // A response with more in it follows, and has better use for the last of the room.
        let last_room = kept as usize + 2 * (wanted.min(room) + overhead) > sms;
        if last_room && base.is_some() && job.message.starts_with(b"SIP/2.0 100 ") {
            return 0;
        }
        if room >= wanted.min(share(sms / 2) * 3 / 4) {
            return room;
        }
        // Items that were lost on the way must not take up the room for ever.
        let lost =
            needed + 1 < items.len() && items[needed + 1..].iter().all(|held| self.trust(held) == Trust::Doubted);
        if lost && is_answered(job.message) { share(sms / 2) } else { 0 }
    }
}

/// Whether SIP's next move is the peer's, which will then acknowledge the message. It is only a guess.
fn is_answered(message: &[u8]) -> bool {
    !message.starts_with(b"SIP/") && !message.starts_with(b"ACK ")
}
