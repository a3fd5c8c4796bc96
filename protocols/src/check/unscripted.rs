//! The rules that need no script: which of them judge a captured message, and how much each breach matters.
//!
//! The texts often state one requirement under several ids. Only one of those is listed here.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::LazyLock;

use super::case::{Case, Stage, aka, is_request};
use super::headers::{cseq_number, judgement};
use super::rule::{Miss, Rule, faultless, must, unknown};
use super::sets::Table;
use super::wording::subject;
use super::{Context, network, rule, rules};
use crate::ims::diagnose;
use crate::ims::profile::{Auth, Ipsec};
use crate::journal::{self, EntryId, Finding, Level, Outcome, Party};

/// The rule under which a syntax error is a finding.
pub const SYNTAX: &str = "sip-syntax";

/// What a breach does, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Harm {
    /// The other side is expected to refuse or drop the message.
    Stops,
    /// It gives away what should be protected.
    Exposes,
    /// Most peers carry on.
    Deviates,
}

/// Rules that apply together.
struct Group {
    /// `None` is either side.
    by: Option<Party>,
    when: fn(&Case) -> bool,
    harm: Harm,
    /// The rows are written for Digest, and AKA is Digest too (RFC 3310, 3).
    as_digest: bool,
    ids: &'static str,
}

const fn group(by: Option<Party>, harm: Harm, when: fn(&Case) -> bool, ids: &'static str) -> Group {
    Group { by, when, harm, as_digest: false, ids }
}

const fn ue(harm: Harm, when: fn(&Case) -> bool, ids: &'static str) -> Group {
    group(Some(Party::Ue), harm, when, ids)
}

const fn digest(when: fn(&Case) -> bool, ids: &'static str) -> Group {
    Group { as_digest: true, ..ue(Harm::Stops, when, ids) }
}

use Harm::*;

const GROUPS: &[Group] = &[
    group(None, Stops, has_request, "RFC3261-8.2-36 RFC3261-8.2-37 RFC3261-8.2-38 RFC3261-8.2-39 RFC3261-8.2-41"),
    group(Some(Party::Net), Exposes, |c| c.sip.status() == Some(401), "net-keys-removed"),
    group(
        Some(Party::Net),
        Stops,
        |c| c.sip.status() == Some(401),
        "net-challenge net-aka-nonce net-security-server net-shared-algorithms",
    ),
    group(Some(Party::Net), Stops, was_on_the_wire, "net-uses-sa"),
    group(Some(Party::Net), Stops, has_request, "net-lists-binding net-min-expires net-dialog-contact"),
    group(None, Stops, |c| c.profile.ipsec == Ipsec::Esp && has_request(c) && was_on_the_wire(c), "answers-in-esp"),
    group(None, Stops, |c| has_request(c) || c.sip.is("ACK"), "call-answer call-answer-codec"),
    group(None, Stops, has_request, "call-answer-direction"),
    // Any SIP phone.
    ue(Stops, has_request, "call-session-expires"),
    ue(Stops, has_request, "RFC3261-8.2-44 call-contact A.3.1-record-route"),
    ue(
        Stops,
        |c| is_in_call(c) && !is_in_invite_transaction(c),
        "RFC3261-12.2-2 RFC3261-12.2-4 RFC3261-12.2-14 RFC3261-12.2-15",
    ),
    ue(Deviates, |c| is_in_call(c) && !is_in_invite_transaction(c), "RFC3261-12.2-1 RFC3261-12.2-3"),
    ue(Stops, |c| is_in_call(c) && !c.sip.is("ACK") && !c.sip.is("CANCEL"), "call-cseq-rises call-rack"),
    ue(Stops, |c| c.sip.is("ACK") && !is_in_invite_transaction(c), "RFC3261-13.2-19"),
    ue(Stops, |c| c.sip.is("CANCEL") && is_of_first_invite(c), "cancel-names-invite"),
    ue(Stops, |c| c.sip.is("ACK") && is_in_invite_transaction(c) && is_of_first_invite(c), "ack-names-invite"),
    ue(Stops, |c| c.sip.to_tag().is_some(), "call-sdp-version call-refer-to call-refer-notify"),
    ue(Stops, |c| c.sip.is("REGISTER") && reuses_cseq(c), "RFC3261-10.2-7"),
    digest(|c| answers_challenge(c) && c.credential("qop").is_some(), "RFC2617-3-4 RFC2617-3-8 RFC2617-3-6"),
    digest(|c| answers_challenge(c) && c.credential("qop").is_none(), "RFC2617-3-5 RFC2617-3-7 RFC2617-3-9"),
    // An IMS phone.
    ue(Deviates, is_ims, "RFC3455-4.2-1"),
    ue(Deviates, |c| c.sip.is("REGISTER") && is_ims(c) && c.stage != Stage::Ending, "TS24229-5.1-40 TS24229-5.1-42"),
    ue(
        Stops,
        |c| c.sip.is("REGISTER") && is_ims(c) && c.stage == Stage::Initial,
        "TS24229-5.1-70 TS24229-5.1-71 TS24229-5.1-73",
    ),
    ue(Stops, |c| c.sip.is("REGISTER") && c.sip.header("Security-Client").is_some(), "RFC3329-2.3-4"),
    ue(
        Stops,
        answers_challenge,
        "TS24229-5.1-227 TS24229-5.1-230 TS24229-5.1-231 TS24229-5.1-232 TS24229-5.1-233 TS24229-5.1-234 \
         TS24229-5.1-235 TS24229-5.1-74 TS24229-5.1-75",
    ),
    ue(Stops, |c| answers_challenge(c) && was_on_the_wire(c), "TS24229-5.1-221"),
    ue(Stops, |c| is_request(c) && was_on_the_wire(c) && is_protected(c), "RFC3329-2.3-14"),
    ue(Stops, |c| was_on_the_wire(c) && was_asked_on_sa(c) && has_request(c) && is_protected(c), "protected-response"),
    ue(Stops, |c| is_request(c) && !c.sip.is("ACK") && !c.sip.is("CANCEL") && is_protected(c), "RFC3329-2.3-15"),
    ue(Deviates, |c| starts_dialog(c) && is_protected(c), "RFC3329-2.3-16 TS24229-5.1-355 TS24229-5.1-356"),
    ue(Stops, |c| starts_dialog(c) && is_protected(c), "TS24229-5.1-402"),
    ue(Stops, |c| starts_dialog(c) && is_ims(c) && !is_emergency_call(c), "TS24229-5.1-404"),
    ue(Deviates, |c| starts_dialog(c) && is_ims(c) && c.sip.token("Event") == Some("reg"), "TS24229-5.1-127"),
];

