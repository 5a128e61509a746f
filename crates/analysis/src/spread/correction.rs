//! How one correction moves a standard deviation or a quantile.
//!
//! Each resolution's samples are sorted. Their signed sum, against the coarsest's, is the plot of one law's quantiles
//! against the other's less its diagonal. That is nearly straight, so a few samples fix it even in a tail.

use rungs_estimator::{FirstSamples, Term};

/// The groups of the jackknife. Each is made of whole scrambles of a Sobol sequence.
const GROUPS: usize = 8;

/// With fewer samples no line is fitted, and a change may be so many times their root mean square.
const FITTED: (usize, f64) = (4, 3.0);

/// The width in normal scores of the ranks that a line is fitted to, for one sample. It falls with their fifth root.
const BANDWIDTH: f64 = 1.5;

/// What a correction adds to a figure.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub value: f64,
    /// Its standard error, and the degrees of freedom of that.
    pub noise: (f64, f64),
    /// What the fit may miss.
    pub doubt: f64,
    /// The factor on an error in the figure before it.
    pub growth: f64,
}

/// An output's samples on a correction.
pub(super) struct CorrectionSamples {
    columns: Vec<Vec<f64>>,
    /// The columns in order, with each value's group.
    sorted: Vec<Vec<(f64, usize)>>,
}

/// The mean and the root mean square of the correction of a function of an output, from its values at each resolution.
pub(super) fn moments(columns: &[Vec<f64>], function: impl Fn(f64) -> f64) -> (f64, f64) {
    let signed =
        |sample: usize| columns.iter().enumerate().map(|(at, own)| Term::sign(at) * function(own[sample])).sum::<f64>();
    let count = columns[0].len();
    let (sum, squares) = (0..count).map(signed).fold((0.0, 0.0), |(sum, squares), it| (sum + it, squares + it * it));
    (sum / count as f64, (squares / count as f64).sqrt())
}

impl CorrectionSamples {
    pub fn new(samples: &FirstSamples, resolutions: usize, output: usize) -> Self {
        let columns: Vec<_> = (0..resolutions).map(|resolution| samples.column(resolution, output)).collect();
        let sort = |column: &Vec<f64>| {
            let mut sorted: Vec<_> = column.iter().copied().zip((0..GROUPS).cycle()).collect();
            sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            sorted
        };
        Self { sorted: columns.iter().map(sort).collect(), columns }
    }

    fn count(&self) -> usize {
        self.columns[0].len()
    }

    /// Whether a sample has this very value at the finest resolution.
    pub fn has(&self, value: f64) -> bool {
        self.columns[0].contains(&value)
    }

    /// Each value with its signed share of the probability.
    pub fn masses(&self) -> impl Iterator<Item = (f64, f64)> {
        let columns = self.columns.iter().enumerate();
        columns.flat_map(|(at, own)| own.iter().map(move |&value| (value, Term::sign(at) / own.len() as f64)))
    }

    /// The most probability that it carries across either side of a value, and twice the standard error of that.
    pub fn crossing(&self, value: f64) -> (f64, f64) {
        let (a, b) =
            (moments(&self.columns, |it| f64::from(it <= value)), moments(&self.columns, |it| f64::from(it < value)));
        (a.0.abs().max(b.0.abs()), 2.0 * a.1.max(b.1) / (self.count() as f64).sqrt())
    }

    /// The standard error of a statistic, from its values without each group.
    fn jackknife(&self, statistic: impl Fn(usize) -> f64) -> (f64, f64) {
        let values: Vec<f64> = (0..self.count().min(GROUPS)).map(statistic).collect();
        let groups = values.len() as f64;
        let mean = values.iter().sum::<f64>() / groups;
        ((values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() * (1.0 - 1.0 / groups)).sqrt(), groups - 1.0)
    }

    fn unfitted(&self, takes_mean: bool) -> Option<Change> {
        let (mean, size) = (self.count() < FITTED.0).then(|| moments(&self.columns, |it| it))?;
        Some(Change {
            value: if takes_mean { mean } else { 0.0 },
            noise: (0.0, 1.0),
            doubt: FITTED.1 * size,
            growth: 1.0,
        })
    }

