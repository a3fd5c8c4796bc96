//! The flags of a session, which the screen and `run` share.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::log::Log;
use super::profile_args::ProfileArgs;
use crate::base::selection::{Pattern, Selection};
use crate::engine::HoldRule;
use crate::fault::Spec;
use crate::fuzzer::Settings;
use crate::net::session::Options;
use crate::scenario::Scenario;
use crate::ue::defects;
use crate::ue::habits::Habits;

#[derive(Clone, Default, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Session")]
pub struct SessionArgs {
    /// Wait for an outside phone here, on UDP and TCP; without it, the built-in phone plays
    #[arg(long, value_name = "ADDR:PORT", value_parser = address)]
    pub listen: Option<SocketAddr>,
    /// Be the P-CSCF of this real core, for any number of phones; without it, the network is simulated
    #[arg(long, value_name = "ADDR:PORT", value_parser = peer)]
    pub core: Option<SocketAddr>,
    /// On the screen, the relayed messages that wait for a key: everything, nothing, or a search [default: everything]
    #[arg(long, value_name = "RULE", requires = "core")]
    hold: Option<String>,
    /// Give the built-in phone a defect of `sigladder list defects`
    #[arg(long, value_name = "NAME", conflicts_with = "listen")]
    ue_defect: Option<String>,
    /// Give the built-in phone a conforming habit of `sigladder list habits`; may be repeated
    #[arg(long, value_name = "NAME", conflicts_with = "listen")]
    ue_habit: Vec<String>,
    /// Put a fault of `sigladder list faults` on a step, as in 2=state-create-bad-priority
    #[arg(long, value_name = "STEP=NAME", value_parser = step_fault)]
    fault: Vec<(String, Spec)>,
    #[command(flatten)]
    pub profile: ProfileArgs,
    /// Make tags, nonces and SPIs repeat from run to run
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How long each awaited message may take [default: the phone's Timer F and 28]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Run this, with a word such as `call` added, when something is to be done on an outside phone
    #[arg(long, value_name = "COMMAND")]
    on_prompt: Option<String>,
    /// Run only the tests of a suite, or the rows of a table, that have these words in their names; * is any text
    #[arg(long, value_name = "PATTERN")]
    only: Vec<Pattern>,
    /// Leave out those that have these
    #[arg(long, value_name = "PATTERN")]
    skip: Vec<Pattern>,
    /// Write a log of what the program does
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let local = || text.starts_with("localhost:").then(|| text.to_socket_addrs().ok()?.min())?;
    text.parse().ok().or_else(local).ok_or_else(|| "give an address and a port, as in 0.0.0.0:5060 or [::]:5060".into())
}

fn peer(text: &str) -> Result<SocketAddr, String> {
    let is_one = |it: &SocketAddr| it.port() != 0 && !it.ip().is_unspecified() && !it.ip().is_multicast();
    address(text).ok().filter(is_one).ok_or_else(|| "give the core's address and port, as in 192.0.2.1:6060".into())
}

fn step_fault(text: &str) -> Result<(String, Spec), String> {
    let (step, name) = text.split_once('=').ok_or("give a step and a fault, as in 2=state-create-bad-priority")?;
    Ok((step.trim().into(), name.parse()?))
}

fn seconds(text: &str) -> Result<Duration, String> {
    let span = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    span.filter(|span| !span.is_zero()).ok_or_else(|| "give a number of seconds above 0".into())
}

impl SessionArgs {
    /// Gives `--only` and `--skip`, and goes on as if they had not been given.
    pub fn take_selection(&mut self) -> Selection {
        Selection { only: std::mem::take(&mut self.only), skip: std::mem::take(&mut self.skip) }
    }

    /// Which phone plays, in a few words.
    pub fn phone(&self) -> String {
        let kind = if self.listen.is_some() { "outside" } else { "built-in" };
        Vec::from_iter([kind].into_iter().chain(self.ue_defect.iter().chain(&self.ue_habit).map(String::as_str)))
            .join(" ")
    }

    /// Everything but the journal's path, and whether the caller takes the run in slices.
    pub fn options(&self, scenario: Scenario, attended: bool) -> Result<Options, String> {
        if self.hold.is_some() && !attended {
            return Err("--hold needs the screen, as nobody else could let a held message go".into());
        }
        let (usual, restarts_phone) = (Settings::default(), self.listen.is_none() || self.on_prompt.is_some());
        let timeout = self.timeout.unwrap_or(usual.timeout);
        let fuzz = scenario.is_fuzzed.then_some(Settings { timeout, restarts_phone, ..usual });
        Ok(Options {
            profile: self.profile.load(&scenario.settings)?,
            scenario: Arc::new(scenario.with_rows(&self.clone().take_selection())?),
            attended,
            listen: self.listen,
            core: self.core,
            hold: self.hold.as_deref().map(HoldRule::new).unwrap_or_default(),
            defect: self.ue_defect.as_deref().map(defects::find).transpose()?,
            habits: Habits::named(&self.ue_habit)?,
            faults: self.fault.clone(),
            seed: self.seed,
            timeout: self.timeout,
            on_prompt: self.on_prompt.clone(),
            journal: None,
            in_slices: false,
            fuzz,
            out: fuzz.and_then(|_| Some(crate::base::file::state_dir()?.join("fuzz"))),
        })
    }

    pub fn start_log(&self) -> Result<Option<Log>, String> {
        self.log.as_deref().map(Log::start).transpose()
    }
}
