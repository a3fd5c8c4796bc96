//! The audio stream of one call: the UE's RTP goes back to it under our own source, with RTCP beside it.

use std::net::SocketAddr;
use std::time::Duration;

use rtcp_types::{
    Bye, Compound, ReceiverReport, RtcpPacketWriter, RtcpPacketWriterExt, Sdes, SdesChunk, SdesItem, SenderReport,
};
use rtp_types::{RtpPacket, RtpPacketBuilder};

use super::negotiation::Agreed;
use super::reception::Reception;
use super::report::{Counts, MediaEvent};
use crate::base::rng::Rng;
use crate::base::time::Time;

/// The least interval of RFC 3550, 6.2. The first report goes after half of it.
const RTCP_INTERVAL: Duration = Duration::from_secs(5);
/// How long packets under the old offer and answer may still come (RFC 3264, 8.3).
const GRACE: Duration = Duration::from_millis(500);
/// A long call is counted in stretches of this length.
const STRETCH: Duration = Duration::from_secs(60);
/// The most telephone events of one stretch that are told.
const MAX_EVENTS: usize = 128;

/// Which of a stream's two ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    Rtp,
    Rtcp,
}

pub struct Echo {
    pub agreed: Agreed,
    /// When the last offer had its answer. None while one awaits it.
    settled_at: Option<Time>,
    /// The ports that the UE's RTP and RTCP last came from.
    heard_from: [Option<u16>; 2],
    reception: Option<Reception>,
    ssrc: u32,
    sequence: u16,
    /// The packets and the payload octets that we have sent.
    sent: (u32, u32),
    /// The time, the timestamp and the clock rate of the last of them.
    last_sent: Option<(Time, u32, u32)>,
    pub rtcp_at: Time,
    has_reported: bool,
    counts: Counts,
    counted_from: Time,
    has_started: bool,
    /// The timestamp of the last telephone event that was told, and how many this stretch has had.
    told: (Option<u32>, usize),
    pub events: Vec<MediaEvent>,
}

impl Echo {
    pub fn new(now: Time, agreed: Agreed, rng: &mut Rng) -> Self {
        Self {
            agreed,
            settled_at: Some(now),
            heard_from: [None; 2],
            reception: None,
            ssrc: rng.u64() as u32,
            sequence: rng.u64() as u16,
            sent: (0, 0),
            last_sent: None,
            rtcp_at: now + RTCP_INTERVAL / 2,
            has_reported: false,
            counts: Counts::default(),
            counted_from: now,
            has_started: false,
            told: (None, 0),
            events: Vec::new(),
        }
    }

    pub fn agree(&mut self, now: Time, agreed: Agreed, is_changing: bool) {
        self.settled_at = self.settled_at.or(Some(now)).filter(|_| !is_changing);
        if agreed != self.agreed {
            self.end_stretch(now);
            self.heard_from = if agreed.ue.port == self.agreed.ue.port { self.heard_from } else { [None; 2] };
            (self.agreed, self.settled_at, self.has_started) = (agreed, self.settled_at.map(|_| now), false);
        }
    }

    /// Tells the counts, unless nothing came and too little time has passed for that to mean anything.
    pub fn end_stretch(&mut self, now: Time) {
        let (counts, span) = (std::mem::take(&mut self.counts), now - self.counted_from);
        if counts.received > 0 || span >= 2 * GRACE {
            let (milliseconds, may_send) = (span.as_millis() as u64, self.agreed.ue_may_send());
            self.events.push(MediaEvent::Counted(Counts { milliseconds, may_send, ..counts }));
        }
        (self.counted_from, self.told.1) = (now, 0);
    }

    /// Whether a packet from this port of the UE is known to be of this stream.
    pub fn has_port(&self, port: u16) -> bool {
        let ue = &self.agreed.ue;
        ue.port == port || ue.rtcp_port == Some(port) || self.heard_from.contains(&Some(port))
    }

    /// The port of the UE's SDP. If that names another host, as behind a NAT, the port that its packets come from.
    pub fn destination(&self, channel: Channel, phone: SocketAddr) -> Option<SocketAddr> {
        let Agreed { ue, net } = &self.agreed;
        let named = match channel {
            Channel::Rtp => ue.port,
            Channel::Rtcp => net.rtcp_port.and(ue.rtcp_port)?,
        };
        let port = if ue.address == Some(phone.ip()) { named } else { self.heard_from[channel as usize]? };
        Some(SocketAddr::new(phone.ip(), port))
    }

