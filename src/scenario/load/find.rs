//! Which file a name means: a shipped one, or one of the user's.

use std::path::{Path, PathBuf};

use crate::base::source::Source;
use crate::base::text;
use crate::scenario::{Scenario, shipped};

pub struct Found {
    pub source: Source,
    pub path: Option<PathBuf>,
    /// Which of the file's scenarios is meant, if it has several.
    pub variant: Option<String>,
}

impl Found {
    /// An error quotes its line, so a file of another kind must not get that far.
    pub fn if_scenario(self) -> Result<Self, String> {
        let has_steps = ["step", "include"].iter().any(|key| self.source.text.contains(key));
        match &self.path {
            Some(path) if !path.is_file() || !has_steps => Err(format!("{} is not a scenario", path.display())),
            _ => Ok(self),
        }
    }
}

fn beside(name: &str, folder: Option<&Path>) -> Option<PathBuf> {
    let paths = [name.to_owned(), format!("{name}.toml")].map(|name| folder.map(|folder| folder.join(name)));
    paths.into_iter().flatten().find(|path| path.exists() && !path.is_dir())
}

fn read(path: PathBuf, variant: Option<&str>) -> Result<Found, String> {
    Ok(Found { source: Source::read(&path)?, path: Some(path), variant: variant.map(Into::into) })
}

/// A shipped name wins over a file that has no extension, so that no stray file changes a procedure.
pub fn find(name: &str, folder: Option<&Path>) -> Result<Found, String> {
    let built_in =
        |name: &str| Some(Found { source: shipped::scenario(name)?, path: None, variant: Some(name.into()) });
    if let Some(found) = built_in(name) {
        return Ok(found);
    }
    if let Some(path) = beside(name, folder) {
        return read(path, None);
    }
    if let Some((path, variant)) = name.rsplit_once('#').and_then(|(file, name)| Some((beside(file, folder)?, name))) {
        return read(path, Some(variant));
    }
    name.strip_prefix("scenarios/").unwrap_or(name).strip_suffix(".toml").and_then(built_in).ok_or_else(|| {
        let unknown = text::unknown("scenario", name, Scenario::shipped_names());
        format!("{unknown} (there is no such file, and `sigladder list scenarios` gives the shipped ones)")
    })
}

pub fn find_part(name: &str, folder: Option<&Path>) -> Result<Found, String> {
    match (shipped::part(name), beside(name, folder)) {
        (Some(source), _) => Ok(Found { source, path: None, variant: None }),
        (None, Some(path)) => read(path, None),
        (None, None) => Err(text::unknown("part", name, shipped::part_names())),
    }
}
