//! Defects that the observable results of single IPv6 Ready tests catch.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;
use super::edits::*;

pub const DEFECTS: &[Defect] = defects! {
    "ue-rg-b-2-aka" [] {
        "renews-late" "Renews its registration when nine tenths of it have passed": Quirk(RefreshesLate)
            => "UE-RG-B-2-purpose-1";
    }
    "ue-rg-b-3-dip" [] {
        "ignores-shortening" "Takes no notice of a NOTIFY that shortens its registration": Quirk(IgnoresShortening)
            => "TS24229-5.1-278";
    }
    "ue-rg-b-4-aka" [] {
        "keeps-sas-after-deregistering" "Keeps its SAs when it has deregistered": Quirk(KeepsOldSas)
            => "TS24229-5.1-310" "TS24229-5.1-311";
        "keeps-subscription" "Keeps its subscription when it has deregistered": Quirk(KeepsSubscription)
            => "TS24229-5.1-312";
    }
    "ue-rg-b-5-aka" [] {
        "keeps-sas-after-rejection" "Keeps its SAs when the network has ended its registration": Quirk(KeepsOldSas)
            => "TS24229-5.1-343" "TS24229-5.1-344" "TS24229-5.1-345" "TS24229-5.1-346";
    }
    "ue-rg-b-6-aka" [] {
        "registers-over-dead-sas" "Registers afresh over the SAs of a registration that has ended":
            Quirk(RegistersOverDeadSas)
            => "TS24229-5.1-344" "TS24229-5.1-345";
        "subscribes-late" "Subscribes 40 s after it has registered": Quirk(SubscribesLate)
            => "RFC3265-3.2-22";
    }
    "ue-rg-b-7-dip" [] {
        "ignores-min-expires" "Asks for its usual expiry again after a 423": Quirk(IgnoresMinExpires)
            => "TS24229-5.1-61" "TS24229-5.1-40" "RFC3261-21.4-1";
    }
    "ue-rg-b-8-dip" [] {
        "refreshes-late" "Refreshes its subscription when nine tenths of it have passed": Quirk(RefreshesLate)
            => "TS24229-5.1-134";
    }
    "ue-rg-b-9-dip" [] {
        "keeps-dead-dialog" "Refreshes its subscription again in the dialog that got 481": Quirk(KeepsDeadDialog)
            => "RFC3261-12.2-23" "RFC3261-8.1-7" "RFC3261-8.1-2" "TS24229-5.1-398" "TS24229-5.1-404" "TS24229-5.1-123";
    }
    "ue-rg-b-11-aka" [] {
        "renews-below-min-expires" "Renews for its usual time again after a 423": Quirk(IgnoresMinExpires)
            => "TS24229-5.1-171" "TS24229-5.1-161" "RFC3261-21.4-1";
    }
    "ue-rg-b-15-dip" [] {
        "keeps-call-after-timer-f" "Keeps its call when a re-registration times out": Quirk(KeepsDialogs)
            => "TS24229-5.1-177";
        "registers-again-at-once" "Registers again as soon as Timer F has fired": Quirk(RetriesAtOnce)
            => "RFC3261-10.2-18";
    }
    "ue-rg-b-16-aka" [] {
        "keeps-call-id" "Keeps its Call-ID after a challenge with no Security-Server": Quirk(KeepsCallId)
            => "TS24229-5.1-219";
    }
    "ue-rg-b-17-aka" [] {
        "uses-old-sas" "Sends its requests over the SAs that have been replaced": Quirk(UsesOldSas)
            => "TS24229-5.1-237" "TS33203-7.4-1" "RFC3329-2.3-14" "protected-ports";
        "keeps-replaced-sas" "Never deletes the SAs that have been replaced": Quirk(KeepsOldSas)
            => "TS24229-5.1-240" "TS24229-5.1-237";
        "keeps-client-port" "Keeps its client port for new SAs": Quirk(KeepsClientPort)
            => "TS33203-7.4-2";
    }
    "ue-rg-b-18-aka" [] {
        "refuses-in-clear" "Leaves its SAs to report an invalid challenge": Quirk(RefusesInClear)
            => "TS24229-5.1-250" "TS24229-5.1-252" "TS33203-7.3-5" "TS24229-5.1-244";
        "drops-sas-after-403" "Gives up the SAs in force when a new authentication gets 403": Quirk(DropsSasAfter403)
            => "TS24229-5.1-244";
        "clings-to-sas" "Goes on registering over SAs on which it gets no answer": Quirk(RegistersOverDeadSas)
            => "TS33203-7.4-9";
        "keeps-refused-challenge" "Has credentials in the REGISTER that starts afresh over its old SAs":
            Edit(FirstRegister, |m| match m.header("Security-Verify") {
                Some(_) => credential(m, "response", "0"),
                None => m.clone(),
            })
            => "TS24229-5.1-243" "TS24229-5.1-73";
    }
    "ue-rg-b-18-dip" [] {
        "retries-after-403" "Registers again a second after a 403": Quirk(RetriesAfter403)
            => "TS24229-5.1-261" "RFC3261-21.4-3";
    }
    "ue-rg-b-19-aka" [] {
        "auts-with-wrong-response" "Does not compute the response beside `auts` with an empty password":
            Edit(AuthRegister, |m| match m.auth("Authorization").and_then(|auth| auth.get("auts")) {
                Some(_) => credential(m, "response", &"0".repeat(32)),
                None => m.clone(),
            })
            => "RFC3310-3.4-1";
        "hides-stale-sqn" "Does not tell the network that a challenge's SQN is stale": Quirk(IgnoresStaleSqn)
            => "TS33203-6.1-26" "TS24229-5.1-190" "TS24229-5.1-248" "TS24229-5.1-250" "TS33203-7.3-5" "TS24229-5.1-273";
    }
    "ue-rg-b-19-dip" [] {
        "answers-every-challenge" "Answers any number of challenges in a row": Quirk(AnswersEveryChallenge)
            => "TS24229-5.1-273";
        "repeats-credentials" "Answers a new challenge with the nonce that was just refused": Quirk(RepeatsCredentials)
            => "RFC3261-22.1-11" "TS24229-5.1-257";
    }
    "ue-rg-b-20-dip" [] {
        "deregisters-first" "Deregisters before it ends its call": Quirk(DeregistersFirst)
            => "TS24229-5.1-292" "TS24229-5.1-326" "TS24229-5.1-327";
        "always-unsubscribes" "Ends its only subscription to `reg` before it deregisters": Quirk(AlwaysUnsubscribes)
            => "TS24229-5.1-293" "TS24229-5.1-294" "TS24229-5.1-295" "expected-message";
    }
    "ue-rg-b-22-dip" [] {
        "subscribes-before-retry-after" "Subscribes again a second after a 503": Quirk(IgnoresRetryAfter)
            => "TS24229-5.1-354" "RFC3265-3.2-21";
    }
    "ue-rg-b-23-aka" [] {
        "offers-no-cipher" "Offers only HMAC-SHA-1-96, with no cipher": Quirk(OffersNoCipher)
            => "TS33203-6.2-3" "TS33203-6.3-3" "TS33203-7.2-8";
    }
    "ue-se-b-6-dip" [] {
        "cancelled-with-486" "Answers a cancelled INVITE with 486":
            Edit(Answer("INVITE", 487), |m| swap(m, "487 Request Terminated", "486 Busy Here"))
            => "RFC3261-9.2-2";
    }
    "ue-se-b-7-aka" [] {
        "accepts-unprotected-response" "Takes a response that comes outside its SAs": Quirk(AcceptsUnprotected)
            => "UE-SE-B-7-result-1" "expected-message";
    }
    "ue-se-b-8-aka" [] {
        "accepts-unprotected-request" "Takes a request that comes outside its SAs": Quirk(AcceptsUnprotected)
            => "TS24229-5.1-426" "expected-message";
    }
    "ue-se-b-9-dip" [] {
        "redials-after-503" "Calls again a second after a 503": Quirk(IgnoresRetryAfter)
            => "TS24229-5.1-474";
    }
    "ue-se-b-10-dip" [] {
        "ignores-second-fork" "Takes no notice of a 2xx from a second fork": Quirk(IgnoresSecondAnswer)
            => "TS24229-5.1-468" "RFC3261-13.2-18" "TS24229-5.1-469";
        "keeps-second-fork" "Acknowledges a 2xx from a second fork, and sends no BYE": Quirk(KeepsSecondDialog)
            => "TS24229-5.1-469";
    }
    "ue-sd-b-1-dip" [] {
        "answers-two-codecs" "Answers with two of the offered codecs":
            Edit(Answer("INVITE", 200), |m| swap_in_body(m, "RTP/AVP 97", "RTP/AVP 97 18"))
            => "TS24229-6.1-43";
    }
    "ue-sd-b-2-dip" [] {
        "488-without-warning" "Leaves Warning out of its 488":
            Edit(Answer("INVITE", 488), |m| m.without_header("Warning"))
            => "TS24229-6.1-47" "RFC3261-13.3-9";
    }
    "ue-sc-b-2-aka" [] {
        "answer-without-comp" "Leaves comp=sigcomp out of the Contact of its 200 to INVITE":
            Edit(Answer("INVITE", 200), |m| m.without_uri_param("Contact", "comp"))
            => "RFC3486-5-5";
    }
    "ue-sr-b-3-dip" [] {
        "405-without-allow" "Leaves Allow out of its 405": Edit(Answer("REGISTER", 405), |m| m.without_header("Allow"))
            => "RFC3261-8.2-6" "RFC3261-21.4-4";
    }
    "ue-sr-b-6-dip" [] {
        "415-without-accept" "Does not say in its 415 what it accepts":
            Edit(Answer("INVITE", 415), |m| without(m, &["Accept", "Accept-Encoding", "Accept-Language"]))
            => "RFC3261-21.4-8" "RFC3261-8.2-22";
    }
    "unreadable-body" ["auth=digest"] {
        "415-without-codings" "Does not say in its 415 which codings and languages it understands":
            Edit(Answer("INVITE", 415), |m| without(m, &["Accept-Encoding", "Accept-Language"]))
            => "RFC3261-8.2-23" "RFC3261-8.2-24";
    }
    "ue-sr-b-8-dip" [] {
        "420-without-unsupported" "Leaves Unsupported out of its 420":
            Edit(Answer("INVITE", 420), |m| m.without_header("Unsupported"))
            => "RFC3261-8.2-17" "RFC3261-21.4-9";
    }
    "ue-rr-b-1-dip" [] {
        "retransmits-after-trying" "Goes on retransmitting an INVITE that has had a 100": Quirk(IgnoresTrying)
            => "RFC3261-17.1-17";
    }
    "ue-rr-b-11-dip" [] {
        "redials-after-413" "Calls again a second after a 413": Quirk(IgnoresRetryAfter)
            => "UE-RR-B-11-result-2";
    }
    "ue-rr-b-28-dip" [] {
        "ignores-restoration" "Takes a 504 that asks for a new registration for a plain refusal":
            Quirk(IgnoresRestoration)
            => "expected-message";
    }
    "ue-tm-b-1-dip" [] {
        "acknowledges-after-timer-b" "Keeps the transaction of an INVITE that has timed out": Quirk(KeepsTransactions)
            => "RFC3261-17.1-16";
        "never-retransmits" "Sends each message only once": Quirk(NeverRetransmits)
            => "retransmits";
    }
    "ue-tm-b-2-dip" [] {
        "acknowledges-once" "Leaves the copy of a refusal with no ACK": Quirk(AcknowledgesOnce)
            => "RFC3261-17.1-25";
    }
    "ue-tm-b-3-dip" [] {
        "outlasts-timer-h" "Retransmits a refusal for ever": Quirk(RetransmitsForever)
            => "UE-TM-B-3-result-1" "retransmission-intervals";
    }
    "ue-tm-b-4-dip" [] {
        "outlasts-timer-j" "Never forgets a request that it has answered": Quirk(KeepsTransactions)
            => "RFC3261-9.2-1" "UE-TM-B-4-purpose-2";
        "cuts-timer-j-short" "Forgets a CANCEL as soon as it has answered it": Quirk(ForgetsTransactions)
            => "UE-TM-B-4-purpose-1";
    }
    "ue-tm-b-5-dip" [] {
        "outlasts-timer-f" "Retransmits a request for ever": Quirk(RetransmitsForever)
            => "UE-TM-B-5-result-1" "retransmission-intervals";
        "retransmits-evenly" "Retransmits every T1": Quirk(RetransmitsEvenly)
            => "retransmission-intervals";
    }
};
