//! The variance to reckon with on each term: the sample variance, guarded against samples too few to show it.

use crate::fit::Fit;
use crate::gain::Gain;
use crate::ladder::Ladder;
use crate::moments::Moments;
use crate::tally::{OutputSums, Sparse, Tally};
use crate::{Prior, Term};

/// The degrees of freedom that the level below is worth as evidence of a variance.
const PRIOR_FREEDOM: f64 = 4.0;
/// The most kurtosis that a level with differing samples takes over from the level below.
const INHERITED_KURTOSIS: f64 = 100.0;
/// The variance of n differing samples is taken to fall short by a factor of at most 1 + `SHORTFALL` / n.
const SHORTFALL: f64 = 1000.0;
/// From so many samples in a tail, a sparse correction shows its own kurtosis and quasi-random gain.
pub(crate) const AMPLE_HITS: f64 = 8.0;
/// Samples whose variance is so many times less than more samples show have missed the values that make it.
const STARVED: f64 = 8.0;
/// Up to this kurtosis no values are rare, and such a shortfall is only the luck of very few samples.
const RARE_KURTOSIS: f64 = 10.0;

/// The law of one output on one term.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spread {
    pub variance: f64,
    pub kurtosis: f64,
    /// The degrees of freedom that the variance has from other terms.
    borrowed: f64,
    /// What the term gains, if it is quasi-random.
    pub gain: Option<Gain>,
}

impl Spread {
    fn of(moments: &Moments) -> Self {
        Self {
            variance: moments.variance(),
            kurtosis: moments.kurtosis().unwrap_or(3.0).max(3.0),
            borrowed: 0.0,
            gain: None,
        }
    }

    /// As if the next sample were the first to differ, by `jump`.
    fn unseen(jump: f64, samples: u64) -> Self {
        let samples = samples.max(3) as f64;
        Self { variance: jump * jump / samples, kurtosis: samples, borrowed: 0.0, gain: None }
    }

    /// What samples show, raised towards a model's prior as far as they are too few for its kurtosis.
    ///
    /// Unlike a prediction from a coarser level, it is not capped: samples that differ a little do not refute a rare one
    /// that differs a lot.
    fn foreseen(prior: Prior, jump: Option<f64>, moments: &Moments) -> Self {
        let (own, samples) = (Self::of(moments), moments.count as f64);
        let unseen = jump.filter(|_| !moments.varies()).map(|jump| Self::unseen(jump, prior.samples + moments.count));
        let (variance, kurtosis) = unseen
            .filter(|unseen| unseen.variance > prior.variance)
            .map_or((prior.variance, prior.kurtosis), |unseen| (unseen.variance, unseen.kurtosis));
        let kurtosis = if samples < 10.0 * kurtosis { own.kurtosis.max(kurtosis) } else { own.kurtosis };
        let freedom = Self { kurtosis, ..own }.freedom(samples);
        let blend = (freedom * own.variance + PRIOR_FREEDOM * variance) / (freedom + PRIOR_FREEDOM);
        let borrowed = if own.variance > 4.0 * variance { 1.0 } else { PRIOR_FREEDOM };
        Self { variance: blend.max(own.variance), kurtosis, borrowed, gain: None }
    }

    /// This law, raised towards what is expected as far as the samples that should have reached it are too few.
    fn thinly_sampled(self, expected: Sparse, hits: f64) -> Self {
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
        (self.of_mean(samples), self.freedom(samples).min(self.gain.map_or(f64::INFINITY, |gain| gain.freedom)))
    }

    /// The samples at which the mean has at most a variance.
    pub fn samples_for(&self, variance: f64) -> f64 {
        let independent = self.variance / variance;
        let Some(gain) = self.gain.filter(|_| independent > 1.0) else { return independent };
        (0..3).fold(independent, |n, _| n * (self.of_mean(n) / variance).powf(1.0 / (1.0 + gain.growth)))
    }

    /// The same law, with another gain.
    pub fn gaining(self, gain: Option<Gain>) -> Self {
        Self { gain, ..self }
    }

    /// The law of the output times a factor.
    pub fn times(self, factor: f64) -> Self {
        Self { variance: self.variance * factor * factor, ..self }
    }

