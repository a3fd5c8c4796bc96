//! The frames that a journal's entries were on the wire.

use std::collections::HashMap;
use std::time::Duration;

use super::synthesis::Synthesis;
use crate::base::order::Order as _;
use crate::base::packet::{Packet, Transport};
use crate::ims::esp;
use crate::journal::{Entry, EntryId, Journal, Record};

/// An Ethernet frame.
pub struct Frame {
    /// Since 1970.
    pub time: Duration,
    pub bytes: Vec<u8>,
    /// The messages that it completes, and its rejection.
    pub entries: Vec<EntryId>,
}

/// An ESP packet of ours is written down later than its datagram, and must not fall behind one that went in clear.
fn in_order_of_sending(journal: &Journal) -> Vec<(EntryId, &Entry)> {
    let (mut all, mut datagrams) = (Vec::from_iter(journal.entries().iter().enumerate()), HashMap::new());
    for (id, message) in journal.messages().filter(|(_, message)| message.flow.transport == Transport::Udp) {
        datagrams.extend(message.esp.map(|esp| ((message.flow.dst.ip(), esp.spi, esp.sequence), id)));
    }
    all.order_by_key(|&(id, entry)| {
        let Record::Esp { dst, bytes, .. } = &entry.record else { return id };
        let datagram = esp::Header::read(bytes).and_then(|header| datagrams.get(&(*dst, header.spi, header.sequence)));
        datagram.filter(|&&at| journal.entries()[at].time == entry.time).map_or(id, |&at| at.min(id))
    });
    all
}

/// ESP packets come as they were. If the journal has none, what they carried comes in clear.
pub fn frames(journal: &Journal, synthesis: &mut Synthesis) -> Vec<Frame> {
    let keeps_esp = journal.entries().iter().any(|entry| matches!(entry.record, Record::Esp { .. }));
    let mut frames: Vec<Frame> = Vec::new();
    let (mut esp_frames, mut protected) = (HashMap::new(), Vec::new());
    // How much of each stream's next message has had a segment of its own.
    let mut written = HashMap::new();
    for (id, entry) in in_order_of_sending(journal) {
        let packet = match &entry.record {
            Record::Esp { src, dst, bytes } => {
                let key = esp::Header::read(bytes).map(|header| (*dst, header.spi, header.sequence));
                esp_frames.entry(key).or_insert(frames.len());
                Packet::Esp { src: *src, dst: *dst, bytes: bytes.clone() }
            }
            Record::Message(message) if message.about.dropped => continue,
            Record::Message(message) => match message.esp.filter(|_| keeps_esp) {
                Some(esp) => {
                    protected.push((id, (message.flow.dst.ip(), esp.spi, esp.sequence)));
                    continue;
                }
                None if message.is_unfinished => {
                    *written.entry(message.flow).or_insert(0) += message.wire.len();
                    Packet::Data { flow: message.flow, bytes: message.wire.to_vec() }
                }
                None => {
                    let rest = message.wire.get(written.remove(&message.flow).unwrap_or(0)..).unwrap_or_default();
                    Packet::Data { flow: message.flow, bytes: rest.to_vec() }
                }
            },
            Record::Rejected(_) if keeps_esp => {
                frames.last_mut().into_iter().for_each(|frame| frame.entries.push(id));
                continue;
            }
            _ => continue,
        };
        let time = Duration::from_micros(journal.header.started.saturating_add_signed(entry.time.0));
        let first = frames.len();
        frames.extend(synthesis.frames(&packet).into_iter().map(|bytes| Frame { time, bytes, entries: Vec::new() }));
        if let (Some(_), [.., last]) = (entry.message(), &mut frames[first..]) {
            last.entries.push(id);
        }
    }
    for (id, key) in protected {
        if let Some(frame) = esp_frames.get(&Some(key)).and_then(|&index| frames.get_mut(index)) {
            frame.entries.push(id);
        }
    }
    frames
}
