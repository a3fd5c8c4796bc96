//! The screen: state, keys and drawing. Panes draw and do no protocol work.

pub mod action;
pub mod hints;
pub mod keymap;
pub mod scroll;
pub mod settings;
pub mod terminal;
#[cfg(test)]
pub mod testing;
pub mod text_editor;
pub mod theme;
