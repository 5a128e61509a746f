//! The variance to plan with on each term: the sample variance, raised where the samples are too few to show it.

use super::gain::Gain;
use crate::fit::{SIGNIFICANT, Trend, TrendPoint};
use crate::ladder::Ladder;
use crate::moments::Moments;
use crate::sums::{AMPLE_HITS, OutputSums, SparseVariance};
use crate::tally::Tally;
use crate::{Prior, Term};

/// The degrees of freedom that the level below is worth as evidence of a variance.
const PRIOR_FREEDOM: f64 = 4.0;
/// The most kurtosis that a level with differing samples takes over from the level below.
const INHERITED_KURTOSIS: f64 = 100.0;
/// The variance of n differing samples is taken to fall short by a factor of at most 1 + `SHORTFALL` / n.
const SHORTFALL: f64 = 1000.0;
/// Samples whose variance is so many times less than more samples show have missed the values that make it.
const STARVED: f64 = 8.0;
/// Up to this kurtosis no values are rare, and such a shortfall is only the luck of very few samples.
const RARE_KURTOSIS: f64 = 10.0;

/// The variance and kurtosis to plan with for one output on one term, sampled or predicted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Variance {
    pub variance: f64,
    pub kurtosis: f64,
    /// The degrees of freedom that the variance has from other terms.
    borrowed: f64,
    /// What the term gains, if it is quasi-random.
    pub gain: Option<Gain>,
    /// The most degrees of freedom that any number of samples gives it.
    most_freedom: f64,
}

impl Variance {
    fn new(variance: f64, kurtosis: f64, borrowed: f64) -> Self {
        Self { variance, kurtosis, borrowed, gain: None, most_freedom: f64::INFINITY }
    }

    fn of(moments: &Moments) -> Self {
        Self::new(moments.variance(), moments.kurtosis().unwrap_or(3.0).max(3.0), 0.0)
    }

    /// The samples' own variance, raised towards an expected one as far as they are too few for this kurtosis.
    fn blend(moments: &Moments, expected: f64, kurtosis: f64) -> Self {
        let (own, samples) = (Self::of(moments), moments.count as f64);
        // n samples cannot show a kurtosis above n, and samples that all agree show none.
        let is_shown = moments.varies() && samples >= AMPLE_HITS * kurtosis;
        let kurtosis = if is_shown { own.kurtosis } else { own.kurtosis.max(kurtosis) };
        let freedom = Self { kurtosis, ..own }.freedom(samples);
        let blend = (freedom * own.variance + PRIOR_FREEDOM * expected) / (freedom + PRIOR_FREEDOM);
        // An expectation that the samples refute adds little certainty.
        let borrowed = if own.variance > PRIOR_FREEDOM * expected { 1.0 } else { PRIOR_FREEDOM };
        Self::new(blend.max(own.variance), kurtosis, borrowed)
    }

    /// As if the next sample were the first to differ, by `jump`.
    fn unseen(jump: f64, samples: u64) -> Self {
        let samples = samples.max(3) as f64;
        Self::new(jump * jump / samples, samples, 0.0)
    }

    /// What samples show, raised towards a model's prior as far as they are too few for its kurtosis.
    ///
    /// Unlike a prediction from a coarser level, it is not capped: samples that differ a little do not refute a rare
    /// one that differs a lot.
    fn foreseen(prior: Prior, jump: Option<f64>, moments: &Moments) -> Self {
        let unseen = jump.filter(|_| !moments.varies()).map(|jump| Self::unseen(jump, prior.samples + moments.count));
        let (variance, kurtosis) = unseen
            .filter(|unseen| unseen.variance > prior.variance)
            .map_or((prior.variance, prior.kurtosis), |unseen| (unseen.variance, unseen.kurtosis));
        Self::blend(moments, variance, kurtosis)
    }

