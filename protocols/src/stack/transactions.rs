//! SIP transactions (RFC 3261 section 17): telling new messages from repeats, and when to send again.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use crate::base::packet::Transport;
use crate::base::time::Time;
use crate::sip::Message;

/// How long a transaction lasts with RFC 3261's timers.
pub const TIMEOUT: Duration = Timers::RFC_3261.timeout();
/// How many transactions of each kind are kept. Beyond it the oldest is forgotten.
const MAX_TRANSACTIONS: usize = 4096;

/// How many different responses to one request are told from their copies. The rest count as new each time.
const MAX_RESPONSES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// The estimate of a round trip.
    pub t1: Duration,
    /// The longest gap between copies of anything but an INVITE.
    pub t2: Duration,
}

impl Timers {
    pub const RFC_3261: Self = Self { t1: Duration::from_millis(500), t2: Duration::from_secs(4) };
    /// Those of a UE on radio access (TS 24.229, 7.7).
    pub const RADIO: Self = Self::of(Duration::from_secs(2));

    /// Both texts make T2 eight times T1.
    pub const fn of(t1: Duration) -> Self {
        Self { t1, t2: t1.saturating_mul(8) }
    }

    /// Timers B, F, H and J: how long a transaction lasts.
    pub const fn timeout(self) -> Duration {
        self.t1.saturating_mul(64)
    }
}

/// What a request and its responses have in common.
///
/// It is more than section 17.2.3 asks for, so that a phone that uses one branch twice is seen to
/// do so, and one with no branch (RFC 2543) still works.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    branch: String,
    call_id: String,
    number: Option<u32>,
    method: String,
    /// The To tag of an ACK: each fork's 2xx has one of its own.
    fork: Option<String>,
}

impl Key {
    pub fn of(message: &Message) -> Self {
        let cseq = message.cseq();
        Self {
            branch: message.branch().unwrap_or_default().to_owned(),
            call_id: message.call_id().unwrap_or_default().to_owned(),
            number: cseq.as_ref().map(|cseq| cseq.number),
            method: message.method().or(cseq.map(|cseq| cseq.method)).unwrap_or_default().to_owned(),
            fork: message.is("ACK").then(|| message.to_tag().map(Into::into)).flatten(),
        }
    }

    /// Whether this is the ACK, CANCEL or INVITE of the same INVITE.
    fn shares_invite(&self, other: &Self, by_branch: bool) -> bool {
        self.call_id == other.call_id && self.number == other.number && (!by_branch || self.branch == other.branch)
    }
}

