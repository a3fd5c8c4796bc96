//! The rules against messages that the built-in phone did not write, or did not write that way.

mod bench;
mod calls;
mod coverage;
mod examples;
mod habits;
mod ipv6ready;
mod registrations;

use std::sync::Arc;

use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::check::{Context, is_breach, run};
use crate::ims::profile::Profile;
use crate::journal;
use crate::journal::Journal;
use crate::journal::{Entry, Party, Record};
use crate::net::session::{Options, Session};
use crate::scenario::{Scenario, StepKind};
use crate::sip::{self, Message};

/// The breaches in the messages of a procedure, each as "step rule".
fn breaches(scenario: &Scenario, profile: &Profile, messages: Vec<journal::Message>) -> Vec<String> {
    let (mut journal, mut found) = (Journal::default(), Vec::new());
    for message in messages {
        let step = scenario.steps.iter().find(|step| Some(&step.id) == message.about.step.as_ref());
        let entry = journal.push(Entry { time: Time::ZERO, record: Record::Message(message.into()) });
        if let Some((id, StepKind::Expect(expect))) = step.map(|step| (&step.id, &step.kind)) {
            let findings =
                run(&expect.checks, &Context { journal: &journal, entry, profile, auth: profile.auth.unwrap() });
            found.extend(findings.into_iter().filter(is_breach).map(|finding| format!("{id} {}", finding.rule)));
        }
    }
    found
}

fn procedure(name: &str, set: &[&str]) -> (Scenario, Profile) {
    let scenario = Scenario::shipped(name).unwrap();
    let set: Vec<_> = set.iter().map(ToString::to_string).collect();
    let mut profile = Profile::load(&scenario.settings, None, &set).unwrap();
    scenario.settle_auth(&mut profile);
    (scenario, profile)
}

/// The same message as RFC 3261 section 7.3 sees it, with as little as possible the same in its text.
fn respelled(message: &Message) -> Message {
    let mut rows: Vec<_> = message.headers().collect();
    rows.sort_by_key(|row| std::cmp::Reverse(row.name));
    let mut text = format!("{}\r\n", message.start_line());
    for row in rows {
        let compact = ('a'..='z').map(String::from).find(|letter| sip::full_name(letter) == row.name);
        let is_list = !["Authorization", "From", "To"].contains(&row.name);
        for value in if is_list { sip::list(row.value).collect() } else { vec![row.value] } {
            let value = match row.name {
                "Authorization" => {
                    value.replace("Digest ", "DIGEST\r\n ").replace("realm=", "REALM = ").replace(", ", " ,\r\n\t")
                }
                "Via" => value
                    .replace("SIP/2.0/", "sip / 2.0 / ")
                    .replace(";branch=", " ; BRANCH = ")
                    .replace(";comp", ";COMP"),
                "Security-Client" | "Security-Verify" | "Require" | "Supported" => {
                    value.to_uppercase().replace(';', " ; ")
                }
                "From" | "To" => {
                    format!("\"A, B\" {}", value.replace("test.com>", "TEST.com> ").replace("tag=", "TAG = "))
                }
                "Contact" | "Route" => {
                    value.replace("<sip:", "<SIP:").replace(">;", ">\r\n ;").replace("ffff:", "FFFF:0")
                }
                "CSeq" | "Expires" | "Max-Forwards" => format!("0{}", value.replace(' ', "\r\n ")),
                _ => value.to_owned(),
            };
            let value = value.replace("FFFF:01000", "FFFF:1000");
            text += &format!("{}\t:\r\n  {value} \r\n", compact.as_deref().unwrap_or(row.name).to_uppercase());
        }
    }
    Message::parse([text.as_bytes(), b"\r\n", message.body()].concat())
}

