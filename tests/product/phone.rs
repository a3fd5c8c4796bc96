//! The built-in phone: what it does beyond the procedures, and `sigladder ue` on real sockets.

use std::net::{TcpListener, UdpSocket};

use serde_json::Value;

use crate::common::{Ended, Listening, run, sigladder};
use crate::procedures::passing;

/// Passes a scenario of these steps, each the inside of an inline table.
fn plays(words: &str, steps: &[&str]) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("phone.toml");
    let steps: String = steps.iter().map(|step| format!("{{ {step} }},\n")).collect();
    std::fs::write(&path, format!("format = 1\nstep = [\n{steps}]\n")).unwrap();
    passing(path.to_str().unwrap(), words)
}

const REGISTERED: &str = r#"include = "34229-c.2""#;

#[test]
fn one_seed_gives_the_same_bytes() {
    let [first, again, other] =
        ["--seed=5", "--seed=5", "--seed=6"].map(|seed| passing("34229-c.30", seed)["messages"].take());
    assert!(first == again && first != other);
}

#[test]
fn it_obeys_what_a_refusal_of_its_register_asks() {
    plays(
        "auth=giba",
        &[
            r#"expect = "REGISTER""#,
            r#"send = "423""#,
            r#"expect = "REGISTER", assert = [{ header = "Contact", matches = "expires=800000" }]"#,
            r#"send = "503", headers = { Retry-After = "20 (busy)" }"#,
            r#"expect = "REGISTER", optional = true, timeout = 19, assert = [{ that = "false" }]"#,
            r#"wait = 0"#,
            r#"expect = "REGISTER", timeout = 2"#,
            r#"send = "403""#,
            r#"expect = "REGISTER", optional = true, timeout = 600, assert = [{ that = "false" }]"#,
        ],
    );
}

#[test]
fn it_starts_again_after_a_challenge_with_no_security_server() {
    plays(
        "auth=aka",
        &[
            r#"id = "first", expect = "REGISTER""#,
            r#"send = "401", headers = { Security-Server = false }"#,
            r#"expect = "REGISTER", assert = [{ that = 'message.call_id != step("first").call_id' }]"#,
        ],
    );
}

#[test]
fn it_refreshes_half_way_and_subscribes_anew_after_a_481() {
    plays(
        "auth=digest",
        &[
            REGISTERED,
            r#"send = "NOTIFY-shortened", headers = { Subscription-State = "active;expires=100" }"#,
            r#"expect = "200""#,
            r#"expect = "silence", timeout = 29"#,
            r#"expect = "REGISTER", timeout = 2, check = ["A.1.1/A15"]"#,
            r#"send = "200""#,
            r#"expect = "SUBSCRIBE", timeout = 21, assert = [{ that = "message.to_tag" }]"#,
            r#"send = "481""#,
            r#"expect = "SUBSCRIBE", timeout = 1, check = ["A.1.4"]"#,
        ],
    );
}

#[test]
fn it_refuses_what_it_lacks_and_says_what_it_has() {
    plays(
        "",
        &[
            REGISTERED,
            r#"send = "MESSAGE""#,
            r#"expect = "200", check = ["A.3.1"]"#,
            r#"send = "PUBLISH""#,
            r#"expect = "405", assert = [{ header = "Allow", matches = "INVITE" }]"#,
            r#"send = "XYZZY""#,
            r#"expect = "501""#,
            r#"send = "OPTIONS", headers = { Require = "100rel, nothing" }"#,
            r#"expect = "420", assert = [{ header = "Unsupported", equals = "nothing" }]"#,
            r#"send = "A.1.6", headers = { Event = "presence" }"#,
            r#"expect = "481""#,
            r#"send = "INVITE", headers = { Content-Type = "text/plain" }"#,
            r#"expect = "415", assert = [{ header = "Accept", equals = "application/sdp" }]"#,
            r#"send = "INVITE", body = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\nm=audio 4 RTP/AVP 0\n""#,
            r#"expect = "488", assert = [{ header = "Warning", matches = "^301 " }]"#,
        ],
    );
}

