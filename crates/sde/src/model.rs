//! The equation as a model: what each term costs, and how its SIMD batches are filled.

use std::collections::HashSet;
use std::sync::Arc;

use rungs_estimator::{Cost, Failure, Model, ModelError, Noise, Resolution, Resolves, SimdBatch, Span, Term};
use rungs_formula::Registers;

use crate::adaptive::{self, AdaptivePaths, Refinement, Stage};
use crate::builder::functionals;
use crate::groups::{GroupLanes, shares};
use crate::ladder::{StepLadder, refusal};
use crate::paths::{
    GridProgram, MAX_SPAN, MOST_ORDERED, NORMAL_WORK, Normals, OUTPUT_WORK, Program, ProgramOptions, Smoothing,
    TimeGrid,
};
use crate::precision::{FormatLadder, FormatRegisters};
use crate::probe::StepRequirements;
use crate::{Error, Precision, SdeBuilder, Steps, paths};

/// The work of building the kernels of a term, for each unit of a coarse step's work.
const COMPILE_WORK: f64 = 5e4;
/// About how often a path with steps of its own is swept on its way to a level, in sweeps of its last grid.
const SWEEPS: f64 = 1.5;
/// Jumps that come less often than this on a path are stratified. A group of paths has some 25 of any others.
const RARE_COUNT: f64 = 0.1;

/// A checked equation with its outputs. It is a [`Model`], whose resolutions have one count: the number of steps.
///
/// With adaptive steps that count is nominal, and [`steps`](Self::steps) gives the real one.
#[derive(Clone, Debug)]
pub struct Sde {
    pub(crate) spec: SdeBuilder,
    pub(crate) probe: StepRequirements,
    pub(crate) ladder: StepLadder,
    pub(crate) refinement: Option<Arc<Refinement>>,
    /// The work of a fine step in a term of one resolution and in a pair, and the bytes of a pair's registers.
    step_work: [f64; 2],
    register_bytes: f64,
}

/// A term of an [`Sde`], ready to be sampled.
#[derive(Debug)]
pub struct Plan(pub(crate) PathPlan);

/// How a term's paths are computed: all on one time grid, or each on its own.
#[derive(Debug)]
pub(crate) enum PathPlan {
    /// All paths take the same steps. Where groups tend to stop before the horizon, each is charged `step_work` for a
    /// fine step that it takes.
    Shared { walk: Box<GridProgram>, ladder: Option<FormatLadder>, step_work: Option<f64> },
    /// Each path is refined through `stages`. A coarse one stops after the first `coarse` of them. Each resolution has
    /// a program.
    Own { programs: Vec<Program>, stages: Vec<Stage>, coarse: Option<usize> },
}

/// One thread's memory for a [`Plan`].
#[derive(Debug)]
pub struct Workspace(PathMemory);

/// The registers and buffers for either kind of [`PathPlan`].
#[derive(Debug)]
enum PathMemory {
    Shared(Box<(Registers<f64>, Normals, Option<FormatRegisters>)>),
    Own(Box<AdaptivePaths>),
}

/// The jump processes that are rare in any of some equations, the rarest first. A stratum leaves the later ones to
/// chance, so those must be the likelier to show.
fn rare_jumps(processes: usize, probes: &[&StepRequirements]) -> Vec<usize> {
    let least = |process: usize| {
        probes.iter().filter_map(|probe| *probe.jump_counts.get(process)?).fold(f64::INFINITY, f64::min)
    };
    let mut rare: Vec<_> = (0..processes).filter(|&process| least(process) < RARE_COUNT).collect();
    rare.sort_by(|&a, &b| least(a).total_cmp(&least(b)));
    rare
}

impl SdeBuilder {
    /// Checks the description, and probes the equation for the steps that it needs.
    pub fn build(mut self) -> Result<Sde, Error> {
        self.check()?;
        let probe = StepRequirements::new(&self)?;
        self.implicit = probe.implicit;
        self.rare_jumps = rare_jumps(self.jumps.len(), &[&probe]);
        if !self.jumps.is_empty() {
            self.precision = Precision::Double;
        }
        let ladder = StepLadder { steps: self.steps, first_steps: self.coarsest.unwrap_or(probe.safe_steps) };
        let mut sde = Sde { spec: self, probe, ladder, refinement: None, step_work: [0.0; 2], register_bytes: 0.0 };
        for span in [1, 2] {
            let walk = sde.walk_on(TimeGrid::uniform(sde.spec.horizon, 16, span), span > 1, false);
            sde.step_work[span - 1] = walk.work(8, NORMAL_WORK) / 16.0;
            sde.register_bytes = walk.program.bytes(walk.lanes);
        }
        if sde.spec.steps != Steps::Uniform {
            sde.refinement = Some(Arc::new(Refinement::new(&sde.spec, ladder.first_steps)));
        }
        Ok(sde)
    }
}

