//! Tables: a group with `row`s runs its steps once for each, with `${key}` standing for the row's values.
//!
//! They are written out in the TOML tree, before it is read, so any key of a step can use them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue};

use crate::base::text;

/// How many bytes the steps of all rows may come to.
const MAX_BYTES: usize = 16 << 20;
/// What a value counts for beside its text.
const OVERHEAD: usize = 64;

type Value<'a> = Spanned<DeValue<'a>>;
/// A mistake and its place.
type Outcome<T> = Result<T, (Range<usize>, String)>;

/// Replaces each table of the file by a group for each of its rows.
pub fn write_out(file: &mut DeTable) -> Outcome<()> {
    within(file, &mut { MAX_BYTES })
}

fn within(group: &mut DeTable, room: &mut usize) -> Outcome<()> {
    let Some(DeValue::Array(steps)) = group.get_mut("step").map(Spanned::get_mut) else { return Ok(()) };
    for step in steps.iter_mut() {
        let DeValue::Table(step) = step.get_mut() else { continue };
        if let Some(with) = step.get("with") {
            return Err((with.span(), "`with` belongs to a step in a group that has rows".into()));
        }
        if let Some(rows) = step.remove("row") {
            let (Some(list), Some(steps)) = (rows.get_ref().as_array(), step.get_mut("step")) else {
                return Err((rows.span(), "rows are written [[step.row]], in a group with [[step.step]]".into()));
            };
            let groups = list.iter().map(|row| group_for(row, steps, room)).collect::<Outcome<DeArray>>()?;
            *steps.get_mut() = DeValue::Array(groups);
        }
        within(step, room)?;
    }
    Ok(())
}

fn group_for<'a>(row: &Value<'a>, steps: &Value<'a>, room: &mut usize) -> Outcome<Value<'a>> {
    let given = row.get_ref().as_table().ok_or((row.span(), "a row is a table of keys and values".into()))?;
    let mut filler = Filler { values: BTreeMap::new(), named: BTreeSet::new(), row: row.span(), room };
    let mut group = DeTable::new();
    for (key, value) in given {
        let text = match value.get_ref() {
            _ if key.get_ref() == "when" => {
                group.insert(key.clone(), value.clone());
                continue;
            }
            DeValue::String(text) => text.trim_end().to_owned(),
            DeValue::Integer(number) => number.to_string(),
            DeValue::Boolean(true) => true.to_string(),
            _ => return Err((value.span(), "give text, a whole number or true".into())),
        };
        filler.values.insert(key.get_ref(), text);
    }
    let filled = filler.fill(steps)?.unwrap_or_else(|| steps.clone());
    if let Some(key) = given.keys().find(|key| *key.get_ref() != "when" && !filler.named.contains(&**key.get_ref())) {
        let unknown = text::unknown("key", key.get_ref(), &filler.named);
        return Err((key.span(), format!("no step of this row has a use for it: {unknown}")));
    }
    group.insert(Spanned::new(row.span(), "step".into()), filled);
    Ok(Spanned::new(row.span(), DeValue::Table(group)))
}

struct Filler<'r> {
    values: BTreeMap<&'r str, String>,
    /// The keys that the steps have asked for.
    named: BTreeSet<String>,
    row: Range<usize>,
    room: &'r mut usize,
}

