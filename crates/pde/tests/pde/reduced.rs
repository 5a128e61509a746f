//! Reduced bases against the full solves that they stand for.

use std::sync::atomic::AtomicBool;

use rungs_estimator::{Check, Error, Estimate, Estimator, Model, Resolution, Settings, Span, Stop, Tolerance};
use rungs_field::{Correlation, Covariance};
use rungs_mesh::Face;
use rungs_pde::{BasisOptions, Data, Estimand, Hierarchy, OfflineReport, Problem, ProblemBuilder, ReducedHierarchy};

use crate::{channel, combination, field, flux, formula, inflow, integral, normal, point, uniform, value};

fn with_scalars(builder: ProblemBuilder, names: &str) -> ProblemBuilder {
    names.split(' ').fold(builder, |builder, name| builder.scalar(name, uniform(0.1, 2.0)))
}

/// Four materials in a square, heated by `source`.
fn block(source: f64) -> ProblemBuilder {
    with_scalars(Problem::builder(&[1.0, 1.0]), "a b c d")
        .coefficient(formula("if(x < 0.5, if(y < 0.5, a, b), if(y < 0.25, c, d))"))
        .source(source)
        .boundary(None, value("0"))
        .output("average", integral("u"))
}

fn on(cells: &[usize], tolerance: f64) -> Settings {
    let mut settings = Settings::new(Tolerance::Relative(tolerance));
    settings.finest = Some(Resolution::new(cells));
    settings
}

fn with_basis<T>(
    builder: ProblemBuilder,
    settings: &Settings,
    most: Option<usize>,
    task: impl Fn(&ReducedHierarchy) -> T,
) -> T {
    let (problem, mut options) = (builder.build().unwrap(), BasisOptions::default());
    options.max_size = most;
    let grids = Hierarchy::new(&problem, Estimand::FinestGrid);
    task(&ReducedHierarchy::train(&grids, settings, options).unwrap())
}

fn check_levels(model: &ReducedHierarchy, settings: &Settings, samples: u64) -> Check {
    Estimator::new(model, settings.clone()).check(model.offline().sizes.len() + 1, samples).unwrap()
}

fn run(model: &ReducedHierarchy, settings: &Settings) -> Estimate {
    Estimator::new(model, settings.clone()).run().unwrap()
}

/// Asserts that the largest reduced model errs by at most a `share` of each output's spread.
#[track_caller]
fn follows(builder: ProblemBuilder, cells: &[usize], share: f64) -> OfflineReport {
    let settings = on(cells, 1e-4);
    let (check, offline) =
        with_basis(builder, &settings, None, |model| (check_levels(model, &settings, 64), model.offline().clone()));
    let top = check.levels.last().unwrap();
    assert!(top.term.is_reduced() && top.term.fine().basis().is_none());
    for (name, output) in check.outputs.iter().zip(&top.outputs) {
        let error = output.mean.hypot(output.variance.sqrt());
        assert!(error <= share * output.fine_variance.sqrt(), "{name}: {output:?} {offline:?}");
    }
    offline
}

#[test]
fn separated_problems_are_followed_in_every_dimension_and_output() {
    for (size, cells) in [(&[2.0][..], &[40][..]), (&[2.0, 1.0], &[19, 6]), (&[2.0, 1.0, 0.5], &[9, 5, 4])] {
        let (dim, mut labels) = (size.len(), vec![1; size.len()]);
        labels[0] = 3;
        let axes = ["if(rock == 1, a, b) * (1 + x)", "exp(if(x < 1, b, -a))", "2"];
        let builder = with_scalars(Problem::builder(size).origin(&[0.5, -1.0, 3.0][..dim]), "a b c")
            .data("rock", Data::new(&labels, vec![1.0, 2.0, 1.0]))
            .coefficients(axes[..dim].iter().map(|text| formula(text)).collect())
            .source(formula("c * x + 1"))
            .boundary(Face::XMin, value("1000 + c"))
            .boundary(Face::XMax, if dim == 1 { inflow("a") } else { value("1000 + b*y") })
            .output("left", flux(Face::XMin))
            .output("right", flux(Face::XMax))
            .output("probe", point([1.3, -0.6, 3.2][..dim].to_vec()))
            .output("moment", integral("x*u + 1"))
            .output("ratio", combination("c * left / probe"))
            .output("mean", field());
        let builder = if dim == 1 {
            builder
        } else {
            builder.boundary(Face::YMax, inflow("a*x")).output("top", flux(Face::YMax))
        };
        assert!(!follows(builder, cells, 3e-3).hyper_reduced);
    }
}

