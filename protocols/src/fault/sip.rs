//! Faults in the SIP text, made before it is compressed.

use super::{Fault, Injector, Parameter, Spec};
use crate::sip::Message;

pub const FAULTS: &[Fault] = &[
    Fault {
        name: "wrong-content-length",
        description: "Give a Content-Length that is not the body's",
        clause: "RFC 3261, 18.3",
        parameters: &[Parameter::number("by", "bytes to add to the true length", 10, [-65535, 65535])],
        effect: Injector::Sip(|spec, message| {
            let length = message.after_headers().len() as i64 + spec.number::<i64>("by");
            message.with_header("Content-Length", length.to_string())
        }),
    },
    Fault {
        name: "missing-header",
        description: "Leave out a header",
        clause: "RFC 3261, 8.1.1",
        parameters: &[Parameter::header("the header to leave out", "Call-ID")],
        effect: Injector::Sip(|spec, message| message.without_header(&spec.value("header"))),
    },
    Fault {
        name: "doubled-header",
        description: "Send a header twice",
        clause: "RFC 3261, 7.3.1",
        parameters: &[Parameter::header("the header to repeat", "CSeq")],
        effect: Injector::Sip(|spec, message| {
            let name = spec.value("header");
            message.header(&name).map_or_else(|| message.clone(), |value| message.adding(&name, value))
        }),
    },
    Fault {
        name: "wrong-branch",
        description: "Change the top Via's branch, so that a response fits no transaction",
        clause: "RFC 3261, 17.1.3",
        parameters: &[],
        effect: Injector::Sip(wrong_branch),
    },
];

fn wrong_branch(_: &Spec, message: &Message) -> Message {
    message.with_param("Via", "branch", &format!("{}-wrong", message.branch().unwrap_or("z9hG4bK")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fault::apply_sip;

    const VALID: &str =
        "SIP/2.0 200 OK\r\nv: SIP/2.0/UDP a;branch=z9hG4bK1\r\ni: x\r\nCSeq: 1 INVITE\r\nContent-Length: 2\r\n\r\nhi";

    #[test]
    fn each_fault_changes_its_own_bytes_and_no_others() {
        for (spec, old, new) in [
            ("wrong-content-length", "Length: 2", "Length: 12"),
            ("wrong-content-length:by=-3", "Length: 2", "Length: -1"),
            ("missing-header", "i: x\r\n", ""),
            ("doubled-header", "CSeq: 1 INVITE\r\n", "CSeq: 1 INVITE\r\nCSeq: 1 INVITE\r\n"),
            ("wrong-branch", "bK1", "bK1-wrong"),
        ] {
            let broken = apply_sip(&spec.parse().unwrap(), &Message::parse(VALID)).unwrap().unwrap();
            assert_eq!(String::from_utf8_lossy(broken.bytes()), VALID.replace(old, new), "{spec}");
        }
    }

    #[test]
    fn a_fault_that_would_change_nothing_is_refused() {
        for spec in ["missing-header:header=Route", "doubled-header:header=Route", "wrong-content-length:by=0"] {
            let refusal = apply_sip(&spec.parse().unwrap(), &Message::parse(VALID)).unwrap().unwrap_err();
            assert!(refusal.ends_with("it would change nothing in the message"), "{refusal}");
        }
    }
}
