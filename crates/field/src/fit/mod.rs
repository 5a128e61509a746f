//! A covariance fitted to observations by restricted maximum likelihood (REML).
//!
//! The search works on values of mean 0 and variance 1. Its coordinates are the logarithms of the lengths, of the
//! variance, and of the nugget plus a floor.

mod likelihood;
mod minimise;
mod profile;
mod scatter;

use std::f64::consts::{LN_10, TAU};

use nalgebra::{Rotation3, Vector3};

use self::likelihood::{Evaluation, Likelihood};
use self::minimise::minimise;
pub use self::profile::{End, Parameter};
pub use self::scatter::{FitError, Scatter, VariogramBin};
use self::scatter::{ROUNDING, extents};
use crate::Correlation;
use crate::kernel::Kernel;

/// Lengths are sought from the points' spacing divided by this, up to their extent times this.
const LENGTH_REACH: f64 = 10.0;
/// The variance is sought within this factor of the values' own, and the nugget up to it.
const VARIANCE_REACH: f64 = 1e4;
/// The likelihood can have several peaks along the length, so a scan comes first: so many lengths in each decade, each
/// with these nuggets for a variance of 1.
const SCAN_DENSITY: f64 = 6.0;
const SCAN_NUGGETS: [f64; 4] = [0.0, 0.05, 0.4, 3.0];
/// The spherical likelihood ripples as the range passes the distances between points.
const SPHERICAL_DENSITY: f64 = 30.0;
/// How many of the scan's peaks are climbed, and how far above the least their deviance may be.
const MOST_PEAKS: usize = 5;
const PEAK_DEVIANCE: f64 = 8.0;
/// The nugget's floor, as a share of the least variance that an observation has given others.
const FLOOR_SHARE: f64 = 0.1;

/// The covariances that a fit chooses from.
#[derive(Clone, Copy, Debug)]
pub struct Family<'a> {
    /// The shape of the correlation.
    pub correlation: Correlation,
    /// A guess at the one length, or at each axis's. Only the ratios matter, as one more place to start.
    pub lengths: &'a [f64],
    /// As in [`Covariance::rotated`](crate::Covariance::rotated).
    pub angles: &'a [f64],
}

/// Lengths, a variance and a nugget that have been tried.
#[derive(Clone, Debug)]
struct Trial {
    log_lengths: Vec<f64>,
    variance: f64,
    nugget: f64,
    evaluation: Evaluation,
}

/// The covariance of a family that gives some observations the greatest restricted likelihood.
#[derive(Clone, Debug)]
pub struct Reml {
    likelihood: Likelihood,
    /// What the values were shifted by, and then divided by.
    centre: f64,
    scale: f64,
    length_bounds: Vec<[f64; 2]>,
    /// A nugget well below this changes nothing. Adding it makes the coordinate linear near 0.
    nugget_floor: f64,
    /// The scan and the peaks, the best first.
    trials: Vec<Trial>,
}

impl Reml {
    /// Fits the lengths, the variance, the nugget and the mean. The time grows as the cube of the rows.
    pub fn new(scatter: &Scatter, family: Family<'_>) -> Result<Self, FitError> {
        let [z, y, x] = [0, 1, 2].map(|turn| family.angles.get(turn).map_or(0.0, |angle| (angle % 360.0).to_radians()));
        let (axes, centre, scale) = (Rotation3::from_euler_angles(x, y, z), scatter.centre, scatter.variance.sqrt());
        let likelihood = Likelihood {
            kernel: Kernel::whole(family.correlation),
            points: scatter.points.iter().map(|point| axes.inverse_transform_vector(point)).collect(),
            values: scatter.values.iter().map(|value| (value - centre) / scale).collect(),
            noise_variances: scatter.noise_std.iter().map(|std| (std / scale).powi(2).min(1e100)).collect(),
        };
        let length_bounds = length_bounds(&likelihood.points, family.lengths.len())?;
        let mut fit = Self { likelihood, centre, scale, length_bounds, nugget_floor: 0.0, trials: Vec::new() };

        let mut shapes = vec![fit.length_bounds.iter().map(|ends| ends[1]).collect::<Vec<_>>()];
        shapes.extend((family.lengths.len() > 1).then(|| family.lengths.iter().map(|length| length.ln()).collect()));
        let density = if family.correlation == Correlation::Spherical { SPHERICAL_DENSITY } else { SCAN_DENSITY };
        let mut peaks: Vec<_> = shapes.iter().flat_map(|shape| fit.scan(shape, density)).collect();
        peaks.sort_by(Trial::by_deviance);
        let most = peaks[0].evaluation.deviance + PEAK_DEVIANCE;
        for peak in peaks.iter().take(MOST_PEAKS).filter(|peak| peak.evaluation.deviance <= most) {
            fit.climb(peak);
        }
        // A smooth field's nugget can be far below the floor that the scan suggests.
        fit.climb(&fit.trials[0].clone());
        Ok(fit)
    }

    /// The most likely value of a parameter.
    pub fn value(&self, parameter: Parameter) -> f64 {
        let best = &self.trials[0];
        match parameter {
            Parameter::Length(axis) => best.log_lengths[axis].exp(),
            Parameter::Variance => best.variance * self.scale.powi(2),
            Parameter::Nugget => best.nugget * self.scale.powi(2),
            Parameter::Mean => self.centre + best.evaluation.mean * self.scale,
        }
    }

