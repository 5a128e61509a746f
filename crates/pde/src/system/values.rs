//! The values of u on the fixed faces.

use std::slice;

use rungs_mesh::Face;

use crate::error::Error;
use crate::evaluator::{Arrays, Evaluator, Inputs, Scratch, Setting};
use crate::lanes::{self, Lanes, WIDTH, with_lanes};
use crate::places::{Along, Places};

/// The fixed faces of a grid.
pub(crate) struct FixedValues {
    lanes: usize,
    faces: Vec<FixedFace>,
}

struct FixedFace {
    face: Face,
    value: Evaluator,
    nodes: Vec<FixedNode>,
}

struct FixedNode {
    index: usize,
    /// One over the number of fixed faces that hold the node.
    share: f64,
    /// Whether no earlier face holds it.
    first: bool,
}

/// The boundary values of one pack.
#[derive(Default)]
pub(crate) struct Boundaries {
    arrays: [Arrays; 6],
    /// The number nearest zero within the range of the boundary values.
    ///
    /// The solver works on u less this, so that heads of 1000 and 1000.01 are as easy as 0 and 0.01.
    pub offset: Lanes,
    /// Each fixed face's value at its first node, less the offset.
    pub corners: [Lanes; 6],
}

impl FixedValues {
    /// The fixed faces, and whether each node is on one.
    pub fn new(setting: Setting) -> Result<(Self, Vec<bool>), Error> {
        let grid = setting.grid;
        let mut holders = vec![0_u8; grid.node_count()];
        setting.problem.values.iter().flat_map(|(face, _)| grid.face_nodes(*face)).for_each(|node| holders[node] += 1);
        let mut fixed = vec![false; grid.node_count()];
        let mut faces = Vec::new();
        for (face, entry) in &setting.problem.values {
            let value = Evaluator::new(setting, slice::from_ref(entry), &Places::face(grid, *face, Along::Nodes))?;
            let nodes = grid.face_nodes(*face).map(|index| {
                let first = !std::mem::replace(&mut fixed[index], true);
                FixedNode { index, share: 1.0 / f64::from(holders[index]), first }
            });
            faces.push(FixedFace { face: *face, value, nodes: nodes.collect() });
        }
        Ok((Self { lanes: setting.lanes, faces }, fixed))
    }

    /// Evaluates the faces' formulas, and chooses the offset.
    pub fn evaluate(&self, inputs: &Inputs, boundaries: &mut Boundaries, scratch: &mut Scratch) -> Result<(), Error> {
        let (mut least, mut most) = ([f64::INFINITY; WIDTH], [f64::NEG_INFINITY; WIDTH]);
        for FixedFace { face, value, .. } in &self.faces {
            let values = &value.evaluate(inputs, &mut boundaries.arrays[*face as usize], scratch)?[0];
            let [low, high] = lanes::range(self.lanes, values);
            least = std::array::from_fn(|lane| least[lane].min(low[lane]));
            most = std::array::from_fn(|lane| most[lane].max(high[lane]));
            boundaries.corners[*face as usize] = lanes::tile(&values[..self.lanes]);
        }
        boundaries.offset = std::array::from_fn(|lane| 0.0_f64.clamp(least[lane], most[lane]));
        for FixedFace { face, .. } in &self.faces {
            let corner = &mut boundaries.corners[*face as usize];
            *corner = std::array::from_fn(|lane| corner[lane] - boundaries.offset[lane]);
        }
        Ok(())
    }

    /// Sets the fixed nodes of `u` to the mean of their faces' values, less the offset.
    pub fn impose(&self, boundaries: &Boundaries, u: &mut [f64]) {
        let offset = boundaries.offset;
        for FixedFace { face, value, nodes } in &self.faces {
            let values = &value.fixed().unwrap_or(&boundaries.arrays[*face as usize])[0];
            with_lanes!(self.lanes, LANES => {
                let u = u.as_chunks_mut::<LANES>().0;
                for (node, value) in nodes.iter().zip(values.as_chunks::<LANES>().0) {
                    let before = if node.first { [0.0; LANES] } else { u[node.index] };
                    u[node.index] = std::array::from_fn(|lane| before[lane] + node.share * (value[lane] - offset[lane]));
                }
            });
        }
    }
}
