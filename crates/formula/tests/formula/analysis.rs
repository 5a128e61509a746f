//! What a formula says about itself.

use rungs_formula::Formula;

use crate::parse;

fn names(formula: &Formula) -> Vec<(&str, usize)> {
    formula.names().iter().map(|used| (used.name.as_str(), used.span.start)).collect()
}

#[test]
fn names_come_once_with_their_first_place() {
    assert_eq!(names(&parse("k * exp(pi * g) + k")), [("k", 0), ("g", 13)]);
}

#[test]
fn substitution_drops_a_branch_that_is_never_taken() {
    let formula = parse("if(mode == 1, rough, smooth)").substitute(|name| (name == "mode").then_some(2.0));
    assert_eq!(names(&formula), [("smooth", 21)]);
    assert!(formula.uses("smooth") && !formula.uses("rough") && formula.as_constant().is_none());
}

#[test]
fn labels_are_the_names_compared_for_equality() {
    let formula = parse("if(facies == 2 or 3 != zone + 1, k, (depth > 1) == 0)");
    let labels = ["facies", "zone", "k", "depth"].map(|name| formula.compares_for_equality(name));
    assert_eq!(labels, [true, true, false, false]);
}

#[test]
fn conditions_vanish_where_the_formula_switches() {
    let conditions = parse("if(abs(x - 3) < 0.5, g, max(y, 2)) + (y > 2)").conditions();
    let at = |formula: &Formula| formula.substitute(|name| Some(if name == "x" { 1.0 } else { 7.0 })).as_constant();
    assert_eq!(conditions.iter().map(at).collect::<Vec<_>>(), [Some(-2.0), Some(1.5), Some(5.0)]);
    assert_eq!(names(&conditions[2]), [("y", 28)]);
    assert!(parse("exp(x)").conditions().is_empty());
}

#[test]
fn an_offset_goes_wherever_the_name_stands() {
    let formula = parse("x * g - g^2").offset("g", &parse("x + 2 * y"));
    let value = |name: &str| ["g", "x", "y"].iter().position(|known| *known == name).map(|index| index as f64 + 1.0);
    assert_eq!(formula.substitute(value).as_constant(), Some(2.0 * 9.0 - 81.0));
    assert_eq!(formula.names().len(), 3);
}

#[test]
fn the_jumps_of_a_remainder_are_changes_of_sign() {
    let formula = parse("mod(x, 0.5)");
    for conditions in [formula.conditions(), formula.inequalities()] {
        let is_positive = |x: f64| conditions[0].substitute(|_| Some(x)).as_constant().unwrap() > 0.0;
        assert_eq!([0.01, 0.49, 0.51, 0.99, 1.01].map(is_positive), [true, true, false, false, true]);
    }
}

#[test]
fn an_inlined_formula_lends_its_names_the_place_of_its_own() {
    let inner = parse("x - y");
    let formula = parse("x * k^2 + 1").inline(|name| (name == "k").then_some(&inner));
    assert_eq!(names(&formula), [("x", 0), ("y", 4)]);
    assert_eq!(formula.occurrences("x"), 3);
    assert_eq!(formula.substitute(|name| Some(if name == "x" { 5.0 } else { 2.0 })).as_constant(), Some(46.0));
}

#[test]
fn a_closure_is_evaluated_substituted_and_flat() {
    use rungs_formula::{Closure, Program, Variable};
    let parse = |text| Formula::parse(text).unwrap();
    let call = Formula::of_closure(Closure::new(|at| at[0] - 2.0 * at[1]), [&parse("x"), &parse("y + 1")]);
    let whole = Formula::composed("c * max(u - 1, 0)^2", &[("c", &call)]);
    let slope = whole.derivative("u");
    let variables = [("x", Variable::PerCell(&[5.0, 7.0])), ("y", Variable::PerLane), ("u", Variable::PerLane)];
    let (program, mut values) = (Program::compile(&[&whole, &slope], &variables).unwrap(), [[0.0; 2]; 2]);
    program.evaluate(1, |variable| if variable == 1 { &[0.5] } else { &[4.0] }, &mut values, &mut Default::default());
    assert_eq!(values, [[18.0, 36.0], [12.0, 24.0]]);
    assert_eq!(call.substitute(|_| Some(1.0)).as_constant(), Some(-3.0));
    assert_eq!(call.derivative("x").as_constant(), Some(0.0));
}
