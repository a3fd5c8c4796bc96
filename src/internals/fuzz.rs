//! What each target in `fuzz/` does with its bytes. A panic is a find.

use std::io::Cursor;
use std::net::IpAddr;
use std::time::Duration;

use crate::base::packet::{Flow, Packet, Transport};
use crate::base::rng::Rng;
use crate::base::text::is_unprintable;
use crate::base::time::Time;
use crate::capture::{EspSa, Options, Reader};
use crate::diagnosis;
use crate::ims::esp::{Header, Keys, PAIRS, Side};
use crate::ims::media::{Media, Writer};
use crate::ims::{sdp, sms};
use crate::journal::{self, Journal};
use crate::report::{self, Format};
use crate::scenario::Period;
use crate::sigcomp::endpoint::{Config, Endpoint, Received};
use crate::sigcomp::wire::{self, Deframer};
use crate::sigcomp::{Carrier, Params, asm};
use crate::sip::{self, Builder, Dialog, Message, notation};
use crate::stack::framing::Stream;
use crate::stack::ipsec::Ipsec;

/// Stands between the messages or packets of one input.
const SEPARATOR: &[u8] = b"<next>";

fn parts(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end = memchr::memmem::find(data, SEPARATOR).unwrap_or(data.len());
        let part = (!data.is_empty()).then_some(&data[..end]);
        data = data.get(end + SEPARATOR.len()..).unwrap_or_default();
        part
    })
    .take(8)
}

/// One message: it keeps its bytes, and can be judged, answered, edited and framed.
pub fn sip(data: &[u8]) {
    let message = Message::parse(data);
    assert_eq!(message.bytes(), data);
    assert_eq!(notation::to_bytes(&notation::to_text(data)).as_deref(), Ok(data));
    assert!(message.diagnostics().iter().all(|found| data.get(found.span.clone()).is_some()));
    for address in message.headers().map(|header| sip::NameAddr::parse(header.value)) {
        assert!(address.same_as(&address) && message.span(address.uri.base()).is_some());
    }
    let _ = (message.objection(), Builder::response(&message, 200, "t").build(), Builder::cancel(&message).build());
    let _ = Dialog::uas(&message, "t").map(|mut dialog| dialog.request("BYE", "SIP/2.0/UDP a").build());
    let edited = message.with_param("Via", "a", "b").without_param("Authorization", "nonce");
    edited.without_uri_param("Contact", "lr").without_first_value("Route").with_body("x");
    let mut stream = Stream::default();
    data.chunks(61).for_each(|chunk| drop(stream.push(chunk)));
    stream.finish();
    let nowhere = (IpAddr::from([0; 4]), 0).into();
    let flow = Flow { transport: Transport::Udp, src: nowhere, dst: nowhere };
    let record = journal::Message { sip: Some(message), ..journal::Message::new(flow, journal::Party::Ue, data) };
    crate::check::unscripted::Form::of(&record).assessment(&record, 0);
}

/// Messages to one endpoint, which saves their state. Each runs the same way again.
pub fn sigcomp(data: &[u8]) {
    let mut endpoint = Endpoint::new(Config::new("us", "them", Params::default()));
    for message in parts(data) {
        let _ = (wire::fields(message), Deframer::default().push(message));
        match endpoint.receive(message, Carrier::Datagram) {
            Received::Message(run) => {
                assert_eq!(run.replay.run(), run);
                endpoint.grant(&run, "them");
            }
            Received::Failed { run, answer } => drop((run.failure().map(ToString::to_string), answer)),
            Received::Nack { nack, .. } => drop(nack.to_string()),
        }
    }
}

/// Source text assembles or is refused, and any bytes are listed as text that gives them back.
pub fn assembly(data: &[u8]) {
    if let Ok(program) = asm::assemble_for_upload(&String::from_utf8_lossy(data)) {
        let _ = program.message(b"");
    }
    let code = &data[..data.len().min(256)];
    let listing = asm::listing(code, asm::FIRST_DESTINATION).expect("it fits in memory");
    assert_eq!(asm::assemble(&listing).map(|program| program.code).as_deref(), Ok(code), "{listing}");
}

/// The lines of a journal after its header.
pub fn journal(data: &[u8]) {
    let header = journal::file::to_bytes(&Journal::default()).expect("memory takes it");
    capture(&[&header, data].concat());
}

/// Any file that `decode` takes: its journal can be saved, and gives a report that no terminal obeys.
pub fn capture(data: &[u8]) {
    const FORMATS: [Format; 6] =
        [Format::Text, Format::Json, Format::Junit, Format::Html, Format::Mermaid, Format::Pcapng];
    let Ok(reader) = Reader::new("input", Cursor::new(data.to_vec()), &Options::default()) else { return };
    let mut journal = diagnosis::testing::journal(reader, Default::default()).expect("a thread can be started");
    journal::file::to_bytes(&journal).expect("memory takes it");
    // One report for each input keeps the runs short.
    let format = FORMATS[data.len() % FORMATS.len()];
    if (data.len() / FORMATS.len()).is_multiple_of(2) {
        journal = report::anonymize(&[&journal]).remove(0);
    }
    let report = report::render(format, &[&journal]);
    if format != Format::Pcapng {
        let text = String::from_utf8(report.expect("text can always be written")).expect("it is UTF-8");
        assert_eq!(text.chars().find(|&c| !"\n\t".contains(c) && is_unprintable(c)), None);
    }
}

