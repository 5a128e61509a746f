//! Telling data that marks cells from data that measures something, however the formulas spell their tests.

use rungs_formula::Formula;

/// Data of no more different values than this is taken to be a few kinds of cell, and no continuous quantity.
const FEW_VALUES: usize = 16;

/// Whether the formulas that use an array take its values for labels, which a mean would destroy.
///
/// They do if one tests it for equality, or singles out cells as such tests could: `ib < 0` where `ib == -1` would do.
pub(crate) fn are_labels(users: &[&Formula], name: &str, values: &[f64]) -> bool {
    if users.iter().any(|formula| formula.compares_for_equality(name) || tests_for_zero(formula, name)) {
        return true;
    }
    let thresholds: Vec<Formula> = users.iter().flat_map(|formula| thresholds(formula, name)).collect();
    if thresholds.is_empty() {
        return false;
    }
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values.dedup();
    // Among many values, a few may be singled out from the rest, as by `stage > 0`, if no formula tells those apart.
    let singles_out = |threshold: &Formula| {
        let side = |value: f64| with(threshold, name, value).as_constant().and_then(|gap| gap.partial_cmp(&0.0));
        let last = values.len() - 1;
        let rests = (1..=FEW_VALUES).flat_map(|few| [(few, 0, last), (last - few, last, 0)]);
        rests.map(|(start, apart, end)| [start, apart, end].map(|index| values[index])).any(|[start, apart, end]| {
            side(apart) != side(start) && users.iter().all(|formula| is_the_same(formula, name, [start, end]))
        })
    };
    values.len() <= FEW_VALUES || thresholds.iter().any(singles_out)
}

fn with(formula: &Formula, name: &str, value: f64) -> Formula {
    formula.substitute(|used| (used == name).then_some(value))
}

fn is_the_same(formula: &Formula, name: &str, [a, b]: [f64; 2]) -> bool {
    with(formula, name, a).computes_the_same_as(&with(formula, name, b))
}

/// Whether the name stands for a truth value alone, as in `if(lake, 100, 1)`.
fn tests_for_zero(formula: &Formula, name: &str) -> bool {
    let is_like_the_least = |value: f64| is_the_same(formula, name, [f64::MIN_POSITIVE, value]);
    is_like_the_least(1.0) && is_like_the_least(-1.0) && !is_like_the_least(0.0)
}

/// The formula's conditions on the name alone, if it compares that name; `min`, `max` and `abs` do not.
fn thresholds(formula: &Formula, name: &str) -> Vec<Formula> {
    let as_equalities =
        ["<=", ">=", "<", ">"].iter().fold(formula.text().to_owned(), |text, it| text.replace(it, "=="));
    let is_compared = formula.compares(name)
        || Formula::parse(&as_equalities).is_ok_and(|formula| formula.compares_for_equality(name));
    let mut conditions = formula.conditions();
    conditions.retain(|condition| is_compared && condition.uses(name) && condition.names().len() == 1);
    conditions
}
