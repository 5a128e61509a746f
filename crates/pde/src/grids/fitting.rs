//! Grids whose nodes lie on the problem's interfaces.
//!
//! A formula that is taken at cell centres moves a jump to the nearest node. A jump at 0.26 sits at 0.25 on 4, 8, 16
//! and 32 equal cells: they agree, and are all wrong. So that node is moved onto the jump instead.

use std::collections::BTreeMap;

use rungs_estimator::Resolves;
use rungs_mesh::{Axis, Grid};

use super::{AxisRequirements, GridRequirements};
use crate::discretisation::Mesh;
use crate::inputs::{Domain, SAME_PLACE};

impl GridRequirements {
    /// The grid of these cell counts, with equal cells between one interface and the next.
    pub fn fit(&self, domain: &Domain, cells: &[usize]) -> Mesh {
        let (mut axes, mut kinks) = (Vec::new(), Vec::new());
        for (index, (axis, &cells)) in self.axes.iter().zip(cells).enumerate() {
            let spacing = &domain.spacing[index];
            let (pins, plain) = (axis.pins(&spacing.layers, cells), spacing.layers.divided(cells));
            let offsets = plain.offsets();
            axes.push(
                if pins.iter().all(|&(node, at)| (spacing.layer_coordinate(offsets[node]) - at).abs() < SAME_PLACE) {
                    plain
                } else {
                    let widths = pins.windows(2).flat_map(|pair| {
                        let cells = pair[1].0 - pair[0].0;
                        std::iter::repeat_n(
                            (spacing.offset(pair[1].1) - spacing.offset(pair[0].1)) / cells as f64,
                            cells,
                        )
                    });
                    Axis::new(plain.origin(), widths.collect())
                },
            );
            kinks.push(pins.into_iter().map(|(node, _)| node).collect());
        }
        Mesh {
            grid: Grid::new(axes),
            kinks: Some(kinks),
            outline: None,
            is_unresolved: matches!(self.resolves(cells), Resolves::No(_)),
        }
    }
}

impl AxisRequirements {
    /// The nodes whose place is given, with that place as a layer coordinate.
    fn pins(&self, layers: &Axis, cells: usize) -> Vec<(usize, f64)> {
        let blocks = if cells.is_multiple_of(self.blocks) || layers.cells() > 1 { self.blocks } else { 1 };
        let nearest = |at: f64| (at * cells as f64).round() as usize;
        if blocks == 1 && self.interfaces.len() < cells {
            // Even a layer far thinner than a cell gets one, so that its randomness is sampled on the cheap grids.
            let mut pins = vec![(0, 0.0)];
            for (index, &at) in self.interfaces.iter().enumerate() {
                pins.push((nearest(at).clamp(pins[index].0 + 1, cells - (self.interfaces.len() - index)), at));
            }
            pins.push((cells, 1.0));
            return pins;
        }
        // The first claim on a node holds.
        let edges = Axis::uniform(0.0, 1.0, blocks).shared_nodes(cells).into_iter();
        let mut pins: BTreeMap<_, _> = edges.map(|(node, edge)| (node, edge as f64 / blocks as f64)).collect();
        for &at in &self.interfaces {
            pins.entry(nearest(at)).or_insert(at);
        }
        pins.into_iter().collect()
    }
}
