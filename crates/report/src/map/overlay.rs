//! The lines and symbols over a map. The style sheet gives them their looks.

use std::fmt::Write;

use maud::{Markup, html};

use super::Style;
use super::site::{BOREHOLE, Edge, MOST_LETTERS, POINT, Pin, Site, WELL};
use crate::draw::{Labels, UNITS, contours, extent, shortened};
use crate::pictures::{Arrows, Centring, Outline, Quantised, Slice};

/// A line leaves out points that are nearer than this many pixels to the one before.
const STEP: f64 = 2.0;
/// A field whose contours have more points than this is too rough to gain by them.
const MOST_POINTS: usize = 6000;
/// A contour of fewer points would be hidden by its label.
const FEWEST_LABELLED: usize = 8;
/// The share of the arrows that are shorter than the longest, so that those at a well do not set the scale.
const UNCAPPED: f64 = 0.9;

/// Points in pixels.
type Line = Vec<[f64; 2]>;

/// A slice at its place in a chart.
pub(super) struct Overlay<'a> {
    pub slice: &'a Slice,
    /// The least and the greatest coordinate along its two axes.
    pub ends: [[f64; 2]; 2],
    /// Its left, top, width and height in pixels.
    pub frame: [f64; 4],
}

impl Overlay<'_> {
    pub fn draw(&self, values: &[f64], style: &Style<'_>, site: &Site<'_>) -> Markup {
        let (pictures, axes) = (site.pictures, &self.slice.axes[..]);
        let pins: Vec<_> = site.pins.iter().filter_map(|pin| Some((pin, self.pin(pin)?))).collect();
        let regions = pictures.regions.iter().filter(|region| region.axes == axes);
        let regions: Vec<_> = regions.map(|region| (region, self.outline(region))).collect();
        let contours = self.contours(values, style.levels);
        let boreholes = pictures.boreholes.iter().filter_map(|point| self.project(point));
        let arrows = pictures.flow.iter().find(|arrows| style.has_arrows && arrows.axes == axes);

        let mut labels = Labels::new(self.frame, pins.iter().map(|(_, ends)| ends[0]));
        let mut texts = Vec::new();
        for (pin, ends) in pins.iter().filter(|(pin, _)| !pin.name.is_empty()) {
            texts.extend(labels.beside(&pin.name, ends[0]).map(|at| ("place", pin.name.clone(), at)));
        }
        for (region, lines) in &regions {
            let name = shortened(&region.name, MOST_LETTERS);
            if texts.iter().all(|text| text.1 != name) {
                let at = places(lines).find_map(|at| labels.beside(&name, at));
                texts.extend(at.map(|at| ("place", name, at)));
            }
        }
        for ((_, text), lines) in style.levels.iter().zip(&contours) {
            let at = labels.at(text, places(lines).filter(|_| lines.iter().any(|line| line.len() >= FEWEST_LABELLED)));
            texts.extend(at.map(|at| ("level", text.clone(), at)));
        }
        html! {
            g.site {
                @for ((level, _), lines) in style.levels.iter().zip(&contours).filter(|(_, lines)| !lines.is_empty()) {
                    path.contour.light[style.bands.is_dark(*level)] d=(path(lines)) {}
                }
                @if let Some(arrows) = arrows.map(|arrows| path(&self.arrows(arrows))) {
                    path.rim d=(arrows) {}
                    path.arrows d=(arrows) {}
                }
                @for (_, lines) in regions.iter().filter(|(region, _)| region.is_open) {
                    @let lines = path(lines);
                    path.rim.line d=(lines) {}
                    path.along d=(lines) {}
                }
                @for (region, lines) in regions.iter().filter(|(region, _)| !region.is_open) {
                    @let is_line = (0..2).any(|axis| extent(lines.iter().flatten().map(|at| at[axis])).is_some_and(|[a, b]| a == b));
                    @let lines = path(lines);
                    path.rim.line[is_line] d=(lines) {}
                    path.region.off[region.is_off_plane].line[is_line] d=(lines) {}
                }
                @for edge in &site.edges {
                    @if let Some(line) = self.edge(edge) { path.edge.open[!edge.is_fixed] d=(path(&[line])) {} }
                }
                @if !pictures.boreholes.is_empty() {
                    path.borehole d=(boreholes.map(|at| symbol(at, BOREHOLE)).collect::<String>()) {}
                }
                @for (pin, ends) in &pins {
                    @if ends[0] != ends[1] { path.edge d=(path(&[ends.to_vec()])) {} }
                    @let (class, shape) = if pin.is_well { ("well", WELL) } else { ("point", POINT) };
                    path class=(class) d=(symbol(ends[0], shape)) {}
                }
                @for (class, text, [x, y]) in &texts { text class=(class) x=(units(*x)) y=(units(*y)) { (text) } }
            }
        }
    }

    /// The pixel of a place on the slice, or of the nearest in it.
    fn pixel(&self, place: [f64; 2]) -> [f64; 2] {
        let [left, top, width, height] = self.frame;
        let share = |axis: usize| (place[axis] - self.ends[axis][0]) / (self.ends[axis][1] - self.ends[axis][0]);
        [left + width * share(0).clamp(0.0, 1.0), top + height * (1.0 - share(1).clamp(0.0, 1.0))]
    }

    /// The pixel of a point of the domain, as seen square to the slice.
    fn project(&self, point: &[f64]) -> Option<[f64; 2]> {
        let place = [*point.get(self.slice.axes[0])?, *point.get(self.slice.axes[1])?];
        let is_within = |(x, [low, high]): (&f64, [f64; 2])| (x - low.midpoint(high)).abs() <= 0.501 * (high - low);
        place.iter().zip(self.ends).all(is_within).then(|| self.pixel(place))
    }

    /// The upper end first.
    fn pin(&self, pin: &Pin) -> Option<[[f64; 2]; 2]> {
        let [at, to] = [self.project(&pin.ends[0])?, self.project(&pin.ends[1])?];
        Some(if to[1] < at[1] { [to, at] } else { [at, to] })
    }

    fn edge(&self, edge: &Edge) -> Option<Line> {
        let across = self.slice.axes.iter().position(|&axis| axis == edge.axis)?;
        let at = self.ends[across][usize::from(edge.is_upper)];
        Some(self.ends[1 - across].map(|along| self.pixel(if across == 0 { [at, along] } else { [along, at] })).into())
    }

    fn line(&self, places: impl Iterator<Item = [f64; 2]>, step: f64) -> Line {
        let mut line: Line = places.map(|place| self.pixel(place)).collect();
        let last = line.last().copied();
        line.dedup_by(|next, kept| (next[0] - kept[0]).abs().max((next[1] - kept[1]).abs()) < step);
        line.extend(last.filter(|last| Some(last) != line.last()));
        line
    }

    fn outline(&self, region: &Outline) -> Vec<Line> {
        let [xs, ys] = region.lines.each_ref().map(Quantised::values);
        let places: Vec<_> = xs.into_iter().zip(ys).map(<[f64; 2]>::from).collect();
        let lines = places.split(|place| place[0].is_nan() || place[1].is_nan()).filter(|line| !line.is_empty());
        lines.map(|line| self.line(line.iter().copied(), STEP / 2.0)).collect()
    }

    /// The lines at each level.
    fn contours(&self, values: &[f64], levels: &[(f64, String)]) -> Vec<Vec<Line>> {
        let (Slice { edges, centring, .. }, mut points) = (self.slice, 0);
        let at_level = |(level, _): &(f64, String)| {
            let lines = (*centring == Centring::Nodes).then(|| contours([&edges[0], &edges[1]], values, *level))?;
            let lines: Vec<_> = lines.into_iter().map(|line| self.line(line.into_iter(), STEP)).collect();
            points += lines.iter().map(Vec::len).sum::<usize>();
            (points <= MOST_POINTS).then_some(lines)
        };
        levels.iter().map(at_level).collect::<Option<_>>().unwrap_or_default()
    }

    /// Each arrow's shaft and head. They are stretched with the map, and so follow its flow lines.
    fn arrows(&self, Arrows { columns, flow, .. }: &Arrows) -> Vec<Line> {
        let ([left, top, width, height], [xs, ys]) = (self.frame, flow.each_ref().map(Quantised::values));
        let Some(rows) = xs.len().checked_div(*columns).filter(|rows| (1..=64).contains(rows) && *columns <= 64) else {
            return Vec::new();
        };
        let [across, up] = self.ends.map(|[low, high]| high - low);
        let stretch = (height / up) / (width / across);
        let vectors: Vec<_> = xs.iter().zip(&ys).map(|(x, y)| [*x, -y * stretch]).take(rows * columns).collect();
        let mut sizes: Vec<_> = vectors.iter().map(|[x, y]| x.hypot(*y)).filter(|size| size.is_finite()).collect();
        sizes.sort_by(f64::total_cmp);
        let cap = sizes.get((UNCAPPED * sizes.len() as f64) as usize).copied().unwrap_or(0.0);
        let spacing = [width / *columns as f64, height / rows as f64];
        let arrow = |(place, [x, y]): (usize, &[f64; 2])| {
            let (size, [column, row]) = (x.hypot(*y), [place % columns, place / columns].map(|at| at as f64 + 0.5));
            // The root lets a weak flow still show its direction.
            let half = 0.4 * spacing[0].min(spacing[1]) * (size / size.max(cap)).sqrt();
            let (centre, [x, y]) =
                ([left + column * spacing[0], top + height - row * spacing[1]], [x / size, y / size]);
            let at = |along: f64, aside: f64| [centre[0] + along * x - aside * y, centre[1] + along * y + aside * x];
            let head = (0.7 * half).min(4.0);
            let barbs = vec![at(half - head, head / 2.0), at(half, 0.0), at(half - head, -head / 2.0)];
            (half > 1.0).then(|| [vec![at(-half, 0.0), at(half, 0.0)], barbs])
        };
        vectors.iter().enumerate().filter_map(arrow).flatten().collect()
    }
}

/// Places for a label on the longest of some lines, the best first.
fn places(lines: &[Line]) -> impl Iterator<Item = [f64; 2]> {
    let longest = lines.iter().max_by_key(|line| line.len()).filter(|line| !line.is_empty());
    longest
        .into_iter()
        .flat_map(|line| [6, 10, 3, 13, 8, 5, 11, 1, 15].map(|sixteenths| line[line.len() * sixteenths / 16]))
}

fn units(pixels: f64) -> i32 {
    (pixels * UNITS).round() as i32
}

fn symbol([x, y]: [f64; 2], shape: &str) -> String {
    format!("M{} {}{shape}", units(x), units(y))
}

fn path(lines: &[Line]) -> String {
    let mut text = String::new();
    for (place, [x, y]) in lines.iter().flat_map(|line| line.iter().enumerate()) {
        let _ = write!(text, "{}{} {}", if place == 0 { 'M' } else { ' ' }, units(*x), units(*y));
    }
    text
}
