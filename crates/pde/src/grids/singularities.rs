//! Formulas that are singular on a plane, or nearly so, as x^-0.8 and 1 / (x + 1e-6) are at x = 0.
//!
//! A cell takes a formula at its centre. At a distance d from such a plane, that errs by about d times the formula's
//! second difference over d. This falls as d³ if the formula is smooth, and as d^(1 - p) for x^-p. Grids then converge
//! that slowly, in corrections that are each small.

use rungs_formula::Formula;
use rungs_mesh::Face;

use crate::error::Site;
use crate::inputs::{LineProbe, MAX_AIMED, midpoints, roots_along};
use crate::physics::Equation;

/// The distances that are tried are 2 to minus these powers, of the axis. The last is far below any cell's width.
const OCTAVES: std::ops::Range<i32> = 3..32;
/// A rate counts if it holds over this many octaves. A jump or an inflection disturbs fewer.
const STEADY_OCTAVES: usize = 3;
/// A second difference is taken for rounding below these shares of the formula's mean size and of the first difference.
const ROUNDING: [f64; 2] = [1e-9, 1e-2];

/// What a plane on which a formula is singular, or nearly so, means for the grids.
pub(super) enum Singularity {
    /// On all grids, the error falls as h to this power only.
    Order(f64),
    /// The error hardly falls until the cells along this axis are this share of it.
    Width(usize, f64),
}

/// Searches the faces, and the planes on which the formula switches, for a formula of the coordinates alone.
pub(super) fn singularities(equation: &Equation, site: &Site, formula: Formula) -> Vec<Singularity> {
    let (inputs, is_coefficient) = (&equation.inputs, matches!(site, Site::Coefficient(_)));
    if !is_coefficient
        && !matches!(site, Site::Source | Site::Reaction | Site::Output(_) | Site::Boundary(_, "inflow" | "transfer"))
    {
        return Vec::new();
    }
    let probe = LineProbe::new(&inputs.domain, formula);
    let conditions = probe.formula.conditions().into_iter();
    let conditions: Vec<_> = conditions.map(|condition| (LineProbe::new(&inputs.domain, condition), true)).collect();
    // A coefficient resists by its inverse, but only where a flow passes: k = r is harmless on a cylinder's axis.
    let is_open = |face: Face| {
        let with_flow = equation.inflows.iter().map(|pair| pair.0).chain(equation.exchanges.iter().map(|pair| pair.0));
        equation.is_fixed(face) || !equation.pieces_on(face).is_empty() || with_flow.into_iter().any(|own| own == face)
    };
    let mut found = Vec::new();
    for &axis in probe.axes.iter().filter(|&&axis| !matches!(site, Site::Coefficient(Some(own)) if *own != axis)) {
        let faces = [(0.0, 1.0), (1.0, -1.0)].into_iter().zip(&Face::ALL[2 * axis..]);
        let faces = faces.filter(|(_, face)| !is_coefficient || is_open(**face)).map(|(side, _)| side);
        let roots = roots_along(axis, &conditions);
        let planes = roots.iter().take(MAX_AIMED).flat_map(|root| [(root.at, 1.0), (root.at, -1.0)]);
        found.extend(faces.chain(planes).filter_map(|side| judge(axis, &errors(&probe, axis, side, is_coefficient))));
    }
    found
}

/// For each octave, the greatest error on any line at that distance to one side of a plane; 0 if it is only rounding.
fn errors(probe: &LineProbe, axis: usize, (at, sign): (f64, f64), is_inverted: bool) -> Vec<f64> {
    let near = OCTAVES.flat_map(|octave| [1.0, 1.5, 2.0].map(|times| at + sign * times * 0.5_f64.powi(octave)));
    let points: Vec<f64> = near.map(|point| point.clamp(0.0, 1.0)).chain(midpoints(16)).collect();
    let mut errors = vec![0.0_f64; OCTAVES.len()];
    probe.scan(axis, &points, &probe.scattered_lines(axis), |_, values| {
        let values: Vec<f64> = values.iter().map(|&value| if is_inverted { value.recip() } else { value }).collect();
        let (near, all_over) = values.split_at(3 * OCTAVES.len());
        let size = all_over.iter().map(|value| value.abs()).sum::<f64>() / all_over.len() as f64;
        for ((error, [a, b, c]), octave) in errors.iter_mut().zip(near.as_chunks().0).zip(OCTAVES) {
            let bend = (a - 2.0 * b + c).abs();
            if bend.is_finite() && bend > ROUNDING[0] * size && bend > ROUNDING[1] * (a - c).abs() {
                *error = error.max(bend * 0.5_f64.powi(octave));
            }
        }
    });
    errors
}

fn judge(axis: usize, errors: &[f64]) -> Option<Singularity> {
    // The fastest rate at which the error falls, in each run of octaves.
    let rate = |errors: &[f64]| {
        let rates = errors.windows(2).map(|pair| (pair[0] / pair[1]).log2());
        if errors.contains(&0.0) { f64::INFINITY } else { rates.fold(f64::NEG_INFINITY, f64::max) }
    };
    let rates: Vec<f64> = errors.windows(STEADY_OCTAVES + 1).map(rate).collect();
    let last = rates[rates.len() - 1];
    if last > 0.0 && last < 2.0 {
        return Some(Singularity::Order(last));
    }
    let slow = rates.iter().rposition(|&rate| rate < 1.0)?;
    Some(Singularity::Width(axis, 0.5_f64.powi(OCTAVES.start + (slow + STEADY_OCTAVES) as i32)))
}
