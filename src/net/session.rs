//! One run of the engine against one phone, with its journal on disk. The screen and `run` both drive this.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::beside::Beside;
use super::disk::Disk;
use super::findings::Findings;
use super::length::RunLength;
use super::link::Link;
use super::outside::Outside;
use super::sockets;
use crate::base::text::grouped;
use crate::base::time::Time;
use crate::engine::{CoreHop, Engine, HoldRule, Ports, RelaySetup, Setup};
use crate::fault;
use crate::ims::profile::Profile;
use crate::journal::{Command, EntryId, Header, Journal, Origin, Record, UeAction};
use crate::scenario::Scenario;
use crate::ue::defects::Defect;
use crate::ue::habits::Habits;

/// A slice of a run with the built-in phone ends after so many events, or after this long.
const SLICE: (usize, Duration) = (100, Duration::from_millis(250));
/// How many events may pass without a command, in case the two sides never let each other be.
const MAX_EVENTS: u64 = 1_000_000;

#[derive(Clone, Default)]
pub struct Options {
    pub scenario: Arc<Scenario>,
    pub profile: Profile,
    /// Whether each message waits for an operator.
    pub attended: bool,
    /// Without it, the phone is the built-in one.
    pub listen: Option<SocketAddr>,
    /// Without it, the network is the simulated one.
    pub core: Option<SocketAddr>,
    pub hold: HoldRule,
    pub defect: Option<&'static Defect>,
    pub habits: Habits,
    pub faults: Vec<(String, fault::Spec)>,
    pub seed: Option<u64>,
    pub timeout: Option<Duration>,
    pub on_prompt: Option<String>,
    /// Where each entry is written before its message leaves.
    pub journal: Option<PathBuf>,
    /// A call gives the built-in phone only one slice of its turn, and [`Session::changed`] gives it
    /// the next, so that keys and signals are seen in between. Without this, it has all of its turn.
    pub in_slices: bool,
    /// The search that follows the scenario's steps, and the folder for the scenarios that it finds.
    pub fuzz: Option<crate::fuzzer::Settings>,
    pub out: Option<PathBuf>,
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
    findings: Findings,
    /// The entries at which rewinding has stopped a run.
    brakes: Vec<EntryId>,
    in_slices: bool,
    length: RunLength,
    /// Each command to a session with the built-in phone, with its entry and the link's count of events.
    commands: Vec<(EntryId, u64, Command)>,
    /// While rewinding, the commands that are still to be given again.
    replay: Option<VecDeque<(EntryId, u64, Command)>>,
}

/// Why [`Session::play`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    Interrupted,
}

impl Session {
    /// With `listen`, it needs a tokio runtime.
    pub fn start(options: Options) -> Result<Self, String> {
        if options.core.is_some() && options.fuzz.is_some() {
            return Err("fuzz needs the simulated network, so it takes no --core".into());
        }
        let for_core = options.core.filter(|_| options.listen.is_none()).map(|core| sockets::source_for(core, 0));
        let address = options.listen.or(for_core.transpose()?);
        let outside = address.map(|address| Outside::open(address, options.on_prompt.clone())).transpose()?;
        Self::start_on(outside, None, options)
    }

    /// Ends this session, and starts another on its sockets, so that nothing that the phone sends is lost.
    pub fn followed_by(self, options: Options) -> Result<Self, String> {
        let Medium::Outside(outside) = self.medium else { return Self::start(options) };
        Self::start_on(Some(*outside), None, options)
    }

    /// Whether the phone is in the state that these options begin with, so that they can continue this session.
    pub fn is_ready_for(&self, options: &Options) -> bool {
        let mut profile = options.profile.clone();
        options.scenario.settle_auth(&mut profile);
        self.engine.as_last().is_ready_for(&options.scenario, &profile)
    }

    /// As [`Self::followed_by`], but the registration, its SAs and the clock stay.
    pub fn continued_by(self, options: Options) -> Result<Self, String> {
        let Medium::Outside(outside) = self.medium else { return Self::start(options) };
        Self::start_on(Some(*outside), Some(self.engine), options)
    }

    /// Asks for something to be done on an outside phone, and serves whatever it sends as it shuts down. Its first
    /// REGISTER after that is kept for the session that follows.
    pub async fn serve_until_fresh_start(&mut self, action: UeAction) {
        let Medium::Outside(outside) = &mut self.medium else { return };
        outside.prompt(action, false);
        while !outside.next_or_keep(&mut self.engine, |engine, packet| engine.as_last().is_fresh_start(packet)).await {
            outside.serve(&mut self.engine);
        }
    }

