//! The right-hand side: the source and the inflows, integrated against each node's hat function.

use std::slice;

use rungs_mesh::{Face, Transfer};
use rungs_simd::{dispatch, with_lanes};

use crate::error::Error;
use crate::evaluator::{Arrays, Evaluator, Inputs, Scratch, Setting};
use crate::lanes::{self, Lanes};
use crate::places::{Along, Places, hat_integrals};

/// How to get the load on a grid.
pub(crate) enum Load {
    /// It is the same in every sample, or there is none.
    Fixed(Box<Assembled>),
    Random(Box<Assembly>),
}

/// The load of one pack.
#[derive(Default)]
pub(crate) struct Assembled {
    nodal: Vec<f64>,
    /// The total inflow through each face that is not fixed.
    pub inflows: [Lanes; 6],
}

impl Assembled {
    pub fn nodal(&self) -> Option<&[f64]> {
        Some(self.nodal.as_slice()).filter(|nodal| !nodal.is_empty())
    }
}

/// Room for a random load and its parts.
#[derive(Default)]
pub(crate) struct LoadBuffers {
    assembled: Assembled,
    source: Arrays,
    inflows: [(Arrays, Vec<f64>); 6],
}

pub(crate) struct Assembly {
    lanes: usize,
    nodes: usize,
    source: Option<Density>,
    inflows: Vec<(Face, Density, Vec<usize>)>,
}

/// A formula that is taken at the centres of cells, of the domain or of a face.
struct Density {
    formula: Evaluator,
    integrals: Transfer,
}

impl Load {
    pub fn new(setting: Setting) -> Result<Self, Error> {
        let Setting { problem, grid, lanes, .. } = setting;
        let density = |entry, places: Places| {
            let axes = grid.axes().iter().zip(&places.along).filter(|(_, along)| **along == Along::Centres);
            let integrals = hat_integrals(axes.map(|(axis, _)| axis));
            Evaluator::new(setting, slice::from_ref(entry), &places).map(|formula| Density { formula, integrals })
        };
        let source = problem.source.as_ref().map(|entry| density(entry, Places::centres(grid))).transpose()?;
        let mut inflows = Vec::new();
        for (face, entry) in &problem.inflows {
            let inflow = density(entry, Places::face(grid, *face, Along::Centres))?;
            inflows.push((*face, inflow, grid.face_nodes(*face).collect()));
        }
        let assembly = Assembly { lanes, nodes: grid.node_count(), source, inflows };
        let mut densities = assembly.source.iter().chain(assembly.inflows.iter().map(|inflow| &inflow.1));
        if densities.any(|density| density.formula.fixed().is_none()) {
            return Ok(Self::Random(Box::new(assembly)));
        }
        let mut buffers = LoadBuffers::default();
        if problem.has_load() {
            assembly.run(&Inputs::NONE, &mut buffers, &mut Scratch::default())?;
        }
        Ok(Self::Fixed(Box::new(buffers.assembled)))
    }

    pub fn assemble<'a>(
        &'a self,
        inputs: &Inputs,
        buffers: &'a mut LoadBuffers,
        scratch: &mut Scratch,
    ) -> Result<&'a Assembled, Error> {
        match self {
            Self::Fixed(assembled) => Ok(assembled),
            Self::Random(assembly) => assembly.run(inputs, buffers, scratch).map(|()| &buffers.assembled),
        }
    }
}

impl Assembly {
    fn run(&self, inputs: &Inputs, buffers: &mut LoadBuffers, scratch: &mut Scratch) -> Result<(), Error> {
        let mut integrate = |density: &Density, arrays: &mut Arrays, nodal: &mut Vec<f64>| {
            let values = &density.formula.evaluate(inputs, arrays, scratch)?[0];
            nodal.resize(density.integrals.outputs() * self.lanes, 0.0);
            density.integrals.apply(self.lanes, values, nodal, &mut scratch.transfer);
            Ok(())
        };
        let Assembled { nodal, inflows: totals } = &mut buffers.assembled;
        if let Some(source) = &self.source {
            integrate(source, &mut buffers.source, nodal)?;
        } else {
            nodal.clear();
            nodal.resize(self.nodes * self.lanes, 0.0);
        }
        for (face, inflow, nodes) in &self.inflows {
            let (arrays, on_face) = &mut buffers.inflows[*face as usize];
            integrate(inflow, arrays, on_face)?;
            totals[*face as usize] = lanes::sum(self.lanes, on_face);
            dispatch!(_simd => with_lanes!(self.lanes, LANES => {
                let nodal = nodal.as_chunks_mut::<LANES>().0;
                for (&node, part) in nodes.iter().zip(on_face.as_chunks::<LANES>().0) {
                    nodal[node] = std::array::from_fn(|lane| nodal[node][lane] + part[lane]);
                }
            }));
        }
        Ok(())
    }
}
