//! `--core`, with Kamailio as the core and other people's phones.

use std::fs;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::process::Command;

use tempfile::TempDir;

use crate::clients::free_port;
use crate::common::{Ended, finish, run, shared, sigladder};
use crate::pty::{END, ENTER, ESC, Pty};
use crate::sockets::hosts::Running;
use crate::sockets::network::{Judged, Network};
use crate::sockets::peer::{Peer, SUBSCRIBER};

const LOOPBACK: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

struct Kamailio {
    address: String,
    log: Running,
    _folder: TempDir,
}

impl Kamailio {
    fn start() -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port(LOOPBACK));
        let mut command = Command::new("stdbuf");
        command.args(["-oL", "kamailio", "-DD", "-E", "-A", &format!("PORT={port}"), "-f"]);
        let log = Running::start(command.arg(shared("core/kamailio.cfg")).arg("-Y").arg(folder.path()));
        let (address, probe) = (format!("127.0.0.1:{port}"), UdpSocket::bind("127.0.0.1:0").unwrap());
        let ping = Peer::new(address.parse().unwrap(), SUBSCRIBER).request("OPTIONS", "");
        probe.set_read_timeout(Some(std::time::Duration::from_millis(200))).unwrap();
        let answers = |_| probe.send_to(ping.as_bytes(), &address).is_ok() && probe.recv(&mut [0; 2048]).is_ok();
        assert!((0..200).any(answers), "Kamailio has not started");
        Self { address, log, _folder: folder }
    }

    fn relay(&self, scenario: &str) -> Network {
        Network::with(scenario, &["--core", &self.address])
    }
}

/// One side's messages, in short.
fn said_by(judged: &Judged, from: &str) -> String {
    let all = judged.each("messages", "from").into_iter().zip(judged.each("messages", "title"));
    Vec::from_iter(all.filter(|(own, _)| *own == from).map(|(_, title)| title.split(' ').next().unwrap())).join(" ")
}

#[test]
fn a_core_that_is_down_gets_a_row_and_the_phone_a_504() {
    // A socket that is connected elsewhere keeps its port, and refuses our datagrams.
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let core = taken.local_addr().unwrap();
    taken.connect(core).unwrap();
    let network = Network::start(&format!("register --core {core}"));
    assert!(Peer::new(network.address, SUBSCRIBER).ask("REGISTER", "", 504).contains("nothing listens there"));
    network.end().ends(3).says(&format!("the core at {core} cannot be reached"));
}

#[test]
fn a_core_that_can_be_none_is_refused() {
    let own = format!("127.0.0.1:{}", free_port(LOOPBACK));
    for (args, cause) in [
        (&["run", "free-play", "--core", "127.0.0.1:0"][..], "give the core's address and port"),
        (&["run", "free-play", "--core", &own, "--listen", &own], "where we listen ourselves"),
        (&["run", "free-play", "--core", &own, "--hold", "INVITE"], "--hold needs the screen"),
        (&["fuzz", "--core", &own], "takes no --core"),
    ] {
        let ended = run(args);
        assert!(ended.code == 2 && ended.stderr.contains(cause), "{ended:?}");
    }
}

fn our_phone(scenario: &str, pcscf: SocketAddr, user: &str) -> Command {
    let mut command = sigladder(&["ue", scenario, "--pcscf", &pcscf.to_string()]);
    let identity = format!("public_ids=['sip:{user}@under.test.com']");
    command.args(["auth=aka", "ue.subscribe=[]", &identity].iter().flat_map(|setting| ["--set", setting]));
    command
}

