//! The three lines round the body: where things stand, what there is to say, and which keys apply.

use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use super::{App, Overlay, Purpose};
use crate::base::text::grouped;
use crate::engine::Turn;
use crate::journal::query;
use crate::journal::{Origin, Outcome, Party, Verdict};
use crate::net::session::Session;
use crate::report::model::{mark, safe};
use crate::tui::action::{Actions, Global, Motion};
use crate::tui::hints::{self, Hint};
use crate::tui::keys::Edit;
use crate::tui::keys::{Operate, Switch, View};
use crate::tui::lines::{self, span};
use crate::tui::menu::Field;

/// From this many seconds down, the countdown is urgent.
const URGENT: u128 = 10;
/// With less room than this, the scenario's name is left out.
const LEAST_NAME: usize = 6;
const HOLD_SYNTAX: &str = "everything, nothing, or a search, as in: is:core & 401 | INVITE sip";
const GAP: &str = "  ";

fn hint(action: impl Actions) -> Hint {
    hints::hint(action.action())
}

fn worded(action: impl Actions, words: &str) -> Hint {
    (action.action(), words.to_owned())
}

impl App {
    pub(super) fn top_line(&self, width: u16) -> Line<'static> {
        let (theme, journal) = (&self.settings.theme, self.source.journal());
        let mut right = Vec::new();
        if let dropped @ 1.. = self.source.dropped() {
            right.push(span(format!("{} dropped", grouped(dropped)), theme.warning));
        }
        let tally = journal.tally();
        for (outcome, count) in [(Outcome::Pass, tally.pass), (Outcome::Warn, tally.warn), (Outcome::Fail, tally.fail)]
        {
            // A capture's journal of format 1 has only what was broken.
            if outcome == Outcome::Pass && count == 0 && journal.header.origin == Origin::Capture {
                continue;
            }
            let style = if count > 0 { theme.outcome(Some(outcome)) } else { theme.dim };
            right.push(span(format!("{} {}", mark(Some(outcome)), grouped(count as u64)), style));
        }
        let mut left = self.standing();
        let used = |spans: &[Span]| spans.iter().map(|span| span.width() + GAP.len()).sum::<usize>();
        // The name gives way first, and then the step.
        while left.len() > 1 && used(&left) + used(&right) > usize::from(width) {
            left.remove(0);
        }
        let room = usize::from(width).saturating_sub(used(&left) + used(&right) + GAP.len());
        let name = lines::cut(&safe(&journal.header.name), if room < LEAST_NAME { 0 } else { room });
        let title = safe(&journal.header.title);
        let titled =
            !title.replace(' ', "-").eq_ignore_ascii_case(&name) && name.width() + title.width() + GAP.len() <= room;
        left.splice(0..0, [span(name, theme.heading)].into_iter().chain(titled.then(|| span(title, theme.dim))));
        left.retain(|span| span.width() > 0);
        let fill = " ".repeat(usize::from(width).saturating_sub(used(&left) + used(&right)) + GAP.len());
        let spaced = |spans: Vec<Span<'static>>| spans.into_iter().flat_map(|span| [Span::raw(GAP), span]).skip(1);
        [Span::raw(" ")].into_iter().chain(spaced(left)).chain([fill.into()]).chain(spaced(right)).collect()
    }

    fn standing(&self) -> Vec<Span<'static>> {
        let (theme, journal) = (&self.settings.theme, self.source.journal());
        let mut spans = Vec::new();
        let status = self.source.status();
        if let Some((verdict, _)) = journal.verdict() {
            spans.push(span(format!(" {verdict} "), self.verdict_style(verdict).bold().reversed()));
        } else if let Some((id, place, of)) = status.as_ref().and_then(|status| status.step.as_ref()) {
            let named = if *id == place.to_string() { String::new() } else { format!(" ({id})") };
            spans.push(span(format!("step {place} of {of}{named}"), Style::new()));
        }
        let Some(status) = status else {
            let rows = grouped(journal.rows().len() as u64);
            spans.push(span(format!("{rows} {}", if rows == "1" { "row" } else { "rows" }), Style::new()));
            spans.extend(self.source.progress().map(|progress| match progress {
                (read, Some(size)) => span(format!("reading {}%", read.min(size) * 100 / size.max(1)), theme.warning),
                (read, None) => span(format!("reading, {} bytes so far", grouped(read)), theme.warning),
            }));
            return spans;
        };
        let seconds = |time| self.source.until(time).as_millis().div_ceil(1000);
        let awaited = status.deadline.map(|time| format!(", {} s more", seconds(time))).unwrap_or_default();
        if let Some((rule, phones)) = &status.relay {
            spans.push(span(format!("{phones} registered"), theme.dim));
            spans.push(span(format!("holding {}", lines::cut(&safe(rule), 20)), Style::new()));
        }
        match status.turn {
            Turn::Ours => spans.push(span("your turn", theme.focus)),
            Turn::Phone if self.source.is_searching() => spans.push(span("searching", Style::new())),
            Turn::Phone => spans.push(span(format!("waiting for the UE{awaited}"), Style::new())),
            Turn::Open => {}
        }
        let who = if status.waiting == Party::Core { "core" } else { "UE" };
        spans.extend(status.gives_up_at.map(|time| match seconds(time) {
            0 => span(format!("the {who} has given up"), theme.failure),
            left => {
                span(format!("{who} gives up in {left} s"), if left > URGENT { Style::new() } else { theme.failure })
            }
        }));
        spans
    }

    fn verdict_style(&self, verdict: Verdict) -> Style {
        self.settings.theme.outcome(Some(match verdict {
            Verdict::Pass => Outcome::Pass,
            Verdict::Inconclusive => Outcome::Warn,
            Verdict::Fail => Outcome::Fail,
        }))
    }

    /// The most pressing comes first, since there may not be room for all.
    pub(super) fn status(&self, width: u16) -> Vec<Line<'static>> {
        let (theme, journal) = (&self.settings.theme, self.source.journal());
        let mut said: Vec<(String, Style)> = Vec::new();
        said.extend(self.question.iter().map(|(question, _)| (question.clone(), theme.warning.bold())));
        said.extend(
            self.notice.clone().map(|notice| {
                notice.map_or_else(|cause| (cause, theme.failure), |words| (words, theme.key.not_bold()))
            }),
        );
        said.extend(self.ladder.is_hunting().then(|| ("Looking for a problem…".to_owned(), theme.dim)));
        said.extend(self.source.trouble().map(|cause| (format!("✗ {cause}"), theme.failure)));
        let prompt = self.source.status().and_then(|status| status.prompt);
        said.extend(prompt.map(|action| (format!("▶ Now {}.", action.prompt()), theme.warning.bold())));
        if let Ok(session) = self.source.session() {
            let shown = session.search().filter(|_| journal.verdict().is_none());
            said.extend(shown.into_iter().flatten().zip([Style::new(), theme.dim]));
        }
        let unheard = self.source.session().ok().filter(|session| session.engine().phone().is_none());
        said.extend(
            unheard
                .and_then(Session::address)
                .map(|address| (format!("listening on {address}, UDP and TCP"), theme.dim)),
        );
        match &self.overlay {
            Some(Overlay::Line(Purpose::File(export), _)) => said.push((export.words()[1].into(), theme.dim)),
            Some(Overlay::Line(Purpose::Hold, _)) => said.push((HOLD_SYNTAX.into(), theme.dim)),
            Some(Overlay::Line(_, line)) if line.text().is_empty() => said.push((query::SYNTAX.into(), theme.dim)),
            Some(Overlay::Line(..)) | None if self.help.is_none() => {
                said.extend(
                    self.narrowed().filter(|_| !self.has_own_keys()).map(|words| (words, theme.key.not_bold())),
                );
                if self.is_untouched {
                    said.extend(self.diagnosis.opening(&self.settings.keymap.key(View::Summary), theme));
                }
                let verdict = journal.verdict().filter(|_| said.is_empty() && !self.open);
                said.extend(
                    verdict.map(|(verdict, reason)| (reason.to_owned(), self.verdict_style(verdict).not_bold())),
                );
                let findings = self.source.session().ok().map(Session::findings).filter(|it| !it.saved.is_empty());
                let folder = findings.and_then(|findings| findings.folder()).filter(|_| !self.open);
                said.extend(folder.map(|folder| (format!("Each is saved in {}", folder.display()), theme.dim)));
            }
            _ => {}
        }
        let mut all: Vec<Line> =
            said.into_iter().flat_map(|(words, style)| lines::sentence(words, style, width - 2)).collect();
        all.iter_mut().for_each(|line| line.spans.insert(0, " ".into()));
        all
    }

    /// What the filter and the search are, and what they have found.
    fn narrowed(&self) -> Option<String> {
        let (index, story) = (&self.ladder.index, self.source.story());
        let (narrowing, search) = (index.narrowing(), index.search());
        let mut parts = Vec::new();
        if narrowing.is_filtered() {
            let call = narrowing.call.iter().map(|call| format!("call {}", lines::cut(call, 32)));
            let call = call.chain(narrowing.ue.map(|_| "one UE's hop".to_owned()));
            let filter =
                Some(narrowing.filter.typed()).filter(|typed| !typed.is_empty()).map(|typed| format!("\"{typed}\""));
            let [shown, all] = [index.shown().len(), story.journal.rows().len()].map(|count| grouped(count as u64));
            parts.push(format!("{}: {shown} of {all} rows", call.chain(filter).collect::<Vec<_>>().join(", ")));
        }
        parts.extend((!search.is_empty()).then(|| format!("\"{}\": {}", search.typed(), self.ladder.matches(story))));
        (!parts.is_empty()).then(|| parts.join("; "))
    }

    pub(super) fn bottom_line(&self, width: u16) -> Line<'static> {
        let (keymap, theme) = (&self.settings.keymap, &self.settings.theme);
        if self.question.is_some() {
            let pairs = [(" y", " yes "), (" n", " no")];
            return pairs.into_iter().flat_map(|(key, word)| [span(key, theme.key), Span::raw(word)]).collect();
        }
        let usual = vec![hint(Global::Palette), hint(Global::Help), hint(Global::Quit)];
        let (hints, always) = match &self.overlay {
            _ if self.help.is_some() => {
                let quit = self.overlay.is_none().then(|| hint(Global::Quit));
                (vec![worded(Motion::PageDown, "more"), worded(Global::Back, "close")], quit.into_iter().collect())
            }
            Some(Overlay::Editor(editor)) => {
                (editor.hints(self.held().is_ok_and(|held| held == editor.step)), vec![hint(Edit::Help)])
            }
            Some(Overlay::Workbench(_, workbench)) => (workbench.hints(), Vec::new()),
            Some(Overlay::Line(Purpose::Search(_), _)) => (
                [hints::of(Field::CONTEXT), vec![worded(Field::Next, "next"), worded(Field::Previous, "previous")]]
                    .concat(),
                Vec::new(),
            ),
            Some(Overlay::Menu(_) | Overlay::Line(..)) => (hints::of(Field::CONTEXT), Vec::new()),
            Some(Overlay::Calls) => (vec![worded(View::Open, "show this call"), hint(Global::Back)], usual),
            Some(Overlay::Diff(_) | Overlay::Summary) => (vec![hint(Global::Back)], usual),
            None if self.open && self.panes.current().is_typing() => (self.panes.current().hints(), Vec::new()),
            None if self.has_own_keys() => (
                [self.panes.current().hints(), vec![hint(Switch::Next)]].concat(),
                vec![hint(Global::Back), hint(Global::Help)],
            ),
            None if self.open => {
                let own = vec![
                    worded(Motion::Left, "earlier"),
                    worded(Motion::Right, "later"),
                    hint(Switch::Next),
                    hint(View::Copy),
                ];
                let send = self.held().is_ok().then(|| [hint(Operate::Send), hint(Operate::Edit)]);
                (
                    send.into_iter().flatten().chain(own).collect(),
                    vec![hint(Global::Back), hint(Global::Help), hint(Global::Quit)],
                )
            }
            None => (self.ladder_hints(), usual),
        };
        hints::line(&hints, &always, width, keymap, theme)
    }

    /// What can be done from the selected row, the most likely first.
    fn ladder_hints(&self) -> Vec<Hint> {
        let (story, index, status) = (self.source.story(), &self.ladder.index, self.source.status());
        let message = self.source.subject(&self.ladder, false).message;
        let (held, live, ended) = (self.held().is_ok(), status.is_some(), story.journal.verdict().is_some());
        let (past, ahead) = (
            self.ladder.selected_entry(story).is_some(),
            self.ladder.selected_step(story).is_some_and(|step| !step.held && !self.ladder.is_following(story)),
        );
        let searches = self.source.is_searching();
        let drafted = !past && message.is_some();
        let (running, to_come) =
            (status.is_some_and(|status| status.running), searches || story.upcoming.iter().any(|step| !step.held));
        let (searching, tally) = (!index.search().is_empty(), story.journal.tally());
        let compressed = message.is_some_and(|message| message.sigcomp.is_some());
        let relays = story.journal.header.has_core;
        let is_answer =
            drafted && message.and_then(|message| message.sip.as_ref()).is_some_and(|sip| sip.is_response());
        let candidates = [
            (held, hint(Operate::Send)),
            (running && !ended, hint(Operate::Pause)),
            (relays && live && !held, hint(Operate::Hold)),
            (ahead, hint(Operate::RunTo)),
            (
                drafted || (!held && self.ours().is_ok()),
                worded(Operate::Edit, if held && !ahead { "edit" } else { "edit ahead" }),
            ),
            (held && !relays && is_answer && !to_come, worded(Operate::Answer, "answer")),
            (drafted, worded(Operate::Compress, if compressed { "compress: on" } else { "compress: off" })),
            (drafted, hint(Operate::Fault)),
            (relays && held, hint(Operate::Withhold)),
            (relays && held, worded(Operate::Answer, "answer")),
            (relays && held, hint(Operate::Hold)),
            (relays && live && !running, worded(Operate::Run, "run")),
            (relays && live, worded(View::Save, "save")),
            (searching, hint(View::Next)),
            (searching || index.narrowing().is_filtered(), worded(Global::Back, "clear")),
            (message.is_some_and(|message| message.nack().is_some()), hint(View::Refused)),
            (self.ladder.marked.is_some(), hint(View::Diff)),
            (self.source.is_built_in() && past && !self.ladder.is_following(story), hint(Operate::Rewind)),
            (live && past && held, hint(View::Present)),
            (live && to_come && !running, worded(Operate::Run, "run")),
            (live && ended && !relays, worded(View::Save, "save")),
            (live && ended, hint(View::Report)),
            (live && ended && !searching && tally.fail + tally.warn > 0, worded(View::Next, "problem")),
            (live && !to_come && !ended && !relays, hint(Operate::New)),
            (live && !to_come && !ended, hint(Operate::Phone)),
            (self.standstill().is_some(), worded(Operate::Wait, "wait")),
            (true, hint(View::Open)),
            (true, hint(Switch::Next)),
            (story.journal.header.origin == Origin::Capture, hint(View::Summary)),
            (!live, hint(View::Search)),
            (!live, hint(View::Calls)),
            (story.journal.header.origin == Origin::Capture, hint(View::Judge)),
            (!live, hint(View::Filter)),
            (!live && !searching, worded(View::Next, "problem")),
            (held && !relays, hint(Operate::Withhold)),
            (live && (to_come || ended) && !relays, hint(Operate::New)),
            (compressed, hint(View::Shade)),
            (past, hint(View::Mark)),
            (true, hint(View::PaneDown)),
            (!(live && ended), hint(View::Report)),
        ];
        candidates.into_iter().filter_map(|(applies, hint)| applies.then_some(hint)).collect()
    }
}
