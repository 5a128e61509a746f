//! The flow out through a face, a region or a well.
//!
//! At a fixed unknown, A u - load is the flow in through the boundary there; at a free one it is the solver's residual.
//! The outflow is minus its product with a test function that is each fixed unknown's share in the face. Unlike a
//! gradient at the face, this balances exactly. The test function's values inside do not matter to a converged
//! solution, but the nearer it is to solving the equation, the less of the solver's error gets through.

use std::sync::Arc;

use rungs_mesh::Face;
use rungs_solver::Reading;

use super::functional::{DiscreteFunctional, Functional, OutputSetup, Randomness, SolvedBatch};
use super::request::{Argument, BuiltOutput, OutputRequest};
use crate::error::Error;
use crate::inputs::{GridCost, Inputs, Scratch, SitedFormula};
use crate::lanes::{self, Lanes};
use crate::physics::{AdjointDrive, Condition, Contributions, Equation, Flows, OffsetSolution, Outlet, Region, Seeds};

/// The output that is the total flow out through an outlet.
#[derive(Debug)]
struct Flux(Outlet);

/// A [`Flux`] on one grid.
struct DiscreteFlux(Outlet, TestFunction);

/// The weights on the residuals that give the flow through an outlet's fixed unknowns.
enum TestFunction {
    /// The flow runs between two values and has no other cause, so u itself, rescaled, is the ideal test function.
    Solution { opposed: Face },
    /// A weight for every unknown.
    Dense(Vec<f64>),
    /// Zero but at these fixed unknowns.
    Sparse(Vec<(usize, f64)>),
}

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let Some(Argument::Name(name)) = request.get("flux") else { unreachable!("the types were checked") };
    Ok(Arc::new(Flux(request.equation.find_outlet(name).map_err(|kind| request.fault(kind))?)))
}

impl Functional for Flux {
    fn discretise(&self, setup: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let OutputSetup { setting, equation, contributions, .. } = setup;
        let test = match self.face().filter(|&face| equation.has_whole_faces() && equation.is_fixed(face)) {
            Some(face) if let Some(opposed) = opposed_face(equation, face) => TestFunction::Solution { opposed },
            Some(face) => {
                TestFunction::Dense(setting.scheme.face_flow(&setting.mesh.grid, face, &equation.fixed_faces()))
            }
            None => TestFunction::Sparse(contributions.fixed_shares(self.0)),
        };
        Ok(Box::new(DiscreteFlux(self.0, test)))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        let is_random = |entry: &SitedFormula| equation.inputs.is_random_in(&entry.formula);
        let under =
            |condition: &Condition| if let Condition::Inflow(entry) = condition { is_random(entry) } else { varies.u };
        match self.0 {
            Outlet::Face(face) => {
                let on_face = |region: &&Region| region.pieces.iter().any(|piece| piece.face == Some(face));
                (equation.is_fixed(face) && varies.u)
                    || equation.inflows.iter().any(|(other, entry)| *other == face && is_random(entry))
                    || equation.exchanges.iter().any(|(other, condition)| *other == face && under(condition))
                    || equation.regions.iter().filter(on_face).any(|region| under(&region.condition))
            }
            Outlet::Region(region) => under(&equation.regions[region].condition),
            Outlet::Well(well) if equation.wells[well].bore.is_head => varies.u,
            Outlet::Well(well) => varies.is_in(&equation.inputs, &equation.wells[well].drive.formula),
        }
    }

    fn add_cost(&self, _: &Inputs, cells: &[usize], cost: &mut GridCost) {
        if self.face().is_some() {
            cost.add_weighted_sum(cells);
        }
    }

    fn is_energy(&self, equation: &Equation) -> bool {
        let is_exact = |face| !equation.is_fixed(face) || opposed_face(equation, face).is_some();
        equation.has_whole_faces() && !equation.has_exchanges() && self.face().is_some_and(is_exact)
    }

    fn face(&self) -> Option<Face> {
        if let Outlet::Face(face) = self.0 { Some(face) } else { None }
    }
}

impl DiscreteFunctional for DiscreteFlux {
    fn readings(&self, contributions: &Contributions) -> Vec<Reading> {
        if matches!(self.1, TestFunction::Solution { .. }) { Vec::new() } else { contributions.readings(self.0) }
    }

    fn drive(&self, flows: &Flows) -> Option<AdjointDrive> {
        flows.depends_on_u(self.0).then(|| flows.drive(self.0))
    }

    fn pull_back(&self, weight: &Lanes, _: &SolvedBatch, (into, _): (&mut Seeds, &mut [Lanes]), _: &mut Scratch) {
        into.outlets.push((self.0, [*weight, Lanes::default()]));
    }

    fn of_flows(&self, flows: &Flows) -> Option<Lanes> {
        let Flows { lanes, balance, solution: OffsetSolution { u, offset }, .. } = *flows;
        let inflow = match &self.1 {
            TestFunction::Dense(weights) => lanes::weighted_sum(lanes, weights, &[1.0], balance),
            TestFunction::Sparse(shares) => lanes::gather(lanes, shares, balance),
            TestFunction::Solution { opposed } => {
                let heads = [self.0, Outlet::Face(*opposed)].map(|face| flows.head(face));
                let [here, there]: [Lanes; 2] = heads.map(|head| std::array::from_fn(|i| head[i] - offset[i]));
                let energy = lanes::shifted_dot(lanes, u, &there, balance);
                std::array::from_fn(|i| if here[i] == there[i] { 0.0 } else { energy[i] / (here[i] - there[i]) })
            }
        };
        // Unlike a negation, a difference from zero gives no negative zero.
        let other = flows.outflow(self.0);
        Some(std::array::from_fn(|i| (0.0 - inflow[i]) + other[i]))
    }
}

/// Another fixed face, if there is no load, `face` has one value all over, and all other fixed faces share another.
fn opposed_face(equation: &Equation, face: Face) -> Option<Face> {
    let mut others = equation.values.iter().filter(|(other, _)| *other != face);
    let (opposed, SitedFormula { formula: value, .. }) = others.next()?;
    let same = |entry: &SitedFormula| match value.as_constant() {
        Some(constant) => entry.formula.as_constant() == Some(constant),
        None => entry.formula == *value,
    };
    let two_values = equation.values.iter().all(|(_, entry)| equation.inputs.is_uniform(&entry.formula))
        && others.all(|(_, entry)| same(entry));
    (two_values && !equation.has_load() && !equation.has_exchanges() && equation.has_whole_faces()).then_some(*opposed)
}