    /// What samples show, raised towards this prediction as far as they are too few to refute it.
    fn update(self, moments: &Moments) -> Self {
        let (own, samples) = (Self::of(moments), moments.count as f64);
        // n samples cannot show a kurtosis above n. Samples that all agree refute nothing unless the kurtosis is low,
        // but those that vary must be heard, or one outlier on a coarse level would inflate all the levels above it.
        let inherited = if moments.varies() { self.kurtosis.min(INHERITED_KURTOSIS) } else { self.kurtosis };
        let kurtosis =
            if samples < 10.0 * inherited || !moments.varies() { own.kurtosis.max(inherited) } else { own.kurtosis };
        let freedom = Self { kurtosis, ..own }.freedom(samples);
        let mut blend = (freedom * own.variance + PRIOR_FREEDOM * self.variance) / (freedom + PRIOR_FREEDOM);
        if moments.varies() {
            blend = blend.min(own.variance * (1.0 + SHORTFALL / samples));
        }
        // A prediction that the samples refute adds little certainty.
        let borrowed = if own.variance > 4.0 * self.variance { 1.0 } else { PRIOR_FREEDOM };
        Self { variance: blend.max(own.variance), kurtosis, borrowed, gain: None }
    }
}

/// What all an output's samples together say of its kind.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Habits {
    /// Whether every sample was 0, or every sample 1, although the output is random.
    pub awaits_event: bool,
    /// The size of its steps, if it takes a few values only: it can then hide one from any number of equal samples.
    jump: Option<f64>,
}

impl Habits {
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

    /// The spread of a term that no other predicts.
    fn first_hand(&self, moments: &Moments) -> Spread {
        match self.jump {
            Some(jump) if !moments.varies() => Spread::unseen(jump, moments.count),
            _ => Spread::of(moments),
        }
    }

    /// The spread of a correction. `predict` gives that of the terms below, falling at most at so many times the order.
    pub fn correction(&self, moments: &Moments, predict: Option<impl Fn(f64) -> Spread>) -> Spread {
        match predict {
            // Until an event is seen, the base level's bound stands for all.
            _ if self.awaits_event => Spread::of(moments),
            None => self.first_hand(moments),
            Some(predict) if moments.count == 0 => predict(2.0),
            // Jumps keep their size and grow rare, no faster than the bias falls.
            Some(predict) if let Some(jump) = self.jump.filter(|_| !moments.varies()) => {
                let predicted = predict(1.0);
                let kurtosis = (jump * jump / predicted.variance).clamp(3.0, f64::MAX);
                Spread { kurtosis, ..predicted }.update(moments)
            }
            Some(predict) => predict(2.0).update(moments),
        }
    }

    /// A term's spread with what is expected of it if it is sparse, and with its gain if it is quasi-random.
    /// `below` is that of a coarser term.
    pub fn with_gain(
        &self,
        spread: Spread,
        tally: &Tally,
        term: &Term,
        output: usize,
        below: Option<&Spread>,
    ) -> Spread {
        let (mut spread, mut entry) = (spread, tally.sampled(term));
        if let Some(sums) = entry.map(|entry| &entry.sums)
            && let Some(sparse) = sums.outputs[output].sparse
        {
            let hits = sparse.share * sums.samples as f64;
            (spread, entry) = (spread.thinly_sampled(sparse, hits), entry.filter(|_| hits >= AMPLE_HITS));
        }
        let gain = || Gain::new(entry, output, self.jump, below.and_then(|below| below.gain));
        spread.gaining(term.is_quasi().then(gain))
    }
}

/// The output's variance on the last rung so far, as the terms with the most samples show it.
///
/// Where rare values make that variance they make the corrections' too, and a correction with few samples may have none
/// of them. Its coarse end gives that away, since the terms below have shown the same law.
#[derive(Clone, Copy, Default)]
struct Witness {
    variance: f64,
    kurtosis: f64,
    samples: u64,
}

impl Witness {
    /// Takes the word of more samples.
    fn hear(&mut self, moments: &Moments) {
        if moments.count > self.samples {
            let Spread { variance, kurtosis, .. } = Spread::of(moments);
            *self = Self { variance, kurtosis, samples: moments.count };
        }
    }

    /// Whether values are rare, and some samples too few to have met them.
    fn knows_better_than(&self, own: &Moments) -> bool {
        self.kurtosis > RARE_KURTOSIS && own.count < self.samples && (own.count as f64) < AMPLE_HITS * self.kurtosis
    }

    /// The spread of the output on this rung, if a term has too few samples to have met the rare values that make it.
    fn overrules(&self, own: &Moments) -> Option<Spread> {
        let spread = Spread { variance: self.variance, kurtosis: self.kurtosis, borrowed: PRIOR_FREEDOM, gain: None };
        self.knows_better_than(own).then_some(spread)
    }

