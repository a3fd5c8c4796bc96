//! One HTML file that needs no script and no other file. The template escapes all that it is given.

use std::collections::HashMap;

use chrono::DateTime;
use minijinja::value::Serde;
use minijinja::{Environment, Value, context};

use super::NOTICE;
use super::ladder::Ladder;
use super::model::{Line, Report, body_text, cut, decoded_body, mark, overall, safe};
use super::problems::{What, problems};
use super::summary::{Item, Summary};
use crate::base::diff;
use crate::base::order::Order as _;
use crate::base::text::grouped;
use crate::check::unscripted::SYNTAX;
use crate::journal::{EntryId, Finding, Journal, Message, Origin, Outcome, Party, Record};
use crate::sigcomp::state::dictionary_name;
use crate::sigcomp::wire::{self, is_sigcomp};
use crate::sigcomp::{Change, StateId, StateItem};
use crate::sip;

/// The longest label on an arrow.
const MAX_LABEL: usize = 44;
/// The most bytes of one message that are shown in hex.
const MAX_HEX: usize = 4096;
/// How many rows are shown of the start and of the end of a very long run.
const SHOWN_AT_EACH_END: usize = 750;

/// `suite` is the overview that then stands in front of the runs.
pub fn page(reports: &[Report<'_>], suite: Option<Value>) -> Result<Vec<u8>, String> {
    let runs: Vec<Value> = reports.iter().map(run).collect();
    let page =
        context! { runs, suite, verdict => Value::from(Serde(overall(reports))), version => env!("CARGO_PKG_VERSION") };
    let mut templates = Environment::new();
    let html = templates
        .add_template("problem.html", include_str!("problem.html"))
        .and_then(|()| templates.add_template("report.css", include_str!("report.css")))
        .and_then(|()| templates.add_template("overview.html", include_str!("suite/overview.html")))
        .and_then(|()| templates.render_named_str("report.html", include_str!("report.html"), page));
    html.map(String::into_bytes).map_err(|error| error.to_string())
}

fn run(report: &Report<'_>) -> Value {
    let (ladder, savers) = (Ladder::new(report), savers(report.journal));
    let (verdict, reason) = report.verdict().unzip();
    context! {
        name => &report.name,
        title => &report.title,
        facts => pairs(facts(report)),
        verdict => Value::from(Serde(verdict)),
        reason,
        summary => report.summary.as_ref().map(|it| summary(report.journal, it)),
        numbering => report.numbering(),
        problems => Value::from(Serde(problems(report))),
        columns => ladder.columns(),
        gap => ladder.gap(),
        rows => Vec::from_iter(ladder.lines().filter(|(index, _)| is_shown(report, *index)).map(|(index, line)| row(report, &ladder, &savers, index, line))),
    }
}

/// A run must write its reports soon after a signal, and a browser is lost in a page of 100 MB.
fn is_abridged(report: &Report<'_>) -> bool {
    report.journal.header.origin != Origin::Capture && report.lines.len() > 4 * SHOWN_AT_EACH_END
}

fn is_shown(report: &Report<'_>, index: usize) -> bool {
    let is_at_end = index < SHOWN_AT_EACH_END || index + SHOWN_AT_EACH_END >= report.lines.len();
    !is_abridged(report) || is_at_end || report.lines.get(index).is_some_and(|line| line.outcome > Some(Outcome::Pass))
}

fn summary(journal: &Journal, summary: &Summary) -> Value {
    let item = |item: Item| context! { mark => item.mark().to_string(), row => journal.row_of(item.entry), item => Value::from(Serde(item)) };
    context! { headline => summary.headline(), attempts => Vec::from_iter(summary.items().map(item)), rest => summary.rest() }
}

/// The entries that saved each item, in order. The ledger would search every host for each message.
type Savers = HashMap<StateId, Vec<EntryId>>;

fn savers(journal: &Journal) -> Savers {
    let mut savers = Savers::new();
    for entry in journal.entries() {
        let Record::States { entry, events } = &entry.record else { continue };
        for event in events {
            if let Change::Created { item, .. } = &event.change {
                savers.entry(item.id()).or_default().push(*entry);
            }
        }
    }
    savers.values_mut().for_each(|entries| entries.order());
    savers
}

/// What was tested, when, and how much.
pub fn facts(report: &Report<'_>) -> impl Iterator<Item = (&'static str, String)> {
    let header = &report.journal.header;
    let messages = || report.lines.iter().filter_map(|line| line.message);
    let from_ue = || messages().filter(|message| message.from == Party::Ue);
    let phone = match (header.origin, &header.defect) {
        (Origin::BuiltIn, Some(defect)) => Some(format!("built in, with the defect {}", safe(defect))),
        (Origin::BuiltIn, None) => Some("built in".to_owned()),
        (Origin::Outside, _) => from_ue().next().map(|first| {
            let agent = from_ue().find_map(|message| message.sip.as_ref()?.header("User-Agent"));
            format!("{}at {}", agent.map(|agent| safe(agent) + " ").unwrap_or_default(), first.flow.src.ip())
        }),
        (Origin::Capture, _) => None,
    };
    // The built-in link has a virtual clock.
    let started = i64::try_from(header.started).ok().filter(|&since| since > 0 && header.origin != Origin::BuiltIn);
    let started = started.and_then(DateTime::from_timestamp_micros).map(|date| date.format("%F %T UTC").to_string());
    let seconds = report.lines.last().map_or(0.0, |last| last.time.seconds());
    let compressed = messages().filter_map(|it| Some((it.sip.as_ref()?.bytes(), &it.sigcomp.as_ref()?.replay.message)));
    let [count, plain, sent] = compressed
        .fold([0; 3], |[count, plain, sent], (sip, wire)| [count + 1, plain + sip.len(), sent + wire.len()])
        .map(|sum| sum as u64);
    let sigcomp = (100 * sent).checked_div(plain).map(|percent| {
        format!("{} of them, {} → {} bytes ({percent}%)", grouped(count), grouped(plain), grouped(sent))
    });
    let facts = [
        ("Phone", phone),
        ("Started", started),
        ("Messages", Some(format!("{} in {seconds:.2} s", grouped(messages().count() as u64)))),
        ("Compressed", sigcomp),
        ("Checks", Some(report.tally().trim_start_matches("checks: ").to_owned())),
        (
            "Shown",
            is_abridged(report)
                .then(|| format!("the first and the last {SHOWN_AT_EACH_END} rows, and each with a breach")),
        ),
        ("Anonymized", report.lines.last().and_then(|last| notice(&last.label))),
        ("Seed", header.seed.map(|seed| seed.to_string())),
    ];
    facts.into_iter().filter_map(|(name, text)| Some((name, text?)))
}

fn notice(note: &str) -> Option<String> {
    note.strip_prefix("Anonymized: ").filter(|_| note == NOTICE).map(str::to_owned)
}

fn row(report: &Report<'_>, ladder: &Ladder<'_>, savers: &Savers, index: usize, line: &Line<'_>) -> Value {
    context! {
        index,
        number => &line.number,
        outcome => line.outcome.map(|outcome| outcome.to_string()).unwrap_or_default(),
        mark => mark(line.outcome).to_string(),
        time => line.time.to_string(),
        arrow => line.arrow.and_then(|arrow| ladder.arrow(arrow)),
        hops => ladder.hops(index),
        label => &line.label,
        short_label => cut(&line.label, MAX_LABEL),
        detail => &line.detail,
        remarks => line.remarks.clone(),
        message => line.message.map(|it| message(report, savers, line, it)),
        hosts => line.arrow.map(|arrow| report.hosts(arrow)),
    }
}

fn pairs(pairs: impl IntoIterator<Item = (&'static str, String)>) -> Value {
    Serde(Vec::from_iter(pairs)).into()
}

fn message(report: &Report<'_>, savers: &Savers, line: &Line<'_>, message: &Message) -> Value {
    let journal = report.journal;
    let copies = std::iter::once(&line.row.entry).chain(line.row.repeats.iter());
    let findings = copies.flat_map(|&entry| journal.findings_of(entry));
    let (broken, kept): (Vec<_>, Vec<_>) = findings.partition(|finding| finding.outcome > Outcome::Pass);
    let esp = message.esp.map(|esp| format!("ESP, SPI {:#010x}, sequence {}", esp.spi, esp.sequence));
    let route = [Some(format!("{:.3} s", line.time.seconds())), Some(message.flow.to_string()), esp];
    let refuses = message.sigcomp.as_ref().and_then(|sigcomp| sigcomp.refuses);
    let sip = message.sip.as_ref();
    let is_judged = broken.iter().any(|finding| finding.rule == SYNTAX) && report.summary.is_some();
    let syntax = message.syntax_errors().iter().filter(|_| !is_judged).map(|it| What::plain("SYNTAX", &it.to_string()));
    let is_readable =
        sip.is_some_and(|sip| sip.bytes() == &*message.wire) || message.wire.iter().all(|&byte| byte == 0);
    context! {
        route => Vec::from_iter(route.into_iter().flatten()),
        sigcomp => pairs(sigcomp(report, savers, line, message)),
        refuses => Value::from(Serde(refuses.map(|entry| (journal.row_of(entry), safe(&journal.label(entry)))))),
        text => Value::from(Serde(sip.map(|sip| marked(sip, message.syntax_errors(), &broken)))),
        decoded => pairs(decoded_body(message)),
        changes => sip.zip(message.about.original.as_ref()).map(|(sent, original)| changes(original, sent)),
        wire => (!is_readable).then(|| dump(&message.wire)),
        broken => Value::from(Serde(Vec::from_iter(broken.iter().map(|it| What::of(it)).chain(syntax)))),
        kept => Value::from(Serde(Vec::from_iter(kept.into_iter().map(What::of)))),
    }
}

fn sigcomp(report: &Report<'_>, savers: &Savers, line: &Line<'_>, message: &Message) -> Vec<(&'static str, String)> {
    let Some(run) = &message.sigcomp else { return Vec::new() };
    if let Some(nack) = &run.nack {
        return vec![("SigComp", nack.to_string())];
    }
    let outcome = run.failure.map_or("decompresses".to_owned(), |reason| format!("fails with {reason}"));
    let is_ours = message.from == Party::Net && report.journal.header.origin != Origin::Capture;
    let place = if is_ours { " on a model of the phone" } else { "" };
    let ran = format!("{outcome}{place} in {} cycles ({})", grouped(run.cycles), run.replay.params);
    let mut facts = vec![("SigComp", ran)];
    if !is_sigcomp(&run.replay.message) {
        return facts;
    }
    let fields = wire::fields(&run.replay.message).into_iter().map(|field| format!("{}: {}", field.name, field.value));
    facts.push(("Header", fields.collect::<Vec<_>>().join(" · ")));
    for item in &run.replay.states {
        let saver = savers.get(&item.id()).and_then(|all| all[..all.partition_point(|&by| by < line.row.entry)].last());
        let saved = saver.map(|&by| format!(", saved by {}", safe(&report.journal.label(by)))).unwrap_or_default();
        facts.push(("Uses", dictionary_name(&item.id().0).map_or_else(|| state(item) + &saved, str::to_owned)));
    }
    let saves = run
        .replay
        .run()
        .result
        .into_iter()
        .flat_map(|done| Vec::from_iter(done.created().map(|(item, _)| state(item))));
    facts.extend(saves.map(|item| ("Asks to save", item)));
    facts
}

fn state(item: &StateItem) -> String {
    format!("state {}, {} bytes", item.id(), grouped(item.length().into()))
}

/// The text in runs of whole lines, each with whether a finding or a syntax error is in it.
fn marked(sip: &sip::Message, errors: &[sip::Diagnostic], broken: &[&Finding]) -> Vec<(bool, String)> {
    let spans = broken.iter().filter_map(|finding| finding.span.as_ref());
    let spans: Vec<_> = spans.chain(errors.iter().map(|diagnostic| &diagnostic.span)).collect();
    let (mut runs, mut start) = (Vec::<(bool, String)>::new(), 0);
    for line in sip.bytes().trim_ascii_end().split_inclusive(|&byte| byte == b'\n') {
        let end = start + line.len();
        let is_marked = spans.iter().any(|span| span.start < end && start < span.end.max(span.start + 1));
        match runs.last_mut() {
            Some((marked, text)) if *marked == is_marked => text.push_str(&body_text(line)),
            _ => runs.push((is_marked, body_text(line))),
        }
        start = end;
    }
    runs
}

fn changes(original: &sip::Message, sent: &sip::Message) -> String {
    let (original, sent) = (original.to_string(), sent.to_string());
    let [old, new] = [&original, &sent].map(|text| Vec::from_iter(text.lines()));
    let mut text = String::new();
    for stretch in diff::compare(&old, &new).into_iter().filter(|stretch| stretch.differs) {
        text.extend(old[stretch.old].iter().map(|line| format!("- {line}\n")));
        text.extend(new[stretch.new].iter().map(|line| format!("+ {line}\n")));
    }
    text
}

fn dump(bytes: &[u8]) -> String {
    let shown = bytes.chunks(32).take(MAX_HEX / 32).enumerate();
    let words = |line: &[u8]| line.chunks(4).map(hex::encode).collect::<Vec<_>>().join(" ");
    let rest = (bytes.len() > MAX_HEX).then(|| format!("and {} bytes more", bytes.len() - MAX_HEX));
    shown.map(|(index, line)| format!("{:04x}  {}\n", index * 32, words(line))).chain(rest).collect()
}
