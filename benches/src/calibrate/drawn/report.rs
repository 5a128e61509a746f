//! What the runs on drawn problems show, as Markdown, and whether the error bars hold.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::families::FAMILIES;
use super::run::{Ending, METHODS, Run};
use crate::statistics::{chance_of_so_few, holm, quantile};

/// A run with status 0 that is off by more than so many bars is listed,
const LISTED_MISS: f64 = 2.0;
/// and by more than so many, it fails the calibration. For a normal error that is 5.9 standard deviations.
const MOST_MISS: f64 = 3.0;

/// Runs that are counted together, such as those of one family by one method.
struct RunGroup<'a>(Vec<&'a Run>);

fn percent(count: usize, of: usize) -> String {
    if of == 0 { String::new() } else { format!("{:.1}%", 100.0 * count as f64 / of as f64) }
}

impl<'a> RunGroup<'a> {
    fn of(runs: &[&'a Run], belongs: impl Fn(&Run) -> bool) -> Self {
        Self(runs.iter().copied().filter(|run| belongs(run)).collect())
    }

    fn count(&self, ended: impl Fn(&Ending) -> bool) -> usize {
        self.0.iter().filter(|run| ended(&run.ending)).count()
    }

    /// The runs that were not refused.
    fn tried(&self) -> usize {
        self.count(|ending| *ending != Ending::Refused)
    }

    fn misses(&self) -> impl Iterator<Item = f64> {
        self.0.iter().filter_map(|run| run.miss())
    }

    fn converged(&self) -> usize {
        self.misses().count()
    }

    fn within_bar(&self) -> usize {
        self.misses().filter(|&miss| miss <= 1.0).count()
    }

    /// The cells for the runs, the share with status 0, the share of those within their bar, and the worst miss.
    fn cells(&self) -> String {
        let worst = quantile(self.misses(), 1.0).map(|miss| format!("{miss:.2}")).unwrap_or_default();
        let (tried, converged) = (self.tried(), self.converged());
        format!("{tried} | {} | {} | {worst}", percent(converged, tried), percent(self.within_bar(), converged))
    }

    /// Of the runs with status 0.
    fn median_work(&self) -> String {
        let work = self.0.iter().filter(|run| run.miss().is_some()).map(|run| run.work);
        quantile(work, 0.5).map(|work| format!("{work:.1e}")).unwrap_or_default()
    }
}

/// The runs of each family by each method, with the names of both.
fn groups<'a>(runs: &[&'a Run]) -> Vec<(&'static str, &'static str, RunGroup<'a>)> {
    let pairs = FAMILIES.iter().flat_map(|family| METHODS.map(|method| (family.name, method)));
    let group =
        |(family, method)| (family, method, RunGroup::of(runs, |it| it.family == family && it.method == method));
    pairs.map(group).filter(|(.., group)| !group.0.is_empty()).collect()
}

fn heading(titles: &[&str]) -> String {
    format!("| {} |\n{}|\n", titles.join(" | "), "|---".repeat(titles.len()))
}

/// A row for each family and method.
pub fn by_method(runs: &[&Run]) -> String {
    let counts = ["Family", "Method", "Runs", "Status 0", "Within the bar", "Worst miss"];
    let mut text = heading(&[&counts[..], &["Median work", "Over budget", "Refused", "Seconds"]].concat());
    for (family, method, group) in groups(runs) {
        let [over, refused] = [Ending::OverBudget, Ending::Refused].map(|it| group.count(|ending| *ending == it));
        let (cells, work) = (group.cells(), group.median_work());
        let seconds: f64 = group.0.iter().map(|run| run.seconds).sum();
        let _ = writeln!(text, "| {family} | `{method}` | {cells} | {work} | {over} | {refused} | {seconds:.2} |");
    }
    text
}

/// A row for each family and one for all, with the methods other than `auto` pooled.
pub fn by_family(runs: &[&Run]) -> String {
    let counts = ["Status 0", "Within the bar", "Worst miss"];
    let mut text =
        heading(&[&["Family", "Runs by `auto`"], &counts[..], &["Median work", "Other runs"], &counts].concat());
    let families = FAMILIES.iter().map(|family| {
        let title = format!("{}{}", family.name, if family.is_regular { " (regular)" } else { "" });
        (title, RunGroup::of(runs, |run| run.family == family.name))
    });
    for (title, group) in families.chain([("**All**".into(), RunGroup(runs.to_vec()))]) {
        let [auto, others] = [true, false].map(|is_auto| RunGroup::of(&group.0, |it| (it.method == "auto") == is_auto));
        if !group.0.is_empty() {
            let _ = writeln!(text, "| {title} | {} | {} | {} |", auto.cells(), auto.median_work(), others.cells());
        }
    }
    text
}

