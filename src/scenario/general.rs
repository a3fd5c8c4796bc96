//! Turning text of one session into a template that fits any: what varies is named, and the rest
//! is made inert, whatever a peer put into it.

use super::template::Facts;
use super::{Changes, Crafted};
use crate::journal::Craft;
use crate::sip::{Message, notation};

/// The parameters whose values are drawn afresh in each session.
const DRAWN: &str = "nonce opaque rspauth cnonce nc branch tag rport received spi-c spi-s port-c port-s sigcomp-id \
    +sip.instance pub-gruu temp-gruu";

/// What a message's template can say of another message.
const FIELDS: [&str; 7] = ["via", "contact", "call_id", "from_tag", "to_tag", "branch", "sent_by"];

/// A shorter value would be found by chance.
const MIN_LENGTH: usize = 4;

/// Values, each with the expression that gives it.
#[derive(Default)]
pub struct Names(Vec<(String, String)>);

impl Names {
    /// Of two expressions for one value, the one added first is used.
    pub fn add(&mut self, value: &str, expression: impl Into<String>) {
        let value = notation::to_text(value.as_bytes());
        if value.len() >= MIN_LENGTH && self.0.iter().all(|(known, _)| *known != value) {
            let at = self.0.partition_point(|(known, _)| known.len() >= value.len());
            self.0.insert(at, (value, expression.into()));
        }
    }

    fn add_known(&mut self, facts: &Facts, expression: &str) {
        if let Ok(value) = facts.fill(&format!("{{{{ {expression} }}}}")) {
            self.add(&value, expression);
        }
    }

    /// All that varies in a message that was written from these facts.
    pub fn of(facts: &Facts) -> Self {
        let mut names = Self::default();
        let plain = "challenge security_server authentication_info sdp bindings[0] pcscf.via pcscf.uri dialog.from \
            dialog.to dialog.call_id dialog.contact dialog.rack branch tag token";
        plain.split_whitespace().for_each(|expression| names.add_known(facts, expression));
        FIELDS.iter().for_each(|field| names.add_known(facts, &format!("request.{field}")));
        let lasting = "dialog.target phone.contact phone.instance phone.register_call_id profile.public_ids[0] request.from \
            request.to profile.private_id profile.tel_uri profile.network.far_party profile.network.scscf_name \
            profile.network.scscf_address profile.sigcomp.id profile.imsi profile.domain pcscf.host pcscf.address \
            phone.host phone.address pcscf.port default.sent_by default.from_tag default.to_tag";
        lasting.split_whitespace().for_each(|expression| names.add_known(facts, expression));
        facts.default.iter().for_each(|default| names.add_drawn("default", default));
        facts.request.iter().for_each(|request| names.add_drawn("request", request));
        for (id, past) in facts.steps.iter().rev().filter(|(id, _)| !id.is_empty()).take(64) {
            FIELDS.iter().for_each(|field| names.add_known(facts, &format!("step({id:?}).{field}")));
            names.add_drawn(&format!("step({id:?})"), &past.message);
        }
        names
    }

    fn add_drawn(&mut self, view: &str, message: &Message) {
        for row in message.headers().filter(|row| is_plain(row.name)) {
            for name in DRAWN.split_whitespace() {
                if let Some(value) = message.params(row.name).and_then(|params| params.get(name)) {
                    self.add(value, format!("{view}.param(\"{}\", \"{name}\")", row.name));
                }
            }
        }
    }

    /// The identifiers of the state that earlier steps saved, whole or partial, as hex and as assembly.
    fn of_states(facts: &Facts) -> Self {
        let mut names = Self::default();
        for (step, id) in facts.steps.iter().filter_map(|(step, past)| Some((step, past.states.first()?))) {
            for digits in (12..=id.len()).step_by(2) {
                let expression = format!("state({step:?})[:{digits}]");
                names.add(&super::template::as_bytes(&id[..digits]), format!("{expression} | bytes"));
                names.add(&id[..digits], expression);
            }
        }
        names
    }

