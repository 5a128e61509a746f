//! Which grids a run uses, and when one is fine enough to resolve the problem.

mod candidates;
mod cases;
mod features;
mod fitting;
mod fronts;
mod ladder;
mod peaks;
mod rare;
mod scenarios;
mod singularities;
mod siting;
mod surroundings;

use rungs_estimator::Resolves;
use rungs_field::Correlation;
use rungs_formula::Formula;

use self::features::FeatureSearch;
use self::rare::AxisNeeds;
pub(crate) use self::scenarios::realisations;
use self::scenarios::{Branch, Scenario, branches, extremes};
use self::singularities::{Singularity, singularities};
use crate::error::{Site, rounded};
use crate::inputs::{COORDINATES, SAME_PLACE, is_placed};
use crate::problem::Problem;

/// A grid sees a feature once this many cells fit across it.
const CELLS_ACROSS: f64 = 2.0;
/// The cells in a correlation length that a very rough field needs, times its order.
const ROUGH_CELLS: f64 = 4.0;
/// So few layers are never joined: that would save little, and lose a thin one that may decide the flow.
const FEW_LAYERS: usize = 8;

/// The cells and the interfaces that a problem asks of its grids along each axis.
#[derive(Clone, Debug)]
pub(crate) struct GridRequirements {
    axes: Vec<AxisRequirements>,
    has_data: bool,
    has_occasional_interfaces: bool,
    /// The power of h at which the error from the worst formula falls; infinite if none is singular or ever thinner.
    pub slowest_order: f64,
}

/// What a problem asks of its grids along one axis.
#[derive(Clone, Debug)]
struct AxisRequirements {
    /// The axis's length, in a unit in which cells should be about as long along every axis.
    extent: f64,
    /// The layers, or else the cells of the data, or 1. Grids keep nodes on their edges where they can.
    blocks: usize,
    /// The fewest cells that it is given unasked.
    least: usize,
    /// The cells without which a grid misses a feature that few samples have.
    coarsest: f64,
    /// Whether data gives each block a value of its own.
    has_data: bool,
    /// The fixed planes across which a formula jumps, as rising layer coordinates.
    interfaces: Vec<f64>,
    /// The wells beside fixed faces: each one's distance from the origin, and the widest cell that resolves it.
    foci: Vec<(f64, f64)>,
    demands: Vec<CellRequirement>,
}

/// A number of cells that an axis needs in order to resolve one feature.
#[derive(Clone, Debug)]
struct CellRequirement {
    cells: f64,
    what: String,
    /// Whether coarser grids give no sign of it.
    hard: bool,
}

impl GridRequirements {
    /// Those of the fields, the data and the formulas.
    pub fn new(problem: &Problem) -> Self {
        let mut requirements = Self::without_search(problem);
        for (face, entry) in problem.spatial_formulas() {
            // In the equation, u is near its typical value. A coefficient may then be zero, so only its differences count.
            let is_law = !matches!(entry.site, Site::Output(_)) && problem.inputs().uses_solution(&entry.formula);
            let searched = if is_law { &problem.equation.at_typical_u(entry) } else { entry };
            for case in cases::cases(problem.inputs(), &searched.formula) {
                let search = FeatureSearch::new(
                    problem.inputs(),
                    face,
                    if is_law { &Site::Equation } else { &entry.site },
                    &case,
                );
                if is_placed(&search.formula) {
                    let branches = branches(problem.inputs(), &search.formula);
                    requirements.add_features(problem, &entry.site, rare::needs(&search, &branches));
                    requirements.add_singularities(problem, &entry.site, &search.formula, &branches);
                }
            }
        }
        requirements.add_sites(problem);
        for (index, (axis, name)) in requirements.axes.iter_mut().zip(COORDINATES).enumerate() {
            let spacing = &problem.domain().spacing[index];
            // The equal cells of data do not line up with layers, so their edges need nodes of their own.
            for array in problem.inputs().data.iter().filter(|_| spacing.count() > 1) {
                let edges = array.grid.axes()[index].offsets();
                axis.interfaces.extend(edges[1..edges.len() - 1].iter().map(|&edge| spacing.layer_coordinate(edge)));
            }
            axis.interfaces.sort_by(f64::total_cmp);
            axis.interfaces.dedup_by(|a, b| *a - *b < SAME_PLACE);
            // Until each interface has a node to itself, it sits unseen at the same wrong place on grid after grid.
            let gap = axis.closest_approach();
            let what = format!("two interfaces that lie close together along {name}");
            axis.demands.push(CellRequirement { cells: 1.0 / gap, what, hard: true });
        }
        requirements
    }

