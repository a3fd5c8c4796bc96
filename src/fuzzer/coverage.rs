//! What the cases so far have made our own UDVM do.

use std::collections::HashSet;

use foldhash::fast::FixedState;

use super::form::Form;
use super::layout::Part;
use super::oracle::{Expected, Plan};
use super::topic::{Topic, Traits};
use crate::base::text::grouped;
use crate::journal::Reached;
use crate::sigcomp::Reason;
use crate::sigcomp::udvm::Opcode;

/// No message makes a conforming decompressor fail for INTERNAL_ERROR, and record marking is left whole.
const REASONS: usize = Reason::ALL.len() - 2;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Point {
    Topic(Topic),
    Circumstances(Topic, Traits),
    /// With the classes of its first two operands' values.
    Values(Opcode, [u8; 2]),
    Encoding(Opcode, Form),
    Fails(Reason, u8),
}

/// There are only so many points, so it does not grow without bound.
#[derive(Default)]
pub struct Coverage {
    points: HashSet<Point, FixedState>,
    reached: Reached,
}

impl Coverage {
    pub fn reached(&self) -> Reached {
        Reached { combinations: self.points.len(), ..self.reached }
    }

    /// Gives the parts that have covered something new.
    pub fn add(&mut self, plan: &Plan) -> Vec<Part> {
        let mut novel = Vec::new();
        for event in plan.events() {
            if self.points.insert(Point::Circumstances(event.topic, event.traits)) {
                novel.push(event.part);
                self.count(event.topic);
            }
        }
        for probe in plan.own() {
            for step in probe.steps.iter().filter(|step| step.part != Part::Frame) {
                let opcode = step.instruction.opcode;
                let classes = [0, 1].map(|index| step.values.get(index).copied().map_or(0, class));
                let mut is_new = self.points.insert(Point::Values(opcode, classes));
                for &operand in step.instruction.operands.iter().take(8) {
                    is_new |= self.points.insert(Point::Encoding(opcode, Form::of(operand)));
                }
                novel.extend(is_new.then_some(step.part));
            }
            if let (Expected::Failure(_, failure), Some(step)) = (&probe.expected, probe.steps.last())
                && self.points.insert(Point::Fails(failure.reason, failure.opcode))
            {
                novel.push(step.part);
            }
        }
        novel
    }

    fn count(&mut self, topic: Topic) {
        let count = match topic {
            Topic::Instruction(_) => &mut self.reached.instructions,
            Topic::Form(_) => &mut self.reached.operand_forms,
            Topic::Failure(_) => &mut self.reached.failure_reasons,
            _ => return,
        };
        *count += usize::from(self.points.insert(Point::Topic(topic)));
    }
}

/// The edges are classes of their own, and so is what lies between two of them.
fn class(value: u16) -> u8 {
    const STARTS: [u16; 11] = [1, 2, 16, 17, 255, 256, 257, 0x7fff, 0x8000, 0x8001, 0xffff];
    STARTS.partition_point(|&start| start <= value) as u8
}

/// "36/36 instructions, 16/16 operand forms, 22/23 failures, 3,100 combinations".
pub fn in_words(Reached { instructions, operand_forms, failure_reasons, combinations }: Reached) -> String {
    let (opcodes, forms, combinations) = (Opcode::ALL.len(), Form::COUNT, grouped(combinations as u64));
    format!(
        "{instructions}/{opcodes} instructions, {operand_forms}/{forms} operand forms, \
         {failure_reasons}/{REASONS} failures, {combinations} combinations"
    )
}