/// A capture may lack a request, and then no other one stands in for it.
fn has_request(case: &Case) -> bool {
    let is_its =
        |request: &crate::sip::Message| request.cseq() == case.sip.cseq() || request.branch() == case.sip.branch();
    case.sip.is_response() && case.request().is_ok_and(|request| is_its(request.sip))
}

/// A log does not show the ports that a message really used, or whether it was in ESP.
fn was_on_the_wire(case: &Case) -> bool {
    (case.record.frame.is_some() && !case.record.overheard.is_logged) || case.journal.header.run.is_some()
}

/// A plain SIP phone may have AKA too, but it knows neither security agreement nor Path.
fn is_ims(case: &Case) -> bool {
    let register =
        || if case.sip.is("REGISTER") { Some(case.sip) } else { Some(case.registration().ok()?.request.sip) };
    aka(case) && (case.profile.ipsec != Ipsec::Off || register().is_some_and(|sip| sip.lists("Supported", "path")))
}

/// A gap in CSeq may be a REGISTER that the capture lacks, and one with no answer may be sent anew on another way.
fn reuses_cseq(case: &Case) -> bool {
    case.exchanges("REGISTER").next().map(|latest| latest.request.sip).is_some_and(|sip| {
        sip.call_id() == case.sip.call_id()
            && sip.branch() != case.sip.branch()
            && cseq_number(sip) >= cseq_number(case.sip)
    })
}

fn is_in_call(case: &Case) -> bool {
    is_request(case) && !case.sip.is("SUBSCRIBE") && case.sip.to_tag().is_some() && case.invite().is_ok()
}

/// A CANCEL, or the ACK of a refusal.
fn is_in_invite_transaction(case: &Case) -> bool {
    let refuses =
        |sip| super::concludes(sip, "INVITE") && cseq_number(sip) == cseq_number(case.sip) && sip.status() >= Some(300);
    case.sip.is("CANCEL") || (case.sip.is("ACK") && case.ours().any(|past| refuses(past.sip)))
}

/// Whether the UE has sent one INVITE since the one that began the call.
fn is_of_first_invite(case: &Case) -> bool {
    let latest = case.earlier().find(|past| past.sip.is("INVITE"));
    latest.zip(case.invite().ok()).is_some_and(|(latest, first)| latest.entry == first.entry)
}

fn starts_dialog(case: &Case) -> bool {
    (case.sip.is("INVITE") || case.sip.is("SUBSCRIBE")) && case.sip.to_tag().is_none()
}

fn is_emergency_call(case: &Case) -> bool {
    case.sip.request_uri().is_some_and(|uri| uri.text.starts_with("urn:service:sos"))
}

/// A REGISTER that takes the challenge up. One that reports a bad MAC or SQN has no SAs to use.
fn answers_challenge(case: &Case) -> bool {
    let has = |name| case.credential(name).is_some_and(|value| !value.is_empty());
    case.sip.is("REGISTER") && has("nonce") && has("response") && !has("auts") && case.follows_challenge()
}

