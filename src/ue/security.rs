//! The phone's side of security agreement, and which ports its messages use (TS 33.203 clause 7).

use std::net::SocketAddr;
use std::time::Duration;

use super::defects::Quirk;
use super::habits::Choice;
use super::{Phone, Setup};
use crate::base::packet::{Flow, Output, Transport};
use crate::base::time::Time;
use crate::ims::aka::SessionKeys;
use crate::ims::esp::{self, Encryption, Integrity, Keys};
use crate::ims::profile::{Auth, Ipsec};
use crate::ims::sec_agree::{self, Agreement, Ends, Offer};
use crate::sip::Message;
use crate::stack::ipsec::SetId;
use crate::stack::routing;

/// The protected ports lie from here up, below those that systems hand out themselves.
const FIRST_PORT: u16 = 20_000;
const SERVER_PORTS: u64 = 10_000;
const CLIENT_PORTS: u16 = 1_000;

/// SPIs below this are reserved (RFC 4303 section 2.1).
const FIRST_SPI: u32 = 256;

/// How long the SAs outlast the phone's own deregistration, for answers that are on their way.
const LINGER: Duration = Duration::from_secs(1);

pub struct Security {
    /// What Security-Client says now.
    offer: Ends,
    /// What it offers: AES-GCM and AES-GMAC only if the profile asks for one of them.
    algorithms: Vec<(Integrity, Encryption)>,
    temporary: Option<Agreed>,
    pub established: Option<Agreed>,
    /// Replaced or deregistered, and kept until this time for the transactions still on them.
    old: Vec<(Time, Agreed)>,
}

pub struct Agreed {
    pub agreement: Agreement,
    /// The rows of Security-Server, to repeat in Security-Verify.
    pub server: Vec<String>,
    set: Option<SetId>,
}

impl Security {
    pub fn new(setup: &mut Setup) -> Self {
        let port_s = FIRST_PORT + setup.rng.below(SERVER_PORTS) as u16;
        let spi_c = FIRST_SPI + setup.rng.below(1 << 30) as u32;
        let offer = Ends { spi_c, spi_s: spi_c + 1, port_c: port_s + 1, port_s };
        let has_combined_modes = esp::combined_mode(setup.profile.integrity, setup.profile.encryption).is_some();
        let mut algorithms = esp::PAIRS.to_vec();
        algorithms.retain(|(integrity, _)| has_combined_modes || Integrity::HMACS.contains(integrity));
        if setup.has(Quirk::OffersNoCipher) {
            algorithms.retain(|pair| *pair == (Integrity::default(), Encryption::Null));
        }
        if setup.habits.has(Choice::OffersInReverse) {
            algorithms.reverse();
        }
        Self { offer, algorithms, temporary: None, established: None, old: Vec::new() }
    }

    /// The agreement that a request goes under: only a REGISTER uses a temporary one.
    pub fn agreed(&self, method: &str) -> Option<&Agreed> {
        self.temporary.as_ref().filter(|_| method == "REGISTER").or(self.established.as_ref())
    }

    pub fn is_authenticating(&self) -> bool {
        self.temporary.is_some()
    }

    pub fn client(&self) -> String {
        let pairs = self.algorithms.iter().copied();
        let offers = pairs.map(|(integrity, encryption)| Offer { integrity, encryption, ends: self.offer });
        offers.map(|offer| offer.without_defaults()).collect::<Vec<_>>().join(", ")
    }

    /// The agreement that has this port of the phone's, the one in force first.
    fn with_port(&self, port: u16) -> Option<Agreement> {
        let all = self.established.iter().chain(self.old.iter().rev().map(|(_, agreed)| agreed)).chain(&self.temporary);
        all.map(|agreed| agreed.agreement).find(|agreement| [agreement.ue.port_s, agreement.ue.port_c].contains(&port))
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.old.iter().map(|(until, _)| *until).min()
    }
}

impl Phone {
    pub(super) fn agrees_security(&self) -> bool {
        self.auth == Auth::Aka && self.setup.profile.ipsec != Ipsec::Off
    }

    /// New SPIs and a new client port. The server port stays (TS 33.203 clause 7.4).
    pub(super) fn renew_offer(&mut self) {
        if !self.has(Quirk::ReusesSecurityClient) {
            let Ends { spi_c, spi_s, port_c, port_s } = self.security.offer;
            let next = port_s + 1 + (port_c - port_s) % CLIENT_PORTS;
            let port_c = if self.has(Quirk::KeepsClientPort) { port_c } else { next };
            self.security.offer = Ends { spi_c: spi_c.wrapping_add(2), spi_s: spi_s.wrapping_add(2), port_c, port_s };
        }
    }

    /// Sets up the temporary SAs that a 401 offers.
    pub(super) fn agree(&mut self, challenge: &Message, keys: &SessionKeys) -> Result<(), String> {
        let server: Vec<String> = challenge.rows("Security-Server").map(|row| row.value.into()).collect();
        let agreement = sec_agree::choose(&sec_agree::parse([self.security.client()]), &sec_agree::parse(&server))?;
        let Agreement { mut integrity, mut encryption, ue, pcscf } = agreement;
        let (local, mut set) = (self.setup.local.ip(), None);
        if self.setup.profile.ipsec == Ipsec::Esp {
            let (ik, ck) = if self.has(Quirk::SwappedKeys) { (keys.ck, keys.ik) } else { (keys.ik, keys.ck) };
            if self.has(Quirk::LessPreferredAlgorithm) {
                integrity = Integrity::HMACS.into_iter().find(|&other| other != integrity).unwrap_or(integrity);
                encryption = if encryption == Encryption::AesGcm { Encryption::AesCbc } else { encryption };
            }
            let (peer, keys) = (pcscf.at(self.setup.pcscf.ip()), Keys { integrity, encryption, ik, ck });
            self.endpoint.wire.ask(Output::ListenEsp(local));
            set = Some(self.endpoint.wire.ipsec.install(self.now, ue.at(local), peer, keys));
        } else {
            for port in [ue.port_s, ue.port_c] {
                self.endpoint.wire.ask(Output::Listen(SocketAddr::new(local, port)));
            }
        }
        self.security.temporary = Some(Agreed { agreement, server, set });
        Ok(())
    }

