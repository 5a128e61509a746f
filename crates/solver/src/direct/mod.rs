//! Cholesky factorisations, and the iterative refinement that they share.

pub mod assembly;
pub mod band;
pub mod sparse;

use crate::{algebra, algorithm::SolveState, vector::Buffer};

/// Enough for nine digits if each step halves the error. At a slower rate, a step understates the error that is left.
const MAX_REFINEMENTS: u32 = 30;

/// Corrects the solution by `solve(residual, step)` until it converges. `step` is allocated on first use.
fn refine(state: &mut SolveState, step: &mut Buffer<f64>, mut solve: impl FnMut(&[f64], &mut [f64])) {
    let layout = state.system.lane_geometry.layout;
    if step.len() != layout.len {
        *step = Buffer::new(layout.len);
    }
    state.convergence.tighten_for_factor(&state.system);
    while state.must_go_on() && state.counts.steps < MAX_REFINEMENTS {
        solve(&state.residual.values, step);
        algebra::export(&layout, &state.convergence.running().map(|running| -f64::from(running)), step, state.u);
        state.counts.steps += 1;
        state.update_residual();
    }
}
