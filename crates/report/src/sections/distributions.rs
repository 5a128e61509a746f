//! The distribution functions of the outputs.

use maud::{Markup, html};
use plotters::style::RGBColor;
use rungs_records::{Distribution, Output, Run, Statistic};

use crate::captions::headed;
use crate::draw::{Axis, BLUE, Chart, GREY, Mark, PALETTE, Series, extent};
use crate::study::counted;
use crate::{Captions, wording};

const SIZE: (f64, f64) = (400.0, 220.0);
const TAILS: [(ProbabilityView, &str); 2] =
    [(ProbabilityView::LowerTail, "the lower tail"), (ProbabilityView::UpperTail, "the upper tail")];
/// The most curves of outputs that no statistic is of.
const MOST_PLAIN: usize = 8;
/// A whole curve leaves out this much probability at each end, unless an answer lies there.
const FAR: f64 = 0.002;

/// An answer that is marked on the curves.
#[derive(Clone, Copy)]
struct MarkedStatistic<'a> {
    name: &'a str,
    output: &'a Output,
    statistic: &'a Statistic,
    colour: RGBColor,
}

/// Which probability a chart shows.
#[derive(Clone, Copy, PartialEq)]
enum ProbabilityView {
    Whole,
    LowerTail,
    UpperTail,
}

pub(super) fn section(run: &Run, captions: Captions<'_>) -> Option<Markup> {
    let curves = run.outputs.iter().filter_map(|(name, output)| {
        let percentiles = output.percentiles.as_ref().filter(|_| wording::range(output).is_some());
        Some((name, output, output.distribution.as_ref().or(percentiles)?))
    });
    let mut plain = 0..MOST_PLAIN;
    let (drawn, others): (Vec<_>, Vec<_>) =
        curves.partition(|(_, output, _)| output.distribution.is_some() || plain.next().is_some());
    drawn.first()?;
    Some(html! {
        p {
            "Each curve gives the probability that an output is at most a value, so outcomes are most likely where it is "
            "steepest. The curves have no error bar of their own; the answers that are marked on them do. "
            @if !others.is_empty() { "Left out: the curves of " (counted(others.len(), "more output")) "." }
        }
        div.pairs {
            @for (name, output, distribution) in drawn {
                @let (asked, label) = (statistics_of(run, name), captions.label_or_name(name));
                // The percentiles are the smoother curve, but do not reach far into a tail.
                @let is_central = asked.iter().filter_map(place).all(|[_, (_, below), _]| (0.01..0.99).contains(&below));
                @let whole = output.percentiles.as_ref().filter(|_| is_central).unwrap_or(distribution);
                @let axis = headed(name, captions.unit(name));
                (chart(ProbabilityView::Whole, &axis, whole, Some(output), &asked).figure(&label))
                @for (view, tail_name) in TAILS {
                    @let own: Vec<_> = asked.iter().copied().filter(|asked| tail(asked.statistic) == Some(view)).collect();
                    @if !own.is_empty() { (chart(view, &axis, distribution, None, &own).figure(&format!("{label}: {tail_name}"))) }
                }
            }
        }
    })
}

fn value(output: &Output) -> Option<f64> {
    Some(output.value).filter(|value| !value.is_nan())
}

fn statistics_of<'a>(run: &'a Run, name: &str) -> Vec<MarkedStatistic<'a>> {
    let all = run.outputs.iter().filter_map(|(own, output)| Some((own.as_str(), output, output.statistic.as_ref()?)));
    let own = all.filter(|(.., statistic)| statistic.of == name && tail(statistic).is_some());
    let colours = PALETTE.into_iter().filter(|colour| ![BLUE, GREY].contains(colour)).cycle();
    own.zip(colours)
        .map(|((name, output, statistic), colour)| MarkedStatistic { name, output, statistic, colour })
        .collect()
}

/// The tail that a statistic is about, unless it is about the whole.
fn tail(statistic: &Statistic) -> Option<ProbabilityView> {
    let is_lower = match &statistic.tail {
        Some(tail) => tail == "lower",
        None => statistic.probability? < 0.5,
    };
    Some(if is_lower { ProbabilityView::LowerTail } else { ProbabilityView::UpperTail })
}

