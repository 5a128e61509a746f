//! A parsed formula, and the questions that can be asked of it.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::closure::Closure;
use crate::error::FormulaError;
use crate::graph::{Graph, Id, Node};
use crate::operator::{Binary, Unary};
use crate::tape::Opcode;

/// A parsed expression over named values, with its constant parts folded.
#[derive(Clone, PartialEq)]
pub struct Formula {
    pub(crate) text: Arc<str>,
    pub(crate) graph: Graph,
    pub(crate) root: Id,
    pub(crate) names: Vec<Name>,
}

/// A name that a formula uses, and where it first appears.
#[derive(Clone, Debug, PartialEq)]
pub struct Name {
    /// The name.
    pub name: String,
    /// The bytes of [`Formula::text`] where it first stands.
    pub span: Range<usize>,
    /// A function that its value goes through before the formula uses it.
    pub(crate) mapped_by: Option<Closure>,
}

impl Formula {
    /// The formula whose value is always `value`.
    pub fn constant(value: f64) -> Self {
        let mut graph = Graph::default();
        let root = graph.add(Node::number(value));
        Self { text: format!("{value:?}").into(), graph, root, names: Vec::new() }
    }

    /// The formula `closure(name)`, for a function that the language cannot express.
    ///
    /// [`substitute`](Self::substitute) and an [`ExprBuilder`](crate::ExprBuilder) evaluate it, but a
    /// [`Program`](crate::Program) cannot.
    pub fn call(closure: Closure, name: &str) -> Self {
        let mut graph = Graph::default();
        let root = graph.add(Node::Name(0));
        let names = vec![Name { name: name.to_owned(), span: 0..name.len(), mapped_by: Some(closure) }];
        Self { text: name.into(), graph, root, names }
    }

    /// A closure of two formulas, such as the distance from a curve, which a [`Program`](crate::Program) can evaluate.
    ///
    /// Nothing is known of where it jumps or bends, and a [`derivative`](Self::derivative) takes it to be flat.
    pub fn of_closure(closure: Closure, arguments: [&Self; 2]) -> Self {
        let mut call = Self::parse("a + b").expect("it is a formula");
        let [a, b] = [0, 1].map(|name| call.graph.add(Node::Name(name)));
        call.graph.closures.push(closure);
        call.root = call.graph.add(Node::Call(0, a, b));
        call.inline(|name| Some(arguments[usize::from(name == "b")]))
    }

    /// The formula `text`, with each name among the `parts` standing for its formula.
    ///
    /// # Panics
    /// If the text is no formula.
    pub fn composed(text: &str, parts: &[(&str, &Self)]) -> Self {
        let whole = Self::parse(text).expect("the text is a formula");
        whole.inline(|name| parts.iter().find(|(own, _)| *own == name).map(|(_, part)| *part))
    }

    /// The text that this formula was parsed or derived from, to which its spans refer.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The value, if it depends on no name.
    pub fn as_constant(&self) -> Option<f64> {
        self.graph.value(self.root)
    }

    /// The names in use, once each, in order of appearance.
    ///
    /// Straight after parsing these are all that were written. [`substitute`](Self::substitute) also drops those in a
    /// branch that can never be taken.
    pub fn names(&self) -> &[Name] {
        &self.names
    }

    /// The work of one value if no part is tabulated, in units of about one array addition.
    pub fn work(&self) -> usize {
        self.graph.nodes().iter().map(|&node| Opcode::of(node).work()).sum()
    }

    /// Whether `name` is among [`names`](Self::names).
    pub fn uses(&self, name: &str) -> bool {
        self.names.iter().any(|used| used.name == name)
    }

    /// How often `name` would stand in this formula if it were written out in full, with whole powers as products.
    pub fn occurrences(&self, name: &str) -> usize {
        let mut counts = vec![0; self.root + 1];
        for (id, node) in self.graph.expression(self.root) {
            counts[id] = match node {
                Node::Name(index) => usize::from(self.names[index].name == name),
                _ => node.operands().map(|operand| counts[operand]).fold(0, usize::saturating_add),
            };
        }
        counts[self.root]
    }

