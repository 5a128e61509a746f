//! Laying an equation's conditions out on one grid, within an outline that leaves no island.

use std::slice;

use rungs_formula::Formula;
use rungs_solver::Reading;

use super::contribution::Contribution;
use super::density::{Density, FaceInflow, Reaction};
use super::equation::{Condition, Equation, FlowLaw, Locus, Outlet, Region};
use super::exchange::{Exchange, transfer_limits};
use super::fixed::{FixedUnknown, FixedValue};
use super::nonlinear::NonlinearFlow;
use super::stopping::SolvePurpose;
use super::well::CheckedWell;
use crate::discretisation::{
    ActiveCells, Discretisation, Link, Mesh, find_islands, length_densities, tie_across_outline,
};
use crate::error::{Error, ErrorKind, Site, format_point};
use crate::inputs::{
    AxisPoints, Evaluator, Footprint, GridPoints, PointList, RegionPiece, SOLUTION, SitedFormula, at_centres, uncovered,
};

/// A cell's path to a fixed value counts as at least this share of it, which keeps the contrast mild.
const SHORTEST_PATH: f64 = 0.01;

/// The terms that an equation's conditions and reaction add to the linear system on one grid.
#[derive(Default)]
pub(crate) struct Contributions {
    /// In the order in which they are added.
    pub(super) terms: Vec<(Outlets, Box<dyn Contribution>)>,
    /// For each fixed value: its unknowns, and its share of the flow at each.
    shares: Vec<(Outlets, Vec<(usize, f64)>)>,
    /// Whether each unknown has a given value.
    pub fixed: Vec<bool>,
    pub(super) has_diagonal: bool,
    pub(super) has_load: bool,
    /// Whether a term that is linear ties u to a value, or fixes it.
    pub(super) is_anchored: bool,
}

/// The outlets that a term's flow counts for: its own, and the face that it lies on.
type Outlets = [Option<Outlet>; 2];

impl Contributions {
    /// Lays the conditions out, and sets the mesh's outline.
    ///
    /// An island is an error, unless it may be the grid's own doing: then it is left out.
    pub fn new(setting: &mut Discretisation, equation: &Equation, purpose: SolvePurpose) -> Result<Self, Error> {
        let fills = equation.active.as_ref().map(|active| active.in_cells(&setting.mesh.grid, None)).transpose()?;
        setting.mesh.outline = fills.as_ref().map(|fills| outline(setting, equation, fills, purpose)).transpose()?;
        let (all, Mesh { grid, is_unresolved, .. }) = (Self::within_outline(setting, equation)?, &setting.mesh);
        let is_missed = |&index: &usize| all.terms.iter().all(|(passage, _)| passage[0] != Some(Outlet::Region(index)));
        if let Some(index) = (0..equation.regions.len()).find(is_missed).filter(|_| !is_unresolved) {
            let kind = ErrorKind::Missed { cells: grid.cells()[..grid.dim()].to_vec() };
            return Err(Error::new(equation.regions[index].place.site.clone(), kind));
        }
        // Storage holds u everywhere, unless the start is a steady state.
        let is_held = equation.transient.as_ref().is_some_and(|transient| transient.initial.is_some());
        if is_held || (fills.is_none() && all.fixed.contains(&true)) {
            return Ok(all);
        }

        let (mut fills, mut tied) = (fills.unwrap_or_else(|| vec![1.0; grid.cell_count()]), all.fixed.clone());
        all.terms.iter().for_each(|(_, term)| term.mark_ties(&mut tied));
        let mut tied = setting.scheme.cells_of_unknowns(grid, &tied);
        if setting.scheme.is_network() {
            tie_across_outline(grid, &fills, &mut tied);
        }
        let islands = find_islands(grid, &fills, &tied);
        match islands.iter().find_map(|island| island.place.clone()).filter(|_| !is_unresolved) {
            _ if islands.is_empty() => Ok(all),
            Some(point) if equation.active.is_some() => Err(Error::new(Site::Active, island_fault(&point))),
            Some(_) => Err(Error::new(Site::Boundaries, ErrorKind::NoFixedValue)),
            None => {
                islands.iter().flat_map(|island| &island.cells).for_each(|&cell| fills[cell] = 0.0);
                setting.mesh.outline = Some(outline(setting, equation, &fills, purpose)?);
                Self::within_outline(setting, equation)
            }
        }
    }

    /// How many of the terms come before those that fix u.
    pub(super) fn flow_terms(&self) -> usize {
        self.terms.len() - self.shares.len()
    }

