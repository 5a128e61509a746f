//! Why a run ended, and what the user should know before trusting its result.

use crate::{Method, Resolution, Term};

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Stop {
    /// Every output is within its tolerance.
    #[error("every output is within its tolerance")]
    Converged,
    /// The interrupt flag was raised.
    #[error("the run was interrupted")]
    Interrupted,
    /// The time budget ran out.
    #[error("the time budget (`max_seconds`) does not reach the tolerance")]
    Time,
    /// The next level does not fit in the memory budget.
    #[error(
        "the level {term} needs {:.3} GB of memory, but the budget (`max_memory`) is {:.3} GB",
        needed / 1e9, budget / 1e9
    )]
    #[non_exhaustive]
    Memory {
        /// The level.
        term: Term,
        /// Bytes needed on one thread.
        needed: f64,
        /// Bytes allowed.
        budget: f64,
    },
    /// The ladder has no finer level.
    #[error("the model has no resolution finer than {finest}")]
    #[non_exhaustive]
    LadderEnd {
        /// Its last level.
        finest: Resolution,
    },
    /// An output has a relative tolerance, and its mean cannot be told from zero.
    #[error("`{output}` cannot be told from zero, so a relative tolerance cannot be met: give it an absolute one")]
    #[non_exhaustive]
    ZeroMean {
        /// The output.
        output: String,
    },
    /// An output's corrections do not shrink as the mesh is refined.
    #[error(
        "the corrections of `{output}` do not shrink on the levels within reach, so either all of those miss something \
         small, or it has no limit: set `finest` to study it on one grid"
    )]
    #[non_exhaustive]
    NoDecay {
        /// The output.
        output: String,
    },
    /// An output's tolerance is below the rounding error of its value.
    #[error("the tolerance of `{output}` is below its rounding error")]
    #[non_exhaustive]
    Rounding {
        /// The output.
        output: String,
    },
    /// An output was 0 in every sample, or 1 in every sample, and too few can be drawn to rule out a rare event.
    #[error(
        "`{output}` never varied, and a rare event cannot be ruled out to its tolerance: give it a looser, absolute one"
    )]
    #[non_exhaustive]
    NoEvent {
        /// The output.
        output: String,
    },
    /// An output's mean lies so far out in a tail that its error hardly falls with more samples.
    #[error(
        "the mean of `{output}` lies in a tail that the samples do not reach: ask for a quantile, an exceedance or its \
         logarithm instead"
    )]
    #[non_exhaustive]
    HeavyTail {
        /// The output.
        output: String,
    },
    /// The levels of an output do not add up, by more than its tolerance leaves room for.
    #[error("the levels of `{output}` disagree at a resolution that they share, so they do not add up")]
    #[non_exhaustive]
    Inconsistent {
        /// The output.
        output: String,
    },
    /// A statistic's error did not come down with more samples, as where a quantile hangs between two values.
    #[error(
        "`{output}` does not settle, as its output's law has a gap or a spike there: move its probability or \
         threshold, or loosen its tolerance"
    )]
    #[non_exhaustive]
    Unsettled {
        /// The statistic.
        output: String,
    },
    /// The tolerance needs more work than a run without a time budget undertakes.
    #[error(
        "the tolerance would take about {:.1e} core-hours: loosen it, or set `max_seconds` to get the best estimate in \
         a given time", work / 3.6e12
    )]
    #[non_exhaustive]
    OutOfReach {
        /// The predicted work.
        work: f64,
    },
    /// In a forecast: the method does not apply.
    #[error("{warning}")]
    #[non_exhaustive]
    Unsuited {
        /// What the pilot showed.
        warning: Warning,
    },
    /// In a forecast: the pilot was too short to judge the method.
    #[error("the pilot was too short to judge it")]
    #[non_exhaustive]
    Unforeseen,
    /// An error that only the model can see keeps an output beyond its tolerance.
    #[error("{reason}")]
    #[non_exhaustive]
    Model {
        /// The output's name.
        output: String,
        /// What that error is, in words.
        reason: String,
    },
}

/// What the user should know before trusting a result.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Warning {
    /// A level's variance rests on a few extreme samples.
    #[error(
        "the variance of `{output}` on {term} rests on a few extreme samples (kurtosis {kurtosis:.0}), so its error is \
         less certain"
    )]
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
    #[error(
        "the coarse half of {term} and the level below it differ in the mean of `{output}` by {gap:.1} standard \
         errors, so the levels may not add up to the finest one"
    )]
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
    #[error("the finest level, {resolution}, does not resolve {feature}")]
    #[non_exhaustive]
    Unresolved {
        /// The finest resolution.
        resolution: Resolution,
        /// What it misses, in the model's words.
        feature: String,
    },
    /// `Ml2r` used no weights, as an output's corrections do not show the model's order.
    #[error(
        "ml2r does not apply and falls back on mlmc: the corrections of `{output}` do not show an expansion in powers \
         of h^{order}{}", alpha.map_or_else(String::new, |alpha| format!(" (their size falls as h^{alpha:.2})"))
    )]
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
    #[error(
        "ml2r does not apply and falls back on mlmc: the levels are too close to extrapolate from, so raise `ratio`"
    )]
    #[non_exhaustive]
    UnstableWeights,
    /// The method removes a bias, and `finest` leaves none.
    #[error("`finest` leaves no bias for {} to remove, so it falls back on mlmc", method.name())]
    #[non_exhaustive]
    NoBias {
        /// The method.
        method: Method,
    },
    /// `Unbiased` would have an infinite variance or an infinite expected work.
    #[error(
        "unbiased does not apply: the corrections' variance must fall clearly faster than their work grows, but \
         `{output}` has β = {beta:.2} against γ = {gamma:.2}, which is too close or too uncertain"
    )]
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
    #[error("no random levels were drawn, so the estimate has a bias, which its error counts")]
    #[non_exhaustive]
    NoTail,
    /// `Unbiased` drew a level that it could not sample.
    #[error("the level {term} was drawn but not sampled, which leaves a bias that the error counts")]
    #[non_exhaustive]
    TailCut {
        /// The level.
        term: Term,
    },
    /// An output was 0 in every sample, or 1 in every sample, like an event that has not been seen yet.
    #[error(
        "`{output}` did not vary in {samples} samples: an event rarer than about 3 in {samples} would have gone unseen"
    )]
    #[non_exhaustive]
    NeverVaried {
        /// The output.
        output: String,
        /// The number of samples.
        samples: u64,
    },
    /// The errors are within their tolerances, but the run ended before it had tested them.
    #[error("the run ended before it had looked for rare values and at finer levels, so its errors are untested")]
    #[non_exhaustive]
    Untested,
    /// The model has a warning of its own.
    #[error("{message}")]
    #[non_exhaustive]
    Model {
        /// The warning's text.
        message: String,
    },
}
