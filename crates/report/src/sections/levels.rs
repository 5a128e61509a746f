//! How the corrections fall and the cost rises from level to level.

use maud::{Markup, html};
use plotters::style::RGBColor;

use super::{known, method_name, rate};
use crate::documents::{ByOutput, Level, Output, Rates, Run};
use crate::draw::{AXIS_NAMES, Axis, BLUE, Chart, GREY, Mark, ORANGE, Series, Table, extent};
use crate::numbers::{self, brief, percent, significant};
use crate::study::counted;

/// Outputs beyond these have a table but no charts, and all but the first few are folded away.
const MOST_CHARTED: usize = 12;
const MOST_OPEN: usize = 2;
/// A fitted line is laid through this many of the finest corrections.
const ANCHORS: usize = 3;

pub(super) fn section(run: &Run) -> Option<Markup> {
    let ladder = Ladder::new(&run.levels, &run.pilots)?;
    let share = |level: &Level| level.work.zip(run.work).map(|(own, all)| own / all);
    Some(html! {
        p { (story(run)) }
        @if let Some(choice) = &run.choice { p.aside { "Rungs chose the method: " (choice.reason) "." } }
        div.charts {
            (ladder.chart(ladder.series("", ORANGE, |level| Some(level.samples as f64))).figure("Samples"))
            (ladder.cost(run.rates.gamma))
            (ladder.chart(ladder.series("", ORANGE, |level| Some(100.0 * share(level)?))).figure("Share of the work, %"))
        }
        (ladder.outputs(&run.outputs, run.work))
    })
}

fn story(run: &Run) -> String {
    let samples = run.levels.iter().fold(0_u64, |sum, level| sum.saturating_add(level.samples));
    let mut text = format!(
        "The estimate is by {}, from {} on {}, and took {}.",
        method_name(&run.method),
        counted(samples as usize, "sample"),
        counted(run.levels.len(), "level"),
        known(run.seconds, numbers::duration).replace(' ', "\u{a0}"),
    );
    if run.levels.len() > 1 {
        text += " The first level gives a rough value cheaply, and each further one corrects it with fewer samples.";
    }
    if run.hierarchy.as_deref() == Some("optimal") {
        text += " The levels were placed for the least work, and need not halve.";
    }
    if let Some(offline) = run.offline.as_ref().filter(|offline| offline.used) {
        let share = known(offline.work.zip(run.work).map(|(own, all)| own / all), |share| percent(share, 2));
        let snapshots = known(offline.snapshots, |count| brief(count, 9));
        text += &format!(" A reduced basis was built first, from {snapshots} snapshots, with {share} of the work.");
    }
    let shown: f64 = run.levels.iter().filter_map(|level| level.work).sum();
    let offline = run.offline.as_ref().and_then(|offline| offline.work.filter(|_| offline.used)).unwrap_or(0.0);
    if let Some(rest) = run.work.map(|all| 1.0 - (shown + offline) / all).filter(|rest| (0.05..1.0).contains(rest)) {
        text += &format!(" Pilots, which choose the levels and bound the bias, took {} of the work.", percent(rest, 2));
    }
    let saving = run.plain_work.zip(run.work).map(|(plain, own)| plain / own).filter(|_| run.method != "mc");
    if let Some(factor) = saving.filter(|factor| (1.5..f64::INFINITY).contains(factor)) {
        text += &format!(" Plain Monte Carlo would have taken {} times the work.", brief(factor, 2));
    }
    text
}

/// A level at its place along the charts' axis.
struct Rung<'a> {
    level: &'a Level,
    place: f64,
    is_pilot: bool,
}

/// Levels from coarse to fine.
pub(super) struct Ladder<'a> {
    rungs: Vec<Rung<'a>>,
    axis: Axis,
    /// Whether the places go as the inverse of the mesh size, so that a rate is a slope.
    has_slopes: bool,
    /// Whether each level follows one other, as those of a multi-index run do not.
    is_chain: bool,
}

impl<'a> Ladder<'a> {
    /// `None` without levels.
    pub fn new(levels: &'a [Level], pilots: &'a [Level]) -> Option<Self> {
        levels.first()?;
        let is_chain = levels.iter().all(|level| level.index.len() <= 1);
        let rung = |is_pilot| move |level| Rung { level, place: 0.0, is_pilot };
        // `auto` also pilots other methods, whose terms are of another kind.
        let is_alike =
            |pilot: &&Level| pilot.index.len() == levels[0].index.len() && !(is_chain && pilot.term.contains(":mixed"));
        let pilots = pilots.iter().filter(is_alike).filter(|pilot| pilot.basis.is_none());
        let mut rungs: Vec<_> = levels.iter().map(rung(false)).chain(pilots.map(rung(true))).collect();
        let sizes = if is_chain { sizes(&rungs) } else { None };
        let has_slopes = sizes.is_some();
        let (axis, places) = sizes.unwrap_or_else(|| {
            let degree = |rung: &Rung<'_>| rung.level.index.iter().copied().map(f64::from).sum();
            if is_chain {
                // A pilot's index may be on another ladder.
                rungs.retain(|rung| !rung.is_pilot);
            }
            (Axis::linear(if is_chain { "level" } else { "sum of the indices" }), rungs.iter().map(degree).collect())
        });
        rungs.iter_mut().zip(places).for_each(|(rung, place)| rung.place = place);
        rungs.sort_by(|a, b| a.place.total_cmp(&b.place));
        if is_chain {
            keep_telling_pilots(&mut rungs);
        }
        let mut ticks: Vec<_> = rungs.iter().map(|rung| (rung.place, brief(rung.place, 7))).collect();
        ticks.dedup();
        Some(Self { rungs, axis: axis.ticks(ticks), has_slopes, is_chain })
    }

