//! The geometry of a well.

use rungs_mesh::Grid;

use crate::inputs::locate;

/// A place nearer a node than this share of its cell lies in the cells on both sides.
const ON_NODE: f64 = 1e-9;

/// The part of a screen within one cell, or the whole of a well that has no screen.
pub(super) struct ScreenPart {
    /// As shares of the way along the screen.
    pub ends: [f64; 2],
    pub middle: Vec<f64>,
    /// 1 if there is no screen.
    pub length: f64,
}

/// Where a well lies, how wide it is, and whether its head or its rate is given.
#[derive(Clone, Debug)]
pub(crate) struct Wellbore {
    /// The ends of the screen, as distances from the origin. They are the same if there is no screen.
    pub ends: [Vec<f64>; 2],
    pub radius: Option<f64>,
    pub is_head: bool,
}

impl Wellbore {
    /// The axis that the screen runs furthest along, if there is a screen.
    pub fn along(&self) -> Option<usize> {
        let span = |axis: usize| (self.ends[1][axis] - self.ends[0][axis]).abs();
        (0..self.ends[0].len()).filter(|&axis| span(axis) > 0.0).max_by(|&a, &b| span(a).total_cmp(&span(b)))
    }

    /// The axes along which the flow leaves it.
    pub fn across(&self) -> Vec<usize> {
        (0..self.ends[0].len()).filter(|&axis| Some(axis) != self.along()).collect()
    }

    /// Whether u grows without bound towards its middle, as it does unless the flow leaves along one axis.
    pub fn is_singular(&self) -> bool {
        self.across().len() > 1
    }

    /// Whether the bores of two wells share a volume. Screens that only meet end to end do not.
    ///
    /// Each must be parallel to an axis, as one with a radius is.
    pub fn overlaps(&self, other: &Self) -> bool {
        let (mut squares, mut is_abreast) = (0.0, true);
        for axis in 0..self.ends[0].len() {
            if self.along() == Some(axis) || other.along() == Some(axis) {
                let (own, others) = (self.extent(axis), other.extent(axis));
                is_abreast &= own[0] < others[1] && others[0] < own[1];
            } else {
                squares += (self.ends[0][axis] - other.ends[0][axis]).powi(2);
            }
        }
        is_abreast && squares.sqrt() < self.radius.unwrap_or(0.0) + other.radius.unwrap_or(0.0)
    }

    /// From where to where the bore reaches along an axis.
    fn extent(&self, axis: usize) -> [f64; 2] {
        let [from, to] = self.ends.each_ref().map(|end| end[axis]);
        let wall = if self.along() == Some(axis) { 0.0 } else { self.radius.unwrap_or(0.0) };
        [from.min(to) - wall, from.max(to) + wall]
    }

    /// The point that lies a share of the way along the screen.
    pub fn point(&self, share: f64) -> Vec<f64> {
        self.ends[0].iter().zip(&self.ends[1]).map(|(from, to)| from + share * (to - from)).collect()
    }

    /// So many points that are spread along the screen, or the well itself if it has none.
    pub fn points(&self, count: usize) -> impl Iterator<Item = Vec<f64>> {
        let count = if self.along().is_some() { count } else { 1 };
        (0..count).map(move |index| self.point((index as f64 + 0.5) / count as f64))
    }

    /// Its parts among the cells that have these edges along each axis.
    pub(super) fn segments(&self, edges: &[Vec<f64>]) -> Vec<ScreenPart> {
        let whole = if self.along().is_some() { distance(&self.ends[0], &self.ends[1]) } else { 1.0 };
        let part = |ends: &[f64]| ScreenPart {
            ends: [ends[0], ends[1]],
            middle: self.point(0.5 * (ends[0] + ends[1])),
            length: (ends[1] - ends[0]) * whole,
        };
        crossings(self, edges).windows(2).map(part).collect()
    }

    /// The nearest point of the screen to a point, and the distance between them.
    pub fn nearest(&self, offsets: &[f64]) -> (Vec<f64>, f64) {
        let [from, to] = &self.ends;
        let dot = |end: &[f64]| (0..from.len()).map(|a| (end[a] - from[a]) * (to[a] - from[a])).sum::<f64>();
        let nearest = self.point(if from == to { 0.0 } else { (dot(offsets) / dot(to)).clamp(0.0, 1.0) });
        let distance = distance(&nearest, offsets);
        (nearest, distance)
    }
}

pub(crate) fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

/// The shares of a screen at which it starts, passes from cell to cell, and ends.
fn crossings(well: &Wellbore, edges: &[Vec<f64>]) -> Vec<f64> {
    let [from, to] = &well.ends;
    let shares = (0..from.len())
        .flat_map(|axis| edges[axis].iter().map(move |edge| (edge - from[axis]) / (to[axis] - from[axis])));
    let mut shares: Vec<f64> =
        shares.filter(|share| (2.0 * ON_NODE..1.0 - 2.0 * ON_NODE).contains(share)).chain([0.0, 1.0]).collect();
    shares.sort_by(f64::total_cmp);
    shares.dedup_by(|later, earlier| *later - *earlier < ON_NODE);
    shares
}

/// The cells that touch a point, with equal shares.
pub(super) fn touching(grid: &Grid, edges: &[Vec<f64>], point: &[f64]) -> Vec<(usize, f64)> {
    let (mut cells, mut stride) = (vec![0], 1);
    for (axis, count) in grid.cells().into_iter().enumerate().take(point.len()) {
        let (cell, share) = locate(&edges[axis], point[axis]);
        let span = cell.saturating_sub(usize::from(share < ON_NODE))
            ..=(cell + usize::from(share > 1.0 - ON_NODE)).min(count - 1);
        cells = span.flat_map(|index| cells.iter().map(move |cell| cell + index * stride)).collect();
        stride *= count;
    }
    cells.iter().map(|&cell| (cell, 1.0 / cells.len() as f64)).collect()
}
