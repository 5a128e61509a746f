//! The part of the domain in which a formula of the coordinates and the data is not zero.
//!
//! The formula is taken on a lattice whose boxes lie within the grid's cells, within the data's, and between the planes
//! on which its comparisons switch. That is exact unless its edge is curved or slants; there the boxes are subdivided.

use rungs_formula::{Formula, Input, Program, Variable};
use rungs_mesh::{Axis, Grid, Stencil, Transfer};

use crate::data::Array;
use crate::error::{Error, ErrorKind};
use crate::grids::probe;
use crate::places::Coordinates;
use crate::problem::{Entry, Problem};
use crate::scope::COORDINATES;

/// Edges nearer than this share of their axis are one. It exceeds what a fitted grid's nodes may miss an interface by.
const HAIR: f64 = 4e-8;
/// The least boxes along an axis, where an edge curves along one, two or three of them.
const LEAST_BOXES: [usize; 3] = [512, 512, 64];

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub entry: Entry,
    /// The data that it uses, as it was given.
    data: Vec<Array>,
    /// Along each axis, the distances from the origin at which a comparison switches.
    pub planes: Vec<Vec<f64>>,
    /// The axes along which its edge may curve or slant.
    curved: Vec<usize>,
}

/// Some distances from the origin along an axis, and the mean that each cell or node takes of the values there.
type Samples = (Vec<f64>, Stencil);

impl Shape {
    pub fn new(problem: &Problem, entry: Entry, data: &[Array]) -> Self {
        let mut mixed = entry.formula.conditions();
        mixed.retain(|condition| condition.names().len() > 1);
        let curved = (0..problem.dim()).filter(|&axis| mixed.iter().any(|mixed| mixed.uses(COORDINATES[axis])));
        Self {
            data: data.iter().filter(|array| entry.formula.uses(&array.name)).cloned().collect(),
            planes: probe::planes(problem, &entry.formula),
            curved: curved.collect(),
            entry,
        }
    }

    /// The same shape on the plane where a coordinate has this value.
    pub fn on_plane(&self, axis: usize, coordinate: f64) -> Self {
        let formula = self.entry.formula.substitute(|name| (name == COORDINATES[axis]).then_some(coordinate));
        Self { entry: Entry { formula, ..self.entry.clone() }, ..self.clone() }
    }

    /// The most cells that its data has along an axis.
    pub fn data_cells(&self, axis: usize) -> usize {
        self.data.iter().map(|array| array.grid.cells()[axis]).fold(1, usize::max)
    }

    /// A grid with the nodes of some others, on whose cells its shares are a fair likeness of it however coarse those are.
    pub fn frame(&self, problem: &Problem, others: &[&Grid]) -> Grid {
        let least = LEAST_BOXES[problem.dim() - 1] / if problem.dim() == 3 { 2 } else { 4 };
        let cells =
            COORDINATES[..problem.dim()].iter().map(|name| if self.entry.formula.uses(name) { least } else { 1 });
        let grids = others.iter().copied().chain(self.data.iter().map(|array| &array.grid)).cloned();
        Grid::joint(&grids.chain([problem.grid(&cells.collect::<Vec<_>>())]).collect::<Vec<_>>())
    }

    /// The share of each cell that it fills. With a `plane`, an axis and an offset, the cells are those of that plane.
    pub fn in_cells(&self, grid: &Grid, plane: Option<(usize, f64)>) -> Result<Vec<f64>, Error> {
        self.means(grid, plane, |axis| self.boxes(axis, &grid.axes()[axis]))
    }

    /// The share of each node's surroundings that it fills: above zero on its edge, and 1 within.
    pub fn at_nodes(&self, grid: &Grid, plane: Option<(usize, f64)>) -> Result<Vec<f64>, Error> {
        self.means(grid, plane, |axis| self.around(axis, &grid.axes()[axis], &grid.axes()[axis].offsets()))
    }

    /// The same for one point, given by its distances from the origin.
    pub fn at_point(&self, domain: &Grid, offsets: &[f64]) -> Result<f64, Error> {
        Ok(self.means(domain, None, |axis| self.around(axis, &domain.axes()[axis], &offsets[axis..=axis]))?[0])
    }

    /// Whether it has any volume. A spot too small for the lattice still holds an extreme of the comparison that draws it.
    pub fn has_volume(&self, problem: &Problem, thinnest: f64) -> Result<bool, Error> {
        let domain = problem.grid(&vec![1; problem.dim()]);
        let thick = |axis: usize| {
            let (offsets, shares) = self.boxes(axis, &domain.axes()[axis]);
            let weights = shares.row(0).1.iter().map(|&share| f64::from(share > thinnest)).collect();
            (offsets, Stencil::new(shares.inputs(), [(0, weights)]))
        };
        let mut found = self.means(&domain, None, thick)?[0] > 0.0;
        for summit in probe::summits(problem, &self.entry.formula) {
            found = found || self.at_point(&domain, &summit)? == 1.0;
        }
        Ok(found)
    }

    fn varies_along(&self, axis: usize) -> bool {
        self.entry.formula.uses(COORDINATES[axis]) || self.data_cells(axis) > 1
    }

