//! An edit within a header, a start line or a body, as filters that make it again in another session's text.

use std::collections::BTreeSet;
use std::ops::Range;

use super::general::{Names, quoted};
use super::parts::{Part, part, parts, remove_part, replace_part};
use super::template::TemplateContext;
use crate::base::diff::{self, Stretch};
use crate::sip::notation;

/// With more changes than this, the text was written anew.
const MAX_CHANGES: usize = 8;
/// How many tokens on each side of a change may serve to find its place.
const MAX_CONTEXT: usize = 8;
/// A shorter value would be found in the new one by chance.
const MIN_KEPT: usize = 4;

/// What gave the text before the edit.
#[derive(Clone, Copy)]
pub enum Base<'a> {
    Expression(&'a str),
    /// The step's own.
    Template(&'a str),
}

pub struct Edit<'a> {
    pub base: Base<'a>,
    /// The text after the edit, in SIP's escape notation.
    pub new: &'a str,
    pub is_body: bool,
    pub names: &'a Names,
    pub context: &'a TemplateContext,
}

impl Edit<'_> {
    /// `None` if the new text is better written out.
    pub fn template(&self) -> Option<String> {
        let raw = |text: &str| Some(String::from_utf8_lossy(&notation::to_bytes(text).ok()?).into_owned());
        let (mut text, new) = (raw(&self.context.fill_sip(&self.filtered(&[])).ok()?)?, raw(self.new)?);
        if !self.is_body && !self.keeps_some_of(&text, &new) {
            return None;
        }
        let names = self.names_with_parts(&text);
        let mut filters = if self.is_body { Vec::new() } else { self.of_parts(&mut text, &new) };
        let old = notation::to_text(text.as_bytes());
        let ends = match self.new.split_once(&old).filter(|_| !old.is_empty()) {
            Some((before, after)) => [before, after],
            None => {
                filters.extend(self.of_tokens(&text, &new, &names)?);
                [""; 2]
            }
        };
        let [before, after] = ends.map(|end| self.names.template(end));
        let template = before + &self.filtered(&filters) + &after;
        (self.context.fill_sip(&template).ok()? == self.new).then_some(template)
    }

    fn filtered(&self, filters: &[String]) -> String {
        match (self.base, filters.join(" | ")) {
            (Base::Expression(base), chain) if chain.is_empty() => format!("{{{{ {base} }}}}"),
            (Base::Expression(base), chain) => format!("{{{{ {base} | {chain} }}}}"),
            (Base::Template(base), chain) if chain.is_empty() => base.into(),
            (Base::Template(base), chain) => format!("{{% filter {chain} %}}{base}{{% endfilter %}}"),
        }
    }

    /// Whether the new value has words of an old one that varies.
    fn keeps_some_of(&self, old: &str, new: &str) -> bool {
        let is_syntax = |word: &str| {
            ["sip", "sips", "tel", "2.0"].contains(&word) || word.bytes().all(|byte| byte.is_ascii_uppercase())
        };
        let words = |text: &str| -> BTreeSet<String> {
            text.split(|c| !is_in_word(c)).filter(|word| !is_syntax(word)).map(String::from).collect()
        };
        let varies = !parts(old).is_empty() || self.names.template(old) != old;
        varies && (new.contains(old) || !words(old).is_disjoint(&words(new)))
    }

    /// The expression for a part of the old text.
    fn name_of(&self, part: &Part) -> Option<String> {
        let Base::Expression(base) = self.base else { return None };
        Some(format!("{base} | part({}{})", quoted(&part.name), ordinal(part)))
    }

    fn names_with_parts(&self, old: &str) -> Names {
        let mut names = self.names.clone();
        for part in parts(old).iter().filter(|_| !self.is_body) {
            self.name_of(part).into_iter().for_each(|name| names.add(&old[part.value.clone()], name));
        }
        names
    }

    /// The changes to whole parts, which are made in `text`. They need not say what the part was.
    fn of_parts(&self, text: &mut String, new: &str) -> Vec<String> {
        let (old, mut filters) = (text.clone(), Vec::new());
        let (old_parts, new_parts) = (parts(&old), parts(new));
        for each in &old_parts {
            let (name, was) = (&each.name, &old[each.value.clone()]);
            let [before, after] = [&old_parts, &new_parts].map(|all| all.iter().filter(|it| it.name == *name).count());
            let now = part(new, name, Some(each.nth));
            // A parameter that was only renamed, or a URI that was broken, still has its value.
            let survives = was.len() >= MIN_KEPT && new.matches(was).count() >= old.matches(was).count();
            if after == 0 && each.nth == 1 && !survives {
                *text = remove_part(text, name);
                filters.push(format!("remove_part({})", quoted(name)));
            } else if after == before && now != was && !now.contains(char::REPLACEMENT_CHARACTER) {
                *text = replace_part(text, name, &now, Some(each.nth));
                let extended = now.split_once(was).filter(|_| was.len() >= MIN_KEPT && now.parse::<u64>().is_err());
                let value = match extended.zip(self.name_of(each)) {
                    Some(((before, after), own)) => {
                        let terms = [quoted(before), own, quoted(after)];
                        terms.into_iter().filter(|term| *term != quoted("")).collect::<Vec<_>>().join(" ~ ")
                    }
                    None => self.names.expression(&now),
                };
                filters.push(format!("replace_part({}, {value}{})", quoted(name), ordinal(each)));
            }
        }
        filters
    }

    /// Any other changes, each with as little of its surroundings as finds it.
    fn of_tokens(&self, old: &str, new: &str, names: &Names) -> Option<Vec<String>> {
        let (old, new) = (self.tokens(old), self.tokens(new));
        let [old_texts, new_texts] = [&old, &new].map(|tokens| Vec::from_iter(tokens.iter().map(|token| token.text)));
        let changes = changes(&old_texts, &new_texts);
        let removed: usize = changes.iter().map(|(gone, _)| joined(&old[gone.clone()]).len()).sum();
        if changes.len() > MAX_CHANGES || self.is_body && 2 * removed > joined(&old).len() {
            return None;
        }
        let filter = |(gone, come): (Range<usize>, Range<usize>)| {
            // The earlier changes have been made by now.
            let (left, right) = (&new[..come.start], &old[gone.end..]);
            let (gone, come) = (joined(&old[gone]), joined(&new[come]));
            if !self.is_body && gone.parse::<u64>().is_ok() {
                return None;
            }
            let [before, after] = context(left, &gone, right)?;
            let [from, to] = [gone, come].map(|middle| names.expression(&format!("{before}{middle}{after}")));
            Some(format!("replace_first({from}, {to})"))
        };
        changes.into_iter().map(filter).collect()
    }

    /// Words and single signs. The value of a part is one token, and in a body so is all between two spaces.
    fn tokens<'t>(&self, text: &'t str) -> Vec<Token<'t>> {
        let values = if self.is_body { Vec::new() } else { parts(text) };
        let joins = |c: char| if self.is_body { !c.is_whitespace() && !"<>".contains(c) } else { is_in_word(c) };
        let (mut tokens, mut at) = (Vec::new(), 0);
        while let Some(first) = text[at..].chars().next() {
            let value = values.iter().find(|part| part.value.start == at && !part.value.is_empty());
            let word = text[at..].find(|c| !joins(c)).unwrap_or(text.len() - at).max(first.len_utf8());
            let text = &text[at..value.map_or(at + word, |part| part.value.end)];
            tokens.push(Token { text, varies: value.is_some() || text.contains(|c: char| c.is_ascii_digit()) });
            at += text.len();
        }
        tokens
    }
}

