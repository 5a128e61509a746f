//! Turns a graph into a list of array operations, and gives each a place in scratch memory.

use crate::graph::{Graph, Id, Node};
use crate::operator::{Binary, Unary};

/// Values in a pack. The number of lanes divides it, so all packs of a value that varies by lane alone are equal.
pub(crate) const PACK: usize = 16;

/// Packs in a block: 2 KiB, so that a dozen live values stay in the first-level cache.
pub(crate) const BLOCK: usize = 16;

/// Where a value lives: its pack `i` is at `start + i * stride`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slot {
    pub start: usize,
    /// 0 for a value that is the same in every cell, and needs a single pack; else 1.
    pub stride: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Op {
    Constant(f64),
    /// Loads the caller's variable at this position.
    Input(usize),
    /// Spreads one of [`Code::tables`] over the lanes.
    Table(usize),
    Unary(Unary),
    Binary(Binary),
    /// A constant, whose logarithm this is, to the power of the second operand.
    PowerOfConstant(f64),
    If,
}

impl Op {
    /// The rough cost of one value, in array additions.
    pub fn work(self) -> usize {
        match self {
            Self::Binary(Binary::Divide) | Self::Unary(Unary::Sqrt) => 3,
            Self::Unary(Unary::Exp | Unary::Log) | Self::PowerOfConstant(_) => 6,
            Self::Unary(Unary::Log10 | Unary::Sin | Unary::Cos | Unary::Tan | Unary::Tanh | Unary::Erf)
            | Self::Binary(Binary::Power) => 100,
            _ => 1,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub op: Op,
    pub operands: [Slot; 3],
    pub result: Slot,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Code {
    /// Steps whose results are the same in every cell.
    pub once: Vec<Step>,
    pub per_block: Vec<Step>,
    pub results: Vec<Slot>,
    /// Arrays with one value a cell.
    pub tables: Vec<Vec<f64>>,
    /// The scratch memory needed.
    pub packs: usize,
}

impl Code {
    /// The steps that compute `roots`. A node for which `load` gives an operation is loaded rather than computed.
    pub fn schedule(
        graph: &Graph,
        roots: &[Id],
        varies_by_cell: impl Fn(Id) -> bool,
        load: impl Fn(Id) -> Option<Op>,
        tables: Vec<Vec<f64>>,
    ) -> Self {
        let order = graph.needed(roots, |id| load(id).is_some());
        let operands_of = |id: Id| load(id).is_none().then(|| graph.nodes()[id].operands()).into_iter().flatten();
        let mut uses = vec![0_usize; graph.nodes().len()];
        order.iter().flat_map(|&id| operands_of(id)).chain(roots.iter().copied()).for_each(|id| uses[id] += 1);

        let mut code = Self { tables, ..Self::default() };
        let mut slots = vec![Slot::default(); graph.nodes().len()];
        let mut free_blocks = Vec::new();
        for id in order {
            let mut operands = [Slot::default(); 3];
            for (slot, operand) in operands.iter_mut().zip(operands_of(id)) {
                *slot = slots[operand];
                uses[operand] -= 1;
                // A step reads each pack before it writes it, so it may overwrite its own operand.
                if uses[operand] == 0 && slot.stride == 1 {
                    free_blocks.push(*slot);
                }
            }
            slots[id] = if varies_by_cell(id) {
                free_blocks.pop().unwrap_or_else(|| Slot { start: code.reserve(BLOCK), stride: 1 })
            } else {
                Slot { start: code.reserve(1), stride: 0 }
            };
            let steps = if varies_by_cell(id) { &mut code.per_block } else { &mut code.once };
            steps.push(Step { op: load(id).unwrap_or_else(|| operation(graph, id)), operands, result: slots[id] });
        }
        code.results = roots.iter().map(|&root| slots[root]).collect();
        code
    }

    /// Computes `c^a` as `exp(a log c)` where it is needed for every cell and lane, as in `10^field`.
    ///
    /// That is many times faster, but loses about `|a log c|` units in the last place.
    pub fn speed_up_powers(&mut self) {
        let constant_at = |slot: Slot| {
            self.once.iter().find_map(|step| match step.op {
                Op::Constant(value) if step.result.start == slot.start => Some(value),
                _ => None,
            })
        };
        for step in self.per_block.iter_mut().filter(|step| matches!(step.op, Op::Binary(Binary::Power))) {
            if let Some(log) = constant_at(step.operands[0]).map(f64::ln).filter(|log| log.is_normal()) {
                step.op = Op::PowerOfConstant(log);
            }
        }
    }

    fn reserve(&mut self, packs: usize) -> usize {
        self.packs += packs;
        self.packs - packs
    }
}

fn operation(graph: &Graph, id: Id) -> Op {
    match graph.nodes()[id] {
        Node::Number(bits) => Op::Constant(f64::from_bits(bits)),
        Node::Name(index) => Op::Input(index),
        Node::Unary(op, _) => Op::Unary(op),
        Node::Binary(op, ..) => Op::Binary(op),
        Node::If(..) => Op::If,
    }
}
