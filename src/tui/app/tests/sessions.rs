//! The screen on a session with the built-in phone.

use std::sync::Arc;

use insta::assert_snapshot;

use super::Screen;
use crate::ims::profile::Profile;
use crate::journal::{Message, Party};
use crate::net::session::{Options, Session};
use crate::scenario::Scenario;
use crate::tui::picker::Picker;
use crate::tui::settings::Settings;
use crate::tui::terminal::Input;
use crate::tui::testing::picture;
use crate::ue::defects;

const DIGEST: &str = "ue-rg-b-1-dip";

pub(super) fn options(scenario: Scenario) -> Options {
    let profile = Profile::load(&scenario.settings, None, &[]).unwrap();
    Options { scenario: Arc::new(scenario), profile, attended: true, seed: Some(1), ..Options::default() }
}

fn play(name: &str) -> Screen {
    Screen::new(Session::start(options(Scenario::load(name).unwrap())).unwrap())
}

impl Screen {
    fn sent(&self, step: &str) -> Message {
        let mut ours = self.app.source.journal().messages().map(|(_, message)| message);
        ours.find(|message| message.from == Party::Net && message.about.step.as_deref() == Some(step)).unwrap().clone()
    }

    fn header(&self, step: &str, name: &str) -> Option<String> {
        self.sent(step).sip?.header(name).map(str::to_owned)
    }
}

#[test]
fn the_picker_offers_the_procedures_free_play_and_the_last_journal() {
    let scenarios = ["34229-c.2", "34229-subscriptions", DIGEST, "register"].map(|name| Scenario::load(name).unwrap());
    let mut picker = Picker::new(scenarios.into(), Some("last.jsonl".into()), None, None);
    assert_snapshot!(picture((80, 24), |frame| picker.draw(frame, &Settings::default())));
}

#[test]
fn a_procedure_is_stepped_and_has_no_verdict_before_its_end() {
    let mut screen = play(DIGEST);
    for step in [2, 4, 6, 7] {
        screen.shows(&format!("step {step} of 8")).shows("your turn");
        for keys in ["5", "?", "esc", "1"] {
            screen.press(keys).lacks("PASS").lacks("FAIL").lacks("INCONCLUSIVE");
        }
        screen.press("space");
    }
    assert!(screen.text().lines().next().unwrap().contains("PASS"));
    assert_snapshot!(screen.text());
}

#[test]
fn the_readme_shows_the_real_screen() {
    let mut screen = play("ue-sc-b-1-aka");
    assert_snapshot!(screen.press("space space space").pictures());
    crate::base::manual::keep("README.md", "screen", &format!("```text\n{}```\n", screen.text()));
    crate::base::manual::keep("README.md", "screen", &format!("```text\n{}```\n", screen.text()));
}

#[test]
fn each_pane_and_list_has_its_picture() {
    let mut screen = play("ue-sc-b-1-aka");
    screen.press("space up");
    for (name, keys) in
        [("wire", "2"), ("checks", "5 enter"), ("ipsec", "6"), ("help", "esc ?"), ("palette", "esc : r u n")]
    {
        assert_snapshot!(name, screen.press(keys).text());
    }
}

#[test]
fn a_failed_run_says_why_and_leads_to_the_broken_rule() {
    let defect = Some(defects::find("keeps-compartment").unwrap());
    let mut screen =
        Screen::new(Session::start(Options { defect, ..options(Scenario::load("ue-sc-b-1-aka").unwrap()) }).unwrap());
    screen.press("r").shows(" FAIL ");
    assert_snapshot!(screen.press("] 5").shows("TS24229-8.1-6").text());
}

#[test]
fn an_edit_is_sent_and_its_length_follows_unless_pinned() {
    let mut screen = play(DIGEST);
    screen.press("e end enter").write("X-Mine: 1").press("pagedown pagedown").write("abc");
    assert_snapshot!(screen.shows("goes as 3").pictures());
    screen.press("ctrl-s");
    assert_eq!(["X-Mine", "Content-Length"].map(|name| screen.header("2", name).unwrap()), ["1", "3"]);
    screen.press("e pagedown pagedown").write("abc").press("ctrl-l").shows("pinned").press("esc space");
    assert_eq!(screen.header("4", "Content-Length").unwrap(), "0");
}

