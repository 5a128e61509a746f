//! The sums so far: all that a policy knows of the samples.

use crate::moments::Moments;
use crate::{Cost, FieldMoments, Term};

/// One output's moments on one term.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OutputSums {
    pub correction: Moments,
    pub fine: Moments,
    /// Empty for a term of one resolution.
    pub coarse: Moments,
}

/// The sums over some consecutive samples of a term.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sums {
    pub samples: u64,
    pub work: f64,
    pub seconds: f64,
    pub outputs: Vec<OutputSums>,
    pub field: FieldMoments,
}

impl Sums {
    pub fn merge(&mut self, later: Self) {
        self.samples += later.samples;
        self.work += later.work;
        self.seconds += later.seconds;
        self.outputs.resize(later.outputs.len(), OutputSums::default());
        for (sums, later) in self.outputs.iter_mut().zip(&later.outputs) {
            sums.correction.merge(&later.correction);
            sums.fine.merge(&later.fine);
            sums.coarse.merge(&later.coarse);
        }
        self.field.merge(later.field);
    }
}

/// A term that has been prepared.
#[derive(Clone, Debug)]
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
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub entries: Vec<Entry>,
}

impl Tally {
    pub fn get(&self, term: &Term) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.term == *term)
    }

    /// The term's entry, if it has samples.
    pub fn sampled(&self, term: &Term) -> Option<&Entry> {
        self.get(term).filter(|entry| entry.sums.samples > 0)
    }

    pub fn work(&self) -> f64 {
        self.entries.iter().fold(0.0, |work, entry| work + entry.cost.setup_work + entry.sums.work)
    }

    pub fn samples(&self) -> u64 {
        self.entries.iter().map(|entry| entry.sums.samples).sum()
    }
}
