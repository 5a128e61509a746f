//! PDEs whose difficulty lies in their inputs: random fields, heavy tails and rare events.

use crate::drawn::draw::{Draw, Law, rounded};
use crate::drawn::problem::Problem;

/// A box with a unit drop in head along x, and a lognormal field with this median, variance and correlation length.
fn lognormal_medium(draw: &mut Draw, sides: &[f64], median: f64, variance: f64, length: f64) -> String {
    let covariance = match draw.pick(&["exponential", "separable_exponential", "gaussian", "spherical", "matern"]) {
        "matern" => format!("'matern', smoothness = {}", draw.log_uniform(0.3, 3.0)),
        name => format!("'{name}'"),
    };
    format!(
        "domain.size = {sides:?}
        random.log_k = {{ type = 'field', covariance = {covariance}, variance = {variance}, length = {length} }}
        pde = {{ coefficient = '{median:?} * exp(log_k)', boundary = {{ x_min.value = 1, x_max.value = 0 }} }}"
    )
}

/// A lognormal rod. Its resistance is the integral of 1 / k, whose mean does not depend on the covariance.
pub fn random_rod(draw: &mut Draw) -> Problem {
    let (side, median, variance) = (draw.length(), draw.conductivity(), draw.log_uniform(0.05, 4.0));
    let length = draw.log_uniform(3e-3 * side, 3.0 * side);
    let model = lognormal_medium(draw, &[side], median, variance, length);
    Problem::new(&model, "formula = '1 / quantity'", side / median * (0.5 * variance).exp())
        .of_quantity("flux = 'x_max'")
}

/// A lognormal square. By duality, the logarithm of its conductance is symmetric about that of the median.
pub fn random_square(draw: &mut Draw) -> Problem {
    let (side, median, variance) = (draw.length(), draw.conductivity(), draw.log_uniform(0.05, 4.0));
    let length = draw.log_uniform(0.03 * side, side);
    let model = lognormal_medium(draw, &[side, side], median, variance, length);
    let problem = Problem::new(&model, "formula = 'log(quantity)'", median.ln());
    problem.of_quantity("flux = 'x_max'").on_scale(variance.sqrt())
}

/// The flow through a uniform rod, whose conductivity is a formula of one input and has this mean.
fn uniform_rod(draw: &mut Draw, input: Law, coefficient: &str, mean: f64) -> Problem {
    let (side, head) = (draw.length(), draw.magnitude());
    let model = format!(
        "domain.size = [{side}]
        random.input = {input}
        pde = {{ coefficient = '{coefficient}', boundary = {{ x_min.value = {head}, x_max.value = 0 }} }}"
    );
    Problem::new(&model, "flux = 'x_max'", mean * head / side)
}

/// A conductivity that is lognormal over many decades, or has a Pareto tail, perhaps with no variance.
pub fn heavy_tail(draw: &mut Draw) -> Problem {
    let median = draw.conductivity();
    if draw.whole(0, 2) > 0 {
        let log_std = draw.log_uniform(1.0, 4.0);
        uniform_rod(draw, Law::Lognormal { median, log_std }, "input", median * (0.5 * log_std * log_std).exp())
    } else {
        let index = draw.log_uniform(1.5, 5.0);
        let coefficient = format!("{median:?} * input^(-1 / {index})");
        uniform_rod(draw, Law::Uniform { min: 0.0, max: 1.0 }, &coefficient, median * index / (index - 1.0))
    }
}

/// A seal that fails rarely, but then leaks enough to matter in the mean.
pub fn rare_branch(draw: &mut Draw) -> Problem {
    let (intact, chance) = (draw.conductivity(), draw.log_uniform(1e-4, 0.1));
    let failed = rounded(intact * draw.log_uniform(0.1, 10.0) / chance);
    let coefficient = format!("if(input < {chance}, {failed:?}, {intact:?} * (0.5 + input))");
    let mean = chance * failed + intact * (1.0 - chance) * (1.0 + 0.5 * chance);
    uniform_rod(draw, Law::Uniform { min: 0.0, max: 1.0 }, &coefficient, mean)
}
