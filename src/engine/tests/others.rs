//! Phones that behave otherwise than the built-in one, and what is not their fault.

use super::*;
use crate::sigcomp::{Failure, Nack, Reason};

const TCP: Flow = Flow {
    transport: Transport::Tcp,
    src: SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1)), 40000),
    dst: SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 2)), 5060),
};

impl Playbook {
    fn with(scenario: Scenario, settings: &[&str]) -> Self {
        let engine = Engine::new(Setup::outside(scenario, Profile::with(settings))).unwrap();
        Self { engine, now: Time::ZERO, port: 5060, cseq: 0 }
    }

    /// `steps` follow a registration with no subscription.
    fn registered_for(steps: &str) -> Self {
        let mut play = Self::running(&format!("include = 'register'\n{steps}"));
        play.register("secret");
        play.sends(&["200 OK"]);
        play.after_ms(2000);
        play
    }

    fn streams(&mut self, bytes: &[u8]) -> &mut Self {
        self.engine.handle(self.now, Packet::Data { flow: TCP, bytes: bytes.to_vec() });
        self
    }

    fn packets(&mut self) -> Vec<(Flow, Vec<u8>)> {
        let data =
            |output| if let Output::Send(Packet::Data { flow, bytes }) = output { Some((flow, bytes)) } else { None };
        std::iter::from_fn(|| self.engine.poll()).filter_map(data).collect()
    }

    fn reason(&self) -> &str {
        self.engine.journal().verdict().unwrap().1
    }
}

#[test]
fn waits_and_the_countdown_follow_the_t1_that_retransmissions_show() {
    let mut play = Playbook::new(register(), true);
    let request = play.receives_request("REGISTER");
    play.after_ms(10).receives(request.bytes());
    assert_eq!(play.engine.status().gives_up_at, Some(Time(32_000_000)), "a duplicate shows no timer");
    play.after_ms(2030).receives(request.bytes());
    assert_eq!(play.engine.status().gives_up_at, Some(Time(128_000_000)));
    play.press_send().sends(&["401 Unauthorized"]);
    assert_eq!(play.after_ms(155_000).verdict(), None);
    assert_eq!(play.after_ms(1000).verdict(), Some(Verdict::Fail));
}

#[test]
fn a_declared_t1_needs_no_retransmission() {
    let mut play = Playbook::with(register(), &["ics.t1_ms=2000"]);
    play.receives_request("REGISTER");
    assert_eq!(play.after_ms(155_000).verdict(), None);
}

#[test]
fn a_deregistration_left_over_from_before_is_granted_and_is_no_step() {
    let mut play = Playbook::new(Scenario::shipped("ue-rg-b-1-dip").unwrap(), false);
    let leftover = play.request("REGISTER").adding("Expires", "0");
    play.receives(leftover.bytes()).sends(&["200 OK"]);
    assert!(play.engine.journal().findings().all(|finding| finding.step.is_empty()));
    play.receives_request("REGISTER");
    play.sends(&["401 Unauthorized"]);
    let steps: Vec<_> = play.engine.journal().messages().map(|(_, message)| message.about.step.as_deref()).collect();
    assert_eq!(steps, [None, None, Some("1"), Some("2")]);
}

