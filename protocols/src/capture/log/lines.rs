//! The lines of a log as its program meant them: without colours, and with escaped line ends made real.

use std::borrow::Cow;

use memchr::memmem;
use serde_json::{Map, Value};

use super::start;

/// The most lines of one log.
const MAX_LINES: usize = 8 << 20;
/// The fields in which a log of JSON lines has its text: Docker's, the journal's, and the usual ones.
const TEXT_FIELDS: [&str; 4] = ["log", "MESSAGE", "message", "msg"];
/// The most lines of a CSV field.
const MAX_FIELD_LINES: usize = 1024;
const ESCAPE: u8 = 0x1b;

pub struct Line<'a> {
    /// Counted from 1 in the file. The parts of an escaped line share their number.
    pub number: u32,
    pub text: Cow<'a, [u8]>,
    /// A CR stood before its LF.
    pub has_cr: bool,
}

pub fn lines(file: &[u8]) -> Result<Vec<Line<'_>>, String> {
    let end = if file.contains(&b'\n') { b'\n' } else { b'\r' };
    if memchr::memchr_iter(end, file).count() > MAX_LINES {
        return Err(too_many());
    }
    let line = |(number, text)| {
        let (text, has_cr) = without_cr(text);
        Line { number, text: uncoloured(text), has_cr }
    };
    Ok((1..).zip(file.split(|&byte| byte == end)).map(line).collect())
}

/// Splits each line that holds several.
pub fn unescaped(lines: Vec<Line<'_>>) -> Result<Vec<Line<'_>>, String> {
    let mut all = Vec::with_capacity(lines.len());
    for line in lines {
        let Some(text) = of_json(&line.text).or_else(|| with_line_ends(&line.text)) else {
            all.push(line);
            continue;
        };
        for part in text.split(|&byte| byte == b'\n') {
            let (part, has_cr) = without_cr(part);
            all.push(Line { number: line.number, text: uncoloured(part).into_owned().into(), has_cr });
            if all.len() > MAX_LINES {
                return Err(too_many());
            }
        }
    }
    Ok(all)
}

/// Takes the second of two quotes out of each CSV field that holds a message (RFC 4180, section 2).
pub fn unquote(lines: &mut [Line]) {
    let has_lone_quote = |line: &Line| line.text.split(|&byte| byte != b'"').any(|run| run.len() % 2 == 1);
    for at in 0..lines.len() {
        let text = &lines[at].text;
        if !start::find(text, None)
            .is_some_and(|column| matches!(text[..column], [b'"'] | [.., b',' | b';' | b'\t', b'"']))
        {
            continue;
        }
        let field = &mut lines[at + 1..];
        let end = field.iter().take(MAX_FIELD_LINES).position(has_lone_quote);
        // In a message that is not so quoted, the first lone quote is in a header.
        let closes = |end: &usize| start::header_name(&field[*end].text).is_none();
        for line in end.filter(closes).map_or(&mut [][..], |end| &mut field[..=end]) {
            line.text = replaced(&line.text, "\"\"", "\"").into();
        }
    }
}

/// A page that shows a log has no `<` of SIP's own.
pub fn without_html(file: &[u8]) -> Cow<'_, [u8]> {
    if memmem::find(file, b"&lt;sip:").is_none() || memmem::find(file, b"<sip:").is_some() {
        return file.into();
    }
    let markup = [
        ("<br />", "<br>"),
        ("<br/>", "<br>"),
        ("<br>\r\n", "\n"),
        ("<br>\n", "\n"),
        ("<br>", "\n"),
        ("</p>", "\n"),
        ("</pre>", "\n"),
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&quot;", "\""),
        ("&#34;", "\""),
        ("&#39;", "'"),
        ("&#x27;", "'"),
        ("&amp;", "&"),
    ];
    markup.into_iter().fold(file.to_vec(), |text, (from, to)| replaced(&text, from, to)).into()
}

fn too_many() -> String {
    format!("it is a log of more than the limit of {MAX_LINES} lines; `split` cuts it into parts")
}

/// A terminal or a copy to Windows adds a second CR.
fn without_cr(line: &[u8]) -> (&[u8], bool) {
    let length = line.len() - line.iter().rev().take_while(|&&byte| byte == b'\r').count();
    (&line[..length], length < line.len())
}

/// Takes out the control sequences of ECMA-48, section 5.4.
fn uncoloured(line: &[u8]) -> Cow<'_, [u8]> {
    if !line.contains(&ESCAPE) {
        return line.into();
    }
    let (mut plain, mut rest) = (Vec::new(), line);
    while let [first, tail @ ..] = rest {
        let parameters = |text: &[u8]| text.iter().take(64).take_while(|byte| (0x20..0x40).contains(*byte)).count();
        rest = match (*first, tail) {
            (ESCAPE, [b'[', sequence @ ..]) => sequence.get(parameters(sequence) + 1..).unwrap_or_default(),
            (ESCAPE, [b'(', b'B', after @ ..]) => after,
            _ => {
                plain.push(*first);
                tail
            }
        };
    }
    plain.into()
}

