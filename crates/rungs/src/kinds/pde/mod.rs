//! Studies of a PDE. The model is a hierarchy of grids, or a reduced basis under one.

mod basis;
mod fields;
mod fit;
mod history;
mod maps;
mod posterior;
mod samples;
mod site;
mod solve;
mod solvers;

use std::time::Instant;

use rungs_estimator::{
    Check, Error as RunError, Estimate, HierarchyKind, Level, Plan, Settings, Stop, Term, Tolerance,
};
use rungs_pde::{Estimand, Hierarchy, Problem, ReducedHierarchy, TunedProblem};
use rungs_records::{CovarianceFit, Kind, Record, Run, SchemeGap, Solve, SolverComparison};

use super::{Sampling, StudyModel, Task, store_run};
use crate::job::{Job, LevelSettings, SAMPLE};
use crate::reader::{self, Definition, InputFiles, Node};
use crate::{Error, Realisation, Result};

/// With fewer samples than this on its first level, a run warns that it may have missed a rare branch of a formula.
const SAMPLES_TO_SEE_BRANCHES: u64 = 4096;
/// The seconds that `sample.vti` may add to a run that was told to stop.
const PARTING_SECONDS: f64 = 0.2;

/// A PDE with its random inputs and its outputs, and what the study says of how to discretise it.
#[derive(Debug)]
pub struct Pde {
    problem: Problem,
    /// The same by another scheme, if its runs take that.
    for_runs: Option<Problem>,
    truth: Estimand,
    max_basis: Option<usize>,
    map_cells: usize,
    /// The grid for a single solve, if `finest` decides that and not the data or a mesh.
    solve_grid: Option<Vec<usize>>,
    annotations: reader::annotations::Annotations,
}

impl Pde {
    pub fn read(raw: &Node, inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<(Self, Settings)> {
        let (problem, settings, annotations) = reader::pde::read(raw, inputs, warnings)?;
        let truth = if settings.finest.is_some() { Estimand::FinestGrid } else { Estimand::Continuum };
        let has_own_grid = raw.entry("data").or_else(|| raw.find(&["domain", "mesh"])).is_some();
        let solve_grid = settings.finest.as_ref().filter(|_| !has_own_grid).map(|finest| finest.counts().to_vec());
        let (max_basis, map_cells) = (reader::max_basis(raw)?, reader::map_cells(raw, &settings)?);
        let for_runs = problem.for_continuum().filter(|_| truth == Estimand::Continuum);
        Ok((Self { problem, for_runs, truth, max_basis, map_cells, solve_grid, annotations }, settings))
    }

    fn sampled(&self) -> &Problem {
        self.for_runs.as_ref().unwrap_or(&self.problem)
    }

    /// The levels of each variant in a job. A resumed run keeps to those of its checkpoint, and a reduced basis needs plain ones.
    ///
    /// Tuning is given up after half of a time budget, unless a checkpoint or other ranks depend on it.
    fn levels<'a>(job: &mut Job<'a>) -> Result<Vec<TunedProblem<'a>>> {
        let members = job.variants.members::<Self>();
        let own = members[0];
        let (mut settings, participant) = (job.settings.clone(), job.participant.as_ref());
        let earlier = participant.and_then(|participant| participant.earlier_levels.clone());
        let is_free = earlier.is_none() && participant.is_none_or(|participant| participant.is_alone());
        settings.max_memory = settings.max_memory.filter(|_| earlier.is_none());
        let is_tuned = match &earlier {
            Some(earlier) => !earlier.tuning.is_empty(),
            None => settings.hierarchy != Some(HierarchyKind::ReducedBasis),
        };
        let (start, budget) = (Instant::now(), settings.max_seconds.filter(|_| is_free));
        // A posterior's checkpoint does not say whether its grids were tuned, so they always are.
        let is_measured = own.problem.is_measured();
        let (is_tuned, seconds) =
            (is_tuned || is_measured, budget.map(|budget| if is_measured { budget } else { budget / 2.0 }));
        let mut levels = match is_tuned.then(|| job.within(seconds, || TunedProblem::new(own.sampled(), &settings))) {
            Some(Some(levels)) => levels,
            Some(None) if !is_free => {
                return Err(Error::failed("interrupted while setting up; any checkpoint is unchanged"));
            }
            _ => TunedProblem::plain(own.sampled(), &settings),
        };
        if members.len() > 1 {
            levels = levels.only_graded();
        }
        levels = posterior::explore(job, levels, budget.map(|budget| budget - start.elapsed().as_secs_f64()))?;
        levels.work = earlier.as_ref().map_or(levels.work, |earlier| earlier.tuning_work);
        let map_cells = earlier.map_or(Some(own.map_cells), |earlier| earlier.map_cells);
        let kept = LevelSettings { tuning: levels.signature(), tuning_work: levels.work, map_cells };
        job.participant.iter_mut().for_each(|participant| participant.levels = kept.clone());
        let levels = levels.with_map_cells(map_cells.unwrap_or(usize::MAX));
        let others: Vec<_> = members[1..].iter().map(|other| levels.for_variant(other.sampled())).collect();
        Ok([levels].into_iter().chain(others).collect())
    }

    /// The median's flows by both schemes on a grid of a medium that is data.
    fn scheme_gaps(&self, cells: &[usize]) -> Vec<SchemeGap> {
        self.problem.scheme_gaps(cells).into_iter().map(|(output, flows)| SchemeGap::new(output, flows)).collect()
    }

    fn default_cells(&self) -> Vec<usize> {
        self.solve_grid.clone().unwrap_or_else(|| self.problem.default_cells())
    }

    /// The cells of a grid that was asked for by its counts, where a lone count goes for every axis.
    fn cells(&self, counts: &[usize]) -> Vec<usize> {
        counts.repeat(if counts.len() == 1 { self.problem.dim() } else { 1 })
    }

    fn unseen_branch(&self, estimate: &Estimate) -> Option<String> {
        let samples = estimate.levels.first()?.samples;
        let varies = estimate.outputs.iter().any(|output| output.std_error > Some(0.0));
        (self.problem.may_switch() && estimate.converged() && samples < SAMPLES_TO_SEE_BRANCHES && varies).then(|| {
            format!(
                "a formula branches on something random, and the first level got only {samples} samples: a branch rarer \
                 than about 3 in {samples} may have gone unseen"
            )
        })
    }
}

