//! The named sets: which tables of rules each consists of.

use super::case::{Case, Stage};
use super::headers::judgement;
use super::rule::{Judged, Rule, unknown};
use crate::ims::diagnose::Judgement;
use crate::ims::profile::Auth;
use crate::journal::Finding;
use crate::sip::Message;

/// The tables of rules.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Table {
    Syntax,
    EveryMessage,
    EveryRequest,
    OutsideDialog,
    AfterAgreement,
    /// The generic checks of the IPv6 Ready tests name these by id.
    Generic,
    /// Our additions to those checks.
    SubscribeAndInvite,
    GenericAck,
    /// TS 34.229-1 A.1.1.
    Register,
    /// A.1.4, A.5.1 and A.6.1.
    SubscribeReg,
    SubscribeConference,
    SubscribeSummary,
    /// A.3.1.
    Response,
    /// The exceptions of C.30.
    Unsubscribe,
    Deregister,
    Announcement,
    CompressedRequest,
    CompressedResponse,
    CompressedAck,
    /// The SA that a request or a response comes on.
    Association,
    CallInvite,
    ServiceRoute,
    /// A request in the dialog of a call.
    CallRequest,
    CallResponse,
    /// A CANCEL, or the ACK of a refusal.
    CallTransaction,
    /// Offers and answers.
    CallMedia,
    /// The RTP of a call.
    Media,
    Sms,
    MacFailure,
    Resynchronisation,
    /// In no set: a step names them one by one, or the engine judges them.
    Single,
}

use Table::*;

/// The subscription tables, each with its event package.
const PACKAGES: [(Table, &str); 3] =
    [(SubscribeReg, "reg"), (SubscribeConference, "conference"), (SubscribeSummary, "message-summary")];

pub struct Set {
    pub name: &'static str,
    pub tables: &'static [Table],
    /// Further rules, in groups of ids with spaces between them.
    pub ids: &'static [&'static str],
    /// What the set takes the message for, whatever it looks like.
    pub stage: Option<Stage>,
    pub auth: Option<Auth>,
    /// Without this, its rules are skipped.
    pub premise: for<'a> fn(&Case<'a>) -> Judged<'a>,
}

pub const fn set(name: &'static str, tables: &'static [Table]) -> Set {
    Set { name, tables, ids: &[], stage: None, auth: None, premise: |_| Ok(()) }
}

pub const fn staged(name: &'static str, stage: Stage, tables: &'static [Table]) -> Set {
    Set { stage: Some(stage), premise: accepts_challenge, ..set(name, tables) }
}

const fn register(name: &'static str, stage: Stage, auth: Option<Auth>) -> Set {
    Set { auth, ..staged(name, stage, &[Syntax, Register]) }
}

/// Every set.
pub fn all() -> impl Iterator<Item = &'static Set> {
    super::ready::SETS.iter().chain(SETS)
}

