//! `result.json`: the outputs to their tolerances.

use indexmap::IndexMap;
use rungs_estimator::{self as estimator, Criterion, Estimate, HierarchyKind, Measure, Settings, Side};
use serde::{Deserialize, Deserializer, Serialize};

use crate::level::{levels, nan_if_null, rates, stop_name};
use crate::{Advice, Calibration, History, Kind, Level, OutputRates, Rates, SchemeGap, Size, Sizer, Spread};

/// The result of a run: the estimates with their errors, and the levels that they rest on.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Run {
    /// The method that was used, as a study names it.
    pub method: String,
    /// Its hierarchy, if it has a choice of them.
    pub hierarchy: Option<String>,
    /// Why `auto` chose that method.
    pub choice: Option<Choice>,
    /// Whether every output that has a tolerance is within it.
    pub converged: bool,
    /// Why the run ended, such as `converged`, `interrupted` or `time`.
    #[serde(default)]
    pub stop: String,
    /// What blocks it and what to change, if it stopped short.
    pub advice: Option<Advice>,
    /// The probability with which each error holds; `None` if errors are root-mean-square.
    pub confidence: Option<f64>,
    /// The estimates, in the study's order.
    pub outputs: IndexMap<String, Output>,
    /// The levels that make the estimate, coarsest first.
    pub levels: Vec<Level>,
    /// Levels that were sampled only to choose the others or to bound the bias.
    #[serde(default)]
    pub pilots: Vec<Level>,
    /// The falling tolerances that `cmlmc` passed through.
    #[serde(default)]
    pub rounds: Vec<Round>,
    /// The rates of the first output that has a tolerance.
    #[serde(default)]
    pub rates: Rates,
    /// All counted work. A unit is about a nanosecond.
    pub work: f64,
    /// The work that plain Monte Carlo on the finest level would need for the same statistical errors.
    pub plain_work: Option<f64>,
    /// Wall time.
    pub seconds: f64,
    /// For a PDE, how its levels were tuned to the median problem, in sentences.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub remarks: Vec<String>,
    /// For a PDE whose truth is the grid of its data, that grid's own error.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scheme_gaps: Vec<SchemeGap>,
    /// For a transient PDE, the outputs through time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub history: Option<History>,
    /// For a PDE with measurements, how the posterior was sampled and how it fits them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub calibration: Option<Calibration>,
    /// The JSON has this key for every PDE, and for no other kind.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    offline: Option<Option<Offline>>,
}

/// Tells a key that holds null from one that is absent.
fn present<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Option<Offline>>, D::Error> {
    Option::deserialize(source).map(Some)
}

impl Run {
    /// What building a reduced basis took, if one was considered.
    pub fn offline(&self) -> Option<&Offline> {
        self.offline.as_ref()?.as_ref()
    }
}

/// The estimate of one output, with its error.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Output {
    /// The estimate. It is NaN if the run was stopped before its first sample.
    #[serde(deserialize_with = "nan_if_null")]
    pub value: f64,
    /// The bound on its numerical error, sampling and bias together, if both are known.
    pub error: Option<f64>,
    /// The bound on its discretisation error, if the levels give evidence for one.
    pub bias: Option<f64>,
    /// The standard deviation of the estimate, from two samples on.
    pub std_error: Option<f64>,
    /// The tolerance in the output's units, if it has one.
    pub tolerance: Option<f64>,
    /// Whether the error is known, and within any tolerance.
    #[serde(default)]
    pub converged: bool,
    /// How fast its corrections fall.
    #[serde(default)]
    pub rates: OutputRates,
    /// The power laws that `cmlmc` or an optimal hierarchy went by.
    pub fit: Option<Fit>,
    /// Its distribution function, if a statistic is taken of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distribution: Option<Distribution>,
    /// How widely it varies, if it is a number that is estimated in the mean.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spread: Option<Spread>,
    /// The distribution function that the spread is read from, if it varies. It has no error bar.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub percentiles: Option<Distribution>,
    /// What it is, if it is a statistic of another output and not a mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statistic: Option<Statistic>,
}

/// Power laws in the mesh size h for an output's bias, q_w h^q1, and for the variance of its corrections, q_s h^q2.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// The weak order.
    pub q1: Option<f64>,
    /// The strong order.
    pub q2: Option<f64>,
    /// The weak constant.
    pub q_w: Option<f64>,
    /// The strong constant.
    pub q_s: Option<f64>,
    /// How alike the errors of neighbouring levels are, from 0 to 1.
    pub coherence: Option<f64>,
}

/// Points on an output's distribution function.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Distribution {
    /// Values of the output, rising.
    pub x: Vec<Option<f64>>,
    /// The probability of at most each.
    pub probability: Vec<Option<f64>>,
}

/// The definition of a statistic, such as a quantile.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistic {
    /// `exceedance`, `quantile`, `shortfall` or `std`.
    pub kind: String,
    /// The output that it is taken of.
    pub of: String,
    /// The threshold of an exceedance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threshold: Option<f64>,
    /// The probability of a quantile or a shortfall.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probability: Option<f64>,
    /// `lower` or `upper`, for an exceedance or a shortfall.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tail: Option<String>,
}

/// Why `auto` chose a method.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Choice {
    /// The reason, in words.
    pub reason: String,
    /// The methods that it compared.
    pub contenders: Vec<Contender>,
    /// The counted work of the pilots that it compared them on.
    pub pilot_work: f64,
}

