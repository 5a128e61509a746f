//! Plain and multilevel Monte Carlo to a tolerance.
//!
//! Each round follows the cheapest plan for a tolerance loosened until the round costs a few times the work so far.
//! So no costly choice rests on a small pilot, and the estimate is in balance whenever the run is stopped.

use super::allocation::{Allocation, Planner, Target};
use super::conclusion::{self, Verdict};
use super::goal::{Goal, in_units};
use super::survey::{Output, Selection, Survey};
use super::{Allowance, Policy, Request, Step};
use crate::bias::Window;
use crate::ladder::Ladder;
use crate::tally::Tally;
use crate::{Error, Estimate, Method, Model, Resolves, Settings, Stop, Tolerance};

/// A round may cost this many times the work so far.
const GROWTH: f64 = 3.0;
/// The work, some seconds' worth, that is spent before a tolerance is given up as out of reach.
const PATIENCE: f64 = 5e9;
/// The most work, about twelve core-days, that a run without a time budget undertakes.
const MOST_WORK: f64 = 1e15;
/// The work, about a quarter of an hour, that is not spent on a mean that may be zero.
const DOUBTFUL_WORK: f64 = 1e12;

pub(crate) struct Adaptive {
    ladder: Ladder,
    outputs: Vec<Output>,
    goal: Goal,
    method: Method,
    fixed_base: bool,
    /// Why an output no longer steers the run, for each that was given up.
    given_up: Vec<Option<Stop>>,
}

impl Adaptive {
    pub fn new(ladder: Ladder, model: &impl Model, settings: &Settings) -> Result<Self, Error> {
        let names = model.outputs();
        let tolerances = settings.tolerances(&names)?;
        let output = |(index, (name, tolerance))| Output { name, tolerance, random: model.is_random(index) };
        let outputs: Vec<_> = names.into_iter().zip(tolerances).enumerate().map(output).collect();
        let last = &ladder.rungs[ladder.last()];
        ladder.require(match (ladder.exact, settings.method) {
            (true, Method::Mc) => &last.single,
            (true, Method::Mlmc) => &last.correction,
            (false, _) => &ladder.rungs[0].single,
        })?;
        let (goal, fixed_base, given_up) =
            (Goal::new(settings), settings.coarsest.is_some(), vec![None; outputs.len()]);
        Ok(Self { ladder, outputs, goal, method: settings.method, fixed_base, given_up })
    }

    /// Whether the truth is sampled directly, so that no correction is needed.
    fn is_direct(&self) -> bool {
        self.ladder.exact && self.method == Method::Mc
    }

