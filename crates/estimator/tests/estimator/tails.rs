//! Standard deviations, exceedances, quantiles and shortfalls.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rungs_estimator::Measure::{Exceedance, Quantile, Shortfall, Std};
use rungs_estimator::Side::{Lower, Upper};
use rungs_estimator::{
    Cost, Error, Estimate, Estimator, Failure, FnModel, Measure, Method, Model, ModelError, Progress, Resolution,
    Settings, SimdBatch, Span, Statistic, Stop, Term, Tolerance,
};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::resuming::{MemoryKeeper, all_bits};
use crate::synthetic::{Synthetic, cells, changed, on_threads};

/// Statistics of exp(z / 2), with their values.
const LOGNORMAL: [(Measure, f64); 4] = [
    (Std, 0.603_900_5),
    (Exceedance(1.8, Upper), 0.119_882_7),
    (Quantile(0.95), 2.276_016_6),
    (Shortfall(0.95, Upper), 2.858_591_3),
];

/// A function of a standard normal, with a second-order error in that normal.
fn shifted(law: fn(f64) -> f64) -> Synthetic {
    Synthetic::new(move |h, z| law(0.8 * z[0] + 0.6 * z[2] + 0.6 * h * h * (1.0 + z[1]))).with(|it| it.gamma = 2)
}

/// The same, with a second-order error in its scale, as a heated cube has.
fn stretched(law: fn(f64) -> f64) -> Synthetic {
    Synthetic::new(move |h, z| law(z[0]) * (1.0 + 0.5 * h * h)).with(|it| it.gamma = 2)
}

pub fn lognormal() -> Synthetic {
    shifted(|z| (z / 2.0).exp())
}

/// Settings in which these statistics of the model's first output steer, and its mean does not.
fn asking(tolerance: Tolerance, method: Method, known: &[(Measure, f64)], model: &impl Model) -> Settings {
    let (mut settings, of) = (Settings::new(tolerance), model.outputs().remove(0));
    settings.method = method;
    settings.statistics = known.iter().zip(0..).map(|(it, i)| Statistic::new(format!("s{i}"), &of, it.0)).collect();
    settings.output_tolerances.push((of, Tolerance::None));
    settings
}

pub fn of_lognormal(method: Method) -> Settings {
    asking(Tolerance::Relative(0.1), method, &LOGNORMAL, &lognormal())
}

/// Asserts that a run converges within twice its errors, which are then four standard errors.
#[track_caller]
fn finds(model: &impl Model, tolerance: Tolerance, method: Method, known: &[(Measure, f64)]) -> Estimate {
    let estimate = Estimator::new(model, asking(tolerance, method, known, model)).run().unwrap();
    assert!(estimate.converged(), "{method:?}: {} {:?}", estimate.stop, &estimate.outputs[1..]);
    for (output, (_, truth)) in estimate.outputs[1..].iter().zip(known) {
        assert!(output.error <= output.tolerance, "{output:?}");
        assert!((output.value - truth).abs() <= 2.0 * output.error.unwrap(), "{method:?}: {output:?}, not {truth}");
    }
    estimate
}

/// Asserts that each error bar holds the truth in 181 of 200 runs. At a true 95% that fails with probability 0.003.
fn covers(model: &Synthetic, share: f64, method: Method, known: &[(Measure, f64)]) {
    let (settings, mut covered) = (asking(Tolerance::Relative(share), method, known, model), vec![0; known.len()]);
    for seed in 0..200 {
        let estimate = model.run(&changed(settings.clone(), |it| it.seed = seed));
        assert!(estimate.converged(), "seed {seed}: {}", estimate.stop);
        for ((count, output), (_, truth)) in covered.iter_mut().zip(&estimate.outputs[1..]).zip(known) {
            *count += usize::from((output.value - truth).abs() <= output.error.unwrap());
        }
    }
    assert!(covered.iter().all(|&count| count >= 181), "{covered:?}");
}

#[test]
fn error_bars_hold_with_independent_samples() {
    on_threads(1, || covers(&lognormal(), 0.1, Method::Mlmc, &LOGNORMAL));
}

#[test]
fn error_bars_hold_with_quasi_random_samples() {
    on_threads(1, || covers(&stretched(|z| (z / 2.0).exp()), 0.1, Method::Auto, &LOGNORMAL));
}

