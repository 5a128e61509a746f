//! SDEs whose paths all run to the horizon.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, rounded};
use crate::drawn::math::{NORMAL_RANGE, black_scholes, integrate, normal_cdf, passage_probability};
use crate::drawn::problem::Problem;

/// The head of an SDE's table, with either scheme. An empty condition stops no path.
pub fn sde(draw: &mut Draw, horizon: f64, stop_when: &str) -> String {
    table(draw.pick(&["euler", "milstein"]), horizon, stop_when)
}

fn table(scheme: &str, horizon: f64, stop_when: &str) -> String {
    let stop = if stop_when.is_empty() { String::new() } else { format!("stop_when = '{stop_when}'") };
    format!("[sde]\nhorizon = {horizon:?}\nscheme = '{scheme}'\n{stop}")
}

/// A time, from a millisecond to a few hours in seconds.
pub fn time(draw: &mut Draw) -> f64 {
    draw.log_uniform(1e-3, 1e4)
}

/// A price S that follows a geometric Brownian motion.
#[derive(Clone, Copy)]
pub struct Asset {
    pub spot: f64,
    pub rate: f64,
    pub volatility: f64,
    pub maturity: f64,
    pub scheme: &'static str,
}

impl Asset {
    /// The standard deviation of the logarithm of its final price is between `least` and `most`.
    pub fn new(draw: &mut Draw, least: f64, most: f64) -> Self {
        let (spot, rate, maturity) =
            (draw.log_uniform(0.1, 1e4), draw.uniform(0.0, 0.08), draw.log_uniform(0.05, 10.0));
        let volatility = rounded(draw.log_uniform(least, most).max(0.05 * maturity.sqrt()) / maturity.sqrt());
        Self { spot, rate, volatility, maturity, scheme: draw.pick(&["euler", "milstein"]) }
    }

    pub fn model(&self, stop_when: &str) -> String {
        let Self { spot, rate, volatility, .. } = self;
        let head = table(self.scheme, self.maturity, stop_when);
        format!("{head}\nstate.S = {{ initial = {spot}, drift = '{rate} * S', diffusion = '{volatility} * S' }}")
    }

    /// The drift of log S.
    pub fn log_drift(&self) -> f64 {
        self.rate - 0.5 * self.volatility.powi(2)
    }

    /// The standard deviation of log S at maturity.
    pub fn spread(&self) -> f64 {
        self.volatility * self.maturity.sqrt()
    }

    /// The quantile at which a standard normal variable is `z`.
    pub fn final_price(&self, z: f64) -> f64 {
        self.spot * (self.log_drift() * self.maturity + self.spread() * z).exp()
    }
}

/// A call, a put or a digital option, by Black and Scholes.
pub fn vanilla(draw: &mut Draw) -> Problem {
    let asset @ Asset { spot, rate, volatility, maturity, .. } = Asset::new(draw, 0.03, 1.0);
    let (model, strike) = (asset.model(""), rounded(asset.final_price(draw.uniform(-2.0, 2.0))));
    let price = |sign| black_scholes(sign, spot, strike, rate, volatility, maturity);
    let above = normal_cdf((asset.final_price(0.0) / strike).ln() / asset.spread());
    match draw.whole(0, 2) {
        0 => Problem::formula(&model, &format!("exp(-{rate} * t) * max(S - {strike}, 0)"), price(1.0)),
        1 => Problem::formula(&model, &format!("exp(-{rate} * t) * max({strike} - S, 0)"), price(-1.0)),
        _ => Problem::formula(&model, &format!("S > {strike}"), above),
    }
}

/// The lowest and the highest price of an asset, by the reflection principle, and its average.
pub fn extremes(draw: &mut Draw) -> Problem {
    let asset @ Asset { spot, rate, volatility, maturity, .. } = Asset::new(draw, 0.03, 0.8);
    let (model, drift) = (asset.model(""), asset.log_drift());
    match draw.whole(0, 4) {
        0 | 1 => {
            let barrier = rounded(spot * (-asset.spread() * draw.log_uniform(0.2, 1.5)).exp());
            let truth = passage_probability((spot / barrier).ln(), -drift, volatility, maturity);
            Problem::formula(&model, &format!("minimum(S) < {barrier}"), truth).on_scale(1.0)
        }
        2 | 3 => {
            let highest = drift.abs() * maturity + NORMAL_RANGE * asset.spread();
            let gain =
                integrate(0.0, highest, |rise| rise.exp() * passage_probability(rise, drift, volatility, maturity));
            Problem::formula(&model, &format!("maximum(S) - {spot}"), spot * gain)
        }
        _ => {
            let truth = spot * integrate(0.0, maturity, |t| (rate * t).exp()) / maturity;
            Problem::formula(&model, "average(S)", truth).on_scale(spot * asset.spread())
        }
    }
}

