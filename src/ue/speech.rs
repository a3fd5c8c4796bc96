//! The phone's media: when it is told to speak, it sends a second of RTP that ends with the key 5 (RFC 4733).

use std::net::SocketAddr;
use std::time::Duration;

use rtp_types::RtpPacketBuilder;

use super::Phone;
use super::defects::Quirk;
use crate::base::packet::{Flow, Output, Packet, Transport};
use crate::base::time::Time;
use crate::ims::media::{Agreed, Negotiation, Writer};
use crate::sip::Message;

const PACKETS_A_SECOND: u32 = 50;
/// The last packets, in which the key is held. The end of the event is the last three of them.
const KEY_PACKETS: u32 = 7;
/// Silence in PCMU, and nothing that another codec could play.
const FRAME: [u8; 160] = [0xff; 160];

#[derive(Default)]
pub struct Speech {
    /// That of the latest call.
    call_id: String,
    negotiation: Negotiation,
    /// When the next packet is due, and how many are left.
    next: Option<(Time, u32)>,
    sequence: u16,
    was_held: bool,
}

impl Speech {
    pub fn observe(&mut self, writer: Writer, message: &Message) {
        let Some(call_id) = message.call_id() else { return };
        if message.is("INVITE") && message.to_tag().is_none() {
            *self = Self { call_id: call_id.into(), ..Self::default() };
        }
        if call_id == self.call_id {
            self.negotiation.observe(writer, message);
            self.was_held |= self.negotiation.agreed().is_some_and(|agreed| !agreed.ue_may_send());
        }
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.next.map(|(due, _)| due)
    }
}

/// Whether a packet is RTP or RTCP, by its version. The phone does not listen.
pub fn is_media(packet: &Packet) -> bool {
    matches!(packet, Packet::Data { flow, bytes } if flow.transport == Transport::Udp && matches!(bytes[..], [0x80..0xc0, ..]))
}

impl Phone {
    pub(super) fn speak(&mut self) {
        let is_mute = self.has(Quirk::Mute) || self.has(Quirk::MuteAfterHold) && self.speech.was_held;
        self.speech.next = (!is_mute).then_some((self.now, PACKETS_A_SECOND));
    }

    pub(super) fn tick_speech(&mut self) {
        while let Some((due, left)) = self.speech.next.take_if(|(due, _)| *due <= self.now) {
            let may_send = |agreed: &Agreed| agreed.ue_may_send() || self.has(Quirk::SpeaksOnHold);
            let Some(agreed) = self.speech.negotiation.agreed().filter(may_send) else { return };
            self.speech.sequence = self.speech.sequence.wrapping_add(1);
            self.speech.next = (left > 1).then(|| (due + Duration::from_secs(1) / PACKETS_A_SECOND, left - 1));
            let Some(bytes) = self.rtp(&agreed, due, left) else { return };
            // Its media goes to the P-CSCF's host and to no other.
            let src = SocketAddr::new(self.setup.local.ip(), agreed.ue.port);
            let dst = SocketAddr::new(self.setup.pcscf.ip(), agreed.net.port);
            if agreed.net.address == Some(dst.ip()) {
                let flow = Flow { transport: Transport::Udp, src, dst };
                self.endpoint.wire.ask(Output::Send(Packet::Data { flow, bytes }));
            }
        }
    }

    fn rtp(&self, Agreed { ue, net }: &Agreed, due: Time, left: u32) -> Option<Vec<u8>> {
        let shared =
            || net.payloads.iter().filter(|theirs| ue.payloads.iter().any(|own| own.encoding == theirs.encoding));
        let voice = shared().find(|format| !format.is_telephone_event())?;
        let step = voice.clock / PACKETS_A_SECOND;
        let timestamp_of = |frames_ago: u32| ((due.0 / 20_000) as u32).wrapping_sub(frames_ago).wrapping_mul(step);
        let mut timestamp = timestamp_of(0);
        let event = shared().find(|format| format.is_telephone_event() && format.clock == voice.clock);
        let (number, payload) = match event.filter(|_| left <= KEY_PACKETS) {
            Some(event) => {
                let held = KEY_PACKETS - left;
                // Every packet of an event has the timestamp of its beginning.
                timestamp = timestamp_of(held);
                let duration = (((held + 1).min(KEY_PACKETS - 2) * step) as u16).to_be_bytes();
                (event.number, vec![5, if left <= 3 { 0x8a } else { 0x0a }, duration[0], duration[1]])
            }
            None if self.has(Quirk::WrongPayloadType) => (35, FRAME.into()),
            None => (voice.number, FRAME.into()),
        };
        let is_first = left == PACKETS_A_SECOND || left == KEY_PACKETS && event.is_some();
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new().payload_type(number).marker_bit(is_first);
        let packet = packet.ssrc(ue.port.into()).sequence_number(self.speech.sequence).timestamp(timestamp);
        packet.payload(&payload).write_vec().ok()
    }
}
