//! Checkpoints: a run that is broken off anywhere goes on to the same bits, and other settings keep its samples.

use std::sync::atomic::{AtomicBool, Ordering};

use rungs_estimator::{Checkpoint, Error, Estimate, Estimator, HierarchyKind, Keeper, Method, Model, Settings, Stage};

use crate::repeatability::bits;
use crate::synthetic::{Synthetic, by, changed, on_threads, smooth};

const METHODS: [Method; 7] =
    [Method::Mc, Method::Mlmc, Method::Cmlmc, Method::Mlqmc, Method::Ml2r, Method::Unbiased, Method::Auto];

/// Stores a checkpoint after batches whose numbers are ever further apart, and at the end.
#[derive(Default)]
pub struct MemoryKeeper {
    batches: u64,
    next: u64,
    pub stored: Vec<(Vec<u8>, Stage)>,
}

impl Keeper for MemoryKeeper {
    fn is_due(&mut self) -> bool {
        self.batches += 1;
        self.batches > self.next
    }

    fn keep(&mut self, checkpoint: &Checkpoint<'_>, stage: Stage) {
        self.next = self.batches + self.batches / 2;
        self.stored.push((rmp_serde::to_vec_named(checkpoint).unwrap(), stage));
    }
}

impl MemoryKeeper {
    pub fn checkpoints(&self) -> impl DoubleEndedIterator<Item = Checkpoint<'static>> {
        self.stored.iter().map(|(bytes, _)| rmp_serde::from_slice(bytes).unwrap())
    }

    pub fn last(&self) -> Checkpoint<'static> {
        self.checkpoints().next_back().unwrap()
    }
}

fn run(model: &impl Model, settings: &Settings, from: Checkpoint<'static>) -> (Estimate, MemoryKeeper) {
    let mut shelf = MemoryKeeper::default();
    (Estimator::new(model, settings.clone()).resume(from).keeper(&mut shelf).run().unwrap(), shelf)
}

pub fn all_bits(estimate: &Estimate) -> String {
    let Estimate { levels, pilots, outputs, work, stop, warnings, rounds, choice, .. } = estimate;
    format!("{} {} {:?}", bits(levels), bits(pilots), (outputs, work, stop, warnings, rounds, choice))
}

fn all_settings(tolerance: f64) -> Vec<Settings> {
    let optimal = changed(by(Method::Mlmc, tolerance), |it| it.hierarchy = Some(HierarchyKind::Optimal));
    let scaled = |method| by(method, if method == Method::Mc { 4.0 * tolerance } else { tolerance });
    METHODS.map(scaled).into_iter().chain([optimal]).collect()
}

#[test]
fn every_method_goes_on_from_any_checkpoint_to_the_same_bits() {
    let model = Synthetic::smooth();
    for settings in all_settings(0.005) {
        let (whole, shelf) = run(&model, &settings, Checkpoint::default());
        assert!(shelf.stored.len() > 5 && shelf.stored.last().unwrap().1 == Stage::Finished);
        for checkpoint in shelf.checkpoints() {
            let (resumed, again) = run(&model, &settings, checkpoint);
            assert_eq!(all_bits(&resumed), all_bits(&whole), "{settings:?}");
            let (twice, _) = run(&model, &settings, again.checkpoints().next().unwrap());
            assert_eq!(all_bits(&twice), all_bits(&whole), "{settings:?}");
        }
    }
}

/// Resumes `auto` from checkpoints before and after its change to `method`.
pub fn assert_auto_resumes(model: &impl Model, tolerance: f64, method: Method) {
    let settings = by(Method::Auto, tolerance);
    let (whole, shelf) = run(model, &settings, Checkpoint::default());
    assert_eq!(whole.method, method);
    for checkpoint in shelf.checkpoints().rev().take(5) {
        assert_eq!(all_bits(&run(model, &settings, checkpoint).0), all_bits(&whole));
    }
}

#[test]
fn auto_goes_on_to_the_same_bits_once_it_extrapolates() {
    let model = Synthetic::new(|h, z| 1e-6 * z[0] + 1.0 / (1.0 + h));
    assert_auto_resumes(&model.with(|model| (model.order, model.gamma) = (1.0, 2)), 1e-5, Method::Ml2r);
}

