//! Arithmetic, comparisons and logic on SIMD vectors, without branches. They mean what [`crate::operator`] says.

use fearless_simd::prelude::*;

use crate::real::{Real, splat};

/// Matches an operation of the enum `$Op`. Those that take a few vector instructions in any precision go to the macro
/// `$map` as closures, and the others to `$arms`.
macro_rules! match_operation {
    ($operation:expr, $Op:ident, $map:ident, { $($arms:tt)* }) => {
        match $operation {
            $Op::If => $map!(|c, a, b| vector::if_then_else(c, a, b)),
            $Op::Unary(Unary::Negate) => $map!(|a| -a),
            $Op::Unary(Unary::Not) => $map!(|a| vector::truth(a.simd_eq(crate::real::splat(a, 0.0)), a, a)),
            $Op::Unary(Unary::Abs) => $map!(|a| a.abs()),
            $Op::Unary(Unary::Floor) => $map!(|a| a.floor()),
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
