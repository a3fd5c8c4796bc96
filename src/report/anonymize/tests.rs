//! Personal values in places that no list names, and what must stay useful.

use super::message::anonymize;
use super::names::Names;
use crate::sip::Message;

/// Each `ZOE` and each `7777` stands in a place of its own.
const HEAD: &str = "NOTIFY sip:0307777543;npdi;rn=49307777@x.de;user=phone;cid=ZOE SIP/2.0\r\n\
    Via: SIP/2.0/UDP [2a01:7777::1]:5060;branch=z9hG4bKZOE;rport=5061;ZOE;dev=ZOE\r\n\
    From: <tel:+4930;isub=7777>;tag=ZOE-1;epid=ZOE\r\n\
    To: <urn:service:sos>\r\n\
    Call-ID: 99887710.77.77.2\r\n\
    CSeq: 3 NOTIFY\r\n\
    Contact: <sip:a@10.77.77.2:5062;transport=tcp>;description=\"ZOEs phone\";+u.mac=\"A4:83:77:77:34:56\";expires=600;\
    +g.3gpp.smsip;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"\r\n\
    Reason: SIP;cause=302;text=\"Forwarded by ZOE\"\r\n\
    Retry-After: 120 (ZOE is away);duration=60\r\n\
    Replaces: 99887710.77.77.2;to-tag=ZOE-1\r\n\
    Content-Disposition: render;filename=ZOE.jpg\r\n\
    Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;spi-c=4294967295;port-c=5100\r\n\
    User-Agent: Phone/1.0 00:04:77:77:CD:EF (ZOE)\r\n\
    Date: Mon, ZOE 7777 GMT\r\n\
    Expires: call ZOEy 4155557777\r\n\
    Event: a;id=4155557777;type=myZOE;mobility=\"415-555-7777\"\r\n\
    Warning: 399 ZOE \"ZOE\"\r\n\
    a line about ZOE that is no header\r\n";

fn anonymous(head: &str, kind: &str, body: &str) -> String {
    let message = Message::parse(format!("{head}Content-Type: {kind}\r\n\r\n{body}"));
    let text = anonymize(&message, &mut Names::default()).0.to_string();
    assert!(["ZOE", "7777", "77.77", "77:77"].iter().all(|word| !text.contains(word)), "{text}");
    text
}

#[track_caller]
fn keeps(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part} in\n{text}"));
}

#[test]
fn headers_keep_only_what_is_known_to_be_harmless() {
    let text = anonymous(HEAD, "text/plain;name=ZOE", "ZOE");
    keeps(
        &text,
        &[";npdi;rn=", ";user=phone", "]:5060;branch=z9hG4bKid1;rport=5061", "urn:service:sos", "CSeq: 3 NOTIFY"],
    );
    keeps(
        &text,
        &[":5062;transport=tcp>", "expires=600;+g.3gpp.smsip;", "icsi.mmtel", "SIP;cause=302;text=", ": 120 ("],
    );
    keeps(
        &text,
        &["alg=hmac-sha-1-96;spi-c=4294967295;port-c=5100", "Phone/1.0 ", "Warning: 399 ", "text/plain;name="],
    );
    keeps(&text, &[";tag=id2;", "Call-ID: id3\n", "Replaces: id3;to-tag=id2"]);
    keeps(&anonymous("SIP/2.0 486 ZOE is busy\r\n", "a/b", ""), &["SIP/2.0 486 "]);
    keeps(&anonymous("SIP/2.0 183 Session in Progress\r\n", "a/b", ""), &["183 Session in Progress"]);
}

#[test]
fn sdp_keeps_its_media_and_codecs() {
    let kept = "t=0 0\nm=audio 4000 RTP/AVP 97\nb=AS:41\na=rtpmap:97 AMR-WB/16000\na=fmtp:97 mode-set=0,1; max-red=0\n\
        a=des:qos mandatory local sendrecv\na=sendrecv\n";
    let body = format!(
        "v=0\no=ZOE 4917777000 7777000012 IN IP4 10.77.77.2\ns=ZOE\nc=IN IP4 ZOE.local ZOE\n{kept}\
        a=candidate:7777 1 UDP 1 ZOE.local 4000 typ srflx raddr 10.77.77.2 rport 9 ufrag ZOE\n\
        a=fmtp:96 user=ZOEy; n=14155557777\na=extmap:1 http://ZOE.example/x\na=mid:14155557777\n\
        a=file-selector:name:\"ZOE.jpg\"\na=ssrc:1 label:ZOE\na=rtcp:4001 IN IP4 10.77.77.2\nZOE\n"
    );
    let text = anonymous("SIP/2.0 200 OK\r\n", "application/sdp", &body.replace('\n', "\r\n"));
    keeps(
        &text,
        &[kept, "0012 IN IP4 198.18.0.1", "host1.invalid 4000 typ srflx raddr 198.18.0.1 rport 9", "a=rtcp:4001 "],
    );
}

#[test]
fn reginfo_keeps_its_states_and_stays_well_formed() {
    let body = "<reginfo xmlns='urn:ietf:params:xml:ns:reginfo' xmlns:x='http://ZOE' state='full'><!-- ZOE -->\
        <registration aor='sip:ZOE@x.de' id='ZOE'><contact event='created' expires='600000' callid='ZOE' x:y='ZOE'>\
        <uri>sip:ZOE@10.77.77.2;pn-prid=ZOE</uri><unknown-param name='pn-tok'>Z<![CDATA[ZOE]]></unknown-param>\
        <unknown-param name='+sip.instance'>\"&lt;urn:gsma:imei:35207777-176148-0&gt;\"</unknown-param>\
        <x:note>ZOE</x:note></contact></registration></reginfo>";
    let text = anonymous("SIP/2.0 200 OK\r\n", "application/reginfo+xml", body);
    keeps(&text, &["ns:reginfo\"", "state=\"full\"", "event=\"created\" expires=\"600000\"", "&lt;urn:gsma:imei:9999"]);
    assert!(crate::base::xml::parse(text.split_once("\n\n").unwrap().1.as_bytes()).is_some(), "{text}");
    assert!(anonymous("SIP/2.0 200 OK\r\n", "application/reginfo+xml", &body[1..]).ends_with("\n\n"));
}

#[test]
fn a_sentence_loses_an_address_that_follows_digits() {
    let sentence = Names::default().sentence("It has 99887710.45.0.2, 1234_2a01:598::77 and A4:83:E7:12:34:56.");
    assert!(["45.0", "598", "E7"].iter().all(|part| !sentence.contains(part)), "{sentence}");
}

#[test]
fn a_sentence_loses_what_it_quotes_of_a_masked_part() {
    let (message, mut names) = (Message::parse("OPTIONS tel:+1 415 7777 ZOE is SIP/2.0\r\n\r\n"), Names::default());
    let cleaned = anonymize(&message, &mut names).0;
    names.words.compare(message.bytes(), cleaned.bytes());
    let sentence = names.sentence("`415 7777 ZOE` is not a URI");
    assert!(sentence.ends_with("` is not a URI") && !["415", "7777", "ZOE"].iter().any(|it| sentence.contains(it)));
}