/// After a registration with security agreement. REGISTER has rules of its own.
fn is_protected(case: &Case) -> bool {
    let is_register = case.sip.cseq().is_none_or(|cseq| cseq.method == "REGISTER");
    let was_agreed = || case.registration().is_ok_and(|it| it.request.sip.header("Security-Verify").is_some());
    aka(case) && case.profile.ipsec != Ipsec::Off && !is_register && was_agreed()
}

/// The answer to a request that came in clear follows from the network's mistake.
fn was_asked_on_sa(case: &Case) -> bool {
    case.profile.ipsec == Ipsec::Esp && case.request().is_ok_and(|request| request.record.esp.is_some())
}

static NETWORK: LazyLock<Vec<Rule>> = LazyLock::new(network::rules);

#[cfg(any(test, feature = "testing"))]
pub fn network_rules() -> &'static [Rule] {
    &NETWORK
}

static RESOLVED: LazyLock<Vec<(&Group, Vec<&Rule>)>> = LazyLock::new(|| {
    let find = |id| rule(id).or_else(|| NETWORK.iter().find(|rule| rule.id == id));
    GROUPS.iter().map(|group| (group, group.ids.split_whitespace().filter_map(find).collect())).collect()
});

static CREDENTIALS: LazyLock<Rule> = LazyLock::new(|| {
    must("credentials", "Authorization", "The answer to a challenge is right").citing("RFC 3261 (22.4)").test(|c| {
        match judgement(c)? {
            diagnose::Judgement::Wrong(why) => faultless(Some(why)),
            diagnose::Judgement::Correct { .. } => Ok(()),
            _ => unknown("it does not answer the challenge"),
        }
    })
});

/// What a breach of this rule does. A rule that is not listed is about a message's form.
pub fn harm(id: &str) -> Harm {
    static HARMS: LazyLock<HashMap<&str, Harm>> = LazyLock::new(|| {
        let listed = GROUPS.iter().flat_map(|group| group.ids.split_whitespace().map(|id| (id, group.harm)));
        listed.chain(["credentials", "challenge-answered", "accepts-connection"].map(|id| (id, Stops))).collect()
    });
    HARMS.get(id).copied().unwrap_or(Deviates)
}

/// The rules that one message keeps and breaks.
#[derive(Default)]
pub struct Assessment {
    pub passed: u16,
    pub findings: Vec<Finding>,
}

impl Assessment {
    fn judge(&mut self, rule: &Rule, case: &Case) {
        match rule.try_on(case, Ok(())) {
            Some(Ok(())) => self.passed += 1,
            Some(broken @ Err(Miss::Broken { .. })) => self.findings.extend(rule.judge_with(case, broken)),
            Some(Err(Miss::Unknown(_))) | None => {}
        }
    }

    /// Adds the rules that look at earlier messages. `record` is the context's entry, with its SigComp.
    pub fn in_context(&mut self, context: &Context, record: &journal::Message, knows_secret: bool) {
        let dialog = OnceCell::new();
        let Some(case) = Case::of(context).map(|case| Case { record, dialog: Some(&dialog), ..case }) else { return };
        // What a guess would make of the two sides is no evidence.
        let side = Some(record.from).filter(|_| !record.overheard.is_guess);
        let mut inputs_are_wrong = None;
        for (group, rules) in RESOLVED.iter().filter(|(group, _)| group.by.is_none() || group.by == side) {
            if (group.when)(&case) {
                let (case, before) = (
                    Case { auth: if group.as_digest { Auth::Digest } else { case.auth }, ..case },
                    self.findings.len(),
                );
                rules.iter().for_each(|rule| self.judge(rule, &case));
                inputs_are_wrong =
                    inputs_are_wrong.or(Some(before).filter(|&at| group.as_digest && at < self.findings.len()));
            }
        }
        if knows_secret && side == Some(Party::Ue) && answers_challenge(&case) {
            let before = self.findings.len();
            self.judge(&CREDENTIALS, &case);
            if let Some(first) = inputs_are_wrong.map(|at| self.findings[at].rule.clone()) {
                self.findings[before..].iter_mut().for_each(|finding| follows(finding, &first));
            }
        }
    }

    /// Gives the findings their message, and counts what was seen once as one failure.
    pub fn settle(&mut self, entry: EntryId, by: Party) {
        for at in 0..self.findings.len() {
            let (earlier, [finding, ..]) = self.findings.split_at_mut(at) else { break };
            (finding.entry, finding.by) = (Some(entry), by);
            let is_same = |other: &&Finding| {
                other.outcome >= finding.outcome && other.seen == finding.seen && other.seen.starts_with("no ")
            };
            if let Some(first) = earlier.iter().find(is_same).filter(|_| finding.rule != SYNTAX) {
                follows(finding, &first.rule);
            }
        }
    }
}

