//! Judging what the phone does with a message that we broke: it must drop it, and live.

use std::time::Duration;

use super::Engine;
use super::build::Form;
use super::findings::{Seen, finding};
use super::script::Arrived;
use super::send::{Sent, SentId};
use crate::base::time::Time;
use crate::check;
use crate::fault::{Delivery, Spec};
use crate::journal::{EntryId, Finding, Outcome, Record};
use crate::scenario::{Awaited, Expect, SILENCE, StepKind};
use crate::sigcomp::wire::is_sigcomp;
use crate::sigcomp::{Failure, Nack, Reason};
use crate::sip::Message;
use crate::stack::wire::Sealing;

/// How often NACKs can make one message go again.
const MAX_RECOVERIES: u8 = 3;

#[derive(Default)]
pub struct Reactions {
    watches: Vec<Watch>,
    /// The step of the latest failure that no sound exchange has followed.
    unproven: Option<String>,
    /// The request that was sent only to see whether the phone lives, and until when it may answer.
    probe: Option<Option<(SentId, Time)>>,
    /// Our latest 401.
    challenge: Option<SentId>,
    muddle: Option<Muddle>,
}

/// The phone has not read what a step said, though nothing told it so, and the scenario goes on as if it had.
struct Muddle {
    cause: String,
    /// What a message says is built on to the end. One that leaves nothing behind matters until our next step.
    lasts: bool,
    /// The rule of the step that was to judge the reaction, which then cannot pass either.
    voids: Option<String>,
}

struct Watch {
    sent: SentId,
    until: Time,
    /// The phone has sent its request again, so it has not taken our response.
    repeated: bool,
}

impl Reactions {
    pub fn due(&self) -> Option<Time> {
        self.watches.iter().map(|watch| watch.until).chain(self.probe.flatten().map(|(_, until)| until)).min()
    }

    pub fn is_watching(&self, id: SentId) -> bool {
        self.watches.iter().any(|watch| watch.sent == id)
    }
}

impl Engine {
    pub(super) fn window(&self) -> Duration {
        self.setup.timeout.map_or(SILENCE, |timeout| timeout.min(SILENCE))
    }

    /// Begins to watch a message that has just left, if it is broken.
    pub(super) fn watch(&mut self, id: SentId) {
        let Some(sent) = self.sent.get(&id).filter(|sent| !sent.built.stranger) else { return };
        if let Some(index) = sent.index {
            let lasting = self.reactions.muddle.take().filter(|muddle| muddle.lasts);
            self.reactions.muddle = lasting.or_else(|| self.muddle(sent, index));
            if let Some(Muddle { cause, .. }) = self.reactions.muddle.as_ref().filter(|_| sent.lack().is_some()) {
                self.script.doubt.get_or_insert_with(|| cause.clone());
            }
        }
        if sent.built.meant.status() == Some(401) {
            // A phone whose re-registration times out may end its compartment.
            let is_unread = sent.is_broken() || sent.built.is_garbled || sent.built.delivery == Some(Delivery::Drop);
            self.script.has_meddled |= is_unread && self.network.registrar.is_registered();
            self.reactions.challenge = Some(id);
        }
        if sent.is_broken() && !sent.is_filler && sent.built.delivery != Some(Delivery::Drop) {
            self.reactions.unproven = sent.failure.as_ref().map(|_| sent.step.clone().unwrap_or_default());
            self.reactions.watches.push(Watch { sent: id, until: self.now + self.window(), repeated: false });
        }
    }

