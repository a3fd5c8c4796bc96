//! `sigladder lab`: the procedures' network on one interface.

#[cfg(target_os = "linux")]
mod changes;
#[cfg(target_os = "linux")]
mod host;
mod plan;

use std::io::{self, Write};

pub use host::check;
use plan::Plan;

use super::profile_args::ProfileArgs;
use super::{Exit, Outcome};

#[derive(clap::Args)]
#[command(after_help = "It adds the router's, the P-CSCF's and the DNS server's addresses, and runs dnsmasq for \
router advertisements, DHCP with the P-CSCF option, and DNS. All of it goes when the lab ends, or after a kill \
when the next one starts.

Examples:
  sigladder lab eth1 --print
  sudo sigladder lab eth1
  sudo sigladder lab eth1 --set network.ue_address=192.0.2.100 --set network.pcscf_address=192.0.2.10")]
pub struct Args {
    /// The interface that leads to the phone, and to nothing else
    #[arg(value_name = "IFACE")]
    interface: String,
    /// Print the commands that would run, and change nothing
    #[arg(long)]
    print: bool,
    /// Use the interface even though it has the default route
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    profile: ProfileArgs,
}

pub fn run(args: Args) -> Outcome {
    let plan = Plan::new(&args.interface, &args.profile.load(&[])?)?;
    if !args.print {
        return host::run(&plan, args.force);
    }
    let mut out = io::stdout().lock();
    for arguments in [plan.up()].into_iter().chain(plan.addresses.iter().map(|&address| plan.add(address))) {
        writeln!(out, "ip {}", arguments.join(" "))?;
    }
    let quoted = |argument: &String| if argument.contains('[') { format!("'{argument}'") } else { argument.clone() };
    writeln!(out, "dnsmasq \\\n  {}", plan.dnsmasq.iter().map(quoted).collect::<Vec<_>>().join(" \\\n  "))?;
    Ok(Exit::Pass)
}

#[cfg(not(target_os = "linux"))]
mod host {
    use super::{Exit, Outcome, Plan};

    pub fn check() -> Result<(), String> {
        Err("the lab needs Linux; --print shows the network to set up by other means".to_owned())
    }

    pub fn run(_: &Plan, _: bool) -> Outcome {
        check()?;
        Ok(Exit::Pass)
    }
}
