//! Tables: a group with `row`s runs its steps once for each, with `${key}` standing for the row's values.
//!
//! They are written out in the TOML tree, before it is read, so any key of a step can use them.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue};

use crate::base::text;

/// How many bytes the steps of all rows may come to.
const MAX_BYTES: usize = 16 << 20;
/// What a value counts for beside its text.
const OVERHEAD: usize = 64;
/// The keys that say which rows a step is for.
const SELECTORS: [&str; 2] = ["with", "without"];

type Value<'a> = Spanned<DeValue<'a>>;
/// A mistake and its place.
pub type Outcome<T> = Result<T, (Range<usize>, String)>;
pub type Values = HashMap<String, Given>;

/// What a `${key}` stands for.
#[derive(Clone)]
pub enum Given {
    Text(String),
    /// It can only stand for items of a list.
    List(Vec<String>),
}

/// Fills in the `values` of a variant or a part, and replaces each table of the file by a group for each of its rows.
pub fn write_out(file: &mut DeTable, values: Option<&Values>) -> Outcome<()> {
    let room = &mut { MAX_BYTES };
    if let Some(values) = values {
        *file = Filler { values, named: BTreeSet::new(), row: None, room }.table(file)?;
    }
    within(file, values.unwrap_or(&Values::new()), room)
}

fn within(group: &mut DeTable, outer: &Values, room: &mut usize) -> Outcome<()> {
    let Some(DeValue::Array(steps)) = group.get_mut("step").map(Spanned::get_mut) else { return Ok(()) };
    for step in steps.iter_mut() {
        let DeValue::Table(step) = step.get_mut() else { continue };
        if let Some((key, value)) = SELECTORS.iter().find_map(|key| Some((key, step.get(*key)?))) {
            return Err((value.span(), format!("`{key}` belongs to a step in a group that has rows, or in a variant")));
        }
        if let Some(rows) = step.remove("row") {
            let (Some(list), Some(steps)) = (rows.get_ref().as_array(), step.get_mut("step")) else {
                return Err((rows.span(), "rows are written [[step.row]], in a group with [[step.step]]".into()));
            };
            let groups = list.iter().map(|row| group_for(row, steps, outer, room)).collect::<Outcome<DeArray>>()?;
            *steps.get_mut() = DeValue::Array(groups);
        }
        within(step, outer, room)?;
    }
    Ok(())
}

/// A list, or a value that stands alone.
pub fn items<'v, 'a>(value: &'v Value<'a>) -> &'v [Value<'a>] {
    value.get_ref().as_array().map_or(std::slice::from_ref(value), |items| items)
}

pub fn values_of(row: &Value) -> Outcome<Values> {
    let given = row.get_ref().as_table().ok_or((row.span(), "a row is a table of keys and values".into()))?;
    let word = |value: &Value| match value.get_ref() {
        DeValue::String(text) => Ok(text.trim_end().to_owned()),
        DeValue::Integer(number) => Ok(number.to_string()),
        DeValue::Boolean(true) => Ok(true.to_string()),
        _ => Err((value.span(), "give text, a whole number or true, or a list of these".into())),
    };
    let read = |value: &Value| match value.get_ref() {
        DeValue::Array(items) => items.iter().map(word).collect::<Outcome<_>>().map(Given::List),
        _ => word(value).map(Given::Text),
    };
    given.iter().map(|(key, value)| Ok((key.get_ref().to_string(), read(value)?))).collect()
}

/// The keys that a file asks for, whichever of its steps are left out.
pub fn keys_named(file: &DeTable) -> BTreeSet<String> {
    fn visit(value: &Value, is_selector: bool, named: &mut BTreeSet<String>) {
        match value.get_ref() {
            DeValue::String(key) if is_selector => _ = named.insert(key.to_string()),
            DeValue::String(text) => {
                named.extend(text.split("${").skip(1).filter_map(|rest| rest.split(['=', '}']).next()).map(Into::into))
            }
            DeValue::Array(items) => items.iter().for_each(|item| visit(item, is_selector, named)),
            DeValue::Table(table) => named.extend(keys_named(table)),
            _ => {}
        }
    }
    let mut named = BTreeSet::new();
    file.iter().for_each(|(key, value)| visit(value, SELECTORS.contains(&&**key.get_ref()), &mut named));
    named
}

/// Refuses a key of the row, other than its `own`, that is not `named`.
pub fn check_used(row: &Value, named: &BTreeSet<String>, own: &[&str]) -> Outcome<()> {
    let mut keys = row.get_ref().as_table().into_iter().flat_map(|row| row.keys());
    let Some(key) = keys.find(|key| !own.contains(&&**key.get_ref()) && !named.contains(&**key.get_ref())) else {
        return Ok(());
    };
    Err((key.span(), format!("no step of this row has a use for it: {}", text::unknown("key", key.get_ref(), named))))
}

fn group_for<'a>(row: &Value<'a>, steps: &Value<'a>, outer: &Values, room: &mut usize) -> Outcome<Value<'a>> {
    let mut values = outer.clone();
    values.extend(values_of(row)?.into_iter().filter(|(key, _)| key != "when"));
    let mut filler = Filler { values: &values, named: BTreeSet::new(), row: Some(row.span()), room };
    let filled = filler.fill(steps)?.unwrap_or_else(|| steps.clone());
    check_used(row, &filler.named, &["when", "name"])?;
    let mut group = DeTable::new();
    if let Some(when) = row.get_ref().get("when") {
        group.insert(Spanned::new(when.span(), "when".into()), when.clone());
    }
    if let Some(name) = row.get_ref().get("name").filter(|name| name.get_ref().is_str()) {
        group.insert(Spanned::new(name.span(), "note".into()), name.clone());
    }
    group.insert(Spanned::new(row.span(), "step".into()), filled);
    Ok(Spanned::new(row.span(), DeValue::Table(group)))
}

