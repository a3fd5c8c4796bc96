//! Which key runs which action: the shipped keymaps and the changes made to them.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::Path;

use crossterm::event::KeyEvent;
use serde::Deserialize;
use toml::Spanned;

use super::action::{self, Action, Actions, Context, Global, SCREENS};
use super::key::Key;
use super::theme::Colours;
use crate::base::order::Order as _;
use crate::base::source::Source;
use crate::base::text;

const FORMAT: u32 = 1;

pub const SHIPPED: [(&str, &str); 3] = [
    ("default", include_str!("../../keymaps/default.toml")),
    ("vim", include_str!("../../keymaps/vim.toml")),
    ("sngrep", include_str!("../../keymaps/sngrep.toml")),
];

/// A keymap, or the user's `config.toml`.
#[derive(Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "sigladder keymap or configuration")]
pub struct File {
    /// The version of this format: 1.
    #[serde(rename = "format")]
    _format: u32,
    /// The shipped keymap that `keys` changes: default, vim or sngrep.
    #[schemars(with = "Option<String>")]
    pub keymap: Option<Spanned<String>>,
    /// The colours. Left out, they follow NO_COLOR and COLORFGBG.
    pub theme: Option<Colours>,
    /// Draw with ASCII characters only.
    pub ascii: Option<bool>,
    /// Take the mouse. With false, the terminal's own selection works.
    pub mouse: Option<bool>,
    /// For each context, the keys of the actions that change. `[]` leaves an action without a key.
    #[serde(default)]
    #[schemars(schema_with = "keys_schema")]
    keys: BTreeMap<Spanned<String>, BTreeMap<Spanned<String>, Keys>>,
}

impl File {
    pub fn parse(source: &Source) -> Result<Self, String> {
        source.toml(FORMAT)
    }
}

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(untagged, expecting = "give a key such as \"ctrl-s\", or a list of keys")]
enum Keys {
    One(String),
    Many(Vec<String>),
}

fn keys_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
    let keys = generator.subschema_for::<Keys>();
    let table = |properties: HashMap<&str, schemars::Schema>| schemars::json_schema!({ "type": "object", "properties": properties, "additionalProperties": false });
    let described = |help| schemars::json_schema!({ "description": help, "allOf": [keys] });
    let section = |context: &Context| table(context.actions.iter().map(|a| (a.name, described(a.help))).collect());
    table(action::contexts().into_iter().map(|context| (context.name, section(context))).collect())
}

/// The actions that have gained a default key since format 1 was released.
const NEWER_THAN_FORMAT: [&str; 6] =
    ["session.answer-with", "session.sms", "session.hold", "ladder.summary", "ladder.judge", "picker.search"];

/// An action that is newer than the keymap format gives up its key to a file that has a use for it.
fn yields(bound: Action, to: Action) -> bool {
    let meet = SCREENS.iter().any(|screen| screen.contains(&bound.context) && screen.contains(&to.context));
    let name = format!("{}.{}", bound.context.name, bound.info().name);
    meet && NEWER_THAN_FORMAT.contains(&name.as_str())
}

#[derive(Clone, Debug)]
pub struct Keymap {
    bindings: Vec<(Key, Action)>,
}

impl Default for Keymap {
    fn default() -> Self {
        Self::shipped("default").expect("a test loads every shipped keymap")
    }
}

impl Keymap {
    /// A shipped keymap by its name, or a file by its path.
    pub fn load(name: &str) -> Result<Self, String> {
        if SHIPPED.iter().any(|(known, _)| *known == name) || !Path::new(name).exists() {
            return Self::shipped(name);
        }
        let source = Source::read(Path::new(name))?;
        let file = File::parse(&source)?;
        Self::base_of(&source, &file)?.changed(&source, &file)
    }

    fn shipped(name: &str) -> Result<Self, String> {
        let Some((_, text)) = SHIPPED.iter().find(|(known, _)| *known == name) else {
            let unknown = text::unknown("keymap", name, SHIPPED.map(|(name, _)| name));
            return Err(format!("{unknown} (give default, vim, sngrep or the path of a file)"));
        };
        let source = Source::new(format!("keymaps/{name}.toml"), *text);
        let base = if name == "default" { Self { bindings: Vec::new() } } else { Self::shipped("default")? };
        base.changed(&source, &File::parse(&source)?)
    }

    /// The shipped keymap that a file builds on.
    pub fn base_of(source: &Source, file: &File) -> Result<Self, String> {
        match &file.keymap {
            Some(name) => Self::shipped(name.get_ref()).map_err(|cause| source.error(name.span(), &cause)),
            None => Self::shipped("default"),
        }
    }

    /// This keymap, with the keys of each action that the file names replaced.
    pub fn changed(mut self, source: &Source, file: &File) -> Result<Self, String> {
        let mut added = read_bindings(source, file)?;
        self.bindings.retain(|(_, bound)| !added.iter().any(|(_, action, _)| action == bound));
        added.order_by_key(|(span, ..)| span.start);
        for (span, action, keys) in added {
            for key in keys {
                self.bindings.retain(|&(bound, other)| bound != key || !yields(other, action));
                self.admit(key, action).map_err(|cause| source.error(span.clone(), &cause))?;
                self.bindings.push((key, action));
            }
        }
        Ok(self)
    }

    fn admit(&self, key: Key, action: Action) -> Result<(), String> {
        let name = |action: Action| format!("`{}.{}`", action.context.name, action.info().name);
        for screen in SCREENS.iter().filter(|screen| screen.contains(&action.context)) {
            if !screen.contains(&Global::CONTEXT) && key.is_text() {
                return Err(format!("`{key}` is typed as text here; give {} another key", name(action)));
            }
            if let Some(other) = self.bound(screen, key).filter(|other| *other != action) {
                let (other, action) = (name(other), name(action));
                return Err(format!("`{key}` would run both {action} and {other}; give one another key, or []"));
            }
        }
        Ok(())
    }

