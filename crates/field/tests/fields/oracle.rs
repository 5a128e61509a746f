//! A plan's law against a dense calculation that shares no code with it but the correlation's formula.

use nalgebra::{DMatrix, DVector};
use rungs_field::{Correlation, Covariance, FieldPlan, Kriging, Observation, Request};

use crate::{covariance, position, responses};

/// What single precision adds to a covariance, as a share of the variance.
const ROUNDING: f64 = 16.0 * f32::EPSILON as f64;
const VARIANCE: f64 = 0.25;

/// A field, and the grids to check it on.
#[derive(Clone, Debug)]
pub struct Case {
    pub model: Correlation,
    pub lengths: Vec<f64>,
    pub angles: Vec<f64>,
    pub size: Vec<f64>,
    pub grids: Vec<[usize; 3]>,
    pub unequal: [bool; 3],
    pub observations: Vec<Observation>,
    pub noise_std: f64,
    pub lanes: usize,
}

impl Case {
    pub fn new(model: Correlation, lengths: &[f64], size: &[f64], grids: &[[usize; 3]]) -> Self {
        Self {
            model,
            lengths: lengths.to_vec(),
            angles: Vec::new(),
            size: size.to_vec(),
            grids: grids.to_vec(),
            unequal: [false; 3],
            observations: Vec::new(),
            noise_std: 0.0,
            lanes: 16,
        }
    }

    pub fn turned(self, angles: &[f64]) -> Self {
        Self { angles: angles.to_vec(), ..self }
    }

    pub fn layered(self, axes: &[usize]) -> Self {
        Self { unequal: [0, 1, 2].map(|axis| axes.contains(&axis)), ..self }
    }

    pub fn observed(self, points: &[Vec<f64>], noise_std: f64) -> Self {
        let value = |point: &Vec<f64>| 0.5 * (3.0 * point.iter().sum::<f64>()).sin();
        let observations = points.iter().map(|point| Observation { point: point.clone(), value: value(point) });
        Self { observations: observations.collect(), noise_std, ..self }
    }

    /// So many points, spread evenly over the domain.
    pub fn scattered(&self, count: usize) -> Vec<Vec<f64>> {
        let along = |index: usize| {
            self.size
                .iter()
                .zip([0.8192, 0.6710, 0.5497])
                .map(move |(side, step)| side * (0.3 + step * index as f64).fract())
        };
        (0..count).map(|index| along(index).collect()).collect()
    }

    pub fn covariance(&self) -> Covariance {
        covariance(self.model, VARIANCE, &self.lengths).rotated(&self.angles).unwrap()
    }

    pub fn kriging(&self) -> Kriging {
        Kriging::new(&self.covariance(), &self.observations, self.noise_std).unwrap()
    }

    /// Along an unequal axis: three layers, as 1 : 7 : 3, with the same share of the cells each.
    fn widths(&self, grid: usize, axis: usize) -> Vec<f64> {
        let count = self.grids[grid][axis];
        let width = |cell: usize| if self.unequal[axis] { [1.0, 7.0, 3.0][3 * cell / count] } else { 1.0 };
        let total: f64 = (0..count).map(width).sum();
        (0..count).map(|cell| self.size[axis] * width(cell) / total).collect()
    }

    pub fn plan(&self) -> FieldPlan {
        let kriging = self.kriging();
        let request = Request::new(kriging.prior(), &self.size, &self.grids, self.lanes)
            .conditioned(&kriging)
            .unequal(self.unequal);
        let plan = request
            .plan(|grid, axis| self.widths(grid, axis))
            .unwrap_or_else(|error| panic!("{}: {error}", self.name()));
        assert_eq!(request.forecast().unwrap(), plan.cost());
        plan
    }

    fn name(&self) -> String {
        format!("{:?} with {} observations", Self { observations: Vec::new(), ..self.clone() }, self.observations.len())
    }

    /// Each cell's centre and volume.
    pub fn cells(&self, grid: usize) -> Vec<(Vec<f64>, f64)> {
        let widths: Vec<Vec<f64>> = (0..self.size.len()).map(|axis| self.widths(grid, axis)).collect();
        let cell = |cell: usize| {
            let along = || widths.iter().zip(position(self.grids[grid], cell));
            (
                along().map(|(w, i)| w[..i].iter().sum::<f64>() + 0.5 * w[i]).collect(),
                along().map(|(w, i)| w[i]).product(),
            )
        };
        (0..self.grids[grid].iter().product()).map(cell).collect()
    }

