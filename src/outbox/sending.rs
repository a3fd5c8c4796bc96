//! Putting our messages on the wire: the first copy, retransmissions, and faults of delivery.

use std::collections::BTreeMap;
use std::time::Duration;

use super::encode::{Built, Encoded, Form};
use super::{Draft, Line};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::fault::Delivery;
use crate::journal::{self, DialogId, EntryId, Intent, Party, Purpose, Record, SentId, SigComp, UE};
use crate::sigcomp::Nack;
use crate::sip::{Builder, Message};
use crate::stack::endpoint::marked;
use crate::stack::transactions::Timer;
use crate::stack::wire::{Sealing, carrier};

/// How many of our messages can be sent again. Beyond it the oldest is forgotten.
const MAX_SENT: usize = 8192;
/// How long a message waits for another to overtake it.
const OVERTAKING: Duration = Duration::from_secs(2);
/// How long a request that has changed to TCP waits for any sign that the connection stands.
const CONNECTING: Duration = Duration::from_secs(4);
/// How often NACKs can make one message go again.
const MAX_RECOVERIES: u8 = 3;

/// A message of ours, for as long as its transaction may need it.
pub struct Sent {
    pub built: Built,
    pub intent: Intent,
    step: Option<String>,
    dialog: Option<DialogId>,
    /// The entry of its first copy, once that has left.
    first: Option<EntryId>,
    recoveries: u8,
}

#[derive(Default)]
pub struct Sender {
    sent: BTreeMap<SentId, Sent>,
    /// Copies that a fault keeps back, and until when.
    delayed: Vec<(Time, SentId)>,
    /// Requests on a connection that may yet be refused, and until when.
    connecting: Vec<(Time, SentId)>,
}

impl Sender {
    pub fn get(&self, id: SentId) -> Option<&Sent> {
        self.sent.get(&id)
    }

    /// When the next copy is due that a fault keeps back.
    pub fn delayed_until(&self) -> Option<Time> {
        self.delayed.iter().map(|(due, _)| *due).min()
    }

    /// When [`Self::send_due`] next gives up a connection.
    pub fn connecting_until(&self) -> Option<Time> {
        self.connecting.first().map(|(due, _)| *due)
    }

    /// Sends over UDP each request whose connection has failed (RFC 3261, 18.1.1).
    pub fn fall_back(&mut self, line: &mut Line) {
        for (due, id) in std::mem::take(&mut self.connecting) {
            let (wire, Some(sent)) = (&mut line.endpoint.wire, self.sent.get_mut(&id)) else { continue };
            let flow = sent.built.flow;
            if wire.has_spoken(flow) || (wire.is_open(flow) && due <= line.now && sent.built.sip.is("ACK")) {
                continue;
            }
            if wire.is_open(flow) && line.now < due {
                self.connecting.push((due, id));
                continue;
            }
            wire.note_refusal(line.now, flow);
            let remark = Some(format!("over UDP, as {} takes no connection (RFC 3261, 18.1.1)", sent.built.to.words()));
            (sent.built, sent.first) = (Built { remark, ..sent.built.clone().over(Transport::Udp) }, None);
            line.endpoint.transactions.sent(line.now, &sent.built.sip, Transport::Udp, id);
            self.transmit(line, id);
        }
    }

    /// Sends what was built from a draft, after any messages that set up state for it.
    pub fn submit(&mut self, line: &mut Line, draft: &Draft, mut built: Built, intent: Intent, name: &str) -> SentId {
        if let Form::Fixed(injection) = &mut built.form {
            for message in std::mem::take(&mut injection.setup) {
                let set_up = Built::valid(draft.filler.clone(), built.flow, built.to, Form::Fixed(message.into()));
                let id = self.begin(
                    line,
                    set_up,
                    Intent { purpose: Purpose::SetUp, ue: intent.ue, ..Intent::default() },
                    None,
                    None,
                );
                line.endpoint.transactions.abandon(&draft.filler);
                self.transmit(line, id);
            }
        }
        let step = intent.purpose.step().map(|_| name.to_owned());
        let intent = Intent { failure: line.encoder().failure_of(&built), ..intent };
        let may_fall_back = built.may_fall_back;
        let id = self.begin(line, built, intent, step, draft.dialog);
        self.connecting.extend(may_fall_back.then_some((line.now + CONNECTING, id)));
        self.release(line, id);
        id
    }

