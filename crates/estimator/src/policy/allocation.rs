//! The cheapest way on from here to given tolerances: which terms, and how many samples of each.

use super::Wanted;
use super::goal::Goal;
use super::survey::{Counts, Selection, Survey};
use crate::Method;
use crate::bias::Bias;
use crate::ladder::Offer;

/// The work that a term's first samples may take in any case: too little to notice.
const PILOT_WORK: f64 = 1e6;
/// The standard errors of the finest corrections, as shares of the tolerance, that are tried for the sake of a
/// sharper bound on the bias.
const SHARPNESS: [f64; 6] = [f64::INFINITY, 0.25, 0.12, 0.06, 0.03, 0.01];
/// Plans aim a little inside the tolerance, so that a slightly larger variance does not cost another round.
const AIM: f64 = 0.985;
/// The degrees of freedom from which a variance is trusted to choose the base.
const KNOWN_FREEDOM: f64 = 10.0;

/// What more samples of a term would cost.
#[derive(Clone, Copy, Debug)]
struct Price {
    have: f64,
    /// The fewest samples that the term may have, if it has any.
    least: f64,
    lanes: f64,
    work: f64,
    /// The set-up that is still to do.
    setup: f64,
    fits: bool,
}

impl Price {
    fn whole_packs(&self, samples: f64) -> f64 {
        if samples <= self.have { self.have } else { (samples / self.lanes).ceil() * self.lanes }
    }

    fn work_for(&self, samples: f64) -> f64 {
        self.setup + (self.whole_packs(samples) - self.have) * self.work
    }
}

/// Sample counts for a selection, and for the corrections that bound its bias.
#[derive(Clone, Debug)]
pub(super) struct Allocation {
    pub selection: Selection,
    counts: Counts,
    /// The work beyond what is done.
    pub work: f64,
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
        let (ladder, tally) = (survey.ladder, survey.tally);
        let finest = &ladder.rungs[survey.reach].correction;
        // Forecasts tend to be off by the same factor on neighbouring rungs.
        let drift =
            tally.sampled(&finest.term).map_or(1.0, |entry| entry.work_per_sample() / finest.forecast.work.max(1.0));
        let varies = survey.profiles.iter().any(|profile| profile.spreads.singles[survey.reach].variance > 0.0);
        let spent = tally.work();
        let price = |offer: &Offer, fewest: f64, usual: f64, most: f64| {
            let entry = tally.get(&offer.term);
            let cost = entry.map_or(offer.forecast, |entry| entry.cost);
            let work = entry.map_or(cost.work * drift, |entry| entry.work_per_sample()).max(1.0);
            let have = survey.count(offer);
            let fewest = if varies || spent == 0.0 { fewest } else { 2.0 };
            let pilot = (PILOT_WORK / work).min(most).max((spent / 4.0 / work).clamp(fewest, usual)).floor();
            let (setup, fits) =
                (if entry.is_some() { 0.0 } else { cost.setup_work }, ladder.excess(offer, tally).is_none());
            Price {
                have,
                least: if have >= fewest { have } else { pilot },
                lanes: cost.lanes as f64,
                work,
                setup,
                fits,
            }
        };
        // A few samples do where the levels below predict the variance.
        let fewest = |rung| if rung > 2 { 4.0 } else { 8.0 };
        let singles = ladder.rungs.iter().map(|rung| price(&rung.single, 16.0, 32.0, 1024.0)).collect();
        let corrections =
            ladder.rungs.iter().enumerate().map(|(i, rung)| price(&rung.correction, fewest(i), 16.0, 128.0));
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
        let (ladder, reach, plain) = (self.survey.ladder, self.survey.reach, self.method == Method::Mc);
        if plain && ladder.exact {
            let selection = Selection { base: ladder.last(), top: ladder.last() };
            return self.allocate(&self.pilot(selection, 0), targets, loosen, f64::INFINITY);
        }
        // An unknown bias counts as none, which must not make a coarser rung look as good.
        let judged = targets.iter().all(|target| self.survey.profiles[target.output].bias.is_some());
        let mut best: Option<Allocation> = None;
        for top in if plain && judged { 0 } else { reach }..=ceiling {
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
            let expected = survey.expected_bias(target.output, &counts.corrections).filter(|_| !unbiased);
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
    ///
    /// Counts go as √(V/C), except on terms that have more than that already and so leave more to the others.
    fn fill(&self, selection: Selection, output: usize, std_error: f64, counts: &mut Counts) {
        let spreads = &self.survey.profiles[output].spreads;
        let rungs = counts.corrections.iter_mut().enumerate().take(selection.top + 1).skip(selection.base + 1);
        let corrections =
            rungs.map(|(rung, count)| (spreads.corrections[rung].variance, self.corrections[rung].work, count));
        let base = (spreads.singles[selection.base].variance, self.singles[selection.base].work, &mut counts.base);
        let relative = |variance: f64| (variance.sqrt() / std_error).powi(2);
        let mut open: Vec<_> =
            corrections.chain([base]).map(|(variance, work, count)| (relative(variance), work, count)).collect();
        let mut budget = 1.0;
        loop {
            let scale = open.iter().map(|(variance, work, _)| (variance * work).sqrt()).sum::<f64>() / budget;
            let optimum = |variance: f64, work: f64| scale * (variance / work).sqrt();
            let Some(full) = open.iter().position(|(variance, work, count)| **count >= optimum(*variance, *work))
            else {
                return open.into_iter().for_each(|(variance, work, count)| *count = optimum(variance, work));
            };
            let (variance, _, count) = open.swap_remove(full);
            budget -= variance / *count;
        }
    }
}
