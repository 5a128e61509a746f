//! The advice of a run that stopped short: what blocks it and what to change, in the words of its kind of study.

mod remedies;

use rungs_estimator::{Estimate, OutputEstimate, Resolution, Settings, Stop, Warning};
use rungs_records::{self as records, Advice, Kind, Sizer};
use rungs_report::numbers::{self, brief, round_up};

use self::remedies::Remedies;

/// The advice for an estimate that was made with the study's `settings`, unless it is complete.
pub fn advice(estimate: &Estimate, settings: &Settings, sizer: Sizer) -> Option<Advice> {
    let at = blamed_output(estimate).filter(|_| !estimate.is_complete())?;
    let (output, kind) = (&estimate.outputs[at], sizer.kind);
    // The statistics of a map are not estimated on the run's levels.
    let is_on_levels = estimate.levels.iter().chain(&estimate.pilots).all(|level| at < level.outputs.len());
    let corrections = is_on_levels.then(|| records::corrections(estimate, at, sizer)).flatten();
    let unresolved = estimate.warnings.iter().find(|warning| matches!(warning, Warning::Unresolved { .. }));
    let mut obstacle = obstacle(&estimate.stop, output, settings, kind);
    obstacle.extend(unresolved.map(|warning| format!("; {warning}")));
    let trend = corrections.as_ref().and_then(|corrections| corrections.trend);
    let remedies = Remedies { estimate, settings, kind, output, trend, is_unresolved: unresolved.is_some() };
    Some(records::advice(obstacle, output.name.clone(), corrections, remedies.list()))
}

/// The output that the stop names, or else the first of those that are furthest from their tolerances.
fn blamed_output(estimate: &Estimate) -> Option<usize> {
    let outputs = &estimate.outputs;
    match &estimate.stop {
        Stop::ZeroMean { output, .. }
        | Stop::NoDecay { output, .. }
        | Stop::Rounding { output, .. }
        | Stop::NoEvent { output, .. }
        | Stop::HeavyTail { output, .. }
        | Stop::Inconsistent { output, .. }
        | Stop::Unsettled { output, .. } => outputs.iter().position(|it| it.name == *output),
        _ if outputs.iter().all(|it| it.tolerance.is_none()) => {
            outputs.iter().position(|it| it.error.is_none()).or(Some(0))
        }
        _ => (0..outputs.len()).rev().max_by(|&a, &b| excess(&outputs[a]).total_cmp(&excess(&outputs[b]))),
    }
}

/// An output's error over its tolerance: infinite if the error is unknown, and 0 if nothing more is asked of it.
fn excess(output: &OutputEstimate) -> f64 {
    match output.tolerance.filter(|_| !output.converged) {
        None => 0.0,
        Some(tolerance) => output.error.map_or(f64::INFINITY, |error| error / tolerance.max(f64::MIN_POSITIVE)),
    }
}

/// The bound on an output's bias, if that is beyond its tolerance and is most of its error.
fn leading_bias(output: &OutputEstimate) -> Option<f64> {
    output.bias.filter(|&bias| Some(bias) > output.tolerance && Some(2.0 * bias) > output.error)
}

/// What blocks the run. A stop that has no words here speaks for itself.
fn obstacle(stop: &Stop, output: &OutputEstimate, settings: &Settings, kind: Kind) -> String {
    let name = &output.name;
    let level = |resolution: &Resolution| match kind {
        Kind::External => format!("level {resolution}"),
        _ => format!("the level of {}", kind.finest_level(&numbers::grid(resolution.counts()))),
    };
    let aim = match (output.error, leading_bias(output)) {
        _ if output.value.is_nan() => "to finish a sample".to_owned(),
        (None, _) => format!("to bound the error of `{name}`"),
        _ if excess(output) <= 1.0 => "to test the errors".to_owned(),
        (_, None) => format!("to bring `{name}` within its tolerance"),
        (_, Some(bias)) => format!("to bring down {} in `{name}` (up to {})", kind.bias(), brief(round_up(bias, 2), 2)),
    };
    match stop {
        Stop::Time => {
            let budget = numbers::known(settings.max_seconds, numbers::duration);
            format!("the time budget of {budget} is too short {aim}")
        }
        Stop::Memory { term, needed, budget, .. } => {
            let (level, needed, budget) = (level(term.fine()), bytes(*needed), bytes(*budget));
            format!("{level} is needed {aim}, but takes {needed} of memory, and the budget is {budget}")
        }
        Stop::LadderEnd { finest, .. } => format!("a finer level is needed {aim}, but {} is the last", level(finest)),
        Stop::OutOfReach { work, .. } => {
            format!("it would take about {} on one core {aim}", numbers::duration(1e-9 * work))
        }
        Stop::NoDecay { .. } => {
            format!("`{name}` does not settle with more {}, so it may have no limit", kind.unit_name())
        }
        Stop::ZeroMean { .. } => format!("`{name}` cannot be told from zero, so no percentage of it can be met"),
        Stop::NoEvent { .. } => format!("`{name}` never varied, and a rare event cannot be ruled out to its tolerance"),
        Stop::HeavyTail { .. } => format!("the mean of `{name}` lies in a tail that the samples do not reach"),
        Stop::Unsettled { .. } => {
            format!("`{name}` does not settle with more samples, as the distribution has a gap or a spike there")
        }
        other => other.to_string(),
    }
}

/// An amount of memory as a study writes it, rounded up to two digits.
fn bytes(bytes: f64) -> String {
    let units = [("TB", 1e12), ("GB", 1e9), ("MB", 1e6)];
    let (unit, size) = units.into_iter().find(|&(_, size)| bytes >= size).unwrap_or(("kB", 1e3));
    format!("{} {unit}", brief(round_up(bytes / size, 2), 2))
}

#[cfg(test)]
mod tests {
    use rungs_estimator::{Estimator, FnModel, Tolerance};

    use super::*;

    #[test]
    fn a_run_that_is_within_its_tolerance_but_untested_is_only_told_to_go_on() {
        let mut settings = Settings::new(Tolerance::Absolute(0.1));
        let model = FnModel::new(["q"], |_, draws| [draws.normal()]);
        let mut estimate = Estimator::new(&model, settings.clone()).run().unwrap();
        (estimate.stop, settings.max_seconds) = (Stop::Time, Some(2.0));
        let advice = advice(&estimate, &settings, Sizer { kind: Kind::Sde, count: &|_| 1 }).unwrap();
        assert!(advice.obstacle.ends_with("too short to test the errors"), "{}", advice.obstacle);
        let [remedy] = &advice.remedies[..] else { panic!("{:?}", advice.remedies) };
        assert_eq!((remedy.key.as_deref(), &remedy.value), (Some("estimator.max_seconds"), &None));
    }
}
