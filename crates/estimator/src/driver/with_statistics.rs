//! A check or a plan with statistics: a short run first places their transforms, which the task then uses.

use super::stages::{StageReview, StagedRun};
use crate::any_model::AnyModel;
use crate::policy::{Allowance, Policy, Step};
use crate::staging::Suitability;
use crate::tally::Tally;
use crate::{Check, Error, Method, Plan, Settings, Stop, Tolerance};

/// The work of placing the transforms; and the most that it goes on to while the levels are too coarse to judge them.
const LOCATING_WORK: [f64; 2] = [4e8, 4e9];
/// What the transforms are placed for, if nothing has a tolerance.
const USUAL_TOLERANCE: Tolerance = Tolerance::Relative(0.01);

/// A check or plan policy `P`, preceded by a pilot run that chooses each statistic's transform.
pub(crate) struct WithStatistics<'a, P> {
    stages: StagedRun<'a>,
    settings: Settings,
    make: &'a dyn Fn(&Settings) -> Result<P, Error>,
    task: P,
    begun: bool,
}

/// The result of a check or a plan, which can be converted from transformed outputs to the statistics' units.
pub(crate) trait Restate {
    /// Puts it in the statistics' units, and adds the work of the stages before it.
    fn restate(&mut self, stages: &StagedRun<'_>, settings: &Settings, earlier_work: f64);
}

impl Restate for Check {
    fn restate(&mut self, stages: &StagedRun<'_>, settings: &Settings, earlier_work: f64) {
        stages.translate(&settings.linearisations, self.levels.iter_mut().chain(&mut self.indices));
        self.work += earlier_work;
    }
}

impl Restate for Plan {
    fn restate(&mut self, _: &StagedRun<'_>, _: &Settings, earlier_work: f64) {
        self.work += earlier_work;
    }
}

impl<'a, P: Policy> WithStatistics<'a, P> {
    /// `make` gives the task for some settings. The transforms are placed for the tolerance `aim`.
    pub fn new(
        model: &'a dyn AnyModel,
        settings: &Settings,
        aim: Tolerance,
        make: &'a dyn Fn(&Settings) -> Result<P, Error>,
    ) -> Result<Self, Error> {
        let tolerance = if aim == Tolerance::None { USUAL_TOLERANCE } else { aim };
        let mut locating = Settings { tolerance, method: Method::Mlqmc, hierarchy: None, ..settings.clone() };
        locating.output_tolerances.retain(|(_, own)| *own != Tolerance::None);
        let stages = StagedRun::new(model, &locating)?;
        let settings = Settings { linearisations: stages.settings.linearisations.clone(), ..settings.clone() };
        // Made now too, so that it refuses bad input at once, and can conclude whenever the work is stopped.
        Ok(Self { task: make(&settings)?, stages, settings, make, begun: false })
    }

    /// The next step towards the transforms, unless they are placed.
    fn locate(&mut self, tally: &Tally) -> Option<Step> {
        let reviews = self.stages.review(tally, None).map_or_else(Vec::new, |(_, reviews)| reviews);
        let judged = !reviews.is_empty() && reviews.iter().all(|review| review.judged);
        let is_placed = |review: &StageReview| review.suitability == Suitability::Good && review.statistic.is_located();
        if self.stages.is_placed() && judged && reviews.iter().all(is_placed) {
            return None;
        }
        // The budget ends the search here, so that the transforms are chosen for the tolerance and not for the budget.
        let step = self.stages.next_step(tally, None);
        let most = LOCATING_WORK[usize::from(!judged)];
        match &step {
            Step::Sample(request) if !reviews.is_empty() => {
                (tally.all_work() + request.work(self.stages.model, tally) <= most).then_some(step)
            }
            Step::Sample(_) | Step::Restart(_) => Some(step),
            _ => None,
        }
    }
}

impl<P: Policy<Conclusion: Restate>> Policy for WithStatistics<'_, P> {
    type Conclusion = P::Conclusion;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        if self.begun {
            return self.task.next_step(tally, allowance);
        }
        if let Some(step) = self.locate(tally) {
            return step;
        }
        self.stages.settle(tally);
        self.settings.linearisations.clone_from(&self.stages.settings.linearisations);
        match (self.make)(&self.settings) {
            Ok(task) => (self.task, self.begun) = (task, true),
            Err(error) => return Step::Refuse(error),
        }
        Step::Restart(self.stages.view())
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Self::Conclusion {
        let none = Tally::default();
        let own = if self.begun { tally } else { &none };
        let mut finding = self.task.conclude(own, stop, seconds);
        finding.restate(&self.stages, &self.settings, tally.all_work() - own.work());
        finding
    }
}
