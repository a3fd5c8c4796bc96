//! A session as a scenario: the one that was run, with what the operator changed and added.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::defaults::Within;
use super::{Awaited, Expect, Scenario, SendStep, Step, StepKind};
use crate::base::order::Order as _;
use crate::ims::profile::Profile;
use crate::ims::sdp::Description;
use crate::ims::sms::Rpdu;
use crate::journal::{DialogId, Journal, Origin, UeAction};
use crate::sip::Message;

/// How many events beside the script are kept.
const MAX_ACTS: usize = 5000;
/// The bytes from which a scenario is too long to read.
const LONG: usize = 16 << 10;
/// A message that took this long gets a time-out of its own.
const SLOW: Duration = Duration::from_secs(45);

/// A shorter pause between two messages is only their time on the way.
const SHORTEST_WAIT: Duration = Duration::from_millis(100);

/// The keys of a profile that say how a session goes, as against who and where the phone is.
const BEHAVIOUR: &str =
    "auth emergency ipsec integrity encryption transport sigcomp ics ue network.codecs network.digest";

/// A journal as a scenario's text, and a warning if that holds less than the session did.
pub fn from_journal(journal: &Journal) -> Result<(String, Option<&'static str>), String> {
    const DAMAGED: &str = "the journal is damaged, so the scenario lacks what was done after the damage";
    const BARE: &str =
        "only the messages are saved, with no checks or faults: the journal is anonymized or has no scenario";
    let recording = journal.recording();
    Ok(match recording.text() {
        Some(text) => (text.into(), recording.is_damaged().then_some(DAMAGED)),
        None => (super::overheard::from_capture(journal)?, (journal.header.origin != Origin::Capture).then_some(BARE)),
    })
}

/// Which exchange a message belongs to: the number of its request, and whether that is the phone's.
pub type Exchange = (usize, bool);

#[derive(Clone)]
pub enum DialogName {
    /// It began at the step with this id.
    OfStep(String),
    Own {
        id: DialogId,
        is_call: bool,
    },
}

/// Something that happened beside the script.
#[derive(Clone)]
pub enum Act {
    /// `after` is how long nothing had happened before it.
    Heard {
        sip: Message,
        exchange: Exchange,
        after: Duration,
        dialog: Option<DialogName>,
        /// Whether what was done on the phone must be inferred from the message.
        needs_cause: bool,
    },
    Sent {
        send: Box<SendStep>,
        exchange: Exchange,
        is_request: bool,
        is_broken: bool,
        dialog: Option<DialogName>,
    },
    Other(Box<StepKind>),
}

#[derive(Clone, Default)]
pub struct Recorder {
    /// Each with the index of the step that was current.
    acts: Vec<(usize, Act)>,
    /// Exchanges that a replay would not repeat by itself.
    chosen: HashSet<Exchange>,
    /// By index.
    amended: HashMap<usize, StepKind>,
    version: usize,
}

impl Recorder {
    /// A message is written down only if some message of its exchange is `chosen`.
    pub fn add(&mut self, at: usize, act: Act, chosen: bool) {
        if self.acts.len() < MAX_ACTS {
            let mut shows = true;
            if let Act::Heard { exchange, .. } | Act::Sent { exchange, .. } = &act {
                self.chosen.extend(chosen.then_some(*exchange));
                shows = self.chosen.contains(exchange);
            }
            self.acts.push((at, act));
            self.version += usize::from(shows || self.acts.len() == MAX_ACTS);
        }
    }

    pub fn is_chosen(&self, exchange: Exchange) -> bool {
        self.chosen.contains(&exchange)
    }

    /// The latest wait has lasted only so long.
    pub fn shorten_wait(&mut self, span: Duration) {
        let is_wait = |(_, act): &(usize, Act)| matches!(act, Act::Other(kind) if matches!(**kind, StepKind::Wait(_)));
        match self.acts.iter().rposition(is_wait) {
            Some(at) if span < SHORTEST_WAIT => _ = self.acts.remove(at),
            Some(at) => self.acts[at].1 = Act::Other(Box::new(StepKind::Wait(span.into()))),
            None => {}
        }
    }

