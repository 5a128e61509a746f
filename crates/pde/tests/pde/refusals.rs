//! Each fault names its cause and its place.

use rungs_mesh::{Face, Upscale};
use rungs_pde::{Data, Error, ErrorKind, Estimand, Hierarchy, Problem, Site};

use crate::sampling::check;
use crate::{channel, combination, exponential, flux, formula, inflow, integral, point, value};

#[test]
fn a_well_too_thin_for_double_precision_is_refused() {
    let well = rungs_pde::Well::with_value(&[0.5, 0.5], 0.0).radius(1e-320);
    assert!(crate::refusal(crate::channel(&[1.0, 1.0], "1").well(well), &[4, 4]).contains("at least 1e-12"));
}

#[test]
fn problems_that_make_no_sense_are_refused() {
    let square = || channel(&[1.0, 1.0], "1");
    let with_field = || square().field("g", exponential(1.0, &[1.0]), 0.0);
    let data = |values: &[f64]| Data::new(&[2, 1], values.to_vec());
    for (builder, message) in [
        (Problem::builder(&[1.0]).boundary(None, inflow("1")), "the boundary conditions fix the value nowhere"),
        (Problem::builder(&[1.0; 4]), "one to three lengths, but has 4"),
        (channel(&[1.0, -2.0], "1"), "`size` to be from 1e-30 to 1e30, but it is -2"),
        (square().coefficient(-0.5), "the coefficient must be positive, but is -0.5"),
        (square().coefficients(vec![1.0.into(); 3]), "which has 2, but has 3"),
        (square().parameter("p", 0.0).source(formula("1 / p")), "the source must be finite, but is inf"),
        (square().boundary(Face::ZMin, value("0")), "the condition on z_min refers to the z axis"),
        (square().output("q", flux(Face::ZMax)), "the output `q` refers to the z axis"),
        (square().output("p", point(vec![0.5, 1.01])), "is at (0.5, 1.01), outside the domain"),
        (square().output("p", point(vec![0.5, f64::NAN])), "outside the domain"),
        (square().output("outflow", integral("u")), "the same name as another output"),
        (square().source(formula("1 + q")), "the source has an unknown name `q`"),
        (square().source(formula("z")), "`z`, which is a coordinate that the domain lacks"),
        (square().boundary(Face::XMin, value("1 + u")), "`u`, which is the solution"),
        (square().source(formula("outflow")), "`outflow`, which is an output"),
        (
            square().output("a", combination("b")).output("b", combination("1")),
            "`b`, which is an output that is not computed",
        ),
        (with_field().output("a", combination("g")), "`g`, which is a random field"),
        (with_field().field("h", exponential(1.0, &[1.0]), formula("g")), "the mean of `h` cannot use `g`"),
        (with_field().parameter("g", 1.0), "the random input `g` has the same name as a parameter"),
        (square().parameter("y", 1.0), "the same name as a coordinate"),
        (square().parameter("u", 1.0).output("i", integral("u")), "the name of two things"),
        (square().parameter("a-b", 1.0), "needs a name that formulas can use"),
        (square().data("d", data(&[1.0; 3])), "has 3 values, but [2, 1] cells need 2"),
        (square().data("d", data(&[1.0, f64::NAN])), "value number 2 is NaN"),
        (square().data("d", data(&[0.0, 1.0]).upscale(Upscale::Harmonic)), "positive for a geometric or harmonic"),
    ] {
        let found = builder.build().unwrap_err().to_string();
        assert!(found.contains(message), "{found}");
    }
}

#[test]
fn an_unknown_name_has_its_span_and_a_suggestion() {
    let error = channel(&[1.0], "2 * porosty").parameter("porosity", 0.3).build().unwrap_err();
    assert_eq!((error.span(), error.help().unwrap().as_str()), (Some(4..11), "did you mean `porosity`?"));
    assert_eq!(error.site, Site::Coefficient(None));
}

#[test]
fn a_point_typed_on_the_far_face_is_inside() {
    assert!(channel(&[0.7], "1").origin(&[0.1]).output("end", point(vec![0.8])).build().is_ok());
}

#[test]
fn bad_values_are_reported_with_their_place() {
    let square = || channel(&[1.0, 1.0], "1");
    for (builder, message) in [
        (
            square().coefficients(vec![1.0.into(), formula("0.7 - y")]),
            "along y must be positive, but is -0.05 at (0.25, 0.75)",
        ),
        (square().source(formula("log(0.5 - x)")), "the source must be finite, but is NaN at (0.75, 0.25)"),
        (square().boundary(Face::XMax, value("1 / y")), "the condition on x_max must be finite, but is inf at (1, 0)"),
        (square().output("i", integral("sqrt(u - 0.2)")), "the output `i` must be finite, but is NaN at (0.894"),
        (square().output("f", combination("log(-outflow)")), "the output `f` must be finite, but is NaN"),
    ] {
        let error = builder.build().unwrap().solve(&[2, 2], 0, 0).unwrap_err();
        assert!(error.to_string().contains(message) && error.sample.is_none(), "{error}");
    }
    let problem = square().build().unwrap();
    for cells in [&[4][..], &[0, 4], &[usize::MAX; 2]] {
        assert_eq!(problem.solve(cells, 0, 0).unwrap_err().site, Site::Cells);
    }
}

#[test]
fn a_sample_that_stops_a_run_fails_alike_when_replayed() {
    let problem = channel(&[1.0, 1.0], "2.8 + g").field("g", exponential(1.0, &[0.3]), 0.0).build().unwrap();
    let model = Hierarchy::new(&problem, Estimand::Continuum);
    let Err(rungs_estimator::Error::Sample { term, sample, source, .. }) = check(&model, &[4, 4], 1, 2000) else {
        panic!("about one sample in thirty has a negative cell");
    };
    let error = source.downcast::<Error>().unwrap();
    assert!(matches!(*error.kind, ErrorKind::NotPositive { value, ref point } if value <= 0.0 && point.len() == 2));
    let again = model.replay(&term, 0, sample).unwrap_err();
    assert_eq!((again.to_string(), again.sample, error.sample), (error.to_string(), Some(sample), Some(sample)));
}
