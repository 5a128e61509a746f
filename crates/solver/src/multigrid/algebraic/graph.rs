//! The pattern of a network: which nodes are joined.

use std::ops::Range;

/// Lists of node numbers, one for each row. They take half the memory of `nalgebra_sparse`'s, and need no order.
pub struct Graph {
    starts: Vec<u32>,
    pub columns: Vec<u32>,
}

impl Graph {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, columns: Vec::with_capacity(entries) }
    }

    /// Makes a row of the columns that were added since the last.
    pub fn end_row(&mut self) {
        self.starts.push(u32::try_from(self.columns.len()).expect("larger grids are refused"));
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a row's entries lie among all.
    #[inline(always)]
    pub fn entries(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.entries(row)]
    }

    /// The graph with each link turned round. It must be square.
    pub fn transpose(&self) -> Self {
        let mut starts = vec![0; self.rows() + 2];
        self.columns.iter().for_each(|&column| starts[column as usize + 2] += 1);
        (2..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let mut columns = vec![0; self.columns.len()];
        for row in 0..self.rows() {
            for &column in self.row(row) {
                let next = &mut starts[column as usize + 1];
                columns[*next as usize] = row as u32;
                *next += 1;
            }
        }
        starts.pop();
        Self { starts, columns }
    }
}

/// A symmetric matrix as a network: each entry is a conductance, and the diagonal is their sum over a row.
///
/// A row's last entry leads to the *ground*, a node of value zero whose number follows the others'. Since no diagonal
/// is stored, a weak tie to the ground is not lost beside strong conductances, and single precision serves.
#[derive(Clone, Copy)]
pub struct Network<'a> {
    pub graph: &'a Graph,
    pub conductances: &'a [f32],
}

impl Network<'_> {
    /// A node's neighbours, the ground last, and its conductance to each.
    #[inline(always)]
    pub fn links(&self, node: usize) -> impl Iterator<Item = (usize, f32)> + Clone {
        let entries = self.graph.entries(node);
        self.graph.columns[entries.clone()].iter().zip(&self.conductances[entries]).map(|(&to, &by)| (to as usize, by))
    }
}
