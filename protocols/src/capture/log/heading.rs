//! What a log's own lines say of the message that follows them: when, from where, to where, and how long.

use std::net::{IpAddr, Ipv6Addr};

use super::clock::{self, Timestamp};

/// So many of the nearest lines may say where a message went. Further ones are about something else.
const NEAR_LINES: usize = 3;
const TRANSPORTS: [&str; 6] = ["UDP", "TCP", "TLS", "SCTP", "WS", "WSS"];
const LEVELS: [&str; 11] =
    ["TRACE", "DEBUG", "DBG", "VERBOSE", "INFO", "NOTICE", "WARN", "WARNING", "ERROR", "CRITICAL", "ALERT"];

/// A host, and its port if that is given.
pub type Address = (IpAddr, Option<u16>);

/// As the program that wrote the log sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Sent,
    Received,
}

#[derive(Clone, Debug, Default)]
pub struct Heading {
    pub time: Option<Timestamp>,
    pub src: Option<Address>,
    pub dst: Option<Address>,
    pub direction: Option<Direction>,
    pub transport: Option<&'static str>,
    /// The bytes on the wire.
    pub size: Option<usize>,
}

impl Heading {
    /// `lines` run backwards from the start line, of which the first is the prefix.
    pub fn of<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Self {
        let lines = lines.filter(|line| line.iter().any(u8::is_ascii_alphanumeric));
        let lines: Vec<_> = lines.map(|line| String::from_utf8_lossy(&line[..line.len().min(1024)])).collect();
        let mut near: Vec<Self> = lines.iter().take(NEAR_LINES).map(|line| Self::of_sentence(line)).collect();
        near.push(Self::of_fields(lines.iter().map(|line| &**line)));
        let best = near.iter().position(|it| it.src.or(it.dst).is_some());
        let best = best.or_else(|| near.iter().position(|it| it.direction.is_some()));
        let mut times = lines.iter().filter_map(|line| Some(clock::find(line.as_bytes())?.1));
        let nearest = times.next();
        // Kamailio's sipdump gives the time twice, and the nearer one is in whole seconds.
        let finer =
            nearest.filter(|it| !it.has_fraction).and_then(|it| times.next().filter(|other| it.is_same_second(*other)));
        let time = finer.filter(|it| it.has_fraction).or(nearest);
        Self { time, ..best.map(|best| near.swap_remove(best)).unwrap_or_default() }
    }

    /// "recv 330 bytes from udp/[192.0.2.10]:5070", "TX to UDP 192.0.2.1:5060", "A -> B".
    fn of_sentence(line: &str) -> Self {
        let words: Vec<&str> = line.split_whitespace().collect();
        let after = |marks: &[&str]| {
            let is_mark = |at: &usize| marks.iter().any(|mark| bare(words[*at]).eq_ignore_ascii_case(mark));
            (0..words.len())
                .filter(is_mark)
                .find_map(|at| (at + 1..words.len().min(at + 3)).find_map(|at| address_at(&words[at..])))
        };
        let (src, dst) =
            arrow(line).map_or_else(|| (after(&["from"]), after(&["to"])), |(src, dst)| (Some(src), Some(dst)));
        let names = || line.split(|c: char| !c.is_ascii_alphanumeric()).filter(|name| !name.is_empty());
        let direction = match (src, dst) {
            (Some(_), None) => Some(Direction::Received),
            (None, Some(_)) => Some(Direction::Sent),
            _ => names().filter_map(direction).next_back(),
        };
        let is_bytes = |name: &&str| name.eq_ignore_ascii_case("bytes");
        let size = names()
            .position(|name| is_bytes(&name))
            .and_then(|at| names().take(at).skip(at.saturating_sub(2)).find_map(|name| name.parse().ok()));
        // "On" names the program's own end, whichever way the message goes.
        let (src, dst) = (src.or_else(|| dst.and(after(&["on"]))), dst.or_else(|| src.and(after(&["on"]))));
        Self { time: None, src, dst, direction, transport: names().find_map(transport), size }
    }

    /// "srcip: 192.0.2.10" and its like, on one line or on many.
    fn of_fields<'a>(lines: impl Iterator<Item = &'a str>) -> Self {
        let (mut heading, mut ports) = (Self::default(), [None; 2]);
        for line in lines {
            let words: Vec<&str> =
                line.split([' ', '\t', '=', ',', '"']).filter(|word| !matches!(*word, "" | ":")).collect();
            for pair in words.windows(2) {
                let name: String = pair[0].chars().filter(char::is_ascii_alphabetic).collect();
                match name.to_ascii_lowercase().as_str() {
                    "src" | "srcip" | "sourceip" => heading.src = heading.src.or(address(pair[1])),
                    "dst" | "dstip" | "destinationip" => heading.dst = heading.dst.or(address(pair[1])),
                    "srcport" | "sourceport" => ports[0] = ports[0].or(pair[1].parse().ok()),
                    "dstport" | "destinationport" => ports[1] = ports[1].or(pair[1].parse().ok()),
                    "proto" | "protocol" => heading.transport = heading.transport.or(transport(pair[1])),
                    _ => {}
                }
            }
        }
        let with = |end: Option<Address>, port: Option<u16>| end.map(|(host, own)| (host, own.or(port)));
        Self { src: with(heading.src, ports[0]), dst: with(heading.dst, ports[1]), ..heading }
    }
}

