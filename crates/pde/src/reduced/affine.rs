//! Affine expansions: random inputs as sums of (random weight) × (fixed shape).
//!
//! They are exact where a formula separates, and come from empirical interpolation where it does not.

use std::slice;

use rungs_basis::{EmpiricalInterpolation, LANES, Lanes, RowMatrix};
use rungs_estimator::Noise;
use rungs_formula::{Formula, Program};
use serde::{Deserialize, Serialize};

use super::budget::OfflineStop;
use super::full_order::{FullOrderSolver, OfflineSetup};
use super::sparse::{FormulaScratch, PointFormula, SparseInputs};
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{Arrays, Coordinates, Evaluator, GridPoints, InputSampler, PASS, SitedFormula, compile};
use crate::lanes::first_fault;
use crate::problem::Problem;

/// The most terms that a formula is separated into.
const MAX_TERMS: usize = 200;
/// The number of places among which interpolation points are chosen.
const CANDIDATES: usize = 2048;
/// The training samples for each interpolation point.
const SAMPLES_PER_POINT: usize = 4;
/// The samples that are searched for each scalar's extremes, which training must not miss.
const SEARCHED: usize = 8192;
/// The accuracy of interpolation, as a share of the fluctuation, with scalars alone.
const ACCURACY: f64 = 1e-5;
/// The same with a field. Finer detail is comparable to the field sampler's covariance error, which differs between a
/// whole field and one drawn in a few cells, and must not be amplified.
const FIELD_ACCURACY: f64 = 1e-2;
/// The work of one multiplication and addition in a large matrix product.
pub(super) const MATMUL_WORK: f64 = 0.05;

/// A formula of the problem, and the places on the grid where it is evaluated.
pub(super) type PlacedFormula<'a> = (&'a SitedFormula, GridPoints<'a>);

/// One or more formulas as a single sum of (random weight) × (fixed shape).
pub(super) struct AffineExpansion {
    /// A row for each term, in which the formulas' places follow one another.
    pub shapes: RowMatrix,
    pub weights: WeightFormulas,
}

/// The formulas that give the random weights of an [`AffineExpansion`] from a sample's inputs.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum WeightFormulas {
    /// Exact factors, which depend on the scalars alone, and the entry of the study that each came from.
    Separated(Program, Vec<Site>),
    /// The expanded formulas themselves, at the interpolation points.
    Interpolated(Vec<PointFormula>),
}

impl AffineExpansion {
    /// Expands the `parts`, with at most `max_points` if they must be interpolated.
    pub fn new(
        full: &mut FullOrderSolver,
        parts: &[PlacedFormula],
        max_points: usize,
        field_cells: &mut Vec<usize>,
    ) -> Result<Self, OfflineStop> {
        separate(full, parts)?.map_or_else(|| interpolate(full, parts, max_points, field_cells), Ok)
    }
}

impl WeightFormulas {
    pub fn is_exact(&self) -> bool {
        matches!(self, Self::Separated(..))
    }

    pub fn work(&self) -> f64 {
        match self {
            Self::Separated(_, sites) => 4.0 * PASS * sites.len() as f64,
            Self::Interpolated(parts) => parts.iter().map(PointFormula::work).sum(),
        }
    }

    /// The weights of a SIMD batch. One that is not finite is an error in the problem itself.
    pub fn evaluate(
        &self,
        sparse: &SparseInputs,
        weights: &mut Vec<Lanes>,
        scratch: &mut FormulaScratch,
    ) -> Result<(), Error> {
        let check = |values: &[Lanes], site: &dyn Fn(usize) -> (Site, Vec<f64>)| {
            let Some(at) = first_fault(values.as_flattened(), f64::NEG_INFINITY) else { return Ok(()) };
            let (site, point) = site(at / LANES);
            Err(sparse.fault(at % LANES, site, ErrorKind::NotFinite { value: values.as_flattened()[at], point }))
        };
        match self {
            Self::Separated(_, sites) if sites.is_empty() => Ok(()),
            Self::Separated(program, sites) => {
                weights.resize(sites.len(), [0.0; LANES]);
                program.evaluate(LANES, |at| &sparse.draw.scalars[at - 1], weights, &mut scratch.formula);
                check(weights, &|term| (sites[term].clone(), Vec::new()))
            }
            Self::Interpolated(parts) => {
                weights.resize(parts.iter().map(|part| part.points.len()).sum(), [0.0; LANES]);
                let mut rest = weights.as_mut_slice();
                parts.iter().try_for_each(|part| {
                    let values = rest.split_off_mut(..part.points.len()).expect("there is room for every part");
                    part.evaluate(sparse, &[], values, scratch);
                    check(values, &|point| (part.site.clone(), part.points[point].clone()))
                })
            }
        }
    }
}

