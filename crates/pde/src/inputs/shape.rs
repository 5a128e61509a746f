//! The part of the domain in which a formula of the coordinates and the data is not zero.
//!
//! The formula is taken on a lattice whose boxes lie within the grid's cells, within the data's, and between the planes
//! on which its comparisons switch. That is exact unless its edge is curved or slants; there the boxes are subdivided,
//! and those that the edge passes through are taken at many points.

use rungs_formula::{Program, Variable};
use rungs_mesh::{Axis, Grid, Stencil, Transfer};

use super::data::DataArray;
use super::domain::{Domain, Offsets, Plane, flatten, locate, unflatten};
use super::probe::{extreme_points, switching_planes};
use super::scope::{COORDINATES, SitedFormula};
use crate::error::{Error, ErrorKind};

/// Edges nearer than this share of their axis are one. It exceeds what a fitted grid's nodes may miss an interface by.
const SAME_EDGE: f64 = 4e-8;
/// A share above this is 1 but for rounding.
const WHOLE: f64 = 1.0 - 1e-12;
/// The least boxes along an axis, where an edge curves along one, two or three of them.
const LEAST_BOXES: [usize; 3] = [256, 256, 48];
/// The points in a box that a curved edge passes through, and their steps along each axis. Any two axes make a good
/// lattice.
const POINTS: (usize, [usize; 3]) = (89, [1, 34, 25]);

/// The set where a formula is not zero, which can measure its share of any cell.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub entry: SitedFormula,
    /// The data that it uses. It holds nowhere that a missing value, which is NaN, leaves the matter open.
    pub data: Vec<DataArray>,
    /// Along each axis, the distances from the origin at which a comparison switches.
    pub planes: Vec<Vec<f64>>,
    /// The axes along which its edge may curve or slant.
    curved: Vec<usize>,
}

/// One axis of the lattice of points at which a shape's formula is evaluated.
struct LatticeAxis {
    /// Their distances from the origin.
    offsets: Vec<f64>,
    /// The boxes around them, if a curved edge may pass through one.
    widths: Vec<f64>,
    /// The mean that each cell or node takes of the values there.
    means: Stencil,
}

impl LatticeAxis {
    /// One sample that stands for so many places.
    fn everywhere(length: f64, places: usize) -> Self {
        Self::points(vec![0.5 * length], Stencil::new(1, (0..places).map(|_| (0, vec![1.0]))))
    }

    fn points(offsets: Vec<f64>, means: Stencil) -> Self {
        Self { offsets, widths: Vec::new(), means }
    }

    /// The way from a sample to one of the [`POINTS`] in its box, if this is the lattice's `axis`.
    fn shift(&self, axis: usize, sample: usize, point: usize) -> f64 {
        let half = POINTS.0 / 2;
        let steps = ((point * POINTS.1[axis] + half) % POINTS.0) as f64 - half as f64;
        self.widths.get(sample).map_or(0.0, |width| steps * width * (POINTS.0 as f64).recip())
    }
}

impl Shape {
    /// Whether its edge may curve or slant.
    pub fn is_curved(&self) -> bool {
        self.curved.len() > 1
    }

    /// The shape of a formula of some `data`.
    pub fn new(domain: &Domain, entry: SitedFormula, data: &[DataArray]) -> Self {
        let mut mixed = entry.formula.conditions();
        mixed.retain(|condition| condition.names().len() > 1);
        let curved = (0..domain.dim()).filter(|&axis| mixed.iter().any(|mixed| mixed.uses(COORDINATES[axis])));
        Self {
            data: data.iter().filter(|array| entry.formula.uses(&array.name)).cloned().collect(),
            planes: switching_planes(domain, &entry.formula),
            curved: curved.collect(),
            entry,
        }
    }

    /// The same shape on the plane where a coordinate has this value.
    pub fn on_plane(&self, axis: usize, coordinate: f64) -> Self {
        let formula = self.entry.formula.substitute(|name| (name == COORDINATES[axis]).then_some(coordinate));
        Self { entry: SitedFormula { formula, ..self.entry.clone() }, ..self.clone() }
    }

    /// The most cells that its data has along an axis.
    pub fn data_cells(&self, axis: usize) -> usize {
        self.data.iter().map(|array| array.grid.cells()[axis]).fold(1, usize::max)
    }

    /// The distances from the origin along an axis of the planes on which it may end.
    pub fn edges(&self, axis: usize) -> impl Iterator<Item = f64> {
        self.planes[axis].iter().copied().chain(self.data.iter().flat_map(move |array| array.edges(axis)))
    }