    fn steering(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.outputs.len())
            .filter(|&output| self.outputs[output].tolerance != Tolerance::None && self.given_up[output].is_none())
    }

    fn verdict(&self, survey: &Survey<'_>) -> Option<Verdict> {
        Verdict::best(survey, &self.outputs, self.goal, self.method)
    }

    /// The error that each steering output should get down to, and whether any is more than was asked.
    ///
    /// Where even the highest rung leaves too much bias, sampling goes on only until that bias dominates.
    fn targets(&self, survey: &Survey<'_>, verdict: &Verdict, ceiling: usize) -> (Vec<Target>, bool) {
        let unbiased = self.is_direct() || (self.ladder.exact && ceiling == self.ladder.last());
        let mut relaxed = false;
        let targets = self.steering().map(|output| {
            let (profile, standing) = (&survey.profiles[output], &verdict.standings[output]);
            // A value lost in its error would make a relative tolerance absurdly small.
            let size = standing.value.abs().max(standing.uncertainty());
            let asked = in_units(self.outputs[output].tolerance, size).unwrap_or(f64::INFINITY).max(f64::MIN_POSITIVE);
            let least = match profile.bias {
                _ if unbiased => 0.0,
                None => (profile.last_change / 2.0).max(asked.next_up()),
                Some(bias) => {
                    let bias = survey.bias_on(ceiling, output, bias, &survey.samples);
                    let hopeless = bias.evident > self.goal.bias_share() * asked;
                    if hopeless { 1.3 * bias.bound / self.goal.bias_share() } else { 0.0 }
                }
            };
            relaxed |= least > asked;
            Target { output, tolerance: asked.max(least) }
        });
        (targets.collect(), relaxed)
    }

    /// Why an output should stop steering, if it should. `expected_work` is that of meeting every tolerance.
    fn hopeless(&self, survey: &Survey<'_>, verdict: &Verdict, output: usize, expected_work: f64) -> Option<Stop> {
        let (profile, standing) = (&survey.profiles[output], &verdict.standings[output]);
        let (name, spent) = (self.outputs[output].name.clone(), survey.tally.work());
        let relative = matches!(self.outputs[output].tolerance, Tolerance::Relative(_));
        if standing.converged() {
            return None;
        }
        if profile.spreads.awaits_event {
            let samples = survey.counts(verdict.selection).base;
            let endless = (relative && standing.value == 0.0) || expected_work > DOUBTFUL_WORK;
            return (endless && (spent > PATIENCE || samples > 1e7)).then_some(Stop::NoEvent { output: name });
        }
        if relative && standing.value.abs() <= 1.5 * standing.uncertainty() {
            let first = survey.moments(&self.ladder.rungs[0].single, output).mean;
            let scale = profile.spreads.singles[verdict.selection.top].variance.sqrt().max(first.abs());
            let sharp = |share: f64| standing.uncertainty() <= share * scale;
            let costly = expected_work > DOUBTFUL_WORK && (sharp(0.03) || spent > 10.0 * PATIENCE);
            return (sharp(1e-3) || costly).then_some(Stop::ZeroMean { output: name });
        }
        let rounding = 4.0 * f64::EPSILON * standing.value.abs();
        standing.tolerance.is_some_and(|tolerance| tolerance < rounding).then_some(Stop::Rounding { output: name })
    }

    /// The highest rung that the run may reach, and what stops it there.
    fn ceiling(&self, survey: &Survey<'_>, planner: &Planner<'_>, allowance: Option<Allowance>) -> (usize, Stop) {
        let (ceiling, obstacle) = self.ladder.ceiling(survey.tally);
        let too_slow = |allowance: Allowance| planner.latency(survey.reach + 1) > allowance.serial_work;
        if survey.reach < ceiling && allowance.is_some_and(too_slow) {
            (survey.reach, Stop::Time)
        } else {
            (ceiling, obstacle)
        }
    }

    /// The pilot of the next level, where the run cannot be judged without it; or what stands in its way.
    fn climb(
        &self,
        survey: &Survey<'_>,
        planner: &Planner<'_>,
        selection: Selection,
        allowance: Option<Allowance>,
    ) -> Result<Allocation, Stop> {
        let (rungs, reach, spent) = (&self.ladder.rungs, survey.reach, survey.tally.work());
        let (ceiling, obstacle) = self.ceiling(survey, planner, allowance);
        let pilot = (reach < ceiling).then(|| planner.pilot(selection, reach + 1));
        let stalled = self.steering().find(|&output| survey.profiles[output].stalled).filter(|_| !self.ladder.exact);
        if let Some(output) = stalled
            && let Some(first) = rungs.iter().find(|rung| rung.resolves == Resolves::Yes)
        {
            let halvings = (first.mesh_size / rungs[reach].mesh_size).log2();
            if halvings > 14.0 || (halvings > 3.5 && pilot.as_ref().is_none_or(|pilot| pilot.work > PATIENCE)) {
                return Err(Stop::NoDecay { output: self.outputs[output].name.clone() });
            }
        }
        let Some(pilot) = pilot else { return Err(obstacle) };
        let futile = !self.ladder.exact && Window::below(&self.ladder, ceiling).is_none();
        match allowance {
            _ if futile && spent + pilot.work > PATIENCE => Err(obstacle),
            Some(allowance) if pilot.work > 0.8 * allowance.work => Err(Stop::Time),
            None if pilot.work > MOST_WORK => Err(Stop::OutOfReach { work: pilot.work }),
            _ => Ok(pilot),
        }
    }

    /// The next step; or an output to give up first, and why.
    fn decide(&self, tally: &Tally, allowance: Option<Allowance>) -> Result<Step, (usize, Stop)> {
        let survey = Survey::new(&self.ladder, tally, &self.outputs);
        let planner = Planner::new(&survey, self.goal, self.method);
        let (reach, spent, verdict) = (survey.reach, tally.work(), self.verdict(&survey));
        let sample = |allocation: &Allocation, work_left: f64| {
            let outputs = verdict.as_ref().map_or_else(Vec::new, |verdict| verdict.estimates(&survey, &self.outputs));
            Ok(Step::Sample(Request { terms: planner.wanted(allocation), expected_work: spent + work_left, outputs }))
        };
        let Some(verdict) = verdict.as_ref().filter(|verdict| survey.counts(verdict.selection).base > 1.0) else {
            let first = if self.is_direct() { self.ladder.last() } else { 0 };
            let pilot = planner.pilot(Selection { base: first, top: first }, 0);
            return sample(&pilot, pilot.work);
        };
        let kept = |output: usize| verdict.standings[output].keeps(self.goal);
        let truth_reached = !self.ladder.exact || verdict.selection.top == self.ladder.last();
        if self.steering().all(kept) && (truth_reached || self.steering().next().is_none()) {
            return Ok(Step::Stop(Stop::Converged));
        }

        let (mut ceiling, mut obstacle) = self.ceiling(&survey, &planner, allowance);
        let unjudged = !self.ladder.exact && self.steering().any(|output| survey.profiles[output].bias.is_none());
        if unjudged || !truth_reached {
            match self.climb(&survey, &planner, verdict.selection, allowance) {
                Ok(pilot) => return sample(&pilot, pilot.work),
                Err(stop) => (ceiling, obstacle) = (reach, stop),
            }
        }

        let (targets, relaxed) = self.targets(&survey, verdict, ceiling);
        let base = if self.fixed_base { 0 } else { planner.best_base(&targets, verdict.selection.base) };
        let whole = planner.cheapest(&targets, 1.0, base, ceiling);
        let work_left = whole.as_ref().map_or(f64::INFINITY, |whole| whole.work);
        for output in self.steering() {
            if let Some(stop) = self.hopeless(&survey, verdict, output, work_left) {
                return Err((output, stop));
            }
        }
        let out_of_reach = relaxed || whole.is_none();
        if (out_of_reach && work_left == 0.0) || (allowance.is_none() && out_of_reach && spent > 4.0 * PATIENCE) {
            return Ok(Step::Stop(obstacle));
        }
        if allowance.is_none() && work_left > MOST_WORK && work_left.is_finite() && spent > PATIENCE {
            return Ok(Step::Stop(Stop::OutOfReach { work: work_left }));
        }

        // Rounds on the way climb no higher than the whole plan.
        let highest = whole.as_ref().map_or(ceiling, |whole| whole.selection.top.max(reach));
        let plan = |loosen| planner.cheapest(&targets, loosen, base, highest);
        let next_level = || (reach < ceiling).then(|| planner.pilot(verdict.selection, reach + 1));
        let mut round = next_round(plan, GROWTH * spent).or_else(next_level);
        if let Some(Allowance { work: affordable, .. }) = allowance
            && round.as_ref().is_some_and(|round| round.work > affordable)
        {
            round = next_round(plan, 0.8 * affordable)
                .filter(|round| round.work <= affordable && affordable > 0.02 * spent);
            obstacle = Stop::Time;
        }
        match round {
            Some(round) if allowance.is_none() && out_of_reach && round.work > 4.0 * PATIENCE => {
                Ok(Step::Stop(obstacle))
            }
            Some(round) if allowance.is_none() && round.work > MOST_WORK => {
                Ok(Step::Stop(Stop::OutOfReach { work: work_left }))
            }
            Some(round) => sample(&round, if work_left.is_finite() { work_left.max(round.work) } else { round.work }),
            None => Ok(Step::Stop(obstacle)),
        }
    }
}

