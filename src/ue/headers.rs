//! How the phone names itself, and the headers that most of its messages share.

use std::net::SocketAddr;

use super::defects::Quirk;
use super::habits::Choice;
use super::{Phone, Setup};
use crate::base::packet::Transport;
use crate::ims::profile::Auth;
use crate::sip::{BRANCH_COOKIE, Builder, Message, Uri, host_text};

pub const ALLOW: [&str; 11] =
    ["INVITE", "ACK", "CANCEL", "BYE", "PRACK", "UPDATE", "NOTIFY", "OPTIONS", "MESSAGE", "INFO", "REFER"];

/// The feature tag of IMS multimedia telephony.
const MMTEL: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"";

/// What stays the same when the phone restarts.
pub struct Identity {
    sigcomp_id: String,
    instance: String,
}

impl Identity {
    pub fn new(Setup { rng, profile, .. }: &mut Setup) -> Self {
        let [a, b, c, d, e] = [8, 4, 3, 3, 12].map(|digits| rng.token(digits));
        let imei = format!("urn:gsma:imei:00112233-{:06}-0", rng.below(1_000_000));
        Self { sigcomp_id: format!("urn:uuid:{a}-{b}-4{c}-a{d}-{e}"), instance: profile.imei_urn().unwrap_or(imei) }
    }
}

impl Phone {
    pub(super) fn new_tag(&mut self) -> String {
        self.setup.rng.token(10)
    }

    pub(super) fn new_call_id(&mut self) -> String {
        let marks = if self.chooses(Choice::OddCallIds) { "(<\"[{/?:\\%~`'}]\">).." } else { "" };
        format!("{}{marks}@{}", self.setup.rng.token(20), self.setup.profile.domain)
    }

    pub(super) fn first_cseq(&self) -> u32 {
        if self.chooses(Choice::HighCseq) { (1 << 31) - 1_000_000 } else { 1 }
    }

    pub(super) fn new_session_id(&mut self) -> Option<String> {
        self.setup.profile.ics.session_id.then(|| self.setup.rng.token(32))
    }

    /// Where the phone takes messages: its protected server port, if there is an agreement.
    fn server(&self, method: &str) -> String {
        let port = self.security.agreed(method).map_or(self.setup.local.port(), |agreed| agreed.agreement.ue.port_s);
        format!("{}:{port}", host_text(self.setup.local.ip()))
    }

    pub(super) fn via(&mut self, method: &str) -> String {
        let is_protected_register = method == "REGISTER" && self.security.agreed(method).is_some();
        let over_tcp = is_protected_register && self.chooses(Choice::TcpForProtectedRegister);
        let transport = if over_tcp { Transport::Tcp } else { self.setup.transport };
        let branch = self.setup.rng.token(12);
        let mut via = format!("SIP/2.0/{transport} {};branch={BRANCH_COOKIE}{branch}", self.server(method));
        if transport == Transport::Udp && self.security.agreed(method).is_none() {
            via += ";rport";
        }
        if self.setup.profile.ue.compress {
            via += &format!(";comp=sigcomp;sigcomp-id=\"{}\"", self.identity.sigcomp_id);
        }
        via
    }

    /// The phone's own URI, or its public GRUU in anything but a REGISTER.
    pub(super) fn contact_uri(&self, method: &str) -> String {
        let profile = &self.setup.profile;
        let gruu = self.registration.binding.as_ref().and_then(|binding| binding.gruu.clone());
        let mut uri = gruu.filter(|_| method != "REGISTER").unwrap_or_else(|| {
            let identity = self.registered_id();
            let user = Uri::parse(&identity).user.map_or_else(String::new, |user| format!("{user}@"));
            let transport = if self.setup.transport == Transport::Tcp { ";transport=tcp" } else { "" };
            format!("sip:{user}{}{transport}{}", self.server(method), if profile.emergency { ";sos" } else { "" })
        });
        if profile.ue.compress {
            uri += &format!(";comp=sigcomp;sigcomp-id={}", self.identity.sigcomp_id);
        }
        uri
    }

    /// The Contact of a dialog.
    pub(super) fn contact(&self, method: &str) -> String {
        let mmtel = self.setup.profile.ics.mmtel && method != "SUBSCRIBE";
        format!("<{}>{}", self.contact_uri(method), if mmtel { format!(";{MMTEL}") } else { String::new() })
    }

