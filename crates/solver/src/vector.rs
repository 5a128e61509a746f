//! Vectors of sixteen values in either precision.
//!
//! Arrays are laid out `[node][lane]`, one sample to a lane. With 16 lanes a vector holds one node of 16 samples; with
//! one lane it holds 16 nodes of one sample, along x. Only the step to the next node differs, so one kernel serves both.

use std::ops::{Add, Deref, DerefMut, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use fearless_simd::{SimdFloatElement, f32x16, f64x8, prelude::*};

/// Values in a vector.
pub const WIDTH: usize = 16;

/// One number for each lane, or for each place in a vector.
pub type PerLane = [f64; WIDTH];

/// Adds up the places of a vector that belong to the same lane, and repeats each total in all of them.
#[inline(always)]
pub fn totals(mut places: PerLane, lanes: usize) -> PerLane {
    for step in [8, 4, 2, 1] {
        if step >= lanes {
            places = std::array::from_fn(|i| places[i] + places[i ^ step]);
        }
    }
    places
}

/// `f32` or `f64`.
pub trait Real: Pod + Default + Send + Sync + Into<f64> + SimdFloatElement {
    type Vector<S: Simd>: Vector<S, Real = Self>;
    fn rounded(value: f64) -> Self;
}

impl Real for f32 {
    type Vector<S: Simd> = Single<S>;
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    type Vector<S: Simd> = Double<S>;
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value
    }
}

pub trait Arithmetic<S: Simd>: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    fn splat(simd: S, value: f64) -> Self;
    /// `self * factor + term`.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// Zero wherever `mask` is zero, even in place of a NaN.
    fn masked(self, mask: Self) -> Self;
}

pub trait Vector<S: Simd>: Arithmetic<S> {
    type Real: Real;
    fn read(simd: S, values: &[Self::Real; WIDTH]) -> Self;
    fn write(self, values: &mut [Self::Real; WIDTH]);
    fn narrow(wide: Double<S>) -> Self;
    fn widen(self) -> Double<S>;

    #[inline(always)]
    fn load(simd: S, values: &[Self::Real], at: usize) -> Self {
        Self::read(simd, values[at..at + WIDTH].try_into().expect("a whole vector"))
    }

    #[inline(always)]
    fn store(self, values: &mut [Self::Real], at: usize) {
        self.write((&mut values[at..at + WIDTH]).try_into().expect("a whole vector"));
    }

    /// As `load`, with zeros past the end of `values`: callers' arrays are not padded.
    #[inline(always)]
    fn load_clipped(simd: S, values: &[Self::Real], at: usize) -> Self {
        match values.get(at..).and_then(<[_]>::first_chunk) {
            Some(whole) => Self::read(simd, whole),
            None => Self::read(simd, &tail(values, at)),
        }
    }

    #[inline(always)]
    fn from_places(simd: S, places: &PerLane) -> Self {
        Self::narrow(Double::read(simd, places))
    }

    #[inline(always)]
    fn places(self) -> PerLane {
        let mut places = [0.0; WIDTH];
        self.widen().write(&mut places);
        places
    }
}

#[cold]
pub fn tail<T: Real>(values: &[T], at: usize) -> [T; WIDTH] {
    std::array::from_fn(|i| values.get(at + i).copied().unwrap_or_default())
}

#[derive(Clone, Copy)]
pub struct Single<S: Simd>(f32x16<S>);

#[derive(Clone, Copy)]
pub struct Double<S: Simd>(f64x8<S>, f64x8<S>);

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<S: Simd> $name for Single<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }

        impl<S: Simd> $name for Double<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0), self.1.$method(other.1))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);

impl<S: Simd> Single<S> {
    /// The values one node back along x, given the vector that came before.
    #[inline(always)]
    pub fn behind<const L: usize>(self, previous: Self) -> Self {
        match L {
            1 => Self(previous.0.slide::<15>(self.0)),
            4 => Self(previous.0.slide::<12>(self.0)),
            _ => previous,
        }
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    #[inline(always)]
    pub fn divided_by(self, other: Self) -> Self {
        Self(self.0 / other.0)
    }
}

impl<S: Simd> Double<S> {
    /// One node's `L` lanes, in the first places of a vector. Loops over arrays of lanes go through this, as the
    /// compiler would otherwise vectorise them across nodes, with gathers.
    #[inline(always)]
    pub fn from_lanes<T: Real, const L: usize>(simd: S, lanes: &[T; L]) -> Self {
        let mut whole = [T::default(); WIDTH];
        whole[..L].copy_from_slice(lanes);
        <T::Vector<S>>::read(simd, &whole).widen()
    }