/// What a received message is. `T` is what the owner needs to send a message again, and `tag` is
/// whatever the owner gave with the first copy.
#[derive(Debug, PartialEq, Eq)]
pub enum Seen<T> {
    NewRequest,
    /// The first response of its kind to the request that was sent as `request`.
    NewResponse {
        request: T,
    },
    /// Send `reply` again, if there is one: our latest response, or our ACK.
    Repeat {
        tag: usize,
        reply: Option<T>,
    },
    /// A response to nothing that we sent.
    Stray,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Timer<T> {
    SendAgain(T),
    /// No final response came to this request, or no ACK or PRACK to this response.
    TimedOut(T),
}

/// Copies at doubling intervals until the transaction times out.
struct Resend {
    /// `None` over a reliable transport.
    next: Option<Time>,
    gap: Duration,
    /// `None` for an INVITE and a reliable provisional response, whose gaps grow without limit.
    longest_gap: Option<Duration>,
    deadline: Time,
}

impl Resend {
    fn due(&self) -> Time {
        self.next.map_or(self.deadline, |next| next.min(self.deadline))
    }
}

/// What tells one response to a request from another.
#[derive(Default, PartialEq, Eq)]
struct Response {
    status: Option<u16>,
    rseq: Option<u32>,
    /// The To tag, if it sets up a dialog: each fork of an INVITE has its own (section 13.2.2.4).
    fork: Option<String>,
}

struct Transaction<T> {
    /// Our request, or our latest response.
    sent: Option<T>,
    resend: Option<Resend>,
    /// What has come, each with its owner's tag: the request, or each response.
    received: Vec<(Response, usize)>,
    /// Our ACKs, each with its To tag.
    acks: Vec<(Option<String>, T)>,
    /// From when its state machine is terminated.
    ends: Option<Time>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Role {
    Client,
    Server,
}

type Id = (Role, Key);

pub struct Transactions<T> {
    /// For the transactions that begin from now on.
    pub timers: Timers,
    /// A proxy repeats no 2xx and no provisional response by itself, and may have one INVITE on several branches.
    pub is_proxy: bool,
    all: HashMap<Id, Transaction<T>>,
    /// For each role, the oldest first. A finished one is kept while there is room, so that a late copy is still known.
    ages: [VecDeque<Key>; 2],
    /// Those that have a timer running.
    due: BTreeSet<(Time, Id)>,
}

impl<T> Default for Transactions<T> {
    fn default() -> Self {
        Self {
            timers: Timers::RFC_3261,
            is_proxy: false,
            all: HashMap::new(),
            ages: Default::default(),
            due: BTreeSet::new(),
        }
    }
}

impl<T: Clone> Transactions<T> {
    /// Takes note of a message that is going out for the first time.
    pub fn sent(&mut self, now: Time, message: &Message, transport: Transport, again: T) {
        let (key, unreliable, Timers { t1, t2 }) = (Key::of(message), transport == Transport::Udp, self.timers);
        let (invite, deadline) = (key.method == "INVITE", now + self.timers.timeout());
        let resend = |repeats: bool, longest_gap| {
            Some(Resend { next: repeats.then(|| now + t1), gap: t1, longest_gap, deadline })
        };
        if let Some(status) = message.status() {
            let id = (Role::Server, key);
            let Some(server) = self.all.get_mut(&id) else { return };
            server.sent = Some(again);
            server.ends = (status >= 200).then_some(deadline);
            // A 2xx and a reliable provisional response are repeated end to end, over any transport
            // (section 13.3.1.4; RFC 3262 section 3).
            match status {
                ..300 if self.is_proxy => {}
                ..200 if invite && message.header("RSeq").is_some() => _ = self.set_timer(&id, resend(true, None)),
                200.. if invite => _ = self.set_timer(&id, resend(unreliable || status < 300, Some(t2))),
                _ => {}
            }
        } else if message.is("ACK") {
            let clients = &self.ages[Role::Client as usize];
            let invite =
                clients.iter().rfind(|other| other.method == "INVITE" && key.shares_invite(other, self.is_proxy));
            if let Some(client) = invite.and_then(|invite| self.all.get_mut(&(Role::Client, invite.clone()))) {
                client.ends = Some(deadline.max(now + TIMEOUT));
                client.acks.truncate(MAX_RESPONSES);
                client.acks.push((message.to_tag().map(Into::into), again));
            }
        } else {
            let id = (Role::Client, key);
            self.begin(&id, Some(again), Vec::new());
            self.set_timer(&id, resend(unreliable, (!invite).then_some(t2)));
        }
    }

    pub fn received(&mut self, message: &Message, tag: usize) -> Seen<T> {
        if message.is_response() {
            return self.response(message, tag);
        }
        let id = (Role::Server, Key::of(message));
        let acknowledged = match message.header("RAck") {
            // The copy of a PRACK says nothing of a later provisional response.
            Some(rack) if message.is("PRACK") && !self.all.contains_key(&id) => {
                rack.split_whitespace().nth(1).and_then(|number| number.parse().ok())
            }
            _ => id.1.number.filter(|_| message.is("ACK")),
        };
        if acknowledged.is_some() {
            let invite = Key { number: acknowledged, ..id.1.clone() };
            // A PRACK stops only a provisional response.
            let stops = |id: &&Id| {
                let is_provisional = self.all[id].resend.as_ref().is_some_and(|resend| resend.longest_gap.is_none());
                id.0 == Role::Server
                    && invite.shares_invite(&id.1, self.is_proxy)
                    && (message.is("ACK") || is_provisional)
            };
            for id in self.due.iter().map(|(_, id)| id).filter(stops).cloned().collect::<Vec<_>>() {
                self.set_timer(&id, None);
            }
        }
        if let Some(server) = self.all.get(&id) {
            let tag = server.received.first().map_or(tag, |&(_, first)| first);
            return Seen::Repeat { tag, reply: server.sent.clone() };
        }
        self.begin(&id, None, vec![(Response::default(), tag)]);
        Seen::NewRequest
    }

