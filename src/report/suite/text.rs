//! What `run --suite` prints at its end.

use unicode_width::UnicodeWidthStr;

use super::defects::defects;
use super::{SuiteRun, tally};
use crate::base::text::counted;
use crate::report::model::safe;
use crate::report::text::{WIDTH, wrap};

/// The most tests that are named for one defect.
const MAX_NAMED: usize = 8;

pub fn summary(suite: &SuiteRun<'_>) -> String {
    let mut lines = wrap(&format!("{}  {}", safe(suite.name), safe(suite.title)), WIDTH, 2);
    for defect in defects(&suite.journals()) {
        let mut said = defect.what.lines();
        lines.push(String::new());
        lines.extend(wrap(&said.next().unwrap_or_default(), WIDTH, 4));
        let more = defect.tests.len().checked_sub(MAX_NAMED).filter(|&more| more > 0);
        let names = defect.tests.iter().take(MAX_NAMED).map(|test| test.name.clone());
        let names = Vec::from_iter(names.chain(more.map(|more| format!("{more} more")))).join(", ");
        lines.extend(wrap(&format!("    in {}: {names}", counted(defect.tests.len() as u64, "test")), WIDTH, 6));
    }
    if let Some(comparison) = suite.comparison() {
        lines.extend([String::new(), comparison.text().trim_end().to_owned()]);
    }
    lines.push(String::new());
    let groups = suite.groups();
    let width = groups.iter().map(|(name, _)| name.width()).max().unwrap_or(0);
    lines.extend(groups.into_iter().map(|(name, tests)| format!("{name:width$}  {}", tally(tests))));
    lines.push(format!(
        "{}: of {}, {}",
        suite.verdict(),
        counted(suite.tests.len() as u64, "test"),
        tally(&suite.tests)
    ));
    lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
}