    #[inline(always)]
    pub fn lanes<T: Real, const L: usize>(self) -> [T; L] {
        let mut whole = [T::default(); WIDTH];
        <T::Vector<S>>::narrow(self).write(&mut whole);
        *whole.first_chunk().expect("no more lanes than places")
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.min(other.1))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0), self.1.max(other.1))
    }

    /// The inverse of positive values, and NaN for others.
    #[inline(always)]
    pub fn inverse_if_positive(self) -> Self {
        let [zero, one, nan] = [0.0, 1.0, f64::NAN].map(
            #[inline(always)]
            |value| f64x8::splat(self.0.simd, value),
        );
        Self(self.0.simd_gt(zero).select(one / self.0, nan), self.1.simd_gt(zero).select(one / self.1, nan))
    }

    /// As [`totals`].
    #[inline(always)]
    pub fn totals<const L: usize>(self) -> Self {
        if L == WIDTH {
            return self;
        }
        let mut sum = self.0 + self.1;
        sum += sum.slide::<4>(sum);
        if L == 1 {
            sum += sum.slide::<2>(sum);
            sum += sum.slide::<1>(sum);
        }
        Self(sum, sum)
    }
}

impl<S: Simd> Arithmetic<S> for Single<S> {
    #[inline(always)]
    fn splat(simd: S, value: f64) -> Self {
        Self(f32x16::splat(simd, value as f32))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0.mul_add(factor.0, term.0))
    }

    #[inline(always)]
    fn masked(self, mask: Self) -> Self {
        let zero = f32x16::splat(self.0.simd, 0.0);
        Self(mask.0.simd_eq(zero).select(zero, self.0))
    }
}

impl<S: Simd> Vector<S> for Single<S> {
    type Real = f32;

    #[inline(always)]
    fn read(simd: S, values: &[f32; WIDTH]) -> Self {
        Self(f32x16::from_slice(simd, values))
    }

    #[inline(always)]
    fn write(self, values: &mut [f32; WIDTH]) {
        self.0.store_slice(values);
    }

    #[inline(always)]
    fn narrow(wide: Double<S>) -> Self {
        Self(wide.0.simd.narrow_f64x8(wide.0, wide.1))
    }

    #[inline(always)]
    fn widen(self) -> Double<S> {
        let (low, high) = self.0.simd.widen_f32x16(self.0);
        Double(low, high)
    }
}

impl<S: Simd> Arithmetic<S> for Double<S> {
    #[inline(always)]
    fn splat(simd: S, value: f64) -> Self {
        Self(f64x8::splat(simd, value), f64x8::splat(simd, value))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0.mul_add(factor.0, term.0), self.1.mul_add(factor.1, term.1))
    }

    #[inline(always)]
    fn masked(self, mask: Self) -> Self {
        let zero = f64x8::splat(self.0.simd, 0.0);
        Self(mask.0.simd_eq(zero).select(zero, self.0), mask.1.simd_eq(zero).select(zero, self.1))
    }
}

impl<S: Simd> Vector<S> for Double<S> {
    type Real = f64;

    #[inline(always)]
    fn read(simd: S, values: &[f64; WIDTH]) -> Self {
        Self(f64x8::from_slice(simd, &values[..8]), f64x8::from_slice(simd, &values[8..]))
    }

    #[inline(always)]
    fn write(self, values: &mut [f64; WIDTH]) {
        self.0.store_slice(&mut values[..8]);
        self.1.store_slice(&mut values[8..]);
    }

    #[inline(always)]
    fn narrow(wide: Self) -> Self {
        wide
    }

    #[inline(always)]
    fn widen(self) -> Self {
        self
    }
}

/// The `len` vectors from `start` on.
#[inline(always)]
pub fn vectors<T>(values: &[T], start: usize, len: usize) -> &[[T; WIDTH]] {
    &values[start..].as_chunks().0[..len]
}

/// The first `len` vectors.
#[inline(always)]
pub fn vectors_mut<T>(values: &mut [T], len: usize) -> &mut [[T; WIDTH]] {
    &mut values.as_chunks_mut().0[..len]
}

/// A zeroed array that starts on a cache line, so that no whole vector straddles two.
#[derive(Default)]
pub struct Buffer<T> {
    storage: Vec<T>,
    start: usize,
    len: usize,
}

impl<T: Real> Buffer<T> {
    pub fn new(len: usize) -> Self {
        let storage = vec![Zeroable::zeroed(); len + WIDTH];
        let start = (storage.as_ptr() as usize).wrapping_neg() % 64 / size_of::<T>();
        Self { storage, start, len }
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];
    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..self.start + self.len]
    }
}
