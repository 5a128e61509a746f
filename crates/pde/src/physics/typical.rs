//! The system that a grid's solver is tuned to: that of the median of every input.

use rungs_mesh::Grid;

use super::assembler::{Assembler, Assembly};
use super::equation::Equation;
use crate::discretisation::Discretisation;
use crate::error::Error;
use crate::inputs::{Arrays, RandomDraw, Scratch, typical_coefficient};

/// A matrix in one lane that depends on the grid alone.
pub(super) struct TypicalSystem {
    /// As [`Assembler::stiffness`].
    pub stiffness: Arrays,
    pub diagonal: Option<Vec<f64>>,
    /// Whether the coefficient of a sample varies along one axis at most.
    pub is_layered: bool,
}

impl TypicalSystem {
    pub fn new(setting: &Discretisation, equation: &Equation, assembler: &Assembler) -> Result<Self, Error> {
        let (grid, lanes, mut assembly) = (&setting.mesh.grid, setting.lanes, Assembly::default());
        let first_lane = |values: &[f64]| values.iter().step_by(lanes).copied().collect::<Vec<f64>>();
        let sample = || typical_coefficient(setting.inputs(), &equation.coefficient);
        let median = RandomDraw::median(&equation.inputs);
        // The median is no sample of the run, so its fault is left for a real one to report.
        if assembler.evaluate(&median, 0, &mut assembly, &mut Scratch::default()).is_err() {
            let (coefficient, mut stiffness) = (sample()?, Arrays::new());
            let is_layered = is_layered(grid, &coefficient, 1);
            match &assembler.network {
                Some(network) => network.conductances(1, &coefficient, &mut stiffness),
                None => stiffness = coefficient,
            }
            return Ok(Self { stiffness, diagonal: None, is_layered });
        }
        assembler.assemble(&mut assembly, &mut vec![0.0; setting.unknowns() * lanes]);
        let coefficient = &assembler.medium.coefficient;
        let is_layered = is_layered(grid, coefficient.values(&assembly.coefficient), lanes)
            && (coefficient.fixed().is_some() || is_layered(grid, &sample()?, 1));
        let stiffness = assembler.stiffness(&assembly).iter().map(|values| first_lane(values)).collect();
        Ok(Self { stiffness, diagonal: assembler.diagonal_and_load(&assembly)[0].map(first_lane), is_layered })
    }
}

fn is_layered(grid: &Grid, coefficient: &Arrays, lanes: usize) -> bool {
    let cells = grid.cells();
    let varies = |&axis: &usize| {
        let stride = lanes * cells[..axis].iter().product::<usize>();
        let mut blocks = coefficient.iter().flat_map(|values| values.chunks_exact(stride * cells[axis]));
        blocks.any(|block| block[stride..] != block[..block.len() - stride])
    };
    (0..grid.dim()).filter(varies).count() <= 1
}
