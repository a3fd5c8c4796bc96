//! `sigladder doctor`: whether this machine is ready for a phone, and what to do where it is not.

use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::{env, fs};

use super::profile_args::ProfileArgs;
use super::{Exit, Outcome, lab};
use crate::base::file;
use crate::base::packet::Output;
use crate::base::text::printable_lines;
use crate::ims::profile::{AkaAlgorithm, Auth, Ipsec, Profile};
use crate::net::sockets::{Sockets, check_esp};
use crate::tui::settings::ScreenArgs;
use crate::tui::terminal;

#[derive(clap::Args)]
#[command(
    after_help = "It changes nothing and sends nothing. The exit code is 1 if a line says FAIL; a note is about \
something that only some uses need.

Examples:
  sigladder doctor
  sigladder doctor --profile lab.toml --listen '[3ffe:501:ffff:100::10]:5060'"
)]
pub struct Args {
    /// Where the phone will reach us [default: the profile's port, on every address]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    profile: ProfileArgs,
}

/// What one check found.
enum State {
    Good(String),
    /// Only some uses are affected.
    Note(String),
    Fail(String),
}

impl From<Result<String, String>> for State {
    fn from(result: Result<String, String>) -> Self {
        result.map_or_else(Self::Fail, Self::Good)
    }
}

pub fn run(args: Args) -> Outcome {
    let loaded = args.profile.load(&[]);
    let described = loaded.as_ref().map(subscriber).map_err(String::clone);
    let profile = loaded.unwrap_or_default();
    let listen = args.listen.unwrap_or_else(|| {
        let has_ipv6 = std::net::UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).is_ok();
        let any = if has_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
        SocketAddr::new(any, profile.network.port)
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let checks = [
        ("profile", described.into()),
        ("ports", runtime.block_on(async { ports(listen, &profile) })),
        ("ESP", esp(listen, &profile)),
        (
            "lab",
            lab::check().map_or_else(State::Note, |()| State::Good("ip, dnsmasq and the right to use them".into())),
        ),
        ("files", files()),
        ("settings", ScreenArgs::default().settings().map(|_| "the keys and colours load".to_owned()).into()),
        ("terminal", screen()),
        ("clipboard", clipboard()),
    ];
    let mut out = io::stdout().lock();
    for (name, state) in &checks {
        let (word, text) = match state {
            State::Good(text) => ("ok", text),
            State::Note(text) => ("note", text),
            State::Fail(text) => ("FAIL", text),
        };
        let text = printable_lines(text.trim_end().as_bytes()).replace('\n', &format!("\n{:17}", ""));
        writeln!(out, "{word:<6}{name:<11}{text}")?;
    }
    Ok(if checks.iter().any(|(_, state)| matches!(state, State::Fail(_))) { Exit::Fail } else { Exit::Pass })
}

fn subscriber(profile: &Profile) -> String {
    let algorithm = match profile.algorithm {
        AkaAlgorithm::Milenage => "Milenage",
        AkaAlgorithm::Xor => "the XOR test algorithm",
    };
    let key = if profile.k == Profile::default().k { "the public test key" } else { "your key" };
    format!("{}, {algorithm} with {key}", profile.private_id)
}

fn agrees_security(profile: &Profile) -> bool {
    profile.ipsec != Ipsec::Off && profile.auth.is_none_or(|auth| auth == Auth::Aka)
}

fn ports(listen: SocketAddr, profile: &Profile) -> State {
    let mut sockets = match Sockets::bind(listen) {
        Ok(sockets) => sockets,
        Err(cause) => return State::Fail(cause),
    };
    if !agrees_security(profile) {
        return State::Good(format!("{listen} is free for UDP and TCP"));
    }
    let protected @ [port_s, port_c] = [profile.network.port_s, profile.network.port_c];
    let taken = protected.into_iter().try_for_each(|port| sockets.apply(Output::Listen((listen.ip(), port).into())));
    taken.map(|()| format!("{listen}, {port_s} and {port_c} are free for UDP and TCP")).into()
}

fn esp(listen: SocketAddr, profile: &Profile) -> State {
    match check_esp(listen.ip()) {
        Ok(()) => State::Good("raw sockets can be opened".into()),
        Err(cause) if agrees_security(profile) && profile.ipsec == Ipsec::Esp => State::Fail(cause),
        Err(_) => State::Note("no raw sockets, and this profile needs none".into()),
    }
}

fn files() -> State {
    let Some(folder) = file::state_dir() else {
        return State::Fail("there is no folder for journals and sequence numbers; set XDG_STATE_HOME".into());
    };
    // The folder is made on first use, so the nearest one that exists must take a file.
    let nearest = folder.ancestors().find(|path| fs::metadata(path).is_ok()).unwrap_or(&folder);
    match tempfile::tempfile_in(nearest) {
        Ok(_) => State::Good(format!("journals and sequence numbers go in {}", folder.display())),
        Err(error) => State::Fail(format!("cannot write in {}: {error}; set XDG_STATE_HOME", nearest.display())),
    }
}

fn screen() -> State {
    if terminal::require("").is_err() {
        return State::Note("none here; `sigladder run` and `sigladder decode` need none".into());
    }
    let (width, height) = crossterm::terminal::size().unwrap_or_default();
    let locale = ["LC_ALL", "LC_CTYPE", "LANG"].iter().find_map(|name| env::var(name).ok().filter(|v| !v.is_empty()));
    if width < 80 || height < 24 {
        State::Note(format!("{width}x{height}, and the screens are made for 80x24 or more"))
    } else if cfg!(unix) && !locale.is_some_and(|name| name.to_lowercase().replace('-', "").contains("utf8")) {
        State::Note(format!("{width}x{height}, but the locale is not UTF-8; if lines look wrong, use --ascii"))
    } else {
        State::Good(format!("{width}x{height}"))
    }
}

fn clipboard() -> State {
    if env::var_os("SSH_TTY").is_none() && arboard::Clipboard::new().is_ok() {
        return State::Good("the system's".into());
    }
    let tmux = if env::var_os("TMUX").is_some() { "; tmux needs `set -g set-clipboard on`" } else { "" };
    State::Note(format!("copies go through the terminal, which must allow OSC 52{tmux}"))
}
