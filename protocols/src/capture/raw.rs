//! A file that is no capture: a text log, SIP, one SigComp message, or hex of a message or of frames.

use std::borrow::Cow;
use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::Options;
use super::decoder::Decoder;
use super::frames::{Record, Stamp};
use super::log::{self, Log, NoLog};
use super::transcript::{Sighting, Transcript};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::base::{file, hex, text};
use crate::journal::Entry;
use crate::sigcomp::wire::is_sigcomp;
use crate::sip::{self, looks_like_sip};
use crate::stack::framing::{self, Content, Frame, Stream};

/// The largest such file.
pub const MAX_RAW: usize = 256 << 20;
/// Hex does not say what link it is from: Ethernet, Linux cooked in both versions, loopback, or raw IP.
const LINK_TYPES: [u16; 5] = [1, 113, 276, 0, 101];

/// Gives the entries, and when the first was, since 1970, if that is known.
pub fn entries(file: &[u8], options: &Options) -> Result<(Vec<Entry>, Duration), String> {
    let text = match file::utf16_order(file).and_then(|_| file::unicode(file).ok()) {
        Some(text) => Cow::Owned(text.into_bytes()),
        None => file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file).into(),
    };
    if let Some(entries) = str::from_utf8(&text).ok().and_then(|text| in_frames(text, options)) {
        return Ok((entries, Duration::ZERO));
    }
    // The bytes of an uncompressed SigComp message are SIP behind a short prefix.
    let log = if is_sigcomp(&text) { Err(NoLog::Other) } else { log::read(&text) };
    let bytes = match (log, payload(file)) {
        (Ok(log), Ok(bytes)) if is_as_sent(&log, &bytes) => bytes,
        (Ok(log), _) => return Ok(of_log(log, options)),
        (Err(NoLog::Unreadable(_)), Ok(bytes))
            if log::begins_with_start_line(&bytes) || hex::parse_dump(&String::from_utf8_lossy(&text)).is_ok() =>
        {
            bytes
        }
        (Err(NoLog::Unreadable(cause)), _) => return Err(cause),
        (Err(NoLog::Other), bytes) => bytes?,
    };
    Ok((of_bytes(bytes, options), Duration::ZERO))
}

/// Whether the file is the bytes of one datagram, or of one direction of a stream, and so no log.
fn is_as_sent(log: &Log, bytes: &[u8]) -> bool {
    let messages = || log.messages.iter().map(|message| &message.sip);
    if log.is_one_message || !log::begins_with_start_line(bytes) {
        return log.is_one_message;
    }
    if !messages().all(|sip| sip.top_via().is_some_and(|via| via.is_stream())) {
        // Bytes after a datagram's message are ignored, even if they are a request (RFC 4475, 3.1.1.8).
        return matches!(Vec::from_iter(messages())[..], [first, second]
            if first.is_request() && second.is_request() && first.call_id() != second.call_id()
                && bytes.strip_prefix(first.bytes()).is_some_and(looks_like_sip));
    }
    let requests: HashSet<_> = messages().filter(|sip| sip.is_request()).map(sip::Message::branch).collect();
    let is_as_logged = |frame: &Frame| match &frame.content {
        Content::Sip(sip) => sip.bytes()[sip.start_line().len()..].starts_with(b"\r\n"),
        Content::Junk(_) => false,
        _ => true,
    };
    !messages().any(|sip| sip.is_response() && requests.contains(&sip.branch()))
        && Stream::default().push(bytes).iter().all(is_as_logged)
}

fn of_log(log: Log, options: &Options) -> (Vec<Entry>, Duration) {
    let started = log.messages.iter().map(|message| message.time).min().unwrap_or_default();
    let mut transcript = Transcript::new(options, true);
    transcript.note(Time::ZERO, log.remark);
    for log::Message { line, time, flow, sip, loss } in log.messages {
        let sighting =
            Sighting { time: Time::ZERO + (time - started), frame: Some(line.into()), flow, esp: None, cut: loss };
        transcript.message(sighting, Frame { wire: sip.bytes().to_vec(), content: Content::Sip(sip) });
    }
    for entry in &mut transcript.entries {
        if let crate::journal::Record::Message(message) = &mut entry.record {
            message.overheard.is_logged = true;
        }
    }
    (transcript.entries, if log.is_dated { started } else { Duration::ZERO })
}

