//! The frames of a pcap or pcapng file.
//!
//! `pcap-file` writes our files but does not read these: it gives up on a whole file for one odd
//! option or length, and cannot find its place again after damage.

use std::time::Duration;

use super::input::Input;
use super::unread::editcap;

/// The longest frame. Segmentation offload makes frames of up to half this size.
const MAX_FRAME: usize = 1 << 20;
/// The longest pcapng block.
const MAX_BLOCK: usize = 16 << 20;
/// The most interfaces in one pcapng section.
const MAX_INTERFACES: usize = 1 << 16;

const PCAP_MICROSECONDS: u32 = 0xa1b2_c3d4;
const PCAP_NANOSECONDS: u32 = 0xa1b2_3c4d;
const PCAP_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const INTERFACE_DESCRIPTION: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const IF_TSRESOL: u16 = 9;
const IF_TSOFFSET: u16 = 14;

/// Which frame, numbered from 1 as Wireshark does, and when it was captured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub frame: u64,
    /// Since 1970.
    pub time: Duration,
}

pub enum Record<'a> {
    Frame {
        stamp: Stamp,
        link_type: u16,
        bytes: &'a [u8],
    },
    /// A block that holds no packet.
    Other,
    /// Where the file is cut or damaged, in a sentence.
    Damage(String),
}

#[derive(Clone, Copy)]
struct ByteOrder {
    big: bool,
}

impl ByteOrder {
    /// The order in which `bytes` start with one of `magics`.
    fn of(bytes: &[u8], magics: &[u32]) -> Option<Self> {
        [true, false].map(|big| Self { big }).into_iter().find(|order| magics.contains(&order.u32(bytes, 0)))
    }

    /// A field past the end reads as zero.
    fn field<const N: usize>(self, bytes: &[u8], at: usize) -> [u8; N] {
        let mut field = bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N]);
        if self.big {
            field.reverse();
        }
        field
    }

    fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.field(bytes, at))
    }

    fn u32(self, bytes: &[u8], at: usize) -> u32 {
        u32::from_le_bytes(self.field(bytes, at))
    }

    fn length(self, bytes: &[u8], at: usize) -> usize {
        self.u32(bytes, at) as usize
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn new(link_type: u16, ticks_per_second: u64) -> Self {
        Self { link_type, ticks_per_second, offset_seconds: 0 }
    }

    fn described(order: ByteOrder, body: &[u8]) -> Self {
        let mut interface = Self::new(order.u16(body, 0), 1_000_000);
        let mut at = 8;
        while at + 4 < body.len() {
            match (order.u16(body, at), body[at + 4]) {
                (IF_TSRESOL, power @ ..0x80) => interface.ticks_per_second = 10_u64.saturating_pow(power.into()),
                (IF_TSRESOL, power) => interface.ticks_per_second = 2_u64.saturating_pow((power & 0x7f).into()),
                (IF_TSOFFSET, _) => interface.offset_seconds = i64::from_le_bytes(order.field(body, at + 4)),
                _ => {}
            }
            at += 4 + usize::from(order.u16(body, at + 2)).next_multiple_of(4);
        }
        interface
    }

    fn time(self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_seconds);
        let nanoseconds = u128::from(ticks % self.ticks_per_second) * 1_000_000_000 / u128::from(self.ticks_per_second);
        Duration::new(seconds, nanoseconds as u32)
    }
}

/// Whether these bytes make sense as the header of the pcap record after `last`.
fn is_likely(order: ByteOrder, interface: Interface, last: Stamp, head: &[u8]) -> bool {
    const DAY: u64 = 86_400;
    (last.frame == 0 || u64::from(order.u32(head, 0)).abs_diff(last.time.as_secs()) < DAY)
        && u64::from(order.u32(head, 4)) < interface.ticks_per_second
        && (20..=order.length(head, 12)).contains(&order.length(head, 8))
        && order.length(head, 12) <= MAX_FRAME
}

enum Format {
    Pcap(Interface),
    Pcapng(Vec<Interface>),
}

