//! The fast hierarchy: the same elements on coarser grids, with averaged conductances and linear interpolation.
//!
//! Only the axes that couple strongly are coarsened, so stretched cells and anisotropic coefficients are no trouble
//! while they are much the same everywhere. Large jumps in the coefficient slow it down.

use std::sync::Arc;

use super::{
    Levels, Sweep, Weights, coarsening,
    resample::{AxisMap, Resample, transpose},
    smoother::{Shape, Smoother},
};
use crate::{
    direct::{Band, Factor, diagonal_couplings, element_couplings},
    geometry::{Geometry, Layout, flat, points},
    system::System,
    vector::{Buffer, PerLane},
};

/// The level that is factorised has at most so many nodes: on the smallest grids, and on any. The coarsest levels hardly
/// resemble the medium, so doing without them saves an iteration.
const LAST_NODES: (usize, usize) = (36, 160);
/// In between, it has at most one for so many of the finest level's.
const LAST_SHARE: usize = 30;

/// The levels of a hierarchy, by their node counts alone.
pub struct Outline {
    pub nodes: Vec<[usize; 3]>,
    /// For all levels but the last: the axes to coarsen, and the smoother.
    pub steps: Vec<([bool; 3], Weights)>,
}

impl Outline {
    pub fn new(mut nodes: [usize; 3], mut conductances: [f64; 3]) -> Self {
        let mut outline = Self { nodes: vec![nodes], steps: Vec::new() };
        let count = |nodes: [usize; 3]| nodes.iter().product::<usize>();
        let last = (count(nodes) / LAST_SHARE).clamp(LAST_NODES.0, LAST_NODES.1);
        while count(nodes) > last {
            let strongest =
                |able: &dyn Fn(usize) -> bool| (0..3).filter(|&a| able(a)).map(|a| conductances[a]).fold(0.0, f64::max);
            let (overall, able) = (strongest(&|_| true), strongest(&|a| nodes[a] > 2));
            // Sweeps cannot smooth along the other axes once an axis of one cell couples far more strongly.
            if able * 5.0 < overall {
                break;
            }
            let chosen = [0, 1, 2].map(|a| nodes[a] > 2 && conductances[a] * 2.2 >= able);
            let low = least_rough_eigenvalue(nodes, conductances.map(|c| c / overall), chosen);
            let sweeps = if low > 0.2 { 2 } else { 3 };
            outline.steps.push((chosen, Weights::chebyshev(sweeps, low.max(0.08))));
            for a in (0..3).filter(|&a| chosen[a]) {
                conductances[a] *= ((nodes[a] / 2) as f64 / (nodes[a] - 1) as f64).powi(2);
                nodes[a] = nodes[a] / 2 + 1;
            }
            outline.nodes.push(nodes);
        }
        outline
    }
}

/// The least eigenvalue of `D⁻¹ A` among the waves that the coarser grid cannot show, by Fourier analysis.
fn least_rough_eigenvalue(nodes: [usize; 3], conductances: [f64; 3], chosen: [bool; 3]) -> f64 {
    // Wave numbers 0, π/2 and π along each axis, whose cosines are 1 - wave.
    let waves =
        points(nodes.map(|n| if n > 1 { 3 } else { 1 })).filter(|wave| (0..3).any(|a| chosen[a] && wave[a] > 0));
    let symbol = |wave: [usize; 3]| {
        let along = |axis, a: usize| if a == axis { wave[a] as f64 / 2.0 } else { 1.0 - wave[a] as f64 / 3.0 };
        (0..3).map(|axis| conductances[axis] * (0..3).map(|a| along(axis, a)).product::<f64>()).sum()
    };
    waves.map(symbol).fold(1.0, f64::min)
}

/// The way from one level to the next coarser.
struct Step {
    weights: Weights,
    restrict: Resample,
    prolong: Resample,
    /// For each stored array of the coarser level: its number, the finer level's array, and the averaging.
    averages: Vec<(usize, usize, Resample)>,
}

/// All that depends on the grid alone.
pub struct Hierarchy {
    shapes: Vec<Shape>,
    steps: Vec<Step>,
    last: Band,
    /// The largest shape factor, which with the largest coefficient scales the operator into the range of `f32`.
    unit: f64,
}

