//! Registrations and subscriptions that differ from those of the built-in phone.

use super::bench::{Bench, changed, edit};
use crate::journal::UeAction;
use crate::journal::Verdict::{Fail, Pass};
use crate::sip::Message;
use crate::ue::defects::edits::*;
use crate::ue::defects::{self, Effect, On::*, Quirk};

/// The second phone stands for the first one's emergency registration. They would share a SigComp compartment.
#[test]
fn an_emergency_registration_leaves_the_ordinary_one_as_it_is() {
    let steps = "step = [{ include = '34229-c.2' }, { wait = 40 }, { ue = 'call' },
        { expect = 'INVITE', check = ['generic_INVITE'] }, { send = 200 }, { expect = 'ACK', check = ['generic_ACK'] },
        { send = 'BYE' }, { expect = 200, check = ['generic_200-BYE'] }, { ue = 'deregister' },
        { id = 'end', expect = 'REGISTER', check = ['C.30/1'] }, { send = 200 }]";
    for set in ["ipsec=esp", "ipsec=ports", "auth=digest"] {
        let bench = Bench::new(steps, &format!("{set} ue.compress=false ue.unsubscribe=[]")).phone("", None);
        bench.phone("emergency=true", None).shows("/11:200 REGISTER 401 REGISTER 200").passes().shows("end:REGISTER");
    }
}

#[test]
fn an_emergency_registration_is_not_the_renewal_that_a_step_awaits() {
    let unprompted = changed("reregister", "ue = \"reregister\"", "wait = 0");
    let bench = Bench::new(&unprompted, "ue.compress=false").phone("", None).phone("emergency=true", None);
    bench.act(0, UeAction::Reregister).passes().shows("REGISTER 200 1:REGISTER");
}

#[test]
fn a_bad_mac_that_is_rightly_reported_has_one_finding() {
    for (scenario, finding) in [("34229-c.2", "6 credentials"), ("ue-rg-b-1-aka", "3 credentials")] {
        let other_key = format!("k={}", "11".repeat(16));
        Bench::new(scenario, "").phone(&other_key, None).ends(Fail, &[finding]).shows("REGISTER 403");
    }
}

#[test]
fn after_a_wrong_rspauth_the_phone_may_register_anew_but_not_go_on_later() {
    let bench = |set, defect| Bench::new("ue-rg-b-1-dip-wrong-rspauth", "").phone(set, defect).after(40);
    bench("ue.subscribe=[]", defects::find("ignores-rspauth").ok())
        .act(0, UeAction::Call)
        .ends(Fail, &["5 TS24229-5.1-260"]);
    bench("", None).act(0, UeAction::Register).passes().shows("4:200 REGISTER 401 REGISTER 200 SUBSCRIBE 200");
}

#[test]
fn neither_a_fetch_nor_a_refresh_is_an_unsubscription() {
    let ends = |change| Bench::new("34229-c.30", "").phone("", edit(Unsubscribe, change));
    fn fetch(m: &Message) -> Message {
        other_call_id(m).without_param("To", "tag")
    }
    ends(|m| fetch(m).with_header("Event", "presence")).passes().shows("/11:200 SUBSCRIBE 489");
    ends(fetch).passes().shows("/11:200 SUBSCRIBE 200");
    ends(|m| m.without_header("Expires")).passes().shows("/11:200 SUBSCRIBE 200");
    ends(|m| m.without_param("To", "tag")).ends(Fail, &["0A C.30-0A-to-tag"]);
}

#[test]
fn the_credentials_of_a_deregistration_are_not_checked() {
    let changes: [fn(&Message) -> Message; 2] =
        [|m| m.without_header("Authorization"), |m| credential(m, "response", "0")];
    for change in changes {
        Bench::new("34229-c.30", "auth=digest").phone("", edit(Deregister, change)).passes().shows("1:REGISTER 2:200");
    }
}

#[test]
fn a_line_end_after_the_message_is_no_body() {
    fn padded(m: &Message) -> Message {
        Message::parse([m.bytes(), b"\r\n"].concat())
    }
    for (scenario, on) in [("34229-c.2", Register), ("ue-rg-b-1-dip", Response), ("call-mo", Invite)] {
        Bench::new(scenario, "").phone("", edit(on, padded)).passes();
    }
    let short = |m: &Message| m.with_header("Content-Length", (m.body().len() - 2).to_string());
    let bench = Bench::new("call-mo", "").phone("", edit(Invite, short));
    bench.ends(Pass, &["1 RFC3261-20.14-1"]);
}

#[test]
fn a_phone_must_ask_for_the_expiry_that_a_423_names() {
    let steps = "step = [{ expect = 'REGISTER', check = ['A.1.1/initial'] },
        { send = 423, headers = { Min-Expires = '800000' } },
        { id = 'again', expect = 'REGISTER', check = ['A.1.1/initial'] }, { send = 'A.1.2' },
        { expect = 'REGISTER', check = ['A.1.1/subsequent'] }, { send = 'A.1.3' }]";
    let ignores =
        defects::Defect { effect: Effect::Quirk(Quirk::IgnoresMinExpires), ..*defects::all().next().unwrap() };
    Bench::new(steps, "auth=aka").phone("", None).passes();
    Bench::new(steps, "auth=aka").phone("", Some(Box::leak(ignores.into()))).ends(Fail, &["again A.1.1-expires"]);
}