    /// None if the next step that awaits the phone is written for a fault: it has a rule of its own, or takes a refusal.
    fn muddle(&self, sent: &Sent, index: usize) -> Option<Muddle> {
        let built = &sent.built;
        let is_lost = built.delivery == Some(Delivery::Drop);
        let mut later = self.setup.scenario.steps.iter().skip(index);
        let next = later.find_map(|step| if let StepKind::Expect(expect) = &step.kind { Some(expect) } else { None });
        if let Some(lack) = sent.lack() {
            let (cause, voids) =
                (format!("{} was changed, and {lack}", sent.label()), next.and_then(|next| next.rule.clone()));
            return Some(Muddle { cause, lasts: built.meant.is_response(), voids });
        }
        let leaves_nothing = ["OPTIONS", "MESSAGE"].iter().any(|method| built.meant.is(method));
        let is_refusal = |awaited: &Awaited| matches!(awaited, Awaited::Status(300..) | Awaited::Class(3..));
        let is_foreseen =
            |next: &Expect| next.rule.is_some() || next.allows_refusal() || next.awaited.iter().any(is_refusal);
        ((is_lost || built.is_garbled) && !next.is_some_and(is_foreseen)).then(|| Muddle {
            cause: format!("{} was {} on purpose", sent.label(), if is_lost { "lost" } else { "garbled" }),
            lasts: !leaves_nothing || built.faults.iter().any(Spec::needs_stream),
            voids: None,
        })
    }

    /// A breach that our own fault may have caused is not held against the phone, and the run cannot pass.
    /// A message that never comes fails the run all the same, and its finding names our fault.
    pub(super) fn excused(&mut self, found: Finding) -> Finding {
        let Some(Muddle { cause, voids, .. }) = &self.reactions.muddle else { return found };
        if voids.as_ref() == Some(&found.rule) {
            return Finding {
                step: found.step,
                ..finding(&found.rule, None, Seen::Unknown(cause.clone()), found.entry)
            };
        }
        if !check::is_breach(&found) {
            return found;
        }
        let about = found.entry.and_then(|entry| self.journal.get(entry));
        if about.is_some_and(|entry| matches!(entry.record, Record::Note(_))) && found.rule != "sigcomp-still-alive" {
            return Finding { detail: format!("{} Before that, {cause}.", found.detail), ..found };
        }
        if found.outcome == Outcome::Fail {
            let Finding { step, rule, detail, .. } = &found;
            self.script.doubt.get_or_insert(format!("{cause}, which may explain step {step}, {rule}: {detail}"));
        }
        Finding { outcome: Outcome::Skipped, detail: format!("Not judged, as {cause}. {}", found.detail), ..found }
    }

    /// Our latest challenge.
    pub(super) fn challenge(&self) -> Option<&Sent> {
        self.sent.get(&self.reactions.challenge?)
    }

    pub(super) fn answer_repeat(&mut self, id: SentId) {
        self.reactions.watches.iter_mut().filter(|watch| watch.sent == id).for_each(|watch| watch.repeated = true);
        self.send_copy(id);
    }

    /// Looks at a new message of the phone's for what it shows of ours.
    pub(super) fn observe(&mut self, arrived: &Arrived) {
        let follows = |id: &SentId| {
            arrived.answers == Some(*id)
                || self.sent.get(id).is_some_and(|sent| follows_from(&arrived.sip, &sent.built.meant))
        };
        let watched = self.reactions.watches.iter().map(|watch| watch.sent);
        let cause = arrived.answers.into_iter().chain(watched).chain(self.reactions.challenge).find(follows);
        let Some((id, sent)) = cause.and_then(|id| Some((id, self.sent.get(&id).filter(|sent| !sent.is_filler)?)))
        else {
            return;
        };
        if !sent.is_broken() {
            return self.prove_alive(Seen::Kept, Some(arrived.entry));
        }
        if self.reactions.is_watching(id) {
            let seen = Seen::broken(
                format!("nothing, as {}", why_broken(sent)),
                format!("the phone sent {}", arrived.sip.label()),
            );
            let seen = self.unless_possible(id, seen, |run| run.result.is_ok());
            self.end_watch(id, seen, Some(arrived.entry));
            self.reactions.unproven = None;
        }
    }

    fn end_watch(&mut self, id: SentId, seen: Seen, entry: Option<EntryId>) {
        self.reactions.watches.retain(|watch| watch.sent != id);
        let Some(sent) = self.sent.get(&id) else { return };
        let rule = if sent.failure.is_some() { "sigcomp-drops-broken" } else { "expected-message" };
        let (step, entry) = (sent.step.clone().unwrap_or_default(), entry.or(sent.first));
        self.transactions.abandon(&sent.built.sip);
        self.report(&step, [finding(rule, None, seen, entry)]);
    }

