//! Axisymmetry, layers between surfaces, contacts, outlines with a condition, lines, extremes and particles.

use std::f64::consts::{PI, TAU};

use crate::drawn::draw::{Draw, Law, rounded};
use crate::drawn::problem::Problem;

/// A heated rod or tube around an axis, cooled through its outer wall.
pub fn tube(draw: &mut Draw) -> Problem {
    let (outer, law, source) = (draw.length(), draw.conductivity_law(), draw.magnitude());
    let inner = if draw.coin() { 0.0 } else { rounded(outer * draw.log_uniform(1e-3, 0.7)) };
    let (height, dimension) = (rounded(outer * draw.log_uniform(0.3, 3.0)), draw.whole(1, 2));
    let model = format!(
        "domain = {{ origin = {:?}, size = {:?}, axisymmetric = true }}
        random.k = {law}
        pde = {{ coefficient = 'k', source = {source:?}, boundary.x_max.value = 0 }}",
        &[inner, 0.0][..dimension],
        &[outer - inner, height][..dimension]
    );
    let resistivity = law.mean_of(f64::recip);
    let bore = if inner > 0.0 { 2.0 * inner * inner * (outer / inner).ln() } else { 0.0 };
    let slope = |r: f64| -0.5 * source * resistivity * (r - inner * inner / r);
    let r = rounded(inner + (outer - inner) * draw.uniform(0.3, 0.9)).clamp(inner, outer);
    match draw.whole(0, 2) {
        0 => {
            Problem::new(&model, "maximum = 'u'", 0.25 * source * resistivity * (outer * outer - inner * inner - bore))
        }
        1 => Problem::new(&model, "minimum = 'u_x'", slope(outer)),
        _ => Problem::new(&model, format!("point = {:?}, value = 'u_x'", &[r, 0.5 * height][..dimension]), slope(r)),
    }
}

/// Two layers that thicken along the flow in the same proportion, on a wavy base.
pub fn wedge(draw: &mut Draw) -> Problem {
    let (length, law, head) = (draw.length(), draw.conductivity_law(), draw.magnitude());
    let [width, lower, upper] = [0.1, 1e-3, 1e-3].map(|least| rounded(length * draw.log_uniform(least, 30.0 * least)));
    let (growth, contrast, porosity) =
        (draw.log_uniform(0.2, 20.0), draw.log_uniform(0.01, 100.0), draw.uniform(0.05, 0.4));
    let (base, scale) = (format!("{upper:?} * sin(7 * x / {length})"), format!("(1 + {growth} * x / {length})"));
    let model = format!(
        "domain.size = [{length}, {width}]
        domain.surfaces = ['{base}', '{base} + {lower:?} * {scale}', '{base} + {:?} * {scale}']
        random.k = {law}
        pde = {{ coefficient = 'k * if(layer == 1, {contrast}, 1)', boundary = {{ x_min.value = {head:?}, x_max.value = 0 }} }}",
        lower + upper
    );
    let slope = head * growth / (length * growth.ln_1p());
    if draw.coin() {
        return Problem::new(&model, "flux = 'x_max'", law.mean() * width * (lower + contrast * upper) * slope);
    }
    let output = format!("travel_time = [0, {:?}, {:?}], porosity = {porosity}", 0.4 * width, 0.3 * lower);
    Problem::new(&model, output, law.mean_of(f64::recip) * porosity * length * (1.0 + 0.5 * growth) / slope)
}

/// Two plates with a joint between them.
pub fn joint(draw: &mut Draw) -> Problem {
    let (sides, k, head) = (draw.slab(), draw.conductivity(), draw.magnitude());
    let (length, at) = (sides[0], rounded(sides[0] * draw.uniform(0.03, 0.9)));
    let median = rounded(length / k * draw.log_uniform(0.01, 100.0));
    let (law, scheme) = (draw.law(median), draw.pick(&["auto", "finite_element"]));
    let model = format!(
        "domain.size = {sides:?}
        random.r = {law}
        [pde]
        scheme = '{scheme}'
        coefficient = {k:?}
        boundary = {{ x_min.value = {head:?}, x_max.value = 0 }}
        contacts.joint = {{ where = 'x == {at:?}', resistance = 'r' }}"
    );
    let x = at + (length - at) * draw.log_uniform(0.01, 0.5);
    Problem::new(
        &model,
        format!("point = {:?}", draw.point_at(x, &sides)),
        law.mean_of(|r| head * (length - x) / (length + k * r)),
    )
}

