//! Searching a formula for interfaces and thin features, along lines through the domain.

use rungs_formula::Formula;
use rungs_mesh::Face;

use super::fronts::{self, Front};
use super::peaks::{Peak, peaks};
use super::scenarios::Scenario;
use crate::error::Site;
use crate::inputs::{
    COORDINATES, Inputs, LATTICE, LineProbe, MAX_AIMED, Position, Root, SAME_PLACE, is_placed, midpoints, moved_along,
    roots_along,
};

/// Features wider than this ask for so few cells that they need no second look.
pub(super) const WIDE: f64 = 0.125;
/// The most narrow peaks along an axis that get a second look.
const MAX_SECOND_LOOKS: usize = 24;

/// The interfaces and thin features of a formula along one axis.
#[derive(Clone, Debug)]
pub(super) struct AxisFeatures {
    /// The planes across which it jumps, whose places depend on no input.
    pub interfaces: Vec<f64>,
    /// Other such planes, which lie at the same place in both scenarios of a pair.
    pub resting: Vec<f64>,
    /// The width of its thinnest feature; infinite if it has none.
    pub thinnest: f64,
    /// The least width of a feature or a front in any one scenario, however it moves from one to the next.
    pub sharpest: f64,
    /// The planar jumps whose place depends on the inputs.
    moving: Vec<Root>,
    /// The steep changes that lie flat across the axis, but on no plane that is known. They come in order.
    fronts: Vec<Front>,
}

impl AxisFeatures {
    /// Whether the thinnest feature is a whole layer between two planes that get nodes, or between one and a face.
    pub fn is_between_interfaces(&self) -> bool {
        let mut planes = [&self.interfaces[..], &self.resting, &[0.0, 1.0]].concat();
        planes.sort_by(f64::total_cmp);
        planes.windows(2).any(|pair| (pair[1] - pair[0] - self.thinnest).abs() < SAME_PLACE)
    }
}

/// One of the [cases](super::cases::cases) of a formula, ready to be searched over the domain or over a face.
pub(super) struct FeatureSearch<'a> {
    pub inputs: &'a Inputs,
    pub formula: Formula,
    /// Whether some of its interfaces depend on the inputs.
    pub moves: bool,
    /// Its conditions on the coordinates, and whether each uses nothing else.
    conditions: Vec<(Formula, bool)>,
    logarithmic: bool,
}

impl<'a> FeatureSearch<'a> {
    pub fn new(inputs: &'a Inputs, face: Option<Face>, site: &Site, case: &Formula) -> Self {
        let formula = face.map_or_else(|| case.clone(), |face| inputs.domain.on_face(case, face));
        let conditions = formula.conditions().into_iter().filter(is_placed);
        let conditions: Vec<_> = conditions.map(|condition| (condition.clone(), is_fixed(&condition))).collect();
        Self {
            inputs,
            formula,
            moves: conditions.iter().any(|(_, is_fixed)| !is_fixed),
            conditions,
            logarithmic: matches!(site, Site::Coefficient(_)),
        }
    }

    /// The features of one scenario.
    pub fn once(&self, scenario: &Scenario) -> Vec<AxisFeatures> {
        let probe = |formula: &Formula| LineProbe::new(&self.inputs.domain, scenario.realise(formula));
        let conditions = self.conditions.iter().map(|(it, is_fixed)| (probe(it).without_idle_axes(), *is_fixed));
        let whole = LineProbe { logarithmic: self.logarithmic, ..probe(&self.formula) };
        let mut found = whole.search(&conditions.collect::<Vec<_>>());
        found.iter_mut().for_each(|found| found.sharpest = found.thinnest.min(fronts::narrowest(&found.fronts, &[])));
        found
    }

    /// The features of the samples that two scenarios stand for.
    pub fn pair(&self, [first, second]: &[Scenario; 2]) -> Vec<AxisFeatures> {
        let mut found = self.once(first);
        let is_same = first.realise(&self.formula) == second.realise(&self.formula) && !self.moves;
        let others = if is_same { found.clone() } else { self.once(second) };
        for (found, other) in found.iter_mut().zip(others) {
            found.interfaces.extend(other.interfaces);
            found.sharpest = found.sharpest.min(other.sharpest);
            // An interface that moves from sample to sample may come near another by chance.
            let by_chance = self.moves && (found.thinnest + other.thinnest).is_finite();
            found.thinnest =
                if by_chance { found.thinnest.max(other.thinnest) } else { found.thinnest.min(other.thinnest) };
            for (these, those) in [(&found.fronts, &other.fronts), (&other.fronts, &found.fronts)] {
                found.thinnest = found.thinnest.min(fronts::narrowest(these, those));
            }
            // One that never moves past a cell's centre looks fixed, and in the wrong place.
            for root in &found.moving {
                match other.moving.iter().find(|twin| twin.label == root.label).map(|twin| (twin.at - root.at).abs()) {
                    Some(travel) if travel < SAME_PLACE => found.resting.push(root.at),
                    travel => found.thinnest = found.thinnest.min(travel.unwrap_or(f64::INFINITY)),
                }
            }
        }
        found
    }
}

fn is_fixed(formula: &Formula) -> bool {
    formula.names().iter().all(|used| COORDINATES.contains(&used.name.as_str()))
}

impl LineProbe<'_> {
    fn search(&self, conditions: &[(LineProbe, bool)]) -> Vec<AxisFeatures> {
        let nothing = AxisFeatures {
            interfaces: Vec::new(),
            resting: Vec::new(),
            thinnest: f64::INFINITY,
            sharpest: f64::INFINITY,
            moving: Vec::new(),
            fronts: Vec::new(),
        };
        let mut found = vec![nothing; self.domain.dim()];
        let roots: Vec<Vec<Root>> = (0..self.domain.dim()).map(|axis| roots_along(axis, conditions)).collect();
        // An inclusion, however small, holds an extreme of the condition that draws it.
        let curved = conditions.iter().map(|(condition, _)| condition).filter(|condition| condition.axes.len() > 1);
        let aims: Vec<Position> =
            curved.take(4 * MAX_AIMED).flat_map(|condition| [1.0, -1.0].map(|sign| condition.extremum(sign))).collect();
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
            let offsets = midpoints(lattice).into_iter().chain(aimed);
            lines = offsets.flat_map(|at| lines.iter().map(move |line| moved_along(*line, across, at))).collect();
        }
        lines
    }

    /// Gathers the fronts, other than the planar jumps that are already found.
    fn find_fronts(&self, axis: usize, found: &mut AxisFeatures) {
        let (points, lines) = (midpoints(self.points()), self.scattered_lines(axis));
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
    fn find_jumps(&self, axis: usize, roots: &[Root], lines: &[Position], found: &mut AxisFeatures) {
        let rounding = 16.0 * f64::EPSILON * self.domain.origin[axis].abs() / self.domain.spacing[axis].scales()[0];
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
    fn find_peaks(&self, axis: usize, lines: &[Position], found: &mut [AxisFeatures]) {
        let points = midpoints(self.points());
        let mut narrowest = Vec::new();
        self.scan(axis, &points, lines, |line, values| {
            let peaks = peaks(values).into_iter().filter(|peak| !peak.is_ripple);
            let peak = peaks.min_by(|a, b| a.width.total_cmp(&b.width));
            narrowest.extend(peak.map(|peak| (moved_along(line, axis, self.middle(&peak)), peak)));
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
        let points = midpoints(self.points());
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

    fn middle(&self, peak: &Peak) -> f64 {
        0.5 * (peak.span.start + peak.span.end) as f64 / self.points() as f64
    }
}
