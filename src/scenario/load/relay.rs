//! The `[[relay]]` rules of a file.

use super::Loader;
use crate::scenario::file::{self, At};
use crate::scenario::relayed::{RelayRule, no_change};
use crate::scenario::{Awaited, Content, Expect, SendStep};

impl Loader {
    pub(super) fn relay_rule(&self, rule: &At<file::Relay>) -> Result<RelayRule, String> {
        let mut awaited = Vec::new();
        if let Some(words) = &rule.expect {
            awaited = self.at(words.span(), words.0.iter().map(|word| word.to_string().parse()).collect())?;
            if awaited.iter().any(|each| matches!(each, Awaited::Nack | Awaited::Silence)) {
                return self.refuse(words.span(), "only requests and responses are relayed");
            }
        }
        if let Some(nth) = rule.nth.as_ref().filter(|nth| ***nth == 0) {
            return self.refuse(nth.span(), "the first message is number 1");
        }
        if let Some(status) = rule.answer.as_ref().filter(|status| !(200..700).contains(&***status)) {
            return self.refuse(status.span(), "give the status of a final response, from 200 to 699");
        }
        let change = match (&rule.change, &rule.answer) {
            (Some(change), _) => self.change(change)?,
            (None, Some(_)) => no_change(),
            (None, None) => {
                return self.refuse(rule.span(), "the rule does nothing; give it `answer` or [relay.change]");
            }
        };
        Ok(RelayRule {
            to: rule.to,
            expect: Expect { awaited, filter: self.expression(&rule.r#where)?, ..Expect::default() },
            nth: rule.nth.as_deref().copied(),
            answer: rule.answer.as_deref().copied(),
            change,
        })
    }

    fn change(&self, step: &At<file::Step>) -> Result<SendStep, String> {
        macro_rules! any_of {
            ($($key:ident)*) => { false $(|| step.$key.is_some())* };
        }
        if any_of!(id when expect r#where check assert send reply_to needs_state transport ue wait include step) {
            let keys =
                "message, start_line, headers, after, body, pin_length, compress, fault, bytecode, raw and withhold";
            return self.refuse(step.span(), format!("a change has only {keys}"));
        }
        let mut send = self.send(step)?;
        if let Content::Template(text) = std::mem::replace(&mut send.content, no_change().content) {
            send.changes.whole = Some(text).filter(|text| !text.is_empty());
        }
        Ok(send)
    }
}
