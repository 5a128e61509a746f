//! Integrals over the domain, by two Gauss points along each axis of a cell: exact for u, u² and u³.

use std::ops::Range;
use std::slice;

use rungs_formula::Formula;
use rungs_mesh::{Axis, Grid, Stencil, Transfer};

use super::contour::{ContourBuffers, Contours, MIDDLES, Nodal};
use crate::error::Error;
use crate::evaluator::{Arrays, Evaluator, Inputs, Scratch, Setting};
use crate::lanes::{self, Lanes, WIDTH};
use crate::places::{GAUSS, Places, hat_integrals};
use crate::problem::{Entry, Problem};
use crate::scope::SOLUTION;

/// About how many cells times lanes are integrated at once, so that the values at their Gauss points stay in cache.
const SLAB: usize = 1024;
/// The most slabs, since each has a program of its own.
const MAX_SLABS: usize = 256;
/// The values of u at which an integrand is tested for being affine: zero, one that gives the slope, and two checks.
const TRIALS: [f64; 4] = [0.0, 1e60, -3e45, 0.7];

pub(super) enum Integral {
    /// The integrand is a + b u with nothing random: the integral of a, and that of b against each hat function.
    Affine {
        constant: f64,
        weights: Vec<f64>,
    },
    General(Vec<Slab>),
}

/// Some layers of cells across the last axis.
pub(super) struct Slab {
    integrand: Evaluator,
    nodes: Range<usize>,
    /// From those nodes to the Gauss points.
    interpolation: Transfer,
    contours: Option<Contours>,
    /// The Gauss weights along x, and their products along the other axes.
    columns: Vec<f64>,
    rows: Vec<f64>,
}

#[derive(Default)]
pub(super) struct IntegralBuffers {
    u: Vec<f64>,
    integrand: Arrays,
    contours: ContourBuffers,
}

impl Integral {
    pub fn new(setting: Setting, entry: Entry) -> Result<Self, Error> {
        if may_be_affine(setting.problem, &entry.formula)
            && let Some(affine) = affine(setting, &entry)?
        {
            return Ok(affine);
        }
        slabs(setting, &entry).collect::<Result<_, _>>().map(Self::General)
    }

    pub fn value(
        &self,
        lanes: usize,
        u: &[f64],
        inputs: &Inputs,
        buffers: &mut IntegralBuffers,
        scratch: &mut Scratch,
    ) -> Result<Lanes, Error> {
        let slabs = match self {
            Self::Affine { constant, weights } => {
                return Ok(lanes::weighted_sum(lanes, weights, &[1.0], u).map(|sum| sum + constant));
            }
            Self::General(slabs) => slabs,
        };
        let (mut total, mut extremes) = ([0.0; WIDTH], None);
        for slab in slabs {
            buffers.u.resize(slab.interpolation.outputs() * lanes, 0.0);
            let nodal = &u[slab.nodes.start * lanes..slab.nodes.end * lanes];
            slab.interpolation.apply(lanes, nodal, &mut buffers.u, &mut scratch.transfer);
            let inputs = Inputs { u: &buffers.u, ..*inputs };
            let values = if let Some(contours) = &slab.contours {
                buffers.integrand.resize_with(1, Vec::new);
                let averages = &mut buffers.integrand[0];
                let nodal = Nodal { lanes, u: nodal, extremes: extremes.get_or_insert_with(|| lanes::range(lanes, u)) };
                contours.average(&slab.integrand, nodal, &inputs, averages, &mut buffers.contours, scratch);
                &buffers.integrand
            } else {
                slab.integrand.evaluate_unchecked(&inputs, &mut buffers.integrand, scratch)
            };
            let sum = lanes::weighted_sum(lanes, &slab.columns, &slab.rows, &values[0]);
            if sum.iter().any(|sum| !sum.is_finite()) {
                slab.integrand.check(values, &inputs)?;
            }
            total = std::array::from_fn(|lane| total[lane] + sum[lane]);
        }
        Ok(total)
    }
}

