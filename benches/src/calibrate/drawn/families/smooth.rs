//! PDEs in one material, whose solutions are smooth.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, rounded};
use crate::drawn::math::{cosh_ratio, odd_sum};
use crate::drawn::problem::Problem;

/// A cooling fin, with a transfer h at its tip.
///
/// With m² = c / k, u is a multiple of cosh m(L - x) + h / (m k) sinh m(L - x).
pub fn fin(draw: &mut Draw) -> Problem {
    let (length, k, base) = (draw.length(), draw.conductivity_law(), draw.magnitude());
    let reaction = rounded(k.median() * (draw.log_uniform(0.1, 5.0) / length).powi(2));
    let transfer = rounded(k.median() / length * draw.log_uniform(0.01, 100.0));
    let model = format!(
        "domain.size = [{length}]
        random.k = {k}
        [pde]
        coefficient = 'k'
        reaction = {reaction:?}
        boundary = {{ x_min.value = {base}, x_max = {{ transfer = {transfer:?}, ambient = 0 }} }}"
    );
    // u and the flow along x.
    let solution = |k: f64, x: f64| {
        let m = (reaction / k).sqrt();
        let (tip, rest, whole) = (transfer / (m * k), m * (length - x), m * length);
        let size = base * cosh_ratio(rest, whole) / (1.0 + tip * whole.tanh());
        (size * (1.0 + tip * rest.tanh()), size * k * m * (rest.tanh() + tip))
    };
    let x = draw.uniform(0.05 * length, 0.95 * length);
    match draw.whole(0, 2) {
        0 => Problem::new(&model, format!("point = [{x}]"), k.mean_of(|k| solution(k, x).0)),
        1 => Problem::new(&model, "flux = 'x_min'", k.mean_of(|k| -solution(k, 0.0).1)),
        _ => {
            Problem::new(&model, "integral = 'u'", k.mean_of(|k| solution(k, 0.0).1 - solution(k, length).1) / reaction)
        }
    }
}

/// A rectangle with a uniform source and cold edges: its model, which uses `k`, an output, and that output at k = 1.
pub fn plate(draw: &mut Draw) -> (String, String, f64) {
    let (sides, source) = (draw.sides(2, 10.0), draw.magnitude());
    let (a, b, at) = (sides[0], sides[1], draw.point(&sides));
    let model =
        format!("domain.size = {sides:?}\npde = {{ coefficient = 'k', source = {source}, boundary.all.value = 0 }}");
    if draw.coin() {
        let ends = |n: f64| cosh_ratio(n * PI * (at[1] - 0.5 * b) / a, 0.5 * n * PI * b / a);
        let series = odd_sum(|n| (n * PI * at[0] / a).sin() * ends(n) / n.powi(3));
        (model, format!("point = {at:?}"), source * (0.5 * at[0] * (a - at[0]) - 4.0 * a * a / PI.powi(3) * series))
    } else {
        let series = odd_sum(|n| (0.5 * n * PI * b / a).tanh() / n.powi(5));
        (model, "average = 'u'".into(), source * a * a * (1.0 / 12.0 - 16.0 * a / (PI.powi(5) * b) * series))
    }
}

/// The [plate], with an uncertain conductivity.
pub fn heated_plate(draw: &mut Draw) -> Problem {
    let ((model, output, value), k) = (plate(draw), draw.conductivity_law());
    Problem::new(&format!("{model}\nrandom.k = {k}"), output, value * k.mean_of(f64::recip))
}

/// An orthotropic box with cold faces and a reaction. Its source is a product of sines, and u is a multiple of that.
pub fn sine_source(draw: &mut Draw, dimension: usize) -> Problem {
    let (sides, k, source) = (draw.sides(dimension, 4.0), draw.conductivity_law(), draw.magnitude());
    let factors: Vec<_> = sides.iter().map(|_| draw.log_uniform(0.3, 3.0)).collect();
    let waves: Vec<_> = sides.iter().map(|side| draw.pick(&[1.0, 1.0, 1.0, 3.0]) * PI / side).collect();
    let stiffness: f64 = factors.iter().zip(&waves).map(|(factor, wave)| factor * wave * wave).sum();
    let reaction = rounded(k.median() * stiffness * draw.log_uniform(0.01, 3.0));
    let sines: String =
        waves.iter().zip(["x", "y", "z"]).map(|(wave, axis)| format!(" * sin({wave} * {axis})")).collect();
    let coefficients: Vec<_> = factors.iter().map(|factor| format!("{factor} * k")).collect();
    let model = format!(
        "domain.size = {sides:?}
        random.k = {k}
        [pde]
        coefficient = {coefficients:?}
        reaction = {reaction:?}
        source = '{source}{sines}'
        boundary.all.value = 0"
    );
    let amplitude = |k: f64| source / (k * stiffness + reaction);
    match draw.whole(0, 2) {
        0 => {
            let (at, peak) = (draw.point(&sides), k.mean_of(amplitude));
            let shape: f64 = at.iter().zip(&waves).map(|(x, wave)| (wave * x).sin()).product();
            Problem::new(&model, format!("point = {at:?}"), peak * shape).on_scale(peak)
        }
        1 => {
            let face: f64 = waves[1..].iter().map(|wave| 2.0 / wave).product();
            Problem::new(&model, "flux = 'x_min'", factors[0] * waves[0] * face * k.mean_of(|k| k * amplitude(k)))
        }
        _ => Problem::new(&model, "average = 'u^2'", k.mean_of(|k| amplitude(k).powi(2)) / f64::from(1 << dimension)),
    }
}

/// A narrow Gaussian source between two cold faces. By reciprocity, they share its flow by the lever rule.
pub fn hot_spot(draw: &mut Draw) -> Problem {
    let (sides, k, peak) = (draw.slab(), draw.conductivity(), draw.magnitude_law());
    let centre: Vec<_> = sides.iter().map(|side| draw.uniform(0.3 * side, 0.7 * side)).collect();
    // Every face is over seven widths away.
    let width = rounded(sides.iter().copied().fold(f64::INFINITY, f64::min) * draw.log_uniform(2e-3, 0.04));
    let squares: Vec<_> = centre.iter().zip(["x", "y", "z"]).map(|(at, axis)| format!("({axis} - {at})^2")).collect();
    let model = format!(
        "domain.size = {sides:?}
        random.peak = {peak}
        [pde]
        coefficient = {k:?}
        source = 'peak * exp(-({}) / (2 * {width}^2))'
        boundary = {{ x_min.value = 0, x_max.value = 0 }}",
        squares.join(" + ")
    );
    let total = peak.mean() * ((2.0 * PI).sqrt() * width).powi(sides.len() as i32);
    Problem::new(&model, "flux = 'x_max'", total * centre[0] / sides[0])
}
