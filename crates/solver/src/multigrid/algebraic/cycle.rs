//! One thread's operators on the coarse spaces, and the V-cycle through them.

use std::sync::Arc;

use rungs_simd::{dispatch, with_lanes};

use super::{
    CoarseSpaces, Level,
    finest::{edge_buffer, find_edges},
    interpolation::{PARENTS, Parents},
    product::{FineOperator, add, sum_rows},
    scale,
    smoother::SmootherValues,
};
use crate::{
    algebra,
    geometry::Layout,
    krylov::Preconditioner,
    parallel,
    system::System,
    vector::{Buffer, PerLane, WIDTH},
};

/// The algebraic preconditioner for one sample in each lane.
pub struct AlgebraicCycle {
    spaces: Arc<CoarseSpaces>,
    levels: Vec<LevelState>,
    scale: PerLane,
    edges: Buffer<f32>,
    /// The conductances of a level and of the next, in turn; and the sums of their rows.
    conductances: [Buffer<f32>; 2],
    diagonal: Buffer<f32>,
    product_scratch: Vec<f32>,
    residual: Buffer<f32>,
    carry: Buffer<f64>,
}

/// A level's operator, right-hand side and solution.
struct LevelState {
    operator: SmootherValues,
    b: Buffer<f32>,
    x: Buffer<f32>,
}

impl AlgebraicCycle {
    pub fn new(spaces: Arc<CoarseSpaces>) -> Self {
        let (layout, lanes) = (spaces.layout, spaces.layout.lanes);
        let state = |level: &Level| LevelState {
            operator: level.smoother.values(),
            b: Buffer::new(level.values(lanes)),
            x: Buffer::new(level.values(lanes)),
        };
        let entries = |first: usize| {
            spaces.levels.iter().skip(first).step_by(2).map(|level| level.graph.columns.len()).fold(0, usize::max)
        };
        let places = spaces.levels.iter().map(|level| level.values(lanes)).fold(0, usize::max);
        Self {
            levels: spaces.levels.iter().map(state).collect(),
            scale: [1.0; WIDTH],
            edges: edge_buffer(layout.nodes.iter().product(), lanes),
            conductances: [0, 1].map(|first| Buffer::new((entries(first) + 1) * lanes)),
            diagonal: Buffer::new(places),
            product_scratch: Vec::new(),
            residual: Buffer::new(places),
            carry: Buffer::new(layout.carry() * layout.slabs()),
            spaces,
        }
    }
}

impl Preconditioner for AlgebraicCycle {
    type Real = f64;

    fn layout(&self) -> Layout {
        self.spaces.layout
    }

    fn set_up(&mut self, system: &System, greatest: &PerLane) -> PerLane {
        let (CoarseSpaces { finest, levels, layout, .. }, [own, next]) = (&*self.spaces, &mut self.conductances);
        let (mut own, mut next, lanes) = (&mut own[..], &mut next[..], layout.lanes);
        self.scale = scale(system, greatest);
        find_edges(system, &self.scale, &mut self.edges);
        finest.load(lanes, &self.edges, own);
        for (index, (Level { graph, smoother, product, .. }, state)) in levels.iter().zip(&mut self.levels).enumerate()
        {
            let (entries, diagonal) = (graph.columns.len() * lanes, &mut self.diagonal[..graph.rows() * lanes]);
            own[entries..][..lanes].fill(0.0);
            sum_rows(lanes, graph, own, diagonal);
            smoother.load(own, diagonal, &mut state.operator);
            if let Some(coarser) = levels.get(index + 1) {
                let fine = FineOperator { graph, conductances: &own[..entries], diagonal };
                product.apply(lanes, fine, &coarser.graph, next, &mut self.product_scratch);
            }
            std::mem::swap(&mut own, &mut next);
        }
        [1.0; WIDTH]
    }

    fn multiply(&mut self, system: &System, x: &[f64], out: &mut [f64]) -> PerLane {
        system.product(x, out, &mut self.carry)
    }

    fn apply(&mut self, b: &[f64], x: &mut [f64]) -> PerLane {
        let (CoarseSpaces { order, levels, layout, .. }, scale) = (&*self.spaces, self.scale);
        let Some(LevelState { b: own, .. }) = self.levels.first_mut() else { return [0.0; WIDTH] };
        with_lanes!(layout.lanes, L => dispatch!(_simd => {
            for (own, &node) in own.as_chunks_mut::<L>().0.iter_mut().zip(order) {
                *own = b.as_chunks::<L>().0.get(node as usize).map_or([0.0; L], |b| b.map(|value| value as f32));
            }
        }));
        cycle(layout.lanes, levels, &mut self.levels, &mut self.residual);
        let (own, free) = (&self.levels[0].x, self.spaces.finest.free.iter().zip(&levels[0].smoother.places));
        with_lanes!(layout.lanes, L => dispatch!(_simd => for (&node, &place) in free {
            let value = own.as_chunks::<L>().0[place as usize];
            x.as_chunks_mut::<L>().0[node as usize] = std::array::from_fn(|lane| scale[lane] * f64::from(value[lane]));
        }));
        algebra::dot(b, x, layout.lanes)
    }
}

/// Sets the first level's x to about A⁻¹ b.
fn cycle(lanes: usize, levels: &[Level], states: &mut [LevelState], residual: &mut [f32]) {
    let ([Level { smoother, parents, .. }, coarser @ ..], [own, below @ ..]) = (levels, states) else { return };
    smoother.forwards(&own.operator, &own.b, &mut own.x);
    if let [next, ..] = below {
        smoother.residual(&own.operator, &own.x, residual);
        next.b.fill(0.0);
        let (kept, rest) = parents[..smoother.before_last_colour()].split_at(smoother.kept);
        with_lanes!(lanes, L => dispatch!(_simd => {
            restrict::<L, 1>(kept, residual, &mut next.b);
            restrict::<L, PARENTS>(rest, &residual[kept.len() * L..], &mut next.b);
        }));
        cycle(lanes, coarser, below, residual);
        // The sweep backwards begins with the last colour, and does not read its old values.
        let coarse = &below[0].x;
        parallel::for_each(&mut own.x[..smoother.before_last_colour() * lanes], WIDTH, |start, x| {
            with_lanes!(lanes, L => dispatch!(_simd => {
                for (x, parents) in x.as_chunks_mut::<L>().0.iter_mut().zip(&parents[start / L..]) {
                    parents.iter().for_each(|&(parent, weight)| add(x, weight, coarse.as_chunks().0[parent as usize]));
                }
            }));
        });
    }
    smoother.backwards(&own.operator, &own.b, &mut own.x);
}

/// Adds each value to its first `N` parents.
#[inline(always)]
fn restrict<const L: usize, const N: usize>(parents: &[Parents], fine: &[f32], coarse: &mut [f32]) {
    let coarse = coarse.as_chunks_mut::<L>().0;
    for (parents, &value) in parents.iter().zip(fine.as_chunks::<L>().0) {
        parents[..N].iter().for_each(|&(parent, weight)| add(&mut coarse[parent as usize], weight, value));
    }
}
