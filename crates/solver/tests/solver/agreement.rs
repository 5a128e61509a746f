//! Every method solves the system that the assembled matrix describes.

use nalgebra::{DMatrix, DVector};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::RngExt;
use rungs_mesh::{Axis, Grid};
use rungs_solver::{Domain, Error, Method, Stop, forecast, stiffness};

use crate::case::{Case, METHODS, distance, rng, together};

/// Samples on one random grid: equal or unequal widths, fixed faces and stray fixed nodes, any units.
fn random_cases(cells: &[usize], lanes: usize, seed: u64) -> Vec<Case> {
    let mut rng = rng(seed);
    let spread = if rng.random() { 0.0 } else { 0.7 };
    let axes = cells.iter().map(|&n| {
        let width = rng.random_range(-1.0..1.0_f64).exp();
        Axis::new(0.0, (0..n).map(|_| width * (spread * rng.random_range(-1.0..1.0_f64)).exp()).collect())
    });
    let grid = Grid::new(axes.collect());
    let [nx, ny, nz] = grid.nodes();
    let faces: [bool; 6] = std::array::from_fn(|face| face / 2 < cells.len() && rng.random_bool(0.3));
    let on_fixed_face = |i: usize| {
        let along = [(i % nx, nx), (i / nx % ny, ny), (i / nx / ny, nz)];
        along.iter().zip(faces.chunks(2)).any(|(&(at, nodes), ends)| ends[0] && at == 0 || ends[1] && at + 1 == nodes)
    };
    let mut fixed: Vec<_> = (0..grid.node_count()).map(on_fixed_face).collect();
    for _ in 0..rng.random_range(usize::from(!fixed.contains(&true))..3) {
        fixed[rng.random_range(0..grid.node_count())] = true;
    }
    let arrays = if rng.random() { 1 } else { cells.len() };
    let sample = |_| {
        let unit = 10_f64.powi(rng.random_range(-15..15));
        let (loaded, driven) = (f64::from(rng.random::<bool>()), f64::from(rng.random::<bool>()));
        let mut array = |_| (0..grid.cell_count()).map(|_| unit * rng.random_range(-2.0..2.0_f64).exp()).collect();
        Case {
            coefficient: (0..arrays).map(&mut array).collect(),
            diagonal: Vec::new(),
            load: fixed.iter().map(|_| loaded * unit * rng.random_range(-1.0..1.0)).collect(),
            start: fixed.iter().map(|fixed| f64::from(*fixed) * driven * rng.random_range(-1.0..1.0)).collect(),
            grid: grid.clone(),
            fixed: fixed.clone(),
        }
    };
    (0..lanes).map(sample).collect()
}

/// Takes cells out at random, and adds a diagonal term that holds whatever parts are left.
fn perforate(cases: &mut [Case], seed: u64) {
    let mut rng = rng(seed);
    let holes: Vec<_> = (1..cases[0].grid.cell_count()).filter(|_| rng.random_bool(0.3)).collect();
    for case in cases {
        let unit = case.coefficient[0][0];
        case.diagonal = case.fixed.iter().map(|_| unit * rng.random_range(-8.0..4.0_f64).exp()).collect();
        case.coefficient.iter_mut().for_each(|array| holes.iter().for_each(|&cell| array[cell] = 0.0));
    }
}

/// The solution by a dense factorisation of the assembled matrix.
fn oracle(case: &Case) -> Vec<f64> {
    let mut matrix = DMatrix::from(&stiffness(
        Domain::new(&case.grid, &case.fixed),
        &case.coefficient.iter().map(Vec::as_slice).collect::<Vec<_>>(),
    ));
    let free: Vec<_> = (0..case.fixed.len()).filter(|&i| !case.fixed[i] && matrix[(i, i)] > 0.0).collect();
    case.diagonal.iter().enumerate().for_each(|(i, diagonal)| matrix[(i, i)] += diagonal);
    let right_side = -DVector::from_vec(case.balance(&case.start)).select_rows(&free);
    let solution = matrix.select_rows(&free).select_columns(&free).cholesky().unwrap().solve(&right_side);
    let mut u = case.start.clone();
    free.iter().zip(&solution).for_each(|(&i, value)| u[i] = *value);
    u
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 240, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn all_methods_agree_with_the_assembled_matrix(
        cells in prop_oneof![
            prop::collection::vec(1..70_usize, 1),
            prop::collection::vec(1..20_usize, 2),
            prop::collection::vec(1..8_usize, 3),
            prop::collection::vec(1..3_usize, 1..=3),
        ],
        lanes in prop::sample::select(vec![1, 4, 16]),
        seed: u64,
        perforated: bool,
    ) {
        let mut cases = random_cases(&cells, lanes, seed);
        if perforated {
            perforate(&mut cases, seed);
        }
        let truths: Vec<_> = cases.iter().map(oracle).collect();
        for method in METHODS {
            let plan = cases[0].plan(lanes, method).unwrap();
            let answers = together(&plan, &mut plan.workspace(), &cases, Stop::Residual(1e-12)).unwrap();
            for ((case, answer), truth) in cases.iter().zip(&answers).zip(&truths) {
                prop_assert!(distance(&answer.u, truth) < 1e-8, "{method:?}: {:e}", distance(&answer.u, truth));
                let scale = case.balance(&case.start).iter().chain(&case.coefficient[0]).fold(0.0, |a, b| b.abs().max(a));
                let balanced = answer.balance.iter().zip(case.balance(&answer.u)).all(|(a, b)| (a - b).abs() <= 1e-9 * scale);
                prop_assert!(balanced, "{method:?}");
            }
        }
    }
}

