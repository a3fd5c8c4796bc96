//! The messages of a case, and the one thing that a conforming phone can do with each.

use std::sync::Arc;

use super::circumstances::wraps;
use super::form::Forms;
use super::frame::{self, GAP};
use super::latitude::{Latitude, Undecided};
use super::layout::{Image, Part, Wire};
use super::program::{Label, Line, Program, op};
use super::target::{EMPTY_LINE, TAG_START, Target};
use super::topic::{Event, Topic, Traits};
use super::trace::{Executed, trace};
use crate::sigcomp::state::{Held, ITEM_OVERHEAD, StateHandler};
use crate::sigcomp::udvm::BYTE_COPY_LEFT;
use crate::sigcomp::wire::Code;
use crate::sigcomp::{Change, Decompressed, Failure, Reason, StateId, StateItem, StateRequest};

/// Phones have limits of their own on a tag.
const MAX_TAG: usize = 40;
const LEFT_OVER: &str = "the compartment may hold state that we do not know of";
const COMPARTMENT: &str = "UE";
/// The most state memory that one item can fill.
const FILLABLE: u32 = 1 << 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expected {
    /// Any response, with this From tag.
    Answer(String),
    Failure(Latitude, Failure),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It fills the compartment with one item, which pushes out whatever we do not know of.
    Clears,
    /// It saves the bytecode of this program of the case.
    Saves(usize),
    Runs(usize),
}

#[derive(Clone, Debug)]
pub struct Probe {
    pub role: Role,
    pub program: Program,
    pub image: Arc<Image>,
    pub wire: Wire,
    pub expected: Expected,
    pub steps: Vec<Executed>,
    pub events: Vec<Event>,
    /// What the compartment holds when it arrives.
    pub states: Vec<Arc<StateItem>>,
}

impl Probe {
    /// Why it must fail, if it must.
    pub fn reason(&self) -> Option<Reason> {
        if let Expected::Failure(_, failure) = &self.expected { Some(failure.reason) } else { None }
    }

    /// Whether the image and the program's header fields say all that is in the message.
    pub fn is_plain_upload(&self) -> bool {
        self.program.damage.is_empty() && self.program.saved.is_none() || matches!(self.role, Role::Saves(_))
    }
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub probes: Vec<Probe>,
    /// Every item that a faulty phone might be left with.
    pub requested: Vec<StateId>,
}

impl Plan {
    /// The error has the index of the program.
    pub fn new(case: &[Program], target: &Target, avoided: Forms) -> Result<Self, (usize, Undecided)> {
        let mut mirror = Mirror::new(target, avoided);
        // A single message needs nothing of the compartment, unless it is to find something missing.
        if let [program] = case {
            mirror.add(0, program).map_err(|why| (0, why))?;
            if matches!(&mirror.plan.probes[..], [only] if !misses_state(only) || !keeps_state(target)) {
                return Ok(mirror.plan);
            }
            mirror = Mirror::new(target, avoided);
        }
        mirror.clear().map_err(|why| (0, why))?;
        for (index, program) in case.iter().enumerate() {
            mirror.add(index, program).map_err(|why| (index, why))?;
        }
        Ok(mirror.plan)
    }

    /// Those of the case itself.
    pub fn own(&self) -> impl DoubleEndedIterator<Item = &Probe> {
        self.probes.iter().filter(|probe| probe.role != Role::Clears)
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.own().flat_map(|probe| &probe.events)
    }
}

/// A phone that has not announced state memory may have none.
pub fn keeps_state(target: &Target) -> bool {
    target.sizes_known && target.params.sms > 0
}

/// Whether we can know all that the compartment holds.
pub fn can_be_cleared(target: &Target) -> bool {
    target.params.sms <= FILLABLE
}

fn misses_state(probe: &Probe) -> bool {
    matches!(&probe.expected, Expected::Failure(_, failure) if failure.lacks_state())
}

/// Saves an item that takes the whole of state memory.
pub fn clearing(target: &Target) -> Program {
    let length = (target.params.sms - ITEM_OVERHEAD) as u16;
    let start = 256 + target.request.length();
    let fits = usize::from(start) + usize::from(length) <= target.params.memory_size(target.carrier, start.into());
    if fits {
        return Program::closing_with(vec![op!(StateCreate, length, start, 0, 6, 0)]);
    }
    // A longer header earns the cycles for the largest.
    let padding = if target.params.sms == FILLABLE { 100 } else { 0 };
    Program::closing_with(vec![
        op!(Multiload, BYTE_COPY_LEFT, 2, GAP.start, GAP.end),
        op!(StateCreate, length, GAP.start, 0, 6, 0),
        Line::Data(Label(0), vec![0; padding]),
    ])
}

