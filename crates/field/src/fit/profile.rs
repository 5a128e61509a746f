//! Profile-likelihood intervals: the values of one parameter at which the others can still make the data likely.

use std::convert::Infallible;

use basin::BrentRoot;

use super::minimise::minimise;
use super::{Reml, Trial};

/// In the search's coordinates, the first step outwards, which then doubles, and the tolerance of an end.
const FIRST_STEP: f64 = 0.4;
const TOLERANCE: f64 = 2e-3;
/// The bound of the mean's coordinate, which the variance's own bound keeps it far from.
const MEAN_REACH: f64 = 30.0;

/// What a fit estimates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parameter {
    /// The one length, or that along one of the field's own axes.
    Length(usize),
    /// The field's variance.
    Variance,
    /// The variance of the observations that is neither in the field nor in their known noise.
    Nugget,
    /// The constant mean.
    Mean,
}

/// One end of an interval.
#[derive(Clone, Copy, Debug)]
pub struct End {
    /// Where it is.
    pub value: f64,
    /// Whether the search ended there, and the data would allow more. A nugget of 0 does not count.
    pub is_bound: bool,
}

impl Reml {
    /// The upper or lower end of the interval in which the profile deviance is within `z`² of its least.
    ///
    /// REML integrates the mean out, so a mean μ is charged the further deviance (μ - μ̂)² 1ᵀK⁻¹1.
    pub fn end(&self, parameter: Parameter, is_upper: bool, z: f64) -> End {
        let best = self.trials[0].evaluation;
        let (index, sign) = (self.index(parameter), if is_upper { 1.0 } else { -1.0 });
        let bound = self.bounds().get(index).map_or(sign * MEAN_REACH, |ends| ends[usize::from(is_upper)]);
        let room = |trial: &Trial| z * z + best.deviance - trial.evaluation.deviance;
        let reach = |trial: &Trial| match self.coordinates(trial).get(index) {
            Some(&x) => x,
            None => {
                let mean = trial.evaluation.mean + 0.9 * sign * (room(trial) / trial.evaluation.precision).sqrt();
                ((mean - best.mean) * best.precision.sqrt()).asinh()
            }
        };
        // The likely values may lie in several pieces, so the search sets out from the outermost that is known.
        let likely = self.trials.iter().rev().filter(|trial| room(trial) >= 0.0).map(|trial| (reach(trial), trial));
        let (mut inner, trial) =
            likely.max_by(|a, b| (sign * a.0).total_cmp(&(sign * b.0))).expect("the best is likely");

        let (peak, mut start) = (self.coordinates(&self.trials[0]), self.coordinates(trial));
        let mut seen = Vec::<(f64, f64)>::new();
        // The root of the deviance is nearly linear in the coordinate.
        let mut excess = |at: f64| {
            seen.iter().find(|known| known.0 == at).map(|known| known.1).unwrap_or_else(|| {
                let (mut x, mut deviance) = self.profile(index, at, &start);
                // The search can stall on the flat ridge of long lengths, so a value is rejected only from both starts.
                if deviance > best.deviance + z * z && start != peak {
                    let other = self.profile(index, at, &peak);
                    (x, deviance) = if other.1 < deviance { other } else { (x, deviance) };
                }
                let excess = (deviance - best.deviance).max(0.0).sqrt() - z;
                if excess <= 0.0 {
                    start = x;
                }
                seen.push((at, excess));
                excess
            })
        };
        let mut step = FIRST_STEP;
        let (at, is_bound) = loop {
            if sign * (bound - inner) <= 0.0 {
                break (bound, true);
            }
            let outer = if step < sign * (bound - inner) { inner + sign * step } else { bound };
            if excess(outer) > 0.0 {
                let search = BrentRoot::new(inner.min(outer), inner.max(outer));
                let root =
                    search.with_absolute_position_tolerance(TOLERANCE).solve(|at| Ok::<_, Infallible>(excess(at)));
                break (root.map_or(inner, |root| root.root()), false);
            }
            (inner, step) = (outer, 2.0 * step);
        };
        let value = match parameter {
            Parameter::Length(_) => at.exp(),
            Parameter::Variance => at.exp() * self.scale.powi(2),
            Parameter::Nugget => self.nugget(at) * self.scale.powi(2),
            Parameter::Mean => self.centre + self.mean(at) * self.scale,
        };
        End { value, is_bound: is_bound && (is_upper || parameter != Parameter::Nugget) }
    }

    /// A parameter's place among the search's coordinates. The mean comes after them all.
    fn index(&self, parameter: Parameter) -> usize {
        match parameter {
            Parameter::Length(axis) => axis,
            Parameter::Variance => self.length_bounds.len(),
            Parameter::Nugget => self.length_bounds.len() + 1,
            Parameter::Mean => self.length_bounds.len() + 2,
        }
    }

    /// The mean's coordinate counts standard errors near the estimate, and is logarithmic far from it.
    fn mean(&self, coordinate: f64) -> f64 {
        let best = self.trials[0].evaluation;
        best.mean + coordinate.sinh() / best.precision.sqrt()
    }

    /// The best coordinates near `start` among those whose parameter `index` is `at`, and their deviance.
    fn profile(&self, index: usize, at: f64, start: &[f64]) -> (Vec<f64>, f64) {
        let (mut start, mut bounds) = (start.to_vec(), self.bounds());
        if index == start.len() {
            let deviance = |x: &[f64]| {
                let found = self.trial_at(x).evaluation;
                found.deviance + (self.mean(at) - found.mean).powi(2) * found.precision
            };
            return minimise(&deviance, &start, &bounds);
        }
        start.remove(index);
        bounds.remove(index);
        let whole = |free: &[f64]| [&free[..index], &[at], &free[index..]].concat();
        let (free, deviance) = minimise(&|free| self.trial_at(&whole(free)).evaluation.deviance, &start, &bounds);
        (whole(&free), deviance)
    }
}
