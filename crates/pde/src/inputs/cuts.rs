//! Where a formula's comparisons cut the boxes of a grid, and the share of a box on each side.
//!
//! A comparison `a < b` has the *level set* a - b. Within a box that is taken to be linear, from its values at the
//! corners and the centre, so the interface is a plane there and the shares are in error by the order of h.

use std::ops::Range;

use rungs_formula::{Formula, Program};
use rungs_simd::{dispatch, with_lanes};

use super::Inputs;
use super::domain::unflatten;
use super::places::{Boxes, Coordinates};
use super::probe::SAME_PLACE;
use super::scope::{COORDINATES, SOLUTION, is_placed};
use super::values::compile;
use crate::lanes::Lanes;

/// A slope under this share of the steepest is left out of a share, where it would cost digits and change little.
const LEAST_SLOPE: f64 = 1e-4;

/// The two sides of a comparison on the coordinates, as a formula that changes sign between them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LevelSet {
    pub formula: Formula,
    /// The one axis that it varies along, if its interfaces are planes.
    pub normal: Option<usize>,
}

impl LevelSet {
    /// Those of a formula, and of the means of its fields. A random field has no value within a cell to take one from.
    pub fn all_of(inputs: &Inputs, formula: &Formula) -> Vec<Self> {
        let is_solution = |name: &str| name == SOLUTION && inputs.scalars.iter().all(|(scalar, _)| scalar != name);
        let is_known = |name: &str| !is_solution(name) && inputs.cell_arrays().all(|own| own != name);
        let used = inputs.fields.iter().filter(|field| formula.uses(&field.name));
        let formulas = used.map(|field| &field.mean.formula).chain([formula]).flat_map(Formula::inequalities);
        // Both edges of a layer `abs(a) < w` may lie in one box, whose corners are then all outside it.
        let formulas = formulas.flat_map(|formula| formula.unfold_abs(is_placed));
        let placed = |formula: Formula| {
            let axes: Vec<usize> = (0..inputs.domain.dim()).filter(|&axis| formula.uses(COORDINATES[axis])).collect();
            let counts = !axes.is_empty() && formula.names().iter().all(|used| is_known(&used.name));
            counts.then(|| Self { formula, normal: (axes.len() == 1).then(|| axes[0]) })
        };
        formulas.filter_map(placed).collect()
    }

    /// Whether it may pass through cells. A run puts nodes on the planes that are the same in every sample.
    pub fn may_cut_cells(&self, inputs: &Inputs) -> bool {
        self.normal.is_none() || inputs.varies_by_sample(&self.formula)
    }
}

/// A level set that changes sign in one box of one lane.
#[derive(Clone, Copy)]
struct Crossing {
    index: usize,
    set: usize,
    /// Its mean over the box, and its rise across the box along each axis.
    mean: f64,
    rises: [f64; 3],
}

/// The part of a cut box between two interfaces.
#[derive(Clone, Copy)]
pub(super) struct Part {
    /// The box's position in a `[place][lane]` array.
    pub index: usize,
    pub point: [f64; 3],
    pub share: f64,
    /// The level set that divides it from the part before.
    pub set: usize,
}

/// The parts of all cut boxes, box by box, and the memory in which they are found.
#[derive(Default)]
pub(super) struct Cuts {
    pub parts: Vec<Part>,
    /// The parts of each box.
    pub boxes: Vec<Range<usize>>,
    crossings: Vec<Crossing>,
    /// One level set at the corners and then the centres, and a bit for each lane in which it is positive.
    levels: Vec<f64>,
    signs: Vec<u16>,
    roots: Vec<(f64, usize)>,
}

/// Level sets, compiled for the corners and centres of some boxes.
pub(super) struct CutFinder {
    boxes: Boxes,
    programs: Vec<Program>,
    /// The first corner of each box, and the way from there to each of its corners.
    firsts: Vec<usize>,
    steps: Vec<usize>,
    corners: usize,
}

