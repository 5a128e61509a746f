//! The sums so far: all that a policy knows of the samples.
//!
//! Checkpoints store these types, and all that they hold, by the names of their fields. So a field is never renamed, and
//! a new one has a `#[serde(default)]` that is right for the sums of earlier releases.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::moments::Moments;
use crate::replicates::Replicates;
use crate::statistic::{StatisticSums, View};
use crate::vector::VectorSums;
use crate::{Cost, FieldMoments, Term};

/// One output's moments on one term.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct OutputSums {
    pub correction: Moments,
    pub fine: Moments,
    /// Empty unless the term is a pair, and the output a number.
    pub coarse: Moments,
    /// For a column that most samples miss. It is renewed after each round.
    pub sparse: Option<Sparse>,
}

/// What is expected of a correction that only a share of the samples reach, from the output that it is a function of.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Sparse {
    pub variance: f64,
    pub share: f64,
}

impl OutputSums {
    /// The moments of an output, from its samples at each resolution. Its corrections are left in `correction`.
    pub fn of<'a>(resolutions: impl Iterator<Item = &'a [f64]>, correction: &mut [f64]) -> Self {
        let resolutions: Vec<_> = resolutions.collect();
        correction.copy_from_slice(resolutions[0]);
        let fine = Moments::of(correction);
        for (place, values) in resolutions.iter().enumerate().skip(1) {
            let sign = Term::sign(place);
            correction.iter_mut().zip(*values).for_each(|(sum, value)| *sum += sign * value);
        }
        let correction = if resolutions.len() == 1 { fine } else { Moments::of(correction) };
        let coarse = if let [_, coarse] = resolutions[..] { Moments::of(coarse) } else { Moments::default() };
        Self { correction, fine, coarse, sparse: None }
    }

    pub fn merge(&mut self, later: &Self) {
        self.correction.merge(&later.correction);
        self.fine.merge(&later.fine);
        self.coarse.merge(&later.coarse);
    }
}

/// The sums over some consecutive samples of a term.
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
    /// For each statistic, whose column follows the model's outputs in the lists above.
    pub statistics: Vec<StatisticSums>,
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
        self.statistics.resize_with(later.statistics.len(), StatisticSums::default);
        self.statistics.iter_mut().zip(later.statistics).for_each(|(sums, later)| sums.merge(later));
    }

    /// Swaps the parts that are as large as a grid. A checkpoint holds those once, and the rest for every round.
    pub fn swap_bulk(&mut self, other: &mut Self) {
        std::mem::swap(&mut self.vectors, &mut other.vectors);
        std::mem::swap(&mut self.field, &mut other.field);
    }
}

/// A term that has been prepared.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub term: Term,
    pub cost: Cost,
    pub setup_seconds: f64,
    pub sums: Sums,
}

impl Entry {
    /// The counted work of a sample, or the stated one before there is any.
    pub fn work_per_sample(&self) -> f64 {
        if self.sums.samples == 0 { self.cost.work } else { self.sums.work / self.sums.samples as f64 }
    }
}

/// Every prepared term, in the order of preparation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Tally {
    pub entries: Vec<Entry>,
    /// The inner products of a vector output's mean corrections: by output, entry, and an entry that is not later.
    pub products: HashMap<(usize, usize, usize), f64>,
    pub view: View,
    /// The work of the stages before this one, whose sums were dropped, and their seconds summed over threads.
    pub dropped: (f64, f64),
}

impl Tally {
    /// The empty tally of the next stage.
    pub fn restarted(&self, view: View) -> Self {
        Self { view, dropped: (self.all_work(), self.busy_seconds()), ..Self::default() }
    }

    /// The work of all stages.
    pub fn all_work(&self) -> f64 {
        self.dropped.0 + self.work()
    }

    /// The time that it took, summed over threads.
    pub fn busy_seconds(&self) -> f64 {
        self.entries.iter().fold(self.dropped.1, |sum, entry| sum + entry.setup_seconds + entry.sums.seconds)
    }

    pub fn get(&self, term: &Term) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.term == *term)
    }

    /// The term's entry, if it has samples.
    pub fn sampled(&self, term: &Term) -> Option<&Entry> {
        self.get(term).filter(|entry| entry.sums.samples > 0)
    }

    /// The weighted sum of some terms' means; for a vector, the norm of that. A term with no samples adds nothing.
    pub fn sum<'a>(&self, output: usize, terms: impl IntoIterator<Item = (f64, &'a Term)>) -> f64 {
        let place = |term: &Term| self.entries.iter().position(|entry| entry.term == *term && entry.sums.samples > 0);
        let parts: Vec<_> = terms.into_iter().filter_map(|(weight, term)| Some((weight, place(term)?))).collect();
        if !self.is_vector(output) {
            return parts
                .iter()
                .map(|&(weight, i)| weight * self.entries[i].sums.outputs[output].correction.mean)
                .sum();
        }
        let product = |i: usize, j: usize| self.products[&(output, i.max(j), i.min(j))];
        let row = |&(weight, i): &(f64, usize)| parts.iter().map(|&(w, j)| weight * w * product(i, j)).sum::<f64>();
        parts.iter().map(row).sum::<f64>().max(0.0).sqrt()
    }

    pub fn is_vector(&self, output: usize) -> bool {
        let vector = |entry: &Entry| entry.sums.vectors.get(output).is_some_and(|sums| sums.correction.samples() > 0);
        self.entries.iter().any(vector)
    }

    pub fn work(&self) -> f64 {
        self.entries.iter().fold(0.0, |work, entry| work + entry.cost.setup_work + entry.sums.work)
    }

    pub fn samples(&self) -> u64 {
        self.entries.iter().map(|entry| entry.sums.samples).sum()
    }
}
