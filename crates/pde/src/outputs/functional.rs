//! What the rest of the crate knows of an output.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use rungs_formula::{Formula, Program};
use rungs_mesh::Face;
use rungs_solver::Reading;

use super::space::MapKind;
use crate::discretisation::Discretisation;
use crate::error::Error;
use crate::inputs::{Arrays, GridCost, Inputs, SampleValues, Scratch, SitedFormula};
use crate::lanes::{self, Lanes};
use crate::physics::{AdjointDrive, Contributions, Equation, Flows, Seeds, SolvedSystem};

/// A checked output: a functional of the solution and the inputs, on no grid yet.
pub(crate) trait Functional: fmt::Debug + Send + Sync {
    /// Sets it up on a grid.
    fn discretise(&self, setup: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error>;

    /// Checks where it is taken, once the equation has its outline and its regions have their pieces.
    fn check_place(&self, _: &Equation) -> Result<(), Error> {
        Ok(())
    }

    /// Whether it can differ from sample to sample.
    fn is_random(&self, _: &Equation, varies: &Randomness) -> bool {
        varies.u
    }

    /// Adds its work and its memory on a grid with so many cells along each axis.
    fn add_cost(&self, _: &Inputs, _cells: &[usize], _: &mut GridCost) {}

    /// Whether it depends on the solution through its energy alone, so that its error is the square of the solver's.
    fn is_energy(&self, _: &Equation) -> bool {
        false
    }

    /// Whether it is the flow between two given values and has no other cause: their difference times a conductance.
    fn is_conductance(&self, equation: &Equation) -> bool {
        self.is_energy(equation) && self.face().is_some_and(|face| equation.is_fixed(face))
    }

    /// What it shows, if it is a map.
    fn map(&self) -> Option<MapKind> {
        None
    }

    /// Whether it is a map, and not a number.
    fn is_field(&self) -> bool {
        self.map().is_some()
    }

    /// The formula that it evaluates over space, whose features the grids must resolve.
    fn integrand(&self) -> Option<&SitedFormula> {
        None
    }

    /// Where it is taken, if a formula says that.
    fn place(&self) -> Option<&SitedFormula> {
        None
    }

    /// Whether it traces particles, which needs finite volumes.
    fn traces(&self) -> bool {
        false
    }

    /// Whether its error falls as h², where that of u does.
    fn is_smooth(&self, inputs: &Inputs) -> bool {
        !self.traces() && self.integrand().is_none_or(|entry| !inputs.uses_gradient(&entry.formula))
    }

    /// Whether a reduced basis knows it.
    fn suits_basis(&self, inputs: &Inputs) -> bool {
        self.is_smooth(inputs)
    }

    /// The formula that it evaluates once a sample, of the scalars and the earlier outputs.
    fn scalar_formula(&self) -> Option<&Formula> {
        None
    }

    /// The point at which it reads u, which the grids must keep apart from wells.
    fn point(&self) -> Option<&[f64]> {
        None
    }

    /// The face whose outflow it is.
    fn face(&self) -> Option<Face> {
        None
    }
}

/// An output on one grid. It gets its value from the flows or from the solution; a map gets it from neither.
pub(crate) trait DiscreteFunctional: Send + Sync {
    /// Its value, if that needs the solver's residual or the terms of the equation.
    fn of_flows(&self, _: &Flows) -> Option<Lanes> {
        None
    }

    /// Its value, if that follows from the solution.
    fn of_solution(&self, _: &SolvedBatch, _: &mut OutputMemory, _: &mut Scratch) -> Result<Option<Lanes>, Error> {
        Ok(None)
    }

    /// If it is a map of anything but u, makes that the first of some arrays: `[component][unknown][lane]`.
    fn draw_map(&self, _: &SolvedBatch, _: (&mut Arrays, &mut OutputMemory), _: &mut Scratch) -> Result<(), Error> {
        Ok(())
    }

