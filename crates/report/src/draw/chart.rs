//! Lines, points and bands between two axes.

use std::error::Error;

use maud::{Markup, PreEscaped, html};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::colour::hex;
use super::scale::{Axis, Scale};

/// Plotters rounds to whole units, so each pixel of the page is this many.
pub const UNITS: f64 = 4.0;
/// Sizes in pixels, on a page that is as wide as it likes.
pub(super) const WIDTH: f64 = 320.0;
const HEIGHT: f64 = 215.0;
pub(super) const FONT: f64 = 11.0;
pub(super) const LETTER: f64 = 0.64 * FONT;
const TOP: f64 = 8.0;
const BOTTOM: f64 = 38.0;
const INK: RGBColor = RGBColor(70, 80, 92);
const RULE: RGBColor = RGBColor(229, 233, 238);

/// How the points of a series are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// Points that a line joins.
    Joined,
    Points,
    /// Open points, for what counts less.
    Rings,
    Line,
    /// A thin line, among many.
    Thread,
    /// A pale line that others are compared with.
    Guide,
    /// The area that the points enclose.
    Band,
}

/// Points of a chart that share a name, a colour and a mark.
#[derive(Clone, Debug)]
pub struct Series {
    /// For the legend, which leaves out a series without one.
    name: String,
    mark: Mark,
    colour: RGBColor,
    points: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(name: &str, mark: Mark, colour: RGBColor, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.to_owned(), mark, colour, points: points.into_iter().collect() }
    }

    /// The area between a lower and an upper value at each place.
    pub fn band(name: &str, colour: RGBColor, spans: impl IntoIterator<Item = (f64, [f64; 2])>) -> Self {
        let spans: Vec<_> = spans.into_iter().filter(|(_, ends)| ends.iter().all(|y| y.is_finite())).collect();
        let side = |side: usize| spans.iter().map(move |(x, ends)| (*x, ends[side]));
        Self::new(name, Mark::Band, colour, side(0).chain(side(1).rev()))
    }

    fn key(&self) -> Markup {
        let colour = hex(self.colour);
        html! {
            svg width="22" height="10" aria-hidden="true" {
                @match self.mark {
                    Mark::Band => rect width="22" height="10" fill=(colour) opacity="0.2" {},
                    Mark::Guide => path d="M0 5h22" stroke=(colour) stroke-width="4" opacity="0.3" {},
                    Mark::Joined | Mark::Line | Mark::Thread => path d="M0 5h22" stroke=(colour) stroke-width="1.5" {},
                    Mark::Rings => circle cx="11" cy="5" r="3" fill="none" stroke=(colour) {},
                    Mark::Points => {},
                }
                @if matches!(self.mark, Mark::Joined | Mark::Points) { circle cx="11" cy="5" r="3" fill=(colour) {} }
            }
        }
    }
}

/// Two axes and the series on them, drawn as SVG.
#[derive(Clone, Debug)]
pub struct Chart {
    x: Axis,
    y: Axis,
    series: Vec<Series>,
    width: f64,
    height: f64,
    /// The height of the plotting area over its width, where that is set.
    aspect: Option<f64>,
    /// A PNG that fills the plotting area, as a data URL, and whether its pixels are to stay square.
    backdrop: Option<(String, bool)>,
}

/// The scales and the margins that their labels need.
struct Layout {
    x: Scale,
    y: Scale,
    left: f64,
    right: f64,
    /// The part of each margin that only centres a tall picture.
    indent: f64,
    height: f64,
}

