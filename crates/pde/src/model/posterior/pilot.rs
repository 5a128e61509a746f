//! Chains that start apart and are watched, to find how they should step and how soon they forget their start.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::chain::Chains;
use super::laplace::Laplace;
use super::likelihood::{Failures, Likelihood, Trial};
use super::target::{Kernel, Shape, Target};
use crate::error::Error;
use crate::inputs::pilot_noise;
use crate::lanes::{Lanes, WIDTH};
use crate::outputs::NoiseStd;

pub(super) const CHAINS: usize = 32;
/// The most values of each chain that are kept from a round.
pub(super) const RECORDS: u32 = 64;
/// The fewest steps between two changes of their length.
const STRIDE: u32 = 8;
/// The share of the usual steps that should be accepted, unless even the longest are more often; and of Hamiltonian ones.
const ACCEPTANCE: [f64; 2] = [0.25, 0.75];
/// The normals of each field that are watched.
const WATCHED: usize = 8;
/// The most scalars for which a covariance is learnt.
const MOST_SHAPED: usize = 256;

/// A batch of chains, with what they have at their states.
#[derive(Default)]
struct Batch {
    chains: Chains,
    /// The outputs, and then the random numbers.
    values: Vec<Lanes>,
    /// The mode that each lane is nearest.
    nearest: [usize; WIDTH],
    /// The steps since each lane moved, and the most that were seen.
    stays: (Lanes, f64),
    /// The sum of the usual steps' chances, and their number.
    chances: [f64; 2],
    work: f64,
}

/// The chains of an exploration.
pub(super) struct Pilot<'a> {
    likelihood: &'a Likelihood,
    pub laplace: &'a Laplace,
    pub kernel: Kernel,
    /// The modes that the chains must cross between, if there are several.
    modes: &'a [Laplace],
    batches: Vec<Batch>,
    /// The number of the first chain's sample, and that of the next step.
    first: u64,
    taken: u32,
}

/// What the chains had at some of their steps. Each quantity is `[chain][record]`.
#[derive(Default)]
pub(super) struct Trace {
    /// The outputs, and then the random numbers.
    pub values: Vec<Vec<f64>>,
    /// The scalars' part of the states, and a little of each field's.
    pub states: Vec<Vec<f64>>,
    /// For each of several modes, 1 where a chain was in it and else 0.
    pub in_modes: Vec<Vec<f64>>,
    pub acceptance: f64,
    /// The most steps for which a chain stood still.
    pub longest_stay: f64,
}

impl Trace {
    /// The standard deviation of a reading's noise at one place in it.
    pub fn noise_at(&self, noise: NoiseStd, at: usize) -> f64 {
        match noise {
            NoiseStd::Known(std) => std,
            NoiseStd::Output(output) => self.values[output][at],
        }
    }
}

impl Batch {
    fn keep(&mut self, (trial, lanes): (&Trial, usize), modes: &[Laplace], takes: impl Fn(usize) -> bool) {
        for lane in (0..lanes).filter(|&lane| takes(lane)) {
            let normals = |mode: &Laplace| {
                mode.leading.iter().map(|at| self.chains.normals[at * lanes + lane]).collect::<Vec<_>>()
            };
            let distances = modes.iter().map(|mode| mode.standardise(&normals(mode).into()).norm());
            self.nearest[lane] = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(mode, _)| mode);
        }
        let latest = trial.outputs().iter().chain(&trial.draw.scalars);
        self.values.resize(latest.clone().count(), Lanes::default());
        for (own, latest) in self.values.iter_mut().zip(latest) {
            (0..own.len()).filter(|&lane| takes(lane)).for_each(|lane| own[lane] = latest[lane]);
        }
    }
}

