//! Limits on a template's depth and on the values that it keeps.
//!
//! MiniJinja recurses over expressions and values, and limits only brackets and blocks. So a chain
//! of operators is measured before it is parsed, and each `set` is made to pass its value through a
//! filter that measures it.

use std::borrow::Cow;
use std::sync::LazyLock;

use minijinja::value::{Tuple, Value, ValueKind};
use minijinja::{Environment, Error, ErrorKind};

/// How many operators one expression may have, with those of the blocks round it.
const MAX_OPERATORS: usize = 300;
/// What an operator counts as in a recursive loop, which applies it again at each level.
const RECURSIVE_WEIGHT: usize = 15;
const MAX_VALUE_DEPTH: usize = 32;
const MAX_VALUE_SIZE: usize = 1 << 20;
/// What an item of a list or a map counts as, beside its text.
const ITEM_SIZE: usize = 8;

const VARIABLE_FILTER: &str = "_as_variable";
const ATTRIBUTE_FILTER: &str = "_as_attribute";

/// A limit was broken, as it would be in any run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct LimitBroken(String);

fn broken(cause: String) -> Error {
    Error::new(ErrorKind::InvalidOperation, cause.clone()).with_source(LimitBroken(cause))
}

pub fn is_limit(error: &Error) -> bool {
    std::error::Error::source(error).is_some_and(|source| source.is::<LimitBroken>())
}

/// Adds the filters that [`template`] calls.
pub fn install(environment: &mut Environment) {
    for (name, is_attribute) in [(VARIABLE_FILTER, false), (ATTRIBUTE_FILTER, true)] {
        environment.add_filter(name, move |value: Value| Assignment { is_attribute, size: 0 }.copy(&value, 0));
    }
}

/// Refuses an expression that is too deep to be parsed.
pub fn expression(text: &str) -> Result<&str, Error> {
    within_limit(Tag::read(text, None).operators).map(|()| text)
}

/// Refuses a template that is too deep to be parsed, or gives the text to compile in its place.
pub fn template(text: &str) -> Result<Cow<'_, str>, Error> {
    let (mut guarded, mut copied, mut at) = (String::new(), 0, 0);
    // For each open block, the operators so far and the weight of further ones.
    let mut blocks: Vec<(usize, usize)> = Vec::new();
    while let Some(found) = text[at..].find('{') {
        let start = at + found + 2;
        let closing = match text.as_bytes().get(start - 1) {
            Some(b'{') => "}}",
            Some(b'%') => "%}",
            Some(b'#') => {
                at = text[start..].find("#}").map_or(text.len(), |end| start + end + 2);
                continue;
            }
            _ => {
                at = start - 1;
                continue;
            }
        };
        let tag = Tag::read(&text[start..], Some(closing));
        let end = start + tag.length;
        at = end;
        let keyword = if closing == "%}" { tag.first_word } else { "" };
        let (outer, weight) = blocks.last().copied().unwrap_or((0, 1));
        let weight = if keyword == "for" && tag.is_recursive { RECURSIVE_WEIGHT } else { weight };
        let operators = outer + weight * tag.operators;
        within_limit(operators)?;
        match keyword {
            "if" | "for" | "with" => blocks.push((operators, weight)),
            // Each `elif` lies inside the branch before it.
            "elif" => blocks.last_mut().into_iter().for_each(|block| block.0 += 1),
            "endif" | "endfor" | "endwith" => _ = blocks.pop(),
            "raw" => at = end_of_raw(text, end),
            "set" if end < text.len() => {
                let end = end - usize::from(text[..end].ends_with(['-', '+']));
                let filter = if tag.sets_attribute { ATTRIBUTE_FILTER } else { VARIABLE_FILTER };
                let (target, value) = text[copied..end].split_at(tag.assigns_at.map_or(end, |it| start + it) - copied);
                let value = if tag.assigns_at.is_some() { format!("({value})") } else { String::new() };
                guarded.extend([target, &value, "|", filter, " "]);
                copied = end;
            }
            _ => {}
        }
    }
    Ok(if copied == 0 { text.into() } else { (guarded + &text[copied..]).into() })
}

fn within_limit(operators: usize) -> Result<(), Error> {
    match operators > MAX_OPERATORS {
        true => Err(broken(format!("an expression has more than the limit of {MAX_OPERATORS} operators"))),
        false => Ok(()),
    }
}

/// Where the `endraw` tag begins.
fn end_of_raw(text: &str, start: usize) -> usize {
    fn unsigned(text: &str) -> &str {
        text.strip_prefix(['-', '+']).unwrap_or(text)
    }
    let is_end = |at: &usize| {
        let rest = unsigned(&text[at + 2..]).trim_ascii_start().strip_prefix("endraw");
        rest.is_some_and(|rest| unsigned(rest.trim_ascii_start()).starts_with("%}"))
    };
    text[start..].match_indices("{%").map(|(at, _)| start + at).find(is_end).unwrap_or(text.len())
}

