//! The verdicts as Markdown.

use std::fmt::Write;

use crate::cell::Fate;
use crate::problem::METHODS;
use crate::verdict::{Score, Verdict, quantile, significantly_short};

/// The most that a claimed error may be on a regular problem, over the 95th percentile of the true one.
const MOST_WIDTH: f64 = 2.0;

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
fn entry(verdict: &Verdict) -> String {
    let least = |count: fn(&Score) -> u64| verdict.outputs.iter().map(count).min().map(|it| percent(it, verdict.runs));
    match (verdict.fate, least(|score| score.within_tolerance).zip(least(|score| score.within_error))) {
        (Fate::TooSlow, _) => "slow".into(),
        (Fate::Refused, _) => "refused".into(),
        (_, None) => "no answer".into(),
        (_, Some((tolerance, error))) => {
            let width = verdict.outputs.iter().map(|score| score.width).fold(0.0, f64::max);
            format!("{tolerance} {error} {width:.1}{}", if verdict.converged < verdict.runs { "†" } else { "" })
        }
    }
}

/// A table of problems and methods for each time.
pub fn summary(verdicts: &[Verdict]) -> String {
    let (mut text, is_used) = (String::new(), |method: &&str| verdicts.iter().any(|it| it.cell.method == *method));
    let methods: Vec<_> = METHODS.into_iter().filter(is_used).collect();
    for seconds in distinct(verdicts.iter().map(|verdict| verdict.cell.seconds)) {
        let _ = writeln!(text, "| About {seconds} s | `{}` |", methods.join("` | `"));
        let _ = writeln!(text, "{}|", "|---".repeat(1 + methods.len()));
        for problem in distinct(verdicts.iter().map(|verdict| &verdict.problem)) {
            let cell = |method: &&str| {
                let is_it =
                    |it: &&Verdict| (&it.problem, &*it.cell.method, it.cell.seconds) == (problem, method, seconds);
                verdicts.iter().find(is_it).map(entry).unwrap_or_default()
            };
            let _ = writeln!(text, "| {problem} | {} |", methods.iter().map(cell).collect::<Vec<_>>().join(" | "));
        }
        text.push('\n');
    }
    text
}

/// A row for each output of each cell.
pub fn outputs(verdicts: &[Verdict]) -> String {
    let mut text = "| Cell | Tolerance | Runs | Converged | Within tolerance | Within error | Width |\n".to_owned();
    text += "|---|---|---|---|---|---|---|\n";
    for verdict @ Verdict { runs, converged, .. } in verdicts {
        for score @ Score { tolerance, within_tolerance, within_error, width, .. } in &verdict.outputs {
            let counts = format!("{runs} | {converged} | {within_tolerance} | {within_error}");
            let _ = writeln!(text, "| {} | {tolerance:.1e} | {counts} | {width:.2} |", verdict.name(score));
        }
    }
    text + "\n"
}

/// The totals and the cells that fall short, and whether none does.
pub fn conclusion(verdicts: &[Verdict]) -> (String, bool) {
    let scores = || verdicts.iter().flat_map(|verdict| verdict.outputs.iter().map(move |score| (verdict, score)));
    let total =
        |count: fn(&Verdict, &Score) -> u64| scores().map(|(verdict, score)| count(verdict, score)).sum::<u64>();
    let share = |count: u64| 100.0 * count as f64 / total(|verdict, _| verdict.runs) as f64;
    let judged = || verdicts.iter().filter(|verdict| !verdict.outputs.is_empty());
    let mut text = format!(
        "{} cells, {} runs, {} of them not converged. Of their outputs, {:.1}% are within tolerance and {:.1}% within the claimed error.\n",
        judged().count(),
        judged().map(|verdict| verdict.runs).sum::<u64>(),
        judged().map(|verdict| verdict.runs - verdict.converged).sum::<u64>(),
        share(total(|_, score| score.within_tolerance)),
        share(total(|_, score| score.within_error)),
    );
    let regular = || scores().filter(|(verdict, _)| !verdict.is_hard);
    let median = quantile(regular().map(|(_, score)| score.width), 0.5).unwrap_or(f64::NAN);
    let _ = writeln!(text, "The median width of {} outputs on regular problems is {median:.2}.", regular().count());
    let wide = regular().filter(|(_, score)| score.width > MOST_WIDTH);
    let wide = wide.map(|(verdict, score)| format!("{}: {:.1}", verdict.name(score), score.width)).collect();
    let vague = verdicts.iter().filter(|verdict| verdict.runs > 0 && verdict.outputs.len() < verdict.answers);
    let _ = writeln!(text, "Cells that leave out an output, whose answer is too vague: {}", vague.count());
    let lists = [("Significantly under the confidence", significantly_short(verdicts)), ("Wider than 2", wide)];
    for (title, lines) in &lists {
        let _ = writeln!(text, "\n{title}: {}", lines.len());
        lines.iter().for_each(|line| text += &format!("- {line}\n"));
    }
    (text, lists.iter().all(|(_, lines)| lines.is_empty()))
}
