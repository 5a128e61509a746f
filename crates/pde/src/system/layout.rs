//! The conditions on one grid, within an outline that leaves no island.

use super::Purpose;
use super::outline::{Outline, islands, part_corners};
use super::streams::Streams;
use super::values::FixedValues;
use crate::error::{Error, ErrorKind, Site};
use crate::evaluator::Setting;
use crate::grids::FittedGrid;
use crate::problem::{Condition, Outlet};

pub(super) struct Layout {
    pub outline: Option<Outline>,
    pub values: FixedValues,
    /// Whether each node has a given value.
    pub fixed: Vec<bool>,
    pub streams: Streams,
}

impl Layout {
    /// An island is an error, unless it may be the grid's own doing: then it is left out.
    pub fn new(setting: Setting, fitted: &FittedGrid, purpose: Purpose) -> Result<Self, Error> {
        let Setting { problem, grid, .. } = setting;
        let fills = problem.active.as_ref().map(|active| active.in_cells(grid, None)).transpose()?;
        let is_continuum = purpose == Purpose::Continuum;
        let held = if is_continuum && fills.is_some() { held_volumes(setting)? } else { Vec::new() };
        let within = |fills: Option<&[f64]>| {
            let shares = fills.map(|fills| match &problem.active {
                Some(active) if is_continuum => {
                    // A cell that lies between the medium and a fixed value is a path for the flow, however thin its part.
                    let mut shares = part_corners(grid, active, fills);
                    let paths =
                        held.iter().flat_map(|held| held.iter().enumerate()).filter(|(cell, _)| fills[*cell] > 0.0);
                    paths.for_each(|(cell, held)| shares[cell] = (shares[cell] + held).min(1.0));
                    shares
                }
                _ => fills.iter().map(|share| share.ceil()).collect(),
            });
            let outline = shares.map(|shares| Outline::new(grid, shares));
            let setting = Setting { outline: outline.as_ref(), ..setting };
            let ((values, fixed), streams) =
                (FixedValues::new(setting)?, Streams::new(setting, fitted.kinks.as_deref())?);
            Ok::<_, Error>(Self { outline, values, fixed, streams })
        };
        let layout = within(fills.as_deref())?;
        let is_missed = |&index: &usize| {
            !layout.streams.reaches(Outlet::Region(index)) && layout.values.shares(Outlet::Region(index)).is_empty()
        };
        if let Some(index) = (0..problem.regions.len()).find(is_missed).filter(|_| !fitted.is_blind) {
            let kind = ErrorKind::Missed { cells: grid.cells()[..grid.dim()].to_vec() };
            return Err(Error::new(problem.regions[index].place.site.clone(), kind));
        }
        if fills.is_none() && layout.fixed.contains(&true) {
            return Ok(layout);
        }

        let (mut fills, mut tied) = (fills.unwrap_or_else(|| vec![1.0; grid.cell_count()]), layout.fixed.clone());
        layout.streams.mark_ties(&mut tied);
        let islands = islands(grid, &fills, &tied);
        let place = islands.iter().find_map(|island| island.place.clone()).filter(|_| !fitted.is_blind);
        match place {
            _ if islands.is_empty() => Ok(layout),
            Some(point) if problem.active.is_some() => Err(Error::new(Site::Active, ErrorKind::Island { point })),
            Some(_) => Err(Error::new(Site::Boundaries, ErrorKind::NoFixedValue)),
            None => {
                islands.iter().flat_map(|island| &island.cells).for_each(|&cell| fills[cell] = 0.0);
                within(Some(&fills))
            }
        }
    }
}

/// The share of each cell that each region with a value and a volume fills.
fn held_volumes(setting: Setting) -> Result<Vec<Vec<f64>>, Error> {
    let regions = setting.problem.regions.iter().filter(|region| matches!(region.condition, Condition::Value(_)));
    let volumes = regions.flat_map(|region| &region.pieces).filter(|piece| piece.plane.is_none());
    volumes.map(|piece| piece.shape.in_cells(setting.grid, None)).collect()
}
