//! The diagnosis of the built-in UE's runs, as they were and with one thing changed.

use std::net::IpAddr;
use std::sync::Arc;

use crate::base::time::Time;
use crate::capture::{Sign, Signal};
use crate::check::unscripted::network_rules;
use crate::diagnosis::testing::journal_in_batches;
use crate::diagnosis::{BATCH, Options, UeName};
use crate::ims::profile::Profile;
use crate::journal::{Attempt, Conclusion, Entry, Journal, Message, Outcome, Party, Record, Verdict};
use crate::net::session::{self, Session};
use crate::procedure::{Given, judge_file};
use crate::report::{self, Format};
use crate::scenario::Scenario;
use crate::sip;

/// The messages of a run, as a capture has them.
fn run(name: &str, set: &[&str]) -> Vec<Message> {
    let scenario = Scenario::shipped(name).unwrap();
    let set = Vec::from_iter(set.iter().chain(&["ue.compress=false"]).map(ToString::to_string));
    let profile = Profile::load(&scenario.settings, None, &set).unwrap();
    let options = session::Options { scenario: Arc::new(scenario), profile, seed: Some(1), ..Default::default() };
    let session = Session::start(options).unwrap();
    let firsts = session.journal().messages().map(|(_, message)| message).filter(|it| it.repeat_of.is_none());
    firsts
        .map(|it| Message { sip: it.sip.clone(), esp: it.esp, ..Message::new(it.flow, Party::Ue, it.wire.clone()) })
        .collect()
}

fn edit(message: &mut Message, old: &str, new: &str) {
    let text = String::from_utf8_lossy(message.sip.as_ref().unwrap().bytes()).into_owned();
    assert!(text.contains(old), "{old} in {text}");
    message.sip = Some(sip::Message::parse(text.replacen(old, new, 1)));
}

/// One message a second, in one batch or, as from a pipe, in one each.
fn diagnose_with(messages: Vec<Message>, signs: &[Sign], options: Options, batch: usize) -> Journal {
    let entry = |(message, frame): (Message, u64)| {
        let message = Message { frame: Some(frame), ..message };
        Entry { time: Time::ZERO + std::time::Duration::from_secs(frame), record: Record::Message(message.into()) }
    };
    let entries = Vec::from_iter(messages.into_iter().zip(1..).map(entry));
    journal_in_batches(&entries, signs, options, batch)
}

fn diagnose(messages: Vec<Message>) -> Journal {
    diagnose_with(messages, &[], Options::default(), BATCH)
}

/// Each as "frame rule side".
fn breaches(journal: &Journal) -> Vec<String> {
    let broken = journal.findings().filter(|finding| finding.outcome > Outcome::Pass);
    broken.map(|it| format!("{} {} {:?}", journal.label(it.entry.unwrap()), it.rule, it.by)).collect()
}

fn failure(journal: &Journal) -> String {
    let failed = journal.attempts().find(|attempt| attempt.conclusion == Conclusion::Failed);
    let Attempt { how, cause, .. } = failed.expect("an attempt fails");
    format!("{how}: {}", cause.as_ref().unwrap())
}

fn text(journal: &Journal) -> String {
    String::from_utf8(report::render(Format::Text, &[journal]).unwrap()).unwrap()
}

#[test]
fn a_conforming_run_breaks_nothing_and_each_attempt_succeeds() {
    for (name, set, methods) in [
        ("call-mo", &[][..], "REGISTER SUBSCRIBE INVITE"),
        ("call-mt-cancel", &["auth=digest", "transport=tcp"], "REGISTER SUBSCRIBE INVITE"),
        ("34229-c.30", &[], "REGISTER SUBSCRIBE REGISTER"),
        ("aka-resync", &[], "REGISTER"),
        ("reregister", &["ipsec=ports"], "REGISTER"),
    ] {
        let journal = diagnose(run(name, set));
        assert_eq!(breaches(&journal), [""; 0], "{name}");
        assert!(
            journal.attempts().all(|it| it.conclusion == Conclusion::Succeeded) && journal.tally().pass > 60,
            "{}",
            text(&journal)
        );
        assert!(Vec::from_iter(journal.attempts().map(|it| &*it.method)).join(" ").starts_with(methods), "{name}");
    }
}