    /// Moves up a rung. If the pair that leads there has missed the rare values, gives the spread that its correction
    /// would have if it grew with them.
    fn climb(&mut self, pair: &OutputSums) -> Option<Spread> {
        let below = std::mem::take(self);
        let shortfall = below.variance / pair.coarse.variance();
        self.hear(&pair.fine);
        if !(below.knows_better_than(&pair.coarse)
            && pair.coarse.varies()
            && shortfall > STARVED
            && shortfall.is_finite())
        {
            return None;
        }
        *self = Self { variance: shortfall * pair.fine.variance(), ..below };
        let variance = (shortfall * pair.correction.variance()).min(below.variance);
        Some(Spread { variance, kurtosis: below.kurtosis, borrowed: PRIOR_FREEDOM, gain: None })
    }
}

/// One output's spreads on every rung, sampled or not.
#[derive(Clone, Debug)]
pub(crate) struct Spreads {
    pub singles: Vec<Spread>,
    /// The entry for the first rung, which has no correction, is not used.
    pub corrections: Vec<Spread>,
    /// Whether every sample was 0, or every sample 1, although the output is random.
    pub awaits_event: bool,
}

impl Spreads {
    pub fn new(ladder: &Ladder, tally: &Tally, output: usize, random: bool, fit: Option<&Fit>) -> Self {
        let sums = |term| tally.sampled(term).map_or_else(OutputSums::default, |entry| entry.sums.outputs[output]);
        let habits = Habits::new(tally, output, random);
        let Habits { awaits_event, jump } = habits;
        let seen: Vec<_> = ladder.rungs.iter().map(|rung| sums(&rung.correction.term).correction.variance()).collect();
        let (mut singles, mut corrections) = (Vec::<Spread>::new(), Vec::<Spread>::new());
        let mut witness = Witness::default();
        for (index, rung) in ladder.rungs.iter().enumerate() {
            let (own, pair) = (sums(&rung.single.term).fine, sums(&rung.correction.term));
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
                _ => habits.first_hand(&own),
            };
            // Jumps and sparse columns have guards of their own.
            let is_heard = jump.is_none() && pair.sparse.is_none();
            let missed = witness.climb(&pair).filter(|_| is_heard);
            // Else a run would escape a rare value by moving its base to a rung whose few samples have none.
            let rarer = witness.overrules(&own).filter(|rarer| is_heard && rarer.variance > single.variance);
            witness.hear(&own);
            singles.push(habits.with_gain(rarer.unwrap_or(single), tally, &rung.single.term, output, singles.last()));
            // Where a law was fitted, it predicts the levels with no samples, and is a second prior for the others.
            let lawful = |local: Spread| {
                let Some(fit) = fit.filter(|_| jump.is_none()) else { return local };
                let variance = fit.variance(ladder.rungs[index - 1].mesh_size, rung.mesh_size);
                let variance = if pair.correction.count == 0 { variance } else { variance.max(local.variance) };
                Spread { variance, ..local }
            };
            let predicted = |times: f64| lawful(predict(ladder, &corrections, &seen, times * ladder.order));
            let correction = match rung.priors.get(output) {
                _ if index == 0 => singles[0],
                Some(&Some(prior)) if !awaits_event => Spread::foreseen(prior, jump, &pair.correction),
                _ => habits.correction(&pair.correction, (index > ladder.first_mesh() + 1).then_some(predicted)),
            };
            let term = &rung.correction.term;
            let correction = habits.with_gain(correction, tally, term, output, corrections.last());
            corrections.push(
                missed.filter(|missed| missed.variance > correction.variance).map_or(correction, |missed| {
                    missed.gaining(term.is_quasi().then(|| Gain::new(None, output, None, None)))
                }),
            );
        }
        Self { singles, corrections, awaits_event }
    }
}

/// The spread of the next correction, from the fall of the sample variances over the last halving of the mesh size.
fn predict(ladder: &Ladder, corrections: &[Spread], seen: &[f64], fastest: f64) -> Spread {
    let h = |rung: usize| ladder.rungs[rung].mesh_size;
    let step = |rung: usize| (h(rung - 1) / h(rung)).ln();
    let density = |rung: usize| seen[rung] / step(rung).powi(2);
    let (next, last) = (corrections.len(), corrections.len() - 1);
    let first = ladder.first_mesh() + 1;
    let measured = (first..next).rev().find(|&rung| seen[rung] > 0.0).and_then(|fine| {
        let coarse = (first..fine).rev().find(|&rung| h(rung) > 1.6 * h(fine))?;
        Some((density(coarse) / density(fine)).ln() / (h(coarse) / h(fine)).ln())
    });
    let beta =
        measured.filter(|beta| beta.is_finite()).map_or(ladder.order, |beta| beta.clamp(ladder.order / 2.0, fastest));
    let fall = (h(next) / h(last - 1)).powf(beta / 2.0);
    Spread { variance: corrections[last].variance * (step(next) / step(last)).powi(2) * fall, ..corrections[last] }
}
