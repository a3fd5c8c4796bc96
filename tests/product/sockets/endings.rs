//! How a run with an outside phone begins and ends.

use std::fs;
use std::net::{SocketAddr, TcpListener, UdpSocket};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::network::Network;
use super::peer::{Peer, SUBSCRIBER, header, nonce};
use crate::common::{finish, run, sigladder};

fn phone(network: &Network, line: &str) {
    let mut command = sigladder(&["ue", "--pcscf", &network.address.to_string()]);
    let ended = finish(command.args(line.split_whitespace()), b"");
    assert_eq!(ended.code, 0, "{ended:?}");
}

#[test]
fn a_phone_that_never_speaks_is_inconclusive_and_one_that_stops_fails() {
    let network = Network::start("register --timeout 2");
    let other = Network::start("register --timeout 2");
    Peer::new(network.address, SUBSCRIBER).ask("REGISTER", "", 401);
    Peer::new(other.address, SUBSCRIBER).send("hello");
    network.end().ends(1).says("REGISTER within 2 s");
    other.end().ends(3).says("the phone never spoke");
}

#[test]
fn a_port_in_use_gets_one_sentence() {
    let (udp, tcp) = (UdpSocket::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let running = Network::start("register");
    for address in [udp.local_addr().unwrap(), tcp.local_addr().unwrap(), running.address] {
        let ended = run(&["run", "register", "--listen", &address.to_string()]);
        let sentence = format!("error: cannot listen on {address}: another program is using port {}", address.port());
        assert!(ended.code == 2 && ended.stderr.starts_with(&sentence), "{ended:?}");
        assert_eq!(ended.stderr.lines().count(), 1);
    }
}

#[test]
#[cfg(unix)]
fn the_prompt_s_command_gets_the_word_and_its_failure_is_shown() {
    let network = Network::with("34229-c.30 --set auth=digest", &["--on-prompt", "echo $1 >>words; exit 7"]);
    let words = network.folder().join("words");
    let mut peer = Peer::new(network.address, SUBSCRIBER);
    peer.register();
    peer.ask("SUBSCRIBE", "Event: reg\r\n", 200);
    peer.send(peer.text().replacen("NOTIFY", "SIP/2.0 200 OK\r\nX-Was:", 1));
    let is_written = || fs::read_to_string(&words).is_ok_and(|words| words == "deregister\n");
    assert!((0..600).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        is_written()
    }));
    std::thread::sleep(std::time::Duration::from_millis(500));
    network.signal("INT").end().says("now make the phone deregister").says("`deregister` ended with exit status: 7");
}

#[test]
fn behind_a_wildcard_the_pcscf_names_the_address_that_was_called() {
    let network = Network::start("register --listen 0.0.0.0:0");
    let called = SocketAddr::from(([127, 0, 0, 1], network.address.port()));
    let accepted = Peer::new(called, SUBSCRIBER).register();
    assert!(header(&accepted, "Path").contains("@127.0.0.1"), "{accepted}");
    assert!(!accepted.contains("0.0.0.0"), "{accepted}");
}

#[test]
fn several_scenarios_take_turns_on_one_port() {
    let network = Network::start("ue-rg-b-1-dip call-mo 34229-c.30 --set auth=digest");
    for scenario in ["ue-rg-b-1-dip", "call-mo", "34229-c.30"] {
        phone(&network, &format!("{scenario} --set auth=digest --transport tcp"));
    }
    assert_eq!(network.end().ends(0).each("runs", "verdict"), ["pass"; 3]);
}

#[test]
fn two_runs_at_once_each_find_protected_ports() {
    let line = "34229-c.2 --set auth=aka --set ipsec=ports";
    let networks = [Network::start(line), Network::start(line)];
    std::thread::scope(|scope| networks.iter().for_each(|network| _ = scope.spawn(|| phone(network, line))));
    let [one, other] = networks.map(Network::end);
    assert_ne!(one.ends(0).each("messages", "dst")[2], other.ends(0).each("messages", "dst")[2]);
}

/// With the test algorithm, AK is bytes 3 to 8 of K xor RAND (TS 34.108, 8.1.2).
#[test]
fn the_sequence_number_survives_a_kill() {
    let home = tempfile::tempdir().unwrap();
    let challenged = || {
        let line = "run register --listen 127.0.0.1:0 --set auth=aka --set ipsec=off --set algorithm=xor";
        let mut command = sigladder(&line.split(' ').collect::<Vec<_>>());
        let network = Network::of(command.arg(format!("--set=k={:032}", 0)).env("XDG_STATE_HOME", home.path()));
        let challenge = Peer::new(network.address, SUBSCRIBER).ask("REGISTER", "", 401);
        let bytes = BASE64_STANDARD.decode(nonce(&challenge)).unwrap();
        (0..6).fold(0, |sqn, at| sqn << 8 | u64::from(bytes[16 + at] ^ bytes[3 + at]))
    };
    assert_eq!([challenged(), challenged(), challenged()], [0x20, 0x40, 0x60]);
}

#[test]
#[cfg(unix)]
fn an_interrupt_leaves_the_reports_and_a_kill_the_journal() {
    Network::start("register").signal("INT").end().ends(3).says("INCONCLUSIVE");
    for (signal, code) in [("INT", 3), ("TERM", 3), ("KILL", -1)] {
        let network = Network::start("register --journal kept.jsonl");
        Peer::new(network.address, SUBSCRIBER).ask("REGISTER", "", 401);
        let judged = network.signal(signal).end();
        if judged.ends(code).ended.code == 3 {
            assert_eq!(judged.says("the run was ended at step 3").titles(), "REGISTER, 401 Unauthorized");
        }
        let decoded = run(&["decode", judged.folder.path().join("kept.jsonl").to_str().unwrap(), "--jsonl"]);
        assert!(decoded.json_lines()[1]["sip"].as_str().unwrap().starts_with("SIP/2.0 401"), "{decoded:?}");
    }
}