    /// A round of a repeated group that goes as it is written does not undo the edit of another.
    pub fn amend(&mut self, run: &Scenario, index: usize, kind: StepKind) {
        let is_same =
            |known: &StepKind| matches!((known, &kind), (StepKind::Send(old), StepKind::Send(new)) if old == new);
        if !is_same(&run.steps[index].kind) && !self.amended.get(&index).is_some_and(is_same) {
            self.amended.insert(index, kind);
            self.version += 1;
        }
    }

    /// It rises whenever the text may have changed.
    pub fn version(&self) -> usize {
        self.version
    }

    pub fn acts(&self) -> usize {
        self.acts.len()
    }

    /// A long shipped procedure that ran unchanged is included, and not written out.
    pub fn text(&self, run: &Scenario, profile: &Profile) -> String {
        let recorded = self.scenario(run, profile);
        let text = recorded.to_toml();
        let is_unchanged = |shipped: Scenario| Self::default().scenario(&shipped, profile).to_toml() == text;
        if text.len() < LONG || !Scenario::shipped(&run.name).is_ok_and(is_unchanged) {
            return text;
        }
        let head = Scenario { steps: Vec::new(), ..recorded }.to_toml();
        format!("{head}\n[[step]]\nid = \"\"\ninclude = \"{}\"\n", run.name)
    }

    pub(super) fn scenario(&self, run: &Scenario, profile: &Profile) -> Scenario {
        let mut made = Made { prefix: if run.steps.is_empty() { "" } else { "F" }, ..Made::default() };
        made.taken = run.steps.iter().map(|step| step.id.clone()).collect();
        let mut acts = self.acts.iter().collect::<Vec<_>>();
        for (_, act) in &acts {
            if let Act::Heard { dialog: Some(name), .. } | Act::Sent { dialog: Some(name), .. } = act
                && let &DialogName::Own { id, is_call } = name
                && !made.dialogs.contains_key(&id)
            {
                made.counts[usize::from(is_call)] += 1;
                made.dialogs.insert(id, (is_call, made.counts[usize::from(is_call)]));
            }
        }
        acts.order_by_key(|(at, _)| *at);
        let mut acts = acts.into_iter().peekable();
        for index in 0..=run.steps.len() {
            while let Some((_, act)) = acts.next_if(|(at, _)| *at <= index || index == run.steps.len()) {
                made.act(act, &self.chosen);
            }
            if let Some(step) = run.steps.get(index) {
                made.step(Step { kind: self.amended.get(&index).unwrap_or(&step.kind).clone(), ..step.clone() });
            }
        }
        if made.steps.is_empty() {
            made.message(StepKind::Expect(Expect {
                awaited: vec![Awaited::Request("REGISTER".into())],
                ..Expect::default()
            }));
        }
        Scenario {
            title: format!("{} (recorded)", run.title.trim_end_matches(" (recorded)")),
            description: match self.acts.len() < MAX_ACTS {
                true => run.description.clone(),
                false => format!("Cut short after the limit of {MAX_ACTS} events."),
            },
            settings: settings(&Profile {
                auth: profile.auth.filter(|auth| run.auth.first() != Some(auth)),
                ..profile.clone()
            }),
            steps: made.steps,
            ..run.clone()
        }
    }
}

