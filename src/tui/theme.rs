//! Colours by role, for dark, light and colourless terminals, and drawing in plain ASCII.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Style};
use ratatui::widgets::{Block, Borders};
use serde::Deserialize;

use crate::journal::Outcome;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, schemars::JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Colours {
    /// For a dark background
    #[default]
    Dark,
    /// For a light background
    Light,
    /// No colour: bold, dim, underline and reverse only
    None,
}

#[derive(Clone, Debug)]
pub struct Theme {
    pub ascii: bool,
    /// What is secondary, or still to come.
    pub dim: Style,
    pub heading: Style,
    pub border: Style,
    /// The border and title of whatever has the keys.
    pub focus: Style,
    /// The row or byte under the cursor.
    pub selected: Style,
    /// The name of a key.
    pub key: Style,
    /// The name of a header, field, label or instruction.
    pub name: Style,
    pub request: Style,
    pub response: Style,
    pub pass: Style,
    pub warning: Style,
    pub failure: Style,
    /// What the operator altered.
    pub changed: Style,
    /// The bytes that a finding or a search points at.
    pub highlight: Style,
    /// Bytes just written.
    pub written: Style,
    /// Bytes about to be written.
    pub will_write: Style,
    /// Bytes being read.
    pub read: Style,
    shades: [Style; 6],
}

impl Default for Theme {
    fn default() -> Self {
        Self::new(Colours::Dark, false)
    }
}

impl Theme {
    pub fn new(colours: Colours, ascii: bool) -> Self {
        let plain = Style::new();
        let pick = |dark: Color, light: u8, none: Style| match colours {
            Colours::Dark => plain.fg(dark),
            Colours::Light => plain.fg(Color::Indexed(light)),
            Colours::None => none,
        };
        // Both colours are set, so that these read even on the other background.
        let band = |dark: (u8, u8), light: (u8, u8), none: Style| match (colours, dark, light) {
            (Colours::Dark, (fg, bg), _) | (Colours::Light, _, (fg, bg)) => {
                plain.fg(Color::Indexed(fg)).bg(Color::Indexed(bg))
            }
            (Colours::None, ..) => none,
        };
        Self {
            ascii,
            dim: pick(Color::Indexed(245), 243, plain.dim()),
            heading: plain.bold(),
            border: pick(Color::Indexed(241), 248, plain.dim()),
            focus: pick(Color::Cyan, 25, plain).bold(),
            selected: band((255, 237), (16, 253), plain.reversed()),
            key: pick(Color::Cyan, 25, plain).bold(),
            name: pick(Color::Cyan, 25, plain.bold()),
            request: pick(Color::LightBlue, 26, plain),
            response: pick(Color::Green, 28, plain),
            pass: pick(Color::Green, 28, plain),
            warning: pick(Color::Yellow, 130, plain.bold()),
            failure: pick(Color::LightRed, 160, plain).bold(),
            changed: pick(Color::LightMagenta, 127, plain.italic()),
            highlight: band((16, 220), (16, 222), plain.bold().reversed()),
            written: band((16, 114), (16, 157), plain.bold().reversed()),
            will_write: pick(Color::Yellow, 130, plain).bold().underlined(),
            read: band((16, 117), (16, 153), plain.italic().reversed()),
            shades: [
                pick(Color::Yellow, 130, plain.bold()),
                pick(Color::Cyan, 25, plain.underlined()),
                pick(Color::Green, 28, plain.dim()),
                pick(Color::LightMagenta, 127, plain.italic()),
                pick(Color::LightBlue, 30, plain.bold().underlined()),
                pick(Color::LightRed, 160, plain.dim().underlined()),
            ],
        }
    }

    /// One of several styles that differ from each other, for regions and sources.
    pub fn shade(&self, index: usize) -> Style {
        self.shades[index % self.shades.len()]
    }

    pub fn outcome(&self, outcome: Option<Outcome>) -> Style {
        match outcome {
            Some(Outcome::Pass) => self.pass,
            Some(Outcome::Warn) => self.warning,
            Some(Outcome::Fail) => self.failure,
            Some(Outcome::Skipped) | None => self.dim,
        }
    }

    /// The top line and the bottom line.
    pub fn bar(&self) -> Style {
        if self.selected.bg.is_some() { self.selected } else { Style::new() }
    }

    /// As `selected`, but what is on it keeps its colours.
    pub fn band(&self) -> Style {
        Style { fg: None, ..self.selected }
    }

    /// A titled box.
    pub fn block(&self, title: &str, focused: bool) -> Block<'static> {
        let (border, heading) = if focused { (self.focus.not_bold(), self.focus) } else { (self.border, self.heading) };
        let block = Block::bordered().border_style(border).title_style(Style::reset().patch(heading));
        if title.is_empty() { block } else { block.title(format!(" {title} ")) }
    }

    /// A titled line above a part of a pane.
    pub fn section(&self, title: &str, focused: bool) -> Block<'static> {
        self.block(title, focused).borders(Borders::TOP)
    }

    /// The last pass over a frame. Panes draw in Unicode; this turns it into ASCII when asked to.
    pub fn finish(&self, buffer: &mut Buffer) {
        if self.ascii {
            for cell in buffer.content.iter_mut().filter(|cell| !cell.symbol().is_ascii()) {
                let plain = cell.symbol().chars().next().map_or(' ', ascii_twin);
                cell.set_char(plain);
            }
        }
    }
}

fn ascii_twin(c: char) -> char {
    match c {
        '─' | '━' | '–' | '—' | '−' => '-',
        '│' | '┃' | '║' | '▏' | '▎' => '|',
        '┄' | '┈' | '·' | '░' => '.',
        '┆' | '┊' => ':',
        '╌' | '…' | '≈' => '~',
        '═' => '=',
        '▶' | '►' | '▸' | '→' | '›' | '»' | '▷' | '↪' | '↳' => '>',
        '◀' | '◄' | '◂' | '←' | '‹' | '«' | '◁' | '↵' => '<',
        '↑' | '▲' => '^',
        '↓' | '▼' => 'v',
        '↔' | '⇄' => '-',
        '✓' => '+',
        '✗' | '×' => 'x',
        '●' | '•' | '◆' | '✎' => '*',
        '○' | '◇' | '↺' => 'o',
        '\u{2500}'..='\u{257f}' => '+',
        '\u{2580}'..='\u{25a0}' => '#',
        _ => '?',
    }
}
