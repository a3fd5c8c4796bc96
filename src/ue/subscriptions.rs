//! The phone's subscriptions (RFC 6665), and what it makes of its registration state (RFC 3680).

use std::collections::VecDeque;
use std::time::Duration;

use super::Phone;
use super::defects::Quirk;
use super::link::Incoming;
use super::recovery::AT_ONCE;
use super::registration::EXPIRY;
use crate::base::packet::Transport;
use crate::base::time::Time;
use crate::base::xml;
use crate::ims::profile::{FinalNotify, Package};
use crate::journal::UeAction;
use crate::sip::{Builder, Dialog, Message, Uri};

/// What the phone asks for in the packages for which TS 24.229 sets no time.
const SHORT_EXPIRY: u32 = 7200;

/// How long [`Quirk::SubscribesLate`] waits.
const LATE: Duration = Duration::from_secs(40);

#[derive(Default)]
pub struct Subscriptions {
    all: Vec<Subscription>,
    /// Each is begun when the one before is over.
    chores: VecDeque<Chore>,
    /// Subscriptions that are not to be tried before their time.
    put_off: Vec<(Time, Package)>,
    /// Final NOTIFYs whose 200 waits for the deregistration.
    unanswered: Vec<Incoming>,
}

#[derive(Clone, Copy)]
enum Chore {
    Subscribe(Package),
    Unsubscribe(Package),
    Deregister,
}

struct Subscription {
    package: Package,
    /// The SUBSCRIBE that began it.
    request: Message,
    dialog: Option<Dialog>,
    /// Until when a NOTIFY is awaited: timer N.
    awaited: Option<Time>,
    refresh_at: Option<Time>,
    ending: bool,
}

/// What a registration state document says of the phone's own contact.
#[derive(Debug, PartialEq, Eq)]
enum Standing {
    Active { expires: Option<u32> },
    Terminated { may_return: bool },
}

impl Subscriptions {
    pub fn is_busy(&self) -> bool {
        !self.chores.is_empty() || self.awaits_notify()
    }

    fn awaits_notify(&self) -> bool {
        self.all.iter().any(|subscription| subscription.awaited.is_some())
    }

    pub fn wake_at(&self) -> Option<Time> {
        let timers = self.all.iter().filter_map(|subscription| subscription.awaited.or(subscription.refresh_at));
        timers.chain(self.put_off.iter().map(|(due, _)| *due)).min()
    }

    fn position(&self, message: &Message) -> Option<usize> {
        self.all.iter().position(|subscription| subscription.request.call_id() == message.call_id())
    }
}

fn expiry(package: Package) -> u32 {
    if package == Package::Reg { EXPIRY } else { SHORT_EXPIRY }
}

fn with_event(request: Builder, package: Package, expires: u32) -> Builder {
    let accept = match package {
        Package::Reg => "application/reginfo+xml",
        Package::Conference => "application/conference-info+xml",
        Package::MessageSummary => "application/simple-message-summary",
    };
    request.header("Event", package.name()).header("Accept", accept).header("Expires", expires.to_string())
}

impl Phone {
    /// Makes the profile's subscriptions, or refreshes those that it has.
    pub(super) fn subscribe(&mut self) {
        if self.has(Quirk::SubscribesLate) {
            self.subscriptions.put_off.push((self.now + LATE, Package::Reg));
        } else if !self.has(Quirk::NeverSubscribes) {
            self.subscriptions.chores.extend(self.setup.profile.ue.subscribe.iter().copied().map(Chore::Subscribe));
        }
    }

    /// Ends all its subscriptions or, on the way to deregistering, those that the profile names.
    pub(super) fn unsubscribe(&mut self, then_deregister: bool) {
        let ends_all = !then_deregister || self.has(Quirk::AlwaysUnsubscribes);
        let Subscriptions { all, chores, put_off, .. } = &mut self.subscriptions;
        put_off.clear();
        let ends = |package: &Package| ends_all || self.setup.profile.ue.unsubscribe.contains(package);
        chores.extend(all.iter().map(|subscription| subscription.package).filter(ends).map(Chore::Unsubscribe));
        chores.extend(then_deregister.then_some(Chore::Deregister));
    }