#[test]
fn a_step_is_edited_ahead_and_run_to() {
    let mut screen = play(DIGEST);
    screen.press("down").press("e").shows("not a message of ours").press("down").shows("(to-come)").lacks("✗ Via");
    screen.press("e end enter").lacks("! Via").write("X-Ahead: 1");
    screen.press("esc").shows("The edit is kept for step 4.").is_on("edited").press("down down R").shows("step 6 of 8");
    assert_eq!(screen.header("4", "X-Ahead").unwrap(), "1");
    assert_eq!(screen.header("4", "CSeq").unwrap(), "2 REGISTER");
}

#[test]
fn an_edit_is_dropped_only_after_asking() {
    let mut screen = play(DIGEST);
    screen
        .press("e end")
        .write(" now")
        .press("ctrl-g")
        .shows("Drop what you have typed?")
        .press("n")
        .shows("Unauthorized now");
    screen
        .write("\\")
        .press("esc")
        .shows("Not kept: line 1")
        .press("backspace esc d")
        .shows("+ SIP/2.0 401 Unauthorized now");
    screen.press("esc q").shows("Your edit of step 2 has not been sent.").press("n");
    assert_eq!(screen.app.effect, None);
    screen.press("U y").lacks("Unauthorized now").press("q");
    assert!(screen.app.effect.is_some());
}

#[test]
fn a_message_that_was_only_looked_at_is_not_edited() {
    let mut screen = play(DIGEST);
    screen.press("e down ctrl-s");
    assert!(screen.sent("2").about.original.is_none());
}

#[test]
fn compression_is_switched_with_its_sizes() {
    let mut screen = play("register");
    screen.shows("compress: on").shows("→").press("c").shows("compress: off").shows("not compressed").press("space");
    assert!(screen.sent("2").sigcomp.is_none());
    screen.press("C").write("deflate").press("enter").shows("the UE will decompress it").press("v").shows("input");
}

#[test]
fn a_click_on_a_compressed_byte_tells_its_source_and_takes_the_debugger_there() {
    let mut screen = play("register");
    let text = screen.text();
    let (row, line) = text.lines().enumerate().find(|(_, line)| line.starts_with("From: ")).unwrap();
    let preview = screen.app.source.message("2", screen.app.source.plan_of("2").unwrap()).unwrap();
    let sip = preview.sip.unwrap();
    let offset = sip.span(sip.header("From").unwrap()).unwrap().start;
    screen.click(line.find('<').unwrap() as u16, row as u16).shows(&format!("Byte {offset} is "));
    screen.press("3 enter").lacks("instruction 0 of").shows("OUTPUT");
}

#[test]
fn a_pasted_message_replaces_the_held_one() {
    let mut screen = play(DIGEST);
    let pasted = b"SIP/2.0 503 Pasted\r\nContent-Length: 0\r\n\r\n";
    screen.give(Input::Paste("some words".into())).shows("no whole message");
    screen.give(Input::Paste(hex::encode(pasted))).shows("Edit step 2").press("ctrl-s");
    assert_eq!(*screen.sent("2").wire, *pasted);
}

#[test]
fn retransmissions_fold_while_the_phone_is_kept_waiting() {
    let mut screen = play(DIGEST);
    screen.press("W down enter").shows("REGISTER ×4").shows("UE gives up in 28 s");
}

#[test]
fn hops_share_the_line_of_their_message_and_can_be_hidden() {
    let mut screen = play(DIGEST);
    screen.press("space home").is_on("▶│┄┄┄┄┄┄┄┄▶│┄┄┄┄┄┄┄┄▶│").press("down").is_on("│◀┄┄┄┄┄┄┄┄│◀┄┄┄┄┄┄┄┄│");
    screen.press("o").lacks("┄").lacks("S-CSCF").is_on("401");
}

