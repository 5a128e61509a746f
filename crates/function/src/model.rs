//! A function as a ladder of levels, whose SIMD batches are as long as a call needs to be.

use std::ops::Range;
use std::panic::resume_unwind;

use rungs_estimator::{Cost, Failure, Model, ModelError, Noise, Resolution, SimdBatch, Span, Term};
use rungs_halt::Halt;

use crate::{FailedSample, Function};

/// The finest level, which no machine could run.
pub const LAST_LEVEL: u32 = 40;

/// Where the function does not say: the work of a sample at level 0, which doubles with each level, and of each normal.
const USUAL_WORK: (f64, f64) = (50.0, 10.0);
/// The work of a batch that hides the cost of a call into an interpreter.
const BATCH_WORK: f64 = 2e6;
/// A function may loop over steps, and pay that cost in each. So a batch has this many samples, within this much work.
const LOOPED_BATCH: (f64, f64) = (128.0, 1e8);
/// The most normals in a batch of several samples.
const BATCH_NORMALS: f64 = 4e6;
/// The bytes of a normal in the workspace, in the function's copy, and in a few arrays that it makes of them.
const NORMAL_BYTES: f64 = 48.0;
/// The lanes that [`Noise::fill`] is fastest for, and the positions that stay in cache with them.
const TILE: (usize, usize) = (16, 64);

/// What is known of a function beside its code.
#[derive(Clone, Debug)]
pub struct Description {
    /// The names of its outputs, in order.
    pub outputs: Vec<String>,
    /// The entries of a level.
    pub axes: usize,
    /// The order of its bias, in the mesh size 2^-level.
    pub order: f64,
    /// The most samples in one call.
    pub batch: usize,
}

/// The model of a [`Function`]. Level l is the resolution 2^l.
pub struct Batched<'a> {
    function: &'a dyn Function,
    description: Description,
    is_cancelled: &'a (dyn Fn() -> bool + Sync),
}

/// The levels of a term, finest first, and the normals that they share.
pub struct TermLevels {
    levels: Vec<Vec<u32>>,
    normals: usize,
}

fn level_of(resolution: &Resolution) -> Vec<u32> {
    resolution.counts().iter().map(|count| count.ilog2()).collect()
}

impl<'a> Batched<'a> {
    /// Once `is_cancelled` holds, the function is not called again. The run must then be ending too.
    pub fn new(
        function: &'a dyn Function,
        description: Description,
        is_cancelled: &'a (dyn Fn() -> bool + Sync),
    ) -> Self {
        Self { function, description, is_cancelled }
    }

    fn levels(&self, term: &Term) -> TermLevels {
        let levels: Vec<_> = term.resolutions().iter().map(level_of).collect();
        TermLevels { normals: levels.iter().map(|level| self.function.normals(level)).max().unwrap_or(0), levels }
    }

    fn work(&self, level: &[u32]) -> f64 {
        self.function.work(level).unwrap_or_else(|| {
            let refinement = f64::from(level.iter().sum::<u32>()).exp2();
            USUAL_WORK.0 * refinement + USUAL_WORK.1 * self.function.normals(level) as f64
        })
    }

    /// Calls the function, unless the run is cancelled before that or while it fails: the batch is then abandoned.
    fn call(&self, level: &[u32], samples: usize, normals: &[f64]) -> Result<Vec<f64>, ModelError> {
        match (!(self.is_cancelled)()).then(|| self.function.evaluate(level, samples, normals)) {
            Some(values) if values.is_ok() || !(self.is_cancelled)() => values,
            _ => resume_unwind(Box::new(Halt::Alarm)),
        }
    }

    /// The first of the samples of a failed batch that fails by itself; or a range of which neither half does.
    fn bisect(&self, level: &[u32], mut failing: Range<usize>, normals: &[f64]) -> Range<usize> {
        let each = normals.len() / failing.len();
        let fails =
            |part: &Range<usize>| self.call(level, part.len(), &normals[part.start * each..part.end * each]).is_err();
        while failing.len() > 1 {
            let middle = failing.start.midpoint(failing.end);
            let Some(half) = [failing.start..middle, middle..failing.end].into_iter().find(fails) else { break };
            failing = half;
        }
        failing
    }

    /// The outputs at a level, laid out `[sample][output]`; or which samples failed, and why.
    fn outputs_at(
        &self,
        level: &[u32],
        samples: usize,
        normals: &[f64],
    ) -> Result<Vec<f64>, (Range<usize>, ModelError)> {
        let names = &self.description.outputs;
        let values =
            self.call(level, samples, normals).map_err(|cause| (self.bisect(level, 0..samples, normals), cause))?;
        if values.len() != samples * names.len() {
            let message = format!("the function gave {} values for {} outputs", values.len(), names.len());
            return Err((0..samples, message.into()));
        }
        let Some(place) = values.iter().position(|value| !value.is_finite()) else { return Ok(values) };
        let (sample, name) = (place / names.len(), &names[place % names.len()]);
        Err((sample..sample + 1, format!("`{name}` is {}", values[place]).into()))
    }
}

