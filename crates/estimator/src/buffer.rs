//! Samples of a model outside the sampler: for a model that is made of others, and for plain draws.

use std::mem::swap;
use std::ops::Range;

use crate::any_model::Evaluator;
use crate::batch::{BatchValues, ValueParts};
use crate::vector::VectorBuffer;
use crate::{Cost, Failure, FieldMoments, FirstSamples, Noise, SimdBatch, Term};

/// Room for the outputs of some samples of one term.
#[derive(Debug)]
pub struct BatchBuffer {
    term: Term,
    cost: Cost,
    outputs: usize,
    stride: usize,
    /// Laid out `[resolution][output][stride]`.
    values: Vec<f64>,
    parts: ValueParts,
    /// Where the parts of each of the `values` are; empty if none has any.
    places: Vec<Range<usize>>,
    field: FieldMoments,
    vectors: Vec<VectorBuffer>,
}

/// What of a model's samples goes straight to the batch of the model that it is part of.
pub struct Loan<'a, 'b> {
    /// That batch. If it takes any vector, it has the same lanes.
    pub batch: &'a mut SimdBatch<'b>,
    /// Whether it takes the field.
    pub field: bool,
    /// Each of its vector outputs that it takes, with the place of that among the model's own outputs.
    pub vectors: &'a [(usize, usize)],
}

impl BatchBuffer {
    /// Room for so many samples of a term with this cost.
    pub fn new(term: &Term, cost: Cost, outputs: usize, samples: usize) -> Self {
        let stride = samples.next_multiple_of(cost.lanes);
        let values = vec![f64::NAN; term.resolutions().len() * outputs * stride];
        let vectors = (0..outputs).map(|_| VectorBuffer::default()).collect();
        let (parts, places, field) = Default::default();
        Self { term: term.clone(), cost, outputs, stride, values, parts, places, field, vectors }
    }

    /// Evaluates `count` samples, from that of `noise` on, and returns their work.
    pub fn fill(
        &mut self,
        evaluate: &mut Evaluator<'_>,
        noise: Noise,
        count: usize,
        mut loan: Option<Loan<'_, '_>>,
    ) -> Result<f64, Failure> {
        let (outputs, stride, lanes) = (self.outputs, self.stride, self.cost.lanes);
        self.parts.values.clear();
        self.parts.places.clear();
        self.exchange(&mut loan);
        let work = (0..count).step_by(lanes).try_fold(0.0, |total, offset| {
            let mut work = 0.0;
            rungs_halt::poll();
            let evaluated = evaluate(&mut SimdBatch {
                noise: noise.lane(offset),
                lanes,
                count: lanes.min(count - offset),
                outputs,
                values: &mut self.values[offset..],
                stride,
                parts: (&mut self.parts, offset),
                field: &mut self.field,
                work: &mut work,
                term: &self.term,
                vectors: &mut self.vectors,
            });
            evaluated.map_err(|failure| Failure { lane: offset + failure.lane, ..failure })?;
            Ok(total + if work > 0.0 { work } else { self.cost.work * lanes as f64 })
        });
        self.exchange(&mut loan);
        self.places.clear();
        for (row, sample, parts) in &self.parts.places {
            self.places.resize(self.values.len(), 0..0);
            self.places[row * stride + sample] = parts.clone();
        }
        work
    }

    fn exchange(&mut self, loan: &mut Option<Loan<'_, '_>>) {
        let Some(Loan { batch, field, vectors }) = loan else { return };
        if *field {
            swap(batch.field, &mut self.field);
        }
        vectors.iter().for_each(|&(outer, own)| swap(&mut batch.vectors[outer], &mut self.vectors[own]));
    }

    /// An output at a resolution, in each sample.
    pub fn values(&self, resolution: usize, output: usize) -> &[f64] {
        &self.values[(resolution * self.outputs + output) * self.stride..][..self.stride]
    }

    /// Whether any value was given in parts.
    pub fn has_parts(&self) -> bool {
        !self.places.is_empty()
    }

    /// The parts of one value, or else the value alone.
    pub fn parts(&self, resolution: usize, output: usize, sample: usize) -> &[f64] {
        let at = (resolution * self.outputs + output) * self.stride + sample;
        let parts = self.places.get(at).filter(|parts| !parts.is_empty());
        parts.map_or(&self.values[at..=at], |parts| &self.parts.values[parts.clone()])
    }

    /// The first `count` samples.
    pub fn samples(&self, count: usize) -> FirstSamples {
        let Self { outputs, stride, .. } = *self;
        FirstSamples::of(
            &BatchValues { values: &self.values, parts: &self.parts, outputs, stride, count, quasi: None },
            count,
        )
    }
}

impl Failure {
    /// The error of a run, if lane 0 held the sample `first` of `term`.
    #[doc(hidden)]
    pub fn in_term(self, term: &Term, first: u64) -> crate::Error {
        crate::Error::Sample { term: term.clone(), sample: first + self.lane as u64, source: self.cause }
    }
}

impl crate::Error {
    /// The error of a term that a model could not prepare.
    #[doc(hidden)]
    pub fn in_preparing(term: &Term, source: crate::ModelError) -> Self {
        Self::Prepare { term: term.clone(), source }
    }
}
