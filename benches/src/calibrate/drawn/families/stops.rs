//! SDEs whose paths stop at a surface.
//!
//! Where a truth is that of an endless horizon, the horizon is so late that under 1e-10 of the paths reach it.

use std::f64::consts::PI;

use super::paths::{Asset, sde, time};
use crate::drawn::draw::{Draw, rounded};
use crate::drawn::math::{NORMAL_RANGE, integrate, normal_cdf, normal_integral, passage_probability};
use crate::drawn::problem::Problem;

/// A length, the diffusion that crosses it in about a time, and that time.
fn scales(draw: &mut Draw) -> (f64, f64, f64) {
    let (length, time) = (draw.magnitude(), time(draw));
    (length, rounded(length / time.sqrt()), time)
}

/// A state that is a Brownian motion with a drift.
fn state(name: &str, initial: f64, drift: f64, diffusion: f64) -> String {
    format!("\nstate.{name} = {{ initial = {initial:?}, drift = {drift:?}, diffusion = {diffusion:?} }}")
}

/// The gambler's ruin with a drift: which of two levels comes first, and when, by optional stopping.
pub fn ruin(draw: &mut Draw) -> Problem {
    let (top, diffusion, time) = scales(draw);
    let initial = draw.uniform(0.05 * top, 0.95 * top);
    let drift = rounded(top / time * draw.log_uniform(0.03, 3.0)) * draw.pick(&[1.0, -1.0]);
    let horizon = draw.log_uniform(6.0 * time, 300.0 * time);
    let model = sde(draw, horizon, &format!("X <= 0 or X >= {top}")) + &state("X", initial, drift, diffusion);
    let scale_function = |x: f64| (-2.0 * drift * x / diffusion.powi(2)).exp_m1();
    let wins = scale_function(initial) / scale_function(top);
    if draw.coin() {
        Problem::formula(&model, &format!("X > {top} / 2"), wins).on_scale(0.5)
    } else {
        Problem::formula(&model, "t", (wins * top - initial) / drift)
    }
}

/// A call that is knocked out on either side, by the Fourier series of the density of the paths that survive.
pub fn double_barrier(draw: &mut Draw) -> Problem {
    let asset @ Asset { spot, rate, volatility, maturity, .. } = Asset::new(draw, 0.05, 0.6);
    let [lower, upper] = [-1.0, 1.0].map(|side| rounded(spot * (side * asset.spread() * draw.uniform(0.7, 2.5)).exp()));
    let strike = draw.uniform(lower, spot);
    let [start, width, exercise] = [spot, upper, strike].map(|price| (price / lower).ln());
    let tilt = asset.log_drift() / volatility.powi(2);
    let density = |x: f64| {
        let mode = |wave: f64| (-0.5 * (wave * asset.spread()).powi(2)).exp() * (wave * start).sin() * (wave * x).sin();
        let series: f64 = (1..=20).map(|n| mode(f64::from(n) * PI / width)).sum();
        2.0 / width * series * (tilt * (x - start) - 0.5 * (tilt * asset.spread()).powi(2)).exp()
    };
    Problem::formula(
        &asset.model(&format!("S <= {lower} or S >= {upper}")),
        &format!("exp(-{rate} * t) * (S > {lower} and S < {upper}) * max(S - {strike}, 0)"),
        (-rate * maturity).exp() * integrate(exercise, width, |x| (lower * x.exp() - strike) * density(x)),
    )
}

/// The time at which a drifting path reaches a level, which is inverse Gaussian. The horizon is only a cap.
pub fn late_horizon(draw: &mut Draw) -> Problem {
    let (level, diffusion, time) = scales(draw);
    let drift = rounded(level / time * draw.log_uniform(0.5, 30.0));
    let (mean, tail) = (level / drift, (diffusion / drift).powi(2));
    let horizon = rounded((4.0 * mean + 60.0 * tail) * draw.log_uniform(1.0, 1000.0));
    let model = sde(draw, horizon, &format!("X >= {level}")) + &state("X", 0.0, drift, diffusion);
    let rate = draw.log_uniform(0.2 / mean, 2.0 / mean);
    let discount = (mean / tail * (1.0 - (1.0 + 2.0 * rate * tail).sqrt())).exp();
    match draw.whole(0, 2) {
        0 => Problem::formula(&model, "t", mean),
        1 => Problem::formula(&model, "t^2", mean * (mean + tail)),
        _ => Problem::formula(&model, &format!("exp(-{rate} * t)"), discount),
    }
}

