//! `rungs solve --matrix`: the linear system, for users' own solvers.

use std::path::{Path, PathBuf};

use rungs::{Error, Result, Study};
use rungs_pde::LinearSystem;

/// Writes the matrix to `path` and the right-hand side beside it, and returns where the latter went.
pub fn export(study: &Study, cells: &[usize], sample: u64, path: &Path) -> Result<PathBuf> {
    if study.settings().max_memory.is_some_and(|budget| LinearSystem::assembly_bytes(cells) > budget as f64) {
        return Err(Error::bad_input(format!(
            "the matrix of a grid of {cells:?} cells does not fit in the memory budget"
        ))
        .with_help("use fewer --cells"));
    }
    let system = study.problem()?.linear_system(cells, study.settings().seed, sample);
    let system = system.map_err(|error| study.explain_model(&error))?.assemble();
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
