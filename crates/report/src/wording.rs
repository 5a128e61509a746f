//! What both the terminal's summary and the page say of a run. `Backquotes` mark code.

use rungs_records::{Advice, Correction, Corrections, Kind, Output, Remedy, Run, SchemeGap, Size, Trend};
use serde_json::Value;

use crate::numbers::{self, brief, round_up};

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
pub fn has_used_its_budget(run: &Run) -> bool {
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
