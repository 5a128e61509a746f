//! Transient PDEs: sudden starts, pulses, cycles, and storage that changes with u.

use std::f64::consts::{PI, TAU};

use crate::drawn::draw::{Draw, Law, rounded};
use crate::drawn::problem::Problem;

/// A slab whose one face is quenched, seen long before or long after that has crossed it.
pub fn quench(draw: &mut Draw) -> Problem {
    let (dimension, law, start) = (draw.whole(1, 2), draw.conductivity_law(), draw.magnitude());
    let (sides, storage) = (draw.sides(dimension, 3.0), draw.log_uniform(1e-5, 1e6));
    let (length, fourier) = (sides[0], draw.log_uniform(1e-4, 0.5));
    let time = rounded(fourier * storage * length * length / law.median());
    let model = format!(
        "domain.size = {sides:?}
        random.k = {law}
        pde = {{ coefficient = 'k', storage = {storage:?}, initial = {start:?}, horizon = {:?}, boundary.x_min.value = 0 }}",
        time * draw.pick(&[1.0, 2.0, 100.0])
    );
    let series = |term: &dyn Fn(f64, f64) -> f64| {
        let wave = |mode: u32| (f64::from(mode) + 0.5) * PI / length;
        law.mean_of(|k| (0..4000).map(wave).map(|wave| term(k, wave) * (-k * wave * wave * time / storage).exp()).sum())
    };
    let (area, size) = (sides[1..].iter().product::<f64>(), 2.0 * start / length);
    match draw.whole(0, 2) {
        0 => Problem::new(&model, format!("flux = 'x_min', time = {time:?}"), area * size * series(&|k, _| k)),
        1 => {
            let left = size * series(&|_, wave| wave.powi(-2));
            let output = format!("flux = 'x_min', time = {time:?}, cumulative = true");
            Problem::new(&model, output, area * storage * (start * length - left))
        }
        _ => {
            let x = rounded(length * fourier.sqrt() * draw.uniform(0.2, 1.3));
            let output = format!("point = {:?}, time = {time:?}", draw.point_at(x, &sides));
            Problem::new(&model, output, size * series(&|_, wave| (wave * x).sin() / wave))
        }
    }
}

/// The exponential integral E₁.
fn well_function(x: f64) -> f64 {
    let (steps, width) = (4000, (60.0 / x).ln().max(0.0) / 4000.0);
    (0..steps).map(|step| width * (-x * ((f64::from(step) + 0.5) * width).exp()).exp()).sum()
}

/// Theis's drawdown, perhaps while the aquifer recovers after the pump has stopped.
pub fn theis(draw: &mut Draw) -> Problem {
    let (median, storage, distance) = (draw.conductivity(), draw.log_uniform(1e-5, 0.2), draw.length());
    let law = Law::Lognormal { median, log_std: draw.uniform(0.05, 0.5) };
    let time = rounded(distance * distance * storage / (4.0 * median) * draw.log_uniform(1.0, 1e4));
    let stop = if draw.coin() { 2.0 * time } else { rounded(time * draw.uniform(0.2, 0.95)) };
    let (rate, bore, edge) = (
        rounded(median * draw.magnitude()),
        rounded(1e-3 * distance),
        rounded(30.0 * (median * time / storage).sqrt()),
    );
    let model = format!(
        "domain = {{ origin = [{bore:?}], size = [{edge:?}], axisymmetric = true }}
        random.k = {law}
        [pde]
        coefficient = 'k'
        storage = {storage:?}
        initial = 0
        horizon = {time:?}
        boundary.x_min.inflow = 'if(t < {stop:?}, {rate:?} / (2 * pi * {bore:?}), 0)'"
    );
    let since = |k: f64, time: f64| {
        if time > 0.0 { well_function(distance * distance * storage / (4.0 * k * time)) } else { 0.0 }
    };
    let truth = law.mean_of(|k| rate / (4.0 * PI * k) * (since(k, time) - since(k, time - stop)));
    Problem::new(&model, format!("point = [{distance:?}]"), truth).with_doubt(1e-4)
}

/// A rod's first mode, driven by a short pulse, a smooth flash, or many cycles.
pub fn forced(draw: &mut Draw) -> Problem {
    let (length, k, horizon) = (draw.length(), draw.conductivity(), draw.log_uniform(1e-3, 1e6));
    let storage = rounded(k * (PI / length).powi(2) * horizon / draw.log_uniform(0.1, 5.0));
    let (decay, law) = (k * (PI / length).powi(2) / storage, draw.magnitude_law());
    let (at, width) = (rounded(horizon * draw.uniform(0.2, 0.8)), rounded(horizon * draw.log_uniform(1e-3, 0.03)));
    let since = (-decay * (horizon - at)).exp();
    let (course, response) = match draw.whole(0, 2) {
        0 => (format!("(abs(t - {at:?}) < {width:?})"), since * 2.0 * (decay * width).sinh() / decay),
        1 => (
            format!("exp(-((t - {at:?}) / {width:?})^2)"),
            since * width * PI.sqrt() * (0.5 * decay * width).powi(2).exp(),
        ),
        _ => {
            let pace = rounded(TAU * draw.log_uniform(0.5, 40.0) / horizon);
            let (left, (sin, cos)) = ((-decay * horizon).exp(), (pace * horizon).sin_cos());
            let swing = (decay * (cos - left) + pace * sin) / (decay * decay + pace * pace);
            (format!("(1 - cos({pace:?} * t))"), (1.0 - left) / decay - swing)
        }
    };
    let model = format!(
        "domain.size = [{length}]
        random.power = {law}
        [pde]
        coefficient = {k:?}
        source = 'power * sin(pi * x / {length}) * {course}'
        storage = {storage:?}
        initial = 0
        horizon = {horizon:?}
        boundary.all.value = 0"
    );
    Problem::new(&model, "maximum = 'u'", law.mean() * response / storage)
}

/// Barenblatt's mound of water, which spreads over a dry base.
pub fn mound(draw: &mut Draw) -> Problem {
    let (width, height, porosity) = (draw.length(), draw.magnitude(), draw.uniform(0.05, 0.4));
    let k = draw.conductivity();
    let law = Law::Uniform { min: rounded(0.5 * k), max: rounded(1.5 * k) };
    let horizon = rounded(porosity * width * width / (k * height) * draw.log_uniform(0.05, 3.0));
    let held = if draw.coin() { format!("storage = {porosity}") } else { format!("stored = '{porosity} * u'") };
    let model = format!(
        "domain.size = [{:?}]
        random.k = {law}
        pde = {{ coefficient = 'k * max(u, 0)', {held}, initial = '{height:?} * max(1 - (x / {width:?})^2, 0)', horizon = {horizon:?} }}",
        4.0 * width
    );
    let top = |k: f64| height * (1.0 + 6.0 * k * height * horizon / (porosity * width * width)).cbrt().recip();
    Problem::new(&model, "point = [0]", law.mean_of(top))
}
