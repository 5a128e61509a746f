//! The coverage of each experiment, as Markdown.

use std::fmt::Write;

use crate::coverage::{Coverage, OutputCoverage, significantly_short};
use crate::experiment::ToleranceChoice;
use crate::problem::METHODS;
use crate::statistics::quantile;

/// A width is a claimed error over the 95th percentile of the true one. On regular problems, it should be at most this
const USUAL_WIDTH: f64 = 2.0;
/// for this share of the outputs,
const USUAL_SHARE: f64 = 0.9;
/// and at most this for all.
const MOST_WIDTH: f64 = 4.0;

fn percent(count: u64, of: u64) -> String {
    format!("{:.0}", (100.0 * count as f64 / of as f64).floor())
}

fn distinct<T: PartialEq>(values: impl Iterator<Item = T>) -> Vec<T> {
    values.fold(Vec::new(), |mut seen, value| {
        if !seen.contains(&value) {
            seen.push(value);
        }
        seen
    })
}

/// The worst output's share within tolerance, share within the claimed error, and width.
fn entry(coverage: &Coverage) -> String {
    let least = |count: fn(&OutputCoverage) -> u64| {
        coverage.outputs.iter().map(count).min().map(|it| percent(it, coverage.runs))
    };
    match (coverage.choice, least(|score| score.within_tolerance).zip(least(|score| score.within_error))) {
        (ToleranceChoice::TooSlow, _) => "slow".into(),
        (ToleranceChoice::Refused, _) => "refused".into(),
        (_, None) => "no answer".into(),
        (_, Some((tolerance, error))) => {
            let width = coverage.outputs.iter().map(|score| score.width).fold(0.0, f64::max);
            format!("{tolerance} {error} {width:.1}{}", if coverage.converged < coverage.runs { "†" } else { "" })
        }
    }
}

/// A table of problems and methods for each time.
pub fn summary(coverages: &[Coverage]) -> String {
    let (mut text, is_used) =
        (String::new(), |method: &&str| coverages.iter().any(|it| it.experiment.method == *method));
    let methods: Vec<_> = METHODS.into_iter().filter(is_used).collect();
    for seconds in distinct(coverages.iter().map(|coverage| coverage.experiment.seconds)) {
        let _ = writeln!(text, "| About {seconds} s | `{}` |", methods.join("` | `"));
        let _ = writeln!(text, "{}|", "|---".repeat(1 + methods.len()));
        for problem in distinct(coverages.iter().map(|coverage| &coverage.problem)) {
            let cell = |method: &&str| {
                let is_it = |it: &&Coverage| {
                    (&it.problem, &*it.experiment.method, it.experiment.seconds) == (problem, method, seconds)
                };
                coverages.iter().find(is_it).map(entry).unwrap_or_default()
            };
            let _ = writeln!(text, "| {problem} | {} |", methods.iter().map(cell).collect::<Vec<_>>().join(" | "));
        }
        text.push('\n');
    }
    text
}

/// A row for each output of each experiment.
pub fn outputs(coverages: &[Coverage]) -> String {
    let mut text =
        "| Experiment | Tolerance | Runs | Converged | Within tolerance | Within error | Width |\n".to_owned();
    text += "|---|---|---|---|---|---|---|\n";
    for coverage @ Coverage { runs, converged, .. } in coverages {
        for score @ OutputCoverage { tolerance, within_tolerance, within_error, width, .. } in &coverage.outputs {
            let counts = format!("{runs} | {converged} | {within_tolerance} | {within_error}");
            let _ = writeln!(text, "| {} | {tolerance:.1e} | {counts} | {width:.2} |", coverage.name(score));
        }
    }
    text + "\n"
}

/// The totals and the experiments that fall short, and whether none does and the bars are narrow enough.
pub fn conclusion(coverages: &[Coverage]) -> (String, bool) {
    let scores = || coverages.iter().flat_map(|coverage| coverage.outputs.iter().map(move |score| (coverage, score)));
    let total = |count: fn(&Coverage, &OutputCoverage) -> u64| {
        scores().map(|(coverage, score)| count(coverage, score)).sum::<u64>()
    };
    let share = |count: u64| 100.0 * count as f64 / total(|coverage, _| coverage.runs) as f64;
    let judged = || coverages.iter().filter(|coverage| !coverage.outputs.is_empty());
    let mut text = format!(
        "{} experiments, {} runs, {} of them not converged. Of their outputs, {:.1}% are within tolerance and {:.1}% within the claimed error.\n",
        judged().count(),
        judged().map(|coverage| coverage.runs).sum::<u64>(),
        judged().map(|coverage| coverage.runs - coverage.converged).sum::<u64>(),
        share(total(|_, score| score.within_tolerance)),
        share(total(|_, score| score.within_error)),
    );
    let regular = || scores().filter(|(coverage, _)| !coverage.is_hard);
    let median = quantile(regular().map(|(_, score)| score.width), 0.5).unwrap_or(f64::NAN);
    let _ = writeln!(text, "The median width of {} outputs on regular problems is {median:.2}.", regular().count());
    let (count, narrow) = (regular().count(), regular().filter(|(_, score)| score.width <= USUAL_WIDTH).count());
    let widest = quantile(regular().map(|(_, score)| score.width), 1.0).unwrap_or(0.0);
    let _ = writeln!(
        text,
        "Of those, {}% have a width of at most {USUAL_WIDTH} ({:.0}% must), \
         and the widest has {widest:.2} (at most {MOST_WIDTH}).",
        percent(narrow as u64, count as u64),
        100.0 * USUAL_SHARE,
    );
    let wide = regular().filter(|(_, score)| score.width > USUAL_WIDTH);
    let wide = wide.map(|(coverage, score)| format!("{}: {:.1}", coverage.name(score), score.width)).collect();
    let vague = coverages.iter().filter(|coverage| coverage.runs > 0 && coverage.outputs.len() < coverage.answers);
    let _ = writeln!(text, "Experiments that leave out an output, whose answer is too vague: {}", vague.count());
    let short = significantly_short(coverages);
    for (title, lines) in [("Significantly under the confidence", &short), ("Wider than 2", &wide)] {
        let _ = writeln!(text, "\n{title}: {}", lines.len());
        lines.iter().for_each(|line| text += &format!("- {line}\n"));
    }
    (text, short.is_empty() && narrow as f64 >= USUAL_SHARE * count as f64 && widest <= MOST_WIDTH)
}
