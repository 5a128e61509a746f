//! Where a region's formulas are evaluated, so that they read nothing from beside it.
//!
//! A scheme asks for values at its nodes and at the centres of its cells, and those may lie on a region's edge or
//! beyond it. So the grid is cut further, along the edges of the region and of the data, into *parts* that lie within
//! one cell of each. The formulas are read in the region's own parts, from data that is never averaged.

use std::ops::Range;

use rungs_formula::Formula;
use rungs_mesh::{Axis, Grid};

use super::Inputs;
use super::data::DataArray;
use super::domain::{Domain, Offsets, cells_at, unflatten};
use super::pieces::RegionPiece;
use super::places::PointList;
use super::scope::{COORDINATES, SitedFormula, is_placed};
use super::shape::{Shape, nudge, with_edges};
use super::values::{Arrays, GridInputs, compile};
use crate::error::Error;

/// What a region's formulas use that may change abruptly at its edge.
#[derive(Clone, Debug, Default)]
pub(crate) struct LocalInputs {
    /// The positions of their arrays among the inputs.
    data: Vec<usize>,
    /// Some of those arrays, with the values that were given outside the outline.
    beyond_outline: Vec<DataArray>,
    /// Their conditions on the coordinates that hold nothing random.
    switches: Vec<Formula>,
    /// Whether they use a field whose mean has data, or such a condition.
    has_local_mean: bool,
}

impl LocalInputs {
    pub fn new(inputs: &Inputs, entries: &[SitedFormula], beyond_outline: Vec<DataArray>) -> Self {
        let uses = |name: &str| entries.iter().any(|entry| entry.formula.uses(name));
        let switches = |formula: &Formula| {
            let mut conditions = formula.conditions();
            conditions.retain(|it| is_placed(it) && !inputs.varies_by_sample(it) && !inputs.uses_solution(it));
            conditions
        };
        let is_local =
            |mean: &Formula| inputs.data.iter().any(|array| mean.uses(&array.name)) || !switches(mean).is_empty();
        Self {
            data: (0..inputs.data.len()).filter(|&index| uses(&inputs.data[index].name)).collect(),
            beyond_outline,
            switches: entries.iter().flat_map(|entry| switches(&entry.formula)).collect(),
            has_local_mean: inputs.fields.iter().any(|field| uses(&field.name) && is_local(&field.mean.formula)),
        }
    }

    /// Whether the formulas are as good beside the region as in it.
    pub fn is_empty(&self) -> bool {
        self.data.is_empty() && self.switches.is_empty() && !self.has_local_mean
    }
}

/// A region's share of a box that lies within one cell of the grid, and within one of each array of data.
struct Part {
    /// The grid's cell.
    cell: usize,
    volume: f64,
    /// A place in both the box and the region.
    inside: Offsets,
    /// Whether that place is within the outline.
    is_active: bool,
}

/// One evaluation of a region's formulas.
#[derive(Clone, Copy)]
struct Reading {
    /// The position of the scheme's point that it serves.
    serves: usize,
    /// The coordinates that the formulas see.
    point: [f64; 3],
    /// The place in the region whose data they see.
    inside: Offsets,
    /// The cell whose random fields they see.
    cell: usize,
}

/// The parts of one piece of a region on one grid.
pub(crate) struct Footprint<'a> {
    setting: GridInputs<'a>,
    piece: &'a RegionPiece,
    outline: Option<&'a Shape>,
    local: &'a LocalInputs,
    data: Vec<&'a DataArray>,
    /// Along each axis, a step that is just enough to leave an edge.
    nudges: Offsets,
    /// In the order of their cells.
    parts: Vec<Part>,
}

