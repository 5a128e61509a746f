//! Results for programs: the JSON documents and `levels.csv`.

use rungs::estimator::{
    Check, Choice, Criterion, Estimate, Fit, HierarchyKind, Level, LevelStatistics, Measure, Rates, Resolution, Side,
    Statistic, Stop,
};
use rungs::{Study, VERSION};
use serde_json::{Value, json};

use super::summary::{steps, unit};

/// The layout of the JSON documents. It changes only if a key is renamed or dropped.
pub const FORMAT: u32 = 1;

type Column = fn(&LevelStatistics) -> Option<f64>;

/// What each level records of each output. A later column goes at the end.
const STATISTICS: [(&str, Column); 7] = [
    ("mean", |s| Some(s.mean)),
    ("variance", |s| Some(s.variance)),
    ("kurtosis", |s| s.kurtosis),
    ("consistency", |s| s.consistency),
    ("fine_mean", |s| Some(s.fine_mean)),
    ("fine_variance", |s| Some(s.fine_variance)),
    ("gain", |s| s.gain),
];

/// The keys that every command's document has, around its own `body`.
pub fn document(study: &Study, body: Value, warnings: &[String]) -> Value {
    let head = json!({ "format": FORMAT, "version": VERSION, "seed": study.settings().seed });
    let tail = json!({ "warnings": warnings, "study": study.resolved(), "checksums": study.checksums() });
    let objects = [head, body, tail].into_iter().filter_map(|part| match part {
        Value::Object(entries) => Some(entries),
        _ => None,
    });
    objects.flatten().collect()
}

pub fn run(study: &Study, estimate: &Estimate) -> Value {
    let outputs = study.output_order().into_iter().map(|output| &estimate.outputs[output]).map(|output| {
        let mut entry = json!({
            "value": output.value,
            "error": output.error,
            "bias": output.bias,
            "std_error": output.std_error,
            "tolerance": output.tolerance,
            "converged": output.converged,
            "rates": { "alpha": output.rates.alpha, "beta": output.rates.beta },
            "fit": output.fit.as_ref().map(fit),
        });
        if let Some(distribution) = &output.distribution {
            entry["distribution"] = json!({ "x": distribution.x, "probability": distribution.probability });
        }
        if let Some(own) = study.settings().statistics.iter().find(|statistic| statistic.name == output.name) {
            entry["statistic"] = statistic(own);
        }
        (output.name.as_str(), entry)
    });
    let confidence = match study.settings().criterion {
        Criterion::Confidence(confidence) => Some(confidence),
        _ => None,
    };
    let rounds = estimate.rounds.iter().map(|round| {
        let cells: Vec<_> = round.resolutions.iter().map(|resolution| size(study, resolution)).collect();
        json!({ "factor": round.factor, unit(study): cells, "work_before": round.work_before })
    });
    json!({
        "method": estimate.method.name(),
        "hierarchy": estimate.hierarchy.map(HierarchyKind::name),
        "choice": estimate.choice.as_ref().map(choice),
        "converged": estimate.converged(),
        "stop": stop(&estimate.stop),
        "confidence": confidence,
        "outputs": outputs.collect::<Value>(),
        "levels": levels(study, &estimate.levels),
        "pilots": levels(study, &estimate.pilots),
        "rounds": rounds.collect::<Value>(),
        "rates": rates(&estimate.outputs[study.leading_output()].rates),
        "work": estimate.work,
        "plain_work": estimate.plain_work,
        "seconds": estimate.seconds,
    })
}

pub fn check(study: &Study, check: &Check) -> Value {
    let outputs = check.outputs.iter().zip(&check.rates).map(|(name, own)| (name, json!({ "rates": rates(own) })));
    json!({
        "stop": check.stop.as_ref().map(stop),
        "outputs": outputs.collect::<Value>(),
        "levels": levels(study, &check.levels),
        "indices": levels(study, &check.indices),
        "rates": rates(&check.rates[study.leading_output()]),
        "work": check.work,
        "seconds": check.seconds,
    })
}

