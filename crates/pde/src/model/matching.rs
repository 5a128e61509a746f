//! A coarse grid's outputs, changed so that they follow the finest grid's to first order in the coefficient.
//!
//! Averaged data loses the channels of a medium, so a coarse grid weighs the cells wrongly. At the median, the adjoint
//! gives an output's derivative G by the logarithm of each cell's coefficient, on the finest grid and on the coarse one.
//! The coarse output P, whose median is Q, then becomes
//!
//! ```text
//! Q_finest + w (P - Q) + (G_finest - w G) · log(k / k_median)
//! ```
//!
//! where w is the ratio of the two derivatives' sizes. That is a function of the sample on the coarse grid alone, and
//! the finest grid is left as it is, so the levels still add up to the finest grid's mean.

use rungs_mesh::{Grid, Transfer};
use rungs_simd::{dispatch, with_lanes};

use crate::inputs::Arrays;
use crate::lanes::{Lanes, WIDTH, tile};

/// The outputs of the median on one grid, and their derivatives.
#[derive(Debug)]
pub(crate) struct FirstOrder {
    pub grid: Grid,
    /// For each output that has one: its value, and its derivative by the logarithm of each of the coefficient's arrays.
    pub outputs: Vec<Option<Tangent>>,
}

type Tangent = (f64, Arrays);

/// The change to each output of one coarse grid.
pub(crate) struct Matching {
    outputs: Vec<Option<MatchedOutput>>,
    /// The median's coefficient.
    median: Arrays,
}

struct MatchedOutput {
    /// The median's value on this grid, and on the finest.
    values: [f64; 2],
    weight: f64,
    /// What this grid's weighted derivative lacks.
    lacking: Arrays,
    /// Whether the change is made to its logarithm, since it is in proportion to the coefficient.
    is_conductance: bool,
}

impl Matching {
    pub fn new(finest: &FirstOrder, own: FirstOrder, median: Arrays, conductances: &[bool]) -> Self {
        let gather = Transfer::new(
            Transfer::overlap(&own.grid, &finest.grid).stencils().iter().map(|it| it.transpose()).collect(),
        );
        let size = |arrays: &Arrays| arrays.iter().flatten().map(|slope| slope.abs()).sum::<f64>();
        let matched = |((finest, own), &is_conductance): ((&Option<Tangent>, Option<Tangent>), &bool)| {
            let ((target, slopes), (value, own)) = finest.as_ref().zip(own)?;
            let mut lacking: Arrays = slopes.iter().map(|slopes| gather.map(slopes)).collect();
            let weight = Some(size(&lacking) / size(&own)).filter(|weight| weight.is_normal())?;
            lacking.iter_mut().flatten().zip(own.iter().flatten()).for_each(|(lacking, own)| *lacking -= weight * own);
            Some(MatchedOutput { values: [value, *target], weight, lacking, is_conductance })
        };
        Self { outputs: finest.outputs.iter().zip(own.outputs).zip(conductances).map(matched).collect(), median }
    }

    /// Gives log(k / k_median) for a SIMD batch, and zero in inactive cells.
    pub fn departures(&self, lanes: usize, coefficient: &Arrays, into: &mut Vec<f32>) {
        into.clear();
        for (values, median) in coefficient.iter().zip(&self.median) {
            let ratios = values
                .chunks_exact(lanes)
                .zip(median)
                .flat_map(|(values, median)| values.iter().map(move |k| k / median));
            into.extend(ratios.map(|ratio| {
                if ratio.is_normal() { (ratio as f32).clamp(f32::MIN_POSITIVE, f32::MAX).ln() } else { 0.0 }
            }));
        }
    }

    /// Changes one output of a SIMD batch that has these [`departures`](Self::departures).
    pub fn apply(&self, lanes: usize, departures: &[f32], output: usize, value: &mut Lanes) {
        let Some(MatchedOutput { values: [own, target], weight, lacking, is_conductance }) = &self.outputs[output]
        else {
            return;
        };
        let mut sums = [0.0; WIDTH];
        dispatch!(_simd => with_lanes!(lanes, LANES => {
            for (slope, departure) in lacking.iter().flatten().zip(departures.as_chunks::<LANES>().0) {
                (0..LANES).for_each(|lane| sums[lane] += slope * f64::from(departure[lane]));
            }
        }));
        for (value, sum) in value.iter_mut().zip(tile(&sums[..lanes])) {
            *value = if *is_conductance {
                *value * (target / own) * (sum / target).exp()
            } else {
                target + weight * (*value - own) + sum
            };
        }
    }
}