fn uses_field(problem: &Problem, formula: &Formula) -> bool {
    problem.inputs().fields.iter().any(|field| formula.uses(&field.name))
}

/// The exact expansion, if every part is recognised as one. Shapes that are zero everywhere are left out.
fn separate(full: &mut FullOrderSolver, parts: &[PlacedFormula]) -> Result<Option<AffineExpansion>, OfflineStop> {
    let (problem, setting) = (full.setup.problem, full.setup.setting());
    let is_scalar = |name: &str| problem.inputs().scalars.iter().any(|(scalar, _)| scalar == name);
    let products = parts.iter().map(|(entry, _)| {
        entry.formula.separate(is_scalar, MAX_TERMS).filter(|_| !uses_field(problem, &entry.formula))
    });
    let Some(products) = products.collect::<Option<Vec<_>>>() else { return Ok(None) };
    let places = parts.iter().map(|(_, places)| places.coordinates().count()).sum();
    let (mut shapes, mut factors, mut sites) = (RowMatrix::zeros(0, places), Vec::<Formula>::new(), Vec::new());
    let mut start = 0;
    for ((entry, at), products) in parts.iter().zip(products) {
        for product in products {
            // A coefficient's shape may take any sign, so it is checked as a source would be.
            let shape = SitedFormula { site: Site::Source, formula: product.shape };
            let Ok(evaluator) = Evaluator::new(setting, &[shape], at) else { return Ok(None) };
            let values = evaluator.into_values(Arrays::new()).swap_remove(0);
            full.budget.spend(20.0 * PASS * values.len() as f64)?;
            if values.iter().all(|&value| value == 0.0) {
                continue;
            }
            let term = factors.iter().position(|known| known.computes_the_same_as(&product.factor));
            if term.is_none() {
                full.budget.reserve(places)?;
                shapes.push(&vec![0.0; places]);
                factors.push(product.factor);
                sites.push(entry.site.clone());
            }
            let shape = &mut shapes.row_mut(term.unwrap_or(factors.len() - 1))[start..];
            shape.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
        start += at.coordinates().count();
    }
    let program = compile(problem.inputs(), &factors.iter().collect::<Vec<_>>(), &[]);
    Ok(Some(AffineExpansion { shapes, weights: WeightFormulas::Separated(program, sites) }))
}

/// At most `most` of so many places, spread evenly along every axis of any grid, in rising order.
pub(super) fn scattered(places: usize, most: usize) -> Vec<usize> {
    if places <= most {
        return (0..places).collect();
    }
    let golden = (5.0_f64.sqrt() - 1.0) / 2.0;
    let place =
        |index: usize| ((index as f64 + (index as f64 * golden).fract()) * places as f64 / most as f64) as usize;
    let mut chosen: Vec<usize> = (0..most).map(place).collect();
    chosen.dedup();
    chosen
}

/// The offline samples to train on: up to half are those in which some scalar is extreme, and the rest the first ones.
pub(super) fn training_samples(setup: &OfflineSetup, count: usize) -> Vec<u64> {
    let sampler = InputSampler::of_scalars(setup.problem.inputs());
    let (mut draw, noise) = (sampler.workspace(), Noise::new(setup.seed, &setup.term, 0));
    let mut extremes = vec![(f64::NEG_INFINITY, 0); 2 * draw.scalars.len()];
    for first in (count..SEARCHED).step_by(LANES) {
        sampler.draw(noise.lane(first), LANES, &mut draw);
        for (index, extreme) in extremes.iter_mut().enumerate() {
            let signed = draw.scalars[index / 2].map(|value| if index % 2 == 0 { value } else { -value });
            *extreme = signed.into_iter().zip(first as u64..).fold(*extreme, |a, b| if b.0 > a.0 { b } else { a });
        }
    }
    extremes.into_iter().map(|(_, sample)| sample).take(count / 2).chain(0..).take(count).collect()
}

/// The accuracy to which formulas are interpolated.
pub(super) fn accuracy<'a>(problem: &Problem, mut formulas: impl Iterator<Item = &'a Formula>) -> f64 {
    if formulas.any(|formula| uses_field(problem, formula)) { FIELD_ACCURACY } else { ACCURACY }
}