impl<'a> Footprint<'a> {
    pub fn new(
        setting: GridInputs<'a>,
        piece: &'a RegionPiece,
        outline: Option<&'a Shape>,
        local: &'a LocalInputs,
    ) -> Result<Self, Error> {
        let grid = setting.grid;
        // A plane on the outline has filler on one side, and no cells of its own there.
        let as_given = |array: &'a DataArray| {
            local.beyond_outline.iter().find(|own| own.name == array.name && piece.plane.is_none()).unwrap_or(array)
        };
        let data: Vec<&DataArray> = local.data.iter().map(|&index| as_given(&setting.inputs.data[index])).collect();
        let cut = |(axis, cells): (usize, &Axis)| {
            let of_shapes = outline.into_iter().chain([&piece.shape]).flat_map(|shape| shape.edges(axis));
            let edges = with_edges(cells, of_shapes.chain(data.iter().flat_map(|array| array.edges(axis))));
            if edges.len() == cells.cells() + 1 {
                return cells.clone();
            }
            Axis::new(cells.origin(), edges.windows(2).map(|ends| ends[1] - ends[0]).collect())
        };
        let boxes = Grid::new(grid.axes().iter().enumerate().map(cut).collect());
        let (volumes, places): (Vec<f64>, Vec<Offsets>) = piece.shape.parts(&boxes, piece.plane)?.into_iter().unzip();

