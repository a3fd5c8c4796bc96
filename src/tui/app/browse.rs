//! Reading the ladder: searching, narrowing, comparing and copying.

use super::export::Export;
use super::{App, Done, Overlay, Purpose};
use crate::base::text::grouped;
use crate::journal::query::Query;
use crate::journal::{Message, Origin};
use crate::report::{self, Format};
use crate::sip::{self, notation};
use crate::tui::action::{Actions, Motion};
use crate::tui::diff::Diff;
use crate::tui::keys::{Switch, View};
use crate::tui::panes::{Pane, Subject};
use crate::tui::text_editor::TextEditor;

impl App {
    pub(super) fn browse(&mut self, view: View) -> Done {
        let is_capture = self.source.journal().header.origin == Origin::Capture;
        match view {
            View::Open => self.open ^= true,
            View::PaneDown | View::PaneUp => {
                let motion = if view == View::PaneUp { Motion::Up } else { Motion::Down };
                self.with_pane(|pane, subject| pane.scroll(motion, subject));
            }
            View::Present => self.ladder.follow(),
            View::Search => {
                let from = self.ladder.row(self.source.story());
                self.ladder.index.set_search(Query::default());
                return self.show(Overlay::Line(Purpose::Search(from), TextEditor::line("")));
            }
            View::Filter => {
                let typed = TextEditor::line(self.ladder.index.narrowing().filter.typed());
                return self.show(Overlay::Line(Purpose::Filter, typed));
            }
            View::Next | View::Previous => return self.jump(view == View::Next),
            View::Calls => return self.show(Overlay::Calls),
            View::Judge => return self.choose_procedure(),
            View::Summary if is_capture && self.source.journal().verdict().is_some() => {
                return self.judge(None).and_then(|_| self.show(Overlay::Summary));
            }
            View::Summary if is_capture => return self.show(Overlay::Summary),
            View::Summary => return Err("Only a capture has a summary.".into()),
            View::Hops if is_capture => return self.show_one_hop(),
            View::Refused => return self.go_to_refused(),
            View::Mark => return self.mark(),
            View::Diff => return self.diff(),
            View::Hops => {
                self.ladder.narrow(|narrowing| narrowing.hide_hops ^= true);
                let now = if self.ladder.index.narrowing().hide_hops { "hidden" } else { "shown" };
                return Ok(Some(format!("The hops inside the network are {now}.")));
            }
            View::Shade => {
                self.panes.show(Switch::Message.tab().unwrap_or(0));
                return self.pane_act(view.action());
            }
            View::Copy | View::CopyHex | View::CopyLadder => return self.copy(view),
            View::Save => return self.ask_for_name(Export::Scenario),
            View::Report => return self.ask_for_name(Export::Report),
            View::Anonymous => return self.ask_for_name(Export::Anonymous),
            View::EspKeys => return self.ask_for_name(Export::EspKeys),
        }
        Ok(None)
    }

    /// Gives the pane that is shown, with what is selected on the ladder.
    pub(super) fn with_pane<T>(&mut self, with: impl FnOnce(&mut dyn Pane, &Subject) -> T) -> T {
        self.follow_selection();
        let subject = self.source.subject(&self.ladder, self.open);
        with(self.panes.current_mut(), &subject)
    }

    /// Works out the selected draft, and starts the panes afresh if the selection has moved.
    pub(super) fn follow_selection(&mut self) {
        self.source.draft(&self.ladder);
        let story = self.source.story();
        let now = (self.ladder.selected_entry(story), self.ladder.selected_step(story).map(|step| step.step.clone()));
        if std::mem::replace(&mut self.shown, now) != self.shown {
            self.panes.rewind();
        }
    }

    fn selected_message(&mut self) -> Result<Message, String> {
        self.with_pane(|_, subject| subject.message.cloned()).ok_or_else(|| "There is no message on this row.".into())
    }

    /// Undoes one thing at a time, the most recent kind first.
    pub(super) fn back(&mut self) {
        let index = &mut self.ladder.index;
        if self.open {
            self.open = false;
        } else if !index.search().is_empty() {
            index.set_search(Query::default());
        } else if !index.narrowing().filter.is_empty() {
            self.ladder.narrow(|narrowing| narrowing.filter = Query::default());
        } else if index.narrowing().call.is_some() {
            self.ladder.narrow(|narrowing| narrowing.call = None);
        } else if index.narrowing().ue.is_some() {
            self.ladder.narrow(|narrowing| narrowing.ue = None);
        } else if self.ladder.marked.take().is_none() && self.source.is_live() {
            self.ladder.follow();
        }
    }

