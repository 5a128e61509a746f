//! How the corrections fall and the cost rises from level to level.

use maud::{Markup, html};
use plotters::style::RGBColor;
use rungs_records::{ByOutput, Kind, Level, OutputRates, Run, Size};

use super::{get, method_name, size};
use crate::draw::{AXIS_NAMES, Axis, BLUE, Chart, GREY, Mark, ORANGE, Series, Table, extent};
use crate::numbers::{self, brief, known, percent, rate, significant};
use crate::study::counted;
use crate::wording;

/// Outputs beyond these have a table but no charts, and all but the first few are folded away.
const MOST_CHARTED: usize = 12;
const MOST_OPEN: usize = 2;
/// A fitted line is laid through this many of the finest corrections.
const ANCHORS: usize = 3;

pub(super) fn section(run: &Run, kind: Kind) -> Option<Markup> {
    let charts = LevelCharts::new(&run.levels, &run.pilots, kind)?;
    let mut outputs: Vec<_> = run.outputs.iter().collect();
    outputs.sort_by_key(|(_, output)| output.tolerance.is_none());
    Some(html! {
        p { (describe(run)) }
        @if let Some(choice) = &run.choice { p.aside { "Rungs chose the method: " (choice.reason) "." } }
        @for remark in &run.remarks { p.aside { (remark) } }
        @for gap in &run.scheme_gaps { p { (wording::scheme_gap(gap).replace('`', "")) } }
        div.charts {
            (charts.chart(charts.series("", ORANGE, |level| Some(level.samples as f64))).figure("Samples"))
            (charts.cost(run.rates.gamma))
            (charts.chart(charts.series("", ORANGE, |level| Some(100.0 * (level.work / run.work)))).figure("Share of the work, %"))
        }
        (charts.outputs(outputs.into_iter().map(|(name, output)| (name, output.rates)), Some(run.work)))
    })
}

fn describe(run: &Run) -> String {
    let samples = run.levels.iter().fold(0_u64, |sum, level| sum.saturating_add(level.samples));
    let mut text = format!(
        "The estimate is by {}, from {} on {}, and took {}.",
        method_name(&run.method),
        counted(samples as usize, "sample"),
        counted(run.levels.len(), "level"),
        numbers::duration(run.seconds).replace(' ', "\u{a0}"),
    );
    if run.levels.len() > 1 {
        text += " The first level gives a rough value cheaply, and each further one corrects it with fewer samples.";
    }
    if run.hierarchy.as_deref() == Some("optimal") {
        text += " The levels were placed for the least work, and need not halve.";
    }
    let basis = run.offline().filter(|offline| offline.used);
    if let Some(offline) = basis {
        let (snapshots, share) = (offline.snapshots, known(Some(offline.work / run.work), |share| percent(share, 2)));
        text += &format!(" A reduced basis was built first, from {snapshots} snapshots, with {share} of the work.");
    }
    let shown = run.levels.iter().map(|level| level.work).sum::<f64>() + basis.map_or(0.0, |offline| offline.work);
    if let rest @ 0.05..1.0 = 1.0 - shown / run.work {
        text += &format!(" Pilots, which choose the levels and bound the bias, took {} of the work.", percent(rest, 2));
    }
    let saving = run.plain_work.map(|plain| plain / run.work).filter(|_| run.method != "mc");
    if let Some(factor) = saving.filter(|factor| (1.5..f64::INFINITY).contains(factor)) {
        text += &format!(" Plain Monte Carlo would have taken {} times the work.", brief(factor, 2));
    }
    text
}

/// A level at its place along the charts' axis.
struct PlacedLevel<'a> {
    level: &'a Level,
    place: f64,
    is_pilot: bool,
}

/// The levels of a run or a check, laid out from coarse to fine along the axis that their charts share.
pub(super) struct LevelCharts<'a> {
    placed: Vec<PlacedLevel<'a>>,
    axis: Axis,
    /// What the levels refine, in words.
    unit: &'static str,
    /// Whether the places go as the inverse of the mesh size, so that a rate is a slope.
    has_slopes: bool,
    /// Whether each level follows one other, as those of a multi-index run do not.
    is_chain: bool,
}

