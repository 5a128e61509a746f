//! Multi-index estimates, on models with two axes.

use rungs_estimator::{
    Cost, Estimate, Estimator, Failure, IndexSet, Method, Model, ModelError, Resolution, Resolves, Settings, SimdBatch,
    Span, Stop, Term, Tolerance, Warning,
};

use crate::coverage::width;
use crate::synthetic::{Synthetic, by, changed, on_threads};

const SETS: [IndexSet; 3] = [IndexSet::Adaptive, IndexSet::TotalDegree, IndexSet::FullTensor];

/// An output of the two mesh sizes and three normals, at the work 1000 (nm)^γ and with 10 bytes a cell.
struct Plane {
    output: fn(f64, f64, [f64; 3]) -> f64,
    gamma: f64,
    /// Grids with fewer cells along an axis are blind.
    needs: usize,
}

impl Plane {
    fn new(output: fn(f64, f64, [f64; 3]) -> f64) -> Self {
        Self { output, gamma: 1.0, needs: 0 }
    }

    /// Its mixed differences fall as products. The truth is 1.
    fn smooth() -> Self {
        Self::new(|x, y, z| (1.0 + 0.2 * z[0]) * (1.0 + x * x * (1.0 + z[1])) * (1.0 + y * y * (2.0 + z[2])))
    }

    fn run(&self, settings: Settings) -> Estimate {
        Estimator::new(self, settings).run().unwrap()
    }
}

impl Model for Plane {
    type Plan = Term;
    type Workspace = ();

    fn outputs(&self) -> Vec<String> {
        vec!["q".into()]
    }

    fn has_axes(&self) -> bool {
        true
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        let finest = span.finest.as_ref().map(|finest| Resolution::new([finest.counts()[0]]));
        let counts = Synthetic::smooth().ladder(&Span::new(span.ratio, None, finest))?;
        Ok(counts
            .iter()
            .take(if span.ratio < 1.2 { 160 } else { 20 })
            .map(|n| Resolution::new(n.counts().repeat(2)))
            .collect())
    }

    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        (resolution.counts().iter().product::<usize>() as f64).powf(-0.5)
    }

    fn resolves(&self, resolution: &Resolution) -> Resolves {
        if resolution.counts().iter().all(|&n| n >= self.needs) {
            Resolves::Yes
        } else {
            Resolves::No("a speck".into())
        }
    }

    fn order(&self) -> f64 {
        2.0
    }

    fn forecast(&self, term: &Term) -> Cost {
        let cells = |resolution| self.mesh_size(resolution).powi(-2);
        let work = term.resolutions().iter().map(|resolution| 1e3 * cells(resolution).powf(self.gamma));
        Cost::new(work.sum()).memory(0.0, 10.0 * cells(term.fine()))
    }

    fn prepare(&self, term: &Term) -> Result<(Term, Cost), ModelError> {
        Ok((term.clone(), self.forecast(term)))
    }

    fn workspace(&self, _: &Term) {}

    fn sample(&self, term: &Term, (): &mut (), batch: &mut SimdBatch<'_>) -> Result<(), Failure> {
        let normals = [0, 1, 2].map(|position| batch.noise().with_scalars(3).scalar(position));
        for (place, resolution) in term.resolutions().iter().enumerate() {
            let [x, y] = [0, 1].map(|axis| 1.0 / resolution.counts()[axis] as f64);
            batch.values(place, 0)[0] = (self.output)(x, y, normals);
        }
        Ok(())
    }
}

#[test]
fn a_mixed_difference_is_named_by_its_opposite_corners() {
    let term: Term = "8x4x6/4x4x3:mixed:sobol".parse().unwrap();
    let corners: Vec<_> = term.resolutions().iter().map(ToString::to_string).collect();
    assert_eq!(corners, ["8x4x6", "4x4x6", "8x4x3", "4x4x3"]);
    assert_eq!(
        (term.to_string().as_str(), [0, 1, 2, 3].map(Term::sign)),
        ("8x4x6/4x4x3:mixed:sobol", [1.0, -1.0, -1.0, 1.0])
    );
    assert!(
        ["8x8:mixed", "8/4:sobol:mixed", "8x8/4:mixed", "8:other"].iter().all(|text| text.parse::<Term>().is_err())
    );
}