    /// The ACK of a refused INVITE is the transaction's own, and waits for nobody (RFC 3261, 17.1.1.3).
    pub fn acknowledge_failure(&mut self, line: &mut Line, invite: SentId, response: &Message) -> Option<Message> {
        let Sent { built: invite, dialog, intent, .. } = self.sent.get(&invite)?;
        let ack = Builder::ack_of_failure(&invite.sip, response).build();
        let form = match &invite.form {
            Form::Fixed(_) => Form::Compressed(line.settings.program),
            form => form.clone(),
        };
        let intent = Intent { ue: intent.ue, ..Intent::default() };
        let id = self.begin(line, Built::valid(ack.clone(), invite.flow, invite.to, form), intent, None, *dialog);
        self.release(line, id);
        Some(ack)
    }

    fn begin(
        &mut self,
        line: &mut Line,
        built: Built,
        intent: Intent,
        step: Option<String>,
        dialog: Option<DialogId>,
    ) -> SentId {
        let id = SentId(self.sent.last_key_value().map_or(0, |(last, _)| last.0 + 1));
        // A response repeats the request that was sent, and a repeated request the one that came.
        let Built { meant, sip, flow, .. } = &built;
        line.endpoint.transactions.sent(line.now, if sip.is_request() { sip } else { meant }, flow.transport, id);
        let intent = Intent {
            id,
            meant: Some(meant.clone()).filter(|meant| meant != sip),
            is_misprotected: built.sealing != Sealing::Valid,
            is_garbled: built.is_garbled,
            recovers: matches!(built.form, Form::Compressed(_)),
            ..intent
        };
        if self.sent.len() >= MAX_SENT {
            self.sent.pop_first();
        }
        self.sent.insert(id, Sent { built, intent, step, dialog, first: None, recoveries: 0 });
        id
    }

    /// Sends the first copy, or keeps it back. Any message that waited to be overtaken then follows it.
    fn release(&mut self, line: &mut Line, id: SentId) {
        let is_reordered =
            |id: &SentId| self.sent.get(id).is_some_and(|sent| sent.built.delivery == Some(Delivery::Reorder));
        let overtaken: Vec<_> = self.delayed.extract_if(.., |(_, id)| is_reordered(id)).collect();
        match is_reordered(&id) {
            true => self.delayed.push((line.now + OVERTAKING, id)),
            false => self.send_copy(line, id),
        }
        if let Some(sent) = self.sent.get(&id).filter(|sent| sent.first.is_none()) {
            let message = sent.labelled(line.encoder().encode(&sent.built).message);
            line.journal.write(line.now, Record::Delayed(message.into()));
        }
        overtaken.into_iter().for_each(|(_, id)| self.transmit(line, id));
    }

    /// Sends one more copy, as its fault of delivery has it.
    pub fn send_copy(&mut self, line: &mut Line, id: SentId) {
        match self.sent.get(&id).and_then(|sent| sent.built.delivery) {
            Some(Delivery::Delay(_)) if self.delayed.iter().any(|(_, waiting)| *waiting == id) => {}
            Some(Delivery::Delay(span)) => self.delayed.push((line.now + span, id)),
            Some(Delivery::Duplicate(copies)) => {
                let Some(mut same) = self.readdressed(line, id) else { return };
                if matches!(same.form, Form::Compressed(_))
                    && let Some(run) = line.encoder().encode(&same).prediction
                {
                    same.form = Form::Fixed(run.replay.message.to_vec().into());
                }
                (0..=copies).for_each(|_| self.put_copy(line, id, &same));
            }
            _ => self.transmit(line, id),
        }
    }

    /// A NACK has refused a message that should have decompressed (RFC 4077, 2.3).
    pub fn recover(&mut self, line: &mut Line, id: SentId) {
        let Some(sent) = self.sent.get_mut(&id) else { return };
        if sent.intent.recovers && sent.recoveries < MAX_RECOVERIES {
            sent.recoveries += 1;
            self.send_copy(line, id);
        } else {
            self.abandon(line, id);
        }
    }

    /// Stops sending a request again.
    pub fn abandon(&mut self, line: &mut Line, id: SentId) {
        self.connecting.retain(|(_, waiting)| *waiting != id);
        self.sent.get(&id).into_iter().for_each(|sent| line.endpoint.transactions.abandon(&sent.built.sip));
    }

    fn transmit(&mut self, line: &mut Line, id: SentId) {
        if let Some(built) = self.readdressed(line, id) {
            self.put_copy(line, id, &built);
        }
    }

    /// The message's connection may have closed since its last copy.
    fn readdressed(&self, line: &Line, id: SentId) -> Option<Built> {
        let built = &self.sent.get(&id)?.built;
        Some(Built {
            flow: line.routes.reopened(built.to, built.flow, &built.meant, &line.endpoint.wire),
            ..built.clone()
        })
    }

