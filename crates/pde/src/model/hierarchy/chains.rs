//! The grids on which a posterior is explored, and what its chains add to the cost of a term.

use rungs_estimator::{Cost, Model, Resolution, Resolves, Settings, Span, Term};

use super::{Hierarchy, OUT_OF_REACH};
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::count;
use crate::model::posterior::Exploration;

/// The fewest cells, in one, two and three dimensions, on which a posterior is explored and sampled: without a field, and
/// with one.
const POSTERIOR_CELLS: [[f64; 3]; 2] = [[16.0, 48.0, 64.0], [16.0, 200.0, 400.0]];
/// A posterior's samples take so many times the memory of the prior's.
const POSTERIOR_COPIES: f64 = 3.0;
/// The solves that a mode is expected to take to find on a grid, without a field and with one.
const MODE_SOLVES: [f64; 2] = [200.0, 3000.0];
/// With adjoints it takes the first, and at most so many for each reading.
const ADJOINT_SOLVES: f64 = 8.0;

impl Hierarchy<'_> {
    /// Explores the posterior: on the finest grid if that is the truth, and else on the first that shows the problem.
    pub(in crate::model) fn explore(&self, settings: &Settings) -> Result<Exploration, Error> {
        let mut grids = match &settings.finest {
            Some(finest) => vec![finest.counts().to_vec()],
            None => self.levels(&Span::new(2.0, settings.coarsest.clone(), None), 2.0)?,
        };
        let fewest = POSTERIOR_CELLS[usize::from(self.problem.inputs().has_fluctuating_field())];
        let is_too_coarse = |cells: &Vec<usize>| {
            let resolves = self.resolves(&Resolution::new(cells.clone()));
            count(cells) < fewest[cells.len() - 1] || matches!(resolves, Resolves::No(_))
        };
        grids.drain(..grids.iter().position(|cells| settings.coarsest.is_some() || !is_too_coarse(cells)).unwrap_or(0));
        let bytes = |cells: &Vec<usize>| {
            let cost = self.forecast(&Term::single(Resolution::new(cells.clone())));
            cost.plan_bytes + POSTERIOR_COPIES * cost.workspace_bytes
        };
        let budget = settings.max_memory.map_or(OUT_OF_REACH, |most| most as f64);
        grids.truncate(grids.iter().take_while(|cells| bytes(cells) < budget).count());
        if grids.is_empty() {
            let help = "use fewer cells, or raise `estimator.max_memory` if the machine has more to give";
            let kind =
                ErrorKind::with_help("is too large for the posterior to be explored within the memory budget", help);
            return Err(Error::new(if settings.finest.is_some() { Site::Finest } else { Site::Coarsest }, kind));
        }
        let system = |cells: &Vec<usize>| {
            let lanes = self.layout(&Term::single(Resolution::new(cells.clone())))?.1;
            Ok((self.system(cells, lanes)?, lanes))
        };
        Exploration::new(self.problem, grids.iter().map(system))
    }

    /// A term's cost with that of the posterior's chains, if there are any: so many solves a sample, and this set-up.
    pub(super) fn with_chains(&self, cost: Cost, known: Option<(f64, f64)>) -> Cost {
        let Some(explored) = &self.tuning.posterior else { return cost };
        let mut searched = MODE_SOLVES[usize::from(self.problem.inputs().has_fluctuating_field())];
        if self.problem.has_adjoints() {
            searched = searched.min(MODE_SOLVES[0] + ADJOINT_SOLVES * self.problem.readings.len() as f64);
        }
        let (solves, setup) = known.unwrap_or((explored.solves(), searched * cost.work));
        let mut cost = cost
            .setup_work(2.0 * cost.setup_work + setup)
            .memory(2.0 * cost.plan_bytes, POSTERIOR_COPIES * cost.workspace_bytes);
        cost.work *= 1.0 + solves;
        cost
    }
}