const SETS: &[Set] = &[
    register("A.1.1/initial", Stage::Initial, None),
    register("A.1.1/subsequent", Stage::Subsequent, None),
    register("A.1.1/A1", Stage::Initial, Some(Auth::Aka)),
    register("A.1.1/A2", Stage::Subsequent, Some(Auth::Aka)),
    register("A.1.1/A3", Stage::Initial, Some(Auth::Giba)),
    register("A.1.1/A14", Stage::Initial, Some(Auth::Digest)),
    register("A.1.1/A15", Stage::Subsequent, Some(Auth::Digest)),
    staged("A.1.4", Stage::Initial, &[Syntax, SubscribeReg]),
    staged("A.5.1", Stage::Initial, &[Syntax, SubscribeConference]),
    staged("A.6.1", Stage::Initial, &[Syntax, SubscribeSummary]),
    staged("A.subscribe", Stage::Initial, &[Syntax, SubscribeReg, SubscribeConference, SubscribeSummary]),
    set("A.3.1", &[Syntax, Response, Association]),
    staged("C.30/0A", Stage::Ending, &[Syntax, SubscribeReg, SubscribeConference, SubscribeSummary, Unsubscribe]),
    staged("C.30/1", Stage::Ending, &[Syntax, Register, Deregister]),
    set("announces-sigcomp", &[Announcement]),
    Set { premise: declared_early_sigcomp, ..set("announces-sigcomp-if-declared", &[Announcement]) },
    set("sigcomp-request", &[CompressedRequest]),
    set("sigcomp-response", &[CompressedResponse]),
    set("sigcomp-ack", &[CompressedAck]),
    set("call-INVITE", &[Syntax, EveryMessage, EveryRequest, OutsideDialog, AfterAgreement, CallInvite, CallMedia]),
    Set { premise: is_ims_phone, ..set("service-route", &[ServiceRoute]) },
    set("call-request", &[Syntax, EveryMessage, EveryRequest, AfterAgreement, CallRequest, CallMedia]),
    set("call-response", &[Syntax, EveryMessage, Response, Association, CallResponse, CallMedia]),
    set("call-transaction", &[Syntax, EveryMessage, EveryRequest, Association, CallTransaction]),
    set("media", &[Media]),
    set("sms", &[Syntax, EveryMessage, EveryRequest, AfterAgreement, Sms]),
    set("mac-failure", &[MacFailure]),
    set("resynchronisation", &[Resynchronisation]),
];

fn declared_early_sigcomp<'a>(case: &Case<'a>) -> Judged<'a> {
    if case.profile.ics.sigcomp_from_first_register {
        Ok(())
    } else {
        unknown("ics.sigcomp_from_first_register is false")
    }
}

/// A plain SIP phone is free to ignore Service-Route (RFC 3608 section 6.1).
fn is_ims_phone<'a>(case: &Case<'a>) -> Judged<'a> {
    if case.auth != Auth::Digest || case.registration()?.request.sip.lists("Supported", "path") {
        Ok(())
    } else {
        unknown("the phone registered as a plain SIP phone, with Digest and without `path`")
    }
}

/// A REGISTER that turns a challenge down has no SAs to use and no response to give.
fn accepts_challenge<'a>(case: &Case<'a>) -> Judged<'a> {
    match (case.stage == Stage::Subsequent && case.follows_challenge()).then(|| judgement(case)) {
        Some(Ok(Judgement::MacFailure(_))) => unknown("the phone reports a bad MAC, and does not answer the challenge"),
        Some(Ok(Judgement::Resynchronise { .. })) => unknown("the phone asks to resynchronise"),
        _ => Ok(()),
    }
}

impl Set {
    /// Its rules. Of several subscription tables, only that of the message's event applies.
    pub fn rules(&self, message: Option<&Message>) -> impl Iterator<Item = &'static Rule> {
        let is_package = |table: &Table| PACKAGES.iter().any(|(known, _)| known == table);
        let several = self.tables.iter().filter(|table| is_package(table)).count() > 1;
        let of_event = |message: &Message| {
            PACKAGES.iter().find(|(_, event)| message.lists("Event", event)).map_or(SubscribeReg, |(table, _)| *table)
        };
        let chosen = message.filter(|_| several).map(of_event);
        let tables =
            self.tables.iter().filter(move |table| !is_package(table) || chosen.is_none_or(|chosen| chosen == **table));
        let named = self.ids.iter().flat_map(|group| group.split(' ')).filter_map(super::rule);
        tables.flat_map(|table| super::table(*table)).chain(named)
    }

    pub fn judge(&self, case: &Case) -> Vec<Finding> {
        let case = Case { stage: self.stage.unwrap_or(case.stage), auth: self.auth.unwrap_or(case.auth), ..*case };
        self.rules(Some(case.sip)).filter_map(|rule| rule.judge_with(&case, (self.premise)(&case))).collect()
    }
}
