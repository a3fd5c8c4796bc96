//! Taking a capture's messages in order: placing each, judging it, and moving its attempt on.

use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};

use foldhash::quality::RandomState;

use super::attempt::{Answer, Circumstances, End, Following, LOST, Seen};
use super::connections::{Connections, Unaccepted};
use super::copies::Copies;
use super::history::History;
use super::numbering::Numbering;
use super::sides::Sides;
use super::table::Table;
use super::ues::{Ue, UeName, Ues, ue_end};
use super::{Options, causes};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::capture::{Recent, Sign, Signal, hosts};
use crate::check::Context;
use crate::check::unscripted::{self, Assessment, Form};
use crate::ims::profile::Profile;
use crate::journal::{Correction, Entry, EntryId, Kept, Message, Note, Party, Record, UeId};
use crate::sip;

/// The most calls and transactions that are followed at a time.
const MAX_THREADS: usize = 1 << 12;
/// The most pairs of hosts whose guessed messages can still be corrected, and the most messages of each.
const MAX_GUESSED: usize = 1 << 10;

/// The messages of one Call-ID on one UE's hop, or all of that UE's REGISTERs.
#[derive(Default)]
struct Thread {
    history: History,
    attempt: Option<Following>,
    ue: Option<(UeId, IpAddr)>,
    /// Inside the network, the hop on which it is followed: the two hosts, and how many Vias its request has.
    hop: Option<([IpAddr; 2], usize)>,
    /// How many requests lack a final response, and final responses to INVITE an ACK.
    open: usize,
}

pub struct Diagnoser {
    /// The user's, with what each message's UE has settled.
    profile: Profile,
    given: Profile,
    wanted: Option<UeName>,
    pack_every: Option<usize>,
    /// How many messages have come since idle histories were looked for.
    unswept: usize,
    sides: Sides,
    copies: Copies,
    ues: Ues,
    threads: Table<u64, Thread>,
    /// The names of what has been seen on a UE's hop, which needs no following inside the network.
    at_the_edge: Recent<u64, ()>,
    connections: Connections,
    /// How often a request has come again since its attempt ended, by its first copy.
    late_copies: Recent<EntryId, usize>,
    /// Whether any response has been seen, and whether a request has shown that there was one.
    has_responses: bool,
    implies_responses: bool,
    guessed: Table<[SocketAddr; 2], Vec<(EntryId, Flow)>>,
    entries: Numbering,
    now: Time,
    hasher: RandomState,
}

impl Diagnoser {
    pub fn new(Options { profile, ue, pack_every }: Options) -> Self {
        let (sides, copies, ues, threads, at_the_edge, connections, guessed, entries, now, hasher) = Default::default();
        let given = profile.clone();
        Self {
            profile,
            given,
            wanted: ue,
            pack_every,
            unswept: 0,
            sides,
            copies,
            ues,
            threads,
            at_the_edge,
            connections,
            late_copies: Recent::default(),
            has_responses: false,
            implies_responses: false,
            guessed,
            entries,
            now,
            hasher,
        }
    }

    /// Learns the sides from messages that are still to be followed.
    pub fn look_ahead(&mut self, entries: &[Entry]) {
        for message in entries.iter().filter_map(Entry::message).filter(|message| message.repeat_of.is_none()) {
            message.sip.iter().for_each(|sip| self.sides.observe(message.flow, sip, message.esp.is_some()));
        }
    }

    /// Whether a later message could still change who sent one of these.
    pub fn guesses(&self, entries: &[Entry]) -> bool {
        entries.iter().filter_map(Entry::message).any(|message| self.sides.of(message.flow).is_guess)
    }

    pub fn follow(&mut self, entries: Vec<Entry>, forms: Vec<Form>, signs: &[Sign]) -> Vec<Entry> {
        let (mut forms, mut signs) = (forms.into_iter(), signs.iter().peekable());
        for Entry { time, mut record } in entries {
            self.entries.translate(&mut record);
            if let Record::Message(message) = record {
                while let Some(sign) = signs.next_if(|sign| Some(sign.frame) <= message.frame) {
                    self.sign(sign);
                }
                self.message(time, message, forms.next().unwrap_or_default());
                continue;
            }
            if let Record::Rejected(packet) = &mut record {
                let [src, dst] = [packet.src, packet.dst].map(|host| SocketAddr::new(host, 0));
                packet.from = self.sides.of(Flow { transport: Transport::Udp, src, dst }).from;
                let ue = self.ues.at(if packet.from == Party::Ue { packet.src } else { packet.dst });
                self.suspect(ue, || {
                    format!("An ESP packet of {} cannot be accepted: {}.", packet.from.words(), packet.cause)
                });
                if !self.is_wanted(ue) {
                    record = Record::Findings(Vec::new());
                }
            }
            self.entries.pass(Entry { time, record });
        }
        signs.for_each(|sign| self.sign(sign));
        self.entries.take()
    }

