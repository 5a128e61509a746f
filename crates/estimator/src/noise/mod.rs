//! The noise seam: standard normals addressed by seed, term, sample and position.

mod chacha;
mod philox;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::Term;
pub use philox::SampleRng;

/// The standard normals of consecutive samples of one term.
///
/// A sample has two independent sequences: single-precision normals for fields and paths, and double-precision ones
/// for scalars. A value depends on the seed, the term, the sample and its position alone, however the fills are cut and
/// whatever the number of lanes. Give the first positions to what matters most.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Noise {
    key: [u32; 8],
    scalar_key: [u32; 2],
    rng_key: [u32; 2],
    sample: u64,
}

impl Noise {
    /// The noise of `term`, with `sample` in lane 0.
    pub fn new(seed: u64, term: &Term, sample: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        for byte in term.to_string().bytes() {
            rng.set_stream(byte.into());
            rng = ChaCha8Rng::from_rng(&mut rng);
        }
        Self { key: rng.random(), scalar_key: rng.random(), rng_key: rng.random(), sample }
    }

    /// The number of the sample in lane 0.
    pub fn sample(&self) -> u64 {
        self.sample
    }

    /// The same noise, with the sample of `lane` in lane 0.
    #[inline]
    pub fn lane(self, lane: usize) -> Self {
        Self { sample: self.sample.wrapping_add(lane as u64), ..self }
    }

    /// Fills `out`, laid out `[position][lane]`, with the normals from position `start` on, for `lanes` samples.
    ///
    /// Fastest for 16, 4 or 1 lanes, and in pieces of a multiple of 256 values that start at a multiple of 16 positions.
    pub fn fill(&self, start: u64, lanes: usize, out: &mut [f32]) {
        match lanes {
            16 => self.fill_lanes::<16>(start, out),
            4 => self.fill_lanes::<4>(start, out),
            1 => self.fill_lanes::<1>(start, out),
            _ => self.fill_lane_by_lane(start, lanes, out),
        }
    }

    fn fill_lanes<const LANES: usize>(&self, start: u64, out: &mut [f32]) {
        rungs_simd::dispatch!(simd => chacha::fill::<_, LANES>(simd, &self.key, self.sample, start, out));
    }

    fn fill_lane_by_lane(&self, start: u64, lanes: usize, out: &mut [f32]) {
        let mut normals = [0.0; chacha::TILE];
        for (piece, start) in out.chunks_mut(lanes * chacha::TILE).zip((start..).step_by(chacha::TILE)) {
            for lane in 0..lanes {
                self.lane(lane).fill_lanes::<1>(start, &mut normals);
                piece.iter_mut().skip(lane).step_by(lanes).zip(normals).for_each(|(place, normal)| *place = normal);
            }
        }
    }

    /// The double-precision normal at `position` (below 2^48), for the sample in lane 0.
    #[inline]
    pub fn scalar(&self, position: u64) -> f64 {
        // The ziggurat takes a varying number of words, so each position has 2^16 blocks to itself.
        SampleRng::new(self.scalar_key, self.sample, position << 16).sample(StandardNormal)
    }

    /// A generator for the sample in lane 0, independent of its normals, for any other distribution.
    #[inline]
    pub fn rng(&self) -> SampleRng {
        SampleRng::new(self.rng_key, self.sample, 0)
    }
}
