//! The cheapest way on from here to given tolerances: which terms, and how many samples of each.

use std::ops::RangeInclusive;

use super::Wanted;
use super::goal::Goal;
use super::price::{Price, Tariff};
use super::rounds::Priced;
use super::shares::{self, Share};
use super::survey::{Counts, Ending, Selection, Survey};
use crate::Method;
use crate::bias::Bias;
use crate::ladder::Offer;
use crate::spread::{Spread, Spreads};

/// The standard errors of the finest corrections, as shares of the tolerance, that are tried for the sake of a
/// sharper bound on the bias.
const SHARPNESS: [f64; 6] = [f64::INFINITY, 0.25, 0.12, 0.06, 0.03, 0.01];
/// Plans aim a little inside the tolerance, so that a slightly larger variance does not cost another round.
pub(super) const AIM: f64 = 0.985;
/// A top is costly while it has fewer samples than this, and takes more than this share of a round's work.
const FEW_SAMPLES: f64 = 32.0;
const COSTLY_SHARE: f64 = 0.15;
/// The degrees of freedom from which a variance is trusted to choose the base.
const KNOWN_FREEDOM: f64 = 10.0;

/// Sample counts for a selection, and for the corrections that bound its bias.
#[derive(Clone, Debug)]
pub(super) struct Allocation {
    pub selection: Selection,
    counts: Counts,
    /// The work beyond what is done.
    pub work: f64,
    /// Each output that it serves, with the variance that there is room for.
    budgets: Vec<(usize, f64)>,
}

impl Priced for Allocation {
    fn work(&self) -> f64 {
        self.work
    }
}

impl Allocation {
    /// The bound on a target's bias on the top rung, from the bias at the reach.
    pub fn bias_on_top(&self, survey: &Survey<'_>, target: Target, bias: Bias) -> f64 {
        survey.bias_of(self.selection, target.output, bias, &self.counts.corrections).bound
    }
}

/// An output that steers, and the error that it should get down to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub output: usize,
    pub tolerance: f64,
}

pub(super) struct Planner<'a> {
    survey: &'a Survey<'a>,
    goal: Goal,
    method: Method,
    singles: Vec<Price>,
    corrections: Vec<Price>,
}

impl<'a> Planner<'a> {
    pub fn new(survey: &'a Survey<'a>, goal: Goal, method: Method) -> Self {
        Self::with_tariff(survey, Tariff::new(survey), goal, method)
    }

    pub fn with_tariff(survey: &'a Survey<'a>, tariff: Tariff<'_>, goal: Goal, method: Method) -> Self {
        let rungs = &survey.ladder.rungs;
        let singles = rungs.iter().map(|rung| tariff.single(&rung.single)).collect();
        let corrections = rungs.iter().enumerate().map(|(index, rung)| tariff.correction(&rung.correction, index));
        Self { survey, goal, method, singles, corrections: corrections.collect() }
    }

    /// The first samples of a selection's terms, and of the corrections up to `reach`.
    pub fn pilot(&self, selection: Selection, reach: usize) -> Allocation {
        let corrections = self.corrections[..=reach].iter().map(|price| price.least).collect();
        self.priced(selection, Counts { base: self.singles[selection.base].least, corrections })
    }

    fn priced(&self, selection: Selection, counts: Counts) -> Allocation {
        let corrections = self.corrections.iter().zip(&counts.corrections).skip(1).map(|(price, &n)| price.work_for(n));
        let work = self.singles[selection.base].work_for(counts.base) + corrections.sum::<f64>();
        // The tail of the samples so far is owed in any case.
        let tail = |top: usize, samples: &[f64]| samples.get(top).map_or(0.0, |samples| samples * self.tail_work(top));
        let more = tail(selection.top, &counts.corrections) - tail(self.survey.reach, &self.survey.samples);
        let work = if work > 0.0 { (work + more).max(0.1 * work) } else { 0.0 };
        Allocation { selection, counts, work, budgets: Vec::new() }
    }

