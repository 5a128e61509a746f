//! Any method under a time budget. It aims at the errors that the time allows, where those are above the tolerances.
//!
//! A method chooses its levels, and `auto` its method, for a tolerance. One that is far out of reach would lead both astray.

use super::run::Retarget;
use crate::goal::OutputGoal;
use crate::policy::{Allowance, Policy, Request, SampleTarget, Step};
use crate::tally::Tally;
use crate::{Estimate, OutputEstimate, Settings, Stop, Tolerance, Warning};

/// The share of a budget that is kept for the safeguards' last look.
const RESERVE: f64 = 0.15;
/// They look again once the work has grown by this factor.
const LOOK_AGAIN: f64 = 1.5;
/// A run is stuck if its work grows by the first factor, and no error falls to the second.
const STUCK: (f64, f64) = (1.1, 0.99);

/// The policy that moves a method's tolerances after each round. Without a time budget it changes nothing.
pub(super) struct Budgeted<'a> {
    run: Box<dyn Retarget + 'a>,
    settings: Settings,
    asked: Vec<OutputGoal>,
    /// Whether the method now has other tolerances than those, and whether it ever had.
    is_loosened: bool,
    was_loosened: bool,
    /// Whether the safeguards are taking their last look, and the work at which they last finished one.
    is_looking: bool,
    looked_at: f64,
    /// The work and the errors against which progress is next measured.
    mark: (f64, Vec<Option<f64>>),
}

impl<'a> Budgeted<'a> {
    pub fn new(run: Box<dyn Retarget + 'a>, settings: &Settings, asked: Vec<OutputGoal>) -> Self {
        let (is_loosened, was_loosened, is_looking, looked_at, mark) = Default::default();
        Self { run, settings: settings.clone(), asked, is_loosened, was_loosened, is_looking, looked_at, mark }
    }

    /// Asks for no error under a share of the present one.
    fn aim(&mut self, outputs: &[OutputEstimate], share: f64) {
        let mut goals = self.asked.clone();
        self.is_loosened = false;
        for (goal, output) in goals.iter_mut().zip(outputs) {
            let Some(error) = output.error.or(output.std_error) else { continue };
            // The method must be left to find that no percentage of a zero can be met.
            let is_lost = matches!(goal.tolerance, Tolerance::Relative(_)) && output.value.abs() <= 1.5 * error;
            if goal.tolerance.in_units(output.value).is_some_and(|asked| asked < share * error)
                && (!is_lost || self.settings.is_open_ended)
            {
                (goal.tolerance, goal.is_loosened, self.is_loosened) = (Tolerance::Absolute(share * error), true, true);
            }
        }
        self.was_loosened |= self.is_loosened;
        self.run.retarget(&self.settings, &goals);
    }

    /// The method's step. Final samples that a resumed run already has are none.
    fn step(&mut self, tally: &Tally, allowance: Allowance) -> Step {
        match self.run.next_step(tally, Some(allowance)) {
            Step::Sample(request) if allowance.is_barely_used(tally) && !request.is_due(tally) => {
                Step::Stop(Stop::Converged)
            }
            step => step,
        }
    }

    /// The method's step towards the errors that plain Monte Carlo's rate promises for an allowance.
    fn spend(&mut self, tally: &Tally, outputs: &[OutputEstimate], allowance: Allowance) -> Step {
        self.aim(outputs, (tally.work() / (tally.work() + allowance.work)).sqrt());
        match self.step(tally, allowance) {
            Step::Stop(Stop::Converged) if self.is_loosened => Step::Stop(Stop::Time),
            step => step,
        }
    }

    /// The samples that the safeguards ask for, were the present errors all that is wanted.
    fn look(&mut self, tally: &Tally, outputs: &[OutputEstimate], allowance: Allowance) -> Option<Request> {
        if outputs.iter().all(|output| output.tolerance.is_none() || output.error.is_some()) {
            self.aim(outputs, 1.0 + f64::EPSILON.sqrt());
            if let Step::Sample(request) = self.step(tally, allowance) {
                self.is_looking = true;
                return Some(Request { is_evidence: false, ..request });
            }
        }
        (self.is_looking, self.looked_at) = (false, tally.work());
        None
    }

