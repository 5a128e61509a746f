//! Laying an equation's conditions out on one grid, within an outline that leaves no island.

use std::slice;

use rungs_solver::Reading;

use super::contribution::Contribution;
use super::density::{Density, FaceInflow, Reaction};
use super::equation::{Condition, Equation, Outlet, Region};
use super::exchange::{Exchange, transfer_limits};
use super::fixed::{FixedUnknown, FixedValue};
use super::stopping::SolvePurpose;
use super::well::CheckedWell;
use crate::discretisation::{ActiveCells, Discretisation, Link, Mesh, find_islands, tie_across_outline};
use crate::error::{Error, ErrorKind, Site, format_point};
use crate::inputs::{AxisPoints, Evaluator, Footprint, GridPoints, PointList, RegionPiece, SitedFormula, uncovered};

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
    pub(super) fixed: Vec<bool>,
    pub(super) has_diagonal: bool,
    pub(super) has_load: bool,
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
        if fills.is_none() && all.fixed.contains(&true) {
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
        all.add_exchanges(setting, equation)?;
        all.add_fixed_values(setting, equation)?;
        Ok(all)
    }

    fn add_exchanges(&mut self, setting: &Discretisation, equation: &Equation) -> Result<(), Error> {
        let Discretisation { scheme, ref mesh, lanes, .. } = *setting;
        let (grid, domain) = (&mesh.grid, equation.domain());
        let mut add = |passage, entries: &[SitedFormula], is_tied, well: Option<_>, (places, links): (_, Vec<Link>)| {
            if well.is_some() || !links.is_empty() {
                let formulas = Evaluator::new(setting.inputs(), entries, &places)?;
                let limits = if is_tied && well.is_none() { transfer_limits(grid, &links) } else { Vec::new() };
                self.terms.push((
                    passage,
                    Box::new(Exchange { is_cut: false, lanes, links, formulas, well, is_tied, limits }),
                ));
                (self.has_load, self.has_diagonal) = (true, self.has_diagonal || is_tied);
            }
            Ok::<_, Error>(())
        };
        let shares = |piece: &RegionPiece| piece.shape.in_cells(grid, piece.plane);
        for &(face, ref condition) in &equation.exchanges {
            let left = uncovered(&equation.pieces_on(face), grid.cell_count() / grid.cells()[face.axis()], shares)?;
            let (points, links) = scheme.links(mesh, Some(domain.plane_of(face)), &left);
            let places = GridPoints::face(grid, face, AxisPoints::Centres).only(points);
            add([Some(Outlet::Face(face)), None], condition.entries(), condition.ties_u(), None, (places, links))?;
        }
        for (index, Region { pieces, condition, local, .. }) in equation.regions.iter().enumerate() {
            for piece in pieces.iter().filter(|_| !matches!(condition, Condition::Value(_))) {
                let (mut points, mut links) = scheme.links(mesh, piece.plane, &shares(piece)?);
                if !local.is_empty() {
                    let footprint = Footprint::new(setting.inputs(), piece, equation.active.as_ref(), local)?;
                    let (own, served) = footprint.for_cells(&points, condition.entries());
                    (points, links) = (own, shared_out(&links, &served));
                }
                let places = GridPoints::list(grid, points);
                add(of_piece(index, piece), condition.entries(), condition.ties_u(), None, (places, links))?;
            }
        }
        for (index, CheckedWell { bore, drive, .. }) in equation.wells.iter().enumerate() {
            let ((well, links), mut point) =
                (scheme.well(mesh, bore, &equation.fixed_faces()), PointList::new(grid.dim()));
            point.push(&domain.point(&bore.ends[0]), well.cell());
            let place = GridPoints::list(grid, point);
            add([Some(Outlet::Well(index)), None], slice::from_ref(drive), bore.is_head, Some(well), (place, links))?;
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
