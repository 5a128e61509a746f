//! `rungs solve` on a served model: one sample on one level.

use std::time::Instant;

use rungs::estimator::{Model, Noise, Term};
use rungs::{Error, Result};
use rungs_external::External;
use serde_json::{Value, json};

use super::args::SolveArgs;
use super::job::Job;
use super::outcome::Outcome;
use super::{numbers, paths, record, summary, table};

pub fn execute(job: Job<'_>, model: &External, args: &SolveArgs) -> Result<Outcome> {
    args.refuse_exports("a served model")?;
    let (study, start) = (&job.study, Instant::now());
    let (flag, term) = paths::term(study, args, "--level", || model.finest())?;
    model.check_term(&term).map_err(|error| Error::bad_input(error.to_string()).at(&flag))?;
    // Without `--term`, a sample has the same inputs on every level.
    let drawn_for = if args.term.is_some() { term.clone() } else { Term::single(model.finest()) };
    let noise = Noise::new(study.settings().seed, &drawn_for, args.sample);
    let realisations = model.realise(&term, noise).map_err(|error| study.explain_served(&error, Some(args.sample)))?;

    let (level, inputs) = (term.fine().counts()[0], &realisations[0].inputs);
    let outputs: Vec<_> = model.outputs().into_iter().zip(realisations[0].outputs.iter().copied()).collect();
    if let Some((name, value)) = outputs.iter().find(|(_, value)| !value.is_finite()) {
        return Err(Error::bad_input(format!("`{name}` is {value} in sample {} on level {level}", args.sample)));
    }
    let seconds = start.elapsed().as_secs_f64();
    let body = json!({
        "outputs": outputs.iter().map(|(name, value)| (name, json!({ "value": value }))).collect::<Value>(),
        "inputs": inputs,
        "config": level,
        "term": args.term.as_ref().map(|_| term.to_string()),
        "sample": args.sample,
        "seconds": seconds,
    });
    let rows: Vec<_> = outputs.into_iter().map(|(name, value)| vec![name, numbers::brief(value, 10)]).collect();
    let text = format!(
        "{}\nSample {} on level {level} of {} took {}.\n{}",
        table::render("<<", &rows),
        args.sample,
        model.finest(),
        numbers::duration(seconds),
        summary::warnings(study.warnings()),
    );
    let document = record::document(study, body, study.warnings());
    Ok(job.finish(text, document))
}
