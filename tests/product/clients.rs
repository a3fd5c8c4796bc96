//! Other people's phones: SIPp and baresip, on loopback.

use std::fs;
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::common::{Ended, finish, shared};
use crate::pty::{END, ENTER, ESC, Pty};
use crate::sockets::network::{Judged, Network};

/// For a client that cannot be told to pick its own.
pub fn free_port(ip: IpAddr) -> String {
    let mut ports = (0..32).filter_map(|_| UdpSocket::bind((ip, 0)).ok()?.local_addr().ok());
    ports.find(|port| TcpListener::bind(port).is_ok()).unwrap().port().to_string()
}

/// In `flags`, PORT stands for SIPp's own. It writes its files in `folder`.
fn sipp(pcscf: SocketAddr, file: &str, flags: &str, folder: &Path) -> Ended {
    let (ip, mut sipp) = (pcscf.ip(), Command::new("sipp"));
    let flags = format!("{pcscf} -i {ip} -p PORT -m 1 -nostdin -auth_uri under.test.com {flags}");
    sipp.arg("-sf").arg(shared(&format!("clients/{file}")));
    finish(sipp.args(flags.replace("PORT", &free_port(ip)).split_whitespace()).current_dir(folder), b"")
}

/// Runs `sigladder run LINE` against SIPp.
fn with_sipp(line: &str, file: &str, flags: &str) -> (Ended, Judged) {
    let network = Network::start(line);
    (sipp(network.address, file, flags, network.folder()), network.end())
}

fn passes_with_sipp(line: &str, file: &str, flags: &str) -> Judged {
    let (sipp, judged) = with_sipp(line, file, flags);
    assert_eq!(sipp.code, 0, "{sipp:?}");
    assert!(judged.ends(0).breaches().is_empty(), "{judged}");
    judged
}

#[test]
#[ignore = "needs ../shared and sipp"]
fn sipp_passes_the_digest_procedure_on_each_family_and_transport() {
    for host in ["127.0.0.1", "[::1]"] {
        for (flags, transport) in [("", "udp"), ("-t t1", "tcp")] {
            let judged = passes_with_sipp(&format!("ue-rg-b-1-dip --listen {host}:0"), "ue-digest.xml", flags);
            assert_eq!(judged.each("messages", "step"), ["1", "2", "3", "4", "5", "6", "7", "8"]);
            assert_eq!(judged.each("messages", "transport"), [transport; 8]);
        }
    }
}

#[test]
#[ignore = "needs ../shared and sipp"]
fn a_wrong_password_fails_the_run_which_says_so() {
    let (sipp, judged) = with_sipp("ue-rg-b-1-dip --set password=other", "ue-digest.xml", "");
    assert_ne!(sipp.code, 0);
    judged.ends(1).says("403 Forbidden").says("the phone's password is not the profile's");
    assert!(judged.breaches().contains(&"TS24229-5.1-257"), "{judged}");
}

#[test]
#[ignore = "needs ../shared and sipp"]
fn sipp_deregisters() {
    for flags in ["", "-t t1"] {
        let judged = passes_with_sipp("34229-c.30 --set auth=digest", "ue-dereg.xml", flags);
        assert!(judged.each("messages", "step").ends_with(&["0A", "0B", "0C", "0D", "1", "2"]), "{judged}");
    }
}

#[test]
#[ignore = "needs ../shared and sipp"]
fn sipp_registers_with_aka_on_the_protected_ports() {
    let flags = "-t un -key ue_port_s PORT -max_socket 100";
    let judged = passes_with_sipp("register --set auth=aka --set ipsec=ports", "ue-aka.xml", flags);
    let (sips, to) = (judged.each("messages", "sip"), judged.each("messages", "dst"));
    assert!(sips.len() == 8 && sips[2].contains("AKAv1-MD5"), "{judged}");
    assert!(sips[1].contains(&format!("port-s={}", to[2].rsplit(':').next().unwrap())) && to[2] != to[0], "{judged}");
}

#[test]
#[ignore = "needs ../shared and sipp"]
fn an_edit_made_by_hand_for_one_sipp_is_replayed_to_the_next() {
    let mut pty = Pty::sized(&["ue-rg-b-1-dip", "--listen", "127.0.0.1:0"], (160, 48));
    let (address, home) = (pty.listening_on(), pty.home().to_owned());
    let first = std::thread::spawn(move || sipp(address, "ue-digest.xml", "", &home));
    pty.wait_for("your turn").press("e").wait_for("Edit step 2").press(END).press(ENTER).press("X-Edited: by hand");
    pty.wait_for(": by hand").press(ESC).wait_for("space send").press("r").wait_for("PASS");
    pty.press("s").wait_for("Save as").press(ENTER).wait_for("Wrote ue-rg-b-1-dip-recorded.toml");
    assert_eq!(first.join().unwrap().code, 0);

    let network = Network::with("", &[pty.home().join("ue-rg-b-1-dip-recorded.toml").to_str().unwrap()]);
    let second = sipp(network.address, "ue-digest.xml", "-trace_msg -message_file heard", network.folder());
    let judged = network.end();
    assert!(second.code == 0 && judged.ends(0).breaches().is_empty(), "{second:?}\n{judged}");
    let heard = fs::read_to_string(judged.folder.path().join("heard")).unwrap();
    assert!(heard.contains("X-Edited: by hand"), "{heard}");
}