impl<'a> LevelCharts<'a> {
    /// `None` without levels.
    pub fn new(levels: &'a [Level], pilots: &'a [Level], kind: Kind) -> Option<Self> {
        levels.first()?;
        let is_chain = levels.iter().all(|level| level.index.len() <= 1);
        let entry = |is_pilot| move |level| PlacedLevel { level, place: 0.0, is_pilot };
        // `auto` also pilots other methods, whose terms are of another kind.
        let is_alike = |pilot: &&Level| pilot.index.len() == levels[0].index.len() && !(is_chain && pilot.is_mixed());
        let pilots = pilots.iter().filter(is_alike).filter(|pilot| pilot.basis.is_none());
        let mut placed: Vec<_> = levels.iter().map(entry(false)).chain(pilots.map(entry(true))).collect();
        let unit = kind.unit_name();
        let sizes = if is_chain { sizes(&placed, unit) } else { None };
        let has_slopes = sizes.is_some();
        let (axis, places) = sizes.unwrap_or_else(|| {
            let degree = |entry: &PlacedLevel<'_>| entry.level.index.iter().map(|&index| index as f64).sum();
            if is_chain {
                // A pilot's index may be on another ladder.
                placed.retain(|entry| !entry.is_pilot);
            }
            (Axis::linear(if is_chain { "level" } else { "sum of the indices" }), placed.iter().map(degree).collect())
        });
        placed.iter_mut().zip(places).for_each(|(entry, place)| entry.place = place);
        placed.sort_by(|a, b| a.place.total_cmp(&b.place));
        if is_chain {
            keep_telling_pilots(&mut placed);
        }
        let mut ticks: Vec<_> = placed.iter().map(|entry| (entry.place, brief(entry.place, 7))).collect();
        ticks.dedup();
        Some(Self { placed, axis: axis.ticks(ticks), unit, has_slopes, is_chain })
    }

    fn points(&self, is_pilot: bool, of: &dyn Fn(&Level) -> Option<f64>) -> Vec<(f64, f64)> {
        let placed = self.placed.iter().filter(|entry| entry.is_pilot == is_pilot);
        placed.filter_map(|entry| Some((entry.place, of(entry.level)?))).collect()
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
        let corrections = self.placed.iter().filter(|entry| entry.level.is_correction());
        let points: Vec<_> =
            corrections.filter_map(|entry| Some((entry.place, of(entry.level).filter(|&y| y > 0.0)?))).collect();
        let [(first, _), .., (last, _)] = points[points.len().saturating_sub(ANCHORS + 1)..] else { return None };
        let anchors = &points[points.len().saturating_sub(ANCHORS)..];
        let offset = anchors.iter().map(|(x, y)| y.ln() - slope * x.ln()).sum::<f64>() / anchors.len() as f64;
        Some(Series::new(name, Mark::Guide, BLUE, [first, last].map(|x| (x, (offset + slope * x.ln()).exp()))))
    }

    fn chart(&self, series: impl IntoIterator<Item = Series>) -> Chart {
        series.into_iter().fold(Chart::new(self.axis.clone(), Axis::log("")), Chart::with)
    }

    pub fn cost(&self, gamma: Option<f64>) -> Markup {
        let work = |level: &Level| Some(level.work_per_sample());
        let fitted = self.fitted(&format!("fitted rate γ = {}", rate(gamma)), gamma, work);
        self.chart(fitted.into_iter().chain(self.series("", ORANGE, work))).figure("Work per sample")
    }

    /// The size of a statistic of the value and of the correction, with the rate at which the latter falls.
    fn decay(&self, name: &str, of: fn(&Level) -> [&ByOutput; 2], (symbol, fall): (char, Option<f64>)) -> Chart {
        let value = |level: &Level| get(of(level)[0], name).map(f64::abs);
        let correction = |level: &Level| get(of(level)[1], name).map(f64::abs).filter(|_| level.is_correction());
        let fitted = self.fitted(&format!("fitted rate {symbol} = {}", rate(fall)), fall.map(|fall| -fall), correction);
        let sampled = [self.series("value", GREY, value), self.series("correction", BLUE, correction)].concat();
        self.chart(sampled.into_iter().chain(fitted))
    }

