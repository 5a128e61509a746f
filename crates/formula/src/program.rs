//! Formulas compiled for one grid, with each part evaluated no more often than it changes.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::error::FormulaError;
use crate::formula::Formula;
use crate::graph::{Graph, Id, Node};
use crate::interpreter::Scratch;
use crate::tape::{Opcode, Tape};

/// How a named input of a [`Program`] varies: by cell, by lane (that is, by sample), or by both.
#[derive(Clone, Copy, Debug)]
pub enum Variable<'a> {
    /// One value a cell, known now and the same in every sample: a coordinate, or data.
    PerCell(&'a [f64]),
    /// One value a lane, given at each evaluation: a random scalar.
    PerLane,
    /// One value for each cell and lane, as `[cell][lane]`, given at each evaluation: a random field.
    PerCellAndLane,
}

/// Formulas compiled together for evaluation over `[cell][lane]` arrays, sharing their common subexpressions.
///
/// Parts that vary by cell alone are tabulated when compiling. Parts that vary by lane alone are computed once in each
/// evaluation. Only the rest is computed for every cell and lane. A "cell" can be any place: a node, a Gauss point.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Program {
    tape: Tape,
    varies: Vec<Dependence>,
}

/// Whether a node's value differs between cells, and whether it differs between lanes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Dependence {
    by_cell: bool,
    by_lane: bool,
}

impl Program {
    /// Compiles `formulas` over the named `variables`. Those that no formula uses cost nothing.
    ///
    /// The one error is a name that is not among the variables.
    ///
    /// # Panics
    /// If the [`Variable::PerCell`] arrays in use differ in length.
    pub fn compile(formulas: &[&Formula], variables: &[(&str, Variable)]) -> Result<Self, FormulaError> {
        let scope: Vec<&str> = variables.iter().map(|(name, _)| *name).collect();
        let positions: HashMap<&str, usize> =
            scope.iter().copied().enumerate().rev().map(|(at, name)| (name, at)).collect();
        let mut graph = Graph::default();
        let mut roots = Vec::new();
        for formula in formulas {
            formula.check_names(&scope)?;
            assert!(formula.names.iter().all(|used| used.mapped_by.is_none()), "a program cannot call a closure");
            let leaf = |index: usize| Node::Name(positions[formula.names[index].name.as_str()]);
            roots.push(graph.import(&formula.graph, formula.root, leaf));
        }

        let varies = variation(&graph, variables);
        let is_tabulated = |id: Id| varies[id].by_cell && !varies[id].by_lane;
        let mut tabulated = graph.needed(&roots, is_tabulated);
        tabulated.retain(|&id| is_tabulated(id));
        let tables = tabulate(&graph, &tabulated, &varies, variables);
        let table_of = |id| tabulated.binary_search(&id).ok().map(Opcode::Table);
        let mut tape = Tape::schedule(&graph, &roots, |id| varies[id].by_cell, table_of, tables);
        tape.speed_up_powers();
        Ok(Self { tape, varies: roots.iter().map(|&root| varies[root]).collect() })
    }

    /// Whether the formula at this position may differ from lane to lane, that is, whether it is random.
    pub fn varies_by_lane(&self, formula: usize) -> bool {
        self.varies[formula].by_lane
    }

    /// The work for each cell and lane, in units of about one array addition.
    pub fn work_per_value(&self) -> usize {
        self.tape.per_block.iter().map(|step| step.op.work()).sum()
    }

    /// How many arrays it holds, with a value for each cell.
    pub fn tables(&self) -> usize {
        self.tape.tables.len()
    }

    /// Fills `outputs`, one `[cell][lane]` array for each formula. Their length sets the number of cells.
    ///
    /// `inputs(i)` gives the values of the variable at position `i` in the list that was compiled. It is asked only
    /// for variables that are in use and are not [`Variable::PerCell`]. Nothing is allocated once `scratch` has grown,
    /// and a value depends neither on its position nor on the number of lanes.
    ///
    /// # Panics
    /// Unless `lanes` divides 16 and all arrays have the lengths that their variables imply.
    pub fn evaluate<'a>(
        &self,
        lanes: usize,
        inputs: impl Fn(usize) -> &'a [f64],
        outputs: &mut [impl AsMut<[f64]>],
        scratch: &mut Scratch,
    ) {
        self.tape.run(lanes, &inputs, outputs, scratch);
    }
}

/// What each node of the graph varies with.
fn variation(graph: &Graph, variables: &[(&str, Variable)]) -> Vec<Dependence> {
    let mut varies: Vec<Dependence> = Vec::with_capacity(graph.nodes().len());
    for node in graph.nodes() {
        varies.push(match *node {
            Node::Name(index) => Dependence {
                by_cell: !matches!(variables[index].1, Variable::PerLane),
                by_lane: !matches!(variables[index].1, Variable::PerCell(_)),
            },
            _ => Dependence {
                by_cell: node.operands().any(|operand| varies[operand].by_cell),
                by_lane: node.operands().any(|operand| varies[operand].by_lane),
            },
        });
    }
    varies
}

/// The value in each cell of nodes that hold nothing random.
fn tabulate(graph: &Graph, roots: &[Id], varies: &[Dependence], variables: &[(&str, Variable)]) -> Vec<Vec<f64>> {
    let values = |index: usize| match variables[index].1 {
        Variable::PerCell(values) => values,
        _ => unreachable!("a tabulated part holds nothing random"),
    };
    let cells = graph.needed(roots, |_| false).into_iter().find_map(|id| match graph.nodes()[id] {
        Node::Name(index) => Some(values(index).len()),
        _ => None,
    });
    let mut tables: Vec<_> = roots.iter().map(|_| vec![0.0; cells.unwrap_or(0)]).collect();
    let tape = Tape::schedule(graph, roots, |id| varies[id].by_cell, |_| None, Vec::new());
    tape.run(1, &values, &mut tables, &mut Scratch::default());
    tables
}
