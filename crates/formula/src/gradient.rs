//! The derivatives of formulas by all their random variables at once, for adjoints.
//!
//! A choice among variables that depends on the cell alone, such as a value for each of a thousand zones, counts as one.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use crate::error::FormulaError;
use crate::formula::Formula;
use crate::graph::{Id, Node};
use crate::interpreter::Scratch;
use crate::program::{Program, Variable};
use crate::symbolic::{Expr, ExprBuilder};

/// What carries derivatives by the values of a [`Program`] back to its variables.
#[derive(Clone, Debug)]
pub struct Gradient {
    /// The partial derivative by each choice.
    partials: Program,
    choices: Vec<Choice>,
}

/// A part of a formula that is one variable in each cell, or holds nothing random there.
#[derive(Clone, Debug)]
struct Choice {
    formula: usize,
    /// The position of a variable, and a run of cells that take it.
    runs: Vec<(usize, Range<usize>)>,
}

impl Gradient {
    /// For the program of these formulas and variables, on so many cells.
    pub fn compile(formulas: &[&Formula], variables: &[(&str, Variable)], cells: usize) -> Result<Self, FormulaError> {
        let (mut partials, mut choices) = (Vec::new(), Vec::new());
        for (index, formula) in formulas.iter().enumerate() {
            formula.check_names(&Vec::from_iter(variables.iter().map(|(name, _)| *name)))?;
            for [partial, chosen] in choices_in(formula, variables) {
                let (mut positions, mut runs, mut end) = (vec![0.0; cells], Vec::new(), 0);
                let nothing = |_| unreachable!("a choice depends on the cell alone");
                Program::compile(&[&chosen], variables)?.evaluate(
                    1,
                    nothing,
                    &mut [&mut positions],
                    &mut Scratch::default(),
                );
                for run in positions.chunk_by(|a, b| a == b) {
                    end += run.len();
                    runs.extend((run[0] >= 0.0).then(|| (run[0] as usize, end - run.len()..end)));
                }
                partials.push(partial);
                choices.push(Choice { formula: index, runs });
            }
        }
        Ok(Self { partials: Program::compile(&Vec::from_iter(&partials), variables)?, choices })
    }

    /// From the `slopes` of something by each formula's values, finds its slopes by the variables.
    ///
    /// `add` gets a variable's position, a cell, and terms of that variable's slope from there on, as `[cell][lane]`.
    /// A term that is not finite is taken as zero. `inputs` is as for [`Program::evaluate`].
    pub fn pull_back<'a>(
        &self,
        lanes: usize,
        inputs: impl Fn(usize) -> &'a [f64],
        slopes: &[impl AsRef<[f64]>],
        scratch: &mut Scratch,
        mut add: impl FnMut(usize, usize, &[f64]),
    ) {
        let (mut arrays, count) = (std::mem::take(&mut scratch.partials), self.choices.len());
        arrays.resize_with(arrays.len().max(count), Vec::new);
        arrays[..count].iter_mut().for_each(|array| array.resize(slopes[0].as_ref().len(), 0.0));
        self.partials.evaluate(lanes, inputs, &mut arrays[..count], scratch);
        for (Choice { formula, runs }, terms) in self.choices.iter().zip(&mut arrays) {
            rungs_simd::dispatch!(_simd => for (term, slope) in terms.iter_mut().zip(slopes[*formula].as_ref()) {
                let product = *term * slope;
                *term = if product.abs() < f64::INFINITY { product } else { 0.0 };
            });
            for (variable, cells) in runs {
                add(*variable, cells.start, &terms[cells.start * lanes..cells.end * lanes]);
            }
        }
        scratch.partials = arrays;
    }
}

/// For each greatest choice in a formula: the derivative by it, and the position of the variable that it takes, or -1.
fn choices_in(formula: &Formula, variables: &[(&str, Variable)]) -> Vec<[Formula; 2]> {
    let (builder, mut fixed, mut chosen) = (ExprBuilder::default(), HashSet::<Id>::new(), HashMap::<Id, Expr>::new());
    let mut leaves = HashMap::new();
    for used in &formula.names {
        let position = variables.iter().position(|(name, _)| *name == used.name).expect("the names were checked");
        let leaf = *leaves.entry(used.name.as_str()).insert_entry(builder.variable()).get();
        match variables[position].1 {
            Variable::PerCell(_) => fixed.extend([leaf.id]),
            _ => chosen.extend([(leaf.id, builder.number(position as f64))]),
        }
    }
    let root = builder.formula(formula, |name| leaves[name]);
    for part in builder.parts(&[root]) {
        let position = |id: Id| chosen.get(&id).copied().or_else(|| fixed.contains(&id).then(|| builder.number(-1.0)));
        match part.node() {
            Node::Name(_) => {}
            node if node.operands().all(|id| fixed.contains(&id)) => fixed.extend([part.id]),
            Node::If(condition, a, b) if fixed.contains(&condition) => {
                let either = position(a).zip(position(b)).map(|(a, b)| builder.at(condition).select(a, b));
                chosen.extend(either.map(|position| (part.id, position)));
            }
            _ => {}
        }
    }
    let mut greatest = builder.arena.borrow().graph.needed(&[root.id], |id| chosen.contains_key(&id));
    greatest.retain(|id| chosen.contains_key(id));
    let both = |&own: &Id| {
        let rates = Vec::from_iter(greatest.iter().map(|&id| (builder.at(id), builder.number(f64::from(id == own)))));
        [builder.derivatives(&[root], &rates)[0], chosen[&own]]
            .map(|it| formula.extract(&builder.arena.borrow().graph, it.id))
    };
    greatest.iter().map(both).collect()
}
