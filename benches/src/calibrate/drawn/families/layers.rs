//! PDEs with boundary layers, and with layers of several materials.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, rounded};
use crate::drawn::math::{cosh_ratio, odd_sum};
use crate::drawn::problem::Problem;

/// The area of a box's faces across x.
fn section(sides: &[f64]) -> f64 {
    sides[1..].iter().product()
}

/// A leaky aquifer beside a river, whose stage dies away as cosh((L - x) / λ), with λ² = k / c.
pub fn leaky_bank(draw: &mut Draw) -> Problem {
    let (sides, k, stage) = (draw.slab(), draw.conductivity(), draw.magnitude_law());
    let length = sides[0];
    let reaction = rounded(k * (draw.log_uniform(5.0, 3000.0) / length).powi(2));
    let decay = (k / reaction).sqrt();
    let model = format!(
        "domain.size = {sides:?}
        random.stage = {stage}
        pde = {{ coefficient = {k:?}, reaction = {reaction:?}, boundary.x_min.value = 'stage' }}"
    );
    let (x, integral) = (draw.log_uniform(0.2 * decay, 3.0 * decay), stage.mean() * decay * (length / decay).tanh());
    match draw.whole(0, 3) {
        0 => Problem::new(&model, "flux = 'x_min'", -reaction * integral * section(&sides)),
        1 => Problem::new(&model, "average = 'u'", integral / length),
        _ => {
            let head = stage.mean() * cosh_ratio((length - x) / decay, length / decay);
            Problem::new(&model, format!("point = {:?}", draw.point_at(x, &sides)), head).on_scale(stage.median())
        }
    }
}

/// A plate that conducts far less along y, with a hot edge between two cold ones: a Fourier series in stretched y.
pub fn anisotropy(draw: &mut Draw) -> Problem {
    let (sides, along, edge) = (draw.sides(2, 3.0), draw.conductivity(), draw.magnitude_law());
    let across = rounded(along * draw.log_uniform(1e-7, 0.1));
    let (width, height) = (sides[0], sides[1]);
    let depth = width * (across / along).sqrt();
    let (x, y) = (draw.uniform(0.1 * width, 0.9 * width), draw.log_uniform(0.05 * depth, 0.7 * depth));
    let model = format!(
        "domain.size = {sides:?}
        random.edge = {edge}
        [pde]
        coefficient = [{along:?}, {across:?}]
        boundary = {{ y_min.value = 'edge', x_min.value = 0, x_max.value = 0 }}"
    );
    let term =
        |n: f64| (n * PI * x / width).sin() * cosh_ratio(n * PI * (height - y) / depth, n * PI * height / depth) / n;
    Problem::new(&model, format!("point = [{x}, {y}]"), edge.mean() * 4.0 / PI * odd_sum(term)).on_scale(edge.median())
}

/// Layers in series with a contrast of up to 1e10, one of them uncertain. Their resistances add.
pub fn strata(draw: &mut Draw) -> Problem {
    let (sides, least, head) = (draw.slab(), draw.conductivity(), draw.magnitude());
    let (count, contrast, factor) = (draw.whole(3, 7), draw.log_uniform(10.0, 1e10), draw.law(1.0));
    let mut edges = vec![0.0];
    edges.extend((1..count).map(|edge| rounded(sides[0] * (edge as f64 + draw.uniform(-0.4, 0.4)) / count as f64)));
    edges.push(sides[0]);
    // Tight and open layers alternate, so that an open one floats between two tight ones.
    let (first, uncertain) = (draw.whole(0, 1), draw.whole(0, count - 1));
    let typical = |layer: usize| if layer % 2 == first { least } else { least * contrast };
    let values: Vec<_> = (0..count).map(|layer| rounded(typical(layer) * draw.log_uniform(0.3, 3.0))).collect();
    let value = |layer: usize| format!("{:?}{}", values[layer], if layer == uncertain { " * factor" } else { "" });
    let nest = |rest, layer: usize| format!("if(x < {}, {}, {rest})", edges[layer + 1], value(layer));
    let model = format!(
        "domain.size = {sides:?}
        random.factor = {factor}
        [pde]
        coefficient = '{}'
        boundary = {{ x_min.value = 0, x_max.value = {head} }}",
        (0..count - 1).rev().fold(value(count - 1), nest)
    );
    let resistance = |factor: f64, x: f64| -> f64 {
        let k = |layer: usize| values[layer] * if layer == uncertain { factor } else { 1.0 };
        (0..count).map(|layer| (x.clamp(edges[layer], edges[layer + 1]) - edges[layer]) / k(layer)).sum()
    };
    let flow = |factor: f64| head / resistance(factor, sides[0]);
    let at = draw.point(&sides);
    match draw.whole(0, 2) {
        0 => Problem::new(&model, "flux = 'x_min'", section(&sides) * factor.mean_of(flow)),
        1 => Problem::new(&model, "flux = 'x_max'", -section(&sides) * factor.mean_of(flow)),
        _ => {
            let truth = factor.mean_of(|factor| flow(factor) * resistance(factor, at[0]));
            Problem::new(&model, format!("point = {at:?}"), truth).on_scale(head)
        }
    }
}

