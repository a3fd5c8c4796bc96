//! A text file that errors can point into, and TOML read with such errors.

use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::DeTable;

use super::tree::{Mistake, Node};
use super::{file, text};

type Prepare<'a> = &'a mut dyn FnMut(&mut DeTable) -> Result<(), (Range<usize>, String)>;

pub const NEEDS_QUOTES: &str = "put this value in quotes, so that it is read as text and keeps its leading zeros";

/// The keys whose values are long-term secrets.
pub const SECRETS: [&str; 4] = ["k", "op", "opc", "password"];

#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }

    pub fn read(path: &Path) -> Result<Self, String> {
        Ok(Self::new(path.display().to_string(), file::read_text(path)?))
    }

    /// An error that gives the file and line and underlines `span`.
    pub fn error(&self, span: Range<usize>, title: &str) -> String {
        self.annotate(span, title, false)
    }

    fn annotate(&self, span: Range<usize>, title: &str, hide_values: bool) -> String {
        let start = self.text.floor_char_boundary(span.start);
        let end = self.text.ceil_char_boundary(span.end).max(start);
        let shown = without_values(&self.text, hide_values);
        let snippet = Snippet::source(&shown).path(&self.name).annotation(AnnotationKind::Primary.span(start..end));
        let title = without_keys(title, hide_values);
        Renderer::plain().render(&[Level::ERROR.primary_title(&title).element(snippet)])
    }

    /// Reads TOML whose `format` may be at most `newest`. An unknown key or word is refused with
    /// the nearest known one.
    pub fn toml<T: DeserializeOwned>(&self, newest: u32) -> Result<T, String> {
        self.prepared_toml(newest, &mut |_| Ok(()))
    }

    /// As [`Self::toml`], once `prepare` has changed the tree or found a mistake in it.
    pub fn prepared_toml<T: DeserializeOwned>(&self, newest: u32, prepare: Prepare) -> Result<T, String> {
        self.read_toml(newest, false, prepare)
    }

    /// As [`Self::toml`], for a file with keys and passwords: an error does not quote values.
    pub fn secret_toml<T: DeserializeOwned>(&self, newest: u32) -> Result<T, String> {
        self.read_toml(newest, true, &mut |_| Ok(()))
    }

    fn read_toml<T: DeserializeOwned>(&self, newest: u32, secret: bool, prepare: Prepare) -> Result<T, String> {
        Node::of_file(&self.tree(newest, secret, prepare)?).read().map_err(|error| self.explain(&error, secret))
    }

    fn tree(&self, newest: u32, secret: bool, prepare: Prepare) -> Result<Spanned<DeTable<'_>>, String> {
        #[derive(Deserialize)]
        struct Versioned {
            format: Option<Spanned<u32>>,
        }
        let mut tree = DeTable::parse(&self.text).map_err(|error| match error.span() {
            Some(span) if is_bare_value(&self.text, span.start) => self.annotate(span, NEEDS_QUOTES, secret),
            span => self.explain(&Mistake { message: error.message().into(), span }, secret),
        })?;
        let Versioned { format } = Node::of_file(&tree).read().map_err(|error| self.explain(&error, secret))?;
        if let Some(format) = format.filter(|format| !(1..=newest).contains(format.get_ref())) {
            let title =
                format!("this file has format {}; this sigladder reads up to format {newest}", format.get_ref());
            return Err(self.annotate(format.span(), &title, secret));
        }
        prepare(tree.get_mut()).map_err(|(span, title)| self.annotate(span, &title, secret))?;
        Ok(tree)
    }

    fn explain(&self, mistake: &Mistake, secret: bool) -> String {
        self.annotate(mistake.span.clone().unwrap_or(0..0), &with_guess(&mistake.message), secret)
    }
}