struct Filler<'r> {
    values: &'r Values,
    /// The keys that the steps have asked for.
    named: BTreeSet<String>,
    /// The place of the row. A mistake in filled text is more likely the row's than the step's.
    row: Option<Range<usize>>,
    room: &'r mut usize,
}

impl Filler<'_> {
    /// Nothing for a step that is not for this row, or for text that comes out empty.
    fn fill<'a>(&mut self, value: &Value<'a>) -> Outcome<Option<Value<'a>>> {
        let place = self.row.clone().unwrap_or(value.span());
        self.spend(OVERHEAD, &place)?;
        let filled = match value.get_ref() {
            DeValue::String(_) if let Some(items) = self.list(value, &place)? => DeValue::Array(items),
            DeValue::String(text) if text.contains("${") => {
                let text = self.substitute(text, value.span(), &place)?;
                return Ok((!text.is_empty()).then(|| Spanned::new(place, DeValue::String(text.into()))));
            }
            DeValue::Array(items) => {
                let mut filled = DeArray::new();
                for item in items.iter() {
                    match self.list(item, &place)? {
                        Some(several) => several.into_iter().for_each(|item| filled.push(item)),
                        None => self.fill(item)?.into_iter().for_each(|item| filled.push(item)),
                    }
                }
                DeValue::Array(filled)
            }
            DeValue::Table(table) => {
                let [with, without] = SELECTORS.map(|key| table.get(key).map(|keys| self.has_any(keys)).transpose());
                if with? == Some(false) || without? == Some(true) {
                    return Ok(None);
                }
                DeValue::Table(self.table(table)?)
            }
            other => {
                self.spend(other.as_str().map_or(0, str::len), &place)?;
                other.clone()
            }
        };
        Ok(Some(Spanned::new(value.span(), filled)))
    }

    fn table<'a>(&mut self, table: &DeTable<'a>) -> Outcome<DeTable<'a>> {
        let mut filled = DeTable::new();
        for (key, value) in table.iter().filter(|(key, _)| !SELECTORS.contains(&&**key.get_ref())) {
            // A variant leaves the steps of a table to its rows.
            let is_for_rows = self.row.is_none() && *key.get_ref() == "step" && table.contains_key("row");
            let value = if is_for_rows { Some(value.clone()) } else { self.fill(value)? };
            value.map(|value| filled.insert(key.clone(), value));
        }
        Ok(filled)
    }

    /// The items, if the value is one `${key}` that stands for a list.
    fn list<'a>(&mut self, value: &Value, place: &Range<usize>) -> Outcome<Option<DeArray<'a>>> {
        let inside = value.get_ref().as_str().and_then(|text| text.strip_prefix("${")?.strip_suffix('}'));
        let key = inside.map(|inside| inside.trim_end_matches('='));
        let Some((key, Given::List(items))) = key.and_then(|key| self.values.get_key_value(key)) else {
            return Ok(None);
        };
        self.named.insert(key.clone());
        self.spend(items.iter().map(|item| OVERHEAD + item.len()).sum(), place)?;
        Ok(Some(items.iter().map(|item| Spanned::new(place.clone(), DeValue::String(item.clone().into()))).collect()))
    }

    fn has_any(&mut self, keys: &Value) -> Outcome<bool> {
        let mut found = false;
        for key in items(keys) {
            let key = key.get_ref().as_str().ok_or((key.span(), "give a key of the rows, or a list of them".into()))?;
            found |= self.values.contains_key(key);
            self.named.insert(key.into());
        }
        Ok(found)
    }

    /// `${key}`, or `${key=default}`.
    fn substitute(&mut self, mut rest: &str, own: Range<usize>, place: &Range<usize>) -> Outcome<String> {
        let mut text = String::new();
        while let Some((before, after)) = rest.split_once("${") {
            let (inside, after) = after.split_once('}').ok_or((own.clone(), "a `${` has no `}`".into()))?;
            let (key, default) = inside.split_once('=').map_or((inside, None), |(key, default)| (key, Some(default)));
            let value = match self.values.get(key) {
                Some(Given::Text(text)) => Ok(text.as_str()),
                Some(Given::List(_)) => Err(format!("`{key}` is a list, so it cannot stand inside text")),
                None => default.ok_or_else(|| format!("this row needs a value for `{key}`")),
            };
            let value = value.map_err(|cause| (place.clone(), cause))?;
            text.extend([before, value]);
            self.spend(before.len() + value.len(), place)?;
            self.named.insert(key.into());
            rest = after;
        }
        self.spend(rest.len(), place)?;
        Ok(text + rest)
    }

    fn spend(&mut self, bytes: usize, place: &Range<usize>) -> Outcome<()> {
        let too_much = || (place.clone(), format!("the rows come to more than the limit of {MAX_BYTES} bytes"));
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
            ("|method = 1.5", "give text, a whole number or true", 11),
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
