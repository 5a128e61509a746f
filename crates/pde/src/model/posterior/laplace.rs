//! The Gaussian that fits the posterior at a mode.
//!
//! The mode is found by Gauss–Newton steps; for an unknown noise, by Fisher's scoring. The readings' slopes are differences,
//! one normal to a SIMD lane. Only the leading normals have any, and the rest keep their prior.

use nalgebra::{DMatrix, DVector};

use super::likelihood::{Failures, Likelihood, Trial};
use super::tails::Stretch;
use crate::error::Error;
use crate::inputs::pilot_noise;
use crate::lanes::{Lanes, WIDTH};
use crate::outputs::NoiseStd;

/// The step of a difference in a scalar's normal, and in a field's. Each of the latter moves the field far less.
const DIFFERENCE: [f64; 2] = [1e-3, 3e-2];
/// The fewest and the most leading normals of all fields together.
const LEADING: [usize; 2] = [32, 2048];
/// They are doubled until the rest moves the readings by no more than this sum of squares, in units of the noise.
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
/// The search ends when a step gains less than this for each leading normal, in the logarithm of the density.
const LEAST_GAIN: f64 = 2e-5;

/// A Gaussian over a sample's normals.
#[derive(Clone, Debug)]
pub(super) struct Laplace {
    /// The places of the leading normals, and their values at the mode.
    pub leading: Vec<usize>,
    pub mode: DVector<f64>,
    /// The orthonormal directions that the readings inform, and the standard deviation that they leave along each.
    directions: DMatrix<f64>,
    widths: DVector<f64>,
    /// What stretches its tails along each, once they are.
    stretches: Vec<Stretch>,
    /// Minus the logarithm of the posterior's density at the mode, up to a constant.
    objective: f64,
    /// The squares of the misfits and of the normals there. For a linear model it has a degree of freedom for each reading.
    pub chi_square: f64,
    pub has_settled: bool,
}

/// A search for modes on one grid.
pub(super) struct Search<'a> {
    pub likelihood: &'a Likelihood,
    pub trial: &'a mut Trial,
    pub leading: Vec<usize>,
}

