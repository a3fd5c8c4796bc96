//! Runs one test after another against the same phone, and brings it to the start of each by the shortest way.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use crate::cli::output::say;
use crate::cli::progress::progress;
use crate::cli::signals;
use crate::journal::{Journal, Party, UeAction};
use crate::net::session::{Ending, Options, Session};
use crate::procedure::seconds;
use crate::scenario::Scenario;

/// Between two tests the last one goes on answering until the line has been quiet for this long,
/// so that the next does not take a retransmission for its first message.
const QUIET: Duration = Duration::from_millis(700);
const MAX_SETTLING: Duration = Duration::from_secs(5);
/// How long a phone may take to start and register, unless `--timeout` says.
const START_UP: Duration = Duration::from_secs(120);

pub struct Played {
    pub journal: Journal,
    pub ending: Ending,
    pub esp_sa: Vec<String>,
    /// Why the journal's file is not whole.
    pub error: Option<String>,
    /// Whether the phone sent nothing during the test.
    was_silent: bool,
}

pub struct Runner {
    interrupt: Box<dyn Future<Output = ()> + Unpin>,
    /// The last session with an outside phone. It serves the phone until the next takes its sockets over.
    last: Option<Session>,
    /// Whether the phone is known to have no registration, and so needs no restart.
    is_unregistered: bool,
    sessions: u64,
}

impl Runner {
    /// A phone that an interrupted run left behind may be in any state.
    pub fn new(is_resumed: bool) -> Self {
        Self { interrupt: Box::new(signals::interrupt()), last: None, is_unregistered: !is_resumed, sessions: 0 }
    }

    /// Gives nothing if a signal comes before the test has begun.
    pub async fn play(&mut self, options: Options) -> Result<Option<Played>, String> {
        if options.listen.is_none() {
            return Ok(Some(self.run(Session::start(options)?).await));
        }
        if let Some(last) = self.last.take_if(|last| last.is_ready_for(&options)) {
            let next = last.continued_by(self.reseeded(&options))?;
            let played = self.run(next).await;
            if !played.was_silent || played.ending == Ending::Interrupted {
                return Ok(Some(played));
            }
            say("the phone sent nothing, so the test starts again");
        }
        let mut last = self.last.take().map_or_else(|| listen(&options), Ok)?;
        let patience = options.timeout.unwrap_or(START_UP);
        let mut has_begun = !options.scenario.starts_by_registering();
        for action in self.is_unregistered.then_some(UeAction::Register).into_iter().chain([UeAction::Restart]) {
            if has_begun {
                break;
            }
            say(&format!("now {}", action.prompt()));
            tokio::select! {
                biased;
                () = &mut self.interrupt => return Ok(None),
                came = timeout(patience, last.serve_until_fresh_start(action)) => has_begun = came.is_ok(),
            }
        }
        let mut next = last.followed_by(self.reseeded(&options))?;
        if !has_begun {
            next.give_up(format!("the phone did not register within {} of being told to restart", seconds(patience)));
        }
        Ok(Some(self.run(next).await))
    }

    /// The same phone must not meet the same tags and nonces twice.
    fn reseeded(&mut self, options: &Options) -> Options {
        self.sessions += 1;
        Options { seed: options.seed.map(|seed| seed.wrapping_add(self.sessions)), ..options.clone() }
    }

    async fn run(&mut self, mut session: Session) -> Played {
        let start = session.journal().next_id();
        let ending = session.play(&mut self.interrupt, progress()).await;
        if session.address().is_some() && ending == Ending::Finished {
            _ = timeout(MAX_SETTLING, async { while timeout(QUIET, session.changed()).await.is_ok() {} }).await;
        }
        let (journal, esp_sa) = (copy(session.journal()), session.engine().esp_sa().to_vec());
        let was_silent = !journal.messages().any(|(entry, message)| entry >= start && message.from == Party::Ue);
        let error = session.close_journal();
        self.is_unregistered = has_deregistered(&journal);
        self.last = session.address().is_some().then_some(session);
        Played { journal, ending, esp_sa, error, was_silent }
    }

    pub async fn finish(self) {
        if let Some(last) = self.last {
            last.finish().await;
        }
    }
}

/// Before the first test, free play serves a phone that still has to end an old registration.
fn listen(first: &Options) -> Result<Session, String> {
    let mut options = Options { scenario: Arc::new(Scenario::free_play()), journal: None, ..first.clone() };
    first.scenario.settle_auth(&mut options.profile);
    let session = Session::start(options)?;
    session.address().into_iter().for_each(|address| say(&format!("listening on {address}")));
    Ok(session)
}

fn copy(journal: &Journal) -> Journal {
    let mut copy = Journal::new(journal.header.clone());
    journal.entries().iter().for_each(|entry| _ = copy.push(entry.clone()));
    copy
}

/// Whether the phone's last REGISTER ended its registration, and we accepted it.
fn has_deregistered(journal: &Journal) -> bool {
    let all = || journal.messages().rev().filter_map(|(_, message)| message.sip.as_ref());
    let answer = all().find(|sip| sip.cseq().is_some_and(|cseq| cseq.method == "REGISTER"));
    answer.is_some_and(|sip| sip.status() == Some(200))
        && all().find(|sip| sip.is("REGISTER")).is_some_and(|sip| sip.is_deregistration())
}
