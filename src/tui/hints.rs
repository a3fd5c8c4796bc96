//! The bottom line: the keys that apply now, as many as fit.

use ratatui::text::{Line, Span};

use super::action::{Action, Context};
use super::keymap::Keymap;
use super::theme::Theme;

/// An action and the words beside its key.
pub type Hint = (Action, String);

/// Those actions of a context that ask to be on the bottom line.
pub fn of(context: &'static Context) -> Vec<Hint> {
    context.all().filter(|action| !action.info().hint.is_empty()).map(hint).collect()
}

pub fn hint(action: Action) -> Hint {
    (action, action.info().hint.to_owned())
}

/// As many of `hints` as fit before `always`, which ends the line.
pub fn line(hints: &[Hint], always: &[Hint], width: u16, keymap: &Keymap, theme: &Theme) -> Line<'static> {
    let spans = |(action, words): &Hint| {
        let key = keymap.keys(*action).into_iter().next()?;
        Some([Span::styled(format!(" {key}"), theme.key), Span::raw(format!(" {words} "))])
    };
    let end: Vec<Span> = always.iter().filter_map(spans).flatten().collect();
    let mut room = usize::from(width + 1).saturating_sub(end.iter().map(Span::width).sum());
    let fits = |pair: &[Span; 2]| room.checked_sub(pair[0].width() + pair[1].width()).map(|left| room = left).is_some();
    hints.iter().filter_map(spans).take_while(fits).flatten().chain(end).collect()
}
