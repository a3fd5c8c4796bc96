//! A fault is aimed at the phone's parameters. Those that it has not announced are only assumed, and
//! what it does with the message may be right at the ones that it has.

use super::Engine;
use super::findings::Seen;
use super::send::SentId;
use crate::sigcomp::state::dictionary_name;
use crate::sigcomp::{Params, Reason, Replay, Run};

impl Engine {
    /// `breach`, unless a run of the message that `is_as_seen` is possible for all that the phone has said.
    pub(super) fn unless_possible(&mut self, id: SentId, breach: Seen, is_as_seen: impl Fn(&Run) -> bool) -> Seen {
        let Some(sent) = self.sent.get(&id) else { return breach };
        let is_of_udvm = sent.failure.as_ref().is_some_and(|failure| failure.reason != Reason::FramingError);
        let sigcomp = sent.first.filter(|_| is_of_udvm).and_then(|first| self.journal.message(first)?.sigcomp.as_ref());
        let Some(run) = sigcomp.and_then(|sigcomp| self.possible_runs(&sigcomp.replay).find(is_as_seen)) else {
            return breach;
        };
        let (Params { dms, sms, cpb, .. }, label) = (run.replay.params, sent.label());
        let outcome = run.failure().map_or_else(|| "decompresses".to_owned(), ToString::to_string);
        let cause = format!(
            "the phone has not announced its parameters, and with dms {dms}, sms {sms}, cpb {cpb} {label} {outcome}"
        );
        self.script.doubt.get_or_insert_with(|| cause.clone());
        Seen::Unknown(cause)
    }

    /// The message at each set of parameters that agrees with what has been announced.
    fn possible_runs(&self, assumed: &Replay) -> impl Iterator<Item = Run> {
        let announced = self.endpoint.announced(&self.peers.compartment);
        let mut sets = Vec::new();
        for sms in [assumed.params.sms, 0] {
            for cpb in Params::CYCLES {
                sets.extend(Params::SIZES[1..].iter().map(|&dms| Params { dms, sms, cpb, ..assumed.params }));
            }
        }
        sets.into_iter().filter(|&params| announced.over(params) == params).map(|params| {
            let kept = assumed.states.iter().filter(|item| params.sms > 0 || dictionary_name(&item.id().0).is_some());
            Replay { params, states: kept.cloned().collect(), ..assumed.clone() }.run()
        })
    }
}
