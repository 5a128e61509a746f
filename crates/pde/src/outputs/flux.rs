//! The flow out through a face, a region or a well, other than that of its streams.
//!
//! At a fixed node, A u - load is the flow in through the boundary there; at a free node it is the solver's residual.
//! The outflow is minus its product with a test function that is each fixed node's share in the face. Unlike a gradient
//! at the face, this balances exactly. The test function's values inside do not matter to a converged solution, but
//! the nearer it is to solving the equation, the less of the solver's error gets through.

use rungs_mesh::{Face, Grid};

use crate::lanes::{self, Lanes};
use crate::problem::{Entry, Outlet, Problem};
use crate::system::{FixedValues, StreamBuffers, Streams};

/// What a solve knows of the flows.
pub(crate) struct Flows<'a> {
    /// The solution, less an offset.
    pub u: &'a [f64],
    /// A u - load.
    pub balance: &'a [f64],
    /// Each fixed face's value at its first node, less the same offset.
    pub corners: &'a [Lanes; 6],
    /// The total inflow through each of the other faces.
    pub inflows: &'a [Lanes; 6],
    pub offset: &'a Lanes,
    pub streams: (&'a Streams, &'a StreamBuffers),
}

pub(super) enum Flux {
    /// The face is not fixed, and its flow is what the problem says.
    Given(Face),
    /// The flow runs between two values and has no other cause, so u itself, rescaled, is the ideal test function.
    Energy { face: Face, opposed: Face },
    /// The test function at the nodes.
    Tested(Vec<f64>),
    /// The test function is zero but at these fixed nodes.
    Held(Vec<(usize, f64)>),
}

impl Flux {
    pub fn new(problem: &Problem, grid: &Grid, values: &FixedValues, outlet: Outlet) -> Self {
        let face = match outlet {
            Outlet::Face(face) if problem.has_whole_faces() => face,
            _ => return Self::Held(values.shares(outlet)),
        };
        match opposed_face(problem, face) {
            _ if !problem.is_fixed(face) => Self::Given(face),
            Some(opposed) => Self::Energy { face, opposed },
            None => Self::Tested(test_function(problem, grid, face)),
        }
    }

    pub fn outflow(&self, lanes: usize, flows: &Flows) -> Lanes {
        let inflow = match self {
            Self::Given(face) => flows.inflows[*face as usize],
            Self::Tested(test) => lanes::weighted_sum(lanes, test, &[1.0], flows.balance),
            Self::Held(shares) => lanes::gather(lanes, shares, flows.balance),
            Self::Energy { face, opposed } => {
                let (here, there) = (&flows.corners[*face as usize], &flows.corners[*opposed as usize]);
                let energy = lanes::shifted_dot(lanes, flows.u, there, flows.balance);
                std::array::from_fn(|i| if here[i] == there[i] { 0.0 } else { energy[i] / (here[i] - there[i]) })
            }
        };
        // Unlike a negation, this gives no negative zero.
        inflow.map(|inflow| 0.0 - inflow)
    }
}

/// Another fixed face, if there is no load, `face` has one value all over, and all other fixed faces share another.
pub(super) fn opposed_face(problem: &Problem, face: Face) -> Option<Face> {
    let mut others = problem.values.iter().filter(|(other, _)| *other != face);
    let (opposed, Entry { formula: value, .. }) = others.next()?;
    let same = |entry: &Entry| match value.as_constant() {
        Some(constant) => entry.formula.as_constant() == Some(constant),
        None => entry.formula == *value,
    };
    let two_values =
        problem.values.iter().all(|(_, entry)| problem.is_even(&entry.formula)) && others.all(|(_, entry)| same(entry));
    (two_values && !problem.has_load() && !problem.has_streams() && problem.has_whole_faces()).then_some(*opposed)
}

/// The face's share when each fixed face is weighed by its inverse distance.
///
/// That is 1 if no other face is fixed, and linear between two opposite ones. The faces' functions add up to 1.
fn test_function(problem: &Problem, grid: &Grid, face: Face) -> Vec<f64> {
    // For each node along an axis: the nearness of `face`, the nearness of all fixed faces, and likewise for touching.
    let along = |axis: usize| -> Vec<[f64; 4]> {
        let offsets = grid.axes().get(axis).map_or(vec![0.0], |axis| axis.offsets());
        let length = offsets[offsets.len() - 1];
        let sums = offsets.iter().map(|&offset| {
            let mut sums = [0.0; 4];
            for (other, _) in problem.values.iter().filter(|(other, _)| other.axis() == axis) {
                let distance = if other.is_upper() { length - offset } else { offset };
                let (slot, weight) = if distance > 0.0 { (0, distance.recip()) } else { (2, 1.0) };
                sums[slot] += if *other == face { weight } else { 0.0 };
                sums[slot + 1] += weight;
            }
            sums
        });
        sums.collect()
    };
    let [xs, ys, zs] = [0, 1, 2].map(along);
    let mut test = Vec::with_capacity(grid.node_count());
    for z in &zs {
        for y in &ys {
            test.extend(xs.iter().map(|x| {
                let [near, all_near, touched, all_touched] = std::array::from_fn(|i| x[i] + y[i] + z[i]);
                if all_touched > 0.0 { touched / all_touched } else { near / all_near }
            }));
        }
    }
    test
}
