//! JSON: the report of a run, and a line for each message of a capture.

use std::borrow::Cow;
use std::io::{self, Write};
use std::net::SocketAddr;

use serde::Serialize;

use super::model::{Line, Report, overall, remarks_on};
use crate::base::order::Order as _;
use crate::base::packet::Transport;
use crate::base::text::is_unprintable;
use crate::base::time::Time;
use crate::journal::{Attempt, Conclusion, Finding, Journal, Level, Message, Outcome, Party, Tally, Verdict};
use crate::journal::{Progress, Record, SearchTotals};

/// Rises when a field changes its meaning or goes.
pub(super) const FORMAT: u32 = 1;

#[derive(Serialize)]
struct Several<'a> {
    format: u32,
    verdict: Option<Verdict>,
    runs: Vec<Run<'a>>,
}

#[derive(Serialize)]
pub(super) struct Run<'a> {
    format: u32,
    name: &'a str,
    title: &'a str,
    seed: Option<u64>,
    verdict: Option<Verdict>,
    reason: Option<String>,
    tally: Tally,
    /// For a capture, its registrations and calls.
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<Vec<Tried<'a>>>,
    /// How far a search by fuzzing came.
    #[serde(skip_serializing_if = "Option::is_none")]
    fuzz: Option<SearchTotals>,
    findings: Vec<Judged<'a>>,
    /// The SIP messages.
    messages: Vec<RowOf<'a>>,
    /// The other rows: NACKs, bytes that could not be read, and notes.
    events: Vec<RowOf<'a>>,
}

#[derive(Serialize)]
struct Tried<'a> {
    row: Option<usize>,
    method: &'a str,
    what: &'a str,
    conclusion: Conclusion,
    how: &'a str,
    cause: Option<&'a str>,
}

fn tried(journal: &Journal) -> Vec<Tried<'_>> {
    let mut attempts = Vec::from_iter(journal.attempts());
    attempts.order_by_key(|attempt| attempt.entry);
    let all = attempts.into_iter().map(|Attempt { entry, method, what, conclusion, how, cause, .. }| Tried {
        row: journal.row_of(*entry),
        method,
        what,
        conclusion: *conclusion,
        how,
        cause: cause.as_deref(),
    });
    all.collect()
}

#[derive(Serialize)]
struct Judged<'a> {
    step: &'a str,
    rule: &'a str,
    level: Level,
    outcome: Outcome,
    by: Party,
    #[serde(skip_serializing_if = "Option::is_none")]
    follows: Option<&'a str>,
    detail: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    expected: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    seen: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    row: Option<usize>,
}

impl<'a> Judged<'a> {
    fn new(finding: &'a Finding, row: Option<usize>) -> Self {
        let Finding { step, rule, level, outcome, by, follows, detail, expected, seen, .. } = finding;
        Self {
            step,
            rule,
            level: *level,
            outcome: *outcome,
            by: *by,
            follows: follows.as_deref(),
            detail,
            expected,
            seen,
            row,
        }
    }
}

#[derive(Serialize)]
struct RowOf<'a> {
    row: usize,
    step: &'a str,
    time: f64,
    title: String,
    /// How often it was sent.
    copies: usize,
    /// How often a capture has it, at whatever points.
    #[serde(skip_serializing_if = "Option::is_none")]
    captured: Option<usize>,
    notes: &'a [String],
    /// The row of the message that a NACK names.
    #[serde(skip_serializing_if = "Option::is_none")]
    refuses: Option<usize>,
    #[serde(flatten)]
    message: Option<Carried<'a>>,
}

#[derive(Serialize)]
struct Carried<'a> {
    from: Party,
    /// For one of ours that is not for a UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Party>,
    #[serde(skip_serializing_if = "Option::is_none")]
    frame: Option<u64>,
    transport: Transport,
    src: SocketAddr,
    dst: SocketAddr,
    /// On the wire.
    length: usize,
    compressed: bool,
    sigcomp: Option<Ran>,
    #[serde(skip_serializing_if = "Option::is_none")]
    spi: Option<u32>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    faults: &'a [String],
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    dropped: bool,
    sip: Option<Cow<'a, str>>,
    /// The exact bytes, where they are not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    sip_hex: Option<String>,
    diagnostics: Vec<String>,
}

#[derive(Serialize)]
struct Ran {
    failure: Option<String>,
    nack: Option<String>,
    cycles: u64,
}

impl<'a> Carried<'a> {
    fn new(message: &'a Message) -> Self {
        let sip = message.sip.as_ref();
        let text =
            sip.map(|sip| str::from_utf8(sip.bytes()).map_or_else(|_| String::from_utf8_lossy(sip.bytes()), Cow::from));
        Self {
            from: message.from,
            to: message.to,
            frame: message.frame,
            transport: message.flow.transport,
            src: message.flow.src,
            dst: message.flow.dst,
            length: message.wire.len(),
            compressed: message.sigcomp.is_some(),
            sigcomp: message.sigcomp.as_ref().map(|run| Ran {
                failure: run.failure.map(|reason| reason.to_string()),
                nack: run.nack.as_ref().map(|nack| nack.reason_name().to_string()),
                cycles: run.cycles,
            }),
            spi: message.esp.map(|esp| esp.spi),
            faults: &message.about.faults,
            dropped: message.about.dropped,
            sip_hex: sip.filter(|_| matches!(text, Some(Cow::Owned(_)))).map(|sip| hex::encode(sip.bytes())),
            sip: text,
            diagnostics: message.syntax_errors().iter().map(ToString::to_string).collect(),
        }
    }
}

