//! One exchange, written as many programs would log it.

use super::*;

const SDP: &str =
    "v=0\r\no=- 1 1 IN IP4 192.0.2.10\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n";
const XML: &str = "<?xml version=\"1.0\"?>\n<reginfo>\n  <registration state=\"active\"/>\n</reginfo>";
const UE: &str = "192.0.2.10:5070";
const NET: &str = "192.0.2.1:5060";

fn message(start: &str, via: &str, cseq: &str, content_type: &str, body: &str) -> String {
    let content_type = if body.is_empty() { String::new() } else { format!("Content-Type: {content_type}\r\n") };
    format!(
        "{start}\r\nVia: SIP/2.0/UDP {via};branch=z9hG4bK{}\r\nFrom: \"A\" <sip:a@example.com>;tag=1\r\n\
         To: <sip:b@example.com>\r\nCall-ID: c1\r\nCSeq: {cseq}\r\n{content_type}Content-Length: {}\r\n\r\n{body}",
        &cseq[..1],
        body.len()
    )
}

/// Each with whether the UE sends it.
fn exchange() -> Vec<(bool, String)> {
    let multipart = format!("--b\r\nContent-Type: application/sdp\r\n\r\n{SDP}\r\n--b\r\n\r\n{XML}\r\n--b--\r\n");
    vec![
        (true, message("INVITE sip:b@example.com SIP/2.0", UE, "1 INVITE", "multipart/mixed;boundary=b", &multipart)),
        (false, message("SIP/2.0 200 OK", UE, "1 INVITE", "application/sdp", SDP)),
        (false, message(&format!("NOTIFY sip:a@{UE} SIP/2.0"), NET, "2 NOTIFY", "application/reginfo+xml", XML)),
        (true, message("SIP/2.0 200 OK", NET, "2 NOTIFY", "", "")),
    ]
}

/// In `form`, `{src}`, `{dst}` and `{s}` (the second) are filled in, and `{a|b}` is `a` if the UE sends.
fn logged(form: &str, lines: impl Fn(&str) -> String) -> String {
    let one = |(second, (from_ue, sip)): (usize, (bool, String))| {
        let mut text = form.replace("{src}", &format!("{{{UE}|{NET}}}")).replace("{dst}", &format!("{{{NET}|{UE}}}"));
        text = text.replace("{s}", &format!("{second:02}")).replace("{size}", &sip.len().to_string());
        while let Some((before, rest)) = text.split_once('{').filter(|(_, rest)| rest.contains('|')) {
            let (choice, after) = rest.split_once('}').unwrap();
            text = [before, choice.split('|').nth(usize::from(!from_ue)).unwrap(), after].concat();
        }
        text.replace("SIP!", &lines(&sip)).replace('«', "{").replace('»', "}")
    };
    exchange().into_iter().enumerate().map(one).collect()
}

fn prefixed(prefix: &'static str, end: &'static str) -> impl Fn(&str) -> String {
    move |sip| sip.lines().map(|line| format!("{prefix}{line}{end}")).collect()
}

fn parsed(text: &str) -> Log {
    read(text.as_bytes()).unwrap_or_else(|_| panic!("not read: {text}"))
}

#[track_caller]
fn assert_exchange(text: &str, has_times: bool) {
    let log = parsed(text);
    let start = log.messages[0].time;
    let found = log.messages.iter().map(|it| {
        (
            String::from_utf8_lossy(it.sip.bytes()).into_owned(),
            it.flow.to_string(),
            (it.time - start).as_secs(),
            it.loss,
        )
    });
    let expected = (0..).zip(exchange()).map(|(second, (from_ue, sip))| {
        let flow = if from_ue { format!("UDP {UE} to {NET}") } else { format!("UDP {NET} to {UE}") };
        (sip, flow, second * u64::from(has_times), None)
    });
    assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "{text}");
}

