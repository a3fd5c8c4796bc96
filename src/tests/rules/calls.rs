//! Calls that differ from those of the built-in phone.

use super::bench::{Bench, changed, edit};
use crate::journal::Verdict::{Fail, Inconclusive};
use crate::sip::Message;
use crate::ue::defects::On::{self, *};
use crate::ue::defects::edits::*;

fn call(scenario: &str, on: On, change: fn(&Message) -> Message) -> Bench {
    Bench::new(scenario, "").phone("", edit(on, change))
}

/// Its INVITE has neither reliable responses nor preconditions.
fn plain(name: &str) -> String {
    changed(name, "send = \"INVITE\"", "send = \"INVITE\"\nheaders.Supported = false")
}

fn as_trying(response: &Message) -> Message {
    response.with_start_line("SIP/2.0 100 Trying")
}

#[test]
fn a_phone_need_not_ring() {
    call("call-mt", Answer("INVITE", 180), as_trying).passes().shows("6:200 8:200 9:ACK");
    call(&plain("call-mt"), Answer("INVITE", 180), as_trying).passes().shows("100 8:200 9:ACK");
    call(&plain("call-mt-cancel"), Answer("INVITE", 180), as_trying).passes().shows("100 5:CANCEL");
}

#[test]
fn a_reliable_response_that_no_step_takes_is_acknowledged() {
    let steps = "include = 'register'\nstep = [{ id = 'a', send = 'INVITE' }, { expect = 180, reply_to = 'a' }]";
    Bench::new(steps, "").phone("", None).passes().shows("183 PRACK 200 UPDATE 200");
}

#[test]
fn the_200_to_invite_has_the_answer_unless_a_reliable_response_had_it() {
    call(&plain("call-mt"), Answer("INVITE", 200), without_body).ends(Fail, &["8 call-answer"]);
}

#[test]
fn a_request_outside_the_dialog_gets_481() {
    call("call-mo", Bye, other_call_id).ends(Fail, &["11 RFC3261-12.2-6"]).shows("11:BYE 481");
    call("call-mo", Update, other_call_id).ends(Fail, &["6 RFC3261-12.2-6"]).shows("6:UPDATE 481");
    call("call-mo", Prack, |m| m.without_param("To", "tag")).ends(Fail, &["4 RFC3261-12.2-2"]).shows("4:PRACK 481");
    let unchecked = changed("call-mo", "expect = \"BYE\"\ncheck = [\"call-request\"]", "expect = \"BYE\"");
    call(&unchecked, Bye, other_tags).ends(Inconclusive, &[]).shows("11:BYE 481");
    let unscripted = "include = 'register'\nstep = [{ ue = 'call' }, { wait = 1 }, { ue = 'hangup' }, { wait = 1 }]";
    call(unscripted, Bye, other_tags).passes().shows("ACK BYE 481");
}

#[test]
fn an_offer_that_cannot_be_answered_gets_488_and_no_pass() {
    let ilbc = |m: &Message| swap_in_body(m, "AMR", "iLBC");
    call("call-mo", Invite, ilbc).ends(Inconclusive, &[]).shows("2:100 488");
    call("call-mo", Update, ilbc).ends(Inconclusive, &[]).shows("6:UPDATE 488");
    call("ue-sc-b-1-aka", Invite, |m| swap_in_body(m, "PCMU", "iLBC")).ends(Inconclusive, &[]).shows("11:180 488");
}

#[test]
fn preconditions_decide_by_meaning_whether_an_update_is_owed() {
    let ready = |m: &Message| swap_in_body(m, "curr:qos local none", "curr:QOS LOCAL SENDRECV");
    call("call-mo", Invite, ready).passes().shows("5:200 8:180");
    let end_to_end = |m: &Message| without_lines(&swap_in_body(m, " local ", " e2e "), &["a=curr:qos remote"]);
    call("call-mo", Update, end_to_end).passes().shows("6:UPDATE 7:200 8:180");
}