    /// Ends whatever the capture has left open.
    pub fn finish(&mut self) -> Vec<Entry> {
        self.threads.drain().into_iter().for_each(|thread| self.abandon(thread));
        self.connections.finish().into_iter().for_each(|connection| self.unaccepted(connection));
        self.entries.take()
    }

    fn is_wanted(&mut self, ue: Option<UeId>) -> bool {
        self.wanted.is_none() || ue.is_some_and(|ue| self.ues.state(ue).is_named)
    }

    fn message(&mut self, time: Time, mut message: Kept, form: Form) {
        self.now = self.now.max(time);
        self.place(time, &mut message);
        if !self.is_wanted(message.overheard.ue) {
            // An empty entry keeps the numbers of the others.
            return self.entries.pass(Entry { time, record: Record::Findings(Vec::new()) });
        }
        let (entry, mut ended) = (self.entries.next_id(), Vec::new());
        let mut assessment = form.assessment(&message, entry);
        if let Some(sip) = message.sip.as_ref().filter(|_| !message.overheard.is_copy) {
            ended = self.thread(Seen { entry, time, message: &message, sip }, &mut assessment);
        } else if let Some(cause) =
            message.sigcomp.as_ref().filter(|it| it.nack.is_some()).and_then(|it| it.cause.as_ref())
        {
            self.suspect(message.overheard.ue, || format!("In {}, a SigComp NACK: {cause}.", message.label(time)));
        }
        assessment.settle(entry, message.from);
        message.overheard.passed = assessment.passed;
        self.entries.pass(Entry { time, record: Record::Message(message) });
        if !assessment.findings.is_empty() {
            self.entries.insert(time, Record::Findings(assessment.findings));
        }
        ended.into_iter().for_each(|record| self.entries.insert(time, record));
        self.threads.shed(MAX_THREADS).into_iter().for_each(|thread| self.abandon(thread));
        self.unswept += 1;
        if Some(self.unswept) == self.pack_every {
            self.unswept = 0;
            self.threads.idle().map(|thread| &mut thread.history).chain(self.ues.idle()).for_each(History::rest);
        }
    }

    /// Says who sent it, on whose hop, and whether it was sent again or only seen again.
    fn place(&mut self, time: Time, message: &mut Message) {
        let ends = self.sides.of(message.flow);
        (message.from, message.overheard.is_guess) = (ends.from, ends.is_guess);
        message.overheard.ue = ends.is_ue_hop.then(|| self.ues.find(message));
        if let Some(id) = message.overheard.ue {
            let ue = self.ues.state(id);
            ue.uses_esp |= message.esp.is_some();
            ue.is_named = ue.is_named || self.wanted.as_ref().is_some_and(|name| name.matches(message));
        }
        if message.flow.transport == Transport::Tcp {
            self.connections.accepted(message.flow);
        }
        let mut pair = hosts(message.flow);
        pair.sort();
        if ends.is_guess {
            self.guessed.shed(MAX_GUESSED);
            let earlier = self.guessed.entry(pair, Vec::new);
            earlier.extend((earlier.len() < MAX_GUESSED).then_some((self.entries.next_id(), message.flow)));
        } else {
            for (entry, flow) in self.guessed.remove(&pair).into_iter().flatten() {
                let correction = Correction { entry, from: self.sides.of(flow).from, ue: message.overheard.ue };
                self.entries.insert(time, Record::Correction(correction));
            }
        }
        message.overheard.is_copy = self.copies.is_copy(self.entries.next_id(), time, message);
    }

    /// What a registration or a call is known by on other hops. A B2BUA changes the Call-ID, but not who asks.
    fn names(&self, sip: &sip::Message) -> [Option<u64>; 2] {
        let asker = || Some((sip.method()?, sip.from()?.uri.base()));
        let asker = (sip.is("REGISTER") || sip.is("INVITE")).then(asker).flatten();
        [sip.call_id().map(|id| self.hasher.hash_one(id)), asker.map(|asker| self.hasher.hash_one(asker))]
    }

