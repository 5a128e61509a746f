//! The variograms of `rungs fit`.

use rungs_records::{CovarianceFit, VariogramPoint};

use crate::draw::{Axis, BLUE, Chart, GREY, Mark, ORANGE, Series};

/// The size of a chart. A file of its own is a third larger.
const SIZE: [f64; 2] = [540.0, 360.0];

/// Each field's variogram beside what the fit and the study expect of it, one under another, as an SVG file.
pub fn variogram_figure(fit: &CovarianceFit) -> Option<String> {
    let [width, height] = SIZE.map(|side| side * 4.0 / 3.0);
    let panel = |(row, (name, points)): (usize, (&String, &Vec<VariogramPoint>))| {
        Some(format!(
            "<g transform=\"translate(0 {})\">\n{}</g>\n",
            row as f64 * height,
            chart(name, points).standalone()?
        ))
    };
    let panels: String = fit.variograms.iter().enumerate().map(panel).collect::<Option<_>>()?;
    let height = height * fit.variograms.len() as f64;
    Some(format!(
        "<svg width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         xmlns=\"http://www.w3.org/2000/svg\">\n{panels}</svg>\n"
    ))
}

fn chart(name: &str, points: &[VariogramPoint]) -> Chart {
    let series = |name, mark, colour, y: fn(&VariogramPoint) -> f64| {
        Series::new(name, mark, colour, points.iter().map(|point| (point.distance, y(point))))
    };
    let highest = points.iter().flat_map(|point| [point.observed, point.fitted, point.study]).fold(0.0, f64::max);
    Chart::new(Axis::linear("distance"), Axis::linear(&format!("semivariance of {name}")))
        .size(SIZE[0], SIZE[1])
        // This band has no area. It starts both axes at 0, and leaves room for the legend.
        .with(Series::band("", GREY, [(0.0, [0.0, 1.25 * highest])]))
        .with(series("observed", Mark::Joined, GREY, |point| point.observed))
        .with(series("fitted", Mark::Line, BLUE, |point| point.fitted))
        .with(series("the study's own", Mark::Line, ORANGE, |point| point.study))
}
