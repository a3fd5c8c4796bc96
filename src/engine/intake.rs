//! Writing down what arrives, within the room that the journal has for it.

use crate::base::packet::Flow;
use crate::journal::{Journal, Message, PCSCF, Party, SigComp};
use crate::sigcomp::Reason;
use crate::stack::ipsec::Protection;
use crate::stack::opening::{Opened, Payload};

/// How many bytes of the journal may be spent on what no step asked for: from other peers, and from the UE.
const BUDGET: [usize; 2] = [4 << 20, 32 << 20];
/// What an entry costs beside its bytes.
pub const OVERHEAD: usize = 1024;
/// How many entries may come with one message: its ESP packets, TCP's acknowledgements, and new SAs.
const COMPANIONS: usize = 8;

pub struct JournalBudget {
    left: [usize; 2],
    /// How many entries there was no room for.
    pub dropped: u64,
}

impl Default for JournalBudget {
    fn default() -> Self {
        Self { left: BUDGET, dropped: 0 }
    }
}

impl JournalBudget {
    /// Takes room for an entry, or counts it as dropped.
    pub fn spend(&mut self, on: Party, bytes: usize) -> bool {
        let left = &mut self.left[usize::from(on != Party::Other)];
        *left = left.saturating_sub(bytes + OVERHEAD);
        self.dropped += u64::from(*left == 0);
        *left > 0
    }

    /// What came with a message that a step asked for was paid for before that was known.
    pub fn refund(&mut self, bytes: usize) {
        self.left[1] = BUDGET[1].min(self.left[1] + bytes + COMPANIONS * OVERHEAD);
    }
}

/// The journal's next entry for a frame. Who sent it is still to be found out.
pub fn describe(
    opened: &Opened,
    flow: Flow,
    esp: Option<Protection>,
    is_deregistered: bool,
    journal: &Journal,
) -> Message {
    let mut message = Message { esp, ..Message::new(flow, Party::Other, opened.wire.clone()) };
    let of_run = |run| SigComp::of_run(run, PCSCF, journal);
    let sigcomp = match &opened.payload {
        Payload::Sip { sip, run } => {
            message.sip = Some(sip.clone());
            run.as_ref().map(of_run)
        }
        Payload::NotSip { cause, run } => {
            message.about.remark = Some(cause.clone());
            run.as_ref().map(of_run)
        }
        Payload::KeepAlive { .. } => None,
        Payload::Failed { run, .. } => Some(of_run(run)),
        Payload::Nack { nack, replay, .. } => {
            let mut sigcomp = SigComp::of_nack(nack, replay.clone(), journal);
            if let Some(cause) =
                sigcomp.cause.as_mut().filter(|_| is_deregistered && nack.reason() == Some(Reason::StateNotFound))
            {
                *cause += "; its deregistration has ended the compartment, as it should (TS 24.229, 8.1.1)";
            }
            Some(sigcomp)
        }
    };
    Message { sigcomp: sigcomp.map(Box::new), ..message }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_packets_of_awaited_messages_use_up_no_room_and_earn_none() {
        let mut budget = JournalBudget::default();
        for _ in 0..100_000 {
            assert!([1400, 1200, 0, 0].into_iter().all(|bytes| budget.spend(Party::Ue, bytes)));
            budget.refund(2500);
        }
        assert_eq!((budget.dropped, budget.left), (0, BUDGET));
    }
}
