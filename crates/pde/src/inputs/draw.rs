//! Drawing the random inputs of a term.

use rungs_estimator::{Noise, Resolution, Term};
use rungs_field::{Covariance, FieldError, FieldPlan, Request};
use rungs_formula::Closure;

use super::Inputs;
use super::field::RandomField;
use super::layout::NoiseLayout;
use super::normals::{GivenNormals, NormalPlaces};
use super::slopes::InputSlopes;
use crate::error::{Error, ErrorKind, Site, error_at};
use crate::lanes::{Lanes, WIDTH, tile};

/// The step of the central difference that gives the slope of a law.
const LAW_STEP: f64 = 1e-4;

/// How to draw every random input on the grids of a term.
#[derive(Default)]
pub(crate) struct InputSampler {
    lanes: usize,
    scalars: Vec<Closure>,
    fields: Vec<FieldPlan>,
    layout: NoiseLayout,
}

/// The random inputs of one SIMD batch of samples. The fields have mean 0, and variance 1 before any observation.
pub(crate) struct RandomDraw {
    pub first_sample: u64,
    pub scalars: Vec<Lanes>,
    pub fields: Vec<rungs_field::Workspace>,
    /// For each field, the standard normal that shifts its mean; or zeros.
    pub offsets: Vec<Lanes>,
    /// The independent scalar normals of one sample.
    normals: Vec<f64>,
}

impl RandomDraw {
    /// The median of every scalar in every lane. It has no fields, so each takes its mean.
    pub fn median(inputs: &Inputs) -> Self {
        let scalars = inputs.scalars.iter().map(|(_, law)| [law.map.call(&[0.0]); WIDTH]).collect();
        let offsets = vec![[0.0; WIDTH]; inputs.fields.len()];
        Self { first_sample: 0, scalars, fields: Vec::new(), offsets, normals: Vec::new() }
    }
}

impl InputSampler {
    pub fn new(inputs: &Inputs, grids: &[&[usize]], lanes: usize) -> Result<Self, Error> {
        let widths = |grid: usize, axis: usize| inputs.domain.grid(grids[grid]).axes()[axis].widths().to_vec();
        let fields = for_each_field(inputs, grids, |field, grids| request(inputs, field, grids, lanes).plan(widths))?;
        Ok(Self { lanes, fields, ..Self::of_scalars(inputs) })
    }

    /// A sampler in one lane whose fields are about as rough, but are planned at once: on equal cells, neither turned
    /// nor conditioned.
    pub fn approximate(inputs: &Inputs, cells: &[usize]) -> Result<Self, Error> {
        let fields = for_each_field(inputs, &[cells], |RandomField { covariance, .. }, grids| {
            let lengths: Vec<f64> = (0..inputs.domain.dim()).map(|axis| covariance.length(axis)).collect();
            let plain = Covariance::new(covariance.correlation(), covariance.variance(), &lengths)?;
            FieldPlan::new(&plain, &inputs.domain.size, grids, 1)
        })?;
        Ok(Self { lanes: 1, fields, ..Self::of_scalars(inputs) })
    }

    /// The sampler of the scalars and the fields' offsets alone, in the most lanes.
    pub fn of_scalars(inputs: &Inputs) -> Self {
        Self {
            lanes: WIDTH,
            scalars: inputs.scalars.iter().map(|(_, law)| law.map.clone()).collect(),
            fields: Vec::new(),
            layout: inputs.noise.clone(),
        }
    }

    /// What each field would cost.
    pub fn forecast(inputs: &Inputs, grids: &[&[usize]], lanes: usize) -> Result<Vec<rungs_field::Cost>, Error> {
        for_each_field(inputs, grids, |field, grids| request(inputs, field, grids, lanes).forecast())
    }

    pub fn workspace(&self) -> RandomDraw {
        let fields = self.fields.iter().map(FieldPlan::workspace).collect();
        let [scalars, offsets] = [self.scalars.len(), self.layout.fields.len()].map(|count| vec![[0.0; WIDTH]; count]);
        RandomDraw { first_sample: 0, scalars, fields, offsets, normals: vec![0.0; self.layout.positions] }
    }

