//! Messages that break the default messages of TS 34.229-1 annex A, and its procedure C.30.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;
use super::edits::*;

pub const DEFECTS: &[Defect] = defects! {
    "34229-c.2" ["auth=giba"] {
        "registers-in-other-domain" "Sends REGISTER to another domain":
            Edit(Register, |m| m.with_request_uri("sip:example.com"))
            => "A.1.1-request-line";
        "route-in-first-register" "Puts a Route in its first REGISTER":
            Edit(Register, |m| m.adding("Route", format!("<sip:{ELSEWHERE};lr>")))
            => "A.1.1-route";
        "via-of-other-transport" "Says SCTP in the Via of REGISTER": Edit(Register, |m| swap(m, "2.0/UDP", "2.0/SCTP"))
            => "A.1.1-via-protocol";
        "foreign-addresses" "Has an address that is not its own in Via and Contact of REGISTER":
            Edit(Register, |m| sent_by(&host(m, "Contact", ELSEWHERE), |_| ELSEWHERE.into()))
            => "A.1.1-via-sent-by" "A.1.1-contact";
        "no-via-parameters" "Has neither a branch nor rport in the Via of REGISTER":
            Edit(Register, |m| without_params(m, "Via", &["branch", "rport"]))
            => "A.1.1-via-branch" "A.1.1-via-rport";
        "swapped-from-and-to" "Puts the tag of REGISTER in To, not in From":
            Edit(Register, |m| m.without_param("From", "tag").with_param("To", "tag", "1"))
            => "A.1.1-from-tag" "A.1.1-to-tag";
        "registers-stranger" "Registers an identity that is not on its SIM":
            Edit(Register, |m| parties(m, OTHER_USER))
            => "A.1.1-from" "A.1.1-to";
        "no-transaction-headers" "Leaves CSeq and Call-ID out of REGISTER":
            Edit(Register, |m| without(m, &["CSeq", "Call-ID"]))
            => "sip-syntax" "A.1.1-cseq" "A.1.1-call-id" "expected-message";
        "register-with-other-cseq-method" "Names another method in the CSeq of REGISTER":
            Edit(Register, |m| m.with_header("CSeq", "1 OPTIONS"))
            => "sip-syntax" "A.1.1-cseq" "expected-message";
        "empty-call-id" "Leaves the Call-ID of REGISTER empty": Edit(Register, |m| m.with_header("Call-ID", ""))
            => "sip-syntax" "A.1.1-call-id";
        "imei-with-check-digit" "Ends the IMEI of +sip.instance with its check digit":
            Edit(Register, |m| m.with_param("Contact", "+sip.instance", "\"<urn:gsma:imei:00112233-445566-8>\""))
            => "A.1.1-contact-instance";
        "zero-max-forwards" "Sends REGISTER with Max-Forwards 0": Edit(Register, |m| m.with_header("Max-Forwards", "0"))
            => "A.1.1-max-forwards";
        "register-with-wrong-length" "Gives a Content-Length of 5 in REGISTER":
            Edit(Register, |m| m.with_header("Content-Length", "5"))
            => "sip-syntax" "A.1.1-content-length";
        "two-expiries" "Has an Expires in REGISTER that differs from its Contact's":
            Edit(Register, |m| m.adding("Expires", "3600"))
            => "A.1.1-expires";
        "credentials-with-giba" "Sends Authorization under GIBA":
            Edit(Register, |m| m.adding("Authorization", "Digest username=\"giba\""))
            => "A.1.1-no-auth";
        "response-to-other-request" "Has another Via, tags and CSeq in its responses than the request":
            Edit(Response, |m| cseq_plus(&other_tags(m).with_param("Via", "extra", ""), 1))
            => "A.3.1-via" "A.3.1-from" "A.3.1-to" "A.3.1-transaction";
        "response-with-wrong-length" "Gives a Content-Length of 1 in its responses":
            Edit(Response, |m| m.with_header("Content-Length", "1"))
            => "sip-syntax" "A.3.1-content-length";
    }
    "34229-c.2" [
        "auth=giba", "ics.mmtel=true", "ics.gruu=true", "ics.sms_over_ip=true", "ics.video=true", "ics.audio=true",
        "ics.cs_to_ps_srvcc=true", "ics.cs_to_ps_srvcc_alerting=true", "ics.access_type_tag=true", "ics.session_id=true"
    ] {
        "hides-capabilities" "Shows in REGISTER none of the capabilities that its maker declares":
            Edit(Register, |m| {
                let contact = format!("<{}>;expires=600000", m.contact().map_or("", |contact| contact.uri.text));
                without(m, &["Supported", "Session-ID"]).with_header("Contact", contact)
            })
            => "A.1.1-session-id" "A.1.1-contact-instance" "A.1.1-contact-mmtel" "A.1.1-contact-smsip"
               "A.1.1-contact-video" "A.1.1-contact-srvcc" "A.1.1-contact-srvcc-alerting" "A.1.1-contact-accesstype"
               "A.1.1-contact-audio" "A.1.1-supported-path" "A.1.1-supported-gruu";
        "supports-other-extensions" "Lists other extensions in the Supported of REGISTER than path and gruu":
            Edit(Register, |m| m.with_header("Supported", "timer, paths"))
            => "A.1.1-supported-path" "A.1.1-supported-gruu";
        "empty-session-id" "Leaves the Session-ID of REGISTER empty": Edit(Register, |m| m.with_header("Session-ID", ""))
            => "A.1.1-session-id";
        "denies-video" "Says video=\"FALSE\" in REGISTER, though its maker declares video":
            Edit(Register, |m| m.with_param("Contact", "video", "\"FALSE\""))
            => "A.1.1-contact-video";
    }
    "34229-c.2" ["auth=aka", "emergency=true"] {
        "no-sos" "Leaves `sos` out of an emergency registration":
            Edit(Register, |m| m.without_uri_param("Contact", "sos"))
            => "A.1.1-contact-sos";
    }
    "34229-c.2" ["auth=aka", "ics.wlan=true"] {
        "cellular-access-over-wlan" "Names a cellular access, and no cell, when it registers over WLAN":
            Edit(AuthRegister, |m| m.with_header("P-Access-Network-Info", "3GPP-E-UTRAN-FDD"))
            => "A.1.1-access" "A.1.1-access-wlan";
    }
    "34229-c.2" ["auth=aka"] {
        "protected-port-too-early" "Has its protected server port in its first Contact":
            Edit(FirstRegister, |m| {
                let port = m.params("Security-Client").and_then(|offer| offer.get("port-s")).unwrap_or_default();
                with_port(m, "Contact", port)
            })
            => "A.1.1-contact-unprotected";
        "stays-on-other-ports" "Has other ports than its protected one in the protected REGISTER":
            Edit(AuthRegister, |m| other_via_port(&other_port(m, "Contact")))
            => "A.1.1-via-port" "A.1.1-contact-port";
        "no-sec-agree-after-challenge" "Leaves the headers of security agreement out of the protected REGISTER":
            Edit(AuthRegister, |m| without(m, &["Require", "Security-Client", "Security-Verify"]))
            => "A.1.1-require" "A.1.1-security-client" "A.1.1-security-verify";
        "requires-other-extension" "Has `path` where `sec-agree` belongs in the Require of REGISTER":
            Edit(Register, |m| m.with_header("Require", "path"))
            => "A.1.1-require";
        "offers-only-md5" "Offers no hmac-sha-1-96 in its protected REGISTER":
            Edit(AuthRegister, |m| {
                let offers = m.header("Security-Client").unwrap_or_default();
                m.with_header("Security-Client", offers.replace("hmac-sha-1-96", "hmac-md5-96"))
            })
            => "A.1.1-security-client";
        "changes-security-verify" "Changes a port in the Security-Verify of its protected REGISTER":
            Edit(AuthRegister, |m| m.with_param("Security-Verify", "port-s", "1"))
            => "A.1.1-security-verify";
        "response-without-access-type" "Gives a cell but no access type in its responses":
            Edit(Response, no_access_type)
            => "A.3.1-access";
        "other-spi-after-challenge" "Names another spi-c in the protected REGISTER than it agreed on":
            Edit(AuthRegister, |m| m.with_param("Security-Client", "spi-c", "4096"))
            => "A.1.1-security-client-kept";
        "registers-in-clear" "Answers the challenge outside the SAs": Quirk(NeverProtects)
            => "A.1.1-association" "expected-message";
        "early-security-verify" "Puts Security-Verify in its first REGISTER":
            Edit(FirstRegister, |m| m.adding("Security-Verify", "ipsec-3gpp"))
            => "A.1.1-no-security-verify";
        "response-without-access" "Tells no access network in its responses under IMS security":
            Edit(Response, |m| m.without_header("P-Access-Network-Info"))
            => "A.3.1-access";
    }
    "register" [] {
        "offers-unknown-cipher" "Offers only a cipher that TS 33.203 does not have":
            Edit(Register, |m| {
                m.with_header("Security-Client", m.values("Security-Client").next().unwrap_or_default())
                    .with_param("Security-Client", "ealg", "twofish-cbc")
            })
            => "A.1.1-security-client" "shared-algorithms" "TS24229-5.1-221" "TS33203-7.4-18" "expected-message";
    }
    "ue-rg-b-1-dip" [] {
        "drops-opaque" "Leaves opaque out of its credentials": Edit(AuthRegister, |m| m.without_param("Authorization", "opaque"))
            => "repeats-challenge";
        "changes-opaque" "Has another opaque in its credentials than the challenge":
            Edit(AuthRegister, |m| credential(m, "opaque", "0"))
            => "repeats-challenge";
        "digest-says-aka" "Says algorithm=AKAv1-MD5 in its answer to an MD5 challenge":
            Edit(AuthRegister, |m| m.with_param("Authorization", "algorithm", "AKAv1-MD5"))
            => "repeats-challenge";
    }
    "34229-c.2" ["auth=digest"] {
        "security-client-with-digest" "Offers a security mechanism under Digest":
            Edit(Register, |m| m.adding("Security-Client", "tls"))
            => "A.1.1-no-security-client";
        "same-cseq-after-challenge" "Answers a challenge with the same CSeq": Edit(AuthRegister, |m| cseq_plus(m, -1))
            => "A.1.1-cseq-rises";
        "made-up-first-credentials" "Fills its first Authorization with other values than its own":
            Edit(FirstRegister, |m| strange_credentials(m, &["username", "realm", "uri", "response"]))
            => "A.1.1-auth-username" "A.1.1-auth-uri" "A.1.1-auth-realm" "A.1.1-auth-empty";
        "drops-opaque-and-algorithm" "Leaves opaque and algorithm out of its credentials":
            Edit(AuthRegister, |m| without_params(m, "Authorization", &["opaque", "algorithm"]))
            => "A.1.1-auth-challenge" "A.1.1-auth-algorithm" "repeats-challenge";
        "answers-as-rfc-2069" "Leaves qop, nc and cnonce out of credentials that were computed with them":
            Edit(AuthRegister, |m| without_params(m, "Authorization", &["qop", "nc", "cnonce"]))
            => "A.1.1-auth-qop" "A.1.1-auth-nc" "A.1.1-auth-response" "credentials";
        "no-dsl-location" "Names no DSL line in its Digest REGISTER":
            Edit(AuthRegister, |m| m.with_header("P-Access-Network-Info", "ADSL"))
            => "A.1.1-access-dsl";
    }
    "34229-subscriptions" ["auth=aka", "ue.compress=false"] {
        "subscribes-elsewhere" "Has another user in the Request-URI, To and From of each SUBSCRIBE":
            Edit(Subscribe, |m| parties(&m.with_request_uri(OTHER_USER), OTHER_USER))
            => "A.1.4-request-uri" "A.1.4-to" "A.1.4-from" "A.5.1-request-uri" "A.5.1-to" "A.5.1-from"
               "A.6.1-request-uri" "A.6.1-to" "A.6.1-from";
        "untagged-subscriptions" "Leaves the From tag out of each SUBSCRIBE":
            Edit(Subscribe, |m| m.without_param("From", "tag"))
            => "A.1.4-tags" "A.5.1-tags" "A.6.1-tags";
        "bare-subscriptions" "Leaves Route, Expires, Max-Forwards and the access network out of each SUBSCRIBE":
            Edit(Subscribe, |m| without(m, &["Route", "Expires", "Max-Forwards", "P-Access-Network-Info"]))
            => "A.1.4-expires" "A.1.4-route" "A.1.4-transaction" "A.1.4-access" "A.5.1-expires" "A.5.1-route"
               "A.5.1-transaction" "A.5.1-access" "A.6.1-expires" "A.6.1-route" "A.6.1-transaction" "A.6.1-access";
        "subscriptions-with-wrong-values" "Has a wrong Route, Expires, Max-Forwards and access network in each SUBSCRIBE":
            Edit(Subscribe, |m| {
                let expires = if m.lists("Event", "reg") { "3600" } else { "never" };
                no_access_type(&m.without_first_value("Route"))
                    .with_header("Expires", expires)
                    .with_header("Max-Forwards", "0")
            })
            => "sip-syntax" "A.1.4-expires" "A.1.4-route" "A.1.4-transaction" "A.1.4-access" "A.5.1-expires" "A.5.1-route"
               "A.5.1-transaction" "A.5.1-access" "A.6.1-expires" "A.6.1-route" "A.6.1-transaction" "A.6.1-access";
        "subscriptions-verify-other-spi" "Changes an SPI in the Security-Verify of each SUBSCRIBE":
            Edit(Subscribe, |m| m.with_param("Security-Verify", "spi-s", "4096"))
            => "A.1.4-security" "A.5.1-security" "A.6.1-security";
        "subscriptions-from-elsewhere" "Has another address and port in Via and Contact of each SUBSCRIBE":
            Edit(Subscribe, |m| sent_by(&other_port(m, "Contact"), |_| ELSEWHERE.into()))
            => "A.1.4-via" "A.1.4-via-port" "A.1.4-contact" "A.5.1-via" "A.5.1-via-port" "A.5.1-contact" "A.6.1-via"
               "A.6.1-via-port" "A.6.1-contact";
        "unverified-subscriptions" "Leaves Security-Verify out of each SUBSCRIBE":
            Edit(Subscribe, |m| m.without_header("Security-Verify"))
            => "A.1.4-security" "A.5.1-security" "A.6.1-security";
        "accepts-only-text" "Accepts only text in each SUBSCRIBE":
            Edit(Subscribe, |m| m.with_header("Accept", "text/plain"))
            => "A.1.4-accept" "A.5.1-accept" "A.6.1-accept";
        "subscriptions-with-wrong-length" "Gives a Content-Length of 5 in each SUBSCRIBE":
            Edit(Subscribe, |m| m.with_header("Content-Length", "5"))
            => "sip-syntax" "A.1.4-content-length" "A.5.1-content-length" "A.6.1-content-length";
        "event-in-capitals" "Writes the event package of each SUBSCRIBE in capitals":
            Edit(Subscribe, |m| m.with_header("Event", m.header("Event").unwrap_or_default().to_uppercase()))
            => "A.1.4-event" "A.5.1-event" "A.6.1-event";
        "subscribes-in-clear" "Sends each SUBSCRIBE outside the SAs": Quirk(ProtectsOnlyRegister)
            => "A.1.4-association" "A.5.1-association" "A.6.1-association";
    }
    "34229-subscriptions" ["auth=digest", "ue.compress=false"] {
        "subscriptions-with-sec-agree" "Requires sec-agree in each SUBSCRIBE under Digest":
            Edit(Subscribe, |m| m.adding("Require", "sec-agree"))
            => "A.1.4-no-security" "A.5.1-no-security" "A.6.1-no-security";
    }
    "34229-c.30" ["auth=giba", "ics.session_id=true"] {
        "unsubscribes-outside-route" "Unsubscribes with the Request-URI of a first SUBSCRIBE, by another route":
            Edit(Unsubscribe, |m| host(m, "Route", ELSEWHERE).with_request_uri(m.to().map_or("", |to| to.uri.text)))
            => "C.30-0A-request-uri" "C.30-0A-route";
        "unsubscribes-in-other-dialog" "Unsubscribes with other tags and another Call-ID":
            Edit(Unsubscribe, |m| other_call_id(&other_tags(m)))
            => "C.30-0A-from" "C.30-0A-to-tag" "C.30-0A-call-id" "expected-message";
        "unsubscribes-out-of-sequence" "Skips a CSeq number when it unsubscribes":
            Edit(Unsubscribe, |m| cseq_plus(m, 1))
            => "C.30-0A-cseq";
        "unsubscribes-without-session-id" "Leaves Session-ID out when it unsubscribes":
            Edit(Unsubscribe, |m| m.without_header("Session-ID"))
            => "C.30-0A-session-id";
        "unsubscribes-with-other-session-id" "Has another Session-ID when it unsubscribes":
            Edit(Unsubscribe, |m| m.with_header("Session-ID", "0".repeat(32)))
            => "C.30-0A-session-id";
        "unsubscribes-with-two-expiries" "Unsubscribes with expires=0 in Contact, and an Expires of a second":
            Edit(Unsubscribe, |m| m.with_header("Expires", "1").with_param("Contact", "expires", "0"))
            => "C.30-0A-expires";
        "unsubscribes-without-expires" "Unsubscribes with expires=0 in Contact, and no Expires":
            Edit(Unsubscribe, |m| m.without_header("Expires").with_param("Contact", "expires", "0"))
            => "C.30-0A-expires";
        "deregisters-with-two-expiries" "Has an Expires of an hour beside expires=0":
            Edit(Deregister, |m| m.adding("Expires", "3600"))
            => "C.30-1-expires";
        "deregisters-another-contact" "Deregisters a contact that it never registered":
            Edit(Deregister, |m| m.replacing(m.contact().and_then(|contact| contact.uri.user).unwrap_or_default(), "nobody"))
            => "C.30-1-binding";
        "wildcard-with-parameter" "Deregisters with `Contact: *;expires=0` and no Expires":
            Edit(Deregister, |m| m.with_header("Contact", "*;expires=0"))
            => "sip-syntax" "C.30-1-wildcard";
        "deregisters-by-service-route" "Puts a Route to another host in its deregistration":
            Edit(Deregister, |m| m.adding("Route", format!("<sip:{ELSEWHERE};lr>")))
            => "A.1.1-route-renewal";
    }
};
