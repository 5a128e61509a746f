//! What a way of solving must provide: a cost, and the three phases.
//!
//! A new preconditioner defines an [`Algorithm`] in its own file, and adds a row to the table in `selection`.

use std::sync::Arc;

use crate::{
    convergence::Convergence,
    cost::{Krylov, PhaseCosts, ProblemSize, StepCounts},
    geometry::Geometry,
    system::{Residual, System},
};

/// The description of one way of solving: a preconditioner for the Krylov methods, or a factorisation.
pub struct Algorithm {
    /// Its name in messages.
    pub title: &'static str,
    /// Its name in result files, with conjugate gradients and with GMRES.
    pub labels: [&'static str; 2],
    pub kind: AlgorithmKind,
    /// Whether it solves all lanes at once, rather than one after the other.
    pub shares_lanes: bool,
    pub costs: fn(&ProblemSize) -> PhaseCosts,
    /// What a solve takes on an ordinary medium.
    pub usual: StepCounts,
    /// The first phase, once for a grid. `None` if it does not fit in memory.
    pub analyse: fn(&Geometry, &ProblemSize) -> Option<Arc<dyn Analysis>>,
}

/// How far an algorithm can be relied on, which decides when it is tried and how soon it is given up.
#[derive(Clone, Copy, PartialEq)]
pub enum AlgorithmKind {
    /// A preconditioner that is cheap, but may stall where the coefficient jumps.
    CheapPreconditioner,
    RobustPreconditioner,
    /// A robust one whose coarse spaces come from a typical coefficient, in place of an analysis of the grid alone.
    SharedSpaces,
    Factorisation,
}

/// What an algorithm has worked out from the grid alone, such as coarse grids or an ordering. Threads share it.
pub trait Analysis: Send + Sync {
    /// Allocates a solver for one thread. `None` if it does not fit in memory.
    fn solver(self: Arc<Self>) -> Option<Box<dyn Solver>>;
}

/// The coarse operators or the factor of one matrix, and the memory to solve with them.
pub trait Solver: Send + Sync {
    /// The second phase, once for a matrix. The system's load plays no part.
    fn set_up(&mut self, system: &System);
    /// The third phase, once for a right-hand side. A lane that is left running has stalled.
    fn solve(&mut self, state: &mut SolveState);
}

/// A solve under way: the system, its current solution and residual, and which lanes have converged.
pub struct SolveState<'a> {
    pub system: System<'a>,
    pub u: &'a mut [f64],
    /// Up to date with `u`, before and after [`Solver::solve`].
    pub residual: &'a mut Residual,
    pub convergence: Convergence,
    pub krylov: Krylov,
    pub counts: StepCounts,
}

impl SolveState<'_> {
    /// Tests the running lanes for convergence, and says whether any must go on.
    pub fn must_go_on(&mut self) -> bool {
        self.convergence.judge(&self.system, self.u, self.residual)
    }

    /// Recomputes the residual from `u`, in double precision.
    pub fn update_residual(&mut self) {
        self.system.update(self.u, self.residual);
        self.counts.residuals += 1;
    }
}
