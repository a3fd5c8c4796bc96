//! Messages that are kept but seldom read. Their bytes are deflated a page at a time, and come back when asked for.

use std::fmt;
use std::ops::{Deref, DerefMut, Range};
use std::sync::{Arc, OnceLock};

use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Entry, EntryId, Message, Record};
use crate::sip;

/// How many entries make a page. Their messages about fill DEFLATE's window.
const PAGE: usize = 64;
/// The most pages that stay open. A screen of filtered rows may need one for each row.
const MAX_OPEN: usize = 96;
/// DEFLATE's fastest level.
const LEVEL: u8 = 1;

/// A journal's message, which reads the same on the shelf or off it.
#[derive(Clone)]
pub struct Kept(Place);

#[derive(Clone)]
enum Place {
    AtHand(Box<Message>),
    Shelved(Arc<Page>, usize),
}

struct Page {
    packed: Arc<Packed>,
    open: OnceLock<Box<[Message]>>,
}

/// Some messages, with their bytes deflated together.
pub struct Packed {
    envelopes: Box<[(Message, Lengths)]>,
    bytes: Box<[u8]>,
}

/// How many of a page's bytes are one message's.
#[derive(Clone, Copy)]
enum Lengths {
    /// Its SIP is what was on the wire.
    Plain(u32),
    NotSip(u32),
    /// Those of the wire, and then those of the SIP.
    Both(u32, u32),
}

impl Kept {
    /// All but `wire` and `sip`, which may be missing. It opens no page.
    #[inline]
    pub fn envelope(&self) -> &Message {
        match &self.0 {
            Place::AtHand(message) => message,
            Place::Shelved(page, at) => &page.packed.envelopes[*at].0,
        }
    }
}

impl From<Message> for Kept {
    fn from(message: Message) -> Self {
        Self(Place::AtHand(Box::new(message)))
    }
}

impl Deref for Kept {
    type Target = Message;

    #[inline]
    fn deref(&self) -> &Message {
        match &self.0 {
            Place::AtHand(message) => message,
            Place::Shelved(page, at) => page.message(*at),
        }
    }
}

/// A message that is changed leaves the shelf.
impl DerefMut for Kept {
    fn deref_mut(&mut self) -> &mut Message {
        match self {
            Self(Place::AtHand(message)) => message,
            shelved => {
                *shelved = Message::clone(shelved).into();
                shelved
            }
        }
    }
}

impl fmt::Debug for Kept {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl Serialize for Kept {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Kept {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Message::deserialize(deserializer).map(Self::from)
    }
}

impl Page {
    fn closed(packed: Arc<Packed>) -> Arc<Self> {
        Arc::new(Self { packed, open: OnceLock::new() })
    }

    #[cold]
    fn message(&self, at: usize) -> &Message {
        &self.open.get_or_init(|| self.packed.messages())[at]
    }
}

impl Packed {
    /// A message's length is limited to far less than 32 bits hold.
    pub fn of<'a>(messages: impl Iterator<Item = &'a Message>) -> Self {
        let (mut bytes, mut envelopes, nothing) = (Vec::new(), Vec::new(), Arc::<[u8]>::default());
        for message in messages {
            let mut add = |part: &[u8]| {
                bytes.extend_from_slice(part);
                part.len() as u32
            };
            let lengths = match (add(&message.wire), &message.sip) {
                (wire, None) => Lengths::NotSip(wire),
                (wire, Some(sip)) if *sip.bytes() == *message.wire => Lengths::Plain(wire),
                (wire, Some(sip)) => Lengths::Both(wire, add(sip.bytes())),
            };
            envelopes.push((Message { wire: Arc::clone(&nothing), sip: None, ..message.clone() }, lengths));
        }
        Self { envelopes: envelopes.into(), bytes: compress_to_vec(&bytes, LEVEL)[..].into() }
    }

    pub fn messages(&self) -> Box<[Message]> {
        let bytes = decompress_to_vec(&self.bytes).unwrap_or_default();
        let mut rest = &bytes[..];
        let mut next = |length: u32| rest.split_off(..length as usize).unwrap_or_default();
        let restored = |(envelope, lengths): &(Message, Lengths)| {
            let (wire, sip) = match *lengths {
                Lengths::NotSip(wire) => (next(wire).into(), None),
                Lengths::Both(wire, sip) => (next(wire).into(), Some(sip::Message::parse(next(sip)))),
                Lengths::Plain(wire) => {
                    let sip = sip::Message::parse(next(wire));
                    (sip.shared_bytes(), Some(sip))
                }
            };
            Message { wire, sip, ..envelope.clone() }
        };
        self.envelopes.iter().map(restored).collect()
    }
}

