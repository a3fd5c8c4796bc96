//! Following one registration, call or other request on one hop, from its first message to its end.

use std::time::Duration;

use super::causes;
use crate::base::time::Time;
use crate::check::unscripted::{self, Harm};
use crate::journal::{Attempt, Conclusion, EntryId, Finding, Message, Outcome, Party};
use crate::sip;

/// After so long with no answer, none is taken to be on its way: T2 of RFC 3261.
const PATIENCE: Duration = Duration::from_secs(4);

/// The most breaches of one message that a cause names.
const MAX_SUSPECTS: usize = 2;

/// A message, with its place in the journal.
#[derive(Clone, Copy)]
pub struct Seen<'a> {
    pub entry: EntryId,
    pub time: Time,
    pub message: &'a Message,
    pub sip: &'a sip::Message,
}

impl Seen<'_> {
    fn place(&self) -> String {
        self.message.label(self.time)
    }

    fn titled(&self) -> String {
        format!("{} ({})", self.sip.label(), self.place())
    }
}

/// What a request says to the challenge before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    None,
    Response,
    /// No RES and no AUTS (TS 24.229, 5.1.1.5.3).
    BadMac,
    Resynchronise,
}

impl Answer {
    fn of(request: &sip::Message) -> Self {
        let credentials = request.auth("Authorization").or_else(|| request.auth("Proxy-Authorization"));
        let has = |name| credentials.as_ref().and_then(|it| it.get(name)).is_some_and(|value| !value.is_empty());
        match () {
            () if !has("nonce") => Self::None,
            () if has("auts") => Self::Resynchronise,
            () if has("response") => Self::Response,
            () => Self::BadMac,
        }
    }
}

enum Phase {
    /// With the latest provisional response.
    Asked(Option<(u16, String)>),
    Challenged,
    /// A call has its 2xx.
    Answered {
        place: String,
        at: Time,
        is_acknowledged: bool,
    },
}

/// What the capture shows besides the attempt's own messages.
#[derive(Default)]
pub struct Circumstances {
    /// The time of the last frame that has been read.
    pub now: Time,
    pub knows_secret: bool,
    /// The frame from which the UE sends ESP that cannot be read.
    pub sealed_from: Option<u64>,
    /// A TCP connection that was not accepted, as a sentence.
    pub connection: Option<String>,
}

pub struct Following {
    entry: EntryId,
    place: String,
    what: String,
    /// The latest request.
    pub request: sip::Message,
    pub asker: Party,
    pub in_esp: bool,
    request_entry: EntryId,
    /// How often that request has been sent.
    pub transmissions: usize,
    pub answer: Answer,
    /// The latest challenge.
    pub challenge: Option<sip::Message>,
    pub challenges: usize,
    /// How many of them got a response.
    pub answered: usize,
    phase: Phase,
    since: Time,
    is_cancelled: bool,
    /// The first breach since the latest challenge that should have stopped it, and the first of any other.
    pub suspects: [Option<String>; 2],
}

impl Following {
    /// `None` unless the message begins something that a summary lists.
    pub fn start(seen: Seen) -> Option<Self> {
        let Seen { sip, message, .. } = seen;
        let party = |address: Option<sip::NameAddr>| address.map_or("nobody", |it| it.uri.base()).to_owned();
        let (src, dst) = (message.flow.src.ip(), message.flow.dst.ip());
        let kind = match sip.method()? {
            "REGISTER" if sip.is_deregistration() => "Deregistration".to_owned(),
            "REGISTER" if sip.is_emergency_register() => "Emergency registration".to_owned(),
            "REGISTER" => "Registration".to_owned(),
            _ if sip.to_tag().is_some() => return None,
            "INVITE" => "Call".to_owned(),
            "SUBSCRIBE" => format!("Subscription to {}", sip.token("Event").unwrap_or("no event")),
            method @ ("MESSAGE" | "PUBLISH" | "REFER") => method.to_owned(),
            _ => return None,
        };
        let parties = match sip.method()? {
            "REGISTER" | "SUBSCRIBE" | "PUBLISH" => format!("of {}", party(sip.to())),
            _ => format!("from {} to {}", party(sip.from()), party(sip.to())),
        };
        let hop = match (message.overheard.ue.filter(|_| !message.overheard.is_guess), message.from) {
            (Some(_), Party::Ue) => format!("by the UE at {src}"),
            (Some(_), _) => format!("to the UE at {dst}"),
            (None, _) => format!("between {src} and {dst}"),
        };
        Some(Self {
            entry: seen.entry,
            place: seen.place(),
            what: format!("{kind} {parties}, {hop}"),
            request: sip.clone(),
            asker: message.from,
            in_esp: message.esp.is_some(),
            request_entry: seen.entry,
            transmissions: 1,
            answer: Answer::of(sip),
            challenge: None,
            challenges: 0,
            answered: 0,
            phase: Phase::Asked(None),
            since: seen.time,
            is_cancelled: false,
            suspects: [None, None],
        })
    }