impl<'a> Pilot<'a> {
    /// Chains whose watched normals are so many times `wider` than the Gaussian has them. Every other one starts instead
    /// at one of the `centres`, if there are any.
    pub fn new(
        (likelihood, laplace, kernel): (&'a Likelihood, &'a Laplace, Kernel),
        (centres, wider): (&[DVector<f64>], f64),
        modes: &'a [Laplace],
        first: u64,
    ) -> Result<Self, Error> {
        let lanes = likelihood.lanes;
        let batches = (0..CHAINS / lanes).map(|_| Batch::default()).collect();
        let mut pilot = Self { likelihood, laplace, kernel, modes, batches, first, taken: 0 };
        pilot.for_each(|target, sample, batch, _| {
            target.scatter(pilot_noise(sample), lanes, &mut batch.chains);
            for place in likelihood.places.leading(WATCHED) {
                batch.chains.state[place * lanes..][..lanes].iter_mut().for_each(|state| *state *= wider);
            }
            for (lane, centre) in (0..lanes)
                .filter(|lane| (sample as usize + lane) % 2 == 1)
                .zip(centres.iter().cycle().skip(sample as usize / 2))
            {
                laplace.leading.iter().zip(centre).for_each(|(at, own)| batch.chains.state[at * lanes + lane] = *own);
            }
            Ok(())
        })?;
        pilot.settle()?;
        Ok(pilot)
    }

    /// Other chains that step as these do, and start as a sample's would.
    pub fn fresh(&self) -> Result<Self, Error> {
        Self::new(
            (self.likelihood, self.laplace, self.kernel.clone()),
            (&[], 1.0),
            self.modes,
            self.first + CHAINS as u64,
        )
    }

    /// Does a task on each batch, which is given the number of its first sample.
    fn for_each(
        &mut self,
        task: impl Fn(Target, u64, &mut Batch, &mut Trial) -> Result<(), Error> + Sync,
    ) -> Result<(), Error> {
        let Self { likelihood, laplace, ref kernel, first, .. } = *self;
        let target = Target { likelihood, laplace, kernel, failures: Failures::Ignored };
        let alarm = rungs_halt::Shared::alarm();
        let on_batch = |trial: &mut Trial, (number, batch): (usize, &mut Batch)| {
            let done = alarm.part(|| task(target, first + (number * likelihood.lanes) as u64, batch, trial));
            batch.work += std::mem::take(&mut trial.work);
            done
        };
        let done: Vec<_> =
            self.batches.par_iter_mut().enumerate().map_init(|| likelihood.whole_trial(0), on_batch).collect();
        done.into_iter().collect()
    }

    fn settle(&mut self) -> Result<(), Error> {
        let modes = self.modes;
        self.for_each(|target, sample, batch, trial| {
            target.settle(pilot_noise(sample), &mut batch.chains, trial)?;
            batch.keep((trial, target.likelihood.lanes), modes, |_| true);
            Ok(())
        })
    }

    /// Takes so many steps. Returns the mean chance of the usual ones, if there were any.
    pub fn advance(&mut self, steps: u32) -> Result<Option<f64>, Error> {
        let (lanes, numbers) = (self.likelihood.lanes, self.taken..self.taken + steps);
        self.taken = numbers.end;
        let modes = self.modes;
        self.batches.iter_mut().for_each(|batch| batch.chances = [0.0; 2]);
        self.for_each(|target, sample, batch, trial| {
            for number in numbers.clone() {
                let outcome = target.step((pilot_noise(sample), lanes), number, &mut batch.chains, trial)?;
                batch.keep((trial, lanes), modes, |lane| outcome.has_moved[lane]);
                let (stays, longest) = &mut batch.stays;
                for (stay, has_moved) in stays.iter_mut().zip(outcome.has_moved).take(lanes) {
                    *stay = if has_moved { 0.0 } else { *stay + 1.0 };
                    *longest = longest.max(*stay);
                }
                for chance in outcome.chance.iter().flat_map(|chance| &chance[..lanes]) {
                    batch.chances = [batch.chances[0] + chance, batch.chances[1] + 1.0];
                }
            }
            Ok(())
        })?;
        let [sum, count] = [0, 1].map(|part| self.batches.iter().map(|batch| batch.chances[part]).sum::<f64>());
        Ok((count > 0.0).then(|| sum / count))
    }

