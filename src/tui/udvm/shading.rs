//! The source of each byte in words and colours.

use ratatui::style::Style;
use ratatui::text::{Line, Span};

use crate::base::order::Order as _;
use crate::base::text::grouped;
use crate::journal::{EntryId, Journal};
use crate::sigcomp::Replay;
use crate::sigcomp::debug::{Debugger, Origin, OutputByte};
use crate::sigcomp::ledger::Ledger;
use crate::sigcomp::state::dictionary_name;
use crate::tui::lines;
use crate::tui::theme::Theme;

// Places among the theme's shades.
const REPEAT: usize = 0;
const DICTIONARY: usize = 1;
const SAVED: [usize; 2] = [2, 5];
const INPUT: usize = 3;
pub(super) const BYTECODE: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
struct StateName {
    /// "dictionary" or "state of step 4".
    short: String,
    /// "the SIP dictionary" or "state 3fa2c1, saved by step 4".
    long: String,
    shade: usize,
}

/// What to call each of a replay's states.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct StateNames(Vec<StateName>);

impl StateNames {
    pub fn new(ledger: &Ledger, entry: Option<EntryId>, replay: &Replay) -> Self {
        // A message may save again the very item that it reads.
        let before = entry.map_or(usize::MAX, |entry| entry.saturating_sub(1));
        let mut shades = SAVED.into_iter().cycle();
        let names = replay.states.iter().map(|item| {
            let id = item.id();
            if let Some(name) = dictionary_name(&id.0) {
                return StateName { short: "dictionary".to_owned(), long: name.to_owned(), shade: DICTIONARY };
            }
            let (short, long) = match ledger.saved_by(before, None, id) {
                Some(mark) => (format!("state of {}", mark.label), format!("state {id}, saved by {}", mark.label)),
                None => (format!("state {id}"), format!("state {id}")),
            };
            StateName { short, long, shade: shades.next().unwrap_or_default() }
        });
        Self(names.collect())
    }

    pub fn long(&self, item: usize) -> &str {
        self.0.get(item).map_or("a state item", |name| &name.long)
    }

    /// A few words for an origin, and its shade. Bytes that were worked out or never written have neither.
    pub fn class(&self, origin: Origin) -> Option<(&str, usize)> {
        match origin {
            Origin::Input { .. } => Some(("input", INPUT)),
            Origin::State { item, .. } => self.0.get(usize::from(item)).map(|name| (&name.short[..], name.shade)),
            Origin::Bytecode(_) => Some(("bytecode", BYTECODE)),
            Origin::Untouched | Origin::UsefulValues | Origin::Computed => None,
        }
    }

    pub fn describe(&self, origin: Origin) -> String {
        match origin {
            Origin::Untouched => "never written".to_owned(),
            Origin::UsefulValues => "from the Useful Values".to_owned(),
            Origin::Bytecode(address) => format!("from the bytecode at {address:#06x}"),
            Origin::Input { first, count, .. } => format!("from input {}", bits(first as usize, count.into())),
            Origin::State { item, offset } => format!("from offset {offset} of {}", self.long(item.into())),
            Origin::Computed => "worked out by the bytecode".to_owned(),
        }
    }
}

/// "bit 5" or "bits 5–9".
pub(super) fn bits(first: usize, count: usize) -> String {
    if count > 1 { format!("bits {first}–{}", first + count - 1) } else { format!("bit {first}") }
}

/// Where each byte of a decompressed message came from.
pub struct Shading {
    names: StateNames,
    bytes: Vec<OutputByte>,
}

impl Shading {
    /// Runs the message. A draft has no entry.
    pub fn of(journal: &Journal, entry: Option<EntryId>, replay: &Replay) -> Self {
        Self::new(StateNames::new(journal.ledger(), entry, replay), &Debugger::new(replay.clone()))
    }

    pub(super) fn new(names: StateNames, debugger: &Debugger) -> Self {
        Self { names, bytes: debugger.whole().sources.clone() }
    }

    fn class(&self, byte: &OutputByte) -> (&str, Option<usize>) {
        match self.names.class(byte.origin) {
            _ if byte.repeated => ("repeat", Some(REPEAT)),
            Some((name, shade)) => (name, Some(shade)),
            None => ("computed", None),
        }
    }

    pub fn style_at(&self, offset: usize, theme: &Theme) -> Style {
        self.bytes.get(offset).and_then(|byte| self.class(byte).1).map_or(Style::new(), |shade| theme.shade(shade))
    }

    /// Each source in its own style, with its share of the message, largest first.
    pub fn legend(&self, theme: &Theme) -> Line<'static> {
        let mut counts: Vec<((&str, Option<usize>), usize)> = Vec::new();
        for class in self.bytes.iter().map(|byte| self.class(byte)) {
            match counts.iter_mut().find(|(known, _)| *known == class) {
                Some((_, count)) => *count += 1,
                None => counts.push((class, 1)),
            }
        }
        counts.order_by_key(|(_, count)| std::cmp::Reverse(*count));
        let entry = |((name, shade), count): ((&str, Option<usize>), usize)| {
            let style = shade.map_or(Style::new(), |shade| theme.shade(shade));
            [lines::span(name, style), Span::styled(format!(" {} B  ", grouped(count as u64)), theme.dim)]
        };
        counts.into_iter().flat_map(entry).collect()
    }

    /// "from offset 1502 of the SIP dictionary".
    pub fn describe(&self, offset: usize) -> String {
        let Some(byte) = self.bytes.get(offset) else { return "not output by the bytecode".to_owned() };
        let origin = self.names.describe(byte.origin);
        match self.bytes.iter().position(|earlier| earlier.origin == byte.origin).filter(|_| byte.repeated) {
            Some(first) => format!("a repeat of byte {first}, which is {origin}"),
            None => origin,
        }
    }
}
