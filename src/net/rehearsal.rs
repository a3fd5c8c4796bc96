//! Trying a session's scenario before it is saved, to warn of what will not carry over.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::session::{Options, Session};
use crate::base::source::Source;
use crate::base::text::printable;
use crate::journal::{Journal, Origin, Party, Verdict};
use crate::scenario::Scenario;
use crate::sip::Message;

/// A longer session is not replayed, as the operator would have to wait.
const MAX_ENTRIES: usize = 5000;
/// A shorter value could be in the text by chance.
const MIN_LENGTH: usize = 6;

impl Session {
    /// The session as a scenario's text, and a warning if its replay will differ.
    pub fn rehearsed(&self) -> (String, Option<String>) {
        let text = self.engine().record();
        // Nobody has changed or added anything.
        if !self.engine().setup().attended && !self.engine().setup().scenario.is_free_play() {
            return (text, None);
        }
        let warnings: Vec<_> = literal_in(&text, self.journal()).into_iter().chain(self.replay_of(&text)).collect();
        (text, Some(warnings.join("; ")).filter(|all| !all.is_empty()))
    }

    /// How a replay with the built-in phone, on another seed, departs from the session.
    fn replay_of(&self, text: &str) -> Option<String> {
        let journal =
            Some(self.journal()).filter(|journal| journal.next_id() <= MAX_ENTRIES && !journal.header.has_core)?;
        let scenario = match Scenario::parse(Source::new("the saved scenario", text), None) {
            Ok(scenario) => Arc::new(scenario),
            Err(cause) => return Some(format!("it does not load: {}", cause.lines().next().unwrap_or_default())),
        };
        let (profile, seed) = ((*self.engine().setup().profile).clone(), journal.header.seed.map(|seed| seed ^ 1));
        let replay = Session::start(Options { scenario, profile, seed, ..self.same_phone() }).ok()?;
        let (verdict, reason) = replay.journal().verdict()?;
        // Another phone may do otherwise, so only a scenario that cannot go on is news.
        if journal.header.origin != Origin::BuiltIn {
            let is_news = verdict != Verdict::Pass && journal.verdict().is_none_or(|(own, _)| own == Verdict::Pass);
            return is_news.then(|| format!("with the built-in phone its replay is {verdict}: {reason}"));
        }
        let mut replayed = sequence(replay.journal());
        let (at, was, is) = sequence(journal)
            .zip(1..)
            .map(|(was, at)| (at, was, replayed.next()))
            .find(|(_, was, is)| is.as_ref() != Some(was))?;
        let instead = is.map_or("it has ended".into(), |(_, title)| format!("it has {title}"));
        Some(format!("its replay differs: message {at} was {}, and there {instead}", was.1))
    }
}

/// The sender and the title of each message, without retransmissions.
pub fn sequence(journal: &Journal) -> impl Iterator<Item = (Party, String)> {
    let firsts = journal.messages().filter(|(_, each)| each.repeat_of.is_none() && each.sip.is_some());
    firsts.map(|(_, each)| (each.from, each.title()))
}

/// Names the values in the text that were drawn for this session, and that no other will have.
fn literal_in(text: &str, journal: &Journal) -> Option<String> {
    let (mut drawn, mut typed) = (BTreeMap::new(), Vec::new());
    for (_, message) in journal.messages().filter(|(_, each)| each.repeat_of.is_none()).take(MAX_ENTRIES) {
        let written = message.about.original.as_ref().or(message.sip.as_ref());
        for (name, value) in written.into_iter().flat_map(values).filter(|(_, value)| !typed.contains(value)) {
            drawn.entry(value).or_insert(name);
        }
        // What the operator made up is as good in any session, even when the UE repeats it.
        let edited = message.sip.iter().filter(|_| message.about.original.is_some()).flat_map(values);
        typed.extend(edited.map(|(_, value)| value).filter(|value| !drawn.contains_key(value)));
    }
    let is_literal = |value: &str| value.len() >= MIN_LENGTH && text.contains(value);
    let has_edits = journal.messages().any(|(_, each)| each.about.original.is_some());
    let found = drawn.into_iter().filter(|(value, _)| has_edits && is_literal(value)).take(3);
    let named: Vec<_> = found.map(|(value, name)| format!("the {name} {}", printable(value.as_bytes()))).collect();
    (!named.is_empty()).then(|| format!("it has {} of this session as literal text", named.join(" and ")))
}

fn values(sip: &Message) -> impl Iterator<Item = (&'static str, &str)> {
    let nonce = ["WWW-Authenticate", "Authorization"].into_iter().find_map(|name| sip.auth(name)?.get("nonce"));
    // The host of a Call-ID is saved as a name, and what stands before it is not.
    let call_id = sip.call_id().and_then(|id| id.split('@').next());
    let all = [
        ("Call-ID", call_id),
        ("tag", sip.from_tag()),
        ("tag", sip.to_tag()),
        ("branch", sip.branch()),
        ("nonce", nonce),
    ];
    all.into_iter().filter_map(|(name, value)| Some((name, value?)))
}
