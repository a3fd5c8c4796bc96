//! The audio streams that are in force in a call, from the offers and answers in its messages (RFC 3264).

use crate::ims::sdp::{Description, Stream};
use crate::sip::Message;

/// Who sent a message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Writer {
    Ue,
    Net,
}

/// What an offer and its answer have settled.
#[derive(Clone, PartialEq)]
pub struct Agreed {
    pub ue: Stream,
    pub net: Stream,
}

impl Agreed {
    pub fn ue_may_send(&self) -> bool {
        self.ue.sends && self.net.receives
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Early,
    Confirmed,
    Over,
}

/// Each array has the UE's, then the network's.
#[derive(Default)]
pub struct Negotiation {
    stage: Stage,
    /// None for a side that has no audio stream.
    streams: [Option<Stream>; 2],
    /// An offer in a request that has not been accepted yet, with that request's CSeq.
    offers: [Option<(u32, Option<Stream>)>; 2],
    /// Whether a response to INVITE has had an offer, whose answer is due by the ACK.
    awaits_ack: bool,
}

impl Negotiation {
    pub fn observe(&mut self, writer: Writer, message: &Message) {
        let Some(cseq) = message.cseq() else { return };
        let (own, other) = (writer as usize, 1 - writer as usize);
        let described = Description::of(message.body()).map(|description| description.stream());
        match (cseq.method, message.status()) {
            ("BYE", None) => self.stage = Stage::Over,
            ("INVITE", Some(300..)) if self.stage == Stage::Early => self.stage = Stage::Over,
            ("INVITE" | "UPDATE" | "PRACK", None) => {
                self.offers[own] = described.map(|stream| (cseq.number, stream)).or(self.offers[own].take());
            }
            ("INVITE" | "UPDATE" | "PRACK", Some(status)) => {
                if cseq.method == "INVITE" && status / 100 == 2 {
                    self.stage = Stage::Confirmed;
                }
                let is_settled = status >= 200 || described.is_some();
                let offer = self.offers[other].take_if(|(number, _)| *number == cseq.number && is_settled);
                if status < 300 {
                    self.awaits_ack |= cseq.method == "INVITE" && offer.is_none() && described.is_some();
                    offer.into_iter().for_each(|(_, stream)| self.streams[other] = stream);
                    described.into_iter().for_each(|stream| self.streams[own] = stream);
                }
            }
            ("ACK", None) => {
                self.awaits_ack = false;
                described.into_iter().for_each(|stream| self.streams[own] = stream);
            }
            _ => {}
        }
    }

    /// Whether an offer awaits its answer, which its media may overtake (RFC 3264, 5.1).
    pub fn is_changing(&self) -> bool {
        self.awaits_ack || self.offers.iter().any(Option::is_some)
    }

    pub fn is_over(&self) -> bool {
        self.stage == Stage::Over
    }

    pub fn agreed(&self) -> Option<Agreed> {
        let [ue, net] = self.streams.clone();
        Some(Agreed { ue: ue?, net: net? }).filter(|_| !self.is_over())
    }
}
