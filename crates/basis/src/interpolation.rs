//! Hyper-reduction: a random function, predicted everywhere from its values at a few places.
//!
//! The places are chosen one by one, each to explain the most of what the earlier ones leave unexplained over the
//! training samples. The prediction is the least-squares one over those samples, and exact at the places themselves.

use faer::Mat;

use crate::Shapes;
use crate::dense::{add_multiple, add_product, dot, product};

/// A place may be chosen if it is unexplained by this share of the most that any is. That keeps the shapes small.
const ELIGIBLE: f64 = 0.2;
/// The share of a function's square that rounding alone leaves unexplained.
const ROUNDING: f64 = 1e-24;
/// Samples that are added to the shapes at once.
const BLOCK: usize = 16;

/// A few places, and how to predict anything from a function's values there.
#[derive(Clone, Debug)]
pub struct Interpolation {
    places: Vec<usize>,
    /// A row for each training sample, and a column for each place.
    shares: Mat<f64>,
    accurate: bool,
}

impl Interpolation {
    /// Chooses at most `most` places, until what is unexplained is `accuracy` times the function's fluctuation.
    ///
    /// `samples` holds each training sample at the same places, and `scales` the size that counts as 1 at each place.
    pub fn fit(samples: &[Vec<f64>], scales: &[f64], accuracy: f64, most: usize) -> Self {
        let (count, candidates) = (samples.len(), scales.len());
        let scaled = |sample: usize, place: usize| {
            if scales[place] > 0.0 { samples[sample][place] / scales[place] } else { 0.0 }
        };
        // A few huge samples must not decide the fit.
        let norm = |sample| (0..candidates).map(|place| scaled(sample, place).powi(2)).sum::<f64>().sqrt();
        let norms: Vec<f64> = (0..count).map(norm).collect();
        let usual = norms.iter().sum::<f64>() / count as f64;
        let weights: Vec<f64> =
            norms.iter().map(|norm| 1.0 / (norm + 0.1 * usual).max(f64::MIN_POSITIVE.sqrt())).collect();
        let mut left = Mat::from_fn(count, candidates, |sample, place| weights[sample] * scaled(sample, place));

        let squares = |left: &Mat<f64>| -> Vec<f64> {
            (0..candidates).map(|place| dot(left.col_as_slice(place), left.col_as_slice(place))).collect()
        };
        let total: f64 = squares(&left).iter().sum();
        let steady = (0..candidates).map(|place| dot(left.col_as_slice(place), &weights).powi(2)).sum::<f64>();
        let enough = (accuracy.powi(2) * (total - steady / dot(&weights, &weights))).max(ROUNDING * total);

        let (mut places, mut directions, mut duals) = (Vec::new(), Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
        let accurate = loop {
            let squares = squares(&left);
            let accurate = squares.iter().sum::<f64>() <= enough;
            if accurate || places.len() == most {
                break accurate;
            }
            let place = most_telling(&left, &squares);
            let norm = squares[place].sqrt();
            let direction: Vec<f64> = left.col_as_slice(place).iter().map(|value| value / norm).collect();
            for other in 0..candidates {
                let column = left.col_as_slice_mut(other);
                add_multiple(column, -dot(column, &direction), &direction);
            }
            // The duals stay orthogonal to every chosen place's samples but their own.
            let chosen: Vec<f64> = (0..count).map(|sample| weights[sample] * samples[sample][place]).collect();
            let mut dual = direction.clone();
            directions.iter().for_each(|earlier| add_multiple(&mut dual, -dot(&direction, earlier), earlier));
            let reach = dot(&dual, &chosen);
            dual.iter_mut().for_each(|value| *value /= reach);
            for earlier in &mut duals {
                let overlap = dot(earlier, &chosen);
                add_multiple(earlier, -overlap, &dual);
            }
            places.push(place);
            directions.push(direction);
            duals.push(dual);
        };
        let mut order: Vec<usize> = (0..places.len()).collect();
        order.sort_by_key(|&index| places[index]);
        Self {
            places: order.iter().map(|&index| places[index]).collect(),
            shares: Mat::from_fn(count, order.len(), |sample, index| weights[sample] * duals[order[index]][sample]),
            accurate,
        }
    }

    /// The chosen places, in rising order.
    pub fn places(&self) -> &[usize] {
        &self.places
    }

    /// Whether they reach the accuracy on the training samples.
    pub fn is_accurate(&self) -> bool {
        self.accurate
    }

    /// The weight of each chosen place in the prediction of a number, given that number in each training sample.
    pub fn weights(&self, targets: &[f64]) -> Vec<f64> {
        (0..self.places.len()).map(|place| dot(self.shares.col_as_slice(place), targets)).collect()
    }

    /// The shape that each chosen place's value multiplies, in the prediction of a vector with so many entries.
    ///
    /// `target(sample, vector)` gives the vector in each training sample in turn.
    pub fn shapes<E>(
        &self,
        entries: usize,
        mut target: impl FnMut(usize, &mut [f64]) -> Result<(), E>,
    ) -> Result<Shapes, E> {
        let (mut shapes, mut block) = (Shapes::zeros(entries, self.places.len()), Shapes::zeros(entries, BLOCK));
        for first in (0..self.shares.nrows()).step_by(BLOCK) {
            let count = BLOCK.min(self.shares.nrows() - first);
            (0..count).try_for_each(|index| target(first + index, block.shape_mut(index)))?;
            add_product(shapes.matrix_mut(), block.matrix().subcols(0, count), self.shares.subrows(first, count));
        }
        Ok(shapes)
    }
}

/// Of a few dozen eligible places, the one that explains the most of all the others.
fn most_telling(left: &Mat<f64>, squares: &[f64]) -> usize {
    let most = squares.iter().copied().fold(0.0, f64::max);
    let eligible: Vec<usize> = (0..squares.len()).filter(|&place| squares[place] >= ELIGIBLE * most).collect();
    let tried: Vec<usize> = eligible.iter().copied().step_by(eligible.len().div_ceil(32)).collect();
    let columns = Mat::from_fn(left.nrows(), tried.len(), |sample, index| left[(sample, tried[index])]);
    let overlaps = product(left.transpose(), columns.as_ref());
    let mut best = (tried[0], 0.0);
    for (index, &place) in tried.iter().enumerate() {
        let explained = dot(overlaps.col_as_slice(index), overlaps.col_as_slice(index)) / squares[place];
        // Places that are equal by symmetry must rank the same in any units.
        if explained > 1.001 * best.1 {
            best = (place, explained);
        }
    }
    best.0
}