    /// The key of a message's thread. A response with a wrong Call-ID still belongs to its request.
    fn key(&mut self, seen: Seen, is_register: bool) -> u64 {
        let (ue, call_id) = (seen.message.overheard.ue, seen.sip.call_id());
        let key = self.hasher.hash_one((ue, call_id.filter(|_| !is_register || ue.is_none())));
        let Some(ue) = ue else { return key };
        let latest = &mut self.ues.state(ue).latest_thread;
        if seen.sip.is_request() {
            *latest = key;
            self.names(seen.sip).into_iter().flatten().for_each(|name| self.at_the_edge.insert(name, ()));
        } else if self.threads.get(&key).is_none()
            && let Some(thread) = self.threads.get(latest)
            && thread
                .history
                .journal()
                .messages()
                .any(|(_, it)| it.sip.as_ref().is_some_and(|it| it.branch() == seen.sip.branch()))
        {
            return *latest;
        }
        key
    }

    /// Judges a message by what came before it, and gives the attempts that it ends.
    fn thread(&mut self, seen: Seen, assessment: &mut Assessment) -> Vec<Record> {
        let Seen { message, sip, .. } = seen;
        let method = sip.method().or_else(|| Some(sip.cseq()?.method)).unwrap_or_default();
        let key = self.key(seen, method == "REGISTER");
        if let Some(first) = message.repeat_of {
            return match self.threads.get(&key).and_then(|thread| thread.attempt.as_mut()) {
                Some(attempt) => {
                    attempt.repeated(first);
                    Vec::new()
                }
                None => Vec::from_iter(self.late_copy(first, seen)),
            };
        }
        self.has_responses |= sip.is_response();
        self.implies_responses |= !self.has_responses && (sip.to_tag().is_some() || Answer::of(sip) != Answer::None);
        let ue = message.overheard.ue;
        if ue.is_none() && !self.is_followed_inside(key, seen) {
            return Vec::new();
        }
        let thread = self.threads.entry(key, Thread::default);
        thread.ue = ue.map(|id| (id, ue_end(message).ip()));
        thread.open = match (method, sip.status()) {
            ("ACK", None) => thread.open.saturating_sub(1),
            (_, None) => thread.open + 1,
            ("INVITE", _) | (_, Some(..200)) => thread.open,
            _ => thread.open.saturating_sub(1),
        };
        let mut attempt = thread.attempt.take();
        if let Some(id) = ue {
            self.judge(id, (method != "REGISTER").then_some(key), seen, assessment);
        }
        let ended = self.advance(&mut attempt, seen, assessment);
        match self.threads.get(&key) {
            Some(thread) if attempt.is_some() || thread.open > 0 => thread.attempt = attempt,
            _ => _ = self.threads.remove(&key),
        }
        ended
    }

    /// An attempt that had its final response has failed after all if its sender keeps asking.
    fn late_copy(&mut self, first: EntryId, seen: Seen) -> Option<Record> {
        let attempt = Following::start(seen).filter(|_| seen.message.overheard.ue.is_some())?;
        let count = self.late_copies.get(&first).map_or(1, |count| count + 1);
        self.late_copies.insert(first, count);
        let end =
            || End::Failed("sent again and again after its final response".into(), causes::lost_response(&attempt));
        (count == LOST).then(end).map(|end| self.close(attempt, Some(end), None))
    }

    /// With no UE's hop to follow it on, a Call-ID is followed on the first hop that has it.
    fn is_followed_inside(&mut self, key: u64, Seen { message, sip, .. }: Seen) -> bool {
        let is_file = message.flow.src == message.flow.dst && message.flow.src.ip().is_unspecified();
        if is_file || self.names(sip).iter().flatten().any(|name| self.at_the_edge.get(name).is_some()) {
            self.threads.remove(&key);
            return false;
        }
        let (mut pair, vias) = ([message.flow.src.ip(), message.flow.dst.ip()], sip.values("Via").count());
        pair.sort();
        let thread = self.threads.entry(key, Thread::default);
        let (hosts, depth) = *thread.hop.get_or_insert((pair, vias));
        let is_own = |attempt: &Following| sip.cseq().is_some_and(|cseq| cseq.method == attempt.method());
        hosts == pair && (depth == vias || !thread.attempt.as_ref().is_some_and(is_own))
    }

    /// Adds the message to the history of its thread, or with none to the UE's REGISTERs, and runs the rules there.
    fn judge(&mut self, id: UeId, thread: Option<u64>, seen: Seen, assessment: &mut Assessment) {
        let (ue, sip) = (self.ues.state(id), seen.sip);
        if thread.is_none() {
            ue.learn(sip, &self.given);
            Ue::name_in(sip, &mut self.profile);
        }
        let (auth, knows_secret) = (ue.auth, ue.knows_secret);
        self.profile.ipsec = ue.ipsec();
        let history = match thread.and_then(|key| self.threads.get(&key)) {
            Some(thread) => {
                thread.history.catch_up(&mut ue.registers);
                &mut thread.history
            }
            None => &mut ue.registers,
        };
        let entry = history.push(seen.entry, seen.time, seen.message);
        if !seen.message.cut {
            let context = Context { journal: history.journal(), entry, profile: &self.profile, auth };
            assessment.in_context(&context, seen.message, knows_secret);
        }
    }