    /// The change of the standard deviation `before`. While the resolutions are alike it is taken in proportion, since
    /// a few samples show the ratio of two spreads far better than either.
    pub fn of_std(&self, before: f64) -> Change {
        self.unfitted(false).unwrap_or_else(|| {
            let change = |without: usize| {
                let std = |column: &Vec<(f64, usize)>| {
                    let kept =
                        || column.iter().filter(|(_, group)| *group != without).map(|(value, _)| value - column[0].0);
                    let (count, sum) = kept().fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
                    (kept().map(|value| (value - sum / count).powi(2)).sum::<f64>() / (count - 1.0)).sqrt()
                };
                let stds: Vec<f64> = self.sorted.iter().map(std).collect();
                (stds.iter().enumerate().map(|(at, std)| Term::sign(at) * std).sum::<f64>(), stds[stds.len() - 1])
            };
            let (whole, coarse) = change(GROUPS);
            let is_alike = whole.abs() < coarse / 2.0 && before > 0.0;
            let value =
                |(change, own): (f64, f64)| if is_alike { before * change / own.max(coarse / 2.0) } else { change };
            let (noise, growth) =
                (self.jackknife(|group| value(change(group))), if is_alike { 1.0 + whole / coarse } else { 1.0 });
            // So few samples may hold none of the tail in which the two differ most.
            let (mean, size) = moments(&self.columns, |it| it);
            let doubt = (size * size - mean * mean).max(0.0).sqrt() / self.count() as f64;
            Change { value: value((whole, coarse)), noise, doubt, growth }
        })
    }

    /// The change of the `p`-quantile, which was `before`.
    pub fn of_quantile(&self, p: f64, before: f64) -> Change {
        self.unfitted(true).unwrap_or_else(|| {
            // The logit is near enough to a normal score.
            let (count, score) = (self.count() as f64, |share: f64| 0.57 * (share / (1.0 - share)).ln());
            let weight = |rank| {
                (-0.5 * ((score((rank as f64 + 0.5) / count) - score(p)) * count.powf(0.2) / BANDWIDTH).powi(2)).exp()
            };
            let weights: Vec<f64> = (0..self.count()).map(weight).collect();
            let Line { value, slope, residual } = self.line(GROUPS, &weights, before);
            let noise = self.jackknife(|group| self.line(group, &weights, before).value);
            Change { value, noise, doubt: residual, growth: 1.0 + slope }
        })
    }

    /// The line through the signed sums of the sorted samples, `without` one group, with a weight for each rank.
    fn line(&self, without: usize, weights: &[f64], at: f64) -> Line {
        // Each is the coarsest value less `at`, and the signed sum.
        let mut points: Vec<(f64, f64)> = Vec::with_capacity(self.count());
        for (place, column) in self.sorted.iter().enumerate().rev() {
            let (kept, sign) = (column.iter().filter(|(_, group)| *group != without), Term::sign(place));
            if points.is_empty() {
                points.extend(kept.map(|(value, _)| (value - at, sign * value)));
            } else {
                points.iter_mut().zip(kept).for_each(|((_, sum), (value, _))| *sum += sign * value);
            }
        }
        let stretch = weights.len() as f64 / points.len() as f64;
        let weighted = || {
            points.iter().enumerate().map(|(rank, &(x, y))| (weights[((rank as f64 + 0.5) * stretch) as usize], x, y))
        };
        let (total, x0, y0) =
            weighted().fold((0.0, 0.0, 0.0), |sums, (w, x, y)| (sums.0 + w, sums.1 + w * x, sums.2 + w * y));
        let (x0, y0) = (x0 / total, y0 / total);
        let (xx, xy, yy) = weighted().fold((0.0, 0.0, 0.0), |(xx, xy, yy), (w, x, y)| {
            (xx + w * (x - x0) * (x - x0), xy + w * (x - x0) * (y - y0), yy + w * (y - y0) * (y - y0))
        });
        let slope = if xx > f64::EPSILON * total * x0 * x0 { xy / xx } else { 0.0 };
        Line { value: y0 - slope * x0, slope, residual: ((yy - slope * xy).max(0.0) / total).sqrt() }
    }
}

/// A fitted line at one place, and the root mean square of its points about it.
struct Line {
    value: f64,
    slope: f64,
    residual: f64,
}
