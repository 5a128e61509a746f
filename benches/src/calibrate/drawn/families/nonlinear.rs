//! Nonlinear PDEs, which Kirchhoff's transform or a balance of flows solves.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, Law, rounded};
use crate::drawn::problem::Problem;

/// An unconfined aquifer under rain between two rivers, above any datum. One river may lie on its base.
pub fn dupuit(draw: &mut Draw) -> Problem {
    let (sides, law, depth) = (draw.slab(), draw.conductivity_law(), draw.magnitude());
    let (length, base) = (sides[0], rounded(draw.pick(&[0.0, -3.0, 40.0]) * depth));
    let (low, x) = (rounded(depth * draw.pick(&[0.0, 0.1, 0.7])), rounded(draw.uniform(0.1, 0.9) * length));
    let rain = rounded(draw.log_uniform(0.01, 30.0) * law.median() * (depth / length).powi(2));
    let model = format!(
        "domain.size = {sides:?}
        random.k = {law}
        [pde]
        coefficient = 'k * (u - {base:?})'
        source = {rain:?}
        boundary = {{ x_min.value = {:?}, x_max.value = {:?} }}",
        base + depth,
        base + low
    );
    let fall = depth * depth - low * low;
    let height = |k: f64| (depth * depth - fall * x / length + rain / k * x * (length - x)).sqrt();
    if draw.coin() {
        let output = format!("point = {:?}, value = 'u - {base:?}'", draw.point_at(x, &sides));
        return Problem::new(&model, output, law.mean_of(height));
    }
    let area: f64 = sides[1..].iter().product();
    Problem::new(&model, "flux = 'x_max'", area * (law.mean() * fall / (2.0 * length) + 0.5 * rain * length))
}

/// The head in a well in an unconfined aquifer, whose faces have Dupuit's heads.
pub fn unconfined_well(draw: &mut Draw) -> Problem {
    let (side, k, depth) = (draw.length(), draw.conductivity(), draw.magnitude());
    let (at, radius) = (draw.point(&[side, side]), rounded(side * draw.log_uniform(1e-4, 3e-3)));
    let most = draw.uniform(0.2, 0.9) * PI * k * depth * depth / (side / radius).ln();
    let law = Law::Uniform { min: rounded(0.3 * most), max: rounded(most) };
    let model = format!(
        "domain.size = [{side}, {side}]
        random.q = {law}
        [pde]
        coefficient = '{k:?} * u'
        boundary.all.value = 'sqrt({depth:?}^2 + q / pi / {k:?} * log(hypot(x - {}, y - {}) / {side}))'
        wells = [{{ at = {at:?}, rate = '-q', radius = {radius:?} }}]",
        at[0], at[1]
    );
    let drawdown = |q: f64| depth - (depth * depth - q / (PI * k) * (side / radius).ln()).sqrt();
    Problem::new(&model, format!("point = {at:?}, value = '{depth:?} - u'"), law.mean_of(drawdown))
}

/// A wall whose conductivity changes with the temperature, heated on one side and radiating from the other.
pub fn radiator(draw: &mut Draw) -> Problem {
    let (sides, ambient, heat) = (draw.slab(), draw.uniform(3.0, 600.0), draw.log_uniform(10.0, 1e6));
    let (law, emission) = (draw.law(heat), rounded(5.67e-8 * draw.uniform(0.05, 1.0)));
    let (k, scale) = (rounded(heat * sides[0] / draw.log_uniform(1.0, 1e3)), draw.log_uniform(100.0, 3000.0));
    let model = format!(
        "domain.size = {sides:?}
        random.heat = {law}
        [pde]
        coefficient = '{k:?} * (1 + u / {scale})'
        boundary = {{ x_min.inflow = 'heat', x_max.inflow = '{emission:?} * ({ambient}^4 - u^4)' }}"
    );
    let hot = |heat: f64| {
        let cold = (ambient.powi(4) + heat / emission).powf(0.25);
        ((scale + cold).powi(2) + 2.0 * scale * heat * sides[0] / k).sqrt() - scale
    };
    Problem::new(&model, "maximum = 'u'", law.mean_of(hot))
}

/// A drain, or a well that tapers, at the end of a strip. It runs in some samples only.
pub fn drain(draw: &mut Draw) -> Problem {
    let (length, k, head) = (draw.length(), draw.conductivity(), draw.magnitude());
    let (level, conductance) =
        (rounded(head * draw.uniform(0.1, 0.97)), rounded(k / length * draw.log_uniform(0.01, 1e3)));
    let series = 1.0 / (length / k + 1.0 / conductance);
    let most = rounded(series * (head - level) * draw.log_uniform(0.05, 2.0));
    let model = format!(
        "domain.size = [{length}]
        random.stage = {}
        [pde]
        coefficient = {k:?}
        boundary = {{ x_min.value = 'stage', x_max.inflow = '-min({conductance:?} * max(u - {level:?}, 0), {most:?})' }}",
        Law::Uniform { min: 0.0, max: head }
    );
    let rising = (most / series).min(head - level);
    Problem::new(&model, "flux = 'x_max'", (0.5 * series * rising * rising + most * (head - level - rising)) / head)
}
