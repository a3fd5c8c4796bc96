//! The sliding window against replays (RFC 4303, 3.4.3).

/// Why a sequence number is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Replay {
    #[error("sequence numbers start at 1, not 0")]
    Zero,
    #[error("sequence number {0} was received before")]
    Duplicate(u32),
    #[error("sequence number {sequence} is too far behind {highest}")]
    Stale { sequence: u32, highest: u32 },
}

/// The last 64 sequence numbers of one inbound SA.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplayWindow {
    highest: u32,
    /// Bit N is set if `highest - N` was received.
    seen: u64,
}

impl ReplayWindow {
    /// Takes the number of a packet whose ICV was right. A forged packet must not move the window.
    pub fn accept(&mut self, sequence: u32) -> Result<(), Replay> {
        if sequence == 0 {
            return Err(Replay::Zero);
        }
        if sequence > self.highest {
            self.seen = self.seen.checked_shl(sequence - self.highest).unwrap_or(0);
            self.highest = sequence;
        }
        let bit = 1u64.checked_shl(self.highest - sequence).ok_or(Replay::Stale { sequence, highest: self.highest })?;
        if self.seen & bit != 0 {
            return Err(Replay::Duplicate(sequence));
        }
        self.seen |= bit;
        Ok(())
    }
}
