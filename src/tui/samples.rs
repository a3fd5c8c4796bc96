//! Made-up traffic, for the screen's tests and its benchmark.

use std::net::SocketAddr;

use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::journal::{Entry, Header, Journal, Message, Origin, Party, Record};
use crate::sip;

/// Each message of a call: who sends it, its start line and its CSeq.
const CALL: [(Party, &str, &str); 6] = [
    (Party::Ue, "INVITE sip:bob@example.com SIP/2.0", "1 INVITE"),
    (Party::Net, "SIP/2.0 180 Ringing", "1 INVITE"),
    (Party::Net, "SIP/2.0 200 OK", "1 INVITE"),
    (Party::Ue, "ACK sip:bob@example.com SIP/2.0", "1 ACK"),
    (Party::Ue, "BYE sip:bob@example.com SIP/2.0", "2 BYE"),
    (Party::Net, "SIP/2.0 200 OK", "2 BYE"),
];

/// A capture of whole calls, from up to 200 phones to one proxy.
pub fn capture(calls: usize) -> Journal {
    let mut journal = Journal::new(Header { name: "calls.pcap".into(), origin: Origin::Capture, ..Header::default() });
    for call in 0..calls {
        let phone = SocketAddr::from(([192, 0, 2, (call % 200) as u8 + 1], 5060));
        let up = Flow { transport: Transport::Udp, src: phone, dst: ([198, 51, 100, 1], 5060).into() };
        for (from, start, cseq) in CALL {
            let text = format!(
                "{start}\r\n\
                 Via: SIP/2.0/UDP {phone};branch=z9hG4bK{call:08x};rport\r\n\
                 Route: <sip:proxy.example.com;lr>, <sip:orig@serving.example.com;lr>\r\n\
                 From: <sip:user{call}@example.com>;tag={call:06x}\r\n\
                 To: <sip:bob@example.com>\r\n\
                 Call-ID: call-{call}@example.com\r\n\
                 CSeq: {cseq}\r\n\
                 Contact: <sip:user{call}@{phone}>;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"\r\n\
                 P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000001\r\n\
                 Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, REFER, MESSAGE, NOTIFY, OPTIONS\r\n\
                 Supported: 100rel, precondition, timer, replaces, norefersub\r\n\
                 Content-Length: 0\r\n\r\n"
            );
            let frame = journal.next_id() as u64 + 1;
            let sent = Message::new(if from == Party::Ue { up } else { up.reversed() }, from, text.as_bytes());
            let message = Message { sip: Some(sip::Message::parse(&text)), frame: Some(frame), ..sent };
            journal.push(Entry { time: Time((frame as i64 - 1) * 250_000), record: Record::Message(message.into()) });
        }
    }
    journal
}
