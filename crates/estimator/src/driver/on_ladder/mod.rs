//! The terms of a run on a ladder: a base, and the corrections from there up to a top.

mod switching;

pub(super) use self::switching::Ladders;
use super::conclusion;
use super::family::{Pilot, SampledTerms};
use super::steering::{PATIENCE, Steering, afford, never_decays};
use crate::allocation::{CostModel, LadderSets, Planner};
use crate::design::{RoundSchedule, TermLayout, Weights};
use crate::goal::Target;
use crate::ladder::Ladder;
use crate::level_model::{LevelModel, OutputStatus, RandomTail, Selection, Truncation, richardson};
use crate::policy::Allowance;
use crate::spans::Window;
use crate::tally::Tally;
use crate::{Estimate, HierarchyKind, Method, Stop, Term, Warning, table};

/// Finer levels that have been sampled join an estimate whose error is more than this share doubt about the bias.
const SMALL_DOUBT: f64 = 0.3;

/// A ladder's level model, and the best of the estimates that its sampled terms make.
pub(super) struct SampledLadder<'a> {
    pub model: LevelModel<'a>,
    steering: &'a Steering,
    pub selection: Selection,
    statuses: Vec<OutputStatus>,
    /// Whether it must climb in any case, to catch up with another ladder.
    is_behind: bool,
}

impl<'a> SampledLadder<'a> {
    pub fn new(ladder: &'a Ladder, tally: &'a Tally, steering: &'a Steering, tail: Option<&RandomTail>) -> Self {
        let mut model = LevelModel::new(ladder, tally, &steering.outputs);
        let is_weighted = steering.design.weights == Weights::RichardsonRomberg && model.top_sampled > 0;
        if let Some(tail) = tail {
            model.truncation = Truncation::Drawn(tail.clone());
        } else if is_weighted && richardson::objection(&model, steering.active_goals()).is_none() {
            model.truncation = Truncation::Extrapolated;
        }
        let (selection, statuses) = Self::best(&model, steering).unwrap_or((Selection::up_to(0, 0), Vec::new()));
        Self { model, steering, selection, statuses, is_behind: false }
    }

    /// The selection that comes nearest to the tolerances. Of those that meet them, it is the coarsest with little doubt
    /// in its error, since a level with a handful of samples makes poor histograms and large files.
    fn best(model: &LevelModel<'_>, steering: &Steering) -> Option<(Selection, Vec<OutputStatus>)> {
        let (ladder, sampled) = (model.ladder, model.top_sampled);
        let lowest = if ladder.exact { sampled } else { 0 };
        let is_sampled = |&base: &usize| model.count(&ladder.levels[base].single) > 0.0;
        let direct = Some(ladder.last()).filter(|_| ladder.exact && steering.is_one_level()).filter(is_sampled);
        let bases = (direct.unwrap_or(0)..=ladder.last()).filter(is_sampled);
        let selections = bases.flat_map(|base| {
            let top = move |anchor: usize| if steering.is_one_level() { base } else { anchor.max(base) };
            ((base + model.least_corrections()).max(lowest).min(sampled)..=sampled).map(move |anchor| Selection {
                base,
                top: top(anchor),
                anchor,
            })
        });
        let assessed = selections.map(|selection| {
            let counts: Vec<_> = model.terms(selection).map(|costed| model.count(costed)).collect();
            let status = |(output, goal)| {
                model.error_model(selection, output).status(
                    goal,
                    steering.goal,
                    model.value(selection, output),
                    &counts,
                )
            };
            (selection, steering.outputs.iter().enumerate().map(status).collect::<Vec<_>>())
        });
        let assessed: Vec<_> = assessed.collect();
        // A relative tolerance must not favour the estimate that happens to be largest.
        let common = |output: usize| assessed.iter().filter_map(|it| it.1[output].tolerance).reduce(f64::max);
        let tolerances: Vec<_> = (0..steering.outputs.len()).map(common).collect();
        let rank = |(selection, statuses): &(Selection, Vec<OutputStatus>)| {
            let steered = statuses.iter().zip(&tolerances).filter_map(|(status, &it)| Some((status, it?)));
            let count = |test: &dyn Fn(&OutputStatus) -> bool| steered.clone().filter(|it| test(it.0)).count();
            let (unmet, unknown) = (count(&|it| !it.keeps(steering.goal)), count(&|it| it.bias.is_none()));
            // With a bias unknown, a finer level is the better guess whatever its statistical error.
            let depth = if unknown > 0 { ladder.last() - selection.top } else { 0 };
            if steering.outputs.iter().any(|goal| goal.is_loosened) {
                // Loosened tolerances follow the last choice, so the next must not depend on their sizes.
                let product: f64 = (statuses.iter().zip(&tolerances).zip(&steering.outputs))
                    .filter_map(|((status, &it), goal)| Some((status.error / it?).max(f64::from(!goal.is_loosened))))
                    .filter(|ratio| ratio.is_finite())
                    .product();
                return (!statuses[0].is_sound, 0, unknown, depth, 0, product.to_bits());
            }
            let is_final =
                unmet == 0 && (steering.has_statistics || count(&|it| it.doubt > SMALL_DOUBT * it.error) == 0);
            let ratios = steered.clone().map(|(status, tolerance)| status.error / tolerance);
            let worst = ratios.filter(|ratio| ratio.is_finite()).fold(0.0, f64::max);
            let height = if is_final { selection.finest() } else { usize::MAX };
            (!statuses[0].is_sound, unmet, unknown, depth, height, worst.to_bits())
        };
        assessed.into_iter().min_by_key(rank)
    }

