//! A finding: its cause, and the sentence that tells of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::form::Form;
use super::layout::Part;
use super::oracle::Expected;
use super::port::{Exchange, Reaction};
use super::save;
use super::target::{EMPTY_LINE, TAG_START};
use super::topic::{Topic, Traits, is_arithmetic, is_scenery};
use super::trace::Executed;
use super::trial::{Symptom, Trial};
use crate::base::text::counted;
use crate::sigcomp::udvm::{Kind, Opcode};
use crate::sigcomp::{Nack, Reason, Replay, StateItem};
use crate::sip::Message;

/// How many instructions, and how many operands of each, a sentence shows.
const SHOWN: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause {
    pub topic: Topic,
    pub traits: Traits,
    pub symptom: Symptom,
    /// What a wrong NACK has in common with others of the same cause.
    nack: Option<NackFault>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum NackFault {
    Gives(u8),
    Place,
    Hash,
    /// It has overlooked this, and failed for whatever came next.
    RunsOn(Reason),
    Details(Reason),
    Missing,
}

/// One message of a finding.
#[derive(Clone, Debug)]
pub struct Evidence {
    pub exchange: Exchange,
    pub replay: Replay,
    /// What it outputs, or would if it did not fail.
    pub request: Option<Message>,
    /// Those of its assembly.
    pub labels: BTreeMap<String, u16>,
}

#[derive(Clone, Debug)]
pub struct Disagreement {
    pub(super) cause: Cause,
    /// For its rule and its file.
    pub name: String,
    /// The instruction and its operands, or the part of the decompressor.
    pub title: String,
    /// What the phone did, and then what is required.
    pub detail: String,
    pub expected: String,
    pub seen: String,
    /// A scenario that fails this phone. A warning has none.
    pub scenario: Option<String>,
    /// The last is the one that the phone got wrong.
    pub evidence: Vec<Evidence>,
    /// How many cases have led to it.
    pub hits: u64,
}

/// The instruction of the last message that is most likely at fault: the one that its NACK names, or else the last
/// that does more than set the scene.
pub fn suspect(trial: &Trial) -> Option<&Executed> {
    let (probe, reaction) = trial.last();
    let mut steps = probe.steps.iter().rev().filter(|step| step.part != Part::Frame);
    let named = match reaction {
        _ if let Some(failure) = trial.failure() => {
            return probe.steps.last().filter(|step| step.instruction.address == failure.pc);
        }
        Reaction::Nack { nack, .. } => steps.clone().find(|step| step.instruction.address == nack.pc),
        _ => None,
    };
    named.or_else(|| steps.clone().find(|step| !is_scenery(step.instruction.opcode))).or_else(|| steps.next())
}

impl Cause {
    /// A shrunk case has nothing that it does not need, so the most particular thing in it is the cause.
    fn of(trial: &Trial, form: Option<Form>) -> Self {
        let ((probe, reaction), failure) = (trial.last(), trial.failure());
        let symptom = trial.symptom.unwrap_or(Symptom::Stops);
        let is_state_lost = match reaction {
            Reaction::Nack { nack, .. } => nack.reason() == Some(Reason::StateNotFound),
            other => *other == Reaction::Silence,
        };
        let may_be_cause = |topic: Topic| match topic {
            Topic::Failure(reason) => probe.reason() == Some(reason),
            Topic::Form(_) | Topic::Instruction(_) => false,
            // Cycles that are counted wrongly end a run. They give no wrong value.
            Topic::Cycles => !matches!(reaction, Reaction::Answer(_)) && failure.is_none(),
            Topic::Saving => is_state_lost && trial.case.len() > 1,
            // The header of a message that fails in it may need its other fields only to get there.
            Topic::Destination | Topic::ReturnedFeedback => !probe.steps.is_empty(),
            _ => failure.is_none_or(|failure| failure.lacks_state() && symptom != Symptom::WrongNack),
        };
        // What a message that reads no state does with its requests is no matter of the state handler.
        let reads_state = probe
            .events
            .iter()
            .any(|event| matches!(event.topic, Topic::HeaderState | Topic::Instruction(Opcode::StateAccess)));
        let is_named = matches!((reaction, suspect(trial)), (Reaction::Nack { nack, .. }, Some(step)) if nack.pc == step.instruction.address);
        let is_ruled_out = |topic: Topic| {
            topic.is_of_state_handler() && !reads_state && (is_named || topic != Topic::Freeing && trial.case.len() > 1)
        };
        let events = trial.plan.events().filter(|event| may_be_cause(event.topic) && !is_ruled_out(event.topic));
        let particular = events.min_by_key(|event| event.topic.rank()).map(|event| (event.topic, event.traits));
        let instruction = suspect(trial).map(|step| (Topic::Instruction(step.instruction.opcode), step.traits));
        let in_frame = match probe.steps.first() {
            Some(first) if probe.program.watch.is_empty() => Topic::Instruction(first.instruction.opcode),
            _ => Topic::InitialMemory,
        };
        let form = form.map(|form| (Topic::Form(form), Traits::NONE));
        let (topic, traits) = form.or(particular).or(instruction).unwrap_or((in_frame, Traits::NONE));
        let nack = failure.and_then(|failure| match (symptom, reaction) {
            (Symptom::NoNack, _) => Some(NackFault::Missing),
            (Symptom::WrongNack, Reaction::Nack { nack, names_message }) => Some(match () {
                () if nack.reason() != Some(failure.reason) && nack.pc != failure.pc => {
                    NackFault::RunsOn(failure.reason)
                }
                () if nack.reason() != Some(failure.reason) => NackFault::Gives(nack.code),
                () if !names_message => NackFault::Hash,
                () if nack.details != failure.details => NackFault::Details(failure.reason),
                () => NackFault::Place,
            }),
            _ => None,
        });
        Self { topic, traits, symptom, nack }
    }

    fn is_one_with(&self, other: &Self) -> bool {
        let kind =
            |cause: &Self| (cause.symptom == Symptom::Stops, cause.symptom == Symptom::NoNack, cause.nack.is_some());
        let is_plain_fault = other.nack.is_some() && kind(self) == (false, false, false);
        let runs_on = matches!(self.nack, Some(NackFault::RunsOn(_))) && other.symptom == Symptom::Overlooks;
        self.nack.is_some() && self.nack == other.nack
            || self.topic == other.topic && (kind(self) == kind(other) || is_plain_fault || runs_on)
    }

    fn name(&self) -> String {
        let start = match (self.symptom, self.topic) {
            (Symptom::NoNack, _) => return "no-nack".into(),
            (Symptom::WrongNack, _) => "nack-",
            (Symptom::Stops, _) => "stops-at-",
            (Symptom::Overlooks, Topic::Failure(_)) => "accepts-",
            _ => "",
        };
        format!("{start}{}", self.topic.name())
    }
}

/// With the values of its operands. Addresses to jump to say nothing, and are left out.
fn written(step: &Executed) -> String {
    let values =
        step.instruction.operands.iter().zip(&step.values).filter(|(operand, _)| operand.kind != Kind::Address);
    let mut values: Vec<String> = values.map(|(_, value)| value.to_string()).collect();
    if values.len() > SHOWN {
        values.splice(SHOWN.., ["...".into()]);
    }
    let opcode = step.instruction.opcode;
    if values.is_empty() { opcode.to_string() } else { format!("{opcode} ({})", values.join(", ")) }
}

fn title(trial: &Trial, cause: &Cause) -> String {
    let blamed = suspect(trial).map(written);
    let subject = match (cause.topic, blamed) {
        (Topic::Instruction(_), Some(blamed)) => blamed,
        (Topic::Failure(_), Some(blamed)) => blamed,
        (Topic::Failure(_), None) if trial.last().0.steps.is_empty() => "a header that must fail".into(),
        (Topic::Failure(_), None) => "bytes that are no instruction".into(),
        (topic, _) => {
            let steps = trial.plan.own().flat_map(|probe| &probe.steps).filter(|step| step.part != Part::Frame);
            let mut shown: Vec<_> =
                steps.filter(|step| !is_scenery(step.instruction.opcode)).take(SHOWN).map(written).collect();
            shown.extend(suspect(trial).filter(|_| shown.is_empty()).map(written));
            let program = &trial.last().0.program;
            match topic {
                Topic::Destination => format!("{topic} {}", program.destination),
                Topic::ReturnedFeedback => {
                    format!("{topic}, of {}", counted(program.returned_feedback.len() as u64, "byte"))
                }
                _ if shown.is_empty() => topic.to_string(),
                _ => format!("{topic}, in {}", shown.join(", ")),
            }
        }
    };
    let circumstances: Vec<_> = cause.traits.texts().collect();
    if circumstances.is_empty() { subject } else { format!("{subject}, where {}", circumstances.join(" and ")) }
}

/// The sentence, what was expected and what was seen.
fn wording(trial: &Trial, cause: &Cause, title: &str, earlier: usize) -> (String, String, String) {
    let ((probe, reaction), clause) = (trial.last(), cause.topic.clause());
    let seen = match reaction {
        _ if cause.symptom == Symptom::Stops => "no answer to any later request".to_owned(),
        Reaction::Answer(tag) => format!("an answer with the tag {tag}"),
        Reaction::Nack { nack, names_message: false } => format!("{nack}, with the hash of no message of ours"),
        Reaction::Nack { nack, .. } => nack.to_string(),
        _ => "no answer".to_owned(),
    };
    let (did, requires, expected) = match (&probe.expected, cause.symptom) {
        (_, Symptom::Stops) => {
            let before = if earlier > 0 {
                format!(", which came after {} that it had dealt with", counted(earlier as u64, "case"))
            } else {
                String::new()
            };
            let requires = "RFC 3320, 8.7 lets a message fail, but not the decompressor".to_owned();
            (format!("stopped answering at {title}{before}"), requires, "an answer to a valid OPTIONS".to_owned())
        }
        (Expected::Failure(_, failure), Symptom::Overlooks) => {
            let requires = format!("{clause} requires a failure, as {}", failure.what);
            (format!("answered a message that tests {title}"), requires, format!("no answer, for {}", failure.reason))
        }
        (Expected::Failure(_, failure), symptom) => {
            let nack = Nack::new(failure, &[]).to_string();
            match symptom {
                Symptom::NoNack => {
                    let did = format!("announces SigComp version 2, but sent no NACK for {title}");
                    (did, format!("RFC 4077, 2.2 asks for {nack}"), nack)
                }
                _ => (format!("sent {seen} for {title}"), format!("RFC 4077, 3 requires {nack}"), nack),
            }
        }
        (Expected::Answer(tag), _) => {
            let expected = format!("an answer with the tag {tag}");
            let is_word =
                |tag: &&str| tag.len() == 4 && probe.program.watch.len() <= 2 && !probe.program.watch.is_empty();
            let word = |tag: &'_ str| tag.strip_prefix(TAG_START).filter(is_word).map(|word| format!("0x{word}"));
            match reaction {
                Reaction::Answer(other) if let (Some(right), Some(wrong)) = (word(tag), word(other)) => {
                    let address = probe.program.watch.start;
                    let did = match cause.topic {
                        Topic::Instruction(opcode) if is_arithmetic(opcode) => format!("computed {wrong} for {title}"),
                        Topic::Instruction(Opcode::Compare | Opcode::Switch | Opcode::Crc | Opcode::Jump) => {
                            format!("went the wrong way at {title}, and so left {wrong} at address {address}")
                        }
                        Topic::Instruction(_) => format!("left {wrong} at address {address} after {title}"),
                        _ => format!("left {wrong} at address {address} in a test of {title}"),
                    };
                    return (format!("The UE {did}; {clause} requires {right}."), right, wrong);
                }
                Reaction::Answer(other) => (
                    format!("output the tag {other} in a test of {title}"),
                    format!("{clause} requires {tag}"),
                    expected,
                ),
                _ => {
                    let requires = format!("{clause} requires that it decompresses");
                    (format!("sent {seen} for a valid message that tests {title}"), requires, expected)
                }
            }
        }
    };
    (format!("The UE {did}; {requires}."), expected, seen)
}

impl Disagreement {
    /// `earlier` are the cases before one at which the phone stopped.
    pub(super) fn new(trial: &Trial, earlier: &[Trial], form: Option<Form>) -> Self {
        // A request that only looked for a sign of life is not what the finding is about.
        let shorter = trial.without_idle_end();
        let named = shorter.as_ref().unwrap_or(trial);
        let cause = Cause::of(named, form);
        let (name, title) = (cause.name(), title(named, &cause));
        let (detail, expected, seen) = wording(named, &cause, &title, earlier.len());
        let trials: Vec<&Trial> = earlier.iter().filter(|it| it.target.is_like(&trial.target)).chain([trial]).collect();
        let evidence = trials.iter().flat_map(|trial| {
            trial.plan.probes.iter().zip(&trial.exchanges).map(|(probe, exchange)| {
                let mut states = probe.states.clone();
                states.push(Arc::clone(StateItem::sip_dictionary()));
                let (params, carrier) = (trial.target.params, trial.target.carrier);
                let replay = Replay { message: exchange.message[..].into(), params, carrier, states };
                let labels = save::labels(&probe.image);
                let (run, sent) = (replay.run(), exchange.message.get(probe.wire.request.clone()));
                let request =
                    run.output().map(Message::parse).or(sent.map(|it| Message::parse([it, EMPTY_LINE].concat())));
                Evidence { exchange: exchange.clone(), replay: run.replay, request, labels }
            })
        });
        let mut found =
            Self { cause, name, title, detail, expected, seen, scenario: None, evidence: evidence.collect(), hits: 1 };
        found.scenario = (cause.symptom != Symptom::NoNack).then(|| save::scenario(&found, &trials));
        found
    }

    /// A case that was not shrunk has many checks, and any of them may be the one that the phone got wrong.
    pub(super) fn unshrunk(trial: &Trial) -> Self {
        let found = Self::new(trial, &[], None);
        let detail = format!(
            "The UE treated a generated message otherwise than RFC 3320 allows, three times: it gave {}, where {} was \
             due. The search ended before the case was shrunk, so the cause is not known.",
            found.seen, found.expected
        );
        Self { name: "unshrunk".into(), title: "a case that was not shrunk".into(), detail, ..found }.saved_from(trial)
    }

    fn saved_from(mut self, trial: &Trial) -> Self {
        self.scenario = self.scenario.is_some().then(|| save::scenario(&self, &[trial]));
        self
    }

    /// The phone has stopped once, and none of its last messages has stopped it again.
    pub(super) fn unrepeated(self) -> Self {
        let detail =
            format!("{} It did not stop at them again, so the last messages may not be the cause.", self.detail);
        Self { detail, ..self }
    }

    pub fn rule(&self) -> String {
        format!("fuzz-{}", self.name)
    }

    /// RFC 4077 has no MUST for sending a NACK.
    pub fn is_warning(&self) -> bool {
        self.cause.symptom == Symptom::NoNack
    }

    /// Adds it, unless one with its cause is there. Gives how many cases have led to that cause.
    pub(super) fn join(self, found: &mut Vec<Self>) -> u64 {
        let Some(first) = found.iter_mut().find(|first| first.cause.is_one_with(&self.cause)) else {
            found.push(self);
            return 1;
        };
        first.hits += 1;
        first.hits
    }
}
