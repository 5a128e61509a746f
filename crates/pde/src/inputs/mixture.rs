//! The values of formulas in the boxes that an interface cuts: a mean of the parts, weighted by their shares.
//!
//! A value at the box's centre would round the interface to a staircase, whose error jumps about from grid to grid.

use rungs_formula::{Formula, Program, Variable};

use super::Inputs;
use super::cost::PASS;
use super::cuts::{CutFinder, Cuts, LevelSet, Part};
use super::places::{Boxes, GridPoints};
use super::scope::{COORDINATES, SOLUTION, SitedFormula, is_placed};
use super::values::{Arrays, GridInputs, SampleValues};
use crate::error::Site;

/// The work of finding a part, and of gathering its inputs and adding its value.
const PART_WORK: [f64; 2] = [40.0, 10.0];
/// A change is a jump if this many more halvings of the step leave over half of it. A slope's would be a 32nd.
const HALVINGS: usize = 5;

/// Formulas compiled for the parts of the cut boxes around some places.
pub(super) struct Mixture {
    lanes: usize,
    cuts: CutSource,
    /// The formulas, and then those that say where a part counts.
    program: PointProgram,
    /// The fields whose means jump, those means, and the boxes at whose centres they have been added.
    means: Option<(Vec<usize>, PointProgram, Boxes)>,
    rules: Vec<MeanRule>,
    /// Whether the places are nodes, whose values stand unless the formula really jumps.
    is_nodal: bool,
}

/// The cut boxes, or the way to find each sample's.
enum CutSource {
    Fixed(Cuts),
    Random(CutFinder),
}

/// How one formula's parts are combined.
struct MeanRule {
    /// For each level set, whether the mean across it is harmonic.
    is_harmonic: Vec<bool>,
    /// Whether the parts are also weighted by the first formula, as an ambient value is by its transfer.
    is_weighted: bool,
    floor: f64,
}

/// Formulas compiled for a list of points, each with a lane and a place of its own.
struct PointProgram {
    program: Program,
    inputs: Vec<Input>,
    outputs: usize,
}

/// Where a [`PointProgram`] takes a name's values from.
enum Input {
    Coordinate(usize),
    Solution,
    Scalar(usize),
    Field(usize),
    /// One value for each place.
    Data(Vec<f64>),
}

/// One thread's memory for mixtures, and the work that they have done.
#[derive(Default)]
pub(crate) struct MixtureScratch {
    pub work: f64,
    cuts: Cuts,
    points: PointBuffers,
    values: Arrays,
    /// Other points than the parts', and the values there.
    probes: Vec<Part>,
    probed: Arrays,
    brackets: Vec<Bracket>,
}

/// Two points in a box between which a formula may jump.
struct Bracket {
    /// Each with the value there.
    ends: [(Part, f64); 2],
    /// The change between them half-way through the search.
    earlier_change: f64,
}

impl Bracket {
    fn change(&self) -> f64 {
        (self.ends[0].1 - self.ends[1].1).abs()
    }
}

/// Room for the inputs of a [`PointProgram`].
#[derive(Default)]
struct PointBuffers {
    inputs: Arrays,
    formula: rungs_formula::Scratch,
}

impl Mixture {
    /// `None` if no interface can cut the boxes. `tables` holds the data in use, at the places.
    pub fn new(
        setting: GridInputs,
        entries: &[SitedFormula],
        places: &GridPoints,
        tables: &[(&str, Vec<f64>)],
    ) -> Option<Self> {
        let (GridInputs { inputs, lanes, .. }, mixing) = (setting, setting.mixing?);
        let (is_nodal, mut formulas) = (places.are_nodes(), Vec::new());
        let mut sets: Vec<_> = entries.iter().flat_map(|entry| LevelSet::all_of(inputs, &entry.formula)).collect();
        // A shape reads the data's own cells, which are not at hand here.
        let has_data = |shape: &Formula| inputs.data.iter().any(|array| shape.uses(&array.name));
        let is_confined = !is_nodal && (!sets.is_empty() || entries.iter().any(|entry| is_placed(&entry.formula)));
        let shapes = mixing.within.into_iter().flatten().filter(|shape| is_confined && !has_data(shape));
        sets.retain(|set| is_nodal || set.may_cut_cells(inputs));
        let own = sets.len();
        sets.extend(
            shapes.clone().flat_map(|shape| LevelSet::all_of(inputs, shape)).filter(|set| set.may_cut_cells(inputs)),
        );
        // A shape's share is that of a whole cell, so each point of the cell must stand for all of it.
        let boxes = (!sets.is_empty()).then(|| places.boxes(sets.len() > own))??;

        let jumping = (0..inputs.fields.len()).filter(|&field| {
            let (name, mean) = (&inputs.fields[field].name, &inputs.fields[field].mean.formula);
            let is_used = entries.iter().any(|entry| entry.formula.uses(name));
            places.are_cells() && is_used && !has_data(mean) && !LevelSet::all_of(inputs, mean).is_empty()
        });
        let jumping: Vec<usize> = jumping.collect();
        let fields = || jumping.iter().map(|&field| &inputs.fields[field]);
        for entry in entries {
            formulas
                .push(fields().fold(entry.formula.clone(), |all, field| all.offset(&field.name, &field.mean.formula)));
        }
        formulas.extend(shapes.cloned());
        let means: Vec<Formula> = fields().map(|field| field.mean.formula.clone()).collect();
        let means = (!means.is_empty()).then(|| (jumping, PointProgram::new(inputs, &means, tables), boxes.clone()));

        let finder = CutFinder::new(inputs, &sets, boxes, tables);
        let cuts = if finder.is_random() { CutSource::Random(finder) } else { fixed_cuts(&finder, lanes)? };
        // The entries are a coefficient for each axis, or a transfer and its ambient value, or a lone formula.
        let rule = |(position, entry): (usize, &SitedFormula)| {
            let is_across = |set: &LevelSet| match set.normal {
                Some(normal) => normal == position,
                None => !mixing.along_flow.contains(&set.formula),
            };
            let is_coefficient = matches!(entry.site, Site::Coefficient(_));
            MeanRule {
                is_harmonic: sets.iter().map(|set| is_coefficient && is_across(set)).collect(),
                is_weighted: !is_coefficient && position > 0,
                floor: entry.site.floor(),
            }
        };
        let (program, rules) = (PointProgram::new(inputs, &formulas, tables), entries.iter().enumerate().map(rule));
        Some(Self { lanes, cuts, program, means, rules: rules.collect(), is_nodal })
    }

