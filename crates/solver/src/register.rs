//! Vectors as wide as the CPU's registers, for the kernel that holds too many values at once for wider ones.

use std::marker::PhantomData;
use std::ops::{Add, Div, Mul, Sub};

use fearless_simd::prelude::*;

use crate::vector::{Arithmetic, Real, tail};

/// 16, 8 or 4 values of `f32`, or half as many of `f64`.
pub struct Register<S: Simd, T: Real>(T::Native<S>, PhantomData<S>);

impl<S: Simd, T: Real> Clone for Register<S, T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Simd, T: Real> Copy for Register<S, T> {}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<S: Simd, T: Real> $name for Register<S, T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::of(self.0.$method(other.0))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl<S: Simd, T: Real> Register<S, T> {
    pub const LEN: usize = <T::Native<S>>::LEN;

    #[inline(always)]
    fn of(values: T::Native<S>) -> Self {
        Self(values, PhantomData)
    }

    #[inline(always)]
    pub fn load(simd: S, values: &[T], at: usize) -> Self {
        Self::of(SimdBase::from_slice(simd, &values[at..at + Self::LEN]))
    }

    #[inline(always)]
    pub fn store(self, values: &mut [T], at: usize) {
        self.0.store_slice(&mut values[at..at + Self::LEN]);
    }

    /// As `load`, with zeros past the end of `values`: callers' arrays are not padded.
    #[inline(always)]
    pub fn load_clipped(simd: S, values: &[T], at: usize) -> Self {
        if at + Self::LEN <= values.len() {
            Self::load(simd, values, at)
        } else {
            Self::load(simd, &tail(values, at), 0)
        }
    }

    /// `self * factor - term`.
    #[inline(always)]
    pub fn mul_sub(self, factor: Self, term: Self) -> Self {
        Self::of(self.0.mul_sub(factor.0, term.0))
    }

    /// With `L` lanes, the same lanes one node further along x, given the register that holds them or follows this one.
    #[inline(always)]
    pub fn ahead<const L: usize>(self, next: Self) -> Self {
        if L >= Self::LEN { next } else { Self::of(self.0.slide::<L>(next.0)) }
    }

    /// The same, one node back.
    #[inline(always)]
    pub fn behind<const L: usize>(self, previous: Self) -> Self {
        Self::of(match Self::LEN.saturating_sub(L) {
            0 => previous.0,
            1 => previous.0.slide::<1>(self.0),
            3 => previous.0.slide::<3>(self.0),
            4 => previous.0.slide::<4>(self.0),
            7 => previous.0.slide::<7>(self.0),
            12 => previous.0.slide::<12>(self.0),
            15 => previous.0.slide::<15>(self.0),
            _ => unreachable!("there are 1, 4 or 16 lanes, and 2 to 16 values in a register"),
        })
    }
}

impl<S: Simd, T: Real> Arithmetic<S> for Register<S, T> {
    #[inline(always)]
    fn splat(simd: S, value: f64) -> Self {
        Self::of(SimdBase::splat(simd, T::rounded(value)))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self::of(self.0.mul_add(factor.0, term.0))
    }

    #[inline(always)]
    fn masked(self, mask: Self) -> Self {
        let zero = Self::splat(self.0.token(), 0.0).0;
        Self::of(mask.0.simd_eq(zero).select(zero, self.0))
    }
}
