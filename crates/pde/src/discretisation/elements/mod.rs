//! Multilinear finite elements, whose unknowns are the values of u at the nodes.

mod cross_section;
mod flows;
mod links;
mod norms;
mod point;
mod screen;

use std::ops::Range;

use rungs_mesh::{Axis, Face, Grid, Stencil, Transfer};

pub(crate) use self::flows::pull_back_elements;
pub(super) use self::flows::test_function;
use self::flows::{cell_flux, fluxes};
use self::links::{active_nodes, cell_links, corners, fixed_nodes, hat_integrals, separate_corners};
use self::norms::{mean_product, mean_product_within, node_weights, node_weights_within};
pub(super) use self::point::lagrange_weights;
use self::point::point_weights;
use self::screen::Screen;
use super::outline::Mesh;
use super::scheme::{FixedSet, Link, OnGrid, PointWeights, Scheme, WellIndex};
use super::wellbore::Wellbore;
use crate::error::Error;
use crate::inputs::{AxisPoints, GridPoints, Plane, PointList, RegionPiece, Shape, uncovered};

/// The scheme of multilinear elements with a constant coefficient in each cell, and all other terms lumped at the
/// nodes.
#[derive(Debug)]
pub(crate) struct FiniteElements;

impl Scheme for FiniteElements {
    fn unknowns(&self, grid: &Grid) -> [usize; 3] {
        grid.nodes()
    }

    fn places(&self, grid: &Grid) -> Grid {
        grid.clone()
    }

    fn centres(&self, grid: &Grid) -> Transfer {
        let means = |axis: &Axis| Stencil::new(axis.cells() + 1, (0..axis.cells()).map(|cell| (cell, vec![0.5; 2])));
        Transfer::new(grid.axes().iter().map(means).collect())
    }

    fn unknowns_of_cells(&self, grid: &Grid, cells: &[bool]) -> Vec<bool> {
        let (mut nodes, marked) = (vec![false; grid.node_count()], (0..cells.len()).filter(|&cell| cells[cell]));
        marked.flat_map(|cell| corners(grid, cell)).for_each(|node| nodes[node] = true);
        nodes
    }

    fn cells_of_unknowns(&self, grid: &Grid, nodes: &[bool]) -> Vec<bool> {
        (0..grid.cell_count()).map(|cell| corners(grid, cell).any(|node| nodes[node])).collect()
    }

    fn conducting_shares(&self, grid: &Grid, outline: &Shape, fills: &[f64]) -> Vec<f64> {
        separate_corners(grid, outline, fills)
    }

    fn integration(&self, grid: &Grid, face: Option<Face>) -> Transfer {
        let axes = (0..grid.dim()).filter(|&axis| face.is_none_or(|face| face.axis() != axis));
        hat_integrals(axes.map(|axis| &grid.axes()[axis]))
    }

    fn face_unknowns(&self, grid: &Grid, face: Face) -> Vec<usize> {
        grid.face_nodes(face).collect()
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
        let (grid, nodes) = (&mesh.grid, self.face_unknowns(&mesh.grid, face));
        if regions.is_none() && mesh.outline.is_none() {
            return Ok((nodes, GridPoints::face(grid, face, AxisPoints::Nodes)));
        }
        let left = uncovered(regions.unwrap_or(&[]), nodes.len(), |piece| piece.shape.at_nodes(grid, piece.plane))?;
        let nodes = nodes.into_iter().zip(left).filter(|pair| pair.1 > 0.0).map(|pair| pair.0);
        let (nodes, points) = active_nodes(mesh, nodes.collect());
        Ok((nodes, GridPoints::face(grid, face, AxisPoints::Nodes).only(points)))
    }

    fn fixed_in(&self, mesh: &Mesh, piece: &RegionPiece) -> Result<(Vec<usize>, PointList), Error> {
        Ok(active_nodes(mesh, fixed_nodes(&mesh.grid, piece)?))
    }

    fn well(&self, mesh: &Mesh, well: &Wellbore, fixed_faces: &[Face]) -> (Box<dyn WellIndex>, Vec<Link>) {
        let (screen, links) = Screen::new(mesh, well, fixed_faces);
        (Box::new(screen), links)
    }

    fn is_network(&self) -> bool {
        false
    }

    fn interpolation(&self, from: &Grid, to: &Grid) -> Transfer {
        Transfer::interpolation(from, to)
    }

    fn at_nodes(&self, _: &Grid, values: Vec<f64>) -> Vec<f64> {
        values
    }

    fn in_cells(&self, _: &Grid, _: &[f64]) -> Option<Vec<f64>> {
        None
    }

    fn values_in_cells(&self, cells: usize, fractions: [f64; 2]) -> Stencil {
        Stencil::new(cells + 1, (0..cells).flat_map(|cell| fractions.map(|at| (cell, vec![1.0 - at, at]))))
    }

    fn rises_in_cells(&self, _: &Axis, cells: Range<usize>) -> Stencil {
        Stencil::new(cells.len() + 1, (0..2 * cells.len()).map(|half| (half / 2, vec![-0.25, 0.25])))
    }

    fn point(&self, mesh: &Mesh, offsets: &[f64]) -> PointWeights {
        point_weights(mesh, offsets, mesh.kinks.as_deref())
    }

    fn face_flow(&self, grid: &Grid, face: Face, fixed_faces: &[Face]) -> Vec<f64> {
        test_function(grid, face, fixed_faces)
    }

    fn cell_flux(&self, grid: &Grid, coefficient: &[Vec<f64>], u: &[f64], cell: usize) -> [f64; 3] {
        cell_flux(grid, coefficient, u, cell)
    }

    fn fluxes(&self, grid: &Grid, axis: usize, lanes: usize, coefficient_and_u: [&[f64]; 2], into: &mut [f64]) {
        fluxes(grid, axis, lanes, coefficient_and_u, into);
    }

    fn mean_weights(&self, grid: &Grid, shares: Option<&[f64]>) -> Vec<f64> {
        shares.map_or_else(|| node_weights(grid), |shares| node_weights_within(grid, shares))
    }

    fn mean_product(&self, a: OnGrid, b: OnGrid, shares: Option<OnGrid>) -> f64 {
        shares.map_or_else(|| mean_product(a, b), |shares| mean_product_within(a, b, shares))
    }
}