    fn advance(&mut self, attempt: &mut Option<Following>, seen: Seen, assessment: &mut Assessment) -> Vec<Record> {
        let ue = seen.message.overheard.ue.map(|id| (id, ue_end(seen.message).ip()));
        let (mut ended, mut end) = (Vec::new(), None);
        if let Some((id, _)) = ue.filter(|_| seen.sip.is("REGISTER")) {
            let is_sealed = self.ues.state(id).sealed_from.is_some();
            ended.extend(
                attempt.take_if(|it| is_sealed || it.is_superseded_by(seen.sip)).map(|it| self.close(it, None, ue)),
            );
            self.ues.state(id).sealed_from = None;
        }
        match attempt {
            None => *attempt = Following::start(seen),
            Some(following) if following.is_continued_by(seen) => {
                if following.ask_again(seen) && seen.sip.is("REGISTER") && ue.is_some() && !seen.message.cut {
                    assessment.findings.push(unscripted::challenge_passed_over(seen.sip));
                }
            }
            Some(following) => end = following.step(seen),
        }
        assessment.settle(seen.entry, seen.message.from);
        attempt.iter_mut().for_each(|following| following.blame(seen, &assessment.findings));
        ended.extend(attempt.take_if(|_| end.is_some()).map(|following| self.close(following, end, ue)));
        ended
    }

    fn close(&mut self, attempt: Following, end: Option<End>, ue: Option<(UeId, IpAddr)>) -> Record {
        let lacks_responses = self.implies_responses && !self.has_responses;
        let mut around = Circumstances { now: self.now, lacks_responses, ..Circumstances::default() };
        if let Some((id, host)) = ue.filter(|_| !matches!(end, Some(End::Well(_)))) {
            let state = self.ues.state(id);
            (around.knows_secret, around.sealed_from) = (state.knows_secret, state.sealed_from);
            let connection = self.connections.of(host).filter(|_| end.is_none());
            around.connection = connection.map(|it| format!("{} {}", it.sentence(), it.advice()));
        }
        Record::Attempt(Box::new(attempt.close(end, &around)))
    }

    fn abandon(&mut self, thread: Thread) {
        if let Some(attempt) = thread.attempt {
            let record = self.close(attempt, None, thread.ue);
            self.entries.insert(self.now, record);
        }
    }

    /// Tells the UE's latest attempt of something that may stop it.
    fn suspect(&mut self, ue: Option<UeId>, cause: impl FnOnce() -> String) {
        let thread = ue.and_then(|ue| self.threads.get(&self.ues.state(ue).latest_thread));
        if let Some(attempt) = thread.and_then(|thread| thread.attempt.as_mut()) {
            attempt.suspect(cause());
        }
    }

    fn sign(&mut self, &Sign { time, frame, flow, signal }: &Sign) {
        self.now = self.now.max(time);
        match signal {
            Signal::Syn { in_esp } => {
                let ends = self.sides.of(flow);
                let ue = self.ues.at(if ends.from == Party::Ue { flow.src.ip() } else { flow.dst.ip() });
                let is_sip = flow.dst.port() == sip::DEFAULT_PORT || (ue.is_some() && in_esp);
                if is_sip && ends.is_ue_hop && self.is_wanted(ue) {
                    let given_up = self.connections.asked(flow, ends.from, in_esp, frame, time);
                    given_up.into_iter().for_each(|connection| self.unaccepted(connection));
                }
            }
            Signal::SynAck => self.connections.accepted(flow),
            Signal::Close => self.connections.reset(flow, frame),
            Signal::Undelivered => {
                let (ue, reporter) = (self.ues.at(flow.dst.ip()), flow.src.ip());
                self.suspect(ue, || {
                    format!("{reporter} says with ICMP (frame {frame}) that it was not delivered: check the address and the port.")
                });
            }
            Signal::Sealed => {
                if let Some(ue) = self.ues.at(flow.src.ip()) {
                    self.ues.state(ue).sealed_from.get_or_insert(frame);
                }
            }
        }
    }

    fn unaccepted(&mut self, connection: Unaccepted) {
        let (entry, by) = (self.entries.next_id(), if connection.from == Party::Ue { Party::Net } else { Party::Ue });
        let text = format!("{}: TCP to {} was not accepted", connection.frames(), connection.flow.dst);
        self.entries.insert(self.now, Record::Note(Note { step: None, text }));
        let finding = unscripted::connection_unaccepted(entry, by, connection.sentence());
        self.entries.insert(self.now, Record::Findings(vec![finding]));
    }
}
