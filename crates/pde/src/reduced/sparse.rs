//! The random inputs of the online phase: a sample's scalars, and its fields in a few cells only.
//!
//! Next to a full solve, those values are read from the whole field. Anywhere else they are drawn from their own joint
//! law, so that the grid is never touched.

use std::array::from_fn;
use std::sync::Arc;

use rungs_basis::{LANES, Lanes, RowMatrix};
use rungs_estimator::Noise;
use rungs_formula::{Formula, Program};
use serde::{Deserialize, Serialize};

use super::full_order::OfflineSetup;
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{
    COORDINATES, Coordinates, GridInputs, InputSampler, PASS, RandomDraw, RandomField, SampleValues, SitedFormula,
    compile,
};
use crate::model::SCALAR;

/// The work of drawing one of a field's normals.
const NORMAL: f64 = 0.8;

/// Draws the scalars, and the random fields in the few cells that interpolation and quadrature need.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SparseSampler {
    /// A stored basis takes it from its problem.
    #[serde(skip)]
    pub scalars: Arc<InputSampler>,
    pub cells: Vec<usize>,
    /// For each field, the map from its normals to its standardised values in the cells.
    factors: Vec<RowMatrix>,
    /// The work of a draw.
    pub work: f64,
}

/// The scalars, and the standardised fields in the cells of a [`SparseSampler`], for a SIMD batch of samples.
pub(super) struct SparseInputs {
    pub draw: RandomDraw,
    fields: Vec<Vec<Lanes>>,
    normals: Vec<f32>,
    widened: Vec<Lanes>,
}

impl SparseInputs {
    /// The error of the sample in `lane`.
    pub fn fault(&self, lane: usize, site: Site, kind: ErrorKind) -> Error {
        SampleValues { first_sample: self.draw.first_sample, ..SampleValues::NONE }.fault(lane, site, kind)
    }
}

impl SparseSampler {
    pub fn new(setup: &OfflineSetup, cells: Vec<usize>) -> Self {
        let (problem, counts) = (setup.problem, setup.grid.cells());
        // Fields are drawn on the problem's own grid, even where that is fitted to interfaces.
        let centres = Coordinates::of_centres(&problem.domain().grid(&counts[..problem.dim()]));
        let points: Vec<Vec<f64>> = cells.iter().map(|&cell| centres.point(cell)).collect();
        let factors = problem.inputs().fields.iter().map(|field| {
            let explained = field.kriging().map(|kriging| kriging.explained(&points));
            RowMatrix::covariance_factor(cells.len(), &|i, j| {
                let lag: Vec<f64> = points[i].iter().zip(&points[j]).map(|(a, b)| a - b).collect();
                let explained = explained.as_ref().map_or(0.0, |explained| explained(i, j));
                let correlation = || field.covariance.at(&lag) / field.covariance.variance();
                if field.fluctuates() { correlation() - explained } else { 0.0 }
            })
        });
        let factors: Vec<RowMatrix> = factors.collect();
        let fields = factors
            .iter()
            .map(|factor| factor.columns() as f64 * (NORMAL + RowMatrix::ENTRY_WORK * cells.len() as f64));
        let work = SCALAR * problem.inputs().scalars.len() as f64 + fields.sum::<f64>();
        Self { scalars: Arc::new(InputSampler::of_scalars(problem.inputs())), cells, factors, work }
    }

    pub fn workspace(&self) -> SparseInputs {
        let fields = vec![vec![[0.0; LANES]; self.cells.len()]; self.factors.len()];
        SparseInputs { draw: self.scalars.workspace(), fields, normals: Vec::new(), widened: Vec::new() }
    }

    /// Draws `count` samples. The other lanes repeat the first.
    pub fn draw(&self, noise: Noise, count: usize, sparse: &mut SparseInputs) {
        let SparseInputs { draw, fields, normals, widened } = sparse;
        self.scalars.draw(noise, count, draw);
        for (field, (factor, values)) in self.factors.iter().zip(fields).enumerate() {
            normals.resize(factor.columns().next_multiple_of(16) * LANES, 0.0);
            self.scalars.field_noise(noise, field).fill(0, LANES, normals);
            let normals = normals.as_chunks::<LANES>().0.iter().take(factor.columns());
            widened.clear();
            widened.extend(normals.map(|z| z.map(f64::from)));
            for lanes in widened.iter_mut().filter(|_| count < LANES) {
                let first = lanes[0];
                lanes[count..].fill(first);
            }
            factor.apply(0, widened, values);
        }
    }

    /// Takes the inputs from a draw on the whole grid, which has so many lanes.
    pub fn read(&self, draw: &RandomDraw, lanes: usize, sparse: &mut SparseInputs) {
        sparse.draw.first_sample = draw.first_sample;
        sparse.draw.scalars.clone_from(&draw.scalars);
        sparse.draw.offsets.clone_from(&draw.offsets);
        for (field, values) in draw.fields.iter().zip(&mut sparse.fields) {
            let whole = field.standardised(0);
            for (cell, values) in self.cells.iter().zip(values) {
                *values = from_fn(|lane| f64::from(whole[cell * lanes + lane % lanes]));
            }
        }
    }
}

