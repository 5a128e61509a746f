//! How the outputs of a joint model follow from those of its members.

use rungs_formula::{Expr, ExprBuilder, Kernel, Registers};

use crate::difference::{CHECKS, StepChecks};

/// One evaluation of a member within a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Evaluation {
    /// The member's place.
    pub member: usize,
    /// The arguments of [`Noise::paired`](rungs_estimator::Noise::paired), unless it takes the sample's noise as it is.
    pub draw: Option<(bool, Option<usize>)>,
}

impl Evaluation {
    /// A member on the sample's own noise.
    pub fn of(member: usize) -> Self {
        Self { member, draw: None }
    }
}

/// An output of one evaluation, and the row of the kernel that takes it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Leaf {
    pub evaluation: usize,
    pub output: usize,
    pub row: usize,
}

/// An output of the joint model.
#[derive(Clone, Debug)]
pub(crate) struct Combined {
    pub name: String,
    pub row: usize,
    pub leaves: Vec<Leaf>,
    /// Whether it is its one leaf, unchanged.
    pub is_leaf: bool,
}

/// The evaluations that make a sample, and the kernel that combines their outputs.
#[derive(Debug)]
pub struct Recipe {
    pub(crate) evaluations: Vec<Evaluation>,
    pub(crate) leaves: Vec<Leaf>,
    /// Those that are shown, and then the checks of each derivative's step.
    pub(crate) outputs: Vec<Combined>,
    /// The place of each derivative.
    pub(crate) derivatives: Vec<usize>,
    pub(crate) is_smooth: bool,
    is_affine: bool,
    kernel: Kernel,
    rows: usize,
}

/// A [`Recipe`] whose outputs are still being added, as expressions of its leaves.
pub struct RecipeBuilder<'a> {
    exprs: &'a ExprBuilder,
    evaluations: Vec<Evaluation>,
    leaves: Vec<(Leaf, Expr<'a>)>,
    outputs: Vec<(String, Expr<'a>)>,
    checks: Vec<(usize, [Expr<'a>; CHECKS])>,
}

impl<'a> RecipeBuilder<'a> {
    /// A recipe that begins with one evaluation. If that is on the sample's own noise, its field is the joint model's.
    pub fn new(exprs: &'a ExprBuilder, first: Evaluation) -> Self {
        Self { exprs, evaluations: vec![first], leaves: Vec::new(), outputs: Vec::new(), checks: Vec::new() }
    }

    /// An output of an evaluation, by its place among the member's.
    pub fn leaf(&mut self, evaluation: Evaluation, output: usize) -> Expr<'a> {
        let evaluation = self.evaluations.iter().position(|known| *known == evaluation).unwrap_or_else(|| {
            self.evaluations.push(evaluation);
            self.evaluations.len() - 1
        });
        let known = self.leaves.iter().find(|(leaf, _)| (leaf.evaluation, leaf.output) == (evaluation, output));
        known.map(|(_, variable)| *variable).unwrap_or_else(|| {
            let variable = self.exprs.variable();
            self.leaves.push((Leaf { evaluation, output, row: variable.row() }, variable));
            variable
        })
    }

    /// Adds an output. A derivative comes with the `checks` that [`central_difference`](crate::central_difference) gives.
    pub fn output(&mut self, name: &str, value: Expr<'a>, checks: Option<StepChecks<'a>>) {
        self.checks.extend(checks.map(|checks| (self.outputs.len(), checks.into_array())));
        self.outputs.push((name.to_owned(), value));
    }

    /// Compiles the outputs.
    pub fn build(self) -> Recipe {
        let Self { exprs, evaluations, leaves, mut outputs, checks } = self;
        for &(output, own) in &checks {
            for (number, check) in (1..).zip(own) {
                outputs.push((format!("check {number} of the step of {}", outputs[output].0), check));
            }
        }
        let (mut assignments, mut is_affine) = (Vec::new(), true);
        let is_smooth = outputs.iter().all(|(_, value)| value.is_smooth());
        let combine = |(name, value): (String, Expr<'a>)| {
            let (parts, result) = (exprs.parts(&[value]), exprs.variable());
            let used = || leaves.iter().filter(|(_, variable)| parts.contains(variable));
            is_affine &= used().all(|&(_, variable)| value.derivative(variable).as_constant().is_some());
            assignments.push((result, value));
            let is_leaf = used().any(|(_, variable)| *variable == value);
            Combined { name, row: result.row(), leaves: used().map(|(leaf, _)| *leaf).collect(), is_leaf }
        };
        let outputs = outputs.into_iter().map(combine).collect();
        Recipe {
            evaluations,
            leaves: leaves.iter().map(|(leaf, _)| *leaf).collect(),
            outputs,
            derivatives: checks.iter().map(|(output, _)| *output).collect(),
            is_smooth,
            is_affine: is_affine && is_smooth,
            kernel: exprs.compile(&assignments),
            rows: exprs.rows(),
        }
    }
}

impl Recipe {
    pub(crate) fn shown(&self) -> &[Combined] {
        &self.outputs[..self.outputs.len() - CHECKS * self.derivatives.len()]
    }

    /// Whether an output is a given derivative, or a formula of it.
    pub(crate) fn follows_from(&self, output: usize, derivative: usize) -> bool {
        let is_used = |leaf: &Leaf| self.outputs[output].leaves.iter().any(|own| own.row == leaf.row);
        output == derivative || !self.is_derivative(output) && self.outputs[derivative].leaves.iter().all(is_used)
    }

    /// The names of the outputs.
    pub fn names(&self) -> Vec<String> {
        self.shown().iter().map(|output| output.name.clone()).collect()
    }

    /// Whether the outputs' means follow from the members' means alone, whatever their laws.
    pub fn is_affine(&self) -> bool {
        self.is_affine
    }

    /// Whether an output is a derivative.
    pub fn is_derivative(&self, output: usize) -> bool {
        self.derivatives.contains(&output)
    }

    /// The member whose output an output is, unchanged, and its place there.
    pub fn source(&self, output: usize) -> Option<(usize, usize)> {
        let leaf = Some(&self.outputs[output]).filter(|output| output.is_leaf)?.leaves[0];
        Some((self.evaluations[leaf.evaluation].member, leaf.output))
    }

    /// The outputs of one sample, from those of each member.
    pub fn combine(&self, members: &[Vec<f64>]) -> Vec<f64> {
        let mut registers = self.registers(1);
        self.run(&mut registers, 1, |leaf, row| {
            row[0] = members[self.evaluations[leaf.evaluation].member][leaf.output]
        });
        self.shown().iter().map(|output| registers.row(output.row, 1)[0]).collect()
    }

    pub(crate) fn registers(&self, lanes: usize) -> Registers<f64> {
        Registers::new(self.rows, lanes, [&self.kernel])
    }

    /// Has `load` fill the row of each leaf, and computes those of the outputs.
    pub(crate) fn run(&self, registers: &mut Registers<f64>, lanes: usize, load: impl Fn(&Leaf, &mut [f64])) {
        self.leaves.iter().for_each(|leaf| load(leaf, registers.row_mut(leaf.row, lanes)));
        registers.run(&self.kernel, lanes, &[]);
    }

    /// The work of that for one sample, with a nanosecond for the copy and the sums of each row.
    pub(crate) fn work(&self, lanes: usize) -> f64 {
        self.kernel.work(lanes, 8) / lanes as f64 + (self.leaves.len() + self.outputs.len()) as f64
    }
}
