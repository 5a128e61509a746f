//! Runs compiled code over arrays, a block at a time.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, f64x8};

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

impl Pack {
    #[inline(always)]
    fn half<S: Simd>(&self, simd: S, which: usize) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0.as_chunks().0[which])
    }

    #[inline(always)]
    fn from_halves<S: Simd>(low: f64x8<S>, high: f64x8<S>) -> Self {
        let mut values = [0.0; PACK];
        low.store_slice(&mut values[..PACK / 2]);
        high.store_slice(&mut values[PACK / 2..]);
        Self(values)
    }
}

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
        let operands = step.operands;
        let result = step.result.start..step.result.start + packs;

        // A macro rather than a closure, which would not be sure to be inlined into the chosen instruction set.
        macro_rules! map {
            (|$($operand:pat_param),+| $value:expr) => {
                for i in 0..packs {
                    let low = map!(@half i, 0, $($operand),+ => $value);
                    let high = map!(@half i, 1, $($operand),+ => $value);
                    memory[result.start + i] = Pack::from_halves(low, high);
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

        vector::match_operation!(step.op, Op, map, {
            Op::Constant(value) => memory[result.start].0 = [value; PACK],
            Op::Input(index) => match inputs(index) {
                Input::F64(values) => {
                    for (pack, values) in load(values, window, &mut memory[result]) {
                        pack.0 = *values;
                    }
                }
                Input::F32(values) => {
                    for (pack, values) in load(values, window, &mut memory[result]) {
                        let (low, high) = f32x16::load_array_ref(simd, values).widen();
                        *pack = Pack::from_halves(low, high);
                    }
                }
            },
            Op::Table(index) => {
                let cells = &self.tables[index][window.values.start / window.lanes..window.values.end / window.lanes];
                match window.lanes {
                    1 => spread::<_, 1>(simd, cells, &mut memory[result]),
                    2 => spread::<_, 2>(simd, cells, &mut memory[result]),
                    4 => spread::<_, 4>(simd, cells, &mut memory[result]),
                    8 => spread::<_, 8>(simd, cells, &mut memory[result]),
                    _ => spread::<_, PACK>(simd, cells, &mut memory[result]),
                }
            }
            Op::PowerOfConstant(log) => map!(|_, b| vector::exp(b * log)),
            Op::Unary(Unary::Exp) => map!(|a| vector::exp(a)),
            Op::Unary(Unary::Log) => map!(|a| vector::log(a)),
            Op::Unary(op) => map_scalar(step, packs, memory, &|a, _| op.apply(a)),
            Op::Binary(Binary::Power) => map_scalar(step, packs, memory, &f64::powf),
        });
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

/// Pairs the window's whole packs with their values, for the caller to copy.
///
/// A last, partial pack is filled here by repeating its values, which is just what `[lane]` arrays need.
#[inline(always)]
fn load<'a, T: Copy + Into<f64>>(
    values: &'a [T],
    window: &Window,
    packs: &'a mut [Pack],
) -> impl Iterator<Item = (&'a mut Pack, &'a [T; PACK])> {
    assert_eq!(values.len(), window.length, "an input has the wrong length");
    let (whole, rest) = values[window.values.clone()].as_chunks::<PACK>();
    if let Some(pack) = packs.get_mut(whole.len()) {
        pack.0.iter_mut().zip(rest.iter().cycle()).for_each(|(to, from)| *to = (*from).into());
    }
    packs.iter_mut().zip(whole)
}

/// Repeats the value of each cell in every lane.
#[inline(always)]
fn spread<S: Simd, const LANES: usize>(simd: S, cells: &[f64], packs: &mut [Pack]) {
    let whole = cells.chunks_exact(PACK / LANES);
    if let Some(pack) = packs.get_mut(whole.len()) {
        pack.0 = std::array::from_fn(|k| whole.remainder().get(k / LANES).copied().unwrap_or(1.0));
    }
    for (pack, cells) in packs.iter_mut().zip(whole) {
        let low = f64x8::from_fn(
            simd,
            #[inline(always)]
            |k| cells[k / LANES],
        );
        let high = f64x8::from_fn(
            simd,
            #[inline(always)]
            |k| cells[(PACK / 2 + k) / LANES],
        );
        *pack = Pack::from_halves(low, high);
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
