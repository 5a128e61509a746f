//! The linear system of one realisation, for other solvers than the problem's own.

use rungs_mesh::{Face, Grid};
use rungs_solver::Domain;

use crate::inputs::count;

/// One realisation's cell coefficients, diagonal, load and fixed values on one grid. Arrays run with x fastest.
#[derive(Clone, Debug)]
pub struct UnassembledSystem {
    /// The grid, whose nodes are the unknowns. With finite volumes they are the cells' centres and the box's faces.
    pub grid: Grid,
    /// Whether `coefficient` holds the conductances between finite volumes: from each node to the next along each axis.
    pub is_network: bool,
    /// Which cells are active, if not all are.
    pub active: Option<Vec<bool>>,
    /// The coefficient on the cells: one array, or one for each axis.
    pub coefficient: Vec<Vec<f64>>,
    /// What the reaction, transfers and wells with a head add to the diagonal, if there are any.
    pub diagonal: Option<Vec<f64>>,
    /// All that flows in at each node while u is zero, if anything does.
    pub load: Option<Vec<f64>>,
    /// Which nodes have a given value, or touch no active cell.
    pub fixed: Vec<bool>,
    /// The values at the fixed nodes, and zero at the others.
    pub values: Vec<f64>,
}

/// A symmetric positive definite system `A x = b` whose unknowns are u at the free nodes or cells, in their order.
#[derive(Clone, Debug)]
pub struct Assembled {
    /// The row, column and value of each entry of `A` on or below the diagonal, counted from 0.
    pub lower: Vec<(usize, usize, f64)>,
    /// `b`.
    pub right_side: Vec<f64>,
}

impl UnassembledSystem {
    /// About how many bytes [`assemble`](Self::assemble) needs on a grid.
    pub fn assembly_bytes(cells: &[usize]) -> f64 {
        count(cells) * 60.0 * 4_f64.powi(cells.len() as i32)
    }

    /// The solver's view of it.
    pub fn domain(&self) -> Domain<'_> {
        let domain = Domain::new(&self.grid, &self.fixed).network(self.is_network).active(self.active.as_deref());
        domain.diagonal(self.diagonal.is_some()).typical_diagonal(self.diagonal.as_deref())
    }

    /// The matrix and the right-hand side, with the fixed nodes and those on the faces of a network eliminated.
    pub fn assemble(&self) -> Assembled {
        let mut is_kept: Vec<bool> = self.fixed.iter().map(|fixed| !fixed).collect();
        let faces = &Face::ALL[..if self.is_network { 2 * self.grid.dim() } else { 0 }];
        faces.iter().flat_map(|&face| self.grid.face_nodes(face)).for_each(|node| is_kept[node] = false);
        let mut numbers = 0..;
        let unknowns: Vec<_> = is_kept.iter().map(|&kept| if kept { numbers.next() } else { None }).collect();
        let [load, diagonal] =
            [&self.load, &self.diagonal].map(|array| move |node: usize| array.as_ref().map_or(0.0, |it| it[node]));
        let coefficient: Vec<_> = self.coefficient.iter().map(Vec::as_slice).collect();
        let (mut lower, mut right_side) = (Vec::new(), Vec::new());
        for (p, couplings) in rungs_solver::stiffness(self.domain(), &coefficient).row_iter().enumerate() {
            let Some(row) = unknowns[p] else { continue };
            let (mut own, mut right) = (diagonal(p), load(p));
            for (&q, &value) in couplings.col_indices().iter().zip(couplings.values()) {
                match unknowns[q] {
                    Some(column) if column < row => lower.push((row, column, value)),
                    Some(column) if column == row => own += value,
                    Some(_) => {}
                    None if self.fixed[q] => right -= value * self.values[q],
                    // A node on a face is joined to this cell alone.
                    None => {
                        let share = value / (diagonal(q) - value);
                        (own, right) = (own - share * value, right - share * load(q));
                    }
                }
            }
            lower.push((row, row, own));
            right_side.push(right);
        }
        Assembled { lower, right_side }
    }
}