    /// Refuses the first name that is not in `scope`, suggesting one that is.
    pub fn check_names(&self, scope: &[&str]) -> Result<(), FormulaError> {
        match self.names.iter().find(|used| !scope.contains(&used.name.as_str())) {
            Some(used) => Err(FormulaError::unknown_name(&used.name, used.span.clone(), scope)),
            None => Ok(()),
        }
    }

    /// Whether `name` is part of either side of an `==` or `!=`. Its values are then labels, which an average would
    /// destroy.
    ///
    /// A name that only steers an inner comparison, as `k` does in `(k > 1) == 0`, does not count.
    pub fn compares_for_equality(&self, name: &str) -> bool {
        self.is_operand_of(name, |op| matches!(op, Binary::Equal | Binary::NotEqual))
    }

    /// Whether `name` is part of either side of any comparison.
    pub fn compares(&self, name: &str) -> bool {
        self.is_operand_of(name, Binary::is_comparison)
    }

    fn is_operand_of(&self, name: &str, is_wanted: impl Fn(Binary) -> bool) -> bool {
        let mut carries = vec![false; self.root + 1];
        for (id, node) in self.graph.expression(self.root) {
            carries[id] = match node {
                Node::Name(index) => self.names[index].name == name,
                Node::Binary(op, a, b) if is_wanted(op) && (carries[a] || carries[b]) => return true,
                Node::Binary(op, ..) if op.is_comparison() => false,
                _ => node.operands().any(|operand| carries[operand]),
            };
        }
        false
    }

    /// Replaces the names that `value_of` knows with numbers, and folds what becomes constant.
    pub fn substitute(&self, value_of: impl Fn(&str) -> Option<f64>) -> Self {
        let mut graph = Graph::default();
        let leaf = |index: usize| match (value_of(&self.names[index].name), &self.names[index].mapped_by) {
            (Some(value), Some(closure)) => Node::number(closure.call(&[value])),
            (Some(value), None) => Node::number(value),
            (None, _) => Node::Name(index),
        };
        let root = graph.import(&self.graph, self.root, leaf);
        self.extract(&graph, root)
    }

