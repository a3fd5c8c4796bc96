//! Which parts of the debugger are drawn where. Parts that have to share a place take turns in it.

use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};

use crate::tui::hexdump;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Code,
    Output,
    Memory,
    Input,
    State,
    Profile,
}

use Part::{Code, Input, Memory, Output, Profile, State};

impl Part {
    pub const ALL: [Self; 6] = [Code, Output, Memory, Input, State, Profile];

    /// The part that is `places` further on, round and round.
    pub fn after(self, places: usize) -> Self {
        Self::ALL[(self as usize + places) % Self::ALL.len()]
    }
}

/// The parts that may be drawn in an area.
pub(super) type Place = (&'static [Part], Rect);

const TWO_COLUMNS: u16 = 70;
const ALL_AT_ONCE: u16 = 130;

pub(super) fn places(area: Rect) -> Vec<Place> {
    let beside = |right| Layout::horizontal([Fill(1), right]).spacing(1).areas::<2>(area);
    let narrow_dump = Length(hexdump::row_width(8) as u16);
    match (area.width, area.height) {
        (ALL_AT_ONCE.., 24..) => {
            let [left, right] = beside(Length(area.width * 3 / 5));
            let [code, profile] = Layout::vertical([Fill(3), Fill(1)]).areas(left);
            let [memory, input, rest] = Layout::vertical([Fill(4), Length(5), Fill(5)]).areas(right);
            let [output, state] = Layout::horizontal([Fill(3), Fill(2)]).spacing(1).areas(rest);
            let (output, state) = ((&[Output][..], output), (&[State][..], state));
            vec![(&[Code], code), (&[Profile], profile), (&[Memory], memory), (&[Input], input), output, state]
        }
        (TWO_COLUMNS.., 28..) => {
            let [code, memory, input, rest] = Layout::vertical([Fill(5), Fill(3), Length(4), Fill(4)]).areas(area);
            vec![(&[Code], code), (&[Memory], memory), (&[Input], input), (&[Output, State, Profile], rest)]
        }
        (TWO_COLUMNS.., 12..) => {
            let [code, right] = beside(if area.width < 120 { narrow_dump } else { Fill(1) });
            let [memory, input, rest] = Layout::vertical([Fill(1), Length(3), Fill(1)]).areas(right);
            vec![(&[Code], code), (&[Memory], memory), (&[Input], input), (&[Output, State, Profile], rest)]
        }
        (TWO_COLUMNS.., _) => {
            let [code, rest] = beside(narrow_dump);
            vec![(&[Code], code), (&Part::ALL[1..], rest)]
        }
        (_, 12..) => {
            let [code, rest] = Layout::vertical([Fill(5), Fill(4)]).areas(area);
            vec![(&[Code], code), (&Part::ALL[1..], rest)]
        }
        _ => vec![(&Part::ALL, area)],
    }
}
