//! Quantiles, and the tests of whether error bars hold as often as they claim.

use statrs::distribution::{Binomial, DiscreteCDF};

pub const CONFIDENCE: f64 = 0.95;
/// The chance that any of the tests fails where every error bar is true.
const SIGNIFICANCE: f64 = 0.01;

/// The least value with at least this share of them at or below it.
pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(((share * values.len() as f64).ceil() as usize).checked_sub(1)?).copied()
}

/// The chance that true error bars hold in no more than `held` of so many independent runs.
pub fn chance_of_so_few(held: u64, runs: u64) -> f64 {
    Binomial::new(CONFIDENCE, runs).expect("the confidence is a probability").cdf(held)
}

/// The tests that Holm's method rejects, given each with its p-value.
pub fn holm<T>(mut tests: Vec<(f64, T)>) -> Vec<T> {
    tests.sort_by(|a, b| a.0.total_cmp(&b.0));
    let levels = (1..=tests.len()).rev().map(|left| SIGNIFICANCE / left as f64);
    tests.into_iter().zip(levels).map_while(|((p, test), level)| (p <= level).then_some(test)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holm_steps_down_and_stops_at_the_first_that_stands() {
        assert_eq!(holm(vec![(0.004, 'b'), (0.5, 'c'), (0.003, 'a')]), ['a', 'b']);
        assert!(holm(vec![(0.004, 'a'), (0.0045, 'b'), (0.005, 'c')]).is_empty());
    }
}
