//! The online phase: from the inputs of a SIMD batch to its reduced outputs.
//!
//! Even where a fallback is used, the outputs are a fixed function of the inputs and the basis size. That is all that
//! the multilevel sum needs in order to telescope.

use std::array::from_fn;

use rungs_basis::{AffineWeights, LANES, Lanes, ReducedSystem, RowMatrix, SolveWorkspace};
use rungs_formula::Program;
use serde::{Deserialize, Serialize};

use super::affine::WeightFormulas;
use super::budget::OfflineStop;
use super::full_order::FullOrderSolver;
use super::sparse::{FormulaScratch, PointFormula, SparseInputs, SparseSampler};
use crate::error::{Error, ErrorKind, Site};
use crate::lanes::first_fault;

/// The overhead of one sample, and of each of its outputs.
const OVERHEAD: [f64; 2] = [12.0, 2.0];

/// The online steps around a reduced system: drawing a sample, finding its affine weights, and computing its outputs.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct OnlineModel {
    pub sampler: SparseSampler,
    pub coefficient: WeightFormulas,
    pub load: WeightFormulas,
    pub boundary: WeightFormulas,
    pub checks: PositivityChecks,
    pub rules: Vec<OutputRule>,
    /// Each output's value where the reduced one is not finite.
    pub fallbacks: Vec<f64>,
}

/// The cells in which each sample's coefficient is checked to be positive: where it is known, and likely least.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct PositivityChecks {
    /// Maps the weights to the coefficient over its reference value. `None` if each weight is the value in one cell.
    pub ratios: Option<RowMatrix>,
    /// For each cell: the study's entry, the point, and the reference value.
    pub places: Vec<(Site, Vec<f64>, f64)>,
}

/// How an output is computed from a reduced solution.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum OutputRule {
    /// One of the system's linear functionals, plus a constant.
    Functional(usize, f64),
    /// The residual against one of the tests: a flux through a fixed face.
    Residual(usize),
    /// A sum over the load's weights: a flux through any other face.
    Load(RowMatrix),
    /// A weighted sum of an integrand at points, where u is given by the functionals from this index on.
    Quadrature(PointFormula, usize, RowMatrix),
    /// A formula of the earlier outputs, and then the scalars.
    Formula(Program),
    /// Nothing is computed here: for the solution itself, and for an integral that has no rule yet.
    Zero,
}

/// One thread's inputs, weights, solution and outputs of an [`OnlineModel`], for a SIMD batch.
pub(super) struct OnlineWorkspace {
    pub sparse: SparseInputs,
    pub solver: SolveWorkspace,
    pub weights: AffineWeights,
    pub outputs: Vec<Lanes>,
    values: Vec<Lanes>,
    formulas: FormulaScratch,
}

impl OnlineModel {
    pub fn workspace(&self) -> OnlineWorkspace {
        let (sparse, outputs) = (self.sampler.workspace(), vec![[0.0; LANES]; self.rules.len()]);
        let (solver, weights, values, formulas) = Default::default();
        OnlineWorkspace { sparse, solver, weights, outputs, values, formulas }
    }

    /// Whether the reduced outputs tend to the full ones as the basis grows.
    pub fn is_exact(&self) -> bool {
        [&self.coefficient, &self.load, &self.boundary].iter().all(|terms| terms.is_exact())
            && !self.rules.iter().any(|rule| matches!(rule, OutputRule::Quadrature(..)))
    }

    /// The work of a sample's weights, with its draw.
    pub fn weighing_work(&self) -> f64 {
        let entries = self.checks.ratios.as_ref().map_or(0, |matrix| matrix.rows() * matrix.columns());
        let terms = self.coefficient.work() + self.load.work() + self.boundary.work();
        let checks = RowMatrix::ENTRY_WORK * (entries + 4 * self.checks.places.len()) as f64;
        OVERHEAD[0] + self.sampler.work + terms + checks
    }

