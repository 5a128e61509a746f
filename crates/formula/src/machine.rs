//! Runs compiled code over arrays, a block at a time.

use std::ops::Range;

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use crate::code::{BLOCK, Code, Op, PACK, Slot, Step};
use crate::operator::{Binary, Unary};
use crate::vector;

/// The values of a variable in one evaluation: `[lane]` or `[cell][lane]`, as it was declared.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Input<'a> {
    /// In double precision.
    F64(&'a [f64]),
    /// In single precision. They are widened, and all arithmetic is in double precision.
    F32(&'a [f32]),
}

/// Working memory for [`Program::evaluate`](crate::Program::evaluate). One for each thread serves any programs.
#[derive(Clone, Debug, Default)]
pub struct Scratch {
    packs: Vec<Pack>,
}

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Pack([f64; PACK]);

type Inputs<'a, 'b> = &'b dyn Fn(usize) -> Input<'a>;

/// The part of the arrays that a list of steps works on.
struct Window {
    lanes: usize,
    /// The length of a whole array.
    length: usize,
    values: Range<usize>,
}

impl Code {
    pub(crate) fn run(&self, lanes: usize, inputs: Inputs, outputs: &mut [impl AsMut<[f64]>], scratch: &mut Scratch) {
        assert_eq!(outputs.len(), self.results.len(), "one output for each formula");
        let Some(length) = outputs.first_mut().map(|output| output.as_mut().len()) else { return };
        assert!(PACK.is_multiple_of(lanes) && length.is_multiple_of(lanes), "{length} values in {lanes} lanes");
        assert!(outputs.iter_mut().all(|output| output.as_mut().len() == length), "outputs differ in length");
        assert!(self.tables.iter().all(|table| table.len() * lanes == length), "compiled for another number of cells");
        if scratch.packs.len() < self.packs {
            scratch.packs.resize(self.packs, Pack([0.0; PACK]));
        }

        let memory = &mut scratch.packs[..];
        self.execute(&self.once, &Window { lanes, length: lanes, values: 0..lanes }, inputs, memory);
        for start in (0..length).step_by(BLOCK * PACK) {
            let window = Window { lanes, length, values: start..length.min(start + BLOCK * PACK) };
            self.execute(&self.per_block, &window, inputs, memory);
            for (output, slot) in outputs.iter_mut().zip(&self.results) {
                store(memory, *slot, &mut output.as_mut()[window.values.clone()]);
            }
        }
    }

    fn execute(&self, steps: &[Step], window: &Window, inputs: Inputs, memory: &mut [Pack]) {
        rungs_simd::dispatch!(simd => for step in steps {
            self.step(simd, step, window, inputs, memory);
        });
    }

    #[inline(always)]
    fn step<S: Simd>(&self, simd: S, step: &Step, window: &Window, inputs: Inputs, memory: &mut [Pack]) {
        let packs = window.values.len().div_ceil(PACK);
        let result = step.result.start..step.result.start + packs;

        // A macro rather than a closure, which would not be sure to be inlined into the chosen instruction set.
        macro_rules! map {
            (|$($operand:pat_param),+| $value:expr) => {
                for i in 0..packs {
                    for half in [0..PACK / 2, PACK / 2..PACK] {
                        let mut slots = step.operands.iter();
                        $(
                            let slot = slots.next().expect("no operation has more than three operands");
                            let $operand = f64x8::from_slice(simd, &memory[slot.start + i * slot.stride].0[half.clone()]);
                        )+
                        $value.store_slice(&mut memory[result.start + i].0[half]);
                    }
                }
            };
        }

        match step.op {
            Op::Constant(value) => memory[result.start].0 = [value; PACK],
            Op::Input(index) => match inputs(index) {
                Input::F64(values) => load(values, window, &mut memory[result]),
                Input::F32(values) => load(values, window, &mut memory[result]),
            },
            Op::Table(index) => {
                let cells = &self.tables[index][window.values.start / window.lanes..window.values.end / window.lanes];
                match window.lanes {
                    1 => spread::<1>(cells, &mut memory[result]),
                    2 => spread::<2>(cells, &mut memory[result]),
                    4 => spread::<4>(cells, &mut memory[result]),
                    8 => spread::<8>(cells, &mut memory[result]),
                    _ => spread::<PACK>(cells, &mut memory[result]),
                }
            }
            Op::If => map!(|c, a, b| vector::if_then_else(c, a, b)),
            Op::PowerOfConstant(log) => map!(|_, b| vector::exp(b * log)),
            Op::Unary(Unary::Negate) => map!(|a| -a),
            Op::Unary(Unary::Not) => map!(|a| vector::truth(a.simd_eq(0.0), a, a)),
            Op::Unary(Unary::Abs) => map!(|a| a.abs()),
            Op::Unary(Unary::Sqrt) => map!(|a| a.sqrt()),
            Op::Unary(Unary::Exp) => map!(|a| vector::exp(a)),
            Op::Unary(Unary::Log) => map!(|a| vector::log(a)),
            Op::Unary(op) => map_scalar(step, packs, memory, &|a, _| op.apply(a)),
            Op::Binary(Binary::Add) => map!(|a, b| a + b),
            Op::Binary(Binary::Subtract) => map!(|a, b| a - b),
            Op::Binary(Binary::Multiply) => map!(|a, b| a * b),
            Op::Binary(Binary::Divide) => map!(|a, b| a / b),
            Op::Binary(Binary::Power) => map_scalar(step, packs, memory, &f64::powf),
            Op::Binary(Binary::Min) => map!(|a, b| vector::unless_nan(a.simd_lt(b).select(a, b), a, b)),
            Op::Binary(Binary::Max) => map!(|a, b| vector::unless_nan(a.simd_gt(b).select(a, b), a, b)),
            Op::Binary(Binary::Less) => map!(|a, b| vector::truth(a.simd_lt(b), a, b)),
            Op::Binary(Binary::LessOrEqual) => map!(|a, b| vector::truth(a.simd_le(b), a, b)),
            Op::Binary(Binary::Greater) => map!(|a, b| vector::truth(a.simd_gt(b), a, b)),
            Op::Binary(Binary::GreaterOrEqual) => map!(|a, b| vector::truth(a.simd_ge(b), a, b)),
            Op::Binary(Binary::Equal) => map!(|a, b| vector::truth(a.simd_eq(b), a, b)),
            Op::Binary(Binary::NotEqual) => map!(|a, b| vector::truth(!a.simd_eq(b), a, b)),
            Op::Binary(Binary::And) => map!(|a, b| vector::and(a, b)),
            Op::Binary(Binary::Or) => map!(|a, b| vector::or(a, b)),
        }
    }
}

/// Applies a function that has no vector form.
#[inline(never)]
fn map_scalar(step: &Step, packs: usize, memory: &mut [Pack], function: &impl Fn(f64, f64) -> f64) {
    for i in 0..packs {
        let [a, b, _] = step.operands.map(|slot| memory[slot.start + i * slot.stride].0);
        memory[step.result.start + i].0 = std::array::from_fn(|k| function(a[k], b[k]));
    }
}

/// Copies the window's values. A last, partial pack repeats its values, which is just what `[lane]` arrays need.
#[inline(always)]
fn load<T: Copy + Into<f64>>(values: &[T], window: &Window, packs: &mut [Pack]) {
    assert_eq!(values.len(), window.length, "an input has the wrong length");
    let (whole, rest) = values[window.values.clone()].as_chunks::<PACK>();
    for (pack, values) in packs.iter_mut().zip(whole) {
        for (to, from) in pack.0.iter_mut().zip(*values) {
            *to = from.into();
        }
    }
    if let Some(pack) = packs.get_mut(whole.len()) {
        pack.0.iter_mut().zip(rest.iter().cycle()).for_each(|(to, from)| *to = (*from).into());
    }
}

/// Repeats the value of each cell in every lane.
#[inline(always)]
fn spread<const LANES: usize>(cells: &[f64], packs: &mut [Pack]) {
    let whole = cells.chunks_exact(PACK / LANES);
    if let Some(pack) = packs.get_mut(whole.len()) {
        pack.0 = std::array::from_fn(|k| whole.remainder().get(k / LANES).copied().unwrap_or(1.0));
    }
    for (pack, cells) in packs.iter_mut().zip(whole) {
        let mut values = [0.0; PACK];
        for (lanes, cell) in values.as_chunks_mut::<LANES>().0.iter_mut().zip(cells) {
            *lanes = [*cell; LANES];
        }
        pack.0 = values;
    }
}

fn store(memory: &[Pack], slot: Slot, output: &mut [f64]) {
    let (whole, rest) = output.as_chunks_mut::<PACK>();
    rungs_simd::dispatch!(_simd => for (i, values) in whole.iter_mut().enumerate() {
        *values = memory[slot.start + i * slot.stride].0;
    });
    if !rest.is_empty() {
        rest.copy_from_slice(&memory[slot.start + whole.len() * slot.stride].0[..rest.len()]);
    }
}