#[test]
fn other_formulas_are_followed_through_a_few_points() {
    let builder = with_scalars(Problem::builder(&[1.0, 1.0]), "a b")
        .coefficient(formula("exp(a*x*y)"))
        .source(formula("10 * exp(-(x - b/2)^2)"))
        .boundary(Face::XMin, value("sin(a*y)"))
        .boundary(Face::YMax, inflow("1/(b + x)"))
        .output("left", flux(Face::XMin))
        .output("square", integral("u^2"))
        .output("weighed", integral("u * cos(b*y)"));
    assert!(follows(builder, &[20, 16], 3e-3).hyper_reduced);
}

fn lognormal(size: &[f64], correlation: Correlation) -> ProblemBuilder {
    channel(size, "exp(g)").field("g", Covariance::new(correlation, 0.5, &[1.0]).unwrap(), formula("x - y"))
}

#[test]
fn a_field_in_a_few_cells_has_the_law_that_it_has_on_the_grid() {
    for correlation in [Correlation::Gaussian, Correlation::Exponential] {
        let (builder, settings) =
            (lognormal(&[1.0, 2.0], correlation).output("mass", integral("u * exp(g)")), on(&[10, 12], 0.01));
        let check = with_basis(builder, &settings, None, |model| check_levels(model, &settings, 20_000));
        let [.., below, top] = &check.levels[..] else { panic!("there is a reduced level") };
        for (below, top) in below.outputs.iter().zip(&top.outputs) {
            // The gap between the two means is in units of three standard errors.
            assert!(top.consistency.unwrap() < 1.3 && top.variance < 0.1 * top.fine_variance, "{top:?}");
            assert!((below.fine_variance / top.fine_variance - 1.0).abs() < 0.2, "{below:?} {top:?}");
        }
    }
}

#[test]
fn the_work_of_a_reduced_sample_does_not_depend_on_the_grid() {
    let works = [[16, 16], [96, 96]].map(|cells| {
        let settings = on(&cells, 0.02);
        with_basis(lognormal(&[1.0, 1.0], Correlation::Exponential), &settings, Some(6), |model| {
            let resolution =
                model.ladder(&Span::new(2.0, None, settings.finest.clone())).unwrap()[0].whole().reduced(4);
            model.forecast(&rungs_estimator::Term::single(resolution)).work
        })
    });
    assert_eq!(works[0], works[1]);
}

#[test]
fn the_error_falls_exponentially_with_the_size() {
    let settings = on(&[24, 24], 1e-6);
    let check = with_basis(block(1.0), &settings, None, |model| check_levels(model, &settings, 256));
    let errors =
        check.levels[1..].iter().map(|level| (level.term.coarse().unwrap().basis().unwrap(), level.outputs[0].mean));
    let errors: Vec<_> = errors.collect();
    let ((first, start), (last, end)) = (errors[0], errors[errors.len() - 1]);
    assert!(errors.len() >= 3 && end < 1e-5 * start, "{errors:?}");
    // A power of the size would lie far below this line at first, and far above it at the end.
    let line = |size: usize| start * (end / start).powf((size - first) as f64 / (last - first) as f64);
    assert!(errors.iter().all(|&(size, error)| (error / line(size)).log10().abs() < 1.0), "{errors:?}");
}

#[test]
fn a_uniform_coefficient_takes_one_function() {
    for builder in [block(1.0).coefficient(formula("a * exp(b)")), with_scalars(channel(&[1.0, 1.0], "a"), "a")] {
        assert_eq!(with_basis(builder, &on(&[12, 12], 1e-4), None, |model| model.offline().size), 1);
    }
}

#[test]
fn units_change_no_size() {
    let sizes = [1e-12, 1.0, 1e12].map(|source| {
        with_basis(block(source), &on(&[24, 24], 1e-4), None, |model| {
            (model.offline().snapshots, model.offline().sizes.clone())
        })
    });
    assert!(sizes[0] == sizes[1] && sizes[1] == sizes[2], "{sizes:?}");
}

#[test]
fn the_mean_and_the_spread_of_u_are_those_of_the_grid() {
    let builder = || block(1.0).boundary(Face::XMin, value("a * y / 10")).output("mean", field());
    let (settings, problem) = (on(&[8, 8], 0.004), builder().build().unwrap());
    let grids = Hierarchy::new(&problem, Estimand::FinestGrid);
    let mut plain = settings.clone();
    plain.method = rungs_estimator::Method::Mc;
    let truth = Estimator::new(&grids, plain).run().unwrap();
    let expected = grids.statistics(&truth.levels, None).unwrap();
    for most in [Some(3), None] {
        let (estimate, found) = with_basis(builder(), &settings, most, |model| {
            let estimate = run(model, &settings);
            let statistics = model.statistics(&estimate.levels, None).unwrap();
            (estimate, statistics)
        });
        assert!(estimate.converged() && estimate.levels[0].term.is_reduced());
        let gap = |a: &[f64], b: &[f64]| {
            (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / b.iter().map(|b| b * b).sum::<f64>()).sqrt()
        };
        // Two estimates, each within its tolerance. A standard deviation is known a few times less well.
        assert!((estimate.outputs[1].value / truth.outputs[1].value - 1.0).abs() < 0.008);
        assert!(gap(&found.mean, &expected.mean) < 0.008 && gap(&found.std, &expected.std) < 0.03);
    }
}