#[test]
#[ignore = "needs ../shared, kamailio and root"]
fn two_phones_register_and_call_under_esp_and_sigcomp_while_the_relay_has_no_key() {
    let mut kamailio = Kamailio::start();
    let network = kamailio.relay("free-play --set k=00000000000000000000000000000000");
    let mut callee = Running::start(&mut our_phone("call-mt", network.address, "UEa2_public_1"));
    callee.wait_for("received 200 OK");
    let mut caller = Running::start(&mut our_phone("call-mo", network.address, "UEa1_public_1"));
    callee.wait_for("received ACK");
    caller.wait_for("sent ACK");
    kamailio.log.wait_for("integrity-protected=\"yes\"");
    kamailio.log.wait_for("P-Asserted-Identity: <sip:UEa1_public_1@under.test.com>");

    let judged = network.signal("TERM").end();
    assert!(judged.ends(0).breaches().is_empty(), "{judged}");
    let messages = judged.report["messages"].as_array().unwrap();
    let invites = Vec::from_iter(messages.iter().filter(|it| it["title"] == "INVITE"));
    let is_on_phones_hop = |it: &serde_json::Value| it["from"] != "core" && it["to"] != "core";
    assert!(invites.iter().filter(|it| is_on_phones_hop(it)).count() >= 2, "{judged}");
    for invite in invites {
        assert_eq!([!invite["spi"].is_null(), invite["compressed"] == true], [is_on_phones_hop(invite); 2], "{invite}");
    }
}

#[test]
#[ignore = "needs ../shared and kamailio"]
fn a_procedure_passes_against_the_core_without_the_phones_key_or_a_subscription() {
    let kamailio = Kamailio::start();
    let network = kamailio.relay("register --set ipsec=ports --set k=00000000000000000000000000000000");
    let phone = run(&["ue", "register", "--pcscf", &network.address.to_string(), "--set", "ipsec=ports"]);
    let judged = network.end();
    assert!(phone.code == 0 && judged.ends(0).says("489 Bad Event").breaches().is_empty(), "{phone:?}\n{judged}");
}

/// Registers, and then calls baresip twice: one call is cancelled, and one is answered and hung up.
fn caller_scenario() -> String {
    let send = |start: &str, branch: &str, to: &str, cseq: &str, more: &str| {
        format!(
            "<send><![CDATA[\n{start} SIP/2.0\nVia: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK[pid]-{branch}\n\
             Max-Forwards: 70\nFrom: <sip:sipp@under.test.com>;tag=[pid]\nTo: {to}\nCall-ID: {}///[call_id]\nCSeq: {cseq}\n\
             Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>\n{more}\n]]></send>\n",
            &branch[..1]
        )
    };
    let (empty, own, far) = ("Content-Length: 0\n", "<sip:sipp@under.test.com>", "<sip:bare@under.test.com>");
    let sdp = "Content-Type: application/sdp\nContent-Length: [len]\n\nv=0\no=- 1 1 IN IP4 [local_ip]\ns=-\n\
               c=IN IP4 [local_ip]\nt=0 0\nm=audio [media_port] RTP/AVP 0";
    let (tagged, routed) = (format!("{far}[peer_tag_param]"), format!("[routes]\n{empty}"));
    let ringing = r#"<recv response="100" optional="true"/><recv response="180"/>"#;
    [
        r#"<?xml version="1.0"?><scenario>"#,
        &send("REGISTER sip:under.test.com", "r1", own, "1 REGISTER", empty),
        r#"<recv response="401" auth="true"/>"#,
        &send(
            "REGISTER sip:under.test.com",
            "r2",
            own,
            "2 REGISTER",
            &format!("[authentication username=sipp password=secret]\n{empty}"),
        ),
        r#"<recv response="200"/>"#,
        &send("INVITE sip:bare@under.test.com", "a1", far, "1 INVITE", sdp),
        ringing,
        &send("CANCEL sip:bare@under.test.com", "a1", far, "1 CANCEL", empty),
        r#"<recv response="200"/><recv response="487"/>"#,
        &send("ACK sip:bare@under.test.com", "a1", &tagged, "1 ACK", empty),
        &send("INVITE sip:bare@under.test.com", "b1", far, "1 INVITE", sdp),
        ringing,
        r#"<recv response="200" rrs="true"/>"#,
        &send("ACK [next_url]", "b2", &tagged, "1 ACK", &routed),
        &send("BYE [next_url]", "b3", &tagged, "2 BYE", &routed),
        r#"<recv response="200"/></scenario>"#,
    ]
    .join("\n")
}

