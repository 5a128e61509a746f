//! Expressions that are built by a program rather than parsed: the steps of a scheme, made of a user's formulas.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;
use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::Arc;

use crate::formula::Formula;
use crate::graph::{Graph, Id, Node};
use crate::operator::{Binary, Unary};

/// The home of some [`Expr`]s. Equal expressions are one, so common parts are shared, 0 and 1 simplify, and
/// products are regrouped.
#[derive(Debug, Default)]
pub struct Algebra {
    pub(crate) store: RefCell<Store>,
}

#[derive(Debug, Default)]
pub(crate) struct Store {
    pub graph: Graph,
    /// What each [`Node::Name`] stands for.
    pub leaves: Vec<Leaf>,
    calls: HashMap<(usize, Vec<Id>), Id>,
    pub rows: usize,
    pub scalars: usize,
    /// For each node so far, whether it is the same in all lanes.
    pub uniform: Vec<bool>,
}

#[derive(Clone, Debug)]
pub(crate) enum Leaf {
    Row(usize),
    Scalar(usize),
    Call(Closure, Vec<Id>),
}

type Function = dyn Fn(&[f64]) -> f64 + Send + Sync;

/// A Rust function that expressions can call. Its derivatives are central differences.
#[derive(Clone)]
pub struct Closure(pub(crate) Arc<Function>);

impl Closure {
    /// Wraps a function of its arguments alone.
    pub fn new(function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(function))
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Closure")
    }
}

impl Store {
    fn leaf(&mut self, leaf: Leaf) -> Id {
        self.leaves.push(leaf);
        self.graph.add(Node::Name(self.leaves.len() - 1))
    }

    pub fn leaf_at(&self, id: Id) -> Option<&Leaf> {
        match self.graph.nodes()[id] {
            Node::Name(index) => Some(&self.leaves[index]),
            _ => None,
        }
    }

    /// A node's operands, or a call's arguments.
    pub fn operands(&self, id: Id) -> impl Iterator<Item = Id> {
        let arguments = match self.leaf_at(id) {
            Some(Leaf::Call(_, arguments)) => &arguments[..],
            _ => &[],
        };
        self.graph.nodes()[id].operands().chain(arguments.iter().copied())
    }

    /// Brings `uniform` up to date.
    pub fn classify(&mut self) {
        for next in self.uniform.len()..self.graph.nodes().len() {
            let has_lanes = matches!(self.leaf_at(next), Some(Leaf::Row(_) | Leaf::Call(..)));
            self.uniform.push(!has_lanes && self.operands(next).all(|operand| self.uniform[operand]));
        }
    }

    /// A product, with the factors that are the same in all lanes gathered outside, where they cost nothing.
    fn product(&mut self, a: Id, b: Id) -> Id {
        let one = self.graph.add(Node::number(1.0));
        self.classify();
        let [(outer_a, inner_a), (outer_b, inner_b)] = [a, b].map(|id| match self.graph.nodes()[id] {
            _ if self.uniform[id] => (id, one),
            Node::Binary(Binary::Multiply, outer, inner) | Node::Binary(Binary::Multiply, inner, outer)
                if self.uniform[outer] =>
            {
                (outer, inner)
            }
            _ => (one, id),
        });
        let mut times = |a: Id, b: Id| self.graph.add(Node::Binary(Binary::Multiply, a, b));
        let (outer, inner) = (times(outer_a, outer_b), times(inner_a, inner_b));
        times(outer, inner)
    }

    /// The nodes that `roots` need, in order.
    pub fn needed(&self, roots: impl IntoIterator<Item = Id>) -> Vec<Id> {
        let (mut seen, mut open) = (vec![false; self.graph.nodes().len()], Vec::from_iter(roots));
        let mut needed = Vec::new();
        while let Some(id) = open.pop() {
            if !std::mem::replace(&mut seen[id], true) {
                needed.push(id);
                open.extend(self.operands(id));
            }
        }
        needed.sort_unstable();
        needed
    }
}

