//! The scenarios that come with the program, and the parts that they share.

use std::sync::{LazyLock, OnceLock};

use super::{Scenario, variants};
use crate::base::order::Order as _;
use crate::base::source::Source;

/// The path below `scenarios/`, without `.toml`, and the text of each file.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/shipped.rs"));

/// The files of a folder with this name are parts, and no scenarios.
const PARTS: &str = "/parts/";

/// Every procedure that comes with the program. To load one, use [`Scenario::shipped`].
pub fn shipped() -> Vec<Scenario> {
    let load = |name: &String| Scenario::shipped(name).expect("a test loads every shipped scenario");
    static ALL: OnceLock<Vec<Scenario>> = OnceLock::new();
    ALL.get_or_init(|| Scenario::shipped_names().iter().map(load).collect()).clone()
}

impl Scenario {
    /// The names of the shipped scenarios, with `ue-rg-b-2` before `ue-rg-b-10`.
    pub fn shipped_names() -> &'static [String] {
        static NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
            let mut names: Vec<_> = scenario_files().flat_map(names_in).collect();
            names.order_by_key(|name| Vec::from_iter(name.split('-').map(in_number_order)));
            names
        });
        &NAMES
    }
}

fn in_number_order(word: &str) -> String {
    word.parse::<u8>().map_or_else(|_| word.to_owned(), |number| format!("{number:03}"))
}

type File = &'static (&'static str, &'static str);

fn scenario_files() -> impl Iterator<Item = File> {
    FILES.iter().filter(|(path, _)| !path.contains(PARTS))
}

fn stem(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Only the files in a folder have variants, so the others need not be read.
fn names_in((path, text): File) -> Vec<String> {
    if path.contains('/') { variants::names(text, stem(path)) } else { vec![(*path).to_owned()] }
}

fn source((path, text): File) -> Source {
    // A checkout on Windows may have turned the line ends into CRLF.
    Source::new(format!("scenarios/{path}.toml"), text.replace("\r\n", "\n"))
}

/// The file that holds the scenario of this name.
pub fn scenario(name: &str) -> Option<Source> {
    // A file that does not so much as mention the name is not parsed.
    let base = variants::without_kind(name);
    let mut likely = scenario_files().filter(|(path, text)| {
        *path == name || (path.contains('/') && (stem(path) == base || text.contains(&format!("\"{base}\""))))
    });
    likely.find(|file| names_in(file).iter().any(|known| known == name)).map(source)
}

pub fn part(name: &str) -> Option<Source> {
    FILES.iter().find(|(path, _)| path.contains(PARTS) && stem(path) == name).map(source)
}

pub fn part_names() -> impl Iterator<Item = &'static str> {
    FILES.iter().filter(|(path, _)| path.contains(PARTS)).map(|(path, _)| stem(path))
}
