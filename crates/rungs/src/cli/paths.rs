//! `rungs solve` on an SDE: sample paths, written as CSV.

use std::time::Instant;

use rungs::estimator::{Model, Resolution, Term};
use rungs::{Error, Place, Result, Study};
use rungs_sde::{Sde, Solution};
use serde_json::{Value, json};

use super::args::SolveArgs;
use super::job::Job;
use super::outcome::Outcome;
use super::{numbers, record, summary, table};

/// The most points that are written in all.
const MOST_POINTS: f64 = 1e7;

pub fn execute(mut job: Job<'_>, sde: &Sde, args: &SolveArgs) -> Result<Outcome> {
    let start = Instant::now();
    let (term, paths) = draw(&job.study, sde, args)?;
    let seconds = start.elapsed().as_secs_f64();
    job.folder.write("paths.csv", csv(sde, args.sample, &paths));

    let (outputs, steps) = (sde.outputs().into_iter().zip(&paths[0].outputs), paths[0].points.len() - 1);
    let body = json!({
        "outputs": outputs.clone().map(|(name, value)| (name, json!({ "value": value }))).collect::<Value>(),
        "steps": steps,
        "term": args.term.as_ref().map(|_| term.to_string()),
        "sample": args.sample,
        "paths": paths.len(),
        "seconds": seconds,
    });
    let rows: Vec<_> = outputs.map(|(name, value)| vec![name, numbers::brief(*value, 10)]).collect();
    let text = format!(
        "{}\nSample {} ended at t = {} after {steps} steps.\n{}",
        table::render("<<", &rows),
        args.sample,
        numbers::brief(paths[0].points[steps][0], 6),
        summary::warnings(job.study.warnings()),
    );
    let document = record::document(&job.study, body, job.study.warnings());
    Ok(job.finish(text, document))
}

/// The term that was asked for, of a model whose resolutions are one count that `flag` sets, and where it was asked for.
pub fn term(study: &Study, args: &SolveArgs, flag: &str, usual: impl FnOnce() -> Resolution) -> Result<(Place, Term)> {
    let (given, term) = match (&args.term, &args.cells) {
        (Some(text), _) => (format!("--term {text}"), text.parse::<Term>().map_err(|error| error.to_string())),
        (None, Some(text)) => {
            let count = text.trim().parse().map_err(|_| format!("`{flag}` takes one whole number"));
            (format!("{flag} {text}"), count.map(|count| Term::single(Resolution::new([count]))))
        }
        (None, None) => {
            let resolution = study.settings().finest.clone().unwrap_or_else(usual);
            (format!("{flag} {resolution}"), Ok(Term::single(resolution)))
        }
    };
    let place = Place::on_command_line(given);
    let term = term.map_err(|message| Error::bad_input(message).at(&place))?;
    Ok((place, term))
}

fn draw(study: &Study, sde: &Sde, args: &SolveArgs) -> Result<(Term, Vec<Solution>)> {
    if args.matrix.is_some() {
        return Err(Error::bad_input("an SDE has no matrix").at(&Place::on_command_line("--matrix")));
    }
    let (flag, term) = term(study, args, "--steps", || sde.default_resolution())?;
    let (refuse, count) = (|message: String| Error::bad_input(message).at(&flag), args.paths.unwrap_or(1));
    if count as f64 * term.fine().counts()[0] as f64 > MOST_POINTS {
        return Err(refuse(format!("the paths would have more than {MOST_POINTS} points in all")));
    }
    term.resolutions()
        .iter()
        .try_for_each(|level| sde.steps(level).map(drop))
        .map_err(|error| refuse(error.to_string()))?;

    let (seed, samples) = (study.settings().seed, (0..count).map(|path| args.sample.wrapping_add(path)));
    let paths = match args.term {
        Some(_) => samples.map(|sample| sde.replay(&term, seed, sample).map_err(|error| (sample, error))).collect(),
        None => sde.solve(term.fine(), seed, samples),
    };
    Ok((term, paths.map_err(|(sample, error)| study.explain_path(&error, Some(sample)))?))
}

/// One row for each point of each path. States are named as in formulas, so no spreadsheet takes a name for one.
fn csv(sde: &Sde, first: u64, paths: &[Solution]) -> std::io::Result<Vec<u8>> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record(["sample".to_owned(), "t".to_owned()].into_iter().chain(sde.states()))?;
    for (offset, path) in (0..).zip(paths) {
        for point in &path.points {
            let numbers = point.iter().map(|number| format!("{number:?}"));
            table.write_record([first.wrapping_add(offset).to_string()].into_iter().chain(numbers))?;
        }
    }
    table.into_inner().map_err(|error| error.into_error())
}