    /// A grid with the nodes of some others, on whose cells its shares describe it well however coarse those are.
    pub fn frame(&self, domain: &Domain, others: &[&Grid]) -> Grid {
        let least = LEAST_BOXES[domain.dim() - 1] / 2;
        let cells =
            COORDINATES[..domain.dim()].iter().map(|name| if self.entry.formula.uses(name) { least } else { 1 });
        let grids = others.iter().copied().chain(self.data.iter().map(|array| &array.grid)).cloned();
        Grid::joint(&grids.chain([domain.grid(&cells.collect::<Vec<_>>())]).collect::<Vec<_>>())
    }

    /// The share of each cell that it fills. With a `plane`, the cells are those of that plane.
    pub fn in_cells(&self, grid: &Grid, plane: Option<Plane>) -> Result<Vec<f64>, Error> {
        self.means(grid, plane, |axis| self.boxes(axis, &grid.axes()[axis]))
    }

    /// For each cell that it meets: the volume that it fills there, or on a `plane` the area, and a place in both.
    pub fn parts(&self, grid: &Grid, plane: Option<Plane>) -> Result<Vec<(f64, Offsets)>, Error> {
        let samples = lattice(grid, plane, |axis| self.boxes(axis, &grid.axes()[axis]));
        let (filled, mut batch) = (self.fill(grid, &samples)?, ShapeEvaluator::new(self, grid, &samples));
        let shares = Transfer::new(samples.iter().map(|along| along.means.clone()).collect()).map(&filled);
        let boxes = [0, 1, 2].map(|axis| samples.get(axis).map_or(1, |along| along.offsets.len()));
        let cells = [0, 1, 2].map(|axis| samples.get(axis).map_or(1, |along| along.means.outputs()));
        let (edges, mut parts) = (grid.axes().iter().map(Axis::offsets).collect::<Vec<_>>(), Vec::new());
        for (cell, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            let (at, mut volume, mut place) = (unflatten(cell, cells), share, [0.0; 3]);
            for axis in 0..grid.dim() {
                let width = grid.axes()[axis].widths()[at[axis]];
                (place[axis], volume) = match plane {
                    Some((normal, offset)) if normal == axis => (offset, volume),
                    _ => (edges[axis][at[axis]] + 0.5 * width, volume * width),
                };
            }
            if share <= WHOLE {
                let rows = [0, 1, 2].map(|a| samples.get(a).map_or((0, &[1.0][..]), |along| along.means.row(at[a])));
                let counts = rows.map(|(_, weights)| weights.len());
                let in_cell = (0..counts.iter().product::<usize>()).map(|index| unflatten(index, counts));
                let fullest = in_cell
                    .map(|index| [0, 1, 2].map(|axis| rows[axis].0 + index[axis]))
                    .max_by(|a, b| filled[flatten(*a, boxes)].total_cmp(&filled[flatten(*b, boxes)]))
                    .expect("a cell has a box");
                let shift = |point: usize, axis: usize| samples[axis].shift(axis, fullest[axis], point);
                let holds = batch.evaluate(POINTS.0, |_, axis| fullest[axis], shift)?;
                let point = holds.iter().position(|&holds| holds > 0.0).unwrap_or(0);
                for axis in (0..grid.dim()).filter(|&axis| self.varies_along(axis)) {
                    place[axis] = samples[axis].offsets[fullest[axis]] + shift(point, axis);
                }
            }
            parts.push((volume, place));
        }
        Ok(parts)
    }

    /// The share of each node's surroundings that it fills: above zero on its edge, and 1 within.
    pub fn at_nodes(&self, grid: &Grid, plane: Option<Plane>) -> Result<Vec<f64>, Error> {
        self.means(grid, plane, |axis| self.around(axis, &grid.axes()[axis], &grid.axes()[axis].offsets()))
    }

    /// The same for one point, given by its distances from the origin.
    pub fn at_point(&self, domain: &Domain, offsets: &[f64]) -> Result<f64, Error> {
        let whole = domain.one_cell();
        Ok(self.means(&whole, None, |axis| self.around(axis, &whole.axes()[axis], &offsets[axis..=axis]))?[0])
    }

    /// Whether it has any volume. A spot too small for the lattice still holds an extreme of the comparison that draws
    /// it.
    pub fn has_volume(&self, domain: &Domain, thinnest: f64) -> Result<bool, Error> {
        let whole = domain.one_cell();
        let thick = |axis: usize| {
            let boxes = self.boxes(axis, &whole.axes()[axis]);
            let weights = boxes.means.row(0).1.iter().map(|&share| f64::from(share > thinnest)).collect();
            LatticeAxis { means: Stencil::new(boxes.offsets.len(), [(0, weights)]), ..boxes }
        };
        let mut found = self.means(&whole, None, thick)?[0] > 0.0;
        for summit in extreme_points(domain, &self.entry.formula) {
            found = found || self.at_point(domain, &summit)? == 1.0;
        }
        Ok(found)
    }

