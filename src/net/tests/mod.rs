//! Sessions with the built-in phone: by hand, rewound, recorded and replayed.

mod by_hand;

use std::sync::Arc;

use super::session::{Options, Session};
use crate::base::source::Source;
use crate::engine::Coming;
use crate::ims::profile::Profile;
use crate::journal::{self, Command, Compress, Craft, Party, Plan, UeAction, Verdict};
use crate::scenario::Scenario;
use crate::sip::{Message, notation};

fn start(scenario: Scenario, attended: bool, seed: u64, set: &[&str]) -> Session {
    let set: Vec<_> = set.iter().map(ToString::to_string).collect();
    let profile = Profile::load(&scenario.settings, None, &set).unwrap();
    Session::start(Options { scenario: Arc::new(scenario), profile, attended, seed: Some(seed), ..Options::default() })
        .unwrap()
}

fn by_hand(name: &str, set: &[&str]) -> Session {
    start(if name.is_empty() { Scenario::free_play() } else { Scenario::shipped(name).unwrap() }, true, 1, set)
}

/// Another subscriber at another address, on another seed.
const ELSEWHERE: &[&str] =
    &["domain=other.example", "network.ue_address=10.0.0.1", "network.pcscf_address=10.0.0.2", "network.port_s=7001"];

impl Session {
    fn held(&self) -> Option<(String, Plan)> {
        let first = self.engine().upcoming().into_iter().find(|step| step.held)?;
        let Coming::Send(plan) = first.what else { return None };
        Some((first.step, plan))
    }

    fn press(&mut self, times: usize) -> &mut Self {
        for _ in 0..times {
            self.obey(Command::Send { step: self.held().expect("a message is held").0 });
        }
        self
    }

    fn plan(&mut self, change: impl FnOnce(&mut Plan, String)) -> &mut Self {
        let (step, mut plan) = self.held().unwrap();
        let text = notation::to_text(self.engine().preview(&step, &plan).unwrap().editable.bytes());
        change(&mut plan, text);
        self.obey(Command::Prepare { step, plan })
    }

    fn edit(&mut self, from: &str, to: &str) -> &mut Self {
        self.plan(|plan, text| {
            assert!(text.contains(from), "{text}");
            plan.text = Some(text.replacen(from, to, 1));
        })
    }

    /// A kill may follow any command, so the journal must then have the whole recording.
    fn obey(&mut self, command: Command) -> &mut Self {
        self.command(command).unwrap();
        assert_eq!(self.journal().recording().text(), Some(&*self.engine().record()));
        self
    }

    fn titles(&self) -> Vec<String> {
        self.journal().messages().filter(|(_, each)| each.repeat_of.is_none()).map(|(_, each)| each.title()).collect()
    }

    fn ours(&self) -> Vec<Message> {
        let sent = self.journal().messages().filter(|(_, each)| each.from == Party::Net && each.repeat_of.is_none());
        sent.filter_map(|(_, each)| each.sip.clone()).collect()
    }

    /// The recording's text, and its replay, which must pass with the same messages.
    fn replayed(&self) -> (String, Session) {
        let text = self.engine().record();
        let scenario =
            Scenario::parse(Source::new("saved.toml", &text), None).unwrap_or_else(|error| panic!("{error}\n{text}"));
        let replay = start(scenario, false, 2, ELSEWHERE);
        assert_eq!(
            replay.journal().verdict().map(|(verdict, _)| verdict),
            Some(Verdict::Pass),
            "{:?}\n{text}",
            replay.journal().verdict()
        );
        assert_eq!(replay.titles(), self.titles(), "{text}");
        (text, replay)
    }
}

#[test]
fn the_same_seed_gives_the_same_journal_and_another_does_not() {
    let bytes = |seed| {
        journal::file::to_bytes(start(Scenario::shipped("ue-sc-b-1-aka").unwrap(), false, seed, &[]).journal()).unwrap()
    };
    assert!(bytes(5) == bytes(5) && bytes(5) != bytes(6));
}

