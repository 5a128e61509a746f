//! Outputs at the edges: scales, constants, and those that can never meet their tolerance.

use rungs_estimator::{Error, Estimator, FnModel, Method, Resolves, Settings, Stop, Tolerance, Warning};

use crate::synthetic::{Synthetic, absolute, cells, changed, smooth};

fn percent(share: f64) -> Settings {
    Settings::new(Tolerance::Relative(share / 100.0))
}

#[test]
fn each_output_meets_its_own_tolerance_at_any_scale() {
    let model = Synthetic::several(|h, z| {
        let q = smooth(h, z);
        vec![q, 1e6 * q, q + 1e9, 7.5, 1e-100 * q, 1e100 * q, 100.0 * z[2]]
    });
    let own = [("q1", Tolerance::Absolute(5e3)), ("q2", Tolerance::Absolute(0.02)), ("q6", Tolerance::None)];
    let estimate =
        model.run(&changed(percent(1.0), |s| s.output_tolerances = own.map(|(name, t)| (name.into(), t)).into()));
    assert!(estimate.converged() && estimate.warnings.is_empty());
    for (output, truth) in estimate.outputs.iter().zip([1.0, 1e6, 1.0 + 1e9, 7.5, 1e-100, 1e100, 0.0]) {
        let error = output.error.unwrap();
        assert!(
            (output.value - truth).abs() <= 2.0 * error && error <= output.tolerance.unwrap_or(f64::MAX),
            "{output:?}"
        );
        assert!([output.rates.alpha, output.rates.beta, output.rates.gamma].into_iter().flatten().all(f64::is_finite));
    }
    assert_eq!(estimate.outputs[3].error, Some(0.0));
    assert!(estimate.outputs[6].error.unwrap() > 0.1, "an output with no tolerance must not steer");
}

#[test]
fn constants_end_at_once() {
    for (value, random) in [(7.5, true), (1.0, false), (0.0, false)] {
        let estimate = Synthetic::new(move |_, _| value).with(|model| model.random = random).run(&percent(1e-8));
        // One that may be random is first searched for a rare value, for a fiftieth of a second's work.
        assert!(estimate.converged() && estimate.work < if random { 3e7 } else { 1e7 } && estimate.warnings.is_empty());
        assert_eq!((estimate.outputs[0].value, estimate.outputs[0].error), (value, Some(0.0)));
    }
}

#[test]
fn a_deterministic_model_is_refined_just_far_enough() {
    for tolerance in [1e-2, 1e-3, 1e-4, 1e-5] {
        let estimate = Synthetic::new(|h, _| 2.0 + h * h).with(|model| model.gamma = 2).run(&absolute(tolerance));
        let (actual, claimed) = (estimate.outputs[0].value - 2.0, estimate.outputs[0].error.unwrap());
        assert!(
            estimate.converged() && actual <= claimed && claimed < 2.0 * actual && actual > tolerance / 8.0,
            "{estimate:?}"
        );
    }
}

#[test]
fn small_corrections_that_grow_are_not_taken_for_convergence() {
    // Linear interpolation at the distance `depth` into a boundary layer of that depth, whose truth is exp(-1).
    for depth in [1e-2, 3e-3, 1e-3] {
        let model = Synthetic::new(move |h, z| {
            let (cell, decay) = ((depth / h).floor(), |node: f64| (-node * h / depth).exp());
            (1.0 + 0.3 * z[0]) * (decay(cell) + (depth / h - cell) * (decay(cell + 1.0) - decay(cell)))
        });
        let model = model.with(|model| model.gamma = 1);
        for method in [Method::Auto, Method::Mlmc, Method::Cmlmc] {
            let estimate = model.run(&changed(absolute(0.05), |settings| settings.method = method));
            let miss = (estimate.outputs[0].value - (-1.0_f64).exp()).abs();
            assert!(estimate.converged() && miss < 2.0 * 0.05, "{depth} {method:?}: {miss}");
        }
    }
}

#[test]
fn corrections_at_the_level_of_rounding_or_solver_tolerance_are_not_chased() {
    for size in [1e-16, 1e-8] {
        let estimate = Synthetic::new(move |h, z| 1.0 + 0.1 * z[0] + size / h * (1.0 + z[1])).run(&percent(1.0));
        assert!(estimate.converged());
        assert_eq!(estimate.levels.last().unwrap().term.fine(), &cells(8));
    }
}

#[test]
fn a_zero_mean_under_a_relative_tolerance_is_given_up_and_the_rest_finished() {
    let estimate = Synthetic::several(|h, z| vec![z[2] * (1.0 + h * h), smooth(h, z)]).run(&percent(1.0));
    assert_stop!(estimate.stop, ZeroMean, "q0");
    assert!(!estimate.outputs[0].converged && estimate.outputs[1].converged);
    let deterministic = Synthetic::new(|h, _| h * h).run(&percent(1.0));
    assert_stop!(deterministic.stop, ZeroMean, "q0");
}

