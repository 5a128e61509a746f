//! From the random inputs of a SIMD batch to its linear system, and from the solution back to the flows.

use rungs_mesh::Transfer;

use super::contact::ContactPlane;
use super::contribution::{Contribution, ContributionValues, OffsetSolution, SystemArrays};
use super::density::Density;
use super::dry::Wetness;
use super::equation::{Equation, Holding, Outlet};
use super::layout::{Contributions, beside_fixed_volumes};
use super::stopping::SolvePurpose;
use super::storage::{Storage, StorageValues};
use crate::discretisation::{Discretisation, Mesh, Network};
use crate::error::Error;
use crate::inputs::{Arrays, FieldValues, Medium, RandomDraw, SampleValues, Scratch, at_centres};
use crate::lanes::{self, Lanes, WIDTH};

/// An equation, compiled for one grid, that gives each sample's linear system.
pub(crate) struct Assembler {
    pub medium: Medium,
    pub contributions: Contributions,
    /// Absent for elements.
    pub network: Option<Network>,
    pub(super) source: Option<Density>,
    pub(super) contacts: Vec<ContactPlane>,
    pub(super) storage: Option<Storage>,
    /// The way to u at the centres of the cells, if a formula that is taken there uses it.
    pub(super) centres: Option<Transfer>,
    /// Whether the coefficient does.
    pub(super) may_dry: bool,
    /// Whether sources in the fixed cells of finite volumes are ignored, as MODFLOW has it.
    spares_fixed: bool,
    /// The position of the time among the scalars, if a formula uses it.
    pub(super) time: Option<usize>,
    /// Unless the grid's measures are the true ones: each cell's true volume per unit, and its stretch along z.
    pub(super) measures: Option<[Vec<f64>; 2]>,
    pub(super) lanes: usize,
    dim: usize,
}

/// The evaluated formulas and the linear system of one SIMD batch.
#[derive(Default)]
pub(crate) struct Assembly {
    pub fields: FieldValues,
    pub coefficient: Arrays,
    /// The number nearest zero within the range of the values that u is fixed or tied to.
    ///
    /// The solver works on u less this, so that heads of 1000 and 1000.01 are as easy as 0 and 0.01.
    pub offset: Lanes,
    /// Those of the network, if there is one; or the elements' coefficient, as contacts have lowered it.
    pub(super) conductances: Arrays,
    pub(super) source: ContributionValues,
    pub(super) terms: Vec<ContributionValues>,
    pub(super) contacts: Vec<Arrays>,
    pub(super) diagonal: Vec<f64>,
    pub(super) load: Vec<f64>,
    /// The rest is for a sequence of solves. These are the draw's scalars, with the time.
    pub(super) scalars: Vec<Lanes>,
    /// The diagonal with the slopes of the terms that are not linear.
    pub(super) slopes: Vec<f64>,
    pub(super) storage: StorageValues,
    pub(super) centres: Vec<f64>,
    pub(super) wetness: Wetness,
}

impl Assembly {
    /// The random values and the time at which it was evaluated.
    pub fn sample<'a>(&'a self, draw: &'a RandomDraw) -> SampleValues<'a> {
        let sample = self.fields.sample(draw);
        if self.scalars.is_empty() { sample } else { SampleValues { scalars: &self.scalars, ..sample } }
    }
}