impl Algebra {
    /// A constant.
    pub fn number(&self, value: f64) -> Expr<'_> {
        self.add(Node::number(value))
    }

    /// A new variable with a value in each lane: a row of the [`Registers`](crate::Registers).
    pub fn variable(&self) -> Expr<'_> {
        let mut store = self.store.borrow_mut();
        let row = store.rows;
        store.rows += 1;
        self.at(store.leaf(Leaf::Row(row)))
    }

    /// A new variable with one value for all lanes. What depends on scalars alone is computed once, in double precision.
    pub fn scalar(&self) -> Expr<'_> {
        let mut store = self.store.borrow_mut();
        let position = store.scalars;
        store.scalars += 1;
        self.at(store.leaf(Leaf::Scalar(position)))
    }

    /// A formula, with `meaning(name)` for each of its names.
    pub fn formula<'a>(&'a self, formula: &Formula, meaning: impl Fn(&str) -> Expr<'a>) -> Expr<'a> {
        let mut moved = vec![0; formula.root + 1];
        for (id, node) in formula.graph.expression(formula.root) {
            moved[id] = match node {
                Node::Name(index) => meaning(&formula.names[index].name).id,
                _ => self.rebuild(node, |operand| moved[operand]).id,
            };
        }
        self.at(moved[formula.root])
    }

    /// The value of a closure at `arguments`.
    pub fn call<'a>(&'a self, closure: &Closure, arguments: &[Expr<'a>]) -> Expr<'a> {
        let arguments: Vec<Id> = arguments.iter().map(|argument| argument.id).collect();
        let key = (Arc::as_ptr(&closure.0).cast::<()>().addr(), arguments.clone());
        let mut store = self.store.borrow_mut();
        let id = store.calls.get(&key).copied().unwrap_or_else(|| store.leaf(Leaf::Call(closure.clone(), arguments)));
        store.calls.insert(key, id);
        self.at(id)
    }

    /// The sum of any number of terms.
    pub fn sum<'a>(&'a self, terms: impl IntoIterator<Item = Expr<'a>>) -> Expr<'a> {
        terms.into_iter().fold(self.number(0.0), Add::add)
    }

    /// `expressions`, with the second of each pair put for the first, which may be any part of them.
    pub fn substitute<'a>(&'a self, expressions: &[Expr<'a>], pairs: &[(Expr<'a>, Expr<'a>)]) -> Vec<Expr<'a>> {
        let mut moved: HashMap<Id, Id> = pairs.iter().map(|(old, new)| (old.id, new.id)).collect();
        for part in self.parts(expressions) {
            let to = |id: Id| moved.get(&id).copied().unwrap_or(id);
            if moved.contains_key(&part.id) || self.store.borrow().operands(part.id).all(|id| to(id) == id) {
                continue;
            }
            let new = match part.as_call() {
                Some((closure, arguments)) => {
                    self.call(&closure, &arguments.iter().map(|old| self.at(to(old.id))).collect::<Vec<_>>())
                }
                None => self.rebuild(part.node(), to),
            };
            moved.insert(part.id, new.id);
        }
        expressions.iter().map(|old| moved.get(&old.id).map_or(*old, |&id| self.at(id))).collect()
    }

    /// The expressions and all their parts, each after its own parts.
    pub fn parts<'a>(&'a self, expressions: &[Expr<'a>]) -> Vec<Expr<'a>> {
        let needed = self.store.borrow().needed(expressions.iter().map(|expression| expression.id));
        needed.into_iter().map(|id| self.at(id)).collect()
    }

    pub(crate) fn at(&self, id: Id) -> Expr<'_> {
        Expr { algebra: self, id }
    }

    fn rebuild(&self, node: Node, to: impl Fn(Id) -> Id) -> Expr<'_> {
        self.add(match node {
            Node::Number(_) | Node::Name(_) => node,
            Node::Unary(op, a) => Node::Unary(op, to(a)),
            Node::Binary(op, a, b) => Node::Binary(op, to(a), to(b)),
            Node::If(c, a, b) => Node::If(to(c), to(a), to(b)),
        })
    }

    /// Unlike a parsed formula, this takes a product with a constant 0 for 0 even where the other factor is NaN.
    pub(crate) fn add(&self, node: Node) -> Expr<'_> {
        let store = &mut *self.store.borrow_mut();
        let is_zero = |id: Id| store.graph.value(id) == Some(0.0);
        self.at(match node {
            Node::Binary(Binary::Add | Binary::Subtract, a, b) if is_zero(b) => a,
            Node::Binary(Binary::Add, a, b) if is_zero(a) => b,
            Node::Binary(Binary::Multiply, a, _) if is_zero(a) => a,
            Node::Binary(Binary::Multiply, _, b) if is_zero(b) => b,
            Node::Binary(Binary::Divide, a, b) if is_zero(a) && !is_zero(b) => a,
            Node::If(_, a, b) if a == b => a,
            Node::Binary(Binary::Multiply, a, b) => store.product(a, b),
            _ => store.graph.add(node),
        })
    }
}

/// An expression in an [`Algebra`], with the usual operators. Conditions are 1 or 0, as in a formula.
#[derive(Clone, Copy)]
pub struct Expr<'a> {
    pub(crate) algebra: &'a Algebra,
    pub(crate) id: Id,
}

/// An expression, or a number that stands for one.
pub trait Operand<'a>: Copy {
    /// The expression.
    fn within(self, algebra: &'a Algebra) -> Expr<'a>;
}

impl<'a> Operand<'a> for Expr<'a> {
    fn within(self, _: &'a Algebra) -> Expr<'a> {
        self
    }
}

