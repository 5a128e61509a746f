//! Cells that fall dry: those in which a coefficient that rises with u has fallen to zero, or next to it.

use crate::inputs::{Arrays, Evaluator, SampleValues, Scratch};
use crate::lanes::{self, Lanes, NO_RANGE, WIDTH};

/// A dry cell conducts this share of what it would at the greatest u, so that it keeps a value and can wet again.
const DRY_SHARE: f64 = 1e-6;
/// No cell is looked at while all conduct more than this share of the best.
const LEAST_SHARE: f64 = 1e-20;
/// What every cell conducts while all are dry, and storage alone decides.
const ALL_DRY: f64 = 1e-30;

/// What the latest evaluation of a coefficient found in each lane.
pub(super) struct Wetness {
    pub has_dry: [bool; WIDTH],
    pub has_wet: [bool; WIDTH],
    /// The range of u in the wet cells, and in the dry ones, if any is dry.
    pub wet: [Lanes; 2],
    pub dry: [Lanes; 2],
    /// The position and the value of a negative coefficient that falls further as u rises, and so is no dry cell's.
    pub negative: [Option<(usize, f64)>; WIDTH],
    /// The greatest u in every cell, and the coefficient at that.
    highest: Vec<f64>,
    flooded: Arrays,
}

impl Default for Wetness {
    fn default() -> Self {
        let (has_dry, has_wet, negative) = ([false; WIDTH], [true; WIDTH], [None; WIDTH]);
        Self { has_dry, has_wet, wet: NO_RANGE, dry: NO_RANGE, negative, highest: Vec::new(), flooded: Vec::new() }
    }
}

impl Wetness {
    /// Evaluates a coefficient of u, which the sample has at the centres, and keeps it positive. NaN is left as it is.
    pub fn evaluate(
        &mut self,
        (coefficient, lanes): (&Evaluator, usize),
        (sample, u): (&SampleValues, &[f64]),
        arrays: &mut Arrays,
        scratch: &mut Scratch,
    ) {
        let (highest, flooded) = (std::mem::take(&mut self.highest), std::mem::take(&mut self.flooded));
        *self = Self { highest, flooded, ..Self::default() };
        coefficient.evaluate_unchecked(sample, arrays, scratch);
        let mut is_doubtful = [false; WIDTH];
        for values in &*arrays {
            let mut range = NO_RANGE;
            coefficient.runs_inside().for_each(|run| lanes::widen(&mut range, lanes, &values[run]));
            is_doubtful = std::array::from_fn(|i| is_doubtful[i] || range[0][i] <= LEAST_SHARE * range[1][i].max(0.0));
        }
        if !is_doubtful.contains(&true) {
            return;
        }
        let greatest = lanes::range(lanes, u)[1];
        self.highest.clear();
        self.highest.extend(greatest.iter().cycle().take(sample.u.len()));
        coefficient.evaluate_unchecked(&SampleValues { u: &self.highest, ..*sample }, &mut self.flooded, scratch);
        let inside = || coefficient.runs_inside().flatten().map(|at| (at, at & (lanes - 1)));
        self.has_wet = [false; WIDTH];
        for (at, lane) in inside() {
            let is_low =
                |(values, flooded): (&Vec<f64>, &Vec<f64>)| values[at] <= 0.0 || values[at] < DRY_SHARE * flooded[at];
            let is_dry = is_doubtful[lane] && arrays.iter().zip(&self.flooded).any(is_low);
            let [least, most] = if is_dry { &mut self.dry } else { &mut self.wet };
            (least[lane], most[lane]) = (least[lane].min(sample.u[at]), most[lane].max(sample.u[at]));
            self.has_dry[lane] |= is_dry;
            self.has_wet[lane] |= !is_dry;
        }
        for (values, flooded) in arrays.iter_mut().zip(&self.flooded) {
            let is_sound = |at: usize| flooded[at] > 0.0 && flooded[at].is_finite();
            let (mut sum, mut count) = ([0.0; WIDTH], [0.0; WIDTH]);
            for (at, lane) in inside().filter(|&(at, _)| is_sound(at)) {
                (sum[lane], count[lane]) = (sum[lane] + flooded[at], count[lane] + 1.0);
            }
            for (at, lane) in inside().filter(|&(_, lane)| self.has_dry[lane]) {
                if values[at] < 0.0 && flooded[at] < values[at] {
                    self.negative[lane] = Some((at, values[at]));
                }
                let floor = match () {
                    () if is_sound(at) => DRY_SHARE * flooded[at],
                    () if values[at] > 0.0 => continue,
                    () if count[lane] > 0.0 => DRY_SHARE * sum[lane] / count[lane],
                    () => ALL_DRY,
                };
                values[at] = if values[at] < floor { floor } else { values[at] };
            }
        }
    }
}
