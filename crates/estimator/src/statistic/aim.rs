//! The lenses of a stage, and better ones from what the stage has shown.

use super::histogram::Bins;
use super::lens::Form;
use super::reading::{distance, offset_from_mean};
use super::{Gauge, Law, Lens, Measure, Reading};
use crate::{Error, Model, Settings, Tolerance};

/// Smoothing that proves too wide is narrowed by this factor, and given up after so many times.
const NARROWING: (f64, i32) = (3.0, 3);
/// The share of the tolerance that smoothing may evidently take.
const MOST_SMOOTHING: f64 = 0.25;
/// The share of the tolerance within which a law must lie for its mean to stand for its quantiles.
const NARROW_LAW: f64 = 0.6;
/// Down to this share of the law's scale, an atom's distance from a threshold is known to a few percent.
const BESIDE_THRESHOLD: f64 = 1e-4;

/// The statistics of a run, and their lenses in one stage.
#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub lenses: Vec<Lens>,
    pub measures: Vec<Measure>,
    /// What the user asks of each output, and then of each statistic.
    pub tolerances: Vec<Tolerance>,
    /// Whether each output may be random.
    pub(super) random: Vec<bool>,
    pub(super) focuses: bool,
}

/// How well a lens serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fitness {
    Good,
    /// Another would cost less, or is less likely to fail.
    Poor,
    /// No number of samples would meet the tolerance.
    Useless,
}

impl Setup {
    /// The lenses for the first samples, of which nothing is known.
    pub fn new(model: &impl Model, settings: &Settings) -> Result<Self, Error> {
        let lenses = settings.statistics.iter().map(|statistic| {
            let (form, anchor, sign) = match statistic.measure {
                Measure::Exceedance(threshold, side) => (Form::Step, threshold, side.sign()),
                Measure::Shortfall(_, side) => (Form::Mean, 0.0, side.sign()),
                _ => (Form::Mean, 0.0, 1.0),
            };
            let of = statistic.locate(model, settings)?;
            Ok(Lens { of, form, anchor, sign, scale: 1.0, ..Lens::default() })
        });
        Ok(Self {
            lenses: lenses.collect::<Result<_, Error>>()?,
            measures: settings.statistics.iter().map(|statistic| statistic.measure).collect(),
            tolerances: settings.tolerances(&model.outputs())?,
            random: (0..model.outputs().len()).map(|output| model.is_random(output)).collect(),
            focuses: model.focuses(),
        })
    }

    /// The place of a statistic among the outputs.
    pub fn column(&self, index: usize) -> usize {
        self.random.len() + index
    }

    /// The thresholds that the model is told, if it asks for them.
    pub fn thresholds(&self) -> Vec<f64> {
        let placed = self.lenses.iter().filter(|lens| self.focuses && matches!(lens.form, Form::Step | Form::Hinge));
        placed.map(|lens| lens.anchor).collect()
    }

    /// The gauge of a lens that has no samples yet, given the statistic's last reading if there is one.
    pub fn gauge(&self, index: usize, last: Option<&Reading>) -> Gauge {
        let (lens, value) = (self.lenses[index], last.map_or(0.0, |last| last.value));
        // The slope, and the value that the column is expected to have.
        let (slope, column) = match (self.measures[index], lens.form) {
            (_, Form::Mean) | (Measure::Exceedance(..), _) => (1.0, value),
            (Measure::Std, _) => (lens.scale / 2.0, (value / lens.scale).powi(2)),
            (Measure::Quantile(p), _) => (lens.scale / lens.tail, 1.0 - p),
            (Measure::Shortfall(p, side), _) => {
                (lens.sign * lens.scale / side.mass(p), lens.sign * (value - lens.anchor) / lens.scale * side.mass(p))
            }
        };
        let is_own = lens.form == Form::Mean || matches!(self.measures[index], Measure::Exceedance(..));
        let size = (!is_own).then_some(if value == 0.0 { lens.scale } else { value.abs() });
        let (offset, random) = (value - slope * column, self.random[lens.of]);
        Gauge { lens, offset, slope, size, share: 1.0, most: f64::MAX, random, need: None }
    }

