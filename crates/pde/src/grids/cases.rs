//! Spelling out what a formula's names hide of its dependence on the coordinates.

use rungs_formula::Formula;

use crate::inputs::{Inputs, is_placed};

/// The most cases of a formula. Jumps at more places than this err in as many ways, as a curved one does.
const MAX_CASES: usize = 16;

/// The forms that a formula takes. In them, a field's name stands for its departure from its mean.
///
/// Data of a few values that is compared with a coordinate, as in `z < top`, gives a case for each value.
pub(super) fn cases(inputs: &Inputs, formula: &Formula) -> Vec<Formula> {
    let formula = inputs.fields.iter().fold(formula.clone(), |formula, field| {
        let whole = formula.offset(&field.name, &field.mean.formula);
        whole.substitute(|name| (name == field.name && !field.departs_from_mean()).then_some(0.0))
    });
    let mut placed = formula.conditions();
    placed.retain(is_placed);
    let mut cases = vec![formula];
    for array in inputs.data.iter().filter(|array| placed.iter().any(|condition| condition.uses(&array.name))) {
        if let Some(values) = distinct(&array.values, MAX_CASES / cases.len()) {
            let with = |case: &Formula, value| case.substitute(|name| (name == array.name).then_some(value));
            cases = cases.iter().flat_map(|case| values.iter().map(|&value| with(case, value))).collect();
        }
    }
    cases
}

/// The different values that are not missing, unless there are more than `most`.
fn distinct(values: &[f64], most: usize) -> Option<Vec<f64>> {
    values.iter().filter(|value| !value.is_nan()).try_fold(Vec::new(), |mut seen, value| {
        if !seen.contains(value) {
            seen.push(*value);
        }
        (seen.len() <= most).then_some(seen)
    })
}
