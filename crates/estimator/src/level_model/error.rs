//! One output's error, as a function of the sample counts. It has the same form for every method.
//!
//! The estimate is Σ w m over the terms' means m, and its bias is estimated as Σ a m. Their sum is unbiased, so the error
//! is at most the estimated bias plus the statistical error of Σ (w + a) m.

use super::bias::Bias;
use super::variance::Variance;
use crate::goal::{ErrorGoal, OutputGoal, StandardError, Target};

/// What one term adds to an output's error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TermError {
    pub variance: Variance,
    /// The weight w of its mean in the estimate.
    pub weight: f64,
    /// The magnitude of its weight a in the bias.
    pub leverage: f64,
}

/// Which weighted sum of the terms' means a statistical error is of.
#[derive(Clone, Copy)]
pub(crate) enum WeightedSum {
    Estimate,
    Bias,
    Both,
}

/// The terms of one output's error, and its bias if there is evidence for a bound.
#[derive(Clone, Debug)]
pub(crate) struct ErrorModel {
    pub terms: Vec<TermError>,
    pub bias: Option<Bias>,
}

impl ErrorModel {
    /// What a sample of each term adds to the variance of a sum.
    pub fn variances(&self, sum: WeightedSum) -> impl Iterator<Item = Variance> + Clone {
        self.terms.iter().map(move |term| {
            term.variance.times(match sum {
                WeightedSum::Estimate => term.weight,
                WeightedSum::Bias => term.leverage,
                WeightedSum::Both => term.weight.abs() + term.leverage,
            })
        })
    }

    pub fn sampling(&self, sum: WeightedSum, counts: &[f64]) -> StandardError {
        let terms = self.variances(sum).zip(counts).filter(|(own, _)| own.variance != 0.0);
        StandardError::of(terms.map(|(own, &count)| own.part(count)))
    }

    /// Where the output stands, with this value and the counts that the model was made from.
    pub fn status(&self, output: &OutputGoal, goal: ErrorGoal, value: f64, counts: &[f64]) -> OutputStatus {
        let [sampling, total] = [WeightedSum::Estimate, WeightedSum::Both].map(|sum| self.sampling(sum, counts));
        let is_sound = counts[0] > 1.0;
        // An interval about a normal law needs less than all of a shift that is small beside its spread.
        let counted = |bias: Bias| bias.evident.max(bias.size * (bias.size / bias.size.hypot(total.std_error)));
        let bias = self.bias.filter(|_| is_sound).map(|bias| goal.bias_allowance(counted(bias), sampling, total));
        let (error, tolerance) = (goal.error(bias.unwrap_or(0.0), sampling), output.tolerance.in_units(value));
        let doubt = bias.zip(self.bias).map_or(0.0, |(allowed, bias)| allowed - bias.likely);
        OutputStatus { value, tolerance, bias, doubt, sampling, is_sound, error }
    }
}

/// One output's current value, bias and statistical error, beside its tolerance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutputStatus {
    pub value: f64,
    pub tolerance: Option<f64>,
    pub bias: Option<f64>,
    /// The part of the bias that is there only because a slower rate or a larger mean cannot be ruled out.
    pub doubt: f64,
    pub sampling: StandardError,
    /// Whether it rests on more than one sample.
    pub is_sound: bool,
    /// The error, with an unknown bias counted as none.
    pub error: f64,
}

impl OutputStatus {
    /// The error that is asked of the output, if it has a tolerance.
    pub fn target(&self, outputs: &[OutputGoal], output: usize) -> Option<Target> {
        // A value lost in its error would make a relative tolerance absurdly small.
        let tolerance = outputs[output].tolerance.in_units(self.value.abs().max(self.error))?;
        Some(Target { output, tolerance: tolerance.max(f64::MIN_POSITIVE) })
    }

    pub fn converged(&self) -> bool {
        self.bias.is_some() && self.error <= self.tolerance.unwrap_or(f64::INFINITY)
    }

    /// Whether it is within its tolerance, and within the user's split of that.
    pub fn keeps(&self, goal: ErrorGoal) -> bool {
        let parts = self.tolerance.zip(self.bias).filter(|_| self.error > 0.0);
        self.converged() && parts.is_none_or(|(tolerance, bias)| goal.keeps_split(tolerance, bias, self.sampling))
    }
}