#[test]
fn a_finished_run_is_resumed_without_a_sample() {
    let (whole, shelf) = run(&Synthetic::smooth(), &by(Method::Auto, 0.005), Checkpoint::default());
    let broken = Synthetic::new(|_, _| f64::NEG_INFINITY);
    assert_eq!(all_bits(&run(&broken, &by(Method::Auto, 0.005), shelf.last()).0), all_bits(&whole));
}

#[test]
fn a_tighter_tolerance_keeps_the_samples_and_can_be_resumed_in_turn() {
    let model = Synthetic::smooth();
    for (loose, tight) in all_settings(0.006).into_iter().zip(all_settings(0.004)) {
        let (first, shelf) = run(&model, &loose, Checkpoint::default());
        let (second, later) = run(&model, &tight, shelf.last());
        let (error, afresh) = (second.outputs[0].error.unwrap(), model.run(&tight));
        assert!(second.converged() && (second.outputs[0].value - 1.0).abs() < 2.0 * error, "{tight:?}");
        // With this little left to do, `auto` does not weigh the methods that a new run might choose.
        let is_cheaper = second.work - first.work < afresh.work || tight.method == Method::Auto;
        assert!(is_cheaper, "{tight:?} {} {} {}", first.work, second.work, afresh.work);
        let (resumed, _) = run(&model, &tight, later.checkpoints().next().unwrap());
        assert_eq!(all_bits(&resumed), all_bits(&second), "{tight:?}");
    }
}

#[test]
fn any_method_goes_on_from_any_other_in_mid_round() {
    let model = Synthetic::smooth();
    for earlier in all_settings(0.008) {
        for checkpoint in run(&model, &earlier, Checkpoint::default()).1.checkpoints().step_by(2) {
            for later in all_settings(0.012) {
                let (estimate, shelf) = run(&model, &later, checkpoint.clone());
                let (value, error) = (estimate.outputs[0].value, estimate.outputs[0].error.unwrap());
                // Three times a half-width at 95% is over five standard errors.
                assert!(estimate.converged() && (value - 1.0).abs() < 3.0 * error, "{earlier:?}\n{later:?}");
                assert!(shelf.last().samples() >= checkpoint.samples());
            }
        }
    }
}

#[test]
fn less_memory_than_before_stops_short_or_names_the_term() {
    let model = Synthetic::smooth().with(|model| model.cell_bytes = 1000);
    for (earlier, later) in all_settings(0.006).into_iter().zip(all_settings(0.002)) {
        let checkpoint = run(&model, &earlier, Checkpoint::default()).1.last();
        let cramped = changed(later, |settings| settings.max_memory = Some(20_000));
        match Estimator::new(&model, cramped).resume(checkpoint).run() {
            Ok(estimate) => assert!((estimate.outputs[0].value - 1.0).abs() < 3.0 * estimate.outputs[0].error.unwrap()),
            Err(error) => assert!(matches!(error, Error::Memory { .. }), "{error}"),
        }
    }
}

#[test]
fn a_failure_loses_no_finished_batch() {
    static MENDED: AtomicBool = AtomicBool::new(false);
    let fails = |z: f64| z > 3.8 && !MENDED.load(Ordering::Relaxed);
    let model = Synthetic::new(move |h, z| if fails(z[2]) { f64::NEG_INFINITY } else { smooth(h, z) });
    let (settings, mut shelf) = (by(Method::Mlmc, 0.003), MemoryKeeper::default());
    let failure = on_threads(3, || Estimator::new(&model, settings.clone()).keeper(&mut shelf).run().unwrap_err());
    assert!(matches!(failure, Error::Sample { .. }) && shelf.stored.last().unwrap().1 == Stage::Failed);
    assert!(shelf.last().samples() > 1000);
    MENDED.store(true, Ordering::Relaxed);
    assert_eq!(all_bits(&run(&model, &settings, shelf.last()).0), all_bits(&model.run(&settings)));
}

#[test]
fn plain_monte_carlo_on_the_finest_grid_goes_on_from_a_multilevel_run() {
    let settings = changed(by(Method::Mlmc, 0.03), |settings| settings.finest = Some(crate::synthetic::cells(8)));
    let checkpoint = run(&Synthetic::smooth(), &settings, Checkpoint::default()).1.last();
    let (estimate, _) = run(&Synthetic::smooth(), &changed(settings, |it| it.method = Method::Mc), checkpoint);
    assert!(estimate.converged() && estimate.levels.len() == 1);
}