    /// Counts a packet of the UE's, and gives its echo if we may send.
    pub fn receive_rtp(&mut self, now: Time, port: u16, bytes: &[u8]) -> Option<Vec<u8>> {
        let packet = RtpPacket::parse(bytes).ok().filter(|packet| packet.ssrc() != self.ssrc)?;
        if now - self.counted_from >= STRETCH {
            self.end_stretch(now);
        }
        self.heard_from[Channel::Rtp as usize] = Some(port);
        self.reception.take_if(|reception| reception.ssrc != packet.ssrc());
        let reception = self.reception.get_or_insert_with(|| Reception::new(packet.ssrc(), packet.sequence_number()));
        self.counts.received += 1;
        self.counts.lost += reception.count(packet.sequence_number());
        // A packet with no payload only keeps a NAT open (RFC 6263, 4).
        let is_judged = self.settled_at.is_some_and(|at| now - at > GRACE) && !packet.payload().is_empty();
        let Agreed { ue, net } = &self.agreed;
        let Some(format) = net.payloads.iter().find(|format| format.number == packet.payload_type()) else {
            self.counts.foreign_type = self.counts.foreign_type.or(is_judged.then(|| packet.payload_type()));
            return None;
        };
        self.counts.forbidden += u64::from(is_judged && !self.agreed.ue_may_send());
        let is_echoed = self.agreed.ue_may_send() && net.sends && ue.receives;
        if !format.is_telephone_event() {
            self.counts.jitter_ms = reception.time(now, packet.timestamp(), format.clock);
            if (is_judged || self.agreed.ue_may_send()) && !std::mem::replace(&mut self.has_started, true) {
                self.events.push(MediaEvent::Started { encoding: format.encoding.clone(), is_echoed });
            }
        } else if let &[code, 0x80..=0xff, high, low, ..] = packet.payload()
            // The end of an event is sent three times (RFC 4733, 2.5.1.4).
            && self.told.0.replace(packet.timestamp()) != Some(packet.timestamp())
            && self.told.1 < MAX_EVENTS
        {
            let milliseconds = u32::from(u16::from_be_bytes([high, low])) * 1000 / format.clock.max(1);
            self.events.push(MediaEvent::Dtmf { code, milliseconds });
            self.told.1 += 1;
        }
        // Each side sends with the other's numbers (RFC 3264, 5.1).
        let alike = ue.payloads.iter().filter(|theirs| is_echoed && theirs.encoding == format.encoding);
        let theirs = alike.max_by_key(|theirs| theirs.number == format.number)?;
        self.sequence = self.sequence.wrapping_add(1);
        self.sent = (self.sent.0.wrapping_add(1), self.sent.1.wrapping_add(packet.payload().len() as u32));
        self.last_sent = Some((now, packet.timestamp(), format.clock));
        self.counts.echoed += 1;
        let echo = RtpPacketBuilder::<&[u8], &[u8]>::new().payload_type(theirs.number).marker_bit(packet.marker_bit());
        let echo = echo.ssrc(self.ssrc).sequence_number(self.sequence).timestamp(packet.timestamp());
        echo.payload(packet.payload()).write_vec().ok()
    }

    pub fn receive_rtcp(&mut self, now: Time, port: u16, bytes: &[u8]) {
        // A compound packet begins with a sender or a receiver report (RFC 3550, 6.1).
        let &[0x80..0xc0, kind @ (200 | 201), _, _, _, _, _, _, ref rest @ ..] = bytes else { return };
        self.heard_from[Channel::Rtcp as usize] = Some(port);
        self.counts.rtcp += 1;
        if let (200, Some(&ntp), Some(reception)) = (kind, rest.first_chunk(), &mut self.reception) {
            reception.note_sender_report(now, u64::from_be_bytes(ntp));
        }
    }

    /// Our next compound RTCP packet. It goes on during a hold (RFC 3264, 5.1).
    pub fn rtcp(&mut self, now: Time, name: &str, is_last: bool) -> Option<Vec<u8>> {
        self.rtcp_at = now + RTCP_INTERVAL;
        // One who has sent nothing sends no BYE (RFC 3550, 6.3.7).
        let had_sent = std::mem::replace(&mut self.has_reported, true) || self.last_sent.is_some();
        if is_last && !had_sent {
            return None;
        }
        let block = self.reception.as_mut().map(|reception| reception.block(now));
        let compound = match self.last_sent.filter(|(at, ..)| now - *at < 2 * RTCP_INTERVAL) {
            Some((at, timestamp, clock)) => {
                // The elapsed time may stand in for the wallclock (RFC 3550, 6.4.1).
                let report = SenderReport::builder(self.ssrc)
                    .ntp_timestamp((now.seconds() * 2f64.powi(32)) as u64)
                    .rtp_timestamp(timestamp.wrapping_add(((now - at).as_secs_f64() * f64::from(clock)) as u32))
                    .packet_count(self.sent.0)
                    .octet_count(self.sent.1);
                Compound::builder().add_packet(block.into_iter().fold(report, |it, block| it.add_report_block(block)))
            }
            None => {
                let report = ReceiverReport::builder(self.ssrc);
                Compound::builder().add_packet(block.into_iter().fold(report, |it, block| it.add_report_block(block)))
            }
        };
        let chunk = SdesChunk::builder(self.ssrc).add_item(SdesItem::builder(SdesItem::CNAME, name));
        let compound = compound.add_packet(Sdes::builder().add_chunk(chunk));
        let compound = if is_last { compound.add_packet(Bye::builder().add_source(self.ssrc)) } else { compound };
        let mut bytes = vec![0; compound.calculate_size().ok()?];
        compound.write_into(&mut bytes).ok().map(|_| bytes)
    }
}
