//! The sets of terms that a run on a ladder could go on to: one base, and ever higher tops.

use std::ops::RangeInclusive;

use super::cost::{CostModel, TermCost};
use super::planner::{Membership, Planner, PricedTerm, TermSet};
use crate::Stop;
use crate::goal::{ErrorGoal, Target};
use crate::level_model::{LevelModel, NEGLIGIBLE, Selection, Truncation, WeightedSum};

/// The degrees of freedom from which a variance is trusted to choose the base.
const KNOWN_FREEDOM: f64 = 10.0;
/// The variance on a level is known less well before it is the base, so a move must promise to save this factor.
const MOVE_MARGIN: f64 = 1.15;

/// The costs of a ladder's terms.
pub(crate) struct LadderSets<'a> {
    pub model: &'a LevelModel<'a>,
    pub singles: Vec<TermCost>,
    pub corrections: Vec<TermCost>,
}

impl<'a> LadderSets<'a> {
    pub fn new(model: &'a LevelModel<'a>, cost_model: CostModel<'_>) -> Self {
        let levels = &model.ladder.levels;
        let singles = levels.iter().map(|level| cost_model.single(&level.single)).collect();
        let corrections =
            levels.iter().enumerate().map(|(index, level)| cost_model.correction(&level.correction, index));
        Self { model, singles, corrections: corrections.collect() }
    }

    pub fn set(&self, selection @ Selection { base, top, .. }: Selection, targets: &[Target]) -> TermSet<'a> {
        let (model, next) = (self.model, self.model.top_sampled + 1);
        let terms = model.terms(selection).enumerate().map(|(level, costed)| {
            let cost = if level == 0 { self.singles[base] } else { self.corrections[level] };
            let membership = Membership::of(level < next && model.count(costed) > 1.0, level <= next);
            PricedTerm { costed, cost, membership, is_summed: level == 0 || (level > base && level <= top) }
        });
        let errors = targets.iter().map(|target| model.error_model(selection, target.output)).collect();
        let mut set = TermSet { terms: terms.collect(), errors, owed: 0.0 };
        if let Truncation::Drawn(tail) = &model.truncation {
            let (cost, work) = (&mut set.terms[top].cost, tail.work(model, top));
            (cost.work, set.owed) = (cost.work + work, cost.have * work);
        }
        set
    }

    /// The base from which the corrections up to the present top meet the targets with the least further work.
    pub fn best_base(&self, targets: &[Target], current: Selection) -> usize {
        let (model, top) = (self.model, current.top.max(self.model.top_sampled));
        let work = |base: usize| {
            let set = self.set(Selection::up_to(base, top), targets);
            let mut counts = set.least_counts();
            for (target, error) in targets.iter().zip(&set.errors) {
                set.fill(error, WeightedSum::Estimate, target.tolerance / 3.0, &mut counts);
            }
            set.work(&counts) * if base == current.base { 1.0 } else { MOVE_MARGIN }
        };
        // A correction is not dropped for a variance that a few more of its cheap samples might refute.
        let known = |level: usize| {
            let variance = |target: &Target| model.outputs[target.output].variances.corrections[level];
            targets.iter().all(|target| variance(target).freedom(model.samples[level]) >= KNOWN_FREEDOM)
        };
        let last = model.top_sampled - model.least_corrections();
        let bases = (0..=last).take_while(|&base| base <= current.base || known(base));
        let costs = bases.filter(|&base| self.singles[base].fits).map(|base| (base, work(base)));
        costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(current.base, |(base, _)| base)
    }

    /// The planner over some tops above a base. With no base, each top makes the estimate alone.
    pub fn planner(
        &self,
        goal: ErrorGoal,
        targets: &[Target],
        base: Option<usize>,
        (tops, obstacle): (RangeInclusive<usize>, Stop),
    ) -> Planner<'a> {
        let (model, ceiling, mut sets) = (self.model, *tops.end(), Vec::new());
        for top in
            tops.filter(|&top| base.map_or(self.singles[top].fits, |base| top >= base + model.least_corrections()))
        {
            let mut anchors = match base {
                Some(_) => vec![top],
                None if model.ladder.exact => vec![0],
                None => vec![top, (top + 1).min(ceiling), top.max(model.top_sampled)],
            };
            anchors.sort_unstable();
            anchors.dedup();
            let selections = anchors.into_iter().map(|anchor| Selection { base: base.unwrap_or(top), top, anchor });
            sets.extend(selections.map(|selection| self.set(selection, targets)));
            let matters = |target: &Target| {
                model.extrapolation(top, target.output).is_some_and(|it| it.bias.size > NEGLIGIBLE * target.tolerance)
            };
            if top > model.top_sampled + 1 && !targets.iter().any(matters) {
                break;
            }
        }
        Planner::of_judged(goal, sets, obstacle)
    }
}
