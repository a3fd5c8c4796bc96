//! Keeps true the parts of the manual that are made from the product. With `INSTA_UPDATE=always`,
//! as for snapshots, a test rewrites its part.

use std::path::Path;
use std::{env, fs};

use super::action;
use super::keymap::{File, Keymap, SHIPPED};
use crate::base::source::Source;

fn read(page: &str) -> String {
    crate::base::file::read_text(&Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap()
}

/// Checks what stands between two `<!-- marker -->` lines of a page.
pub fn keep(page: &str, marker: &str, wanted: &str) {
    let (text, marker) = (read(page), format!("<!-- {marker} -->\n"));
    let [before, found, after] = text.split(&marker).collect::<Vec<_>>()[..] else {
        panic!("{page} needs {marker} twice")
    };
    if env::var("INSTA_UPDATE").is_ok_and(|update| update == "always") {
        return fs::write(Path::new(env!("CARGO_MANIFEST_DIR")).join(page), [before, wanted, after].join(&marker))
            .unwrap();
    }
    assert!(
        found == wanted,
        "{page} is out of date; run this test with INSTA_UPDATE=always. It should have:\n{wanted}"
    );
}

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
