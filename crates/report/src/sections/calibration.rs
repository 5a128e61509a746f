//! The measurements: how the posterior fits them, and what they have changed.

use maud::{Markup, html};
use rungs_records::{Calibration, Reading, Update};

use crate::draw::{Axis, BLUE, Chart, GREY, Mark, Series, Table, extent};
use crate::numbers::{brief, grid};
use crate::study::counted;

const SIZE: (f64, f64) = (400.0, 300.0);
const WORST: usize = 10;
const MOST_UPDATES: usize = 40;

pub(super) fn section(calibration: &Calibration) -> Markup {
    let Calibration { cells, readings, inputs, outputs, .. } = calibration;
    let worst = calibration.worst_first().into_iter().take(WORST).map(|reading| {
        let figures = [reading.measured, reading.modelled[1], reading.noise_std].map(|figure| brief(figure, 4));
        [reading.name.clone()].into_iter().chain(figures).chain([brief(reading.misfit(), 2)]).collect()
    });
    let range =
        |[low, median, high]: [f64; 3]| format!("{} ({} to {})", brief(median, 3), brief(low, 3), brief(high, 3));
    let updates = outputs.iter().chain(inputs).take(MOST_UPDATES).map(|(name, Update { prior, posterior, .. })| {
        vec![name.clone(), prior.map_or("unknown".to_owned(), range), range(*posterior)]
    });
    let left_out = (inputs.len() + outputs.len()).saturating_sub(MOST_UPDATES);
    html! {
        p {
            "Every answer on this page honours " (counted(readings.len(), "reading")) ". The figures of this section come "
            "from a few chains on one grid, of " (grid(cells)) " cells, and have no error bar."
        }
        div.pairs {
            (against_measured(readings).figure("Modelled against measured"))
            (misfits(readings).figure("Misfits, in standard deviations of the noise"))
        }
        h3 { "The readings that fit worst" }
        (Table::new(&["reading", "measured", "modelled", "noise", "misfit"], worst))
        h3 { "Before and after the readings" }
        (Table::new(&["", "prior: median (P5 to P95)", "posterior"], updates))
        @if left_out > 0 { p.aside { "Left out: " (counted(left_out, "more number")) "." } }
    }
}

fn against_measured(readings: &[Reading]) -> Chart {
    let all = readings.iter().flat_map(|reading| reading.modelled.into_iter().chain([reading.measured]));
    let equal = extent(all).into_iter().flatten().map(|end| (end, end));
    let mut chart = Chart::new(Axis::linear("measured"), Axis::linear("modelled")).size(SIZE.0, SIZE.1);
    chart = chart.with(Series::new("", Mark::Guide, GREY, equal));
    for &Reading { measured, modelled: [low, _, high], .. } in readings {
        chart = chart.with(Series::new("", Mark::Thread, BLUE, [(measured, low), (measured, high)]));
    }
    let medians = readings.iter().map(|reading| (reading.measured, reading.modelled[1]));
    chart.with(Series::new("median, with P5 to P95", Mark::Points, BLUE, medians))
}

fn misfits(readings: &[Reading]) -> Chart {
    let mut chart = Chart::new(Axis::linear("reading"), Axis::linear("measured less modelled")).size(SIZE.0, SIZE.1);
    for bound in [-2.0, 2.0] {
        chart =
            chart.with(Series::new("", Mark::Guide, GREY, [0.0, readings.len() as f64 + 1.0].map(|at| (at, bound))));
    }
    chart.with(Series::new("", Mark::Points, BLUE, (1..).map(f64::from).zip(readings.iter().map(Reading::misfit))))
}
