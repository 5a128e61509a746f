//! The length of a line, such as a river, in each cell.

use rungs_mesh::Axis;

use super::outline::Mesh;
use super::volumes::measure;
use crate::inputs::{flatten, locate};

/// The vertices of a line in the plane of x and y.
pub(crate) type Polyline = Vec<[f64; 2]>;

/// The length of some lines in each cell, per volume of that cell.
///
/// In three dimensions it is spread through the highest of the `layers` that is active there.
pub(crate) fn length_densities(mesh: &Mesh, lines: &[Polyline], layers: Option<&Axis>) -> Vec<f64> {
    let (grid, cells) = (&mesh.grid, mesh.grid.cells());
    let (edges, mut lengths) = ([0, 1].map(|axis| grid.axes()[axis].nodes()), vec![0.0; cells[0] * cells[1]]);
    for ends in lines.iter().flat_map(|line| line.windows(2)) {
        let (from, way) = (ends[0], [0, 1].map(|axis| ends[1][axis] - ends[0][axis]));
        let mut cuts = vec![0.0, 1.0];
        for axis in 0..2 {
            let [low, high] = [f64::min, f64::max].map(|end| end(from[axis], ends[1][axis]));
            let crossed = edges[axis].iter().skip(edges[axis].partition_point(|&edge| edge <= low));
            cuts.extend(crossed.take_while(|&&edge| edge < high).map(|edge| (edge - from[axis]) / way[axis]));
        }
        cuts.sort_by(f64::total_cmp);
        for part in cuts.windows(2) {
            let middle = [0, 1].map(|axis| from[axis] + 0.5 * (part[0] + part[1]) * way[axis]);
            if (0..2).all(|axis| (edges[axis][0]..=edges[axis][cells[axis]]).contains(&middle[axis])) {
                let [i, j] = [0, 1].map(|axis| locate(&edges[axis], middle[axis]).0);
                lengths[i + cells[0] * j] += (part[1] - part[0]) * way[0].hypot(way[1]);
            }
        }
    }
    let layer_of: Vec<usize> = layers.map_or(vec![0], |layers| {
        grid.axes()[2].points(0.5).into_iter().map(|z| locate(&layers.nodes(), z).0).collect()
    });
    let mut densities = vec![0.0; grid.cell_count()];
    for (column, length) in lengths.into_iter().enumerate().filter(|(_, length)| *length > 0.0) {
        let index = |height: usize| [column % cells[0], column / cells[0], height];
        let active = (0..cells[2]).rev().filter(|&height| mesh.is_active(flatten(index(height), cells)));
        let Some(highest) = active.clone().next() else { continue };
        let taking = active.take_while(|&height| layer_of[height] == layer_of[highest]).map(index);
        let volume: f64 = taking.clone().map(|index| measure(grid, index, None)).sum();
        taking.for_each(|index| densities[flatten(index, cells)] = length / volume);
    }
    densities
}
