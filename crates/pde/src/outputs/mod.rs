//! The outputs on one grid.

mod contour;
mod field;
mod flux;
mod form;
mod integral;
mod point;

use rungs_formula::{Input, Program, Variable};

pub(crate) use self::field::{mean_product, mean_product_within, node_weights, node_weights_within};
pub(crate) use self::flux::Flows;
pub(crate) use self::form::Form;
pub(crate) use self::integral::may_be_affine;
pub(crate) use self::point::Point;

use self::flux::Flux;
use self::integral::{Integral, IntegralBuffers};
use crate::error::{Error, ErrorKind, Site};
use crate::evaluator::{Inputs, Scratch, Setting};
use crate::lanes::{self, Lanes, WIDTH};
use crate::problem::{Entry, Outlet, Output, Problem};
use crate::system::FixedValues;

/// How to compute each output on a grid.
pub(crate) struct Outputs {
    lanes: usize,
    rules: Vec<(Site, Rule)>,
}

enum Rule {
    Flux(Outlet, Flux),
    /// The head in this well.
    Head(usize),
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
    let is_plain = problem.has_whole_faces() && !problem.has_streams();
    problem.outputs.iter().all(|(_, output)| match output {
        Output::Flux(_) if !is_plain => false,
        Output::Flux(face) => !problem.is_fixed(*face) || flux::opposed_face(problem, *face).is_some(),
        Output::Formula(_) => true,
        Output::FluxOf(_) | Output::Point(_) | Output::Integral(_) | Output::Field => false,
    })
}

impl Outputs {
    /// With `kinks`, the nodes along each axis across which u is not smooth, points are interpolated to higher order.
    pub fn new(setting: Setting, values: &FixedValues, kinks: Option<&[Vec<usize>]>) -> Result<Self, Error> {
        let problem = setting.problem;
        let flux = |outlet| Rule::Flux(outlet, Flux::new(problem, setting.grid, values, outlet));
        let mut rules = Vec::new();
        for (index, (name, output)) in problem.outputs.iter().enumerate() {
            let site = Site::Output(name.clone());
            let rule = match output {
                Output::Flux(face) => flux(Outlet::Face(*face)),
                Output::FluxOf(name) => flux(problem.outlet(name).expect("the builder checked the name")),
                Output::Point(point) if let Some(well) = problem.well_around(point) => Rule::Head(well),
                Output::Point(point) => Rule::Point(Point::new(setting, &problem.offsets(point), kinks)),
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

    /// Computes the outputs that need the solver's residual, or the streams.
    pub fn take_fluxes(&self, flows: &Flows, buffers: &mut OutputBuffers) {
        for ((_, rule), value) in self.rules.iter().zip(&mut buffers.values) {
            let Flows { u, offset, streams: (streams, evaluated), .. } = *flows;
            match rule {
                Rule::Flux(outlet, flux) => {
                    let (held, streamed) =
                        (flux.outflow(self.lanes, flows), streams.outflow(*outlet, evaluated, u, offset));
                    *value = std::array::from_fn(|lane| held[lane] + streamed[lane]);
                }
                Rule::Head(well) => *value = streams.head(*well, evaluated, u, offset),
                _ => {}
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
                Rule::Flux(..) | Rule::Head(_) | Rule::Field => {}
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
