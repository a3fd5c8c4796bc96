//! The example messages that a test's text prints, with those that it takes from other tests.

use std::sync::LazyLock;

use regex_lite::Regex;

use crate::sip::Message;

#[derive(Clone)]
pub struct Example {
    /// Its step in the test that is played. Those of the preamble begin with `ini/`.
    pub step: String,
    /// The test and the step that print it, as `ue-rg-b-1-aka/3`.
    pub origin: String,
    pub what: Printed,
}

#[derive(Clone)]
pub enum Printed {
    FromUe(Message),
    ToUe(Message),
    /// No message, as when one side stays silent.
    Remark,
}

/// A step's heading, or a reference to the examples of other steps.
static HEADING: LazyLock<Regex> = LazyLock::new(|| {
    let reference = r"As regards the message (\d+)\S*, please refer to the message (\d+)(?:-(\d+))? in (\S+)\.";
    Regex::new(&format!(r"(?m)^ *(?:{reference}|(\d+)(?:-\d+)?\. +(.*)) *$")).unwrap()
});

fn read(test: &str) -> String {
    let path = crate::base::shared("ipv6ready").join(format!("{test}.txt"));
    String::from_utf8_lossy(&std::fs::read(path).unwrap()).replace(['\r', '\x0c'], "")
}

pub fn examples(test: &str) -> Vec<Example> {
    let kind = test.rsplit('-').next().unwrap();
    let preamble = if read(test).contains("UE-INI-B-1") { own(&format!("ue-rg-b-1-{kind}")) } else { Vec::new() };
    preamble.into_iter().map(|it| Example { step: format!("ini/{}", it.step), ..it }).chain(own(test)).collect()
}

fn own(test: &str) -> Vec<Example> {
    let text = read(test);
    let text = text.split_once("Message example").unwrap().1.split("[OBSERVABLE").next().unwrap();
    let mut all: Vec<Example> = Vec::new();
    for (heading, printed) in HEADING.captures_iter(text).zip(HEADING.split(text).skip(1)) {
        let number = |group| heading.get(group).map(|found| found.as_str().parse::<u32>().unwrap());
        if let Some((step, first)) = number(1).zip(number(2)) {
            let source = if &heading[4] == "this" { all.clone() } else { own(&heading[4].to_lowercase()) };
            let wanted = first..=number(3).unwrap_or(first);
            let taken = source.into_iter().filter(|it| wanted.contains(&it.step.parse().unwrap()));
            all.extend(taken.zip(step..).map(|(it, step)| Example { step: step.to_string(), ..it }));
            continue;
        }
        let what = match &heading[6] {
            words if words.contains("NUT ->") => Printed::FromUe(message(printed)),
            words if words.contains("-> NUT") => Printed::ToUe(message(printed)),
            _ => Printed::Remark,
        };
        all.push(Example { step: heading[5].into(), origin: format!("{test}/{}", &heading[5]), what });
    }
    all
}

/// Undoes what printing did: long lines are broken, and a page break looks like the empty line.
fn message(printed: &str) -> Message {
    static HEADER: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"^[A-Z][A-Za-z-]* ?:").unwrap());
    let lines = Vec::from_iter(printed.lines().map(str::trim).filter(|line| !line.is_empty()));
    let body_at = lines.iter().position(|line| ["v=", "<?xml", "foo="].iter().any(|start| line.starts_with(start)));
    let (head, body) = lines.split_at(body_at.unwrap_or(lines.len()));
    let mut text = head[0].to_owned();
    for line in &head[1..] {
        text += match () {
            () if HEADER.is_match(line) => "\r\n",
            () if text.ends_with(',') => " ",
            () => "",
        };
        text += line;
    }
    let body: String = body.iter().flat_map(|line| [line, "\r\n"]).collect();
    Message::parse(text.replace("(...)", "0") + "\r\n\r\n").with_body(body).with_content_length()
}