#[test]
fn rewinding_holds_the_message_again() {
    let mut screen = play(DIGEST);
    screen.press("r").shows("PASS").press("home down down down b").lacks("PASS").shows("step 4 of 8").is_on("held");
    screen.press("r").shows("PASS");
}

#[test]
fn in_free_play_the_network_withholds_and_starts_requests() {
    let mut screen = Screen::new(Session::start(options(Scenario::free_play())).unwrap());
    screen.press("r p").press("n").write("OPTIONS").press("enter").is_on("OPTIONS").press("space").is_on("200 OK");
    screen.press("u").write("reregister").press("enter").is_on("held").press("w").shows("withheld");
    screen.shows("W lets time pass").press("space").shows("Nothing is waiting").shows("W lets time pass");
    screen.press("W enter").shows("REGISTER ×2");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_on_the_screen() {
    let options = Options { journal: Some("/dev/full".into()), ..options(Scenario::load(DIGEST).unwrap()) };
    assert_snapshot!(Screen::new(Session::start(options).unwrap()).press("space").shows("No space left").text());
}

#[cfg(target_os = "linux")]
#[test]
fn a_session_with_no_journal_is_left_only_after_asking_or_saving() {
    let options = Options { journal: Some("/dev/full".into()), ..options(Scenario::load(DIGEST).unwrap()) };
    let (mut screen, folder) = (Screen::new(Session::start(options).unwrap()), tempfile::tempdir().unwrap());
    screen.press("space q").shows("s saves it as a scenario").press("n");
    assert_eq!(screen.app.effect, None);
    screen.press("s ctrl-u").give(Input::Paste(folder.path().join("a.toml").display().to_string())).press("enter q");
    assert!(screen.app.effect.is_some());
}

#[test]
fn withholding_and_finishing_ask_before_they_drop_an_edit() {
    let mut screen = play("register");
    screen.press("e end").write(" now").press("esc w").shows("Withhold it and drop that?").press("n").is_on("edited");
    screen.press(":").write("finish").press("enter").shows("Finish and drop it?").press("n").is_on("edited");
    screen.press("w y").shows("withheld");
}

#[test]
fn an_outside_phone_is_not_offered_a_rewind() {
    let on_sockets = async {
        let listen = Some(([127, 0, 0, 1], 0).into());
        let mut screen = Screen::new(Session::start(Options { listen, ..options(Scenario::load(DIGEST)?) })?);
        screen.press("b").shows("Only the built-in phone can be rewound.");
        Ok(())
    };
    crate::tui::terminal::block_on(on_sockets).unwrap();
}

#[test]
fn the_far_side_is_in_order_whoever_calls_and_sizes_are_whole() {
    for name in ["call-mo", "call-mt"] {
        let mut screen = play(name);
        let names = crate::report::model::Report::new(screen.press("r").app.source.journal()).columns;
        assert_eq!(names, ["UE", "P-CSCF", "I-CSCF", "S-CSCF", "I-CSCFa2", "S-CSCFa2", "P-CSCFa2", "UEa2"]);
        for width in (80..130).step_by(7).chain([160, 200]) {
            screen.size = (width, 48);
            let text = screen.text();
            let far = text.lines().find(|line| line.contains("UEa2")).unwrap().replace("-CSCF", "");
            assert!(far.split_whitespace().collect::<Vec<_>>().join(" ").contains("I S Ia2 Sa2 Pa2 UEa2"), "{text}");
            assert!(!text.contains("─ 1 ─") && !text.contains("─ 2 ─"), "{text}");
        }
    }
}

#[test]
fn a_held_message_has_the_findings_so_far() {
    play(DIGEST).press("5").shows("The run so far: ").shows("step 1: ");
}

#[test]
fn no_key_at_any_size_panics() {
    play("register").monkey(3, 300);
}
