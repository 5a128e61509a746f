//! Budgets, interruption and failed samples.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rungs_estimator::{Error, Estimator, FnModel, Method, Noise, Progress, Resolves, Stop, Warning};

use crate::synthetic::{Synthetic, absolute, cells, changed, on_threads, smooth};

fn heavy() -> Synthetic {
    Synthetic::smooth().with(|model| model.cell_bytes = 1000)
}

#[test]
fn memory_that_ends_the_ladder_leaves_an_honest_estimate() {
    for method in [Method::Mlmc, Method::Mc] {
        let estimate = heavy().run(&changed(absolute(1e-3), |s| (s.max_memory, s.method) = (Some(20_000), method)));
        assert!(matches!(&estimate.stop, Stop::Memory { term, .. } if term.to_string() == "16/8"), "{estimate:?}");
        let (actual, claimed) = (estimate.outputs[0].value - 1.0, estimate.outputs[0].error.unwrap());
        assert!(actual < claimed && claimed < 4.0 / 64.0, "{estimate:?}");
    }
}

#[test]
fn memory_that_keeps_a_feature_unresolved_leaves_no_error_bar() {
    let model = heavy().with(|model| model.resolves = |_| Resolves::No("the data".into()));
    let estimate = model.run(&changed(absolute(0.02), |s| s.max_memory = Some(40_000)));
    assert!(
        matches!(estimate.stop, Stop::Memory { .. }) && matches!(estimate.warnings[..], [Warning::Unresolved { .. }])
    );
    assert!(estimate.outputs[0].error.is_none() && estimate.outputs[0].std_error.unwrap() < 0.02);
}

#[test]
fn a_finest_grid_that_is_too_large_is_refused_before_anything_is_allocated() {
    let model = heavy();
    let settings = changed(absolute(0.1), |s| (s.finest, s.max_memory) = (Some(cells(1024)), Some(1_000_000)));
    assert!(matches!(Estimator::new(&model, settings).run(), Err(Error::Memory { .. })));
    assert_eq!(model.ledger.peak.load(Ordering::SeqCst), 0);
}

#[test]
fn a_tight_memory_budget_is_kept_and_changes_no_number() {
    let (free, tight) = (heavy(), heavy());
    let settings = changed(absolute(0.01), |s| s.finest = Some(cells(16)));
    let expected = on_threads(5, || free.run(&settings));
    let estimate = on_threads(5, || tight.run(&changed(settings, |s| s.max_memory = Some(33_000))));
    assert_eq!((estimate.outputs, estimate.work), (expected.outputs, expected.work));
    assert!(tight.ledger.peak.load(Ordering::SeqCst) <= 33_000 && free.ledger.peak.load(Ordering::SeqCst) > 33_000);
}

#[test]
fn a_time_budget_ends_a_run_that_cannot_finish() {
    let estimate = Synthetic::smooth().run(&changed(absolute(1e-7), |s| s.max_seconds = Some(0.3)));
    assert_eq!(estimate.stop, Stop::Time);
    assert!(!estimate.outputs[0].converged);
}

#[test]
fn an_interruption_at_any_moment_gives_the_estimate_so_far() {
    for calls in [1, 1100, 1400, 5000, 100_000] {
        let (flag, count) = (AtomicBool::new(false), AtomicU64::new(0));
        let model = FnModel::new(["q"], |n, draws| {
            flag.fetch_or(count.fetch_add(1, Ordering::Relaxed) + 1 >= calls, Ordering::Relaxed);
            [smooth(1.0 / n as f64, [draws.normal(), draws.normal(), 0.0])]
        });
        let estimate =
            on_threads(1, || Estimator::new(&model.with_order(2.0), absolute(1e-4)).interrupt(&flag).run().unwrap());
        assert_eq!(estimate.stop, Stop::Interrupted);
        let output = &estimate.outputs[0];
        assert!(output.value.is_finite() && output.error.is_none_or(|error| (output.value - 1.0).abs() < 2.0 * error));
        assert!(output.error.is_some() || calls < 100_000);
    }
    let estimate = Estimator::new(&Synthetic::smooth(), absolute(0.1)).interrupt(&AtomicBool::new(true)).run().unwrap();
    assert!(estimate.stop == Stop::Interrupted && estimate.levels.is_empty() && estimate.outputs[0].error.is_none());
}

#[test]
fn the_first_failed_sample_is_named_on_any_number_of_threads() {
    for (bad, threads) in [(f64::NAN, 1), (f64::NAN, 5), (f64::NEG_INFINITY, 5)] {
        let model = Synthetic::new(move |h, z| if z[2] > 3.5 && h < 0.2 { bad } else { smooth(h, z) });
        let settings = changed(absolute(0.1), |s| s.seed = 3);
        let (term, sample) = match on_threads(threads, || Estimator::new(&model, settings).check(3, 50_000)) {
            Err(Error::NotFinite { term, sample, .. }) if bad.is_nan() => (term, sample),
            Err(Error::Sample { term, sample, .. }) if !bad.is_nan() => (term, sample),
            other => panic!("{other:?}"),
        };
        let replayed = term.to_string().parse().unwrap();
        assert_eq!((0..).find(|&sample| Noise::new(3, &replayed, sample).scalar(2) > 3.5), Some(sample));
    }
}

#[test]
fn progress_is_reported_from_the_start() {
    let mut reports = Vec::new();
    let mut observer = |progress: &Progress<'_>| reports.push((progress.work, progress.expected_work));
    Estimator::new(&Synthetic::smooth(), absolute(0.005)).observer(&mut observer).run().unwrap();
    assert!(reports[0].0 == 0.0 && reports.is_sorted() && reports.iter().all(|(work, expected)| work <= expected));
}

#[test]
fn a_run_that_is_ended_before_its_last_look_has_not_converged() {
    // The errors are within the tolerance after the first pilots, and the search for a branch is interrupted.
    let (flag, count) = (AtomicBool::new(false), AtomicU64::new(0));
    let model = FnModel::new(["q"], |_, draws| {
        flag.fetch_or(count.fetch_add(1, Ordering::Relaxed) > 4000, Ordering::Relaxed);
        [0.1 * draws.normal()]
    });
    let estimate = on_threads(1, || Estimator::new(&model, absolute(0.1)).interrupt(&flag).run().unwrap());
    assert!(estimate.outputs[0].converged && estimate.stop == Stop::Interrupted);
    assert!(matches!(estimate.warnings[..], [Warning::Untested { .. }]));
}

/// A model that takes so many bytes beyond its forecast on `greedy` steps and more, for each sample.
fn claiming(bytes: f64, greedy: usize) -> impl rungs_estimator::Model {
    let sample = move |steps: usize, draws: &mut rungs_estimator::Draws| {
        rungs_halt::claim(if steps >= greedy { bytes } else { 0.0 });
        [draws.normal() + 1.0 / steps as f64]
    };
    rungs_estimator::FnModel::new(["q"], sample)
}

#[test]
fn memory_that_a_model_claims_changes_no_number_or_else_stops_the_run() {
    let settings = changed(absolute(0.02), |s| s.max_memory = Some(1_000_000));
    let run = |bytes: f64| rungs_estimator::Estimator::new(&claiming(bytes, 8), settings.clone()).run().unwrap();
    let (plain, modest, greedy) = (run(0.0), run(5e2), run(2e6));
    assert!(modest.converged() && modest.outputs == plain.outputs);
    assert!(matches!(greedy.stop, Stop::Memory { needed, .. } if needed >= 2e6), "{:?}", greedy.stop);
    assert!(greedy.outputs[0].value.is_finite());
}
