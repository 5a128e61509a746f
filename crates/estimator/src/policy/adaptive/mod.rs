//! Plain, multilevel and continuation Monte Carlo to a tolerance.
//!
//! Each round follows the cheapest plan for a tolerance loosened until the round costs a few times the work so far.
//! So no costly choice rests on a small pilot, and the estimate is in balance whenever the run is stopped. Continuation
//! halves the tolerance from round to round instead. An optimal hierarchy swaps the ladder between rounds, and is then
//! judged on the new one by the same guards.

mod relay;

use super::allocation::{Allocation, Planner, Target};
use super::candidates::Candidates;
use super::conclusion::{self, Verdict};
use super::goal::Goal;
use super::rounds::{next_round, next_tolerance};
use super::survey::{Output, Selection, Survey};
use super::{Allowance, Policy, Request, Step};
use crate::bias::Window;
use crate::fit::Fit;
use crate::ladder::Ladder;
use crate::tally::Tally;
use crate::{Error, Estimate, HierarchyKind, Level, Method, Model, Resolves, Round, Settings, Stop, Tolerance};

/// A round may cost this many times the work so far.
const GROWTH: f64 = 3.0;
/// The work, some seconds' worth, that is spent before a tolerance is given up as out of reach.
const PATIENCE: f64 = 5e9;
/// The most work, about twelve core-days, that a run without a time budget undertakes.
const MOST_WORK: f64 = 1e15;
/// The work, about a quarter of an hour, that is not spent on a mean that may be zero.
const DOUBTFUL_WORK: f64 = 1e12;

pub(crate) struct Adaptive<'a> {
    ladder: Ladder,
    /// The ladders that were left for better ones.
    earlier: Vec<Ladder>,
    /// Whether the run has gone back to the first of them for good.
    fell_back: bool,
    /// What an optimal hierarchy is chosen from.
    candidates: Option<Candidates<'a>>,
    outputs: Vec<Output>,
    goal: Goal,
    method: Method,
    fits_laws: bool,
    fixed_base: bool,
    /// Why an output no longer steers the run, for each that was given up.
    given_up: Vec<Option<Stop>>,
    rounds: Vec<Round>,
}

/// What the sums so far call for.
enum Decision {
    /// A round of sampling, and the tolerance of a continuation that it serves.
    Sample(Request, Option<Round>),
    Stop(Stop),
    GiveUp(usize, Stop),
    Relay(Ladder),
    /// Uneven steps can make a hump in the corrections look like a stall, so the geometric ladder has the last word.
    FallBack,
}

impl<'a> Adaptive<'a> {
    pub fn new(ladder: Ladder, model: &'a impl Model, settings: &Settings) -> Result<Self, Error> {
        let outputs = Output::all(model, settings)?;
        let last = &ladder.rungs[ladder.last()];
        ladder.require(match (ladder.exact, settings.method) {
            (true, Method::Mc) => &last.single,
            (true, _) => &last.correction,
            (false, _) => &ladder.rungs[0].single,
        })?;
        Ok(Self {
            candidates: settings.is_optimal().then(|| Candidates::new(model, &ladder, settings)).transpose()?,
            ladder,
            earlier: Vec::new(),
            fell_back: false,
            given_up: vec![None; outputs.len()],
            outputs,
            goal: Goal::new(settings),
            method: settings.method,
            fits_laws: settings.fits_laws(),
            fixed_base: settings.coarsest.is_some(),
            rounds: Vec::new(),
        })
    }

    fn ladders(&self) -> impl Iterator<Item = &Ladder> {
        [&self.ladder].into_iter().chain(&self.earlier)
    }

    fn survey<'s>(&self, ladder: &'s Ladder, tally: &'s Tally) -> Survey<'s> {
        if !self.fits_laws {
            return Survey::new(ladder, tally, &self.outputs);
        }
        let fits: Vec<_> = (0..self.outputs.len()).map(|output| Fit::new(self.ladders(), tally, output)).collect();
        Survey::informed(ladder, tally, &self.outputs, &fits, ladder.last())
    }

    /// Whether the sums say how the bias of every steering output falls, or there is no bias.
    pub fn can_forecast(&self, tally: &Tally) -> bool {
        !self.is_unjudged(&self.survey(&self.ladder, tally))
    }

