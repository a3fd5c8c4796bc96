//! What a journal holds. The serde form of these types is the file format.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::{
    Attempt, Command, Correction, DialogId, Finding, Intent, Journal, Kept, Overheard, Progress, Revision, SentId, UE,
    Verdict,
};
use crate::base::packet::Flow;
use crate::base::rare::{Rare, Usual};
use crate::base::time::Time;
use crate::ims::media;
use crate::sigcomp::ledger::StateEvent;
use crate::sigcomp::wire::Nack;
use crate::sigcomp::{Reason, Replay, Run};
use crate::sip;
use crate::stack::ipsec;

/// An entry's place in its journal.
pub type EntryId = usize;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub time: Time,
    pub record: Record,
}

impl Entry {
    pub fn message(&self) -> Option<&Message> {
        match &self.record {
            Record::Message(message) => Some(message),
            _ => None,
        }
    }

    /// See [`Kept::envelope`].
    pub fn envelope(&self) -> Option<&Message> {
        match &self.record {
            Record::Message(message) => Some(message.envelope()),
            _ => None,
        }
    }

    /// How a sentence refers to it.
    pub fn label(&self) -> String {
        match &self.record {
            Record::Message(message) => message.envelope().label(self.time),
            Record::Command(_) => "the operator".to_owned(),
            Record::Note(note) if let Some((event, _)) = note.text.split_once(": ") => event.to_owned(),
            _ => format!("the event at {} s", self.time),
        }
    }

    pub fn findings(&self) -> &[Finding] {
        match &self.record {
            Record::Findings(findings) => findings,
            _ => &[],
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Record {
    Message(Kept),
    /// A message of ours that has been released, but that a fault of delivery keeps back for now.
    Delayed(Kept),
    /// An ESP packet as it was on the wire. The messages inside have entries of their own.
    Esp {
        src: IpAddr,
        dst: IpAddr,
        #[serde(with = "hex")]
        bytes: Vec<u8>,
    },
    Rejected(Rejected),
    Hop(Hop),
    Note(Note),
    /// What the RTP of a call has done. Its packets are not kept.
    Media(Box<media::Report>),
    Command(Box<Command>),
    /// A message that came early turned out to be this step's.
    Matched {
        entry: EntryId,
        step: String,
    },
    Progress(Progress),
    /// The run cannot pass, through no fault of the UE's.
    Inconclusive {
        reason: String,
    },
    Findings(Vec<Finding>),
    /// What a message or a command did to SigComp state.
    States {
        entry: EntryId,
        events: Vec<StateEvent>,
    },
    /// The SAs, each time that they change.
    Associations(ipsec::Snapshot),
    /// In a capture, how a registration or a call went.
    Attempt(Box<Attempt>),
    Correction(Correction),
    /// A change to the scenario that the session would be saved as.
    Recording(Revision),
    Verdict {
        verdict: Verdict,
        reason: String,
    },
}

/// Who sent a message, or is to get it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Party {
    /// The UE under test. In a capture, any UE.
    #[default]
    Ue,
    /// We, or in a capture any node of the network.
    Net,
    /// Another peer that wrote to us during a run.
    Other,
    /// The real core behind us.
    Core,
}

/// One datagram, or one message of a stream: SIP, SigComp, a keep-alive, or bytes that are none of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    pub flow: Flow,
    pub from: Party,
    /// Who it is for, if it is the network's and not for the UE.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<Party>,
    /// The UDP or TCP payload, with SigComp's stream framing if it had any.
    #[serde(with = "super::file::bytes")]
    pub wire: Arc<[u8]>,
    /// The SIP in it. For a broken message of ours, the SIP that it was made from.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "super::file::sip")]
    pub sip: Option<sip::Message>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sigcomp: Option<Box<SigComp>>,
    /// The SA that it travelled on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub esp: Option<ipsec::Protection>,
    /// The number of the capture's frame that completed it, or of the log's line that it begins in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frame: Option<u64>,
    /// The first copy, if this is a retransmission or the same packet seen again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeat_of: Option<EntryId>,
    /// The capture lacks its end.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cut: bool,
    #[serde(default, skip_serializing_if = "Overheard::is_default")]
    pub overheard: Overheard,
    /// These bytes wait on a stream for the end of their message. If that comes, its entry has them again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unfinished: bool,
    #[serde(flatten)]
    pub about: Rare<Annotations>,
}

/// What we know of a message beyond its bytes. It stands apart, as a capture has millions of messages and little of this.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Annotations {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<String>,
    /// Why it was not expected or could not be read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remark: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dialog: Option<DialogId>,
    /// For the first copy of a message of ours.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub intent: Option<Box<Intent>>,
    /// For a response, the request of ours that it answers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub answers: Option<SentId>,
    /// What we would have sent, if the operator changed it.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "super::file::sip")]
    pub original: Option<sip::Message>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<String>,
    /// Its SigComp was made by hand.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub crafted: bool,
    /// Those of the assembly that it was made from.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, u16>,
    /// A fault kept it off the wire.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub dropped: bool,
}

impl Usual for Annotations {
    fn usual() -> &'static Self {
        static USUAL: LazyLock<Annotations> = LazyLock::new(Annotations::default);
        &USUAL
    }
}

