//! The manual's commands, examples and links are true, and the code is laid out as it says.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use regex_lite::Regex;

use crate::common::{HOME, PROGRAM, finish, run};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

fn pages() -> Vec<(PathBuf, String)> {
    let paths = [Path::new(ROOT).join("README.md")].into_iter().chain(files_under(&Path::new(ROOT).join("docs")));
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

/// Runs a line in a shell that has the program on its path.
fn shell(line: &str, folder: &Path) -> crate::common::Ended {
    let path = format!("{}:{}", Path::new(PROGRAM).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut command = Command::new("sh");
    command.args(["-c", line]).current_dir(folder).env("PATH", path).env("HOME", folder);
    finish(command.env("XDG_STATE_HOME", HOME).env("XDG_CONFIG_HOME", HOME), b"")
}

#[test]
#[cfg(unix)]
fn the_commands_run() {
    let folder = tempfile::tempdir().unwrap();
    let prepare = format!(
        "cp -r '{ROOT}/scenarios' '{ROOT}/examples' . && cp examples/flow/* . && mkdir -p .config/wireshark
         sigladder run ue-sc-b-1-aka --pcap call.pcapng && sigladder run register --pcap ipsec.pcap
         gzip <ipsec.pcap >call.pcap.gz && sigladder profile >sim.toml"
    );
    assert_eq!(shell(&prepare, folder.path()).code, 0);
    let mut count = 0;
    for (path, page) in pages() {
        for line in blocks(&page, "sh").into_iter().flat_map(str::lines).filter(|line| line.contains("sigladder ")) {
            let words: Vec<_> =
                line.split(" #").next().unwrap().split_whitespace().skip_while(|word| *word != "sigladder").collect();
            // These wait for a phone, change the machine or need the reader's own files, so only their flags are tried.
            let is_theirs = ["--listen", "lab", "ue", "doctor", "debug"].iter().any(|word| words.contains(word));
            if is_theirs || !line.starts_with("sigladder ") {
                let help = run(&[words.get(1).unwrap_or(&"run"), "--help"]).stdout;
                let mut flags = words.iter().take_while(|word| **word != "|").filter(|word| word.starts_with("--"));
                assert!(flags.all(|flag| help.contains(flag)), "{}: {line}", path.display());
                continue;
            }
            if let ["sigladder", "profile", new] = words[..] {
                _ = fs::remove_file(folder.path().join(new));
            }
            let ended = shell(line, folder.path());
            let wanted = if line.contains("--ue-defect") { 1 } else { 0 };
            assert!(
                ended.code == wanted || ended.stderr.contains("needs a terminal"),
                "{}: {line}\n{ended:?}",
                path.display()
            );
            count += 1;
        }
    }
    assert!(count >= 15, "only {count} commands were found");
}

#[test]
fn the_example_scenarios_pass() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("example.toml");
    let pages = pages();
    let examples: Vec<_> =
        pages.iter().flat_map(|(_, page)| blocks(page, "toml")).filter(|text| text.contains("[[step]]")).collect();
    assert!(examples.len() >= 2);
    for example in examples {
        // A fragment follows a registration.
        let head = if example.contains("format = ") { "" } else { "format = 1\ninclude = 'register'\n" };
        fs::write(&path, format!("{head}{example}")).unwrap();
        let ended = run(&["run", path.to_str().unwrap()]);
        assert_eq!(ended.code, 0, "{example}\n{}{}", ended.stdout, ended.stderr);
    }
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let (pages, link) = (pages(), Regex::new(r"\]\(([^)#:]+)[)#]").unwrap());
    for (path, page) in &pages {
        for found in link.captures_iter(page) {
            assert!(path.with_file_name(&found[1]).exists(), "{}: {}", path.display(), &found[1]);
        }
    }
    for (path, _) in &pages[1..] {
        assert!(pages[0].1.contains(&format!("(docs/{})", path.file_name().unwrap().display())), "{}", path.display());
    }
}

#[test]
fn the_page_on_scenarios_has_every_key_and_every_default_message() {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/scenarios.md")).unwrap();
    let schema: serde_json::Value = serde_json::from_str(&run(&["schema", "scenario"]).stdout).unwrap();
    let tables = [&schema, &schema["$defs"]["Step"], &schema["$defs"]["Assertion"]];
    for key in tables.iter().flat_map(|table| table["properties"].as_object().unwrap().keys()) {
        assert!(Regex::new(&format!(r"`\[*(step\.)?{key}\b")).unwrap().is_match(&page), "{key}");
    }
    let defaults: toml::Table =
        fs::read_to_string(Path::new(ROOT).join("src/scenario/defaults.toml")).unwrap().parse().unwrap();
    let names = defaults["message"].as_array().unwrap().iter().flat_map(|message| message["names"].as_array().unwrap());
    for name in names.filter_map(|name| name.as_str()).filter(|name| name.parse::<u16>().is_err()) {
        assert!(page.contains(&format!("`{name}`")), "{name}");
    }
}

/// The Rust files under a folder, each by its path from there.
fn sources(folder: &str) -> Vec<(PathBuf, String)> {
    let folder = Path::new(ROOT).join(folder);
    let rust = files_under(&folder).into_iter().filter(|path| path.extension().is_some_and(|it| it == "rs"));
    rust.map(|path| (path.strip_prefix(&folder).unwrap().to_owned(), fs::read_to_string(path).unwrap())).collect()
}

/// The compiler takes all that the lower crate makes public for used.
#[test]
fn what_the_lower_crate_makes_public_is_named_again() {
    let (upper, lower, mut counts) = (sources("src"), sources("protocols/src"), HashMap::<_, usize>::new());
    let words = |text| str::split(text, |c: char| !c.is_alphanumeric() && c != '_');
    let code = upper.iter().chain(&lower).flat_map(|(_, text)| text.lines()).filter(|it| !it.trim().starts_with("//"));
    code.flat_map(words).for_each(|word| *counts.entry(word).or_default() += 1);
    let public = lower.iter().flat_map(|(_, text)| text.lines()).filter_map(|line| line.trim().strip_prefix("pub "));
    let unused = public.flat_map(|line| words(line).take(3)).filter(|name| counts[name] == 1);
    assert_eq!(Vec::from_iter(unused), [""; 0]);
}

#[test]
fn modules_say_what_they_are_for_and_depend_only_downwards() {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let table = page.split("## Modules").nth(1).unwrap().lines().filter(|line| line.starts_with("| `"));
    let lines: Vec<Vec<&str>> =
        table.map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect()).collect();
    let line_of = |module: &str| lines.iter().position(|line| line.contains(&module));
    let uses = Regex::new(r"\bcrate::(\w+|\{[^;]*)").unwrap();
    for (path, text) in ["src", "protocols/src"].into_iter().flat_map(sources) {
        let relative = path.with_extension("");
        let own = relative.iter().next().unwrap().to_str().unwrap();
        // A test may drive its module from above.
        if ["lib", "main"].contains(&own) || relative.iter().any(|part| part == "tests") {
            continue;
        }
        assert!(text.starts_with("//! "), "{} does not say what it is for", path.display());
        let own_line = line_of(own).unwrap_or_else(|| panic!("docs/architecture.md does not place `{own}`"));
        for found in uses.captures_iter(text.split("#[cfg(test)]\nmod tests {").next().unwrap()) {
            for used in found[1].split(['{', ',', '}']).filter_map(|item| item.trim().split("::").next()) {
                let is_allowed = used == own || line_of(used).is_none_or(|line| line > own_line);
                assert!(is_allowed, "{} uses `{used}`, which is not below `{own}`", path.display());
            }
        }
    }
}

#[test]
fn the_engine_is_wired_in_one_file() {
    let files = fs::read_dir(Path::new(ROOT).join("src/engine")).unwrap().map(|entry| entry.unwrap().path());
    let wiring = files.filter(|path| fs::read_to_string(path).is_ok_and(|text| text.contains("impl Engine")));
    assert_eq!(wiring.map(|path| path.file_name().unwrap().to_owned()).collect::<Vec<_>>(), ["mod.rs"]);
}