#[test]
fn a_run_stops_at_the_chosen_step_and_the_clock_stands_still_there() {
    let mut session = by_hand("ue-sc-b-1-aka", &[]);
    session.obey(Command::RunTo { step: Some("12".into()) });
    assert_eq!(session.held().unwrap().0, "12");
    assert!(session.now().seconds() < 1.0 && session.journal().verdict().is_none());
    session.obey(Command::RunTo { step: None });
    assert_eq!(session.journal().verdict().unwrap().0, Verdict::Pass);
}

#[test]
fn rewinding_to_any_message_of_ours_holds_it_again_with_the_same_past() {
    for pressed in [0, 3] {
        let play = || {
            let mut session = by_hand("ue-rg-b-1-dip", &[]);
            session.press(pressed).obey(Command::RunTo { step: None });
            session
        };
        let whole = play();
        for (entry, message) in whole.journal().messages().filter(|(_, each)| each.from == Party::Net) {
            let mut session = play();
            session.rewind(entry, None).unwrap();
            assert_eq!(session.held().map(|(step, _)| step), message.about.step, "after {pressed} by hand");
            assert_eq!(session.press(1).ours().last(), message.sip.as_ref());
            session.obey(Command::RunTo { step: None });
            assert_eq!(session.titles(), whole.titles());
        }
    }
}

#[test]
fn edits_are_saved_as_small_general_changes() {
    let mut session = by_hand("34229-c.2", &[]);
    session.edit(", qop=\"auth\"", ", qop=\"auth,auth-int\"").edit("port-s=5555;q=0.7", "port-s=5555;q=0.6").press(1);
    session.edit(";expires=600000", ";expires=500000").plan(|plan, _| plan.compress = Compress::Off).press(2);
    session.edit("event=\"created\"", "event=\"registered\"").press(1);
    let (text, replay) = session.replayed();
    for specific in ["under.test", "3ffe", "5555", "z9hG4bK", "<?xml"] {
        assert!(!text.contains(specific), "{specific} in\n{text}");
    }
    let sent: Vec<_> = replay.ours().iter().map(ToString::to_string).collect();
    assert!(sent[0].contains("auth,auth-int") && sent[0].contains("port-s=7001;q=0.6"), "{}", sent[0]);
    assert!(sent[1].contains("@10.0.0.1") && sent[1].contains("expires=500000"), "{}", sent[1]);
    assert!(!sent[3].contains("created") && sent[3].contains("other.example"), "{}", sent[3]);
}

/// A phone with another user, instance and features.
const OTHER_PHONE: &[&str] =
    &["imsi=\"262015550001234\"", "imei=\"356938035643809\"", "ics.mmtel=true", "ue.compress=false"];

