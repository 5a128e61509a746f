//! The checked description of a problem.

use std::sync::OnceLock;

use rungs_formula::Formula;
use rungs_mesh::Face;
use rungs_solver::Method;

use crate::discretisation::{FiniteVolumes, Scheme};
use crate::error::Site;
use crate::inputs::{Domain, Inputs, LevelSet, SOLUTION, SitedFormula, TIME, is_placed};
use crate::outputs::{MapKind, MapSpace, NamedOutput, NoiseStd, Randomness, Reading};
use crate::physics::{Equation, Locus, Moment, SolveGoal, SolvePurpose, Stepping};

/// The problem s du/dt - div(k grad u) + c u = f on a box, with its random inputs and its outputs.
///
/// Parameters, and random inputs with no spread, are already put into its formulas.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) equation: Equation,
    pub(crate) outputs: Vec<NamedOutput>,
    /// How many of those are shown. The rest serve the readings.
    pub(crate) shown: usize,
    pub(crate) readings: Vec<Reading>,
    /// When each output is taken.
    pub(crate) moments: Vec<Moment>,
    pub(crate) scheme: &'static dyn Scheme,
    /// Whether a run to the continuous problem may use the other scheme too.
    pub(crate) may_pair_schemes: bool,
    pub(crate) solver: Method,
    pub(crate) residual: Option<f64>,
    pub(crate) remarks: Vec<String>,
    /// Whether its samples may differ from those that Rungs 0.1.0 drew.
    pub(crate) is_revised: bool,
    /// Once a pilot has run: the steps in each span that leave no error of time to speak of, and each output's error.
    pub(crate) fine_steps: OnceLock<(usize, Vec<f64>)>,
}

impl Problem {
    /// The number of axes.
    pub fn dim(&self) -> usize {
        self.domain().dim()
    }

    /// The names of the outputs, in order.
    pub fn output_names(&self) -> Vec<String> {
        self.outputs[..self.shown].iter().map(|(name, _)| name.clone()).collect()
    }

    /// Whether it has measurements, so that a run samples the posterior.
    pub fn is_measured(&self) -> bool {
        !self.readings.is_empty()
    }

    /// Whether samples can differ.
    pub fn is_random(&self) -> bool {
        self.inputs().is_random()
    }

    /// 0 if every term draws the samples that Rungs 0.1.0 drew, and 1 if the two must not be added together.
    pub fn sampling_revision(&self) -> u32 {
        u32::from(self.is_revised)
    }

    /// Whether a run to the continuous problem may mix the parts of a cut cell, which Rungs 0.1.0 did not.
    pub fn may_mix_cells(&self) -> bool {
        let (inputs, formulas) = (self.inputs(), self.spatial_formulas());
        let is_shape = |entry: &SitedFormula| matches!(entry.site, Site::Active | Site::Region(_, "where"));
        let is_confined = formulas.iter().any(|(_, entry)| !is_shape(entry) && is_placed(&entry.formula));
        self.equation.curved_fixed_volumes().next().is_some()
            || formulas.iter().filter(|(_, entry)| is_confined || !is_shape(entry)).any(|(_, entry)| {
                let is_nodal = matches!(entry.site, Site::Boundary(_, "value"));
                LevelSet::all_of(inputs, &entry.formula).iter().any(|set| is_nodal || set.may_cut_cells(inputs))
            })
    }

    /// Whether a formula has a branch that some samples may take and others not.
    pub fn may_switch(&self) -> bool {
        let is_random = |condition: &Formula| {
            let inputs = self.inputs();
            condition.names().iter().any(|used| used.name != TIME || !inputs.is_transient)
                && inputs.varies_by_sample(condition)
                || inputs.reads_solution(condition)
        };
        self.spatial_formulas().iter().any(|(_, entry)| entry.formula.conditions().iter().any(is_random))
            || self.scalar_formulas().any(|formula| !formula.conditions().is_empty())
    }

    /// What the user should know about the observations: those that were left out, lie outside, or fit badly.
    pub fn observation_remarks(&self) -> impl Iterator<Item = &String> {
        self.remarks.iter()
    }

    /// Whether a formula of its equation uses u.
    pub fn is_nonlinear(&self) -> bool {
        self.equation.is_nonlinear()
    }

    /// Whether it changes with time.
    pub fn is_transient(&self) -> bool {
        self.equation.transient.is_some()
    }

    /// Whether it gives its own time steps, which only a single solve or a finest grid takes.
    pub fn has_given_steps(&self) -> bool {
        self.equation.transient.as_ref().is_some_and(|transient| transient.timeline.given.is_some())
    }

    /// The same problem by finite volumes, if the choice is free and they approach the continuous one better: elements
    /// spread a contact or a line over the cells beside it.
    pub fn for_continuum(&self) -> Option<Self> {
        let has_line = self.equation.regions.iter().any(|region| matches!(region.locus, Locus::Lines(_)));
        let pays = self.may_pair_schemes && (has_line || !self.equation.contacts.is_empty());
        pays.then(|| Self { scheme: &FiniteVolumes, may_pair_schemes: false, ..self.clone() })
    }

