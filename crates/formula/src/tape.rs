//! Compiles a graph to a tape of array operations, and gives each result a slot in scratch memory.

use serde::{Deserialize, Serialize};

use crate::closure::Closure;
use crate::graph::{Graph, Id, Node};
use crate::operator::{Binary, Unary};

/// Values in a SIMD batch. The number of lanes divides it, so all batches of a value that varies by lane alone are
/// equal.
pub(crate) const BATCH: usize = 16;

/// Batches in a block: 2 KiB, so that a dozen live values stay in the first-level cache.
pub(crate) const BLOCK: usize = 16;

/// The place of a value in scratch memory: its batch `i` is at `start + i * stride`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub start: usize,
    /// 0 for a value that is the same in every cell, and needs a single batch; else 1.
    pub stride: usize,
}

/// What a [`Step`] loads or computes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Opcode {
    Constant(f64),
    /// Loads the caller's variable at this position.
    Input(usize),
    /// Broadcasts one of [`Tape::tables`] over the lanes.
    Table(usize),
    Unary(Unary),
    Binary(Binary),
    /// A constant, whose logarithm this is, to the power of the second operand.
    PowerOfConstant(f64),
    If,
    /// One of [`Tape::closures`].
    Call(usize),
}

impl Opcode {
    pub fn of(node: Node) -> Self {
        match node {
            Node::Number(bits) => Self::Constant(f64::from_bits(bits)),
            Node::Name(index) => Self::Input(index),
            Node::Unary(op, _) => Self::Unary(op),
            Node::Binary(op, ..) => Self::Binary(op),
            Node::If(..) => Self::If,
            Node::Call(closure, ..) => Self::Call(closure),
        }
    }

    /// The rough cost of one value, in array additions.
    pub fn work(self) -> usize {
        match self {
            Self::Binary(Binary::Divide) | Self::Unary(Unary::Sqrt) => 3,
            Self::Unary(Unary::Exp | Unary::Log) | Self::PowerOfConstant(_) => 6,
            Self::Unary(Unary::Log10 | Unary::Sin | Unary::Cos | Unary::Tan | Unary::Tanh | Unary::Erf)
            | Self::Binary(Binary::Power | Binary::Atan2) => 100,
            Self::Call(_) => 1000,
            _ => 1,
        }
    }
}

/// One entry of a [`Tape`]: an array operation, the slots that it reads, and the one that it writes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Step {
    pub op: Opcode,
    pub operands: [Slot; 3],
    pub result: Slot,
}

/// A straight-line list of array operations that evaluates some formulas, with its tables and memory needs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tape {
    /// Steps whose results are the same in every cell.
    pub once: Vec<Step>,
    pub per_block: Vec<Step>,
    pub results: Vec<Slot>,
    /// Arrays with one value a cell.
    pub tables: Vec<Vec<f64>>,
    /// A stored tape calls none: those of the coordinates alone are among its tables.
    #[serde(skip)]
    pub closures: Vec<Closure>,
    /// The scratch memory needed.
    pub batches: usize,
}

impl Tape {
    /// The steps that compute `roots`. A node for which `load` gives an operation is loaded rather than computed.
    pub fn schedule(
        graph: &Graph,
        roots: &[Id],
        varies_by_cell: impl Fn(Id) -> bool,
        load: impl Fn(Id) -> Option<Opcode>,
        tables: Vec<Vec<f64>>,
    ) -> Self {
        let order = graph.needed(roots, |id| load(id).is_some());
        let operands_of = |id: Id| load(id).is_none().then(|| graph.nodes()[id].operands()).into_iter().flatten();
        let mut uses = vec![0_usize; graph.nodes().len()];
        order.iter().flat_map(|&id| operands_of(id)).chain(roots.iter().copied()).for_each(|id| uses[id] += 1);

        let mut tape = Self { tables, closures: graph.closures.clone(), ..Self::default() };
        let mut slots = vec![Slot::default(); graph.nodes().len()];
        let mut free_blocks = Vec::new();
        for id in order {
            let mut operands = [Slot::default(); 3];
            for (slot, operand) in operands.iter_mut().zip(operands_of(id)) {
                *slot = slots[operand];
                uses[operand] -= 1;
                // A step reads each batch before it writes it, so it may overwrite its own operand.
                if uses[operand] == 0 && slot.stride == 1 {
                    free_blocks.push(*slot);
                }
            }
            slots[id] = if varies_by_cell(id) {
                free_blocks.pop().unwrap_or_else(|| Slot { start: tape.reserve(BLOCK), stride: 1 })
            } else {
                Slot { start: tape.reserve(1), stride: 0 }
            };
            let op = load(id).unwrap_or_else(|| Opcode::of(graph.nodes()[id]));
            let steps = if varies_by_cell(id) { &mut tape.per_block } else { &mut tape.once };
            steps.push(Step { op, operands, result: slots[id] });
        }
        tape.results = roots.iter().map(|&root| slots[root]).collect();
        tape
    }

    /// Computes `c^a` as `exp(a log c)` where it is needed for every cell and lane, as in `10^field`.
    ///
    /// That is many times faster, but loses about `|a log c|` units in the last place.
    pub fn speed_up_powers(&mut self) {
        let constant_at = |slot: Slot| {
            self.once.iter().find_map(|step| match step.op {
                Opcode::Constant(value) if step.result.start == slot.start => Some(value),
                _ => None,
            })
        };
        for step in self.per_block.iter_mut().filter(|step| matches!(step.op, Opcode::Binary(Binary::Power))) {
            if let Some(log) = constant_at(step.operands[0]).map(f64::ln).filter(|log| log.is_normal()) {
                step.op = Opcode::PowerOfConstant(log);
            }
        }
    }

    fn reserve(&mut self, batches: usize) -> usize {
        self.batches += batches;
        self.batches - batches
    }
}
