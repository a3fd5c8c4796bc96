//! The screen: state, keys and drawing. Panes draw and do no protocol work.

pub mod action;
mod app;
mod calls;
mod clipboard;
pub mod compartments;
mod diagnosis;
mod diff;
mod editor;
pub mod help;
pub mod hexdump;
pub mod hints;
pub mod journals;
pub mod key;
pub mod keymap;
mod keys;
mod ladder;
pub mod lines;
#[cfg(test)]
mod manual;
pub mod menu;
mod panes;
pub mod picker;
mod reading;
pub mod samples;
pub mod scroll;
pub mod settings;
mod source;
pub mod terminal;
#[cfg(test)]
pub mod testing;
pub mod text_editor;
pub mod theme;
pub mod udvm;
pub mod workbench;

pub use self::app::App;
pub use self::reading::Reading;
pub use self::source::Source;
