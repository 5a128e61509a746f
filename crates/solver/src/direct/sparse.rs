//! Sparse Cholesky factorisation of one sample, in nested-dissection order.

use std::{ops::Range, sync::Arc};

use faer::{
    Conj, MatMut, Par, Side,
    dyn_stack::{MemBuffer, MemStack},
    sparse::{
        SparseColMatRef, SymbolicSparseColMatRef,
        linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky},
    },
};

use super::assembly::{FillTerm, Numbering, fill_terms, system_couplings};
use crate::{
    algorithm::{Algorithm, AlgorithmKind, Analysis, SolveState, Solver},
    cost::{CALL, PhaseCosts, ProblemSize, StepCounts, product},
    geometry::{Geometry, flat, points},
    system::System,
    vector::Buffer,
};

pub const SPARSE: Algorithm = Algorithm {
    title: "sparse Cholesky factorisation",
    labels: ["direct"; 2],
    kind: AlgorithmKind::Factorisation,
    shares_lanes: false,
    costs,
    usual: StepCounts { steps: 1, residuals: 1 },
    analyse,
};

/// From so many entries in the factor, about a tenth of a second's work, faer is called in a way that can be halted.
const LONG_FACTOR: usize = 1 << 22;

/// The ordering, the sparsity pattern and the symbolic factorisation, which all samples share.
struct SparsePattern {
    order: Vec<usize>,
    column_starts: Vec<usize>,
    rows: Vec<usize>,
    fill_terms: Vec<Vec<FillTerm>>,
    symbolic: SymbolicCholesky<usize>,
}

/// The numeric Cholesky factor of one sample, and the memory to compute it and solve with it.
struct SparseFactor {
    pattern: Arc<SparsePattern>,
    /// Absent only while it is being factorised.
    numbers: Option<Numbers>,
    /// Whether the matrix is positive definite to working precision.
    is_definite: bool,
    unknowns: Vec<f64>,
    step: Buffer<f64>,
}

struct Numbers {
    matrix: Vec<f64>,
    factor: Vec<f64>,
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

/// From rough counts of the factor's entries, and of the multiplications that compute them.
fn costs(size: &ProblemSize) -> PhaseCosts {
    let mut shape = size.free.map(|n| n as f64);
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
    let terms = size.fill_terms(product(size.nodes));
    let set_up = 0.05 * products + 11.0 * entries + 2.0 * terms + 10.0 * CALL;
    PhaseCosts { set_up, step: 1.5 * entries, bytes: 12.0 * entries + 32.0 * terms }
}

fn analyse(geometry: &Geometry, size: &ProblemSize) -> Option<Arc<dyn Analysis>> {
    let couplings = &|visit: &mut dyn FnMut(_)| system_couplings(geometry, size.arrays, visit);
    let mut order = Vec::new();
    dissect(geometry.free_box(), &mut |node| order.push(flat(node, geometry.nodes)));
    order.retain(|&node| !geometry.fixed[node]);
    let numbering = Numbering::new(geometry.fixed.len(), order.iter().copied());
    // The upper triangle: without a permutation of its own, faer 0.24 does not transpose a lower one.
    let mut columns = vec![Vec::new(); order.len()];
    couplings(&mut |coupling| {
        rungs_halt::poll();
        if let Some((column, row)) = numbering.place(coupling.nodes)
            && let Err(place) = columns[column].binary_search(&row)
        {
            columns[column].insert(place, row);
        }
    });
    let mut column_starts = vec![0];
    columns.iter().for_each(|rows| column_starts.push(column_starts[column_starts.len() - 1] + rows.len()));
    let fill_terms = fill_terms(&numbering, couplings, |column, row| {
        rungs_halt::poll();
        column_starts[column] + columns[column].partition_point(|&other| other < row)
    });
    let rows = columns.concat();
    let analyse = move || {
        let pattern = SymbolicSparseColMatRef::new_checked(order.len(), order.len(), &column_starts, None, &rows);
        let symbolic =
            factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Identity, Default::default()).ok()?;
        Some(SparsePattern { order, column_starts, rows, fill_terms, symbolic })
    };
    let is_long = costs(size).bytes >= 12.0 * LONG_FACTOR as f64;
    Some(Arc::new(if is_long { rungs_halt::detach(analyse) } else { analyse() }?))
}

impl Analysis for SparsePattern {
    fn solver(self: Arc<Self>) -> Option<Box<dyn Solver>> {
        let factorise = self.symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        let stack = MemBuffer::try_new(factorise.or(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let mut factor = Vec::new();
        factor.try_reserve_exact(self.symbolic.len_val()).ok()?;
        let (matrix, unknowns, step) = (vec![0.0; self.rows.len()], vec![0.0; self.order.len()], Buffer::default());
        let numbers = Some(Numbers { matrix, factor, stack });
        Some(Box::new(SparseFactor { pattern: self, numbers, is_definite: false, unknowns, step }))
    }
}

impl Solver for SparseFactor {
    fn set_up(&mut self, system: &System) {
        let (pattern, mut numbers) = (self.pattern.clone(), self.numbers.take().expect("a halted solver is dropped"));
        numbers.matrix.fill(0.0);
        for (terms, array) in pattern.fill_terms.iter().zip(system.equations.arrays()) {
            terms
                .iter()
                .for_each(|term| numbers.matrix[term.entry as usize] += term.weight * array[term.source as usize]);
        }
        let factorise = move || {
            let (SparsePattern { order, column_starts, rows, symbolic, .. }, Numbers { matrix, factor, stack }) =
                (&*pattern, &mut numbers);
            factor.resize(symbolic.len_val(), 0.0);
            let pattern = SymbolicSparseColMatRef::new_checked(order.len(), order.len(), column_starts, None, rows);
            let (matrix, stack) = (SparseColMatRef::new(pattern, matrix), MemStack::new(stack));
            let (regularisation, parameters) = Default::default();
            let is_definite = symbolic
                .factorize_numeric_llt(factor, matrix, Side::Upper, regularisation, Par::Seq, stack, parameters)
                .is_ok();
            (is_definite, Some(numbers))
        };
        let is_long = self.pattern.symbolic.len_val() >= LONG_FACTOR;
        (self.is_definite, self.numbers) = if is_long { rungs_halt::detach(factorise) } else { factorise() };
    }

    fn solve(&mut self, state: &mut SolveState) {
        let SparsePattern { order, symbolic, .. } = &*self.pattern;
        if let Some(Numbers { factor, stack, .. }) = self.numbers.as_mut().filter(|_| self.is_definite) {
            super::refine(state, &mut self.step, |b, x| {
                self.unknowns.iter_mut().zip(order).for_each(|(unknown, &node)| *unknown = b[node]);
                let column = MatMut::from_column_major_slice_mut(&mut self.unknowns, order.len(), 1);
                LltRef::new(symbolic, factor).solve_in_place_with_conj(
                    Conj::No,
                    column,
                    Par::Seq,
                    MemStack::new(stack),
                );
                self.unknowns.iter().zip(order).for_each(|(unknown, &node)| x[node] = *unknown);
            });
        }
    }
}
