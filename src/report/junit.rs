//! JUnit XML: a suite for each scenario, a case for each finding and one for the verdict.

use std::time::Duration;

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};

use super::model::{Report, safe};
use super::problems::What;
use crate::base::time::Time;
use crate::journal::{Finding, Outcome, Verdict};

pub fn render(reports: &[Report<'_>]) -> Result<Vec<u8>, String> {
    document("sigladder", reports.iter().map(suite))
}

pub fn document(name: &str, suites: impl IntoIterator<Item = TestSuite>) -> Result<Vec<u8>, String> {
    let mut junit = quick_junit::Report::new(name);
    junit.add_test_suites(suites);
    let xml = junit.to_string().map_err(|error| error.to_string())?;
    // XML has no way to write these two.
    Ok(xml.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}").into_bytes())
}

pub fn suite(report: &Report<'_>) -> TestSuite {
    let mut suite = TestSuite::new(&report.name);
    suite.set_time(report.lines.last().map_or(Duration::ZERO, |last| last.time - Time::ZERO));
    let cases = report.journal.findings().map(|finding| case(report, finding)).chain(verdict(report));
    for mut case in cases {
        case.set_classname(&report.name);
        suite.add_test_case(case);
    }
    suite
}

fn case(report: &Report<'_>, finding: &Finding) -> TestCase {
    let mut status = match finding.outcome {
        Outcome::Pass | Outcome::Warn => TestCaseStatus::success(),
        Outcome::Fail => TestCaseStatus::non_success(NonSuccessKind::Failure),
        Outcome::Skipped => TestCaseStatus::skipped(),
    };
    let told = || What::of(finding).lines().collect::<Vec<_>>().join("\n");
    status.set_message(safe(&finding.detail));
    if finding.outcome == Outcome::Fail {
        status.set_description(told());
    }
    let mut case = TestCase::new(format!("{}: {}", report.place(finding), safe(&finding.rule)), status);
    if finding.outcome == Outcome::Warn {
        case.set_system_out(told());
    }
    case
}

fn verdict(report: &Report<'_>) -> Option<TestCase> {
    let (verdict, reason) = report.verdict()?;
    let mut status = match verdict {
        Verdict::Pass => TestCaseStatus::success(),
        Verdict::Fail => TestCaseStatus::non_success(NonSuccessKind::Failure),
        Verdict::Inconclusive => TestCaseStatus::non_success(NonSuccessKind::Error),
    };
    status.set_message(format!("{verdict}: {reason}"));
    Some(TestCase::new("verdict", status))
}