impl Hierarchy {
    pub fn new(finest: &Geometry, lanes: usize, arrays: usize, outline: &Outline) -> Self {
        let factors = [0, 1, 2].map(|a| if finest.nodes[a] > 1 { finest.shape_factor(a, [0; 3]) } else { 0.0 });
        let unit = factors.into_iter().fold(0.0, f64::max);
        let proportions = (arrays == 1 && finest.is_uniform()).then(|| factors.map(|factor| factor / unit));
        let (mut shapes, mut steps) = (vec![Shape::new(finest, lanes, proportions)], Vec::new());
        let mut coarsest = None;
        for &(chosen, weights) in &outline.steps {
            let (fine, fine_shape) = (coarsest.as_ref().unwrap_or(finest), &shapes[steps.len()]);
            let kept = coarsening::kept_nodes(fine, chosen);
            // A node outside the active cells holds no value, so it must not hold the coarse correction to zero.
            let given = fine.fixed.iter().zip(fine.alive()).map(|(&fixed, alive)| fixed && alive).collect();
            let held = Geometry { fixed: given, active: None, widths: fine.widths.clone(), ..*fine };
            let mut coarse = coarsening::keep(&held, &kept);
            let interpolation = [0, 1, 2].map(|a| interpolation(&fine.widths[a], &kept[a]));
            pin_lost_nodes(&held, &interpolation, &mut coarse);
            if let Some(active) = coarsening::active_cells(fine, &kept) {
                coarse.restrict_to(active);
            }
            let proportions = fine_shape.proportions.filter(|_| (0..3).all(|a| !chosen[a] || fine.nodes[a] % 2 == 1));
            let proportions = proportions.map(|p| [0, 1, 2].map(|a| if chosen[a] { p[a] / 4.0 } else { p[a] }));
            let shape = Shape::new(&coarse, lanes, proportions);
            let down = [fine_shape.layout.stride, shape.layout.stride];
            let averages = shape.stored().iter().map(|&axis| {
                let (array, factor) = fine_shape.source(axis);
                let mut maps = [0, 1, 2].map(|a| averaging(&fine.widths[a], &kept[a], a == axis));
                maps[2].iter_mut().flatten().for_each(|(_, weight)| *weight *= factor / shape.source(axis).1);
                (axis, array, Resample::new(&maps, fine_shape.cells[1], lanes, down))
            });
            let restriction = [0, 1, 2].map(|a| transpose(&interpolation[a], coarse.nodes[a]));
            steps.push(Step {
                weights,
                restrict: Resample::new(&restriction, fine.nodes[1], lanes, down),
                prolong: Resample::new(&interpolation, coarse.nodes[1], lanes, [down[1], down[0]]),
                averages: averages.collect(),
            });
            shapes.push(shape);
            coarsest = Some(coarse);
        }
        let (geometry, shape) = (coarsest.as_ref().unwrap_or(finest), &shapes[steps.len()]);
        let source = |axis, [i, j, k]: [usize; 3]| {
            let (array, factor) = shape.source(axis);
            (array, shape.cell_row(j, k) / lanes + i, factor)
        };
        let last = Band::new(geometry, &shape.layout, &|visit| {
            element_couplings(geometry, &source, visit);
            diagonal_couplings(geometry, &shape.layout, visit);
        });
        Self { shapes, steps, last, unit }
    }
}

/// Linear interpolation from the kept nodes to all.
fn interpolation(widths: &[f64], kept: &[usize]) -> AxisMap {
    let mut map = vec![vec![(0, 1.0)]];
    for (left, ends) in kept.windows(2).enumerate() {
        if let [before, after] = widths[ends[0]..ends[1]] {
            map.push(vec![(left, after / (before + after)), (left + 1, before / (before + after))]);
        }
        map.push(vec![(left + 1, 1.0)]);
    }
    map
}

/// The conductance of joined cells whose coefficient is the mean of theirs: a plain sum across the flow, and one
/// weighted by the squared share of the width along it.
fn averaging(widths: &[f64], kept: &[usize], along_flow: bool) -> AxisMap {
    if kept.len() == 1 {
        return vec![vec![(0, 1.0)]];
    }
    let joined = |ends: &[usize]| {
        let width: f64 = widths[ends[0]..ends[1]].iter().sum();
        (ends[0]..ends[1]).map(|i| (i, if along_flow { (widths[i] / width).powi(2) } else { 1.0 })).collect()
    };
    kept.windows(2).map(joined).collect()
}

