//! What every run to a tolerance decides alike: which outputs steer it (those whose tolerance decides what is sampled),
//! which are hopeless, and what it can afford.

use crate::allocation::{Allocation, next_round};
use crate::any_model::AnyModel;
use crate::design::{Design, TermLayout};
use crate::extremes::KEPT;
use crate::goal::{ErrorGoal, OutputGoal, Target};
use crate::level_model::{LevelModel, OutputStatus, Selection};
use crate::policy::Allowance;
use crate::safeguards::decay::ROUNDING;
use crate::safeguards::heavy_tails::IMPRACTICAL;
use crate::{Error, Method, Resolves, Settings, Stop, Tolerance};

/// A round may cost this many times the work so far.
const GROWTH: f64 = 3.0;
/// The work, some seconds' worth, that is spent before a tolerance is given up as out of reach.
pub(super) const PATIENCE: f64 = 5e9;
/// The most work, about twelve core-days, that a run without a time budget undertakes.
const MOST_WORK: f64 = 1e15;
/// The work, about a quarter of an hour, that is not spent on a mean that may be zero.
const DOUBTFUL_WORK: f64 = 1e12;
/// The work, about a second's, that is spent before an output's own law is blamed.
const FAIR_CHANCE: f64 = PATIENCE / 5.0;
/// The resolved halvings, more than three, over which corrections must fail to fall before they are given up.
const STALLED_HALVINGS: f64 = 3.5;

/// A run's method and error criterion, the outputs whose tolerances direct it, and those that it has given up on.
#[derive(Clone)]
pub(super) struct Steering {
    pub outputs: Vec<OutputGoal>,
    pub goal: ErrorGoal,
    pub method: Method,
    pub design: Design,
    /// Whether the user has fixed the coarsest level.
    pub fixed_base: bool,
    pub has_statistics: bool,
    /// Why an output no longer steers the run, for each that was given up.
    pub given_up: Vec<Option<Stop>>,
}

/// The work that a run has spent and is forecast to need, and what limits it.
pub(super) struct WorkForecast {
    pub spent: f64,
    /// The work of meeting every target; infinite where no plan does.
    pub work_left: f64,
    /// Whether a target is more than was asked.
    pub relaxed: bool,
    /// What keeps the run from going finer.
    pub obstacle: Stop,
    pub allowance: Option<Allowance>,
}

impl Steering {
    pub fn new(model: &dyn AnyModel, settings: &Settings) -> Result<Self, Error> {
        Ok(Self::of(OutputGoal::all(model, settings)?, settings))
    }

    pub fn of(outputs: Vec<OutputGoal>, settings: &Settings) -> Self {
        let (goal, design, fixed_base) = (ErrorGoal::new(settings), Design::of(settings), settings.coarsest.is_some());
        Self {
            given_up: vec![None; outputs.len()],
            outputs,
            goal,
            method: settings.method,
            design,
            fixed_base,
            has_statistics: !settings.statistics.is_empty(),
        }
    }

    pub fn is_one_level(&self) -> bool {
        self.design.terms == TermLayout::OneLevel
    }

