//! What a run returns.

use crate::fit::CERTAIN;
use crate::{Choice, Distribution, FieldMoments, Fit, HierarchyKind, Method, Rates, Resolution, Stop, Term, Warning};

/// The result of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimator that was used.
    pub method: Method,
    /// Its hierarchy, if it has a choice of them.
    pub hierarchy: Option<HierarchyKind>,
    /// Why `Auto` chose the method.
    pub choice: Option<Choice>,
    /// The falling tolerances of `Cmlmc`; empty for other methods.
    pub rounds: Vec<Round>,
    /// Why the run ended.
    pub stop: Stop,
    /// The outputs, in the model's order, and then the [statistics](crate::Settings::statistics).
    pub outputs: Vec<OutputEstimate>,
    /// The terms that make the estimate, coarsest first: each value is the sum of their weights times their means.
    /// Empty if the run was stopped before its first sample.
    pub levels: Vec<Level>,
    /// Terms that were sampled only to choose the levels or to judge the bias. Their weight is 0.
    pub pilots: Vec<Level>,
    /// The rates of the first output that steers the run.
    pub rates: Rates,
    /// All counted work, set-up and pilots included.
    pub work: f64,
    /// The work that plain Monte Carlo on the finest level would need for the same statistical errors.
    pub plain_work: Option<f64>,
    /// Wall time.
    pub seconds: f64,
    /// What the user should know before trusting the result.
    pub warnings: Vec<Warning>,
}

impl Estimate {
    /// Whether every output with a tolerance is within it, and the safeguards have tested that.
    pub fn converged(&self) -> bool {
        self.stop == Stop::Converged
    }

    /// Whether the run has done what was asked: it has converged, or it had a time budget and no tolerance, and has
    /// bounded every error as tightly as it could.
    pub fn is_complete(&self) -> bool {
        let is_at_limit = matches!(
            self.stop,
            Stop::Time | Stop::Memory { .. } | Stop::LadderEnd { .. } | Stop::OutOfReach { .. } | Stop::Rounding { .. }
        );
        self.converged() || (is_at_limit && self.outputs.iter().all(|it| it.tolerance.is_none() && it.error.is_some()))
    }

    /// The mean of an output that is a vector of one length throughout.
    pub fn vector(&self, output: usize) -> Option<Vec<f64>> {
        let mut sum = vec![0.0; self.levels.first()?.vectors[output].len()];
        for level in &self.levels {
            let mean = Some(&level.vectors[output]).filter(|mean| !mean.is_empty() && mean.len() == sum.len())?;
            sum.iter_mut().zip(mean).for_each(|(sum, mean)| *sum += level.weight * mean);
        }
        Some(sum)
    }

    /// Whether its worst error is smaller than another's, in units of a tolerance that favours neither, and the other
    /// has not refuted it on finer levels.
    pub(crate) fn is_better_than(&self, other: &Self) -> bool {
        let worst = |own: &Self| {
            let all = own.outputs.iter().zip(self.outputs.iter().zip(&other.outputs));
            let ratios = all
                .filter_map(|(own, (a, b))| Some(own.error.unwrap_or(f64::INFINITY) / a.tolerance?.max(b.tolerance?)));
            ratios.fold(0.0, f64::max)
        };
        let finest = |own: &Self| own.levels.iter().flat_map(|it| it.term.fine().counts()).copied().max();
        let is_refuted = |(own, other): (&OutputEstimate, &OutputEstimate)| {
            let room = own.error.zip(other.std_error).map(|(error, noise)| error + CERTAIN * noise);
            room.is_some_and(|room| (own.value - other.value).abs() > room)
        };
        let is_refuted = finest(other) > finest(self) && self.outputs.iter().zip(&other.outputs).any(is_refuted);
        worst(self) < worst(other) && !is_refuted
    }

    /// Marks an output as beyond its tolerance for a reason of the model's own. A run that was complete no longer is.
    #[doc(hidden)]
    pub fn fall_short(&mut self, output: usize, reason: String) {
        self.outputs[output].converged = false;
        if self.is_complete() {
            self.stop = Stop::Model { output: self.outputs[output].name.clone(), reason };
        }
    }

    /// Adds a model's own warnings.
    #[doc(hidden)]
    pub fn warn(&mut self, messages: impl IntoIterator<Item = String>) {
        self.warnings.extend(messages.into_iter().map(|message| Warning::Model { message }));
    }
}