    /// The fixed unknowns through which an outlet's flow passes, and its share of the flow at each.
    pub fn fixed_shares(&self, outlet: Outlet) -> Vec<(usize, f64)> {
        let own = self.shares.iter().filter(|(passage, _)| passage.contains(&Some(outlet)));
        own.flat_map(|(_, shares)| shares).copied().collect()
    }

    /// What the flow through an outlet is computed from.
    pub fn readings(&self, outlet: Outlet) -> Vec<Reading> {
        let fixed: Vec<usize> = self.fixed_shares(outlet).into_iter().map(|(unknown, _)| unknown).collect();
        let own = self.terms.iter().filter(|(passage, _)| passage.contains(&Some(outlet)));
        let ties: Vec<_> = own.flat_map(|(_, term)| term.ties()).map(|link| (link.unknown, link.weight)).collect();
        let flow = (!fixed.is_empty()).then_some(Reading::Flow(fixed));
        flow.into_iter().chain((!ties.is_empty()).then_some(Reading::Rise(ties))).collect()
    }

    fn within_outline(setting: &Discretisation, equation: &Equation) -> Result<Self, Error> {
        let (mut all, lanes) = (Self::default(), setting.lanes);
        for &(face, ref entry) in &equation.inflows {
            let unknowns = setting.scheme.face_unknowns(&setting.mesh.grid, face);
            let inflow = FaceInflow { density: Density::new(setting, entry, Some(face))?, unknowns, lanes };
            all.terms.push(([Some(Outlet::Face(face)), None], Box::new(inflow)));
            all.has_load = true;
        }
        if let Some(entry) = &equation.reaction {
            all.terms.push(([None; 2], Box::new(Reaction(Density::new(setting, entry, None)?))));
            all.has_diagonal = true;
        }
        for law in &equation.laws {
            let (grid, entries) =
                (&setting.mesh.grid, law.entries().map(|it| equation.domain().metric.weigh(&it, None)));
            let links = setting.scheme.links(&setting.mesh, None, &vec![1.0; grid.cell_count()]);
            let flow = NonlinearFlow::new(setting.inputs(), &entries, GridPoints::centres(grid), links)?;
            all.terms.push(([None; 2], Box::new(flow)));
        }
        all.add_exchanges(setting, equation)?;
        all.add_wells(setting, equation)?;
        all.add_fixed_values(setting, equation)?;
        all.is_anchored = all.has_diagonal || all.fixed.contains(&true);
        if equation.is_evolving() {
            (all.has_diagonal, all.has_load) = (true, true);
        }
        Ok(all)
    }

    /// Adds a flow at the points of some links, which lie among the `places`. `weigh` makes it one per unit of theirs.
    fn add_flow(
        &mut self,
        setting: &Discretisation,
        (passage, condition): (Outlets, &Condition),
        weigh: impl Fn(&SitedFormula) -> SitedFormula,
        (places, points, links): (GridPoints, PointList, Vec<Link>),
    ) -> Result<(), Error> {
        if links.is_empty() {
            return Ok(());
        }
        if let Condition::Nonlinear(law) = condition {
            let flow =
                NonlinearFlow::new(setting.inputs(), &law.entries().map(|it| weigh(&it)), places, (points, links))?;
            self.terms.push((passage, Box::new(flow)));
            return Ok(());
        }
        let (mut entries, is_tied, lanes) = (condition.entries().to_vec(), condition.ties_u(), setting.lanes);
        entries[0] = weigh(&entries[0]);
        let formulas = Evaluator::new(setting.inputs(), &entries, &places.only(points))?;
        let limits = if is_tied { transfer_limits(&setting.mesh.grid, &links) } else { Vec::new() };
        let exchange = Exchange { is_cut: false, lanes, links, formulas, well: None, is_tied, limits };
        self.terms.push((passage, Box::new(exchange)));
        (self.has_load, self.has_diagonal) = (true, self.has_diagonal || is_tied);
        Ok(())
    }

