//! The messages that the operator can choose from.

use crate::base::order::Order as _;
use crate::scenario::defaults::{self, DefaultMessage};
use crate::sip::reason_phrase;

pub struct Offer {
    /// What a command and a scenario's `send` call it.
    pub name: String,
    /// What it does, in a few words.
    pub title: String,
    /// Its method or its status.
    pub label: String,
    /// Whether it is one of those that suit the request, and no bare status code.
    pub is_usual: bool,
}

impl Offer {
    fn of(default: &DefaultMessage) -> Self {
        Self { name: default.names[0].clone(), title: default.title.clone(), label: default.label(), is_usual: true }
    }
}

/// What the network can start by itself.
pub fn requests() -> impl Iterator<Item = Offer> {
    defaults::all().iter().filter(|default| !default.title.is_empty() && default.fits.is_empty()).map(Offer::of)
}

/// The responses that suit a request of this method, then every other code, the registered ones first.
pub fn answers(method: &str) -> Vec<Offer> {
    let suits = |default: &&DefaultMessage| default.fits.iter().any(|own| own == method || own == "*");
    let mut all: Vec<_> = defaults::all().iter().filter(suits).map(Offer::of).collect();
    let mut codes: Vec<u16> =
        (100..700).filter(|code: &u16| all.iter().all(|it| it.name != code.to_string())).collect();
    codes.order_by_key(|&code| (reason_phrase(code) == reason_phrase(0), code < 200 && method != "INVITE"));
    all.extend(codes.into_iter().map(|code| Offer {
        name: code.to_string(),
        title: String::new(),
        label: format!("{code} {}", reason_phrase(code)),
        is_usual: false,
    }));
    all
}

/// For a relayed request: bare status codes, the usual refusals first.
pub fn statuses(method: &str) -> Vec<Offer> {
    let mut all = answers(method);
    all.retain(|offer| offer.name.parse::<u16>().is_ok_and(|status| status >= 200));
    all
}
