//! The central difference of the fourth order, and the error of its step.

use rungs_estimator::OutputEstimate;
use rungs_formula::Expr;

/// If the second-order difference errs by the share ε, that of the fourth order errs by about 4ε² for a pole or a
/// Gaussian. This is that factor, with a margin.
const REMAINDER: f64 = 10.0;

/// Once the series' later terms are this share of its first, the step is too long to show the derivative. A jump within
/// the step gives a seventh or more, and a kink a third.
const UNRESOLVED: f64 = 0.05;

/// The share of a value below which its differences may be a solver's noise.
const SOLVER_NOISE: f64 = 1e-7;

/// What tells whether a step is short enough. Each is in the units of the derivative.
pub struct StepChecks<'a> {
    /// The error of the second-order difference.
    odd: Expr<'a>,
    /// A sixth of the fourth difference, over the step. Only this sees what is narrower than a step.
    even: Expr<'a>,
    /// The second difference over the step, which sets the scale where the derivative is near 0.
    bend: Expr<'a>,
    /// The value over the step.
    size: Expr<'a>,
}

/// How many there are.
pub(crate) const CHECKS: usize = 4;

impl<'a> StepChecks<'a> {
    pub(crate) fn into_array(self) -> [Expr<'a>; CHECKS] {
        [self.odd, self.even, self.bend, self.size]
    }
}

/// The derivative from the values at -2 to 2 steps, and its checks.
pub fn central_difference<'a>(values: [Expr<'a>; 5], step: f64) -> (Expr<'a>, StepChecks<'a>) {
    let [far_below, below, centre, above, far_above] = values;
    let (near, far) = ((above - below) * (0.5 / step), (far_above - far_below) * (0.25 / step));
    let second = |below: Expr<'a>, above: Expr<'a>| ((above - centre) + (below - centre)) * (1.0 / step);
    let (odd, bend) = ((far - near) * (1.0 / 3.0), second(below, above));
    let even = (second(far_below, far_above) - bend * 4.0) * (1.0 / 6.0);
    (near - odd, StepChecks { odd, even, bend, size: centre * (1.0 / step) })
}

/// What the step adds to a derivative's error, unless the checks show that it has no bound.
pub(crate) fn step_error(derivative: &OutputEstimate, checks: &[OutputEstimate]) -> Option<f64> {
    let [odd, even, bend, size] = checks else { unreachable!("each derivative has these checks") };
    let beyond = |check: &OutputEstimate, errors: f64| check.value.abs() - errors * check.std_error.unwrap_or(0.0);
    let (least, later) = (beyond(odd, 2.0).max(0.0), beyond(odd, 4.0).max(beyond(even, 4.0)));
    let first = beyond(derivative, -2.0).max(beyond(bend, -2.0));
    let is_unresolved = later > (UNRESOLVED * first).max(SOLVER_NOISE * size.value.abs());
    // Only a kink within the step makes the even check the larger. One at its centre errs by one and a half times that.
    let kink = 1.5 * (beyond(even, 4.0) - odd.value.abs()).max(0.0);
    let error = least * (REMAINDER * least / derivative.value.abs()).min(3.0) + kink;
    (!is_unresolved).then_some(error)
}