#[test]
fn the_headings_of_many_programs_give_the_bytes_the_times_and_the_addresses() {
    for form in [
        // pjsua, Asterisk's chan_sip, sngrep, FreeSWITCH, Kamailio's sipdump, Twinkle, Cisco and a plain proxy.
        "10:00:{s}.505  pjsua_core.c  .{TX|RX} {size} bytes msg INVITE/cseq=1 {to|from} UDP 192.0.2.1:5060:\nSIP!\n--end msg--\n",
        "[Jan  5 10:00:{s}] VERBOSE[9] chan_sip.c: \n{<--- SIP read from UDP:|Transmitting (NAT) to }192.0.2.10:5070 --->\nSIP!\n<------------->\n--- (8 headers 0 lines) ---\n",
        "2026/01/05 10:00:{s}.000123 {src} -> {dst}\nSIP!\n\n",
        "{recv|send} {size} bytes {from|to} udp/[192.0.2.10]:5070 at 10:00:{s}.000000:\n   ---------------\nSIP!\n   ---------------\n",
        "==========\ntag: {rcv|snd}\ntime: 17981928{s}.602519\ndate: Fri Dec 25 10:01:{s} 2026\nsrcip: {192.0.2.10|192.0.2.1}\nsrcport: {5070|5060}\ndstip: {192.0.2.1|192.0.2.10}\ndstport: {5060|5070}\n~~~~~~~~~~\nSIP!\n",
        "+++ 5-1-2026 10:00:{s}.123456 INFO SIP ::send_sip_udp\n{Send to|Received from}: udp:192.0.2.1:5060\nSIP!\n---\n",
        "*Mar  1 10:00:{s}.123: //-1/xxxx/SIP/Msg/ccsipDisplayMsg:\n{Received|Sent}:\nSIP!\n",
        "\x1b[32m2026-01-05T10:00:{s},120Z\x1b[0m DEBUG {src}->{dst} \x1b[1;36mSIP!\x1b[0m\n",
        "10:00:{s}.600388 IP {192.0.2.10.5070|192.0.2.1.sip} > {192.0.2.1.sip|192.0.2.10.5070}: SIP: OPTIONS sip:x SIP/2.0\nE..f.C@.R.FSIP!\n",
    ] {
        assert_exchange(&logged(form, str::to_owned), true);
        assert_exchange(&logged(form, |sip| sip.replace('\r', "")), true);
        assert_exchange(&logged(form, |sip| sip.replace('\r', "")).replace('\n', "\r\n"), true);
    }
}

#[test]
fn a_prefix_on_each_line_is_taken_off() {
    for prefix in [
        "    ",
        "\t",
        "> ",
        "Jan 05 10:00:00 host kamailio[812]: ",
        "pcscf  | ",
        "01-05 10:00:00.000  1000  1001 I IMS: ",
    ] {
        for end in ["\n", "\\r\\n\n", "^M\n"] {
            let text = logged("SIP!", |sip| {
                sip.split_inclusive('\n')
                    .map(|line| match line.strip_suffix("\r\n") {
                        Some(line) => format!("{prefix}{line}{end}"),
                        None => format!("{prefix}{}\n", line.trim_end()),
                    })
                    .collect()
            });
            assert_exchange(&text, false);
        }
    }
    let numbered: String =
        (8..).zip(logged("SIP!\n", str::to_owned).lines()).map(|(n, line)| format!("{n:>4}\t{line}\n")).collect();
    assert_exchange(&numbered, false);
}

#[test]
fn a_message_on_one_line_gets_its_line_ends_back() {
    let json = |sip: &str| serde_json::to_string(sip).unwrap();
    let heading = "Jan  5 10:00:{s} host opensips[7]: {from|to} 192.0.2.10:5070 ";
    assert_exchange(&logged(&format!("{heading}SIP!\n"), |sip| sip.replace('\r', "#015").replace('\n', "#012")), true);
    assert_exchange(&logged(&format!("{heading}buf=SIP! length=9\n"), json), true);
    assert_exchange(&logged(&format!("{heading}SIP!\n"), |sip| json(&json(sip))), true);
    assert_exchange(&logged("«\"msg\":SIP!,\"src\":\"{src}\",\"dst\":\"{dst}\",\"ts\":17981928{s}.5»\n", json), true);
    let docker = |sip: &str| sip.split_inclusive('\n').map(|line| format!("«\"log\":{}»\n", json(line))).collect();
    assert_exchange(&logged("SIP!", docker), false);
}

#[test]
fn the_quoting_of_csv_and_html_and_the_padding_of_a_terminal_are_undone() {
    assert_exchange(&logged("7,\"SIP!\",x\n", |sip| sip.replace('"', "\"\"")), false);
    assert_exchange(&logged("got: \"SIP!\"\n", str::to_owned), false);
    assert_exchange(&logged("<pre>SIP!\n</pre>\n", |sip| sip.replace('<', "&lt;").replace('"', "&quot;")), false);
    assert_exchange(&logged("SIP!", prefixed("a.log-7-", "   \n")), false);
    for line_end in ["<br>\n", "<br />"] {
        assert_exchange(&logged("<p>SIP!</p>\n", |sip| sip.replace('<', "&lt;").replace("\r\n", line_end)), false);
    }
    assert_exchange(&logged(" \"sip\": SIP!,\n", |sip| format!("{sip:?}").replace('/', "\\/")), false);
}

#[test]
fn messages_with_nothing_between_them_are_told_apart() {
    assert_exchange(&logged("SIP!", str::to_owned), false);
    assert_exchange(&logged("SIP!\n", |sip| sip.replace('\n', "\n\n").replace('\r', "")), false);
}

