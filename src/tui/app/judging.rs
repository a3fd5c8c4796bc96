//! Giving a file that is open a procedure's verdict.

use super::{App, Deed, Done, Overlay};
use crate::journal::Origin;
use crate::procedure::{self, Capture};
use crate::scenario::{self, Scenario};
use crate::tui::ladder::Ladder;
use crate::tui::menu::{Choice, Menu};

impl App {
    /// The procedures that fit a capture come first.
    pub(super) fn choose_procedure(&mut self) -> Done {
        let file = self.source.whole_file()?;
        let fitting = match file.journal.header.origin {
            Origin::Capture => Capture::new(&file.journal, &file.given, file.warning.as_deref())?.fitting(),
            _ => Vec::new(),
        };
        let mut others = scenario::shipped();
        others.retain(|other| fitting.iter().all(|fit| fit.name != other.name));
        let choice = |scenario: Scenario, mark: &str| Choice {
            key: mark.into(),
            ..Choice::new(&scenario.name, scenario.title, Deed::Judge(Some(scenario.name.clone())))
        };
        let none =
            file.judged.as_ref().map(|_| Choice::new("none", "The whole file, with no procedure", Deed::Judge(None)));
        let all = fitting.into_iter().map(|it| choice(it, "fits")).chain(others.into_iter().map(|it| choice(it, "")));
        self.show(Overlay::Menu(Menu::new("Judge by", none.into_iter().chain(all))))
    }

    pub(super) fn judge(&mut self, name: Option<&str>) -> Done {
        let file = self.source.whole_file()?;
        let judge =
            |name| procedure::judge_file(&Scenario::load(name)?, &file.journal, &file.given, file.warning.as_deref());
        file.judged = name.map(judge).transpose()?;
        (self.ladder, self.calls, self.diagnosis) =
            (Ladder::new(self.source.journal(), false), Default::default(), Default::default());
        self.panes.renew();
        self.is_untouched = name.is_none();
        Ok(None)
    }
}