        let nudges = std::array::from_fn(|axis| grid.axes().get(axis).map_or(0.0, |cells| nudge(axis, cells)));
        let mut footprint = Self { setting, piece, outline, local, data, nudges, parts: Vec::new() };
        let found = footprint.cells_at(&places).into_iter().zip(footprint.are_active(&places));
        let part = |((cell, is_active), (volume, inside))| Part { cell, volume, inside, is_active };
        footprint.parts = found.zip(volumes.into_iter().zip(places)).map(part).collect();
        footprint.parts.sort_by_key(|part| part.cell);
        Ok(footprint)
    }

    /// The points at which to take a value for each of some nodes: on the region's side of it, or else nearest to it.
    pub fn for_nodes(&self, nodes: &PointList) -> PointList {
        let places: Vec<Offsets> = (0..nodes.len()).map(|node| self.offsets(nodes.point(node))).collect();
        let sides = (0..1_usize << self.domain().dim()).map(|side| {
            let beside: Vec<Offsets> = places.iter().map(|place| self.beside(place, side)).collect();
            (holds_at(self.domain(), &self.piece.shape, &beside), self.are_active(&beside), self.cells_at(&beside))
        });
        let sides: Vec<_> = sides.collect();
        let read = |(node, place): (usize, &Offsets)| {
            let own_sides = || (0..sides.len()).filter(|&side| sides[side].0[node]);
            let around = || sides.iter().flat_map(|(.., cells)| self.parts_in(cells[node]));
            // What lies within the outline comes first, since the data beyond it may be filler.
            let inside = (own_sides().find(|&side| sides[side].1[node]).map(|side| self.beside(place, side)))
                .or_else(|| nearest(around().filter(|part| part.is_active), place).map(|part| part.inside))
                .or_else(|| own_sides().next().map(|side| self.beside(place, side)))
                .or_else(|| nearest(around(), place).or_else(|| nearest(&self.parts, place)).map(|part| part.inside))
                .unwrap_or(*place);
            let reading = Reading { serves: node, point: nodes.point(node), inside, cell: nodes.cell(node) };
            // A node within the region is its own best place.
            (reading, if own_sides().count() == sides.len() { self.stepped(place, |_| 0.0) } else { inside })
        };
        let (mut readings, own): (Vec<Reading>, Vec<Offsets>) = places.iter().enumerate().map(read).unzip();
        if self.local.has_local_mean {
            let inside: Vec<Offsets> = readings.iter().map(|reading| reading.inside).collect();
            for (reading, cell) in readings.iter_mut().zip(self.cells_at(&inside)) {
                if self.setting.shares.is_none_or(|shares| shares[cell] > 0.0) {
                    reading.cell = cell;
                }
            }
        }
        self.settle(&mut readings, &own);
        self.list(&readings)
    }

    /// The points at which to take the `entries` of a flow for the centres of some cells.
    ///
    /// With each point come the position of its centre, in rising order, and its weight in that cell.
    pub fn for_cells(&self, centres: &PointList, entries: &[SitedFormula]) -> (PointList, Vec<(usize, f64)>) {
        let places: Vec<Offsets> = (0..centres.len()).map(|centre| self.offsets(centres.point(centre))).collect();
        let (mut readings, mut weights) = (Vec::new(), Vec::new());
        for (serves, (place, cell)) in places.iter().zip(self.cells_at(&places)).enumerate() {
            let mut parts: Vec<&Part> = self.parts_in(cell).iter().collect();
            if parts.is_empty() {
                // A curved edge grazes the cell too finely to be seen twice.
                parts.extend(nearest(&self.parts, place));
            } else if parts.iter().any(|part| part.is_active) {
                parts.retain(|part| part.is_active);
            }
            let (point, cell) = (centres.point(serves), centres.cell(serves));
            readings.extend(parts.iter().map(|part| Reading { serves, point, inside: part.inside, cell }));
            weights.extend(parts.iter().map(|part| part.volume));
        }
        let own: Vec<Offsets> = readings.iter().map(|reading| reading.inside).collect();
        self.settle(&mut readings, &own);

        let data = self.data_of(&readings);
        let profile = self.profile(entries, &readings);
        let (mut kept, mut shares, mut end) = (Vec::new(), Vec::new(), 0);
        for in_cell in readings.chunk_by(|a, b| a.serves == b.serves) {
            end += in_cell.len();
            let seen = |index: usize| {
                let of_data = data.iter().map(move |(_, values)| values[index]);
                readings[index].point.into_iter().chain(of_data).map(f64::to_bits)
            };
            let mut rule = distinct(end - in_cell.len()..end, &weights, seen);
            if let Some([scales, levels]) = &profile {
                // Where nothing is transferred, the ambient value may be missing.
                rule.retain(|&(index, _)| scales[index] != 0.0 || !levels[index].is_nan());
                rule = condensed(rule, scales, levels);
            }
            kept.extend(rule.iter().map(|&(index, _)| readings[index]));
            shares.extend(rule.iter().map(|&(_, weight)| (in_cell[0].serves, weight)));
        }
        (self.list(&kept), shares)
    }

    fn domain(&self) -> &'a Domain {
        &self.setting.inputs.domain
    }

    /// A point's distances from the origin, after it is moved onto the piece's plane, if that has one.
    fn offsets(&self, point: [f64; 3]) -> Offsets {
        let origin = &self.domain().origin;
        let mut offsets = std::array::from_fn(|axis| origin.get(axis).map_or(0.0, |origin| point[axis] - origin));
        self.piece.plane.inspect(|&(axis, offset)| offsets[axis] = offset);
        offsets
    }

    /// A place just beside another, above it along the axes whose bits are set in `side`.
    fn beside(&self, place: &Offsets, side: usize) -> Offsets {
        self.stepped(place, |axis| if side >> axis & 1 == 1 { 1.0 } else { -1.0 })
    }

    /// A place after so many nudges along each axis. It keeps to the piece's plane, and otherwise off the faces.
    fn stepped(&self, place: &Offsets, steps: impl Fn(usize) -> f64) -> Offsets {
        let mut moved = *place;
        for (axis, (&size, nudge)) in self.domain().size.iter().zip(self.nudges).enumerate() {
            if self.piece.plane.is_none_or(|(normal, _)| normal != axis) {
                moved[axis] = (place[axis] + steps(axis) * nudge).clamp(nudge, size - nudge);
            }
        }
        moved
    }

    fn cells_at(&self, places: &[Offsets]) -> Vec<usize> {
        cells_at(self.setting.grid, places)
    }

    fn parts_in(&self, cell: usize) -> &[Part] {
        let [start, end] = [cell, cell + 1].map(|cell| self.parts.partition_point(|part| part.cell < cell));
        &self.parts[start..end]
    }

    /// Whether each place is within the outline. On a plane, either side will do.
    fn are_active(&self, places: &[Offsets]) -> Vec<bool> {
        let Some(outline) = self.outline else { return vec![true; places.len()] };
        let Some((axis, offset)) = self.piece.plane else { return holds_at(self.domain(), outline, places) };
        let [below, above] = [-self.nudges[axis], self.nudges[axis]].map(|by| {
            let mut moved = places.to_vec();
            moved.iter_mut().for_each(|place| place[axis] = (offset + by).clamp(0.0, self.domain().size[axis]));
            holds_at(self.domain(), outline, &moved)
        });
        below.into_iter().zip(above).map(|(below, above)| below || above).collect()
    }

    /// Moves each reading's point to its `own` place in the region, if the formulas take another branch there.
    ///
    /// A plane between two cells of the data reads that on the side of the reading's cell, unless it has chosen itself.
    fn settle(&self, readings: &mut [Reading], own: &[Offsets]) {
        if let Some((axis, offset)) = self.piece.plane.filter(|&(axis, _)| self.piece.shape.data_cells(axis) == 1) {
            let (grid, edges) = (self.setting.grid, self.setting.grid.axes()[axis].offsets());
            for reading in readings.iter_mut() {
                let layer = unflatten(reading.cell, grid.cells())[axis];
                let middle = 0.5 * (edges[layer] + edges[layer + 1]);
                reading.inside[axis] = offset + self.nudges[axis].copysign(middle - offset);
            }
        }
        let mut moved = readings.to_vec();
        for (reading, own) in moved.iter_mut().zip(own) {
            reading.point = coordinates(self.domain(), own);
            self.piece.plane.inspect(|&(axis, _)| reading.point[axis] = self.piece.coordinate);
        }
        let switches: Vec<&Formula> = self.local.switches.iter().collect();
        let (before, after) = (self.evaluate(&switches, readings), self.evaluate(&switches, &moved));
        for (index, (reading, moved)) in readings.iter_mut().zip(moved).enumerate() {
            if before.iter().zip(&after).any(|(a, b)| a[index].partial_cmp(&0.0) != b[index].partial_cmp(&0.0)) {
                *reading = moved;
            }
        }
    }

    /// Two numbers s and t for each reading, if in every sample the flow in a cell is s (a + b t), with a and b the
    /// same all over that cell.
    fn profile(&self, entries: &[SitedFormula], readings: &[Reading]) -> Option<[Vec<f64>; 2]> {
        let inputs = self.setting.inputs;
        if entries.iter().any(|entry| inputs.uses_solution(&entry.formula)) {
            return None;
        }
        let is_random = |name: &str| inputs.random_names().any(|own| own == name);
        let (drive, transfer) = entries.split_last()?;
        let scale = match transfer.first() {
            Some(transfer) => transfer.formula.separate(is_random, 1)?.pop()?.shape,
            None => 1.0.into(),
        };
        // Each name may bring a random factor of its own, and one more term has none.
        let terms = drive.formula.separate(is_random, drive.formula.names().len() + 1)?;
        let mut levels = terms.into_iter().map(|term| term.shape).filter(|shape| shape.as_constant().is_none());
        let level = levels.next().unwrap_or_else(|| 0.0.into());
        if levels.any(|other| !other.computes_the_same_as(&level)) {
            return None;
        }
        self.evaluate(&[&scale, &level], readings).try_into().ok()
    }

    fn data_of(&self, readings: &[Reading]) -> Vec<(&'a str, Vec<f64>)> {
        let places: Vec<Offsets> = readings.iter().map(|reading| reading.inside).collect();
        self.data.iter().map(|&array| (array.name.as_str(), array.values_at(&places))).collect()
    }

    fn evaluate(&self, formulas: &[&Formula], readings: &[Reading]) -> Arrays {
        evaluate(formulas, readings.iter().map(|reading| reading.point).collect(), self.data_of(readings))
    }

    fn list(&self, readings: &[Reading]) -> PointList {
        let mut list = PointList::new(self.domain().dim());
        readings.iter().for_each(|reading| list.push(&reading.point, reading.cell));
        list.with_data(self.data_of(readings).into_iter().map(|(name, values)| (name.to_owned(), values)).collect())
    }
}

