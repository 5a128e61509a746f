//! Flows through faces, and fluxes and energies in cells, of a multilinear solution.

use rungs_mesh::{Face, Grid};
use rungs_simd::{dispatch, with_lanes};

use super::links::corners;
use crate::inputs::{flatten, unflatten};

/// The test function for the flow through a face: its share, at each node, when each fixed face is weighed by its
/// inverse distance.
///
/// That is 1 if no other face is fixed, and linear between two opposite ones. The faces' functions add up to 1.
pub(crate) fn test_function(grid: &Grid, face: Face, fixed_faces: &[Face]) -> Vec<f64> {
    // For each node along an axis: the nearness of `face`, the nearness of all fixed faces, and likewise for touching.
    let along = |axis: usize| -> Vec<[f64; 4]> {
        let offsets = grid.axes().get(axis).map_or(vec![0.0], |axis| axis.offsets());
        let length = offsets[offsets.len() - 1];
        let sums = offsets.iter().map(|&offset| {
            let mut sums = [0.0; 4];
            for other in fixed_faces.iter().filter(|other| other.axis() == axis) {
                let distance = if other.is_upper() { length - offset } else { offset };
                let (slot, weight) = if distance > 0.0 { (0, distance.recip()) } else { (2, 1.0) };
                sums[slot] += if *other == face { weight } else { 0.0 };
                sums[slot + 1] += weight;
            }
            sums
        });
        sums.collect()
    };
    let [xs, ys, zs] = [0, 1, 2].map(along);
    let mut test = Vec::with_capacity(grid.node_count());
    for z in &zs {
        for y in &ys {
            test.extend(xs.iter().map(|x| {
                let [near, all_near, touched, all_touched] = std::array::from_fn(|i| x[i] + y[i] + z[i]);
                if all_touched > 0.0 { touched / all_touched } else { near / all_near }
            }));
        }
    }
    test
}

/// The flux -k grad u at the centre of a cell.
pub(super) fn cell_flux(grid: &Grid, coefficient: &[Vec<f64>], u: &[f64], cell: usize) -> [f64; 3] {
    let (index, [mx, my, _], mut flux) = (unflatten(cell, grid.cells()), grid.nodes(), [0.0; 3]);
    for ((a, axis), stride) in grid.axes().iter().enumerate().zip([1, mx, mx * my]) {
        let starts = corners(grid, cell).enumerate().filter(|(corner, _)| corner >> a & 1 == 0);
        let fall = starts.map(|(_, node)| u[node] - u[node + stride]).sum::<f64>() / f64::from(1 << (grid.dim() - 1));
        flux[a] = coefficient[a.min(coefficient.len() - 1)][cell] * fall / axis.widths()[index[a]];
    }
    flux
}

/// One component of the flux in every cell and lane.
pub(super) fn fluxes(grid: &Grid, axis: usize, lanes: usize, [k, u]: [&[f64]; 2], into: &mut [f64]) {
    let ([nx, ny, _], nodes, widths) = (grid.cells(), grid.nodes(), grid.axes()[axis].widths());
    let (stride, edges) = (nodes[..axis].iter().product::<usize>() * lanes, f64::from(1 << (grid.dim() - 1)));
    for (row, (into, k)) in into.chunks_exact_mut(nx * lanes).zip(k.chunks_exact(nx * lanes)).enumerate() {
        let index = [0, row % ny, row / ny];
        into.fill(0.0);
        for (_, start) in corners(grid, 0).enumerate().filter(|(corner, _)| corner >> axis & 1 == 0) {
            let u = &u[(flatten(index, nodes) + start) * lanes..];
            into.iter_mut().zip(u.iter().zip(&u[stride..])).for_each(|(fall, (near, far))| *fall += near - far);
        }
        for (cell, (falls, k)) in into.chunks_exact_mut(lanes).zip(k.chunks_exact(lanes)).enumerate() {
            let factor = 1.0 / (edges * widths[if axis == 0 { cell } else { index[axis] }]);
            falls.iter_mut().zip(k).for_each(|(fall, k)| *fall *= k * factor);
        }
    }
}

/// Adds the derivative of -z · A u by each cell's coefficient, which is minus the integral of ∂u ∂z over that cell.
pub(crate) fn pull_back_elements(grid: &Grid, lanes: usize, pair: [&[f64]; 2], into: &mut [Vec<f64>]) {
    for axis in 0..grid.dim() {
        let into = &mut into[axis.min(into.len() - 1)];
        dispatch!(_simd => with_lanes!(lanes, LANES => match grid.dim() {
            1 => subtract_energies::<LANES, 1>(grid, axis, pair, into),
            2 => subtract_energies::<LANES, 2>(grid, axis, pair, into),
            _ => subtract_energies::<LANES, 4>(grid, axis, pair, into),
        }));
    }
}

/// The same along one axis, to which each cell has `EDGES` parallel.
#[inline(always)]
fn subtract_energies<const LANES: usize, const EDGES: usize>(
    grid: &Grid,
    axis: usize,
    pair: [&[f64]; 2],
    into: &mut [f64],
) {
    let ([nx, ny, _], nodes, [u, z]) = (grid.cells(), grid.nodes(), pair.map(|it| it.as_chunks::<LANES>().0));
    let mut starts = corners(grid, 0).enumerate().filter(|(corner, _)| corner >> axis & 1 == 0);
    let starts: [usize; EDGES] = std::array::from_fn(|_| starts.next().expect("a cell has so many edges").1);
    let stride: usize = nodes[..axis].iter().product();
    let share = |along: usize, width: f64| if along == axis { width.recip() } else { width / 3.0 };
    for (row, into) in into.as_chunks_mut::<LANES>().0.chunks_exact_mut(nx).enumerate() {
        let index = [0, row % ny, row / ny];
        let across: f64 =
            (1..grid.dim()).map(|along| share(along, grid.axes()[along].widths()[index[along]])).product();
        for ((slopes, &width), first) in into.iter_mut().zip(grid.axes()[0].widths()).zip(flatten(index, nodes)..) {
            let (mut rises, factor) = ([[[0.0; LANES]; 2]; EDGES], across * share(0, width));
            for (rises, start) in rises.iter_mut().zip(starts) {
                for (rise, of) in rises.iter_mut().zip([u, z]) {
                    let (near, far) = (of[first + start], of[first + start + stride]);
                    (0..LANES).for_each(|lane| rise[lane] = far[lane] - near[lane]);
                }
            }
            let mut sums = *slopes;
            for i in 0..EDGES {
                for j in 0..EDGES {
                    let weight = factor * [1.0, 0.5, 0.5, 0.25][i ^ j];
                    (0..LANES).for_each(|lane| sums[lane] -= weight * rises[i][0][lane] * rises[j][1][lane]);
                }
            }
            *slopes = sums;
        }
    }
}
