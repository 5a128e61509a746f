//! The spread on the base level, from order statistics.

use rungs_estimator::Criterion;

use super::{Running, factor};

/// Samples whose numbers differ by this belong to one scramble of a Sobol sequence, so these groups are independent.
const GROUPS: usize = 32;

/// The equal samples that make a value an atom of the law.
pub(super) const REPEATS: usize = 3;

/// The heaviest tail that is allowed for. From a half on, there is no variance.
const HEAVIEST: f64 = 0.48;

/// An output's samples on the base term.
pub(super) struct BaseSamples {
    values: Vec<f64>,
    sorted: Vec<f64>,
    /// What a standard error from the groups is multiplied by.
    factor: f64,
}

impl BaseSamples {
    /// There must be two samples or more, and all finite.
    pub fn new(values: Vec<f64>, criterion: Criterion) -> Option<Self> {
        let mut sorted = values.clone();
        sorted.sort_unstable_by(f64::total_cmp);
        let factor = factor(criterion, (GROUPS - 1) as f64);
        (values.len() > 1 && values.iter().all(|value| value.is_finite())).then_some(Self { values, sorted, factor })
    }

    fn freedom(&self) -> f64 {
        (self.values.len().min(GROUPS) - 1) as f64
    }

    /// The mean of a function of the samples, and its standard error.
    fn mean(&self, function: impl Fn(f64) -> f64) -> (f64, f64) {
        let (count, mut sums) = (self.values.len(), [0.0; GROUPS]);
        for row in self.values.chunks(GROUPS) {
            sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum += function(value));
        }
        let mean = sums.iter().sum::<f64>() / count as f64;
        let excess = |group: usize| sums[group] - mean * (count - group).div_ceil(GROUPS) as f64;
        let squares: f64 = (0..count.min(GROUPS)).map(|group| excess(group).powi(2)).sum();
        (mean, (squares * (1.0 + 1.0 / self.freedom())).sqrt() / count as f64)
    }

    fn range(&self) -> f64 {
        self.sorted[self.sorted.len() - 1] - self.sorted[0]
    }

    /// Hill's index of the tail that reaches farther from the median, or 0 if that ends in an atom.
    fn tail_index(&self) -> f64 {
        let (median, count) = (self.at(0.5), self.sorted.len());
        let is_upper = self.sorted[count - 1] - median > median - self.sorted[0];
        let distance = |rank: usize| (self.sorted[if is_upper { count - 1 - rank } else { rank }] - median).abs();
        let ranks = count.isqrt();
        let index = (0..ranks).map(|rank| (distance(rank) / distance(ranks)).ln()).sum::<f64>() / ranks as f64;
        if self.atom_at(f64::from(is_upper)).is_some() { 0.0 } else { index.min(HEAVIEST) }
    }

    pub fn std(&self) -> Running {
        let (range, least, count) = (self.range(), self.sorted[0], self.values.len() as f64);
        if range == 0.0 {
            return Running::default();
        }
        let (centre, centre_error) = self.mean(|value| (value - least) / range);
        let square = |value: f64| ((value - least) / range - centre).powi(2);
        let (variance, std_error) = self.mean(square);
        let std = (variance + centre_error * centre_error).sqrt();
        // Samples that fall short of a tail understate their own error, and Sobol points leave little but that tail.
        let farthest = square(least).max(square(least + range)) / count / (1.0 - 2.0 * self.tail_index());
        let std_error = (std_error * (1.0 + 4.0 * std_error / variance)).hypot(farthest);
        Running { value: range * std, noise: vec![(range * std_error / (2.0 * std), self.freedom())], doubt: 0.0 }
    }

    /// The least sample with this share of all at or below it.
    pub fn at(&self, p: f64) -> f64 {
        self.sorted[((p * self.sorted.len() as f64).ceil() as usize).clamp(1, self.sorted.len()) - 1]
    }

    pub fn atom_at(&self, p: f64) -> Option<f64> {
        let value = self.at(p);
        let equal = self.sorted.partition_point(|&it| it <= value) - self.sorted.partition_point(|&it| it < value);
        (equal >= REPEATS).then_some(value)
    }

    /// Each value with its share of the probability.
    pub fn masses(&self) -> impl Iterator<Item = (f64, f64)> {
        self.sorted.iter().map(|&value| (value, 1.0 / self.sorted.len() as f64))
    }

    /// How far the probability at the `p`-quantile may be off.
    pub fn margin(&self, p: f64) -> f64 {
        let (value, count) = (self.at(p), self.values.len() as f64);
        let independent = (p * (1.0 - p) / count).sqrt();
        let std_error = if self.atom_at(p).is_some() { independent } else { self.mean(|it| f64::from(it <= value)).1 };
        self.factor * std_error + 0.5 / count
    }

    /// Half of Woodruff's interval for a quantile. It is infinite if it reaches past the samples, unless they end in an
    /// atom.
    fn half_width(&self, p: f64) -> f64 {
        let (value, margin) = (self.at(p), self.margin(p));
        let distance = |end: f64| {
            let is_seen = (0.0..=1.0).contains(&end) || self.atom_at(end).is_some();
            if is_seen { (self.at(end) - value).abs() } else { f64::INFINITY }
        };
        distance(p - margin).max(distance(p + margin))
    }

    pub fn quantile(&self, p: f64) -> Running {
        Running { value: self.at(p), noise: vec![(self.half_width(p) / self.factor, self.freedom())], doubt: 0.0 }
    }
}