impl<'a> Search<'a> {
    /// Chooses the leading normals, where the scalars have these. It fails if that point has no solution.
    pub fn new(likelihood: &'a Likelihood, trial: &'a mut Trial, scalars: &[f64]) -> Result<Self, Error> {
        let (places, lanes, readings) = (&likelihood.places, likelihood.lanes, &likelihood.readings);
        let mut centre = vec![0.0; places.count() * lanes];
        centre.chunks_exact_mut(lanes).zip(scalars).for_each(|(row, value)| row.fill(*value));
        likelihood.solve(&centre, pilot_noise(0), trial).map_err(|error| Error { sample: None, ..error })?;
        let base: Vec<[f64; 2]> = readings.iter().map(|reading| trial.modelled(reading, 0)).collect();
        let (mut each, mut normals) = (LEADING[0].div_ceil(places.fields.len().max(1)), centre.clone());
        loop {
            let (leading, mut moved) = (places.leading(each), Vec::new());
            let is_last = leading.len() == places.count() || each * places.fields.len() >= LEADING[1];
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
                return Ok(Self { likelihood, trial, leading });
            }
            each *= 2;
        }
    }

    /// Solves at so many points, a batch at a time, until one has been `seen` with `true`. That gets each point's
    /// number and objective, and the trial with its lane.
    fn try_points(
        &mut self,
        count: usize,
        point: impl Fn(usize) -> DVector<f64>,
        mut seen: impl FnMut(usize, f64, (&Trial, usize)) -> bool,
    ) -> Result<(), Error> {
        let (lanes, mut is_done) = (self.likelihood.lanes, false);
        let mut normals = vec![0.0; self.likelihood.places.count() * lanes];
        for first in (0..count).step_by(lanes) {
            let points: Vec<_> = (first..first + lanes).map(|number| point(number.min(count - 1))).collect();
            for (lane, point) in points.iter().enumerate() {
                self.leading.iter().zip(point).for_each(|(place, value)| normals[place * lanes + lane] = *value);
            }
            let misfits = self.likelihood.misfit(&mut normals, (pilot_noise(0), Failures::Ignored), self.trial)?;
            for (lane, point) in points.iter().enumerate().take(count - first) {
                is_done |= seen(first + lane, misfits[lane] + 0.5 * point.norm_squared(), (self.trial, lane));
            }
            if is_done {
                break;
            }
        }
        Ok(())
    }

    /// The Gaussian of the model that is linear at a point, and the step to its mode; if the objective is `below` this there.
    fn linearise(&mut self, at: &DVector<f64>, below: f64) -> Result<Option<(Laplace, DVector<f64>)>, Error> {
        let (readings, scalars) = (&self.likelihood.readings, self.likelihood.places.scalars.len());
        let difference = |normal: usize| DIFFERENCE[usize::from(normal >= scalars)];
        let (mut base, mut objective) = (Vec::new(), f64::INFINITY);
        // A reading with an unknown noise has a second row, for the logarithm of that.
        let unknown: Vec<usize> =
            (0..readings.len()).filter(|&it| matches!(readings[it].noise, NoiseStd::Output(_))).collect();
        let mut slopes = DMatrix::zeros(readings.len() + unknown.len(), at.len());
        let shifted = |number: usize| {
            let mut point = at.clone();
            number.checked_sub(1).into_iter().for_each(|normal| point[normal] += difference(normal));
            point
        };
        self.try_points(at.len() + 1, shifted, |number, own, (trial, lane)| {
            let counts = if number == 0 { own < below } else { own.is_finite() && objective.is_finite() };
            if counts {
                let values: Vec<[f64; 2]> = readings.iter().map(|reading| trial.modelled(reading, lane)).collect();
                if number == 0 {
                    (base, objective) = (values, own);
                    return false;
                }
                let of_values = values.iter().zip(&base).map(|(now, was)| (now[0] - was[0]) / was[1]);
                let of_noises = unknown.iter().map(|&it| 2_f64.sqrt() * (values[it][1] / base[it][1]).ln());
                let mut column = slopes.column_mut(number - 1);
                column
                    .iter_mut()
                    .zip(of_values.chain(of_noises))
                    .for_each(|(it, change)| *it = change / difference(number - 1));
            }
            objective.is_infinite()
        })?;
        if objective.is_infinite() || !slopes.norm_squared().is_finite() {
            return Ok(None);
        }
        let misfits: Vec<f64> = readings.iter().zip(&base).map(|(it, [value, std])| (it.value - value) / std).collect();
        let excesses = unknown.iter().map(|&it| (misfits[it].powi(2) - 1.0) / 2_f64.sqrt());
        let residuals = DVector::from_iterator(slopes.nrows(), misfits.iter().copied().chain(excesses));
        let (directions, precisions) = informed_directions(&slopes);
        self.trial.work += (slopes.len() * directions.ncols()) as f64;
        let downhill = slopes.tr_mul(&residuals) - at;
        let along = directions.tr_mul(&downhill);
        let step = &downhill - &directions * &along + &directions * along.component_div(&precisions);
        let laplace = Laplace {
            leading: self.leading.clone(),
            mode: at.clone(),
            directions,
            widths: precisions.map(|precision| precision.sqrt().recip()),
            stretches: Vec::new(),
            objective,
            chi_square: at.norm_squared() + misfits.iter().map(|misfit| misfit * misfit).sum::<f64>(),
            has_settled: 0.5 * step.dot(&downhill) <= LEAST_GAIN * at.len() as f64,
        };
        Ok(Some((laplace, step)))
    }

    /// The Gaussian at the mode that a start leads to, unless the start has no solution.
    pub fn from(&mut self, start: DVector<f64>) -> Result<Option<Laplace>, Error> {
        let Some((mut laplace, mut step)) = self.linearise(&start, f64::INFINITY)? else { return Ok(None) };
        for _ in 0..MOST_STEPS {
            if laplace.has_settled {
                return Ok(Some(Laplace { mode: &laplace.mode + step, ..laplace }));
            }
            let (whole, objective) = ((REACH / step.amax()).min(1.0), laplace.objective);
            let mut next = self.linearise(&(&laplace.mode + &step * whole), objective)?;
            if next.is_none() {
                // A discrete input has no slope, yet may jump. So every other try leaves alone what no reading feels.
                let felt = step.zip_map(&laplace.directions.map(f64::abs).column_sum(), |step, felt| {
                    step * f64::from(felt > FELT)
                });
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
            let is_stuck =
                next.as_ref().is_none_or(|(next, _)| objective - next.objective <= LEAST_GAIN * start.len() as f64);
            (laplace, step) = next.unwrap_or((laplace, step));
            if is_stuck {
                return Ok(Some(Laplace { has_settled: true, ..laplace }));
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

/// The eigenvectors of I + BᵀB whose eigenvalues are not 1, and those.
fn informed_directions(slopes: &DMatrix<f64>) -> (DMatrix<f64>, DVector<f64>) {
    let (is_wide, transposed) = (slopes.nrows() < slopes.ncols(), slopes.transpose());
    let eigen = if is_wide { slopes * &transposed } else { &transposed * slopes }.symmetric_eigen();
    // Below this, an eigenvalue is of no weight, or is lost in the rounding of the greatest.
    let least = (1e-13 * eigen.eigenvalues.amax()).max(1e-8);
    let kept: Vec<usize> = (0..eigen.eigenvalues.len()).filter(|&it| eigen.eigenvalues[it] > least).collect();
    let mut directions = eigen.eigenvectors.select_columns(&kept);
    if is_wide {
        directions = transposed * directions;
        directions.column_iter_mut().for_each(|mut direction| direction /= direction.norm());
    }
    (directions, eigen.eigenvalues.select_rows(&kept).add_scalar(1.0))
}

impl Laplace {
    /// The logarithm of the posterior's mass around the mode, up to a constant.
    pub fn log_mass(&self) -> f64 {
        self.widths.iter().map(|width| width.ln()).sum::<f64>() - self.objective
    }

    /// The same in the middle, with tails that reach as far as the prior's.
    pub fn with_tails(self) -> Self {
        Self { stretches: Stretch::of(self.widths.as_slice()), ..self }
    }

    pub fn has_tails(&self) -> bool {
        !self.stretches.is_empty()
    }

    /// The work of [`apply`](Self::apply) for one sample.
    pub fn work(&self) -> f64 {
        0.25 * self.directions.len() as f64
    }

    /// Turns standard normals into a draw. `leading` has a row for each lane.
    ///
    /// It takes the symmetric root of the covariance, so that like grids make like draws of the same normals.
    /// Returns the logarithm of the stretch of each lane.
    pub fn apply(&self, leading: &mut DMatrix<f64>) -> Lanes {
        let (mut along, mut stretched) = (&*leading * &self.directions, [0.0; WIDTH]);
        for (direction, mut column) in along.column_iter_mut().enumerate() {
            for (value, stretched) in column.iter_mut().zip(&mut stretched) {
                let [image, log_slope] = self.stretches.get(direction).map_or([*value, 0.0], |it| it.apply(*value));
                (*value, *stretched) = (self.widths[direction] * image - *value, *stretched + log_slope);
            }
        }
        *leading += (&self.directions * along.transpose()).transpose();
        leading.column_iter_mut().zip(&self.mode).for_each(|(mut column, mode)| column.add_scalar_mut(*mode));
        stretched
    }

    /// The standard normals that [`apply`](Self::apply) turns into a point.
    pub fn standardise(&self, point: &DVector<f64>) -> DVector<f64> {
        let offset = point - &self.mode;
        let along = self.directions.tr_mul(&offset).map_with_location(|direction, _, along| {
            let image = along / self.widths[direction];
            self.stretches.get(direction).map_or(image, |it| it.undo(image)) - along
        });
        offset + &self.directions * along
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(0), ..ProptestConfig::default() })]

        #[test]
        fn draws_have_the_covariance_of_the_linear_posterior(
            entries in prop::collection::vec(-30.0..30.0, 36),
            (rows, columns) in (1_usize..7, 1_usize..7),
        ) {
            let slopes = DMatrix::from_column_slice(rows, columns, &entries[..rows * columns]);
            let (directions, precisions) = informed_directions(&slopes);
            let (mode, widths) = (DVector::zeros(columns), precisions.map(|it| it.sqrt().recip()));
            let laplace =
                Laplace { leading: Vec::new(), mode, directions, widths, stretches: Vec::new(), objective: 0.0, chi_square: 0.0, has_settled: true };
            let (unit, mut root) = (DMatrix::identity(columns, columns), DMatrix::identity(columns, columns));
            laplace.apply(&mut root);
            prop_assert!((&root * (&unit + slopes.transpose() * &slopes) * &root - &unit).amax() < 1e-7);
            prop_assert!((laplace.standardise(&root.row(0).transpose()) - unit.column(0)).amax() < 1e-7);
        }
    }
}