/// Fills `out`, laid out `[sample][normal]`, for consecutive samples of so many normals.
fn draw(noise: Noise, normals: usize, out: &mut [f64]) {
    let (noise, mut tile) = (noise.with_scalars(0), [0.0; TILE.0 * TILE.1]);
    for (group, rows) in out.chunks_mut(TILE.0 * normals.max(1)).enumerate() {
        for start in (0..normals).step_by(TILE.1) {
            let tile = &mut tile[..TILE.0 * TILE.1.min(normals - start)];
            noise.lane(group * TILE.0).fill(start as u64, TILE.0, tile);
            for (lane, row) in rows.chunks_mut(normals).enumerate() {
                for (normal, lanes) in row[start..].iter_mut().zip(tile.as_chunks::<{ TILE.0 }>().0) {
                    *normal = lanes[lane].into();
                }
            }
        }
    }
}

impl Model for Batched<'_> {
    type Plan = TermLevels;
    type Workspace = Vec<f64>;

    fn outputs(&self) -> Vec<String> {
        self.description.outputs.clone()
    }

    fn has_axes(&self) -> bool {
        self.description.axes > 1
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        let last = span.finest.as_ref().map_or_else(|| vec![LAST_LEVEL; self.description.axes], level_of);
        let resolution = |step: u32| Resolution::new(last.iter().map(|&last| 1 << step.min(last)).collect::<Vec<_>>());
        Ok((0..=last.iter().copied().max().unwrap_or(0)).map(resolution).collect())
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        let level = level_of(resolution);
        (-f64::from(level.iter().sum::<u32>()) / level.len() as f64).exp2()
    }

    fn order(&self) -> f64 {
        self.description.order
    }

    fn forecast(&self, term: &Term) -> Cost {
        let TermLevels { levels, normals } = self.levels(term);
        let work: f64 = levels.iter().map(|level| self.work(level)).sum();
        let samples = (BATCH_WORK / work).max(LOOPED_BATCH.0.min(LOOPED_BATCH.1 / work));
        let samples = (samples.min(BATCH_NORMALS / normals as f64) as usize).clamp(1, self.description.batch);
        // A power of two keeps Sobol points in balance.
        let lanes = 1_usize << samples.ilog2();
        Cost::new(work).lanes(lanes).memory(0.0, NORMAL_BYTES * lanes as f64 * normals as f64)
    }

    fn prepare(&self, term: &Term) -> Result<(TermLevels, Cost), ModelError> {
        Ok((self.levels(term), self.forecast(term)))
    }

    fn workspace(&self, _plan: &TermLevels) -> Vec<f64> {
        Vec::new()
    }

    fn sample(&self, plan: &TermLevels, normals: &mut Vec<f64>, batch: &mut SimdBatch<'_>) -> Result<(), Failure> {
        let (samples, outputs) = (batch.count(), self.description.outputs.len());
        normals.resize(samples * plan.normals, 0.0);
        draw(batch.noise(), plan.normals, normals);
        for (resolution, level) in plan.levels.iter().enumerate() {
            let values = self.outputs_at(level, samples, normals).map_err(|(failed, cause)| {
                let (level, sample) = (level.clone(), batch.first_sample() + failed.start as u64);
                let normals = normals[failed.start * plan.normals..failed.end * plan.normals].to_vec();
                Failure::new(failed.start, FailedSample { level, sample, samples: failed.len(), normals, cause })
            })?;
            for output in 0..outputs {
                let column = values.chunks(outputs).map(|sample| sample[output]);
                batch.values(resolution, output).iter_mut().zip(column).for_each(|(place, value)| *place = value);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_row_has_the_normals_of_its_own_sample() {
        for (term, samples, normals) in [("4/2", 37, 3), ("4/2:sobol", 50, 70), ("1:sobol", 3, 1100), ("1", 5, 0)] {
            let noise = Noise::new(7, &term.parse().unwrap(), 11);
            let mut rows = vec![f64::NAN; samples * normals];
            draw(noise, normals, &mut rows);
            for (sample, row) in rows.chunks(normals.max(1)).enumerate() {
                let mut alone = vec![0.0; normals];
                noise.with_scalars(0).lane(sample).fill(0, 1, &mut alone);
                assert_eq!(row, alone.into_iter().map(f64::from).collect::<Vec<_>>(), "{term}");
            }
        }
    }
}