/// The text of a JSON line. Before the start of a message, its other fields are a line of their own.
fn of_json(line: &[u8]) -> Option<Vec<u8>> {
    let mut fields: Map<String, Value> = line.starts_with(b"{").then(|| serde_json::from_slice(line).ok())??;
    let Value::String(text) = TEXT_FIELDS.iter().find_map(|name| fields.remove(*name))? else { return None };
    let has_message = |value: &Value| value.to_string().contains("SIP/2.0/");
    if fields.values().any(has_message) {
        return None;
    }
    let text = text.strip_suffix('\n').unwrap_or(&text);
    let starts = text.lines().any(|line| start::find(line.as_bytes(), None).is_some());
    let heading = fields.iter().filter(|_| starts).map(|(name, value)| format!("{name}: {value} "));
    Some((heading.collect::<String>() + if starts { "\n" } else { "" } + text).into_bytes())
}

/// A message that was written on one line, with its line ends back.
fn with_line_ends(line: &[u8]) -> Option<Vec<u8>> {
    // JSON may escape a slash, and PHP's does.
    if memmem::find(line, br"SIP\/2.0\/").is_some() {
        return Some(backslashes(line));
    }
    memmem::find(line, b"SIP/2.0/")?;
    // The way of writing a line end is known by what stands before Via.
    let before = &line[..memmem::find_iter(line, b":").find_map(|colon| start::via_before(line, colon))?];
    let ends = |end: &str| before.ends_with(end.as_bytes());
    let spelt = ["^M^J", "^M ", "^M", "<CR><LF>", "[CR][LF]", "&#13;&#10;", "\u{240d}\u{240a}", "\r ", "\r"];
    Some(if ends("\\\\n") {
        backslashes(&backslashes(line))
    } else if ["\\n", "\\012", "\\x0a", "\\x0A", "\\u000a", "\\u000A"].into_iter().any(ends) {
        backslashes(line)
    } else if ends("#012") {
        let controls = [("#015", "\r"), ("#012", "\n"), ("#011", "\t"), ("#033", "\x1b")];
        controls.into_iter().fold(line.to_vec(), |text, (from, to)| replaced(&text, from, to))
    } else if ends("..") && start::find(&line[..memmem::find(line, b"..")?], None).is_some() {
        // ngrep writes a dot for each of CR and LF. In a run of three, the first is the text's own.
        let reversed = |text: &[u8]| Vec::from_iter(text.iter().rev().copied());
        reversed(&replaced(&reversed(line), "..", "\n\r"))
    } else {
        replaced(line, spelt.into_iter().find(|end| ends(end))?, "\r\n")
    })
}

fn replaced(text: &[u8], from: &str, to: &str) -> Vec<u8> {
    let (mut result, mut done) = (Vec::with_capacity(text.len()), 0);
    for at in memmem::find_iter(text, from) {
        result.extend(text[done..at].iter().chain(to.as_bytes()));
        done = at + from.len();
    }
    result.extend(&text[done..]);
    result
}

/// The escapes that C, JSON, Python and Rust share.
fn backslashes(text: &[u8]) -> Vec<u8> {
    let number = |digits: &[u8], radix| u32::from_str_radix(str::from_utf8(digits).ok()?, radix).ok();
    let escape = |rest: &[u8]| -> Option<(Vec<u8>, usize)> {
        Some(match *rest.strip_prefix(b"\\")?.first()? {
            b'r' => (vec![b'\r'], 2),
            b'n' => (vec![b'\n'], 2),
            b't' => (vec![b'\t'], 2),
            byte @ (b'\\' | b'"' | b'\'' | b'/') => (vec![byte], 2),
            b'x' => (vec![number(rest.get(2..4)?, 16)? as u8], 4),
            b'u' => (char::from_u32(number(rest.get(2..6)?, 16)?)?.to_string().into_bytes(), 6),
            _ => (vec![number(rest.get(1..4)?, 8)?.try_into().ok()?], 4),
        })
    };
    let (mut plain, mut at) = (Vec::with_capacity(text.len()), 0);
    while at < text.len() {
        match escape(&text[at..]) {
            Some((bytes, length)) => {
                plain.extend(bytes);
                at += length;
            }
            None => {
                plain.push(text[at]);
                at += 1;
            }
        }
    }
    plain
}
