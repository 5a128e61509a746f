//! Searching a formula for interfaces and thin features, along lines through the domain.
//!
//! Positions are [stations](crate::spacing): fractions of each axis, in which all layers are equally thick.

use rungs_formula::{Formula, Input, Program, Variable};
use rungs_mesh::Face;

use super::SAME_PLACE;
use super::fronts::{self, Front};
use super::peaks::{Peak, peaks};
use crate::error::Site;
use crate::lanes::WIDTH;
use crate::problem::Problem;
use crate::scope::COORDINATES;

/// For a formula of one, two and three coordinates: the points on a line, and the lines side by side along an axis.
const LATTICE: [(usize, usize); 3] = [(65536, 1), (4096, 32), (1024, 12)];
/// The points at which a condition on one coordinate is tested for a change of sign.
const ROOT_POINTS: usize = 16384;
/// The most roots that are followed up along an axis.
const MAX_ROOTS: usize = 1024;
/// The most lines that are added along an axis, through the narrowest gaps between roots; and the most through conditions.
const MAX_AIMED: usize = 16;
/// Features wider than this ask for so few cells that they need no second look.
const WIDE: f64 = 0.125;
/// The most narrow peaks along an axis that get a second look.
const MAX_SECOND_LOOKS: usize = 24;
/// For a formula of one, two and three coordinates: the lines that are searched for fronts.
const FRONT_LINES: [usize; 3] = [1, 32, 64];

type Position = [f64; 3];

/// What a formula shows along an axis.
#[derive(Clone, Debug)]
pub(super) struct Found {
    /// The planes, the same in every sample, across which it jumps.
    pub interfaces: Vec<f64>,
    /// The width of its thinnest feature; infinite if it has none.
    pub thinnest: f64,
    /// The planar jumps whose place depends on the inputs.
    moving: Vec<Root>,
    /// The steep changes that lie flat across the axis, but on no plane that is known. They come in order.
    fronts: Vec<Front>,
}

/// Searches one of the [cases](super::cases::cases) of a formula over the domain, or over a face.
pub(super) fn features(problem: &Problem, face: Option<Face>, site: &Site, formula: &Formula) -> Vec<Found> {
    let coordinates = &COORDINATES[..problem.dim()];
    let on_face = face.map(|face| {
        let axis = face.axis();
        (coordinates[axis], problem.origin[axis] + if face.is_upper() { problem.size[axis] } else { 0.0 })
    });
    let formula = formula.substitute(|name| on_face.filter(|(normal, _)| *normal == name).map(|(_, at)| at));
    let is_fixed = |formula: &Formula| formula.names().iter().all(|used| coordinates.contains(&used.name.as_str()));
    let mut conditions = formula.conditions();
    conditions.retain(|condition| coordinates.iter().any(|name| condition.uses(name)));
    let moves = !conditions.iter().all(is_fixed);

    let search = |sign: f64| {
        let realise =
            |formula: &Formula| Function::new(problem, formula.substitute(|name| stand_in(problem, name, sign)));
        let conditions: Vec<_> =
            conditions.iter().map(|condition| (realise(condition).levelled(), is_fixed(condition))).collect();
        Function { logarithmic: matches!(site, Site::Coefficient(_)), ..realise(&formula) }.search(&conditions)
    };
    let mut found = search(1.0);
    if is_fixed(&formula) {
        found.iter_mut().for_each(|found| found.thinnest = found.thinnest.min(fronts::narrowest(&found.fronts, &[])));
    } else {
        for (found, other) in found.iter_mut().zip(search(-1.0)) {
            found.interfaces.extend(other.interfaces);
            // An interface that moves from sample to sample may come near another by chance.
            let by_chance = moves && (found.thinnest + other.thinnest).is_finite();
            found.thinnest =
                if by_chance { found.thinnest.max(other.thinnest) } else { found.thinnest.min(other.thinnest) };
            for (these, those) in [(&found.fronts, &other.fronts), (&other.fronts, &found.fronts)] {
                found.thinnest = found.thinnest.min(fronts::narrowest(these, those));
            }
            // One that never moves past a cell's centre looks fixed, and in the wrong place.
            for root in &found.moving {
                match other.moving.iter().find(|twin| twin.label == root.label).map(|twin| (twin.at - root.at).abs()) {
                    Some(travel) if travel < SAME_PLACE => found.interfaces.push(root.at),
                    travel => found.thinnest = found.thinnest.min(travel.unwrap_or(f64::INFINITY)),
                }
            }
        }
    }
    found
}

