//! Quasi-Monte Carlo, Richardson–Romberg, the unbiased estimator and `auto`.

use rungs_estimator::{
    Error, Estimate, Estimator, FnModel, Method, Noise, Resolves, Settings, Stop, Tolerance, Warning,
};

use statrs::distribution::{ContinuousCDF, Normal};

use crate::coverage::width;
use crate::synthetic::{Synthetic, by, cells, changed, on_threads, smooth};

/// The output 0.1 Z + h^α + 0.1 h^(β/2) Z' at the work 100 n^γ. Its truth is 0.
fn rates(alpha: f64, beta: f64, gamma: i32) -> Synthetic {
    Synthetic::new(move |h, z| 0.1 * z[0] + h.powf(alpha) + 0.1 * h.powf(beta / 2.0) * z[1])
        .with(|model| (model.order, model.gamma) = (alpha, gamma))
}

fn seeded(settings: &Settings, seed: u64) -> Settings {
    changed(settings.clone(), |settings| settings.seed = seed)
}

#[test]
fn quasi_random_work_follows_theory_in_the_three_regimes() {
    // With a variance of V/n², the work goes as the tolerance to the power 1 + max(0, γ - β/2) / α.
    for (beta, gamma, theory) in [(4.0, 1, 1.0), (2.0, 2, 1.5), (1.0, 2, 1.75)] {
        let model =
            Synthetic::new(move |h, z| z[0] + 0.1 * h * h + h.powf(beta / 2.0) * z[1]).with(|m| m.gamma = gamma);
        let log_work = |tolerance: f64| {
            let settings = changed(by(Method::Mlqmc, tolerance), |s| s.coarsest = Some(cells(2)));
            (0..3).map(|seed| model.run(&seeded(&settings, seed)).work.ln()).sum::<f64>() / 3.0
        };
        let exponent = (log_work(2e-3 / 64.0) - log_work(2e-3)) / 64_f64.ln();
        println!("mlqmc with β = {beta}, γ = {gamma}: the exponent is {exponent:.2}, and in theory {theory}");
        assert!((exponent - theory).abs() < 0.25);
    }
}

#[test]
fn quasi_random_errors_hold_where_the_points_gain_little_or_meet_a_jump() {
    let quasi = by(Method::Mlqmc, 0.02);
    let tangled = Synthetic::new(|h, z| 0.5 * (997.0 * z[0] + 1409.0 * z[1] * z[2]).sin() + h * h);
    width(&tangled, &quasi, 0.0);
    let jump = Synthetic::new(|h, z| 0.1 * z[1] + f64::from(z[0] > 2.0) + h * h);
    width(&jump, &changed(by(Method::Mlqmc, 0.002), |s| s.finest = Some(cells(2))), 0.25 + 0.022_750_13);
    let skewed = Synthetic::new(|_, z| z[0].exp());
    width(&skewed, &changed(quasi, |s| s.finest = Some(cells(2))), 0.5_f64.exp());
}

#[test]
fn the_weights_of_ml2r_solve_their_equations() {
    let check = Estimator::new(&rates(1.0, 2.0, 1), by(Method::Ml2r, 1.0)).check(3, 100).unwrap();
    // W = (1, 2/3, 8/3) are the sums from the right of w = (1/3, -2, 8/3).
    assert!(check.levels.iter().zip([1.0, 2.0 / 3.0, 8.0 / 3.0]).all(|(level, w)| (level.weight - w).abs() < 1e-14));

    let model = Synthetic::new(|h, _| 1.0 / (1.0 - h * h));
    let estimate = model.run(&changed(by(Method::Ml2r, 1e-9), |s| s.ratio = 1.7));
    let (levels, value) = (&estimate.levels, estimate.outputs[0].value);
    let own = |l: usize| levels[l].weight - levels.get(l + 1).map_or(0.0, |above| above.weight);
    for power in 1..levels.len() as i32 {
        let terms = (0..levels.len()).map(|l| own(l) * (levels[l].mesh_size / levels[0].mesh_size).powi(2 * power));
        assert!(terms.sum::<f64>().abs() < 1e-14);
    }
    assert!(estimate.converged() && levels.len() > 3 && (value - 1.0).abs() <= estimate.outputs[0].error.unwrap());
}

