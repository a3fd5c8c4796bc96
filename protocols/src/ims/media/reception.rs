//! What a receiver counts of one RTP source: loss and jitter (RFC 3550, 6.4.1 and annex A).

use rtcp_types::{ReportBlock, ReportBlockBuilder};

use crate::base::time::Time;

/// A step in the sequence number beyond these is a restart of the source, and no loss (A.1).
const MAX_DROPOUT: i16 = 3000;
const MAX_MISORDER: i16 = 100;

pub struct Reception {
    pub ssrc: u32,
    /// The highest sequence number, extended.
    highest: u32,
    expected: u64,
    received: u64,
    /// Those two at the last RTCP report.
    reported: (u64, u64),
    /// The arrival time less the timestamp of the last packet. Like the jitter, in units of the RTP clock.
    transit: Option<u32>,
    jitter: f64,
    /// The middle of the NTP time in its last sender report, and when that came.
    sender_report: Option<(u32, Time)>,
}

impl Reception {
    pub fn new(ssrc: u32, sequence: u16) -> Self {
        let highest = sequence.into();
        Self {
            ssrc,
            highest,
            expected: 1,
            received: 0,
            reported: (0, 0),
            transit: None,
            jitter: 0.0,
            sender_report: None,
        }
    }

    /// Gives by how many packets the loss has grown. A late packet makes it shrink.
    pub fn count(&mut self, sequence: u16) -> i64 {
        let before = if self.received == 0 { 0 } else { self.lost() };
        match sequence.wrapping_sub(self.highest as u16) as i16 {
            step @ 1..MAX_DROPOUT => {
                self.highest = self.highest.wrapping_add(step as u32);
                self.expected += step as u64;
            }
            step if (-MAX_MISORDER..=0).contains(&step) => {}
            _ => (self.highest, self.expected) = (sequence.into(), self.expected + 1),
        }
        self.received += 1;
        self.lost() - before
    }

    fn lost(&self) -> i64 {
        self.expected as i64 - self.received as i64
    }

    /// Takes a packet's timing into the jitter (A.8), and gives that in milliseconds.
    pub fn time(&mut self, now: Time, timestamp: u32, clock: u32) -> u32 {
        let transit = ((now.seconds() * f64::from(clock)) as u64 as u32).wrapping_sub(timestamp);
        let change = self.transit.replace(transit).map_or(0, |last| (transit.wrapping_sub(last) as i32).unsigned_abs());
        // A leap of seconds is a new timestamp base, as after a hold.
        if change < clock {
            self.jitter += (f64::from(change) - self.jitter) / 16.0;
        }
        (self.jitter * 1000.0 / f64::from(clock.max(1))).round() as u32
    }

    pub fn note_sender_report(&mut self, now: Time, ntp: u64) {
        self.sender_report = Some(((ntp >> 16) as u32, now));
    }

    /// The report on the time since the last (A.3).
    pub fn block(&mut self, now: Time) -> ReportBlockBuilder {
        let (expected, received) = std::mem::replace(&mut self.reported, (self.expected, self.received));
        let (expected, received) = (self.expected - expected, self.received - received);
        let (last, since) = self.sender_report.unwrap_or((0, now));
        ReportBlock::builder(self.ssrc)
            .fraction_lost((expected.saturating_sub(received) * 256 / expected.max(1)).min(255) as u8)
            .cumulative_lost(self.lost().clamp(0, 0x7f_ffff) as u32)
            .extended_sequence_number(self.highest)
            .interarrival_jitter(self.jitter as u32)
            .last_sender_report_timestamp(last)
            .delay_since_last_sender_report_timestamp(((now - since).as_secs_f64() * 65536.0) as u32)
    }
}
