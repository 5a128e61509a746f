//! A model of your own: the mean speed of a body after falling for two seconds, with uncertain drag.
//!
//! Run it with `cargo run --release --example own_model`.

use rungs::estimator::{Error, Estimator, FnModel, Settings, Tolerance};

fn main() -> Result<(), Error> {
    // Rungs chooses the numbers of steps, and gives each pair of them the same draws.
    let model = FnModel::new(["speed"], |steps, draws| {
        let drag = 0.02 * (0.3 * draws.normal()).exp();
        let dt = 2.0 / steps as f64;
        [(0..steps).fold(0.0, |v, _| v + dt * (9.81 - drag * v * v))]
    });
    let estimate = Estimator::new(&model, Settings::new(Tolerance::Absolute(0.005))).run()?;

    let speed = &estimate.outputs[0];
    println!("speed = {:.3} ± {:.3} m/s: {}", speed.value, speed.error.unwrap_or(f64::NAN), estimate.stop);
    for level in &estimate.levels {
        println!("{:>9} samples of {} steps", level.samples, level.term.fine());
    }
    Ok(())
}