/// A thin layer that matters about as much as all the rest: a seal across the flow, or a fracture along it.
pub fn thin_layer(draw: &mut Draw) -> Problem {
    let (sides, k, head) = (draw.slab(), draw.conductivity(), draw.magnitude());
    let is_seal = sides.len() == 1 || draw.coin();
    let (axis, side) = if is_seal { ("x", sides[0]) } else { ("y", sides[1]) };
    let (start, thickness) = (draw.uniform(0.1 * side, 0.9 * side), draw.log_uniform(1e-4 * side, 0.03 * side));
    let (share, effect) = (thickness / side, draw.log_uniform(0.1, 10.0));
    let layer = draw.law(if is_seal { k * share / effect } else { k * effect / share });
    let model = format!(
        "domain.size = {sides:?}
        random.layer = {layer}
        [pde]
        coefficient = 'if({axis} > {start} and {axis} < {start} + {thickness}, layer, {k:?})'
        boundary = {{ x_min.value = {head}, x_max.value = 0 }}"
    );
    let effective = layer.mean_of(|layer| {
        if is_seal { 1.0 / (share / layer + (1.0 - share) / k) } else { share * layer + (1.0 - share) * k }
    });
    Problem::new(&model, "flux = 'x_max'", effective * head * section(&sides) / sides[0])
}

/// Gridded rock whose conductivity is a(x) b(y, z). Then u depends on x alone: a is in series, and b in parallel.
pub fn rock(draw: &mut Draw) -> Problem {
    let dimension = draw.pick(&[2, 2, 3]);
    let (sides, k, contrast) = (draw.sides(dimension, 5.0), draw.conductivity_law(), draw.log_uniform(2.0, 1e4));
    let cells: Vec<_> = sides.iter().map(|_| draw.whole(3, if dimension == 2 { 40 } else { 12 })).collect();
    let [along, across] = [cells[0], cells[1..].iter().product()]
        .map(|count| (0..count).map(|_| draw.log_uniform(1.0, contrast)).collect::<Vec<_>>());
    let values: String = across.iter().flat_map(|b| along.iter().map(move |a| format!("{}\n", a * b))).collect();
    let model = format!(
        "domain.size = {sides:?}
        data.rock = {{ file = 'rock.txt', cells = {cells:?} }}
        random.k = {k}
        pde = {{ coefficient = 'k * rock', boundary = {{ x_min.value = 1, x_max.value = 0 }} }}"
    );
    let harmonic = along.len() as f64 / along.iter().map(|a| a.recip()).sum::<f64>();
    let arithmetic = across.iter().sum::<f64>() / across.len() as f64;
    let flow = k.mean() * harmonic * arithmetic * section(&sides) / sides[0];
    Problem::new(&model, "flux = 'x_max'", flow).with_file("rock.txt", values)
}

/// Strata of data times a lognormal field that varies across them alone, on the data's own grid.
///
/// Both schemes are exact there: for the flow along the strata, and for the head that drives a given flow across them.
pub fn matched_rock(draw: &mut Draw) -> Problem {
    let (sides, cells) = (draw.sides(2, 5.0), vec![draw.whole(2, 6), draw.whole(8, 120)]);
    let (contrast, variance) = (draw.log_uniform(2.0, 1e4), draw.log_uniform(0.05, 1.0));
    let strata: Vec<f64> = (0..cells[1]).map(|_| draw.log_uniform(1.0, contrast)).collect();
    let values: String = strata.iter().map(|k| format!("{k}\n").repeat(cells[0])).collect();
    let lengths = [rounded(1e4 * sides[0]), rounded(sides[1] * draw.log_uniform(0.05, 1.0))];
    let factor = (0.5 * variance).exp() * sides[1] / cells[1] as f64;
    let (boundary, output, truth) = if draw.coin() {
        ("x_min.value = 1, x_max.value = 0", "flux = 'x_max'", strata.iter().sum::<f64>() / sides[0])
    } else {
        ("y_min.inflow = 1, y_max.value = 0", "average = 'u', over = 'y_min'", strata.iter().map(|k| k.recip()).sum())
    };
    let model = format!(
        "domain.size = {sides:?}
        data.rock = {{ file = 'rock.txt', cells = {cells:?} }}
        random.g = {{ type = 'field', covariance = 'matern', smoothness = 1.5, length = {lengths:?}, variance = {variance} }}
        pde = {{ coefficient = 'rock * exp(g)', boundary = {{ {boundary} }} }}"
    );
    let problem =
        Problem::new(&model, output, factor * truth).with_file("rock.txt", values).with_doubt(1e-6).on_grid(cells);
    if draw.coin() { problem.by_volumes() } else { problem }
}
