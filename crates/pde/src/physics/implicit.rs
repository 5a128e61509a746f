//! One implicit solve: a steady nonlinear problem, or one stage of a time step.

use std::array::from_fn;

use rungs_mesh::Grid;
use rungs_solver::{Equations, Error as SolverError, Stop};

use super::assembler::Assembly;
use super::contribution::ContributionValues;
use super::iteration::Iteration;
use super::steady::{SolveReport, SteadySolver, SteadyWorkspace, failure};
use super::timeline::Stage;
use crate::error::{Error, ErrorKind, Site, format_point, number};
use crate::inputs::{Arrays, RandomDraw, Scratch, unflatten};
use crate::lanes::{self, Lanes, WIDTH};

/// The accuracy of a correction that need only lead to the next.
const ROUGH: Stop = Stop::Energy(1e-2);
/// The most corrections, after which the slower descent takes over.
const MOST_ITERATIONS: usize = 60;
/// The most times that a step is halved because a formula has no value at its end.
const MOST_RETREATS: usize = 60;
/// Water is being forced through dry cells once u there has left its range by so many times that range.
const DRAINED: f64 = 100.0;
/// A dry cell is still wetting while its coefficient grows by this factor, however little u moves.
const WETTING: f64 = 1.5;
/// Where nothing ties u down, each unknown is tied to the iterate by this share of a cell's conductance.
const TETHER: f64 = 1e-11;

/// A yes or a no for each lane.
pub(super) type Mask = [bool; WIDTH];

/// One thread's memory for a sequence of solves, beside that of the linear one.
#[derive(Default)]
pub(crate) struct ImplicitWorkspace {
    /// A u - load at the latest solution.
    pub balance: Vec<f64>,
    pub(super) iteration: Iteration,
    /// The right-hand side of a correction, and that correction.
    load: Vec<f64>,
    pub(super) step: Vec<f64>,
    /// The coefficient that the correction was for, if cells may fall dry.
    coefficient: Arrays,
    /// The range of u that the study itself gives.
    pub(super) given: [Lanes; 2],
    /// du/dt in the latest stage, and that stage's length.
    pub(super) rate: Vec<f64>,
    pub(super) length: f64,
    pub(super) spare: Vec<f64>,
    /// The descent's correction before the latest.
    pub(super) earlier: Vec<f64>,
    /// The lanes in which an earlier stage has needed the descent.
    pub(super) descends: Mask,
    pub(super) initial: [ContributionValues; 2],
}

/// What the solves of one grid know beforehand.
pub(super) struct ImplicitSetup {
    /// The grid whose nodes are the unknowns.
    pub places: Grid,
    /// The work of one assembly and one step, for all lanes.
    pub work: f64,
    /// The least conductance between two unknowns in a unit coefficient.
    pub conductance: f64,
    /// Whether the matrix of a linear problem changes with the time.
    pub matrix_evolves: bool,
}

/// All that one solve works with.
pub(super) struct ImplicitSolve<'a> {
    pub solver: &'a SteadySolver,
    pub setup: &'a ImplicitSetup,
    pub draw: &'a RandomDraw,
    pub stage: Stage,
    pub state: &'a mut SteadyWorkspace,
    pub own: &'a mut ImplicitWorkspace,
    pub scratch: &'a mut Scratch,
}

/// What a correction is for.
#[derive(Clone, Copy, PartialEq)]
enum Correction {
    /// It leads to the next iterate.
    Rough,
    /// It gives the solution, and its balance; perhaps with the matrix of the stage before.
    Exact { reuses: bool },
}

fn slices(arrays: &Arrays) -> [&[f64]; 3] {
    from_fn(|axis| arrays[axis.min(arrays.len() - 1)].as_slice())
}

