//! The bias that is left above a level, extrapolated from the means of its last corrections.
//!
//! The model for a span from H to h is c (H^α - h^α), with h = 1 on the top level, so that the bias is c. Of the rates α
//! that fit nearly as well as the best, the slowest is taken, and c is fitted at that rate. It is then a weighted sum of
//! the means, whose noise can be counted with that of the estimate.

use crate::fit::{CERTAIN, MISFIT, SIGNIFICANT};
use crate::spans::{SPANS, SpanSum};

/// How far each span may stray from a pure power, finest first: coarse ones are less asymptotic.
const MISFITS: [f64; SPANS] = [MISFIT, 2.5 * MISFIT, 8.0 * MISFIT];
/// The rise in χ² that still counts as a fit. With noise alone, a slower rate is true once in twelve times.
const ADMISSIBLE: f64 = 2.0;
/// The χ² above which the means follow no power at all: the 95% point for two degrees of freedom.
const IRREGULAR: f64 = 6.0;
/// The rates that are tried lie 6% apart, so many from the model's order down to a sixteenth of it.
const RATES: i32 = 48;
/// The standard deviation of the prior on rates below the expected one, as a share of that.
const PRIOR_WIDTH: f64 = 0.16;

/// The magnitude of a bias, and how sure that is.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bias {
    /// What the means show, at the slowest rate that fits.
    pub size: f64,
    /// The part of that which more samples will not remove.
    pub evident: f64,
    /// The same, at the rate that fits best.
    pub likely: f64,
    /// The standard error of `size`.
    pub noise: f64,
}

impl Bias {
    /// A measured bias. Noise makes its square too large, so only what is left after a margin for that is evident.
    pub fn measured(size: f64, noise: f64) -> Self {
        let margin = SIGNIFICANT * noise;
        let evident = if size > margin { size * (1.0 - (margin / size).powi(2)).sqrt() } else { 0.0 };
        Self { size, evident, likely: evident, noise }
    }

    pub fn at_least(self, floor: f64) -> Self {
        Self { size: self.size.max(floor), evident: self.evident.max(floor), ..self }
    }

    pub fn plus(self, other: Self) -> Self {
        let (size, evident, likely) =
            (self.size + other.size, self.evident + other.evident, self.likely + other.likely);
        Self { size, evident, likely, noise: self.noise.hypot(other.noise) }
    }

    pub fn times(self, factor: f64) -> Self {
        let [size, evident, likely, noise] = [self.size, self.evident, self.likely, self.noise].map(|it| factor * it);
        Self { size, evident, likely, noise }
    }

    /// The standard errors by which `size` exceeds what is evident.
    pub fn excess(&self) -> f64 {
        if self.noise > 0.0 { (self.size - self.evident) / self.noise } else { 0.0 }
    }
}

/// The bias above a level, with the fit that gave it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extrapolation {
    pub bias: Bias,
    /// The sum of the corrections that are still to come, with its sign.
    pub remainder: f64,
    /// The weight of each span's mean in that sum.
    pub leverages: [f64; SPANS],
    /// The rate for predictions: the best, but at least a quarter of the order, since a slow fall may be a passing hump;
    /// and at least half of it while the fit is vague.
    pub rate: f64,
    /// The slowest rate that fits; 0 for corrections that do not fall.
    pub slowest: f64,
}

impl Extrapolation {
    /// The slowest fall that counts as one.
    pub fn least_rate(order: f64) -> f64 {
        order / 16.0
    }

    /// The fit to some spans, finest first, of which the first few are `resolved`. No rate above `order` is tried,
    /// and none is expected above `size_rate`, the fastest fall that the corrections' root mean square admits.
    pub fn new(spans: &[SpanSum], resolved: usize, order: f64, size_rate: f64) -> Self {
        let scale = spans[..resolved].iter().map(SpanSum::utmost).fold(0.0, f64::max);
        if scale == 0.0 {
            return Self { rate: order, slowest: order, ..Self::default() };
        }
        let fit = |rate: f64| RateFit::new(&spans[..resolved], scale, rate);
        let expected = expected_rate(spans, resolved, order).min(size_rate).max(Self::least_rate(order));
        let fits: Vec<_> = (0..=RATES)
            .rev()
            .map(|k| fit(order * Self::least_rate(1.0).powf(f64::from(k) / f64::from(RATES))))
            .collect();
        // The model's own order is the likeliest rate, by one unit of χ².
        let prior = |rate: f64| f64::from(rate < order) + ((1.0 - rate / expected).max(0.0) / PRIOR_WIDTH).powi(2);
        let score = |fit: &RateFit| fit.misfit + prior(fit.rate);
        let best = fits.iter().rev().min_by(|a, b| score(a).total_cmp(&score(b))).expect("there are rates");
        let admitted = fits.iter().find(|fit| score(fit) <= score(best) + ADMISSIBLE).unwrap_or(best);
        let slowest = fit(admitted.rate.min(slowing_rate(&spans[..resolved])).max(fits[0].rate));

        // A last correction that is passing through zero fits a bias of zero, so the one before it sets a floor. Where
        // the means follow no power, not even a steady fall that is faster than the order, two terms are cancelling,
        // and the slower may be of half the order.
        let earlier = if resolved == SPANS { spans[1].mean_fall(&spans[2]).0 } else { best.rate };
        let is_irregular = best.misfit.min(fit(earlier.max(order)).misfit) > IRREGULAR;
        let floor = |span: &SpanSum| span.evident() / span.shape(if is_irregular { order / 2.0 } else { order });
        let floor = floor(&spans[0]).max(floor(&spans[1]));
        let bias = slowest.bias().at_least(floor);
        let likely = best.bias().evident.min(bias.evident);
        Self {
            bias: Bias { likely, ..bias },
            remainder: slowest.remainder,
            leverages: slowest.leverages,
            rate: if likely < bias.size / 2.0 {
                best.rate.midpoint(slowest.rate).max(order / 2.0)
            } else {
                best.rate.max(order / 4.0)
            },
            slowest: if slowest.rate > fits[0].rate { slowest.rate } else { 0.0 },
        }
    }
}

