//! One run of the engine against one phone, with its journal on disk. The screen and `run` both drive this.

use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::link::Link;
use super::outside::Outside;
use crate::base::time::Time;
use crate::engine::{Engine, Ports, Setup};
use crate::fault;
use crate::ims::profile::Profile;
use crate::journal::file::Writer;
use crate::journal::{Command, EntryId, Header, Journal, Origin, Record};
use crate::scenario::Scenario;
use crate::ue::defects::Defect;
use crate::ue::habits::Habits;

#[derive(Clone, Default)]
pub struct Options {
    pub scenario: Arc<Scenario>,
    pub profile: Profile,
    /// Whether each message waits for an operator.
    pub attended: bool,
    /// Without it, the phone is the built-in one.
    pub listen: Option<SocketAddr>,
    pub defect: Option<&'static Defect>,
    pub habits: Habits,
    pub faults: Vec<(String, fault::Spec)>,
    pub seed: Option<u64>,
    pub timeout: Option<Duration>,
    pub on_prompt: Option<String>,
    /// Where each entry is written before its message leaves.
    pub journal: Option<PathBuf>,
}

enum Medium {
    BuiltIn(Box<Link>),
    Outside(Box<Outside>),
}

pub struct Session {
    engine: Engine,
    medium: Medium,
    defect: Option<&'static Defect>,
    habits: Habits,
    disk: Disk,
    /// The entries at which rewinding has stopped a run.
    brakes: Vec<EntryId>,
}

/// The journal's file.
#[derive(Default)]
struct Disk {
    open: Option<(PathBuf, Writer<File>)>,
    written: usize,
    error: Option<String>,
}

impl Disk {
    fn create(path: Option<PathBuf>, header: &Header) -> Self {
        let Some(path) = path else { return Self::default() };
        match File::create(&path).and_then(|file| Writer::new(file, header)) {
            Ok(writer) => Self { open: Some((path, writer)), ..Self::default() },
            Err(error) => {
                Self { error: Some(format!("cannot write the journal {}: {error}", path.display())), ..Self::default() }
            }
        }
    }

    /// After a failure nothing more is written, so that the file stays a true beginning.
    fn catch_up(&mut self, engine: &Engine) {
        let Some((path, writer)) = self.open.as_mut().filter(|_| self.error.is_none()) else { return };
        let entries = engine.journal().entries();
        if let Err(error) = entries[self.written..].iter().try_for_each(|entry| writer.append(entry)) {
            self.error = Some(format!("cannot write the journal {}: {error}", path.display()));
        }
        self.written = entries.len();
    }
}

