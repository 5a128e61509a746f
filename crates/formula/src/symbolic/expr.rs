//! The operators and functions of a symbolic expression.

use std::fmt;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::ExprBuilder;
use super::arena::Leaf;
use crate::closure::Closure;
use crate::graph::{Id, Node};
use crate::operator::{Binary, Unary};

/// A handle to a symbolic expression in an [`ExprBuilder`], with the usual operators. Conditions are 1 or 0.
#[derive(Clone, Copy)]
pub struct Expr<'a> {
    pub(crate) builder: &'a ExprBuilder,
    pub(crate) id: Id,
}

/// What an operator of [`Expr`] accepts: another expression, or an `f64`.
pub trait Operand<'a>: Copy {
    /// The expression.
    fn within(self, builder: &'a ExprBuilder) -> Expr<'a>;
}

impl<'a> Operand<'a> for Expr<'a> {
    fn within(self, _: &'a ExprBuilder) -> Expr<'a> {
        self
    }
}

impl<'a> Operand<'a> for f64 {
    fn within(self, builder: &'a ExprBuilder) -> Expr<'a> {
        builder.number(self)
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
        let (then, otherwise) = (then.within(self.builder), otherwise.within(self.builder));
        self.builder.add(Node::If(self.id, then.id, otherwise.id))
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
        self.builder.arena.borrow().graph.value(self.id)
    }

    /// For `<`, `<=`, `>` and `>=`: the side that is greater where the comparison holds, and the other.
    pub fn as_comparison(self) -> Option<(Self, Self)> {
        match self.node() {
            Node::Binary(Binary::Greater | Binary::GreaterOrEqual, a, b)
            | Node::Binary(Binary::Less | Binary::LessOrEqual, b, a) => Some((self.builder.at(a), self.builder.at(b))),
            _ => None,
        }
    }

    /// Whether any of `parts` occurs in this.
    pub fn depends_on(self, parts: &[Self]) -> bool {
        let needed = self.builder.arena.borrow().needed(vec![self.id]);
        parts.iter().any(|part| needed.binary_search(&part.id).is_ok())
    }

    /// Whether this is free of branches, kinks and closures.
    pub fn is_smooth(self) -> bool {
        self.builder.parts(&[self]).into_iter().all(|part| match part.node() {
            Node::If(..) | Node::Unary(Unary::Abs | Unary::Not | Unary::IsFinite | Unary::Floor, _) => false,
            Node::Binary(op, ..) => {
                matches!(op, Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Divide | Binary::Power)
            }
            _ => part.as_call().is_none(),
        })
    }

    /// This expression, with the first of each pair replaced by the second.
    pub fn substitute(self, pairs: &[(Self, Self)]) -> Self {
        self.builder.substitute(&[self], pairs)[0]
    }

    /// The row of the registers that holds this variable.
    ///
    /// # Panics
    /// Unless this came from [`ExprBuilder::variable`].
    pub fn row(self) -> usize {
        match self.builder.arena.borrow().leaf_at(self.id) {
            Some(Leaf::Row(row)) => *row,
            _ => panic!("only a variable has a row"),
        }
    }

    pub(crate) fn node(self) -> Node {
        self.builder.arena.borrow().graph.nodes()[self.id]
    }

    pub(crate) fn as_call(self) -> Option<(Closure, Vec<Self>)> {
        match self.builder.arena.borrow().leaf_at(self.id)? {
            Leaf::Call(closure, ids) => Some((closure.clone(), ids.iter().map(|&id| self.builder.at(id)).collect())),
            _ => None,
        }
    }

    pub(crate) fn unary(self, op: Unary) -> Self {
        self.builder.add(Node::Unary(op, self.id))
    }

    pub(crate) fn binary(self, op: Binary, other: impl Operand<'a>) -> Self {
        self.builder.add(Node::Binary(op, self.id, other.within(self.builder).id))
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
                other.builder.number(self).binary(Binary::$op, other)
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