impl<'a> Operand<'a> for f64 {
    fn within(self, algebra: &'a Algebra) -> Expr<'a> {
        algebra.number(self)
    }
}

macro_rules! functions {
    ($($name:ident: $op:ident),*; $($binary_name:ident: $binary_op:ident),*) => {
        $(
            #[doc = concat!("The function `", stringify!($name), "` of formulas.")]
            pub fn $name(self) -> Self {
                self.unary(Unary::$op)
            }
        )*
        $(
            #[doc = concat!("The operation \"", stringify!($binary_op), "\" of formulas.")]
            pub fn $binary_name(self, other: impl Operand<'a>) -> Self {
                self.binary(Binary::$binary_op, other)
            }
        )*
    };
}

impl<'a> Expr<'a> {
    functions!(exp: Exp, log: Log, sqrt: Sqrt, abs: Abs, erf: Erf; min: Min, max: Max, above: Greater, at_least: GreaterOrEqual);

    /// `then` where this is not 0, and `otherwise` where it is.
    pub fn select(self, then: impl Operand<'a>, otherwise: impl Operand<'a>) -> Self {
        let (then, otherwise) = (then.within(self.algebra), otherwise.within(self.algebra));
        self.algebra.add(Node::If(self.id, then.id, otherwise.id))
    }

    /// The product, which is 0 wherever this is, even if `factor` is not finite there.
    pub fn weighs(self, factor: Self) -> Self {
        self.select(self * factor, 0.0)
    }

    /// This where it is finite, and `otherwise` elsewhere.
    pub fn finite_or(self, otherwise: impl Operand<'a>) -> Self {
        self.unary(Unary::IsFinite).select(self, otherwise)
    }

    /// The value, if it depends on no variable.
    pub fn as_constant(self) -> Option<f64> {
        self.algebra.store.borrow().graph.value(self.id)
    }

    /// For `<`, `<=`, `>` and `>=`: the side that is greater where the comparison holds, and the other.
    pub fn as_comparison(self) -> Option<(Self, Self)> {
        match self.node() {
            Node::Binary(Binary::Greater | Binary::GreaterOrEqual, a, b)
            | Node::Binary(Binary::Less | Binary::LessOrEqual, b, a) => Some((self.algebra.at(a), self.algebra.at(b))),
            _ => None,
        }
    }

    /// Whether any of `parts` occurs in this.
    pub fn depends_on(self, parts: &[Self]) -> bool {
        let needed = self.algebra.store.borrow().needed([self.id]);
        parts.iter().any(|part| needed.binary_search(&part.id).is_ok())
    }

    /// Whether this is free of branches, kinks and closures.
    pub fn is_smooth(self) -> bool {
        self.algebra.parts(&[self]).into_iter().all(|part| match part.node() {
            Node::If(..) | Node::Unary(Unary::Abs | Unary::Not | Unary::IsFinite, _) => false,
            Node::Binary(op, ..) => {
                matches!(op, Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Divide | Binary::Power)
            }
            _ => part.as_call().is_none(),
        })
    }

    /// This, with the second of each pair put for the first.
    pub fn substitute(self, pairs: &[(Self, Self)]) -> Self {
        self.algebra.substitute(&[self], pairs)[0]
    }

    /// The row of the registers that holds this variable.
    ///
    /// # Panics
    /// Unless this came from [`Algebra::variable`].
    pub fn row(self) -> usize {
        match self.algebra.store.borrow().leaf_at(self.id) {
            Some(Leaf::Row(row)) => *row,
            _ => panic!("only a variable has a row"),
        }
    }

    pub(crate) fn node(self) -> Node {
        self.algebra.store.borrow().graph.nodes()[self.id]
    }

    pub(crate) fn as_call(self) -> Option<(Closure, Vec<Self>)> {
        match self.algebra.store.borrow().leaf_at(self.id)? {
            Leaf::Call(closure, ids) => Some((closure.clone(), ids.iter().map(|&id| self.algebra.at(id)).collect())),
            _ => None,
        }
    }

    pub(crate) fn unary(self, op: Unary) -> Self {
        self.algebra.add(Node::Unary(op, self.id))
    }

    pub(crate) fn binary(self, op: Binary, other: impl Operand<'a>) -> Self {
        self.algebra.add(Node::Binary(op, self.id, other.within(self.algebra).id))
    }
}

impl PartialEq for Expr<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl fmt::Debug for Expr<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.node().fmt(f)
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $op:ident),*) => {$(
        impl<'a, O: Operand<'a>> $trait<O> for Expr<'a> {
            type Output = Self;

            fn $method(self, other: O) -> Self {
                self.binary(Binary::$op, other)
            }
        }

        impl<'a> $trait<Expr<'a>> for f64 {
            type Output = Expr<'a>;

            fn $method(self, other: Expr<'a>) -> Expr<'a> {
                other.algebra.number(self).binary(Binary::$op, other)
            }
        }
    )*};
}

operators!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

impl Neg for Expr<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Unary::Negate)
    }
}
