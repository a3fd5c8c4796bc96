//! The screen on a capture or a journal.

use std::io::Cursor;

use crossterm::event::MouseEventKind;
use insta::assert_snapshot;

use super::Screen;
use crate::base::time::Time;
use crate::capture::Reader;
use crate::journal::{self, Entry, Finding, Journal, Level, Message, Outcome, Record};
use crate::sip;
use crate::tui::terminal::{Input, block_on};
use crate::tui::theme::{Colours, Theme};
use crate::tui::{Reading, samples};

fn open(journal: Journal) -> Screen {
    Screen::new(Reading::from(journal))
}

/// Three calls, and then a message that is made to do harm and that breaks a rule.
fn hostile() -> Journal {
    let mut journal = samples::capture(3);
    let text = b"SIP/2.0 486 \x1b[2J\xe6\x97\xa5\r\nCall-ID: \x1b]0;x\x07\r\nCSeq: 1 \xff\r\nExpires: never\r\n\r\n";
    let first = journal.message(1).unwrap();
    let message =
        Message { sip: Some(sip::Message::parse(text)), wire: text[..].into(), frame: Some(19), ..first.clone() };
    let entry = journal.push(Entry { time: Time(9_000_000), record: Record::Message(message.into()) });
    let finding = Finding {
        step: String::new(),
        rule: "RFC3261-20.19".into(),
        level: Level::Must,
        outcome: Outcome::Fail,
        detail: "Expires is a number of seconds.".into(),
        expected: "digits".into(),
        seen: "never".into(),
        entry: Some(entry),
        span: Some(text.len() - 9..text.len() - 4),
        ..Finding::default()
    };
    journal.push(Entry { time: Time(9_000_000), record: Record::Findings(vec![finding]) });
    journal
}

#[test]
fn a_capture_has_a_column_for_each_host() {
    assert_snapshot!(open(samples::capture(3)).press("down").pictures());
}

#[test]
fn hosts_beyond_the_width_get_their_columns_as_they_come_into_view() {
    open(samples::capture(30)).shows("192.0.2.1").press("end").shows("192.0.2.30").lacks("192.0.2.1 ").is_on("200 OK");
}

#[test]
fn an_empty_file_says_so() {
    assert_snapshot!(open(samples::capture(0)).text());
}

#[test]
fn a_search_finds_its_way_round_and_escape_clears_it() {
    let mut screen = open(samples::capture(3));
    screen
        .press("/")
        .write("user1@")
        .is_on(" 7 ")
        .shows("match 1 of 6")
        .press("enter [")
        .is_on("12 ")
        .shows("match 6 of 6");
    screen.press("esc").lacks("match").press("/").write("nobody").shows("no match");
}

#[test]
fn a_search_of_many_messages_leaves_work_for_between_the_keys() {
    let mut screen = open(samples::capture(1000));
    screen.press("/").give(Input::Paste("user999@".into()));
    screen.app.work();
    assert!(screen.app.is_busy());
    screen.shows("match 1 of 6").is_on("5995");
}

#[test]
fn a_call_and_a_filter_narrow_the_ladder() {
    let mut screen = open(hostile());
    assert_snapshot!(screen.press("L down").text());
    screen.press("enter").shows("call call-1@example.com: 6 of 19 rows").is_on("INVITE");
    assert_snapshot!(screen.press("F").write("bye & is:net").text());
    screen.write("x").shows("No row matches").press("esc").shows("6 of 19").press("esc").lacks("of 19");
}

#[test]
fn two_messages_are_compared() {
    let mut screen = open(samples::capture(1));
    screen.press("d").shows("Mark another message with m first.");
    assert_snapshot!(screen.press("m down down down down d").pictures());
}

#[test]
fn a_problem_is_one_key_away_and_its_bytes_are_highlighted() {
    let mut screen = open(hostile());
    assert_snapshot!(screen.press("] 5").text());
    let buffer = crate::tui::testing::buffer(screen.size, |frame| screen.app.draw(frame));
    let lit = buffer.content.iter().filter(|cell| Some(cell.bg) == Theme::default().highlight.bg);
    assert_eq!(lit.map(|cell| cell.symbol()).collect::<String>(), "never");
}

