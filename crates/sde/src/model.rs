//! The equation as a model: what each term costs, and how its packs are filled.

use std::ops::Range;
use std::sync::Arc;

use rungs_estimator::{Cost, Failure, Model, ModelError, Noise, Pack, Resolution, Resolves, Span, Term};
use rungs_formula::Registers;

use crate::adaptive::{self, Group, Refinement, Stage};
use crate::ladder::refusal;
use crate::paths::{Design, Grid, MAX_SPAN, MOST_ORDERED, NORMAL_WORK, Normals, OUTPUT_WORK, Program, Smoothing, Walk};
use crate::precision::{Benches, Ladder};
use crate::survey::Survey;
use crate::{Error, Precision, Scheme, SdeBuilder, Steps, paths};

/// The work of building the kernels of a term, for each unit of a coarse step's work.
const COMPILE_WORK: f64 = 5e4;
/// About how often a path with steps of its own is swept on its way to a level, in sweeps of its last grid.
const SWEEPS: f64 = 1.5;

/// A checked equation with its outputs. It is a [`Model`], whose resolutions have one count: the number of steps.
///
/// With adaptive steps that count is nominal, and [`steps`](Self::steps) gives the real one.
#[derive(Clone, Debug)]
pub struct Sde {
    pub(crate) spec: SdeBuilder,
    pub(crate) survey: Survey,
    pub(crate) refinement: Option<Arc<Refinement>>,
    /// The work of a fine step in a term of one resolution and in a pair, and the bytes of a pair's registers.
    step_work: [f64; 2],
    register_bytes: f64,
}

/// A term of an [`Sde`], ready to be sampled.
#[derive(Debug)]
pub struct Plan(pub(crate) Route);

#[derive(Debug)]
pub(crate) enum Route {
    /// All paths take the same steps.
    Shared { walk: Box<Walk>, ladder: Option<Ladder> },
    /// Each path is refined through `stages`. A coarse one stops after the first `coarse` of them. Each resolution has
    /// a program.
    Own { programs: Vec<Program>, stages: Vec<Stage>, coarse: Option<usize> },
}

/// One thread's memory for a [`Plan`].
#[derive(Debug)]
pub struct Workspace(Memory);

#[derive(Debug)]
enum Memory {
    Shared(Box<(Registers<f64>, Normals, Option<Benches>)>),
    Own(Box<Group>),
}

impl Sde {
    pub(crate) fn new(spec: SdeBuilder) -> Result<Self, Error> {
        let survey = Survey::new(&spec)?;
        let mut sde = Self { spec, survey, refinement: None, step_work: [0.0; 2], register_bytes: 0.0 };
        for span in [1, 2] {
            let walk = sde.walk_on(Grid::Uniform { horizon: sde.spec.horizon, steps: 16, span }, span > 1, false);
            sde.step_work[span - 1] = walk.work(8, NORMAL_WORK) / 16.0;
            sde.register_bytes = walk.program.bytes(walk.lanes);
        }
        if sde.spec.steps != Steps::Uniform {
            sde.refinement = Some(Arc::new(Refinement::new(&sde.spec, sde.first_steps())));
        }
        Ok(sde)
    }

    /// The names of the states.
    pub fn states(&self) -> Vec<String> {
        self.spec.states.iter().map(|state| state.name.clone()).collect()
    }