    /// The expected work of the levels that are drawn above `top`, for each sample there.
    fn tail_work(&self, top: usize) -> f64 {
        if let Ending::Drawn(tail) = &self.survey.ending { tail.work(self.survey, top) } else { 0.0 }
    }

    /// The work before the correction on a rung has its first samples, which no limit can cut short.
    pub fn latency(&self, rung: usize) -> f64 {
        self.corrections[rung].work_for(1.0)
    }

    /// The work of one sample on a rung.
    pub fn single_work(&self, rung: usize) -> f64 {
        self.singles[rung].work
    }

    /// The samples to draw for an allocation. Levels are added one at a time, as each one changes the plan.
    pub fn wanted(&self, allocation: &Allocation, most_work: f64) -> Vec<Wanted> {
        let (survey, Allocation { selection, counts, budgets, .. }) = (self.survey, allocation);
        let (rungs, base, next) = (&survey.ladder.rungs, selection.base, survey.reach + 1);
        let lags = next > 1 && counts.corrections.get(next - 1).is_some_and(|&n| self.corrections[next - 1].lags(n));
        if counts.corrections.len() > next && survey.tally.samples() > 0 && !lags {
            return vec![self.corrections[next].wanted(&rungs[next].correction.term, self.corrections[next].least)];
        }
        if let Some(samples) = self.cautious_step(allocation) {
            return vec![self.corrections[next - 1].wanted(&rungs[next - 1].correction.term, samples)];
        }
        let weights = survey.weights(*selection);
        let spreads = |pick: &dyn Fn(&Spreads) -> Spread| {
            budgets.iter().map(|&(output, _)| pick(&survey.profiles[output].spreads)).collect()
        };
        let corrections = counts.corrections.iter().enumerate().take(next).skip(1).map(|(rung, &count)| {
            let weight = if rung > base { weights.get(rung - base).copied().unwrap_or(0.0) } else { 0.0 };
            let (term, price) = (&rungs[rung].correction.term, self.corrections[rung]);
            Share { term, price, count, spreads: spreads(&|all| all.corrections[rung].times(weight)) }
        });
        let (term, price) = (&rungs[base].single.term, self.singles[base]);
        // A new base shows its variance before much is spent on it.
        let (count, weight) = if price.have == 0.0 { (price.least, 0.0) } else { (counts.base, 1.0) };
        let single = Share { term, price, count, spreads: spreads(&|all| all.singles[base].times(weight)) };
        let budgets: Vec<_> = budgets.iter().map(|&(_, variance)| weight * variance).collect();
        shares::wanted(corrections.chain([single]).collect(), &budgets, most_work)
    }

    /// The samples that continuation gives a costly top before it spends on the rest.
    ///
    /// While the top has few, each one moves the bound on the bias, and with it what every other term needs.
    fn cautious_step(&self, allocation: &Allocation) -> Option<f64> {
        let top = Some(self.survey.reach).filter(|&top| top > 0 && top == allocation.selection.top)?;
        let (price, planned) = (self.corrections[top], allocation.counts.corrections[top]);
        let costly = price.have < FEW_SAMPLES && price.work_for(planned) > COSTLY_SHARE * allocation.work;
        (self.method == Method::Cmlmc && !self.survey.ladder.exact && costly).then(|| planned.min(1.5 * price.have))
    }

    /// Every term of an allocation with its price, its samples and whether it is part of the estimate.
    pub fn terms(&self, allocation: &Allocation) -> Vec<(&'a Offer, Price, f64, bool)> {
        let (rungs, Allocation { selection, counts, .. }) = (&self.survey.ladder.rungs, allocation);
        let mut terms = vec![(&rungs[selection.base].single, self.singles[selection.base], counts.base, true)];
        if selection.base > 0 && counts.corrections.len() > 1 {
            terms.push((&rungs[0].single, self.singles[0], self.singles[0].least, false));
        }
        terms.extend(counts.corrections.iter().enumerate().skip(1).map(|(rung, &samples)| {
            (&rungs[rung].correction, self.corrections[rung], samples, rung > selection.base && rung <= selection.top)
        }));
        terms
    }

