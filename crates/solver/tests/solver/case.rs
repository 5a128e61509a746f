//! Test problems, and their residual by the assembled matrix.

use std::f64::consts::TAU;

use nalgebra::DVector;
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
use rand_distr::StandardNormal;
use rungs_mesh::Grid;
use rungs_solver::{Domain, Equations, Error, Method, Plan, Stop, Workspace, stiffness};

pub const METHODS: [Method; 8] = [
    Method::Auto,
    Method::Cg,
    Method::Gmres,
    Method::Galerkin,
    Method::Algebraic,
    Method::Direct,
    Method::Dense,
    Method::Banded,
];

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// One sample's linear system, and the first guess, which holds the fixed values.
#[derive(Clone)]
pub struct Case {
    pub grid: Grid,
    pub fixed: Vec<bool>,
    pub coefficient: Vec<Vec<f64>>,
    /// Empty if there is none.
    pub diagonal: Vec<f64>,
    pub load: Vec<f64>,
    pub start: Vec<f64>,
}

/// What a solve gave for one sample.
#[derive(Debug, PartialEq)]
pub struct Answer {
    pub u: Vec<f64>,
    pub balance: Vec<f64>,
    pub iterations: usize,
    pub residual: f64,
}

impl Case {
    /// From 1 at the low end of x to 0 at the high end.
    pub fn flow(grid: Grid, coefficient: Vec<f64>) -> Self {
        let (row, nodes) = (grid.nodes()[0], 0..grid.node_count());
        Self {
            fixed: nodes.clone().map(|i| i % row == 0 || i % row == row - 1).collect(),
            start: nodes.clone().map(|i| f64::from(i % row == 0)).collect(),
            diagonal: Vec::new(),
            load: vec![0.0; nodes.len()],
            coefficient: vec![coefficient],
            grid,
        }
    }

    /// A flow through the unit box whose log-coefficient has a Matérn covariance of smoothness 1.5 and length 0.3,
    /// as a sum of waves whose wave vectors follow its spectrum: Student's t with three degrees of freedom.
    pub fn lognormal(cells: &[usize], variance: f64, seed: u64) -> Self {
        const WAVES: usize = 60;
        let grid = Grid::uniform(&vec![1.0; cells.len()], cells);
        let ([nx, ny, nz], mut rng) = (grid.cells(), rng(seed));
        let mut log = vec![0.0; grid.cell_count()];
        for _ in 0..WAVES {
            let normals: [f64; 6] = std::array::from_fn(|_| rng.sample(StandardNormal));
            let scale = (3.0 / normals[3..].iter().map(|n| n * n).sum::<f64>()).sqrt() / 0.3;
            let angle = |axis: usize, i: usize, n: usize| scale * normals[axis] * (i as f64 + 0.5) / n as f64;
            let along_x: Vec<_> = (0..nx).map(|i| angle(0, i, nx).sin_cos()).collect();
            let phase = TAU * rng.random::<f64>();
            for (row, values) in log.chunks_mut(nx).enumerate() {
                let (sin, cos) = (phase + angle(1, row % ny, ny) + angle(2, row / ny, nz)).sin_cos();
                values.iter_mut().zip(&along_x).for_each(|(value, x)| *value += cos * x.1 - sin * x.0);
            }
        }
        Self::flow(grid, log.iter().map(|sum| (sum * (2.0 * variance / WAVES as f64).sqrt()).exp()).collect())
    }

    fn arrays(&self) -> Vec<&[f64]> {
        self.coefficient.iter().map(Vec::as_slice).collect()
    }

    pub fn plan(&self, lanes: usize, method: Method) -> Result<Plan, Error> {
        let active: Vec<_> = self.coefficient[0].iter().map(|&value| value != 0.0).collect();
        let domain = Domain::new(&self.grid, &self.fixed).diagonal(!self.diagonal.is_empty());
        let domain = domain.typical_diagonal((!self.diagonal.is_empty()).then_some(&self.diagonal));
        Plan::new(domain.active(active.contains(&false).then_some(&active)), &self.arrays(), lanes, method)
    }

    pub fn solve(&self, method: Method, stop: Stop) -> Answer {
        let plan = self.plan(1, method).unwrap();
        together(&plan, &mut plan.workspace(), std::slice::from_ref(self), stop).unwrap().remove(0)
    }

    /// `A u - load`.
    pub fn balance(&self, u: &[f64]) -> Vec<f64> {
        let mut product =
            stiffness(Domain::new(&self.grid, &self.fixed), &self.arrays()) * DVector::from_column_slice(u);
        self.diagonal.iter().enumerate().for_each(|(node, diagonal)| product[node] += diagonal * u[node]);
        product.iter().zip(&self.load).map(|(product, load)| product - load).collect()
    }

    pub fn relative_residual(&self, u: &[f64]) -> f64 {
        let free =
            |u| self.balance(u).iter().zip(&self.fixed).map(|(r, fixed)| if *fixed { 0.0 } else { r * r }).sum::<f64>();
        (free(u) / free(&self.start)).sqrt()
    }
}

/// One array of each case, as `[index][lane]`.
pub fn interleave(cases: &[Case], array: impl Fn(&Case) -> &Vec<f64> + Copy) -> Vec<f64> {
    (0..array(&cases[0]).len()).flat_map(|i| cases.iter().map(move |case| array(case)[i])).collect()
}

/// Solves one case in each lane.
pub fn together(plan: &Plan, workspace: &mut Workspace, cases: &[Case], stop: Stop) -> Result<Vec<Answer>, Error> {
    let coefficient: Vec<_> =
        (0..cases[0].coefficient.len()).map(|axis| interleave(cases, |case| &case.coefficient[axis])).collect();
    let (load, mut u) = (interleave(cases, |case| &case.load), interleave(cases, |case| &case.start));
    let load = load.iter().any(|value| *value != 0.0).then_some(&load[..]);
    let (diagonal, coefficient) =
        (interleave(cases, |case| &case.diagonal), coefficient.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let equations = Equations::new(&coefficient).diagonal((!diagonal.is_empty()).then_some(&diagonal)).load(load);
    let solved = plan.solve(workspace, equations, &mut u, stop)?;
    let pick = |values: &[f64], lane| values.iter().skip(lane).step_by(cases.len()).copied().collect();
    let answer = |lane| Answer {
        u: pick(&u, lane),
        balance: pick(solved.balance(), lane),
        iterations: solved.iterations(lane),
        residual: solved.residual(lane),
    };
    Ok((0..cases.len()).map(answer).collect())
}

/// The largest difference, as a share of the largest value.
pub fn distance(values: &[f64], truth: &[f64]) -> f64 {
    assert!(values.iter().all(|value| value.is_finite()));
    let largest = truth.iter().fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    values.iter().zip(truth).fold(0.0, |worst, (value, truth)| f64::max(worst, (value - truth).abs() / largest))
}
