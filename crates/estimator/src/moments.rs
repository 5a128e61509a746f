//! Centred moments up to the fourth, merged by Pébay's formulas.

use fearless_simd::f64x8;
use fearless_simd::prelude::*;
use serde::{Deserialize, Serialize};

/// The number of independent partial sums, which let the loops vectorise and yet add in a fixed order.
const STRANDS: usize = 8;

/// The count, mean, range and central moments of a scalar's samples, in a form that merges batch by batch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Moments {
    pub count: u64,
    pub mean: f64,
    pub least: f64,
    pub greatest: f64,
    /// Whether two successive samples were equal, as happens with an indicator and never with a density.
    pub repeats: bool,
    /// Sums of the second to fourth powers of the deviations, in units of the range so that none overflows.
    powers: [f64; 3],
}

impl Moments {
    /// The moments of one or more values. The mean is not finite if a value is not.
    pub fn of(values: &[f64]) -> Self {
        rungs_simd::dispatch!(simd => Self::in_two_passes(simd, values))
    }

    #[inline(always)]
    fn in_two_passes<S: Simd>(simd: S, values: &[f64]) -> Self {
        let (first, zero) = (values[0], f64x8::splat(simd, 0.0));
        let (mut sum, mut least, mut greatest) = (zero, f64x8::splat(simd, first), f64x8::splat(simd, first));
        let (rows, rest) = values.as_chunks::<STRANDS>();
        // A short last row is filled up with a value that adds nothing.
        let last = |filler: f64| std::array::from_fn(|strand| rest.get(strand).copied().unwrap_or(filler));
        for row in rows.iter().chain(&[last(first)]) {
            let value = f64x8::load_array_ref(simd, row);
            sum += value - first;
            least = value.simd_lt(least).select(value, least);
            greatest = value.simd_gt(greatest).select(value, greatest);
        }
        let [sum, least, greatest] = [sum.to_array(), least.to_array(), greatest.to_array()];
        let mut moments = Self {
            count: values.len() as u64,
            mean: first + sum.iter().sum::<f64>() / values.len() as f64,
            least: least.into_iter().fold(first, f64::min),
            greatest: greatest.into_iter().fold(first, f64::max),
            repeats: values.windows(2).take(64).any(|pair| pair[0] == pair[1]),
            powers: [0.0; 3],
        };
        let (mean, scale) = (moments.mean, 1.0 / moments.unit());
        let mut powers = [zero; 3];
        for row in rows.iter().chain(&[last(mean)]) {
            let deviation = (f64x8::load_array_ref(simd, row) - mean) * scale;
            let square = deviation * deviation;
            powers[0] += square;
            powers[1] += square * deviation;
            powers[2] += square * square;
        }
        moments.powers = powers.map(|strands| strands.as_slice().iter().sum());
        moments
    }

    /// The moments of samples of which only these summary statistics are known.
    pub fn stated(count: u64, mean: f64, variance: f64, kurtosis: f64) -> Self {
        let (least, greatest) = (mean - variance.sqrt(), mean + variance.sqrt());
        let mut moments = Self { count, mean, least, greatest, ..Self::default() };
        if moments.varies() {
            let second = variance / moments.unit() / moments.unit() * (count.max(2) - 1) as f64;
            moments.powers = [second, 0.0, kurtosis * second * second / count as f64];
        }
        moments
    }

    /// The moments of the same samples, shifted and scaled to this mean and variance.
    pub fn moved(&self, mean: f64, variance: f64) -> Self {
        if self.variance() == 0.0 {
            return Self { repeats: self.repeats, ..Self::stated(self.count, mean, variance, 3.0) };
        }
        let place = |value: f64| mean + (value - self.mean) * (variance / self.variance()).sqrt();
        let powers = if variance > 0.0 { self.powers } else { [0.0; 3] };
        Self { mean, least: place(self.least), greatest: place(self.greatest), powers, ..*self }
    }

    pub fn merge(&mut self, other: &Self) {
        if self.count == 0 || other.count == 0 {
            *self = if self.count == 0 { *other } else { *self };
            return;
        }
        let earlier = *self;
        self.count += other.count;
        self.least = self.least.min(other.least);
        self.greatest = self.greatest.max(other.greatest);
        self.repeats |= other.repeats;
        let n = self.count as f64;
        let (p, q) = (earlier.count as f64 / n, other.count as f64 / n);
        let ([a2, a3, a4], [b2, b3, b4]) = (earlier.powers_in(self.unit()), other.powers_in(self.unit()));
        let gap = other.mean - earlier.mean;
        let d = gap / self.unit();
        let cross = n * p * q * d * d;
        self.mean += gap * q;
        self.powers = [
            a2 + b2 + cross,
            a3 + b3 + cross * d * (p - q) + 3.0 * d * (p * b2 - q * a2),
            a4 + b4
                + d * d * (cross * (1.0 - 3.0 * p * q) + 6.0 * (p * p * b2 + q * q * a2))
                + 4.0 * d * (p * b3 - q * a3),
        ];
    }

