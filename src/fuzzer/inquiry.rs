//! Confirming a disagreement, shrinking it against the phone, and finding what is to blame.

use super::Phase;
use super::disagreement::{Disagreement, suspect};
use super::form::{Form, Forms};
use super::generate::free_memory;
use super::layout::Part;
use super::oracle::Plan;
use super::port::Wait;
use super::program::{Arg, Case, Label, Line, Op, Program, Value, op, word};
use super::search::{Going, SHRINKING, Search};
use super::shrink::PASSES;
use super::target::Target;
use super::topic::{Topic, is_arithmetic};
use super::trial::{Symptom, Trial};
use crate::sigcomp::udvm::{Kind, Opcode, Operand};

impl Search {
    /// Sends a case, unless its outcome is open or it comes upon something known.
    async fn attempt(&mut self, case: Case, target: &Target, avoided: Forms, wait: Wait) -> Option<Trial> {
        let plan = Plan::new(&case, target, avoided).ok().filter(|plan| self.bench.known.met_in(plan).is_empty())?;
        if plan.probes.len() > 1 {
            self.bench.tidy(target).await;
        }
        self.budget.cases = self.budget.cases.saturating_sub(1);
        Some(self.bench.send(case, plan, target, wait).await).filter(|trial| !trial.is_void())
    }

    /// As `attempt`, and the phone is brought back if it stops.
    async fn try_on(&mut self, case: Case, like: &Trial, avoided: Forms, wait: Wait) -> Going<Option<Trial>> {
        let trial = self.attempt(case, &like.target, avoided, wait).await;
        if let Some(trial) = trial.as_ref().filter(|trial| trial.symptom == Some(Symptom::Stops)) {
            self.budget.stops = self.budget.stops.saturating_sub(1);
            if like.symptom != trial.symptom {
                self.report_stop(trial);
                self.stopper = Some(trial.clone());
            }
            self.recover().await?;
        }
        Ok(trial)
    }

    /// The trial of `case`, if it goes wrong in the same way as `like`.
    pub(super) async fn repeat(&mut self, case: Case, like: &Trial, wait: Wait) -> Going<Option<Trial>> {
        let reason = |trial: &Trial| trial.failure().map(|failure| failure.reason);
        // What cannot go wrong in that way need not be sent.
        let may_stand = |plan: Plan| {
            matches!(like.symptom, Some(Symptom::Stops | Symptom::WrongNack))
                || plan.probes.iter().any(|probe| probe.reason() == reason(like))
        };
        if !Plan::new(&case, &like.target, self.bench.known.forms).is_ok_and(may_stand) {
            return Ok(None);
        }
        let trial = self.try_on(case, like, self.bench.known.forms, wait).await?;
        let is_like = |it: &Trial| match (like.symptom, it.symptom) {
            // The NACK was wrong because the phone had failed before it should.
            (Some(Symptom::Stops), Some(Symptom::Stops)) | (Some(Symptom::WrongNack), Some(Symptom::Mishandles)) => {
                true
            }
            (before, now) => before == now && reason(it) == reason(like),
        };
        Ok(trial.filter(is_like))
    }

    /// False if the disagreement does not show again, as after a lost datagram.
    pub(super) async fn investigate(&mut self, first: Trial) -> Going<bool> {
        self.bench.port.progress(|progress| progress.phase = Phase::Shrinking);
        self.budget = SHRINKING;
        let Some(confirmed) = self.confirm(&first).await? else {
            self.bench.port.progress(|progress| progress.totals.unconfirmed += 1);
            return Ok(false);
        };
        self.hold(&confirmed);
        let (mut trial, mut form) = (confirmed.clone(), None);
        if trial.symptom == Some(Symptom::Mishandles) {
            trial = self.blame_report(trial).await?;
        }
        trial = self.shrink(trial).await?;
        if trial.symptom == Some(Symptom::Mishandles) {
            trial = self.unroll(trial).await?;
            (trial, form) = self.blame_form(trial).await?;
        }
        // While it shrank, a slow or lost answer may have passed for none.
        let (trial, form) = self.confirm(&trial).await?.map_or((confirmed, None), |trial| (trial, form));
        self.conclude(Disagreement::new(&trial, &[], form));
        Ok(true)
    }