#[test]
fn a_syntax_error_is_marked_and_found_between_the_keys() {
    let mut journal = samples::capture(100);
    open(samples::capture(100)).press("]").shows("No row has a problem.");
    let first = journal.message(0).unwrap();
    let text = String::from_utf8_lossy(&first.wire).replace("To: <sip:bob@example.com>", "To: <sip:0498>");
    let message = Message { sip: Some(sip::Message::parse(&text)), frame: Some(601), ..first.clone() };
    journal.push(Entry { time: Time(200_000_000), record: Record::Message(message.into()) });
    let mut screen = open(journal);
    assert!(screen.press("]").app.is_busy());
    screen.is_on("601 !").press("5").shows("1 syntax error").press("home [").is_on("601 !");
    screen.press("F").write("is:problem").shows("1 of 601 rows");
}

#[test]
fn a_peers_text_stays_text_in_every_pane_and_in_ascii() {
    let mut screen = open(hostile());
    screen.app.settings.theme = Theme::new(Colours::None, true);
    screen.press("end").shows("486 \\x1b[2J");
    for key in ["1", "2", "3", "4", "5", "6", "L", "enter", "?"] {
        let text = screen.press(key).pictures();
        assert!(text.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')), "{text}");
    }
}

#[test]
fn the_mouse_selects_rows_and_tabs_and_scrolls() {
    let mut screen = open(samples::capture(1));
    screen.click(30, 3).is_on("180 Ringing").mouse(MouseEventKind::ScrollDown, 30, 3).is_on("200 OK");
    screen.shows("SIP/2.0 200 OK").mouse(MouseEventKind::ScrollDown, 30, 15).lacks("SIP/2.0 200 OK");
    screen.click(16, 12).shows("0000 53 49 50");
}

#[test]
fn a_report_is_written_and_never_over_a_file_unasked() {
    let folder = tempfile::tempdir().unwrap();
    let (mut screen, path) = (open(samples::capture(1)), folder.path().join("a.txt"));
    let name = |path: &std::path::Path| Input::Paste(path.display().to_string());
    std::fs::write(&path, "mine").unwrap();
    screen
        .press("x")
        .shows("Report: calls.html")
        .press("ctrl-u")
        .give(name(&path))
        .press("enter")
        .shows("y yes")
        .press("n");
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "mine");
    screen.press("enter y").shows("Wrote");
    assert!(std::fs::read_to_string(&path).unwrap().contains("180 Ringing"));
    screen
        .press("x ctrl-u")
        .give(name(&folder.path().join("no/a.html")))
        .press("enter")
        .shows("cannot write")
        .shows("Report:");
}

#[test]
fn a_torn_journal_opens_as_far_as_it_goes() {
    let mut bytes = journal::file::to_bytes(&samples::capture(1)).unwrap();
    bytes.truncate(bytes.len() - 9);
    let mut screen = Screen::new(Reading::start(
        Reader::new("torn", Cursor::new(bytes), &Default::default()).unwrap(),
        Default::default(),
    ));
    screen.shows("reading");
    let read = async {
        while screen.app.source.progress().is_some() {
            screen.app.source.changed().await;
        }
        Ok(())
    };
    block_on(read).unwrap();
    assert_snapshot!(screen.press("space").text());
}

#[test]
fn no_key_at_any_size_panics() {
    open(hostile()).monkey(1, 400);
    open(samples::capture(0)).monkey(2, 150);
}

#[test]
fn a_file_is_judged_by_a_procedure_and_shown_whole_again() {
    let mut screen = open(samples::capture(1));
    screen.press("V").shows("Judge by").write("34229-c.2").press("enter").shows("INCONCLUSIVE");
    screen.press("V").write("none").press("enter").shows("6 rows");
}