impl Assembler {
    pub fn new(setting: &mut Discretisation, equation: &Equation, purpose: SolvePurpose) -> Result<Self, Error> {
        let mut contributions = Contributions::new(setting, equation, purpose)?;
        let network = || Network::new(&setting.mesh, &contributions.fixed, &equation.open_faces());
        let network = setting.scheme.is_network().then(network);
        // Rungs' own choice of a scheme must not change the answer of the continuous problem.
        let spares_fixed = purpose != SolvePurpose::Continuum || equation.names_volumes;
        if let Some(fixed) =
            network.as_ref().map(|it| &it.fixed_cells).filter(|fixed| spares_fixed && !fixed.is_empty())
        {
            contributions.terms.iter_mut().for_each(|(_, term)| term.leave_out(fixed));
            contributions.has_load |= equation.source.is_some();
        }
        if purpose == SolvePurpose::Continuum {
            setting.conductances = beside_fixed_volumes(&setting.mesh, equation)?;
        }
        let medium = Medium::new(setting.inputs(), &equation.coefficient)?;
        let source = equation.source.as_ref().map(|entry| Density::new(setting, entry, None)).transpose()?;
        let (inputs, grid, mut contacts) = (&equation.inputs, &setting.mesh.grid, Vec::new());
        for (contact, piece) in equation.contacts.iter().flat_map(|it| it.pieces.iter().map(move |piece| (it, piece))) {
            contacts.extend(ContactPlane::new(setting, contact, piece)?);
        }
        let holding = equation.transient.as_ref().map(|transient| &transient.holding);
        let may_dry = equation.coefficient.iter().any(|entry| inputs.uses_solution(&entry.formula));
        let reads_centres = may_dry
            || contacts.iter().any(|contact| contact.is_nonlinear)
            || matches!(holding, Some(Holding::Storage(entry)) if inputs.uses_solution(&entry.formula));
        let metric = Some(&equation.domain().metric).filter(|metric| !metric.is_flat());
        let measures = metric.map(|metric| {
            let stretch = metric.stretch.as_ref().map_or(1.0.into(), |stretch| stretch.formula.clone());
            [metric.measure(None), stretch].map(|formula| at_centres(inputs, &formula, grid, &[]))
        });
        let mut assembler = Self {
            medium,
            contributions,
            network,
            source,
            contacts,
            storage: holding.map(|holding| Storage::new(setting, holding)).transpose()?,
            centres: reads_centres.then(|| setting.scheme.centres(grid)),
            may_dry,
            spares_fixed,
            time: inputs.time(),
            measures,
            lanes: setting.lanes,
            dim: grid.dim(),
        };
        let mut loads = equation.source.iter().chain(equation.inflows.iter().map(|(_, entry)| entry));
        let is_fixed = loads.all(|entry| !equation.inputs.varies_by_sample(&entry.formula)) && !equation.is_evolving();
        if is_fixed && !equation.inflows.is_empty() && equation.wells.is_empty() && equation.exchanges.is_empty() {
            assembler.add_inflows_to_source(equation.inflows.len());
        }
        Ok(assembler)
    }

    /// Sums a load that is the same in every sample once, for all threads. The `inflows` are the first terms.
    fn add_inflows_to_source(&mut self, inflows: usize) {
        let mut load = if let Some(Density::Fixed(integrals)) = self.source.take() { integrals } else { Vec::new() };
        load.resize(self.contributions.fixed.len() * self.lanes, 0.0);
        let (coefficient, offset) = (&Arrays::new(), &[0.0; WIDTH]);
        let mut system = SystemArrays { coefficient, offset, diagonal: &mut [], load: &mut load, u: &mut [] };
        for (_, inflow) in &self.contributions.terms[..inflows] {
            inflow.add(&mut ContributionValues::default(), &mut system);
        }
        self.source = Some(Density::Fixed(load));
        self.contributions.has_load = false;
    }

    /// Which unknowns are not solved for: the fixed ones, and those outside the outline.
    pub fn known(&self, mesh: &Mesh) -> Vec<bool> {
        if let Some(network) = &self.network {
            return network.known.clone();
        }
        let is_dead = |index: usize| mesh.outline.as_ref().is_some_and(|outline| !outline.alive[index]);
        self.contributions.fixed.iter().enumerate().map(|(index, fixed)| *fixed || is_dead(index)).collect()
    }

