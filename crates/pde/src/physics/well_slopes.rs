//! The slopes of a well's index, by differences in the few cells that it draws on.

use std::array::from_fn;

use super::contribution::{Adjoint, Slopes};
use crate::discretisation::WellIndex;
use crate::inputs::Arrays;
use crate::lanes::{self, Lanes, WIDTH};

/// The share by which a cell's coefficient is changed.
const STEP: f64 = 1e-6;

/// Adds the slopes by the coefficient around a well, given those by its factors and its resistance.
pub(super) fn pull_back_well(
    well: &dyn WellIndex,
    &Adjoint { lanes, at, .. }: &Adjoint,
    (by_factor, by_resistance): (&[f64], Lanes),
    into: &mut Slopes,
) {
    let (mut cells, mut factors) = (well.cells(), Vec::new());
    cells.sort_unstable();
    cells.dedup();
    let moved = &mut into.near_well;
    moved.resize_with(at.coefficient.len(), Vec::new);
    let values = |cell: usize| cell * lanes..(cell + 1) * lanes;
    for (moved, given) in moved.iter_mut().zip(at.coefficient) {
        moved.resize(given.len(), 0.0);
        cells.iter().for_each(|&cell| moved[values(cell)].copy_from_slice(&given[values(cell)]));
    }
    let mut worth = |coefficient: &Arrays| -> Lanes {
        let resistance = well.weigh(lanes, coefficient, &mut factors);
        let of_factors = lanes::shifted_dot(lanes, &factors, &[0.0; WIDTH], by_factor);
        from_fn(|lane| of_factors[lane] + by_resistance[lane] * resistance[lane])
    };
    let before = worth(moved);
    for (array, given) in at.coefficient.iter().enumerate() {
        for &cell in &cells {
            moved[array][values(cell)].iter_mut().for_each(|k| *k *= 1.0 + STEP);
            let after = worth(moved);
            for (lane, at) in values(cell).enumerate().filter(|&(_, at)| given[at] > 0.0) {
                into.coefficient[array][at] += (after[lane] - before[lane]) / (STEP * given[at]);
                moved[array][at] = given[at];
            }
        }
    }
}
