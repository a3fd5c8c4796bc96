//! `sigladder ue`: the built-in phone on real sockets, playing its part of a scenario.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::{Duration, Instant};

use super::output::{print, say};
use super::profile_args::ProfileArgs;
use super::{Error, Exit, Outcome};
use crate::base::packet::{Packet, Transport};
use crate::base::rng::Rng;
use crate::base::text::printable;
use crate::base::time::Time;
use crate::ims::profile::{Auth, Ipsec};
use crate::journal::UeAction;
use crate::net::sockets::{self, Sockets};
use crate::sip::{DEFAULT_PORT, host_ip};
use crate::ue::habits::Habits;
use crate::ue::script::{Next, Script};
use crate::ue::{Event, Phone, Setup, defects};

/// After its last step the phone stays this long, to answer a retransmission.
const FAREWELL: Duration = Duration::from_millis(700);

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder ue call-mo --pcscf 127.0.0.1:5060 --set ipsec=ports
  sigladder ue ue-rg-b-1-dip --pcscf '[::1]:5060' --transport tcp --ue-defect no-route

Exit codes: 0 the phone has played its part, 1 it could not, 2 bad usage or input, \
    3 the P-CSCF never answered. The verdict is the P-CSCF's.")]
pub struct Args {
    /// The scenario that the P-CSCF runs: a file or a shipped name
    scenario: String,
    /// The P-CSCF's address or name, with its port if that is not 5060
    #[arg(long, value_name = "ADDR")]
    pcscf: String,
    /// What the phone sends on [default: the profile's transport]
    #[arg(long)]
    transport: Option<Transport>,
    /// The phone's own address and unprotected port [default: chosen by the system]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<SocketAddr>,
    /// Give the phone a defect from `sigladder list defects`
    #[arg(long, value_name = "NAME")]
    ue_defect: Option<String>,
    /// Give the phone a conforming habit from `sigladder list habits`; may be repeated
    #[arg(long, value_name = "NAME")]
    ue_habit: Vec<String>,
    #[command(flatten)]
    profile: ProfileArgs,
    /// Fix the phone's tags, ports and SPIs
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How long to wait for each step
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
}

pub fn run(args: Args) -> Outcome {
    let scenario = super::run::load_scenario(&args.scenario)?;
    let defect = args.ue_defect.as_deref().map(defects::find).transpose()?;
    let habits = Habits::named(&args.ue_habit)?;
    let mut profile = args.profile.load(&scenario.settings)?;
    if let Some(remark) = scenario.settle_auth(&mut profile) {
        say(&format!("note: {remark}"));
    }
    profile.transport = args.transport.unwrap_or(profile.transport);
    let pcscf = resolve(&args.pcscf)?;
    let mut local = args.listen.unwrap_or(SocketAddr::new(IpAddr::from([0; 4]), 0));
    if local.ip().is_unspecified() {
        local = sockets::source_for(pcscf, local.port())?;
    } else if local.is_ipv4() != pcscf.is_ipv4() {
        return Err(Error::new("--listen and --pcscf must both be IPv4 or both be IPv6"));
    }
    let seed = args.seed.map_or_else(getrandom::u64, Ok).map_err(Error::new)?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        if profile.auth == Some(Auth::Aka) && profile.ipsec == Ipsec::Esp {
            sockets::check_esp(local.ip())?;
        }
        // From here on only the sockets know a link-local address's zone.
        let (mut sockets, pcscf) = (Sockets::bind(local)?, sockets::canonical(pcscf));
        if scenario.is_fuzzed {
            sockets.favour(pcscf);
            sockets.hurry();
        }
        let (script, transport, local) = (Script::new(&scenario, &profile), profile.transport, sockets.local_addr());
        let mut phone = Phone::new(Setup { profile, local, pcscf, transport, defect, habits, rng: Rng::new(seed, 2) });
        if scenario.starts_by_registering() {
            phone.act(Time::ZERO, UeAction::Register);
        }
        let timeout = Duration::from_secs(args.timeout.into());
        let mut part = Part { phone, script, sockets, pcscf, timeout, heard: false, failure: None };
        let ending = tokio::select! {
            ending = part.play(scenario.is_free_play() || scenario.is_fuzzed) => ending,
            () = super::signals::interrupt() => Ok((Exit::Inconclusive, "interrupted".into())),
        };
        part.sockets.finish().await;
        let (exit, words) = ending?;
        print(format!("{words}\n").as_bytes())?;
        Ok(exit)
    })
}

