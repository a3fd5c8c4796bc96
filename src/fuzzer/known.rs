//! What is known to go wrong in this phone, so that the search can go round it.

use super::form::Forms;
use super::layout::Part;
use super::oracle::{Plan, Role};
use super::program::Report;
use super::topic::{Event, Topic, Traits, is_scenery};
use crate::sigcomp::Reason;
use crate::sigcomp::udvm::Opcode;

#[derive(Default)]
pub struct Known {
    /// A case keeps clear of a topic when it has all of these traits.
    avoided: Vec<(Topic, Traits)>,
    /// Bytecode has the next longer form in place of each of these.
    pub forms: Forms,
    /// Failures whose NACK is known to be wrong or missing. They are still sent, to see that they fail.
    pub bad_nacks: Vec<Reason>,
}

impl Known {
    /// The search loses little by leaving out most topics altogether. Those that others are built on are only left
    /// out in the circumstances in which they went wrong, unless they go wrong `often`.
    pub fn avoid(&mut self, topic: Topic, traits: Traits, often: bool) {
        use Opcode::*;
        let traits = match topic {
            _ if often => Traits::NONE,
            Topic::Instruction(opcode) if is_scenery(opcode) && traits == Traits::NONE => return,
            Topic::Instruction(Load | Multiload | Memset | Jump | InputBytes) => traits,
            Topic::Instruction(Push | Pop | StateAccess | StateCreate | EndMessage) => traits,
            Topic::Instruction(_) | Topic::Form(_) | Topic::Failure(_) => Traits::NONE,
            _ => traits,
        };
        if let Topic::Form(form) = topic {
            self.forms = self.forms.with(form);
        }
        self.avoided.push((topic, traits));
        // With memory of another size, its end is elsewhere.
        if traits.has(Traits::MEMORY_SIZE) {
            let sized = [Topic::MemoryEnd, Topic::Failure(Reason::Segfault), Topic::Failure(Reason::BytecodesTooLarge)];
            self.avoided.extend(sized.map(|topic| (topic, Traits::NONE)));
        }
    }

    fn is_avoided(&self, event: &Event) -> bool {
        self.avoided.iter().any(|&(topic, traits)| event.topic == topic && event.traits.has(traits))
    }

    /// The programs of a plan that come upon something known, and their parts that do.
    pub fn met_in(&self, plan: &Plan) -> Vec<(usize, Part)> {
        let mut met = Vec::new();
        for probe in &plan.probes {
            if let Role::Saves(program) | Role::Runs(program) = probe.role {
                met.extend(probe.events.iter().filter(|it| self.is_avoided(it)).map(|event| (program, event.part)));
            }
        }
        met
    }

    /// The first way of reporting that has the fewest faulty instructions.
    pub fn report(&self) -> Report {
        let is_faulty = |&opcode: &Opcode| self.avoided.iter().any(|(topic, _)| *topic == Topic::Instruction(opcode));
        Report::ALL.into_iter().min_by_key(|report| report.opcodes().filter(is_faulty).count()).unwrap_or_default()
    }
}
