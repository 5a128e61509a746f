//! Properties of faces, interpolation and upscaling on random grids.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rungs_mesh::{Axis, Face, Grid, Stencil, Transfer, Upscale};

const RULES: [Upscale; 4] = [Upscale::Harmonic, Upscale::Geometric, Upscale::Arithmetic, Upscale::Mode];

/// A grid of unequal cells over the unit box.
fn grid(dim: usize) -> impl Strategy<Value = Grid> {
    prop::collection::vec(prop::collection::vec(0.2..1.0, 1..7), dim).prop_map(|axes| {
        let axis = |widths: Vec<f64>| Axis::new(0.0, widths.iter().map(|w| w / widths.iter().sum::<f64>()).collect());
        Grid::new(axes.into_iter().map(axis).collect())
    })
}

fn pair() -> impl Strategy<Value = (Grid, Grid)> {
    (1..=3_usize).prop_flat_map(|dim| (grid(dim), grid(dim)))
}

/// The products of one factor per axis, x fastest.
fn products(grid: &Grid, factors: impl Fn(&Axis) -> Vec<f64>) -> Vec<f64> {
    let extend = |all: Vec<f64>, axis| factors(axis).iter().flat_map(|f| all.iter().map(move |a| a * f)).collect();
    grid.axes().iter().fold(vec![1.0], extend)
}

fn rough(grid: &Grid) -> Vec<f64> {
    (0..grid.cell_count()).map(|cell| (3.0 * (cell as f64 * 1.7).sin()).exp()).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn interpolation_keeps_multilinear_functions_in_every_lane((from, to) in pair(), lanes in prop::sample::select(vec![1, 3, 4, 16])) {
        let values = |grid| -> Vec<f64> {
            let nodal = products(grid, |axis| axis.nodes().iter().map(|x| 1.0 + 2.0 * x).collect());
            nodal.iter().flat_map(|value| (0..lanes).map(move |lane| value + lane as f64)).collect()
        };
        let mut found = vec![f64::NAN; to.node_count() * lanes];
        Transfer::interpolation(&from, &to).apply(lanes, &values(&from), &mut found, &mut Vec::new());
        for (found, exact) in found.iter().zip(values(&to)) {
            prop_assert!((found - exact).abs() < 1e-12);
        }
    }

    #[test]
    fn each_mean_conserves_its_integral((from, to) in pair()) {
        let conserved: [fn(f64) -> f64; 3] = [f64::recip, f64::ln, |value| value];
        for (rule, of) in RULES.into_iter().zip(conserved) {
            let integral = |grid, values: &[f64]| -> f64 {
                products(grid, |axis| axis.widths().to_vec()).iter().zip(values).map(|(volume, &v)| volume * of(v)).sum()
            };
            let values = rough(&from);
            prop_assert!((integral(&from, &values) - integral(&to, &rule.apply(&values, &from, &to))).abs() < 1e-11);
        }
    }

    #[test]
    fn the_means_are_ordered_and_the_mode_is_one_of_the_values((from, to) in pair()) {
        let values = rough(&from);
        let [harmonic, geometric, arithmetic, mode] = RULES.map(|rule| rule.apply(&values, &from, &to));
        for cell in 0..to.cell_count() {
            prop_assert!(harmonic[cell] <= geometric[cell] * (1.0 + 1e-12));
            prop_assert!(geometric[cell] <= arithmetic[cell] * (1.0 + 1e-12));
            prop_assert!(values.contains(&mode[cell]));
        }
    }

    #[test]
    fn a_constant_keeps_its_bits((from, to) in pair()) {
        for rule in RULES {
            prop_assert_eq!(rule.apply(&vec![0.3; from.cell_count()], &from, &to), vec![0.3; to.cell_count()]);
        }
    }

    #[test]
    fn transposing_twice_changes_nothing((from, to) in pair()) {
        let stencil = Stencil::overlap(&from.axes()[0], &to.axes()[0]);
        prop_assert_eq!(stencil.transpose().transpose(), stencil);
    }
}

#[test]
fn a_multiple_of_the_data_grid_repeats_its_values_exactly() {
    let (from, to) = (Grid::uniform(&[0.7, 11.0], &[7, 3]), Grid::uniform(&[0.7, 11.0], &[21, 6]));
    let values = rough(&from);
    let repeated: Vec<f64> = (0..to.cell_count()).map(|cell| values[cell % 21 / 3 + cell / 21 / 2 * 7]).collect();
    for rule in RULES {
        assert_eq!(rule.apply(&values, &from, &to), repeated);
    }
}

#[test]
fn the_mode_goes_by_volume_and_ties_go_to_the_least() {
    let line = |cells| Grid::uniform(&[1.0], &[cells]);
    assert_eq!(Upscale::Mode.apply(&[7.0, 2.0, 5.0], &line(3), &line(2)), [7.0, 5.0]);
    assert_eq!(Upscale::Mode.apply(&[7.0, 2.0, 7.0, 2.0, 9.0, 9.0], &line(6), &line(1)), [2.0]);
}

#[test]
fn faces_list_their_nodes() {
    let grid = Grid::uniform(&[1.0; 3], &[1, 2, 1]);
    let nodes = |name| grid.face_nodes(Face::from_name(name).unwrap()).collect::<Vec<_>>();
    assert_eq!(nodes("x_max"), [1, 3, 5, 7, 9, 11]);
    assert_eq!(nodes("y_min"), [0, 1, 6, 7]);
    assert_eq!(nodes("y_max"), [4, 5, 10, 11]);
    assert_eq!(nodes("z_max"), [6, 7, 8, 9, 10, 11]);
}
