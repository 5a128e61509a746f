//! What outputs can ask of a solved system beyond u: fluxes, conductances and sinks.

use rungs_mesh::Grid;

use super::assembler::{Assembler, Assembly};
use super::equation::Outlet;
use crate::discretisation::{Scheme, pull_back_elements};
use crate::inputs::Arrays;

/// The system of a SIMD batch, as it was assembled for its solution.
#[derive(Clone, Copy)]
pub(crate) struct SolvedSystem<'a> {
    pub scheme: &'static dyn Scheme,
    pub grid: &'a Grid,
    pub assembler: &'a Assembler,
    pub assembly: &'a Assembly,
}

impl<'a> SolvedSystem<'a> {
    /// The coefficient along an axis, as it is weighted for the grid.
    fn coefficient(&self, axis: usize) -> &'a [f64] {
        let arrays = self.assembler.medium.coefficient.values(&self.assembly.coefficient);
        &arrays[axis.min(arrays.len() - 1)]
    }

    /// Among finite volumes, the conductance from each unknown to the next along each axis.
    pub fn conductances(&self) -> &'a Arrays {
        self.assembler.stiffness(self.assembly)
    }

    /// Whether the scheme's fluxes follow from the coefficient alone.
    pub fn is_plain(&self) -> bool {
        self.assembler.contacts.is_empty() && self.assembler.measures.is_none()
    }

    /// The flow along an axis in each cell, per area of the grid.
    pub fn flows(&self, axis: usize, u: &[f64], into: &mut Vec<f64>) {
        let (lanes, arrays) = (self.assembler.lanes, self.assembler.stiffness(self.assembly));
        let pair = [&arrays[axis.min(arrays.len() - 1)][..], u];
        into.resize(self.grid.cell_count() * lanes, 0.0);
        match &self.assembler.network {
            Some(network) => network.fluxes(axis, lanes, pair, into),
            None => self.scheme.fluxes(self.grid, axis, lanes, pair, into),
        }
    }

    /// Divides values on the cells by the true volume of a unit of the grid; along z, times a power of the stretch.
    fn unweigh(&self, axis: usize, power: i32, values: &mut [f64]) {
        let Some([volumes, stretch]) = &self.assembler.measures else { return };
        for (values, (volume, stretch)) in
            values.chunks_exact_mut(self.assembler.lanes).zip(volumes.iter().zip(stretch))
        {
            let factor = if axis == 2 { stretch.powi(power) } else { 1.0 } / volume;
            values.iter_mut().filter(|value| **value != 0.0).for_each(|value| *value *= factor);
        }
    }

    /// The flux along an axis in each cell.
    pub fn fluxes(&self, axis: usize, u: &[f64], into: &mut Vec<f64>) {
        if self.is_plain() {
            into.resize(self.grid.cell_count() * self.assembler.lanes, 0.0);
            return self.scheme.fluxes(self.grid, axis, self.assembler.lanes, [self.coefficient(axis), u], into);
        }
        self.flows(axis, u, into);
        self.unweigh(axis, 1, into);
    }

    /// The derivative of u along an axis of the grid in each cell. It leaves out the jumps at contacts.
    pub fn gradient(&self, axis: usize, u: &[f64], into: &mut Vec<f64>) {
        self.flows(axis, u, into);
        into.iter_mut().zip(self.coefficient(axis)).for_each(|(own, k)| *own = if *k > 0.0 { -*own / k } else { 0.0 });
    }

    /// Adds the derivative of -z · A u by the coefficient, as if there were no contacts.
    pub fn pull_back_stiffness(&self, pair: [&[f64]; 2], into: &mut Arrays) {
        let Assembler { medium, network, lanes, .. } = self.assembler;
        match network {
            Some(network) => {
                network.pull_back(*lanes, medium.coefficient.values(&self.assembly.coefficient), pair, into)
            }
            None => pull_back_elements(self.grid, *lanes, pair, into),
        }
    }

    /// The coefficient as the study gives it: one array, or one for each axis.
    pub fn true_coefficient(&self) -> Arrays {
        let mut arrays = self.assembler.medium.coefficient.values(&self.assembly.coefficient).clone();
        arrays.iter_mut().enumerate().for_each(|(axis, values)| self.unweigh(axis, 2, values));
        arrays
    }

    /// What the regions and wells that `counts` take out at each unknown. Fixed values are not among them.
    pub fn sinks(&self, u: &[f64], counts: impl Fn(Outlet) -> bool, into: &mut Vec<f64>) {
        into.clear();
        into.resize(u.len(), 0.0);
        let terms = self.assembler.contributions.terms.iter().zip(&self.assembly.terms);
        let counted = terms.filter(|((passage, _), _)| passage[0].is_some_and(&counts));
        counted.for_each(|((_, term), own)| term.add_sinks(own, u, into));
    }
}
