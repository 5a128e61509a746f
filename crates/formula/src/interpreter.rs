//! Runs a tape over arrays, a block at a time.

use std::ops::Range;

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use crate::operator::{Binary, Unary};
use crate::real::Real;
use crate::tape::{BATCH, BLOCK, Opcode, Slot, Step, Tape};
use crate::vector;

/// Working memory for [`Program::evaluate`](crate::Program::evaluate). One for each thread serves any programs.
#[derive(Clone, Debug, Default)]
pub struct Scratch {
    batches: Vec<Batch>,
    pub(crate) partials: Vec<Vec<f64>>,
}

/// One SIMD batch of values, aligned to a cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Batch([f64; BATCH]);

impl Batch {
    #[inline(always)]
    fn half<S: Simd>(&self, simd: S, which: usize) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0.as_chunks().0[which])
    }

    #[inline(always)]
    fn from_halves<S: Simd>(low: f64x8<S>, high: f64x8<S>) -> Self {
        let mut values = [0.0; BATCH];
        low.store_slice(&mut values[..BATCH / 2]);
        high.store_slice(&mut values[BATCH / 2..]);
        Self(values)
    }
}

/// The caller's values for the variable at each position.
type Inputs<'a, 'b> = &'b dyn Fn(usize) -> &'a [f64];

/// The range of the `[cell][lane]` arrays that one pass over the tape computes.
struct Block {
    lanes: usize,
    /// The length of a whole array.
    length: usize,
    values: Range<usize>,
}

impl Tape {
    pub(crate) fn run(&self, lanes: usize, inputs: Inputs, outputs: &mut [impl AsMut<[f64]>], scratch: &mut Scratch) {
        assert_eq!(outputs.len(), self.results.len(), "one output for each formula");
        let Some(length) = outputs.first_mut().map(|output| output.as_mut().len()) else { return };
        assert!(BATCH.is_multiple_of(lanes) && length.is_multiple_of(lanes), "{length} values in {lanes} lanes");
        assert!(outputs.iter_mut().all(|output| output.as_mut().len() == length), "outputs differ in length");
        assert!(self.tables.iter().all(|table| table.len() * lanes == length), "compiled for another number of cells");
        if scratch.batches.len() < self.batches {
            scratch.batches.resize(self.batches, Batch([0.0; BATCH]));
        }

        let memory = &mut scratch.batches[..];
        self.execute(&self.once, &Block { lanes, length: lanes, values: 0..lanes }, inputs, memory);
        for start in (0..length).step_by(BLOCK * BATCH) {
            rungs_halt::poll();
            let block = Block { lanes, length, values: start..length.min(start + BLOCK * BATCH) };
            self.execute(&self.per_block, &block, inputs, memory);
            for (output, slot) in outputs.iter_mut().zip(&self.results) {
                store(memory, *slot, &mut output.as_mut()[block.values.clone()]);
            }
        }
    }

    fn execute(&self, steps: &[Step], block: &Block, inputs: Inputs, memory: &mut [Batch]) {
        rungs_simd::dispatch!(simd => for step in steps {
            self.step(simd, step, block, inputs, memory);
        });
    }

