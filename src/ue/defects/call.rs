//! Defects in a call from the phone, and in one to it.

use super::Defect;
use super::Effect::Edit;
use super::On::*;
use super::edits::*;

pub const DEFECTS: &[Defect] = defects! {
    "call-mo" [] {
        "bare-invite" "Leaves Contact, Route and Security-Verify out of INVITE":
            Edit(Invite, |m| without(m, &["Contact", "Route", "Security-Verify"]))
            => "RFC3329-2.3-15" "RFC3261-8.1-24" "TS24229-5.1-398" "TS24229-5.1-404";
        "garbled-offer" "Has an m= line with no port in its offer": Edit(Invite, |m| swap_in_body(m, "m=audio ", "m=audio x"))
            => "call-sdp";
        "wrong-rack" "Acknowledges a provisional response that was never sent":
            Edit(Prack, |m| m.with_header("RAck", "99 1 INVITE"))
            => "call-rack";
        "prack-in-other-call" "Has another Call-ID in PRACK": Edit(Prack, other_call_id)
            => "RFC3261-12.2-6";
        "prack-skips-a-proxy" "Leaves the first entry out of the Route of PRACK":
            Edit(Prack, |m| m.without_first_value("Route"))
            => "RFC3261-12.2-15";
        "update-with-other-tag" "Has another To tag in UPDATE": Edit(Update, |m| m.with_param("To", "tag", "2"))
            => "RFC3261-12.2-2";
        "never-ready" "Says in its UPDATE that its resources are still not ready":
            Edit(Update, |m| swap_in_body(m, "curr:qos local sendrecv", "curr:qos local none"))
            => "expected-message";
        "falling-cseq" "Has a lower CSeq in BYE than in its UPDATE": Edit(Bye, |m| cseq_plus(m, -2))
            => "call-cseq-rises";
    }
    "call-mo-cancel" [] {
        "cancel-to-stranger" "Sends CANCEL to another Request-URI than its INVITE":
            Edit(Cancel, |m| m.with_request_uri(OTHER_USER))
            => "cancel-names-invite";
        "ack-in-new-transaction" "Has a new branch in the ACK of a 487":
            Edit(Ack, |m| m.with_param("Via", "branch", "z9hG4bKnew"))
            => "ack-names-invite";
    }
    "call-mt" [] {
        "answers-without-route" "Leaves Record-Route and Contact out of its answers to INVITE":
            Edit(Response, |m| without(m, &["Record-Route", "Contact"]))
            => "A.3.1-record-route" "A.3.1-contact" "call-contact";
        "answers-with-wrong-route" "Shortens Record-Route, and has a tel URI in Contact, in its answers to INVITE":
            Edit(Answer("INVITE", 200), |m| m.without_first_value("Record-Route").with_header("Contact", "<tel:+12025550100>"))
            => "A.3.1-record-route" "A.3.1-contact" "call-contact";
        "untagged-progress" "Leaves the To tag out of its 183": Edit(Answer("INVITE", 183), |m| m.without_param("To", "tag"))
            => "A.3.1-to" "expected-message";
        "answers-with-other-tag" "Has another To tag in its 200 than in its 180":
            Edit(Answer("INVITE", 200), |m| m.with_param("To", "tag", "2"))
            => "RFC3261-8.2-44" "expected-message";
        "no-answer" "Leaves the SDP answer out of its 200 to UPDATE": Edit(Answer("UPDATE", 200), without_body)
            => "call-answer";
        "answers-with-text" "Has text in place of the SDP answer in its 200 to UPDATE":
            Edit(Answer("UPDATE", 200), |m| m.with_header("Content-Type", "text/plain").with_body("OK"))
            => "call-answer";
        "answers-with-other-codec" "Answers with a codec that was not offered":
            Edit(Response, |m| swap_in_body(m, "AMR/8000", "iLBC/8000"))
            => "call-answer-codec";
    }
};
