//! Kernels over arrays that hold one sample in each lane, as `[place][lane]`.

use rungs_simd::{dispatch, with_lanes};

/// The most lanes. Every number of lanes divides it.
pub(crate) const WIDTH: usize = 16;

/// One value for each lane, repeated to fill the width, so that it lines up with any aligned run of an array.
pub(crate) type Lanes = [f64; WIDTH];

/// Repeats one value for each lane over the width.
#[inline(always)]
pub(crate) fn tile(values: &[f64]) -> Lanes {
    let mask = values.len() - 1;
    std::array::from_fn(|i| values[i & mask])
}

/// Combines the entries of `partial` that belong to the same lane.
#[inline(always)]
fn fold(mut partial: Lanes, lanes: usize, combine: impl Fn(f64, f64) -> f64) -> Lanes {
    for i in (lanes..WIDTH).rev() {
        partial[i - lanes] = combine(partial[i - lanes], partial[i]);
    }
    tile(&partial[..lanes])
}

/// Steps one accumulator for each entry of the width through an array of `N` parallel ones.
#[inline(always)]
fn scan<const N: usize>(arrays: [&[f64]; N], start: f64, step: impl Fn(f64, usize, [f64; N]) -> f64) -> Lanes {
    let mut partial = [start; WIDTH];
    let parts = arrays.map(<[f64]>::as_chunks::<WIDTH>);
    for index in 0..parts[0].0.len() {
        let chunks = parts.map(|part| &part.0[index]);
        for i in 0..WIDTH {
            partial[i] = step(partial[i], i, chunks.map(|chunk| chunk[i]));
        }
    }
    for (i, partial) in partial.iter_mut().enumerate().take(parts[0].1.len()) {
        *partial = step(*partial, i, parts.map(|part| part.1[i]));
    }
    partial
}

/// The sum in each lane.
pub(crate) fn sum(lanes: usize, values: &[f64]) -> Lanes {
    fold(dispatch!(_simd => scan([values], 0.0, |sum, _, [value]| sum + value)), lanes, |a, b| a + b)
}

/// The sum of `(a - shift) b` in each lane.
pub(crate) fn shifted_dot(lanes: usize, a: &[f64], shift: &Lanes, b: &[f64]) -> Lanes {
    let partial = dispatch!(_simd => scan([a, b], 0.0, |sum, i, [a, b]| sum + (a - shift[i]) * b));
    fold(partial, lanes, |a, b| a + b)
}

/// The least and the greatest value in each lane.
pub(crate) fn range(lanes: usize, values: &[f64]) -> [Lanes; 2] {
    let lesser = |a: f64, b: f64| if a < b { a } else { b };
    let greater = |a: f64, b: f64| if a > b { a } else { b };
    dispatch!(_simd => [
        fold(scan([values], f64::INFINITY, |least, _, [value]| lesser(least, value)), lanes, lesser),
        fold(scan([values], f64::NEG_INFINITY, |most, _, [value]| greater(most, value)), lanes, greater),
    ])
}

/// The range of no values.
pub(crate) const NO_RANGE: [Lanes; 2] = [[f64::INFINITY; WIDTH], [f64::NEG_INFINITY; WIDTH]];

/// Widens a range to hold the values.
pub(crate) fn widen([least, most]: &mut [Lanes; 2], lanes: usize, values: &[f64]) {
    let [low, high] = range(lanes, values);
    *least = std::array::from_fn(|lane| least[lane].min(low[lane]));
    *most = std::array::from_fn(|lane| most[lane].max(high[lane]));
}

/// The position of the first value that is not finite, or not above `floor`.
pub(crate) fn first_fault(values: &[f64], floor: f64) -> Option<usize> {
    let sound = |value: f64| (value > floor) & (value < f64::INFINITY);
    let all_sound = dispatch!(_simd => {
        let mut all = true;
        for &value in values {
            all &= sound(value);
        }
        all
    });
    if all_sound { None } else { values.iter().position(|&value| !sound(value)) }
}

/// In each lane, the sum over a table of places, weighed by their column and their row.
pub(crate) fn weighted_sum(lanes: usize, columns: &[f64], rows: &[f64], values: &[f64]) -> Lanes {
    let partial = dispatch!(_simd => with_lanes!(lanes, LANES => {
        let mut total = [0.0; WIDTH];
        for (row, values) in rows.iter().zip(values.chunks_exact(columns.len() * LANES)) {
            let (chunks, rest) = values.as_chunks::<WIDTH>();
            let (weights, last) = columns.as_chunks::<{ WIDTH / LANES }>();
            for (chunk, weights) in chunks.iter().zip(weights) {
                for i in 0..WIDTH {
                    total[i] += row * weights[i / LANES] * chunk[i];
                }
            }
            if LANES < WIDTH && !rest.is_empty() {
                let tail: Lanes = std::array::from_fn(|i| rest.get(i).map_or(0.0, |value| row * last[i / LANES] * value));
                for i in 0..WIDTH {
                    total[i] += tail[i];
                }
            }
        }
        total
    }));
    fold(partial, lanes, |a, b| a + b)
}

