//! Assignments compiled to run again and again on the same registers, as the steps of a path do.
//!
//! Unlike a [`Program`](crate::Program), a kernel copies nothing in or out, and runs in either precision.

use std::collections::{HashMap, HashSet};

use crate::algebra::{Algebra, Closure, Expr, Leaf, Store};
use crate::graph::{Id, Node};
use crate::operator::{Binary, Unary};

/// The work of starting an instruction, in nanoseconds.
const START_WORK: f64 = 3.0;

/// Where an operand lives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    Variable(usize),
    Temporary(usize),
    /// A value that is the same in all lanes: this one of [`Kernel::spread`].
    Spread(usize),
}

#[derive(Clone, Debug)]
pub(crate) enum Operation {
    Copy,
    Unary(Unary),
    Binary(Binary),
    If,
    /// a b + c, a b - c and c - a b.
    MultiplyAdd,
    MultiplySubtract,
    SubtractProduct,
    Call(Closure, Vec<Place>),
}

impl Operation {
    /// Nanoseconds for a lane in double precision, and whether single precision halves that.
    fn work(&self) -> (f64, bool) {
        match self {
            Self::Call(_, arguments) => (3.0 + arguments.len() as f64, false),
            Self::Unary(Unary::Log10 | Unary::Sin | Unary::Cos | Unary::Tan | Unary::Tanh)
            | Self::Binary(Binary::Power) => (12.0, false),
            Self::Unary(Unary::Log) => (0.5, false),
            Self::Unary(Unary::Erf) => (0.8, true),
            Self::Unary(Unary::Exp) => (0.35, true),
            Self::Unary(Unary::Sqrt) => (0.28, true),
            Self::Binary(Binary::Divide) => (0.16, true),
            _ => (0.048, true),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Instruction {
    pub operation: Operation,
    pub operands: [Place; 3],
    pub result: Place,
}

/// Compiled assignments, which [`Registers::run`](crate::Registers::run) carries out all at once.
#[derive(Clone, Debug, Default)]
pub struct Kernel {
    /// What depends on no row. Operands are positions in this list, and names are positions of scalars.
    pub(crate) scalar_steps: Vec<Node>,
    /// The scalar steps whose values the instructions read.
    pub(crate) spread: Vec<usize>,
    pub(crate) instructions: Vec<Instruction>,
    pub(crate) temporaries: usize,
    /// The work of a lane in single and in double precision.
    lane_work: [f64; 2],
}

impl Kernel {
    /// The counted work of one run, in units of about a nanosecond, on lanes of `bytes` bytes: 4 or 8.
    pub fn work(&self, lanes: usize, bytes: usize) -> f64 {
        let starts = self.instructions.len() + self.scalar_steps.len();
        START_WORK * starts as f64 + lanes as f64 * self.lane_work[usize::from(bytes > 4)]
    }

    /// The rows that it needs beside those of the variables.
    pub fn temporaries(&self) -> usize {
        self.temporaries
    }
}

impl Algebra {
    /// How many rows the variables so far take.
    pub fn rows(&self) -> usize {
        self.store.borrow().rows
    }

    /// Compiles pairs of a variable and its new value. Every value is computed from the variables' old ones.
    ///
    /// # Panics
    /// If the first of a pair did not come from [`variable`](Self::variable).
    pub fn compile(&self, assignments: &[(Expr<'_>, Expr<'_>)]) -> Kernel {
        let changes = assignments.iter().filter(|(variable, value)| variable != value);
        let changes: Vec<Change> = changes
            .map(|(variable, value)| Change { variable: variable.id, row: variable.row(), value: value.id })
            .collect();
        let store = &mut *self.store.borrow_mut();
        store.classify();
        let order = store.needed(changes.iter().map(|change| change.value));
        let mut scheduler = Scheduler::default();
        for id in order.iter().flat_map(|&id| store.operands(id)).chain(changes.iter().map(|change| change.value)) {
            *scheduler.uses.entry(id).or_default() += 1;
        }
        order.iter().for_each(|&id| scheduler.fuse(store, id));
        order.into_iter().for_each(|id| scheduler.compute(store, id, &changes));
        scheduler.finish(&changes)
    }
}

struct Change {
    variable: Id,
    row: usize,
    value: Id,
}

#[derive(Default)]
struct Scheduler {
    kernel: Kernel,
    /// The reads of each node that are still to come.
    uses: HashMap<Id, usize>,
    places: HashMap<Id, Place>,
    scalar_steps: HashMap<Id, usize>,
    free: Vec<Place>,
    /// The sums that take in a product, each with its operation and operands; and those products.
    fused: HashMap<Id, (Operation, [Id; 3])>,
    absorbed: HashSet<Id>,
}

impl Scheduler {
    /// Lets a sum take in a product that nothing else reads.
    fn fuse(&mut self, store: &Store, id: Id) {
        let choices = match store.graph.nodes()[id] {
            Node::Binary(Binary::Add, a, b) => [(b, a, Operation::MultiplyAdd), (a, b, Operation::MultiplyAdd)],
            Node::Binary(Binary::Subtract, a, b) => {
                [(b, a, Operation::SubtractProduct), (a, b, Operation::MultiplySubtract)]
            }
            _ => return,
        };
        for (product, other, operation) in choices {
            if let Node::Binary(Binary::Multiply, a, b) = store.graph.nodes()[product]
                && self.uses[&product] == 1
                && !store.uniform[product]
            {
                self.fused.insert(id, (operation, [a, b, other]));
                self.absorbed.insert(product);
                return;
            }
        }
    }

    fn compute(&mut self, store: &Store, id: Id, changes: &[Change]) {
        let (node, leaf) = (store.graph.nodes()[id], store.leaf_at(id));
        let step = |operand: Id| self.scalar_steps.get(&operand).copied();
        let scalar_step = match (node, leaf) {
            (_, Some(Leaf::Row(row))) => {
                self.places.insert(id, Place::Variable(*row));
                return;
            }
            (_, Some(Leaf::Scalar(position))) => Some(Node::Name(*position)),
            (Node::Name(_), _) => None,
            (Node::Number(_), _) => Some(node),
            (Node::Unary(op, a), _) => step(a).map(|a| Node::Unary(op, a)),
            (Node::Binary(op, a, b), _) => step(a).zip(step(b)).map(|(a, b)| Node::Binary(op, a, b)),
            (Node::If(c, a, b), _) => step(c).zip(step(a)).zip(step(b)).map(|((c, a), b)| Node::If(c, a, b)),
        };
        if let Some(scalar_step) = scalar_step {
            self.scalar_steps.insert(id, self.kernel.scalar_steps.len());
            return self.kernel.scalar_steps.push(scalar_step);
        }

        if self.absorbed.contains(&id) {
            return;
        }
        let fused = self.fused.remove(&id);
        let operands = fused.as_ref().map_or_else(|| store.operands(id).collect(), |(_, operands)| operands.to_vec());
        let operands: Vec<Place> = operands.into_iter().map(|operand| self.read(operand)).collect();
        // An instruction reads each lane before it writes it, so it may overwrite its own operand.
        let is_dead = |variable: Id| self.uses.get(&variable).is_none_or(|&uses| uses == 0);
        let target = changes.iter().find(|change| change.value == id && is_dead(change.variable));
        let result = target.map_or_else(|| self.temporary(), |change| Place::Variable(change.row));
        self.places.insert(id, result);
        let operation = match (node, leaf) {
            _ if let Some((operation, _)) = fused => operation,
            (_, Some(Leaf::Call(closure, _))) => Operation::Call(closure.clone(), operands.clone()),
            (Node::Unary(op, _), _) => Operation::Unary(op),
            (Node::Binary(op, ..), _) => Operation::Binary(op),
            _ => Operation::If,
        };
        self.emit(operation, &operands, result);
    }

    fn place(&mut self, id: Id) -> Place {
        *self.places.entry(id).or_insert_with(|| {
            self.kernel.spread.push(self.scalar_steps[&id]);
            Place::Spread(self.kernel.spread.len() - 1)
        })
    }

    /// The place of an operand, which is free again after its last use.
    fn read(&mut self, id: Id) -> Place {
        let (place, uses) = (self.place(id), self.uses.get_mut(&id).expect("operands were counted"));
        *uses -= 1;
        if *uses == 0 && matches!(place, Place::Temporary(_)) {
            self.free.push(place);
        }
        place
    }

    fn temporary(&mut self) -> Place {
        self.free.pop().unwrap_or_else(|| {
            self.kernel.temporaries += 1;
            Place::Temporary(self.kernel.temporaries - 1)
        })
    }

    fn emit(&mut self, operation: Operation, operands: &[Place], result: Place) {
        let (work, halves) = operation.work();
        self.kernel.lane_work[0] += if halves { work / 2.0 } else { work };
        self.kernel.lane_work[1] += work;
        let operands = std::array::from_fn(|i| operands.get(i).copied().unwrap_or(result));
        self.kernel.instructions.push(Instruction { operation, operands, result });
    }

    /// Copies the values that could not be computed in their variables' rows.
    fn finish(mut self, changes: &[Change]) -> Kernel {
        let mut copies: Vec<_> =
            changes.iter().map(|change| (self.place(change.value), Place::Variable(change.row))).collect();
        copies.retain(|(from, to)| from != to);
        let targets: Vec<Place> = copies.iter().map(|(_, to)| *to).collect();
        for (from, _) in copies.iter_mut().filter(|(from, _)| targets.contains(from)) {
            let saved = self.temporary();
            self.emit(Operation::Copy, &[*from], saved);
            *from = saved;
        }
        copies.into_iter().for_each(|(from, to)| self.emit(Operation::Copy, &[from], to));
        self.kernel
    }
}
