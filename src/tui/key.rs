//! A key with its modifiers, and its name in a keymap.

use std::fmt;
use std::str::FromStr;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

const MODIFIERS: [(&str, KeyModifiers); 4] = [
    ("ctrl-", KeyModifiers::CONTROL),
    ("cmd-", KeyModifiers::SUPER),
    ("alt-", KeyModifiers::ALT),
    ("shift-", KeyModifiers::SHIFT),
];

/// Where a key has several names, the first is shown.
const NAMES: [(&str, KeyCode); 22] = [
    ("space", KeyCode::Char(' ')),
    ("-", KeyCode::Char('-')),
    ("hyphen", KeyCode::Char('-')),
    ("minus", KeyCode::Char('-')),
    ("enter", KeyCode::Enter),
    ("esc", KeyCode::Esc),
    ("tab", KeyCode::Tab),
    ("shift-tab", KeyCode::BackTab),
    ("backtab", KeyCode::BackTab),
    ("backspace", KeyCode::Backspace),
    ("delete", KeyCode::Delete),
    ("del", KeyCode::Delete),
    ("insert", KeyCode::Insert),
    ("ins", KeyCode::Insert),
    ("up", KeyCode::Up),
    ("down", KeyCode::Down),
    ("left", KeyCode::Left),
    ("right", KeyCode::Right),
    ("home", KeyCode::Home),
    ("end", KeyCode::End),
    ("pageup", KeyCode::PageUp),
    ("pagedown", KeyCode::PageDown),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    code: KeyCode,
    modifiers: KeyModifiers,
}

impl Key {
    /// Terminals disagree on whether `?` comes with shift, so a character stands for itself.
    fn new(code: KeyCode, modifiers: KeyModifiers) -> Self {
        let unshifted = modifiers - KeyModifiers::SHIFT;
        let (code, modifiers) = match code {
            KeyCode::Char('\r' | '\n') => (KeyCode::Enter, modifiers),
            KeyCode::Char(c) if modifiers != unshifted => (KeyCode::Char(capital(c)), unshifted),
            KeyCode::Tab | KeyCode::BackTab if modifiers != unshifted => (KeyCode::BackTab, unshifted),
            _ => (code, modifiers),
        };
        Self { code, modifiers }
    }

    pub fn is_text(self) -> bool {
        matches!(self.code, KeyCode::Char(_)) && self.modifiers.is_empty()
    }
}

/// `ß`, whose capital is two letters, stays.
fn capital(letter: char) -> char {
    letter.to_uppercase().to_string().parse().unwrap_or(letter)
}

impl From<KeyEvent> for Key {
    fn from(event: KeyEvent) -> Self {
        Self::new(event.code, event.modifiers)
    }
}

impl From<Key> for KeyEvent {
    fn from(key: Key) -> Self {
        Self::new(key.code, key.modifiers)
    }
}

/// A capital letter alone is that letter with shift. In any longer name, case does not matter.
impl FromStr for Key {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        if let Ok(alone) = name.parse() {
            return Ok(Self::new(KeyCode::Char(alone), KeyModifiers::NONE));
        }
        let lower = name.to_ascii_lowercase();
        let (mut rest, mut modifiers) = (&*lower, KeyModifiers::NONE);
        while let Some((prefix, held)) = MODIFIERS.iter().find(|(prefix, _)| rest.starts_with(prefix)) {
            (rest, modifiers) = (&rest[prefix.len()..], modifiers | *held);
        }
        let named = NAMES.iter().find(|(name, _)| *name == rest).map(|(_, code)| *code);
        let function = || (1..=24).find(|number| format!("f{number}") == rest).map(KeyCode::F);
        let code = named.or_else(function).or_else(|| rest.parse().ok().map(KeyCode::Char));
        code.map(|code| Self::new(code, modifiers))
            .ok_or_else(|| format!("`{name}` is not a key; write it like x, shift-x, ctrl-x, f2, enter or space"))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut held = MODIFIERS.iter().filter(|(_, held)| self.modifiers.contains(*held));
        held.try_for_each(|(prefix, _)| f.write_str(prefix))?;
        match (NAMES.iter().find(|(_, code)| *code == self.code), self.code) {
            (Some((name, _)), _) => f.write_str(name),
            (_, KeyCode::F(number)) => write!(f, "f{number}"),
            (_, code) => code.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_is_shown_in_one_way() {
        let typed =
            "X shift-x Ctrl-X alt-ctrl-minus ctrl-- backtab shift-tab shift-up F24 del é shift-é cmd-ins shift-? SPACE";
        let shown = "X X ctrl-x ctrl-alt-- ctrl-- shift-tab shift-tab shift-up f24 delete é É cmd-insert ? space";
        let read = Vec::from_iter(typed.split(' ').map(|name| name.parse::<Key>().unwrap().to_string()));
        assert_eq!(read.join(" "), shown);
        assert!(["", "ctrl-", "f0", "f25", "f01", "a-b", "meta-x"].iter().all(|name| name.parse::<Key>().is_err()));
    }
}