/// Every finding of a live message of the UE's that is no step's, the passed ones too. Its credentials are left out.
pub fn live(context: &Context) -> Vec<Finding> {
    let Some(case) = Case::of(context).filter(|case| to_judge(case.record).is_some()) else { return Vec::new() };
    let alone = rules().iter().filter(|rule| rule.is_standalone() && rule.try_alone(case.sip).is_some());
    let mut findings: Vec<_> = alone.filter_map(|rule| rule.judge(&case)).collect();
    for (group, rules) in RESOLVED.iter().filter(|(group, _)| group.by != Some(Party::Net) && (group.when)(&case)) {
        let case = Case { auth: if group.as_digest { Auth::Digest } else { case.auth }, ..case };
        findings.extend(rules.iter().filter_map(|rule| rule.judge(&case)).filter(|it| it.outcome != Outcome::Skipped));
    }
    // Only a live session counts RTP.
    findings.extend(super::table(Table::Media).filter_map(|rule| rule.judge(&case)));
    findings
}

/// A REGISTER that starts over where a challenge waited for its answer. The 401 may have been lost, so it warns.
pub fn challenge_passed_over(register: &crate::sip::Message) -> Finding {
    Finding {
        rule: "challenge-answered".to_owned(),
        outcome: Outcome::Warn,
        detail:
            "The UE started again with no nonce; a challenge needs an answer, or a report of what is wrong with it \
                 (RFC 3261, 22.2; TS 24.229, 5.1.1.5)."
                .to_owned(),
        span: register.header("Authorization").and_then(|value| register.span(value)),
        ..Finding::default()
    }
}

/// `what` says what the two sides did.
pub fn connection_unaccepted(entry: EntryId, by: Party, what: String) -> Finding {
    let detail = format!("{what} A SIP element must listen for TCP where it listens for UDP (RFC 3261, 18.2.1).");
    Finding {
        rule: "accepts-connection".to_owned(),
        outcome: Outcome::Fail,
        by,
        detail,
        entry: Some(entry),
        ..Finding::default()
    }
}

fn follows(finding: &mut Finding, first: &str) {
    (finding.outcome, finding.follows) = (Outcome::Skipped, Some(first.to_owned()));
}

/// What needs only the message: the grammar, and the rules that bind any SIP element. It can be worked out on any
/// thread, before the sender is known.
#[derive(Default)]
pub struct Form {
    passed: u16,
    broken: Vec<&'static Rule>,
}

impl Form {
    pub fn of(message: &journal::Message) -> Self {
        static ALONE: LazyLock<Vec<&Rule>> =
            LazyLock::new(|| rules().iter().filter(|rule| rule.is_standalone()).collect());
        let mut form = Self::default();
        let Some(sip) = to_judge(message) else { return form };
        form.passed = sip.diagnostics().is_empty().into();
        for rule in ALONE.iter() {
            match rule.try_alone(sip) {
                Some(Ok(())) => form.passed += 1,
                Some(Err(Miss::Broken { .. })) => form.broken.push(rule),
                Some(Err(Miss::Unknown(_))) | None => {}
            }
        }
        form
    }

    /// Each syntax error is a finding, so that every count and mark agrees with the list of them.
    pub fn assessment(self, message: &journal::Message, entry: EntryId) -> Assessment {
        let Some(sip) = to_judge(message) else { return Assessment::default() };
        let syntax = sip.diagnostics().iter().map(|diagnostic| Finding {
            rule: SYNTAX.to_owned(),
            level: Level::Must,
            outcome: Outcome::Warn,
            detail: format!("{} wrote a syntax error. {diagnostic}.", subject(message.from)),
            span: Some(diagnostic.span.clone()),
            ..Finding::default()
        });
        let broken = self.broken.iter().filter_map(|rule| rule.breach_alone(sip, message.from, entry));
        Assessment { passed: self.passed, findings: broken.chain(syntax).collect() }
    }
}

/// A repeat has been judged, and what a capture lost is not the sender's fault.
pub fn to_judge(message: &journal::Message) -> Option<&crate::sip::Message> {
    message.sip.as_ref().filter(|_| message.repeat_of.is_none() && !message.cut)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_id_is_a_rule_with_a_test_and_each_rule_about_the_network_is_used() {
        for (group, rules) in RESOLVED.iter() {
            assert_eq!(
                rules.iter().filter(|rule| rule.has_test()).count(),
                group.ids.split_whitespace().count(),
                "{}",
                group.ids
            );
        }
        let is_used = |rule: &Rule| RESOLVED.iter().any(|(_, rules)| rules.iter().any(|used| used.id == rule.id));
        assert!(network_rules().iter().all(is_used));
    }
}
