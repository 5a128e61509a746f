//! Symbolic expressions that are built by code, such as the steps of an SDE scheme made from a user's formulas.

mod arena;
mod derivative;
mod expr;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Add;
use std::sync::Arc;

use crate::closure::Closure;
use crate::formula::Formula;
use crate::graph::{Id, Node};
use crate::operator::Binary;
pub(crate) use arena::{Arena, Leaf};
pub use expr::{Expr, Operand};

/// A builder of symbolic [`Expr`]s that owns their nodes. It shares equal subexpressions, and simplifies 0 and 1.
#[derive(Debug, Default)]
pub struct ExprBuilder {
    pub(crate) arena: RefCell<Arena>,
}

impl ExprBuilder {
    /// A constant.
    pub fn number(&self, value: f64) -> Expr<'_> {
        self.add(Node::number(value))
    }

    /// A new variable with a value in each lane: a row of the [`Registers`](crate::Registers).
    pub fn variable(&self) -> Expr<'_> {
        let mut arena = self.arena.borrow_mut();
        let row = arena.rows;
        arena.rows += 1;
        self.at(arena.leaf(Leaf::Row(row)))
    }

    /// The number of variables so far, which is the number of rows that they take.
    pub fn rows(&self) -> usize {
        self.arena.borrow().rows
    }

    /// A new variable with one value for all lanes. What depends on scalars alone is computed once, in double precision.
    pub fn scalar(&self) -> Expr<'_> {
        let mut arena = self.arena.borrow_mut();
        let position = arena.scalars;
        arena.scalars += 1;
        self.at(arena.leaf(Leaf::Scalar(position)))
    }

    /// A formula, with `meaning(name)` for each of its names.
    pub fn formula<'a>(&'a self, formula: &Formula, meaning: impl Fn(&str) -> Expr<'a>) -> Expr<'a> {
        let mut moved = vec![0; formula.root + 1];
        for (id, node) in formula.graph.expression(formula.root) {
            moved[id] = match node {
                Node::Name(index) => {
                    let (used, value) = (&formula.names[index], meaning(&formula.names[index].name));
                    used.mapped_by.as_ref().map_or(value, |closure| self.call(closure, &[value])).id
                }
                _ => {
                    let adopted = self.arena.borrow_mut().graph.adopt(&formula.graph, node);
                    self.add(adopted.map_operands(|operand| moved[operand])).id
                }
            };
        }
        self.at(moved[formula.root])
    }

    /// The value of a closure at `arguments`.
    pub fn call<'a>(&'a self, closure: &Closure, arguments: &[Expr<'a>]) -> Expr<'a> {
        let arguments: Vec<Id> = arguments.iter().map(|argument| argument.id).collect();
        let key = (Arc::as_ptr(&closure.0).cast::<()>().addr(), arguments.clone());
        let mut arena = self.arena.borrow_mut();
        let id = arena.calls.get(&key).copied().unwrap_or_else(|| arena.leaf(Leaf::Call(closure.clone(), arguments)));
        arena.calls.insert(key, id);
        self.at(id)
    }

    /// The sum of any number of terms.
    pub fn sum<'a>(&'a self, terms: impl IntoIterator<Item = Expr<'a>>) -> Expr<'a> {
        terms.into_iter().fold(self.number(0.0), Add::add)
    }

    /// `expressions`, with the first of each pair, which may be any subexpression, replaced by the second.
    pub fn substitute<'a>(&'a self, expressions: &[Expr<'a>], pairs: &[(Expr<'a>, Expr<'a>)]) -> Vec<Expr<'a>> {
        let mut moved: HashMap<Id, Id> = pairs.iter().map(|(old, new)| (old.id, new.id)).collect();
        for part in self.parts(expressions) {
            let to = |id: Id| moved.get(&id).copied().unwrap_or(id);
            if moved.contains_key(&part.id) || self.arena.borrow().operands(part.id).all(|id| to(id) == id) {
                continue;
            }
            let new = match part.as_call() {
                Some((closure, arguments)) => {
                    self.call(&closure, &arguments.iter().map(|old| self.at(to(old.id))).collect::<Vec<_>>())
                }
                None => self.add(part.node().map_operands(to)),
            };
            moved.insert(part.id, new.id);
        }
        expressions.iter().map(|old| moved.get(&old.id).map_or(*old, |&id| self.at(id))).collect()
    }

    /// The expressions and all their subexpressions, each after its operands.
    pub fn parts<'a>(&'a self, expressions: &[Expr<'a>]) -> Vec<Expr<'a>> {
        let needed = self.arena.borrow().needed(expressions.iter().map(|expression| expression.id).collect());
        needed.into_iter().map(|id| self.at(id)).collect()
    }

    pub(crate) fn at(&self, id: Id) -> Expr<'_> {
        Expr { builder: self, id }
    }

    /// Unlike a parsed formula, this takes a product with a constant 0 for 0 even where the other factor is NaN.
    pub(crate) fn add(&self, node: Node) -> Expr<'_> {
        let arena = &mut *self.arena.borrow_mut();
        let is_zero = |id: Id| arena.graph.value(id) == Some(0.0);
        self.at(match node {
            Node::Binary(Binary::Add | Binary::Subtract, a, b) if is_zero(b) => a,
            Node::Binary(Binary::Add, a, b) if is_zero(a) => b,
            Node::Binary(Binary::Multiply, a, _) if is_zero(a) => a,
            Node::Binary(Binary::Multiply, _, b) if is_zero(b) => b,
            Node::Binary(Binary::Divide, a, b) if is_zero(a) && !is_zero(b) => a,
            Node::If(_, a, b) if a == b => a,
            Node::Binary(Binary::Multiply, a, b) => arena.product(a, b),
            _ => arena.graph.add(node),
        })
    }
}
