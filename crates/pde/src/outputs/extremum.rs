//! The greatest or the least value of a formula, over the domain or a part of it.
//!
//! It is taken at the unknowns. Alone, those would round a peak to the nearest node, and grid after grid can round it
//! alike. So a run to the continuous problem adds what a parabola through the best and its neighbours gains. A formula
//! that may jump from cell to cell, as a gradient does, is taken at the cells' centres instead.

use std::slice;
use std::sync::Arc;

use rungs_mesh::Transfer;
use rungs_simd::{dispatch, with_lanes};

use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{BuiltOutput, OutputRequest};
use crate::discretisation::{FiniteElements, Mesh, Scheme, unknown_points};
use crate::error::{Error, ErrorKind};
use crate::inputs::{
    Arrays, Evaluator, FormulaRole, GridCost, GridInputs, GridPoints, Inputs, PASS, RegionPiece, SampleValues, Scratch,
    Shape, SitedFormula, count_nodes, flatten, locate, split_into_pieces, unflatten,
};
use crate::lanes::{self, Lanes};
use crate::physics::Equation;

/// The output that is the greatest value of `sign` times a formula, times `sign`.
#[derive(Debug)]
struct Extremum {
    entry: SitedFormula,
    sign: f64,
    place: Option<SitedFormula>,
}

/// An [`Extremum`] on one grid.
struct DiscreteExtremum {
    formula: Evaluator,
    sign: f64,
    /// The way from the unknowns to the formula's places, unless they are the same.
    centres: Option<Transfer>,
    /// Whether each place counts.
    counts: Vec<bool>,
    /// Where parabolas are fitted: along each axis, the coordinates of the places and those of the kinks.
    lines: Vec<[Vec<f64>; 2]>,
}

/// Room for u at the centres, and for the formula's values.
#[derive(Default)]
struct Buffers(Vec<f64>, Arrays);

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let (key, sign) = if request.get("maximum").is_some() { ("maximum", 1.0) } else { ("minimum", -1.0) };
    let place = request.get("where").map(|_| request.formula("where", FormulaRole::Shape)).transpose()?;
    Ok(Arc::new(Extremum { entry: request.formula(key, FormulaRole::Integrand)?, sign, place }))
}

impl Extremum {
    fn pieces(&self, inputs: &Inputs) -> Result<Option<Vec<RegionPiece>>, Error> {
        let shape = |place: &SitedFormula| Shape::new(&inputs.domain, place.clone(), &inputs.data);
        self.place.as_ref().map(|place| split_into_pieces(&inputs.domain, shape(place))).transpose()
    }

    fn is_by_cell(&self, inputs: &Inputs) -> bool {
        let mut arrays = inputs.cell_arrays().chain(inputs.data.iter().map(|array| array.name.as_str()));
        arrays.any(|name| self.entry.formula.uses(name)) || !self.entry.formula.inequalities().is_empty()
    }
}

/// Those of the `active` places that belong to a whole cell, if any does and the grid stands for the continuum.
///
/// A cut cell reaches beyond the outline, and a sliver of one can have any value or gradient.
fn within_outline(mesh: &Mesh, active: Vec<bool>, (scheme, is_by_cell): (&dyn Scheme, bool)) -> Vec<bool> {
    let Some(outline) = mesh.outline.as_ref().filter(|_| mesh.is_for_continuum()) else { return active };
    let whole: Vec<f64> = outline.shares.iter().map(|&share| f64::from(share > 1.0 - 1e-6)).collect();
    let weights = if is_by_cell { whole } else { scheme.mean_weights(&mesh.grid, Some(&whole)) };
    // The faces of finite volumes have no weight, whatever their cells are.
    let all = if is_by_cell { vec![1.0; active.len()] } else { scheme.mean_weights(&mesh.grid, None) };
    let kept = Vec::from_iter((0..active.len()).map(|at| active[at] && (weights[at] > 0.0 || all[at] == 0.0)));
    if weights.iter().any(|&weight| weight > 0.0) { kept } else { active }
}

