//! Moving the cursor of each part, by key or by mouse.

use ratatui::layout::Position;

use super::Keys;
use super::layout::Part;
use super::session::Session;
use crate::tui::action::Motion;
use crate::tui::scroll;

impl Session {
    pub fn go(&mut self, motion: Motion) {
        self.notice = None;
        match (self.part(), motion) {
            (Part::Code, Motion::Right) => self.act(Keys::Step),
            (Part::Code, Motion::Left) => self.act(Keys::StepBack),
            (Part::Code, _) => {
                let at = self.code.range(..self.line).count();
                let to = scroll::moved(at, motion, self.code_rows.len(), self.code.len() - 1);
                self.line = self.code.keys().nth(to).copied().unwrap_or(self.line);
            }
            (Part::Output, _) => self.go_in_output(motion),
            (Part::Memory, _) => self.memory.go(motion, self.debugger.cells().len()),
            (Part::Input, _) => self.input.go(motion, self.debugger.machine().input.bytes().len()),
            (Part::State, _) => self.state_scroll.go(motion),
            (Part::Profile, _) => self.profile_list.go(motion, self.profile.len()),
        }
    }

    fn go_in_output(&mut self, motion: Motion) {
        let (rows, last) = (&self.output_rows, self.debugger.whole().output.len().saturating_sub(1));
        let row = rows.partition_point(|row| row.end <= self.output);
        let page = self.drawn.iter().find(|(part, _)| *part == Part::Output).map_or(1, |(_, area)| area.height);
        let to = rows.get(scroll::moved(row, motion, page.saturating_sub(2).into(), rows.len().saturating_sub(1)));
        self.output = match (motion, rows.get(row).zip(to)) {
            (Motion::Left, _) => self.output.saturating_sub(1),
            (Motion::Right, _) => last.min(self.output + 1),
            (Motion::First, _) => 0,
            (Motion::Last, _) => last,
            (_, Some((row, to))) => (to.start + self.output - row.start).min(to.end - 1),
            (_, None) => self.output,
        };
    }

    /// Gives the keys to the part at a place on the screen, if one is there.
    pub fn focus_at(&mut self, position: Position) -> bool {
        let found = self.drawn.iter().find(|(_, area)| area.contains(position)).map(|(part, _)| *part);
        found.inspect(|part| self.focus(*part)).is_some()
    }

    pub fn click(&mut self, position: Position) {
        self.notice = None;
        let Some(&(part, area)) = self.drawn.iter().find(|(_, area)| area.contains(position)) else { return };
        self.focus(part);
        let Some(line) = (position.y - area.y).checked_sub(1) else { return };
        match part {
            Part::Code => self.line = self.code_rows.get(usize::from(line)).copied().unwrap_or(self.line),
            Part::Output => {
                let row = self.output_rows.get(self.output_scroll.top + usize::from(line));
                let column = usize::from(position.x - area.x);
                self.output = row.map_or(self.output, |row| (row.start + column).min(row.end - 1));
            }
            Part::Memory => _ = self.memory.click(position, self.debugger.cells().len()),
            Part::Input => _ = self.input.click(position, self.debugger.machine().input.bytes().len()),
            Part::Profile => _ = self.profile_list.click(line),
            Part::State => {}
        }
    }
}
