//! `sigladder debug`, the workbench and the compartments, in a terminal.

use std::fs;

use crate::common::{run, shared};
use crate::pty::{DOWN, ENTER, ESC, Pty};

/// RFC 4896, 11, with the input "hi".
const HI: &str = "f800a11c01860922860116f9236869";

/// Saves nine bytes that output their own first two, then a message that runs them.
const SAVE: &str = "at (128) END-MESSAGE (0, 0, 11, code, code, 6, 0) :code OUTPUT (code, 2) byte (35)";

#[test]
fn hex_is_stepped_both_ways_and_a_byte_leads_to_its_input() {
    let mut pty = Pty::start(&["debug", HI]);
    pty.wait_for("15→2 B in 13 cycles").wait_for("INPUT-BYTES reads input bits 0–7");
    pty.press("oo").wait_for("OUTPUT outputs \"i\"").press("O").wait_for("OUTPUT outputs \"h\"");
    pty.press("e").wait_for("The message has ended").wait_for("instruction 8 of 8").press("u");
    pty.press(ENTER).press(ENTER).wait_for("brings it in, from input bits 8–15").wait_for("instruction 3 of 8");
    pty.press(":to-start").press(ENTER).wait_for("instruction 0 of 8").press("?").wait_for("Run one instruction");
    assert_eq!(pty.press("q").ended(), 0);
}

#[test]
fn assembly_keeps_its_labels_and_a_later_message_finds_its_state() {
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("save.asm"), SAVE).unwrap();
    let mut pty = Pty::start_in(home.path(), &["debug", "save.asm"], &[], (160, 48));
    pty.wait_for("code = 0x008a").press("e").wait_for("saves: state ");
    assert_eq!(pty.press("q").ended(), 0);

    let value = [0x22, 0xa0, 0x8a, 2, 35, 0, 0, 0, 0, 0, 0];
    let id = <sha1::Sha1 as sha1::Digest>::digest([&[0, 11, 0, 0x8a, 0, 0x8a, 0, 6], &value[..]].concat());
    let naming = format!("f9{}", hex::encode(&id[..6]));
    let mut pty = Pty::start_in(home.path(), &["debug", "save.asm", &naming], &[], (160, 48));
    pty.wait_for("message 2 of 2").press("u").wait_for("from offset 0 of state").wait_for("saved by message 1");
    let mut pty = Pty::start_in(home.path(), &["debug", "save.asm", &naming, "--sms", "0"], &[], (160, 48));
    pty.wait_for("STATE_NOT_FOUND").wait_for("was requested by message 1, but this endpoint has no state memory");
}

#[test]
fn bytes_typed_in_the_workbench_fail_at_the_phone_as_predicted() {
    let mut pty = Pty::sized(&["ue-sc-b-1-aka"], (160, 48));
    pty.wait_for("your turn").press("f").wait_for("decompresses it to the SIP that was meant");
    // To the bytes, cut them all, and upload one byte that is no instruction.
    pty.press("\t\t\x0b").press("f8001124").wait_for("A conforming UE fails at 0x0080: INVALID_OPCODE");
    pty.press("\x13").wait_for("Ladder").press(" ").wait_for("NACK INVALID_OPCODE");
}

#[test]
fn a_state_that_the_operator_frees_is_missed_by_the_phones_next_message() {
    let mut pty = Pty::sized(&["ue-sc-b-1-aka"], (160, 48));
    pty.wait_for("step 2 of").press(" ").wait_for("step 4 of").press("4").wait_for("saved by step 3");
    pty.press(ENTER).press("x").wait_for("freed by the operator").press(ESC).wait_for("Ladder");
    pty.press(" ").wait_for("NACK STATE_NOT_FOUND").wait_for("step 6 of");
}

#[test]
fn what_cannot_be_debugged_is_refused_with_the_cause() {
    for (args, says) in [
        (&[HI][..], "this command needs a terminal"),
        (&["f8zz"], "there is no such file, and as hex, `z` in `f8zz` is not a hex digit"),
        (&["absent.hex"], "cannot read absent.hex"),
        (&[HI, "--message", "2"], "there is no message 2: it has 1 SigComp message"),
        (&[HI, "--frame", "2"], "only a capture has frames"),
        (&[HI, "--stream"], "there is no whole SigComp message"),
    ] {
        let ended = run(&[&["debug"], args].concat());
        assert!(ended.code == 2 && ended.stderr.contains(says), "{args:?}: {ended:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn another_stacks_bytecode_is_stepped_from_a_capture() {
    let capture = shared("captures/sigcomp-imsdroid-call.pcapng");
    let mut pty = Pty::sized(&["debug", capture.to_str().unwrap()], (160, 48));
    pty.wait_for("refused frame 24: state dcb31e was saved by frame 12 and evicted by frame 14");
    pty.press("u").wait_for("Byte 0 is \"S\", from input bits 3–10");
    pty.press(DOWN).wait_for("of state dcb31e, saved by frame 12");
}
