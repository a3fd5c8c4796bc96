//! From files to steps: includes, groups, and every mistake that can be found before a run.

mod find;
mod keys;
mod relay;

use std::collections::BTreeSet;
use std::mem::take;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex_lite::{Captures, Regex};

use self::find::{Found, find, find_part};
use super::expect::Test;
use super::file::{self, At, File, Repeat, Rows};
use super::rows::{self, Given, Values};
use super::{About, Content, Crafted, Expect, FORMAT, InitialState, Scenario, SendStep, Step, StepKind, variants};
use crate::base::source::{SECRETS, Source};
use crate::base::text;
use crate::ims::profile::Profile;

/// How deep includes and groups may lie in one another.
const MAX_DEPTH: usize = 16;
/// How many steps a scenario may have, with all that it includes and repeats.
const MAX_STEPS: usize = 20_000;

impl Scenario {
    /// A file by its path, one variant of it as `PATH#NAME`, or a shipped scenario by its name.
    pub fn load(name: &str) -> Result<Self, String> {
        if name == super::fuzz::NAME && !Path::new(name).is_file() {
            return Ok(Self::before_fuzzing());
        }
        Loader::new(find(name, Some(Path::new("")))?, &[])?.scenario()
    }

    pub fn shipped(name: &str) -> Result<Self, String> {
        Loader::new(find(name, None)?, &[])?.scenario()
    }

    /// `path` is where the text came from, beside which its includes are looked for.
    pub fn parse(source: Source, path: Option<PathBuf>) -> Result<Self, String> {
        Loader::new(Found { source, path, variant: None }, &[])?.scenario()
    }
}

struct Loader {
    source: Source,
    path: Option<PathBuf>,
    /// The variant that is asked for.
    variant: Option<String>,
    /// The kind of security of that variant, for its parts.
    kind: Values,
    /// The files that are being read, this one last.
    chain: Vec<String>,
    made: Scenario,
    advise: bool,
    /// The ids of this file's own steps.
    ids: Vec<String>,
    /// How many of them are messages.
    count: usize,
    is_part: bool,
}

type Span = Range<usize>;

impl Loader {
    fn new(Found { source, path, variant }: Found, outer: &[String]) -> Result<Self, String> {
        let real = path.as_ref().and_then(|path| path.canonicalize().ok());
        let identity = real.map_or_else(|| source.name.clone(), |path| path.display().to_string());
        let identity = variant.iter().fold(identity, |file, variant| format!("{file}#{variant}"));
        if outer.contains(&identity) {
            return Err(format!("{} includes itself", source.name));
        }
        if outer.len() >= MAX_DEPTH {
            return Err(format!("includes lie more than the limit of {MAX_DEPTH} deep"));
        }
        let name = Path::new(&source.name).file_name().unwrap_or_default().to_string_lossy();
        let made = Scenario { name: name.strip_suffix(".toml").unwrap_or(&name).into(), ..Scenario::default() };
        let (chain, kind) = ([outer, &[identity]].concat(), Values::new());
        Ok(Self { source, path, variant, kind, chain, made, advise: false, ids: Vec::new(), count: 0, is_part: false })
    }

    fn refuse<T>(&self, span: Span, cause: impl AsRef<str>) -> Result<T, String> {
        Err(self.source.error(span, cause.as_ref()))
    }

    /// Puts the place on an error.
    fn at<T>(&self, span: Span, result: Result<T, String>) -> Result<T, String> {
        result.or_else(|cause| self.refuse(span, cause))
    }