#[test]
fn a_call_is_cancelled_from_either_end() {
    plays(
        "transport=tcp",
        &[
            REGISTERED,
            r#"ue = "call""#,
            r#"id = "mo", expect = "INVITE""#,
            r#"ue = "cancel""#,
            r#"expect = "CANCEL", optional = true, assert = [{ that = "false" }]"#,
            r#"send = "180", reply_to = "mo""#,
            r#"expect = "CANCEL", assert = [{ that = 'message.branch == step("mo").branch' }]"#,
            r#"send = "200""#,
            r#"send = "487", reply_to = "mo""#,
            r#"expect = "ACK", assert = [{ that = 'message.branch == step("mo").branch' }]"#,
            r#"id = "mt", send = "INVITE""#,
            r#"expect = "183""#,
            r#"send = "CANCEL""#,
            r#"expect = "200""#,
            r#"expect = "487", reply_to = "mt""#,
        ],
    );
}

#[test]
fn it_loses_its_state_when_it_restarts_and_registers_as_new() {
    plays(
        "",
        &[
            REGISTERED,
            r#"ue = "restart""#,
            r#"expect = "REGISTER", check = ["A.1.1/A1", "uses-sigcomp"]"#,
            r#"send = "401""#,
            r#"expect = "REGISTER", check = ["A.1.1/A2"]"#,
            r#"send = "200""#,
            r#"expect = "SUBSCRIBE", check = ["generic_SUBSCRIBE", "sigcomp-request"]"#,
        ],
    );
}

#[test]
fn a_large_request_goes_over_tcp_only_if_the_profile_says_so() {
    let transports = |words| {
        let report = passing("34229-c.2", words);
        let sent = report["messages"].as_array().unwrap().iter().filter(|message| message["from"] == "ue");
        sent.map(|message| message["sip"].as_str().unwrap().contains("Via: SIP/2.0/TCP")).take(2).collect::<Vec<_>>()
    };
    assert_eq!(transports("ue.compress=false ue.change_to_tcp=true"), [false, true]);
    assert_eq!(transports("ue.compress=false"), [false; 2]);
}

/// The ends of `run --listen` and of `ue`, which share `both` as their arguments.
fn on_sockets(both: &str, of_phone: &str) -> (Ended, Ended) {
    let both: Vec<_> = both.split_whitespace().collect();
    let network = Listening::start(sigladder(&["run", "--listen=127.0.0.1:0", "--timeout=30"]).args(&both));
    let pcscf = format!("--pcscf={}", network.address);
    let phone = run(&[&["ue", &pcscf], &both[..], &of_phone.split_whitespace().collect::<Vec<_>>()].concat());
    (network.wait(), phone)
}

#[test]
fn on_sockets_it_does_each_action_when_its_step_comes() {
    let ports = "--set=ipsec=ports --set=network.port_c=0 --set=network.port_s=0";
    let cases = [
        ("ue-sc-b-1-aka", ""),
        ("34229-c.30 --set=ue.subscribe=reg,conference", "--transport=tcp"),
        ("call-mo", "--transport=tcp"),
        ("call-mt --set=auth=digest", ""),
        ("reregister", "--transport=tcp"),
    ];
    std::thread::scope(|scope| {
        for (both, of_phone) in cases {
            scope.spawn(move || {
                let (network, phone) = on_sockets(&format!("{both} {ports}"), of_phone);
                assert_eq!(
                    (network.code, phone.code),
                    (0, 0),
                    "{both}: {:?}\n{}{}",
                    network.stdout.lines().last(),
                    phone.stdout,
                    phone.stderr
                );
            });
        }
    });
}

#[test]
fn on_sockets_its_exit_code_says_how_far_it_came() {
    let (network, phone) = on_sockets("ue-rg-b-1-dip", "--set=password=other");
    assert_eq!((network.code, phone.code), (1, 1));
    assert!(phone.stdout.contains("the REGISTER got 403"), "{}", phone.stdout);

    let deaf = UdpSocket::bind("127.0.0.1:0").unwrap();
    let alone = |pcscf: &str, more| run(&["ue", "ue-rg-b-1-dip", "--pcscf", pcscf, more]);
    let ended = alone(&deaf.local_addr().unwrap().to_string(), "--timeout=1");
    assert!(ended.code == 3 && ended.stdout.contains("never answered"), "{ended:?}");

    let rude = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = rude.local_addr().unwrap().to_string();
    std::thread::spawn(move || drop(rude.accept()));
    let ended = alone(&address, "--transport=tcp");
    assert!(ended.code == 3 && ended.stdout.contains("closed the TCP connection"), "{ended:?}");

    let ended = alone("127.0.0.1:0", "--timeout=1");
    assert!(ended.code == 2 && ended.stderr.contains("--pcscf"), "{ended:?}");
}
