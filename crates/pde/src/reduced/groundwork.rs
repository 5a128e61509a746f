//! All that comes before the first snapshot: the expansions, the reference coefficient, the lifts and the tests.

use rungs_basis::{Lanes, Projection, Shapes, Table};
use rungs_estimator::Noise;
use rungs_mesh::Face;
use rungs_solver::Stop;

use super::expansion::{Expansion, Part, Terms};
use super::full::Full;
use super::glimpse::Lookout;
use super::meter::Halt;
use super::operator::Operator;
use super::surrogate::{Rule, Sentinels, Surrogate};
use crate::outputs::Form;
use crate::places::{Along, Places};
use crate::problem::{Output, Problem};
use crate::random::Field;

/// The most interpolation points of the coefficient, of the load, and of the boundary values.
const MOST_POINTS: [usize; 3] = [64, 48, 16];
/// The samples whose mean coefficient is the reference.
const REFERENCE_SAMPLES: u64 = 32;
/// The random vectors that estimate a residual's norm, to within about 30%.
const PROBES: usize = 5;
/// The accuracy of a lift, whose error the modes must make up for, and of a probe.
const LIFT: Stop = Stop::Residual(1e-10);
const PROBE: Stop = Stop::Energy(0.03);

/// A reduced model with no mode yet.
pub(super) struct Groundwork<'a> {
    pub operator: Operator<'a>,
    pub projection: Projection,
    /// Its general integrals are still zero.
    pub surrogate: Surrogate,
    /// The weights at the nodes that give each reading.
    pub functionals: Vec<Vec<(usize, f64)>>,
    /// The outputs that need a quadrature rule.
    pub integrals: Vec<usize>,
}

/// Whether the residual can choose the snapshots: only if a glimpse is the whole of a sample.
pub(super) fn is_greedy(problem: &Problem) -> bool {
    !problem.fields.iter().any(Field::fluctuates)
}

impl<'a> Groundwork<'a> {
    pub fn new(full: &mut Full<'a, '_>) -> Result<Self, Halt> {
        let (ground, problem, grid) = (full.ground, full.ground.problem, &full.ground.grid);
        let inside = |entry| (entry, Places::centres(grid));
        let on_faces = |faces: &'a [(Face, _)], along: Along| -> Vec<Part> {
            faces.iter().map(|(face, entry)| (entry, Places::face(grid, *face, along.clone()))).collect()
        };
        let coefficients: Vec<Part> = problem.coefficient.iter().map(inside).collect();
        let loads: Vec<Part> =
            problem.source.iter().map(inside).chain(on_faces(&problem.inflows, Along::Centres)).collect();
        let mut watched = Vec::new();
        let coefficient = Expansion::new(full, &coefficients, MOST_POINTS[0], &mut watched)?;
        let load = Expansion::new(full, &loads, MOST_POINTS[1], &mut watched)?;
        let boundary = Expansion::new(full, &on_faces(&problem.values, Along::Nodes), MOST_POINTS[2], &mut watched)?;
        let mut surrogate = Surrogate {
            lookout: Lookout::new(ground, watched),
            coefficient: coefficient.terms,
            load: load.terms,
            boundary: boundary.terms,
            sentinels: Sentinels::default(),
            rules: Vec::new(),
            stand_ins: full.solve(0)?.1,
        };

        let draws = coefficient_weights(full, &surrogate)?;
        let mean = |term: usize| draws.iter().map(|weights| weights[term]).sum::<f64>() / draws.len() as f64;
        let reference: Vec<f64> = (0..coefficient.shapes.count()).map(mean).collect();
        let mut typical = vec![0.0; coefficient.shapes.places()];
        coefficient.shapes.add_to(&mut typical, 0, &reference);
        // An interpolated coefficient can dip below zero, which no solver takes.
        let least = typical.iter().copied().filter(|&value| value > 0.0).fold(f64::INFINITY, f64::min);
        typical.iter_mut().for_each(|value| *value = value.max(least));
        surrogate.sentinels =
            sentinels(&surrogate.coefficient, &coefficients, &coefficient.shapes, &typical, &reference, &draws);

        let places: Vec<&Places> = loads.iter().map(|(_, places)| places).collect();
        let operator = Operator::new(problem, grid, (coefficient.shapes, reference), load.shapes, &places);
        let mut extender = Extender { full, operator: &operator, typical };
        let lifts = boundary.shapes.iter().map(|values| extender.extend(values)).collect::<Result<_, _>>()?;
        let probes = (0..PROBES).filter(|_| is_greedy(problem)).map(|probe| extender.probe(probe));
        let probes = probes.collect::<Result<_, _>>()?;

        let (mut tests, mut functionals, mut integrals) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (_, output)) in problem.outputs.iter().enumerate() {
            surrogate.rules.push(match (extender.full.system.outputs().form(index), output) {
                (Form::Affine(constant, weights), _) => {
                    functionals.push(weights);
                    Rule::Reading(functionals.len() - 1, constant)
                }
                (Form::Formula(program), _) => Rule::Formula(program.clone()),
                (_, Output::Flux(face)) if problem.is_fixed(*face) => {
                    let values = problem.values.iter().map(|(fixed, _)| (*fixed, f64::from(fixed == face)));
                    let values = values.flat_map(|(fixed, value)| grid.face_nodes(fixed).map(move |_| value));
                    tests.push(extender.extend(&values.collect::<Vec<_>>())?);
                    Rule::Residual(tests.len() - 1)
                }
                (_, Output::Flux(face)) => {
                    let inflow = problem.inflows.iter().position(|(given, _)| given == face);
                    let part = inflow.map(|inflow| usize::from(problem.source.is_some()) + inflow);
                    let totals = operator.loads_of(&vec![f64::from(part.is_some()); grid.node_count()], part);
                    Rule::Load(Table::from_fn(1, totals.len(), |_, term| 0.0 - totals[term]))
                }
                (_, Output::Integral(_)) => {
                    integrals.push(index);
                    Rule::Zero
                }
                _ => Rule::Zero,
            });
        }
        let vectors: [Vec<Vec<f64>>; 3] = [probes, tests, lifts];
        let count = vectors.iter().map(Vec::len).sum();
        full.meter.spend((1..=count).map(|count| operator.work(count)).sum())?;
        let projection = Projection::new(&operator, grid.node_count(), vectors);
        Ok(Self { operator, projection, surrogate, functionals, integrals })
    }
}

