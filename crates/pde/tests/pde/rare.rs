//! Features that only some samples have.

use rungs_estimator::{Model, Resolution, Term};
use rungs_pde::{Data, Estimand, Hierarchy, ProblemBuilder};

use crate::grids::{first_seeing, ladder};
use crate::{assert_close, channel, exponential, formula, integral, law, normal, uniform};

const GAP: &str = "abs(x - 0.37) < 5e-4";

/// A channel of one dimension, with inputs for a formula to choose from. `kind` is 1 in 3% of the samples.
fn bar(coefficient: &str) -> ProblemBuilder {
    channel(&[1.0], coefficient)
        .scalar("p", uniform(0.0, 1.0))
        .scalar("q", uniform(0.0, 1.0))
        .scalar("n", normal(0.0, 1.0))
        .scalar("kind", law(|z| f64::from(z > 1.6) + f64::from(z > 1.96)))
        .field("g", exponential(1.0, &[100.0]), 0.0)
}

fn heated(source: &str) -> ProblemBuilder {
    bar("1").source(formula(source))
}

fn bias_order(builder: ProblemBuilder) -> f64 {
    Hierarchy::new(&builder.build().unwrap(), Estimand::Continuum).bias_order()
}

#[test]
fn a_thin_feature_is_found_whatever_switches_it_on() {
    let gap_if = |switch: &str| bar(&format!("if({switch} and {GAP}, 1e-4, 1)"));
    let cases = [
        gap_if("p < 0.03"),
        gap_if("p < 2e-4"),
        gap_if("p > 0.4 and p < 0.402"),
        gap_if("p < 0.03 and q < 0.03"),
        gap_if("kind == 1"),
        gap_if("kind * (2 - kind)"),
        gap_if("g > 3"),
        gap_if("zone == 2").data("zone", Data::new(&[4], vec![1.0, 2.0, 3.0, 1.0])),
        bar(&format!("1 + 1e4 * max(n - 3, 0) * ({GAP})")),
        bar("if(max(abs(x - 0.37) - 5e-4, p - 0.01) < 0, 1e-4, 1)"),
        bar("if(abs(x - 0.37) < if(p < 0.01, 5e-4, 0.2), 1e-4, 1)"),
        bar("if(p < 0.03 and abs(x - 0.2 - 0.5 * q) < 5e-4, 1e-4, 1)"),
        heated("1 + (p < 0.01) * exp(-((x - 0.37) / 6e-4)^2)"),
        bar("1").output("hot", integral(&format!("u > 300 and {GAP}"))),
    ];
    for (case, builder) in cases.into_iter().enumerate() {
        let cells = first_seeing(builder)[0];
        assert!((1700..6000).contains(&cells), "case {case}: {cells}");
    }
}

/// Among the samples that have it, the crack's width has its middle three fifths between 2e-4 and 1.2e-3.
#[test]
fn a_crack_that_opens_in_a_tail_asks_for_its_usual_width() {
    let cells = first_seeing(bar("if(abs(x - 0.37) < 1e-3 * (n - 2), 1e-4, 1)"))[0];
    assert!((1600..20000).contains(&cells), "{cells}");
}

#[test]
fn a_bump_asks_for_the_tail_of_its_width_only_if_that_is_very_skewed() {
    let cells = |width: &str| first_seeing(heated(&format!("exp(-((x - 0.37) / ({width}))^2)")))[0];
    assert!(cells("0.1 * exp(0.5 * n)") <= 32 && cells("0.3 * p") <= 64);
    // In 3% of the samples it is under 1.2e-4 wide at half its height.
    assert!(cells("0.02 * exp(3 * n)") > 16000);
}

#[test]
fn a_branch_that_no_input_takes_asks_for_nothing() {
    for switch in ["p > 1", "p < 0.3 and p > 0.6", "kind == 3", "n > 9"] {
        let problem = bar(&format!("if({switch} and {GAP}, 1e-4, 1)"));
        assert!(!problem.clone().build().unwrap().has_occasional_interfaces());
        assert_eq!(first_seeing(problem), [4], "{switch}");
    }
}

#[test]
fn an_interface_that_may_come_near_a_face_asks_for_no_fine_grid() {
    for coefficient in ["if(x < p, 1, 9)", "if(abs(x - 0.5) < 0.4 * p, 1, 9)", "if(x < p, 1, if(x < q, 3, 9))"] {
        assert!(first_seeing(bar(coefficient))[0] <= 32, "{coefficient}");
        assert_eq!(ladder(bar(coefficient), 2.0, None, None)[0], [2]);
        assert_eq!(bias_order(bar(coefficient)), 2.0);
    }
}

#[test]
fn a_rare_layer_has_a_cell_of_its_own_on_coarse_grids() {
    let problem = bar(&format!("if(p < 0.03 and {GAP}, 1e-4, 1)")).build().unwrap();
    assert!(problem.has_occasional_interfaces());
    let (model, term) = (Hierarchy::new(&problem, Estimand::Continuum), Term::single(Resolution::new([4])));
    let flows = (0..400).map(|sample| model.replay(&term, 0, sample).unwrap()[0].outputs[0]);
    assert_close(flows.fold(1.0, f64::min), 1.0 / 10.999, 1e-7);
}

#[test]
fn a_run_starts_on_a_grid_that_shows_a_rare_bump() {
    let bump = |share: f64| heated(&format!("1 + (p < {share}) * exp(-((x - 0.37) / 6e-4)^2)"));
    assert_eq!(ladder(bump(0.01), 2.0, None, None)[0], [1024]);
    assert_eq!(ladder(bump(0.01), 2.0, Some(&[8]), None)[0], [8]);
    assert_eq!(ladder(bump(0.99), 2.0, None, None)[0], [2]);
}

#[test]
fn rare_slants_singularities_and_skewed_widths_lower_the_order() {
    assert_eq!(bias_order(bar("1").source(formula("x"))), 2.0);
    let slant = channel(&[1.0, 1.0], "if(x + 0.3 * (p < 0.01) * y < 0.6, 1, 9)").scalar("p", uniform(0.0, 1.0));
    assert_eq!(bias_order(slant), 1.0);
    assert_close(bias_order(heated("1 + (p < 0.01) * x^-0.8")), 0.2, 0.01);
    // The share of the samples with a width under h falls as h^(4/3), and the order is taken from two of its quantiles.
    assert_close(bias_order(heated("exp(-((x - 0.37) / (0.3 * p^0.75))^2)")), 4.0 / 3.0, 0.25);
}