    /// The noise from which a field fills its normals.
    pub fn field_noise(&self, noise: Noise, field: usize) -> Noise {
        let (layout, place) = (&self.layout, self.layout.fields[field]);
        noise.with_scalars(layout.positions).input(place.input).sequence(place.sequence, layout.sequences)
    }

    /// Draws `count` samples. The other lanes repeat the first, so that they cannot fail where it does not.
    pub fn draw(&self, noise: Noise, count: usize, draw: &mut RandomDraw) {
        self.draw_given(noise, count, None, draw);
    }

    /// The same, with any normals that are `given` in place of the noise's.
    pub fn draw_given(&self, noise: Noise, count: usize, given: Option<GivenNormals>, draw: &mut RandomDraw) {
        let (lanes, layout, noise) = (self.lanes, &self.layout, noise.with_scalars(self.layout.positions));
        draw.first_sample = noise.sample();
        for lane in 0..count {
            for &(position, input) in &layout.normals {
                let known = given
                    .and_then(|(places, all)| Some(all[places.scalars.binary_search(&position).ok()? * lanes + lane]));
                draw.normals[position] = known.unwrap_or_else(|| noise.input(input).lane(lane).scalar(position as u64));
            }
            for ((law, latent), values) in self.scalars.iter().zip(&layout.latents).zip(&mut draw.scalars) {
                values[lane] = law.call(&[latent.value(&draw.normals)]);
            }
            for (field, values) in layout.fields.iter().zip(&mut draw.offsets) {
                values[lane] = field.offset.map_or(0.0, |position| draw.normals[position]);
            }
        }
        for values in draw.scalars.iter_mut().chain(&mut draw.offsets) {
            let first = values[0];
            values[count..lanes].fill(first);
            *values = tile(&values[..lanes]);
        }
        for (field, (plan, workspace)) in self.fields.iter().zip(&mut draw.fields).enumerate() {
            let known = given.and_then(|(places, all)| {
                let (_, part) =
                    places.fields.iter().find(|(sequence, _)| *sequence == layout.fields[field].sequence)?;
                Some(&all[part.start * lanes..part.end * lanes])
            });
            plan.sample(workspace, |position, normals| {
                let known = known.and_then(|known| known.get(position * lanes..)).unwrap_or_default();
                if known.len() < normals.len() {
                    self.fill_field((noise, count), field, position, normals);
                }
                normals.iter_mut().zip(known).for_each(|(own, known)| *own = *known as f32);
            });
        }
    }

    /// The slopes by the `given` normals of a draw, from those by its scalars, its offsets and its fields on one grid.
    pub fn pull_back(
        &self,
        (places, given): GivenNormals,
        (draw, grid): (&mut RandomDraw, usize),
        slopes: &InputSlopes,
        into: &mut [f64],
    ) {
        let (lanes, layout) = (self.lanes, &self.layout);
        let row = |position: usize| places.scalars.partition_point(|&own| own < position) * lanes;
        into[..places.scalars.len() * lanes].fill(0.0);
        for lane in 0..lanes {
            places.scalars.iter().zip(given.chunks_exact(lanes)).for_each(|(&at, row)| draw.normals[at] = row[lane]);
            for ((law, latent), slope) in self.scalars.iter().zip(&layout.latents).zip(&slopes.scalars) {
                let [above, below] = [LAW_STEP, -LAW_STEP].map(|step| law.call(&[latent.value(&draw.normals) + step]));
                let slope = slope[lane] * (above - below) / (2.0 * LAW_STEP);
                latent.weights.iter().for_each(|&(position, weight)| into[row(position) + lane] += weight * slope);
            }
            for (field, slope) in layout.fields.iter().zip(&slopes.offsets) {
                field.offset.into_iter().for_each(|position| into[row(position) + lane] += slope[lane]);
            }
        }
        for (field, (plan, (_, part))) in self.fields.iter().zip(&places.fields).enumerate() {
            let into = &mut into[part.start * lanes..part.end * lanes];
            plan.pull_back(&mut draw.fields[field], grid, &slopes.fields[field], into);
        }
    }