impl ImplicitSolve<'_> {
    /// Assembles at the present u, and finds the balance. Returns the lanes in which that has a value everywhere.
    pub fn assemble(&mut self) -> Result<Mask, Error> {
        let (SteadySolver { assembler, plan, lanes, .. }, SteadyWorkspace { assembly, u, report, solver }) =
            (self.solver, &mut *self.state);
        assembler.linearise((self.draw, &self.stage), u, assembly, self.scratch)?;
        let arrays = assembler.stiffness(assembly);
        let coefficient = &slices(arrays)[..arrays.len()];
        let equations = Equations::new(coefficient).diagonal(Some(&assembly.diagonal)).load(Some(&assembly.load));
        let (balance, work) = plan.balance(solver, equations, u);
        report.work += work + self.setup.work;
        self.own.balance.clear();
        self.own.balance.extend_from_slice(balance);
        Ok(lanes::shifted_dot(*lanes, balance, &[0.0; WIDTH], balance).map(f64::is_finite))
    }

    /// Solves for the correction in the `running` lanes, from the guess that it holds.
    fn correct(&mut self, running: &Mask, kind: Correction) -> Result<(), SolverError> {
        let (SteadySolver { assembler, plan, lanes, .. }, SteadyWorkspace { assembly, report, solver, .. }) =
            (self.solver, &mut *self.state);
        let ImplicitWorkspace { balance, load, step, .. } = &mut *self.own;
        load.resize(balance.len(), 0.0);
        lanes::update(load, [balance], |_, [balance], i| if running[i] { -balance } else { 0.0 });
        if !assembler.contributions.is_anchored && kind == Correction::Rough {
            let most = lanes::range(*lanes, &assembler.medium.coefficient.values(&assembly.coefficient)[0])[1];
            let (held, least) = (lanes::range(*lanes, &assembly.slopes)[1], TETHER * self.setup.conductance);
            lanes::update(&mut assembly.slopes, [], |own, [], i| if held[i] > 0.0 { own } else { least * most[i] });
        }
        let arrays = assembler.stiffness(assembly);
        let (coefficient, slopes) = (&slices(arrays)[..arrays.len()], Some(&assembly.slopes[..]));
        let mut note = |solved: rungs_solver::SolveReport| {
            let (work, iterations) = (report.work + solved.work(), report.iterations + solved.iterations(0));
            *report = SolveReport { work, iterations, solver: solved.solver(), residual: solved.residual(0) };
            if kind != Correction::Rough {
                balance.copy_from_slice(solved.balance());
            }
        };
        let (load, stop) = (Some(&load[..]), self.solver.stop);
        match kind {
            Correction::Rough => {
                note(plan.solve(solver, Equations::new(coefficient).diagonal(slopes).load(load), step, ROUGH)?)
            }
            Correction::Exact { reuses: true } => {
                note(plan.reuse(solver, coefficient, slopes).solve(load, step, stop)?)
            }
            Correction::Exact { .. } => note(plan.prepare(solver, coefficient, slopes).solve(load, step, stop)?),
        }
        Ok(())
    }

    /// Solves a stage of a linear equation, whose one correction is exact.
    pub fn solve_linear(&mut self) -> Result<(), Error> {
        self.assemble()?;
        let (advance, is_like_last) =
            (self.stage.advance, self.stage.length > 0.0 && self.stage.length == self.own.length);
        let ImplicitWorkspace { step, rate, .. } = &mut *self.own;
        step.clear();
        step.resize(self.state.u.len(), 0.0);
        if is_like_last {
            lanes::update(step, [rate], |_, [rate], _| advance * rate);
        }
        let kind = Correction::Exact { reuses: is_like_last && !self.setup.matrix_evolves };
        self.correct(&[true; WIDTH], kind).map_err(|cause| {
            let sample = self.draw.first_sample.wrapping_add(cause.lane().unwrap_or(0) as u64);
            Error { sample: Some(sample), ..failure(&self.solver.cells, cause) }
        })?;
        let ImplicitWorkspace { step, rate, .. } = &mut *self.own;
        lanes::update(&mut self.state.u, [step], |u, [step], _| u + step);
        rate.resize(step.len(), 0.0);
        lanes::update(rate, [step], |_, [step], _| step / advance);
        Ok(())
    }

    /// Iterates in the `running` lanes, and returns those that fail. The iteration must have begun at a sound state.
    pub fn solve_nonlinear(&mut self, mut running: Mask) -> Result<Mask, Error> {
        let (lanes, tolerance, asked) = (self.solver.lanes, self.solver.stop.tolerance(), running);
        let (mut failed, mut had_dry) = ([false; WIDTH], [false; WIDTH]);
        self.solver.assembler.remember(&mut self.state.assembly, false);
        for iteration in 0.. {
            rungs_halt::poll();
            let lost = self.assemble_where_sound()?;
            let wetting = self.wetting(&had_dry);
            for i in 0..WIDTH {
                failed[i] |= lost[i] || ((running[i] || wetting[i]) && iteration == MOST_ITERATIONS);
                running[i] = (running[i] || wetting[i]) && !failed[i];
            }
            if !self.correct_roughly(&mut running, &mut failed)? {
                return Ok(from_fn(|i| failed[i] || (asked[i] && self.is_drained(i % lanes))));
            }
            let (SteadyWorkspace { assembly, u, .. }, own) = (&mut *self.state, &mut *self.own);
            self.solver.assembler.remember(assembly, true);
            let is_near = own.iteration.advance((lanes, tolerance), u, &mut own.step, &wetting);
            had_dry = from_fn(|i| running[i] && assembly.wetness.has_dry[i % lanes]);
            running = from_fn(|i| running[i] && !is_near[i]);
        }
        unreachable!("every lane ends")
    }

    /// Solves for a correction in the `running` lanes, less any in which that fails. Returns whether one is left.
    pub fn correct_roughly(&mut self, running: &mut Mask, failed: &mut Mask) -> Result<bool, Error> {
        if self.state.assembly.wetness.has_dry.contains(&true) {
            self.own.coefficient.clone_from(&self.state.assembly.coefficient);
        }
        while running.contains(&true) {
            self.own.step.clear();
            self.own.step.resize(self.state.u.len(), 0.0);
            match self.correct(running, Correction::Rough).map_err(|cause| (cause.lane(), cause)) {
                Ok(()) => return Ok(true),
                Err((Some(lane), _)) if running[lane] => {
                    (lane..WIDTH).step_by(self.solver.lanes).for_each(|i| (running[i], failed[i]) = (false, true));
                }
                Err((_, cause)) => return Err(failure(&self.solver.cells, cause)),
            }
        }
        Ok(false)
    }

    /// Assembles, going back towards the iterate before wherever this one has no value. Returns where that fails.
    fn assemble_where_sound(&mut self) -> Result<Mask, Error> {
        let mut lost = [false; WIDTH];
        for retreat in 0..=MOST_RETREATS {
            let is_sound = self.assemble()?;
            if !is_sound.contains(&false) {
                return Ok(lost);
            }
            let is_last = retreat + 1 == MOST_RETREATS;
            lost = from_fn(|i| lost[i] || (is_last && !is_sound[i]));
            lanes::update(&mut self.state.u, [&self.own.iteration.u], |u, [before], i| match () {
                () if is_sound[i] => u,
                () if is_last || !u.is_finite() => before,
                () => 0.5 * (u + before),
            });
        }
        self.solver.assembler.check_iterate(self.draw, &self.state.assembly)?;
        Err(self.no_solution(lost.iter().position(|&lost| lost).unwrap_or(0)))
    }

    /// Those of some lanes in which the latest step has begun to wet a cell.
    pub fn wetting(&self, among: &Mask) -> Mask {
        let (lanes, mut found) = (self.solver.lanes, [false; WIDTH]);
        for (from, to) in self.own.coefficient.iter().zip(&self.state.assembly.coefficient) {
            for lane in (0..lanes).filter(|&lane| among[lane]) {
                found[lane] |=
                    from[lane..].iter().zip(&to[lane..]).step_by(lanes).any(|(from, to)| *to > WETTING * from);
            }
        }
        from_fn(|i| found[i % lanes])
    }

    /// Whether a flow is being forced through dry cells, which only a true solution could not do.
    pub fn is_drained(&self, lane: usize) -> bool {
        let (Assembly { wetness, .. }, given) = (&self.state.assembly, &self.own.given);
        let (low, high) = (wetness.wet[0][lane].min(given[0][lane]), wetness.wet[1][lane].max(given[1][lane]));
        let excess = (low - wetness.dry[0][lane]).max(wetness.dry[1][lane] - high);
        (wetness.has_dry[lane] && excess > DRAINED * (high - low).max(1e-6 * low.abs()))
            || self.solver.assembler.has_dry_well(&self.state.assembly, lane)
    }

    /// The error of a lane that has failed, which says where u has gone furthest.
    pub fn no_solution(&self, lane: usize) -> Error {
        let (lanes, places) = (self.solver.lanes, &self.setup.places);
        let u: Vec<f64> = self.state.u[lane..].iter().step_by(lanes).copied().collect();
        let (given, mean) = (self.own.given.map(|end| end[lane]), u.iter().sum::<f64>() / u.len() as f64);
        let middle = if given[0] <= given[1] { 0.5 * (given[0] + given[1]) } else { mean };
        let unknown =
            (0..u.len()).max_by(|&a, &b| (u[a] - middle).abs().total_cmp(&(u[b] - middle).abs())).unwrap_or(0);
        let index = unflatten(unknown, places.nodes());
        let point = format_point(&Vec::from_iter(places.axes().iter().zip(index).map(|(axis, at)| axis.nodes()[at])));
        let when = if self.stage.length > 0.0 { format!(" by t = {}", number(self.stage.time)) } else { String::new() };
        let assembly = &self.state.assembly;
        let (symptom, help) = if assembly.wetness.has_dry[lane] || self.solver.assembler.has_dry_well(assembly, lane) {
            (
                format!(
                    "the coefficient falls to zero near {point}{when} and cannot carry the flow that is asked of it,"
                ),
                "where a well or a sink can run dry, let its rate taper with u, as in \
                 rate = \"-500 * min(max((u - 10) / 2, 0), 1)\" for one that fails between u = 12 and u = 10",
            )
        } else {
            (
                format!("u does not settle near {point}{when}, where it has reached {},", number(u[unknown])),
                "a source that grows with u can run away, and a sink can ask for more than there is: limit it, or let \
                 it taper with u; replace a jump in u by a ramp; if there is a solution, give `pde.guess` near it, or start \
                 from a finer grid with `domain.cells`",
            )
        };
        let kind = ErrorKind::NoSolution { cells: self.solver.cells.clone(), symptom, help };
        self.state.assembly.sample(self.draw).fault(lane, Site::Equation, kind)
    }
}
