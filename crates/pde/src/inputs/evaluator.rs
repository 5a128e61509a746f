//! Formulas compiled for some places of a grid.

use std::ops::Range;

use rungs_formula::{Formula, Gradient, Program};
use rungs_mesh::{Transfer, Upscale};

use super::field::RandomField;
use super::mixture::{Mixture, MixtureScratch};
use super::places::{CellMeaning, Coordinates, GridPoints};
use super::scope::{COORDINATES, SitedFormula};
use super::slopes::InputSlopes;
use super::values::{Arrays, GridInputs, SampleValues, compile, variables};
use crate::error::{Error, ErrorKind, Site};
use crate::lanes;

/// Working memory that all the evaluators and transfers of a thread share. It grows during the first sample.
#[derive(Default)]
pub(crate) struct Scratch {
    pub formula: rungs_formula::Scratch,
    pub transfer: Vec<f64>,
    pub mixture: MixtureScratch,
    /// Work that only a sample shows, such as the length of a particle's path.
    pub work: f64,
    /// The fields at an evaluator's places, and the slopes by them.
    fields: Arrays,
    field_slopes: Arrays,
}

/// Formulas that are compiled for some points of a grid.
///
/// They give zero outside an outline, whatever they hold there, and count for its share in the cells that it cuts.
pub(crate) struct Evaluator {
    sites: Vec<Site>,
    coordinates: Coordinates,
    lanes: usize,
    /// The runs of values that the outline does not fill, and its share in them.
    partial: Vec<(Range<usize>, f64)>,
    form: EvaluatorForm,
    /// Whether a formula uses u or the time.
    pub evolves: bool,
}

/// The values of formulas that hold nothing random, or else the program that computes them.
enum EvaluatorForm {
    /// Nothing is random: the checked values.
    Fixed(Arrays),
    Random {
        program: Program,
        /// Absent if the places are the cells, or no field is used.
        placing: Option<Box<Placing>>,
        mixture: Option<Box<Mixture>>,
        gradient: Option<Box<Gradient>>,
    },
}

/// The fields in use, and their way from the cells to the places.
struct Placing {
    fields: Vec<usize>,
    transfer: Transfer,
    /// The part of a `[cell][lane]` array that the transfer takes.
    window: Range<usize>,
}

impl Placing {
    /// A sample with its fields at the places.
    fn apply<'a>(
        &self,
        (sample, lanes): (&SampleValues<'a>, usize),
        placed: &'a mut Arrays,
        scratch: &mut Vec<f64>,
    ) -> SampleValues<'a> {
        placed.resize_with(sample.fields.len(), Vec::new);
        for &field in &self.fields {
            placed[field].resize(self.transfer.outputs() * lanes, 0.0);
            self.transfer.apply(lanes, &sample.fields[field][self.window.clone()], &mut placed[field], scratch);
        }
        SampleValues { fields: placed, ..*sample }
    }
}