    /// The formula, with the lag turned back about z, then y, then x.
    fn prior(&self, a: &[f64], b: &[f64]) -> f64 {
        let mut lag = [0, 1, 2].map(|axis| a.get(axis).map_or(0.0, |a| a - b[axis]));
        for (angle, (from, to)) in self.angles.iter().zip([(0, 1), (2, 0), (1, 2)]) {
            let (sin, cos) = angle.to_radians().sin_cos();
            (lag[from], lag[to]) = (cos * lag[from] + sin * lag[to], cos * lag[to] - sin * lag[from]);
        }
        covariance(self.model, VARIANCE, &self.lengths).at(&lag[..a.len()])
    }

    /// Checks, on every grid, each cell's mean, its variance, and its covariance with two corners and an inner cell.
    pub fn check(&self) {
        let (plan, kriging, lanes) = (self.plan(), self.kriging(), self.lanes);
        let anchors = |grid: usize, cell: usize| {
            [cell, 0, self.grids[grid][0] - 1, self.grids[grid].iter().product::<usize>() * 5 / 7]
        };
        let mut sums: Vec<_> = self.grids.iter().map(|cells| vec![[0.0; 4]; cells.iter().product()]).collect();
        responses(&plan, lanes, |workspace| {
            for (grid, sums) in sums.iter_mut().enumerate() {
                let at = |cell: usize| workspace.standardised(grid)[cell * lanes..][..lanes].iter();
                for (cell, sums) in sums.iter_mut().enumerate() {
                    for (sum, anchor) in sums.iter_mut().zip(anchors(grid, cell)) {
                        *sum += VARIANCE * f64::from(at(cell).zip(at(anchor)).map(|(a, b)| a * b).sum::<f32>());
                    }
                }
            }
        });
        let (given, count) = (&self.observations, self.observations.len());
        let among = DMatrix::from_fn(count, count, |i, j| self.prior(&given[i].point, &given[j].point));
        let among = (among + DMatrix::identity(count, count) * self.noise_std.powi(2)).cholesky().unwrap();
        let values = DVector::from_fn(count, |i, _| given[i].value);
        for (grid, sums) in sums.iter().enumerate() {
            let cells = self.cells(grid);
            let between = DMatrix::from_fn(count, cells.len(), |i, cell| self.prior(&given[i].point, &cells[cell].0));
            let weights = among.solve(&between);
            for (cell, found) in sums.iter().enumerate() {
                let gap = kriging.mean(&cells[cell].0) - weights.column(cell).dot(&values);
                assert!(gap.abs() < 1e-6, "{}: the mean of cell {cell} of grid {grid} is off by {gap:e}", self.name());
                for (found, anchor) in found.iter().zip(anchors(grid, cell)) {
                    let exact = self.prior(&cells[cell].0, &cells[anchor].0)
                        - weights.column(cell).dot(&between.column(anchor));
                    let (error, bound) = ((found - exact).abs() / VARIANCE, ROUNDING + plan.covariance_error());
                    assert!(
                        error <= bound,
                        "{}: cells {cell} and {anchor} of grid {grid} are off by {error:e} > {bound:e}",
                        self.name()
                    );
                }
            }
        }
    }

    /// The exact variance of a signed sum of the grids' integrals of (1 + x)(1 + y)(1 + z) times the field.
    pub fn variance_of_sum(&self, signs: &[f64]) -> f64 {
        let weight = |(centre, volume): (Vec<f64>, f64)| volume * centre.iter().map(|x| 1.0 + x).product::<f64>();
        let weights: Vec<Vec<f64>> =
            (0..signs.len()).map(|grid| self.cells(grid).into_iter().map(weight).collect()).collect();
        let mut variance = 0.0;
        responses(&self.plan(), self.lanes, |workspace| {
            let mut sums = vec![0.0; self.lanes];
            for (grid, sign) in signs.iter().enumerate() {
                for (index, value) in workspace.values(grid).enumerate() {
                    sums[index % self.lanes] += sign * weights[grid][index / self.lanes] * value;
                }
            }
            variance += sums.iter().map(|sum| sum * sum).sum::<f64>();
        });
        variance
    }
}
