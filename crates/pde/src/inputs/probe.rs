//! Evaluating a formula of the coordinates along lines through the domain, to find its roots and extremes.
//!
//! Positions are [layer coordinates](super::spacing): fractions of each axis, in which all layers are equally thick.

use rungs_formula::{Formula, Program, Variable};

use super::cost::ORDINARY_WORK;
use super::domain::Domain;
use super::scope::COORDINATES;
use crate::lanes::WIDTH;

/// Positions that differ by less than this share of their axis are the same.
pub(crate) const SAME_PLACE: f64 = 1e-8;
/// For a formula of one, two and three coordinates: the points on a line, and the lines side by side along an axis.
pub(crate) const LATTICE: [(usize, usize); 3] = [(65536, 1), (4096, 32), (1024, 12)];
/// The points at which a condition on one coordinate is tested for a change of sign.
const ROOT_POINTS: usize = 16384;
/// The most roots that are followed up along an axis.
const MAX_ROOTS: usize = 1024;
/// The most lines that are added along an axis, through the narrowest gaps between roots; and the most through
/// conditions.
pub(crate) const MAX_AIMED: usize = 16;
/// For a formula of one, two and three coordinates: the lines that are searched for fronts.
const FRONT_LINES: [usize; 3] = [1, 32, 64];

/// A point, in layer coordinates.
pub(crate) type Position = [f64; 3];

/// The conditions of a formula that use the coordinates and nothing else.
fn fixed_conditions<'a>(domain: &'a Domain, formula: &Formula) -> impl Iterator<Item = LineProbe<'a>> {
    let is_fixed = |formula: &Formula| {
        formula.names().iter().all(|used| COORDINATES[..domain.dim()].contains(&used.name.as_str()))
    };
    formula
        .conditions()
        .into_iter()
        .filter(is_fixed)
        .map(|condition| LineProbe::new(domain, condition).without_idle_axes())
}

/// Along each axis, the rising distances from the origin at which a condition on that coordinate alone changes sign.
pub(crate) fn switching_planes(domain: &Domain, formula: &Formula) -> Vec<Vec<f64>> {
    let conditions: Vec<_> = fixed_conditions(domain, formula).map(|condition| (condition, true)).collect();
    let along = |axis| roots_along(axis, &conditions).iter().map(|root| domain.spacing[axis].offset(root.at)).collect();
    (0..domain.dim()).map(along).collect()
}

/// The points, as distances from the origin, at which the conditions on several coordinates are extreme.
pub(crate) fn extreme_points(domain: &Domain, formula: &Formula) -> Vec<Vec<f64>> {
    let curved = fixed_conditions(domain, formula).filter(|condition| condition.axes.len() > 1).take(4 * MAX_AIMED);
    let summits = curved.flat_map(|condition| [1.0, -1.0].map(|sign| condition.extremum(sign)));
    summits.map(|summit| domain.spacing.iter().zip(summit).map(|(spacing, at)| spacing.offset(at)).collect()).collect()
}

/// The golden sequence: fractions that spread evenly and avoid round numbers.
pub(crate) fn golden_fraction(index: usize) -> f64 {
    (index as f64 * 0.618_033_988_749_895).fract()
}

pub(crate) fn midpoints(points: usize) -> Vec<f64> {
    (0..points).map(|point| (point as f64 + 0.5) / points as f64).collect()
}

/// A formula of the coordinates alone, which can be evaluated along lines through the domain.
pub(crate) struct LineProbe<'a> {
    pub domain: &'a Domain,
    pub formula: Formula,
    /// The axes that it varies along.
    pub axes: Vec<usize>,
    /// Whether ratios matter rather than differences.
    pub logarithmic: bool,
}

/// A place on an axis at which one of a formula's comparisons changes sign.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Root {
    pub at: f64,
    /// Which condition, and which of its roots.
    pub label: (usize, usize),
    pub is_fixed: bool,
}

impl<'a> LineProbe<'a> {
    pub fn new(domain: &'a Domain, formula: Formula) -> Self {
        let axes = (0..domain.dim()).filter(|&axis| formula.uses(COORDINATES[axis])).collect();
        Self { domain, formula, axes, logarithmic: false }
    }

    /// Drops all axes but one if the others change nothing, as in `x + dip * y` with no dip.
    pub fn without_idle_axes(mut self) -> Self {
        let is_alone = |&axis: &usize| {
            let mut profiles: Vec<Vec<f64>> = Vec::new();
            self.scan(axis, &midpoints(64), &self.scattered_lines(axis), |_, values| profiles.push(values.to_vec()));
            profiles.dedup();
            profiles.len() == 1 && profiles[0].iter().any(|&value| value != profiles[0][0])
        };
        if self.axes.len() > 1
            && let Some(axis) = self.axes.iter().copied().find(is_alone)
        {
            self.axes = vec![axis];
        }
        self
    }

    /// A point on each of some lines along `axis`, which spread evenly but fall in step with no pattern.
    pub fn scattered_lines(&self, axis: usize) -> Vec<Position> {
        let line = |(index, even): (usize, f64)| {
            let across = self.axes.iter().filter(|&&across| across != axis);
            across
                .zip([golden_fraction(index + 1), even])
                .fold([0.5; 3], |line, (&across, at)| moved_along(line, across, at))
        };
        midpoints(FRONT_LINES[self.axes.len() - 1]).into_iter().enumerate().map(line).collect()
    }

