//! An estimate of the caller's own function.

use rungs_analysis::Joint;
use rungs_estimator::Error as RunError;
use rungs_function::{Batched, FailedSample, Function};
use rungs_records::{Kind, Run, Sizer};
use serde_json::{Map, Value};

use super::store_estimate;
use crate::job::{Job, Variants};
use crate::reader::{self, Definition, Draft};
use crate::{Error, Options, Outcome, Result, summary};

/// Estimates the outputs of a function of whole batches, as [`Study::run_with`](crate::Study::run_with) does a study's.
///
/// `study` has three tables. `estimator` is that of a study file. `outputs` names the function's in order, as
/// `{ "index": 0 }` and so on, and any statistics of them. The keys of `function` are all optional:
///
/// | Key | Meaning | Default |
/// |---|---|---|
/// | `axes` | The entries of a level. With two or more, the multi-index methods apply | 1 |
/// | `order` | The bias is taken to fall at most 2^order times from one level to the next | 1 |
/// | `finest` | The level that is taken as the truth | The limit of all levels |
/// | `batch` | The most samples in one call | 8192 |
///
/// Nothing is written, since no file could record the function. If it fails, the error's `source` is a
/// [`FailedSample`].
///
/// ```
/// use rungs::estimator::ModelError;
/// use rungs::{Function, Options};
///
/// /// u' = -k u by 2^level steps of Euler's method, with an uncertain rate k.
/// struct Decay;
///
/// impl Function for Decay {
///     fn normals(&self, _level: &[u32]) -> usize {
///         1
///     }
///
///     fn evaluate(&self, level: &[u32], _samples: usize, normals: &[f64]) -> Result<Vec<f64>, ModelError> {
///         let steps = 1 << level[0];
///         Ok(normals.iter().map(|z| (1.0 - (1.0 + 0.2 * z) / f64::from(steps)).powi(steps)).collect())
///     }
/// }
///
/// let study = r#"{ "function": {}, "outputs": { "left": { "index": 0 } }, "estimator": { "tolerance": 1e-3 } }"#;
/// let run = rungs::estimate(&Decay, &serde_json::from_str(study)?, &Options::new())?.record;
/// assert!(run.converged && (run.outputs["left"].value - (-0.98_f64).exp()).abs() < 2e-3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn estimate(function: &dyn Function, study: &Map<String, Value>, options: &Options) -> Result<Outcome<Run>> {
    if options.out.is_some() {
        return Err(Error::bad_input("an estimate of a function writes no files, so it takes no output folder"));
    }
    let (definition, description) =
        Draft::from_json(study)?.read(|raw, _, warnings| reader::function::read(raw, warnings))?;
    let (outputs, is_cancelled) = (description.outputs.clone(), || options.is_cancelled());
    let model = Batched::new(function, description, &is_cancelled);
    let variants = Variants { members: Vec::new(), recipe: None };
    let mut job = Job::open(&definition, variants, options, Box::new(|error| explain(&definition, error)))?;
    let estimate = job.estimate(&Joint::new(vec![&model], None), None)?;
    let leading = definition.leading_output(outputs.clone());
    let sizer = Sizer { kind: Kind::Function, count: &|resolution| resolution.counts()[0] as u64 };
    let (estimate, record) = store_estimate(&mut job, estimate, outputs, sizer);
    let text = summary::run(&record, &job.settings, &leading);
    Ok(job.finish(record, text, !estimate.is_complete()))
}

fn explain(definition: &Definition, error: RunError) -> Error {
    match error {
        RunError::Sample { term, sample, source, .. } if source.is::<FailedSample>() => {
            Error::failed(source.to_string()).in_sample(term, sample).caused_by(source)
        }
        RunError::NoTolerance { .. } => {
            Error::bad_input(error.to_string()).with_help("give `tolerance` or `max_seconds`")
        }
        _ => definition.explain(&error, None),
    }
}
