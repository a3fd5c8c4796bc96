//! SIP transactions (RFC 3261 section 17): telling new messages from repeats, and when to send again.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::packet::Transport;
use crate::base::time::Time;
use crate::sip::Message;

/// The estimate of a round trip.
pub const T1: Duration = Duration::from_millis(500);
/// The longest gap between copies of anything but an INVITE.
pub const T2: Duration = Duration::from_secs(4);
/// Timers B, F, H and J: how long a transaction lasts.
pub const TIMEOUT: Duration = T1.saturating_mul(64);
/// How many transactions of each kind are kept. Beyond it the oldest is forgotten.
const MAX_TRANSACTIONS: usize = 4096;

/// What a request and its responses have in common.
///
/// It is more than section 17.2.3 asks for, so that a phone that uses one branch twice is seen to
/// do so, and one with no branch (RFC 2543) still works.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    branch: String,
    call_id: String,
    number: Option<u32>,
    method: String,
}

impl Key {
    pub fn of(message: &Message) -> Self {
        let cseq = message.cseq();
        Self {
            branch: message.branch().unwrap_or_default().to_owned(),
            call_id: message.call_id().unwrap_or_default().to_owned(),
            number: cseq.as_ref().map(|cseq| cseq.number),
            method: message.method().or(cseq.map(|cseq| cseq.method)).unwrap_or_default().to_owned(),
        }
    }

    /// Whether this is the ACK, CANCEL or INVITE of the same INVITE.
    fn shares_invite(&self, other: &Self) -> bool {
        self.call_id == other.call_id && self.number == other.number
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
    longest_gap: Duration,
    deadline: Time,
}

impl Resend {
    fn new(now: Time, repeats: bool, longest_gap: Duration) -> Self {
        Self { next: repeats.then(|| now + T1), gap: T1, longest_gap, deadline: now + TIMEOUT }
    }

    fn due(&self) -> Time {
        self.next.map_or(self.deadline, |next| next.min(self.deadline))
    }
}

/// A status and an RSeq.
type ResponseKind = (Option<u16>, Option<u32>);

struct Transaction<T> {
    started: Time,
    /// Our request, or our latest response.
    sent: Option<T>,
    resend: Option<Resend>,
    /// The tags of what has come: the request, or each response by status and RSeq.
    received: Vec<(ResponseKind, usize)>,
    ack: Option<T>,
}

pub struct Transactions<T> {
    client: BTreeMap<Key, Transaction<T>>,
    server: BTreeMap<Key, Transaction<T>>,
}

impl<T> Default for Transactions<T> {
    fn default() -> Self {
        Self { client: BTreeMap::new(), server: BTreeMap::new() }
    }
}

impl<T: Clone> Transactions<T> {
    /// Takes note of a message that is going out for the first time.
    pub fn sent(&mut self, now: Time, message: &Message, transport: Transport, again: T) {
        let key = Key::of(message);
        let unreliable = transport == Transport::Udp;
        let invite = key.method == "INVITE";
        if let Some(status) = message.status() {
            let Some(server) = self.server.get_mut(&key) else { return };
            server.sent = Some(again);
            // A 2xx and a reliable provisional response are repeated end to end, over any transport
            // (section 13.3.1.4; RFC 3262 section 3).
            match status {
                ..200 if invite && message.header("RSeq").is_some() => {
                    server.resend = Some(Resend::new(now, true, TIMEOUT))
                }
                200.. if invite => server.resend = Some(Resend::new(now, unreliable || status < 300, T2)),
                _ => {}
            }
        } else if message.is("ACK") {
            let mut invites = self.client.iter_mut().filter(|(other, _)| other.method == "INVITE");
            if let Some((_, client)) = invites.find(|(other, _)| key.shares_invite(other)) {
                client.ack = Some(again);
            }
        } else {
            let resend = Some(Resend::new(now, unreliable, if invite { TIMEOUT } else { T2 }));
            admit(
                &mut self.client,
                key,
                Transaction { started: now, sent: Some(again), resend, received: Vec::new(), ack: None },
            );
        }
    }

    pub fn received(&mut self, now: Time, message: &Message, tag: usize) -> Seen<T> {
        let key = Key::of(message);
        if message.is_response() {
            return self.response(&key, message, tag);
        }
        if let Some(server) = self.server.get(&key) {
            return Seen::Repeat {
                tag: server.received.first().map_or(tag, |&(_, first)| first),
                reply: server.sent.clone(),
            };
        }
        let acknowledged = match message.header("RAck") {
            Some(rack) if message.is("PRACK") => rack.split_whitespace().nth(1).and_then(|number| number.parse().ok()),
            _ => key.number.filter(|_| message.is("ACK")),
        };
        if acknowledged.is_some() {
            let invite = Key { number: acknowledged, ..key.clone() };
            // A PRACK stops only a provisional response, whose gaps grow without limit.
            let stops = |resend: &mut Resend| message.is("ACK") || resend.longest_gap == TIMEOUT;
            for (_, server) in self.server.iter_mut().filter(|(other, _)| invite.shares_invite(other)) {
                server.resend.take_if(stops);
            }
        }
        let received = vec![((None, None), tag)];
        admit(&mut self.server, key, Transaction { started: now, sent: None, resend: None, received, ack: None });
        Seen::NewRequest
    }