impl Filler<'_> {
    /// Nothing for a step that is not `with` this row, or for text that comes out empty.
    fn fill<'a>(&mut self, value: &Value<'a>) -> Outcome<Option<Value<'a>>> {
        self.spend(OVERHEAD)?;
        let filled = match value.get_ref() {
            DeValue::String(text) if text.contains("${") => {
                let text = self.substitute(text, value.span())?;
                // A mistake in such text is more likely the row's than the step's.
                return Ok((!text.is_empty()).then(|| Spanned::new(self.row.clone(), DeValue::String(text.into()))));
            }
            DeValue::Array(items) => {
                DeValue::Array(items.iter().filter_map(|item| self.fill(item).transpose()).collect::<Outcome<_>>()?)
            }
            DeValue::Table(table) => {
                if !table.get("with").map_or(Ok(true), |keys| self.has_any(keys))? {
                    return Ok(None);
                }
                let mut filled = DeTable::new();
                for (key, value) in table.iter().filter(|(key, _)| *key.get_ref() != "with") {
                    self.fill(value)?.map(|value| filled.insert(key.clone(), value));
                }
                DeValue::Table(filled)
            }
            other => {
                self.spend(other.as_str().map_or(0, str::len))?;
                other.clone()
            }
        };
        Ok(Some(Spanned::new(value.span(), filled)))
    }

    fn has_any(&mut self, keys: &Value) -> Outcome<bool> {
        let mut found = false;
        for key in keys.get_ref().as_array().map_or(std::slice::from_ref(keys), |keys| keys) {
            let key = key.get_ref().as_str().ok_or((key.span(), "give a key of the rows, or a list of them".into()))?;
            found |= self.values.contains_key(key);
            self.named.insert(key.into());
        }
        Ok(found)
    }

    /// `${key}`, or `${key=default}`.
    fn substitute(&mut self, mut rest: &str, place: Range<usize>) -> Outcome<String> {
        let mut text = String::new();
        while let Some((before, after)) = rest.split_once("${") {
            let (inside, after) = after.split_once('}').ok_or((place.clone(), "a `${` has no `}`".into()))?;
            let (key, default) = inside.split_once('=').map_or((inside, None), |(key, default)| (key, Some(default)));
            let value = self.values.get(key).map(String::as_str).or(default);
            let value = value.ok_or_else(|| (self.row.clone(), format!("this row needs a value for `{key}`")))?;
            text.extend([before, value]);
            self.spend(before.len() + value.len())?;
            self.named.insert(key.into());
            rest = after;
        }
        self.spend(rest.len())?;
        Ok(text + rest)
    }

    fn spend(&mut self, bytes: usize) -> Outcome<()> {
        let too_much = || (self.row.clone(), format!("the rows come to more than the limit of {MAX_BYTES} bytes"));
        *self.room = self.room.checked_sub(bytes).ok_or_else(too_much)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::base::source::Source;
    use crate::scenario::{Scenario, StepKind};

    const TABLE: &str = r#"format = 1
        [[step]]
        [[step.step]]
        id = "${id=}"
        send = "${method}"
        [[step.step]]
        with = ["status", "other"]
        expect = "${status}"
        "#;

    fn load(rows: &str) -> Result<Scenario, String> {
        Scenario::parse(Source::new("t.toml", format!("{TABLE}{}", rows.replace('|', "\n[[step.row]]\n"))), None)
    }

    #[test]
    fn each_row_gets_the_steps_that_are_for_it() {
        let scenario = load("|method = 'OPTIONS'\nstatus = 200|method = 'MESSAGE'\nid = 'x'\nwhen = 'false'").unwrap();
        let shown = scenario.steps.iter().filter_map(|step| match &step.kind {
            StepKind::Send(send) => Some(format!("{} {:?}", step.id, send.content)),
            StepKind::Expect(expect) => Some(format!("{} {}", step.id, expect.label())),
            _ => step.when.clone(),
        });
        assert_eq!(shown.collect::<Vec<_>>(), [r#"1 Named("OPTIONS")"#, "2 200 OK", "false", r#"x Named("MESSAGE")"#]);
    }

    #[test]
    fn a_mistake_is_shown_at_its_row() {
        for (rows, cause, line) in [
            ("|status = 200", "this row needs a value for `method`", 10),
            ("|method = 'BYE'\nstatos = 200", "did you mean `status`?", 12),
            ("|method = 'BYE'|method = 'OPTOINS'", "did you mean `OPTIONS`?", 12),
            ("|method = ['BYE']", "give text, a whole number or true", 11),
            ("", "`with` belongs to a step in a group that has rows", 7),
        ] {
            let error = load(rows).unwrap_err();
            assert!(error.contains(cause) && error.contains(&format!("t.toml:{line}:")), "{error}");
        }
    }

    #[test]
    fn rows_cannot_fill_the_memory() {
        let note = format!("[[step.step]]\nwait = 1\nnote = '{}'", "${method}".repeat(1000));
        let error = load(&format!("{note}|method = '{}'", "A".repeat(20_000))).unwrap_err();
        assert!(error.contains("more than the limit"), "{error}");
    }
}
