//! Symbolic derivatives, in forward mode.
//!
//! `if`, `min`, `max` and `abs` select a branch, and a comparison is flat. Where a function has an infinite slope, an
//! inner derivative of zero still gives zero, so `sqrt(max(v, 0))` has a derivative for every v.

use std::collections::HashMap;
use std::f64::consts::{FRAC_2_SQRT_PI, LOG10_E};

use super::{Expr, ExprBuilder};
use crate::closure::Closure;
use crate::formula::Formula;
use crate::graph::{Id, Node};
use crate::operator::{Binary, Unary};

/// The step of a central difference, as a share of the argument. It is long enough for three nested differences.
const DIFFERENCE_STEP: f64 = 1.0 / 1024.0;

impl ExprBuilder {
    /// The derivatives of `expressions` along a direction: each variable of a pair moves at the pair's rate.
    ///
    /// The rates are not differentiated, so this is Σ rate · ∂/∂variable.
    pub fn derivatives<'a>(&'a self, expressions: &[Expr<'a>], direction: &[(Expr<'a>, Expr<'a>)]) -> Vec<Expr<'a>> {
        let zero = self.number(0.0);
        let mut rates: HashMap<Id, Expr<'a>> = direction.iter().map(|(variable, rate)| (variable.id, *rate)).collect();
        for part in self.parts(expressions) {
            let rate_of = |id: Id| rates.get(&id).copied().unwrap_or(zero);
            let is_constant = self.arena.borrow().operands(part.id).all(|id| rate_of(id).as_constant() == Some(0.0));
            if is_constant || rates.contains_key(&part.id) {
                continue;
            }
            let rate = match (part.node(), part.as_call()) {
                (_, Some((closure, arguments))) => {
                    let slopes = (0..arguments.len()).map(|i| self.difference(&closure, &arguments, i));
                    self.sum(arguments.iter().zip(slopes).map(|(argument, slope)| rate_of(argument.id).weighs(slope)))
                }
                (Node::Unary(op, a), _) => unary(op, part, self.at(a), rate_of(a)),
                (Node::Binary(op, a, b), _) => binary(op, part, [self.at(a), self.at(b)], [rate_of(a), rate_of(b)]),
                (Node::If(c, a, b), _) => self.at(c).select(rate_of(a), rate_of(b)),
                (Node::Number(_) | Node::Name(_) | Node::Call(..), _) => zero,
            };
            rates.insert(part.id, rate);
        }
        expressions.iter().map(|expression| rates.get(&expression.id).copied().unwrap_or(zero)).collect()
    }

    /// The slope of a closure in one argument. The step keeps that argument's sign, so as to stay in the domain.
    fn difference<'a>(&'a self, closure: &Closure, arguments: &[Expr<'a>], which: usize) -> Expr<'a> {
        let argument = arguments[which];
        let step = argument.select(argument, 1.0) * DIFFERENCE_STEP;
        let at = |moved: Expr<'a>| {
            let mut arguments = arguments.to_vec();
            arguments[which] = moved;
            self.call(closure, &arguments)
        };
        ((at(argument + step) - at(argument - step)) / (2.0 * step)).finite_or(0.0)
    }
}

impl Formula {
    /// The partial derivative by a name.
    pub fn derivative(&self, name: &str) -> Self {
        let Some(by) = self.names.iter().position(|used| used.name == name) else { return 0.0.into() };
        let builder = ExprBuilder::default();
        let variables: Vec<_> = self.names.iter().map(|_| builder.variable()).collect();
        let meaning = |name: &str| variables[self.names.iter().position(|it| it.name == name).expect("it is used")];
        let root = builder.formula(self, meaning).derivative(variables[by]).id;
        self.extract(&builder.arena.borrow().graph, root)
    }
}

impl Expr<'_> {
    /// The partial derivative in one variable.
    pub fn derivative(self, variable: Self) -> Self {
        self.builder.derivatives(&[self], &[(variable, self.builder.number(1.0))])[0]
    }
}

/// The derivative of `value` = op(`a`), where `a` moves at `rate`.
fn unary<'a>(op: Unary, value: Expr<'a>, a: Expr<'a>, rate: Expr<'a>) -> Expr<'a> {
    match op {
        Unary::Negate => -rate,
        Unary::Not | Unary::IsFinite | Unary::Floor => rate * 0.0,
        Unary::Exp => rate * value,
        Unary::Log => rate.weighs(1.0 / a),
        Unary::Log10 => rate.weighs(LOG10_E / a),
        Unary::Sqrt => rate.weighs(0.5 / value),
        Unary::Abs => a.at_least(0.0).select(rate, -rate),
        Unary::Sin => rate * a.unary(Unary::Cos),
        Unary::Cos => -(rate * a.unary(Unary::Sin)),
        Unary::Tan => rate * (1.0 + value * value),
        Unary::Tanh => rate * (1.0 - value * value),
        Unary::Erf => rate * (FRAC_2_SQRT_PI * (-(a * a)).exp()),
    }
}

fn binary<'a>(op: Binary, value: Expr<'a>, [a, b]: [Expr<'a>; 2], [da, db]: [Expr<'a>; 2]) -> Expr<'a> {
    match op {
        Binary::Add => da + db,
        Binary::Subtract => da - db,
        Binary::Multiply => da * b + a * db,
        Binary::Divide => (da - value * db) / b,
        Binary::Power => da.weighs(b * a.binary(Binary::Power, b - 1.0)) + db.weighs(value.weighs(a.unary(Unary::Log))),
        Binary::Atan2 => (da * b - a * db).weighs(1.0 / (a * a + b * b)),
        // A tie goes to the side that is constant: that is the bound of a clipped value.
        Binary::Min | Binary::Max if da.as_constant() == Some(0.0) => binary(op, value, [b, a], [db, da]),
        Binary::Min => b.above(a).select(da, db),
        Binary::Max => a.above(b).select(da, db),
        _ => da * 0.0,
    }
}