    /// Takes about so many steps, and brings their length to where enough are accepted.
    pub fn adapt(&mut self, steps: u32) -> Result<(), Error> {
        let (changes, wanted) =
            ((steps / STRIDE).clamp(1, RECORDS / 4), ACCEPTANCE[usize::from(self.kernel.is_hamiltonian)]);
        for _ in 0..changes {
            let acceptance = self.advance(steps / changes)?.unwrap_or(wanted);
            self.kernel.length = (self.kernel.length * (acceptance / wanted).clamp(0.1, 4.0).sqrt()).clamp(1e-9, 1.0);
        }
        Ok(())
    }

    /// The trace of so many steps; or of the present states, if there are none.
    pub fn watch(&mut self, steps: u32) -> Result<Trace, Error> {
        let (lanes, records) = (self.likelihood.lanes, steps.clamp(1, RECORDS) as usize);
        let (watched, mut chances) = (self.likelihood.places.leading(WATCHED), Vec::new());
        let empty = |count: usize| vec![vec![0.0; CHAINS * records]; count];
        let (mut values, mut states) = (empty(self.batches[0].values.len()), empty(watched.len()));
        let mut in_modes = empty(self.modes.len());
        self.batches.iter_mut().for_each(|batch| batch.stays = Default::default());
        for record in 0..records {
            chances.extend(self.advance(steps / records as u32)?);
            for chain in 0..CHAINS {
                let (batch, lane, at) = (&self.batches[chain / lanes], chain % lanes, chain * records + record);
                in_modes.get_mut(batch.nearest[lane]).into_iter().for_each(|is_in| is_in[at] = 1.0);
                values.iter_mut().zip(&batch.values).for_each(|(kept, own)| kept[at] = own[lane]);
                states
                    .iter_mut()
                    .zip(&watched)
                    .for_each(|(kept, own)| kept[at] = batch.chains.state[own * lanes + lane]);
            }
        }
        let longest_stay = self.batches.iter().map(|batch| batch.stays.1).fold(0.0, f64::max);
        Ok(Trace {
            values,
            states,
            in_modes,
            acceptance: chances.iter().sum::<f64>() / chances.len() as f64,
            longest_stay,
        })
    }

    /// Fits the Gaussian to the scalars of a trace, which is worth so many independent draws.
    pub fn reshape(&mut self, trace: &Trace, draws: f64) -> Result<(), Error> {
        let (lanes, scalars) = (self.likelihood.lanes, self.likelihood.places.scalars.len());
        if !(1..=MOST_SHAPED).contains(&scalars) {
            return Ok(());
        }
        let mut seen = DMatrix::from_fn(scalars, trace.states[0].len(), |scalar, at| trace.states[scalar][at]);
        let (mean, unit) = (seen.column_mean(), DMatrix::identity(scalars, scalars));
        seen.column_iter_mut().for_each(|mut draw| draw -= &mean);
        // Few draws say little of many scalars, so the present shape keeps a share.
        let trust = draws / (draws + 2.0 * scalars as f64);
        let covariance = &seen * seen.transpose() * (trust / seen.ncols() as f64) + &unit * (1.0 - trust);
        let Some(factor) = covariance.cholesky().map(|it| it.unpack()) else { return Ok(()) };
        for batch in &mut self.batches {
            let state = &mut batch.chains.state[..scalars * lanes];
            let mut moved = DMatrix::from_fn(scalars, lanes, |at, lane| state[at * lanes + lane] - mean[at]);
            factor.solve_lower_triangular_mut(&mut moved);
            state.copy_from_slice(moved.transpose().as_slice());
        }
        let old = self.kernel.shape.take().unwrap_or(Shape { mean: DVector::zeros(scalars), factor: unit });
        self.kernel.shape = Some(Shape { mean: old.mean + &old.factor * mean, factor: old.factor * factor });
        self.settle()
    }

    /// By how much the logarithm of the posterior's density over the Gaussian's differs between the chains.
    pub fn unevenness(&self) -> f64 {
        let all = || self.batches.iter().flat_map(|batch| &batch.chains.potential[..self.likelihood.lanes]).copied();
        all().fold(f64::NEG_INFINITY, f64::max) - all().fold(f64::INFINITY, f64::min)
    }

    pub fn work(&self) -> f64 {
        self.batches.iter().map(|batch| batch.work).sum()
    }
}
