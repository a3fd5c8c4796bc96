//! The lives of one UE's SAs (TS 33.203, 7.4), and of the compartment that ends with them.

use std::net::SocketAddr;
use std::time::Duration;

use super::RegistrationKind;
use crate::base::packet::{Output, Transport};
use crate::base::time::Time;
use crate::ims::esp::{Keys, Side};
use crate::stack::ipsec::{Ipsec, SetId};

/// How many lines of the `esp_sa` table are kept.
const MAX_TABLE: usize = 4096;

/// What a registration's progress means for the SAs.
pub enum SecurityChange {
    /// Temporary SAs are set up. With `ipsec = "ports"` there are no keys.
    Agreed { local: Side, peer: Side, keys: Option<Keys> },
    /// The security headers give no agreement, for this reason.
    NoAgreement(String),
    /// The temporary SAs replace the established ones of that registration.
    Established(RegistrationKind),
    /// `notified` is the transport of the NOTIFY, if it is the network that has ended the registration.
    Ended { notified: Option<Transport> },
}

#[derive(Default)]
pub struct Security {
    /// Which of several UEs this is, from 1. A UE that is alone has 0.
    pub owner: u32,
    temporary: Option<SetId>,
    /// By [`RegistrationKind`].
    established: [Option<SetId>; 2],
    /// Sets that last only while a transaction on them may, and until when.
    leaving: Vec<(Time, SetId)>,
    /// When our compartment closes, for the same reason.
    closing: Option<Time>,
    /// From when a UE that is deregistered may have no SAs.
    gone_at: Option<Time>,
    table: Vec<String>,
}

impl Security {
    /// `lifetime` is that of a transaction. Gives what must be listened to from now on, or why nothing is agreed.
    pub fn apply(
        &mut self,
        now: Time,
        lifetime: Duration,
        change: SecurityChange,
        ipsec: &mut Ipsec,
    ) -> Result<Vec<Output>, String> {
        let later = now + lifetime;
        match change {
            SecurityChange::Agreed { local, peer, keys } => {
                self.temporary = keys.map(|keys| ipsec.install_for(self.owner, now, local, peer, keys));
                if let Some(set) = self.temporary.filter(|_| self.table.len() < MAX_TABLE) {
                    self.table.extend(ipsec.esp_sa(set));
                }
                let ports = [local.port_s, local.port_c].map(|port| SocketAddr::new(local.address, port));
                return Ok(ports
                    .map(Output::Listen)
                    .into_iter()
                    .chain(keys.map(|_| Output::ListenEsp(local.address)))
                    .collect());
            }
            SecurityChange::NoAgreement(cause) => return Err(cause),
            SecurityChange::Established(kind) => {
                if let Some(set) = self.temporary.take() {
                    let old = self.established[kind as usize].replace(set);
                    ipsec.establish(&Vec::from_iter(self.established.into_iter().flatten()));
                    self.leaving.extend(old.map(|old| (later, old)));
                }
            }
            SecurityChange::Ended { notified } => {
                let sets = std::mem::take(&mut self.established).into_iter().chain([self.temporary.take()]);
                self.leaving.extend(sets.flatten().map(|set| (later, set)));
                self.closing = Some(later);
                // The UE keeps its SAs until the NOTIFY's transaction ends (TS 24.229, 5.1.1.7), which over TCP is at once.
                self.gone_at = Some(if notified == Some(Transport::Udp) { later } else { now });
            }
        }
        Ok(Vec::new())
    }

    /// The UE has begun again from nothing, so the end of its last registration is no longer pending.
    pub fn start_afresh(&mut self) {
        (self.closing, self.gone_at) = (None, None);
    }

    pub fn expires_at(&self) -> Option<Time> {
        self.leaving.iter().map(|(due, _)| *due).chain(self.closing).min()
    }

    /// Deletes the SAs that were to go by `until`. True if the compartment was too.
    pub fn expire(&mut self, now: Time, until: Time, ipsec: &mut Ipsec) -> bool {
        for (_, set) in self.leaving.extract_if(.., |(due, _)| *due <= until) {
            ipsec.delete(now, set);
        }
        self.closing.take_if(|due| *due <= until).is_some()
    }

    pub fn ue_may_have_none(&self, now: Time) -> bool {
        self.gone_at.is_some_and(|gone| gone <= now)
    }

    pub fn table(&self) -> &[String] {
        &self.table
    }
}
