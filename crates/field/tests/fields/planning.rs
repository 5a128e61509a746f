//! Costs, memory, and bad input.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use rungs_field::{COVARIANCE_TOLERANCE, Correlation, Covariance, FieldError, FieldPlan, Request};

use crate::{MATERN, MODELS, covariance};

thread_local! {
    /// The bytes that this thread has allocated, and those that it has freed.
    static BYTES: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// An allocator that counts the bytes that a thread allocates, to check forecasts of memory.
struct Counting;

// SAFETY: every request goes to the system's allocator unchanged, and the counter itself never allocates.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.set((BYTES.get().0 + layout.size(), BYTES.get().1));
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        BYTES.set((BYTES.get().0, BYTES.get().1 + layout.size()));
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// What `make` returns, and the memory that it holds.
fn measured<T>(make: impl FnOnce() -> T) -> (T, usize) {
    let before = BYTES.get();
    let made = make();
    let after = BYTES.get();
    (made, (after.0 - before.0) - (after.1 - before.1))
}

#[test]
fn memory_is_as_forecast_and_sampling_allocates_nothing() {
    let cases: [(&[f64], [usize; 3], usize); 4] = [
        (&[1.0; 3], [8; 3], 16),
        (&[1.0; 3], [48; 3], 4),
        (&[9.0; 2], [1000, 701, 1], 1),
        (&[1.0], [100_003, 1, 1], 1),
    ];
    for (size, cells, lanes) in cases {
        let (covariance, grids) =
            (covariance(Correlation::Exponential, 1.0, &[0.1]), [cells, cells.map(|n| n.div_ceil(2))]);
        let forecast = Request::new(&covariance, size, &grids, lanes).forecast().unwrap();
        let (plan, plan_bytes) = measured(|| FieldPlan::new(&covariance, size, &grids, lanes).unwrap());
        let (mut workspace, workspace_bytes) = measured(|| plan.workspace());
        assert_eq!(plan.cost(), forecast);
        for (found, expected) in [(plan_bytes, forecast.plan_bytes), (workspace_bytes, forecast.workspace_bytes)] {
            assert!((0.5..1.1).contains(&(found as f64 / expected as f64)), "{cells:?}: {found} for {expected}");
        }
        let before = BYTES.get();
        plan.sample(&mut workspace, |_, out| out.fill(1.0));
        assert_eq!(BYTES.get(), before);
    }
}

#[test]
fn pulling_back_allocates_on_first_use_only() {
    for (cells, angle) in [(8, 0.0), (40, 0.0), (40, 30.0)] {
        let covariance = covariance(MATERN, 1.0, &[0.3, 0.1]).rotated(&[angle]).unwrap();
        let plan = FieldPlan::new(&covariance, &[1.0; 2], &[[cells, cells, 1], [4, 4, 1]], 1).unwrap();
        let (mut workspace, slopes, mut into) = (plan.workspace(), vec![1.0; cells * cells], [0.0; 50]);
        plan.pull_back(&mut workspace, 1, &slopes[..16], &mut into);
        let before = BYTES.get();
        plan.pull_back(&mut workspace, 0, &slopes, &mut into);
        assert_eq!(BYTES.get(), before);
    }
}

#[test]
fn no_length_or_smoothness_makes_the_work_blow_up() {
    let smooth = [0.05, 50.0].map(|smoothness| Correlation::Matern { smoothness });
    let grids: [(&[f64], [usize; 3]); 4] =
        [(&[1.0], [1_000_000, 1, 1]), (&[1.0; 2], [3200, 2000, 1]), (&[1.0; 3], [32; 3]), (&[1.0; 3], [256; 3])];
    for model in MODELS.into_iter().chain(smooth) {
        for (size, cells) in grids {
            for lengths in [[1e-3; 3], [0.3; 3], [2.0; 3], [1e3; 3], [1e3, 1e-3, 1.0]] {
                let spherical = model == Correlation::Spherical;
                // The one case whose box does grow with the lengths' ratio.
                if spherical && lengths[0] != lengths[1] {
                    continue;
                }
                let cost = Request::new(&covariance(model, 1.0, &lengths[..size.len()]), size, &[cells], 1)
                    .forecast()
                    .unwrap();
                let per_cell = cost.work / cells.iter().product::<usize>() as f64;
                // A line this long is summed from main memory, and fills one column of each panel.
                let bound = if spherical {
                    400.0
                } else if size.len() == 1 {
                    140.0
                } else {
                    60.0
                };
                assert!(per_cell < bound, "{model:?} {lengths:?} {cells:?}: {per_cell}");
            }
        }
    }
}

#[test]
fn a_cut_off_spherical_covariance_has_no_negative_eigenvalue() {
    for length in [3.0, 3.3, 5.0, 30.0, 1e6] {
        let plan = FieldPlan::new(&covariance(Correlation::Spherical, 1.0, &[length]), &[1.0; 3], &[[16, 12, 20]], 1);
        assert!(plan.unwrap().covariance_error() < 1e-12);
    }
}

#[test]
fn extreme_lengths_give_finite_fields() {
    for model in MODELS.into_iter().chain([Correlation::Matern { smoothness: 1e-300 }]) {
        for (length, cells) in [(1e-300, 4), (1e-300, 20), (1e300, 4), (1e300, 20)] {
            let plan = FieldPlan::new(&covariance(model, 1.0, &[length]), &[1e10, 1e-10], &[[cells, cells, 1]], 1);
            let plan = plan.unwrap_or_else(|error| panic!("{model:?} {length:e} {cells}: {error}"));
            let mut workspace = plan.workspace();
            plan.sample(&mut workspace, |_, out| out.fill(1.0));
            assert!(plan.covariance_error() <= COVARIANCE_TOLERANCE && workspace.values(0).all(f64::is_finite));
        }
    }
}

#[test]
fn bad_input_is_named() {
    let new = Covariance::new;
    assert_eq!(new(MATERN, -1.0, &[1.0]), Err(FieldError::Variance(-1.0)));
    assert!(matches!(new(MATERN, f64::NAN, &[1.0]), Err(FieldError::Variance(_))));
    assert_eq!(new(MATERN, 1.0, &[1.0, 0.0]), Err(FieldError::Length(0.0)));
    assert!(matches!(new(MATERN, 1.0, &[]), Err(FieldError::LengthCount { lengths: 0, .. })));
    assert_eq!(new(Correlation::Matern { smoothness: 0.0 }, 1.0, &[1.0]), Err(FieldError::Smoothness(0.0)));

    let covariance = covariance(MATERN, 1.0, &[1.0, 2.0]);
    let error = |size: &[f64], cells, lanes| FieldPlan::new(&covariance, size, &[cells], lanes).err().unwrap();
    assert_eq!(error(&[1.0; 3], [4; 3], 1), FieldError::LengthCount { lengths: 2, axes: 3 });
    assert!(matches!(error(&[1.0; 2], [4, 0, 1], 1), FieldError::Grids { .. }));
    assert!(matches!(error(&[1.0; 2], [4, 4, 4], 1), FieldError::Grids { .. }));
    assert!(matches!(error(&[1.0; 2], [usize::MAX, 7, 1], 1), FieldError::TooLarge { cells: [usize::MAX, 7, 1], .. }));
}
