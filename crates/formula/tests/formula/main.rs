//! Tests of the formula language through its public interface.

mod analysis;
mod errors;
mod evaluation;
mod gradients;
mod kernels;
mod language;
mod properties;
mod separation;

use rungs_formula::{Formula, Program, Scratch, Variable};

fn parse(text: &str) -> Formula {
    Formula::parse(text).unwrap_or_else(|error| panic!("`{text}`: {error}"))
}

/// The value by constant folding, which takes one number at a time.
fn folded(text: &str, values: &[(&str, f64)]) -> f64 {
    let value_of = |name: &str| values.iter().find(|(known, _)| *known == name).map(|(_, value)| *value);
    parse(text).substitute(value_of).as_constant().expect("every name has a value")
}

/// The values by a compiled program, with an array for each name.
fn compiled(text: &str, arrays: &[(&str, &[f64])]) -> Vec<f64> {
    let variables: Vec<_> = arrays.iter().map(|(name, _)| (*name, Variable::PerCellAndLane)).collect();
    let program = Program::compile(&[&parse(text)], &variables).unwrap();
    let mut output = vec![0.0; arrays[0].1.len()];
    program.evaluate(1, |index| arrays[index].1, &mut [&mut output], &mut Scratch::default());
    output
}

fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}
