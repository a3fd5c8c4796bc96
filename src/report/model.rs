//! What every format shows, worked out once. All text here is safe to print.

use std::net::SocketAddr;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::columns::Columns;
use super::summary::Summary;
use crate::base::text::{grouped, printable, printable_lines};
use crate::base::time::Time;
use crate::ims::sdp::Description;
use crate::ims::sms;
use crate::journal::{Finding, Journal, Message, Origin, Outcome, Record, Row, Tally, Verdict};
use crate::sip;

pub struct Report<'a> {
    pub journal: &'a Journal,
    pub name: String,
    pub title: String,
    /// The names at the head of the ladder.
    pub columns: Vec<String>,
    /// How many of them real messages pass between.
    real: usize,
    pub lines: Vec<Line<'a>>,
    /// For a capture that no procedure has judged.
    pub summary: Option<Summary>,
}

/// A row of the ladder.
pub struct Line<'a> {
    pub row: &'a Row,
    pub message: Option<&'a Message>,
    /// What it is marked with.
    pub outcome: Option<Outcome>,
    /// The step, or in a capture the frame.
    pub number: String,
    pub time: Time,
    /// A note has none.
    pub arrow: Option<Arrow>,
    pub label: String,
    /// A few words to stand under the arrow.
    pub detail: String,
    /// Sentences about why it failed or was not expected.
    pub remarks: Vec<String>,
}

#[derive(Clone, Copy)]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub stroke: Stroke,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stroke {
    Sent,
    /// Inside the simulated network.
    Simulated,
    /// It never arrived, or could not be read.
    Lost,
}

impl<'a> Report<'a> {
    pub fn new(journal: &'a Journal) -> Self {
        let mut columns = Columns::of_whole(journal);
        let lines = journal.rows().iter().filter_map(|row| line(journal, row, &mut columns)).collect();
        let (name, title) = (safe(&journal.header.name), safe(&journal.header.title));
        let summary = is_diagnosis(journal).then(|| Summary::of(journal));
        Self { journal, name, title, real: columns.real(), columns: columns.names, lines, summary }
    }

    /// A procedure that was left before its end is inconclusive. A capture has no verdict.
    pub fn verdict(&self) -> Option<(Verdict, String)> {
        match self.journal.verdict() {
            Some((verdict, reason)) => Some((verdict, safe(reason))),
            None if self.journal.header.origin == Origin::Capture => None,
            None => Some((Verdict::Inconclusive, "the procedure did not reach its end".to_owned())),
        }
    }

    /// What the numbers at the left of the ladder are.
    pub fn numbering(&self) -> &'static str {
        if is_diagnosis(self.journal) { "frame" } else { "step" }
    }

    /// The rows with their places, less the hops inside the simulated network.
    pub fn real_lines(&self) -> impl Iterator<Item = (usize, &Line<'a>)> {
        self.lines.iter().enumerate().filter(|(_, line)| line.arrow.is_none_or(|it| it.stroke != Stroke::Simulated))
    }

    /// The columns that those rows need, which come first.
    pub fn real_columns(&self) -> &[String] {
        &self.columns[..self.real]
    }

    /// "UE → P-CSCF".
    pub fn hosts(&self, arrow: Arrow) -> String {
        format!("{} → {}", self.columns[arrow.from], self.columns[arrow.to])
    }

    /// The failures, then the warnings.
    pub fn broken(&self) -> impl Iterator<Item = &'a Finding> {
        let journal = self.journal;
        let with = move |outcome| journal.findings().filter(move |finding| finding.outcome == outcome);
        with(Outcome::Fail).chain(with(Outcome::Warn))
    }

    /// "step 4" or "frame 24".
    pub fn place(&self, finding: &Finding) -> String {
        match finding.entry {
            _ if !finding.step.is_empty() => format!("step {}", safe(&finding.step)),
            Some(entry) => safe(&self.journal.label(entry)),
            None => "the run".to_owned(),
        }
    }

    pub fn tally(&self) -> String {
        tally(self.journal.tally())
    }
}

/// Whether it is a capture that no procedure has judged.
pub fn is_diagnosis(journal: &Journal) -> bool {
    journal.header.origin == Origin::Capture && journal.verdict().is_none()
}

