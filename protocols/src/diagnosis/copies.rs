//! Telling a packet that was captured at several points from one that was sent again.

use std::time::Duration;

use crate::base::time::Time;
use crate::capture::Recent;
use crate::journal::{EntryId, Message};

/// No timer of SIP or TCP sends again so soon: T1 is 500 ms (RFC 3261, 17.1.1.1), and a SYN waits 1 s (RFC 6298, 2.1).
pub const SAME_PACKET: Duration = Duration::from_millis(200);

/// The latest transmission of each message: its time, and its ESP sequence number.
#[derive(Default)]
pub struct Copies(Recent<EntryId, (Time, Option<u32>), { 7 << 10 }>);

impl Copies {
    pub fn is_copy(&mut self, id: EntryId, time: Time, message: &Message) -> bool {
        let sequence = message.esp.map(|esp| esp.sequence);
        let (sent, sent_as) = self.0.entry(message.repeat_of.unwrap_or(id), || (time, sequence));
        let is_same = match sequence.zip(*sent_as) {
            // ESP numbers every packet that is sent.
            Some((this, latest)) => this <= latest,
            None => (time - *sent).max(*sent - time) < SAME_PACKET,
        };
        if !is_same {
            (*sent, *sent_as) = (time, sequence);
        }
        // A log has each message once for each time that it was sent.
        is_same && message.repeat_of.is_some() && message.frame.is_some()
    }
}
