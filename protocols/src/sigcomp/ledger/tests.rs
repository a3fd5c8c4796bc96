//! The ledger, fed by real decompressors.

use super::*;
use crate::sigcomp::{Carrier, Decompressor, Failure, Params, Reason, Run, StateItem, asm};

/// A receiver whose steps are numbered from 1.
struct Receiver {
    decompressor: Decompressor,
    ledger: Ledger,
    step: usize,
}

/// Saves `length` bytes of `fill`.
fn saving(fill: u8, length: u16) -> Vec<u8> {
    let source = format!("MEMSET (512, {length}, {fill}, 0) END-MESSAGE (0, 0, {length}, 512, 512, 6, 0)");
    asm::assemble_for_upload(&source).unwrap().message(&[]).unwrap()
}

fn id(fill: u8, length: u16) -> StateId {
    StateItem::new(512, 512, 6, vec![fill; length.into()]).id()
}

fn naming(id: StateId) -> Vec<u8> {
    [&[0xf9], &id.0[..6]].concat()
}

impl Receiver {
    fn new(decompressor: Decompressor) -> Self {
        Self { decompressor, ledger: Ledger::default(), step: 0 }
    }

    fn ours() -> Self {
        Self::new(Decompressor::new("UE", Params::default()))
    }

    fn note(&mut self, message: &[u8], events: &[StateEvent]) {
        self.step += 1;
        let label = format!("step {}", self.step);
        self.ledger.record_message(self.step, &*label, message);
        self.ledger.record(self.step, &*label, events);
    }

    fn receive_in(&mut self, message: &[u8], compartment: Option<&str>) -> Run {
        let run = self.decompressor.decompress(message, Carrier::Datagram);
        let events = self.decompressor.grant(&run, compartment);
        self.note(message, &events);
        run
    }

    fn receive(&mut self, message: &[u8]) -> Run {
        self.receive_in(message, Some("net"))
    }

    fn cause(&mut self, message: &[u8]) -> String {
        let run = self.receive(message);
        self.ledger.explain(self.step, "UE", run.failure().unwrap())
    }

    /// The peer refuses a message that its mirror ran so.
    fn nack(&mut self, run: &Run, failure: &Failure) -> String {
        let nack = Nack::new(failure, &run.replay.message);
        self.note(&nack.emit(), &[]);
        self.ledger.explain_nack(self.step, "UE", &nack, Some(&run.replay))
    }
}

#[test]
fn each_way_of_losing_a_state_has_its_own_sentence() {
    let state = id(1, 1500);
    let after_saving = |then: &dyn Fn(&mut Receiver)| {
        let mut ue = Receiver::ours();
        ue.receive(&saving(1, 1500));
        then(&mut ue);
        ue.cause(&naming(state)).replace(&state.to_string(), "X")
    };
    assert_eq!(
        after_saving(&|ue| _ = ue.receive(&saving(2, 900))),
        "state X was saved by step 1 and evicted by step 2; state memory is 2048"
    );
    let by_hand = |act: fn(&mut Decompressor, StateId) -> Vec<StateEvent>| {
        after_saving(&|ue| {
            let events = act(&mut ue.decompressor, state);
            ue.note(b"", &events);
        })
    };
    assert_eq!(by_hand(|ue, id| ue.free("net", &id.0)), "state X was saved by step 1 and freed by step 2");
    assert_eq!(
        by_hand(|ue, _| ue.close("net")),
        "state X was saved by step 1 and went when step 2 closed its compartment"
    );
}

#[test]
fn so_has_each_way_of_never_saving_it() {
    let cause = |sms, length, compartment| {
        let mut ue = Receiver::new(Decompressor::new("UE", Params { sms, ..Params::default() }));
        ue.receive_in(&saving(1, length), compartment);
        ue.cause(&naming(id(1, length))).replace(&id(1, length).to_string(), "X")
    };
    assert_eq!(
        cause(2048, 100, None),
        "state X was requested by step 1, which was granted no compartment, so it was never saved"
    );
    assert_eq!(cause(0, 100, Some("net")), "state X was requested by step 1, but UE has no state memory");
    assert_eq!(
        cause(2048, 3000, Some("net")),
        "no message seen had saved state X; step 1 asked for 3000 bytes and state memory cut them to 1984, \
         which changes the identifier"
    );
    let mut ue = Receiver::new(Decompressor::new("UE", Params { sms: 2048, ..Params::default() }));
    ue.receive_in(&saving(1, 3000), Some("net"));
    let of_another = ue.cause(&naming(id(2, 100)));
    assert!(of_another.contains("from step 1, so the sender has either miscomputed"), "{of_another}");
    let mut bare = Receiver::new(Decompressor::without_dictionaries("UE", Params::default()));
    assert_eq!(
        bare.cause(&naming(StateItem::sip_dictionary().id())),
        "state fbe507 is the SIP dictionary, which UE does not have"
    );
}