    /// Twice more, with time to answer.
    async fn confirm(&mut self, trial: &Trial) -> Going<Option<Trial>> {
        let Some(again) = self.repeat(trial.case.clone(), trial, Wait::Patiently).await? else { return Ok(None) };
        self.repeat(again.case.clone(), trial, Wait::Patiently).await
    }

    /// So that a run which is stopped now still has it.
    fn hold(&self, trial: &Trial) {
        self.bench.port.shared.borrow_mut().unfinished = Some(Disagreement::unshrunk(trial));
    }

    pub(super) async fn shrink(&mut self, mut trial: Trial) -> Going<Trial> {
        // These say where the fault is not, and a smaller number could otherwise stray into one of them.
        let is_general = |topic: &Topic| matches!(topic, Topic::UsefulValues | Topic::MemoryEnd | Topic::InitialMemory);
        let mut has_shrunk = true;
        self.bench.port.is_hasty = trial.symptom == Some(Symptom::Stops);
        while std::mem::take(&mut has_shrunk) {
            for pass in &PASSES {
                let (mut edits, mut index) = ((pass.edits)(&trial.case, &trial.plan), 0);
                while let Some(edit) = edits.get(index).filter(|_| self.budget.cases > 0 && self.budget.stops > 0) {
                    let mut case = trial.case.clone();
                    edit(&mut case);
                    let strays = |plan: Plan| {
                        let mut general = plan.events().map(|event| event.topic).filter(is_general);
                        general.any(|topic| trial.plan.events().all(|event| event.topic != topic))
                    };
                    index += 1;
                    if case != trial.case
                        && !Plan::new(&case, &trial.target, self.bench.known.forms).is_ok_and(strays)
                        && let Some(smaller) = self.repeat(case, &trial, Wait::Briefly).await?
                    {
                        (trial, has_shrunk) = (smaller, true);
                        (edits, index) =
                            ((pass.edits)(&trial.case, &trial.plan), if pass.restarts { 0 } else { index - 1 });
                    }
                }
            }
        }
        self.bench.port.is_hasty = false;
        Ok(trial)
    }

    /// If the case agrees with other instructions in its report, one of these is wrong, and is tried as a check.
    async fn blame_report(&mut self, trial: Trial) -> Going<Trial> {
        let (probe, _) = trial.last();
        let report = probe.program.report.opposite();
        let case: Case = trial.case.iter().map(|program| Program { report, ..program.clone() }).collect();
        if probe.program.watch.is_empty()
            || self
                .try_on(case, &trial, self.bench.known.forms, Wait::Briefly)
                .await?
                .is_none_or(|it| it.symptom.is_some())
        {
            return Ok(trial);
        }
        for program in self.generator.isolated(&trial.target, probe.steps.iter().filter(|it| it.part == Part::Frame)) {
            if let Some(found) = self.repeat(vec![Program { report, ..program }], &trial, Wait::Briefly).await? {
                return Ok(found);
            }
        }
        Ok(trial)
    }

    /// Of several calculations that are all still needed, as in a loop, one may do.
    pub(super) async fn unroll(&mut self, trial: Trial) -> Going<Trial> {
        let (probe, _) = trial.last();
        let steps = || probe.steps.iter().filter(|step| step.part != Part::Frame);
        if steps().filter(|step| is_arithmetic(step.instruction.opcode)).count() > 1 {
            self.budget = SHRINKING;
            for program in self.generator.isolated(&trial.target, steps()) {
                let program = Program { report: probe.program.report, ..program };
                if let Some(found) = self.repeat(vec![program], &trial, Wait::Briefly).await? {
                    return self.shrink(found).await;
                }
            }
        }
        Ok(trial)
    }

