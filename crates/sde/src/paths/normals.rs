//! The standard normals of a group of paths, a row at a time.
//!
//! A path of few steps needs far fewer normals than the generator makes at once for one sample. So a group, whose
//! first sample is a multiple of its size, deals one long sequence out to its lanes. Quasi-random normals cannot be
//! dealt out: each sample reads its own, and builds its increments in Brownian-bridge order. They gain little beyond
//! the first few dozen, so a long path takes only the increments over some segments from them, and fills these in with
//! dealt normals as it goes.

use std::collections::VecDeque;
use std::ops::Range;

use rungs_estimator::Noise;
use rungs_formula::{Real, Registers};

use super::grid::TimeGrid;
use super::program::Program;
use super::{GridProgram, NORMAL_WORK};
use crate::groups::pilot_noise;

/// The samples, and the values, that the generator handles at once.
const SAMPLES: usize = 16;
const TILE: usize = Noise::TILE;
/// Where the dealt sequence starts: past all that is quasi-random, and all that a sample reads for itself.
const DEALT_FROM: u64 = 1 << 40;
/// The most normals of a path that are all quasi-random, and how many are in a path with more.
pub(crate) const MOST_ORDERED: usize = 64;
const LEADING: usize = 32;
/// The work of a quasi-random normal with its reordering, and of tying a dealt one to its segment.
const QUASI_WORK: f64 = 1.5;
const TIE_WORK: f64 = 0.15;

/// Makes one tile, by its number, of a sequence of normals.
pub(crate) type Generator = fn(&Noise, u64, &mut [f32; TILE]);

/// The generator of full accuracy.
pub(crate) fn standard(noise: &Noise, tile: u64, out: &mut [f32; TILE]) {
    noise.fill(DEALT_FROM + tile * (TILE / SAMPLES) as u64, SAMPLES, out);
}

/// The stream of standard normals for a group of paths, a row of lanes at a time. Its memory is reused between groups.
#[derive(Debug)]
pub(crate) struct Normals {
    values: Box<[f32; TILE]>,
    /// Where the next row starts.
    next: usize,
    lanes: usize,
    generator: Generator,
    noise: Noise,
    /// The number of the next tile.
    tile: u64,
    /// The quasi-random rows in the order of their importance, and by segment.
    unordered: Vec<f32>,
    ordered: Vec<f32>,
    /// The length of one segment's rows in `ordered`.
    stride: usize,
    /// The first step of each segment of a quasi-random path, and last its number of steps. Empty for any other path.
    knots: Vec<usize>,
    /// The segment that the next step is in.
    segment: usize,
    /// For each Brownian motion and lane, the increment over what is left of the segment, as a standard normal.
    rest: Vec<f64>,
}

/// Into how many segments a quasi-random path is cut, and the rows of each.
fn segments(program: &Program, steps: usize) -> (usize, usize) {
    let motions = program.noise[0].increments.len();
    if steps * program.normals() <= MOST_ORDERED {
        (steps, program.normals())
    } else {
        ((LEADING / motions.max(1)).clamp(1, steps), motions)
    }
}

/// The work of a quasi-random path's normals, over their number.
pub(crate) fn quasi_work(program: &Program, steps: usize) -> f64 {
    let ((segments, rows), motions) = (segments(program, steps), program.noise[0].increments.len());
    let (all, ordered) = (steps * program.normals(), segments * rows);
    let dealt = (all - ordered) as f64 * NORMAL_WORK + ((steps - segments) * motions) as f64 * TIE_WORK;
    ((program.randoms.len() + ordered) as f64 * QUASI_WORK + dealt) / (program.randoms.len() + all).max(1) as f64
}

impl Default for Normals {
    /// A source of no lanes, until it is started on a group.
    fn default() -> Self {
        let (values, generator, noise) = (Box::new([0.0; TILE]), standard, pilot_noise(0));
        let (next, lanes, tile, unordered, ordered, stride, knots, segment, rest) = Default::default();
        Self { values, next, lanes, generator, noise, tile, unordered, ordered, stride, knots, segment, rest }
    }
}

impl Normals {
    /// Starts on the group whose first sample is that of `noise`. `lanes` is a power of two from 16 to 512.
    pub fn deal(&mut self, generator: Generator, noise: Noise, lanes: usize) {
        self.knots.clear();
        (self.generator, self.noise, self.tile) = (generator, noise, 0);
        (self.next, self.lanes) = (TILE, lanes);
    }

