//! Setting a lab up on Linux, and keeping it until a signal comes.

use std::io::{self, Write};
use std::net::IpAddr;
use std::process::Stdio;
use std::task::Poll;

use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::signal::unix::{SignalKind, signal};

use super::changes::{self, Change, Changes, find, ip};
use super::plan::{Plan, words};
use crate::base::text::{printable, unknown};
use crate::cli::{Error, Exit, Outcome};

/// What `ip` and dnsmasq need, with each one's bit in capabilities(7).
const CAPABILITIES: [(&str, u32); 3] = [("CAP_NET_ADMIN", 12), ("CAP_NET_RAW", 13), ("CAP_NET_BIND_SERVICE", 10)];

/// An interface as `ip -json address` describes it.
#[derive(Deserialize)]
struct Interface {
    ifname: String,
    flags: Vec<String>,
    #[serde(default)]
    addr_info: Vec<Address>,
}

#[derive(Deserialize)]
struct Address {
    local: Option<IpAddr>,
}

impl Interface {
    fn is(&self, flag: &str) -> bool {
        self.flags.iter().any(|set| set == flag)
    }

    fn has(&self, address: IpAddr) -> bool {
        self.addr_info.iter().any(|known| known.local == Some(address))
    }
}

fn require() -> Result<(), String> {
    find("ip").and(find("dnsmasq"))?;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let held = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let missing = CAPABILITIES.iter().filter(|(_, bit)| held.is_some_and(|held| held >> bit & 1 == 0));
    let missing: Vec<_> = missing.map(|(name, _)| *name).collect();
    if missing.is_empty() { Ok(()) } else { Err(format!("the lab needs {}; start it with sudo", missing.join(", "))) }
}

/// Whether a lab could start here, and none has left anything behind.
pub fn check() -> Result<(), String> {
    match changes::leftovers().join(", ") {
        left if left.is_empty() => require(),
        left => Err(format!("a killed lab has left its network on {left}; the next `sigladder lab` removes it")),
    }
}

/// The interface, if it is fit for a lab.
fn inspect(name: &str, force: bool) -> Result<Interface, String> {
    let all: Vec<Interface> = serde_json::from_str(&ip(&words("-json address show"))?)
        .map_err(|error| format!("cannot read what `ip -json address show` printed: {error}"))?;
    let names: Vec<_> = all.iter().map(|interface| interface.ifname.clone()).collect();
    let interface = all.into_iter().find(|interface| interface.ifname == name);
    let interface = interface.ok_or_else(|| unknown("interface", name, &names))?;
    if interface.is("LOOPBACK") {
        return Err(format!("{name} is the loopback interface; name the one that leads to the phone"));
    }
    let leads_out =
        |family| ip(&words(&format!("{family} route show default dev {name}"))).is_ok_and(|r| !r.is_empty());
    if !force && (leads_out("-4") || leads_out("-6")) {
        return Err(format!(
            "{name} has this machine's default route, so the lab's DHCP would disturb the others on that network; \
             use an interface that only the phone is on, or --force"
        ));
    }
    Ok(interface)
}

pub fn run(plan: &Plan, force: bool) -> Outcome {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // Taken first, so that no signal ends the program between a change and its undoing.
        let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup(), SignalKind::quit()];
        let mut signals = kinds.into_iter().map(signal).collect::<io::Result<Vec<_>>>()?;
        let signalled = std::future::poll_fn(|cx| {
            let any = signals.iter_mut().any(|signal| signal.poll_recv(cx).is_ready());
            if any { Poll::Ready(()) } else { Poll::Pending }
        });
        let mut changes = set_up(plan, force)?;
        tokio::select! {
            biased;
            () = signalled => Ok(Exit::Pass),
            outcome = serve(plan, &mut changes) => outcome,
        }
    })
}

fn set_up(plan: &Plan, force: bool) -> Result<Changes, Error> {
    let name = &plan.interface;
    require()?;
    for interface in changes::sweep() {
        writeln!(io::stdout(), "removed what a killed lab had left on {interface}")?;
    }
    let interface = inspect(name, force)?;
    let mut changes = Changes::begin(name)?;
    if !interface.is("UP") {
        changes.note(&Change::Up { interface: name.clone() })?;
        ip(&plan.up())?;
    }
    // An address that is there already is the user's, and stays.
    for &(address, length) in plan.addresses.iter().filter(|(address, _)| !interface.has(*address)) {
        changes.note(&Change::Address { interface: name.clone(), prefix: format!("{address}/{length}") })?;
        ip(&plan.add((address, length)))?;
    }
    Ok(changes)
}

/// Runs dnsmasq and passes on what it says of phones. It returns only if dnsmasq ends.
async fn serve(plan: &Plan, changes: &mut Changes) -> Outcome {
    let mut command = tokio::process::Command::new(find("dnsmasq")?);
    command.args(&plan.dnsmasq).env("LC_ALL", "C").stdin(Stdio::null()).stderr(Stdio::piped()).process_group(0);
    let mut child = command.spawn().map_err(|error| format!("cannot start dnsmasq: {error}"))?;
    let pid = child.id().unwrap_or_default().cast_signed();
    changes
        .note(&Change::Dnsmasq { pid, arguments: plan.dnsmasq.clone() })
        .inspect_err(|_| drop(child.start_kill()))?;
    let mut lines = BufReader::new(child.stderr.take().ok_or(io::Error::from(io::ErrorKind::NotFound))?).split(b'\n');
    let mut last = String::new();
    while let Some(line) = lines.next_segment().await? {
        let line = printable(&line);
        let Some((_, said)) = line.split_once(": ") else { continue };
        if said.starts_with("started, version") {
            write!(io::stdout(), "{}", plan.summary())?;
        } else if said.contains(&format!("({})", plan.interface)) || said.contains("fail") {
            writeln!(io::stdout(), "{said}")?;
        }
        if !said.starts_with("FAILED") {
            last = said.to_owned();
        }
    }
    Err(Error::new(format!("dnsmasq has stopped: {last}")))
}