    /// Whether grids get nodes on a plane across which a formula jumps in some of its branches only.
    pub fn has_occasional_interfaces(problem: &Problem) -> bool {
        let may_have =
            |case: &Formula| case.conditions().iter().any(is_placed) && !branches(problem.inputs(), case).is_empty();
        let formulas = problem.spatial_formulas();
        formulas.iter().any(|(_, entry)| cases::cases(problem.inputs(), &entry.formula).iter().any(may_have))
            && Self::new(problem).has_occasional_interfaces
    }

    fn add_features(&mut self, problem: &Problem, site: &Site, needs: Vec<AxisNeeds>) {
        for (index, (axis, needs)) in self.axes.iter_mut().zip(needs).enumerate() {
            axis.interfaces.extend(needs.interfaces);
            self.has_occasional_interfaces |= needs.has_occasional_interfaces;
            if needs.thinnest.is_finite() {
                let width = rounded(needs.thinnest * problem.domain().size[index], 2);
                let when = if needs.thinnest < needs.ordinary { " in some samples" } else { "" };
                let what = format!("a feature of {site} that is {width} wide along {}{when}", COORDINATES[index]);
                axis.demands.push(CellRequirement { cells: CELLS_ACROSS / needs.thinnest, what, hard: true });
            }
            // Only an axis of one block gives a thin layer a cell of its own on every grid.
            let unseen = if axis.blocks == 1 { needs.rare_unpinned } else { needs.rare };
            axis.coarsest = axis.coarsest.max(1.0 / unseen);
            self.slowest_order = self.slowest_order.min(needs.order);
        }
    }

    fn add_singularities(&mut self, problem: &Problem, site: &Site, formula: &Formula, branches: &[Branch]) {
        let inputs = problem.inputs();
        let likely = Scenario::ordinary(inputs).into_iter().chain(branches.iter().flat_map(|it| it.pair.clone()));
        // A change that steepens gradually along a law shows in the corrections, so the extremes only set the order.
        let scenarios = likely.map(|it| (it, true)).chain(extremes(inputs, formula).map(|it| (it, false)));
        let mut searched = Vec::new();
        for (scenario, is_likely) in scenarios {
            let realised = scenario.realise(formula);
            if searched.contains(&realised) {
                continue;
            }
            for singularity in singularities(&problem.equation, site, realised.clone()) {
                match singularity {
                    Singularity::Order(order) => self.slowest_order = self.slowest_order.min(order),
                    Singularity::Width(axis, width) if is_likely => {
                        let what = format!("a nearly singular change of {site} along {}", COORDINATES[axis]);
                        self.axes[axis].demands.push(CellRequirement { cells: 1.0 / width, what, hard: true });
                    }
                    Singularity::Width(..) => {}
                }
            }
            searched.push(realised);
        }
    }

