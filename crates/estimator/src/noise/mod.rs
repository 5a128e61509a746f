//! Random numbers for models: standard normals addressed by seed, term, sample and position.

mod approximate;
mod chacha;
mod philox;
mod sobol;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::Term;
pub use philox::SampleRng;
use sobol::COORDINATES;
pub(crate) use sobol::REPLICATES;

/// The positions that each of several sequences has to itself.
const SEQUENCE_LENGTH: u64 = 1 << 48;

/// The standard normals of consecutive samples of one term.
///
/// A sample has two independent sequences: single-precision normals for fields and paths, and double-precision ones
/// for scalars. A value depends on the seed, the term, the sample and its position alone, however the fills are cut and
/// whatever the number of lanes. Give the first positions to what matters most.
///
/// On a [quasi-random](Term::quasi) term the first 1024 normals of a sample are the coordinates of a scrambled Sobol
/// point. They are still independent standard normals, but the samples of a term spread more evenly than by chance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Noise {
    key: [u32; 8],
    scalar_key: [u32; 2],
    rng_key: [u32; 2],
    /// The key of the scrambles, if the noise is quasi-random.
    scrambles: Option<[u32; 4]>,
    sample: u64,
    /// How many scalars take the first coordinates. If that is not known, scalars and fills take them in turn.
    scalars: Option<usize>,
    /// Which of how many sequences `fill` reads.
    sequence: (usize, usize),
    pair: Option<Pair>,
}

/// Which of a sample's two independent draws is read, in an analysis of sensitivity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Pair {
    /// The draw of every input but the one that is `swapped`.
    usual: bool,
    swapped: Option<usize>,
    /// The draw of the input that is being read.
    current: bool,
}

impl Noise {
    /// The noise of `term`, with `sample` in lane 0.
    pub fn new(seed: u64, term: &Term, sample: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        for byte in term.to_string().bytes() {
            rng.set_stream(byte.into());
            rng = ChaCha8Rng::from_rng(&mut rng);
        }
        let (key, scalar_key, rng_key) = (rng.random(), rng.random(), rng.random());
        let scrambles = term.is_quasi().then(|| rng.random());
        Self { key, scalar_key, rng_key, scrambles, sample, scalars: None, sequence: (0, 1), pair: None }
    }

    /// The number of the input that all noise belongs to which has not been given [another](Self::input).
    #[doc(hidden)]
    pub const OTHER_INPUT: usize = usize::MAX;

    /// The first or the `second` of two independent draws, with any `swapped` input taken from the other.
    ///
    /// The draws take the quasi-random coordinates in turn.
    #[doc(hidden)]
    pub fn paired(self, second: bool, swapped: Option<usize>) -> Self {
        Self { pair: Some(Pair { usual: second, swapped, current: second }), ..self }.input(Self::OTHER_INPUT)
    }

    /// Whether it is one of [two draws](Self::paired).
    #[doc(hidden)]
    pub fn is_paired(&self) -> bool {
        self.pair.is_some()
    }

    /// The noise of one input. It differs from that of the others only if it is [paired](Self::paired).
    #[doc(hidden)]
    #[inline]
    pub fn input(mut self, id: usize) -> Self {
        if let Some(pair) = &mut self.pair {
            pair.current = pair.usual != (pair.swapped == Some(id));
        }
        self
    }

    /// The number of draws, and that which is read.
    #[inline]
    fn draws(&self) -> (usize, usize) {
        self.pair.map_or((1, 0), |pair| (2, usize::from(pair.current)))
    }

    /// The key of the draw that is read.
    #[inline]
    fn keyed<const N: usize>(&self, mut key: [u32; N]) -> [u32; N] {
        key[0] ^= self.draws().1 as u32;
        key
    }

    /// Whether the normals are quasi-random, so that it pays to give the first positions to what matters most.
    pub fn is_quasi(&self) -> bool {
        self.scrambles.is_some()
    }

    /// The same noise, for a model that reads `count` scalars. They take the first, and best, quasi-random coordinates,
    /// and [`fill`](Self::fill) all the others. Call it before every reading, or before none.
    #[inline]
    pub fn with_scalars(self, count: usize) -> Self {
        Self { scalars: Some(count), ..self }
    }

    /// The noise whose [`fill`](Self::fill) reads number `index` of `count` independent sequences, such as one for each
    /// field. They take the quasi-random coordinates in turn.
    #[inline]
    pub fn sequence(self, index: usize, count: usize) -> Self {
        assert!(index < count, "there are {count} sequences");
        Self { sequence: (index, count), ..self }
    }

    /// One of many independent noises of the same samples. Number 0 is this one, and no other is quasi-random.
    #[doc(hidden)]
    pub fn stream(mut self, number: u32) -> Self {
        [&mut self.key[1], &mut self.scalar_key[1], &mut self.rng_key[1]].into_iter().for_each(|word| *word ^= number);
        Self { scrambles: self.scrambles.filter(|_| number == 0), ..self }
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
    /// Fastest for 16, 4 or 1 lanes, and in pieces of a multiple of 256 values that start at a multiple of 16
    /// positions.
    pub fn fill(&self, start: u64, lanes: usize, out: &mut [f32]) {
        let (index, count) = self.sequence;
        let mut quasi = 0;
        if let Some(key) = self.scrambles
            && start < COORDINATES as u64
        {
            let (origin, step) = self.scalars.map_or((0, 2), |scalars| (scalars, 1));
            let (first, stride) = (origin.min(COORDINATES) + step * (index + count * start as usize), step * count);
            let (draws, draw) = self.draws();
            let (first, stride) = (draws * first + draw, draws * stride);
            quasi = COORDINATES.saturating_sub(first).div_ceil(stride).min(out.len().div_ceil(lanes));
            let head = out.len().min(quasi * lanes);
            let head = &mut out[..head];
            rungs_simd::dispatch!(simd => sobol::fill(simd, key, self.sample, (first, stride), lanes, head));
        }
        let Some(out) = out.get_mut(quasi * lanes..).filter(|rest| !rest.is_empty()) else { return };
        let start = index as u64 * SEQUENCE_LENGTH + start + quasi as u64;
        match lanes {
            16 => self.fill_lanes::<16>(start, out),
            4 => self.fill_lanes::<4>(start, out),
            1 => self.fill_lanes::<1>(start, out),
            _ => self.fill_lane_by_lane(start, lanes, out),
        }
    }

    fn fill_lanes<const LANES: usize>(&self, start: u64, out: &mut [f32]) {
        rungs_simd::dispatch!(simd => chacha::fill::<_, LANES>(simd, &self.keyed(self.key), self.sample, start, out));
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
        if let Some(key) = self.scrambles {
            let (at, end) = self.scalars.map_or((2 * position + 1, COORDINATES), |count| (position, count));
            let (draws, draw) = self.draws();
            if at < end.min(COORDINATES / draws) as u64 {
                return sobol::scalar(key, self.sample, draws * at as usize + draw);
            }
        }
        // The ziggurat takes a varying number of words, so each position has 2^16 blocks to itself.
        SampleRng::new(self.keyed(self.scalar_key), self.sample, position << 16).sample(StandardNormal)
    }

    /// A generator for the sample in lane 0, independent of its normals, for any other distribution. It is never
    /// quasi-random.
    #[inline]
    pub fn rng(&self) -> SampleRng {
        SampleRng::new(self.keyed(self.rng_key), self.sample, 0)
    }
}
