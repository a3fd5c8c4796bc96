//! Sequences that create, use, free and evict state.

use std::ops::Range;
use std::sync::Arc;

use super::writer::{Dice, LANDING, Writer};
use crate::fault::COLLIDING;
use crate::fuzzer::frame::GAP;
use crate::fuzzer::oracle::{can_be_cleared, handler};
use crate::fuzzer::program::{Arg, Case, Line, Program, Value, op, word};
use crate::fuzzer::target::Target;
use crate::sigcomp::StateItem;
use crate::sigcomp::state::{ITEM_OVERHEAD, LOCAL_PRIORITY, StateHandler};
use crate::sigcomp::udvm::Opcode;

const COMPARTMENT: &str = "UE";
/// How many bytes of an item's memory are filled. The rest of a long one is zero, or they again.
const FILLED: u16 = GAP.end - GAP.start;
/// Where the accessing checks may leave their results.
const RESULTS: u16 = 96;

/// Items lie at fixed addresses, so that their identifiers stay the same while a case shrinks.
struct Sequence<'a> {
    dice: &'a mut Dice,
    target: &'a Target,
    results: Range<u16>,
    /// Where the items are read from, and whether through a circular buffer.
    source: Range<u16>,
    has_ring: bool,
    /// MEMSET's start_value and offset.
    fill: (u16, u16),
    /// What a conforming phone holds.
    states: StateHandler,
    /// Each item that has been asked for, whole and as it is kept.
    items: Vec<(Arc<StateItem>, Arc<StateItem>)>,
    case: Case,
}

/// `free` is memory that neither the bytecode nor the request reaches.
pub fn sequence(dice: &mut Dice, target: &Target, free: Range<u16>) -> Case {
    let results = free.start..free.end.min(free.start + RESULTS);
    let has_ring = dice.percent(25) || u32::from(free.end - results.end) < target.params.sms.min(1 << 16) + 80;
    let source = if has_ring { GAP } else { results.end..results.end + FILLED };
    let fill = (dice.within(0..=255), dice.within(0..=31) * 2 + 1);
    let (states, items, case) = (handler(target), Vec::new(), Vec::new());
    let mut sequence = Sequence { dice, target, results, source, has_ring, fill, states, items, case };
    if sequence.dice.percent(5) {
        sequence.collide();
        return sequence.case;
    }
    for _ in 0..sequence.dice.pick(&[1, 1, 2, 2, 3]) {
        sequence.request();
    }
    sequence.verify();
    sequence.case
}

