//! The third layer: the equation, the terms that its conditions add to a linear system, and the solve of that system.

mod assembler;
mod contact;
mod contribution;
mod cost;
mod density;
mod dry;
mod equation;
mod evolution;
mod exchange;
mod fixed;
mod implicit;
mod initial;
mod iteration;
mod layout;
mod linearised;
mod nonlinear;
mod solved;
mod steady;
mod stopping;
mod storage;
mod timeline;
mod typical;
mod well;

pub(crate) use self::assembler::{AdjointDrive, Assembler, Assembly, Flows};
pub(crate) use self::contribution::OffsetSolution;
pub use self::equation::Boundary;
pub(crate) use self::equation::{Condition, Contact, Equation, FlowLaw, Holding, Locus, Outlet, Region, Transient};
pub(crate) use self::evolution::Evolution;
pub(crate) use self::implicit::ImplicitWorkspace;
pub(crate) use self::layout::Contributions;
pub(crate) use self::solved::SolvedSystem;
pub(crate) use self::steady::{SolveReport, SteadySolver, SteadyWorkspace};
pub(crate) use self::stopping::{SolveGoal, SolvePurpose};
pub(crate) use self::timeline::{Moment, Stage, Stepping, Timeline};
pub(crate) use self::well::CheckedWell;
pub use self::well::Well;
