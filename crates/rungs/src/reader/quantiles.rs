//! The quantile functions that have no simple form, as maps of a standard normal z.

use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};

use statrs::function::erf::erfc_inv;

/// The least probability that bounds may leave a law. Below it, double precision cannot divide it up.
const LEAST_MASS: f64 = 1e-280;
/// A table's nodes lie about this far apart in z.
const STEP: f64 = 1.0 / 32.0;
/// A table ends where the log-density has fallen by this much, beyond |z| = 12.
const DEPTH: f64 = 80.0;

/// Φ(z), to full relative accuracy in the lower tail.
pub(super) fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

/// The z with these probabilities below and above it. It is found from the smaller, which has kept its digits.
pub(super) fn normal_score(below: f64, above: f64) -> f64 {
    (SQRT_2 * erfc_inv(2.0 * below.min(above).max(f64::MIN_POSITIVE))).copysign(below - above)
}

/// The map from a standard normal to one that is confined between two scores, unless they leave it no mass.
pub(super) fn truncation(low: f64, high: f64) -> Option<impl Fn(f64) -> f64> {
    let (below, above) = (normal_cdf(low), normal_cdf(-high));
    let mass = if low > 0.0 { normal_cdf(-low) - above } else { normal_cdf(high) - below };
    (mass >= LEAST_MASS)
        .then_some(move |z: f64| normal_score(below + mass * normal_cdf(z), above + mass * normal_cdf(-z)))
}

/// The gamma law of scale 1.
pub(super) fn gamma(shape: f64) -> impl Fn(f64) -> f64 {
    // This is the law of log(x / shape).
    let table = QuantileTable::new(0.0, |y| [y - y.exp_m1(), -y.exp_m1(), -y.exp()].map(|part| shape * part));
    move |z| shape * table.at(z).exp()
}

/// The beta law's log(x / (1 - x)).
pub(super) fn beta_log_odds(alpha: f64, beta: f64) -> impl Fn(f64) -> f64 {
    let softplus = |y: f64| y.max(0.0) + (-y.abs()).exp().ln_1p();
    let table = QuantileTable::new((alpha / beta).ln(), |y| {
        let [log_x, log_rest] = [-softplus(-y), -softplus(y)];
        let [x, rest] = [log_x.exp(), log_rest.exp()];
        [alpha * log_x + beta * log_rest, alpha * rest - beta * x, -(alpha + beta) * x * rest]
    });
    move |z| table.at(z)
}

/// The quantiles y of a law with a concave log-density, by cubic interpolation in z.
///
/// The density is integrated inwards from each end, so both tails keep their digits and nothing has to be inverted.
struct QuantileTable {
    /// z, y and dy/dz.
    nodes: Vec<[f64; 3]>,
}

impl QuantileTable {
    /// `log_density` gives that, up to a constant, and its first two derivatives.
    fn new(mode: f64, log_density: impl Fn(f64) -> [f64; 3]) -> Self {
        let top = log_density(mode)[0];
        let next = |y: f64, direction: f64| {
            let [level, slope, curvature] = log_density(y);
            let fall = (top - level).max(0.0);
            let rate = (-curvature).sqrt() + slope.abs() / (1.0 + (2.0 * fall).sqrt()) + 2.0 / (1.0 + (y - mode).abs());
            (fall < DEPTH).then(|| y + direction * STEP / rate)
        };
        let side = |direction: f64| std::iter::successors(Some(mode), move |&y| next(y, direction));
        let mut points: Vec<f64> = side(-1.0).collect();
        points.reverse();
        points.extend(side(1.0).skip(1));

        let density = |y: f64| (log_density(y)[0] - top).exp();
        let gauss = |pair: &[f64]| {
            let (middle, width) = (0.5 * (pair[0] + pair[1]), pair[1] - pair[0]);
            let reach = width * 0.15_f64.sqrt();
            width * (8.0 * density(middle) + 5.0 * (density(middle - reach) + density(middle + reach))) / 18.0
        };
        let tail = |y: f64| density(y) / log_density(y)[1].abs();
        let mut masses = vec![tail(points[0])];
        masses.extend(points.windows(2).map(gauss).chain([tail(points[points.len() - 1])]));
        let running = |sum: &mut f64, mass: &f64| {
            *sum += mass;
            Some(*sum)
        };
        let above: Vec<f64> = masses.iter().rev().scan(0.0, running).collect();
        let (total, below) = (above[points.len()], masses.iter().scan(0.0, running));
        let node = |((&y, below), above): ((&f64, f64), &f64)| {
            let z = normal_score(below / total, above / total);
            [z, y, total * (-0.5 * z * z).exp() / (2.0 * PI).sqrt() / density(y)]
        };
        Self { nodes: points.iter().zip(below).zip(above.iter().rev().skip(1)).map(node).collect() }
    }

