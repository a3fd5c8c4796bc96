//! Steps that have not been reached: their stand-in drafts, and carrying an edit over to the real one.

use std::sync::Arc;

use regex_lite::Regex;

use crate::core::simulated::{self, TO_COME};
use crate::ims::profile::Profile;
use crate::journal::{Plan, StepId};
use crate::outbox::Draft;
use crate::scenario::{Awaited, Changes, Scenario, StepKind};
use crate::sip::{Message, notation};

pub fn stand_in(scenario: &Scenario, profile: &Arc<Profile>, step: StepId) -> Result<Draft, String> {
    let StepKind::Send(send) = &scenario.steps[step.0].kind else { return Err("the step sends nothing".into()) };
    let earlier =
        scenario.steps[..step.0].iter().rev().filter(|it| send.reply_to.as_ref().is_none_or(|id| *id == it.id));
    let mut awaited =
        earlier.flat_map(|step| if let StepKind::Expect(expect) = &step.kind { &expect.awaited[..] } else { &[] });
    let method =
        awaited.find_map(|each| if let Awaited::Request(method) = each { Some(method.as_str()) } else { None });
    simulated::stand_in(profile, send, method.unwrap_or("REGISTER"))
}

/// A plan for the real draft. An edit that is nearer to the step's stand-in was made on that, and its changes are
/// made again.
pub fn rebased(scenario: &Scenario, profile: &Arc<Profile>, step: StepId, mut plan: Plan, draft: &Draft) -> Plan {
    let Ok(stand_in) = stand_in(scenario, profile, step) else { return plan };
    if plan.craft == stand_in.craft {
        plan.craft.clone_from(&draft.craft);
    }
    if let Some(edited) = plan.text.as_ref().and_then(|text| notation::to_bytes(text).ok()).map(Message::parse) {
        let [ahead, now] = [&stand_in, draft].map(|base| Changes::between(&base.sip, &edited, plan.pin_length));
        if ahead.count() < now.count()
            && let Ok(changed) =
                with_real_values(ahead.in_order(&stand_in.sip, &edited), &stand_in.sip, draft).apply(&draft.sip)
        {
            plan.text = Some(notation::to_text(changed.bytes()));
        }
    }
    plan
}

fn with_real_values(mut changes: Changes, stand_in: &Message, draft: &Draft) -> Changes {
    let (real, text) = (&draft.sip, |part: Option<&str>| notation::to_text(part.unwrap_or_default().as_bytes()));
    for (name, rows) in &mut changes.headers {
        rows.iter_mut().for_each(|row| *row = filled(row, &text(stand_in.header(name)), &text(real.header(name))));
    }
    changes.start_line =
        changes.start_line.map(|line| filled(&line, stand_in.start_line(), &text(Some(real.start_line()))));
    // A body has the UE's contact, or is all SDP.
    let in_body =
        if draft.context.sdp.is_empty() { &draft.context.phone.contact } else { draft.context.sdp.trim_end() };
    changes.body = changes.body.map(|body| body.replace(TO_COME, &text(Some(in_body))));
    changes
}

/// `edited`, with what `real` has in each place where `stand_in` has a value to come.
fn filled(edited: &str, stand_in: &str, real: &str) -> String {
    let digits = Regex::new("[0-9]+").expect("the pattern is valid");
    let fixed: Vec<_> = stand_in
        .split(TO_COME)
        .map(|part| digits.replace_all(&regex_lite::escape(part), "[0-9]+").into_owned())
        .collect();
    let found = Regex::new(&format!("^{}", fixed.join("(.*)"))).ok().and_then(|pattern| pattern.captures(real));
    let mut values = found.iter().flat_map(|found| found.iter().skip(1).flatten()).map(|value| value.as_str());
    let mut parts = edited.split(TO_COME);
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| text + values.next().unwrap_or(real) + part)
}
