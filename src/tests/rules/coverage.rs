//! Holds the rules to the text of the IPv6 Ready profile, and the coverage page to its tests.

use std::collections::BTreeSet;

use regex_lite::Regex;

use crate::check::{SETS, Set, rule, rules};
use crate::journal::Level;
use crate::scenario::Scenario;

fn ids_of(set: &Set) -> BTreeSet<&'static str> {
    set.ids.iter().flat_map(|group| group.split(' ')).collect()
}

#[test]
fn each_id_of_a_generic_check_is_one_rule_that_judges_a_message() {
    assert_eq!(SETS.len(), 20);
    for id in SETS.iter().flat_map(ids_of) {
        assert!(rule(id).is_some_and(|rule| rule.has_test()), "{id}");
        assert_eq!(rules().iter().filter(|rule| rule.id == id).count(), 1, "{id}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn each_generic_check_has_the_ids_of_its_text_at_their_levels() {
    let heading = Regex::new(r"(?m)^3\.\d+ +(generic_\S+)").unwrap();
    let sentence = Regex::new(r"(?s)(.*?)((?:\[(?:RFC|TS)[^\]]*\]\s*)+)").unwrap();
    for file in ["generic-aka.txt", "generic-dip.txt"] {
        let text = std::fs::read_to_string(crate::base::shared("ipv6ready").join(file)).unwrap();
        let checks: Vec<_> = heading.captures_iter(&text).zip(heading.split(&text).skip(1)).collect();
        assert_eq!(checks.len(), SETS.len());
        for ((name, body), set) in checks.into_iter().zip(SETS) {
            assert_eq!(&name[1], set.name);
            let mut named = ids_of(&SETS[0]);
            for found in sentence.captures_iter(body) {
                let level = if found[1].contains("SHOULD") { Level::Should } else { Level::Must };
                for id in found[2].split(['[', ']']).filter(|id| !id.trim().is_empty()) {
                    let rule = rule(id).unwrap_or_else(|| panic!("{id} is no rule"));
                    assert_eq!(rule.level, level, "{id}");
                    named.insert(&rule.id);
                }
            }
            let own = ids_of(set);
            assert!(named.is_subset(&own), "{} lacks {:?}", set.name, named.difference(&own));
            // The departures of the coverage page.
            let is_stated = |id: &&&str| {
                **id == "protected-ports" || (set.name == "generic_Auth_REGISTER" && ids_of(&SETS[1]).contains(**id))
            };
            let added: Vec<_> = own.difference(&named).filter(|id| !is_stated(id)).collect();
            assert!(added.is_empty(), "{} adds {added:?}", set.name);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn each_requirement_id_that_the_texts_name_is_a_rule() {
    let id = Regex::new(r"\[((?:RFC|TS)\d+-[\d.]+-\d+)\]").unwrap();
    let mut named = BTreeSet::new();
    for file in std::fs::read_dir(crate::base::shared("ipv6ready")).unwrap().map(Result::unwrap) {
        if ["ue-", "generic-"].iter().any(|start| file.file_name().to_string_lossy().starts_with(start)) {
            let text = String::from_utf8_lossy(&std::fs::read(file.path()).unwrap()).into_owned();
            named.extend(id.captures_iter(&text).map(|found| found[1].to_owned()));
        }
    }
    assert_eq!((named.len(), Vec::from_iter(named.iter().filter(|id| rule(id).is_none()))), (339, Vec::new()));
}

#[test]
fn the_coverage_page_has_a_line_for_each_test() {
    let mut rows: Vec<(String, String, Vec<&str>)> = Vec::new();
    for name in crate::scenario::suite::shipped().flat_map(|(.., tests)| tests) {
        let ((id, kind), scenario) = (name.rsplit_once('-').unwrap(), Scenario::shipped(name).unwrap());
        let title = scenario.short_title();
        match rows.iter().rposition(|(known, ..)| known == id) {
            Some(at) if rows[at].1 == title => rows[at].2.push(kind),
            at => rows.insert(at.map_or(rows.len(), |at| at + 1), (id.into(), title.into(), vec![kind])),
        }
    }
    let rows = rows.iter().map(|(id, title, kinds)| format!("| `{id}` | {} | {title} |\n", kinds.join(", ")));
    let table = format!("\n| Test | Kinds | Subject |\n|---|---|---|\n{}\n", String::from_iter(rows));
    crate::base::manual::keep("docs/coverage.md", "tests", &table);
}
