//! Measurements, as outputs that are not shown.

use super::ProblemBuilder;
use crate::error::{Error, ErrorKind, Site, number};
use crate::inputs::RandomDraw;
use crate::outputs::{Argument, Measured, Measurement, NoiseStd, Output, Reading};
use crate::problem::Problem;

impl ProblemBuilder {
    /// Adds a measurement. A run then samples the posterior.
    pub fn measurement(mut self, measurement: Measurement) -> Self {
        self.measurements.push(measurement);
        self
    }

    /// Checks the whole, and gives the first fault found.
    pub fn build(mut self) -> Result<Problem, Error> {
        let (shown, measurements) = (self.outputs.len(), std::mem::take(&mut self.measurements));
        // Each unlisted output's name, and the site of its faults.
        let (mut sites, mut noises, mut readings) = (Vec::new(), Vec::new(), Vec::new());
        let mut unlisted = |outputs: &mut Vec<_>, table: usize, name: String, output: Output| {
            sites.push((name.clone(), Site::Reading(table, name.clone())));
            outputs.push((name, output));
            outputs.len() - 1
        };
        for Measurement { source: (table, name), of, value, noise_std } in measurements.iter().cloned() {
            let output = match of {
                Measured::Output(own) => self.outputs.iter().position(|(other, _)| *other == own),
                Measured::Unlisted(output) => Some(unlisted(&mut self.outputs, table, name.clone(), output)),
            };
            let noise = match (noise_std.as_constant(), noises.iter().find(|(known, _)| *known == noise_std)) {
                (Some(std), _) => NoiseStd::Known(std),
                (_, Some(&(_, noise))) => noise,
                _ => {
                    let output = Output::new("formula", Argument::Formula(noise_std.clone()));
                    let at = unlisted(&mut self.outputs, table, format!("the noise of {name}"), output);
                    noises.push((noise_std, NoiseStd::Output(at)));
                    NoiseStd::Output(at)
                }
            };
            readings.push(Reading { name, output: output.expect("a measured output is listed"), value, noise });
        }
        let mut problem = self.checked(shown, readings).map_err(|error| {
            let own = sites.iter().find(|(name, _)| matches!(&error.site, Site::Output(own) if own == name));
            Error { site: own.map_or(error.site, |(_, site)| site.clone()), ..error }
        })?;
        measurements.iter().zip(&problem.readings).try_for_each(|pair| check(&problem, pair))?;
        if problem.is_measured() {
            problem.residual = problem.residual.or(Some(RESIDUAL));
        }
        Ok(problem)
    }
}

/// The solver's error must be small beside any noise, and beside the differences that give the readings' slopes.
const RESIDUAL: f64 = 1e-8;

fn check(problem: &Problem, (given, reading): (&Measurement, &Reading)) -> Result<(), Error> {
    let fault = |kind| Err(Error::new(Site::Reading(given.source.0, reading.name.clone()), kind));
    let (scalars, medians) = (&problem.inputs().scalars, RandomDraw::median(problem.inputs()).scalars);
    let median = |name: &str| Some(medians[scalars.iter().position(|(own, _)| own == name)?][0]);
    match given.noise_std.substitute(median).as_constant() {
        _ if problem.outputs[reading.output].1.is_field() => fault(ErrorKind::invalid("is of a map, not of a number")),
        _ if !problem.is_random() => fault(ErrorKind::with_help(
            "has nothing to inform: no input is random",
            "put what is unknown under [random]",
        )),
        Some(std) if !(std > 0.0 && std.is_finite()) => fault(ErrorKind::with_help(
            format!("needs a positive `noise_std`, but that is {} at the inputs' medians", number(std)),
            "give an unknown noise a law that is positive, such as a lognormal",
        )),
        _ => Ok(()),
    }
}
