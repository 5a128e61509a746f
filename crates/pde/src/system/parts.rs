//! The parts of a system that a reduced basis takes one by one.

use rungs_solver::{Equations, Stop};

use super::{State, System, solver_fault};
use crate::draw::Draw;
use crate::error::{Error, Site};
use crate::evaluator::{Inputs, Scratch};
use crate::outputs::Outputs;

impl System {
    /// The random inputs of a draw on its first grid, with no solve.
    pub fn inputs<'a>(&self, draw: &'a Draw, state: &'a mut State, scratch: &mut Scratch) -> Result<Inputs<'a>, Error> {
        self.medium.realise(draw, 0, &mut state.fields, scratch)?;
        Ok(state.fields.inputs(draw))
    }

    pub fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    /// Solves with another coefficient and load, and with the fixed values that `u` holds. Returns the work.
    pub fn solve_given(
        &self,
        (coefficient, load): (&[&[f64]], Option<&[f64]>),
        u: &mut [f64],
        stop: Stop,
        state: &mut State,
    ) -> Result<f64, Error> {
        let solved = self.solver.solve(&mut state.solver, Equations::new(coefficient).load(load), u, stop);
        solved.map(|solved| solved.work()).map_err(|error| Error::new(Site::Solver, solver_fault(&self.grid, error)))
    }
}
