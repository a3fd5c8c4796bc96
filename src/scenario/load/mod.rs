//! From files to steps: includes, groups, and every mistake that can be found before a run.

mod keys;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex_lite::{Captures, Regex};

use super::expect::Test;
use super::file::{self, At, File, Repeat};
use super::{Content, Crafted, Expect, FORMAT, SHIPPED, Scenario, SendStep, Step, StepKind};
use crate::base::source::{SECRETS, Source};
use crate::base::text;
use crate::ims::profile::Profile;

/// How deep includes and groups may lie in one another.
const MAX_DEPTH: usize = 16;
/// How many steps a scenario may have, with all that it includes and repeats.
const MAX_STEPS: usize = 20_000;

impl Scenario {
    /// A file by its path, or a shipped scenario by its name.
    pub fn load(name: &str) -> Result<Self, String> {
        let (source, path) = find(name, Some(Path::new("")))?;
        Self::parse(source, path)
    }

    pub fn shipped(name: &str) -> Result<Self, String> {
        Self::parse(find(name, None)?.0, None)
    }

    /// `path` is where the text came from, beside which its includes are looked for.
    pub fn parse(source: Source, path: Option<PathBuf>) -> Result<Self, String> {
        Loader::new(source, path, &[])?.scenario()
    }
}

/// A shipped name wins over a file that has no extension, so that no stray file changes a procedure.
fn find(name: &str, folder: Option<&Path>) -> Result<(Source, Option<PathBuf>), String> {
    let beside = |name: &str| folder.map(|folder| folder.join(name)).filter(|path| path.exists() && !path.is_dir());
    if let Some(source) = super::shipped_source(name) {
        return Ok((source, None));
    }
    if let Some(path) = beside(name).or_else(|| beside(&format!("{name}.toml"))) {
        return Ok((Source::read(&path)?, Some(path)));
    }
    let bare = name.strip_prefix("scenarios/").unwrap_or(name).strip_suffix(".toml");
    bare.and_then(super::shipped_source).map(|source| (source, None)).ok_or_else(|| {
        let unknown = text::unknown("scenario", name, SHIPPED.iter().map(|(name, _)| name));
        format!("{unknown} (there is no such file, and `sigladder list scenarios` gives the shipped ones)")
    })
}

struct Loader {
    source: Source,
    path: Option<PathBuf>,
    /// The files that are being read, this one last.
    chain: Vec<String>,
    made: Scenario,
    advise: bool,
    /// The ids of this file's own steps.
    ids: Vec<String>,
    /// How many of them are messages.
    count: usize,
}

type Span = Range<usize>;

impl Loader {
    fn new(source: Source, path: Option<PathBuf>, outer: &[String]) -> Result<Self, String> {
        let real = path.as_ref().and_then(|path| path.canonicalize().ok());
        let identity = real.map_or_else(|| source.name.clone(), |path| path.display().to_string());
        if outer.contains(&identity) {
            return Err(format!("{} includes itself", source.name));
        }
        if outer.len() >= MAX_DEPTH {
            return Err(format!("includes lie more than the limit of {MAX_DEPTH} deep"));
        }
        let name = Path::new(&source.name).file_name().unwrap_or_default().to_string_lossy();
        let made = Scenario { name: name.strip_suffix(".toml").unwrap_or(&name).into(), ..Scenario::default() };
        Ok(Self { source, path, chain: [outer, &[identity]].concat(), made, advise: false, ids: Vec::new(), count: 0 })
    }

    fn refuse<T>(&self, span: Span, cause: impl AsRef<str>) -> Result<T, String> {
        Err(self.source.error(span, cause.as_ref()))
    }

    /// Puts the place on an error.
    fn at<T>(&self, span: Span, result: Result<T, String>) -> Result<T, String> {
        result.or_else(|cause| self.refuse(span, cause))
    }

    fn scenario(mut self) -> Result<Scenario, String> {
        let file: File = self.source.prepared_toml(FORMAT, super::rows::write_out)?;
        self.advise = file.advise;
        for (span, name) in file.include.iter().flat_map(|list| list.0.iter().map(|name| (list.span(), name))) {
            self.include(name, None, span)?;
        }
        self.steps(&file.step, 0)?;
        if self.made.steps.is_empty() {
            return self.refuse(0..0, "the scenario has no steps; begin with [[step]] and expect = \"REGISTER\"");
        }
        if let Some(set) = &file.set {
            let mut settings = Vec::new();
            flatten("", set, &mut settings);
            if settings.iter().any(|pair| pair.split_once('=').is_some_and(|(key, _)| SECRETS.contains(&key))) {
                return Err(format!("{}: a key or a password belongs in a profile, not in [set]", self.source.name));
            }
            self.at(set.span(), Profile::load(&settings, None, &[]))?;
            self.made.settings.extend(settings);
        }
        Ok(Scenario {
            title: file.title.unwrap_or_else(|| self.made.name.clone()),
            description: file.description.unwrap_or_default().trim().to_owned(),
            linger: self.seconds(&file.linger)?.unwrap_or_default(),
            auth: file.auth.map_or(self.made.auth, |list| list.0),
            ..self.made
        })
    }

