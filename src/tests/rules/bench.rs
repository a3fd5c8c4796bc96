//! The engine and any number of built-in phones at one address, each with settings and edits of its own.

use std::time::Duration;

use crate::base::packet::{Output, Packet};
use crate::base::rng::Rng;
use crate::base::source::Source;
use crate::base::time::Time;
use crate::check::is_breach;
use crate::engine::{Engine, Setup};
use crate::ims::profile::Profile;
use crate::journal::{UeAction, Verdict};
use crate::scenario::Scenario;
use crate::sip::{DEFAULT_PORT, Message};
use crate::ue::defects::{Defect, Effect, On};
use crate::ue::{self, Phone};

/// Longer than any procedure waits.
const WHOLE_RUN: u64 = 200;

pub struct Bench {
    engine: Engine,
    /// The first does what the scenario asks.
    phones: Vec<Phone>,
    settings: Vec<String>,
    now: Time,
}

/// A defect that is in no list.
pub fn edit(on: On, edit: fn(&Message) -> Message) -> Option<&'static Defect> {
    let effect = Effect::Edit(on, edit);
    Some(Box::leak(Box::new(Defect { name: "", description: "", scenario: "", set: &[], rules: &[], effect })))
}

/// A shipped scenario with one piece of its text replaced.
pub fn changed(name: &str, old: &str, new: &str) -> String {
    let text = std::fs::read_to_string(format!("{}/scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    assert!(text.contains(old));
    text.replacen(old, new, 1).replace("format = 1", "")
}

fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(String::from).collect()
}

impl Bench {
    /// `scenario` is a shipped name, or the steps of one. `set` is for the network and every phone.
    pub fn new(scenario: &str, set: &str) -> Self {
        let written = || Scenario::parse(Source::new("test.toml", format!("format = 1\n{scenario}")), None);
        let scenario = if scenario.contains('=') { written() } else { Scenario::shipped(scenario) }.unwrap();
        let settings = [scenario.settings.clone(), words(set)].concat();
        let mut profile = Profile::load(&[], None, &settings).unwrap();
        scenario.settle_auth(&mut profile);
        let setup = Setup::outside(scenario, profile);
        Self { engine: Engine::new(setup).unwrap(), phones: Vec::new(), settings, now: Time::ZERO }
    }

    /// Switches on one more phone, which has an unprotected port of its own.
    pub fn phone(mut self, set: &str, defect: Option<&'static Defect>) -> Self {
        let mut profile = Profile::load(&[], None, &[self.settings.clone(), words(set)].concat()).unwrap();
        profile.auth = self.engine.setup().profile.auth;
        let (network, count) = (&profile.network, self.phones.len());
        let local = (network.ue_address, DEFAULT_PORT + 10 * count as u16).into();
        let (pcscf, transport) = ((network.pcscf_address, network.port).into(), profile.transport);
        let rng = Rng::new(count as u64, 2);
        self.phones.push(Phone::new(ue::Setup {
            profile,
            local,
            pcscf,
            transport,
            defect,
            habits: Default::default(),
            rng,
        }));
        self.act(count, UeAction::Register)
    }

    pub fn act(mut self, phone: usize, action: UeAction) -> Self {
        self.phones[phone].act(self.now, action);
        self.after(0)
    }

    pub fn after(mut self, seconds: u64) -> Self {
        let end = self.now + Duration::from_secs(seconds);
        loop {
            while self.pass_packets() {}
            let timers = self.phones.iter().filter_map(Phone::wake_at).chain(self.engine.wake_at());
            let Some(due) = timers.min().filter(|due| *due <= end) else { return Self { now: end, ..self } };
            self.now = self.now.max(due);
            self.phones.iter_mut().for_each(|phone| phone.tick(self.now));
            self.engine.tick(self.now);
        }
    }

    /// Every phone hears every packet, and drops those for ports or SPIs that are not its own.
    fn pass_packets(&mut self) -> bool {
        let sent = |output| if let Output::Send(packet) = output { Some(packet) } else { None };
        let down: Vec<Packet> = std::iter::from_fn(|| self.engine.poll()).filter_map(sent).collect();
        let mut up = Vec::new();
        for (index, phone) in self.phones.iter_mut().enumerate() {
            down.iter().for_each(|packet| phone.handle(self.now, packet.clone()));
            while let Some(action) = (index == 0).then(|| self.engine.poll_action()).flatten() {
                phone.act(self.now, action);
            }
            up.extend(std::iter::from_fn(|| phone.poll()).filter_map(sent));
        }
        let moved = !down.is_empty() || !up.is_empty();
        up.into_iter().for_each(|packet| self.engine.handle(self.now, packet));
        moved
    }

    /// Runs to the verdict, which must be this one, with these breaches, each as "step rule".
    #[track_caller]
    pub fn ends(self, verdict: Verdict, breaches: &[&str]) -> Self {
        let ended = self.after(WHOLE_RUN);
        let journal = ended.engine.journal();
        let found = journal.findings().filter(|finding| is_breach(finding));
        let found: Vec<_> = found.map(|finding| format!("{} {}", finding.step, finding.rule)).collect();
        let (seen, reason) = journal.verdict().unwrap();
        assert!(seen == verdict && found == breaches, "{seen} with {found:?}: {reason}\n{}", ended.ladder());
        ended
    }

    #[track_caller]
    pub fn passes(self) -> Self {
        self.ends(Verdict::Pass, &[])
    }

    /// The ladder has these messages in a row, each as a method or a status, with any step in front: "4:PRACK 5:200".
    #[track_caller]
    pub fn shows(self, messages: &str) -> Self {
        assert!(self.ladder().contains(messages), "`{messages}` is not in {}", self.ladder());
        self
    }

    fn ladder(&self) -> String {
        let firsts = self.engine.journal().messages().filter(|(_, message)| message.repeat_of.is_none());
        let titles = firsts.map(|(_, message)| {
            let step = message.about.step.as_ref().map(|step| format!("{step}:")).unwrap_or_default();
            step + message.title().split(' ').next().unwrap_or_default()
        });
        titles.collect::<Vec<_>>().join(" ")
    }
}
