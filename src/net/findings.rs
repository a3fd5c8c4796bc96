//! What a search by fuzzing has to show: its scenarios, each saved as soon as it is found, and its speed.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::base::file;
use crate::base::text::{counted, grouped};
use crate::engine::Engine;
use crate::fuzzer::Phase;
use crate::fuzzer::coverage;

#[derive(Default)]
pub struct Findings {
    /// With none, nothing is saved.
    folder: Option<PathBuf>,
    /// How many disagreements have been dealt with.
    seen: usize,
    pub saved: Vec<PathBuf>,
    pub error: Option<String>,
    /// How long the search has been at work, and since when it has been again.
    worked: Duration,
    since: Option<Instant>,
}

impl Findings {
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self { folder, ..Self::default() }
    }

    /// For the same search from its start.
    pub fn renewed(&self) -> Self {
        Self::new(self.folder.clone())
    }

    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_deref()
    }

    pub fn catch_up(&mut self, engine: &Engine) {
        let Some(fuzzer) = engine.fuzzer() else { return };
        let (now, is_at_work) =
            (Instant::now(), matches!(fuzzer.progress().phase, Phase::Searching | Phase::Shrinking));
        self.worked += self.since.map_or(Duration::ZERO, |since| now - since);
        self.since = (is_at_work && !fuzzer.is_paused()).then_some(now);
        for found in &fuzzer.found()[self.seen..] {
            self.seen += 1;
            match self.folder.as_deref().zip(found.scenario.as_deref()).map(|(to, text)| save(to, &found.name, text)) {
                Some(Ok(path)) => self.saved.push(path),
                Some(Err(cause)) => self.error = Some(cause),
                None => {}
            }
        }
    }

    /// The progress and the coverage, once the search has begun.
    pub fn lines(&self, engine: &Engine) -> Option<[String; 2]> {
        let (fuzzer, settings) = engine.fuzzer().zip(engine.setup().fuzz)?;
        let (phase, totals) = (fuzzer.progress().phase, fuzzer.progress().totals);
        let rate = totals.cases as f64 / self.worked.as_secs_f64().max(0.001);
        let rate = if rate < 10.0 { format!("{rate:.1}") } else { grouped(rate as u64) };
        let doing = match phase {
            Phase::Ended(_) => "",
            _ if fuzzer.is_paused() => "; paused",
            Phase::AwaitingPhone => "; waiting for the phone",
            Phase::Shrinking => "; shrinking one",
            Phase::Searching => "",
        };
        let (cases, found) = (grouped(totals.cases), counted(self.seen as u64, "disagreement"));
        let progress = format!("{cases} of {}, {rate} a second, {found}{doing}", counted(settings.cases, "case"));
        Some([progress, coverage::in_words(totals.coverage)])
    }
}

/// A file of that name from another run is kept.
fn save(folder: &Path, name: &str, text: &str) -> Result<PathBuf, String> {
    fs::create_dir_all(folder).map_err(|error| format!("cannot create {}: {error}", folder.display()))?;
    let numbered = |n| folder.join(if n == 1 { format!("{name}.toml") } else { format!("{name}-{n}.toml") });
    let is_free = |path: &PathBuf| !path.exists() || file::read_text(path).is_ok_and(|old| old == text);
    let path = (1..u32::MAX).map(numbered).find(is_free).unwrap_or_else(|| numbered(1));
    file::write_whole(&path, text.as_bytes()).map(|()| path)
}
