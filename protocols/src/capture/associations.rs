//! The SAs that a capture's registrations agree, and their keys (TS 33.203, 7).

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use super::recent::Recent;
use crate::base::packet::Flow;
use crate::ims::aka::{Nonce, Sim};
use crate::ims::esp::{self, Keys, Opened};
use crate::ims::profile::Profile;
use crate::ims::sec_agree::{self, Ends, Mechanism};
use crate::sip;
use crate::stack::ipsec::{MAX_SETS, Protection, Sa, SetId, SetSnapshot, Snapshot, State};

/// The most agreements that are followed in one capture.
const MAX_AGREEMENTS: usize = 1 << 18;
/// So many of the latest agreements between two hosts are tried on a packet.
const MAX_TRIED: usize = 4;

/// Why a packet could not be read.
pub enum Sealed {
    NoChallenge,
    WrongKeys,
    /// Other packets of its SA had the right ICV.
    BadIcv,
}

struct Set {
    shown: SetSnapshot,
    keys: Keys,
    /// The challenge's MAC or the network vouches for the keys.
    vouched: bool,
    /// A packet has opened, so the algorithms are certain too.
    proven: bool,
}

impl Set {
    fn associations(&mut self) -> impl Iterator<Item = &mut Sa> {
        self.shown.inbound.iter_mut().chain(&mut self.shown.outbound)
    }

    fn has(&self, dst: IpAddr, spi: u32) -> bool {
        self.shown.inbound.iter().chain(&self.shown.outbound).any(|one| one.dst.ip() == dst && one.spi == spi)
    }

    /// Until a packet has opened, every algorithm is tried: a phone may not choose as it should.
    fn open(&mut self, packet: &[u8]) -> Option<Opened> {
        if self.proven {
            return self.keys.open(packet).ok();
        }
        let (keys, opened) = [self.keys].into_iter().chain(self.keys.with_every_pair()).find_map(|keys| {
            let opened = keys.open_unchecked(packet).ok()?;
            ([esp::UDP, esp::TCP].contains(&opened.next_header) && keys.signed(packet)).then_some((keys, opened))
        })?;
        (self.keys, self.proven) = (keys, true);
        (self.shown.integrity, self.shown.encryption) = (keys.integrity, keys.encryption);
        Some(opened)
    }
}

pub struct Associations {
    sim: Sim,
    /// The latest Security-Client, by UE and P-CSCF.
    offers: Recent<(IpAddr, IpAddr), Vec<Mechanism>>,
    /// IK and CK by nonce, as the S-CSCF hands them to the P-CSCF (TS 24.229, 7.2A.1).
    handed: Recent<String, [[u8; 16]; 2]>,
    sets: Vec<Set>,
    /// Places in `sets`, by the two hosts in order.
    between: HashMap<[IpAddr; 2], Vec<usize>>,
}

fn pair(a: IpAddr, b: IpAddr) -> [IpAddr; 2] {
    [a.min(b), a.max(b)]
}

impl Associations {
    pub fn new(profile: &Profile) -> Self {
        let (offers, handed) = Default::default();
        Self { sim: Sim::of(profile), offers, handed, sets: Vec::new(), between: HashMap::new() }
    }

    /// Gives whether the message made or established a set.
    pub fn observe(&mut self, flow: Flow, message: &sip::Message) -> bool {
        let (src, dst) = (flow.src.ip(), flow.dst.ip());
        match message.status() {
            Some(401) => self.challenged(dst, src, message).is_some(),
            Some(200) if !self.sets.is_empty() && message.cseq().is_some_and(|cseq| cseq.method == "REGISTER") => {
                self.establish(pair(src, dst))
            }
            None if message.is("REGISTER") && message.header("Security-Client").is_some() => {
                self.offers.insert((src, dst), sec_agree::mechanisms(message, "Security-Client"));
                false
            }
            _ => false,
        }
    }

