//! The way of a message through the simulated network, as the procedures' diagrams draw it.

use crate::journal::Hop;
use crate::sip::Message;

const FAR_CALL: [&str; 6] = ["P-CSCF", "S-CSCF", "I-CSCFa2", "S-CSCFa2", "P-CSCFa2", "UEa2"];

/// From the P-CSCF outwards. An I-CSCF does not stay on a dialog's route.
fn path(message: &Message) -> &'static [&'static str] {
    match message.cseq().map_or("", |cseq| cseq.method) {
        _ if message.status() == Some(100) => &[],
        "REGISTER" => &["P-CSCF", "I-CSCF", "S-CSCF"],
        "INVITE" | "CANCEL" => &FAR_CALL,
        "ACK" | "BYE" | "PRACK" | "UPDATE" | "INFO" => &["P-CSCF", "S-CSCF", "S-CSCFa2", "P-CSCFa2", "UEa2"],
        _ => &["P-CSCF", "S-CSCF"],
    }
}

fn hop(from: &str, to: &str, label: &str) -> Hop {
    Hop { from: from.into(), to: to.into(), label: label.into() }
}

/// After a message of the UE's. An INVITE goes only one hop before it gets its 100.
pub fn onward(message: &Message) -> Vec<Hop> {
    let hops = path(message).windows(2).map(|pair| hop(pair[0], pair[1], &message.label()));
    hops.take(if message.is("INVITE") { 1 } else { usize::MAX }).collect()
}

/// After our 100 comes the rest of an INVITE's way, on which each proxy answers 100.
pub fn after(message: &Message) -> Vec<Hop> {
    if message.status() != Some(100) || message.cseq().is_none_or(|cseq| cseq.method != "INVITE") {
        return Vec::new();
    }
    FAR_CALL.windows(3).flat_map(|at| [hop(at[1], at[2], "INVITE"), hop(at[1], at[0], "100 Trying")]).collect()
}

/// Before a message of ours.
pub fn towards_us(message: &Message) -> Vec<Hop> {
    path(message).windows(2).rev().map(|pair| hop(pair[1], pair[0], &message.label())).collect()
}
