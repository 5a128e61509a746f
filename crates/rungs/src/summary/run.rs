//! The summary of a run: the range of outcomes first, then the means, then what they rest on.

use rungs_estimator::Settings;
use rungs_records::{Advice, Kind, Offline, Output, Record, Run, Statistic};
use rungs_report::numbers::{self, brief, round_up};
use rungs_report::{Captions, wording};

use super::levels::level_table;
use super::{table, warnings};

/// The summary of a run that had these `settings`, with the levels of the output `leading`.
pub fn run(run: &Record<Run>, settings: &Settings, leading: &str) -> String {
    let mut text = Captions(&run.study).title().map_or_else(String::new, |title| title + "\n\n");
    text.extend(ranges(run));
    let rows = run.outputs.iter().map(|(name, output)| answer(name, output, run));
    text += &table::render("<><<", &rows.collect::<Vec<_>>());
    let meaning = match run.confidence {
        Some(confidence) => format!("hold with {}% confidence", brief(100.0 * confidence, 9)),
        None => "are root-mean-square".to_owned(),
    };
    let truth = match &settings.finest {
        Some(finest) => format!("for the model on {}", Kind::of(run).finest_level(&numbers::grid(finest.counts()))),
        None if Kind::of(run) == Kind::External => "for the model on its last level".to_owned(),
        None => format!("{} included", Kind::of(run).bias()),
    };
    let time = numbers::duration(run.seconds);
    let verdict = wording::verdict(run);
    let obstacle = run.advice.as_ref().map_or_else(String::new, |advice| format!(": {}", advice.obstacle));
    text += &format!("\n{verdict} after {time}{obstacle}.\n");
    text += &match wording::unknown_errors(run) {
        None => format!("Errors {meaning}, {truth}.\n"),
        Some(caution) if wording::has_error_bars(run) => {
            format!("{caution} The bars that are given {meaning}, {truth}.\n")
        }
        Some(caution) => format!("{caution}\n"),
    };
    let hierarchy = match run.hierarchy.as_deref() {
        Some("reduced_basis") => " on a reduced basis",
        Some("optimal") => " on an optimal hierarchy",
        _ => "",
    };
    text.extend(run.choice.iter().map(|choice| format!("auto chose {}{hierarchy}: {}.\n", run.method, choice.reason)));
    text.extend(
        run.remarks.iter().cloned().chain(run.scheme_gaps.iter().map(wording::scheme_gap)).map(|line| line + "\n"),
    );
    let others = run.warnings.iter().filter(|warning| !wording::repeats_obstacle(run, &run.warnings, warning));
    text += &warnings(&others.cloned().collect::<Vec<_>>());
    text.extend(run.advice.iter().map(|own| advice(own, Kind::of(run))));
    if !run.levels.is_empty() {
        text += &format!("\nLevels of {leading}:\n{}", level_table(Kind::of(run), &run.levels, leading, run.work));
        text.extend(saving(run));
    }
    text.extend(run.offline().and_then(|offline| basis(offline, run.work)));
    text
}

/// The range of each output that varies, if any does, and the line that tells the means' errors from it.
fn ranges(run: &Record<Run>) -> Option<String> {
    let captions = Captions(&run.study);
    let row = |(name, output): (&String, &Output)| {
        let spread = wording::range(output)?;
        let mut row = vec![name.clone()];
        row.extend([spread.p5, spread.p50, spread.p95, spread.std].map(|figure| wording::within(spread, figure)));
        let words = [captions.unit(name), captions.label(name)].map(Option::unwrap_or_default);
        Some([row, vec![wording::bound(wording::range_error(spread))], words.into()].concat())
    };
    let mut rows: Vec<_> = run.outputs.iter().filter_map(row).collect();
    rows.first()?;
    rows.insert(0, table::header(&["", "P5", "median", "P95", "std dev", "good to"]));
    let has_statistics = run.outputs.values().any(|output| output.statistic.is_some());
    Some(format!(
        "The range: nine outcomes in ten lie between P5 and P95.\n{}\n\
         The means{}. Each ± is the numerical error of {}, not a range of outcomes.\n",
        table::render("<>>>>><<", &rows),
        if has_statistics { " and statistics" } else { "" },
        if has_statistics { "that figure" } else { "the mean" },
    ))
}

