//! Assignments compiled to run again and again on the same registers, as the steps of a path do.
//!
//! Unlike a [`Program`](crate::Program), a kernel copies nothing in or out, and runs in either precision.

use std::collections::{HashMap, HashSet};

use crate::closure::Closure;
use crate::graph::{Id, Node};
use crate::operator::{Binary, Unary};
use crate::symbolic::{Arena, Expr, ExprBuilder, Leaf};

/// The work of starting an instruction, in nanoseconds.
const START_WORK: f64 = 3.0;

/// The register that holds an operand or a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Register {
    Variable(usize),
    Temporary(usize),
    /// A value that is the same in all lanes: this one of [`Kernel::broadcast`].
    Broadcast(usize),
}

/// What an [`Instruction`] computes.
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
    Call(Closure, Vec<Register>),
}

impl Operation {
    /// Nanoseconds for a lane in double precision, and whether single precision halves that.
    fn work(&self) -> (f64, bool) {
        match self {
            Self::Call(_, arguments) => (3.0 + arguments.len() as f64, false),
            Self::Unary(Unary::Log10 | Unary::Sin | Unary::Cos | Unary::Tan | Unary::Tanh)
            | Self::Binary(Binary::Power | Binary::Atan2) => (12.0, false),
            Self::Unary(Unary::Log) => (0.5, false),
            Self::Unary(Unary::Erf) => (0.8, true),
            Self::Unary(Unary::Exp) => (0.35, true),
            Self::Unary(Unary::Sqrt) => (0.28, true),
            Self::Binary(Binary::Divide) => (0.16, true),
            _ => (0.048, true),
        }
    }
}

/// One step of a [`Kernel`]: an operation, the registers that it reads, and the one that it writes.
#[derive(Clone, Debug)]
pub(crate) struct Instruction {
    pub operation: Operation,
    pub operands: [Register; 3],
    pub result: Register,
}

/// Simultaneous assignments compiled to instructions, which [`Registers::run`](crate::Registers::run) executes.
#[derive(Clone, Debug, Default)]
pub struct Kernel {
    /// What depends on no row. Operands are positions in this list, and names are positions of scalars.
    pub(crate) scalar_steps: Vec<Node>,
    /// The scalar steps whose values the instructions read.
    pub(crate) broadcast: Vec<usize>,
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

impl ExprBuilder {
    /// Compiles pairs of a variable and its new value. Every value is computed from the variables' old ones.
    ///
    /// # Panics
    /// If the first of a pair did not come from [`variable`](Self::variable).
    pub fn compile(&self, assignments: &[(Expr<'_>, Expr<'_>)]) -> Kernel {
        let pending: Vec<_> = assignments.iter().copied().filter(|(variable, value)| variable != value).collect();
        let values = || pending.iter().map(|(_, value)| value.id);
        self.arena.borrow_mut().classify();
        let arena = &*self.arena.borrow();
        let (order, mut compiler) = (arena.needed(values().collect()), Compiler::default());
        for id in order.iter().flat_map(|&id| arena.operands(id)).chain(values()) {
            *compiler.uses.entry(id).or_default() += 1;
        }
        order.iter().for_each(|&id| compiler.fuse(arena, id));
        for (variable, value) in &pending {
            compiler.assigned.entry(value.id).or_default().push((variable.id, variable.row()));
        }
        order.into_iter().for_each(|id| compiler.compute(arena, id));
        compiler.finish(&pending)
    }
}

/// The state of compiling a [`Kernel`]: it fuses multiply-adds, allocates registers and emits instructions.
#[derive(Default)]
struct Compiler {
    kernel: Kernel,
    /// The reads of each node that are still to come.
    uses: HashMap<Id, usize>,
    /// For each value that is assigned, its variables with their rows.
    assigned: HashMap<Id, Vec<(Id, usize)>>,
    registers: HashMap<Id, Register>,
    scalar_steps: HashMap<Id, usize>,
    free: Vec<Register>,
    /// The sums that are fused with a product, each with its operation and operands; and those products.
    fused: HashMap<Id, (Operation, [Id; 3])>,
    absorbed: HashSet<Id>,
}

impl Compiler {
    /// Fuses a sum with a product that nothing else reads.
    fn fuse(&mut self, arena: &Arena, id: Id) {
        let choices = match arena.graph.nodes()[id] {
            Node::Binary(Binary::Add, a, b) => [(b, a, Operation::MultiplyAdd), (a, b, Operation::MultiplyAdd)],
            Node::Binary(Binary::Subtract, a, b) => {
                [(b, a, Operation::SubtractProduct), (a, b, Operation::MultiplySubtract)]
            }
            _ => return,
        };
        for (product, other, operation) in choices {
            if let Node::Binary(Binary::Multiply, a, b) = arena.graph.nodes()[product]
                && self.uses[&product] == 1
                && !arena.uniform[product]
            {
                self.fused.insert(id, (operation, [a, b, other]));
                self.absorbed.insert(product);
                return;
            }
        }
    }

