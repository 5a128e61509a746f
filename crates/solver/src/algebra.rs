//! Vector operations with one scalar per lane.

use fearless_simd::Simd;
use rungs_simd::dispatch;

use crate::{
    geometry::Layout,
    parallel,
    vector::{Arithmetic, F64x16, PerLane, Real, Vector, WIDTH, totals},
};

const ZEROS: PerLane = [0.0; WIDTH];

#[inline(always)]
fn read<S: Simd, T: Real>(simd: S, values: &[T; WIDTH]) -> T::Vector<S> {
    Vector::read(simd, values)
}

#[inline(always)]
fn scalars<S: Simd, T: Real>(simd: S, values: &PerLane) -> T::Vector<S> {
    Vector::from_places(simd, values)
}

/// The dot product in each lane.
pub fn dot<T: Real>(x: &[T], y: &[T], lanes: usize) -> PerLane {
    totals(parallel::sum(x, &|start, x| products(x, &y[start..])), lanes)
}

/// The sums of the products that fall in each place of a vector. `y` may be the longer.
pub fn products<T: Real>(x: &[T], y: &[T]) -> PerLane {
    let y = &y[..x.len()];
    dispatch!(simd => {
        let rest = x.len() - x.len() % WIDTH;
        let mut sum = scalars::<_, T>(simd, &ZEROS);
        if rest < x.len() {
            sum = <T::Vector<_>>::load_clipped(simd, x, rest) * <T::Vector<_>>::load_clipped(simd, y, rest);
        }
        for (x, y) in x.as_chunks().0.iter().zip(y.as_chunks().0) {
            sum = sum + read(simd, x) * read(simd, y);
        }
        sum.places()
    })
}

/// `y = a x + b y`, and the squared norm of that. A zero scalar also wipes out values that are not finite.
pub fn combine<T: Real>(a: &PerLane, x: &[T], b: &PerLane, y: &mut [T], lanes: usize) -> PerLane {
    let sums = parallel::each(y, WIDTH, &|start, y| {
        dispatch!(simd => {
            let (a, b) = (scalars::<_, T>(simd, a), scalars::<_, T>(simd, b));
            let mut sum = scalars::<_, T>(simd, &ZEROS);
            for (y, x) in y.as_chunks_mut().0.iter_mut().zip(x[start..].as_chunks().0) {
                let value = read(simd, x).masked(a).mul_add(a, (b * read(simd, y)).masked(b));
                value.write(y);
                sum = sum + value * value;
            }
            sum.places()
        })
    });
    totals(sums, lanes)
}

/// `out = weight x y`, value by value.
pub fn product<T: Real>(weight: f64, x: &[T], y: &[T], out: &mut [T]) {
    parallel::for_each(out, WIDTH, |start, out| {
        dispatch!(simd => {
            let weight = scalars::<_, T>(simd, &[weight; WIDTH]);
            let factors = x[start..].as_chunks().0.iter().zip(y[start..].as_chunks().0);
            for (out, (x, y)) in out.as_chunks_mut().0.iter_mut().zip(factors) {
                (weight * read(simd, x) * read(simd, y)).write(out);
            }
        });
    });
}

/// The length of the runs that a layout shares with an unpadded array, and their distance in the layout.
fn runs(layout: &Layout) -> (usize, usize) {
    let row = layout.nodes[0] * layout.lanes;
    if row == layout.stride { (4096, 4096) } else { (row, layout.stride) }
}

/// `padded = scale × plain`.
pub fn import<T: Real>(layout: &Layout, scale: &PerLane, plain: &[f64], padded: &mut [T]) {
    let (run, stride) = runs(layout);
    parallel::for_each(&mut padded[layout.first..], stride, |start, padded| {
        dispatch!(simd => {
            let scale = F64x16::read(simd, scale);
            let last = scale * F64x16::read(simd, &std::array::from_fn(|i| f64::from(i <= (run - 1) % WIDTH)));
            for (padded, from) in padded.chunks_mut(stride).zip((start / stride * run..plain.len()).step_by(run)) {
                for i in (0..run.min(plain.len() - from)).step_by(WIDTH) {
                    let scale = if i + WIDTH > run { last } else { scale };
                    let value = (F64x16::load_clipped(simd, plain, from + i) * scale).masked(scale);
                    <T::Vector<_>>::narrow(value).store(padded, i);
                }
            }
        });
    });
}

/// `plain += scale × padded`. A lane whose scale is not finite is left as it is, so that a method that breaks down leaves
/// the fixed values for the next.
pub fn export<T: Real>(layout: &Layout, scale: &PerLane, padded: &[T], plain: &mut [f64]) {
    let (run, stride) = runs(layout);
    let scale = &scale.map(|scale| if scale.is_finite() { scale } else { 0.0 });
    parallel::for_each(plain, run, |start, plain| {
        dispatch!(simd => {
            let scale = F64x16::read(simd, scale);
            let rows = padded[layout.first + start / run * stride..].chunks(stride);
            for (plain, padded) in plain.chunks_mut(run).zip(rows) {
                let (vectors, rest) = plain.as_chunks_mut();
                for (plain, padded) in vectors.iter_mut().zip(padded.as_chunks().0) {
                    read(simd, padded).widen().masked(scale).mul_add(scale, F64x16::read(simd, plain)).write(plain);
                }
                if !rest.is_empty() {
                    let step = <T::Vector<_>>::load_clipped(simd, padded, vectors.len() * WIDTH).widen().masked(scale) * scale;
                    rest.iter_mut().zip(step.places()).for_each(|(value, step)| *value += step);
                }
            }
        });
    });
}
