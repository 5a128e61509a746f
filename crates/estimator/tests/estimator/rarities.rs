//! Values that few samples hit, and biases that fall slowly.

use rungs_estimator::{Draws, Estimator, FnModel, Method, Resolves, Settings, Tolerance};

use crate::synthetic::{Synthetic, by, changed};

const METHODS: [Method; 2] = [Method::Mlmc, Method::Auto];

/// Of 100 runs at 95% confidence, fewer than 88 cover the truth twice in a thousand trials.
fn assert_covers(model: &Synthetic, share: f64, truth: f64) {
    for method in METHODS {
        let covers = |&seed: &u64| {
            let settings = changed(Settings::new(Tolerance::Relative(share)), |s| (s.seed, s.method) = (seed, method));
            let output = model.run(&settings).outputs.remove(0);
            output.converged && (output.value - truth).abs() <= output.error.unwrap()
        };
        let covered = (0..100).filter(covers).count();
        assert!(covered >= 88, "{method:?}: {covered}");
    }
}

#[test]
fn a_rare_jump_from_any_constant_is_found() {
    let model = Synthetic::new(|_, z| if z[0] > 3.0 { 2000.0 } else { 2.0 });
    assert_covers(&model, 0.3, 2.0 + 1998.0 * 0.001_349_898);
}

#[test]
fn a_rare_jump_on_an_output_that_varies_is_found() {
    let model = Synthetic::new(|_, z| 2.0 + 0.3 * z[1] + if z[0] > 3.0 { 1000.0 } else { 0.0 });
    assert_covers(&model.with(|model| model.switches = true), 0.1, 2.0 + 1000.0 * 0.001_349_898);
}

#[test]
fn a_closure_is_searched_for_branches_as_far_as_its_cost_allows() {
    let samples = |work: fn(usize) -> f64, has_branches: bool| {
        let model = FnModel::new(["q"], |_, draws: &mut Draws| [draws.normal()]).with_work(work);
        let model = if has_branches { model } else { model.without_branches() };
        Estimator::new(&model, Settings::new(Tolerance::Absolute(0.5))).run().unwrap().levels[0].samples
    };
    assert!(samples(|_| 100.0, true) >= 131_072);
    assert!((4096..8192).contains(&samples(|_| 4e4, true)));
    assert!(samples(|_| 4e4, false) < 200 && samples(|_| 1e9, true) < 200);
}

#[test]
fn a_heavy_tail_is_covered_at_a_loose_tolerance() {
    assert_covers(&Synthetic::new(|_, z| (2.5 * z[0]).exp()), 0.2, 3.125_f64.exp());
}

#[test]
fn a_slow_bias_that_stands_clear_of_noise_is_bounded() {
    let late = |count| if count < 1024 { Resolves::No("a spike".into()) } else { Resolves::Yes };
    let models = [
        Synthetic::new(|h, _| 1.0 - h.sqrt()).with(|model| model.resolves = late),
        Synthetic::new(|h, _| 1.0 + h.powf(0.3) + h.powf(0.6)),
    ];
    for model in models {
        let output =
            model.with(|model| (model.gamma, model.random) = (1, false)).run(&by(Method::Mlmc, 0.2)).outputs.remove(0);
        assert!(output.converged && (output.value - 1.0).abs() <= output.error.unwrap(), "{output:?}");
    }
}

#[test]
fn a_coarse_level_whose_variance_underflows_spoils_no_other() {
    let model = Synthetic::new(|h, z| (0.5 * z[0]).exp() * if h > 0.3 { 3e-161 } else { 1.0 + h * h });
    let estimate = model.run(&by(Method::Mlqmc, 0.02));
    assert!(estimate.converged() && (estimate.outputs[0].value - 0.125_f64.exp()).abs() < 0.04, "{estimate:?}");
}