    /// Whether a steering output's bias has no bound, and needs one.
    pub fn is_unjudged(&self) -> bool {
        !self.model.ladder.exact && self.model.judged_top(self.steering.active()).is_none()
    }

    /// A steering output whose finest corrections do not fall, where that matters.
    fn stalled(&self) -> Option<usize> {
        self.steering.active().find(|&output| !self.model.ladder.exact && self.model.is_stalled(output))
    }

    /// Whether the truth is sampled directly, so that no correction is needed.
    fn is_direct(&self) -> bool {
        self.model.ladder.exact && self.steering.is_one_level()
    }

    /// The highest level that the run may reach, and what stops it there.
    fn ceiling(&self, sets: &LadderSets<'_>, allowance: Option<Allowance>) -> (usize, Stop) {
        let (top, (ceiling, obstacle)) = (self.model.top_sampled, self.model.ladder.ceiling(self.model.tally));
        // No limit can cut a set-up and its first batch short.
        let too_slow = |left: Allowance| sets.corrections[top + 1].work_for(1.0) > left.serial_work;
        if top < ceiling && allowance.is_some_and(too_slow) { (top, Stop::Time) } else { (ceiling, obstacle) }
    }

    /// The first samples of the next level, or what stands in their way.
    fn climb(&self, sets: &LadderSets<'_>, allowance: Option<Allowance>) -> Result<Pilot, Stop> {
        let (LevelModel { ladder, top_sampled, tally, .. }, steering) = (&self.model, self.steering);
        let (ceiling, obstacle) = self.ceiling(sets, allowance);
        let next = (*top_sampled < ceiling).then(|| sets.corrections[top_sampled + 1]);
        let work = next.map(|cost| cost.work_for(cost.least));
        if let Some(output) = self.stalled().filter(|_| never_decays(&self.model, work)) {
            return Err(Stop::NoDecay { output: steering.outputs[output].name.clone() });
        }
        let Some((cost, work)) = next.zip(work) else { return Err(obstacle) };
        if !ladder.exact && Window::below(ladder, ceiling).is_none() && tally.work() + work > PATIENCE {
            return Err(obstacle);
        }
        let terms = vec![cost.wanted(&ladder.levels[top_sampled + 1].correction.term, cost.least)];
        afford(work, allowance).map(|()| Pilot { terms, work })
    }

