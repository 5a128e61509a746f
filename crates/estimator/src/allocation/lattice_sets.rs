//! The index sets that a run on a lattice could go on to: the sampled one, and ever more indices in order of profit.

use super::cost::{CostModel, TermCost};
use super::counts;
use super::planner::{Membership, Planner, PricedTerm, TermSet};
use crate::Stop;
use crate::goal::{ErrorGoal, Target};
use crate::level_model::{IndexModel, NEGLIGIBLE};
use crate::policy::Allowance;

/// A set is offered each time that the bias has fallen by this factor.
const BETWEEN_SETS: f64 = 0.8;
/// The most indices that one plan adds.
const MOST_ADDED: usize = 400;
/// A small term is worth this share of a large one that it stands in the way of.
const INHERITED_WORTH: f64 = 0.3;

/// The costs of a lattice's terms, and what keeps a run from some of them.
pub(crate) struct LatticeSets<'a> {
    pub model: &'a IndexModel<'a>,
    pub cost_model: CostModel<'a>,
    pub allowance: Option<Allowance>,
}

impl<'a> LatticeSets<'a> {
    pub fn cost(&self, index: usize) -> TermCost {
        let (lattice, cost_model) = (self.model.lattice, self.cost_model.among(self.model.set.len()));
        let (costed, degree) = (lattice.costed(index), lattice.entries(index).sum());
        if index == 0 { cost_model.single(costed) } else { cost_model.correction(costed, degree) }
    }

    /// What keeps a term from being sampled, if anything does.
    pub fn obstacle(&self, index: usize) -> Option<Stop> {
        let (ladder, costed) = (&self.model.lattice.axes[0], self.model.lattice.costed(index));
        let too_slow =
            self.allowance.is_some_and(|left| index > 0 && self.cost(index).work_for(1.0) > left.serial_work);
        ladder.memory_stop(costed, self.model.tally).or(too_slow.then_some(Stop::Time))
    }

    /// The planner over the sampled set and those beyond it; over the sampled one alone, if the run is `blocked`.
    pub fn planner(&self, goal: ErrorGoal, targets: &[Target], blocked: Option<Stop>) -> Planner<'a> {
        let (model, lattice) = (self.model, self.model.lattice);
        let (mut order, mut held) = (model.set.clone(), Vec::from_iter(model.samples.iter().map(|&it| it > 0.0)));
        let mut sets = vec![self.set(&order, &held, targets)];
        if let Some(obstacle) = blocked {
            return Planner { goal, sets, obstacle };
        }
        let mut obstacle = Stop::LadderEnd { finest: lattice.resolution(lattice.entries(lattice.len() - 1)) };
        let share = |index: usize, target: &Target| model.points[target.output][index].size() / target.tolerance;
        let outside = |target: &Target| (0..lattice.len()).filter(|&i| !held[i]).map(|i| share(i, target)).sum();
        let mut left: Vec<f64> = targets.iter().map(outside).collect();
        let worst = |left: &[f64]| left.iter().copied().fold(0.0, f64::max);
        let (profit, mut offered) = (self.profit(goal, targets), worst(&left));

        // Each index that could be added next, with its claim to go first.
        let mut front: Vec<(usize, f64)> = Vec::new();
        let mut open: Vec<_> = (0..lattice.len()).filter(|&index| !held[index] && model.borders(index)).collect();
        let mut blocked_shell = usize::MAX;
        loop {
            for index in open.drain(..) {
                match (self.obstacle(index), lattice.shell(index)) {
                    (Some(stop), shell) => (obstacle, blocked_shell) = (stop, blocked_shell.min(shell.unwrap_or(!0))),
                    (None, shell) => front.push((index, shell.map_or_else(|| profit(index), |it| -(it as f64)))),
                }
            }
            let best = (0..front.len()).max_by(|&a, &b| front[a].1.total_cmp(&front[b].1));
            let (last, shell) = (lattice.shell(order[order.len() - 1]), best.and_then(|it| lattice.shell(front[it].0)));
            if shell.is_none() || shell != last {
                let too_many = order.len() > model.set.len() + MOST_ADDED;
                let ends = best.is_none() || worst(&left) < NEGLIGIBLE || too_many || shell >= Some(blocked_shell);
                let is_new = last < Some(blocked_shell) && order.len() > sets[sets.len() - 1].terms.len();
                if is_new && (ends || shell.is_some() || worst(&left) < BETWEEN_SETS * offered) {
                    offered = worst(&left);
                    sets.push(self.set(&order, &held, targets));
                }
                if too_many {
                    obstacle = Stop::OutOfReach { work: sets[sets.len() - 1].least_work() };
                }
                if ends {
                    return Planner::of_judged(goal, sets, obstacle);
                }
            }
            let (index, _) = front.swap_remove(best.expect("the order has not ended"));
            held[index] = true;
            order.push(index);
            left.iter_mut().zip(targets).for_each(|(left, target)| *left -= share(index, target));
            let above = (0..lattice.axes.len()).filter_map(|axis| lattice.above(index, axis));
            open.extend(above.filter(|&above| lattice.below(above).all(|(_, below)| held[below])));
        }
    }

    fn set(&self, indices: &[usize], held: &[bool], targets: &[Target]) -> TermSet<'a> {
        let term = |&index: &usize| {
            let membership = Membership::of(self.model.samples[index] > 0.0, self.model.borders(index));
            PricedTerm { costed: self.model.lattice.costed(index), cost: self.cost(index), membership, is_summed: true }
        };
        let error = |target: &Target| self.model.error_model(target.output, indices, |index| held[index]);
        TermSet { terms: indices.iter().map(term).collect(), errors: targets.iter().map(error).collect(), owed: 0.0 }
    }

    /// The bias that an index removes, over the work that it adds.
    fn profit(&self, goal: ErrorGoal, targets: &[Target]) -> impl Fn(usize) -> f64 {
        let (points, lattice) = (&self.model.points, self.model.lattice);
        let share = |index: usize| targets.iter().map(|it| points[it.output][index].size() / it.tolerance).sum();
        let mut worth: Vec<f64> = (0..lattice.len()).map(share).collect();
        for index in (0..lattice.len()).rev() {
            lattice.below(index).for_each(|(_, below)| worth[below] = worth[below].max(INHERITED_WORTH * worth[index]));
        }
        let scale = |target: &Target| {
            let mut counts: Vec<_> = self.model.set.iter().map(|&index| self.model.samples[index]).collect();
            let terms = self.model.set.iter().zip(&mut counts);
            let terms =
                terms.map(|(&index, count)| (points[target.output][index].variance, self.cost(index).work, count));
            let std_error = target.tolerance / 2.0 / goal.factor(f64::INFINITY);
            (target.output, counts::fill(terms, std_error) / std_error)
        };
        let scales: Vec<_> = targets.iter().map(scale).collect();
        move |index| {
            let cost = self.cost(index);
            let sampling =
                |&(output, scale): &(usize, f64)| scale * (points[output][index].variance.variance * cost.work).sqrt();
            // As much again is spent on the other terms, to make room for this one's variance.
            worth[index] / scales.iter().map(|it| 2.0 * sampling(it)).fold(cost.work * cost.least, f64::max)
        }
    }
}