    fn response(&mut self, message: &Message, tag: usize) -> Seen<T> {
        let id = (Role::Client, Key::of(message));
        let Some(client) = self.all.get_mut(&id) else { return Seen::Stray };
        let (status, is_invite) = (message.status(), id.1.method == "INVITE");
        let fork = message.to_tag().filter(|_| is_invite && matches!(status, Some(101..300))).map(String::from);
        let (response, provisional) = (Response { status, rseq: message.number("RSeq"), fork }, status < Some(200));
        if let Some(&(_, first)) = client.received.iter().find(|(seen, _)| *seen == response) {
            let own = client.acks.iter().rfind(|(tag, _)| *tag == response.fork);
            let is_only_final = client.received.iter().filter(|(seen, _)| seen.status >= Some(200)).count() == 1;
            let ack = own.or(client.acks.last().filter(|_| is_only_final)).filter(|_| !provisional);
            return Seen::Repeat { tag: first, reply: ack.map(|(_, ack)| ack.clone()) };
        }
        if client.received.len() < MAX_RESPONSES {
            client.received.push((response, tag));
        }
        let request = client.sent.clone();
        match &mut client.resend {
            Some(resend) if provisional && !is_invite => resend.gap = resend.longest_gap.unwrap_or(resend.gap),
            _ => _ = self.set_timer(&id, None),
        }
        request.map_or(Seen::Stray, |request| Seen::NewResponse { request })
    }

    /// Forgets the transaction of a message that has come, if Timer B, D, F, H or J has ended it. Without this call
    /// even a very late copy is known for one.
    pub fn forget_if_over(&mut self, now: Time, message: &Message) {
        let id = (if message.is_response() { Role::Client } else { Role::Server }, Key::of(message));
        if self.all.get(&id).is_some_and(|it| it.resend.is_none() && it.ends.is_some_and(|ends| ends <= now)) {
            self.all.remove(&id);
            self.ages[id.0 as usize].retain(|key| *key != id.1);
        }
    }

    /// Stops sending a request again. A response to it is still recognised.
    pub fn abandon(&mut self, request: &Message) {
        self.set_timer(&(Role::Client, Key::of(request)), None);
    }

    /// Forgets every transaction, and keeps the timers.
    pub fn clear(&mut self) {
        *self = Self { timers: self.timers, ..Self::default() };
    }

    pub fn next_timeout(&self) -> Option<Time> {
        self.due.first().map(|(due, _)| *due)
    }

    /// The next timer that has fired.
    pub fn poll(&mut self, now: Time) -> Option<Timer<T>> {
        let (_, id) = self.due.first().filter(|(due, _)| *due <= now)?.clone();
        let mut resend = self.set_timer(&id, None)?;
        let sent = self.all.get(&id)?.sent.clone()?;
        if now >= resend.deadline {
            self.all.get_mut(&id)?.ends = Some(now);
            return Some(Timer::TimedOut(sent));
        }
        resend.gap = (resend.gap * 2).min(resend.longest_gap.unwrap_or(Duration::MAX));
        resend.next = Some(now + resend.gap);
        self.set_timer(&id, Some(resend));
        Some(Timer::SendAgain(sent))
    }

    /// Gives the timer that was running.
    fn set_timer(&mut self, id: &Id, resend: Option<Resend>) -> Option<Resend> {
        let transaction = self.all.get_mut(id)?;
        if let Some(old) = &transaction.resend {
            self.due.remove(&(old.due(), id.clone()));
        }
        self.due.extend(resend.as_ref().map(|new| (new.due(), id.clone())));
        std::mem::replace(&mut transaction.resend, resend)
    }