    fn is_unjudged(&self, survey: &Survey<'_>) -> bool {
        !self.ladder.exact && self.steering().any(|output| survey.profiles[output].bias.is_none())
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
            let profile = &survey.profiles[output];
            let asked = verdict.target(&self.outputs, output).map_or(f64::INFINITY, |target| target.tolerance);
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

    fn base(&self, planner: &Planner<'_>, targets: &[Target], verdict: &Verdict) -> usize {
        if self.fixed_base { 0 } else { planner.best_base(targets, verdict.selection.base) }
    }

    fn decide(&self, tally: &Tally, allowance: Option<Allowance>) -> Decision {
        let survey = self.survey(&self.ladder, tally);
        let planner = Planner::new(&survey, self.goal, self.method);
        let (reach, spent, verdict) = (survey.reach, tally.work(), self.verdict(&survey));
        let sample = |allocation: &Allocation, work_left: f64, factor: Option<f64>| {
            let outputs = verdict.as_ref().map_or_else(Vec::new, |verdict| verdict.estimates(&survey, &self.outputs));
            let rungs = &self.ladder.rungs[allocation.selection.base..=allocation.selection.top];
            let resolutions = rungs.iter().map(|rung| rung.resolution().clone()).collect();
            let request = Request { terms: planner.wanted(allocation), expected_work: spent + work_left, outputs };
            Decision::Sample(request, factor.map(|factor| Round { factor, resolutions, work_before: spent }))
        };
        let Some(verdict) = verdict.as_ref().filter(|verdict| survey.counts(verdict.selection).base > 1.0) else {
            let first = if self.is_direct() { self.ladder.last() } else { 0 };
            let pilot = planner.pilot(Selection { base: first, top: first }, 0);
            return sample(&pilot, pilot.work, None);
        };
        let kept = |output: usize| verdict.standings[output].keeps(self.goal);
        let truth_reached = if self.ladder.exact {
            verdict.selection.top == self.ladder.last()
        } else {
            // A stall that was seen on fine grids is not refuted on coarser ones.
            !(self.fell_back && self.is_behind(&survey))
        };
        if self.steering().all(kept) && (truth_reached || self.steering().next().is_none()) {
            return Decision::Stop(Stop::Converged);
        }

        let (mut ceiling, mut obstacle) = self.ceiling(&survey, &planner, allowance);
        let unjudged = self.is_unjudged(&survey);
        if !unjudged && let Some(ladder) = self.better_ladder(&survey, &planner, verdict, allowance) {
            return Decision::Relay(ladder);
        }
        if unjudged || !truth_reached {
            match self.climb(&survey, &planner, verdict.selection, allowance) {
                Ok(pilot) => return sample(&pilot, pilot.work, None),
                Err(Stop::NoDecay { .. }) if !self.earlier.is_empty() && !self.fell_back => return Decision::FallBack,
                Err(stop) => (ceiling, obstacle) = (reach, stop),
            }
        }

        let (targets, relaxed) = self.targets(&survey, verdict, ceiling);
        let base = self.base(&planner, &targets, verdict);
        let whole = planner.cheapest(&targets, 1.0, base, ceiling);
        let work_left = whole.as_ref().map_or(f64::INFINITY, |whole| whole.work);
        for output in self.steering() {
            if let Some(stop) = self.hopeless(&survey, verdict, output, work_left) {
                return Decision::GiveUp(output, stop);
            }
        }
        let out_of_reach = relaxed || whole.is_none();
        if (out_of_reach && work_left == 0.0) || (allowance.is_none() && out_of_reach && spent > 4.0 * PATIENCE) {
            return Decision::Stop(obstacle);
        }
        if allowance.is_none() && work_left > MOST_WORK && work_left.is_finite() && spent > PATIENCE {
            return Decision::Stop(Stop::OutOfReach { work: work_left });
        }

        // Rounds on the way climb no higher than the whole plan.
        let highest = whole.as_ref().map_or(ceiling, |whole| whole.selection.top.max(reach));
        let plan = |loosen| planner.cheapest(&targets, loosen, base, highest);
        let next_level = || (reach < ceiling).then(|| planner.pilot(verdict.selection, reach + 1));
        let (factor, round) = (self.method == Method::Cmlmc).then(|| next_tolerance(plan)).flatten().unzip();
        let mut round = round.or_else(|| next_round(plan, GROWTH * spent)).or_else(next_level);
        if let Some(Allowance { work: affordable, .. }) = allowance
            && round.as_ref().is_some_and(|round| round.work > affordable)
        {
            round = next_round(plan, 0.8 * affordable)
                .filter(|round| round.work <= affordable && affordable > 0.02 * spent);
            obstacle = Stop::Time;
        }
        match round {
            Some(round) if allowance.is_none() && out_of_reach && round.work > 4.0 * PATIENCE => {
                Decision::Stop(obstacle)
            }
            Some(round) if allowance.is_none() && round.work > MOST_WORK => {
                Decision::Stop(Stop::OutOfReach { work: work_left })
            }
            Some(round) => {
                sample(&round, if work_left.is_finite() { work_left.max(round.work) } else { round.work }, factor)
            }
            None => Decision::Stop(obstacle),
        }
    }
}

impl Policy for Adaptive<'_> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        loop {
            match self.decide(tally, allowance) {
                Decision::Sample(request, round) => {
                    match (self.rounds.last_mut(), round) {
                        (Some(last), Some(round)) if round.factor >= last.factor => {
                            last.resolutions = round.resolutions
                        }
                        (_, round) => self.rounds.extend(round),
                    }
                    return Step::Sample(request);
                }
                Decision::Stop(stop) => return Step::Stop(stop),
                Decision::GiveUp(output, stop) => self.given_up[output] = Some(stop),
                Decision::Relay(ladder) => self.earlier.push(std::mem::replace(&mut self.ladder, ladder)),
                Decision::FallBack => {
                    std::mem::swap(&mut self.ladder, &mut self.earlier[0]);
                    self.fell_back = true;
                }
            }
        }
    }

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let (verdict, survey) = self.best_estimate(tally, &stop);
        let stop =
            if stop == Stop::Converged { self.given_up.iter().flatten().next().cloned().unwrap_or(stop) } else { stop };
        let planner = Planner::new(&survey, self.goal, self.method);
        let mut estimate = conclusion::conclude(&survey, &planner, &self.outputs, verdict, self.method, stop, seconds);
        for pilot in self.ladders().flat_map(|ladder| conclusion::tables(ladder, tally, None).1) {
            if estimate.levels.iter().chain(&estimate.pilots).all(|level| level.term != pilot.term) {
                estimate.pilots.push(Level { index: vec![estimate.pilots.len()], ..pilot });
            }
        }
        let kind = if self.candidates.is_some() { HierarchyKind::Optimal } else { HierarchyKind::Geometric };
        Estimate { hierarchy: (self.method != Method::Mc).then_some(kind), rounds: self.rounds, ..estimate }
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