    #[inline(always)]
    fn step<S: Simd>(&self, simd: S, step: &Step, block: &Block, inputs: Inputs, memory: &mut [Batch]) {
        let batches = block.values.len().div_ceil(BATCH);
        let operands = step.operands;
        let result = step.result.start..step.result.start + batches;

        // A macro rather than a closure, which would not be sure to be inlined into the chosen instruction set.
        macro_rules! map {
            (|$($operand:pat_param),+| $value:expr) => {
                for i in 0..batches {
                    let low = map!(@half i, 0, $($operand),+ => $value);
                    let high = map!(@half i, 1, $($operand),+ => $value);
                    memory[result.start + i] = Batch::from_halves(low, high);
                }
            };
            (@half $i:ident, $half:literal, $($operand:pat_param),+ => $value:expr) => {{
                let mut slots = operands.iter();
                $(
                    let slot = slots.next().expect("no operation has more than three operands");
                    let $operand = memory[slot.start + $i * slot.stride].half(simd, $half);
                )+
                $value
            }};
        }

        vector::match_operation!(step.op, Opcode, map, {
            Opcode::Constant(value) => memory[result.start].0 = [value; BATCH],
            Opcode::Input(index) => load(inputs(index), block, &mut memory[result]),
            Opcode::Table(index) => {
                let cells = &self.tables[index][block.values.start / block.lanes..block.values.end / block.lanes];
                match block.lanes {
                    1 => broadcast::<_, 1>(simd, cells, &mut memory[result]),
                    2 => broadcast::<_, 2>(simd, cells, &mut memory[result]),
                    4 => broadcast::<_, 4>(simd, cells, &mut memory[result]),
                    8 => broadcast::<_, 8>(simd, cells, &mut memory[result]),
                    _ => broadcast::<_, BATCH>(simd, cells, &mut memory[result]),
                }
            }
            Opcode::PowerOfConstant(log) => map!(|_, b| <f64 as Real>::exp(b * log)),
            Opcode::Unary(Unary::Exp) => map!(|a| <f64 as Real>::exp(a)),
            Opcode::Unary(Unary::Log) => map!(|a| <f64 as Real>::log(a)),
            Opcode::Unary(op) => map_scalar(step, batches, memory, &|a, _| op.apply(a)),
            Opcode::Call(index) => map_scalar(step, batches, memory, &|a, b| self.closures[index].call(&[a, b])),
            Opcode::Binary(Binary::Power) => map_scalar(step, batches, memory, &f64::powf),
            Opcode::Binary(Binary::Atan2) => map_scalar(step, batches, memory, &f64::atan2),
        });
    }
}

/// Applies a function that has no vector form.
#[inline(never)]
fn map_scalar(step: &Step, batches: usize, memory: &mut [Batch], function: &impl Fn(f64, f64) -> f64) {
    for i in 0..batches {
        let [a, b, _] = step.operands.map(|slot| memory[slot.start + i * slot.stride].0);
        memory[step.result.start + i].0 = std::array::from_fn(|k| function(a[k], b[k]));
    }
}

/// Copies the block's values. A last, partial batch repeats its values, which is just what `[lane]` arrays need.
#[inline(always)]
fn load(values: &[f64], block: &Block, batches: &mut [Batch]) {
    assert_eq!(values.len(), block.length, "an input has the wrong length");
    let (whole, rest) = values[block.values.clone()].as_chunks::<BATCH>();
    if let Some(batch) = batches.get_mut(whole.len()) {
        batch.0.iter_mut().zip(rest.iter().cycle()).for_each(|(to, from)| *to = *from);
    }
    for (batch, values) in batches.iter_mut().zip(whole) {
        batch.0 = *values;
    }
}

/// Repeats the value of each cell in every lane.
#[inline(always)]
fn broadcast<S: Simd, const LANES: usize>(simd: S, cells: &[f64], batches: &mut [Batch]) {
    let whole = cells.chunks_exact(BATCH / LANES);
    if let Some(batch) = batches.get_mut(whole.len()) {
        batch.0 = std::array::from_fn(|k| whole.remainder().get(k / LANES).copied().unwrap_or(1.0));
    }
    for (batch, cells) in batches.iter_mut().zip(whole) {
        let low = f64x8::from_fn(
            simd,
            #[inline(always)]
            |k| cells[k / LANES],
        );
        let high = f64x8::from_fn(
            simd,
            #[inline(always)]
            |k| cells[(BATCH / 2 + k) / LANES],
        );
        *batch = Batch::from_halves(low, high);
    }
}

fn store(memory: &[Batch], slot: Slot, output: &mut [f64]) {
    let (whole, rest) = output.as_chunks_mut::<BATCH>();
    rungs_simd::dispatch!(_simd => for (i, values) in whole.iter_mut().enumerate() {
        *values = memory[slot.start + i * slot.stride].0;
    });
    if !rest.is_empty() {
        rest.copy_from_slice(&memory[slot.start + whole.len() * slot.stride].0[..rest.len()]);
    }
}