/// "checks: 120 passed, 1 failed".
pub fn tally(tally: Tally) -> String {
    let counts = [(tally.pass, "passed"), (tally.warn, "warned"), (tally.fail, "failed"), (tally.skipped, "skipped")];
    let counts = counts.iter().filter(|(count, _)| *count > 0);
    let counts: Vec<_> = counts.map(|(count, what)| format!("{} {what}", grouped(*count as u64))).collect();
    format!("checks: {}", if counts.is_empty() { "0 judged".to_owned() } else { counts.join(", ") })
}

/// The gravest of the verdicts.
pub fn overall(reports: &[Report<'_>]) -> Option<Verdict> {
    reports.iter().filter_map(|report| Some(report.verdict()?.0)).max()
}

pub fn line<'a>(journal: &'a Journal, row: &'a Row, columns: &mut Columns) -> Option<Line<'a>> {
    let entry = journal.get(row.entry)?;
    let (number, label, detail) = Default::default();
    let message = entry.message();
    // A capture's journal of format 1 has no finding for a syntax error.
    let is_malformed = is_diagnosis(journal) && message.is_some_and(|message| !message.syntax_errors().is_empty());
    let (outcome, time) = (row.outcome.max(is_malformed.then_some(Outcome::Warn)), entry.time);
    let blank = Line { row, message, outcome, number, time, arrow: None, label, detail, remarks: Vec::new() };
    Some(match &entry.record {
        Record::Message(message) => {
            let stroke = if message.about.dropped || message.failure().is_some() { Stroke::Lost } else { Stroke::Sent };
            let copies = Some(journal.transmissions(row)).filter(|&count| count > 1);
            let copies = copies.map(|count| format!(" ×{count}")).unwrap_or_default();
            // Beside the steps of a procedure, a frame's number would read as another step's.
            let frame = message.frame.map(|frame| frame.to_string());
            let (number, frame) = if is_diagnosis(journal) { (frame, None) } else { (None, frame) };
            // With a real core there may be several UEs in the one column.
            let ue = message.overheard.ue.filter(|_| journal.header.has_core).map(|ue| format!("UE{}", ue.0));
            let details = [
                frame.map(|frame| format!("{} {frame}", message.unit())),
                Some(detail_of(message)).filter(|it| !it.is_empty()),
            ];
            Line {
                number: message.about.step.as_deref().map(safe).or(number).or(ue).unwrap_or_default(),
                arrow: columns.of([message.from, message.peer()], [message.flow.src, message.flow.dst], stroke),
                label: message.title() + &copies,
                detail: Vec::from_iter(details.into_iter().flatten()).join(", "),
                remarks: message
                    .sip
                    .as_ref()
                    .and_then(sms::summary)
                    .iter()
                    .map(|sms| safe(sms))
                    .chain(remarks_on(message))
                    .collect(),
                ..blank
            }
        }
        Record::Rejected(packet) => Line {
            arrow: columns.of(
                [packet.from; 2],
                [packet.src, packet.dst].map(|ip| SocketAddr::new(ip, 0)),
                Stroke::Lost,
            ),
            label: format!("ESP: {}", packet.kind),
            remarks: vec![safe(&packet.cause)],
            ..blank
        },
        Record::Hop(hop) => {
            let arrow = columns.between([safe(&hop.from), safe(&hop.to)], Stroke::Simulated);
            Line { arrow, label: safe(&hop.label), ..blank }
        }
        Record::Media(report) => Line { label: safe(&report.event.to_string()), ..blank },
        Record::Note(note) => {
            Line { number: note.step.as_deref().map(safe).unwrap_or_default(), label: safe(&note.text), ..blank }
        }
        _ => return None,
    })
}

pub fn safe(text: &str) -> String {
    printable(text.as_bytes())
}

/// A message's text. Tabs stay, as they are harmless outside the screen.
pub fn body_text(bytes: &[u8]) -> String {
    if !bytes.contains(&b'\t') {
        return printable_lines(bytes);
    }
    bytes.split(|&byte| byte == b'\t').map(printable_lines).collect::<Vec<_>>().join("\t")
}

/// The fields of a body that is not text, each as a name and a value.
pub fn decoded_body(message: &Message) -> Vec<(&'static str, String)> {
    let fields = message.sip.as_ref().and_then(sms::fields).unwrap_or_default();
    fields.into_iter().map(|(name, value)| (name, safe(&value))).collect()
}

/// At most `width` cells of a label.
pub fn cut(label: &str, width: usize) -> String {
    let mut used = 0;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used < width
    };
    if label.width() > width { label.chars().take_while(fits).chain(['…']).collect() } else { label.to_owned() }
}

