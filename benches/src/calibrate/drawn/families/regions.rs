//! PDEs with conditions on regions that are curved, or that data mark.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, rounded};
use crate::drawn::problem::Problem;

/// A hot pipe off the centre of a cold casing, or a hot ball at the centre of a cold shell, by its shape factor.
pub fn pipe(draw: &mut Draw) -> Problem {
    let (outer, k, head) = (draw.length(), draw.conductivity_law(), draw.magnitude());
    let (inner, dimension) = (draw.log_uniform(0.05 * outer, 0.7 * outer), draw.pick(&[2, 2, 2, 3]));
    let (offset, shape, rest) = if dimension == 2 {
        let offset = draw.uniform(0.0, 0.7 * (outer - inner));
        (offset, 2.0 * PI / ((outer * outer + inner * inner - offset * offset) / (2.0 * outer * inner)).acosh(), "y^2")
    } else {
        (0.0, 4.0 * PI / (1.0 / inner - 1.0 / outer), "y^2 + z^2")
    };
    let half = draw.uniform(1.05 * outer, 1.4 * outer);
    let model = format!(
        "domain = {{ size = {:?}, origin = {:?} }}
        random.k = {k}
        [pde]
        coefficient = 'k'
        regions.pipe = {{ where = '(x - {offset})^2 + {rest} < {inner}^2', value = {head} }}
        regions.casing = {{ where = 'x^2 + {rest} > {outer}^2', value = 0 }}",
        vec![2.0 * half; dimension],
        vec![-half; dimension],
    );
    Problem::new(&model, "flux = 'casing'", shape * head * k.mean())
}

/// A block of the cells of a plan, which data mark.
struct MarkedCells {
    cells: [usize; 2],
    /// The first marked cell along each axis, and the one after the last.
    spans: [(usize, usize); 2],
}

impl MarkedCells {
    /// They touch no side.
    fn new(draw: &mut Draw) -> Self {
        let cells = [(); 2].map(|()| draw.whole(4, 30));
        let spans = cells.map(|cells| {
            let first = draw.whole(1, cells - 2);
            (first, (first + draw.whole(1, 4)).min(cells - 1))
        });
        Self { cells, spans }
    }

    /// A list with one value in the marked cells, and another elsewhere.
    fn file(&self, inside: f64, outside: f64) -> String {
        let is_marked = |axis: usize, cell: usize| (self.spans[axis].0..self.spans[axis].1).contains(&cell);
        let value = |i, j| if is_marked(0, i) && is_marked(1, j) { inside } else { outside };
        (0..self.cells[1]).flat_map(|j| (0..self.cells[0]).map(move |i| format!("{:?}\n", value(i, j)))).collect()
    }

    /// A problem in which the region `water` has this condition, which may read `marked`: `value` in it, and else 0.
    fn problem(&self, draw: &mut Draw, model: &str, condition: &str, value: f64, answer: (String, f64)) -> Problem {
        let (cells, marks) = (self.cells, draw.pick(&["marked > 0", "ib < 0", "ib == -1"]));
        let model = format!(
            "data.marked = {{ file = 'marked.txt', cells = {cells:?} }}
            data.ib = {{ file = 'ib.txt', cells = {cells:?} }}
            {model}
            regions.water = {{ where = '{marks}', {condition} }}"
        );
        let problem = Problem::new(&model, answer.0, answer.1);
        problem.with_file("marked.txt", self.file(value, 0.0)).with_file("ib.txt", self.file(-1.0, 1.0))
    }
}

/// A lake that is an aquifer's only tie. Without rain the head is its stage everywhere, and with rain it takes all.
pub fn lake(draw: &mut Draw) -> Problem {
    lake_that_takes(draw, true)
}

/// The same by finite volumes, which ignore the rain on the lake itself.
pub fn lake_by_volumes(draw: &mut Draw) -> Problem {
    lake_that_takes(draw, false).by_volumes()
}

fn lake_that_takes(draw: &mut Draw, its_own_rain: bool) -> Problem {
    let (sides, k, stage, factor) = (draw.sides(2, 3.0), draw.conductivity_law(), draw.magnitude(), draw.law(1.0));
    let (lake, area) = (MarkedCells::new(draw), sides[0] * sides[1]);
    let (rain, answer) = if draw.whole(0, 2) == 0 {
        let rain = rounded(k.median() * stage / area * draw.log_uniform(0.01, 1.0));
        let covered: f64 =
            lake.spans.iter().zip(&lake.cells).map(|(span, &all)| (span.1 - span.0) as f64 / all as f64).product();
        let catchment = if its_own_rain { area } else { area * (1.0 - covered) };
        (rain, ("flux = 'water'".into(), rain * catchment * factor.mean()))
    } else {
        (0.0, (format!("point = {:?}", draw.point(&sides)), stage * factor.mean()))
    };
    let model = format!(
        "domain.size = {sides:?}
        random.k = {k}
        random.factor = {factor}
        [pde]
        coefficient = 'k'
        source = 'factor * {rain:?}'"
    );
    lake.problem(draw, &model, "value = 'factor * marked'", stage, answer)
}

/// A straight river whose stage, recharge or bed is data, and a drain along it at x = 0. The head between is linear.
pub fn river(draw: &mut Draw) -> Problem {
    let (sides, k, stage) = (draw.sides(2, 3.0), draw.conductivity_law(), draw.magnitude());
    let mut river = MarkedCells::new(draw);
    river.spans[1] = (0, river.cells[1]);
    let [bank, far_bank] = [river.spans[0].0, river.spans[0].1].map(|it| sides[0] * it as f64 / river.cells[0] as f64);
    let width = far_bank - bank;
    let conductance = k.median() / (bank * width);
    let (recharge, bed) = (rounded(stage * conductance), rounded(conductance * draw.log_uniform(0.01, 100.0)));
    let (condition, value, slope): (String, f64, &dyn Fn(f64) -> f64) = match draw.whole(0, 2) {
        0 => ("value = 'marked'".into(), stage, &|_| stage / bank),
        1 => ("inflow = 'marked'".into(), recharge, &|k| recharge * width / k),
        _ => (format!("transfer = 'marked', ambient = {stage}"), bed, &|k| {
            let decay = (k / bed).sqrt();
            stage / (bank + decay / (width / decay).tanh())
        }),
    };
    let model = format!(
        "domain.size = {sides:?}
        random.k = {k}
        [pde]
        coefficient = 'k'
        boundary.x_min.value = 0"
    );
    let x = draw.uniform(0.2 * bank, 0.9 * bank);
    let answer = if draw.coin() {
        (format!("point = {:?}", draw.point_at(x, &sides)), x * k.mean_of(slope))
    } else {
        ("flux = 'water'".into(), -sides[1] * k.mean_of(|k| k * slope(k)))
    };
    river.problem(draw, &model, &condition, value, answer)
}
