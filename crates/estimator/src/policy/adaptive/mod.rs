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
use super::extrapolation;
use super::rounds::next_tolerance;
use super::scouting;
use super::steering::{Outlook, PATIENCE, Prospect, Steering, afford, never_decays};
use super::survey::{Ending, Selection, Survey};
use super::tail::Tail;
use super::{Allowance, Policy, Request, Step};
use crate::bias::Window;
use crate::fit::Fit;
use crate::ladder::Ladder;
use crate::tally::Tally;
use crate::{Error, Estimate, HierarchyKind, Level, Method, Model, Resolves, Round, Settings, Stop, Warning};

pub(crate) struct Adaptive<'a> {
    ladder: Ladder,
    /// The ladders that were left for better ones.
    earlier: Vec<Ladder>,
    /// Whether the run has gone back to the first of them for good.
    fell_back: bool,
    /// What an optimal hierarchy is chosen from.
    candidates: Option<Candidates<'a>>,
    pub(super) steering: Steering,
    /// The levels that an unbiased run draws above its top, once its rates are known.
    pub(super) tail: Option<Tail>,
    method: Method,
    fits_laws: bool,
    fixed_base: bool,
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
        let steering = Steering::new(model, settings)?;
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
            steering,
            tail: None,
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
            let mut survey = Survey::new(ladder, tally, &self.steering.outputs);
            if let Some(tail) = &self.tail {
                survey.ending = Ending::Drawn(tail.clone());
            } else if self.method == Method::Ml2r && extrapolation::objection(&survey, &self.steering).is_none() {
                survey.ending = Ending::Extrapolated;
            }
            return survey;
        }
        let fits: Vec<_> =
            (0..self.steering.outputs.len()).map(|output| Fit::new(self.ladders(), tally, output)).collect();
        Survey::informed(ladder, tally, &self.steering.outputs, &fits, ladder.last())
    }

    pub(super) fn ladder(&self) -> &Ladder {
        &self.ladder
    }

    pub(super) fn present_survey<'s>(&'s self, tally: &'s Tally) -> Survey<'s> {
        self.survey(&self.ladder, tally)
    }

    /// The work of meeting every tolerance from here, once there is a forecast; infinite where no plan does.
    pub(super) fn work_left(&self, tally: &Tally) -> Option<f64> {
        let survey = self.present_survey(tally);
        let verdict = self
            .verdict(&survey)
            .filter(|_| !self.is_unjudged(&survey) && survey.reach >= self.ladder.last().min(2))?;
        let planner = Planner::new(&survey, self.steering.goal, self.method);
        let targets: Vec<_> =
            self.steering.active().filter_map(|output| verdict.target(&self.steering.outputs, output)).collect();
        let tops = if self.ladder.exact { self.ladder.last() } else { 0 }..=self.ladder.ceiling(tally).0;
        let whole = planner.cheapest_within(&targets, 1.0, self.base(&planner, &targets, &verdict), tops);
        Some(whole.map_or(f64::INFINITY, |whole| whole.work))
    }

    /// Whether the sums pass the tests for Richardson–Romberg weights, and the method is one that uses them.
    pub(super) fn extrapolates(&self, tally: &Tally) -> bool {
        matches!(self.present_survey(tally).ending, Ending::Extrapolated)
    }

    /// Whether the sums say how the bias of every steering output falls, or there is no bias.
    pub fn can_forecast(&self, tally: &Tally) -> bool {
        !self.is_unjudged(&self.survey(&self.ladder, tally))
    }

    fn is_unjudged(&self, survey: &Survey<'_>) -> bool {
        !self.ladder.exact && self.steering.active().any(|output| survey.profiles[output].bias.is_none())
    }

    /// Whether the truth is sampled directly, so that no correction is needed.
    fn is_direct(&self) -> bool {
        self.ladder.exact && self.method == Method::Mc
    }

    fn verdict(&self, survey: &Survey<'_>) -> Option<Verdict> {
        Verdict::best(survey, &self.steering.outputs, self.steering.goal, self.method)
    }

    /// The error that each steering output should get down to, and whether any is more than was asked.
    ///
    /// Where even the highest rung leaves too much bias, sampling goes on only until that bias dominates.
    fn targets(&self, survey: &Survey<'_>, verdict: &Verdict, ceiling: usize) -> (Vec<Target>, bool) {
        let unbiased = self.is_direct() || (self.ladder.exact && ceiling == self.ladder.last());
        let mut relaxed = false;
        let targets = self.steering.active().map(|output| {
            let profile = &survey.profiles[output];
            let asked = verdict.target(&self.steering.outputs, output).map_or(f64::INFINITY, |target| target.tolerance);
            let least = match profile.bias {
                _ if unbiased => 0.0,
                None => (profile.last_change / 2.0).max(asked.next_up()),
                Some(bias) => {
                    let highest = Selection { top: ceiling, ..verdict.selection };
                    self.steering.goal.least_error(survey.bias_of(highest, output, bias, &survey.samples), asked)
                }
            };
            relaxed |= least > asked;
            Target { output, tolerance: asked.max(least) }
        });
        (targets.collect(), relaxed)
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
        let stalled =
            self.steering.active().find(|&output| survey.profiles[output].stalled).filter(|_| !self.ladder.exact);
        if let Some(output) = stalled
            && let Some(first) = rungs.iter().find(|rung| rung.resolves == Resolves::Yes)
        {
            let halvings = (first.mesh_size / rungs[reach].mesh_size).log2();
            if never_decays(halvings, pilot.as_ref().map(|pilot| pilot.work)) {
                return Err(Stop::NoDecay { output: self.steering.outputs[output].name.clone() });
            }
        }
        let Some(pilot) = pilot else { return Err(obstacle) };
        let futile = !self.ladder.exact && Window::below(&self.ladder, ceiling).is_none();
        if futile && spent + pilot.work > PATIENCE {
            return Err(obstacle);
        }
        afford(pilot.work, allowance).map(|()| pilot)
    }

    fn base(&self, planner: &Planner<'_>, targets: &[Target], verdict: &Verdict) -> usize {
        if self.fixed_base { 0 } else { planner.best_base(targets, verdict.selection.base) }
    }

    fn decide(&self, tally: &Tally, allowance: Option<Allowance>) -> Decision {
        let survey = self.survey(&self.ladder, tally);
        let planner = Planner::new(&survey, self.steering.goal, self.method);
        let (reach, spent, verdict) = (survey.reach, tally.work(), self.verdict(&survey));
        let sample = |allocation: &Allocation, work_left: f64, factor: Option<f64>| {
            let outputs =
                verdict.as_ref().map_or_else(Vec::new, |verdict| verdict.estimates(&survey, &self.steering.outputs));
            let rungs = &self.ladder.rungs[allocation.selection.base..=allocation.selection.top];
            let resolutions = rungs.iter().map(|rung| rung.resolution().clone()).collect();
            let terms = planner.wanted(allocation, allowance.map_or(f64::INFINITY, |left| left.work));
            if terms.is_empty() {
                return Decision::Stop(Stop::Time);
            }
            let request = Request { terms, expected_work: spent + work_left, outputs };
            Decision::Sample(request, factor.map(|factor| Round { factor, resolutions, work_before: spent }))
        };
        let Some(verdict) = verdict.as_ref().filter(|verdict| survey.counts(verdict.selection).base > 1.0) else {
            let first = if self.is_direct() { self.ladder.last() } else { 0 };
            let pilot = planner.pilot(Selection { base: first, top: first }, 0);
            return sample(&pilot, pilot.work, None);
        };
        let kept = |output: usize| verdict.standings[output].keeps(self.steering.goal);
        let truth_reached = if self.ladder.exact {
            verdict.selection.top == self.ladder.last()
        } else {
            // A stall that was seen on fine grids is not refuted on coarser ones.
            !(self.fell_back && self.is_behind(&survey))
        };
        if self.steering.active().all(kept) && (truth_reached || self.steering.active().next().is_none()) {
            return scouting::more_samples(tally, survey.terms(verdict.selection), &self.steering, allowance).map_or(
                Decision::Stop(Stop::Converged),
                |more| {
                    let outputs = verdict.estimates(&survey, &self.steering.outputs);
                    Decision::Sample(Request { terms: more, expected_work: spent, outputs }, None)
                },
            );
        }

        let (mut ceiling, mut obstacle) = self.ceiling(&survey, &planner, allowance);
        let unjudged = self.is_unjudged(&survey);
        if !unjudged && let Some((ladder, _)) = self.better_ladder(&survey, &planner, verdict, allowance) {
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
        let outlook = Outlook { spent, work_left, relaxed, obstacle, allowance };
        for output in self.steering.active() {
            let prospect = Prospect::new(&survey, verdict.selection, output, &verdict.standings[output]);
            if let Some(stop) = self.steering.hopeless(output, &prospect, &outlook) {
                return Decision::GiveUp(output, stop);
            }
        }

        // Rounds on the way climb no higher than the whole plan.
        let highest = whole.as_ref().map_or(ceiling, |whole| whole.selection.top.max(reach));
        let plan = |loosen| planner.cheapest(&targets, loosen, base, highest);
        let next_level = || (reach < ceiling).then(|| planner.pilot(verdict.selection, reach + 1));
        let (factor, round) = (self.method == Method::Cmlmc).then(|| next_tolerance(plan)).flatten().unzip();
        match outlook.round(plan, round, next_level) {
            Ok(round) => sample(&round, outlook.expected(&round), factor),
            Err(stop) => Decision::Stop(stop),
        }
    }

    /// The result that the sums so far support.
    pub(super) fn estimate(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let (verdict, survey) = self.best_estimate(tally, &stop);
        let stop = self.steering.stop(stop);
        let planner = Planner::new(&survey, self.steering.goal, self.method);
        let mut estimate =
            conclusion::conclude(&survey, &planner, &self.steering.outputs, verdict, self.method, stop, seconds);
        for pilot in self.ladders().flat_map(|ladder| conclusion::tables(ladder, tally, None).1) {
            if estimate.levels.iter().chain(&estimate.pilots).all(|level| level.term != pilot.term) {
                estimate.pilots.push(Level { index: vec![estimate.pilots.len()], ..pilot });
            }
        }
        match self.method {
            Method::Unbiased if self.ladder.exact => estimate.warnings.push(Warning::NoBias { method: self.method }),
            Method::Ml2r => estimate.warnings.extend(extrapolation::objection(&survey, &self.steering)),
            _ => {}
        }
        let kind = if self.candidates.is_some() { HierarchyKind::Optimal } else { HierarchyKind::Geometric };
        Estimate { hierarchy: (self.method != Method::Mc).then_some(kind), rounds: self.rounds.clone(), ..estimate }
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
                Decision::GiveUp(output, stop) => self.steering.given_up[output] = Some(stop),
                Decision::Relay(ladder) => self.earlier.push(std::mem::replace(&mut self.ladder, ladder)),
                Decision::FallBack => {
                    std::mem::swap(&mut self.ladder, &mut self.earlier[0]);
                    self.fell_back = true;
                }
            }
        }
    }

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        self.estimate(tally, stop, seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::progress::Watch;
    use crate::sampler::Sampler;
    use crate::{Estimator, FnModel, Threads, Tolerance};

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
                Step::Refuse(error) => panic!("{error}"),
                Step::Restart(_) => unreachable!("there are no statistics"),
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