/// The cells that a piece fills most of; or, if there is none, those that it meets.
fn cells_in(mesh: &Mesh, piece: &RegionPiece) -> Result<Vec<usize>, Error> {
    let (grid, shares) = (&mesh.grid, piece.shape.in_cells(&mesh.grid, piece.plane)?);
    let (least, mut section) = (0.5 * shares.iter().copied().fold(0.0, f64::max), grid.cells());
    piece.plane.inspect(|&(axis, _)| section[axis] = 1);
    let cell = |site: usize| {
        let mut index = unflatten(site, section);
        piece.plane.inspect(|&(axis, offset)| index[axis] = locate(&grid.axes()[axis].offsets(), offset).0);
        flatten(index, grid.cells())
    };
    Ok((0..shares.len()).filter(|&site| shares[site] > least).map(cell).collect())
}

impl Functional for Extremum {
    fn discretise(
        &self,
        OutputSetup { setting, equation, .. }: &OutputSetup,
    ) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let (scheme, mesh, is_by_cell) = (setting.scheme, &setting.mesh, self.is_by_cell(&equation.inputs));
        let lattice = Mesh::plain(scheme.places(&mesh.grid));
        let (places, active): (_, Vec<bool>) = if is_by_cell {
            (GridPoints::centres(&mesh.grid), (0..mesh.grid.cell_count()).map(|cell| mesh.is_active(cell)).collect())
        } else {
            let (points, sources) = unknown_points(scheme, mesh);
            (GridPoints::list(&mesh.grid, points), sources.iter().enumerate().map(|(own, it)| own == *it).collect())
        };
        let active = within_outline(mesh, active, (scheme, is_by_cell));
        let mut counts = active.clone();
        if let Some(pieces) = self.pieces(&equation.inputs)? {
            counts.fill(false);
            for piece in &pieces {
                let within =
                    if is_by_cell { cells_in(mesh, piece)? } else { FiniteElements.fixed_in(&lattice, piece)?.0 };
                within.into_iter().for_each(|place| counts[place] = active[place]);
            }
        }
        // Any value will do on a grid too coarse to hold the place, since the finer levels correct it.
        if !counts.contains(&true) && !mesh.is_unresolved {
            let cells = mesh.grid.cells()[..mesh.grid.dim()].to_vec();
            return Err(Error::new(self.entry.site.clone(), ErrorKind::Missed { cells }));
        }
        let kinks = mesh.kinks.iter().filter(|_| !is_by_cell).flatten().zip(mesh.grid.axes());
        let kinks = kinks.map(|(nodes, axis)| Vec::from_iter(nodes.iter().map(|&node| axis.offsets()[node])));
        let whole: Option<Vec<f64>> = setting.inputs().shares.map(|shares| shares.iter().map(|it| it.ceil()).collect());
        let inputs = GridInputs { mixing: None, shares: whole.as_deref(), ..setting.inputs() };
        Ok(Box::new(DiscreteExtremum {
            formula: Evaluator::new(inputs, slice::from_ref(&self.entry), &places)?,
            sign: self.sign,
            centres: is_by_cell.then(|| scheme.centres(&mesh.grid)),
            counts: if counts.contains(&true) { counts } else { active },
            lines: lattice.grid.axes().iter().zip(kinks).map(|(axis, kinks)| [axis.offsets(), kinks]).collect(),
        }))
    }

    fn check_place(&self, equation: &Equation) -> Result<(), Error> {
        self.pieces(&equation.inputs).map(drop)
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        varies.is_in(&equation.inputs, &self.entry.formula)
    }

    fn add_cost(&self, inputs: &Inputs, cells: &[usize], cost: &mut GridCost) {
        cost.add_formula(inputs, &self.entry, count_nodes(cells), 1.0);
        cost.work += 6.0 * PASS * count_nodes(cells);
        cost.own += 2.0 * count_nodes(cells);
        cost.shared += (2 + cells.len()) as f64 * count_nodes(cells);
    }

    fn integrand(&self) -> Option<&SitedFormula> {
        Some(&self.entry)
    }

    fn place(&self) -> Option<&SitedFormula> {
        self.place.as_ref()
    }

    fn is_smooth(&self, inputs: &Inputs) -> bool {
        self.place.is_none() && !self.is_by_cell(inputs)
    }

    fn suits_basis(&self, _: &Inputs) -> bool {
        false
    }
}