#[test]
fn ml2r_covers_whether_or_not_its_expansion_is_true() {
    let settings = by(Method::Ml2r, 0.03);
    let series = Synthetic::new(|h, z| 0.5 * z[0] + h / (1.0 + h) + 0.3 * h.sqrt() * z[1]);
    width(&series.with(|model| (model.order, model.gamma) = (1.0, 2)), &settings, 0.0);
    let hidden = Synthetic::new(|h, z| 0.3 * z[0] + 8.0 * h * h + 0.2 * h + h * h * z[1]);
    width(&hidden, &settings, 0.0);
    let singular = Synthetic::new(|h, z| 0.3 * z[0] + 0.3 * h.sqrt() * (1.0 + z[1])).with(|model| model.gamma = 1);
    width(&singular, &settings, 0.0);
}

#[test]
fn ml2r_says_when_it_does_not_apply() {
    let estimate = rates(1.0, 2.0, 1).with(|model| model.order = 2.0).run(&by(Method::Ml2r, 0.005));
    assert!(
        matches!(estimate.warnings[..], [Warning::NoExpansion { alpha: Some(alpha), .. }] if (alpha - 1.0).abs() < 0.2)
    );
    assert!(estimate.converged() && estimate.levels.iter().all(|level| level.weight == 1.0));
    let close = Synthetic::smooth().run(&changed(by(Method::Ml2r, 0.01), |s| s.ratio = 1.05));
    assert!(close.converged() && matches!(close.warnings[..], [Warning::UnstableWeights { .. }]));
    for method in [Method::Ml2r, Method::Unbiased] {
        let exact = Synthetic::smooth().run(&changed(by(method, 0.02), |s| s.finest = Some(cells(8))));
        assert!(
            exact.converged()
                && matches!(exact.warnings[..], [Warning::NoBias { method: named, .. }] if named == method)
        );
    }
}

#[test]
fn the_unbiased_mean_over_many_runs_shows_no_bias_where_mlmc_does() {
    // The first is on the borderline β = 2α, where the corrections' means count as much as their spread.
    for model in [rates(1.0, 2.0, 1), rates(2.0, 3.0, 1)] {
        let errors = |method| {
            let run = |seed| model.run(&seeded(&by(method, 0.02), seed)).outputs.remove(0);
            let outputs: Vec<_> = on_threads(1, || (0..400).map(run).collect());
            let mean = outputs.iter().map(|output| output.value).sum::<f64>() / 400.0;
            let variance = outputs.iter().map(|output| (output.value - mean).powi(2)).sum::<f64>() / 400.0;
            let covered = outputs.iter().filter(|output| Some(output.value.abs()) <= output.error).count();
            (mean / (variance / 400.0).sqrt(), covered)
        };
        let ((unbiased, covered), (plain, _)) = (errors(Method::Unbiased), errors(Method::Mlmc));
        println!(
            "the mean is off by {unbiased:.1} standard errors, and by {plain:.1} with mlmc; {covered} of 400 covered"
        );
        // A true coverage of 95% gives fewer than 367 of 400 with probability 0.002.
        assert!(unbiased.abs() < 3.0 && plain > 4.0 && covered >= 367);
    }
}

#[test]
fn the_unbiased_estimator_is_refused_with_the_rates_unless_variance_falls_faster_than_work_grows() {
    for (beta, gamma) in [(2.0, 2), (2.0, 3)] {
        let model = Synthetic::new(move |h, z| z[0] + h * h + h.powf(beta / 2.0) * z[1]).with(|m| m.gamma = gamma);
        let refusal = Estimator::new(&model, by(Method::Unbiased, 0.01));
        let Err(Error::Unsuited { warning: Warning::SlowVariance { beta: seen, gamma: growth, .. }, .. }) =
            refusal.run()
        else {
            panic!("β = {beta}, γ = {gamma} was not refused")
        };
        assert!(seen < 1.2 * f64::from(gamma) && (growth - f64::from(gamma)).abs() < 1e-9);
    }
}

