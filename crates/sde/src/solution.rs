//! Looking at an equation outside a run: single paths, and the effect of rounding.

use rungs_estimator::{Noise, Resolution, Term};
use rungs_formula::Registers;

use crate::builder::MAX_COARSEST;
use crate::groups::group_of;
use crate::ladder::{MOST_RECORDED, refusal};
use crate::model::PathPlan;
use crate::paths::{Normals, Program};
use crate::precision::{self, FormatLadder};
use crate::{Error, ErrorKind, Precision, Sde, SdeBuilder, Site, Steps, adaptive};

/// The steps of a path that is only looked at, unless the equation needs more.
const DEFAULT_STEPS: usize = 256;

/// One path, and its outputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    /// At each node until the path ends: the time, then the states.
    pub points: Vec<Vec<f64>>,
    /// The outputs, in order.
    pub outputs: Vec<f64>,
}

/// Keeps the points of one lane, up to the first that is not finite.
struct PathRecorder<'a> {
    spec: &'a SdeBuilder,
    program: &'a Program,
    points: Vec<Vec<f64>>,
    failure: Option<Error>,
}

impl PathRecorder<'_> {
    fn observe(&mut self, registers: &Registers<f64>, lane: usize, time: f64, span: usize) {
        self.failure = self.failure.take().or_else(|| self.program.blow_up(registers, lane, time));
        match span {
            0 => self.points = vec![self.program.origin(registers, lane)],
            _ => self.program.record(registers, lane, span, &mut self.points),
        }
    }

    fn finish(self, registers: &Registers<f64>, lane: usize) -> Result<Solution, Error> {
        self.failure.map_or(Ok(()), Err)?;
        let value = |&row: &usize| registers.row(row, lane + 1)[lane];
        let all = self.program.results.iter().flatten().map(value).zip(self.spec.outputs.iter().cycle());
        match all.clone().find(|(value, _)| !value.is_finite()) {
            Some((value, (name, _))) => Err(Error::new(Site::Output(name.clone()), ErrorKind::NotFinite(value))),
            None => Ok(Solution { points: self.points, outputs: self.program.results[0].iter().map(value).collect() }),
        }
    }
}

impl Sde {
    /// A resolution that suits a path which is only looked at.
    pub fn default_resolution(&self) -> Resolution {
        let (first, most) = self.ladder.range();
        let stop_steps = self.probe.stop.timing_steps.max(self.probe.stop.size_steps).min(MAX_COARSEST);
        let wanted = DEFAULT_STEPS.max(4 * self.probe.resolving_steps.max(stop_steps)).min(most);
        Resolution::new([first * wanted.div_ceil(first).next_power_of_two()])
    }

    /// The same equation with nothing smoothed or rounded, so that a sample has the law of one path's outputs; unless it is
    /// that already.
    pub fn plain(&self) -> Option<Self> {
        let mut plain = Some(self).filter(|_| self.spec.smoothing || self.spec.precision != Precision::Double)?.clone();
        (plain.spec.smoothing, plain.spec.precision) = (false, Precision::Double);
        Some(plain)
    }

    /// Paths at one resolution, whose outputs are those of each path alone: nothing is smoothed. As on a level
    /// that is taken as exact, equal steps are explicit if they are stable.
    pub fn solve(
        &self,
        resolution: &Resolution,
        seed: u64,
        samples: impl Iterator<Item = u64>,
    ) -> Result<Vec<Solution>, (u64, Error)> {
        let mut plain = self.plain().unwrap_or_else(|| self.clone());
        plain.spec.implicit &= self.spec.steps != Steps::Uniform || resolution.counts()[0] < self.probe.explicit_steps;
        let term = Term::single(resolution.clone());
        samples.map(|sample| plain.replay(&term, seed, sample).map_err(|error| (sample, error))).collect()
    }

    /// The fine path of a sample as a run draws it, in double precision. It fails where the sample does.
    pub fn replay(&self, term: &Term, seed: u64, sample: u64) -> Result<Solution, Error> {
        if self.spec.steps == Steps::Uniform && self.ladder.counts(term)?.0 > MOST_RECORDED {
            return Err(refusal(term, format!("a path of more than {MOST_RECORDED} steps is not recorded")));
        }
        let (noise, (plan, _)) = (Noise::new(seed, term, sample), self.plan(term, true)?);
        let recorder = |program| PathRecorder { spec: &self.spec, program, points: Vec::new(), failure: None };
        match &plan.0 {
            PathPlan::Shared { walk, ladder, .. } => {
                let ((noise, lane), mut recorder) = (group_of(noise, walk.lanes), recorder(&walk.program));
                let (mut registers, mut normals) = (walk.program.registers(walk.lanes), Normals::default());
                PathPlan::start(walk, ladder.as_ref(), noise, &mut normals);
                walk.run(&mut registers, &mut normals, &mut |registers, time, span| {
                    recorder.observe(registers, lane, time, span)
                });
                recorder.finish(&registers, lane)
            }
            PathPlan::Own { programs, stages, coarse } => {
                let ((noise, path), mut group) = (group_of(noise, adaptive::LANES), self.refinement().group(programs));
                group.refine(self.refinement(), noise, stages, *coarse);
                let follow = |(resolution, program)| {
                    let mut recorder = recorder(program);
                    let observe = &mut |registers: &_, lane, time, span| recorder.observe(registers, lane, time, span);
                    let order = group.evaluate((resolution, program), Some(path), observe);
                    let lane = order.iter().position(|&held| held == path).expect("every path has a lane");
                    recorder.finish(&group.registers[resolution], lane)
                };
                Ok(programs.iter().enumerate().map(follow).collect::<Result<Vec<_>, _>>()?.remove(0))
            }
        }
    }

    /// The significant bits of the formats in which a term runs, cheapest first.
    pub fn precisions(&self, term: &Term) -> Result<Vec<u32>, Error> {
        let ladder = self.walk(term, false)?.and_then(|walk| FormatLadder::choose(&walk, self.spec.precision).0);
        Ok(ladder.map_or(vec![f64::MANTISSA_DIGITS], |ladder| ladder.bits()))
    }

    /// For each output, the variance that rounding every operation to `bits` significant bits adds to a term, from 256
    /// pilot paths or so. It goes as 2^(-2 bits) / Δt. There is none where paths have steps of their own
    /// or jump, as those always run in double precision.
    pub fn rounding_variance(&self, term: &Term, bits: u32) -> Result<Vec<f64>, Error> {
        let Some(walk) = self.walk(term, false)?.filter(|_| self.spec.jumps.is_empty()) else {
            return Ok(vec![0.0; self.spec.outputs.len()]);
        };
        Ok(precision::rounding_variance(&walk, bits))
    }
}
