//! Defects in short messages, in media, and in the procedures of TS 34.229-1 that only those scenarios show.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;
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
        "answers-with-md5" "Answers a SHA-256 challenge with MD5": Quirk(AnswersWithMd5) => "A.1.1-auth-algorithm";
    }
};