    /// Replaces the values of the cut boxes in `arrays`. The fields of `sample` are those at the places.
    ///
    /// A box keeps its value if the mean is unsound, so that faults are reported where a formula is plainly evaluated.
    pub fn apply(&self, sample: &SampleValues, arrays: &mut Arrays, scratch: &mut MixtureScratch) {
        let MixtureScratch { work, cuts, points, values, probes, probed, brackets } = scratch;
        let Cuts { parts, boxes, .. } = match &self.cuts {
            CutSource::Fixed(cuts) => cuts,
            CutSource::Random(finder) => {
                finder.find(self.lanes, sample.scalars, cuts, &mut points.formula);
                *work += PASS * finder.operations() * self.lanes as f64 + PART_WORK[0] * cuts.parts.len() as f64;
                &*cuts
            }
        };
        if parts.is_empty() {
            return;
        }
        if let Some((_, means, boxes)) = &self.means {
            probes.clear();
            probes.extend(parts.iter().map(|part| Part { point: boxes.centre(part.index / self.lanes), ..*part }));
            means.evaluate(probes, self.lanes, sample, points, probed);
        }
        self.program.gather(parts, self.lanes, sample, points);
        if let Some((fields, ..)) = &self.means {
            for (input, values) in self.program.inputs.iter().zip(&mut points.inputs) {
                let own = fields.iter().position(|&field| matches!(input, Input::Field(used) if *used == field));
                own.inspect(|&own| values.iter_mut().zip(&probed[own]).for_each(|(value, mean)| *value -= mean));
            }
        }
        self.program.run(parts.len(), points, values);
        let each = PART_WORK[1] + PASS * self.program.program.work_per_value() as f64;
        *work += each * (parts.len() + usize::from(self.is_nodal) * 2 * HALVINGS * boxes.len()) as f64;

        brackets.clear();
        if self.is_nodal {
            let ends = boxes.iter().map(|range| [range.start, range.end - 1].map(|at| (parts[at], values[0][at])));
            brackets.extend(ends.map(|ends| Bracket { ends, earlier_change: 0.0 }));
            for halving in 1..=2 * HALVINGS {
                self.halve(brackets, halving == HALVINGS, sample, (probes, probed), points);
            }
        }
        // A node on a mere kink has its exact value, and a good conductor would magnify any change to that.
        let is_kink =
            |cut: usize| brackets.get(cut).is_some_and(|bracket| bracket.change() <= 0.5 * bracket.earlier_change);
        for (_, range) in boxes.iter().enumerate().filter(|&(cut, range)| range.len() > 2 || !is_kink(cut)) {
            for (formula, (rule, array)) in self.rules.iter().zip(&mut *arrays).enumerate() {
                let counts = |at: &usize| values[self.rules.len()..].iter().all(|shape| shape[*at].abs() > 0.0);
                let weight = |at: usize| parts[at].share * if rule.is_weighted { values[0][at] } else { 1.0 };
                let mean =
                    rule.mean(range.clone().filter(counts).map(|at| (parts[at].set, weight(at), values[formula][at])));
                mean.inspect(|&mean| array[parts[range.start].index] = mean);
            }
        }
    }

