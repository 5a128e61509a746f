//! Sparse Cholesky factorisation of one sample, in nested-dissection order.

use std::ops::Range;

use faer::{
    Conj, MatMut, Par, Side,
    dyn_stack::{MemBuffer, MemStack},
    sparse::{
        SparseColMatRef, SymbolicSparseColMatRef,
        linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky},
    },
};

use super::{Couplings, Numbering, Term, recipe};
use crate::geometry::{Geometry, flat, points};

/// The order and the symbolic factorisation, which all samples share.
pub struct Sparse {
    order: Vec<usize>,
    column_starts: Vec<usize>,
    rows: Vec<usize>,
    recipe: Vec<Vec<Term>>,
    symbolic: SymbolicCholesky<usize>,
}

/// The factor of a sample.
pub struct SparseFactor {
    matrix: Vec<f64>,
    factor: Vec<f64>,
    unknowns: Vec<f64>,
    stack: MemBuffer,
}

/// Lists the two halves of a box, and then the plane of nodes that separates them.
fn dissect(ranges: [Range<usize>; 3], visit: &mut dyn FnMut([usize; 3])) {
    let shape = ranges.each_ref().map(Range::len);
    let longest = (0..3).max_by_key(|&a| shape[a]).unwrap_or(0);
    if shape[longest] <= 2 {
        return points(shape).for_each(|at| visit([0, 1, 2].map(|a| ranges[a].start + at[a])));
    }
    let Range { start, end } = ranges[longest];
    let middle = start + shape[longest] / 2;
    for part in [start..middle, middle + 1..end, middle..middle + 1] {
        let mut ranges = ranges.clone();
        ranges[longest] = part;
        dissect(ranges, visit);
    }
}

/// Roughly the entries of the factor for a box of free nodes, and the multiplications that it takes.
pub fn sparse_size(nodes: [usize; 3]) -> (f64, f64) {
    let mut shape = nodes.map(|n| n as f64);
    let (mut entries, mut products, mut boxes) = (0.0, 0.0, [1.0_f64; 3]);
    while let Some(longest) = (0..3).filter(|&a| shape[a] > 1.0).max_by(|&a, &b| shape[a].total_cmp(&shape[b])) {
        // A separator is dense, and coupled to those faces of its box that are earlier separators.
        let face = |a: usize| shape[(a + 1) % 3] * shape[(a + 2) % 3];
        let (separator, border) = (face(longest), (0..3).map(|a| 2.0 * (1.0 - 1.0 / boxes[a]) * face(a)).sum::<f64>());
        let count: f64 = boxes.iter().product();
        entries += count * separator * (separator / 2.0 + border);
        products += count * separator * (separator * separator / 6.0 + border * (separator + border) / 2.0);
        (shape[longest], boxes[longest]) = (shape[longest] / 2.0, boxes[longest] * 2.0);
    }
    (entries, products)
}

impl Sparse {
    /// `None` if the analysis does not fit in memory.
    pub fn new(geometry: &Geometry, couplings: Couplings) -> Option<Self> {
        let mut order = Vec::new();
        dissect(geometry.free_box(), &mut |node| order.push(flat(node, geometry.nodes)));
        order.retain(|&node| !geometry.fixed[node]);
        let numbering = Numbering::new(geometry.fixed.len(), order.iter().copied());
        // The upper triangle: without a permutation of its own, faer 0.24 does not transpose a lower one.
        let mut columns = vec![Vec::new(); order.len()];
        couplings(&mut |coupling| {
            if let Some((column, row)) = numbering.place(coupling.nodes)
                && let Err(place) = columns[column].binary_search(&row)
            {
                columns[column].insert(place, row);
            }
        });
        let mut column_starts = vec![0];
        columns.iter().for_each(|rows| column_starts.push(column_starts[column_starts.len() - 1] + rows.len()));
        let recipe = recipe(&numbering, couplings, |column, row| {
            column_starts[column] + columns[column].partition_point(|&other| other < row)
        });
        let rows = columns.concat();
        let pattern = SymbolicSparseColMatRef::new_checked(order.len(), order.len(), &column_starts, None, &rows);
        let symbolic =
            factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Identity, Default::default()).ok()?;
        Some(Self { order, column_starts, rows, recipe, symbolic })
    }

    /// `None` if the factor does not fit in memory.
    pub fn factor(&self) -> Option<SparseFactor> {
        let factorise = self.symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        let stack = MemBuffer::try_new(factorise.or(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let mut factor = Vec::new();
        factor.try_reserve_exact(self.symbolic.len_val()).ok()?;
        factor.resize(self.symbolic.len_val(), 0.0);
        Some(SparseFactor { matrix: vec![0.0; self.rows.len()], factor, unknowns: vec![0.0; self.order.len()], stack })
    }

    /// Whether the matrix is positive definite to working precision.
    pub fn factorise(&self, arrays: &[&[f64]], factor: &mut SparseFactor) -> bool {
        factor.matrix.fill(0.0);
        for (terms, array) in self.recipe.iter().zip(arrays) {
            terms
                .iter()
                .for_each(|term| factor.matrix[term.entry as usize] += term.weight * array[term.source as usize]);
        }
        let unknowns = self.order.len();
        let pattern = SymbolicSparseColMatRef::new_checked(unknowns, unknowns, &self.column_starts, None, &self.rows);
        let (matrix, stack) = (SparseColMatRef::new(pattern, &factor.matrix), MemStack::new(&mut factor.stack));
        let (regularisation, parameters) = Default::default();
        self.symbolic
            .factorize_numeric_llt(&mut factor.factor, matrix, Side::Upper, regularisation, Par::Seq, stack, parameters)
            .is_ok()
    }

    /// Sets `x = A⁻¹ b` at the free nodes.
    pub fn solve(&self, factor: &mut SparseFactor, b: &[f64], x: &mut [f64]) {
        factor.unknowns.iter_mut().zip(&self.order).for_each(|(unknown, &node)| *unknown = b[node]);
        let column = MatMut::from_column_major_slice_mut(&mut factor.unknowns, self.order.len(), 1);
        let cholesky = LltRef::new(&self.symbolic, &factor.factor);
        cholesky.solve_in_place_with_conj(Conj::No, column, Par::Seq, MemStack::new(&mut factor.stack));
        factor.unknowns.iter().zip(&self.order).for_each(|(unknown, &node)| x[node] = *unknown);
    }
}