    fn scenario(mut self) -> Result<Scenario, String> {
        let file: File = self.source.prepared_toml(FORMAT, &mut |tree| {
            let variant = variants::select(tree, &self.made.name, self.variant.as_deref())?;
            if let Some(variant) = &variant {
                (self.made.name, self.kind) = (variant.name.clone(), variants::kind_of(&variant.values));
            }
            rows::write_out(tree, variant.as_ref().map(|variant| &variant.values))
        })?;
        self.advise = file.advise;
        if file.initial == InitialState::Registered {
            self.splice(find_part("preamble", None), Some("ini".into()), 0..0)?;
        }
        let about = About {
            group: file.group.clone().unwrap_or_default(),
            proves: file.proves.clone(),
            initial: file.initial,
            applies: self.expression(&file.applies)?,
            preamble: self.made.steps.len(),
        };
        for (span, name) in file.include.iter().flat_map(|list| list.0.iter().map(|name| (list.span(), name))) {
            self.include(name, None, span)?;
        }
        self.steps(&file.step, 0)?;
        let rules = file.relay.iter().map(|rule| self.relay_rule(rule)).collect::<Result<Vec<_>, _>>()?;
        self.made.relay.rules.extend(rules);
        self.made.relay.any_password |= file.any_password;
        self.made.relay.phone = file.phone.clone().or(self.made.relay.phone.take());
        if self.made.steps.len() == about.preamble && self.made.relay.rules.is_empty() {
            return self.refuse(0..0, "the scenario has no steps; begin with [[step]] and expect = \"REGISTER\"");
        }
        self.settings(&file)?;
        Ok(Scenario {
            title: file.title.unwrap_or_else(|| self.made.name.clone()),
            description: file.description.unwrap_or_default().trim().to_owned(),
            linger: self.seconds(&file.linger)?.unwrap_or_default(),
            auth: file.auth.map_or(self.made.auth, |list| list.0),
            about,
            ..self.made
        })
    }

    fn settings(&mut self, file: &File) -> Result<(), String> {
        let Some(set) = &file.set else { return Ok(()) };
        let mut settings = Vec::new();
        flatten("", set, &mut settings);
        if settings.iter().any(|pair| SECRETS.contains(&key_of(pair))) {
            return Err(format!("{}: a key or a password belongs in a profile, not in [set]", self.source.name));
        }
        self.at(set.span(), Profile::load(&settings, None, &[]))?;
        self.set(settings);
        Ok(())
    }

    /// The last value of a key counts.
    fn set(&mut self, settings: Vec<String>) {
        self.made.settings.retain(|old| settings.iter().all(|new| key_of(new) != key_of(old)));
        self.made.settings.extend(settings);
    }

    fn include(&mut self, name: &str, prefix: Option<String>, span: Span) -> Result<(), String> {
        let found = find(name, self.folder());
        self.splice(found, prefix, span)
    }

    fn folder(&self) -> Option<&Path> {
        self.path.as_deref().and_then(Path::parent)
    }

    /// The loader of another file, which this one names at `span`.
    fn inner(&self, found: Result<Found, String>, span: Span) -> Result<Self, String> {
        self.at(span, found.and_then(Found::if_scenario).and_then(|found| Self::new(found, &self.chain)))
    }

    /// Reads the steps of another file as this one's own: they are numbered on, and can name its steps.
    fn part(&mut self, name: &At<String>, step: &file::Step) -> Result<(), String> {
        let inner = self.inner(find_part(name, self.folder()), name.span())?;
        let (mut values, mut named) = (self.kind.clone(), BTreeSet::new());
        let given = || step.given.iter().flat_map(|given| given.iter());
        values.extend(given().filter_map(|(key, value)| {
            let value = match &**value {
                Rows::Keep(is_set) => Given::Text(is_set.then(|| true.to_string())?),
                Rows::One(word) => Given::Text(word.to_string()),
                Rows::Many(words) => Given::List(words.iter().map(ToString::to_string).collect()),
            };
            Some((key.clone(), value))
        }));
        let file = inner.source.prepared_toml::<File>(FORMAT, &mut |tree| {
            named = rows::keys_named(tree);
            rows::write_out(tree, Some(&values))
        });
        if let Some((key, value)) = given().find(|(key, _)| !named.is_empty() && !named.contains(*key)) {
            return self.refuse(value.span(), text::unknown("key of the part", key, &named));
        }
        let (made, ids, kind) = (take(&mut self.made), take(&mut self.ids), self.kind.clone());
        let mut inner = Self { made, ids, kind, advise: self.advise, count: self.count, is_part: true, ..inner };
        let file = file?;
        inner.steps(&file.step, 0)?;
        inner.settings(&file)?;
        (self.made, self.ids, self.count) = (inner.made, inner.ids, inner.count);
        Ok(())
    }

