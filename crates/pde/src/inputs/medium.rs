//! The fields and the coefficient on a grid.

use std::slice;

use rungs_estimator::{Noise, Resolution, Term};

use super::cuts::LevelSet;
use super::draw::{InputSampler, RandomDraw};
use super::evaluator::{Evaluator, Scratch};
use super::places::{Coordinates, GridPoints};
use super::scope::SitedFormula;
use super::slopes::InputSlopes;
use super::values::{Arrays, GridInputs, SampleValues};
use crate::error::Error;
use crate::lanes;

/// The random fields and the coefficient, compiled for the cells of one grid.
pub(crate) struct Medium {
    /// Each field's mean, its standard deviation, and what any observations add to the mean in each cell and lane.
    fields: Vec<(FieldMean, f64, Vec<f64>)>,
    /// For each field whose mean is in doubt, what its offset's normal is multiplied by in each cell.
    offset_stds: Vec<Vec<f64>>,
    /// The cells times the lanes.
    values: usize,
    pub coefficient: Evaluator,
}

/// A random field's mean on a grid.
enum FieldMean {
    Constant(f64),
    Varying(Box<Evaluator>),
}

/// The random fields of one SIMD batch on the cells of one grid.
#[derive(Default)]
pub(crate) struct FieldValues {
    values: Arrays,
    mean: Arrays,
}

impl FieldValues {
    pub fn sample<'a>(&'a self, draw: &'a RandomDraw) -> SampleValues<'a> {
        SampleValues {
            first_sample: draw.first_sample,
            scalars: &draw.scalars,
            fields: &self.values,
            ..SampleValues::NONE
        }
    }

    /// Room for an array on the cells that follows the fields.
    pub fn array(&mut self, position: usize) -> &mut Vec<f64> {
        self.values.resize_with(self.values.len().max(position + 1), Vec::new);
        &mut self.values[position]
    }
}

impl Medium {
    pub fn new(setting: GridInputs, coefficient: &[SitedFormula]) -> Result<Self, Error> {
        let centres = GridPoints::centres(setting.grid);
        let (mut fields, offsets) = (Vec::new(), Coordinates::of_centres(setting.grid));
        for field in &setting.inputs.fields {
            let mean = match field.mean.formula.as_constant() {
                Some(mean) => FieldMean::Constant(mean),
                None => FieldMean::Varying(Box::new(Evaluator::new(
                    GridInputs { mixing: None, ..setting },
                    slice::from_ref(&field.mean),
                    &centres,
                )?)),
            };
            let kriged = field.kriging().map_or_else(Vec::new, |kriging| {
                let means = (0..setting.grid.cell_count()).map(|cell| kriging.mean(&offsets.point(cell)));
                lanes::broadcast(setting.lanes, means.collect())
            });
            fields.push((mean, field.covariance.variance().sqrt(), kriged));
        }
        let points = || (0..setting.grid.cell_count()).map(|cell| offsets.point(cell));
        let conducting = GridInputs { shares: setting.conductances.or(setting.shares), ..setting };
        Ok(Self {
            fields,
            offset_stds: setting.inputs.fields.iter().map(|field| field.offset_stds(points())).collect(),
            values: setting.grid.cell_count() * setting.lanes,
            coefficient: Evaluator::new(conducting, &along_axes(setting, coefficient), &centres)?,
        })
    }

