//! A slice of a field, in colour.

mod overlay;
mod site;

use maud::{Markup, html};
use plotters::style::RGBColor;

use self::overlay::Overlay;
pub use self::site::Site;
use crate::captions::headed;
use crate::draw::{AXIS_NAMES, Axis, Bands, Chart, GREY, Mark, Series, png};
use crate::numbers::brief;
use crate::pictures::{Centring, Quantised, Slice, stretch};

/// The most that a map's figure is high, in pixels.
const TALLEST: f64 = 420.0;
const INACTIVE: RGBColor = RGBColor(214, 217, 221);

/// How a field is to be drawn.
pub struct Style<'a> {
    pub bands: &'a Bands,
    /// The values that have a contour, each with its label.
    pub levels: &'a [(f64, String)],
    pub has_arrows: bool,
    /// Of its figure, in pixels.
    pub width: f64,
}

/// The height over the width with which a slice of two axes is drawn.
pub fn aspect(slice: &Slice) -> f64 {
    let aspect = shape(slice) * stretch(shape(slice));
    if (0.1..10.0).contains(&aspect) { aspect } else { 1.0 }
}

fn ends(slice: &Slice) -> [[f64; 2]; 2] {
    [0, 1].map(|axis| [slice.edges[axis][0], slice.edges[axis][slice.edges[axis].len() - 1]])
}

fn shape(slice: &Slice) -> f64 {
    let [xs, ys] = ends(slice);
    (ys[1] - ys[0]) / (xs[1] - xs[0])
}

/// A [whole](Slice::is_whole) slice of two axes, with the site drawn over it.
pub fn map(slice: &Slice, style: &Style<'_>, site: &Site<'_>) -> Markup {
    let ([xs, ys], aspect, values) = (ends(slice), aspect(slice), slice.values.values());
    let across = style.width.min(TALLEST / aspect);
    let columns = pixels(&slice.edges[0], slice.centring, across);
    let rows = pixels(&slice.edges[1], slice.centring, across * aspect);
    let palette = [&style.bands.colours[..], &[INACTIVE]].concat();
    let url = png::data_url(columns.len(), &paint(slice, &values, style.bands, &columns, &rows), &palette);

    let [x, y] = [0, 1].map(|axis| AXIS_NAMES[slice.axes[axis]]);
    let axis = |name| Axis::linear(&headed(name, site.unit.clone())).tight();
    let frame = [(xs[0], ys[0]), (xs[1], ys[0]), (xs[1], ys[1]), (xs[0], ys[1]), (xs[0], ys[0])];
    let chart = Chart::new(axis(x), axis(y)).size(style.width, TALLEST);
    let chart =
        chart.backdrop(url, slice.centring == Centring::Cells, aspect).with(Series::new("", Mark::Thread, GREY, frame));

    let unit = site.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
    let cut = slice.cut.map(|(axis, at)| format!("At {} = {}{unit}", AXIS_NAMES[axis], brief(at, 9)));
    let (factor, stretched) = (aspect / shape(slice), if aspect > shape(slice) { y } else { x });
    let factor = factor.max(1.0 / factor);
    let stretch = (factor > 1.01).then(|| format!("{stretched} is exaggerated {} times", brief(factor, 2)));
    let caption = cut.into_iter().chain(stretch).collect::<Vec<_>>().join("; ");
    let overlay = |frame| Overlay { slice, ends: [xs, ys], frame }.draw(&values, style, site);
    html! {
        div {
            (chart.inline_under(&format!("Map over {x} and {y}"), overlay))
            @if !caption.is_empty() { p.under { (caption) } }
        }
    }
}

/// For each pixel along an axis: the cell that it lies in, and how far through it.
fn pixels(edges: &[f64], centring: Centring, wanted: f64) -> Vec<(usize, f64)> {
    let (cells, start) = (edges.len() - 1, edges[0]);
    let length = edges[cells] - start;
    let is_even = edges.windows(2).all(|ends| ((ends[1] - ends[0]) / length * cells as f64 - 1.0).abs() < 1e-3);
    // Whole pixels to a cell keep the borders of equal cells where they are.
    let count = match centring {
        Centring::Cells if is_even && cells as f64 <= wanted => cells,
        _ if is_even && cells as f64 <= wanted => cells * (wanted / cells as f64).round() as usize,
        _ => wanted.ceil() as usize,
    };
    let locate = |pixel: usize| {
        let at = start + length * (pixel as f64 + 0.5) / count as f64;
        let cell = edges.partition_point(|&edge| edge <= at).clamp(1, cells) - 1;
        (cell, (at - edges[cell]) / (edges[cell + 1] - edges[cell]))
    };
    (0..count).map(locate).collect()
}

/// The band of each pixel, from the top row down. One past the last band is inactive.
fn paint(slice: &Slice, values: &[f64], bands: &Bands, columns: &[(usize, f64)], rows: &[(usize, f64)]) -> Vec<u8> {
    let active = slice.active.as_ref().map(Quantised::values);
    let (cells, inactive) = (slice.edges[0].len() - 1, bands.colours.len() as u8);
    let mut image = Vec::with_capacity(columns.len() * rows.len());
    for &(row, up) in rows.iter().rev() {
        // This row's values on each vertical edge, or in each cell.
        let line: Vec<_> = match slice.centring {
            Centring::Cells => values[row * cells..][..cells].to_vec(),
            Centring::Nodes => {
                let below = &values[row * (cells + 1)..];
                (0..=cells).map(|node| between(below[node], below[node + cells + 1], up)).collect()
            }
        };
        image.extend(columns.iter().map(|&(cell, across)| {
            let value = if slice.centring == Centring::Cells {
                line[cell]
            } else {
                between(line[cell], line[cell + 1], across)
            };
            let is_active = active.as_ref().is_none_or(|active| active[row * cells + cell] > 0.5);
            if is_active && !value.is_nan() { bands.band(value) } else { inactive }
        }));
    }
    image
}

/// A value between two, of which one may be missing: a block that was thinned out can have a corner outside the domain.
fn between(from: f64, to: f64, share: f64) -> f64 {
    let value = from + (to - from) * share;
    if value.is_nan() { from.max(to) } else { value }
}