    /// Evaluates all formulas on the `grid`-th grid of a draw, and chooses the offset.
    pub fn evaluate(
        &self,
        draw: &RandomDraw,
        grid: usize,
        into: &mut Assembly,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.medium.realise(draw, grid, &mut into.fields, scratch)?;
        let (sample, mut range) = (into.fields.sample(draw), lanes::NO_RANGE);
        self.medium.coefficient.evaluate(&sample, &mut into.coefficient, scratch)?;
        self.source.iter().try_for_each(|source| source.evaluate(&sample, &mut into.source, scratch))?;
        into.contacts.resize_with(self.contacts.len(), Vec::new);
        let mut contacts = self.contacts.iter().zip(&mut into.contacts);
        contacts.try_for_each(|(contact, values)| contact.evaluate(&sample, self.lanes, values, scratch))?;
        into.terms.resize_with(self.contributions.terms.len(), ContributionValues::default);
        for ((_, term), evaluated) in self.contributions.terms.iter().zip(&mut into.terms) {
            term.evaluate(&sample, evaluated, scratch)?;
            term.outer_values(evaluated).inspect(|values| lanes::widen(&mut range, self.lanes, values));
        }
        let [least, most] = range;
        into.offset = std::array::from_fn(|i| if least[i] <= most[i] { 0.0_f64.clamp(least[i], most[i]) } else { 0.0 });
        Ok(())
    }

    /// Adds up the system of u less the offset, and puts the fixed values into `u`.
    pub fn assemble(&self, assembly: &mut Assembly, u: &mut [f64]) {
        self.add_terms(assembly, self.contributions.terms.len(), u);
        self.join(assembly);
        self.spare_fixed_cells([&mut assembly.diagonal, &mut assembly.load]);
    }

    /// Adds up the diagonal and the load from the source and the first so many terms.
    pub(super) fn add_terms(&self, assembly: &mut Assembly, count: usize, u: &mut [f64]) {
        let Assembly { coefficient, offset, source, terms, diagonal, load, .. } = assembly;
        diagonal.clear();
        diagonal.resize(if self.contributions.has_diagonal { u.len() } else { 0 }, 0.0);
        if self.contributions.has_load {
            load.clear();
            load.extend(self.source.as_ref().map_or(&[][..], |density| density.integrals(source)));
            load.resize(u.len(), 0.0);
        }
        let mut system =
            SystemArrays { coefficient: self.medium.coefficient.values(coefficient), offset, diagonal, load, u };
        self.contributions.terms[..count].iter().zip(terms).for_each(|((_, term), own)| term.add(own, &mut system));
    }

    /// Finds the [`stiffness`](Self::stiffness) from the coefficient.
    pub(super) fn join(&self, Assembly { coefficient, conductances, contacts, .. }: &mut Assembly) {
        let coefficient = self.medium.coefficient.values(coefficient);
        if let Some(network) = &self.network {
            network.conductances(self.lanes, coefficient, conductances);
        } else if !self.contacts.is_empty() {
            conductances.resize_with(self.dim, Vec::new);
            conductances.iter_mut().zip(coefficient.iter().cycle()).for_each(|(own, given)| own.clone_from(given));
        }
        let layout = (self.lanes, self.network.is_some());
        self.contacts.iter().zip(contacts).for_each(|(contact, values)| contact.apply(values, layout, conductances));
    }

    /// Takes away the sources in fixed cells, if they are ignored.
    pub(super) fn spare_fixed_cells(&self, arrays: [&mut Vec<f64>; 2]) {
        let Some(network) = self.network.as_ref().filter(|_| self.spares_fixed) else { return };
        for array in arrays.into_iter().filter(|array| !array.is_empty()) {
            network.fixed_cells.iter().for_each(|cell| array[cell * self.lanes..][..self.lanes].fill(0.0));
        }
    }

    /// The arrays from which the solver makes its matrix: the coefficient, or a network's conductances.
    pub fn stiffness<'a>(&'a self, assembly: &'a Assembly) -> &'a Arrays {
        if self.network.is_some() || !self.contacts.is_empty() {
            &assembly.conductances
        } else {
            self.medium.coefficient.values(&assembly.coefficient)
        }
    }

    /// The stiffness of one sample with this coefficient, if there were no contacts.
    pub(super) fn plain_stiffness(&self, coefficient: Arrays) -> Arrays {
        let mut stiffness = Arrays::new();
        match &self.network {
            Some(network) => network.conductances(1, &coefficient, &mut stiffness),
            None if self.contacts.is_empty() => stiffness = coefficient,
            None => stiffness.extend(coefficient.into_iter().cycle().take(self.dim)),
        }
        stiffness
    }

