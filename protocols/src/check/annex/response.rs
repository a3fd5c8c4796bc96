//! A.3.1, the 200 to a request other than REGISTER or SUBSCRIBE.

use crate::check::case::{Case, aka, answers, is_success};
use crate::check::headers::*;
use crate::check::rule::*;

/// Neither a 100 nor a refusal sets up a dialog.
fn grants(case: &Case, method: &str) -> bool {
    answers(case.sip, method) && matches!(case.sip.status(), Some(101..300))
}

pub fn ok() -> Vec<Rule> {
    vec![
        must("A.3.1-via", "Via", "Via is as in the request").test(same_vias),
        must("A.3.1-from", "From", "From is as in the request").test(|c| same_party(c, "From", c.request()?.sip)),
        must("A.3.1-to", "To", "To is as in the request, with a tag added if it had none").test(to_as_in_request),
        must("A.3.1-record-route", "Record-Route", "Record-Route is as in the INVITE")
            .when(|c| grants(c, "INVITE"))
            .test(|c| {
                let expected: Vec<_> = c.request()?.sip.values("Record-Route").collect();
                known(expected.first(), "the INVITE had no Record-Route")?;
                same_routes(&expected, &c.sip.values("Record-Route").collect::<Vec<_>>())
            }),
        must("A.3.1-transaction", "CSeq", "Call-ID and CSeq are as in the request")
            .recalled()
            .test(|c| same_call_id(c, c.request()?.sip).and_then(|()| same_cseq(c, c.request()?.sip))),
        must("A.3.1-contact", "Contact", "The answer to INVITE or UPDATE has a SIP URI in Contact")
            .when(|c| is_success(c.sip) && (grants(c, "INVITE") || grants(c, "UPDATE")))
            .recalled()
            .test(|c| holds(needed(c.sip.contact())?.uri.is_sip())),
        must("A.3.1-access", "P-Access-Network-Info", "Under IMS security, P-Access-Network-Info has the access type")
            .when(|c| aka(c) && !answers(c.sip, "CANCEL") && c.sip.status() != Some(100))
            .recalled()
            .test(|c| names_access_type(c.sip)),
        must("A.3.1-content-length", "Content-Length", "Content-Length is the size of the body")
            .recalled()
            .test(length_is_right),
    ]
}
