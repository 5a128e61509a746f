//! Fields drawn from random noise.

use rungs_field::{Correlation, FieldPlan};

use crate::{MATERN, MODELS, covariance, lag, normals};

/// Grids for the dense factor, for tables of modes, and for FFTs.
const PATHS: [(&[f64], [[usize; 3]; 2]); 3] = [
    (&[1.0, 2.0, 0.5], [[5, 7, 3], [3, 4, 2]]),
    (&[1.0, 2.0], [[23, 19, 1], [14, 11, 1]]),
    (&[40.0], [[1511, 1, 1], [900, 1, 1]]),
];

#[test]
fn sampled_moments_match_on_both_grids_of_every_path() {
    const SAMPLES: usize = 4000;
    // Five standard errors, so that all 270 comparisons pass together with probability 0.9998.
    let close = |sum: f64, mean: f64, variance: f64| {
        (sum / SAMPLES as f64 - mean).abs() < 5.0 * (variance / SAMPLES as f64).sqrt()
    };
    for (model, (size, grids)) in MODELS.into_iter().flat_map(|model| PATHS.map(|path| (model, path))) {
        let covariance = covariance(model, 0.25, &[0.3, 0.8, 0.2][..size.len()]);
        let plan = FieldPlan::new(&covariance, size, &grids, 16).unwrap();
        let (mut workspace, mut noise) = (plan.workspace(), normals(1));
        let partners =
            |[nx, ny, nz]: [usize; 3]| [0, 1, 2, nx, nx + 1, nx * ny, nx * ny * nz - 1].map(|c| c % (nx * ny * nz));
        let mut sums = [(0.0, 0.0, [0.0; 7]); 2];
        for _ in 0..SAMPLES / 16 {
            plan.sample(&mut workspace, &mut noise);
            for (grid, (mean, exponential, products)) in sums.iter_mut().enumerate() {
                let values: Vec<f64> = workspace.values(grid).collect();
                for lane in 0..16 {
                    *mean += values[lane];
                    *exponential += values[lane].exp();
                    for (sum, cell) in products.iter_mut().zip(partners(grids[grid])) {
                        *sum += values[lane] * values[16 * cell + lane];
                    }
                }
            }
        }
        for ((mean, exponential, products), cells) in sums.into_iter().zip(grids) {
            assert!(close(mean, 0.0, 0.25), "{model:?} on {cells:?}");
            assert!(close(exponential, 1.133, 0.25_f64.exp() * 0.25_f64.exp_m1()), "{model:?} on {cells:?}");
            for (sum, cell) in products.into_iter().zip(partners(cells)) {
                let expected = covariance.at(&lag(size, cells, 0, cell));
                assert!(close(sum, expected, 0.25 * 0.25 + expected * expected), "{model:?} on {cells:?} at {cell}");
            }
        }
    }
}

#[test]
fn a_sample_is_the_same_alone_in_any_lane_and_after_others() {
    for (size, grids) in PATHS {
        let plan =
            |lanes| FieldPlan::new(&covariance(Correlation::Exponential, 1.0, &[0.3]), size, &grids, lanes).unwrap();
        let mut own = vec![0.0; plan(1).cost().normals];
        normals(1)(0, &mut own);
        let draw = |lanes: usize, lane: usize, repeats: u64| {
            let plan = plan(lanes);
            let mut workspace = plan.workspace();
            for repeat in 0..repeats {
                let (mut others, mut next) = (normals(2 + repeat), 0);
                plan.sample(&mut workspace, |start, out| {
                    assert_eq!(start, next);
                    next += out.len() / lanes;
                    others(start, out);
                    out.chunks_exact_mut(lanes).zip(&own[start..]).for_each(|(out, own)| out[lane] = *own);
                });
                assert_eq!(next, own.len());
            }
            (0..2).flat_map(|grid| workspace.values(grid).skip(lane).step_by(lanes)).collect::<Vec<_>>()
        };
        let alone = draw(1, 0, 1);
        for lanes in [1, 4, 16] {
            let among = draw(lanes, 0, 1);
            assert_eq!(among, draw(lanes, lanes - 1, 3));
            assert!(alone.iter().zip(among).all(|(a, b)| (a - b).abs() < 1e-5));
        }
    }
}

#[test]
fn a_very_smooth_field_on_a_fine_grid_is_finite_and_smooth() {
    let covariance = covariance(Correlation::Matern { smoothness: 50.0 }, 1.0, &[0.1]);
    let plan = FieldPlan::new(&covariance, &[1.0, 1.0], &[[256, 256, 1]], 1).unwrap();
    let mut workspace = plan.workspace();
    plan.sample(&mut workspace, normals(1));
    let step = (2.0 - 2.0 * covariance.at(&[1.0 / 256.0])).sqrt();
    let steps =
        || workspace.standardised(0).chunks(256).flat_map(|line| line.windows(2)).map(|v| f64::from(v[1] - v[0]).abs());
    assert!(steps().all(|found| found < 6.0 * step) && steps().any(|found| found > step));
}

#[test]
fn no_variance_gives_zeros_and_takes_no_noise() {
    let plan = FieldPlan::new(&covariance(MATERN, 0.0, &[0.3]), &[1.0, 1.0], &[[200, 320, 1]], 4).unwrap();
    let mut workspace = plan.workspace();
    plan.sample(&mut workspace, |_, _| panic!("no normal is needed"));
    assert_eq!(workspace.values(0).filter(|&value| value == 0.0).count(), 200 * 320 * 4);
}

/// Checkpoints resume only while a seed gives the same fields.
#[test]
fn stored_samples_are_unchanged() {
    let stored: [(usize, [f64; 16]); 2] = [
        (
            4,
            [
                0.2309, -1.1984, 0.3584, -0.5357, 0.7601, 0.0068, 0.0125, -1.0842, 0.2944, -0.1222, -0.1562, -1.6109,
                0.9838, 1.2483, -0.0015, -1.5052,
            ],
        ),
        (
            32,
            [
                0.4004, 0.3738, 0.5054, 0.4910, 0.0197, 0.1452, 0.30101, 0.2346, -0.2733, -0.4899, -0.5906, -0.6325,
                -0.8199, -0.7055, -0.7139, -0.3586,
            ],
        ),
    ];
    for (n, stored) in stored {
        let plan = FieldPlan::new(&covariance(MATERN, 1.0, &[0.3]), &[1.0, 1.0], &[[n, n, 1]], 1).unwrap();
        let mut workspace = plan.workspace();
        plan.sample(&mut workspace, normals(1));
        let found: Vec<f64> = workspace.values(0).step_by(n * n / 16).collect();
        assert!(found.iter().zip(stored).all(|(a, b)| (a - b).abs() < 1e-4), "{found:.4?}");
    }
}
