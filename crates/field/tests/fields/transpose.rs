//! Pulling back is the transpose of sampling: <S x, g> = <x, Sᵀ g>.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rungs_field::Correlation::{Exponential, Gaussian, SeparableExponential, Spherical};
use rungs_field::{FieldPlan, Workspace};

use crate::oracle::Case;
use crate::{MATERN, MODELS, covariance, normals};

/// What single precision adds to a product, as a share of the slopes' norm, which is about the product's size.
const ROUNDING: f64 = 1e-5;

fn drawn(seed: u64, count: usize) -> Vec<f32> {
    let mut values = vec![0.0; count];
    normals(seed)(0, &mut values);
    values
}

/// Random slopes for a grid, with magnitudes from 1e-100 to 1e100 by lane.
fn slopes(workspace: &Workspace, grid: usize, lanes: usize) -> Vec<f64> {
    let size = |index: usize| [1e100, 1e-100, 1.0][(index % lanes + grid) % 3];
    let values = drawn(2, workspace.standardised(grid).len());
    values.into_iter().enumerate().map(|(index, value)| size(index) * f64::from(value)).collect()
}

fn pulled(plan: &FieldPlan, workspace: &mut Workspace, grid: usize, slopes: &[f64], count: usize) -> Vec<f64> {
    let mut into = vec![f64::NAN; count];
    plan.pull_back(workspace, grid, slopes, &mut into);
    into
}

/// Checks the identity in each lane of each grid.
fn check(case: &Case) {
    let (plan, lanes) = (case.plan(), case.lanes);
    let (mut workspace, noise) = (plan.workspace(), drawn(1, plan.cost().normals * lanes));
    plan.sample(&mut workspace, |start, out| out.copy_from_slice(&noise[start * lanes..][..out.len()]));
    for grid in 0..case.grids.len() {
        let slopes = slopes(&workspace, grid, lanes);
        let by_normal = pulled(&plan, &mut workspace, grid, &slopes, noise.len());
        for lane in 0..lanes {
            let dot = |a: &[f32], b: &[f64]| -> f64 {
                a.iter().zip(b).skip(lane).step_by(lanes).map(|(&a, b)| f64::from(a) * b).sum()
            };
            let norm = slopes.iter().skip(lane).step_by(lanes).map(|slope| slope * slope).sum::<f64>().sqrt();
            let error = (dot(workspace.standardised(grid), &slopes) - dot(&noise, &by_normal)).abs() / norm;
            assert!(error < ROUNDING, "{case:?}: lane {lane} of grid {grid} is off by {error:e}");
        }
    }
}

fn observed(case: Case, count: usize) -> Case {
    case.clone().observed(&case.scattered(count), 0.05)
}

fn expansions() -> Vec<Case> {
    vec![
        Case::new(Exponential, &[0.2], &[1.0], &[[37, 1, 1]]),
        Case::new(MATERN, &[0.3], &[1.0; 2], &[[6, 5, 1], [12, 11, 1]]),
        Case::new(Spherical, &[0.5], &[1.0; 3], &[[7, 6, 5], [4, 5, 3], [1, 1, 1]]),
    ]
}

fn embeddings() -> Vec<Case> {
    vec![
        // Several boxes, and one with fewer modes than there are leading normals.
        Case::new(Exponential, &[0.3], &[1.0; 2], &[[36, 30, 1], [18, 15, 1]]),
        Case::new(Gaussian, &[2.0], &[1.0; 2], &[[21, 19, 1]]),
        Case::new(MATERN, &[0.2], &[1.0; 3], &[[7, 8, 5], [13, 11, 9]]),
        // Eigenvalues by FFT, of each periodic correlation.
        Case::new(SeparableExponential, &[0.3], &[1.0; 2], &[[23, 17, 1], [15, 11, 1]]),
        Case::new(Spherical, &[0.2], &[1.0; 3], &[[12, 10, 10], [6, 5, 5]]),
        Case::new(Spherical, &[9.0], &[1.0; 2], &[[20, 18, 1]]),
        // Sums by FFT, along each axis.
        Case::new(Exponential, &[0.004], &[1.0], &[[1009, 1, 1], [600, 1, 1]]),
        Case::new(Spherical, &[0.004], &[1.0, 0.01], &[[1200, 3, 1]]),
        Case::new(Spherical, &[0.004], &[0.01, 1.0], &[[3, 1200, 1]]),
        Case::new(Spherical, &[0.004], &[0.01, 1.0, 0.02], &[[1, 1200, 2]]),
    ]
}

