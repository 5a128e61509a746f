//! How each output depends on the solution, for a model that does not hold it at the nodes.

use rungs_formula::Program;

use super::integral::{Integral, IntegralBuffers};
use super::{Outputs, Rule};
use crate::evaluator::{Inputs, Scratch};

pub(crate) enum Form<'a> {
    /// A constant, and weights at some nodes.
    Affine(f64, Vec<(usize, f64)>),
    /// A formula over the earlier outputs, and then the scalars.
    Formula(&'a Program),
    /// A flux, or any other integral.
    Other,
}

impl Outputs {
    pub fn form(&self, output: usize) -> Form<'_> {
        match &self.rules[output].1 {
            Rule::Point(point) => Form::Affine(0.0, point.weights().to_vec()),
            Rule::Integral(Integral::Affine { constant, weights }) => {
                Form::Affine(*constant, weights.iter().copied().enumerate().collect())
            }
            Rule::Formula(program) => Form::Formula(program),
            _ => Form::Other,
        }
    }

    /// An integral output of any nodal values in one lane, if it is finite.
    pub fn integral(&self, output: usize, u: &[f64], inputs: &Inputs, scratch: &mut Scratch) -> Option<f64> {
        let Rule::Integral(integral) = &self.rules[output].1 else { return None };
        let value = integral.value(1, u, inputs, &mut IntegralBuffers::default(), scratch).ok()?[0];
        value.is_finite().then_some(value)
    }
}
