//! What both the terminal's summary and the page say of a run. `Backquotes` mark code.

use rungs_records::{
    Advice, Correction, Corrections, Figure, Indices, Kind, Output, OutputSensitivity, Remedy, Run, SchemeGap, Size,
    Spread, Trend,
};
use serde_json::Value;

use crate::numbers::{self, brief, decade, round_up};

/// Whether any output has an error bar, so that there is a confidence to state.
pub fn has_error_bars(run: &Run) -> bool {
    run.outputs.values().any(|output| output.error.is_some())
}

/// The caution that is due if some error is unknown.
pub fn unknown_errors(run: &Run) -> Option<&'static str> {
    run.outputs.values().any(|output| output.error.is_none()).then(|| match has_error_bars(run) {
        true => "A value whose error is unknown may be far off.",
        false => "No error could be bounded, so these values may be far off.",
    })
}

/// What the two schemes show of a grid's own error.
pub fn scheme_gap(SchemeGap { output, finite_element, finite_volume, .. }: &SchemeGap) -> String {
    let [elements, volumes] = [finite_element, finite_volume].map(|&flow| numbers::significant(flow, 4));
    format!(
        "On this grid the median's {output} is {elements} by elements and {volumes} by finite volumes. Finer grids tend to \
         a value between the two; `pde.scheme` chooses one."
    )
}

/// An output's value and its error, which may be "unknown". The value then ends where its standard error does.
pub fn value_and_error(output: &Output) -> (String, String) {
    if output.error.is_some() {
        return numbers::with_error(output.value, output.error, numbers::error_digits(output.error, output.tolerance));
    }
    let spread = output.std_error.filter(|&spread| is_visible(spread, output.value));
    (numbers::with_error(output.value, spread, 2).0, "unknown".to_owned())
}

/// An output's spread, if it is known and more than rounding.
pub fn range(output: &Output) -> Option<&Spread> {
    output.spread.as_ref().filter(|spread| {
        let is_known = [spread.std, spread.p5, spread.p50, spread.p95].iter().all(|figure| figure.value.is_finite());
        is_known && spread.std.value > 1e-12 * spread.p50.value.abs()
    })
}

/// A figure of an output that has this spread. It ends at the second digit of the standard deviation, or at its own
/// second if it is smaller and yet known.
pub fn within(spread: &Spread, Figure { value, error, .. }: Figure) -> String {
    let is_known = error.is_some_and(|error| value.abs() > (2.0 * error).max(1e-9 * spread.std.value));
    let last = decade(if is_known { spread.std.value.min(value.abs()) } else { spread.std.value }) - 1;
    match decade(if value.is_finite() { value } else { 0.0 }).saturating_sub(last) {
        ..0 => "0".to_owned(),
        more => numbers::significant(value, more.min(14) as usize + 1),
    }
}

/// The largest numerical error of a spread's figures, if all are known.
pub fn range_error(spread: &Spread) -> Option<f64> {
    [spread.std, spread.p5, spread.p50, spread.p95].iter().try_fold(0.0, |most, figure| Some(figure.error?.max(most)))
}

/// An error, rounded up to two digits, or "unknown".
pub fn bound(error: Option<f64>) -> String {
    error.map_or_else(|| "unknown".to_owned(), |error| brief(round_up(error, 2), 2))
}

/// The inputs of an output, from the largest total index down.
pub fn ranked(output: &OutputSensitivity) -> Vec<(&str, Indices)> {
    let mut inputs: Vec<_> = output.inputs.iter().map(|(name, indices)| (name.as_str(), *indices)).collect();
    let total = |input: &(&str, Indices)| input.1.total.value.max(f64::MIN);
    inputs.sort_by(|a, b| total(b).total_cmp(&total(a)));
    inputs
}

/// A Sobol index and its error, with so many decimals after multiplying by `scale`. The error is rounded up.
pub fn index(Figure { value, error, .. }: Figure, scale: f64, decimals: usize) -> (String, String) {
    let unit = 10f64.powi(decimals as i32);
    // Adding zero drops the sign of one.
    let written = |steps: f64| numbers::known(Some(steps.clamp(-1e6, 1e6) / unit + 0.0), |x| format!("{x:.decimals$}"));
    let error = error.map_or_else(|| "unknown".to_owned(), |error| written((error * scale * unit - 1e-9).ceil()));
    (written((value * scale * unit).round()), error)
}

