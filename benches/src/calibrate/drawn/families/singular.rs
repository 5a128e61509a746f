//! PDEs whose gradient is infinite at a corner, at the end of an electrode or at a well.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, rounded};
use crate::drawn::problem::Problem;

/// A board of two materials. A quarter turn exchanges them, so its conductance is their geometric mean (Keller).
pub fn chequerboard(draw: &mut Draw) -> Problem {
    let (side, low, head) = (draw.length(), draw.conductivity(), draw.magnitude());
    let contrast = draw.log_uniform(1.5, 100.0);
    let high = draw.law(low * contrast);
    let model = format!(
        "domain.size = [{side}, {side}]
        random.high = {high}
        [pde]
        coefficient = 'if((x < {side} / 2) == (y < {side} / 2), high, {low:?})'
        boundary = {{ x_min.value = {head}, x_max.value = 0 }}"
    );
    Problem::new(&model, "flux = 'x_max'", head * high.mean_of(|high| (high * low).sqrt()))
}

/// Two electrodes that wrap opposite corners of a square, and end within its edges. A quarter turn exchanges them with
/// the insulated parts, so by duality the conductance is k.
pub fn electrodes(draw: &mut Draw) -> Problem {
    let (side, k, head) = (draw.length(), draw.conductivity_law(), draw.magnitude());
    let end = draw.log_uniform(0.02 * side, 0.5 * side);
    let model = format!(
        "domain.size = [{side}, {side}]
        random.k = {k}
        [pde]
        coefficient = 'k'
        regions.anode = {{ where = '(y == 0 and x >= {end}) or (x == {side} and y <= {end})', value = {head} }}
        [pde.regions.cathode]
        where = '(y == {side} and x <= {side} - {end}) or (x == 0 and y >= {side} - {end})'
        value = 0"
    );
    Problem::new(&model, "flux = 'cathode'", head * k.mean())
}

/// A strip with a right-angled bend, whose corner adds a resistance that a conformal map gives.
pub fn bend(draw: &mut Draw) -> Problem {
    let (widths, k, head) = (draw.sides(2, 5.0), draw.conductivity_law(), draw.magnitude());
    // The arm along x has the width `flat`, and that along y the width `upright`.
    let (upright, flat) = (widths[0], widths[1]);
    let (right, top) = (upright + flat * draw.uniform(3.0, 6.0), flat + upright * draw.uniform(3.0, 6.0));
    let (right, top) = (rounded(right), rounded(top));
    let model = format!(
        "domain = {{ size = [{right}, {top}], active = 'x < {upright} or y < {flat}' }}
        random.k = {k}
        pde = {{ coefficient = 'k', boundary = {{ y_max.value = {head}, x_max.value = 0 }} }}"
    );
    let a = upright / flat;
    let corner = 1.0 / a + 2.0 / PI * ((a - 1.0 / a) * a.recip().atan() - (4.0 * a / (a * a + 1.0)).ln());
    let squares = (right - upright) / flat + (top - flat) / upright + corner;
    // The corner's disturbance comes back from the end of an arm of three widths as exp(-6π).
    Problem::new(&model, "flux = 'x_max'", head * k.mean() / squares).with_doubt(1e-8)
}

/// A well between two rivers, by the Green's function of a strip and its images in the two closed sides.
pub fn well(draw: &mut Draw) -> Problem {
    let (sides, k, strength) = (draw.sides(2, 3.0), draw.conductivity_law(), draw.magnitude());
    let (a, b, at) = (sides[0], sides[1], draw.point(&sides));
    let radius = rounded(a.min(b) * draw.log_uniform(1e-5, 1e-3));
    let green = |x: f64, y: f64| strip_green(&sides, &at, [x, y]);
    let wall = 0.5 * (green(at[0] + radius, at[1]) + green(at[0] - radius, at[1]));
    let model = |condition: String| {
        format!(
            "domain.size = {sides:?}
            random.k = {k}
            [pde]
            coefficient = 'k'
            boundary = {{ x_min.value = 0, x_max.value = 0 }}
            wells = [{{ name = 'well', at = {at:?}, radius = {radius:?}, {condition} }}]"
        )
    };
    let rate = -rounded(strength * k.median());
    let (pumped, factor) = (model(format!("rate = {rate:?}")), rate * k.mean_of(f64::recip));
    let problem = match draw.whole(0, 2) {
        0 => Problem::new(&model(format!("value = -{strength}")), "flux = 'well'", strength * k.mean() / wall),
        1 => Problem::new(&pumped, format!("point = {at:?}"), factor * wall),
        _ => {
            let (distance, angle) = (a.min(b) * draw.log_uniform(0.02, 0.4), draw.uniform(0.0, 0.5 * PI));
            let inwards = |axis: usize, step: f64| at[axis] + rounded(step.copysign(0.5 * sides[axis] - at[axis]));
            let (x, y) = (inwards(0, distance * angle.cos()), inwards(1, distance * angle.sin()));
            Problem::new(&pumped, format!("point = [{x}, {y}]"), factor * green(x, y))
        }
    };
    // A well of finite radius adds a dipole to the line source. No side is nearer than a tenth of the shorter.
    problem.with_doubt((10.0 * radius / a.min(b)).powi(2).max(1e-9) * 5.0)
}

/// The head at a point from a unit source, in a rectangle of unit coefficient that is held at zero along x alone.
fn strip_green(sides: &[f64], source: &[f64], [x, y]: [f64; 2]) -> f64 {
    let (a, b) = (sides[0], sides[1]);
    let image = |image: f64| {
        let term = |dx: f64| (0.5 * PI * (y - image) / a).sinh().powi(2) + (0.5 * PI * dx / a).sin().powi(2);
        (term(x + source[0]) / term(x - source[0])).ln() / (4.0 * PI)
    };
    (-20..=20).map(|n| 2.0 * b * f64::from(n)).map(|shift| image(shift + source[1]) + image(shift - source[1])).sum()
}

/// The head very near a pumped [well], which only graded grids can afford.
pub fn piezometer(draw: &mut Draw) -> Problem {
    let (sides, k, strength) = (draw.sides(2, 3.0), draw.conductivity_law(), draw.magnitude());
    let (at, rate) = (draw.point(&sides), -rounded(strength * k.median()));
    let (distance, angle) = (sides[0].min(sides[1]) * draw.log_uniform(1e-4, 0.02), draw.uniform(0.0, 2.0 * PI));
    let point = [at[0] + rounded(distance * angle.cos()), at[1] + rounded(distance * angle.sin())];
    let model = format!(
        "domain.size = {sides:?}
        random.k = {k}
        [pde]
        coefficient = 'k'
        boundary = {{ x_min.value = 0, x_max.value = 0 }}
        wells = [{{ at = {at:?}, rate = {rate:?} }}]"
    );
    Problem::new(&model, format!("point = {point:?}"), rate * k.mean_of(f64::recip) * strip_green(&sides, &at, point))
}
