//! Exploring the posterior before a run: its modes, the length of its chains, and the evidence that they mix.
//!
//! It depends on the study alone, and not on a tolerance or a seed.

use super::super::discrete::DiscreteProblem;
use super::chain::Kernel;
use super::findings::{Doubt, Findings, FittedReading, Update, percentiles};
use super::laplace::Laplace;
use super::likelihood::{Failures, Likelihood};
use super::mixing::{between_chains, departure, tails};
use super::modes::Modes;
use super::pilot::{CHAINS, Pilot, RECORDS, Trace};
use crate::error::Error;
use crate::inputs::{TIME, pilot_noise};
use crate::outputs::NoiseStd;
use crate::problem::Problem;

/// The chains start so many times wider than the Gaussian.
const WIDER: f64 = 1.5;
/// A finer grid is explored if its least χ² is under this share of a poor one's; at most so many times.
const BETTER_FIT: (f64, usize) = (0.7, 5);
/// Chains have mixed when no more than this share of any variance lies between them: R̂ is 1.07.
const MIXED: f64 = 0.125;
/// The steps of the first round, of the last if there are several modes, and of the last otherwise.
const ROUNDS: [u32; 3] = [32, 1 << 12, 1 << 16];
/// Rounds go on to so many steps, in search of rare places where a chain sticks, while they take less than this work.
const THOROUGH: (u32, f64) = (1 << 10, 4e7);
/// Up to this work, the chains are made long enough for the tails of that last round too.
const TAILS_WORK: f64 = 2e9;
/// A posterior is Gaussian if, at draws so many times wider than that, the logarithms of the two differ evenly to this.
const GAUSSIAN: (f64, f64) = (3.0, 0.02);
/// No round starts after this work.
const MOST_WORK: f64 = 1e12;
/// A sample's chain has so many autocorrelation times, in each of which the memory of its start falls by e².
const TIMES: f64 = 2.5;
/// After a third of their steps, fresh chains must be within so many standard errors of those that have mixed.
const DEPARTURE: f64 = 4.0;
/// The draws of the prior that it is shown by.
const PRIOR_DRAWS: usize = 256;

/// How to sample a posterior, and what is known of it.
#[derive(Debug)]
pub(crate) struct Exploration {
    pub findings: Findings,
    pub work: f64,
    pub(super) laplace: Laplace,
    pub(super) kernel: Kernel,
}

impl Exploration {
    /// Explores the first of some ever finer grids, or a later one if the readings fit that far better. Each comes with its lanes.
    pub fn new(
        problem: &Problem,
        mut grids: impl Iterator<Item = Result<(DiscreteProblem, usize), Error>>,
    ) -> Result<Self, Error> {
        let mut work = 0.0;
        let mut modes = Modes::find(problem, grids.next().expect("a ladder has a grid")?, &mut work)?;
        for _ in 0..BETTER_FIT.1 {
            let Some(finer) = (modes.fit_probability() < Findings::POOR_FIT).then(|| grids.next()).flatten() else {
                break;
            };
            let finer = Modes::find(problem, finer?, &mut work)?;
            if finer.chi_square > BETTER_FIT.0 * modes.chi_square && finer.fit_probability() < Findings::POOR_FIT {
                break;
            }
            modes = finer;
        }
        let (likelihood, independent) = (&modes.likelihood, Kernel { length: 1.0, shape: None });
        let probe = Pilot::new((likelihood, &modes.found[0], independent.clone()), (&[], GAUSSIAN.0), &[], 0)?;
        let is_gaussian = probe.unevenness() < GAUSSIAN.1 && modes.found.len() == 1;
        work += probe.work();
        let laplace = &if is_gaussian { modes.found[0].clone() } else { modes.found[0].clone().with_tails() };
        let centres: Vec<_> = modes.found[1..].iter().map(|other| laplace.standardise(&other.mode)).collect();
        let apart = if modes.apart.len() > 1 { &modes.apart[..] } else { &[] };
        let mut pilot = Pilot::new((likelihood, laplace, independent.clone()), (&centres, WIDER), apart, 0)?;
        // The longest autocorrelation time, once the chains have mixed.
        let (mut round, mut time) = (ROUNDS[0], None);
        let (trace, between) = loop {
            pilot.adapt(round / 2)?;
            let trace = pilot.watch(round)?;
            let shares: Vec<f64> = watched(problem, &trace).map(|values| between_chains(&values, CHAINS)).collect();
            let is_deserted = trace.in_modes.iter().any(|is_in| !is_in.contains(&1.0));
            let between = shares.iter().copied().fold(f64::from(is_deserted), f64::max);
            // A longer round keeps fewer of its steps, and then tells only of times well beyond their spacing.
            let [whole, excess] = [0.0, 2.0 / f64::from(RECORDS)].map(|floor| (between - floor) * f64::from(round));
            time = (between <= MIXED).then(|| time.map_or(whole, |time: f64| time.max(excess)));
            let is_thorough = is_gaussian || round >= THOROUGH.0 || pilot.work() > THOROUGH.1;
            if (between <= MIXED && is_thorough)
                || round >= ROUNDS[if modes.apart.len() > 1 { 1 } else { 2 }]
                || pilot.work() > MOST_WORK
            {
                break (trace, between);
            }
            if between > MIXED {
                pilot.reshape(&trace, CHAINS as f64 * shares.len() as f64 / shares.iter().sum::<f64>())?;
            }
            round *= 2;
        };
        work += pilot.work();
        // A tail may hold a chain far longer than the bulk does. Only a long trace has visits enough to tell.
        if round >= THOROUGH.0 && pilot.work() < TAILS_WORK {
            let shares =
                watched(problem, &trace).flat_map(|values| tails(&values)).map(|is_in| between_chains(&is_in, CHAINS));
            time = time.map(|time| {
                shares.map(|share| (share - 1.0 / f64::from(RECORDS)) * f64::from(round)).fold(time, f64::max)
            });
        }
        let mut steps = (TIMES * (time.unwrap_or(1.0) - 1.0)).max(2.0 * trace.longest_stay).max(2.0).ceil() as u32;
        let mut has_mixed = between <= MIXED;
        // Those chains had long since left their starts. A sample's must get as far.
        let mut fresh = Pilot::new((likelihood, laplace, pilot.kernel.clone()), (&[], 1.0), apart, CHAINS as u64)?;
        fresh.advance(steps / 3)?;
        while has_mixed
            && watched(problem, &fresh.watch(0)?)
                .zip(watched(problem, &trace))
                .any(|(few, many)| departure(&few, &many) > DEPARTURE)
        {
            fresh.advance(steps.div_ceil(3))?;
            (steps, has_mixed) = (2 * steps, steps <= 8 * round);
        }
        work += fresh.work();
        let doubt = (!has_mixed).then_some(if modes.apart.len() > 1 { Doubt::Modes } else { Doubt::Unmixed });
        let findings = Findings {
            cells: modes.cells.clone(),
            // Without evidence, longer chains would only keep the user waiting.
            steps: if has_mixed { steps } else { ROUNDS[0] },
            acceptance: trace.acceptance,
            r_hat: (1.0 - between).max(f64::EPSILON).sqrt().recip(),
            modes: modes.apart.len(),
            fit_probability: modes.fit_probability(),
            doubt,
            readings: fitted_readings(problem, &trace),
            updates: updates(problem, likelihood, &trace, &mut work)?,
        };
        let kernel = if has_mixed { pilot.kernel } else { independent };
        Ok(Self { findings, work, laplace: laplace.clone(), kernel })
    }
}

