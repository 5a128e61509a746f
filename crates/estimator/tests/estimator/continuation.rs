//! Continuation, optimal hierarchies and forecasts.

use std::sync::atomic::{AtomicBool, Ordering};

use rungs_estimator::{
    Criterion, Estimate, Estimator, FnModel, HierarchyKind, Method, Model, Resolves, Settings, Stop, Tolerance,
};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::synthetic::{Synthetic, absolute, cells, changed, on_threads};

pub fn optimal(settings: Settings) -> Settings {
    changed(settings, |settings| (settings.method, settings.hierarchy) = (Method::Cmlmc, Some(HierarchyKind::Optimal)))
}

/// q1 = 2, q2 = 4, dg = 3 and Q_W = Q_S = 1, with the truth 1. The work is on paper: a sample takes no time.
fn cubic() -> impl Model {
    let model = FnModel::new(["q"], |n, draws| [1.0 + 0.02 * draws.normal() + (1.0 + draws.normal()) / (n * n) as f64]);
    model.with_order(2.0).with_work(|n| 100.0 * (n as f64).powi(3))
}

fn runs(model: &impl Model, settings: &Settings, seeds: u64) -> Vec<Estimate> {
    let run = |seed| Estimator::new(model, changed(settings.clone(), |settings| settings.seed = seed)).run().unwrap();
    let estimates: Vec<_> = on_threads(1, || (0..seeds).map(run).collect());
    estimates.iter().for_each(|estimate| assert!(estimate.converged(), "{}", estimate.stop));
    estimates
}

/// The geometric mean of the work over seeds and tolerances.
fn work(model: &impl Model, tolerances: &[f64], settings: impl Fn(Settings) -> Settings) -> f64 {
    let estimates = tolerances.iter().flat_map(|&tolerance| runs(model, &settings(absolute(tolerance)), 6));
    (estimates.map(|estimate| estimate.work.ln()).sum::<f64>() / (6 * tolerances.len()) as f64).exp()
}

fn counts(estimate: &Estimate) -> Vec<usize> {
    estimate.levels.iter().map(|level| level.term.fine().counts()[0]).collect()
}

#[test]
fn tolerances_halve_down_to_the_users_and_the_fit_finds_the_laws() {
    let estimate = &runs(&cubic(), &optimal(absolute(2e-4)), 1)[0];
    let factors: Vec<_> = estimate.rounds.iter().map(|round| round.factor).collect();
    assert!(factors.len() > 3 && factors.contains(&1.0), "{factors:?}");
    assert!(factors.is_sorted_by(|a, b| a > b) && factors.iter().all(|f| *f < 1.0 || f.log2().fract() == 0.0));
    let fit = estimate.outputs[0].fit.as_ref().unwrap();
    assert!((fit.weak_order - 2.0).abs() < 0.2 && (fit.strong_order - 4.0).abs() < 0.3, "{fit:?}");
    let h = estimate.levels.last().unwrap().mesh_size;
    assert!((fit.weak_constant * h.powf(fit.weak_order - 2.0) - 1.0).abs() < 0.3, "{fit:?}");
    let listed: f64 = estimate.levels.iter().chain(&estimate.pilots).map(|level| level.work).sum();
    assert!((listed / estimate.work - 1.0).abs() < 1e-12);
}

#[test]
fn the_optimal_hierarchy_and_the_optimal_split_save_work() {
    let (model, tolerances) = (cubic(), [1e-3, 7e-4, 5e-4, 3e-4, 2e-4]);
    let best = work(&model, &tolerances, optimal);
    let halving = work(&model, &tolerances, |settings| changed(settings, |settings| settings.method = Method::Cmlmc));
    let even = work(&model, &tolerances, |settings| changed(settings, |settings| settings.split = Some(0.5)));
    println!("ratio 2 takes {:.2} times the work, and an even split {:.2}", halving / best, even / best);
    assert!(best <= halving && 1.5 * best <= even);
}