    /// Starts on a group of quasi-random samples. The random numbers get their first normals, then the ends of the
    /// Brownian motions, their midpoints and so on, and last what happens within the steps.
    pub fn order(&mut self, noise: Noise, lanes: usize, program: &Program, grid: &TimeGrid) {
        self.deal(standard, noise, lanes);
        let (randoms, motions) = (program.randoms.len(), program.noise[0].increments.len());
        let (segments, rows) = segments(program, grid.steps());
        let count = randoms + segments * rows;
        self.stride = rows * lanes;
        self.knots.extend((0..=segments).map(|knot| knot * grid.steps() / segments));
        self.rest.resize(motions * lanes, 0.0);
        self.ordered.resize(count * lanes, 0.0);
        self.unordered.resize(count * lanes, 0.0);
        for first in (0..lanes).step_by(SAMPLES) {
            let tile = &mut self.ordered[..count * SAMPLES];
            noise.lane(first).with_scalars(0).fill(0, SAMPLES, tile);
            for (row, normals) in self.unordered.chunks_exact_mut(lanes).zip(tile.as_chunks::<SAMPLES>().0) {
                row[first..][..SAMPLES].copy_from_slice(normals);
            }
        }

        let (head, tail) = self.unordered.split_at(randoms * lanes);
        let (increments, inner) = tail.split_at(segments * motions * lanes);
        let (by_segment, last_rows) = self.ordered.split_at_mut(segments * rows * lanes);
        last_rows.copy_from_slice(head);
        let (length, stride) = (motions * lanes, self.stride);
        for segment in 0..segments {
            by_segment[segment * stride + length..][..stride - length]
                .copy_from_slice(&inner[segment * (stride - length)..][..stride - length]);
        }
        by_segment[..length].copy_from_slice(&increments[..length]);
        // The increment over some segments, as a standard normal, is kept at the first. A rotation splits it in two.
        let (mut spans, time) = (VecDeque::from([(0, segments)]), |knot: usize| grid.time(self.knots[knot]));
        let mut normals = increments[length..].chunks_exact(length.max(1));
        while let Some((from, to)) = spans.pop_front() {
            let middle = (from + to) / 2;
            let Some(normals) = (middle > from).then(|| normals.next()).flatten() else { continue };
            let share = (time(middle) - time(from)) / (time(to) - time(from));
            let (cosine, sine) = (share.sqrt() as f32, (1.0 - share).sqrt() as f32);
            let (early, late) = by_segment[from * stride..].split_at_mut((middle - from) * stride);
            rungs_simd::dispatch!(_simd => for ((early, late), z) in early.iter_mut().zip(late).zip(normals) {
                (*early, *late) = (cosine * *early + sine * z, sine * *early - cosine * z);
            });
            spans.extend([(from, middle), (middle, to)]);
        }
    }

    /// Goes back to the start of the group, so that it can run again on the same normals.
    pub fn rewind(&mut self) {
        (self.next, self.tile) = (TILE, 0);
    }

    /// The noise of the group's first sample.
    pub fn noise(&self) -> Noise {
        self.noise
    }

    /// Writes the normals of a group's random numbers to their registers.
    pub fn load_randoms<T: Real>(&mut self, registers: &mut Registers<T>, program: &Program) {
        self.segment = 0;
        if self.noise.is_paired() {
            // These take the quasi-random coordinates that `order` sets aside for the random numbers.
            for ((&row, &input), position) in program.randoms.iter().zip(&program.inputs).zip(0..) {
                let noise = self.noise.with_scalars(program.randoms.len()).input(input);
                let lanes = registers.row_mut(row, self.lanes).iter_mut().enumerate();
                lanes.for_each(|(lane, place)| *place = T::nearest(noise.lane(lane).scalar(position)));
            }
            return;
        }
        if self.knots.is_empty() {
            return program.randoms.iter().for_each(|&row| self.load(registers.row_mut(row, self.lanes)));
        }
        let values = self.ordered[self.ordered.len() - program.randoms.len() * self.lanes..].chunks_exact(self.lanes);
        program.randoms.iter().zip(values).for_each(|(&row, values)| widen(registers.row_mut(row, self.lanes), values));
    }

    /// Writes the normals of a fine step, which is piece number `piece` of a coarse one, to their registers.
    #[inline]
    pub fn load_step<T: Real>(&mut self, registers: &mut Registers<T>, walk: &GridProgram, piece: usize, step: usize) {
        let (rows, lanes) = (&walk.program.noise[piece], self.lanes);
        let mut all = rows.increments.iter().chain(&rows.inner);
        if !self.knots.is_empty() {
            let (start, end) = (self.knots[self.segment], self.knots[self.segment + 1]);
            let own = self.segment * self.stride..(self.segment + 1) * self.stride;
            self.segment += usize::from(step + 1 == end);
            if end == start + 1 {
                for (values, &row) in self.ordered[own].chunks_exact(lanes).zip(&mut all) {
                    widen(registers.row_mut(row, lanes), values);
                }
            } else {
                if step == start {
                    widen(&mut self.rest, &self.ordered[own]);
                }
                let time = |node: usize| walk.grid.time(node);
                let share = (time(step + 1) - time(step)) / (time(end) - time(step));
                for (motion, &row) in (0..rows.increments.len()).zip(&mut all) {
                    self.tie(registers.row_mut(row, lanes), motion, share);
                }
            }
        }
        all.for_each(|&row| self.load(registers.row_mut(row, lanes)));
    }

    /// Splits a step off the rest of a segment, of whose time it has this share.
    fn tie<T: Real>(&mut self, row: &mut [T], motion: usize, share: f64) {
        let (cosine, sine, dealt) = (share.sqrt(), (1.0 - share).sqrt(), self.deal_row());
        let (rest, normals) = (&mut self.rest[motion * self.lanes..], &self.values[dealt]);
        rungs_simd::dispatch!(_simd => for ((place, rest), &z) in row.iter_mut().zip(rest).zip(normals) {
            *place = ((cosine * *rest + sine * f64::from(z)) as f32).into();
            *rest = sine * *rest - cosine * f64::from(z);
        });
    }

    /// Where the next dealt row is.
    #[inline]
    fn deal_row(&mut self) -> Range<usize> {
        if self.next == TILE {
            (self.generator)(&self.noise, self.tile, &mut self.values);
            (self.next, self.tile) = (0, self.tile + 1);
        }
        self.next += self.lanes;
        self.next - self.lanes..self.next
    }

    /// Writes the next dealt row to `row`.
    #[inline]
    pub fn load<T: From<f32>>(&mut self, row: &mut [T]) {
        let dealt = self.deal_row();
        widen(row, &self.values[dealt]);
    }
}

#[inline]
fn widen<T: From<f32>>(row: &mut [T], values: &[f32]) {
    rungs_simd::dispatch!(_simd => for (place, &value) in row.iter_mut().zip(values) {
        *place = value.into();
    });
}
