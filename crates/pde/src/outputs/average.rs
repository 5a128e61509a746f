//! The average of a formula over the active domain, a face or a region.
//!
//! It is an integral divided by the true volume or area, for which each cell counts with the share of it that is both
//! active and in the place. A plane is integrated as a very thin layer of cells, across which u does not change.

use std::sync::Arc;

use rungs_mesh::{Axis, Grid, Stencil, Transfer};

use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::integral::{Integral, IntegralBuffers, Quadrature};
use super::request::{Argument, BuiltOutput, OutputRequest};
use crate::error::{Error, ErrorKind};
use crate::inputs::{
    Arrays, COORDINATES, FormulaRole, GridCost, GridInputs, Inputs, Mixing, Plane, RandomField, SampleValues, Scratch,
    Shape, SitedFormula, locate,
};
use crate::lanes::{Lanes, WIDTH};
use crate::physics::{Equation, Locus, Outlet};

/// The thickness of the layer that stands for a plane, as a share of its axis.
const THICKNESS: f64 = 1e-12;
/// How far to each side of a plane the outline is read, as a share of its axis.
const BESIDE: f64 = 1e-7;
/// The least share of a cell that two shapes which both cut it must be sure to have in common, to be taken to meet.
const LEAST_OVERLAP: f64 = 0.05;

/// The output that is the average of a formula over a face, a region, or by default the active domain.
#[derive(Debug)]
struct Average {
    integral: Integral,
    over: Option<Outlet>,
}

/// The cells of a grid that an average covers: in a volume, or on one side of a plane.
struct Cover {
    /// The plane, and the cell along its normal that lies on this side.
    side: Option<(Plane, usize)>,
    /// The coordinate of a region's plane.
    coordinate: Option<f64>,
    /// The share of each cell that is active. The two sides of a plane divide it between them.
    active: Vec<f64>,
    /// The share of each cell that the face or the region fills.
    within: Vec<f64>,
}

/// An [`Average`] on one grid: the sum of some integrals, divided by the volume of their cells.
struct DiscreteAverage {
    parts: Vec<(Quadrature, Option<PlaneRestriction>)>,
    volume: f64,
}

/// The maps from the solution and the random fields on a grid to those on the thin layer of a plane.
struct PlaneRestriction {
    u: Transfer,
    /// For each field that the formula uses.
    fields: Vec<(usize, Transfer)>,
}

/// Room for the solution and the random fields on a plane.
#[derive(Default)]
struct AverageBuffers {
    u: Vec<f64>,
    fields: Arrays,
    integral: IntegralBuffers,
}

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let mut entry = request.formula("average", FormulaRole::Integrand)?;
    let over = match request.get("over") {
        Some(Argument::Name(name)) => Some(request.equation.find_outlet(name).map_err(|kind| request.fault(kind))?),
        _ => None,
    };
    match over {
        Some(Outlet::Face(face)) => entry.formula = request.equation.domain().on_face(&entry.formula, face),
        Some(Outlet::Region(region)) if !matches!(request.equation.regions[region].locus, Locus::Formula) => {
            return Err(request.fault(ErrorKind::invalid(
                "is over a line or the outline, but `over` takes a face, or a region with `where`",
            )));
        }
        Some(Outlet::Well(_)) => {
            let why = "is over a well, but `over` takes a face or a region; a `point` at the well gives its head";
            return Err(request.fault(ErrorKind::invalid(why)));
        }
        _ => {}
    }
    Ok(Arc::new(Average { integral: Integral(entry), over }))
}

