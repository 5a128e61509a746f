//! The box that a problem is posed on, and the counts and indices of its grids.

use rungs_formula::Formula;
use rungs_mesh::{Axis, Face, Grid};

use super::metric::Metric;
use super::scope::COORDINATES;
use super::spacing::Spacing;
use crate::error::{ErrorKind, check_axes, format_point};

/// The most cells along an axis. Rounding errors grow as the square of this.
pub(crate) const MAX_AXIS_CELLS: usize = 1 << 24;
/// The most cells of a grid: beyond any memory, and far from overflowing an index.
const MAX_CELLS: f64 = (1_u64 << 40) as f64;

/// A plane normal to an axis: that axis, and the plane's distance from the origin.
pub(crate) type Plane = (usize, f64);

/// A point's distances from the origin, with zeros along the axes that the domain lacks.
pub(crate) type Offsets = [f64; 3];

/// A box with one to three axes, each of which may be cut into layers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Domain {
    pub size: Vec<f64>,
    pub origin: Vec<f64>,
    /// The layers along each axis.
    pub spacing: Vec<Spacing>,
    pub metric: Metric,
}

impl Domain {
    pub fn dim(&self) -> usize {
        self.size.len()
    }

    /// The grid of these counts: equal cells, or equal within each layer. Fields are drawn at its cells' centres.
    pub fn grid(&self, cells: &[usize]) -> Grid {
        Grid::new(self.spacing.iter().zip(cells).map(|(spacing, &cells)| spacing.layers.divided(cells)).collect())
    }

    /// Whether the face `x_min` is the axis of an axisymmetric domain.
    pub fn is_on_axis(&self) -> bool {
        self.metric.is_axisymmetric && self.origin[0] == 0.0
    }

    pub fn one_cell(&self) -> Grid {
        self.grid(&[1; 3])
    }

    /// A point's distance from the origin along each axis, kept within the domain.
    pub fn offsets(&self, point: &[f64]) -> Vec<f64> {
        (0..self.dim()).map(|axis| (point[axis] - self.origin[axis]).clamp(0.0, self.size[axis])).collect()
    }

    /// The point at these distances from the origin.
    pub fn point(&self, offsets: &[f64]) -> Vec<f64> {
        self.origin.iter().zip(offsets).map(|(origin, offset)| origin + offset).collect()
    }

    pub fn plane_of(&self, face: Face) -> Plane {
        (face.axis(), if face.is_upper() { self.size[face.axis()] } else { 0.0 })
    }

    /// A formula with the coordinate normal to a face put in.
    pub fn on_face(&self, formula: &Formula, face: Face) -> Formula {
        let (axis, offset) = self.plane_of(face);
        formula.substitute(|name| (name == COORDINATES[axis]).then_some(self.origin[axis] + offset))
    }

    pub fn check_face(&self, face: Face) -> Result<(), ErrorKind> {
        if face.axis() < self.dim() { Ok(()) } else { Err(ErrorKind::NoSuchAxis(face.axis())) }
    }

    pub fn check_point(&self, point: &[f64]) -> Result<(), ErrorKind> {
        check_axes(self.dim(), point.len())?;
        let inside = point.iter().zip(self.origin.iter().zip(self.point(&self.size))).all(|(x, (lower, upper))| {
            // A point typed on the far face may miss origin + size by rounding.
            let slack = 4.0 * f64::EPSILON * lower.abs().max(upper.abs());
            (lower - slack..=upper + slack).contains(x)
        });
        if inside {
            return Ok(());
        }
        Err(ErrorKind::invalid(format!("is at {}, outside {}", format_point(point), self.describe())))
    }

    /// The domain and its corners, for a message.
    pub fn describe(&self) -> String {
        let (lower, upper) = (format_point(&self.origin), format_point(&self.point(&self.size)));
        format!("the domain, which reaches from {lower} to {upper}")
    }
}

/// Refuses cell counts that make no grid with that many axes.
pub(crate) fn check_cells(axes: usize, cells: &[usize]) -> Result<(), ErrorKind> {
    check_axes(axes, cells.len())?;
    if cells.iter().all(|n| (1..=MAX_AXIS_CELLS).contains(n)) && count(cells) <= MAX_CELLS {
        return Ok(());
    }
    Err(ErrorKind::invalid(format!(
        "must have 1 to {MAX_AXIS_CELLS} cells along each axis and at most {MAX_CELLS:.1e} in all, but has {cells:?}"
    )))
}

/// The number of cells, however large.
pub(crate) fn count(cells: &[usize]) -> f64 {
    cells.iter().map(|&n| n as f64).product()
}

/// The cell between some rising edges that holds a place, or else the nearest, and how far across it the place lies.
pub(crate) fn locate(edges: &[f64], at: f64) -> (usize, f64) {
    let cell = edges.partition_point(|&edge| edge <= at).clamp(1, edges.len() - 1) - 1;
    (cell, ((at - edges[cell]) / (edges[cell + 1] - edges[cell])).clamp(0.0, 1.0))
}

/// The cell of a grid that holds each place, or else the nearest.
pub(crate) fn cells_at(grid: &Grid, places: &[Offsets]) -> Vec<usize> {
    let edges: Vec<Vec<f64>> = grid.axes().iter().map(Axis::offsets).collect();
    let index = |place: &Offsets| [0, 1, 2].map(|axis| edges.get(axis).map_or(0, |edges| locate(edges, place[axis]).0));
    places.iter().map(|place| flatten(index(place), grid.cells())).collect()
}

/// The place in a flat array over a box of these counts.
pub(crate) fn flatten([i, j, k]: [usize; 3], counts: [usize; 3]) -> usize {
    i + counts[0] * (j + counts[1] * k)
}

pub(crate) fn unflatten(place: usize, counts: [usize; 3]) -> [usize; 3] {
    [place % counts[0], place / counts[0] % counts[1], place / counts[0] / counts[1]]
}