/// Whether a Brownian motion meets a small disc or ball before a large one about it: a harmonic function of the radius.
pub fn small_target(draw: &mut Draw) -> Problem {
    let ((outer, diffusion, time), is_plane) = (scales(draw), draw.whole(0, 2) > 0);
    let inner = draw.log_uniform(0.02 * outer, 0.4 * outer);
    let start = draw.log_uniform(1.5 * inner, (8.0 * inner).min(0.8 * outer));
    let (names, harmonic): (&[&str], fn(f64) -> f64) =
        if is_plane { (&["X", "Y"], f64::ln) } else { (&["X", "Y", "Z"], f64::recip) };
    let square = names.iter().map(|name| format!("{name}^2")).collect::<Vec<_>>().join(" + ");
    let horizon = draw.log_uniform(10.0 * time, 100.0 * time);
    let mut model = sde(draw, horizon, &format!("{square} <= {inner}^2 or {square} >= {outer}^2"));
    model.extend(names.iter().map(|&name| state(name, if name == "X" { start } else { 0.0 }, 0.0, diffusion)));
    let truth = (harmonic(start) - harmonic(outer)) / (harmonic(inner) - harmonic(outer));
    Problem::formula(&model, &format!("{square} < {inner} * {outer}"), truth)
}

/// The mean time at which a Brownian motion leaves an ellipse, which is quadratic in its start.
pub fn ellipse(draw: &mut Draw) -> Problem {
    let (a, diffusion, time) = scales(draw);
    let b = draw.log_uniform(0.1 * a, a);
    let [x, y] = [a, b].map(|half| draw.uniform(-0.6 * half, 0.6 * half));
    let horizon = rounded(time * (b / a).powi(2) * draw.log_uniform(20.0, 500.0));
    let model = sde(draw, horizon, &format!("(X / {a})^2 + (Y / {b})^2 >= 1"))
        + &state("X", x, 0.0, diffusion)
        + &state("Y", y, 0.0, diffusion);
    let truth = (1.0 - (x / a).powi(2) - (y / b).powi(2)) / (diffusion.powi(2) * (a.powi(-2) + b.powi(-2)));
    Problem::formula(&model, "t", truth)
}

/// Whether a weighted sum of two states meets a moving level by some time. Their distance is a Brownian motion.
pub fn moving_barrier(draw: &mut Draw) -> Problem {
    let (size, first, time) = scales(draw);
    let (second, weight) = (draw.log_uniform(0.1 * first, 10.0 * first), draw.uniform(0.3, 1.5));
    let weight = rounded(weight * first / second);
    let (level, speed) = (draw.log_uniform(0.3 * size, 2.0 * size), draw.uniform(-size / time, size / time));
    let horizon = draw.log_uniform(1.1 * time, 5.0 * time);
    let model = sde(draw, horizon, &format!("X + {weight} * Y >= {level} + {speed} * t"))
        + &state("X", 0.0, 0.0, first)
        + &state("Y", 0.0, 0.0, second);
    let truth = passage_probability(level, -speed, first.hypot(weight * second), time);
    Problem::formula(&model, &format!("t < {time}"), truth).on_scale(0.5)
}

/// A barrier that holds only for a while. A path that is beyond it when that begins stops at once.
pub fn window(draw: &mut Draw) -> Problem {
    let (size, diffusion, closes) = scales(draw);
    let opens = if draw.coin() { 0.0 } else { draw.uniform(0.1 * closes, 0.95 * closes) };
    let (level, drift) = (draw.log_uniform(0.3 * size, 1.5 * size), draw.uniform(-0.5, 0.5) * size / closes);
    let (drift, horizon) = (rounded(drift), draw.log_uniform(1.2 * closes, 30.0 * closes));
    let passage = |from: f64| passage_probability(level - from, drift, diffusion, closes - opens);
    let (since, truth) = if opens > 0.0 {
        let (mean, std) = (drift * opens, diffusion * opens.sqrt());
        let z = (level - mean) / std;
        (format!(" and t >= {opens}"), normal_cdf(-z) + normal_integral(-NORMAL_RANGE, z, |z| passage(mean + std * z)))
    } else {
        (String::new(), passage(0.0))
    };
    let model =
        sde(draw, horizon, &format!("X >= {level}{since} and t <= {closes}")) + &state("X", 0.0, drift, diffusion);
    Problem::formula(&model, &format!("t < ({closes} + {horizon}) / 2"), truth).on_scale(0.5)
}
