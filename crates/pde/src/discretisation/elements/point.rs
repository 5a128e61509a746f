//! Interpolating nodal values at a point.
//!
//! Multilinear interpolation errs by h² times a factor that depends on where the point falls in its cell, and so jumps
//! about from grid to grid. Cubic interpolation leaves only the nodes' own error, which falls steadily.

use std::ops::RangeInclusive;

use rungs_mesh::Grid;

use super::links::nearest_alive;
use crate::discretisation::{Mesh, PointWeights};
use crate::inputs::locate;

/// A point nearer a node than this share of its cell is on the node.
const ON_NODE: f64 = 1e-10;

/// The weights for the point at these distances from the origin.
///
/// With `kinks` and no outline, the interpolation is cubic as far as it can be without reaching across one.
pub(super) fn point_weights(mesh: &Mesh, point: &[f64], kinks: Option<&[Vec<usize>]>) -> PointWeights {
    let mut linear = lagrange_weights(&mesh.grid, point, |_, cell| cell..=cell + 1);
    linear.iter_mut().for_each(|(node, _)| *node = nearest_alive(mesh, *node));
    let cubic = kinks.filter(|_| mesh.outline.is_none()).map(|kinks| {
        lagrange_weights(&mesh.grid, point, |axis, cell| {
            let above = kinks[axis].partition_point(|&kink| kink <= cell);
            let (low, high) = (kinks[axis][above - 1], kinks[axis][above]);
            let first = cell.saturating_sub(1).min(high.saturating_sub(3)).max(low);
            first..=high.min(first + 3)
        })
    });
    PointWeights { cubic: cubic.filter(|cubic| *cubic != linear), linear }
}

/// The weights of Lagrange interpolation through the nodes that `nodes` gives for an axis and the point's cell on it.
pub(crate) fn lagrange_weights(
    grid: &Grid,
    point: &[f64],
    nodes: impl Fn(usize, usize) -> RangeInclusive<usize>,
) -> Vec<(usize, f64)> {
    let mut weights = vec![(0, 1.0)];
    let mut stride = 1;
    for (index, (axis, &x)) in grid.axes().iter().zip(point).enumerate() {
        let offsets = axis.offsets();
        let cell = locate(&offsets, x).0;
        let nodes = match (x - offsets[cell]) / axis.widths()[cell] {
            share if share < ON_NODE => cell..=cell,
            share if share > 1.0 - ON_NODE => cell + 1..=cell + 1,
            _ => nodes(index, cell),
        };
        let lagrange = |node: usize| -> f64 {
            let others = nodes.clone().filter(|&other| other != node);
            others.map(|other| (x - offsets[other]) / (offsets[node] - offsets[other])).product()
        };
        let extend =
            |node| weights.iter().map(move |&(place, weight)| (place + node * stride, weight * lagrange(node)));
        weights = nodes.clone().flat_map(extend).collect();
        stride *= axis.cells() + 1;
    }
    weights
}