    pub(super) fn varies_along(&self, axis: usize) -> bool {
        self.entry.formula.uses(COORDINATES[axis]) || self.data_cells(axis) > 1
    }

    fn boxes(&self, axis: usize, cells: &Axis) -> LatticeAxis {
        let length = cells.length();
        if !self.varies_along(axis) {
            return LatticeAxis::everywhere(length, cells.cells());
        }
        let edges = with_edges(cells, self.edges(axis));
        let is_curved = self.curved.contains(&axis);
        let widths = edges.windows(2).map(|ends| ends[1] - ends[0]).flat_map(|width| {
            let parts = if is_curved {
                (LEAST_BOXES[self.curved.len() - 1] as f64 * width / length).ceil().max(2.0)
            } else {
                1.0
            };
            std::iter::repeat_n(width / parts, parts as usize)
        });
        let boxes = Axis::new(0.0, widths.collect());
        // Off the middle by another amount on each axis, so that no diagonal such as x == y is hit.
        let offsets = boxes.points(0.5 + 1e-6 * (axis + 1) as f64);
        let widths = if is_curved { boxes.widths().to_vec() } else { Vec::new() };
        LatticeAxis { offsets, widths, means: Stencil::overlap(&boxes, cells) }
    }

    fn around(&self, axis: usize, cells: &Axis, offsets: &[f64]) -> LatticeAxis {
        let length = cells.length();
        if !self.varies_along(axis) {
            return LatticeAxis::everywhere(length, offsets.len());
        }
        let nudge = nudge(axis, cells);
        let beside =
            offsets.iter().flat_map(|offset| [-nudge, nudge].map(|by| (offset + by).clamp(nudge, length - nudge)));
        LatticeAxis::points(
            beside.collect(),
            Stencil::new(2 * offsets.len(), (0..offsets.len()).map(|place| (2 * place, vec![0.5; 2]))),
        )
    }

    fn means(
        &self,
        grid: &Grid,
        plane: Option<Plane>,
        along: impl Fn(usize) -> LatticeAxis,
    ) -> Result<Vec<f64>, Error> {
        let samples = lattice(grid, plane, along);
        let filled = self.fill(grid, &samples)?;
        let means = Transfer::new(samples.into_iter().map(|samples| samples.means).collect()).map(&filled);
        Ok(means.into_iter().map(|mean| if mean > WHOLE { 1.0 } else { mean }).collect())
    }

    /// The share that it fills of each box, or 1 or 0 at each point, of the product of the samples.
    fn fill(&self, grid: &Grid, samples: &[LatticeAxis]) -> Result<Vec<f64>, Error> {
        let counts = [0, 1, 2].map(|axis| samples.get(axis).map_or(1, |along| along.offsets.len()));
        let (mut batch, mut filled) =
            (ShapeEvaluator::new(self, grid, samples), Vec::with_capacity(counts.iter().product()));
        for row in 0..counts[1] * counts[2] {
            let across = [0, row % counts[1], row / counts[1]];
            let sample = |point: usize, axis: usize| if axis == 0 { point } else { across[axis] };
            filled.extend(batch.evaluate(counts[0], sample, |_, _| 0.0)?);
        }
        let mut cut = Vec::new();
        for axis in (0..samples.len()).filter(|&axis| !samples[axis].widths.is_empty()) {
            let stride: usize = counts[..axis].iter().product();
            let differs = (stride..filled.len()).filter(|&place| filled[place] != filled[place - stride]);
            cut.extend(
                differs
                    .filter(|place| !(place / stride).is_multiple_of(counts[axis]))
                    .flat_map(|place| [place - stride, place]),
            );
        }
        cut.sort_unstable();
        cut.dedup();
        for place in cut {
            let at = unflatten(place, counts);
            let shift = |point: usize, axis: usize| samples[axis].shift(axis, at[axis], point);
            filled[place] = batch.evaluate(POINTS.0, |_, axis| at[axis], shift)?.iter().sum::<f64>() / POINTS.0 as f64;
        }
        Ok(filled)
    }
}

/// The samples along each axis: the `plane` itself along its normal, and otherwise as given.
fn lattice(grid: &Grid, plane: Option<Plane>, along: impl Fn(usize) -> LatticeAxis) -> Vec<LatticeAxis> {
    let samples = (0..grid.dim()).map(|axis| match plane {
        Some((normal, offset)) if normal == axis => {
            LatticeAxis::points(vec![offset], Stencil::new(1, [(0, vec![1.0])]))
        }
        _ => along(axis),
    });
    samples.collect()
}