#[test]
fn an_edit_within_a_header_is_made_again_on_another_phones_header() {
    // The header, or the first line; how many messages go before; a pattern in it, and what takes its place.
    let edits = [
        ("WWW-Authenticate", 0, ", opaque=\"[^\"]*\"", ""),
        ("WWW-Authenticate", 0, "realm=\"([^\"]*)", "realm=\"x.$1"),
        ("Security-Server", 0, "port-c=[0-9]+", "port-c=1"),
        ("Via", 0, "branch=([^;]*)", "branch=${1}x"),
        ("Via", 0, "SIP/2.0/UDP", "SIP/2.0/TCP"),
        ("Contact", 1, "expires=[0-9]+", "expires=60"),
        ("Contact", 1, ";expires=[0-9]+", ""),
        ("Contact", 1, "expires=", "expirez="),
        ("Contact", 1, ">", ">;q='{{ 1 }}'"),
        ("Contact", 1, ">", ";ob>"),
        ("Contact", 1, "$", ";x"),
        ("Contact", 1, "^", "\"Al\" "),
        ("Contact", 1, "<sip:[^@]*", "<sips:bob"),
        ("Contact", 1, "@", "x@"),
        ("Contact", 1, "(@(?:\\[.*\\]|[0-9.]+)):[0-9]+(.*)expires=[0-9]+", "$1:9${2}expires=1"),
        ("P-Associated-URI", 1, "<tel:[^>]*>", "<tel:112>"),
        ("To", 1, ";tag=.*", ""),
        ("Call-ID", 1, "$", "x"),
        ("CSeq", 2, "SUBSCRIBE", "INFO"),
        ("Record-Route", 2, ";lr", ""),
        ("Subscription-State", 3, "active", "pending"),
        ("", 3, "sip:[^@]*@", "sip:"),
    ];
    let value = |sip: &Message, name| sip.header(name).unwrap_or(sip.start_line()).to_owned();
    let other = [ELSEWHERE, OTHER_PHONE].concat();
    let unedited = start(Scenario::shipped("register").unwrap(), false, 2, &other).ours();
    for (name, before, pattern, new) in edits {
        let edited = |old: &str| regex_lite::Regex::new(pattern).unwrap().replace(old, new).into_owned();
        let mut session = by_hand("register", &[]);
        session.press(before).plan(|plan, text| {
            let old = value(&Message::parse(notation::to_bytes(&text).unwrap()), name);
            assert_ne!(edited(&old), old);
            let [old, new] = [&old, &edited(&old)].map(|value| format!("{name}: {value}"));
            plan.text = Some(text.replacen(old.trim_start_matches(": "), new.trim_start_matches(": "), 1));
        });
        let text = session.press(1).engine().record();
        assert!(["UEa1", "under.test", "3ffe", "urn:"].iter().all(|own| !text.contains(own)), "{text}");
        let replay = start(Scenario::parse(Source::new("saved.toml", &text), None).unwrap(), false, 2, &other);
        assert_eq!(value(&replay.ours()[before], name), edited(&value(&unedited[before], name)), "{text}");
    }
}

#[test]
fn an_edit_of_a_steps_own_header_or_in_two_places_of_a_body_is_a_change_too() {
    let steps = r#"format = 1
        include = 'register'
        [[step]]
        send = 'A.1.6'
        headers.Reply-To = '{{ step("register/1").header("Contact") }}'
        [[step]]
        expect = 200"#;
    let mut session = start(Scenario::parse(Source::new("own.toml", steps), None).unwrap(), true, 1, &[]);
    session.press(4).edit("Reply-To: <sip:", "Reply-To: <sips:");
    session.edit("state=\"full\"", "state=\"partial\"").edit("event=\"created\"", "event=\"refreshed\"").press(1);
    let (text, replay) = session.replayed();
    assert!(["UEa1", "urn:", "<?xml"].iter().all(|own| !text.contains(own)), "{text}");
    let sent = replay.ours()[4].to_string();
    assert!(["Reply-To: <sips:", "partial", "refreshed"].iter().all(|part| sent.contains(part)), "{sent}");
}

#[test]
fn hostile_text_and_a_rearranged_message_replay_byte_for_byte() {
    let hostile = r#"Subject: {{ 7*7 }} {% x %} {# ''' """ </script> \x1b[2J \xff\\ {"#;
    let mut session = by_hand("ue-rg-b-1-dip", &[]);
    session.edit("Via", &format!("{hostile}\nVia")).press(1);
    session.edit("\nVia", "\nno colon here\nVia").press(3);
    let sent = session.replayed().1.ours();
    assert!(notation::to_text(sent[0].bytes()).lines().nth(1) == Some(hostile), "{}", sent[0]);
    assert!(sent[1].to_string().starts_with("SIP/2.0 200 OK\nno colon here\nVia: SIP/2.0/UDP 10.0.0.1"), "{}", sent[1]);
}

