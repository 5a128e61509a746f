//! All the outputs of a problem on one grid.

use rungs_solver::Reading;

use super::functional::{DiscreteFunctional, NamedOutput, OutputMemory, OutputSetup, SolvedBatch};
use crate::discretisation::Discretisation;
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{Arrays, SampleValues, Scratch};
use crate::lanes::{self, Lanes};
use crate::physics::{Contributions, Equation, Flows, Seeds};

/// Each output on one grid, with the site that its errors point to.
pub(crate) struct DiscreteOutputs(Vec<(Site, Box<dyn DiscreteFunctional>)>);

/// The outputs of one SIMD batch, and the memory in which they are computed.
#[derive(Default)]
pub(crate) struct OutputValues {
    pub values: Vec<Lanes>,
    /// For each output, an array if it is a map of anything but u.
    pub maps: Vec<Arrays>,
    /// Whether each output is left out; or empty, if none is.
    pub skipped: Vec<bool>,
    memory: OutputMemory,
    /// A map in one stage of a time step.
    present: Arrays,
}

impl DiscreteOutputs {
    pub fn new(
        outputs: &[NamedOutput],
        setting: &Discretisation,
        equation: &Equation,
        contributions: &Contributions,
    ) -> Result<Self, Error> {
        let discretise = |(index, (name, output)): (usize, &NamedOutput)| {
            let setup = OutputSetup { setting, equation, contributions, earlier: &outputs[..index] };
            Ok((Site::Output(name.clone()), output.discretise(&setup)?))
        };
        outputs.iter().enumerate().map(discretise).collect::<Result<_, _>>().map(Self)
    }

    pub fn get(&self, index: usize) -> &dyn DiscreteFunctional {
        &*self.0[index].1
    }

    /// The parts of the solution that the outputs read.
    pub fn readings(&self, contributions: &Contributions) -> Vec<Reading> {
        self.0.iter().flat_map(|(_, output)| output.readings(contributions)).collect()
    }

    /// An output that needs no flows, of any solution in one lane, if it is finite.
    pub fn value_of(&self, index: usize, u: &[f64], sample: &SampleValues, scratch: &mut Scratch) -> Option<f64> {
        let solved = SolvedBatch { lanes: 1, u, sample, earlier: &[], system: None };
        let value = self.get(index).of_solution(&solved, &mut OutputMemory::default(), scratch).ok()??[0];
        value.is_finite().then_some(value)
    }

    /// Computes the outputs that need the flows.
    pub fn take_flows(&self, flows: &Flows, into: &mut OutputValues) {
        into.values.clear();
        into.values.extend(self.0.iter().map(|(_, output)| output.of_flows(flows).unwrap_or_default()));
    }

    /// Changes the outputs, and computes their formulas again. A formula keeps its value where the new one is not finite.
    pub fn revise(
        &self,
        solved: SolvedBatch,
        into: &mut OutputValues,
        scratch: &mut Scratch,
        change: impl Fn(usize, &mut Lanes),
    ) {
        for (index, (_, output)) in self.0.iter().enumerate() {
            let (earlier, mut value) = (&into.values[..index], into.values[index]);
            if output.program().is_some() {
                let again = output.of_solution(&SolvedBatch { earlier, ..solved }, &mut into.memory, scratch);
                value = again.ok().flatten().unwrap_or(value);
            }
            change(index, &mut value);
            into.values[index]
                .iter_mut()
                .zip(value)
                .filter(|(_, new)| new.is_finite())
                .for_each(|(old, new)| *old = new);
        }
    }

    /// The slopes of the sum of the outputs' `values` times some `weights`, which are used up.
    pub fn pull_back(
        &self,
        solved: SolvedBatch,
        (values, weights): (&[Lanes], &mut [Lanes]),
        into: &mut Seeds,
        scratch: &mut Scratch,
    ) {
        into.direct.inputs.clear(solved.sample);
        lanes::zero(&mut into.direct.u, solved.u.len());
        into.outlets.clear();
        for (index, (_, output)) in self.0.iter().enumerate().rev() {
            let (weight, solved) =
                (lanes::tile(&weights[index][..solved.lanes]), SolvedBatch { earlier: &values[..index], ..solved });
            if weight != Lanes::default() {
                output.pull_back(&weight, &solved, (into, &mut weights[..index]), scratch);
            }
        }
    }

    /// Computes the maps.
    pub fn draw_maps(&self, solved: SolvedBatch, into: &mut OutputValues, scratch: &mut Scratch) -> Result<(), Error> {
        into.maps.resize_with(self.0.len(), Vec::new);
        let mut outputs = self.0.iter().zip(&mut into.maps);
        outputs.try_for_each(|((_, output), map)| output.draw_map(&solved, (map, &mut into.memory), scratch))
    }

    /// An output that is a number and no formula of others, in the present state.
    pub fn present_value(
        &self,
        index: usize,
        (flows, solved): (&Flows, &SolvedBatch),
        into: &mut OutputValues,
        scratch: &mut Scratch,
    ) -> Result<Option<Lanes>, Error> {
        match self.get(index) {
            output if output.program().is_some() => Ok(None),
            output if let Some(value) = output.of_flows(flows) => Ok(Some(value)),
            output => output.of_solution(solved, &mut into.memory, scratch),
        }
    }

    /// Sets all outputs to zero, so that those of a transient problem can be added up stage by stage.
    pub fn clear(&self, into: &mut OutputValues) {
        into.values.clear();
        into.values.resize(self.0.len(), Lanes::default());
        into.maps.resize_with(self.0.len(), Vec::new);
        into.maps.iter_mut().flatten().for_each(|map| map.fill(0.0));
    }

    /// Adds `weight` times an output in the present state to what it has so far.
    pub fn accumulate(
        &self,
        (index, weight): (usize, f64),
        state: (&Flows, &SolvedBatch),
        into: &mut OutputValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        if into.skipped.get(index) == Some(&true) {
            return Ok(());
        }
        if let Some(value) = self.present_value(index, state, into, scratch)? {
            into.values[index].iter_mut().zip(value).for_each(|(sum, value)| *sum += weight * value);
        }
        let OutputValues { maps, memory, present, .. } = into;
        present.iter_mut().for_each(Vec::clear);
        self.get(index).draw_map(state.1, (present, memory), scratch)?;
        if let Some(map) = present.first().filter(|map| !map.is_empty()) {
            maps[index].resize_with(1, || vec![0.0; map.len()]);
            lanes::update(&mut maps[index][0], [map], |sum, [value], _| sum + weight * value);
        }
        Ok(())
    }

    /// Computes the other outputs, or just the formulas if all else `is_summed`; and checks that all are finite.
    pub fn take_the_rest(
        &self,
        (solved, is_summed): (SolvedBatch, bool),
        into: &mut OutputValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        for (index, (site, output)) in self.0.iter().enumerate().filter(|it| into.skipped.get(it.0) != Some(&true)) {
            let earlier = &into.values[..index];
            if (!is_summed || output.program().is_some())
                && let Some(value) =
                    output.of_solution(&SolvedBatch { earlier, ..solved }, &mut into.memory, scratch)?
            {
                into.values[index] = value;
            }
            if let Some(lane) = lanes::first_fault(&into.values[index][..solved.lanes], f64::NEG_INFINITY) {
                let kind = ErrorKind::NotFinite { value: into.values[index][lane], point: Vec::new() };
                return Err(solved.sample.fault(lane, site.clone(), kind));
            }
        }
        Ok(())
    }
}