pub struct Frames {
    input: Input,
    order: ByteOrder,
    format: Format,
    /// Where its header is in the input.
    start: u64,
    last: Stamp,
}

pub fn is_capture(start: &[u8]) -> bool {
    ByteOrder::of(start, &[PCAP_MICROSECONDS, PCAP_NANOSECONDS, SECTION_HEADER]).is_some()
}

/// How much text stands before a capture's header. Homer's export has a line end there, and a capture taken through
/// `adb` or `ssh -t` has tcpdump's greeting.
pub fn leading_text(start: &[u8]) -> Option<usize> {
    let text = start.iter().take_while(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()).count();
    (1..=text).find(|&at| match ByteOrder::of(&start[at..], &[PCAP_MICROSECONDS, PCAP_NANOSECONDS]) {
        Some(order) => order.u16(start, at + 4) == 2,
        None => {
            is_capture(&start[at..])
                && start.get(at + 8..).and_then(|it| ByteOrder::of(it, &[BYTE_ORDER_MAGIC])).is_some()
        }
    })
}

impl Frames {
    /// Gives the input back if it is not a capture.
    pub fn new(mut input: Input) -> Result<Self, Input> {
        let start = input.offset();
        let head = input.peek(PCAP_HEADER);
        let (order, format) = if let Some(order) = ByteOrder::of(head, &[PCAP_MICROSECONDS, PCAP_NANOSECONDS]) {
            let ticks = if order.u32(head, 0) == PCAP_MICROSECONDS { 1_000_000 } else { 1_000_000_000 };
            // The upper half of the field tells of checksums.
            (order, Format::Pcap(Interface::new(order.u32(head, 20) as u16, ticks)))
        } else if let Some(order) = ByteOrder::of(head, &[SECTION_HEADER]) {
            (order, Format::Pcapng(Vec::new()))
        } else {
            return Err(input);
        };
        Ok(Self { input, order, format, start, last: Stamp::default() })
    }

