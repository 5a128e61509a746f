//! A run to a tolerance, by any method.
//!
//! Each round follows the cheapest plan for a tolerance loosened until the round costs a few times the work so far.
//! So no costly choice rests on a small pilot, and the estimate is in balance whenever the run is stopped. Continuation
//! halves the tolerance from round to round instead.

use super::conclusion;
use super::family::{Pilot, SampledTerms, TermFamily};
use super::steering::{Steering, WorkForecast};
use crate::allocation::{Planner, next_tolerance};
use crate::any_model::AnyModel;
use crate::design::RoundSchedule;
use crate::goal::{OutputGoal, Target};
use crate::policy::{Allowance, Policy, Request, SampleTarget, Step};
use crate::safeguards::{finer_levels, rare_values};
use crate::tally::Tally;
use crate::{Error, Estimate, Round, Settings, Stop, Warning};

/// The policy that adds samples and terms of a family `F` until every output is within its tolerance.
#[derive(Clone)]
pub(super) struct Run<'a, F> {
    model: &'a dyn AnyModel,
    pub family: F,
    pub steering: Steering,
    rounds: Vec<Round>,
}

/// A policy to a tolerance whose targets may move between rounds, as those of statistics do.
pub(crate) trait Retarget: Policy<Conclusion = Estimate> {
    /// Goes on towards other tolerances, which these settings have given.
    fn retarget(&mut self, settings: &Settings, outputs: &[OutputGoal]);

    /// Lets a policy that has drawn its final samples go on.
    fn reopen(&mut self) {}

    /// The estimate so far. Its `stop` means nothing.
    fn interim(&self, tally: &Tally) -> Estimate {
        self.conclude(tally, Stop::Converged, 0.0)
    }
}

/// What a run does next.
enum Decision {
    /// A round of sampling, the work that is left with it, and the tolerance of a continuation that it serves.
    Sample(Vec<SampleTarget>, f64, Option<Round>),
    /// Samples of finer levels, as evidence only.
    Probe(Vec<SampleTarget>),
    GiveUp(usize, Stop),
    Stop(Stop),
}

impl<'a, F: TermFamily> Run<'a, F> {
    pub fn new(model: &'a dyn AnyModel, family: F, settings: &Settings) -> Result<Self, Error> {
        Ok(Self { model, family, steering: Steering::new(model, settings)?, rounds: Vec::new() })
    }

    pub fn can_forecast(&self, tally: &Tally) -> bool {
        self.family.review(tally, &self.steering).can_forecast()
    }

    /// The work of meeting every tolerance from here, once there is a forecast; infinite where no plan does.
    pub fn work_left(&self, tally: &Tally) -> Option<f64> {
        let sampled = Some(self.family.review(tally, &self.steering)).filter(|sampled| sampled.can_forecast())?;
        let targets = self.steering.targets(sampled.statuses());
        let whole = sampled.planner(&targets, None, None).cheapest(&targets, 1.0, usize::MAX);
        Some(whole.map_or(f64::INFINITY, |whole| whole.work))
    }

    fn decide(&self, sampled: &impl SampledTerms, tally: &Tally, allowance: Option<Allowance>) -> Decision {
        let (steering, statuses) = (&self.steering, sampled.statuses());
        let blocked = match sampled.pilot(allowance) {
            Some(Ok(Pilot { terms, work })) => return Decision::Sample(terms, work, None),
            Some(Err(stop)) if statuses.is_empty() => return Decision::Stop(stop),
            Some(Err(stop)) => Some(stop),
            None if steering.active().all(|output| statuses[output].keeps(steering.goal)) => {
                return self.last_look(sampled, tally, allowance);
            }
            None => None,
        };

        let (mut targets, is_blocked) = (steering.targets(statuses), blocked.is_some());
        let planner = sampled.planner(&targets, blocked, allowance);
        let relaxed = Self::relax(&mut targets, &planner, sampled) || is_blocked;
        let whole = planner.cheapest(&targets, 1.0, usize::MAX);
        let work_left = whole.as_ref().map_or(f64::INFINITY, |whole| whole.work);
        let (spent, obstacle) = (tally.work(), planner.obstacle.clone());
        let forecast = WorkForecast { spent, work_left, relaxed, obstacle, allowance };
        let (model, selection) = sampled.lines()[0];
        for output in steering.active() {
            if let Some(stop) = steering.hopeless(output, &statuses[output], model, selection, &forecast) {
                return Decision::GiveUp(output, stop);
            }
        }

        // Rounds on the way go no further than the whole plan.
        let plan = |loosen| planner.cheapest(&targets, loosen, whole.as_ref().map_or(usize::MAX, |whole| whole.set));
        let is_continued = steering.design.rounds == RoundSchedule::Continuation;
        let (factor, preferred) = is_continued.then(|| next_tolerance(plan)).flatten().unzip();
        let allocation = match forecast.round(plan, preferred, || planner.next_set()) {
            Ok(allocation) => allocation,
            Err(stop) => return Decision::Stop(stop),
        };
        let summed = planner.sets[allocation.set].terms.iter().filter(|term| term.is_summed);
        let resolutions = summed.map(|term| term.costed.term.fine().clone()).collect();
        let round = factor.map(|factor| Round { factor, resolutions, work_before: spent });
        match planner.wanted(&allocation, spent, allowance.map_or(f64::INFINITY, |left| left.work)) {
            terms if terms.is_empty() => Decision::Stop(Stop::Time),
            terms => Decision::Sample(terms, forecast.expected(&allocation), round),
        }
    }