/// The rising distances from the origin of some cells' nodes, and of those `others` that are not among them.
pub(super) fn with_edges(cells: &Axis, others: impl Iterator<Item = f64>) -> Vec<f64> {
    let (length, nodes) = (cells.length(), cells.offsets());
    let is_new = |edge: &f64| {
        let next = nodes.partition_point(|node| *node < edge - SAME_EDGE * length);
        nodes.get(next).is_some_and(|node| *node > edge + SAME_EDGE * length)
    };
    let mut edges: Vec<f64> = others.filter(is_new).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup_by(|later, earlier| *later - *earlier <= SAME_EDGE * length);
    edges.extend(&nodes);
    edges.sort_by(f64::total_cmp);
    edges
}

/// A step along an axis that is just enough to leave an edge. It differs by axis, to miss diagonals.
pub(super) fn nudge(axis: usize, cells: &Axis) -> f64 {
    (SAME_EDGE * cells.length() + 8.0 * f64::EPSILON * cells.origin().abs()) * (1.0 + 0.1 * axis as f64)
}

/// A shape's formula, compiled to be evaluated at many points of a lattice at once.
struct ShapeEvaluator<'a> {
    shape: &'a Shape,
    /// Over the coordinates, and then the data.
    program: Program,
    inputs: Vec<Vec<f64>>,
    /// The samples' coordinates along each axis.
    coordinates: Vec<Vec<f64>>,
    /// For each array and axis: what each sample's cell adds to a place in the array.
    steps: Vec<Vec<Vec<usize>>>,
    values: Vec<f64>,
    scratch: rungs_formula::Scratch,
}

impl<'a> ShapeEvaluator<'a> {
    fn new(shape: &'a Shape, grid: &Grid, samples: &[LatticeAxis]) -> Self {
        let names = COORDINATES[..grid.dim()].iter().copied().chain(shape.data.iter().map(|array| array.name.as_str()));
        let variables: Vec<_> = names.map(|name| (name, Variable::PerCellAndLane)).collect();
        let from_origin =
            |(axis, along): (&Axis, &LatticeAxis)| along.offsets.iter().map(|at| axis.origin() + at).collect();
        let steps = |array: &DataArray, axis: usize| {
            let (edges, stride) =
                (array.grid.axes()[axis].offsets(), array.grid.cells()[..axis].iter().product::<usize>());
            samples[axis].offsets.iter().map(|&offset| stride * locate(&edges, offset).0).collect()
        };
        Self {
            shape,
            program: Program::compile(&[&shape.entry.formula], &variables).expect("the builder checked the names"),
            inputs: vec![Vec::new(); variables.len()],
            coordinates: grid.axes().iter().zip(samples).map(from_origin).collect(),
            steps: shape.data.iter().map(|array| (0..grid.dim()).map(|axis| steps(array, axis)).collect()).collect(),
            values: Vec::new(),
            scratch: rungs_formula::Scratch::default(),
        }
    }

    /// 1 where the shape holds and 0 elsewhere. Along each axis, a point lies at a `sample` plus a `shift`.
    fn evaluate(
        &mut self,
        count: usize,
        sample: impl Fn(usize, usize) -> usize,
        shift: impl Fn(usize, usize) -> f64,
    ) -> Result<&[f64], Error> {
        let Self { shape, program, inputs, coordinates, steps, values, scratch } = self;
        let dim = coordinates.len();
        inputs.iter_mut().for_each(Vec::clear);
        for (axis, (input, along)) in inputs.iter_mut().zip(&*coordinates).enumerate() {
            input.extend((0..count).map(|point| along[sample(point, axis)] + shift(point, axis)));
        }
        for ((input, array), steps) in inputs[dim..].iter_mut().zip(&shape.data).zip(&*steps) {
            let place = |point| (0..dim).map(|axis| steps[axis][sample(point, axis)]).sum::<usize>();
            input.extend((0..count).map(|point| array.values[place(point)]));
        }
        values.resize(count, 0.0);
        program.evaluate(1, |variable| &inputs[variable], &mut [&mut values[..]], scratch);
        let has_data = |point: usize| inputs[dim..].iter().all(|data| !data[point].is_nan());
        if let Some(point) = (0..count).find(|&point| values[point].is_nan() && has_data(point)) {
            let point = inputs[..dim].iter().map(|along| along[point]).collect();
            return Err(Error::new(shape.entry.site.clone(), ErrorKind::NotFinite { value: f64::NAN, point }));
        }
        values.iter_mut().for_each(|value| *value = f64::from(value.abs() > 0.0));
        Ok(values)
    }
}
