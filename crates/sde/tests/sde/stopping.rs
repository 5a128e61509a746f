//! Stopping conditions of several, curved or moving surfaces, and the steps that they need.

use std::f64::consts::SQRT_2;

use rungs_estimator::Tolerance::{Absolute, Relative};
use rungs_estimator::{Model, Resolution, Resolves, Term};
use rungs_sde::{Precision, Steps};

use super::*;

fn normal_below(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

fn plane(horizon: f64, x: f64, condition: &str) -> SdeBuilder {
    Sde::builder(horizon).state(state("X", x, "0", "1")).state(state("Y", 0.0, "0", "1")).stop_when(formula(condition))
}

fn resolves(sde: &Sde, steps: usize) -> bool {
    sde.resolves(&Resolution::new([steps])) == Resolves::Yes
}

#[test]
fn an_interval_is_left_rightly_however_it_is_written() {
    for (condition, top) in [
        ("X <= -0.25 or X >= 0.75", "X >= 0.75"),
        ("X < -0.25 or X > 0.75", "X > 0.75"),
        ("not (X > -0.25 and X < 0.75)", "X == 0.75"),
        ("abs(X - 0.25) >= 0.5", "X >= 0.75"),
        ("(X + 0.25) * (X - 0.75) >= 0", "X >= 0.75"),
        ("X >= 0.8 or exp(X) >= exp(0.75) or 2 * X <= -0.5", "X >= 0.75"),
    ] {
        let sde = with_outputs(brownian(10.0).stop_when(formula(condition)), &[top, "t", "X > -0.25 and X < 0.75"]);
        assert_lands(&sde, Absolute(0.004), &[0.25, 0.1875, 0.0]);
        assert_eq!(sde.sampling_revision(), 1);
    }
    assert_eq!(with_outputs(stopped(), &["t"]).sampling_revision(), 0);
}

#[test]
fn a_double_barrier_call_has_its_price() {
    let call = "exp(-0.05) * (S > 80 and S < 130) * max(S - 100, 0)";
    let by_extremes = "exp(-0.05) * (minimum(S) > 80 and maximum(S) < 130) * max(S - 100, 0)";
    let price = state("S", 100.0, "0.05 * S", "0.25 * S");
    let sde =
        || Sde::builder(1.0).scheme(Scheme::Milstein).state(price.clone()).stop_when(formula("S <= 80 or S >= 130"));
    for sde in [sde(), sde().precision(Precision::Mixed), sde().steps(Steps::AdaptiveMean)] {
        // The price is the sum of a Fourier series.
        assert_lands(&with_outputs(sde, &[call, by_extremes]), Absolute(0.03), &[1.962_138; 2]);
    }
    // These cost far more for each digit.
    for sde in [sde().smoothing(false), sde().steps(Steps::Adaptive)] {
        assert_lands(&with_outputs(sde, &[call]), Absolute(0.08), &[1.962_138]);
    }
}

#[test]
fn moving_slanting_and_time_limited_surfaces_have_their_closed_forms() {
    let reaches = |level: f64, time: f64| 2.0 * normal_below(-level / time.sqrt());
    let line = normal_below(-1.5) + (-1.0_f64).exp() * normal_below(-0.5);
    for (condition, payoff, truth) in [
        ("X >= 1 + 0.5 * t", "t < 1", line),
        ("X + Y >= 1", "t < 1", reaches(1.0, 2.0)),
        ("X >= 1 or Y >= 0.5", "t < 1", 1.0 - (1.0 - reaches(1.0, 1.0)) * (1.0 - reaches(0.5, 1.0))),
        ("X >= 0.5 and t <= 0.3", "t < 1", reaches(0.5, 0.3)),
        ("X >= 0.5 or t >= 0.3", "X >= 0.5", reaches(0.5, 0.3)),
        // X is a martingale, also where a falling level finds it beyond.
        ("X >= if(t < 0.3, 2, 0)", "X", 0.0),
    ] {
        assert_lands(&with_outputs(plane(1.0, 0.0, condition), &[payoff]), Absolute(0.005), &[truth]);
    }
}

#[test]
fn a_disc_and_an_annulus_are_left_rightly() {
    let disc = with_outputs(plane(10.0, 0.0, "X^2 + Y^2 >= 1"), &["t", "X^2", "Y^2 < 1 - X^2"]);
    assert_lands(&disc, Absolute(0.01), &[0.5, 0.5, 0.0]);
    for (condition, radius) in
        [("X^2 + Y^2 <= 0.01 or X^2 + Y^2 >= 1", 0.1_f64), ("sqrt(X^2 + Y^2) < 0.03 or X^2 + Y^2 > 1", 0.03)]
    {
        let annulus = with_outputs(plane(20.0, 0.5, condition), &["X^2 + Y^2 < 0.25"]);
        assert_lands(&annulus, Absolute(0.015), &[0.5_f64.ln() / radius.ln()]);
    }
}

#[test]
fn crossings_telescope() {
    let payoffs = ["t", "X * Y + X", "average(X)^2", "maximum(X) - minimum(Y)"];
    for condition in ["X >= 1 or X <= -0.2", "X^2 + Y^2 >= 1 or X - Y > 0.8", "X > 0.5 and Y > -0.2 and t < 0.8"] {
        for smoothing in [true, false] {
            let sde = with_outputs(plane(1.0, 0.3, condition).smoothing(smoothing), &payoffs);
            assert_telescopes(&check(&sde, 4, 200_000));
        }
    }
}

#[test]
fn a_solved_path_ends_on_its_surface() {
    let sde = with_outputs(plane(10.0, 0.0, "X >= 0.5 or X^2 + Y^2 >= 1"), &["X", "t"]);
    let (paths, mut on_line) = (sde.solve(&Resolution::new([4096]), 0, 0..40).unwrap(), 0);
    for path in &paths {
        let &[t, x, y] = &path.points.last().unwrap()[..] else { panic!("a point is the time and two states") };
        assert_eq!([x, t], path.outputs[..]);
        assert!(x == 0.5 || (x.hypot(y) - 1.0).abs() < 1e-5, "{x} {y}");
        on_line += usize::from(x == 0.5);
    }
    assert!(0 < on_line && on_line < paths.len());
}

#[test]
fn a_far_horizon_changes_neither_the_answer_nor_the_cost_of_a_step() {
    let drifting = |horizon| Sde::builder(horizon).state(state("X", 0.0, "1", "1")).stop_when(formula("X >= 1"));
    let truths = [(1.0 - 3.0_f64.sqrt()).exp(), 2.0];
    for sde in [drifting(1e2), drifting(1e4), drifting(1e6), drifting(1e4).coarsest(4)] {
        assert_lands(&with_outputs(sde, &["exp(-t)", "t^2"]), Relative(0.02), &truths);
    }
    let work = |horizon: usize| {
        let term = Term::single(Resolution::new([16 * horizon]));
        with_outputs(drifting(horizon as f64), &["t"]).prepare(&term).unwrap().1.work
    };
    assert!(work(1_000_000) < 4.0 * work(1_000));
    // No level has steps as short as the paths are.
    let hopeless = with_outputs(drifting(1e13), &["exp(-t)"]);
    assert!(!Estimator::new(&hopeless, Settings::new(Relative(0.02))).run().unwrap().converged());
}

#[test]
fn steps_that_leap_over_a_target_do_not_count_as_resolved() {
    for condition in [
        "X^2 + Y^2 <= 1e-4",
        "abs(X) + abs(Y) <= 0.01",
        "max(abs(X), abs(Y)) < 0.01",
        "X > -0.01 and X < 0.01 and Y > -0.01 and Y < 0.01",
        "Y > -0.007 and 0.866 * X + 0.5 * Y < 0.007 and 0.5 * Y - 0.866 * X < 0.007",
        "X > 3 or not (Y < -0.007 or 0.866 * X + 0.5 * Y > 0.007 or 0.5 * Y - 0.866 * X > 0.007)",
    ] {
        // The target is 0.02 across, and a step's standard deviation 0.03 or 0.004.
        let sde = with_outputs(plane(1.0, 0.5, condition).coarsest(1), &["t < 1"]);
        assert!(!resolves(&sde, 1 << 10) && resolves(&sde, 1 << 16), "{condition}");
    }
}

#[test]
fn a_corner_is_no_small_target() {
    assert!(resolves(&with_outputs(plane(1.0, 0.0, "X + Y > 1 and X - Y > 1 and X > 0.5"), &["t < 1"]), 256));
}

#[test]
fn a_limit_in_time_is_a_node_of_few_steps() {
    // Equal steps would round this limit to a quarter on every level up to 128 steps.
    let sde = with_outputs(plane(1.0, 0.0, "X >= 0.5 and t <= 0.2537"), &["t < 1"]);
    assert!(resolves(&sde, 64) && !resolves(&sde, 81));
    assert_lands(&sde, Absolute(0.001), &[2.0 * normal_below(-0.5 / 0.2537_f64.sqrt())]);
    // A path that is beyond the level when the window opens stops at once, however the limit is spelled.
    for condition in ["X >= 0 and t >= 0.3", "X >= 0 and t > 0.3", "X >= 0 and 10 * t >= 3"] {
        let sde = with_outputs(plane(1.0, 0.0, condition), &["t < 1"]);
        assert_lands(&sde, Absolute(0.002), &[1.0 - 0.3_f64.sqrt().asin() / std::f64::consts::PI]);
    }
}

#[test]
fn a_few_early_stops_shorten_the_steps() {
    // One path in twenty stops at about t = 0.1, and the others at 10.
    let start = State::new("X", formula("if(k > 1.645, 0.99, 0)")).drift(0.1).diffusion(0.001);
    let sde = Sde::builder(100.0).random("k", formula("z")).state(start).stop_when(formula("X >= 1"));
    let sde = with_outputs(sde, &["exp(-10 * t)"]);
    assert!(!resolves(&sde, 128) && resolves(&sde, 2048));
}

#[test]
fn a_level_where_the_noise_vanishes_lowers_the_order() {
    let order = |drift, noise| {
        with_outputs(Sde::builder(1.0).state(state("X", 0.5, drift, noise)).stop_when(formula("X <= 0")), &["t < 1"])
            .order()
    };
    // Feller's ratios are 0.9, 1.25 and 0; then a Bessel process of dimension 1.5, and two regular levels.
    let root = "sqrt(max(X, 0))";
    for (drift, noise, expected) in [
        ("0.45", root, 0.1),
        ("0.625 - X", root, 0.25),
        ("0", root, 1.0),
        ("0.25 / X", "1", 0.25),
        ("1", "1", 1.0),
        ("X", "X", 1.0),
    ] {
        assert!((order(drift, noise) - expected).abs() < 1e-5, "{drift}: {}", order(drift, noise));
    }
}

#[test]
fn an_extreme_on_a_stopping_level_is_read_from_the_state() {
    let sde = with_outputs(plane(1.0, 0.0, "X <= -1 or X > 0.5"), &["minimum(X) > -1 and maximum(X) <= 0.5", "t >= 1"]);
    assert_eq!(sde.order(), 1.0);
    let estimate = Estimator::new(&sde, Settings::new(Absolute(0.01))).run().unwrap();
    assert!((estimate.outputs[0].value - estimate.outputs[1].value).abs() < 1e-12);
}
