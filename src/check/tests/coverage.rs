//! Holds the generic checks to the text of the IPv6 Ready profile.

use std::collections::BTreeSet;

use regex_lite::Regex;

use crate::check::ready::SETS;
use crate::check::sets::Set;
use crate::check::{rule, rules};
use crate::journal::Level;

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