    /// Charts and a table for each output. With the `work` of a run, the tables give each level's share of it.
    pub fn outputs<'n>(&self, outputs: impl Iterator<Item = (&'n String, OutputRates)>, work: Option<f64>) -> Markup {
        let is_sampled = |name: &str| self.placed.iter().any(|entry| entry.level.mean.contains_key(name));
        html! {
            p.aside {
                "A correction is the difference from the level before, on the same randomness. With each " (self.step())
                " its mean falls 2" sup { "α" } " times, its variance falls 2" sup { "β" } " times, and its work grows 2"
                sup { "γ" } " times. A large kurtosis means that the variance rests on a few samples. "
                @if self.placed.iter().any(|entry| entry.is_pilot) { "Open circles are pilots, which are not part of the estimate. " }
                "A unit of work is about a nanosecond."
            }
            @for (place, (name, OutputRates { alpha, beta, .. })) in outputs.filter(|(name, _)| is_sampled(name)).enumerate() {
                details open[place < MOST_OPEN] {
                    summary {
                        span.name { (name) }
                        @if alpha.is_some() { small { "α = " (rate(alpha)) } }
                        @if beta.is_some() { small { "β = " (rate(beta)) } }
                    }
                    @if place < MOST_CHARTED && self.placed.len() > 1 {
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
        match self.placed[0].level.size {
            Size::Cells(_) => "halving of the mesh size",
            Size::Steps(_) => "halving of the time step",
            Size::InnerSamples(_) => "doubling of the inner samples",
            _ => "level",
        }
    }

    fn table(&self, name: &str, work: Option<f64>) -> Table {
        let unit = self.unit;
        let is_weighted = self.placed.iter().any(|entry| !entry.is_pilot && entry.level.weight != 1.0);
        let row = |&PlacedLevel { level, is_pilot, .. }: &PlacedLevel<'_>| {
            let number = |of: &ByOutput, digits| get(of, name).map_or_else(String::new, |x| significant(x, digits));
            let index = level.index.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
            vec![
                if is_pilot { "pilot".to_owned() } else { index },
                level.basis.map_or_else(|| size(&level.size), |functions| format!("basis {functions}")),
                numbers::count(level.samples),
                number(&level.fine_mean, 5),
                if level.is_correction() { number(&level.mean, 3) } else { String::new() },
                number(&level.variance, 3),
                number(&level.kurtosis, 3),
                get(&level.consistency, name).map_or_else(String::new, |x| rate(Some(x))),
                if is_weighted { significant(level.weight, 4) } else { String::new() },
                work.map_or_else(String::new, |all| known(Some(level.work / all), |share| percent(share, 2))),
            ]
        };
        let titles =
            ["level", unit, "samples", "value", "correction", "variance", "kurtosis", "consistency", "weight", "work"];
        let (pilots, levels): (Vec<_>, Vec<_>) = self.placed.iter().partition(|entry| entry.is_pilot);
        Table::new(&titles, levels.into_iter().chain(pilots).map(row))
    }
}

/// Keeps the pilots that are corrections beyond the estimate's own, and of those in one place the best sampled.
fn keep_telling_pilots(placed: &mut Vec<PlacedLevel<'_>>) {
    let own = placed.iter().filter(|entry| !entry.is_pilot && entry.level.is_correction());
    let span = extent(own.map(|entry| entry.place));
    let is_beyond = |place| span.is_none_or(|[first, last]| place < first || place > last);
    placed.retain(|entry| !entry.is_pilot || (entry.level.is_correction() && is_beyond(entry.place)));
    placed.dedup_by(|next, kept| {
        let is_repeat = next.is_pilot && kept.is_pilot && next.place == kept.place;
        if is_repeat && next.level.samples > kept.level.samples {
            kept.level = next.level;
        }
        is_repeat
    });
}

/// The axis and each level's place on it, where all have a size that rates refer to.
fn sizes(placed: &[PlacedLevel<'_>], unit: &str) -> Option<(Axis, Vec<f64>)> {
    let levels = || placed.iter().map(|entry| entry.level);
    let Some(first) = placed[0].level.size.cells() else {
        let counts = levels().map(|level| match level.size {
            Size::Steps(count @ 1..) | Size::InnerSamples(count @ 1..) => Some(count as f64),
            _ => None,
        });
        return Some((Axis::log(unit), counts.collect::<Option<_>>()?));
    };
    let along = |axis: usize| -> Option<Vec<f64>> {
        levels().map(|level| Some(*level.size.cells().filter(|_| level.basis.is_none())?.get(axis)? as f64)).collect()
    };
    // An axis of one cell, or one that has reached the data's grid, does not follow the mesh size.
    let growth = |counts: &[f64]| extent(counts.iter().copied()).map_or(0.0, |[low, high]| high / low);
    let axes = (0..first.len().min(3)).rev().filter_map(|axis| Some((axis, along(axis)?)));
    let (axis, counts) = axes.max_by(|a, b| growth(&a.1).total_cmp(&growth(&b.1)))?;
    Some((Axis::log(&format!("cells along {}", AXIS_NAMES[axis])), counts))
}
