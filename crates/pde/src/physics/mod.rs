//! The third layer: the equation, the terms that its conditions add to a linear system, and the solve of that system.

mod assembler;
mod contribution;
mod cost;
mod density;
mod equation;
mod exchange;
mod fixed;
mod layout;
mod steady;
mod stopping;
mod typical;
mod well;

pub(crate) use self::assembler::{AdjointDrive, Assembler, Assembly, Flows};
pub(crate) use self::contribution::OffsetSolution;
pub use self::equation::Boundary;
pub(crate) use self::equation::{Condition, Equation, Outlet, Region};
pub(crate) use self::layout::Contributions;
pub(crate) use self::steady::{SolveReport, SteadySolver, SteadyWorkspace};
pub(crate) use self::stopping::{SolveGoal, SolvePurpose};
pub(crate) use self::well::CheckedWell;
pub use self::well::Well;
