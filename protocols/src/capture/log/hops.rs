//! Between which addresses each message of a log went, where the log's own lines do not say it all.
//!
//! The top Via names the client of a transaction (RFC 3261, 18.1.1). Its server has to be inferred.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::heading::{Address, Direction, Heading};
use crate::sip::{self, DEFAULT_PORT, Via};

pub struct Hops {
    /// The sender and the receiver of each message.
    pub ends: Vec<[SocketAddr; 2]>,
    /// Some address is not from the log's own lines.
    pub are_inferred: bool,
    /// Some host has no known address, and has one from 0.0.0.1 or ::1:1 upwards.
    pub have_stand_ins: bool,
}

/// What all messages of one transaction share.
#[derive(Clone, Copy, Default)]
struct Transaction {
    client: Option<SocketAddr>,
    server: Option<SocketAddr>,
    /// The top Via.
    sent_by: Option<SocketAddr>,
    /// Where its request asks to be sent (RFC 3261, 8.1.2).
    target: Option<SocketAddr>,
    /// Whether the program that wrote the log is the client.
    is_own: Option<bool>,
}

#[derive(Default)]
struct StandIns {
    names: HashMap<String, u32>,
    is_ipv6: bool,
}

impl StandIns {
    fn host(&self, number: u32) -> IpAddr {
        if self.is_ipv6 {
            Ipv6Addr::from_bits(0x1_0000 + u128::from(number)).into()
        } else {
            Ipv4Addr::from_bits(number).into()
        }
    }

    fn sent_by(&mut self, via: &Via) -> SocketAddr {
        let host = sip::host_ip(via.host).unwrap_or_else(|| {
            let next = self.names.len() as u32 + 2;
            let number = *self.names.entry(via.host.to_ascii_lowercase()).or_insert(next);
            self.host(number)
        });
        SocketAddr::new(host, via.port.unwrap_or(DEFAULT_PORT))
    }
}

fn key<'a>(message: &'a sip::Message, via: Option<Via<'a>>) -> (Option<&'a str>, Option<&'a str>, Option<&'a str>) {
    (message.call_id(), via.map(|via| via.sent_by), via.and_then(|via| via.branch()))
}

/// The ends as the client and the server, or back.
fn by_role<T>(message: &sip::Message, [first, second]: [T; 2]) -> [T; 2] {
    if message.is_request() { [first, second] } else { [second, first] }
}

pub fn infer(messages: &[(Heading, sip::Message)]) -> Hops {
    let first_host = messages.iter().find_map(|(_, message)| sip::host_ip(message.top_via()?.host));
    let mut stand_ins = StandIns { is_ipv6: first_host.is_some_and(|host| host.is_ipv6()), ..StandIns::default() };
    let (mut transactions, mut places) = (Vec::<Transaction>::new(), HashMap::new());
    let (mut stated, mut relays) = (Vec::new(), HashMap::new());
    for (heading, message) in messages {
        let place = *places.entry(key(message, message.top_via())).or_insert(transactions.len());
        transactions.resize(transactions.len().max(place + 1), Transaction::default());
        let known = &mut transactions[place];
        known.sent_by = known.sent_by.or(message.top_via().map(|via| stand_ins.sent_by(&via)));
        let next_hop = message.addresses("Route").next().map(|route| route.uri).or(message.request_uri());
        let target = next_hop.and_then(|uri| Some(SocketAddr::new(uri.ip()?, uri.port.unwrap_or(DEFAULT_PORT))));
        known.target = known.target.or(target.filter(|_| message.is_request()));
        known.is_own = known.is_own.or(heading.direction.map(|it| (it == Direction::Sent) == message.is_request()));
        let whole = |end: Option<Address>, like: Option<SocketAddr>| {
            end.map(|(host, port)| SocketAddr::new(host, port.or(like.map(|it| it.port())).unwrap_or(DEFAULT_PORT)))
        };
        let [client, server] = by_role(message, [heading.src, heading.dst]);
        let (client, server) = (whole(client, known.sent_by), whole(server, None));
        (known.client, known.server) = (known.client.or(client), known.server.or(server));
        stated.push((place, client, server));
        // A proxy that relays a request was the server of the transaction below its own Via.
        relays.extend(
            message
                .vias()
                .nth(1)
                .zip(known.client.or(known.sent_by))
                .map(|(via, proxy)| (key(message, Some(via)), proxy)),
        );
    }
    for (key, &place) in &places {
        transactions[place].target = relays.get(key).copied().or(transactions[place].target);
    }
    let unknown = SocketAddr::new(stand_ins.host(1), DEFAULT_PORT);
    let ends_of = complete(&transactions, unknown);
    let ends: Vec<_> = (messages.iter().zip(&stated))
        .map(|((_, message), &(place, client, server))| {
            by_role(message, [client.unwrap_or(ends_of[place][0]), server.unwrap_or(ends_of[place][1])])
        })
        .collect();
    let last_stand_in = stand_ins.host(stand_ins.names.len() as u32 + 1);
    Hops {
        are_inferred: stated.iter().any(|(_, client, server)| client.and(*server).is_none()),
        have_stand_ins: ends.iter().flatten().any(|end| (unknown.ip()..=last_stand_in).contains(&end.ip())),
        ends,
    }
}

/// The client and the server of each transaction.
fn complete(transactions: &[Transaction], unknown: SocketAddr) -> Vec<[SocketAddr; 2]> {
    let client = |it: &Transaction| it.client.or(it.sent_by).unwrap_or(unknown);
    let of_logger = |it: &Transaction| if it.is_own? { it.client.or(it.sent_by) } else { it.server };
    let logger = transactions.iter().find_map(of_logger);
    let logger = logger.or_else(|| transactions.iter().find_map(|it| it.target.filter(|_| it.is_own == Some(false))));
    let server = |it: &Transaction| {
        // A request that the program received may be meant for a host behind it, or before its NAT.
        let is_here = |target: &SocketAddr| it.is_own != Some(false) || logger.is_some_and(|it| it.ip() == target.ip());
        it.server.or(it.target.filter(is_here)).or(logger.filter(|_| it.is_own == Some(false)))
    };
    let mut peers = HashMap::new();
    for (client, server) in transactions.iter().filter_map(|it| Some((client(it), server(it)?))) {
        for (end, peer) in [(client, server), (server, client)] {
            peers.entry(end).or_insert(peer);
            peers.entry(SocketAddr::new(end.ip(), 0)).or_insert(peer);
        }
    }
    let ends = |it: &Transaction| {
        let client = client(it);
        let peer = || [client, SocketAddr::new(client.ip(), 0)].iter().find_map(|end| peers.get(end).copied());
        [client, server(it).or_else(|| peer().filter(|&peer| peer != client)).unwrap_or(unknown)]
    };
    transactions.iter().map(ends).collect()
}
