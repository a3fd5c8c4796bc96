//! The nodes of a capture: which addresses and ports are one, what role each has, and the order of their columns.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};

use foldhash::fast::RandomState;

use crate::base::order::Order as _;
use crate::journal::{Message, Party, UeId};
use crate::sip;

/// Any of these on a UE's hop shows that the network is an IMS.
const OF_IMS: [&str; 7] = [
    "Security-Client",
    "Security-Server",
    "Security-Verify",
    "P-Access-Network-Info",
    "P-Associated-URI",
    "Service-Route",
    "P-Called-Party-ID",
];

/// Where the signs disagree, the first counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Role {
    Ue(UeId),
    Pcscf,
    /// What a UE talks to, in a network that may be no IMS.
    FirstHop,
    Scscf,
    Icscf,
}

impl Role {
    fn name(self) -> Option<&'static str> {
        match self {
            Self::Ue(_) => Some("UE"),
            Self::Pcscf => Some("P-CSCF"),
            Self::FirstHop => None,
            Self::Scscf => Some("S-CSCF"),
            Self::Icscf => Some("I-CSCF"),
        }
    }

    /// The UEs stand at the left and their first hops next. The rest follow as they appear.
    fn rank(role: Option<Self>) -> u8 {
        match role {
            Some(Self::Ue(_)) => 0,
            Some(Self::Pcscf | Self::FirstHop) => 1,
            _ => 2,
        }
    }
}

/// What the messages have shown so far.
#[derive(Default)]
pub struct Nodes {
    /// Each address and port, in the order of appearance.
    ends: Vec<(SocketAddr, Option<Role>)>,
    places: HashMap<SocketAddr, usize, RandomState>,
    /// The hosts that talk to themselves, on which the ports tell the nodes apart.
    shared: HashSet<IpAddr>,
    /// Ends that are one node, by their places.
    links: HashSet<[usize; 2], RandomState>,
    /// Where each request went, and a hash of its Request-URI, by a hash of its branch.
    arrivals: HashMap<u64, (usize, u64), RandomState>,
    hasher: RandomState,
    /// Rises whenever the layout may have changed.
    pub version: usize,
}

/// The columns.
#[derive(Default)]
pub struct Layout {
    /// The role if it is known, a space, and the address.
    pub names: Vec<String>,
    pub columns: HashMap<SocketAddr, usize>,
}

impl Nodes {
    /// For an ESP packet that was not accepted, which shows no ports.
    pub fn meet_host(&mut self, host: IpAddr) {
        if !self.shared.contains(&host) {
            self.meet(SocketAddr::new(host, 0));
        }
    }

    fn meet(&mut self, end: SocketAddr) -> usize {
        *self.places.entry(end).or_insert_with(|| {
            self.version += 1;
            self.ends.push((end, None));
            self.ends.len() - 1
        })
    }

    fn give(&mut self, end: usize, role: Role) {
        let known = &mut self.ends[end].1;
        if known.is_none_or(|known| role < known && !matches!(known, Role::Ue(_))) {
            (*known, self.version) = (Some(role), self.version + 1);
        }
    }

    fn link(&mut self, ends: [usize; 2]) {
        self.version += usize::from(ends[0] != ends[1] && self.links.insert(ends));
    }

    pub fn observe(&mut self, message: &Message) {
        let (flow, sip) = (message.flow, message.sip.as_ref());
        let [src, dst] = [flow.src, flow.dst].map(|end| self.meet(end));
        self.version += usize::from(flow.src.ip() == flow.dst.ip() && src != dst && self.shared.insert(flow.src.ip()));
        if let Some(id) = message.overheard.ue.filter(|_| !message.overheard.is_guess) {
            let [ue, edge] = if message.from == Party::Ue { [src, dst] } else { [dst, src] };
            self.give(ue, Role::Ue(id));
            if self.ends[edge].1 != Some(Role::Pcscf) {
                let is_ims = message.esp.is_some()
                    || sip.is_some_and(|sip| OF_IMS.iter().any(|name| sip.header(name).is_some()));
                self.give(edge, if is_ims { Role::Pcscf } else { Role::FirstHop });
            }
        }
        let is_inside = message.overheard.ue.is_none();
        match sip {
            Some(sip) if sip.is_request() => self.request(sip, [src, dst], is_inside),
            // The S-CSCF puts itself in Service-Route (TS 24.229, 5.4.1.2.2).
            Some(sip) if is_inside => {
                let is_own = |uri: sip::Uri| {
                    uri.ip().map(|ip| SocketAddr::new(ip, uri.port.unwrap_or(sip::DEFAULT_PORT))) == Some(flow.src)
                };
                if sip.addresses("Service-Route").last().is_some_and(|route| is_own(route.uri)) {
                    self.give(src, Role::Scscf);
                }
            }
            _ => {}
        }
    }

