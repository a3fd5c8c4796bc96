//! A short session with state, an eviction and a NACK, for the tests of the SigComp panes.

use std::net::SocketAddr;

use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::journal::{Entry, EntryId, Journal, Message, Party, Record, SigComp};
use crate::sigcomp::{Carrier, Change, Decompressor, Failure, Nack, Params, Reason, Run, StateEvent, StateItem, asm};

/// Tokens are a literal (0 and 7 bits) or a copy (1, 12 bits of address and 5 of length). The dictionary's
/// start is at 2048. It saves its code and the text, and asks for feedback.
const PROGRAM: &str = "
    at (32) :symbol pad (2) :length pad (2)
    at (128)
    STATE-ACCESS (dictionary, 6, 0, 1024, 2048, 0)
    :token INPUT-BITS (1, symbol, end) COMPARE ($symbol, 0, end, literal, copy)
    :literal INPUT-BITS (7, symbol, end) MULTILOAD (length, 1, 1) LOAD (36, (symbol + 1)) JUMP (emit)
    :copy INPUT-BITS (12, 36, end) INPUT-BITS (5, length, end)
    :emit OUTPUT ($36, $length) COPY-LITERAL ($36, $length, $pointer) JUMP (token)
    :end END-MESSAGE (feedback, parameters, 900, 128, 128, 6, 0)
    :feedback byte (4, 0x2a) :parameters byte (0x19, 2)
    :dictionary byte (0xfb, 0xe5, 0x07, 0xdf, 0xe5, 0xe6)
    align (2) :pointer word (512)";

pub const TEXTS: [&str; 3] = [
    "SIP/2.0 401 Unauthorized\r\nCall-ID: 7c1f@under.test.com\r\nCSeq: 1 REGISTER\r\nContent-Length: 0\r\n\r\n",
    "SIP/2.0 200 OK\r\nCall-ID: 7c1f@under.test.com\r\nCSeq: 2 REGISTER\r\nContent-Length: 0\r\n\r\n",
    "SIP/2.0 200 OK\r\nCall-ID: 90ab@under.test.com\r\nCSeq: 3 SUBSCRIBE\r\nContent-Length: 0\r\n\r\n",
];

/// The input for [`PROGRAM`]. It is not our compressor's, so that pictures stay the same when that gets better.
fn encode(text: &[u8], earlier: &[u8]) -> Vec<u8> {
    let sources = [(512, earlier), (2048, &StateItem::sip_dictionary().value()[..1024])];
    let (mut bits, mut rest) = (String::new(), text);
    while let [first, ..] = rest {
        let find = |length: usize| {
            let mut found =
                sources.iter().filter_map(|(base, it)| Some(base + memchr::memmem::find(it, &rest[..length])?));
            Some((found.next()?, length))
        };
        let (token, length) = match (4..=rest.len().min(31)).rev().find_map(find) {
            Some((address, length)) => (format!("1{address:012b}{length:05b}"), length),
            None => (format!("0{first:07b}"), 1),
        };
        (bits, rest) = (bits + &token, &rest[length..]);
    }
    let byte = |bits: &[u8]| (0..8).fold(0, |byte, at| byte << 1 | u8::from(bits.get(at) != Some(&b'0')));
    bits.as_bytes().chunks(8).map(byte).collect()
}

pub fn message(from: Party, run: &Run) -> Message {
    let [src, dst] = [1, 2].map(|host| SocketAddr::from(([192, 0, 2, host], 5060)));
    let failure = run.failure().map(|failure| failure.reason);
    let sigcomp =
        SigComp { replay: run.replay.clone(), cycles: run.cycles, failure, nack: None, refuses: None, cause: None };
    let plain = Message::new(Flow { transport: Transport::Udp, src, dst }, from, &*run.replay.message);
    Message { sigcomp: Some(Box::new(sigcomp)), ..plain }
}

#[derive(Default)]
pub struct Sample {
    pub journal: Journal,
    /// The entry of each step, from step 1.
    pub steps: Vec<EntryId>,
}

impl Sample {
    /// Step 1 reaches us, 2 to 4 reach the UE, and 5 is the UE's NACK of step 3. Step 6 names an evicted state.
    pub fn new() -> Self {
        let mut sample = Self::default();
        let mut ours = Decompressor::new("P-CSCF", Params::default());
        let mut mirror = Decompressor::new("UE", Params::default()).assumed();
        let upload = asm::assemble(PROGRAM).unwrap().message(&encode(TEXTS[0].as_bytes(), b"")).unwrap();
        sample.deliver(&mut ours, &upload);
        let first = sample.deliver(&mut mirror, &upload);
        let id = first.result.unwrap().created().next().unwrap().0.id();
        let on_first = |text: &str| [&[0xfd, 0x2a], &id.0[..6], &encode(text.as_bytes(), TEXTS[0].as_bytes())].concat();
        let second = sample.deliver(&mut mirror, &on_first(TEXTS[1]));
        let kept = second.result.as_ref().unwrap().created().next().unwrap().0.id();
        sample.deliver(&mut mirror, &on_first(TEXTS[2]));

        let failure = Failure { pc: 0xa7, opcode: 34, ..Failure::new(Reason::Segfault, "") };
        let nack = Nack::new(&failure, &second.replay.message);
        let mut refusal = message(Party::Ue, &ours.decompress(&nack.emit(), Carrier::Datagram));
        let cause = sample.journal.ledger().explain_nack(sample.journal.next_id(), "UE", &nack, Some(&second.replay));
        let run = refusal.sigcomp.as_mut().unwrap();
        (run.failure, run.nack, run.refuses, run.cause) = (None, Some(nack), Some(sample.steps[2]), Some(cause));
        sample.push(refusal, vec![mirror.event(None, Change::Acknowledged { id: kept })]);
        sample.deliver(&mut mirror, &on_first(TEXTS[2]));
        sample
    }

    fn deliver(&mut self, receiver: &mut Decompressor, bytes: &[u8]) -> Run {
        let run = receiver.decompress(bytes, Carrier::Datagram);
        let mut sent = message(if receiver.holder() == "UE" { Party::Net } else { Party::Ue }, &run);
        let explain = |failure| self.journal.ledger().explain(self.journal.next_id(), receiver.holder(), failure);
        sent.sigcomp.as_mut().unwrap().cause = run.failure().map(explain);
        self.push(sent, receiver.grant(&run, Some("urn:uuid:00ffde92-0916-1952-2008fa82a473")));
        run
    }

    fn push(&mut self, message: Message, events: Vec<StateEvent>) {
        let message = message.of_step(Some((self.steps.len() + 1).to_string()));
        let entry = self.journal.push(Entry { time: Time::ZERO, record: Record::Message(message.into()) });
        self.journal.push(Entry { time: Time::ZERO, record: Record::States { entry, events } });
        self.steps.push(entry);
    }

    pub fn step(&self, number: usize) -> Option<EntryId> {
        Some(self.steps[number - 1])
    }
}
