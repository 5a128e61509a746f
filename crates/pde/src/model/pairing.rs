//! Whether to take the geometric mean of both schemes for the flow between two values.
//!
//! Elements give too much of such a flow, and finite volumes too little. At corners between materials both converge
//! slowly, and their errors are nearly reciprocal.

use super::median::MedianSolution;
use crate::discretisation::{FiniteElements, FiniteVolumes, Scheme};
use crate::grids::GridRequirements;
use crate::inputs::{count, is_placed};
use crate::problem::Problem;

/// The least cells along an axis of the first pilot grid, and the most in all of the second.
const PILOT_CELLS: (f64, f64) = (8.0, 1e5);
/// Schemes whose flows are nearer than this share need no mean.
const LEAST_GAP: f64 = 5e-3;
/// The mean must change by less than this share of what the elements do, to pay for the second solve.
const GREATEST_CHANGE: f64 = 0.5;

/// If the mean pays, the power of h at which the gap between the schemes closes. The pilots' work is added to `work`.
pub(super) fn pair(problem: &Problem, requirements: &GridRequirements, work: &mut f64) -> Option<f64> {
    let (inputs, coefficient) = (problem.inputs(), &problem.equation.coefficient);
    let flow = problem
        .conductances()
        .iter()
        .position(|&is_one| is_one)
        .filter(|_| problem.may_pair_schemes && problem.dim() > 1)?;
    let has_data = problem.has_conducting_data();
    if !has_data
        && !coefficient.iter().any(|entry| is_placed(&entry.formula))
        && !inputs.fields.iter().any(|it| is_placed(&it.mean.formula))
    {
        return None;
    }
    let ladder = requirements.ladder(2.0, None, None).ok()?;
    let suits =
        |cells: &Vec<usize>| requirements.holds_blocks(cells) && count(cells) >= PILOT_CELLS.0.powi(cells.len() as i32);
    let first = ladder.iter().position(suits)?;
    let Some(grids) = ladder.get(first..first + 2).filter(|grids| count(&grids[1]) <= PILOT_CELLS.1) else {
        // The cells of data meet at corners everywhere, where the gap closes at first order or less.
        return has_data.then_some(1.0);
    };
    let mut log_flow = |scheme: &'static dyn Scheme, cells: &[usize]| {
        let median = MedianSolution::new(problem, scheme, requirements.fit(problem.domain(), cells)).ok()?;
        *work += median.work();
        Some(median.value(flow).abs().ln())
    };
    let coarse = [log_flow(&FiniteElements, &grids[0])?, log_flow(&FiniteVolumes, &grids[0])?];
    if (coarse[0] - coarse[1]).abs() < LEAST_GAP {
        return None;
    }
    let fine = [log_flow(&FiniteElements, &grids[1])?, log_flow(&FiniteVolumes, &grids[1])?];
    let (gaps, changes) = ([coarse, fine].map(|flows| flows[0] - flows[1]), [0, 1].map(|it| fine[it] - coarse[it]));
    let pays = gaps[1] > LEAST_GAP
        && gaps[0] > gaps[1]
        && 0.5 * (changes[0] + changes[1]).abs() < GREATEST_CHANGE * changes[0].abs();
    pays.then(|| (gaps[0] / gaps[1]).log2())
}