/// A formula, compiled for a few points. Data and fields take the value of the cell that a point is in.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PointFormula {
    pub site: Site,
    pub points: Vec<Vec<f64>>,
    program: Program,
    /// The fields in use, each with its mean, its standard deviation, and what any observations add to the mean.
    fields: Vec<(usize, Program, f64, Vec<f64>)>,
    /// Where the points' cells start among the sampler's.
    first_cell: usize,
    /// The fields in use whose mean is in doubt, each with what its offset's normal is multiplied by at each point.
    #[serde(default)]
    offset_stds: Vec<(usize, Vec<f64>)>,
}

/// Scratch memory for evaluating any [`PointFormula`].
#[derive(Default)]
pub(super) struct FormulaScratch {
    pub formula: rungs_formula::Scratch,
    fields: Vec<Vec<Lanes>>,
}

impl PointFormula {
    /// Appends to `field_cells` the cells in which it needs the fields.
    pub fn new(setting: GridInputs, entry: &SitedFormula, points: Vec<Vec<f64>>, field_cells: &mut Vec<usize>) -> Self {
        let GridInputs { inputs, grid, data, .. } = setting;
        let cells: Vec<usize> = points.iter().map(|point| grid.cell_at(point)).collect();
        let axes = (0..grid.dim()).map(|axis| (COORDINATES[axis], points.iter().map(|point| point[axis]).collect()));
        let arrays = inputs.data.iter().zip(data);
        let arrays =
            arrays.map(|(array, values)| (array.name.as_str(), cells.iter().map(|&cell| values[cell]).collect()));
        let tables: Vec<(&str, Vec<f64>)> = axes.chain(arrays).collect();
        let program = |formula: &Formula| compile(inputs, &[formula], &tables);

        let centres = Coordinates::of_centres(grid);
        let kriged = |field: &RandomField| {
            let means =
                field.kriging().map(|kriging| cells.iter().map(|&cell| kriging.mean(&centres.point(cell))).collect());
            means.unwrap_or_default()
        };
        let used = inputs.fields.iter().enumerate().filter(|(_, field)| entry.formula.uses(&field.name));
        let doubtful = used.clone().filter(|(_, field)| field.mean_std > 0.0);
        let offset_stds = doubtful
            .map(|(index, field)| (index, field.offset_stds(cells.iter().map(|&cell| centres.point(cell)))))
            .collect();
        let fields: Vec<_> = used
            .map(|(index, field)| {
                (index, program(&field.mean.formula), field.covariance.variance().sqrt(), kriged(field))
            })
            .collect();
        let first_cell = field_cells.len();
        if !fields.is_empty() {
            field_cells.extend(&cells);
        }
        Self { site: entry.site.clone(), program: program(&entry.formula), points, fields, first_cell, offset_stds }
    }

    pub fn work(&self) -> f64 {
        PASS * ((self.program.work_per_value() + 2 + 3 * self.fields.len()) * self.points.len()) as f64
    }

    /// Fills `values`, one for each point. `u` is the solution there, if the formula uses it.
    pub fn evaluate(&self, sparse: &SparseInputs, u: &[Lanes], values: &mut [Lanes], scratch: &mut FormulaScratch) {
        let scalars = &sparse.draw.scalars;
        scratch.fields.resize_with(sparse.fields.len(), Vec::new);
        for (field, mean, std, kriged) in &self.fields {
            let sums = &mut scratch.fields[*field];
            sums.resize(self.points.len(), [0.0; LANES]);
            // The variables are in the order of `compile`.
            mean.evaluate(LANES, |at| &scalars[at - 1], &mut [sums.as_flattened_mut()], &mut scratch.formula);
            let standard = sparse.fields[*field][self.first_cell..].as_flattened();
            sums.as_flattened_mut().iter_mut().zip(standard).for_each(|(sum, z)| *sum += std * z);
            sums.iter_mut().zip(kriged).for_each(|(sums, kriged)| *sums = sums.map(|sum| sum + kriged));
        }
        for (field, stds) in &self.offset_stds {
            for (sums, std) in scratch.fields[*field].iter_mut().zip(stds) {
                sums.iter_mut().zip(&sparse.draw.offsets[*field]).for_each(|(sum, z)| *sum += std * z);
            }
        }
        let input = |at: usize| match at.checked_sub(1) {
            None => u.as_flattened(),
            Some(scalar) if scalar < scalars.len() => &scalars[scalar],
            Some(next) => scratch.fields[next - scalars.len()].as_flattened(),
        };
        self.program.evaluate(LANES, input, &mut [values.as_flattened_mut()], &mut scratch.formula);
    }
}
