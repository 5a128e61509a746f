//! The cheapest way on from here to given tolerances: which set of terms, and how many samples of each.

use super::cost::TermCost;
use super::counts::{self, TermCount};
use crate::Stop;
use crate::goal::{ErrorGoal, Target};
use crate::ladder::CostedTerm;
use crate::level_model::{ErrorModel, NEGLIGIBLE, WeightedSum};
use crate::policy::SampleTarget;

/// Plans aim a little inside the tolerance, so that a slightly larger variance does not cost another round.
const AIM: f64 = 0.985;
/// The most of an error that doubt about the bias's rate may take, so that a bar is seldom twice as wide as it need be.
const DOUBT_SHARE: f64 = 0.45;

/// Whether a term has joined the run, can be begun now, or must wait for those below it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Membership {
    Joined,
    Next,
    Later,
}

impl Membership {
    pub fn of(has_joined: bool, is_next: bool) -> Self {
        match (has_joined, is_next) {
            (true, _) => Self::Joined,
            (_, true) => Self::Next,
            _ => Self::Later,
        }
    }
}

/// A term of a plan, with what its samples would cost.
#[derive(Clone, Copy)]
pub(crate) struct PricedTerm<'a> {
    pub costed: &'a CostedTerm,
    pub cost: TermCost,
    pub membership: Membership,
    /// Whether it is part of the estimate, and not only of the bound on its bias.
    pub is_summed: bool,
}

/// A set of terms that could make the estimate, and the error of each target with them.
pub(crate) struct TermSet<'a> {
    pub terms: Vec<PricedTerm<'a>>,
    pub errors: Vec<ErrorModel>,
    /// The work that the samples so far would bring with them: that of the levels which are drawn by chance.
    pub owed: f64,
}

/// The planned samples of one of a planner's sets.
#[derive(Clone, Debug)]
pub(crate) struct Allocation {
    pub set: usize,
    pub counts: Vec<f64>,
    /// The work beyond what is done.
    pub work: f64,
    /// For each target, its bias, and the variance that this leaves room for.
    pub biases: Vec<f64>,
    budgets: Vec<f64>,
}

impl TermSet<'_> {
    pub fn least_counts(&self) -> Vec<f64> {
        self.terms.iter().map(|term| term.cost.least).collect()
    }

    pub fn work(&self, counts: &[f64]) -> f64 {
        self.terms.iter().zip(counts).map(|(term, &count)| term.cost.work_for(count)).sum()
    }

    pub fn least_work(&self) -> f64 {
        self.work(&self.least_counts())
    }

    fn is_sampled(&self) -> bool {
        self.terms.iter().all(|term| term.membership == Membership::Joined)
    }

    /// Raises the counts, at the least work, until a sum of one target's means has at most a standard error.
    pub fn fill(&self, error: &ErrorModel, sum: WeightedSum, std_error: f64, counts: &mut [f64]) {
        let terms = error.variances(sum).zip(&self.terms).zip(counts);
        counts::fill(terms.map(|((variance, term), count)| (variance, term.cost.work, count)), std_error);
    }
}

/// Finds among sets of terms, smallest first, the one that meets given tolerances with the least work.
pub(crate) struct Planner<'a> {
    pub goal: ErrorGoal,
    pub sets: Vec<TermSet<'a>>,
    /// What stands in the way of a larger set.
    pub obstacle: Stop,
}

impl<'a> Planner<'a> {
    /// The planner over those of the sets that bound every bias, if any does. Otherwise an unknown bias counts as none.
    pub fn of_judged(goal: ErrorGoal, mut sets: Vec<TermSet<'a>>, obstacle: Stop) -> Self {
        let is_judged = |set: &TermSet<'_>| set.errors.iter().all(|error| error.bias.is_some());
        if sets.iter().any(is_judged) {
            sets.retain(is_judged);
        }
        Self { goal, sets, obstacle }
    }

    /// The least error for the target at a place to aim at, where even the largest set leaves too much bias for what is
    /// asked: sampling then goes on only until that bias dominates. It is unknown if the bias is.
    pub fn least_error(&self, place: usize, asked: f64) -> Option<f64> {
        let biases = self.sets.iter().filter_map(|set| set.errors[place].bias);
        let (bias, share) = (biases.min_by(|a, b| a.evident.total_cmp(&b.evident))?, self.goal.bias_share());
        Some(if bias.evident > share * asked { bias.size / (share * (1.0 - DOUBT_SHARE / 2.0)) } else { 0.0 })
    }