/// What stands between a tag's delimiters. Bad syntax is left for MiniJinja to name.
#[derive(Default)]
struct Tag<'a> {
    length: usize,
    first_word: &'a str,
    /// The most that lie on one path from the root of its expression.
    operators: usize,
    is_recursive: bool,
    /// Where the value after the first `=` begins.
    assigns_at: Option<usize>,
    sets_attribute: bool,
}

impl<'a> Tag<'a> {
    fn read(text: &'a str, closing: Option<&str>) -> Self {
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        let (bytes, mut tag, mut at) = (text.as_bytes(), Self::default(), 0);
        // For each open bracket, the operators before it and those of its deepest item so far.
        let mut brackets: Vec<(usize, usize)> = Vec::new();
        let mut chain = 0;
        while let Some(&byte) = bytes.get(at) {
            if brackets.is_empty() && closing.is_some_and(|closing| bytes[at..].starts_with(closing.as_bytes())) {
                break;
            }
            at += 1;
            match byte {
                b'"' | b'\'' => {
                    while let Some(&inner) = bytes.get(at).filter(|&&inner| inner != byte) {
                        at += if inner == b'\\' { 2 } else { 1 };
                    }
                    at += 1;
                }
                b'(' | b'[' | b'{' => brackets.push((std::mem::take(&mut chain) + 1, 0)),
                b')' | b']' | b'}' => {
                    chain = brackets.pop().map_or(chain, |(before, deepest)| before + deepest.max(chain));
                }
                b',' => {
                    if let Some((_, deepest)) = brackets.last_mut() {
                        *deepest = std::mem::take(&mut chain).max(*deepest);
                    }
                }
                b'=' if brackets.is_empty() && tag.assigns_at.is_none() => tag.assigns_at = Some(at),
                _ if is_word(&byte) => {
                    // A number may be followed at once by a keyword, as in `1or`.
                    let start = at - 1;
                    at += bytes[at..].iter().take_while(|byte| is_word(byte)).count();
                    let word = &text[start..at];
                    let is = |key: &&str| word == *key || (byte.is_ascii_digit() && word.ends_with(key));
                    chain += usize::from(["not", "and", "or", "if", "else", "is", "in"].iter().any(is));
                    tag.is_recursive |= is(&"recursive");
                    tag.first_word = if tag.first_word.is_empty() { word } else { tag.first_word };
                }
                _ => {
                    tag.sets_attribute |= byte == b'.' && tag.assigns_at.is_none();
                    chain += usize::from(byte.is_ascii_punctuation());
                }
            }
            tag.operators = tag.operators.max(chain);
        }
        let unclosed: usize = brackets.iter().map(|(before, _)| before).sum();
        Self { length: at.min(text.len()), operators: tag.operators.max(unclosed + chain), ..tag }
    }
}

/// A value on its way into a variable, or into an attribute of a namespace.
struct Assignment {
    is_attribute: bool,
    size: usize,
}

fn type_of(value: &Value) -> Option<&'static str> {
    value.as_object().map(|object| object.type_name())
}

/// MiniJinja does not export this type.
static NAMESPACE: LazyLock<Option<&str>> = LazyLock::new(|| type_of(&minijinja::functions::namespace(None).ok()?));

