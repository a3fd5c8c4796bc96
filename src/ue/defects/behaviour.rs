//! Defects in what the phone does: authentication, SAs and SigComp.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;
use super::edits::*;

pub const DEFECTS: &[Defect] = defects! {
    "ue-sc-b-1-aka" [] {
        "keeps-compartment" "Keeps its compartment after deregistration": Quirk(KeepsCompartment)
            => "TS24229-8.1-6";
        "never-compresses" "Announces comp=sigcomp but sends everything plain": Quirk(NeverCompresses)
            => "TS24229-8.1-11" "RFC3486-5-1" "RFC3486-4-1" "RFC5049-9.4-1" "uses-sigcomp";
        "small-sigcomp" "Announces 2048 bytes of state memory and no NACK": Quirk(SmallSigcomp)
            => "sigcomp-resources";
        "truncates-sigcomp" "Cuts each compressed request short": Quirk(TruncatesSigcomp)
            => "sigcomp-decompresses";
        "nacks-sound-message" "Answers the first compressed NOTIFY with a NACK, though it could read it":
            Quirk(NacksSoundMessage)
            => "sigcomp-accepts-sound";
        "contact-without-comp" "Leaves comp=sigcomp out of the Contact of SUBSCRIBE":
            Edit(Subscribe, |m| m.without_uri_param("Contact", "comp"))
            => "RFC3486-4-4" "RFC3486-4-6";
        "via-without-comp" "Leaves comp=sigcomp out of the Via of a compressed INVITE":
            Edit(Invite, |m| m.without_param("Via", "comp"))
            => "RFC3486-4-8";
        "no-sigcomp-id" "Says comp=sigcomp in INVITE with no sigcomp-id":
            Edit(Invite, |m| m.without_param("Via", "sigcomp-id").without_uri_param("Contact", "sigcomp-id"))
            => "RFC5049-9.1-9" "RFC5049-9.1-10";
        "sigcomp-id-not-urn" "Gives a bare UUID as the sigcomp-id of INVITE": Edit(Invite, |m| swap(m, "urn:uuid:", ""))
            => "RFC5049-9.1-7" "RFC5049-9.1-2" "RFC5049-9.1-8";
        "changes-sigcomp-id" "Has another sigcomp-id in ACK":
            Edit(Ack, |m| m.with_param("Via", "sigcomp-id", "\"urn:example:other\""))
            => "RFC5049-9.1-2";
        "response-with-cell-only" "Gives a cell but no access type in its responses": Edit(Response, no_access_type)
            => "TS24229-5.1-396" "TS24229-5.1-447";
        "response-without-access-info" "Leaves P-Access-Network-Info out of its responses":
            Edit(Response, |m| m.without_header("P-Access-Network-Info"))
            => "TS24229-5.1-396" "TS24229-5.1-447";
    }
    "ue-rg-b-1-aka" [] {
        "res-as-hex" "Takes the hex text of RES for the password": Quirk(ResAsHex)
            => "TS24229-5.1-229" "credentials";
        "op-as-opc" "Uses OP where OPc belongs, and does not check the MAC": Quirk(OpAsOpc)
            => "TS24229-5.1-222" "expected-message";
        "never-protects" "Agrees on security, then sends everything in clear between the unprotected ports":
            Quirk(NeverProtects)
            => "protected-ports" "TS24229-5.1-221" "TS24229-5.1-223" "TS24229-5.1-225" "TS33203-7.4-18" "RFC3329-5-1"
               "TS24229-5.1-222" "RFC3329-2.3-14" "UE-RG-B-1-purpose-2";
        "protects-only-register" "Sends every request but REGISTER in clear": Quirk(ProtectsOnlyRegister)
            => "protected-ports" "RFC3329-2.3-14" "RFC3261-8.1-38";
        "answers-in-clear" "Sends its responses outside the SAs": Quirk(AnswersInClear)
            => "protected-response";
        "wrong-association" "Sends requests from its server port to the P-CSCF's client port": Quirk(WrongAssociation)
            => "RFC3261-18.2-13" "protected-ports" "TS24229-5.1-221" "TS24229-5.1-223" "TS24229-5.1-225"
               "TS33203-7.4-18" "RFC3329-5-1" "RFC3329-2.3-14" "RFC3261-8.1-38";
        "wrong-spi" "Puts an SPI that nobody chose in its ESP packets": Quirk(WrongSpi)
            => "TS24229-5.1-221" "TS33203-7.4-18" "expected-message";
        "swapped-keys" "Takes IK for CK and CK for IK": Quirk(SwappedKeys)
            => "TS24229-5.1-222" "expected-message";
        "less-preferred-algorithm" "Protects with the integrity algorithm that the P-CSCF prefers less":
            Quirk(LessPreferredAlgorithm)
            => "TS24229-5.1-222" "expected-message";
    }
    "34229-13.4" [] {
        "accepts-bad-state" "Uses the output of a message whose state request was invalid": Quirk(AcceptsBadState)
            => "A.1.1-via-rport" "A.1.1-contact-unprotected" "A.1.1-no-security-verify" "A.1.1-auth-empty"
               "sigcomp-drops-broken";
        "wrong-nack-reason" "Gives another reason in its NACKs than the true one": Quirk(WrongNackReason)
            => "sigcomp-nack-fields";
        "withholds-nack" "Announces SigComp version 2 but never sends a NACK": Quirk(WithholdsNack)
            => "sigcomp-nack-sent";
        "hangs-after-failure" "Neither sends nor answers anything after a decompression failure":
            Quirk(HangsAfterFailure)
            => "sigcomp-nack-sent" "sigcomp-still-alive";
        "unannounced-sigcomp" "Leaves comp=sigcomp out of SUBSCRIBE":
            Edit(Subscribe, |m| m.without_param("Via", "comp").without_uri_param("Contact", "comp"))
            => "13.4-via-comp" "13.4-contact-comp";
    }
    "34229-13.4-probe" [] {
        "keeps-early-state" "Saves the state of a message that came outside the SAs":
            Quirk(KeepsEarlyState)
            => "sigcomp-drops-broken";
    }
    "ue-rg-b-1-dip" [] {
        "registers-to-other-port" "Sends REGISTER to the port above the P-CSCF's": Quirk(RegistersToOtherPort)
            => "TS24229-5.1-403" "UE-RG-B-1-purpose-1";
        "ignores-challenge" "Takes a 401 for the end of the matter": Quirk(IgnoresChallenge)
            => "expected-message";
        "repeats-refused-register" "Answers the first 401 with the refused REGISTER again":
            Quirk(RepeatsRefusedRegister)
            => "RFC3261-21.4-1" "TS24229-5.1-257" "RFC3261-22.4-23" "RFC2617-3-5" "RFC2617-3-6" "RFC2617-3-8";
        "wrong-password" "Computes Digest with another password": Quirk(WrongPassword)
            => "TS24229-5.1-257" "credentials";
        "never-subscribes" "Does not subscribe to its registration": Quirk(NeverSubscribes)
            => "UE-RG-B-1-purpose-2";
        "subscribes-early" "Subscribes before it has answered the challenge": Quirk(SubscribesEarly)
            => "registered-first";
        "ignores-route-port" "Sends SUBSCRIBE to the port above that of its first Route": Quirk(IgnoresRoutePort)
            => "RFC3261-8.1-38";
        "never-answers-notify" "Leaves each NOTIFY unanswered": Quirk(NeverAnswersNotify)
            => "UE-RG-B-1-purpose-2";
        "answers-late" "Waits five seconds before it answers a NOTIFY": Quirk(AnswersLate)
            => "RFC3261-17.1-1";
        "answers-to-other-port" "Sends responses to the port above that of the top Via": Quirk(AnswersToOtherPort)
            => "RFC3261-18.2-13";
    }
    "ue-rg-b-1-dip-wrong-rspauth" [] {
        "ignores-rspauth" "Goes on after a 200 with a wrong rspauth": Quirk(IgnoresRspauth)
            => "TS24229-5.1-260";
    }
    "aka-bad-mac" [] {
        "ignores-bad-mac" "Answers a challenge whose MAC is wrong as if it were right": Quirk(IgnoresBadMac)
            => "TS24229-5.1-247";
        "refuses-with-old-offer" "Refuses a challenge, and offers the same SPIs and client port again":
            Quirk(ReusesSecurityClient)
            => "TS24229-5.1-251";
        "refuses-over-new-sas" "Sets up SAs from a challenge that it refuses, and says so over them":
            Quirk(RefusesOverNewSas)
            => "TS24229-5.1-252";
    }
    "aka-resync" [] {
        "ignores-stale-sqn" "Answers a challenge whose SQN is stale as if it were fresh": Quirk(IgnoresStaleSqn)
            => "TS24229-5.1-248";
    }
    "reregister" [] {
        "reuses-security-client" "Offers the same SPIs and client port in every REGISTER": Quirk(ReusesSecurityClient)
            => "A.1.1-association" "TS24229-5.1-190";
    }
};