#[test]
fn corrections_that_do_not_fall_end_the_run_with_no_error_bar() {
    for (gamma, growth) in [(1, 0.0), (3, 0.0), (2, 1.0)] {
        let model =
            Synthetic::new(move |h, z| (1.0 + 0.1 * z[0]) * (growth / h - 0.16 * h.ln())).with(|m| m.gamma = gamma);
        let estimate = model.run(&percent(5.0));
        assert_stop!(estimate.stop, NoDecay, "q0");
        assert_eq!(estimate.outputs[0].error, None);
    }
}

#[test]
fn an_event_that_is_never_seen_gets_an_upper_bound() {
    let model = Synthetic::new(|_, z| f64::from(z[0] > 7.0));
    let estimate = model.run(&absolute(1e-4));
    assert!(estimate.converged() && matches!(estimate.warnings[..], [Warning::NeverVaried { .. }]));
    assert!(estimate.outputs[0].error.unwrap() >= 3.0 / estimate.levels[0].samples as f64);
    assert_stop!(model.with(|model| model.gamma = 6).run(&percent(10.0)).stop, NoEvent, "q0");
}

#[test]
fn impossible_tolerances_are_named() {
    assert_stop!(Synthetic::smooth().run(&absolute(1e-17)).stop, Rounding, "q0");
    let estimate = Synthetic::smooth().with(|model| model.gamma = 6).run(&absolute(1e-9));
    assert!(matches!(estimate.stop, Stop::OutOfReach { .. }) && estimate.work < 1e11, "{estimate:?}");
    assert!((estimate.outputs[0].value - 1.0).abs() < 2.0 * estimate.outputs[0].error.unwrap());
}

#[test]
fn a_steady_rate_is_enough_below_a_soft_limit() {
    let model =
        Synthetic::smooth().with(|model| model.resolves = |_| Resolves::Partly("the correlation length".into()));
    let estimate = model.run(&absolute(0.05));
    assert!(estimate.converged() && estimate.levels.last().unwrap().term.fine() == &cells(16), "{estimate:?}");
}

#[test]
fn an_output_that_ignores_the_mesh_needs_no_length_resolved() {
    let model = Synthetic::new(|_, z| z[0]).with(|model| model.resolves = |_| Resolves::Partly("a length".into()));
    let estimate = model.run(&absolute(0.1));
    assert!(estimate.converged() && estimate.levels.last().unwrap().term.fine() == &cells(8));
}

#[test]
fn a_variance_that_overflows_ends_the_run() {
    for finest in [None, Some(cells(4))] {
        let settings = changed(percent(1.0), |s| (s.method, s.finest) = (Method::Mc, finest));
        assert!(!Synthetic::new(|h, z| 1e200 * smooth(h, z)).run(&settings).converged());
    }
}

#[test]
fn levels_that_do_not_telescope_are_caught() {
    let model = FnModel::new(["q"], |n, draws| {
        let shift = if n == 1 && draws.finest() == 2 { 0.5 } else { 0.0 };
        [0.1 * draws.normal() + shift]
    });
    let estimate = Estimator::new(&model, changed(absolute(0.01), |s| s.coarsest = Some(cells(1)))).run().unwrap();
    assert_stop!(estimate.stop, Inconsistent, "q");
    assert!(estimate.outputs[0].error.unwrap() > 0.45);
    let check = Estimator::new(&model, absolute(0.01)).check(3, 100).unwrap();
    assert!(matches!(&check.warnings[..], [Warning::Inconsistent { term, .. }] if term.to_string() == "2/1"));
}

#[test]
fn a_coarse_level_that_does_not_pay_is_dropped_unless_the_user_fixed_it() {
    let model = Synthetic::new(|h, z| smooth(h, z) + if h > 0.3 { 3.0 * z[2] } else { 0.0 });
    let (free, fixed) =
        (model.run(&absolute(0.02)), model.run(&changed(absolute(0.02), |s| s.coarsest = Some(cells(2)))));
    assert_eq!((free.levels[0].term.to_string(), fixed.levels[0].term.to_string()), ("4".into(), "2".into()));
    assert!(free.work < fixed.work / 5.0 && free.pilots.iter().all(|pilot| pilot.weight == 0.0));
}