    fn fill_field(&self, (noise, count): (Noise, usize), field: usize, position: usize, normals: &mut [f32]) {
        self.field_noise(noise, field).fill(position as u64, self.lanes, normals);
        if count < self.lanes {
            for normals in normals.chunks_exact_mut(self.lanes) {
                let first = normals[0];
                normals[count..].fill(first);
            }
        }
    }

    /// The places of all the normals that a sample reads.
    pub fn places(&self) -> NormalPlaces {
        let scalars = Vec::from_iter(self.layout.normals.iter().map(|&(position, _)| position));
        let mut places = NormalPlaces { scalars, fields: Vec::new() };
        for (plan, field) in self.fields.iter().zip(&self.layout.fields) {
            let (start, mut read) = (places.count(), 0);
            plan.sample(&mut plan.workspace(), |position, normals| read = position + normals.len() / self.lanes);
            places.fields.push((field.sequence, start..start + read));
        }
        places
    }

    /// Writes those normals of `count` samples as the noise has them. The other lanes repeat the first.
    pub fn fill(&self, places: &NormalPlaces, noise: Noise, count: usize, into: &mut [f64]) {
        let (lanes, noise, mut piece) = (self.lanes, noise.with_scalars(self.layout.positions), [0.0; 1024]);
        for (row, &position) in into.chunks_exact_mut(lanes).zip(&places.scalars) {
            (0..lanes).for_each(|lane| {
                row[lane] = if lane < count { noise.lane(lane).scalar(position as u64) } else { row[0] }
            });
        }
        for (field, (_, part)) in places.fields.iter().enumerate() {
            let pieces = into[part.start * lanes..part.end * lanes].chunks_mut(piece.len());
            for (into, position) in pieces.zip((0..).step_by(piece.len() / lanes)) {
                self.fill_field((noise, count), field, position, &mut piece[..into.len()]);
                into.iter_mut().zip(piece).for_each(|(own, normal)| *own = f64::from(normal));
            }
        }
    }
}

/// The noise of a draw that is made to plan a run, and is the same in every run.
pub(crate) fn pilot_noise(sample: u64) -> Noise {
    // No term has zero cells, so no sample of a run shares it.
    Noise::new(0, &Term::single(Resolution::new([0])), sample)
}

fn for_each_field<T>(
    inputs: &Inputs,
    grids: &[&[usize]],
    plan: impl Fn(&RandomField, &[[usize; 3]]) -> Result<T, FieldError>,
) -> Result<Vec<T>, Error> {
    let grids: Vec<_> = grids.iter().map(|cells| [0, 1, 2].map(|axis| cells.get(axis).copied().unwrap_or(1))).collect();
    let plans = inputs
        .fields
        .iter()
        .map(|field| plan(field, &grids).map_err(ErrorKind::Field).map_err(error_at(Site::Random(field.name.clone()))));
    plans.collect()
}

fn request<'a>(inputs: &'a Inputs, field: &'a RandomField, grids: &'a [[usize; 3]], lanes: usize) -> Request<'a> {
    // Even layers that are all alike are split unequally on a grid that has no multiple of them.
    let is_unequal = |axis: usize| {
        let spacing = inputs.domain.spacing.get(axis).filter(|spacing| spacing.count() > 1);
        spacing.is_some_and(|spacing| !grids.iter().all(|cells| spacing.divides_evenly(cells[axis])))
    };
    let request = Request::new(&field.covariance, &inputs.domain.size, grids, lanes).unequal([0, 1, 2].map(is_unequal));
    field.kriging().map_or(request, |kriging| request.conditioned(kriging))
}