    fn response(&mut self, key: &Key, message: &Message, tag: usize) -> Seen<T> {
        let Some(client) = self.client.get_mut(key) else { return Seen::Stray };
        let kind = (message.status(), message.number("RSeq"));
        let provisional = matches!(kind.0, Some(..200));
        if let Some(&(_, first)) = client.received.iter().find(|(seen, _)| *seen == kind) {
            return Seen::Repeat { tag: first, reply: client.ack.clone().filter(|_| !provisional) };
        }
        // No conforming peer sends more than a few; the rest count as new each time.
        if client.received.len() < 64 {
            client.received.push((kind, tag));
        }
        match &mut client.resend {
            Some(resend) if provisional && key.method != "INVITE" => resend.gap = T2,
            resend => *resend = None,
        }
        client.sent.clone().map_or(Seen::Stray, |request| Seen::NewResponse { request })
    }

    /// Stops sending a request again. A response to it is still recognised.
    pub fn abandon(&mut self, request: &Message) {
        if let Some(client) = self.client.get_mut(&Key::of(request)) {
            client.resend = None;
        }
    }

    pub fn next_timeout(&self) -> Option<Time> {
        self.client.values().chain(self.server.values()).filter_map(|each| Some(each.resend.as_ref()?.due())).min()
    }

    /// The next timer that has fired.
    pub fn poll(&mut self, now: Time) -> Option<Timer<T>> {
        let due = |each: &Transaction<T>| each.resend.as_ref().map(Resend::due).filter(|&due| due <= now);
        let all = self.client.values_mut().chain(self.server.values_mut());
        let (_, fired) = all.filter_map(|each| Some((due(each)?, each))).min_by_key(|(due, _)| *due)?;
        let mut resend = fired.resend.take()?;
        let sent = fired.sent.clone()?;
        if now >= resend.deadline {
            return Some(Timer::TimedOut(sent));
        }
        resend.gap = (resend.gap * 2).min(resend.longest_gap);
        resend.next = Some(now + resend.gap);
        fired.resend = Some(resend);
        Some(Timer::SendAgain(sent))
    }
}

/// A finished transaction is kept while there is room, so that a late copy is still known for one.
fn admit<T>(table: &mut BTreeMap<Key, Transaction<T>>, key: Key, transaction: Transaction<T>) {
    if table.len() >= MAX_TRANSACTIONS
        && let Some(oldest) = table.iter().min_by_key(|(_, each)| each.started).map(|(key, _)| key.clone())
    {
        table.remove(&oldest);
    }
    table.insert(key, transaction);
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
    fn firings(transactions: &mut Transactions<&str>) -> Vec<u64> {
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
        assert_eq!(transactions.received(Time(1), &ok, 7), Seen::NewResponse { request: "request" });
        transactions.sent(Time(2), &request("ACK", "2"), Transport::Udp, "ack");
        assert_eq!(transactions.received(Time(3), &ok, 8), Seen::Repeat { tag: 7, reply: Some("ack") });
        assert_eq!(transactions.received(Time(3), &answer(&request("INVITE", "9"), 200), 9), Seen::Stray);
        assert_eq!(transactions.next_timeout(), None);
    }

    #[test]
    fn a_repeated_request_is_absorbed_until_there_is_an_answer_to_repeat() {
        let (mut transactions, invite) = (Transactions::default(), request("INVITE", "1"));
        assert_eq!(transactions.received(Time(0), &invite, 4), Seen::NewRequest);
        assert_eq!(transactions.received(Time(1), &invite, 5), Seen::Repeat { tag: 4, reply: None });
        transactions.sent(Time(2), &answer(&invite, 200), Transport::Tcp, "ok");
        assert_eq!(transactions.received(Time(3), &invite, 6), Seen::Repeat { tag: 4, reply: Some("ok") });
        assert_eq!(transactions.poll(Time(2) + T1), Some(Timer::SendAgain("ok")));
        assert_eq!(transactions.received(Time(2) + T1, &request("ACK", "2"), 7), Seen::NewRequest);
        assert_eq!(transactions.next_timeout(), None);
    }
}
