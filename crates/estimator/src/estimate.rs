//! What a run returns.

use std::fmt;

use crate::{Choice, Distribution, FieldMoments, Fit, HierarchyKind, Method, Resolution, Term};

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
    /// Whether every output with a tolerance is within it.
    pub fn converged(&self) -> bool {
        self.stop == Stop::Converged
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

    /// Adds a model's own warnings.
    #[doc(hidden)]
    pub fn warn(&mut self, messages: impl IntoIterator<Item = String>) {
        self.warnings.extend(messages.into_iter().map(|message| Warning::Model { message }));
    }
}

/// One of the tolerances that a continuation passed through.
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

/// One output's estimate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OutputEstimate {
    /// The output's name.
    pub name: String,
    /// The estimate of its mean, or the norm of that for a vector; NaN only if the run was stopped before its first sample.
    pub value: f64,
    /// The error under the run's criterion, bias included; unknown where the bias or the standard error is.
    pub error: Option<f64>,
    /// The bound on the discretisation error; unknown where the levels give no evidence for one.
    pub bias: Option<f64>,
    /// The standard deviation of the estimate; unknown with fewer than two samples.
    pub std_error: Option<f64>,
    /// The tolerance in the output's units, if it has one.
    pub tolerance: Option<f64>,
    /// Whether the error is known and within the tolerance, if there is one.
    pub converged: bool,
    /// The fitted rates.
    pub rates: Rates,
    /// The laws that `Cmlmc` or an optimal hierarchy went by, where the corrections vary.
    pub fit: Option<Fit>,
    /// The distribution function of an output that a statistic is of.
    pub distribution: Option<Distribution>,
}

impl OutputEstimate {
    /// Adds to the bias. Returns whether that takes the output past its tolerance.
    pub(crate) fn widen(&mut self, more: f64) -> bool {
        (self.bias, self.error) = (self.bias.map(|bias| bias + more), self.error.map(|error| error + more));
        let spoilt = self.converged && self.tolerance.is_some() && self.error > self.tolerance;
        self.converged &= !spoilt;
        spoilt
    }
}

/// Fitted rates per halving of the mesh size, where the levels determine them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Rates {
    /// The fall of the corrections' means.
    pub alpha: Option<f64>,
    /// The fall of their variances.
    pub beta: Option<f64>,
    /// The growth of their work.
    pub gamma: Option<f64>,
}

/// What was sampled of one term.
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
    /// Moments of what the model added to [`Pack::field`](crate::Pack::field).
    pub field: FieldMoments,
    /// The mean correction of each output that is a vector; empty for a number.
    pub vectors: Vec<Vec<f64>>,
}

/// One output's statistics on one term.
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

/// Why a run ended.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stop {
    /// Every output is within its tolerance.
    Converged,
    /// The interrupt flag was raised.
    Interrupted,
    /// The time budget ran out.
    Time,
    /// The next level does not fit in the memory budget.
    #[non_exhaustive]
    Memory {
        /// The level.
        term: Term,
        /// Bytes needed on one thread.
        needed: f64,
        /// Bytes allowed.
        budget: f64,
    },
    /// The ladder has no finer rung.
    #[non_exhaustive]
    LadderEnd {
        /// Its last rung.
        finest: Resolution,
    },
    /// An output has a relative tolerance, and its mean cannot be told from zero.
    #[non_exhaustive]
    ZeroMean {
        /// The output.
        output: String,
    },
    /// An output's corrections do not shrink as the mesh is refined.
    #[non_exhaustive]
    NoDecay {
        /// The output.
        output: String,
    },
    /// An output's tolerance is below the rounding error of its value.
    #[non_exhaustive]
    Rounding {
        /// The output.
        output: String,
    },
    /// An output was 0 in every sample, or 1 in every sample, and too few can be drawn to rule out a rare event.
    #[non_exhaustive]
    NoEvent {
        /// The output.
        output: String,
    },
    /// The levels of an output do not add up, by more than its tolerance leaves room for.
    #[non_exhaustive]
    Inconsistent {
        /// The output.
        output: String,
    },
    /// A statistic's error did not come down with more samples, as where a quantile hangs between two values.
    #[non_exhaustive]
    Unsettled {
        /// The statistic.
        output: String,
    },
    /// The tolerance needs more work than a run without a time budget undertakes.
    #[non_exhaustive]
    OutOfReach {
        /// The predicted work.
        work: f64,
    },
    /// In a forecast: the method does not apply.
    #[non_exhaustive]
    Unsuited {
        /// What the pilot showed.
        warning: Warning,
    },
    /// In a forecast: the pilot was too short to judge the method.
    #[non_exhaustive]
    Unforeseen,
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Converged => write!(f, "every output is within its tolerance"),
            Self::Interrupted => write!(f, "the run was interrupted"),
            Self::Time => write!(f, "the time budget (`max_seconds`) does not reach the tolerance"),
            Self::Memory { term, needed, budget } => write!(
                f,
                "the level {term} needs {:.3} GB of memory, but the budget (`max_memory`) is {:.3} GB",
                needed / 1e9,
                budget / 1e9
            ),
            Self::LadderEnd { finest } => write!(f, "the model has no resolution finer than {finest}"),
            Self::ZeroMean { output } => write!(
                f,
                "`{output}` cannot be told from zero, so a relative tolerance cannot be met: give it an absolute one"
            ),
            Self::NoDecay { output } => write!(
                f,
                "the corrections of `{output}` do not shrink as the mesh is refined, so it may have no limit: set \
                 `finest` to study it on one grid"
            ),
            Self::Rounding { output } => write!(f, "the tolerance of `{output}` is below its rounding error"),
            Self::NoEvent { output } => write!(
                f,
                "`{output}` never varied, and a rare event cannot be ruled out to its tolerance: give it a looser, \
                 absolute one"
            ),
            Self::Inconsistent { output } => {
                write!(f, "the levels of `{output}` disagree at a resolution that they share, so they do not add up")
            }
            Self::Unsettled { output } => write!(
                f,
                "`{output}` does not settle, as its output's law has a gap or a spike there: move its probability or \
                 threshold, or loosen its tolerance"
            ),
            Self::Unsuited { warning } => warning.fmt(f),
            Self::Unforeseen => write!(f, "the pilot was too short to judge it"),
            Self::OutOfReach { work } => write!(
                f,
                "the tolerance would take about {:.1e} core-hours: loosen it, or set `max_seconds` to get the best \
                 estimate in a given time",
                work / 3.6e12
            ),
        }
    }
}

