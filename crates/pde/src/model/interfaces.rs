//! Whether the flow crosses each curved interface of the coefficient, or runs along it.
//!
//! A cut cell conducts by its harmonic mean across the interface, and by its arithmetic mean along it. The elements
//! take one coefficient for each axis, and at high contrast any blend of the two errs far more than the right one
//! alone. So a pilot solve chooses one for each interface, which then holds on every grid and in every sample.

use rungs_formula::Formula;

use super::solution::Solution;
use crate::grids::realisations;
use crate::inputs::{Inputs, LevelSet, LineProbe, at_centres, unflatten};
use crate::lanes::Lanes;
use crate::problem::Problem;

/// The level sets of the coefficient whose interfaces curve or slant.
pub(super) fn curved_interfaces(problem: &Problem) -> Vec<Formula> {
    let (inputs, coefficient) = (problem.inputs(), &problem.equation.coefficient);
    let is_curved = |set: &LevelSet| {
        let slants = |formula| LineProbe::new(&inputs.domain, formula).without_idle_axes().axes.len() > 1;
        set.normal.is_none() && realisations(inputs, &set.formula).into_iter().any(slants)
    };
    let sets = coefficient.iter().flat_map(|entry| LevelSet::all_of(inputs, &entry.formula));
    sets.filter(is_curved).map(|set| set.formula).collect()
}

/// Whether the flow of a pilot, with these random scalars, runs along an interface more than it crosses it.
///
/// Let g be the gradient along the interface and q the flux across it. The harmonic mean misses an energy of about
/// k g² with the greater k, and the arithmetic mean one of q²/k with the lesser. These are also the leading parts of
/// the energy's density on the two sides. So the arithmetic mean errs less if the better conductor has the greater
/// density.
pub(super) fn runs_along(inputs: &Inputs, level_set: &Formula, pilot: &Solution, scalars: &[Lanes]) -> bool {
    let (grid, levels) = (&pilot.grid, at_centres(inputs, level_set, &pilot.grid, scalars));
    let along = |axis: usize, cell: usize| pilot.coefficient[axis.min(pilot.coefficient.len() - 1)][cell];
    let density = |cell: usize| -> f64 {
        let flux = pilot.scheme.cell_flux(grid, &pilot.coefficient, &pilot.unknowns, cell);
        (0..grid.dim()).map(|axis| flux[axis] * (flux[axis] / along(axis, cell))).sum()
    };
    let (cells, mut excess) = (grid.cells(), 0.0);
    for (axis, stride) in [1, cells[0], cells[0] * cells[1]].into_iter().enumerate().take(grid.dim()) {
        for cell in (stride..levels.len().saturating_sub(2 * stride)).filter(|&c| levels[c] * levels[c + stride] <= 0.0)
        {
            // One of the two cells is cut, so the sides are read one cell further out.
            let (place, sides) = (unflatten(cell, cells)[axis], [cell - stride, cell + 2 * stride]);
            let [a, b] = sides.map(|side| along(axis, side));
            if place > 0 && place + 2 < cells[axis] && a > 0.0 && b > 0.0 {
                excess += (a - b) / (a + b) * (density(sides[0]) - density(sides[1]));
            }
        }
    }
    excess > 0.0
}
