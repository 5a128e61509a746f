//! Wells: sources at a point or along a screen.

use rungs_formula::Formula;

use crate::problem::{Entry, Problem};

/// A well. Its formula may use all that the source may, and is taken at the point `at`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Well {
    pub(crate) name: Option<String>,
    pub(crate) at: Vec<f64>,
    pub(crate) to: Option<Vec<f64>>,
    pub(crate) radius: Option<f64>,
    pub(crate) drive: Formula,
    pub(crate) is_head: bool,
}

impl Well {
    /// A well that injects this much, or pumps if the rate is negative.
    pub fn with_rate(at: &[f64], rate: impl Into<Formula>) -> Self {
        Self { name: None, at: at.to_vec(), to: None, radius: None, drive: rate.into(), is_head: false }
    }

    /// A well in which u has this value. It needs a [`radius`](Self::radius).
    pub fn with_value(at: &[f64], value: impl Into<Formula>) -> Self {
        Self { is_head: true, ..Self::with_rate(at, value) }
    }

    /// Names it, for [`Output::FluxOf`](crate::Output::FluxOf).
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Gives it a screen from `at` to here. A rate is shared along the screen in proportion to the coefficient.
    pub fn to(self, end: &[f64]) -> Self {
        Self { to: Some(end.to_vec()), ..self }
    }

    /// Gives it a radius, within which u is finite.
    pub fn radius(self, radius: f64) -> Self {
        Self { radius: Some(radius), ..self }
    }
}

/// A checked well.
#[derive(Clone, Debug)]
pub(crate) struct Borehole {
    pub name: Option<String>,
    /// The ends of the screen, as distances from the origin. They are the same if there is no screen.
    pub ends: [Vec<f64>; 2],
    pub radius: Option<f64>,
    /// The rate, or the head.
    pub drive: Entry,
    pub is_head: bool,
}

impl Borehole {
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

impl Problem {
    /// A point's distance from the origin along each axis, kept within the domain.
    pub(crate) fn offsets(&self, point: &[f64]) -> Vec<f64> {
        (0..self.dim()).map(|axis| (point[axis] - self.origin[axis]).clamp(0.0, self.size[axis])).collect()
    }

    /// The well that a point lies in: within its radius, or on it but for rounding.
    pub(crate) fn well_around(&self, point: &[f64]) -> Option<usize> {
        let scale = self.size.iter().zip(&self.origin).map(|(size, origin)| size + origin.abs()).fold(0.0, f64::max);
        let (offsets, slack) = (self.offsets(point), 64.0 * f64::EPSILON * scale);
        self.wells
            .iter()
            .position(|well| well.is_singular() && well.nearest(&offsets).1 <= well.radius.unwrap_or(0.0) + slack)
    }
}