    /// Ends the procedure as inconclusive.
    pub fn give_up(&mut self, cause: String) {
        self.engine.trouble(self.now(), cause, true);
        self.exchange();
    }

    /// Writes no more to the journal's file. Gives the reason if that is not whole.
    pub fn close_journal(&mut self) -> Option<String> {
        std::mem::take(&mut self.disk).error
    }

    /// `last` is the engine of a session that this one continues.
    fn start_on(mut outside: Option<Outside>, last: Option<Engine>, mut options: Options) -> Result<Self, String> {
        let notes = options.scenario.settle_auth(&mut options.profile).into_iter().collect();
        let (hold, has_built_in_phone) = (options.hold, options.listen.is_none());
        let hop = outside.as_mut().zip(options.core).map(|(outside, core)| {
            outside.sockets.relay_to(core).map(|ours| CoreHop { core: sockets::canonical(core), ours })
        });
        let relay = hop.transpose()?.map(|hop| RelaySetup { hop, hold, has_built_in_phone });
        let ports = match &last {
            Some(last) => Some(last.setup().ports),
            None => outside
                .as_mut()
                .filter(|_| !has_built_in_phone)
                .map(|outside| outside.begin(&options.profile))
                .transpose()?,
        };
        outside.iter_mut().filter(|_| options.fuzz.is_some()).for_each(|outside| outside.sockets.hurry());
        let now = outside.as_ref().map_or(Time::ZERO, Outside::now);
        let seed =
            options.seed.map_or_else(getrandom::u64, Ok).map_err(|error| format!("cannot draw a seed: {error}"))?;
        // The same seed gives the same bytes, in a pcap too.
        let is_timeless = options.seed.is_some() && outside.is_none();
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().ok().filter(|_| !is_timeless).unwrap_or_default();
        let header = Header {
            name: options.scenario.name.clone(),
            title: options.scenario.title.clone(),
            origin: if outside.is_some() { Origin::Outside } else { Origin::BuiltIn },
            started: last
                .as_ref()
                .map_or((Time::ZERO + since_1970).0.unsigned_abs(), |last| last.journal().header.started),
            // A drawn seed is kept to what every JSON reader holds exactly.
            seed: Some(if options.seed.is_some() { seed } else { seed >> 11 }),
            defect: options.defect.map(|defect| defect.name.into()),
            has_core: relay.is_some(),
            run: None,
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
            fuzz: options.fuzz,
            relay,
        };
        if let Some(outside) = outside.as_mut().filter(|_| has_built_in_phone) {
            outside.beside = Some(Beside::new(&setup, options.defect, &options.habits));
        }
        let medium = outside.map_or_else(
            || Medium::BuiltIn(Box::new(Link::new(&setup, options.defect, &options.habits))),
            |outside| Medium::Outside(Box::new(outside)),
        );
        let engine = match last {
            Some(last) => last.followed_by(now, setup)?,
            None => Engine::new(setup)?,
        };
        let disk = Disk::create(options.journal, &engine.journal().header);
        let mut session = Self {
            engine,
            medium,
            defect: options.defect,
            habits: options.habits,
            disk,
            findings: Findings::new(options.out),
            brakes: Vec::new(),
            in_slices: options.in_slices,
            length: RunLength::default(),
            commands: Vec::new(),
            replay: None,
        };
        session.exchange();
        session.proceed();
        Ok(session)
    }