    fn add_exchanges(&mut self, setting: &Discretisation, equation: &Equation) -> Result<(), Error> {
        let (Discretisation { scheme, mesh, .. }, domain) = (setting, equation.domain());
        let (grid, metric) = (&mesh.grid, &domain.metric);
        let shares = |piece: &RegionPiece| piece.shape.in_cells(grid, piece.plane);
        let anywhere = |(points, links)| (GridPoints::list(grid, PointList::new(grid.dim())), points, links);
        for &(face, ref condition) in &equation.exchanges {
            let left = uncovered(&equation.pieces_on(face), grid.cell_count() / grid.cells()[face.axis()], shares)?;
            let (points, links) = scheme.links(mesh, Some(domain.plane_of(face)), &left);
            let (passage, places) =
                ([Some(Outlet::Face(face)), None], GridPoints::face(grid, face, AxisPoints::Centres));
            self.add_flow(
                setting,
                (passage, condition),
                |it| metric.weigh(it, Some(face.axis())),
                (places, points, links),
            )?;
        }
        for (index, Region { locus, pieces, condition, local, .. }) in equation.regions.iter().enumerate() {
            for piece in pieces.iter().filter(|_| !matches!(condition, Condition::Value(_))) {
                let (mut points, mut links) = scheme.links(mesh, piece.plane, &shares(piece)?);
                if !local.is_empty() {
                    let footprint = Footprint::new(setting.inputs(), piece, equation.active.as_ref(), local)?;
                    let (own, served) = footprint.for_cells(&points, condition.entries());
                    (points, links) = (own, shared_out(&links, &served));
                }
                let weigh = |entry: &SitedFormula| metric.weigh(entry, piece.plane.map(|(axis, _)| axis));
                self.add_flow(setting, (of_piece(index, piece), condition), weigh, anywhere((points, links)))?;
            }
            let mut densities = match (locus, &equation.active) {
                (Locus::Lines(lines), _) => length_densities(mesh, lines, domain.spacing.get(2).map(|it| &it.layers)),
                (Locus::Outline, Some(outline)) => {
                    let stretch =
                        metric.stretch.as_ref().map(|it| at_centres(&equation.inputs, &it.formula, grid, &[]));
                    outline.edge_densities(grid, stretch.as_deref())?
                }
                _ => continue,
            };
            // A link counts for the active share of its cell, and these are all in that share already.
            let filled = mesh.outline.iter().flat_map(|outline| &outline.shares);
            densities.iter_mut().zip(filled).filter(|it| *it.1 > 0.0).for_each(|(density, share)| *density /= share);
            let weigh =
                |it: &SitedFormula| if let Locus::Outline = locus { metric.weigh(it, None) } else { it.clone() };
            let passage = [Some(Outlet::Region(index)), None];
            self.add_flow(setting, (passage, condition), weigh, anywhere(scheme.links(mesh, None, &densities)))?;
        }
        Ok(())
    }

    fn add_wells(&mut self, setting: &Discretisation, equation: &Equation) -> Result<(), Error> {
        let Discretisation { scheme, ref mesh, lanes, .. } = *setting;
        for (index, CheckedWell { bore, drive, .. }) in equation.wells.iter().enumerate() {
            let ((well, links), mut point) =
                (scheme.well(mesh, bore, &equation.fixed_faces()), PointList::new(mesh.grid.dim()));
            point.push(&equation.domain().point(&bore.ends[0]), well.cell());
            let (place, is_tied) = (GridPoints::list(&mesh.grid, point), bore.is_head);
            let around = &equation.coefficient
                [bore.across().first().map_or(0, |&axis| axis.min(equation.coefficient.len() - 1))]
            .formula;
            let is_curved = !is_tied && bore.radius.is_some() && equation.inputs.uses_solution(around);
            let term: Box<dyn Contribution> = if is_curved || equation.inputs.uses_solution(&drive.formula) {
                let growth = Formula::composed("slope / k", &[("slope", &around.derivative(SOLUTION)), ("k", around)]);
                let [rate, slope] = FlowLaw::new(drive.clone()).entries();
                let entries = [rate, slope, drive.with(if is_curved { growth } else { 0.0.into() })];
                let formulas = Evaluator::new(setting.inputs(), &entries, &place)?;
                Box::new(NonlinearFlow::of_well(lanes, formulas, (well, links)))
            } else {
                let formulas = Evaluator::new(setting.inputs(), slice::from_ref(drive), &place)?;
                Box::new(Exchange {
                    is_cut: false,
                    lanes,
                    links,
                    formulas,
                    well: Some(well),
                    is_tied,
                    limits: Vec::new(),
                })
            };
            self.terms.push(([Some(Outlet::Well(index)), None], term));
            (self.has_load, self.has_diagonal) = (true, self.has_diagonal || is_tied);
        }
        Ok(())
    }