impl Evaluator {
    /// Compiles the entries. If they hold nothing random, they are evaluated and checked here.
    pub fn new(setting: GridInputs, entries: &[SitedFormula], places: &GridPoints) -> Result<Self, Error> {
        let GridInputs { inputs, lanes, .. } = setting;
        let formulas: Vec<&Formula> = entries.iter().map(|entry| &entry.formula).collect();
        let uses = |name: &str| formulas.iter().any(|formula| formula.uses(name));
        let coordinates = places.coordinates();

        let axes = (0..inputs.domain.dim()).filter(|&axis| uses(COORDINATES[axis]));
        let mut tables: Vec<(&str, Vec<f64>)> =
            axes.map(|axis| (COORDINATES[axis], coordinates.of_all(axis))).collect();
        for (array, values) in inputs.data.iter().zip(setting.data).filter(|(array, _)| uses(&array.name)) {
            let kind = if array.rule == Upscale::Mode { CellMeaning::Labels } else { CellMeaning::Amounts };
            tables.push((&array.name, places.own_data(&array.name).unwrap_or_else(|| places.carry(values, kind))));
        }
        let program = compile(inputs, &formulas, &tables);
        let is_random = (0..entries.len()).any(|formula| program.varies_by_lane(formula));
        let mixture =
            Mixture::new(GridInputs { lanes: if is_random { lanes } else { 1 }, ..setting }, entries, places, &tables);
        let gradient = (is_random && setting.has_adjoints).then(|| {
            let gradient = Gradient::compile(&formulas, &variables(inputs, &tables), coordinates.count());
            Box::new(gradient.expect("the builder checked the names"))
        });
        drop(tables);

        let sites = entries.iter().map(|entry| entry.site.clone()).collect();
        let shares = setting.shares.and_then(|shares| places.shares(shares)).unwrap_or_default();
        let (mut partial, mut end) = (Vec::new(), 0);
        for run in shares.chunk_by(|a, b| a == b) {
            // A field's mean is no amount, and is whole in any active cell.
            let share = if matches!(entries[0].site, Site::Mean(_)) { run[0].ceil() } else { run[0] };
            end += run.len() * lanes;
            partial.extend((share != 1.0).then_some((end - run.len() * lanes..end, share)));
        }
        let evolves = formulas.iter().any(|formula| inputs.uses_solution(formula) || inputs.uses_time(formula));
        let mut evaluator =
            Self { sites, coordinates, lanes, partial, form: EvaluatorForm::Fixed(Vec::new()), evolves };
        evaluator.form = if is_random {
            let fields: Vec<usize> = inputs.cell_arrays().enumerate().filter(|it| uses(it.1)).map(|it| it.0).collect();
            let is_rough = |field: &RandomField| field.is_rough() && inputs.is_uniform(&field.mean.formula);
            let values = if fields.iter().all(|&i| inputs.fields.get(i).is_some_and(is_rough)) {
                CellMeaning::Labels
            } else {
                CellMeaning::Samples
            };
            let transfer = if fields.is_empty() { None } else { places.transfer(values) };
            let window = places.cells().start * lanes..places.cells().end * lanes;
            let placing = transfer.map(|transfer| Box::new(Placing { fields, transfer, window }));
            EvaluatorForm::Random { program, placing, mixture: mixture.map(Box::new), gradient }
        } else {
            let mut arrays: Arrays = entries.iter().map(|_| vec![0.0; evaluator.coordinates.count()]).collect();
            program.evaluate(1, |_| unreachable!("nothing is random"), &mut arrays, &mut Default::default());
            mixture.inspect(|mixture| mixture.apply(&SampleValues::NONE, &mut arrays, &mut Default::default()));
            let mut arrays: Arrays = arrays.into_iter().map(|values| lanes::broadcast(lanes, values)).collect();
            evaluator.weigh_by_shares(&mut arrays);
            evaluator.check(&arrays, &SampleValues::NONE)?;
            EvaluatorForm::Fixed(arrays)
        };
        Ok(evaluator)
    }

    /// The values, if they are the same in every sample.
    pub fn fixed(&self) -> Option<&Arrays> {
        match &self.form {
            EvaluatorForm::Fixed(arrays) => Some(arrays),
            EvaluatorForm::Random { .. } => None,
        }
    }

    /// The values of the latest evaluation into `arrays`.
    pub fn values<'a>(&'a self, arrays: &'a Arrays) -> &'a Arrays {
        self.fixed().unwrap_or(arrays)
    }

    /// The same values, without a copy.
    pub fn into_values(self, arrays: Arrays) -> Arrays {
        match self.form {
            EvaluatorForm::Fixed(fixed) => fixed,
            EvaluatorForm::Random { .. } => arrays,
        }
    }

