//! Every format on journals made by hand: a plain one, a hostile one and a personal one.

use std::io::Cursor;

use serde_json::{Value, json};

use super::*;
use crate::base::packet::{Flow, Transport};
use crate::base::text::is_unprintable;
use crate::base::time::Time;
use crate::capture::{Options, Reader};
use crate::internals::decode::{compressed, pcap};
use crate::journal::{Entry, Finding, Header, Hop, Level, Message, Note, Outcome, Party, Record, Verdict};
use crate::sip;

const REGISTER: &str = "REGISTER sip:home.example SIP/2.0\r\nExpires: 5\r\n\r\n";
const TEXT_FORMATS: [Format; 5] = [Format::Text, Format::Json, Format::Junit, Format::Html, Format::Mermaid];

fn message(from: Party, step: &str, bytes: &[u8]) -> Message {
    let (src, dst) = ("10.0.0.1:5060".parse().unwrap(), "10.0.0.2:5060".parse().unwrap());
    let up = Flow { transport: Transport::Udp, src, dst };
    let message = Message::new(if from == Party::Ue { up } else { up.reversed() }, from, bytes);
    Message { sip: Some(sip::Message::parse(bytes)), ..message }.of_step(Some(step.to_owned()))
}

fn finding(outcome: Outcome, detail: &str, expected: &str, seen: &str) -> Finding {
    let [step, rule, detail, expected, seen] = ["1", "R-1", detail, expected, seen].map(String::from);
    Finding { step, rule, level: Level::Must, outcome, detail, expected, seen, entry: Some(0), ..Finding::default() }
}

fn journal(name: &str, records: impl IntoIterator<Item = Record>) -> Journal {
    let mut journal = Journal::new(Header { name: name.to_owned(), title: name.to_owned(), ..Header::default() });
    (0..).zip(records).for_each(|(tenths, record)| _ = journal.push(Entry { time: Time(tenths * 100_000), record }));
    journal
}

fn failed_run() -> Journal {
    let register = message(Party::Ue, "1", REGISTER.as_bytes());
    let findings = vec![
        finding(Outcome::Pass, "Via is present.", "", ""),
        finding(Outcome::Fail, "Not met: It lasts. Expected: 600000. Seen: 5.", "600000", "5"),
    ];
    journal(
        "demo",
        [
            Record::Message(register.clone().into()),
            Record::Findings(findings),
            Record::Message(Message { repeat_of: Some(0), ..register }.into()),
            Record::Hop(Hop { from: "P-CSCF".into(), to: "S-CSCF".into(), label: "REGISTER".into() }),
            Record::Message(message(Party::Net, "2", b"SIP/2.0 200 OK\r\n\r\n").into()),
            Record::Verdict { verdict: Verdict::Fail, reason: "step 1 broke R-1".into() },
        ],
    )
}

fn text(format: Format, journals: &[&Journal]) -> String {
    String::from_utf8(render(format, journals).unwrap()).unwrap()
}

#[test]
fn hosts_stand_from_the_ue_outwards_whichever_way_they_are_met() {
    let chain = |hosts: &[&str]| {
        let hop = |ends: &[&str]| Record::Hop(Hop { from: ends[0].into(), to: ends[1].into(), label: "BYE".into() });
        let sent = Record::Message(message(Party::Net, "1", REGISTER.as_bytes()).into());
        hosts.windows(2).map(hop).chain([sent]).collect::<Vec<_>>()
    };
    let chains = [&["D", "B", "P-CSCF"][..], &["E", "D", "C", "B", "P-CSCF"], &["P-CSCF", "A", "B"]];
    let diagram = text(Format::Mermaid, &[&journal("far", chains.into_iter().flat_map(chain))]);
    let hosts: Vec<_> = diagram.lines().filter_map(|line| Some(line.split_once(" as ")?.1)).collect();
    assert_eq!(hosts, ["UE", "P-CSCF", "A", "B", "C", "D", "E"]);
}

