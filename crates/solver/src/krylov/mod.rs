//! Preconditioned Krylov methods.
//!
//! They iterate in the preconditioner's precision on a residual scaled to norm 1, and add their steps to a solution in
//! `f64`. Each round of iterations is thus one step of iterative refinement.

mod cg;
mod gmres;

use std::array::from_fn;

use crate::{
    algebra,
    algorithm::{SolveState, Solver},
    convergence::{Conditioning, Convergence, LaneState},
    cost::Krylov,
    geometry::Layout,
    system::System,
    vector::{Buffer, PerLane, Real, WIDTH},
};

/// More rounds than this mean that the preconditioner's precision is too low for the problem.
const MAX_ROUNDS: usize = 40;
/// A round ends at this scaled squared residual whatever the tolerance, since smaller squares underflow.
const LEAST_SQUARE: f64 = 1e-28;

/// A scaled copy `A` of a system's matrix, and an approximation to its inverse, both in a precision of their own.
pub trait Preconditioner: Send + Sync {
    type Real: Real;
    /// The layout of the vectors that it acts on.
    fn layout(&self) -> Layout;
    /// Builds both, given each lane's greatest coefficient. Returns the factor by which each lane's matrix is scaled.
    fn set_up(&mut self, system: &System, greatest: &PerLane) -> PerLane;
    /// `out = A x`; returns `x · out`.
    fn multiply(&mut self, system: &System, x: &[Self::Real], out: &mut [Self::Real]) -> PerLane;
    /// `x ≈ A⁻¹ b`; returns `x · b`.
    fn apply(&mut self, b: &[Self::Real], x: &mut [Self::Real]) -> PerLane;
}

/// A preconditioner, and the vectors in which conjugate gradients or GMRES iterate with it.
pub struct KrylovSolver<P: Preconditioner> {
    preconditioner: P,
    /// The factor by which the preconditioner has scaled each lane's matrix.
    scale: PerLane,
    conditioning: Conditioning,
    /// Grown on demand, and kept between solves.
    vectors: Vec<Buffer<P::Real>>,
}

impl<P: Preconditioner> KrylovSolver<P> {
    pub fn new(preconditioner: P) -> Self {
        Self { preconditioner, scale: [1.0; WIDTH], conditioning: Conditioning::default(), vectors: Vec::new() }
    }

    fn reserve(&mut self, count: usize) {
        while self.vectors.len() < count {
            self.vectors.push(Buffer::new(self.preconditioner.layout().len));
        }
    }
}

impl<P: Preconditioner> Solver for KrylovSolver<P> {
    fn set_up(&mut self, system: &System) {
        self.conditioning = Conditioning::of(system);
        self.scale = self.preconditioner.set_up(system, &self.conditioning.greatest);
    }

    fn solve(&mut self, state: &mut SolveState) {
        state.convergence.tighten_for(&self.conditioning);
        for _ in 0..MAX_ROUNDS {
            if !state.must_go_on() {
                break;
            }
            let scale = state.residual.square.map(|square| -1.0 / square.sqrt());
            let (step, unknown) = (from_fn(|lane| -self.scale[lane] / scale[lane]), [f64::INFINITY; WIDTH]);
            let round = RoundState { active: state.convergence.running(), scale, step, first: unknown, best: unknown };
            match state.krylov {
                Krylov::Cg => self.cg(state, round),
                Krylov::Gmres => self.gmres(state, round),
            }
            state.update_residual();
        }
    }
}

/// Which lanes still iterate in one round of a Krylov method, how they are scaled, and how fast they converge.
struct RoundState {
    active: [bool; WIDTH],
    /// What turns `A u - load` into the right-hand side of the round.
    scale: PerLane,
    /// What turns a step of the round into a step of `u`.
    step: PerLane,
    /// [`Convergence::excess`] after the round's first step, and its least value after any.
    first: PerLane,
    best: PerLane,
}

impl RoundState {
    /// `value(lane)` on the active lanes, and zero on the frozen ones.
    #[inline(always)]
    fn select(&self, value: impl Fn(usize) -> f64) -> PerLane {
        let values: PerLane = from_fn(value);
        from_fn(|lane| if self.active[lane] { values[lane] } else { 0.0 })
    }

    /// Sets `b` to the scaled residual of the active lanes.
    fn import<T: Real>(&self, layout: &Layout, state: &SolveState, b: &mut [T]) {
        algebra::import(layout, &self.select(|lane| self.scale[lane]), &state.residual.values, b);
    }

    /// What turns an energy of the round into one of `u`.
    fn energy_unit(&self, lane: usize) -> f64 {
        -self.step[lane] / self.scale[lane]
    }

    /// Counts step `step` (from 1) of an active lane, whose scaled residual now has the squared norm `square`. Freezes
    /// the lane if it seems to have converged, or if at its rate so far it would pass the iteration limit.
    #[inline(always)]
    fn review(&mut self, convergence: &mut Convergence, lane: usize, step: u32, square: f64, energy: f64) {
        convergence.iterations[lane] += 1;
        convergence.recurred[lane] = square / self.scale[lane].powi(2);
        let excess = convergence.excess(lane, convergence.recurred[lane], energy).min(square / LEAST_SQUARE);
        self.best[lane] = self.best[lane].min(excess);
        if step == 1 {
            self.first[lane] = excess;
        }
        // The margin covers the gap between the recurrence and the true residual.
        if excess <= 0.9 {
            self.active[lane] = false;
            return;
        }
        let left = convergence.max_iterations.saturating_sub(convergence.iterations[lane]);
        let too_slow = step.is_multiple_of(6) && {
            let gain = (self.first[lane] / self.best[lane]).ln() / f64::from(step - 1);
            // Krylov methods speed up as they go, so the rate is taken to be a quarter better than it has been.
            self.best[lane].ln() > 1.25 * gain * f64::from(left)
        };
        if left == 0 || too_slow || !square.is_finite() {
            self.active[lane] = false;
            convergence.state[lane] = LaneState::Stalled;
        }
    }
}
