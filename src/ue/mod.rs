//! The built-in phone: an IMS UE (TS 24.229 clause 5.1) that does no I/O.
//!
//! After any call, take outputs from [`Phone::poll`] until there are none, and call [`Phone::tick`]
//! at [`Phone::wake_at`].

mod answers;
mod call;
mod compression;
pub mod defects;
pub mod habits;
mod headers;
mod link;
mod recovery;
mod refusals;
mod registration;
pub mod script;
mod security;
mod sms;
mod speech;
mod subscriptions;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use self::call::Call;
use self::compression::Compression;
use self::defects::{Defect, Quirk};
use self::habits::{Choice, Habits};
use self::headers::Identity;
use self::link::{Link, Outgoing};
use self::registration::Registration;
use self::security::Security;
use self::speech::Speech;
use self::subscriptions::Subscriptions;
use crate::base::packet::{Flow, Output, Packet, Transport};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::ims::media::Writer;
use crate::ims::profile::{Auth, Profile};
use crate::journal::{Party, UeAction};
use crate::sip::Message;
use crate::stack::endpoint::SipEndpoint;
use crate::stack::transactions::Timers;

/// How many events, and how many actions that cannot be done yet, are kept.
const MAX_QUEUED: usize = 256;

pub struct Setup {
    pub profile: Profile,
    /// The phone's unprotected address.
    pub local: SocketAddr,
    pub pcscf: SocketAddr,
    pub transport: Transport,
    pub defect: Option<&'static Defect>,
    pub habits: Habits,
    pub rng: Rng,
}

/// What someone who holds the phone could see.
#[derive(Clone, Debug)]
pub enum Event {
    Sent(Message, Flow),
    Received(Message, Flow),
    /// This party has sent a message again.
    Repeated(Message, Flow, Party),
    /// A response whose transaction is over, or never was.
    Stray(Message, Flow),
    /// Something came that could not be read or had to be discarded.
    Discarded(String),
    /// Why it has given up its registration.
    Failed(String),
}

pub struct Phone {
    setup: Setup,
    now: Time,
    auth: Auth,
    identity: Identity,
    endpoint: SipEndpoint<Outgoing>,
    link: Link,
    compression: Compression,
    security: Security,
    registration: Registration,
    subscriptions: Subscriptions,
    /// The call at hand, and the rest.
    call: Option<Call>,
    other_calls: Vec<Call>,
    speech: Speech,
    sms: sms::Outbox,
    /// When a phone with that defect calls again unasked.
    redial_at: Option<Time>,
    /// Actions that wait for the phone to be ready for them.
    wishes: VecDeque<UeAction>,
    events: VecDeque<Event>,
}

impl Phone {
    /// It does nothing until it is told to register.
    pub fn new(mut setup: Setup) -> Self {
        let usual = setup.profile.transport;
        setup.habits.adjust(&mut setup.profile);
        if setup.profile.transport != usual {
            setup.transport = setup.profile.transport;
        }
        let identity = Identity::new(&mut setup);
        let mut endpoint = SipEndpoint::new(compression::config(&setup), Rng::new(setup.rng.u64(), 0));
        if let Some(t1) = setup.profile.ics.t1_ms {
            endpoint.transactions.timers = Timers::of(Duration::from_millis(t1.into()));
        }
        Self {
            now: Time::ZERO,
            auth: setup.profile.auth.unwrap_or(Auth::Aka),
            identity,
            endpoint,
            link: Link::default(),
            compression: Compression::default(),
            security: Security::new(&mut setup),
            registration: Registration::default(),
            subscriptions: Subscriptions::default(),
            call: None,
            other_calls: Vec::new(),
            speech: Speech::default(),
            sms: sms::Outbox::default(),
            redial_at: None,
            wishes: VecDeque::new(),
            events: VecDeque::new(),
            setup,
        }
    }

    pub fn handle(&mut self, now: Time, packet: Packet) {
        self.now = now;
        if !speech::is_media(&packet) {
            self.endpoint.wire.push(now, packet);
        }
        self.go_on();
    }

    pub fn tick(&mut self, now: Time) {
        self.now = now;
        self.tick_link();
        self.tick_security();
        self.tick_registration();
        self.tick_subscriptions();
        self.tick_speech();
        self.tick_calls();
        self.wishes.extend(self.redial_at.take_if(|due| *due <= now).map(|_| UeAction::Call));
        self.go_on();
    }

