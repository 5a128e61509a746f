//! An axis whose cells are layers, which finer axes split and coarser ones join.

use crate::Axis;

impl Axis {
    /// The length of the axis.
    pub fn length(&self) -> f64 {
        self.widths().iter().sum()
    }

    /// An axis of `cells` cells over the same layers. With a whole multiple of them, each is split evenly.
    ///
    /// Otherwise each layer gets as near its share of the cells as can be, and no cell holds part of two layers.
    pub fn divided(&self, cells: usize) -> Self {
        let shared = self.shared_nodes(cells);
        let widths = shared.windows(2).flat_map(|pair| {
            let [(first, lower), (last, upper)] = [pair[0], pair[1]];
            let thickness: f64 = self.widths()[lower..upper].iter().sum();
            std::iter::repeat_n(thickness / (last - first) as f64, last - first)
        });
        Self::new(self.origin(), widths.collect())
    }

    /// The nodes that [`divided`](Self::divided) shares with this axis: the number of each there, and here.
    pub fn shared_nodes(&self, cells: usize) -> Vec<(usize, usize)> {
        let layers = self.cells();
        let nearest = |node: usize, from: usize, to: usize| (node * to + from / 2) / from;
        if cells >= layers {
            (0..=layers).map(|edge| (nearest(edge, layers, cells), edge)).collect()
        } else {
            (0..=cells).map(|node| (node, nearest(node, cells, layers))).collect()
        }
    }
}