/// An Ornstein–Uhlenbeck process over up to a thousand of its relaxation times. It is normal.
pub fn mean_reversion(draw: &mut Draw) -> Problem {
    let (horizon, size) = (time(draw), draw.magnitude());
    let rate = rounded(draw.log_uniform(0.3, 1000.0) / horizon);
    let (diffusion, initial) = (rounded(size * (2.0 * rate).sqrt()), draw.uniform(0.0, 3.0 * size));
    let model = format!(
        "{}\nstate.X = {{ initial = {initial}, drift = '-{rate} * X', diffusion = {diffusion} }}",
        sde(draw, horizon, "")
    );
    let mean = initial * (-rate * horizon).exp();
    let variance = -diffusion.powi(2) * (-2.0 * rate * horizon).exp_m1() / (2.0 * rate);
    if draw.coin() {
        Problem::formula(&model, "X^2", mean * mean + variance)
    } else {
        let level = rounded(mean + variance.sqrt() * draw.uniform(0.3, 2.0));
        Problem::formula(&model, &format!("X > {level}"), normal_cdf((mean - level) / variance.sqrt()))
    }
}

/// The bond price of Cox, Ingersoll and Ross, with a rate that may reach zero.
pub fn square_root(draw: &mut Draw) -> Problem {
    let (maturity, speed) = (draw.log_uniform(0.5, 30.0), draw.log_uniform(0.05, 5.0));
    let (level, initial) = (draw.log_uniform(0.01, 0.1), draw.log_uniform(0.005, 0.1));
    // Feller's ratio, below 1 of which the rate reaches zero.
    let volatility = rounded((2.0 * speed * level / draw.log_uniform(0.3, 10.0)).sqrt());
    let model = format!(
        "{}
        [sde.state.R]
        initial = {initial}
        drift = '{speed} * ({level} - R)'
        diffusion = '{volatility} * sqrt(max(R, 0))'",
        sde(draw, maturity, "")
    );
    let h = (speed * speed + 2.0 * volatility * volatility).sqrt();
    let growth = (h * maturity).exp_m1();
    let denominator = 2.0 * h + (speed + h) * growth;
    let a =
        (2.0 * h * (0.5 * (speed + h) * maturity).exp() / denominator).powf(2.0 * speed * level / volatility.powi(2));
    Problem::formula(&model, "exp(-t * average(R))", a * (-2.0 * growth / denominator * initial).exp())
}

/// A lightly damped oscillator under white noise, from rest. It is normal, with the variance ∫ (impulse response)².
pub fn oscillator(draw: &mut Draw) -> Problem {
    let (period, ratio, force) = (time(draw), draw.log_uniform(0.01, 0.3), draw.magnitude());
    let (stiffness, damping) = (rounded((2.0 * PI / period).powi(2)), rounded(4.0 * PI * ratio / period));
    let horizon = draw.log_uniform(period, 40.0 * period);
    let model = format!(
        "{}
        state.X = {{ initial = 0, drift = 'V' }}
        state.V = {{ initial = 0, drift = '-{damping} * V - {stiffness} * X', diffusion = {force} }}",
        sde(draw, horizon, "")
    );
    // The squared response is 2 exp(-p t) (1 - cos q t) / q².
    let (p, q) = (damping, (4.0 * stiffness - damping * damping).sqrt());
    let (decay, (sin, cos)) = ((-p * horizon).exp(), (q * horizon).sin_cos());
    let integral = (1.0 - decay) / p - (p + decay * (q * sin - p * cos)) / (p * p + q * q);
    let std = force * (2.0 * integral).sqrt() / q;
    if draw.coin() {
        Problem::formula(&model, "X^2", std * std)
    } else {
        let level = rounded(std * draw.uniform(0.7, 2.2));
        Problem::formula(&model, &format!("abs(X) > {level}"), 2.0 * normal_cdf(-level / std)).on_scale(0.3)
    }
}

/// A price so volatile that its mean, and a call's, lies far in the tail.
pub fn heavy_growth(draw: &mut Draw) -> Problem {
    let asset @ Asset { spot, rate, volatility, maturity, .. } = Asset::new(draw, 1.0, 3.0);
    let strike = draw.log_uniform(0.3 * spot, 3.0 * spot);
    let truth = black_scholes(1.0, spot, strike, rate, volatility, maturity);
    Problem::formula(&asset.model(""), &format!("exp(-{rate} * t) * max(S - {strike}, 0)"), truth)
}