    /// Replaces the names that `meaning` knows with formulas. Each name that this brings in gets the span of the one
    /// that it stands in for.
    pub fn inline<'a>(&self, meaning: impl Fn(&str) -> Option<&'a Self>) -> Self {
        if self.names.iter().all(|used| meaning(&used.name).is_none()) {
            return self.clone();
        }
        let (mut graph, mut names, mut indices) = (Graph::default(), Vec::new(), HashMap::new());
        let mut leaf = |name: &Name, span: &Range<usize>| {
            Node::Name(*indices.entry(name.name.clone()).or_insert_with(|| {
                names.push(Name { span: span.clone(), ..name.clone() });
                names.len() - 1
            }))
        };
        let mut leaves = Vec::new();
        for used in &self.names {
            let id = match meaning(&used.name) {
                Some(by) => graph.import(&by.graph, by.root, |index| leaf(&by.names[index], &used.span)),
                None => graph.add(leaf(used, &used.span)),
            };
            leaves.push(graph.nodes()[id]);
        }
        let root = graph.import(&self.graph, self.root, |index| leaves[index]);
        Self { names, ..self.clone() }.extract(&graph, root)
    }

    /// Replaces `name` with `name + by`. The names that this brings in get the span of `name`.
    pub fn offset(&self, name: &str, by: &Self) -> Self {
        let Some(index) = self.names.iter().position(|used| used.name == name) else { return self.clone() };
        let (mut graph, mut names) = (Graph::default(), self.names.clone());
        let added = graph.import(&by.graph, by.root, |leaf| {
            let name = &by.names[leaf].name;
            Node::Name(names.iter().position(|used| used.name == *name).unwrap_or_else(|| {
                names.push(Name { span: self.names[index].span.clone(), ..by.names[leaf].clone() });
                names.len() - 1
            }))
        });
        let sum = Node::Binary(Binary::Add, graph.add(Node::Name(index)), added);
        let root = graph.import(&self.graph, self.root, |leaf| if leaf == index { sum } else { Node::Name(leaf) });
        Self { names, ..self.clone() }.extract(&graph, root)
    }

    /// The formulas at whose zeros this one may jump or kink, without repeats.
    ///
    /// They are `a - b` for each comparison, `min` or `max` of `a` and `b`, `a` for each `abs(a)` or
    /// `atan2(a, b)`, and `sin(pi * a)` for each `floor(a)`. Where none changes sign, this formula keeps to one branch.
    pub fn conditions(&self) -> Vec<Formula> {
        let mut graph = self.graph.clone();
        let mut roots = Vec::new();
        for (_, node) in self.graph.expression(self.root) {
            match node {
                Node::Unary(Unary::Abs, a) | Node::Binary(Binary::Atan2, a, _) => roots.push(a),
                Node::Unary(Unary::Floor, a) => roots.push(graph.steps_of(a)),
                Node::Binary(op, a, b) if op.is_comparison() || matches!(op, Binary::Min | Binary::Max) => {
                    roots.push(graph.add(Node::Binary(Binary::Subtract, a, b)));
                }
                _ => {}
            }
        }
        let mut seen = HashSet::new();
        roots.into_iter().filter(|&root| seen.insert(root)).map(|root| self.extract(&graph, root)).collect()
    }

    /// The formulas at whose zeros this one may jump: `a - b` for each `<`, `<=`, `>` or `>=`, and the
    /// [`conditions`](Self::conditions) of `floor` and `atan2`; inner ones first.
    pub fn inequalities(&self) -> Vec<Formula> {
        let (mut graph, mut seen) = (self.graph.clone(), HashSet::new());
        let roots = self.graph.expression(self.root).filter_map(|(_, node)| match node {
            Node::Binary(Binary::Less | Binary::LessOrEqual | Binary::Greater | Binary::GreaterOrEqual, a, b) => {
                Some(graph.add(Node::Binary(Binary::Subtract, a, b)))
            }
            Node::Unary(Unary::Floor, a) => Some(graph.steps_of(a)),
            Node::Binary(Binary::Atan2, a, _) => Some(a),
            _ => None,
        });
        let roots: Vec<Id> = roots.filter(|&root| seen.insert(root)).collect();
        roots.into_iter().map(|root| self.extract(&graph, root)).collect()
    }

    /// This formula with `a` and with `-a` in place of `abs(a)`, if it has just one `a` that `is_wanted`; or else itself.
    ///
    /// Together they have all its zeros, and neither has its kink.
    pub fn unfold_abs(&self, is_wanted: impl Fn(&Formula) -> bool) -> Vec<Formula> {
        let folds = self.graph.expression(self.root).filter_map(|(id, node)| match node {
            Node::Unary(Unary::Abs, a) if is_wanted(&self.extract(&self.graph, a)) => Some((id, a)),
            _ => None,
        });
        let [(fold, a)] = folds.collect::<Vec<_>>()[..] else { return vec![self.clone()] };
        let side = |sign: f64| {
            let (mut graph, mut moved) = (Graph::default(), vec![0; self.root + 1]);
            for (id, node) in self.graph.expression(self.root) {
                let node = if id == fold {
                    Node::Binary(Binary::Multiply, graph.add(Node::number(sign)), moved[a])
                } else {
                    graph.adopt(&self.graph, node).map_operands(|operand| moved[operand])
                };
                moved[id] = graph.add(node);
            }
            self.extract(&graph, moved[self.root])
        };
        vec![side(1.0), side(-1.0)]
    }

    /// A formula for the node `root` of a graph over this formula's names, without unused nodes and names.
    pub(crate) fn extract(&self, source: &Graph, root: Id) -> Self {
        let (mut graph, mut names) = (Graph::default(), Vec::new());
        let root = graph.import(source, root, |index| {
            names.push(self.names[index].clone());
            Node::Name(names.len() - 1)
        });
        Self { text: Arc::clone(&self.text), graph, root, names }
    }
}

impl From<f64> for Formula {
    fn from(value: f64) -> Self {
        Self::constant(value)
    }
}

impl fmt::Debug for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Formula").field(&self.text).finish()
    }
}