#[test]
fn headers_compare_by_meaning_and_never_as_text() {
    let packages = "ue.subscribe=reg,conference,message-summary";
    for (name, set) in [
        ("ue-rg-b-1-dip", &[][..]),
        ("ue-rg-b-1-aka", &[]),
        ("ue-sc-b-1-aka", &[]),
        ("34229-c.30", &[packages, "ics.gruu=true", "ics.mmtel=true", "ics.session_id=true"]),
        ("34229-c.30", &["auth=digest"]),
    ] {
        let (scenario, profile) = procedure(name, set);
        let options = Options {
            scenario: Arc::new(scenario.clone()),
            profile: profile.clone(),
            seed: Some(1),
            ..Options::default()
        };
        let session = Session::start(options).unwrap();
        let mut messages: Vec<_> = session.journal().messages().map(|(_, message)| message.clone()).collect();
        assert!(messages.len() >= 8);
        for message in messages.iter_mut().filter(|message| message.from == Party::Ue) {
            message.sip = message.sip.as_ref().map(respelled);
        }
        assert_eq!(breaches(&scenario, &profile, messages), [""; 0], "{name}");
    }
}

/// The examples that a procedure's text prints, between the ports that they name.
fn examples(file: &str) -> Vec<journal::Message> {
    let text = std::fs::read_to_string(crate::base::shared("procedures").join(file)).unwrap().replace('\r', "");
    let text = text.split_once("=== Message example ===").unwrap().1.split_once("[OBSERVABLE").unwrap().0;
    let heading = regex_lite::Regex::new(r"(?m)^(\d+)\. .*(NUT -> P-CSCF|P-CSCF -> NUT)\s*\n").unwrap();
    let network = Profile::default().network;
    let message = |(heading, example): (regex_lite::Captures, &str)| {
        let lines: Vec<_> = example.trim().lines().map(str::trim_end).collect();
        let sip = Message::parse(lines.join("\r\n") + "\r\n").with_empty_line().with_content_length();
        let is_protected = file.contains("aka") && !["1", "2"].contains(&&heading[1]);
        let (from, ports) = match heading[2].starts_with("NUT") {
            true => (Party::Ue, (2468, 10001)),
            false => (Party::Net, (1357, 10002)),
        };
        let (ue, pcscf) = if is_protected { ports } else { (5060, 5060) };
        let flow = Flow {
            transport: Transport::Udp,
            src: (network.ue_address, ue).into(),
            dst: (network.pcscf_address, pcscf).into(),
        };
        let record = journal::Message::new(if from == Party::Ue { flow } else { flow.reversed() }, from, sip.bytes());
        journal::Message { sip: Some(sip), ..record }.of_step(Some(heading[1].into()))
    };
    heading.captures_iter(text).zip(heading.split(text).skip(1)).map(message).collect()
}

/// They are not compressed, and their digests are of a password or a key that the texts do not give.
#[test]
#[ignore = "needs ../shared"]
fn the_printed_examples_break_only_what_they_are_known_to() {
    let set = ["network.pcscf_name=p.a1.under.test.com", "ipsec=ports"];
    let judged = |name, file| {
        let (scenario, profile) = procedure(name, &set);
        let mut found = breaches(&scenario, &profile, examples(file));
        let of_compression = ["uses-sigcomp", "TS24229-8.1-11", "RFC3486-5-1", "RFC3486-4-1", "RFC5049-9.4-1"];
        found.retain(|breach| !of_compression.iter().any(|rule| breach.ends_with(rule)));
        found
    };
    assert_eq!(judged("ue-rg-b-1-dip", "ue-rg-b-1-dip.txt"), ["3 TS24229-5.1-257", "5 TS24229-5.1-260"]);
    assert_eq!(judged("ue-sc-b-1-aka", "ue-sc-b-1-aka.txt"), [""; 0]);
    // The text's nonce is too short for RAND and AUTN, so its response is not judged.
    let slips = ["1 TS24229-5.1-69", "3 RFC3261-8.1-62"];
    assert_eq!(judged("ue-rg-b-1-aka", "ue-sc-b-1-aka.txt"), slips);
}
