//! Derivatives by central differences of the fourth order on common randomness, and the error of their step.

use rungs_estimator::{Estimate, OutputEstimate, Settings, Tolerance};
use rungs_formula::Expr;

use crate::Recipe;

/// The share of a derivative's tolerance that is left to the estimator. The rest is for the step.
const STEERED: f64 = 0.98;

/// If the second-order difference errs by the share ε, that of the fourth order errs by about 4ε² for a pole or a
/// Gaussian. This is that factor, with a margin.
const REMAINDER: f64 = 10.0;

/// Once the series' later terms are this share of its first, the step is too long to show the derivative. A jump within
/// the step gives a seventh or more, and a kink a third.
const UNRESOLVED: f64 = 0.05;

/// The share of a value below which its differences may be a solver's noise.
const SOLVER_NOISE: f64 = 1e-7;

/// What tells whether a step is short enough. Each is in the units of the derivative.
pub struct StepChecks<T> {
    /// The error of the second-order difference.
    odd: T,
    /// A sixth of the fourth difference, over the step. Only this sees what is narrower than a step.
    even: T,
    /// The second difference over the step, which sets the scale where the derivative is near 0.
    bend: T,
    /// The value over the step.
    size: T,
}

/// How many there are.
pub(crate) const CHECKS: usize = 4;

impl<T> StepChecks<T> {
    pub(crate) fn into_array(self) -> [T; CHECKS] {
        [self.odd, self.even, self.bend, self.size]
    }
}

/// The derivative from the values at -2 to 2 steps, and its checks.
pub fn central_difference<'a>(values: [Expr<'a>; 5], step: f64) -> (Expr<'a>, StepChecks<Expr<'a>>) {
    let [far_below, below, centre, above, far_above] = values;
    let (near, far) = ((above - below) * (0.5 / step), (far_above - far_below) * (0.25 / step));
    let second = |below: Expr<'a>, above: Expr<'a>| ((above - centre) + (below - centre)) * (1.0 / step);
    let (odd, bend) = ((far - near) * (1.0 / 3.0), second(below, above));
    let even = (second(far_below, far_above) - bend * 4.0) * (1.0 / 6.0);
    (near - odd, StepChecks { odd, even, bend, size: centre * (1.0 / step) })
}

/// What the step adds to a derivative's error, unless the checks show that it has no bound.
fn step_error(derivative: &OutputEstimate, checks: &[OutputEstimate]) -> Option<f64> {
    let [odd, even, bend, size] = checks else { unreachable!("each derivative has these checks") };
    let beyond = |check: &OutputEstimate, errors: f64| check.value.abs() - errors * check.std_error.unwrap_or(0.0);
    let (least, later) = (beyond(odd, 2.0).max(0.0), beyond(odd, 4.0).max(beyond(even, 4.0)));
    let first = beyond(derivative, -2.0).max(beyond(bend, -2.0));
    let is_unresolved = later > (UNRESOLVED * first).max(SOLVER_NOISE * size.value.abs());
    // A small kink within the step puts the derivative off by up to one and a half times the even check.
    let error = least * (REMAINDER * least / derivative.value.abs()).min(3.0) + 1.5 * beyond(even, 4.0).max(0.0);
    (!is_unresolved).then_some(error)
}

/// Whether an output is a derivative, or a formula of one.
fn has_step(recipe: &Recipe, output: usize) -> bool {
    recipe.derivatives.iter().any(|&derivative| recipe.follows_from(output, derivative))
}

/// The settings for a run of a recipe with its checks, which do not steer.
pub fn steer_derivatives(recipe: &Recipe, settings: &Settings) -> Settings {
    let mut steered = settings.clone();
    for (_, output) in recipe.shown().iter().enumerate().filter(|(place, _)| has_step(recipe, *place)) {
        let own = settings.output_tolerances.iter().rfind(|(other, _)| *other == output.name).map(|(_, own)| *own);
        let own = own.or(Some(settings.tolerance).filter(|&it| it != Tolerance::None));
        steered.output_tolerances.extend(own.map(|own| (output.name.clone(), own.scaled(STEERED))));
    }
    let checks = &recipe.outputs[recipe.shown().len()..];
    steered.output_tolerances.extend(checks.iter().map(|check| (check.name.clone(), Tolerance::None)));
    steered
}

/// Takes the checks out of such a run's estimate, and adds to each error what they show. A formula of derivatives is
/// taken to err by the same share as they do.
pub fn settle_derivatives(recipe: &Recipe, estimate: &mut Estimate) {
    let places = recipe.shown().len()..recipe.outputs.len();
    for level in estimate.levels.iter_mut().chain(&mut estimate.pilots) {
        level.outputs.drain(places.start.min(level.outputs.len())..places.end.min(level.outputs.len()));
        level.vectors.drain(places.start.min(level.vectors.len())..places.end.min(level.vectors.len()));
    }
    let checks: Vec<_> = estimate.outputs.drain(places).collect();
    let is_of_check = |warning: &str| checks.iter().any(|check| warning.contains(&format!("`{}`", check.name)));
    estimate.warnings.retain(|warning| !is_of_check(&warning.to_string()));
    let of_derivative = |(&place, checks): (&usize, &[OutputEstimate])| {
        let output = &estimate.outputs[place];
        (place, output.name.clone(), output.value, step_error(output, checks))
    };
    let steps: Vec<_> = recipe.derivatives.iter().zip(checks.chunks(CHECKS)).map(of_derivative).collect();
    for place in (0..recipe.shown().len()).filter(|&place| has_step(recipe, place)) {
        let output = &mut estimate.outputs[place];
        let (was_converged, mut worst) = (output.converged, (-1.0, ""));
        for (_, name, value, error) in steps.iter().filter(|step| recipe.follows_from(place, step.0)) {
            let more = error.map(|error| if *value == 0.0 { error } else { error * (output.value / value).abs() });
            let widen = |own: Option<f64>| Some(own? + more?);
            (output.bias, output.error) = (widen(output.bias), widen(output.error));
            if more.unwrap_or(f64::INFINITY) > worst.0 {
                worst = (more.unwrap_or(f64::INFINITY), name);
            }
        }
        output.tolerance = output.tolerance.map(|tolerance| tolerance / STEERED);
        let reason = format!("the mean bends too much within the step of `{}`: give it a shorter `step`", worst.1);
        match output.tolerance {
            Some(tolerance) if was_converged && output.error.is_none_or(|error| error > tolerance) => {
                estimate.fall_short(place, reason);
            }
            _ if worst.0.is_infinite() => {
                output.converged = false;
                estimate.warn(Some(reason).filter(|_| recipe.is_derivative(place)));
            }
            _ => {}
        }
    }
}
