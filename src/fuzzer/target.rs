//! What is known of the phone under test, and the request that every case makes it output.

use std::ops::Range;

use crate::sigcomp::{Announced, Carrier, Params};
use crate::sip::Message;

/// The From header comes last. Padding goes between the two parts, and the digest after them.
pub const FROM: [&str; 2] = ["From: <sip:fuzz", "@anonymous.invalid>;tag=z"];
/// What the request's own bytes give of the From tag.
pub const TAG_START: &str = "z";
pub const PADDING: u8 = b'x';
/// What the bytecode adds after the tag.
pub const EMPTY_LINE: &[u8] = b"\r\n\r\n";

/// Follows the serial number in our Call-IDs.
const MARK: &str = "-fuzz-";
const SERIAL_DIGITS: usize = 8;

#[derive(Clone, Debug)]
pub struct Target {
    /// As announced, or else the least that RFC 5049 allows.
    pub params: Params,
    /// Whether the phone has announced its memory sizes and its cycles.
    pub sizes_known: bool,
    pub version_known: bool,
    /// Our own, which are the only ones that a case may announce to the phone's compressor.
    pub ours: Params,
    pub carrier: Carrier,
    pub request: Request,
    /// The same, but it never asks for a compressed answer, which is most of what a case costs a phone.
    pub plain: Request,
    /// Whether the request asks for a compressed answer (RFC 3486, 4).
    pub asks_compression: bool,
}

impl Target {
    /// `options` is a valid OPTIONS for the phone.
    pub fn new(options: &Message, announced: &Announced, ours: Params, carrier: Carrier) -> Option<Self> {
        Some(Self {
            params: announced.over(Params::default()),
            sizes_known: announced.dms.is_some() && announced.sms.is_some() && announced.cpb.is_some(),
            version_known: announced.version.is_some(),
            ours,
            carrier,
            asks_compression: options.top_via()?.params.has("comp"),
            request: Request::new(options)?,
            plain: Request::new(&options.without_param("Via", "comp"))?,
        })
    }

    /// Whether a message that was made for one does the same at the other.
    pub fn is_like(&self, other: &Self) -> bool {
        let facts = |it: &Self| (it.params, it.sizes_known, it.version_known, it.carrier, it.request.length());
        facts(self) == facts(other)
    }

    pub fn promises_nack(&self) -> bool {
        self.version_known && self.params.version >= 2
    }
}

/// An OPTIONS up to the middle of its From tag. A message's length decides its memory and its cycles,
/// so the request is padded, and a saved case pads the one of its own run to the same length.
#[derive(Clone, Debug)]
pub struct Request {
    bytes: Vec<u8>,
    /// Where the branch and the Call-ID have the serial number.
    serials: [usize; 2],
}

impl Request {
    fn new(options: &Message) -> Option<Self> {
        let blank = "#".repeat(SERIAL_DIGITS);
        let sip = options.without_header("From");
        let sip = sip.with_header("Call-ID", format!("{blank}{MARK}{}", sip.call_id()?));
        let branch = sip.branch()?;
        let sip = sip.replacing(branch, format!("{branch}{blank}"));
        let bytes = [sip.bytes().strip_suffix(b"\r\n")?, FROM.concat().as_bytes()].concat();
        let serials: Vec<usize> = memchr::memmem::find_iter(&bytes, &blank).collect();
        Some(Self { serials: serials.try_into().ok()?, bytes })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn length(&self) -> u16 {
        self.bytes.len() as u16
    }

    /// Makes it at least so long.
    pub fn pad(&mut self, length: u16) {
        let (at, more) = (self.bytes.len() - FROM[1].len(), length.saturating_sub(self.length()));
        self.bytes.splice(at..at, std::iter::repeat_n(PADDING, more.into()));
    }

    /// Puts the request, as a transaction of its own, in as much of `place` as the message has.
    pub fn stamp(&self, message: &mut [u8], place: Range<usize>, serial: u32) {
        let (mut bytes, digits) = (self.bytes.clone(), format!("{serial:08x}"));
        for at in self.serials {
            bytes[at..at + SERIAL_DIGITS].copy_from_slice(digits.as_bytes());
        }
        message.iter_mut().take(place.end).skip(place.start).zip(bytes).for_each(|(old, new)| *old = new);
    }

    /// The serial number of the request that this answers, if it is one of ours.
    pub fn serial_of(response: &Message) -> Option<u32> {
        let (digits, rest) = response.call_id().filter(|_| response.is_response())?.split_at_checked(SERIAL_DIGITS)?;
        u32::from_str_radix(digits, 16).ok().filter(|_| rest.starts_with(MARK))
    }
}