/// The coefficient's weights in some samples.
fn coefficient_weights(full: &mut Full, surrogate: &Surrogate) -> Result<Vec<Vec<f64>>, Halt> {
    let (mut bench, mut draws) = (surrogate.bench(), Vec::new());
    let training = super::survey::Training::new(full.ground);
    for pack in 0..REFERENCE_SAMPLES as usize / rungs_basis::LANES {
        training.weigh(surrogate, pack, &mut bench)?;
        let lane = |lane| bench.weights.operator.iter().map(|lanes: &Lanes| lanes[lane]).collect();
        draws.extend((0..rungs_basis::LANES).map(lane));
    }
    Ok(draws)
}

/// Where to watch a coefficient. If it is separated: where each shape is extreme, and where some `draws` lower it most.
fn sentinels(
    terms: &Terms,
    parts: &[Part],
    shapes: &Shapes,
    typical: &[f64],
    reference: &[f64],
    draws: &[Vec<f64>],
) -> Sentinels {
    if let Terms::Interpolated(parts) = terms {
        let points = parts.iter().flat_map(|part| part.points.iter().map(|point| (part.site.clone(), point.clone())));
        let places = points.zip(reference).map(|((site, point), &reference)| (site, point, reference));
        return Sentinels { ratios: None, places: places.collect() };
    }
    let least = |values: &[f64], sign: f64| {
        let ratios = values.iter().zip(typical).map(|(value, typical)| sign * value / typical).enumerate();
        ratios.fold((0, f64::INFINITY), |a, b| if b.1 < a.1 { b } else { a }).0
    };
    let mut cells: Vec<usize> = shapes.iter().flat_map(|shape| [least(shape, 1.0), least(shape, -1.0)]).collect();
    // Where no two shapes overlap, those cells already see every weight by itself.
    if (0..typical.len()).any(|cell| shapes.iter().filter(|shape| shape[cell] != 0.0).count() > 1) {
        for weights in draws {
            let mut values = vec![0.0; typical.len()];
            shapes.add_to(&mut values, 0, weights);
            cells.push(least(&values, 1.0));
        }
    }
    let (mut rows, mut places, coordinates) = (Vec::<Vec<f64>>::new(), Vec::new(), parts[0].1.coordinates());
    for cell in cells {
        let row: Vec<f64> = shapes.iter().map(|shape| shape[cell] / typical[cell]).collect();
        if !rows.contains(&row) {
            rows.push(row);
            places.push((
                parts[cell / coordinates.count()].0.site.clone(),
                coordinates.point(cell % coordinates.count()),
                typical[cell],
            ));
        }
    }
    Sentinels { ratios: Some(Table::from_fn(rows.len(), shapes.count(), |row, term| rows[row][term])), places }
}

/// Makes vectors by solving with the reference coefficient.
struct Extender<'f, 'a, 'm> {
    full: &'f mut Full<'a, 'm>,
    operator: &'f Operator<'a>,
    typical: Vec<f64>,
}

impl Extender<'_, '_, '_> {
    /// The solution with no load, and these values at the nodes of each fixed face in turn.
    fn extend(&mut self, values: &[f64]) -> Result<Vec<f64>, Halt> {
        let (problem, grid) = (self.full.ground.problem, &self.full.ground.grid);
        self.full.meter.reserve(2 * grid.node_count())?;
        // Measured from one of them, values such as 1000 and 1000.01 are as easy as 0 and 0.01.
        let offset = values.iter().copied().min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        let mut u = vec![0.0; grid.node_count()];
        for (node, value) in problem.values.iter().flat_map(|(face, _)| grid.face_nodes(*face)).zip(values) {
            u[node] += (value - offset) / f64::from(self.operator.holders[node]);
        }
        self.full.solve_given(&self.typical, None, &mut u, LIFT)?;
        Ok(u.into_iter().map(|value| value + offset).collect())
    }

    /// A random vector whose covariance is about the inverse of the reference operator.
    fn probe(&mut self, index: usize) -> Result<Vec<f64>, Halt> {
        let (ground, grid) = (self.full.ground, &self.full.ground.grid);
        self.full.meter.reserve(2 * grid.node_count())?;
        let (mut normals, mut probe) = (vec![0.0; grid.dim() * grid.cell_count()], vec![0.0; grid.node_count()]);
        Noise::new(ground.seed, &ground.term, index as u64).fill(0, 1, &mut normals);
        let load = self.operator.white_load(&self.typical, &normals);
        self.full.meter.spend(8.0 * normals.len() as f64)?;
        self.full.solve_given(&self.typical, Some(&load), &mut probe, PROBE)?;
        Ok(probe)
    }
}
