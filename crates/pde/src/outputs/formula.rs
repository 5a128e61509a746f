//! A formula of the random scalars and the earlier outputs.

use std::sync::Arc;

use rungs_formula::{Formula, Gradient, Program, Variable};

use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{BuiltOutput, OutputRequest};
use crate::error::Error;
use crate::inputs::{FormulaRole, Scratch};
use crate::lanes::{self, Lanes, WIDTH};
use crate::physics::{Equation, Seeds};

/// An output that combines the scalars and the earlier outputs of each sample.
#[derive(Debug)]
struct Combination(Formula);

/// A [`Combination`], compiled over the earlier outputs and then the scalars.
struct DiscreteCombination(Program, Option<Gradient>);

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    Ok(Arc::new(Combination(request.formula("formula", FormulaRole::Output)?.formula)))
}

impl Functional for Combination {
    fn discretise(&self, setup: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let scalars = setup.equation.inputs.scalars.iter().map(|(name, _)| name);
        let names = setup.earlier.iter().map(|(name, _)| name).chain(scalars);
        let variables: Vec<_> = names.map(|name| (name.as_str(), Variable::PerLane)).collect();
        let gradient = setup.setting.has_adjoints.then(|| Gradient::compile(&[&self.0], &variables, 1).ok()).flatten();
        let program = Program::compile(&[&self.0], &variables).expect("the builder checked the names");
        Ok(Box::new(DiscreteCombination(program, gradient)))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        equation.inputs.is_random_in(&self.0) || varies.outputs.iter().any(|name| self.0.uses(name))
    }

    fn is_energy(&self, _: &Equation) -> bool {
        true
    }

    fn scalar_formula(&self) -> Option<&Formula> {
        Some(&self.0)
    }
}

/// The values of one of a combination's variables.
fn variable<'a>(&SolvedBatch { lanes, sample, earlier, .. }: &SolvedBatch<'a>, position: usize) -> &'a [f64] {
    &earlier.get(position).unwrap_or_else(|| &sample.scalars[position - earlier.len()])[..lanes]
}

impl DiscreteFunctional for DiscreteCombination {
    fn of_solution(
        &self,
        solved: &SolvedBatch,
        _: &mut OutputMemory,
        scratch: &mut Scratch,
    ) -> Result<Option<Lanes>, Error> {
        let (lanes, mut value) = (solved.lanes, [0.0; WIDTH]);
        self.0.evaluate(lanes, |position| variable(solved, position), &mut [&mut value[..lanes]], &mut scratch.formula);
        Ok(Some(value))
    }

    fn pull_back(
        &self,
        weight: &Lanes,
        solved: &SolvedBatch,
        (into, earlier): (&mut Seeds, &mut [Lanes]),
        scratch: &mut Scratch,
    ) {
        let (lanes, Some(gradient)) = (solved.lanes, &self.1) else { return };
        let add = |position: usize, _, terms: &[f64]| match position.checked_sub(earlier.len()) {
            Some(scalar) => into.direct.inputs.add_to_scalar(scalar, lanes, terms),
            None => lanes::add(&mut earlier[position], &lanes::tile(terms)),
        };
        gradient.pull_back(
            lanes,
            |position| variable(solved, position),
            &[&weight[..lanes]],
            &mut scratch.formula,
            add,
        );
    }

    fn program(&self) -> Option<&Program> {
        Some(&self.0)
    }
}