    /// The best lens for a statistic, and how the present one compares. `fall` is the factor by which the run is
    /// expected to lower its errors yet, if a budget or another output ends it.
    pub fn review(&self, index: usize, law: &Law<'_>, reading: &Reading, fall: f64) -> (Lens, Fitness) {
        let (old, measure) = (self.lenses[index], self.measures[index]);
        let asked = reading.asked(self.tolerances[self.column(index)]);
        let left = if reading.carried.is_finite() { fall * reading.carried } else { 0.0 };
        let aim = Aim { law, old, reading, asked, left, sharp: self.focuses, random: self.random[old.of] };
        let (mut lens, strayed) = match measure {
            Measure::Std => aim.square(),
            Measure::Exceedance(..) => (aim.at_threshold(), false),
            Measure::Quantile(p) | Measure::Shortfall(p, _) => aim.at_quantile(p, measure),
        };
        let keeps_whole = self.lenses[..index].iter().all(|earlier| earlier.of != old.of);
        lens.whole = keeps_whole.then(|| aim.whole());

        let differs = |a: f64, b: f64, factor: f64| a > factor * b || b > factor * a;
        let misshapen = match (old.form, lens.form) {
            (Form::Ramp { width: a, .. }, Form::Ramp { width: b, .. }) => differs(a, b, 2.0),
            (Form::Hinge | Form::Square, _) if differs(old.scale, lens.scale, 5.0) => true,
            (a, b) => a != b || old.atoms != lens.atoms,
        };
        let blurred = old.whole.zip(lens.whole).is_some_and(|(old, new)| {
            law.spread > 0.0 && !lens.atoms && old.unit + (old.centre - new.centre).abs() > 10.0 * new.unit
        });
        let allowed = asked.unwrap_or(f64::INFINITY).max(left);
        let fitness =
            if reading.lasting > if old.is_local() { 0.45 } else { 0.7 } * allowed || reading.lasting.is_infinite() {
                Fitness::Useless
            } else if strayed || misshapen || blurred {
                Fitness::Poor
            } else {
                Fitness::Good
            };
        (lens, fitness)
    }
}

/// Where the probability says most about the p-quantile: there, or beside an atom that it lies on, on the closer side.
pub(super) fn watershed(law: &Law<'_>, lens: &Lens, p: f64) -> f64 {
    let (cells, place) = (&law.near.cells, law.near.place(p));
    let cell = &cells[place];
    if !lens.atoms || (cell.least < cell.greatest && cell.atom.is_none()) {
        return law.near.quantile(p);
    }
    // Half way to the next value, so that finer grids do not move the atom across.
    if distance(cell.below, p) < distance(cell.above, p) {
        place.checked_sub(1).map_or(cell.least - lens.scale, |before| cells[before].greatest.midpoint(cell.least))
    } else {
        cells.get(place + 1).map_or(cell.greatest + lens.scale, |next| cell.greatest.midpoint(next.least))
    }
}

/// What a lens is chosen from.
struct Aim<'a> {
    law: &'a Law<'a>,
    old: Lens,
    reading: &'a Reading,
    /// The error that is asked of the statistic, and the error that it is expected to be left with in any case.
    asked: Option<f64>,
    left: f64,
    /// Whether the model refuses smoothing.
    sharp: bool,
    random: bool,
}