impl DiscreteExtremum {
    /// What parabolas along each axis add to the `value` at the best place. None reaches across a kink.
    fn gain(&self, best: usize, value: impl Fn(usize) -> f64) -> f64 {
        let (mut total, mut stride) = (0.0, 1);
        for [line, kinks] in &self.lines {
            let (own, slack) = (best / stride % line.len(), 1e-9 * line[line.len() - 1]);
            let place = |index: usize| best + index * stride - own * stride;
            let peak = |first: usize| {
                let &[a, b, c] = line.get(first..)?.first_chunk()?;
                let is_whole = !kinks.iter().any(|&kink| kink > a + slack && kink < c - slack);
                let [fa, fb, fc] = [0, 1, 2]
                    .map(|it| if self.counts[place(first + it)] { value(place(first + it)) } else { f64::NAN });
                let slope = (fb - fa) / (b - a);
                let bend = ((fc - fb) / (c - b) - slope) / (c - a);
                // The peak lies no further away than the next place.
                let at = (0.5 * (a + b - slope / bend))
                    .max(line[first.max(own.saturating_sub(1))])
                    .min(line[(first + 2).min(own + 1)]);
                let top = if bend < 0.0 { fa + (at - a) * (slope + bend * (at - b)) } else { f64::NEG_INFINITY };
                (is_whole && !bend.is_nan()).then_some(top - value(best))
            };
            let one_sided = || [own.checked_sub(2), Some(own)].into_iter().flatten().filter_map(peak).reduce(f64::max);
            total += own.checked_sub(1).and_then(peak).or_else(one_sided).map_or(0.0, |gain| gain.max(0.0));
            stride *= line.len();
        }
        total
    }
}

impl DiscreteFunctional for DiscreteExtremum {
    fn of_solution(
        &self,
        solved: &SolvedBatch,
        memory: &mut OutputMemory,
        scratch: &mut Scratch,
    ) -> Result<Option<Lanes>, Error> {
        let (SolvedBatch { lanes, mut u, .. }, Buffers(centres, values)) = (*solved, memory.get());
        if let Some(transfer) = &self.centres {
            centres.resize(transfer.outputs() * lanes, 0.0);
            transfer.apply(lanes, u, centres, &mut scratch.transfer);
            u = centres;
        }
        let values = &self.formula.evaluate_unchecked(&SampleValues { u, ..*solved.sample }, values, scratch)[0];
        let (most, best) = dispatch!(_simd => with_lanes!(lanes, LANES => {
            let (mut most, mut best) = ([f64::NEG_INFINITY; LANES], [0.0; LANES]);
            for (place, values) in values.as_chunks::<LANES>().0.iter().enumerate().filter(|it| self.counts[it.0]) {
                for lane in 0..LANES {
                    // NaN is kept, to be refused.
                    let is_better = self.sign * values[lane] > most[lane] || values[lane].is_nan();
                    best[lane] = if is_better { place as f64 } else { best[lane] };
                    most[lane] = if is_better { self.sign * values[lane] } else { most[lane] };
                }
            }
            (lanes::tile(&most), lanes::tile(&best))
        }));
        let mut found = most;
        for (lane, found) in found[..lanes].iter_mut().enumerate() {
            *found =
                self.sign * (*found + self.gain(best[lane] as usize, |place| self.sign * values[place * lanes + lane]));
        }
        Ok(Some(lanes::tile(&found[..lanes])))
    }
}
