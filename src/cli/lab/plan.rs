//! The network that a profile describes, as addresses for `ip` and arguments for dnsmasq.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::ims::profile::Profile;
use crate::sip::host_ip;

/// The procedures' name for the P-CSCF, where the profile gives none.
const PCSCF_NAME: &str = "p.a1.under.test.com";
/// The procedures' domain, which is served beside the subscriber's own.
const DOMAIN: &str = "under.test.com";
/// How many phones get an address.
const LEASES: u8 = 16;

pub struct Plan {
    pub interface: String,
    pub phone: IpAddr,
    pub pcscf: SocketAddr,
    pub pcscf_name: String,
    pub dns: IpAddr,
    /// Ours, each with its prefix length.
    pub addresses: Vec<(IpAddr, u8)>,
    pub dnsmasq: Vec<String>,
}

/// The host with this number in the /64 or /24 of `address`.
fn neighbour(address: IpAddr, host: u8) -> IpAddr {
    match address {
        IpAddr::V4(ip) => Ipv4Addr::from_bits(ip.to_bits() & !0xff | u32::from(host)).into(),
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() & !u128::from(u64::MAX) | u128::from(host)).into(),
    }
}

/// The ranges to lease, in order: the phone's own address, then a few after it, short of the broadcast
/// address and of ours.
fn ranges(phone: IpAddr, ours: &[IpAddr]) -> Vec<String> {
    let after = |count: u8| match phone {
        IpAddr::V4(ip) => Ipv4Addr::from_bits(ip.to_bits().saturating_add(count.into())).into(),
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits().saturating_add(count.into())).into(),
    };
    let free = |ip: &IpAddr| !ours.contains(ip) && *ip != neighbour(phone, 255);
    let spare = (1..LEASES).map(after).take_while(free).last().map(|last| (after(1), last));
    // `slaac` offers both of the procedures' ways to an address.
    let subnet = if phone.is_ipv6() { "slaac,64" } else { "255.255.255.0" };
    let range = |(first, last)| format!("--dhcp-range={first},{last},{subnet},1h");
    [(phone, phone)].into_iter().chain(spare).map(range).collect()
}

impl Plan {
    pub fn new(interface: &str, profile: &Profile) -> Result<Self, String> {
        // dnsmasq would read a comma as a list and a star as a wildcard.
        let plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        if interface.is_empty() || interface.starts_with('-') || !interface.chars().all(plain) {
            return Err(format!("`{interface}` is not the name of an interface; `ip link` lists them"));
        }
        let network = &profile.network;
        let (phone, pcscf) = (network.ue_address, network.pcscf_address);
        let router = neighbour(phone, 1);
        if [router, neighbour(phone, 0)].contains(&phone) || (phone.is_ipv4() && phone == neighbour(phone, 255)) {
            return Err(format!(
                "network.ue_address cannot be {phone}: the lab keeps that for the router or the subnet"
            ));
        }
        let dns = Some(neighbour(pcscf, if pcscf.is_ipv6() { 0x40 } else { 40 })).filter(|&dns| dns != phone);
        let dns = dns.unwrap_or(router);
        let (subnet, single) = if phone.is_ipv6() { (64, 128) } else { (24, 32) };
        let mut addresses = vec![(router, subnet)];
        for address in [pcscf, dns] {
            if addresses.iter().all(|&(known, _)| known != address) {
                addresses.push((address, single));
            }
        }
        let named = network.pcscf_name.as_deref().filter(|name| host_ip(name).is_none());
        let mut plan = Self {
            interface: interface.to_owned(),
            phone,
            pcscf: SocketAddr::new(pcscf, network.port),
            pcscf_name: named.unwrap_or(PCSCF_NAME).to_owned(),
            dns,
            addresses,
            dnsmasq: Vec::new(),
        };
        plan.dnsmasq = [plan.confinement(), plan.dhcp(profile, router), plan.names(profile)].concat();
        Ok(plan)
    }

    /// One interface, no files and no other server.
    fn confinement(&self) -> Vec<String> {
        let fixed = "--keep-in-foreground --log-facility=- --conf-file=/dev/null --pid-file= --leasefile-ro \
                     --no-hosts --no-resolv --bind-dynamic --except-interface=lo";
        fixed.split_whitespace().map(str::to_owned).chain([format!("--interface={}", self.interface)]).collect()
    }