fn coordinates(domain: &Domain, place: &Offsets) -> [f64; 3] {
    std::array::from_fn(|axis| domain.origin.get(axis).map_or(0.0, |origin| origin + place[axis]))
}

/// Formulas that hold nothing random, at some points that have this `data`.
fn evaluate(formulas: &[&Formula], points: Vec<[f64; 3]>, mut data: Vec<(&str, Vec<f64>)>) -> Arrays {
    let mut values = vec![vec![0.0; points.len()]; formulas.len()];
    if !formulas.is_empty() && !points.is_empty() {
        data.extend((0..3).map(|axis| (COORDINATES[axis], points.iter().map(|point| point[axis]).collect())));
        let program = compile(&Inputs::default(), formulas, &data);
        program.evaluate(1, |_| unreachable!("nothing is random"), &mut values, &mut Default::default());
    }
    values
}

fn holds_at(domain: &Domain, shape: &Shape, places: &[Offsets]) -> Vec<bool> {
    let data = shape.data.iter().map(|array| (array.name.as_str(), array.values_at(places))).collect();
    let points = places.iter().map(|place| coordinates(domain, place)).collect();
    evaluate(&[&shape.entry.formula], points, data)[0].iter().map(|value| value.abs() > 0.0).collect()
}

fn nearest<'p>(parts: impl IntoIterator<Item = &'p Part>, place: &Offsets) -> Option<&'p Part> {
    let way = |part: &Part| part.inside.iter().zip(place).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
    parts.into_iter().min_by(|a, b| way(a).total_cmp(&way(b)))
}

