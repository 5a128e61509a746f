//! What runs and checks record of each level, and of the rates between levels.

use indexmap::IndexMap;
use rungs_estimator as estimator;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{Kind, Size};

/// A number for each output, by name. It is `None` where the samples do not determine it.
pub type ByOutput = IndexMap<String, Option<f64>>;

/// What was sampled on one level.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Level {
    /// Its place among the levels, from 0; in a multi-index run, its place along each axis.
    pub index: Vec<usize>,
    /// The resolutions that each sample was computed on, as in `16x16/8x8`.
    pub term: String,
    /// Its weight in the estimate.
    #[serde(deserialize_with = "nan_if_null")]
    pub weight: f64,
    /// How fine its finest resolution is.
    #[serde(flatten)]
    pub size: Size,
    /// The number of samples.
    pub samples: u64,
    /// Counted work, set-up included. A unit is about a nanosecond.
    pub work: f64,
    /// Measured time, set-up included, summed over threads.
    #[serde(default)]
    pub seconds: f64,
    /// The part of `work` that was set-up.
    pub setup_work: f64,
    /// The part of `seconds` that was set-up.
    #[serde(default)]
    pub setup_seconds: f64,
    /// The size of its reduced basis, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basis: Option<usize>,
    /// The mean of the correction.
    pub mean: ByOutput,
    /// The variance of the correction.
    pub variance: ByOutput,
    /// The kurtosis of the correction, which is 3 for a normal law.
    pub kurtosis: ByOutput,
    /// The gap between this level's coarse mean and the previous level's fine mean, in units of three standard errors.
    pub consistency: ByOutput,
    /// The mean of the output itself, on the finest resolution.
    pub fine_mean: ByOutput,
    /// The variance of the output itself.
    pub fine_variance: ByOutput,
    /// The factor by which Sobol points reduce the variance of the mean.
    #[serde(default)]
    pub gain: ByOutput,
}

impl Level {
    /// Whether its samples are differences between resolutions.
    pub fn is_correction(&self) -> bool {
        self.term.contains('/')
    }

    /// Whether they are the mixed differences of a multi-index method, over more than two resolutions.
    pub fn is_mixed(&self) -> bool {
        self.term.contains(":mixed")
    }

    /// Whether they are drawn at Sobol points.
    pub fn is_quasi_random(&self) -> bool {
        self.term.contains(":sobol")
    }

    /// Its finest resolution, as its term names it.
    pub fn finest(&self) -> &str {
        self.term.split(['/', ':']).next().unwrap_or_default()
    }

    /// The counted work of one sample, without set-up.
    pub fn work_per_sample(&self) -> f64 {
        (self.work - self.setup_work) / self.samples as f64
    }
}

/// The fitted rates of an output, per halving of the mesh size, where the levels determine them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OutputRates {
    /// The mean of a correction falls 2^α times.
    pub alpha: Option<f64>,
    /// Its variance falls 2^β times.
    pub beta: Option<f64>,
}

/// The fitted rates of an output and of the work.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rates {
    /// Those of the output.
    #[serde(flatten)]
    pub output: OutputRates,
    /// The work of a sample grows 2^γ times.
    pub gamma: Option<f64>,
}

pub(crate) fn rates(rates: &estimator::Rates) -> Rates {
    Rates { output: OutputRates { alpha: rates.alpha, beta: rates.beta }, gamma: rates.gamma }
}

/// Turns the estimator's resolutions into sizes in a study's own unit.
#[derive(Clone, Copy)]
pub struct Sizer<'a> {
    /// The kind of the study.
    pub kind: Kind,
    /// The steps, inner samples or configuration of a resolution that has been sampled.
    pub count: &'a dyn Fn(&estimator::Resolution) -> u64,
}

impl Sizer<'_> {
    /// The size of a resolution that has been sampled.
    pub fn size(self, resolution: &estimator::Resolution) -> Size {
        self.kind.size(resolution.counts().to_vec(), (self.count)(resolution))
    }
}

pub(crate) fn levels(levels: &[estimator::Level], outputs: &[String], sizer: Sizer) -> Vec<Level> {
    let record = |level: &estimator::Level| {
        let by_output = |statistic: fn(&estimator::LevelStatistics) -> Option<f64>| {
            outputs.iter().cloned().zip(level.outputs.iter().map(statistic)).collect()
        };
        Level {
            index: level.index.clone(),
            term: level.term.to_string(),
            weight: level.weight,
            size: sizer.size(level.term.fine()),
            samples: level.samples,
            work: level.work,
            seconds: level.seconds,
            setup_work: level.setup_work,
            setup_seconds: level.setup_seconds,
            basis: level.term.fine().basis(),
            mean: by_output(|output| Some(output.mean)),
            variance: by_output(|output| Some(output.variance)),
            kurtosis: by_output(|output| output.kurtosis),
            consistency: by_output(|output| output.consistency),
            fine_mean: by_output(|output| Some(output.fine_mean)),
            fine_variance: by_output(|output| Some(output.fine_variance)),
            gain: by_output(|output| output.gain),
        }
    };
    levels.iter().map(record).collect()
}

/// Reads a number that may not have been finite, which JSON stores as null.
pub(crate) fn nan_if_null<'de, D: Deserializer<'de>>(source: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(source)?.unwrap_or(f64::NAN))
}

/// The word for why sampling ended.
pub(crate) fn stop_name(stop: &estimator::Stop) -> String {
    use estimator::Stop;
    let name = match stop {
        Stop::Converged => "converged",
        Stop::Interrupted => "interrupted",
        Stop::Time => "time",
        Stop::Memory { .. } => "memory",
        Stop::LadderEnd { .. } => "finest_grid",
        Stop::ZeroMean { .. } => "zero_mean",
        Stop::NoDecay { .. } => "no_decay",
        Stop::Rounding { .. } => "rounding",
        Stop::NoEvent { .. } => "no_event",
        Stop::HeavyTail { .. } => "heavy_tail",
        Stop::Inconsistent { .. } => "inconsistent",
        Stop::Unsettled { .. } => "unsettled",
        Stop::OutOfReach { .. } => "out_of_reach",
        Stop::Model { .. } => "unresolved",
        _ => "other",
    };
    name.into()
}