    fn points(&self, is_pilot: bool, of: &dyn Fn(&Level) -> Option<f64>) -> Vec<(f64, f64)> {
        let rungs = self.rungs.iter().filter(|rung| rung.is_pilot == is_pilot);
        rungs.filter_map(|rung| Some((rung.place, of(rung.level)?))).collect()
    }

    fn series(&self, name: &str, colour: RGBColor, of: impl Fn(&Level) -> Option<f64>) -> Vec<Series> {
        let points = self.points(false, &of);
        vec![
            Series::new(if points.is_empty() { name } else { "" }, Mark::Rings, colour, self.points(true, &of)),
            Series::new(name, if self.is_chain { Mark::Joined } else { Mark::Points }, colour, points),
        ]
    }

    /// A line that grows by 2^`slope` with each halving of the mesh size, through the finest corrections.
    fn fitted(&self, name: &str, slope: Option<f64>, of: impl Fn(&Level) -> Option<f64>) -> Option<Series> {
        let slope = slope.filter(|_| self.has_slopes)?;
        let corrections = self.rungs.iter().filter(|rung| rung.level.is_correction());
        let points: Vec<_> =
            corrections.filter_map(|rung| Some((rung.place, of(rung.level).filter(|&y| y > 0.0)?))).collect();
        let [(first, _), .., (last, _)] = points[points.len().saturating_sub(ANCHORS + 1)..] else { return None };
        let anchors = &points[points.len().saturating_sub(ANCHORS)..];
        let offset = anchors.iter().map(|(x, y)| y.ln() - slope * x.ln()).sum::<f64>() / anchors.len() as f64;
        Some(Series::new(name, Mark::Guide, BLUE, [first, last].map(|x| (x, (offset + slope * x.ln()).exp()))))
    }

    fn chart(&self, series: impl IntoIterator<Item = Series>) -> Chart {
        series.into_iter().fold(Chart::new(self.axis.clone(), Axis::log("")), Chart::with)
    }

    pub fn cost(&self, gamma: Option<f64>) -> Markup {
        let fitted = self.fitted(&format!("fitted rate γ = {}", rate(gamma)), gamma, Level::work_per_sample);
        self.chart(fitted.into_iter().chain(self.series("", ORANGE, Level::work_per_sample))).figure("Work per sample")
    }

    /// The size of a statistic of the value and of the correction, with the rate at which the latter falls.
    fn decay(&self, name: &str, of: fn(&Level) -> [&ByOutput; 2], (symbol, fall): (char, Option<f64>)) -> Chart {
        let value = |level: &Level| get(of(level)[0], name).map(f64::abs);
        let correction = |level: &Level| get(of(level)[1], name).map(f64::abs).filter(|_| level.is_correction());
        let fitted = self.fitted(&format!("fitted rate {symbol} = {}", rate(fall)), fall.map(|fall| -fall), correction);
        self.chart(
            self.series("value", GREY, value)
                .into_iter()
                .chain(self.series("correction", BLUE, correction))
                .chain(fitted),
        )
    }

    /// Charts and a table for each output. With the `work` of a run, the tables give each level's share of it.
    pub fn outputs(&self, outputs: &[(String, Output)], work: Option<f64>) -> Markup {
        let is_sampled = |name: &str| self.rungs.iter().any(|rung| rung.level.mean.contains_key(name));
        let mut outputs: Vec<_> = outputs.iter().filter(|(name, _)| is_sampled(name)).collect();
        outputs.sort_by_key(|(_, output)| output.tolerance.is_none());
        html! {
            p.aside {
                "A correction is the difference from the level before, on the same randomness. With each " (self.step())
                " its mean falls 2" sup { "α" } " times, its variance falls 2" sup { "β" } " times, and its work grows 2"
                sup { "γ" } " times. A large kurtosis means that the variance rests on a few samples. "
                @if self.rungs.iter().any(|rung| rung.is_pilot) { "Open circles are pilots, which are not part of the estimate. " }
                "A unit of work is about a nanosecond."
            }
            @for (place, (name, output)) in outputs.into_iter().enumerate() {
                @let Rates { alpha, beta, .. } = output.rates;
                details open[place < MOST_OPEN] {
                    summary {
                        span.name { (name) }
                        @if alpha.is_some() { small { "α = " (rate(alpha)) } }
                        @if beta.is_some() { small { "β = " (rate(beta)) } }
                    }
                    @if place < MOST_CHARTED && self.rungs.len() > 1 {
                        div.charts {
                            (self.decay(name, |level| [&level.fine_mean, &level.mean], ('α', alpha)).figure("Size of the mean"))
                            (self.decay(name, |level| [&level.fine_variance, &level.variance], ('β', beta)).figure("Variance"))
                            (self.chart(self.series("", BLUE, |level| get(&level.kurtosis, name))).figure("Kurtosis"))
                        }
                    }
                    (self.table(name, work))
                }
            }
        }
    }

