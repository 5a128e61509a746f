//! Interpolating the values of cells and faces at a point.

use super::lattice::padded;
use crate::discretisation::elements::lagrange_weights;
use crate::discretisation::{Mesh, PointWeights};
use crate::inputs::locate;

/// The weights for the point at these distances from the origin.
///
/// Where the kinks are known, the interpolation is cubic as far as it can be from the unknowns between two of them.
pub(super) fn point_weights(mesh: &Mesh, point: &[f64]) -> PointWeights {
    let (grid, places) = (&mesh.grid, padded(&mesh.grid));
    let linear = lagrange_weights(&places, point, |_, gap| gap..=gap + 1);
    let cubic = mesh.kinks.as_deref().filter(|_| mesh.outline.is_none()).map(|kinks| {
        lagrange_weights(&places, point, |axis, gap| {
            let cell = locate(&grid.axes()[axis].offsets(), point[axis]).0;
            let above = kinks[axis].partition_point(|&kink| kink <= cell);
            let (low, high) = (kinks[axis][above - 1], kinks[axis][above]);
            let (low, high) = (low + usize::from(low > 0), high + usize::from(high == grid.cells()[axis]));
            let first = gap.saturating_sub(1).min(high.saturating_sub(3)).max(low);
            first..=high.min(first + 3)
        })
    });
    PointWeights { cubic: cubic.filter(|cubic| *cubic != linear), linear }
}