    /// This variance, raised towards what is expected as far as the samples that should have reached it are too few.
    fn thinly_sampled(self, expected: SparseVariance, hits: f64) -> Self {
        let blend = (hits * self.variance + PRIOR_FREEDOM * expected.variance) / (hits + PRIOR_FREEDOM);
        if hits >= AMPLE_HITS {
            return Self { variance: self.variance.max(blend), ..self };
        }
        let (kurtosis, borrowed) = (self.kurtosis.max(1.0 / expected.share), self.borrowed.max(PRIOR_FREEDOM));
        Self { variance: self.variance.max(blend), kurtosis, borrowed, ..self }
    }

    /// The degrees of freedom of the variance of so many samples: its relative variance is (kurtosis - 1) / n.
    pub fn freedom(&self, samples: f64) -> f64 {
        2.0 * (samples - 1.0).max(0.0) / (self.kurtosis - 1.0) + self.borrowed
    }

    /// The variance of the mean of so many samples.
    pub fn of_mean(&self, samples: f64) -> f64 {
        self.variance / samples / self.gain.map_or(1.0, |gain| gain.at(samples))
    }

    /// That variance, and its degrees of freedom.
    pub fn part(&self, samples: f64) -> (f64, f64) {
        (self.of_mean(samples), self.freedom(samples).min(self.most_freedom))
    }

    /// The same variance, with another gain.
    pub fn gaining(self, gain: Option<Gain>) -> Self {
        Self { gain, most_freedom: gain.map_or(f64::INFINITY, |gain| gain.freedom), ..self }
    }

    /// With more variance, of which nothing else is known. Student's t at two degrees is about Chebyshev's bound.
    pub fn plus_unknown(self, more: f64) -> Self {
        let variance = self.variance + more;
        Self { variance, most_freedom: self.most_freedom.min(2.0 * (variance / more).powi(2)), ..self }
    }

    /// The variance of the output times a factor.
    pub fn times(self, factor: f64) -> Self {
        Self { variance: self.variance * factor * factor, ..self }
    }

    /// What samples show, raised towards this prediction as far as they are too few to refute it.
    fn update(self, moments: &Moments) -> Self {
        if !moments.varies() {
            return Self::blend(moments, self.variance, self.kurtosis);
        }
        // Samples that vary must count, or one outlier on a coarse level would inflate all the levels above it. But
        // where rare values make the variance, those that differ a little do not refute one that differs a lot.
        let (blend, samples) =
            (Self::blend(moments, self.variance, self.kurtosis.min(INHERITED_KURTOSIS)), moments.count as f64);
        let may_miss = self.kurtosis > RARE_KURTOSIS && samples < AMPLE_HITS * self.kurtosis;
        let most = if may_miss { f64::INFINITY } else { moments.variance() * (1.0 + SHORTFALL / samples) };
        Self { variance: blend.variance.min(most), ..blend }
    }
}

/// Whether an output looks discrete, judged from its samples on all levels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Discreteness {
    /// Whether every sample was 0, or every sample 1, although the output is random.
    pub awaits_event: bool,
    /// The size of its steps, if it takes a few values only: it can then hide one from any number of equal samples.
    jump: Option<f64>,
}

impl Discreteness {
    pub fn new(tally: &Tally, output: usize, random: bool) -> Self {
        let mut all = Moments::default();
        let mut varies = false;
        for sums in tally.entries.iter().filter_map(|entry| entry.sums.outputs.get(output)) {
            all.merge(&sums.fine);
            all.merge(&sums.coarse);
            varies |= sums.fine.varies() || sums.coarse.varies();
        }
        let awaits_event = random && !all.varies() && (all.mean == 0.0 || all.mean == 1.0);
        let jump = if awaits_event { Some(1.0) } else { (varies && all.repeats).then_some(all.greatest - all.least) };
        Self { awaits_event, jump }
    }

    /// The variance of a term that no other predicts.
    fn unpredicted(&self, moments: &Moments) -> Variance {
        match self.jump {
            Some(jump) if !moments.varies() => Variance::unseen(jump, moments.count),
            _ => Variance::of(moments),
        }
    }

