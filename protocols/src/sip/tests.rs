//! Tests of the SIP layer.

use proptest::prelude::*;

use super::*;
use crate::base::shared;

const INVITE: &str = "INVITE sip:bob@example.com SIP/2.0\r\n\
    v: SIP/2.0/UDP [2001:db8::1]:5070;branch=z9hG4bK1 , SIP/2.0/TCP b.example.com\r\n\
    Record-Route: <sip:p1.example.com;lr>,\r\n <sip:p2.example.com;lr>\r\n\
    f: \"A, \\\"<B>\" <sip:alice@example.com>;tag=a\r\n\
    TO : sip:bob@example.com\r\n\
    i: 1@host\r\n\
    CSeq: 7 INVITE\r\n\
    m: sip:alice@[2001:db8::1]:5070;methods=\"A,B\";expires=60\r\n\
    Authorization: Digest username=\"a\", nonce=\"x,y=\", qop=auth\r\n\
    l: 2\r\n\r\nhi";

fn invite() -> Message {
    Message::parse(INVITE)
}

fn text(message: &Message) -> &str {
    str::from_utf8(message.bytes()).unwrap()
}

fn frames(chunks: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<Frame> {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for chunk in chunks {
        framer.push(chunk.as_ref());
        frames.extend(std::iter::from_fn(|| framer.pop()));
    }
    frames.into_iter().chain(framer.finish()).collect()
}

#[test]
fn headers_are_found_under_any_spelling() {
    let message = invite();
    assert_eq!(message.diagnostics(), []);
    assert_eq!((message.method(), message.call_id(), message.body()), (Some("INVITE"), Some("1@host"), &b"hi"[..]));
    assert_eq!((message.from_tag(), message.to_tag(), message.branch()), (Some("a"), None, Some("z9hG4bK1")));
    assert_eq!(
        message.vias().map(|via| (via.host, via.port)).collect::<Vec<_>>(),
        [("[2001:db8::1]", Some(5070)), ("b.example.com", None)]
    );
    assert_eq!(message.values("record-route").count(), 2);
    assert_eq!(unquote(message.from().unwrap().display), "A, \"<B>");
    assert_eq!(message.contacts().map(|contact| message.expires_of(&contact)).collect::<Vec<_>>(), [Some(60)]);
    assert_eq!(message.auth("Authorization").unwrap().get("nonce"), Some("x,y="));
}

#[test]
fn a_part_knows_its_bytes_despite_folding_and_broken_utf8() {
    let message = Message::parse(b"OPTIONS sip:a SIP/2.0\r\nFrom: \"\xff\"\r\n <sip:b>;tag=xyz\r\n\r\n");
    assert_eq!(&message.bytes()[message.span(message.from_tag().unwrap()).unwrap()], b"xyz");
    assert_eq!(message.span("xyz"), None);
    assert_eq!(message.diagnostics()[0].to_string(), "From: not UTF-8");
}

#[test]
fn each_flaw_is_named_and_underlined() {
    for (valid, broken, part, underlined) in [
        ("sip:bob@example.com SIP", "sip:*1#@example.com SIP", "Request-URI", "#"),
        ("com SIP/2.0", "com SIP/3.0", "SIP-Version", "SIP/3.0"),
        ("INVITE sip", "INVITE\tsip", "Request-Line", "INVITE\tsip:bob@example.com SIP/2.0"),
        ("UDP [2001:db8::1]", "UDP [fe80::1%lo]", "Via", "[fe80::1%lo]"),
        ("TCP b.example.com", "TCP b.example.com:99999", "Via", "b.example.com:99999"),
        ("7 INVITE", "7 BYE", "CSeq", "BYE"),
        ("7 INVITE", "+7 INVITE", "CSeq", "+7"),
        ("l: 2", "l: 3", "Content-Length", "3"),
        ("i: 1@host\r\n", "i: 1@host\n", "Line end", "\n"),
        ("i: 1@host", "nonsense", "Header", "nonsense\r\n"),
        ("expires=60", "expires=soon", "Contact", "soon"),
        ("qop=auth", "uri=sip:a", "Authorization", "uri=sip:a"),
    ] {
        let message = Message::parse(INVITE.replace(valid, broken));
        let found: Vec<_> = message
            .diagnostics()
            .iter()
            .map(|found| (found.part.as_str(), &text(&message)[found.span.clone()]))
            .collect();
        assert_eq!(found, [(part, underlined)]);
    }
}

#[test]
fn only_sip_start_lines_look_like_sip() {
    for sip in ["SIP/2.0 200 OK\r\n", "\r\nBYE <sip:a>  sip/7.0 \n", "X sip:a SIP/2.0"] {
        assert!(looks_like_sip(sip.as_bytes()), "{sip}");
    }
    for other in [
        "",
        "\r\n\r\n",
        "GET / HTTP/1.1\r\n",
        "NOTIFY * HTTP/1.1\r\nX: SIP/2.0\r\n",
        "Via: SIP/2.0/UDP",
        "SIP/2.0/UDP a",
    ] {
        assert!(!looks_like_sip(other.as_bytes()), "{other}");
    }
}

#[test]
fn uris_compare_as_in_the_examples_of_rfc_3261() {
    for (a, b, same) in [
        ("sip:%61lice@atlanta.com;transport=TCP", "sip:alice@AtLanTa.CoM;Transport=tcp", true),
        ("sip:carol@chicago.com", "sip:carol@chicago.com;newparam=5", true),
        (
            "sip:a@atlanta.com?subject=project%20x&priority=urgent",
            "sip:a@atlanta.com?priority=urgent&subject=project%20x",
            true,
        ),
        ("sip:[2001:DB8:0::1]", "sip:[2001:db8::1]", true),
        ("tel:+1-202-555", "tel:+1202555", true),
        ("SIP:ALICE@AtLanTa.CoM;Transport=udp", "sip:alice@AtLanTa.CoM;Transport=UDP", false),
        ("sip:bob@biloxi.com", "sip:bob@biloxi.com:5060", false),
        ("sip:bob@biloxi.com", "sips:bob@biloxi.com", false),
        ("sip:bob@biloxi.com", "sip:bob@biloxi.com;transport=udp", false),
        ("sip:carol@chicago.com", "sip:carol@chicago.com?Subject=next%20meeting", false),
        ("sip:carol@chicago.com;security=on", "sip:carol@chicago.com;security=off", false),
        ("sip:a%3Bb@c", "sip:a;b@c", false),
    ] {
        assert_eq!(Uri::parse(a).same_as(&Uri::parse(b)), same, "{a} and {b}");
        assert_eq!(Uri::parse(b).same_as(&Uri::parse(a)), same, "{b} and {a}");
    }
}

#[test]
fn an_edit_touches_nothing_else() {
    let m = invite();
    for (edited, old, new) in [
        (m.with_header("Call-ID", "2"), "1@host", "2"),
        (m.with_header("Expires", "0"), "l: 2", "Expires: 0\r\nl: 2"),
        (m.without_header("To"), "TO : sip:bob@example.com\r\n", ""),
        (m.without_first_value("Via"), "SIP/2.0/UDP [2001:db8::1]:5070;branch=z9hG4bK1 , ", ""),
        (m.with_param("Via", "rport", ""), "bK1", "bK1;rport"),
        (m.with_param("From", "TAG", "b"), "tag=a", "TAG=b"),
        (m.without_param("Contact", "methods"), ";methods=\"A,B\"", ""),
        (m.without_param("Authorization", "username"), "username=\"a\", ", ""),
        (m.without_param("Authorization", "qop"), ", qop=auth", ""),
        (m.without_uri_param("Record-Route", "lr"), "p1.example.com;lr", "p1.example.com"),
        (m.with_request_uri("tel:1"), "INVITE sip:bob@example.com", "INVITE tel:1"),
        (m.with_body("a\nb"), "2\r\n\r\nhi", "3\r\n\r\na\nb"),
    ] {
        assert_eq!(text(&edited), INVITE.replace(old, new));
    }
    assert_eq!(text(&Message::parse("A b SIP/2.0").with_body("x")), "A b SIP/2.0\r\nContent-Length: 1\r\n\r\nx");
    assert_eq!(
        text(&Message::parse("A b SIP/2.0\r\nX: 1\r\nx: 2\r\n\r\n").with_header("X", "3")),
        "A b SIP/2.0\r\nX: 3\r\n\r\n"
    );
}

#[test]
fn a_response_mirrors_its_request() {
    let response = Builder::response(&invite(), 486, "b").build();
    assert_eq!(
        (response.start_line(), response.to_tag(), response.diagnostics()),
        ("SIP/2.0 486 Busy Here", Some("b"), &[][..])
    );
    for name in ["Via", "From", "Call-ID", "CSeq"] {
        assert_eq!(response.header(name), invite().header(name));
    }
    assert_eq!(Builder::response(&invite(), 100, "b").build().to_tag(), None);
    let ack = Builder::ack_of_failure(&invite(), &response).build();
    assert_eq!((ack.header("CSeq"), ack.to_tag(), ack.vias().count()), (Some("7 ACK"), Some("b"), 1));
    assert_eq!(
        [200, 202, 494, 299].map(reason_phrase),
        ["OK", "Accepted", "Security Agreement Required", "Unknown Status"]
    );
}

#[test]
fn the_two_ends_of_a_dialog_route_in_opposite_orders() {
    let response = Builder::response(&invite(), 200, "b")
        .copy(&invite(), "Record-Route")
        .header("Contact", "<sip:b.example.com>")
        .build();
    let (mut caller, mut called) = (Dialog::uac(&invite(), &response).unwrap(), Dialog::uas(&invite(), "b").unwrap());
    let bye = caller.request("BYE", "SIP/2.0/UDP a").build();
    assert_eq!((bye.start_line(), bye.header("CSeq")), ("BYE sip:b.example.com SIP/2.0", Some("8 BYE")));
    assert_eq!(bye.header("Route"), Some("<sip:p2.example.com;lr>, <sip:p1.example.com;lr>"));
    assert!(called.matches(&bye) && called.receive(&bye));
    assert!(!called.receive(&bye.with_header("CSeq", "6 BYE")));
    assert!(!called.matches(&bye.with_param("To", "tag", "c")));
    let info = called.request("INFO", "SIP/2.0/UDP b").build();
    assert_eq!(info.header("Route"), Some("<sip:p1.example.com;lr>, <sip:p2.example.com;lr>"));
    assert!(caller.matches(&info));
}

#[test]
fn a_strict_router_becomes_the_request_uri() {
    let route_set = ["<sip:proxy1>", "<sip:proxy2;lr>"].map(String::from).to_vec();
    let (target, routes) =
        Dialog { route_set, remote_target: "sip:user@remoteua".into(), ..Dialog::default() }.target_and_routes();
    assert_eq!((target.as_str(), routes.join(",").as_str()), ("sip:proxy1", "<sip:proxy2;lr>,<sip:user@remoteua>"));
}

#[test]
fn a_stream_is_framed_however_it_is_cut() {
    let stream = format!("\r\n\r\n{INVITE}\r\n{INVITE}");
    for size in 1..=stream.len() {
        let mut found = frames(stream.as_bytes().chunks(size));
        found.retain(|frame| *frame != Frame::Pong);
        assert_eq!(found, [Frame::Ping, Frame::Message(invite()), Frame::Message(invite())], "chunks of {size}");
    }
}

#[test]
fn a_broken_stream_says_why_and_goes_on() {
    let head = "BYE sip:a SIP/2.0\r\n";
    for (broken, why) in [
        ("the tail of a body\r\n".to_owned(), "not the start"),
        (format!("{head}l: -1\r\n\r\n"), "not a number"),
        (format!("{head}l: 1\r\nl: 2\r\n\r\n"), "disagree"),
        (format!("{head}l: 999999999\r\n\r\n"), "limit"),
        (head.to_owned() + &"X: y\r\n".repeat(11_000), "no end"),
    ] {
        let found = frames([broken.as_str(), INVITE]);
        assert!(matches!(&found[0], Frame::Broken { cause, .. } if cause.contains(why)), "{why}: {found:?}");
        assert_eq!(found.last(), Some(&Frame::Message(invite())));
    }
    assert!(
        matches!(&frames([&INVITE[..INVITE.len() - 1]])[..], [Frame::Broken { cause, .. }] if cause.contains("ended after"))
    );
}

#[test]
fn the_notation_marks_all_that_is_not_crlf_or_text() {
    assert_eq!(notation::to_text(b"a\r\nb\nc\r\\\x1b\xff"), "a\nb\\n\nc\\x0d\\\\\\x1b\\xff");
    assert_eq!(notation::to_bytes("a\r\nb\\nc\\t\\\\n\n").unwrap(), b"a\r\nb\nc\t\\n\r\n");
    assert_eq!(notation::to_bytes("a\né\\x4"), Err(notation::BadEscape { line: 2, column: 2 }));
}

/// The rows of a table in the reference material, each with the bytes of its file.
fn table(folder: &str) -> Vec<(Vec<u8>, Vec<String>)> {
    let table = std::fs::read_to_string(shared(folder).join("expected.tsv")).unwrap();
    let rows = table.lines().skip(1).map(|line| line.split('\t').map(String::from).collect::<Vec<_>>());
    rows.map(|row| (std::fs::read(shared(folder).join(&row[0])).unwrap(), row)).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn the_torture_messages_are_classed_as_their_table_says() {
    let rows = table("sip");
    assert_eq!(rows.len(), 61);
    for (bytes, row) in rows {
        let message = Message::parse(&bytes);
        assert!(looks_like_sip(&bytes) && message.bytes() == bytes, "{}", row[0]);
        assert_eq!(notation::to_bytes(&notation::to_text(&bytes)).unwrap(), bytes);
        assert_eq!(message.label().split(' ').next(), Some(row[2].as_str()));
        let found = message.diagnostics();
        let as_listed = match row[1].as_str() {
            "invalid" => found.iter().any(|found| row[4].split('|').any(|part| part == found.part)),
            _ => found.is_empty(),
        };
        assert!(as_listed, "{}: {found:?}", row[0]);
        let refused = ["insuf", "multi01", "mcl01"].iter().any(|name| row[0].contains(name));
        assert!(row[1] == "invalid" || message.objection().is_some() == refused, "{}", row[0]);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_shapes_of_real_phones_give_what_their_table_says() {
    for (bytes, row) in table("phones") {
        let messages: Vec<_> = frames([&bytes])
            .into_iter()
            .filter_map(|frame| if let Frame::Message(message) = frame { Some(message) } else { None })
            .collect();
        assert_eq!(messages.len().to_string(), row[1], "{}", row[0]);
        for message in &messages {
            assert_eq!(message.diagnostics().is_empty(), row[2] == "none", "{}: {:?}", row[0], message.diagnostics());
            assert_eq!(message.objection(), None);
        }
        assert!(messages.is_empty() || messages.iter().flat_map(Message::bytes).eq(&bytes));
    }
}

/// A valid message with a few of its bytes replaced by troublesome ones.
pub fn mangled(valid: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let piece = prop::sample::select(vec![
        "", "\"", "<", ">", ";", ",", ":", "@", "=", "\\", "%", "[", "]", "?", " ", "\r", "\n", "\r\n\r\n", "é",
    ]);
    let piece = prop_oneof![9 => piece.prop_map(|piece| piece.as_bytes().to_vec()), 1 => any::<u8>().prop_map(|byte| vec![byte])];
    prop::collection::vec((any::<prop::sample::Index>(), 0..20_usize, piece), 0..12).prop_map(move |changes| {
        let mut bytes = valid.clone();
        for (at, length, piece) in changes {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..(at + length).min(bytes.len()), piece);
        }
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: prop::test_runner::RngSeed::Fixed(3261), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_bytes_survive_everything(bytes in mangled(INVITE.into())) {
        let message = Message::parse(&bytes);
        prop_assert_eq!(message.bytes(), &bytes);
        prop_assert_eq!(&notation::to_bytes(&notation::to_text(&bytes)).unwrap(), &bytes);
        prop_assert!(message.diagnostics().iter().all(|found| bytes.get(found.span.clone()).is_some()));
        for header in message.headers() {
            let address = NameAddr::parse(header.value);
            prop_assert!(address.same_as(&address) && message.span(address.uri.base()).is_some());
            prop_assert!(message.span(Via::parse(header.value).host).is_some());
        }
        let edited = message.with_param("Via", "a", "b").without_param("Authorization", "username");
        let edited = edited.without_first_value("Record-Route").with_header("To", "x").with_body("x");
        let _ = (edited.objection(), Builder::response(&message, 200, "t").build(), Dialog::uas(&message, "t"), frames(bytes.chunks(7)));
    }
}