    fn compute(&mut self, arena: &Arena, id: Id) {
        rungs_halt::poll();
        let (node, leaf) = (arena.graph.nodes()[id], arena.leaf_at(id));
        if let Some(Leaf::Row(row)) = leaf {
            self.registers.insert(id, Register::Variable(*row));
            return;
        }
        if arena.uniform[id] {
            let step = match leaf {
                Some(Leaf::Scalar(position)) => Node::Name(*position),
                _ => node.map_operands(|operand| self.scalar_steps[&operand]),
            };
            self.scalar_steps.insert(id, self.kernel.scalar_steps.len());
            return self.kernel.scalar_steps.push(step);
        }
        if self.absorbed.contains(&id) {
            return;
        }
        let fused = self.fused.remove(&id);
        let operands = fused.as_ref().map_or_else(|| arena.operands(id).collect(), |(_, operands)| operands.to_vec());
        let operands: Vec<Register> = operands.into_iter().map(|operand| self.read(operand)).collect();
        // An instruction reads each lane before it writes it, so it may overwrite its own operand.
        let is_dead = |variable: Id| self.uses.get(&variable).is_none_or(|&uses| uses == 0);
        let target = self.assigned.get(&id).into_iter().flatten().copied().find(|&(variable, _)| is_dead(variable));
        let result = target.map_or_else(|| self.temporary(), |(_, row)| Register::Variable(row));
        self.registers.insert(id, result);
        let operation = match (node, leaf) {
            _ if let Some((operation, _)) = fused => operation,
            (_, Some(Leaf::Call(closure, _))) => Operation::Call(closure.clone(), operands.clone()),
            (Node::Unary(op, _), _) => Operation::Unary(op),
            (Node::Binary(op, ..), _) => Operation::Binary(op),
            _ => Operation::If,
        };
        self.emit(operation, &operands, result);
    }

    fn register(&mut self, id: Id) -> Register {
        *self.registers.entry(id).or_insert_with(|| {
            self.kernel.broadcast.push(self.scalar_steps[&id]);
            Register::Broadcast(self.kernel.broadcast.len() - 1)
        })
    }

    /// The register of an operand, which is free again after its last use.
    fn read(&mut self, id: Id) -> Register {
        let (register, uses) = (self.register(id), self.uses.get_mut(&id).expect("operands were counted"));
        *uses -= 1;
        if *uses == 0 && matches!(register, Register::Temporary(_)) {
            self.free.push(register);
        }
        register
    }

    fn temporary(&mut self) -> Register {
        self.free.pop().unwrap_or_else(|| {
            self.kernel.temporaries += 1;
            Register::Temporary(self.kernel.temporaries - 1)
        })
    }

    fn emit(&mut self, operation: Operation, operands: &[Register], result: Register) {
        let (work, halves) = operation.work();
        self.kernel.lane_work[0] += if halves { work / 2.0 } else { work };
        self.kernel.lane_work[1] += work;
        let operands = std::array::from_fn(|i| operands.get(i).copied().unwrap_or(result));
        self.kernel.instructions.push(Instruction { operation, operands, result });
    }

    /// Copies the values that could not be computed in their variables' rows.
    fn finish(mut self, pending: &[(Expr, Expr)]) -> Kernel {
        let copy = |(variable, value): &(Expr, Expr)| (self.register(value.id), Register::Variable(variable.row()));
        let mut copies: Vec<_> = pending.iter().map(copy).filter(|(from, to)| from != to).collect();
        let targets: HashSet<Register> = copies.iter().map(|(_, to)| *to).collect();
        for (from, _) in copies.iter_mut().filter(|(from, _)| targets.contains(from)) {
            let saved = self.temporary();
            self.emit(Operation::Copy, &[*from], saved);
            *from = saved;
        }
        copies.into_iter().for_each(|(from, to)| self.emit(Operation::Copy, &[from], to));
        self.kernel
    }
}
