//! Named actions. Keymaps, the help, the bottom line and the palette all come from these tables.

use super::keys::{Edit, Operate, Pick, Switch, View};

/// A set of actions that apply in one place; a section of a keymap.
#[derive(Debug)]
pub struct Context {
    pub name: &'static str,
    pub title: &'static str,
    pub actions: &'static [Info],
}

impl PartialEq for Context {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Context {}

impl Context {
    pub fn all(&'static self) -> impl Iterator<Item = Action> {
        (0..self.actions.len()).map(move |index| Action { context: self, index })
    }
}

#[derive(Debug)]
pub struct Info {
    pub name: &'static str,
    /// A word or two for the bottom line; empty keeps the action off it.
    pub hint: &'static str,
    pub help: &'static str,
}

/// An enum made by [`actions!`].
pub trait Actions: Copy + 'static {
    const CONTEXT: &'static Context;
    const ALL: &'static [Self];
    fn action(self) -> Action;
}

/// An action of any context.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Action {
    pub context: &'static Context,
    pub index: usize,
}

impl Action {
    pub fn info(self) -> &'static Info {
        &self.context.actions[self.index]
    }

    /// The action as its own enum, if it belongs to that one.
    pub fn of<A: Actions>(self) -> Option<A> {
        (self.context == A::CONTEXT).then(|| A::ALL[self.index])
    }
}

/// Declares an enum of actions: `Variant = "name", "hint", "Help";`.
macro_rules! actions {
    ($(#[$meta:meta])* pub enum $enum:ident in $context:literal, $title:literal {
        $($variant:ident = $name:literal, $hint:literal, $help:literal;)+
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $enum { $($variant),+ }

        impl $crate::tui::action::Actions for $enum {
            const CONTEXT: &'static $crate::tui::action::Context = &$crate::tui::action::Context {
                name: $context,
                title: $title,
                actions: &[$($crate::tui::action::Info { name: $name, hint: $hint, help: $help }),+],
            };
            const ALL: &'static [Self] = &[$(Self::$variant),+];
            fn action(self) -> $crate::tui::action::Action {
                $crate::tui::action::Action { context: Self::CONTEXT, index: self as usize }
            }
        }
    };
}
pub(crate) use actions;

actions! {
    pub enum Global in "global", "Everywhere" {
        Back = "back", "back", "Leave the pane or list; clear the search, filter or mark";
        Palette = "commands", "commands", "Find any action by name";
        Help = "help", "help", "Show the keys";
        Quit = "quit", "quit", "Quit; asks first if an edit has not been sent";
        Suspend = "suspend", "", "Suspend to the shell";
        Redraw = "redraw", "", "Draw the whole screen again";
    }
}

actions! {
    pub enum Motion in "move", "Moving" {
        Up = "up", "", "Up";
        Down = "down", "", "Down";
        Left = "left", "", "Left";
        Right = "right", "", "Right";
        PageUp = "page-up", "", "Up a page";
        PageDown = "page-down", "", "Down a page";
        HalfUp = "half-page-up", "", "Up half a page";
        HalfDown = "half-page-down", "", "Down half a page";
        First = "first", "", "To the start";
        Last = "last", "", "To the end";
    }
}

/// The contexts that are live together. A key may have only one meaning in each of these. The
/// first context of a line that has neither `global` nor `move` is one where text is typed.
pub const SCREENS: &[&[&Context]] = &[
    // One line for each screen.
    &[Operate::CONTEXT, View::CONTEXT, Switch::CONTEXT, Motion::CONTEXT, Global::CONTEXT],
    &[Edit::CONTEXT],
    &[Pick::CONTEXT, Motion::CONTEXT, Global::CONTEXT],
    &[super::menu::Field::CONTEXT],
    &[super::udvm::Keys::CONTEXT, Switch::CONTEXT, Motion::CONTEXT, Global::CONTEXT],
    &[super::compartments::Keys::CONTEXT, Switch::CONTEXT, Motion::CONTEXT, Global::CONTEXT],
    &[super::workbench::Keys::CONTEXT, super::menu::Field::CONTEXT],
];

/// Every context, once.
pub fn contexts() -> Vec<&'static Context> {
    let mut all = Vec::new();
    for &context in SCREENS.iter().copied().flatten() {
        if !all.contains(&context) {
            all.push(context);
        }
    }
    all
}
