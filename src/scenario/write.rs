//! A scenario as TOML that a person would write.

use toml_edit::{Array, InlineTable, Key, Value};

use super::expect::Test;
use super::relayed::{RelayRule, no_change};
use super::{Assertion, Awaited, Content, Crafted, Expect, FORMAT, Period, Scenario, SendStep, Step, StepKind};
use crate::journal::{Compress, Level};

struct Writer {
    text: String,
    /// How many groups are open.
    depth: usize,
    /// Whether the whole file only advises.
    advise: bool,
}

impl Scenario {
    pub(super) fn to_toml(&self) -> String {
        let advise = !self.steps.is_empty() && self.steps.iter().all(|step| step.advise);
        let mut out = Writer { text: String::new(), depth: 0, advise };
        out.key("format", i64::from(FORMAT));
        out.key("title", &self.title);
        out.some("description", Some(&self.description).filter(|text| !text.is_empty()));
        out.some("proves", self.about.proves.as_ref());
        out.some("group", Some(&self.about.group).filter(|text| !text.is_empty()));
        out.some("applies", self.about.applies.as_ref());
        out.list("auth", self.auth.iter().map(word));
        out.flag("advise", advise);
        out.some("linger", Some(self.linger).filter(|span| !span.is_zero()).map(seconds));
        out.flag("any_password", self.relay.any_password);
        out.some("phone", self.relay.phone.as_ref());
        if !self.settings.is_empty() {
            out.text += "\n[set]\n";
            out.text.extend(self.settings.iter().map(|pair| pair.replacen('=', " = ", 1) + "\n"));
        }
        self.relay.rules.iter().for_each(|rule| out.relay_rule(rule));
        for (index, step) in self.steps.iter().enumerate() {
            out.step(step, &self.steps[index..]);
        }
        out.text
    }
}

/// How serde spells a word of a fixed set.
fn word(value: &impl serde::Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|value| value.as_str().map(String::from)).unwrap_or_default()
}

fn seconds(span: std::time::Duration) -> Value {
    match i64::try_from(span.as_secs()) {
        Ok(whole) if span.subsec_nanos() == 0 => whole.into(),
        _ => span.as_secs_f64().into(),
    }
}

fn period(period: &Period) -> Value {
    period.fixed().map_or_else(|| period.to_string().into(), seconds)
}

/// The word of `expect`.
fn spelt(awaited: &Awaited) -> String {
    match awaited {
        Awaited::Status(status) => status.to_string(),
        Awaited::Response => "response".into(),
        Awaited::Nack => "nack".into(),
        Awaited::No(forbidden) => format!("no {}", spelt(forbidden)),
        other => other.to_string(),
    }
}

impl Writer {
    fn line(&mut self, line: &str) {
        self.text += &format!("{:indent$}{line}\n", "", indent = 2 * self.depth);
    }

    fn key(&mut self, name: &str, value: impl Into<Value>) {
        self.line(&format!("{name} = {}", value.into()));
    }

    fn some(&mut self, name: &str, value: Option<impl Into<Value>>) {
        value.into_iter().for_each(|value| self.key(name, value));
    }

    fn flag(&mut self, name: &str, is_set: bool) {
        self.some(name, is_set.then_some(true));
    }

    /// One item stands alone.
    fn list(&mut self, name: &str, items: impl IntoIterator<Item = String>) {
        match &items.into_iter().collect::<Vec<_>>()[..] {
            [] => {}
            [one] => self.key(name, one),
            many => self.key(name, many.iter().collect::<Array>()),
        }
    }

    /// `rest` begins with the step.
    fn step(&mut self, step: &Step, rest: &[Step]) {
        if let StepKind::Leave { .. } = step.kind {
            self.depth = self.depth.saturating_sub(1);
            return;
        }
        self.text += "\n";
        self.line(&format!("[[step{}]]", ".step".repeat(self.depth)));
        self.some("id", Some(&step.id).filter(|id| !id.is_empty()));
        match &step.kind {
            StepKind::Expect(expect) => self.expect(expect),
            StepKind::Send(send) => self.send(send),
            StepKind::Ue(action) => self.key("ue", word(action)),
            StepKind::Wait(pause) => {
                self.key("wait", period(&pause.length));
                self.some("since", pause.since.as_ref());
                self.flag("optional", pause.is_optional);
            }
            StepKind::Close(holder) => self.key("close", word(holder)),
            StepKind::Free(state) => self.key("free", state),
            StepKind::Hops(hops) => {
                self.key(
                    "hops",
                    hops.iter().map(|hop| format!("{} > {}: {}", hop.from, hop.to, hop.label)).collect::<Array>(),
                );
            }
            &StepKind::Enter { length, optional } => {
                self.flag("optional", optional);
                self.flag(
                    "repeat",
                    matches!(rest.get(length), Some(Step { kind: StepKind::Leave { repeat: true, .. }, .. })),
                );
            }
            StepKind::Leave { .. } => {}
        }
        self.flag("advise", step.advise && !self.advise && matches!(step.kind, StepKind::Expect(_)));
        self.some("dialog", step.dialog());
        self.some("when", step.when.as_ref());
        self.some("note", step.note.as_ref());
        self.depth += usize::from(matches!(step.kind, StepKind::Enter { .. }));
    }