fn of_bytes(bytes: Vec<u8>, options: &Options) -> Vec<Entry> {
    let sip = (!is_sigcomp(&bytes) && !bytes.trim_ascii().is_empty()).then(|| sip::Message::parse(&bytes));
    let is_stream =
        sip.as_ref().is_some_and(|sip| looks_like_sip(&bytes) && sip.top_via().is_some_and(|via| via.is_stream()));
    let frames = match sip {
        Some(_) if is_stream => {
            let mut stream = Stream::default();
            let frames = stream.push(&bytes);
            frames.into_iter().chain(stream.finish()).collect()
        }
        Some(sip) => vec![Frame { wire: bytes, content: Content::Sip(sip) }],
        None => vec![framing::datagram(bytes)],
    };
    let [src, dst] = [SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)); 2];
    let flow = Flow { transport: if is_stream { Transport::Tcp } else { Transport::Udp }, src, dst };
    let mut transcript = Transcript::new(options, false);
    for frame in frames {
        transcript.message(Sighting { time: Time::ZERO, frame: None, flow, esp: None, cut: None }, frame);
    }
    transcript.entries
}

/// What Wireshark copies of a packet is the whole frame. `tshark -x` and `tcpdump -x` print one after another.
fn in_frames(text: &str, options: &Options) -> Option<Vec<Entry>> {
    let mut frames = log::dumps(text);
    if frames.is_empty() {
        frames.push((Duration::ZERO, hex::parse(text).ok()?));
    }
    LINK_TYPES.into_iter().find_map(|link_type| {
        let mut decoder = Decoder::new(options);
        for (frame, (time, bytes)) in (1..).zip(&frames) {
            decoder.read(Record::Frame { stamp: Stamp { frame, time: *time }, link_type, bytes });
        }
        decoder.finish();
        Some(decoder.transcript.entries).filter(|entries| entries.iter().any(|entry| entry.message().is_some()))
    })
}

/// A broken start line does not stop a message from being shown.
fn is_sip(bytes: &[u8]) -> bool {
    looks_like_sip(bytes) || {
        let message = sip::Message::parse(bytes);
        !message.start_line().contains(char::is_control)
            && message.top_via().is_some()
            && message.header("CSeq").is_some()
    }
}

/// The bytes that the file stands for.
fn payload(file: &[u8]) -> Result<Vec<u8>, String> {
    let is_keep_alive = |bytes: &[u8]| !bytes.is_empty() && sip::is_blank(bytes);
    let is_message = |bytes: &[u8]| is_sigcomp(bytes) || is_sip(bytes) || is_keep_alive(bytes);
    let unmarked = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file);
    if !is_sigcomp(unmarked) && is_message(unmarked) {
        return Ok(unmarked.to_vec());
    }
    // UTF-16's byte order mark is also a way for SigComp to begin, so the rest decides.
    let text = file::unicode(file).unwrap_or_default();
    let start = |bytes: &[u8]| text::printable(&bytes[..bytes.len().min(16)]);
    match hex::parse_dump(&text) {
        _ if is_sip(text.as_bytes()) => Ok(text.into_bytes()),
        Ok(bytes) if is_message(&bytes) => Ok(bytes),
        Ok(bytes) if !bytes.is_empty() => {
            Err(format!("its hex is neither SIP nor SigComp: it begins `{}`", start(&bytes)))
        }
        Err(cause) if text.trim_start().chars().take(2).all(|c| c.is_ascii_hexdigit() || c == 'x') => {
            Err(format!("it is not hex: {cause}"))
        }
        _ if is_sigcomp(file) => Ok(file.to_vec()),
        _ if file.trim_ascii().is_empty() => Err("it is empty".to_owned()),
        _ => Err(format!(
            "it is not pcap, pcapng, a journal, a log with SIP, SigComp or hex: it begins `{}`",
            start(file)
        )),
    }
}
