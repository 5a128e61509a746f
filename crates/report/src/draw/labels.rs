//! Where to write names on a picture, so that none hides another. Lengths are in pixels.

use super::chart::{FONT, LETTER};

/// The room that a point's own mark takes, to each side.
const MARK: f64 = 6.0;

/// The rectangle that a label or a point takes: its centre, and half the width and the height.
#[derive(Clone, Copy)]
struct Area {
    centre: [f64; 2],
    reach: [f64; 2],
}

impl Area {
    fn gap(&self, other: &Self, axis: usize) -> f64 {
        (self.centre[axis] - other.centre[axis]).abs()
    }

    fn meets(&self, other: &Self) -> bool {
        (0..2).all(|axis| self.gap(other, axis) < self.reach[axis] + other.reach[axis] - 0.5)
    }

    fn holds(&self, other: &Self) -> bool {
        (0..2).all(|axis| self.gap(other, axis) + other.reach[axis] <= self.reach[axis])
    }
}

/// A picture, and the parts of it that are taken.
pub struct Labels {
    frame: Area,
    taken: Vec<Area>,
}

impl Labels {
    /// Those of a picture with marks at some `points`.
    pub fn new([left, top, width, height]: [f64; 4], points: impl Iterator<Item = [f64; 2]>) -> Self {
        let frame = Area { centre: [left + width / 2.0, top + height / 2.0], reach: [width / 2.0, height / 2.0] };
        Self { frame, taken: points.map(|centre| Area { centre, reach: [MARK; 2] }).collect() }
    }

    /// Takes the first of some `centres` at which there is room for a text.
    pub fn at(&mut self, text: &str, centres: impl IntoIterator<Item = [f64; 2]>) -> Option<[f64; 2]> {
        let mut areas = centres.into_iter().map(|centre| Area { centre, reach: reach(text) });
        let free = areas.find(|area| self.frame.holds(area) && !self.taken.iter().any(|other| other.meets(area)))?;
        self.taken.push(free);
        Some(free.centre)
    }

    /// Takes a place for a text beside a point, if there is room.
    pub fn beside(&mut self, text: &str, [x, y]: [f64; 2]) -> Option<[f64; 2]> {
        let [across, up] = reach(text).map(|reach| reach + MARK);
        let sides = [[x + across, y], [x - across, y], [x, y - up], [x, y + up]];
        let corners = [[x + across, y - up], [x - across, y - up], [x + across, y + up], [x - across, y + up]];
        self.at(text, sides.into_iter().chain(corners))
    }
}

fn reach(text: &str) -> [f64; 2] {
    [0.55 * LETTER * text.chars().count() as f64, 0.6 * FONT]
}
