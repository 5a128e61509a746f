//! The online phase: from a glimpse of some samples to their reduced outputs.
//!
//! Whatever happens in here, the outputs are a fixed function of the glimpse and the size. That is all that the
//! multilevel sum needs in order to telescope.

use std::array::from_fn;

use rungs_basis::{LANES, Lanes, Reduced, Table, Weights, Workspace};
use rungs_formula::{Input, Program};

use super::expansion::Terms;
use super::glimpse::{Glimpse, Lookout, Pointwise, Room};
use crate::error::{Error, ErrorKind, Site};
use crate::lanes::first_fault;

/// The work of the calls for one sample, and for each of its outputs.
const CALLS: [f64; 2] = [12.0, 2.0];

#[derive(Clone)]
pub(super) struct Surrogate {
    pub lookout: Lookout,
    pub coefficient: Terms,
    pub load: Terms,
    pub boundary: Terms,
    pub sentinels: Sentinels,
    pub rules: Vec<Rule>,
    /// Each output's value where the reduced one is not finite.
    pub stand_ins: Vec<f64>,
}

/// Cells in which the coefficient is known exactly, and most likely to be least.
#[derive(Clone, Default)]
pub(super) struct Sentinels {
    /// From the weights to the coefficient over its reference value, unless each weight is the value at one sentinel.
    pub ratios: Option<Table>,
    /// Each one's part, point and reference value.
    pub places: Vec<(Site, Vec<f64>, f64)>,
}

/// How to get an output from a reduced solution.
#[derive(Clone)]
pub(super) enum Rule {
    /// One of the readings, plus a constant.
    Reading(usize, f64),
    /// The residual against one of the tests: a flux through a fixed face.
    Residual(usize),
    /// A sum over the load's weights: a flux through any other face.
    Load(Table),
    /// A weighted sum of an integrand at points, where u is given by the readings from the first named on.
    Quadrature(Pointwise, usize, Table),
    /// A formula of the earlier outputs, and then the scalars.
    Formula(Program),
    /// Nothing is computed here: for the solution itself, and for an integral that has no rule yet.
    Zero,
}

/// One thread's memory for a [`Surrogate`].
pub(super) struct Bench {
    pub glimpse: Glimpse,
    pub solver: Workspace,
    pub weights: Weights,
    pub outputs: Vec<Lanes>,
    values: Vec<Lanes>,
    room: Room,
}

impl Surrogate {
    pub fn bench(&self) -> Bench {
        let (glimpse, outputs) = (self.lookout.glimpse(), vec![[0.0; LANES]; self.rules.len()]);
        let (solver, weights, values, room) = Default::default();
        Bench { glimpse, solver, weights, outputs, values, room }
    }

    /// Whether the reduced outputs tend to the full ones as the basis grows.
    pub fn is_exact(&self) -> bool {
        [&self.coefficient, &self.load, &self.boundary].iter().all(|terms| terms.is_exact())
            && !self.rules.iter().any(|rule| matches!(rule, Rule::Quadrature(..)))
    }

    /// The work of a sample's weights, with its draw.
    pub fn weighing_work(&self) -> f64 {
        let entries = self.sentinels.ratios.as_ref().map_or(0, |table| table.rows() * table.columns());
        let terms = self.coefficient.work() + self.load.work() + self.boundary.work();
        CALLS[0] + self.lookout.work + terms + Table::ENTRY_WORK * (entries + 4 * self.sentinels.places.len()) as f64
    }

    /// The work of one sample's outputs at some sizes, largest first.
    pub fn work(&self, reduced: &Reduced, sizes: &[usize]) -> f64 {
        let rule =
            |rule: &Rule| CALLS[1] + if let Rule::Quadrature(integrand, ..) = rule { integrand.work() } else { 0.0 };
        let outputs: f64 = self.rules.iter().map(rule).sum();
        let solves: f64 = sizes.iter().map(|&size| reduced.solving_work(size) + outputs).sum();
        self.weighing_work() + reduced.factorising_work(sizes[0]) + solves
    }

    /// Finds the weights of the glimpsed samples, and refuses those in which the problem itself is seen to be faulty.
    pub fn weigh(&self, bench: &mut Bench) -> Result<(), Error> {
        let Bench { glimpse, weights, values: ratios, room, .. } = bench;
        self.coefficient.evaluate(glimpse, &mut weights.operator, room)?;
        self.load.evaluate(glimpse, &mut weights.load, room)?;
        self.boundary.evaluate(glimpse, &mut weights.lifts, room)?;

        let places = &self.sentinels.places;
        ratios.resize(places.len(), [0.0; LANES]);
        match &self.sentinels.ratios {
            Some(table) => table.apply(0, &weights.operator, ratios),
            None => {
                for ((ratio, value), place) in ratios.iter_mut().zip(&weights.operator).zip(places) {
                    let scale = place.2.recip();
                    *ratio = value.map(|value| value * scale);
                }
            }
        }
        let lesser = |a: Lanes, b: &Lanes| from_fn(|lane| if a[lane] < b[lane] { a[lane] } else { b[lane] });
        weights.coercivity = ratios.iter().fold([f64::INFINITY; LANES], lesser);
        let Some(at) = first_fault(ratios.as_flattened(), 0.0) else { return Ok(()) };
        let (site, point, reference) = places[at / LANES].clone();
        Err(glimpse.fault(
            at % LANES,
            site,
            ErrorKind::NotPositive { value: reference * ratios.as_flattened()[at], point },
        ))
    }

    /// The outputs at one size of the factorised systems. Returns the first lane that needed a stand-in, if any did.
    pub fn measure(&self, reduced: &Reduced, size: usize, bench: &mut Bench) -> Option<usize> {
        let Bench { glimpse, solver, weights, outputs, values, room } = bench;
        reduced.solve(size, solver);
        let mut broken = None;
        for (index, (rule, &stand_in)) in self.rules.iter().zip(&self.stand_ins).enumerate() {
            let (earlier, rest) = outputs.split_at_mut(index);
            let output = &mut rest[..1];
            match rule {
                Rule::Reading(reading, constant) => {
                    output[0] = solver.readings()[*reading].map(|value| value + constant)
                }
                Rule::Zero => output[0] = [0.0; LANES],
                Rule::Residual(test) => output[0] = solver.residuals()[*test],
                Rule::Load(table) => table.apply(0, &weights.load, output),
                Rule::Quadrature(integrand, first, table) => {
                    values.resize(integrand.points.len(), [0.0; LANES]);
                    if !values.is_empty() {
                        integrand.evaluate(glimpse, &solver.readings()[*first..][..values.len()], values, room);
                    }
                    table.apply(0, values, output);
                }
                Rule::Formula(program) => {
                    let input =
                        |at: usize| Input::F64(earlier.get(at).unwrap_or_else(|| &glimpse.draw.scalars[at - index]));
                    program.evaluate(LANES, input, output, &mut room.formula);
                }
            }
            if let Some(lane) = first_fault(&output[0], f64::NEG_INFINITY) {
                output[0] = output[0].map(|value| if value.is_finite() { value } else { stand_in });
                broken.get_or_insert(lane);
            }
        }
        broken
    }
}