    /// Those of the fields and the data, with no search of the formulas.
    pub fn without_search(problem: &Problem) -> Self {
        let fields = || problem.inputs().fields.iter().filter(|field| field.departs_from_mean());
        let longest = problem.domain().size.iter().copied().fold(0.0, f64::max);
        let axes = problem.domain().size.iter().enumerate().map(|(axis, &size)| {
            let mut demands = Vec::new();
            let (spacing, counts) =
                (&problem.domain().spacing[axis], problem.inputs().data.iter().map(|array| array.grid.cells()[axis]));
            let blocks = if spacing.count() > 1 { spacing.count() } else { common_cells(counts.clone()) };
            let (has_data, widest) = (counts.clone().any(|cells| cells > 1), spacing.scales()[1]);
            if has_data {
                // On the data's own grid the elements can agree with every coarser one and still be far off.
                let what = "the cells of the data, each split in two".to_owned();
                let across_layers = counts.filter(|&cells| cells != blocks).map(|cells| cells as f64 * widest / size);
                demands.push(CellRequirement {
                    cells: 2.0 * across_layers.fold(blocks as f64, f64::max),
                    what,
                    hard: true,
                });
            } else if blocks > 1 {
                let what = format!("the layers along {}", COORDINATES[axis]);
                demands.push(CellRequirement { cells: blocks as f64, what, hard: true });
            }
            for field in fields() {
                // The spherical model's length is its whole range, which is about three lengths of the others.
                let reach = if field.covariance.correlation() == Correlation::Spherical { 3.0 } else { 1.0 };
                let lengths = reach * widest / field.covariance.length(axis);
                let what = format!("the correlation length of `{}`", field.name);
                // Cells much longer than that are independent, and grids of them converge steadily to a wrong value.
                demands.push(CellRequirement { cells: 0.5 * lengths, what: what.clone(), hard: true });
                demands.push(CellRequirement { cells: CELLS_ACROSS * lengths, what, hard: false });
            }
            // So slow a bias comes in corrections that are each small, and on coarser grids the elements' own cancels
            // them.
            for field in problem.equation.conducting_fields().filter(|field| field.order() < 1.0) {
                let cells = ROUGH_CELLS / field.order() * widest / field.covariance.length(axis);
                demands.push(CellRequirement { cells, what: format!("the roughness of `{}`", field.name), hard: true });
            }
            // The ladder keeps two cells along a short axis while it refines the others, which shows no error along it.
            demands.push(CellRequirement {
                cells: 3.0,
                what: format!("the width of the domain along {}", COORDINATES[axis]),
                hard: true,
            });
            let unit = fields().map(|field| field.covariance.length(axis)).fold(longest, f64::min);
            let extent = (size / unit).min(f64::from(f32::MAX));
            let least = if spacing.count() <= FEW_LAYERS { spacing.count().max(2) } else { 2 };
            let (interfaces, foci) = (Vec::new(), Vec::new());
            AxisRequirements { extent, blocks, least, coarsest: 0.0, has_data, interfaces, foci, demands }
        });
        Self {
            axes: axes.collect(),
            has_data: !problem.inputs().data.is_empty(),
            has_occasional_interfaces: false,
            slowest_order: f64::INFINITY,
        }
    }

    /// The same, with grids in the proportions of these cells.
    pub fn shaped(mut self, cells: &[usize]) -> Self {
        self.axes.iter_mut().zip(cells).for_each(|(axis, &cells)| axis.extent = cells as f64);
        self
    }

    /// The planes along an axis across which a formula jumps, as rising layer coordinates.
    pub fn interfaces(&self, axis: usize) -> &[f64] {
        &self.axes[axis].interfaces
    }

    /// Distances from the origin along an axis, each with the widest cell that resolves the well there.
    pub fn foci(&self, axis: usize) -> &[(f64, f64)] {
        &self.axes[axis].foci
    }

    /// The cells along an axis without which no run converges.
    pub fn hard_demand(&self, axis: usize) -> f64 {
        self.axes[axis].demands.iter().filter(|demand| demand.hard).map(|demand| demand.cells).fold(0.0, f64::max)
    }

    /// Whether a grid has a cell for each layer, or for each cell of the data.
    pub fn holds_blocks(&self, cells: &[usize]) -> bool {
        self.axes.iter().zip(cells).all(|(axis, &cells)| cells >= axis.blocks)
    }

    pub fn resolves(&self, cells: &[usize]) -> Resolves {
        let shortfalls =
            self.axes.iter().zip(cells).flat_map(|(axis, &cells)| {
                axis.demands.iter().map(move |demand| (demand, demand.cells / cells as f64))
            });
        // Widths are measured, to a per cent or so.
        let unmet = shortfalls.filter(|(_, shortfall)| *shortfall > 1.02);
        match unmet.max_by(|a, b| a.0.hard.cmp(&b.0.hard).then(a.1.total_cmp(&b.1))) {
            Some((demand, _)) if demand.hard => Resolves::No(demand.what.clone()),
            Some((demand, _)) => Resolves::Partly(demand.what.clone()),
            None => Resolves::Yes,
        }
    }
}

impl AxisRequirements {
    /// The least distance from an interface to another, or twice that to an edge of the data's cells that it is not on.
    fn closest_approach(&self) -> f64 {
        let cells = self.blocks as f64;
        let to_edges = self.interfaces.iter().map(|at| 2.0 * (at - (at * cells).round() / cells).abs());
        let between = self.interfaces.windows(2).map(|pair| pair[1] - pair[0]);
        to_edges.filter(|&gap| gap > 2.0 * SAME_PLACE).chain(between).fold(1.0, f64::min)
    }
}

/// The fewest cells that line up with all the given ones, or the most of those if that would take four times as many.
fn common_cells(cells: impl Iterator<Item = usize> + Clone) -> usize {
    let most = cells.clone().fold(1, usize::max);
    (1..=4)
        .map(|times| times * most)
        .find(|common| cells.clone().all(|cells| common.is_multiple_of(cells)))
        .unwrap_or(most)
}