#[test]
fn every_method_finds_them_and_its_levels_add_up_to_each() {
    for method in [Method::Mc, Method::Cmlmc, Method::Mlqmc, Method::Ml2r, Method::Unbiased] {
        let estimate = finds(&lognormal(), Tolerance::Relative(0.05), method, &LOGNORMAL);
        for (index, output) in estimate.outputs.iter().enumerate() {
            let sum: f64 = estimate.levels.iter().map(|level| level.weight * level.outputs[index].mean).sum();
            assert!((sum / output.value - 1.0).abs() < 1e-9, "{method:?}: {sum} for {output:?}");
        }
    }
}

#[test]
fn the_lower_tail_and_a_far_one_are_found() {
    let lower =
        [(Exceedance(0.5, Lower), 0.082_828_5), (Quantile(0.05), 0.439_364_1), (Shortfall(0.05, Lower), 0.362_206)];
    finds(&lognormal(), Tolerance::Relative(0.05), Method::Auto, &lower);
    // A few hundred samples of a correction miss this tail altogether, and must not be taken to show that it is 0.
    finds(&lognormal(), Tolerance::Relative(0.05), Method::Mlmc, &[(Quantile(0.999), 4.688_516)]);
}

#[test]
fn units_and_offsets_make_no_difference() {
    let normal = |mean: f64, spread: f64| {
        [(Std, spread), (Quantile(0.9), mean + 1.281_552 * spread), (Shortfall(0.9, Upper), mean + 1.754_983 * spread)]
    };
    finds(&shifted(|z| 1e9 + 1e-3 * z), Tolerance::Absolute(1e-4), Method::Mlmc, &normal(1e9, 1e-3));
    finds(&shifted(|z| 1e-100 * z), Tolerance::Relative(0.1), Method::Mlmc, &normal(0.0, 1e-100));
    // Here the first grids' bias is a hundred times the spread, and need not be brought below it.
    let estimate = finds(&stretched(|z| 1.0 + 1e-3 * z), Tolerance::Relative(0.05), Method::Mlmc, &normal(1.0, 1e-3));
    assert!(estimate.levels.iter().all(|level| level.term.fine().counts()[0] <= 16));
    finds(&stretched(|z| 1.0 + 1e-2 * z), Tolerance::Absolute(0.005), Method::Mlmc, &normal(1.0, 1e-2));
}

#[test]
fn a_quantile_on_an_atom_is_that_atom() {
    let call = shifted(|z| ((z / 2.0).exp() - 1.0).max(0.0));
    let known = [(Quantile(0.3), 0.0), (Exceedance(0.0, Upper), 0.5), (Quantile(0.9), 0.897_953)];
    let estimate = finds(&call, Tolerance::Relative(0.1), Method::Mlmc, &known);
    assert_eq!((estimate.outputs[1].value, estimate.outputs[1].error), (0.0, Some(0.0)));
    let distribution = estimate.outputs[0].distribution.as_ref().unwrap();
    assert!(distribution.x[..2] == [0.0; 2] && (distribution.probability[1] - 0.5).abs() < 0.1);

    let event = [(Quantile(0.5), 0.0), (Quantile(0.9), 1.0), (Shortfall(0.5, Upper), 0.317_310), (Std, 0.365_354)];
    finds(&shifted(|z| f64::from(z > 1.0)), Tolerance::Absolute(0.05), Method::Mlmc, &event);
    let constant = [(Quantile(0.9), 5.0), (Shortfall(0.9, Upper), 5.0), (Std, 0.0), (Exceedance(5.0, Upper), 0.0)];
    finds(&shifted(|_| 5.0), Tolerance::Absolute(0.01), Method::Mlmc, &constant);
}

#[test]
fn atoms_that_move_with_the_grid_have_their_bias_counted() {
    let known = [(Quantile(0.9), 3.0), (Quantile(0.3), 1.0), (Shortfall(0.9, Upper), 3.0)];
    let estimate = finds(&stretched(|z| 2.0 + z.signum()), Tolerance::Relative(0.02), Method::Mlmc, &known);
    assert!(estimate.outputs[1..].iter().zip(known).all(|(it, (_, truth))| it.error >= Some(it.value - truth)));
    // The first four grids all lie above this threshold.
    finds(&stretched(|_| 5.0), Tolerance::Absolute(0.01), Method::Mlmc, &[(Exceedance(5.005, Upper), 0.0)]);
}

