//! Posteriors: linear Gaussian problems, from weak readings to very sharp ones, and one that is far from Gaussian.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, Law, rounded};
use crate::drawn::problem::Problem;

/// The cells of the quadrature over a field.
const CELLS: usize = 600;

/// A problem whose u has mean 0 and this covariance between the `places`. It is read at all but the last, and asked for there.
///
/// The readings are drawn as the prior has them, with a noise that is a share within `noises` of the spread of u.
fn read_at(
    draw: &mut Draw,
    (model, places): (&str, &[Vec<f64>]),
    covariance: impl Fn(usize, usize) -> f64,
    noises: (f64, f64),
) -> Problem {
    let (last, mut mean) = (places.len() - 1, vec![0.0; places.len()]);
    let mut left: Vec<Vec<f64>> =
        (0..=last).map(|row| (0..=last).map(|column| covariance(row, column)).collect()).collect();
    let spread = (0..=last).map(|at| left[at][at].sqrt()).fold(0.0, f64::max);
    let noise = rounded(spread * draw.log_uniform(noises.0, noises.1));
    let mut table = ["x", "y", "z"][..places[0].len()].join(",") + ",u\n";
    for (at, place) in places[..last].iter().enumerate() {
        let (row, variance) = (left[at].clone(), left[at][at].max(0.0) + noise * noise);
        let surprise = variance.sqrt() * draw.uniform(-1.7, 1.7);
        let cells: Vec<String> = place.iter().chain([&(mean[at] + surprise)]).map(|cell| format!("{cell:?}")).collect();
        table += &(cells.join(",") + "\n");
        for (one, left) in left.iter_mut().enumerate() {
            mean[one] += row[one] / variance * surprise;
            left.iter_mut().zip(&row).for_each(|(left, other)| *left -= row[one] * other / variance);
        }
    }
    let model = format!("measurements = [{{ file = 'readings.csv', value = 'u', noise_std = {noise:?} }}]\n{model}");
    let problem = Problem::new(&model, format!("point = {:?}", places[last]), mean[last]);
    problem.with_file("readings.csv", table).on_scale(left[last][last].max(0.0).sqrt().max(0.01 * spread))
}

/// A rod or a plate with two sources of unknown strength, and a few thermometers.
pub fn thermometers(draw: &mut Draw) -> Problem {
    let (side, k, dimension) = (draw.length(), draw.conductivity(), draw.whole(1, 2));
    let (sides, strength) = (vec![side; dimension], draw.magnitude());
    let places = Vec::from_iter((0..draw.whole(2, 9)).map(|_| draw.point(&sides)));
    let across = if dimension == 2 { format!(" * sin(pi * y / {side})") } else { String::new() };
    let model = format!(
        "domain.size = {sides:?}
        random.a = {{ type = 'normal', mean = 0, std = {strength:?} }}
        random.b = {{ type = 'normal', mean = 0, std = {strength:?} }}
        [pde]
        coefficient = {k:?}
        source = '(a * sin(pi * x / {side}) + 3 * b * sin(2 * pi * x / {side})){across}'
        boundary.all.value = 0"
    );
    let shape = |at: usize, (waves, weight): (f64, f64)| {
        let across: f64 = places[at][1..].iter().map(|y| (PI * y / side).sin()).product();
        let stiffness = k * (PI / side).powi(2) * (waves * waves + dimension as f64 - 1.0);
        weight * strength * (waves * PI * places[at][0] / side).sin() * across / stiffness
    };
    let covariance =
        |one, other| [(1.0, 1.0), (2.0, 3.0)].map(|mode| shape(one, mode) * shape(other, mode)).iter().sum();
    read_at(draw, (&model, &places), covariance, (1e-4, 10.0))
}

/// A rod whose source is a random field.
pub fn sensed_field(draw: &mut Draw) -> Problem {
    let (side, k, strength) = (draw.length(), draw.conductivity(), draw.magnitude());
    let (length, variance) = (rounded(side * draw.log_uniform(0.1, 2.0)), rounded(strength * strength));
    let places = Vec::from_iter((0..draw.whole(2, 7)).map(|_| draw.point(&[side])));
    let model = format!(
        "domain.size = [{side}]
        random.heat = {{ type = 'field', covariance = 'exponential', length = {length:?}, variance = {variance:?} }}
        pde = {{ coefficient = {k:?}, source = 'heat', boundary.all.value = 0 }}"
    );
    let width = side / CELLS as f64;
    let green = |at: usize, cell: usize| {
        let (x, y) = (places[at][0], (cell as f64 + 0.5) * width);
        width * x.min(y) * (side - x.max(y)) / (k * side)
    };
    let by_lag = Vec::from_iter((0..CELLS).map(|lag| variance * (-(lag as f64) * width / length).exp()));
    let smoothed =
        |at: usize, cell: usize| (0..CELLS).map(|other| by_lag[cell.abs_diff(other)] * green(at, other)).sum();
    let smoothed: Vec<Vec<f64>> =
        (0..places.len()).map(|at| (0..CELLS).map(|cell| smoothed(at, cell)).collect()).collect();
    let covariance = |one: usize, other: usize| (0..CELLS).map(|cell| green(one, cell) * smoothed[other][cell]).sum();
    read_at(draw, (&model, &places), covariance, (3e-3, 3.0)).with_doubt(1e-3)
}

/// One rough reading of a head, which goes as one over a conductivity. The posterior of that is skewed.
pub fn skewed(draw: &mut Draw) -> Problem {
    let (side, median, source) = (draw.length(), draw.conductivity(), draw.magnitude());
    let law = Law::Lognormal { median, log_std: rounded(draw.uniform(0.3, 1.0)) };
    let head = |k: f64| source * side * side / (8.0 * k);
    let (value, noise) = (head(law.at(draw.uniform(-1.0, 1.0))), head(median) * draw.log_uniform(0.2, 2.0));
    let model = format!(
        "domain.size = [{side}]
        random.k = {law}
        measurements = [{{ output = 'quantity', value = {value:?}, noise_std = {noise:?} }}]
        pde = {{ coefficient = 'k', source = {source:?}, boundary.all.value = 0 }}"
    );
    // The likelihood is narrow beside the prior, so it takes a fine rule.
    let scores = (-8000..=8000).map(|step| f64::from(step) / 1000.0);
    let weighted = scores.map(|z| ((-0.5 * (z * z + ((head(law.at(z)) - value) / noise).powi(2))).exp(), law.at(z)));
    let [mass, moment] = weighted.fold([0.0; 2], |[mass, moment], (weight, k)| [mass + weight, moment + weight * k]);
    Problem::new(&model, "formula = 'k'", moment / mass).of_quantity(format!("point = [{:?}]", 0.5 * side))
}