/// What the user should know before trusting a result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// A level's variance rests on a few extreme samples.
    #[non_exhaustive]
    Kurtosis {
        /// The output.
        output: String,
        /// The level.
        term: Term,
        /// The kurtosis of its correction.
        kurtosis: f64,
    },
    /// Two terms disagree on the mean at the resolution that they share.
    #[non_exhaustive]
    Inconsistent {
        /// The output.
        output: String,
        /// The finer of the terms.
        term: Term,
        /// The gap, in standard errors.
        gap: f64,
    },
    /// The finest level misses something that the problem describes.
    #[non_exhaustive]
    Unresolved {
        /// The finest resolution.
        resolution: Resolution,
        /// What it misses, in the model's words.
        feature: String,
    },
    /// `Ml2r` used no weights, as an output's corrections do not show the model's order.
    #[non_exhaustive]
    NoExpansion {
        /// The output.
        output: String,
        /// The model's order.
        order: f64,
        /// The measured fall of the corrections' means, if they show one.
        alpha: Option<f64>,
    },
    /// `Ml2r` used no weights, as the levels are so close that they would be huge.
    #[non_exhaustive]
    UnstableWeights,
    /// The method removes a bias, and `finest` leaves none.
    #[non_exhaustive]
    NoBias {
        /// The method.
        method: Method,
    },
    /// `Unbiased` would have an infinite variance or an infinite expected work.
    #[non_exhaustive]
    SlowVariance {
        /// The output.
        output: String,
        /// The measured fall of its mean square correction, per halving of the mesh size.
        beta: f64,
        /// The growth of the work.
        gamma: f64,
    },
    /// `Unbiased` ended before it drew its random levels.
    #[non_exhaustive]
    NoTail,
    /// `Unbiased` drew a level that it could not sample.
    #[non_exhaustive]
    TailCut {
        /// The level.
        term: Term,
    },
    /// An output was 0 in every sample, or 1 in every sample, like an event that has not been seen yet.
    #[non_exhaustive]
    NeverVaried {
        /// The output.
        output: String,
        /// The number of samples.
        samples: u64,
    },
    /// A study's model has a doubt of its own.
    #[non_exhaustive]
    Model {
        /// The doubt, in words.
        message: String,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kurtosis { output, term, kurtosis } => write!(
                f,
                "the variance of `{output}` on {term} rests on a few extreme samples (kurtosis {kurtosis:.0}), so its \
                 error is less certain"
            ),
            Self::Inconsistent { output, term, gap } => write!(
                f,
                "the coarse half of {term} and the level below it differ in the mean of `{output}` by {gap:.1} \
                 standard errors, so the levels may not add up to the finest one"
            ),
            Self::Unresolved { resolution, feature } => {
                write!(f, "the finest level, {resolution}, does not resolve {feature}")
            }
            Self::NoExpansion { output, order, alpha } => write!(
                f,
                "ml2r does not apply and falls back on mlmc: the corrections of `{output}` do not show \
                 an expansion in powers of h^{order}{}",
                alpha.map_or_else(String::new, |alpha| format!(" (their size falls as h^{alpha:.2})"))
            ),
            Self::UnstableWeights => write!(
                f,
                "ml2r does not apply and falls back on mlmc: the levels are too close to extrapolate from, \
                 so raise `ratio`"
            ),
            Self::NoBias { method } => {
                write!(f, "`finest` leaves no bias for {} to remove, so it falls back on mlmc", method.name())
            }
            Self::SlowVariance { output, beta, gamma } => write!(
                f,
                "unbiased does not apply: the corrections' variance must fall clearly faster than their work grows, but \
                 `{output}` has β = {beta:.2} against γ = {gamma:.2}, which is too close or too uncertain"
            ),
            Self::NoTail => {
                write!(f, "no random levels were drawn, so the estimate has a bias, which its error counts")
            }
            Self::TailCut { term } => {
                write!(f, "the level {term} was drawn but not sampled, which leaves a bias that the error counts")
            }
            Self::NeverVaried { output, samples } => write!(
                f,
                "`{output}` did not vary in {samples} samples: an event rarer than about 3 in {samples} would have \
                 gone unseen"
            ),
            Self::Model { message } => f.write_str(message),
        }
    }
}
