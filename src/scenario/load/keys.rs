//! The keys of one step, each read and checked where it stands.

use std::collections::BTreeMap;
use std::time::Duration;

use regex_lite::RegexBuilder;

use super::{Loader, Span, is_set};
use crate::base::order::Order as _;
use crate::base::{hex, text};
use crate::ims::sms::UserData;
use crate::journal::{Compress, Hop, Plan};
use crate::scenario::SmsFields;
use crate::scenario::changes::START_LINE;
use crate::scenario::expect::Test;
use crate::scenario::file::{self, At, Compression, List, Rows, Seconds, Word};
use crate::scenario::template::{check_expression, check_template};
use crate::scenario::{
    Assertion, Awaited, Changes, Content, Crafted, Expect, Pause, Period, SendStep, Step, StepKind, Timing, defaults,
};
use crate::sip::notation;
use crate::{check, fault};

impl Loader {
    pub(super) fn expect(&self, step: &file::Step) -> Result<Expect, String> {
        let mut awaited = Vec::new();
        if let Some(words) = &step.expect {
            let parsed: Result<Vec<Awaited>, _> = words.0.iter().map(|word| word.to_string().parse()).collect();
            awaited = self.at(words.span(), parsed)?;
            if awaited.is_empty() {
                return self.refuse(words.span(), "the list is empty; name a method or a status code");
            }
            self.check_watch(step, words.span(), &awaited)?;
        }
        let known = check::names();
        let checks = self.each(&step.check, |name| match known.contains(&name) {
            true => Ok(name.to_owned()),
            false => Err(text::unknown("check", name, &known)),
        })?;
        let exceptions = self.each(&step.except, |name| match check::rule(name) {
            Some(_) => Ok(name.to_owned()),
            None => Err(text::unknown("rule", name, &known)),
        })?;
        let mut rules = step.rule.iter().flat_map(|list| list.0.iter().cloned());
        let assertions = step.assert.iter().flat_map(|list| list.iter()).map(|each| self.assertion(each));
        Ok(Expect {
            awaited,
            event: step.event.as_deref().cloned(),
            filter: self.expression(&step.r#where)?,
            checks,
            assertions: assertions.collect::<Result<_, _>>()?,
            exceptions,
            rule: rules.next(),
            other_rules: rules.collect(),
            text: step.text.as_deref().cloned(),
            timeout: self.period(&step.timeout)?,
            timing: self.timing(step)?,
            optional: is_set(&step.optional),
            essential: is_set(&step.essential),
            reply_to: self.earlier(&step.reply_to)?,
            dialog: step.dialog.as_deref().cloned(),
        })
    }

    fn assertion(&self, given: &At<file::Assertion>) -> Result<Assertion, String> {
        let test = match (&given.header, &given.equals, &given.matches, given.present, self.expression(&given.that)?) {
            (_, None, None, None, Some(expression)) => Test::That(expression),
            (Some(_), Some(text), None, None, None) => Test::Equals(self.template(text)?),
            (Some(_), None, Some(pattern), None, None) => {
                let compiled = RegexBuilder::new(pattern).size_limit(1 << 18).build();
                Test::Matches(self.at(pattern.span(), compiled.map_err(|error| format!("bad pattern: {error}")))?)
            }
            (Some(_), None, None, Some(present), None) => Test::Present(present),
            _ => return self.refuse(given.span(), "give `that`, or `header` with one of equals, matches and present"),
        };
        let place = given.header.clone().unwrap_or_else(|| START_LINE.into());
        Ok(Assertion { rule: given.rule.clone(), text: given.text.clone(), level: given.level, place, test })
    }

    pub(super) fn send(&self, step: &file::Step) -> Result<SendStep, String> {
        let content = match (&step.send, &step.message) {
            (Some(name), _) => {
                self.at(name.span(), defaults::find(&name.to_string(), None))?;
                Content::Named(name.to_string())
            }
            (_, text) => Content::Template(self.sip(text)?.unwrap_or_default()),
        };
        let mut headers = Vec::new();
        for (name, rows) in as_written(&step.headers) {
            let values: Vec<String> = match &**rows {
                Rows::Keep(true) => continue,
                Rows::Keep(false) => Vec::new(),
                Rows::One(value) => vec![value.to_string()],
                Rows::Many(values) => values.iter().map(ToString::to_string).collect(),
            };
            self.at(rows.span(), values.iter().try_for_each(|value| check_sip(value)))?;
            headers.push((name.clone(), values));
        }
        let compress = match step.compress.as_deref() {
            Some(Compression::Switch(true)) => Compress::On,
            Some(Compression::Switch(false)) => Compress::Off,
            Some(Compression::Named(named)) => *named,
            None => Compress::Auto,
        };
        let faults = self.each(&step.fault, str::parse)?;
        Ok(SendStep {
            content,
            changes: Changes {
                whole: self.sip(&step.message)?.filter(|_| step.send.is_some()),
                start_line: self.sip(&step.start_line)?,
                headers,
                body: self.sip(&step.body)?,
                after: as_written(&step.after)
                    .into_iter()
                    .map(|(name, previous)| (name.clone(), previous.to_string()))
                    .collect(),
            },
            reply_to: self.earlier(&step.reply_to)?,
            dialog: step.dialog.as_deref().cloned(),
            plan: Plan { pin_length: is_set(&step.pin_length), compress, faults, ..Plan::default() },
            crafted: self.crafted(step)?,
            sms: self.sms(step)?,
            needs_state: is_set(&step.needs_state),
            transport: step.transport.as_deref().copied(),
            trusts: is_set(&step.trusts),
            withhold: is_set(&step.withhold),
            sa: step.sa.as_deref().copied(),
            fork: step.fork.as_deref().map(|number| number.get()),
            withholds_ack: step.acknowledge.as_deref() == Some(&false),
        })
    }

    fn sms(&self, step: &file::Step) -> Result<SmsFields, String> {
        let Some(sms) = &step.sms else { return Ok(SmsFields::default()) };
        let default = step.send.as_ref().and_then(|name| defaults::find(&name.to_string(), None).ok());
        if default.is_none_or(|default| default.sms.is_none()) {
            return self.refuse(sms.span(), "`sms` belongs to a step that sends SMS, RP-ERROR or SMS-STATUS-REPORT");
        }
        self.at(sms.span(), UserData::of_text(sms.text.as_deref().unwrap_or_default(), 0)).map(|_| (**sms).clone())
    }

    fn crafted(&self, step: &file::Step) -> Result<Option<Crafted>, String> {
        let is_fixed = |text: &str| !text.contains("{{") && !text.contains("{%");
        match (&step.bytecode, &step.raw) {
            (Some(_), Some(raw)) => self.refuse(raw.span(), "give `bytecode` or `raw`, not both"),
            (Some(source), None) if is_fixed(source) => {
                self.at(source.span(), fault::craft(source, b"")).map(|_| Some(Crafted::Bytecode(source.to_string())))
            }
            (None, Some(raw)) if is_fixed(raw) => {
                self.at(raw.span(), hex::parse(raw)).map(|_| Some(Crafted::Raw(raw.to_string())))
            }
            (Some(source), None) => self.template(source).map(|text| Some(Crafted::Bytecode(text))),
            (None, Some(raw)) => self.template(raw).map(|text| Some(Crafted::Raw(text))),
            (None, None) => Ok(None),
        }
    }

    pub(super) fn hops(&self, hops: &At<List<String>>) -> Result<Vec<Hop>, String> {
        let parse = |text: &String| {
            let (from, (to, label)) =
                text.split_once('>').and_then(|(from, rest)| Some((from, rest.split_once(':')?)))?;
            let [from, to, label] = [from, to, label].map(|part| text::printable(part.trim().as_bytes()));
            Some(Hop { from, to, label })
        };
        let parsed: Option<_> = hops.0.iter().map(parse).collect();
        self.at(hops.span(), parsed.ok_or_else(|| "write a hop as \"S-CSCF > P-CSCF: NOTIFY\"".into()))
    }

    fn earlier(&self, id: &Option<At<Word>>) -> Result<Option<String>, String> {
        let Some(id) = id else { return Ok(None) };
        let earlier = self.made.steps.iter().map(|step| step.id.as_str());
        match earlier.clone().any(|known| known == id.to_string()) {
            true => Ok(Some(id.to_string())),
            false => self.refuse(id.span(), text::unknown("earlier step", &id.to_string(), earlier)),
        }
    }

    fn each<T>(
        &self,
        list: &Option<At<List<At<String>>>>,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, String> {
        let Some(list) = list else { return Ok(Vec::new()) };
        let place = |item: &At<String>| if item.span().is_empty() { list.span() } else { item.span() };
        list.0.iter().map(|item| self.at(place(item), read(item))).collect()
    }

    pub(super) fn template(&self, text: &At<String>) -> Result<String, String> {
        self.at(text.span(), check_template(text)).map(|()| text.to_string())
    }

    fn sip(&self, text: &Option<At<String>>) -> Result<Option<String>, String> {
        text.as_ref().map(|text| self.at(text.span(), check_sip(text)).map(|()| text.to_string())).transpose()
    }

    pub(super) fn expression(&self, text: &Option<At<String>>) -> Result<Option<String>, String> {
        text.as_ref().map(|text| self.at(text.span(), check_expression(text)).map(|()| text.to_string())).transpose()
    }

    pub(super) fn seconds(&self, given: &Option<At<Seconds>>) -> Result<Option<Duration>, String> {
        let Some((given, period)) = given.as_ref().zip(self.period(given)?) else { return Ok(None) };
        self.at(given.span(), period.fixed().map(Some).ok_or_else(|| "give seconds here, and no timer".into()))
    }

    fn period(&self, given: &Option<At<Seconds>>) -> Result<Option<Period>, String> {
        let read = |given: &At<Seconds>| match &**given {
            Seconds::Number(seconds) => self.at(given.span(), Period::of_seconds(*seconds)),
            Seconds::Text(text) => self.at(given.span(), text.parse()),
        };
        given.as_ref().map(read).transpose()
    }

    pub(super) fn pause(&self, step: &file::Step) -> Result<Option<Pause>, String> {
        let (since, is_optional) = (self.earlier(&step.since)?, is_set(&step.optional));
        Ok(self.period(&step.wait)?.map(|length| Pause { length, since, is_optional }))
    }

    fn timing(&self, step: &file::Step) -> Result<Timing, String> {
        if let Some(edge) = step.earliest.as_ref().or(step.latest.as_ref()).filter(|_| step.since.is_none()) {
            return self.refuse(edge.span(), "say with `since` from which step's message this counts");
        }
        let (since, of) = (self.earlier(&step.since)?, self.earlier(&step.of)?);
        let is_ours = |own: &Step| Some(&own.id) == of.as_ref() && !matches!(own.kind, StepKind::Expect(_));
        if let Some(id) = step.of.as_ref().filter(|_| self.made.steps.iter().any(is_ours)) {
            return self.refuse(id.span(), "that step awaits no message of the UE's");
        }
        Ok(Timing { since, of, earliest: self.period(&step.earliest)?, latest: self.period(&step.latest)? })
    }

    /// A step that only watches cannot also take a message.
    fn check_watch(&self, step: &file::Step, span: Span, awaited: &[Awaited]) -> Result<(), String> {
        let expect = Expect { awaited: awaited.to_vec(), ..Expect::default() };
        let is_copy = |it: &Awaited| matches!(it, Awaited::Retransmission | Awaited::Retransmissions);
        let cause = match awaited.iter().chain(expect.forbidden()).any(is_copy) {
            true if step.of.is_none() => "say with `of` which step's message is retransmitted",
            false if step.of.is_some() => "`of` belongs to a step that awaits or forbids a retransmission",
            _ if !expect.is_watch() => return Ok(()),
            _ if awaited.len() > 1 && expect.forbidden().count() < awaited.len() => {
                "a retransmission stands alone, and what is forbidden only beside its like"
            }
            _ if is_set(&step.optional) || step.r#where.is_some() => "this step takes neither `optional` nor `where`",
            _ => return Ok(()),
        };
        self.refuse(span, cause)
    }
}

/// A table's entries in the order of the file.
fn as_written<T>(table: &Option<At<BTreeMap<String, At<T>>>>) -> Vec<(&String, &At<T>)> {
    let mut entries: Vec<_> = table.iter().flat_map(|table| table.iter()).collect();
    entries.order_by_key(|(_, value)| value.span().start);
    entries
}

fn check_sip(template: &str) -> Result<(), String> {
    check_template(template)?;
    // A backslash inside a template's own expression is not SIP's.
    let outside = template.split("{{").map(|part| part.rsplit("}}").next().unwrap_or_default());
    outside.map(notation::to_bytes).try_for_each(|read| read.map(drop).map_err(|error| error.to_string()))
}