impl Chart {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, series: Vec::new(), width: WIDTH, height: HEIGHT, aspect: None, backdrop: None }
    }

    pub fn size(self, width: f64, height: f64) -> Self {
        Self { width, height, ..self }
    }

    /// Puts a picture under it, which is as large as fits in the chart's size.
    pub fn backdrop(self, url: String, crisp: bool, aspect: f64) -> Self {
        Self { backdrop: Some((url, crisp)), aspect: Some(aspect), ..self }
    }

    /// Adds a series, less the points that the axes cannot take. A line breaks at those.
    pub fn with(mut self, series: Series) -> Self {
        if series.points.iter().any(|point| self.takes(point)) {
            self.series.push(series);
        }
        self
    }

    fn takes(&self, &(x, y): &(f64, f64)) -> bool {
        self.x.takes(x) && self.y.takes(y)
    }

    /// The chart under a title, with its legend; or a note that there is nothing in it.
    pub fn figure(&self, title: &str) -> Markup {
        let named = self.series.iter().filter(|series| !series.name.is_empty());
        html! {
            figure {
                figcaption { (title) }
                @if self.series.is_empty() {
                    p.nothing { "Nothing to draw: it is zero or unknown throughout." }
                } @else {
                    (self.inline(title))
                    ul.legend { @for series in named { li { (series.key()) span { (series.name) } } } }
                }
            }
        }
    }

    pub fn inline(&self, title: &str) -> Markup {
        self.inline_under(title, |_| html! {})
    }

    /// The chart under what `overlay` draws, given the plotting area's left, top, width and height in pixels.
    ///
    /// Plotters escapes all text, so its SVG goes into the page as it is.
    pub fn inline_under(&self, title: &str, overlay: impl FnOnce([f64; 4]) -> Markup) -> Markup {
        let layout = self.layout();
        let Ok(svg) = self.plot(&layout, false) else { return html! { p.nothing { "This could not be drawn." } } };
        let body =
            svg.split_once('\n').and_then(|(_, rest)| rest.trim_end().strip_suffix("</svg>")).unwrap_or_default();
        let (width, height) = (self.width - layout.left - layout.right, layout.height - TOP - BOTTOM);
        html! {
            svg.chart role="img" aria-label=(title) viewBox={ "0 0 " (units(self.width)) " " (units(layout.height)) } {
                @if let Some((url, crisp)) = &self.backdrop {
                    image.crisp[*crisp] x=(units(layout.left)) y=(units(TOP)) width=(units(width)) height=(units(height))
                        preserveAspectRatio="none" href=(url) {}
                }
                (PreEscaped(body))
                (overlay([layout.left, TOP, width, height]))
            }
        }
    }

    /// A file of its own, with the legend inside.
    pub fn standalone(&self) -> Option<String> {
        let layout = self.layout();
        let size = |width, height| format!("width=\"{width}\" height=\"{height}\"");
        let drawn = size(units(self.width), units(layout.height));
        Some(self.plot(&layout, true).ok()?.replacen(&drawn, &size(units(self.width) / 3, units(layout.height) / 3), 1))
    }

    fn layout(&self) -> Layout {
        let points = || self.series.iter().flat_map(|series| &series.points).filter(|point| self.takes(point));
        let length = |label: &str| LETTER * label.chars().count() as f64;
        let most = self.height - TOP - BOTTOM;
        let tall = self.aspect.map_or(most, |aspect| most.min((self.width - 70.0) * aspect));
        let y = self.y.fit(points().map(|point| point.1), tall, |_| 2.0 * FONT);
        let labels = y.ticks.iter().map(|tick| length(&tick.1)).fold(3.0 * LETTER, f64::max);
        let left = (labels + if self.y.title.is_empty() { 10.0 } else { 26.0 }).round();
        let room = |label: &str| LETTER * (label.chars().count() + 2) as f64;
        let widest = self.aspect.map_or(f64::INFINITY, |aspect| most / aspect);
        let x = self.x.fit(points().map(|point| point.0), widest.min(self.width - left - 2.0 * FONT), room);
        let right = x.ticks.last().map_or(0.0, |tick| length(&tick.1) / 2.0).max(12.0).round();
        let indent = ((self.width - left - right - widest) / 2.0).max(0.0).round();
        let (left, right) = (left + indent, right + indent);
        let height = self.aspect.map_or(self.height, |aspect| (self.width - left - right) * aspect + TOP + BOTTOM);
        Layout { x, y, left, right, indent, height }
    }

    fn plot(&self, layout: &Layout, standalone: bool) -> Result<String, Box<dyn Error>> {
        // Plotters divides a font's size by 1.24.
        let font = ("sans-serif", 1.24 * FONT * UNITS).into_font().color(&INK);
        let size = (units(self.width), units(layout.height));
        let mut svg = String::new();
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        if standalone {
            page.fill(&WHITE)?;
        }
        let mut chart = ChartBuilder::on(&page)
            .margin_top(units(TOP))
            .margin_right(units(layout.right))
            .x_label_area_size(units(BOTTOM))
            .y_label_area_size(units(layout.left))
            .build_cartesian_2d(layout.x.clone(), layout.y.clone())?;
        let mut mesh = chart.configure_mesh();
        mesh.label_style(font.clone()).set_all_tick_mark_size(units(3.0));
        mesh.axis_style(INK.stroke_width(units(0.6))).bold_line_style(RULE.stroke_width(units(0.8)));
        if self.backdrop.is_some() {
            mesh.disable_mesh();
        }
        mesh.draw()?;

        // The mesh would write these twice.
        let across = units((self.width + layout.left - layout.right) / 2.0) as i32;
        let centre = Pos::new(HPos::Center, VPos::Center);
        let centred = font.pos(centre);
        page.draw_text(&self.x.title, &centred, (across, units(layout.height - 8.0) as i32))?;
        let up = (units(layout.indent + 8.0) as i32, units((layout.height + TOP - BOTTOM) / 2.0) as i32);
        page.draw_text(&self.y.title, &centred.transform(FontTransform::Rotate270), up)?;

        for Series { name, mark, colour, points } in &self.series {
            let taken = || points.iter().copied().filter(|point| self.takes(point));
            let stroke = match mark {
                Mark::Joined | Mark::Line => Some(colour.stroke_width(units(1.5))),
                Mark::Thread => Some(colour.mix(0.85).stroke_width(units(0.8))),
                Mark::Guide => Some(colour.mix(0.3).stroke_width(units(4.0))),
                _ => None,
            };
            if let Some(stroke) = stroke {
                let pieces = points.split(|point| !self.takes(point)).filter(|piece| piece.len() > 1);
                let drawn = chart.draw_series(pieces.map(|piece| PathElement::new(piece, stroke)))?;
                drawn.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + units(18.0) as i32, y)], stroke));
            }
            let discs: &[(f64, RGBColor)] = match mark {
                Mark::Joined | Mark::Points => &[(3.0, *colour)],
                Mark::Rings => &[(3.3, *colour), (2.1, WHITE)],
                _ => &[],
            };
            for (radius, colour) in discs {
                chart.draw_series(taken().map(|point| Circle::new(point, units(*radius), colour.filled())))?;
            }
            if *mark == Mark::Band {
                chart.draw_series([Polygon::new(taken().collect::<Vec<_>>(), colour.mix(0.2))])?;
            }
        }
        if standalone {
            let mut legend = chart.configure_series_labels();
            legend.position(SeriesLabelPosition::UpperLeft).margin(units(8.0)).legend_area_size(units(24.0));
            legend.label_font(font).background_style(WHITE).draw()?;
        }
        page.present()?;
        drop(chart);
        drop(page);
        Ok(svg)
    }
}

fn units(pixels: f64) -> u32 {
    (pixels * UNITS).round() as u32
}