/// The conditions of a formula that use the coordinates and nothing else.
fn fixed_conditions<'a>(problem: &'a Problem, formula: &Formula) -> impl Iterator<Item = Function<'a>> {
    let is_fixed = |formula: &Formula| {
        formula.names().iter().all(|used| COORDINATES[..problem.dim()].contains(&used.name.as_str()))
    };
    formula.conditions().into_iter().filter(is_fixed).map(|condition| Function::new(problem, condition).levelled())
}

/// Along each axis, the rising distances from the origin at which a condition on that coordinate alone changes sign.
pub(crate) fn planes(problem: &Problem, formula: &Formula) -> Vec<Vec<f64>> {
    let conditions: Vec<_> = fixed_conditions(problem, formula).map(|condition| (condition, true)).collect();
    let along = |axis| roots(axis, &conditions).iter().map(|root| problem.spacing[axis].offset(root.at)).collect();
    (0..problem.dim()).map(along).collect()
}

/// The points, as distances from the origin, at which the conditions on several coordinates are extreme.
pub(crate) fn summits(problem: &Problem, formula: &Formula) -> Vec<Vec<f64>> {
    let curved = fixed_conditions(problem, formula).filter(|condition| condition.axes.len() > 1).take(4 * MAX_AIMED);
    let summits = curved.flat_map(|condition| [1.0, -1.0].map(|sign| condition.summit(sign)));
    summits.map(|summit| problem.spacing.iter().zip(summit).map(|(spacing, at)| spacing.offset(at)).collect()).collect()
}

/// An ordinary value for a name that is no coordinate. No two inputs get the same quantile, and none its median.
fn stand_in(problem: &Problem, name: &str, sign: f64) -> Option<f64> {
    let normal = |index: usize| sign * (0.3 + spread(index + 1)) * if index.is_multiple_of(2) { 1.0 } else { -1.0 };
    if let Some(index) = problem.scalars.iter().position(|(scalar, _)| scalar == name) {
        Some(problem.scalars[index].1.at(normal(index)))
    } else if let Some((index, field)) = problem.fields.iter().enumerate().find(|(_, field)| field.name == name) {
        Some(field.covariance.variance().sqrt() * normal(problem.scalars.len() + index))
    } else if let Some(array) = problem.data.iter().find(|array| array.name == name) {
        array.values.iter().copied().reduce(if sign > 0.0 { f64::max } else { f64::min })
    } else {
        (!COORDINATES.contains(&name)).then_some(0.6 + 0.3 * sign)
    }
}

/// The golden sequence: fractions that spread evenly and avoid round numbers.
fn spread(index: usize) -> f64 {
    (index as f64 * 0.618_033_988_749_895).fract()
}

fn centres(points: usize) -> Vec<f64> {
    (0..points).map(|point| (point as f64 + 0.5) / points as f64).collect()
}

/// A formula of the coordinates alone.
struct Function<'a> {
    problem: &'a Problem,
    formula: Formula,
    /// The axes that it varies along.
    axes: Vec<usize>,
    /// Whether ratios matter rather than differences.
    logarithmic: bool,
}

/// A place on an axis at which a condition changes sign.
#[derive(Clone, Copy, Debug)]
struct Root {
    at: f64,
    /// Which condition, and which of its roots.
    label: (usize, usize),
    is_fixed: bool,
}

impl<'a> Function<'a> {
    fn new(problem: &'a Problem, formula: Formula) -> Self {
        let axes = (0..problem.dim()).filter(|&axis| formula.uses(COORDINATES[axis])).collect();
        Self { problem, formula, axes, logarithmic: false }
    }