fn read(file: Vec<u8>) -> Journal {
    let reader = Reader::new("a.pcap", Cursor::new(file), &Options::default()).unwrap();
    crate::diagnosis::testing::journal(reader, Default::default()).unwrap()
}

#[test]
fn the_text_has_the_ladder_what_broke_and_the_verdict() {
    insta::assert_snapshot!(text(Format::Text, &[&failed_run()]), @r"
    demo  demo

    step     time  UE                P-CSCF
    1     ✗  0.00  │── REGISTER ×2 ─▶│
    2        0.40  │◀─ 200 OK ───────│

    step 1: FAIL R-1 (must): Not met: It lasts.
        expected: 600000
            seen: 5
    checks: 1 passed, 1 failed
    FAIL: step 1 broke R-1
    ");
}

#[test]
fn a_summary_fits_a_console_and_keeps_what_broke() {
    let sent = |step: usize| Record::Message(message(Party::Ue, &step.to_string(), REGISTER.as_bytes()).into());
    let broken = Finding { entry: Some(500), ..finding(Outcome::Fail, &"Too long. ".repeat(30), "", "") };
    let long = journal("long", (0..1000).map(sent).chain([Record::Findings(vec![broken])]));
    let passed = journal("fine", [sent(7777), Record::Verdict { verdict: Verdict::Pass, reason: String::new() }]);
    let summary = summary(&[&long, &passed]);
    assert!(summary.lines().count() < 40 && summary.lines().all(|line| line.chars().count() <= 80), "{summary}");
    assert!(
        ["\n500   ✗", "⋮ 493 rows", "\n999 ", "PASS          fine"].iter().all(|it| summary.contains(it)),
        "{summary}"
    );
    assert!(!summary.contains("7777") && text(Format::Text, &[&long, &passed]).lines().count() > 1000);
}

#[test]
fn mermaid_has_the_same_ladder() {
    insta::assert_snapshot!(text(Format::Mermaid, &[&failed_run()]), @r"
    sequenceDiagram
        participant p0 as UE
        participant p1 as P-CSCF
        participant p2 as S-CSCF
        Note over p0,p1: demo
        p0->>p1: 1. ✗ REGISTER ×2
        p1-->>p2: REGISTER
        p1->>p0: 2. 200 OK
        Note over p0,p1: FAIL
    ");
}

#[test]
fn the_json_has_the_fields_of_the_contract() {
    let report: Value = serde_json::from_str(&text(Format::Json, &[&failed_run()])).unwrap();
    let fields = |value: &Value, names: &[&str]| Value::from_iter(names.iter().map(|name| value[name].clone()));
    assert_eq!(fields(&report, &["format", "verdict"]), json!([1, "fail"]));
    assert_eq!(
        fields(&report["findings"][1], &["step", "rule", "level", "outcome", "seen"]),
        json!(["1", "R-1", "must", "fail", "5"])
    );
    assert_eq!(
        fields(&report["messages"][0], &["step", "from", "compressed", "sip", "copies"]),
        json!(["1", "ue", false, REGISTER, 2])
    );
    assert_eq!(report["messages"].as_array().unwrap().len(), 2);
}

#[test]
fn several_runs_have_the_gravest_verdict_and_an_unfinished_one_is_inconclusive() {
    let (failed, unfinished) = (failed_run(), journal("left", []));
    let report: Value = serde_json::from_str(&text(Format::Json, &[&unfinished, &failed])).unwrap();
    assert_eq!([&report["verdict"], &report["runs"][0]["verdict"]], ["fail", "inconclusive"]);
    assert!(text(Format::Text, &[&unfinished, &failed]).ends_with("FAIL: 0 of 2 scenarios passed\n"));
    let xml = text(Format::Junit, &[&unfinished, &failed]);
    let document = roxmltree::Document::parse(&xml).unwrap();
    let counts = ["tests", "failures", "errors"].map(|name| document.root_element().attribute(name).unwrap());
    assert_eq!(counts, ["4", "2", "1"]);
}

#[test]
fn every_link_of_the_page_has_its_target_and_nothing_is_fetched() {
    let html = text(Format::Html, &[&failed_run(), &failed_run()]);
    let links: Vec<_> = html.split("href=\"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
    assert!(links.len() > 6);
    for link in links {
        assert_eq!(html.matches(&format!("id=\"{}\"", link.strip_prefix('#').unwrap())).count(), 1, "{link}");
    }
    assert!(!html.contains("src=") && !html.contains("<script"));
}

#[test]
fn the_page_draws_a_hop_on_its_messages_line_or_else_on_one_of_its_own() {
    let hop =
        |from: &str, to: &str, label: &str| Record::Hop(Hop { from: from.into(), to: to.into(), label: label.into() });
    let records = [
        Record::Message(message(Party::Ue, "1", REGISTER.as_bytes()).into()),
        hop("P-CSCF", "I-CSCF", "REGISTER"),
        hop("I-CSCF", "S-CSCF", "REGISTER"),
        hop("S-CSCF", "HSS", "SAR"),
        hop("S-CSCF", "P-CSCF", "200 OK"),
        Record::Message(message(Party::Net, "2", b"SIP/2.0 200 OK\r\n\r\n").into()),
    ];
    let html = text(Format::Html, &[&journal("hops", records)]);
    let (head, body) = html.split_once("</tbody>").unwrap().0.split_once("<tbody>").unwrap();
    assert!(["I-CSCF", "S-CSCF", "HSS"].iter().all(|host| head.contains(&format!(">{host}</span>"))), "{head}");
    let rows = Vec::from_iter(body.split("<tr").skip(1));
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row.matches("class=\"hop\"").count())), [2, 1, 1]);
    assert!(rows[1].contains(">SAR</text>") && !rows[1].contains("href"), "{}", rows[1]);
}

