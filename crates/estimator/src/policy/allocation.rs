//! The cheapest way on from here to given tolerances: which terms, and how many samples of each.

use std::ops::RangeInclusive;

use super::Wanted;
use super::goal::Goal;
use super::price::{Price, Tariff, apportion};
use super::survey::{Counts, Selection, Survey};
use crate::Method;
use crate::bias::Bias;
use crate::ladder::Offer;

/// The standard errors of the finest corrections, as shares of the tolerance, that are tried for the sake of a
/// sharper bound on the bias.
const SHARPNESS: [f64; 6] = [f64::INFINITY, 0.25, 0.12, 0.06, 0.03, 0.01];
/// Plans aim a little inside the tolerance, so that a slightly larger variance does not cost another round.
const AIM: f64 = 0.985;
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
}

impl Allocation {
    /// The bound on a target's bias on the top rung, from the bias at the reach.
    pub fn bias_on_top(&self, survey: &Survey<'_>, target: Target, bias: Bias) -> f64 {
        survey.bias_on(self.selection.top, target.output, bias, &self.counts.corrections).bound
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
        Allocation { selection, counts, work }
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
    pub fn wanted(&self, allocation: &Allocation) -> Vec<Wanted> {
        let (rungs, base) = (&self.survey.ladder.rungs, allocation.selection.base);
        let next = self.survey.reach + 1;
        let corrections = allocation.counts.corrections.iter().enumerate().take(next + 1).skip(1);
        let corrections =
            corrections.map(|(rung, &samples)| (&rungs[rung].correction, self.corrections[rung], samples));
        let mut terms: Vec<_> = corrections.collect();
        if terms.len() == next && self.survey.tally.samples() > 0 {
            terms = vec![(&rungs[next].correction, self.corrections[next], self.corrections[next].least)];
        } else if let Some(samples) = self.cautious_step(allocation) {
            terms = vec![(&rungs[next - 1].correction, self.corrections[next - 1], samples)];
        } else {
            // A new base shows its variance before much is spent on it.
            let price = self.singles[base];
            terms.push((
                &rungs[base].single,
                price,
                if price.have == 0.0 { price.least } else { allocation.counts.base },
            ));
        }
        let lacking = terms.into_iter().filter(|(_, price, samples)| *samples > price.have);
        lacking
            .map(|(offer, price, n)| Wanted { term: offer.term.clone(), samples: price.whole_packs(n) as u64 })
            .collect()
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
        let costs = (0..=top)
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
            let allocations =
                SHARPNESS.iter().filter_map(|&sharpness| self.allocate(&pilot, targets, loosen, sharpness));
            match allocations.min_by(|a, b| a.work.total_cmp(&b.work)) {
                Some(allocation) if allocation.work < to_beat => best = Some(allocation),
                Some(_) if top > reach => break,
                _ => {}
            }
        }
        best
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
        for target in targets {
            let expected = if unbiased { None } else { survey.expected_bias(target.output, &counts.corrections) };
            let bias = expected.map_or_else(Bias::default, |bias| {
                survey.bias_on(selection.top, target.output, bias, &counts.corrections)
            });
            let room = self.goal.room(tolerance(target), bias.bound, bias.evident)?;
            // More samples also shrink Student's factor, so the counts rise in steps rather than by its present value.
            for _ in 0..12 {
                let scatter = survey.scatter(selection, target.output, &counts);
                if self.goal.statistical_error(scatter) <= room {
                    break;
                }
                let (surely, at_most) =
                    (room / self.goal.factor(f64::INFINITY), room / self.goal.factor(scatter.freedom));
                self.fill(
                    selection,
                    target.output,
                    (0.999 * at_most).max(0.85 * scatter.std_error).min(surely),
                    &mut counts,
                );
            }
        }
        Some(self.priced(selection, counts)).filter(|allocation| allocation.work.is_finite())
    }

    /// Raises the counts until the corrections that bound the bias have at most the given standard error.
    fn sharpen(&self, selection: Selection, output: usize, std_error: f64, counts: &mut Counts) {
        let Some(window) = &self.survey.window else { return };
        let (spreads, reach) = (&self.survey.profiles[output].spreads, self.survey.reach);
        let h = |rung: usize| self.survey.ladder.rungs[rung].mesh_size;
        for rungs in window.stretches.iter().take(2).cloned().chain([selection.top + 1..=reach]) {
            // Noise on a coarser stretch matters less, as its mean is extrapolated further.
            let allowed =
                std_error * (h(*rungs.end()) / h(selection.top.max(reach))).powf(self.survey.ladder.order / 2.0);
            let share = allowed * allowed / rungs.clone().count() as f64;
            rungs.for_each(|rung| {
                counts.corrections[rung] = counts.corrections[rung].max(spreads.corrections[rung].variance / share)
            });
        }
    }

    /// Raises the counts, at the least work, until an output has at most the given standard error.
    fn fill(&self, selection: Selection, output: usize, std_error: f64, counts: &mut Counts) {
        let spreads = &self.survey.profiles[output].spreads;
        let rungs = counts.corrections.iter_mut().enumerate().take(selection.top + 1).skip(selection.base + 1);
        let corrections =
            rungs.map(|(rung, count)| (spreads.corrections[rung].variance, self.corrections[rung].work, count));
        let base = (spreads.singles[selection.base].variance, self.singles[selection.base].work, &mut counts.base);
        let relative = |variance: f64| (variance.sqrt() / std_error).powi(2);
        apportion(corrections.chain([base]).map(|(variance, work, count)| (relative(variance), work, count)).collect());
    }
}
