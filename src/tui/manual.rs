//! The parts of the manual that are made from the screen.

use super::action;
use super::keymap::{File, Keymap, SHIPPED};
use crate::base::manual::{keep, read};
use crate::base::source::Source;

#[test]
fn the_tables_of_keys_are_those_of_the_keymaps() {
    let keymaps = SHIPPED.map(|(name, _)| Keymap::load(name).unwrap());
    let mut tables = String::new();
    for context in action::contexts() {
        tables += &format!("\n### {} (`{}`)\n\n", context.title, context.name);
        tables += "| Action | Keys | What it does | vim | sngrep |\n|---|---|---|---|---|\n";
        for action in context.all() {
            let quoted = |keymap: &Keymap| {
                keymap.keys(action).iter().map(|key| format!("`{key}`")).collect::<Vec<_>>().join(" ")
            };
            let [keys, vim, sngrep] = keymaps.each_ref().map(quoted);
            let [vim, sngrep] = [vim, sngrep].map(|other| if other == keys { String::new() } else { other });
            tables += &format!("| {} | {keys} | {} | {vim} | {sngrep} |\n", action.info().name, action.info().help);
        }
    }
    keep("docs/screen.md", "keys", &(tables + "\n"));
}

#[test]
fn the_example_configuration_loads() {
    let page = read("docs/screen.md");
    let source = Source::new("example", page.split("```toml\n").nth(1).unwrap().split("```").next().unwrap());
    let file = File::parse(&source).unwrap();
    let keymap = Keymap::base_of(&source, &file).unwrap().changed(&source, &file).unwrap();
    assert_eq!(keymap.find(super::testing::key("f5")), Some(super::keys::Operate::Send));
}