/// The plan for the tightest tolerance that takes at most `limit`; or, if that draws nothing, the smallest that does.
fn next_round(plan: impl Fn(f64) -> Option<Allocation>, limit: f64) -> Option<Allocation> {
    let within =
        |allocation: &Option<Allocation>| allocation.as_ref().is_some_and(|allocation| allocation.work <= limit);
    let mut over = plan(1.0);
    if within(&over) {
        // A plan can be met while its tolerance is not, since it rests on expectations.
        let tighter = (1..100).map_while(|step| plan(0.95_f64.powi(step)));
        return over.into_iter().chain(tighter).find(|allocation| allocation.work > 0.0);
    }
    // Bisection on log₂ of the loosening, after doubling to bracket it.
    let (mut tight, mut loose) = (0.0_f64, 1.0_f64);
    let mut under = plan(loose.exp2());
    while !within(&under) && loose < 1000.0 {
        (tight, loose, over) = (loose, 2.0 * loose, under);
        under = plan(loose.exp2());
    }
    while loose - tight > 0.05 {
        let middle = (tight + loose) / 2.0;
        let allocation = plan(middle.exp2());
        if within(&allocation) { (loose, under) = (middle, allocation) } else { (tight, over) = (middle, allocation) }
    }
    under.filter(|allocation| allocation.work > 0.0).or(over)
}

