//! Cell-centred finite volumes with two-point flows: the scheme of groundwater and reservoir simulators.

mod lattice;
mod links;
mod network;
mod point;
mod well;

use std::ops::Range;

use rungs_mesh::{Axis, Face, Grid, Stencil, Transfer};

use self::lattice::padded;
pub(crate) use self::lattice::{Lattice, measure};
use self::links::{cell_links, fixed_cells, fixed_face};
pub(crate) use self::network::Network;
use self::point::point_weights;
use self::well::Completion;
use super::elements::test_function;
use super::outline::Mesh;
use super::scheme::{FixedSet, Link, OnGrid, PointWeights, Scheme, WellIndex};
use super::wellbore::Wellbore;
use crate::error::Error;
use crate::inputs::{Plane, PointList, RegionPiece, Shape, unflatten};

/// A place nearer an edge of its cell than this share of the cell lies on that edge.
const ON_EDGE: f64 = 1e-6;

/// The scheme whose unknowns are u in the cells and on the faces of the box. As a function, u is constant in each cell.
#[derive(Debug)]
pub(crate) struct FiniteVolumes;

impl Scheme for FiniteVolumes {
    fn unknowns(&self, grid: &Grid) -> [usize; 3] {
        Lattice::of(grid).counts
    }

    fn places(&self, grid: &Grid) -> Grid {
        padded(grid)
    }

    fn centres(&self, grid: &Grid) -> Transfer {
        let own = |axis: &Axis| Stencil::new(axis.cells() + 2, (1..=axis.cells()).map(|cell| (cell, vec![1.0])));
        Transfer::new(grid.axes().iter().map(own).collect())
    }

    fn unknowns_of_cells(&self, grid: &Grid, cells: &[bool]) -> Vec<bool> {
        let lattice = Lattice::of(grid);
        (0..lattice.len()).map(|unknown| cells[lattice.nearest_cell(unknown)]).collect()
    }

    fn cells_of_unknowns(&self, grid: &Grid, unknowns: &[bool]) -> Vec<bool> {
        let (lattice, mut cells) = (Lattice::of(grid), vec![false; grid.cell_count()]);
        for unknown in (0..unknowns.len()).filter(|&unknown| unknowns[unknown]) {
            cells[lattice.nearest_cell(unknown)] = true;
        }
        cells
    }

    fn conducting_shares(&self, _: &Grid, _: &Shape, fills: &[f64]) -> Vec<f64> {
        fills.to_vec()
    }

    fn integration(&self, grid: &Grid, face: Option<Face>) -> Transfer {
        let axes = (0..grid.dim()).filter(|&axis| face.is_none_or(|face| face.axis() != axis));
        let stencil = |axis: usize| {
            let widths = grid.axes()[axis].widths();
            let cells = widths.iter().enumerate().map(|(cell, &width)| (cell, vec![width]));
            Stencil::new(widths.len(), [(0, vec![0.0])].into_iter().chain(cells).chain([(widths.len() - 1, vec![0.0])]))
        };
        Transfer::new(axes.map(stencil).collect())
    }

    fn face_unknowns(&self, grid: &Grid, face: Face) -> Vec<usize> {
        padded(grid).face_nodes(face).collect()
    }

    fn links(&self, mesh: &Mesh, plane: Option<Plane>, shares: &[f64]) -> (PointList, Vec<Link>) {
        cell_links(mesh, plane, shares)
    }