    fn jump(&mut self, forwards: bool) -> Done {
        self.ladder.jump(self.source.story(), forwards);
        self.hunt();
        Ok(None)
    }

    pub(super) fn hunt(&mut self) {
        if self.ladder.hunt(self.source.journal()) {
            self.tell(Ok(Some("No row has a problem.".into())));
        }
    }

    pub(super) fn show_call(&mut self) {
        if let Some(call) = self.calls.chosen(self.source.journal()) {
            self.ladder.narrow(|narrowing| narrowing.call = Some(call.to_owned()));
            self.ladder.select_row(0);
        }
        (self.overlay, self.open) = (None, false);
    }

    /// The hop of the selected row's UE, or of the first UE after it.
    fn show_one_hop(&mut self) -> Done {
        let (journal, from) = (self.source.journal(), self.ladder.row(self.source.story()));
        let (before, after) = journal.rows().split_at(from.min(journal.rows().len()));
        let ue = after.iter().chain(before.iter().rev()).find_map(|row| journal.envelope(row.entry)?.overheard.ue);
        let ue = ue.ok_or("No UE is known here.")?;
        self.ladder.narrow(|narrowing| narrowing.ue = narrowing.ue.is_none().then_some(ue));
        Ok(None)
    }

    fn go_to_refused(&mut self) -> Done {
        let message = self.selected_message()?;
        message.nack().ok_or("This is not a NACK.")?;
        let refused = message.sigcomp.and_then(|sigcomp| self.source.journal().row_of(sigcomp.refuses?));
        let row = refused.ok_or("The message that it refuses is not here.")?;
        if self.ladder.index.shown().binary_search(&row).is_err() {
            self.ladder.narrow(|narrowing| (narrowing.filter, narrowing.call, narrowing.ue) = Default::default());
        }
        self.ladder.select_row(row);
        Ok(None)
    }

    fn mark(&mut self) -> Done {
        let entry = self
            .ladder
            .selected_entry(self.source.story())
            .filter(|&entry| self.source.journal().message(entry).is_some());
        let entry = entry.ok_or("Only a message that has been sent can be marked.")?;
        self.ladder.marked = Some(entry).filter(|_| self.ladder.marked != Some(entry));
        let key = self.settings.keymap.key(View::Diff);
        Ok(self.ladder.marked.map(|_| format!("Marked. Select another message and press {key} to compare them.")))
    }

    fn diff(&mut self) -> Done {
        let message = self.selected_message()?;
        let (journal, (entry, step)) = (self.source.journal(), &self.shown);
        let place =
            entry.map_or_else(|| format!("step {}", step.as_deref().unwrap_or_default()), |entry| journal.label(entry));
        let name = format!("{place}: {}", message.title());
        let marked = self.ladder.marked.filter(|marked| Some(*marked) != *entry);
        let (other, bytes) =
            match (marked.and_then(|marked| Some((marked, journal.message(marked)?))), &message.about.original) {
                (Some((marked, other)), _) => (format!("{}: {}", journal.label(marked), other.title()), content(other)),
                (None, Some(original)) => ("before the edit".to_owned(), original.bytes()),
                (None, None) => {
                    return Err(format!("Mark another message with {} first.", self.settings.keymap.key(View::Mark)));
                }
            };
        let diff = Diff::new([other, name], [bytes, content(&message)]);
        self.show(Overlay::Diff(diff))
    }

    fn copy(&mut self, what: View) -> Done {
        let (name, text) = match what {
            View::CopyLadder => {
                let text = report::render(Format::Text, &[self.source.journal()])?;
                ("the ladder", String::from_utf8_lossy(&text).into_owned())
            }
            View::CopyHex => ("the hex", hex::encode(self.selected_message()?.wire)),
            _ => ("the message", notation::to_text(content(&self.selected_message()?))),
        };
        let way = self.clipboard.copy(&text)?;
        Ok(Some(format!("Copied {name} {way}: {} characters.", grouped(text.chars().count() as u64))))
    }
}

fn content(message: &Message) -> &[u8] {
    message.sip.as_ref().map_or(&message.wire, sip::Message::bytes)
}