    /// The Contact of a REGISTER, with the feature tags of TS 34.229-1 A.1.1.
    pub(super) fn registered_contact(&self, expires: u32) -> String {
        let (profile, ics) = (&self.setup.profile, &self.setup.profile.ics);
        let instance = format!("+sip.instance=\"<{}>\"", self.identity.instance);
        let features = [
            (ics.mmtel, MMTEL),
            (ics.sms_over_ip && !profile.emergency, "+g.3gpp.smsip"),
            (ics.audio, "audio"),
            (ics.video, "video"),
            (ics.cs_to_ps_srvcc, "+g.3gpp.cs2ps-srvcc"),
            (ics.cs_to_ps_srvcc_alerting, "+g.3gpp.cs2ps-srvcc-alerting"),
            (
                ics.access_type_tag,
                if ics.wlan { "+g.3gpp.accesstype=\"wlan1\"" } else { "+g.3gpp.accesstype=\"cellular2\"" },
            ),
        ];
        let params = features.map(|(has, tag)| (has && expires > 0, tag)).into_iter().chain([(ics.gruu, &*instance)]);
        let params: String = params.filter(|(has, _)| *has).map(|(_, tag)| format!(";{tag}")).collect();
        format!("<{}>{params};expires={expires}", self.contact_uri("REGISTER"))
    }

    /// The identity in From and To of a REGISTER.
    pub(super) fn registered_id(&self) -> String {
        self.setup.profile.registrable_ids().into_iter().next().unwrap_or_default()
    }

    pub(super) fn access_network(&self) -> &'static str {
        match self.auth {
            _ if self.setup.profile.ics.wlan => "IEEE-802.11n;i-wlan-node-id=00005e005301",
            Auth::Digest => "ADSL;dsl-location=\"line-1\"",
            Auth::Aka | Auth::Giba => "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010019B01",
        }
    }

    /// A request of a registered phone outside a dialog, with the preloaded Route (TS 24.229 clause 5.1.2A.1).
    /// Nothing if it is not registered.
    pub(super) fn initial_request(&mut self, method: &str, target: &str) -> Option<Builder> {
        let binding = self.registration.binding.clone()?;
        let port = self.security.agreed(method).map_or(self.setup.pcscf.port(), |agreed| agreed.agreement.pcscf.port_s);
        let pcscf = match &self.setup.profile.network.pcscf_name {
            Some(name) => format!("<sip:{name}:{port};lr>"),
            None => format!("<sip:{};lr>", SocketAddr::new(self.setup.pcscf.ip(), port)),
        };
        let tel = binding.tel.filter(|_| method == "INVITE" && self.chooses(Choice::CallsFromTelUri));
        let reuses_call_id = method == "SUBSCRIBE" && self.has(Quirk::SubscribesWithOneCallId);
        let request = Builder::request(method, target)
            .header("Via", self.via(method))
            .header("Max-Forwards", "70")
            .header("Route", [vec![pcscf], binding.service_route].concat().join(", "))
            .header("From", format!("<{}>;tag={}", tel.unwrap_or(binding.identity), self.new_tag()))
            .header("To", format!("<{target}>"))
            .header("Call-ID", if reuses_call_id { "always-the-same".into() } else { self.new_call_id() })
            .header("CSeq", format!("{} {method}", self.first_cseq()))
            .headers("Session-ID", self.new_session_id())
            .header("Contact", self.contact(method))
            .header("Allow-Events", "reg");
        Some(self.with_access(request))
    }

    /// What every request of a registered phone has, except ACK and CANCEL.
    pub(super) fn with_access(&self, request: Builder) -> Builder {
        let request = request.header("P-Access-Network-Info", self.access_network());
        match self.security.agreed("") {
            Some(agreed) => requiring_agreement(request).headers("Security-Verify", &agreed.server),
            None => request,
        }
    }

    /// The start of any response.
    pub(super) fn response(&self, request: &Message, status: u16, tag: &str) -> Builder {
        let access = (!request.is("CANCEL") && status != 100).then(|| self.access_network());
        Builder::response(request, status, tag).copy(request, "Session-ID").headers("P-Access-Network-Info", access)
    }
}

pub fn requiring_agreement(request: Builder) -> Builder {
    request.header("Require", "sec-agree").header("Proxy-Require", "sec-agree")
}
