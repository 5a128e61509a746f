//! A problem on a ladder of grids: the model that an estimator samples.

mod chains;
mod maps;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rungs_estimator::{Cost, Failure, Model, ModelError, Noise, Resolution, Resolves, SimdBatch, Span, Term};
use rungs_formula::Formula;
use rungs_mesh::Grid;

use super::cost::{GridParts, TermCost};
use super::discrete::DiscreteProblem;
use super::history::History;
use super::interfaces::{curved_interfaces, runs_along};
use super::matching::{FirstOrder, Matching};
use super::median::MedianSolution;
use super::posterior::{Exploration, PosteriorSampler};
use super::single::single_noise;
use super::solution::Solution;
use super::term::{TermPlan, TermWorkspace};
use crate::discretisation::{FiniteVolumes, Mesh};
use crate::error::{Error, ErrorKind, Site};
use crate::grids::GridRequirements;
use crate::inputs::{Domain, Mixing, RandomField, check_cells, count, pilot_noise};
use crate::outputs::MapKind;
use crate::physics::{CheckedWell, SolveGoal, SolvePurpose, Stepping};
use crate::problem::Problem;

/// The work and the bytes of a term that no machine could hold.
const OUT_OF_REACH: f64 = 1e30;
/// The samples from which a pilot judges the flow at interfaces that are random.
const PILOT_SAMPLES: u64 = 3;

/// Time steps are split along with the cells from this many along each axis on, or from the data's own.
const UNSPLIT_CELLS: f64 = 4.0;

/// On fewer cells, in one dimension and in more, a nonlinear problem often lacks the solution that it has on finer grids.
/// So it does on a grid that merges graded layers.
const NONLINEAR_CELLS: [f64; 2] = [16.0, 48.0];

/// Whether a run estimates the means of the continuous problem or of the finest grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimand {
    /// The continuous problem.
    Continuum,
    /// The problem on the finest grid, which the estimator's settings give.
    FinestGrid,
}

/// What the median's solution has changed in a problem's levels.
#[derive(Clone, Debug, Default)]
pub(super) struct Tuning {
    /// Those of the problem, if they have been found already.
    pub requirements: Option<GridRequirements>,
    /// The study's own domain, if the grids are graded.
    pub shown: Option<Domain>,
    /// If flows are the mean of both schemes, the power of h at which their gap closes.
    pub gap_order: Option<f64>,
    /// What the coarser grids are matched to.
    pub finest: Option<Arc<FirstOrder>>,
    /// The cells of the finest grid in all, if that is the truth.
    pub finest_cells: Option<f64>,
    /// How the posterior is sampled, if there is one.
    pub posterior: Option<Arc<Exploration>>,
}

/// A [`Problem`] on a ladder of grids. Its resolutions are cells per axis, and its errors downcast to [`Error`].
#[derive(Debug)]
pub struct Hierarchy<'a> {
    pub(crate) problem: &'a Problem,
    truth: Estimand,
    requirements: GridRequirements,
    /// The cells of the grid that takes one time step in each span, in a run to the continuous problem.
    unsplit_cells: f64,
    tuning: Tuning,
    /// The levels whose readings give the posterior, if these are a variant's.
    pub(super) measured: Option<Box<Self>>,
    /// The most cells of a *map*: the grid on which the moments of u are kept for a grid that is solved.
    map_cells: usize,
    /// The level sets of the coefficient's curved interfaces, and those of them that the flow runs along.
    curved: Vec<Formula>,
    along_flow: OnceLock<Vec<Formula>>,
    /// Those that were asked for. Laying out a field takes a millisecond, and a run goes over its ladder several times.
    forecasts: Mutex<HashMap<Vec<Resolution>, Cost>>,
}

impl<'a> Hierarchy<'a> {
    /// The hierarchy that leads to `truth`. For the continuum, this searches the formulas for their features.
    pub fn new(problem: &'a Problem, truth: Estimand) -> Self {
        Self::with_tuning(problem, truth, Tuning::default())
    }

    pub(super) fn with_tuning(problem: &'a Problem, truth: Estimand, mut tuning: Tuning) -> Self {
        let find = if truth == Estimand::Continuum { GridRequirements::new } else { GridRequirements::without_search };
        let curved = if truth == Estimand::Continuum { curved_interfaces(problem) } else { Vec::new() };
        let requirements = tuning.requirements.take().unwrap_or_else(|| find(problem));
        let is_ample = |cells: &Vec<usize>| {
            requirements.holds_blocks(cells) && count(cells) >= UNSPLIT_CELLS.powi(cells.len() as i32)
        };
        let ladder = problem.is_transient().then(|| requirements.ladder(2.0, None, None).ok()).flatten();
        Self {
            problem,
            truth,
            unsplit_cells: ladder.into_iter().flatten().find(is_ample).map_or(1.0, |cells| count(&cells)),
            requirements,
            tuning,
            measured: None,
            map_cells: usize::MAX,
            curved,
            along_flow: OnceLock::new(),
            forecasts: Mutex::default(),
        }
    }

