//! Messages that break the generic checks of the IPv6 Ready tests.

use super::Defect;
use super::Effect::Edit;
use super::On::*;
use super::edits::*;

pub const DEFECTS: &[Defect] = defects! {
    "ue-rg-b-1-dip" [] {
        "bare-line-feeds" "Ends the lines of REGISTER in LF alone": Edit(Register, |m| swap(m, "\r\n", "\n"))
            => "sip-syntax" "RFC3261-7-1";
        "no-empty-line" "Leaves out the empty line after the headers of REGISTER":
            Edit(Register, |m| swap(m, "\r\n\r\n", "\r\n"))
            => "sip-syntax" "RFC3261-7-2";
        "wrong-sip-version" "Says SIP/2.1 in the request line":
            Edit(Subscribe, |m| m.replacing(m.version(), "SIP/2.1"))
            => "sip-syntax" "RFC3261-7.1-3";
        "lower-case-version" "Says sip/2.0 in the request line": Edit(Register, |m| m.replacing(m.version(), "sip/2.0"))
            => "RFC3261-7.1-4";
        "length-without-body" "Gives a Content-Length of 5 in a response with no body":
            Edit(Response, |m| m.with_header("Content-Length", "5"))
            => "sip-syntax" "RFC3261-20.14-1" "RFC3261-20.14-3";
        "bare-from-uri" "Writes a From URI with a parameter and no angle brackets":
            Edit(Register, |m| bare(m, "From", "user=ip"))
            => "RFC3261-20.20-2";
        "sends-called-party-id" "Puts P-Called-Party-ID in REGISTER":
            Edit(Register, |m| m.adding("P-Called-Party-ID", format!("<{OTHER_USER}>")))
            => "RFC3455-4.2-1";
        "space-in-request-uri" "Has a raw space in the Request-URI of SUBSCRIBE":
            Edit(Subscribe, |m| m.with_request_uri("sip:a b@example.com"))
            => "sip-syntax" "RFC3261-7.1-1" "RFC3261-8.1-2" "TS24229-5.1-123";
        "bracketed-request-uri" "Puts angle brackets round the Request-URI of SUBSCRIBE":
            Edit(Subscribe, |m| m.with_request_uri(m.header("To").unwrap_or_default()))
            => "sip-syntax" "RFC3261-7.1-2" "RFC3261-8.1-2" "TS24229-5.1-123";
        "no-max-forwards" "Leaves Max-Forwards out of REGISTER": Edit(Register, |m| m.without_header("Max-Forwards"))
            => "RFC3261-8.1-1" "RFC3261-8.1-17";
        "wrong-cseq-method" "Names another method in the CSeq of SUBSCRIBE":
            Edit(Subscribe, |m| m.with_header("CSeq", "1 OPTIONS"))
            => "sip-syntax" "RFC3261-8.1-14" "RFC3261-12.2-11";
        "huge-cseq" "Gives SUBSCRIBE a CSeq of more than 32 bits": Edit(Subscribe, |m| cseq_plus(m, 1 << 32))
            => "sip-syntax" "RFC3261-8.1-15" "RFC3261-20.16-1";
        "no-via" "Leaves Via out of SUBSCRIBE": Edit(Subscribe, |m| m.without_header("Via"))
            => "sip-syntax" "RFC3261-8.1-1" "RFC3261-8.1-19";
        "no-branch-cookie" "Makes branches in REGISTER that do not start with z9hG4bK":
            Edit(Register, |m| swap(m, "z9hG4bK", ""))
            => "RFC3261-8.1-23";
        "to-tag-outside-dialog" "Gives the To of REGISTER a tag": Edit(Register, |m| m.with_param("To", "tag", "1"))
            => "RFC3261-8.1-7";
        "no-from-tag" "Leaves the tag out of the From of REGISTER": Edit(Register, |m| m.without_param("From", "tag"))
            => "RFC3261-8.1-9";
        "bare-contact-uri" "Writes a Contact URI with a parameter and no angle brackets":
            Edit(Register, |m| bare(m, "Contact", "transport=udp"))
            => "RFC3261-20.10-1";
        "joined-credentials" "Joins two sets of credentials in one Authorization line":
            Edit(FirstRegister, |m| swap(m, "response=\"\"", "response=\"\", Digest username=\"other\""))
            => "sip-syntax" "RFC3261-7.3-3";
        "user-in-register-uri" "Sends REGISTER to its own identity, not to the domain":
            Edit(FirstRegister, |m| m.with_request_uri(m.to().map_or("", |to| to.uri.text)))
            => "RFC3261-10.2-4" "TS24229-5.1-41" "TS24229-5.1-100";
        "registers-tel-uri" "Has a tel URI in From and To of its first REGISTER":
            Edit(FirstRegister, |m| parties(m, "tel:+12025550100"))
            => "RFC3261-10.2-5" "TS24229-5.1-31" "TS24229-5.1-32" "TS24229-5.1-100" "RFC3261-8.1-62"
               "UE-RG-B-1-purpose-1";
        "contact-action" "Gives its Contact the `action` parameter of RFC 2543":
            Edit(Register, |m| m.with_param("Contact", "action", "proxy"))
            => "RFC3261-10.2-9";
        "no-supported" "Leaves Supported out of REGISTER": Edit(Register, |m| m.without_header("Supported"))
            => "RFC3327-5.1-2" "TS24229-5.1-42";
        "foreign-contact" "Has an address that is not its own in its first Contact":
            Edit(FirstRegister, |m| host(m, "Contact", ELSEWHERE))
            => "TS24229-5.1-33";
        "no-via-port" "Leaves the port out of the Via of REGISTER": Edit(Register, |m| sent_by(m, str::to_owned))
            => "TS24229-5.1-37";
        "short-registration" "Asks to be registered for an hour":
            Edit(Register, |m| m.with_param("Contact", "expires", "3600"))
            => "TS24229-5.1-40";
        "wrong-contact-port" "Has a port on which it does not listen in its first Contact":
            Edit(FirstRegister, |m| other_port(m, "Contact"))
            => "TS24229-5.1-98";
        "wrong-via-port" "Has a port on which it does not listen in its first Via": Edit(FirstRegister, other_via_port)
            => "TS24229-5.1-99";
        "early-access-info" "Tells where it is in its first REGISTER":
            Edit(FirstRegister, |m| m.adding("P-Access-Network-Info", "ADSL"))
            => "RFC3455-6.4-2";
        "no-first-credentials" "Leaves Authorization out of its first Digest REGISTER":
            Edit(FirstRegister, |m| m.without_header("Authorization"))
            => "TS24229-5.1-93" "TS24229-5.1-94" "TS24229-5.1-95" "TS24229-5.1-96" "TS24229-5.1-97";
        "sec-agree-with-digest" "Requires sec-agree in a Digest REGISTER":
            Edit(Register, |m| m.adding("Require", "sec-agree"))
            => "TS24229-5.1-9" "TS24229-5.1-259";
        "new-call-id-after-challenge" "Answers a Digest challenge under another Call-ID":
            Edit(AuthRegister, other_call_id)
            => "RFC3261-8.1-11" "RFC3261-10.2-6" "RFC3261-8.1-62" "TS24229-5.1-258";
        "cseq-jumps" "Skips a CSeq number after the challenge": Edit(AuthRegister, |m| cseq_plus(m, 1))
            => "RFC3261-8.1-62" "RFC3261-10.2-7";
        "no-second-credentials" "Answers a challenge with no Authorization":
            Edit(AuthRegister, |m| m.without_header("Authorization"))
            => "RFC3261-21.4-1" "TS24229-5.1-256" "TS24229-5.1-257" "RFC3261-22.4-23" "RFC2617-3-5" "RFC2617-3-6"
               "RFC2617-3-8" "expected-message";
        "unquoted-digest-uri" "Writes the `uri` of its credentials without quotes":
            Edit(AuthRegister, |m| m.with_param("Authorization", "uri", m.request_uri().map_or("", |uri| uri.text)))
            => "sip-syntax" "RFC3261-22.4-20";
        "no-qop" "Leaves qop, nc and cnonce out of its credentials":
            Edit(AuthRegister, |m| without_params(m, "Authorization", &["qop", "nc", "cnonce"]))
            => "TS24229-5.1-257" "RFC3261-22.4-23" "RFC2617-3-5" "RFC2617-3-6" "RFC2617-3-8" "credentials";
        "unoffered-qop" "Says qop=auth-int, which was not offered":
            Edit(AuthRegister, |m| m.with_param("Authorization", "qop", "auth-int"))
            => "TS24229-5.1-257" "RFC2617-3-4" "credentials";
        "subscribes-for-stranger" "Has another identity in To and From of SUBSCRIBE":
            Edit(Subscribe, |m| parties(m, OTHER_USER))
            => "RFC3261-8.1-2" "TS24229-5.1-124" "TS24229-5.1-125";
        "two-contacts" "Puts two Contacts in SUBSCRIBE":
            Edit(Subscribe, |m| m.adding("Contact", format!("<{OTHER_USER}>")))
            => "RFC3261-8.1-24";
        "no-allow-events" "Leaves Allow-Events out of SUBSCRIBE": Edit(Subscribe, |m| m.without_header("Allow-Events"))
            => "RFC3265-3.3-5";
        "subscribes-from-other-port" "Has other ports in SUBSCRIBE than it registered":
            Edit(Subscribe, |m| other_via_port(&other_port(m, "Contact")))
            => "TS24229-5.1-357" "TS24229-5.1-358" "TS24229-5.1-131" "TS24229-5.1-132";
        "subscribes-from-other-host" "Has another host in the Contact of SUBSCRIBE than it registered":
            Edit(Subscribe, |m| host(m, "Contact", ELSEWHERE))
            => "TS24229-5.1-357" "TS24229-5.1-129";
        "sec-agree-in-subscribe" "Requires sec-agree in SUBSCRIBE under Digest":
            Edit(Subscribe, |m| m.adding("Proxy-Require", "sec-agree"))
            => "TS24229-5.1-363";
        "prefers-stranger" "Has another identity in P-Preferred-Identity than in From":
            Edit(Subscribe, |m| m.adding("P-Preferred-Identity", format!("<{OTHER_USER}>")))
            => "TS24229-5.1-378";
        "no-route" "Preloads no Route in SUBSCRIBE": Edit(Subscribe, |m| m.without_header("Route"))
            => "TS24229-5.1-398" "TS24229-5.1-404";
        "no-expires" "Leaves Expires out of SUBSCRIBE": Edit(Subscribe, |m| m.without_header("Expires"))
            => "RFC3265-3.1-1" "TS24229-5.1-127";
        "two-events" "Puts a second Event header in SUBSCRIBE": Edit(Subscribe, |m| m.adding("Event", "presence"))
            => "RFC3265-3.1-4" "RFC3265-7.2-2";
        "no-event" "Leaves Event out of SUBSCRIBE": Edit(Subscribe, |m| m.without_header("Event"))
            => "RFC3265-3.1-4" "TS24229-5.1-126";
        "response-with-other-call-id" "Changes the Call-ID in its responses": Edit(Response, other_call_id)
            => "RFC3261-8.1-10" "RFC3261-8.2-37";
        "response-with-other-cseq" "Changes the CSeq in its responses": Edit(Response, |m| cseq_plus(m, 1))
            => "RFC3261-8.2-38";
        "response-with-other-tags" "Changes the From and To tags in its responses":
            Edit(Response, other_tags)
            => "RFC3261-8.2-36" "RFC3261-8.2-41";
        "response-with-one-via" "Keeps only the top Via in its responses":
            Edit(Response, |m| m.with_header("Via", m.top_via().map_or("", |via| via.text)))
            => "RFC3261-8.2-39";
        "wrong-received" "Puts an address in `received` that the request did not come from":
            Edit(Response, |m| m.with_param("Via", "received", ELSEWHERE))
            => "RFC3261-18.2-6";
        "few-forwards" "Says Max-Forwards: 10 in REGISTER": Edit(Register, |m| m.with_header("Max-Forwards", "10"))
            => "RFC3261-8.1-18";
        "wrong-via-version" "Says SIP/3.0 in the Via of SUBSCRIBE": Edit(Subscribe, |m| swap(m, "SIP/2.0/", "SIP/3.0/"))
            => "RFC3261-8.1-20";
        "no-branch" "Leaves the branch out of the Via of SUBSCRIBE": Edit(Subscribe, |m| m.without_param("Via", "branch"))
            => "RFC3261-8.1-21" "RFC3261-8.1-23";
        "no-sent-by" "Leaves the host out of the Via of SUBSCRIBE": Edit(Subscribe, |m| sent_by(m, |_| ":5060".into()))
            => "sip-syntax" "RFC3261-18.1-7" "TS24229-5.1-358";
        "cseq-above-limit" "Gives SUBSCRIBE a CSeq of more than 31 bits": Edit(Subscribe, |m| cseq_plus(m, 1 << 31))
            => "RFC3261-8.1-16";
        "supports-no-path" "Lists another tag than `path` in the Supported of its first REGISTER":
            Edit(FirstRegister, |m| m.with_header("Supported", "timer"))
            => "RFC3327-5.1-1" "TS24229-5.1-42";
        "wrong-first-credentials" "Has another user's values in the Authorization of its first Digest REGISTER":
            Edit(FirstRegister, |m| strange_credentials(m, &["username", "realm", "uri", "response"]))
            => "TS24229-5.1-93" "TS24229-5.1-94" "TS24229-5.1-95" "TS24229-5.1-97" "TS24229-5.1-100";
        "first-nonce-not-empty" "Has a nonce that it was never given in its first Digest REGISTER":
            Edit(FirstRegister, |m| credential(m, "nonce", "AAAA"))
            => "TS24229-5.1-96";
        "basic-credentials" "Answers a Digest challenge with the Basic scheme":
            Edit(AuthRegister, |m| m.with_header("Authorization", "Basic dXNlcg=="))
            => "sip-syntax" "TS24229-5.1-256" "TS24229-5.1-257" "RFC3261-22.4-23" "RFC2617-3-5" "RFC2617-3-6"
               "RFC2617-3-8" "RFC3261-21.4-1" "expected-message";
        "empty-allow-events" "Lists no package in the Allow-Events of SUBSCRIBE":
            Edit(Subscribe, |m| m.with_header("Allow-Events", ""))
            => "sip-syntax" "RFC3265-3.3-5";
        "strict-first-route" "Leaves `lr` out of the first Route of SUBSCRIBE":
            Edit(Subscribe, |m| m.without_uri_param("Route", "lr"))
            => "TS24229-5.1-398";
        "routes-to-other-host" "Has another host than the P-CSCF in the first Route of SUBSCRIBE":
            Edit(Subscribe, |m| host(m, "Route", ELSEWHERE))
            => "TS24229-5.1-400" "RFC3261-8.1-38";
        "routes-to-other-port" "Has another port than the P-CSCF's in the first Route of SUBSCRIBE":
            Edit(Subscribe, |m| other_port(m, "Route"))
            => "TS24229-5.1-403" "RFC3261-8.1-38";
        "changes-service-route" "Changes the Service-Route in SUBSCRIBE": Edit(Subscribe, |m| swap(m, "sip:orig@", "sip:term@"))
            => "TS24229-5.1-404";
        "subscribes-for-an-hour" "Asks for a subscription of an hour": Edit(Subscribe, |m| m.with_header("Expires", "3600"))
            => "TS24229-5.1-127";
        "upper-case-event" "Writes the event package in capitals": Edit(Subscribe, |m| m.with_header("Event", "REG"))
            => "TS24229-5.1-126";
        "response-with-reversed-vias" "Reverses the Via values in its responses": Edit(Response, |m| reversed(m, "Via"))
            => "RFC3261-8.2-40";
    }
    "ue-rg-b-1-dip" ["network.pcscf_name=p.a1.under.test.com"] {
        "no-received" "Adds no `received` to a Via that has a name":
            Edit(Response, |m| m.without_param("Via", "received"))
            => "RFC3261-18.2-5";
    }
    "ue-rg-b-1-dip" ["network.qop=false"] {
        "cnonce-without-qop" "Sends cnonce and nc though no qop was offered":
            Edit(AuthRegister, |m| credential(m, "cnonce", "1").with_param("Authorization", "nc", "00000001"))
            => "RFC2617-3-7" "RFC2617-3-9";
    }
    "ue-rg-b-1-aka" ["ipsec=ports"] {
        "offers-only-ah" "Offers only AH in tunnel mode":
            Edit(Register, |m| {
                let offers = m.header("Security-Client").unwrap_or_default();
                m.with_header("Security-Client", offers.replace(";alg=", ";prot=ah;mod=tun;alg="))
            })
            => "TS24229-5.1-76";
    }
    "ue-rg-b-1-aka" [] {
        "no-security-client" "Leaves Security-Client out of REGISTER":
            Edit(Register, |m| m.without_header("Security-Client"))
            => "RFC3329-2.3-2" "TS24229-5.1-76" "TS33203-7.2-1" "credentials";
        "no-sec-agree-tags" "Leaves Proxy-Require out of REGISTER":
            Edit(Register, |m| m.without_header("Proxy-Require"))
            => "RFC3329-2.3-4" "RFC3329-2.3-16";
        "unprotected-ports-in-register" "Has other ports than its protected one in its AKA answer":
            Edit(AuthRegister, |m| other_via_port(&other_port(m, "Contact")))
            => "TS24229-5.1-74" "TS24229-5.1-75";
        "no-first-aka-credentials" "Leaves Authorization out of its first AKA REGISTER":
            Edit(FirstRegister, |m| m.without_header("Authorization"))
            => "TS24229-5.1-69" "TS24229-5.1-70" "TS24229-5.1-71" "TS24229-5.1-72" "TS24229-5.1-73";
        "aka-with-other-names" "Has another username, realm and uri in its AKA answer":
            Edit(AuthRegister, |m| strange_credentials(m, &["username", "realm", "uri"]))
            => "TS24229-5.1-227" "TS24229-5.1-228" "TS24229-5.1-229" "TS24229-5.1-230" "credentials";
        "aka-says-md5" "Says algorithm=MD5 in its AKA answer":
            Edit(AuthRegister, |m| m.with_param("Authorization", "algorithm", "MD5"))
            => "TS24229-5.1-231" "repeats-challenge";
        "aka-with-other-nonce" "Changes the nonce in its AKA answer":
            Edit(AuthRegister, |m| credential(m, "nonce", "AAAA"))
            => "TS24229-5.1-229" "TS24229-5.1-232" "credentials";
        "aka-with-new-call-id" "Answers an AKA challenge under another Call-ID": Edit(AuthRegister, other_call_id)
            => "RFC3261-8.1-11" "RFC3261-10.2-6" "RFC3261-8.1-62" "TS24229-5.1-235";
        "changes-security-client" "Changes an SPI in the Security-Client of its AKA answer":
            Edit(AuthRegister, |m| m.with_param("Security-Client", "spi-c", "1"))
            => "TS24229-5.1-233" "TS33203-7.2-9";
        "shortens-security-verify" "Leaves a mechanism out of Security-Verify":
            Edit(AuthRegister, |m| m.without_first_value("Security-Verify"))
            => "TS24229-5.1-234" "TS33203-7.2-9" "RFC3329-2.3-15";
        "subscribes-from-unprotected-port" "Has other ports in SUBSCRIBE than its protected one":
            Edit(Subscribe, |m| other_via_port(&other_port(m, "Contact")))
            => "TS24229-5.1-355" "TS24229-5.1-356" "TS24229-5.1-130";
        "wrong-first-aka-credentials" "Has another user's values in the Authorization of its first AKA REGISTER":
            Edit(FirstRegister, |m| strange_credentials(m, &["username", "realm", "uri", "response"]))
            => "TS24229-5.1-69" "TS24229-5.1-70" "TS24229-5.1-71" "TS24229-5.1-73";
        "first-aka-nonce-not-empty" "Has a nonce that it was never given in its first AKA REGISTER":
            Edit(FirstRegister, |m| credential(m, "nonce", "AAAA"))
            => "TS24229-5.1-72";
        "basic-aka-credentials" "Answers an AKA challenge with the Basic scheme":
            Edit(AuthRegister, |m| m.with_header("Authorization", "Basic dXNlcg=="))
            => "sip-syntax" "TS24229-5.1-226" "TS24229-5.1-227" "TS24229-5.1-228" "TS24229-5.1-229" "TS24229-5.1-230"
               "TS24229-5.1-231" "TS24229-5.1-232" "RFC3261-21.4-1" "credentials";
        "offers-port-zero" "Offers 0 as its protected server port": Edit(Register, |m| swap(m, "port-s=", "port-s=0;old="))
            => "TS24229-5.1-76" "TS33203-7.2-1" "TS24229-5.1-221" "TS33203-7.4-18" "expected-message";
        "requires-other-tag" "Has another tag than sec-agree in the Proxy-Require of REGISTER":
            Edit(Register, |m| m.with_header("Proxy-Require", "sec-agreed"))
            => "RFC3329-2.3-4" "RFC3329-2.3-16";
    }
    "ue-sc-b-1-aka" [] {
        "calls-as-stranger" "Has another identity in the From of INVITE": Edit(Invite, |m| uri(m, "From", OTHER_USER))
            => "TS24229-5.1-379";
        "routes-to-unprotected-port" "Has another port than the protected one in the first Route of INVITE":
            Edit(Invite, |m| other_port(m, "Route"))
            => "RFC3261-8.1-38" "TS24229-5.1-402";
        "no-content-type" "Leaves Content-Type out of INVITE": Edit(Invite, |m| m.without_header("Content-Type"))
            => "RFC3261-7.4-1" "RFC3261-20.15-1";
        "false-content-encoding" "Says that its plain SDP is compressed":
            Edit(Invite, |m| m.adding("Content-Encoding", "gzip"))
            => "RFC3261-7.4-3";
        "no-capabilities" "Leaves Allow, Supported and Accept out of INVITE":
            Edit(Invite, |m| without(m, &["Allow", "Supported", "Accept"]))
            => "RFC3261-13.2-1" "RFC3261-13.2-3" "TS24229-5.1-454";
        "allows-no-bye" "Leaves BYE out of the Allow of INVITE": Edit(Invite, |m| m.with_header("Allow", "INVITE, ACK, CANCEL"))
            => "RFC3261-13.1-1";
        "accepts-only-sdp" "Lists only SDP in the Accept of INVITE": Edit(Invite, |m| m.with_header("Accept", "application/sdp"))
            => "TS24229-5.1-454";
        "sdp-as-plain-text" "Declares its offer as text/plain": Edit(Invite, |m| m.with_header("Content-Type", "text/plain"))
            => "TS24229-6.1-3";
        "no-offer" "Sends INVITE with no body": Edit(Invite, without_body)
            => "TS24229-6.1-26" "call-answer";
        "encrypted-sdp" "Sends its offer as S/MIME":
            Edit(Invite, |m| m.with_header("Content-Type", "application/pkcs7-mime").with_body("MIAGCSqGSIb3DQEHA6CA"))
            => "TS24229-6.1-26" "TS24229-6.1-1" "RFC3261-13.2-12";
        "no-bandwidth-or-address" "Leaves b= and c= out of its offer": Edit(Invite, |m| without_lines(m, &["b=", "c="]))
            => "TS24229-6.1-7" "RFC4566-5-3" "RFC4566-5.7-1";
        "spaces-in-sdp" "Has a space after the = of an SDP line": Edit(Invite, |m| swap_in_body(m, "t=0", "t= 0"))
            => "RFC4566-5-2";
        "second-session-name" "Has a second, empty s= line after t=":
            Edit(Invite, |m| swap_in_body(m, "t=0 0\r\n", "t=0 0\r\ns=\r\n"))
            => "RFC4566-5-4" "RFC4566-5.3-1" "RFC4566-5.3-2" "RFC4566-5.3-4";
        "two-connections" "Has two c= lines at session level":
            Edit(Invite, |m| swap_in_body(m, "t=0 0", "c=IN IP4 192.0.2.99\r\nt=0 0"))
            => "RFC4566-5.7-7";
        "address-in-origin" "Has a name in the Contact of INVITE but an address in o=":
            Edit(Invite, |m| host(m, "Contact", "node.example.com"))
            => "TS24229-5.1-355" "RFC4566-5.2-3";
        "ack-with-other-parties" "Has other URIs in From and To of ACK":
            Edit(Ack, |m| parties(m, OTHER_USER))
            => "RFC3261-12.2-1" "RFC3261-12.2-3";
        "ack-with-other-tags" "Has other tags in ACK":
            Edit(Ack, other_tags)
            => "RFC3261-12.2-2" "RFC3261-12.2-4";
        "ack-with-other-call-id" "Has another Call-ID in ACK": Edit(Ack, other_call_id)
            => "RFC3261-8.1-10" "RFC3261-12.2-6";
        "ack-ignores-dialog-route" "Sends ACK to the callee's identity with no Route":
            Edit(Ack, |m| m.without_header("Route").with_request_uri(m.to().map_or("", |to| to.uri.text)))
            => "RFC3261-12.2-14" "RFC3261-12.2-15";
        "ack-with-wrong-cseq" "Gives ACK a new CSeq number and the method INVITE":
            Edit(Ack, |m| m.with_header("CSeq", "2 INVITE"))
            => "sip-syntax" "RFC3261-8.1-14" "RFC3261-12.2-11" "RFC3261-13.2-19" "RFC3261-13.2-20";
    }
};
