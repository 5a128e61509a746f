//! `rungs sensitivity`: which inputs the outputs' variances come from.

use rungs_analysis::sobol_indices;
use rungs_estimator::{HierarchyKind, Noise};
use rungs_records::{Kind, Sensitivity};
use rungs_report::Command;

use super::Study;
use crate::{Error, Options, Outcome, Result, reader, summary};

const USUAL_TOLERANCE: f64 = 0.02;

/// Every input adds a solve to each sample, and two indices to each output.
const MOST_INPUTS: usize = 100;

impl Study {
    /// Estimates the first-order and total Sobol indices of each output that is a number, to a `tolerance` of 0.02 by default.
    pub fn sensitivity(&self, tolerance: Option<f64>, options: &Options) -> Result<Outcome<Sensitivity>> {
        let (tolerance, raw) = (tolerance.unwrap_or(USUAL_TOLERANCE), &self.definition.raw);
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return Err(Error::bad_input(format!(
                "the tolerance of an index must be between 0 and 1, but is {tolerance}"
            )));
        }
        reader::refuse_measurements(
            raw,
            "`sensitivity`",
            "its indices need independent inputs, which a posterior's are not",
        )?;
        let mut inputs: Vec<_> = reader::input_names(raw)?.into_iter().zip(0..).collect();
        if self.family.own().kind() == Kind::Sde {
            let name = if inputs.iter().any(|(name, _)| name == "noise") { "Brownian noise" } else { "noise" };
            inputs.push((name.to_owned(), Noise::OTHER_INPUT));
        }
        if !(1..=MOST_INPUTS).contains(&inputs.len()) {
            let message =
                format!("the study has {} random inputs, and this needs from 1 to {MOST_INPUTS}", inputs.len());
            return Err(Error::bad_input(message).at(raw.locate(&["random"])));
        }
        let study = self.plain(&[])?;
        let (mut job, mut found) = (study.job(options)?, None);
        job.settings.hierarchy.take_if(|hierarchy| *hierarchy == HierarchyKind::ReducedBasis);
        study.family.own().with_joint(&mut job, &mut |job, model| {
            let asked = job.settings.clone();
            found = Some(sobol_indices(model, &inputs, (&asked, tolerance), &mut |joint, settings| {
                let left = job.settings.max_seconds;
                job.settings = settings;
                job.settings.max_seconds = left;
                job.run(joint).inspect(|estimate| job.spend(estimate.seconds))
            })?);
            Ok(())
        })?;
        let (result, stop, constant) = found.expect("the task has run");
        let remarks = constant.into_iter().map(|name| format!("`{name}` did not vary, so it has no indices"));
        let record = job.store(Command::Sensitivity.file(), result, stop, remarks);
        let (text, is_short) = (summary::sensitivity(&record), !record.converged);
        Ok(job.finish(record, text, is_short))
    }
}
