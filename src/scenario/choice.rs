//! Running only some rows of a table. The steps keep their places and their numbers.

use super::{Scenario, StepKind};
use crate::base::selection::Selection;

/// The condition of a row that is left out.
pub const NOT_CHOSEN: &str = "false";

impl Scenario {
    /// A row goes by its `name`, and by the ids and rules of its steps. One with no name always runs, as it may
    /// prepare others.
    pub fn with_rows(mut self, selection: &Selection) -> Result<Self, String> {
        let (mut all, mut left_out) = (Vec::new(), Vec::new());
        for (index, group) in self.steps.iter().enumerate() {
            let (StepKind::Enter { length, .. }, Some(name)) = (&group.kind, &group.note) else { continue };
            let mut names = vec![name.as_str()];
            for step in self.steps[index..index + length].iter().filter(|step| !step.id.is_empty()) {
                names.push(&step.id);
                names.extend(if let StepKind::Expect(expect) = &step.kind { expect.rule.as_deref() } else { None });
            }
            left_out.extend((!selection.takes(&names)).then_some(index));
            all.extend(names);
        }
        selection.check(&format!("row of {}", self.name), &all)?;
        left_out.into_iter().for_each(|index| self.steps[index].when = Some(NOT_CHOSEN.into()));
        Ok(self)
    }
}
