//! The Matérn correlation as a sum of Gaussian bells with positive weights.
//!
//! With smoothness ν it is the mean of exp(-r²/(2s²)) over s² ~ Gamma(ν, rate ν). In y = ln s² the integrand is
//! analytic and dies quickly at both ends, so the trapezoid rule converges geometrically. Nothing overflows at any ν,
//! as the factors of the Bessel form do, and each bell is a product over the axes with a known spectrum.

use std::f64::consts::TAU;

/// A bell this many widths from its peak is below rounding.
pub(crate) const BELL_REACH: f64 = 8.5;
/// Matérn's correlation is within 0.25/ν of the Gaussian one, which stands in for it from here on.
const GAUSSIAN_SMOOTHNESS: f64 = 1e12;
/// Bells beyond the weights' peak are left out once they are lighter than this.
const NEGLIGIBLE_WEIGHT: f64 = 1e-14;

/// The function `weight` · exp(-r²/(2 `width`²)); white noise when the width is 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bell {
    pub weight: f64,
    pub width: f64,
}

/// Bells from the narrowest to the widest, whose weights sum to 1.
pub(crate) struct Mixture {
    pub bells: Vec<Bell>,
}

impl Mixture {
    /// Good to about 1e-7 at distance 0 and from `shortest` on.
    pub fn new(smoothness: f64, shortest: f64) -> Self {
        Self::trapezoid(smoothness, shortest, 1.0)
    }

    /// As [`Mixture::new`] with half the step, which squares the error.
    pub fn precise(smoothness: f64, shortest: f64) -> Self {
        Self::trapezoid(smoothness, shortest, 0.5)
    }

    fn trapezoid(nu: f64, shortest: f64, refinement: f64) -> Self {
        if nu >= GAUSSIAN_SMOOTHNESS {
            return Self { bells: vec![Bell { weight: 1.0, width: 1.0 }] };
        }
        // The step resolves both a bell's flank and the peak of the weights, which is 1/√ν wide.
        let step = refinement / (4.0 + 1.5 * nu).sqrt();
        let log_peak = log_peak_density(nu);
        let bell = |node: i32| {
            let y = f64::from(node) * step;
            Bell { weight: step * (log_peak + nu * (y - y.exp_m1())).exp(), width: (0.5 * y).exp() }
        };
        let matters = |bell: &Bell| bell.weight > NEGLIGIBLE_WEIGHT;
        let reaches = |bell: &Bell| bell.width * BELL_REACH > shortest;
        let mut bells: Vec<Bell> = (1..).map(|node| bell(-node)).take_while(|b| matters(b) && reaches(b)).collect();
        bells.reverse();
        bells.extend((0..).map(bell).take_while(matters).filter(reaches));

        // Bells too narrow to join any two points are white noise.
        let rest = 1.0 - bells.iter().map(|bell| bell.weight).sum::<f64>();
        bells.insert(0, Bell { weight: rest.max(0.0), width: 0.0 });
        Self { bells }
    }

    /// The correlation at distance `r`.
    pub fn at(&self, r: f64) -> f64 {
        if r == 0.0 {
            return 1.0;
        }
        self.bells.iter().map(|bell| bell.weight * (-0.5 * (r / bell.width).powi(2)).exp()).sum()
    }

    /// The largest gap to the precise rule between two distances.
    ///
    /// The gap is a wave in ln r whose period is half the rule's step. Steps of 5% follow it while that is long, and
    /// where it is short (large ν) the bells are so alike that the wave has no amplitude.
    pub fn error(&self, smoothness: f64, shortest: f64, longest: f64) -> f64 {
        let precise = Self::precise(smoothness, shortest);
        std::iter::successors(Some(shortest), |r| Some(r * 1.05))
            .take_while(|&r| r <= longest)
            .map(|r| (self.at(r) - precise.at(r)).abs())
            .fold(0.0, f64::max)
    }
}

/// ln(ν^ν e^-ν / Γ(ν)), the density of y at its peak, by Stirling's series where the terms would cancel.
fn log_peak_density(nu: f64) -> f64 {
    if nu < 100.0 {
        nu * nu.ln() - nu - libm::lgamma(nu)
    } else {
        0.5 * (nu / TAU).ln() - 1.0 / (12.0 * nu) + 1.0 / (360.0 * nu.powi(3))
    }
}