    /// The solver's view of the mesh, given the [`known`](Self::known) unknowns.
    pub fn domain<'a>(&'a self, mesh: &'a Mesh, known: &'a [bool]) -> rungs_solver::Domain<'a> {
        let active = mesh.outline.as_ref().map(|outline| &outline.active[..]);
        let domain = match &self.network {
            Some(network) => rungs_solver::Domain::new(&network.places, known).network(true),
            None => rungs_solver::Domain::new(&mesh.grid, known).active(active),
        };
        domain.diagonal(self.contributions.has_diagonal)
    }

    /// What is added to the matrix's diagonal, and the load, where there is any.
    pub fn diagonal_and_load<'a>(&'a self, assembly: &'a Assembly) -> [Option<&'a [f64]>; 2] {
        let source = self.source.as_ref().map(|density| density.integrals(&assembly.source));
        let Contributions { has_diagonal, has_load, .. } = self.contributions;
        let diagonal = if assembly.slopes.is_empty() { &assembly.diagonal } else { &assembly.slopes };
        [has_diagonal.then_some(diagonal), has_load.then_some(&assembly.load[..]).or(source)]
    }

    /// The flows of a solution of the assembled system, whose `balance` is A u - load.
    pub fn flows<'a>(&'a self, assembly: &'a Assembly, u: &'a [f64], balance: &'a [f64]) -> Flows<'a> {
        let (terms, solution) = (&self.contributions, OffsetSolution { u, offset: &assembly.offset });
        Flows { lanes: self.lanes, solution, balance, terms, evaluated: &assembly.terms }
    }
}

/// A solved SIMD batch with its residuals, from which the flows through faces, regions and wells follow.
pub(crate) struct Flows<'a> {
    pub lanes: usize,
    pub solution: OffsetSolution<'a>,
    /// A u - load: the inflow at a fixed unknown, and the solver's residual at any other.
    pub balance: &'a [f64],
    terms: &'a Contributions,
    evaluated: &'a [ContributionValues],
}

/// The load and the fixed values of an output's adjoint z, with which a change of the matrix changes it by -z · δA u.
#[derive(Default)]
pub(crate) struct AdjointDrive {
    pub load: Vec<(usize, f64)>,
    pub fixed: Vec<(usize, f64)>,
}

impl Flows<'_> {
    /// The flow out through an outlet, other than that through fixed unknowns.
    pub fn outflow(&self, outlet: Outlet) -> Lanes {
        let mut total = [0.0; WIDTH];
        self.through(outlet).for_each(|(term, evaluated)| term.add_outflow(evaluated, self.solution, &mut total));
        lanes::tile(&total[..self.lanes])
    }

    /// Whether the flow through an outlet depends on u.
    pub fn depends_on_u(&self, outlet: Outlet) -> bool {
        !self.terms.readings(outlet).is_empty()
    }

    /// Whether an outlet is a well whose head follows from its rate.
    pub fn has_free_head(&self, outlet: Outlet) -> bool {
        self.through(outlet).any(|(term, evaluated)| term.head(evaluated, self.solution).is_some())
    }

    /// What drives the adjoint of an outlet's flow, or of the head in a well with a rate.
    pub fn drive(&self, outlet: Outlet) -> AdjointDrive {
        let load = self.through(outlet).flat_map(|(term, evaluated)| term.slopes(evaluated)).collect();
        AdjointDrive { load, fixed: self.terms.fixed_shares(outlet) }
    }

    /// The value of u in a well that has a radius, or at the first point of a fixed face.
    pub fn head(&self, outlet: Outlet) -> Lanes {
        let (term, evaluated) = self.through(outlet).next().expect("every well and fixed face has a term");
        let given = || term.outer_values(evaluated).map(|values| lanes::tile(&values[..self.lanes]));
        term.head(evaluated, self.solution).or_else(given).expect("either has a head")
    }

    fn through(&self, outlet: Outlet) -> impl Iterator<Item = (&dyn Contribution, &ContributionValues)> {
        let all = self.terms.terms.iter().zip(self.evaluated);
        all.filter(move |((passage, _), _)| passage.contains(&Some(outlet))).map(|((_, term), own)| (&**term, own))
    }
}