    /// Each target's bias at the reach once an allocation has been drawn. Where `finest` is the truth, there is none.
    pub fn biases_at_reach(&self, targets: &[Target], allocation: Option<&Allocation>) -> Vec<(Target, Bias)> {
        let bias = |target: &Target| {
            let samples = allocation.map_or(&self.survey.samples, |allocation| &allocation.counts.corrections);
            (!self.survey.ladder.exact).then(|| self.survey.expected_bias(target.output, samples)).flatten()
        };
        targets.iter().map(|target| (*target, bias(target).unwrap_or_default())).collect()
    }

    /// The base from which the corrections so far meet the targets with the least further work.
    pub fn best_base(&self, targets: &[Target], current: usize) -> usize {
        let top = self.survey.reach;
        let work = |base: usize| {
            let Allocation { selection, mut counts, .. } = self.pilot(Selection { base, top }, top);
            targets.iter().for_each(|target| self.fill(selection, target.output, target.tolerance / 3.0, &mut counts));
            // The variance on a rung is known less well before it is the base, so a move must promise a clear gain.
            self.priced(selection, counts).work * if base == current { 1.0 } else { 1.15 }
        };
        // A correction is not dropped for a variance that a few more of its cheap samples might refute.
        let known = |rung: usize| {
            let spread = |target: &Target| self.survey.profiles[target.output].spreads.corrections[rung];
            targets.iter().all(|target| spread(target).freedom(self.survey.samples[rung]) >= KNOWN_FREEDOM)
        };
        // Weights and drawn levels need a correction to go on.
        let costs = (0..=if matches!(self.survey.ending, Ending::Cut) { top } else { top - 1 })
            .take_while(|&base| base <= current || known(base))
            .filter(|&base| self.singles[base].fits)
            .map(|base| (base, work(base)));
        costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(current, |(base, _)| base)
    }

    /// The cheapest allocation that meets the targets, loosened by a factor, with no rung above `ceiling`.
    ///
    /// Plain Monte Carlo ignores `base`: its one term is on the top rung.
    pub fn cheapest(&self, targets: &[Target], loosen: f64, base: usize, ceiling: usize) -> Option<Allocation> {
        self.cheapest_within(targets, loosen, base, 0..=ceiling)
    }

    /// The same, with the top among `tops`.
    pub fn cheapest_within(
        &self,
        targets: &[Target],
        loosen: f64,
        base: usize,
        tops: RangeInclusive<usize>,
    ) -> Option<Allocation> {
        let (ladder, reach, plain) = (self.survey.ladder, self.survey.reach, self.method == Method::Mc);
        if plain && ladder.exact {
            let selection = Selection { base: ladder.last(), top: ladder.last() };
            let allocation = self.allocate(&self.pilot(selection, 0), targets, loosen, f64::INFINITY);
            return allocation.filter(|_| self.singles[selection.base].fits);
        }
        // An unknown bias counts as none, which must not make a coarser rung look as good.
        let judged = targets.iter().all(|target| self.survey.profiles[target.output].bias.is_some());
        let mut best: Option<Allocation> = None;
        for top in tops.filter(|&top| top >= reach || (plain && judged)) {
            let base = if plain { top } else { base };
            let pilot = self.pilot(Selection { base, top }, top.max(reach));
            let to_beat = best.as_ref().map_or(f64::INFINITY, |best| best.work);
            if !self.singles[base].fits || pilot.work >= to_beat {
                continue;
            }
            match self.best_sharpened(&pilot, targets, loosen) {
                Some(allocation) if allocation.work < to_beat => best = Some(allocation),
                Some(_) if top > reach => break,
                _ => {}
            }
        }
        best
    }