/// The rate below which a fit needs evidence, since means that are lost in noise admit any.
///
/// It is the rate of the corrections' size, which bounds their mean, kept between a quarter and three quarters of the
/// order. Means that stand well clear of their noise may lower it further.
fn expected_rate(spans: &[SpanSum], resolved: usize, order: f64) -> f64 {
    let falls = |spans: &[SpanSum]| Vec::from_iter(spans[1..].iter().map(|coarser| spans[0].size_fall(coarser)));
    // Unresolved spans count only if they fall at the model's order too, as if they missed nothing.
    let is_steady = falls(spans).iter().all(|rate| (rate / order - 1.0).abs() < 0.25);
    let by_size = falls(if is_steady { spans } else { &spans[..resolved] }).into_iter().reduce(f64::min);
    let by_size = by_size.filter(|rate| !rate.is_nan()).unwrap_or(order / 3.0).min(0.75 * order);
    if spans[0].mean.abs() <= CERTAIN * spans[0].std_error {
        return by_size.max(order / 4.0);
    }
    // The last fall is noisy, and counts with a margin of one standard error. That over two spans is half as noisy, and
    // counts with the margin against it, since what is left depends steeply on a slow rate.
    let (last, fastest) = spans[0].mean_fall(&spans[1]);
    let first = spans.get(2).filter(|first| resolved == SPANS && first.mean * spans[0].mean > 0.0);
    let long = first.map(|first| spans[0].mean_fall(first)).filter(|(rate, _)| *rate > 0.0);
    let long = long.map_or(f64::INFINITY, |(rate, fastest)| (rate - (fastest - rate) / SIGNIFICANT).max(rate / 2.0));
    by_size.min(last.max(0.0).midpoint(fastest)).min(long).max(if resolved > 1 { 0.0 } else { order / 4.0 })
}

/// The steady rate that leaves as much as a fall which goes on slowing down as it has, by Raabe's test.
///
/// With the ratio r of successive corrections, 1 / (1 - r) grows by the same step s at each halving where they fall as a
/// power of the level, as at a singular corner. What is left is then (r / (1 - r) + s) / (1 - s) times the last.
fn slowing_rate(spans: &[SpanSum]) -> f64 {
    let [last, before, first] = spans else { return f64::INFINITY };
    if !spans.iter().all(|span| span.evident() > 0.0 && span.mean * last.mean > 0.0) {
        return f64::INFINITY;
    }
    let (earlier, fastest) = before.mean_fall(first);
    let [now, then] = [last.mean_fall(before).1, 2.0 * earlier - fastest].map(|rate| 1.0 / (1.0 - (-rate).exp2()));
    if !(now > then && then > 0.0) {
        return f64::INFINITY;
    }
    let step = (now - then).min(1.0);
    (1.0 + (1.0 - step) / (now - 1.0 + step)).log2()
}

/// The weighted least-squares fit of the bias at one rate.
struct RateFit {
    rate: f64,
    remainder: f64,
    noise: f64,
    leverages: [f64; SPANS],
    /// Its χ².
    misfit: f64,
}

impl RateFit {
    /// Sums are taken in units of `scale`, so that no square overflows.
    fn new(spans: &[SpanSum], scale: f64, rate: f64) -> Self {
        let mut rows = [[0.0; 4]; SPANS];
        for ((row, span), misfit) in rows.iter_mut().zip(spans).zip(MISFITS) {
            let (mean, noise) = (span.mean / scale, span.std_error / scale);
            *row = [mean, noise, span.shape(rate), 1.0 / (noise * noise + (misfit * mean).powi(2) + f64::EPSILON)];
        }
        let precision: f64 = rows.iter().map(|[_, _, shape, weight]| weight * shape * shape).sum();
        let leverages = rows.map(|[_, _, shape, weight]| weight * shape / precision);
        let remainder: f64 = rows.iter().zip(leverages).map(|([mean, ..], leverage)| leverage * mean).sum();
        let variance: f64 =
            rows.iter().zip(leverages).map(|([_, noise, ..], leverage)| (leverage * noise).powi(2)).sum();
        let misfit = rows.iter().map(|[mean, _, shape, weight]| weight * (mean - remainder * shape).powi(2)).sum();
        Self { rate, remainder: scale * remainder, noise: scale * variance.sqrt(), leverages, misfit }
    }

    fn bias(&self) -> Bias {
        Bias::measured(self.remainder.abs(), self.noise)
    }
}
