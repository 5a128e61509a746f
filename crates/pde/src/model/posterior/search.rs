//! The search for a mode of the posterior, by Gauss–Newton steps; for an unknown noise, by Fisher's scoring.
//!
//! Only the leading normals have slopes, and the rest keep their prior. The slopes are adjoints, one reading to a SIMD
//! lane, where that takes fewer solves and is right. Otherwise they are differences, one normal to a lane.

use nalgebra::{DMatrix, DVector};

use super::laplace::Laplace;
use super::likelihood::{Failures, Likelihood, Trial};
use crate::error::Error;
use crate::inputs::pilot_noise;
use crate::outputs::NoiseStd;

/// The step of a difference in a scalar's normal, and in a field's. Each of the latter moves the field far less.
const DIFFERENCE: [f64; 2] = [1e-3, 3e-2];
/// The fewest and the most leading normals of all fields together.
const LEADING: [usize; 2] = [32, 2048];
/// With adjoints there may be more of them, up to so many slopes in all.
const MOST_SLOPES: usize = 1 << 22;
/// The leading normals are doubled until the rest moves the readings by no more than this sum of squares, in units of
/// the noise.
const REST: f64 = 0.25;
/// The draws from which that is judged, and their size.
const PROBES: (usize, f64) = (4, 0.1);
/// The most steps towards a mode, and the most by which one changes any normal.
const MOST_STEPS: usize = 40;
const REACH: f64 = 3.0;
/// The lengths that are tried for a step, each half of the last.
const LENGTHS: usize = 16;
/// A normal is felt if the directions that the readings inform have more than this of it.
const FELT: f64 = 1e-9;
/// The search ends when a step gains less than this in the logarithm of the density, for each leading normal
/// that differences could have.
const LEAST_GAIN: f64 = 2e-5;

/// A search for modes on one grid.
pub(super) struct Search<'a> {
    pub likelihood: &'a Likelihood,
    pub trial: &'a mut Trial,
    pub leading: Leading,
}

/// The normals that have slopes, and how those are found.
#[derive(Clone)]
pub(super) struct Leading {
    pub places: Vec<usize>,
    by_adjoints: bool,
}

impl<'a> Search<'a> {
    /// Chooses the leading normals, where the scalars have these. It fails if that point has no solution.
    pub fn new(likelihood: &'a Likelihood, trial: &'a mut Trial, scalars: &[f64]) -> Result<Self, Error> {
        let (places, lanes, readings) = (&likelihood.places, likelihood.lanes, &likelihood.readings);
        let mut centre = vec![0.0; places.count() * lanes];
        centre.chunks_exact_mut(lanes).zip(scalars).for_each(|(row, value)| row.fill(*value));
        likelihood.solve(&centre, pilot_noise(0), trial).map_err(|error| Error { sample: None, ..error })?;
        let base: Vec<[f64; 2]> = readings.iter().map(|reading| trial.modelled(reading, 0)).collect();
        let (rows, fields) = (likelihood.rows(trial).len(), places.fields.len().max(1));
        let (mut each, mut normals, mut adjoints_hold) = (LEADING[0].div_ceil(fields), centre.clone(), None);
        loop {
            let (leading, mut moved) = (places.leading(each), Vec::new());
            // A batch of adjoints takes about as long as two of solves, and needs one of those first.
            if adjoints_hold.is_none() && leading.len().div_ceil(lanes) > 1 + 2 * rows.div_ceil(lanes) {
                adjoints_hold = Some(likelihood.adjoints_hold(scalars, trial)?);
            }
            let by_adjoints = adjoints_hold == Some(true);
            let most = LEADING[1].max(if by_adjoints { MOST_SLOPES / (2 * rows) } else { 0 });
            let is_last = leading.len() == places.count() || each * fields >= most;
            for first in (0..PROBES.0).step_by(lanes).filter(|_| !is_last) {
                likelihood.sampler.fill(places, pilot_noise(first as u64), lanes, &mut normals);
                normals.iter_mut().for_each(|normal| *normal *= PROBES.1);
                for rows in leading.iter().map(|place| place * lanes..(place + 1) * lanes) {
                    normals[rows.clone()].copy_from_slice(&centre[rows]);
                }
                let misfits = likelihood.misfit(&mut normals, (pilot_noise(0), Failures::Ignored), trial)?;
                moved.extend((0..lanes).filter(|&lane| misfits[lane].is_finite()).map(|lane| {
                    let change =
                        |(reading, [value, std]): (_, &[f64; 2])| (trial.modelled(reading, lane)[0] - value) / std;
                    readings.iter().zip(&base).map(|pair| (change(pair) / PROBES.1).powi(2)).sum::<f64>()
                }));
            }
            if moved.iter().sum::<f64>() <= REST * moved.len() as f64 {
                return Ok(Self { likelihood, trial, leading: Leading { places: leading, by_adjoints } });
            }
            each *= 2;
        }
    }