fn stop(stop: &Stop) -> &'static str {
    match stop {
        Stop::Converged => "converged",
        Stop::Interrupted => "interrupted",
        Stop::Time => "time",
        Stop::Memory { .. } => "memory",
        Stop::LadderEnd { .. } => "finest_grid",
        Stop::ZeroMean { .. } => "zero_mean",
        Stop::NoDecay { .. } => "no_decay",
        Stop::Rounding { .. } => "rounding",
        Stop::NoEvent { .. } => "no_event",
        Stop::Inconsistent { .. } => "inconsistent",
        Stop::Unsettled { .. } => "unsettled",
        Stop::OutOfReach { .. } => "out_of_reach",
        _ => "other",
    }
}

fn statistic(statistic: &Statistic) -> Value {
    let tail = |side| if side == Side::Lower { "lower" } else { "upper" };
    let of = &statistic.of;
    match statistic.measure {
        Measure::Exceedance(at, side) => json!({ "kind": "exceedance", "of": of, "threshold": at, "tail": tail(side) }),
        Measure::Quantile(p) => json!({ "kind": "quantile", "of": of, "probability": p }),
        Measure::Shortfall(p, side) => json!({ "kind": "shortfall", "of": of, "probability": p, "tail": tail(side) }),
        _ => json!({ "kind": "std", "of": of }),
    }
}

fn choice(choice: &Choice) -> Value {
    let contenders = choice.contenders.iter().map(|contender| {
        let hierarchy = contender.hierarchy.map(HierarchyKind::name);
        json!({ "method": contender.method.name(), "hierarchy": hierarchy, "work": contender.work })
    });
    json!({ "reason": choice.to_string(), "contenders": contenders.collect::<Value>(), "pilot_work": choice.pilot_work })
}

fn fit(fit: &Fit) -> Value {
    json!({
        "q1": fit.weak_order,
        "q2": fit.strong_order,
        "q_w": fit.weak_constant,
        "q_s": fit.strong_constant,
        "coherence": fit.coherence,
    })
}

fn rates(rates: &Rates) -> Value {
    json!({ "alpha": rates.alpha, "beta": rates.beta, "gamma": rates.gamma })
}

/// The cells along each axis, or the steps that a path takes.
fn size(study: &Study, resolution: &Resolution) -> Value {
    steps(study, resolution).map_or_else(|| json!(resolution.counts()), Value::from)
}

fn levels(study: &Study, levels: &[Level]) -> Value {
    let names = study.output_names();
    let entry = |level: &Level| {
        let mut entry = json!({
            "index": level.index,
            "term": level.term.to_string(),
            "weight": level.weight,
            unit(study): size(study, level.term.fine()),
            "samples": level.samples,
            "work": level.work,
            "seconds": level.seconds,
            "setup_work": level.setup_work,
            "setup_seconds": level.setup_seconds,
        });
        if let Some(size) = level.term.fine().basis() {
            entry["basis"] = json!(size);
        }
        for (key, statistic) in STATISTICS {
            entry[key] = names.iter().zip(level.outputs.iter().map(statistic)).collect();
        }
        entry
    };
    levels.iter().map(entry).collect()
}

/// One row for each level. An output's name only ever follows a word of ours, so no spreadsheet takes it for a
/// formula, a date or a number.
pub fn levels_csv(study: &Study, levels: &[Level]) -> std::io::Result<Vec<u8>> {
    let (mut table, names) = (csv::Writer::from_writer(Vec::new()), study.output_names());
    let columns = names.iter().flat_map(|name| STATISTICS.map(|(key, _)| format!("{key}_{name}")));
    let shared = ["level", "term", unit(study), "weight", "samples", "work", "seconds"].map(String::from);
    table.write_record(shared.into_iter().chain(columns))?;
    let number = |x: Option<f64>| x.filter(|x| x.is_finite()).map(|x| format!("{x:?}")).unwrap_or_default();
    for (row, level) in levels.iter().enumerate() {
        let shared = [
            row.to_string(),
            // With spaces, since a spreadsheet reads the one-dimensional term 8/4 as a date.
            level.term.to_string().replace('/', if level.term.resolutions().len() > 2 { " to " } else { " minus " }),
            steps(study, level.term.fine()).map_or_else(|| level.term.fine().to_string(), |steps| steps.to_string()),
            number(Some(level.weight)),
            level.samples.to_string(),
            number(Some(level.work)),
            number(Some(level.seconds)),
        ];
        let statistics = level.outputs.iter().flat_map(|output| STATISTICS.map(|(_, pick)| number(pick(output))));
        table.write_record(shared.into_iter().chain(statistics))?;
    }
    table.into_inner().map_err(|error| error.into_error())
}