impl Average {
    /// What it covers of a grid. A region's parts on planes count only if it has no volume.
    fn covers(&self, equation: &Equation, grid: &Grid) -> Result<Vec<Cover>, Error> {
        let mut places = match self.over {
            Some(Outlet::Face(face)) => vec![(Some(equation.domain().plane_of(face)), None, None)],
            Some(Outlet::Region(region)) => equation.regions[region]
                .pieces
                .iter()
                .map(|piece| (piece.plane, Some(piece.coordinate), Some(&piece.shape)))
                .collect(),
            _ => vec![(None, None, None)],
        };
        if places.iter().any(|(plane, ..)| plane.is_none()) {
            places.retain(|(plane, ..)| plane.is_none());
        }
        let shares = |shape: Option<&Shape>, plane: Option<Plane>| match shape {
            Some(shape) => shape.in_cells(grid, plane),
            None => Ok(vec![1.0; grid.cell_count() / plane.map_or(1, |(axis, _)| grid.cells()[axis])]),
        };
        let mut covers = Vec::new();
        for (plane, coordinate, shape) in places {
            let (outline, within) = (equation.active.as_ref(), shares(shape, plane)?);
            let Some((axis, offset)) = plane else {
                covers.push(Cover { side: None, coordinate, active: shares(outline, None)?, within });
                continue;
            };
            let size = equation.domain().size[axis];
            let sides =
                [offset - BESIDE * size, offset + BESIDE * size].into_iter().filter(|at| (0.0..size).contains(at));
            let sides =
                sides.map(|at| Ok((at, shares(outline, Some((axis, at)))?))).collect::<Result<Vec<_>, Error>>()?;
            for (at, own) in &sides {
                let divided = |(cell, &own): (usize, &f64)| {
                    let both = || sides.iter().map(|(_, shares)| shares[cell]);
                    if own > 0.0 { both().fold(0.0, f64::max) * own / both().sum::<f64>() } else { 0.0 }
                };
                let side = Some(((axis, offset), locate(&grid.axes()[axis].offsets(), *at).0));
                covers.push(Cover {
                    side,
                    coordinate,
                    active: own.iter().enumerate().map(divided).collect(),
                    within: within.clone(),
                });
            }
        }
        Ok(covers)
    }

    /// Adds the integral over one cover to the `sum`, unless none of its cells is active.
    fn add_part(&self, setup: &OutputSetup, cover: &Cover, sum: &mut DiscreteAverage) -> Result<(), Error> {
        let (scheme, mesh, whole) = (setup.setting.scheme, &setup.setting.mesh, setup.setting.inputs());
        let (mut grid, metric) = (mesh.grid.clone(), &setup.equation.domain().metric);
        // The axis itself has no area, and is averaged along its length.
        let is_axis = cover.side.is_some_and(|(plane, _)| plane == (0, 0.0) && setup.equation.domain().is_on_axis());
        let weigh =
            |entry: SitedFormula| if is_axis { entry } else { metric.weigh(&entry, cover.side.map(|side| side.0.0)) };
        let [mut entry, mut unit] = [self.integral.0.clone(), self.integral.0.with(1.0.into())].map(weigh);
        // The grid may have left out islands that the outline holds.
        let mut kept: Vec<f64> = (0..grid.cell_count()).map(|cell| f64::from(mesh.is_active(cell))).collect();
        let (mut data, mut restriction) = (None, None);
        if let Some(((axis, offset), cell)) = cover.side {
            let (domain, mut axes) = (setup.equation.domain(), grid.axes().to_vec());
            let coordinate = cover.coordinate.unwrap_or(domain.origin[axis] + offset);
            // The layers of all planes are equally thick, so that they are weighed by their areas.
            axes[axis] = Axis::new(coordinate, vec![THICKNESS * domain.size[0]]);
            for entry in [&mut entry, &mut unit] {
                entry.formula = entry.formula.substitute(|name| (name == COORDINATES[axis]).then_some(coordinate));
            }
            let pick = along(&grid, grid.cells(), axis, vec![(cell, vec![1.0])]);
            (kept, data) = (pick.map(&kept), Some(whole.data.iter().map(|array| pick.map(array)).collect::<Arrays>()));
            grid = Grid::new(axes);
            restriction = Some(PlaneRestriction::new(setup, &entry, &grid, (axis, offset), cell));
        }
        let shares = cover.active.iter().zip(&cover.within).zip(kept).map(|((a, b), kept)| a * b * kept);
        let shares: Vec<f64> = shares.collect();
        let volume: f64 = scheme.integration(&grid, None).map(&shares).iter().sum();
        if volume > 0.0 {
            let shares = Some(&shares[..]).filter(|shares| shares.iter().any(|&share| share < 1.0));
            let region = match self.over {
                Some(Outlet::Region(region)) if cover.side.is_none() => {
                    Some(&setup.equation.regions[region].place.formula)
                }
                _ => None,
            };
            let mixing = whole.mixing.map(|mixing| Mixing { within: [mixing.within[0], region], ..mixing });
            let inputs =
                GridInputs { grid: &grid, data: data.as_deref().unwrap_or(whole.data), shares, mixing, ..whole };
            sum.parts.push((Quadrature::new(scheme, inputs, &entry)?, restriction));
            let weighed = (!metric.is_flat()).then(|| Quadrature::new(scheme, inputs, &unit)).transpose()?;
            sum.volume += weighed.and_then(|rule| rule.derivative()).map_or(volume, |(weighed, _)| weighed);
        }
        Ok(())
    }
}