    /// Drops all axes but one if the others change nothing, as in `x + dip * y` with no dip.
    fn levelled(mut self) -> Self {
        let is_alone = |&axis: &usize| {
            let mut profiles: Vec<Vec<f64>> = Vec::new();
            self.scan(axis, &centres(64), &self.scattered_lines(axis), |_, values| profiles.push(values.to_vec()));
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

    fn search(&self, conditions: &[(Function, bool)]) -> Vec<Found> {
        let nothing = Found { interfaces: Vec::new(), thinnest: f64::INFINITY, moving: Vec::new(), fronts: Vec::new() };
        let mut found = vec![nothing; self.problem.dim()];
        let roots: Vec<Vec<Root>> = (0..self.problem.dim()).map(|axis| roots(axis, conditions)).collect();
        // An inclusion, however small, holds an extreme of the condition that draws it.
        let curved = conditions.iter().map(|(condition, _)| condition).filter(|condition| condition.axes.len() > 1);
        let aims: Vec<Position> =
            curved.take(4 * MAX_AIMED).flat_map(|condition| [1.0, -1.0].map(|sign| condition.summit(sign))).collect();
        for &axis in &self.axes {
            let mut lines = self.lines(axis, &roots);
            lines.extend(&aims);
            self.find_jumps(axis, &roots[axis], &lines, &mut found[axis]);
            self.find_peaks(axis, &lines, &mut found);
            self.find_fronts(axis, &mut found[axis]);
        }
        found
    }

    /// A point on each of many lines along `axis`: a lattice of them, and some between roots that lie close together.
    fn lines(&self, axis: usize, roots: &[Vec<Root>]) -> Vec<Position> {
        let mut lines = vec![[0.5; 3]];
        for &across in self.axes.iter().filter(|&&across| across != axis) {
            let edges: Vec<f64> =
                [0.0].into_iter().chain(roots[across].iter().map(|root| root.at)).chain([1.0]).collect();
            let lattice = LATTICE[self.axes.len() - 1].1;
            let mut gaps: Vec<&[f64]> = edges.windows(2).filter(|gap| gap[1] - gap[0] < 1.0 / lattice as f64).collect();
            gaps.sort_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
            let aimed = gaps.iter().take(MAX_AIMED).map(|gap| 0.5 * (gap[0] + gap[1]));
            let offsets = centres(lattice).into_iter().chain(aimed);
            lines = offsets.flat_map(|at| lines.iter().map(move |line| moved(*line, across, at))).collect();
        }
        lines
    }

    /// A point on each of some lines along `axis`, which spread evenly but fall in step with no pattern.
    fn scattered_lines(&self, axis: usize) -> Vec<Position> {
        let line = |(index, even): (usize, f64)| {
            let across = self.axes.iter().filter(|&&across| across != axis);
            across.zip([spread(index + 1), even]).fold([0.5; 3], |line, (&across, at)| moved(line, across, at))
        };
        centres(FRONT_LINES[self.axes.len() - 1]).into_iter().enumerate().map(line).collect()
    }

    /// Gathers the fronts, other than the planar jumps that are already found.
    fn find_fronts(&self, axis: usize, found: &mut Found) {
        let (points, lines) = (centres(self.points()), self.scattered_lines(axis));
        let mut fronts = Vec::new();
        self.scan(axis, &points, &lines, |_, values| {
            let scale = values.iter().fold(f64::from(self.logarithmic), |most, value| most.max(value.abs()));
            fronts.extend(fronts::fronts(values, 1e-9 * scale));
        });
        let jumps = || found.interfaces.iter().copied().chain(found.moving.iter().map(|root| root.at));
        fronts.retain(|front| jumps().all(|at| (at - front.at).abs() * points.len() as f64 > 1.5));
        found.fronts = fronts::flat(fronts, lines.len());
    }

    /// Tests each root for a jump on each line, and measures the steps between the jumps.
    fn find_jumps(&self, axis: usize, roots: &[Root], lines: &[Position], found: &mut Found) {
        let rounding = 16.0 * f64::EPSILON * self.problem.origin[axis].abs() / self.problem.spacing[axis].scales()[0];
        let step = rounding.max(0.1 * SAME_PLACE);
        let points: Vec<f64> =
            roots.iter().flat_map(|root| [-5.0, -1.0, 1.0, 5.0].map(|steps| root.at + steps * step)).collect();
        let mut jumps = vec![false; roots.len()];
        self.scan(axis, &points, lines, |_, values| {
            let mut previous = None;
            for (index, &[outer, left, right, beyond]) in values.as_chunks().0.iter().enumerate() {
                let slopes = (left - outer).abs() + (beyond - right).abs();
                if (right - left).abs() > 4.0 * slopes + 1e-9 * left.abs() {
                    let at = roots[index].at;
                    let to_wall = at.min(1.0 - at);
                    found.thinnest = found.thinnest.min(to_wall).min(previous.map_or(1.0, |previous| at - previous));
                    (previous, jumps[index]) = (Some(at), true);
                }
            }
        });
        for (root, _) in roots.iter().zip(jumps).filter(|(_, jumps)| *jumps) {
            if root.is_fixed { found.interfaces.push(root.at) } else { found.moving.push(*root) }
        }
    }

    /// Measures the narrowest peak on the lines. A line that grazes something wide sees a narrow peak too, so narrow
    /// ones are measured again through their middle.
    fn find_peaks(&self, axis: usize, lines: &[Position], found: &mut [Found]) {
        let points = centres(self.points());
        let mut narrowest = Vec::new();
        self.scan(axis, &points, lines, |line, values| {
            let peaks = peaks(values).into_iter().filter(|peak| !peak.is_ripple);
            let peak = peaks.min_by(|a, b| a.width.total_cmp(&b.width));
            narrowest.extend(peak.map(|peak| (moved(line, axis, self.middle(&peak)), peak)));
        });
        narrowest.sort_by(|a, b| a.1.width.total_cmp(&b.1.width));
        for (looks, (position, peak)) in narrowest.into_iter().enumerate() {
            // A measured width can be short by a point, which must not undercut an exact one.
            if peak.width + 4.0 / points.len() as f64 >= 0.8 * found[axis].thinnest {
                break;
            }
            if peak.width > WIDE || looks == MAX_SECOND_LOOKS || self.axes.len() == 1 {
                found[axis].thinnest = peak.width;
                break;
            }
            for (found, width) in found.iter_mut().zip(self.widths_around(position, peak.is_trough)) {
                found.thinnest = found.thinnest.min(width);
            }
        }
    }

    /// The widths of a peak along each axis, after moving to its middle along each in turn.
    fn widths_around(&self, mut position: Position, is_trough: bool) -> [f64; 3] {
        let points = centres(self.points());
        let mut widths = [f64::INFINITY; 3];
        for &axis in self.axes.iter().cycle().take(3 * self.axes.len()) {
            let index = (position[axis] * points.len() as f64) as usize;
            let mut around = None;
            self.scan(axis, &points, &[position], |_, values| {
                around =
                    peaks(values).into_iter().find(|peak| peak.is_trough == is_trough && peak.span.contains(&index));
            });
            widths[axis] = around.as_ref().filter(|peak| !peak.is_ripple).map_or(f64::INFINITY, |peak| peak.width);
            position[axis] = around.map_or(position[axis], |peak| self.middle(&peak));
        }
        widths
    }

    /// Where `sign` times the function is greatest, as far as climbing along each axis in turn can tell.
    fn summit(&self, sign: f64) -> Position {
        let points = centres(self.points());
        let mut position = [1, 2, 3].map(spread);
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

    fn points(&self) -> usize {
        LATTICE[self.axes.len() - 1].0
    }

    fn middle(&self, peak: &Peak) -> f64 {
        0.5 * (peak.span.start + peak.span.end) as f64 / self.points() as f64
    }

    /// Visits the values at `points` along `axis` on each line. A value that is not finite gives way to a neighbour's.
    fn scan(&self, axis: usize, points: &[f64], lines: &[Position], mut visit: impl FnMut(Position, &[f64])) {
        if points.is_empty() {
            return;
        }
        let coordinate = |axis: usize, at: f64| self.problem.origin[axis] + self.problem.spacing[axis].offset(at);
        let along: Vec<f64> = points.iter().map(|&at| coordinate(axis, at)).collect();
        let variable =
            |other| (COORDINATES[other], if other == axis { Variable::PerCell(&along) } else { Variable::PerLane });
        let variables: Vec<_> = (0..self.problem.dim()).map(variable).collect();
        let program = Program::compile(&[&self.formula], &variables).expect("only coordinates are left");
        let lanes = if lines.len() == 1 { 1 } else { WIDTH };
        let (mut table, mut values, mut scratch) = (vec![0.0; points.len() * lanes], Vec::new(), Default::default());
        for lines in lines.chunks(lanes) {
            let across =
                |other: usize| (0..lanes).map(|lane| coordinate(other, lines[lane % lines.len()][other])).collect();
            let across: Vec<Vec<f64>> = (0..self.problem.dim()).map(across).collect();
            program.evaluate(lanes, |other| Input::F64(&across[other]), &mut [&mut table], &mut scratch);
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

fn moved(mut position: Position, axis: usize, at: f64) -> Position {
    position[axis] = at;
    position
}

/// The rising roots, inside the domain, of the conditions that vary along `axis` alone.
fn roots(axis: usize, conditions: &[(Function, bool)]) -> Vec<Root> {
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