    /// Narrows each bracket to the half in which the first formula changes most.
    fn halve(
        &self,
        brackets: &mut [Bracket],
        is_half_way: bool,
        sample: &SampleValues,
        (probes, probed): (&mut Vec<Part>, &mut Arrays),
        points: &mut PointBuffers,
    ) {
        let middle = |a: &Part, b: &Part| Part { point: [0, 1, 2].map(|i| 0.5 * (a.point[i] + b.point[i])), ..*a };
        probes.clear();
        probes.extend(brackets.iter().map(|Bracket { ends: [a, b], .. }| middle(&a.0, &b.0)));
        self.program.evaluate(probes, self.lanes, sample, points, probed);
        for ((bracket, &probe), &value) in brackets.iter_mut().zip(&*probes).zip(&probed[0]) {
            let ends = &mut bracket.ends;
            ends[usize::from((value - ends[0].1).abs() > (value - ends[1].1).abs())] = (probe, value);
            if is_half_way {
                bracket.earlier_change = bracket.change();
            }
        }
    }
}

/// The cuts of level sets that hold nothing random, repeated in each lane, if there are any.
fn fixed_cuts(finder: &CutFinder, lanes: usize) -> Option<CutSource> {
    let (mut one, mut all) = (Cuts::default(), Cuts::default());
    finder.find(1, &[], &mut one, &mut Default::default());
    for (range, lane) in one.boxes.iter().flat_map(|range| (0..lanes).map(move |lane| (range.clone(), lane))) {
        all.boxes.push(all.parts.len()..all.parts.len() + range.len());
        all.parts.extend(one.parts[range].iter().map(|part| Part { index: part.index * lanes + lane, ..*part }));
    }
    (!all.parts.is_empty()).then_some(CutSource::Fixed(all))
}

impl MeanRule {
    /// The mean of the parts, each with its level set, weight and value; `None` if there is none, or one is unsound.
    fn mean(&self, parts: impl Iterator<Item = (usize, f64, f64)>) -> Option<f64> {
        let (mut total, mut mean) = (0.0, None);
        for (set, weight, value) in parts.filter(|(_, weight, _)| *weight > 0.0) {
            if !(value > self.floor && value.is_finite()) {
                return None;
            }
            total += weight;
            let share = weight / total;
            mean = Some(match mean {
                Some(mean) if mean != value && self.is_harmonic[set] => 1.0 / ((1.0 - share) / mean + share / value),
                Some(mean) if mean != value => (1.0 - share) * mean + share * value,
                _ => value,
            });
        }
        mean
    }
}

impl PointProgram {
    fn new(inputs: &Inputs, formulas: &[Formula], tables: &[(&str, Vec<f64>)]) -> Self {
        let mut names: Vec<&str> = formulas.iter().flat_map(Formula::names).map(|used| used.name.as_str()).collect();
        names.sort_unstable();
        names.dedup();
        let input = |name: &&str| {
            let axis = COORDINATES[..inputs.domain.dim()].iter().position(|axis| axis == name).map(Input::Coordinate);
            let scalar = || inputs.scalars.iter().position(|(scalar, _)| scalar == name).map(Input::Scalar);
            let field = || inputs.cell_arrays().position(|own| own == *name).map(Input::Field);
            let data = || tables.iter().find(|(own, _)| own == name).map(|(_, values)| Input::Data(values.clone()));
            let solution = (*name == SOLUTION).then_some(Input::Solution);
            axis.or_else(scalar).or_else(field).or_else(data).or(solution).expect("the builder checked the names")
        };
        let variables: Vec<_> = names.iter().map(|name| (*name, Variable::PerCellAndLane)).collect();
        let program = Program::compile(&formulas.iter().collect::<Vec<_>>(), &variables).expect("all names are listed");
        Self { program, inputs: names.iter().map(input).collect(), outputs: formulas.len() }
    }

    fn gather(&self, parts: &[Part], lanes: usize, sample: &SampleValues, buffers: &mut PointBuffers) {
        buffers.inputs.resize_with(buffers.inputs.len().max(self.inputs.len()), Vec::new);
        for (input, values) in self.inputs.iter().zip(&mut buffers.inputs) {
            values.clear();
            values.extend(parts.iter().map(|&Part { index, point, .. }| match input {
                Input::Coordinate(axis) => point[*axis],
                Input::Solution => sample.u[index],
                Input::Scalar(scalar) => sample.scalars[*scalar][index & (lanes - 1)],
                Input::Field(field) => sample.fields[*field][index],
                Input::Data(values) => values[index / lanes],
            }));
        }
    }

    /// The formulas at so many gathered points.
    fn run(&self, count: usize, PointBuffers { inputs, formula }: &mut PointBuffers, values: &mut Arrays) {
        values.resize_with(self.outputs, Vec::new);
        values.iter_mut().for_each(|values| values.resize(count, 0.0));
        self.program.evaluate(1, |variable| &inputs[variable], values, formula);
    }

    fn evaluate(
        &self,
        parts: &[Part],
        lanes: usize,
        sample: &SampleValues,
        buffers: &mut PointBuffers,
        to: &mut Arrays,
    ) {
        self.gather(parts, lanes, sample, buffers);
        self.run(parts.len(), buffers, to);
    }
}