struct Token<'t> {
    text: &'t str,
    /// It may be another in another session.
    varies: bool,
}

fn joined(tokens: &[Token<'_>]) -> String {
    tokens.iter().map(|token| token.text).collect()
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || "-._+%".contains(c)
}

fn ordinal(part: &Part) -> String {
    if part.nth == 1 { String::new() } else { format!(", {}", part.nth) }
}

/// What went and what came. Changes with no word between them are one.
fn changes(old: &[&str], new: &[&str]) -> Vec<(Range<usize>, Range<usize>)> {
    let mut changes: Vec<(Range<usize>, Range<usize>)> = Vec::new();
    for Stretch { old: gone, new: come, .. } in diff::compare(old, new).into_iter().filter(|it| it.differs) {
        match changes.last_mut() {
            Some(last) if !old[last.0.end..gone.start].concat().contains(is_in_word) => {
                (last.0.end, last.1.end) = (gone.end, come.end);
            }
            _ => changes.push((gone, come)),
        }
    }
    // A parameter comes or goes with the sign before it, since another phone may have none after it.
    for (gone, come) in &mut changes {
        let (tokens, range) = match (gone.len(), come.len()) {
            (0, _) => (new, &*come),
            (_, 0) => (old, &*gone),
            _ => continue,
        };
        if tokens[..range.start].ends_with(&[";"]) && tokens[range.clone()].ends_with(&[";"]) {
            [gone, come].into_iter().for_each(|range| *range = range.start - 1..range.end - 1);
        }
    }
    changes
}

/// The text before and after `gone` with which it is first found in its own place, and that is least likely to vary.
fn context(left: &[Token<'_>], gone: &str, right: &[Token<'_>]) -> Option<[String; 2]> {
    let (head, tail) = (joined(left), joined(right));
    let whole = format!("{head}{gone}{tail}");
    let sizes = (0..=left.len().min(MAX_CONTEXT)).flat_map(|l| (0..=right.len().min(MAX_CONTEXT)).map(move |r| (l, r)));
    let fitting = sizes.filter_map(|(l, r)| {
        let sides = [&left[left.len() - l..], &right[..r]];
        let [before, after] = sides.map(joined);
        let sought = format!("{before}{gone}{after}");
        // Most signs could as well stand earlier in another phone's text.
        let is_vague = !sought.contains(|c| is_in_word(c) || "<>".contains(c));
        let varying = sides.into_iter().flatten().filter(|token| token.varies).count();
        let is_found = !sought.is_empty() && whole.find(&sought) == Some(head.len() - before.len());
        is_found.then_some(((varying, is_vague, l + r), [before, after]))
    });
    fitting.min_by_key(|(cost, _)| *cost).map(|(_, sides)| sides)
}
