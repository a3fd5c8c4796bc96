//! A file that is no capture: SIP, one SigComp message, or either as hex, bare or in its frame.

use std::net::{Ipv4Addr, SocketAddr};

use super::Options;
use super::decoder::Decoder;
use super::frames::{Record, Stamp};
use super::transcript::{Sighting, Transcript};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::base::{file, hex, text};
use crate::journal::Entry;
use crate::sigcomp::wire::is_sigcomp;
use crate::sip::{self, looks_like_sip};
use crate::stack::framing::{self, Content, Frame, Stream};

/// The largest such file.
pub const MAX_RAW: usize = 64 << 20;
/// Hex does not say what link it is from: Ethernet, Linux cooked in both versions, loopback, or raw IP.
const LINK_TYPES: [u16; 5] = [1, 113, 276, 0, 101];

pub fn entries(file: &[u8], options: &Options) -> Result<Vec<Entry>, String> {
    let dumped = file::unicode(file).and_then(|text| hex::parse_dump(&text));
    if let Some(entries) = dumped.ok().and_then(|frame| in_frame(&frame, options)) {
        return Ok(entries);
    }
    let bytes = payload(file)?;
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
    Ok(transcript.entries)
}

/// What Wireshark copies of a packet is the whole frame.
fn in_frame(bytes: &[u8], options: &Options) -> Option<Vec<Entry>> {
    LINK_TYPES.into_iter().find_map(|link_type| {
        let mut decoder = Decoder::new(options);
        decoder.read(Record::Frame { stamp: Stamp { frame: 1, ..Stamp::default() }, link_type, bytes });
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
        _ => Err(format!("it is not pcap, pcapng, a journal, SIP, SigComp or hex: it begins `{}`", start(file))),
    }
}
