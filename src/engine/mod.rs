//! The P-CSCF and the network behind it. It does no I/O: packets, commands and the time go in, and
//! packets to send and journal entries come out.
//!
//! After any call, write down the journal's new entries, then take [`Engine::poll`] until it is empty.

mod ahead;
mod build;
mod findings;
mod held;
mod network;
mod operator;
mod reaction;
mod receive;
mod recording;
mod script;
mod security;
mod send;
#[cfg(test)]
mod tests;
mod unannounced;
mod view;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use self::held::Held;
use self::network::Network;
pub use self::network::TO_COME;
use self::reaction::Reactions;
use self::receive::Peers;
use self::recording::Recording;
use self::script::Script;
use self::security::Security;
use self::send::{Sent, SentId};
pub use self::view::{Coming, Preview, Status, Turn, Upcoming, requests};
use crate::base::packet::{Output, Packet};
use crate::base::rng::Rng;
use crate::base::text;
use crate::base::time::Time;
use crate::fault;
use crate::ims::profile::{self, Profile, Sqn};
use crate::journal::{Entry, EntryId, Header, Journal, Note, Origin, Record, UeAction};
use crate::scenario::{Scenario, StepKind};
use crate::sigcomp::Params;
use crate::sigcomp::compress::Program;
use crate::sigcomp::endpoint::{Config, Endpoint, Sharing};
use crate::stack::transactions::Transactions;
use crate::stack::wire::Wire;

/// What state events call the two decompressors.
const US: &str = "P-CSCF";
const PHONE: &str = "UE";

/// The P-CSCF's protected ports. Each new agreement takes the other client port.
#[derive(Clone, Copy, Debug)]
pub struct Ports {
    pub server: u16,
    pub clients: [u16; 2],
}

impl Ports {
    pub fn of(network: &profile::Network) -> Self {
        let (usual, or) = (profile::Network::default(), |port, usual| if port == 0 { usual } else { port });
        let (server, client) = (or(network.port_s, usual.port_s), or(network.port_c, usual.port_c));
        let mut later = (1..4).map(|n| client.wrapping_add(n)).filter(|port| ![0, server, network.port].contains(port));
        Self { server, clients: [client, later.next().unwrap_or(client)] }
    }
}

#[derive(Clone)]
pub struct Setup {
    pub scenario: Arc<Scenario>,
    pub profile: Arc<Profile>,
    pub header: Header,
    /// Whether each message waits for an operator.
    pub attended: bool,
    /// For each awaited message, in place of the usual 60 s.
    pub timeout: Option<Duration>,
    /// By step.
    pub faults: Vec<(String, fault::Spec)>,
    pub ports: Ports,
    /// For the first AKA challenge.
    pub sqn: Sqn,
    /// Lines for the top of the ladder.
    pub notes: Vec<String>,
}

pub struct Engine {
    setup: Setup,
    now: Time,
    journal: Journal,
    wire: Wire,
    endpoint: Endpoint,
    program: Option<Program>,
    transactions: Transactions<SentId>,
    network: Network,
    peers: Peers,
    security: Security,
    script: Script,
    /// Our messages that wait to be sent, in the order in which they would go.
    held: Vec<Held>,
    /// How many have been proposed outside the script.
    proposed: usize,
    sent: BTreeMap<SentId, Sent>,
    /// Copies that a fault keeps back, and until when.
    delayed: Vec<(Time, SentId)>,
    reactions: Reactions,
    recording: Recording,
    outputs: VecDeque<Output>,
    actions: VecDeque<UeAction>,
}

