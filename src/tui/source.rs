//! What is on the screen: a session that is going on, or a file.

use std::path::PathBuf;
use std::time::Duration;

use super::journals::{self, SessionJournals};
use super::ladder::{Ladder, Story};
use super::panes::Subject;
use super::reading::Reading;
use crate::base::text::counted;
use crate::base::time::Time;
use crate::engine::{Coming, Preview, Status, Upcoming};
use crate::journal::{Command, EntryId, Journal, Message, Plan, Record};
use crate::net::session::{Options, Session};

const NOT_LIVE: &str = "This is a file, so nothing can be sent or changed.";

enum Backing {
    Live(Box<Session>),
    File(Box<Reading>),
}

/// A step still to come, as the panes show it.
struct Draft {
    /// The step's id and label.
    of: (String, String),
    /// Ours, as it would go now.
    message: Option<Message>,
    about: String,
}

pub struct Source {
    kind: Backing,
    upcoming: Vec<Upcoming>,
    draft: Option<Draft>,
    /// Those two are from before the last change.
    is_stale: bool,
    /// The steps that the operator has edited or broken, and that have not gone out.
    unsent: Vec<String>,
    journals: Option<SessionJournals>,
}

impl Upcoming {
    /// How it is to be sent, if it is ours.
    pub(super) fn plan(&self) -> Option<&Plan> {
        if let Coming::Send(plan) = &self.what { Some(plan) } else { None }
    }
}

impl From<Session> for Source {
    fn from(session: Session) -> Self {
        Self::new(Backing::Live(Box::new(session)))
    }
}

impl From<Reading> for Source {
    fn from(reading: Reading) -> Self {
        Self::new(Backing::File(Box::new(reading)))
    }
}

impl Source {
    fn new(kind: Backing) -> Self {
        let mut source =
            Self { kind, upcoming: Vec::new(), draft: None, is_stale: false, unsent: Vec::new(), journals: None };
        source.refresh();
        source
    }

    /// Starts a session that keeps a journal in the state folder.
    pub fn start(options: Options) -> Result<Self, String> {
        let journals = SessionJournals::start(&journals::folder());
        let started = Session::start(Options { journal: Some(journals.path()), in_slices: true, ..options });
        let session = started.inspect_err(|_| _ = std::fs::remove_file(journals.path()))?;
        Ok(Self { journals: Some(journals), ..session.into() })
    }

    /// Where the session's journal is written.
    pub fn path(&self) -> Option<PathBuf> {
        self.journals.as_ref().map(SessionJournals::path)
    }

    /// Delivers what still waits on a connection.
    pub async fn finish(self) {
        if let Backing::Live(session) = self.kind {
            session.finish().await;
        }
    }

    fn refresh(&mut self) {
        self.upcoming = self.session().map(|session| session.engine().upcoming()).unwrap_or_default();
        self.unsent.retain(|unsent| self.upcoming.iter().any(|other| other.step == *unsent));
        (self.draft, self.is_stale) = (None, false);
    }

    pub fn session(&self) -> Result<&Session, String> {
        if let Backing::Live(session) = &self.kind { Ok(session) } else { Err(NOT_LIVE.into()) }
    }

    fn with_session(&mut self, change: impl FnOnce(&mut Session) -> Result<(), String>) -> Result<(), String> {
        let Backing::Live(session) = &mut self.kind else { return Err(NOT_LIVE.into()) };
        let done = change(session);
        self.refresh();
        done
    }

    fn file(&self) -> Option<&Reading> {
        if let Backing::File(reading) = &self.kind { Some(reading) } else { None }
    }

    /// The file, once there is no more to read.
    pub fn whole_file(&mut self) -> Result<&mut Reading, String> {
        match &mut self.kind {
            Backing::File(reading) if reading.progress().is_none() => Ok(reading),
            Backing::File(_) => Err("The file is still being read.".into()),
            Backing::Live(_) => Err("A session is judged by its own procedure.".into()),
        }
    }

    pub fn shelve(&mut self, end: EntryId) {
        if let Backing::File(reading) = &mut self.kind {
            reading.shelve(end);
        }
    }

    pub fn is_live(&self) -> bool {
        self.file().is_none()
    }

    /// Whether the phone is ours, whose clock stands still and which can be rewound.
    pub fn is_built_in(&self) -> bool {
        self.session().is_ok_and(|session| session.address().is_none())
    }

    /// Whether a search by fuzzing has begun and has not ended.
    pub fn is_searching(&self) -> bool {
        self.session().is_ok_and(|session| session.engine().fuzzer().is_some() && session.journal().verdict().is_none())
    }

    pub fn journal(&self) -> &Journal {
        match &self.kind {
            Backing::Live(session) => session.journal(),
            Backing::File(reading) => reading.judged.as_ref().unwrap_or(&reading.journal),
        }
    }

