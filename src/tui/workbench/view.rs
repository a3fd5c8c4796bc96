//! The workbench's frame: the levels, the draft, and the line that says what the UE will do.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::Clear;

use super::forecast::Outcome;
use super::{Cover, LEVELS, Level, Workbench};
use crate::base::text::counted;
use crate::journal::Craft;
use crate::tui::keymap::Keymap;
use crate::tui::lines::{self, sentence, span};
use crate::tui::menu;
use crate::tui::theme::Theme;

/// From this width on, the debugger or the diff is shown beside the level.
const BESIDE: u16 = 150;
const LEVEL_WIDTH: u16 = 88;

/// The forecast with its title. It is fixed, so that nothing moves while the operator types.
const FORECAST_HEIGHT: usize = 4;

impl Workbench {
    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, keymap: &Keymap) {
        frame.render_widget(Clear, area);
        let (top, rest) = lines::split_top(area, 1);
        self.draw_levels(frame, top, theme);
        match (&mut self.help, &self.cover, &mut self.diff) {
            (Some(help), ..) => return help.draw(frame, rest, keymap, theme),
            (_, Some(Cover::Debugger), _) => return self.debugger.draw(frame, rest, theme, true),
            (_, Some(Cover::Diff), Some(diff)) => return diff.draw(frame, rest, theme),
            _ => {}
        }
        let (mut body, bottom) = lines::split_bottom(rest, FORECAST_HEIGHT);
        if area.width >= BESIDE {
            let beside;
            [body, beside] = Layout::horizontal([Length(LEVEL_WIDTH), Fill(1)]).spacing(2).areas(body);
            match &mut self.diff {
                Some(diff) => diff.draw(frame, beside, theme),
                None => self.debugger.draw(frame, beside, theme, false),
            }
        }
        match (self.level, &mut self.assembly) {
            (Level::Assembly, Some(assembly)) => assembly.draw(frame, body, theme, self.cover.is_none()),
            (Level::Bytes, _) => self.bytes.draw(frame, body, theme),
            _ => self.faults.draw(frame, body, theme, keymap),
        }
        self.draw_forecast(frame, bottom, theme);
    }

    fn draw_levels(&self, frame: &mut Frame, area: Rect, theme: &Theme) {
        let tab = |level: Level| match level == self.level {
            true => span(format!("[{level:?}]"), theme.focus),
            false => span(format!(" {level:?} "), theme.dim),
        };
        let mut line = Line::from_iter(LEVELS.map(tab));
        let room = usize::from(area.width).saturating_sub(line.width() + 2);
        line.push_span(span(format!("  {}", lines::cut(&format!("Workbench, {}", self.title), room)), theme.heading));
        lines::draw(frame, area, vec![line]);
    }

    /// What is on the message, as a title.
    fn contents(&self) -> String {
        let draft = self.draft().unwrap_or_else(|_| self.plan.clone());
        let craft = draft.craft.map(|craft| match craft {
            Craft::Bytecode(_) => "your assembly".to_owned(),
            Craft::Raw(bytes) => format!("your {}", counted(bytes.len() as u64, "byte")),
        });
        let parts: Vec<String> = craft.into_iter().chain(draft.faults.iter().map(ToString::to_string)).collect();
        format!("Draft: {}", if parts.is_empty() { "no fault".to_owned() } else { parts.join(" + ") })
    }

    fn draw_forecast(&mut self, frame: &mut Frame, area: Rect, theme: &Theme) {
        let ahead = self.forecast().is_some_and(|forecast| forecast.provisional);
        let caveat = Line::styled(if ahead { " as things stand now " } else { "" }, theme.dim.not_bold());
        let block = theme.section(&self.contents(), false).title(caveat.right_aligned());
        let mut inner = block.inner(area);
        frame.render_widget(block, area);
        let (draft, width) = (self.draft(), inner.width);
        let (outcome, headline, detail) = match (&draft, self.forecast()) {
            (Err(cause), _) => (Outcome::Impossible, &cause[..], ""),
            (_, Some(forecast)) => (forecast.outcome, &forecast.headline[..], &forecast.detail[..]),
            (_, None) => return,
        };
        let (sign, style) = match outcome {
            Outcome::Intact => ("✓", theme.pass),
            Outcome::Altered => ("!", theme.warning),
            Outcome::Fails => ("✗", theme.failure),
            Outcome::Impossible => ("No message:", theme.warning),
        };
        let mut text =
            [sentence(format!("{sign} {headline}"), style, width), sentence(detail, Style::new(), width)].concat();
        if let Some(Cover::Name(field)) = &mut self.cover {
            let last;
            (inner, last) = lines::split_bottom(inner, 1);
            menu::draw_field(frame, last, "Save as: ", field, theme);
        }
        if let Some(notice) = &self.notice {
            let notice = sentence(notice, theme.key, width);
            text.resize(usize::from(inner.height).saturating_sub(notice.len()), Line::default());
            text.extend(notice);
        }
        lines::draw(frame, inner, text);
    }
}