impl Sde {
    /// An equation on the times from 0 to `horizon`, so far with no state.
    pub fn builder(horizon: f64) -> SdeBuilder {
        SdeBuilder { horizon, bridge: true, smoothing: true, ..SdeBuilder::default() }
    }

    /// The names by which a formula asks for a state's average, minimum and maximum over time, for parsing it.
    pub fn functionals(state: &str) -> [String; 3] {
        functionals(state)
    }

    /// The ratio of steps that the ladder has when `asked` for one: a whole number, and with adaptive steps a power of
    /// two.
    pub fn ratio(&self, asked: f64) -> usize {
        self.ladder.ratio(asked)
    }

    /// The same equation, but drawing every Brownian motion of a `family` that it belongs to, in one order. On equal
    /// steps all members then have the same paths of those motions.
    pub fn among(&self, family: &[&Self]) -> Result<Self, Error> {
        let (all, mut seen) = (family.iter().flat_map(|member| &member.probe.motions), HashSet::new());
        let motions: Vec<_> = all.filter(|&motion| seen.insert(motion)).cloned().collect();
        let is_aligned = motions == self.probe.motions;
        let mut own = if is_aligned { self.clone() } else { SdeBuilder { motions, ..self.spec.clone() }.build()? };
        own.spec.rare_jumps = rare_jumps(own.spec.jumps.len(), &Vec::from_iter(family.iter().map(|it| &it.probe)));
        Ok(own)
    }

    /// Whether a random number is drawn afresh at jumps, so that a path has no one value of it.
    pub fn is_mark(&self, name: &str) -> bool {
        self.spec.marked_by(name).is_some()
    }