fn interpolate(
    full: &mut FullOrderSolver,
    parts: &[PlacedFormula],
    most: usize,
    field_cells: &mut Vec<usize>,
) -> Result<AffineExpansion, OfflineStop> {
    let setup = full.setup;
    let coordinates: Vec<Coordinates> = parts.iter().map(|(_, places)| places.coordinates()).collect();
    let total: usize = coordinates.iter().map(Coordinates::count).sum();
    full.budget.reserve((most + 20) * total)?;
    let evaluators = parts.iter().map(|(entry, at)| Evaluator::new(setup.setting(), slice::from_ref(entry), at));
    let evaluators: Vec<Evaluator> = evaluators.collect::<Result<_, _>>().map_err(setup.failure())?;
    let mut arrays = Arrays::new();
    let mut evaluate = |full: &mut FullOrderSolver, sample: u64, mut values: &mut [f64]| {
        full.draw(sample)?;
        full.with_inputs(|_, inputs, scratch| {
            evaluators.iter().try_for_each(|evaluator| {
                let part = &evaluator.evaluate(inputs, &mut arrays, scratch)?[0];
                values.split_off_mut(..part.len()).expect("there is room for every part").copy_from_slice(part);
                Ok(())
            })
        })
    };

    // Each candidate's part, its place in that part, and its place among all.
    let (mut candidates, mut start) = (Vec::new(), 0);
    for (part, at) in coordinates.iter().enumerate() {
        let places = scattered(at.count(), CANDIDATES / parts.len());
        candidates.extend(places.into_iter().map(|place| (part, place, start + place)));
        start += at.count();
    }
    let accuracy = accuracy(setup.problem, parts.iter().map(|(entry, _)| &entry.formula));
    let samples = training_samples(setup, SAMPLES_PER_POINT * most);
    let (mut seen, mut values) = (Vec::<Vec<f64>>::new(), vec![0.0; total]);
    // A function of low rank shows it in a quarter of the samples, as long as those include all the extremes.
    let mut count = (samples.len() / 4).max(4 * setup.problem.inputs().scalars.len()).min(samples.len());
    let interpolation = loop {
        for &sample in &samples[seen.len()..count] {
            evaluate(full, sample, &mut values)?;
            seen.push(candidates.iter().map(|candidate| values[candidate.2]).collect());
        }
        let sizes: Vec<f64> =
            (0..candidates.len()).map(|at| seen.iter().map(|values| values[at].abs()).sum()).collect();
        let largest = |part| {
            candidates.iter().zip(&sizes).filter(|(at, _)| at.0 == part).map(|(_, size)| *size).fold(0.0, f64::max)
        };
        let largest: Vec<f64> = (0..parts.len()).map(largest).collect();
        // A coefficient matters by its relative error; anything else by its error relative to its largest value.
        let is_coefficient = |part: usize| matches!(parts[part].0.site, Site::Coefficient(_));
        let scales =
            candidates.iter().zip(sizes).map(|(at, size)| if is_coefficient(at.0) { size } else { largest[at.0] });
        let interpolation =
            EmpiricalInterpolation::fit(&seen, &scales.collect::<Vec<_>>(), accuracy, most.min(count / 2));
        full.budget.spend(60.0 * MATMUL_WORK * (count * candidates.len() * interpolation.points().len()) as f64)?;
        if interpolation.is_accurate() || count == samples.len() {
            break interpolation;
        }
        count = samples.len().min(2 * count);
    };
    let shapes = interpolation.shapes(total, |index, values| evaluate(full, samples[index], values))?;
    full.budget.spend(2.0 * MATMUL_WORK * (count * total * shapes.rows()) as f64)?;
    full.budget.free_bytes += 8.0 * ((most + 20 - shapes.rows()) * total) as f64;

    let formulas = parts.iter().enumerate().filter_map(|(part, (entry, _))| {
        let chosen = interpolation.points().iter().map(|&at| candidates[at]).filter(|at| at.0 == part);
        let points: Vec<_> = chosen.map(|at| coordinates[part].point(at.1)).collect();
        (!points.is_empty()).then(|| PointFormula::new(setup.setting(), entry, points, field_cells))
    });
    Ok(AffineExpansion { shapes, weights: WeightFormulas::Interpolated(formulas.collect()) })
}
