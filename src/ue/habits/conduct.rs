//! Habits in what the phone does: transports, timers, registration, calls and SigComp.

use super::Choice::*;
use super::Effect::{Choice, Setting};
use super::Habit;
use crate::base::packet::Transport;
use crate::ims::profile::{FinalNotify, Package};

pub const HABITS: &[Habit] = habits! {
    "34229-c.30" ["auth=aka", "ue.compress=false"] {
        "tcp" "Sends every request over TCP" ["RFC 3261, 18"]: Setting(|profile| profile.transport = Transport::Tcp);
        "tcp-for-large-requests" "Sends a request of more than 1300 bytes over TCP" ["RFC 3261, 18.1.1"]:
            Setting(|profile| profile.ue.change_to_tcp = true);
        "tcp-for-protected-register" "Sends only its protected REGISTERs over TCP" ["TS 33.203, 7.1"]:
            Choice(TcpForProtectedRegister);
        "slow-sim" "Takes 0.7 s to answer an AKA challenge" ["TS 33.203, 6.1.1"]: Choice(SlowSim);
        "subscribes-after-a-pause" "Subscribes 1.5 s after it has registered" ["TS 24.229, 5.1.1.3"]:
            Choice(SubscribesAfterAPause);
        "slow-answers" "Takes 0.6 s to answer NOTIFY and OPTIONS, so that they come twice" ["RFC 3261, 17.2.2"]:
            Choice(SlowAnswers);
        "publishes-presence" "Sends a PUBLISH as soon as it has registered" ["RFC 3903, 4.2"]: Choice(PublishesPresence);
        "odd-call-ids" "Has brackets, quotes and other marks in its Call-IDs" ["RFC 3261, 25.1"]: Choice(OddCallIds);
        "high-cseq" "Starts each CSeq near 2^31" ["RFC 3261, 8.1.1.5"]: Choice(HighCseq);
        "leftover-deregistration" "Ends the registration of its last run before it registers" ["RFC 3261, 10.2.2"]:
            Choice(LeftoverDeregistration);
        "offers-in-reverse" "Lists its ESP algorithms in the opposite order" ["RFC 3329, 2.3.1"]:
            Choice(OffersInReverse);
        "more-subscriptions" "Subscribes to message-summary too" ["RFC 3842, 3.7"]:
            Setting(|profile| {
                if profile.ue.subscribe == [Package::Reg] {
                    profile.ue.subscribe.push(Package::MessageSummary);
                }
            });
        "never-unsubscribes" "Deregisters without ending its subscriptions" ["TS 34.229-1, C.30"]:
            Setting(|profile| profile.ue.unsubscribe.clear());
        "wildcard-deregistration" "Deregisters with `Contact: *`" ["TS 34.229-1, C.30"]:
            Setting(|profile| profile.ue.wildcard_contact = true);
        "late-final-answer" "Answers the final NOTIFY after it has deregistered" ["TS 34.229-1, C.30"]:
            Setting(|profile| profile.ue.final_notify = FinalNotify::Late);
    }
    "34229-c.30" ["transport=tcp", "ue.compress=false"] {
        "keep-alives" "Sends a CRLF keep-alive before each request on a plain connection" ["RFC 5626, 4.4.1"]:
            Choice(KeepAlives);
        "splits-segments" "Writes each message to a connection in three pieces" ["RFC 3261, 18.3"]: Choice(SplitsSegments);
        "trying-over-tcp" "Sends 100 before it answers NOTIFY or OPTIONS over TCP" ["RFC 4320, 4.1"]: Choice(TryingOverTcp);
    }
    "34229-c.2" ["public_ids=sip:a@under.test.com,sip:b@under.test.com"] {
        "second-identity" "Registers the second public identity of its ISIM" ["TS 34.229-1, A.1.1"]:
            Setting(|profile| {
                if let [first, second, ..] = &mut profile.public_ids[..] {
                    std::mem::swap(first, second);
                }
            });
    }
    "reregister" ["auth=aka"] {
        "refreshes-with-last-response" "Under AKA, refreshes with only its last nonce and response" ["TS 24.229, 5.1.1.4.2"]:
            Choice(RefreshesWithLastResponse);
    }
    "reregister" ["auth=digest"] {
        "refreshes-with-empty-response" "Under Digest, refreshes with an empty nonce and response" ["TS 24.229, 5.1.1.4.3"]:
            Choice(RefreshesWithEmptyResponse);
    }
    "34229-c.2" ["ue.sqn=0x1000"] {
        "test-usim" "Takes any SQN, and resynchronises only on an AMF of ffff" ["TS 34.108, 8.1.2"]: Choice(TestUsim);
    }
    "call-mo" [] {
        "resources-ready" "Has its resources before it calls, and so sends no UPDATE" ["RFC 3312, 5"]:
            Choice(ResourcesReady);
        "calls-from-tel-uri" "Has its tel URI in the From of INVITE" ["TS 24.229, 5.1.2A.1"]: Choice(CallsFromTelUri);
    }
    "ue-sc-b-1-aka" [] {
        "volte-calls" "Calls with AMR and preconditions" ["GSMA IR.92, 2.4"]:
            Setting(|profile| profile.ue.preconditions = true);
    }
    "call-mt" [] {
        "no-trying" "Sends no 100 to an INVITE that it answers at once" ["RFC 3261, 17.2.1"]: Choice(NoTrying);
        "rings-reliably" "Sends 180 reliably whenever the caller supports that" ["RFC 3262, 3"]: Choice(RingsReliably);
    }
    "34229-13.4" [] {
        "ims-timers" "Has T1 = 2 s and T2 = 16 s, so that Timer F is 128 s" ["TS 24.229, 7.7"]:
            Setting(|profile| profile.ics.t1_ms = profile.ics.t1_ms.or(Some(2000)));
        "pauses-after-timeout" "Waits 10 s after Timer F before it registers again" ["RFC 3261, 10.2.7"]:
            Choice(PausesAfterTimeout);
        "new-call-id-after-timeout" "Registers again under a new Call-ID and tag after Timer F" ["TS 34.229-1, A.1.1"]:
            Choice(NewCallIdAfterTimeout);
        "no-nack" "Is a SigComp version 1 endpoint where the rules allow it" ["TS 24.229, 8.1.1"]:
            Setting(|profile| profile.ue.nack &= profile.sigcomp.rules.nack_required());
        "large-sigcomp" "Announces more memory and cycles than the least" ["RFC 3320, 3.3.1"]:
            Setting(|profile| (profile.ue.dms, profile.ue.sms, profile.ue.cpb) = (16384, Some(8192), 64));
        "plain-until-protected" "Does not compress a datagram outside the SAs" ["TS 34.229-1, 13.4"]:
            Choice(PlainUntilProtected);
        "deflate" "Compresses with DEFLATE" ["RFC 4464, 4.4"]: Choice(Deflate);
        "null-compression" "Wraps each message but REGISTER in SigComp and does not shrink it" ["RFC 4896, 11"]:
            Choice(NullCompression);
        "stateless-compressor" "Saves no state at the P-CSCF, and so uploads its bytecode each time" ["RFC 3320, 5"]:
            Choice(StatelessCompressor);
        "uploads-bytecode-again" "Uploads its bytecode again in every third message" ["RFC 3320, 5"]:
            Choice(UploadsBytecodeAgain);
        "shared-compression" "Offers its own messages as state for the P-CSCF's" ["RFC 3321, 5.2"]:
            Choice(SharedCompression);
    }
    "sigcomp-udvm" [] {
        "nack-names-next-instruction" "Names the next instruction when it runs out of cycles" ["RFC 4077, 3.1"]:
            Choice(NackNamesNextInstruction);
    }
};