    /// The name of the process that jumps least often, and its mean number of jumps on a path. One whose rate was 0 on
    /// all pilot paths does not count.
    pub fn rarest_jump(&self) -> Option<(&str, f64)> {
        let counts = self.spec.jumps.iter().zip(&self.probe.jump_counts);
        let counts = counts.filter_map(|(jump, count)| Some((jump.name.as_str(), count.filter(|&it| it > 0.0)?)));
        counts.min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The work of a sample with its jumps and strata, from that of its paths if they do not jump.
    fn with_jumps(&self, work: f64, fine: usize, coarse: Option<usize>) -> f64 {
        if self.spec.jumps.is_empty() {
            return work;
        }
        let strata = if self.spec.smoothing { 1 + self.spec.rare_jumps.len() } else { 1 };
        // Each stratum but the first has a jump.
        let count = self.probe.jump_counts.iter().flatten().sum::<f64>() + 1.0 - 1.0 / strata as f64;
        let of_path = |steps| paths::jump_work(count, steps, self.step_work[0], paths::lanes_for(fine));
        (work + of_path(fine) + coarse.map_or(0.0, of_path)) * strata as f64
    }

    /// The names of the states.
    pub fn states(&self) -> Vec<String> {
        self.spec.states.iter().map(|state| state.name.clone()).collect()
    }

    /// The steps that a path takes at a resolution on the ladder. With [`Steps::Adaptive`], the mean over pilot paths.
    pub fn steps(&self, resolution: &Resolution) -> Result<f64, Error> {
        let (count, _) = self.ladder.counts(&Term::single(resolution.clone()))?;
        Ok(self.stages(count).last().map_or(count as f64, |stage| stage.steps))
    }

    /// 0 if every term draws the samples that it drew in the first release, else 1. Sums of different revisions must
    /// not be added.
    pub fn sampling_revision(&self) -> u32 {
        // An adaptive level is defined by the steps that its paths start on.
        let starts_finer = self.refinement.is_some() && self.spec.coarsest.is_none() && self.probe.starts_finer;
        u32::from(self.probe.implicit || self.probe.bridges_surfaces || starts_finer)
    }

    /// Whether the paths of a group can be expected to stop before the horizon, and their work to be counted as they go.
    fn stops_early(&self) -> bool {
        self.refinement.is_none() && self.probe.stop.lifetime < 1.0
    }

    /// The share of its steps that a group is expected to take, where the coarsest of its paths has `steps` in all. It
    /// finishes the step in which its last path stops, and takes one more for the outputs.
    fn share_taken(&self, steps: usize) -> f64 {
        if self.stops_early() { (self.probe.stop.lifetime + 2.0 / steps as f64).min(1.0) } else { 1.0 }
    }

    /// The stages up to a level; none with equal steps.
    pub(crate) fn stages(&self, count: usize) -> Vec<Stage> {
        self.refinement.as_ref().map_or_else(Vec::new, |refinement| refinement.stages(count))
    }

    pub(crate) fn refinement(&self) -> &Refinement {
        self.refinement.as_ref().expect("only adaptive steps are refined")
    }

    /// It is the same on every level, whether or not that level's grid is shared.
    fn smoothing(&self) -> Smoothing {
        match (self.spec.smoothing, self.spec.steps) {
            (false, _) => Smoothing::Nothing,
            (_, Steps::Adaptive) => Smoothing::Crossings,
            _ => Smoothing::All,
        }
    }

    fn walk_on(&self, grid: TimeGrid, has_coarse: bool, traced: bool) -> GridProgram {
        let (spec, antithetic) = (&self.spec, self.probe.antithetic && self.spec.smoothing);
        let (spans, smoothing) = (grid.span_counts().into_keys().collect(), self.smoothing());
        let design = ProgramOptions { spans, has_coarse, antithetic, smoothing, own_times: false, traced };
        GridProgram { program: Program::new(spec, &design), lanes: paths::lanes_for(grid.steps()), grid }
    }

    /// The program and the grid of a term, unless each path has a grid of its own.
    pub(crate) fn walk(&self, term: &Term, traced: bool) -> Result<Option<GridProgram>, Error> {
        let (fine, coarse) = self.ladder.counts(term)?;
        let times = |count: usize| self.stages(count).pop().expect("a level has a stage").times;
        let grid = match self.spec.steps {
            Steps::Uniform => {
                let (span, pinned) = (fine / coarse.unwrap_or(fine), self.probe.switches.pinned.clone());
                TimeGrid::Uniform { horizon: self.spec.horizon, steps: fine, span, pinned }
            }
            _ if !self.stages(fine).iter().all(Stage::is_shared) => return Ok(None),
            _ => TimeGrid::nested(&times(fine), &times(coarse.unwrap_or(fine))),
        };
        if grid.span_counts().keys().any(|&span| span > MAX_SPAN) {
            let reason = format!("a coarse step would span more than {MAX_SPAN} fine ones; lower `ratio`");
            return Err(refusal(term, reason));
        }
        Ok(Some(self.walk_on(grid, coarse.is_some(), traced)))
    }

    pub(crate) fn plan(&self, term: &Term, traced: bool) -> Result<(Plan, Cost), Error> {
        let ((fine, coarse), forecast) = (self.ladder.counts(term)?, self.forecast(term));
        let stages = self.stages(fine);
        // Each stage's pilot is charged to the correction that ends there, and the first to the first level.
        let done = coarse.map(|coarse| self.stages(coarse).len());
        let piloted = stages.iter().skip(done.unwrap_or(usize::from(stages.len() > 1) * stages.len()));
        let setup_work = COMPILE_WORK * self.step_work[1] + piloted.map(|stage| stage.work).sum::<f64>();
        let Some(walk) = self.walk(term, traced)? else {
            let program = |span| {
                let (spans, smoothing) = (vec![span], self.smoothing());
                let design =
                    ProgramOptions { spans, has_coarse: false, antithetic: false, smoothing, own_times: true, traced };
                Program::new(&self.spec, &design)
            };
            let programs = (1..=term.resolutions().len()).map(program).collect();
            let last = &stages[stages.len() - 1];
            let work = last.total_work / adaptive::LANES as f64 + last.steps * 2.0 * self.step_work[1];
            let cost = Cost::new(work).lanes(adaptive::LANES).setup_work(setup_work);
            let cost = cost.memory(0.0, forecast.workspace_bytes);
            return Ok((Plan(PathPlan::Own { programs, stages, coarse: done }), cost));
        };
        let precision = if term.is_quasi() { Precision::Double } else { self.spec.precision };
        let (ladder, pilot_work) = FormatLadder::choose(&walk, precision);
        let normal_work =
            if term.is_quasi() { paths::quasi_work(&walk.program, walk.grid.steps()) } else { NORMAL_WORK };
        let work = ladder.as_ref().map_or_else(|| walk.work(8, normal_work), |ladder| ladder.work(&walk));
        let step_work = self.stops_early().then(|| walk.work(8, normal_work) / fine as f64);
        let work = self.with_jumps(work * self.share_taken(coarse.unwrap_or(fine)), fine, coarse);
        let cost = Cost::new(work + self.output_work(term.resolutions().len()))
            .lanes(walk.lanes * ladder.as_ref().map_or(1, FormatLadder::groups))
            .setup_work(setup_work + pilot_work)
            .memory(forecast.plan_bytes, forecast.workspace_bytes);
        Ok((Plan(PathPlan::Shared { walk: Box::new(walk), ladder, step_work }), cost))
    }

    /// The work of handing on a sample's outputs at each resolution, and their differences.
    fn output_work(&self, resolutions: usize) -> f64 {
        OUTPUT_WORK * (self.spec.outputs.len() * (2 * resolutions - 1)) as f64
    }

    fn sample_own(
        &self,
        (programs, stages, coarse): (&[Program], &[Stage], Option<usize>),
        group: &mut AdaptivePaths,
        batch: &mut SimdBatch<'_>,
    ) -> Result<(), Failure> {
        for GroupLanes { noise, wanted, first } in shares(batch, adaptive::LANES) {
            group.refine(self.refinement(), noise, stages, coarse);
            for (resolution, program) in programs.iter().enumerate() {
                let order = group.evaluate((resolution, program), None, &mut |_, _, _, _| {});
                for (lane, &path) in order.iter().enumerate().filter(|(_, path)| wanted.contains(path)) {
                    let place = first + path - wanted.start;
                    if program.first_blown_up(&group.registers[resolution], lane..lane + 1).is_some() {
                        return Err(Failure::new(place, group.blow_up((resolution, program), path)));
                    }
                    for (output, &row) in program.results[0].iter().enumerate() {
                        batch.values(resolution, output)[place] = group.registers[resolution].row(row, lane + 1)[lane];
                    }
                }
            }
            batch.add_work(group.work() + self.output_work(2) * adaptive::LANES as f64);
        }
        Ok(())
    }
}

impl PathPlan {
    /// Starts the normals of a group that runs in double precision.
    pub fn start(walk: &GridProgram, ladder: Option<&FormatLadder>, noise: Noise, normals: &mut Normals) {
        match ladder {
            _ if noise.is_quasi() => normals.order(noise, walk.lanes, &walk.program, &walk.grid),
            Some(_) => normals.deal(Noise::fill_accurate, noise, walk.lanes),
            None => normals.deal(paths::standard, noise, walk.lanes),
        }
    }
}

impl Model for Sde {
    type Plan = Plan;
    type Workspace = Workspace;

