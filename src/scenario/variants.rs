//! One file for several scenarios: one for each of its `variant` rows, under each of its `kinds` of security.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::rows::{self, Given, Outcome, Values};
use crate::base::text;

/// The end of a scenario's name, and the `auth` that it stands for.
const KINDS: [(&str, &str); 3] = [("aka", "aka"), ("dip", "digest"), ("giba", "giba")];

pub struct Variant {
    pub name: String,
    /// What `${key}` stands for.
    pub values: Values,
    auth: Option<&'static str>,
}

pub fn without_kind(name: &str) -> &str {
    name.rsplit_once('-').filter(|(_, end)| KINDS.iter().any(|(kind, _)| kind == end)).map_or(name, |(base, _)| base)
}

/// Of a variant's values, those that its parts see too.
pub fn kind_of(values: &Values) -> Values {
    KINDS.iter().filter_map(|(kind, _)| Some(((*kind).to_owned(), values.get(*kind)?.clone()))).collect()
}

/// The scenarios that a file holds. None if it has a mistake.
pub fn names(text: &str, stem: &str) -> Vec<String> {
    match DeTable::parse(text).ok().and_then(|file| all(file.get_ref(), stem).ok()) {
        Some(all) if all.is_empty() => vec![stem.to_owned()],
        all => all.into_iter().flatten().map(|variant| variant.name).collect(),
    }
}

/// Empty for a file that is one plain scenario.
fn all(file: &DeTable, stem: &str) -> Outcome<Vec<Variant>> {
    let alone = [Spanned::new(0..0, DeValue::Table(DeTable::new()))];
    let rows = match file.get("variant") {
        Some(rows) => &rows.get_ref().as_array().ok_or((rows.span(), "variants are written [[variant]]".into()))?[..],
        None if file.contains_key("kinds") => &alone[..],
        None => &[],
    };
    let mut all: Vec<Variant> = Vec::new();
    for row in rows {
        let mut values = rows::values_of(row)?;
        let base = match values.remove("name") {
            Some(Given::Text(name)) => name,
            None if rows.len() == 1 => stem.to_owned(),
            _ => return Err((row.span(), "give the variant a `name`".into())),
        };
        values.remove("kinds");
        for kind in kinds(row.get_ref().get("kinds").or(file.get("kinds")))? {
            let name = kind.map_or_else(|| base.clone(), |(kind, _)| format!("{base}-{kind}"));
            if all.iter().any(|earlier| earlier.name == name) {
                return Err((row.span(), format!("an earlier variant has the name `{name}` too")));
            }
            let mut values = values.clone();
            values.insert("NAME".into(), Given::Text(name.to_uppercase()));
            values.extend(kind.map(|(kind, _)| (kind.to_owned(), Given::Text(true.to_string()))));
            all.push(Variant { name, values, auth: kind.map(|(_, auth)| auth) });
        }
    }
    Ok(all)
}

fn kinds(given: Option<&Spanned<DeValue>>) -> Outcome<Vec<Option<(&'static str, &'static str)>>> {
    let Some(given) = given else { return Ok(vec![None]) };
    let known = |word: &Spanned<DeValue>| {
        let (span, word) = (word.span(), word.get_ref().as_str().unwrap_or_default());
        let found = KINDS.into_iter().find(|(kind, _)| *kind == word);
        found.map(Some).ok_or_else(|| (span, text::unknown("kind", word, KINDS.map(|(kind, _)| kind))))
    };
    rows::items(given).iter().map(known).collect()
}