fn sipp_calls_baresip(transport: &str) {
    let kamailio = Kamailio::start();
    let (network, console) = (kamailio.relay("free-play"), free_port(LOOPBACK));
    let (folder, pcscf) = (network.folder().to_owned(), network.address);
    let config = format!(
        "sip_listen 127.0.0.1:0\nnet_interface 127.0.0.1\ncons_listen 127.0.0.1:{console}\n\
         module_path /usr/lib/baresip/modules\nmodule g711.so\nmodule cons.so\n\
         module_tmp uuid.so\nmodule_app account.so\nmodule_app menu.so\n"
    );
    let account =
        format!("<sip:bare@under.test.com>;auth_pass=secret;outbound=\"sip:{pcscf};transport={transport}\"\n");
    for (name, text) in [("config", config), ("accounts", account), ("caller.xml", caller_scenario())] {
        fs::write(folder.join(name), text).unwrap();
    }
    let mut baresip = Running::start(Command::new("stdbuf").args(["-oL", "baresip", "-f"]).arg(&folder));
    baresip.wait_for("200 OK");
    let flags = format!(
        "{pcscf} -sf caller.xml -t {}1 -i 127.0.0.1 -p {} -m 1 -nostdin -auth_uri under.test.com -timeout 40 -timeout_error",
        &transport[..1],
        free_port(LOOPBACK)
    );
    let sipp = std::thread::spawn(move || finish(Command::new("sipp").args(flags.split(' ')).current_dir(folder), b""));
    baresip.wait_for("session closed");
    baresip.seen.clear();
    baresip.wait_for("Incoming call");
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(b"/accept\n", format!("127.0.0.1:{console}")).unwrap();
    let sipp: Ended = sipp.join().unwrap();
    baresip.end("TERM");

    let judged = network.signal("TERM").end();
    assert_eq!(sipp.code, 0, "{sipp:?}\n{judged}\n{}", baresip.seen);
    let of_core = said_by(judged.ends(0), "core");
    assert!(["CANCEL", "487", "ACK", "BYE"].iter().all(|title| of_core.contains(title)), "{judged}");
    assert!(judged.each("messages", "transport").contains(&transport), "{judged}");
}

#[test]
#[ignore = "needs ../shared, kamailio, sipp and baresip"]
fn sipp_calls_baresip_and_cancels_over_udp() {
    sipp_calls_baresip("udp");
}

#[test]
#[ignore = "needs ../shared, kamailio, sipp and baresip"]
fn sipp_calls_baresip_and_cancels_over_tcp() {
    sipp_calls_baresip("tcp");
}

#[test]
#[ignore = "needs ../shared and kamailio"]
fn edits_made_on_the_screen_reach_both_sides_and_replay_with_and_without_the_core() {
    let mut kamailio = Kamailio::start();
    let rule = "CSeq: 2 REGISTER";
    let mut pty = Pty::sized(&["--core", &kamailio.address, "--listen", "127.0.0.1:0", "--hold", rule], (160, 48));
    let mut phone = Peer::new(pty.listening_on(), SUBSCRIBER);
    let first = std::thread::spawn(move || phone.register());
    for (held, header) in [("+1", "X-Up: by hand"), ("+2", "X-Down: by hand")] {
        pty.wait_for(held)
            .wait_for("UE gives up in")
            .press("e")
            .wait_for("Edit step")
            .press(END)
            .press(ENTER)
            .press(header);
        pty.wait_for(header).press(ESC).wait_for("space send").press(" ");
    }
    assert!(first.join().unwrap().contains("X-Down: by hand"));
    kamailio.log.wait_for("X-Up: by hand");
    pty.wait_for("1 registered").press("s").wait_for("Save as").press(ENTER).wait_for("Wrote free-play-recorded.toml");
    let saved = pty.home().join("free-play-recorded.toml").display().to_string();

    let mut fresh = Kamailio::start();
    for more in [&[&saved, "--core", &fresh.address][..], &[&saved]] {
        let network = Network::with("--set password=other", more);
        let answer = Peer::new(network.address, SUBSCRIBER).register();
        let route = format!("Service-Route: <sip:orig@{};lr>", if more.len() > 1 { &fresh } else { &kamailio }.address);
        assert!(["X-Down: by hand", "Server: kamailio", &route].iter().all(|line| answer.contains(line)), "{answer}");
        network.end().ends(0);
    }
    fresh.log.wait_for("X-Up: by hand");
    assert_eq!(fresh.log.seen.matches("got REGISTER").count(), 2, "only the second is changed:\n{}", fresh.log.seen);
    let with_our_phone = run(&["run", &saved]);
    assert_eq!(with_our_phone.code, 0, "{with_our_phone:?}");
}
