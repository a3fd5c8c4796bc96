//! Telling the phones of a capture from the network, by what each host sends and is sent.

use std::net::SocketAddr;

use crate::base::packet::Flow;
use crate::capture::{Recent, hosts};
use crate::journal::Party;
use crate::sip::Message;

/// The headers that the network puts in, and a phone does not (RFC 3261 section 16.6, RFC 7315 section 4).
const OF_NETWORK: [&str; 4] = ["P-Asserted-Identity", "Record-Route", "P-Called-Party-ID", "P-Charging-Vector"];
/// The reverse (RFC 7315 section 4.4), though some networks pass them on.
const OF_PHONE: [&str; 2] = ["P-Preferred-Identity", "P-Access-Network-Info"];

/// How good the reason for a host's side is. Only a better one changes it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Ground {
    Guess,
    Hint,
    Proof,
}

#[derive(Default)]
pub struct Sides(Recent<SocketAddr, (Party, Ground)>);

/// The sides of a message's two ends, as far as they are known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ends {
    pub from: Party,
    /// One end is a UE and the other is the network.
    pub is_ue_hop: bool,
    pub is_guess: bool,
}

impl Sides {
    pub fn of(&self, flow: Flow) -> Ends {
        let [src, dst] = hosts(flow).map(|host| self.0.get(&host).copied());
        let facing = |known: Option<(Party, Ground)>| match known {
            Some((Party::Ue, _)) => (Party::Net, Ground::Guess),
            _ => (Party::Ue, Ground::Guess),
        };
        let src = src.unwrap_or_else(|| facing(dst));
        let dst = dst.unwrap_or_else(|| facing(Some(src)));
        // Whoever talks to a UE is the network, so the UE's own ground is what counts.
        let ground =
            [src, dst].iter().filter(|end| end.0 == Party::Ue).map(|end| end.1).min().unwrap_or(src.1.min(dst.1));
        Ends { from: src.0, is_ue_hop: src.0 != dst.0, is_guess: ground == Ground::Guess }
    }

    pub fn observe(&mut self, flow: Flow, message: &Message, in_esp: bool) {
        let [src, dst] = hosts(flow);
        if [src, dst].iter().all(|host| matches!(self.0.get(host), Some((_, Ground::Proof)))) {
            return;
        }
        let (client, server) = if message.is_request() { (src, dst) } else { (dst, src) };
        let is_relayed = message.values("Via").nth(1).is_some();
        let is_register = message.cseq().map_or(message.method(), |cseq| Some(cseq.method)) == Some("REGISTER");
        let of_server = if is_register { Some((Party::Net, Ground::Proof)) } else { answerer(flow, message) };
        let known_server = of_server.map(|of| self.learn(server, of)).or(self.0.get(&server).copied());
        let of_client = match (is_relayed, known_server) {
            (true, _) => (Party::Net, Ground::Proof),
            _ if is_register => (Party::Ue, Ground::Proof),
            (_, Some((Party::Ue, ground))) => asker(message).unwrap_or((Party::Net, ground.min(Ground::Hint))),
            _ => asker(message).unwrap_or((Party::Ue, Ground::Guess)),
        };
        let (client_side, ground) = self.learn(client, of_client);
        let is_target = message.request_uri().is_none_or(|uri| uri.ip().map_or(!is_relayed, |ip| ip == flow.dst.ip()));
        let of_server = match client_side {
            Party::Ue => (Party::Net, ground.min(Ground::Hint)),
            // An SA runs between a phone and its P-CSCF.
            _ if in_esp => (Party::Ue, Ground::Hint),
            _ => (if is_target { Party::Ue } else { Party::Net }, Ground::Guess),
        };
        self.learn(server, of_server);
    }

    fn learn(&mut self, host: SocketAddr, new: (Party, Ground)) -> (Party, Ground) {
        let known = self.0.entry(host, || new);
        if new.1 > known.1 {
            *known = new;
        }
        *known
    }
}

fn has_any(message: &Message, names: &[&str]) -> bool {
    names.iter().any(|name| message.header(name).is_some())
}

