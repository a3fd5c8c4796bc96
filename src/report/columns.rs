//! The columns of a ladder, which every view takes from here so that all have the same.

use std::collections::HashMap;
use std::net::SocketAddr;

use super::model::{Arrow, Stroke, safe};
use super::nodes::Nodes;
use crate::journal::{Journal, Origin, Party, Record, Row};

/// The most hops in a row, and the most hosts, that are put in order. Any more follow as they appear.
const MAX_ORDERED: usize = 64;
/// The column of whoever else writes to the P-CSCF in a session.
const OTHER: &str = "Other";
const CORE: &str = "Core";

/// The hosts of a ladder: a capture's nodes or a session's, from the UE outwards.
#[derive(Default)]
pub struct Columns {
    is_capture: bool,
    /// Whether a session has a real core, whose column is then the third.
    has_core: bool,
    /// Whether a session has heard from another peer, whose column is then the next.
    has_other: bool,
    pub names: Vec<String>,
    places: HashMap<String, usize>,
    nodes: Nodes,
    /// The column of each address and port, as of this version of `nodes`.
    ends: (HashMap<SocketAddr, usize>, usize),
    /// How many entries `nodes` has seen.
    seen: usize,
}

impl Columns {
    pub fn new(origin: Origin) -> Self {
        let mut columns = Self { is_capture: origin == Origin::Capture, ..Self::default() };
        if !columns.is_capture {
            columns.between(["UE", "P-CSCF"].map(String::from), Stroke::Sent);
        }
        columns
    }

    pub(super) fn of_whole(journal: &Journal) -> Self {
        let mut columns = Self::new(journal.header.origin);
        columns.meet_hops(journal, 0);
        columns.meet_nodes(journal, usize::MAX);
        columns
    }

    /// How many columns, from the left, real messages pass between.
    pub fn real(&self) -> usize {
        if self.is_capture { self.names.len() } else { 2 + usize::from(self.has_core) + usize::from(self.has_other) }
    }

    pub fn has_met_all(&self, journal: &Journal) -> bool {
        !self.is_capture || self.seen == journal.next_id()
    }

    /// How many of a capture's entries have been searched for nodes.
    pub fn entries_met(&self) -> usize {
        self.seen
    }

    /// Learns a capture's nodes from at most so many more entries. True if the columns have changed.
    pub fn meet_nodes(&mut self, journal: &Journal, most: usize) -> bool {
        for entry in journal.entries().iter().skip(self.seen).take(if self.is_capture { most } else { 0 }) {
            self.seen += 1;
            match &entry.record {
                Record::Message(message) if message.repeat_of.is_none() => self.nodes.observe(message),
                Record::Correction(it) => journal.message(it.entry).into_iter().for_each(|it| self.nodes.observe(it)),
                Record::Rejected(packet) => {
                    [packet.src, packet.dst].into_iter().for_each(|host| self.nodes.meet_host(host))
                }
                _ => {}
            }
        }
        if self.ends.1 == self.nodes.version {
            return false;
        }
        let layout = self.nodes.layout();
        self.ends = (layout.columns, self.nodes.version);
        std::mem::replace(&mut self.names, layout.names) != self.names
    }

    /// Gives a column to the hosts of the hops from this row on, which may move the others. Whichever
    /// way a message travels, each new host stands just behind its neighbour that is nearest to the UE.
    pub fn meet_hops(&mut self, journal: &Journal, from: usize) {
        let is_other = |row: &Row| match journal.get(row.entry).map(|entry| &entry.record) {
            Some(Record::Message(message)) => message.peer() == Party::Other,
            Some(Record::Rejected(packet)) => packet.from == Party::Other,
            _ => false,
        };
        if journal.header.has_core && !self.has_core {
            self.insert(2, CORE.into());
            self.has_core = true;
        }
        if !self.is_capture && !self.has_other && journal.rows().iter().skip(from).any(is_other) {
            self.insert(self.real(), OTHER.into());
            self.has_other = true;
        }
        let ends = |row: &Row| match &journal.get(row.entry)?.record {
            Record::Hop(hop) => Some([safe(&hop.from), safe(&hop.to)]),
            _ => None,
        };
        let mut rows = journal.rows().iter().skip(from).map(ends).peekable();
        while !self.is_capture && rows.peek().is_some() {
            let chain: Vec<_> = rows.by_ref().take(MAX_ORDERED).map_while(|ends| ends).collect();
            let links = || chain.iter().flat_map(|[from, to]| [(from, to), (to, from)]);
            while self.names.len() < MAX_ORDERED
                && let Some((near, new)) = links()
                    .filter(|(_, new)| !self.places.contains_key(*new))
                    .filter_map(|(known, new)| Some((*self.places.get(known)?, new)))
                    .min_by_key(|(near, _)| *near)
            {
                self.insert((near + 1).max(self.real()), new.clone());
            }
        }
    }

    fn insert(&mut self, at: usize, name: String) {
        self.names.insert(at, name);
        self.places = self.names.iter().cloned().zip(0..).collect();
    }

    fn place(&mut self, name: String) -> usize {
        *self.places.entry(name).or_insert_with_key(|name| {
            self.names.push(name.clone());
            self.names.len() - 1
        })
    }

    pub(super) fn between(&mut self, names: [String; 2], stroke: Stroke) -> Option<Arrow> {
        let [from, to] = names.map(|name| self.place(name));
        Some(Arrow { from, to, stroke })
    }

    /// `peer` is the party that the network talks to. `None` if the ends of a capture have not been met yet.
    pub(super) fn of(&self, [from, peer]: [Party; 2], ends: [SocketAddr; 2], stroke: Stroke) -> Option<Arrow> {
        if self.is_capture {
            let [from, to] = ends.map(|end| self.ends.0.get(&end).copied());
            return Some(Arrow { from: from?, to: to?, stroke });
        }
        let peer = match peer {
            Party::Core if self.has_core => 2,
            Party::Other if self.has_other => self.real() - 1,
            _ => 0,
        };
        let [from, to] = if from == Party::Net { [1, peer] } else { [peer, 1] };
        Some(Arrow { from, to, stroke })
    }
}

/// The two lines at the head of a capture's column: the role if it is known, and the address.
pub fn head(name: &str) -> [&str; 2] {
    name.split_once(' ').map_or(["", name], <[_; 2]>::from)
}
