//! Expressions as a flat list of nodes, each after its operands.
//!
//! Every pass is a loop over the list, so no formula is long enough to overflow the stack. Adding a node folds
//! constants and finds an equal node, so common subexpressions are shared as a matter of course.

use std::collections::HashMap;

use crate::closure::Closure;
use crate::operator::{Binary, Unary, if_then_else};

/// The position of a node in a [`Graph`].
pub(crate) type Id = usize;

/// Whole powers up to this are multiplied out. The rounding error of that grows with the exponent.
const MAX_MULTIPLIED_POWER: f64 = 64.0;

/// One operation of an expression, with the positions of its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    /// The bits of an `f64`.
    Number(u64),
    /// A variable, by its index in a list that the graph's owner keeps.
    Name(usize),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    If(Id, Id, Id),
    /// One of the graph's closures, by its index, of two arguments.
    Call(usize, Id, Id),
}

impl Node {
    pub fn number(value: f64) -> Self {
        Self::Number(value.to_bits())
    }

    pub fn operands(self) -> impl Iterator<Item = Id> {
        let (ids, count) = match self {
            Self::Number(_) | Self::Name(_) => ([0; 3], 0),
            Self::Unary(_, a) => ([a, 0, 0], 1),
            Self::Binary(_, a, b) | Self::Call(_, a, b) => ([a, b, 0], 2),
            Self::If(c, a, b) => ([c, a, b], 3),
        };
        ids.into_iter().take(count)
    }

    /// The same operation on other operands.
    pub fn map_operands(self, mut to: impl FnMut(Id) -> Id) -> Self {
        match self {
            Self::Number(_) | Self::Name(_) => self,
            Self::Unary(op, a) => Self::Unary(op, to(a)),
            Self::Binary(op, a, b) => Self::Binary(op, to(a), to(b)),
            Self::If(c, a, b) => Self::If(to(c), to(a), to(b)),
            Self::Call(closure, a, b) => Self::Call(closure, to(a), to(b)),
        }
    }
}

/// A directed acyclic graph of expressions, in topological order, in which equal nodes are stored once.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Graph {
    nodes: Vec<Node>,
    ids: HashMap<Node, Id>,
    pub closures: Vec<Closure>,
}

impl Graph {
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The value of a node, if it is a number.
    pub fn value(&self, id: Id) -> Option<f64> {
        match self.nodes[id] {
            Node::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// Adds a node, or something simpler with the same value.
    pub fn add(&mut self, node: Node) -> Id {
        let node = match node {
            Node::Number(_) | Node::Name(_) => node,
            Node::Unary(op, a) => self.value(a).map_or(node, |a| Node::number(op.apply(a))),
            Node::Binary(op, a, b) => match (op, self.value(a), self.value(b)) {
                (_, Some(a), Some(b)) => Node::number(op.apply(a, b)),
                (Binary::Multiply | Binary::Divide | Binary::Power, _, Some(1.0)) => return a,
                (Binary::Multiply, Some(1.0), _) => return b,
                (Binary::Power, _, Some(0.5)) => Node::Unary(Unary::Sqrt, a),
                (Binary::Power, _, Some(n)) if n.fract() == 0.0 && n.abs() <= MAX_MULTIPLIED_POWER => {
                    return self.whole_power(a, n as i32);
                }
                (Binary::Add | Binary::Multiply, ..) => Node::Binary(op, a.min(b), a.max(b)),
                _ => node,
            },
            Node::Call(closure, a, b) => match (self.value(a), self.value(b)) {
                (Some(a), Some(b)) => Node::number(self.closures[closure].call(&[a, b])),
                _ => node,
            },
            Node::If(condition, a, b) => match self.value(condition).map(|c| if_then_else(c, 1.0, 0.0)) {
                None => node,
                Some(1.0) => return a,
                Some(0.0) => return b,
                Some(_) => return condition,
            },
        };
        *self.ids.entry(node).or_insert_with(|| {
            rungs_halt::poll();
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    fn whole_power(&mut self, base: Id, exponent: i32) -> Id {
        let one = self.add(Node::number(1.0));
        let magnitude = exponent.unsigned_abs();
        let mut power = one;
        for bit in (0..u32::BITS - magnitude.leading_zeros()).rev() {
            power = self.add(Node::Binary(Binary::Multiply, power, power));
            if (magnitude >> bit) & 1 == 1 {
                power = self.add(Node::Binary(Binary::Multiply, power, base));
            }
        }
        if exponent < 0 { self.add(Node::Binary(Binary::Divide, one, power)) } else { power }
    }

    /// The nodes that can be reached from `open` by following `operands`, in order.
    pub fn reachable<I: Iterator<Item = Id>>(&self, mut open: Vec<Id>, operands: impl Fn(Id) -> I) -> Vec<Id> {
        let (mut seen, mut reached) = (vec![false; self.nodes.len()], Vec::new());
        while let Some(id) = open.pop() {
            if !std::mem::replace(&mut seen[id], true) {
                reached.push(id);
                open.extend(operands(id));
            }
        }
        reached.sort_unstable();
        reached
    }

    /// The nodes that `roots` need, in order. The search does not look beneath a node that `is_leaf`.
    pub fn needed(&self, roots: &[Id], is_leaf: impl Fn(Id) -> bool + Copy) -> Vec<Id> {
        self.reachable(roots.to_vec(), |id| self.nodes[id].operands().filter(move |_| !is_leaf(id)))
    }

    /// The nodes that make up the expression at `root`, in order.
    pub fn expression(&self, root: Id) -> impl Iterator<Item = (Id, Node)> {
        self.needed(&[root], |_| false).into_iter().map(|id| (id, self.nodes[id]))
    }

    /// A node of another graph, with any closure that it calls made one of this graph's.
    pub fn adopt(&mut self, source: &Graph, node: Node) -> Node {
        let Node::Call(index, a, b) = node else { return node };
        let known = self.closures.iter().position(|own| *own == source.closures[index]);
        self.closures.extend(known.is_none().then(|| source.closures[index].clone()));
        Node::Call(known.unwrap_or(self.closures.len() - 1), a, b)
    }

    /// Copies the expression at `root` from another graph, putting `leaf(index)` for each name.
    pub fn import(&mut self, source: &Graph, root: Id, mut leaf: impl FnMut(usize) -> Node) -> Id {
        let mut moved = vec![0; root + 1];
        for (id, node) in source.expression(root) {
            let adopted = self.adopt(source, node);
            moved[id] = self.add(match node {
                Node::Name(index) => leaf(index),
                _ => adopted.map_operands(|operand| moved[operand]),
            });
        }
        moved[root]
    }
}
