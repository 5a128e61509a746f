//! Integrals over the domain, by two Gauss points along each axis of a cell: exact for u, u² and u³.

use std::ops::Range;
use std::slice;
use std::sync::Arc;

use rungs_formula::Formula;
use rungs_mesh::{Axis, Grid, Stencil, Transfer};

use super::contour::{ContourBuffers, ContourRule, MIDDLES, SlabSolution};
use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{BuiltOutput, OutputRequest};
use crate::discretisation::Scheme;
use crate::error::Error;
use crate::inputs::{
    Arrays, Evaluator, FormulaRole, GAUSS, GridCost, GridInputs, GridPoints, Inputs, PASS, SOLUTION, SampleValues,
    Scratch, SitedFormula, TRANSFER, count, count_operations, count_tables,
};
use crate::lanes::{self, Lanes, WIDTH};
use crate::physics::Equation;

/// About how many cells times lanes are integrated at once, so that the values at their Gauss points stay in cache.
const SLAB: usize = 1024;
/// The most slabs, since each has a program of its own.
const MAX_SLABS: usize = 256;
/// The values of u at which an integrand is tested for being affine: zero, one that gives the slope, and two checks.
const TRIALS: [f64; 4] = [0.0, 1e60, -3e45, 0.7];
/// The work of tabulating an integrand that varies in space, for each Gauss point.
const TABULATION: f64 = 30.0;
/// An integrand that switches with u is taken on three parts of each point's range, and its conditions at both ends.
const CONTOUR_PASSES: f64 = 5.0;

/// The output that is the integral of a formula over the active domain.
#[derive(Debug)]
pub(super) struct Integral(pub SitedFormula);

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    Ok(Arc::new(Integral(request.formula("integral", FormulaRole::Integrand)?)))
}

impl Functional for Integral {
    fn discretise(
        &self,
        OutputSetup { setting, equation, .. }: &OutputSetup,
    ) -> Result<Box<dyn DiscreteFunctional>, Error> {
        Ok(Box::new(Quadrature::new(setting.scheme, setting.inputs(), &equation.domain().metric.weigh(&self.0, None))?))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        varies.is_in(&equation.inputs, &self.0.formula)
    }

    fn add_cost(&self, inputs: &Inputs, cells: &[usize], cost: &mut GridCost) {
        let (integrand, points) = (&self.0.formula, count(cells) * f64::from(1 << cells.len()));
        if count_tables(inputs, integrand) > 0.0 {
            cost.setup_work += TABULATION * points;
        }
        if may_be_affine(inputs, integrand) && !is_curved(integrand) {
            return cost.add_weighted_sum(cells);
        }
        let passes = if switches_with_u(integrand) { CONTOUR_PASSES } else { 1.0 };
        cost.work += passes * points * (TRANSFER + PASS * (2.0 + count_operations(inputs, integrand)));
        cost.shared += points * count_tables(inputs, integrand);
    }

    fn integrand(&self) -> Option<&SitedFormula> {
        Some(&self.0)
    }
}

/// The rule that integrates a formula over the cells of one grid.
pub(super) enum Quadrature {
    /// The integrand is a + b u with nothing random: the integral of a, and that of b against each basis function.
    Affine {
        constant: f64,
        weights: Vec<f64>,
    },
    General(Vec<Slab>),
}

/// The Gauss rule on a few layers of cells across the last axis, which are integrated together.
pub(super) struct Slab {
    integrand: Evaluator,
    unknowns: Range<usize>,
    /// From those unknowns to the Gauss points.
    interpolation: Transfer,
    contours: Option<ContourRule>,
    /// The Gauss weights along x, and their products along the other axes.
    columns: Vec<f64>,
    rows: Vec<f64>,
}

/// Room for u and the integrand at the Gauss points of one slab.
#[derive(Default)]
pub(super) struct IntegralBuffers {
    u: Vec<f64>,
    integrand: Arrays,
    contours: ContourBuffers,
}

impl Quadrature {
    pub fn new(scheme: &dyn Scheme, setting: GridInputs, entry: &SitedFormula) -> Result<Self, Error> {
        if may_be_affine(setting.inputs, &entry.formula)
            && let Some(affine) = affine(scheme, setting, entry)?
        {
            return Ok(affine);
        }
        slabs(scheme, setting, entry).collect::<Result<_, _>>().map(Self::General)
    }