/// Whether the place is in a value that is one word without quotes, and so was taken for a number.
fn is_bare_value(text: &str, at: usize) -> bool {
    let line = text[text[..text.floor_char_boundary(at)].rfind('\n').map_or(0, |end| end + 1)..].lines().next();
    let value = line.and_then(|line| line.split('#').next()?.split_once('=')).map_or("", |(_, value)| value.trim());
    value.starts_with(|c: char| c.is_ascii_digit())
        && value.len() > 5
        && value.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Stars over all of a line but its key's name, byte for byte, so that spans still fit. A line
/// that names a secret is hidden in `all` files or not, since a profile may be given where it does not belong.
fn without_values(text: &str, all: bool) -> String {
    let hide = |line: &str| {
        let name = |c: char| c.is_ascii_alphanumeric() || "_-.[]".contains(c);
        let indent = line.len() - line.trim_start().len();
        let word = line[indent..].find(|c| !name(c)).map_or(line.len(), |end| indent + end);
        let key = line[indent..word].rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
        let kept = match line[word..].trim_start().strip_prefix('=') {
            _ if !all && !SECRETS.contains(&&*key) => line.len(),
            // A password in base64 ends in `=`.
            Some(value) if !value.trim_matches(['=', ' ']).is_empty() => line.len() - value.trim_start().len(),
            // A word that stands alone may be a password whose name was left out.
            _ if SECRETS.contains(&&*key) || line[indent..].starts_with('[') => word,
            _ => indent,
        };
        format!("{}{}", &line[..kept], "*".repeat(line.len() - kept))
    };
    without_keys(&text.split('\n').map(hide).collect::<Vec<_>>().join("\n"), all)
}

/// Stars over each run of 32 hex digits, which may be a SIM's key in the wrong place. Where `keys_expected`,
/// also over what may be a mistyped one: 16 digits or more, perhaps in groups.
pub fn without_keys(text: &str, keys_expected: bool) -> String {
    let belongs = |c: char| c.is_ascii_hexdigit() || (keys_expected && " :-".contains(c));
    let hide = |piece: &str| {
        let digits = piece.bytes().filter(u8::is_ascii_hexdigit).count();
        match digits == 32 || (keys_expected && digits >= 16) {
            true => piece.replace(|c: char| c.is_ascii_hexdigit(), "*"),
            false => piece.to_owned(),
        }
    };
    text.split_inclusive(|c| !belongs(c)).map(hide).collect()
}

/// Turns serde's "unknown field `a`, expected one of `b`, `c`" into a guess.
pub fn with_guess(message: &str) -> String {
    let kind = match message {
        _ if message.starts_with("unknown field") => "key",
        _ if message.starts_with("unknown variant") => "value",
        _ => return message.trim_end().to_owned(),
    };
    let mut quoted = message.split('`').skip(1).step_by(2);
    let typed = quoted.next().unwrap_or_default();
    let known: Vec<&str> = quoted.collect();
    match text::nearest(typed, &known) {
        Some(_) => text::unknown(kind, typed, known),
        None => format!("unknown {kind} `{typed}`; choose from {}", known.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(deny_unknown_fields)]
    struct Sample {
        format: u32,
        password: Option<String>,
    }

    #[test]
    fn a_typo_is_refused_with_file_line_and_guess() {
        let error = Source::new("a.toml", "format = 1\npasword = 'x'\n").toml::<Sample>(1).unwrap_err();
        assert!(error.contains("unknown key `pasword`; did you mean `password`?"), "{error}");
        assert!(error.contains("a.toml:2:1"), "{error}");
    }

    #[test]
    fn a_newer_format_is_refused_before_its_keys() {
        let error = Source::new("a.toml", "format = 2\nnew = 1\n").toml::<Sample>(1).unwrap_err();
        assert!(error.contains("has format 2"), "{error}");
    }

    #[test]
    fn a_secret_is_hidden_in_any_file_and_a_bare_one_is_told_to_take_quotes() {
        let error = |line: &str| Source::new("a.toml", format!("format = 1\n{line}\n")).toml::<Sample>(1).unwrap_err();
        assert!(error("k='465b5ce8'").contains("k=**********"));
        for line in ["imsi = 001010123456789", "k = 465b5ce8b199"] {
            assert!(
                error(line).contains("put this value in quotes") && !error(line).contains("465b"),
                "{}",
                error(line)
            );
        }
    }

    #[test]
    fn an_error_in_a_secret_file_quotes_no_value() {
        let error = Source::new("a.toml", "format = 1\npassword = hunter2\n").secret_toml::<Sample>(1).unwrap_err();
        assert!(error.contains("a.toml:2") && !error.contains("hunter2"), "{error}");
    }
}