    /// Where `sign` times the function is greatest, as far as climbing along each axis in turn can tell.
    pub fn extremum(&self, sign: f64) -> Position {
        let points = midpoints(self.points());
        let mut position = [1, 2, 3].map(golden_fraction);
        for &axis in self.axes.iter().cycle().take(3 * self.axes.len()) {
            self.scan(axis, &points, &[position], |_, values| {
                // On a level top, as max(a, b) has while b is the greater, its middle leads on.
                let top = values.iter().map(|value| sign * value).fold(f64::NEG_INFINITY, f64::max);
                let first = values.iter().position(|value| sign * value == top).unwrap_or(0);
                let length = values[first..].iter().take_while(|&value| sign * value == top).count();
                position[axis] = points[first + length / 2];
            });
        }
        position
    }

    /// The points on a line. A very long formula gets fewer, so that its search takes little longer.
    pub fn points(&self) -> usize {
        let most = LATTICE[self.axes.len() - 1].0;
        (most / self.formula.work().div_ceil(ORDINARY_WORK).next_power_of_two()).max(most / 16)
    }

    /// Visits the values at `points` along `axis` on each line. A value that is not finite gives way to a neighbour's.
    pub fn scan(&self, axis: usize, points: &[f64], lines: &[Position], mut visit: impl FnMut(Position, &[f64])) {
        if points.is_empty() {
            return;
        }
        let coordinate = |axis: usize, at: f64| self.domain.origin[axis] + self.domain.spacing[axis].offset(at);
        let along: Vec<f64> = points.iter().map(|&at| coordinate(axis, at)).collect();
        let variable =
            |other| (COORDINATES[other], if other == axis { Variable::PerCell(&along) } else { Variable::PerLane });
        let variables: Vec<_> = (0..self.domain.dim()).map(variable).collect();
        let program = Program::compile(&[&self.formula], &variables).expect("only coordinates are left");
        let lanes = if lines.len() == 1 { 1 } else { WIDTH };
        let (mut table, mut values, mut scratch) = (vec![0.0; points.len() * lanes], Vec::new(), Default::default());
        for lines in lines.chunks(lanes) {
            let across =
                |other: usize| (0..lanes).map(|lane| coordinate(other, lines[lane % lines.len()][other])).collect();
            let across: Vec<Vec<f64>> = (0..self.domain.dim()).map(across).collect();
            program.evaluate(lanes, |other| &across[other], &mut [&mut table], &mut scratch);
            for (lane, &line) in lines.iter().enumerate() {
                values.clear();
                values.extend(
                    table[lane..].iter().step_by(lanes).map(|&value| if self.logarithmic { value.ln() } else { value }),
                );
                let mut last = values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
                for value in &mut values {
                    last = if value.is_finite() { *value } else { last };
                    *value = last;
                }
                visit(line, &values);
            }
        }
    }
}

pub(crate) fn moved_along(mut position: Position, axis: usize, at: f64) -> Position {
    position[axis] = at;
    position
}

/// The rising roots, inside the domain, of the conditions that vary along `axis` alone.
pub(crate) fn roots_along(axis: usize, conditions: &[(LineProbe, bool)]) -> Vec<Root> {
    let mut roots: Vec<Root> = Vec::new();
    for (index, (condition, is_fixed)) in conditions.iter().enumerate().filter(|(_, pair)| pair.0.axes == [axis]) {
        let signs = |points: &[f64]| {
            let mut signs = Vec::new();
            condition
                .scan(axis, points, &[[0.5; 3]], |_, values| signs.extend(values.iter().map(|&value| value > 0.0)));
            signs
        };
        // Inner conditions come first, so abs(x - c) < w is tested at c, however small w is.
        let mut points: Vec<f64> = (0..=ROOT_POINTS).map(|point| point as f64 / ROOT_POINTS as f64).collect();
        points.extend(roots.iter().map(|root| root.at));
        points.sort_by(f64::total_cmp);
        let sampled = signs(&points);
        let changes =
            (1..points.len()).filter(|&i| sampled[i - 1] != sampled[i]).take(MAX_ROOTS.saturating_sub(roots.len()));
        let mut brackets: Vec<(f64, f64, bool)> = changes.map(|i| (points[i - 1], points[i], sampled[i])).collect();
        for _ in 0..40 {
            let middles: Vec<f64> = brackets.iter().map(|(low, high, _)| 0.5 * (low + high)).collect();
            for (((low, high, above), sign), middle) in brackets.iter_mut().zip(signs(&middles)).zip(middles) {
                *if sign == *above { high } else { low } = middle;
            }
        }
        let found = brackets.iter().enumerate();
        roots.extend(found.map(|(number, bracket)| Root {
            at: bracket.1,
            label: (index, number),
            is_fixed: *is_fixed,
        }));
    }
    roots.retain(|root| (SAME_PLACE..1.0 - SAME_PLACE).contains(&root.at));
    roots.sort_by(|a, b| a.at.total_cmp(&b.at));
    roots.dedup_by(|a, b| a.at - b.at < SAME_PLACE);
    roots
}
