//! Wrong values in headers that other defects leave out, so that their rules are seen to read them.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;

pub const DEFECTS: &[Defect] = defects! {
    "ue-rg-b-2-aka" [] {
        "refreshes-without-path" "Lists another extension than path in the Supported of a refresh":
            Edit(Refresh, |m| m.with_header("Supported", "timer"))
            => "TS24229-5.1-163" "RFC3327-5.1-1";
        "refresh-verifies-other-spi" "Changes an SPI in the Security-Verify of a refresh":
            Edit(Refresh, |m| m.with_param("Security-Verify", "spi-s", "4096"))
            => "TS24229-5.1-191" "RFC3329-2.3-15";
    }
    "ue-rg-b-20-aka" [] {
        "deregistration-verifies-other-spi" "Changes an SPI in the Security-Verify of a deregistration":
            Edit(Deregister, |m| m.with_param("Security-Verify", "spi-s", "4096"))
            => "TS24229-5.1-322" "RFC3329-2.3-15";
        "deregisters-with-old-offer" "Offers the SPIs and ports of the SAs in force when it deregisters":
            Quirk(ReusesSecurityClient)
            => "TS24229-5.1-320";
    }
    "ue-se-b-3-dip" [] {
        "answers-with-short-route" "Leaves the first Record-Route value out of its 200 to INVITE":
            Edit(Answer("INVITE", 200), |m| m.without_first_value("Record-Route"))
            => "RFC3261-12.1-2" "RFC3261-12.1-9";
    }
    "ue-se-b-5-dip" [] {
        "cancel-skips-a-proxy" "Leaves the first entry out of the Route of CANCEL":
            Edit(Cancel, |m| m.without_first_value("Route"))
            => "RFC3261-9.1-5";
    }
    "ue-rr-b-7-dip" [] {
        "refusal-ack-skips-a-proxy" "Leaves the first entry out of the Route of the ACK of a refusal":
            Edit(Ack, |m| m.without_first_value("Route"))
            => "RFC3261-17.1-38";
    }
    "ue-sd-b-2-dip" [] {
        "488-with-other-warning" "Blames the codec in its 488 to an unknown address type":
            Edit(Answer("INVITE", 488), |m| m.with_header("Warning", "305 ue \"No such codec\""))
            => "TS24229-6.1-47";
    }
    "ue-sr-b-3-dip" [] {
        "405-allows-the-method" "Lists in its 405 the method that it refuses":
            Edit(Answer("REGISTER", 405), |m| m.adding("Allow", "REGISTER"))
            => "RFC3261-8.2-6" "RFC3261-21.4-4";
    }
    "ue-sr-b-6-dip" [] {
        "415-accepts-the-type" "Lists in its 415 the type that it refuses":
            Edit(Answer("INVITE", 415), |m| m.with_header("Accept", "foo/baa"))
            => "RFC3261-8.2-22";
    }
    "unreadable-body" ["auth=digest"] {
        "415-accepts-the-coding" "Lists in its 415 the coding that it refuses":
            Edit(Answer("INVITE", 415), |m| m.with_header("Accept-Encoding", "x-unknown"))
            => "RFC3261-8.2-23";
        "415-accepts-the-language" "Lists in its 415 the language that it refuses":
            Edit(Answer("INVITE", 415), |m| m.with_header("Accept-Language", "tlh"))
            => "RFC3261-8.2-24";
    }
    "ue-sr-b-8-dip" [] {
        "420-names-other-extension" "Lists another extension in its 420 than the one required":
            Edit(Answer("INVITE", 420), |m| m.with_header("Unsupported", "timer"))
            => "RFC3261-8.2-17" "RFC3261-21.4-9";
    }
};
