//! Maps: a formula of u as an output, measured in the root mean square over the domain.
//!
//! The formula is taken at the unknowns, and is interpolated between them as u is. A term's correction is held on the
//! grid that has the nodes of all the term's grids. There it is exact, so the corrections add up as functions even where
//! the grids are not nested.

use std::slice;
use std::sync::Arc;

use rungs_mesh::{Stencil, Transfer};

use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{Argument, BuiltOutput, OutputRequest};
use super::space::MapKind;
use crate::discretisation::unknown_points;
use crate::error::Error;
use crate::inputs::{
    Arrays, Evaluator, FormulaRole, GridCost, GridInputs, GridPoints, Inputs, SOLUTION, SampleValues, Scratch,
    SitedFormula, count_nodes,
};
use crate::physics::Equation;

/// The work of adding a map to the term's sums, for each node.
pub(super) const VECTOR: f64 = 6.0;

/// The output that is u itself. The term takes it from the solutions on all its grids.
#[derive(Debug)]
struct WholeSolution;

/// The output that is any other formula.
#[derive(Debug)]
struct FormulaMap(SitedFormula);

/// A [`FormulaMap`] on one grid.
struct NodalFormula {
    formula: Evaluator,
    /// With an outline, the unknown at which each takes the formula.
    sources: Option<Vec<usize>>,
    blur: Option<Transfer>,
}

/// Room for u at the points of a [`NodalFormula`], and then for its values before they are blurred.
#[derive(Default)]
struct Gathered(Vec<f64>);

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let is_timed = request.get("time").or(request.get("cumulative")).is_some();
    match request.get("field") {
        Some(Argument::Formula(formula)) if formula.text().trim() != SOLUTION || is_timed => {
            Ok(Arc::new(FormulaMap(request.formula("field", FormulaRole::Integrand)?)))
        }
        _ => Ok(Arc::new(WholeSolution)),
    }
}

impl Functional for WholeSolution {
    fn discretise(&self, _: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error> {
        Ok(Box::new(Self))
    }

    fn add_cost(&self, _: &Inputs, cells: &[usize], cost: &mut GridCost) {
        cost.work += VECTOR * count_nodes(cells);
        cost.own += 2.0 * count_nodes(cells);
    }

    fn map(&self) -> Option<MapKind> {
        Some(MapKind::Solution)
    }
}

impl DiscreteFunctional for WholeSolution {}

impl Functional for FormulaMap {
    fn discretise(&self, OutputSetup { setting, .. }: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let (points, sources) = unknown_points(setting.scheme, &setting.mesh);
        let (inputs, points) =
            (GridInputs { mixing: None, ..setting.inputs() }, GridPoints::list(&setting.mesh.grid, points));
        let formula = Evaluator::new(inputs, slice::from_ref(&self.0), &points)?;
        let has_contour = self.0.formula.inequalities().iter().any(|jump| jump.uses(SOLUTION));
        let blur = (has_contour && setting.scheme.is_network() && setting.mesh.is_for_continuum())
            .then(|| blur(&setting.mesh.grid.cells()[..setting.mesh.grid.dim()]));
        Ok(Box::new(NodalFormula { formula, sources: setting.mesh.outline.as_ref().map(|_| sources), blur }))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        varies.is_in(&equation.inputs, &self.0.formula)
    }

    fn add_cost(&self, inputs: &Inputs, cells: &[usize], cost: &mut GridCost) {
        WholeSolution.add_cost(inputs, cells, cost);
        cost.add_formula(inputs, &self.0, count_nodes(cells), 1.0);
        cost.own += 2.0 * count_nodes(cells);
        cost.shared += (1 + cells.len()) as f64 * count_nodes(cells);
    }

    fn map(&self) -> Option<MapKind> {
        Some(MapKind::Formula)
    }

    fn integrand(&self) -> Option<&SitedFormula> {
        Some(&self.0)
    }
}

impl DiscreteFunctional for NodalFormula {
    fn draw_map(
        &self,
        &SolvedBatch { lanes, mut u, sample, .. }: &SolvedBatch,
        (map, memory): (&mut Arrays, &mut OutputMemory),
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        if let Some(sources) = &self.sources {
            let Gathered(gathered) = memory.get();
            gathered.clear();
            gathered.extend(sources.iter().flat_map(|source| &u[source * lanes..][..lanes]));
            u = gathered;
        }
        self.formula.evaluate(&SampleValues { u, ..*sample }, map, scratch)?;
        self.formula.fixed().inspect(|fixed| map.clone_from(fixed));
        if let Some(blur) = &self.blur {
            let Gathered(sharp) = memory.get();
            sharp.clone_from(&map[0]);
            blur.apply(lanes, sharp, &mut map[0], &mut scratch.transfer);
        }
        Ok(())
    }
}

/// Spreads a jump among finite volumes over the two cells beside it.
///
/// Left sharp, a contour is rounded to an edge, and grid after grid can round it alike and show no error.
pub(super) fn blur(cells: &[usize]) -> Transfer {
    let stencil = |&cells: &usize| {
        let inner = (0..cells).map(|before| (before, vec![0.25, 0.5, 0.25]));
        Stencil::new(cells + 2, [(0, vec![1.0])].into_iter().chain(inner).chain([(cells + 1, vec![1.0])]))
    };
    Transfer::new(cells.iter().map(stencil).collect())
}
