//! Whether chains that started apart have come to agree.

use statrs::distribution::{ContinuousCDF, Normal};

/// The share of the values in each tail.
const TAIL: f64 = 0.02;

/// The share of a quantity's variance that lies between the means of the chains, which have equally many values.
///
/// It is the autocorrelation time over a chain's length, and 1 - 1/R̂². Values are replaced by the normal scores of their
/// ranks, so that no tail rules (Vehtari, Gelman, Simpson, Carpenter and Bürkner, Bayesian Anal. 16, 2021).
pub(super) fn between_chains(values: &[f64], chains: usize) -> f64 {
    let (mut order, length) = (Vec::from_iter(0..values.len()), values.len() / chains);
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let (mut sums, mut squares, mut passed) = (vec![0.0; chains], 0.0, 0);
    for tied in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let score = Normal::standard().inverse_cdf((passed as f64 + 0.5 * tied.len() as f64) / values.len() as f64);
        tied.iter().for_each(|at| sums[at / length] += score);
        (squares, passed) = (squares + score * score * tied.len() as f64, passed + tied.len());
    }
    let mean = sums.iter().sum::<f64>() / values.len() as f64;
    let between = sums.iter().map(|sum| (sum / length as f64 - mean).powi(2)).sum::<f64>() / chains as f64;
    let total = squares / values.len() as f64 - mean * mean;
    if total > 0.0 { between / total } else { 0.0 }
}

/// For each end of some values, whether each is in that tail.
pub(super) fn tails(values: &[f64]) -> [Vec<f64>; 2] {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let [low, high] = [TAIL, 1.0 - TAIL].map(|share| sorted[(share * values.len() as f64) as usize]);
    [values.iter().map(|&it| f64::from(it < low)).collect(), values.iter().map(|&it| f64::from(it > high)).collect()]
}

/// How many standard errors the mean rank of some independent values lies from that of the many others.
pub(super) fn departure(few: &[f64], many: &[f64]) -> f64 {
    let rank = |value: &f64| {
        let halves: usize = many.iter().map(|other| usize::from(other < value) + usize::from(other <= value)).sum();
        0.5 * halves as f64 / many.len() as f64 - 0.5
    };
    few.iter().map(rank).sum::<f64>().abs() * (12.0 / few.len() as f64).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chains_agree_if_they_hold_the_same_values_and_not_if_each_keeps_its_own() {
        let values = |of: fn(usize) -> usize| Vec::from_iter((0..64).map(|at| (of(at) as f64).exp()));
        assert!(between_chains(&values(|at| at % 16), 4) < 1e-12);
        assert!((between_chains(&values(|at| at / 16), 4) - 1.0).abs() < 1e-12);
        assert_eq!(between_chains(&values(|_| 1), 4), 0.0);
        assert!(departure(&[1.0; 12], &values(|_| 0)) == 0.0 && departure(&[0.0; 12], &values(|at| at)) == 6.0);
    }
}