impl Functional for Average {
    fn discretise(&self, setup: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let (mesh, mut sum) = (&setup.setting.mesh, DiscreteAverage { parts: Vec::new(), volume: 0.0 });
        self.covers(setup.equation, &mesh.grid)?.iter().try_for_each(|cover| self.add_part(setup, cover, &mut sum))?;
        if sum.volume > 0.0 {
            Ok(Box::new(sum))
        } else if mesh.is_unresolved && self.over.is_some() {
            // Any value will do on a grid too coarse to hold the place, since the finer levels correct it.
            Self { integral: Integral(self.integral.0.clone()), over: None }.discretise(setup)
        } else {
            let cells = mesh.grid.cells()[..mesh.grid.dim()].to_vec();
            Err(Error::new(self.integral.0.site.clone(), ErrorKind::Missed { cells }))
        }
    }

    fn check_place(&self, equation: &Equation) -> Result<(), Error> {
        let Some(outline) = equation.active.as_ref().filter(|_| self.over.is_some()) else { return Ok(()) };
        let covers = self.covers(equation, &outline.frame(equation.domain(), &[]))?;
        // A plane within the outline has half of each cell on either side.
        let meets = |cover: &Cover| {
            let whole = if cover.side.is_some() { 0.5 } else { 1.0 };
            cover
                .active
                .iter()
                .zip(&cover.within)
                .any(|(&a, &b)| a * b > 0.0 && (a >= whole || b == 1.0 || a + b > 1.0 + LEAST_OVERLAP))
        };
        if covers.iter().any(meets) {
            return Ok(());
        }
        let why = "is over a place that has no active cell; choose another `over`, or widen `domain.active`";
        Err(Error::new(self.integral.0.site.clone(), ErrorKind::invalid(why)))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        self.integral.is_random(equation, varies)
    }

    fn add_cost(&self, inputs: &Inputs, cells: &[usize], cost: &mut GridCost) {
        let mut cells = cells.to_vec();
        if let Some(Outlet::Face(face)) = self.over {
            cells[face.axis()] = 1;
        }
        self.integral.add_cost(inputs, &cells, cost);
    }

    fn integrand(&self) -> Option<&SitedFormula> {
        self.integral.integrand()
    }
}

impl PlaneRestriction {
    /// For the `layer` of a plane that passes through this `cell` along its normal, or along an edge of it.
    fn new(setup: &OutputSetup, entry: &SitedFormula, layer: &Grid, (axis, offset): Plane, cell: usize) -> Self {
        let (scheme, mesh, inputs) = (setup.setting.scheme, &setup.setting.mesh, &setup.equation.inputs);
        let (grid, normal) = (&mesh.grid, &mesh.grid.axes()[axis]);
        let fraction = ((offset - normal.offsets()[cell]) / normal.widths()[cell]).clamp(0.0, 1.0);
        let in_cells = scheme.values_in_cells(normal.cells(), [fraction; 2]);
        let (first, weights) = in_cells.row(2 * cell);
        let u = along(grid, scheme.unknowns(grid), axis, vec![(first, weights.to_vec()); scheme.unknowns(layer)[axis]]);

        // As in a condition on a face, a smooth field is extrapolated to it from the two nearest cells.
        let is_face = offset == 0.0 || offset == inputs.domain.size[axis];
        let restrict = |field: Option<&RandomField>| {
            let is_rough = field.is_some_and(|field| field.is_rough() && inputs.is_uniform(&field.mean.formula));
            let row = if is_face && !is_rough && mesh.outline.is_none() && normal.cells() > 1 {
                let (first, centres) = (cell.saturating_sub(1), normal.points(0.5));
                let beyond = (normal.origin() + offset - centres[first]) / (centres[first + 1] - centres[first]);
                (first, vec![1.0 - beyond, beyond])
            } else {
                (cell, vec![1.0])
            };
            along(grid, grid.cells(), axis, vec![row])
        };
        let used = inputs.cell_arrays().enumerate().filter(|(_, name)| entry.formula.uses(name));
        Self { u, fields: used.map(|(index, _)| (index, restrict(inputs.fields.get(index)))).collect() }
    }

