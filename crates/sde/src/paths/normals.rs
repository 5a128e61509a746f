//! The standard normals of a group of paths, a row at a time.
//!
//! A path of few steps needs far fewer normals than the generator makes at once for one sample. So a group, whose
//! first sample is a multiple of its size, deals one long sequence out to its lanes. Quasi-random normals cannot be
//! dealt out: each sample reads its own, and builds its increments in Brownian-bridge order.

use rungs_estimator::Noise;

use super::grid::Grid;
use super::program::Program;

/// The samples, and the values, that the generator handles at once.
const SAMPLES: usize = 16;
const TILE: usize = Noise::ROUGH_TILE;
/// Where the dealt sequence starts: past all that is quasi-random, and all that a sample reads for itself.
const DEALT_FROM: u64 = 1 << 40;
/// The most normals of a path that are held at once in order to reorder them.
pub(crate) const MOST_ORDERED: usize = 4096;

/// Makes one tile, by its number, of a sequence of normals.
pub(crate) type Generator = fn(&Noise, u64, &mut [f32; TILE]);

/// The generator of full accuracy.
pub(crate) fn standard(noise: &Noise, tile: u64, out: &mut [f32; TILE]) {
    noise.fill(DEALT_FROM + tile * (TILE / SAMPLES) as u64, SAMPLES, out);
}

/// A source of rows. It keeps its memory from group to group.
#[derive(Debug, Default)]
pub(crate) struct Normals {
    values: Vec<f32>,
    /// Where the next row starts.
    next: usize,
    lanes: usize,
    /// The source and the number of the next tile, where rows are dealt.
    dealer: Option<(Generator, Noise, u64)>,
    unordered: Vec<f32>,
}

impl Normals {
    /// Starts on the group whose first sample is that of `noise`. `lanes` is a power of two from 16 to 512.
    pub fn deal(&mut self, generator: Generator, noise: Noise, lanes: usize) {
        self.values.resize(TILE, 0.0);
        (self.next, self.lanes, self.dealer) = (TILE, lanes, Some((generator, noise, 0)));
    }

    /// Starts on a group of quasi-random samples. The random numbers get their first normals, then the ends of the
    /// Brownian motions, their midpoints and so on, and last what happens within the steps.
    pub fn order(&mut self, noise: Noise, lanes: usize, program: &Program, grid: &Grid) {
        let (randoms, motions, steps) = (program.randoms.len(), program.noise[0].increments.len(), grid.steps());
        let (per_step, count) = (program.normals(), randoms + steps * program.normals());
        if count > MOST_ORDERED {
            return self.deal(standard, noise, lanes);
        }
        (self.next, self.lanes, self.dealer) = (0, lanes, None);
        self.values.resize(count * lanes, 0.0);
        self.unordered.resize(count * lanes, 0.0);
        for first in (0..lanes).step_by(SAMPLES) {
            let tile = &mut self.values[..count * SAMPLES];
            noise.lane(first).with_scalars(0).fill(0, SAMPLES, tile);
            for (row, normals) in self.unordered.chunks_exact_mut(lanes).zip(tile.as_chunks::<SAMPLES>().0) {
                row[first..][..SAMPLES].copy_from_slice(normals);
            }
        }

        let (head, rest) = self.unordered.split_at(randoms * lanes);
        let (increments, inner) = rest.split_at(steps * motions * lanes);
        let (first_rows, by_step) = self.values.split_at_mut(randoms * lanes);
        first_rows.copy_from_slice(head);
        let (length, stride) = (motions * lanes, per_step * lanes);
        for step in 0..steps {
            by_step[step * stride + length..][..stride - length]
                .copy_from_slice(&inner[step * (stride - length)..][..stride - length]);
        }
        by_step[..length].copy_from_slice(&increments[..length]);
        // A stretch's increment, as a standard normal, is kept at its first step. A rotation splits it in two.
        let mut stretches = std::collections::VecDeque::from([(0, steps)]);
        let mut normals = increments[length..].chunks_exact(length.max(1));
        while let Some((from, to)) = stretches.pop_front() {
            let middle = (from + to) / 2;
            let Some(normals) = (middle > from).then(|| normals.next()).flatten() else { continue };
            let share = (grid.time(middle) - grid.time(from)) / (grid.time(to) - grid.time(from));
            let (cosine, sine) = (share.sqrt() as f32, (1.0 - share).sqrt() as f32);
            let (early, late) = by_step[from * stride..].split_at_mut((middle - from) * stride);
            rungs_simd::dispatch!(_simd => for ((early, late), z) in early.iter_mut().zip(late).zip(normals) {
                (*early, *late) = (cosine * *early + sine * z, sine * *early - cosine * z);
            });
            stretches.extend([(from, middle), (middle, to)]);
        }
    }

    /// Writes the next row to `row`.
    #[inline]
    pub fn load<T: From<f32>>(&mut self, row: &mut [T]) {
        if let Some((generator, noise, tile)) = self.dealer.as_mut().filter(|_| self.next == TILE) {
            generator(noise, *tile, self.values.first_chunk_mut().expect("a dealer has a tile"));
            (self.next, *tile) = (0, *tile + 1);
        }
        let values = &self.values[self.next..][..self.lanes];
        self.next += self.lanes;
        rungs_simd::dispatch!(_simd => for (place, &value) in row.iter_mut().zip(values) {
            *place = value.into();
        });
    }
}