/// In how many of 60 runs the mean of the first output is within its error of the truth on a small grid.
fn covered(builder: impl Fn() -> ProblemBuilder, tolerance: f64, most: Option<usize>, truth: f64) -> usize {
    let covers = |&seed: &u64| {
        let mut settings = on(&[8, 8], tolerance);
        settings.seed = seed;
        let output = with_basis(builder(), &settings, most, |model| run(model, &settings)).outputs.remove(0);
        assert!(output.converged);
        (output.value - truth).abs() <= output.error.unwrap()
    };
    (0..60).filter(covers).count()
}

/// At 95%, fewer than 51 of 60 has a chance under 0.001.
const COVERED: usize = 51;

#[test]
fn errors_hold_with_a_poor_basis() {
    let settings = on(&[8, 8], 5e-4);
    let truth = with_basis(block(1.0), &settings, None, |model| run(model, &settings)).outputs[0].value;
    assert!(covered(|| block(1.0), 0.01, Some(5), truth) >= COVERED);
}

#[test]
fn errors_hold_where_a_rare_event_changes_the_solution() {
    // A barrier is there in one sample of 200, which a few snapshots and a few full solves would both miss.
    let with = |coefficient: &str| channel(&[1.0, 1.0], coefficient).scalar("a", uniform(0.0, 1.0));
    let barrier = "if(abs(x - 0.5) < 0.2 and y < 0.9, 0.001, 1)";
    let truth = 0.995 + 0.005 * crate::outputs(with(barrier), &[8, 8])[0];
    assert!(covered(|| with(&format!("if(a < 0.005, {barrier}, 1)")), 1e-3, None, truth) >= COVERED);
}

#[test]
fn an_output_that_only_the_reduced_model_fails_to_give_leaves_no_bias() {
    // The true outflow is the harmonic mean. The lift alone gives the arithmetic one, and so a negative radicand.
    let builder = || {
        with_scalars(channel(&[1.0, 1.0], "if(x < 0.5, 1, a)"), "a")
            .output("root", combination("sqrt(2*a/(1 + a) + 0.02 - outflow)"))
    };
    let settings = on(&[8, 8], 0.005);
    let output = with_basis(builder(), &settings, Some(1), |model| {
        let check = check_levels(model, &settings, 64);
        assert!(check.levels[1].outputs[0].mean < -0.02);
        run(model, &settings).outputs.remove(1)
    });
    assert!((output.value - 0.02_f64.sqrt()).abs() <= 2.0 * output.error.unwrap() + 1e-6, "{output:?}");
}

#[test]
fn a_negative_coefficient_is_refused_however_rare_and_can_be_replayed() {
    let builder = block(1.0).scalar("e", normal(1.0, 0.23)).coefficient(formula("if(x < 0.5, e, a)"));
    let (problem, settings) = (builder.build().unwrap(), on(&[8, 8], 3e-4));
    let grids = Hierarchy::new(&problem, Estimand::FinestGrid);
    let ran = ReducedHierarchy::train(&grids, &settings, BasisOptions::default())
        .and_then(|model| Estimator::new(&model, settings.clone()).run());
    let Err(Error::Sample { term, sample, .. }) = ran else { panic!("{ran:?}") };
    let replayed = grids.replay(&term.to_string().parse().unwrap(), 0, sample).unwrap_err();
    assert!(term.is_reduced() && replayed.to_string().contains("must be positive"), "{replayed}");
}

#[test]
fn an_interrupt_ends_the_offline_phase() {
    let (problem, settings, flag) = (block(1.0).build().unwrap(), on(&[64, 64], 1e-4), AtomicBool::new(false));
    let raise = |solves: usize, _| flag.store(solves >= 3, std::sync::atomic::Ordering::Relaxed);
    let (grids, mut options) = (Hierarchy::new(&problem, Estimand::FinestGrid), BasisOptions::default());
    options.interrupt = Some(&flag);
    options.observer = Some(&raise);
    let model = ReducedHierarchy::train(&grids, &settings, options).unwrap();
    assert_eq!((model.has_basis(), model.offline().solves), (false, 3));
    assert_eq!(Estimator::new(&model, settings).interrupt(&flag).run().unwrap().stop, Stop::Interrupted);
}