    pub fn read(&mut self) -> Option<Record<'_>> {
        if self.input.peek(1).is_empty() {
            let error = self.input.take_error()?;
            return Some(Record::Damage(format!("reading stopped at {}: {error}", self.place())));
        }
        Some(match self.format {
            Format::Pcap(_) if self.input.offset() == self.start => match self.input.peek(PCAP_HEADER).len() {
                PCAP_HEADER => self.skip(PCAP_HEADER),
                _ => self.recover(),
            },
            Format::Pcap(interface) => self.pcap_record(interface),
            Format::Pcapng(_) => self.pcapng_block(),
        })
    }

    fn skip(&mut self, length: usize) -> Record<'_> {
        self.input.take(length);
        Record::Other
    }

    fn place(&self) -> String {
        match self.last.frame {
            0 => format!("byte {}, before the first frame", self.input.offset()),
            frame => format!("byte {}, after frame {frame}", self.input.offset()),
        }
    }

    /// Nokia's and some others have pcap's magic and a longer header for each record. The second record shows it.
    fn has_longer_headers(&mut self, interface: Interface) -> bool {
        let (order, last) = (self.order, self.last);
        let is_record = |head: &[u8], at| is_likely(order, interface, last, head.get(at..).unwrap_or_default());
        last.frame == 1
            && !is_record(self.input.peek(RECORD_HEADER), 0)
            && [4, 8, 12].into_iter().any(|extra| is_record(self.input.peek(extra + RECORD_HEADER), extra))
    }

    fn pcap_record(&mut self, interface: Interface) -> Record<'_> {
        if self.has_longer_headers(interface) {
            while !self.input.take(MAX_FRAME).is_empty() {}
            return Record::Damage(format!("the file is a variant of pcap, such as Nokia's; {}", editcap("FILE")));
        }
        let (order, head) = (self.order, self.input.peek(RECORD_HEADER));
        let length = order.length(head, 8);
        let ticks = u64::from(order.u32(head, 0)) * interface.ticks_per_second + u64::from(order.u32(head, 4));
        let valid = length <= MAX_FRAME && head.iter().any(|&byte| byte != 0);
        if !valid || self.input.peek(RECORD_HEADER + length).len() < RECORD_HEADER + length {
            return self.recover();
        }
        self.last = Stamp { frame: self.last.frame + 1, time: interface.time(ticks) };
        let bytes = &self.input.take(RECORD_HEADER + length)[RECORD_HEADER..];
        Record::Frame { stamp: self.last, link_type: interface.link_type, bytes }
    }

    /// Whether a record starts here, judged strictly because any bytes may come before it.
    fn at_pcap_record(&mut self, interface: Interface) -> bool {
        let (order, last) = (self.order, self.last);
        let likely = |head: &[u8]| is_likely(order, interface, last, head);
        let head = self.input.peek(RECORD_HEADER);
        if !likely(head) {
            return false;
        }
        let end = RECORD_HEADER + order.length(head, 8);
        self.input.peek(end + RECORD_HEADER).get(end..).is_some_and(|next| next.is_empty() || likely(next))
    }

    /// The type and length of the block here, if its two length fields agree.
    fn block_here(&mut self) -> Option<(u32, usize)> {
        let head = self.input.peek(12);
        let kind = self.order.u32(head, 0);
        let order = match kind {
            SECTION_HEADER => ByteOrder::of(head.get(8..)?, &[BYTE_ORDER_MAGIC])?,
            _ => self.order,
        };
        let length = order.length(head, 4);
        let valid = (12..=MAX_BLOCK).contains(&length) && length.is_multiple_of(4);
        (valid && order.length(self.input.peek(length), length - 4) == length).then(|| {
            self.order = order;
            (kind, length)
        })
    }

    fn pcapng_block(&mut self) -> Record<'_> {
        let Some((kind, length)) = self.block_here() else { return self.recover() };
        let Format::Pcapng(interfaces) = &mut self.format else { return Record::Other };
        let (order, body) = (self.order, &self.input.take(length)[8..length - 4]);
        let (index, start, captured) = match kind {
            ENHANCED_PACKET => (order.length(body, 0), 20, order.length(body, 12)),
            OBSOLETE_PACKET => (order.u16(body, 0).into(), 20, order.length(body, 12)),
            SIMPLE_PACKET => (0, 4, order.length(body, 0)),
            SECTION_HEADER => {
                interfaces.clear();
                return Record::Other;
            }
            INTERFACE_DESCRIPTION if interfaces.len() < MAX_INTERFACES => {
                interfaces.push(Interface::described(order, body));
                return Record::Other;
            }
            _ => return Record::Other,
        };
        self.last.frame += 1;
        let (Some(interface), Some(bytes)) = (interfaces.get(index), body.get(start..)) else {
            return Record::Damage(format!("frame {} is damaged: it fits no interface of the file", self.last.frame));
        };
        if kind != SIMPLE_PACKET {
            self.last.time = interface.time(u64::from(order.u32(body, 4)) << 32 | u64::from(order.u32(body, 8)));
        }
        Record::Frame { stamp: self.last, link_type: interface.link_type, bytes: &bytes[..captured.min(bytes.len())] }
    }

    /// Moves on to the next thing that is surely a record.
    fn recover(&mut self) -> Record<'_> {
        let place = self.place();
        while !self.input.take(1).is_empty() {
            let found = match self.format {
                Format::Pcap(interface) => self.at_pcap_record(interface),
                Format::Pcapng(_) => {
                    matches!(self.order.u32(self.input.peek(4), 0), SECTION_HEADER | 1..=ENHANCED_PACKET)
                        && self.block_here().is_some()
                }
            };
            if found {
                let resumed = self.input.offset();
                return Record::Damage(format!("the file is damaged at {place}; reading went on at byte {resumed}"));
            }
        }
        let cause = self.input.take_error().map(|error| format!(" ({error})")).unwrap_or_default();
        Record::Damage(format!("the file is cut short or damaged{cause}: reading stopped at {place}"))
    }
}
