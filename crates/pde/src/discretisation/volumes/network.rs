//! The conductances between the unknowns of finite volumes.
//!
//! Two cells are joined through half of each. A face of the box has no thickness, so its unknown is joined through
//! half of one cell. The same goes for a fixed cell beyond the outline, and in a run to the continuum for any fixed cell.

use rungs_mesh::{Face, Grid};
use rungs_simd::{dispatch, with_lanes};

use super::lattice::{Lattice, measure, padded};
use crate::discretisation::Mesh;
use crate::discretisation::outline::flood;
use crate::inputs::{Arrays, flatten, unflatten};

/// How the unknowns of one mesh are joined, whatever the coefficient.
pub(crate) struct Network {
    /// The grid whose nodes are the unknowns.
    pub places: Grid,
    /// The unknowns that are not solved for: the fixed ones, and those that nothing joins.
    pub known: Vec<bool>,
    /// The unknowns of the fixed cells, in rising order.
    pub fixed_cells: Vec<usize>,
    grid: Grid,
    /// For each axis, the edges that are not two halves of cells.
    exceptions: Vec<Vec<Edge>>,
    /// The unknowns that nothing joins, each as a weighted sum of ones that are solved for or listed earlier.
    fills: Vec<(usize, [(usize, f64); 3])>,
}

/// An edge whose conductance is a multiple of one cell's coefficient.
struct Edge {
    /// The unknown at its lower end.
    from: usize,
    cell: usize,
    factor: f64,
}

impl Network {
    /// Only the `open` faces have a condition. The others let nothing through.
    pub fn new(mesh: &Mesh, fixed: &[bool], open: &[Face]) -> Self {
        let (grid, lattice) = (&mesh.grid, Lattice::of(&mesh.grid));
        let (mut known, mut fixed_cells) = (vec![true; lattice.len()], Vec::new());
        let mut exceptions: Vec<Vec<Edge>> = (0..grid.dim()).map(|_| Vec::new()).collect();
        for cell in 0..grid.cell_count() {
            let (index, own) = (unflatten(cell, lattice.cells), lattice.of_cell(cell));
            fixed_cells.extend(fixed[own].then_some(own));
            if !mesh.is_active(cell) {
                continue;
            }
            known[own] = fixed[own];
            for face in &Face::ALL[..2 * grid.dim()] {
                let (axis, is_upper) = (face.axis(), face.is_upper());
                let other = if is_upper { own + lattice.stride(axis) } else { own - lattice.stride(axis) };
                let is_face = index[axis] == if is_upper { lattice.cells[axis] - 1 } else { 0 };
                let is_thin = || mesh.is_for_continuum() || !mesh.is_active(lattice.nearest_cell(other));
                if is_face && open.contains(face) {
                    known[other] = fixed[other];
                } else if is_face || !(fixed[other] && (fixed[own] || is_thin())) {
                    continue;
                }
                // As in MODFLOW's budgets, no flow counts between two fixed values.
                let area = if fixed[own] && fixed[other] { 0.0 } else { measure(grid, index, Some(axis)) };
                let factor = 2.0 * area / grid.axes()[axis].widths()[index[axis]];
                exceptions[axis].push(Edge { from: own.min(other), cell, factor });
            }
        }
        let fills = fills(mesh, fixed, &known);
        Self { places: padded(grid), known, fixed_cells, grid: grid.clone(), exceptions, fills }
    }

