//! Running a pilot in rounds of doubling length until its chains agree, and finding from that how long a sample's must be.

use super::mixing::{between_chains, departure, tails};
use super::pilot::{CHAINS, Pilot, RECORDS, Trace};
use crate::error::Error;
use crate::problem::Problem;

/// Chains have mixed when no more than this share of any variance lies between them: R̂ is 1.07.
const MIXED: f64 = 0.125;
/// The steps of the first round.
pub(super) const FIRST_ROUND: u32 = 32;
/// Hamiltonian steps are dear, so their Gaussian is fitted again before each round of up to so many, mixed or not.
const FITTED: u32 = 128;
/// Rounds go on to so many steps, in search of rare places where a chain sticks, while they take less than this work.
const THOROUGH: (u32, f64) = (1 << 10, 4e7);
/// Up to this work, the chains are made long enough for the tails of that last round too.
const TAILS_WORK: f64 = 2e9;
/// A sample's chain has so many autocorrelation times, in each of which the memory of its start falls by e².
const TIMES: f64 = 2.5;
/// After a third of their steps, fresh chains must be within so many standard errors of those that have mixed.
const DEPARTURE: f64 = 4.0;

/// A pilot, and what its latest round has shown.
pub(super) struct Rounds<'a> {
    problem: &'a Problem,
    pub pilot: Pilot<'a>,
    steps: u32,
    pub trace: Trace,
    /// The greatest share of a variance that lies between the chains.
    pub between: f64,
    /// How many independent draws the trace is worth.
    draws: f64,
    /// The longest autocorrelation time, once the chains have mixed.
    time: Option<f64>,
}

impl<'a> Rounds<'a> {
    pub fn new(problem: &'a Problem, pilot: Pilot<'a>) -> Self {
        Self { problem, pilot, steps: 0, trace: Trace::default(), between: 1.0, draws: 0.0, time: None }
    }

    pub fn has_mixed(&self) -> bool {
        self.between <= MIXED
    }

    fn is_fitted(&self) -> bool {
        self.has_mixed() && (self.steps >= FITTED || !self.pilot.kernel.is_hamiltonian)
    }

    /// Whether another round would tell no more.
    pub fn is_thorough(&self) -> bool {
        self.is_fitted() && (self.steps >= THOROUGH.0 || self.pilot.work() > THOROUGH.1)
    }

    /// The length of the latest round, in solves for each chain.
    pub fn solves(&self) -> f64 {
        f64::from(self.steps) * self.pilot.kernel.solves()
    }

    pub fn go_on(&mut self) -> Result<(), Error> {
        if self.steps > 0 && !self.is_fitted() {
            self.pilot.reshape(&self.trace, self.draws)?;
            self.time = None;
        }
        self.steps = (2 * self.steps).max(FIRST_ROUND);
        self.pilot.adapt(self.steps / 2)?;
        self.trace = self.pilot.watch(self.steps)?;
        let shares: Vec<f64> =
            watched(self.problem, &self.trace).map(|values| between_chains(&values, CHAINS)).collect();
        let is_deserted = self.trace.in_modes.iter().any(|is_in| !is_in.contains(&1.0));
        self.between = shares.iter().copied().fold(f64::from(is_deserted), f64::max);
        self.draws = CHAINS as f64 * shares.len() as f64 / shares.iter().sum::<f64>();
        // A longer round keeps fewer of its steps, and then tells only of times well beyond their spacing.
        let [whole, excess] =
            [0.0, 2.0 / f64::from(RECORDS)].map(|floor| (self.between - floor) * f64::from(self.steps));
        self.time = self.has_mixed().then(|| self.time.map_or(whole, |time| time.max(excess)));
        Ok(())
    }

    /// The steps that a sample's chain needs, unless there is no evidence that any would do.
    pub fn chain_steps(&self, work: &mut f64) -> Result<Option<u32>, Error> {
        let (Self { problem, trace, .. }, Some(mut time)) = (self, self.time) else { return Ok(None) };
        // A tail may hold a chain far longer than the bulk does. Only a long trace has visits enough to tell.
        if self.steps >= THOROUGH.0 && self.pilot.work() < TAILS_WORK {
            let shares = watched(problem, trace).flat_map(|it| tails(&it)).map(|is_in| between_chains(&is_in, CHAINS));
            time = shares.map(|share| (share - 1.0 / f64::from(RECORDS)) * f64::from(self.steps)).fold(time, f64::max);
        }
        let mut steps = (TIMES * (time - 1.0)).max(2.0 * trace.longest_stay).max(2.0).ceil() as u32;
        // Those chains had long since left their starts. A sample's must get as far.
        let (mut fresh, mut is_enough) = (self.pilot.fresh()?, true);
        fresh.advance(steps / 3)?;
        while is_enough
            && watched(problem, &fresh.watch(0)?)
                .zip(watched(problem, trace))
                .any(|(few, many)| departure(&few, &many) > DEPARTURE)
        {
            fresh.advance(steps.div_ceil(3))?;
            (steps, is_enough) = (2 * steps, steps <= 8 * self.steps);
        }
        *work += fresh.work();
        Ok(is_enough.then_some(steps))
    }
}

/// The quantities on which chains must agree: the sum of the squared misfits, the outputs, the states and the modes.
fn watched<'t>(problem: &Problem, trace: &'t Trace) -> impl Iterator<Item = Vec<f64>> + 't {
    let misfit = |at: usize| -> f64 {
        let misfits =
            problem.readings.iter().map(|it| (it.value - trace.values[it.output][at]) / trace.noise_at(it.noise, at));
        misfits.map(|misfit| misfit * misfit).sum()
    };
    let misfits = (0..trace.values[0].len()).map(misfit).collect();
    [misfits]
        .into_iter()
        .chain(trace.values[..problem.shown].iter().chain(&trace.states).chain(&trace.in_modes).cloned())
}