    /// The unknowns of the grid that one of the layer's is made of, with their weights.
    fn sources(&self, mut unknown: usize) -> Vec<(usize, f64)> {
        let (mut sources, mut stride) = (vec![(0, 1.0)], 1);
        for stencil in self.u.stencils() {
            let (first, row) = stencil.row(unknown % stencil.outputs());
            let spread = |&(source, weight): &(usize, f64)| {
                row.iter().zip(first..).map(move |(share, index)| (source + index * stride, weight * share))
            };
            sources = sources.iter().flat_map(spread).collect();
            (unknown, stride) = (unknown / stencil.outputs(), stride * stencil.inputs());
        }
        sources
    }
}

/// The map of an array with these `counts` that has the given `rows` along one axis, and keeps the other axes.
fn along(grid: &Grid, counts: [usize; 3], axis: usize, rows: Vec<(usize, Vec<f64>)>) -> Transfer {
    let keep = |count: usize| Stencil::new(count, (0..count).map(|index| (index, vec![1.0])));
    let mut stencils: Vec<Stencil> = counts[..grid.dim()].iter().copied().map(keep).collect();
    stencils[axis] = Stencil::new(counts[axis], rows);
    Transfer::new(stencils)
}

impl DiscreteFunctional for DiscreteAverage {
    fn of_solution(
        &self,
        solved: &SolvedBatch,
        memory: &mut OutputMemory,
        scratch: &mut Scratch,
    ) -> Result<Option<Lanes>, Error> {
        let (AverageBuffers { u, fields, integral }, mut total) = (memory.get(), [0.0; WIDTH]);
        for (quadrature, restriction) in &self.parts {
            let part = if let Some(restriction) = restriction {
                let mut restrict = |transfer: &Transfer, from: &[f64], to: &mut Vec<f64>| {
                    to.resize(transfer.outputs() * solved.lanes, 0.0);
                    transfer.apply(solved.lanes, from, to, &mut scratch.transfer);
                };
                restrict(&restriction.u, solved.u, u);
                fields.resize_with(solved.sample.fields.len(), Vec::new);
                for (index, transfer) in &restriction.fields {
                    restrict(transfer, &solved.sample.fields[*index], &mut fields[*index]);
                }
                let sample = &SampleValues { fields, ..*solved.sample };
                quadrature.value(&SolvedBatch { u, sample, ..*solved }, integral, scratch)?
            } else {
                quadrature.value(solved, integral, scratch)?
            };
            total = std::array::from_fn(|lane| total[lane] + part[lane]);
        }
        Ok(Some(total.map(|total| total / self.volume)))
    }

    fn derivative(&self) -> Option<(f64, Vec<(usize, f64)>)> {
        let (mut total, mut all) = (0.0, Vec::new());
        for (quadrature, restriction) in &self.parts {
            let (constant, weights) = quadrature.derivative()?;
            total += constant / self.volume;
            for (unknown, weight) in weights {
                let sources = restriction.as_ref().map_or_else(|| vec![(unknown, 1.0)], |plane| plane.sources(unknown));
                all.extend(sources.into_iter().map(|(source, share)| (source, share * weight / self.volume)));
            }
        }
        Some((total, all))
    }
}
