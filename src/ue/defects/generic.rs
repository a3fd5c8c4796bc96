//! Messages that break the generic checks of a refresh, a deregistration, a call to the UE, a refusal and OPTIONS.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;
use super::edits::*;
use crate::sip::Message;

const CREDENTIALS: [&str; 5] = ["username", "realm", "uri", "nonce", "response"];
const CALLED: super::On = Answer("INVITE", 200);
const ASKED: super::On = Answer("OPTIONS", 200);

/// With another identity, in another domain.
fn for_other_user(register: &Message) -> Message {
    parties(register, OTHER_USER).with_request_uri("sip:example.com")
}

/// With an address and ports that are not the phone's in Contact and Via.
fn from_elsewhere(register: &Message) -> Message {
    sent_by(&other_port(&host(register, "Contact", ELSEWHERE), "Contact"), |_| format!("{ELSEWHERE}:5998"))
}

pub const DEFECTS: &[Defect] = defects! {
    "ue-rg-b-2-dip" [] {
        "refreshes-for-other-user" "Names another identity and domain when it refreshes its registration":
            Edit(Refresh, for_other_user)
            => "TS24229-5.1-155" "TS24229-5.1-156" "TS24229-5.1-162" "RFC3261-8.1-62";
        "refreshes-from-elsewhere" "Has another address and other ports in the Contact and Via of a refresh":
            Edit(Refresh, from_elsewhere)
            => "TS24229-5.1-157" "TS24229-5.1-160" "TS24229-5.1-198" "TS24229-5.1-199";
        "wrong-refresh-credentials" "Has another user's values in the Authorization of a Digest refresh":
            Edit(Refresh, |m| strange_credentials(m, &CREDENTIALS))
            => "TS24229-5.1-193" "TS24229-5.1-194" "TS24229-5.1-195" "TS24229-5.1-196" "TS24229-5.1-197";
        "refreshes-at-other-pcscf" "Sends a refresh to another address than its registration":
            Quirk(RefreshesElsewhere)
            => "RFC3261-10.2-16";
    }
    "ue-rg-b-2-aka" [] {
        "refreshes-as-plain-sip" "Refreshes for an hour, under another Call-ID and without `path`":
            Edit(Refresh, |m| other_call_id(m).with_param("Contact", "expires", "3600").without_header("Supported"))
            => "RFC3327-5.1-2" "RFC3261-8.1-11" "RFC3261-10.2-6" "RFC3261-10.2-15" "TS24229-5.1-161" "TS24229-5.1-163";
        "wrong-aka-refresh-credentials" "Has another user's values in the Authorization of an AKA refresh":
            Edit(Refresh, |m| strange_credentials(m, &CREDENTIALS))
            => "TS24229-5.1-183" "TS24229-5.1-184" "TS24229-5.1-185" "TS24229-5.1-186" "TS24229-5.1-187";
        "refreshes-from-unprotected-port" "Has other ports in a refresh than its protected one":
            Edit(Refresh, |m| other_via_port(&other_port(m, "Contact")))
            => "TS24229-5.1-188" "TS24229-5.1-189";
        "refreshes-without-verify" "Leaves Security-Verify out of a refresh":
            Edit(Refresh, |m| m.without_header("Security-Verify"))
            => "TS24229-5.1-191" "RFC3329-2.3-15";
        "refreshes-over-wrong-sa" "Registers and refreshes from its server port to the P-CSCF's client port":
            Quirk(WrongAssociation)
            => "protected-ports" "TS24229-5.1-153" "TS33203-7.3-8" "TS33203-7.4-3" "TS33203-7.4-12" "TS33203-7.4-14"
               "RFC3329-2.3-14";
    }
    "ue-rg-b-20-dip" [] {
        "deregisters-other-user" "Names another identity and domain when it deregisters": Edit(Deregister, for_other_user)
            => "TS24229-5.1-296" "TS24229-5.1-297" "TS24229-5.1-302";
        "deregisters-from-elsewhere" "Has another address and other ports in the Contact and Via of a deregistration":
            Edit(Deregister, from_elsewhere)
            => "TS24229-5.1-298" "TS24229-5.1-300" "TS24229-5.1-328" "TS24229-5.1-329";
        "wrong-last-credentials" "Has another user's values in the Authorization of a Digest deregistration":
            Edit(Deregister, |m| strange_credentials(m, &CREDENTIALS))
            => "TS24229-5.1-323" "TS24229-5.1-324" "TS24229-5.1-325" "TS24229-5.1-326" "TS24229-5.1-327"
               "expected-message";
    }
    "ue-rg-b-20-aka" [] {
        "wrong-last-aka-credentials" "Has another user's values in the Authorization of an AKA deregistration":
            Edit(Deregister, |m| strange_credentials(m, &CREDENTIALS))
            => "TS24229-5.1-313" "TS24229-5.1-314" "TS24229-5.1-315" "TS24229-5.1-316" "TS24229-5.1-317";
        "deregisters-from-unprotected-port" "Has other ports in a deregistration than its protected one":
            Edit(Deregister, |m| other_via_port(&other_port(m, "Contact")))
            => "TS24229-5.1-318" "TS24229-5.1-319";
        "deregisters-without-agreement" "Leaves Security-Client and Security-Verify out of a deregistration":
            Edit(Deregister, |m| without(m, &["Security-Client", "Security-Verify"]))
            => "RFC3329-2.3-2" "TS33203-7.2-1" "TS24229-5.1-320" "TS24229-5.1-322" "RFC3329-2.3-15";
        "deregisters-over-wrong-sa" "Sends all that it protects from its server port, up to its deregistration":
            Quirk(WrongAssociation)
            => "protected-ports" "RFC3329-2.3-14" "RFC3261-18.2-13" "TS24229-5.1-290";
    }
    "ue-rg-b-4-aka" [] {
        "wildcard-without-expires" "Deregisters with `Contact: *` and no Expires":
            Edit(Deregister, |m| m.with_header("Contact", "*"))
            => "RFC3261-10.2-13" "TS24229-5.1-301";
    }
    "ue-rg-b-8-dip" [] {
        "resubscribes-outside-dialog" "Leaves the To tag out when it refreshes its subscription":
            Edit(Unsubscribe, |m| m.without_param("To", "tag"))
            => "RFC3261-12.2-2" "TS24229-5.1-133";
        "resubscribes-with-other-contact" "Changes its Contact and skips a CSeq number when it refreshes its subscription":
            Edit(Unsubscribe, |m| cseq_plus(&other_port(m, "Contact"), 1))
            => "RFC3261-12.2-7" "RFC3261-12.2-8" "RFC3261-12.2-9" "TS24229-5.1-357" "TS24229-5.1-386";
    }
    "ue-se-b-3-dip" [] {
        "rings-without-tag" "Has another To URI and no tag in its 180":
            Edit(Answer("INVITE", 180), |m| m.with_header("To", format!("<{OTHER_USER}>")))
            => "RFC3261-8.2-42" "RFC3261-8.2-43";
        "answers-with-bare-200" "Leaves Contact, Record-Route and Allow out of its 200 to INVITE":
            Edit(CALLED, |m| without(m, &["Contact", "Record-Route", "Allow"]))
            => "RFC3261-13.3-10" "RFC3261-12.1-4" "RFC3261-12.1-2" "RFC3261-12.1-9";
        "answers-with-tel-contact" "Has a tel URI in the Contact of its 200 to INVITE":
            Edit(CALLED, |m| m.with_header("Contact", "<tel:+12025550100>"))
            => "RFC3261-12.1-5";
        "reverses-record-route" "Reverses Record-Route in its 200 to INVITE": Edit(CALLED, |m| reversed(m, "Record-Route"))
            => "RFC3261-12.1-3" "RFC3261-12.1-9";
        "answers-without-sdp" "Accepts a call and does not answer its offer": Edit(CALLED, without_body)
            => "RFC3261-13.2-6" "RFC3261-13.3-11";
        "answers-from-other-port" "Has another port than it registered in the Contact of its 200 to INVITE":
            Edit(CALLED, |m| other_port(m, "Contact"))
            => "TS24229-5.1-445";
    }
    "ue-se-b-3-aka" [] {
        "answers-from-unprotected-port" "Has another port than its protected one in the Contact of its 200 to INVITE":
            Edit(CALLED, |m| other_port(m, "Contact"))
            => "TS24229-5.1-444";
    }
    "ue-se-b-5-dip" [] {
        "cancel-as-new-request" "Gives CANCEL a second Via, no Route, another Request-URI and a Require":
            Edit(Cancel, |m| as_new_request(m).adding("Require", "100rel"))
            => "RFC3261-9.1-2" "RFC3261-9.1-3" "RFC3261-9.1-5" "RFC3261-8.2-18" "RFC3261-9.1-6";
        "cancel-with-invite-cseq" "Names INVITE in the CSeq of CANCEL": Edit(Cancel, |m| swap(m, " CANCEL\r", " INVITE\r"))
            => "sip-syntax" "RFC3261-9.1-4" "RFC3261-17.1-35" "RFC3261-17.1-38";
        "ends-invite-elsewhere" "Sends CANCEL, and the ACK of a refusal, to another port than the INVITE":
            Quirk(EndsInviteElsewhere)
            => "RFC3261-9.1-11" "RFC3261-17.1-23";
    }
    "ue-rr-b-7-dip" [] {
        "refusal-ack-as-new-request" "Gives the ACK of a refusal a second Via, no Route, another Request-URI and no To tag":
            Edit(Ack, |m| as_new_request(m).without_param("To", "tag"))
            => "RFC3261-17.1-32" "RFC3261-17.1-33" "RFC3261-17.1-34" "RFC3261-17.1-38";
        "refusal-ack-with-new-branch" "Gives the ACK of a refusal a new branch, a new CSeq number and the method INVITE":
            Edit(Ack, |m| swap(m, "z9hG4bK", "z9hG4bKnew").with_header("CSeq", "2 INVITE"))
            => "sip-syntax" "RFC3261-8.1-14" "RFC3261-17.1-35" "RFC3261-17.1-36" "RFC3261-17.1-37";
    }
    "ue-op-b-1-dip" [] {
        "options-without-accept" "Leaves Accept out of OPTIONS": Edit(Options, |m| m.without_header("Accept"))
            => "RFC3261-11.1-1";
    }
    "ue-op-b-2-dip" [] {
        "tells-no-capabilities" "Answers OPTIONS with no Accept and no SDP, and does not list OPTIONS in Allow":
            Edit(ASKED, |m| without_body(m).without_header("Accept").with_header("Allow", "INVITE, ACK, CANCEL, BYE"))
            => "RFC3261-11-1" "RFC3261-11.2-2" "RFC3261-11.2-4";
    }
};

/// Without what a request takes from the INVITE whose transaction it shares.
fn as_new_request(request: &Message) -> Message {
    let second_via = format!("SIP/2.0/UDP {ELSEWHERE};branch=z9hG4bKother");
    request.without_header("Route").with_request_uri(OTHER_USER).adding("Via", second_via)
}