#[test]
fn smoothing_gives_way_at_an_edge_and_at_a_spike() {
    let uniform = shifted(|z| Normal::standard().cdf(z));
    finds(&uniform, Tolerance::Relative(0.005), Method::Mlqmc, &[(Quantile(0.95), 0.95)]);
    // Half the mass lies within 1e-8 of the threshold, all of it below, and no value comes twice.
    let spike = shifted(|z| 1.0 + if z < 0.0 { 1e-9 * z } else { z });
    finds(
        &spike,
        Tolerance::Absolute(0.03),
        Method::Mlmc,
        &[(Exceedance(1.0, Upper), 0.5), (Quantile(0.3), 1.0 - 5.244e-10)],
    );
}

#[test]
fn an_event_that_no_sample_hits_has_an_upper_bound() {
    let known = [(Exceedance(100.0, Upper), 0.0), (Exceedance(-1.0, Upper), 1.0)];
    let estimate = finds(&lognormal(), Tolerance::Absolute(1e-3), Method::Auto, &known);
    for (output, (_, truth)) in estimate.outputs[1..].iter().zip(known) {
        assert!(output.value == truth && output.error.unwrap() >= 3.0 / estimate.levels[0].samples as f64);
    }
}

#[test]
fn a_relative_tolerance_on_such_an_event_is_given_up_once() {
    let model = lognormal().with(|it| it.gamma = 6);
    let estimate =
        model.run(&asking(Tolerance::Relative(0.01), Method::Mlmc, &[(Exceedance(100.0, Upper), 0.0)], &model));
    assert_stop!(estimate.stop, NoEvent, "s0");
    let last: f64 = estimate.levels.iter().chain(&estimate.pilots).map(|level| level.work).sum();
    assert!(estimate.outputs[1].error > Some(0.0) && estimate.work < 2.5 * last, "{estimate:?}");
}

#[test]
fn a_quantile_needs_no_mean() {
    let cauchy = shifted(|z| (std::f64::consts::PI * (Normal::standard().cdf(z) - 0.5)).tan());
    finds(&cauchy, Tolerance::Relative(0.1), Method::Mlmc, &[(Quantile(0.75), 1.0), (Exceedance(1.0, Upper), 0.25)]);
}

#[test]
fn a_variance_that_comes_out_negative_leaves_an_interval_from_zero() {
    // The limit has no spread at all, so about every other sum of variances is negative.
    let model = Synthetic::new(|h, z| 1.0 + z[0] * (1.0 / 64.0 - h * h).min(0.0)).with(|it| it.gamma = 0);
    let mut settings = asking(Tolerance::Absolute(0.03), Method::Mlmc, &[(Std, 0.0)], &model);
    settings.finest = Some(cells(8));
    let runs = (0..20).map(|seed| model.run(&changed(settings.clone(), |it| it.seed = seed)).outputs.remove(1));
    let runs: Vec<_> = runs.collect();
    assert!(runs.iter().all(|it| it.converged && it.value >= 0.0 && it.value <= 1.5 * it.error.unwrap()), "{runs:?}");
    assert!(runs.iter().any(|it| it.value == 0.0 && it.error > Some(0.0)), "{runs:?}");
}

#[test]
fn the_distribution_function_rises_through_the_true_one() {
    let estimate = finds(&lognormal(), Tolerance::Absolute(0.01), Method::Mlqmc, &[(Quantile(0.5), 1.0)]);
    let distribution = estimate.outputs[0].distribution.as_ref().unwrap();
    assert!(distribution.x.len() > 100 && distribution.x.is_sorted() && distribution.probability.is_sorted());
    let fewest = estimate.levels[..2].iter().map(|level| level.samples).min().unwrap() as f64;
    for (x, probability) in distribution.x.iter().zip(&distribution.probability) {
        // Kolmogorov's bound at 99.9%, for the samples of the two levels that matter.
        assert!((Normal::standard().cdf(2.0 * x.ln()) - probability).abs() < 1.95 / fewest.sqrt(), "{x} {probability}");
    }
}

#[test]
fn threads_and_checkpoints_change_no_bit() {
    let (model, settings, mut shelf) = (lognormal(), of_lognormal(Method::Auto), MemoryKeeper::default());
    let whole = all_bits(&on_threads(1, || Estimator::new(&model, settings.clone()).keeper(&mut shelf).run().unwrap()));
    assert_eq!(all_bits(&on_threads(3, || model.run(&settings))), whole);
    for checkpoint in shelf.checkpoints() {
        assert_eq!(all_bits(&Estimator::new(&model, settings.clone()).resume(checkpoint).run().unwrap()), whole);
    }
}

