//! The readings' slopes by adjoints, and the evidence that those are right.
//!
//! Adjoints leave some things out, such as a jump that moves with an input. So they are first set beside differences.

use std::array::from_fn;

use super::likelihood::{Failures, Likelihood, Trial};
use crate::error::Error;
use crate::inputs::pilot_noise;
use crate::outputs::NoiseStd;

/// The comparison is made so far from a centre, by central differences with this step in every normal, along so many
/// directions. The step is long enough to move a jump past some cells.
const COMPARISON: (f64, f64, u64) = (0.1, 3e-2, 2);
/// The two agree if they differ by no more than this share of a row's length, or of the noise.
const AGREEMENT: f64 = 0.05;

/// An output, and the factor that puts its changes in units of what the readings can tell.
pub(super) type Row = (usize, f64);

impl Likelihood {
    /// In the first lane of a trial: a row for each reading, and then one for each unknown noise.
    pub fn rows(&self, trial: &Trial) -> Vec<Row> {
        let all = || self.readings.iter().map(|reading| (reading, trial.modelled(reading, 0)[1].recip()));
        let noises = all().filter_map(|(reading, factor)| match reading.noise {
            NoiseStd::Known(_) => None,
            NoiseStd::Output(output) => Some((output, 2_f64.sqrt() * factor)),
        });
        all().map(|(reading, factor)| (reading.output, factor)).chain(noises).collect()
    }

    /// Visits each row's number with its slopes, where all lanes have been solved for the same `normals`.
    pub fn visit_slopes(
        &self,
        (normals, rows): (&[f64], &[Row]),
        trial: &mut Trial,
        mut visit: impl FnMut(usize, &dyn Fn(usize) -> f64),
    ) -> Result<(), Error> {
        let (lanes, mut slopes) = (self.lanes, Vec::new());
        for (rows, first) in rows.chunks(lanes).zip((0..).step_by(lanes)) {
            let in_lane =
                |(own, &(output, factor)): (usize, &Row)| (output, from_fn(|lane| f64::from(lane == own) * factor));
            self.pull_back((normals, rows.iter().enumerate().map(in_lane)), trial, &mut slopes)?;
            (0..rows.len()).for_each(|lane| visit(first + lane, &|place| slopes[place * lanes + lane]));
        }
        Ok(())
    }

    /// Whether adjoints give every reading the slopes that differences do, near the point whose scalars have these normals.
    pub fn adjoints_hold(&self, scalars: &[f64], trial: &mut Trial) -> Result<bool, Error> {
        Ok(self.has_adjoints && self.disagreement(scalars, COMPARISON.1, trial)? <= AGREEMENT)
    }

    /// The most by which the two differ in any row, as a share of its length and the noise.
    fn disagreement(&self, scalars: &[f64], step: f64, trial: &mut Trial) -> Result<f64, Error> {
        let (lanes, count) = (self.lanes, self.places.count());
        let drawn = |sample: u64| {
            let mut normals = vec![0.0; count * lanes];
            self.sampler.fill(&self.places, pilot_noise(sample), 1, &mut normals);
            normals
        };
        let (mut point, directions) = (drawn(0), Vec::from_iter((1..=COMPARISON.2).map(drawn)));
        point
            .iter_mut()
            .enumerate()
            .for_each(|(at, own)| *own = COMPARISON.0 * *own + scalars.get(at / lanes).unwrap_or(&0.0));
        let mut outputs_at = |direction: &[f64], step: f64| -> Result<Option<Vec<f64>>, Error> {
            let mut normals = Vec::from_iter(point.iter().zip(direction).map(|(own, along)| own + step * along));
            let misfits = self.misfit(&mut normals, (pilot_noise(0), Failures::Ignored), trial)?;
            Ok(misfits[0].is_finite().then(|| trial.outputs().iter().map(|values| values[0]).collect()))
        };
        let mut ends = Vec::new();
        for direction in &directions {
            ends.extend(outputs_at(direction, step)?.zip(outputs_at(direction, -step)?));
        }
        if ends.len() < directions.len() || outputs_at(&point, 0.0)?.is_none() {
            return Ok(f64::INFINITY);
        }
        let (rows, mut most) = (self.rows(trial), 0.0_f64);
        self.visit_slopes((&point, &rows), trial, |row, slope| {
            let ((output, factor), length) = (rows[row], (0..count).map(|at| slope(at).powi(2)).sum::<f64>().sqrt());
            for (direction, (above, below)) in directions.iter().zip(&ends) {
                let adjoint: f64 = (0..count).map(|at| slope(at) * direction[at * lanes]).sum();
                let gap = (factor * (above[output] - below[output]) / (2.0 * step) - adjoint).abs() / (length + 1.0);
                most = most.max(gap.min(f64::INFINITY));
            }
        })?;
        Ok(most)
    }
}

#[cfg(test)]
mod tests;
