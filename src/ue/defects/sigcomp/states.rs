//! Defects in the instructions that concern state, and in the state handler.

use std::sync::Arc;

use super::Mistake::{Finds, Header, Overlooks, Runs, Saves, Start};
use super::instructions::in_a_row;
use super::{Saved, Turn, refuse};
use crate::base::order::Order as _;
use crate::sigcomp::state::{Held, ITEM_OVERHEAD, LOCAL_PRIORITY, StateHandler, States};
use crate::sigcomp::udvm::Opcode::{EndMessage, StateAccess, StateCreate};
use crate::sigcomp::udvm::{Fallible, Machine};
use crate::sigcomp::{Reason, StateItem, StateRequest};
use crate::ue::defects::Defect;
use crate::ue::defects::Effect::Udvm;

pub const DEFECTS: &[Defect] = defects! {
    "sigcomp-udvm" [] {
        "state-create-bad-priority-ignored" "STATE-CREATE with priority 65535 does not fail":
            Udvm(Overlooks(Reason::InvalidStatePriority))
            => "udvm-state-create-bad-priority";
        "state-id-length-unchecked" "STATE-CREATE, STATE-ACCESS and STATE-FREE go on with a length outside 6 to 20":
            Udvm(Overlooks(Reason::InvalidStateIdLength))
            => "udvm-state-create-access-length-5" "udvm-state-create-access-length-21" "udvm-state-free-bad-length"
               "udvm-state-access-bad-length";
        "state-fifth-request-ignored" "A fifth request to create or free state is dropped, and does not fail":
            Udvm(Overlooks(Reason::TooManyStateRequests))
            => "udvm-state-create-five" "udvm-end-message-fifth" "udvm-state-free-five";
        "state-create-three-only" "The fourth STATE-CREATE fails": Udvm(Runs(&[StateCreate], three_only))
            => "udvm-state-flood";
        "state-create-at-once" "STATE-CREATE saves its state there and then": Udvm(Runs(&[StateCreate], at_once))
            => "udvm-state-create-late-bytes" "udvm-state-create-deferred" "udvm-state-create-five"
               "udvm-end-message-fifth" "udvm-state-free-order";
        "state-create-ignores-buffer" "The bytes of a new state are read past byte_copy_right":
            Udvm(Runs(&[EndMessage], in_a_row))
            => "udvm-state-create-wraps" "udvm-state-cut-to-fit";
        "end-message-bad-request-fails" "END-MESSAGE fails on a request that STATE-CREATE would fail on":
            Udvm(Runs(&[EndMessage], strict))
            => "udvm-end-message-bad-priority" "udvm-end-message-bad-access-length";
        "end-message-bad-priority-saves" "END-MESSAGE saves state with priority 65535 too":
            Udvm(Runs(&[EndMessage], |t| if t.values[6] == LOCAL_PRIORITY { t.run_with([(6, 0)]) } else { t.run() }))
            => "udvm-end-message-bad-priority-unsaved";
        "end-message-saves-nothing" "END-MESSAGE makes no request of its own":
            Udvm(Runs(&[EndMessage], |t| t.run_with([(5, 0)])))
            => "udvm-end-message-state" "udvm-end-message-fifth";
        "state-access-ignores-begin" "STATE-ACCESS always reads from the start of the state":
            Udvm(Runs(&[StateAccess], |t| t.run_with([(2, 0)])))
            => "udvm-state-access-dictionary" "udvm-state-access-wraps" "udvm-state-access-too-short"
               "udvm-state-create";
        "state-access-never-jumps" "STATE-ACCESS goes on at the next instruction, whatever state_instruction is":
            Udvm(Runs(&[StateAccess], |t| t.run().and_then(|()| t.pass_over())))
            => "udvm-state-access-instruction" "udvm-state-access-defaults";
        "state-access-unknown-ignored" "STATE-ACCESS of a state that is not there does nothing":
            Udvm(Overlooks(Reason::StateNotFound))
            => "udvm-state-access-unknown" "udvm-end-message-bad-priority-unsaved" "udvm-state-access-below-minimum"
               "udvm-state-free" "udvm-state-create-deferred" "udvm-eviction" "udvm-eviction-priority-lowest";
        "state-access-probe-ignored" "STATE-ACCESS with a state_begin but no state_length does nothing":
            Udvm(Overlooks(Reason::InvalidStateProbe))
            => "udvm-state-access-probe";
        "state-identifier-12-bytes" "Keeps only 12 bytes of a state's identifier":
            Udvm(Finds(|handler, partial| if partial.len() > 12 { Vec::new() } else { handler.matching(partial) }))
            => "udvm-state-identifier";
        "state-minimum-length-unchecked" "Ignores a state's minimum_access_length": Udvm(Finds(unguarded))
            => "udvm-state-access-below-minimum" "udvm-header-state-below-minimum";
        "state-first-match" "Takes the first of the states that an identifier matches":
            Udvm(Finds(|handler, partial| handler.matching(partial).into_iter().take(1).collect()))
            => "udvm-state-not-unique";
        "header-state-falls-back" "Runs the bytecode that was saved last when a state is not there":
            Udvm(Finds(or_latest))
            => "udvm-header-state-unknown" "udvm-header-state-freed";
        "header-state-always-6" "Reads six bytes of identifier, whatever the header's len says":
            Udvm(Header(|message, _| always_6(message)))
            => "udvm-header-state-9" "udvm-header-state-12";
        "header-state-starts-at-address" "Starts at a state's address, not at its state_instruction":
            Udvm(Start(at_address))
            => "udvm-header-state-6" "udvm-header-state-9" "udvm-header-state-12" "udvm-header-state-useful-values"
               "udvm-header-state-bytecode";
        "header-state-over-useful-values" "Loads state after the Useful Values, and so over them":
            Udvm(Start(state_last))
            => "udvm-header-state-useful-values";
        "state-free-ignored" "STATE-FREE frees nothing": Udvm(Saves(|requests, _| requests.retain(|it| !is_free(it))))
            => "udvm-state-free" "udvm-header-state-freed";
        "state-free-last" "Carries out each STATE-FREE after every STATE-CREATE":
            Udvm(Saves(|requests, _| requests.order_by_key(is_free)))
            => "udvm-state-free-order";
        "state-free-unknown-fails" "STATE-FREE of a state that is not there fails":
            Udvm(Runs(&[EndMessage], sure_of_frees))
            => "udvm-state-free-unknown" "udvm-state-free";
        "eviction-never" "Never evicts state": Udvm(Saves(|_, saved| _ = saved.handler.resize(UNBOUNDED)))
            => "udvm-eviction" "udvm-eviction-priority-lowest" "udvm-state-cut-to-fit";
        "eviction-without-overhead" "A state costs only its length, without the 64 bytes":
            Udvm(Saves(|requests, saved| saved.by_length(requests)))
            => "udvm-eviction" "udvm-eviction-priority-lowest" "udvm-state-cut-to-fit";
        "state-memory-less-overhead" "Takes the 64 bytes out of state memory once more":
            Udvm(Saves(|_, saved| _ = saved.handler.resize(saved.sms.saturating_sub(ITEM_OVERHEAD))))
            => "udvm-state-memory-size" "udvm-eviction-enough" "udvm-eviction-priority-kept"
               "udvm-eviction-priority-updated" "udvm-state-cut-to-fit";
        "eviction-of-everything" "Empties the compartment when a new state does not fit":
            Udvm(Saves(|requests, saved| emptying(requests, saved)))
            => "udvm-eviction-enough";
        "eviction-ignores-priority" "Evicts the oldest state, whatever its priority":
            Udvm(Saves(|requests, _| creations(requests).for_each(|(_, priority)| *priority = 0)))
            => "udvm-eviction-priority-kept" "udvm-eviction-priority-lowest";
        "state-duplicate-costs-again" "Makes room for a state that it already has":
            Udvm(Saves(|requests, saved| twice(requests, saved)))
            => "udvm-state-duplicate";
        "state-duplicate-keeps-priority" "A state that is created again keeps its first priority":
            Udvm(Saves(|requests, saved| first_priority(requests, saved)))
            => "udvm-eviction-priority-updated";
        "state-oversize-dropped" "Drops a state that is too large, and does not cut it to fit":
            Udvm(Saves(dropping_oversize))
            => "udvm-state-cut-to-fit";
        "state-oversize-fails" "STATE-CREATE of a state that is too large fails":
            Udvm(Runs(&[StateCreate], within_memory))
            => "udvm-state-oversize" "udvm-state-cut-to-fit";
    }
};