    fn put_copy(&mut self, line: &mut Line, id: SentId, built: &Built) {
        let (entry, Some(sent)) = (line.journal.next_id(), self.sent.get_mut(&id)) else { return };
        let Encoded { message, prediction } = line.encoder().encode(built);
        let message = sent.labelled(message);
        if let Some(run) = prediction {
            let (compartment, carrier) = (line.routes.compartment(built.to, built.flow), carrier(message.flow));
            let reaches = !message.about.dropped && run.result.is_ok() && built.sealing == Sealing::Valid;
            match reaches && line.encoder().is_granted(&sent.built) {
                true => line.endpoint.sigcomp.commit(compartment, &run.replay.message, carrier, entry),
                false => line.endpoint.sigcomp.commit_ungranted(compartment, &run.replay.message, carrier, entry),
            };
        }
        sent.first.get_or_insert(entry);
        line.put(message, built.sealing);
    }

    pub fn send_due(&mut self, line: &mut Line) {
        self.fall_back(line);
        for (_, id) in self.delayed.extract_if(.., |(due, _)| *due <= line.now).collect::<Vec<_>>() {
            self.transmit(line, id);
        }
        while let Some(timer) = line.endpoint.transactions.poll(line.now) {
            match timer {
                Timer::SendAgain(id) => self.send_copy(line, id),
                Timer::TimedOut(id) => {
                    let Some(Sent { built, step, .. }) =
                        self.sent.get(&id).filter(|sent| sent.built.to != Party::Other)
                    else {
                        continue;
                    };
                    let label =
                        step.as_ref().map_or_else(|| format!("our {}", built.meant.label()), |id| format!("step {id}"));
                    let missing = if built.sip.is_request() { "answer" } else { "acknowledgement" };
                    let waited = line.endpoint.transactions.timers.timeout().as_secs();
                    line.journal.note(line.now, None, format!("{label} got no {missing} in {waited} s"));
                }
            }
        }
    }
}

impl Sent {
    /// One of its copies, with what the journal says of the message.
    fn labelled(&self, mut copy: journal::Message) -> journal::Message {
        (copy.about.step, copy.about.dialog, copy.repeat_of) = (self.step.clone(), self.dialog, self.first);
        copy.overheard.ue = self.intent.ue;
        copy.about.intent = self.first.is_none().then(|| Box::new(self.intent.clone()));
        if self.intent.purpose == Purpose::SetUp {
            let is_forged = copy.nack().is_some();
            let remark = if is_forged {
                "forged, for the fault that follows"
            } else {
                "sets up state for the fault that follows"
            };
            (copy.sip, copy.about.remark) = (copy.sip.filter(|_| !is_forged), Some(remark.into()));
        }
        copy
    }
}

/// What is sent outside any transaction.
impl Line<'_> {
    fn put(&mut self, mut message: journal::Message, sealing: Sealing) {
        if !message.about.dropped {
            match self.endpoint.wire.send(self.now, message.flow, &message.wire, sealing) {
                Ok(protection) => message.esp = protection,
                Err(cause) => {
                    (message.about.dropped, message.about.remark) = (true, Some(format!("not sent: {cause}")))
                }
            }
        }
        tracing::debug!(flow = %message.flow, step = message.about.step, bytes = message.wire.len(), "sent {}", message.title());
        let entry = self.journal.write(self.now, Record::Message(message.into()));
        self.note_states(entry);
    }

    /// Answers a keep-alive on a connection (RFC 5626, 4.4.1).
    pub fn pong(&mut self, to: Party, arrived: Flow) {
        self.put(journal::Message::ours(arrived.reversed(), to, &b"\r\n"[..]), Sealing::Valid);
    }

    /// The NACK goes to where the message came from (RFC 4077, 2.2).
    pub fn send_nack(&mut self, nack: &Nack, refused: EntryId) {
        let Some(failed) = self.journal.message(refused) else { return };
        let (bytes, flow) = (nack.emit(), failed.flow.reversed());
        let run = self.endpoint.sigcomp.predict(self.routes.compartment(Party::Other, flow), &bytes, carrier(flow));
        let cause = failed.sigcomp.as_ref().and_then(|sigcomp| sigcomp.cause.clone());
        let sigcomp = SigComp { refuses: Some(refused), cause, ..SigComp::of_run(&run, UE, self.journal) };
        let mut message = journal::Message::ours(flow, failed.from, marked(flow, &bytes));
        message.overheard.ue = failed.overheard.ue;
        (message.sigcomp, message.repeat_of) = (Some(Box::new(sigcomp)), self.journal.same_bytes_before(&message));
        self.put(message, Sealing::Valid);
    }
}
