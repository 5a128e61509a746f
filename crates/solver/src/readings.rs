//! How small the parts that a caller reads from a solution are beside the whole of it.
//!
//! Stopping rules measure the error against the whole solution. A value or a flow that is a millionth of the largest
//! would get six digits fewer.

use std::array::from_fn;

use rungs_simd::{dispatch, with_lanes};

use crate::{
    input::{Reading, Readings},
    system::{Residual, System},
    vector::{PerLane, WIDTH},
};

impl Readings<'_> {
    /// In each lane, the size of the smallest reading as a share of the largest of its kind, and at most 1.
    pub(crate) fn least_share(&self, system: &System, u: &[f64], residual: &Residual) -> PerLane {
        let (lanes, mut least) = (system.lane_geometry.layout.lanes, [1.0_f64; WIDTH]);
        let largest = if self.parts.is_empty() { least } else { largest(u, lanes) };
        for part in self.parts {
            let shares: PerLane = match part {
                Reading::Value(weights) | Reading::Rise(weights) => {
                    let (size, counted) = (mean_size(weights, u, lanes), f64::from(matches!(part, Reading::Value(_))));
                    from_fn(|lane| (size[lane] + counted * self.offset[lane].abs()) / largest[lane])
                }
                // The energy is the flow that passes through the domain, times the fall in u that drives it.
                Reading::Flow(nodes) => {
                    let flow = residual.gross_flow(system.lane_geometry, nodes);
                    from_fn(|lane| flow[lane] * largest[lane] / residual.energy[lane])
                }
            };
            // An exact zero is a part that nothing drives.
            least = from_fn(|lane| if shares[lane] > 0.0 { least[lane].min(shares[lane]) } else { least[lane] });
        }
        least
    }

    /// The lanes in which the rounding of u may change a flow by more than `tolerance` of itself.
    ///
    /// A flow is a conductance times a difference of u, and in a good conductor that difference has few digits.
    pub(crate) fn blurred(&self, system: &System, u: &[f64], residual: &Residual, tolerance: f64) -> [bool; WIDTH] {
        let (lanes, mut blurred, mut noise) = (system.lane_geometry.layout.lanes, [false; WIDTH], None);
        for part in self.parts {
            let Reading::Flow(nodes) = part else { continue };
            let noise = noise.get_or_insert_with(|| -> PerLane {
                let arrays = system.equations.coefficient.iter().map(|array| largest(array, lanes));
                let greatest = arrays.fold([0.0_f64; WIDTH], |a, b| from_fn(|lane| a[lane].max(b[lane])));
                let (unit, u) = (f64::EPSILON * system.unit_conductance(), largest(u, lanes));
                from_fn(|lane| unit * greatest[lane] * u[lane])
            });
            // The nodes round independently.
            let (flow, root) = (residual.gross_flow(system.lane_geometry, nodes), (nodes.len() as f64).sqrt());
            blurred = from_fn(|lane| blurred[lane] || root * noise[lane] > tolerance * flow[lane]);
        }
        blurred
    }
}

/// The greatest absolute value in each lane.
pub(crate) fn largest(values: &[f64], lanes: usize) -> PerLane {
    let ((vectors, rest), mut most) = (values.as_chunks::<WIDTH>(), [0.0_f64; WIDTH]);
    dispatch!(_simd => for vector in vectors {
        for i in 0..WIDTH {
            most[i] = if vector[i].abs() > most[i] { vector[i].abs() } else { most[i] };
        }
    });
    most.iter_mut().zip(rest).for_each(|(most, value)| *most = most.max(value.abs()));
    for step in [8, 4, 2, 1].into_iter().filter(|step| *step >= lanes) {
        most = from_fn(|i| most[i].max(most[i ^ step]));
    }
    most
}

/// The mean of |u| under the absolute weights.
fn mean_size(weights: &[(usize, f64)], u: &[f64], lanes: usize) -> PerLane {
    with_lanes!(lanes, L => {
        let (mut sum, mut total) = ([0.0; L], 0.0);
        for &(node, weight) in weights {
            let values = u.as_chunks::<L>().0[node];
            (sum, total) = (from_fn(|lane| sum[lane] + (weight * values[lane]).abs()), total + weight.abs());
        }
        let mut means = [0.0; WIDTH];
        means.as_chunks_mut::<L>().0.fill(sum.map(|sum| sum / total));
        means
    })
}