impl Sampling for Pde {
    fn outputs(&self) -> Vec<String> {
        self.problem.output_names()
    }

    fn check(&self, job: &mut Job, levels: Option<usize>, samples: u64) -> Result<(Check, Vec<String>)> {
        let levels_of_job = Self::levels(job)?;
        let (grids, is_asked) =
            (hierarchies(&levels_of_job), job.settings.hierarchy == Some(HierarchyKind::ReducedBasis));
        let reduced = if is_asked { basis::build(job, &grids[0], self.max_basis)? } else { None };
        let check = match reduced.as_ref().filter(|reduced| reduced.has_basis()) {
            Some(reduced) => job.check(reduced, levels, samples)?,
            None => job.check(&job.variants.join(&grids), levels, samples)?,
        };
        let advice = reduced.as_ref().and_then(|reduced| reduced.offline().advice.clone());
        let doubt = levels_of_job[0].findings().and_then(posterior::doubt);
        Ok((check, advice.into_iter().chain(doubt).collect()))
    }

    fn plan(&self, job: &mut Job, tolerances: &[Tolerance]) -> Result<Plan> {
        let levels = Self::levels(job)?;
        let grids = hierarchies(&levels);
        let mut plan = job.plan(&job.variants.join(&grids), tolerances)?;
        if job.variants.recipe.is_none() {
            ReducedHierarchy::extend_plan(&grids[0], &job.settings, &mut plan);
        }
        Ok(plan)
    }

    fn with_joint(&self, job: &mut Job, task: Task) -> Result<()> {
        let levels = Self::levels(job)?;
        task(job, &job.variants.join(&hierarchies(&levels)))
    }

    fn with_samples(&self, job: &mut Job, level: &Term, draw: Task<u64>) -> Result<()> {
        let (members, start, seed) = (job.variants.members::<Self>(), Instant::now(), job.settings.seed);
        if !self.problem.is_measured() {
            let exact = Vec::from_iter(members.iter().map(|it| Hierarchy::new(&it.problem, Estimand::FinestGrid)));
            let count = draw(job, &job.variants.join(&exact))?;
            return samples::write(job, count, |sample| self.problem.solve(level.fine().counts(), seed, sample));
        }
        job.settings.finest = Some(level.fine().clone());
        let own = posterior::explore(job, TunedProblem::plain(&self.problem, &job.settings), job.settings.max_seconds)?;
        job.spend(start.elapsed().as_secs_f64());
        own.findings().into_iter().for_each(|findings| posterior::note_for_samples(job, findings));
        let mut levels = Vec::from_iter(members[1..].iter().map(|other| own.for_variant(&other.problem)));
        levels.insert(0, own);
        let grids = hierarchies(&levels);
        let count = draw(job, &job.variants.join(&grids))?;
        samples::write(job, count, |sample| grids[0].solve(level.fine(), seed, sample))
    }
}

impl StudyModel for Pde {
    fn kind(&self) -> Kind {
        Kind::Pde
    }

    fn sampling_revision(&self) -> u32 {
        let is_revised = || self.problem.may_mix_cells() || self.problem.has_occasional_interfaces();
        if self.truth == Estimand::Continuum && is_revised() { 2 } else { self.problem.sampling_revision() }
    }

    fn explain(&self, definition: &Definition, error: &RunError) -> Option<Error> {
        reader::pde_run_error(&definition.raw, &definition.settings, &self.problem, error)
    }

