//! Results for people: the answers first, then what they rest on.

use rungs::Study;
use rungs::estimator::{
    Check, Criterion, Estimate, HierarchyKind, Level, Measure, Method, OutputEstimate, Rates, Resolution, Side,
    Statistic,
};

use super::numbers::{self, UNKNOWN, brief, round_up, significant};
use super::{basis, table};

/// What a study's levels refine.
pub fn unit(study: &Study) -> &'static str {
    study.equation().unit()
}

fn words(study: &Study) -> String {
    unit(study).replace('_', " ")
}

/// The size of a level, where that is one number, such as the steps of a path.
pub fn steps(study: &Study, resolution: &Resolution) -> Option<u64> {
    study.equation().count(resolution)
}

fn label(study: &Study, resolution: &Resolution) -> String {
    steps(study, resolution).map_or_else(|| basis::label(resolution), |steps| steps.to_string())
}

pub fn run(study: &Study, estimate: &Estimate, warnings: &[String]) -> String {
    let rows = study.output_order().into_iter().map(|output| answer(study, &estimate.outputs[output]));
    let mut text = table::render("<><<", &rows.collect::<Vec<_>>());
    let verdict = if estimate.converged() { "Converged" } else { "Stopped short of the tolerance" };
    let meaning = match study.settings().criterion {
        Criterion::Confidence(confidence) => format!("Errors hold with {}% confidence", brief(100.0 * confidence, 9)),
        _ => "Errors are root-mean-square".to_owned(),
    };
    let truth = match &study.settings().finest {
        Some(_) if matches!(study.equation(), rungs::Equation::External(_)) => {
            "for the model on its last level".to_owned()
        }
        Some(finest) => format!("for the model on {} {}", numbers::grid(finest.counts()), words(study)),
        None => format!("{} included", study.equation().bias()),
    };
    text += &format!("\n{verdict} after {}.\n{meaning}, {truth}.\n", numbers::duration(estimate.seconds));
    let basis = match estimate.hierarchy {
        Some(HierarchyKind::ReducedBasis) => " on a reduced basis",
        Some(HierarchyKind::Optimal) => " on an optimal hierarchy",
        _ => "",
    };
    text.extend(
        estimate.choice.iter().map(|choice| format!("auto chose {}{basis}: {choice}.\n", estimate.method.name())),
    );
    text += &self::warnings(warnings);
    if !estimate.levels.is_empty() {
        text += &levels(study, estimate, study.leading_output());
        text += &saving(study, estimate).unwrap_or_default();
    }
    text
}

/// What a statistic is, in words.
fn describe(Statistic { of, measure, .. }: &Statistic) -> String {
    let beyond = |side| if side == Side::Lower { "below" } else { "above" };
    match *measure {
        Measure::Exceedance(threshold, side) => {
            format!("probability of {of} {} {}", beyond(side), brief(threshold, 15))
        }
        Measure::Quantile(p) => format!("{}-quantile of {of}", brief(p, 15)),
        Measure::Shortfall(p, side) => format!("mean of {of} {} its {}-quantile", beyond(side), brief(p, 15)),
        _ => format!("standard deviation of {of}"),
    }
}

fn answer(study: &Study, output: &OutputEstimate) -> Vec<String> {
    let tolerance = output.tolerance.map(|tolerance| round_up(tolerance, 3));
    let digits = numbers::error_digits(output.error, output.tolerance);
    let (value, error) = numbers::with_error(output.value, output.error.or(output.std_error), digits);
    let (error, remark) = match (output.error, output.std_error, tolerance) {
        _ if output.value.is_nan() => (error, "no sample was finished".to_owned()),
        (None, Some(_), _) => {
            ("unknown".to_owned(), format!("standard error {error}, {} unknown", study.equation().bias()))
        }
        (_, _, None) => (error, "no tolerance".to_owned()),
        (_, _, Some(tolerance)) if output.converged => (error, format!("tolerance {}", brief(tolerance, 3))),
        (_, _, Some(tolerance)) => (error, format!("tolerance {} not met", brief(tolerance, 3))),
    };
    let statistic = study.settings().statistics.iter().find(|statistic| statistic.name == output.name);
    let meaning = statistic.map_or_else(String::new, |statistic| describe(statistic) + "; ");
    vec![output.name.clone(), value, format!("± {error}"), format!("({meaning}{remark})")]
}

pub fn warnings(warnings: &[String]) -> String {
    let lines: String = warnings.iter().map(|warning| format!("warning: {warning}\n")).collect();
    if lines.is_empty() { lines } else { format!("\n{lines}") }
}

fn levels(study: &Study, estimate: &Estimate, output: usize) -> String {
    let rows = level_table(study, &estimate.levels, output, estimate.work);
    format!("\nLevels of {}:\n{rows}", estimate.outputs[output].name)
}

