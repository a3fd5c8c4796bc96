//! Laying the screen out: side by side where it is wide, one above the other where it is not.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::{Block, Borders, Clear, Padding};

use super::{App, Overlay, Purpose};
use crate::base::text::grouped;
use crate::tui::theme::Theme;
use crate::tui::{lines, menu};

/// From this width the pane stands beside the ladder.
const WIDE: u16 = 130;
/// The ladder's part of a wide screen, in per cent.
const LADDER_SHARE: u32 = 53;
/// Below this size there is only room to say so.
const LEAST: (u16, u16) = (40, 10);

impl App {
    pub fn draw(&mut self, frame: &mut Frame) {
        let (all, theme) = (frame.area(), self.settings.theme.clone());
        if all.width < LEAST.0 || all.height < LEAST.1 {
            let words = format!("This needs {} columns and {} lines.", LEAST.0, LEAST.1);
            return lines::draw(frame, all, lines::sentence(words, theme.warning, all.width));
        }
        self.source.catch_up();
        self.diagnosis.catch_up(self.source.journal());
        self.follow_selection();
        let (top, rest) = lines::split_top(all, 1);
        let (whole, bottom) = lines::split_bottom(rest, 1);
        let (body, field) = lines::split_bottom(whole, usize::from(matches!(self.overlay, Some(Overlay::Line(..)))));
        let status = self.status(all.width);
        let (body, status_area) = lines::split_bottom(body, status.len().min(usize::from(body.height) / 3));
        self.draw_body(frame, body, whole.height, &theme);
        [top, bottom].into_iter().for_each(|bar| frame.buffer_mut().set_style(bar, theme.bar()));
        lines::draw(frame, top, vec![self.top_line(all.width)]);
        lines::draw(frame, status_area, status);
        lines::draw(frame, bottom, vec![self.bottom_line(all.width)]);
        match &mut self.overlay {
            Some(Overlay::Menu(menu)) => menu.draw(frame, body, &theme),
            Some(Overlay::Line(purpose, line)) => {
                let label = match purpose {
                    Purpose::Search(_) => "Search: ",
                    Purpose::Sms => "SMS to the phone: ",
                    Purpose::Hold => "Hold: ",
                    Purpose::Filter => "Filter: ",
                    Purpose::File(export) => export.words()[0],
                };
                menu::draw_field(frame, Rect { x: 1, width: field.width - 1, ..field }, label, line, &theme);
            }
            _ => {}
        }
        if let Some(help) = &mut self.help {
            frame.render_widget(Clear, body);
            help.draw(frame, body, &self.settings.keymap, &theme);
        }
    }

    /// `full_height` is that of `body` with no status, so that a notice does not move the ladder.
    fn draw_body(&mut self, frame: &mut Frame, body: Rect, full_height: u16, theme: &Theme) {
        let (journal, keymap, wide) = (self.source.journal(), &self.settings.keymap, body.width >= WIDE);
        let editing = matches!(self.overlay, Some(Overlay::Editor(_)));
        let (ladder, pane) = match () {
            () if (self.open && !editing) || (editing && !wide) => (Rect::ZERO, body),
            () if wide => {
                let width = (u32::from(body.width) * LADDER_SHARE / 100) as u16;
                (Rect { width, ..body }, Rect { x: body.x + width, width: body.width - width, ..body })
            }
            () => lines::split_top(body, usize::from(full_height) / 2),
        };
        (self.ladder_area, self.pane_area) = (ladder, pane);
        let boxed = |block: Block<'static>| match wide && !ladder.is_empty() {
            true => block.padding(Padding::horizontal(1)),
            false => block.borders(Borders::TOP),
        };
        match &mut self.overlay {
            Some(Overlay::Calls) => return self.calls.draw(frame, body, journal, theme),
            Some(Overlay::Summary) => return self.diagnosis.draw(frame, body, journal, theme),
            Some(Overlay::Diff(diff)) => return diff.draw(frame, body, theme),
            Some(Overlay::Workbench(step, workbench)) => {
                workbench.refresh(journal, |plan| self.source.preview(step, plan));
                return workbench.draw(frame, body, theme, keymap);
            }
            Some(Overlay::Editor(editor)) => {
                let step = editor.step.clone();
                editor.refresh(journal, |plan| self.source.message(&step, plan));
                editor.draw(frame, pane, boxed(theme.block(&editor.title(), true)), journal, keymap, theme);
            }
            _ => {
                let subject = self.source.subject(&self.ladder, self.open);
                self.panes.draw(frame, pane, boxed(theme.block("", self.open)), &subject, theme);
            }
        }
        if !ladder.is_empty() {
            self.draw_ladder(frame, ladder, wide, theme);
        }
    }

    fn draw_ladder(&mut self, frame: &mut Frame, area: Rect, boxed: bool, theme: &Theme) {
        let story = self.source.story();
        let block = if boxed { theme.block("Ladder", false) } else { Block::new() };
        let inner = block.inner(area);
        frame.render_widget(block, area);
        self.ladder.draw(frame, inner, story, theme);
        let counts = self.ladder.hidden(story).into_iter().zip(['↑', '↓']).filter(|(count, _)| *count > 0);
        let hidden: Vec<String> = counts.map(|(count, arrow)| format!("{arrow}{}", grouped(count as u64))).collect();
        if !hidden.is_empty() {
            // On the line under the ladder: its own border, or the rule that has the pane's tabs.
            let words = Line::styled(format!(" {} ", hidden.join(" ")), theme.dim);
            let width = (words.width() as u16).min(area.width);
            let place = Rect { x: area.right().saturating_sub(width + 1), y: inner.bottom(), width, height: 1 };
            frame.render_widget(words, place);
        }
    }
}
