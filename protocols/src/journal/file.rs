//! The journal as a file: a line of JSON for the header, then one for each entry.
//!
//! A line is written whole and at once, so a kill can tear only the last.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, Read, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Entry, Header, Note, Record};
use crate::base::time::Time;
use crate::sigcomp::{Change, StateId, StateItem};

/// The newest journal format. Format 2 added intents and progress, so a file of format 1 is read as it is.
pub const FORMAT: u32 = 2;
/// The longest line that is read.
const MAX_LINE: u64 = 16 << 20;

const MAGIC: &[u8] = br#"{"sigladder":"journal""#;

pub fn is_journal(start: &[u8]) -> bool {
    start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start).starts_with(MAGIC)
}

#[derive(Serialize, Deserialize)]
struct FirstLine<H> {
    sigladder: String,
    format: u32,
    header: H,
}

/// An entry, less what can be had from the lines before it.
#[derive(Serialize, Deserialize)]
struct Line {
    time: Time,
    record: Record,
    /// The message's SIP is its wire bytes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    plain: bool,
    /// The state that its SigComp run read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    reads: Vec<StateId>,
    /// Those of them that no earlier line holds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    states: Vec<Arc<StateItem>>,
}

fn dictionaries() -> impl Iterator<Item = &'static Arc<StateItem>> {
    [StateItem::sip_dictionary(), StateItem::presence_dictionary()].into_iter()
}

fn created(record: &Record) -> impl Iterator<Item = &Arc<StateItem>> {
    let events = if let Record::States { events, .. } = record { &events[..] } else { &[] };
    events.iter().filter_map(|event| if let Change::Created { item, .. } = &event.change { Some(item) } else { None })
}

pub struct Writer<W> {
    out: W,
    stored: HashSet<StateId>,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, header: &Header) -> io::Result<Self> {
        let mut writer = Self { out, stored: dictionaries().map(|item| item.id()).collect() };
        writer.line(&FirstLine { sigladder: "journal".into(), format: FORMAT, header })?;
        Ok(writer)
    }

    pub fn append(&mut self, entry: &Entry) -> io::Result<()> {
        let mut line = Line {
            time: entry.time,
            record: entry.record.clone(),
            plain: false,
            reads: Vec::new(),
            states: Vec::new(),
        };
        self.stored.extend(created(&entry.record).map(|item| item.id()));
        if let Record::Message(message) = &mut line.record {
            let message = &mut **message;
            line.plain = message.sip.take_if(|sip| *sip.bytes() == *message.wire).is_some();
            if let Some(sigcomp) = &mut message.sigcomp {
                line.states = std::mem::take(&mut sigcomp.replay.states);
                line.reads = line.states.iter().map(|item| item.id()).collect();
                line.states.retain(|item| self.stored.insert(item.id()));
            }
        }
        self.line(&line)
    }

    fn line(&mut self, value: &impl Serialize) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(value)?;
        bytes.push(b'\n');
        self.out.write_all(&bytes)
    }
}

/// A whole journal as a file's bytes.
pub fn to_bytes(journal: &super::Journal) -> io::Result<Vec<u8>> {
    let mut writer = Writer::new(Vec::new(), &journal.header)?;
    journal.entries().iter().try_for_each(|entry| writer.append(entry))?;
    Ok(writer.out)
}

/// Gives each entry in order. A line that cannot be read gives a note in its place, so that the
/// others keep their numbers.
pub struct Reader<R> {
    input: Option<R>,
    pub header: Header,
    /// What was wrong with the first line that could not be read.
    pub damage: Option<String>,
    stored: HashMap<StateId, Arc<StateItem>>,
    number: usize,
    time: Time,
}

impl<R: BufRead> Reader<R> {
    pub fn new(mut input: R) -> Result<Self, String> {
        let line = read_line(&mut input).map_err(|error| error.to_string())?;
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        let unreadable = |error| format!("line 1 is not the header of a journal: {error}");
        let first: FirstLine<serde_json::Value> = serde_json::from_slice(line).map_err(unreadable)?;
        if !(1..=FORMAT).contains(&first.format) {
            return Err(format!(
                "this journal has format {}; this sigladder reads up to format {FORMAT}",
                first.format
            ));
        }
        let header = serde_json::from_value(first.header).map_err(unreadable)?;
        let stored = dictionaries().map(|item| (item.id(), item.clone())).collect();
        Ok(Self { input: Some(input), header, damage: None, stored, number: 1, time: Time::ZERO })
    }

    fn entry(&mut self, bytes: &[u8]) -> Result<Entry, String> {
        let Line { time, mut record, plain, reads, states } =
            serde_json::from_slice(bytes).map_err(|error| match bytes.last() {
                Some(b'\n') => format!("is damaged ({error})"),
                _ => "is torn: the file ends in the middle of it".to_owned(),
            })?;
        self.stored.extend(states.iter().chain(created(&record)).map(|item| (item.id(), item.clone())));
        if let Record::Message(message) = &mut record {
            if plain {
                message.sip = Some(crate::sip::Message::parse(&message.wire));
            }
            if let Some(sigcomp) = &mut message.sigcomp {
                sigcomp.replay.states = reads.iter().filter_map(|id| self.stored.get(id).cloned()).collect();
            }
        }
        self.time = time;
        Ok(Entry { time, record })
    }
}

fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    if input.take(MAX_LINE).read_until(b'\n', &mut line)? as u64 == MAX_LINE {
        return Err(io::Error::other(format!("it is longer than the limit of {MAX_LINE} bytes")));
    }
    Ok(line)
}

impl<R: BufRead> Iterator for Reader<R> {
    type Item = Entry;

    fn next(&mut self) -> Option<Entry> {
        let read = loop {
            self.number += 1;
            match read_line(self.input.as_mut()?) {
                Ok(line) if line.is_empty() => return None,
                Ok(line) if line.trim_ascii().is_empty() => {}
                Ok(line) => break self.entry(&line),
                Err(error) => {
                    self.input = None;
                    break Err(format!("cannot be read: {error}"));
                }
            }
        };
        Some(read.unwrap_or_else(|cause| {
            let text = format!("line {} of the journal {cause}", self.number);
            self.damage.get_or_insert_with(|| text.clone());
            Entry { time: self.time, record: Record::Note(Note { step: None, text }) }
        }))
    }
}

/// Bytes as a string if they are UTF-8, and otherwise as `{"hex": "…"}`.
pub(super) mod bytes {
    use std::borrow::Cow;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum Written<'a> {
        Text(Cow<'a, str>),
        Hex {
            #[serde(with = "hex")]
            hex: Vec<u8>,
        },
    }

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        str::from_utf8(bytes)
            .map_or_else(|_| Written::Hex { hex: bytes.to_vec() }, |text| Written::Text(text.into()))
            .serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>, T: From<Vec<u8>>>(deserializer: D) -> Result<T, D::Error> {
        Ok(T::from(match Written::deserialize(deserializer)? {
            Written::Text(text) => text.into_owned().into_bytes(),
            Written::Hex { hex } => hex,
        }))
    }
}

/// A SIP message as its bytes.
pub(super) mod sip {
    use serde::{Deserializer, Serializer};

    use crate::sip::Message;

    pub fn serialize<S: Serializer>(message: &Option<Message>, serializer: S) -> Result<S::Ok, S::Error> {
        super::bytes::serialize(message.as_ref().map_or(&[], Message::bytes), serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Message>, D::Error> {
        super::bytes::deserialize::<_, Vec<u8>>(deserializer).map(|bytes| Some(Message::parse(bytes)))
    }
}
