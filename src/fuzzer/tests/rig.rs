//! A decompressor with the least of SIP in front of it, and a run of the fuzzer against that.

use std::time::Duration;

use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::fuzzer::{Action, Disagreement, Ending, Fuzzer, Heard, Phase, Progress, Settings, Target};
use crate::sigcomp::{Announced, Carrier, Decompressor, Nack, Params, Run};
use crate::sip::{Builder, Message};
use crate::ue::defects::Mistake;

const OPTIONS: &str = "OPTIONS sip:ue@192.0.2.2:5060;comp=sigcomp SIP/2.0\r\n\
    Via: SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK0123456789ab;comp=sigcomp;sigcomp-id=\"urn:uuid:0\"\r\n\
    Max-Forwards: 70\r\nFrom: <sip:net@example.org>;tag=1\r\nTo: <sip:ue@example.org>\r\n\
    Call-ID: 0123456789abcdef\r\nCSeq: 1 OPTIONS\r\nAccept: application/sdp\r\nContent-Length: 0\r\n\r\n";
const COMPARTMENT: &str = "P-CSCF";

#[derive(Clone)]
pub struct Rig {
    pub params: Params,
    pub carrier: Carrier,
    pub announces: bool,
    pub mistake: Option<Mistake>,
    /// What it makes of its own NACK.
    pub nack: fn(Nack) -> Option<Nack>,
    /// After such a run it answers nothing until it is restarted.
    pub dies_of: fn(&Run) -> bool,
    pub can_restart: bool,
    /// One datagram in so many is lost, in each direction.
    pub loses: Option<u64>,
    pub seed: u64,
    pub cases: u64,
    /// The run ends at its first finding.
    pub is_hasty: bool,
}

impl Default for Rig {
    fn default() -> Self {
        Self {
            params: Params { sms: 4096, ..Params::default() },
            carrier: Carrier::Datagram,
            announces: true,
            mistake: None,
            nack: Some,
            dies_of: |_| false,
            can_restart: true,
            loses: None,
            seed: 1,
            cases: 3000,
            is_hasty: false,
        }
    }
}

impl Rig {
    pub fn target(&self) -> Target {
        let announced =
            if self.announces { Announced::decode(self.params.encode(), Vec::new()) } else { Announced::default() };
        Target::new(&Message::parse(OPTIONS.as_bytes()), &announced, Params::default(), self.carrier).unwrap()
    }

    pub fn run(&self) -> (Progress, Vec<Disagreement>) {
        let timeout = Duration::from_secs(60);
        let settings = Settings { cases: self.cases, pace: Duration::ZERO, timeout, restarts_phone: true };
        let (mut fuzzer, mut now) = (Fuzzer::new(Time::ZERO, settings, Rng::new(self.seed, 0)), Time::ZERO);
        let mut phone = Some(Decompressor::new("UE", self.params));
        let mut chance = Rng::new(self.seed, 1);
        let mut arrives = || self.loses.is_none_or(|one_in| chance.below(one_in) != 0);
        fuzzer.aim(Some(self.target()), true);
        while !matches!(fuzzer.progress().phase, Phase::Ended(_)) {
            match fuzzer.poll(now) {
                Some(Action::Send(message)) => {
                    now = now + Duration::from_millis(1);
                    if let Some(heard) =
                        arrives().then(|| self.react(&mut phone, &message)).flatten().filter(|_| arrives())
                    {
                        fuzzer.hear(now, heard);
                    }
                }
                Some(Action::Restart) if self.can_restart => {
                    phone = Some(Decompressor::new("UE", self.params));
                    fuzzer.aim(Some(self.target()), true);
                }
                Some(Action::Restart | Action::Reconnect) => {}
                None => now = fuzzer.wake_at().unwrap_or(now),
            }
            if self.is_hasty && !fuzzer.found().is_empty() {
                fuzzer.end(Ending::Stopped);
            }
        }
        (fuzzer.progress(), fuzzer.found().to_vec())
    }

    fn react(&self, phone: &mut Option<Decompressor>, message: &[u8]) -> Option<Heard> {
        let decompressor = phone.as_mut()?;
        let run = match self.mistake {
            Some(mistake) => mistake.run(message, self.carrier, decompressor, COMPARTMENT),
            None => decompressor.decompress(message, self.carrier),
        };
        if (self.dies_of)(&run) {
            *phone = None;
            return None;
        }
        let request = match &run.result {
            Ok(done) => Message::parse(&done.output[..]),
            Err(_) if self.params.version < 2 => return None,
            Err(failure) => {
                return Some(Heard { nack: Some((self.nack)(Nack::new(failure, message))?), ..Heard::default() });
            }
        };
        request.cseq().filter(|_| request.is("OPTIONS"))?;
        let run = self.mistake.map_or_else(|| run.clone(), |mistake| mistake.save(&run, decompressor, COMPARTMENT));
        decompressor.grant(&run, Some(COMPARTMENT));
        Some(Heard { sip: Some(Builder::response(&request, 200, "ue").build()), ..Heard::default() })
    }
}
