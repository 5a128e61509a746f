//! The two precisions in which kernels run, and the functions that differ between them.

use std::f64::consts::FRAC_2_SQRT_PI;

use fearless_simd::prelude::*;
use fearless_simd::{SimdFloatElement, f32x16, f64x8, u32x16};

use crate::vector::{self, polynomial, splat};

/// exp(x²) erfc(x) on [0, 6] as polynomials in (3 - 2x) / (3 + x). Fitted by least squares, they give erf to 3e-15
/// and, in single precision, to 1e-6.
const ERFC_DOUBLE: [f64; 16] = [
    0.321_585_416_454_319_4,
    0.368_151_564_898_262_45,
    0.201_438_856_819_021_13,
    0.081_626_845_134_338_53,
    0.023_308_261_237_043_82,
    0.003_956_151_627_245_242,
    7.012_528_209_614_424e-5,
    -1.271_641_208_443_735e-4,
    -1.515_370_901_380_270_5e-5,
    4.532_318_493_451_016e-6,
    8.117_023_869_438_438e-7,
    -2.270_045_263_398_64e-7,
    -3.480_629_307_800_916_5e-8,
    1.392_964_139_304_209_2e-8,
    9.206_982_590_089_003e-10,
    -6.828_680_000_960_868e-10,
];
const ERFC_SINGLE: [f64; 6] = [0.321_587_13, 0.368_152_98, 0.201_367_96, 0.081_740_376, 0.023_444_782, 0.003_707_585];

/// `f32` or `f64`.
pub trait Real: SimdFloatElement + Into<f64> + From<f32> + Send + Sync {
    #[doc(hidden)]
    type Vector<S: Simd>: SimdFloat<S, Element = Self>;

    /// The value of this type that is nearest to `value`.
    fn nearest(value: f64) -> Self;

    #[doc(hidden)]
    fn exp<S: Simd>(x: Self::Vector<S>) -> Self::Vector<S>;

    #[doc(hidden)]
    fn log<S: Simd>(x: Self::Vector<S>) -> Self::Vector<S>;

    #[doc(hidden)]
    fn erf<S: Simd>(x: Self::Vector<S>) -> Self::Vector<S>;
}

impl Real for f64 {
    type Vector<S: Simd> = f64x8<S>;

    #[inline(always)]
    fn nearest(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn exp<S: Simd>(x: f64x8<S>) -> f64x8<S> {
        vector::exp(x)
    }

    #[inline(always)]
    fn log<S: Simd>(x: f64x8<S>) -> f64x8<S> {
        vector::log(x)
    }

    #[inline(always)]
    fn erf<S: Simd>(x: f64x8<S>) -> f64x8<S> {
        erf::<S, Self, 16>(x, &ERFC_DOUBLE)
    }
}

impl Real for f32 {
    type Vector<S: Simd> = f32x16<S>;

    #[inline(always)]
    fn nearest(value: f64) -> Self {
        value as f32
    }

    /// As in double precision, but results below 1e-37 are 0, and those above 2e38 infinite.
    #[inline(always)]
    fn exp<S: Simd>(x: f32x16<S>) -> f32x16<S> {
        const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
        let shifted = x.mul_add(std::f32::consts::LOG2_E, ROUNDER + 127.0);
        let k = shifted - (ROUNDER + 127.0);
        let r = k.mul_add(2.121_944_4e-4, k.mul_add(-355.0 / 512.0, x));
        let series = polynomial(r, &[0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0, 1.0 / 5040.0]);
        let power: f32x16<S> = (shifted.bitcast::<u32x16<S>>() << 23).bitcast();
        let value = (series.mul_add(r * r, r) + 1.0) * power;
        x.simd_gt(88.3).select(splat(x, f64::INFINITY), x.simd_lt(-85.0).select(splat(x, 0.0), value))
    }

    #[inline(always)]
    fn log<S: Simd>(x: f32x16<S>) -> f32x16<S> {
        let (low, high) = x.widen();
        vector::log(low).narrow(vector::log(high))
    }

    #[inline(always)]
    fn erf<S: Simd>(x: f32x16<S>) -> f32x16<S> {
        erf::<S, Self, 6>(x, &ERFC_SINGLE)
    }
}

#[inline(always)]
fn erf<S: Simd, T: Real, const N: usize>(x: T::Vector<S>, fit: &[f64; N]) -> T::Vector<S> {
    let a = x.abs().simd_gt(splat(x, 6.0)).select(splat(x, 6.0), x.abs());
    let square = a * a;
    let far = splat(x, 1.0) - T::exp(-square) * polynomial(splat(x, 9.0) / (a + splat(x, 3.0)) - splat(x, 2.0), fit);
    // Near zero the difference above has lost its digits, and the Taylor series takes over.
    let near = a * splat(x, FRAC_2_SQRT_PI) * polynomial(square, &[1.0, -1.0 / 3.0, 0.1, -1.0 / 42.0]);
    a.simd_lt(splat(x, 0.04)).select(near, far).copysign(x)
}