impl CutFinder {
    /// `data` holds the arrays in use, with one value for each box.
    pub fn new(inputs: &Inputs, sets: &[LevelSet], boxes: Boxes, data: &[(&str, Vec<f64>)]) -> Self {
        let (dim, count) = (inputs.domain.dim(), boxes.count());
        let uses = |name: &str| sets.iter().any(|set| set.formula.uses(name));
        let data: Vec<_> = data.iter().filter(|(name, _)| uses(name)).collect();
        let mut tables: Vec<(&str, Vec<f64>)>;
        let (firsts, steps): (Vec<usize>, Vec<usize>);
        // Boxes share their corners, unless data gives a level set another value on each side of an edge.
        if let Some(edges) = boxes.lattice().filter(|_| data.is_empty()) {
            let counts: [usize; 3] = std::array::from_fn(|axis| edges.get(axis).map_or(2, Vec::len));
            let offset = |at: [usize; 3]| at[0] + counts[0] * (at[1] + counts[1] * at[2]);
            firsts = (0..count).map(|place| offset(unflatten(place, counts.map(|edges| edges - 1)))).collect();
            steps = (0..1 << dim).map(|corner| offset([0, 1, 2].map(|axis| corner >> axis & 1))).collect();
            let corners = Coordinates::product(edges.to_vec());
            tables = (0..dim).map(|axis| (COORDINATES[axis], corners.of_all(axis))).collect();
        } else {
            (firsts, steps) = ((0..count).map(|place| place << dim).collect(), (0..1 << dim).collect());
            let along = |axis: usize| (0..count << dim).map(|at| boxes.ends(at >> dim)[axis][at >> axis & 1]).collect();
            tables = (0..dim).map(|axis| (COORDINATES[axis], along(axis))).collect();
            let repeated = |values: &[f64]| (0..count << dim).map(|at| values[at >> dim]).collect();
            tables.extend(data.iter().map(|(name, values)| (*name, repeated(values))));
        }
        let corners = tables[0].1.len();
        for (axis, (_, along)) in tables[..dim].iter_mut().enumerate() {
            along.extend((0..count).map(|place| boxes.centre(place)[axis]));
        }
        tables[dim..].iter_mut().zip(data).for_each(|((_, table), (_, values))| table.extend(values));
        let programs = sets.iter().map(|set| compile(inputs, &[&set.formula], &tables)).collect();
        Self { boxes, programs, firsts, steps, corners }
    }

    /// Whether the cuts differ from sample to sample.
    pub fn is_random(&self) -> bool {
        self.programs.iter().any(|program| program.varies_by_lane(0))
    }

    /// The array operations of a search, for each lane.
    pub fn operations(&self) -> f64 {
        self.programs
            .iter()
            .map(|program| ((2 + program.work_per_value()) * (self.corners + self.firsts.len())) as f64)
            .sum()
    }

    /// Finds the parts of the cut boxes in each lane.
    pub fn find(&self, lanes: usize, scalars: &[Lanes], cuts: &mut Cuts, scratch: &mut rungs_formula::Scratch) {
        cuts.crossings.clear();
        cuts.levels.resize((self.corners + self.firsts.len()) * lanes, 0.0);
        for (set, program) in self.programs.iter().enumerate() {
            program.evaluate(lanes, |variable| &scalars[variable - 1][..lanes], &mut [&mut cuts.levels], scratch);
            self.add_crossings(set, lanes, cuts);
        }
        if self.programs.len() > 1 {
            cuts.crossings.sort_unstable_by_key(|crossing| (crossing.index, crossing.set));
        }
        let Cuts { parts, boxes, crossings, roots, .. } = cuts;
        parts.clear();
        boxes.clear();
        for crossings in crossings.chunk_by(|a, b| a.index == b.index) {
            let first = parts.len();
            divide(self.boxes.ends(crossings[0].index / lanes), crossings, roots, parts);
            boxes.push(first..parts.len());
        }
    }