    pub(super) fn next_subscription(&mut self) {
        while !self.subscriptions.awaits_notify()
            && !self.registration.is_busy()
            && let Some(chore) = self.subscriptions.chores.pop_front()
        {
            let held = |package| self.subscriptions.all.iter().position(|each| each.package == package);
            match chore {
                Chore::Subscribe(package) => match held(package) {
                    Some(at) => self.resubscribe(at, expiry(package)),
                    None => self.begin(package),
                },
                Chore::Unsubscribe(package) => held(package).into_iter().for_each(|at| self.resubscribe(at, 0)),
                Chore::Deregister => {
                    // A call ends before the registration (TS 24.229 clause 5.1.1.6.1).
                    if self.has(Quirk::DeregistersFirst) {
                        self.deregister();
                        self.hang_up();
                    } else {
                        self.hang_up();
                        self.deregister();
                    }
                    for notify in std::mem::take(&mut self.subscriptions.unanswered) {
                        self.reply(&notify, 200);
                    }
                }
            }
        }
    }

    fn begin(&mut self, package: Package) {
        let target = match (package, &self.registration.binding) {
            (_, None) => return,
            (Package::Conference, _) => format!("sip:final@conf-factory.{}", self.setup.profile.domain),
            (_, Some(binding)) => binding.identity.clone(),
        };
        let Some(request) = self.initial_request("SUBSCRIBE", &target) else { return };
        let request = self.send_request(with_event(request, package, expiry(package)).build());
        let awaited = Some(self.now + self.timeout());
        let subscription = Subscription { package, request, dialog: None, awaited, refresh_at: None, ending: false };
        self.subscriptions.all.push(subscription);
    }

    fn resubscribe(&mut self, at: usize, expires: u32) {
        let (via, contact, timeout) = (self.via("SUBSCRIBE"), self.contact("SUBSCRIBE"), self.timeout());
        let subscription = &mut self.subscriptions.all[at];
        (subscription.awaited, subscription.refresh_at) = (Some(self.now + timeout), None);
        subscription.ending = expires == 0;
        let Some(dialog) = &mut subscription.dialog else { return };
        let request = dialog.request("SUBSCRIBE", &via).copy(&subscription.request, "Session-ID");
        let request =
            with_event(request.header("Contact", contact).header("Allow-Events", "reg"), subscription.package, expires);
        self.send_request(self.with_access(request).build());
    }

    pub(super) fn tick_subscriptions(&mut self) {
        let is_past = |time: Option<Time>| time.is_some_and(|time| time <= self.now);
        let Subscriptions { all, chores, put_off, .. } = &mut self.subscriptions;
        chores
            .extend(put_off.extract_if(.., |(due, _)| *due <= self.now).map(|(_, package)| Chore::Subscribe(package)));
        all.retain(|subscription| !is_past(subscription.awaited));
        for subscription in all.iter_mut().filter(|subscription| is_past(subscription.refresh_at)) {
            subscription.refresh_at = None;
            chores.push_back(Chore::Subscribe(subscription.package));
        }
    }

    pub(super) fn subscribe_answered(&mut self, request: &Message, response: &Message, status: u16) {
        let Some(at) = self.subscriptions.position(request) else { return };
        if status == 481 && self.has(Quirk::KeepsDeadDialog) {
            let subscription = &mut self.subscriptions.all[at];
            (subscription.awaited, subscription.refresh_at) = (None, Some(self.now + AT_ONCE));
            return;
        }
        if status >= 300 {
            let lost = self.subscriptions.all.remove(at);
            // TS 24.229 clause 5.1.1.3: a refresh that finds no subscription makes a new one.
            if status == 481 && request.to_tag().is_some() && !lost.ending {
                self.subscriptions.chores.push_front(Chore::Subscribe(lost.package));
            } else if let Some(due) = self.retry_time(response).filter(|_| !lost.ending) {
                // Clause 5.1.2.2. A time of zero must not make the phone spin.
                self.subscriptions.put_off.push((due.max(self.now + AT_ONCE), lost.package));
            }
            return;
        }
        let renewal = response.expires().filter(|&expires| expires > 0).map(|expires| self.renewal_time(expires));
        let subscription = &mut self.subscriptions.all[at];
        subscription.dialog = subscription.dialog.take().or_else(|| Dialog::uac(&subscription.request, response));
        subscription.refresh_at = renewal.filter(|_| !subscription.ending);
    }

