//! SDEs that jump.

use super::paths::{Asset, sde, time};
use crate::drawn::draw::{Draw, rounded};
use crate::drawn::math::{black_scholes, normal_cdf};
use crate::drawn::problem::Problem;

/// A call, a put or a digital option on a price with lognormal jumps, by Merton's series.
pub fn merton(draw: &mut Draw) -> Problem {
    let asset @ Asset { spot, rate, volatility, maturity, .. } = Asset::new(draw, 0.03, 0.6);
    let frequency = rounded(draw.log_uniform(1e-3, 10.0) / maturity);
    let (median, log_std) = (draw.uniform(0.7, 1.1), draw.log_uniform(0.02, 0.3));
    let model = format!(
        "{}\njumps.crash = {{ rate = {frequency}, marks = ['J'], change = {{ S = 'S * (J - 1)' }} }}
        [random]\nJ = {{ type = 'lognormal', median = {median}, log_std = {log_std} }}",
        asset.model("")
    );
    let count = frequency * maturity;
    let strike = rounded(asset.final_price(draw.uniform(-1.5, 1.5)) * median.powf(count));
    // Given the number of jumps, the price is lognormal: as if it had another start and volatility.
    let series = |value: &dyn Fn(f64, f64) -> f64| {
        let (mut sum, mut chance) = (0.0, (-count).exp());
        for jumps in (0..100).map(f64::from) {
            let start = spot * (median * (0.5 * log_std * log_std).exp()).powf(jumps);
            sum += chance * value(start, (volatility.powi(2) + jumps * log_std * log_std / maturity).sqrt());
            chance *= count / (jumps + 1.0);
        }
        sum
    };
    let price = |sign| series(&|start, volatility| black_scholes(sign, start, strike, rate, volatility, maturity));
    let above = series(&|start, volatility| {
        let rise = (start / strike).ln() + (rate - 0.5 * volatility * volatility) * maturity;
        normal_cdf(rise / (volatility * maturity.sqrt()))
    });
    match draw.whole(0, 2) {
        0 => Problem::formula(&model, &format!("exp(-{rate} * t) * max(S - {strike}, 0)"), price(1.0)),
        1 => Problem::formula(&model, &format!("exp(-{rate} * t) * max({strike} - S, 0)"), price(-1.0)),
        _ => Problem::formula(&model, &format!("S > {strike}"), above),
    }
}

/// The mean square of an Ornstein-Uhlenbeck process with normal shocks, by Campbell's theorem. However rare the shocks
/// are, they make a fair share of it.
pub fn shot_noise(draw: &mut Draw) -> Problem {
    let (horizon, noise) = (time(draw), draw.magnitude());
    let decay = rounded(draw.log_uniform(0.1, 10.0) / horizon);
    let frequency = rounded(draw.log_uniform(1e-7, 30.0) / horizon);
    let mean = rounded(noise * (draw.log_uniform(0.1, 10.0) / frequency).sqrt());
    let std = rounded(mean * draw.uniform(0.1, 1.0));
    let model = format!(
        "{}\nstate.X = {{ initial = 0, drift = '-{decay} * X', diffusion = {noise} }}
        jumps.shock = {{ rate = {frequency:e}, marks = ['J'], change = {{ X = 'J' }} }}
        [random]\nJ = {{ type = 'normal', mean = {mean:e}, std = {std:e} }}",
        sde(draw, horizon, "")
    );
    let memory = |rate: f64| -(-rate * horizon).exp_m1() / rate;
    let variance = (noise * noise + frequency * (mean * mean + std * std)) * memory(2.0 * decay);
    Problem::formula(&model, "X^2", variance + (frequency * mean * memory(decay)).powi(2))
}

/// The count or the final rate of Hawkes's process, in which each event raises the rate of more.
pub fn hawkes(draw: &mut Draw) -> Problem {
    let horizon = time(draw);
    let [base, decay] =
        [(0.01, 10.0), (0.3, 10.0)].map(|(least, most)| rounded(draw.log_uniform(least, most) / horizon));
    let rise = rounded(decay * draw.uniform(0.1, 0.8));
    let model = format!(
        "{}\nstate.L = {{ initial = {base}, drift = '{decay} * ({base} - L)' }}\nstate.N = {{ initial = 0 }}
        jumps.event = {{ rate = 'max(L, 0)', change = {{ L = {rise}, N = 1 }} }}",
        sde(draw, horizon, "")
    );
    let (net, steady) = (decay - rise, base * decay / (decay - rise));
    if draw.coin() {
        Problem::formula(&model, "L", steady + (base - steady) * (-net * horizon).exp())
    } else {
        Problem::formula(&model, "N", steady * horizon - (base - steady) * (-net * horizon).exp_m1() / net)
    }
}
