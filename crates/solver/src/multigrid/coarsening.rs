//! Which nodes a coarser grid keeps.

use crate::geometry::{Geometry, flat, points};

/// The geometric mean, over a sample of the cells, of the conductance along each axis, as a share of the largest.
pub fn typical_conductances(geometry: &Geometry, typical: &[&[f64]]) -> [f64; 3] {
    if geometry.is_network {
        return [1.0; 3];
    }
    let (cells, arrays) = (geometry.cells(), geometry.array_along(typical.len()));
    let count = typical[0].len();
    let visits = count.min(512);
    let mut logs = [f64::NEG_INFINITY; 3];
    for &axis in geometry.axes() {
        // A step that is prime to the count visits cells all over the grid.
        let log = (0..visits).map(|visit| visit * 1_000_003 % count).map(|index| {
            let cell = [index % cells[0], index / cells[0] % cells[1], index / cells[0] / cells[1]];
            let coefficient = typical[arrays[axis]][index];
            geometry.shape_factor(axis, cell).ln()
                + if coefficient > 0.0 && coefficient.is_finite() { coefficient.ln() } else { 0.0 }
        });
        logs[axis] = log.sum::<f64>() / visits as f64;
    }
    let largest = logs.into_iter().fold(f64::NEG_INFINITY, f64::max);
    logs.map(|log| (log - largest).exp())
}

/// The nodes along an axis that remain when its cells are joined in pairs.
///
/// Both ends remain, so that fixed faces do. With an odd count, the widest possible cell is left unpaired, which
/// keeps the widths even over many levels. A single cell shrinks to its first node.
fn pair_up(widths: &[f64]) -> Vec<usize> {
    let cells = widths.len();
    if cells == 1 {
        return vec![0];
    }
    let off_centre = |i: usize| i.abs_diff(cells / 2);
    let single =
        (0..cells).step_by(2).max_by(|&i, &j| widths[i].total_cmp(&widths[j]).then(off_centre(j).cmp(&off_centre(i))));
    let single = single.filter(|_| cells % 2 == 1).unwrap_or(cells);
    (0..=single).step_by(2).chain((single + 1..=cells).step_by(2)).collect()
}

/// The grid of the `kept` nodes. A node is fixed if it was.
pub fn keep(fine: &Geometry, kept: &[Vec<usize>; 3]) -> Geometry {
    let nodes = [0, 1, 2].map(|a| kept[a].len());
    let widths = [0, 1, 2].map(|a| match nodes[a] {
        1 => vec![1.0],
        _ => kept[a].windows(2).map(|ends| fine.widths[a][ends[0]..ends[1]].iter().sum()).collect(),
    });
    let fixed = points(nodes).map(|node| fine.fixed[flat([0, 1, 2].map(|a| kept[a][node[a]]), fine.nodes)]).collect();
    Geometry { widths, nodes, fixed, active: None, ..*fine }
}

/// Whether each cell between the `kept` nodes holds an active cell, if not all are active.
pub fn active_cells(fine: &Geometry, kept: &[Vec<usize>; 3]) -> Option<Vec<bool>> {
    let cells = kept.each_ref().map(|kept| (kept.len() - 1).max(1));
    let (active, mut coarse) = (fine.active.as_ref()?, vec![false; cells.iter().product()]);
    let parents = [0, 1, 2].map(|a| {
        (0..fine.cells()[a]).map(|cell| kept[a].partition_point(|&node| node <= cell) - 1).collect::<Vec<_>>()
    });
    for (cell, _) in points(fine.cells()).zip(active).filter(|(_, active)| **active) {
        coarse[flat([0, 1, 2].map(|a| parents[a][cell[a]]), cells)] = true;
    }
    Some(coarse)
}

/// The nodes that remain when the `chosen` axes are coarsened.
pub fn kept_nodes(fine: &Geometry, chosen: [bool; 3]) -> [Vec<usize>; 3] {
    [0, 1, 2].map(|a| if chosen[a] { pair_up(&fine.widths[a]) } else { (0..fine.nodes[a]).collect() })
}
