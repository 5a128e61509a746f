//! Stretching the tails of a Gaussian out to those of the prior.
//!
//! Where a reading ceases to feel an input, the posterior has the prior's tail, far beyond the Gaussian at the mode.
//! Chains around that alone would seldom get there, and no test of their mixing would show it.

use statrs::distribution::{ContinuousCDF, Normal};

/// The share of the draws that are stretched in any direction.
const STRETCHED: f64 = 0.25;
/// Beyond its onset the stretch grows by e to this power in each standard deviation, until it is the second over the width.
const GROWTH: (f64, f64) = (3.0, 1.5);
/// A direction counts as narrow if the readings leave it less than this share of its width.
const NARROW: f64 = 0.9;
/// The onset and the growth of a stretch that a Hamiltonian chain can follow without shortening its leaps.
const GENTLE: (f64, f64) = (1.0, 0.5);

/// Along what a Gaussian's tails are stretched.
#[derive(Clone, Copy, Debug)]
pub(super) enum Tails {
    Gaussian,
    /// The directions that the readings inform, so that an independent draw may land far out.
    AlongDirections,
    /// So many scalars, so that a Hamiltonian chain crosses their tails as quickly as their middles.
    AlongScalars(usize),
}

/// An odd, rising map of a standard normal, which leaves its middle alone.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    onset: f64,
    growth: f64,
    /// The greatest slope.
    most: f64,
}

impl Stretch {
    /// Those of directions with these widths, the prior's being 1.
    pub fn of(widths: &[f64]) -> Vec<Self> {
        let narrow = widths.iter().filter(|&&width| width < NARROW).count().max(1);
        let onset = Normal::standard().inverse_cdf(1.0 - 0.5 * STRETCHED / narrow as f64);
        // It sets in gradually, so that like grids are stretched alike.
        let most = |width: f64| (GROWTH.1.powf(((1.0 - width) / (1.0 - NARROW)).min(1.0)) / width).max(1.0);
        widths.iter().map(|&width| Self { onset, growth: GROWTH.0, most: most(width) }).collect()
    }

    pub fn gentle(width: f64) -> Self {
        Self { onset: GENTLE.0, growth: GENTLE.1, most: width.recip().max(1.0) }
    }

    /// Where it has an image: its slope, and the slope of the logarithm of that.
    pub fn slopes_at_image(self, image: f64) -> [f64; 2] {
        let slope = 1.0 + self.growth * (image.abs() - self.onset);
        [slope.clamp(1.0, self.most), if 1.0 < slope && slope < self.most { self.growth.copysign(image) } else { 0.0 }]
    }

    /// The image of a value, and the logarithm of the slope there.
    pub fn apply(self, value: f64) -> [f64; 2] {
        let beyond = value.abs() - self.onset;
        if beyond <= 0.0 {
            return [value, 0.0];
        }
        let log_slope = (self.growth * beyond).min(self.most.ln());
        let size = self.onset + log_slope.exp_m1() / self.growth + self.most * (beyond - log_slope / self.growth);
        [size.copysign(value), log_slope]
    }

    /// The value that has this image.
    pub fn undo(self, image: f64) -> f64 {
        let beyond = (image.abs() - self.onset).max(0.0);
        let growing = beyond.min((self.most - 1.0) / self.growth);
        (image.abs().min(self.onset) + (self.growth * growing).ln_1p() / self.growth + (beyond - growing) / self.most)
            .copysign(image)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 256, rng_seed: RngSeed::Fixed(0), ..ProptestConfig::default() })]

        #[test]
        fn a_stretch_has_the_slope_that_it_says_and_can_be_undone(value in -6.0..6.0, log_width in -9.0..0.0_f64) {
            let stretch = Stretch::of(&[log_width.exp()])[0];
            let ([image, log_slope], step) = (stretch.apply(value), 1e-6);
            let slope = (stretch.apply(value + step)[0] - stretch.apply(value - step)[0]) / (2.0 * step);
            prop_assert!((slope.ln() - log_slope).abs() < 1e-5 && (stretch.undo(image) - value).abs() < 1e-9);
        }
    }
}
