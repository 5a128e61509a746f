//! Statistics of an output's law. See `docs/tails.md`.
//!
//! Each is made the mean of a function of the output, its *column*, which every policy then serves like any other output.
//! A `lens` is that function, placed by what earlier samples showed; `sums` applies it; a `reading` turns the column's
//! estimate into the statistic's; and `aim` chooses the next lens.

mod aim;
mod curve;
mod gauge;
mod histogram;
mod law;
mod lens;
mod passage;
mod reading;
mod sums;
mod variance;

pub(crate) use aim::{Fitness, Setup};
pub(crate) use gauge::Gauge;
pub(crate) use law::Law;
pub(crate) use lens::Lens;
pub(crate) use reading::Reading;
pub(crate) use sums::{Parts, StatisticSums, Table};

use serde::{Deserialize, Serialize};

use crate::{Error, Model, Settings, Term};

/// A number that describes the law of one of the model's outputs. It is estimated like an output, under its own name.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Statistic {
    /// Its name, which no output or other statistic has.
    pub name: String,
    /// The name of the output, which must be a number.
    pub of: String,
    /// What is measured.
    pub measure: Measure,
}

/// How the samples of one stage of a run are seen. With the sums, it is all that the stage needs to go on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct View {
    /// For each statistic, what it measures, and its gauge as the stage began.
    pub measures: Vec<Measure>,
    pub gauges: Vec<Gauge>,
    /// What the model is told to focus on.
    pub thresholds: Vec<f64>,
    /// How many stages came before, and the most work that one of them took.
    pub stage: usize,
    pub most_work: f64,
}

impl View {
    pub fn lenses(&self) -> impl Iterator<Item = &Lens> {
        self.gauges.iter().map(|gauge| &gauge.lens)
    }
}

/// What a [`Statistic`] measures of an output Q.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Measure {
    /// The standard deviation.
    Std,
    /// The probability that Q is strictly beyond a threshold, on one side.
    Exceedance(f64, Side),
    /// For a probability p, the least x with P(Q ≤ x) ≥ p.
    Quantile(f64),
    /// For a probability p, the mean of the quantiles beyond the p-quantile, on one side.
    Shortfall(f64, Side),
}

/// A tail of a law.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    /// The large values.
    Upper,
    /// The small values.
    Lower,
}

/// An output's distribution function, as points to join by lines. It is for plotting, and has no error bar.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Distribution {
    /// Values of the output, which never fall. One that comes twice is a jump.
    pub x: Vec<f64>,
    /// The probability of at most each value. They rise, between 0 and 1.
    pub probability: Vec<f64>,
}

impl Side {
    fn sign(self) -> f64 {
        if self == Self::Upper { 1.0 } else { -1.0 }
    }

    /// The probability on this side of the p-quantile.
    fn mass(self, p: f64) -> f64 {
        if self == Self::Upper { 1.0 - p } else { p }
    }
}

impl Statistic {
    /// The statistic `name`, of the output `of`.
    pub fn new(name: impl Into<String>, of: impl Into<String>, measure: Measure) -> Self {
        Self { name: name.into(), of: of.into(), measure }
    }

    /// The place of its output among the model's, or what is wrong with it.
    fn locate(&self, model: &impl Model, settings: &Settings) -> Result<usize, Error> {
        let refuse = |reason: String| Err(Error::Statistic { name: self.name.clone(), reason });
        let outputs = model.outputs();
        if settings.names(outputs.clone()).iter().filter(|name| **name == self.name).count() > 1 {
            return refuse("its name is taken".into());
        }
        let Some(of) = outputs.iter().position(|output| *output == self.of) else {
            return refuse(format!("the model has no output `{}`", self.of));
        };
        let ladder = model.ladder(&settings.span()).map_err(Error::in_ladder)?;
        if ladder.into_iter().next().is_some_and(|first| model.vector_weights(of, &Term::single(first)).is_some()) {
            return refuse(format!("`{}` is a vector, not a number", self.of));
        }
        match self.measure {
            Measure::Exceedance(threshold, _) if !threshold.is_finite() => {
                refuse(format!("its threshold must be finite, but is {threshold}"))
            }
            Measure::Quantile(p) | Measure::Shortfall(p, _) if !(p > 0.0 && p < 1.0) => {
                refuse(format!("its probability must be between 0 and 1, but is {p}"))
            }
            _ => Ok(of),
        }
    }
}
