//! What `run` says on standard error while it goes on.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use super::output::say;
use crate::base::time::Time;
use crate::journal::{Entry, Outcome, Party, Record};
use crate::net::session::Session;

/// How often a run that does not show each message says where it is.
const INTERVAL: Duration = Duration::from_secs(2);

struct Progress {
    /// How many entries have been seen.
    told: usize,
    /// When the place was last given, and the step that was named.
    said: Instant,
    named: Option<usize>,
    has_warned: bool,
}

/// What to call as a session goes on.
pub fn progress() -> impl FnMut(&Session) {
    let mut progress = Progress { told: 0, said: Instant::now(), named: None, has_warned: false };
    move |session| progress.tell(session)
}

impl Progress {
    fn tell(&mut self, session: &Session) {
        let (entries, status) = (session.journal().entries(), session.engine().status());
        let is_outside = session.address().is_some();
        let shows_messages = is_outside && io::stderr().is_terminal();
        let place = status.step.as_ref().map(|(_, at, of)| format!("[{at}/{of}] ")).unwrap_or_default();
        // A run of the built-in phone is over before anybody could act on these.
        for Entry { time, record } in entries.iter().skip(self.told).filter(|_| is_outside) {
            match record {
                Record::Note(note) if status.prompt.is_some_and(|action| action.prompt() == note.text) => {
                    say(&format!("now {}", note.text));
                }
                Record::Message(message) if message.repeat_of.is_none() && shows_messages => {
                    let peer = if message.peer() == Party::Core { "the core" } else { "the phone" };
                    let way =
                        format!("{:<14}", format!("{} {peer}", if message.from == Party::Net { "to" } else { "from" }));
                    say(&format!("{place}{time:>7} s  {way}  {}", message.title()));
                    self.said = Instant::now();
                }
                Record::Findings(findings) if shows_messages => {
                    let failures = findings.iter().filter(|found| found.outcome == Outcome::Fail);
                    failures.for_each(|found| say(&format!("{place}step {} fails {}", found.step, found.rule)));
                }
                _ => {}
            }
        }
        self.told = entries.len();
        if let Some(cause) = session.error().filter(|_| is_outside && !self.has_warned) {
            say(&format!("warning: {cause}; the run goes on"));
            self.has_warned = true;
        }
        let Some((step, at, _)) = status.step.filter(|(_, at, _)| self.named != Some(*at)) else { return };
        if self.said.elapsed() >= INTERVAL && (is_outside || io::stderr().is_terminal()) {
            let now = entries.last().map_or(Time::ZERO, |entry| entry.time);
            let left = status.deadline.map(|deadline| deadline - now).filter(|left| is_outside && *left > INTERVAL);
            let wait = left.map(|left| format!(": waiting up to {} s for the phone", left.as_secs()));
            say(&format!("{place}step {step}{}", wait.unwrap_or_default()));
            (self.said, self.named) = (Instant::now(), Some(at));
        }
    }
}
