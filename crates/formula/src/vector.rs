//! Operations on a vector of numbers at once, without branches. Their meaning is that of [`crate::operator`].

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u64x8};

use crate::real::Real;

/// Matches an operation of the enum `$Op`. Those that take a few vector instructions in any precision go to the macro
/// `$map` as closures, and the others to `$arms`.
macro_rules! match_operation {
    ($operation:expr, $Op:ident, $map:ident, { $($arms:tt)* }) => {
        match $operation {
            $Op::If => $map!(|c, a, b| vector::if_then_else(c, a, b)),
            $Op::Unary(Unary::Negate) => $map!(|a| -a),
            $Op::Unary(Unary::Not) => $map!(|a| vector::truth(a.simd_eq(vector::splat(a, 0.0)), a, a)),
            $Op::Unary(Unary::Abs) => $map!(|a| a.abs()),
            $Op::Unary(Unary::Sqrt) => $map!(|a| a.sqrt()),
            $Op::Binary(Binary::Add) => $map!(|a, b| a + b),
            $Op::Binary(Binary::Subtract) => $map!(|a, b| a - b),
            $Op::Binary(Binary::Multiply) => $map!(|a, b| a * b),
            $Op::Binary(Binary::Divide) => $map!(|a, b| a / b),
            $Op::Binary(Binary::Min) => $map!(|a, b| vector::unless_nan(a.simd_lt(b).select(a, b), a, b)),
            $Op::Binary(Binary::Max) => $map!(|a, b| vector::unless_nan(a.simd_gt(b).select(a, b), a, b)),
            $Op::Binary(Binary::Less) => $map!(|a, b| vector::truth(a.simd_lt(b), a, b)),
            $Op::Binary(Binary::LessOrEqual) => $map!(|a, b| vector::truth(a.simd_le(b), a, b)),
            $Op::Binary(Binary::Greater) => $map!(|a, b| vector::truth(a.simd_gt(b), a, b)),
            $Op::Binary(Binary::GreaterOrEqual) => $map!(|a, b| vector::truth(a.simd_ge(b), a, b)),
            $Op::Binary(Binary::Equal) => $map!(|a, b| vector::truth(a.simd_eq(b), a, b)),
            $Op::Binary(Binary::NotEqual) => $map!(|a, b| vector::truth(!a.simd_eq(b), a, b)),
            $Op::Binary(Binary::And) => $map!(|a, b| vector::and(a, b)),
            $Op::Binary(Binary::Or) => $map!(|a, b| vector::or(a, b)),
            $($arms)*
        }
    };
}
pub(crate) use match_operation;

const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: f64 = 1023.0;
const TWO_TO_52: f64 = (1_u64 << MANTISSA_BITS) as f64;

/// Adding this rounds a small number to a whole one, and leaves it in the lowest bits of the sum.
const ROUNDER: f64 = 1.5 * TWO_TO_52;

/// log 2 in two parts. The first has 32 bits, so that its product with any exponent is exact.
const LOG_2_HIGH: f64 = 2_977_044_471.0 / 4_294_967_296.0;
const LOG_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// 1/k! for k = 2 to 13. The first term left out is below 5e-18 for |r| ≤ (log 2)/2.
const EXP_SERIES: [f64; 12] = {
    let (mut series, mut factorial, mut k) = ([0.0; 12], 1.0, 0);
    while k < series.len() {
        factorial *= (k + 2) as f64;
        series[k] = 1.0 / factorial;
        k += 1;
    }
    series
};