    /// An operand's form is to blame if it also goes wrong in another instruction; or, where even the plainest
    /// check goes wrong, if that is put right by doing without it.
    async fn blame_form(&mut self, trial: Trial) -> Going<(Trial, Option<Form>)> {
        let one = Operand { kind: Kind::Multitype, value: 1, indirect: false, width: 1 };
        let plainest =
            Program { report: trial.last().0.program.report, ..with_operand(one, Opcode::Add, &trial.target) };
        let plainest = self.repeat(vec![plainest], &trial, Wait::Briefly).await?;
        let is_in_frame = plainest.is_some();
        let trial = plainest.filter(|_| suspect(&trial).is_some()).unwrap_or(trial);
        let (probe, avoided) = (trial.last().0, self.bench.known.forms);
        let blamed = suspect(&trial).map(|step| step.instruction.opcode).filter(|_| !is_in_frame);
        let steps = probe.steps.iter().filter(|step| blamed.is_none() || step.part != Part::Frame);
        let mut operands: Vec<Operand> = Vec::new();
        for &operand in steps.flat_map(|step| &step.instruction.operands) {
            let is_new =
                |it: &Operand| if blamed.is_some() { *it != operand } else { Form::of(*it) != Form::of(operand) };
            if operands.len() < 24 && !avoided.has(Form::of(operand)) && operands.iter().all(is_new) {
                operands.push(operand);
            }
        }
        for operand in operands {
            let form = Form::of(operand);
            if let Some(blamed) = blamed {
                let program = Program { report: probe.program.report, ..with_operand(operand, blamed, &trial.target) };
                if let Some(found) = self.repeat(vec![program], &trial, Wait::Briefly).await?
                    && !self.fails_in_any_form(&found, operand, blamed).await?
                {
                    return Ok((found, Some(form)));
                }
            } else if let Some(other) =
                self.try_on(trial.case.clone(), &trial, avoided.with(form), Wait::Briefly).await?
                && other.symptom.is_none()
            {
                return Ok((trial, Some(form)));
            }
        }
        Ok((trial, None))
    }

    /// Whether it is the operand's value that goes wrong, and not the way in which it is written.
    async fn fails_in_any_form(&mut self, found: &Trial, operand: Operand, not: Opcode) -> Going<bool> {
        let (avoided, report) = (self.bench.known.forms.with(Form::of(operand)), found.last().0.program.report);
        let mut other = self.try_on(found.case.clone(), found, avoided, Wait::Briefly).await?;
        // A large number has only one form, so it is calculated.
        if other.is_none() && !operand.indirect && operand.kind == Kind::Multitype {
            let mut program = Program { report, ..with_operand(operand, not, &found.target) };
            let result = word(program.watch.start);
            program.checks = vec![vec![op!(Subtract, result, operand.value.wrapping_neg())]];
            other = self.try_on(vec![program], found, self.bench.known.forms, Wait::Briefly).await?;
        }
        Ok(other.is_some_and(|it| it.symptom.is_some()))
    }
}

/// A program in which the operand stands in another instruction than `not`.
fn with_operand(operand: Operand, not: Opcode, target: &Target) -> Program {
    let result = free_memory(target, &Program::default(), 200).start.next_multiple_of(2);
    let arg = Arg::from(Operand { kind: Kind::Multitype, ..operand });
    let mut lines = Vec::from_iter(operand.indirect.then(|| op!(Load, operand.value, 0x1234)));
    let other = |first, second| if not == first { second } else { first };
    lines.extend(match operand.kind {
        Kind::Literal if not == Opcode::Multiload => {
            let onward = Label(0);
            let switch = op!(Switch, Arg { value: Value::Number(1), ..arg }, 0, onward);
            vec![switch, op!(Load, result, 1), Line::Label(onward)]
        }
        Kind::Literal => vec![op!(Multiload, result, Arg { value: Value::Number(1), ..arg }, 1)],
        Kind::Reference => {
            vec![
                Op::new(other(Opcode::Add, Opcode::Or), [arg, 1.into()]).into(),
                op!(Load, result, word(operand.value)),
            ]
        }
        _ if not == Opcode::Load => vec![op!(Add, word(result), arg)],
        _ => vec![op!(Load, result, arg)],
    });
    Program { checks: vec![lines], watch: result..result + 2, ..Program::default() }
}
