//! The estimate that the sums so far support, and the result that is made of it.

use super::allocation::{Planner, Target};
use super::goal::{Goal, Scatter};
use super::survey::{Output, Selection, Survey};
use crate::ladder::Ladder;
use crate::levels::{self, HIGH_KURTOSIS, Mismatch};
use crate::tally::Tally;
use crate::{Estimate, Level, Method, OutputEstimate, Rates, Resolution, Resolves, Stop, Warning};

/// The degrees of freedom from which a variance is known well enough, whatever the kurtosis.
const AMPLE_FREEDOM: f64 = 30.0;

/// Where one output stands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Standing {
    pub value: f64,
    pub tolerance: Option<f64>,
    bias: Option<f64>,
    scatter: Scatter,
    /// The error, with an unknown bias counted as none.
    error: f64,
}

impl Standing {
    pub fn new(output: &Output, goal: Goal, value: f64, bias: Option<f64>, scatter: Scatter) -> Self {
        let error = goal.error(bias.unwrap_or(0.0), scatter);
        Self { value, tolerance: output.tolerance.in_units(value), bias, scatter, error }
    }

    /// The error that is asked of the output, if it has a tolerance.
    pub fn asked(&self, output: &Output) -> Option<f64> {
        // A value lost in its error would make a relative tolerance absurdly small.
        Some(output.tolerance.in_units(self.value.abs().max(self.error))?.max(f64::MIN_POSITIVE))
    }

    /// The result, with the rates and laws of a survey. It is `sound` if it rests on more than one sample.
    pub fn estimate(&self, output: &Output, survey: &Survey<'_>, index: usize, sound: bool) -> OutputEstimate {
        OutputEstimate {
            name: output.name.clone(),
            value: self.value,
            error: self.bias.map(|_| self.error),
            bias: self.bias,
            std_error: sound.then_some(self.scatter.std_error),
            tolerance: self.tolerance,
            converged: self.converged(),
            rates: rates(survey, index),
            fit: survey.profiles[index].fit.clone(),
            distribution: None,
        }
    }

    /// The part of the error that is known.
    pub fn uncertainty(&self) -> f64 {
        self.error
    }

    pub fn converged(&self) -> bool {
        self.bias.is_some() && self.error <= self.tolerance.unwrap_or(f64::INFINITY)
    }

    /// Whether it is within its tolerance, and within the user's split of that.
    pub fn keeps(&self, goal: Goal) -> bool {
        let parts = self.tolerance.zip(self.bias).filter(|_| self.error > 0.0);
        self.converged() && parts.is_none_or(|(tolerance, bias)| goal.keeps_split(tolerance, bias, self.scatter))
    }
}

/// A selection of terms, and where each output stands with it.
pub(super) struct Verdict {
    pub selection: Selection,
    pub standings: Vec<Standing>,
}

impl Verdict {
    /// The best of the estimates that the sampled bases give.
    pub fn best(survey: &Survey<'_>, outputs: &[Output], goal: Goal, method: Method) -> Option<Self> {
        let bases =
            (0..survey.ladder.rungs.len()).filter(|&base| survey.count(&survey.ladder.rungs[base].single) > 0.0);
        let verdicts = bases.map(|base| {
            let selection = Selection { base, top: if method == Method::Mc { base } else { survey.reach.max(base) } };
            let counts = survey.counts(selection);
            let standings = outputs.iter().enumerate().map(|(index, output)| {
                let (value, scatter) = (survey.value(selection, index), survey.scatter(selection, index, &counts));
                let bias = survey.bias(selection, index).filter(|_| counts.base > 1.0);
                Standing::new(output, goal, value, bias, scatter)
            });
            (counts.base > 1.0, Self { selection, standings: standings.collect() })
        });
        let verdicts: Vec<_> = verdicts.collect();
        // A relative tolerance must not favour the estimate that happens to be largest.
        let common = |output: usize| {
            verdicts.iter().filter_map(|(_, verdict)| verdict.standings[output].tolerance).reduce(f64::max)
        };
        let tolerances: Vec<_> = (0..outputs.len()).map(common).collect();
        // With the bias unknown, a finer rung is the better guess whatever its statistical error.
        let rank = |(sound, verdict): &(bool, Self)| {
            let steering = verdict
                .standings
                .iter()
                .zip(&tolerances)
                .filter_map(|(standing, &tolerance)| Some((standing, tolerance?)));
            let unmet = steering.clone().filter(|(standing, _)| !standing.converged()).count();
            let blind = steering.clone().any(|(standing, _)| standing.bias.is_none());
            let worst = steering
                .map(|(standing, tolerance)| standing.error / tolerance)
                .filter(|ratio| ratio.is_finite())
                .fold(0.0, f64::max);
            (!sound, unmet, if blind { survey.ladder.last() - verdict.selection.top } else { 0 }, worst.to_bits())
        };
        verdicts.into_iter().min_by_key(rank).map(|(_, verdict)| verdict)
    }

