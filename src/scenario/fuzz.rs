//! What comes before a search by fuzzing.

use std::time::Duration;

use super::{Scenario, StepKind};

pub const NAME: &str = "fuzz";

impl Scenario {
    /// The steps of `register`, without their checks: only the decompressor is judged.
    pub fn before_fuzzing() -> Self {
        let mut scenario = Self::shipped("register").expect("a test loads every shipped scenario");
        for step in &mut scenario.steps {
            if let StepKind::Expect(expect) = &mut step.kind {
                expect.checks.clear();
            }
        }
        // The cases evict whatever state our own messages would need.
        scenario.settings.push("sigcomp.program=uncompressed".into());
        scenario.about.proves = Some("Every generated message did in the UE what it must".into());
        Self {
            name: NAME.into(),
            title: "Search the phone's decompressor for bugs".into(),
            description: "After registration, generated SigComp messages are compared with what a conforming \
                decompressor must do. Each disagreement is shrunk, and saved as a scenario."
                .into(),
            is_fuzzed: true,
            linger: Duration::ZERO,
            ..scenario
        }
    }
}
