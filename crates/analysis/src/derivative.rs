//! A run with derivatives: the share of their tolerances that steers it, and what their steps add to its errors.

use rungs_estimator::{Estimate, OutputEstimate, Settings, Tolerance};

use crate::Recipe;
use crate::difference::{CHECKS, step_error};

/// The share of a derivative's tolerance that is left to the estimator. The rest is for the step.
const STEERED: f64 = 0.98;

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