    fn relay_rule(&mut self, rule: &RelayRule) {
        self.text += "\n[[relay]]\n";
        self.key("to", word(&rule.to));
        self.expect(&rule.expect);
        self.some("nth", rule.nth.map(|nth| nth as i64));
        self.some("answer", rule.answer.map(i64::from));
        if rule.change != no_change() || rule.answer.is_none() {
            self.line("[relay.change]");
            self.send(&rule.change);
        }
    }

    fn expect(&mut self, expect: &Expect) {
        self.list("expect", expect.awaited.iter().map(spelt));
        let texts = [
            ("event", &expect.event),
            ("where", &expect.filter),
            ("reply_to", &expect.reply_to),
            ("of", &expect.timing.of),
            ("since", &expect.timing.since),
        ];
        texts.into_iter().for_each(|(name, text)| self.some(name, text.as_ref()));
        self.list("rule", expect.rules().cloned());
        self.some("text", expect.text.as_ref());
        self.flag("optional", expect.optional);
        self.flag("essential", expect.essential);
        let times =
            [("earliest", &expect.timing.earliest), ("latest", &expect.timing.latest), ("timeout", &expect.timeout)];
        times.into_iter().for_each(|(name, time)| self.some(name, time.as_ref().map(period)));
        self.list("except", expect.exceptions.iter().cloned());
        self.some("check", Some(expect.checks.iter().collect::<Array>()).filter(|checks| !checks.is_empty()));
        self.some(
            "assert",
            Some(expect.assertions.iter().map(assertion).collect::<Array>()).filter(|all| !all.is_empty()),
        );
    }

    fn send(&mut self, send: &SendStep) {
        match &send.content {
            Content::Named(name) => self.key("send", name),
            Content::Template(text) if text.is_empty() && send.changes.whole.is_none() => {}
            Content::Template(text) => self.key("message", send.changes.whole.as_ref().unwrap_or(text)),
        }
        self.some("reply_to", send.reply_to.as_ref());
        self.some("message", send.changes.whole.as_ref().filter(|_| matches!(send.content, Content::Named(_))));
        self.some("start_line", send.changes.start_line.as_ref());
        for (name, rows) in &send.changes.headers {
            let name = format!("headers.{}", Key::new(name));
            self.some(&name, rows.is_empty().then_some(false));
            self.list(&name, rows.iter().cloned());
        }
        send.changes.after.iter().for_each(|(name, previous)| self.key(&format!("after.{}", Key::new(name)), previous));
        self.some("body", send.changes.body.as_ref());
        self.some("sms.text", send.sms.text.as_ref());
        self.some("sms.from", send.sms.from.as_ref());
        self.some("sms.cause", send.sms.cause.map(i64::from));
        self.some("sms.status", send.sms.status.map(i64::from));
        self.flag("pin_length", send.plan.pin_length);
        match send.plan.compress {
            Compress::Auto => {}
            switch @ (Compress::On | Compress::Off) => self.key("compress", switch == Compress::On),
            program => self.key("compress", word(&program)),
        }
        self.flag("needs_state", send.needs_state);
        self.some("transport", send.transport.as_ref().map(word));
        self.list("fault", send.plan.faults.iter().map(ToString::to_string));
        match &send.crafted {
            Some(Crafted::Bytecode(source)) => self.key("bytecode", source),
            Some(Crafted::Raw(hex)) => self.key("raw", hex),
            None => {}
        }
        self.some("sa", send.sa.as_ref().map(word));
        self.some("fork", send.fork.map(i64::from));
        self.some("acknowledge", send.withholds_ack.then_some(false));
        self.flag("trusts", send.trusts);
        self.flag("withhold", send.withhold);
    }
}

fn assertion(assertion: &Assertion) -> InlineTable {
    let (name, test): (_, Value) = match &assertion.test {
        Test::Equals(text) => ("equals", text.into()),
        Test::Matches(pattern) => ("matches", pattern.as_str().into()),
        Test::Present(present) => ("present", (*present).into()),
        Test::That(expression) => ("that", expression.into()),
    };
    let level = (assertion.level != Level::Must).then(|| word(&assertion.level));
    let texts = [
        ("rule", assertion.rule.clone()),
        ("text", assertion.text.clone()),
        ("level", level),
        ("header", Some(assertion.place.clone())),
    ];
    texts.into_iter().filter_map(|(name, text)| Some((name, Value::from(text?)))).chain([(name, test)]).collect()
}
