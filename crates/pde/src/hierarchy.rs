//! A problem on a ladder of grids: the model that an estimator samples.

use rungs_estimator::{Cost, Failure, Level, Model, ModelError, Pack, Resolution, Span, Term};

use crate::{Error, Problem, Solution, Statistics};

/// What a run's outputs are meant to be the means of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Truth {
    /// The continuous problem.
    Continuum,
    /// The problem on the finest grid, which the estimator's settings give.
    FinestGrid,
}

/// A [`Problem`] on a ladder of grids. Its resolutions are cells per axis, and its errors downcast to [`Error`].
#[derive(Debug)]
pub struct Hierarchy<'a> {
    problem: &'a Problem,
}

impl<'a> Hierarchy<'a> {
    /// The hierarchy that leads to `truth`.
    pub fn new(problem: &'a Problem, _truth: Truth) -> Self {
        Self { problem }
    }

    /// Computes one sample of a run again: a solution for each of the term's grids, finest first.
    pub fn replay(&self, _term: &Term, _seed: u64, _sample: u64) -> Result<Vec<Solution>, Error> {
        todo!()
    }

    /// The mean and the standard deviation of u from a run's levels; `None` if there are none.
    pub fn statistics(&self, _levels: &[Level]) -> Option<Statistics> {
        todo!()
    }
}

impl Model for Hierarchy<'_> {
    type Plan = ();
    type Workspace = ();

    fn outputs(&self) -> Vec<String> {
        self.problem.output_names()
    }
    fn ladder(&self, _: &Span) -> Result<Vec<Resolution>, ModelError> {
        todo!()
    }
    fn mesh_size(&self, _: &Resolution) -> f64 {
        todo!()
    }
    fn order(&self) -> f64 {
        2.0
    }
    fn forecast(&self, _: &Term) -> Cost {
        todo!()
    }
    fn prepare(&self, _: &Term) -> Result<((), Cost), ModelError> {
        todo!()
    }
    fn workspace(&self, _: &()) {}
    fn sample(&self, _: &(), _: &mut (), _: &mut Pack<'_>) -> Result<(), Failure> {
        todo!()
    }
}
