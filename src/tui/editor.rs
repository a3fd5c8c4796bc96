//! The editor of one of our messages. It holds the text itself, so nothing that arrives can touch it.

use crossterm::event::KeyEvent;
use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::text::Line;
use ratatui::widgets::Block;

use super::action::Actions;
use super::clipboard::Pasted;
use super::hints::{self, Hint};
use super::keymap::Keymap;
use super::keys::Edit;
use super::lines::{self, sentence};
use super::panes::summary;
use super::text_editor::TextEditor;
use super::theme::Theme;
use crate::journal::{Compress, Craft, EntryId, Journal, Message, Plan};
use crate::report::model::safe;
use crate::sip::{self, notation};

pub struct Editor {
    pub step: String,
    label: String,
    text: TextEditor,
    /// The step's plan and text when the editor opened.
    opened: (Plan, String),
    plan: Plan,
    compresses_unasked: bool,
    /// What comes of a plan, at a length of the journal.
    preview: Option<(Plan, EntryId, Result<Message, String>)>,
}

impl Editor {
    /// `filled` is the message as it would go now.
    pub fn new(step: &str, label: &str, plan: Plan, filled: &[u8]) -> Self {
        let text = TextEditor::new(&notation::to_text(filled)).with_line_numbers();
        let opened = (plan.clone(), text.text());
        Self { step: step.into(), label: label.into(), opened, text, plan, compresses_unasked: false, preview: None }
    }

    pub fn title(&self) -> String {
        safe(&format!("Edit step {}: {}", self.step, self.label))
    }

    pub fn text(&self) -> String {
        self.text.text()
    }

    pub fn set_text(&mut self, text: &str) {
        self.text.set_text(text);
    }

    /// A text that was only looked at stays the scenario's own.
    pub fn plan(&self) -> Plan {
        let typed = Some(self.text()).filter(|text| *text != self.opened.1);
        Plan { text: typed.or_else(|| self.opened.0.text.clone()), ..self.plan.clone() }
    }

    pub fn is_changed(&self) -> bool {
        self.plan() != self.opened.0
    }

    pub fn key(&mut self, key: KeyEvent) {
        self.text.key(key);
    }

    pub fn click(&mut self, position: Position) {
        self.text.click(position);
    }

    /// A whole message replaces the text, which can be undone. Gives the words for what it did.
    pub fn paste(&mut self, text: &str) -> Option<&'static str> {
        match Pasted::read(text) {
            Some(Pasted::Sip(bytes)) => {
                self.set_text(&notation::to_text(&bytes));
                Some("The pasted message has replaced the text.")
            }
            Some(Pasted::SigComp(bytes)) => {
                self.plan.craft = Some(Craft::Raw(bytes));
                Some("The pasted SigComp bytes will be sent in place of this text.")
            }
            None => {
                self.text.paste(text);
                None
            }
        }
    }

    pub fn toggle_pin(&mut self) {
        self.plan.pin_length ^= true;
    }

    pub fn toggle_compression(&mut self) {
        self.plan.compress = if self.is_compressed() { Compress::Off } else { Compress::On };
    }

    /// What is asked for, even while the text cannot be compressed.
    fn is_compressed(&self) -> bool {
        if self.plan.compress == Compress::Auto { self.compresses_unasked } else { self.plan.compress != Compress::Off }
    }

    pub fn refresh(&mut self, journal: &Journal, preview: impl FnOnce(&Plan) -> Result<Message, String>) {
        let (plan, length) = (self.plan(), journal.next_id());
        if self.preview.as_ref().is_none_or(|(of, at, _)| (of, *at) != (&plan, length)) {
            let message = preview(&plan);
            self.compresses_unasked |= message.as_ref().is_ok_and(|message| message.sigcomp.is_some());
            self.preview = Some((plan, length, message));
        }
    }

    pub fn hints(&self, held: bool) -> Vec<Hint> {
        let compress = format!("compress: {}", if self.is_compressed() { "on" } else { "off" });
        vec![
            (Edit::Send.action(), if held { "send" } else { "keep" }.to_owned()),
            hints::hint(Edit::Done.action()),
            hints::hint(Edit::Discard.action()),
            (Edit::Compress.action(), compress),
            hints::hint(Edit::External.action()),
            (Edit::Pin.action(), if self.plan.pin_length { "unpin length" } else { "pin length" }.to_owned()),
        ]
    }

    pub fn draw(
        &mut self,
        frame: &mut Frame,
        area: Rect,
        block: Block,
        journal: &Journal,
        keymap: &Keymap,
        theme: &Theme,
    ) {
        let inner = block.inner(area);
        frame.render_widget(block, area);
        let mut footer = vec![Line::styled("─".repeat(inner.width.into()), theme.border)];
        let typed = notation::to_bytes(&self.text());
        let mut faulty = typed.as_ref().err().map(|bad| bad.line - 1);
        match (typed, self.preview.as_ref().map(|preview| &preview.2)) {
            (Err(bad), _) => footer.extend(sentence(bad.to_string(), theme.failure, inner.width)),
            (_, Some(Err(cause))) => footer.extend(sentence(cause, theme.failure, inner.width)),
            (Ok(typed), Some(Ok(message))) => {
                if let Some((sip, wrong)) =
                    message.sip.as_ref().and_then(|sip| Some((sip, *summary::errors(None, sip).first()?)))
                {
                    faulty = Some(sip.bytes().iter().take(wrong.span.start).filter(|&&byte| byte == b'\n').count());
                    footer.extend(sentence(format!("! {wrong}"), theme.warning, inner.width));
                }
                footer.extend(sentence(self.length(&typed, message, keymap), theme.changed, inner.width));
                footer.extend(summary::lines(journal, None, message, inner.width, theme));
            }
            (_, None) => {}
        }
        let (body, bottom) = lines::split_bottom(inner, footer.len().min(usize::from(inner.height) / 2));
        self.text.mark_line(faulty);
        self.text.draw(frame, body, theme, true);
        lines::draw(frame, bottom, footer);
    }

    /// Says so when Content-Length will not be what is typed, or not what the body has.
    fn length(&self, typed: &[u8], message: &Message, keymap: &Keymap) -> String {
        let typed = sip::Message::parse(typed);
        let (sent, key) = (message.sip.as_ref().and_then(sip::Message::content_length), keymap.key(Edit::Pin));
        match sent {
            _ if self.plan.pin_length => {
                format!("Content-Length is pinned; the body has {} bytes", typed.after_headers().len())
            }
            Some(sent) if typed.content_length() != Some(sent) => {
                format!("Content-Length follows the body and goes as {sent}; {key} pins it as typed")
            }
            _ => String::new(),
        }
    }
}