/// More state memory than can be announced, but still a bound on what a peer makes the phone keep.
const UNBOUNDED: u32 = 1 << 20;

fn is_free(request: &StateRequest) -> bool {
    matches!(request, StateRequest::Free(_))
}

fn creations(requests: &mut [StateRequest]) -> impl Iterator<Item = (&Arc<StateItem>, &mut u16)> {
    requests.iter_mut().filter_map(|request| match request {
        StateRequest::Create { item, priority } => Some((&*item, priority)),
        StateRequest::Free(_) => None,
    })
}

fn three_only(turn: &mut Turn) -> Fallible<()> {
    if turn.machine().pending.len() == 3 { refuse(Reason::TooManyStateRequests) } else { turn.run() }
}

fn within_memory(turn: &mut Turn) -> Fallible<()> {
    if u32::from(turn.values[0]) + ITEM_OVERHEAD > turn.saved.sms { refuse(Reason::InternalError) } else { turn.run() }
}

fn at_once(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    if let [length, address, instruction, minimum_access_length, priority] = turn.values[..] {
        turn.machine().pending.pop();
        let value = turn.machine().memory.read(address, length, &mut ())?;
        let item = StateItem::new(address, instruction, minimum_access_length, value);
        turn.saved.handler.create(turn.saved.compartment, &item, priority);
    }
    Ok(())
}