    fn boxes(&self, axis: usize, cells: &Axis) -> Samples {
        let (length, nodes) = (cells.length(), cells.offsets());
        if !self.varies_along(axis) {
            return everywhere(length, cells.cells());
        }
        let of_data = self.data.iter().flat_map(|array| array.grid.axes()[axis].offsets());
        let is_new = |edge: &f64| {
            let next = nodes.partition_point(|node| *node < edge - HAIR * length);
            nodes.get(next).is_some_and(|node| *node > edge + HAIR * length)
        };
        let mut edges: Vec<f64> = self.planes[axis].iter().copied().chain(of_data).filter(is_new).collect();
        edges.sort_by(f64::total_cmp);
        edges.dedup_by(|later, earlier| *later - *earlier <= HAIR * length);
        edges.extend(&nodes);
        edges.sort_by(f64::total_cmp);
        let parts = match self.curved.len() {
            _ if !self.curved.contains(&axis) => 1,
            3 if 2 * edges.len() > LEAST_BOXES[2] => 2,
            // An odd count gives each grid a lattice of its own, so that the lattice's error shows in the corrections.
            axes => LEAST_BOXES[axes - 1].div_ceil(edges.len() - 1).max(2) | 1,
        };
        let widths = edges.windows(2).flat_map(|ends| std::iter::repeat_n((ends[1] - ends[0]) / parts as f64, parts));
        let boxes = Axis::new(0.0, widths.collect());
        // Off the middle by another amount on each axis, so that no diagonal such as x == y is hit.
        (boxes.points(0.5 + 1e-6 * (axis + 1) as f64), Stencil::overlap(&boxes, cells))
    }

    fn around(&self, axis: usize, cells: &Axis, offsets: &[f64]) -> Samples {
        let length = cells.length();
        if !self.varies_along(axis) {
            return everywhere(length, offsets.len());
        }
        let hair = (HAIR * length + 8.0 * f64::EPSILON * cells.origin().abs()) * (1.0 + 0.1 * axis as f64);
        let beside = offsets.iter().flat_map(|offset| [-hair, hair].map(|by| (offset + by).clamp(hair, length - hair)));
        (beside.collect(), Stencil::new(2 * offsets.len(), (0..offsets.len()).map(|place| (2 * place, vec![0.5; 2]))))
    }

    fn means(
        &self,
        grid: &Grid,
        plane: Option<(usize, f64)>,
        along: impl Fn(usize) -> Samples,
    ) -> Result<Vec<f64>, Error> {
        let samples = (0..grid.dim()).map(|axis| match plane {
            Some((normal, offset)) if normal == axis => (vec![offset], Stencil::new(1, [(0, vec![1.0])])),
            _ => along(axis),
        });
        let (offsets, stencils): (Vec<_>, Vec<_>) = samples.unzip();
        let means = Transfer::new(stencils).map(&self.indicator(grid, &offsets)?);
        Ok(means.into_iter().map(|mean| if mean > 1.0 - 1e-12 { 1.0 } else { mean }).collect())
    }

    /// 1 where it holds and 0 elsewhere, on the product of some offsets along each axis.
    fn indicator(&self, grid: &Grid, offsets: &[Vec<f64>]) -> Result<Vec<f64>, Error> {
        let from_origin = |(axis, offsets): (&Axis, &Vec<f64>)| offsets.iter().map(|at| axis.origin() + at).collect();
        let places = Coordinates::product(grid.axes().iter().zip(offsets).map(from_origin).collect());
        let steps: Vec<Vec<Vec<usize>>> = self.data.iter().map(|array| steps(&array.grid, offsets)).collect();
        let program = self.compile(grid.dim());

        let (mut values, mut scratch) = (vec![0.0; places.count()], Default::default());
        let mut data = vec![Vec::new(); self.data.len()];
        for (row, values) in values.chunks_mut(offsets[0].len()).enumerate() {
            let across = [0, row % offsets.get(1).map_or(1, Vec::len), row / offsets.get(1).map_or(1, Vec::len)];
            for ((array, steps), data) in self.data.iter().zip(&steps).zip(&mut data) {
                let start: usize = (1..grid.dim()).map(|axis| steps[axis][across[axis]]).sum();
                data.clear();
                data.extend(steps[0].iter().map(|step| array.values[start + step]));
            }
            let input = |variable: usize| {
                Input::F64(match variable {
                    0 => places.along(0),
                    axis if axis < grid.dim() => &places.along(axis)[across[axis]..=across[axis]],
                    array => &data[array - grid.dim()],
                })
            };
            program.evaluate(1, input, &mut [values], &mut scratch);
        }
        if let Some(place) = values.iter().position(|value| value.is_nan()) {
            let kind = ErrorKind::NotFinite { value: f64::NAN, point: places.point(place) };
            return Err(Error::new(self.entry.site.clone(), kind));
        }
        values.iter_mut().for_each(|value| *value = f64::from(*value != 0.0));
        Ok(values)
    }

    /// For a row along x: over the coordinates, and then the data.
    fn compile(&self, dim: usize) -> Program {
        let kind = |axis| if axis == 0 { Variable::PerCellAndLane } else { Variable::PerLane };
        let data = self.data.iter().map(|array| (array.name.as_str(), Variable::PerCellAndLane));
        let variables: Vec<_> = (0..dim).map(|axis| (COORDINATES[axis], kind(axis))).chain(data).collect();
        let formula: &Formula = &self.entry.formula;
        Program::compile(&[formula], &variables).expect("the builder checked the names")
    }
}

/// One sample that stands for so many places.
fn everywhere(length: f64, places: usize) -> Samples {
    (vec![0.5 * length], Stencil::new(1, (0..places).map(|_| (0, vec![1.0]))))
}

/// For each offset along each axis, what its cell adds to a place in a flat array over the grid.
fn steps(grid: &Grid, offsets: &[Vec<f64>]) -> Vec<Vec<usize>> {
    let along = |(axis, offsets): (usize, &Vec<f64>)| {
        let (edges, stride) = (grid.axes()[axis].offsets(), grid.cells()[..axis].iter().product::<usize>());
        offsets.iter().map(|&offset| stride * crate::places::locate(&edges, offset).0).collect()
    };
    offsets.iter().enumerate().map(along).collect()
}