    fn outputs(&self) -> Vec<String> {
        self.spec.outputs.iter().map(|(name, _)| name.clone()).collect()
    }

    fn is_random(&self, output: usize) -> bool {
        self.probe.random[output]
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        Ok(self.ladder.levels(span)?.into_iter().map(|steps| Resolution::new([steps])).collect())
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        self.spec.horizon / resolution.counts()[0] as f64
    }

    fn resolves(&self, resolution: &Resolution) -> Resolves {
        let slack = if self.refinement.is_some() { adaptive::LONGEST } else { 1 };
        let steps = resolution.counts()[0];
        if self.probe.is_stand_in {
            Resolves::No("the equation's fastest decay or oscillation under this `sde.scheme` (try \"auto\")".into())
        } else if self.probe.loses_mean {
            Resolves::No(
                "the mean that is lost where the noise outgrows a state (bound the output, or stop the paths)".into(),
            )
        } else if steps / slack < self.probe.stable_steps {
            Resolves::No("the equation's fastest decay or oscillation".into())
        } else if steps < self.probe.stop.timing_steps {
            Resolves::No("the time that paths take to stop".into())
        } else if steps / slack < self.probe.stop.size_steps {
            Resolves::No("the size of the regions in `stop_when`".into())
        } else if steps / slack < self.probe.resolving_steps {
            Resolves::No("how the coefficients vary in time".into())
        } else if !self.probe.switches.are_placed_by(steps) {
            Resolves::No("the time of a switch".into())
        } else {
            Resolves::Yes
        }
    }

    fn order(&self) -> f64 {
        self.probe.order
    }