/// One round of continuation Monte Carlo: its tolerance, and the levels chosen for it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Round {
    /// The tolerance, as a multiple of the user's.
    pub factor: f64,
    /// The resolutions that were chosen for it, coarsest first.
    pub resolutions: Vec<Resolution>,
    /// The work that had been done when it began.
    pub work_before: f64,
}

/// One output's estimated mean, with its error, bias and convergence rates.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OutputEstimate {
    /// The output's name.
    pub name: String,
    /// The estimate of its mean, or the norm of that for a vector; NaN only if the run was stopped before its first
    /// sample.
    pub value: f64,
    /// The error under the run's criterion, bias included; unknown where the bias or the standard error is.
    pub error: Option<f64>,
    /// The part of the error that allows for the discretisation; unknown where the levels give no evidence for a bound.
    pub bias: Option<f64>,
    /// The standard deviation of the estimate; unknown with fewer than two samples.
    pub std_error: Option<f64>,
    /// The tolerance in the output's units, if it has one.
    pub tolerance: Option<f64>,
    /// Whether the error is known and within the tolerance, if there is one.
    pub converged: bool,
    /// The fitted rates.
    pub rates: Rates,
    /// The power laws that `Cmlmc` or an optimal hierarchy used, where the corrections vary.
    pub fit: Option<Fit>,
    /// The distribution function of an output that a statistic is of.
    pub distribution: Option<Distribution>,
}

impl OutputEstimate {
    /// Raises a known error to the `least` that the model's own approximations allow.
    #[doc(hidden)]
    pub fn floor_error(&mut self, least: f64) {
        self.error = self.error.map(|error| error.max(least));
    }

    /// Adds to the bias. Returns whether that takes the output past its tolerance.
    pub(crate) fn widen(&mut self, more: f64) -> bool {
        (self.bias, self.error) = (self.bias.map(|bias| bias + more), self.error.map(|error| error + more));
        let spoilt = self.converged && self.tolerance.is_some() && self.error > self.tolerance;
        self.converged &= !spoilt;
        spoilt
    }
}

/// The samples, work and statistics of one term of the multilevel sum: a row of the table of levels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Level {
    /// The term.
    pub term: Term,
    /// Its place among the levels that it is listed with, from 0; in a multi-index run, its place along each axis.
    pub index: Vec<usize>,
    /// Its weight in the estimate.
    pub weight: f64,
    /// The mesh size of its finest resolution.
    pub mesh_size: f64,
    /// The number of samples.
    pub samples: u64,
    /// Counted work, set-up included.
    pub work: f64,
    /// The part of `work` that was set-up.
    pub setup_work: f64,
    /// Measured time, set-up included, summed over threads.
    pub seconds: f64,
    /// The part of `seconds` that was set-up.
    pub setup_seconds: f64,
    /// Statistics of each output, in the model's order.
    pub outputs: Vec<LevelStatistics>,
    /// Moments of what the model added to [`SimdBatch::field`](crate::SimdBatch::field).
    pub field: FieldMoments,
    /// The mean correction of each output that is a vector; empty for a number.
    pub vectors: Vec<Vec<f64>>,
    /// The values of its first samples.
    #[doc(hidden)]
    pub first_samples: crate::FirstSamples,
}

/// The mean, variance and kurtosis of one output on one level.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LevelStatistics {
    /// The mean of the correction.
    pub mean: f64,
    /// The sample variance of the correction; 0 for a single sample.
    pub variance: f64,
    /// The kurtosis of the correction (3 for a normal law), if it varies.
    pub kurtosis: Option<f64>,
    /// On a quasi-random term: the variance of the mean of as many independent samples, over that of this one.
    pub gain: Option<f64>,
    /// The mean of the output at the finest resolution.
    pub fine_mean: f64,
    /// Its sample variance.
    pub fine_variance: f64,
    /// The gap between the mean of this term's coarse half and that of the previous term's fine half, in units of
    /// three standard errors. Well above 1, the two differ in law and the sum does not telescope.
    pub consistency: Option<f64>,
}

/// The convergence table from a fixed number of samples on each level.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Check {
    /// The names of the outputs.
    pub outputs: Vec<String>,
    /// The levels, coarsest first.
    pub levels: Vec<Level>,
    /// For a multi-index method, the mixed differences whose indices add up to less than the number of levels.
    pub indices: Vec<Level>,
    /// The rates of each output.
    pub rates: Vec<Rates>,
    /// Why the table is shorter than was asked, if it is.
    pub stop: Option<Stop>,
    /// All counted work.
    pub work: f64,
    /// Wall time.
    pub seconds: f64,
    /// What looks wrong in the table.
    pub warnings: Vec<Warning>,
}