impl Policy for Adaptive {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        loop {
            match self.decide(tally, allowance) {
                Ok(step) => return step,
                Err((output, stop)) => self.given_up[output] = Some(stop),
            }
        }
    }

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let survey = Survey::new(&self.ladder, tally, &self.outputs);
        let stop =
            if stop == Stop::Converged { self.given_up.iter().flatten().next().cloned().unwrap_or(stop) } else { stop };
        let planner = Planner::new(&survey, self.goal, self.method);
        conclusion::conclude(&survey, &planner, &self.outputs, self.verdict(&survey), self.method, stop, seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::progress::Watch;
    use crate::sampler::Sampler;
    use crate::{Estimator, FnModel, Threads};

    /// A second-order model with the truth 1.
    fn model() -> impl Model {
        let model = FnModel::new(["q"], |n, draws| {
            [1.0 + 0.5 * draws.normal() + (1.0 + 0.5 * draws.normal()) / (n * n) as f64]
        });
        model.with_order(2.0).with_work(|n| 1e3 * (n as f64).powi(3))
    }

    /// Runs to a hopeless tolerance, on a clock that counted work drives and that `workers` share.
    fn run_for(budget: f64, workers: f64) -> Estimate {
        let (model, settings) = (model(), Settings::new(Tolerance::Absolute(1e-7)));
        let mut policy = Adaptive::new(Ladder::new(&model, &settings).unwrap(), &model, &settings).unwrap();
        let (mut sampler, mut tally) = (Sampler::new(&model, &Threads, &settings), Tally::default());
        loop {
            let work = (budget - tally.work()).max(0.0);
            match policy.next_step(&tally, Some(Allowance { work, serial_work: work / workers })) {
                Step::Sample(request) => sampler.run(&request, &mut tally, &mut Watch::new(None, None, None)).unwrap(),
                Step::Stop(stop) => return policy.conclude(&tally, stop, 0.0),
            }
        }
    }

    #[test]
    fn a_time_budget_buys_about_the_error_that_a_run_to_that_tolerance_would_cost() {
        for budget in [3e8, 1e9, 5e9] {
            let estimate = run_for(budget, 1.0);
            let error = estimate.outputs[0].error.unwrap();
            assert!(
                estimate.stop == Stop::Time
                    && estimate.work <= budget
                    && (estimate.outputs[0].value - 1.0).abs() < 2.0 * error
            );
            let sharper = Estimator::new(&model(), Settings::new(Tolerance::Absolute(error / 1.5))).run().unwrap();
            assert!(sharper.work > budget, "{budget} {error} {}", sharper.work);
        }
    }

    #[test]
    fn no_level_is_begun_whose_one_pack_outlasts_the_budget() {
        let estimate = run_for(1e9, 1e3);
        assert_eq!((estimate.levels.last().unwrap().term.to_string(), estimate.stop), ("8/4".into(), Stop::Time));
    }
}
