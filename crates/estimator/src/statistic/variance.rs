//! A term's signed sum of variances, each about the mean at its own resolution.
//!
//! Samples are squared about a fixed anchor, as Y = Σ ± X², and centred afterwards: with d the mean of each X, the sum
//! of variances is the mean of Y - Σ ± d², and its error is that of the mean of Y - 2 Σ ± d X. So a grid's bias in the
//! mean costs nothing, however large it is beside the spread.

use serde::{Deserialize, Serialize};

use crate::Term;
use crate::moments::Moments;
use crate::replicates::Replicates;
use crate::sums::OutputSums;

/// Up to this share of a mean square, a difference of sums may be rounding alone.
const ROUNDING: f64 = 1e-6;

/// The joint moments from which a term's difference of variances is formed.
///
/// They are those of Y, of X at the finest resolution, and of each other X less that one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct VarianceSums {
    /// Of Y, and of the squares at the two ends.
    squares: OutputSums,
    means: Vec<f64>,
    /// The sums of the products of their deviations, row by row.
    products: Vec<f64>,
    replicates: Replicates,
}

impl VarianceSums {
    /// From a row of samples for each number. `quasi` is the first sample's number, on a quasi-random term.
    pub fn new(squares: OutputSums, mut rows: Vec<Vec<f64>>, quasi: Option<u64>) -> Self {
        let mut replicates = Replicates::default();
        if let Some(first) = quasi {
            replicates.add(first, rows[0].len(), rows.iter().map(Vec::as_slice));
        }
        let means: Vec<_> = rows.iter().map(|row| Moments::of(row).mean).collect();
        rows.iter_mut().zip(&means).for_each(|(row, mean)| row.iter_mut().for_each(|value| *value -= mean));
        let pairs = rows.iter().flat_map(|a| rows.iter().map(move |b| a.iter().zip(b).map(|(a, b)| a * b).sum()));
        Self { squares, means, products: pairs.collect(), replicates }
    }

    pub fn merge(&mut self, later: Self) {
        if self.means.is_empty() {
            *self = later;
            return;
        }
        let [earlier, added] = [&*self, &later].map(|sums| sums.squares.correction.count as f64);
        let share = added / (earlier + added);
        let gaps: Vec<_> = later.means.iter().zip(&self.means).map(|(later, mean)| later - mean).collect();
        for (place, (sum, later)) in self.products.iter_mut().zip(&later.products).enumerate() {
            *sum += later + earlier * share * gaps[place / gaps.len()] * gaps[place % gaps.len()];
        }
        self.means.iter_mut().zip(&gaps).for_each(|(mean, gap)| *mean += share * gap);
        self.squares.merge(&later.squares);
        self.replicates.merge(&later.replicates);
    }

    /// The sample variance of a combination of the numbers.
    fn variance(&self, weights: &[f64]) -> f64 {
        let row = |(row, weight): (&[f64], &f64)| weight * row.iter().zip(weights).map(|(a, b)| a * b).sum::<f64>();
        let sum: f64 = self.products.chunks(weights.len()).zip(weights).map(row).sum();
        sum.max(0.0) / (self.squares.correction.count.max(2) - 1) as f64
    }

    /// The column's moments and replicates. `output` has those of the output, whose unit is `scale`. A lone sample has
    /// no mean of its own, and is centred on `centre`.
    pub fn summary(&self, output: &OutputSums, scale: f64, centre: f64) -> (OutputSums, Replicates) {
        let (samples, numbers) = (self.squares.correction.count as f64, self.means.len());
        // X at a resolution, as a combination of the numbers.
        let x = |place: usize| (0..numbers).map(move |i| f64::from(i == 1 || i == place + 1));
        let mean_at = |place: usize| x(place).zip(&self.means).map(|(a, b)| a * b).sum::<f64>();
        let (mut weights, mut mean) = (vec![0.0; numbers], self.means[0]);
        weights[0] = 1.0;
        // The square of a mean is too large by that mean's variance, which quasi-random points lower by an unknown
        // share.
        let excess = if self.replicates.variance().is_some() { 0.5 } else { 1.0 } / samples;
        for place in 0..numbers - 1 {
            let (sign, own) = (Term::sign(place), mean_at(place));
            let about = if samples > 1.0 { own } else { centre };
            mean -= sign * (about * (2.0 * own - about) - excess * self.variance(&x(place).collect::<Vec<_>>()));
            weights.iter_mut().zip(x(place)).for_each(|(weight, part)| *weight -= 2.0 * sign * about * part);
        }
        // Squares about their own mean scatter too little: this factor undoes that for a normal law.
        let few = samples.max(2.0);
        let widening = (few / (few - 1.0)).powi(2) * (few + 2.0) / (few - 1.0);
        let correction = self.squares.correction.moved(mean, widening * self.variance(&weights));
        let end = |squares: &Moments, own: &Moments, place: usize| {
            let between = own.variance() / scale / scale;
            // A value that is given in parts also varies among them, which only its squares show.
            let within = squares.mean - mean_at(place).powi(2) - between * (1.0 - 1.0 / samples);
            let variance = between + if within > ROUNDING * squares.mean { within } else { 0.0 };
            squares.moved(variance, widening * variance * variance * (own.kurtosis().unwrap_or(3.0) - 1.0))
        };
        let fine = if numbers == 2 { correction } else { end(&self.squares.fine, &output.fine, 0) };
        let sums = OutputSums {
            correction,
            fine,
            coarse: end(&self.squares.coarse, &output.coarse, 1),
            ..OutputSums::default()
        };
        (sums, self.replicates.combined(&weights))
    }
}