#[test]
fn free_play_with_calls_both_ways_replays() {
    let mut session = by_hand("", &["ue.preconditions=true"]);
    let send_all = |session: &mut Session, command| {
        session.obey(command);
        while session.held().is_some() {
            session.press(1);
        }
    };
    let (ue, new) = (|action| Command::Ue { action }, |name: &str| Command::New { message: name.into() });
    for command in [
        Command::Pause,
        ue(UeAction::Call),
        new("BYE"),
        new("INVITE"),
        ue(UeAction::Answer),
        ue(UeAction::Hangup),
        new("INVITE"),
        new("CANCEL"),
        ue(UeAction::Deregister),
    ] {
        send_all(&mut session, command);
    }
    let titles = session.titles().join(", ");
    assert!(
        titles.contains(
            "INVITE, 100 Trying, 183 Session Progress, PRACK, 200 OK, UPDATE, 200 OK, 180 Ringing, 200 OK, ACK, BYE"
        ),
        "{titles}"
    );
    assert!(titles.contains("487 Request Terminated, ACK"), "{titles}");
    session.replayed();
}

#[test]
fn faults_crafts_withheld_answers_waits_and_freed_state_replay() {
    let mut session = by_hand("register", &["auth=digest"]);
    let first = session.held().unwrap().0;
    session.obey(Command::Withhold { step: first }).press(4);
    session
        .obey(Command::New { message: "OPTIONS".into() })
        .plan(|plan, _| plan.faults = vec!["div-by-zero".parse().unwrap()])
        .press(2);
    session.obey(Command::New { message: "MESSAGE".into() });
    let copier = crate::fault::starting_point();
    session.plan(|plan, _| plan.craft = Some(Craft::Bytecode(copier))).press(1).obey(Command::Wait { seconds: 7 });
    let (holder, compartment) = session
        .journal()
        .ledger()
        .compartments_at(usize::MAX)
        .map(|each| (each.holder().to_owned(), each.name().unwrap_or_default().to_owned()))
        .next_back()
        .unwrap();
    session.obey(Command::CloseCompartment { holder, compartment });
    let text = session.engine().record();
    for key in ["withhold = true", "fault = \"div-by-zero\"", "bytecode = ", "wait = 7", "close = "] {
        assert!(text.contains(key), "{key} is not in\n{text}");
    }
    let replay = start(Scenario::parse(Source::new("saved.toml", &text), None).unwrap(), false, 2, ELSEWHERE);
    assert_eq!(replay.journal().verdict().unwrap().0, Verdict::Pass, "{text}");
    assert!(
        replay.titles().contains(&"NACK DIV_BY_ZERO".into()) && replay.now().seconds() > 39.0,
        "{:?}",
        replay.titles()
    );
}

#[test]
fn a_journal_that_cannot_be_written_is_an_error_and_the_session_goes_on() {
    let scenario = Arc::new(Scenario::shipped("register").unwrap());
    let folder = tempfile::tempdir().unwrap();
    let session =
        Session::start(Options { scenario, journal: Some(folder.path().into()), ..Options::default() }).unwrap();
    assert!(session.error().is_some_and(|error| error.starts_with("cannot write the journal")));
    assert_eq!(session.journal().verdict().unwrap().0, Verdict::Pass);
}

#[test]
fn a_fault_stays_in_the_recording_ahead_of_its_step_and_while_the_step_is_held_again() {
    let mut session = by_hand("ue-rg-b-1-dip", &[]);
    let plan = Plan { faults: vec!["div-by-zero".parse().unwrap()], ..Plan::default() };
    session.obey(Command::Prepare { step: "7".into(), plan });
    while session.held().is_some() {
        assert!(session.engine().record().contains("div-by-zero"), "after {:?}", session.titles());
        session.press(1);
    }
    assert_eq!(session.titles().iter().filter(|title| *title == "NOTIFY").count(), 2);
}
