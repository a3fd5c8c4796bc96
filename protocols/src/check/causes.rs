//! Which breaches bring others with them. Ids stand in groups, with spaces between them.

/// In one message, a breach of a rule on the left explains one of a rule on the right.
const EXPLAINS: &[(&str, &str)] = &[
    // There are no Digest credentials, so each of their parts is missing.
    (
        "TS24229-5.1-226 TS24229-5.1-256",
        "TS24229-5.1-227 TS24229-5.1-228 TS24229-5.1-229 TS24229-5.1-230 TS24229-5.1-231 TS24229-5.1-232 \
         TS24229-5.1-257 RFC3261-22.4-23 RFC2617-3-6 RFC2617-3-8 credentials",
    ),
    // The digest covers these parameters.
    (
        "TS24229-5.1-227 TS24229-5.1-228 A.1.1-auth-username A.1.1-auth-challenge A.1.1-auth-qop RFC3261-22.4-23",
        "TS24229-5.1-229 A.1.1-auth-response credentials",
    ),
    (
        "TS24229-5.1-229 TS24229-5.1-257 A.1.1-auth-response",
        "TS24229-5.1-232 RFC3261-22.4-23 RFC2617-3-4 RFC2617-3-6 RFC2617-3-8 A.1.1-auth-algorithm credentials",
    ),
    ("RFC3261-22.4-23 A.1.1-auth-qop", "RFC2617-3-6 RFC2617-3-8 A.1.1-auth-nc"),
    // Two texts, or two sentences of one, ask for the same.
    ("A.1.1-auth-challenge A.1.1-auth-algorithm TS24229-5.1-231", "repeats-challenge"),
    ("TS24229-5.1-196", "TS24229-5.1-197"),
    ("TS24229-5.1-326", "TS24229-5.1-327"),
    ("TS24229-5.1-398", "TS24229-5.1-404"),
    ("A.1.1-access", "A.1.1-access-wlan"),
    ("RFC3261-10.2-5 TS24229-5.1-32 TS24229-5.1-93", "TS24229-5.1-32 TS24229-5.1-100"),
    ("RFC3261-10.2-13", "TS24229-5.1-301"),
    ("RFC3261-12.1-2 RFC3261-12.1-3", "RFC3261-12.1-9"),
    ("RFC3261-12.2-2", "TS24229-5.1-133"),
    ("RFC3261-18.1-7", "TS24229-5.1-356 TS24229-5.1-358"),
    ("RFC3265-3.1-4", "RFC3265-7.2-2"),
    ("RFC5049-9.1-7", "RFC5049-9.1-2"),
    ("TS24229-5.1-40 TS24229-5.1-161", "TS24229-5.1-61 TS24229-5.1-171"),
    ("TS24229-5.1-76", "TS33203-7.2-1"),
    ("TS24229-5.1-233", "TS33203-7.2-9"),
    ("TS24229-5.1-396", "TS24229-5.1-447"),
    ("TS24229-6.1-26", "TS24229-6.1-1"),
];

/// After a breach of one of these the two sides lose each other, and the next message may never come.
const STALLS: &[&str] = &[
    // They have no SAs in common.
    "RFC3329-2.3-2 RFC3329-2.3-14 TS24229-5.1-76 TS24229-5.1-221 TS24229-5.1-222 TS33203-7.4-18 protected-ports \
     A.1.1-association A.1.1-security-client",
    // The challenge stays unanswered.
    "TS24229-5.1-226 TS24229-5.1-229 TS24229-5.1-256 TS24229-5.1-257",
    // They do not mean the same transaction or dialog.
    "A.1.1-cseq A.3.1-to C.30-0A-from C.30-0A-to-tag C.30-0A-call-id RFC3261-8.2-44 call-rack",
];

fn has(group: &str, id: &str) -> bool {
    group.split(' ').any(|each| each == id)
}

pub fn explains(cause: &str, other: &str) -> bool {
    EXPLAINS.iter().any(|(causes, others)| has(causes, cause) && has(others, other))
}

/// Whether a breach says that the response to a challenge is wrong.
pub fn is_wrong_response(id: &str) -> bool {
    has("TS24229-5.1-229 TS24229-5.1-257 A.1.1-auth-response credentials", id)
}

pub fn stalls(id: &str) -> bool {
    STALLS.iter().any(|group| has(group, id))
}

#[test]
fn each_id_is_that_of_a_rule() {
    let groups = EXPLAINS.iter().flat_map(|(causes, others)| [causes, others]).chain(STALLS);
    groups.flat_map(|group| group.split(' ')).for_each(|id| assert!(super::rule(id).is_some(), "{id}"));
}
