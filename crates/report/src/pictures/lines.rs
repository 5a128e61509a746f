//! Regions that lie along lines in x and y, such as rivers.

use super::site::MOST_REGIONS;
use super::{Outline, Pictures, Quantised};

/// A vertex is left out if it is nearer to the one before than this share of the map, along both axes.
const NEAR: f64 = 1e-3;

type Point = [f64; 2];

impl Pictures {
    /// Adds a region that lies along some lines, as far as they cross the plan of the fields that have been added.
    pub fn add_lines(&mut self, name: &str, lines: &[Vec<Point>]) {
        let mut slices = self.fields.iter().take(1).flat_map(|field| &field.slices);
        let Some(plan) = slices.find(|slice| slice.axes == [0, 1]) else { return };
        let ends = [0, 1].map(|axis| [plan.edges[axis][0], plan.edges[axis][plan.edges[axis].len() - 1]]);
        let is_near = |a: &Point, b: &Point| (0..2).all(|i| (a[i] - b[i]).abs() < NEAR * (ends[i][1] - ends[i][0]));
        let mut points = Vec::new();
        for mut piece in lines.iter().flat_map(|line| pieces_within(line, ends)) {
            let last = piece[piece.len() - 1];
            piece.dedup_by(|next, kept| is_near(next, kept));
            points.extend(piece.into_iter().chain([last, [f64::NAN; 2]]));
        }
        if !points.is_empty() && self.regions.iter().filter(|region| region.axes == [0, 1]).count() < MOST_REGIONS {
            let lines = [0, 1].map(|axis| Quantised::new(points.iter().map(|point| point[axis]).collect()));
            self.regions.push(Outline { name: name.into(), axes: [0, 1], is_off_plane: false, is_open: true, lines });
        }
    }
}

/// The parts of a line between the least and the greatest coordinate along each axis.
fn pieces_within(line: &[Point], ends: [[f64; 2]; 2]) -> Vec<Vec<Point>> {
    let mut pieces: Vec<Vec<Point>> = Vec::new();
    for [from, to] in line.windows(2).filter_map(|edge| clipped([edge[0], edge[1]], ends)) {
        match pieces.last_mut().filter(|piece| piece.last() == Some(&from)) {
            Some(piece) => piece.push(to),
            None => pieces.push(vec![from, to]),
        }
    }
    pieces
}

/// Liang and Barsky's clipping: each axis narrows the shares of the way from one end of the edge to the other.
fn clipped([from, to]: [Point; 2], ends: [[f64; 2]; 2]) -> Option<[Point; 2]> {
    let (mut first, mut last) = (0.0_f64, 1.0_f64);
    for (axis, [low, high]) in ends.into_iter().enumerate() {
        if from[axis] != to[axis] {
            let [a, b] = [low, high].map(|end| (end - from[axis]) / (to[axis] - from[axis]));
            (first, last) = (first.max(a.min(b)), last.min(a.max(b)));
        } else if !(low..=high).contains(&from[axis]) {
            return None;
        }
    }
    let at = |share: f64| [0, 1].map(|axis| (1.0 - share) * from[axis] + share * to[axis]);
    (first < last).then(|| [at(first), at(last)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_leaves_the_map_and_returns_is_two_pieces() {
        let line = [[-2.0, 0.0], [2.0, 2.0], [2.0, 6.0], [3.0, 6.0], [3.0, 2.0], [4.0, 2.0], [4.0, 1.0]];
        let expected = [vec![[0.0, 1.0], [2.0, 2.0], [2.0, 4.0]], vec![[3.0, 4.0], [3.0, 2.0], [4.0, 2.0], [4.0, 1.0]]];
        assert_eq!(pieces_within(&line, [[0.0, 4.0]; 2]), expected);
    }
}