impl Assignment {
    /// A copy, since a filter's result may be a view that holds on to all the values before it.
    fn copy(&mut self, value: &Value, depth: usize) -> Result<Value, Error> {
        self.size += ITEM_SIZE + value.as_str().map_or(0, str::len);
        if self.size > MAX_VALUE_SIZE {
            return Err(broken(format!("a value is larger than the limit of {MAX_VALUE_SIZE} bytes")));
        }
        if depth > MAX_VALUE_DEPTH {
            return Err(broken(format!("a value is nested deeper than the limit of {MAX_VALUE_DEPTH}")));
        }
        let is_namespace = type_of(value).is_some() && type_of(value) == *NAMESPACE;
        if is_namespace && self.is_attribute {
            return Err(broken("a namespace cannot be kept in a namespace".into()));
        }
        let mut copy = |item: Value| self.copy(&item, depth + 1);
        // What has attributes beside its items, or can be changed, is measured and stays itself.
        let has = |name| value.get_attr(name).is_ok_and(|attribute| !attribute.is_undefined());
        match (value.kind(), value.try_iter()) {
            (ValueKind::Seq | ValueKind::Iterable, Ok(items)) => {
                let items = items.map(copy).collect::<Result<Vec<_>, _>>()?;
                Ok(match () {
                    () if has("grouper") => value.clone(),
                    () if value.is_tuple() => Tuple::from(items).into(),
                    () => items.into(),
                })
            }
            (ValueKind::Map, Ok(keys)) => {
                let pairs = keys.map(|key| Ok((copy(key.clone())?, copy(value.get_item(&key)?)?)));
                let pairs = pairs.collect::<Result<Vec<_>, Error>>()?;
                let name = type_of(value).unwrap_or_default();
                let is_ours = name.starts_with(env!("CARGO_CRATE_NAME"));
                let is_loop = name.ends_with("::Loop") && !self.is_attribute;
                Ok(if is_namespace || is_ours || is_loop { value.clone() } else { Value::from_pairs(pairs) })
            }
            _ => Ok(value.clone()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::MAX_OPERATORS;
    use crate::scenario::template::{TemplateContext, check_expression, check_template};
    use crate::sip::Message;

    fn fill(template: &str) -> Result<String, String> {
        TemplateContext::default().assuming(Message::parse("BYE sip:a SIP/2.0\r\n\r\n")).fill(template)
    }

    /// A start, what is repeated, and an end.
    const CHAINS: [(&str, &str, &str); 11] = [
        ("", "not ", "1"),
        ("", "-", "1"),
        ("1", "+1", ""),
        ("", "1or ", "1"),
        ("tag", "~tag", ""),
        ("tag", "|string", ""),
        ("1", " is true", ""),
        ("request", ".uri", ""),
        ("'a'", "[0]", ""),
        ("[", "1 if 0 else ", "1, 2]"),
        ("", "(", ""),
    ];

    #[test]
    fn a_chain_of_any_operator_is_refused_before_it_can_overflow_the_stack() {
        for (start, link, end) in CHAINS {
            let chain = |length| format!("{start}{}{end}", link.repeat(length));
            let long = chain(40_000);
            for error in [check_expression(&long), check_template(&format!("{{{{ {long} }}}}"))] {
                assert!(error.is_err_and(|error| error.contains("operators")), "{link}");
            }
            // The longest that is let through fits the stack of a test's thread, unoptimized.
            let longest = (0..=MAX_OPERATORS).rev().map(chain).find(|chain| super::expression(chain).is_ok()).unwrap();
            assert!(longest.len() >= MAX_OPERATORS, "{link}");
            _ = check_expression(&longest);
        }
        let branches = |count| format!("{{% if 0 %}}{}{{% else %}}x{{% endif %}}", "{% elif 0 %}".repeat(count));
        assert_eq!(fill(&branches(MAX_OPERATORS - 2)).unwrap(), "x");
        assert!(fill(&branches(40_000)).unwrap_err().contains("operators"));
    }

    #[test]
    fn a_value_cannot_hold_itself_or_grow_without_end() {
        let looped = |start: &str, next: &str| {
            format!("{{% set n = namespace(s={start}) %}}{{% for i in range(5000) %}}{next}{{% endfor %}}{{{{ n }}}}")
        };
        for (template, cause) in [
            (looped("1", "{% set n.s = n %}"), "namespace"),
            (looped("1", "{% set m = [{'a': n}] %}{%- set n.s, b = m, 1 -%}"), "namespace"),
            (looped("1", "{% set n.s = [n.s] %}"), "deeper"),
            (looped("1", "{% set n.s = n|chain({}) %}"), "deeper"),
            (looped("'a'", "{% set n.s = n.s ~ n.s %}"), "larger"),
            (looped("'a'", "{% set n.s %}{{ n.s }}{{ n.s }}{% endset %}"), "larger"),
            (format!("{{% set a = 1 %}}{}", "{% set a = [a] %}".repeat(100)), "deeper"),
            (
                format!(
                    "{{% for a in [1] recursive %}}{{{{ loop({}a{}) }}}}{{% endfor %}}",
                    "[".repeat(99),
                    "]".repeat(99)
                ),
                "operators",
            ),
        ] {
            assert!(check_template(&template).is_err_and(|error| error.contains(cause)), "{template}");
        }
        assert_eq!(
            fill(&looped("[1]", "{% set n.s = n.s|reverse %}").replace("{{ n }}", "{{ n.s|first }}")).unwrap(),
            "1"
        );
    }

    #[test]
    fn ordinary_templates_give_what_they_would_without_the_guard() {
        for (template, text) in [
            (
                "{% set n = namespace(a=[]) %}{% for i in [1, 2] %}{% set n.a = n.a + [i] %}{% endfor %}{{ n.a }}",
                "[1, 2]",
            ),
            ("a {%- set x, y = 1, '%}' -%} b{{ x }}{{ y }}", "ab1%}"),
            ("{% set x | upper %}é{% endset %}{% set y = {'a': {'b': x == 'É'}}%}{{ y.a.b|int }}", "1"),
            ("{% raw %}{% set ' {{{% endraw %}{# {% set ' #}{% set r = request %}{{ r.method }}", "{% set ' {{BYE"),
            ("{% for a in [1] %}{% set outer = loop %}{{ outer.cycle('x') }}{% endfor %}", "x"),
            ("{% set groups = [{'a': 7}]|groupby('a') %}{{ groups[0].grouper }}", "7"),
            (
                &format!("{{{{ [{}]|length }}}}{}", "-1,".repeat(1000), "not ".repeat(400).trim_end()),
                &format!("1000{}", "not ".repeat(400).trim_end()),
            ),
        ] {
            assert_eq!(fill(template).as_deref(), Ok(text));
        }
    }
}
