//! TCP connections for SIP that were asked for and never accepted.

use std::net::IpAddr;

use super::causes;
use super::copies::SAME_PACKET;
use super::table::Table;
use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::journal::Party;

/// The most connections that are waited for.
const MAX_WAITING: usize = 1024;

pub struct Unaccepted {
    pub flow: Flow,
    pub from: Party,
    in_esp: bool,
    frames: [u64; 2],
    count: usize,
    latest: Time,
    /// The frame of the RST that refused it.
    refused: Option<u64>,
}

impl Unaccepted {
    /// The capture may end before the answer to a single SYN.
    fn has_failed(&self) -> bool {
        self.count > 1 || self.refused.is_some()
    }

    pub fn frames(&self) -> String {
        match self.frames {
            [first, last] if first == last => format!("frame {first}"),
            [first, last] => format!("frames {first} to {last}"),
        }
    }

    pub fn sentence(&self) -> String {
        let (asker, asked) = if self.from == Party::Ue { ("UE", "P-CSCF") } else { ("P-CSCF", "UE") };
        let (syns, esp) = (causes::some(self.count, "TCP SYN"), if self.in_esp { " under ESP" } else { "" });
        let frames = self.frames();
        let answer =
            self.refused.map_or("answered none".to_owned(), |frame| format!("refused with RST (frame {frame})"));
        format!("The {asker} sent {syns}{esp} to {} ({frames}), and the {asked} {answer}.", self.flow.dst)
    }

    pub fn advice(&self) -> &'static str {
        match self.in_esp && self.refused.is_none() {
            true => {
                "Check that it listens for TCP on its protected port, and that its SAs and policies cover TCP as well as UDP."
            }
            false => "Check that it listens for TCP on that port, and that no firewall is in the way.",
        }
    }
}

#[derive(Default)]
pub struct Connections {
    waiting: Table<Flow, Unaccepted>,
    /// The latest flow that each host has asked for.
    latest: Table<IpAddr, Flow>,
}

impl Connections {
    /// Gives those that there is no more room to wait for.
    pub fn asked(&mut self, flow: Flow, from: Party, in_esp: bool, frame: u64, time: Time) -> Vec<Unaccepted> {
        let first = || Unaccepted { flow, from, in_esp, frames: [frame; 2], count: 1, latest: time, refused: None };
        let waiting = self.waiting.entry(flow, first);
        if time - waiting.latest > SAME_PACKET {
            (waiting.count, waiting.latest, waiting.frames[1]) = (waiting.count + 1, time, frame);
        }
        *self.latest.entry(flow.src.ip(), || flow) = flow;
        self.latest.shed(MAX_WAITING);
        self.waiting.shed(MAX_WAITING).into_iter().filter(Unaccepted::has_failed).collect()
    }

    /// Something has come back on the connection, or gone through it.
    pub fn accepted(&mut self, flow: Flow) {
        self.waiting.remove(&flow);
        self.waiting.remove(&flow.reversed());
    }

    pub fn reset(&mut self, flow: Flow, frame: u64) {
        if let Some(waiting) = self.waiting.get(&flow.reversed()) {
            waiting.refused.get_or_insert(frame);
        }
    }

    /// The latest connection that a host has asked for, if that failed.
    pub fn of(&mut self, host: IpAddr) -> Option<&Unaccepted> {
        let flow = *self.latest.get(&host)?;
        self.waiting.get(&flow).map(|waiting| &*waiting).filter(|waiting| waiting.has_failed())
    }

    pub fn finish(&mut self) -> Vec<Unaccepted> {
        self.waiting.drain().into_iter().filter(Unaccepted::has_failed).collect()
    }
}