    /// The cheapest allocation over all sharpnesses. Work goes as their inverse square, so the best of the list is refined.
    fn best_sharpened(&self, pilot: &Allocation, targets: &[Target], loosen: f64) -> Option<Allocation> {
        let tried = |sharpness: f64| Some((sharpness, self.allocate(pilot, targets, loosen, sharpness)?));
        let by_work = |a: &(f64, Allocation), b: &(f64, Allocation)| a.1.work.total_cmp(&b.1.work);
        let mut best = SHARPNESS.into_iter().filter_map(tried).min_by(by_work)?;
        for step in [0.5_f64, 0.25].map(f64::exp2) {
            if best.0.is_finite() {
                let near = [best.0 * step, best.0 / step].into_iter().filter_map(tried);
                best = [best].into_iter().chain(near).min_by(by_work)?;
            }
        }
        Some(best.1)
    }

    fn allocate(&self, pilot: &Allocation, targets: &[Target], loosen: f64, sharpness: f64) -> Option<Allocation> {
        let (survey, selection, mut counts) = (self.survey, pilot.selection, pilot.counts.clone());
        let unbiased = survey.ladder.exact && selection.top == survey.ladder.last();
        let tolerance = |target: &Target| AIM * loosen * target.tolerance;
        // These samples are needed even with no bias, and they sharpen its bound.
        for target in targets {
            let room = self.goal.room(tolerance(target), 0.0, 0.0)?;
            self.fill(selection, target.output, room / self.goal.factor(f64::INFINITY), &mut counts);
            if !unbiased {
                self.sharpen(selection, target.output, sharpness * tolerance(target), &mut counts);
            }
        }
        let mut budgets = Vec::new();
        for target in targets {
            let expected = if unbiased { None } else { survey.expected_bias(target.output, &counts.corrections) };
            let bias = expected
                .map_or_else(Bias::default, |bias| survey.bias_of(selection, target.output, bias, &counts.corrections));
            let room = self.goal.room(tolerance(target), bias.bound, bias.evident)?;
            let variance = self.goal.meet(room, |std_error| {
                std_error.into_iter().for_each(|std_error| self.fill(selection, target.output, std_error, &mut counts));
                survey.scatter(selection, target.output, &counts)
            });
            budgets.push((target.output, variance));
        }
        Some(Allocation { budgets, ..self.priced(selection, counts) }).filter(|allocation| allocation.work.is_finite())
    }

    /// Raises the counts until the corrections that bound the bias have at most the given standard error.
    fn sharpen(&self, selection: Selection, output: usize, std_error: f64, counts: &mut Counts) {
        let Some(window) = &self.survey.window else { return };
        let (spreads, reach) = (&self.survey.profiles[output].spreads, self.survey.reach);
        let h = |rung: usize| self.survey.ladder.rungs[rung].mesh_size;
        // These plans count the noise of their last level, however far above the reach that is.
        let counts_noise = matches!(self.survey.ending, Ending::Extrapolated) || self.survey.noise_sets_bound(output);
        let last = if counts_noise { selection.top } else { reach };
        for rungs in window.stretches.iter().take(2).cloned().chain([selection.top + 1..=reach, reach + 1..=last]) {
            // Noise on a coarser stretch matters less, as its mean is extrapolated further.
            let allowed =
                std_error * (h(*rungs.end()) / h(selection.top.max(reach))).powf(self.survey.ladder.order / 2.0);
            let share = allowed * allowed / rungs.clone().count() as f64;
            rungs.for_each(|rung| {
                counts.corrections[rung] = counts.corrections[rung].max(spreads.corrections[rung].samples_for(share))
            });
        }
    }

    /// Raises the counts, at the least work, until an output has at most the given standard error.
    fn fill(&self, selection: Selection, output: usize, std_error: f64, counts: &mut Counts) {
        let Selection { base, top } = selection;
        let works = [&self.singles[base]].into_iter().chain(&self.corrections[base + 1..]).map(|price| price.work);
        let samples = [&mut counts.base].into_iter().chain(counts.corrections.iter_mut().skip(base + 1));
        let terms = self.survey.spreads(selection, output).into_iter().zip(works).zip(samples);
        let mut terms: Vec<_> = terms.map(|((spread, work), count)| (spread, work, count)).collect();
        terms[top - base].0.variance += self.survey.tail_variance(top, output);
        terms[top - base].1 += self.tail_work(top);
        shares::fill(terms, std_error);
    }
}