    /// The variance of a correction. `predict` gives that of the terms below, falling at most at so many times the
    /// order.
    pub fn correction(&self, moments: &Moments, predict: Option<impl Fn(f64) -> Variance>) -> Variance {
        match predict {
            // Until an event is seen, the base level's bound stands for all.
            _ if self.awaits_event => Variance::of(moments),
            None => self.unpredicted(moments),
            Some(predict) if moments.count == 0 => predict(2.0),
            // Jumps keep their size and grow rare, no faster than the bias falls.
            Some(predict) if let Some(jump) = self.jump.filter(|_| !moments.varies()) => {
                let predicted = predict(1.0);
                let kurtosis = (jump * jump / predicted.variance).clamp(3.0, f64::MAX);
                Variance { kurtosis, ..predicted }.update(moments)
            }
            Some(predict) => predict(2.0).update(moments),
        }
    }

    /// A term's variance with what is expected of it if it is sparse, its gain if it is quasi-random, and what a heavy
    /// tail hides. `below` is that of a coarser term.
    pub fn guarded(
        &self,
        planned: Variance,
        tally: &Tally,
        term: &Term,
        output: usize,
        below: Option<&Variance>,
    ) -> Variance {
        let (mut planned, mut entry) = (planned, tally.sampled(term));
        if let Some(sums) = entry.map(|entry| &entry.sums)
            && let Some(sparse) = sums.outputs[output].sparse
        {
            let hits = sparse.share * sums.samples as f64;
            (planned, entry) = (planned.thinly_sampled(sparse, hits), entry.filter(|_| hits >= AMPLE_HITS));
        }
        let gain = || Gain::new(entry, output, self.jump, below.and_then(|below| below.gain));
        let planned = planned.gaining(term.is_quasi().then(gain));
        let tail = entry.and_then(|entry| Some((entry.sums.outputs[output].tail?, entry.sums.samples as f64)));
        // On a grid that all but misses a source, the variance of the mean may underflow.
        let share = tail.map(|(tail, samples)| tail.unseen / (SIGNIFICANT * planned.of_mean(samples).sqrt()));
        planned.times(1.0 + share.filter(|share| share.is_finite()).unwrap_or(0.0))
    }
}

/// The best-sampled estimate so far of an output's variance, carried up the ladder to check the finer levels.
///
/// Where rare values make that variance they make the corrections' too, and a correction with few samples may have none
/// of them. Its coarse end gives that away, since the terms below have shown the same law.
#[derive(Clone, Copy, Default)]
struct ReferenceVariance {
    variance: f64,
    kurtosis: f64,
    samples: u64,
}

impl ReferenceVariance {
    /// Adopts these moments if they rest on more samples.
    fn adopt(&mut self, moments: &Moments) {
        if moments.count > self.samples {
            let Variance { variance, kurtosis, .. } = Variance::of(moments);
            *self = Self { variance, kurtosis, samples: moments.count };
        }
    }

    /// Whether values are rare, and some samples too few to have met them.
    fn outweighs(&self, own: &Moments) -> bool {
        self.kurtosis > RARE_KURTOSIS && own.count < self.samples && (own.count as f64) < AMPLE_HITS * self.kurtosis
    }

    /// The variance of the output on this level, if a term has too few samples to have met the rare values that make
    /// it.
    fn overriding(&self, own: &Moments) -> Option<Variance> {
        self.outweighs(own).then(|| Variance::new(self.variance, self.kurtosis, PRIOR_FREEDOM))
    }

    /// Moves up a level. If the pair that leads there has missed the rare values, gives the variance that its
    /// correction would have if it grew with them.
    fn climb(&mut self, pair: &OutputSums) -> Option<Variance> {
        let below = std::mem::take(self);
        let shortfall = below.variance / pair.coarse.variance();
        self.adopt(&pair.fine);
        if !(below.outweighs(&pair.coarse) && pair.coarse.varies() && shortfall > STARVED && shortfall.is_finite()) {
            return None;
        }
        *self = Self { variance: shortfall * pair.fine.variance(), ..below };
        let variance = (shortfall * pair.correction.variance()).min(below.variance);
        Some(Variance::new(variance, below.kurtosis, PRIOR_FREEDOM))
    }
}