#[test]
fn the_page_says_which_message_saved_the_state_that_another_uses() {
    let numbered = |number: u32| (number != 2, PERSONAL.replace("CSeq: 1", &format!("CSeq: {number}")).into());
    let call = compressed(&[1, 2, 3].map(numbered));
    let html = text(Format::Html, &[&read(pcap([call].iter(), usize::MAX))]);
    assert!(html.contains("bytes, saved by frame 1</dd>") && html.contains("Asks to save"));
}

#[test]
fn a_peers_text_stays_text_in_every_format() {
    let evil = "{{ 7*191 }}{% x %}'''</script><b onx=\"1\">]]>&amp;\x1b[2J\u{9b}\u{202e}\u{ffff};%%{init}%%";
    let bytes =
        [b"SIP/2.0 200 \xff\x00", evil.as_bytes(), b"\r\nUser-Agent: ", evil.as_bytes(), b"\r\n\r\n\xfe"].concat();
    let hostile = Message {
        about: crate::journal::Annotations {
            remark: Some(format!("{evil}\nsecond line")),
            faults: vec![evil.to_owned()],
            original: Some(sip::Message::parse(evil)),
            ..Default::default()
        }
        .into(),
        ..message(Party::Ue, evil, &bytes)
    };
    let journal = journal(
        evil,
        [
            Record::Message(hostile.into()),
            Record::Findings(vec![Finding {
                step: evil.into(),
                rule: evil.into(),
                ..finding(Outcome::Fail, evil, evil, evil)
            }]),
            Record::Note(Note { step: Some(evil.to_owned()), text: evil.to_owned() }),
            Record::Hop(Hop { from: evil.into(), to: "\n".into(), label: evil.into() }),
            Record::Verdict { verdict: Verdict::Fail, reason: evil.to_owned() },
        ],
    );
    for format in TEXT_FORMATS {
        let report = text(format, &[&journal]);
        assert_eq!(report.chars().find(|&c| c != '\n' && is_unprintable(c)), None, "{format:?}");
        assert!(report.contains("191") && !report.contains("1337"), "{format:?}");
        match format {
            Format::Html => assert!(!report.contains("</script>") && !report.contains("<b onx")),
            Format::Junit => drop(roxmltree::Document::parse(&report).unwrap()),
            Format::Mermaid => assert!(!report.contains(['<', '{', '%']) && !report.contains("\nsecond")),
            Format::Json => {
                let report: Value = serde_json::from_str(&report).unwrap();
                assert_eq!(report["messages"][0]["sip_hex"], hex::encode(&bytes));
            }
            _ => {}
        }
    }
    assert_eq!(read(render(Format::Pcapng, &[&journal]).unwrap()).message(0).unwrap().wire[..], bytes);
}

