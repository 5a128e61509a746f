//! Nonlinear and transient problems, as sequences of linear solves: the start, and the march through time.

use std::array::from_fn;

use rungs_mesh::Transfer;

use super::equation::{Equation, Holding};
use super::implicit::{ImplicitSetup, ImplicitSolve, ImplicitWorkspace, Mask};
use super::initial::InitialState;
use super::steady::{SolveReport, SteadySolver, SteadyWorkspace};
use super::timeline::{Stage, Stepping, Timeline};
use crate::discretisation::Discretisation;
use crate::error::{Error, Site};
use crate::inputs::{GridCost, RandomDraw, Scratch};
use crate::lanes::{self, Lanes, WIDTH};

/// The powers of ten between which a level for u is sought, if the study gives no hint of its size.
const DECADES: std::ops::RangeInclusive<i32> = -3..=12;
/// The halvings that then find the level at which the flows balance.
const HALVINGS: usize = 12;

/// How one grid solves a nonlinear or a transient equation, which all threads share.
pub(crate) struct Evolution {
    setup: ImplicitSetup,
    is_nonlinear: bool,
    /// Absent if the equation is steady.
    pub time: Option<(Timeline, Stepping)>,
    /// Absent if the start is a steady state.
    initial: Option<InitialState>,
    guess: Option<InitialState>,
    /// The steady state of the median problem, where there is one and samples are many.
    median: Option<Vec<f64>>,
}

/// What is done with the solution of each stage, and its balance.
pub(crate) type Visitor<'a> =
    &'a mut dyn FnMut(&Stage, &mut SteadyWorkspace, &[f64], &mut Scratch) -> Result<(), Error>;

impl Evolution {
    pub fn new(
        setting: &Discretisation,
        equation: &Equation,
        solver: &SteadySolver,
        stepping: Stepping,
    ) -> Result<Self, Error> {
        let (grid, lanes, transient) = (&setting.mesh.grid, setting.lanes, equation.transient.as_ref());
        let widths = || grid.axes().iter().map(|axis| axis.widths().iter().copied());
        let volume: f64 = widths().map(|widths| widths.fold(f64::INFINITY, f64::min)).product();
        let is_in_matrix = |site: &Site| {
            use Site::{Boundary, Coefficient, Contact, Key, Reaction, Region};
            matches!(
                site,
                Coefficient(_)
                    | Reaction
                    | Key("storage")
                    | Contact(..)
                    | Boundary(_, "transfer")
                    | Region(_, "transfer")
            )
        };
        let setup = ImplicitSetup {
            places: setting.scheme.places(grid),
            work: lanes as f64 * GridCost::of_iterate(equation, &solver.cells, lanes as f64).work,
            conductance: volume / widths().flatten().fold(0.0, f64::max).powi(2),
            matrix_evolves: equation
                .formulas()
                .iter()
                .any(|(_, it)| is_in_matrix(&it.site) && equation.inputs.uses_time(&it.formula)),
        };
        let storage = transient
            .and_then(|it| if let Holding::Storage(entry) = &it.holding { Some(&entry.formula) } else { None });
        let initial = transient.and_then(|transient| transient.initial.as_ref());
        let mut evolution = Self {
            setup,
            is_nonlinear: equation.is_nonlinear(),
            time: transient.map(|transient| (transient.timeline.clone(), stepping)),
            initial: initial.map(|entry| InitialState::new(setting, entry, storage)).transpose()?,
            guess: equation.guess.as_ref().map(|entry| InitialState::new(setting, entry, None)).transpose()?,
            median: None,
        };
        if evolution.is_nonlinear && initial.is_none() && lanes > 1 {
            let (draw, mut state) = (&RandomDraw::median(&equation.inputs), solver.workspace());
            let (own, scratch) = (&mut ImplicitWorkspace::default(), &mut Scratch::default());
            let mut solve = ImplicitSolve {
                solver,
                setup: &evolution.setup,
                draw,
                stage: Stage::default(),
                state: &mut state,
                own,
                scratch,
            };
            // The median is no sample of the run, so its fault is left for a real one to report.
            evolution.median = evolution.start(&mut solve, 0, None).ok().map(|()| lanes::first_lane(lanes, state.u));
        }
        Ok(evolution)
    }