    /// If it is affine in u and holds nothing random: its value at u = 0, and its derivative by each unknown.
    fn derivative(&self) -> Option<(f64, Vec<(usize, f64)>)> {
        None
    }

    /// What drives its adjoint, if it is affine in u.
    fn drive(&self, _: &Flows) -> Option<AdjointDrive> {
        self.derivative().map(|(_, load)| AdjointDrive { load, fixed: Vec::new() })
    }

    /// Adds `weight` times its slopes by what it reads, of which some are the `earlier` outputs. One that has none adds none.
    fn pull_back(
        &self,
        weight: &Lanes,
        solved: &SolvedBatch,
        (into, _earlier): (&mut Seeds, &mut [Lanes]),
        _: &mut Scratch,
    ) {
        for (unknown, slope) in self.derivative().into_iter().flat_map(|(_, slopes)| slopes) {
            lanes::update(&mut into.direct.u[unknown * solved.lanes..][..solved.lanes], [], |sum, [], i| {
                sum + weight[i] * slope
            });
        }
    }

    /// The parts of the solution that it reads, which may be far smaller than the rest.
    fn readings(&self, _: &Contributions) -> Vec<Reading> {
        let Some((_, weights)) = self.derivative() else { return Vec::new() };
        // Weights that are spread evenly over most of the grid read the solution as a whole.
        let sum = |power: i32| weights.iter().map(|(_, weight)| weight.abs().powi(power)).sum::<f64>();
        let span = weights.iter().map(|(unknown, _)| unknown + 1).max().unwrap_or(0);
        let is_spread = weights.len() == span && sum(1).powi(2) > 0.5 * span as f64 * sum(2);
        if is_spread { Vec::new() } else { vec![Reading::Value(weights)] }
    }

    /// Its scalar formula, compiled over the earlier outputs and then the scalars.
    fn program(&self) -> Option<&Program> {
        None
    }
}

/// A checked output with its name.
pub(crate) type NamedOutput = (String, Arc<dyn Functional>);

/// The discretisation, equation, assembly terms and earlier outputs from which an output is built on a grid.
pub(crate) struct OutputSetup<'a> {
    pub setting: &'a Discretisation<'a>,
    pub equation: &'a Equation,
    pub contributions: &'a Contributions,
    /// The outputs before this one.
    pub earlier: &'a [NamedOutput],
}

/// Which of the things that an output may depend on can differ from sample to sample.
pub(crate) struct Randomness<'a> {
    pub u: bool,
    /// The names of the earlier outputs that can.
    pub outputs: Vec<&'a str>,
}

impl Randomness<'_> {
    /// Whether a formula over the domain can.
    pub fn is_in(&self, inputs: &Inputs, formula: &Formula) -> bool {
        inputs.is_random_in(formula) || (self.u && inputs.reads_solution(formula))
    }
}

/// A solved SIMD batch of samples, as an output sees it.
#[derive(Clone, Copy)]
pub(crate) struct SolvedBatch<'a> {
    pub lanes: usize,
    /// The solution, `[unknown][lane]`.
    pub u: &'a [f64],
    pub sample: &'a SampleValues<'a>,
    /// The values of the outputs before this one.
    pub earlier: &'a [Lanes],
    /// Absent if u is not the solution of a system, as on a reduced basis.
    pub system: Option<SolvedSystem<'a>>,
}

/// One thread's working memory for outputs: one value of each type that they ask for.
#[derive(Default)]
pub(crate) struct OutputMemory(Vec<Box<dyn Any + Send>>);

impl OutputMemory {
    pub fn get<T: Any + Default + Send>(&mut self) -> &mut T {
        if !self.0.iter().any(|held| held.is::<T>()) {
            self.0.push(Box::new(T::default()));
        }
        self.0.iter_mut().find_map(|held| held.downcast_mut()).expect("it was just added")
    }
}
