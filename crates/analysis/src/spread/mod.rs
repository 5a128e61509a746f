//! The standard deviation and the percentiles of an output, from the first samples of each term of a finished run.
//!
//! The base term gives them on its own level. Each correction then moves them as its own samples show the law to move,
//! and the last corrections, extrapolated, bound what finer levels would add.

mod atoms;
mod base;
mod correction;
mod samples;

use rungs_estimator::{AnyModel, Criterion, Estimate, Level, Resolution, Settings};
use rungs_records::{Distribution, Figure, Spread};
use statrs::distribution::{ContinuousCDF, StudentsT};

use self::atoms::near_fixed_atom;
use self::base::BaseSamples;
use self::correction::{Change, CorrectionSamples};
pub use self::samples::draw_for_spread;

const PERCENTILES: [f64; 3] = [0.05, 0.5, 0.95];

/// The share of the model's order at which corrections are trusted to fall, as for a mean whose fit is vague.
const RATE_SHARE: f64 = 0.75;

/// The slowest rate at which they are taken to fall.
const LEAST_RATE: f64 = 0.25;

/// Corrections with fewer samples bound the bias only where there are no others.
const TELLING: usize = 8;

/// The steps in probability of the curve.
const CURVE_STEPS: u32 = 48;

/// A figure on the levels so far, with the parts of its error.
#[derive(Clone, Default)]
struct Running {
    value: f64,
    /// Each term's standard error, and its degrees of freedom.
    noise: Vec<(f64, f64)>,
    /// What the corrections' fits may miss.
    doubt: f64,
}

impl Running {
    fn apply(&mut self, change: Change) {
        self.noise.iter_mut().for_each(|(std_error, _)| *std_error *= change.growth.max(1.0));
        self.noise.push(change.noise);
        self.doubt = self.doubt * change.growth.max(1.0) + change.doubt;
        self.value += change.value;
    }
}

/// What a standard error is multiplied by.
fn factor(criterion: Criterion, freedom: f64) -> f64 {
    let Criterion::Confidence(confidence) = criterion else { return 1.0 };
    StudentsT::new(0.0, 1.0, freedom.clamp(1.0, 1e3)).map_or(f64::NAN, |law| law.inverse_cdf(0.5 + confidence / 2.0))
}

/// The levels that add up to the output on the finest of them, as far as they have samples that can differ.
fn summed(estimate: &Estimate) -> Vec<&Level> {
    let mut levels: Vec<&Level> = Vec::new();
    for level in &estimate.levels {
        let follows = levels.last().is_none_or(|last| level.term.coarse() == Some(last.term.fine()));
        if level.first_samples.count() > 0 && (follows || level.index.len() > 1) {
            levels.push(level);
        }
    }
    levels
}

/// Whether an `earlier` level is among those that add up to the output on the coarsest resolution of a later one.
fn is_under_coarsest(earlier: &Level, later: &Level) -> bool {
    later.index.len() < 2 || earlier.index.iter().zip(&later.index).all(|(&own, &other)| own <= other.saturating_sub(1))
}

/// The rate at which the sizes of the two finest telling corrections fall, or infinity if there are none. Where its
/// density is unbounded, a law converges no faster than its samples do.
fn strong_rate(estimate: &Estimate, model: &dyn AnyModel, output: usize) -> f64 {
    let telling = estimate.levels.iter().chain(&estimate.pilots).filter(|level| level.first_samples.count() >= TELLING);
    let point = |level: &Level| {
        let coarse = level.term.coarse().filter(|_| level.term.resolutions().len() == 2)?;
        let (_, size) = correction::moments(&[0, 1].map(|place| level.first_samples.column(place, output)), |it| it);
        (size > 0.0).then(|| (model.mesh_size(coarse).ln(), size.ln()))
    };
    let mut points: Vec<_> = telling.filter_map(point).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    match points[..] {
        [fine, coarse, ..] if coarse.0 > fine.0 => (coarse.1 - fine.1) / (coarse.0 - fine.0),
        _ => f64::INFINITY,
    }
}

