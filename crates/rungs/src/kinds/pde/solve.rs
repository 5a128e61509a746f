//! One realisation of a PDE on one grid, and its linear system for users' own solvers.

use std::path::{Path, PathBuf};
use std::time::Instant;

use rungs_estimator::{Resolution, Term};
use rungs_pde::UnassembledSystem;
use rungs_records::{Size, Solve};
use rungs_report::{numbers, wording};

use super::{Pde, fields};
use crate::job::Job;
use crate::kinds::solve_record;
use crate::{Error, Place, Realisation, Result, reader};

pub fn solve(pde: &Pde, job: &mut Job, asked: &Realisation) -> Result<(Solve, String)> {
    let (term, seed) = (admitted_term(pde, job, asked)?, job.settings.seed);
    let cells = term.fine().counts();

    // First, since a system that the solver fails on is one that a user may want to look at.
    let mut exported = String::new();
    if let Some(path) = &asked.matrix {
        let side = export(pde, job, asked, cells, path)?;
        exported = format!("Wrote the matrix to {}, and the right-hand side to {}\n", path.display(), side.display());
    }

    let start = Instant::now();
    let solution = match asked.term {
        Some(_) => {
            let member = job.variants.members::<Pde>().iter().position(|member| std::ptr::eq(*member, pde));
            Pde::levels(job)?[member.unwrap_or(0)]
                .hierarchy()
                .replay(&term, seed, asked.sample)
                .map(|mut all| all.remove(0))
        }
        None => pde.problem.solve(cells, seed, asked.sample),
    };
    let solution = solution.map_err(|error| reader::pde_error(&job.definition.raw, &error))?;
    let seconds = start.elapsed().as_secs_f64();

    let outputs = pde.problem.output_names().into_iter().zip(solution.outputs.iter().copied()).collect();
    let mut solve = solve_record(asked, outputs, Size::Cells(cells.to_vec()), seconds);
    solve.solver = Some(solution.solver.into());
    // The residual of a nonlinear solve's last correction says nothing of its own.
    let residual = Some(solution.residual).filter(|_| !pde.problem.is_nonlinear());
    (solve.iterations, solve.residual) = (Some(solution.iterations), residual);
    solve.scheme_gaps = if asked.term.is_none() { pde.scheme_gaps(cells) } else { Vec::new() };
    let prior = (pde.problem.is_measured() && asked.term.is_none()).then(|| {
        "This is a draw of the prior: `solve` cannot take measurements. `rungs sample` draws from the posterior."
            .to_owned()
    });
    let gaps: String = solve.scheme_gaps.iter().map(wording::scheme_gap).chain(prior).map(|line| line + "\n").collect();
    let text = format!(
        "{} on {} cells in {} ({}, {} iterations{}).\n{gaps}{exported}",
        if pde.problem.is_random() { format!("Sample {}", asked.sample) } else { "Solved".to_owned() },
        numbers::grid(cells),
        numbers::duration(seconds),
        solution.solver,
        solution.iterations,
        residual.map(|residual| format!(", residual {}", numbers::brief(residual, 2))).unwrap_or_default(),
    );
    solution.history.iter().for_each(|own| super::history::deliver(job, own, &solution, cells));
    solve.history = job.history.take();
    fields::deliver_sample(job, solution);
    Ok((solve, text))
}

/// The grid that was asked for, or those of a term, once it is known that they fit in memory.
pub fn admitted_term(pde: &Pde, job: &Job, asked: &Realisation) -> Result<Term> {
    let admit = |cells: &[usize]| reader::admit_grid(&job.definition.raw, &job.settings, &pde.problem, cells);
    let (flag, term) = match (&asked.term, &asked.size) {
        (Some(term), _) => (format!("--term {term}"), term.clone()),
        (None, Some(counts)) => {
            let typed: Vec<_> = counts.iter().map(usize::to_string).collect();
            (format!("--cells {}", typed.join(",")), Term::single(Resolution::new(pde.cells(counts))))
        }
        (None, None) => {
            let cells = pde.default_cells();
            admit(&cells).map_err(|error| error.with_help("choose a grid with --cells"))?;
            return Ok(Term::single(Resolution::new(cells)));
        }
    };
    let admitted = term.resolutions().iter().try_for_each(|grid| admit(grid.counts()));
    admitted.map(|()| term).map_err(|error| error.at(&Place::on_command_line(flag)))
}

/// Writes the matrix to `path` and the right-hand side beside it, and returns where the latter went.
fn export(pde: &Pde, job: &Job, asked: &Realisation, cells: &[usize], path: &Path) -> Result<PathBuf> {
    if asked.term.is_some() {
        return Err(Error::bad_input("the matrix of a replayed term cannot be written: choose a grid instead"));
    }
    if job.settings.max_memory.is_some_and(|budget| UnassembledSystem::assembly_bytes(cells) > budget as f64) {
        let message = format!("the matrix of a grid of {cells:?} cells does not fit in the memory budget");
        return Err(Error::bad_input(message).with_help("use fewer --cells"));
    }
    let system = pde.problem.linear_system(cells, job.settings.seed, asked.sample);
    let system = system.map_err(|error| reader::pde_error(&job.definition.raw, &error))?.assemble();
    // The name that the SuiteSparse collection gives to a right-hand side.
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push("_b.mtx");
    let side = path.with_file_name(name);
    let write = |path: &Path, text: String| {
        rungs_io::write_atomically(path, text.as_bytes())
            .map_err(|error| Error::bad_input(format!("cannot write {}: {error}", path.display())))
    };
    write(path, rungs_io::symmetric_matrix_market(system.right_side.len(), &system.lower))?;
    write(&side, rungs_io::column_matrix_market(&system.right_side))?;
    Ok(side)
}