/// A table of session keys, and then ESP packets for it to open.
pub fn esp_sa(data: &[u8]) {
    let mut parts = parts(data);
    let Ok(table) = EspSa::parse(&String::from_utf8_lossy(parts.next().unwrap_or_default())) else { return };
    for packet in parts {
        let _ = Header::read(packet).map(|header| table.open([[10, 0, 0, 1].into(); 2], header.spi, packet));
    }
}

/// The body of a short message over IP. What is read can be described, and written again.
pub fn sms(data: &[u8]) {
    let message = crate::sip::Builder::request("MESSAGE", "sip:a@b").body(sms::CONTENT_TYPE, data).build();
    assert!(sms::summary(&message).is_some() && sms::fields(&message).is_some());
    if let Ok(rpdu) = sms::Rpdu::read(data) {
        rpdu.write();
    }
}

/// A UE's offer, and then its packets, each to our RTP port and to our RTCP port. Nothing goes to another host.
pub fn media(data: &[u8]) {
    let (ue, net, mut parts) = (IpAddr::from([10, 0, 0, 2]), IpAddr::from([10, 0, 0, 1]), parts(data));
    let flow = |port| Flow { transport: Transport::Udp, src: (ue, 4000).into(), dst: (net, port).into() };
    let offer = parts.next().unwrap_or_default();
    let Ok(answer) = sdp::Agent::new(net, 1, 7000).answer(offer) else { return };
    let invite = Builder::request("INVITE", "sip:a@b").header("Call-ID", "c").header("CSeq", "1 INVITE");
    let invite = invite.body(sdp::CONTENT_TYPE, offer).build();
    let ok = Builder::response(&invite, 200, "t").body(sdp::CONTENT_TYPE, answer).build();
    let (mut media, mut now) = (Media::new(7000, Rng::new(0, 0)), Time::ZERO);
    media.observe(now, Writer::Ue, flow(5060), &invite);
    media.observe(now, Writer::Net, flow(5060).reversed(), &ok);
    for packet in parts {
        now = now + Duration::from_secs(1);
        [7000, 7001].into_iter().for_each(|port| media.receive(now, flow(port), packet));
        media.tick(now);
    }
    media.count(now);
    std::iter::from_fn(|| media.poll_report()).for_each(|report| drop(report.event.to_string()));
    assert!(
        std::iter::from_fn(|| media.poll())
            .all(|sent| matches!(sent, Packet::Data { flow, .. } if flow.dst.ip() == ue))
    );
}

/// Packets for a P-CSCF's SAs. Each comes as it is, and also sealed with the right keys,
/// so that what is inside reaches UDP and TCP.
pub fn esp(data: &[u8]) {
    let Some((&choice, data)) = data.split_first() else { return };
    let (integrity, encryption) = PAIRS[usize::from(choice) % PAIRS.len()];
    let keys = Keys { integrity, encryption, ik: [1; 16], ck: [2; 16] };
    let side = |host| Side { address: [10, 0, 0, host].into(), port_c: 1, port_s: 2, spi_c: 256, spi_s: 257 };
    let (net, ue, mut now) = (side(1), side(2), Time::ZERO);
    let mut ipsec = Ipsec::new(Rng::new(0, 0));
    ipsec.install(now, net, ue, keys);
    for (sequence, part) in (1..).zip(parts(data)) {
        let Some((&protocol, inner)) = part.split_first() else { continue };
        let _ = keys.open_unchecked(inner);
        for packet in [inner, &keys.seal(Header { spi: net.spi_s, sequence }, [0; 16], protocol, inner)] {
            ipsec.receive(now, ue.address, net.address, packet);
        }
        now = now + Duration::from_secs(1);
        ipsec.tick(now);
        std::iter::from_fn(|| ipsec.poll()).for_each(drop);
    }
}

/// Each input here once made its target panic, or is the shape of the target's seeds.
/// A time in a scenario, which must be written so that it reads back the same.
pub fn period(data: &[u8]) {
    if let Ok(period) = String::from_utf8_lossy(data).parse::<Period>() {
        assert_eq!(period.to_string().parse().map(|again: Period| again.longest(None)), Ok(period.longest(None)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPTIONS: &[u8] = b"OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/TCP a\r\nf: \"\x1b\xff\" <sip:b>;tag=1\r\n\r\n";

    #[test]
    fn every_target_holds_on_a_plain_input() {
        sip(OPTIONS);
        period(b"F + 4*T1 - 0.5");
        sigcomp(b"\xf8\x00\xa1\x1c\x01\x86\x09\x22\x86\x01\x16\xf9\x23hi<next>\xf9abcdef");
        assembly(b"at (128) :a JUMP (a)");
        journal(br#"{"time":0,"record":{"note":{"text":"\u001b"}}}"#);
        (0..12).for_each(|length| capture(&[OPTIONS, &vec![b'x'; length]].concat()));
        esp_sa(br#""IPv4","*","*","*","NULL","","NULL",""<next>12345678hi"#);
        let offer = "v=0\r\no=- 1 1 IN IP4 a\r\ns=-\r\nc=IN IP4 10.0.0.9\r\nt=0 0\r\nm=audio 65535 RTP/AVP 0 9\r\n";
        media(&[offer.as_bytes(), b"<next>\x80\x00seTIMEssrc!<next>\x80\xc8\x00\x06ssrcNTP-TIME<next>\xbf"].concat());
        esp(b"\x01\x11\x00\x01\x00\x02\x00\x0a\x00\x00hi<next>\x06");
    }
}
