//! The reports of a suite: one table of tests, and each distinct defect once.

pub mod compare;
mod defects;
mod page;
mod text;

use std::time::Duration;

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde::Serialize;

use self::compare::{Comparison, Results};
pub use self::text::summary;
use super::model::{Report, safe};
use super::text::Length;
use super::{Format, json, junit};
use crate::journal::{Journal, Verdict};
use crate::scenario::Scenario;

pub struct SuiteRun<'a> {
    pub name: &'a str,
    pub title: &'a str,
    /// Each setting of the profile as `K=V`. Keys and passwords cannot be among them.
    pub profile: &'a [String],
    pub tests: Vec<Test<'a>>,
    /// An earlier run to compare with.
    pub baseline: Option<&'a Results>,
}

pub struct Test<'a> {
    pub scenario: &'a Scenario,
    pub state: TestState<'a>,
}

#[derive(Clone, Copy)]
pub enum TestState<'a> {
    Ran(&'a Journal),
    /// The ICS says that it does not apply.
    LeftOut,
    /// The run has not reached it.
    NotRun,
}

impl Test<'_> {
    fn group(&self) -> String {
        Some(safe(&self.scenario.about.group)).filter(|group| !group.is_empty()).unwrap_or_else(|| "Other".into())
    }

    fn verdict(&self) -> Option<Verdict> {
        match self.state {
            TestState::Ran(journal) => Some(journal.verdict().map_or(Verdict::Inconclusive, |(verdict, _)| verdict)),
            TestState::LeftOut | TestState::NotRun => None,
        }
    }

    /// The verdict, or why there is none.
    fn result(&self) -> String {
        match (self.verdict(), self.state) {
            (Some(verdict), _) => verdict.to_string(),
            (None, TestState::LeftOut) => "left out".into(),
            (None, _) => "not run".into(),
        }
    }

    fn reason(&self) -> String {
        match self.state {
            TestState::Ran(journal) => safe(journal.verdict().map_or("it did not reach its end", |(_, reason)| reason)),
            TestState::LeftOut => {
                format!("it applies only if {}", safe(self.scenario.about.applies.as_deref().unwrap_or_default()))
            }
            TestState::NotRun => "the run ended before it".into(),
        }
    }
}

impl<'a> SuiteRun<'a> {
    /// The gravest. A test that was not run proves nothing, and neither does a suite that is all left out.
    pub fn verdict(&self) -> Verdict {
        let counted = self.tests.iter().filter(|test| !matches!(test.state, TestState::LeftOut));
        counted.map(|test| test.verdict().unwrap_or(Verdict::Inconclusive)).max().unwrap_or(Verdict::Inconclusive)
    }

    pub fn journals(&self) -> Vec<&'a Journal> {
        let ran = |test: &Test<'a>| if let TestState::Ran(journal) = test.state { Some(journal) } else { None };
        self.tests.iter().filter_map(ran).collect()
    }

    /// In the order in which each first appears.
    fn groups(&self) -> Vec<(String, Vec<&Test<'a>>)> {
        let mut groups: Vec<(String, Vec<_>)> = Vec::new();
        for test in &self.tests {
            match groups.iter_mut().find(|(name, _)| *name == test.group()) {
                Some((_, tests)) => tests.push(test),
                None => groups.push((test.group(), vec![test])),
            }
        }
        groups
    }

    /// Tests that were not chosen this time have not changed.
    fn comparison(&self) -> Option<Comparison> {
        let now = Results::of(&self.journals());
        Some(Comparison::new(&self.baseline?.among(&now), &now))
    }

    pub fn render(&self, format: Format) -> Result<Vec<u8>, String> {
        let journals = self.journals();
        let reports = Vec::from_iter(journals.iter().copied().map(Report::new));
        match format {
            Format::Html => page::render(self, &reports),
            Format::Json => self.json(&reports),
            Format::Junit => self.junit(&reports),
            Format::Text => {
                let ladders = reports.chunks(1).map(|one| super::text::render(one, Length::Whole));
                Ok(Vec::from_iter([summary(self)].into_iter().chain(ladders)).join("\n").into_bytes())
            }
            Format::Mermaid | Format::Pcap | Format::Pcapng => super::render(format, &journals),
        }
    }

    fn json(&self, reports: &[Report<'_>]) -> Result<Vec<u8>, String> {
        #[derive(Serialize)]
        struct Whole<'a, R> {
            format: u32,
            suite: &'a str,
            title: &'a str,
            version: &'a str,
            verdict: Verdict,
            left_out: Vec<&'a str>,
            not_run: Vec<&'a str>,
            runs: Vec<R>,
        }
        let names = |is: fn(TestState) -> bool| {
            Vec::from_iter(self.tests.iter().filter(|test| is(test.state)).map(|test| test.scenario.name.as_str()))
        };
        json::pretty(&Whole {
            format: json::FORMAT,
            suite: self.name,
            title: self.title,
            version: env!("CARGO_PKG_VERSION"),
            verdict: self.verdict(),
            left_out: names(|state| matches!(state, TestState::LeftOut)),
            not_run: names(|state| matches!(state, TestState::NotRun)),
            runs: reports.iter().map(json::run).collect(),
        })
    }

    fn junit(&self, reports: &[Report<'_>]) -> Result<Vec<u8>, String> {
        let mut reports = reports.iter();
        let suites = self.tests.iter().filter_map(|test| {
            let mut status = match test.state {
                TestState::Ran(_) => return reports.next().map(junit::suite),
                TestState::LeftOut => TestCaseStatus::skipped(),
                TestState::NotRun => TestCaseStatus::non_success(NonSuccessKind::Error),
            };
            status.set_message(format!("{}: {}", test.result(), test.reason()));
            let name = safe(&test.scenario.name);
            let (mut suite, mut case) = (TestSuite::new(&name), TestCase::new("verdict", status));
            case.set_classname(&name);
            suite.add_test_case(case);
            Some(suite)
        });
        junit::document(&safe(self.name), suites)
    }
}

/// "80 passed, 4 failed, 2 left out".
fn tally<'a>(tests: impl IntoIterator<Item = &'a Test<'a>>) -> String {
    let mut counts = ["passed", "failed", "inconclusive", "left out", "not run"].map(|words| (0, words));
    for test in tests {
        let place = match (test.verdict(), test.state) {
            (Some(Verdict::Pass), _) => 0,
            (Some(Verdict::Fail), _) => 1,
            (Some(Verdict::Inconclusive), _) => 2,
            (None, TestState::LeftOut) => 3,
            (None, _) => 4,
        };
        counts[place].0 += 1;
    }
    let counts = counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, words)| format!("{count} {words}"));
    Vec::from_iter(counts).join(", ")
}

/// "40 s", "12 min" or "1 h 5 min".
pub fn roughly(span: Duration) -> String {
    match (span.as_secs(), span.as_secs().saturating_add(30) / 60) {
        (seconds @ ..100, _) => format!("{} s", seconds.max(1)),
        (_, minutes @ ..60) => format!("{minutes} min"),
        (_, minutes) => format!("{} h {} min", minutes / 60, minutes % 60),
    }
}
