//! Suites: lists of scenarios that run one after another and share one report.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Scenario;
use super::file::At;
use crate::base::selection::Pattern;
use crate::base::source::{SECRETS, Source};
use crate::base::text;
use crate::ims::profile::Profile;

/// The newest suite format.
const FORMAT: u32 = 1;
/// The most scenarios in a suite.
const MAX_SCENARIOS: usize = 1000;

/// The name and title of each shipped suite, and how the names of its tests end.
const SHIPPED: [(&str, &str, &str); 2] = [
    ("ipv6ready-aka", "IPv6 Ready Logo: IMS user equipment with IMS AKA", "aka"),
    ("ipv6ready-dip", "IPv6 Ready Logo: IMS user equipment with SIP Digest", "dip"),
];
/// Their groups of tests, in the order of the texts.
const GROUPS: [&str; 8] = ["rg", "se", "sd", "op", "tm", "sr", "rr", "sc"];

/// Scenarios for `sigladder run --suite`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "sigladder suite")]
pub struct File {
    /// The version of this format: 1.
    #[serde(rename = "format")]
    _format: u32,
    /// One line for the report.
    title: Option<String>,
    /// In order: files beside this one, shipped scenarios, shipped suites, or patterns of shipped names such as "ue-rg-*-aka".
    scenarios: At<Vec<At<String>>>,
    /// Changes to the profile, which override each scenario's own. `--profile` and `--set` override them.
    #[schemars(with = "Option<BTreeMap<String, serde_json::Value>>")]
    set: Option<At<toml::Table>>,
}

pub struct Suite {
    pub name: String,
    pub title: String,
    /// Its `K=V` changes to the default profile, which each scenario's `settings` end with.
    pub settings: Vec<String>,
    pub scenarios: Vec<Scenario>,
}

/// The name and the title of each shipped suite, with the names of its tests.
pub fn shipped() -> impl Iterator<Item = (&'static str, &'static str, Vec<&'static str>)> {
    SHIPPED.into_iter().map(|(name, title, kind)| {
        let is_in =
            |test: &str, group| test.starts_with(&format!("ue-{group}-")) && test.ends_with(&format!("-{kind}"));
        let tests = GROUPS.into_iter().flat_map(|group| shipped_names().filter(move |test| is_in(test, group)));
        (name, title, tests.collect())
    })
}

fn shipped_names() -> impl Iterator<Item = &'static str> {
    Scenario::shipped_names().iter().map(String::as_str)
}

impl Suite {
    /// A file by its path, or a shipped suite by its name.
    pub fn load(name: &str) -> Result<Self, String> {
        let path = Path::new(name);
        match shipped().find(|(known, ..)| known.eq_ignore_ascii_case(name)).filter(|_| !path.is_file()) {
            Some((name, title, tests)) => {
                let scenarios = tests.into_iter().map(Scenario::shipped).collect::<Result<_, _>>()?;
                Ok(Self { name: name.into(), title: title.into(), settings: Vec::new(), scenarios })
            }
            None if path.exists() || path.extension().is_some() => Self::read(path),
            None => Err(text::unknown("suite", name, SHIPPED.map(|(name, ..)| name))),
        }
    }

    fn read(path: &Path) -> Result<Self, String> {
        let source = Source::read(path)?;
        let file: File = source.toml(FORMAT)?;
        let settings = file.set.as_ref().map(|set| settings(&source, set)).transpose()?.unwrap_or_default();
        let (mut scenarios, mut names, mut files) = (Vec::new(), HashSet::new(), HashSet::new());
        for entry in file.scenarios.iter() {
            // A mistake inside a scenario already has its own place.
            let here =
                |cause: String| if cause.starts_with("error") { cause } else { source.error(entry.span(), &cause) };
            for member in members(entry, path.parent().unwrap_or(Path::new(""))).map_err(here)? {
                // Patterns may overlap, and each test runs once.
                if !files.insert(member.clone()) {
                    continue;
                }
                let mut scenario = member.load().map_err(here)?;
                if !names.insert(scenario.name.to_lowercase()) {
                    return Err(here(format!("the suite already has another scenario named {}", scenario.name)));
                }
                if names.len() > MAX_SCENARIOS {
                    return Err(here(format!("the suite has more than the limit of {MAX_SCENARIOS} scenarios")));
                }
                scenario.settings.extend(settings.iter().cloned());
                scenarios.push(scenario);
            }
        }
        if scenarios.is_empty() {
            return Err(source.error(file.scenarios.span(), "the suite has no scenarios"));
        }
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { title: file.title.unwrap_or_default(), name, settings, scenarios })
    }
}

fn settings(source: &Source, set: &At<toml::Table>) -> Result<Vec<String>, String> {
    if SECRETS.iter().any(|secret| set.contains_key(*secret)) {
        return Err(format!("{}: a key or a password belongs in a profile, not in [set]", source.name));
    }
    let settings = as_settings(set);
    Profile::load(&settings, None, &[]).map_err(|cause| source.error(set.span(), &cause))?;
    Ok(settings)
}

/// Each value of a table as `K=V`.
pub fn as_settings(table: &toml::Table) -> Vec<String> {
    let mut settings = Vec::new();
    super::load::flatten("", table, &mut settings);
    settings
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Member {
    Shipped(String),
    File(String),
}

impl Member {
    fn load(&self) -> Result<Scenario, String> {
        match self {
            Self::Shipped(name) => Scenario::shipped(name),
            Self::File(path) => Scenario::load(path),
        }
    }
}

/// What one entry of `scenarios` stands for.
fn members(entry: &str, folder: &Path) -> Result<Vec<Member>, String> {
    let file = entry.split('#').next().unwrap_or(entry);
    if folder.join(file).is_file() || file.ends_with(".toml") {
        return Ok(vec![Member::File(folder.join(entry).to_string_lossy().into_owned())]);
    }
    let names = match shipped().find(|(name, ..)| *name == entry) {
        Some((.., tests)) => tests,
        None if entry.contains(['*', '?']) => {
            let pattern = Pattern::whole(entry)?;
            shipped_names().filter(|name| pattern.matches(name)).collect()
        }
        None => vec![entry],
    };
    if names.is_empty() {
        return Err(format!("no shipped scenario matches `{entry}`"));
    }
    Ok(names.into_iter().map(|name| Member::Shipped(name.into())).collect())
}