/// The steps so far.
#[derive(Default)]
struct Made {
    steps: Vec<Step>,
    /// Where each open group begins.
    open: Vec<usize>,
    /// For the ids of the messages that were added.
    prefix: &'static str,
    taken: HashSet<String>,
    /// The ids of `steps`.
    used: HashSet<String>,
    /// The last number that was given after each prefix.
    serials: HashMap<String, usize>,
    /// The id of each exchange's request. `None` for one that is not to be answered.
    requests: HashMap<Exchange, Option<String>>,
    /// The latest thing that was asked of the phone, until it has done it.
    asked: Option<UeAction>,
    /// Whether each dialog is a call, and its number among its kind.
    dialogs: HashMap<DialogId, (bool, usize)>,
    /// How many subscriptions and calls there are.
    counts: [usize; 2],
    /// Our INVITEs that begin a call.
    calls: HashSet<Exchange>,
    /// Whether the phone has held a call, and not resumed it.
    holds: bool,
}

impl Made {
    fn step(&mut self, mut step: Step) {
        match &mut step.kind {
            StepKind::Enter { .. } => self.open.push(self.steps.len()),
            StepKind::Leave { length, .. } => {
                let start = self.open.pop().unwrap_or(0);
                *length = self.steps.len() - start;
                if let Some(Step { kind: StepKind::Enter { length: own, .. }, .. }) = self.steps.get_mut(start) {
                    *own = *length;
                }
            }
            // A group that was run several times had its ids as often.
            _ if !step.id.is_empty() && self.used.contains(&step.id) => {
                step.id = self.fresh_id(&format!("{}.", step.id))
            }
            StepKind::Ue(action) => self.asked = Some(*action),
            _ => {}
        }
        self.used.insert(step.id.clone());
        self.steps.push(step);
    }

    fn fresh_id(&mut self, prefix: &str) -> String {
        let serial = self.serials.entry(prefix.into()).or_default();
        loop {
            *serial += 1;
            let id = format!("{prefix}{serial}");
            if self.taken.insert(id.clone()) {
                return id;
            }
        }
    }

    fn plain(&mut self, id: String, kind: StepKind) {
        self.step(Step { id, note: None, when: None, advise: false, kind });
    }

    fn message(&mut self, kind: StepKind) -> String {
        let id = self.fresh_id(self.prefix);
        self.plain(id.clone(), kind);
        id
    }

    /// The request's id, unless that is the step just before.
    fn reply_to(&self, exchange: &Exchange) -> Option<String> {
        self.requests.get(exchange)?.clone().filter(|id| self.steps.last().is_none_or(|last| last.id != *id))
    }

    /// An only subscription needs no name.
    fn name(&self, dialog: &Option<DialogName>) -> Option<String> {
        match dialog.as_ref()? {
            DialogName::OfStep(step) => Some(step.clone()),
            DialogName::Own { id, .. } => match *self.dialogs.get(id)? {
                (true, number) => Some(format!("call-{number}")),
                (false, number) => (self.counts[0] > 1).then(|| format!("subscription-{number}")),
            },
        }
    }

    fn act(&mut self, act: &Act, chosen: &HashSet<Exchange>) {
        match act {
            Act::Other(kind) => self.plain(String::new(), (**kind).clone()),
            Act::Heard { exchange, .. } | Act::Sent { exchange, .. } if !chosen.contains(exchange) => {}
            Act::Heard { sip, exchange, .. }
                if sip.is_response() && !matches!(self.requests.get(exchange), Some(Some(_))) => {}
            Act::Heard { sip, exchange, after, dialog, needs_cause } => {
                self.heard(sip, *exchange, *after, self.name(dialog), *needs_cause);
            }
            Act::Sent { send, exchange, is_request: false, dialog, .. } => {
                let (reply_to, dialog) = (self.reply_to(exchange), self.name(dialog));
                self.message(StepKind::Send(SendStep { reply_to, dialog, ..(**send).clone() }));
            }
            Act::Sent { send, exchange, is_broken, dialog, .. } => {
                let dialog = self.name(dialog);
                let is_new =
                    dialog.as_ref().is_none_or(|name| self.steps.iter().all(|step| step.dialog() != Some(name)));
                if is_new && send.default_message(None).is_ok_and(|default| default.dialog == Within::NewCall) {
                    self.calls.insert(*exchange);
                }
                let id = self.message(StepKind::Send(SendStep { dialog, ..(**send).clone() }));
                self.requests.insert(*exchange, Some(id).filter(|_| !is_broken));
                if *is_broken {
                    self.message(StepKind::Expect(Expect {
                        awaited: vec![Awaited::Silence, Awaited::Nack],
                        ..Expect::default()
                    }));
                }
            }
        }
    }

