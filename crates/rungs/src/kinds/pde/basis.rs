//! The offline phase of a reduced basis, before a run or a check.

use std::time::Instant;

use rungs_estimator::{HierarchyKind, Method, Settings};
use rungs_pde::{BasisOptions, Hierarchy, ReducedHierarchy};
use rungs_records::Offline;

use crate::job::{BasisFile, Job};
use crate::{Error, Event, Result};

/// Builds a reduced basis under `grids` if the study calls for one, and takes what that cost off the job's budgets.
///
/// Under `auto` it first weighs a basis against the grids, and may return a hierarchy that has none.
pub fn build<'a>(
    job: &mut Job,
    grids: &'a Hierarchy<'a>,
    max_size: Option<usize>,
) -> Result<Option<ReducedHierarchy<'a>>> {
    let leaves_choice = |settings: &Settings| settings.method == Method::Auto && settings.hierarchy.is_none();
    if !leaves_choice(&job.settings) && job.settings.hierarchy != Some(HierarchyKind::ReducedBasis) {
        return Ok(None);
    }
    if job.variants.recipe.is_some() {
        let refusal = Error::bad_input("a reduced basis is of one model, and takes no scenario or derivative");
        let refusal =
            refusal.at(job.definition.raw.locate(&["estimator", "hierarchy"])).with_help("remove `hierarchy`");
        return if leaves_choice(&job.settings) { Ok(None) } else { Err(refusal) };
    }
    let resumed = job.participant.as_ref().map(|participant| participant.basis_settings.applied_to(&job.settings));
    let settings = resumed.as_ref().unwrap_or(&job.settings);
    let caller = job.options;
    let observer = |solves, seconds| caller.report(Event::BuildingBasis { solves, seconds });
    let only_if_cheaper = leaves_choice(settings);
    let is_rebuilt = job.participant.as_ref().is_some_and(|participant| participant.had_basis);
    let options =
        BasisOptions { max_size, only_if_cheaper, is_rebuilt, interrupt: caller.cancel, observer: Some(&observer) };
    let stored =
        file(job).filter(|_| is_rebuilt).and_then(|file| file.read(|from| ReducedHierarchy::load(grids, from)).ok());
    let (start, most) = (Instant::now(), job.settings.max_seconds.filter(|_| !is_rebuilt));
    let Some(reduced) =
        stored.map(Ok).or_else(|| job.within(most, || ReducedHierarchy::train(grids, settings, options)))
    else {
        job.spend(start.elapsed().as_secs_f64());
        return Ok(None);
    };
    let reduced = reduced.map_err(&job.explain)?;
    if !is_rebuilt {
        file(job).iter().for_each(BasisFile::remove);
    }
    if reduced.was_cut_short() {
        store(job, &reduced);
    }
    if let Some(participant) = &mut job.participant {
        participant.basis_signature = signature(&reduced);
    }
    (job.settings, job.offline) = (reduced.remaining(&job.settings), Some(record(&reduced)));
    Ok(Some(reduced))
}

fn file(job: &Job) -> Option<BasisFile> {
    job.folder.as_ref().filter(|_| job.participant.is_some()).map(|folder| BasisFile::in_folder(&folder.path))
}

/// Keeps a run's basis for the next to go on with, unless it is kept already.
pub fn store(job: &Job, reduced: &ReducedHierarchy) {
    let Some(file) = file(job).filter(|file| reduced.has_basis() && !file.0.exists()) else { return };
    if let Err(error) = file.write(|to| reduced.save(to)) {
        file.remove();
        job.options.report(Event::Notice(&format!("warning: cannot write {}: {error}", file.0.display())));
    }
}

/// What tells one basis from another, if there is one. Checkpoints store it.
///
/// The expected work rests on the measured variance of every level, and is rounded so that another kind of CPU may agree.
fn signature(reduced: &ReducedHierarchy) -> Option<String> {
    let offline = reduced.has_basis().then(|| reduced.offline())?;
    let (grid, work) = offline.grid.as_ref().zip(offline.expected_work)?;
    Some(format!("a basis of {:?} from {} snapshots on {grid} cells ({work:.4e})", offline.sizes, offline.snapshots))
}

fn record(reduced: &ReducedHierarchy) -> Offline {
    let (offline, mut record) = (reduced.offline(), Offline::default());
    (record.used, record.hyper_reduced) = (reduced.has_basis(), offline.hyper_reduced);
    record.cells = offline.grid.as_ref().map(|grid| grid.counts().to_vec());
    (record.snapshots, record.solves) = (offline.snapshots, offline.solves);
    (record.size, record.sizes) = (offline.size, offline.sizes.clone());
    (record.work, record.seconds) = (offline.work, offline.seconds);
    (record.expected_work, record.grid_work) = (offline.expected_work, offline.grid_work);
    record
}
