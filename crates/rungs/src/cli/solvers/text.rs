//! The comparison, in words and tables.

use super::super::numbers::{self, brief, significant};
use super::super::table;
use super::timing::RESIDUAL;
use super::{Orders, Solver, races};

pub fn summary(solvers: &[Solver], grids: &[Vec<usize>], orders: Option<&Orders>) -> String {
    let mut text = format!("One sample on one thread, with its set-up, to a residual of {RESIDUAL:e}:\n");
    text += &timings(solvers, grids);
    text += "\nSeconds grow as unknowns^g, and the work of a multilevel run as tolerance^-s:\n";
    text += &exponents(solvers);
    if let Some(Orders { output, alpha, beta }) = orders {
        let beta = beta.map_or(String::new(), |beta| format!(", and the variance of its corrections as h^{beta:.1}"));
        text += &format!("\nIn a short pilot, the grid error of {output} fell as h^{alpha:.1}{beta}.\n");
    }
    text.push('\n');
    for (faster, slower, crossover) in races(solvers) {
        text += &match crossover {
            Some(unknowns) => format!("{faster} overtakes {slower} at about {} unknowns.\n", brief(unknowns, 2)),
            None => format!("{faster} beats {slower} on every grid that both were timed on.\n"),
        };
    }
    text
}

fn timings(solvers: &[Solver], grids: &[Vec<usize>]) -> String {
    let mut rows = vec![table::header(&["solver", "cells", "unknowns", "seconds", "iterations", "memory"])];
    for solver in solvers {
        let start = rows.len();
        for cells in grids {
            let mut row =
                vec![if rows.len() == start { solver.name.to_owned() } else { String::new() }, numbers::grid(cells)];
            if let Some(run) = solver.runs.iter().find(|run| run.cells == *cells) {
                let iterations = if run.iterations == 0 { "-".to_owned() } else { run.iterations.to_string() };
                let memory = format!("{} MB", brief(run.bytes as f64 / 1e6, 2));
                row.extend([numbers::count(run.unknowns as u64), significant(run.seconds, 3), iterations, memory]);
            } else if let Some((_, reason)) = solver.skipped.iter().find(|(skipped, _)| skipped == cells) {
                row.extend([String::new(), reason.clone()]);
            }
            rows.push(row);
        }
    }
    table::render("<>>>>>", &rows)
}

fn exponents(solvers: &[Solver]) -> String {
    let number = |value: Option<f64>| value.map_or("-".to_owned(), |value| format!("{value:.2}"));
    let mut rows = vec![table::header(&["solver", "g", "", "χ", "η", "s"])];
    rows.extend(solvers.iter().map(|Solver { name, exponent, complexity, .. }| {
        vec![
            (*name).to_owned(),
            number(exponent.map(|exponent| exponent.value)),
            exponent.and_then(|exponent| exponent.std_error).map_or(String::new(), |error| format!("± {error:.2}")),
            number(complexity.and_then(|complexity| complexity.chi)),
            number(complexity.map(|complexity| complexity.eta)),
            number(complexity.map(|complexity| complexity.work_exponent)),
        ]
    }));
    table::render("<><>>>", &rows)
}