#[test]
fn a_run_that_is_stopped_at_once_claims_nothing() {
    let (model, flag) = (lognormal(), AtomicBool::new(false));
    let mut stop = |_: &Progress<'_>| flag.store(true, Ordering::Relaxed);
    let estimate =
        Estimator::new(&model, of_lognormal(Method::Auto)).observer(&mut stop).interrupt(&flag).run().unwrap();
    assert!(estimate.stop == Stop::Interrupted && estimate.outputs.len() == 5);
    assert!(estimate.outputs.iter().all(|output| output.error.is_none() && !output.converged));
}

#[test]
fn a_check_and_a_plan_see_the_statistics() {
    let (model, settings) = (stretched(|z| (z / 2.0).exp()), of_lognormal(Method::Mlmc));
    let check = Estimator::new(&model, settings.clone()).check(5, 4000).unwrap();
    for (output, (_, truth)) in (1..).zip(LOGNORMAL) {
        let (sum, variance) = check
            .levels
            .iter()
            .map(|level| level.outputs[output])
            .fold((0.0, 0.0), |(a, b), it| (a + it.mean, b + it.variance));
        assert!((sum - truth).abs() < 4.0 * (variance / 4000.0).sqrt() + 0.02 * truth, "{sum}, not {truth}");
        assert!((check.rates[output].alpha.unwrap() - 2.0).abs() < 0.4, "{:?}", check.rates);
    }
    let settings = changed(settings, |it| it.tolerance = Tolerance::Relative(0.04));
    let plan = Estimator::new(&model, settings.clone()).plan(&[]).unwrap();
    let forecast = plan.forecasts.iter().find(|forecast| forecast.method == Method::Mlmc).unwrap();
    let ratio = forecast.schedule.as_ref().unwrap().work / model.run(&settings).work;
    assert!((0.33..3.0).contains(&ratio), "{ratio}");
}

#[test]
fn a_statistic_that_makes_no_sense_is_refused() {
    let refusal = |name: &str, of: &str, measure: Measure| {
        let model = FnModel::vector("u", |_, draws| [draws.normal(); 2]);
        let settings = changed(Settings::new(Tolerance::Absolute(0.1)), |it| {
            it.statistics.push(Statistic::new(name, of, measure))
        });
        let error = if of == "u" {
            Estimator::new(&model, settings).run()
        } else {
            Estimator::new(&FnModel::new(["q"], |_, _| [1.0]), settings).run()
        };
        let Err(Error::Statistic { reason, .. }) = error else { panic!("{error:?}") };
        reason
    };
    assert!(refusal("q", "q", Std).contains("taken"));
    assert!(refusal("s", "p", Std).contains("no output `p`"));
    assert!(refusal("s", "u", Std).contains("vector"));
    assert!(refusal("s", "q", Quantile(1.0)).contains("between 0 and 1"));
    assert!(refusal("s", "q", Exceedance(f64::NAN, Upper)).contains("finite"));
}

/// A standard normal, seen through the mean of n noisy inner samples. The coarse value comes in two halves.
struct Nested(Synthetic);

impl Model for Nested {
    type Plan = Term;
    type Workspace = ();

    fn outputs(&self) -> Vec<String> {
        vec!["loss".into()]
    }

    fn focuses(&self) -> bool {
        true
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        self.0.ladder(span)
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        self.0.mesh_size(resolution)
    }

    fn order(&self) -> f64 {
        1.0
    }

    fn forecast(&self, term: &Term) -> Cost {
        Cost::new(100.0 * term.fine().counts()[0] as f64)
    }

    fn prepare(&self, term: &Term) -> Result<(Term, Cost), ModelError> {
        assert!(term.thresholds().contains(&1.0));
        Ok((term.clone(), self.forecast(term)))
    }

    fn workspace(&self, _: &Term) {}

    fn sample(&self, term: &Term, (): &mut (), batch: &mut SimdBatch<'_>) -> Result<(), Failure> {
        let (noise, spread) = (batch.noise().with_scalars(3), (0.5 / term.fine().counts()[0] as f64).sqrt());
        let halves = [1, 2].map(|half| noise.scalar(0) + spread * noise.scalar(half));
        batch.values(0, 0)[0] = (halves[0] + halves[1]) / 2.0;
        if term.coarse().is_some() {
            batch.set_parts(1, 0, 0, &halves);
        }
        Ok(())
    }
}