#[test]
fn a_pcap_of_ours_reads_back_over_udp_and_tcp() {
    let large = format!("MESSAGE sip:a SIP/2.0\r\nl: 100000\r\n\r\n{}", "x".repeat(100_000));
    let (src, dst) = ("[2001:db8::1]:40000".parse().unwrap(), "[2001:db8::2]:5060".parse().unwrap());
    let flow = Flow { transport: Transport::Tcp, src, dst };
    let sent =
        [message(Party::Ue, "1", REGISTER.as_bytes()), Message { flow, ..message(Party::Ue, "2", large.as_bytes()) }];
    let journal = journal("both", sent.clone().map(|message| Record::Message(message.into())));
    for format in [Format::Pcap, Format::Pcapng] {
        let back = read(render(format, &[&journal]).unwrap());
        assert!(back.messages().map(|(_, it)| (it.flow, &it.wire)).eq(sent.iter().map(|it| (it.flow, &it.wire))));
    }
}

/// Each word of [`SECRETS`] stands here in a place of its own.
const PERSONAL: &str = "INVITE tel:+4915112345678;phone-context=ims.carrier.example SIP/2.0\r\n\
    Via: SIP/2.0/UDP [2a01:598:77::beef]:5060;branch=z9hG4bK1;received=100.64.7.7;sigcomp-id=\"devicename\"\r\n\
    Route: <sip:orig@edge.carrier.example;lr;vsf=YWxpY2Utd29uZGVy>\r\n\
    Max-Forwards: 70\r\n\
    f: \"Zoë\" <sip:262019876543210@ims.carrier.example>;tag=1\r\n\
    To: Yu <sip:INVITE:hunter2@ims.carrier.example?subject=holiday>\r\n\
    Call-ID: 7@laptop.lan\r\n\
    CSeq: 1 INVITE\r\n\
    Contact: <sip:wonderland@100.64.7.7;pn-prid=pushtoken>;+sip.instance=\"<urn:gsma:imei:35693803-564380-9>\"\r\n\
    Authorization: Digest username=\"private-id@ims.carrier.example\", realm=\"ims.carrier.example\", \
    nonce=\"Tm9uY2Vub25jZQ==\", uri=\"sip:ims.carrier.example\", response=\"6629fae49393a05397450978507c4ef1\"\r\n\
    P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=26201a1b2c3d4e5\r\n\
    User-Agent: Phone/1 (IMEI 356938035643809)\r\n\
    X-Account: kunde;nummer=88114477\r\n\
    Content-Type: application/sdp\r\n\r\n\
    v=0\r\no=rabbit 1 1 IN IP6 2a01:598:77::beef\r\ns=teaparty\r\nc=IN IP4 100.64.7.7\r\n\
    a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:c3J0cGtleQ\r\n";
#[rustfmt::skip]
const SECRETS: [&str; 30] = [
    "4915112345678", "carrier", "2a01:598", "beef", "100.64", "devicename", "YWxpY2U", "Zoë", "262019876543210", "Yu ",
    "hunter2", "holiday", "laptop", "wonderland", "pushtoken", "35693803", "private-id", "Tm9uY2V", "6629fae4",
    "a1b2c3d4", "kunde", "88114477", "rabbit", "teaparty", "c3J0cGtleQ", "meet at nine", "10.0.0.", "0123abcd",
    "expected-id", "6629f",
];

