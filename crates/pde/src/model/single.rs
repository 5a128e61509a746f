//! Single realisations of a problem, outside any run.

use rungs_estimator::{Noise, Resolution, Term};
use rungs_solver::Method;

use super::cost::TermCost;
use super::discrete::DiscreteProblem;
use super::linear::UnassembledSystem;
use super::solution::Solution;
use super::term::TermPlan;
use crate::discretisation::{Discretisation, Mesh};
use crate::error::{Error, ErrorKind, Site};
use crate::grids::GridRequirements;
use crate::inputs::{InputSampler, Scratch, check_cells};
use crate::physics::{Assembler, Assembly, SolvePurpose};
use crate::problem::Problem;

/// The fewest cells of a single solve's default grid in one, two and three dimensions.
const SOLVE_CELLS: [f64; 3] = [256.0, 8192.0, 20000.0];
/// The fewest cells of plain samples of a posterior, unless a single solve has fewer.
const CHAIN_CELLS: f64 = 500.0;

/// The noise of a single solve, which is the same on every grid.
pub(super) fn single_noise(seed: u64, sample: u64) -> Noise {
    Noise::new(seed, &Term::single(Resolution::new([1])), sample)
}

impl Problem {
    /// Whether a run to the continuous problem puts nodes on an interface that only some samples have, which Rungs
    /// 0.1.0 did not.
    pub fn has_occasional_interfaces(&self) -> bool {
        GridRequirements::has_occasional_interfaces(self)
    }

    /// Solves one realisation on equal cells. A seed and a sample give the same random scalars on every grid.
    pub fn solve(&self, cells: &[usize], seed: u64, sample: u64) -> Result<Solution, Error> {
        self.solve_bytes(cells)?;
        let system = DiscreteProblem::new(
            self,
            Mesh::plain(self.domain().grid(cells)),
            1,
            (SolvePurpose::Single, self.stepping_on_grid(1.0)),
            None,
        )?;
        let plan = TermPlan::new(self, vec![system], 1)?;
        match plan.solve(single_noise(seed, sample)) {
            Ok(mut solutions) => Ok(solutions.swap_remove(0)),
            Err(error) => Err(Error { sample: error.sample.filter(|_| self.is_random()), ..error }),
        }
    }

    /// The system that [`solve`](Self::solve) would solve.
    pub fn linear_system(&self, cells: &[usize], seed: u64, sample: u64) -> Result<UnassembledSystem, Error> {
        if self.equation.is_evolving() {
            let why = "is nonlinear or transient, and so has no one linear system to write or to compare solvers on";
            return Err(Error::new(Site::Equation, ErrorKind::invalid(why)));
        }
        // Nothing is solved, so the limits of the problem's own solver do not apply.
        Self { solver: Method::Auto, ..self.clone() }.solve_bytes(cells)?;
        let mut setting = Discretisation::new(self.scheme, self.inputs(), Mesh::plain(self.domain().grid(cells)), 1);
        let assembler = Assembler::new(&mut setting, &self.equation, SolvePurpose::Single)?;
        let sampler = InputSampler::new(self.inputs(), &[cells], 1)?;
        let (mut draw, mut assembly) = (sampler.workspace(), Assembly::default());
        sampler.draw(single_noise(seed, sample), 1, &mut draw);
        let evaluated = assembler.evaluate(&draw, 0, &mut assembly, &mut Scratch::default());
        evaluated.map_err(|error| Error { sample: error.sample.filter(|_| self.is_random()), ..error })?;

        // The fixed values are finite, so the unknowns that stay NaN are the free ones.
        let mut u = vec![f64::NAN; setting.unknowns()];
        assembler.assemble(&mut assembly, &mut u);
        let offset = std::mem::take(&mut assembly.offset)[0];
        let values = u.iter().map(|value| if value.is_nan() { 0.0 } else { value + offset }).collect();
        // The load is that of u itself, with no offset.
        assembler.assemble(&mut assembly, &mut u);
        let [diagonal, load] = assembler.diagonal_and_load(&assembly).map(|array| array.map(<[f64]>::to_vec));
        let (fixed, Mesh { grid, outline, .. }) = (assembler.known(&setting.mesh), setting.mesh);
        let (coefficient, is_network) = (assembler.stiffness(&assembly).clone(), assembler.network.is_some());
        let (grid, active) = assembler.network.map_or((grid, outline.map(|it| it.active)), |it| (it.places, None));
        Ok(UnassembledSystem { grid, is_network, active, coefficient, diagonal, load, fixed, values })
    }

    /// What a solver is likely to cost on a grid, before anything is known of the coefficient.
    pub fn solver_cost(&self, cells: &[usize], lanes: usize, method: Method) -> rungs_solver::Cost {
        rungs_solver::forecast(cells, self.scheme.is_network(), lanes, method)
    }

    /// About how many bytes [`solve`](Self::solve) needs on a grid. It refuses the same grids.
    pub fn solve_bytes(&self, cells: &[usize]) -> Result<f64, Error> {
        check_cells(self.dim(), cells).map_err(|kind| Error::new(Site::Cells, kind))?;
        let cost = TermCost::forecast(self, &[cells], 1)?.cost;
        Ok(cost.plan_bytes + cost.workspace_bytes)
    }

    /// A grid on which a posterior is soon sampled: that of a single solve, or a coarser one that resolves the problem too.
    pub fn cells_for_chains(&self) -> Vec<usize> {
        GridRequirements::new(self).default_cells(CHAIN_CELLS.min(SOLVE_CELLS[self.dim() - 1]))
    }

    /// A grid for a single solve: the data's, or else one that shows the problem's features and takes under a second.
    pub fn default_cells(&self) -> Vec<usize> {
        GridRequirements::new(self).default_cells(SOLVE_CELLS[self.dim() - 1])
    }
}