impl Aim<'_> {
    /// A distance on the law's own scale: this one, if it is not 0.
    fn positive(&self, distance: f64) -> f64 {
        let sizes = [distance, self.law.spread, self.law.mean.value.abs()];
        sizes.into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
    }

    /// The old lens, with what has been learnt of the law's kind and of the smoothing.
    fn informed(&self) -> Lens {
        let (Reading { own, lasting, carried, .. }, allowed) = (*self.reading, self.allowed(f64::INFINITY));
        let too_wide = matches!(self.old.form, Form::Ramp { .. })
            && own.is_finite()
            && (lasting > MOST_SMOOTHING * allowed || (carried <= allowed && own > 0.45 * allowed));
        // A law that has not moved yet is an atom only until it does.
        let repeated = self.law.atoms || self.old.repeated;
        Lens {
            atoms: repeated || self.law.constant,
            repeated,
            narrowed: self.old.narrowed + i32::from(too_wide),
            zoom: None,
            ..self.old
        }
    }

    /// The error that the statistic will end with, or `unknown`.
    fn allowed(&self, unknown: f64) -> f64 {
        Some(self.asked.unwrap_or(0.0).max(self.left)).filter(|&error| error > 0.0).unwrap_or(unknown)
    }

    fn whole(&self) -> Bins {
        let at = |p: f64| self.law.whole.quantile(p);
        Bins { centre: at(0.5), unit: self.positive((at(0.5) - at(0.1)).min(at(0.9) - at(0.5))) / 2.0 }
    }

    /// A step that is smoothed as far as an `error` in its probability, as a share of the tail, allows.
    fn step(&self, lens: &Lens, error: f64) -> Form {
        let narrowing = NARROWING.0.powi(-lens.narrowed);
        let width = narrowing * (3.0 * error).powf(0.25).min(0.5);
        // A width within the error, or near the rounding of the values, gains nothing.
        let useful = width > 1.5 * error.min(0.25) && width * lens.scale > 1e3 * f64::EPSILON * lens.anchor.abs();
        if self.sharp || lens.atoms || self.law.spread == 0.0 || lens.narrowed >= NARROWING.1 || !useful {
            return Form::Step;
        }
        Form::Ramp { width: width * lens.scale, widest: narrowing * lens.scale }
    }

    fn square(&self) -> (Lens, bool) {
        let (mean, spread) = (self.law.mean, self.law.spread);
        let lens =
            Lens { form: Form::Square, anchor: mean.value, scale: self.positive(spread), atoms: false, ..self.old };
        (lens, spread > 0.0 && (mean.value - self.old.anchor).abs() > spread + mean.error.unwrap_or(f64::INFINITY))
    }

    fn at_threshold(&self) -> Lens {
        let (law, mut lens) = (self.law, self.informed());
        let p = law.whole.probability(lens.anchor);
        lens.tail = p.min(1.0 - p);
        lens.scale = self.positive(law.whole.scale(p, law.samples));
        if lens.atoms || law.spread == 0.0 {
            lens.zoom = Some(Bins { centre: lens.anchor, unit: BESIDE_THRESHOLD * lens.scale });
        }
        // The scale of a tail is unknown until some samples have reached it.
        let reached = lens.tail * law.samples >= 8.0 && law.column.std_error.is_some_and(|it| it < 0.4 * lens.tail);
        lens.form = match self.old.form {
            _ if reached => self.step(&lens, self.allowed(0.01 * lens.tail) / lens.tail),
            Form::Ramp { .. } if lens.tail > 0.0 && !lens.atoms && lens.narrowed == self.old.narrowed => {
                return self.old;
            }
            _ => Form::Step,
        };
        lens
    }

    /// The lens, and whether the quantile has evidently strayed from the old anchor.
    fn at_quantile(&self, p: f64, measure: Measure) -> (Lens, bool) {
        let (law, mut lens) = (self.law, self.informed());
        let spare = self.asked.map_or(law.mean.error.unwrap_or(0.0), |asked| NARROW_LAW * asked);
        if !self.random || (!lens.atoms && offset_from_mean(law, measure).1 <= spare) {
            return (Lens { form: Form::Mean, ..lens }, false);
        }
        let is_smooth = matches!((measure, self.old.form), (Measure::Quantile(_), Form::Ramp { .. }));
        let quantile = if is_smooth { self.reading.value } else { law.near.quantile(p) };
        let centre = law.near.cell(p).atom.filter(|_| lens.atoms).unwrap_or(quantile);
        let scale = law.near.scale(p, law.samples);
        (lens.tail, lens.scale) =
            (p.min(1.0 - p), self.positive(if lens.atoms { scale.max(law.spread) } else { scale }));
        let error = (self.allowed(0.02 * lens.scale) / lens.scale).clamp(1e-9, 0.25);
        lens.zoom = Some(Bins { centre, unit: lens.scale * (8.0 * error).min(1.0) });
        lens.anchor = centre;
        lens.form = if let Measure::Quantile(_) = measure { self.step(&lens, error) } else { Form::Hinge };
        if lens.form == Form::Step {
            lens.anchor = watershed(law, &lens, p);
        }
        let range = match self.old.form {
            Form::Ramp { width, .. } => 0.35 * width,
            _ => 0.6 * error.sqrt() * lens.scale,
        };
        let noise = law.column.error.map_or(f64::INFINITY, |error| error * self.reading.gauge.slope.abs());
        let strayed = match (lens.atoms, lens.form) {
            (true, Form::Step) => false,
            _ => (centre - self.old.anchor).abs() > range + 0.5 * noise.min(lens.scale),
        };
        (lens, strayed)
    }
}