fn chart(
    view: ProbabilityView,
    of: &str,
    distribution: &Distribution,
    whole: Option<&Output>,
    asked: &[MarkedStatistic<'_>],
) -> Chart {
    let height = |below: f64| if view == ProbabilityView::UpperTail { 1.0 - below } else { below };
    let points = distribution.x.iter().zip(&distribution.probability).filter_map(|(x, p)| x.zip(p.map(height)));
    // A tail begins at the median, unless an answer lies short of that.
    let marks: Vec<_> = asked.iter().map(|asked| place(asked).map(|ends| ends.map(|(x, p)| (x, height(p))))).collect();
    let top = marks.iter().flatten().map(|[_, centre, _]| 2.0 * centre.1).fold(0.6, f64::max);
    let mut curve: Vec<_> = points.filter(|&(_, p)| view == ProbabilityView::Whole || (p > 0.0 && p <= top)).collect();
    if view == ProbabilityView::Whole && asked.is_empty() {
        curve.truncate(curve.iter().position(|point| point.1 >= 1.0 - FAR).map_or(curve.len(), |last| last + 1));
        curve.drain(..curve.iter().rposition(|point| point.1 <= FAR).unwrap_or(0));
    }
    let title = if view == ProbabilityView::UpperTail { "probability of more" } else { "probability of at most" };
    let (y, heights) = match view {
        ProbabilityView::Whole => {
            let ticks = [0, 25, 50, 75, 100].map(|percent| (f64::from(percent) / 100.0, format!("{percent}%")));
            (Axis::linear(title).tight().ticks(ticks.into()), [0.0, 1.0])
        }
        _ => (Axis::log(title), extent(curve.iter().map(|point| point.1)).unwrap_or_default()),
    };
    let upright = |name, colour, x: f64| Series::new(name, Mark::Guide, colour, heights.map(|height| (x, height)));

    let range = whole.and_then(wording::range).into_iter().flat_map(|spread| [spread.p5, spread.p95]);
    let range = Series::band("9 outcomes in 10", BLUE, range.map(|end| (end.value, heights)));
    let chart = Chart::new(Axis::linear(of), y).size(SIZE.0, SIZE.1).with(range);
    let chart = chart.with(Series::new("", Mark::Line, BLUE, curve));
    let mut chart =
        whole.and_then(value).into_iter().fold(chart, |chart, mean| chart.with(upright("mean", GREY, mean)));
    for (&MarkedStatistic { name, output, colour, .. }, marks) in asked.iter().zip(marks) {
        chart = match (marks, value(output)) {
            (Some(bar @ [_, centre, _]), _) => {
                // A bar that reaches zero runs to the foot of a logarithmic axis.
                let bar = bar.map(|(x, p)| (x, if p > 0.0 { p } else { heights[0].min(centre.1) }));
                let chart = chart.with(Series::new("", Mark::Line, colour, bar));
                chart.with(Series::new(name, Mark::Points, colour, [centre]))
            }
            (None, Some(value)) => chart.with(upright(name, colour, value)),
            (None, None) => chart,
        };
    }
    chart
}

/// Where a quantile or an exceedance lies on the distribution function, between the ends of its error bar.
fn place(MarkedStatistic { output, statistic, .. }: &MarkedStatistic<'_>) -> Option<[(f64, f64); 3]> {
    let (value, error) = (value(output)?, output.error.unwrap_or(0.0));
    let values = [value - error, value, value + error];
    match (statistic.kind.as_str(), statistic.threshold, statistic.probability) {
        ("quantile", _, Some(below)) => Some(values.map(|x| (x, below))),
        ("exceedance", Some(threshold), _) => {
            let is_lower = tail(statistic) == Some(ProbabilityView::LowerTail);
            Some(values.map(|p| (threshold, (if is_lower { p } else { 1.0 - p }).clamp(0.0, 1.0))))
        }
        _ => None,
    }
}