#[test]
fn a_drawn_level_that_does_not_fit_leaves_a_bias_that_is_counted() {
    let model = rates(1.0, 2.0, 1).with(|model| model.cell_bytes = 1000);
    let settings = changed(by(Method::Unbiased, 0.05), |s| s.max_memory = Some(140_000));
    let runs: Vec<_> = (0..20).map(|seed| model.run(&seeded(&settings, seed))).collect();
    let is_cut = |run: &&Estimate| matches!(&run.warnings[..], [Warning::TailCut { .. }]);
    assert!(runs.iter().filter(is_cut).count() > 0);
    for run in runs.iter().filter(is_cut) {
        let Warning::TailCut { term, .. } = &run.warnings[0] else { unreachable!() };
        assert!(run.outputs[0].bias.unwrap() >= 1.0 / term.coarse().unwrap().counts()[0] as f64);
    }
}

#[test]
fn every_method_keeps_the_guards() {
    for method in [Method::Mlqmc, Method::Ml2r, Method::Unbiased, Method::Auto] {
        let relative = |share| changed(by(method, 1.0), |s| s.tolerance = Tolerance::Relative(share));
        let stop = |model: Synthetic, settings: &Settings| model.run(settings).stop;
        let zero = Synthetic::new(|h, z| z[2] * (1.0 + h * h)).with(|model| model.gamma = 2);
        assert_stop!(stop(zero, &relative(0.01)), ZeroMean, "q0", method);
        let diverging = Synthetic::new(|h, z| (1.0 + 0.1 * z[0]) * h.ln());
        assert_stop!(stop(diverging, &relative(0.05)), NoDecay, "q0", method);
        let never = Synthetic::new(|_, z| f64::from(z[0] > 7.0)).run(&by(method, 1e-3));
        assert!(never.outputs[0].error.unwrap() >= 3.0 / never.levels[0].samples as f64, "{method:?}");
        let constant = Synthetic::new(|_, _| 7.5).run(&relative(1e-9));
        assert!(constant.converged() && constant.work < 3e7 && constant.outputs[0].value == 7.5, "{method:?}");

        let blind = Synthetic::smooth()
            .with(|model| (model.cell_bytes, model.resolves) = (1000, |_| Resolves::No("it".into())));
        let estimate = blind.run(&changed(by(method, 0.02), |s| s.max_memory = Some(40_000)));
        assert!(matches!(estimate.stop, Stop::Memory { .. }) && estimate.outputs[0].error.is_none(), "{method:?}");
        let scaled = Synthetic::several(|h, z| [1e-100, 1e100].map(|scale| scale * smooth(h, z)).into());
        let estimate = scaled.with(|model| model.gamma = 2).run(&relative(0.01));
        assert!(estimate.converged() && (estimate.outputs[1].value / 1e100 - 1.0).abs() < 0.02, "{method:?}");
    }
}

#[test]
fn a_failed_quasi_random_sample_replays_from_its_name() {
    let model = Synthetic::new(|h, z| if z[2] > 3.0 { f64::NAN } else { smooth(h, z) });
    let Err(Error::NotFinite { term, sample, .. }) = Estimator::new(&model, by(Method::Mlqmc, 1e-3)).run() else {
        panic!()
    };
    assert!(term.is_quasi() && Noise::new(0, &term.to_string().parse().unwrap(), sample).scalar(2) > 3.0);
}