#[test]
fn anonymizing_leaves_nothing_personal_in_any_format() {
    let sms = "MESSAGE sip:a SIP/2.0\r\nContent-Type: text/plain\r\nContent-Length: 12\r\n\r\nmeet at nine";
    let plain = vec![(true, PERSONAL.into()), (false, sms.into()), (true, b"wonderland was here".to_vec())];
    let mut journal = read(pcap([compressed(&plain), plain].iter(), usize::MAX));
    let sentences = ["expected-id@home.example", &"0123abcd".repeat(4), "From: Zoë, kunde", "x=1, response=\"6629f…"];
    let findings = sentences.map(|text| finding(Outcome::Fail, text, text, text)).to_vec();
    journal.push(Entry { time: Time::ZERO, record: Record::Findings(findings) });
    let leaks = |journal: &Journal, format| {
        let report = String::from_utf8_lossy(&render(format, &[journal]).unwrap()).into_owned();
        SECRETS.into_iter().filter(|secret| report.contains(secret)).collect::<Vec<_>>()
    };
    assert_eq!(leaks(&journal, Format::Json), SECRETS);
    let anonymous = anonymize(&[&journal]).remove(0);
    for format in TEXT_FORMATS.into_iter().chain([Format::Pcap, Format::Pcapng]) {
        assert_eq!(leaks(&anonymous, format), [""; 0], "{format:?}");
    }
    // The packets hold no compressed bytes that would give it back, and no true address.
    let packets = read(render(Format::Pcap, &[&anonymous]).unwrap());
    assert!(packets.messages().all(|(_, message)| message.sigcomp.is_none()));
    assert_eq!((packets.messages().count(), leaks(&packets, Format::Json)), (6, vec![]));
    assert!(text(Format::Html, &[&anonymous]).contains("Compressed bytes"));
}

#[test]
fn an_anonymized_message_is_still_valid_and_consistent() {
    let original = sip::Message::parse(PERSONAL).with_content_length();
    let journal = journal("one", [Record::Message(message(Party::Ue, "1", original.bytes()).into())]);
    let anonymous = anonymize(&[&journal]).remove(0);
    let sip = anonymous.message(0).unwrap().sip.as_ref().unwrap();
    assert_eq!((sip.diagnostics(), original.diagnostics()), (&[][..], &[][..]), "{sip}");
    assert_eq!(sip.content_length(), Some(sip.after_headers().len()));
    assert!(sip.is("INVITE") && sip.headers().map(|it| it.name).eq(original.headers().map(|it| it.name)));
    assert_eq!(sip.top_via().unwrap().params.get("received"), Some(sip.contact().unwrap().uri.host));
    assert_eq!(sip.auth("Authorization").unwrap().get("realm"), Some(sip.from().unwrap().uri.host));
}

#[test]
fn another_peer_has_a_column_of_its_own() {
    let asked = Message { from: Party::Other, ..message(Party::Ue, "", b"OPTIONS sip:a SIP/2.0\r\n\r\n") };
    let answered = Message { to: Some(Party::Other), ..message(Party::Net, "", b"SIP/2.0 403 Forbidden\r\n\r\n") };
    let mut journal = failed_run();
    [asked, answered].into_iter().for_each(|it| _ = journal.write(Time::ZERO, Record::Message(it.into())));
    let report = model::Report::new(&journal);
    assert_eq!(report.columns, ["UE", "P-CSCF", "Other", "S-CSCF"]);
    assert_eq!(report.real_columns().len(), 3);
    let hosts = Vec::from_iter(report.real_lines().map(|(_, line)| report.hosts(line.arrow.unwrap())));
    assert_eq!(hosts, ["UE → P-CSCF", "P-CSCF → UE", "Other → P-CSCF", "P-CSCF → Other"]);
}
