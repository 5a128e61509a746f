//! What is shown of a posterior from the chains that explored it.

use super::findings::{FittedReading, Update};
use super::likelihood::{Failures, Likelihood};
use super::pilot::Trace;
use crate::error::Error;
use crate::inputs::{TIME, pilot_noise};
use crate::problem::Problem;

/// The draws of the prior that it is shown beside.
const PRIOR_DRAWS: usize = 256;

pub(super) fn fitted_readings(problem: &Problem, trace: &Trace) -> Vec<FittedReading> {
    let count = trace.values[0].len();
    let fitted = problem.readings.iter().map(|reading| FittedReading {
        name: reading.name.clone(),
        value: reading.value,
        noise_std: percentiles((0..count).map(|at| trace.noise_at(reading.noise, at)).collect())[1],
        modelled: percentiles(trace.values[reading.output].clone()),
    });
    fitted.collect()
}

/// The random numbers and the outputs, in draws of the prior and in a trace. A draw that has no solution is left out.
pub(super) fn updates(
    problem: &Problem,
    likelihood: &Likelihood,
    trace: &Trace,
    work: &mut f64,
) -> Result<Vec<Update>, Error> {
    let (Likelihood { sampler, places, lanes, .. }, mut trial) = (likelihood, likelihood.whole_trial(0));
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

/// The 5th, 50th and 95th percentiles.
fn percentiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [0.05, 0.5, 0.95].map(|share| values.get((share * values.len() as f64) as usize).copied().unwrap_or(f64::NAN))
}
