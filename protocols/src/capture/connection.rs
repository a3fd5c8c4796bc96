//! One direction of an overheard TCP connection as messages, also where the capture lacks some of it.

use super::remnant::Remnant;
use crate::sigcomp::wire::{Header, is_sigcomp};
use crate::sip::is_blank;
use crate::stack::framing::{Content, Frame, Stream};

pub const DELIMITER: &[u8] = &[0xff, 0xff];
pub const NO_START: &str = "it is part of a message whose start the capture lacks";
/// How many of the latest bytes are kept while a start is looked for. The headers of a message fit.
const SEARCHED: usize = 64 << 10;

#[derive(Default)]
pub struct Connection {
    stream: Stream,
    compressed: bool,
    plain: bool,
    /// Bytes are missing, and no message has begun since.
    lost: Option<Remnant>,
    /// What follows the missing bytes has its row already.
    has_remnant: bool,
}

impl Connection {
    pub fn after_gap(before: Option<&Self>) -> Self {
        let (compressed, plain) = before.map_or((false, false), |before| (before.compressed, before.plain));
        Self { compressed, plain, lost: Some(Remnant::default()), ..Self::default() }
    }

    /// How many bytes are held.
    pub fn pending(&self) -> usize {
        self.stream.pending() + self.lost.as_ref().map_or(0, Remnant::len)
    }

    /// Whether it has carried SIP or SigComp.
    pub fn has_messages(&self) -> bool {
        self.plain || self.compressed
    }

    /// Whether a message has begun after what a gap left of another.
    pub fn has_resumed(&self) -> bool {
        self.has_remnant && self.stream.pending() > 0
    }

    pub fn push(&mut self, bytes: &[u8]) -> Vec<Frame> {
        let Some(remnant) = &mut self.lost else { return self.read(bytes) };
        let is_first = remnant.len() == 0;
        // A binary body may begin as SigComp does, which counts for nothing where SIP was plain.
        let may_be_sigcomp = self.compressed || !self.plain && is_sigcomp(bytes);
        let (before, rest) = if may_be_sigcomp && (Header::parse(bytes).is_ok() || is_first && !self.compressed) {
            (remnant.shed(0), bytes.to_vec())
        } else if self.compressed {
            let Some(end) = memchr::memmem::find(bytes, DELIMITER) else { return Vec::new() };
            (Vec::new(), bytes[end + DELIMITER.len()..].to_vec())
        } else if is_first && is_blank(bytes) {
            return Stream::default().push(bytes);
        } else if let Some(parts) = remnant.push(bytes) {
            parts
        } else {
            let shed = if remnant.len() > 2 * SEARCHED { remnant.shed(SEARCHED) } else { Vec::new() };
            return Vec::from_iter(self.remnant(shed));
        };
        self.resume(before, &rest)
    }

    /// What was left when the stream ended or lost bytes.
    pub fn finish(&mut self) -> Vec<Frame> {
        let parts = self.lost.as_mut().map(Remnant::finish);
        let mut frames = parts.map(|(before, rest)| self.resume(before, &rest)).unwrap_or_default();
        frames.extend(self.stream.finish());
        frames
    }

    fn resume(&mut self, before: Vec<u8>, rest: &[u8]) -> Vec<Frame> {
        self.lost = None;
        self.remnant(before).into_iter().chain(self.read(rest)).collect()
    }

    /// All between a gap and the next message is one row.
    fn remnant(&mut self, wire: Vec<u8>) -> Option<Frame> {
        let shows = !is_blank(&wire) && !std::mem::replace(&mut self.has_remnant, true);
        shows.then(|| Frame { wire, content: Content::Junk(NO_START.into()) })
    }

    fn read(&mut self, bytes: &[u8]) -> Vec<Frame> {
        let frames = self.stream.push(bytes);
        self.compressed |= frames.iter().any(|frame| matches!(frame.content, Content::SigComp(_)));
        self.plain |= frames.iter().any(|frame| matches!(frame.content, Content::Sip(_)));
        frames
    }
}