    /// What the rates are per.
    fn step(&self) -> &'static str {
        match self.rungs[0].level {
            Level { cells: Some(_), .. } => "halving of the mesh size",
            Level { steps: Some(_), .. } => "halving of the time step",
            Level { inner_samples: Some(_), .. } => "doubling of the inner samples",
            _ => "level",
        }
    }

    fn table(&self, name: &str, work: Option<f64>) -> Table {
        let unit = self.rungs[0].level.unit();
        let is_weighted = self.rungs.iter().any(|rung| !rung.is_pilot && rung.level.weight.is_some_and(|w| w != 1.0));
        let row = |&Rung { level, is_pilot, .. }: &Rung<'_>| {
            let number = |of: &ByOutput, digits| get(of, name).map_or_else(String::new, |x| significant(x, digits));
            let index = level.index.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
            vec![
                if is_pilot { "pilot".to_owned() } else { index },
                level.size(),
                numbers::count(level.samples),
                number(&level.fine_mean, 5),
                if level.is_correction() { number(&level.mean, 3) } else { String::new() },
                number(&level.variance, 3),
                number(&level.kurtosis, 3),
                get(&level.consistency, name).map_or_else(String::new, |x| rate(Some(x))),
                if is_weighted { known(level.weight, |weight| significant(weight, 4)) } else { String::new() },
                work.map_or_else(String::new, |all| known(level.work.map(|own| own / all), |share| percent(share, 2))),
            ]
        };
        let titles =
            ["level", unit, "samples", "value", "correction", "variance", "kurtosis", "consistency", "weight", "work"];
        let (pilots, levels): (Vec<_>, Vec<_>) = self.rungs.iter().partition(|rung| rung.is_pilot);
        Table::new(&titles).rows(levels.into_iter().chain(pilots).map(row))
    }
}

/// Keeps the pilots that are corrections beyond the estimate's own, and of those in one place the best sampled.
fn keep_telling_pilots(rungs: &mut Vec<Rung<'_>>) {
    let own = rungs.iter().filter(|rung| !rung.is_pilot && rung.level.is_correction());
    let span = extent(own.map(|rung| rung.place));
    let is_beyond = |place| span.is_none_or(|[first, last]| place < first || place > last);
    rungs.retain(|rung| !rung.is_pilot || (rung.level.is_correction() && is_beyond(rung.place)));
    rungs.dedup_by(|next, kept| {
        let is_repeat = next.is_pilot && kept.is_pilot && next.place == kept.place;
        if is_repeat && next.level.samples > kept.level.samples {
            kept.level = next.level;
        }
        is_repeat
    });
}

pub(super) fn get(statistic: &ByOutput, output: &str) -> Option<f64> {
    statistic.get(output).copied().flatten()
}

/// The axis and each level's place on it, where all have a size that rates refer to.
fn sizes(rungs: &[Rung<'_>]) -> Option<(Axis, Vec<f64>)> {
    let levels = || rungs.iter().map(|rung| rung.level);
    let Some(first) = &rungs[0].level.cells else {
        let counts = levels().map(|level| level.steps.or(level.inner_samples).filter(|&count| count > 0.0));
        return Some((Axis::log(rungs[0].level.unit()), counts.collect::<Option<_>>()?));
    };
    let along = |axis: usize| -> Option<Vec<f64>> {
        levels().map(|level| Some(*level.cells.as_ref().filter(|_| level.basis.is_none())?.get(axis)? as f64)).collect()
    };
    // An axis of one cell, or one that has reached the data's grid, does not follow the mesh size.
    let growth = |counts: &[f64]| extent(counts.iter().copied()).map_or(0.0, |[low, high]| high / low);
    let axes = (0..first.len().min(3)).rev().filter_map(|axis| Some((axis, along(axis)?)));
    let (axis, counts) = axes.max_by(|a, b| growth(&a.1).total_cmp(&growth(&b.1)))?;
    Some((Axis::log(&format!("cells along {}", AXIS_NAMES[axis])), counts))
}