    /// Whether the last rounds bought nothing, as when all that would help is too long for one budget.
    fn is_stuck(&mut self, tally: &Tally, outputs: &[OutputEstimate]) -> bool {
        if tally.work() < STUCK.0 * self.mark.0 {
            return false;
        }
        let errors = outputs.iter().map(|output| output.error).collect();
        let (_, earlier) = std::mem::replace(&mut self.mark, (tally.work(), errors));
        let stays = |(then, now): (&Option<f64>, &Option<f64>)| then.zip(*now).is_some_and(|it| it.1 >= STUCK.1 * it.0);
        !earlier.is_empty() && earlier.iter().zip(&self.mark.1).all(stays)
    }

    fn step_within(&mut self, tally: &Tally, allowance: Allowance) -> Step {
        let Estimate { outputs, levels, .. } = self.run.interim(tally);
        let spent = tally.all_work() - allowance.earlier_work;
        let ample = Allowance { work: tally.work() + allowance.work, ..allowance };
        if self.is_stuck(tally, &outputs)
            && allowance.earlier_work > 0.0
            && self.is_loosened
            && !self.is_looking
            && let step @ Step::Sample(_) = self.spend(tally, &outputs, ample)
        {
            return step;
        }
        if !self.is_looking && tally.work() + allowance.work > LOOK_AGAIN * self.looked_at {
            self.aim(&outputs, (tally.work() / (tally.work() + allowance.work)).sqrt());
            if self.is_loosened {
                let work = (allowance.work - RESERVE * (spent + allowance.work)).max(0.0);
                match self.spend(tally, &outputs, Allowance { work, ..allowance }) {
                    Step::Stop(Stop::Time) => self.is_looking = true,
                    step => return step,
                }
            }
        }
        if let Some(request) = self.is_looking.then(|| self.look(tally, &outputs, allowance)).flatten() {
            return Step::Sample(request);
        }
        let step = self.spend(tally, &outputs, allowance);
        if !allowance.is_barely_used(tally) || levels.is_empty() || !matches!(step, Step::Stop(Stop::Time)) {
            return step;
        }
        // A resumed run always gets on: with a round that later resumptions can finish, or with more of what it has.
        self.run.reopen();
        if let step @ Step::Sample(_) = self.spend(tally, &outputs, ample) {
            return step;
        }
        let growth = 1.0 + allowance.work / tally.work();
        let more = levels.into_iter().map(|level| {
            let lanes = tally.get(&level.term).map_or(1, |entry| entry.cost.lanes as u64);
            SampleTarget { samples: ((growth * level.samples as f64) as u64).next_multiple_of(lanes), term: level.term }
        });
        let terms: Vec<_> = more.filter(|wanted| wanted.is_due(tally)).collect();
        if terms.is_empty() {
            return step;
        }
        self.run.reopen();
        Step::Sample(Request { outputs, ..Request::new(terms, ample.work) })
    }

    /// An estimate of the method's, judged by the user's tolerances.
    fn as_asked(&self, mut estimate: Estimate, stop: Stop) -> Estimate {
        if !self.was_loosened {
            return estimate;
        }
        for (output, goal) in estimate.outputs.iter_mut().zip(&self.asked) {
            output.tolerance = goal.tolerance.in_units(output.value).filter(|tolerance| tolerance.is_finite());
            output.converged = output.error.is_some_and(|error| error <= output.tolerance.unwrap_or(f64::INFINITY));
        }
        if estimate.outputs.iter().any(|output| output.tolerance.is_some() && !output.converged) {
            estimate.warnings.retain(|warning| !matches!(warning, Warning::Untested));
            if estimate.converged() {
                estimate.stop = if stop == Stop::Converged { Stop::Time } else { stop };
            }
        }
        estimate
    }
}

impl Retarget for Budgeted<'_> {
    fn retarget(&mut self, settings: &Settings, outputs: &[OutputGoal]) {
        (self.settings, self.asked, self.is_loosened) = (settings.clone(), outputs.to_vec(), false);
        self.run.retarget(settings, outputs);
    }

    fn interim(&self, tally: &Tally) -> Estimate {
        self.as_asked(self.run.interim(tally), Stop::Time)
    }
}

impl Policy for Budgeted<'_> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        if self.was_loosened && allowance.is_none_or(|left| left.earlier_work == tally.all_work()) {
            self.run.reopen();
        }
        if let Some(allowance) = allowance {
            return self.step_within(tally, allowance);
        }
        if std::mem::take(&mut self.was_loosened) {
            self.run.retarget(&self.settings, &self.asked);
        }
        self.run.next_step(tally, None)
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        self.as_asked(self.run.conclude(tally, stop.clone(), seconds), stop)
    }
}