    fn add_crossings(&self, set: usize, lanes: usize, Cuts { crossings, levels, signs, .. }: &mut Cuts) {
        signs.resize(self.corners, 0);
        dispatch!(_simd => with_lanes!(lanes, LANES => for (signs, levels) in signs.iter_mut().zip(levels.as_chunks::<LANES>().0) {
            *signs = (0..LANES).fold(0, |signs, lane| signs | u16::from(levels[lane] > 0.0) << lane);
        }));
        let weight = 1.0 / self.steps.len() as f64;
        for (place, &first) in self.firsts.iter().enumerate() {
            let mut differ = self.steps.iter().fold(0, |differ, step| differ | signs[first + step] ^ signs[first]);
            while differ != 0 {
                let lane = differ.trailing_zeros() as usize;
                differ &= differ - 1;
                // These weights give the mean of any quadratic, so a curved interface is not moved to one side.
                let mean = 2.0 / 3.0 * levels[(self.corners + place) * lanes + lane];
                let mut crossing = Crossing { index: place * lanes + lane, set, mean, rises: [0.0; 3] };
                for (corner, step) in self.steps.iter().enumerate() {
                    let level = weight * levels[(first + step) * lanes + lane];
                    crossing.mean += level / 3.0;
                    for (axis, rise) in crossing.rises.iter_mut().enumerate().take(self.steps.len().ilog2() as usize) {
                        *rise += if corner >> axis & 1 == 1 { 2.0 * level } else { -2.0 * level };
                    }
                }
                crossings.extend(crossing.root(crossing.direction()).map(|_| crossing));
            }
        }
    }
}

impl Crossing {
    /// The diagonal of the box from its lowest corner to its highest, as -1, 0 or 1 along each axis.
    fn direction(&self) -> [f64; 3] {
        let least = LEAST_SLOPE * self.rises.iter().fold(0.0_f64, |most, rise| most.max(rise.abs()));
        self.rises.map(|rise| if rise.abs() > least { rise.signum() } else { 0.0 })
    }

    /// Where it is zero on a diagonal, as a fraction of that, if it is so inside the box.
    fn root(&self, direction: [f64; 3]) -> Option<f64> {
        let rise: f64 = self.rises.iter().zip(direction).map(|(rise, sign)| rise * sign).sum();
        Some(0.5 - self.mean / rise).filter(|root| (SAME_PLACE..1.0 - SAME_PLACE).contains(root))
    }

    /// The share of the box below the level that it has at this fraction of its own diagonal.
    ///
    /// That is the distribution function of a weighted sum of uniform variables, by inclusion and exclusion.
    fn share_below(&self, fraction: f64) -> f64 {
        let (mut weights, mut count) = ([0.0; 3], 0);
        for (rise, _) in self.rises.iter().zip(self.direction()).filter(|(_, sign)| *sign != 0.0) {
            (weights[count], count) = (rise.abs(), count + 1);
        }
        let total: f64 = weights.iter().sum();
        let (weights, near) = (&weights.map(|weight| weight / total)[..count], fraction.min(1.0 - fraction));
        let term = |corner: usize| {
            let depth = near - (0..count).map(|axis| (corner >> axis & 1) as f64 * weights[axis]).sum::<f64>();
            let volume = (1..=count).fold(1.0, |volume, order| volume * depth.max(0.0) / order as f64);
            if corner.count_ones().is_multiple_of(2) { volume } else { -volume }
        };
        let share = (0..1 << count).map(term).sum::<f64>() / weights.iter().product::<f64>();
        if fraction > 0.5 { 1.0 - share } else { share }
    }
}

/// Adds the parts of a box with these `ends`, each with a point on the first crossing's diagonal.
///
/// The other interfaces are taken to be parallel to the first. Where they are not, they meet, and such boxes are fewer
/// by a further factor of h.
fn divide(ends: [[f64; 2]; 3], crossings: &[Crossing], roots: &mut Vec<(f64, usize)>, parts: &mut Vec<Part>) {
    let (first, direction) = (&crossings[0], crossings[0].direction());
    roots.clear();
    roots.extend(crossings.iter().filter_map(|crossing| Some((crossing.root(direction)?, crossing.set))));
    roots.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    // Two comparisons of one surface, such as `r < 1` and `r >= 1`, have nothing between them.
    roots.dedup_by(|a, b| a.0 - b.0 < SAME_PLACE);
    roots.push((1.0, first.set));
    let (mut start, mut below, mut set) = (0.0, 0.0, first.set);
    for &(end, next) in &*roots {
        let (middle, up_to) = (0.5 * (start + end), if end < 1.0 { first.share_below(end) } else { 1.0 });
        let point = std::array::from_fn(|axis| {
            ends[axis][0] + (0.5 + direction[axis] * (middle - 0.5)) * (ends[axis][1] - ends[axis][0])
        });
        parts.push(Part { index: first.index, point, share: up_to - below, set });
        (start, below, set) = (end, up_to, next);
    }
}
