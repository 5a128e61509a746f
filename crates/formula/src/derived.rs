//! The functions that are written out in other operations, so that no later pass has to know them.

use std::f64::consts::PI;

use crate::graph::{Graph, Id, Node};
use crate::operator::{Binary, Unary};

impl Graph {
    fn unary(&mut self, op: Unary, a: Id) -> Id {
        self.add(Node::Unary(op, a))
    }

    fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        self.add(Node::Binary(op, a, b))
    }

    pub(crate) fn ceil(&mut self, a: Id) -> Id {
        let (zero, opposite) = (self.add(Node::number(0.0)), self.unary(Unary::Negate, a));
        let floor = self.unary(Unary::Floor, opposite);
        self.binary(Binary::Subtract, zero, floor)
    }

    /// a - b floor(a / b), which has the sign of b.
    pub(crate) fn modulo(&mut self, a: Id, b: Id) -> Id {
        let quotient = self.binary(Binary::Divide, a, b);
        let floor = self.unary(Unary::Floor, quotient);
        let whole = self.binary(Binary::Multiply, b, floor);
        self.binary(Binary::Subtract, a, whole)
    }

    pub(crate) fn hypot(&mut self, a: Id, b: Id) -> Id {
        let [a, b] = [a, b].map(|side| self.binary(Binary::Multiply, side, side));
        let sum = self.binary(Binary::Add, a, b);
        self.unary(Unary::Sqrt, sum)
    }

    /// The sum of each value times its knot's hat function, which is exact at the knots however the values differ in
    /// size. It is NaN unless the knots rise.
    pub(crate) fn table(&mut self, at: Id, knots: &[Id], values: &[Id]) -> Id {
        let [zero, one, nan] = [0.0, 1.0, f64::NAN].map(|value| self.add(Node::number(value)));
        let mut passed = vec![one];
        for pair in knots.windows(2) {
            let [distance, width] = [at, pair[1]].map(|to| self.binary(Binary::Subtract, to, pair[0]));
            let rises = self.binary(Binary::Greater, width, zero);
            let width = self.add(Node::If(rises, width, nan));
            let share = self.binary(Binary::Divide, distance, width);
            let share = self.binary(Binary::Max, share, zero);
            passed.push(self.binary(Binary::Min, share, one));
        }
        passed.push(zero);
        passed.windows(2).zip(values).fold(zero, |sum, (pair, &value)| {
            let hat = self.binary(Binary::Subtract, pair[0], pair[1]);
            let term = self.binary(Binary::Multiply, value, hat);
            self.binary(Binary::Add, sum, term)
        })
    }

    /// sin(π a), which changes sign wherever floor(a) jumps.
    pub(crate) fn steps_of(&mut self, a: Id) -> Id {
        let pi = self.add(Node::number(PI));
        let angle = self.binary(Binary::Multiply, pi, a);
        self.unary(Unary::Sin, angle)
    }
}
