//! The standard deviation or a quantile of the samples at one node, and how far that of half the samples lies from it.

/// Samples fall into so many groups, by their number modulo this. It divides the number of Sobol replicates, so the
/// groups are independent.
pub(super) const GROUPS: usize = 16;

/// A statistic that is taken at every point of a map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MapMeasure {
    /// The standard deviation.
    Std,
    /// The quantile at this probability.
    Quantile(f64),
}

impl MapMeasure {
    /// The fewest samples of a level: for a quantile, those that put eight beyond it.
    pub(super) fn least_samples(self) -> f64 {
        match self {
            Self::Std => 32.0,
            Self::Quantile(p) => (8.0 / p.min(1.0 - p)).max(32.0),
        }
    }

    /// The work of [`with_halves`](Self::with_halves), for each sample.
    pub(super) fn work(self) -> f64 {
        if self == Self::Std { 15.0 } else { 60.0 }
    }

    /// The statistic of the samples, and then by how much that of each of 15 balanced halves of the groups exceeds it.
    ///
    /// The mean square of those gaps is the statistic's variance. Unlike the scatter of the groups' own statistics, it
    /// holds where that variance falls slowly, as it does for the difference of two grids' quantiles.
    pub(super) fn with_halves(self, samples: &[f64], chosen: &mut Vec<f64>) -> [f64; GROUPS] {
        let mut statistics: [f64; GROUPS] = std::array::from_fn(|half| {
            chosen.clear();
            // The rows of a Hadamard matrix. The first takes every group.
            for group in (0..GROUPS).filter(|group| (group & half).count_ones().is_multiple_of(2)) {
                chosen.extend(samples[group..].iter().step_by(GROUPS).map(|sample| sample - samples[0]));
            }
            match self {
                Self::Std => std(chosen),
                Self::Quantile(p) => quantile(chosen, p),
            }
        });
        let whole = statistics[0];
        statistics.iter_mut().for_each(|statistic| *statistic -= whole);
        statistics[0] = if self == Self::Std { whole } else { whole + samples[0] };
        statistics
    }
}

fn std(samples: &[f64]) -> f64 {
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    (samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt()
}

/// The mean of the samples' quantile function within a standard error of `p`.
///
/// A single order statistic would leave a correction to the chance of one sample. The window's bias falls as 1 / count.
fn quantile(samples: &mut [f64], p: f64) -> f64 {
    let count = samples.len() as f64;
    let reach = (count * p * (1.0 - p)).sqrt().min(count * p.min(1.0 - p));
    let (low, high) = ((count * p - reach).max(0.0), (count * p + reach).min(count));
    let first = (low as usize).min(samples.len() - 1);
    let last = (high.ceil() as usize).clamp(first + 1, samples.len()) - 1;
    let (_, &mut least, rest) = samples.select_nth_unstable_by(first, f64::total_cmp);
    if last == first {
        return least;
    }
    let (between, most, _) = rest.select_nth_unstable_by(last - first - 1, f64::total_cmp);
    let excess = between.iter().map(|sample| sample - least).sum::<f64>() + (high - last as f64) * (*most - least);
    least + excess / (high - low)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantile_of_evenly_spread_samples_is_its_probability() {
        for (count, p) in [(32, 0.5), (160, 0.05), (160, 0.95), (4096, 0.731)] {
            let mut samples: Vec<_> =
                (0..count).map(|i| (f64::from(i * 37 % count) + 0.5) / f64::from(count)).collect();
            // Each of the window's two end samples is weighed as if it lay in the middle of its share.
            assert!((quantile(&mut samples, p) - p).abs() < 0.05 / f64::from(count), "{count}, {p}");
        }
    }

    #[test]
    fn equal_samples_have_no_spread_and_no_gaps() {
        let mut expected = [0.0; GROUPS];
        assert_eq!(MapMeasure::Std.with_halves(&[0.1; 32], &mut Vec::new()), expected);
        expected[0] = 0.1;
        assert_eq!(MapMeasure::Quantile(0.3).with_halves(&[0.1; 32], &mut Vec::new()), expected);
    }
}