#[test]
fn a_nested_model_learns_its_thresholds_and_gives_its_coarse_value_in_parts() {
    let known = [
        (Exceedance(1.0, Upper), 0.158_655),
        (Quantile(0.95), 1.644_854),
        (Shortfall(0.95, Upper), 2.062_713),
        (Std, 1.0),
    ];
    let estimate = finds(&Nested(Synthetic::smooth()), Tolerance::Relative(0.03), Method::Mlmc, &known);
    let term = &estimate.levels[1].term;
    assert_eq!(term.to_string().parse().as_ref(), Ok(term));
    assert!((term.thresholds()[1] - 1.645).abs() < 0.3, "{term}");
}

/// A law that every grid shrinks, so that the coarsest stays far short of the true tail.
fn shrunk(law: fn(f64) -> f64) -> Synthetic {
    Synthetic::new(move |h, z| law(z[0]) * (1.0 - h * h)).with(|it| it.gamma = 2)
}

#[test]
fn a_threshold_that_only_fine_grids_reach_is_not_taken_for_one_that_none_does() {
    let (model, truth) = (shrunk(|z| 1.0 + z / 12.0), Normal::standard().cdf(-2.4));
    for method in [Method::Auto, Method::Mlmc] {
        let settings = asking(Tolerance::Absolute(0.002), method, &[(Exceedance(1.2, Upper), truth)], &model);
        for seed in 0..10 {
            let output = model.run(&changed(settings.clone(), |it| it.seed = seed)).outputs.remove(1);
            assert!((output.value - truth).abs() <= 2.0 * output.error.unwrap(), "{method:?}, {seed}: {output:?}");
        }
    }
}

#[test]
fn corrections_find_the_rare_value_that_the_base_has_shown() {
    let model = shrunk(|z| if z > 2.5 { 100.0 } else { 1.0 } + 0.02 * z);
    let truth = 1.0 + 99.0 * Normal::standard().cdf(-2.5);
    for method in [Method::Auto, Method::Mlmc] {
        let covered = (0..40).filter(|&seed| {
            let settings =
                changed(Settings::new(Tolerance::Relative(0.02)), |it| (it.method, it.seed) = (method, seed));
            let output = model.run(&settings).outputs.remove(0);
            (output.value - truth).abs() <= output.error.unwrap()
        });
        // At a true 95%, fewer than 34 of 40 has probability 0.003.
        let covered = covered.count();
        assert!(covered >= 34, "{method:?}: {covered}");
    }
}

#[test]
fn a_rare_atom_just_past_a_threshold_is_not_smoothed_away() {
    let (model, truth) = (shrunk(|z| if z > 2.6 { 100.0 } else { 1.0 + 0.02 * z }), Normal::standard().cdf(-2.6));
    let settings = asking(Tolerance::Absolute(0.001), Method::Auto, &[(Exceedance(99.0, Upper), truth)], &model);
    for seed in 0..10 {
        let output = model.run(&changed(settings.clone(), |it| it.seed = seed)).outputs.remove(1);
        assert!((output.value - truth).abs() <= 2.0 * output.error.unwrap(), "{seed}: {output:?}");
    }
}

#[test]
fn an_interrupted_run_does_not_go_back_to_a_stage_that_finer_levels_refute() {
    for most in [300, 1000, 3000] {
        // The coarse levels converge to 0, and the truth is 1.
        let (flag, fine_values) = (AtomicBool::new(false), AtomicU64::new(0));
        let model = FnModel::new(["q"], |n, draws| {
            flag.fetch_or(fine_values.fetch_add(u64::from(n >= 256), Ordering::Relaxed) > most, Ordering::Relaxed);
            [(0.1 + f64::from(n >= 256)) * draws.normal() + 0.1 / n as f64 + f64::from(n >= 256)]
        });
        let settings = asking(Tolerance::Absolute(0.002), Method::Mlmc, &[(Quantile(0.5), 1.0)], &model);
        let estimate = on_threads(1, || Estimator::new(&model, settings).interrupt(&flag).run().unwrap());
        let median = &estimate.outputs[1];
        assert_eq!(estimate.stop, Stop::Interrupted);
        assert!(median.error.is_none_or(|error| (median.value - 1.0).abs() <= 2.0 * error), "{most}: {median:?}");
    }
}