    /// Computes one sample of a run again: a solution for each of the term's grids, finest first.
    ///
    /// A sample of a reduced basis is solved on the whole grid.
    pub fn replay(&self, term: &Term, seed: u64, sample: u64) -> Result<Vec<Solution>, Error> {
        self.solutions(self.plan(&self.whole_term(term)?)?, term, Noise::new(seed, term, sample))
    }

    /// The sample on a grid that has the noise of a single [solve](Problem::solve).
    pub fn solve(&self, cells: &Resolution, seed: u64, sample: u64) -> Result<Solution, Error> {
        let term = Term::single(cells.clone());
        Ok(self.solutions(self.plan(&term)?, &term, single_noise(seed, sample))?.swap_remove(0))
    }

    /// One sample on each of a term's grids, as they are shown.
    fn solutions(&self, plan: TermPlan, term: &Term, noise: Noise) -> Result<Vec<Solution>, Error> {
        let equal_cells = term.resolutions().iter().map(|cells| self.shown(cells.counts()));
        Ok(plan.solve(noise)?.into_iter().zip(equal_cells).map(|(solution, grid)| solution.carried_to(grid)).collect())
    }

    /// The grids on which a sample of a term can be computed again.
    fn whole_term(&self, term: &Term) -> Result<Term, Error> {
        // Snapshots, which go by a basis of size 0, are drawn on the whole grid.
        let in_few_cells = term.fine().basis().is_some_and(|size| size > 0 || term.coarse().is_some());
        if in_few_cells && self.problem.inputs().has_fluctuating_field() {
            let why = "cannot be solved: on a reduced level, a sample draws its random fields in a few cells only";
            let help = "run with `--set estimator.hierarchy=geometric` to meet such a sample on a whole grid";
            return Err(Error::new(Site::Cells, ErrorKind::with_help(why, help)));
        }
        Ok(if term.is_reduced() { Term::single(term.fine().whole()) } else { term.clone() })
    }

    /// The grid with the nodes of all a term's grids, on which its fields are held.
    pub(super) fn joint_grid(&self, term: &Term) -> Grid {
        let ends = [term.fine()].into_iter().chain(term.coarse());
        Grid::joint(&ends.map(|cells| self.grid(cells.counts()).grid).collect::<Vec<_>>())
    }

    pub(crate) fn grid(&self, cells: &[usize]) -> Mesh {
        match self.truth {
            Estimand::Continuum => self.requirements.fit(self.problem.domain(), cells),
            Estimand::FinestGrid => Mesh::plain(self.problem.domain().grid(cells)),
        }
    }

    /// The cell counts of the levels between the ends of a span. A coarsest grid that was asked for is kept.
    fn levels(&self, span: &Span, ratio: f64) -> Result<Vec<Vec<usize>>, Error> {
        let [coarsest, finest] = [&span.coarsest, &span.finest].map(|end| end.as_ref().map(Resolution::counts));
        let mut levels = self.requirements.ladder(ratio, coarsest, finest)?;
        let is_nonlinear = coarsest.is_none() && self.problem.equation.is_nonlinear();
        let graded = self.tuning.shown.iter().flat_map(|_| &self.problem.domain().spacing);
        let layers = graded.map(|spacing| spacing.count() as f64).product::<f64>();
        let for_solution =
            if is_nonlinear { layers.max(NONLINEAR_CELLS[usize::from(self.problem.dim() > 1)]) } else { 0.0 };
        let for_chains = self.tuning.posterior.as_ref().map(|explored| count(&explored.findings.cells));
        let too_coarse = levels.partition_point(|cells| count(cells) < for_solution.max(for_chains.unwrap_or(0.0)));
        levels.drain(..too_coarse.min(levels.len() - 1));
        Ok(if coarsest.is_some() || for_chains.is_some() {
            levels
        } else {
            self.requirements.without_blind_levels(levels)
        })
    }

