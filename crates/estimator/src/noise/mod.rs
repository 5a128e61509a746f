//! The noise seam: standard normals addressed by seed, term, sample and position.

use rand::rngs::ChaCha8Rng;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::Term;

/// The standard normals of consecutive samples of one term.
///
/// A sample has two independent sequences: single-precision normals for fields and paths, and double-precision ones
/// for scalars. A value depends on the seed, the term, the sample and its position alone, however the fills are cut and
/// whatever the number of lanes. Give the first positions to what matters most.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Noise {
    key: [u32; 8],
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
        Self { key: rng.random(), sample }
    }

    /// The number of the sample in lane 0.
    pub fn sample(&self) -> u64 {
        self.sample
    }

    /// The same noise, with the sample of `lane` in lane 0.
    pub fn lane(self, lane: usize) -> Self {
        Self { sample: self.sample.wrapping_add(lane as u64), ..self }
    }

    /// Fills `out`, laid out `[position][lane]`, with the normals from position `start` on, for `lanes` samples.
    ///
    /// Fastest for 16, 4 or 1 lanes, and in pieces that start at a multiple of 256 values.
    pub fn fill(&self, start: u64, lanes: usize, out: &mut [f32]) {
        for (i, value) in out.iter_mut().enumerate() {
            *value = self.lane(i % lanes).scalar((1 << 40) + start + (i / lanes) as u64) as f32;
        }
    }

    /// The double-precision normal at `position`, for the sample in lane 0.
    pub fn scalar(&self, position: u64) -> f64 {
        let mut rng = ChaCha8Rng::from_seed(std::array::from_fn(|i| self.key[i / 4].to_le_bytes()[i % 4]));
        rng.set_stream(self.sample);
        rng.set_word_pos(u128::from(position) << 6);
        rng.sample(StandardNormal)
    }

    /// A generator for the sample in lane 0, independent of its normals, for any other distribution.
    pub fn rng(&self) -> impl Rng + use<> {
        ChaCha8Rng::seed_from_u64(self.scalar(1 << 50).to_bits())
    }
}
