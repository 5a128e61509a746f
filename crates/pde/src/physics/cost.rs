//! The work and the memory of an equation on one grid. Work is counted in units of about a nanosecond.

use super::equation::{Equation, Locus};
use crate::error::Site;
use crate::inputs::{GridCost, PASS, TRANSFER, count, count_nodes, count_operations};

/// Adding a node's moments to the term's, once for all lanes.
const MOMENTS: f64 = 5.0;
/// The calls for a grid, once for all lanes.
const CALLS: f64 = 600.0;
/// Setting a grid up, at least and for each cell.
const SETUP: [f64; 2] = [1e5, 50.0];
/// Finding the cells of an outline or a region, at least and for each cell.
const SHAPE: [f64; 2] = [2e6, 200.0];
/// Finding the resistances around a well that has a radius.
const BORE: f64 = 1e6;
/// A link between a node and a well or a face.
const LINK: f64 = 4.0;
/// The kriged mean, for each cell and observation.
const KRIGING: f64 = 25.0;

/// For an iterate of a linear and of a nonlinear equation: the calls, the passes over the nodes, and the arrays.
const LINEAR: (f64, f64, f64) = (400.0, 12.0, 10.0);
const NONLINEAR: (f64, f64, f64) = (1500.0, 40.0, 32.0);
/// The calls for each of its formulas, once for all lanes.
const TERM_CALLS: f64 = 60.0;

impl GridCost {
    /// The cost of an equation on a grid with so many cells along each axis, before any output.
    pub fn of_equation(equation: &Equation, grid: &[usize], lanes: f64) -> Self {
        let (inputs, cells, nodes) = (&equation.inputs, count(grid), count_nodes(grid));
        // The first guess, the moments, and the arrays of both.
        let work = (CALLS + MOMENTS * nodes) / lanes + (TRANSFER + 2.0 * PASS) * nodes;
        let mut cost = Self { work, setup_work: SETUP[0] + SETUP[1] * cells, shared: 0.0, own: 2.0 * nodes };
        for field in &inputs.fields {
            cost.work += 2.0 * PASS * cells;
            cost.own += cells;
            if let Some(kriging) = field.kriging() {
                cost.work += PASS * cells;
                cost.setup_work += KRIGING * kriging.count() as f64 * cells;
                cost.shared += lanes * cells;
            }
            if field.mean.formula.as_constant().is_none() {
                cost.add_formula(inputs, &field.mean, cells, lanes);
            }
        }
        equation.coefficient.iter().for_each(|entry| cost.add_formula(inputs, entry, cells, lanes));
        if let Some(source) = &equation.source {
            cost.add_formula(inputs, source, cells, lanes);
        }
        let mut loads = equation.source.iter().chain(equation.inflows.iter().map(|(_, entry)| entry));
        if loads.any(|entry| inputs.varies_by_sample(&entry.formula)) {
            cost.work += 2.0 * TRANSFER * nodes;
            cost.own += 2.0 * nodes;
        } else if equation.source.is_none() && equation.has_load() {
            cost.shared += lanes * nodes;
        }
        for (face, entry) in equation.values.iter().chain(&equation.inflows) {
            let places = nodes / (grid[face.axis()] + 1) as f64;
            cost.add_formula(inputs, entry, places, lanes);
            cost.work += 3.0 * PASS * places;
        }
        cost.add_conditions(equation, grid, lanes);
        cost
    }

    /// The cost of assembling a nonlinear or transient equation at one iterate, and of the step from there.
    pub fn of_iterate(equation: &Equation, grid: &[usize], lanes: f64) -> Self {
        let (inputs, nodes, is_nonlinear) = (&equation.inputs, count_nodes(grid), equation.is_nonlinear());
        let (calls, passes, arrays) = if is_nonlinear { NONLINEAR } else { LINEAR };
        let mut work = (calls + TERM_CALLS * equation.formulas().len() as f64) / lanes + passes * PASS * nodes;
        for (face, entry) in equation.formulas() {
            let is_law = inputs.uses_solution(&entry.formula) && !matches!(entry.site, Site::Coefficient(_));
            let places = match entry.site {
                Site::Well(..) => 1.0,
                Site::Region(..) | Site::Contact(..) => nodes.powf(1.0 - 1.0 / grid.len() as f64),
                _ => face.map_or(nodes, |face| nodes / (grid[face.axis()] + 1) as f64),
            };
            if inputs.uses_solution(&entry.formula) || inputs.uses_time(&entry.formula) {
                // A law has a slope too, and is taken at each of its links.
                let operations = (count_operations(inputs, &entry.formula) + 4.0) * if is_law { 4.0 } else { 1.0 };
                work += (PASS * operations + TRANSFER) * places;
            }
        }
        Self { work, own: arrays * nodes, ..Self::default() }
    }

    /// The outline, the reaction, the exchanges, the regions and the wells. A region is taken to be a sheet of cells.
    fn add_conditions(&mut self, equation: &Equation, grid: &[usize], lanes: f64) {
        let (inputs, cells, nodes) = (&equation.inputs, count(grid), count_nodes(grid));
        // The outline's edge is found from two sections along each axis of every layer of cells.
        let edge =
            equation.regions.iter().filter(|region| matches!(region.locus, Locus::Outline)).count() * 4 * grid.len();
        let shapes = (equation.regions.len() + equation.contacts.len() + equation.active.iter().len() + edge) as f64;
        self.setup_work += shapes * (SHAPE[0] + SHAPE[1] * cells);
        self.setup_work += BORE * equation.wells.iter().filter(|well| well.bore.radius.is_some()).count() as f64;
        // The lattice that a shape is found on comes and goes, one shape at a time.
        self.shared += 10.0 * shapes.min(1.0) * cells;
        if !equation.has_exchanges() {
            return;
        }
        self.work += 8.0 * PASS * nodes;
        self.own += 3.0 * nodes;
        if let Some(reaction) = &equation.reaction {
            self.add_formula(inputs, reaction, cells, lanes);
            self.work += 2.0 * TRANSFER * nodes;
        }
        let across = cells.powf(1.0 / grid.len() as f64);
        let screens = equation.wells.iter().map(|well| well.bore.along().map_or(1.0, |axis| grid[axis] as f64));
        let points = equation.conditions().count() as f64 * cells / across + screens.sum::<f64>();
        self.work += LINK * points * f64::from(1 << grid.len()) / lanes.sqrt();
    }
}