fn with_baresip(scenario: &str) -> (String, Judged) {
    with_baresip_set_up(scenario, "", 600_000)
}

/// Runs a scenario against baresip, which has only G.711 and does what the prompts ask through its console.
pub fn with_baresip_set_up(scenario: &str, more_config: &str, expires: u32) -> (String, Judged) {
    let (folder, loopback) = (tempfile::tempdir().unwrap(), IpAddr::from([127, 0, 0, 1]));
    let (console, keys) = (free_port(loopback), folder.path().join("keys"));
    let commands = "[call]='/dial sip:UEa2_public_1@under.test.com' [answer]=/accept [cancel]=/hangup [hangup]=/hangup \
        [speak]='/sndcode 7'";
    fs::write(&keys, format!("declare -A keys=({commands})\necho \"${{keys[$1]}}\" >/dev/udp/127.0.0.1/{console}\n"))
        .unwrap();
    let network = Network::with(scenario, &["--on-prompt", &format!("bash '{}'", keys.display())]);
    let config = format!(
        "sip_listen 127.0.0.1:0\nnet_interface 127.0.0.1\ncons_listen 127.0.0.1:{console}\n\
         module_path /usr/lib/baresip/modules\nmodule g711.so\nmodule cons.so\n\
         module_tmp uuid.so\nmodule_app account.so\nmodule_app menu.so\n{more_config}"
    );
    let account = format!(
        "<sip:UEa1_public_1@under.test.com>;auth_user=UEa1_private@under.test.com;auth_pass=secret;\
         outbound=\"sip:{}\";regint={expires}\n",
        network.address
    );
    fs::write(folder.path().join("config"), config).unwrap();
    fs::write(folder.path().join("accounts"), account).unwrap();
    let mut command = Command::new("stdbuf");
    let mut baresip = command.args(["-oL", "baresip", "-f"]).arg(folder.path()).stdout(Stdio::piped()).spawn().unwrap();
    let judged = network.end();
    baresip.kill().unwrap();
    (String::from_utf8_lossy(&baresip.wait_with_output().unwrap().stdout).into_owned(), judged)
}

#[test]
#[ignore = "needs baresip"]
fn baresip_registers_but_is_no_ims_phone() {
    let (baresip, judged) = with_baresip("register");
    assert!(baresip.contains("200 OK"), "{baresip}");
    assert!(judged.ends(0).breaches().contains(&"A.1.1-supported-path"), "{judged}");
    with_baresip("ue-rg-b-1-dip --timeout 2").1.ends(1).says("no Authorization header").says("no SUBSCRIBE");
}

#[test]
#[ignore = "needs baresip"]
fn baresip_calls_is_called_and_cancels() {
    let calls = [
        ("call-mo", "INVITE, 100 Trying, 180 Ringing, 200 OK, ACK, BYE, 200 OK"),
        ("call-mt", "INVITE, 180 Ringing, 200 Answering, ACK, BYE, 200 OK"),
        ("call-mo-cancel", "INVITE, 100 Trying, 180 Ringing, CANCEL, 200 OK, 487 Request Terminated, ACK"),
        ("call-mt-cancel", "INVITE, 180 Ringing, CANCEL, 200 OK, 487 Request Terminated, ACK"),
    ];
    let runs = calls.map(|(scenario, _)| std::thread::spawn(move || with_baresip(scenario)));
    for (run, (_, call)) in runs.into_iter().zip(calls) {
        let (baresip, judged) = run.join().unwrap();
        assert!(judged.ends(0).titles().contains(call), "{judged}\n{baresip}");
    }
}

#[test]
#[ignore = "needs baresip"]
fn the_recipe_of_the_manual_takes_baresip_through_a_suite() {
    let (script, loopback) =
        (concat!(env!("CARGO_MANIFEST_DIR"), "/examples/baresip.sh"), IpAddr::from([127, 0, 0, 1]));
    let (home, pcscf) = (tempfile::tempdir().unwrap(), format!("{loopback}:{}", free_port(loopback)));
    let places = [
        ("PCSCF", pcscf.clone()),
        ("CONSOLE", free_port(loopback)),
        ("XDG_STATE_HOME", home.path().display().to_string()),
    ];
    let mut run =
        crate::common::sigladder(&["run", "--suite", "ipv6ready-dip", "--only", "se-b-5,se-b-6,rr-b-5,rr-b-6"]);
    let judged =
        Network::of(run.args(["--listen", &pcscf, "--timeout", "5", "--on-prompt", script]).envs(places.clone())).end();
    finish(Command::new(script).arg("stop").envs(places), b"");
    assert_eq!(judged.each("runs", "verdict"), ["pass", "pass", "fail", "pass"], "{judged}");
    assert_eq!(judged.says("sent no SUBSCRIBE").ended.stderr.matches("now restart").count(), 2, "{judged}");
}
