//! The fields and the coefficient on a grid.

use std::slice;

use rungs_estimator::{Noise, Resolution, Term};

use crate::draw::{Draw, Sampler};
use crate::error::Error;
use crate::evaluator::{Arrays, Evaluator, Inputs, Scratch, Setting};
use crate::lanes;
use crate::places::{Coordinates, Places};

/// How to turn a draw into fields with their means, and the coefficient.
pub(crate) struct Medium {
    /// Each field's mean, its standard deviation, and what any observations add to the mean in each cell and lane.
    fields: Vec<(Mean, f64, Vec<f64>)>,
    pub coefficient: Evaluator,
}

enum Mean {
    Constant(f64),
    Varying(Box<Evaluator>),
}

/// The fields of one pack on the cells of one grid.
#[derive(Default)]
pub(crate) struct Fields {
    values: Arrays,
    mean: Arrays,
}

impl Fields {
    pub fn inputs<'a>(&'a self, draw: &'a Draw) -> Inputs<'a> {
        Inputs { first_sample: draw.first_sample, scalars: &draw.scalars, fields: &self.values, u: &[] }
    }
}

impl Medium {
    pub fn new(setting: Setting) -> Result<Self, Error> {
        let centres = Places::centres(setting.grid);
        let (mut fields, offsets) = (Vec::new(), Coordinates::of_centres(setting.grid));
        for field in &setting.problem.fields {
            let mean = match field.mean.formula.as_constant() {
                Some(mean) => Mean::Constant(mean),
                None => Mean::Varying(Box::new(Evaluator::new(setting, slice::from_ref(&field.mean), &centres)?)),
            };
            let kriged = field.kriging().map_or_else(Vec::new, |kriging| {
                let means = (0..setting.grid.cell_count()).map(|cell| kriging.mean(&offsets.point(cell)));
                lanes::broadcast(setting.lanes, means.collect())
            });
            fields.push((mean, field.covariance.variance().sqrt(), kriged));
        }
        Ok(Self { fields, coefficient: Evaluator::new(setting, &setting.problem.coefficient, &centres)? })
    }

    /// Scales the draw's fields on its `grid`-th grid, and adds their means.
    pub fn realise(&self, draw: &Draw, grid: usize, fields: &mut Fields, scratch: &mut Scratch) -> Result<(), Error> {
        fields.values.resize_with(self.fields.len(), Vec::new);
        let inputs = Inputs { first_sample: draw.first_sample, scalars: &draw.scalars, ..Inputs::NONE };
        for (((mean, std, kriged), drawn), values) in self.fields.iter().zip(&draw.fields).zip(&mut fields.values) {
            let (standard, std) = (drawn.standardised(grid), *std);
            values.resize(standard.len(), 0.0);
            match mean {
                &Mean::Constant(mean) => {
                    rungs_simd::dispatch!(_simd => for (value, &z) in values.iter_mut().zip(standard) {
                        *value = mean + std * f64::from(z);
                    })
                }
                Mean::Varying(mean) => {
                    let means = &mean.evaluate(&inputs, &mut fields.mean, scratch)?[0];
                    rungs_simd::dispatch!(_simd => for ((value, &z), mean) in values.iter_mut().zip(standard).zip(means) {
                        *value = mean + std * f64::from(z);
                    });
                }
            }
            values.iter_mut().zip(kriged).for_each(|(value, kriged)| *value += kriged);
        }
        Ok(())
    }
}

/// One realisation of the coefficient, in one lane, that depends on the grid alone: the solver tunes itself to it.
///
/// It is no sample of the run, so a value that would stop a sample is mended here, and left for a real one to report.
pub(crate) fn typical_coefficient(setting: Setting) -> Result<Arrays, Error> {
    let setting = Setting { lanes: 1, ..setting };
    let medium = Medium::new(setting)?;
    let mut arrays = Arrays::new();
    if medium.coefficient.fixed().is_none() {
        let sampler = Sampler::rough_likeness(setting.problem, &setting.grid.cells()[..setting.grid.dim()])?;
        let (mut draw, mut fields, mut scratch) = (sampler.workspace(), Fields::default(), Scratch::default());
        // No term has zero cells, so no sample shares this noise.
        sampler.draw(Noise::new(0, &Term::single(Resolution::new([0])), 0), 1, &mut draw);
        if medium.realise(&draw, 0, &mut fields, &mut scratch).is_err() {
            return Ok(vec![vec![1.0; setting.grid.cell_count()]; setting.problem.coefficient.len()]);
        }
        medium.coefficient.evaluate_unchecked(&fields.inputs(&draw), &mut arrays, &mut scratch);
        let sound = |value: f64| value.is_normal() && value > 0.0;
        for values in &mut arrays {
            let stand_in = values.iter().copied().find(|&value| sound(value)).unwrap_or(1.0);
            values.iter_mut().filter(|value| !sound(**value)).for_each(|value| *value = stand_in);
        }
    }
    Ok(medium.coefficient.into_values(arrays))
}