/// The standard deviation of a reading's noise at one place in a trace.
fn noise_at(trace: &Trace, noise: NoiseStd, at: usize) -> f64 {
    match noise {
        NoiseStd::Known(std) => std,
        NoiseStd::Output(output) => trace.values[output][at],
    }
}

/// The quantities on which chains must agree: the sum of the squared misfits, the outputs, the states and the modes.
fn watched<'t>(problem: &Problem, trace: &'t Trace) -> impl Iterator<Item = Vec<f64>> + 't {
    let misfit = |at: usize| -> f64 {
        let misfits =
            problem.readings.iter().map(|it| (it.value - trace.values[it.output][at]) / noise_at(trace, it.noise, at));
        misfits.map(|misfit| misfit * misfit).sum()
    };
    let misfits = (0..trace.values[0].len()).map(misfit).collect();
    [misfits]
        .into_iter()
        .chain(trace.values[..problem.shown].iter().chain(&trace.states).chain(&trace.in_modes).cloned())
}

fn fitted_readings(problem: &Problem, trace: &Trace) -> Vec<FittedReading> {
    let count = trace.values[0].len();
    let fitted = problem.readings.iter().map(|reading| FittedReading {
        name: reading.name.clone(),
        value: reading.value,
        noise_std: percentiles((0..count).map(|at| noise_at(trace, reading.noise, at)).collect())[1],
        modelled: percentiles(trace.values[reading.output].clone()),
    });
    fitted.collect()
}

/// The random numbers and the outputs, in draws of the prior and in a trace. A draw that has no solution is left out.
fn updates(problem: &Problem, likelihood: &Likelihood, trace: &Trace, work: &mut f64) -> Result<Vec<Update>, Error> {
    let (Likelihood { sampler, places, lanes, .. }, mut trial) = (likelihood, likelihood.trial(0));
    let (mut normals, mut prior) = (vec![0.0; places.count() * lanes], vec![Vec::new(); trace.values.len()]);
    for noise in (0..PRIOR_DRAWS as u64).step_by(*lanes).map(pilot_noise) {
        sampler.fill(places, noise, *lanes, &mut normals);
        let misfits = likelihood.misfit(&mut normals, (noise, Failures::Ignored), &mut trial)?;
        for (kept, own) in prior.iter_mut().zip(trial.outputs().iter().chain(&trial.draw.scalars)) {
            kept.extend((0..*lanes).filter(|&lane| misfits[lane].is_finite()).map(|lane| own[lane]));
        }
    }
    *work += trial.work;
    let inputs = problem.inputs().scalars.iter().zip(problem.outputs.len()..).map(|((name, _), at)| (name, at));
    let inputs = inputs.filter(|(name, _)| !(problem.is_transient() && *name == TIME));
    let outputs = problem.outputs[..problem.shown].iter().enumerate().filter(|(_, (_, output))| !output.is_field());
    let update = |(name, at): (&String, usize)| Update {
        name: name.clone(),
        is_output: at < problem.shown,
        prior: percentiles(std::mem::take(&mut prior[at])),
        posterior: percentiles(trace.values[at].clone()),
    };
    Ok(inputs.chain(outputs.map(|(at, (name, _))| (name, at))).map(update).collect())
}
