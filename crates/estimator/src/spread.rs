//! The variance to reckon with on each term: the sample variance, guarded against samples too few to show it.

use crate::Prior;
use crate::fit::Fit;
use crate::ladder::Ladder;
use crate::moments::Moments;
use crate::tally::{OutputSums, Tally};

/// The degrees of freedom that the level below is worth as evidence of a variance.
const PRIOR_FREEDOM: f64 = 4.0;
/// The most kurtosis that a level with differing samples takes over from the level below.
const INHERITED_KURTOSIS: f64 = 100.0;
/// The variance of n differing samples is taken to fall short by a factor of at most 1 + `SHORTFALL` / n.
const SHORTFALL: f64 = 1000.0;

/// The law of one output on one term.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spread {
    pub variance: f64,
    pub kurtosis: f64,
    /// The degrees of freedom that the variance has from other terms.
    borrowed: f64,
}

impl Spread {
    fn of(moments: &Moments) -> Self {
        Self { variance: moments.variance(), kurtosis: moments.kurtosis().unwrap_or(3.0).max(3.0), borrowed: 0.0 }
    }

    /// As if the next sample were the first to differ, by `jump`.
    fn unseen(jump: f64, samples: u64) -> Self {
        let samples = samples.max(3) as f64;
        Self { variance: jump * jump / samples, kurtosis: samples, borrowed: 0.0 }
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
        Self { variance: blend.max(own.variance), kurtosis, borrowed }
    }

    /// The degrees of freedom of the variance of so many samples: its relative variance is (kurtosis - 1) / n.
    pub fn freedom(&self, samples: f64) -> f64 {
        2.0 * (samples - 1.0).max(0.0) / (self.kurtosis - 1.0) + self.borrowed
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
        Self { variance: blend.max(own.variance), kurtosis, borrowed }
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
        let mut all = Moments::default();
        let mut varies = false;
        for sums in tally.entries.iter().filter_map(|entry| entry.sums.outputs.get(output)) {
            all.merge(&sums.fine);
            all.merge(&sums.coarse);
            varies |= sums.fine.varies() || sums.coarse.varies();
        }
        let awaits_event = random && !all.varies() && (all.mean == 0.0 || all.mean == 1.0);
        // An output that takes a few values only can hide a jump from any number of equal samples.
        let jump = if awaits_event { Some(1.0) } else { (varies && all.repeats).then_some(all.greatest - all.least) };
        let first_hand = |moments: &Moments| match jump {
            Some(jump) if !moments.varies() => Spread::unseen(jump, moments.count),
            _ => Spread::of(moments),
        };

        let seen: Vec<_> = ladder.rungs.iter().map(|rung| sums(&rung.correction.term).correction.variance()).collect();
        let (mut singles, mut corrections) = (Vec::<Spread>::new(), Vec::<Spread>::new());
        for (index, rung) in ladder.rungs.iter().enumerate() {
            let (own, pair) = (sums(&rung.single.term).fine, sums(&rung.correction.term));
            let mut here = own;
            if index > 0 {
                here.merge(&pair.fine);
            }
            singles.push(match singles.last() {
                Some(&below) if here.count == 0 => below,
                Some(below) if here.varies() || jump.is_none() => {
                    below.update(if own.count > 30 { &own } else { &here })
                }
                Some(&below) if own.count == 0 => below,
                _ => first_hand(&own),
            });
            // Where a law was fitted, it predicts the levels with no samples, and is a second prior for the others.
            let lawful = |local: Spread| {
                let Some(fit) = fit.filter(|_| jump.is_none()) else { return local };
                let variance = fit.variance(ladder.rungs[index - 1].mesh_size, rung.mesh_size);
                let variance = if pair.correction.count == 0 { variance } else { variance.max(local.variance) };
                Spread { variance, ..local }
            };
            corrections.push(match index {
                0 => singles[0],
                // Until an event is seen, the base level's bound stands for all.
                _ if awaits_event => Spread::of(&pair.correction),
                _ if let Some(&Some(prior)) = rung.priors.get(output) => {
                    Spread::foreseen(prior, jump, &pair.correction)
                }
                _ if index <= ladder.first_mesh() + 1 => first_hand(&pair.correction),
                _ if pair.correction.count == 0 => lawful(predict(ladder, &corrections, &seen, 2.0 * ladder.order)),
                // Jumps keep their size and grow rare, no faster than the bias falls.
                _ if let Some(jump) = jump.filter(|_| !pair.correction.varies()) => {
                    let predicted = predict(ladder, &corrections, &seen, ladder.order);
                    let kurtosis = (jump * jump / predicted.variance).clamp(3.0, f64::MAX);
                    Spread { kurtosis, ..predicted }.update(&pair.correction)
                }
                _ => lawful(predict(ladder, &corrections, &seen, 2.0 * ladder.order)).update(&pair.correction),
            });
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