    fn request(&mut self, sip: &sip::Message, [src, dst]: [usize; 2], is_inside: bool) {
        let (mut vias, uri) = (sip.vias(), self.hasher.hash_one(sip.request_uri().map(|uri| uri.base())));
        let (Some(top), second) = (vias.next(), vias.next()) else { return };
        let sender = self.ends[src].0;
        if let Some(port) =
            top.port.filter(|_| self.shared.contains(&sender.ip()) && top.ip().is_none_or(|ip| ip == sender.ip()))
        {
            let listener = self.meet(SocketAddr::new(sender.ip(), port));
            self.link([src, listener]);
        }
        // Whoever relays a request is the node that it came to.
        let relayed = second.and_then(|via| self.arrivals.get(&self.hasher.hash_one(via.branch()?)).copied());
        if let Some((relay, _)) = relayed.filter(|(relay, _)| !matches!(self.ends[*relay].1, Some(Role::Ue(_)))) {
            self.link([src, relay]);
        }
        top.branch().map(|branch| self.arrivals.insert(self.hasher.hash_one(branch), (dst, uri)));
        if !is_inside {
            return;
        }
        let is_first = second.is_some() && vias.next().is_none();
        if sip.is("REGISTER") && sip.header("Path").is_some() && is_first {
            self.give(src, Role::Pcscf);
        } else if sip.is("REGISTER") && !is_first && relayed.is_some_and(|(_, earlier)| earlier != uri) {
            // The I-CSCF puts the S-CSCF that it chose in the Request-URI (TS 24.229, 5.3.1.2).
            self.give(src, Role::Icscf);
            self.give(dst, Role::Scscf);
        } else if sip.is("NOTIFY") && sip.token("Event") == Some("reg") && second.is_none() {
            self.give(src, Role::Scscf);
        } else if is_first && sip.addresses("Route").next().is_some_and(|route| route.uri.user == Some("orig")) {
            self.give(dst, Role::Scscf);
        }
    }

    pub fn layout(&self) -> Layout {
        let mut groups = Groups(Vec::from_iter(0..self.ends.len()));
        let mut firsts = HashMap::new();
        for (at, &(end, role)) in self.ends.iter().enumerate() {
            let role = role.map(|role| if role == Role::FirstHop { Role::Pcscf } else { role });
            // A host is one node. On one that talks to itself, the ports that have one role are.
            let is_shared = self.shared.contains(&end.ip());
            if !is_shared || role.is_some() {
                groups.join(at, *firsts.entry((end.ip(), role.filter(|_| is_shared))).or_insert(at));
            }
        }
        self.links.iter().for_each(|&[one, other]| groups.join(one, other));
        let mut roles: Vec<Option<Role>> = vec![None; self.ends.len()];
        for (at, (_, role)) in self.ends.iter().enumerate() {
            let best = &mut roles[groups.first(at)];
            *best = best.iter().chain(role).min().copied();
        }
        let mut nodes = Vec::from_iter((0..self.ends.len()).filter(|&at| groups.first(at) == at));
        nodes.order_by_key(|&node| Role::rank(roles[node]));
        let order: HashMap<usize, usize> = nodes.iter().copied().zip(0..).collect();
        let mut columns = HashMap::new();
        for (at, (end, _)) in self.ends.iter().enumerate() {
            let column = order[&groups.first(at)];
            columns.insert(*end, column);
            // An ESP packet that was not accepted has no ports.
            columns.entry(SocketAddr::new(end.ip(), 0)).or_insert(column);
        }
        Layout { names: nodes.iter().map(|&node| self.name(self.ends[node].0, roles[node])).collect(), columns }
    }

    fn name(&self, end: SocketAddr, role: Option<Role>) -> String {
        let address = match end.ip() {
            host if self.shared.contains(&host) => end.to_string(),
            // A message from a file of its own travelled nowhere.
            host if host.is_unspecified() => "file".to_owned(),
            host => host.to_string(),
        };
        role.and_then(Role::name).map_or_else(|| address.clone(), |role| format!("{role} {address}"))
    }
}

/// Disjoint sets, each known by its first member.
struct Groups(Vec<usize>);

impl Groups {
    fn first(&mut self, mut at: usize) -> usize {
        while self.0[at] != at {
            self.0[at] = self.0[self.0[at]];
            at = self.0[at];
        }
        at
    }

    fn join(&mut self, one: usize, other: usize) {
        let (one, other) = (self.first(one), self.first(other));
        self.0[one.max(other)] = one.min(other);
    }
}