/// The phone's state handler, with only the one dictionary that it must have (RFC 5049, 4.5).
pub fn handler(target: &Target) -> StateHandler {
    let mut states = StateHandler::new(target.params.sms);
    states.add_local(Arc::clone(StateItem::sip_dictionary()));
    states
}

struct Mirror<'a> {
    target: &'a Target,
    avoided: Forms,
    states: StateHandler,
    plan: Plan,
    /// The item of the message that clears.
    filler: Option<StateId>,
    /// An item was created again, which only should make it the newest (RFC 4896, 6).
    is_order_unsure: bool,
}

impl<'a> Mirror<'a> {
    fn new(target: &'a Target, avoided: Forms) -> Self {
        let plan = Plan { probes: Vec::new(), requested: Vec::new() };
        Self { target, avoided, states: handler(target), plan, filler: None, is_order_unsure: false }
    }

    fn held(&self) -> &[Held] {
        self.states.compartment(COMPARTMENT).map_or(&[], |compartment| &compartment.items)
    }

    /// Whether an earlier case may have saved an item that this one, in a sequence, has never had.
    fn may_be_left_over(&self, partial: &[u8]) -> bool {
        let is_new = !self.plan.probes.is_empty() && !self.plan.requested.iter().any(|id| id.starts_with(partial));
        is_new && !can_be_cleared(self.target)
    }

    fn clear(&mut self) -> Result<(), Undecided> {
        if keeps_state(self.target) && can_be_cleared(self.target) {
            self.add(0, &clearing(self.target))?;
            self.plan.probes[0].role = Role::Clears;
            self.filler = self.plan.requested.pop();
        }
        Ok(())
    }

    fn add(&mut self, index: usize, program: &Program) -> Result<(), Undecided> {
        const UNFIT: &str = "it does not make a message";
        let image = Arc::new(Image::new(program, self.target, self.avoided, &self.states).ok_or(UNFIT)?);
        let mut id = StateId([0; 20]);
        if program.saved.is_some() {
            let wire = Wire::new(&[], image.upload(), &[], self.target).ok_or(UNFIT)?;
            self.run(Role::Saves(index), program, &image, wire)?;
            id = *self
                .plan
                .requested
                .last()
                .filter(|_| image.label(Part::Frame, frame::SAVED).is_some())
                .ok_or(UNFIT)?;
        }
        let code = program.saved.map_or(image.upload(), |saved| Code::State(&id.0[..saved.id_length.into()]));
        let wire = Wire::new(&program.returned_feedback, code, &image.input, self.target).ok_or(UNFIT)?;
        self.run(Role::Runs(index), program, &image, wire.damaged(&program.damage))
    }

    fn run(&mut self, role: Role, program: &Program, image: &Arc<Image>, mut wire: Wire) -> Result<(), Undecided> {
        let states = self.held().iter().map(|held| Arc::clone(&held.item)).collect();
        let traced = trace(&wire, image, self.target, &self.states)?;
        let (closing, mut events) = (Part::Check(program.checks.len()), traced.events);
        if program.saved.is_some_and(|saved| saved.from_zero) {
            let named = events.iter_mut().filter(|event| event.topic == Topic::HeaderState);
            named.for_each(|event| event.traits |= Traits::FROM_ZERO);
        }
        let expected = match traced.result {
            Ok(done) => {
                let tag = self.tag(&done)?;
                wire.needs_compartment = !done.requests.is_empty();
                self.spares_compressor(&done).map_err(|why| Undecided { why, part: closing })?;
                let ends = |traits: Traits| traits.when(traced.steps.last().is_some_and(|end| end.traits.has(traits)));
                let is_wrapped = done.created().any(|(item, _)| wraps(traced.ring, item.address(), item.length()));
                let mut topics =
                    self.grant(&done, Traits::WRAPS_READING.when(is_wrapped) | ends(Traits::OWN_REQUEST))?;
                topics.extend(program.spends_all_cycles.then_some((Topic::Cycles, Traits::NONE)));
                events.extend(topics.into_iter().map(|(topic, traits)| Event { topic, traits, part: Part::Frame }));
                Expected::Answer(tag)
            }
            Err((_, failure)) if failure.lacks_state() && self.may_be_left_over(&failure.details) => {
                return Err(LEFT_OVER.into());
            }
            Err((latitude, failure)) => Expected::Failure(latitude, failure),
        };
        let (program, image) = (program.clone(), Arc::clone(image));
        self.plan.probes.push(Probe { role, program, image, wire, expected, steps: traced.steps, events, states });
        Ok(())
    }