#[test]
fn the_element_matrix_of_a_cube_is_the_textbook_one() {
    let matrix = DMatrix::from(&stiffness(Domain::new(&Grid::uniform(&[1.0; 3], &[1; 3]), &[]), &[&[12.0]]));
    assert!(distance(matrix.column(0).as_slice(), &[4.0, 0.0, 0.0, -1.0, 0.0, -1.0, -1.0, -1.0]) < 1e-15);
}

#[test]
fn nothing_to_solve_takes_no_iteration() {
    let mut still = Case::lognormal(&[9, 7, 5], 1.0, 1);
    still.start.fill(0.0);
    let all_fixed = Case::lognormal(&[1, 6, 6], 1.0, 1);
    for method in METHODS {
        for case in [&still, &all_fixed] {
            let answer = case.solve(method, Stop::Residual(1e-10));
            assert_eq!((&answer.u, answer.iterations, answer.residual), (&case.start, 0, 0.0), "{method:?}");
        }
    }
}

#[test]
fn a_constant_solution_ends_though_it_has_no_energy() {
    let mut case = Case::lognormal(&[12, 12, 12], 1.0, 1);
    case.start = case.fixed.iter().map(|fixed| 5.0 * f64::from(*fixed)).collect();
    for method in [Method::Cg, Method::Gmres, Method::Galerkin] {
        assert!(
            distance(&case.solve(method, Stop::Energy(1e-4)).u, &vec![5.0; case.start.len()]) < 1e-12,
            "{method:?}"
        );
    }
}

#[test]
fn a_residual_below_rounding_ends_at_rounding() {
    let cells = 50_000;
    let mut case = Case::flow(Grid::uniform(&[1.0], &[cells]), vec![1.0; cells]);
    (case.start, case.load) = (vec![0.0; cells + 1], vec![1.0 / cells as f64; cells + 1]);
    for method in [Method::Auto, Method::Cg, Method::Direct] {
        assert!((case.solve(method, Stop::Residual(1e-14)).u[cells / 2] - 0.125).abs() < 1e-9, "{method:?}");
    }
}

/// On cubes a node is not coupled to its six nearest neighbours, so this right-hand side is rounding alone.
#[test]
fn a_right_hand_side_that_cancels_ends_at_once() {
    let mut case = Case::flow(Grid::uniform(&[1.0; 3], &[2; 3]), vec![1.0; 8]);
    case.fixed = (0..27).map(|node| node != 13).collect();
    for seed in 0..20 {
        case.start = (0..27).map(|node| if node == 12 { rng(seed).random() } else { 0.0 }).collect();
        for method in METHODS {
            assert!(case.solve(method, Stop::Residual(1e-10)).u[13].abs() < 1e-15, "{method:?}");
        }
    }
}

#[test]
fn impossible_plans_are_refused() {
    let mut case = Case::lognormal(&[20, 20, 20], 1.0, 1);
    assert!(matches!(case.plan(1, Method::Dense), Err(Error::TooLargeForDense { unknowns: 8379, .. })));
    case.fixed.fill(false);
    assert!(matches!(case.plan(1, Method::Auto), Err(Error::NothingFixed)));
}

#[test]
fn any_grid_can_be_forecast() {
    for method in METHODS {
        for cells in [&[usize::MAX][..], &[usize::MAX; 2], &[100_000; 3], &[usize::MAX; 3]] {
            assert!(forecast(cells, false, 1, method).bytes > 1 << 50, "{method:?} {cells:?}");
        }
        assert!(forecast(&[1, 1, 1], false, 16, method).work > 0.0);
    }
}