    /// The checked values. `arrays` is where they are put, unless they are fixed.
    pub fn evaluate<'a>(
        &'a self,
        sample: &SampleValues,
        arrays: &'a mut Arrays,
        scratch: &mut Scratch,
    ) -> Result<&'a Arrays, Error> {
        if sample.is_repeat && !self.evolves {
            return Ok(self.values(arrays));
        }
        let values = self.evaluate_unchecked(sample, arrays, scratch);
        if self.fixed().is_none() {
            self.check(values, sample)?;
        }
        Ok(values)
    }

    pub fn evaluate_unchecked<'a>(
        &'a self,
        sample: &SampleValues,
        arrays: &'a mut Arrays,
        scratch: &mut Scratch,
    ) -> &'a Arrays {
        let (lanes, Scratch { formula, transfer, fields, mixture: mixing, .. }) = (self.lanes, scratch);
        let (program, placing, mixture) = match &self.form {
            EvaluatorForm::Fixed(arrays) => return arrays,
            EvaluatorForm::Random { program, placing, mixture, .. } => (program, placing, mixture),
        };
        let sample = placing.as_ref().map_or(*sample, |placing| placing.apply((sample, lanes), fields, transfer));
        arrays.resize_with(self.sites.len(), Vec::new);
        arrays.iter_mut().for_each(|array| array.resize(self.coordinates.count() * lanes, 0.0));
        program.evaluate(lanes, |variable| sample.variable(variable, lanes), arrays, formula);
        if let Some(mixture) = mixture {
            mixture.apply(&sample, arrays, mixing);
        }
        self.weigh_by_shares(arrays);
        arrays
    }

    /// Adds what some `slopes` by its values make of those by the inputs, and by u at its places. They are used up.
    ///
    /// A cut cell counts as if all of it were like its centre.
    pub fn pull_back(
        &self,
        sample: &SampleValues,
        slopes: &mut Arrays,
        (into, by_u): (&mut InputSlopes, &mut [f64]),
        Scratch { formula, transfer, fields, field_slopes, .. }: &mut Scratch,
    ) {
        let (lanes, EvaluatorForm::Random { placing, gradient: Some(gradient), .. }) = (self.lanes, &self.form) else {
            return;
        };
        let sample = placing.as_ref().map_or(*sample, |placing| placing.apply((sample, lanes), fields, transfer));
        self.weigh_by_shares(slopes);
        lanes::zero_like(field_slopes, if placing.is_some() { sample.fields } else { &[] });
        // The order is that of the variables.
        let add = |variable: usize, place: usize, terms: &[f64]| {
            let sums = match (variable.checked_sub(1), variable.checked_sub(1 + sample.scalars.len())) {
                (None, _) => &mut *by_u,
                (Some(scalar), None) => return into.add_to_scalar(scalar, lanes, terms),
                (_, Some(field)) if placing.is_some() => &mut field_slopes[field],
                (_, Some(field)) => &mut into.fields[field],
            };
            lanes::add(&mut sums[place * lanes..][..terms.len()], terms);
        };
        gradient.pull_back(lanes, |variable| sample.variable(variable, lanes), slopes, formula, add);
        let Some(Placing { fields, transfer, window }) = placing.as_deref() else { return };
        for &field in fields {
            transfer.pull_back(lanes, &field_slopes[field], &mut into.fields[field][window.clone()]);
        }
    }

    fn weigh_by_shares(&self, arrays: &mut Arrays) {
        for (run, share) in &self.partial {
            for values in arrays.iter_mut().map(|values| &mut values[run.clone()]) {
                if *share == 0.0 { values.fill(0.0) } else { values.iter_mut().for_each(|value| *value *= share) }
            }
        }
    }

    /// The runs of values that lie within the outline.
    pub fn runs_inside(&self) -> impl Iterator<Item = Range<usize>> {
        let outside = self.partial.iter().filter(|(_, share)| *share == 0.0).map(|(run, _)| run.clone());
        let (end, mut next) = (self.coordinates.count() * self.lanes, 0);
        outside.chain(std::iter::once(end..end)).map(move |gap| std::mem::replace(&mut next, gap.end)..gap.start)
    }

    /// The position of the first value within the outline that is not finite, or not above `floor`.
    pub fn first_fault(&self, values: &[f64], floor: f64) -> Option<usize> {
        self.runs_inside()
            .find_map(|run| lanes::first_fault(&values[run.clone()], floor).map(|index| run.start + index))
    }

    pub fn places(&self) -> usize {
        self.coordinates.count()
    }

    /// The place of one of its values.
    pub fn point(&self, index: usize) -> Vec<f64> {
        self.coordinates.point(index / self.lanes)
    }

    /// Refuses values that are not finite, or too small for their site.
    pub fn check(&self, arrays: &[Vec<f64>], sample: &SampleValues) -> Result<(), Error> {
        for (formula, (site, values)) in self.sites.iter().zip(arrays).enumerate() {
            let Some(index) = self.first_fault(values, site.floor()) else { continue };
            let share = self.partial.iter().find(|(run, _)| run.contains(&index)).map_or(1.0, |(_, share)| *share);
            let (value, point) = (values[index] / share, self.coordinates.point(index / self.lanes));
            let kind =
                if value.is_finite() { site.too_small(value, point) } else { ErrorKind::NotFinite { value, point } };
            return Err(match &self.form {
                EvaluatorForm::Random { program, .. } if program.varies_by_lane(formula) => {
                    sample.fault(index % self.lanes, site.clone(), kind)
                }
                _ => Error::new(site.clone(), kind),
            });
        }
        Ok(())
    }
}
