//! Resistances on planes, across which u jumps.
//!
//! Finite volumes take one in series with the two cells beside it. Elements cannot jump, so those two cells each take
//! half of it into their coefficient across the plane, and the jump is spread over them.

use rungs_formula::Formula;

use super::equation::Contact;
use crate::discretisation::{Discretisation, Lattice, measure};
use crate::error::Error;
use crate::inputs::{
    Arrays, Evaluator, GridInputs, GridPoints, PointList, RegionPiece, SampleValues, Scratch, flatten, locate,
    unflatten,
};

/// A contact leaves at least this share of a conductance, so that the matrix keeps its pattern.
const LEAST_SHARE: f64 = 1e-12;

/// One plane of a contact on one grid.
pub(super) struct ContactPlane {
    axis: usize,
    sides: Vec<Side>,
    /// On each of the two cells of every side.
    resistance: Evaluator,
    pub is_nonlinear: bool,
}

/// The side that two cells share.
struct Side {
    cells: [usize; 2],
    /// The unknown of the lower one among finite volumes.
    unknown: usize,
    widths: [f64; 2],
    area: f64,
    /// The share of it that the contact covers.
    covered: f64,
}

impl ContactPlane {
    /// On the nearest nodes within the grid. It is absent if no two active cells meet on it.
    pub fn new(setting: &Discretisation, contact: &Contact, piece: &RegionPiece) -> Result<Option<Self>, Error> {
        let (mesh, grid, inputs) = (&setting.mesh, &setting.mesh.grid, setting.inputs());
        let ((axis, offset), mut section) = (piece.plane.expect("a contact lies on planes"), grid.cells());
        let (along, centres) = (&grid.axes()[axis], GridPoints::centres(grid).coordinates());
        if along.cells() == 1 {
            return Ok(None);
        }
        let (cell, across) = locate(&along.offsets(), offset);
        let node = (cell + usize::from(across > 0.5)).clamp(1, along.cells() - 1);
        let (mut sides, mut points) = (Vec::new(), PointList::new(grid.dim()));
        section[axis] = 1;
        for (site, covered) in piece.shape.in_cells(grid, piece.plane)?.into_iter().enumerate() {
            let mut index = unflatten(site, section);
            let cells = [node, node - 1].map(|layer| {
                index[axis] = layer;
                flatten(index, grid.cells())
            });
            let cells = [cells[1], cells[0]];
            if covered > 0.0 && cells.iter().all(|&cell| mesh.is_active(cell)) {
                for cell in cells {
                    let mut point = centres.point(cell);
                    point[axis] = piece.coordinate;
                    points.push(&point, cell);
                }
                let (unknown, area) = (Lattice::of(grid).at(index), measure(grid, index, Some(axis)));
                sides.push(Side {
                    cells,
                    unknown,
                    widths: [node - 1, node].map(|it| along.widths()[it]),
                    area,
                    covered,
                });
            }
        }
        if sides.is_empty() {
            return Ok(None);
        }
        let parts = [("r", &contact.resistance.formula), ("w", &inputs.inputs.domain.metric.measure(Some(axis)))];
        let entry = contact.resistance.with(Formula::composed("r / w", &parts));
        let is_nonlinear = inputs.inputs.uses_solution(&entry.formula);
        let resistance =
            Evaluator::new(GridInputs { mixing: None, ..inputs }, &[entry], &GridPoints::list(grid, points))?;
        Ok(Some(Self { axis, sides, resistance, is_nonlinear }))
    }

    /// Evaluates the resistance. If that uses u, the sample has it at the centres of the cells.
    pub fn evaluate(
        &self,
        sample: &SampleValues,
        lanes: usize,
        into: &mut Arrays,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        if !self.is_nonlinear {
            return self.resistance.evaluate(sample, into, scratch).map(drop);
        }
        let cells = self.sides.iter().flat_map(|side| side.cells);
        let u: Vec<f64> = cells.flat_map(|cell| &sample.u[cell * lanes..][..lanes]).copied().collect();
        self.resistance.evaluate_unchecked(&SampleValues { u: &u, ..*sample }, into, scratch);
        Ok(())
    }

    /// Lowers a network's conductances, or else the elements' coefficient along each axis.
    pub fn apply(&self, evaluated: &Arrays, (lanes, is_network): (usize, bool), stiffness: &mut Arrays) {
        let (values, stiffness) = (&self.resistance.values(evaluated)[0], &mut stiffness[self.axis]);
        for (side, values) in self.sides.iter().zip(values.chunks_exact(2 * lanes)) {
            for lane in 0..lanes {
                // Each cell gives the contact half of its conductance.
                let resistance = 2.0 / (values[lane].max(0.0).recip() + values[lanes + lane].max(0.0).recip());
                let mut lower = |at: usize, added: f64| {
                    let own = &mut stiffness[at * lanes + lane];
                    *own *= 1.0 - side.covered + side.covered * (1.0 + added * *own).recip().max(LEAST_SHARE);
                };
                if is_network {
                    lower(side.unknown, resistance / side.area);
                } else {
                    (0..2).for_each(|it| lower(side.cells[it], 0.5 * resistance / side.widths[it]));
                }
            }
        }
    }
}