#[test]
fn a_fixed_split_bounds_both_errors() {
    for split in [0.2, 0.95] {
        let output = Synthetic::smooth().run(&changed(absolute(0.03), |s| s.split = Some(split))).outputs.remove(0);
        assert!(output.converged && output.bias.unwrap() <= (1.0 - split) * 0.03);
        assert!(1.96 * output.std_error.unwrap() <= split * 0.03);
    }
}

#[test]
fn bad_settings_are_refused_by_name() {
    let message = |settings| Estimator::new(&Synthetic::smooth(), settings).run().unwrap_err().to_string();
    assert!(message(absolute(f64::NAN)).contains("`tolerance`"));
    assert!(message(changed(absolute(1.0), |s| s.ratio = 1.0)).contains("`ratio`"));
    assert!(message(changed(absolute(1.0), |s| s.split = Some(1.0))).contains("`split`"));
    assert!(
        message(changed(absolute(1.0), |s| s.output_tolerances.push(("x".into(), Tolerance::None)))).contains("`x`")
    );
    assert!(message(Settings::new(Tolerance::None)).contains("no output has a tolerance"));
    assert!(matches!(
        Estimator::new(&Synthetic::smooth(), absolute(1.0)).check(3, 1),
        Err(Error::Setting { key: "samples", .. })
    ));
}

#[test]
fn plain_monte_carlo_on_the_finest_grid_samples_nothing_else() {
    let settings = changed(absolute(0.02), |s| (s.method, s.finest) = (Method::Mc, Some(cells(12))));
    let estimate = Synthetic::smooth().run(&settings);
    assert!(estimate.converged() && estimate.pilots.is_empty() && estimate.outputs[0].bias == Some(0.0));
    assert_eq!(estimate.levels.iter().map(|level| level.term.to_string()).collect::<Vec<_>>(), ["12"]);
    assert!((estimate.plain_work.unwrap() / estimate.work - 1.0).abs() < 0.01);
}

/// Asserts that each method either stops short or is within twice its bar, and that some method converges.
fn is_not_fooled(model: &Synthetic, tolerance: f64, truth: f64) {
    let methods = [Method::Auto, Method::Mc, Method::Mlmc, Method::Cmlmc, Method::Ml2r];
    let runs = methods.map(|method| model.run(&changed(absolute(tolerance), |settings| settings.method = method)));
    for output in runs.iter().filter(|run| run.converged()).map(|run| &run.outputs[0]) {
        assert!((output.value - truth).abs() <= 2.0 * output.error.unwrap(), "{output:?}");
    }
    assert!(runs.iter().any(|run| run.converged()));
}

#[test]
fn finer_levels_refute_coarse_ones_that_agree() {
    // Nothing on the first five levels hints at the step.
    let model = Synthetic::new(|h, z| 0.1 * z[0] + h * h + if h > 0.01 { 1.0 } else { 0.0 });
    is_not_fooled(&model.with(|model| model.gamma = 1), 0.05, 0.0);
}

#[test]
fn a_tiny_correction_that_keeps_growing_is_followed() {
    // The corrections on the first levels are a ten-thousandth of the tolerance.
    let model = Synthetic::new(|h, z| (1.0 + 0.1 * z[0]) * (-1e-6 / h).exp());
    is_not_fooled(&model.with(|model| model.gamma = 1), 0.05, 0.0);
}

#[test]
fn a_fall_that_slows_down_is_not_extrapolated_at_its_first_rate() {
    let model = Synthetic::new(|h, z| 0.01 * z[0] + 1.0 / (1.0 - h.ln()).powi(2));
    is_not_fooled(&model.with(|model| model.gamma = 1), 0.03, 0.0);
}

#[test]
fn corrections_whose_size_does_not_fall_bound_no_bias() {
    // Noise hides a tenth of the mass from the threshold until the mesh size is under 1/200.
    let model =
        Synthetic::new(|h, z| f64::from(z[0] > 0.84 && 0.07 + h.sqrt() * z[1 + (h.log2() as i32 & 1) as usize] > 0.0));
    is_not_fooled(&model.with(|model| model.gamma = 1), 0.03, 0.200_454);
}

#[test]
fn a_mean_in_a_heavy_tail_is_declined() {
    let model = Synthetic::new(|_, z| (4.0 * z[0]).exp());
    for method in [Method::Auto, Method::Mlmc] {
        assert_stop!(model.run(&changed(percent(10.0), |s| s.method = method)).stop, HeavyTail, "q0", method);
    }
}

#[test]
fn a_value_far_below_its_coarse_levels_is_not_taken_for_zero() {
    let estimate = Synthetic::new(|h, _| 1e-5 + h * h).with(|model| model.gamma = 1).run(&percent(5.0));
    assert!(estimate.converged() && (estimate.outputs[0].value / 1e-5 - 1.0).abs() < 0.05, "{estimate:?}");
}
