//! The fields of `rungs sample`: a VTK file for each sample, and a ParaView collection of them.

use std::fs;

use rungs_estimator::Resolution;
use rungs_pde::{Problem, TunedProblem};

use super::fields::{collection, sample_image};
use super::posterior;
use crate::job::Job;
use crate::{Error, Result, reader};

const FOLDER: &str = "samples";

/// Solves the first so many samples again, one at a time, until the job is cancelled.
pub fn write(problem: &Problem, job: &mut Job, cells: &Resolution, samples: u64) -> Result<()> {
    let levels = (problem.is_measured() && job.folder.is_some() && samples > 0 && !job.options.is_cancelled())
        .then(|| posterior::explore(job, TunedProblem::plain(problem, &job.settings), None))
        .transpose()?;
    let posterior = levels.as_ref().map(TunedProblem::hierarchy);
    let Some(folder) = &mut job.folder else { return Ok(()) };
    let (path, mut entries) = (folder.path.join(FOLDER), Vec::new());
    let mut written = fs::create_dir_all(&path).map_err(|error| format!("cannot write {}: {error}", path.display()));
    for sample in (0..samples).take_while(|_| !job.options.is_cancelled()) {
        let solution = match &posterior {
            Some(posterior) => posterior.solve(cells, job.settings.seed, sample),
            None => problem.solve(cells.counts(), job.settings.seed, sample),
        };
        let solution = solution.map_err(|error| reader::pde_error(&job.definition.raw, &error))?;
        let image = sample_image(&solution);
        let name = format!("{sample}.{}", image.extension().trim_start_matches('.'));
        written = written.and_then(|()| image.write(&path.join(&name)).map_err(|error| error.to_string()));
        if written.is_err() {
            break;
        }
        entries.push((sample as f64, format!("{FOLDER}/{name}")));
    }
    folder.note("samples/", written.map_err(Error::failed));
    folder.write("samples.pvd", Ok(collection(&entries)));
    Ok(())
}
