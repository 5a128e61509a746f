//! What is asked beyond a mean: spreads, Sobol indices, derivatives and scenarios.

use std::f64::consts::PI;

use super::paths::Asset;
use super::{smooth, statistics};
use crate::drawn::draw::{Draw, rounded};
use crate::drawn::math::{NORMAL_RANGE, normal_cdf, normal_integral, normal_mean, normal_quantile};
use crate::drawn::problem::{Judged, Problem};

/// One figure of the spread of an output that is an increasing function of a standard normal variable, smooth from `kink` on
/// and 0 below it.
fn spread(draw: &mut Draw, model: &str, output: &str, kink: f64, quantile: impl Fn(f64) -> f64) -> Problem {
    let mean = normal_integral(kink, NORMAL_RANGE, &quantile);
    let variance =
        normal_integral(kink, NORMAL_RANGE, |z| (quantile(z) - mean).powi(2)) + normal_cdf(kink) * mean * mean;
    let at = |p: f64| Some(normal_quantile(p)).filter(|&z| z > kink).map_or(0.0, &quantile);
    let (figures, place) = ([variance.sqrt(), at(0.05), at(0.5), at(0.95)], draw.whole(0, 3));
    Problem::new(model, output, figures[place]).on_scale(mean.abs().max(figures[0])).judging(Judged::Spread(place))
}

/// The spread of a heated plate's temperature, or of the outflow from a Gaussian source field.
pub fn pde_spread(draw: &mut Draw) -> Problem {
    if draw.coin() {
        let ((model, output, value), k) = (smooth::plate(draw), draw.conductivity_law());
        return spread(draw, &format!("{model}\nrandom.k = {k}"), &output, -NORMAL_RANGE, |z| value / k.at(-z));
    }
    let (model, [centre, std, _]) = statistics::loaded_box(draw, "load");
    spread(draw, &model, "flux = 'x_min'", -NORMAL_RANGE, |z| centre + std * z)
}

/// The spread of a final price, or of a call's payoff, which has an atom at 0.
pub fn path_spread(draw: &mut Draw) -> Problem {
    let (asset, kink) = (Asset::new(draw, 0.03, 0.8), draw.uniform(-2.0, 1.0));
    let (kink, strike) = if draw.coin() { (kink, asset.final_price(kink)) } else { (-NORMAL_RANGE, 0.0) };
    let output = format!("formula = 'max(S - {strike:?}, 0)'");
    spread(draw, &asset.model(""), &output, kink, |z| asset.final_price(z) - strike)
}

/// The spread of a normal or lognormal loss, under inner noise.
pub fn loss_spread(draw: &mut Draw) -> Problem {
    let (skew, noise) = (draw.log_uniform(0.1, 0.8), draw.log_uniform(0.1, 3.0));
    let model = format!(
        "random.s = {{ type = 'normal', mean = 0, std = 1 }}
        random.p = {{ type = 'normal', mean = 0, std = 1 }}
        risk = {{ scenario = ['s'], loss = 'exp({skew} * s) + {noise} * p' }}"
    );
    spread(draw, &model, "formula = 'loss'", -NORMAL_RANGE, |z| (skew * z).exp())
}