/// "912→143 B, esp, edited".
pub fn detail_of(message: &Message) -> String {
    let size = |bytes: &[u8]| grouped(bytes.len() as u64);
    let sizes = message.sigcomp.as_ref().map(|run| match &message.sip {
        // An anonymized message has only the length of its compressed bytes.
        Some(sip) if sip.bytes() == &*message.wire => format!("sigcomp, {} B", size(&run.replay.message)),
        Some(sip) => format!("{}→{} B", size(sip.bytes()), size(&message.wire)),
        None => format!("{} B", size(&message.wire)),
    });
    let flags = [
        (message.sip.as_ref().is_some_and(holds_call), "hold"),
        (message.esp.is_some(), "esp"),
        (message.is_edited(), "edited"),
        (message.about.dropped, "dropped"),
    ];
    let flags = flags.into_iter().filter(|(set, _)| *set).map(|(_, word)| word.to_owned());
    sizes.into_iter().chain(flags).collect::<Vec<_>>().join(", ")
}

/// Whether it is a new offer that takes no media (RFC 3264, 8.4).
fn holds_call(sip: &sip::Message) -> bool {
    let is_offer = (sip.is("INVITE") || sip.is("UPDATE")) && sip.to_tag().is_some();
    is_offer && Description::of(sip.body()).and_then(|offer| offer.stream()).is_some_and(|stream| !stream.receives)
}

pub fn remarks_on(message: &Message) -> impl Iterator<Item = String> {
    let faults = message.about.faults.iter().map(|fault| format!("fault: {}", safe(fault)));
    let cause = message.sigcomp.as_ref().and_then(|sigcomp| sigcomp.cause.as_deref());
    faults.chain([message.about.remark.as_deref(), cause].into_iter().flatten().map(safe))
}

/// "FAIL rule (must): detail".
pub fn sentence(finding: &Finding) -> String {
    let outcome = finding.outcome.to_string().to_uppercase();
    format!("{outcome} {} ({}): {}", safe(&finding.rule), finding.level, safe(&finding.detail))
}

/// The detail without the parts that [`comparison`] gives, which journals of the first release have in it.
pub fn statement(finding: &Finding) -> String {
    let parts = [("Expected", &finding.expected), ("Seen", &finding.seen)];
    let without = |text: String, (name, part): (&str, &String)| {
        if !text.contains(name) {
            return text;
        }
        text.replacen(&format!(" {name}: {}.", part.trim_end_matches('.')), "", 1)
    };
    safe(&parts.into_iter().fold(finding.detail.clone(), without))
}

/// What was expected and seen, as far as the finding says. Two values are set one above the other; the rule's own
/// text is not repeated, nor is a value that stands alone and is in the statement.
pub fn comparison(finding: &Finding) -> impl Iterator<Item = (&'static str, String)> {
    let (statement, rule) = (statement(finding), safe(&finding.expected).to_lowercase());
    let lower = statement.to_lowercase();
    let is_rule = [" that ", "not met: "].iter().any(|lead| lower.contains(&[lead, &*rule, "."].concat()));
    let parts = [("expected", &finding.expected), ("seen", &finding.seen)].map(|(name, text)| (name, safe(text)));
    let is_new = move |text: &str| !(text.is_empty() || is_rule && statement.contains(text));
    parts.into_iter().skip(is_rule.into()).filter(move |(_, text)| is_new(text))
}

pub fn mark(outcome: Option<Outcome>) -> char {
    match outcome {
        Some(Outcome::Pass) => '✓',
        Some(Outcome::Warn) => '!',
        Some(Outcome::Fail) => '✗',
        Some(Outcome::Skipped) | None => ' ',
    }
}