/// The last corrections of a run that stopped short, and what to change.
fn advice(advice: &Advice, kind: Kind) -> String {
    let mut text = String::new();
    if let Some(corrections) = &advice.corrections {
        let mut rows = vec![table::header(&wording::correction_titles(kind))];
        rows.extend(corrections.levels.iter().map(wording::correction_row));
        text += &format!("\n{}:\n{}", wording::trend(advice, corrections), table::render(">>>", &rows));
    }
    text.extend(advice.remedies.first().map(|_| "\nWhat to change:\n"));
    text.extend(advice.remedies.iter().map(|remedy| format!("  - {}\n", wording::remedy(remedy))));
    text
}

fn answer(name: &str, output: &Output, run: &Record<Run>) -> Vec<String> {
    let (kind, captions) = (Kind::of(run), Captions(&run.study));
    let tolerance = output.tolerance.map(|tolerance| brief(round_up(tolerance, 3), 3));
    let (value, error) = wording::value_and_error(output);
    let remark = match tolerance {
        _ if output.error.is_none() => wording::partial_error(output, kind),
        None => "no tolerance".to_owned(),
        Some(tolerance) if output.converged => format!("tolerance {tolerance}"),
        Some(tolerance) => format!("tolerance {tolerance} not met"),
    };
    let label = captions.label(name).filter(|_| wording::range(output).is_none());
    let meaning = captions.unlike_a_mean(name).or_else(|| output.statistic.as_ref().map(describe));
    let remarks: Vec<_> = meaning.or(label).into_iter().chain([remark]).collect();
    let error = if output.error.is_some() { captions.with_unit(&error, name) } else { error };
    vec![name.to_owned(), value, format!("± {error}"), format!("({})", remarks.join("; "))]
}

/// What a statistic is, in words.
fn describe(Statistic { of, threshold, probability, tail, .. }: &Statistic) -> String {
    let beyond = tail.as_deref().map(|tail| if tail == "lower" { "below" } else { "above" });
    match (*threshold, probability.map(|p| brief(p, 15)), beyond) {
        (Some(threshold), _, Some(beyond)) => format!("probability of {of} {beyond} {}", brief(threshold, 15)),
        (_, Some(p), Some(beyond)) => format!("mean of {of} {beyond} its {p}-quantile"),
        (_, Some(p), None) => format!("{p}-quantile of {of}"),
        _ => format!("standard deviation of {of}"),
    }
}

/// How the work compares with that of plain Monte Carlo on the finest level.
fn saving(run: &Record<Run>) -> Option<String> {
    let factor = run.plain_work.filter(|_| run.method != "mc")? / run.work;
    let grids = || run.levels.iter().filter_map(|level| level.size.cells());
    let finest = match grids().next() {
        Some(first) => {
            let most = (0..first.len()).filter_map(|axis| grids().map(|cells| cells[axis]).max());
            numbers::grid(&most.collect::<Vec<_>>())
        }
        None => run.levels.last()?.size.count()?.to_string(),
    };
    let finest = Kind::of(run).finest_level(&finest);
    Some(match factor {
        1.5.. => format!("\nPlain Monte Carlo on {finest} would take {} times the work.\n", brief(factor, 2)),
        _ => format!("\nPlain Monte Carlo on {finest} would do about as well at this tolerance.\n"),
    })
}

/// A line on the reduced basis of a run that took so much `work` in all, if it used one.
fn basis(offline: &Offline, work: f64) -> Option<String> {
    let cells = offline.cells.as_ref().filter(|_| offline.used)?;
    Some(format!(
        "The basis was built{} from {} snapshots on {} cells in {}, {:.0}% of the work.\n",
        if offline.hyper_reduced { " and hyper-reduced" } else { "" },
        offline.snapshots,
        numbers::grid(cells),
        numbers::duration(offline.seconds),
        100.0 * offline.work / work,
    ))
}