/// One index, of inputs with these first-order and total parts of a variance.
fn index(draw: &mut Draw, model: &str, output: &str, parts: &[(&'static str, [f64; 2])], variance: f64) -> Problem {
    let ((input, parts), is_total) = (draw.pick(parts), draw.coin());
    Problem::new(model, output, parts[usize::from(is_total)] / variance)
        .on_scale(1.0)
        .judging(Judged::Index { input, is_total })
}

/// Ishigami's function, sin p + a sin² q + b r⁴ sin p.
pub fn ishigami(draw: &mut Draw) -> Problem {
    let (a, b) = (draw.log_uniform(1.0, 10.0), draw.log_uniform(0.02, 0.3));
    let laws =
        ["p", "q", "r"].map(|name| format!("random.{name} = {{ type = 'uniform', min = {:?}, max = {PI:?} }}", -PI));
    let model = format!("domain.size = [1]\npde = {{ coefficient = 1, boundary.all.value = 0 }}\n{}", laws.join("\n"));
    let (p, q, both) = (0.5 * (1.0 + b * PI.powi(4) / 5.0).powi(2), a * a / 8.0, 8.0 * b * b * PI.powi(8) / 225.0);
    let output = format!("formula = 'sin(p) + {a} * sin(q)^2 + {b} * r^4 * sin(p)'");
    index(draw, &model, &output, &[("p", [p, p + both]), ("q", [q, q]), ("r", [0.0, both])], p + q + both)
}

/// The indices of a product of two independent factors, each with its mean and its variance.
fn of_product(
    draw: &mut Draw,
    model: &str,
    output: &str,
    [(a, ma, va), (b, mb, vb)]: [(&'static str, f64, f64); 2],
) -> Problem {
    let (own, other, both) = (va * mb * mb, vb * ma * ma, va * vb);
    index(draw, model, output, &[(a, [own, own + both]), (b, [other, other + both])], own + other + both)
}

/// The outflow from a Gaussian source field times an uncertain gain, or a price with an uncertain start.
pub fn product_indices(draw: &mut Draw) -> Problem {
    let gain = draw.law(1.0);
    let gain_moments = ("gain", gain.mean(), gain.mean_of(|it| (it - gain.mean()).powi(2)));
    if draw.coin() {
        let (model, [centre, std, _]) = statistics::loaded_box(draw, "gain * load");
        return of_product(
            draw,
            &format!("random.gain = {gain}\n{model}"),
            "flux = 'x_min'",
            [gain_moments, ("load", centre, std * std)],
        );
    }
    let asset = Asset::new(draw, 0.05, 0.5);
    let mean = normal_mean(|z| asset.final_price(z));
    let noise = ("noise", mean, normal_mean(|z| (asset.final_price(z) - mean).powi(2)));
    of_product(
        draw,
        &format!("random.gain = {gain}\n{}", asset.model("")),
        "formula = 'gain * S'",
        [gain_moments, noise],
    )
}

/// The delta or the vega of a call, or the delta of a digital, none of them discounted.
pub fn greeks(draw: &mut Draw) -> Problem {
    let asset = Asset::new(draw, 0.05, 0.6);
    let Asset { spot, rate, volatility, maturity, scheme } = asset;
    let strike = rounded(asset.final_price(draw.uniform(-1.0, 1.0)));
    let model = format!(
        "parameters = {{ spot = {spot}, sigma = {volatility} }}
        [sde]
        horizon = {maturity}
        scheme = '{scheme}'
        state.S = {{ initial = 'spot', drift = '{rate} * S', diffusion = 'sigma * S' }}"
    );
    let lower = ((spot / strike).ln() + asset.log_drift() * maturity) / asset.spread();
    let density = (-0.5 * lower * lower).exp() / (2.0 * PI).sqrt();
    let (by, payoff, truth) = draw.pick(&[
        ("spot", format!("max(S - {strike}, 0)"), (rate * maturity).exp() * normal_cdf(lower + asset.spread())),
        ("sigma", format!("max(S - {strike}, 0)"), strike * density * maturity.sqrt()),
        ("spot", format!("S > {strike}"), density / (spot * asset.spread())),
    ]);
    Problem::new(&model, format!("derivative = '{by}', of = 'quantity'"), truth)
        .of_quantity(format!("formula = '{payoff}'"))
}

/// A heated plate whose conductivity is a power of a parameter: its derivative by that, or its value in a scenario.
pub fn plate_response(draw: &mut Draw) -> Problem {
    let ((model, output, value), k) = (smooth::plate(draw), draw.conductivity_law());
    let (parameter, power, factor) = (draw.log_uniform(1e-3, 1e3), draw.uniform(0.5, 3.0), draw.log_uniform(0.5, 2.0));
    let model = format!(
        "{}\nrandom.k = {k}\nparameters.p = {parameter}",
        model.replace("'k'", &format!("'k * (p / {parameter})^{power}'"))
    );
    let mean = value * k.mean_of(f64::recip);
    if draw.coin() {
        return Problem::new(&model, "derivative = 'p', of = 'quantity'", -power * mean / parameter)
            .of_quantity(output);
    }
    let model = format!("{model}\nscenarios.other.'parameters.p' = {:?}", factor * parameter);
    Problem::new(&model, format!("{output}, scenario = 'other'"), mean * factor.powf(-power))
}