#[test]
fn lines_from_elsewhere_are_left_out_and_empty_lines_may_be_missing() {
    let plain = &exchange()[1].1;
    let text = prefixed("10:00:00.000 I IMS: ", "\n10:00:00.000 D wifi: rssi: -60\n")(plain)
        .replace("10:00:00.000 I IMS: \n", "");
    let unprefixed = plain.replace("To:", "10:00:01 INFO timer: fired\nTo:").replace("s=-", "ERROR: no route\ns=-");
    for text in [text + "10:00:00.000 I IMS: state: done\n", unprefixed] {
        let log = parsed(&text);
        assert_eq!((log.messages[0].sip.bytes(), log.messages[0].loss), (plain.as_bytes(), None), "{text}");
    }
    let bare = &exchange()[3].1;
    let log = parsed(&(prefixed("IMS: ", "\n")(bare.trim_end()) + "IMS: state: done\nIMS: idle\n\n"));
    assert_eq!(log.messages[0].sip.bytes(), bare.as_bytes());
}

#[test]
fn what_the_log_has_cut_or_changed_is_marked_and_what_the_sender_did_is_not() {
    let whole = exchange()[1].1.replace('\r', "");
    let loss = |heading: &str, text: &str| parsed(&format!("{heading}\n{text}\n10:00:00 done\n")).messages[0].loss;
    for changed in [
        &whole[..130],
        &whole[..whole.len() - 30],
        &whole.replace("IP4 192.0.2.10", "IP4 x"),
        &whole.replace(";tag", "\n;tag"),
    ] {
        assert!(loss("got", changed).is_some(), "{changed}");
    }
    assert_eq!(loss("got", &whole.replace("Call-ID: c1\n", "")), None);
    let wrong = exchange()[1].1.replace("Length: ", "Length: 1");
    assert_eq!(loss(&format!("received {} bytes", wrong.len()), &wrong), None);
}

#[test]
fn the_segments_of_ngrep_and_tshark_are_joined() {
    let sip = exchange()[1].1.replace("UDP", "TCP");
    for cut in [60, 67, sip.len() - 20] {
        let each = |form: &dyn Fn(&str) -> String| form(&sip[..cut]) + &form(&sip[cut..]);
        let heading = format!("T {NET} -> {UE} [AP]\n");
        let wrapped = |part: &str| {
            part.replace(['\r', '\n'], ".")
                .as_bytes()
                .chunks(70)
                .map(|row| format!("  {}\n", str::from_utf8(row).unwrap()))
                .collect::<String>()
        };
        for text in [
            each(&|part| format!("\n{heading}{}\n", part.replace('\r', "."))),
            each(&|part| format!("#\n{heading}{}", wrapped(part))),
            format!("Follow: tcp,ascii\nNode 0: {UE}\nNode 1: {NET}\n")
                + &each(&|part| format!("\t{}\n{part}\n", part.len())),
        ] {
            let [only] = &parsed(&text).messages[..] else { panic!("{text}") };
            assert_eq!(
                (only.sip.bytes(), only.flow.to_string()),
                (sip.as_bytes(), format!("TCP {NET} to {UE}")),
                "{text}"
            );
        }
    }
}

#[test]
fn addresses_are_read_in_their_usual_spellings() {
    let v6 = "[2001:db8::1]:5060";
    for (text, expected) in [
        ("UDP:[2001:db8::1]:5060:", v6),
        ("2001:db8::1:5060", v6),
        ("2001:db8::1.5060:", v6),
        ("[TLS://192.0.2.1:5060],", NET),
        ("(udp/192.0.2.1:5060)", NET),
        ("192.0.2.1 port 5060", NET),
    ] {
        let heading = Heading::of([format!("sent to {text}").as_bytes()].into_iter());
        assert_eq!(
            heading.dst.map(|(host, port)| std::net::SocketAddr::new(host, port.unwrap())),
            expected.parse().ok(),
            "{text}"
        );
        assert_eq!(heading.time, None);
    }
}

#[test]
fn times_go_on_over_midnight_and_new_year() {
    for [before, after] in
        [["23:59:59", "00:00:01"], ["Dec 31 23:59:59", "Jan  1 00:00:01"], ["[  9.000000]", "[ 11.000000]"]]
    {
        let at = |text: &str, previous| clock::find(text.as_bytes()).unwrap().1.after(previous);
        assert_eq!(at(after, Some(at(before, None))) - at(before, None), 2_000_000, "{before}");
    }
    assert_eq!(clock::find(b"from 2001:db8:10:20:30::1 and 00:10:20:30:40:50"), None);
}

#[test]
fn a_log_without_whole_messages_is_refused_with_the_reason() {
    let cause = |text: &str| match read(text.as_bytes()) {
        Err(NoLog::Unreadable(cause)) => cause,
        _ => panic!("{text}"),
    };
    assert!(
        cause("x\n10:00:00 got SIP/2.0 200 OK\n10:00:01 idle\n")
            .contains("1 SIP start line without headers, the first in line 2")
    );
    assert!(cause("    Status-Line: SIP/2.0 200 OK\n").contains("dissection"));
}

#[test]
fn no_part_of_a_log_panics() {
    let text = logged("T 10:00:{s}.1 {src} -> {dst} \x1b[1m\nSIP!\n", prefixed("1: ", ".\n"));
    (0..text.len()).step_by(7).for_each(|at| drop((read(&text.as_bytes()[..at]), read(&text.as_bytes()[at..]))));
}
