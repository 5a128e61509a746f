//! The values of u on the fixed faces and regions.

use std::slice;

use rungs_mesh::Face;
use rungs_simd::{dispatch, with_lanes};

use super::links::{held_nodes, left_of_face, node_spots, plane_of};
use crate::error::Error;
use crate::evaluator::{Arrays, Evaluator, Inputs, Scratch, Setting};
use crate::lanes::{self, Lanes};
use crate::places::{Along, Places};
use crate::problem::{Condition, Entry, Outlet};

/// The fixed nodes of a grid.
pub(crate) struct FixedValues {
    lanes: usize,
    holders: Vec<Holder>,
}

/// A face, or a piece of a region, that fixes some nodes.
struct Holder {
    outlet: Outlet,
    /// The face that it lies on.
    face: Option<Face>,
    value: Evaluator,
    nodes: Vec<FixedNode>,
}

struct FixedNode {
    index: usize,
    /// One over the number of its holders.
    share: f64,
    /// Whether it has no earlier holder.
    first: bool,
}

/// The boundary values of one pack.
#[derive(Default)]
pub(crate) struct Boundaries {
    arrays: Vec<Arrays>,
    /// The number nearest zero within the range of the values that u is fixed or tied to.
    ///
    /// The solver works on u less this, so that heads of 1000 and 1000.01 are as easy as 0 and 0.01.
    pub offset: Lanes,
    /// Each fixed face's value at its first node, less the offset.
    pub corners: [Lanes; 6],
}

impl FixedValues {
    /// The holders, and whether each node has one.
    pub fn new(setting: Setting) -> Result<(Self, Vec<bool>), Error> {
        let Setting { problem, grid, .. } = setting;
        let mut holders = Vec::new();
        let mut hold = |outlet, face: Option<Face>, entry: &Entry, mut nodes: Vec<usize>| {
            let places = match face {
                Some(face) if problem.has_whole_faces() && setting.outline.is_none() => {
                    Places::face(grid, face, Along::Nodes)
                }
                _ => Places::spots(grid, node_spots(setting, &mut nodes)),
            };
            if !nodes.is_empty() {
                let value = Evaluator::new(setting, slice::from_ref(entry), &places)?;
                let nodes = nodes.into_iter().map(|index| FixedNode { index, share: 1.0, first: true }).collect();
                holders.push(Holder { outlet, face, value, nodes });
            }
            Ok::<_, Error>(())
        };
        for (face, entry) in &problem.values {
            let count = grid.node_count() / grid.nodes()[face.axis()];
            let left =
                left_of_face(problem, *face, count, |piece| piece.shape.at_nodes(grid, plane_of(problem, *face)))?;
            let nodes = grid.face_nodes(*face).zip(left).filter(|(_, left)| *left > 0.0).map(|(node, _)| node);
            hold(Outlet::Face(*face), Some(*face), entry, nodes.collect())?;
        }
        for (index, region) in problem.regions.iter().enumerate() {
            let Condition::Value(entry) = &region.condition else { continue };
            for piece in &region.pieces {
                hold(Outlet::Region(index), piece.face, entry, held_nodes(grid, piece)?)?;
            }
        }
        let (mut counts, mut fixed) = (vec![0_u32; grid.node_count()], vec![false; grid.node_count()]);
        holders.iter().flat_map(|holder| &holder.nodes).for_each(|node| counts[node.index] += 1);
        for node in holders.iter_mut().flat_map(|holder| &mut holder.nodes) {
            node.share /= f64::from(counts[node.index]);
            node.first = !std::mem::replace(&mut fixed[node.index], true);
        }
        Ok((Self { lanes: setting.lanes, holders }, fixed))
    }

    /// The fixed nodes through which an outlet's flow passes, and its share of the flow at each.
    pub fn shares(&self, outlet: Outlet) -> Vec<(usize, f64)> {
        let holders = self
            .holders
            .iter()
            .filter(|holder| holder.outlet == outlet || holder.face.map(Outlet::Face) == Some(outlet));
        holders.flat_map(|holder| &holder.nodes).map(|node| (node.index, node.share)).collect()
    }

    /// Evaluates the holders' formulas, and chooses the offset. `range` is that of the values that u is tied to.
    pub fn evaluate(
        &self,
        inputs: &Inputs,
        mut range: [Lanes; 2],
        boundaries: &mut Boundaries,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        let Boundaries { arrays, offset, corners } = boundaries;
        arrays.resize_with(self.holders.len(), Arrays::new);
        for (holder, arrays) in self.holders.iter().zip(arrays.iter_mut()) {
            lanes::widen(&mut range, self.lanes, &holder.value.evaluate(inputs, arrays, scratch)?[0]);
        }
        let [least, most] = range;
        *offset = std::array::from_fn(|i| if least[i] <= most[i] { 0.0_f64.clamp(least[i], most[i]) } else { 0.0 });
        for (holder, arrays) in self.holders.iter().zip(&*arrays) {
            if let Outlet::Face(face) = holder.outlet {
                let first = lanes::tile(&holder.value.fixed().unwrap_or(arrays)[0][..self.lanes]);
                corners[face as usize] = std::array::from_fn(|lane| first[lane] - offset[lane]);
            }
        }
        Ok(())
    }

    /// Sets the fixed nodes of `u` to the mean of their holders' values, less the offset.
    pub fn impose(&self, boundaries: &Boundaries, u: &mut [f64]) {
        let offset = boundaries.offset;
        for (Holder { value, nodes, .. }, arrays) in self.holders.iter().zip(&boundaries.arrays) {
            let values = &value.fixed().unwrap_or(arrays)[0];
            dispatch!(_simd => with_lanes!(self.lanes, LANES => {
                let u = u.as_chunks_mut::<LANES>().0;
                for (node, value) in nodes.iter().zip(values.as_chunks::<LANES>().0) {
                    let before = if node.first { [0.0; LANES] } else { u[node.index] };
                    u[node.index] = std::array::from_fn(|lane| before[lane] + node.share * (value[lane] - offset[lane]));
                }
            }));
        }
    }
}