    /// Solves on the `grid`-th grid of the draw, and visits the state at the start and after each stage.
    pub fn solve(
        &self,
        (solver, draw, grid): (&SteadySolver, &RandomDraw, usize),
        coarser: Option<(&Transfer, &SteadyWorkspace)>,
        (state, own): (&mut SteadyWorkspace, &mut ImplicitWorkspace),
        scratch: &mut Scratch,
        visit: Visitor,
    ) -> Result<(), Error> {
        let mut solve =
            ImplicitSolve { solver, setup: &self.setup, draw, stage: Stage::default(), state, own, scratch };
        self.start(&mut solve, grid, coarser.filter(|_| self.time.is_none()))?;
        let stages = self.time.iter().flat_map(|(timeline, stepping)| timeline.stages(*stepping));
        for stage in stages.chain(self.time.is_none().then(Stage::default)) {
            rungs_halt::poll();
            if stage.length > 0.0 {
                solve.stage = stage;
                self.step(&mut solve)?;
            }
            visit(&stage, solve.state, &solve.own.balance, solve.scratch)?;
        }
        Ok(())
    }

    /// Finds the initial or the steady state.
    fn start(
        &self,
        solve: &mut ImplicitSolve,
        grid: usize,
        coarser: Option<(&Transfer, &SteadyWorkspace)>,
    ) -> Result<(), Error> {
        let SteadySolver { assembler, lanes, .. } = solve.solver;
        let (SteadyWorkspace { assembly, u, report, .. }, own) = (&mut *solve.state, &mut *solve.own);
        *report = SolveReport::default();
        assembler.begin((solve.draw, grid), assembly, solve.scratch)?;
        assembler.remember(assembly, false);
        (own.given, own.length, own.descends) = (assembler.outer_range(assembly), 0.0, [false; WIDTH]);
        if let Some(initial) = &self.initial {
            initial.evaluate(&assembly.sample(solve.draw), u, &mut own.initial, solve.scratch)?;
            lanes::widen(&mut own.given, *lanes, u);
            let is_sound = solve.assemble()?;
            return if is_sound.contains(&false) {
                assembler.check_iterate(solve.draw, &solve.state.assembly)
            } else {
                Ok(())
            };
        }
        if !self.is_nonlinear {
            u.fill(0.0);
            assembler.fix(assembly, u);
            return solve.solve_linear();
        }
        let mut left = [true; WIDTH];
        if coarser.is_some() || self.median.is_some() {
            match (coarser, &self.median) {
                (Some((way, coarser)), _) => way.apply(*lanes, &coarser.u, u, &mut solve.scratch.transfer),
                (_, median) => {
                    u.chunks_exact_mut(*lanes).zip(median.iter().flatten()).for_each(|(u, own)| u.fill(*own))
                }
            }
            assembler.fix(assembly, u);
            let is_sound = solve.assemble()?;
            if is_sound.contains(&false) {
                own_start(solve, is_sound.map(|is_sound| !is_sound), self.guess.as_ref())?;
            }
            solve.own.iteration.begin(&solve.state.u);
            left = solve.solve_nonlinear(left)?;
        }
        for guess in self.guess.iter().map(Some).chain([None]) {
            if left.contains(&true) {
                own_start(solve, left, guess)?;
                solve.own.iteration.begin(&solve.state.u);
                left = solve.solve_nonlinear(left)?;
            }
            if left.contains(&true) {
                own_start(solve, left, guess)?;
                left = solve.descend(left)?;
            }
        }
        let SteadyWorkspace { assembly, u, .. } = &mut *solve.state;
        assembler.network.iter().for_each(|network| network.complete(*lanes, u));
        match left.iter().position(|&has_failed| has_failed) {
            Some(lane) => Err(solve.no_solution(lane)),
            None => {
                lanes::widen(&mut solve.own.given, *lanes, u);
                assembler.check_signs(solve.draw, assembly)
            }
        }
    }

