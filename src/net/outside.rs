//! A phone on real sockets: the clock, the ports, the stored sequence number and `--on-prompt`.

use std::future::pending;
use std::net::SocketAddr;
use std::process::Stdio;

use tokio::process::Command;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::beside::Beside;
use super::sockets::{self, Sockets};
use crate::base::file;
use crate::base::packet::{Output, Packet};
use crate::base::time::Time;
use crate::engine::{Engine, Ports};
use crate::ims::profile::{Auth, Ipsec, Network, Profile, Sqn};
use crate::ims::sqn_store::SqnStore;
use crate::journal::UeAction;

pub struct Outside {
    pub sockets: Sockets,
    /// The built-in phone, if only the core is outside.
    pub beside: Option<Beside>,
    started: Instant,
    /// The protected ports that a profile asked for, and those that we got.
    protected: Option<([u16; 2], Ports)>,
    /// What came for the next session before it had begun.
    kept: Option<Packet>,
    store: Option<SqnStore>,
    /// The next number, as the store has it.
    pub sqn: Sqn,
    on_prompt: Option<String>,
    /// Each gives what went wrong with its command, if anything.
    commands: JoinSet<Option<String>>,
}

impl Outside {
    pub fn open(address: SocketAddr, on_prompt: Option<String>) -> Result<Self, String> {
        let (sockets, started, sqn) = (Sockets::bind(address)?, Instant::now(), Profile::default().sqn);
        Ok(Self {
            sockets,
            beside: None,
            started,
            protected: None,
            kept: None,
            store: None,
            sqn,
            on_prompt,
            commands: JoinSet::new(),
        })
    }

    /// Starts a session's clock, and listens on the protected ports if the phone may come to use them.
    pub fn begin(&mut self, profile: &Profile) -> Result<Ports, String> {
        if profile.auth == Some(Auth::Aka) && profile.ipsec == Ipsec::Esp {
            sockets::check_esp(self.sockets.local_addr().ip())?;
        }
        self.store = file::state_dir().map(|folder| SqnStore::new(&folder, profile));
        self.sqn = self.store.as_ref().map_or(profile.sqn, SqnStore::load);
        self.started = Instant::now();
        let may_protect = profile.auth.is_none_or(|auth| auth == Auth::Aka) && profile.ipsec != Ipsec::Off;
        let ports = if may_protect { self.protected_ports(&profile.network)? } else { Ports::of(&profile.network) };
        Ok(Ports { media: self.media_port(profile.network.media_port)?, ..ports })
    }

    fn media_port(&mut self, wanted: u16) -> Result<u16, String> {
        match self.sockets.listen_media(wanted) {
            Err(_) if wanted == Network::default().media_port => self.sockets.listen_media(0),
            listened => listened,
        }
    }

    fn protected_ports(&mut self, network: &Network) -> Result<Ports, String> {
        let (wanted, usual) = ([network.port_s, network.port_c], Network::default());
        if let Some((_, ports)) = self.protected.filter(|(asked, _)| *asked == wanted) {
            return Ok(ports);
        }
        // A port that the user has not chosen may be any that is free.
        let mut listen = |port, is_chosen: bool| match self.sockets.listen(port) {
            Err(_) if !is_chosen => self.sockets.listen(0),
            listened => listened,
        };
        let server = listen(network.port_s, network.port_s != usual.port_s)?;
        let client = listen(network.port_c, network.port_c != usual.port_c)?;
        let ports =
            Ports { server, clients: [client, listen(Ports::of(network).clients[1], false)?], ..Ports::of(network) };
        self.protected = Some((wanted, ports));
        Ok(ports)
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.started.elapsed()
    }

    /// Gives the engine the next thing that happens. Nothing is lost if the future is dropped.
    pub async fn next(&mut self, engine: &mut Engine) {
        match self.kept.take() {
            Some(packet) => engine.handle(self.now(), packet),
            None => _ = self.next_or_keep(engine, |_, _| false).await,
        }
    }

    /// The same, but a packet that `is_kept` waits for [`Self::next`]. True if one does.
    pub async fn next_or_keep(&mut self, engine: &mut Engine, is_kept: fn(&Engine, &Packet) -> bool) -> bool {
        let due = engine.wake_at().into_iter().chain(self.beside.as_ref().and_then(|it| it.phone.wake_at())).min();
        let due = due.and_then(|due| self.started.checked_add(due - Time::ZERO));
        let timer = async {
            match due {
                Some(due) => tokio::time::sleep_until(due).await,
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            () = timer => engine.tick(self.now()),
            Some(Ok(Some(cause))) = self.commands.join_next() => engine.prompt_failed(self.now(), cause),
            packet = self.sockets.recv() => match is_kept(engine, &packet) {
                true => self.kept = Some(packet),
                false => engine.handle(self.now(), packet),
            },
        }
        self.kept.is_some()
    }

    /// Carries out what the engine asks.
    pub fn serve(&mut self, engine: &mut Engine) {
        let now = self.now();
        self.beside.iter_mut().for_each(|beside| beside.phone.tick(now));
        self.carry_out(engine);
        while self.beside.as_mut().is_some_and(|beside| beside.speak(now, engine)) {
            self.carry_out(engine);
        }
    }

    fn carry_out(&mut self, engine: &mut Engine) {
        let now = self.now();
        if std::mem::replace(&mut self.sqn, engine.next_sqn()) != self.sqn
            && let Some(Err(cause)) = self.store.as_ref().map(|store| store.save(self.sqn))
        {
            engine.trouble(self.now(), format!("the next run may need a resynchronisation: {cause}"), false);
        }
        let core = engine.setup().relay.as_ref().map(|relay| relay.hop.core);
        core.or_else(|| engine.phone()).into_iter().for_each(|peer| self.sockets.favour(peer));
        while let Some(output) = engine.poll() {
            let output = if let Some(beside) = &mut self.beside { beside.take(now, output) } else { Some(output) };
            let Some(output) = output else { continue };
            let is_vital = matches!(output, Output::ListenEsp(_));
            if let Err(cause) = self.sockets.apply(output) {
                engine.trouble(self.now(), cause, is_vital);
            }
        }
        while let Some(action) = engine.poll_action() {
            self.beside.iter_mut().for_each(|beside| beside.phone.act(now, action));
            self.prompt(action, engine.setup().attended);
        }
    }

    /// Runs the command of `--on-prompt`, if there is one.
    pub fn prompt(&mut self, action: UeAction, quiet: bool) {
        if let Some(command) = &self.on_prompt {
            self.commands.spawn(run_prompt(shell(command, action, quiet), action));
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