    /// With `in_words`, a value is not looked for inside a longer word.
    fn substitute(&self, text: &str, in_words: bool) -> String {
        let (mut template, mut at) = (String::new(), 0);
        let is_word = |c: Option<char>| c.is_some_and(|c| c.is_alphanumeric() || c == '\\');
        while let Some(next) = text[at..].chars().next() {
            let stands_alone = |value: &str| {
                let joins = |inner: Option<char>, outer| is_word(inner) && is_word(outer);
                !joins(value.chars().next(), text[..at].chars().next_back())
                    && !joins(value.chars().next_back(), text[at + value.len()..].chars().next())
            };
            let found =
                self.0.iter().find(|(value, _)| text[at..].starts_with(value) && (!in_words || stands_alone(value)));
            match found {
                Some((value, expression)) => {
                    template += &format!("{{{{ {expression} }}}}");
                    at += value.len();
                    continue;
                }
                None if next == '{' => template += "{{ '{' }}",
                None => template.push(next),
            }
            at += next.len_utf8();
        }
        template
    }

    /// `text` is in SIP's escape notation.
    pub fn template(&self, text: &str) -> String {
        self.substitute(text, true)
    }
}

/// Whether text can stand between double quotes in a template as it is.
fn is_plain(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// The changes, as templates, that make `edited` of `drafted`, whose own are `kept` where the edit leaves them be.
pub fn changes(kept: &Changes, drafted: &Message, edited: &Message, pinned: bool, facts: &Facts) -> Changes {
    let (mut names, made) = (Names::of(facts), Changes::between(drafted, edited, pinned).in_order(drafted, edited));
    let default = facts.default.as_ref().unwrap_or(drafted);
    for row in default.headers().filter(|row| is_plain(row.name) && default.rows(row.name).count() == 1) {
        let is_fixed = row.value.bytes().all(|byte| byte.is_ascii_digit()) || names.template(row.value) == row.value;
        if !is_fixed || crate::sip::same_name(row.name, "CSeq") {
            names.add(row.value, format!("default.header(\"{}\")", row.name));
        }
    }
    if kept.whole.is_some() || !made.apply(drafted).is_ok_and(|again| again == *edited) {
        return Changes { whole: Some(names.template(&notation::to_text(edited.bytes()))), ..Changes::default() };
    }
    let mut changes = kept.clone();
    for (name, rows) in made.headers {
        changes.headers.retain(|(known, _)| !crate::sip::same_name(known, &name));
        changes.headers.push((name, rows.iter().map(|row| names.template(row)).collect()));
    }
    changes.after.retain(|(name, _)| made.after.iter().all(|(moved, _)| !crate::sip::same_name(moved, name)));
    changes.after.extend(made.after);
    changes.start_line = made.start_line.map(|line| names.template(&line)).or(changes.start_line);
    let old_body = notation::to_text(default.after_headers());
    let body = |body: String| one_replacement(&old_body, &body, &names).unwrap_or_else(|| names.template(&body));
    changes.body = made.body.map(body).or(changes.body);
    changes
}

/// A body that differs from the default one in a few words, as a replacement in that.
fn one_replacement(old: &str, new: &str, names: &Names) -> Option<String> {
    let words = |text| str::split_inclusive(text, [' ', '\n', '>']).collect::<Vec<_>>();
    let (old_words, new_words) = (words(old), words(new));
    let same = |(a, b): &(&&str, &&str)| a == b;
    let head = old_words.iter().zip(&new_words).take_while(same).count();
    let tail = old_words[head..].iter().rev().zip(new_words[head..].iter().rev()).take_while(same).count();
    (0..=head.min(4)).find_map(|context| {
        let [from, to] = [&old_words, &new_words].map(|words| words[head - context..words.len() - tail].concat());
        let [from, to] = [from.trim_end_matches('\n'), to.trim_end_matches('\n')];
        let is_quotable =
            |text: &str| text.len() < 120 && names.template(text) == text && !text.contains(['\'', '\\', '\n', '}']);
        let fits = !from.is_empty() && is_quotable(from) && is_quotable(to) && old.replacen(from, to, 1) == new;
        fits.then(|| format!("{{{{ default.body | replace_first('{from}', '{to}') }}}}"))
    })
}

/// `sip` is the message that it was made for.
pub fn craft(craft: &Craft, sip: &Message, facts: &Facts) -> Crafted {
    let mut names = Names::of_states(facts);
    names.add(&hex::encode(sip.bytes()), "message.hex");
    match craft {
        Craft::Bytecode(source) => Crafted::Bytecode(names.substitute(source, true)),
        Craft::Raw(bytes) => Crafted::Raw(names.substitute(&hex::encode(bytes), false)),
    }
}

/// A state's identifier, by the step that saved it if one did.
pub fn state(id: &[u8], facts: &Facts) -> String {
    Names::of_states(facts).substitute(&hex::encode(id), true).replace("[:40]", "")
}
