//! The bindings that a REGISTER leaves, and their GRUUs.

use super::registrar::{MAX_BINDINGS, Registrar};
use crate::pcscf::UeContext;
use crate::sip::{Message, NameAddr};

impl Registrar {
    /// The Contact values of a 200: those of the request, then any other that is in force (RFC 3261 section 10.3).
    pub(super) fn contacts_after(&self, ue: &UeContext, register: &Message, longest: u32) -> Vec<String> {
        let bindings = self.bindings(ue.kind_of(register));
        if register.contact().is_some_and(|contact| contact.is_star()) {
            return bindings.iter().map(|binding| with_expires(&NameAddr::parse(binding), 0)).collect();
        }
        let granted = |contact: NameAddr| {
            let expires = register.expires_of(&contact).unwrap_or(longest).min(longest);
            let gruus = self.gruus(register).filter(|_| expires > 0).map(|(public, temporary)| {
                match ue.is_emergency(register) {
                    true => format!(";pub-gruu=\"{public}\""),
                    false => format!(";pub-gruu=\"{public}\";temp-gruu=\"{temporary}\""),
                }
            });
            with_expires(&contact, expires) + &gruus.unwrap_or_default()
        };
        let replaced = |binding: &&String| register.contacts().any(|new| replaces(&new, &NameAddr::parse(binding)));
        let others = bindings.iter().filter(|binding| !replaced(binding)).cloned();
        register.contacts().take(MAX_BINDINGS).map(granted).chain(others).collect()
    }

    /// Only for a UE that declares them (TS 34.229-1, A.1.3).
    pub(super) fn gruus(&self, register: &Message) -> Option<(String, String)> {
        let to = register.to().filter(|_| self.profile.ics.gruu && register.lists("Supported", "gruu"))?.uri;
        register.contact()?.params.get("+sip.instance")?;
        Some((format!("{};gr={}", to.base(), self.gruu), format!("sip:tgruu.{}@{};gr", self.gruu, to.host)))
    }
}

/// The same URI, or the same instance and flow (RFC 5626 section 6).
pub(super) fn replaces(new: &NameAddr, old: &NameAddr) -> bool {
    let same = |name| new.params.get(name) == old.params.get(name);
    new.uri.same_as(&old.uri) || (new.params.has("+sip.instance") && same("+sip.instance") && same("reg-id"))
}

fn with_expires(contact: &NameAddr, expires: u32) -> String {
    let ours = |name: &str| ["expires", "pub-gruu", "temp-gruu"].iter().any(|own| name.eq_ignore_ascii_case(own));
    let kept = contact.params.iter().filter(|param| !ours(param.name));
    kept.fold(format!("<{}>", contact.uri.text), |text, param| format!("{text};{}", param.text))
        + &format!(";expires={expires}")
}
