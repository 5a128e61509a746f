//! Interfaces that cut cells, and formulas that are singular on a plane.

use std::f64::consts::PI;

use rungs_estimator::{Model, Resolution, Resolves, Term};
use rungs_mesh::Face;
use rungs_pde::{Argument, Estimand, Hierarchy, Problem, ProblemBuilder, Solution};

use crate::sampling::check;
use crate::{
    assert_close, channel, combination, exponential, flux, flux_of, formula, inflow, integral, lognormal, point,
    transfer, uniform, value,
};

const DISC: &str = "(x - 0.5)^2 + (y - 0.5)^2 < 0.45 / pi";

/// One sample on each of some grids of a run, with so many cells along every axis.
fn samples(builder: ProblemBuilder, cells: &[usize], sample: u64) -> Vec<Solution> {
    let problem = builder.build().unwrap();
    let model = Hierarchy::new(&problem, Estimand::Continuum);
    let term = |&cells: &usize| Term::single(Resolution::new(vec![cells; problem.dim()]));
    cells.iter().map(|cells| model.replay(&term(cells), 0, sample).unwrap().remove(0)).collect()
}

/// The errors of the first output.
fn errors(builder: ProblemBuilder, cells: &[usize], exact: f64) -> Vec<f64> {
    samples(builder, cells, 0).iter().map(|solution| solution.outputs[0] - exact).collect()
}

/// The conductance of a square array of discs that fill 45% of it, by Rayleigh's multipole series.
fn rayleigh(contrast: f64) -> f64 {
    let (f, t) = (0.45_f64, (1.0 + contrast) / (1.0 - contrast));
    1.0 - 2.0 * f / (t + f - 0.305_827 * f.powi(4) * t / (t * t - 1.402_958 * f.powi(8)) - 0.013_362 * f.powi(8) / t)
}

#[test]
fn the_error_of_a_conducting_disc_halves_with_the_cells() {
    for contrast in [2.0, 1e3, 1e6] {
        let disc = channel(&[1.0, 1.0], &format!("if({DISC}, {contrast}, 1)"));
        let errors = errors(disc, &[16, 32, 64, 128], rayleigh(contrast));
        assert!(errors.windows(2).all(|pair| (1.5..2.7).contains(&(pair[0] / pair[1]))), "{contrast}: {errors:?}");
    }
}

/// The flow runs around it, so arithmetic means are right but for the elements' own error.
#[test]
fn an_insulating_disc_has_an_error_of_the_second_order() {
    let disc = channel(&[1.0, 1.0], &format!("1e-6 * ({DISC}) + ((x - 0.5)^2 + (y - 0.5)^2 >= 0.45 / pi)"));
    let errors = errors(disc, &[16, 32, 64], rayleigh(1e-6));
    assert!(errors.iter().zip([16.0, 32.0, 64.0]).all(|(error, n)| error.abs() < 1.0 / (n * n)), "{errors:?}");
}

#[test]
fn a_jump_in_the_mean_of_a_field_is_mixed_like_any_other() {
    let mean = formula(&format!("if({DISC}, log(50), 0)"));
    let by_field = channel(&[1.0, 1.0], "exp(g)").field("g", exponential(0.0, &[1.0]), mean);
    let plain = channel(&[1.0, 1.0], &format!("if({DISC}, 50, 1)"));
    assert_close(errors(by_field, &[16], 0.0)[0], errors(plain, &[16], 0.0)[0], 1e-9);
}

#[test]
fn a_layer_drawn_by_abs_counts_on_cells_far_wider_than_it() {
    let seam = channel(&[1.0], "if(2 * abs(x - c) < 1e-3, 1e-4, 1)").scalar("c", uniform(0.2, 0.7));
    for error in errors(seam, &[2, 7, 64], 1.0 / 10.999) {
        assert!(error.abs() < 1e-9, "{error}");
    }
    // Its value lies between those on its two sides, so it is no peak that the search could find.
    let radius = "sqrt((x - 0.5)^2 + (y - 0.5)^2)";
    let area = |text: String| {
        let builder = Problem::builder(&[1.0, 1.0]).coefficient(formula("1")).boundary(Face::XMin, value("0"));
        errors(builder.output("area", integral(&text)), &[32], 0.0)[0]
    };
    let with_shell = area(format!("if(abs({radius} - 0.301) < 0.001, 0.9, {radius} < 0.3)"));
    // The shares of a cell are in error by the order of h.
    assert_close(with_shell - area(format!("{radius} < 0.3")), 0.9 * 2.0 * PI * 0.301 * 0.002, 1.0 / 32.0);
}

#[test]
fn layers_of_random_thickness_are_exact_in_series_and_side_by_side() {
    for (axis, exact) in [("x", "1 / (1 - t + t / 1e-4)"), ("y", "1 - t + t * 1e-4")] {
        let layer = channel(&[1.0, 1.0], &format!("if({axis} > a and {axis} < a + t, 1e-4, 1)"))
            .scalar("a", uniform(0.2, 0.6))
            .scalar("t", uniform(0.01, 0.3))
            .output("error", combination(&format!("outflow / ({exact}) - 1")))
            .build()
            .unwrap();
        for level in check(&Hierarchy::new(&layer, Estimand::Continuum), &[3, 3], 3, 21).unwrap().levels {
            assert!(level.outputs[1].mean.abs() < 1e-8 && level.outputs[1].variance < 1e-16, "{:?}", level.outputs);
        }
    }
}

