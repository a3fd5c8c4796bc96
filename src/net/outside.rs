//! A phone on real sockets: the clock, the ports, the stored sequence number and `--on-prompt`.

use std::future::pending;
use std::net::SocketAddr;
use std::process::Stdio;
use std::time::Duration;

use tokio::process::Command;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::sockets::{self, Sockets};
use crate::base::file;
use crate::base::packet::Output;
use crate::base::time::Time;
use crate::engine::{Engine, Ports};
use crate::ims::profile::{Auth, Ipsec, Network, Profile, Sqn};
use crate::ims::sqn_store::SqnStore;
use crate::journal::UeAction;

pub struct Outside {
    pub sockets: Sockets,
    started: Instant,
    store: Option<SqnStore>,
    /// The next number, as the store has it.
    pub sqn: Sqn,
    on_prompt: Option<String>,
    /// Each gives what went wrong with its command, if anything.
    commands: JoinSet<Option<String>>,
}

impl Outside {
    /// Listens, on the protected ports too if the phone may come to use them.
    pub fn open(address: SocketAddr, profile: &Profile, on_prompt: Option<String>) -> Result<(Self, Ports), String> {
        let mut sockets = Sockets::bind(address)?;
        let (network, usual) = (&profile.network, Network::default());
        let mut ports = Ports::of(network);
        if profile.auth == Some(Auth::Aka) && profile.ipsec == Ipsec::Esp {
            sockets::check_esp(address.ip())?;
        }
        if profile.auth.is_none_or(|auth| auth == Auth::Aka) && profile.ipsec != Ipsec::Off {
            // A port that the user has not chosen may be any that is free.
            let mut listen = |port, is_chosen: bool| match sockets.listen(port) {
                Err(_) if !is_chosen => sockets.listen(0),
                listened => listened,
            };
            let server = listen(network.port_s, network.port_s != usual.port_s)?;
            ports = Ports {
                server,
                clients: [listen(network.port_c, network.port_c != usual.port_c)?, listen(ports.clients[1], false)?],
            };
        }
        let store = file::state_dir().map(|folder| SqnStore::new(&folder, profile));
        let sqn = store.as_ref().map_or(profile.sqn, SqnStore::load);
        Ok((Self { sockets, started: Instant::now(), store, sqn, on_prompt, commands: JoinSet::new() }, ports))
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.started.elapsed()
    }

    /// Gives the engine the next thing that happens. Nothing is lost if the future is dropped.
    pub async fn next(&mut self, engine: &mut Engine) {
        let due = engine.wake_at().and_then(|due| self.started.checked_add(Duration::from_micros(due.0)));
        let timer = async {
            match due {
                Some(due) => tokio::time::sleep_until(due).await,
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            () = timer => engine.tick(self.now()),
            Some(Ok(Some(cause))) = self.commands.join_next() => engine.trouble(self.now(), cause, false),
            packet = self.sockets.recv() => engine.handle(self.now(), packet),
        }
    }

    /// Carries out what the engine asks.
    pub fn serve(&mut self, engine: &mut Engine) {
        if std::mem::replace(&mut self.sqn, engine.next_sqn()) != self.sqn
            && let Some(Err(cause)) = self.store.as_ref().map(|store| store.save(self.sqn))
        {
            engine.trouble(self.now(), format!("the next run may need a resynchronisation: {cause}"), false);
        }
        engine.phone().into_iter().for_each(|phone| self.sockets.favour(phone));
        while let Some(output) = engine.poll() {
            let is_vital = matches!(output, Output::ListenEsp(_));
            if let Err(cause) = self.sockets.apply(output) {
                engine.trouble(self.now(), cause, is_vital);
            }
        }
        while let Some(action) = engine.poll_action() {
            if let Some(command) = &self.on_prompt {
                self.commands.spawn(run_prompt(shell(command, action, engine.setup().attended), action));
            }
        }
    }
}

/// The word is the command's last argument, unless the command places `$1` itself.
fn shell(command: &str, action: UeAction, quiet: bool) -> std::io::Result<tokio::process::Child> {
    let mut shell = Command::new(if cfg!(windows) { "cmd" } else { "sh" });
    match () {
        () if cfg!(windows) => shell.args(["/C", &format!("{command} {action}")]),
        () if command.contains("$1") => shell.args(["-c", command, "sh", &action.to_string()]),
        () => shell.args(["-c", &format!("{command} {action}")]),
    };
    // Standard output may be a report, and the screen is ours.
    let out = || if quiet { Stdio::null() } else { std::io::stderr().into() };
    shell.stdin(Stdio::null()).stdout(out()).stderr(out()).spawn()
}

async fn run_prompt(started: std::io::Result<tokio::process::Child>, action: UeAction) -> Option<String> {
    match async { started?.wait().await }.await {
        Ok(status) if status.success() => None,
        Ok(status) => Some(format!("the --on-prompt command for `{action}` ended with {status}")),
        Err(error) => Some(format!("the --on-prompt command for `{action}` cannot be run: {error}")),
    }
}