    fn at(&self, z: f64) -> f64 {
        let after = self.nodes.partition_point(|node| node[0] < z).clamp(1, self.nodes.len() - 1);
        let ([from, start, first], [to, end, second]) = (self.nodes[after - 1], self.nodes[after]);
        let (width, rise) = (to - from, end - start);
        let t = ((z - from) / width).clamp(0.0, 1.0);
        start + t * (rise + (1.0 - t) * ((1.0 - t) * (width * first - rise) - t * (width * second - rise)))
    }
}

#[cfg(test)]
mod tests {
    use statrs::function::{beta::beta_reg, gamma::gamma_lr, gamma::gamma_ur};

    use super::*;

    fn scores() -> impl Iterator<Item = f64> {
        (-80..=80).map(|tenths| f64::from(tenths) / 10.0)
    }

    #[track_caller]
    fn assert_score(z: f64, below: f64, above: f64) {
        let found = normal_score(below, above);
        assert!((found - z).abs() < 1e-6, "{found} for {z}");
    }

    #[test]
    fn tables_invert_the_incomplete_gamma_and_beta_functions() {
        for (alpha, beta) in [(0.3, 0.5), (1.0, 1.0), (2.0, 900.0), (50.0, 0.2), (4000.0, 7.0)] {
            let (gamma, log_odds) = (gamma(alpha), beta_log_odds(alpha, beta));
            for z in scores() {
                // The reference takes smaller arguments for 0.
                if let x @ 1e-14.. = gamma(z) {
                    assert_score(z, gamma_lr(alpha, x), gamma_ur(alpha, x));
                }
                if let [x @ 1e-6..=1.0, rest @ 1e-6..=1.0] =
                    [-1.0, 1.0].map(|sign| 1.0 / (1.0 + (sign * log_odds(z)).exp()))
                {
                    assert_score(z, beta_reg(alpha, beta, x), beta_reg(beta, alpha, rest));
                }
            }
        }
    }

    #[test]
    fn tables_rise_and_hold_at_the_extreme_shapes() {
        for (alpha, beta) in [(1e-3, 1e-3), (1e-3, 1e9), (1e9, 1e-3), (1e9, 1e9)] {
            assert!(scores().map(gamma(alpha)).is_sorted() && scores().map(beta_log_odds(alpha, beta)).is_sorted());
        }
        // With beta = 1, the probability below x is x to the power alpha.
        let log_odds = beta_log_odds(1e-3, 1.0);
        for z in scores() {
            let log_below = -1e-3 * ((-log_odds(z)).max(0.0) + (-log_odds(z).abs()).exp().ln_1p());
            assert_score(z, log_below.exp(), -log_below.exp_m1());
        }
    }

    #[test]
    fn a_truncation_keeps_its_digits_far_in_either_tail() {
        let (upper, lower) = (truncation(30.0, f64::INFINITY).unwrap(), truncation(f64::NEG_INFINITY, -30.0).unwrap());
        for z in scores().filter(|z| *z > -4.0) {
            let share = normal_cdf(-upper(z)) / normal_cdf(-30.0);
            assert!((share / normal_cdf(-z) - 1.0).abs() < 1e-10 && upper(z) == -lower(-z), "{z}");
        }
        assert!(truncation(40.0, 41.0).is_none() && truncation(1.0, 1.0).is_none());
    }
}
