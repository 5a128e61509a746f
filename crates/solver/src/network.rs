//! The matrix of a network on a lattice of nodes, times a vector.

use rungs_simd::dispatch;

use crate::geometry::Geometry;

/// The values that are summed at once, so that they stay in the first cache.
const BLOCK: usize = 512;

/// Sets `out` to the flow from each node into its neighbours, from value `start` of the arrays on.
///
/// It is summed from differences of u, so a good conductor loses no digits.
pub fn outflows(geometry: &Geometry, lanes: usize, conductances: &[&[f64]], u: &[f64], start: usize, out: &mut [f64]) {
    dispatch!(_simd => for (first, out) in (start..).step_by(BLOCK).zip(out.chunks_mut(BLOCK)) {
        out.fill(0.0);
        for (stride, conductances) in geometry.strides().map(|stride| stride * lanes).zip(conductances) {
            let ahead = u.get(first + stride..).unwrap_or_default();
            add_flows(out, &conductances[first..], &u[first..], ahead);
            let (skipped, behind) = (stride.saturating_sub(first).min(out.len()), first.saturating_sub(stride));
            add_flows(&mut out[skipped..], &conductances[behind..], &u[first + skipped..], &u[behind..]);
        }
    });
}

#[inline(always)]
fn add_flows(out: &mut [f64], conductances: &[f64], here: &[f64], there: &[f64]) {
    for ((out, conductance), (here, there)) in out.iter_mut().zip(conductances).zip(here.iter().zip(there)) {
        *out += conductance * (here - there);
    }
}
