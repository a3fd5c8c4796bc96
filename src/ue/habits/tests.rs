//! The edits of the habits, which the phone applies again to what it copies from its own messages.

use super::*;

#[test]
fn names_are_unique_and_a_typo_gets_a_guess() {
    let names: std::collections::BTreeSet<_> = all().map(|habit| habit.name).collect();
    assert!(names.len() == all().count() && names.len() >= 40);
    assert!(Habits::named(&["compact-name"]).unwrap_err().contains("compact-names"));
}

#[test]
fn an_edit_gives_valid_sip_and_changes_nothing_the_second_time() {
    let flow = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/flow")).unwrap();
    let paths = flow.map(|file| file.unwrap().path()).filter(|path| path.to_string_lossy().ends_with("ue.sip"));
    let messages: Vec<_> = paths.map(|path| Message::parse(std::fs::read(path).unwrap())).collect();
    assert!(messages.len() >= 4);
    for habits in all().map(|habit| Habits(vec![habit])).chain([Habits(all().collect())]) {
        for message in &messages {
            let once = habits.edit(message.clone());
            let names: Vec<_> = habits.0.iter().map(|habit| habit.name).collect();
            let text = String::from_utf8_lossy(once.bytes());
            assert!(once.diagnostics().is_empty(), "{names:?}: {:?} in {text}", once.diagnostics());
            assert!(names.len() > 1 || habits.edit(once.clone()) == once, "{names:?}: {text}");
        }
    }
}