    pub(super) fn close_watches(&mut self) {
        while let Some(watch) = self.reactions.watches.iter().find(|watch| watch.until <= self.now) {
            self.close_watch(watch.sent);
        }
        if self.reactions.probe.flatten().is_some_and(|(_, until)| until <= self.now) {
            self.prove_alive(Seen::broken("an answer to a sound OPTIONS", "nothing"), None);
        }
    }

    /// The phone has been silent for long enough.
    pub(super) fn close_watch(&mut self, id: SentId) {
        let Some(repeated) = self.reactions.watches.iter().find(|watch| watch.sent == id).map(|watch| watch.repeated)
        else {
            return;
        };
        let Some(sent) = self.sent.get(&id) else { return self.end_watch(id, Seen::Kept, None) };
        let (step, first, meant) = (sent.step.clone().unwrap_or_default(), sent.first, &sent.built.meant);
        let shows = repeated || meant.status() == Some(401) || (meant.is_request() && !meant.is("ACK"));
        let seen = if shows {
            Seen::Kept
        } else {
            Seen::Unknown("a phone may be silent whether it takes this message or not".into())
        };
        let promised = self.endpoint.announced(&self.peers.compartment).version.is_some_and(|version| version >= 2);
        let missing = sent
            .failure
            .as_ref()
            .filter(|_| promised && reaches_decompressor(sent))
            .map(|failure| Seen::broken(format!("NACK {}", failure.reason), "none"));
        self.end_watch(id, seen, None);
        self.report(&step, missing.map(|seen| finding("sigcomp-nack-sent", None, seen, first)));
    }

    pub(super) fn read_nack(&mut self, nack: &Nack, entry: EntryId, from_phone: bool) {
        let refused = self.journal.message(entry).and_then(|message| message.sigcomp.as_ref()?.refuses);
        let first =
            refused.map(|copy| self.journal.message(copy).and_then(|message| message.repeat_of).unwrap_or(copy));
        let named =
            first.and_then(|first| self.sent.iter().rfind(|(_, sent)| sent.first == Some(first))).map(|(id, _)| *id);
        // A NACK with a wrong hash is still the phone's answer to what we have just broken.
        let watched = self.reactions.watches.last().map(|watch| watch.sent).filter(|_| from_phone);
        let Some((id, sent)) = named.or(watched).and_then(|id| Some((id, self.sent.get_mut(&id)?))) else { return };
        let is_first = sent.nack.replace(entry).is_none();
        let (step, is_excused) =
            (sent.step.clone().unwrap_or_default(), sent.needs_state || sent.is_filler || sent.built.stranger);
        if let Some(failure) = sent.failure.clone() {
            if self.reactions.is_watching(id) {
                self.end_watch(id, Seen::Kept, Some(entry));
                let fields = self.compare(nack, id, &failure, named.is_some());
                let judged = [("sigcomp-nack-sent", Seen::Kept), ("sigcomp-nack-fields", fields)];
                self.report(&step, judged.map(|(rule, seen)| finding(rule, None, seen, Some(entry))));
            }
            return;
        }
        // A duplicate may need state that the first copy has evicted.
        if refused.and_then(|copy| self.journal.message(copy)?.failure()).is_some() && refused != first {
            sent.nack.take_if(|_| is_first);
            return;
        }
        if matches!(sent.built.form, Form::Compressed(_)) && sent.recoveries < MAX_RECOVERIES {
            sent.recoveries += 1;
            self.send_copy(id);
        } else {
            self.transactions.abandon(&sent.built.sip);
        }
        let may_lack_state = self.script.has_meddled && nack.reason() == Some(Reason::StateNotFound);
        if is_first && !is_excused && !may_lack_state {
            let seen = Seen::broken("that it decompresses, as it does here", nack.to_string());
            self.report(&step, [finding("sigcomp-accepts-sound", None, seen, Some(entry))]);
        }
    }

