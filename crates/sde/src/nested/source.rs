//! What a nested model draws from: scenarios, and inner samples of the loss given each.

use std::fmt::Debug;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rungs_estimator::Noise;

use crate::paths::{Normals, standard};

/// The scenarios that are drawn together, and share one stream of inner noise.
pub(super) const GROUP: usize = 32;
/// The most inner samples that are computed at once, one in each lane.
pub(super) const TILE: usize = 256;
/// The samples that [`Noise::fill`] is fastest for.
const NOISE_LANES: usize = 16;

/// A value for each scenario of a group.
pub(super) type Row = [f64; GROUP];

/// A number of consecutive inner samples, all of one scenario of a group.
#[derive(Clone, Copy, Debug)]
pub(super) struct InnerRun {
    pub scenario: usize,
    pub count: usize,
}

/// A compiled loss, shared by all threads, from which each makes its own sampler.
pub(super) trait CompiledLoss: Debug + Send + Sync {
    /// One thread's memory for sampling it.
    fn sampler(self: Arc<Self>) -> Box<dyn LossSampler>;

    /// About the bytes of a sampler.
    fn sampler_bytes(&self) -> f64;

    /// Whether the inner samples of one scenario can differ.
    fn is_noisy(&self) -> bool;

    /// Whether scenarios can differ.
    fn is_random(&self) -> bool;

    /// The names of the numbers that describe a scenario.
    fn names(&self) -> Vec<String>;
}

/// One thread's sampler of a loss, in one group of scenarios at a time. Its methods return their counted work.
pub(super) trait LossSampler: Debug + Send {
    fn draw_scenarios(&mut self, draws: &mut GroupNoise) -> f64;

    /// The values of one of the source's [names](CompiledLoss::names).
    fn scenarios(&self, name: usize) -> Row;

    /// Fills `losses`, at most a [`TILE`] of them, with the independent inner samples of `runs`, one after another.
    fn sample(&mut self, runs: &[InnerRun], draws: &mut GroupNoise, losses: &mut [f64]) -> f64;
}

/// The random streams of a group of scenarios.
///
/// No value is handed out twice, so the scenarios are independent although each one's place in the stream depends on
/// how many inner samples the others take.
#[derive(Debug)]
pub(super) struct GroupNoise {
    noise: Noise,
    normals: Normals,
    pub rng: Xoshiro256PlusPlus,
    quasi: Vec<f32>,
}

impl GroupNoise {
    pub fn new(noise: Noise) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(0);
        Self { noise, normals: Normals::default(), rng, quasi: Vec::new() }
    }

    /// Starts on the group whose first sample is that of `noise`.
    pub fn start(&mut self, noise: Noise) {
        self.normals.deal(standard, noise, GROUP);
        (self.noise, self.rng) = (noise, Xoshiro256PlusPlus::from_rng(&mut noise.rng()));
    }

    pub fn is_quasi(&self) -> bool {
        self.noise.is_quasi()
    }

    pub fn is_paired(&self) -> bool {
        self.noise.is_paired()
    }

    /// More normals of the scenarios, in `batch` number 1 and up, with as many rows as the leading ones.
    pub fn further(&mut self, batch: usize, inputs: &[usize], rows: &mut [Row]) {
        if !self.is_paired() {
            return self.fill(rows.as_flattened_mut());
        }
        for (index, (row, &input)) in rows.iter_mut().zip(inputs).enumerate() {
            let (noise, position) = (self.noise.with_scalars(inputs.len()).input(input), batch * inputs.len() + index);
            *row = std::array::from_fn(|lane| noise.lane(lane).scalar(position as u64));
        }
    }

    /// The normals that set the scenarios, the most important first. These alone may be quasi-random. Each row belongs
    /// to one of the `inputs` of a sensitivity analysis.
    pub fn leading(&mut self, inputs: &[usize], rows: &mut [Row]) {
        if self.is_paired() || !self.is_quasi() {
            return self.further(0, inputs, rows);
        }
        self.quasi.resize(rows.len() * NOISE_LANES, 0.0);
        for first in (0..GROUP).step_by(NOISE_LANES) {
            self.noise.lane(first).with_scalars(0).fill(0, NOISE_LANES, &mut self.quasi);
            for (row, normals) in rows.iter_mut().zip(self.quasi.as_chunks::<NOISE_LANES>().0) {
                row[first..][..NOISE_LANES].copy_from_slice(&normals.map(f64::from));
            }
        }
    }

    /// Fresh standard normals.
    pub fn fill(&mut self, normals: &mut [f64]) {
        normals.chunks_mut(GROUP).for_each(|chunk| self.normals.load(chunk));
    }
}

/// Gives each lane of `runs` the value of its scenario.
pub(super) fn spread(values: &Row, runs: &[InnerRun], mut lanes: &mut [f64]) {
    for run in runs {
        lanes.split_off_mut(..run.count).expect("the runs fit their lanes").fill(values[run.scenario]);
    }
}