/// Makes the file's tree that of one variant. Nothing for a file that has none.
pub fn select(file: &mut DeTable, stem: &str, wanted: Option<&str>) -> Outcome<Option<Variant>> {
    let mut all = all(file, stem)?;
    let (rows, kinds) = (file.remove("variant"), file.remove("kinds"));
    let Some(place) = rows.as_ref().or(kinds.as_ref()).map(Spanned::span) else { return Ok(None) };
    let named = rows::keys_named(file);
    for row in rows.iter().flat_map(rows::items) {
        rows::check_used(row, &named, &["name", "kinds"])?;
    }
    let names = || all.iter().map(|variant| variant.name.as_str());
    let chosen = match wanted {
        Some(wanted) => {
            names().position(|name| name == wanted).ok_or_else(|| text::unknown("variant", wanted, names()))
        }
        None if all.len() == 1 => Ok(0),
        None => Err(format!("name one of the variants, as in FILE#NAME: {}", Vec::from_iter(names()).join(", "))),
    };
    let variant = all.swap_remove(chosen.map_err(|cause| (place.clone(), cause))?);
    if let Some(auth) = variant.auth {
        file.insert(Spanned::new(place.clone(), "auth".into()), Spanned::new(place, DeValue::String(auth.into())));
    }
    Ok(Some(variant))
}

#[cfg(test)]
mod tests {
    use crate::ims::profile::Auth;
    use crate::scenario::{Scenario, StepKind};

    const FILE: &str = r#"format = 1
        title = "${NAME}"
        kinds = ["aka", "dip"]
        variant = [{ name = "a", status = 404, ids = ["A.3.1"] }, { name = "b", status = 486, kinds = "aka" }]
        step = [
            { expect = "INVITE", check = ["${ids=}"] },
            { part = "p", given.status = "${status}" },
            { expect = "ACK" },
        ]"#;
    const PART: &str = r#"format = 1
        step = [{ with = "dip", send = "100" }, { without = "dip", wait = 1 }, { send = "${status}", reply_to = 1 }]"#;

    fn load(file: &str, name: &str) -> Result<Scenario, String> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("t.toml"), file).unwrap();
        std::fs::write(folder.path().join("p.toml"), PART).unwrap();
        Scenario::load(&format!("{}/t.toml{name}", folder.path().display()))
    }

    fn shown(scenario: &Scenario) -> String {
        let steps = scenario.steps.iter().map(|step| match &step.kind {
            StepKind::Send(send) => format!("{}:{:?}", step.id, send.content),
            StepKind::Expect(expect) => format!("{}:{}{:?}", step.id, expect.label(), expect.checks),
            _ => "wait".into(),
        });
        steps.collect::<Vec<_>>().join(" ").replace('"', "")
    }

    #[test]
    fn each_variant_and_kind_is_a_scenario_whose_parts_are_numbered_on() {
        assert_eq!(super::names(FILE, "t"), ["a-aka", "a-dip", "b-aka"]);
        let (a, b) = (load(FILE, "#a-dip").unwrap(), load(FILE, "#b-aka").unwrap());
        assert_eq!((a.name.as_str(), a.title.as_str(), &a.auth[..]), ("a-dip", "A-DIP", &[Auth::Digest][..]));
        assert_eq!(shown(&a), "1:INVITE[A.3.1] 2:Named(100) 3:Named(404) 4:ACK[]");
        assert_eq!(shown(&b), "1:INVITE[] wait 2:Named(486) 3:ACK[]");
    }

    #[test]
    fn a_mistake_in_a_variant_or_a_part_is_named() {
        for (old, new, name, cause) in [
            ("", "", "", "as in FILE#NAME: a-aka, a-dip, b-aka"),
            ("", "", "#b-dip", "unknown variant `b-dip`"),
            ("\"b\"", "\"a\"", "#a-dip", "has the name `a-aka` too"),
            ("name = \"b\",", "", "#a-dip", "give the variant a `name`"),
            ("ids = ", "idz = ", "#b-aka", "did you mean `ids`?"),
            ("\"dip\"]", "\"dop\"]", "#a-aka", "did you mean `dip`?"),
            ("given.status", "given.statos", "#a-aka", "did you mean `status`?"),
            ("\"p\"", "\"registr\"", "#a-aka", "did you mean `register`?"),
        ] {
            let error = load(&FILE.replacen(old, new, 1), name).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
