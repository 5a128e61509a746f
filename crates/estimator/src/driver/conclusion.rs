//! The result that is made of a run's sums.

use super::family::SampledTerms;
use super::steering::Steering;
use crate::any_model::AnyModel;
use crate::design::{RoundSchedule, TermLayout};
use crate::goal::OutputGoal;
use crate::level_model::{LevelModel, OutputStatus, Selection};
use crate::safeguards::consistency::Mismatch;
use crate::table::{self, HIGH_KURTOSIS};
use crate::tally::Tally;
use crate::{Estimate, OutputEstimate, Rates, Resolution, Resolves, Stop, Warning};

/// The degrees of freedom from which a variance is known well enough, whatever the kurtosis.
const AMPLE_FREEDOM: f64 = 30.0;
/// A doubt about less than this share of a variance or of a tolerance draws no warning.
const WORTH_WARNING: f64 = 0.1;

/// Each output's result, with the rates on the line that goes furthest; none before the first samples.
pub(super) fn outputs(sampled: &impl SampledTerms, steering: &Steering) -> Vec<OutputEstimate> {
    let (model, at) = sampled.lines().into_iter().rev().max_by_key(|line| line.1.anchor).expect("there is a line");
    let design = steering.design;
    let has_laws = design.terms == TermLayout::OptimalLadder || design.rounds == RoundSchedule::Continuation;
    let result = |(output, (goal, status)): (usize, (&OutputGoal, &OutputStatus))| {
        let corrections = model.corrections(at.anchor, output);
        let (mut rates, fit) = (corrections.rates(), has_laws.then(|| corrections.laws(model.ladder.order)).flatten());
        if let Some(fit) = &fit {
            (rates.alpha, rates.beta) = (rates.alpha.map(|_| fit.weak_order), rates.beta.map(|_| fit.strong_order));
        }
        OutputEstimate {
            value: status.value,
            error: status.bias.map(|_| status.error),
            bias: status.bias,
            std_error: status.is_sound.then_some(status.sampling.std_error),
            tolerance: status.tolerance,
            converged: status.converged(),
            rates,
            fit,
            ..unsampled(goal)
        }
    };
    steering.outputs.iter().zip(sampled.statuses()).enumerate().map(result).collect()
}

pub(super) fn estimate(
    sampled: &impl SampledTerms,
    steering: &Steering,
    tally: &Tally,
    stop: Stop,
    seconds: f64,
) -> Estimate {
    let is_sampled = !sampled.statuses().is_empty();
    let mut estimate = Estimate {
        method: steering.method,
        hierarchy: None,
        choice: None,
        rounds: Vec::new(),
        stop,
        outputs: if is_sampled { outputs(sampled, steering) } else { steering.outputs.iter().map(unsampled).collect() },
        levels: Vec::new(),
        pilots: Vec::new(),
        rates: Rates::default(),
        work: tally.work(),
        plain_work: None,
        seconds,
        warnings: Vec::new(),
    };
    let (finest_work, lines) = (sampled.describe(&mut estimate), sampled.lines());
    if !is_sampled {
        return estimate;
    }
    estimate.plain_work = plain_samples(lines[0], &estimate).map(|samples| samples.max(1.0) * finest_work);
    estimate.rates =
        estimate.outputs.iter().find(|it| it.tolerance.is_some()).map_or_else(Rates::default, |output| output.rates);
    for output in 0..estimate.outputs.len() {
        warn_of_few_events(lines[0].0, output, &mut estimate);
        lines.iter().for_each(|&line| count_mismatches(line, output, &mut estimate));
    }
    estimate
}

/// The samples that plain Monte Carlo on a line's top would need for the same standard errors.
fn plain_samples((model, at): (&LevelModel<'_>, Selection), estimate: &Estimate) -> Option<f64> {
    let samples = estimate.outputs.iter().zip(&model.outputs).filter_map(|(output, levels)| {
        let (variances, std_error) = (&levels.variances, output.tolerance.and(output.std_error)?);
        (std_error > 0.0 && !variances.awaits_event).then(|| variances.singles[at.top].variance / std_error.powi(2))
    });
    samples.reduce(f64::max)
}

/// Names what the finest resolution misses, if a steering output has no bound on its bias.
pub(super) fn warn_if_unresolved(estimate: &mut Estimate, finest: &Resolution, resolves: &Resolves) {
    if let Resolves::No(feature) | Resolves::Partly(feature) = resolves
        && estimate.outputs.iter().any(|output| output.tolerance.is_some() && output.bias.is_none())
    {
        estimate.warnings.push(Warning::Unresolved { resolution: finest.clone(), feature: feature.clone() });
    }
}

/// Lists as pilots the sampled terms that the estimate does not list yet.
pub(super) fn list_pilots(estimate: &mut Estimate, tally: &Tally, model: &dyn AnyModel) {
    for entry in tally.entries.iter().filter(|entry| entry.sums.samples > 0) {
        if estimate.levels.iter().chain(&estimate.pilots).all(|level| level.term != entry.term) {
            let index = vec![estimate.pilots.len()];
            estimate.pilots.push(table::unchecked_row(entry, index, model.mesh_size(entry.term.fine()), 0.0));
        }
    }
}

fn unsampled(output: &OutputGoal) -> OutputEstimate {
    OutputEstimate {
        name: output.name.clone(),
        value: f64::NAN,
        error: None,
        bias: None,
        std_error: None,
        tolerance: output.tolerance.in_units(f64::NAN).filter(|tolerance| tolerance.is_finite()),
        converged: false,
        rates: Rates::default(),
        fit: None,
        distribution: None,
    }
}

/// Warns where a variance that matters rests on a few samples, or on none.
fn warn_of_few_events(model: &LevelModel<'_>, output: usize, estimate: &mut Estimate) {
    let OutputEstimate { name, std_error, .. } = &estimate.outputs[output];
    if model.outputs[output].variances.awaits_event {
        estimate.warnings.push(Warning::NeverVaried { output: name.clone(), samples: estimate.levels[0].samples });
    }
    let shaky = estimate.levels.iter().filter_map(|level| {
        let (statistics, samples) = (&level.outputs[output], level.samples as f64);
        let kurtosis =
            statistics.kurtosis.filter(|&kurtosis| kurtosis > HIGH_KURTOSIS.max(2.0 * samples / AMPLE_FREEDOM))?;
        let variance = statistics.variance / samples / statistics.gain.unwrap_or(1.0);
        let matters = variance > WORTH_WARNING * std_error.unwrap_or(0.0).powi(2);
        matters.then(|| Warning::Kurtosis { output: name.clone(), term: level.term.clone(), kurtosis })
    });
    estimate.warnings.extend(shaky.take(1));
}

/// Adds to an output's error the gaps by which its levels fail to telescope.
fn count_mismatches((model, at): (&LevelModel<'_>, Selection), output: usize, estimate: &mut Estimate) {
    let result = &mut estimate.outputs[output];
    for level in at.base + 1..=at.top {
        let Some(mismatch) = Mismatch::at(model.ladder, model.tally, level, output) else { continue };
        let matters = mismatch.gap > WORTH_WARNING * result.tolerance.or(result.error).unwrap_or(0.0);
        let Some(warning) = mismatch.warning(model.ladder, level, &result.name).filter(|_| matters) else { continue };
        estimate.warnings.push(warning);
        if result.widen(mismatch.gap) {
            estimate.stop = Stop::Inconsistent { output: result.name.clone() };
        }
    }
}
