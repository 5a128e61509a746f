//! Axes and their ticks. Those of plotters cannot take a range of one point, or of extreme magnitudes.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::numbers::{brief, decade};

/// A range this small beside its ends is rounding.
const FLAT: f64 = 1e-12;
/// Nothing is drawn beyond this magnitude, nor told from zero below its inverse, so that no step overflows.
pub(super) const LARGEST: f64 = 1e300;
/// The share of a range that is left clear at each end.
const PADDING: f64 = 0.05;
const MOST_LETTERS: usize = 30;

/// Text in a chart cannot wrap.
pub fn shortened(name: &str, most: usize) -> String {
    name.char_indices().nth(most).map_or_else(|| name.to_owned(), |(end, _)| format!("{}…", &name[..end]))
}

/// The least and the greatest of the finite values.
pub fn extent(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    values.into_iter().filter(|x| x.is_finite()).map(|x| [x, x]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

pub(super) fn is_flat([low, high]: [f64; 2]) -> bool {
    high - low <= (FLAT * low.abs().max(high.abs())).max(1.0 / LARGEST)
}

/// How an axis is to be drawn.
#[derive(Clone, Debug, Default)]
pub struct Axis {
    pub(super) title: String,
    logarithmic: bool,
    tight: bool,
    ticks: Option<Vec<(f64, String)>>,
}

impl Axis {
    pub fn linear(title: &str) -> Self {
        Self { title: shortened(title, MOST_LETTERS), ..Self::default() }
    }

    pub fn log(title: &str) -> Self {
        Self { logarithmic: true, ..Self::linear(title) }
    }

    /// Ends it where the data end.
    pub fn tight(self) -> Self {
        Self { tight: true, ..self }
    }

    /// Gives it these ticks, in rising order, and no others.
    pub fn ticks(self, ticks: Vec<(f64, String)>) -> Self {
        Self { ticks: Some(ticks), ..self }
    }

    pub(super) fn takes(&self, x: f64) -> bool {
        x.abs() <= LARGEST && (!self.logarithmic || x >= 1.0 / LARGEST)
    }

    /// Fits it to values that it [takes](Self::takes), with as many ticks as fit in `length`, each needing `room`.
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>, length: f64, room: fn(&str) -> f64) -> Scale {
        let values = values.chain(self.ticks.iter().flatten().map(|tick| tick.0)).filter(|&x| self.takes(x));
        let logarithmic = self.logarithmic;
        let [low, high] = extent(values.map(|x| if logarithmic { x.log10() } else { x })).unwrap_or_default();
        let padding = match () {
            // Enough for two ticks.
            () if logarithmic => (PADDING * (high - low)).max((0.8 - (high - low)) / 2.0),
            () if is_flat([low, high]) => Some(low.abs() / 10.0).filter(|&x| x > 1.0 / LARGEST).unwrap_or(1.0),
            () if self.tight => 0.0,
            () => PADDING * (high - low),
        };
        let mut scale = Scale { low: low - padding, high: high + padding, logarithmic, ticks: Vec::new() };
        let candidates = |most| match &self.ticks {
            Some(ticks) => ticks.iter().filter(|tick| self.takes(tick.0)).cloned().collect(),
            None if logarithmic => log_ticks([scale.low, scale.high], most),
            None => linear_ticks([scale.low, scale.high], most),
        };
        let gap = |a: &(f64, String), b: &(f64, String)| {
            (scale.share(b.0) - scale.share(a.0)) * length - (room(&a.1) + room(&b.1)) / 2.0
        };
        let fitting =
            (3..=7).rev().map(candidates).find(|ticks| ticks.windows(2).all(|pair| gap(&pair[0], &pair[1]) >= 0.0));
        let mut ticks = fitting.unwrap_or_else(|| candidates(3));
        ticks.dedup_by(|next, kept| gap(kept, next) < 0.0);
        scale.ticks = ticks;
        scale
    }
}

/// An axis that has been fitted to its data.
#[derive(Clone, Debug)]
pub(super) struct Scale {
    /// The ends; on a logarithmic axis, their logarithms.
    low: f64,
    high: f64,
    logarithmic: bool,
    pub ticks: Vec<(f64, String)>,
}

impl Scale {
    fn share(&self, x: f64) -> f64 {
        ((if self.logarithmic { x.log10() } else { x }) - self.low) / (self.high - self.low)
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.share(*value).clamp(0.0, 1.0) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().map(|tick| tick.0).filter(|_| !hint.weight().allow_light_points()).collect()
    }

    fn range(&self) -> Range<f64> {
        if self.logarithmic { 10f64.powf(self.low)..10f64.powf(self.high) } else { self.low..self.high }
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|tick| tick.0 == *value).map(|tick| tick.1.clone()).unwrap_or_default()
    }
}

/// The least of 1, 2 and 5 times a power of ten that is at least `least`.
pub fn round_step(least: f64) -> f64 {
    let unit = 10f64.powi(decade(least));
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * unit)
        .find(|&step| step >= least * (1.0 - 1e-9))
        .unwrap_or(10.0 * unit)
}

/// Round values that cut a range into at most `most` steps.
pub(super) fn linear_ticks([low, high]: [f64; 2], most: usize) -> Vec<(f64, String)> {
    let step = round_step((high - low) / most as f64);
    let first = (low / step - 1e-9).ceil();
    let ticks = (0..=most).map(|count| (first + count as f64) * step).filter(|x| *x <= high + 1e-9 * step);
    let digits = |x: f64| (decade(x) - decade(step * 1.5) + 2).clamp(1, 16) as usize;
    ticks.map(|x| (x, brief(x, digits(x)).replace('-', "−"))).collect()
}

/// Powers of ten within a range of logarithms, with 2 and 5 times them where it is short.
pub(super) fn log_ticks([low, high]: [f64; 2], most: usize) -> Vec<(f64, String)> {
    let (span, most) = (high - low, most as f64);
    let factors: &[u8] = match span {
        _ if 3.0 * span <= most => &[1, 2, 5],
        _ if span < 2.0 || 2.0 * span <= most => &[1, 3],
        _ => &[1],
    };
    let is_plain = low > -4.5 && high < 5.0;
    let label = |factor: u8, power: i32| match factor {
        _ if is_plain => brief(f64::from(factor) * 10f64.powi(power), 1),
        1 if power == 0 => "1".to_owned(),
        1 => format!("10{}", superscript(power)),
        _ => format!("{factor}×10{}", superscript(power)),
    };
    let stride = (span / most).ceil().max(1.0) as i32;
    let powers = (low.floor().max(-307.0) as i32..=high.ceil().min(307.0) as i32).filter(|power| power % stride == 0);
    let all = powers.flat_map(|power| factors.iter().map(move |&factor| (factor, power)));
    let ticks = all.map(|(factor, power)| (f64::from(factor) * 10f64.powi(power), label(factor, power)));
    ticks.filter(|(x, _)| (low - 1e-9..=high + 1e-9).contains(&x.log10())).collect()
}

fn superscript(power: i32) -> String {
    let raised = |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    power.to_string().chars().map(raised).collect()
}
