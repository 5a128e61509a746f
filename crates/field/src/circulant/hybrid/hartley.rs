//! The change of basis between Hartley's modes cos k·x + sin k·x and products of cosines and sines.

/// Turns the coefficients of Hartley's modes into those of products of cosines and sines, along the periodic axes.
pub(super) fn unfold<const LANES: usize>(values: &mut [f32], [nx, ny, nz]: [usize; 3], dense: [bool; 3]) {
    #[inline(always)]
    fn butterflies(line: &mut [f32], stride: usize, sign: f32) {
        for pair in line[stride..].chunks_exact_mut(2 * stride) {
            let (sines, cosines) = pair.split_at_mut(stride);
            for (sine, cosine) in sines.iter_mut().zip(cosines) {
                (*sine, *cosine) = (sign * (*cosine - *sine), *cosine + *sine);
            }
        }
    }
    let (line, plane) = (nx * LANES, nx * ny * LANES);
    rungs_simd::dispatch!(_simd => {
        if !dense[2] {
            butterflies(values, plane, 1.0);
        }
        for (z, plane) in (0..nz).zip(values.chunks_exact_mut(plane)) {
            if !dense[1] {
                butterflies(plane, line, 1.0);
            }
            // Products with two or three sines enter cos k·x + sin k·x with a minus.
            for (y, line) in plane.chunks_exact_mut(line).enumerate() {
                let sines = usize::from(!dense[1] && y % 2 == 1) + usize::from(!dense[2] && z % 2 == 1);
                if !dense[0] {
                    butterflies(line, LANES, if sines == 1 { -1.0 } else { 1.0 });
                }
                if sines == 2 {
                    line.iter_mut().for_each(|value| *value = -*value);
                }
            }
        }
    });
}

/// The transpose of [`unfold`].
///
/// That is `D B`, with symmetric butterflies `B` and signs `D` that square to 1, so its transpose `B D` is `D (D B) D`.
pub(super) fn unfold_transposed<const LANES: usize>(values: &mut [f32], modes: [usize; 3], dense: [bool; 3]) {
    flip_signs::<LANES>(values, modes, dense);
    unfold::<LANES>(values, modes, dense);
    flip_signs::<LANES>(values, modes, dense);
}

/// Negates the products with two or three sines.
fn flip_signs<const LANES: usize>(values: &mut [f32], [nx, ny, nz]: [usize; 3], dense: [bool; 3]) {
    rungs_simd::dispatch!(_simd => for (z, plane) in (0..nz).zip(values.chunks_exact_mut(nx * ny * LANES)) {
        for (y, line) in plane.chunks_exact_mut(nx * LANES).enumerate() {
            let sines = usize::from(!dense[1] && y % 2 == 1) + usize::from(!dense[2] && z % 2 == 1);
            if sines == 2 {
                line.iter_mut().for_each(|value| *value = -*value);
            } else if sines == 1 && !dense[0] {
                for pair in line[LANES..].chunks_exact_mut(2 * LANES) {
                    pair[..LANES].iter_mut().for_each(|sine| *sine = -*sine);
                }
            }
        }
    });
}