    /// Loosens the targets that no set can meet to what is worth sampling for. Returns whether there was one.
    fn relax(targets: &mut [Target], planner: &Planner<'_>, sampled: &impl SampledTerms) -> bool {
        let mut relaxed = false;
        for (place, target) in targets.iter_mut().enumerate() {
            // With the bias unknown, that is enough to show the last corrections.
            let changes =
                sampled.lines().into_iter().map(|(model, _)| model.outputs[target.output].bounds.last_change / 2.0);
            let unknown = || changes.fold(target.tolerance.next_up(), f64::max);
            let least = planner.least_error(place, target.tolerance).unwrap_or_else(unknown);
            relaxed |= least > target.tolerance;
            target.tolerance = target.tolerance.max(least);
        }
        relaxed
    }

    /// The samples that the safeguards ask for before a run whose errors are within their tolerances may end.
    fn last_look(&self, sampled: &impl SampledTerms, tally: &Tally, allowance: Option<Allowance>) -> Decision {
        let Allowance { work: affordable, serial_work, .. } = allowance.unwrap_or(Allowance::of(f64::INFINITY));
        let outputs = self.steering.active_goals();
        if let Some(terms) = rare_values::more_samples(tally, sampled.terms().into_iter(), outputs) {
            return Decision::Sample(terms, 0.0, None);
        }
        let lines = sampled.lines();
        let above = lines.iter().flat_map(|(model, at)| &model.ladder.levels[at.finest() + 1..]);
        let probed: f64 = above.filter_map(|level| tally.get(&level.correction.term)).map(|entry| entry.work()).sum();
        let share = 1.0 / lines.len() as f64;
        let budget = finer_levels::budget(share * (tally.work() - probed), share * affordable);
        let planned = lines.iter().flat_map(|(model, at)| {
            let most = if model.varies() { model.count(&model.ladder.levels[at.finest()].correction) } else { 2.0 };
            finer_levels::plan(model.ladder, tally, at.finest(), budget, most)
        });
        // A run that only spends its time begins no batch that would outlast it.
        let is_loosened = self.steering.outputs.iter().any(|goal| goal.is_loosened);
        let planned = planned
            .filter(|(costed, _)| !is_loosened || costed.forecast.work * costed.forecast.lanes as f64 <= serial_work);
        let wanted =
            planned.map(|(costed, samples)| SampleTarget { term: costed.term.clone(), samples: samples as u64 });
        match Vec::from_iter(wanted.filter(|wanted| wanted.is_due(tally))) {
            terms if terms.is_empty() || self.steering.active().next().is_none() => Decision::Stop(Stop::Converged),
            terms => Decision::Probe(terms),
        }
    }
}

impl<F: TermFamily> Retarget for Run<'_, F> {
    fn retarget(&mut self, _: &Settings, outputs: &[OutputGoal]) {
        self.steering.outputs = outputs.to_vec();
    }
}

impl<F: TermFamily> Policy for Run<'_, F> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        loop {
            while self.family.revise(tally, &self.steering, allowance) {}
            let sampled = self.family.review(tally, &self.steering);
            let (decision, outputs) =
                (self.decide(&sampled, tally, allowance), conclusion::outputs(&sampled, &self.steering));
            drop(sampled);
            let is_evidence = matches!(decision, Decision::Probe(_));
            let (terms, work_left, round) = match decision {
                Decision::Sample(terms, work_left, round) => (terms, work_left, round),
                Decision::Probe(terms) => (terms, 0.0, None),
                Decision::Stop(stop) => return Step::Stop(stop),
                Decision::GiveUp(output, stop) => {
                    self.steering.given_up[output] = Some(stop);
                    continue;
                }
            };
            if self.family.enlist(&terms, is_evidence) {
                continue;
            }
            match (self.rounds.last_mut(), round) {
                (Some(last), Some(round)) if round.factor >= last.factor => last.resolutions = round.resolutions,
                (_, round) => self.rounds.extend(round),
            }
            return Step::Sample(Request { terms, expected_work: tally.work() + work_left, outputs, is_evidence });
        }
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let sampled = self.family.last_review(tally, &self.steering, &stop);
        // A run that was ended from outside may have been done, but only if the safeguards have had their samples.
        let statuses = sampled.statuses();
        let is_met = !statuses.is_empty() && statuses.iter().all(|it| it.tolerance.is_none() || it.converged());
        let is_tested =
            || sampled.pilot(None).is_none() && matches!(self.last_look(&sampled, tally, None), Decision::Stop(_));
        let is_done = is_met && (stop == Stop::Converged || is_tested());
        let stop = if is_done { Stop::Converged } else { self.steering.stop(stop.clone()) };
        let mut estimate = conclusion::estimate(&sampled, &self.steering, tally, stop, seconds);
        estimate.warnings.extend((is_met && !is_done).then_some(Warning::Untested));
        conclusion::list_pilots(&mut estimate, tally, self.model);
        Estimate { rounds: self.rounds.clone(), ..estimate }
    }
}