#[test]
fn each_rule_about_the_network_can_fail() {
    let call = run("call-mo", &[]);
    let answer =
        call.iter().rposition(|it| it.sip.as_ref().is_some_and(|it| crate::check::concludes(it, "INVITE"))).unwrap();
    type Change = fn(&mut Message);
    let changes: [(&str, usize, Change); 10] = [
        ("net-keys-removed", 1, |it| edit(it, "algorithm=", "ik=\"00\", algorithm=")),
        ("net-challenge", 1, |it| edit(it, "realm=", "relm=")),
        ("net-aka-nonce", 1, |it| edit(it, "nonce=\"", "nonce=\"AAAA\", old=\"")),
        ("net-security-server", 1, |it| edit(it, "Security-Server", "X")),
        ("net-shared-algorithms", 1, |it| edit(it, "Security-Server:", "Security-Server: ipsec-3gpp;alg=other\r\nX:")),
        ("net-uses-sa", 3, |it| it.esp = None),
        ("net-lists-binding", 3, |it| edit(it, "Contact", "X")),
        ("net-min-expires", 3, |it| edit(it, "200 OK", "423 Interval Too Brief")),
        ("net-dialog-contact", answer, |it| edit(it, "Contact", "X")),
        ("RFC3261-8.2-37", 3, |it| edit(it, "Call-ID: ", "Call-ID: other")),
    ];
    let mut late = call[4..6].to_vec();
    late[1].esp = None;
    assert_eq!(breaches(&diagnose(late)), ["frame 2 answers-in-esp Net"]);
    assert!(
        network_rules().iter().all(|rule| rule.id == "answers-in-esp" || changes.iter().any(|(id, ..)| *id == rule.id))
    );
    for (rule, at, change) in changes {
        let mut messages = call[..=at].to_vec();
        change(&mut messages[at]);
        assert_eq!(breaches(&diagnose(messages)), [format!("frame {} {rule} Net", at + 1)]);
    }
}

#[test]
fn a_register_may_skip_a_cseq_but_not_use_one_again() {
    for (cseq, found) in [("CSeq: 1", &["frame 3 RFC3261-10.2-7 Ue"][..]), ("CSeq: 5", &[])] {
        let mut messages = run("register", &[])[..3].to_vec();
        edit(&mut messages[2], "CSeq: 2", cseq);
        assert_eq!(breaches(&diagnose(messages)), found);
    }
}

#[test]
fn a_nonce_that_has_no_right_answer_is_not_held_against_the_ue() {
    let mut messages = run("register", &["auth=aka"]);
    messages[1..3].iter_mut().for_each(|it| edit(it, " nonce=\"", " nonce=\"AAAA\", old=\""));
    let judged =
        judge_file(&Scenario::shipped("register").unwrap(), &diagnose(messages), &Given::default(), None).unwrap();
    let credentials = judged.findings().find(|it| it.rule == "credentials").unwrap();
    assert!(
        credentials.outcome == Outcome::Skipped && credentials.detail.contains("no answer is right"),
        "{credentials:?}"
    );
    assert!(judged.findings().all(|it| it.outcome != Outcome::Fail));
}

#[test]
fn a_call_whose_registration_was_not_captured_passes_with_either_kind_of_security() {
    for set in ["auth=digest", "auth=aka"] {
        let call = run("call-mo", &[set]).into_iter().skip_while(|it| !it.sip.as_ref().unwrap().is("INVITE"));
        let judged =
            judge_file(&Scenario::shipped("call-mo").unwrap(), &diagnose(call.collect()), &Given::default(), None)
                .unwrap();
        assert_eq!(judged.verdict().unwrap().0, Verdict::Pass, "{}", text(&judged));
    }
}

#[test]
fn a_failed_registration_has_its_cause() {
    let register = run("register", &[]);
    let refused = |change: fn(&mut Message), profile: Profile| {
        let mut messages = register[..4].to_vec();
        change(&mut messages[2]);
        edit(&mut messages[3], "200 OK", "403 Forbidden");
        diagnose_with(messages, &[], Options { profile, ..Options::default() }, BATCH)
    };
    let wrong = |it: &mut Message| edit(it, "cnonce=\"", "cnonce=\"0");
    let journal = refused(wrong, Profile::default());
    assert_eq!(breaches(&journal), ["frame 3 credentials Ue"]);
    assert!(
        failure(&journal).contains("403 Forbidden (frame 4)") && failure(&journal).contains("the response is wrong")
    );
    // Other keys than the network's prove nothing.
    let journal = refused(wrong, Profile::load(&[], None, &[format!("k={}", "1".repeat(32))]).unwrap());
    assert!(breaches(&journal).is_empty() && failure(&journal).contains("--profile"));
    assert!(failure(&refused(|_| (), Profile::default())).contains("The response is right"));
    let journal = refused(|it| edit(it, "nc=", "x="), Profile::default());
    assert_eq!(breaches(&journal), ["frame 3 RFC2617-3-8 Ue"]);
    assert!(journal.findings().any(|it| it.rule == "credentials" && it.follows.as_deref() == Some("RFC2617-3-8")));
}