fn strict(turn: &mut Turn) -> Fallible<()> {
    match turn.values[5..] {
        [1..6 | 21.., _] => refuse(Reason::InvalidStateIdLength),
        [_, LOCAL_PRIORITY] => refuse(Reason::InvalidStatePriority),
        _ => turn.run(),
    }
}

fn sure_of_frees(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    let requests = turn.machine().done.requests.clone();
    let is_unknown = |request: &_| matches!(request, StateRequest::Free(id) if turn.saved.matching(&id.0).is_empty());
    if requests.iter().any(is_unknown) { refuse(Reason::StateNotFound) } else { Ok(()) }
}

fn unguarded(handler: &StateHandler, partial: &[u8]) -> Vec<Arc<StateItem>> {
    let open = |item: &Arc<StateItem>| StateItem::new(item.address(), item.instruction(), 6, item.value().to_vec());
    handler.matching(partial).iter().map(open).collect()
}

fn or_latest(handler: &StateHandler, partial: &[u8]) -> Vec<Arc<StateItem>> {
    let held = handler.compartments().flat_map(|(_, compartment)| &compartment.items).map(|held| &held.item);
    let latest = || held.filter(|item| item.instruction() != 0).last().cloned().into_iter().collect();
    Some(handler.matching(partial)).filter(|found| !found.is_empty()).unwrap_or_else(latest)
}

fn always_6(message: &mut [u8]) {
    if let Some(first) = message.first_mut().filter(|first| **first & 2 != 0) {
        *first = *first & !3 | 1;
    }
}

fn at_address(machine: &mut Machine) -> Fallible<()> {
    machine.pc = machine.states_read.first().map_or(machine.pc, |item| item.address());
    Ok(())
}

fn state_last(machine: &mut Machine) -> Fallible<()> {
    for item in &machine.states_read {
        machine.memory.slice_mut(item.address().into(), item.value().len())?.copy_from_slice(item.value());
    }
    Ok(())
}

impl Saved<'_> {
    fn held(&self) -> &[Held] {
        self.handler.compartment(self.compartment).map_or(&[], |compartment| &compartment.items)
    }

    /// Carries out the requests, with each state costing only its length.
    fn by_length(&mut self, requests: &mut Vec<StateRequest>) {
        self.handler.resize(UNBOUNDED);
        let cost = |item: &StateItem| u32::from(item.length());
        for request in requests.drain(..) {
            match request {
                StateRequest::Free(id) => _ = self.handler.free(self.compartment, &id.0),
                StateRequest::Create { item, priority } => {
                    let item = item.cut_to_fit(self.sms + ITEM_OVERHEAD);
                    self.handler.free(self.compartment, &item.id().0);
                    while self.held().iter().map(|held| cost(&held.item)).sum::<u32>() + cost(&item) > self.sms
                        && let Some(lowest) = self.held().iter().min_by_key(|held| held.priority)
                    {
                        self.handler.free(self.compartment, &lowest.item.id().0);
                    }
                    self.handler.create(self.compartment, &item, priority);
                }
            }
        }
    }
}

fn dropping_oversize(requests: &mut Vec<StateRequest>, saved: &mut Saved) {
    requests.retain(|request| !matches!(request, StateRequest::Create { item, .. } if item.cost() > saved.sms));
}

fn emptying(requests: &mut [StateRequest], saved: &mut Saved) {
    let wanted: u32 = creations(requests).map(|(item, _)| item.cost()).sum();
    if saved.held().iter().map(|held| held.item.cost()).sum::<u32>() + wanted > saved.sms {
        saved.handler.close(saved.compartment);
    }
}

/// The second copy is an item of the same length that nobody names.
fn twice(requests: &mut [StateRequest], saved: &mut Saved) {
    for (item, priority) in creations(requests) {
        if saved.handler.get(item.id()).is_some() {
            let copy = StateItem::new(u16::MAX, saved.held().len() as u16, 20, item.value().to_vec());
            saved.handler.create(saved.compartment, &copy, *priority);
        }
    }
}

fn first_priority(requests: &mut [StateRequest], saved: &mut Saved) {
    let mut known = saved.held().to_vec();
    for (item, priority) in creations(requests) {
        *priority = known.iter().find(|held| held.item == *item).map_or(*priority, |held| held.priority);
        known.push(Held { item: Arc::clone(item), priority: *priority });
    }
}
