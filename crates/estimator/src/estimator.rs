//! The entry points.

use std::sync::atomic::AtomicBool;

use crate::{Check, Error, Estimate, Model, Observer, Settings};

/// Runs a model: `Estimator::new(&model, settings).run()`.
///
/// Batches run on the current rayon pool.
pub struct Estimator<'a, M> {
    model: &'a M,
    settings: Settings,
    observer: Option<&'a mut dyn Observer>,
    interrupt: Option<&'a AtomicBool>,
}

impl<'a, M: Model> Estimator<'a, M> {
    /// An estimator for `model`.
    pub fn new(model: &'a M, settings: Settings) -> Self {
        Self { model, settings, observer: None, interrupt: None }
    }

    /// Reports progress to `observer`.
    pub fn observer(self, observer: &'a mut dyn Observer) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Ends the run with the best estimate so far once `flag` is raised.
    pub fn interrupt(self, flag: &'a AtomicBool) -> Self {
        Self { interrupt: Some(flag), ..self }
    }

    /// Estimates the mean of every output to its tolerance.
    pub fn run(self) -> Result<Estimate, Error> {
        todo!()
    }

    /// Draws `samples` samples on each of the first `levels` levels. Tolerances play no part.
    pub fn check(self, _levels: usize, _samples: u64) -> Result<Check, Error> {
        todo!()
    }
}
