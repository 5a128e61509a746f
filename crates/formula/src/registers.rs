//! The rows of numbers that kernels work on, and the loop that runs a kernel.

use fearless_simd::prelude::*;

use crate::graph::Node;
use crate::kernel::{Instruction, Kernel, Operation, Register};
use crate::operator::{Binary, Unary, if_then_else};
use crate::real::Real;
use crate::vector;

/// The vectors that one iteration of a loop handles, so that they share its checks.
const UNROLLED: usize = 4;
const VECTOR_BYTES: usize = 64;

/// The memory that a [`Kernel`] runs on: a row for each variable and temporary, with a value in each lane.
#[derive(Debug)]
pub struct Registers<T> {
    /// From `origin` on: the variables, the temporaries, and a chunk for each value that is the same in all lanes.
    memory: Vec<T>,
    origin: usize,
    /// A vector more than a row holds, so that rows do not fall on the same cache sets.
    stride: usize,
    variables: usize,
    temporaries: usize,
    scalars: Vec<f64>,
    arguments: Vec<f64>,
    bits: Option<u32>,
}

impl<T: Real> Registers<T> {
    /// A kernel runs on a multiple of this many lanes.
    pub const CHUNK: usize = UNROLLED * VECTOR_BYTES / size_of::<T>();

    /// Registers for so many rows of variables and so many lanes, on which any of `kernels` can run.
    pub fn new<'k>(variables: usize, lanes: usize, kernels: impl IntoIterator<Item = &'k Kernel>) -> Self {
        let (temporaries, broadcast) = kernels
            .into_iter()
            .fold((0, 0), |(rows, broadcast), k| (k.temporaries.max(rows), k.broadcast.len().max(broadcast)));
        let stride = lanes.next_multiple_of(Self::CHUNK) + Self::CHUNK / UNROLLED;
        let memory = vec![T::nearest(0.0); (variables + temporaries) * stride + (broadcast + 1) * Self::CHUNK];
        let origin = memory.as_ptr().addr().wrapping_neg() % VECTOR_BYTES / size_of::<T>();
        Self { memory, origin, stride, variables, temporaries, scalars: Vec::new(), arguments: Vec::new(), bits: None }
    }

    /// Emulates a narrower format, by rounding every value that a kernel computes to so many significant bits.
    /// The range of exponents stays that of `T`.
    pub fn rounding_to(self, bits: u32) -> Self {
        Self { bits: Some(bits.clamp(1, f64::MANTISSA_DIGITS - 1)), ..self }
    }

    /// The first lanes of a variable's row.
    #[inline]
    pub fn row(&self, row: usize, lanes: usize) -> &[T] {
        &self.memory[self.origin + row * self.stride..][..lanes]
    }

    /// The first lanes of a variable's row.
    #[inline]
    pub fn row_mut(&mut self, row: usize, lanes: usize) -> &mut [T] {
        &mut self.memory[self.origin + row * self.stride..][..lanes]
    }

    /// Runs a kernel on the first `lanes` lanes, and the rest of their last chunk. `scalars` holds a value for each
    /// [`ExprBuilder::scalar`](crate::ExprBuilder::scalar), in order. No lane has any effect on another.
    pub fn run(&mut self, kernel: &Kernel, lanes: usize, scalars: &[f64]) {
        let chunks = lanes.div_ceil(Self::CHUNK);
        assert!(chunks * Self::CHUNK < self.stride && kernel.temporaries <= self.temporaries, "too few registers");
        rungs_halt::poll();
        self.scalars.clear();
        for step in &kernel.scalar_steps {
            let known = &self.scalars;
            self.scalars.push(match *step {
                Node::Number(bits) => f64::from_bits(bits),
                Node::Name(position) => scalars[position],
                Node::Unary(op, a) => op.apply(known[a]),
                Node::Binary(op, a, b) => op.apply(known[a], known[b]),
                Node::If(c, a, b) => if_then_else(known[c], known[a], known[b]),
                Node::Call(..) => unreachable!("a kernel calls closures through its leaves"),
            });
        }
        rungs_simd::dispatch!(simd => {
            for (index, &step) in kernel.broadcast.iter().enumerate() {
                let (start, _) = self.locate(Register::Broadcast(index));
                let value = T::nearest(self.bits.map_or(self.scalars[step], |bits| round(self.scalars[step], bits)));
                self.memory[start..][..Self::CHUNK].fill(value);
            }
            for instruction in &kernel.instructions {
                self.execute(simd, instruction, chunks);
                if let Some(bits) = self.bits {
                    let (start, _) = self.locate(instruction.result);
                    let row = &mut self.memory[start..][..chunks * Self::CHUNK];
                    row.iter_mut().for_each(|value| *value = T::nearest(round((*value).into(), bits)));
                }
            }
        });
    }

    /// Where a value starts, and how far apart its chunks are.
    #[inline(always)]
    fn locate(&self, place: Register) -> (usize, usize) {
        let row = |row: usize| self.origin + row * self.stride;
        match place {
            Register::Variable(index) => (row(index), Self::CHUNK),
            Register::Temporary(index) => (row(self.variables + index), Self::CHUNK),
            Register::Broadcast(index) => (row(self.variables + self.temporaries) + index * Self::CHUNK, 0),
        }
    }

    #[inline(always)]
    fn execute<S: Simd>(&mut self, simd: S, instruction: &Instruction, chunks: usize) {
        let length = Self::CHUNK / UNROLLED;
        // A macro rather than a closure, which would not be sure to be inlined into the chosen instruction set.
        macro_rules! map {
            (|$($operand:ident),+| $value:expr) => {{
                let mut places = instruction.operands.iter();
                $(let $operand = self.locate(*places.next().expect("there are three places"));)+
                let (result, _) = self.locate(instruction.result);
                let memory = &mut self.memory[..];
                for chunk in 0..chunks {
                    $(let $operand = &memory[$operand.0 + chunk * $operand.1..][..Self::CHUNK];)+
                    let values = [
                        map!(@vector 0, $($operand),+ => $value),
                        map!(@vector 1, $($operand),+ => $value),
                        map!(@vector 2, $($operand),+ => $value),
                        map!(@vector 3, $($operand),+ => $value),
                    ];
                    let place = &mut memory[result + chunk * Self::CHUNK..][..Self::CHUNK];
                    for (k, value) in values.iter().enumerate() {
                        value.store_slice(&mut place[k * length..][..length]);
                    }
                }
            }};
            (@vector $k:literal, $($operand:ident),+ => $value:expr) => {{
                $(let $operand = T::Vector::<S>::from_slice(simd, &$operand.split_at(length * $k).1[..length]);)+
                $value
            }};
        }

        vector::match_operation!(&instruction.operation, Operation, map, {
            Operation::Copy => map!(|a| a),
            Operation::MultiplyAdd => map!(|a, b, c| a.mul_add(b, c)),
            Operation::MultiplySubtract => map!(|a, b, c| a.mul_sub(b, c)),
            Operation::SubtractProduct => map!(|a, b, c| (-a).mul_add(b, c)),
            Operation::Unary(Unary::IsFinite) => map!(|a| vector::number(a.is_finite(), a)),
            Operation::Unary(Unary::Exp) => map!(|a| T::exp(a)),
            Operation::Unary(Unary::Log) => map!(|a| T::log(a)),
            Operation::Unary(Unary::Erf) => map!(|a| T::erf(a)),
            Operation::Unary(op) => self.by_lane(&instruction.operands[..1], instruction, chunks, &|x| op.apply(x[0])),
            Operation::Binary(Binary::Power) => {
                self.by_lane(&instruction.operands[..2], instruction, chunks, &|x| x[0].powf(x[1]));
            }
            Operation::Binary(Binary::Atan2) => {
                self.by_lane(&instruction.operands[..2], instruction, chunks, &|x| x[0].atan2(x[1]));
            }
            Operation::Call(closure, arguments) => self.by_lane(arguments, instruction, chunks, &*closure.0),
        });
    }

    /// Applies a function that has no vector form.
    #[inline(never)]
    fn by_lane(&mut self, operands: &[Register], to: &Instruction, chunks: usize, function: &dyn Fn(&[f64]) -> f64) {
        let (result, _) = self.locate(to.result);
        self.arguments.resize(operands.len(), 0.0);
        for lane in 0..chunks * Self::CHUNK {
            for (index, &operand) in operands.iter().enumerate() {
                let (start, step) = self.locate(operand);
                self.arguments[index] = self.memory[if step == 0 { start } else { start + lane }].into();
            }
            self.memory[result + lane] = T::nearest(function(&self.arguments));
        }
    }
}

/// The nearest number of so many significant bits; ties go to the even one.
#[inline(always)]
fn round(value: f64, bits: u32) -> f64 {
    let (word, dropped) = (value.to_bits(), f64::MANTISSA_DIGITS - bits);
    let raised = word.wrapping_add((1 << (dropped - 1)) - 1 + ((word >> dropped) & 1));
    if value.is_finite() { f64::from_bits(raised >> dropped << dropped) } else { value }
}
