//! Defects in short messages, in media, and in the procedures of TS 34.229-1 that only those scenarios show.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;
use super::edits::{credential, cseq_plus, other_call_id};
use crate::sip::Message;

/// The same MESSAGE with another body.
fn with_octets(message: &Message, change: impl FnOnce(&mut Vec<u8>)) -> Message {
    let mut body = message.body().to_vec();
    change(&mut body);
    message.with_body(body).with_content_length()
}

pub const DEFECTS: &[Defect] = defects! {
    "sms-mo" [] {
        "cuts-sms" "Leaves the last octet off each short message": Edit(Sms, |m| with_octets(m, |body| _ = body.pop()))
            => "sms-body";
    }
    "sms-mo" ["ue.text=Это длинное сообщение не помещается в семьдесят знаков и потому идёт двумя частями"] {
        "reuses-sms-reference" "Gives every SMS-SUBMIT the same reference": Quirk(ReusesSmsReference)
            => "sms-new-reference";
    }
    "sms-mt" [] {
        "never-acknowledges-sms" "Answers a short message with 200, and sends no RP-ACK": Quirk(NeverAcknowledgesSms)
            => "expected-message";
        "acknowledges-other-sms" "Has another reference in RP-ACK than the RP-DATA had":
            Edit(Sms, |m| with_octets(m, |body| body.iter_mut().skip(1).take(1).for_each(|octet| *octet ^= 0x80)))
            => "sms-report-reference";
        "refuses-sms" "Answers each short message with RP-ERROR, for a protocol error":
            Edit(Sms, |m| with_octets(m, |body| *body = vec![4, body.get(1).copied().unwrap_or(0), 1, 111]))
            => "sms-accepted";
        "wrong-in-reply-to" "Names another Call-ID in the In-Reply-To of its RP-ACK":
            Edit(Sms, |m| m.with_header("In-Reply-To", "other"))
            => "sms-in-reply-to";
    }
    "call-media" [] {
        "mute" "Sends no RTP": Quirk(Mute) => "media-flows";
        "mute-after-hold" "Sends no more RTP once it has been held": Quirk(MuteAfterHold) => "media-flows";
        "speaks-on-hold" "Sends RTP while it is held": Quirk(SpeaksOnHold) => "media-direction";
        "wrong-payload-type" "Sends RTP of a payload type that no SDP has named": Quirk(WrongPayloadType)
            => "media-payload-type";
    }
    "34229-c.2" ["auth=digest", "network.digest=SHA-256"] {
        "answers-with-md5" "Answers a SHA-256 challenge with MD5": Quirk(AnswersWithMd5)
            => "A.1.1-auth-algorithm" "A.1.1-auth-response" "credentials";
    }
    "34229-8.2" [] {
        "misses-half-time" "Renews a short registration only when nine tenths of it have passed": Quirk(RefreshesLate)
            => "34229-8.2";
    }
    "34229-9.1" [] {
        "refuses-with-old-spis" "Turns down each challenge with the SPIs and the client port of its first REGISTER":
            Quirk(ReusesSecurityClient)
            => "TS24229-5.1-251" "34229-9.1-new-values";
    }
    "34229-9.2" [] {
        "resynchronises-in-new-call" "Has another Call-ID in the REGISTER with `auts` than in the first":
            Edit(FirstRegister, other_call_id)
            => "34229-9-call-id";
        "resynchronises-with-cseq-gap" "Skips a CSeq number before the REGISTER with `auts`":
            Edit(FirstRegister, |m| cseq_plus(m, -1))
            => "34229-9-cseq";
        "resynchronises-with-other-opaque" "Has another `opaque` beside `auts` than the challenge had":
            Edit(AuthRegister, |m| match m.auth("Authorization").and_then(|it| it.get("auts")) {
                Some(_) => credential(m, "opaque", "other"),
                None => m.clone(),
            })
            => "34229-9.2-opaque";
    }
    "34229-10.1" [] {
        "resubscribes-with-same-call-id" "Has the same Call-ID in every first SUBSCRIBE":
            Quirk(SubscribesWithOneCallId)
            => "34229-10.1-call-id";
    }
};