    /// Scales the draw's fields on its `grid`-th grid, and adds their means.
    pub fn realise(
        &self,
        draw: &RandomDraw,
        grid: usize,
        fields: &mut FieldValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        fields.values.resize_with(self.fields.len().max(fields.values.len()), Vec::new);
        let sample = SampleValues { first_sample: draw.first_sample, scalars: &draw.scalars, ..SampleValues::NONE };
        let zeros = vec![0.0; if draw.fields.len() < self.fields.len() { self.values } else { 0 }];
        for (index, ((mean, std, kriged), values)) in self.fields.iter().zip(&mut fields.values).enumerate() {
            let (standard, std) = (draw.fields.get(index).map_or(&zeros[..], |drawn| drawn.standardised(grid)), *std);
            values.resize(standard.len(), 0.0);
            match mean {
                &FieldMean::Constant(mean) => {
                    rungs_simd::dispatch!(_simd => for (value, &z) in values.iter_mut().zip(standard) {
                        *value = mean + std * f64::from(z);
                    })
                }
                FieldMean::Varying(mean) => {
                    let means = &mean.evaluate(&sample, &mut fields.mean, scratch)?[0];
                    rungs_simd::dispatch!(_simd => for ((value, &z), mean) in values.iter_mut().zip(standard).zip(means) {
                        *value = mean + std * f64::from(z);
                    });
                }
            }
            values.iter_mut().zip(kriged).for_each(|(value, kriged)| *value += kriged);
            if let Some(lanes) = values.len().checked_div(self.offset_stds[index].len()) {
                for (values, std) in values.chunks_exact_mut(lanes).zip(&self.offset_stds[index]) {
                    values.iter_mut().zip(&draw.offsets[index]).for_each(|(value, z)| *value += std * z);
                }
            }
        }
        Ok(())
    }

    /// Turns the slopes by the fields into those by the draw's own, and adds what they make of the scalars' and offsets'.
    pub fn pull_back(&self, draw: &RandomDraw, slopes: &mut InputSlopes, scratch: &mut Scratch) {
        let sample = SampleValues { scalars: &draw.scalars, ..SampleValues::NONE };
        for (index, ((mean, std, _), offset_stds)) in self.fields.iter().zip(&self.offset_stds).enumerate() {
            if let FieldMean::Varying(mean) = mean {
                mean.pull_back(&sample, &mut vec![slopes.fields[index].clone()], (slopes, &mut []), scratch);
            }
            if let Some(lanes) = self.values.checked_div(offset_stds.len()) {
                slopes.offsets[index] = lanes::weighted_sum(lanes, offset_stds, &[1.0], &slopes.fields[index]);
            }
            lanes::update(&mut slopes.fields[index], [], |slope, [], _| std * slope);
        }
    }
}

/// The coefficient's formulas, with one for each axis if a plane may cut a cell: it conducts better along that plane.
fn along_axes(GridInputs { inputs, mixing, .. }: GridInputs, coefficient: &[SitedFormula]) -> Vec<SitedFormula> {
    let is_cut = |set: &LevelSet| set.normal.is_some() && set.may_cut_cells(inputs);
    let coefficient = &inputs.domain.metric.coefficient(coefficient)[..];
    match coefficient {
        [entry] if mixing.is_some() && LevelSet::all_of(inputs, &entry.formula).iter().any(is_cut) => {
            vec![entry.clone(); inputs.domain.dim()]
        }
        _ => coefficient.to_vec(),
    }
}

/// One realisation of the coefficient, in one lane, that depends on the grid alone.
///
/// It is no sample of the run, so a value that would stop a sample is mended here, and left for a real one to report.
pub(crate) fn typical_coefficient(setting: GridInputs, coefficient: &[SitedFormula]) -> Result<Arrays, Error> {
    let setting = GridInputs { lanes: 1, has_adjoints: false, ..setting };
    let medium = Medium::new(setting, coefficient)?;
    let mut arrays = Arrays::new();
    if medium.coefficient.fixed().is_none() {
        let sampler = InputSampler::approximate(setting.inputs, &setting.grid.cells()[..setting.grid.dim()])?;
        let (mut draw, mut fields, mut scratch) = (sampler.workspace(), FieldValues::default(), Scratch::default());
        // No term has zero cells, so no sample shares this noise.
        sampler.draw(Noise::new(0, &Term::single(Resolution::new([0])), 0), 1, &mut draw);
        if medium.realise(&draw, 0, &mut fields, &mut scratch).is_err() {
            return Ok(vec![vec![1.0; setting.grid.cell_count()]; along_axes(setting, coefficient).len()]);
        }
        medium.coefficient.evaluate_unchecked(&fields.sample(&draw), &mut arrays, &mut scratch);
        let sound = |value: f64| value.is_normal() && value > 0.0;
        for values in &mut arrays {
            let stand_in = values.iter().copied().find(|&value| sound(value)).unwrap_or(1.0);
            values.iter_mut().filter(|value| !sound(**value)).for_each(|value| *value = stand_in);
        }
    }
    Ok(medium.coefficient.into_values(arrays))
}
