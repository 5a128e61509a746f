//! The fields of `rungs sample`: a VTK file for each sample, and a ParaView collection of them.

use std::fs;

use rungs_pde::Solution;

use super::fields::{collection, sample_image};
use crate::job::Job;
use crate::{Error, Result, reader};

const FOLDER: &str = "samples";

type Solved = std::result::Result<Solution, rungs_pde::Error>;

/// Solves the first so many samples again, one at a time, until the job is cancelled.
pub fn write(job: &mut Job, samples: u64, solve: impl Fn(u64) -> Solved) -> Result<()> {
    let Some(folder) = job.folder.as_mut().filter(|_| samples > 0) else { return Ok(()) };
    let (path, mut entries) = (folder.path.join(FOLDER), Vec::new());
    let mut written = fs::create_dir_all(&path).map_err(|error| format!("cannot write {}: {error}", path.display()));
    for sample in (0..samples).take_while(|_| !job.options.is_cancelled()) {
        let solution = solve(sample).map_err(|error| reader::pde_error(&job.definition.raw, &error))?;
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