    fn include(&mut self, name: &str, prefix: Option<String>, span: Span) -> Result<(), String> {
        let folder = self.path.as_deref().and_then(Path::parent);
        let found = find(name, folder).and_then(|(source, path)| match &path {
            // An error quotes its line, so a file of another kind must not get that far.
            Some(path) if !path.is_file() || !source.text.contains("step") && !source.text.contains("include") => {
                Err(format!("{} is not a scenario", path.display()))
            }
            _ => Self::new(source, path, &self.chain),
        });
        let inner = self.at(span.clone(), found)?.scenario()?;
        let prefix = Some(prefix.unwrap_or(inner.name)).filter(|name| !name.is_empty());
        let prefix = prefix.map(|name| name + "/").unwrap_or_default();
        for mut step in inner.steps {
            let reply_to = match &mut step.kind {
                StepKind::Expect(Expect { reply_to, .. }) | StepKind::Send(SendStep { reply_to, .. }) => {
                    reply_to.as_mut()
                }
                _ => None,
            };
            for id in reply_to.into_iter().chain(Some(&mut step.id).filter(|id| !id.is_empty())) {
                id.insert_str(0, &prefix);
            }
            step.advise |= self.advise;
            rename_steps(&mut step, &prefix);
            self.push(step, &span)?;
        }
        self.made.settings.extend(inner.settings);
        if !inner.auth.is_empty() {
            self.made.auth = inner.auth;
        }
        Ok(())
    }

    fn push(&mut self, step: Step, span: &Span) -> Result<(), String> {
        if self.made.steps.len() >= MAX_STEPS {
            return self.refuse(span.clone(), format!("the scenario has more than the limit of {MAX_STEPS} steps"));
        }
        self.made.steps.push(step);
        Ok(())
    }

    fn steps(&mut self, steps: &[At<file::Step>], depth: usize) -> Result<(), String> {
        for step in steps {
            self.check_keys(step)?;
            let when = self.expression(&step.when)?;
            let kind = match () {
                () if step.expect.is_some() => StepKind::Expect(self.expect(step)?),
                () if step.send.is_some() || step.message.is_some() => StepKind::Send(self.send(step)?),
                () if let Some(holder) = &step.close => StepKind::Close(**holder),
                () if let Some(state) = &step.free => StepKind::Free(self.template(state)?),
                () if step.include.is_some() || step.step.is_some() => {
                    self.group(step, when, depth)?;
                    continue;
                }
                () => match (&step.ue, self.seconds(&step.wait)?) {
                    (Some(action), _) => StepKind::Ue(**action),
                    (_, Some(span)) => StepKind::Wait(span),
                    _ => StepKind::Hops(step.hops.as_ref().map_or(Ok(Vec::new()), |hops| self.hops(hops))?),
                },
            };
            let id = self.id(step, matches!(kind, StepKind::Expect(_) | StepKind::Send(_)))?;
            let advise = self.advise || is_set(&step.advise);
            self.push(Step { id, note: step.note.clone(), when, advise, kind }, &step.span())?;
        }
        Ok(())
    }

    fn id(&mut self, step: &file::Step, is_message: bool) -> Result<String, String> {
        self.count += usize::from(is_message);
        let id = match &step.id {
            Some(id) if self.ids.contains(&id.to_string()) => {
                return self.refuse(id.span(), format!("an earlier step has the id `{}` too", **id));
            }
            Some(id) if id.to_string().starts_with('+') || id.to_string().contains(text::is_unprintable) => {
                return self.refuse(id.span(), "an id cannot begin with + or hold a control character");
            }
            Some(id) => id.to_string(),
            None if is_message => {
                (self.count..).map(|n| n.to_string()).find(|id| !self.ids.contains(id)).unwrap_or_default()
            }
            None => return Ok(String::new()),
        };
        self.ids.push(id.clone());
        Ok(id)
    }