    fn begin(&mut self, id: &Id, sent: Option<T>, received: Vec<(Response, usize)>) {
        self.set_timer(id, None);
        if self
            .all
            .insert(id.clone(), Transaction { sent, resend: None, received, acks: Vec::new(), ends: None })
            .is_some()
        {
            return;
        }
        let ages = &mut self.ages[id.0 as usize];
        ages.push_back(id.1.clone());
        if ages.len() > MAX_TRANSACTIONS
            && let Some(oldest) = ages.pop_front().map(|key| (id.0, key))
        {
            self.set_timer(&oldest, None);
            self.all.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Builder;

    fn request(method: &str, branch: &str) -> Message {
        let via = format!("SIP/2.0/UDP a;branch={branch}");
        Builder::request(method, "sip:b")
            .header("Via", via)
            .header("Call-ID", "c")
            .header("CSeq", format!("1 {method}"))
            .build()
    }

    fn answer(request: &Message, status: u16) -> Message {
        Builder::response(request, status, "t").build()
    }

    /// When each timer fires, in milliseconds; the timeout is last.
    fn firings(transactions: &mut Transactions<&str>) -> Vec<i64> {
        let fire = || {
            let due = transactions.next_timeout()?;
            assert_eq!(transactions.poll(Time(due.0 - 1)), None);
            transactions.poll(due).map(|_| due.0 / 1000)
        };
        std::iter::from_fn(fire).collect()
    }

    fn sending(method: &str, transport: Transport) -> Transactions<&'static str> {
        let mut transactions = Transactions::default();
        transactions.sent(Time::ZERO, &request(method, "1"), transport, "request");
        transactions
    }

    #[test]
    fn requests_are_repeated_as_timers_a_and_e_say() {
        let timer_e = [500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500, 32000];
        assert_eq!(firings(&mut sending("NOTIFY", Transport::Udp)), timer_e);
        assert_eq!(firings(&mut sending("INVITE", Transport::Udp)), [500, 1500, 3500, 7500, 15500, 31500, 32000]);
        assert_eq!(firings(&mut sending("NOTIFY", Transport::Tcp)), [32000]);
    }

    #[test]
    fn a_repeated_final_response_gets_the_ack_again() {
        let mut transactions = sending("INVITE", Transport::Udp);
        let ok = answer(&request("INVITE", "1"), 200);
        assert_eq!(transactions.received(&ok, 7), Seen::NewResponse { request: "request" });
        transactions.sent(Time(2), &request("ACK", "2"), Transport::Udp, "ack");
        assert_eq!(transactions.received(&ok, 8), Seen::Repeat { tag: 7, reply: Some("ack") });
        assert_eq!(transactions.received(&answer(&request("INVITE", "9"), 200), 9), Seen::Stray);
        assert_eq!(transactions.next_timeout(), None);
    }

    #[test]
    fn the_200_of_a_second_fork_is_new_and_each_fork_gets_its_own_ack() {
        let mut transactions = sending("INVITE", Transport::Udp);
        let [first, second] =
            ["a", "b"].map(|tag| Builder::response(&request("INVITE", "1").adding("To", "<sip:b>"), 200, tag).build());
        let ack = |tag: &str| request("ACK", tag).adding("To", format!("<sip:b>;tag={tag}"));
        transactions.received(&first, 1);
        transactions.sent(Time(1), &ack("a"), Transport::Udp, "ack a");
        assert_eq!(transactions.received(&second, 2), Seen::NewResponse { request: "request" });
        assert_eq!(transactions.received(&second, 3), Seen::Repeat { tag: 2, reply: None });
        transactions.sent(Time(2), &ack("b"), Transport::Udp, "ack b");
        assert_eq!(transactions.received(&first, 4), Seen::Repeat { tag: 1, reply: Some("ack a") });
        assert_eq!(transactions.received(&second, 5), Seen::Repeat { tag: 2, reply: Some("ack b") });
    }

    #[test]
    fn a_repeated_request_is_absorbed_until_there_is_an_answer_to_repeat() {
        let (mut transactions, invite) = (Transactions::default(), request("INVITE", "1"));
        assert_eq!(transactions.received(&invite, 4), Seen::NewRequest);
        assert_eq!(transactions.received(&invite, 5), Seen::Repeat { tag: 4, reply: None });
        transactions.sent(Time(2), &answer(&invite, 200), Transport::Tcp, "ok");
        assert_eq!(transactions.received(&invite, 6), Seen::Repeat { tag: 4, reply: Some("ok") });
        assert_eq!(transactions.poll(Time(2) + Timers::RFC_3261.t1), Some(Timer::SendAgain("ok")));
        assert_eq!(transactions.received(&request("ACK", "2"), 7), Seen::NewRequest);
        assert_eq!(transactions.next_timeout(), None);
    }
}