    pub fn varies(&self) -> bool {
        self.greatest > self.least
    }

    /// The unbiased sample variance; 0 for a single sample.
    pub fn variance(&self) -> f64 {
        self.powers[0] / (self.count.max(2) - 1) as f64 * self.unit() * self.unit()
    }

    pub fn std_error(&self) -> f64 {
        (self.variance() / self.count as f64).sqrt()
    }

    /// The relative standard error of the sample variance.
    pub fn variance_noise(&self) -> f64 {
        ((self.kurtosis().unwrap_or(3.0).max(3.0) - 1.0) / (self.count.max(2) - 1) as f64).sqrt()
    }

    pub fn kurtosis(&self) -> Option<f64> {
        (self.powers[0] > 0.0).then(|| self.count as f64 * self.powers[2] / (self.powers[0] * self.powers[0]))
    }

    fn unit(&self) -> f64 {
        (self.greatest - self.least).max(f64::MIN_POSITIVE)
    }

    fn powers_in(&self, unit: f64) -> [f64; 3] {
        let ratio = self.unit() / unit;
        let square = ratio * ratio;
        [self.powers[0] * square, self.powers[1] * square * ratio, self.powers[2] * square * square]
    }
}

/// The mean, variance and kurtosis of a pilot's samples of a number or a vector. Of a vector, magnitudes are norms.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PilotMoments {
    /// The magnitude of the mean.
    pub mean_norm: f64,
    /// The unbiased sample variance, summed over a vector's entries.
    pub variance: f64,
    /// The kurtosis, or that of a normal law if that is greater.
    pub kurtosis: f64,
}

impl PilotMoments {
    /// The moments of samples of `width` entries each, which follow one another in `values`.
    ///
    /// # Panics
    /// If `width` is 0, or does not divide the number of values.
    pub fn of(values: &[f64], width: usize) -> Self {
        assert_eq!(values.len() % width, 0, "every sample has `width` entries");
        let samples = || values.chunks(width);
        let count = samples().len().max(2) as f64;
        let mean = |(entry, first): (usize, &f64)| first + samples().map(|all| all[entry] - first).sum::<f64>() / count;
        let mean: Vec<f64> = values.iter().take(width).enumerate().map(mean).collect();
        let square = |sample: &[f64]| sample.iter().zip(&mean).map(|(value, mean)| (value - mean).powi(2)).sum::<f64>();
        let variance = samples().map(square).sum::<f64>() / (count - 1.0);
        let fourth = samples().map(|sample| (square(sample) / variance).powi(2)).sum::<f64>() / count;
        Self { mean_norm: mean.iter().fold(0.0, |norm, mean| mean.hypot(norm)), variance, kurtosis: fourth.max(3.0) }
    }

    /// The moments once an independent error is added, whose mean is ignored.
    pub fn plus_error(self, error: Self) -> Self {
        let variance = self.variance + error.variance;
        let excess = |part: Self| (part.kurtosis - 3.0) * (part.variance / variance).powi(2);
        Self { variance, kurtosis: 3.0 + (excess(self) + excess(error)).max(0.0), ..self }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::{Moments, PilotMoments};

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_cut_scale_and_offset_gives_the_plain_moments(
            values in prop::collection::vec(-1.0..1.0_f64, 8..200),
            cut in 1..40_usize,
            exponent in -120..120,
            offset in prop::sample::select(vec![0.0, 1e9]),
        ) {
            let (n, scale) = (values.len() as f64, 10_f64.powi(exponent));
            let mean = values.iter().sum::<f64>() / n;
            let power = |k| values.iter().map(|value| (value - mean).powi(k)).sum::<f64>();
            let moved: Vec<_> = values.iter().map(|value| (value + offset) * scale).collect();
            let mut merged = Moments::default();
            moved.chunks(cut).for_each(|piece| merged.merge(&Moments::of(piece)));
            let slack = 1e-12 + 1e-13 * offset;
            prop_assert!((merged.mean / scale - offset - mean).abs() < slack);
            prop_assert!((merged.variance() / scale / scale - power(2) / (n - 1.0)).abs() < slack);
            prop_assert!((merged.kurtosis().unwrap() - n * power(4) / power(2).powi(2)).abs() < slack);
            let pilot = PilotMoments::of(&moved, 1);
            prop_assert!((pilot.variance / merged.variance() - 1.0).abs() < 100.0 * slack);
        }
    }
}