/// A row for each level, with columns for the weights and the quasi-random gains if there are any.
fn level_table(study: &Study, levels: &[Level], output: usize, work: f64) -> String {
    let weighted = levels.iter().any(|level| level.weight != 1.0);
    let quasi = levels.iter().any(|level| level.outputs[output].gain.is_some());
    let mut rows = vec![table::header(&["level", &words(study), "samples", "mean", "variance", "work"])];
    rows[0].extend(weighted.then(|| "weight".to_owned()).into_iter().chain(quasi.then(|| "Sobol gain".to_owned())));
    rows.extend(levels.iter().map(|level| {
        let mut row = vec![
            level.index.iter().map(usize::to_string).collect::<Vec<_>>().join(","),
            label(study, level.term.fine()),
            numbers::count(level.samples),
            significant(level.outputs[output].mean, 4),
            significant(level.outputs[output].variance, 3),
            format!("{:.0}%", 100.0 * level.work / work),
        ];
        row.extend(weighted.then(|| significant(level.weight, 4)));
        row.extend(quasi.then(|| level.outputs[output].gain.map_or(UNKNOWN.to_owned(), |gain| brief(gain, 2))));
        row
    }));
    table::render(&">".repeat(rows[0].len()), &rows)
}

fn saving(study: &Study, estimate: &Estimate) -> Option<String> {
    let factor = estimate.plain_work.filter(|_| estimate.method != Method::Mc)? / estimate.work;
    let grids = || estimate.levels.iter().map(|level| level.term.fine().counts());
    let finest: Vec<_> = (0..grids().next()?.len()).filter_map(|axis| grids().map(|cells| cells[axis]).max()).collect();
    let finest = &Resolution::new(finest);
    let finest = steps(study, finest).map_or_else(|| numbers::grid(finest.counts()), |steps| steps.to_string());
    let finest = match study.equation() {
        rungs::Equation::External(_) => "the last level".to_owned(),
        _ => format!("{finest} {}", words(study)),
    };
    Some(match factor {
        1.5.. => format!("\nPlain Monte Carlo on {finest} would take {} times the work.\n", brief(factor, 2)),
        _ => format!("\nPlain Monte Carlo on {finest} would do about as well at this tolerance.\n"),
    })
}

pub fn check(study: &Study, check: &Check, warnings: &[String]) -> String {
    let mut text = String::new();
    for (output, (name, rates)) in check.outputs.iter().zip(&check.rates).enumerate() {
        let unit = words(study);
        let titles = [&unit, "value", "correction", "variance", "kurtosis", "consistency"];
        let mut rows = vec![table::header(&titles)];
        rows.extend(check.levels.iter().map(|level| check_row(study, level, output)));
        let Rates { alpha, beta, .. } = *rates;
        text += &format!("{name}: α = {} (mean), β = {} (variance)\n", rate(alpha), rate(beta));
        text += &(table::render(">>>>>>", &rows) + "\n");
        // What the method has beyond the ladder's own table.
        let adds = |level: &Level| level.weight != 1.0 || level.term.is_quasi();
        let own = if check.indices.is_empty() { &check.levels } else { &check.indices };
        if !check.indices.is_empty() || own.iter().any(adds) {
            let rows = level_table(study, own, output, own.iter().map(|level| level.work).sum());
            text += &format!("{name}, in the method's own terms:\n{rows}\n");
        }
    }
    let mut rows = vec![table::header(&[&words(study), "samples", "work/sample", "seconds/sample"])];
    rows.extend(check.levels.iter().map(|level| {
        let per_sample = |total: f64| significant(total / level.samples as f64, 3);
        vec![
            label(study, level.term.fine()),
            numbers::count(level.samples),
            per_sample(level.work - level.setup_work),
            per_sample(level.seconds - level.setup_seconds),
        ]
    }));
    text += &format!("Cost: γ = {}\n", rate(check.rates.first().and_then(|rates| rates.gamma)));
    text += &table::render(">>>>", &rows);
    text += "\nRates are per halving of the mesh size. Consistency should stay below 1.\n";
    text + &self::warnings(warnings)
}

fn check_row(study: &Study, level: &Level, output: usize) -> Vec<String> {
    let statistics = &level.outputs[output];
    vec![
        label(study, level.term.fine()),
        significant(statistics.fine_mean, 5),
        level.term.coarse().map_or(UNKNOWN.to_owned(), |_| significant(statistics.mean, 3)),
        significant(statistics.variance, 3),
        fixed(statistics.kurtosis, 1),
        fixed(statistics.consistency, 2),
    ]
}

fn rate(rate: Option<f64>) -> String {
    rate.map_or("unknown".to_owned(), |rate| format!("{rate:.2}"))
}

fn fixed(x: Option<f64>, decimals: usize) -> String {
    x.map_or(UNKNOWN.to_owned(), |x| format!("{x:.decimals$}"))
}
