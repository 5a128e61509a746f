//! The laws of random numbers, for every kind of study. A law is one row of [`LAWS`].

use std::ops::Bound::Included;
use std::sync::LazyLock;

use rungs_formula::{Closure, Formula};
use rungs_pde::ScalarLaw;

use super::document::Node;
use super::keys::{Keys, NON_NEGATIVE, NUMBER, POSITIVE, Table, Type, keys};
use super::per;
use super::quantiles::{self, normal_cdf, normal_score};
use crate::Result;

/// A family of probability distributions, which `type` selects by the id of its keys.
pub(super) struct Law {
    pub keys: LazyLock<Keys>,
    /// Checks how the keys relate to each other, and gives the distribution that they describe.
    read: fn(&Table<'_>) -> Result<Distribution>,
}

const SHAPE: Type = Type::Number("a number from 0.001 to 1e9", (Included(1e-3), Included(1e9)));

pub(super) static LAWS: [Law; 9] = [
    Law {
        keys: keys! {
            /// With `type = "normal"`: a Gaussian number.
            "normal", "a normal input";
            /// Its mean.
            "mean": NUMBER.required(),
            /// Its standard deviation.
            "std": NON_NEGATIVE.required(),
            /// Cuts the law off below. `mean` and `std` are those before the cut.
            "min": NUMBER.optional("none"),
            /// Cuts it off above.
            "max": NUMBER.optional("none"),
            ..[per::key()]
        },
        read: |table| {
            let (mean, std) = (table.number("mean")?, table.number("std")?);
            // A spread that is lost to rounding counts as none.
            let is_certain = mean - std == mean + std;
            let whole = Distribution::new(is_certain, move |z| mean + std * z).vectorised("a + b * z", mean, std);
            whole.truncated(table, |x| (x - mean) / std)
        },
    },
    Law {
        keys: keys! {
            /// With `type = "lognormal"`: a positive number whose logarithm is normal, with the mean log(`median`).
            "lognormal", "a lognormal input";
            /// Its median.
            "median": POSITIVE.alternative().needs(&["log_std"]),
            /// The standard deviation of its natural logarithm.
            "log_std": NON_NEGATIVE.optional("none").excludes(&["mean"]),
            /// Its own mean, not that of its logarithm.
            "mean": POSITIVE.alternative().needs(&["std"]),
            /// Its own standard deviation.
            "std": NON_NEGATIVE.optional("none").excludes(&["median"]),
            /// Cuts the law off below. The other keys describe it before the cut.
            "min": NON_NEGATIVE.optional("none"),
            /// Cuts it off above.
            "max": POSITIVE.optional("none"),
            ..[per::key()]
        },
        read: |table| {
            let (median, log_std) = match table.optional("mean", Node::number)? {
                None => (table.number("median")?, table.number("log_std")?),
                Some(mean) => {
                    let std =
                        table.value("std").number_that("at most 1e100 times `mean`", |std| std / mean <= 1e100)?;
                    (mean / (std / mean).hypot(1.0), (std / mean).powi(2).ln_1p().sqrt())
                }
            };
            let is_certain = median * (-log_std).exp() == median * log_std.exp();
            let whole = Distribution::new(is_certain, move |z| median * (log_std * z).exp());
            whole.vectorised("a * exp(b * z)", median, log_std).truncated(table, |x| (x.ln() - median.ln()) / log_std)
        },
    },
    Law {
        keys: keys! {
            /// With `type = "uniform"`: a number that is equally likely anywhere in an interval.
            "uniform", "a uniform input";
            /// Its least value.
            "min": NUMBER.required(),
            /// Its greatest value, which is at least `min`.
            "max": NUMBER.required(),
            ..[per::key()]
        },
        read: |table| {
            let (min, max) = interval(table)?;
            let distribution = Distribution::new(min == max, move |z| min + (max - min) * normal_cdf(z));
            Ok(distribution.vectorised("a + (b - a) * (1 + erf(z / sqrt(2))) / 2", min, max))
        },
    },
    Law {
        keys: keys! {
            /// With `type = "triangular"`: a number whose density rises linearly from `min` to `mode`, and falls to `max`.
            "triangular", "a triangular input";
            /// Its least value.
            "min": NUMBER.required(),
            /// Its most likely value, which may be at either end.
            "mode": NUMBER.required(),
            /// Its greatest value, which is at least `min`.
            "max": NUMBER.required(),
            ..[per::key()]
        },
        read: |table| {
            let (min, max) = interval(table)?;
            table.value("max").number_that("a finite distance above `min`", |max| (max - min).is_finite())?;
            let wanted = format!("from `min` to `max` ({min:?} to {max:?})");
            let mode = table.value("mode").number_that(&wanted, |mode| (min..=max).contains(&mode))?;
            Ok(Distribution::new(min == max, move |z| {
                if z < 0.0 { triangular(z, min, mode, max) } else { -triangular(-z, -max, -mode, -min) }
            }))
        },
    },
    Law {
        keys: keys! {
            /// With `type = "loguniform"`: a positive number whose logarithm is uniform.
            "loguniform", "a loguniform input";
            /// Its least value.
            "min": POSITIVE.required(),
            /// Its greatest value, which is at least `min`.
            "max": POSITIVE.required(),
            ..[per::key()]
        },
        read: |table| {
            let (min, max) = interval(table)?;
            let (low, high) = (min.ln(), max.ln());
            let map = move |z| (low + (high - low) * normal_cdf(z)).exp().clamp(min, max);
            Ok(Distribution::new(min == max, map).vectorised(
                "exp(a + (b - a) * (1 + erf(z / sqrt(2))) / 2)",
                low,
                high,
            ))
        },
    },
    Law {
        keys: keys! {
            /// With `type = "beta"`: a number whose share s of an interval has a density in proportion to
            /// s^(`alpha` - 1) (1 - s)^(`beta` - 1).
            "beta", "a beta input";
            /// The first shape. A larger one moves the number up.
            "alpha": SHAPE.required(),
            /// The second shape. A larger one moves it down.
            "beta": SHAPE.required(),
            /// Its least value.
            "min": NUMBER.or("0"),
            /// Its greatest value, which is at least `min`.
            "max": NUMBER.or("1"),
            ..[per::key()]
        },
        read: |table| {
            let (min, max) = (table.number("min")?, table.number("max")?);
            if !(0.0..f64::INFINITY).contains(&(max - min)) {
                let key = table.get("max").unwrap_or(table.value("min"));
                return Err(
                    key.error(format!("`max` must be a finite distance above `min`, but they are {max} and {min}"))
                );
            }
            let log_odds = quantiles::beta_log_odds(table.number("alpha")?, table.number("beta")?);
            Ok(Distribution::new(min == max, move |z| (min + (max - min) / (1.0 + (-log_odds(z)).exp())).min(max)))
        },
    },
    Law {
        keys: keys! {
            /// With `type = "gamma"`: a positive number with the mean `shape` × `scale` and the variance `shape` × `scale`².
            "gamma", "a gamma input";
            /// Its shape. 1 gives the exponential law.
            "shape": SHAPE.required(),
            /// Its scale, which is one over its rate.
            "scale": POSITIVE.required(),
            ..[per::key()]
        },
        read: |table| {
            let (unscaled, scale) = (quantiles::gamma(table.number("shape")?), table.number("scale")?);
            Ok(Distribution::new(false, move |z| scale * unscaled(z)))
        },
    },
    Law {
        keys: keys! {
            /// With `type = "weibull"`: a positive number that exceeds x with the probability exp(-(x / `scale`)^`shape`).
            "weibull", "a Weibull input";
            /// Its shape. 1 gives the exponential law.
            "shape": POSITIVE.required(),
            /// Its scale.
            "scale": POSITIVE.required(),
            ..[per::key()]
        },
        read: |table| {
            let (power, scale) = (table.number("shape")?.recip(), table.number("scale")?);
            let exponential = |z: f64| if z < 0.0 { -(-normal_cdf(z)).ln_1p() } else { -normal_cdf(-z).ln() };
            Ok(Distribution::new(false, move |z| scale * exponential(z).powf(power)))
        },
    },
    Law {
        keys: keys! {
            /// With `type = "discrete"`: one of some numbers.
            "discrete", "a discrete input";
            /// The numbers, in any order.
            "values": NUMBER.list(1, Some(10_000)).required(),
            /// The odds of each. They need not add up to 1.
            "weights": NON_NEGATIVE.list(1, None).optional("equal"),
            ..[per::key()]
        },
        read: discrete,
    },
];

/// The distribution of a random number, as the increasing map that takes a standard normal `z` to it.
///
/// Every model draws only standard normals, so any law works with Sobol points and with antithetic samples.
pub(super) struct Distribution {
    pub law: ScalarLaw,
    /// The same map, for the models that compile their inputs into formulas.
    pub formula: Formula,
}

impl Distribution {
    fn new(is_certain: bool, map: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        let map = Closure::new(move |z| map(z[0]));
        Self { formula: Formula::call(map.clone(), "z"), law: ScalarLaw { map, is_certain } }
    }

