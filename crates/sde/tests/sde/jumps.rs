//! Paths that jump.

use rungs_estimator::{Estimator, Model, Resolution, Settings, Tolerance};
use rungs_sde::{Jump, Scheme, Sde, SdeBuilder, State};

use super::{CALL, OPTIONS, assert_lands, assert_telescopes, check, formula, state, with_outputs};

fn jump(rate: &str, state: &str, change: &str) -> Jump {
    Jump::new("event", formula(rate)).change(state, formula(change))
}

/// A price that is multiplied by a lognormal `k` at each jump.
fn merton(rate: &str) -> SdeBuilder {
    let price = state("S", 100.0, "(0.05 - (exp(-0.055) - 1)) * S", "0.2 * S");
    let sde = Sde::builder(1.0).scheme(Scheme::Milstein).random("k", formula("exp(-0.1 + 0.3 * z)")).state(price);
    sde.jump(jump(rate, "S", "S * (k - 1)").mark("k"))
}

#[test]
fn a_call_has_the_price_of_mertons_series() {
    assert_lands(&with_outputs(merton("1"), &[CALL]), Tolerance::Absolute(0.05), &[15.85937]);
}

/// With the same jumps on both paths, Milstein's corrections keep their variance of order Δt².
#[test]
fn the_levels_are_coupled_and_telescope() {
    let found = check(&with_outputs(merton("1"), &OPTIONS), 6, 8192);
    assert_telescopes(&found);
    for output in 0..3 {
        let [coarse, fine] = [3, 5].map(|level| found.levels[level].outputs[output].variance);
        assert!(coarse > 8.0 * fine, "output {output}: {coarse} to {fine}");
    }
    for rate in ["0.02 * max(S, 0) * (1 + t)", "0.0005 * max(S, 0)"] {
        assert_telescopes(&check(&with_outputs(merton(rate), &OPTIONS), 4, 8192));
        let stopped = merton(rate).stop_when(formula("S <= 70 or S >= 140"));
        assert_telescopes(&check(&with_outputs(stopped, &["S", "t", "average(S)", "maximum(S)"]), 4, 8192));
    }
}

/// Jumps that change another state only cut the steps, so one step gives the laws of Brownian motion exactly.
#[test]
fn cut_steps_keep_the_law_of_the_brownian_path() {
    let sde = Sde::builder(1.0).state(state("X", 0.0, "0", "1")).state(State::new("Y", 0.0)).jump(jump("3", "Y", "1"));
    let payoffs = ["X^2", "average(X)^2", "maximum(X)", "maximum(X) < 1", "X > 1", "(Y - 3)^2 / 6", "average(Y)"];
    let truths = [1.0, 1.0 / 3.0, 0.797_884_6, 0.682_689_5, 0.158_655_3, 0.5, 1.5];
    let sde = with_outputs(sde, &payoffs);
    assert_lands(&sde, Tolerance::Absolute(0.005), &truths);
    assert_telescopes(&check(&sde, 3, 65_536));
}

/// Hawkes's process, whose rate X has the mean 2 - exp(-t); and a rate that grows in time.
#[test]
fn rates_may_follow_the_states_and_the_time() {
    let counter = || Sde::builder(2.0).state(State::new("Y", 0.0));
    let hawkes =
        counter().state(state("X", 1.0, "2 * (1 - X)", "0")).jump(jump("max(X, 0)", "X", "1").change("Y", 1.0));
    let truths = [2.0 - (-2_f64).exp(), 3.0 + (-2_f64).exp()];
    assert_lands(&with_outputs(hawkes, &["X", "Y"]), Tolerance::Absolute(0.03), &truths);
    assert_lands(&with_outputs(counter().jump(jump("t", "Y", "t")), &["Y"]), Tolerance::Absolute(0.02), &[8.0 / 3.0]);
}

/// The third jump of a Poisson process of rate 2 has the mean time 1.5, and it lands beyond the level.
#[test]
fn a_jump_stops_a_path_where_it_lands() {
    for condition in ["X >= 2.5", "X >= 2.5 or X <= -1"] {
        let sde =
            Sde::builder(30.0).state(State::new("X", 0.0)).jump(jump("2", "X", "1")).stop_when(formula(condition));
        let sde = with_outputs(sde, &["t", "X", "maximum(X)", "average(X)"]);
        assert_lands(&sde, Tolerance::Absolute(0.01), &[1.5, 3.0, 3.0, 1.0]);
    }
}

/// Each of three kinds of jump adds 1 to the mean, and two of them would never be seen.
#[test]
fn rare_jumps_count_in_full() {
    let sde = Sde::builder(1.0).state(state("X", 0.0, "0", "1")).state(state("Y", 0.0, "1", "0"));
    let sde = sde.jump(jump("0.08", "X", "12.5")).jump(jump("1e-9", "X", "1e9")).jump(jump("2e-20 * Y", "X", "1e20"));
    assert_lands(&with_outputs(sde, &["X"]), Tolerance::Absolute(0.02), &[3.0]);

    let counts = Sde::builder(1.0).state(State::new("X", 0.0)).state(State::new("Y", 0.0));
    let counts = counts.jump(jump("0.09", "X", "1")).jump(jump("0.08", "Y", "1"));
    let truths = [0.09, 0.08, 0.09 * 0.08, (-0.17_f64).exp()];
    assert_lands(&with_outputs(counts, &["X", "Y", "X * Y", "X + Y == 0"]), Tolerance::Absolute(2e-4), &truths);
}

/// After the jump, Euler's steps would be unstable unless they number hundreds.
#[test]
fn steps_are_stable_where_a_rare_jump_leads() {
    let sde = Sde::builder(1.0).state(state("X", 1.0, "-300 * Y * X", "0")).state(State::new("Y", 0.0));
    let sde = with_outputs(sde.jump(jump("0.001 * (1 - Y)", "Y", "1")), &["X"]);
    assert_lands(&sde, Tolerance::Absolute(2e-5), &[(-0.001_f64).exp() * (1.0 + 0.001 / 299.999)]);
}

#[test]
fn a_path_shows_both_sides_of_each_jump() {
    let sde = Sde::builder(1.0).state(state("X", 0.0, "1", "0")).jump(jump("20", "X", "5"));
    let sde = with_outputs(sde, &["X"]);
    let [few, many] = [2, 64].map(|steps| sde.solve(&Resolution::new([steps]), 1, 3..4).unwrap().remove(0));
    for (path, steps) in [(few, 2), (many, 64)] {
        let jumps = path.points.windows(2).filter(|ends| ends[1][1] - ends[0][1] > 4.0);
        assert!(jumps.clone().all(|ends| (ends[1][0] - ends[0][0]).abs() < 1e-15));
        assert!(jumps.clone().count() > 5 && path.points.is_sorted_by_key(|point| point[0]));
        assert!((path.outputs[0] - 1.0 - 5.0 * jumps.clone().count() as f64).abs() < 1e-9);
        assert_eq!(path.points.len(), 1 + steps + 2 * jumps.count());
    }
    assert!(sde.is_random(0));
}

#[test]
fn a_rate_that_turns_negative_or_runs_away_is_an_error() {
    for (rate, words) in [("1 - X", "but is -1"), ("(1 + X)^2", "more than 100000 times")] {
        let sde = Sde::builder(0.3).state(State::new("X", 0.0)).jump(jump(rate, "X", "2"));
        let error = Estimator::new(&with_outputs(sde, &["X"]), Settings::new(Tolerance::Absolute(0.1))).run();
        let error = error.expect_err(words).to_string();
        assert!(error.contains(words), "{error}");
    }
}