    /// The planner over the tops that the run can reach, at these costs.
    pub fn planner_with<'s>(
        &self,
        sets: &LadderSets<'s>,
        targets: &[Target],
        (ceiling, obstacle): (usize, Stop),
    ) -> Planner<'s> {
        let (ladder, steering) = (self.model.ladder, self.steering);
        let base = || if steering.fixed_base { 0 } else { sets.best_base(targets, self.selection) };
        let lowest = if ladder.exact {
            ladder.last().min(if self.is_direct() { usize::MAX } else { ceiling })
        } else if self.is_unjudged() {
            // No run ends before it can bound the bias.
            (self.model.top_sampled + 1..=ceiling).find(|&top| Window::below(ladder, top).is_some()).unwrap_or(ceiling)
        } else {
            0
        };
        let base = (!steering.is_one_level()).then(base);
        sets.planner(steering.goal, targets, base, (lowest..=ceiling.max(lowest), obstacle))
    }
}

impl SampledTerms for SampledLadder<'_> {
    fn statuses(&self) -> &[OutputStatus] {
        &self.statuses
    }

    fn terms(&self) -> Vec<&Term> {
        let Selection { base, top, .. } = self.selection;
        let corrections = self.model.ladder.levels[base + 1..=top].iter().map(|level| &level.correction.term);
        [&self.model.ladder.levels[base].single.term].into_iter().chain(corrections).collect()
    }

    fn lines(&self) -> Vec<(&LevelModel<'_>, Selection)> {
        vec![(&self.model, self.selection)]
    }

    fn pilot(&self, allowance: Option<Allowance>) -> Option<Result<Pilot, Stop>> {
        let (ladder, sets) = (self.model.ladder, || LadderSets::new(&self.model, CostModel::new(&self.model)));
        let is_short = ladder.exact && self.selection.top < ladder.last();
        if self.statuses.first().is_none_or(|status| !status.is_sound) || (is_short && self.is_direct()) {
            let first = if self.is_direct() { ladder.last() } else { 0 };
            let cost = sets().singles[first];
            let terms = vec![cost.wanted(&ladder.levels[first].single.term, cost.least)];
            return Some(Ok(Pilot { terms, work: cost.work_for(cost.least) }));
        }
        let must_climb = (is_short || self.is_behind || self.is_unjudged()) && self.steering.active().next().is_some();
        must_climb.then(|| self.climb(&sets(), allowance))
    }

    fn can_forecast(&self) -> bool {
        !self.statuses.is_empty() && !self.is_unjudged() && self.model.top_sampled >= self.model.ladder.last().min(2)
    }

    fn planner(&self, targets: &[Target], blocked: Option<Stop>, allowance: Option<Allowance>) -> Planner<'_> {
        let sets = LadderSets::new(&self.model, CostModel::new(&self.model));
        let ceiling = blocked.map_or_else(|| self.ceiling(&sets, allowance), |stop| (self.model.top_sampled, stop));
        self.planner_with(&sets, targets, ceiling)
    }

    fn describe(&self, estimate: &mut Estimate) -> f64 {
        let (LevelModel { ladder, tally, .. }, design) = (&self.model, self.steering.design);
        let Selection { base, top, .. } = self.selection;
        let weights = self.model.weights(Selection::up_to(base, top));
        for (index, level) in ladder.levels.iter().enumerate() {
            let own = [(&level.single, index == base, 0), (&level.correction, index > base && index <= top, index)];
            for (costed, is_summed, place) in own.into_iter().take(index + 1) {
                let Some(entry) = tally.sampled(&costed.term) else { continue };
                let (rows, weight) =
                    if is_summed { (&mut estimate.levels, weights[place]) } else { (&mut estimate.pilots, 0.0) };
                rows.push(table::row(ladder, tally, index, entry, rows.len(), weight));
            }
        }
        estimate.hierarchy = match design.terms {
            TermLayout::OneLevel => None,
            TermLayout::OptimalLadder => Some(HierarchyKind::Optimal),
            TermLayout::Ladder | TermLayout::Lattice => Some(HierarchyKind::Geometric),
        };
        conclusion::warn_if_unresolved(estimate, ladder.levels[top].resolution(), &ladder.levels[top].resolves);
        if design.weights == Weights::RichardsonRomberg {
            estimate.warnings.extend(richardson::objection(&self.model, self.steering.active_goals()));
        } else if design.rounds == RoundSchedule::RandomLevels && ladder.exact {
            estimate.warnings.push(Warning::NoBias { method: Method::Unbiased });
        }
        CostModel::new(&self.model).single(&ladder.levels[top].single).work
    }
}
