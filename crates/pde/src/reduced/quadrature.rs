//! Integrals that are not affine in u, from the integrand at the centres of a few cells.
//!
//! The rule is trained on reduced solutions, whose integrals are taken over the whole grid.

use std::slice;

use rungs_basis::{Interpolation, Projection, Table};
use rungs_mesh::{Stencil, Transfer};

use super::expansion::{accuracy, scattered, training_samples};
use super::full::Full;
use super::glimpse::Pointwise;
use super::meter::Halt;
use super::surrogate::{Rule, Surrogate};
use crate::error::Site;
use crate::evaluator::{Arrays, Evaluator, Inputs};
use crate::places::Places;
use crate::problem::{Entry, Output};

const MOST_POINTS: usize = 32;
const SAMPLES: usize = 96;
const CANDIDATES: usize = 2048;

/// Trains a rule for each of the `integrals` among the outputs.
///
/// The readings and the cells that the rules need are appended to `functionals` and to `watched`.
pub(super) fn train(
    full: &mut Full,
    (projection, surrogate): (&Projection, &Surrogate),
    integrals: &[usize],
    functionals: &mut Vec<Vec<(usize, f64)>>,
    watched: &mut Vec<usize>,
) -> Result<Vec<Rule>, Halt> {
    let (ground, grid) = (full.ground, &full.ground.grid);
    let centres = Places::centres(grid);
    let entries = integrals.iter().map(|&index| match &ground.problem.outputs[index] {
        (name, Output::Integral(formula)) => Entry { site: Site::Output(name.clone()), formula: formula.clone() },
        _ => unreachable!("only an integral needs a rule"),
    });
    let entries: Vec<Entry> = entries.collect();
    let evaluators = entries.iter().map(|entry| Evaluator::new(ground.setting(), slice::from_ref(entry), &centres));
    let evaluators: Vec<Evaluator> = evaluators.collect::<Result<_, _>>().map_err(ground.halt())?;
    let means =
        grid.axes().iter().map(|axis| Stencil::new(axis.cells() + 1, (0..axis.cells()).map(|i| (i, vec![0.5; 2]))));
    let (means, cells) = (Transfer::new(means.collect()), scattered(grid.cell_count(), CANDIDATES));

    // For each integral, its value and the integrand in the candidate cells, in each sample that has them.
    let mut seen = vec![(Vec::new(), Vec::<Vec<f64>>::new()); integrals.len()];
    let (mut bench, mut arrays) = (surrogate.bench(), Arrays::new());
    for sample in training_samples(ground, SAMPLES) {
        full.draw(sample)?;
        surrogate.lookout.read(&full.draw, 1, &mut bench.glimpse);
        surrogate.weigh(&mut bench).map_err(ground.halt())?;
        let u = projection.expand(&projection.solve(&bench.weights, 0));
        let centred = means.map(&u);
        full.meter.spend(0.5 * ((projection.size() + 4) * u.len()) as f64)?;
        full.with_inputs(|system, inputs, scratch| {
            for ((&index, evaluator), (totals, values)) in integrals.iter().zip(&evaluators).zip(&mut seen) {
                let integrand =
                    &evaluator.evaluate_unchecked(&Inputs { u: &centred, ..*inputs }, &mut arrays, scratch)[0];
                let integrand: Vec<f64> = cells.iter().map(|&cell| integrand[cell]).collect();
                let total = system.outputs().integral(index, &u, inputs, scratch);
                if let Some(total) = total.filter(|_| integrand.iter().all(|value| value.is_finite())) {
                    totals.push(total);
                    values.push(integrand);
                }
            }
            Ok(())
        })?;
    }

    let ([nx, ny, _], [mx, my, _], corners) = (grid.cells(), grid.nodes(), 1_usize << grid.dim());
    let centre = |cell: usize| {
        let first = cell % nx + mx * (cell / nx % ny + my * (cell / (nx * ny)));
        let node = |corner: usize| first + (corner & 1) + mx * ((corner >> 1 & 1) + my * (corner >> 2));
        (0..corners).map(|corner| (node(corner), 1.0 / corners as f64)).collect()
    };
    let coordinates = centres.coordinates();
    let rules = entries.iter().zip(seen).map(|(entry, (totals, values))| {
        let scales = vec![values.iter().flatten().fold(0.0, |most, value| value.abs().max(most)); cells.len()];
        let accuracy = accuracy(ground.problem, [&entry.formula].into_iter());
        let rule = Interpolation::fit(&values, &scales, accuracy, MOST_POINTS.min(values.len() / 3));
        let (chosen, first, weights) =
            (rule.places().iter().map(|&at| cells[at]), functionals.len(), rule.weights(&totals));
        functionals.extend(chosen.clone().map(centre));
        let integrand =
            Pointwise::new(ground.setting(), entry, chosen.map(|cell| coordinates.point(cell)).collect(), watched);
        Rule::Quadrature(integrand, first, Table::from_fn(1, weights.len(), |_, point| weights[point]))
    });
    Ok(rules.collect())
}