    /// The outputs that steer.
    pub fn active(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.outputs.len())
            .filter(|&output| self.outputs[output].tolerance != Tolerance::None && self.given_up[output].is_none())
    }

    pub fn active_goals(&self) -> impl Iterator<Item = (usize, &OutputGoal)> + Clone {
        self.active().map(|output| (output, &self.outputs[output]))
    }

    /// Why the run ended, once the outputs that were given up are counted.
    pub fn stop(&self, stop: Stop) -> Stop {
        if stop == Stop::Converged { self.given_up.iter().flatten().next().cloned().unwrap_or(stop) } else { stop }
    }

    /// The error that is asked of each output that steers.
    pub fn targets(&self, statuses: &[OutputStatus]) -> Vec<Target> {
        self.active().filter_map(|output| statuses[output].target(&self.outputs, output)).collect()
    }

    /// Why an output with this status on some levels should stop steering, if it should.
    pub fn hopeless(
        &self,
        output: usize,
        status: &OutputStatus,
        model: &LevelModel,
        selection: Selection,
        &WorkForecast { spent, work_left, .. }: &WorkForecast,
    ) -> Option<Stop> {
        let (name, variances) = (self.outputs[output].name.clone(), &model.outputs[output].variances);
        let is_relative = matches!(self.outputs[output].tolerance, Tolerance::Relative(_));
        if status.converged() {
            return None;
        }
        if variances.awaits_event {
            let is_endless = (is_relative && status.value == 0.0) || work_left > DOUBTFUL_WORK;
            let samples = model.count(&model.ladder.levels[selection.base].single);
            return (is_endless && (spent > PATIENCE || samples * ROUNDING > 10.0))
                .then_some(Stop::NoEvent { output: name });
        }
        let terms = model.terms(selection).filter_map(|costed| model.tally.sampled(&costed.term));
        let mut tails =
            terms.filter(|it| it.sums.samples.isqrt() >= KEPT as u64).filter_map(|it| it.sums.outputs[output].tail);
        if tails.any(|tail| tail.shape > IMPRACTICAL && tail.unseen > status.error / 2.0) {
            return (spent > FAIR_CHANCE && work_left > PATIENCE).then_some(Stop::HeavyTail { output: name });
        }
        // While the bias is unknown so is the value, and whatever keeps that from a bound is to blame.
        status.bias?;
        if status.value.abs() <= 1.5 * status.error {
            // Coarse levels may be far from a value that is small, but not zero.
            let mean = model.moments(&model.ladder.levels[0].single, output).mean;
            let share = status.error / variances.singles[selection.top].variance.sqrt().max(mean.abs());
            let is_zero = share <= ROUNDING || (share <= ROUNDING.sqrt() && spent > FAIR_CHANCE);
            let is_costly = work_left > DOUBTFUL_WORK && (share <= ROUNDING.powf(0.25) || spent > 10.0 * PATIENCE);
            return (is_relative && (is_zero || (is_costly && spent > FAIR_CHANCE)))
                .then_some(Stop::ZeroMean { output: name });
        }
        let rounding = 4.0 * f64::EPSILON * status.value.abs();
        status.tolerance.is_some_and(|tolerance| tolerance < rounding).then_some(Stop::Rounding { output: name })
    }
}

/// Whether corrections that do not fall are given up, before a next level that would take this work, if there is one.
pub(super) fn never_decays(model: &LevelModel<'_>, next: Option<f64>) -> bool {
    let levels = &model.ladder.levels[..=model.top_sampled];
    let resolved = levels.iter().find(|level| level.resolves == Resolves::Yes);
    let halvings = resolved.map_or(0.0, |first| (first.mesh_size / levels[model.top_sampled].mesh_size).log2());
    halvings > STALLED_HALVINGS && next.is_none_or(|work| work > PATIENCE)
}

/// Refuses a pilot that the run cannot afford.
pub(super) fn afford(work: f64, allowance: Option<Allowance>) -> Result<(), Stop> {
    match allowance {
        Some(allowance) if work > 0.8 * allowance.work => Err(Stop::Time),
        None if work > MOST_WORK => Err(Stop::OutOfReach { work }),
        _ => Ok(()),
    }
}

impl WorkForecast {
    /// The next round: `preferred`, or the plan that costs a few times the work so far, or else `last_resort`.
    pub fn round(
        &self,
        plan: impl Fn(f64) -> Option<Allocation> + Copy,
        preferred: Option<Allocation>,
        last_resort: impl FnOnce() -> Option<Allocation>,
    ) -> Result<Allocation, Stop> {
        let Self { spent, work_left, allowance, .. } = *self;
        let (out_of_reach, mut obstacle) = (self.relaxed || work_left.is_infinite(), self.obstacle.clone());
        if (out_of_reach && work_left == 0.0) || (allowance.is_none() && out_of_reach && spent > 4.0 * PATIENCE) {
            return Err(obstacle);
        }
        if allowance.is_none() && work_left > MOST_WORK && work_left.is_finite() && spent > PATIENCE {
            return Err(Stop::OutOfReach { work: work_left });
        }
        let mut round = preferred.or_else(|| next_round(plan, GROWTH * spent)).or_else(last_resort);
        if let Some(Allowance { work: affordable, earlier_work, .. }) = allowance
            && round.as_ref().is_some_and(|round| round.work > affordable)
        {
            round = next_round(plan, 0.8 * affordable)
                .filter(|round| round.work <= affordable && affordable > 0.02 * (spent - earlier_work));
            obstacle = Stop::Time;
        }
        match round {
            Some(round) if allowance.is_none() && out_of_reach && round.work > 4.0 * PATIENCE => Err(obstacle),
            Some(round) if allowance.is_none() && round.work > MOST_WORK => Err(Stop::OutOfReach { work: work_left }),
            round => round.ok_or(obstacle),
        }
    }

    /// The work still to come, as far as it is known, once a round is chosen.
    pub fn expected(&self, round: &Allocation) -> f64 {
        if self.work_left.is_finite() { self.work_left.max(round.work) } else { round.work }
    }
}
