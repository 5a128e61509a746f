//! The first moments of an output, or of a difference of outputs, over some samples.

use rungs_estimator::Prior;

/// Samples of a number or of a vector, one after another.
#[derive(Clone, Debug)]
pub(super) struct Samples {
    pub width: usize,
    pub values: Vec<f64>,
}

/// For a vector, magnitudes are norms.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    /// The magnitude of the mean.
    pub size: f64,
    pub variance: f64,
    kurtosis: f64,
}

impl Samples {
    pub fn new(width: usize) -> Self {
        Self { width, values: Vec::new() }
    }

    pub fn less(&self, other: &Self) -> Self {
        Self { width: self.width, values: self.values.iter().zip(&other.values).map(|(a, b)| a - b).collect() }
    }

    pub fn spread(&self) -> Spread {
        let samples = || self.values.chunks(self.width);
        let (count, mut mean) = (samples().len().max(2) as f64, vec![0.0; self.width]);
        for (entry, (mean, first)) in mean.iter_mut().zip(&self.values).enumerate() {
            *mean = first + samples().map(|sample| sample[entry] - first).sum::<f64>() / count;
        }
        let square = |sample: &[f64]| sample.iter().zip(&mean).map(|(value, mean)| (value - mean).powi(2)).sum::<f64>();
        let variance = samples().map(square).sum::<f64>() / (count - 1.0);
        let fourth = samples().map(|sample| (square(sample) / variance).powi(2)).sum::<f64>() / count;
        Spread { size: mean.iter().fold(0.0, |norm, mean| mean.hypot(norm)), variance, kurtosis: fourth.max(3.0) }
    }
}

impl Spread {
    /// The spread with an independent error added.
    pub fn plus(self, other: Self) -> Self {
        let variance = self.variance + other.variance;
        let excess = |part: Self| (part.kurtosis - 3.0) * (part.variance / variance).powi(2);
        Self { variance, kurtosis: 3.0 + (excess(self) + excess(other)).max(0.0), ..self }
    }

    pub fn prior(self, samples: u64) -> Prior {
        Prior::new(self.variance, self.kurtosis, samples)
    }
}