/// One of each set of readings that have `seen` the same, with the set's share of all their weight.
fn distinct<I: Iterator<Item = u64>>(
    readings: Range<usize>,
    weights: &[f64],
    seen: impl Fn(usize) -> I,
) -> Vec<(usize, f64)> {
    let mut order: Vec<usize> = readings.collect();
    order.sort_by(|&a, &b| seen(a).cmp(seen(b)));
    let sets = order.chunk_by(|&a, &b| seen(a).eq(seen(b)));
    let sets: Vec<(usize, f64)> = sets.map(|set| (set[0], set.iter().map(|&index| weights[index]).sum())).collect();
    let total: f64 = sets.iter().map(|(_, weight)| weight).sum();
    sets.into_iter().map(|(index, weight)| (index, weight / total)).collect()
}

/// A quadrature rule of at most two of the same readings, with the same sums of s and of s t.
///
/// So a coarse grid stays cheap however fine the data. Values that a check should refuse are left for it to find.
fn condensed(rule: Vec<(usize, f64)>, s: &[f64], t: &[f64]) -> Vec<(usize, f64)> {
    if rule.len() <= 2 || !rule.iter().all(|&(i, _)| s[i] >= 0.0 && (s[i] * t[i]).is_finite()) {
        return rule;
    }
    let conducting = || rule.iter().map(|&(i, _)| i).filter(|&i| s[i] > 0.0);
    let order = |a: &usize, b: &usize| t[*a].total_cmp(&t[*b]);
    let Some((low, high)) = conducting().min_by(order).zip(conducting().max_by(order)) else {
        return vec![(rule[0].0, 1.0)];
    };
    // The weights of linear interpolation in t, which are not negative between its extremes.
    let weight = |own: usize, other: usize| {
        let hat = |i: usize| if t[own] == t[other] { 0.5 } else { (t[i] - t[other]) / (t[own] - t[other]) };
        (own, rule.iter().map(|&(i, weight)| weight * s[i] * hat(i)).sum::<f64>() / s[own])
    };
    vec![weight(low, high), weight(high, low)]
}