    fn forecast(&self, term: &Term) -> Cost {
        let Ok((fine, coarse)) = self.ladder.counts(term) else { return Cost::new(f64::MAX.sqrt()) };
        let (steps, setup_work) = (fine as f64, COMPILE_WORK * self.step_work[1]);
        let taken = steps * self.share_taken(coarse.unwrap_or(fine));
        let work = self.with_jumps(taken * self.step_work[usize::from(coarse.is_some())], fine, coarse);
        let work = work + self.output_work(term.resolutions().len());
        let ordered = if term.is_quasi() { 8 * MOST_ORDERED * paths::lanes_for(fine) } else { 0 };
        let bytes = self.register_bytes * (fine / coarse.unwrap_or(fine)).max(2) as f64 + ordered as f64;
        let cost = Cost::new(work).lanes(paths::lanes_for(fine)).setup_work(setup_work).memory(0.0, bytes);
        let Some(refinement) = &self.refinement else { return cost };
        let (sweeps, tracks) = (SWEEPS * steps * refinement.step_work(), steps * refinement.step_bytes());
        let cost = cost.setup_work(setup_work + sweeps * adaptive::LANES as f64 / 2.0);
        let first_own = adaptive::count(self.ladder.first_steps, adaptive::SHARED_STAGES);
        if self.spec.steps != Steps::Adaptive || fine < first_own {
            return cost.memory(tracks, bytes);
        }
        Cost::new(work + sweeps).lanes(adaptive::LANES).setup_work(cost.setup_work).memory(tracks, tracks + bytes)
    }

    fn prepare(&self, term: &Term) -> Result<(Plan, Cost), ModelError> {
        Ok(self.plan(term, false)?)
    }

    fn workspace(&self, plan: &Plan) -> Workspace {
        Workspace(match &plan.0 {
            PathPlan::Shared { walk, ladder, .. } => {
                let formats = ladder.as_ref().map(|_| FormatRegisters::new(walk));
                PathMemory::Shared(Box::new((walk.program.registers(walk.lanes), Normals::default(), formats)))
            }
            PathPlan::Own { programs, .. } => PathMemory::Own(Box::new(self.refinement().group(programs))),
        })
    }

    fn sample(&self, plan: &Plan, workspace: &mut Workspace, batch: &mut SimdBatch<'_>) -> Result<(), Failure> {
        let (walk, ladder, step_work, (registers, normals, formats)) = match (&plan.0, &mut workspace.0) {
            (PathPlan::Shared { walk, ladder, step_work }, PathMemory::Shared(memory)) => {
                (walk, ladder.as_ref(), *step_work, &mut **memory)
            }
            (PathPlan::Own { programs, stages, coarse }, PathMemory::Own(group)) => {
                return self.sample_own((programs, stages, *coarse), group, batch);
            }
            _ => panic!("the workspace belongs to another plan"),
        };
        // The levels of precision balance only over a whole SIMD batch.
        let is_whole = batch.count() == batch.lanes() && batch.first_sample().is_multiple_of(walk.lanes as u64);
        if let Some((ladder, formats)) = ladder.zip(formats.as_mut()).filter(|_| is_whole) {
            return ladder.sample(walk, formats, batch);
        }
        for GroupLanes { noise, wanted, first } in shares(batch, walk.lanes) {
            let start = |normals: &mut Normals| PathPlan::start(walk, ladder, noise, normals);
            start(normals);
            let mut taken = 0;
            let counted = walk.run(registers, normals, &mut |_, _, span| taken += span);
            walk.check(registers, normals, wanted.clone(), start)
                .map_err(|(lane, error)| Failure::new(first + lane - wanted.start, error))?;
            for (resolution, rows) in walk.program.results.iter().enumerate() {
                for (output, &row) in rows.iter().enumerate() {
                    let values = &registers.row(row, wanted.end)[wanted.start..];
                    batch.values(resolution, output)[first..][..values.len()].copy_from_slice(values);
                }
            }
            let outputs = self.output_work(walk.program.results.len());
            if let Some(work) = counted {
                batch.add_work(work + outputs * walk.lanes as f64);
            } else if let Some(step_work) = step_work {
                batch.add_work((taken as f64 * step_work + outputs) * walk.lanes as f64);
            } else if ladder.is_some() {
                batch.add_work(walk.work(8, NORMAL_WORK) * walk.lanes as f64);
            }
        }
        Ok(())
    }
}