    /// Solves at so many points, a batch at a time, until one has been `seen` with `true`. That gets each point's
    /// number and objective, and the trial with its lane. Returns the normals of the last batch.
    fn try_points(
        &mut self,
        count: usize,
        point: impl Fn(usize) -> DVector<f64>,
        mut seen: impl FnMut(usize, f64, (&Trial, usize)) -> bool,
    ) -> Result<Vec<f64>, Error> {
        let (lanes, mut is_done) = (self.likelihood.lanes, false);
        let mut normals = vec![0.0; self.likelihood.places.count() * lanes];
        for first in (0..count).step_by(lanes) {
            let points: Vec<_> = (first..first + lanes).map(|number| point(number.min(count - 1))).collect();
            for (lane, point) in points.iter().enumerate() {
                self.leading.places.iter().zip(point).for_each(|(place, value)| normals[place * lanes + lane] = *value);
            }
            let misfits = self.likelihood.misfit(&mut normals, (pilot_noise(0), Failures::Ignored), self.trial)?;
            for (lane, point) in points.iter().enumerate().take(count - first) {
                is_done |= seen(first + lane, misfits[lane] + 0.5 * point.norm_squared(), (self.trial, lane));
            }
            if is_done {
                break;
            }
        }
        Ok(normals)
    }

    /// The Gaussian of the model that is linear at a point, and the step to its mode; if the objective is `below` this there.
    fn linearise(&mut self, at: &DVector<f64>, below: f64) -> Result<Option<(Laplace, DVector<f64>)>, Error> {
        let (likelihood, by_adjoints) = (self.likelihood, self.leading.by_adjoints);
        let difference = |normal: usize| DIFFERENCE[usize::from(normal >= likelihood.places.scalars.len())];
        let (mut rows, mut base, mut objective, mut slopes) =
            (Vec::new(), Vec::new(), f64::INFINITY, DMatrix::zeros(0, 0));
        let shifted = |number: usize| {
            let mut point = at.clone();
            number.checked_sub(1).into_iter().for_each(|normal| point[normal] += difference(normal));
            point
        };
        let normals =
            self.try_points(if by_adjoints { 1 } else { at.len() + 1 }, shifted, |number, own, (trial, lane)| {
                if number == 0 && own < below {
                    (rows, objective) = (likelihood.rows(trial), own);
                    base = rows.iter().map(|&(output, _)| trial.outputs()[output][lane]).collect();
                    slopes = DMatrix::zeros(rows.len(), at.len());
                } else if number > 0 && own.is_finite() {
                    for (row, (&(output, factor), was)) in rows.iter().zip(&base).enumerate() {
                        slopes[(row, number - 1)] =
                            factor * (trial.outputs()[output][lane] - was) / difference(number - 1);
                    }
                }
                objective.is_infinite()
            })?;
        likelihood.visit_slopes((&normals, if by_adjoints { &rows } else { &[] }), self.trial, |row, slope| {
            slopes.row_mut(row).iter_mut().zip(&self.leading.places).for_each(|(own, &place)| *own = slope(place));
        })?;
        if objective.is_infinite() || !slopes.norm_squared().is_finite() {
            return Ok(None);
        }
        let all = likelihood.readings.iter().zip(rows.iter().zip(base));
        let misfits: Vec<f64> = all.map(|(reading, ((_, factor), value))| factor * (reading.value - value)).collect();
        let unknown =
            misfits.iter().zip(&likelihood.readings).filter(|(_, it)| matches!(it.noise, NoiseStd::Output(_)));
        let excesses = unknown.map(|(misfit, _)| (misfit * misfit - 1.0) / 2_f64.sqrt());
        let residuals = DVector::from_iterator(rows.len(), misfits.iter().copied().chain(excesses));
        let mut laplace = Laplace::new((self.leading.places.clone(), at.clone()), &slopes);
        self.trial.work += laplace.work() * 4.0 * rows.len() as f64;
        let downhill = slopes.tr_mul(&residuals) - at;
        let step = laplace.covariance_times(&downhill);
        laplace.chi_square = at.norm_squared() + misfits.iter().map(|misfit| misfit * misfit).sum::<f64>();
        (laplace.objective, laplace.has_settled) = (objective, 0.5 * step.dot(&downhill) <= self.least_gain());
        Ok(Some((laplace, step)))
    }

