//! Models of the work and the memory that a solve takes.
//!
//! Work is counted, never timed, so that a choice repeats exactly. The constants are nanoseconds on one core with
//! AVX-512, from the solver benchmark. Each algorithm has its own formula, in its own file.

use crate::geometry::Layout;

/// The work of calling a kernel, however small the grid.
pub const CALL: f64 = 100.0;

/// The expected work and memory of solving on one grid.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// Counted work for one sample. A unit is about a nanosecond on a current core.
    pub work: f64,
    /// Counted work that is done once for the grid, where that is more than a few samples'.
    pub setup_work: f64,
    /// Memory for one [`Workspace`](crate::Workspace).
    pub bytes: u64,
}

/// The Krylov method that an iterative algorithm uses.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Krylov {
    Cg,
    Gmres,
}

/// The sizes of a plan's linear systems, and the Krylov method: all that costs depend on.
#[derive(Clone, Copy)]
pub struct ProblemSize {
    pub nodes: [usize; 3],
    /// The extent of the smallest box around the free nodes.
    pub free: [usize; 3],
    /// The typical conductance along each axis, as a share of the largest.
    pub conductances: [f64; 3],
    pub lanes: usize,
    /// The number of coefficient arrays: one, or one per axis.
    pub arrays: usize,
    pub krylov: Krylov,
    pub is_network: bool,
}

impl ProblemSize {
    pub fn dim(&self) -> usize {
        self.nodes.iter().filter(|&&n| n > 1).count()
    }

    /// The values per lane in an array over `nodes` whose rows are padded to whole vectors.
    pub fn padded(&self, nodes: [usize; 3]) -> f64 {
        let row = Layout::aligned([nodes[0], 1, 1], self.lanes).len;
        row as f64 * product([1, nodes[1], nodes[2]]) / self.lanes as f64
    }

    /// About how many additions assemble the matrix of so many unknowns.
    pub fn fill_terms(&self, unknowns: f64) -> f64 {
        unknowns * if self.is_network { 3.0 } else { [3.0, 10.0, 36.0][self.dim() - 1] } * self.arrays as f64
    }

    /// The vectors that the Krylov method stores, and the factor by which orthogonalising slows an iteration.
    pub fn krylov_overhead(&self) -> (f64, f64) {
        if self.krylov == Krylov::Cg { (3.0, 1.0) } else { (20.0, 1.2) }
    }
}

/// The work of an algorithm's phases for one sample, and the memory that it takes itself.
#[derive(Clone, Copy)]
pub struct PhaseCosts {
    /// Building the coarse operators or the factor.
    pub set_up: f64,
    /// One iteration, or one forward and back substitution.
    pub step: f64,
    pub bytes: f64,
}

/// How many steps and how many recomputed residuals a solve took, for all lanes together.
#[derive(Clone, Copy, Default)]
pub struct StepCounts {
    pub steps: u32,
    pub residuals: u32,
}

/// The number of points in a box, which may be too large for an integer.
pub fn product(nodes: [usize; 3]) -> f64 {
    nodes.iter().map(|&n| n as f64).product()
}

/// Picks a factor by where a working set fits: the core's own cache, the shared cache, or main memory.
pub fn by_cache(bytes: f64, factors: [f64; 3]) -> f64 {
    factors[usize::from(bytes > 1e6) + usize::from(bytes > 1.6e7)]
}
