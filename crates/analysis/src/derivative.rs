//! Derivatives by central differences of the fourth order on common randomness, and the error of their step.

use rungs_estimator::{Estimate, Settings, Tolerance};
use rungs_formula::Expr;

use crate::Recipe;

/// The share of a derivative's tolerance that is left to the estimator. The rest is for the step.
const STEERED: f64 = 0.98;

/// If the second-order difference errs by the share ε, that of the fourth order errs by about 4ε² for a pole or a
/// Gaussian. This is that factor, with a margin.
const REMAINDER: f64 = 10.0;

/// The derivative from the values at -2, -1, 1 and 2 steps, and its check: the error of the second-order difference.
pub fn central_difference<'a>([far_below, below, above, far_above]: [Expr<'a>; 4], step: f64) -> (Expr<'a>, Expr<'a>) {
    let (near, far) = ((above - below) * (0.5 / step), (far_above - far_below) * (0.25 / step));
    let check = (far - near) * (1.0 / 3.0);
    (near - check, check)
}

/// The settings for a run of a recipe with its checks, which do not steer.
pub fn steer_derivatives(recipe: &Recipe, settings: &Settings) -> Settings {
    let mut steered = settings.clone();
    for (&derivative, check) in recipe.derivatives.iter().zip(&recipe.outputs[recipe.shown().len()..]) {
        let name = &recipe.outputs[derivative].name;
        let own = settings.output_tolerances.iter().rfind(|(other, _)| other == name).map(|(_, own)| *own);
        let own = own.or(Some(settings.tolerance).filter(|&it| it != Tolerance::None));
        steered.output_tolerances.extend(own.map(|own| (name.clone(), own.scaled(STEERED))));
        steered.output_tolerances.push((check.name.clone(), Tolerance::None));
    }
    steered
}

/// Takes the checks out of such a run's estimate, and adds to each derivative's error what they show.
pub fn settle_derivatives(recipe: &Recipe, estimate: &mut Estimate) {
    let places = recipe.shown().len()..recipe.outputs.len();
    for level in estimate.levels.iter_mut().chain(&mut estimate.pilots) {
        level.outputs.drain(places.start.min(level.outputs.len())..places.end.min(level.outputs.len()));
        level.vectors.drain(places.start.min(level.vectors.len())..places.end.min(level.vectors.len()));
    }
    let checks: Vec<_> = estimate.outputs.drain(places).collect();
    let is_of_check = |warning: &str| checks.iter().any(|check| warning.contains(&format!("`{}`", check.name)));
    estimate.warnings.retain(|warning| !is_of_check(&warning.to_string()));
    for (&place, check) in recipe.derivatives.iter().zip(&checks) {
        let output = &mut estimate.outputs[place];
        let evident = (check.value.abs() - 2.0 * check.std_error.unwrap_or(0.0)).max(0.0);
        // Once the series has stopped falling, all that is known is the gap between the two differences.
        let more = evident * (REMAINDER * evident / output.value.abs()).min(3.0);
        (output.bias, output.error) = (output.bias.map(|bias| bias + more), output.error.map(|error| error + more));
        output.tolerance = output.tolerance.map(|tolerance| tolerance / STEERED);
        if output.converged && output.tolerance.is_some() && output.error > output.tolerance {
            let reason =
                format!("the mean bends too much within the step of `{}`: give it a shorter `step`", output.name);
            estimate.fall_short(place, reason);
        }
    }
}
