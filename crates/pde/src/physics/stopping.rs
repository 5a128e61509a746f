//! When iteration stops.
//!
//! A grid is solved from a different first guess as the fine and as the coarse half of a term, so solver errors do not
//! cancel between levels, and no finer grid removes them. Even coarse grids are therefore solved well past their own
//! discretisation error. The tolerance of the run plays no part.
//!
//! The solver tightens these tolerances for each sample, by its contrast and by how small the outputs' readings are.

use rungs_mesh::Grid;
use rungs_solver::{Method, Stop};

use super::equation::Equation;
use super::timeline::Stepping;

/// The relative residual of a single solve.
const SINGLE_RESIDUAL: f64 = 1e-10;
/// The solver's error as a share of h², the scale of the discretisation error.
const SHARE_OF_DISCRETISATION: f64 = 1e-3;
/// The loosest error with a random field, whose sampling error no run brings this low.
const WITH_FIELDS: f64 = 1e-5;
/// The loosest error with random scalars alone, which can be sampled much more closely.
const WITH_SCALARS: f64 = 1e-7;
/// The error when a grid is the truth, and no discretisation error hides it.
const ON_FINEST_GRID: f64 = 1e-8;
/// The error where the elements may be exact, so that the levels differ by the solver's error alone.
const WHERE_EXACT: f64 = 1e-10;

/// Whether a solve stands alone, or serves a run that targets the continuous problem or the finest grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SolvePurpose {
    /// Its own sake.
    Single,
    /// A run whose truth is the continuous problem.
    Continuum,
    /// A run whose truth is a grid.
    FinestGrid,
}

/// The choice of linear solver, and all that decides how accurate it must be.
#[derive(Clone, Copy)]
pub(crate) struct SolveGoal {
    pub purpose: SolvePurpose,
    pub method: Method,
    /// The relative residual that the user asks for.
    pub residual: Option<f64>,
    /// Whether every output depends on the solution through its energy alone.
    pub only_energies: bool,
    pub stepping: Stepping,
}

impl SolveGoal {
    /// Whether the solver must tighten its tolerance for what is read from u.
    pub(super) fn reads_u(self) -> bool {
        self.residual.is_none() && (!self.only_energies || self.purpose == SolvePurpose::Single)
    }

    /// The stopping rule on a grid whose coefficient may vary along one axis alone.
    pub(super) fn stop(self, equation: &Equation, grid: &Grid, is_layered: bool) -> Stop {
        if let Some(residual) = self.residual {
            return Stop::Residual(residual);
        }
        if self.purpose == SolvePurpose::Single {
            return Stop::Residual(SINGLE_RESIDUAL);
        }
        if !equation.inputs.is_random() || (is_layered && !has_corner_flow(equation) && !is_curved(equation)) {
            // The energy's error is only estimated, in single precision; a residual is recomputed in double.
            return if self.only_energies { by_square(WHERE_EXACT) } else { Stop::Residual(WHERE_EXACT) };
        }
        let error = if self.purpose == SolvePurpose::FinestGrid {
            // Each digit costs a nonlinear sample another solve or two.
            if equation.is_nonlinear() && equation.inputs.has_fluctuating_field() {
                WITH_FIELDS
            } else {
                ON_FINEST_GRID
            }
        } else {
            let loosest = if equation.inputs.has_fluctuating_field() { WITH_FIELDS } else { WITH_SCALARS };
            let cells = grid.cells().into_iter().fold(1, usize::max) as f64;
            (SHARE_OF_DISCRETISATION / (cells * cells)).min(loosest)
        };
        if self.only_energies { by_square(error) } else { Stop::Energy(error.max(WHERE_EXACT)) }
    }
}

/// The error of an energy is the square of the solution's. It always has the same sign, hence the margin.
fn by_square(error: f64) -> Stop {
    Stop::Energy(0.1 * error.sqrt())
}

/// Whether u is curved, whatever the coefficient.
fn is_curved(equation: &Equation) -> bool {
    equation.is_evolving() || equation.reaction.is_some() || equation.wells.iter().any(|well| well.bore.is_singular())
}

/// Whether uniform values are fixed along several axes, which leaves u constant or curved: never a mere ramp.
fn has_corner_flow(equation: &Equation) -> bool {
    let axes = || equation.values.iter().map(|(face, _)| face.axis());
    axes().min() != axes().max() && equation.values.iter().all(|(_, entry)| equation.inputs.is_uniform(&entry.formula))
}