/// Whether a standard error shows in the first four digits of a value, which are enough where a bias is left out.
fn is_visible(std_error: f64, value: f64) -> bool {
    std_error > 1e-4 * value.abs()
}

/// What is known of an output's error where it has no bound.
pub fn partial_error(output: &Output, kind: Kind) -> String {
    match output.std_error {
        _ if output.value.is_nan() => "no sample was finished".to_owned(),
        None => "too few samples for a standard error".to_owned(),
        Some(spread) => format!("standard error {}, {} unknown", brief(round_up(spread, 2), 2), kind.bias()),
    }
}

/// Whether a run had a time budget and no tolerance, and has bounded every error.
pub(crate) fn has_used_its_budget(run: &Run) -> bool {
    !run.converged && run.advice.is_none() && run.outputs.values().all(|output| output.tolerance.is_none())
}

/// How a run ended, in a few words.
pub fn verdict(run: &Run) -> &'static str {
    match run.converged {
        true => "Converged",
        false if has_used_its_budget(run) => "Went as far as its budgets allow",
        false if run.outputs.values().all(|output| output.tolerance.is_none()) => "Stopped short",
        false => "Stopped short of the tolerance",
    }
}

/// Whether a warning says no more than the run's obstacle, which the first of its `warnings` always does.
pub fn repeats_obstacle(run: &Run, warnings: &[String], warning: &str) -> bool {
    let is_first = warnings.first().is_some_and(|first| first == warning);
    !run.converged
        && !has_used_its_budget(run)
        && (is_first || run.advice.as_ref().is_some_and(|advice| advice.obstacle.contains(warning)))
}

/// A level's size in its own unit, such as "32×32" or "1,024".
pub fn size(size: &Size) -> String {
    size.count().map_or_else(|| numbers::grid(size.cells().unwrap_or_default()), numbers::count)
}

/// The sentence above the table of corrections, without its end.
pub fn trend(Advice { output, .. }: &Advice, Corrections { axes, trend, .. }: &Corrections) -> String {
    let names: Vec<_> = axes.iter().filter_map(|&axis| ["x", "y", "z"].get(axis).copied()).collect();
    let noun = if names.len() > 1 { "mixed difference" } else { "correction" };
    let along = if names.is_empty() { String::new() } else { format!(" along {}", names.join(" and ")) };
    let verb = match trend {
        None => return format!("One {noun} of `{output}`{along} is too few to show a trend"),
        Some(Trend::Growing) => "grow",
        Some(Trend::Flat) => "do not fall",
        Some(Trend::Slow) => "fall too slowly",
        Some(Trend::Falling) => "fall",
        Some(Trend::Zero) => "are zero",
        Some(_) => "are lost in noise",
    };
    format!("The last {noun}s of `{output}`{along} {verb}")
}

/// The titles of the table of corrections.
pub fn correction_titles(kind: Kind) -> [&'static str; 3] {
    [kind.unit_name(), "mean ± standard error", "samples"]
}

/// A row of that table.
pub fn correction_row(correction: &Correction) -> Vec<String> {
    let (mean, error) = match correction.std_error {
        Some(error) if is_visible(error, correction.mean) => numbers::with_error(correction.mean, Some(error), 2),
        error => (numbers::significant(correction.mean, 4), numbers::known(error, |error| brief(error, 2))),
    };
    vec![size(&correction.size), format!("{mean} ± {error}"), numbers::count(correction.samples)]
}

/// A remedy, with its key and value as a study would have them.
pub fn remedy(Remedy { action, key, value, .. }: &Remedy) -> String {
    let written = |value: &Value| match value.as_f64().filter(|_| value.is_f64()) {
        Some(number) => brief(number, 15),
        None => value.to_string().replace(',', ", "),
    };
    match (key, value) {
        (Some(key), Some(value)) => format!("{action}: `{key} = {}`", written(value)),
        (Some(key), None) => format!("{action}: `{key}`"),
        (None, _) => action.clone(),
    }
}