    /// RFC 4077 section 3.2.
    fn compare(&mut self, nack: &Nack, id: SentId, failure: &Failure, names_message: bool) -> Seen {
        let knows_sizes = self.endpoint.announced(&self.peers.compartment).dms.is_some();
        let tells_of = |failure: &Failure| {
            let same_details = nack.details == failure.details || !(knows_sizes || failure.reason.names_state());
            (nack.reason(), nack.opcode, nack.pc) == (Some(failure.reason), failure.opcode, failure.pc) && same_details
        };
        if !self.sent.get(&id).is_some_and(reaches_decompressor) {
            Seen::Unknown("the message should never have reached the decompressor".into())
        } else if !tells_of(failure) {
            let breach = Seen::broken(Nack::new(failure, &[]).to_string(), nack.to_string());
            self.unless_possible(id, breach, |run| run.failure().is_some_and(tells_of))
        } else if !names_message && failure.reason != Reason::FramingError {
            Seen::broken("the SHA-1 of our message", hex::encode(nack.hash))
        } else {
            Seen::Kept
        }
    }

    pub(super) fn prove_alive(&mut self, seen: Seen, entry: Option<EntryId>) {
        let probe = self.reactions.probe.take().flatten().and_then(|(id, _)| self.sent.get(&id)?.first);
        if let Some(step) = self.reactions.unproven.take() {
            self.report(&step, [finding("sigcomp-still-alive", None, seen, entry.or(probe))]);
        }
    }

    /// With no step left to show whether the phone survived a failure, a sound request is proposed.
    /// True once nothing is left to find out.
    pub(super) fn probe_if_unproven(&mut self) -> bool {
        if self.reactions.unproven.is_some() && self.reactions.watches.is_empty() && self.reactions.probe.is_none() {
            match self.network.registrar.is_registered()
                && self.propose("OPTIONS", None, super::held::Role::Probe).is_ok()
            {
                true => self.reactions.probe = Some(None),
                false => self
                    .prove_alive(Seen::Unknown("the phone is not registered, so it need answer nothing".into()), None),
            }
        }
        self.reactions.unproven.is_none() && self.reactions.watches.is_empty()
    }

    /// The proposed request has gone, or with `None` was withheld.
    pub(super) fn probed(&mut self, id: Option<SentId>) {
        match id.filter(|id| self.sent.get(id).is_some_and(|sent| !sent.is_broken())) {
            Some(id) => self.reactions.probe = Some(Some((id, self.now + self.window()))),
            None if id.is_some() => self.reactions.probe = None,
            None => self.prove_alive(Seen::Unknown("no sound message followed".into()), None),
        }
    }
}

/// Unsound ESP does not, and nor do bytes without SigComp's prefix (RFC 3320, 3.1), so no NACK need report them.
fn reaches_decompressor(sent: &Sent) -> bool {
    sent.built.sealing == Sealing::Valid
        && matches!(&sent.built.form, Form::Fixed(injection) if is_sigcomp(&injection.message))
}

/// Whether the phone could have sent `request` only after taking our `response`.
fn follows_from(request: &Message, response: &Message) -> bool {
    let same_call = request.call_id() == response.call_id();
    match (response.cseq().map_or("", |cseq| cseq.method), response.status().unwrap_or(0)) {
        (_, 401) => {
            let nonce =
                |message: &Message, name| message.auth(name).and_then(|auth| auth.get("nonce")).map(str::to_owned);
            nonce(request, "Authorization").is_some_and(|used| Some(used) == nonce(response, "WWW-Authenticate"))
        }
        ("REGISTER", 200) => request.is("SUBSCRIBE") && request.to_tag().is_none(),
        ("INVITE", 200..) => same_call && request.is("ACK"),
        ("INVITE", 101..200) => same_call && request.is("PRACK"),
        _ => false,
    }
}

fn why_broken(sent: &Sent) -> String {
    match &sent.failure {
        Some(failure) => format!("{} {failure}", sent.label()),
        None => format!("{} is not sound ESP", sent.label()),
    }
}