fn bare(word: &str) -> &str {
    word.trim_matches(|c: char| !c.is_ascii_alphanumeric())
}

fn transport(name: &str) -> Option<&'static str> {
    TRANSPORTS.into_iter().find(|known| known.eq_ignore_ascii_case(name))
}

fn direction(word: &str) -> Option<Direction> {
    match word.to_ascii_lowercase().as_str() {
        "sent" | "send" | "sending" | "snd" | "tx" | "transmitting" | "outgoing" => Some(Direction::Sent),
        "received" | "receive" | "receiving" | "recv" | "rcv" | "rx" | "incoming" => Some(Direction::Received),
        _ => None,
    }
}

/// The sender and the receiver, where an arrow stands between two addresses.
pub fn arrow(line: &str) -> Option<(Address, Address)> {
    let is_shaft = |c| c == '-' || c == '=';
    line.match_indices(['>', '<', '→']).take(8).find_map(|(at, head)| {
        let (left, right) =
            (line[..at].trim_end_matches(is_shaft), line[at + head.len()..].trim_start_matches(is_shaft));
        let (left, right) =
            (address(left.split_whitespace().next_back()?)?, address(right.split_whitespace().next()?)?);
        Some(if head == "<" { (right, left) } else { (left, right) })
    })
}

/// The first word as an address, whose port may follow as "port 5060".
fn address_at(words: &[&str]) -> Option<Address> {
    let (host, port) = address(words.first()?)?;
    Some((host, port.or_else(|| words.get(2).filter(|_| words[1] == "port").and_then(|port| bare(port).parse().ok()))))
}

/// `192.0.2.1:5060`, `UDP:[2001:db8::1]:5060`, `[tcp://192.0.2.1:5060]`, or tcpdump's `192.0.2.1.5060`.
fn address(word: &str) -> Option<Address> {
    let word = word.trim_start_matches(['(', '[', '<', '"', '\'']);
    let scheme = word.split([':', '/', '$']).next().filter(|name| transport(name).is_some());
    let word = scheme.map_or(word, |name| word[name.len()..].trim_start_matches([':', '/', '$', '[']));
    let word = word.trim_end_matches(|c: char| !c.is_ascii_alphanumeric());
    let port = |text: &str| if text == "sip" { Some(5060) } else { text.parse::<u16>().ok() };
    if let Some((host, rest)) = word.split_once("]:") {
        return Some((host.split('%').next()?.parse().ok()?, port(rest)));
    }
    let split = word.rsplit_once([':', '.']).and_then(|(host, rest)| Some((host.parse::<IpAddr>().ok()?, port(rest)?)));
    // Without brackets, the last group of an IPv6 address is a port if it reads as an unprivileged one.
    let split = split.filter(|&(_, port)| port >= 1024 || word.parse::<Ipv6Addr>().is_err());
    split.map(|(host, port)| (host, Some(port))).or_else(|| Some((word.parse().ok()?, None)))
}

/// Whether a line inside a message is the log's own: a rule, or a line that begins with a time or a level.
pub fn is_logs_own(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    let is_rule = line.len() >= 8 && line.iter().all(|byte| b"-=|~*#_<>+".contains(byte));
    if is_rule || line == b"--end msg--" || line.starts_with(b"<--") {
        return true;
    }
    let start = &line[..line.len().min(48)];
    // Markup, a quotation or a header's value may hold anything.
    let label = start.iter().position(|&byte| b"<\"=".contains(&byte)).unwrap_or(start.len());
    let label = memchr::memmem::find(&start[..label], b": ").map_or(&start[..label], |colon| &start[..colon]);
    let is_warning_header = line.strip_prefix(b"WARNING: 3").is_some_and(|rest| rest.get(2) == Some(&b' '));
    let is_level = |word: &[u8]| LEVELS.iter().any(|level| level.as_bytes() == word);
    let words = label.split(|&byte| !byte.is_ascii_alphanumeric() && byte != b'-');
    clock::find(label).is_some() || !is_warning_header && words.filter(|word| !word.is_empty()).take(3).any(is_level)
}
