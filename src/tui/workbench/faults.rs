//! The first level: a fault of the catalogue with its parameters, or a message that was saved.

use crossterm::event::KeyEvent;
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::Keys;
use super::saved::Shelf;
use crate::fault::{self, Spec};
use crate::journal::{Craft, Plan};
use crate::tui::keymap::Keymap;
use crate::tui::lines::{self, sentence, span};
use crate::tui::menu::{self, Choice, Menu};
use crate::tui::text_editor::TextEditor;
use crate::tui::theme::Theme;

/// The lines below the list that describe the selected choice.
const ABOUT: usize = 4;

/// The tallest that a menu gets.
const MENU_HEIGHT: usize = 27;

pub(super) enum Pick {
    Keep,
    Nothing,
    Fault(Spec),
    /// Its file, and what is in it.
    Saved(String, Result<Craft, String>),
}

pub(super) struct Faults {
    pub menu: Menu<Pick>,
    /// The selected fault's parameters as `key=value,…`, while they are being typed.
    pub parameters: Option<TextEditor>,
}

pub(super) fn is_broken(plan: &Plan) -> bool {
    !plan.faults.is_empty() || plan.craft.is_some()
}

/// A message has one SigComp form, so a craft takes the place of any SigComp fault.
pub(super) fn crafted(plan: &Plan, craft: Craft) -> Plan {
    let faults = plan.faults.iter().filter(|spec| !spec.is_sigcomp()).cloned().collect();
    Plan { faults, craft: Some(craft), ..plan.clone() }
}

impl Faults {
    /// The first choice leaves `plan` as it is.
    pub fn new(plan: &Plan, shelf: &Shelf) -> Self {
        let keep = is_broken(plan).then(|| Choice::new("as it is", "Keep the draft as it is", Pick::Keep));
        let nothing = Choice::new("none", "Send the message with no fault", Pick::Nothing);
        let saved = shelf.names().into_iter().map(|name| {
            let craft = shelf.load(&name);
            let about = match &craft {
                Ok(Craft::Bytecode(_)) => "Your saved assembly, with this step's SIP as its input",
                Ok(Craft::Raw(_)) => "Your saved bytes",
                Err(_) => "Its file cannot be read",
            };
            let path = shelf.path(&name).map(|path| path.display().to_string()).unwrap_or_default();
            Choice { key: "saved".to_owned(), ..Choice::new(name, about, Pick::Saved(path, craft)) }
        });
        let faults = fault::catalogue().map(|fault| {
            let set = plan.faults.iter().find(|spec| spec.name() == fault.name).cloned();
            let key = if set.is_some() { "ON" } else { fault.layer() }.to_owned();
            Choice { key, ..Choice::new(fault.name, fault.description, Pick::Fault(set.unwrap_or(Spec::new(fault)))) }
        });
        let choices = keep.into_iter().chain([nothing]).chain(saved).chain(faults);
        Self { menu: Menu::new("Type to find a fault", choices), parameters: None }
    }

    /// The selected fault, with the parameters that are typed.
    pub fn spec(&self) -> Option<Result<Spec, String>> {
        let Pick::Fault(spec) = self.menu.chosen()? else { return None };
        Some(self.parameters.as_ref().map_or(Ok(spec.clone()), |it| format!("{}:{}", spec.name(), it.text()).parse()))
    }

    /// `plan` with the selected choice.
    pub fn draft(&self, plan: &Plan) -> Result<Plan, String> {
        let mut plan = plan.clone();
        match (self.menu.chosen().ok_or("no fault has that name")?, self.spec().transpose()?) {
            (_, Some(spec)) => {
                plan.faults.retain(|other| other.name() != spec.name() && !(other.is_sigcomp() && spec.is_sigcomp()));
                plan.craft.take_if(|_| spec.is_sigcomp());
                plan.faults.push(spec);
            }
            (Pick::Nothing, _) => (plan.faults, plan.craft) = (Vec::new(), None),
            (Pick::Saved(_, craft), _) => plan = crafted(&plan, craft.clone()?),
            (Pick::Keep | Pick::Fault(_), _) => {}
        }
        Ok(plan)
    }

    /// Starts to type the parameters, from their present values.
    pub fn edit_parameters(&mut self) -> Result<(), String> {
        let spec = self.spec().ok_or("only a fault has parameters")??;
        let settings = spec.fault().parameters.iter().map(|it| format!("{}={}", it.name, spec.value(it.name)));
        match settings.collect::<Vec<_>>().join(",") {
            none if none.is_empty() => return Err(format!("{spec} has no parameters")),
            text => self.parameters = Some(TextEditor::line(&text)),
        }
        Ok(())
    }

    pub fn key(&mut self, key: KeyEvent) {
        match &mut self.parameters {
            Some(field) => _ = field.key(key),
            None => self.menu.key(key),
        }
    }

    pub fn paste(&mut self, text: &str) {
        match &mut self.parameters {
            Some(field) => field.paste(text),
            None => self.menu.paste(text),
        }
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, keymap: &Keymap) {
        let (list, about) = lines::split_top(area, usize::from(area.height).saturating_sub(ABOUT).min(MENU_HEIGHT));
        self.menu.draw(frame, list, theme);
        let mut text = Vec::new();
        match self.menu.chosen() {
            Some(Pick::Fault(spec)) => {
                let fault = spec.fault();
                let clause = span(format!(" ({})", fault.clause), theme.dim);
                text = lines::wrap(Line::from_iter([span(fault.description, Style::new()), clause]), about.width, 0);
                for parameter in fault.parameters {
                    let words = format!(" {} ({})", parameter.description, parameter.allowed());
                    let line = Line::from_iter([span(parameter.name, theme.name), span(words, Style::new())]);
                    text.extend(lines::wrap(line, about.width, 2));
                }
                if !fault.parameters.is_empty() && self.parameters.is_none() {
                    let now = fault.parameters.iter().map(|it| format!("{}={}", it.name, spec.value(it.name)));
                    let now = now.collect::<Vec<_>>().join(",");
                    text.push(span(format!("{now}; {} changes that", keymap.key(Keys::Parameters)), theme.dim).into());
                }
            }
            Some(Pick::Saved(path, _)) => text = sentence(format!("From {path}"), theme.dim, about.width),
            _ => {}
        }
        let (above, below) = lines::split_top(about, text.len().min(usize::from(about.height).saturating_sub(1)));
        match &mut self.parameters {
            Some(field) => {
                lines::draw(frame, above, text);
                menu::draw_field(frame, lines::split_top(below, 1).0, "Parameters: ", field, theme);
            }
            None => lines::draw(frame, about, text),
        }
    }
}