    /// The cheapest allocation that meets the targets, loosened by a factor. Sets that have yet to be begun are tried
    /// up to number `most`.
    pub fn cheapest(&self, targets: &[Target], loosen: f64, most: usize) -> Option<Allocation> {
        let (mut best, mut least) = (None, f64::INFINITY);
        for (place, set) in self.sets.iter().enumerate().filter(|(place, set)| *place <= most || set.is_sampled()) {
            if set.least_work() + set.owed < least
                && let Some(allocation) = self.allocate(place, targets, loosen)
                && allocation.work + set.owed < least
            {
                (least, best) = (allocation.work + set.owed, Some(allocation));
            }
        }
        best
    }

    /// The counts on one set that meet the loosened targets, if its bias allows.
    pub fn allocate(&self, place: usize, targets: &[Target], loosen: f64) -> Option<Allocation> {
        let (goal, set, z) = (self.goal, &self.sets[place], self.goal.factor(f64::INFINITY));
        let (mut counts, mut biases, mut budgets) = (set.least_counts(), Vec::new(), Vec::new());
        for (target, error) in targets.iter().zip(&set.errors) {
            let (tolerance, bias) = (AIM * loosen * target.tolerance, error.bias.unwrap_or_default());
            let mut room = goal.room(tolerance, bias.evident)?;
            // What the bias has beyond its evident part is noise, and falls with that.
            let noise = |counts: &[f64]| bias.excess() * error.sampling(WeightedSum::Bias, counts).std_error;
            if goal.split.is_some() {
                let left = goal.bias_share() * tolerance - bias.evident;
                set.fill(error, WeightedSum::Bias, left / (z + bias.excess()), &mut counts);
            } else if bias.evident - bias.likely > DOUBT_SHARE * tolerance && place + 1 < self.sets.len() {
                return None;
            } else if bias.excess() > 0.0 {
                set.fill(error, WeightedSum::Both, room / z, &mut counts);
                let statistical = z * error.sampling(WeightedSum::Both, &counts).std_error;
                room /= 1.0 + (noise(&counts) / statistical).max(0.0);
            }
            let sum = self.budgeted();
            budgets.push(goal.meet(room, |std_error| {
                std_error.into_iter().for_each(|std_error| set.fill(error, sum, std_error, &mut counts));
                error.sampling(sum, &counts)
            }));
            biases.push(bias.evident + noise(&counts));
        }
        Some(Allocation { set: place, work: set.work(&counts), counts, biases, budgets })
            .filter(|it| it.work.is_finite())
    }

    /// The sum whose variance has a budget. Under a fixed split the noise of the bias goes to the bias's own share.
    fn budgeted(&self) -> WeightedSum {
        if self.goal.split.is_some() { WeightedSum::Estimate } else { WeightedSum::Both }
    }

    /// The first samples of the first set that has yet to be begun.
    pub fn next_set(&self) -> Option<Allocation> {
        let set = self.sets.iter().position(|set| !set.is_sampled())?;
        let (counts, work) = (self.sets[set].least_counts(), self.sets[set].least_work());
        Some(Allocation { set, counts, work, biases: Vec::new(), budgets: Vec::new() })
    }

    /// The samples to draw for an allocation. New terms first get a pilot, as each one changes the plan.
    pub fn wanted(&self, allocation: &Allocation, spent: f64, most_work: f64) -> Vec<SampleTarget> {
        let set = &self.sets[allocation.set];
        let terms = |membership| {
            let all = set.terms.iter().zip(allocation.counts.iter().copied()).enumerate();
            all.filter(move |(_, (term, _))| term.membership == membership)
        };
        // But unless they are cheap, the terms that call for them must first be more than noise.
        let lags = terms(Membership::Joined).any(|(place, (term, count))| place > 0 && term.cost.lags(count));
        let next = terms(Membership::Next).map(|(_, (term, _))| term.cost.wanted(&term.costed.term, term.cost.least));
        let next: Vec<_> = next.collect();
        let work: f64 = terms(Membership::Next).map(|(_, (term, _))| term.cost.work_for(term.cost.least)).sum();
        if !next.is_empty() && (!lags || work < NEGLIGIBLE * spent) {
            return next;
        }
        let variances: Vec<Vec<_>> =
            set.errors.iter().map(|error| error.variances(self.budgeted()).collect()).collect();
        let shares = terms(Membership::Joined).map(|(place, (term, count))| {
            let variances = variances.iter().map(|own| own[place]).collect();
            TermCount { term: &term.costed.term, cost: term.cost, count, variances }
        });
        counts::wanted(shares.collect(), &allocation.budgets, most_work)
    }
}