    /// The term's cell counts, checked, and its number of lanes.
    fn layout<'t>(&self, term: &'t Term) -> Result<(Vec<&'t [usize]>, usize), Error> {
        let grids: Vec<&[usize]> = term.resolutions().iter().map(Resolution::counts).collect();
        for cells in &grids {
            check_cells(self.problem.dim(), cells).map_err(|kind| Error::new(Site::Cells, kind))?;
        }
        let lanes = if self.problem.is_random() { rungs_solver::lanes_for(grids[0]) } else { 1 };
        Ok((grids, lanes))
    }

    /// How a grid steps through time. Its steps shorten as its cells do.
    fn stepping(&self, cells: &[usize]) -> Stepping {
        let finer = |than: f64| (count(cells) / than).powf(1.0 / cells.len() as f64);
        match self.truth {
            Estimand::Continuum => Stepping::Split((finer(self.unsplit_cells).round() as usize).max(1)),
            Estimand::FinestGrid => {
                self.problem.stepping_on_grid(self.tuning.finest_cells.map_or(1.0, |it| finer(it).recip()))
            }
        }
    }

    /// So many plain samples of a transient problem through time, on one of the grids; and that grid as it is shown.
    pub fn history(&self, cells: &Resolution, seed: u64, samples: usize) -> Result<Option<(History, Solution)>, Error> {
        let term = Term::single(cells.clone());
        let (plan, noise) = (self.plan(&term)?, Noise::new(seed, &term, 0));
        let Some(history) = plan.history(noise, samples)? else { return Ok(None) };
        Ok(Some((history, self.on_map(self.solutions(plan, &term, noise)?.swap_remove(0)))))
    }

    fn plan(&self, term: &Term) -> Result<TermPlan, Error> {
        let (grids, lanes) = self.layout(term)?;
        let systems = |of: &Self| grids.iter().map(|cells| of.system(cells, lanes)).collect::<Result<_, _>>();
        let (mut plan, measured) =
            (TermPlan::new(self.problem, systems(self)?, lanes)?, self.measured.as_deref().unwrap_or(self));
        if let Some(explored) = &self.tuning.posterior {
            plan.posterior = Some(PosteriorSampler::new((measured.problem, explored), systems(measured)?, lanes)?);
        }
        Ok(plan)
    }

    fn system(&self, cells: &[usize], lanes: usize) -> Result<DiscreteProblem, Error> {
        let problem = self.problem;
        if self.truth == Estimand::FinestGrid {
            let mut system = DiscreteProblem::new(
                problem,
                self.grid(cells),
                lanes,
                (SolvePurpose::FinestGrid, self.stepping(cells)),
                None,
            )?;
            // A grid on which the median fails is left as it is, in every term.
            if let Some(finest) = self.finest_above(cells)
                && let Ok(mut median) = MedianSolution::new(problem, problem.scheme, self.grid(cells))
            {
                let own = median.first_order();
                system.matching =
                    Some(Matching::new(finest, own, median.coefficient().clone(), &problem.conductances()));
            }
            return Ok(system);
        }
        // A thread that waited here for a pilot on the same pool could be the one that the pilot waits for.
        if self.along_flow.get().is_none() {
            let found = self.interfaces_along_flow();
            self.along_flow.get_or_init(|| found);
        }
        let mixing = Some(self.mixing(self.along_flow.get().map_or(&[], Vec::as_slice)));
        let mut system = DiscreteProblem::new(
            problem,
            self.grid(cells),
            lanes,
            (SolvePurpose::Continuum, self.stepping(cells)),
            mixing,
        )?;
        if self.tuning.gap_order.is_some() {
            let goal = SolveGoal { only_energies: true, ..problem.goal(SolvePurpose::Continuum) };
            let twin = DiscreteProblem::with_scheme(problem, (&FiniteVolumes, goal), self.grid(cells), lanes, mixing)?;
            system.twin = Some((Box::new(twin), problem.conductances()));
        }
        Ok(system)
    }

    /// The finest grid's first-order model, if a grid is to be matched to it.
    fn finest_above(&self, cells: &[usize]) -> Option<&FirstOrder> {
        self.tuning.finest.as_deref().filter(|finest| finest.grid.cells()[..cells.len()] != *cells)
    }

    /// Whether any level is not that of a single scheme on the study's own grids.
    pub(crate) fn is_tuned(&self) -> bool {
        self.tuning.gap_order.is_some() || self.tuning.finest.is_some() || self.tuning.shown.is_some()
    }

    /// The study's own grid of these counts, on which fields are shown.
    fn shown(&self, cells: &[usize]) -> Grid {
        self.tuning.shown.as_ref().unwrap_or(self.problem.domain()).grid(cells)
    }

    fn mixing<'m>(&'m self, along_flow: &'m [Formula]) -> Mixing<'m> {
        Mixing { along_flow, within: [self.problem.equation.active.as_ref().map(|active| &active.entry.formula), None] }
    }

    /// The curved interfaces that the flow runs along in most pilot samples, which are the same in every run.
    ///
    /// Either mean converges, so a pilot that fails only leaves its fault for a real sample to report.
    fn interfaces_along_flow(&self) -> Vec<Formula> {
        if self.curved.is_empty() {
            return Vec::new();
        }
        let (cells, inputs) = (self.requirements.pilot_cells(), self.problem.inputs());
        let is_random = |level_set| inputs.varies_by_sample(level_set);
        let samples = if self.curved.iter().any(is_random) { PILOT_SAMPLES } else { 1 };
        let mut votes = vec![0; self.curved.len()];
        for sample in 0..samples {
            let noise = pilot_noise(sample);
            let system = DiscreteProblem::new(
                self.problem,
                self.grid(&cells),
                1,
                (SolvePurpose::Continuum, Stepping::Split(1)),
                Some(self.mixing(&[])),
            );
            let plan = system.and_then(|system| TermPlan::new(self.problem, vec![system], 1));
            let Ok(pilot) = plan.and_then(|plan| plan.solve(noise)) else { continue };
            let scalars = TermPlan::scalars(self.problem, noise);
            for (votes, level_set) in votes.iter_mut().zip(&self.curved) {
                *votes += u64::from(runs_along(inputs, level_set, &pilot[0], &scalars));
            }
        }
        let chosen = self.curved.iter().zip(votes).filter(|(_, votes)| 2 * votes > samples);
        chosen.map(|(level_set, _)| level_set.clone()).collect()
    }
}

