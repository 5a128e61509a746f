//! Colours, and the bar that says what they mean.

use maud::{Markup, html};
use plotters::style::RGBColor;

use super::scale::{LARGEST, is_flat, linear_ticks, log_ticks, round_step};

pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const ORANGE: RGBColor = RGBColor(213, 94, 0);
pub const GREY: RGBColor = RGBColor(120, 130, 142);
/// Okabe and Ito's palette, less its yellow: readers with any colour vision can tell these apart.
pub const PALETTE: [RGBColor; 8] = [
    BLUE,
    ORANGE,
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    GREY,
];
const MOST_BANDS: f64 = 32.0;

pub fn hex(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// Colours whose lightness runs one way, so that they keep their order in grey.
#[derive(Clone, Copy, Debug)]
pub struct Ramp([[u8; 3]; 5]);

impl Ramp {
    pub const WATER: Self = Self([[246, 250, 214], [154, 214, 184], [54, 164, 194], [34, 92, 166], [16, 32, 92]]);
    pub const EMBER: Self = Self([[255, 246, 216], [252, 196, 112], [236, 118, 66], [176, 46, 76], [76, 14, 72]]);
    pub const EARTH: Self = Self([[44, 34, 62], [88, 82, 112], [146, 128, 116], [208, 180, 112], [252, 240, 176]]);

    /// The colour a `share` of the way along.
    pub fn at(self, share: f64) -> RGBColor {
        let place = share.clamp(0.0, 1.0) * 4.0;
        let stop = (place as usize).min(3);
        let [from, to] = [self.0[stop], self.0[stop + 1]].map(|colour| colour.map(f64::from));
        let [red, green, blue] = [0, 1, 2].map(|c| (from[c] + (to[c] - from[c]) * (place - stop as f64)).round() as u8);
        RGBColor(red, green, blue)
    }
}

/// Equal bands of colour between round values, whose borders are contours.
#[derive(Clone, Debug)]
pub struct Bands {
    low: f64,
    step: f64,
    logarithmic: bool,
    pub colours: Vec<RGBColor>,
}

impl Bands {
    /// Bands over a range of values or of their logarithms, unless it is a single value.
    pub fn over(range: [f64; 2], logarithmic: bool, ramp: Ramp) -> Option<Self> {
        let [low, high] = range.map(|end| end.clamp(-LARGEST, LARGEST));
        if is_flat([low, high]) {
            return None;
        }
        let step = round_step((high - low) / MOST_BANDS);
        // A value that is past a border only by rounding gets no band of its own.
        let (first, last) = ((low / step + 1e-3).floor(), (high / step - 1e-3).ceil());
        let count = (last - first).clamp(2.0, MOST_BANDS + 2.0) as usize;
        let colours = (0..count).map(|band| ramp.at(band as f64 / (count - 1) as f64)).collect();
        Some(Self { low: first * step, step, logarithmic, colours })
    }

    pub fn band(&self, value: f64) -> u8 {
        (((value - self.low) / self.step) as usize).min(self.colours.len() - 1) as u8
    }

    /// The round values within its range at which to draw contours.
    pub fn levels(&self) -> Vec<(f64, String)> {
        let range = [self.low, self.low + self.step * self.colours.len() as f64];
        let mut levels = linear_ticks(range, 12);
        levels.retain(|(level, _)| range.iter().all(|end| (level - end).abs() > self.step / 2.0));
        levels
    }

    /// Whether a line over a value's colour should be light.
    pub fn is_dark(&self, value: f64) -> bool {
        let RGBColor(red, green, blue) = self.colours[usize::from(self.band(value))];
        0.3 * f64::from(red) + 0.6 * f64::from(green) + 0.1 * f64::from(blue) < 110.0
    }

    /// The colour bar. It is placed by percentages, so that its text keeps its size at any width.
    pub fn bar(&self) -> Markup {
        let count = self.colours.len() as f64;
        let range = [self.low, self.low + self.step * count];
        let ticks = |most| if self.logarithmic { log_ticks(range, most) } else { linear_ticks(range, most) };
        let fits =
            |ticks: &Vec<(f64, String)>| ticks.iter().map(|tick| tick.1.chars().count() + 2).sum::<usize>() <= 40;
        let ticks = (3..=6).rev().map(ticks).find(fits).unwrap_or_else(|| ticks(3));
        let percent = |bands: f64| format!("{:.2}%", 100.0 * bands / count);
        let place = |x: f64| ((if self.logarithmic { x.log10() } else { x }) - self.low) / self.step;
        // A long label at an end would leave the page.
        let anchor = |x: f64, label: &str| match place(x) / count {
            _ if label.chars().count() <= 4 => "middle",
            ..0.08 => "start",
            0.92.. => "end",
            _ => "middle",
        };
        html! {
            svg.scale role="img" aria-label="Colour scale" height="32" {
                @for (band, colour) in self.colours.iter().enumerate() {
                    rect x=(percent(band as f64)) width=(percent(count - band as f64)) height="11" fill=(hex(*colour)) {}
                }
                @for (x, label) in &ticks {
                    line x1=(percent(place(*x))) x2=(percent(place(*x))) y1="11" y2="15" {}
                    text x=(percent(place(*x))) y="28" text-anchor=(anchor(*x, label)) { (label) }
                }
            }
        }
    }
}