    /// The work of one sample's outputs at some sizes, largest first.
    pub fn work(&self, system: &ReducedSystem, sizes: &[usize]) -> f64 {
        let rule = |rule: &OutputRule| {
            OVERHEAD[1] + if let OutputRule::Quadrature(integrand, ..) = rule { integrand.work() } else { 0.0 }
        };
        let outputs: f64 = self.rules.iter().map(rule).sum();
        let solves: f64 = sizes.iter().map(|&size| system.solving_work(size) + outputs).sum();
        self.weighing_work() + system.factorising_work(sizes[0]) + solves
    }

    /// Finds the weights from the inputs. Fails if one is not finite, or a checked coefficient is not positive.
    pub fn weigh(&self, scratch: &mut OnlineWorkspace) -> Result<(), Error> {
        let OnlineWorkspace { sparse, weights, values: ratios, formulas, .. } = scratch;
        self.coefficient.evaluate(sparse, &mut weights.operator, formulas)?;
        self.load.evaluate(sparse, &mut weights.load, formulas)?;
        self.boundary.evaluate(sparse, &mut weights.lifts, formulas)?;

        let places = &self.checks.places;
        ratios.resize(places.len(), [0.0; LANES]);
        match &self.checks.ratios {
            Some(matrix) => matrix.apply(0, &weights.operator, ratios),
            None => {
                for ((ratio, value), place) in ratios.iter_mut().zip(&weights.operator).zip(places) {
                    let scale = place.2.recip();
                    *ratio = value.map(|value| value * scale);
                }
            }
        }
        let lesser = |a: Lanes, b: &Lanes| from_fn(|lane| if a[lane] < b[lane] { a[lane] } else { b[lane] });
        weights.coercivity = ratios.iter().fold([f64::INFINITY; LANES], lesser);
        let Some(at) = first_fault(ratios.as_flattened(), 0.0) else { return Ok(()) };
        let (site, point, reference) = places[at / LANES].clone();
        let value = reference * ratios.as_flattened()[at];
        Err(sparse.fault(at % LANES, site, ErrorKind::NotPositive { value, point }))
    }

    /// Finds the weights of the sample that `full` drew last.
    pub fn weigh_latest(&self, full: &FullOrderSolver, scratch: &mut OnlineWorkspace) -> Result<(), OfflineStop> {
        self.sampler.read(&full.draw, 1, &mut scratch.sparse);
        self.weigh(scratch).map_err(full.setup.failure())
    }

    /// Solves the factorised systems at one size, and computes the outputs. Returns the first lane that fell back.
    pub fn solve(&self, system: &ReducedSystem, size: usize, scratch: &mut OnlineWorkspace) -> Option<usize> {
        let OnlineWorkspace { sparse, solver, weights, outputs, values, formulas } = scratch;
        system.solve(size, solver);
        let mut fell_back = None;
        for (index, (rule, &fallback)) in self.rules.iter().zip(&self.fallbacks).enumerate() {
            let (earlier, rest) = outputs.split_at_mut(index);
            let output = &mut rest[..1];
            match rule {
                OutputRule::Functional(at, constant) => output[0] = solver.functionals()[*at].map(|u| u + constant),
                OutputRule::Zero => output[0] = [0.0; LANES],
                OutputRule::Residual(test) => output[0] = solver.residuals()[*test],
                OutputRule::Load(matrix) => matrix.apply(0, &weights.load, output),
                OutputRule::Quadrature(integrand, first, matrix) => {
                    values.resize(integrand.points.len(), [0.0; LANES]);
                    if !values.is_empty() {
                        integrand.evaluate(sparse, &solver.functionals()[*first..][..values.len()], values, formulas);
                    }
                    matrix.apply(0, values, output);
                }
                OutputRule::Formula(program) => {
                    let input = |at: usize| &earlier.get(at).unwrap_or_else(|| &sparse.draw.scalars[at - index])[..];
                    program.evaluate(LANES, input, output, &mut formulas.formula);
                }
            }
            if let Some(lane) = first_fault(&output[0], f64::NEG_INFINITY) {
                output[0] = output[0].map(|value| if value.is_finite() { value } else { fallback });
                fell_back.get_or_insert(lane);
            }
        }
        fell_back
    }
}
