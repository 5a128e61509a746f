//! The solution itself as an output, in the root mean square over the domain.
//!
//! A term's correction is held on the grid that has the nodes of all the term's grids. There it is exact, so the
//! corrections add up as functions even where the grids are not nested.

use rungs_mesh::{Grid, Stencil, Transfer};

/// The trapezoid rule for the mean over the domain. It overstates the mean square of a multilinear function, if anything.
pub(crate) fn node_weights(grid: &Grid) -> Vec<f64> {
    grid.axes().iter().fold(vec![1.0], |inner, axis| {
        let (widths, length) = (axis.widths(), axis.widths().iter().sum::<f64>());
        let beside = |node: usize| widths[node.saturating_sub(1)..widths.len().min(node + 1)].iter().sum::<f64>();
        let shares = (0..=widths.len()).map(|node| beside(node) / 2.0 / length);
        shares.flat_map(|share| inner.iter().map(move |weight| weight * share)).collect()
    })
}

/// The mean over the domain of the product of two multilinear functions, each on its own grid.
pub(crate) fn mean_product(a: (&Grid, &[f64]), b: (&Grid, &[f64])) -> f64 {
    // The first axis is mapped first, and should shrink.
    let ((from, values), (to, others)) = if a.0.cells()[0] >= b.0.cells()[0] { (a, b) } else { (b, a) };
    let mass = from.axes().iter().zip(to.axes()).map(|(from, to)| Stencil::mass(from, to));
    Transfer::new(mass.collect()).map(values).iter().zip(others).map(|(a, b)| a * b).sum()
}