/// In each lane, the sum of weight times value over the listed places.
pub(crate) fn gather(lanes: usize, weights: &[(usize, f64)], values: &[f64]) -> Lanes {
    dispatch!(_simd => with_lanes!(lanes, LANES => {
        let mut total = [0.0; LANES];
        let places = values.as_chunks::<LANES>().0;
        for &(place, weight) in weights {
            for (total, value) in total.iter_mut().zip(places[place]) {
                *total += weight * value;
            }
        }
        tile(&total)
    }))
}

/// Adds a number to each lane.
pub(crate) fn shift(values: &mut [f64], by: &Lanes) {
    if by.iter().all(|&by| by == 0.0) {
        return;
    }
    let (chunks, rest) = values.as_chunks_mut::<WIDTH>();
    dispatch!(_simd => for chunk in chunks {
        *chunk = std::array::from_fn(|i| chunk[i] + by[i]);
    });
    rest.iter_mut().zip(by).for_each(|(value, by)| *value += by);
}

/// Gives each value a new one, from itself, the entries of some parallel arrays, and its position in the width.
#[inline(always)]
pub(crate) fn update<const N: usize>(
    values: &mut [f64],
    arrays: [&[f64]; N],
    new: impl Fn(f64, [f64; N], usize) -> f64,
) {
    let arrays = arrays.map(|array| array[..values.len()].as_chunks::<WIDTH>());
    let (chunks, rest) = values.as_chunks_mut::<WIDTH>();
    dispatch!(_simd => for (index, chunk) in chunks.iter_mut().enumerate() {
        let others = arrays.map(|array| &array.0[index]);
        for i in 0..WIDTH {
            chunk[i] = new(chunk[i], others.map(|other| other[i]), i);
        }
    });
    rest.iter_mut().enumerate().for_each(|(i, value)| *value = new(*value, arrays.map(|array| array.1[i]), i));
}

/// Adds one array to another.
pub(crate) fn add(sums: &mut [f64], terms: &[f64]) {
    update(sums, [terms], |sum, [term], _| sum + term);
}

/// Makes an array so many zeros.
pub(crate) fn zero(values: &mut Vec<f64>, count: usize) {
    values.clear();
    values.resize(count, 0.0);
}

/// Makes some arrays zeros, in the shape of others.
pub(crate) fn zero_like(arrays: &mut Vec<Vec<f64>>, others: &[Vec<f64>]) {
    arrays.resize_with(others.len(), Vec::new);
    arrays.iter_mut().zip(others).for_each(|(array, other)| zero(array, other.len()));
}

/// Repeats each value in every lane.
pub(crate) fn broadcast(lanes: usize, values: Vec<f64>) -> Vec<f64> {
    if lanes == 1 { values } else { values.iter().flat_map(|&value| std::iter::repeat_n(value, lanes)).collect() }
}

/// The values of lane 0.
pub(crate) fn first_lane(lanes: usize, values: Vec<f64>) -> Vec<f64> {
    if lanes == 1 { values } else { values.into_iter().step_by(lanes).collect() }
}

/// Appends each place's mean over all lanes, and its sum of squared deviations from that mean.
pub(crate) fn append_moments(lanes: usize, values: &[f64], moments: &mut Vec<(f64, f64)>) {
    /// Adds in a tree, which vectorises where a running sum may not be reordered.
    #[inline(always)]
    fn total<const LANES: usize>(mut values: [f64; LANES]) -> f64 {
        for half in [8, 4, 2, 1] {
            if half < LANES {
                for i in 0..half {
                    values[i] += values[i + half];
                }
            }
        }
        values[0]
    }
    let start = moments.len();
    moments.resize(start + values.len() / lanes, (0.0, 0.0));
    dispatch!(_simd => with_lanes!(lanes, LANES => for (moments, place) in moments[start..].iter_mut().zip(values.as_chunks::<LANES>().0) {
        // Measured from one of the samples, the spread keeps its digits under any offset, and equal samples have none.
        let gaps: [f64; LANES] = std::array::from_fn(|lane| place[lane] - place[0]);
        let mean = total(gaps) / LANES as f64;
        *moments = (place[0] + mean, total::<LANES>(std::array::from_fn(|lane| (gaps[lane] - mean) * (gaps[lane] - mean))));
    }));
}