#[test]
fn a_compartment_can_be_seen_as_it_was_at_any_step() {
    // The state is END-MESSAGE over and over, so a message can run it.
    let (mut ue, first) = (Receiver::ours(), id(35, 1500));
    for message in [saving(35, 1500), naming(first), saving(2, 900), saving(35, 1500)] {
        ue.receive(&message);
    }
    let at = |step| ue.ledger.compartments_at(step).next().unwrap();
    assert_eq!(ue.ledger.compartments_at(0).count(), 0);
    assert_eq!([1, 3, 4].map(|step| at(step).used()), [1564, 964, 1564]);
    let item = |step| at(step).items().next().unwrap();
    assert_eq!([1, 2].map(|step| item(step).notes().len()), [0, 1]);
    assert_eq!(
        [2, 3].map(|step| item(step).end().map(|(mark, end)| (mark.entry, *end))),
        [None, Some((3, End::Evicted))]
    );
    assert_eq!([3, 4].map(|step| ue.ledger.saved_by(step, None, first).unwrap().entry), [1, 4]);
}

#[test]
fn a_nack_is_tied_to_its_message_and_set_against_the_mirror() {
    let mut mirror = Receiver::new(Decompressor::new("UE", Params::default()).assumed());
    let state = id(35, 100);
    let saved = mirror.receive(&saving(35, 100));
    let used = mirror.receive(&naming(state));
    let missing = Failure::new(Reason::StateNotFound, "").with_details(&state.0[..6]);
    let cause = mirror.nack(&used, &missing);
    let expected =
        format!("UE refused step 2: state {state} should have been saved by step 1, but UE never acknowledged");
    assert!(cause.starts_with(&expected), "{cause}");

    let tired = Failure { pc: 128, opcode: 21, ..Failure::new(Reason::CyclesExhausted, "").with_details(&[16]) };
    assert_eq!(
        mirror.nack(&saved, &tired),
        "UE refused step 1: at 0x0080 MEMSET, the bytecode ran out of cycles (16 cycles per bit); \
         here it decompresses, with dms 8192, sms 2048, cpb 16, version 2"
    );
    assert!(mirror.nack(&used, &missing).ends_with("was to be saved by step 1, which step 4 refused too"));
    let unseen = Nack::new(&tired, b"other");
    assert!(mirror.ledger.explain_nack(9, "UE", &unseen, None).starts_with("UE refused a message that was not seen"));
}

#[test]
fn from_its_nack_on_a_message_has_saved_and_evicted_nothing() {
    let mut mirror = Receiver::new(Decompressor::new("UE", Params::default()).assumed());
    mirror.receive(&saving(1, 1500));
    let refused = mirror.receive(&saving(2, 900));
    mirror.nack(&refused, &Failure::new(Reason::InternalError, ""));
    // There is room for this beside the first item, but not for the next.
    mirror.receive(&saving(3, 100));
    mirror.receive(&saving(4, 700));
    let at = |step| mirror.ledger.compartments_at(step).next().unwrap();
    let ends = |step| Vec::from_iter(at(step).items().take(2).map(|it| it.end().map(|(mark, end)| (mark.entry, *end))));
    assert_eq!(ends(2), [Some((2, End::Evicted)), None]);
    assert_eq!([ends(3), ends(4)], [[None, Some((3, End::Nacked))]; 2]);
    assert_eq!(ends(5), [Some((5, End::Evicted)), Some((3, End::Nacked))]);
    assert_eq!([2, 3, 4, 5].map(|step| at(step).used()), [964, 1564, 1728, 928]);
    assert_eq!([2, 3].map(|step| mirror.ledger.is_gone(step, "UE", &id(1, 1500).0)), [true, false]);
}

#[test]
fn a_state_that_many_compartments_share_is_noted_where_it_is_used_and_lost_in_all() {
    let (mut receiver, mut ledger) = (Decompressor::new("P-CSCF", Params::default()), Ledger::default());
    let item = crate::sigcomp::StateItem::new(0, 0, 6, vec![1; 10]);
    for phone in 0..100 {
        let name = phone.to_string();
        let mut changes = receiver.states_mut().create(&name, &item, 0);
        changes.push(Change::Used { id: item.id() });
        ledger.record(phone, "", &Vec::from_iter(changes.into_iter().map(|it| receiver.event(Some(&name), it))));
    }
    let missing = Change::Missing { id: crate::sigcomp::PartialId(item.id().0.to_vec()) };
    ledger.record(100, "", &[receiver.event(None, missing)]);
    let items = Vec::from_iter(ledger.compartments_at(100).flat_map(|compartment| compartment.items()));
    assert_eq!(items.len(), 100);
    assert!(items.iter().all(|item| item.notes().len() == 1 && matches!(item.end(), Some((_, End::Missing)))));
}