#[test]
fn what_follows_a_challenge_decides_what_is_said_of_it() {
    let start = run("register", &[])[..2].to_vec();
    let with = |signal, frames: &[u64]| {
        let sign = |&frame: &u64| Sign {
            time: Time::ZERO + std::time::Duration::from_secs(frame),
            frame,
            flow: start[0].flow,
            signal,
        };
        diagnose_with(start.clone(), &Vec::from_iter(frames.iter().map(sign)), Options::default(), BATCH)
    };
    let conclusion = |journal: &Journal| journal.attempts().next().unwrap().conclusion;
    assert_eq!(conclusion(&diagnose(start.clone())), Conclusion::Unknown);
    assert_eq!(conclusion(&with(Signal::Sealed, &[3, 60])), Conclusion::Unknown);
    let journal = with(Signal::Syn { in_esp: true }, &[3, 4, 4, 6]);
    assert!(
        failure(&journal).contains("three TCP SYNs under ESP")
            && breaches(&journal)[0].ends_with("accepts-connection Net")
    );
    let mut again = start.clone();
    again.iter_mut().for_each(|it| edit(it, "CSeq: ", "CSeq: 1"));
    let journal = diagnose([start, again].concat());
    assert!(failure(&journal).starts_with("two challenges, none answered"));
    assert_eq!(breaches(&journal), ["frame 3 challenge-answered Ue"]);
}

#[test]
fn a_later_proof_corrects_who_sent_an_earlier_message() {
    let register = run("register", &[]);
    let ping = "OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:a>;tag=1\r\nTo: <sip:b>\r\n\
                Call-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n";
    let ping =
        Message { sip: Some(sip::Message::parse(ping)), ..Message::new(register[1].flow, Party::Ue, ping.as_bytes()) };
    for batch in [1, BATCH] {
        let journal = diagnose_with([vec![ping.clone()], register.clone()].concat(), &[], Options::default(), batch);
        assert_eq!(
            (journal.message(0).unwrap().from, &*breaches(&journal)),
            (Party::Net, &["frame 1 RFC3261-8.1-1 Net".into()][..])
        );
        assert!(text(&journal).lines().any(|line| line.split_whitespace().eq(["UE", "P-CSCF"])));
    }
}

#[test]
fn a_packet_seen_again_is_no_retransmission_and_references_survive_findings() {
    let mut messages = run("register", &[])[..3].to_vec();
    edit(&mut messages[0], "Max-Forwards", "X");
    let copy = Message { repeat_of: Some(2), ..messages[2].clone() };
    let mut sent_again = copy.clone();
    sent_again.esp.iter_mut().for_each(|esp| esp.sequence += 1);
    let journal = diagnose([messages, vec![copy.clone(), copy, sent_again.clone(), sent_again]].concat());
    assert_eq!((journal.rows().len(), journal.rows()[2].repeats.len()), (3, 4));
    assert!(text(&journal).contains("REGISTER ×2") && failure(&journal).contains("sent two times"));
}

#[test]
fn one_host_is_one_node_for_each_role_and_one_ue_can_be_shown_alone() {
    let mut first = run("call-mo", &["ipsec=ports"]);
    let mut second = run("register", &["auth=digest", "public_ids=sip:other@under.test.com"]);
    for (messages, shift) in [(&mut first, 0), (&mut second, 7)] {
        let ue = messages[0].flow.src.ip();
        for end in messages.iter_mut().flat_map(|it| [&mut it.flow.src, &mut it.flow.dst]) {
            *end = ([127, 0, 0, 1], end.port() + if end.ip() == ue { 1000 + shift } else { 0 }).into();
        }
    }
    let both = [first, second.clone()].concat();
    assert!(text(&diagnose(both.clone())).lines().any(|line| line.split_whitespace().eq(["UE", "UE", "P-CSCF"])));
    let alone = diagnose_with(both, &[], Options { ue: Some(UeName::new("other")), ..Options::default() }, BATCH);
    assert_eq!(alone.messages().count(), second.len());
}

#[test]
fn each_syntax_error_is_a_finding_unless_the_capture_cut_the_message() {
    let mut messages = run("register", &[])[..1].to_vec();
    edit(&mut messages[0], "Supported:", "Expires: soon\r\nDate: today\r\nSupported:");
    let errors = messages[0].sip.as_ref().unwrap().diagnostics().len();
    assert!(errors > 1 && diagnose(messages.clone()).tally().warn == errors);
    messages[0].cut = true;
    let journal = diagnose(messages);
    assert!(journal.findings().next().is_none() && text(&journal).contains("checks: 0 judged"));
}

