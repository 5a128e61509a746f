//! Power laws in the mesh size, fitted to the levels. The rates that are reported, and those that predict
//! variances, are slopes of a [`Trend`].

use crate::ladder::Ladder;
use crate::moments::Moments;
use crate::tally::Tally;

/// A trend is fitted to the finest levels within this ratio of mesh sizes: two halvings, and room for rounded grids.
const FITTED_RATIO: f64 = 4.5;
/// The share by which a fine level strays from a pure power, apart from noise.
pub(crate) const MISFIT: f64 = 0.05;
/// The standard errors that chance explains, in a test that is made once.
pub(crate) const SIGNIFICANT: f64 = 2.0;
/// The same, in a test that is made on many levels.
pub(crate) const CERTAIN: f64 = 3.0;

/// A positive figure at a mesh size, with its relative standard error.
#[derive(Clone, Copy)]
pub(crate) struct TrendPoint {
    pub mesh_size: f64,
    pub value: f64,
    pub noise: f64,
}

impl TrendPoint {
    /// The size of a correction from `coarse` to `fine`. It is about a derivative in ln h, times the step.
    pub fn of_correction([coarse, fine]: [f64; 2], size: f64, noise: f64) -> Self {
        Self { mesh_size: coarse.sqrt() * fine.sqrt(), value: size / (coarse / fine).ln(), noise }
    }
}

/// The exponent p in value ~ h^p, by weighted least squares on the logarithms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trend {
    pub rate: f64,
    /// Its standard error from sampling noise.
    pub std_error: f64,
    /// Its inverse variance, misfit included.
    precision: f64,
}

impl Trend {
    /// The trend of the finest of some points, which come finest first. Those that are zero are passed over.
    pub fn fit(points: impl Iterator<Item = TrendPoint>) -> Option<Self> {
        let mut points = points.filter(|point| point.value.is_normal()).peekable();
        let finest = *points.peek()?;
        let near = points.enumerate().take_while(|(i, it)| *i < 2 || it.mesh_size <= FITTED_RATIO * finest.mesh_size);
        let logs = near.map(|(_, TrendPoint { mesh_size, value, noise })| {
            [(mesh_size / finest.mesh_size).ln(), (value / finest.value).ln(), noise.hypot(MISFIT).powi(-2), noise]
        });
        let logs: Vec<_> = logs.collect();
        let centre = weighted_mean(logs.iter().map(|&[x, _, weight, _]| (x, weight)));
        let (mut precision, mut slope, mut variance) = (0.0, 0.0, 0.0);
        for [x, y, weight, noise] in logs {
            let lever = weight * (x - centre);
            precision += lever * (x - centre);
            slope += lever * y;
            variance += (lever * noise).powi(2);
        }
        let trend = Self { rate: slope / precision, std_error: variance.sqrt() / precision, precision };
        trend.rate.is_finite().then_some(trend)
    }

    /// Its standard error, misfit included.
    pub fn spread(&self) -> f64 {
        self.precision.powf(-0.5)
    }

    /// The most probable rate, given a normal prior.
    pub fn towards(trend: Option<Self>, prior: f64, width: f64) -> f64 {
        trend.map_or(prior, |trend| weighted_mean([(trend.rate, trend.precision), (prior, width.powi(-2))].into_iter()))
    }
}

/// One output's moments on a sampled correction, with the coarse and the fine mesh size.
struct SampledCorrection {
    ends: [f64; 2],
    moments: Moments,
    /// The rounding error of the values that it is the difference of.
    rounding: f64,
    work: f64,
}

/// The sampled corrections between meshes up to a level, finest first.
pub(crate) struct SampledCorrections(Vec<SampledCorrection>);

impl SampledCorrections {
    pub fn new(ladder: &Ladder, tally: &Tally, top: usize, output: usize) -> Self {
        let sampled = (ladder.first_mesh() + 1..=top).rev().filter_map(|level| {
            let entry = tally.sampled(&ladder.levels[level].correction.term)?;
            let (sums, work) = (&entry.sums.outputs[output], entry.work_per_sample());
            let rounding = 1e3 * f64::EPSILON * sums.fine.least.abs().max(sums.fine.greatest.abs());
            Some(SampledCorrection { ends: ladder.step(level), moments: sums.correction, rounding, work })
        });
        Self(sampled.collect())
    }

    /// The trend of a size, which `size` gives with its relative standard error where it is measurable.
    fn trend(&self, size: impl Fn(&Moments) -> Option<(f64, f64)>) -> Option<Trend> {
        Trend::fit(self.0.iter().filter_map(|level| {
            let (size, noise) = size(&level.moments).filter(|(size, _)| *size > level.rounding)?;
            Some(TrendPoint::of_correction(level.ends, size, noise))
        }))
    }

