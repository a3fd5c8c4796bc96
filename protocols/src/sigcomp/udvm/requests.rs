//! The instructions that speak to the state handler (RFC 3320, 9.4.5 to 9.4.9).

use std::mem::discriminant;

use super::{Access, Fallible, Machine, Observer, Source, StateRequest, fail};
use crate::sigcomp::state::{ID_LENGTHS, LOCAL_PRIORITY, States};
use crate::sigcomp::{Announced, Failure, FeedbackItem, PartialId, Reason, Requested, StateItem};

/// Of each kind, in one message.
const MAX_REQUESTS: usize = 4;

/// A request's operands. The bytes that they point to are read at END-MESSAGE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pending {
    Create { length: u16, address: u16, instruction: u16, minimum_access_length: u16, priority: u16 },
    Free { start: u16, length: u16 },
}

fn check_length(name: &str, length: u16) -> Fallible<()> {
    if ID_LENGTHS.contains(&length) {
        return Ok(());
    }
    fail(Reason::InvalidStateIdLength, format_args!("{name} is {length}, and must be from 6 to 20"))
}

impl Machine {
    /// Gives the address to go on at, or 0 for the next instruction.
    pub(super) fn state_access(
        &mut self,
        operands: [u16; 6],
        states: &dyn States,
        observer: &mut (impl Observer + ?Sized),
    ) -> Fallible<u16> {
        let [id_start, id_length, begin, length, address, instruction] = operands;
        check_length("partial_identifier_length", id_length)?;
        let (mut buffer, mut filled) = ([0; *ID_LENGTHS.end() as usize], 0);
        self.memory.read_runs(id_start, id_length, |start, run| {
            observer.access(Access::Read { start, length: run.len() });
            buffer[filled..filled + run.len()].copy_from_slice(run);
            filled += run.len();
        })?;
        // No state changes during a run, and a dictionary is read piece by piece.
        let partial = &buffer[..filled];
        let place = if self.last_found.0 == partial { self.last_found.1 } else { self.find_state(states, partial)? };
        if length == 0 && begin != 0 {
            let what = format!("state_length 0 asks for the whole state, so state_begin must be 0 and not {begin}");
            return fail(Reason::InvalidStateProbe, what);
        }
        let or_own = |operand, own| if operand == 0 { own } else { operand };
        let length = or_own(length, self.states_read[place].length());
        self.charge(length.into())?;
        let item = &self.states_read[place];
        let id = item.id();
        let (begin, end) = (usize::from(begin), usize::from(begin) + usize::from(length));
        let Some(bytes) = item.value().get(begin..end) else {
            let what = format!("it reads bytes {begin} to {end} of state {id}, which has {}", item.length());
            return Err(Failure::new(Reason::StateTooShort, what).with_details(partial).into());
        };
        let source = |done| Source::State { id, offset: begin + done };
        self.memory.write_from(self.memory.ring()?, or_own(address, item.address()), bytes, source, observer)?;
        Ok(or_own(instruction, item.instruction()))
    }

    pub(super) fn state_create(&mut self, operands: [u16; 5]) -> Fallible<()> {
        let [length, address, instruction, minimum_access_length, priority] = operands;
        check_length("minimum_access_length", minimum_access_length)?;
        if priority == LOCAL_PRIORITY {
            return fail(Reason::InvalidStatePriority, "state_retention_priority 65535 is reserved for local state");
        }
        self.request(Pending::Create { length, address, instruction, minimum_access_length, priority }, "create")
    }

    pub(super) fn state_free(&mut self, start: u16, length: u16) -> Fallible<()> {
        check_length("partial_identifier_length", length)?;
        self.request(Pending::Free { start, length }, "free")
    }

    fn request(&mut self, request: Pending, verb: &str) -> Fallible<()> {
        if self.pending.iter().filter(|made| discriminant(*made) == discriminant(&request)).count() >= MAX_REQUESTS {
            let what = format!("this is the fifth request to {verb} state, and a message may make four");
            return fail(Reason::TooManyStateRequests, what);
        }
        self.pending.push(request);
        Ok(())
    }

    pub(super) fn end_message(&mut self, operands: [u16; 7], observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        let [feedback_at, parameters_at, own @ ..] = operands;
        // Here, values that would fail STATE-CREATE only mean that there is no request.
        if ID_LENGTHS.contains(&own[3]) && own[4] != LOCAL_PRIORITY {
            self.state_create(own)?;
        }
        let requests = self.pending.iter().map(|pending| match *pending {
            Pending::Create { length, address, instruction, minimum_access_length, priority } => {
                let value = self.memory.read(address, length, observer).map_err(|mut failure| {
                    failure.what = format!("to save {length} bytes of state from {address}, {}", failure.what);
                    failure
                })?;
                let item = StateItem::new(address, instruction, minimum_access_length, value);
                Ok(StateRequest::Create { item, priority })
            }
            Pending::Free { start, length } => {
                Ok(StateRequest::Free(PartialId(self.memory.read(start, length, observer)?)))
            }
        });
        self.done.requests = requests.collect::<Fallible<_>>()?;
        if feedback_at != 0 {
            self.done.feedback.requested = Some(self.requested_feedback(feedback_at.into(), observer)?);
        }
        if parameters_at != 0 {
            self.done.feedback.announced = Some(self.returned_parameters(parameters_at.into(), observer)?);
        }
        self.ended = true;
        Ok(())
    }

    /// Feedback is read without byte copying (RFC 4896, 4.1).
    fn take(&self, at: &mut usize, length: usize, observer: &mut (impl Observer + ?Sized)) -> Fallible<&[u8]> {
        let bytes = self.memory.slice(*at, length)?;
        observer.access(Access::Read { start: *at as u16, length });
        *at += length;
        Ok(bytes)
    }

    fn requested_feedback(&self, mut at: usize, observer: &mut (impl Observer + ?Sized)) -> Fallible<Requested> {
        let flags = self.take(&mut at, 1, observer)?[0];
        let mut item = None;
        if flags & 4 != 0 {
            let length = FeedbackItem::length(self.memory.slice(at, 1)?[0]);
            item = Some(FeedbackItem(self.take(&mut at, length, observer)?.to_vec()));
        }
        Ok(Requested { item, no_state: flags & 2 != 0, no_local_state: flags & 1 != 0 })
    }

    fn returned_parameters(&self, mut at: usize, observer: &mut (impl Observer + ?Sized)) -> Fallible<Announced> {
        let head = self.take(&mut at, 2, observer)?;
        let mut states = Vec::new();
        loop {
            let length = self.take(&mut at, 1, observer)?[0];
            if !ID_LENGTHS.contains(&length.into()) {
                return Ok(Announced::decode([head[0], head[1]], states));
            }
            states.push(PartialId(self.take(&mut at, length.into(), observer)?.to_vec()));
        }
    }
}