    /// The error that is asked of an output, if it has a tolerance.
    pub fn target(&self, outputs: &[Output], output: usize) -> Option<Target> {
        Some(Target { output, tolerance: self.standings[output].asked(&outputs[output])? })
    }

    /// How far the worst output is from its tolerance: whether its bias is unknown, and its error over that tolerance.
    pub fn shortfall(&self) -> (bool, f64) {
        let steering = self.standings.iter().filter_map(|standing| Some((standing, standing.tolerance?)));
        let worst = steering.clone().map(|(standing, tolerance)| standing.error / tolerance).fold(0.0, f64::max);
        (steering.clone().any(|(standing, _)| standing.bias.is_none()), worst)
    }

    pub fn estimates(&self, survey: &Survey<'_>, outputs: &[Output]) -> Vec<OutputEstimate> {
        let sound = survey.counts(self.selection).base > 1.0;
        (0..outputs.len()).map(|index| self.standings[index].estimate(&outputs[index], survey, index, sound)).collect()
    }
}

/// The rates that the levels determine, with the fit's values where there is one.
fn rates(survey: &Survey<'_>, output: usize) -> Rates {
    let plain = levels::rates(survey.ladder, survey.tally, output);
    let Some(fit) = &survey.profiles[output].fit else { return plain };
    Rates { alpha: plain.alpha.map(|_| fit.weak_order), beta: plain.beta.map(|_| fit.strong_order), ..plain }
}

pub(super) fn conclude(
    survey: &Survey<'_>,
    planner: &Planner<'_>,
    outputs: &[Output],
    verdict: Option<Verdict>,
    method: Method,
    stop: Stop,
    seconds: f64,
) -> Estimate {
    let (levels, pilots) = tables(survey.ladder, survey.tally, verdict.as_ref().map(|verdict| verdict.selection));
    let mut estimate = Estimate { levels, pilots, ..blank(outputs, survey.tally, method, stop, seconds) };
    let Some(verdict) = verdict else { return estimate };
    let (selection, top) = (verdict.selection, &survey.ladder.rungs[verdict.selection.top]);
    estimate.levels.iter_mut().zip(survey.weights(selection)).for_each(|(level, weight)| level.weight = weight);
    estimate.outputs = verdict.estimates(survey, outputs);
    estimate.plain_work = plain_work(survey, &estimate, selection.top, planner.single_work(selection.top));
    finish(&mut estimate, top.resolution(), &top.resolves, &[(survey, selection)]);
    estimate
}

/// The result of a run that has no estimate.
pub(super) fn blank(outputs: &[Output], tally: &Tally, method: Method, stop: Stop, seconds: f64) -> Estimate {
    Estimate {
        method,
        hierarchy: None,
        choice: None,
        rounds: Vec::new(),
        stop,
        outputs: outputs.iter().map(unsampled).collect(),
        levels: Vec::new(),
        pilots: Vec::new(),
        rates: Rates::default(),
        work: tally.work(),
        plain_work: None,
        seconds,
        warnings: Vec::new(),
    }
}

/// What plain Monte Carlo would need for the same standard errors, with the variances on `top` and this work a sample.
pub(super) fn plain_work(survey: &Survey<'_>, estimate: &Estimate, top: usize, work: f64) -> Option<f64> {
    let samples = estimate.outputs.iter().zip(&survey.profiles).filter_map(|(output, profile)| {
        let (spreads, std_error) = (&profile.spreads, output.tolerance.and(output.std_error)?);
        (std_error > 0.0 && !spreads.awaits_event).then(|| spreads.singles[top].variance / std_error.powi(2))
    });
    samples.reduce(f64::max).map(|samples| samples.max(1.0) * work)
}