    /// The restricted log-likelihood there: -½ ((n - 1) ln 2π + ln det K + ln 1ᵀK⁻¹1 + rᵀK⁻¹r).
    pub fn log_likelihood(&self) -> f64 {
        -0.5 * (self.trials[0].evaluation.deviance + self.freedom() * (TAU * self.scale.powi(2)).ln())
    }

    fn freedom(&self) -> f64 {
        self.likelihood.points.len() as f64 - 1.0
    }

    /// Tries lengths in the ratios of `shape`, from the longest to the shortest, and returns the peaks among them.
    fn scan(&mut self, shape: &[f64], density: f64) -> Vec<Trial> {
        let shifts = |side: usize| self.length_bounds.iter().zip(shape).map(move |(ends, length)| ends[side] - length);
        let (last, first) = (shifts(0).fold(f64::INFINITY, f64::min), shifts(1).fold(f64::NEG_INFINITY, f64::max));
        let steps = ((first - last) / LN_10 * density).clamp(1.0, 10.0 * density).ceil();
        let best_at = |step: u32| {
            let shift = first + (last - first) * f64::from(step) / steps;
            let within = |(ends, length): (&[f64; 2], &f64)| (length + shift).clamp(ends[0], ends[1]);
            let log_lengths: Vec<_> = self.length_bounds.iter().zip(shape).map(within).collect();
            let trials = SCAN_NUGGETS.map(|nugget| {
                // Without noise, this is the best factor on the whole matrix.
                let factor = self.trial(&log_lengths, 1.0, nugget).evaluation.misfit / self.freedom();
                let factor = factor.clamp(1.0 / VARIANCE_REACH, VARIANCE_REACH);
                self.trial(&log_lengths, factor, factor * nugget)
            });
            trials.into_iter().min_by(Trial::by_deviance).expect("there are nuggets")
        };
        let line: Vec<_> = (0..=steps as u32).map(best_at).collect();
        let is_peak = |&at: &usize| {
            let mut around = line[at.saturating_sub(1)..].iter().take(if at == 0 { 2 } else { 3 });
            around.all(|other| line[at].by_deviance(other).is_le())
        };
        let peaks = (0..line.len()).filter(is_peak).map(|at| line[at].clone()).collect();
        self.trials.extend(line);
        peaks
    }

    /// Adds the peak that is nearest to `start` to the trials.
    fn climb(&mut self, start: &Trial) {
        self.nugget_floor = FLOOR_SHARE * start.evaluation.least_variance.min(1.0);
        let (x, _) = minimise(&|x| self.trial_at(x).evaluation.deviance, &self.coordinates(start), &self.bounds());
        self.trials.push(self.trial_at(&x));
        self.trials.sort_by(Trial::by_deviance);
    }

    fn trial(&self, log_lengths: &[f64], variance: f64, nugget: f64) -> Trial {
        let lengths = Vector3::from_fn(|axis, _| log_lengths[axis.min(log_lengths.len() - 1)].exp());
        let evaluation = self.likelihood.at(lengths, variance, nugget);
        Trial { log_lengths: log_lengths.to_vec(), variance, nugget, evaluation }
    }

    fn trial_at(&self, x: &[f64]) -> Trial {
        let (log_lengths, rest) = x.split_at(self.length_bounds.len());
        self.trial(log_lengths, rest[0].exp(), self.nugget(rest[1]))
    }

    fn nugget(&self, coordinate: f64) -> f64 {
        if coordinate < ROUNDING { 0.0 } else { self.nugget_floor * coordinate.exp_m1() }
    }

    fn coordinates(&self, trial: &Trial) -> Vec<f64> {
        [&trial.log_lengths[..], &[trial.variance.ln(), (trial.nugget / self.nugget_floor).ln_1p()]].concat()
    }

    fn bounds(&self) -> Vec<[f64; 2]> {
        let (variance, nugget) = (VARIANCE_REACH.ln(), (VARIANCE_REACH / self.nugget_floor).ln_1p());
        [&self.length_bounds[..], &[[-variance, variance], [0.0, nugget]]].concat()
    }
}

impl Trial {
    fn by_deviance(&self, other: &Self) -> std::cmp::Ordering {
        self.evaluation.deviance.total_cmp(&other.evaluation.deviance)
    }
}

/// The logarithms of the least and the greatest value of each length.
fn length_bounds(points: &[Vector3<f64>], lengths: usize) -> Result<Vec<[f64; 2]>, FitError> {
    let sides = extents(points);
    if let Some(axis) = (0..lengths).find(|&axis| lengths > 1 && sides[axis] <= ROUNDING * sides.norm()) {
        return Err(FitError::Flat(axis));
    }
    let spans = Vector3::from_fn(|axis, _| if lengths > 1 && axis < lengths { sides[axis] } else { sides.norm() });
    let nearest = |point: &Vector3<f64>| {
        let distances = points.iter().map(|other| (other - point).component_div(&spans).norm());
        distances.filter(|&distance| distance > ROUNDING).fold(1.0, f64::min)
    };
    let mut spacings: Vec<_> = points.iter().map(nearest).collect();
    let spacing = *spacings.select_nth_unstable_by(points.len() / 2, f64::total_cmp).1;
    Ok(spans
        .iter()
        .take(lengths)
        .map(|span| [span * spacing / LENGTH_REACH, span * LENGTH_REACH].map(f64::ln))
        .collect())
}
