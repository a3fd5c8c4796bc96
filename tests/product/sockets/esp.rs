//! ESP between two network namespaces, read by tshark and spoken by scapy.

use std::fs;

use super::hosts::{Host, Running};
use super::network::{Judged, Network};
use crate::common::finish;

const FAMILIES: [(&str, &str, &str); 2] = [
    ("[2001:db8::10]:5060", "2001:db8::10/64 nodad", "2001:db8::1000/64 nodad"),
    ("192.0.2.10:5060", "192.0.2.10/24", "192.0.2.100/24"),
];

struct Bench {
    net: Host,
    phone: Host,
    pcscf: &'static str,
}

impl Bench {
    fn both() -> impl Iterator<Item = Self> {
        FAMILIES.into_iter().map(|(pcscf, ours, theirs)| {
            let (net, phone) = Host::pair();
            for (host, address) in [(&net, ours), (&phone, theirs)] {
                host.ip(&format!("address add dev cable {address}"));
                host.ip("link set cable up mtu 1280");
            }
            Self { net, phone, pcscf }
        })
    }

    fn listen(&self, line: &str) -> Network {
        Network::of(&mut self.net.command(&format!("sigladder run {line} --listen {}", self.pcscf)))
    }

    /// Both ends get `line`, and each its own flags.
    fn play(&self, line: &str, net: &str, phone: &str) -> Judged {
        let network = self.listen(&format!("{line} {net}"));
        let _phone =
            Running::start(&mut self.phone.command(&format!("sigladder ue {line} {phone} --pcscf {}", self.pcscf)));
        network.end()
    }

    /// A scenario of the test's own, by its path.
    fn write(&self, steps: &str) -> String {
        let path = self.net.folder.path().join("own.toml");
        fs::write(&path, format!("format = 1\ninclude = '34229-c.2'\nstep = [{steps}]")).unwrap();
        path.display().to_string()
    }

    /// Plays it under a capture on the cable. tshark, with the exported keys, must read the same SIP inside ESP.
    fn play_captured(&self, line: &str, phone: &str) -> Judged {
        let mut capture = Running::start(&mut self.net.command("dumpcap -q -i cable -w link.pcapng"));
        capture.wait_for("File: ");
        let folder = self.net.folder.path().join("wireshark");
        fs::create_dir_all(&folder).unwrap();
        let judged = self.play(line, &format!("--esp-keys {}/esp_sa", folder.display()), phone);
        assert!(judged.ends(0).breaches().is_empty(), "{judged}");
        // The system hands over its last packets only when its own buffer times out.
        std::thread::sleep(std::time::Duration::from_millis(700));
        capture.end("INT");
        let rows = self.net.run(
            "tshark -r link.pcapng -o esp.enable_encryption_decode:TRUE -o esp.enable_authentication_check:TRUE \
             -o sigcomp.decomp.msg:TRUE \
             -Y esp&&!icmp&&!icmpv6 -T fields -e esp.icv_good -e sip.CSeq",
        );
        assert!(rows.lines().all(|row| row.starts_with("1\t")), "{rows}");
        let mut read: Vec<_> =
            rows.lines().flat_map(|row| row[2..].split(',')).filter(|cseq| !cseq.is_empty()).collect();
        let mut sent: Vec<_> =
            judged.each("messages", "sip")[2..].iter().map(|sip| super::peer::header(sip, "CSeq")).collect();
        for list in [&mut read, &mut sent] {
            list.sort_unstable();
            list.dedup();
        }
        assert_eq!(read, sent);
        judged
    }
}

/// The SPI of each message, or 0 for one in clear.
fn spis(judged: &Judged) -> Vec<u64> {
    judged.report["messages"].as_array().unwrap().iter().map(|message| message["spi"].as_u64().unwrap_or(0)).collect()
}

