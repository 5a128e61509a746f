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