    /// Whether it has an output, a contact or a jump whose error falls only as h.
    ///
    /// A jump with u has no nodes on it, and one in time has no step's end unless it is the same in every sample.
    pub(crate) fn has_rough_parts(&self) -> bool {
        let (inputs, contacts) = (self.inputs(), &self.equation.contacts);
        let is_unseen =
            |jump: &Formula| inputs.uses_solution(jump) || (inputs.uses_time(jump) && jump.names().len() > 1);
        // The end of a contact is a crack's tip.
        let is_partial = |place: &Formula| place.conditions().len() > 1;
        self.outputs.iter().any(|(_, output)| !output.is_smooth(inputs))
            || self.equation.formulas().iter().any(|(_, entry)| entry.formula.inequalities().iter().any(is_unseen))
            || contacts.iter().any(|contact| !self.scheme.is_network() || is_partial(&contact.place.formula))
    }

    /// Whether each output is of no account to the readings.
    pub(crate) fn unread_outputs(&self) -> Vec<bool> {
        let mut is_unread = vec![true; self.outputs.len()];
        for reading in &self.readings {
            is_unread[reading.output] = false;
            if let NoiseStd::Output(noise) = reading.noise {
                is_unread[noise] = false;
            }
        }
        for (index, (_, output)) in self.outputs.iter().enumerate().rev() {
            if let Some(formula) = output.scalar_formula().filter(|_| !is_unread[index]) {
                is_unread
                    .iter_mut()
                    .zip(&self.outputs[..index])
                    .for_each(|(own, (name, _))| *own &= !formula.uses(name));
            }
        }
        is_unread
    }

    /// Whether its readings' slopes can be found by adjoints.
    pub(crate) fn has_adjoints(&self) -> bool {
        self.is_measured() && !self.is_transient()
    }

    /// Whether an output uses the gradient of u.
    pub(crate) fn uses_gradient(&self) -> bool {
        self.outputs
            .iter()
            .any(|(_, output)| output.integrand().is_some_and(|it| self.inputs().uses_gradient(&it.formula)))
    }

    pub(crate) fn inputs(&self) -> &Inputs {
        &self.equation.inputs
    }

    pub(crate) fn domain(&self) -> &Domain {
        self.equation.domain()
    }

    /// Whether an output can differ from sample to sample.
    pub(crate) fn is_output_random(&self, index: usize) -> bool {
        let mut varies = Randomness { u: self.equation.has_random_solution(), outputs: Vec::new() };
        for (name, output) in &self.outputs[..index] {
            varies.outputs.extend(output.is_random(&self.equation, &varies).then_some(name.as_str()));
        }
        self.outputs[index].1.is_random(&self.equation, &varies)
    }

    /// What its linear solves must achieve.
    pub(crate) fn goal(&self, purpose: SolvePurpose) -> SolveGoal {
        let only_energies = self.outputs.iter().all(|(_, output)| output.is_energy(&self.equation));
        SolveGoal { purpose, method: self.solver, residual: self.residual, only_energies, stepping: Stepping::Split(1) }
    }

    /// Which outputs are the flow between two given values.
    pub(crate) fn conductances(&self) -> Vec<bool> {
        self.outputs.iter().map(|(_, output)| output.is_conductance(&self.equation)).collect()
    }

    /// Whether the coefficient, or the mean of a field in it, takes data.
    pub(crate) fn has_conducting_data(&self) -> bool {
        let Equation { inputs, coefficient, .. } = &self.equation;
        let means = inputs.fields.iter().filter(|field| coefficient.iter().any(|it| it.formula.uses(&field.name)));
        let mut entries = coefficient.iter().chain(means.map(|field| &field.mean));
        entries.any(|entry| inputs.data.iter().any(|array| entry.formula.uses(&array.name)))
    }

    /// How an output makes a function, if it is a map.
    pub(crate) fn map_space(&self, output: usize) -> Option<MapSpace> {
        self.outputs[output].1.map().map(|kind| MapSpace::new(kind, self.scheme, self.dim()))
    }

    /// Whether an output is a map of one of these kinds.
    pub(crate) fn has_map(&self, kinds: &[MapKind]) -> bool {
        self.outputs.iter().any(|(_, output)| output.map().is_some_and(|kind| kinds.contains(&kind)))
    }

    /// Whether a map jumps on a contour of u that is the same in every sample, so that its mean jumps too.
    pub(crate) fn has_sharp_map(&self) -> bool {
        let jumps = |entry: &SitedFormula| entry.formula.inequalities().iter().any(|jump| jump.uses(SOLUTION));
        let mut maps = self.outputs.iter().filter(|(_, output)| output.is_field());
        maps.any(|(_, map)| map.traces() || map.integrand().is_some_and(jumps)) && !self.equation.has_random_solution()
    }

    /// The indices of the outputs that are maps.
    pub(crate) fn field_outputs(&self) -> Vec<usize> {
        (0..self.outputs.len()).filter(|&index| self.outputs[index].1.is_field()).collect()
    }

    /// Every formula that varies over the domain, and then every one that varies over a face, with that face.
    pub(crate) fn spatial_formulas(&self) -> Vec<(Option<Face>, &SitedFormula)> {
        let mut formulas = self.equation.formulas();
        let inside = formulas.partition_point(|(face, _)| face.is_none());
        let of_outputs =
            self.outputs.iter().flat_map(|(_, output)| output.integrand().into_iter().chain(output.place()));
        formulas.splice(inside..inside, of_outputs.map(|entry| (None, entry)));
        formulas
    }

    /// The outputs' formulas of the scalars and of each other.
    pub(crate) fn scalar_formulas(&self) -> impl Iterator<Item = &Formula> {
        self.outputs.iter().filter_map(|(_, output)| output.scalar_formula())
    }
}
