//! The kinds of model that a study can describe, and all that tells them apart. A new kind adds an arm to each match here.

use rungs_estimator::{Estimate, Level, Resolution, Settings};
use rungs_external::External;
use rungs_pde::Problem;
use rungs_sde::Sde;
use rungs_sde::nested::Nested;

use super::document::Node;
use super::inputs::Inputs;
use super::{external, pde, risk, sde};
use crate::Result;

/// With fewer samples than this on its first level, a PDE that has a random branch says what it may have missed.
const SEARCHED: u64 = 4096;

/// What a study describes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Equation {
    /// `[pde]`. Its model is a [hierarchy](crate::Study::hierarchy) of grids, or a reduced basis under one.
    Pde(Box<Problem>),
    /// `[sde]`.
    Sde(Box<Sde>),
    /// `[risk]`.
    Risk(Box<Nested>),
    /// `[external]`.
    External(Box<External>),
}

/// Evaluates an expression on the model of an [`Equation`], whatever its type. It is `None` for a PDE, whose model must
/// first be built.
///
/// ```
/// use rungs::estimator::Model;
///
/// let study = rungs::Study::load("examples/options.toml")?;
/// assert_eq!(rungs::with_model!(study.equation(), model => model.order()), Some(1.0));
/// # Ok::<(), rungs::Error>(())
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! with_model {
    ($equation:expr, $model:ident => $body:expr) => {
        match $equation {
            $crate::Equation::Sde(boxed) => {
                let $model = &**boxed;
                Some($body)
            }
            $crate::Equation::Risk(boxed) => {
                let $model = &**boxed;
                Some($body)
            }
            $crate::Equation::External(boxed) => {
                let $model = &**boxed;
                Some($body)
            }
            _ => None,
        }
    };
}

impl Equation {
    pub(super) fn read(raw: &Node, inputs: &mut Inputs, warnings: &mut Vec<String>) -> Result<(Self, Settings)> {
        if raw.entry("external").is_some() {
            external::read(raw, warnings).map(|(served, settings)| (Self::External(served.into()), settings))
        } else if raw.entry("risk").is_some() {
            risk::read(raw, inputs, warnings).map(|(nested, settings)| (Self::Risk(nested.into()), settings))
        } else if raw.entry("sde").is_some() {
            sde::read(raw, warnings).map(|(sde, settings)| (Self::Sde(sde.into()), settings))
        } else {
            pde::read(raw, inputs, warnings).map(|(pde, settings)| (Self::Pde(pde.into()), settings))
        }
    }

    /// Its section of the study, and how a message names it.
    pub(super) fn names(&self) -> (&'static str, &'static str) {
        match self {
            Self::Pde(_) => ("pde", "a PDE"),
            Self::Sde(_) => ("sde", "an SDE"),
            Self::Risk(_) => ("risk", "a risk model"),
            Self::External(_) => ("external", "a served model"),
        }
    }

    /// What its levels refine, as the key that results give it.
    pub fn unit(&self) -> &'static str {
        match self {
            Self::Pde(_) => "cells",
            Self::Sde(_) => "steps",
            Self::Risk(_) => "inner_samples",
            Self::External(_) => "config",
        }
    }

    /// How a summary names the error that finer levels remove.
    pub fn bias(&self) -> &'static str {
        if let Self::Risk(_) = self { "the bias of inner sampling" } else { "grid error" }
    }

    /// How many of its [units](Self::unit) a level that has been run has, where that is one number: on average, if
    /// each sample has its own.
    pub fn count(&self, resolution: &Resolution) -> Option<u64> {
        match self {
            Self::Pde(_) => None,
            Self::Sde(sde) => Some(sde.steps(resolution).ok()?.round() as u64),
            Self::Risk(_) | Self::External(_) => Some(resolution.counts()[0] as u64),
        }
    }

    /// What the levels that were sampled show to be amiss with the model.
    pub fn doubts<'a>(&self, levels: impl IntoIterator<Item = &'a Level>) -> Vec<String> {
        if let Self::External(model) = self { model.identical_levels(levels) } else { Vec::new() }
    }

    /// A run's estimate, with the model's own warnings.
    pub fn review(&self, mut estimate: Estimate) -> Estimate {
        estimate.warn(self.doubts(estimate.levels.iter().chain(&estimate.pilots)));
        if matches!(self, Self::Pde(problem) if problem.may_switch())
            && estimate.converged()
            && let Some(&Level { samples: samples @ ..SEARCHED, .. }) = estimate.levels.first()
            && estimate.outputs.iter().any(|output| output.std_error > Some(0.0))
        {
            estimate.warn([format!(
                "a formula branches on something random, and the first level got only {samples} samples: a branch rarer \
                 than about 3 in {samples} may have gone unseen"
            )]);
        }
        estimate
    }
}