#[test]
fn the_kind_of_challenge_follows_what_shows_a_sim() {
    let imsi = r#"Digest username="001010123456789@ims.mnc001.mcc001.3gppnetwork.org", nonce="", response="""#;
    for (name, value, algorithm) in [
        ("Authorization", imsi, "AKAv1-MD5"),
        ("Authorization", &format!("{imsi}, algorithm=MD5"), "MD5"),
        ("Authorization", r#"Digest username="12025550100@example.com", nonce="", response="""#, "MD5"),
        ("Security-Client", "sdes-srtp;mediasec", "MD5"),
        ("Security-Client", "tls;q=0.1", "MD5"),
        ("Security-Client", "sdes-srtp;mediasec, ipsec-3gpp;alg=hmac-sha-1-96", "AKAv1-MD5"),
    ] {
        let mut play = Playbook::with(register(), &[]);
        let request = play.request("REGISTER").adding(name, value);
        let challenge = play.receives(request.bytes()).sends(&["401 Unauthorized"]).remove(0);
        assert_eq!(challenge.params("WWW-Authenticate").unwrap().get("algorithm"), Some(algorithm), "{value}");
    }
}

#[test]
fn silence_after_what_the_operator_changed_or_withheld_is_inconclusive() {
    for (old, new) in [("401 Unauthorized", "403 Forbidden"), ("WWW-Authenticate", "X-Authenticate"), ("", "")] {
        let mut play = Playbook::new(register(), true);
        play.receives_request("REGISTER");
        let held = play.engine.preview("2", &Plan::default()).unwrap().editable;
        let text = Some(notation::to_text(held.bytes()).replace(old, new));
        match old {
            "" => play.command(Command::Withhold { step: "2".into() }),
            _ => {
                play.command(Command::Prepare { step: "2".into(), plan: Plan { text, ..Plan::default() } }).press_send()
            }
        };
        assert_eq!(play.after_ms(200_000).verdict(), Some(Verdict::Inconclusive), "{new}");
        assert!(play.reason().starts_with("step 2 was"), "{}", play.reason());
    }
}

#[test]
fn a_connection_that_began_with_plain_sip_never_gets_sigcomp() {
    let scenario = |more: &str| {
        let text =
            format!("format = 1\n[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = '401'\ncompress = true\n{more}");
        Scenario::parse(Source::new("test.toml", text), None).unwrap()
    };
    let mut play = Playbook::new(scenario(""), false);
    let request = play.request("REGISTER");
    play.streams(request.bytes()).sends(&["401 Unauthorized"]);
    let mut play = Playbook::new(scenario("fault = 'state-create-bad-priority'"), false);
    play.streams(request.bytes()).sends(&[]);
    assert!(play.verdict() == Some(Verdict::Inconclusive) && play.reason().contains("RFC 5049"), "{}", play.reason());

    let mut play = Playbook::new(scenario("[[step]]\nsend = 'OPTIONS'\ncompress = true"), false);
    let (flow, bytes) = play.streams(request.bytes()).packets().remove(1);
    assert_eq!((flow.transport, flow.dst.port(), bytes[0] & 0xf8), (Transport::Tcp, 5060, 0xf8));
}

#[test]
fn a_long_request_tries_tcp_and_falls_back_on_udp() {
    let step = format!(
        "[[step]]\nsend = 'MESSAGE'\nbody = '{}'\n[[step]]\nexpect = 200\ncheck = ['A.3.1']\n",
        "x".repeat(1300)
    );
    for is_refused in [true, false] {
        let mut play = Playbook::registered_for(&step.repeat(2));
        let (flow, bytes) = play.packets().remove(0);
        assert_eq!((flow.transport, Message::parse(bytes).top_via().unwrap().transport), (Transport::Tcp, "TCP"));
        match is_refused {
            true => play.engine.handle(play.now, Packet::Closed { flow: flow.reversed() }),
            false => _ = play.after_ms(4000),
        }
        for _ in 0..2 {
            let (flow, bytes) = play.packets().remove(0);
            let request = Message::parse(bytes);
            assert_eq!((flow.transport, request.top_via().unwrap().transport), (Transport::Udp, "UDP"));
            play.receives(Builder::response(&request, 200, "t").build().bytes());
        }
        assert!(play.failures().iter().all(|failure| !failure.contains("via")), "{:?}", play.failures());
    }
}

#[test]
fn an_unknown_extension_gets_420() {
    let mut play = Playbook::registered();
    let request = play.request("OPTIONS").adding("Require", "100rel, foo").adding("Proxy-Require", "sec-agree, bar");
    let response = play.receives(request.bytes()).sends(&["420 Bad Extension"]).remove(0);
    assert_eq!(response.header("Unsupported"), Some("foo, bar"));
}

#[test]
fn a_gruu_is_granted_only_if_declared_and_is_no_request_uri() {
    for is_declared in [false, true] {
        let mut play = Playbook::with(Scenario::free_play(), &["auth=giba", &format!("ics.gruu={is_declared}")]);
        let contact = r#"<sip:phone@192.0.2.1:5060>;+sip.instance="<urn:uuid:1>""#;
        let request =
            play.request("REGISTER").without_header("Contact").adding("Contact", contact).adding("Supported", "gruu");
        let granted = play.receives(request.bytes()).sends(&["200 OK"]).remove(0);
        let gruu = granted.contact().unwrap().params.get("pub-gruu").map(|gruu| format!("<{gruu}>"));
        assert_eq!(gruu.is_some(), is_declared);
        if let Some(gruu) = gruu {
            let subscribe =
                play.request("SUBSCRIBE").without_header("Contact").adding("Contact", gruu).adding("Event", "reg");
            let notify = play.receives(subscribe.bytes()).sends(&["200 OK", "NOTIFY"]).remove(1);
            assert_eq!(notify.request_uri().unwrap().text, "sip:phone@192.0.2.1:5060");
        }
    }
}

#[test]
fn register_warns_of_a_notify_that_is_never_answered() {
    let mut play = Playbook::new(register(), false);
    play.register("secret");
    let subscribe = play.request("SUBSCRIBE").adding("Event", "reg");
    assert_eq!(play.receives(subscribe.bytes()).after_ms(10_000).verdict(), Some(Verdict::Pass));
    let warning = play.engine.journal().findings().find(|it| it.step == "8" && it.outcome == Outcome::Warn).unwrap();
    assert!(warning.detail.starts_with("The UE did not answer the NOTIFY of step 7"), "{}", warning.detail);
}

#[test]
fn bytes_that_wait_for_a_delimiter_are_shown_and_are_in_the_pcap_once() {
    let mut play = Playbook::new(Scenario::free_play(), false);
    let (request, nack) = (play.request("REGISTER"), Nack::new(&Failure::new(Reason::UserRequested, ""), b"x").emit());
    let (head, tail) = request.bytes().split_at(100);
    play.streams(head).after_ms(600).streams(tail).streams(&nack).after_ms(600);
    let waiting: Vec<_> = play.engine.journal().messages().filter(|(_, it)| it.is_unfinished).collect();
    assert_eq!(waiting.iter().map(|(_, it)| &it.wire[..]).collect::<Vec<_>>(), [head, &nack]);
    assert!(waiting[1].1.about.remark.as_ref().unwrap().starts_with("a NACK USER_REQUESTED with no delimiter"));
    let frames = crate::capture::frames(play.engine.journal(), &mut Default::default());
    let sent_by_ue = frames.iter().filter(|frame| frame.bytes[29] == 1).flat_map(|frame| &frame.bytes[54..]);
    assert_eq!(sent_by_ue.copied().collect::<Vec<_>>(), [request.bytes(), &nack].concat());
}

#[test]
fn an_ignored_request_is_one_failure_and_so_is_a_dead_phone() {
    let steps: String = (1..=4)
        .map(|n| {
            format!(
                "[[step]]\nsend = 'MESSAGE'\nnote = 'no. {n}'\n[[step]]\nexpect = 200\ntimeout = 0.4\nrule = 'r{n}'\n"
            )
        })
        .collect();
    let mut play = Playbook::registered_for(&steps);
    play.sends(&["MESSAGE"]);
    let probe = play.after_ms(400).sends(&["OPTIONS"]).remove(0);
    play.receives(Builder::response(&probe, 200, "t").build().bytes()).sends(&["MESSAGE"]);
    assert_eq!(play.after_ms(11_000).failures(), ["2 r1: nothing came", "4 r2: nothing came"]);
    let details: Vec<_> = play.engine.journal().findings().map(|it| &it.detail[..]).collect();
    let details = &details[details.len() - 3..];
    assert_eq!(details[1..], ["Not run, after the failure at step 4."; 2]);
    assert!(details[0].starts_with("The UE stopped answering at step 4, after the MESSAGE of step 3 (no. 2)"));
}

#[test]
fn failures_prove_nothing_once_another_peer_has_been_taken_for_the_ue() {
    let mut play = Playbook::new(Scenario::shipped("ue-rg-b-1-dip").unwrap(), false);
    let other = play.request("REGISTER").with_header("To", "<sip:other@example.com>").with_header("Call-ID", "other");
    let flow = Flow { transport: Transport::Udp, src: ([192, 0, 2, 9], 5060).into(), ..TCP };
    play.engine.handle(play.now, Packet::Data { flow, bytes: other.bytes().to_vec() });
    play.packets();
    play.register("secret");
    assert_eq!(play.after_ms(100_000).verdict(), Some(Verdict::Inconclusive), "{}", play.reason());
}
