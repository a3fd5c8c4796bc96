//! Short messages and media from the keys.

use super::Screen;
use super::sessions::options;
use crate::base::source::Source;
use crate::ims::sms;
use crate::journal::{Journal, Record};
use crate::net::session::Session;
use crate::scenario::{Scenario, record};

/// What each short message says, and what is told of the media.
fn told(journal: &Journal) -> Vec<String> {
    let words = |record: &Record| match record {
        Record::Message(message) => sms::summary(message.sip.as_ref()?),
        Record::Media(report) => Some(report.event.to_string()).filter(|text| text.starts_with("DTMF")),
        _ => None,
    };
    journal.entries().iter().filter_map(|entry| words(&entry.record)).collect()
}

#[test]
fn texts_and_speech_by_hand_are_recorded_and_replay() {
    let mut screen = Screen::new(Session::start(options(Scenario::free_play())).unwrap());
    let typed = "Привет{{x}}\\".repeat(7);
    screen.press("r p M").shows("SMS to the phone").write(&typed).press("enter").is_on("MESSAGE").press("r");
    for action in ["sms", "call", "speak"] {
        screen.press("u").write(action).press("enter r");
    }
    screen.press("W enter").shows("DTMF: 5");
    let first = told(screen.app.source.journal());
    assert!(first.len() == 7 && first[0].contains("part 1 of 2: \"Привет{{x}}"), "{first:#?}");

    let (text, _) = record::from_journal(screen.app.source.journal()).unwrap();
    let saved = Scenario::parse(Source::new("saved.toml", text.clone()), None).unwrap();
    let mut replay =
        Screen::new(Session::start(crate::net::session::Options { seed: Some(2), ..options(saved) }).unwrap());
    replay.press("r").shows("PASS");
    assert_eq!(told(replay.app.source.journal()), first, "{text}");
}

#[test]
fn the_keys_refuse_a_call_and_hold_one_of_two() {
    let mut screen = Screen::new(Session::start(options(Scenario::free_play())).unwrap());
    screen.press("r p u").write("call").press("enter a").shows("The far party is busy");
    screen.write("486").press("enter").is_on("486 Busy Here").press("r");
    for _ in 0..2 {
        screen.press("u").write("call").press("enter r");
    }
    screen.press("n").shows("Deregister the phone").write("Hold the call").press("enter").shows("In which dialog");
    screen.shows("call from the phone, active").press("down enter r n").write("Resume the call").press("enter");
    screen.shows("held by us");
}