    pub fn method(&self) -> &str {
        self.request.method().unwrap_or_default()
    }

    /// Whether a REGISTER is for something else than this one.
    pub fn is_superseded_by(&self, request: &sip::Message) -> bool {
        let purpose = |sip: &sip::Message| (sip.is_deregistration(), sip.is_emergency_register());
        request.is("REGISTER") && purpose(request) != purpose(&self.request)
    }

    pub fn repeated(&mut self, first: EntryId) {
        self.transmissions += usize::from(first == self.request_entry);
    }

    /// Takes note of what the rules found in one of its messages.
    pub fn blame(&mut self, seen: Seen, findings: &[Finding]) {
        for (slot, harm) in [Harm::Stops, Harm::Deviates].into_iter().enumerate() {
            let is_suspect = |it: &&Finding| it.outcome == Outcome::Fail && unscripted::harm(&it.rule) == harm;
            let mut suspects = findings.iter().filter(is_suspect).take(MAX_SUSPECTS).peekable();
            if self.suspects[slot].is_none() && suspects.peek().is_some() && (slot == 0 || seen.sip.is_request()) {
                self.suspects[slot] = Some(causes::breaches(&seen.place(), suspects));
            }
        }
    }

    /// Something other than a rule that may stop it, such as a SigComp failure.
    pub fn suspect(&mut self, cause: String) {
        self.suspects[0].get_or_insert(cause);
    }

    /// Whether a request is this one again with credentials, or from a UE that has started over.
    pub fn is_continued_by(&self, seen: Seen) -> bool {
        let is_open = !matches!(self.phase, Phase::Answered { .. });
        is_open && seen.sip.method() == self.request.method() && seen.sip.to_tag().is_none() && seen.entry != self.entry
    }

    /// Moves on with a request. True if it passes over a challenge.
    pub fn ask_again(&mut self, seen: Seen) -> bool {
        let was_challenged = matches!(self.phase, Phase::Challenged);
        let earlier = if was_challenged { 0 } else { self.transmissions };
        (self.answer, self.transmissions) = (Answer::of(seen.sip), earlier + 1);
        (self.request, self.request_entry, self.in_esp) = (seen.sip.clone(), seen.entry, seen.message.esp.is_some());
        (self.phase, self.since) = (Phase::Asked(None), seen.time);
        self.answered += usize::from(was_challenged && self.answer == Answer::Response);
        self.suspects[0].take_if(|_| self.answer == Answer::Response);
        was_challenged && self.answer == Answer::None
    }

    /// Moves on with any other message, and says how the attempt ends if that is its end.
    pub fn step(&mut self, seen: Seen) -> Option<End> {
        let (sip, cseq) = (seen.sip, seen.sip.cseq()?);
        let is_its = self.request.cseq().is_some_and(|own| own == cseq);
        match (&mut self.phase, cseq.method, sip.status()) {
            (Phase::Asked(_), "CANCEL", None) => self.is_cancelled = true,
            (Phase::Asked(latest), _, Some(status @ ..200)) if is_its => *latest = Some((status, seen.titled())),
            (Phase::Asked(_), _, Some(401 | 407)) if is_its => {
                (self.phase, self.since, self.challenge) = (Phase::Challenged, seen.time, Some(sip.clone()));
                (self.challenges, self.suspects) = (self.challenges + 1, [None, None]);
            }
            (Phase::Asked(_), "INVITE", Some(200..300)) if is_its => {
                self.phase = Phase::Answered { place: seen.place(), at: seen.time, is_acknowledged: false };
                self.suspects = [None, None];
            }
            (Phase::Asked(_), _, Some(200..300)) if is_its => return Some(End::Well(self.accepted(seen))),
            (Phase::Asked(_), _, Some(487)) if is_its && self.is_cancelled => {
                return Some(End::Well(format!("cancelled by the caller before it was answered ({})", seen.place())));
            }
            (Phase::Asked(_), _, Some(_)) if is_its => return Some(End::Refused(seen.titled(), sip.clone())),
            (Phase::Answered { is_acknowledged, .. }, "ACK", None) => *is_acknowledged = true,
            (Phase::Answered { place, at, is_acknowledged }, "BYE", None) => {
                let is_caller = sip.from_tag() == self.request.from_tag();
                let (who, length) = (if is_caller { "caller" } else { "callee" }, (seen.time - *at).as_secs_f64());
                let why =
                    sip.header("Reason").map(|reason| format!(", with the Reason `{reason}`")).unwrap_or_default();
                let how =
                    format!("answered ({place}), and ended by the {who} after {length:.1} s ({}){why}", seen.place());
                return Some(if *is_acknowledged || is_caller { End::Well(how) } else { End::Unacknowledged(how) });
            }
            _ => {}
        }
        None
    }