impl Session {
    /// With `listen`, it needs a tokio runtime. The built-in phone has had its first turn on return.
    pub fn start(mut options: Options) -> Result<Self, String> {
        let notes = options.scenario.settle_auth(&mut options.profile).into_iter().collect();
        let opened =
            options.listen.map(|address| Outside::open(address, &options.profile, options.on_prompt)).transpose()?;
        let (outside, ports) = opened.unzip();
        let seed =
            options.seed.map_or_else(getrandom::u64, Ok).map_err(|error| format!("cannot draw a seed: {error}"))?;
        // The same seed gives the same bytes, in a pcap too.
        let is_timeless = options.seed.is_some() && outside.is_none();
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().ok().filter(|_| !is_timeless).unwrap_or_default();
        let header = Header {
            name: options.scenario.name.clone(),
            title: options.scenario.title.clone(),
            origin: if outside.is_some() { Origin::Outside } else { Origin::BuiltIn },
            started: (Time::ZERO + since_1970).0,
            // A drawn seed is kept to what every JSON reader holds exactly.
            seed: Some(if options.seed.is_some() { seed } else { seed >> 11 }),
            defect: options.defect.map(|defect| defect.name.into()),
        };
        let setup = Setup {
            scenario: options.scenario,
            ports: ports.unwrap_or_else(|| Ports::of(&options.profile.network)),
            sqn: outside.as_ref().map_or(options.profile.sqn, |outside| outside.sqn),
            profile: Arc::new(options.profile),
            header,
            attended: options.attended,
            timeout: options.timeout,
            faults: options.faults,
            notes,
        };
        let medium = outside.map_or_else(
            || Medium::BuiltIn(Box::new(Link::new(&setup, options.defect, &options.habits))),
            |outside| Medium::Outside(Box::new(outside)),
        );
        let engine = Engine::new(setup)?;
        let disk = Disk::create(options.journal, &engine.journal().header);
        let mut session =
            Self { engine, medium, defect: options.defect, habits: options.habits, disk, brakes: Vec::new() };
        session.settle();
        Ok(session)
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn journal(&self) -> &Journal {
        self.engine.journal()
    }

    pub fn now(&self) -> Time {
        match &self.medium {
            Medium::BuiltIn(link) => link.now,
            Medium::Outside(outside) => outside.now(),
        }
    }

    /// Where an outside phone finds us.
    pub fn address(&self) -> Option<SocketAddr> {
        let Medium::Outside(outside) = &self.medium else { return None };
        Some(outside.sockets.local_addr())
    }

    /// How many datagrams, messages and connections the limits have cost.
    pub fn dropped(&self) -> u64 {
        let Medium::Outside(outside) = &self.medium else { return self.engine.dropped() };
        let dropped = outside.sockets.dropped();
        dropped.datagrams + dropped.connections + self.engine.dropped()
    }

    /// Why the journal is no longer being written.
    pub fn error(&self) -> Option<&str> {
        self.disk.error.as_deref()
    }

    /// The built-in phone has had its turn on return.
    pub fn command(&mut self, command: Command) -> Result<(), String> {
        let done = self.engine.command(self.now(), command);
        self.settle();
        done
    }

    /// Waits for the next event, and handles it. With the built-in phone there never is one. Nothing
    /// is lost if the future is dropped.
    pub async fn changed(&mut self) {
        match &mut self.medium {
            Medium::BuiltIn(_) => std::future::pending().await,
            Medium::Outside(outside) => outside.next(&mut self.engine).await,
        }
        self.settle();
    }

    /// Delivers what still waits on a connection. Then closes the sockets.
    pub async fn finish(mut self) -> Engine {
        if let Medium::Outside(outside) = &mut self.medium {
            outside.sockets.finish().await;
        }
        self.engine
    }

    fn settle(&mut self) {
        match &mut self.medium {
            Medium::BuiltIn(link) => link.settle(&mut self.engine, |engine| self.disk.catch_up(engine)),
            Medium::Outside(outside) => {
                self.disk.catch_up(&self.engine);
                outside.serve(&mut self.engine);
                self.disk.catch_up(&self.engine);
            }
        }
    }

    /// Replays the session up to an entry, into a new journal. If that entry is a message of ours,
    /// it is held again; if it is the phone's, the next of ours is.
    pub fn rewind(&mut self, entry: EntryId, journal: Option<PathBuf>) -> Result<(), String> {
        if self.address().is_some() {
            return Err("only the built-in phone can be rewound".into());
        }
        let (setup, entries) = (self.engine.setup().clone(), self.engine.journal().entries());
        // The command that sent the message comes before it, and before its hops.
        let mut before = entries.iter().take(entry).enumerate().rev();
        let cause = before.find(|(_, each)| !matches!(each.record, Record::Hop(_)));
        let end = cause
            .filter(|(_, each)| matches!(each.record, Record::Command(Command::Send { .. } | Command::Withhold { .. })))
            .map_or(entry, |(at, _)| at);
        let commands: Vec<_> = (entries.iter().take(end))
            .filter_map(|each| if let Record::Command(command) = &each.record { Some(command.clone()) } else { None })
            .collect();
        self.medium = Medium::BuiltIn(Box::new(Link::new(&setup, self.defect, &self.habits)));
        self.disk = Disk::create(journal, &setup.header);
        self.engine = Engine::new(setup)?;
        self.brakes.retain(|&brake| brake < entry);
        self.brakes.push(entry);
        self.brakes.iter().for_each(|&brake| self.engine.brake_at(brake));
        self.settle();
        // One that was refused then is refused now.
        commands.into_iter().for_each(|command| _ = self.command(command));
        if !self.engine.release_brakes() {
            self.brakes.pop();
        }
        Ok(())
    }
}
