//! Turning text of one session into a template that fits any: what varies is named, and the rest
//! is made inert, whatever a peer put into it.

use super::edits::{Base, Edit};
use super::template::TemplateContext;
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
#[derive(Clone, Default)]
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

    fn add_known(&mut self, context: &TemplateContext, expression: &str) {
        if let Ok(value) = context.fill(&format!("{{{{ {expression} }}}}")) {
            self.add(&value, expression);
        }
    }

    /// All that varies in a message that was written from these context.
    pub fn of(context: &TemplateContext) -> Self {
        let mut names = Self::default();
        let plain = "challenge security_server authentication_info sdp bindings[0] pcscf.via pcscf.uri dialog.from \
            dialog.to dialog.call_id dialog.contact dialog.rack branch tag token";
        plain.split_whitespace().for_each(|expression| names.add_known(context, expression));
        FIELDS.iter().for_each(|field| names.add_known(context, &format!("request.{field}")));
        let lasting = "dialog.target phone.contact phone.instance phone.register_call_id profile.public_ids[0] request.from \
            request.to profile.private_id profile.tel_uri profile.network.far_party profile.network.scscf_name \
            profile.network.scscf_address profile.sigcomp.id profile.imsi profile.domain pcscf.host pcscf.address \
            phone.host phone.address pcscf.port default.sent_by default.from_tag default.to_tag";
        lasting.split_whitespace().for_each(|expression| names.add_known(context, expression));
        names.add_known(context, r#"phone.contact | part("user")"#);
        (1..context.profile.public_ids.len())
            .for_each(|n| names.add_known(context, &format!("profile.public_ids[{n}]")));
        context.default.iter().for_each(|default| names.add_drawn("default", default));
        context.request.iter().for_each(|request| names.add_drawn("request", request));
        for (id, past) in context.steps.iter().rev().filter(|(id, _)| !id.is_empty()).take(64) {
            FIELDS.iter().for_each(|field| names.add_known(context, &format!("step({id:?}).{field}")));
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
    fn of_states(context: &TemplateContext) -> Self {
        let mut names = Self::default();
        for (step, id) in context.steps.iter().filter_map(|(step, past)| Some((step, past.states.first()?))) {
            for digits in (12..=id.len()).step_by(2) {
                let expression = format!("state({step:?})[:{digits}]");
                names.add(&super::template::as_bytes(&id[..digits]), format!("{expression} | bytes"));
                names.add(&id[..digits], expression);
            }
        }
        names
    }

    /// With `in_words`, a value is not looked for inside a longer word.
    fn pieces<'a>(&'a self, text: &'a str, in_words: bool) -> Vec<Piece<'a>> {
        let (mut pieces, mut start, mut at) = (Vec::new(), 0, 0);
        let is_word = |c: Option<char>| c.is_some_and(|c| c.is_alphanumeric() || c == '\\');
        while let Some(next) = text[at..].chars().next() {
            let stands_alone = |value: &str| {
                let joins = |inner: Option<char>, outer| is_word(inner) && is_word(outer);
                !joins(value.chars().next(), text[..at].chars().next_back())
                    && !joins(value.chars().next_back(), text[at + value.len()..].chars().next())
            };
            match self.0.iter().find(|(value, _)| text[at..].starts_with(value) && (!in_words || stands_alone(value))) {
                Some((value, expression)) => {
                    pieces.extend([Piece::Text(&text[start..at]), Piece::Name(expression)]);
                    at += value.len();
                    start = at;
                }
                None => at += next.len_utf8(),
            }
        }
        pieces.push(Piece::Text(&text[start..]));
        pieces
    }

    fn substitute(&self, text: &str, in_words: bool) -> String {
        let written = |piece| match piece {
            Piece::Text(text) => str::replace(text, '{', "{{ '{' }}"),
            Piece::Name(expression) => format!("{{{{ {expression} }}}}"),
        };
        self.pieces(text, in_words).into_iter().map(written).collect()
    }

    /// `text` is in SIP's escape notation.
    pub fn template(&self, text: &str) -> String {
        self.substitute(text, true)
    }

    /// An expression whose value is the text.
    pub(super) fn expression(&self, text: &str) -> String {
        let term = |piece| match piece {
            Piece::Text(piece) => (str::is_empty(piece) == text.is_empty()).then(|| quoted(piece)),
            // Of all the names, only this is a number.
            Piece::Name("pcscf.port") => Some("pcscf.port | string".into()),
            Piece::Name(expression) => Some(expression.into()),
        };
        self.pieces(text, true).into_iter().filter_map(term).collect::<Vec<_>>().join(" ~ ")
    }
}

enum Piece<'a> {
    Text(&'a str),
    Name(&'a str),
}

/// Any text as a string in an expression.
pub(super) fn quoted(text: &str) -> String {
    match text.contains('"') && !text.contains(|c: char| c.is_control() || "'\\".contains(c)) {
        true => format!("'{text}'"),
        false => serde_json::Value::from(text).to_string(),
    }
}

/// Whether text can stand between double quotes in a template as it is.
fn is_plain(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// The changes, as templates, that make `edited` of `drafted`, whose own are `kept` where the edit leaves them be.
pub fn changes(
    kept: &Changes,
    drafted: &Message,
    edited: &Message,
    pinned: bool,
    context: &TemplateContext,
) -> Changes {
    let (mut names, made) = (Names::of(context), Changes::between(drafted, edited, pinned).in_order(drafted, edited));
    let default = context.default.as_ref().unwrap_or(drafted);
    for row in default.headers().filter(|row| is_plain(row.name) && default.rows(row.name).count() == 1) {
        let is_fixed = row.value.bytes().all(|byte| byte.is_ascii_digit()) || names.template(row.value) == row.value;
        if !is_fixed || crate::sip::same_name(row.name, "CSeq") {
            names.add(row.value, format!("default.header(\"{}\")", row.name));
        }
    }
    if kept.whole.is_some() || !made.apply(drafted).is_ok_and(|again| again == *edited) {
        return Changes { whole: Some(names.template(&notation::to_text(edited.bytes()))), ..Changes::default() };
    }
    // What the step has of its own is the base of an edit, unless that is plain text.
    let written = |own: Option<&String>, of_default: &str, new: &str, is_body| {
        let base = own.map_or(Base::Expression(of_default), |own| Base::Template(own));
        let edit = Some(Edit { base, new, is_body, names: &names, context });
        let edit = edit.filter(|_| own.is_none_or(|own| own.contains('{')));
        edit.and_then(|edit| edit.template()).unwrap_or_else(|| names.template(new))
    };
    let mut changes = kept.clone();
    for (name, rows) in made.headers {
        let own = changes.headers.extract_if(.., |(known, _)| crate::sip::same_name(known, &name)).last();
        let old = Vec::from_iter(drafted.rows(&name).map(|row| notation::to_text(row.value.as_bytes())));
        let row = |(at, row): (usize, &String)| {
            let at = old.iter().position(|old| old == row).unwrap_or(at.min(old.len().saturating_sub(1)));
            let of_default = match old.len() {
                0 | 1 => format!("default.header({name:?})"),
                _ => format!("default.rows({name:?})[{at}]"),
            };
            written(own.as_ref().and_then(|(_, rows)| rows.get(at)), &of_default, row, false)
        };
        let rows = rows.iter().enumerate().map(row).collect();
        changes.headers.push((name, rows));
    }
    changes.after.retain(|(name, _)| made.after.iter().all(|(moved, _)| !crate::sip::same_name(moved, name)));
    changes.after.extend(made.after);
    if let Some(line) = made.start_line {
        changes.start_line = Some(written(kept.start_line.as_ref(), "default.start_line", &line, false));
    }
    if let Some(body) = made.body {
        changes.body = Some(written(kept.body.as_ref(), "default.body", &body, true));
    }
    changes
}

/// `sip` is the message that it was made for.
pub fn craft(craft: &Craft, sip: &Message, context: &TemplateContext) -> Crafted {
    let mut names = Names::of_states(context);
    names.add(&hex::encode(sip.bytes()), "message.hex");
    match craft {
        Craft::Bytecode(source) => Crafted::Bytecode(names.substitute(source, true)),
        Craft::Raw(bytes) => Crafted::Raw(names.substitute(&hex::encode(bytes), false)),
    }
}

/// A state's identifier, by the step that saved it if one did.
pub fn state(id: &[u8], context: &TemplateContext) -> String {
    Names::of_states(context).substitute(&hex::encode(id), true).replace("[:40]", "")
}