    fn challenged(&mut self, ue: IpAddr, pcscf: IpAddr, message: &sip::Message) -> Option<()> {
        let mut challenges = message.rows("WWW-Authenticate").map(|row| sip::Auth::parse(row.value));
        let (challenge, text, nonce) = challenges.find_map(|challenge| {
            let text = challenge.get("nonce")?;
            Some((challenge, text.to_owned(), Nonce::parse(text)?))
        })?;
        if let [Some(ik), Some(ck)] = ["ik", "ck"].map(|name| hex::FromHex::from_hex(challenge.get(name)?).ok()) {
            self.handed.insert(text.clone(), [ik, ck]);
        }
        let server = sec_agree::mechanisms(message, "Security-Server");
        let client = self.offers.get(&(ue, pcscf)).map_or(&[][..], Vec::as_slice);
        let (integrity, encryption, near, far) = match sec_agree::choose(client, &server) {
            Ok(agreed) => (agreed.integrity, agreed.encryption, agreed.pcscf, agreed.ue),
            Err(_) => {
                let offer = sec_agree::offers(&server).into_iter().next()?;
                (offer.integrity, offer.encryption, offer.ends, Ends { spi_c: 0, spi_s: 0, port_c: 0, port_s: 0 })
            }
        };
        let handed = self.handed.get(&text).copied();
        let derived = self.sim.keys(&nonce.rand);
        let [ik, ck] = handed.unwrap_or([derived.ik, derived.ck]);
        let one = |src: (IpAddr, u16), dst: (IpAddr, u16), spi| {
            let (src, dst) = (SocketAddr::from(src), SocketAddr::from(dst));
            Sa { src, dst, spi, sequence: 0, packets: 0, bytes: 0, bad: 0 }
        };
        let (ue_c, ue_s) = ((ue, far.port_c), (ue, far.port_s));
        let (pcscf_c, pcscf_s) = ((pcscf, near.port_c), (pcscf, near.port_s));
        let shown = SetSnapshot {
            id: SetId(self.sets.len() as u32 + 1),
            state: State::Temporary,
            integrity,
            encryption,
            inbound: [one(ue_c, pcscf_s, near.spi_s), one(ue_s, pcscf_c, near.spi_c)],
            outbound: [one(pcscf_s, ue_c, far.spi_c), one(pcscf_c, ue_s, far.spi_s)],
        };
        let vouched = handed.is_some() || self.sim.sqn_in(&nonce).is_some();
        (self.sets.len() < MAX_AGREEMENTS).then(|| {
            let places = self.between.entry(pair(ue, pcscf)).or_default();
            places.insert(0, self.sets.len());
            places.truncate(MAX_TRIED);
            self.sets.push(Set { shown, keys: Keys { integrity, encryption, ik, ck }, vouched, proven: false });
        })
    }

    fn establish(&mut self, hosts: [IpAddr; 2]) -> bool {
        let Some([latest, earlier @ ..]) = self.between.get(&hosts).map(Vec::as_slice) else { return false };
        for &place in earlier {
            self.sets[place].shown.state = State::Old;
        }
        std::mem::replace(&mut self.sets[*latest].shown.state, State::Established) != State::Established
    }

    /// The SA that a packet is on, and what it carries if the keys are known.
    pub fn receive(
        &mut self,
        src: IpAddr,
        dst: IpAddr,
        header: esp::Header,
        packet: &[u8],
    ) -> (Protection, Result<Opened, Sealed>) {
        let esp::Header { spi, sequence } = header;
        let places = self.between.get(&pair(src, dst)).map_or(&[][..], Vec::as_slice);
        let opened = places.iter().find_map(|&place| Some((place, self.sets[place].open(packet)?)));
        let (place, opened) = opened.unzip();
        let Some(place) = place.or_else(|| places.iter().copied().find(|&place| self.sets[place].has(dst, spi))) else {
            return (Protection { set: SetId(0), state: State::Established, spi, sequence }, Err(Sealed::NoChallenge));
        };
        let set = &mut self.sets[place];
        let opened = opened.ok_or(if set.proven { Sealed::BadIcv } else { Sealed::WrongKeys });
        // Without the REGISTER, the phone's SPIs are learnt from the packets.
        let wanted = if set.has(dst, spi) { spi } else { 0 };
        if let Some(sa) = set.associations().find(|one| one.dst.ip() == dst && one.spi == wanted) {
            sa.spi = spi;
            if matches!(opened, Err(Sealed::BadIcv)) {
                sa.bad += 1;
            } else if sequence > sa.sequence {
                sa.sequence = sequence;
                sa.packets += 1;
                sa.bytes += packet.len() as u64;
            }
        }
        (Protection { set: set.shown.id, state: set.shown.state, spi, sequence }, opened)
    }

    /// The latest sets, as the P-CSCF has them.
    pub fn snapshot(&self) -> Snapshot {
        self.sets[self.sets.len().saturating_sub(MAX_SETS)..].iter().map(|set| set.shown.clone()).collect()
    }

    /// The lines of Wireshark's `esp_sa` table, for the keys that are known to be right.
    pub fn esp_sa(&self) -> Vec<String> {
        let (mut lines, mut listed) = (Vec::new(), HashSet::new());
        // Wireshark takes the first line that fits, and a challenge that failed may share its SPIs with the next.
        for set in self.sets.iter().filter(|set| set.proven).chain(self.sets.iter().filter(|set| set.vouched)) {
            let associations = set.shown.inbound.iter().chain(&set.shown.outbound);
            let new = associations.filter(|one| one.spi != 0 && listed.insert((one.src.ip(), one.dst.ip(), one.spi)));
            lines.extend(new.filter_map(|one| set.keys.esp_sa_line(one.src.ip(), one.dst.ip(), one.spi)));
        }
        lines
    }
}