    /// Gives, for each axis, the conductance from each unknown to the next: `[unknown][lane]`.
    pub fn conductances(&self, lanes: usize, coefficient: &[Vec<f64>], into: &mut Arrays) {
        let lattice = Lattice::of(&self.grid);
        let [nx, ny, nz] = lattice.cells;
        into.resize_with(lattice.dim, Vec::new);
        for (axis, out) in into.iter_mut().enumerate() {
            out.resize(lattice.len() * lanes, 0.0);
            let (k, step) =
                (&coefficient[axis.min(coefficient.len() - 1)], lattice.cells[..axis].iter().product::<usize>());
            let (widths, along_x) = (self.grid.axes()[axis].widths(), self.grid.axes()[0].widths());
            dispatch!(_simd => with_lanes!(lanes, LANES => {
                let (k, out) = (k.as_chunks::<LANES>().0, out.as_chunks_mut::<LANES>().0);
                for row in (0..ny * nz).map(|row| [0, row % ny, row / ny]) {
                    let (first, area) = (flatten(row, lattice.cells), 2.0 * measure(&self.grid, row, Some(axis)));
                    let out = &mut out[lattice.at(row)..][..nx];
                    if axis == 0 {
                        let cells = k[first..first + nx].iter().zip(&k[first + 1..first + nx]);
                        for ((out, (near, far)), (&a, &b)) in out.iter_mut().zip(cells).zip(widths.iter().zip(&widths[1..])) {
                            *out = in_series(area, (a, near), (b, far));
                        }
                    } else if let [a, b, ..] = widths[row[axis]..] {
                        let (cells, height) = (k[first..].iter().zip(&k[first + step..]), area / along_x[0]);
                        for ((out, (near, far)), width) in out.iter_mut().zip(cells).zip(along_x) {
                            *out = in_series(height * width, (a, near), (b, far));
                        }
                    }
                }
                for edge in &self.exceptions[axis] {
                    out[edge.from] = k[edge.cell].map(|k| edge.factor * k);
                }
            }));
        }
    }

    /// Adds the derivative of -z · A u by each cell's coefficient.
    pub fn pull_back(&self, lanes: usize, coefficient: &[Vec<f64>], [u, z]: [&[f64]; 2], into: &mut [Vec<f64>]) {
        let lattice = Lattice::of(&self.grid);
        for (axis, exceptions) in self.exceptions.iter().enumerate() {
            let (array, stride) = (axis.min(coefficient.len() - 1), lattice.stride(axis) * lanes);
            let (k, into, widths) = (&coefficient[array], &mut into[array], self.grid.axes()[axis].widths());
            let mut by_edge: Vec<f64> =
                (stride..u.len()).map(|far| (u[far] - u[far - stride]) * (z[far - stride] - z[far])).collect();
            for Edge { from, cell, factor } in exceptions.iter().rev() {
                let both = into[cell * lanes..].iter_mut().zip(&mut by_edge[from * lanes..][..lanes]);
                both.for_each(|(slope, own)| *slope += factor * std::mem::take(own));
            }
            let step = lattice.cells[..axis].iter().product::<usize>() * lanes;
            for cell in 0..self.grid.cell_count() {
                let index = unflatten(cell, lattice.cells);
                let [a, b, ..] = widths[index[axis]..] else { continue };
                let area = 2.0 * measure(&self.grid, index, Some(axis));
                for (near, own) in (cell * lanes..).zip(&by_edge[lattice.at(index) * lanes..][..lanes]) {
                    let (far, both) = (near + step, (a * k[near + step] + b * k[near] + f64::MIN_POSITIVE).recip());
                    into[near] += own * area * a * (k[far] * both).powi(2);
                    into[far] += own * area * b * (k[near] * both).powi(2);
                }
            }
        }
    }

    /// Gives a value to the unknowns that nothing joins, so that u can be interpolated anywhere.
    pub fn complete(&self, lanes: usize, u: &mut [f64]) {
        dispatch!(_simd => with_lanes!(lanes, LANES => {
            let u = u.as_chunks_mut::<LANES>().0;
            for &(unknown, [a, b, c]) in &self.fills {
                u[unknown] = std::array::from_fn(|i| a.1 * u[a.0][i] + (b.1 * u[b.0][i] + c.1 * u[c.0][i]));
            }
        }));
    }

    /// Moves the weights on the unknowns that nothing joins to those that they are [completed](Self::complete) from.
    pub fn fold(&self, lanes: usize, weights: &mut [f64]) {
        for &(unknown, sources) in self.fills.iter().rev() {
            for lane in 0..lanes {
                let weight = std::mem::take(&mut weights[unknown * lanes + lane]);
                sources.into_iter().for_each(|(source, share)| weights[source * lanes + lane] += share * weight);
            }
        }
    }

