//! An output that is a vector: the integral of exp(-p k x²) over x from 0 to 1 as a function of p, with k uncertain.
//!
//! Run it with `cargo run --release --example parametric_integral`.

use rungs::estimator::{Error, Estimator, FnModel, Method, Settings, Tolerance};

const PARAMETERS: [f64; 9] = [0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0];

fn main() -> Result<(), Error> {
    // The midpoint rule, for every p at once. The error is controlled in the root mean square over them.
    let model = FnModel::vector("integral", |points, draws| {
        let k = (0.5 * draws.normal()).exp();
        let midpoints = (0..points).map(|point| (point as f64 + 0.5) / points as f64);
        PARAMETERS.map(|p| midpoints.clone().map(|x| (-p * k * x * x).exp()).sum::<f64>() / points as f64)
    });
    let mut settings = Settings::new(Tolerance::Absolute(1e-5));
    settings.method = Method::Auto;
    let estimate = Estimator::new(&model.with_order(2.0), settings).run()?;

    for (p, mean) in PARAMETERS.iter().zip(estimate.vector(0).unwrap_or_default()) {
        println!("p = {p:>4}: {mean:.5}");
    }
    let error = estimate.outputs[0].error.unwrap_or(f64::NAN);
    println!("± {error:.1e} in the root mean square, by {}: {}", estimate.method.name(), estimate.stop);
    Ok(())
}
