//! What every format shows, worked out once. All text here is safe to print.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::base::text::{grouped, printable, printable_lines};
use crate::base::time::Time;
use crate::ims::sms;
use crate::journal::{Entry, Finding, Journal, Message, Origin, Outcome, Party, Record, Row, Verdict};

pub struct Report<'a> {
    pub journal: &'a Journal,
    pub name: String,
    pub title: String,
    /// The names at the head of the ladder.
    pub columns: Vec<String>,
    pub lines: Vec<Line<'a>>,
}

/// A row of the ladder.
pub struct Line<'a> {
    pub row: &'a Row,
    pub message: Option<&'a Message>,
    /// What it is marked with. In a capture no rule judges syntax, so an error in it counts as a warning.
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
        let lines = journal.rows().iter().filter_map(|row| line(row, journal.get(row.entry)?, &mut columns)).collect();
        let (name, title) = (safe(&journal.header.name), safe(&journal.header.title));
        Self { journal, name, title, columns: columns.names, lines }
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
        if self.journal.header.origin == Origin::Capture { "frame" } else { "step" }
    }

    /// The rows with their places, less the hops inside the simulated network.
    pub fn real_lines(&self) -> impl Iterator<Item = (usize, &Line<'a>)> {
        self.lines.iter().enumerate().filter(|(_, line)| line.arrow.is_none_or(|it| it.stroke != Stroke::Simulated))
    }

    /// The columns that those rows need, which come first.
    pub fn real_columns(&self) -> &[String] {
        if self.journal.header.origin == Origin::Capture { &self.columns } else { &self.columns[..2] }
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
        let tally = self.journal.tally();
        let counts =
            [(tally.pass, "passed"), (tally.warn, "warned"), (tally.fail, "failed"), (tally.skipped, "skipped")];
        let counts = counts.iter().filter(|(count, _)| *count > 0);
        let counts: Vec<_> = counts.map(|(count, what)| format!("{} {what}", grouped(*count as u64))).collect();
        if counts.is_empty() { "no rule is broken".to_owned() } else { format!("checks: {}", counts.join(", ")) }
    }
}

