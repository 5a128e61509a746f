//! The sums so far: all that a policy knows of the samples.
//!
//! Checkpoints store these types, and all that they hold, by the names of their fields. So a field is never renamed,
//! and a new one has a `#[serde(default)]` that is right for the sums of earlier releases.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;
use crate::replicates::Replicates;
use crate::statistic::{StageTransforms, StatisticSums};
use crate::sums::OutputSums;
use crate::vector::VectorSums;
use crate::{Cost, FieldMoments, FirstSamples, Term};

/// The moments of every output, and the work, over some consecutive samples of a term.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Sums {
    pub samples: u64,
    pub work: f64,
    pub seconds: f64,
    pub outputs: Vec<OutputSums>,
    /// Of each output's correction; empty on a pseudo-random term.
    pub replicates: Vec<Replicates>,
    /// For each output, with no samples for a number. The summary of a vector in `outputs` is renewed after each round.
    pub vectors: Vec<VectorSums>,
    pub field: FieldMoments,
    /// Of the correction of each of the model's outputs, with no samples for a vector.
    pub extremes: Vec<Extremes>,
    /// For each statistic, whose column follows the model's outputs in the lists above.
    pub statistics: Vec<StatisticSums>,
    pub first: FirstSamples,
}

impl Sums {
    pub fn merge(&mut self, later: Self) {
        self.samples += later.samples;
        self.work += later.work;
        self.seconds += later.seconds;
        self.outputs.resize(later.outputs.len(), OutputSums::default());
        self.outputs.iter_mut().zip(&later.outputs).for_each(|(sums, later)| sums.merge(later));
        self.replicates.resize_with(later.replicates.len(), Replicates::default);
        self.replicates.iter_mut().zip(&later.replicates).for_each(|(sums, later)| sums.merge(later));
        self.vectors.resize_with(later.vectors.len(), VectorSums::default);
        self.vectors.iter_mut().zip(later.vectors).for_each(|(sums, later)| sums.merge(later));
        self.field.merge(later.field);
        self.first.append(later.first);
        self.extremes.resize_with(later.extremes.len(), Extremes::default);
        self.extremes.iter_mut().zip(later.extremes).for_each(|(sums, later)| sums.merge(later));
        self.statistics.resize_with(later.statistics.len(), StatisticSums::default);
        self.statistics.iter_mut().zip(later.statistics).for_each(|(sums, later)| sums.merge(later));
    }

    /// Swaps the large parts. A checkpoint holds those once, and the rest for every round.
    pub fn swap_bulk(&mut self, other: &mut Self) {
        std::mem::swap(&mut self.vectors, &mut other.vectors);
        std::mem::swap(&mut self.field, &mut other.field);
        std::mem::swap(&mut self.first, &mut other.first);
        std::mem::swap(&mut self.extremes, &mut other.extremes);
    }
}

/// One prepared term in the tally: its cost, and the sums of its samples so far.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TermSums {
    pub term: Term,
    pub cost: Cost,
    pub setup_seconds: f64,
    pub sums: Sums,
}

impl TermSums {
    /// Its counted work, set-up included.
    pub fn work(&self) -> f64 {
        self.cost.setup_work + self.sums.work
    }

    /// The counted work of a sample, or the stated one before there is any.
    pub fn work_per_sample(&self) -> f64 {
        if self.sums.samples == 0 { self.cost.work } else { self.sums.work / self.sums.samples as f64 }
    }
}

/// The running sums of every term that has been prepared, in the order of preparation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Tally {
    pub entries: Vec<TermSums>,
    /// The inner products of a vector output's mean corrections: by output, entry, and an entry that is not later.
    pub products: HashMap<(usize, usize, usize), f64>,
    pub view: StageTransforms,
    /// The work of the stages before this one, whose sums were dropped, and their seconds summed over threads.
    pub dropped: (f64, f64),
}

impl Tally {
    /// The work of all stages.
    pub fn all_work(&self) -> f64 {
        self.dropped.0 + self.work()
    }

    /// The time that it took, summed over threads.
    pub fn busy_seconds(&self) -> f64 {
        self.entries.iter().fold(self.dropped.1, |sum, entry| sum + entry.setup_seconds + entry.sums.seconds)
    }

    pub fn get(&self, term: &Term) -> Option<&TermSums> {
        self.entries.iter().find(|entry| entry.term == *term)
    }

    /// The term's entry, if it has samples.
    pub fn sampled(&self, term: &Term) -> Option<&TermSums> {
        self.get(term).filter(|entry| entry.sums.samples > 0)
    }

    /// The weighted sum of some terms' means; for a vector, the norm of that. A term with no samples adds nothing.
    pub fn sum<'a>(&self, output: usize, terms: impl IntoIterator<Item = (f64, &'a Term)>) -> f64 {
        let place = |term: &Term| self.entries.iter().position(|entry| entry.term == *term && entry.sums.samples > 0);
        let parts: Vec<_> = terms.into_iter().filter_map(|(weight, term)| Some((weight, place(term)?))).collect();
        if !self.is_vector(output) {
            let mean = |i: usize| self.entries[i].sums.outputs[output].correction.mean;
            return parts.iter().map(|&(weight, i)| weight * mean(i)).sum();
        }
        let product = |i: usize, j: usize| self.products[&(output, i.max(j), i.min(j))];
        let row = |&(weight, i): &(f64, usize)| parts.iter().map(|&(w, j)| weight * w * product(i, j)).sum::<f64>();
        parts.iter().map(row).sum::<f64>().max(0.0).sqrt()
    }

    pub fn is_vector(&self, output: usize) -> bool {
        let vector =
            |entry: &TermSums| entry.sums.vectors.get(output).is_some_and(|sums| sums.correction.samples() > 0);
        self.entries.iter().any(vector)
    }

    pub fn work(&self) -> f64 {
        self.entries.iter().fold(0.0, |work, entry| work + entry.work())
    }

    pub fn samples(&self) -> u64 {
        self.entries.iter().map(|entry| entry.sums.samples).sum()
    }
}
