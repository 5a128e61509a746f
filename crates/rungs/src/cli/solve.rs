//! `rungs solve`: one realisation on one grid.

use std::time::Instant;

use rungs::estimator::{Resolution, Term};
use rungs::{Equation, Error, Place, Result, Study};
use serde_json::{Value, json};

use super::args::{Common, SolveArgs};
use super::job::Job;
use super::outcome::Outcome;
use super::{matrix, numbers, paths, record, scenario, served, summary, table};

pub fn execute(args: &SolveArgs, common: &Common) -> Result<Outcome> {
    let job = Job::open(&args.study, common)?;
    match job.study.equation() {
        Equation::Sde(sde) => {
            let sde = sde.clone();
            paths::execute(job, &sde, args)
        }
        Equation::Risk(nested) => {
            let nested = nested.clone();
            scenario::execute(job, &nested, args)
        }
        Equation::External(model) => {
            let model = model.clone();
            served::execute(job, &model, args)
        }
        _ => on_grid(job, args),
    }
}

fn on_grid(mut job: Job<'_>, args: &SolveArgs) -> Result<Outcome> {
    if args.paths.is_some() {
        return Err(Error::bad_input("only an SDE has paths").at(&Place::on_command_line("--paths")));
    }
    let study = &job.study;
    let term = grids(args, study)?;
    let cells = term.fine().counts();

    // First, since a system that the solver fails on is one that a user may want to look at.
    let mut exported = String::new();
    if let Some(path) = &args.matrix {
        let side = matrix::export(study, cells, args.sample, path)?;
        exported = format!("\nWrote the matrix to {}, and the right-hand side to {}\n", path.display(), side.display());
    }

    let start = Instant::now();
    let solution = match args.term {
        Some(_) => study.hierarchy()?.replay(&term, study.settings().seed, args.sample).map(|mut all| all.remove(0)),
        None => study.problem()?.solve(cells, study.settings().seed, args.sample),
    };
    let solution = solution.map_err(|error| study.explain_model(&error))?;
    let seconds = start.elapsed().as_secs_f64();
    job.folder.write_sample(&solution);

    let outputs: Vec<(String, f64)> = study.output_names().into_iter().zip(solution.outputs).collect();
    let body = json!({
        "outputs": outputs.iter().map(|(name, value)| (name, json!({ "value": value }))).collect::<Value>(),
        "cells": cells,
        "term": args.term.as_ref().map(|_| term.to_string()),
        "sample": args.sample,
        "solver": solution.solver,
        "iterations": solution.iterations,
        "residual": solution.residual,
        "seconds": seconds,
    });
    let rows: Vec<_> = outputs.into_iter().map(|(name, value)| vec![name, numbers::brief(value, 10)]).collect();
    let what = if study.problem()?.is_random() { format!("Sample {}", args.sample) } else { "Solved".to_owned() };
    let text = format!(
        "{}\n{what} on {} cells in {} ({}, {} iterations, residual {}).\n{}",
        table::render("<<", &rows),
        numbers::grid(cells),
        numbers::duration(seconds),
        solution.solver,
        solution.iterations,
        numbers::brief(solution.residual, 2),
        summary::warnings(study.warnings()),
    );
    let document = record::document(study, body, study.warnings());
    Ok(job.finish(text + &exported, document))
}

/// The grid that was asked for, or the two of a term, once it is known that they fit in memory.
fn grids(args: &SolveArgs, study: &Study) -> Result<Term> {
    let (flag, parsed) = match (&args.term, &args.cells) {
        (Some(text), _) => (format!("--term {text}"), text.parse::<Term>().map_err(|error| error.to_string())),
        (None, Some(text)) => (format!("--cells {text}"), parse_cells(text, study.problem()?.dim())),
        (None, None) => {
            let cells = study.default_cells()?;
            study.admit(&cells).map_err(|error| error.with_help("choose a grid with --cells"))?;
            return Ok(Term::single(Resolution::new(cells)));
        }
    };
    let flag = Place::on_command_line(flag);
    let term = parsed.map_err(|message| Error::bad_input(message).at(&flag))?;
    term.resolutions().iter().try_for_each(|grid| study.admit(grid.counts())).map_err(|error| error.at(&flag))?;
    Ok(term)
}

/// "32,32,8", "32x32x8" or "[32, 32, 8]"; a lone count goes for every axis.
pub fn parse_cells(text: &str, dim: usize) -> std::result::Result<Term, String> {
    let counts = text.trim_matches(['[', ']']).split([',', 'x', '×']).map(|count| count.trim().parse());
    let counts: Vec<usize> = counts
        .collect::<std::result::Result<_, _>>()
        .map_err(|_| format!("`--cells` takes a whole number for each axis, as in {}", vec!["32"; dim].join(",")))?;
    Ok(Term::single(Resolution::new(if counts.len() == 1 { counts.repeat(dim) } else { counts })))
}