    /// Gives the map a closed form in `z`, `a` and `b`. No law needs one, but compiled formulas evaluate it in SIMD
    /// batches, where they would call the function lane by lane.
    fn vectorised(self, closed_form: &str, a: f64, b: f64) -> Self {
        let formula = Formula::parse(closed_form).expect("a closed form is a valid formula");
        let value_of = |name: &str| [("a", a), ("b", b)].into_iter().find(|(own, _)| *own == name).map(|(_, it)| it);
        Self { formula: formula.substitute(value_of), ..self }
    }

    /// Confines it to any `min` and `max` of the table. `score` is the inverse of its map.
    fn truncated(self, table: &Table<'_>, score: impl Fn(f64) -> f64) -> Result<Self> {
        let Some(bound) = table.get("min").or(table.get("max")) else { return Ok(self) };
        let (min, max) = (table.optional("min", Node::number)?, table.optional("max", Node::number)?);
        let (low, high) = (min.map_or(f64::NEG_INFINITY, &score), max.map_or(f64::INFINITY, &score));
        let (min, max) = (min.unwrap_or(f64::NEG_INFINITY), max.unwrap_or(f64::INFINITY));
        let (whole, median) = (self.law.map.clone(), self.law.map.call(&[0.0]));
        match quantiles::truncation(low, high).filter(|_| min < max) {
            _ if self.law.is_certain && (min..=max).contains(&median) => Ok(self),
            Some(cut) if !self.law.is_certain => Ok(Self::new(false, move |z| whole.call(&[cut(z)]).clamp(min, max))),
            _ => {
                let message = format!("`{}` leaves the law no mass between {min:?} and {max:?}", bound.key.path);
                let help = if min < max { format!("its median is {median:?}") } else { "put `min` below `max`".into() };
                Err(bound.error(message).with_help(help))
            }
        }
    }
}

/// The distribution of an entry of `[random]`, or `None` if it is a field.
pub(super) fn read(node: &Node) -> Result<Option<Distribution>> {
    let kind = node.entry("type").map(Node::text).transpose()?;
    LAWS.iter().find(|law| Some(law.keys.id) == kind).map(|law| (law.read)(&law.keys.open(node))).transpose()
}

/// Whether an entry of `[random]` is one number, and neither a field nor a law with `per`.
pub(super) fn is_number(node: &Node) -> bool {
    node.entry("covariance").or(node.entry("per")).is_none()
}

/// An entry of `[random]` as a formula of the standard normal `z`, for a model that takes no fields.
pub(super) fn formula(node: &Node) -> Result<Formula> {
    if let Some(per) = node.entry("per") {
        return Err(per.key_error(format!("`{}` divides a domain, which only a [pde] has", per.key.path)));
    }
    read(node)?.map(|distribution| distribution.formula).ok_or_else(|| {
        let error = node.key_error("this model takes random numbers, but no random field");
        error.with_help("a field needs a [pde]; in an SDE, model what varies in time as another state")
    })
}

/// `min` and `max`, which may be equal.
fn interval(table: &Table<'_>) -> Result<(f64, f64)> {
    let min = table.number("min")?;
    Ok((min, table.value("max").number_that("at least `min`", |max| max >= min)?))
}

/// The triangular law's quantile at Φ(z), for z ≤ 0. It is measured from `min`, so that the tail keeps its digits.
fn triangular(z: f64, min: f64, mode: f64, max: f64) -> f64 {
    if min == max {
        return min;
    }
    let (p, width) = (normal_cdf(z), max - min);
    let (below, above) = ((mode - min) / width, (max - mode) / width);
    // Past the mode the share of the width is 1 - √((1 - p) above), written here without that difference.
    let share = if p <= below { (p * below).sqrt() } else { (below + p * above) / (1.0 + ((1.0 - p) * above).sqrt()) };
    min + width * share
}

fn discrete(table: &Table<'_>) -> Result<Distribution> {
    let values = table.value("values").numbers()?;
    let weights = table.optional("weights", Node::numbers)?.unwrap_or(vec![1.0; values.len()]);
    let total: f64 = weights.iter().sum();
    if weights.len() != values.len() {
        return Err(table.value("weights").must_be(&format!("a list of {}, one for each value", values.len())));
    } else if !total.is_normal() {
        let node = table.value("weights");
        return Err(node.error(format!("`{}` must have a positive, finite sum, but has {total:?}", node.key.path)));
    }
    let mut outcomes: Vec<_> = values.into_iter().zip(weights).filter(|(_, weight)| *weight > 0.0).collect();
    outcomes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let running = |sum: &mut f64, (_, weight): &(f64, f64)| Some(std::mem::replace(sum, *sum + weight / total));
    let mut above: Vec<f64> = outcomes.iter().rev().scan(0.0, running).collect();
    above.reverse();
    let below = outcomes.iter().scan(0.0, running).skip(1);
    let steps: Vec<f64> = below.zip(above).map(|(below, above)| normal_score(below, above)).collect();
    let is_certain = outcomes[0].0 == outcomes[steps.len()].0;
    Ok(Distribution::new(is_certain, move |z| outcomes[steps.partition_point(|&step| step < z)].0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Place;

    fn triangular_at(z: f64, [min, mode, max]: [f64; 3]) -> f64 {
        let text = format!("type = 'triangular'\nmin = {min}\nmode = {mode}\nmax = {max}");
        read(&Node::parse(&Place::in_file("law", text)).unwrap()).unwrap().unwrap().law.map.call(&[z])
    }

    #[test]
    fn a_triangular_law_keeps_its_digits_in_both_tails() {
        // Φ(-10). With the mode at 0, 1/4 or 1, the probability below x is 2x - x², 4x² or x².
        let p: f64 = 7.619_853_024_160_526e-24;
        for (mode, x) in [(0.0, p / 2.0), (0.25, p.sqrt() / 2.0), (1.0, p.sqrt())] {
            assert!((triangular_at(-10.0, [0.0, mode, 1.0]) / x - 1.0).abs() < 1e-13, "{mode}");
            assert!((triangular_at(10.0, [-1.0, -mode, 0.0]) / x + 1.0).abs() < 1e-13, "{mode}");
        }
    }
}