#[test]
fn the_full_tensor_sum_is_the_finest_corner() {
    let model = Plane::new(|x, y, _| (x * x + 3.0 * y * y).exp() + (x * y).sin());
    let finest = Some(Resolution::new([32, 32]));
    for settings in [
        changed(by(Method::Mimc, 1.0), |s| s.finest = finest),
        changed(by(Method::Mimc, 1e-3), |s| s.index_set = IndexSet::FullTensor),
    ] {
        let estimate = model.run(settings);
        let corner = estimate.levels.last().unwrap();
        assert!(estimate.converged() && estimate.levels.len() == (corner.index[0] + 1) * (corner.index[1] + 1));
        assert!((estimate.outputs[0].value - corner.outputs[0].fine_mean).abs() < 1e-14);
    }
}

#[test]
fn each_index_set_has_its_shape_and_the_same_bits_on_any_number_of_threads() {
    for index_set in SETS {
        let run = |threads| {
            on_threads(threads, || Plane::smooth().run(changed(by(Method::Miqmc, 1e-3), |s| s.index_set = index_set)))
        };
        let estimate = run(1);
        assert!(
            estimate.converged()
                && (estimate.outputs[0].value - 1.0).abs() < 2e-3
                && run(3).outputs == estimate.outputs
        );
        let holds = |i: usize, j: usize| estimate.levels.iter().any(|level| level.index == [i, j]);
        let top = (0..).take_while(|&i| holds(i, 0)).last().unwrap();
        for (i, j) in (0..20).flat_map(|i| (0..20).map(move |j| (i, j))) {
            match index_set {
                IndexSet::TotalDegree => assert_eq!(holds(i, j), i + j <= top),
                IndexSet::FullTensor => assert_eq!(holds(i, j), i.max(j) <= top),
                _ => assert!(!holds(i, j) || (holds(i.saturating_sub(1), j) && holds(i, j.saturating_sub(1)))),
            }
        }
    }
}

#[test]
fn errors_hold_whether_or_not_mixed_differences_fall_as_products() {
    let total_degree = changed(by(Method::Mimc, 0.05), |s| s.index_set = IndexSet::TotalDegree);
    for settings in [by(Method::Mimc, 0.05), by(Method::Miqmc, 0.02), total_degree] {
        assert!(width(&Plane::smooth(), &settings, 1.0) < 2.5);
    }
    // No refinement of one axis alone changes the first, and the second converges only along the diagonal.
    let ridge = Plane::new(|x, y, z| 0.1 * z[0] + 4.0 * x.max(y).powi(2) * (1.0 + 0.5 * z[1]));
    let corner = Plane::new(|x, y, z| 0.1 * z[0] + 0.3 * x.hypot(y) * (1.0 + 0.5 * z[1]));
    for model in [ridge, corner] {
        width(&model, &by(Method::Mimc, 0.03), 0.0);
    }
}

#[test]
fn a_speck_that_only_a_grid_fine_along_both_axes_sees_is_counted() {
    let speck = |x: f64, y: f64, z: [f64; 3]| 0.01 * z[0] + x * x + y * y + f64::from(x.max(y) > 1.0 / 32.0);
    let model = Plane { needs: 32, ..Plane::new(speck) };
    let estimate = model.run(by(Method::Mimc, 0.01));
    assert!(estimate.converged() && estimate.outputs[0].value.abs() < 0.01);
    let cramped = model.run(changed(by(Method::Mimc, 0.01), |s| s.max_memory = Some(6000)));
    assert!(matches!((&cramped.stop, &cramped.warnings[..]), (Stop::Memory { .. }, [Warning::Unresolved { .. }])));
    assert_eq!(cramped.outputs[0].error, None);
}

