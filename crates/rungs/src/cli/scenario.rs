//! `rungs solve` on a risk model: one scenario, and the mean of its inner samples.

use std::time::Instant;

use rungs::estimator::Model;
use rungs::{Error, Result};
use rungs_sde::nested::{LOSS, Nested};
use serde_json::{Value, json};

use super::args::SolveArgs;
use super::job::Job;
use super::outcome::Outcome;
use super::{numbers, paths, record, summary, table};

/// The most numbers of a scenario in the summary. A book can have thousands.
const MOST_LISTED: usize = 12;

pub fn execute(job: Job<'_>, nested: &Nested, args: &SolveArgs) -> Result<Outcome> {
    args.refuse_exports("a risk model")?;
    let (study, start) = (&job.study, Instant::now());
    let (flag, term) = paths::term(study, args, "--inner-samples", || nested.default_resolution())?;
    let scenario = nested.scenario(&term, study.settings().seed, args.sample, args.term.is_some());
    let scenario = scenario.map_err(|error| Error::bad_input(error.to_string()).at(&flag))?;
    let listed = scenario.values.iter().take(MOST_LISTED);
    let listed: Vec<_> =
        listed.map(|(name, value)| format!("{} = {}", name.escape_debug(), numbers::brief(*value, 6))).collect();
    let rest = scenario.values.len() - listed.len();
    let described = listed.join(", ") + &if rest > 0 { format!(" and {rest} more") } else { String::new() };
    if !scenario.loss.is_finite() {
        return Err(Error::bad_input(format!("the loss is {} in the scenario {described}", scenario.loss)));
    }

    let mut outputs: Vec<_> = nested.outputs().into_iter().zip(scenario.outputs).collect();
    if outputs.iter().all(|(name, _)| name != LOSS) {
        outputs.insert(0, (LOSS.to_owned(), scenario.loss));
    }
    let count = term.fine().counts()[0];
    let body = json!({
        "outputs": outputs.iter().map(|(name, value)| (name, json!({ "value": value }))).collect::<Value>(),
        "scenario": scenario.values.iter().map(|(name, value)| (name, *value)).collect::<Value>(),
        "std_error": scenario.std_error,
        "inner_samples": count,
        "term": args.term.as_ref().map(|_| term.to_string()),
        "sample": args.sample,
        "seconds": start.elapsed().as_secs_f64(),
    });
    let rows: Vec<_> = outputs.into_iter().map(|(name, value)| vec![name, numbers::brief(value, 6)]).collect();
    let text = format!(
        "{}\nSample {} is the scenario {described}.\nIts loss has a standard error of {}, from {} inner samples.\n{}",
        table::render("<<", &rows),
        args.sample,
        numbers::brief(scenario.std_error, 2),
        numbers::count(count as u64),
        summary::warnings(study.warnings()),
    );
    let document = record::document(study, body, study.warnings());
    Ok(job.finish(text, document))
}