    /// A step does one thing, and has only the keys of that thing.
    fn check_keys(&self, step: &At<file::Step>) -> Result<(), String> {
        macro_rules! given {
            ($($key:ident)*) => {
                [$(step.$key.as_ref().map(|value| (stringify!($key).trim_start_matches("r#"), value.span()))),*]
                    .into_iter().flatten().collect::<Vec<_>>()
            };
        }
        let mut kinds = given!(expect send message ue wait close free hops include step);
        kinds.retain(|(kind, _)| *kind != "message" || step.send.is_none());
        let kind = match &kinds[..] {
            [(kind, _)] => *kind,
            [] => {
                return self
                    .refuse(step.span(), "the step does nothing; give it expect, send, message, ue, wait or include");
            }
            [(first, _), (second, span), ..] => {
                return self.refuse(span.clone(), format!("a step has `{first}` or `{second}`; make this two steps"));
            }
        };
        let sending =
            given!(start_line headers after body pin_length compress needs_state fault bytecode raw transport withhold);
        let owners = [
            (given!(event r#where check assert rule text timeout advise), &["expect"][..]),
            (sending, &["send", "message"]),
            (given!(reply_to), &["expect", "send", "message"]),
            (given!(optional), &["expect", "step", "include"]),
            (given!(repeat), &["step", "include"]),
        ];
        for (keys, kinds) in owners {
            if let Some((key, span)) = keys.first().filter(|_| !kinds.contains(&kind)) {
                return self.refuse(span.clone(), format!("`{key}` belongs to a step with `{}`", kinds.join("` or `")));
            }
        }
        Ok(())
    }

    fn group(&mut self, step: &At<file::Step>, when: Option<String>, depth: usize) -> Result<(), String> {
        if depth >= MAX_DEPTH {
            return self.refuse(step.span(), format!("groups lie more than the limit of {MAX_DEPTH} deep"));
        }
        let (start, advise) = (self.made.steps.len(), self.advise);
        if let Some(name) = &step.include {
            self.include(name, step.id.as_ref().map(|id| id.to_string()), name.span())?;
        }
        self.steps(step.step.as_ref().map_or(&[], |steps| steps), depth + 1)?;
        let (repeat, times) = match step.repeat.as_deref() {
            Some(&Repeat::Times(times)) => (false, times),
            repeat => (matches!(repeat, Some(Repeat::Open(true))), 1),
        };
        let (inner, optional) = (self.made.steps.split_off(start), is_set(&step.optional));
        if (optional || repeat) && !matches!(inner.first(), Some(Step { kind: StepKind::Expect(_), .. })) {
            return self
                .refuse(step.span(), "the phone decides whether this group runs, so it must begin with `expect`");
        }
        let length = inner.len() * usize::from(times) + 1;
        let mark = |when, kind| Step { id: String::new(), note: None, when, advise, kind };
        let body = (0..times).flat_map(|_| inner.iter().cloned());
        let all = [mark(when, StepKind::Enter { length, optional })].into_iter().chain(body);
        all.chain([mark(None, StepKind::Leave { length, repeat })]).try_for_each(|each| self.push(each, &step.span()))
    }
}

/// Puts the prefix of an included scenario on the steps that its templates name.
fn rename_steps(step: &mut Step, prefix: &str) {
    static CALL: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"\b(?:step|state)\(\s*["']"#).expect("the pattern is valid"));
    let mut texts: Vec<&mut String> = step.when.iter_mut().collect();
    match &mut step.kind {
        StepKind::Expect(Expect { filter, assertions, .. }) => {
            texts.extend(filter);
            texts.extend(assertions.iter_mut().filter_map(|each| match &mut each.test {
                Test::Equals(text) | Test::That(text) => Some(text),
                Test::Matches(_) | Test::Present(_) => None,
            }));
        }
        StepKind::Send(SendStep { content, changes, crafted, .. }) => {
            texts.extend(changes.texts());
            texts.extend(crafted.iter_mut().map(|(Crafted::Bytecode(text) | Crafted::Raw(text))| text));
            texts.extend(if let Content::Template(text) = content { Some(text) } else { None });
        }
        StepKind::Free(state) => texts.push(state),
        _ => {}
    }
    for text in texts {
        *text = CALL.replace_all(text, |call: &Captures| format!("{}{prefix}", &call[0])).into_owned();
    }
}

fn is_set(flag: &Option<At<bool>>) -> bool {
    flag.as_deref() == Some(&true)
}

/// A table as `K=V` settings.
pub(super) fn flatten(prefix: &str, table: &toml::Table, settings: &mut Vec<String>) {
    for (key, value) in table {
        match value {
            toml::Value::Table(inner) => flatten(&format!("{prefix}{key}."), inner, settings),
            value => settings.push(format!("{prefix}{key}={value}")),
        }
    }
}