#[test]
fn the_guards_and_budgets_hold() {
    for method in [Method::Mimc, Method::Miqmc] {
        let relative = changed(by(method, 1.0), |s| s.tolerance = Tolerance::Relative(0.05));
        let diverging = Plane::new(|x, y, z| (1.0 + 0.1 * z[0]) * (x.ln() + y * y)).run(relative.clone());
        assert_stop!(diverging.stop, NoDecay, "q");
        assert_eq!(diverging.outputs[0].error, None);
        assert_stop!(Plane::new(|x, y, _| x * x + y * y).run(relative.clone()).stop, ZeroMean, "q");
        let constant = Plane::new(|_, _, _| 7.5).run(relative);
        // 1e7 for the pilots, 2e7 for the search for a rare value, and 1e7 for finer levels on each of three lines.
        assert!(constant.converged() && constant.work < 6e7 && constant.outputs[0].error == Some(0.0));
        let never = Plane::new(|_, _, z| f64::from(z[0] > 7.0)).run(by(method, 1e-3));
        assert!(never.converged() && matches!(never.warnings[..], [Warning::NeverVaried { .. }]));

        for index_set in SETS {
            let short = Plane::smooth()
                .run(changed(by(method, 1e-4), |s| (s.max_memory, s.index_set) = (Some(700), index_set)));
            assert!(matches!(short.stop, Stop::Memory { .. }), "{:?}", short.stop);
            assert!((short.outputs[0].value - 1.0).abs() < short.outputs[0].error.unwrap());
        }
        assert_eq!(Plane::smooth().run(changed(by(method, 1e-9), |s| s.max_seconds = Some(0.2))).stop, Stop::Time);
    }
}

#[test]
fn auto_and_plan_find_that_mixed_differences_win_with_a_costly_solver() {
    // Its powers are not the stated order's, so that extrapolation is no way out.
    let model = Plane::new(|x, y, z| {
        (1.0 + 0.2 * z[0]) * (1.0 + x.powf(1.5) * (1.0 + z[1])) * (1.0 + y.powf(1.5) * (2.0 + z[2]))
    });
    let model = Plane { gamma: 2.0, ..model };
    let [auto, multi, quasi] = [Method::Auto, Method::Miqmc, Method::Mlqmc].map(|method| model.run(by(method, 4e-3)));
    println!("auto {:e}, miqmc {:e}, mlqmc {:e}", auto.work, multi.work, quasi.work);
    assert!(auto.converged() && auto.method == Method::Miqmc && auto.work < 1.5 * multi.work);
    assert!(multi.converged() && multi.work < quasi.work);
    crate::resuming::assert_auto_resumes(&model, 4e-3, Method::Miqmc);
    let plan = Estimator::new(&model, by(Method::Auto, 4e-3)).plan(&[]).unwrap();
    let work = |method| plan.forecasts.iter().find(|it| it.method == method).unwrap().schedule.as_ref().unwrap().work;
    assert!(work(Method::Miqmc) < work(Method::Mlqmc));
}

#[test]
fn a_ridge_that_falls_slowly_is_counted_in_full() {
    // As at a singular corner, refining one axis alone changes nothing.
    let model = Plane::new(|x, y, z| 0.01 * z[0] + 0.2 * x.max(y).powf(0.4));
    let output = model.run(by(Method::Mimc, 0.05)).outputs.remove(0);
    assert!(output.converged && output.value.abs() <= output.error.unwrap(), "{output:?}");
}

#[test]
fn auto_resolves_a_boundary_layer_along_its_own_axis() {
    let model = Plane::new(|x, y, z| (1.0 + 0.1 * z[0]) * (1.0 + x * x) / (1.0 + (1e3 * y).powi(2)));
    let [auto, ladder] = [Method::Auto, Method::Mlqmc].map(|method| model.run(by(method, 0.05)));
    assert!(auto.converged() && auto.method == Method::Miqmc && (auto.outputs[0].value - 1.0).abs() < 0.1, "{auto:?}");
    assert!(!ladder.converged() || auto.work < 0.1 * ladder.work);
}

#[test]
fn what_another_axis_adds_within_a_boundary_layer_is_counted() {
    // Grids that miss the layer along y show no error along x.
    let model = Plane::new(|x, y, z| {
        let seen = 1.0 / (1.0 + (300.0 * y).powi(2));
        0.01 * z[0] + seen + seen * seen * 8.0 * x * x
    });
    let output = model.run(by(Method::Mimc, 0.05)).outputs.remove(0);
    assert!(output.converged && (output.value - 1.0).abs() <= output.error.unwrap(), "{output:?}");
}