    /// Solves one stage, from the solution of the one before.
    fn step(&self, solve: &mut ImplicitSolve) -> Result<(), Error> {
        let (SteadySolver { assembler, lanes, .. }, stage) = (solve.solver, solve.stage);
        let (SteadyWorkspace { assembly, u, .. }, own) = (&mut *solve.state, &mut *solve.own);
        assembler.move_to(stage.time, (solve.draw, true), assembly, solve.scratch)?;
        assembler.begin_stage((solve.draw, &stage), u, assembly, solve.scratch);
        assembler.fix(assembly, u);
        if self.is_nonlinear {
            own.iteration.begin(u);
            own.spare.clone_from(u);
            if stage.length == own.length {
                lanes::update(u, [&own.rate], |u, [rate], _| u + stage.advance * rate);
            }
            let failed = solve.solve_nonlinear(solve.own.descends.map(|descends| !descends))?;
            let descends = from_fn(|i| failed[i] || solve.own.descends[i]);
            if descends.contains(&true) {
                lanes::update(
                    &mut solve.state.u,
                    [&solve.own.spare],
                    |u, [before], i| if descends[i] { before } else { u },
                );
                if let Some(lane) = solve.descend(descends)?.iter().position(|&has_failed| has_failed) {
                    return Err(solve.no_solution(lane));
                }
            }
            solve.own.descends = descends;
            assembler.check_signs(solve.draw, &solve.state.assembly)?;
            let ImplicitWorkspace { rate, spare, .. } = &mut *solve.own;
            rate.resize(spare.len(), 0.0);
            lanes::update(rate, [&solve.state.u, spare], |_, [u, before], _| (u - before) / stage.advance);
        } else {
            solve.solve_linear()?;
        }
        solve.own.length = stage.length;
        if stage.next_end == Some(stage.step[1]) {
            assembler.network.iter().for_each(|network| network.complete(*lanes, &mut solve.state.u));
        }
        Ok(())
    }
}

/// Puts a guess into some lanes, or else a level at which every formula has a value and some cell is wet.
fn own_start(solve: &mut ImplicitSolve, among: Mask, guess: Option<&InitialState>) -> Result<(), Error> {
    let SteadySolver { assembler, lanes, .. } = solve.solver;
    assembler.remember(&mut solve.state.assembly, false);
    if let Some(guess) = guess {
        let (SteadyWorkspace { assembly, u, .. }, own) = (&mut *solve.state, &mut *solve.own);
        own.spare.resize(u.len(), 0.0);
        guess.evaluate(&assembly.sample(solve.draw), &mut own.spare, &mut own.initial, solve.scratch)?;
        lanes::update(u, [&own.spare], |u, [guess], i| if among[i] { guess } else { u });
        assembler.fix(assembly, u);
        return Ok(());
    }
    let given = solve.own.given[1];
    // Whether each lane is sound at a level, and its net inflow.
    let mut try_level = |level: &Lanes| -> Result<(Mask, Lanes), Error> {
        lanes::update(&mut solve.state.u, [], |u, [], i| if among[i] { level[i] } else { u });
        assembler.fix(&mut solve.state.assembly, &mut solve.state.u);
        let (is_sound, assembly) = (solve.assemble()?, &solve.state.assembly);
        let is_fit = from_fn(|i| !among[i] || (is_sound[i] && assembly.wetness.has_wet[i % lanes]));
        Ok((is_fit, lanes::sum(*lanes, &assembly.load)))
    };
    let base = if assembler.contributions.is_anchored { given } else { balancing_level(&mut try_level)? };
    let mut level = base;
    for rise in DECADES.map(|power| 10_f64.powi(power)) {
        let (is_fit, _) = try_level(&level)?;
        if !is_fit.contains(&false) {
            return Ok(());
        }
        level = from_fn(|i| if is_fit[i] { level[i] } else { base[i] + rise });
    }
    let is_fit = try_level(&level)?.0;
    try_level(&from_fn(|i| if is_fit[i] { level[i] } else { base[i] })).map(drop)
}

/// The lowest level at which the net inflow turns from positive to negative, or just above it; or else zero.
fn balancing_level(try_level: &mut impl FnMut(&Lanes) -> Result<(Mask, Lanes), Error>) -> Result<Lanes, Error> {
    let sizes = DECADES.map(|power| 10_f64.powi(power));
    let levels = sizes.clone().rev().map(|size| -size).chain([0.0]).chain(sizes);
    let (mut low, mut high) = ([f64::NAN; WIDTH], [f64::NAN; WIDTH]);
    for level in levels {
        let inflow = try_level(&[level; WIDTH])?.1;
        for i in 0..WIDTH {
            if high[i].is_nan() && inflow[i] >= 0.0 {
                low[i] = level;
            } else if high[i].is_nan() && inflow[i] < 0.0 && !low[i].is_nan() {
                high[i] = level;
            }
        }
    }
    for _ in 0..HALVINGS {
        let middle: Lanes = from_fn(|i| if high[i].is_nan() { 0.0 } else { 0.5 * (low[i] + high[i]) });
        let inflow = try_level(&middle)?.1;
        for i in 0..WIDTH {
            *if inflow[i] < 0.0 && !high[i].is_nan() { &mut high[i] } else { &mut low[i] } = middle[i];
        }
    }
    Ok(high.map(|level| if level.is_nan() { 0.0 } else { level }))
}
