//! The outputs of a transient problem through time.

use maud::{Markup, html};
use rungs_records::{Band, History, Output, Run};
use serde_json::{Map, Value};

use crate::Pictures;
use crate::captions::headed;
use crate::draw::{Axis, BLUE, Chart, GREY, Mark, PALETTE, Series, extent};
use crate::numbers::{brief, grid};
use crate::stored::Provenance;
use crate::study::{counted, entries};

const SIZE: (f64, f64) = (400.0, 240.0);
const MOST_CHARTS: usize = 12;

pub(super) fn section(run: &Run, pictures: &Pictures, provenance: &Provenance) -> Option<Markup> {
    let (history, captions) = (run.history.as_ref()?, provenance.captions());
    // Outputs that differ only in their time have the same course, and share a chart.
    let mut courses: Vec<(&Band, Vec<(&str, &Output)>)> = Vec::new();
    for (name, output) in &run.outputs {
        let Some(band) = history.outputs.get(name) else { continue };
        let own = course(captions.entry(name));
        match courses.iter_mut().find(|(_, outputs)| course(captions.entry(outputs[0].0)) == own) {
            Some((_, outputs)) => outputs.push((name, output)),
            None => courses.push((band, vec![(name, output)])),
        }
    }
    Some(html! {
        p {
            @if history.samples > 1 {
                "Each band holds nine in ten of " (counted(history.samples as usize, "plain sample")) " on one grid, of "
                (grid(&history.cells)) " cells. The bands and their lines "
            } @else {
                "The lines are of one solution on one grid, of " (grid(&history.cells)) " cells. They "
            }
            "are drawn to be looked at: they have no error bar, and may overshoot just after a sudden change. A dot is "
            "an answer, at the time at which it is taken. It is the run's own mean, and so may lie off the line. "
            @if courses.len() > MOST_CHARTS { "Left out: " (counted(courses.len() - MOST_CHARTS, "more chart")) "." }
        }
        div.pairs {
            @for (band, outputs) in courses.iter().take(MOST_CHARTS) {
                @let (first, is_shared) = (outputs[0].0, outputs.len() > 1);
                @let title = captions.label(first).filter(|_| !is_shared).unwrap_or_else(|| provenance.quantity(first));
                (chart((history, band), outputs, pictures, provenance).figure(&title))
            }
        }
        p.aside {
            "To play u through time, open " code { "frames.pvd" } " from the folder of results in ParaView. A later "
            code { "rungs solve" } " replaces it with one realisation."
        }
    })
}

/// The keys of an output that decide its chart.
fn course(entry: &Value) -> Map<String, Value> {
    let keys = entries(entry).filter(|(key, _)| !["time", "label", "tolerance"].contains(&key.as_str()));
    keys.map(|(key, value)| (key.clone(), value.clone())).collect()
}

/// When an output is taken, unless that is a formula and the pictures are lost.
fn time_of(output: &str, pictures: &Pictures, provenance: &Provenance) -> Option<f64> {
    let written = provenance.captions().entry(output).get("time").unwrap_or(&provenance.section("pde")["horizon"]);
    written.as_f64().or_else(|| pictures.times.iter().find(|(name, _)| name == output).map(|(_, time)| *time))
}

/// A course through time, with the answers that are taken from it.
fn chart(
    (history, band): (&History, &Band),
    outputs: &[(&str, &Output)],
    pictures: &Pictures,
    provenance: &Provenance,
) -> Chart {
    let number = |value: &Option<f64>| value.unwrap_or(f64::NAN);
    let times = || history.times.iter().copied();
    let (first, unit) = (outputs[0].0, provenance.captions().unit(outputs[0].0));
    let axis = if outputs.len() > 1 { unit.unwrap_or_default() } else { headed(first, unit) };
    let mut chart = Chart::new(Axis::linear("t").tight(), Axis::linear(&axis)).size(SIZE.0, SIZE.1);
    if history.samples > 1 {
        let spans = band.p5.iter().zip(&band.p95).map(|(low, high)| [low, high].map(number));
        let spans: Vec<_> = times().zip(spans).collect();
        let pieces = spans.split(|(_, ends)| ends.iter().any(|end| end.is_nan())).filter(|piece| !piece.is_empty());
        for (place, piece) in pieces.enumerate() {
            chart = chart.with(Series::band(if place == 0 { "P5 to P95" } else { "" }, BLUE, piece.to_vec()));
        }
    }
    let line = if history.samples > 1 { "mean of these samples" } else { "" };
    chart = chart.with(Series::new(line, Mark::Line, BLUE, times().zip(band.mean.iter().map(number))));

    let drawn = [&band.p5, &band.p95].into_iter().flatten().map(number);
    let heights = extent(drawn.chain(outputs.iter().map(|(_, output)| output.value))).unwrap_or([f64::NAN; 2]);
    for ((name, output), colour) in outputs.iter().zip(PALETTE[1..].iter().cycle()) {
        let Some(time) = time_of(name, pictures, provenance) else { continue };
        let legend = format!("{name}, at t = {}", brief(time, 6));
        chart = chart.with(Series::new("", Mark::Thread, GREY, heights.map(|height| (time, height))));
        chart = chart.with(Series::new(&legend, Mark::Points, *colour, [(time, output.value)]));
    }
    chart
}
