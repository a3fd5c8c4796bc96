//! One direction of a WebSocket connection (RFC 6455), in which each message is one of SIP (RFC 7118, section 5).

use flate2::{Decompress, FlushDecompress};

use super::link::be16;
use crate::sip::looks_like_sip;

/// The longest handshake, frame or message.
const MAX_MESSAGE: usize = 1 << 20;
/// About what an inflater holds.
const INFLATER_BYTES: usize = 48 << 10;
const FINAL: u8 = 0x80;
const COMPRESSED: u8 = 0x40;
const CONTROL: u8 = 0x08;

#[derive(Default)]
pub struct WebSocket {
    in_handshake: bool,
    unframed: Vec<u8>,
    /// The frames so far of a message, and whether it is compressed (RFC 7692).
    message: Option<(Vec<u8>, bool)>,
    inflater: Option<Box<Decompress>>,
}

struct Frame {
    flags: u8,
    /// As much of it as has come.
    payload: Vec<u8>,
    /// With its header.
    length: usize,
}

impl Frame {
    fn read(bytes: &[u8], most: usize) -> Option<Self> {
        let [flags, second, ..] = *bytes else { return None };
        let (length, mut start) = match second & 0x7f {
            126 => (be16(bytes, 2)?.into(), 4),
            127 => (u64::from_be_bytes(*bytes[2..].first_chunk()?), 10),
            short => (short.into(), 2),
        };
        let mask: [u8; 4] = if second & 0x80 == 0 { [0; 4] } else { *bytes[start..].first_chunk()? };
        start += 4 * usize::from(second >> 7);
        let length = length.min(2 * MAX_MESSAGE as u64) as usize;
        let payload =
            bytes[start..].iter().take(length.min(most)).zip(mask.iter().cycle()).map(|(byte, key)| byte ^ key);
        Some(Self { flags, payload: payload.collect(), length: start + length })
    }
}

/// Whether these bytes begin a frame of SIP, which tells a connection whose handshake is not in the capture.
pub fn starts_frame(bytes: &[u8]) -> bool {
    matches!(bytes.first().map(|flags| flags & !FINAL), Some(1 | 2))
        && Frame::read(bytes, 512).is_some_and(|frame| looks_like_sip(&frame.payload))
}

pub fn starts_handshake(bytes: &[u8]) -> bool {
    let is_upgrade = |line: &[u8]| line.trim_ascii().eq_ignore_ascii_case(b"upgrade: websocket");
    (bytes.starts_with(b"GET ") || bytes.starts_with(b"HTTP/1.1 101"))
        && bytes.split(|&byte| byte == b'\n').any(is_upgrade)
}

impl WebSocket {
    /// `bytes` are the first that it will get.
    pub fn starting(bytes: &[u8]) -> Option<Self> {
        let in_handshake = starts_handshake(bytes);
        (in_handshake || starts_frame(bytes)).then(|| Self { in_handshake, ..Self::default() })
    }

    pub fn held(&self) -> usize {
        let message = self.message.as_ref().map_or(0, |(bytes, _)| bytes.len());
        self.unframed.len() + message + self.inflater.as_ref().map_or(0, |_| INFLATER_BYTES)
    }

    /// Adds the messages that these bytes complete. None if the stream breaks a limit or cannot be inflated.
    pub fn push(&mut self, bytes: &[u8], messages: &mut Vec<Vec<u8>>) -> Option<()> {
        let searched = self.unframed.len().saturating_sub(3);
        self.unframed.extend(bytes);
        let mut at = 0;
        if self.in_handshake
            && let Some(end) = memchr::memmem::find(&self.unframed[searched..], b"\r\n\r\n")
        {
            (self.in_handshake, at) = (false, searched + end + 4);
        }
        while !self.in_handshake
            && Frame::read(&self.unframed[at..], 0).is_some_and(|frame| at + frame.length <= self.unframed.len())
        {
            let frame = Frame::read(&self.unframed[at..], usize::MAX)?;
            at += frame.length;
            if frame.flags & CONTROL == 0 {
                self.message.get_or_insert((Vec::new(), frame.flags & COMPRESSED != 0)).0.extend(frame.payload);
                if let Some((bytes, is_compressed)) = self.message.take_if(|_| frame.flags & FINAL != 0) {
                    messages.push(if is_compressed { self.inflate(bytes)? } else { bytes });
                }
            }
        }
        self.unframed.drain(..at);
        (self.held() <= MAX_MESSAGE + INFLATER_BYTES).then_some(())
    }

    /// RFC 7692, 7.2.2. Keeping the window does no harm where the sender does not use it.
    fn inflate(&mut self, mut bytes: Vec<u8>) -> Option<Vec<u8>> {
        bytes.extend([0, 0, 0xff, 0xff]);
        let inflater = self.inflater.get_or_insert_with(|| Box::new(Decompress::new(false)));
        let (first, mut message) = (inflater.total_in(), Vec::new());
        while message.len() == message.capacity() {
            (message.len() < MAX_MESSAGE).then(|| message.reserve(4096))?;
            let rest = &bytes[(inflater.total_in() - first) as usize..];
            if inflater.decompress_vec(rest, &mut message, FlushDecompress::Sync).ok()? == flate2::Status::StreamEnd {
                inflater.reset(false);
                break;
            }
        }
        Some(message)
    }

    /// What has come of an unfinished message.
    pub fn finish(self) -> Option<Vec<u8>> {
        let frame = Frame::read(&self.unframed, usize::MAX).filter(|frame| frame.flags & (CONTROL | COMPRESSED) == 0);
        let (mut bytes, is_compressed) = self.message.unwrap_or_default();
        bytes.extend(frame.into_iter().flat_map(|frame| frame.payload));
        (!self.in_handshake && !is_compressed && !bytes.is_empty()).then_some(bytes)
    }
}
