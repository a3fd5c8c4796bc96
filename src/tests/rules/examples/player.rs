//! A UE that says what a text's examples say. It knows the timers of TS 24.229, and nothing of the scenario.

use std::collections::HashSet;
use std::time::Duration;

use super::text::{Example, Printed};
use super::values::Values;
use crate::base::packet::{Flow, Packet, Transport};
use crate::base::time::Time;
use crate::engine::Engine;
use crate::journal::{EntryId, Party};
use crate::sip::{DEFAULT_PORT, Message};

const T1: Duration = Duration::from_secs(2);
const T2: Duration = Duration::from_secs(16);
const TIMER_F: Duration = Duration::from_secs(128);
/// Longer than any test waits for one message.
const PATIENCE: Duration = Duration::from_secs(900);
const LATENCY: Duration = Duration::from_millis(10);
/// The bytecode of RFC 4896 section 11, which copies its input.
const UNCOMPRESSED: &[u8] = b"\xf8\x00\xa1\x1c\x01\x86\x09\x22\x86\x01\x16\xf9\x23";

/// A message that is sent again until it is answered or acknowledged.
struct Unanswered {
    origin: String,
    sip: Message,
    packet: Packet,
    due: Time,
    interval: Duration,
    until: Time,
}

pub struct Player {
    pub engine: Engine,
    values: Values,
    now: Time,
    /// How much of the journal has been heard, and the messages that examples have stood for.
    heard: EntryId,
    taken: HashSet<EntryId>,
    unanswered: Vec<Unanswered>,
    /// The client port that was last offered, that of the temporary SAs, and that of the SAs in force.
    offered_port: Option<u16>,
    temporary_port: Option<u16>,
    client_port: Option<u16>,
    /// When the next request of a method is due.
    due: Vec<(String, Time)>,
}

fn kind(sip: &Message) -> (Option<u16>, Option<&str>) {
    (sip.status(), sip.method().or(sip.cseq().map(|cseq| cseq.method)))
}

impl Player {
    pub fn new(engine: Engine) -> Self {
        Self {
            engine,
            values: Values::default(),
            now: Time::ZERO,
            heard: 0,
            taken: HashSet::new(),
            unanswered: Vec::new(),
            offered_port: None,
            temporary_port: None,
            client_port: None,
            due: Vec::new(),
        }
    }