#[test]
fn auto_adds_nothing_to_a_short_run_and_finds_the_winner_of_a_long_one() {
    let short = Synthetic::smooth().run(&by(Method::Auto, 0.01));
    assert_eq!((short.method, short.work), (Method::Mlqmc, Synthetic::smooth().run(&by(Method::Mlqmc, 0.01)).work));
    assert!(short.choice.unwrap().contenders.is_empty());

    // With little noise and a clean expansion, extrapolation spares the finest levels.
    let model =
        Synthetic::new(|h, z| 1e-6 * z[0] + 1.0 / (1.0 + h)).with(|model| (model.order, model.gamma) = (1.0, 2));
    let [auto, quasi] = [Method::Auto, Method::Mlqmc].map(|method| model.run(&by(method, 1e-5)));
    assert!(auto.converged() && auto.method == Method::Ml2r && auto.work < 0.2 * quasi.work);
    assert_eq!(auto.choice.unwrap().contenders[0].method, Method::Ml2r);
    let listed: f64 = auto.levels.iter().chain(&auto.pilots).map(|level| level.work).sum();
    assert!((listed / auto.work - 1.0).abs() < 1e-12);
}

/// 600 entries are more than the replicates keep one by one.
#[test]
fn a_vector_is_within_its_error_in_norm_under_every_method() {
    let place = |entry: usize| entry as f64 / 600.0;
    let model = FnModel::vector("curve", |n, draws| {
        let (h, [a, b]) = (1.0 / n as f64, [draws.normal(), draws.normal()]);
        std::array::from_fn::<_, 600, _>(|i| place(i) * (1.0 + 0.1 * a) + h * h * (0.5 - place(i)) * (1.0 + 0.3 * b))
    });
    let model = model.with_order(2.0).with_work(|n| 1e5 * n as f64);
    for method in [Method::Mc, Method::Mlmc, Method::Cmlmc, Method::Mlqmc, Method::Ml2r, Method::Unbiased] {
        let covers = |seed: &u64| {
            let estimate = Estimator::new(&model, seeded(&by(method, 0.01), *seed)).run().unwrap();
            let (mean, output) = (estimate.vector(0).unwrap(), &estimate.outputs[0]);
            let norm = |from: f64| {
                (mean.iter().enumerate().map(|(i, m)| (m - from * place(i)).powi(2)).sum::<f64>() / 600.0).sqrt()
            };
            assert!(estimate.converged() && (output.value - norm(0.0)).abs() < 1e-12);
            norm(1.0) <= output.error.unwrap()
        };
        let covered = on_threads(1, || (0..60).filter(covers).count());
        println!("{method:?}: {covered} of 60 vectors covered");
        // A true coverage of 95% gives fewer than 52 of 60 with probability 0.003.
        assert!(covered >= 52);
    }
}

#[test]
fn ml2r_counts_what_its_weights_make_of_a_coarse_level_when_the_rest_are_exact() {
    let model = Synthetic::new(|h, z| 1.0 + 1e-9 * z[0] + 1e-12 * (1e3 / h).sin() + if h > 0.3 { 0.3 } else { 0.0 });
    let output = model.run(&by(Method::Ml2r, 0.01)).outputs.remove(0);
    assert!(output.converged && (output.value - 1.0).abs() <= output.error.unwrap(), "{output:?}");
}

#[test]
fn quasi_random_errors_hold_on_a_pareto_tail() {
    let uniform = |z: f64| Normal::standard().cdf(-z);
    let model = Synthetic::new(move |_, z| uniform(z[0]).powf(-1.0 / 3.0));
    width(&model, &changed(by(Method::Mlqmc, 0.02), |s| s.finest = Some(cells(2))), 1.5);
}

#[test]
fn ml2r_counts_a_misfit_that_falls_no_faster_than_the_order() {
    // The errors, grid by grid, of a head within a round inclusion of high contrast.
    const ERRORS: [f64; 10] = [-11.49, -11.496, -9.729, 3.161, 14.151, 4.757, 2.1, 1.168, 0.613, 0.275];
    let model = Synthetic::new(|h, z| {
        let level = ((-h.log2()).round() as usize).saturating_sub(1);
        1e-6 * z[0] + ERRORS.get(level).copied().unwrap_or(0.275 * 1024.0 * h)
    });
    let output = model.with(|model| model.order = 1.0).run(&by(Method::Ml2r, 0.118)).outputs.remove(0);
    assert!(output.error.is_none_or(|error| output.value.abs() <= error), "{output:?}");
}
