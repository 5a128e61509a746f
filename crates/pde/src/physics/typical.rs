//! The system that a grid's solver is tuned to: that of the median of every input.

use rungs_formula::Formula;
use rungs_mesh::Grid;

use super::assembler::{Assembler, Assembly};
use super::equation::Equation;
use super::timeline::Stage;
use crate::discretisation::Discretisation;
use crate::error::Error;
use crate::inputs::{Arrays, RandomDraw, Scratch, SitedFormula, typical_coefficient};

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
        let linear: Vec<_> = equation.coefficient.iter().map(|entry| without_u(equation, entry)).collect();
        let sample = || typical_coefficient(setting.inputs(), &linear);
        let median = RandomDraw::median(&equation.inputs);
        let (mut u, scratch) = (vec![0.0; setting.unknowns() * lanes], &mut Scratch::default());
        let is_assembled = if equation.is_evolving() {
            // The longest step has the weakest diagonal, which asks most of a multigrid.
            let length = equation.transient.as_ref().map_or(0.0, |transient| transient.timeline.horizon);
            let (stage, start) = (Stage { length, ..Stage::default() }, Stage::default());
            u.fill(equation.typical_u.unwrap_or(1.0));
            let assembled = assembler.begin((&median, 0), &mut assembly, scratch).and_then(|()| {
                assembler.linearise((&median, &start), &mut u, &mut assembly, scratch)?;
                assembler.begin_stage((&median, &stage), &u, &mut assembly, scratch);
                assembler.linearise((&median, &stage), &mut u, &mut assembly, scratch)?;
                assembler.check_iterate(&median, &assembly)
            });
            assembled.is_ok()
        } else {
            assembler
                .evaluate(&median, 0, &mut assembly, scratch)
                .map(|()| assembler.assemble(&mut assembly, &mut u))
                .is_ok()
        };
        // The median is no sample of the run, so its fault is left for a real one to report.
        if !is_assembled {
            let coefficient = sample()?;
            let is_layered = is_layered(grid, &coefficient, 1);
            return Ok(Self { stiffness: assembler.plain_stiffness(coefficient), diagonal: None, is_layered });
        }
        let coefficient = &assembler.medium.coefficient;
        let is_layered = is_layered(grid, coefficient.values(&assembly.coefficient), lanes)
            && (coefficient.fixed().is_some() || is_layered(grid, &sample()?, 1));
        let stiffness = assembler.stiffness(&assembly).iter().map(|values| first_lane(values)).collect();
        Ok(Self { stiffness, diagonal: assembler.diagonal_and_load(&assembly)[0].map(first_lane), is_layered })
    }
}

/// A coefficient that uses no u, and is positive even in the cells that are typically dry.
fn without_u(equation: &Equation, entry: &SitedFormula) -> SitedFormula {
    let typical = equation.at_typical_u(entry);
    let wet = || entry.with(Formula::composed("if(k > 0, k, 1)", &[("k", &typical.formula)]));
    if equation.inputs.uses_solution(&entry.formula) { wet() } else { entry.clone() }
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
