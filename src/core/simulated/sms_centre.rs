//! The SMS centre and its gateway to IP (TS 24.341, 5.3.3). It stores nothing for later, and delivers only to the UE.

use std::collections::VecDeque;

use crate::base::queue::push_bounded;
use crate::ims::profile::Network;
use crate::ims::sms::{Address, Direction, RpKind, Rpdu, Timestamp, Tpdu, UserData};
use crate::scenario::SmsFields;
use crate::scenario::defaults::SmsKind;
use crate::sip::Message;

/// How many of the UE's short messages are remembered.
const MAX_SUBMISSIONS: usize = 256;
const USUAL_TEXT: &str = "Hello from the network";
/// RP-Cause values.
const TEMPORARY_FAILURE: u8 = 41;
const INVALID_INFORMATION: u8 = 96;
/// The TP-Failure-Cause that says no more.
const UNSPECIFIED: u8 = 0xff;

/// A MESSAGE of the UE's that calls for an RP-ACK or an RP-ERROR.
struct Submission {
    message: Message,
    reference: u8,
    /// None if it cannot be read.
    rpdu: Option<Rpdu>,
    /// When it was acknowledged.
    accepted: Option<Timestamp>,
    is_reported: bool,
}

impl Submission {
    fn of(message: &Message) -> Option<Self> {
        let rpdu = Rpdu::of(message)?.ok();
        let &[kind, reference, ..] = message.body() else { return None };
        let is_submission = rpdu.as_ref().map_or(kind == 0, Rpdu::needs_answer);
        is_submission.then(|| Self { message: message.clone(), reference, rpdu, accepted: None, is_reported: false })
    }

    fn tpdu(&self) -> Option<&Tpdu> {
        self.rpdu.as_ref()?.tpdu.as_ref()
    }

    fn awaits_status_report(&self) -> bool {
        matches!(self.tpdu(), Some(Tpdu::Submit { wants_report: true, .. }))
            && self.accepted.is_some()
            && !self.is_reported
    }
}

#[derive(Default)]
pub struct SmsCentre {
    submissions: VecDeque<Submission>,
    /// The RP-Message Reference of the last RP-DATA.
    reference: u8,
    /// The rest of the latest long message, with its sender and the reference whose RP-ACK lets the next part go.
    rest: (VecDeque<UserData>, Address, u8),
}

/// A body, and the MESSAGE of the UE's that it answers.
pub type Written = (Vec<u8>, Option<Message>);

impl SmsCentre {
    pub fn receive(&mut self, request: &Message) {
        Submission::of(request).into_iter().for_each(|it| push_bounded(&mut self.submissions, it, MAX_SUBMISSIONS));
    }

    /// The default message that follows our 202 to a request.
    pub fn after_accepting(&self, request: &Message) -> Option<&'static str> {
        if let Some(submission) = Submission::of(request) {
            return Some(if submission.rpdu.is_some() { "RP-ACK" } else { "RP-ERROR" });
        }
        let (report, (parts, _, awaited)) = (Rpdu::of(request)?.ok()?, &self.rest);
        (report.kind == RpKind::Ack && report.reference == *awaited && !parts.is_empty()).then_some("SMS-next")
    }

    /// The default message that follows the UE's 2xx to a request of ours.
    pub fn after_delivering(&self, request: &Message) -> Option<&'static str> {
        let ack = Rpdu::of(request)?.ok().filter(|rpdu| rpdu.kind == RpKind::Ack)?;
        let acknowledged = self.submissions.iter().rfind(|submission| submission.reference == ack.reference)?;
        acknowledged.awaits_status_report().then_some("SMS-STATUS-REPORT")
    }

    /// `about` is the UE's MESSAGE that is meant, if not the latest.
    pub fn write(
        &mut self,
        kind: SmsKind,
        fields: &SmsFields,
        about: Option<&Message>,
        network: &Network,
        at: Timestamp,
    ) -> Result<Written, String> {
        let tpdu = match kind {
            SmsKind::Ack | SmsKind::Error => return self.answer(kind, fields, about, at),
            SmsKind::StatusReport => self.status_report(fields, at)?,
            SmsKind::Deliver | SmsKind::NextPart => {
                if kind == SmsKind::Deliver {
                    let parts = UserData::of_text(fields.text.as_deref().unwrap_or(USUAL_TEXT), self.reference)?;
                    self.rest = (parts.into(), Address::of_uri(fields.from.as_ref().unwrap_or(&network.far_number)), 0);
                }
                let (parts, from, awaited) = &mut self.rest;
                let data = parts.pop_front().ok_or("no long message has a part left to send")?;
                *awaited = self.reference.wrapping_add(1);
                Tpdu::Deliver { from: from.clone(), at, has_more: !parts.is_empty(), data }
            }
        };
        self.reference = self.reference.wrapping_add(1);
        let kind = RpKind::Data { centre: Address::of_uri(&network.sms_centre) };
        Ok((Rpdu { direction: Direction::ToUe, reference: self.reference, kind, tpdu: Some(tpdu) }.write(), None))
    }

    fn answer(
        &mut self,
        kind: SmsKind,
        fields: &SmsFields,
        about: Option<&Message>,
        at: Timestamp,
    ) -> Result<Written, String> {
        let is_meant = |it: &&mut Submission| about.is_none_or(|about| *about == it.message);
        let submission = self.submissions.iter_mut().rfind(is_meant).ok_or("the UE has sent no short message")?;
        let usual = if submission.rpdu.is_some() { TEMPORARY_FAILURE } else { INVALID_INFORMATION };
        let (kind, failure) = match kind {
            SmsKind::Error => (RpKind::Error { cause: fields.cause.unwrap_or(usual) }, Some(UNSPECIFIED)),
            _ => (RpKind::Ack, None),
        };
        submission.accepted = failure.is_none().then_some(at);
        let tpdu = submission.tpdu().map(|_| Tpdu::SubmitReport { failure, at });
        let rpdu = Rpdu { direction: Direction::ToUe, reference: submission.reference, kind, tpdu };
        Ok((rpdu.write(), Some(submission.message.clone())))
    }

    /// On the oldest message that awaits one, or else on the latest.
    fn status_report(&mut self, fields: &SmsFields, at: Timestamp) -> Result<Tpdu, String> {
        let due = self.submissions.iter().position(Submission::awaits_status_report);
        let latest = self.submissions.iter().rposition(|it| matches!(it.tpdu(), Some(Tpdu::Submit { .. })));
        let report = due.or(latest).and_then(|place| {
            let submission = &mut self.submissions[place];
            submission.is_reported = true;
            let Tpdu::Submit { reference, to, .. } = submission.tpdu()?.clone() else { return None };
            let (submitted, status) = (submission.accepted.unwrap_or(at), fields.status.unwrap_or(0));
            Some(Tpdu::StatusReport { reference, to, submitted, at, status })
        });
        report.ok_or_else(|| "the UE has submitted no short message".into())
    }
}