    fn dhcp(&self, profile: &Profile, router: IpAddr) -> Vec<String> {
        let Self { phone, dns, pcscf_name, .. } = self;
        let (pcscf, domain) = (self.pcscf.ip(), &profile.domain);
        let mut arguments = ranges(*phone, &[pcscf, *dns]);
        arguments.push("--dhcp-authoritative".to_owned());
        arguments.extend(if phone.is_ipv6() {
            vec![
                "--enable-ra".to_owned(),
                // RFC 3319.
                format!("--dhcp-option-force=option6:sip-server,[{pcscf}]"),
                format!("--dhcp-option-force=option6:sip-server-domain,{pcscf_name}"),
                format!("--dhcp-option=option6:dns-server,[{dns}]"),
                format!("--dhcp-option=option6:domain-search,{domain}"),
            ]
        } else {
            vec![
                format!("--dhcp-option=option:router,{router}"),
                // RFC 3361.
                format!("--dhcp-option-force=option:sip-server,{pcscf}"),
                format!("--dhcp-option=option:dns-server,{dns}"),
                format!("--dhcp-option=option:domain-name,{domain}"),
            ]
        });
        arguments
    }

    /// The hosts, and the records by which RFC 3263 finds the P-CSCF's transport and port.
    fn names(&self, profile: &Profile) -> Vec<String> {
        let (network, name, port) = (&profile.network, &self.pcscf_name, self.pcscf.port());
        let mut domains = vec![DOMAIN, &profile.domain];
        domains.dedup();
        let mut arguments: Vec<_> = domains.iter().map(|domain| format!("--local=/{domain}/")).collect();
        let node = format!("node.{DOMAIN}");
        let hosts = [(name, self.pcscf.ip()), (&network.scscf_name, network.scscf_address), (&node, self.phone)];
        let hosts = hosts.into_iter().filter(|(host, _)| host_ip(host).is_none());
        arguments.extend(hosts.map(|(host, address)| format!("--host-record={host},{address}")));
        for (order, service, transport) in [(10, "D2U", "udp"), (20, "D2T", "tcp")] {
            arguments.push(format!("--naptr-record={name},{order},10,s,SIP+{service},,_sip._{transport}.{name}"));
            arguments.push(format!("--srv-host=_sip._{transport}.{name},{name},{port}"));
        }
        arguments
    }

    /// What the user needs to know once the lab runs.
    #[cfg(target_os = "linux")]
    pub fn summary(&self) -> String {
        let Self { interface, phone, pcscf, pcscf_name, dns, .. } = self;
        let by = if phone.is_ipv6() { "DHCPv6, or its own choice from router advertisements" } else { "DHCP" };
        format!(
            "lab ready on {interface}; Ctrl-C removes it\n  phone   {phone} by {by}\n  P-CSCF  {pcscf}, \
             {pcscf_name}\n  DNS     {dns}\nin another terminal: sigladder register --listen '{pcscf}'\n"
        )
    }

    /// The arguments of `ip` that add an address.
    pub fn add(&self, (address, length): (IpAddr, u8)) -> Vec<String> {
        // Without duplicate detection, an address can be bound at once, even before a cable is in.
        let flag = if address.is_ipv6() { " nodad" } else { "" };
        words(&format!("address add {address}/{length} dev {}{flag}", self.interface))
    }

    /// The arguments of `ip` that bring the interface up.
    pub fn up(&self) -> Vec<String> {
        words(&format!("link set dev {} up", self.interface))
    }
}

pub fn words(line: &str) -> Vec<String> {
    line.split(' ').map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(phone: &str, pcscf: &str) -> Result<Plan, String> {
        let set = [format!("network.ue_address={phone}"), format!("network.pcscf_address={pcscf}")];
        Plan::new("eth1", &Profile::with(&[&set[0], &set[1]]))
    }

    #[test]
    fn leases_stop_short_of_our_addresses_and_the_broadcast_address() {
        for (phone, pcscf, range) in [
            ("192.0.2.100", "192.0.2.1", "192.0.2.101,192.0.2.115,"),
            ("192.0.2.7", "192.0.2.10", "192.0.2.8,192.0.2.9,"),
            ("192.0.2.254", "198.51.100.10", "192.0.2.254,192.0.2.254,"),
        ] {
            let plan = plan(phone, pcscf).unwrap();
            assert!(plan.dnsmasq.iter().any(|argument| argument.contains(range)), "{:?}", plan.dnsmasq);
        }
        assert_eq!(plan("192.0.2.100", "192.0.2.1").unwrap().addresses.len(), 2);
        assert!(plan("192.0.2.1", "192.0.2.10").is_err());
    }

    #[test]
    fn a_name_that_dnsmasq_would_read_as_several_interfaces_is_refused() {
        for name in ["eth*", "eth0,eth1", "", "-x", "a b"] {
            assert!(Plan::new(name, &Profile::default()).is_err(), "{name}");
        }
    }
}
