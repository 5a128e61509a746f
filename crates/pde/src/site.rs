//! The regions of a problem, as a plane through it shows them.

use rungs_mesh::{Axis, Grid};

use crate::Problem;
use crate::inputs::RegionPiece;

/// The cells along each axis of the plane on which a region is measured, in two and in three dimensions.
const CELLS: [usize; 2] = [128, 48];

/// A piece of a region on a plane.
#[derive(Clone, Debug)]
pub struct RegionSection {
    /// The region's name.
    pub name: String,
    /// The coordinates of the edges of some cells along the plane's axes. A piece seen edge-on has one cell, of no width.
    pub edges: [Vec<f64>; 2],
    /// The share of each cell that it fills, with the first axis running fastest.
    pub shares: Vec<f64>,
    /// Whether it misses the plane, so that this is its shadow.
    pub is_off_plane: bool,
}

impl Problem {
    /// The regions on the plane along two rising `axes`. In a solid, `cut` is the third axis and the coordinate on it.
    pub fn region_sections(&self, axes: [usize; 2], cut: Option<(usize, f64)>) -> Vec<RegionSection> {
        let regions = self.equation.regions.iter();
        let pieces = regions.flat_map(|region| region.pieces.iter().map(move |piece| (&region.name, piece)));
        pieces.filter_map(|(name, piece)| self.section(name, piece, axes, cut)).collect()
    }

    fn section(
        &self,
        name: &str,
        piece: &RegionPiece,
        axes: [usize; 2],
        cut: Option<(usize, f64)>,
    ) -> Option<RegionSection> {
        let domain = self.domain();
        // Nodes on the planes where it ends keep a thin strip, and keep its edges in place.
        let along = |axis: usize| {
            let (size, cells) = (domain.size[axis], if axes.contains(&axis) { CELLS[domain.dim() - 2] } else { 1 });
            let mut nodes: Vec<_> = (0..=cells).map(|node| size * node as f64 / cells as f64).collect();
            let planes = piece.shape.planes[axis].iter().take(cells - 1);
            nodes.extend(planes.flat_map(|at| [-1e-4, 0.0, 1e-4].map(|by| (at + by * size).clamp(0.0, size))));
            nodes.sort_by(f64::total_cmp);
            nodes.dedup_by(|next, kept| *next - *kept < 1e-5 * size);
            Axis::new(domain.origin[axis], nodes.windows(2).map(|ends| ends[1] - ends[0]).collect())
        };
        let grid = Grid::new((0..domain.dim()).map(along).collect());
        let cut = cut.map(|(axis, at)| (axis, at - domain.origin[axis]));
        let measure =
            |plane| piece.shape.in_cells(&grid, plane).ok().filter(|shares| shares.iter().any(|&share| share > 0.0));
        let (shares, is_off_plane) = match (piece.plane, cut) {
            (None, Some(_)) => measure(cut).map(|shares| (shares, false)).or_else(|| Some((measure(None)?, true)))?,
            (Some(own), Some(cut)) if own.0 == cut.0 => (measure(Some(own))?, own != cut),
            (own, _) => (measure(own)?, false),
        };
        let edges = axes.map(|axis| match piece.plane {
            Some((normal, offset)) if normal == axis => vec![domain.origin[axis] + offset; 2],
            _ => grid.axes()[axis].nodes(),
        });
        Some(RegionSection { name: name.to_owned(), edges, shares, is_off_plane })
    }
}