fn resolve(text: &str) -> Result<SocketAddr, String> {
    let found = match host_ip(text) {
        Some(ip) => Some(SocketAddr::new(ip, DEFAULT_PORT)),
        None if text.contains(':') => text.to_socket_addrs().ok().and_then(|mut all| all.next()),
        None => (text, DEFAULT_PORT).to_socket_addrs().ok().and_then(|mut all| all.next()),
    };
    let found = found.filter(|address| address.port() != 0 && !address.ip().is_unspecified());
    found.ok_or_else(|| {
        format!("--pcscf `{text}` is no address or known name; write it as 192.0.2.1:5060 or [::1]:5060")
    })
}

struct Part {
    phone: Phone,
    script: Script,
    sockets: Sockets,
    pcscf: SocketAddr,
    timeout: Duration,
    /// Whether the P-CSCF has sent anything.
    heard: bool,
    /// Why the phone has given up its registration, if it has sent nothing since.
    failure: Option<String>,
}

impl Part {
    /// Gives the exit code and the last line.
    async fn play(&mut self, is_endless: bool) -> Result<(Exit, String), Error> {
        let started = Instant::now();
        let clock = || Time::ZERO + started.elapsed();
        loop {
            let now = clock();
            self.phone.tick(now);
            self.pass_on(now)?;
            let deadline = match self.script.next(now, self.phone.is_busy()) {
                Next::Act(action) => {
                    self.script.acted(now);
                    self.phone.act(now, action);
                    continue;
                }
                Next::Pause(due) => due,
                Next::End(_) if is_endless && self.failure.is_none() => now + self.timeout,
                Next::End(due) if due + FAREWELL > now => due + FAREWELL,
                Next::End(_) => return Ok((Exit::Pass, "the phone has played its part".into())),
                Next::Await(due, awaited) => {
                    let due = due + if self.failure.is_some() { FAREWELL } else { self.timeout };
                    if due <= now {
                        return Ok(self.missed(&awaited));
                    }
                    due
                }
            };
            let wake = self.phone.wake_at().map_or(deadline, |wake| wake.min(deadline));
            match tokio::time::timeout(wake - now, self.sockets.recv()).await {
                Ok(Packet::Closed { .. }) if !self.heard => {
                    let cause = format!("the P-CSCF at {} refused or closed the TCP connection", self.pcscf);
                    return Ok((Exit::Inconclusive, cause));
                }
                Ok(packet) if self.is_from_pcscf(&packet) => {
                    self.heard = true;
                    self.phone.handle(clock(), packet);
                }
                _ => {}
            }
        }
    }

    /// The phone answers nobody else.
    fn is_from_pcscf(&self, packet: &Packet) -> bool {
        let pcscf = self.pcscf.ip();
        match packet {
            Packet::Data { flow, .. } => flow.src.ip() == pcscf,
            Packet::Esp { src, .. } => *src == pcscf,
            Packet::Closed { .. } => true,
        }
    }

    /// Sends what the phone has to send, and prints what it has done.
    fn pass_on(&mut self, now: Time) -> Result<(), Error> {
        while let Some(output) = self.phone.poll() {
            self.sockets.apply(output)?;
        }
        while let Some(event) = self.phone.poll_event() {
            let step = self.script.follow(now, &event).unwrap_or_default();
            let line = match event {
                Event::Sent(message, _) => {
                    self.failure = None;
                    format!("sent {}", message.label())
                }
                Event::Received(message, _) => format!("received {}", message.label()),
                Event::Repeated(..) => continue,
                Event::Stray(message, _) => format!("discarded: {} answers no request", message.label()),
                Event::Discarded(cause) => format!("discarded: {cause}"),
                Event::Failed(cause) => format!("gave up: {}", self.failure.insert(cause)),
            };
            let (step, line) = (printable(step.as_bytes()), printable(line.as_bytes()));
            print(format!("{now:>7}  {step:<13} {line}\n").as_bytes())?;
        }
        Ok(())
    }

    fn missed(&self, awaited: &str) -> (Exit, String) {
        match &self.failure {
            _ if !self.heard => (Exit::Inconclusive, format!("the P-CSCF at {} never answered", self.pcscf)),
            Some(cause) => (Exit::Fail, format!("the phone stopped short of {awaited}: {cause}")),
            None => (Exit::Fail, format!("waited {} s in vain for {awaited}", self.timeout.as_secs())),
        }
    }
}
