//! A transient problem through time: the bands of its outputs, and the frames of its solution.

use std::fs;

use rungs_estimator::{Estimate, Level};
use rungs_pde::{Estimand, Hierarchy, History, MapValues, Solution};
use rungs_records::{Band, History as Bands};
use rungs_report::numbers;

use super::Pde;
use super::fields::{collection, image, with_arrays};
use crate::error::Error;
use crate::job::{FRAMES, Job};

/// The samples that a run's history is drawn from.
const SAMPLES: usize = 128;
/// It takes the finest grid on which they cost no more than this share of the run's work, or than this work.
const WORK: (f64, f64) = (0.15, 1e8);
/// What the steps on a finest grid leave must be under this share of an output's error, which leaves it out.
const STEP_SHARE: f64 = 0.05;

/// Says what the steps of a run were, unless its levels refined them; and ends it short if they were too long.
pub fn note_steps(pde: &Pde, job: &mut Job, estimate: &mut Estimate, seconds: Option<f64>) {
    if pde.truth == Estimand::Continuum {
        let remark = "`pde.steps` serves `solve` and `finest`. This run is of the problem that is continuous in time.";
        return job.remarks.extend(pde.problem.has_given_steps().then(|| remark.to_owned()));
    }
    let errors = job.within(seconds, || pde.problem.step_errors().to_vec()).unwrap_or_default();
    for (name, left) in pde.problem.output_names().into_iter().zip(errors) {
        let Some(position) = estimate.outputs.iter().position(|output| output.name == name) else { continue };
        let output = &mut estimate.outputs[position];
        output.floor_error(left / STEP_SHARE);
        if output.error.is_some() && output.tolerance.is_some_and(|tolerance| left > STEP_SHARE * tolerance) {
            let left = numbers::brief(left, 2);
            let why = format!(
                "on a finest grid the time steps leave about {left} in `{name}`: remove `finest`, or give `pde.steps`"
            );
            estimate.fall_short(position, why);
        }
    }
}

/// Draws a few plain samples through time on one of a run's grids, for its record and its folder.
pub fn of_run(pde: &Pde, job: &mut Job, grids: &Hierarchy, estimate: &Estimate, seconds: Option<f64>) {
    let samples = if pde.problem.is_random() { SAMPLES } else { 1 };
    let is_cheap =
        |level: &&Level| samples as f64 * level.work / level.samples as f64 <= (WORK.0 * estimate.work).max(WORK.1);
    let level =
        estimate.levels.iter().rfind(is_cheap).or(estimate.levels.first()).filter(|_| pde.problem.is_transient());
    let drawn =
        level.and_then(|level| job.within(seconds, || grids.history(level.term.fine(), job.settings.seed, samples)));
    if let Some((level, Ok(Some((history, shown))))) = level.zip(drawn) {
        deliver(job, &history, &shown, level.term.fine().counts());
    }
}

/// Keeps the bands of a history for the record, and writes its frames on the grid of the solution that is `shown`.
pub fn deliver(job: &mut Job, history: &History, shown: &Solution, cells: &[usize]) {
    let samples = history.outputs.first().map_or(1, |(_, values)| values[0].len());
    let own = history.outputs.iter().filter(|(name, _)| job.definition.is_own_output(name));
    let bands = own.map(|(name, values)| (name.clone(), Band::of(values)));
    job.history = Some(Bands::new(cells.to_vec(), samples as u64, history.times.clone(), bands.collect()));
    let Some(folder) = &mut job.folder else { return };
    folder.remove_stale_frames();
    let [listing, frames] = FRAMES;
    let (path, mut entries) = (folder.path.join(frames), Vec::new());
    let mut written = fs::create_dir_all(&path).map_err(|error| format!("cannot write {}: {error}", path.display()));
    let is_single = history.frames.iter().all(|frame| frame.std.is_zero());
    for (number, frame) in history.frames.iter().enumerate() {
        let maps =
            if is_single { vec![("u", &frame.mean)] } else { vec![("u_mean", &frame.mean), ("u_std", &frame.std)] };
        let arrays: Vec<(String, MapValues)> =
            maps.into_iter().map(|(name, map)| (name.into(), map.on(&shown.grid))).collect();
        let image = with_arrays(image(&shown.grid, shown.active.as_deref()), &arrays);
        let name = format!("{number}.{}", image.extension().trim_start_matches('.'));
        written = written.and_then(|()| image.write(&path.join(&name)).map_err(|error| error.to_string()));
        entries.extend(written.is_ok().then(|| (frame.time, format!("{frames}{name}"))));
    }
    folder.note(frames, written.map_err(Error::failed));
    folder.write(listing, Ok(collection(&entries)));
}