/// The families that are too seldom within their bar by some method. The methods share samples, so none are pooled.
fn significantly_short(runs: &[&Run]) -> Vec<String> {
    let test = |(family, method, group): (_, _, RunGroup)| {
        let (within, converged) = (group.within_bar(), group.converged());
        (chance_of_so_few(within as u64, converged as u64), format!("{family} by `{method}`: {within} of {converged}"))
    };
    holm(groups(runs).into_iter().filter(|(.., group)| group.converged() > 0).map(test).collect())
}

/// The runs that miss or fail and the verdicts, and whether all hold. `most_short` is a share of the runs by `auto`.
pub fn conclusion(runs: &[&Run], most_short: f64) -> (String, bool) {
    let name = |run: &Run| format!("`{}:{}` by `{}`", run.family, run.number, run.method);
    let miss = |run: &&Run| match (&run.ending, run.miss()?) {
        (Ending::Converged { value, error }, miss) if miss > LISTED_MISS => {
            Some(format!("{}: {miss:.1} bars, {value:.6e} ± {error:.1e} for {:.6e}", name(run), run.truth))
        }
        _ => None,
    };
    let failure = |run: &&Run| match &run.ending {
        Ending::Failed(message) => Some(format!("{}: {}", name(run), message.lines().next().unwrap_or_default())),
        _ => None,
    };
    let (short_families, failures) = (significantly_short(runs), runs.iter().filter_map(failure).collect::<Vec<_>>());
    let problems: BTreeSet<_> = runs.iter().map(|run| (&run.family, run.number)).collect();
    let mut text = format!("\n{} runs on {} problems.\n", runs.len(), problems.len());
    for (title, lines) in [
        (format!("Off by more than {LISTED_MISS} bars with status 0"), &runs.iter().filter_map(miss).collect()),
        ("Panics and errors".into(), &failures),
        ("Significantly under the confidence".into(), &short_families),
    ] {
        let _ = writeln!(text, "\n{title}: {}", lines.len());
        lines.iter().for_each(|line| text += &format!("- {line}\n"));
    }

    let far = RunGroup(runs.to_vec()).misses().filter(|&miss| miss > MOST_MISS).count();
    let auto = RunGroup::of(runs, |run| run.method == "auto");
    let (short, over) = (auto.0.len() - auto.converged(), RunGroup::of(&auto.0, |it| it.ending == Ending::OverBudget));
    let budget = quantile(over.0.iter().map(|run| run.budget), 0.0).map(|least| format!(" of {least:e}"));
    let (over, budget) = (over.0.len(), budget.unwrap_or_default());
    let verdicts = [
        (
            "No family is significantly under its confidence".into(),
            short_families.len().to_string(),
            short_families.is_empty(),
        ),
        (format!("No run with status 0 is off by more than {MOST_MISS} bars"), far.to_string(), far == 0),
        ("No run panics or ends in an error".into(), failures.len().to_string(), failures.is_empty()),
        (
            format!("Under `auto`, at most {:.0}% stop short", 100.0 * most_short),
            format!("{short} of {}, {over} of them at the budget{budget}", auto.0.len()),
            short as f64 <= most_short * auto.0.len() as f64,
        ),
    ];
    text += &format!("\n{}", heading(&["Requirement", "Found", "Holds"]));
    for (requirement, found, holds) in &verdicts {
        let _ = writeln!(text, "| {requirement} | {found} | {} |", if *holds { "yes" } else { "**no**" });
    }
    (text, verdicts.iter().all(|(.., holds)| *holds))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether 100 runs by `auto` pass, of which so many end thus and the others are right.
    fn holds(count: u64, ending: &Ending) -> bool {
        let run = |number| Run {
            family: FAMILIES[0].name.into(),
            number,
            method: "auto".into(),
            truth: 0.0,
            doubt: 0.0,
            budget: 1.0,
            ending: if number < count { ending.clone() } else { Ending::Converged { value: 0.5, error: 1.0 } },
            work: 1.0,
            seconds: 0.0,
        };
        conclusion(&(0..100).map(run).collect::<Vec<_>>().iter().collect::<Vec<_>>(), 0.1).1
    }

    #[test]
    fn each_requirement_can_fail_alone() {
        let off_by = |value| Ending::Converged { value, error: 1.0 };
        for (ending, allowed, too_many) in [
            (off_by(2.9), 5, 15),
            (off_by(-3.1), 0, 1),
            (Ending::Failed("panic".into()), 0, 1),
            (Ending::OverBudget, 10, 11),
            (Ending::StoppedShort("no_decay".into()), 10, 11),
        ] {
            assert_eq!([allowed, too_many].map(|count| holds(count, &ending)), [true, false], "{ending:?}");
        }
    }
}
