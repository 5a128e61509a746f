//! Studies of an SDE. A realisation is a path, which is written as CSV.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use rungs_estimator::{Error as RunError, Estimate, Measure, Model, Resolution, Settings, Term};
use rungs_records::{Kind, Record, Run, Size, Solve};
use rungs_report::{Pictures, numbers};
use rungs_sde::{Sde, Solution};

use super::{StudyModel, counted_term, joint, solve_record, store_run};
use crate::job::Job;
use crate::reader::{self, Definition, Node};
use crate::{Error, Place, Realisation, Result};

/// The most points that a solve writes, over all its paths.
const MOST_POINTS: f64 = 1e7;
/// The paths that the report shows.
const PICTURED_PATHS: u64 = 8;
/// Paths that need more steps than this are not worth a picture's time.
const MOST_PICTURED_STEPS: usize = 1 << 14;
/// The fewest jumps of each kind that plain paths must be expected to have seen. They see none once in 20,000 runs.
const FEWEST_JUMPS: f64 = 10.0;

impl StudyModel for Sde {
    fn kind(&self) -> Kind {
        Kind::Sde
    }

    fn count(&self, resolution: &Resolution) -> u64 {
        self.steps(resolution).map_or(resolution.counts()[0] as u64, |steps| steps.round() as u64)
    }

    fn sampling_revision(&self) -> u32 {
        Sde::sampling_revision(self)
    }

    fn explain(&self, definition: &Definition, error: &RunError) -> Option<Error> {
        reader::model_fault(error).map(|(fault, sample)| reader::sde::explain(&definition.raw, fault, sample))
    }

    fn run(&self, job: &mut Job) -> Result<(Estimate, Record<Run>)> {
        let plain: Vec<Self> = job.variants.members().into_iter().filter_map(Sde::plain).collect();
        let plain = (!plain.is_empty()).then(|| job.variants.join(&plain));
        let mut estimate = job.estimate(&joint::<Self>(job), plain.as_ref())?;
        if plain.is_none() {
            doubt_rare_jumps(&job.variants.members(), &job.settings, &mut estimate);
        }
        let stored = store_run(self, job, estimate);
        if let Some(folder) = &mut job.folder {
            // A fault in a picture must not keep the result from its caller.
            let _ = catch_unwind(AssertUnwindSafe(|| add_paths(&mut folder.pictures, self, &job.settings)));
        }
        Ok(stored)
    }

    fn plain(&self) -> Option<Arc<dyn StudyModel>> {
        Sde::plain(self).map(|plain| Arc::new(plain) as _)
    }

    fn among(&self, family: &[&dyn Any], raw: &Node) -> Result<Option<Arc<dyn StudyModel>>> {
        let family: Vec<&Self> = family.iter().filter_map(|member| member.downcast_ref()).collect();
        let own = Sde::among(self, &family).map_err(|error| reader::sde::explain(raw, &error, None))?;
        Ok(Some(Arc::new(own)))
    }

    fn random_numbers(&self, raw: &Node) -> Vec<String> {
        raw.named("random").iter().map(|input| input.key.name.clone()).filter(|name| !self.is_mark(name)).collect()
    }

    fn level(&self, job: &Job, asked: &Realisation) -> Result<Term> {
        let (flag, term) = counted_term(job, asked, "--steps", || self.default_resolution())?;
        let checked = term.resolutions().iter().try_for_each(|resolution| self.steps(resolution).map(drop));
        checked.map(|()| term).map_err(|error| Error::bad_input(error.to_string()).at(&flag))
    }

    fn drawn_for(&self, level: &Term) -> Term {
        level.clone()
    }

    fn solve(&self, job: &mut Job, asked: &Realisation) -> Result<(Solve, String)> {
        let start = Instant::now();
        let paths = draw(self, job, asked)?;
        let (first, seconds) = (&paths[0], start.elapsed().as_secs_f64());
        if let Some(folder) = &mut job.folder {
            folder.write("paths.csv", csv(self, asked.sample, &paths));
        }
        let outputs = self.outputs().into_iter().zip(first.outputs.iter().copied()).collect();
        let steps = first.points.len() - 1;
        let mut solve = solve_record(asked, outputs, Size::Steps(steps as u64), seconds);
        solve.paths = Some(paths.len());
        let end = numbers::brief(first.points[steps][0], 6);
        Ok((solve, format!("Sample {} ended at t = {end} after {steps} steps.\n", asked.sample)))
    }
}

/// Takes back the convergence of a run on plain paths that were too few to see some kind of jump. A probability or a
/// quantile keeps it, since so few paths hardly move those, however far they jump.
fn doubt_rare_jumps(members: &[&Sde], settings: &Settings, estimate: &mut Estimate) {
    let samples = estimate.levels.first().map_or(0, |level| level.samples);
    let mut rarest = members.iter().filter_map(|member| member.rarest_jump());
    let Some((name, _)) = rarest.find(|(_, count)| count * (samples as f64) < FEWEST_JUMPS) else { return };
    for place in 0..estimate.outputs.len() {
        let output = &estimate.outputs[place];
        let measure = settings.statistics.iter().find(|it| it.name == output.name).map(|it| it.measure);
        if output.tolerance.is_some() && !matches!(measure, Some(Measure::Exceedance(..) | Measure::Quantile(_))) {
            let reason = format!(
                "its {samples} plain paths are too few to see the jumps of `{}`: tighten the tolerance, or ask for means \
                 in a study with no statistic, where rare jumps count in full",
                name.escape_debug()
            );
            estimate.fall_short(place, reason);
        }
    }
}

fn draw(sde: &Sde, job: &Job, asked: &Realisation) -> Result<Vec<Solution>> {
    let (flag, term) = counted_term(job, asked, "--steps", || sde.default_resolution())?;
    let (refuse, count) = (|message: String| Error::bad_input(message).at(&flag), asked.paths.unwrap_or(1));
    if count == 0 {
        return Err(Error::bad_input("there must be at least one path").at(&Place::on_command_line("--paths 0")));
    }
    sde.level(job, asked)?;
    if count as f64 * term.fine().counts()[0] as f64 > MOST_POINTS {
        return Err(refuse(format!("the paths would have more than {MOST_POINTS} points in all")));
    }
    let (seed, samples) = (job.settings.seed, (0..count).map(|path| asked.sample.wrapping_add(path)));
    let paths = match asked.term {
        Some(_) => samples.map(|sample| sde.replay(&term, seed, sample).map_err(|error| (sample, error))).collect(),
        None => sde.solve(term.fine(), seed, samples),
    };
    paths.map_err(|(sample, error)| reader::sde::explain(&job.definition.raw, &error, Some(sample)))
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

/// Adds the first paths that a solve would write. If one blows up, the picture is lost, but not the result.
fn add_paths(pictures: &mut Pictures, sde: &Sde, settings: &Settings) {
    let mut choices = settings.finest.clone().into_iter().chain([sde.default_resolution()]);
    let Some(resolution) = choices.find(|resolution| resolution.counts()[0] <= MOST_PICTURED_STEPS) else { return };
    if let Ok(paths) = sde.solve(&resolution, settings.seed, 0..PICTURED_PATHS) {
        pictures.add_paths(&sde.states(), &paths.iter().map(|path| &path.points[..]).collect::<Vec<_>>());
    }
}
