//! The quadrature and the normal distribution that the families' truths rest on.

use std::f64::consts::{FRAC_PI_2, PI, SQRT_2};

use statrs::distribution::{ContinuousCDF, Normal};

/// A standard normal variable lies beyond this with a probability under 1e-32.
pub const NORMAL_RANGE: f64 = 12.0;

/// The integral of a function that is smooth between its limits, by the tanh-sinh rule of Takahasi and Mori.
pub fn integrate(from: f64, to: f64, function: impl Fn(f64) -> f64) -> f64 {
    // The last nodes are within rounding of the limits.
    const STEP: f64 = 1.0 / 128.0;
    const NODES: i32 = 410;
    let (centre, half) = (0.5 * (from + to), 0.5 * (to - from));
    let term = |node: i32| {
        let t = STEP * f64::from(node);
        let u = FRAC_PI_2 * t.sinh();
        function(centre + half * u.tanh()) * t.cosh() / u.cosh().powi(2)
    };
    half * FRAC_PI_2 * STEP * (-NODES..=NODES).map(term).sum::<f64>()
}

pub fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}

pub fn normal_quantile(probability: f64) -> f64 {
    Normal::standard().inverse_cdf(probability)
}

/// The integral of a smooth function times the standard normal density.
pub fn normal_integral(from: f64, to: f64, function: impl Fn(f64) -> f64) -> f64 {
    integrate(from, to, |z| function(z) * (-0.5 * z * z).exp()) / (2.0 * PI).sqrt()
}

/// The mean of a smooth function of a standard normal variable.
pub fn normal_mean(function: impl Fn(f64) -> f64) -> f64 {
    normal_integral(-NORMAL_RANGE, NORMAL_RANGE, function)
}

/// cosh(a) / cosh(b) for b ≥ 0 and |a| ≤ b, without overflow.
pub fn cosh_ratio(a: f64, b: f64) -> f64 {
    ((a - b).exp() + (-a - b).exp()) / (1.0 + (-2.0 * b).exp())
}

/// The sum of a Fourier series over odd n, whose terms fall exponentially or as n^-5.
pub fn odd_sum(term: impl Fn(f64) -> f64) -> f64 {
    (0..1000).map(|half| term(f64::from(2 * half + 1))).sum()
}

/// The probability that a Brownian motion with this drift and diffusion rises by `rise` within `time`.
pub fn passage_probability(rise: f64, drift: f64, diffusion: f64, time: f64) -> f64 {
    let spread = diffusion * time.sqrt();
    normal_cdf((drift * time - rise) / spread)
        + (2.0 * drift * rise / diffusion.powi(2)).exp() * normal_cdf((-drift * time - rise) / spread)
}

/// The Black–Scholes price of a call if `sign` is 1, and of a put if it is -1.
pub fn black_scholes(sign: f64, spot: f64, strike: f64, rate: f64, volatility: f64, time: f64) -> f64 {
    let spread = volatility * time.sqrt();
    let d = ((spot / strike).ln() + rate * time) / spread + 0.5 * spread;
    sign * (spot * normal_cdf(sign * d) - strike * (-rate * time).exp() * normal_cdf(sign * (d - spread)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quadrature_gives_a_lognormal_mean_and_a_tail() {
        assert!((normal_mean(|z| (2.0 * z).exp()) / 2_f64.exp() - 1.0).abs() < 1e-12);
        assert!((normal_integral(normal_quantile(0.99), NORMAL_RANGE, |_| 1.0) - 0.01).abs() < 1e-13);
    }
}
