//! Keeping a place in something taller than its pane.

use std::ops::Range;

use super::action::Motion;

/// How many lines of text a notch of the wheel scrolls.
pub const NOTCH: usize = 3;

/// Where `motion` leads from `at`, among `0..=last`.
pub fn moved(at: usize, motion: Motion, page: usize, last: usize) -> usize {
    let (page, half) = (page.max(1), (page / 2).max(1));
    let to = match motion {
        Motion::Up => at.min(last).saturating_sub(1),
        Motion::Down => at.saturating_add(1),
        Motion::PageUp => at.saturating_sub(page),
        Motion::PageDown => at.saturating_add(page),
        Motion::HalfUp => at.saturating_sub(half),
        Motion::HalfDown => at.saturating_add(half),
        Motion::First => 0,
        Motion::Last => last,
        Motion::Left | Motion::Right => at,
    };
    to.min(last)
}

/// A list with a selected row. It learns its size from [`Self::window`], when it is drawn.
#[derive(Clone, Copy, Debug, Default)]
pub struct List {
    pub selected: usize,
    scroll: Scroll,
}

impl List {
    pub fn go(&mut self, motion: Motion, len: usize) {
        self.selected = moved(self.selected, motion, self.scroll.height, len.saturating_sub(1));
    }

    /// The rows to draw, the selected one among them.
    pub fn window(&mut self, len: usize, height: u16) -> Range<usize> {
        self.selected = self.selected.min(len.saturating_sub(1));
        self.scroll.show(self.selected..self.selected + 1, height);
        self.scroll.window(len, height)
    }

    /// Selects the row drawn `line` lines from the top, if there is one.
    pub fn click(&mut self, line: u16) -> bool {
        let row = self.scroll.top + usize::from(line);
        if row < self.scroll.len {
            self.selected = row;
        }
        row < self.scroll.len
    }
}

/// Text with no selected row. It learns its size from [`Self::window`], when it is drawn.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scroll {
    pub top: usize,
    len: usize,
    height: usize,
}

impl Scroll {
    pub fn go(&mut self, motion: Motion) {
        self.top = moved(self.top, motion, self.height, self.len.saturating_sub(self.height));
    }

    /// Moves as little as will bring `lines` into view, or at least the first of them.
    pub fn show(&mut self, lines: Range<usize>, height: u16) {
        self.top = self.top.max(lines.end.saturating_sub(height.into())).min(lines.start);
    }

    /// The lines to draw.
    pub fn window(&mut self, len: usize, height: u16) -> Range<usize> {
        (self.len, self.height) = (len, height.into());
        self.top = self.top.min(len.saturating_sub(self.height));
        self.top..len.min(self.top + self.height)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_follows_the_selection_and_survives_a_shrinking_list() {
        let mut list = List::default();
        assert_eq!(list.window(100, 10), 0..10);
        list.go(Motion::PageDown, 100);
        assert_eq!((list.window(100, 10), list.selected), (1..11, 10));
        list.go(Motion::Last, 100);
        assert_eq!(list.window(100, 10), 90..100);
        assert_eq!((list.window(3, 10), list.selected), (0..3, 2));
        assert!(!list.click(3));
        assert_eq!(list.window(0, 0), 0..0);
    }
}
