//! The fuzzer against decompressors of its own, with no session round them.

mod planted;
mod rig;

use self::planted::PLANTED;
use self::rig::Rig;
use super::{Ending, Phase};
use crate::sigcomp::udvm::Opcode;
use crate::sigcomp::{Carrier, Nack, Params, Reason};

fn names(rig: &Rig) -> Vec<String> {
    rig.run().1.into_iter().map(|found| found.name).collect()
}

#[test]
fn a_conforming_decompressor_gives_no_finding_though_datagrams_are_lost() {
    let (progress, found) = Rig { cases: 250, loses: Some(25), ..Rig::default() }.run();
    assert_eq!((progress.phase, found.len()), (Phase::Ended(Ending::Complete), 0));
    assert!(progress.totals.unconfirmed > 0 && progress.totals.coverage.instructions == Opcode::ALL.len());
}

#[test]
fn nor_does_one_on_a_stream_that_announces_nothing_and_sends_no_nack() {
    let params = Params { dms: 65536, cpb: 64, version: 1, ..Params::default() };
    let rig = Rig { cases: 170, params, carrier: Carrier::Stream, announces: false, ..Rig::default() };
    assert_eq!(names(&rig), [""; 0]);
}

#[test]
fn a_wrong_nack_is_reported_once() {
    let nack = |nack: Nack| Some(Nack { pc: nack.pc + 1, ..nack });
    let names = names(&Rig { cases: 150, nack, ..Rig::default() });
    assert!(matches!(&names[..], [only] if only.starts_with("nack-")), "{names:?}");
}

#[test]
fn a_phone_that_stays_dead_is_a_finding_with_its_last_messages() {
    let dies_of = |run: &crate::sigcomp::Run| run.failure().is_some_and(|it| it.reason == Reason::DivByZero);
    let (progress, found) = Rig { dies_of, can_restart: false, ..Rig::default() }.run();
    assert_eq!(progress.phase, Phase::Ended(Ending::PhoneGone));
    assert!(matches!(&found[..], [only] if only.name == "stops-at-div-by-zero" && only.evidence.len() > 1));
}

#[test]
fn a_mistake_for_a_narrow_class_of_operands_is_named_by_its_instruction_and_operands() {
    for (title, mistake) in PLANTED {
        let (_, found) = Rig { mistake: Some(mistake), is_hasty: true, ..Rig::default() }.run();
        assert!(found[0].title.starts_with(title), "{title}: {}", found[0].detail);
    }
}