/// Settles the stop, the rates and the warnings of an estimate whose terms include those of some ladders.
pub(super) fn finish(
    estimate: &mut Estimate,
    finest: &Resolution,
    resolves: &Resolves,
    ladders: &[(&Survey<'_>, Selection)],
) {
    let steering = || estimate.outputs.iter().filter(|output| output.tolerance.is_some());
    estimate.rates = steering().next().map_or_else(Rates::default, |output| output.rates);
    if let Resolves::No(feature) | Resolves::Partly(feature) = resolves
        && steering().any(|output| output.bias.is_none())
    {
        estimate.warnings.push(Warning::Unresolved { resolution: finest.clone(), feature: feature.clone() });
    }
    if steering().all(|output| output.converged) {
        estimate.stop = Stop::Converged;
    }
    for output in 0..estimate.outputs.len() {
        warn_of_few_events(ladders[0].0, output, estimate);
        ladders.iter().for_each(|&(survey, selection)| count_mismatches(survey, selection, output, estimate));
    }
}

/// Lists as pilots the sampled terms that the estimate does not list yet.
pub(super) fn list_pilots(estimate: &mut Estimate, tally: &Tally, mesh_size: impl Fn(&Resolution) -> f64) {
    for entry in tally.entries.iter().filter(|entry| entry.sums.samples > 0) {
        if estimate.levels.iter().chain(&estimate.pilots).all(|level| level.term != entry.term) {
            let index = vec![estimate.pilots.len()];
            estimate.pilots.push(levels::unchecked_level(entry, index, mesh_size(entry.term.fine()), 0.0));
        }
    }
}

fn unsampled(output: &Output) -> OutputEstimate {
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

/// The sampled terms that make the estimate, and the others.
pub(super) fn tables(ladder: &Ladder, tally: &Tally, selection: Option<Selection>) -> (Vec<Level>, Vec<Level>) {
    let (mut levels, mut pilots) = (Vec::new(), Vec::new());
    for (index, rung) in ladder.rungs.iter().enumerate() {
        let is_base = selection.is_some_and(|selection| index == selection.base);
        let is_above = selection.is_some_and(|selection| index > selection.base && index <= selection.top);
        for (offer, used) in [(&rung.single, is_base), (&rung.correction, is_above)].into_iter().take(index + 1) {
            if let Some(entry) = tally.sampled(&offer.term) {
                let (table, weight) = if used { (&mut levels, 1.0) } else { (&mut pilots, 0.0) };
                table.push(levels::level(ladder, tally, index, entry, table.len(), weight));
            }
        }
    }
    (levels, pilots)
}

/// Warns where a variance that matters rests on a few samples, or on none.
fn warn_of_few_events(survey: &Survey<'_>, output: usize, estimate: &mut Estimate) {
    let OutputEstimate { name, std_error, .. } = &estimate.outputs[output];
    if survey.profiles[output].spreads.awaits_event {
        estimate.warnings.push(Warning::NeverVaried { output: name.clone(), samples: estimate.levels[0].samples });
    }
    let shaky = estimate.levels.iter().filter_map(|level| {
        let (statistics, samples) = (&level.outputs[output], level.samples as f64);
        let kurtosis =
            statistics.kurtosis.filter(|&kurtosis| kurtosis > HIGH_KURTOSIS.max(2.0 * samples / AMPLE_FREEDOM))?;
        let matters =
            statistics.variance / samples / statistics.gain.unwrap_or(1.0) > 0.1 * std_error.unwrap_or(0.0).powi(2);
        matters.then(|| Warning::Kurtosis { output: name.clone(), term: level.term.clone(), kurtosis })
    });
    estimate.warnings.extend(shaky.take(1));
}

/// Adds to an output's error the gaps by which its levels fail to telescope.
fn count_mismatches(survey: &Survey<'_>, selection: Selection, output: usize, estimate: &mut Estimate) {
    let result = &mut estimate.outputs[output];
    for rung in selection.base + 1..=selection.top {
        let Some(mismatch) = Mismatch::at(survey.ladder, survey.tally, rung, output) else { continue };
        let matters = mismatch.gap > 0.1 * result.tolerance.or(result.error).unwrap_or(0.0);
        let Some(warning) = mismatch.warning(survey.ladder, rung, &result.name).filter(|_| matters) else { continue };
        estimate.warnings.push(warning);
        if result.widen(mismatch.gap) {
            estimate.stop = Stop::Inconsistent { output: result.name.clone() };
        }
    }
}