/// A method that `auto` considered, with its forecast.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contender {
    /// The method.
    pub method: String,
    /// Its hierarchy, if it has a choice of them.
    pub hierarchy: Option<String>,
    /// The work that it was expected to take.
    pub work: Option<f64>,
}

/// One of the tolerances that a continuation passed through.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Round {
    /// The tolerance, as a multiple of the study's.
    #[serde(deserialize_with = "nan_if_null")]
    pub factor: f64,
    /// The levels that were chosen for it, coarsest first.
    #[serde(flatten)]
    pub sizes: Size<Vec<Vec<usize>>, Vec<u64>>,
    /// The work that had been done when it began.
    pub work_before: f64,
}

/// What the offline phase of a reduced basis did.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offline {
    /// Whether the samples were drawn on the basis. If not, grids alone were cheaper.
    pub used: bool,
    /// The grid of the basis, if one was begun.
    pub cells: Option<Vec<usize>>,
    /// The full solutions that the basis was made from.
    pub snapshots: usize,
    /// All linear systems that were solved on that grid.
    pub solves: usize,
    /// The number of functions in the whole basis.
    pub size: usize,
    /// The number that each reduced level uses.
    pub sizes: Vec<usize>,
    /// Whether any input or integral is interpolated from its values at a few points.
    pub hyper_reduced: bool,
    /// Counted work.
    pub work: f64,
    /// Wall time.
    pub seconds: f64,
    /// The expected work of the whole run with a basis, this phase included.
    pub expected_work: Option<f64>,
    /// The same with grids alone.
    pub grid_work: Option<f64>,
}

/// The record of an estimate that was made with `settings`.
///
/// `order` lists the estimate's outputs as the study does, and the rates are those of the output `leading`.
pub fn run(
    estimate: &Estimate,
    settings: &Settings,
    (order, leading): (&[usize], usize),
    sizer: Sizer,
    offline: Option<Offline>,
    advice: Option<Advice>,
) -> Run {
    let names: Vec<_> = estimate.outputs.iter().map(|output| output.name.clone()).collect();
    let round = |round: &estimator::Round| {
        let cells = round.resolutions.iter().map(|resolution| resolution.counts().to_vec()).collect();
        let sizes = sizer.kind.size(cells, round.resolutions.iter().map(sizer.count).collect());
        Round { factor: round.factor, sizes, work_before: round.work_before }
    };
    Run {
        method: estimate.method.name().into(),
        hierarchy: hierarchy_name(estimate.hierarchy),
        choice: estimate.choice.as_ref().map(choice),
        converged: estimate.converged(),
        stop: stop_name(&estimate.stop),
        advice,
        confidence: if let Criterion::Confidence(confidence) = settings.criterion { Some(confidence) } else { None },
        outputs: order.iter().map(|&at| (names[at].clone(), output(&estimate.outputs[at], settings))).collect(),
        levels: levels(&estimate.levels, &names, sizer),
        pilots: levels(&estimate.pilots, &names, sizer),
        rounds: estimate.rounds.iter().map(round).collect(),
        rates: rates(&estimate.outputs[leading].rates),
        work: estimate.work,
        plain_work: estimate.plain_work,
        seconds: estimate.seconds,
        remarks: Vec::new(),
        scheme_gaps: Vec::new(),
        history: None,
        calibration: None,
        offline: (sizer.kind == Kind::Pde).then_some(offline),
    }
}

pub(crate) fn hierarchy_name(hierarchy: Option<HierarchyKind>) -> Option<String> {
    hierarchy.map(|hierarchy| hierarchy.name().into())
}

fn output(output: &estimator::OutputEstimate, settings: &Settings) -> Output {
    let known = |numbers: &[f64]| numbers.iter().copied().map(Some).collect();
    Output {
        value: output.value,
        error: output.error,
        bias: output.bias,
        std_error: output.std_error,
        tolerance: output.tolerance,
        converged: output.converged,
        rates: rates(&output.rates).output,
        fit: output.fit.as_ref().map(|fit| Fit {
            q1: fit.weak_order.into(),
            q2: fit.strong_order.into(),
            q_w: fit.weak_constant.into(),
            q_s: fit.strong_constant.into(),
            coherence: fit.coherence.into(),
        }),
        distribution: (output.distribution.as_ref())
            .map(|points| Distribution { x: known(&points.x), probability: known(&points.probability) }),
        spread: None,
        percentiles: None,
        statistic: settings.statistics.iter().find(|statistic| statistic.name == output.name).map(statistic),
    }
}

fn statistic(statistic: &estimator::Statistic) -> Statistic {
    let (kind, threshold, probability, side) = match statistic.measure {
        Measure::Exceedance(threshold, side) => ("exceedance", Some(threshold), None, Some(side)),
        Measure::Quantile(probability) => ("quantile", None, Some(probability), None),
        Measure::Shortfall(probability, side) => ("shortfall", None, Some(probability), Some(side)),
        _ => ("std", None, None, None),
    };
    let tail = side.map(|side| if side == Side::Lower { "lower" } else { "upper" }.into());
    Statistic { kind: kind.into(), of: statistic.of.clone(), threshold, probability, tail }
}

fn choice(choice: &estimator::Choice) -> Choice {
    let contender = |contender: &estimator::Contender| Contender {
        method: contender.method.name().into(),
        hierarchy: hierarchy_name(contender.hierarchy),
        work: contender.work.into(),
    };
    let contenders = choice.contenders.iter().map(contender).collect();
    Choice { reason: choice.to_string(), contenders, pilot_work: choice.pilot_work }
}
