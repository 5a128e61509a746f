//! Standard deviations, quantiles, exceedances and shortfalls: of PDEs, of SDEs and of nested losses.

use super::paths::Asset;
use super::smooth;
use crate::drawn::draw::{Draw, rounded};
use crate::drawn::math::{NORMAL_RANGE, black_scholes, normal_integral, normal_mean, normal_quantile};
use crate::drawn::problem::Problem;

/// One statistic of the output `of`, which has the law of an increasing function of a standard normal variable.
fn statistic(draw: &mut Draw, model: &str, of: &str, quantile: impl Fn(f64) -> f64) -> Problem {
    let mean = normal_mean(&quantile);
    let std = normal_mean(|z| (quantile(z) - mean).powi(2)).sqrt();
    let (chance, is_upper) = (draw.log_uniform(0.005, 0.3), draw.whole(0, 2) > 0);
    let (level, tail) = if is_upper { (1.0 - chance, "upper") } else { (chance, "lower") };
    let z = normal_quantile(level);
    match draw.whole(0, 3) {
        0 => Problem::new(model, format!("std = '{of}'"), std),
        1 => Problem::new(model, format!("quantile = {level}, of = '{of}'"), quantile(z)).on_scale(std),
        2 => Problem::new(model, format!("exceedance = {:?}, of = '{of}', tail = '{tail}'", quantile(z)), chance),
        _ => {
            let (from, to) = if is_upper { (z, NORMAL_RANGE) } else { (-NORMAL_RANGE, z) };
            let truth = normal_integral(from, to, quantile) / chance;
            Problem::new(model, format!("shortfall = {level}, of = '{of}', tail = '{tail}'"), truth).on_scale(std)
        }
    }
}

/// The temperature of a heated plate, which is inversely proportional to its conductivity.
pub fn plate(draw: &mut Draw) -> Problem {
    let ((model, output, value), k) = (smooth::plate(draw), draw.conductivity_law());
    statistic(draw, &format!("{model}\nrandom.k = {k}"), "quantity", |z| value / k.at(-z)).of_quantity(output)
}

/// The outflow from a Gaussian source field. It is the field's integral, so it is normal.
pub fn random_load(draw: &mut Draw) -> Problem {
    let (model, [centre, spread, _]) = loaded_box(draw, "load");
    statistic(draw, &model, "quantity", |z| centre + spread * z).of_quantity("flux = 'x_min'")
}

/// A box with one outlet, whose `source` uses a field `load`. With it come the mean and the standard deviation of the
/// field's integral, and the volume.
pub fn loaded_box(draw: &mut Draw, source: &str) -> (String, [f64; 3]) {
    let dimension = draw.whole(1, 2);
    let (sides, k, std) = (draw.sides(dimension, 3.0), draw.conductivity(), draw.magnitude());
    let lengths: Vec<_> = sides.iter().map(|side| draw.log_uniform(0.03 * side, 3.0 * side)).collect();
    let mean = draw.uniform(0.0, 3.0 * std);
    let model = format!(
        "domain.size = {sides:?}
        pde = {{ coefficient = {k:?}, source = '{source}', boundary.x_min.value = 0 }}
        [random.load]
        type = 'field'
        covariance = 'separable_exponential'
        mean = {mean}
        std = {std}
        length = {lengths:?}"
    );
    let double_integral = |(side, length): (&f64, &f64)| 2.0 * length * (side + length * (-side / length).exp_m1());
    let spread = std * sides.iter().zip(&lengths).map(double_integral).product::<f64>().sqrt();
    let volume = sides.iter().product::<f64>();
    (model, [mean * volume, spread, volume])
}

/// The final value of a geometric Brownian motion.
pub fn path(draw: &mut Draw) -> Problem {
    let asset = Asset::new(draw, 0.03, 0.8);
    statistic(draw, &asset.model(""), "quantity", |z| asset.final_price(z)).of_quantity("formula = 'S'")
}

/// A normal or lognormal loss, under inner noise of up to ten times its spread.
pub fn nested_loss(draw: &mut Draw) -> Problem {
    let (size, skew, is_normal) = (draw.log_uniform(1e-2, 1e7), draw.log_uniform(0.1, 0.8), draw.coin());
    let noise = draw.log_uniform(0.3 * skew, 10.0 * skew);
    let outer = if is_normal { format!("{skew} * s") } else { format!("exp({skew} * s)") };
    let inner = draw.pick(&["p", "(p^2 - 1) / sqrt(2)", "(p + s * (p^2 - 1)) / 2"]);
    let model = format!(
        "random.s = {{ type = 'normal', mean = 0, std = 1 }}
        random.p = {{ type = 'normal', mean = 0, std = 1 }}
        risk = {{ scenario = ['s'], loss = '{size} * ({outer} + {noise} * {inner})' }}"
    );
    statistic(draw, &model, "loss", |z| size * if is_normal { skew * z } else { (skew * z).exp() })
}

/// The loss on one call or put, long or short, which Black–Scholes gives at the horizon.
pub fn book(draw: &mut Draw) -> Problem {
    let asset = Asset::new(draw, 0.05, 0.6);
    let Asset { spot, rate, volatility, maturity, .. } = asset;
    let (horizon, drift) = (draw.log_uniform(0.01 * maturity, 0.2 * maturity), draw.uniform(0.0, 0.12));
    let (strike, (kind, sign)) =
        (rounded(asset.final_price(draw.uniform(-1.0, 1.0))), draw.pick(&[("call", 1.0), ("put", -1.0)]));
    let quantity = draw.log_uniform(1.0, 1e4) * draw.pick(&[1.0, -1.0]);
    let model = format!(
        "[risk]
        assets = 'assets.csv'
        portfolio = 'positions.csv'
        horizon = {horizon}
        rate = {rate}
        pricing = '{}'",
        draw.pick(&["formula", "exact"])
    );
    let price = |spot: f64, time: f64| quantity * black_scholes(sign, spot, strike, rate, volatility, maturity - time);
    let later = Asset { rate: drift, maturity: horizon, ..asset };
    let loss = |z: f64| price(spot, 0.0) - price(later.final_price(-z * sign * quantity.signum()), horizon);
    let positions = format!("asset,type,quantity,strike,maturity\nstock,{kind},{quantity},{strike},{maturity}\n");
    statistic(draw, &model, "loss", loss)
        .with_file("assets.csv", format!("name,spot,drift,volatility\nstock,{spot},{drift},{volatility}\n"))
        .with_file("positions.csv", positions)
}
