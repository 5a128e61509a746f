//! Maps. The truth is a map's root mean square, which its error bounds too.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, Law};
use crate::drawn::math::{normal_cdf, normal_mean, normal_quantile};
use crate::drawn::problem::Problem;

/// The steps of the midpoint rule along an axis. The integrands are smooth and periodic, so it is very accurate.
const STEPS: u32 = 96;

/// A rod or a plate whose u is a lognormal number times a sine along each axis.
pub fn sine(draw: &mut Draw) -> Problem {
    let dimension = draw.whole(1, 2);
    let (sides, k, peak) = (draw.sides(dimension, 3.0), draw.conductivity(), draw.magnitude());
    let (log_std, curvature) = (draw.log_uniform(0.05, 0.8), sides.iter().map(|side| (PI / side).powi(2)).sum::<f64>());
    let shape: Vec<_> = sides.iter().zip(["x", "y"]).map(|(side, axis)| format!("sin(pi * {axis} / {side})")).collect();
    let model = format!(
        "domain.size = {sides:?}
        random.s = {}
        pde = {{ coefficient = {k:?}, source = '{:?} * s * {}', boundary.all.value = 0 }}",
        Law::Lognormal { median: 1.0, log_std },
        k * peak * curvature,
        shape.join(" * ")
    );
    let over_domain = |of_shape: &dyn Fn(f64) -> f64| {
        let sine = |step: u32| (PI * (f64::from(step) + 0.5) / f64::from(STEPS)).sin();
        let shapes =
            (0..STEPS * STEPS).map(|at| sine(at % STEPS) * if sides.len() > 1 { sine(at / STEPS) } else { 1.0 });
        (shapes.map(|shape| of_shape(shape).powi(2)).sum::<f64>() / f64::from(STEPS * STEPS)).sqrt()
    };
    let moment = |power: f64| normal_mean(|z| (power * log_std * z).exp());
    let (size, chance) = (peak * over_domain(&|shape| shape), draw.log_uniform(0.02, 0.5));
    let of_u = |output: String, truth| Problem::new(&model, output, truth).of_quantity("field = 'u'");
    match draw.whole(0, 4) {
        0 => Problem::new(&model, "field = 'u^2'", peak * peak * moment(2.0) * over_domain(&|shape| shape * shape)),
        1 => Problem::new(&model, "flow = 'mean'", k * moment(1.0) * size * curvature.sqrt()),
        2 => of_u("std = 'quantity'".into(), size * (moment(2.0) - moment(1.0).powi(2)).sqrt()),
        3 => {
            let level = if draw.coin() { chance } else { 1.0 - chance };
            of_u(format!("quantile = {level}, of = 'quantity'"), size * (log_std * normal_quantile(level)).exp())
        }
        _ => {
            let share = draw.uniform(0.4, 1.0);
            let above = |shape: f64| normal_cdf((shape / share).ln() / log_std);
            of_u(format!("exceedance = {:?}, of = 'quantity'", share * peak), over_domain(&above)).with_doubt(1e-4)
        }
    }
}