    /// The steps that a path takes at a resolution on the ladder. With [`Steps::Adaptive`], the mean over pilot paths.
    pub fn steps(&self, resolution: &Resolution) -> Result<f64, Error> {
        let (count, _) = self.counts(&Term::single(resolution.clone()))?;
        Ok(self.stages(count).last().map_or(count as f64, |stage| stage.steps))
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

    fn walk_on(&self, grid: Grid, has_coarse: bool, traced: bool) -> Walk {
        let Self { spec, survey, .. } = self;
        let needs_twin = spec.scheme == Scheme::Milstein && !survey.commutes;
        let design = Design {
            spans: grid.census().into_keys().collect(),
            has_coarse,
            antithetic: needs_twin && spec.smoothing && spec.steps == Steps::Uniform,
            smoothing: self.smoothing(),
            own_times: false,
            traced,
        };
        Walk { program: Program::new(spec, &design), lanes: paths::lanes_for(grid.steps()), grid }
    }

    /// The program and the grid of a term, unless each path has a grid of its own.
    pub(crate) fn walk(&self, term: &Term, traced: bool) -> Result<Option<Walk>, Error> {
        let (fine, coarse) = self.counts(term)?;
        let times = |count: usize| self.stages(count).pop().expect("a level has a stage").times;
        let grid = match self.spec.steps {
            Steps::Uniform => {
                Grid::Uniform { horizon: self.spec.horizon, steps: fine, span: fine / coarse.unwrap_or(fine) }
            }
            _ if !self.stages(fine).iter().all(Stage::is_shared) => return Ok(None),
            _ => Grid::nested(&times(fine), &times(coarse.unwrap_or(fine))),
        };
        if grid.census().keys().any(|&span| span > MAX_SPAN) {
            return Err(refusal(
                term,
                format!("a coarse step would span more than {MAX_SPAN} fine ones; lower `ratio`"),
            ));
        }
        Ok(Some(self.walk_on(grid, coarse.is_some(), traced)))
    }

    pub(crate) fn plan(&self, term: &Term, traced: bool) -> Result<(Plan, Cost), Error> {
        let ((fine, coarse), forecast) = (self.counts(term)?, self.forecast(term));
        let stages = self.stages(fine);
        // Each stage's pilot is charged to the correction that ends there, and the first to the first level.
        let done = coarse.map(|coarse| self.stages(coarse).len());
        let piloted = stages.iter().skip(done.unwrap_or(usize::from(stages.len() > 1) * stages.len()));
        let setup_work = COMPILE_WORK * self.step_work[1] + piloted.map(|stage| stage.work).sum::<f64>();
        let Some(walk) = self.walk(term, traced)? else {
            let smoothing = self.smoothing();
            let program = |span| {
                let design = Design {
                    spans: vec![span],
                    has_coarse: false,
                    antithetic: false,
                    smoothing,
                    own_times: true,
                    traced,
                };
                Program::new(&self.spec, &design)
            };
            let programs = (1..=term.resolutions().len()).map(program).collect();
            let last = &stages[stages.len() - 1];
            let work = last.total_work / adaptive::LANES as f64 + last.steps * 2.0 * self.step_work[1];
            let route = Route::Own { programs, stages, coarse: done };
            return Ok((
                Plan(route),
                Cost::new(work).lanes(adaptive::LANES).setup_work(setup_work).memory(0.0, forecast.workspace_bytes),
            ));
        };
        let precision = if term.is_quasi() { Precision::Double } else { self.spec.precision };
        let (ladder, pilot_work) = Ladder::choose(&walk, precision);
        let normal_work =
            if term.is_quasi() { paths::quasi_work(&walk.program, walk.grid.steps()) } else { NORMAL_WORK };
        let work = ladder.as_ref().map_or_else(|| walk.work(8, normal_work), |ladder| ladder.work(&walk));
        let cost = Cost::new(work + self.output_work(term))
            .lanes(walk.lanes * ladder.as_ref().map_or(1, Ladder::groups))
            .setup_work(setup_work + pilot_work)
            .memory(forecast.plan_bytes, forecast.workspace_bytes);
        Ok((Plan(Route::Shared { walk: Box::new(walk), ladder }), cost))
    }

    fn output_work(&self, term: &Term) -> f64 {
        OUTPUT_WORK * (self.spec.outputs.len() * (2 * term.resolutions().len() - 1)) as f64
    }

    fn sample_own(
        &self,
        (programs, stages, coarse): (&[Program], &[Stage], Option<usize>),
        group: &mut Group,
        pack: &mut Pack<'_>,
    ) -> Result<(), Failure> {
        for Share { noise, wanted, first } in shares(pack, adaptive::LANES) {
            group.refine(self.refinement(), noise, stages, coarse);
            for (resolution, program) in programs.iter().enumerate() {
                let order = group.evaluate((resolution, program), None, |_, _, _, _| {});
                for (lane, &path) in order.iter().enumerate().filter(|(_, path)| wanted.contains(path)) {
                    let place = first + path - wanted.start;
                    if program.first_casualty(&group.registers[resolution], lane..lane + 1).is_some() {
                        return Err(Failure::new(place, group.blow_up(&self.spec, (resolution, program), path)));
                    }
                    for (output, &row) in program.results[0].iter().enumerate() {
                        pack.values(resolution, output)[place] = group.registers[resolution].row(row, lane + 1)[lane];
                    }
                }
            }
            pack.add_work(group.work() + OUTPUT_WORK * (3 * adaptive::LANES * self.spec.outputs.len()) as f64);
        }
        Ok(())
    }
}

/// The part of a pack that one group of paths computes.
pub(crate) struct Share {
    /// The noise of the group's first sample.
    pub noise: Noise,
    /// The group's lanes that are in the pack, and the pack's lane for the first of them.
    pub wanted: Range<usize>,
    pub first: usize,
}

/// The noise of the first sample in the group of `noise`'s, and the lane of the latter.
pub(crate) fn group_of(noise: Noise, lanes: usize) -> (Noise, usize) {
    let lane = (noise.sample() % lanes as u64) as usize;
    (noise.lane(lane.wrapping_neg()), lane)
}

/// Groups start at multiples of their size, so that a sample is the same however the packs are cut.
pub(crate) fn shares(pack: &Pack<'_>, lanes: usize) -> impl Iterator<Item = Share> + use<> {
    let (noise, skipped) = group_of(pack.noise(), lanes);
    let end = skipped + pack.count();
    (0..end).step_by(lanes).map(move |start| Share {
        noise: noise.lane(start),
        wanted: skipped.saturating_sub(start)..lanes.min(end - start),
        first: start.saturating_sub(skipped),
    })
}

impl Route {
    /// Starts the normals of a group that runs in double precision.
    pub fn start(walk: &Walk, ladder: Option<&Ladder>, noise: Noise, normals: &mut Normals) {
        match ladder {
            _ if noise.is_quasi() => normals.order(noise, walk.lanes, &walk.program, &walk.grid),
            Some(_) => normals.deal(Noise::fill_refined, noise, walk.lanes),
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
        self.survey.random[output]
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        Ok(self.rungs(span)?.into_iter().map(|steps| Resolution::new([steps])).collect())
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        self.spec.horizon / resolution.counts()[0] as f64
    }

    fn resolves(&self, resolution: &Resolution) -> Resolves {
        let slack = if self.refinement.is_some() { adaptive::LONGEST } else { 1 };
        if resolution.counts()[0] / slack < self.survey.resolving_steps {
            Resolves::No("how the coefficients vary in time".into())
        } else if resolution.counts()[0] < self.survey.switch_steps {
            Resolves::No("the time of a switch".into())
        } else {
            Resolves::Yes
        }
    }

    fn order(&self) -> f64 {
        self.survey.order
    }

    fn forecast(&self, term: &Term) -> Cost {
        let Ok((fine, coarse)) = self.counts(term) else { return Cost::new(f64::MAX.sqrt()) };
        let (steps, setup_work) = (fine as f64, COMPILE_WORK * self.step_work[1]);
        let work = steps * self.step_work[usize::from(coarse.is_some())] + self.output_work(term);
        let ordered = if term.is_quasi() { 8 * MOST_ORDERED * paths::lanes_for(fine) } else { 0 };
        let bytes = self.register_bytes * (fine / coarse.unwrap_or(fine)).max(2) as f64 + ordered as f64;
        let cost = Cost::new(work).lanes(paths::lanes_for(fine)).setup_work(setup_work).memory(0.0, bytes);
        let Some(refinement) = &self.refinement else { return cost };
        let (sweeps, tracks) = (SWEEPS * steps * refinement.step_work(), steps * refinement.step_bytes());
        let cost = cost.setup_work(setup_work + sweeps * adaptive::LANES as f64 / 2.0);
        match self.spec.steps {
            Steps::Adaptive if fine >= adaptive::count(self.first_steps(), adaptive::SHARED_STAGES) => {
                Cost::new(work + sweeps)
                    .lanes(adaptive::LANES)
                    .setup_work(cost.setup_work)
                    .memory(tracks, tracks + bytes)
            }
            _ => cost.memory(tracks, bytes),
        }
    }

    fn prepare(&self, term: &Term) -> Result<(Plan, Cost), ModelError> {
        Ok(self.plan(term, false)?)
    }

    fn workspace(&self, plan: &Plan) -> Workspace {
        Workspace(match &plan.0 {
            Route::Shared { walk, ladder } => {
                let benches = ladder.as_ref().map(|_| Benches::new(walk));
                Memory::Shared(Box::new((walk.program.registers(walk.lanes), Normals::default(), benches)))
            }
            Route::Own { programs, .. } => Memory::Own(Box::new(self.refinement().group(programs))),
        })
    }

    fn sample(&self, plan: &Plan, workspace: &mut Workspace, pack: &mut Pack<'_>) -> Result<(), Failure> {
        let (walk, ladder, (registers, normals, benches)) = match (&plan.0, &mut workspace.0) {
            (Route::Shared { walk, ladder }, Memory::Shared(memory)) => (walk, ladder.as_ref(), &mut **memory),
            (Route::Own { programs, stages, coarse }, Memory::Own(group)) => {
                return self.sample_own((programs, stages, *coarse), group, pack);
            }
            _ => panic!("the workspace belongs to another plan"),
        };
        // The rungs of a precision ladder balance over a whole pack only.
        let is_whole = pack.count() == pack.lanes() && pack.first_sample().is_multiple_of(walk.lanes as u64);
        if let Some((ladder, benches)) = ladder.zip(benches.as_mut()).filter(|_| is_whole) {
            return ladder.sample(&self.spec, walk, benches, pack);
        }
        for Share { noise, wanted, first } in shares(pack, walk.lanes) {
            let start = |normals: &mut Normals| Route::start(walk, ladder, noise, normals);
            start(normals);
            walk.run(registers, normals, |_, _, _| {});
            walk.check(&self.spec, registers, normals, wanted.clone(), start)
                .map_err(|(lane, error)| Failure::new(first + lane - wanted.start, error))?;
            for (resolution, rows) in walk.program.results.iter().enumerate() {
                for (output, &row) in rows.iter().enumerate() {
                    let values = &registers.row(row, wanted.end)[wanted.start..];
                    pack.values(resolution, output)[first..][..values.len()].copy_from_slice(values);
                }
            }
            if ladder.is_some() {
                pack.add_work(walk.work(8, NORMAL_WORK) * walk.lanes as f64);
            }
        }
        Ok(())
    }
}
