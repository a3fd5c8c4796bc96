//! The limit on a run's length, which ends a scenario that would repeat for ever.

use crate::base::text::grouped;
use crate::journal::{Entry, Journal, Party, Record};

/// As many as a scenario can have steps, so that only `repeat = true` can exceed it.
const MAX_MESSAGES: u64 = 20_000;
const MAX_MIB: usize = 128;

/// What the scenario's steps have sent since the operator's last command. What is sent beside the
/// steps does not count, so that no peer can end a run by flooding us.
#[derive(Default)]
pub struct RunLength {
    entries_seen: usize,
    messages: u64,
    bytes: usize,
}

impl RunLength {
    /// Counts the journal's new entries. Gives the reason if the run must end, and then starts from zero.
    pub fn exceeded(&mut self, journal: &Journal) -> Option<String> {
        journal.entries()[self.entries_seen..].iter().for_each(|entry| self.count(entry));
        self.entries_seen = journal.next_id();
        let limit = match () {
            () if self.messages > MAX_MESSAGES => format!("{} messages", grouped(MAX_MESSAGES)),
            () if self.bytes > MAX_MIB << 20 => format!("{MAX_MIB} MiB"),
            () => return None,
        };
        (self.messages, self.bytes) = (0, 0);
        Some(format!("the scenario has sent more than {limit}, which is the limit of one run"))
    }

    fn count(&mut self, entry: &Entry) {
        match &entry.record {
            Record::Command(_) => (self.messages, self.bytes) = (0, 0),
            // Messages beside the steps are numbered +1, +2 and so on.
            Record::Message(message)
                if message.from == Party::Net
                    && message.repeat_of.is_none()
                    && message.about.step.as_ref().is_some_and(|step| !step.starts_with('+')) =>
            {
                self.messages += 1;
                self.bytes += message.wire.len().max(message.sip.as_ref().map_or(0, |sip| sip.bytes().len()));
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::packet::{Flow, Transport};
    use crate::base::time::Time;
    use crate::journal::{Command, Message};

    fn push(journal: &mut Journal, count: u64, from: Party, step: &str, size: usize) {
        let address = ([127, 0, 0, 1], 5060).into();
        let flow = Flow { transport: Transport::Udp, src: address, dst: address };
        let message = Message::new(flow, from, vec![0; size]).of_step(Some(step.into()));
        for _ in 0..count {
            journal.push(Entry { time: Time::ZERO, record: Record::Message(message.clone().into()) });
        }
    }

    #[test]
    fn only_what_the_steps_sent_since_the_last_command_counts() {
        let (mut journal, mut length) = (Journal::default(), RunLength::default());
        push(&mut journal, 5, Party::Net, "2", 1);
        journal.push(Entry { time: Time::ZERO, record: Record::Command(Box::new(Command::Pause)) });
        push(&mut journal, MAX_MESSAGES, Party::Net, "2", 1);
        push(&mut journal, 1, Party::Net, "+1", 1);
        push(&mut journal, 1, Party::Ue, "1", 1);
        assert_eq!(length.exceeded(&journal), None);
        push(&mut journal, 1, Party::Net, "2", 1);
        assert!(length.exceeded(&journal).unwrap().contains("more than 20,000 messages"));
        push(&mut journal, 128, Party::Net, "2", 1 << 20);
        assert_eq!(length.exceeded(&journal), None);
        push(&mut journal, 1, Party::Net, "2", 1);
        assert!(length.exceeded(&journal).unwrap().contains("more than 128 MiB"));
    }
}
