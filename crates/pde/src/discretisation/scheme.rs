//! What the physics and the outputs ask of a way to discretise the equation.

use std::fmt;
use std::ops::Range;

use rungs_mesh::{Axis, Face, Grid, Stencil, Transfer};

use super::outline::Mesh;
use super::wellbore::Wellbore;
use crate::error::Error;
use crate::inputs::{GridPoints, Plane, PointList, RegionPiece, Shape};
use crate::lanes::Lanes;

/// A way to turn values on cells into a linear system, and its solution into heads and flows.
///
/// Its methods return weights and maps for a whole grid, which the callers apply to each sample.
pub(crate) trait Scheme: fmt::Debug + Sync {
    /// The number of unknowns along each axis. They are numbered with x fastest.
    fn unknowns(&self, grid: &Grid) -> [usize; 3];

    /// The grid whose nodes are the places of the unknowns.
    fn places(&self, grid: &Grid) -> Grid;

    /// The map from the unknowns to u at the centres of the cells.
    fn centres(&self, grid: &Grid) -> Transfer;

    /// Which unknowns belong to one of the marked cells.
    fn unknowns_of_cells(&self, grid: &Grid, cells: &[bool]) -> Vec<bool>;

    /// Which cells have one of the marked unknowns.
    fn cells_of_unknowns(&self, grid: &Grid, unknowns: &[bool]) -> Vec<bool>;

    /// The share of each cell that should conduct to stand for a continuous outline, given the shares that it `fills`.
    fn conducting_shares(&self, grid: &Grid, outline: &Shape, fills: &[f64]) -> Vec<f64>;

    /// The map from a density on the cells, of the grid or of a face, to its load on their unknowns.
    fn integration(&self, grid: &Grid, face: Option<Face>) -> Transfer;

    /// The unknowns that a load on a face goes to.
    fn face_unknowns(&self, grid: &Grid, face: Face) -> Vec<usize>;

    /// Where to evaluate a flow into these shares of the cells, of the grid or of a plane, and the unknowns that it
    /// feeds.
    fn links(&self, mesh: &Mesh, plane: Option<Plane>, shares: &[f64]) -> (PointList, Vec<Link>);

    /// The unknowns that a value on a face fixes. `regions` lists the pieces on that face, if there is any region at
    /// all.
    fn fixed_on<'a>(&self, mesh: &'a Mesh, face: Face, regions: Option<&[&RegionPiece]>)
    -> Result<FixedSet<'a>, Error>;

    /// The unknowns that a value in a piece of a region fixes, and where each of them lies.
    fn fixed_in(&self, mesh: &Mesh, piece: &RegionPiece) -> Result<(Vec<usize>, PointList), Error>;

    /// How a well is coupled to the unknowns, given the faces on which u is fixed.
    fn well(&self, mesh: &Mesh, well: &Wellbore, fixed_faces: &[Face]) -> (Box<dyn WellIndex>, Vec<Link>);

    /// Whether its unknowns form a [`Network`](super::Network). If not, the solver takes the coefficient as elements do.
    fn is_network(&self) -> bool;

    /// The map from a solution on one grid to the same function on another.
    fn interpolation(&self, from: &Grid, to: &Grid) -> Transfer;

    /// Values of the unknowns, at the grid's nodes.
    fn at_nodes(&self, grid: &Grid, values: Vec<f64>) -> Vec<f64>;

    /// The same in its cells, if each cell has a value of its own.
    fn in_cells(&self, grid: &Grid, values: &[f64]) -> Option<Vec<f64>>;

    /// Along an axis: the map from the unknowns of a run of cells to u at two `fractions` of each cell.
    fn values_in_cells(&self, cells: usize, fractions: [f64; 2]) -> Stencil;

    /// The same for half the range that u runs through in each half of a cell.
    fn rises_in_cells(&self, axis: &Axis, cells: Range<usize>) -> Stencil;

    /// The weights that give u at these distances from the origin.
    fn point(&self, mesh: &Mesh, offsets: &[f64]) -> PointWeights;

    /// The weights whose product with A u - load is the flow in through one of the fixed faces.
    fn face_flow(&self, grid: &Grid, face: Face, fixed_faces: &[Face]) -> Vec<f64>;

    /// The flux -k grad u at a cell's centre, with zeros along axes that the grid lacks.
    fn cell_flux(&self, grid: &Grid, coefficient: &[Vec<f64>], u: &[f64], cell: usize) -> [f64; 3];

    /// One component of the same in every cell and lane, from the coefficient along that axis and u.
    fn fluxes(&self, grid: &Grid, axis: usize, lanes: usize, coefficient_and_u: [&[f64]; 2], into: &mut [f64]);

    /// The weights of the unknowns in a mean over the domain, or over these shares of the cells.
    fn mean_weights(&self, grid: &Grid, shares: Option<&[f64]>) -> Vec<f64>;

    /// The mean product of two solutions: over the domain, or over shares of the cells of a grid that refines both.
    fn mean_product(&self, a: OnGrid, b: OnGrid, shares: Option<OnGrid>) -> f64;
}

/// How a well's flow is shared among its links, and the resistance that it meets, for a given coefficient.
pub(crate) trait WellIndex: Send + Sync {
    /// A cell that the well draws on.
    fn cell(&self) -> usize;

    /// All such cells, some perhaps more than once.
    fn cells(&self) -> Vec<usize>;

    /// Fills `factors`, `[point][lane]`: for a well with a head, with the conductance of a unit of length; for any
    /// other, with the share of the rate that a unit of length takes. Returns the resistance between the grid and such
    /// a well.
    fn weigh(&self, lanes: usize, coefficient: &[Vec<f64>], factors: &mut Vec<f64>) -> Lanes;
}

/// Values on the cells or the unknowns of a grid, with that grid.
pub(crate) type OnGrid<'a> = (&'a Grid, &'a [f64]);

/// Some unknowns with a given value, and the points at which to evaluate it for each.
pub(crate) type FixedSet<'a> = (Vec<usize>, GridPoints<'a>);

/// A lumped quadrature entry: a point, the unknown that it loads, and a weight (volume, area or length).
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub point: usize,
    pub unknown: usize,
    pub weight: f64,
}

/// The weights on the unknowns that interpolate u at a point.
pub(crate) struct PointWeights {
    /// Of the lowest order, which cannot overshoot.
    pub linear: Vec<(usize, f64)>,
    /// Of a higher order, where u is known to be smooth.
    pub cubic: Option<Vec<(usize, f64)>>,
}

impl PointWeights {
    pub fn most_accurate(&self) -> &[(usize, f64)] {
        self.cubic.as_ref().unwrap_or(&self.linear)
    }
}
