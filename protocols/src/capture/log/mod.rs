//! SIP in a text log, whichever program wrote it.
//!
//! `lines` and `segments` undo what was done to all the text. `finder` takes each message from its start line
//! (`start`), without its `margin`, to the end of its `body`. `heading` and `clock` read the log's own lines, and
//! `hops` infers the addresses that those do not give.

mod body;
mod clock;
mod finder;
mod heading;
mod hops;
mod lines;
mod margin;
mod segments;
mod start;
#[cfg(test)]
mod tests;

use std::time::Duration;

use self::finder::Logged;
use self::heading::Heading;
use self::lines::Line;
use crate::base::hex;
use crate::base::packet::{Flow, Transport};
use crate::base::text::counted;
use crate::sip;

/// So many lines before a message may be its heading.
const MAX_HEADING: usize = 14;

pub struct Log {
    pub messages: Vec<Message>,
    /// Whether its times are since 1970, and not only right among themselves.
    pub is_dated: bool,
    /// What had to be inferred, in a sentence.
    pub remark: String,
    /// The file is one message, in which nothing is a log's doing.
    pub is_one_message: bool,
}

pub struct Message {
    pub line: u32,
    pub time: Duration,
    pub flow: Flow,
    pub sip: sip::Message,
    /// Why it may not be what was sent.
    pub loss: Option<&'static str>,
}

pub enum NoLog {
    /// It has no start line.
    Other,
    /// It is a log that has no message in full, and why.
    Unreadable(String),
}

pub fn read(text: &[u8]) -> Result<Log, NoLog> {
    ["SIP/", r"SIP\/"].iter().find_map(|name| memchr::memmem::find(text, name.as_bytes())).ok_or(NoLog::Other)?;
    let text = lines::without_html(text);
    let mut physical = lines::lines(&text).map_err(NoLog::Unreadable)?;
    lines::unquote(&mut physical);
    let count = physical.len();
    let lines = lines::unescaped(segments::joined(physical)).map_err(NoLog::Unreadable)?;
    let search = finder::search(&lines);
    let is_tree = |line: &Line| {
        [&b"Request-Line: "[..], b"Status-Line: "].iter().any(|it| line.text.trim_ascii_start().starts_with(it))
    };
    if lines.iter().any(is_tree) {
        return Err(NoLog::Unreadable(
            "it is Wireshark's dissection, which does not keep the bytes; give the capture itself, or the text of \
             Follow Stream, as from `tshark -r FILE -q -z follow,udp,ascii,0`"
                .into(),
        ));
    }
    let is_one_message = match (&search.messages[..], &search.mentions[..]) {
        ([], []) => return Err(NoLog::Other),
        ([], [first, ..]) => {
            let (count, line) = (counted(search.mentions.len() as u64, "SIP start line"), lines[*first].number);
            return Err(NoLog::Unreadable(format!(
                "it has {count} without headers, the first in line {line}; make the program log whole messages"
            )));
        }
        ([only], _) => lines.len() == count && is_bare(only, &lines),
        _ => false,
    };
    let (mut heard, mut end) = (Vec::new(), 0_usize);
    for logged in &search.messages {
        let start = logged.lines.start;
        let before = lines[end.max(start.saturating_sub(MAX_HEADING))..start].iter().rev().map(|line| &line.text[..]);
        let heading = Heading::of([&lines[start].text[..logged.column]].into_iter().chain(before));
        heard.push((heading, sip::Message::parse(&logged.bytes)));
        end = logged.lines.end;
    }
    let hops = hops::infer(&heard);
    let first_time = heard.iter().find_map(|(heading, _)| heading.time);
    let mut time = first_time.map(|first| first.after(None));
    let message = |((logged, (heading, sip)), [src, dst]): ((&Logged, (Heading, sip::Message)), [_; 2])| {
        time = heading.time.map(|stated| stated.after(time)).or(time);
        let named = heading.transport.or(sip.top_via().map(|via| via.transport)).unwrap_or_default();
        let is_stream = ["TCP", "TLS", "WS", "WSS"].iter().any(|name| name.eq_ignore_ascii_case(named));
        let flow = Flow { transport: if is_stream { Transport::Tcp } else { Transport::Udp }, src, dst };
        // With as many bytes as the log says were sent, what is wrong with the message is its sender's doing.
        let loss = logged.loss.filter(|_| heading.size != Some(logged.bytes.len()));
        Message { line: lines[logged.lines.start].number, time: since_start(time), flow, sip, loss }
    };
    let messages = search.messages.iter().zip(heard).zip(hops.ends).map(message).collect();
    let remarks = [
        (true, "read as a text log"),
        (first_time.is_none(), "it gives no times"),
        (hops.are_inferred, "addresses that it does not give are inferred from Via"),
        (hops.have_stand_ins, "an address that begins with zeros stands for an unknown one"),
    ];
    let remark = Vec::from_iter(remarks.iter().filter(|(holds, _)| *holds).map(|(_, text)| *text)).join("; ");
    Ok(Log { messages, is_dated: first_time.is_some_and(|first| first.is_since_1970()), remark, is_one_message })
}

/// Whether the first line is a start line, valid or not, with no prefix.
pub fn begins_with_start_line(bytes: &[u8]) -> bool {
    let line = bytes.trim_ascii_start().split(|&byte| byte == b'\n').next().unwrap_or_default();
    start::find(line, None).is_none_or(|column| line[..column].iter().all(|&byte| sip::is_token_byte(byte)))
}

/// The hex dumps in a text, each with the time in the line before it.
pub fn dumps(text: &str) -> Vec<(Duration, Vec<u8>)> {
    let offset = |line: &str| {
        let word = line.split_whitespace().next()?.trim_start_matches("0x").trim_end_matches(':');
        usize::from_str_radix(word, 16).ok().filter(|_| (4..=8).contains(&word.len()))
    };
    let (mut dumps, mut time, mut before) = (Vec::new(), None, "");
    let mut lines = text.lines().filter(|line| !line.trim().is_empty()).peekable();
    while let Some(line) = lines.next() {
        if offset(line) != Some(0) {
            before = line;
            continue;
        }
        let mut dump = line.to_owned();
        while let Some(row) = lines.next_if(|row| offset(row).is_some_and(|offset| offset > 0)) {
            dump.extend(["\n", row]);
        }
        time = clock::find(before.as_bytes()).map(|(_, stated)| stated.after(time)).or(time);
        // tshark shows again what it has reassembled or decrypted, under a heading that ends so.
        let is_frame = !before.ends_with("bytes):") || before.starts_with("Frame");
        dumps.extend(hex::parse_dump(&dump).ok().filter(|_| is_frame).map(|bytes| (since_start(time), bytes)));
        before = "";
    }
    dumps
}

fn since_start(micros: Option<i64>) -> Duration {
    Duration::from_micros(micros.unwrap_or(0).try_into().unwrap_or(0))
}

/// Whether nothing of a log's stands before, beside or after a message. A datagram may have bytes after its end.
fn is_bare(message: &Logged, lines: &[Line]) -> bool {
    let are_blank = |lines: &[Line]| lines.iter().all(|line| line.text.trim_ascii().is_empty());
    let first = &lines[message.lines.start];
    !message.has_margin
        && are_blank(&lines[..message.lines.start])
        && first.text[..message.column].trim_ascii().iter().all(|&byte| sip::is_token_byte(byte))
        && lines.get(message.lines.start + 1).is_some_and(|second| !second.text.is_empty())
        && (first.has_cr || are_blank(&lines[message.lines.end..]))
}