/// Each family in a thread of its own, as the time goes in waiting.
fn on_both(test: impl Fn(Bench) + Sync) {
    std::thread::scope(|scope| Bench::both().for_each(|bench| _ = scope.spawn(|| test(bench))));
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn the_sigcomp_procedure_passes_over_udp_and_a_kept_compartment_is_caught() {
    on_both(|bench| {
        let judged = bench.play_captured("ue-sc-b-1-aka", "");
        assert!(spis(&judged)[2..].iter().all(|&spi| spi != 0), "{judged}");
        let judged = bench.play("ue-sc-b-1-aka", "", "--ue-defect keeps-compartment");
        assert!(judged.ends(1).breaches().contains(&"TS24229-8.1-6"), "{judged}");
    });
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn calls_pass_over_tcp() {
    on_both(|bench| {
        let judged = bench.play_captured("call-mo --set ue.compress=false", "--transport tcp");
        assert!(judged.titles().contains("183 Session Progress, PRACK, 200 OK, UPDATE, 200 OK, 180"), "{judged}");
        assert!(judged.each("messages", "transport").iter().all(|&transport| transport == "tcp"), "{judged}");
        for scenario in ["call-mt", "call-mo-cancel", "call-mt-cancel"] {
            assert!(bench.play(scenario, "", "--transport tcp").ends(0).breaches().is_empty());
        }
    });
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn messages_above_the_mtu_pass_in_fragments_or_by_a_change_to_tcp() {
    on_both(|bench| {
        let large = bench.write("{ send = 'MESSAGE', body = \"{{ 'x' * 9000 }}\" }, { expect = 200 }");
        let flags = "--set ue.compress=false --set integrity=hmac-md5-96 --set encryption=des-ede3-cbc";
        bench.play_captured(&format!("{large} {flags}"), "").says(&"x".repeat(9000));
        let judged = bench.play("call-mo --set ue.compress=false --set ue.change_to_tcp=true", "", "");
        let invite = judged.ends(0).each("messages", "title").iter().position(|&title| title == "INVITE").unwrap();
        assert_eq!(judged.each("messages", "transport")[invite], "tcp");
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn re_authentication_moves_to_new_associations() {
    on_both(|bench| {
        for transport in ["udp", "tcp"] {
            let judged = bench.play("reregister", "", &format!("--transport {transport}"));
            let spis = spis(judged.ends(0));
            let (old, new) = spis[2..].split_at(8);
            assert!(new.len() == 4 && new.iter().all(|spi| *spi != 0 && !old.contains(spi)), "{spis:?}\n{judged}");
        }
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn the_phone_discards_each_esp_fault_and_takes_the_valid_message_after_it() {
    let bench = Bench::both().next().unwrap();
    let faults = [("wrong-spi", "is none of"), ("bad-icv", "no other key"), ("replay", "on SPI"), ("clear", "")];
    let step =
        |(name, _)| format!("{{ send = 'OPTIONS', fault = 'esp-{name}' }}, {{ expect = 'silence', timeout = 0.4 }},");
    let path = bench.write(&(faults.map(step).concat() + "{ send = 'MESSAGE' }, { expect = 200 }"));
    for transport in ["udp", "tcp"] {
        let network = bench.listen(&path);
        let said = bench.phone.run(&format!("sigladder ue {path} --transport {transport} --pcscf {}", bench.pcscf));
        let judged = network.end();
        assert!(judged.ends(0).titles().ends_with("OPTIONS, OPTIONS, OPTIONS, OPTIONS, MESSAGE, 200 OK"), "{judged}");
        assert!(faults.iter().all(|(_, cause)| said.contains(cause)) && !said.contains("OPTIONS"), "{said}");
    }
}

fn scapy(bench: &Bench, line: &str, flags: &str) -> Judged {
    let network = bench.listen(line);
    let mut command = bench.phone.command("/usr/bin/python3");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/product/sockets/scapy_ue.py"));
    let ended = finish(command.arg(network.address.ip().to_string()).args(flags.split(' ')), b"");
    assert_eq!(ended.code, 0, "{}{}", ended.stderr, network.signal("INT").end());
    network.end()
}

#[test]
#[ignore = "needs root, iproute2, scapy and osmo-auc-gen"]
fn a_phone_on_scapy_s_esp_registers_and_its_bad_packets_are_explained() {
    on_both(|bench| {
        let algorithms =
            if bench.pcscf.starts_with('[') { "hmac-sha-1-96 aes-cbc" } else { "hmac-md5-96 des-ede3-cbc" };
        assert_eq!(spis(scapy(&bench, "register", algorithms).ends(0)).iter().filter(|&&spi| spi != 0).count(), 6);
        let judged = scapy(&bench, "register", "hmac-sha-1-96 null --stumble");
        for cause in
            ["an SPI of its own", "it fits hmac-md5-96 with the agreed key", "wrong port", "replay", "sent in clear"]
        {
            judged.says(cause);
        }
        let judged = scapy(&bench, "register", &format!("{algorithms} --tcp"));
        assert_eq!(judged.ends(0).each("messages", "transport")[2..], ["tcp"; 6]);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_wildcard_serves_a_link_local_phone() {
    let (net, phone) = Host::pair();
    for (host, address) in [(&net, "fe80::10"), (&phone, "fe80::1000")] {
        host.ip(&format!("address add dev cable {address}/64 nodad"));
        host.ip("link set cable addrgenmode none");
        host.ip("link set cable up");
    }
    let zone = phone.ip("-oneline link show cable").split(':').next().unwrap().to_owned();
    for transport in ["udp", "tcp"] {
        let network = Network::of(&mut net.command("sigladder run 34229-c.2 --listen [::]:5060"));
        phone.run(&format!("sigladder ue 34229-c.2 --transport {transport} --pcscf [fe80::10%{zone}]:5060"));
        assert_eq!(network.end().ends(0).each("messages", "dst")[2], "[fe80::10]:5555");
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn two_runs_on_one_address_do_not_judge_each_other_s_packets() {
    let host = Host::new();
    let networks = [0, 1].map(|_| Network::of(&mut host.command("sigladder run 34229-c.30 --listen 127.0.0.1:0")));
    let phone = |name: &str, to: &Network| host.command(&format!("sigladder ue {name} --pcscf {}", to.address));
    // The first phone registers and stops there, so its run hears all of the second.
    let mut first = Running::start(&mut phone("34229-c.2", &networks[0]));
    first.wait_for("NOTIFY");
    let _second = Running::start(&mut phone("34229-c.30", &networks[1]));
    let [first, second] = networks;
    second.end().ends(0);
    let judged = first.signal("INT").end();
    assert!(judged.says("for another program on this machine").breaches().is_empty(), "{judged}");
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn without_the_capability_one_sentence_gives_the_remedies() {
    let (host, without) = (Host::new(), "setpriv --bounding-set -net_raw --inh-caps -all sigladder");
    for line in ["run ue-sc-b-1-aka --listen 127.0.0.1:0", "ue ue-sc-b-1-aka --pcscf 127.0.0.1"] {
        let ended = finish(&mut host.command(&format!("{without} {line}")), b"");
        assert!(ended.code == 2 && ended.stderr.lines().count() == 1, "{ended:?}");
        assert!(ended.stderr.contains("setcap cap_net_raw+ep") && ended.stderr.contains("ipsec=ports"), "{ended:?}");
    }
    // Only the phone's offer tells `register` that ESP is needed.
    let network = Network::of(&mut host.command(&format!("{without} run register --listen 127.0.0.1:0")));
    let _phone = Running::start(&mut host.command(&format!("sigladder ue register --pcscf {}", network.address)));
    network.end().ends(3).says("ESP needs the capability CAP_NET_RAW");
}