/// What a request that no proxy has relayed says of its sender.
fn asker(message: &Message) -> Option<(Party, Ground)> {
    let is_network = has_any(message, &OF_NETWORK) || message.is("NOTIFY") && message.token("Event") == Some("reg");
    match (is_network, has_any(message, &OF_PHONE)) {
        _ if !message.is_request() => None,
        // It is between a user agent and its first hop (RFC 3329 section 2.3.1).
        _ if message.header("Security-Verify").is_some() => Some((Party::Ue, Ground::Proof)),
        (true, false) => Some((Party::Net, Ground::Hint)),
        (false, true) => Some((Party::Ue, Ground::Hint)),
        _ => None,
    }
}

/// What a response says of its sender, if that is where it began.
fn answerer(flow: Flow, message: &Message) -> Option<(Party, Ground)> {
    let is_own = || message.contact().is_some_and(|contact| contact.uri.ip() == Some(flow.src.ip()));
    let is_phone = message.is_response() && has_any(message, &OF_PHONE) && is_own();
    (is_phone && message.header("P-Asserted-Identity").is_none()).then_some((Party::Ue, Ground::Hint))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::packet::Transport;

    /// The side of each sender, as `u` or `n`. A message is its two hosts, its start, and headers after `|`.
    fn sides(in_esp: bool, messages: &[(u8, u8, &str)]) -> String {
        let mut sides = Sides::default();
        let side = |&(src, dst, text): &(u8, u8, &str)| {
            let [src, dst] = [src, dst].map(|host| ([10, 0, 0, host], 5060).into());
            let text = text.replace('|', "\r\n") + "\r\nVia: SIP/2.0/UDP a\r\n\r\n";
            let flow = Flow { transport: Transport::Udp, src, dst };
            sides.observe(flow, &Message::parse(text), in_esp);
            if sides.of(flow).from == Party::Ue { 'u' } else { 'n' }
        };
        messages.iter().map(side).collect()
    }

    const INVITE: &str = "INVITE tel:1 SIP/2.0";
    const TRYING: &str = "SIP/2.0 100 Trying";

    #[test]
    fn a_network_that_calls_with_one_via_is_known_by_its_headers() {
        for in_esp in [false, true] {
            for (request, expected) in [
                ("INVITE tel:1 SIP/2.0|P-Asserted-Identity: <tel:2>", "nu"),
                ("INVITE tel:1 SIP/2.0|Record-Route: <sip:a;lr>", "nu"),
                ("NOTIFY sip:a@b SIP/2.0|Event: reg", "nu"),
                ("INVITE tel:1 SIP/2.0|P-Asserted-Identity: <tel:2>|Security-Verify: ipsec-3gpp", "un"),
                ("REGISTER sip:a SIP/2.0|P-Asserted-Identity: <tel:2>", "un"),
                (INVITE, "un"),
            ] {
                assert_eq!(sides(in_esp, &[(1, 2, request), (2, 1, TRYING)]), expected, "{request}");
            }
        }
    }

    #[test]
    fn a_guess_gives_way_to_a_later_sign_and_a_proof_does_not() {
        let ringing = "SIP/2.0 180 Ringing|P-Access-Network-Info: 3GPP-NR|Contact: <sip:10.0.0.2>";
        assert_eq!(sides(false, &[(1, 2, INVITE), (2, 1, ringing), (1, 2, "BYE tel:1 SIP/2.0")]), "uun");
        assert_eq!(sides(false, &[(1, 2, "REGISTER sip:a SIP/2.0"), (2, 1, ringing), (1, 2, INVITE)]), "unu");
        assert_eq!(sides(false, &[(1, 2, INVITE), (2, 1, "REGISTER sip:a SIP/2.0"), (1, 2, TRYING)]), "uun");
    }

    #[test]
    fn a_proxy_is_not_taken_for_the_phone_behind_it() {
        let ringing = "SIP/2.0 180 Ringing|P-Access-Network-Info: 3GPP-NR|Contact: <sip:10.0.0.9>";
        let relayed = "INVITE tel:1 SIP/2.0|Via: SIP/2.0/UDP b|P-Preferred-Identity: <tel:2>";
        assert_eq!(sides(false, &[(1, 2, INVITE), (2, 1, ringing), (2, 3, relayed), (3, 2, TRYING)]), "unnn");
        let onward = "INVITE sip:a@10.0.0.3 SIP/2.0|P-Asserted-Identity: <tel:2>";
        assert_eq!(sides(false, &[(1, 2, onward), (2, 1, TRYING)]), "nn");
    }
}