#[test]
fn a_long_dialog_keeps_its_start() {
    let mut messages = run("call-mo", &[]);
    let end = messages.split_off(messages.len() - 2);
    for round in 0..60 {
        let mut info = end.clone();
        info.iter_mut().for_each(|it| edit(it, "CSeq: ", &format!("CSeq: {} INFO\r\nX: ", 1_000_000_000 + round)));
        edit(&mut info[0], "BYE ", "INFO ");
        messages.extend(info);
    }
    let mut bye = end[0].clone();
    edit(&mut bye, "CSeq: ", "CSeq: 2000000000 BYE\r\nX: ");
    edit(&mut bye, "BYE sip:", "BYE sip:other");
    messages.push(bye);
    let count = messages.len();
    assert_eq!(breaches(&diagnose(messages)), [format!("frame {count} RFC3261-12.2-14 Ue")]);
}

#[test]
fn a_response_that_does_not_arrive_is_a_failure_though_it_was_sent() {
    let again =
        |messages: &[Message], at: usize| vec![Message { repeat_of: Some(at), esp: None, ..messages[at].clone() }; 4];
    let register = run("register", &["auth=digest"]);
    for (length, copied) in [(2, 0), (4, 2)] {
        let journal = diagnose([register[..length].to_vec(), again(&register, copied)].concat());
        assert!(failure(&journal).contains("the response does not reach it"), "{}", text(&journal));
    }
    let mut call = run("call-mo", &["auth=digest"]);
    let end = call.split_off(call.len() - 2);
    let copies = again(&call, call.len() - 2);
    assert!(failure(&diagnose([call, copies, end].concat())).contains("The ACK did not arrive"));
}

#[test]
fn asking_again_as_one_is_told_is_no_failure_and_a_binding_of_no_length_is() {
    let journal = diagnose(run("ue-rg-b-7-dip", &[]));
    let first = journal.attempts().next().unwrap();
    assert!(first.conclusion == Conclusion::Succeeded && first.how.contains("after 423"), "{}", text(&journal));
    let mut register = run("register", &["auth=digest"])[..4].to_vec();
    edit(&mut register[3], "expires=600000", "expires=0");
    assert!(failure(&diagnose(register)).contains("no binding"));
}

#[test]
fn a_ue_may_answer_any_of_several_challenges_and_the_network_must_answer_an_offer() {
    let mut call = run("call-mo", &["auth=digest", "ue.preconditions=false"]);
    edit(
        &mut call[1],
        "WWW-Authenticate:",
        "WWW-Authenticate: Digest realm=\"a\", nonce=\"1\", algorithm=SHA-256\r\nWWW-Authenticate:",
    );
    assert_eq!(breaches(&diagnose(call.clone())), [""; 0]);
    let has_answer = |it: &&mut Message| it.sip.as_ref().is_some_and(|sip| sip.is_response() && !sip.body().is_empty());
    call.iter_mut().filter(has_answer).for_each(|it| edit(it, "v=0", "x=0"));
    assert!(breaches(&diagnose(call)).iter().any(|it| it.ends_with("call-answer Net")));
}

#[test]
fn packing_idle_histories_changes_no_finding() {
    let mut faulty = run("call-mo", &[]);
    edit(&mut faulty[2], "CSeq: 2", "CSeq: 1");
    let mut other = run("34229-c.30", &["auth=digest"]);
    for message in &mut other {
        message.flow.src.set_ip(elsewhere(message.flow.src.ip()));
        message.flow.dst.set_ip(elsewhere(message.flow.dst.ip()));
    }
    // Each UE is silent while the other sends.
    let both = Vec::from_iter(faulty.iter().zip(&other).flat_map(|(a, b)| [a.clone(), b.clone()]));
    let [plain, packed] = [None, Some(1)]
        .map(|pack_every| diagnose_with(both.clone(), &[], Options { pack_every, ..Options::default() }, BATCH));
    assert_eq!(breaches(&plain), ["frame 5 RFC3261-10.2-7 Ue", "frame 7 RFC3261-8.2-38 Net"], "rules that look back");
    assert_eq!((text(&packed), packed.tally()), (text(&plain), plain.tally()));
}

fn elsewhere(host: IpAddr) -> IpAddr {
    match host {
        IpAddr::V4(host) => IpAddr::V4((host.to_bits() + 0x100).into()),
        IpAddr::V6(host) => IpAddr::V6((host.to_bits() + 0x1_0000).into()),
    }
}