    pub fn value(
        &self,
        solved: &SolvedBatch,
        buffers: &mut IntegralBuffers,
        scratch: &mut Scratch,
    ) -> Result<Lanes, Error> {
        let SolvedBatch { lanes, u, sample, .. } = *solved;
        let slabs = match self {
            Self::Affine { constant, weights } => {
                return Ok(lanes::weighted_sum(lanes, weights, &[1.0], u).map(|sum| sum + constant));
            }
            Self::General(slabs) => slabs,
        };
        let (mut total, mut extremes) = ([0.0; WIDTH], None);
        for slab in slabs {
            buffers.u.resize(slab.interpolation.outputs() * lanes, 0.0);
            let nodal = &u[slab.unknowns.start * lanes..slab.unknowns.end * lanes];
            slab.interpolation.apply(lanes, nodal, &mut buffers.u, &mut scratch.transfer);
            let sample = SampleValues { u: &buffers.u, ..*sample };
            let values = if let Some(contours) = &slab.contours {
                buffers.integrand.resize_with(1, Vec::new);
                let averages = &mut buffers.integrand[0];
                let nodal =
                    SlabSolution { lanes, u: nodal, extremes: extremes.get_or_insert_with(|| lanes::range(lanes, u)) };
                contours.average(&slab.integrand, nodal, &sample, averages, &mut buffers.contours, scratch);
                &buffers.integrand
            } else {
                slab.integrand.evaluate_unchecked(&sample, &mut buffers.integrand, scratch)
            };
            let sum = lanes::weighted_sum(lanes, &slab.columns, &slab.rows, &values[0]);
            if sum.iter().any(|sum| !sum.is_finite()) {
                slab.integrand.check(values, &sample)?;
            }
            total = std::array::from_fn(|lane| total[lane] + sum[lane]);
        }
        Ok(total)
    }
}

impl DiscreteFunctional for Quadrature {
    fn of_solution(
        &self,
        solved: &SolvedBatch,
        memory: &mut OutputMemory,
        scratch: &mut Scratch,
    ) -> Result<Option<Lanes>, Error> {
        self.value(solved, memory.get(), scratch).map(Some)
    }

    fn derivative(&self) -> Option<(f64, Vec<(usize, f64)>)> {
        let Self::Affine { constant, weights } = self else { return None };
        Some((*constant, weights.iter().copied().enumerate().collect()))
    }
}

fn slabs(scheme: &dyn Scheme, setting: GridInputs, entry: &SitedFormula) -> impl Iterator<Item = Result<Slab, Error>> {
    let grid = setting.grid;
    let (last, layers) = (grid.dim() - 1, grid.cells()[grid.dim() - 1]);
    let thickness = (SLAB * layers / (grid.cell_count() * setting.lanes)).max(layers.div_ceil(MAX_SLABS));
    let per_layer = scheme.unknowns(grid)[..last].iter().product::<usize>();
    let on_u = entry.formula.conditions().into_iter().filter(|condition| condition.uses(SOLUTION));
    let conditions: Vec<SitedFormula> =
        on_u.map(|formula| SitedFormula { site: entry.site.clone(), formula }).collect();
    let shares = if conditions.is_empty() { GAUSS } else { MIDDLES };
    (0..layers).step_by(thickness).map(move |first| {
        let range = first..layers.min(first + thickness);
        let cells = |axis: usize| if axis == last { range.clone() } else { 0..grid.cells()[axis] };
        let widths = |axis: usize| &grid.axes()[axis].widths()[cells(axis)];
        let weights = |axis| widths(axis).iter().flat_map(|width| [0.5 * width; 2]);
        let transfer = |rise_along: Option<usize>| {
            let stencil = |axis| {
                if rise_along == Some(axis) {
                    scheme.rises_in_cells(&grid.axes()[axis], cells(axis))
                } else {
                    scheme.values_in_cells(cells(axis).len(), shares)
                }
            };
            Transfer::new((0..=last).map(stencil).collect())
        };
        let places = GridPoints::gauss(grid, range.clone());
        let switches = (!conditions.is_empty())
            .then(|| Evaluator::new(GridInputs { mixing: None, ..setting }, &conditions, &places))
            .transpose()?;
        let extend =
            |rows: Vec<f64>, axis| weights(axis).flat_map(|weight| rows.iter().map(move |row| row * weight)).collect();
        let interpolation = transfer(None);
        Ok(Slab {
            integrand: Evaluator::new(setting, slice::from_ref(entry), &places)?,
            unknowns: range.start * per_layer..(range.start + interpolation.stencils()[last].inputs()) * per_layer,
            interpolation,
            contours: switches
                .map(|conditions| ContourRule { conditions, rises: (0..=last).map(Some).map(transfer).collect() }),
            columns: weights(0).collect(),
            rows: (1..=last).fold(vec![1.0], extend),
        })
    })
}