impl Model for Hierarchy<'_> {
    type Plan = TermPlan;
    type Workspace = TermWorkspace;

    fn outputs(&self) -> Vec<String> {
        self.problem.output_names()
    }

    fn is_random(&self, output: usize) -> bool {
        self.problem.is_output_random(output)
    }

    /// A lesser mode of a posterior is a rare branch too.
    fn may_switch(&self) -> bool {
        self.problem.may_switch() || self.tuning.posterior.as_ref().is_some_and(|explored| explored.findings.modes > 1)
    }

    fn vector_weights(&self, output: usize, term: &Term) -> Option<Vec<f64>> {
        let (space, grid) = (self.problem.map_space(output)?, self.joint_grid(term));
        // A fault in the outline is for the term's plan to report.
        let shares = self.problem.equation.active.as_ref().and_then(|active| active.in_cells(&grid, None).ok());
        Some(space.scheme.mean_weights(&grid, shares.as_deref()).repeat(space.components))
    }

    fn inner_product(&self, output: usize, a: (&Term, &[f64]), b: (&Term, &[f64])) -> f64 {
        let space = self.problem.map_space(output).expect("only maps are vectors");
        let (a, b) = ((&self.joint_grid(a.0), a.1), (&self.joint_grid(b.0), b.1));
        let Some(active) = &self.problem.equation.active else { return space.mean_product(a, b, None) };
        let frame = active.frame(self.problem.domain(), &[a.0, b.0]);
        let shares = active.in_cells(&frame, None);
        shares.map_or(f64::NAN, |shares| space.mean_product(a, b, Some((&frame, &shares))))
    }

    /// Time is no axis of its own, so mixed differences would not show its error. A posterior needs cells along every axis.
    fn has_axes(&self) -> bool {
        !self.problem.is_transient() && self.tuning.posterior.is_none()
    }

    /// A field's small modes keep mixed differences from falling as products, and multigrid is no cheaper on long
    /// cells. The sum of a map's mixed differences may need too large a grid to show it.
    fn may_gain_by_axes(&self) -> bool {
        let is_factorised = matches!(self.problem.solver, rungs_solver::Method::Direct | rungs_solver::Method::Dense);
        (is_factorised || !self.problem.inputs().has_fluctuating_field())
            && !self.problem.has_map(&[MapKind::Formula, MapKind::Flow])
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        Ok(self.levels(span, span.ratio)?.into_iter().map(Resolution::new).collect())
    }

    fn candidates(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        let ladder = self.levels(span, 2.0)?;
        // The truth on a finest grid needs no interface found, but a grid that misses one is coupled badly.
        let searched = (self.truth == Estimand::FinestGrid).then(|| GridRequirements::new(self.problem));
        let candidates = searched.as_ref().unwrap_or(&self.requirements).candidates(&ladder);
        Ok(candidates.into_iter().map(Resolution::new).collect())
    }

    /// The side of a cube with the volume of a cell.
    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        let volume: f64 = self.problem.domain().size.iter().product();
        (volume / count(resolution.counts())).powf(1.0 / self.problem.dim() as f64)
    }

    fn resolves(&self, resolution: &Resolution) -> Resolves {
        let is_unsplit = self.problem.is_transient() && self.stepping(resolution.counts()) == Stepping::Split(1);
        match self.requirements.resolves(resolution.counts()) {
            _ if self.truth == Estimand::FinestGrid => Resolves::Yes,
            Resolves::Yes | Resolves::Partly(_) if is_unsplit => Resolves::No("the changes through time".into()),
            resolves => resolves,
        }
    }

    /// An outline or a region has a stepped edge, or corners at which u is singular. So has a screen, at its ends; and
    /// the error of a radius depends on where the well falls in its cell. A cell that a curved interface cuts has the
    /// right conductance in one direction only. As a field, u is stepped among finite volumes.
    fn order(&self) -> f64 {
        let is_smooth = |well: &CheckedWell| well.bore.radius.is_none() && well.bore.along().is_none();
        let equation = &self.problem.equation;
        let is_stepped =
            self.problem.scheme.is_network() && self.problem.has_map(&[MapKind::Solution, MapKind::Formula]);
        let is_stepped = is_stepped || self.problem.has_rough_parts();
        if !is_stepped && equation.has_whole_faces() && self.curved.is_empty() && equation.wells.iter().all(is_smooth) {
            2.0
        } else {
            1.0
        }
    }

    /// A rough coefficient varies within the cells of every grid, and that part of it conducts too. A jump on a
    /// contour of a field is a staircase, and a singular formula is integrated slowly. The mean of two schemes is
    /// not trusted to converge faster than their gap closes. A map that jumps is wrong in a band one cell wide.
    fn bias_order(&self) -> f64 {
        let equation = &self.problem.equation;
        let jumps: Vec<Formula> = equation.coefficient.iter().flat_map(|entry| entry.formula.inequalities()).collect();
        let order = |field: &RandomField| {
            if jumps.iter().any(|jump| jump.uses(&field.name)) { field.order().min(1.0) } else { field.order() }
        };
        equation
            .conducting_fields()
            .map(order)
            .chain(self.tuning.gap_order)
            .chain(self.problem.has_sharp_map().then_some(0.5))
            .fold(self.order().min(self.requirements.slowest_order), f64::min)
    }

    fn forecast(&self, term: &Term) -> Cost {
        let mut known = self.forecasts.lock().unwrap_or_else(PoisonError::into_inner);
        *known.entry(term.resolutions().to_vec()).or_insert_with(|| {
            let cost = self.layout(term).and_then(|(grids, lanes)| {
                let parts = |cells: &&[usize]| GridParts {
                    twin: self
                        .tuning
                        .gap_order
                        .map(|_| rungs_solver::forecast(cells, true, lanes, self.problem.solver)),
                    is_matched: self.finest_above(cells).is_some(),
                    steps: self
                        .problem
                        .equation
                        .transient
                        .as_ref()
                        .map(|it| GridParts::steps((&it.timeline, self.stepping(cells)))),
                    ..GridParts::forecast(self.problem, cells, lanes)
                };
                TermCost::new(self.problem, &grids, lanes, grids.iter().map(parts))
            });
            cost.map_or(Cost::new(OUT_OF_REACH).memory(OUT_OF_REACH, OUT_OF_REACH), |own| {
                self.with_chains(self.with_maps(term, own.cost), None)
            })
        })
    }

    fn prepare(&self, term: &Term) -> Result<(TermPlan, Cost), ModelError> {
        let mut plan = self.plan(term)?;
        plan.to_maps = term.resolutions().iter().map(|cells| self.to_map(cells.counts())).collect();
        let known = plan.posterior.as_ref().map(|sampler| (sampler.solves(), sampler.setup_work));
        let cost = self.with_chains(self.with_maps(term, plan.term_cost.cost), known);
        Ok((plan, cost))
    }

    fn workspace(&self, plan: &TermPlan) -> TermWorkspace {
        plan.workspace()
    }

    fn sample(&self, plan: &TermPlan, workspace: &mut TermWorkspace, batch: &mut SimdBatch<'_>) -> Result<(), Failure> {
        plan.sample(workspace, batch)
    }
}