fn hybrids() -> Vec<Case> {
    let line = Case::new(Exponential, &[0.01], &[1.0], &[[700, 1, 1]]);
    let plane = Case::new(MATERN, &[0.3, 0.1], &[1.0, 0.8], &[[36, 30, 1], [18, 15, 1]]);
    let solid = Case::new(Spherical, &[0.3, 0.2, 0.1], &[1.0; 3], &[[16, 16, 16], [8, 8, 8]]);
    vec![
        // No dense axis, then one, then one that the turn involves, then only dense ones.
        plane.clone().turned(&[35.0]),
        solid.clone().turned(&[20.0, 30.0, 40.0]),
        plane.clone().layered(&[1]),
        solid.clone().layered(&[1]),
        plane.clone().layered(&[0]).turned(&[15.0]),
        solid.layered(&[2]).turned(&[10.0, 20.0, 30.0]),
        Case::new(Exponential, &[0.2], &[1.0; 2], &[[4, 3, 1], [8, 7, 1]]).layered(&[0, 1]),
        // One grid has its own detail at the observations, and several share theirs.
        observed(line, 5),
        observed(plane.turned(&[-70.0]), 20),
    ]
}

#[test]
fn every_sampler_and_layout_with_each_number_of_lanes() {
    // An expansion has a normal for each cell, and an embedding has no set-up to speak of.
    for (cases, signs) in [(expansions(), (true, false)), (embeddings(), (false, true)), (hybrids(), (false, false))] {
        for case in cases {
            let (cost, cells) = (case.plan().cost(), case.grids.iter().map(|cells| cells.iter().product()).max());
            assert_eq!((Some(cost.normals) == cells, cost.setup_work == 0.0), signs, "{case:?}");
            [1, 4, 16].into_iter().for_each(|lanes| check(&Case { lanes, ..case.clone() }));
        }
    }
}

#[test]
fn a_field_of_variance_zero_has_no_slopes() {
    let plan = FieldPlan::new(&covariance(MATERN, 0.0, &[0.3]), &[1.0], &[[5, 1, 1]], 4).unwrap();
    assert_eq!(pulled(&plan, &mut plan.workspace(), 0, &[1.0; 20], 12), [0.0; 12]);
}

#[test]
fn fewer_positions_are_the_first_and_more_are_zeros() {
    for case in [&expansions()[1], &embeddings()[0], &hybrids()[0]] {
        let plan = Case { lanes: 4, ..case.clone() }.plan();
        let (mut workspace, normals) = (plan.workspace(), plan.cost().normals);
        let slopes = slopes(&workspace, 0, 4);
        let mut all = pulled(&plan, &mut workspace, 0, &slopes, 4 * normals);
        all.extend([0.0; 12]);
        for positions in [0, 7, normals - 1, normals + 3] {
            assert_eq!(pulled(&plan, &mut workspace, 0, &slopes, 4 * positions), all[..4 * positions]);
        }
    }
}

#[test]
fn a_bad_lane_touches_no_other_lane_and_no_sample() {
    for case in [expansions(), embeddings(), hybrids()].concat() {
        let plan = Case { lanes: 4, ..case }.plan();
        let (mut workspace, count) = (plan.workspace(), 4 * plan.cost().normals);
        plan.sample(&mut workspace, normals(1));
        let (sample, good) = (workspace.standardised(0).to_vec(), slopes(&workspace, 0, 4));
        let expected = pulled(&plan, &mut workspace, 0, &good, count);

        let mut bad = good.clone();
        (bad[0], bad[2]) = (f64::NAN, f64::INFINITY);
        bad.iter_mut().skip(3).step_by(4).for_each(|slope| *slope = 0.0);
        let found = pulled(&plan, &mut workspace, 0, &bad, count);
        assert!(found[0].is_nan() && !found[2].is_finite());
        assert!(found.chunks(4).zip(expected.chunks(4)).all(|(a, b)| a[1] == b[1] && a[3] == 0.0));
        assert_eq!(workspace.standardised(0), sample);

        assert_eq!(pulled(&plan, &mut workspace, 0, &good, count), expected);
        pulled(&plan, &mut workspace, 0, &bad, count);
        plan.sample(&mut workspace, normals(1));
        assert_eq!(workspace.standardised(0), sample);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_plan(
        model in proptest::sample::select(MODELS.to_vec()),
        axes in 1..=3_usize,
        log_lengths in [-1.5..-0.5_f64, -1.5..-0.5_f64, -1.5..-0.5_f64],
        shares in proptest::collection::vec([0.0..1.0_f64, 0.0..1.0_f64, 0.0..1.0_f64], 1..=3),
        angle in proptest::option::weighted(0.3, -180.0..180.0_f64),
        unequal in proptest::option::weighted(0.3, 0..3_usize),
        observations in proptest::option::weighted(0.3, 1..8_usize),
        lanes in proptest::sample::select(vec![1, 4, 16]),
    ) {
        let most = [200.0, 28.0, 6.0][axes - 1];
        let count = |axis: usize, share: f64| if axis < axes { 1 + (share * most) as usize } else { 1 };
        let grids: Vec<_> = shares.iter().map(|shares| [0, 1, 2].map(|axis| count(axis, shares[axis]))).collect();
        let lengths = log_lengths.map(|power| 10_f64.powf(power));
        let case = Case { lanes, ..Case::new(model, &lengths[..axes], &[1.0, 0.7, 0.5][..axes], &grids) };
        let case = case.turned(angle.filter(|_| axes > 1).as_slice()).layered(unequal.map(|a| a % axes).as_slice());
        check(&observed(case, observations.unwrap_or(0)));
    }
}
