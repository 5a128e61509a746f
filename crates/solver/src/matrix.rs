//! The assembled stiffness matrix: users export it, and the matrix-free kernels are tested against it.

use nalgebra_sparse::{CooMatrix, CsrMatrix};

use crate::{direct::assembly::system_couplings, geometry::Geometry, input::Domain};

/// The stiffness matrix over all nodes, fixed or not, for one sample's coefficient.
///
/// # Panics
/// If an array is too short for the grid.
pub fn stiffness(Domain { grid, is_network, .. }: Domain, coefficient: &[&[f64]]) -> CsrMatrix<f64> {
    let mut matrix = CooMatrix::new(grid.node_count(), grid.node_count());
    system_couplings(&Geometry { is_network, ..Geometry::new(grid, &[]) }, coefficient.len(), &mut |coupling| {
        let ([p, q], value) = (coupling.nodes, coupling.weight * coefficient[coupling.array][coupling.source]);
        matrix.push(p, q, value);
        if p != q {
            matrix.push(q, p, value);
        }
    });
    CsrMatrix::from(&matrix)
}