    fn splice(&mut self, found: Result<Found, String>, prefix: Option<String>, span: Span) -> Result<(), String> {
        let inner = self.inner(found, span.clone())?.scenario()?;
        let prefix = Some(prefix.unwrap_or(inner.name)).filter(|name| !name.is_empty());
        let prefix = prefix.map(|name| name + "/").unwrap_or_default();
        for mut step in inner.steps {
            let named = match &mut step.kind {
                StepKind::Expect(Expect { reply_to, timing, .. }) => vec![reply_to, &mut timing.since, &mut timing.of],
                StepKind::Send(SendStep { reply_to, .. }) => vec![reply_to],
                StepKind::Wait(pause) => vec![&mut pause.since],
                _ => Vec::new(),
            };
            for id in named.into_iter().flatten().chain(Some(&mut step.id).filter(|id| !id.is_empty())) {
                id.insert_str(0, &prefix);
            }
            step.advise |= self.advise;
            rename_steps(&mut step, &prefix);
            self.push(step, &span)?;
        }
        self.set(inner.settings);
        self.made.relay.rules.extend(inner.relay.rules);
        self.made.relay.any_password |= inner.relay.any_password;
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
                () if let Some(name) = step.part.as_ref().filter(|_| when.is_none() && step.optional.is_none()) => {
                    self.part(name, step)?;
                    continue;
                }
                () if step.include.is_some() || step.step.is_some() || step.part.is_some() => {
                    self.group(step, when, depth)?;
                    continue;
                }
                () => match (&step.ue, self.pause(step)?) {
                    (Some(action), _) => StepKind::Ue(**action),
                    (_, Some(pause)) => StepKind::Wait(pause),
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
        // A step that a part names is beside those that are numbered.
        self.count += usize::from(is_message && !(self.is_part && step.id.is_some()));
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
        let mut kinds = given!(expect send message ue wait close free hops include part step);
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
        let sending = given!(start_line headers after body pin_length compress needs_state sms fault bytecode raw transport sa fork acknowledge trusts withhold);
        let owners = [
            (
                given!(event r#where check except assert rule text timeout earliest latest of advise essential),
                &["expect"][..],
            ),
            (sending, &["send", "message"]),
            (given!(reply_to dialog), &["expect", "send", "message"]),
            (given!(since), &["expect", "wait"]),
            (given!(optional), &["expect", "wait", "step", "include", "part"]),
            (given!(given), &["part"]),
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
        if let Some(name) = &step.part {
            self.part(name, step)?;
        }
        self.steps(step.step.as_ref().map_or(&[], |steps| steps), depth + 1)?;
        let (repeat, times) = match step.repeat.as_deref() {
            Some(&Repeat::Times(times)) => (false, times),
            repeat => (matches!(repeat, Some(Repeat::Open(true))), 1),
        };
        let (inner, optional) = (self.made.steps.split_off(start), is_set(&step.optional));
        if (optional || repeat)
            && !matches!(inner.first(), Some(Step { kind: StepKind::Expect(first), .. }) if !first.is_watch())
        {
            return self
                .refuse(step.span(), "the phone decides whether this group runs, so it must begin with `expect`");
        }
        let length = inner.len() * usize::from(times) + 1;
        let mark = |when, kind| Step { id: String::new(), note: None, when, advise, kind };
        let body = (0..times).flat_map(|_| inner.iter().cloned());
        let all = [Step { note: step.note.clone(), ..mark(when, StepKind::Enter { length, optional }) }]
            .into_iter()
            .chain(body);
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

fn key_of(setting: &str) -> &str {
    setting.split_once('=').map_or(setting, |(key, _)| key)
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