fn slabs(setting: Setting, entry: &Entry) -> impl Iterator<Item = Result<Slab, Error>> {
    let grid = setting.grid;
    let (last, layers) = (grid.dim() - 1, grid.cells()[grid.dim() - 1]);
    let thickness = (SLAB * layers / (grid.cell_count() * setting.lanes)).max(layers.div_ceil(MAX_SLABS));
    let layer_nodes = grid.node_count() / (layers + 1);
    let on_u = entry.formula.conditions().into_iter().filter(|condition| condition.uses(SOLUTION));
    let conditions: Vec<Entry> = on_u.map(|formula| Entry { site: entry.site.clone(), formula }).collect();
    let shares = if conditions.is_empty() { GAUSS } else { MIDDLES };
    (0..layers).step_by(thickness).map(move |first| {
        let range = first..layers.min(first + thickness);
        let widths =
            |axis: usize| &grid.axes()[axis].widths()[if axis == last { range.clone() } else { 0..grid.cells()[axis] }];
        let weights = |axis| widths(axis).iter().flat_map(|width| [0.5 * width; 2]);
        let transfer = |rise_along: Option<usize>| {
            let stencil = |axis| {
                let cells = widths(axis).len();
                let row =
                    |share: f64| if rise_along == Some(axis) { vec![-0.25, 0.25] } else { vec![1.0 - share, share] };
                Stencil::new(cells + 1, (0..cells).flat_map(|cell| shares.map(|share| (cell, row(share)))))
            };
            Transfer::new((0..=last).map(stencil).collect())
        };
        let places = Places::gauss(grid, range.clone());
        let switches = (!conditions.is_empty()).then(|| Evaluator::new(setting, &conditions, &places)).transpose()?;
        let extend =
            |rows: Vec<f64>, axis| weights(axis).flat_map(|weight| rows.iter().map(move |row| row * weight)).collect();
        Ok(Slab {
            integrand: Evaluator::new(setting, slice::from_ref(entry), &places)?,
            nodes: range.start * layer_nodes..(range.end + 1) * layer_nodes,
            interpolation: transfer(None),
            contours: switches
                .map(|conditions| Contours { conditions, rises: (0..=last).map(Some).map(transfer).collect() }),
            columns: weights(0).collect(),
            rows: (1..=last).fold(vec![1.0], extend),
        })
    })
}

/// Whether an integrand is worth testing for being affine in u, and a test at a few values can be believed.
///
/// It must hold nothing random, and take u through one chain of smooth operations, which cannot hide a bend between
/// the trials as `u + exp(-(u - 300)^2)` would.
pub(crate) fn may_be_affine(problem: &Problem, integrand: &Formula) -> bool {
    let words = integrand.text().split(|c: char| !c.is_alphanumeric() && c != '_');
    words.filter(|&word| word == SOLUTION).count() <= 1
        && !problem.varies_by_sample(integrand)
        && !integrand.conditions().iter().any(|condition| condition.uses(SOLUTION))
}

/// The integral as a weighted sum of the nodes, if the integrand is affine in u at every Gauss point.
fn affine(setting: Setting, entry: &Entry) -> Result<Option<Integral>, Error> {
    let grid = setting.grid;
    let is_even = setting.outline.is_none() && entry.formula.names().iter().all(|used| used.name == SOLUTION);
    let one_cell =
        Grid::new(grid.axes().iter().map(|axis| Axis::new(axis.origin(), vec![axis.widths().iter().sum()])).collect());
    let setting = Setting { grid: if is_even { &one_cell } else { grid }, lanes: TRIALS.len(), ..setting };

    let (mut constant, mut weights) = (0.0, vec![0.0; setting.grid.node_count()]);
    let (mut arrays, mut scratch) = (Arrays::new(), Scratch::default());
    let (mut u, mut slopes) = (Vec::new(), Vec::new());
    for slab in slabs(setting, entry) {
        let slab = slab?;
        u.resize(slab.interpolation.outputs(), TRIALS);
        let values = &slab.integrand.evaluate_unchecked(
            &Inputs { u: u.as_flattened(), ..Inputs::NONE },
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
        weights[slab.nodes].iter_mut().zip(transpose.map(&slopes)).for_each(|(weight, part)| *weight += part);
    }
    // A function of u that is flat at every trial is a narrow bump, not a line.
    if entry.formula.uses(SOLUTION) && weights.iter().all(|&weight| weight == 0.0) {
        return Ok(None);
    }
    if is_even {
        let slope = weights.iter().sum::<f64>() / one_cell.axes().iter().map(|axis| axis.widths()[0]).product::<f64>();
        weights = hat_integrals(grid.axes().iter()).map(&vec![slope; grid.cell_count()]);
    }
    Ok(Some(Integral::Affine { constant, weights }))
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