    fn fixed_on<'a>(
        &self,
        mesh: &'a Mesh,
        face: Face,
        regions: Option<&[&RegionPiece]>,
    ) -> Result<FixedSet<'a>, Error> {
        fixed_face(mesh, face, regions)
    }

    fn fixed_in(&self, mesh: &Mesh, piece: &RegionPiece) -> Result<(Vec<usize>, PointList), Error> {
        fixed_cells(mesh, piece)
    }

    fn well(&self, mesh: &Mesh, well: &Wellbore, _: &[Face]) -> (Box<dyn WellIndex>, Vec<Link>) {
        let (completion, links) = Completion::new(mesh, well);
        (Box::new(completion), links)
    }

    fn is_network(&self) -> bool {
        true
    }

    fn interpolation(&self, from: &Grid, to: &Grid) -> Transfer {
        let stencil = |(from, to): (&Axis, &Axis)| {
            let overlap = Stencil::overlap(from, to);
            let cells = overlap.rows().map(|(first, weights)| (first + 1, weights.to_vec()));
            let rows = [(0, vec![1.0])].into_iter().chain(cells).chain([(from.cells() + 1, vec![1.0])]);
            Stencil::new(from.cells() + 2, rows)
        };
        Transfer::new(from.axes().iter().zip(to.axes()).map(stencil).collect())
    }

    fn at_nodes(&self, grid: &Grid, values: Vec<f64>) -> Vec<f64> {
        Transfer::interpolation(&padded(grid), grid).map(&values)
    }

    fn in_cells(&self, grid: &Grid, values: &[f64]) -> Option<Vec<f64>> {
        let lattice = Lattice::of(grid);
        Some((0..grid.cell_count()).map(|cell| values[lattice.of_cell(cell)]).collect())
    }

    fn values_in_cells(&self, cells: usize, fractions: [f64; 2]) -> Stencil {
        let row = |cell: usize, at: f64| {
            let (is_lower, is_upper) = (cell == 0 && at < ON_EDGE, cell + 1 == cells && at > 1.0 - ON_EDGE);
            let own = cell + 1 + usize::from(is_upper) - usize::from(is_lower);
            // The ends are named even where they weigh nothing, so that the map can be transposed.
            let (first, last) = (cell + usize::from(cell > 0), cell + 1 + usize::from(cell + 1 == cells));
            (first, (first..=last).map(|unknown| f64::from(unknown == own)).collect())
        };
        Stencil::new(cells + 2, (0..cells).flat_map(|cell| fractions.map(|at| row(cell, at))))
    }

    /// Both halves have the cell's own value, so each runs through the range of the whole cell.
    fn rises_in_cells(&self, axis: &Axis, cells: Range<usize>) -> Stencil {
        let width = |cell: usize| axis.widths().get(cell).copied().unwrap_or(0.0);
        let row = |cell: usize| {
            let share = width(cell) / (width(cell.wrapping_sub(1)) + 2.0 * width(cell) + width(cell + 1));
            (cell - cells.start, vec![-share, 0.0, share])
        };
        Stencil::new(cells.len() + 2, cells.clone().flat_map(|cell| [row(cell), row(cell)]))
    }

    fn point(&self, mesh: &Mesh, offsets: &[f64]) -> PointWeights {
        point_weights(mesh, offsets)
    }

    fn face_flow(&self, grid: &Grid, face: Face, fixed_faces: &[Face]) -> Vec<f64> {
        test_function(&padded(grid), face, fixed_faces)
    }

    /// The mean of the two-point fluxes through the cell's two sides.
    fn cell_flux(&self, grid: &Grid, coefficient: &[Vec<f64>], u: &[f64], cell: usize) -> [f64; 3] {
        side_fluxes(grid, coefficient, u, cell).map(|[lower, upper]| 0.5 * (lower + upper))
    }

    fn fluxes(&self, grid: &Grid, axis: usize, lanes: usize, [k, u]: [&[f64]; 2], into: &mut [f64]) {
        let (lattice, widths) = (Lattice::of(grid), grid.axes()[axis].widths());
        let (step, stride) = (lattice.cells[..axis].iter().product::<usize>() * lanes, lattice.stride(axis) * lanes);
        for (cell, into) in into.chunks_exact_mut(lanes).enumerate() {
            let index = unflatten(cell, lattice.cells);
            let (place, first) = (index[axis], lattice.at(index) * lanes);
            for (lane, flux) in into.iter_mut().enumerate() {
                let (at, own) = (cell * lanes + lane, first + lane);
                let width = widths[place] / k[at];
                let before = if place > 0 { widths[place - 1] / k[at - step] } else { 0.0 };
                let after = widths.get(place + 1).map_or(0.0, |width| width / k[at + step]);
                *flux = (u[own - stride] - u[own]) / (before + width) + (u[own] - u[own + stride]) / (width + after);
            }
        }
    }

    fn mean_weights(&self, grid: &Grid, shares: Option<&[f64]>) -> Vec<f64> {
        let volumes = self.integration(grid, None).map(shares.unwrap_or(&vec![1.0; grid.cell_count()]));
        let total: f64 = volumes.iter().sum();
        volumes.iter().map(|volume| volume / total).collect()
    }

    fn mean_product(&self, a: OnGrid, b: OnGrid, shares: Option<OnGrid>) -> f64 {
        let joint = shares.map_or_else(|| Grid::joint(&[a.0.clone(), b.0.clone()]), |(grid, _)| grid.clone());
        let [a, b] = [a, b].map(|(grid, values)| self.interpolation(grid, &joint).map(values));
        let weights = self.mean_weights(&joint, shares.map(|(_, shares)| shares));
        weights.iter().zip(a).zip(b).map(|((weight, a), b)| weight * a * b).sum()
    }
}

/// Along each axis, the fluxes through the lower and the upper side of a cell.
fn side_fluxes(grid: &Grid, coefficient: &[Vec<f64>], u: &[f64], cell: usize) -> [[f64; 2]; 3] {
    let (lattice, index, mut fluxes) = (Lattice::of(grid), unflatten(cell, grid.cells()), [[0.0; 2]; 3]);
    for (a, axis) in grid.axes().iter().enumerate() {
        let (k, step) = (&coefficient[a.min(coefficient.len() - 1)], lattice.cells[..a].iter().product::<usize>());
        let half = |place: usize| {
            axis.widths().get(place).map_or(0.0, |width| 0.5 * width / k[cell + place * step - index[a] * step])
        };
        fluxes[a] = [0, 1].map(|side| {
            let (lower, stride) = (lattice.at(index) - (1 - side) * lattice.stride(a), lattice.stride(a));
            let resistance = half((index[a] + side).wrapping_sub(1)) + half(index[a] + side);
            (u[lower] - u[lower + stride]) / resistance
        });
    }
    fluxes
}