    fn bound(&self, contexts: &[&Context], key: Key) -> Option<Action> {
        contexts.iter().find_map(|&context| {
            self.bindings.iter().find(|(bound, action)| *bound == key && action.context == context).map(|found| found.1)
        })
    }

    /// What the key does in the first of the contexts that binds it.
    pub fn lookup(&self, contexts: &[&Context], event: KeyEvent) -> Option<Action> {
        self.bound(contexts, event.into())
    }

    pub fn find<A: Actions>(&self, event: KeyEvent) -> Option<A> {
        self.lookup(&[A::CONTEXT], event)?.of()
    }

    /// The names of the action's keys, the main one first.
    pub fn keys(&self, action: Action) -> Vec<String> {
        self.bindings.iter().filter(|(_, bound)| *bound == action).map(|(key, _)| key.to_string()).collect()
    }

    /// What to press, for use in a sentence.
    pub fn key(&self, action: impl Actions) -> String {
        let action = action.action();
        self.keys(action).into_iter().next().unwrap_or_else(|| format!(":{}", action.info().name))
    }
}

/// Where a file names an action, and the keys that it gives it.
type Binding = (Range<usize>, Action, Vec<Key>);

fn read_bindings(source: &Source, file: &File) -> Result<Vec<Binding>, String> {
    let contexts = action::contexts();
    let mut bindings = Vec::new();
    for (section, actions) in &file.keys {
        let Some(context) = contexts.iter().find(|context| context.name == section.get_ref()) else {
            let names = contexts.iter().map(|context| context.name);
            return Err(source.error(section.span(), &text::unknown("context", section.get_ref(), names)));
        };
        for (name, keys) in actions {
            let Some(action) = context.all().find(|action| action.info().name == name.get_ref()) else {
                let names = context.actions.iter().map(|info| info.name);
                return Err(source.error(name.span(), &text::unknown("action", name.get_ref(), names)));
            };
            let keys = match keys {
                Keys::One(key) => std::slice::from_ref(key),
                Keys::Many(keys) => keys,
            };
            let keys = keys.iter().map(|key| key.parse()).collect::<Result<_, String>>();
            bindings.push((name.span(), action, keys.map_err(|cause| source.error(name.span(), &cause))?));
        }
    }
    Ok(bindings)
}

#[cfg(test)]
mod tests {
    use crossterm::event::{KeyCode, KeyModifiers};

    use super::*;
    use crate::tui::action::Motion;
    use crate::tui::testing::key;

    fn changed(keys: &str) -> Result<Keymap, String> {
        let source = Source::new("mine.toml", format!("format = 1\n{keys}"));
        Keymap::default().changed(&source, &File::parse(&source)?)
    }

    #[test]
    fn every_shipped_keymap_loads() {
        for (name, _) in SHIPPED {
            let keymap = Keymap::load(name).unwrap_or_else(|error| panic!("{error}"));
            assert_eq!(keymap.find(key("?")), Some(Global::Help), "{name}");
        }
    }

    #[test]
    fn one_line_moves_one_action_and_leaves_the_rest() {
        let keymap = changed("[keys.global]\nquit = 'f12'").unwrap();
        assert_eq!(keymap.find(key("f12")), Some(Global::Quit));
        assert_eq!(keymap.find::<Global>(key("q")), None);
        assert_eq!(keymap.find(key("down")), Some(Motion::Down));
    }

    #[test]
    fn a_key_that_was_free_in_format_1_can_still_be_bound() {
        let source = Source::new("old.toml", include_str!("../../tests/formats/keymap-1-default.toml"));
        let old = Keymap { bindings: Vec::new() }.changed(&source, &File::parse(&source).unwrap()).unwrap();
        for (_, action) in Keymap::default().bindings.into_iter().filter(|it| !old.bindings.contains(it)) {
            assert!(yields(action, action), "{}.{}", action.context.name, action.info().name);
        }
        assert_eq!(
            changed("[keys.session]\nsend = 'a'").unwrap().find(key("a")),
            Some(crate::tui::keys::Operate::Send)
        );
    }

    #[test]
    fn two_keys_can_be_swapped() {
        let keymap = changed("[keys.global]\nquit = '?'\nhelp = 'q'").unwrap();
        assert_eq!(keymap.find(key("q")), Some(Global::Help));
    }

    #[test]
    fn a_capital_is_the_same_key_however_it_is_written_or_reported() {
        for name in ["G", "shift-g"] {
            let keymap = changed(&format!("[keys.move]\nlast = '{name}'")).unwrap();
            for modifiers in [KeyModifiers::NONE, KeyModifiers::SHIFT] {
                assert_eq!(keymap.find(KeyEvent::new(KeyCode::Char('G'), modifiers)), Some(Motion::Last));
            }
        }
    }

    #[test]
    fn a_mistake_is_refused_with_its_line() {
        for (keys, says) in [
            ("[keys.move]\nup = 'q'", "`q` would run both `move.up` and `global.quit`"),
            ("[keys.global]\nqiut = 'f12'", "unknown action `qiut`; did you mean `quit`?"),
            ("\n[keys.globl]", "did you mean `global`?"),
            ("[keys.global]\nquit = 'hyper-x'", "`hyper-x` is not a key"),
            ("[keys.global]\nquit = 3", "give a key"),
        ] {
            let error = changed(keys).unwrap_err();
            assert!(error.contains(says) && error.contains("mine.toml:3"), "{error}");
        }
    }
}
