//! `sigladder lab` against ISC's DHCP client and dig.

use super::hosts::{Host, Running};
use crate::common::{finish, run};

const PCSCF: &str = "3ffe:501:ffff:100::10";

fn start(net: &Host, flags: &str) -> Running {
    let mut lab = Running::start(&mut net.command(&format!("sigladder lab cable {flags}")));
    lab.wait_for("in another terminal");
    lab
}

/// The client's script is `env`, which prints the lease and configures nothing.
fn dhclient(phone: &Host, family: &str, configuration: &str) -> Running {
    std::fs::write(phone.folder.path().join("conf"), configuration).unwrap();
    std::fs::write(phone.folder.path().join("leases"), "").unwrap();
    let line = format!("dhclient {family} -d -cf conf -lf leases --no-pid -sf /usr/bin/env cable");
    Running::start(&mut phone.command(&line))
}

/// Addresses, routes, the state of each link, and sockets.
fn network(host: &Host) -> String {
    ["ip -brief address", "ip -4 route", "ip -6 route", "ss -Hlntuw"].map(|line| host.run(line)).concat()
}

#[test]
fn print_shows_the_commands_and_needs_no_such_interface() {
    let ended = run(&["lab", "eth7", "--print"]);
    assert_eq!(ended.code, 0, "{ended:?}");
    for line in ["ip address add 3ffe:501:ffff:100::10/128 dev eth7 nodad\n", "--interface=eth7 \\\n"] {
        assert!(ended.stdout.contains(line), "{}", ended.stdout);
    }
}

#[test]
#[ignore = "needs root, iproute2, dnsmasq, dhclient and dig"]
fn a_dhcpv6_client_gets_its_address_and_the_pcscf_whose_name_resolves() {
    let (net, phone) = Host::pair();
    phone.ip("link set cable up");
    let before = network(&net);
    let mut lab = start(&net, "");
    phone.until("ip -6 address show dev cable scope link -tentative", "fe80::");
    let mut client = dhclient(&phone, "-6", "also request dhcp6.sip-servers-addresses, dhcp6.sip-servers-names;");
    client.wait_for("new_ip6_address=3ffe:501:ffff:1000::1000\n");
    client.wait_for(&format!("new_dhcp6_sip_servers_addresses={PCSCF}\n"));
    client.wait_for("new_dhcp6_sip_servers_names=p.a1.under.test.com.\n");
    client.wait_for("new_dhcp6_name_servers=3ffe:501:ffff:100::40\n");
    lab.wait_for("DHCPREPLY(cable) 3ffe:501:ffff:1000::1000");

    // These travel on the address and the route that router advertisements gave.
    let dig = "dig +short +time=1 +tries=1 @3ffe:501:ffff:100::40";
    phone.until(&format!("{dig} p.a1.under.test.com AAAA"), PCSCF);
    phone.until(&format!("{dig} _sip._udp.p.a1.under.test.com SRV"), "5060 p.a1.under.test.com.");
    phone.until(&format!("{dig} p.a1.under.test.com NAPTR"), "SIP+D2T");
    assert_eq!(net.ip("-6 address show dev cable scope global").matches("inet6").count(), 3);

    assert_eq!(lab.end("INT"), Some(0));
    assert_eq!(network(&net), before);
}

#[test]
#[ignore = "needs root, iproute2, dnsmasq and dhclient"]
fn an_ipv4_profile_gives_an_ipv4_lab_which_leaves_the_user_s_own_address() {
    let (net, phone) = Host::pair();
    phone.ip("link set cable up");
    net.ip("address add 192.0.2.10/32 dev cable");
    let before = network(&net);
    let mut lab = start(&net, "--set network.ue_address=192.0.2.100 --set network.pcscf_address=192.0.2.10");
    let mut client =
        dhclient(&phone, "-4", "option sip code 120 = { unsigned integer 8, ip-address };\nalso request sip;");
    client.wait_for("new_ip_address=192.0.2.100\n");
    client.wait_for("new_sip=1 192.0.2.10\n");
    assert_eq!(lab.end("TERM"), Some(0));
    assert_eq!(network(&net), before);
}

#[test]
#[ignore = "needs root, iproute2 and dnsmasq"]
fn what_a_killed_lab_left_is_gone_at_the_next_start() {
    let (net, _phone) = Host::pair();
    let before = network(&net);
    let mut lab = start(&net, "");
    let second = finish(&mut net.command("sigladder lab cable"), b"");
    assert_eq!((second.code, &*second.stderr), (2, "error: a lab is already running on cable\n"));
    assert_eq!(lab.end("KILL"), None);
    assert!(network(&net).contains(PCSCF));
    assert!(net.run("sigladder doctor").contains("a killed lab has left its network on cable"));

    let mut next = start(&net, "--set network.pcscf_address=2001:db8::10");
    assert!(next.seen.starts_with("removed what a killed lab had left on cable\n"), "{}", next.seen);
    assert!(!network(&net).contains(PCSCF));
    assert_eq!(next.end("HUP"), Some(0));
    assert_eq!(network(&net), before);
}

#[test]
#[ignore = "needs root, iproute2, dnsmasq and setpriv"]
fn a_lab_that_cannot_start_says_why_and_leaves_nothing() {
    let (net, _phone) = Host::pair();
    let refusal = |line: &str| {
        let before = network(&net);
        let ended = finish(&mut net.command(line), b"");
        assert_eq!((ended.code, network(&net)), (2, before), "{ended:?}");
        ended.stderr
    };
    assert!(refusal("sigladder lab cabel").contains("unknown interface `cabel`; did you mean `cable`?"));
    assert!(refusal("sigladder lab lo").contains("loopback"));
    let unprivileged = refusal("setpriv --bounding-set -net_admin --inh-caps -all sigladder lab cable");
    assert_eq!(unprivileged, "error: the lab needs CAP_NET_ADMIN; start it with sudo\n");

    let mut squatter = Running::start(&mut net.command("sigladder run register --listen [::]:547"));
    squatter.wait_for("listening on");
    assert!(refusal("sigladder lab cable").contains("dnsmasq has stopped: failed to bind DHCPv6 server socket"));
    drop(squatter);

    net.ip("link set cable up");
    net.ip("route add default dev cable");
    assert!(refusal("sigladder lab cable").contains("cable has this machine's default route"));
}