/// The pages of a journal's first entries.
#[derive(Default)]
pub struct Shelf(Vec<Arc<Page>>);

impl fmt::Debug for Shelf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Shelf({} pages)", self.0.len())
    }
}

impl Shelf {
    /// Takes the whole pages before `end` that it does not have yet, and closes all if too many are open.
    pub fn tidy(&mut self, entries: &mut [Entry], end: EntryId) {
        for number in self.0.len()..end.min(entries.len()) / PAGE {
            let entries = &mut entries[span(number)];
            let page = Page::closed(Arc::new(Packed::of(entries.iter().filter_map(Entry::message))));
            kept(entries).zip(0..).for_each(|(message, at)| message.0 = Place::Shelved(Arc::clone(&page), at));
            self.0.push(page);
        }
        if self.open() <= MAX_OPEN {
            return;
        }
        for (number, page) in self.0.iter_mut().enumerate().filter(|(_, page)| page.open.get().is_some()) {
            *page = Page::closed(Arc::clone(&page.packed));
            for message in kept(&mut entries[span(number)]) {
                if let Place::Shelved(own, _) = &mut message.0 {
                    *own = Arc::clone(page);
                }
            }
        }
    }

    fn open(&self) -> usize {
        self.0.iter().filter(|page| page.open.get().is_some()).count()
    }
}

fn span(page: usize) -> Range<EntryId> {
    page * PAGE..(page + 1) * PAGE
}

fn kept(entries: &mut [Entry]) -> impl Iterator<Item = &mut Kept> {
    entries.iter_mut().filter_map(|entry| if let Record::Message(kept) = &mut entry.record { Some(kept) } else { None })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::packet::{Flow, Transport};
    use crate::base::time::Time;
    use crate::journal::{Journal, Party, file};

    /// Plain SIP, folded SIP with a byte that is not UTF-8, SIP that was compressed, bytes that are no SIP, and notes.
    fn journal(entries: usize) -> Journal {
        let [src, dst] = ["192.0.2.10:5060", "192.0.2.1:5060"].map(|end| end.parse().unwrap());
        let mut journal = Journal::default();
        for n in 0..entries {
            let text = format!("OPTIONS sip:a SIP/2.0\r\nCall-ID: {n}\r\n\r\n").into_bytes();
            let folded = [&text[..text.len() - 2], b" \xff\r\n\r\n"].concat();
            let (wire, sip) = match n % 6 {
                0 => (text.clone(), Some(text)),
                1 => (folded.clone(), Some(folded)),
                2 => (vec![0xf8, n as u8], Some(text)),
                3 => (vec![n as u8; n % 7], None),
                4 => (Vec::new(), Some(Vec::new())),
                _ => {
                    journal.note(Time::ZERO, None, n.to_string());
                    continue;
                }
            };
            let message = Message::new(Flow { transport: Transport::Udp, src, dst }, Party::Ue, wire);
            let message = Message { sip: sip.map(sip::Message::parse), frame: Some(n as u64), ..message };
            journal.write(Time::ZERO, Record::Message(message.into()));
        }
        journal
    }

    #[test]
    fn a_shelved_journal_is_saved_as_the_same_bytes() {
        let mut journal = journal(3 * PAGE + 5);
        let before = file::to_bytes(&journal).unwrap();
        [0, PAGE + 1, PAGE, usize::MAX].into_iter().for_each(|end| journal.shelve(end));
        assert_eq!((journal.shelf.0.len(), journal.shelf.open()), (3, 0));
        assert!(file::to_bytes(&journal).unwrap() == before);
    }

    #[test]
    fn pages_open_only_for_the_bytes_and_close_again() {
        let mut journal = journal((MAX_OPEN + 1) * PAGE);
        journal.shelve(usize::MAX);
        assert_eq!((journal.label(66), journal.row_of(66), journal.shelf.open()), ("frame 66".into(), Some(66), 0));
        journal.write(Time::ZERO, Record::Matched { entry: 6, step: "4".into() });
        assert_eq!(journal.messages().count(), (0..journal.next_id() - 1).filter(|n| n % 6 != 5).count());
        assert_eq!(journal.shelf.open(), MAX_OPEN + 1);
        journal.shelve(0);
        assert_eq!(journal.shelf.open(), 0);
        let call_id = |id| journal.message(id)?.sip.as_ref()?.call_id();
        assert_eq!((journal.label(6), call_id(6), call_id(66)), ("step 4".into(), Some("6"), Some("66")));
        assert_eq!(journal.shelf.open(), 1);
    }
}
