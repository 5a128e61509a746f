//! The outputs on one grid.

mod contour;
mod field;
mod flux;
mod form;
mod integral;
mod point;

use rungs_formula::{Input, Program, Variable};

pub(crate) use self::field::{mean_product, node_weights};
pub(crate) use self::flux::Flows;
pub(crate) use self::form::Form;
pub(crate) use self::integral::may_be_affine;

use self::flux::Flux;
use self::integral::{Integral, IntegralBuffers};
use self::point::Point;
use crate::error::{Error, ErrorKind, Site};
use crate::evaluator::{Inputs, Scratch, Setting};
use crate::lanes::{self, Lanes, WIDTH};
use crate::problem::{Entry, Output, Problem};

/// How to compute each output on a grid.
pub(crate) struct Outputs {
    lanes: usize,
    rules: Vec<(Site, Rule)>,
}

enum Rule {
    Flux(Flux),
    Point(Point),
    Integral(Integral),
    /// Over the earlier outputs, and then the scalars.
    Formula(Program),
    /// The term takes it from the solutions of all its grids.
    Field,
}

/// The outputs of one pack.
pub(crate) struct OutputBuffers {
    pub values: Vec<Lanes>,
    integral: IntegralBuffers,
}

/// Whether every output depends on the solution through its energy alone.
pub(crate) fn are_energies(problem: &Problem) -> bool {
    problem.outputs.iter().all(|(_, output)| match output {
        Output::Flux(face) => !problem.is_fixed(*face) || flux::opposed_face(problem, *face).is_some(),
        Output::Formula(_) => true,
        Output::Point(_) | Output::Integral(_) | Output::Field => false,
    })
}

impl Outputs {
    /// With `kinks`, the nodes along each axis across which u is not smooth, points are interpolated to higher order.
    pub fn new(setting: Setting, kinks: Option<&[Vec<usize>]>) -> Result<Self, Error> {
        let problem = setting.problem;
        let mut rules = Vec::new();
        for (index, (name, output)) in problem.outputs.iter().enumerate() {
            let site = Site::Output(name.clone());
            let rule = match output {
                Output::Flux(face) => Rule::Flux(Flux::new(problem, setting.grid, *face)),
                Output::Point(point) => Rule::Point(Point::new(setting.grid, point, kinks)),
                Output::Integral(formula) => {
                    Rule::Integral(Integral::new(setting, Entry { site: site.clone(), formula: formula.clone() })?)
                }
                Output::Field => Rule::Field,
                Output::Formula(formula) => {
                    let earlier = problem.outputs[..index].iter().map(|(name, _)| name);
                    let names = earlier.chain(problem.scalars.iter().map(|(name, _)| name));
                    let variables: Vec<_> = names.map(|name| (name.as_str(), Variable::PerLane)).collect();
                    Rule::Formula(Program::compile(&[formula], &variables).expect("the builder checked the names"))
                }
            };
            rules.push((site, rule));
        }
        Ok(Self { lanes: setting.lanes, rules })
    }

    pub fn buffers(&self) -> OutputBuffers {
        OutputBuffers { values: vec![[0.0; WIDTH]; self.rules.len()], integral: IntegralBuffers::default() }
    }

    /// Computes the outputs that need the solver's residual.
    pub fn take_fluxes(&self, flows: &Flows, buffers: &mut OutputBuffers) {
        for ((_, rule), value) in self.rules.iter().zip(&mut buffers.values) {
            if let Rule::Flux(flux) = rule {
                *value = flux.outflow(self.lanes, flows);
            }
        }
    }

    /// Computes the other outputs, and checks all.
    pub fn take_the_rest(
        &self,
        u: &[f64],
        inputs: &Inputs,
        buffers: &mut OutputBuffers,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        let lanes = self.lanes;
        for (index, (site, rule)) in self.rules.iter().enumerate() {
            let (earlier, [value, ..]) = buffers.values.split_at_mut(index) else {
                unreachable!("one value an output")
            };
            match rule {
                Rule::Flux(_) | Rule::Field => {}
                Rule::Point(point) => *value = point.value(lanes, u),
                Rule::Integral(integral) => {
                    *value = integral.value(lanes, u, inputs, &mut buffers.integral, scratch)?
                }
                Rule::Formula(program) => {
                    let input =
                        |i: usize| Input::F64(&earlier.get(i).unwrap_or_else(|| &inputs.scalars[i - index])[..lanes]);
                    program.evaluate(lanes, input, &mut [&mut value[..lanes]], &mut scratch.formula);
                }
            }
            if let Some(lane) = lanes::first_fault(&value[..lanes], f64::NEG_INFINITY) {
                return Err(inputs.fault(
                    lane,
                    site.clone(),
                    ErrorKind::NotFinite { value: value[lane], point: Vec::new() },
                ));
            }
        }
        Ok(())
    }
}
