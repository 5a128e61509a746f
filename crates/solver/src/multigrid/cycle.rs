//! The V-cycle with Chebyshev-weighted Jacobi smoothing, over any hierarchy of operators.

use std::{f64::consts::PI, mem::swap};

use fearless_simd::Simd;

use crate::{
    algebra,
    geometry::Layout,
    krylov::Preconditioner,
    system::System,
    vector::{Arithmetic, Buffer, PerLane, Real, WIDTH, totals},
};

/// What a pass over a level computes from the product `A x`. All three give zero at fixed nodes.
#[derive(Clone, Copy)]
pub enum Sweep<'a, T> {
    /// `A x`; the sweep returns its dot product with `x`.
    Product,
    /// `b - A x`.
    Residual { b: &'a [T] },
    /// `x + weight D⁻¹ (b - A x)`; the sweep returns its dot product with `b`.
    Smooth { b: &'a [T], weight: T },
}

impl<'a, T: Real> Sweep<'a, T> {
    /// The vector whose dot product with the result the sweep returns.
    #[inline(always)]
    pub fn partner(&self, x: &'a [T]) -> &'a [T] {
        match *self {
            Self::Product => x,
            Self::Residual { b } | Self::Smooth { b, .. } => b,
        }
    }

    /// The sweep's result at one vector of nodes. `inverse` is `D⁻¹`, which is zero at fixed nodes and in the padding.
    #[inline(always)]
    pub fn finish<S: Simd, V: Arithmetic<S>>(&self, simd: S, [x, partner, product, inverse]: [V; 4], sum: &mut V) -> V {
        let result = match *self {
            Self::Product => product.masked(inverse),
            Self::Residual { .. } => (partner - product).masked(inverse),
            Self::Smooth { weight, .. } => (partner - product).mul_add(inverse * V::splat(simd, weight.into()), x),
        };
        *sum = result.mul_add(partner, *sum);
        result
    }
}

/// The operators and transfers of a multigrid method. Level 0 is the finest; the coarsest is solved directly.
pub trait Hierarchy: Send + Sync {
    type Real: Real;
    fn count(&self) -> usize;
    fn layout(&self, level: usize) -> Layout;
    /// Builds the operators, and returns the factor by which each lane's is scaled.
    fn set_up(&mut self, system: &System, greatest: &PerLane) -> PerLane;
    /// The weights of the Jacobi sweeps before, and after, the coarse correction.
    fn weights(&self, level: usize) -> JacobiWeights;
    /// The inverse of a diagonal `D` with `A ≤ D`.
    fn inverse_diagonal(&self, level: usize) -> &[Self::Real];
    fn sweep(&mut self, level: usize, sweep: Sweep<Self::Real>, x: &[Self::Real], out: &mut [Self::Real]) -> PerLane;
    fn restrict(&mut self, level: usize, fine: &[Self::Real], coarse: &mut [Self::Real]);
    /// Adds the interpolated `coarse` to `fine`.
    fn prolong(&mut self, level: usize, coarse: &[Self::Real], fine: &mut [Self::Real]);
    fn solve_coarsest(&mut self, b: &[Self::Real], x: &mut [Self::Real]);
}

/// Jacobi weights whose sweeps together make the Chebyshev polynomial on `[low, 1]`.
#[derive(Clone, Copy)]
pub struct JacobiWeights {
    pub sweeps: usize,
    values: [f64; 4],
}

impl JacobiWeights {
    pub fn chebyshev(sweeps: usize, low: f64) -> Self {
        let root = |k: usize| (1.0 + low) / 2.0 + (1.0 - low) / 2.0 * (PI * (k as f64 + 0.5) / sweeps as f64).cos();
        Self { sweeps, values: std::array::from_fn(|k| 1.0 / root(k)) }
    }
}

/// The multigrid preconditioner: a hierarchy of operators, and the vectors that its V-cycle works in.
pub struct Multigrid<H: Hierarchy> {
    levels: H,
    spare: Buffer<H::Real>,
    /// On each coarser level: the right-hand side, the solution and a spare.
    coarser: Vec<[Buffer<H::Real>; 3]>,
}

impl<H: Hierarchy> Multigrid<H> {
    pub fn new(levels: H) -> Self {
        let buffer = |level| Buffer::new(levels.layout(level).len);
        let coarser = (1..levels.count()).map(|level| [level; 3].map(buffer)).collect();
        Self { spare: buffer(0), coarser, levels }
    }
}

impl<H: Hierarchy> Preconditioner for Multigrid<H> {
    type Real = H::Real;

    fn layout(&self) -> Layout {
        self.levels.layout(0)
    }

    fn set_up(&mut self, system: &System, greatest: &PerLane) -> PerLane {
        self.levels.set_up(system, greatest)
    }

    fn multiply(&mut self, _: &System, x: &[H::Real], out: &mut [H::Real]) -> PerLane {
        totals(self.levels.sweep(0, Sweep::Product, x, out), self.layout().lanes)
    }

    fn apply(&mut self, b: &[H::Real], x: &mut [H::Real]) -> PerLane {
        let sums = cycle(&mut self.levels, 0, b, x, &mut self.spare, &mut self.coarser);
        let lanes = self.layout().lanes;
        if self.coarser.is_empty() { algebra::dot(b, x, lanes) } else { totals(sums, lanes) }
    }
}

fn cycle<'a, H: Hierarchy>(
    levels: &mut H,
    level: usize,
    b: &[H::Real],
    x: &'a mut [H::Real],
    spare: &'a mut [H::Real],
    coarser: &mut [[Buffer<H::Real>; 3]],
) -> PerLane {
    let mut sums = [0.0; WIDTH];
    let [[coarse_b, coarse_x, coarse_spare], coarser @ ..] = coarser else {
        levels.solve_coarsest(b, x);
        return sums;
    };
    let weights = levels.weights(level);
    let weights = &weights.values[..weights.sweeps];
    // Sweeps go from one array to the other an odd number of times, and so end in `x`.
    let (mut from, mut to) = (spare, x);
    algebra::product(weights[0], levels.inverse_diagonal(level), b, from);
    for &weight in &weights[1..] {
        levels.sweep(level, Sweep::Smooth { b, weight: Real::rounded(weight) }, from, to);
        swap(&mut from, &mut to);
    }
    levels.sweep(level, Sweep::Residual { b }, from, to);
    levels.restrict(level, to, coarse_b);
    cycle(levels, level + 1, coarse_b, coarse_x, coarse_spare, coarser);
    levels.prolong(level, coarse_x, from);
    for &weight in weights.iter().rev() {
        sums = levels.sweep(level, Sweep::Smooth { b, weight: Real::rounded(weight) }, from, to);
        swap(&mut from, &mut to);
    }
    sums
}