    fn run(&self, job: &mut Job) -> Result<(Estimate, Record<Run>)> {
        let (start, all_levels) = (Instant::now(), Self::levels(job)?);
        let (all_grids, seconds) = (hierarchies(&all_levels), start.elapsed().as_secs_f64());
        let (levels, grids) = (&all_levels[0], &all_grids[0]);
        let budget = job.settings.max_seconds;
        let time_left = || budget.map(|budget| (budget - start.elapsed().as_secs_f64()).max(0.0));
        job.spend(seconds);
        let later_maps = maps::LaterMaps::reserve(job)?;
        let reduced = basis::build(job, grids, self.max_basis)?;
        let mut estimate = match reduced.as_ref().filter(|reduced| reduced.has_basis()) {
            Some(reduced) => job.estimate(&job.variants.join([reduced]), None)?,
            None => job.estimate(&job.variants.join(&all_grids), None)?,
        };
        if let Some(reduced) = &reduced {
            estimate = reduced.charge(estimate);
            if estimate.stop == Stop::Time {
                basis::store(job, reduced);
            }
        }
        (estimate.work, estimate.seconds) = (estimate.work + levels.work, estimate.seconds + seconds);
        estimate.warn(self.unseen_branch(&estimate));
        let later_maps = later_maps.estimate(job, &all_grids, &mut estimate, time_left())?;
        let finest = job.settings.finest.as_ref().filter(|_| estimate.converged() && job.folder.is_some());
        let gaps = finest.and_then(|finest| job.within(time_left(), || self.scheme_gaps(finest.counts())));
        job.scheme_gaps = gaps.unwrap_or_default();
        job.remarks = levels.remarks();
        levels.findings().into_iter().for_each(|findings| posterior::note(job, findings, &mut estimate));
        history::note_steps(self, job, &mut estimate, time_left());
        history::of_run(self, job, grids, &estimate, time_left());
        let (estimate, record) = store_run(self, job, estimate);

        if job.folder.is_some() || job.options.keeps_fields {
            maps::deliver(job, (&all_grids, reduced.as_ref()), &estimate, later_maps);
        }
        job.folder.iter_mut().for_each(|folder| site::add(&mut folder.pictures, self));
        let sample = level_to_show(&estimate, grids).filter(|_| job.folder.is_some()).and_then(|level| {
            let term =
                if level.term.is_reduced() { Term::single(level.term.fine().whole()) } else { level.term.clone() };
            job.within(time_left(), || grids.replay(&term, job.settings.seed, 0))
        });
        match (job.folder.as_mut(), sample) {
            (Some(folder), Some(Ok(mut all))) => fields::write_sample(
                folder,
                &fields::without_scenarios(&job.definition.raw, grids.on_map(all.swap_remove(0))),
            ),
            (Some(folder), Some(Err(error))) => {
                folder.note(SAMPLE[0], Err(reader::pde_error(&job.definition.raw, &error)))
            }
            _ => {}
        }
        Ok((estimate, record))
    }

    fn random_numbers(&self, _: &Node) -> Vec<String> {
        self.problem.scalar_names()
    }

    fn level(&self, job: &Job, asked: &Realisation) -> Result<Term> {
        solve::admitted_term(self, job, asked)
    }

    fn size_of_samples(&self) -> Option<Vec<usize>> {
        let is_free = self.problem.is_measured() && self.truth == Estimand::Continuum;
        is_free.then(|| self.problem.cells_for_chains())
    }

    fn fit(&self, job: &mut Job) -> Result<(Record<CovarianceFit>, String)> {
        fit::fit(&self.problem, job)
    }

    fn solve(&self, job: &mut Job, realisation: &Realisation) -> Result<(Solve, String)> {
        solve::solve(self, job, realisation)
    }

    fn compare_solvers(
        &self,
        job: &mut Job,
        grids: &[Vec<usize>],
        max_seconds: Option<f64>,
    ) -> Result<(Record<SolverComparison>, bool)> {
        solvers::compare(self, job, grids, max_seconds)
    }
}

fn hierarchies<'a>(levels: &'a [TunedProblem]) -> Vec<Hierarchy<'a>> {
    levels.iter().map(TunedProblem::hierarchy).collect()
}

/// The finest level that is its own map; in a hurry, the finest whose sample is soon computed again.
fn level_to_show<'e>(estimate: &'e Estimate, grids: &Hierarchy) -> Option<&'e Level> {
    let hurried = matches!(estimate.stop, Stop::Interrupted | Stop::Time);
    let is_quick = |level: &Level| level.setup_seconds + level.seconds / level.samples as f64 <= PARTING_SECONDS;
    // Of a multi-index run's grids, the one whose coarsest axis is finest shows the most.
    let rank = |level: &&Level| (level.index.iter().min().copied(), level.index.iter().sum::<usize>());
    let suits = |level: &&Level| grids.is_mapped_whole(level.term.fine().counts()) && (!hurried || is_quick(level));
    estimate.levels.iter().filter(suits).max_by_key(rank).or(estimate.levels.first())
}