    pub(super) fn notified(&mut self, notify: Incoming) {
        let sip = &notify.sip;
        let is_own = |&at: &usize| {
            let Subscription { request, package, .. } = &self.subscriptions.all[at];
            sip.lists("Event", package.name()) && sip.to_tag() == request.from_tag()
        };
        let Some(at) = self.subscriptions.position(sip).filter(is_own) else { return self.reply(&notify, 481) };
        let left = sip.params("Subscription-State").and_then(|params| params.number("expires"));
        let (renewal, keeps) = (left.map(|left| self.renewal_time(left)), self.has(Quirk::KeepsSubscription));
        let subscription = &mut self.subscriptions.all[at];
        // The NOTIFY may overtake the 200.
        let local_cseq = subscription.request.cseq().map(|cseq| cseq.number);
        let early = || Some(Dialog { local_cseq, ..Dialog::uas(sip, "")? });
        subscription.dialog = subscription.dialog.take().or_else(early);
        if !subscription.dialog.as_mut().is_some_and(|dialog| dialog.receive(sip)) {
            return self.reply(&notify, 500);
        }
        let (package, ending) = (subscription.package, subscription.ending);
        let terminated = sip.lists("Subscription-State", "terminated");
        if terminated && !keeps {
            self.subscriptions.all.remove(at);
        } else if !ending {
            subscription.refresh_at = renewal.or(subscription.refresh_at);
            subscription.awaited = None;
        }
        let leaving = self.subscriptions.chores.iter().any(|chore| matches!(chore, Chore::Deregister));
        match self.setup.profile.ue.final_notify {
            FinalNotify::Late if terminated && leaving => self.subscriptions.unanswered.push(notify.clone()),
            FinalNotify::Never if terminated && ending => {}
            _ => self.reply(&notify, 200),
        }
        let own = self.registration.binding.as_ref().map(|binding| binding.contact.clone()).unwrap_or_default();
        match standing(sip.body(), &Uri::parse(&own)).filter(|_| package == Package::Reg) {
            Some(Standing::Active { .. }) if self.has(Quirk::IgnoresShortening) => {}
            Some(Standing::Active { expires: Some(expires) }) => self.registration.shorten(self.now, expires),
            // TS 24.229 clause 5.1.1.7.
            Some(Standing::Terminated { may_return }) => {
                self.deregistered();
                // The SAs last as long as this transaction, which over TCP is over once the 200 has left.
                match notify.flow.transport {
                    Transport::Tcp if self.link.has_delayed() => self.release_security(),
                    Transport::Tcp => self.drop_security(),
                    Transport::Udp => {}
                }
                self.wishes.extend(may_return.then_some(UeAction::Register));
            }
            _ => {}
        }
    }
}

/// The contacts with the phone's address and port or, if there are none, those with no port at all:
/// the procedures' own examples leave it out.
fn standing(body: &[u8], own: &Uri) -> Option<Standing> {
    let document = xml::parse(body)?;
    let contacts = |is_own: &dyn Fn(Uri) -> bool| -> Vec<_> {
        let uris = document.descendants().filter(|node| node.tag_name().name() == "uri");
        uris.filter(|uri| is_own(Uri::parse(uri.text().unwrap_or_default()))).filter_map(|uri| uri.parent()).collect()
    };
    let mut found = contacts(&|uri| uri.same_base(own));
    if found.is_empty() {
        found = contacts(&|uri| uri.user == own.user && uri.port.is_none());
    }
    Some(match found.iter().find(|contact| contact.attribute("state") != Some("terminated")) {
        Some(active) => Standing::Active { expires: active.attribute("expires").and_then(|text| text.parse().ok()) },
        None => Standing::Terminated { may_return: found.first()?.attribute("event") == Some("deactivated") },
    })
}