    /// Plays to the verdict. Gives the first example of the network's that the run did not send.
    pub fn play<'a>(&mut self, examples: &'a [Example]) -> Option<&'a Example> {
        let missing = examples.iter().enumerate().find(|&(at, example)| {
            match &example.what {
                Printed::FromUe(printed) => {
                    // A request that follows a silence follows the time-out of the last one.
                    if at > 0 && matches!(examples[at - 1].what, Printed::Remark) && printed.is("REGISTER") {
                        self.wait_until(self.now + TIMER_F, |player| player.unanswered.is_empty());
                    }
                    self.say(printed, &example.origin);
                }
                Printed::ToUe(printed) => {
                    let is_it = |it: &Example| matches!(&it.what, Printed::ToUe(sip) if sip.bytes() == printed.bytes());
                    let is_cancel = |it: &Example| matches!(&it.what, Printed::ToUe(sip) if sip.is("CANCEL"));
                    // Until Timer J fires, the transaction absorbs any copy.
                    if printed.is("CANCEL") && examples[..at].iter().any(is_cancel) {
                        self.wait_until(self.now + TIMER_F, |_| false);
                        self.taken.extend(0..self.engine.journal().next_id());
                    }
                    return !self.receive(printed, examples[..at].iter().any(is_it));
                }
                Printed::Remark => {}
            }
            false
        });
        self.wait_until(self.now + PATIENCE, |player| player.engine.journal().verdict().is_some());
        missing.map(|(_, example)| example)
    }

    fn say(&mut self, printed: &Message, origin: &str) {
        if let Some(due) = self.unanswered.iter().find(|it| it.origin == origin).map(|it| it.due) {
            return self.wait_until(due, |_| false);
        }
        let planned = self.due.extract_if(.., |(method, _)| printed.is(method)).map(|(_, due)| due).max();
        self.wait_until(planned.unwrap_or_default().max(self.now + LATENCY), |_| false);
        let sip = self.values.fill(printed, &self.engine.setup().profile);
        let flow = self.flow_of(&sip);
        let compresses =
            flow.src.port() != DEFAULT_PORT && sip.top_via().is_some_and(|via| via.params.is("comp", "sigcomp"));
        let packet = Packet::Data { flow, bytes: [if compresses { UNCOMPRESSED } else { b"" }, sip.bytes()].concat() };
        if (sip.is_request() && !sip.is("ACK")) || (sip.status() >= Some(200) && kind(&sip).1 == Some("INVITE")) {
            let (origin, packet, due, until) = (origin.into(), packet.clone(), self.now + T1, self.now + TIMER_F);
            self.unanswered.push(Unanswered { origin, sip, packet, due, interval: T1, until });
        }
        self.engine.handle(self.now, packet);
        self.hear();
    }

    /// What names the protected server port in its Via is protected (TS 33.203 clause 7.1).
    fn flow_of(&mut self, sip: &Message) -> Flow {
        let network = &self.engine.setup().profile.network;
        let is_protected = sip.top_via().is_some_and(|via| via.port.is_some_and(|port| port != DEFAULT_PORT));
        let credentials = sip.auth("Authorization");
        let answers = credentials.is_some_and(|it| it.get("auts").is_none() && it.get("response") != Some(""));
        let port = self.temporary_port.take_if(|_| sip.is("REGISTER")).filter(|_| answers);
        self.temporary_port = self.temporary_port.or(port);
        let (from, to) = match port.or(self.client_port).filter(|_| is_protected) {
            Some(port) => (port, network.port_s),
            None => (DEFAULT_PORT, network.port),
        };
        let offered = sip.params("Security-Client").and_then(|offer| offer.get("port-c")?.parse().ok());
        self.offered_port = offered.or(self.offered_port);
        Flow {
            transport: Transport::Udp,
            src: (network.ue_address, from).into(),
            dst: (network.pcscf_address, to).into(),
        }
    }

    /// False if no message of the example's kind comes.
    fn receive(&mut self, printed: &Message, may_be_copy: bool) -> bool {
        let find = |player: &Self| {
            let ours = player.engine.journal().messages().filter(|(_, it)| it.from == Party::Net);
            let new =
                ours.filter(|(entry, it)| !player.taken.contains(entry) && (may_be_copy || it.repeat_of.is_none()));
            let mut sips = new.filter_map(|(entry, it)| Some((entry, it.sip.as_ref()?)));
            sips.find(|(_, sip)| kind(sip) == kind(printed)).map(|(entry, sip)| (entry, sip.clone()))
        };
        self.wait_until(self.now + PATIENCE, |player| find(player).is_some());
        let Some((entry, real)) = find(self) else { return false };
        self.taken.insert(entry);
        self.values.learn(printed, &real);
        match kind(&real) {
            (Some(401), _) => self.temporary_port = self.offered_port,
            (Some(200), Some("REGISTER")) => self.client_port = self.temporary_port.take().or(self.client_port),
            _ => {}
        }
        self.plan(&real);
        true
    }

    /// What is granted for a short time is renewed half way (TS 24.229 clause 5.1.1.4.1), and Retry-After is obeyed.
    fn plan(&mut self, real: &Message) {
        let method = kind(real).1.unwrap_or_default();
        let granted = real.contact().and_then(|contact| real.expires_of(&contact)).or(real.expires());
        let half = granted.filter(|seconds| real.status() == Some(200) && *seconds <= 1200).map(|seconds| seconds / 2);
        let body = String::from_utf8_lossy(real.body());
        let left = body.split_once("expires=\"").filter(|_| body.contains("\"shortened\""));
        let shortened = left.and_then(|(_, rest)| rest.split('"').next()?.parse::<u32>().ok());
        let pauses = [(method, half.or(real.number("Retry-After"))), ("REGISTER", shortened.map(|left| left / 2))];
        for (method, seconds) in pauses {
            self.due.extend(seconds.map(|seconds| (method.into(), self.now + Duration::from_secs(seconds.into()))));
        }
    }

    fn wait_until(&mut self, end: Time, is_done: impl Fn(&Self) -> bool) {
        while !is_done(self) {
            let own = self.unanswered.iter().map(|it| it.due.min(it.until));
            let Some(due) = own.chain(self.engine.wake_at()).min().filter(|due| *due <= end) else {
                return self.now = self.now.max(end);
            };
            self.now = self.now.max(due);
            self.unanswered.retain(|it| it.until > self.now);
            for open in self.unanswered.iter_mut().filter(|it| it.due <= self.now) {
                open.interval = if open.sip.is("INVITE") { open.interval * 2 } else { T2.min(open.interval * 2) };
                open.due = self.now + open.interval;
                self.engine.handle(self.now, open.packet.clone());
            }
            self.engine.tick(self.now);
            self.hear();
        }
    }

    /// The transaction layer (RFC 3261 section 17).
    fn hear(&mut self) {
        while self.engine.poll().is_some() {}
        let journal = self.engine.journal();
        let new = journal.messages().filter(|(entry, it)| *entry >= self.heard && it.from == Party::Net);
        for sip in new.filter_map(|(_, message)| message.sip.as_ref()) {
            self.unanswered.retain_mut(|open| {
                if open.sip.is_response() {
                    return !(sip.is("ACK") && sip.to_tag() == open.sip.to_tag());
                }
                let is_answer =
                    sip.is_response() && (sip.branch(), kind(sip).1) == (open.sip.branch(), open.sip.method());
                open.interval = if is_answer { T2 } else { open.interval };
                !is_answer || (sip.status() < Some(200) && !open.sip.is("INVITE"))
            });
        }
        self.heard = journal.next_id();
    }
}