/// 2/(2k + 1) for k = 1 to 10: the series of 2 artanh(s)/s in s², after its first term.
const LOG_SERIES: [f64; 10] = {
    let (mut series, mut k) = ([0.0; 10], 0);
    while k < series.len() {
        series[k] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    series
};

#[inline(always)]
pub(crate) fn splat<S: Simd, V: SimdFloat<S, Element: Real>>(like: V, value: f64) -> V {
    V::splat(like.token(), Real::nearest(value))
}

/// The polynomial with an even number of coefficients, lowest first. Pairing them halves the chain of dependent steps.
#[inline(always)]
pub(crate) fn polynomial<S: Simd, V: SimdFloat<S, Element: Real>, const N: usize>(x: V, coefficients: &[f64; N]) -> V {
    let square = x * x;
    let mut sum = x.mul_add(splat(x, coefficients[N - 1]), splat(x, coefficients[N - 2]));
    for pair in (0..N / 2 - 1).rev() {
        sum = sum.mul_add(square, x.mul_add(splat(x, coefficients[2 * pair + 1]), splat(x, coefficients[2 * pair])));
    }
    sum
}

/// 2^k for a whole k in the range of normal exponents.
#[inline(always)]
fn power_of_two<S: Simd>(k: f64x8<S>) -> f64x8<S> {
    ((k + (ROUNDER + EXPONENT_BIAS)).bitcast::<u64x8<S>>() << MANTISSA_BITS).bitcast()
}

/// e^x = 2^k e^r, where x = k log 2 + r and |r| ≤ (log 2)/2.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    // Past these bounds the result is already infinite or zero. NaN fails both tests, and passes through.
    let x = x.simd_gt(710.0).select(splat(x, 710.0), x);
    let x = x.simd_lt(-746.0).select(splat(x, -746.0), x);
    let k = x.mul_add(LOG2_E, ROUNDER) - ROUNDER;
    let r = k.mul_add(-LOG_2_LOW, k.mul_add(-LOG_2_HIGH, x));
    let exp_r = polynomial(r, &EXP_SERIES).mul_add(r * r, r) + 1.0;
    // 2^k may be out of range though the result is not, so it is applied in two halves.
    let half = k.mul_add(0.5, ROUNDER) - ROUNDER;
    exp_r * power_of_two(half) * power_of_two(k - half)
}

/// log x = k log 2 + 2 artanh(s), where x = 2^k (1 + f), s = f/(2 + f), and 1 + f lies within a factor √2 of 1.
#[inline(always)]
pub(crate) fn log<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    let subnormal = x.simd_lt(f64::MIN_POSITIVE);
    let normal = subnormal.select(x * TWO_TO_52, x);
    let bias = subnormal.select(splat(x, EXPONENT_BIAS + f64::from(MANTISSA_BITS)), splat(x, EXPONENT_BIAS));

    // The offset makes the exponent step up at √2 rather than at 2.
    let bits = normal.bitcast::<u64x8<S>>() + (1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = ((bits >> MANTISSA_BITS) | TWO_TO_52.to_bits()).bitcast::<f64x8<S>>() - TWO_TO_52 - bias;
    let f = ((bits & ((1_u64 << MANTISSA_BITS) - 1)) + FRAC_1_SQRT_2.to_bits()).bitcast::<f64x8<S>>() - 1.0;

    // As 2s = f - f²/2 + s f²/2, the exact f carries the result, and rounding touches only the small terms.
    let s = f / (f + 2.0);
    let half_square = f * f * 0.5;
    let tail = polynomial(s * s, &LOG_SERIES).mul_add(s * s, half_square);
    let log = k.mul_add(LOG_2_HIGH, f - (half_square - s.mul_add(tail, k * LOG_2_LOW)));

    let log = x.simd_eq(f64::INFINITY).select(x, log);
    let log = x.simd_eq(0.0).select(splat(x, f64::NEG_INFINITY), log);
    x.simd_ge(0.0).select(log, splat(x, f64::NAN))
}

/// `value`, or NaN where `a` or `b` is.
#[inline(always)]
pub(crate) fn unless_nan<S: Simd, V: SimdFloat<S, Element: Real>>(value: V, a: V, b: V) -> V {
    (a.simd_eq(a) & b.simd_eq(b)).select(value, splat(a, f64::NAN))
}

/// 1 where `holds`, else 0.
#[inline(always)]
pub(crate) fn number<S: Simd, V: SimdFloat<S, Element: Real>>(holds: V::Mask, like: V) -> V {
    holds.select(splat(like, 1.0), splat(like, 0.0))
}

/// The outcome of a comparison of `a` and `b`, as a number.
#[inline(always)]
pub(crate) fn truth<S: Simd, V: SimdFloat<S, Element: Real>>(holds: V::Mask, a: V, b: V) -> V {
    unless_nan(number(holds, a), a, b)
}

#[inline(always)]
pub(crate) fn and<S: Simd, V: SimdFloat<S, Element: Real>>(a: V, b: V) -> V {
    let zero = splat(a, 0.0);
    (a.simd_eq(zero) | b.simd_eq(zero)).select(zero, unless_nan(splat(a, 1.0), a, b))
}

#[inline(always)]
pub(crate) fn or<S: Simd, V: SimdFloat<S, Element: Real>>(a: V, b: V) -> V {
    let zero = splat(a, 0.0);
    (a.abs().simd_gt(zero) | b.abs().simd_gt(zero)).select(splat(a, 1.0), unless_nan(zero, a, b))
}

#[inline(always)]
pub(crate) fn if_then_else<S: Simd, V: SimdFloat<S, Element: Real>>(condition: V, then: V, otherwise: V) -> V {
    unless_nan(condition.simd_eq(splat(then, 0.0)).select(otherwise, then), condition, condition)
}
