//! Linear maps between arrays on grids that need not be nested.

use crate::{Axis, Grid, Stencil};

/// A linear map from an array on one grid to an array on another: the tensor product of one [`Stencil`] per axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Transfer {
    stencils: Vec<Stencil>,
}

impl Transfer {
    /// The product of one stencil per axis, x first. With none it copies a single value.
    ///
    /// # Panics
    /// If there are more than three.
    pub fn new(stencils: Vec<Stencil>) -> Self {
        assert!(stencils.len() <= 3, "a grid has at most three axes");
        Self { stencils }
    }

    /// Multilinear interpolation from the nodes of one grid to those of another over the same box.
    pub fn interpolation(from: &Grid, to: &Grid) -> Self {
        Self::between(from, to, Stencil::interpolation)
    }

    /// The mean, by volume of overlap, of the cells of one grid in each cell of another over the same box.
    pub fn overlap(from: &Grid, to: &Grid) -> Self {
        Self::between(from, to, Stencil::overlap)
    }

    fn between(from: &Grid, to: &Grid, stencil: fn(&Axis, &Axis) -> Stencil) -> Self {
        assert_eq!(from.dim(), to.dim(), "both grids cover the same box");
        Self::new(from.axes().iter().zip(to.axes()).map(|(from, to)| stencil(from, to)).collect())
    }

    /// The stencil of each axis.
    pub fn stencils(&self) -> &[Stencil] {
        &self.stencils
    }

    /// The number of values that the map gives for each lane.
    pub fn outputs(&self) -> usize {
        self.stencils.iter().map(Stencil::outputs).product()
    }

    /// Maps `lanes` interleaved arrays at once. `scratch` grows on first use, and may be shared between maps.
    ///
    /// # Panics
    /// If an array has the wrong length.
    pub fn apply(&self, lanes: usize, input: &[f64], output: &mut [f64], scratch: &mut Vec<f64>) {
        assert_eq!(input.len(), lanes * self.stencils.iter().map(Stencil::inputs).product::<usize>());
        assert_eq!(output.len(), lanes * self.outputs());
        let after = |stencil: &Stencil, length: usize| length / stencil.inputs() * stencil.outputs();
        match self.stencils.as_slice() {
            [] => output.copy_from_slice(input),
            [x] => x.apply(lanes, input, output),
            [x, y, rest @ ..] => {
                let first = after(x, input.len());
                let second = if rest.is_empty() { 0 } else { after(y, first) };
                if scratch.len() < first + second {
                    scratch.resize(first + second, 0.0);
                }
                let (first, second) = scratch[..first + second].split_at_mut(first);
                x.apply(lanes, input, first);
                let stride = lanes * x.outputs();
                if let [z] = rest {
                    y.apply(stride, first, second);
                    z.apply(stride * y.outputs(), second, output);
                } else {
                    y.apply(stride, first, output);
                }
            }
        }
    }

    /// Adds the transposed map of `slopes`, which are laid out as an output, to an array that is laid out as an input.
    pub fn pull_back(&self, lanes: usize, slopes: &[f64], into: &mut [f64]) {
        spread(&self.stencils, 1.0, &slopes[..lanes * self.outputs()], into);
    }

    /// Maps one array into a new one.
    pub fn map(&self, input: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.outputs()];
        self.apply(1, input, &mut output, &mut Vec::new());
        output
    }
}

/// Adds `factor` times the transposed product of some stencils, the slowest axis last.
fn spread(stencils: &[Stencil], factor: f64, slopes: &[f64], into: &mut [f64]) {
    let Some((last, rest)) = stencils.split_last().filter(|_| !slopes.is_empty()) else {
        return into.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += factor * slope);
    };
    let length = into.len() / last.inputs();
    for ((first, weights), slopes) in last.rows().zip(slopes.chunks_exact(slopes.len() / last.outputs())) {
        for (weight, into) in weights.iter().zip(into[first * length..].chunks_exact_mut(length)) {
            spread(rest, factor * weight, slopes, into);
        }
    }
}