/// A heated disc that is cooled through its rim.
pub fn disc(draw: &mut Draw) -> Problem {
    let (radius, k, law) = (draw.length(), draw.conductivity(), draw.magnitude_law());
    let [origin, size] =
        [(-1.4, -1.02), (2.45, 3.0)].map(|(least, most)| [0; 2].map(|_| rounded(radius * draw.uniform(least, most))));
    let transfer = rounded(k / radius * draw.log_uniform(0.03, 30.0));
    let (condition, rim) = if draw.whole(0, 3) == 0 {
        ("value = 0".to_owned(), 0.0)
    } else {
        (format!("transfer = {transfer:?}, ambient = 0"), 0.5 * radius / transfer)
    };
    let model = format!(
        "domain = {{ origin = {origin:?}, size = {size:?}, active = 'hypot(x, y) < {radius:?}' }}
        random.heat = {law}
        pde = {{ coefficient = {k:?}, source = 'heat', outline = {{ {condition} }} }}"
    );
    Problem::new(&model, "maximum = 'u'", law.mean() * (rim + 0.25 * radius * radius / k))
}

/// A straight river across a strip, drawn as a line, with a bed or without.
pub fn river_line(draw: &mut Draw) -> Problem {
    let (sides, law, head) = (draw.sides(2, 3.0), draw.conductivity_law(), draw.magnitude());
    let (at, bed) =
        (rounded(sides[0] * draw.uniform(0.15, 0.9)), rounded(law.median() / sides[0] * draw.log_uniform(0.1, 100.0)));
    let (condition, resistance) = if draw.coin() {
        ("value = 0".to_owned(), 0.0)
    } else {
        (format!("transfer = {bed:?}, ambient = 0"), bed.recip())
    };
    let model = format!(
        "domain.size = {sides:?}
        random.k = {law}
        shapes.course.points = [[{at:?}, {:?}], [{at:?}, {:?}]]
        pde = {{ coefficient = 'k', boundary.x_min.value = {head:?}, regions.river = {{ along = 'course', {condition} }} }}",
        -sides[1],
        2.0 * sides[1]
    );
    Problem::new(&model, "flux = 'river'", law.mean_of(|k| head * sides[1] / (at / k + resistance)))
}

/// A well in an endless aquifer: the time to it, or the zone that it captures within a time.
pub fn particles(draw: &mut Draw) -> Problem {
    let (side, k, porosity) = (draw.length(), draw.conductivity(), draw.uniform(0.05, 0.4));
    let (at, median) = ([0; 2].map(|_| rounded(side * draw.uniform(0.4, 0.6))), rounded(k * draw.magnitude()));
    let law = Law::Uniform { min: rounded(0.4 * median), max: median };
    let model = format!(
        "domain.size = [{side}, {side}]
        random.q = {law}
        [pde]
        coefficient = {k:?}
        boundary.all.value = 'q / (2 * pi * {k:?}) * log(hypot(x - {:?}, y - {:?}) / {side})'
        wells = [{{ at = {at:?}, rate = '-q', name = 'well' }}]",
        at[0], at[1]
    );
    let (reach, angle) = (side * draw.uniform(0.1, 0.38), draw.uniform(0.0, TAU));
    let volume = PI * reach * reach * porosity;
    if draw.whole(0, 2) > 0 {
        let output = format!(
            "travel_time = [{:?}, {:?}], porosity = {porosity}",
            at[0] + reach * angle.cos(),
            at[1] + reach * angle.sin()
        );
        return Problem::new(&model, output, volume * law.mean_of(f64::recip));
    }
    // The chance is 1 out to the area that the least rate drains, and then falls evenly to 0.
    let (least, within) = (rounded(0.4 * median) / median, volume / median);
    let square = PI * reach * reach * (least + (1.0 - least) / 3.0) / (side * side);
    Problem::new(&model, format!("capture = 'well', porosity = {porosity}, within = {within:?}"), square.sqrt())
        .on_scale(10.0 * square.sqrt())
}
