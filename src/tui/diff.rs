//! Two messages compared: side by side where there is room, otherwise one above the other.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::action::Motion;
use super::lines;
use super::scroll::Scroll;
use super::theme::Theme;
use crate::base::diff::{Stretch, compare};
use crate::base::text::printable_lines;

const SIDE_BY_SIDE: u16 = 120;

/// A line in pieces, each marked if the other message lacks it.
type Pieces = Vec<(String, bool)>;

enum Pair {
    Same(String),
    Changed([Option<Pieces>; 2]),
}

pub struct Diff {
    names: [String; 2],
    pairs: Vec<Pair>,
    scroll: Scroll,
    placed: bool,
}

impl Diff {
    pub fn new(names: [String; 2], messages: [&[u8]; 2]) -> Self {
        let texts = messages.map(printable_lines);
        let [old, new] = [0, 1].map(|side| texts[side].lines().collect::<Vec<_>>());
        let whole = |line: &str| Some(vec![(line.to_owned(), true)]);
        // Lines are matched by header name, so that a changed value stands beside its old one.
        let keys = [&old, &new]
            .map(|side| side.iter().map(|line| line.split([':', '=']).next().unwrap_or(line)).collect::<Vec<_>>());
        let mut pairs = Vec::new();
        for stretch in compare(&keys[0], &keys[1]) {
            let (old, new) = (&old[stretch.old], &new[stretch.new]);
            pairs.extend((0..old.len().max(new.len())).map(|at| match (old.get(at), new.get(at)) {
                (Some(old), Some(new)) if old == new => Pair::Same((*old).to_owned()),
                (Some(old), Some(new)) => Pair::Changed(by_word(old, new).map(Some)),
                (old, new) => Pair::Changed([old, new].map(|line| whole(line?))),
            }));
        }
        Self { names, pairs, scroll: Scroll::default(), placed: false }
    }

    pub fn go(&mut self, motion: Motion) {
        self.scroll.go(motion);
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme) {
        let title = match self.pairs.iter().filter(|pair| matches!(pair, Pair::Changed(_))).count() {
            0 => "Diff: no line differs".to_owned(),
            1 => "Diff: 1 line differs".to_owned(),
            count => format!("Diff: {count} lines differ"),
        };
        let block = theme.section(&title, true);
        let inner = block.inner(area);
        frame.render_widget(block, area);
        let names = Pair::Changed(self.names.clone().map(|name| Some(vec![(name, false)])));
        let heading = render(&names, inner.width, theme);
        let (top, rest) = lines::split_top(inner, heading.len() + 1);
        lines::draw(frame, top, heading);
        let mut all = Vec::new();
        for pair in &self.pairs {
            let start = all.len();
            all.extend(render(pair, inner.width, theme));
            if matches!(pair, Pair::Changed(_)) && !std::mem::replace(&mut self.placed, true) {
                self.scroll.show(start..all.len() + 1, rest.height);
            }
        }
        lines::draw_scrolled(frame, rest, all, &mut self.scroll, theme);
    }
}

fn by_word(old: &str, new: &str) -> [Pieces; 2] {
    let words = [old, new].map(|line| {
        let runs = line.as_bytes().chunk_by(|a, b| !b" ,;=:\"<>@".iter().any(|mark| mark == a || mark == b));
        runs.collect::<Vec<_>>()
    });
    let stretches = compare(&words[0], &words[1]);
    [0, 1].map(|side| {
        let piece = |stretch: &Stretch| {
            let range = if side == 0 { stretch.old.clone() } else { stretch.new.clone() };
            (String::from_utf8_lossy(&words[side][range].concat()).into_owned(), stretch.differs)
        };
        stretches.iter().map(piece).collect()
    })
}

fn render(pair: &Pair, width: u16, theme: &Theme) -> Vec<Line<'static>> {
    let half = if width >= SIDE_BY_SIDE { width / 2 - 1 } else { width };
    let [old, new] = [(0, "- ", theme.failure.not_bold()), (1, "+ ", theme.pass)].map(|(side, sign, style)| {
        let spans = match pair {
            Pair::Same(_) if side == 1 && half == width => return Vec::new(),
            Pair::Same(text) => vec![Span::raw("  "), Span::styled(text.clone(), theme.dim)],
            Pair::Changed(sides) => {
                let Some(pieces) = &sides[side] else { return Vec::new() };
                let piece = |(text, differs): &(String, bool)| {
                    lines::span(text, if *differs { style.bold().underlined() } else { Style::new() })
                };
                [Span::styled(sign, style)].into_iter().chain(pieces.iter().map(piece)).collect()
            }
        };
        lines::wrap(spans.into(), half, 4)
    });
    if half == width {
        return [old, new].concat();
    }
    let beside = |at: usize| {
        let mut line = old.get(at).cloned().unwrap_or_default();
        line.push_span(" ".repeat(usize::from(half).saturating_sub(line.width())));
        line.push_span(Span::styled("│", theme.border));
        line.spans.extend(new.get(at).into_iter().flat_map(|line| line.spans.clone()));
        line
    };
    (0..old.len().max(new.len())).map(beside).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_word_that_changed_is_marked() {
        let diff = Diff::new(Default::default(), [b"A: 1\r\nCSeq: 1 BYE\r\n", b"A: 1\r\nNew: x\r\nCSeq: 2 BYE\r\n"]);
        let [Pair::Same(_), Pair::Changed([None, Some(_)]), Pair::Changed([_, Some(cseq)])] = &diff.pairs[..] else {
            panic!("the lines were not matched by name");
        };
        assert_eq!(cseq.iter().filter(|piece| piece.1).map(|piece| &piece.0).collect::<Vec<_>>(), ["2"]);
    }
}