    pub fn story(&self) -> Story<'_> {
        Story { journal: self.journal(), upcoming: &self.upcoming }
    }

    /// Waits until there is something new to show. Cancel-safe. In a flood this returns far more often
    /// than the screen is drawn, so the rest of the work is left to [`Self::catch_up`].
    pub async fn changed(&mut self) {
        match &mut self.kind {
            Backing::Live(session) => session.changed().await,
            Backing::File(reading) => reading.changed().await,
        }
        self.is_stale = true;
    }

    pub fn catch_up(&mut self) {
        if self.is_stale {
            self.refresh();
        }
    }

    pub fn command(&mut self, command: Command) -> Result<(), String> {
        if let Command::Prepare { step, plan } = &command {
            let content = |plan: &Plan| (plan.text.clone(), plan.craft.clone(), plan.faults.clone());
            if content(plan) == content(&Plan::default()) {
                self.unsent.retain(|unsent| unsent != step);
            } else if self.plan_of(step).map(content) != Some(content(plan)) && !self.unsent.contains(step) {
                self.unsent.push(step.clone());
            }
        }
        self.with_session(|session| session.command(command))
    }

    /// The old journal stays on the disk.
    pub fn rewind(&mut self, entry: EntryId) -> Result<(), String> {
        self.journals.iter_mut().for_each(SessionJournals::rewind);
        let path = self.path();
        self.with_session(|session| session.rewind(entry, path))?;
        self.unsent.clear();
        Ok(())
    }

    pub fn unsent(&self) -> &[String] {
        &self.unsent
    }

    pub fn plan_of(&self, step: &str) -> Option<&Plan> {
        self.upcoming.iter().filter(|other| other.step == step).find_map(Upcoming::plan)
    }

    pub fn preview(&self, step: &str, plan: &Plan) -> Result<Preview, String> {
        self.session()?.engine().preview(step, plan)
    }

    /// A step's message under a plan, or why the plan cannot be carried out.
    pub fn message(&self, step: &str, plan: &Plan) -> Result<Message, String> {
        let Preview { message, error, .. } = self.preview(step, plan)?;
        error.map_or(Ok(message), Err)
    }

    /// Works out the selected step for [`Self::subject`], unless that has been done.
    pub fn draft(&mut self, ladder: &Ladder) {
        let Some(Upcoming { step, label, what, note, .. }) = ladder.selected_step(self.story()) else { return };
        let of = (step.clone(), label.clone());
        if self.draft.as_ref().is_some_and(|draft| draft.of == of) {
            return;
        }
        let mut about: Vec<String> = note.iter().cloned().collect();
        let mut message = None;
        match what {
            Coming::Expect => about.insert(0, format!("The UE is to send {label}.")),
            Coming::Other => about.insert(0, format!("Still to come: {label}.")),
            Coming::Send(plan) => match self.preview(step, plan) {
                Ok(preview) => {
                    about.extend(
                        preview.provisional.then(|| "Until this step is reached, some values are stand-ins.".into()),
                    );
                    about.extend((preview.setup > 0).then(|| {
                        format!("To set up state, {} will go first.", counted(preview.setup as u64, "message"))
                    }));
                    message.insert(preview.message).remark(preview.error);
                }
                Err(cause) => about.push(cause),
            },
        }
        self.draft = Some(Draft { of, message, about: about.join("\n") });
    }

    pub fn subject<'a>(&'a self, ladder: &'a Ladder, focused: bool) -> Subject<'a> {
        let (journal, entry) = (self.journal(), ladder.selected_entry(self.story()));
        let draft = ladder.selected_step(self.story()).and(self.draft.as_ref());
        let (message, about) = match (draft, entry.and_then(|entry| journal.get(entry)).map(|entry| &entry.record)) {
            (Some(draft), _) => (draft.message.as_ref(), &*draft.about),
            (_, Some(Record::Message(message))) => (Some(&**message), ""),
            (_, Some(Record::Note(note))) => (None, &*note.text),
            (_, Some(Record::Rejected(packet))) => (None, &*packet.cause),
            (_, Some(Record::Media(_))) => (None, "RTP is counted and echoed. Its packets are not kept."),
            (_, Some(Record::Hop(_))) => (None, "A hop inside the simulated network is drawn, but never sent."),
            _ if ladder.index.narrowing().is_filtered() => (None, "No row matches."),
            _ if self.is_live() => (None, "Nothing has come from the phone yet."),
            _ if self.progress().is_some() => (None, "No SIP or SigComp so far."),
            _ => (None, "No SIP or SigComp was found."),
        };
        Subject { journal, entry, message, about, search: ladder.index.search(), focused }
    }

    pub fn status(&self) -> Option<Status> {
        Some(self.session().ok()?.engine().status())
    }

    pub fn until(&self, time: Time) -> Duration {
        self.session().map_or(Duration::ZERO, |session| time - session.now())
    }

    /// How long until a countdown shows another second. The built-in phone's clock does not run.
    pub fn next_tick(&self) -> Option<Duration> {
        let status = self.session().ok()?.address().and(self.status())?;
        let left =
            status.gives_up_at.or(status.deadline).map(|time| self.until(time)).filter(|left| !left.is_zero())?;
        Some(Duration::from_millis(u64::from(left.subsec_millis()) + 1))
    }

    pub fn dropped(&self) -> u64 {
        self.session().map_or(0, Session::dropped)
    }

    pub fn progress(&self) -> Option<(u64, Option<u64>)> {
        self.file()?.progress()
    }

    /// What keeps the journal from being written, or the file from being read whole.
    pub fn trouble(&self) -> Option<&str> {
        match &self.kind {
            Backing::Live(session) => session.error(),
            Backing::File(reading) => reading.warning.as_deref(),
        }
    }

    pub fn esp_sa(&self) -> &[String] {
        match &self.kind {
            Backing::Live(session) => session.engine().esp_sa(),
            Backing::File(reading) => &reading.esp_sa,
        }
    }

    /// Its text, and a warning if that holds less than the session did.
    pub fn scenario(&self) -> Result<(String, Option<String>), String> {
        match &self.kind {
            Backing::Live(session) => Ok(session.rehearsed()),
            Backing::File(_) => {
                crate::scenario::from_journal(self.journal()).map(|(text, warning)| (text, warning.map(Into::into)))
            }
        }
    }
}