    fn heard(&mut self, sip: &Message, exchange: Exchange, after: Duration, dialog: Option<String>, needs_cause: bool) {
        let awaited = match (sip.status(), sip.method().map(str::parse)) {
            (Some(status @ 101..700), _) => Awaited::Status(status),
            (_, Some(Ok(request @ Awaited::Request(_)))) => request,
            _ => return,
        };
        let reply_to = self.reply_to(&exchange).filter(|_| sip.is_response());
        if let Some(action) = self.cause_of(sip, exchange).filter(|_| needs_cause)
            && self.asked.take() != Some(action)
        {
            self.plain(String::new(), StepKind::Ue(action));
            self.asked = Some(action).filter(|_| action == UeAction::Deregister && sip.is("SUBSCRIBE"));
        }
        let is_word = |event: &&str| event.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
        let id = self.message(StepKind::Expect(Expect {
            awaited: vec![awaited],
            event: sip.token("Event").filter(|_| sip.is_request()).filter(is_word).map(Into::into),
            filter: sip.is_deregistration().then(|| "message.deregisters".into()),
            timeout: (after > SLOW).then(|| Duration::from_secs(after.as_secs() * 2).into()),
            optional: sip.status().is_some_and(|status| status < 200) && sip.header("RSeq").is_none(),
            reply_to,
            dialog,
            ..Expect::default()
        }));
        if sip.is_request() {
            self.requests.insert(exchange, Some(id));
        }
    }

    /// What someone must have done on the phone for it to send this.
    fn cause_of(&mut self, sip: &Message, exchange: Exchange) -> Option<UeAction> {
        let holds = || Some(!Description::of(sip.body())?.stream()?.receives);
        Some(match (sip.cseq()?.method, sip.status()) {
            ("INVITE", None) if sip.to_tag().is_none() => UeAction::Call,
            ("INVITE", Some(200)) if self.calls.contains(&exchange) => UeAction::Answer,
            ("INVITE", None) if std::mem::replace(&mut self.holds, holds()?) != self.holds => {
                if self.holds {
                    UeAction::Hold
                } else {
                    UeAction::Resume
                }
            }
            ("REFER", None) => UeAction::Transfer,
            ("CANCEL", None) => UeAction::Cancel,
            ("MESSAGE", None) if Rpdu::of(sip)?.ok()?.user_data()?.part.is_none_or(|part| part.number == 1) => {
                UeAction::Sms
            }
            ("BYE", None) => UeAction::Hangup,
            _ => return None,
        })
    }
}

/// Where the profile's behaviour is not the default. Keys and passwords cannot be serialized at all.
fn settings(profile: &Profile) -> Vec<String> {
    let is_under = |setting: &str, key| setting.strip_prefix(key).is_some_and(|rest| rest.starts_with(['.', '=']));
    let all = changed_settings(profile, |_| true).into_iter();
    all.filter(|setting| BEHAVIOUR.split(' ').any(|key| is_under(setting, key))).collect()
}

/// The `K=V` settings that give a profile, in those of its top-level keys that are `wanted`.
pub fn changed_settings(profile: &Profile, wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let flat = |profile: &Profile| {
        let mut table = toml::Table::try_from(profile).unwrap_or_default();
        table.retain(|key, _| wanted(key));
        let mut settings = Vec::new();
        super::load::flatten("", &table, &mut settings);
        settings
    };
    let usual = flat(&Profile::default());
    flat(profile).into_iter().filter(|setting| !usual.contains(setting)).collect()
}