impl Engine {
    pub fn new(setup: Setup) -> Result<Self, String> {
        let (seed, sigcomp) = (setup.header.seed.unwrap_or(0), &setup.profile.sigcomp);
        let sms = sigcomp.sms.unwrap_or(sigcomp.rules.state_memory());
        let params = Params { dms: sigcomp.dms, sms, cpb: sigcomp.cpb as u16, version: sigcomp.version };
        let sharing = if sigcomp.shared { Sharing::Accept } else { Sharing::Off };
        let program = sigcomp.program.as_deref().map(|name| {
            let unknown = || text::unknown("sigcomp.program", name, Program::ALL.map(Program::name));
            Program::ALL.into_iter().find(|program| program.name() == name).ok_or_else(unknown)
        });
        let mut engine = Self {
            now: Time::ZERO,
            journal: Journal::new(setup.header.clone()),
            wire: Wire::new(Rng::new(seed, 1)),
            endpoint: Endpoint::new(Config { sharing, ..Config::new(US, PHONE, params) }),
            program: program.transpose()?,
            transactions: Transactions::default(),
            network: Network::new(Arc::clone(&setup.profile), setup.ports, setup.sqn, Rng::new(seed, 0)),
            peers: Peers::default(),
            security: Security::default(),
            script: Script::new(&setup)?,
            held: Vec::new(),
            proposed: 0,
            sent: BTreeMap::new(),
            delayed: Vec::new(),
            reactions: Reactions::default(),
            recording: Recording::default(),
            outputs: VecDeque::new(),
            actions: VecDeque::new(),
            setup,
        };
        for text in engine.setup.notes.clone() {
            engine.note(None, text);
        }
        if engine.is_built_in() && engine.setup.scenario.starts_by_registering() {
            engine.actions.push_back(UeAction::Register);
        }
        engine.settle();
        Ok(engine)
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn handle(&mut self, now: Time, packet: Packet) {
        self.now = self.now.max(now);
        self.receive(packet);
        self.settle();
    }

    pub fn tick(&mut self, now: Time) {
        self.now = self.now.max(now);
        self.wire.tick(self.now);
        self.read_arrivals();
        self.send_due();
        self.close_watches();
        self.expire_security(false);
        self.settle();
    }

    /// Something could not be done on the sockets.
    pub fn trouble(&mut self, now: Time, cause: String, fatal: bool) {
        self.now = self.now.max(now);
        match fatal {
            true => self.give_up(cause),
            false if self.peers.afford(true, cause.len()) => _ = self.note(None, cause),
            false => {}
        }
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// The next thing that is to be done on the phone.
    pub fn poll_action(&mut self) -> Option<UeAction> {
        self.actions.pop_front()
    }

    pub fn wake_at(&self) -> Option<Time> {
        let timers =
            [self.wire.next_timeout(), self.transactions.next_timeout(), self.security_due(), self.awaited_until()];
        timers.into_iter().flatten().chain(self.recording.due).min()
    }

    /// When the next thing is due that the procedure cannot do without.
    fn awaited_until(&self) -> Option<Time> {
        let delayed = self.delayed.iter().map(|(due, _)| *due);
        delayed.chain(self.script.deadline).chain(self.reactions.due()).chain(self.script.idle_until).min()
    }

    /// Whether a virtual clock should run: it stands still while the operator thinks.
    pub fn needs_time(&self) -> bool {
        self.script.idle_until.is_some() || (self.held.is_empty() && self.awaited_until().is_some())
    }

    /// The number for the next AKA challenge.
    pub fn next_sqn(&self) -> Sqn {
        self.network.registrar.sqn
    }

    /// Where the phone under test last spoke from.
    pub fn phone(&self) -> Option<SocketAddr> {
        self.peers.phone
    }

    /// How many messages were not even written down, as too many came unasked.
    pub fn dropped(&self) -> u64 {
        self.peers.dropped
    }

    /// The session keys, as lines of Wireshark's `esp_sa` table.
    pub fn esp_sa(&self) -> &[String] {
        &self.security.table
    }

    fn is_built_in(&self) -> bool {
        self.setup.header.origin == Origin::BuiltIn
    }

    fn settle(&mut self) {
        self.script.idle_until.take_if(|until| *until <= self.now);
        self.advance();
        self.flush_wire();
        self.note_recording();
    }

    fn push(&mut self, record: Record) -> EntryId {
        self.journal.push(Entry { time: self.now, record })
    }

    fn note(&mut self, step: Option<&str>, text: String) -> EntryId {
        tracing::info!(step, "{text}");
        self.push(Record::Note(Note { step: step.filter(|id| !id.is_empty()).map(Into::into), text }))
    }

    /// Writes down what has happened to SigComp state because of `entry`.
    fn note_states(&mut self, entry: EntryId) {
        let events = self.endpoint.take_events();
        if !events.is_empty() {
            self.push(Record::States { entry, events });
        }
    }
}

/// The index of the step that sends as `id`, from `start` on.
fn sending_step(scenario: &Scenario, id: &str, start: usize) -> Result<usize, String> {
    let senders = || scenario.steps.iter().enumerate().filter(|(_, step)| matches!(step.kind, StepKind::Send(_)));
    let named = || senders().filter(|(_, step)| step.id == id).map(|(index, _)| index);
    named().find(|&index| index >= start).or_else(|| named().next()).ok_or_else(|| {
        let ids: Vec<_> = senders().take(24).map(|(_, step)| step.id.as_str()).collect();
        format!("{} has no step `{id}` that sends a message; those that do are {}", scenario.name, ids.join(", "))
    })
}
