//! From a datagram or a stream's bytes to SIP and SigComp messages (RFC 5049 section 5).

use crate::base::text::printable;
use crate::sigcomp::wire::{Deframer, MAX_STREAM_MESSAGE, is_sigcomp};
use crate::sigcomp::{Failure, Nack};
use crate::sip::{self, Framer, Message, looks_like_sip};

#[derive(Debug)]
pub struct Frame {
    /// The bytes that it took on the wire.
    pub wire: Vec<u8>,
    pub content: Content,
}

#[derive(Debug)]
pub enum Content {
    Sip(Message),
    /// Without record marking.
    SigComp(Vec<u8>),
    /// A stream's record marking is broken.
    BadMarking(Failure),
    /// On a stream, a `ping` wants one CRLF back (RFC 5626 section 4.4.1).
    KeepAlive {
        ping: bool,
    },
    /// Neither SIP nor SigComp, and why.
    Junk(String),
}

pub fn datagram(bytes: Vec<u8>) -> Frame {
    let content = if is_sigcomp(&bytes) {
        Content::SigComp(bytes.clone())
    } else if looks_like_sip(&bytes) {
        Content::Sip(Message::parse(&bytes))
    } else if sip::is_blank(&bytes) {
        Content::KeepAlive { ping: false }
    } else {
        Content::Junk(not_sip(&bytes))
    };
    Frame { wire: bytes, content }
}

/// Says what bytes that are neither SIP nor SigComp begin with.
pub fn not_sip(bytes: &[u8]) -> String {
    match bytes.get(4..8) {
        _ if bytes.is_empty() => "empty".to_owned(),
        Some([0x21, 0x12, 0xa4, 0x42]) => "neither SIP nor SigComp: it is STUN".to_owned(),
        _ => format!("neither SIP nor SigComp: it begins `{}`", printable(&bytes[..bytes.len().min(16)])),
    }
}

/// One direction of a connection. A sender may not mix SIP and SigComp on it, but one that does is
/// still read, as the first byte of each message decides.
#[derive(Default)]
pub struct Stream {
    sip: Framer,
    sigcomp: Deframer,
    /// The wire bytes of the SigComp message so far.
    marked: Vec<u8>,
    /// How many bytes of the unfinished message [`Self::unshown`] has given.
    shown: usize,
}

impl Stream {
    /// The frames that these bytes complete.
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Frame> {
        let frames = self.frames(bytes);
        self.shown *= usize::from(frames.is_empty());
        frames
    }

    fn frames(&mut self, bytes: &[u8]) -> Vec<Frame> {
        let mut frames = Vec::new();
        let mut rest = bytes;
        while self.sip.pending().is_empty() && !rest.is_empty() && (!self.sigcomp.is_idle() || is_sigcomp(rest)) {
            let before = rest;
            let read = self.sigcomp.next_message(&mut rest);
            // What is skipped after a failure has no end, so it is not all kept.
            let room = (2 * MAX_STREAM_MESSAGE).saturating_sub(self.marked.len());
            self.marked.extend(&before[..(before.len() - rest.len()).min(room)]);
            let Some(read) = read else { return frames };
            frames.push(Frame {
                wire: std::mem::take(&mut self.marked),
                content: read.map_or_else(Content::BadMarking, Content::SigComp),
            });
        }
        self.sip.push(rest);
        while let Some(frame) = self.sip.pop() {
            frames.push(from_sip(frame));
            if is_sigcomp(self.sip.pending()) {
                let pending = std::mem::take(&mut self.sip);
                frames.extend(self.frames(pending.pending()));
            }
        }
        frames
    }

    /// What was left when the stream ended or lost bytes. It starts afresh.
    pub fn finish(&mut self) -> Option<Frame> {
        let Self { mut sip, sigcomp, marked, .. } = std::mem::take(self);
        let cut = || Frame { content: Content::Junk(undelimited(&marked)), wire: marked };
        sip.finish().map(from_sip).or_else(|| (sigcomp.pending() > 0).then(cut))
    }

    /// What has come of an unfinished message since the last call.
    pub fn unshown(&mut self) -> Option<Frame> {
        let (held, cause) = match self.sip.pending() {
            [] => (&self.marked[..], undelimited(&self.marked)),
            text => (text, "the start of a SIP message, which lacks its empty line or part of its body".into()),
        };
        let wire = held.get(std::mem::replace(&mut self.shown, held.len())..).filter(|new| !sip::is_blank(new))?;
        Some(Frame { wire: wire.to_vec(), content: Content::Junk(cause) })
    }

    /// How many bytes of an unfinished message are held.
    pub fn pending(&self) -> usize {
        self.sip.pending().len() + self.marked.len()
    }
}

fn undelimited(marked: &[u8]) -> String {
    let what = Nack::parse(marked).map_or("a SigComp message".into(), |nack| format!("a NACK {}", nack.reason_name()));
    format!("{what} with no delimiter 0xFFFF after it, which a stream needs (RFC 3320, 4.2.2)")
}

fn from_sip(frame: sip::Frame) -> Frame {
    let (wire, content) = match frame {
        sip::Frame::Message(message) => (message.bytes().to_vec(), Content::Sip(message)),
        sip::Frame::Ping => (b"\r\n\r\n".to_vec(), Content::KeepAlive { ping: true }),
        sip::Frame::Pong => (b"\r\n".to_vec(), Content::KeepAlive { ping: false }),
        sip::Frame::Broken { bytes, cause } => (bytes, Content::Junk(cause)),
    };
    Frame { wire, content }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sigcomp::wire::frame;

    #[test]
    fn a_stream_gives_the_same_frames_however_it_is_cut() {
        let sip = b"OPTIONS sip:a SIP/2.0\r\nContent-Length: 2\r\n\r\n\xf8\xff".to_vec();
        let sent = [frame(b"\xf8\xff\x01"), sip.clone(), frame(b"\xfa\x02"), frame(b"\xf9"), sip];
        for size in 1..=sent.concat().len() {
            let mut stream = Stream::default();
            let frames: Vec<_> = sent.concat().chunks(size).flat_map(|chunk| stream.push(chunk)).collect();
            assert_eq!(frames.iter().map(|frame| frame.wire.clone()).collect::<Vec<_>>(), sent, "in pieces of {size}");
            assert!(matches!(&frames[0].content, Content::SigComp(message) if message == b"\xf8\xff\x01"));
            assert!(matches!(frames[1].content, Content::Sip(_)));
        }
    }

    #[test]
    fn a_datagram_of_something_else_is_named() {
        assert!(
            matches!(datagram(b"hello".to_vec()).content, Content::Junk(cause) if cause.ends_with("begins `hello`"))
        );
        assert!(matches!(datagram(b"\r\n\r\n".to_vec()).content, Content::KeepAlive { .. }));
    }
}