/// Fixes a coarse neighbour of each fixed node that would otherwise vanish, and leave the coarse problem singular.
fn pin_lost_nodes(fine: &Geometry, interpolation: &[AxisMap; 3], coarse: &mut Geometry) {
    for (node, _) in points(fine.nodes).zip(&fine.fixed).filter(|(_, fixed)| **fixed) {
        let parents = [0, 1, 2].map(|a| &interpolation[a][node[a]]);
        let parent = |choice: [usize; 3]| flat([0, 1, 2].map(|a| parents[a][choice[a]].0), coarse.nodes);
        if !points(parents.map(Vec::len)).any(|choice| coarse.fixed[parent(choice)]) {
            coarse.fixed[parent([0; 3])] = true;
        }
    }
}

/// The operators of a [`Hierarchy`] for one batch.
pub struct Fast {
    hierarchy: Arc<Hierarchy>,
    smoothers: Vec<Smoother>,
    factor: Factor,
    scratch: Buffer<f32>,
}

impl Fast {
    pub fn new(hierarchy: Arc<Hierarchy>) -> Self {
        let shapes = &hierarchy.shapes;
        let halfway =
            shapes.windows(2).map(|pair| pair[0].layout.stride * (pair[1].layout.len / pair[1].layout.stride));
        let scratch = halfway.chain(shapes.iter().map(Shape::carries)).max().unwrap_or(0);
        let smoothers = shapes.iter().map(Smoother::new).collect();
        Self { smoothers, factor: hierarchy.last.factor(), scratch: Buffer::new(scratch), hierarchy }
    }
}

impl Levels for Fast {
    type Real = f32;

    fn count(&self) -> usize {
        self.smoothers.len()
    }

    fn layout(&self, level: usize) -> Layout {
        self.hierarchy.shapes[level].layout
    }

    fn set_up(&mut self, system: &System, greatest: &PerLane) -> PerLane {
        let Hierarchy { shapes, steps, last, unit } = &*self.hierarchy;
        let scale = greatest.map(|greatest| 1.0 / (greatest * unit));
        self.smoothers[0].import(&shapes[0], system, &scale);
        self.smoothers[0].invert_diagonal(&shapes[0]);
        for (level, step) in steps.iter().enumerate() {
            let [fine, coarse, ..] = &mut self.smoothers[level..] else { unreachable!() };
            for (to, from, average) in &step.averages {
                average.shrink(&fine.conductance[*from], &mut self.scratch, &mut coarse.conductance[*to]);
            }
            if system.geometry.has_diagonal {
                step.restrict.shrink(&fine.leak, &mut self.scratch, &mut coarse.leak);
            }
            coarse.invert_diagonal(&shapes[level + 1]);
        }
        let Smoother { conductance, leak, .. } = &self.smoothers[steps.len()];
        last.factorise(&[&conductance[0][..], &conductance[1], &conductance[2], leak], &mut self.factor);
        scale
    }

    fn weights(&self, level: usize) -> Weights {
        self.hierarchy.steps[level].weights
    }

    fn inverse_diagonal(&self, level: usize) -> &[f32] {
        &self.smoothers[level].inverse_diagonal
    }

    fn sweep(&mut self, level: usize, sweep: Sweep<f32>, x: &[f32], out: &mut [f32]) -> PerLane {
        self.smoothers[level].sweep(&self.hierarchy.shapes[level], sweep, x, out, &mut self.scratch)
    }

    fn restrict(&mut self, level: usize, fine: &[f32], coarse: &mut [f32]) {
        self.hierarchy.steps[level].restrict.shrink(fine, &mut self.scratch, coarse);
    }

    fn prolong(&mut self, level: usize, coarse: &[f32], fine: &mut [f32]) {
        self.hierarchy.steps[level].prolong.grow(
            coarse,
            &mut self.scratch,
            fine,
            &self.smoothers[level].inverse_diagonal,
        );
    }

    fn solve_last(&mut self, b: &[f32], x: &mut [f32]) {
        self.hierarchy.last.solve(&mut self.factor, b, x);
    }
}
