//! Following one registration, call or other request on one hop, from its first message to its end.

use std::time::Duration;

use super::causes;
use crate::base::time::Time;
use crate::check::unscripted::{self, Harm};
use crate::journal::{Attempt, Conclusion, EntryId, Finding, Message, Outcome, Party};
use crate::sip;

/// After so long with no answer, none is taken to be on its way: T2 of RFC 3261.
const PATIENCE: Duration = Duration::from_secs(4);

/// The same after a 100: Timer B or F of RFC 3261.
const TRYING: Duration = Duration::from_secs(32);
/// So many copies of a message show that its answer does not arrive. One or two may have crossed it.
pub const LOST: usize = 3;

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
    pub fn of(request: &sip::Message) -> Self {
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
    /// A response has said how to ask again: with a longer interval, or elsewhere.
    Corrected(String, sip::Message),
    Answered(Call),
}

/// A call that has its 2xx.
struct Call {
    place: String,
    entry: EntryId,
    at: Time,
    is_acknowledged: bool,
    /// How often the 2xx has been sent again since then, or since its ACK.
    copies: usize,
    /// How many forks have answered and have not been ended.
    forks: usize,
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
    /// Whether the file has no response at all, though its requests show that there were some.
    pub lacks_responses: bool,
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
    /// Once the caller has given up: the Reason that it gave, as the end of a sentence.
    cancelled: Option<String>,
    /// Whether the request has reached the UE on a second way, which must be refused with 482 (RFC 3261, 8.2.2.2).
    is_merged: bool,
    /// Whether a provisional response of the far end's has shown that the credentials were accepted.
    pub has_rung: bool,
    /// A reliable provisional response that has had no PRACK.
    pub unacknowledged: Option<String>,
    /// How often the request has been sent again since its challenge.
    pub copies_after_challenge: usize,
    /// The first request inside its dialog that failed for good, as a clause.
    trouble: Option<String>,
    /// The response that made it ask again.
    correction: Option<String>,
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
            "NOTIFY" if let Some(event) = removal(sip) => format!("Deregistration by the network (`{event}`)"),
            _ if sip.to_tag().is_some() => return None,
            "INVITE" => "Call".to_owned(),
            "SUBSCRIBE" => format!("Subscription to {}", sip.token("Event").unwrap_or("no event")),
            method @ ("MESSAGE" | "PUBLISH" | "REFER") => method.to_owned(),
            _ => return None,
        };
        let parties = match sip.method()? {
            "REGISTER" | "SUBSCRIBE" | "PUBLISH" | "NOTIFY" => format!("of {}", party(sip.to())),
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
            cancelled: None,
            is_merged: false,
            has_rung: false,
            unacknowledged: None,
            copies_after_challenge: 0,
            trouble: None,
            correction: None,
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
        let is_request = usize::from(first == self.request_entry);
        self.transmissions += is_request;
        match &mut self.phase {
            Phase::Challenged => self.copies_after_challenge += is_request,
            Phase::Answered(call) => call.copies += usize::from(first == call.entry),
            Phase::Asked(_) | Phase::Corrected(..) => {}
        }
    }

    /// Takes note of what the rules found in one of its messages.
    pub fn blame(&mut self, seen: Seen, findings: &[Finding]) {
        for (slot, harm) in [Harm::Stops, Harm::Deviates].into_iter().enumerate() {
            let is_breach = |it: &Finding| it.outcome == Outcome::Fail || it.rule == unscripted::SYNTAX;
            let is_suspect = |it: &&Finding| is_breach(it) && unscripted::harm(&it.rule) == harm;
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
        let is_open = !matches!(self.phase, Phase::Answered(_));
        is_open && seen.sip.method() == self.request.method() && seen.sip.to_tag().is_none() && seen.entry != self.entry
    }

    /// Moves on with a request. True if it passes over a challenge.
    pub fn ask_again(&mut self, seen: Seen) -> bool {
        let was_challenged = matches!(self.phase, Phase::Challenged);
        let earlier = if matches!(self.phase, Phase::Asked(_)) { self.transmissions } else { 0 };
        if let Phase::Corrected(title, _) = &self.phase {
            self.correction = Some(title.clone());
        }
        self.is_merged |= seen.sip.cseq() == self.request.cseq() && seen.sip.branch() != self.request.branch();
        (self.copies_after_challenge, self.has_rung) = (0, false);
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
        let reason = || sip.header("Reason").map(|reason| format!(", with the Reason `{reason}`")).unwrap_or_default();
        match (&mut self.phase, cseq.method, sip.status()) {
            (Phase::Asked(_), "CANCEL" | "BYE", None) => self.cancelled = Some(reason()),
            (Phase::Asked(_), "PRACK", None) => self.unacknowledged = None,
            (Phase::Asked(latest), _, Some(status @ ..200)) if is_its => {
                *latest = Some((status, seen.titled()));
                self.has_rung |= status > 100;
                self.unacknowledged = self.unacknowledged.take().or(sip.header("RSeq").map(|_| seen.titled()));
            }
            (Phase::Asked(_), _, Some(401 | 407)) if is_its => {
                (self.phase, self.since, self.challenge) = (Phase::Challenged, seen.time, Some(sip.clone()));
                (self.challenges, self.suspects) = (self.challenges + 1, [None, None]);
            }
            (Phase::Asked(_), "INVITE", Some(200..300)) if is_its => {
                let (place, entry, at) = (seen.place(), seen.entry, seen.time);
                self.phase = Phase::Answered(Call { place, entry, at, is_acknowledged: false, copies: 0, forks: 1 });
                (self.suspects, self.trouble) = ([None, None], None);
            }
            (Phase::Asked(_), _, Some(200..300)) if is_its => return Some(self.accepted(seen)),
            (Phase::Asked(_), _, Some(482)) if is_its && self.is_merged => self.is_merged = false,
            (Phase::Asked(_), _, Some(300..=302 | 305 | 422 | 423)) if is_its => {
                self.phase = Phase::Corrected(seen.titled(), sip.clone());
            }
            (Phase::Asked(_), _, Some(487)) if is_its && let Some(why) = &self.cancelled => {
                return Some(
                    self.ended(format!("cancelled by the caller before it was answered ({}){why}", seen.place())),
                );
            }
            (Phase::Asked(_), _, Some(_)) if is_its => return Some(End::Refused(seen.titled(), sip.clone())),
            (Phase::Answered(call), "INVITE", Some(200..300)) if is_its => call.forks += 1,
            (Phase::Answered(call), "ACK", None) if !call.is_acknowledged => {
                (call.is_acknowledged, call.copies) = (true, 0)
            }
            (Phase::Answered(call), "BYE", None) if call.forks > 1 => call.forks -= 1,
            (Phase::Answered(call), "BYE", None) => {
                let is_caller = sip.from_tag() == self.request.from_tag();
                let (who, length) = (if is_caller { "caller" } else { "callee" }, (seen.time - call.at).as_secs_f64());
                // A log may have no times.
                let after = if length > 0.0 { format!(" after {length:.1} s") } else { String::new() };
                let how =
                    format!("answered ({}), and ended by the {who}{after} ({}){}", call.place, seen.place(), reason());
                let has_arrived = call.copies < LOST && (call.is_acknowledged || is_caller);
                return Some(if has_arrived { self.ended(how) } else { End::Failed(how, causes::no_ack(self)) });
            }
            // These end the dialog, or the setting up of the call (RFC 3261, 12.2.1.2).
            (_, method @ ("INVITE" | "UPDATE" | "PRACK"), Some(408 | 481 | 500..600)) if !is_its => {
                self.trouble.get_or_insert_with(|| format!("Its {method} was refused with {}.", seen.titled()));
            }
            _ => {}
        }
        None
    }

    /// A call that its parties have ended has failed if a request of its dialog has.
    fn ended(&self, how: String) -> End {
        self.trouble.clone().map_or(End::Well(how.clone()), |cause| End::Failed(how, cause))
    }

    fn accepted(&self, seen: Seen) -> End {
        let challenged = (self.challenges > 0).then(|| causes::some(self.challenges, "challenge"));
        let after = Vec::from_iter(self.correction.clone().into_iter().chain(challenged)).join(" and ");
        let after = if after.is_empty() { after } else { format!(" after {after}") };
        let own = self.request.contact().map(|contact| contact.uri);
        let bound = seen.sip.contacts().find(|contact| own.is_some_and(|own| own.same_base(&contact.uri)));
        let seconds = bound.and_then(|contact| seen.sip.expires_of(&contact)).or(seen.sip.expires());
        let length = seconds.filter(|&it| it > 0).map(|seconds| format!(" for {seconds} s")).unwrap_or_default();
        let how = format!("accepted{length}{after} ({})", seen.place());
        match self.request.is("REGISTER") && own.is_some() && !self.request.is_deregistration() {
            true if seconds == Some(0) => End::Failed(how, "The 200 grants 0 s, so the UE has no binding.".into()),
            // Behind a NAT a registrar may have changed the contact.
            true if bound.is_none() && seen.sip.contact().is_some() => {
                End::Well(format!("{how}, though the 200 lists only other contacts than the UE's"))
            }
            _ => End::Well(how),
        }
    }

    /// `end` is `None` if the capture has no more of it.
    pub fn close(self, end: Option<End>, around: &Circumstances) -> Attempt {
        let (conclusion, how, cause) = match end {
            Some(End::Well(how)) => (Conclusion::Succeeded, how, None),
            Some(End::Refused(title, response)) => {
                (Conclusion::Failed, format!("refused with {title}"), Some(causes::refusal(&self, &response, around)))
            }
            Some(End::Failed(how, cause)) => (Conclusion::Failed, how, Some(cause)),
            None => self.left_open(around),
        };
        let method = self.method().to_owned();
        Attempt { entry: self.entry, place: self.place, method, what: self.what, conclusion, how, cause }
    }

    fn left_open(&self, around: &Circumstances) -> (Conclusion, String, Option<String>) {
        let has_waited = around.now - self.since > PATIENCE;
        let unknown = |how: String| (Conclusion::Unknown, how, None);
        match &self.phase {
            Phase::Answered(Call { place, is_acknowledged: false, at, .. })
                if around.now - *at > PATIENCE && around.sealed_from.is_none() =>
            {
                (Conclusion::Failed, format!("answered ({place}), but never acknowledged"), Some(causes::no_ack(self)))
            }
            Phase::Answered(Call { place, copies: LOST.., .. }) => {
                (Conclusion::Failed, format!("answered ({place}), but the 2xx kept coming"), Some(causes::no_ack(self)))
            }
            Phase::Answered(Call { place, .. }) => {
                let conclusion = if self.trouble.is_some() { Conclusion::Failed } else { Conclusion::Succeeded };
                (conclusion, format!("answered ({place}); its end is not in the capture"), self.trouble.clone())
            }
            Phase::Corrected(title, response) => {
                (Conclusion::Failed, format!("refused with {title}"), Some(causes::refusal(self, response, around)))
            }
            _ if around.lacks_responses => unknown("the file holds only requests".to_owned()),
            _ if let Some(frame) = around.sealed_from.filter(|_| around.connection.is_none()) => {
                let how = format!("goes on in ESP that cannot be read, from frame {frame}");
                (Conclusion::Unknown, how, Some(causes::sealed(around).to_owned()))
            }
            Phase::Challenged
                if self.challenges > 1
                    || has_waited
                    || self.copies_after_challenge >= LOST
                    || around.connection.is_some()
                    || self.suspects[0].is_some() =>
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
            Phase::Asked(Some((status, title))) if *status > 100 || around.now - self.since < TRYING => {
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
    /// With its cause.
    Failed(String, String),
}

/// The event with which a NOTIFY says that the network has ended the registration (RFC 3680, 4.7.1).
fn removal(notify: &sip::Message) -> Option<&'static str> {
    let has = |text: String| memchr::memmem::find(notify.body(), text.as_bytes()).is_some();
    let is_final = notify.token("Event") == Some("reg") && notify.lists("Subscription-State", "terminated");
    let events = ["rejected", "deactivated"].into_iter().filter(|_| is_final);
    events.into_iter().find(|event| has(format!("event=\"{event}\"")) || has(format!("event='{event}'")))
}
