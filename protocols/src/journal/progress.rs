//! How a procedure went, step by step. These are observations: the judge makes the findings from them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{EntryId, Finding, Purpose, SearchTotals, SentId, StepId, UeAction};
use crate::base::time::Time;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Progress {
    /// This is the current step from now on.
    Reached(StepId),
    /// The UE's message is the step's, be it right or wrong.
    Took {
        step: StepId,
        entry: EntryId,
    },
    /// It is the response of an optional step that had been passed.
    TookLate {
        step: StepId,
        entry: EntryId,
    },
    /// It is no step's.
    SetAside {
        entry: EntryId,
    },
    /// It is a REGISTER that the step can take only once it answers a challenge, so it is challenged again.
    Rechallenged {
        step: StepId,
        entry: EntryId,
    },
    /// So many REGISTERs in a row, up to this one, have answered no challenge that we stop.
    NeverAuthenticated {
        entry: EntryId,
        registers: u8,
    },
    /// A step that awaited the UE has ended with no SIP.
    Ended {
        step: StepId,
        ending: Ending,
    },
    /// The condition of `first` does not hold, so the steps up to `last` do not happen.
    LeftOut {
        first: StepId,
        last: StepId,
        /// They are a row that the user has not chosen.
        #[serde(default)]
        by_choice: bool,
    },
    /// Another network has not kept to the procedure, so the steps from `first` to before `next` do not happen. If
    /// that `lasts`, what the UE then does or fails to do may follow from it.
    Departed {
        first: StepId,
        next: StepId,
        cause: String,
        lasts: bool,
    },
    /// The capture has no more frames, so what the UE does not send from here on may only be missing from it.
    CaptureEnded,
    /// A message of ours was not sent after all. A response has its status.
    Withheld {
        purpose: Purpose,
        status: Option<u16>,
    },
    Asked(UeAction),
    /// What was last asked for has not been done on the UE, for this reason.
    NotDone(String),
    /// SigComp state was freed by hand or by a step.
    StateFreed,
    /// A compartment was closed by hand or by a step, and with it went what the UE had announced.
    CompartmentClosed,
    /// The UE has been silent for long enough after this broken message.
    StayedSilent(SentId),
    /// No exchange has shown that the UE lives after a decompression failure, and none will.
    NoSignOfLife(Absence),
    /// The UE has treated a generated message otherwise than a conforming decompressor must, each time that it was sent.
    Disagreed(Box<Finding>),
    /// A search by fuzzing has ended.
    Searched(SearchTotals),
    /// After a step that got no answer, a plain request has got none either.
    StoppedAnswering,
    Finished,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// What the UE was to react to was withheld.
    NothingSent,
    /// The UE refused our message with the NACK at this entry.
    Nack(EntryId),
    /// The operator would wait no longer, as the note at this entry says.
    Skipped(EntryId),
    /// The time ran out.
    Silence(Wait),
    /// The time ran out, but the awaited request would have followed from this response, which the UE had to drop.
    NotOwed(Wait, SentId),
    /// The step was to judge the answer to this crafted message, which here fails on a conforming decompressor.
    Unprovable(SentId),
}

/// A wait that has run its whole length.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wait {
    pub since: Time,
    pub length: Duration,
    /// The message of ours that the UE was to react to.
    pub after: Option<SentId>,
    /// The row that says so.
    pub note: EntryId,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Absence {
    /// The request that was sent to find out got no answer.
    ProbeUnanswered,
    /// Nothing at all came during the wait that ended with the note at this entry.
    Silent(EntryId),
    /// As `Silent`, where the UE should have repeated its request.
    NotRepeated(EntryId),
    /// The UE need answer nothing.
    NotRegistered,
    /// Nothing valid was sent.
    Untried,
}