#[test]
fn statistical_errors_are_normal() {
    let estimates = runs(&cubic(), &optimal(absolute(1e-3)), 200);
    assert!(estimates.iter().filter(|estimate| (estimate.outputs[0].value - 1.0).abs() <= 1e-3).count() >= 181);
    let normalised = |estimate: &Estimate| {
        let (output, h) = (&estimate.outputs[0], estimate.levels.last().unwrap().mesh_size);
        (output.value - 1.0 - h * h) / output.std_error.unwrap()
    };
    let mut errors: Vec<_> = estimates.iter().map(normalised).collect();
    errors.sort_by(f64::total_cmp);
    let gaps = errors.iter().enumerate().map(|(i, &z)| (Normal::standard().cdf(z) - (i as f64 + 0.5) / 200.0).abs());
    // Kolmogorov and Smirnov's bound at the 1% level.
    assert!(gaps.fold(0.0, f64::max) + 0.5 / 200.0 < 1.63 / 200_f64.sqrt());
}

#[test]
fn an_optimal_hierarchy_keeps_the_users_ends_split_and_criterion() {
    let settings = changed(optimal(absolute(2e-4)), |settings| {
        (settings.method, settings.coarsest, settings.finest) = (Method::Mlmc, Some(cells(3)), Some(cells(100)));
    });
    let estimate = &runs(&cubic(), &settings, 1)[0];
    let grids = counts(estimate);
    assert!(grids[0] == 3 && grids[grids.len() - 1] == 100 && grids != [3, 6, 13, 25, 50, 100], "{grids:?}");
    assert!(estimate.outputs[0].bias == Some(0.0) && (estimate.outputs[0].value - 1.0001).abs() < 4e-4);

    let settings = changed(optimal(absolute(3e-4)), |settings| {
        (settings.criterion, settings.split, settings.ratio) = (Criterion::Rmse, Some(0.36), 1.5);
    });
    let output = &runs(&cubic(), &settings, 1)[0].outputs[0];
    assert!(output.std_error.unwrap() <= 0.6 * 3e-4 && output.bias.unwrap() <= 0.8 * 3e-4);
}

#[test]
fn outputs_of_any_scale_share_an_optimal_hierarchy() {
    let model = Synthetic::several(|h, z| {
        let q = 1.0 + 0.05 * z[0] + h * h * (1.0 + 0.5 * z[1]);
        vec![q, 1e-120 * q, 1e120 * q, 7.0, 3.0 + h * h]
    });
    let estimate = model.run(&optimal(Settings::new(Tolerance::Relative(1e-3))));
    assert!(estimate.converged() && counts(&estimate).iter().any(|count| !count.is_power_of_two()));
    for (output, truth) in estimate.outputs.iter().zip([1.0, 1e-120, 1e120, 7.0, 3.0]) {
        assert!((output.value / truth - 1.0).abs() < 2e-3, "{output:?}");
    }
}

#[test]
fn an_optimal_hierarchy_gives_the_same_bits_on_any_threads() {
    let [one, three] = [1, 3].map(|n| on_threads(n, || Synthetic::smooth().run(&optimal(absolute(0.004)))));
    assert_eq!((&one.outputs, &one.rounds), (&three.outputs, &three.rounds));
}

#[test]
fn an_optimal_top_fits_in_memory_where_the_next_halving_does_not() {
    let model =
        Synthetic::new(|h, z| 1.0 + 0.01 * z[0] + h * h * (1.0 + 0.1 * z[1])).with(|model| model.cell_bytes = 10);
    let settings = changed(absolute(8e-4), |settings| settings.max_memory = Some(20 * 56));
    assert!(matches!(model.run(&settings).stop, Stop::Memory { .. }));
    assert!(model.run(&optimal(settings)).converged());
}

#[test]
fn a_run_that_is_stopped_on_a_new_ladder_falls_back_on_the_old() {
    // The first sample on a grid off the geometric ladder raises the flag.
    static FLAG: AtomicBool = AtomicBool::new(false);
    let model = Synthetic::new(|h, z| {
        FLAG.fetch_or(!((1.0 / h).round() as usize).is_power_of_two(), Ordering::Relaxed);
        1.0 + 0.05 * z[0] + h * h * (1.0 + 0.5 * z[1])
    });
    let estimate = Estimator::new(&model, optimal(absolute(5e-4))).interrupt(&FLAG).run().unwrap();
    assert_eq!(estimate.stop, Stop::Interrupted);
    assert!((estimate.outputs[0].value - 1.0).abs() < 2.0 * estimate.outputs[0].error.unwrap());
}