    /// The mean of the fluxes through the two sides of each cell across an axis, in every lane.
    pub fn fluxes(&self, axis: usize, lanes: usize, [conductances, u]: [&[f64]; 2], into: &mut [f64]) {
        let lattice = Lattice::of(&self.grid);
        let stride = lattice.stride(axis) * lanes;
        for (cell, into) in into.chunks_exact_mut(lanes).enumerate() {
            let index = unflatten(cell, lattice.cells);
            let (first, factor) = (lattice.at(index) * lanes, 0.5 / measure(&self.grid, index, Some(axis)));
            let flow = |from: usize| conductances[from] * (u[from] - u[from + stride]);
            into.iter_mut().zip(first..).for_each(|(flux, own)| *flux = factor * (flow(own - stride) + flow(own)));
        }
    }

    /// The flows along each axis through the lower and the upper side of each cell, for one sample.
    pub fn face_flows(&self, conductances: &[Vec<f64>], u: &[f64]) -> [Vec<[f64; 3]>; 2] {
        let lattice = Lattice::of(&self.grid);
        [1, 0].map(|back| {
            let through = |own: usize, axis: usize| {
                let (from, stride) = (own.wrapping_sub(back * lattice.stride(axis)), lattice.stride(axis));
                conductances.get(axis).map_or(0.0, |along| along[from] * (u[from] - u[from + stride]))
            };
            (0..self.grid.cell_count()).map(|cell| [0, 1, 2].map(|axis| through(lattice.of_cell(cell), axis))).collect()
        })
    }
}

/// The conductance of two cells, each a width and a coefficient, one after the other. It is zero if either is inactive.
#[inline(always)]
fn in_series<const N: usize>(area: f64, (a, near): (f64, &[f64; N]), (b, far): (f64, &[f64; N])) -> [f64; N] {
    std::array::from_fn(|i| area * near[i] * (far[i] / (a * far[i] + b * near[i] + f64::MIN_POSITIVE)))
}

/// An inactive cell copies the nearest active one, and a closed face its cell. Edges of the box follow their faces.
fn fills(mesh: &Mesh, fixed: &[bool], known: &[bool]) -> Vec<(usize, [(usize, f64); 3])> {
    let (lattice, mut fills) = (Lattice::of(&mesh.grid), Vec::new());
    let copy = |from: usize| [(from, 1.0), (from, 0.0), (from, 0.0)];
    if let Some(outline) = &mesh.outline {
        let mut seen: Vec<bool> =
            (0..outline.active.len()).map(|cell| outline.active[cell] || fixed[lattice.of_cell(cell)]).collect();
        let within = (0..seen.len()).filter(|&cell| seen[cell]).collect();
        flood(&mesh.grid, within, &mut seen, |from, to| fills.push((lattice.of_cell(to), copy(lattice.of_cell(from)))));
    }
    let mut outer: Vec<usize> =
        (0..known.len()).filter(|&it| known[it] && !fixed[it] && lattice.inwards(it).next().is_some()).collect();
    outer.sort_by_key(|&unknown| lattice.inwards(unknown).count());
    let mut is_given = fixed.to_vec();
    for unknown in outer {
        let mut sides: Vec<usize> = lattice.inwards(unknown).collect();
        sides.sort_by_key(|&side| !is_given[side]);
        is_given[unknown] = sides.len() > 1 && is_given[sides[0]];
        let sum = match sides[..] {
            [a, b, ..] if is_given[b] => [(a, 0.5), (b, 0.5), (b, 0.0)],
            [a, b, ..] if !is_given[a] => [(a, 1.0), (b, 1.0), (a + b - unknown, -1.0)],
            _ => copy(sides[0]),
        };
        fills.push((unknown, sum));
    }
    fills
}