    fn accepted(&self, seen: Seen) -> String {
        let challenged = if self.challenges > 0 {
            format!(" after {}", causes::some(self.challenges, "challenge"))
        } else {
            String::new()
        };
        let own = self.request.contact().map(|contact| contact.uri);
        let bound = seen.sip.contacts().find(|contact| own.is_some_and(|own| own.same_base(&contact.uri)));
        let seconds =
            bound.and_then(|contact| seen.sip.expires_of(&contact)).or(seen.sip.expires()).filter(|&it| it > 0);
        let length = seconds.map(|seconds| format!(" for {seconds} s")).unwrap_or_default();
        format!("accepted{length}{challenged} ({})", seen.place())
    }

    /// `end` is `None` if the capture has no more of it.
    pub fn close(self, end: Option<End>, around: &Circumstances) -> Attempt {
        let (conclusion, how, cause) = match end {
            Some(End::Well(how)) => (Conclusion::Succeeded, how, None),
            Some(End::Refused(title, response)) => {
                (Conclusion::Failed, format!("refused with {title}"), Some(causes::refusal(&self, &response, around)))
            }
            Some(End::Unacknowledged(how)) => (Conclusion::Failed, how, Some(causes::no_ack(&self))),
            None => self.left_open(around),
        };
        let method = self.method().to_owned();
        Attempt { entry: self.entry, place: self.place, method, what: self.what, conclusion, how, cause }
    }

    fn left_open(&self, around: &Circumstances) -> (Conclusion, String, Option<String>) {
        let has_waited = around.now - self.since > PATIENCE;
        let unknown = |how: String| (Conclusion::Unknown, how, None);
        match &self.phase {
            Phase::Answered { place, is_acknowledged: false, at }
                if around.now - *at > PATIENCE && around.sealed_from.is_none() =>
            {
                (Conclusion::Failed, format!("answered ({place}), but never acknowledged"), Some(causes::no_ack(self)))
            }
            Phase::Answered { place, .. } => {
                (Conclusion::Succeeded, format!("answered ({place}); its end is not in the capture"), None)
            }
            _ if let Some(frame) = around.sealed_from.filter(|_| around.connection.is_none()) => {
                let how = format!("goes on in ESP that cannot be read, from frame {frame}");
                (Conclusion::Unknown, how, Some(causes::SEALED.to_owned()))
            }
            Phase::Challenged
                if self.challenges > 1 || has_waited || around.connection.is_some() || self.suspects[0].is_some() =>
            {
                let (count, all) = (causes::some(self.challenges, "challenge"), self.challenges);
                let how = match self.answered {
                    0 if all == 1 => format!("{count}, which was not answered"),
                    0 => format!("{count}, none answered"),
                    _ => format!("{count}, and no answer was accepted"),
                };
                (Conclusion::Failed, how, Some(causes::challenge(self, around)))
            }
            Phase::Challenged => unknown("challenged, and then the capture ends".to_owned()),
            Phase::Asked(Some((status, title))) if *status > 100 || !has_waited => {
                unknown(format!("the capture has no final response after {title}"))
            }
            Phase::Asked(latest) if has_waited || self.transmissions > 1 || self.challenges > self.answered + 1 => {
                let how = match (latest, self.transmissions) {
                    (Some((_, title)), _) => format!("no final response after {title}"),
                    (None, 1) => format!("no response to the {}", self.method()),
                    (None, count) => {
                        format!("no response to the {}, sent {}", self.method(), causes::some(count, "time"))
                    }
                };
                (Conclusion::Failed, how, Some(causes::silence(self, latest.is_some(), around)))
            }
            Phase::Asked(_) => unknown("the capture ends before any response".to_owned()),
        }
    }
}

/// How an attempt ended, each with the words for it.
pub enum End {
    Well(String),
    Refused(String, sip::Message),
    Unacknowledged(String),
}