#[test]
fn a_plan_foresees_the_work_of_each_method() {
    let (model, tolerances) = (cubic(), [3e-3, 1e-3, 5e-4].map(Tolerance::Absolute));
    let plan = Estimator::new(&model, absolute(1.0)).plan(&tolerances).unwrap();
    assert!(plan.bias_known && plan.work <= 1e9 && plan.affordable.is_empty());
    let methods = plan.forecasts.len() / tolerances.len();
    for method in 0..methods {
        let misses = plan.forecasts.iter().skip(method).step_by(methods).map(|forecast| {
            let chosen = |settings| {
                changed(settings, |settings| {
                    (settings.method, settings.hierarchy) = (forecast.method, forecast.hierarchy)
                })
            };
            let Tolerance::Absolute(tolerance) = forecast.tolerance else { panic!("{forecast:?}") };
            (work(&model, &[tolerance], chosen) / forecast.schedule.as_ref().unwrap().work).ln()
        });
        let miss = (misses.sum::<f64>() / tolerances.len() as f64).exp();
        println!("{:?} takes {miss:.2} times its forecast", plan.forecasts[method].method);
        assert!(miss > 0.5 && miss < 2.0);
    }
}

#[test]
fn a_plan_says_what_a_budget_buys_and_what_stands_in_the_way() {
    let settings = changed(absolute(1e-2), |settings| settings.max_seconds = Some(100.0));
    let plan = Estimator::new(&cubic(), settings).plan(&[]).unwrap();
    assert_eq!(plan.affordable.len(), plan.forecasts.len());
    for forecast in &plan.affordable {
        assert!(forecast.factor < 1.0 && forecast.schedule.as_ref().unwrap().seconds <= 100.0);
    }

    let large = Synthetic::smooth().with(|model| model.cell_bytes = 10);
    let settings = changed(absolute(1e-4), |settings| settings.max_memory = Some(400));
    let plan = Estimator::new(&large, settings).plan(&[]).unwrap();
    // These two need no fine level, or only by chance.
    let mut truncated = plan.forecasts.iter().filter(|it| !matches!(it.method, Method::Ml2r | Method::Unbiased));
    assert!(truncated.all(|forecast| matches!(forecast.schedule, Err(Stop::Memory { .. }))));

    let hidden = Synthetic::smooth().with(|model| {
        model.resolves = |n| if n < 1000 { Resolves::No("a crack".into()) } else { Resolves::Yes };
    });
    let plan = Estimator::new(&hidden, absolute(0.1)).plan(&[]).unwrap();
    let top = &plan.forecasts[1].schedule.as_ref().unwrap().levels.last().unwrap().term;
    assert!(!plan.bias_known && top.fine() == &cells(2048), "{top}");
}

#[test]
fn a_plan_keeps_the_users_ends_whether_or_not_its_pilot_reaches_them() {
    for (coarsest, finest) in [(None, 1), (None, 2), (None, 48), (Some(3), 48), (Some(48), 48), (None, 5000)] {
        let settings = changed(absolute(2e-3), |settings| {
            (settings.coarsest, settings.finest) = (coarsest.map(cells), Some(cells(finest)));
            settings.max_seconds = Some(10.0);
        });
        for forecast in Estimator::new(&cubic(), settings).plan(&[]).unwrap().forecasts {
            let schedule = forecast.schedule.unwrap();
            assert_eq!((schedule.levels.last().unwrap().term.fine(), schedule.split), (&cells(finest), 1.0));
            let base = coarsest.filter(|_| forecast.method != Method::Mc);
            assert!(base.is_none_or(|base| schedule.levels[0].term.fine() == &cells(base)));
        }
    }
}
