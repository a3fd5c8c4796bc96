//! The screen: state, keys and drawing. Panes draw and do no protocol work.

pub mod action;
pub mod associations;
mod clipboard;
pub mod compartments;
mod diff;
pub mod help;
pub mod hexdump;
pub mod hints;
mod journals;
pub mod keymap;
mod keys;
pub mod lines;
pub mod menu;
pub mod scroll;
pub mod settings;
pub mod terminal;
#[cfg(test)]
pub mod testing;
pub mod text_editor;
pub mod theme;
pub mod udvm;
pub mod workbench;
