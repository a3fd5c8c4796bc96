//! The names that a scenario gives to dialogs.

use std::collections::HashMap;

use crate::sip::Message;

/// Each name has the latest message of its steps that tells the dialog.
#[derive(Default)]
pub struct DialogNames(HashMap<String, Message>);

impl DialogNames {
    /// A message with no To tag, as a CANCEL, says less of a dialog than one that came before it.
    pub fn learn(&mut self, name: &str, sip: &Message) {
        if sip.to_tag().is_some() || self.get(name).is_none_or(|known| known.call_id() != sip.call_id()) {
            self.0.insert(name.into(), sip.clone());
        }
    }

    pub fn get(&self, name: &str) -> Option<&Message> {
        self.0.get(name)
    }
}

/// Whether a message can be of the dialog that `known` is of. A request that begins one is of any name, and a
/// response is told by its request.
pub fn may_share_dialog(known: &Message, sip: &Message) -> bool {
    let [ours, theirs] = [known, sip].map(|each| [each.from_tag(), each.to_tag()]);
    let has_tags = known.to_tag().is_none() || theirs.iter().all(|tag| ours.contains(tag));
    sip.is_response() || sip.to_tag().is_none() || (known.call_id() == sip.call_id() && has_tags)
}