/// The gravest of the verdicts.
pub fn overall(reports: &[Report<'_>]) -> Option<Verdict> {
    reports.iter().filter_map(|report| Some(report.verdict()?.0)).max()
}

/// The most hops in a row, and the most hosts, that are put in order. Any more follow as they appear.
const MAX_ORDERED: usize = 64;

/// The hosts of a ladder: a capture's as they first appear, and a session's from the UE outwards.
#[derive(Default)]
pub struct Columns {
    by_address: bool,
    pub names: Vec<String>,
    places: HashMap<String, usize>,
    /// The ports on which a host talks to itself. Each has a column of its own.
    apart: HashSet<SocketAddr>,
}

impl Columns {
    pub fn new(origin: Origin) -> Self {
        let mut columns = Self { by_address: origin == Origin::Capture, ..Self::default() };
        if !columns.by_address {
            columns.between(["UE", "P-CSCF"].map(String::from), Stroke::Sent);
        }
        columns
    }

    /// Knowing the whole capture, the ports of one host can stand side by side.
    fn of_whole(journal: &Journal) -> Self {
        let mut columns = Self::new(journal.header.origin);
        columns.meet_hops(journal, 0);
        if columns.by_address {
            let pairs = || journal.messages().map(|(_, message)| [message.flow.src, message.flow.dst]);
            pairs().for_each(|ends| columns.part(ends));
            let (mut ranks, mut ends) = (HashMap::new(), Vec::from_iter(pairs().flatten()));
            for (rank, end) in ends.iter().enumerate() {
                ranks.entry(end.ip()).or_insert(rank);
            }
            ends.sort_by_key(|end| ranks[&end.ip()]);
            ends.into_iter().for_each(|end| _ = columns.place(columns.name(end)));
        }
        columns
    }

    /// Gives a column to the hosts of the hops from this row on, which may move the others. Whichever
    /// way a message travels, each new host stands just behind its neighbour that is nearest to the UE.
    pub fn meet_hops(&mut self, journal: &Journal, from: usize) {
        let ends = |row: &Row| match &journal.get(row.entry)?.record {
            Record::Hop(hop) => Some([safe(&hop.from), safe(&hop.to)]),
            _ => None,
        };
        let mut rows = journal.rows().iter().skip(from).map(ends).peekable();
        while !self.by_address && rows.peek().is_some() {
            let chain: Vec<_> = rows.by_ref().take(MAX_ORDERED).map_while(|ends| ends).collect();
            let links = || chain.iter().flat_map(|[from, to]| [(from, to), (to, from)]);
            while self.names.len() < MAX_ORDERED
                && let Some((near, new)) = links()
                    .filter(|(_, new)| !self.places.contains_key(*new))
                    .filter_map(|(known, new)| Some((*self.places.get(known)?, new)))
                    .min_by_key(|(near, _)| *near)
            {
                self.names.insert(near.max(1) + 1, new.clone());
                self.places = self.names.iter().cloned().zip(0..).collect();
            }
        }
    }

    fn part(&mut self, [src, dst]: [SocketAddr; 2]) {
        if src.ip() == dst.ip() && src != dst {
            self.apart.extend([src, dst]);
        }
    }

    fn name(&self, end: SocketAddr) -> String {
        match end.ip() {
            _ if self.apart.contains(&end) => end.to_string(),
            // A message from a file of its own travelled nowhere.
            host if host.is_unspecified() => "file".to_owned(),
            host => host.to_string(),
        }
    }

    fn place(&mut self, name: String) -> usize {
        *self.places.entry(name).or_insert_with_key(|name| {
            self.names.push(name.clone());
            self.names.len() - 1
        })
    }

    fn between(&mut self, names: [String; 2], stroke: Stroke) -> Option<Arrow> {
        let [from, to] = names.map(|name| self.place(name));
        Some(Arrow { from, to, stroke })
    }

    fn of(&mut self, from: Party, ends: [SocketAddr; 2], stroke: Stroke) -> Option<Arrow> {
        self.part(ends);
        let names = match from {
            _ if self.by_address => ends.map(|end| self.name(end)),
            Party::Ue | Party::Other => ["UE", "P-CSCF"].map(String::from),
            Party::Net => ["P-CSCF", "UE"].map(String::from),
        };
        self.between(names, stroke)
    }
}

pub fn line<'a>(row: &'a Row, entry: &'a Entry, columns: &mut Columns) -> Option<Line<'a>> {
    let (number, label, detail) = Default::default();
    let message = entry.message();
    let is_malformed = columns.by_address && message.is_some_and(|message| syntax_errors(message) > 0);
    let (outcome, time) = (row.outcome.max(is_malformed.then_some(Outcome::Warn)), entry.time);
    let blank = Line { row, message, outcome, number, time, arrow: None, label, detail, remarks: Vec::new() };
    Some(match &entry.record {
        Record::Message(message) => {
            let stroke = if message.dropped || message.failure().is_some() { Stroke::Lost } else { Stroke::Sent };
            let copies = if row.repeats.is_empty() { String::new() } else { format!(" ×{}", row.repeats.len() + 1) };
            Line {
                number: number_of(message),
                arrow: columns.of(message.from, [message.flow.src, message.flow.dst], stroke),
                label: message.title() + &copies,
                detail: detail_of(message),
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
            arrow: columns.of(packet.from, [packet.src, packet.dst].map(|ip| SocketAddr::new(ip, 0)), Stroke::Lost),
            label: format!("ESP: {}", packet.kind),
            remarks: vec![safe(&packet.cause)],
            ..blank
        },
        Record::Hop(hop) => {
            let arrow = columns.between([safe(&hop.from), safe(&hop.to)], Stroke::Simulated);
            Line { arrow, label: safe(&hop.label), ..blank }
        }
        Record::Note(note) => {
            Line { number: note.step.as_deref().map(safe).unwrap_or_default(), label: safe(&note.text), ..blank }
        }
        _ => return None,
    })
}

/// Worked out when first asked for, which takes far longer than a search of the message's text.
pub fn syntax_errors(message: &Message) -> usize {
    message.sip.as_ref().map_or(0, |sip| sip.diagnostics().len())
}

pub fn safe(text: &str) -> String {
    printable(text.as_bytes())
}

/// A message's text. Tabs stay, as they are harmless outside the screen.
pub fn body_text(bytes: &[u8]) -> String {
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

fn number_of(message: &Message) -> String {
    let frame = message.frame.map(|frame| frame.to_string());
    message.step.as_deref().map(safe).or(frame).unwrap_or_default()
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
    let flags = [(message.esp.is_some(), "esp"), (message.is_edited(), "edited"), (message.dropped, "dropped")];
    let flags = flags.into_iter().filter(|(set, _)| *set).map(|(_, word)| word.to_owned());
    sizes.into_iter().chain(flags).collect::<Vec<_>>().join(", ")
}

pub fn remarks_on(message: &Message) -> impl Iterator<Item = String> {
    let faults = message.faults.iter().map(|fault| format!("fault: {}", safe(fault)));
    let cause = message.sigcomp.as_ref().and_then(|sigcomp| sigcomp.cause.as_deref());
    faults.chain([message.remark.as_deref(), cause].into_iter().flatten().map(safe))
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
        text.replacen(&format!(" {name}: {}.", part.trim_end_matches('.')), "", 1)
    };
    safe(&parts.into_iter().fold(finding.detail.clone(), without))
}

/// What was expected and seen, as far as the finding says. Two values are set one above the other; the rule's own
/// text is not repeated, nor is a value that stands alone and is in the statement.
pub fn comparison(finding: &Finding) -> impl Iterator<Item = (&'static str, String)> {
    let (statement, rule) = (statement(finding), safe(&finding.expected).to_lowercase());
    let is_rule =
        [format!(" that {rule}."), format!("not met: {rule}.")].iter().any(|it| statement.to_lowercase().contains(it));
    let parts = [("expected", &finding.expected), ("seen", &finding.seen)].map(|(name, text)| (name, safe(text)));
    let is_new = move |text: &str| !text.is_empty() && !(is_rule && statement.contains(text));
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