    /// The options that give another session this one's built-in phone.
    pub(super) fn same_phone(&self) -> Options {
        Options { defect: self.defect, habits: self.habits.clone(), ..Options::default() }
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

    /// Why the journal is no longer being written, or a finding could not be saved.
    pub fn error(&self) -> Option<&str> {
        self.disk.error.as_deref().or(self.findings.error.as_deref())
    }

    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    /// The progress and the coverage of a search by fuzzing, once it has begun.
    pub fn search(&self) -> Option<[String; 2]> {
        self.findings.lines(&self.engine)
    }

    /// The link's count of events from which none is handled. A search ends by itself.
    fn last_event(&self) -> u64 {
        let commanded_at = self.commands.last().map_or(0, |(_, events, _)| *events);
        if self.engine.fuzzer().is_some() { u64::MAX } else { commanded_at + MAX_EVENTS }
    }

    /// Whether the built-in phone's turn is unfinished, so that [`Self::changed`] has work to do at once.
    pub fn is_busy(&self) -> bool {
        let Medium::BuiltIn(link) = &self.medium else { return false };
        self.replay.is_some() || (link.events < self.last_event() && link.next_event(&self.engine).is_some())
    }

    pub fn command(&mut self, command: Command) -> Result<(), String> {
        if self.replay.is_some() {
            return Err("the session is still being rewound".into());
        }
        let done = self.give(command);
        self.proceed();
        done
    }

    fn give(&mut self, command: Command) -> Result<(), String> {
        if let Medium::BuiltIn(link) = &self.medium {
            self.commands.push((self.engine.journal().next_id(), link.events, command.clone()));
        }
        let done = self.engine.command(self.now(), command);
        self.exchange();
        done
    }

    /// Waits for the next event and handles it, or runs the next slice with the built-in phone.
    /// Nothing is lost if the future is dropped.
    pub async fn changed(&mut self) {
        if let Medium::Outside(outside) = &mut self.medium {
            outside.next(&mut self.engine).await;
            self.exchange();
        } else if self.is_busy() {
            // This is when the runtime learns of keys and signals.
            tokio::task::yield_now().await;
            self.proceed();
        } else {
            std::future::pending().await
        }
    }

    /// Plays an unattended session to its verdict. When `interrupt` comes, it is ended at once, with
    /// a verdict. `progress` is called after each event or slice.
    pub async fn play(
        &mut self,
        mut interrupt: impl Future<Output = ()> + Unpin,
        mut progress: impl FnMut(&Self),
    ) -> Ending {
        loop {
            progress(self);
            // Free play has no end but a signal.
            let is_over =
                !self.serves() && (self.journal().verdict().is_some() || (self.address().is_none() && !self.is_busy()));
            tokio::select! {
                biased;
                () = &mut interrupt => {
                    self.interrupt();
                    return Ending::Interrupted;
                }
                // A series of sessions that each fit in one slice must notice a signal too.
                () = tokio::task::yield_now(), if is_over => return Ending::Finished,
                () = self.changed(), if !is_over => {}
            }
        }
    }

    fn serves(&self) -> bool {
        self.engine.setup().scenario.is_free_play()
            && self.engine.fuzzer().is_none()
            && self.journal().verdict().is_none()
    }

    fn interrupt(&mut self) {
        if self.journal().verdict().is_some() {
            return;
        }
        // With an outside phone a signal is how a last `repeat = true` is left, so that may still pass.
        if self.is_busy() && self.engine.fuzzer().is_none() {
            self.give_up("the run was interrupted".into());
        } else {
            _ = self.give(Command::Finish);
        }
    }

    /// Delivers what still waits on a connection. Then closes the sockets.
    pub async fn finish(mut self) -> Engine {
        if let Medium::Outside(outside) = &mut self.medium {
            outside.sockets.finish().await;
        }
        self.engine
    }

    /// Writes the journal's new entries, and only then lets their packets go.
    fn exchange(&mut self) {
        if let Some(cause) = self.length.exceeded(self.engine.journal()) {
            self.engine.trouble(self.now(), cause, true);
        }
        self.disk.catch_up(self.engine.journal());
        self.findings.catch_up(&self.engine);
        match &mut self.medium {
            Medium::BuiltIn(link) => link.collect(&mut self.engine),
            Medium::Outside(outside) => outside.serve(&mut self.engine),
        }
        self.disk.catch_up(self.engine.journal());
    }

    /// Gives the built-in phone its turn, or one slice of it.
    fn proceed(&mut self) {
        let (started, mut events) = (Instant::now(), 0);
        while self.is_busy() && (!self.in_slices || (events < SLICE.0 && started.elapsed() < SLICE.1)) {
            self.step();
            events += 1;
        }
    }

    /// Handles one event of the link, or gives one command again at the event that it followed.
    fn step(&mut self) {
        let last_event = self.last_event();
        let Medium::BuiltIn(link) = &mut self.medium else { return };
        let is_at_rest = link.events >= last_event || link.next_event(&self.engine).is_none();
        let is_due = |(_, events, _): &mut (_, u64, _)| is_at_rest || *events <= link.events;
        if let Some((.., command)) = self.replay.as_mut().and_then(|replay| replay.pop_front_if(is_due)) {
            // One that was refused then is refused now.
            _ = self.give(command);
        } else if is_at_rest {
            self.replay = None;
            if !self.engine.release_brakes() {
                self.brakes.pop();
            }
        } else {
            link.step(&mut self.engine);
            if link.events == last_event {
                let cause = format!("the exchange has not ended after {} events", grouped(MAX_EVENTS));
                self.engine.trouble(link.now, cause, true);
            }
            self.exchange();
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
            .filter(|(_, each)| matches!(&each.record, Record::Command(it) if matches!(**it, Command::Send { .. } | Command::Withhold { .. })))
            .map_or(entry, |(at, _)| at);
        let commands = std::mem::take(&mut self.commands);
        self.replay = Some(commands.into_iter().take_while(|(at, ..)| *at < end).collect());
        (self.length, self.findings) = (RunLength::default(), self.findings.renewed());
        self.medium = Medium::BuiltIn(Box::new(Link::new(&setup, self.defect, &self.habits)));
        self.disk = Disk::create(journal, &setup.header);
        self.engine = Engine::new(setup)?;
        self.brakes.retain(|&brake| brake < entry);
        self.brakes.push(entry);
        self.brakes.iter().for_each(|&brake| self.engine.brake_at(brake));
        self.exchange();
        self.proceed();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::source::Source;
    use crate::journal::{self, Party, Verdict};

    const ENDLESS: &str = "format = 1\ninclude = '34229-c.2'\n[[step]]\nue = 'reregister'\n[[step]]\nrepeat = true
        [[step.step]]\nexpect = 'REGISTER'\ntimeout = 60\n[[step.step]]\nsend = 'A.1.3'
        headers.Contact = '<{{ request.contact }}>;expires=60'";

    fn endless(attended: bool) -> Session {
        sliced(ENDLESS, attended)
    }

    fn sliced(scenario: &str, attended: bool) -> Session {
        let scenario = Scenario::parse(Source::new("endless.toml", scenario), None).unwrap();
        let profile = Profile::with(&["auth=digest", "ue.compress=false"]);
        let options = Options { scenario: Arc::new(scenario), profile, attended, seed: Some(1), ..Options::default() };
        Session::start(Options { in_slices: true, ..options }).unwrap()
    }

    async fn rest(session: &mut Session) {
        while session.is_busy() {
            session.changed().await;
        }
    }

    #[tokio::test]
    async fn an_endless_run_shows_progress_and_an_interrupt_gives_it_a_verdict() {
        let (mut session, mut sizes) = (endless(false), Vec::new());
        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        let mut stop = Some(stop);
        let progress = |session: &Session| {
            sizes.push(session.journal().next_id());
            stop.take_if(|_| sizes.len() == 3);
        };
        let ending = session.play(Box::pin(async { _ = stopped.await }), progress).await;
        assert_eq!((ending, session.journal().verdict().unwrap().0), (Ending::Interrupted, Verdict::Inconclusive));
        assert!(sizes.len() == 3 && sizes[0] < sizes[2], "{sizes:?}");
    }

    #[tokio::test]
    async fn steps_that_await_nothing_are_taken_in_slices_too() {
        let scenario = "format = 1\ninclude = '34229-c.2'\n[[step]]\nrepeat = 50\n[[step.step]]\nsend = 'OPTIONS'";
        let mut session = sliced(scenario, true);
        let is_options = |(_, it): &(_, &journal::Message)| it.sip.as_ref().is_some_and(|sip| sip.is("OPTIONS"));
        let sent = |session: &Session| session.journal().messages().filter(is_options).count();
        rest(&mut session).await;
        session.give(Command::RunTo { step: None }).unwrap();
        while sent(&session) == 0 {
            session.step();
        }
        session.command(Command::Pause).unwrap();
        rest(&mut session).await;
        assert!(sent(&session) <= 16, "{}", sent(&session));
        session.command(Command::RunTo { step: None }).unwrap();
        rest(&mut session).await;
        assert_eq!(sent(&session), 50);
    }

    #[tokio::test]
    async fn a_pause_in_the_middle_of_a_run_is_at_the_same_place_after_rewinding() {
        let mut session = endless(true);
        rest(&mut session).await;
        session.command(Command::RunTo { step: None }).unwrap();
        while session.journal().next_id() < 8 * SLICE.0 {
            session.changed().await;
        }
        session.command(Command::Pause).unwrap();
        rest(&mut session).await;
        let send = Command::Send { step: session.engine().upcoming().into_iter().find(|it| it.held).unwrap().step };
        let paused = journal::file::to_bytes(session.journal()).unwrap();
        let count = session.journal().next_id();
        session.command(send).unwrap();
        rest(&mut session).await;
        let sent = session.journal().messages().find(|(entry, it)| *entry >= count && it.from == Party::Net).unwrap().0;
        session.rewind(sent, None).unwrap();
        assert!(session.command(Command::Skip).unwrap_err().contains("being rewound"));
        rest(&mut session).await;
        assert!(journal::file::to_bytes(session.journal()).unwrap() == paused);
    }
}