    /// What a phone does with any other output than our request is no matter of SigComp.
    fn tag(&self, done: &Decompressed) -> Result<String, &'static str> {
        let rest = done.output.strip_prefix(self.target.request.bytes()).and_then(|it| it.strip_suffix(EMPTY_LINE));
        let is_plain = |byte: &u8| byte.is_ascii_digit() || byte.is_ascii_lowercase();
        let rest = rest.filter(|rest| rest.len() <= MAX_TAG && rest.iter().all(is_plain));
        Ok(format!("{TAG_START}{}", String::from_utf8_lossy(rest.ok_or("its output is not our request")?)))
    }

    /// The phone's compressor must go on making messages that we can read, and its state handler keeping state.
    fn spares_compressor(&self, done: &Decompressed) -> Result<(), &'static str> {
        let ours = self.target.ours;
        let is_true = done.feedback.announced.as_ref().is_none_or(|announced| {
            let told = announced.over(ours);
            told.version >= ours.version && (told.dms, told.sms, told.cpb) == (ours.dms, ours.sms, ours.cpb)
        });
        let keeps = done.feedback.requested.as_ref().is_none_or(|it| !it.no_state && !it.no_local_state);
        if is_true && keeps { Ok(()) } else { Err("its feedback would change how the phone treats us") }
    }

    /// Carries out the requests, and says what they exercise.
    fn grant(&mut self, done: &Decompressed, how: Traits) -> Result<Vec<(Topic, Traits)>, &'static str> {
        let (mut topics, mut freed) = (Vec::new(), Vec::new());
        for request in &done.requests {
            match request {
                StateRequest::Free(id) => {
                    let is_gone = self.states.free(COMPARTMENT, &id.0).is_some();
                    topics.push((Topic::Freeing, Traits::NO_MATCH.when(!is_gone)));
                    freed.push(&id.0);
                }
                StateRequest::Create { item, priority } => {
                    if freed.iter().any(|id| item.id().starts_with(id)) {
                        topics.push((Topic::FreeThenCreate, Traits::NONE));
                    }
                    self.create(item, *priority, how, &mut topics)?;
                }
            }
        }
        Ok(topics)
    }

    fn create(
        &mut self,
        item: &Arc<StateItem>,
        priority: u16,
        how: Traits,
        topics: &mut Vec<(Topic, Traits)>,
    ) -> Result<(), &'static str> {
        if !keeps_state(self.target) {
            return Ok(());
        }
        let (sms, kept) = (self.target.params.sms, item.cut_to_fit(self.target.params.sms));
        let before: Vec<Held> =
            self.held().iter().filter(|held| Some(held.item.id()) != self.filler).cloned().collect();
        let used: u32 = before.iter().map(|held| held.item.cost()).sum();
        // What we do not know of is older, and so goes first only while our own items have its priority.
        if !can_be_cleared(self.target) && (priority != 0 || used + kept.cost() > sms / 2) {
            return Err(LEFT_OVER);
        }
        self.plan.requested.push(kept.id());
        let is_full = used + kept.cost() + ITEM_OVERHEAD > sms;
        topics.push((Topic::Saving, how | Traits::EMPTY.when(item.length() == 0) | Traits::MEMORY_FULL.when(is_full)));
        topics.extend((kept != *item).then_some((Topic::OversizeState, Traits::NONE)));
        if let Some(place) = before.iter().position(|held| held.item == kept) {
            let topic = if before[place].priority == priority { Topic::DuplicateState } else { Topic::NewPriority };
            let lacks_room = used + kept.cost() > sms;
            topics.push((topic, Traits::MEMORY_FULL.when(lacks_room)));
            topics.extend(lacks_room.then_some((Topic::DuplicateState, Traits::MEMORY_FULL)));
            self.is_order_unsure |= before[place + 1..].iter().any(|held| held.priority == priority);
        }
        let changes = self.states.create(COMPARTMENT, item, priority);
        let evicted = |held: &Held| changes.contains(&Change::Evicted { id: held.item.id() });
        if let Some(last) = before.iter().rposition(evicted) {
            if self.is_order_unsure {
                return Err("a state that is created again need not become the newest");
            }
            topics.push((Topic::Eviction, Traits::BY_PRIORITY.when(!before[..last].iter().all(evicted))));
        }
        Ok(())
    }
}