    fn add_fixed_values(&mut self, setting: &Discretisation, equation: &Equation) -> Result<(), Error> {
        let (Discretisation { scheme, mesh, .. }, mut sets) = (setting, Vec::new());
        for &(face, ref entry) in &equation.values {
            let regions = (!equation.regions.is_empty()).then(|| equation.pieces_on(face));
            sets.push(([Some(Outlet::Face(face)), None], entry, scheme.fixed_on(mesh, face, regions.as_deref())?));
        }
        for (index, region) in equation.regions.iter().enumerate() {
            let Condition::Value(entry) = &region.condition else { continue };
            for piece in &region.pieces {
                let (indices, mut points) = scheme.fixed_in(mesh, piece)?;
                if !region.local.is_empty() {
                    let footprint = Footprint::new(setting.inputs(), piece, equation.active.as_ref(), &region.local)?;
                    points = footprint.for_nodes(&points);
                }
                sets.push((of_piece(index, piece), entry, (indices, GridPoints::list(&mesh.grid, points))));
            }
        }
        let mut counts = vec![0_u32; setting.unknowns()];
        sets.iter().flat_map(|(.., (indices, _))| indices).for_each(|&index| counts[index] += 1);
        self.fixed = vec![false; counts.len()];
        for (passage, entry, (indices, places)) in sets.into_iter().filter(|(.., set)| !set.0.is_empty()) {
            let value = Evaluator::new(setting.inputs(), slice::from_ref(entry), &places)?;
            let shares: Vec<_> = indices.into_iter().map(|index| (index, 1.0 / f64::from(counts[index]))).collect();
            let mut is_first = |index: usize| !std::mem::replace(&mut self.fixed[index], true);
            let unknowns =
                shares.iter().map(|&(index, share)| FixedUnknown { index, share, is_first: is_first(index) });
            let term = FixedValue { lanes: setting.lanes, value, unknowns: unknowns.collect() };
            self.terms.push((passage, Box::new(term)));
            self.shares.push((passage, shares));
        }
        Ok(())
    }
}

/// The factor on each cell's coefficient, if a curved volume has a fixed value.
///
/// Only the nodes within the volume are fixed, so the flow to them would cross all of a cut cell. The volume's share is
/// therefore made a perfect conductor, in series with the rest.
pub(super) fn beside_fixed_volumes(mesh: &Mesh, equation: &Equation) -> Result<Option<Vec<f64>>, Error> {
    let mut factors = None;
    for shape in equation.curved_fixed_volumes() {
        let shares = || mesh.outline.as_ref().map_or_else(|| vec![1.0; mesh.grid.cell_count()], |it| it.shares.clone());
        let cells = factors.get_or_insert_with(shares).iter_mut().zip(shape.in_cells(&mesh.grid, None)?);
        cells.filter(|(_, fixed)| *fixed < 1.0).for_each(|(factor, fixed)| *factor /= (1.0 - fixed).max(SHORTEST_PATH));
    }
    Ok(factors)
}

fn island_fault(point: &[f64]) -> ErrorKind {
    let point = format_point(point);
    ErrorKind::with_help(
        format!(
            "leaves an island of active cells around {point} with no fixed value, so u there is known only up to a constant"
        ),
        "make it inactive, or give it a value, a transfer or a reaction; cells that meet only at an edge or a corner are not joined",
    )
}

/// The links of new points, each of which has `served` one of the old points, in rising order, with some weight.
fn shared_out(links: &[Link], served: &[(usize, f64)]) -> Vec<Link> {
    let share = |&link: &Link| {
        let [start, end] = [link.point, link.point + 1].map(|point| served.partition_point(|(old, _)| *old < point));
        (start..end).map(move |point| Link { point, weight: link.weight * served[point].1, ..link })
    };
    links.iter().flat_map(share).collect()
}

fn of_piece(region: usize, piece: &RegionPiece) -> Outlets {
    [Some(Outlet::Region(region)), piece.face.map(Outlet::Face)]
}

/// The outline that `fills` these shares of the cells. Only a run to the continuum keeps parts of cells.
fn outline(
    setting: &Discretisation,
    equation: &Equation,
    fills: &[f64],
    purpose: SolvePurpose,
) -> Result<ActiveCells, Error> {
    let (scheme, grid) = (setting.scheme, &setting.mesh.grid);
    let mut shares: Vec<f64> = fills.iter().map(|share| share.ceil()).collect();
    if let Some(active) = equation.active.as_ref().filter(|_| purpose == SolvePurpose::Continuum) {
        shares = scheme.conducting_shares(grid, active, fills);
        // A cell that lies between the medium and a fixed value is a path for the flow, however thin its part.
        let regions = equation.regions.iter().filter(|region| matches!(region.condition, Condition::Value(_)));
        for piece in regions.flat_map(|region| &region.pieces).filter(|piece| piece.plane.is_none()) {
            let paths =
                piece.shape.in_cells(grid, None)?.into_iter().enumerate().filter(|(cell, _)| fills[*cell] > 0.0);
            paths.for_each(|(cell, fixed)| shares[cell] = (shares[cell] + fixed).min(1.0));
        }
    }
    let active: Vec<bool> = shares.iter().map(|&share| share > 0.0).collect();
    Ok(ActiveCells { alive: scheme.unknowns_of_cells(grid, &active), shares, active })
}
