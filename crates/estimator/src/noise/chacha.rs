//! Single-precision normals: sixteen ChaCha8 blocks at once, through the Box–Muller transform.
//!
//! A sample is a ChaCha stream, and its normal at position p comes from word p of that stream. No operation is fused,
//! so every instruction set gives the same bits.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u32x16};

/// The words of a block, and the lanes of a vector.
const WIDTH: usize = 16;
/// The normals that one pass makes.
pub(super) const TILE: usize = WIDTH * WIDTH;

/// Fills `out`, laid out `[position][lane]`, for `LANES` samples from `sample` on. `LANES` divides 16.
#[inline(always)]
pub(super) fn fill<S: Simd, const LANES: usize>(simd: S, key: &[u32; 8], sample: u64, start: u64, out: &mut [f32]) {
    let mut block = start / WIDTH as u64;
    let mut skip = (start % WIDTH as u64) as usize * LANES;
    let mut spare = [0.0; TILE];
    let mut rest = out;
    while !rest.is_empty() {
        let (piece, later) = rest.split_at_mut(rest.len().min(TILE - skip));
        let whole = piece.len() == TILE;
        let words = blocks::<S, LANES>(simd, key, sample, block);
        let mut normals = [f32x16::splat(simd, 0.0); WIDTH];
        for pair in 0..WIDTH / 2 {
            (normals[2 * pair], normals[2 * pair + 1]) = box_muller(words[2 * pair], words[2 * pair + 1]);
        }
        store::<S, LANES>(normals, if whole { &mut *piece } else { &mut spare });
        if !whole {
            piece.copy_from_slice(&spare[skip..skip + piece.len()]);
        }
        (rest, skip, block) = (later, 0, block + (WIDTH / LANES) as u64);
    }
}