    fn means(&self) -> Option<Trend> {
        self.trend(|it| Some((it.mean.abs(), it.std_error() / it.mean.abs())).filter(|it| CERTAIN * it.1 < 1.0))
    }

    fn std_devs(&self) -> Option<Trend> {
        self.trend(|it| Some((it.variance().sqrt(), it.variance_noise() / 2.0)))
    }

    /// The rates that they determine.
    pub fn rates(&self) -> Rates {
        let works = self.0.iter().map(|it| TrendPoint { mesh_size: it.ends[1], value: it.work, noise: 0.0 });
        Rates {
            alpha: self.means().map(|trend| trend.rate),
            beta: self.std_devs().map(|trend| 2.0 * trend.rate),
            gamma: Trend::fit(works).map(|trend| -trend.rate),
        }
    }

    /// Their laws, if at least two of them vary, with priors around the model's order.
    pub fn laws(&self, order: f64) -> Option<Fit> {
        // Rough data often slow a scheme down, but only chance or coarse grids make it look faster.
        let rate = |trend: Option<Trend>| {
            let is_faster = trend.is_some_and(|trend| trend.rate > order);
            Trend::towards(trend, order, order * if is_faster { MISFIT } else { 0.5 }).max(MISFIT * order)
        };
        let (weak_order, strong_order) = (rate(self.means()), 2.0 * rate(Some(self.std_devs()?)));
        let finest = self.0[0].ends[1];
        let levels = || self.0.iter().filter(|level| level.moments.variance().is_normal());
        let misfit = |level: &SampledCorrection| MISFIT * level.ends[1] / finest;
        let weight = |level: &SampledCorrection| level.moments.variance_noise().hypot(misfit(level)).powi(-2);
        // Corrections that are mostly their mean come from a smooth expansion in h, whose terms all grids share.
        let mean_share = |it: &Moments| 1.0 / (1.0 + it.variance() / it.mean / it.mean);
        let coherence = 1.0 + weighted_mean(levels().map(|level| (mean_share(&level.moments), weight(level))));
        let unit = Fit { weak_order, weak_constant: 1.0, strong_order, strong_constant: 1.0, coherence };
        let scale = levels().next()?.moments.variance().sqrt();
        let weak = levels().map(|level @ SampledCorrection { ends: [coarse, fine], moments, .. }| {
            let shape = (fine / finest).powf(weak_order) - (coarse / finest).powf(weak_order);
            (moments.mean / shape, (shape * scale / moments.std_error().hypot(misfit(level) * moments.mean)).powi(2))
        });
        let strong =
            levels().map(|level| (level.moments.variance().ln() - unit.log_variance(level.ends), weight(level)));
        let weak_constant = weighted_mean(weak) / finest.powf(weak_order);
        Some(Fit { weak_constant, strong_constant: weighted_mean(strong).exp(), ..unit })
    }
}

/// Fitted rates per halving of the mesh size, where the levels determine them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Rates {
    /// The fall of the corrections' means.
    pub alpha: Option<f64>,
    /// The fall of their variances.
    pub beta: Option<f64>,
    /// The growth of their work.
    pub gamma: Option<f64>,
}

/// Power laws in the model's mesh size, fitted to the means and variances of one output's corrections.
///
/// A correction from H to h has the mean Q_W (h^q1 - H^q1) and the variance Q_S (H^(q2/p) - h^(q2/p))^p.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// q1, in the bias Q_W h^q1.
    pub weak_order: f64,
    /// Q_W, with its sign.
    pub weak_constant: f64,
    /// q2, in the variance Q_S H^q2 of a correction from H to a much finer mesh.
    pub strong_order: f64,
    /// Q_S.
    pub strong_constant: f64,
    /// p: 1 where successive corrections are independent, so that their variances add, and 2 where they move together,
    /// so that their standard deviations do.
    pub coherence: f64,
}

impl Fit {
    /// The logarithm of a correction's variance, over Q_S.
    pub(crate) fn log_variance(&self, [coarse, fine]: [f64; 2]) -> f64 {
        let share = 1.0 - (fine / coarse).powf(self.strong_order / self.coherence);
        self.strong_order * coarse.ln() + self.coherence * share.ln()
    }
}

pub(crate) fn weighted_mean(points: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (sum, total) = points.fold((0.0, 0.0), |(sum, total), (value, weight)| (sum + weight * value, total + weight));
    sum / total
}
