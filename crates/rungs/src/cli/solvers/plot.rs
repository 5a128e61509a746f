//! Seconds against unknowns, on logarithmic axes.

use std::error::Error;

use plotters::prelude::*;

use super::Solver;

/// From Okabe and Ito's palette, which readers with any colour vision can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 0, 0),
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
];

pub fn svg(solvers: &[Solver]) -> Result<String, Box<dyn Error>> {
    let points = |solver: &Solver| solver.runs.iter().map(|run| (run.unknowns as f64, run.seconds)).collect::<Vec<_>>();
    let all: Vec<_> = solvers.iter().flat_map(points).collect();
    let range = |of: fn(&(f64, f64)) -> f64| {
        all.iter().map(of).fold(f64::INFINITY, f64::min) / 2.0..all.iter().map(of).fold(0.0, f64::max) * 2.0
    };
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (720, 480)).into_drawing_area();
        page.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&page)
            .margin(20)
            .x_label_area_size(50)
            .y_label_area_size(70)
            .build_cartesian_2d(range(|point| point.0).log_scale(), range(|point| point.1).log_scale())?;
        let (font, power) = (("sans-serif", 16), |value: &f64| format!("{value:.0e}"));
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(font)
            .x_label_formatter(&power)
            .y_label_formatter(&power)
            .x_desc("unknowns")
            .y_desc("seconds per sample")
            .draw()?;
        for (solver, colour) in solvers.iter().zip(COLOURS).filter(|(solver, _)| !solver.runs.is_empty()) {
            let slope = solver.exponent.map_or(String::new(), |exponent| format!(", slope {:.2}", exponent.value));
            chart
                .draw_series(LineSeries::new(points(solver), colour.filled().stroke_width(2)).point_size(3))?
                .label(format!("{}{slope}", solver.name))
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .label_font(font)
            .background_style(WHITE)
            .draw()?;
        page.present()?;
    }
    Ok(svg)
}