/// Vector lane i holds block `block + i / LANES` of stream `sample + i % LANES`.
#[inline(always)]
pub(super) fn blocks<S: Simd, const LANES: usize>(
    simd: S,
    key: &[u32; 8],
    sample: u64,
    block: u64,
) -> [u32x16<S>; WIDTH] {
    let mut input = [u32x16::splat(simd, 0); WIDTH];
    for (word, value) in [0x6170_7865, 0x3320_646e, 0x7962_2d32, 0x6b20_6574].into_iter().enumerate() {
        input[word] = u32x16::splat(simd, value);
    }
    for (word, &value) in key.iter().enumerate() {
        input[4 + word] = u32x16::splat(simd, value);
    }
    let lane = u32x16::load_array(simd, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
    (input[12], input[13]) = add_wide(simd, block, lane >> LANES.ilog2());
    (input[14], input[15]) = add_wide(simd, sample, lane & (LANES as u32 - 1));
    // The state of one register's blocks fills the registers, so they take turns.
    let mut words = [[0; WIDTH]; WIDTH];
    for word in 0..WIDTH {
        input[word].store_slice(&mut words[word]);
    }
    for lanes in (0..WIDTH / S::u32s::LEN).map(|part| part * S::u32s::LEN..(part + 1) * S::u32s::LEN) {
        let mut x = [S::u32s::splat(simd, 0); WIDTH];
        for word in 0..WIDTH {
            x[word] = S::u32s::from_slice(simd, &words[word][lanes.clone()]);
        }
        for _ in 0..4 {
            quarter_round::<S>(&mut x, [0, 4, 8, 12]);
            quarter_round::<S>(&mut x, [1, 5, 9, 13]);
            quarter_round::<S>(&mut x, [2, 6, 10, 14]);
            quarter_round::<S>(&mut x, [3, 7, 11, 15]);
            quarter_round::<S>(&mut x, [0, 5, 10, 15]);
            quarter_round::<S>(&mut x, [1, 6, 11, 12]);
            quarter_round::<S>(&mut x, [2, 7, 8, 13]);
            quarter_round::<S>(&mut x, [3, 4, 9, 14]);
        }
        for word in 0..WIDTH {
            let place = &mut words[word][lanes.clone()];
            (x[word] + S::u32s::from_slice(simd, place)).store_slice(place);
        }
    }
    for word in 0..WIDTH {
        input[word] = u32x16::load_array_ref(simd, &words[word]);
    }
    input
}

/// The low and high words of `base + offset`.
#[inline(always)]
fn add_wide<S: Simd>(simd: S, base: u64, offset: u32x16<S>) -> (u32x16<S>, u32x16<S>) {
    let low = offset + base as u32;
    let high = u32x16::splat(simd, (base >> 32) as u32);
    (low, low.simd_lt(offset).select(high + 1, high))
}

#[inline(always)]
fn quarter_round<S: Simd>(x: &mut [S::u32s; WIDTH], [a, b, c, d]: [usize; 4]) {
    x[a] += x[b];
    x[d] = rotate::<S>(x[d] ^ x[a], 16);
    x[c] += x[d];
    x[b] = rotate::<S>(x[b] ^ x[c], 12);
    x[a] += x[b];
    x[d] = rotate::<S>(x[d] ^ x[a], 8);
    x[c] += x[d];
    x[b] = rotate::<S>(x[b] ^ x[c], 7);
}

#[inline(always)]
fn rotate<S: Simd>(word: S::u32s, bits: u32) -> S::u32s {
    (word << bits) | (word >> (32 - bits))
}

/// Two independent normals from 64 bits.
///
/// The radius takes 40 of them, so that it reaches 7.5 and is still finely spaced at 6.5. The other 24 choose an angle
/// within ±π/4, whether to mirror it in the diagonal, and whether to turn it by π.
#[inline(always)]
fn box_muller<S: Simd>(first: u32x16<S>, second: u32x16<S>) -> (f32x16<S>, f32x16<S>) {
    let fraction: f32x16<S> = (second & 0xff).bitcast::<i32x16<S>>().to_float();
    let uniform = (first.to_float::<f32x16<S>>() + (fraction + 0.5) * (1.0 / 256.0)) * (1.0 / 4_294_967_296.0);
    let radius = (logarithm(uniform) * -2.0).sqrt();
    let radius: f32x16<S> = (radius.bitcast::<u32x16<S>>() ^ ((second >> 8) << 31)).bitcast();

    let steps: f32x16<S> = (second.bitcast::<i32x16<S>>() >> 10).to_float();
    let angle = (steps + 0.5) * (FRAC_PI_2 / 4_194_304.0);
    let square = angle * angle;
    let sine = angle * series(square, [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0]);
    let cosine = series(square, [1.0, -0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0]);
    let keep = (second & 0x200).simd_eq(0);
    (radius * keep.select(cosine, sine), radius * keep.select(sine, cosine))
}

/// ln(2^e m) = e ln 2 + 2 artanh((m - 1) / (m + 1)), with m between √½ and √2.
#[inline(always)]
pub(super) fn logarithm<S: Simd>(value: f32x16<S>) -> f32x16<S> {
    let bits: i32x16<S> = value.bitcast();
    let exponent = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa: f32x16<S> = (bits - (exponent << 23)).bitcast();
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    exponent.to_float::<f32x16<S>>() * LN_2 + ratio * series(ratio * ratio, [2.0, 2.0 / 3.0, 0.4, 2.0 / 7.0, 2.0 / 9.0])
}

#[inline(always)]
fn series<S: Simd>(x: f32x16<S>, c: [f32; 5]) -> f32x16<S> {
    (((x * c[4] + c[3]) * x + c[2]) * x + c[1]) * x + c[0]
}

/// Reorders `[word][block][lane]` to `[block][word][lane]`.
#[inline(always)]
fn store<S: Simd, const LANES: usize>(mut rows: [f32x16<S>; WIDTH], tile: &mut [f32]) {
    let tile = &mut tile[..TILE];
    if LANES == 1 {
        // Four perfect shuffles transpose a 16 × 16 matrix.
        rows = shuffle(shuffle(shuffle(shuffle(rows))));
    }
    let run = if LANES == 1 { WIDTH } else { LANES };
    for (word, row) in rows.iter().enumerate() {
        for block in 0..WIDTH / run {
            tile[(block * WIDTH + word) * run..][..run].copy_from_slice(&row.as_slice()[block * run..][..run]);
        }
    }
}

#[inline(always)]
fn shuffle<S: Simd>(rows: [f32x16<S>; WIDTH]) -> [f32x16<S>; WIDTH] {
    let mut shuffled = rows;
    for row in 0..WIDTH / 2 {
        (shuffled[2 * row], shuffled[2 * row + 1]) = rows[row].interleave(rows[row + WIDTH / 2]);
    }
    shuffled
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn blocks_match_rand_across_the_carries_of_both_counters() {
        let key = [1, 2, 3, 0xdead_beef, 5, 6, 7, u32::MAX];
        let (sample, block) = ((3 << 32) - 2, (1 << 32) - 1);
        let words = rungs_simd::dispatch!(simd => blocks::<_, 4>(simd, &key, sample, block).map(|row| row.to_array()));
        for lane in 0..WIDTH {
            let mut rng = ChaCha8Rng::from_seed(std::array::from_fn(|i| key[i / 4].to_le_bytes()[i % 4]));
            rng.set_stream(sample + lane as u64 % 4);
            rng.set_word_pos(u128::from(block + lane as u64 / 4) * 16);
            assert_eq!(words.map(|row| row[lane]), [(); WIDTH].map(|()| rng.next_u32()));
        }
    }

    #[test]
    fn the_transform_is_accurate_from_the_centre_to_the_farthest_tail() {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let random = (0..4000).map(|i| (rng.next_u32() >> (i % 32), rng.next_u32()));
        for (first, second) in random.chain([(0, 0), (u32::MAX, u32::MAX)]) {
            let (x, y) = rungs_simd::dispatch!(simd => {
                let (x, y) = box_muller(u32x16::splat(simd, first), u32x16::splat(simd, second));
                (f64::from(x[0]), f64::from(y[0]))
            });
            let uniform = (f64::from(first) + (f64::from(second & 0xff) + 0.5) / 256.0) / 2_f64.powi(32);
            assert!((x * x + y * y + 2.0 * uniform.ln()).abs() < 1e-6 * (1.0 - uniform.ln()), "{first} {second}");
            let angle = (f64::from(second as i32 >> 10) + 0.5) * std::f64::consts::FRAC_PI_2 / 2_f64.powi(22);
            let (along, across) = if second & 0x200 == 0 { (x, y) } else { (y, x) };
            assert!((across - along * angle.tan()).abs() <= 5e-7 * along.abs());
        }
    }
}