#[test]
fn the_lanes_of_a_batch_each_get_their_own_disc() {
    let disc = channel(&[1.0, 1.0], "if((x - 0.5)^2 + (y - 0.5)^2 < r^2, k, 1)")
        .scalar("r", uniform(0.1, 0.4))
        .scalar("k", lognormal(100.0, 1.0))
        .output("area", integral("(x - 0.5)^2 + (y - 0.5)^2 < r^2"))
        .output("miss", combination("area - pi * r^2"))
        .build()
        .unwrap();
    let model = Hierarchy::new(&disc, Estimand::Continuum);
    let level = check(&model, &[16, 16], 2, 21).unwrap().levels.remove(0);
    let replayed = (0..21).map(|sample| model.replay(&level.term, 0, sample).unwrap()[0].outputs[0]);
    assert_close(replayed.sum::<f64>() / 21.0, level.outputs[0].mean, 1e-9);
    // Within half a cell, whose width is w, the level set r² departs from a plane by at most w² / 3.
    assert!(level.outputs[2].mean.abs() < PI / (3.0 * 32.0 * 32.0), "{:?}", level.outputs);
    assert_eq!((model.order(), model.bias_order()), (1.0, 1.0));
}

/// All that enters leaves through the one fixed face. In a cell, the square of a radius departs from a plane by
/// at most h² / 2, which bounds the error of either shape's measure by π h² / 2.
#[test]
fn sources_and_inflows_that_jump_on_a_curve_give_their_totals() {
    let drained = || Problem::builder(&[1.0; 3]).boundary(Face::XMax, value("0")).output("out", flux(Face::XMax));
    let (ball, patch) = ("(x - 0.47)^2 + (y - 0.52)^2 + (z - 0.5)^2 < 0.09", "(y - 0.52)^2 + (z - 0.5)^2 < 0.09");
    for (builder, exact) in [
        (drained().source(formula(ball)), 0.036 * PI),
        (drained().boundary(Face::XMin, inflow(patch)), 0.09 * PI),
        (
            drained().boundary(Face::XMin, transfer(&format!("1e-9 * ({patch})"), &format!("1e9 * ({patch})"))),
            0.09 * PI,
        ),
    ] {
        let errors = errors(builder, &[8, 16, 32], exact);
        assert!(errors.iter().zip([8.0, 16.0, 32.0]).all(|(error, n)| error.abs() < 0.5 * PI / (n * n)), "{errors:?}");
    }
}

/// With no other condition, the mean of u is that of the face's value.
#[test]
fn a_node_on_a_jump_of_a_value_takes_the_mean_and_one_beside_a_kink_does_not() {
    let held = |text: &str| Problem::builder(&[1.0, 1.0]).boundary(Face::XMin, value(text));
    // A line through y² misplaces its root by at most h² / (8 y).
    let cases = [("y < 0.25", 0.25, 1e-7), ("x + y < 0.3", 0.3, 1e-7), ("y^2 < 0.1", 0.1_f64.sqrt(), 0.4 / 256.0)];
    for (text, exact, bound) in cases {
        let errors = errors(held(text).output("mean", integral("u")), &[16, 32], exact);
        assert!(errors.iter().all(|error| error.abs() < bound), "{text}: {errors:?}");
    }
    let kinked = held("if(x + y < 0.27, y, 0.27 + 9 * (y - 0.27))").output("at", point(vec![0.0, 0.25]));
    assert!(errors(kinked, &[8], 0.25)[0].abs() < 1e-12);
}

#[test]
fn an_average_reads_its_formula_within_a_curved_region() {
    let average = rungs_pde::Output::new("average", Argument::Formula(formula(&format!("if({DISC}, 1, 2)"))));
    let builder = Problem::builder(&[1.0, 1.0])
        .boundary(Face::XMin, value("0"))
        .region("disc", formula(DISC), inflow("1"))
        .output("inside", average.with("over", "disc"));
    // Only slivers that no plane finds are read outside.
    let errors = errors(builder, &[16, 32], 1.0);
    assert!(errors.iter().zip([16.0, 32.0]).all(|(error, n)| error.abs() < 1.0 / (n * n)), "{errors:?}");
}

/// The nearest fixed nodes lie about half a cell within each edge.
#[test]
fn round_regions_act_within_a_tenth_of_a_cell_of_their_edges() {
    let annulus = Problem::builder(&[1.0, 1.0])
        .region("pipe", formula("(x - 0.49)^2 + (y - 0.52)^2 < 0.01"), value("0"))
        .region("far", formula("(x - 0.49)^2 + (y - 0.52)^2 > 0.16"), value("1"))
        .output("flow", flux_of("pipe"));
    let flow = |shift: f64| 2.0 * PI / ((0.4 - shift) / (0.1 + shift)).ln();
    for (error, cells) in errors(annulus, &[32, 64, 128], flow(0.0)).into_iter().zip([32.0, 64.0, 128.0]) {
        assert!(error.abs() < flow(0.1 / cells) - flow(0.0), "{error} on {cells} cells");
    }
}

#[test]
fn a_singular_formula_lowers_the_order_and_a_nearly_singular_one_asks_for_cells() {
    let order = |builder: ProblemBuilder| Hierarchy::new(&builder.build().unwrap(), Estimand::Continuum).bias_order();
    assert_close(order(channel(&[1.0], "x^0.9")), 0.1, 1e-3);
    assert_close(order(channel(&[1.0, 1.0], "1").source(formula("10 + abs(y - 0.3)^(-0.8)"))), 0.2, 1e-3);
    assert_eq!(order(channel(&[1.0, 1.0], "y * (2 + sin(9 * x))").source(formula("x^2"))), 2.0);

    let wire = channel(&[1.0], "x + 1e-4").build().unwrap();
    let resolves = |cells: usize| Hierarchy::new(&wire, Estimand::Continuum).resolves(&Resolution::new([cells]));
    assert!(matches!(resolves(1000), Resolves::No(_)) && resolves(20_000) == Resolves::Yes);
}