/// Whether an integrand is worth testing for being affine in u, and a test at a few values can be trusted.
///
/// It must hold nothing random, and take u through one chain of smooth operations, which cannot hide a bend between
/// the trials as `u + exp(-(u - 300)^2)` would.
fn may_be_affine(inputs: &Inputs, integrand: &Formula) -> bool {
    integrand.occurrences(SOLUTION) <= 1
        && !inputs.varies_by_sample(integrand)
        && !inputs.uses_gradient(integrand)
        && !switches_with_u(integrand)
}

fn switches_with_u(integrand: &Formula) -> bool {
    integrand.conditions().iter().any(|condition| condition.uses(SOLUTION))
}

/// The integral as a weighted sum of the unknowns, if the integrand is affine in u at every Gauss point.
fn affine(scheme: &dyn Scheme, setting: GridInputs, entry: &SitedFormula) -> Result<Option<Quadrature>, Error> {
    let grid = setting.grid;
    let is_even = setting.shares.is_none() && entry.formula.names().iter().all(|used| used.name == SOLUTION);
    let one_cell =
        Grid::new(grid.axes().iter().map(|axis| Axis::new(axis.origin(), vec![axis.widths().iter().sum()])).collect());
    let setting = GridInputs { grid: if is_even { &one_cell } else { grid }, lanes: TRIALS.len(), ..setting };

    let (mut constant, mut weights) = (0.0, vec![0.0; scheme.unknowns(setting.grid).iter().product()]);
    let (mut arrays, mut scratch) = (Arrays::new(), Scratch::default());
    let (mut u, mut slopes) = (Vec::new(), Vec::new());
    for slab in slabs(scheme, setting, entry) {
        let slab = slab?;
        u.resize(slab.interpolation.outputs(), TRIALS);
        let values = &slab.integrand.evaluate_unchecked(
            &SampleValues { u: u.as_flattened(), ..SampleValues::NONE },
            &mut arrays,
            &mut scratch,
        )[0];
        let volumes = slab.rows.iter().flat_map(|row| slab.columns.iter().map(move |column| row * column));
        slopes.clear();
        for (trial, volume) in values.as_chunks().0.iter().zip(volumes) {
            let Some(slope) = slope(trial) else { return Ok(None) };
            constant += volume * trial[0];
            slopes.push(volume * slope);
        }
        let transpose = Transfer::new(slab.interpolation.stencils().iter().map(Stencil::transpose).collect());
        weights[slab.unknowns].iter_mut().zip(transpose.map(&slopes)).for_each(|(weight, part)| *weight += part);
    }
    // A function of u that is flat at every trial is a narrow bump, not a line.
    if entry.formula.uses(SOLUTION) && weights.iter().all(|&weight| weight == 0.0) {
        return Ok(None);
    }
    if is_even {
        let slope = weights.iter().sum::<f64>() / one_cell.axes().iter().map(|axis| axis.widths()[0]).product::<f64>();
        weights = scheme.integration(grid, None).map(&vec![slope; grid.cell_count()]);
    }
    Ok(Some(Quadrature::Affine { constant, weights }))
}

/// The slope of the line through the values at the [`TRIALS`], if they lie on one.
fn slope(values: &[f64; 4]) -> Option<f64> {
    let slope = (values[1] - values[0]) / TRIALS[1];
    let on_line = |i: usize| {
        let rise = slope * TRIALS[i];
        // Far out in the tail of a weight, numbers lose digits to underflow.
        (values[i] - values[0] - rise).abs() <= 1e-12 * (values[0].abs() + rise.abs()) + f64::MIN_POSITIVE
    };
    (slope.is_finite() && on_line(2) && on_line(3)).then_some(slope)
}

/// Whether an integrand is plainly not affine in u, as u² is not.
fn is_curved(integrand: &Formula) -> bool {
    let at = |u| integrand.substitute(|name| Some(if name == SOLUTION { u } else { 0.5 })).as_constant();
    let [Some(a), Some(b), Some(c)] = [1.0, 2.0, 3.0].map(at) else { return true };
    (a - 2.0 * b + c).abs() > 1e-9 * (a.abs() + c.abs())
}