    pub(super) fn establish(&mut self) {
        let Some(agreed) = self.security.temporary.take() else { return };
        self.retire_security();
        self.endpoint.wire.ipsec.establish(agreed.set.as_slice());
        self.security.established = Some(agreed);
    }

    pub(super) fn drop_temporary(&mut self) {
        let temporary = self.security.temporary.take();
        self.delete(temporary);
    }

    pub(super) fn retire_security(&mut self) {
        let until = self.now + self.timeout();
        self.security.old.extend(self.security.established.take().map(|agreed| (until, agreed)));
    }

    /// The phone has deregistered, so it has no more use for any SA (TS 24.229 clause 5.1.1.6.1).
    pub(super) fn release_security(&mut self) {
        self.security.old.iter_mut().for_each(|(until, _)| *until = (*until).min(self.now + LINGER));
    }

    /// Deletes all SAs, with no time for the transactions on them.
    pub(super) fn drop_security(&mut self) {
        self.drop_temporary();
        self.retire_security();
        let old = std::mem::take(&mut self.security.old);
        self.delete(old.into_iter().map(|(_, agreed)| agreed));
    }

    pub(super) fn tick_security(&mut self) {
        let over: Vec<_> = self.security.old.extract_if(.., |(until, _)| *until <= self.now).collect();
        let much_later = self.now + self.timeout() * 100;
        match self.has(Quirk::KeepsOldSas) {
            true => self.security.old.extend(over.into_iter().map(|(_, agreed)| (much_later, agreed))),
            false => self.delete(over.into_iter().map(|(_, agreed)| agreed)),
        }
    }

    fn delete(&mut self, agreements: impl IntoIterator<Item = Agreed>) {
        for set in agreements.into_iter().filter_map(|agreed| agreed.set) {
            self.endpoint.wire.ipsec.delete(self.now, set);
        }
        self.endpoint.wire.tick(self.now);
    }

    /// A registered phone discards what is not protected (TS 24.229 clause 5.1.2A).
    pub(super) fn admits(&self, flow: Flow, in_esp: bool) -> bool {
        if flow.dst.port() != self.setup.local.port() {
            return self.security.with_port(flow.dst.port()).is_some()
                && (in_esp || self.setup.profile.ipsec != Ipsec::Esp || self.has(Quirk::AcceptsUnprotected));
        }
        let careless = [Quirk::NeverProtects, Quirk::ProtectsOnlyRegister, Quirk::AcceptsUnprotected];
        self.security.established.is_none() || careless.into_iter().any(|quirk| self.has(quirk))
    }

    fn between(&self, transport: Transport, from: u16, to: u16) -> Flow {
        let (src, dst) = (SocketAddr::new(self.setup.local.ip(), from), SocketAddr::new(self.setup.pcscf.ip(), to));
        Flow { transport, src, dst }
    }

    pub(super) fn request_flow(&self, request: &Message) -> Flow {
        let registers = request.is("REGISTER");
        let in_clear = self.has(Quirk::NeverProtects) || (self.has(Quirk::ProtectsOnlyRegister) && !registers);
        let agreed = self.security.agreed(request.method().unwrap_or_default()).filter(|_| !in_clear);
        let stale = self.security.old.last().filter(|_| self.has(Quirk::UsesOldSas) && !registers);
        let (from, to) = match stale.map(|(_, old)| old).or(agreed).map(|agreed| agreed.agreement) {
            Some(Agreement { ue, pcscf, .. }) if self.has(Quirk::WrongAssociation) => (ue.port_s, pcscf.port_c),
            Some(Agreement { ue, pcscf, .. }) => (ue.port_c, pcscf.port_s),
            None => (self.setup.local.port(), self.setup.pcscf.port()),
        };
        let astray = self.has(if registers { Quirk::RegistersToOtherPort } else { Quirk::IgnoresRoutePort });
        let astray = astray || (self.has(Quirk::EndsInviteElsewhere) && (request.is("CANCEL") || request.is("ACK")));
        let mut flow = self.between(self.setup.transport, from, to.wrapping_add(astray.into()));
        if registers && self.registration.binding.is_some() && self.has(Quirk::RefreshesElsewhere) {
            flow.dst.set_ip(self.setup.profile.network.scscf_address);
        }
        flow
    }

    /// Over UDP, all that is protected leaves by the client port (TS 33.203 clause 7.1).
    pub(super) fn response_flow(&self, request: &Message, arrived: Flow) -> Flow {
        match self.security.with_port(arrived.dst.port()) {
            Some(agreement) if self.has(Quirk::AnswersInClear) => {
                self.between(arrived.transport, self.setup.local.port(), agreement.pcscf.port_s)
            }
            Some(agreement) if arrived.transport == Transport::Udp => {
                self.between(Transport::Udp, agreement.ue.port_c, agreement.pcscf.port_s)
            }
            _ => routing::response_flow(request, arrived),
        }
    }
}
