//! The rules that need no script, for the two hops of a relay. Who sent what is known, and nothing is guessed.

use super::history::History;
use super::table::Table;
use super::ues::Ue;
use crate::base::time::Time;
use crate::check::Context;
use crate::check::unscripted::{Assessment, Form};
use crate::ims::profile::{Auth, Ipsec, Profile};
use crate::journal::{EntryId, Message, Outcome, Party, UeId};

/// The most UEs, and the most calls and transactions, that are remembered.
const MAX_FOLLOWED: usize = 1 << 11;
/// The core is to give the keys to the P-CSCF.
const NOT_FOR_A_CORE: &str = "net-keys-removed";

/// The messages of one Call-ID on one hop.
#[derive(Default)]
struct Thread {
    history: History,
    /// One of ours had an edit or a fault, so the other side's reaction cannot fail.
    was_changed: bool,
}

pub struct Live {
    /// The user's, with what each message's UE has settled.
    profile: Profile,
    given: Profile,
    ues: Table<UeId, Ue>,
    /// The hop to the core has no UE.
    threads: Table<(Option<UeId>, String), Thread>,
}

impl Live {
    pub fn new(profile: &Profile) -> Self {
        let own = Profile { lacks_secret: true, ..profile.clone() };
        Self { profile: own, given: profile.clone(), ues: Table::default(), threads: Table::default() }
    }

    /// Takes note of a new message on the hop of `ue`, or with none on that of the core. Ours are not judged.
    pub fn see(&mut self, entry: EntryId, time: Time, message: &Message, ue: Option<UeId>) -> Assessment {
        let Some(sip) = message.sip.as_ref().filter(|_| message.repeat_of.is_none()) else { return Default::default() };
        // To the core we are the client, as the UE is to us.
        let is_server = (message.from == Party::Net) == ue.is_some();
        let seen = Message { from: if is_server { Party::Net } else { Party::Ue }, to: None, ..message.clone() };
        self.ues.shed(MAX_FOLLOWED);
        self.threads.shed(MAX_FOLLOWED);
        let thread = self.threads.entry((ue, sip.call_id().unwrap_or_default().into()), Thread::default);
        thread.was_changed |= message.is_edited() || !message.about.faults.is_empty();
        let (history, auth) = match ue.map(|id| self.ues.entry(id, Ue::new)) {
            Some(ue) => {
                let is_register = sip.cseq().is_some_and(|cseq| cseq.method == "REGISTER");
                ue.uses_esp |= message.esp.is_some();
                if is_register {
                    ue.learn(sip, &self.given);
                    Ue::name_in(sip, &mut self.profile);
                } else {
                    thread.history.catch_up(&mut ue.registers);
                }
                self.profile.ipsec = ue.ipsec();
                (if is_register { &mut ue.registers } else { &mut thread.history }, ue.auth)
            }
            None => {
                self.profile.ipsec = Ipsec::Off;
                (&mut thread.history, Auth::Digest)
            }
        };
        let place = history.push(entry, time, &seen);
        if message.from == Party::Net {
            return Assessment::default();
        }
        let mut assessment = Form::of(&seen).assessment(&seen, entry);
        let (alone, context) = (
            assessment.findings.len(),
            Context { journal: history.journal(), entry: place, profile: &self.profile, auth },
        );
        // It is the core that judges credentials. A frame is what tells the rules that the ports are the real ones.
        assessment.in_context(&context, &Message { frame: Some(0), ..seen }, false);
        if thread.was_changed {
            assessment.findings[alone..].iter_mut().for_each(|found| found.outcome = found.outcome.min(Outcome::Warn));
        }
        assessment.findings.retain(|found| found.rule != NOT_FOR_A_CORE);
        assessment.settle(entry, if is_server { Party::Net } else { Party::Ue });
        assessment
    }
}
