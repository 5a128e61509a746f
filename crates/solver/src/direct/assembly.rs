//! The entries of a matrix as linear combinations of a sample's coefficients, listed once for all samples.

use crate::geometry::{Geometry, Layout, corner_of, flat, points};

/// The number of the array that holds the diagonal term, after those of the three axes.
const DIAGONAL: usize = 3;

/// One contribution, `weight × arrays[array][source]`, to the matrix entry between two nodes (in one order only).
#[derive(Clone, Copy)]
pub struct Coupling {
    pub nodes: [usize; 2],
    pub array: usize,
    pub source: usize,
    pub weight: f64,
}

/// A closure that passes each of a matrix's couplings to a visitor, and can be called again.
pub type Couplings<'a> = &'a dyn Fn(&mut dyn FnMut(Coupling));

/// A closure that, for an axis and a cell, gives the array and index of a value and its factor in the conductance.
pub type ConductanceSource<'a> = &'a dyn Fn(usize, [usize; 3]) -> (usize, usize, f64);

/// Lists the entries of the element matrices.
pub fn element_couplings(geometry: &Geometry, source: ConductanceSource, visit: &mut dyn FnMut(Coupling)) {
    let entries = [0, 1, 2].map(|axis| std::array::from_fn::<_, 8, _>(|apart| geometry.element_entry(axis, apart)));
    for cell in points(geometry.cells()) {
        // The element matrix for each array, by the axes along which two corners lie apart.
        let mut matrices = [None; 3];
        for &axis in geometry.axes() {
            let (array, place, factor) = source(axis, cell);
            let (_, matrix) = matrices[array].get_or_insert((place, [0.0; 8]));
            (0..8).for_each(|apart| matrix[apart] += factor * entries[axis][apart]);
        }
        let nodes: [usize; 8] = std::array::from_fn(|corner| flat(corner_of(cell, corner), geometry.nodes));
        for (array, (source, matrix)) in matrices.iter().enumerate().filter_map(|(array, m)| Some((array, (*m)?))) {
            for (i, &p) in geometry.corners().iter().enumerate() {
                for &q in geometry.corners()[..=i].iter().filter(|&&q| matrix[p ^ q] != 0.0) {
                    visit(Coupling { nodes: [nodes[p], nodes[q]], array, source, weight: matrix[p ^ q] });
                }
            }
        }
    }
}

/// Lists the entries of the edges between neighbouring nodes.
fn network_couplings(geometry: &Geometry, visit: &mut dyn FnMut(Coupling)) {
    for (array, (&axis, stride)) in geometry.axes().iter().zip(geometry.strides()).enumerate() {
        for (p, _) in points(geometry.nodes).enumerate().filter(|(_, node)| node[axis] + 1 < geometry.nodes[axis]) {
            for (nodes, weight) in [([p; 2], 1.0), ([p + stride; 2], 1.0), ([p + stride, p], -1.0)] {
                visit(Coupling { nodes, array, source: p, weight });
            }
        }
    }
}

/// Lists the entries of the diagonal term, if there is one, whose array has this layout.
pub fn diagonal_couplings(geometry: &Geometry, layout: &Layout, visit: &mut dyn FnMut(Coupling)) {
    if geometry.has_diagonal {
        for (index, node) in points(geometry.nodes).enumerate() {
            visit(Coupling { nodes: [index; 2], array: DIAGONAL, source: layout.position(node), weight: 1.0 });
        }
    }
}

/// Lists the entries of the matrix of a caller's arrays.
pub fn system_couplings(geometry: &Geometry, arrays: usize, visit: &mut dyn FnMut(Coupling)) {
    let (along, cells) = (geometry.array_along(arrays), geometry.cells());
    if geometry.is_network {
        network_couplings(geometry, visit);
    } else {
        let source = |axis, cell| (along[axis], flat(cell, cells), geometry.shape_factor(axis, cell));
        element_couplings(geometry, &source, visit);
    }
    diagonal_couplings(geometry, &Layout::plain(geometry.nodes, 1), visit);
}

/// Lists the same entries for a line, but with each row's sum over the free nodes on the diagonal.
///
/// That sum is the node's conductance to fixed values.
pub fn line_couplings(geometry: &Geometry, arrays: usize, visit: &mut dyn FnMut(Coupling)) {
    system_couplings(geometry, arrays, &mut |coupling| match coupling.nodes {
        [p, q] if p == q && coupling.array != DIAGONAL => {}
        [p, q] | [q, p] if p != q && geometry.fixed[q] => {
            visit(Coupling { nodes: [p; 2], weight: -coupling.weight, ..coupling });
        }
        _ => visit(coupling),
    });
}

/// The number of each node among the unknowns, or `FIXED`.
pub struct Numbering(Vec<u32>);

impl Numbering {
    const FIXED: u32 = u32::MAX;

    /// `order` lists the free nodes.
    pub fn new(nodes: usize, order: impl Iterator<Item = usize>) -> Self {
        let mut numbers = vec![Self::FIXED; nodes];
        order.zip(0..).for_each(|(node, number)| numbers[node] = number);
        Self(numbers)
    }

    /// The row and column, in the lower triangle, of an entry between free nodes.
    pub fn place(&self, nodes: [usize; 2]) -> Option<(usize, usize)> {
        let [p, q] = nodes.map(|node| self.0[node]);
        (p.max(q) != Self::FIXED).then(|| (p.max(q) as usize, p.min(q) as usize))
    }
}

/// One addition that assembles a stored matrix: `entries[entry] += weight × array[source]`.
#[derive(Clone, Copy)]
pub struct FillTerm {
    pub entry: u32,
    pub source: u32,
    pub weight: f64,
}

/// For each array, the terms that it adds to a matrix stored as `entry(row, column)` says.
pub fn fill_terms(
    numbering: &Numbering,
    couplings: Couplings,
    entry: impl Fn(usize, usize) -> usize,
) -> Vec<Vec<FillTerm>> {
    let mut arrays = Vec::new();
    couplings(&mut |Coupling { nodes, array, source, weight }| {
        if let Some((row, column)) = numbering.place(nodes) {
            arrays.resize_with(arrays.len().max(array + 1), Vec::new);
            let entry = u32::try_from(entry(row, column)).expect("the plan refuses matrices this large");
            arrays[array].push(FillTerm { entry, source: source as u32, weight });
        }
    });
    arrays
}