impl Sequence<'_> {
    fn used(&self) -> u32 {
        self.states.compartment(COMPARTMENT).map_or(0, |compartment| compartment.used())
    }

    fn new_item(&mut self) -> Arc<StateItem> {
        let (sms, room) = (self.target.params.sms, self.target.params.sms - self.used());
        let cost = match self.dice.index(12) {
            _ if !can_be_cleared(self.target) => 0,
            0..3 => room + self.dice.pick(&[0, 0, 1]),
            3..6 => sms / self.dice.pick(&[2, 3, 4]),
            6 => sms + self.dice.pick(&[0, 1, 1, 70]),
            _ => 0,
        };
        let length = cost.checked_sub(ITEM_OVERHEAD).map_or_else(|| self.dice.length(70), |it| it.min(65535) as u16);
        let offset = self.dice.within(0..=7);
        let (first, step) = self.fill;
        let byte = |index: u16| match (u32::from(offset) + u32::from(index), u32::from(FILLED)) {
            (at, filled) if at < filled || self.has_ring => (u32::from(first) + at % filled * u32::from(step)) as u8,
            _ => 0,
        };
        let value = (0..length).map(byte).collect();
        let instruction = if self.dice.percent(15) { LANDING } else { 0 };
        let access_length = if self.dice.percent(65) { 6 } else { self.dice.within(6..=20) };
        StateItem::new(self.source.start + offset, instruction, access_length, value)
    }

    fn known_item(&mut self, chance: usize) -> Option<(Arc<StateItem>, Arc<StateItem>)> {
        let index = self.dice.index(self.items.len());
        self.items.get(index).filter(|_| self.dice.percent(chance)).cloned()
    }

    /// A message with up to four requests of each kind.
    fn request(&mut self) {
        let (mut lines, mut ids) = (Vec::new(), Vec::new());
        let (is_doomed, before) = (self.dice.percent(6), self.states.clone());
        let mut creations = 0;
        for left in (0..self.dice.within(1..=5)).rev() {
            let mut again = self.known_item(25);
            if let Some((whole, kept)) = self.known_item(25).filter(|_| ids.len() < 4) {
                let any = self.dice.within(6..=20).into();
                let id = kept.id().0[..self.dice.pick(&[6, 20, any, any, any])].to_vec();
                self.states.free(COMPARTMENT, &id);
                lines.push(Err(ids.len()));
                ids.push(id);
                again = self.dice.percent(40).then_some((whole, kept));
                if again.is_none() {
                    continue;
                }
            }
            if creations == 4 {
                break;
            }
            creations += 1;
            let item = again.map_or_else(|| self.new_item(), |(whole, _)| whole);
            let (length, address, instruction) = (item.length(), item.address(), item.instruction());
            let priorities = [0, 0, 0, 1, 1, 2, 255, 256, 0x8000, 65534];
            let mut priority = if can_be_cleared(self.target) { self.dice.pick(&priorities) } else { 0 };
            let access_length = item.minimum_access_length();
            lines.push(Ok(if left == 0 && !is_doomed && self.dice.percent(45) {
                priority = if self.dice.percent(20) { LOCAL_PRIORITY } else { priority };
                op!(EndMessage, 0, 0, length, address, instruction, access_length, priority)
            } else {
                op!(StateCreate, length, address, instruction, access_length, priority)
            }));
            if priority != LOCAL_PRIORITY {
                self.states.create(COMPARTMENT, &item, priority);
            }
            if !self.items.iter().any(|(whole, _)| *whole == item) {
                self.items.push((Arc::clone(&item), item.cut_to_fit(self.target.params.sms)));
            }
        }
        if is_doomed {
            self.states = before;
            lines.push(Ok(op!(DecompressionFailure)));
        }
        // The bytes are read when the message ends, so they may be written after the request.
        let fill_at = if self.dice.percent(25) { lines.len() - 1 } else { 0 };
        let mut w = Writer::new(self.dice, self.target, self.results.clone());
        for (index, line) in lines.into_iter().enumerate() {
            if index == fill_at {
                w.plain(op!(Memset, self.source.start, FILLED, self.fill.0, self.fill.1));
                if self.has_ring {
                    w.ring(self.source.start, self.source.end);
                }
            }
            let line = line.unwrap_or_else(|id| op!(StateFree, w.data(&ids[id][..]), ids[id].len() as u16));
            w.varied(line);
        }
        self.case.push(Program::closing_with(w.lines));
    }

    /// One message reads what must be there, and others each look for something that must not.
    fn verify(&mut self) {
        let (mut program, mut free) = (Program::default(), self.results.clone());
        let mut missing = Vec::new();
        for (_, item) in &self.items {
            if self.states.get(item.id()).is_none() {
                missing.push((item, item.minimum_access_length()));
                continue;
            }
            if item.minimum_access_length() > 6 && self.dice.percent(30) {
                missing.push((item, item.minimum_access_length() - 1));
            }
            let mut w = Writer::new(self.dice, self.target, free.clone());
            let least = item.minimum_access_length();
            let id_length = if w.dice.percent(60) { least } else { w.dice.within(least..=20) };
            access(&mut w, item, id_length);
            if !w.is_cramped {
                free = w.free;
                program.checks.push(w.lines);
            }
        }
        program.watch = self.results.start..free.start;
        self.case.extend((!program.checks.is_empty()).then_some(program));
        for _ in 0..missing.len().min(2) {
            let (item, id_length) = missing.swap_remove(self.dice.index(missing.len()));
            let mut w = Writer::new(self.dice, self.target, self.results.clone());
            access(&mut w, item, id_length);
            self.case.push(Program::closing_with(w.lines));
        }
    }

    /// Two items whose identifiers begin with the same six bytes.
    fn collide(&mut self) {
        let items = [(40, COLLIDING[0]), (48, COLLIDING[1])].map(|(at, value)| StateItem::new(at, 0, 6, value.into()));
        let mut w = Writer::new(self.dice, self.target, self.results.clone());
        for item in &items {
            let value = w.data(item.value());
            w.lines.extend([op!(Copy, value, 6, item.address()), op!(StateCreate, 6, item.address(), 0, 6, 0)]);
        }
        // It matches both, and so frees neither.
        if w.dice.percent(50) {
            let id = w.data(&items[0].id().0[..6]);
            w.plain(op!(StateFree, id, 6));
        }
        self.case.push(Program::closing_with(w.lines));
        for (item, id_length) in items.iter().zip([9, 6]) {
            let mut w = Writer::new(self.dice, self.target, self.results.clone());
            access(&mut w, item, id_length);
            self.case.push(Program {
                checks: vec![w.lines],
                watch: self.results.start..w.free.start,
                ..Program::default()
            });
        }
    }
}

/// Reads some of an item, with operands that are given or are left to the item.
fn access(w: &mut Writer, item: &StateItem, id_length: u16) {
    let (id, onward) = (w.data(&item.id().0[..id_length.into()]), w.label());
    let takes_all = item.length() == 0 || item.length() <= 8 && w.dice.percent(50);
    let length = if takes_all { item.length() } else { w.dice.within(1..=4).min(item.length()) };
    let (last, result) = (item.length() - length, w.room(length.max(2)));
    let begin = if w.dice.percent(50) { last } else { w.dice.length(last) };
    let to = if w.dice.percent(25) { 0 } else { result };
    let mut instruction = Arg::from(0);
    if item.instruction() != 0 && w.dice.percent(70) {
        let jump = u16::from_be_bytes([Opcode::Jump.code(), 0x80]);
        w.plain(op!(Multiload, LANDING, 2, jump, Value::At(onward, LANDING.wrapping_neg())));
    } else if item.instruction() != 0 {
        instruction = onward.into();
    }
    w.varied(op!(StateAccess, id, id_length, begin, if takes_all { 0 } else { length }, to, instruction));
    if item.instruction() != 0 {
        w.mark();
    }
    w.plain(Line::Label(onward));
    if to == 0 && length >= 2 {
        w.plain(op!(Load, result, word(item.address())));
    }
}
