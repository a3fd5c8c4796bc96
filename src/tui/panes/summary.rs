//! What is said about a message: its size, its errors, and what happened to it or will.

use std::ops::Range;
use std::sync::Arc;

use ratatui::style::Style;
use ratatui::text::Line;

use super::message::line_spans;
use crate::base::text::grouped;
use crate::engine::TO_COME;
use crate::journal::{EntryId, Journal, Message, Origin, Party, SigComp};
use crate::sigcomp::StateItem;
use crate::sigcomp::state::dictionary_name;
use crate::sip;
use crate::tui::lines::{self, sentence};
use crate::tui::theme::Theme;

/// "1,104→212 B, uses state 3fa2c1 (step 6)", then how it runs. A draft has no `entry`.
pub fn lines(
    journal: &Journal,
    entry: Option<EntryId>,
    message: &Message,
    width: u16,
    theme: &Theme,
) -> Vec<Line<'static>> {
    let size = |bytes: &[u8]| grouped(bytes.len() as u64);
    let carrier = format!("{}{}", message.flow.transport, if message.esp.is_some() { " in ESP" } else { "" });
    let Some(sigcomp) = &message.sigcomp else {
        let plain = if message.sip.is_some() { ", not compressed" } else { "" };
        return sentence(format!("{} B over {carrier}{plain}", size(&message.wire)), theme.dim, width);
    };
    let before = message.sip.as_ref().map(|sip| format!("{}→", size(sip.bytes()))).unwrap_or_default();
    let sizes = format!("{before}{} B over {carrier}{}", size(&message.wire), states(journal, entry, sigcomp));
    let mut all = vec![lines::span(lines::cut(&sizes, width.into()), theme.dim).into()];
    all.extend(
        fate(journal, entry, message, sigcomp, theme)
            .into_iter()
            .flat_map(|(words, style)| sentence(words, style, width)),
    );
    all
}

/// The syntax errors, less those in a draft's lines that stand in for what is still to come.
pub fn errors(entry: Option<EntryId>, sip: &sip::Message) -> Vec<&sip::Diagnostic> {
    let bytes = sip.bytes();
    let stands_in = |line: &Range<usize>| memchr::memmem::find(&bytes[line.clone()], TO_COME.as_bytes()).is_some();
    let stand_ins: Vec<_> = line_spans(bytes).filter(|line| entry.is_none() && stands_in(line)).collect();
    sip.diagnostics().iter().filter(|wrong| !stand_ins.iter().any(|line| line.contains(&wrong.span.start))).collect()
}

fn states(journal: &Journal, entry: Option<EntryId>, sigcomp: &SigComp) -> String {
    let name = |item: &Arc<StateItem>| {
        let saved = journal.ledger().saved_by(entry.unwrap_or(journal.next_id()), None, item.id());
        match (dictionary_name(&item.id().0), saved) {
            (Some(name), _) => name.to_owned(),
            (_, Some(mark)) => format!("state {} ({})", item.id(), mark.label),
            _ => format!("state {}", item.id()),
        }
    };
    let names: Vec<String> = sigcomp.replay.states.iter().map(name).collect();
    if names.is_empty() { String::new() } else { format!(", uses {}", names.join(", ")) }
}

fn fate(
    journal: &Journal,
    entry: Option<EntryId>,
    message: &Message,
    sigcomp: &SigComp,
    theme: &Theme,
) -> Option<(String, Style)> {
    if sigcomp.nack.is_some() {
        return None;
    }
    let ours = message.from == Party::Net && journal.header.origin != Origin::Capture;
    let cycles = grouped(sigcomp.cycles);
    if let Some(reason) = sigcomp.failure {
        let run = sigcomp.replay.run();
        let failure = run.failure().map_or_else(|| format!("fails: {reason}"), ToString::to_string);
        return Some((format!("{} {failure}", if ours { "in a conforming UE it" } else { "it" }), theme.failure));
    }
    let is_altered = ours && (entry.is_none() || !message.about.faults.is_empty());
    if is_altered && message.sip.as_ref().is_some_and(|sip| sigcomp.replay.run().output() != Some(sip.bytes())) {
        return Some(("in a conforming UE it decompresses, but to other bytes".to_owned(), theme.warning));
    }
    Some(match entry {
        None => (format!("the UE will decompress it in {cycles} cycles"), theme.pass),
        Some(_) if ours => (format!("a conforming UE decompresses it in {cycles} cycles"), theme.dim),
        Some(_) => (format!("decompressed in {cycles} cycles"), theme.dim),
    })
}