/// The corrections that bound the bias above the `summed` levels, each with the factor that extrapolates it; and whether
/// their bounds add up. If not, the largest holds.
fn evidence<'a>(
    estimate: &'a Estimate,
    summed: &[&'a Level],
    model: &dyn AnyModel,
    strong_rate: f64,
) -> (Vec<(&'a Level, f64)>, bool) {
    let rate = strong_rate.max(LEAST_RATE).min(RATE_SHARE * model.bias_order());
    if summed.iter().any(|level| level.index.len() > 1 && level.term.coarse().is_some()) {
        let is_passed = |own: &Level| {
            summed
                .iter()
                .any(|other| other.index != own.index && other.index.iter().zip(&own.index).all(|(a, b)| a >= b))
        };
        let edge = summed.iter().filter(|level| !is_passed(level));
        // Beyond an index on the edge lies a geometric series along each axis that it refines.
        let beyond =
            |level: &Level| (1.0 - (-rate).exp2()).powi(-(level.term.resolutions().len().ilog2() as i32)) - 1.0;
        return (edge.map(|&level| (level, beyond(level))).collect(), true);
    }
    let (power, top) =
        (|resolution: &Resolution| model.mesh_size(resolution).powf(rate), summed[summed.len() - 1].term.fine());
    let pairs = estimate.levels.iter().chain(&estimate.pilots).filter(|level| level.term.resolutions().len() == 2);
    let spans = pairs.filter_map(|level| Some((level, power(level.term.coarse()?) - power(level.term.fine()))));
    let mut spans: Vec<_> = spans.filter(|(level, span)| *span > 0.0 && level.first_samples.count() > 0).collect();
    let is_past_top = |level: &Level| level.term.coarse().is_some_and(|coarse| power(coarse) <= power(top));
    // The two finest up to the top, or else the nearest beyond it.
    let rank = |level: &Level| {
        (level.first_samples.count() < TELLING, is_past_top(level), (power(level.term.fine()) / power(top)).ln().abs())
    };
    spans.sort_by(|a, b| rank(a.0).partial_cmp(&rank(b.0)).unwrap_or(std::cmp::Ordering::Equal));
    (spans.into_iter().take(2).map(|(level, span)| (level, power(top) / span)).collect(), false)
}

/// The spread of a scalar output and its distribution function, unless the run has too few samples of it.
pub fn spread(
    estimate: &Estimate,
    output: usize,
    model: &dyn AnyModel,
    settings: &Settings,
) -> Option<(Spread, Option<Distribution>)> {
    let (mean, summed) = (&estimate.outputs[output], summed(estimate));
    let first = summed.first().filter(|first| first.term.coarse().is_none() && first.vectors[output].is_empty())?;
    if !model.is_random(output) {
        return Some((Spread::new(Figure::new(0.0, Some(0.0)), [Figure::new(mean.value, mean.error); 3]), None));
    }
    let base = BaseSamples::new(first.first_samples.column(0, output), settings.criterion)?;
    let of = |level: &Level| CorrectionSamples::new(&level.first_samples, level.term.resolutions().len(), output);
    let corrections: Vec<_> = summed[1..].iter().map(|level| of(level)).collect();
    let is_exact =
        settings.finest.as_ref().is_some_and(|finest| summed.iter().any(|level| level.term.fine() == finest));
    let (evidence, adds_up) = if is_exact {
        Default::default()
    } else {
        evidence(estimate, &summed, model, strong_rate(estimate, model, output))
    };
    let evidence: Vec<_> = evidence
        .into_iter()
        .map(|(level, beyond)| (summed.iter().position(|own| own.term == level.term).ok_or_else(|| of(level)), beyond))
        .collect();

    // A figure from its value on the base, the way in which a correction changes it, and the least of its bias.
    let telescope = |mut running: Running,
                     change: &dyn Fn(&CorrectionSamples, f64) -> Change,
                     floor: &dyn Fn(f64) -> Option<f64>| {
        let (mut changes, on_base) = (Vec::<Change>::new(), running.value);
        for (correction, level) in corrections.iter().zip(&summed[1..]) {
            let below = summed[1..].iter().zip(&changes).filter(|(other, _)| is_under_coarsest(other, level));
            changes.push(change(correction, on_base + below.map(|(_, own)| own.value).sum::<f64>()));
            running.apply(changes[changes.len() - 1]);
        }
        let bounds = evidence.iter().map(|(samples, beyond)| {
            let Change { value, noise, doubt, .. } =
                samples.as_ref().map_or_else(|own| change(own, running.value), |place| changes[place - 1]);
            beyond * (value.abs() + noise.0 + doubt)
        });
        let bias = if adds_up { bounds.sum() } else { bounds.fold(0.0, f64::max) };
        let variance: f64 = running.noise.iter().map(|(std_error, _)| std_error * std_error).sum();
        let inverse: f64 = running.noise.iter().map(|(own, freedom)| (own * own / variance).powi(2) / freedom).sum();
        let noise = if variance == 0.0 { 0.0 } else { factor(settings.criterion, 1.0 / inverse) * variance.sqrt() };
        Figure::new(running.value, floor(running.value).map(|floor| noise + running.doubt + bias.max(floor)))
    };
    let mut std =
        telescope(base.std(), &CorrectionSamples::of_std, &|std| Some(mean.bias? * (std / mean.value.abs()).min(1.0)));
    std.value = std.value.max(0.0);
    if std.value == 0.0 && [0.0, 1.0].contains(&mean.value) {
        // An event that was never seen may be as likely as the mean's error allows.
        std.error = std.error.zip(mean.error).map(|(own, chance)| own.max(chance.sqrt()));
    }
    let mut percentiles = PERCENTILES.map(|p| {
        near_fixed_atom(&base, &corrections, p, mean).unwrap_or_else(|| {
            telescope(base.quantile(p), &|correction, at| correction.of_quantile(p, at), &|_| mean.bias)
        })
    });
    // Where they are closer than their errors, noise may put them out of order.
    percentiles[0].value = percentiles[0].value.min(percentiles[1].value);
    percentiles[2].value = percentiles[2].value.max(percentiles[1].value);
    let is_finite = percentiles.iter().chain([&std]).all(|figure| figure.value.is_finite());
    is_finite.then(|| (Spread::new(std, percentiles), (std.value > 0.0).then(|| curve(&base, &percentiles))))
}

/// The base's distribution function, moved by a broken line through the percentiles.
fn curve(base: &BaseSamples, percentiles: &[Figure; 3]) -> Distribution {
    let [low, middle, high] = [0, 1, 2].map(|at| (base.at(PERCENTILES[at]), percentiles[at].value));
    let (mut curve, mut reached) = (Distribution::default(), f64::NEG_INFINITY);
    for step in 1..CURVE_STEPS {
        let p = (std::f64::consts::FRAC_PI_2 * f64::from(step) / f64::from(CURVE_STEPS)).sin().powi(2);
        let end = if p < 0.5 { low } else { high };
        let slope = if end.0 == middle.0 { 1.0 } else { (end.1 - middle.1) / (end.0 - middle.0) };
        reached = reached.max(middle.1 + slope * (base.at(p) - middle.0));
        curve.x.push(Some(reached));
        curve.probability.push(Some(p));
    }
    curve
}
