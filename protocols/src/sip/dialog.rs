//! Dialogs (RFC 3261 section 12), as one end sees them.

use super::{Builder, Message, NameAddr};

/// The methods whose Contact replaces the remote target (RFC 3261, 3311, 3515 and 6665).
const TARGET_REFRESH: [&str; 5] = ["INVITE", "UPDATE", "SUBSCRIBE", "NOTIFY", "REFER"];

/// One end's state of a dialog. A tag that the peer left out is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dialog {
    pub call_id: String,
    pub local_uri: String,
    pub local_tag: String,
    pub remote_uri: String,
    pub remote_tag: String,
    /// The peer's Contact URI.
    pub remote_target: String,
    /// The Route values of our requests, in order, each with its < >.
    pub route_set: Vec<String>,
    pub local_cseq: Option<u32>,
    pub remote_cseq: Option<u32>,
}

impl Dialog {
    /// The dialog of the end that answers `request` with `local_tag` (section 12.1.1). It is also
    /// that of a subscriber whose NOTIFY comes before the 200. `None` without Call-ID, From or To.
    pub fn uas(request: &Message, local_tag: &str) -> Option<Self> {
        let (local, remote) = (request.to()?, request.from()?);
        Some(Self {
            local_tag: local.tag().unwrap_or(local_tag).into(),
            route_set: request.values("Record-Route").map(Into::into).collect(),
            remote_cseq: request.cseq().map(|cseq| cseq.number),
            ..Self::between(&local, &remote, request)?
        })
    }

    /// The dialog of the end that sent `request` and got `response` (section 12.1.2).
    pub fn uac(request: &Message, response: &Message) -> Option<Self> {
        let mut dialog = Self::between(&request.from()?, &response.to()?, response)?;
        dialog.route_set = response.values("Record-Route").map(Into::into).collect();
        dialog.route_set.reverse();
        dialog.local_cseq = request.cseq().map(|cseq| cseq.number);
        Some(dialog)
    }

    fn between(local: &NameAddr, remote: &NameAddr, from_peer: &Message) -> Option<Self> {
        Some(Self {
            call_id: from_peer.call_id()?.into(),
            local_uri: local.uri.text.into(),
            local_tag: local.tag().unwrap_or_default().into(),
            remote_uri: remote.uri.text.into(),
            remote_tag: remote.tag().unwrap_or_default().into(),
            remote_target: from_peer.contact().unwrap_or(*remote).uri.text.into(),
            ..Self::default()
        })
    }

    /// Whether a message, sent by either end, belongs to this dialog.
    pub fn matches(&self, message: &Message) -> bool {
        if message.call_id() != Some(&self.call_id) {
            return false;
        }
        let (from, to) = (message.from_tag().unwrap_or_default(), message.to_tag().unwrap_or_default());
        let are = |local: &str, remote: &str| {
            local.eq_ignore_ascii_case(&self.local_tag) && remote.eq_ignore_ascii_case(&self.remote_tag)
        };
        are(from, to) || are(to, from)
    }

    /// Takes note of a message from the peer. False for a request out of order, which changes
    /// nothing and is to get 500 (section 12.2.2).
    pub fn receive(&mut self, message: &Message) -> bool {
        let Some(cseq) = message.cseq() else { return false };
        if message.is_request() && !matches!(cseq.method, "ACK" | "CANCEL") {
            if self.remote_cseq.is_some_and(|last| cseq.number < last) {
                return false;
            }
            self.remote_cseq = Some(cseq.number);
        }
        if TARGET_REFRESH.contains(&cseq.method)
            && message.status().is_none_or(|status| status < 300)
            && let Some(contact) = message.contact()
        {
            self.remote_target = contact.uri.text.into();
        }
        true
    }

    /// The Request-URI and the Route values of our next request (section 12.2.1.1).
    pub fn target_and_routes(&self) -> (String, Vec<String>) {
        match self.route_set.split_first().map(|(first, rest)| (NameAddr::parse(first).uri, rest)) {
            Some((strict, rest)) if !strict.params.has("lr") => {
                let allowed = strict.params.iter().filter(|param| !param.name.eq_ignore_ascii_case("method"));
                let target = allowed.fold(strict.base().to_owned(), |uri, param| format!("{uri};{}", param.text));
                (target, rest.iter().cloned().chain([format!("<{}>", self.remote_target)]).collect())
            }
            _ => (self.remote_target.clone(), self.route_set.clone()),
        }
    }

    /// Our next request, with the next CSeq. `via` is the whole Via value.
    pub fn request(&mut self, method: &str, via: &str) -> Builder {
        let cseq = self.local_cseq.map_or(1, |last| last.saturating_add(1));
        self.local_cseq = Some(cseq);
        self.numbered(method, via, cseq)
    }

    /// The ACK of a 2xx to the INVITE with this CSeq (section 13.2.2.4).
    pub fn ack(&self, via: &str, invite_cseq: u32) -> Builder {
        self.numbered("ACK", via, invite_cseq)
    }

    fn numbered(&self, method: &str, via: &str, cseq: u32) -> Builder {
        let party =
            |uri: &str, tag: &str| if tag.is_empty() { format!("<{uri}>") } else { format!("<{uri}>;tag={tag}") };
        let (target, routes) = self.target_and_routes();
        Builder::request(method, &target)
            .header("Via", via)
            .header("Max-Forwards", "70")
            .headers("Route", (!routes.is_empty()).then(|| routes.join(", ")))
            .header("From", party(&self.local_uri, &self.local_tag))
            .header("To", party(&self.remote_uri, &self.remote_tag))
            .header("Call-ID", &self.call_id)
            .header("CSeq", format!("{cseq} {method}"))
    }
}