/// One output's variances on every level, sampled or predicted: of the output itself, and of its correction.
#[derive(Clone, Debug)]
pub(crate) struct LevelVariances {
    pub singles: Vec<Variance>,
    /// The entry for the first level, which has no correction, is not used.
    pub corrections: Vec<Variance>,
    /// Whether every sample was 0, or every sample 1, although the output is random.
    pub awaits_event: bool,
}

impl LevelVariances {
    /// The standard deviation of the output on a level, as far as any sample has shown one.
    pub fn std_dev(&self, level: usize) -> f64 {
        if self.awaits_event { 0.0 } else { self.singles[level].variance.sqrt() }
    }

    pub fn new(ladder: &Ladder, tally: &Tally, output: usize, random: bool) -> Self {
        let sums = |term| tally.sampled(term).map_or_else(OutputSums::default, |entry| entry.sums.outputs[output]);
        let kind = Discreteness::new(tally, output, random);
        let Discreteness { awaits_event, jump } = kind;
        let mut seen = Vec::new();
        let mut trend = None;
        let (mut singles, mut corrections) = (Vec::<Variance>::new(), Vec::<Variance>::new());
        let mut reference = ReferenceVariance::default();
        for (index, level) in ladder.levels.iter().enumerate() {
            let (own, pair) = (sums(&level.single.term).fine, sums(&level.correction.term));
            let mut here = own;
            if index > 0 {
                here.merge(&pair.fine);
            }
            let single = match singles.last() {
                Some(&below) if here.count == 0 => below,
                Some(below) if here.varies() || jump.is_none() => {
                    below.update(if own.count > 30 { &own } else { &here })
                }
                Some(&below) if own.count == 0 => below,
                _ => kind.unpredicted(&own),
            };
            // Jumps and sparse columns have guards of their own.
            let is_checked = jump.is_none() && pair.sparse.is_none();
            let missed = reference.climb(&pair).filter(|_| is_checked);
            // Else a run would escape a rare value by moving its base to a level whose few samples have none.
            let rarer = reference.overriding(&own).filter(|rarer| is_checked && rarer.variance > single.variance);
            reference.adopt(&own);
            singles.push(kind.guarded(rarer.unwrap_or(single), tally, &level.single.term, output, singles.last()));
            let predicted = |times: f64| predict(ladder, &corrections, trend, times * ladder.order);
            let correction = match level.priors.get(output) {
                _ if index == 0 => singles[0],
                Some(&Some(prior)) if !awaits_event => Variance::foreseen(prior, jump, &pair.correction),
                _ => kind.correction(&pair.correction, (index > ladder.first_mesh() + 1).then_some(predicted)),
            };
            let term = &level.correction.term;
            let correction = kind.guarded(correction, tally, term, output, corrections.last());
            let missed = missed.filter(|missed| missed.variance > correction.variance);
            let gain = || term.is_quasi().then(|| Gain::new(None, output, None, None));
            corrections.push(missed.map_or(correction, |missed| missed.gaining(gain())));
            if index > ladder.first_mesh() && pair.correction.varies() {
                // Samples that are too few for the kurtosis say little of the trend, however alike they are.
                let (size, freedom) = (
                    pair.correction.variance().sqrt(),
                    Variance { borrowed: 0.0, ..correction }.freedom(pair.correction.count as f64),
                );
                let noise = (0.5 / freedom).sqrt().hypot((correction.variance.sqrt() / size).ln());
                seen.push(TrendPoint::of_correction(ladder.step(index), size, noise));
                trend = Trend::fit(seen.iter().rev().copied());
            }
        }
        Self { singles, corrections, awaits_event }
    }
}

/// The variance of the next correction, from the trend of the standard deviations so far. β is at most `fastest`.
fn predict(ladder: &Ladder, corrections: &[Variance], trend: Option<Trend>, fastest: f64) -> Variance {
    let (next, order) = (corrections.len(), ladder.order);
    let beta = (2.0 * Trend::towards(trend, order / 2.0, order / 2.0)).clamp(order / 2.0, fastest);
    let [to, from] = [next, next - 1].map(|level| TrendPoint::of_correction(ladder.step(level), 1.0, 0.0));
    corrections[next - 1].times(from.value / to.value * (to.mesh_size / from.mesh_size).powf(beta / 2.0))
}