    /// An action that cannot be done yet, such as a call while the phone registers, waits until it can.
    pub fn act(&mut self, now: Time, action: UeAction) {
        self.now = now;
        match action {
            UeAction::Restart => self.restart(),
            _ => push_bounded(&mut self.wishes, action),
        }
        self.go_on();
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.endpoint.wire.poll_output()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub fn wake_at(&self) -> Option<Time> {
        let (link, security) = (self.link_wakes_at(), self.security.wake_at());
        [
            link,
            security,
            self.registration.wake_at(),
            self.subscriptions.wake_at(),
            self.speech.wake_at(),
            self.redial_at,
            self.call.iter().chain(&self.other_calls).filter_map(Call::wake_at).min(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Whether it awaits an answer, or will try again to register.
    pub fn is_busy(&self) -> bool {
        self.link_wakes_at().is_some() || self.registration.is_busy() || self.subscriptions.is_busy()
    }

    fn has(&self, quirk: Quirk) -> bool {
        self.setup.has(quirk)
    }

    /// How long one of its transactions lasts.
    fn timeout(&self) -> Duration {
        self.endpoint.transactions.timers.timeout()
    }

    fn chooses(&self, choice: Choice) -> bool {
        self.setup.habits.has(choice)
    }

    fn tell(&mut self, event: Event) {
        match &event {
            Event::Sent(message, _) => self.speech.observe(Writer::Ue, message),
            Event::Received(message, _) => self.speech.observe(Writer::Net, message),
            Event::Repeated(..) | Event::Stray(..) | Event::Discarded(_) | Event::Failed(_) => {}
        }
        push_bounded(&mut self.events, event);
    }

    /// Reads what has arrived, and does whatever has become possible.
    fn go_on(&mut self) {
        self.read();
        loop {
            self.next_subscription();
            self.attend_to_latest();
            let Some(ready) = self.wishes.iter().position(|&action| self.is_ready_for(action)) else { return };
            match self.wishes.remove(ready) {
                Some(UeAction::Register | UeAction::Reregister) => self.register(),
                Some(UeAction::Deregister) => self.unsubscribe(true),
                Some(UeAction::Subscribe) => self.subscribe(),
                Some(UeAction::Unsubscribe) => self.unsubscribe(false),
                Some(UeAction::Call) => self.dial(),
                Some(UeAction::Answer) => self.pick_up(),
                Some(UeAction::Cancel | UeAction::Hangup | UeAction::Busy) => self.hang_up(),
                Some(action @ (UeAction::Hold | UeAction::Resume)) => self.hold(action == UeAction::Hold),
                Some(UeAction::Transfer) => self.transfer(),
                Some(UeAction::Options) => self.ask_options(),
                Some(UeAction::Sms) => self.write_sms(),
                Some(UeAction::Speak) => self.speak(),
                Some(UeAction::Restart) | None => {}
            }
        }
    }

    fn is_ready_for(&self, action: UeAction) -> bool {
        let settled = !self.registration.is_busy();
        match action {
            UeAction::Register | UeAction::Restart => !self.registration.is_pending(),
            UeAction::Reregister | UeAction::Options | UeAction::Sms | UeAction::Speak => settled,
            UeAction::Call => settled && self.has_room_for_call(),
            UeAction::Hold | UeAction::Resume | UeAction::Transfer => self.call.as_ref().is_none_or(Call::is_steady),
            UeAction::Deregister | UeAction::Subscribe | UeAction::Unsubscribe => {
                settled && !self.subscriptions.is_busy()
            }
            UeAction::Busy => self.call.as_ref().is_some_and(Call::is_offered),
            UeAction::Answer => self.call.as_ref().is_some_and(Call::is_ringing),
            UeAction::Cancel | UeAction::Hangup => self.call.as_ref().is_none_or(Call::can_end),
        }
    }

    /// Forgets all but what the SIM and the phone's identity keep, and registers again.
    fn restart(&mut self) {
        self.drop_link();
        self.drop_security();
        self.restart_sigcomp();
        (self.registration, self.subscriptions, self.call, self.other_calls) = Default::default();
        self.wishes = [UeAction::Register].into();
    }
}

impl Setup {
    fn has(&self, quirk: Quirk) -> bool {
        self.defect.is_some_and(|defect| defect.is(quirk))
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T) {
    crate::base::queue::push_bounded(queue, item, MAX_QUEUED);
}