pub(super) fn run<'a>(report: &'a Report<'a>) -> Run<'a> {
    let journal = report.journal;
    let row_of = |(row, line): (usize, &'a Line<'a>)| RowOf {
        row,
        step: line.message.map_or(&line.number, |message| message.about.step.as_deref().unwrap_or_default()),
        time: line.time.seconds(),
        title: line.message.map_or_else(|| line.label.clone(), Message::title),
        copies: journal.transmissions(line.row),
        captured: report.summary.as_ref().map(|_| line.row.repeats.len() + 1),
        notes: &line.remarks,
        refuses: line.message.and_then(|message| journal.row_of(message.sigcomp.as_ref()?.refuses?)),
        message: line.message.map(Carried::new),
    };
    let rows = report.real_lines().map(row_of);
    let (messages, events) = rows.partition(|row| row.message.as_ref().is_some_and(|message| message.sip.is_some()));
    let judged = |finding: &'a Finding| Judged::new(finding, finding.entry.and_then(|entry| journal.row_of(entry)));
    let (verdict, reason) = report.verdict().unzip();
    Run {
        format: FORMAT,
        name: &report.name,
        title: &report.title,
        seed: journal.header.seed,
        verdict,
        reason,
        tally: journal.tally(),
        summary: report.summary.as_ref().map(|_| tried(journal)),
        fuzz: journal.entries().iter().rev().find_map(|entry| match entry.record {
            Record::Progress(Progress::Searched(totals)) => Some(totals),
            _ => None,
        }),
        findings: journal.findings().map(judged).collect(),
        messages,
        events,
    }
}

pub(super) fn render(reports: &[Report<'_>]) -> Result<Vec<u8>, String> {
    match reports {
        [report] => pretty(&run(report)),
        _ => pretty(&Several { format: FORMAT, verdict: overall(reports), runs: reports.iter().map(run).collect() }),
    }
}

pub(super) fn pretty(value: &impl Serialize) -> Result<Vec<u8>, String> {
    serde_json::to_vec_pretty(value).map(ended_and_inert).map_err(|error| error.to_string())
}

#[derive(Serialize)]
struct Decoded<'a> {
    time: f64,
    repeat: bool,
    /// A repeat that is the same packet at another point, and no retransmission.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    same_packet: bool,
    #[serde(flatten)]
    message: Carried<'a>,
    findings: Vec<Judged<'a>>,
    notes: Vec<String>,
}

/// Writes a line if the message is SIP or SigComp.
pub fn write_line(out: &mut impl Write, time: Time, message: &Message, findings: &[&Finding]) -> io::Result<()> {
    if message.sip.is_none() && message.sigcomp.is_none() {
        return Ok(());
    }
    let line = Decoded {
        time: time.seconds(),
        repeat: message.repeat_of.is_some(),
        same_packet: message.overheard.is_copy,
        message: Carried::new(message),
        findings: findings.iter().map(|finding| Judged::new(finding, None)).collect(),
        notes: remarks_on(message).collect(),
    };
    let mut json = Vec::with_capacity(2048);
    serde_json::to_writer(&mut json, &line)?;
    out.write_all(&ended_and_inert(json))
}

/// JSON escapes only the first 32 controls, and a terminal obeys more. The others can stand only inside a string.
fn ended_and_inert(mut json: Vec<u8>) -> Vec<u8> {
    json.push(b'\n');
    let is_ascii = |bytes: &[u8]| bytes.iter().copied().fold(0, u8::max) < 0x7f;
    let (mut inert, mut done) = (Vec::new(), 0);
    for (chunk, start) in json.chunks(256).zip((0..).step_by(256)).filter(|(chunk, _)| !is_ascii(chunk)) {
        for at in (start..start + chunk.len()).filter(|&at| matches!(json[at], 0x7f | 0xc0..)) {
            let first = json[at..json.len().min(at + 4)].utf8_chunks().next().and_then(|it| it.valid().chars().next());
            if let Some(c) = first.filter(|&c| is_unprintable(c)) {
                inert.extend_from_slice(&json[done..at]);
                inert.extend(format!("\\u{:04x}", c as u32).bytes());
                done = at + c.len_utf8();
            }
        }
    }
    // A report can be 100 MB, and is not copied without need.
    if done == 0 { json } else { [&inert, &json[done..]].concat() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_terminal_obeys_is_escaped_wherever_it_stands() {
        for before in 245..260 {
            let text = format!("{}\u{202e}é\u{9b}\x7f😀", "a".repeat(before));
            let json = String::from_utf8(pretty(&text).unwrap()).unwrap();
            assert_eq!(&json[before + 1..], "\\u202eé\\u009b\\u007f😀\"\n");
        }
    }
}