impl Message {
    pub fn new(flow: Flow, from: Party, wire: impl Into<Arc<[u8]>>) -> Self {
        Self {
            flow,
            from,
            wire: wire.into(),
            sip: None,
            sigcomp: None,
            esp: None,
            to: None,
            frame: None,
            repeat_of: None,
            cut: false,
            overheard: Overheard::default(),
            is_unfinished: false,
            about: Rare::default(),
        }
    }

    /// A message of ours.
    pub fn ours(flow: Flow, to: Party, wire: impl Into<Arc<[u8]>>) -> Self {
        Self { to: (to != Party::Ue).then_some(to), ..Self::new(flow, Party::Net, wire) }
    }

    pub fn of_step(mut self, step: Option<String>) -> Self {
        self.about.step = step;
        self
    }

    /// Takes the place of an earlier remark, if there is a new one.
    pub fn remark(&mut self, remark: Option<String>) {
        if remark.is_some() {
            self.about.remark = remark;
        }
    }

    /// The party that the network got it from or sent it to.
    pub fn peer(&self) -> Party {
        if self.from == Party::Net { self.to.unwrap_or(Party::Ue) } else { self.from }
    }

    /// Whether its SIP or its SigComp was written by hand.
    pub fn is_edited(&self) -> bool {
        self.about.original.is_some() || self.about.crafted
    }

    /// Whether it shows that the UE still reads or acts: a copy or a keep-alive may come from a timer alone.
    pub fn is_sign_of_life(&self) -> bool {
        self.from == Party::Ue && self.repeat_of.is_none() && !sip::is_blank(&self.wire)
    }

    /// Worked out when first asked for, which takes far longer than a search of the message's text. What a capture
    /// has cut off is no error of the sender's.
    pub fn syntax_errors(&self) -> &[sip::Diagnostic] {
        self.sip.as_ref().filter(|_| !self.cut).map_or(&[], |sip| sip.diagnostics())
    }

    pub fn nack(&self) -> Option<&Nack> {
        self.sigcomp.as_ref()?.nack.as_ref()
    }

    pub fn failure(&self) -> Option<Reason> {
        self.sigcomp.as_ref()?.failure
    }

    /// The words on its arrow, safe to print: "REGISTER", "200 OK", "NACK STATE_NOT_FOUND".
    pub fn title(&self) -> String {
        match (&self.sip, self.nack(), self.failure()) {
            (Some(sip), ..) => sip.label(),
            (_, Some(nack), _) => format!("NACK {}", nack.reason_name()),
            (.., Some(reason)) => format!("SigComp {reason}"),
            _ if self.sigcomp.is_some() => "SigComp, not SIP".to_owned(),
            _ if self.is_unfinished => format!("{} bytes, unfinished", self.wire.len()),
            _ if self.wire.is_empty() => "empty datagram".to_owned(),
            _ if sip::is_blank(&self.wire) => "keep-alive".to_owned(),
            _ => format!("{} bytes, not SIP", self.wire.len()),
        }
    }

    /// What [`Self::frame`] counts.
    pub fn unit(&self) -> &'static str {
        if self.overheard.is_logged { "line" } else { "frame" }
    }

    /// How a sentence refers to it.
    pub fn label(&self, time: Time) -> String {
        match (&self.about.step, self.frame) {
            (Some(step), _) => format!("step {step}"),
            (_, Some(frame)) => format!("{} {frame}", self.unit()),
            _ => format!("the message at {time} s"),
        }
    }
}

/// How a SigComp message ran: here if we received it, on the mirror of the peer if we sent it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SigComp {
    /// All that is needed to run it again.
    pub replay: Replay,
    pub cycles: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<Reason>,
    /// Set if the message is itself a NACK.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nack: Option<Nack>,
    /// The message whose SHA-1 the NACK gives.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refuses: Option<EntryId>,
    /// For a failure or a NACK, one sentence of cause.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

impl SigComp {
    /// A run at `holder`, for the next entry of the journal.
    pub fn of_run(run: &Run, holder: &str, journal: &Journal) -> Self {
        let nack = Nack::parse(&run.replay.message);
        let failure = run.failure().filter(|_| nack.is_none());
        let (ledger, entry) = (journal.ledger(), journal.next_id());
        Self {
            replay: run.replay.clone(),
            cycles: run.cycles,
            failure: failure.map(|failure| failure.reason),
            refuses: nack.as_ref().and_then(|nack| ledger.named_by(entry, nack)),
            nack,
            cause: failure.map(|failure| ledger.explain(entry, holder, failure)),
        }
    }

    /// A NACK of the UE's, for the next entry of the journal.
    pub fn of_nack(nack: &Nack, replay: Replay, journal: &Journal) -> Self {
        let (ledger, entry) = (journal.ledger(), journal.next_id());
        let refuses = ledger.named_by(entry, nack);
        let refused = refuses.and_then(|id| Some(&journal.message(id)?.sigcomp.as_ref()?.replay));
        let cause = Some(ledger.explain_nack(entry, UE, nack, refused));
        Self { replay, cycles: 0, failure: None, nack: Some(nack.clone()), refuses, cause }
    }
}

/// An ESP packet that was not accepted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rejected {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub from: Party,
    pub kind: ipsec::RejectionKind,
    pub cause: String,
}

/// A message inside the simulated network, which is drawn but never sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hop {
    pub from: String,
    pub to: String,
    pub label: String,
}

/// A line of the ladder that is no message: a timeout, a prompt, a closed connection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Note {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<String>,
    /// What stands before a colon is how sentences refer to it.
    pub text: String,
}