    fn least_gain(&self) -> f64 {
        LEAST_GAIN * self.leading.places.len().min(LEADING[1]) as f64
    }

    /// The Gaussian at the mode that a start leads to, unless the start has no solution.
    pub fn from(&mut self, start: DVector<f64>) -> Result<Option<Laplace>, Error> {
        let Some((mut laplace, mut step)) = self.linearise(&start, f64::INFINITY)? else { return Ok(None) };
        for _ in 0..MOST_STEPS {
            if laplace.has_settled {
                laplace.mode += step;
                return Ok(Some(laplace));
            }
            let (whole, objective) = ((REACH / step.amax()).min(1.0), laplace.objective);
            let mut next = self.linearise(&(&laplace.mode + &step * whole), objective)?;
            if next.is_none() {
                // A discrete input has no slope, yet may jump. So every other try leaves alone what no reading feels.
                let felt = step.zip_map(&laplace.informed_shares(), |step, felt| step * f64::from(felt > FELT));
                let tried = |number: usize| {
                    let (along, halvings) = ([&felt, &step][number % 2], number.div_ceil(2));
                    &laplace.mode + along * (whole * 0.5_f64.powi(halvings as i32))
                };
                let mut best = (objective, None);
                self.try_points(2 * LENGTHS, tried, |number, own, _| {
                    let is_better = own < best.0;
                    if is_better {
                        best = (own, Some(number));
                    }
                    is_better
                })?;
                next = best.1.map_or(Ok(None), |number| self.linearise(&tried(number), objective))?;
            }
            // Where the slopes are too rough to lead any further, this is as near as they come.
            let is_stuck = next.as_ref().is_none_or(|(next, _)| objective - next.objective <= self.least_gain());
            (laplace, step) = next.unwrap_or((laplace, step));
            if is_stuck {
                laplace.has_settled = true;
                return Ok(Some(laplace));
            }
        }
        Ok(Some(laplace))
    }

    /// By how much the objective rises, on the straight way between two modes, above the higher of them.
    pub fn barrier(&mut self, [one, other]: [&Laplace; 2]) -> Result<f64, Error> {
        let (mut highest, point) =
            (f64::NEG_INFINITY, |at: usize| one.mode.lerp(&other.mode, at as f64 / LENGTHS as f64));
        self.try_points(LENGTHS, point, |_, own, _| {
            highest = highest.max(own);
            false
        })?;
        Ok(highest - one.objective.max(other.objective))
    }
}
