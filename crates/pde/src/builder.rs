//! Describing a problem, and refusing one that makes no sense.

mod conditions;
mod geometry;
mod measurements;
mod regions;
mod time;

use rungs_field::Covariance;
use rungs_formula::{Formula, Latent};
use rungs_mesh::{Face, Upscale};
use rungs_solver::Method;

use self::conditions::{check_wells_are_active, checked_formula};
use self::geometry::place_contacts;
use self::regions::place_regions;
pub use self::time::{Steps, Storage};
use self::time::{TimeParts, plan_steps};
use crate::discretisation::{FiniteElements, FiniteVolumes, Scheme, SchemeKind};
use crate::error::{Error, ErrorKind, Site, check_axes, check_range, error_at};
use crate::inputs::{
    Data, Domain, FormulaRole, GRADIENT, Inputs, NameKind, NoiseLayout, Observations, ObservedField, RandomField,
    SOLUTION, ScalarLaw, Scope, SitedFormula, Spacing, Strata, are_labels,
};
use crate::outputs::{Measurement, OUTPUT_KINDS, Output, OutputRequest, Reading};
use crate::physics::{Boundary, Equation, FlowLaw, Locus, Well};
use crate::problem::Problem;

/// The parts of a [`Problem`], in any order.
///
/// Each part must have the type and the bounds that a study's keys declare for it. [`build`](Self::build) checks the
/// rest, and how the parts fit together.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ProblemBuilder {
    size: Vec<f64>,
    origin: Vec<f64>,
    spacing: Vec<(usize, Vec<f64>)>,
    parameters: Vec<(String, f64)>,
    scalars: Vec<(String, ScalarLaw)>,
    fields: Vec<RandomField>,
    /// The normal under each scalar, and the input of a sensitivity analysis that each field is.
    latents: Vec<Latent>,
    field_inputs: Vec<usize>,
    keeps_noise_positions: bool,
    observations: Vec<(String, Observations)>,
    data: Vec<(String, Data)>,
    coefficient: Vec<Formula>,
    source: Option<Formula>,
    boundaries: Vec<(Option<Face>, Boundary)>,
    reaction: Option<Formula>,
    active: Option<Formula>,
    regions: Vec<(String, Locus, Formula, Boundary)>,
    contacts: Vec<(String, Formula, Formula)>,
    is_axisymmetric: bool,
    strata: Option<Strata>,
    time: Option<TimeParts>,
    steps: Option<Steps>,
    changes: Vec<f64>,
    guess: Option<Formula>,
    wells: Vec<Well>,
    outputs: Vec<(String, Output)>,
    measurements: Vec<Measurement>,
    scheme: SchemeKind,
    solver: Method,
    residual: Option<f64>,
}

impl Problem {
    /// Starts a problem on a box with one to three sides.
    pub fn builder(size: &[f64]) -> ProblemBuilder {
        let (size, origin) = (size.to_vec(), vec![0.0; size.len()]);
        ProblemBuilder { size, origin, coefficient: vec![1.0.into()], ..ProblemBuilder::default() }
    }

    /// The names of all its random numbers, whether a formula uses them or not.
    pub fn scalar_names(&self) -> Vec<String> {
        self.inputs().declared_scalars.clone()
    }

    /// The fields that have observations.
    pub fn observed_fields(&self) -> Vec<ObservedField> {
        self.inputs().observed.clone()
    }
}

impl ProblemBuilder {
    /// Sets the domain's lowest corner. The default is zero.
    pub fn origin(self, origin: &[f64]) -> Self {
        Self { origin: origin.to_vec(), ..self }
    }

    /// Cuts an axis, x being 0, into layers of these widths from the origin on. Finer grids split each layer.
    pub fn spacing(mut self, axis: usize, widths: &[f64]) -> Self {
        self.spacing.push((axis, widths.to_vec()));
        self
    }

    /// The origin and the size along each axis. Between surfaces, those of z span all elevations.
    pub fn bounds(&self) -> Vec<(f64, f64)> {
        let mut bounds = Vec::from_iter(self.origin.iter().copied().zip(self.size.iter().copied()));
        self.strata.iter().for_each(|Strata { range: [low, high], .. }| bounds[2] = (*low, high - low));
        bounds
    }

    /// Names a number.
    pub fn parameter(mut self, name: impl Into<String>, value: f64) -> Self {
        self.parameters.push((name.into(), value));
        self
    }

    /// Names a random number.
    pub fn scalar(mut self, name: impl Into<String>, law: ScalarLaw) -> Self {
        let input = self.scalars.len() + self.fields.len();
        self.latents.push(Latent { input, ..Latent::independent(self.scalars.len()) });
        self.scalars.push((name.into(), law));
        self
    }

    /// Names a Gaussian field. Its mean may use the coordinates, parameters, random scalars and data.
    pub fn field(mut self, name: impl Into<String>, covariance: Covariance, mean: impl Into<Formula>) -> Self {
        let name = name.into();
        let mean = SitedFormula { site: Site::Mean(name.clone()), formula: mean.into() };
        self.field_inputs.push(self.scalars.len() + self.fields.len());
        self.fields.push(RandomField { name, covariance, mean, mean_std: 0.0, is_observed: false, kriging: None });
        self
    }

    /// Adds a normal constant to the mean of the field that was named last, whose variance must not be 0.
    pub fn mean_std(mut self, mean_std: f64) -> Self {
        self.fields.last_mut().expect("a field comes before the doubt about its mean").mean_std = mean_std;
        self
    }

    /// Gives the normal under each scalar so far, and the input of a sensitivity analysis that each field is. By
    /// default all are independent, and numbered as they were named.
    pub fn latents(self, latents: Vec<Latent>, field_inputs: Vec<usize>) -> Self {
        Self { latents, field_inputs, ..self }
    }

    /// With `true`, a random input reads the same noise whichever others the formulas use, so that problems with
    /// different formulas share their randomness.
    pub fn keep_noise_positions(self, keeps_noise_positions: bool) -> Self {
        Self { keeps_noise_positions, ..self }
    }

    /// Conditions the field that was named last on observations. Its mean may then use no random scalar.
    pub fn observed(mut self, observations: Observations) -> Self {
        let field = self.fields.last_mut().expect("a field comes before its observations");
        field.is_observed = true;
        self.observations.push((field.name.clone(), observations));
        self
    }

    /// Names an array of cell values.
    pub fn data(mut self, name: impl Into<String>, data: Data) -> Self {
        self.data.push((name.into(), data));
        self
    }

    /// Sets the coefficient k. The default is 1.
    pub fn coefficient(self, coefficient: impl Into<Formula>) -> Self {
        self.coefficients(vec![coefficient.into()])
    }

    /// Sets one coefficient for all axes, or one for each.
    pub fn coefficients(self, coefficient: Vec<Formula>) -> Self {
        Self { coefficient, ..self }
    }

    /// Sets the source f. The default is 0.
    pub fn source(self, source: impl Into<Formula>) -> Self {
        Self { source: Some(source.into()), ..self }
    }

    /// Sets the condition on a face, or with `None` on all faces that have none of their own. The default is no flux.
    pub fn boundary(mut self, face: impl Into<Option<Face>>, condition: Boundary) -> Self {
        let face = face.into();
        self.boundaries.retain(|(other, _)| *other != face);
        self.boundaries.push((face, condition));
        self
    }

    /// Sets the reaction c, which must not be negative. The default is 0.
    pub fn reaction(self, reaction: impl Into<Formula>) -> Self {
        Self { reaction: Some(reaction.into()), ..self }
    }

    /// Leaves out of the domain all places where a formula of the coordinates, parameters and data is 0.
    pub fn active(self, active: impl Into<Formula>) -> Self {
        Self { active: Some(active.into()), ..self }
    }

    /// Sets a condition wherever such a formula is not 0: in a volume, or on a plane such as part of a face.
    pub fn region(mut self, name: impl Into<String>, place: impl Into<Formula>, condition: Boundary) -> Self {
        self.regions.push((name.into(), Locus::Formula, place.into(), condition));
        self
    }

    /// Sets a condition along lines in the plane of x and y. Its flows are per length.
    pub fn region_along(mut self, name: impl Into<String>, lines: Vec<Vec<[f64; 2]>>, condition: Boundary) -> Self {
        let condition = match condition {
            // The transfer is limited to one that is as good as a fixed value.
            Boundary::Value(ambient) => Boundary::Transfer { transfer: 1e150.into(), ambient },
            flow => flow,
        };
        self.regions.push((name.into(), Locus::Lines(lines), 1.0.into(), condition));
        self
    }

    /// Sets a condition on the edge of the active cells, as the region `outline`. Its flows are per true area.
    pub fn outline(mut self, condition: Boundary) -> Self {
        self.regions.push(("outline".into(), Locus::Outline, 1.0.into(), condition));
        self
    }

    /// Gives the search for a nonlinear steady state a start.
    pub fn guess(self, guess: Formula) -> Self {
        Self { guess: Some(guess), ..self }
    }

    /// Adds a well.
    pub fn well(mut self, well: Well) -> Self {
        self.wells.push(well);
        self
    }

    /// Adds an output.
    pub fn output(mut self, name: impl Into<String>, output: Output) -> Self {
        self.outputs.push((name.into(), output));
        self
    }

    /// Sets the way in which the equation is discretised.
    pub fn scheme(self, scheme: SchemeKind) -> Self {
        Self { scheme, ..self }
    }

    /// Sets the linear solver. By default each grid gets the cheapest.
    pub fn solver(self, solver: Method) -> Self {
        Self { solver, ..self }
    }

    /// Sets the relative residual at which iteration stops, in single solves and on every grid of a run.
    pub fn residual(self, residual: f64) -> Self {
        Self { residual: Some(residual), ..self }
    }

    /// The problem that shows the first so many outputs, and compares some with `readings`.
    fn checked(mut self, shown: usize, readings: Vec<Reading>) -> Result<Problem, Error> {
        self.check_box()?;
        let (mut scope, mut fields) = (self.scope()?, self.fields.clone());
        let metric = self.checked_metric(&mut scope)?;
        for field in &mut fields {
            field.mean = scope.admit(field.mean.site.clone(), &field.mean.formula, FormulaRole::Mean)?;
        }
        let domain =
            Domain { size: self.size.clone(), origin: self.origin.clone(), spacing: self.checked_spacing()?, metric };
        let offsets = self.field_inputs.iter().zip(&fields).map(|(&input, field)| (input, field.mean_std > 0.0));
        let mut inputs = Inputs {
            hidden: [SOLUTION].into_iter().chain(GRADIENT).filter(|name| scope.is_input(name)).collect(),
            domain,
            scalars: self.scalars.clone(),
            fields: fields.clone(),
            noise: NoiseLayout::new(self.latents.clone(), offsets),
            declared_scalars: self.scalars.iter().map(|(name, _)| name.clone()).collect(),
            ..Inputs::default()
        };
        self.define_time(&mut scope, &mut inputs)?;
        let mut equation = self.checked_equation(&scope, inputs)?;
        self.add_conditions(&scope, &mut equation)?;
        let (mut outputs, mut moments) = (Vec::new(), Vec::new());
        for (name, output) in &self.outputs {
            let site = Site::Output(name.clone());
            let request = OutputRequest { site: site.clone(), output, scope: &scope, equation: &equation };
            let output = request.build(OUTPUT_KINDS)?;
            moments.push(request.moment()?);
            if output.traces() && self.scheme == SchemeKind::FiniteElement {
                let help = "remove `pde.scheme`, or set it to \"finite_volume\"";
                return Err(Error::new(
                    site,
                    ErrorKind::with_help("is traced in the face flows of finite volumes, which elements lack", help),
                ));
            }
            let meaning = if output.is_field() { NameKind::FieldOutput } else { NameKind::Output };
            scope.computed(name, meaning).map_err(error_at(site))?;
            outputs.push((name.clone(), output));
        }

        let Self { scheme: asked, solver, residual, .. } = self;
        let suits_volumes = self.strata.is_some() || outputs.iter().any(|(_, output)| output.traces());
        let by_volumes = asked == SchemeKind::FiniteVolume || (asked == SchemeKind::Auto && suits_volumes);
        equation.names_volumes = asked == SchemeKind::FiniteVolume;
        let mut problem = Problem {
            equation,
            outputs,
            shown,
            readings,
            moments,
            scheme: if by_volumes { &FiniteVolumes } else { &FiniteElements as &dyn Scheme },
            may_pair_schemes: asked == SchemeKind::Auto && !by_volumes,
            solver,
            residual,
            remarks: Vec::new(),
            is_revised: false,
            fine_steps: Default::default(),
        };
        self.allow_gaps_around_regions(&problem);
        let given = self.add_outline(&scope, &mut problem.equation)?;

        self.strata.iter().try_for_each(|strata| strata.check(problem.equation.active.as_ref()))?;
        let Self { data, observations, keeps_noise_positions, changes, .. } = self;
        keep_what_is_used(&mut problem, data)?;
        if !keeps_noise_positions {
            problem.equation.inputs.noise.compact();
        }
        place_regions(&mut problem.equation, &given)?;
        place_contacts(&mut problem.equation)?;
        problem.is_revised |= regions::are_revised(&problem.equation);
        check_wells_are_active(&problem.equation)?;
        problem.outputs.iter().try_for_each(|(_, output)| output.check_place(&problem.equation))?;
        for (name, observations) in &observations {
            if let Some(index) = problem.inputs().fields.iter().position(|field| field.name == *name) {
                problem.remarks.extend(problem.equation.inputs.condition(index, observations)?);
            }
            let field = fields.iter().find(|field| field.name == *name);
            let observed = field.and_then(|field| problem.inputs().describe(field, observations));
            problem.equation.inputs.observed.extend(observed);
        }
        problem.equation.typical_u = problem
            .equation
            .is_nonlinear()
            .then(|| {
                plan_steps(&mut problem, changes.clone());
                problem.find_typical_u()
            })
            .flatten();
        plan_steps(&mut problem, changes);
        Ok(problem)
    }

    /// The equation without its conditions.
    fn checked_equation(&self, scope: &Scope, inputs: Inputs) -> Result<Equation, Error> {
        let mut source = unless_zero(scope, Site::Source, &self.source)?;
        let coefficient = self.checked_coefficient(scope)?;
        let mut reaction = unless_zero(scope, Site::Reaction, &self.reaction)?;
        let is_law = |entry: &mut SitedFormula| inputs.uses_solution(&entry.formula);
        let decay = reaction.take_if(is_law).map(|entry| FlowLaw::of_transfer(&entry.formula, &entry.with(0.0.into())));
        let laws = source.take_if(is_law).map(FlowLaw::new).into_iter().chain(decay).collect();
        let guess =
            self.guess.as_ref().map(|it| scope.admit(Site::Key("guess"), it, FormulaRole::Equation)).transpose()?;
        let (transient, contacts) = (self.checked_transient(scope, &inputs)?, self.checked_contacts(scope)?);
        Ok(Equation { inputs, coefficient, source, reaction, laws, guess, transient, contacts, ..Equation::default() })
    }

    /// Data that only regions use is read in their cells alone, so it may be missing in all others.
    fn allow_gaps_around_regions(&mut self, problem: &Problem) {
        for (name, data) in &mut self.data {
            let (users, draws_outline) = (users(problem, name), self.active.as_ref().is_some_and(|it| it.uses(name)));
            if !draws_outline && !users.is_empty() && users.iter().all(|entry| matches!(entry.site, Site::Region(..))) {
                data.allow_gaps();
            }
        }
    }

    fn check_box(&self) -> Result<(), Error> {
        let dim = self.size.len();
        if !(1..=3).contains(&dim) {
            return Err(Error::new(
                Site::Size,
                ErrorKind::invalid(format!("must have one to three lengths, but has {dim}")),
            ));
        }
        for (&size, &origin) in self.size.iter().zip(&self.origin) {
            // Volumes, and squares of what is integrated over them, must stay within double precision.
            check_range("size", size, (1e-30..=1e30).contains(&size), "from 1e-30 to 1e30")
                .map_err(error_at(Site::Size))?;
            check_range("origin", origin, origin.abs() <= 1e9 * size, "at most 1e9 times the size")
                .map_err(error_at(Site::Origin))?;
        }
        Ok(())
    }

    fn checked_spacing(&self) -> Result<Vec<Spacing>, Error> {
        if let Some(&(axis, _)) = self.spacing.iter().find(|(axis, _)| *axis >= self.size.len()) {
            return Err(Error::new(Site::Spacing(axis), ErrorKind::NoSuchAxis(axis)));
        }
        let along = |(axis, (&origin, &size)): (usize, (&f64, &f64))| {
            let given = self.spacing.iter().rfind(|(other, _)| *other == axis).map(|(_, widths)| widths.clone());
            let mut of_data = self.data.iter().filter_map(|(_, data)| data.own_widths(axis, size));
            let widths = given.or_else(|| of_data.find(|widths| widths.iter().any(|width| *width != widths[0])));
            Spacing::new(origin, size, &widths.unwrap_or(vec![size])).map_err(error_at(Site::Spacing(axis)))
        };
        self.origin.iter().zip(&self.size).enumerate().map(along).collect()
    }

    fn scope(&self) -> Result<Scope, Error> {
        let mut scope = Scope::new(self.size.len(), self.outputs.iter().map(|(name, _)| name.clone()));
        for (name, value) in &self.parameters {
            scope.define(name, NameKind::Parameter, Some(*value)).map_err(error_at(Site::Parameter(name.clone())))?;
        }
        for (name, law) in &self.scalars {
            let certain = law.is_certain.then(|| law.map.call(&[0.0]));
            scope.define(name, NameKind::Scalar, certain).map_err(error_at(Site::Random(name.clone())))?;
        }
        for field in &self.fields {
            let site = Site::Random(field.name.clone());
            let certain = field.mean.formula.as_constant().filter(|_| !field.departs_from_mean());
            scope.define(&field.name, NameKind::Field, certain).map_err(error_at(site))?;
        }
        for (name, _) in &self.data {
            scope.define(name, NameKind::Data, None).map_err(error_at(Site::Data(name.clone())))?;
        }
        GRADIENT[..self.size.len()].iter().for_each(|name| scope.offer(name, NameKind::Gradient, None));
        Ok(scope)
    }

    fn checked_coefficient(&self, scope: &Scope) -> Result<Vec<SitedFormula>, Error> {
        let per_axis = self.coefficient.len() != 1;
        if per_axis {
            check_axes(self.size.len(), self.coefficient.len()).map_err(error_at(Site::Coefficient(None)))?;
        }
        let checked = |(axis, formula)| checked_formula(scope, Site::Coefficient(per_axis.then_some(axis)), formula);
        self.coefficient.iter().enumerate().map(checked).collect()
    }
}

/// A checked formula of the equation, if it is given and is not zero.
fn unless_zero(scope: &Scope, site: Site, formula: &Option<Formula>) -> Result<Option<SitedFormula>, Error> {
    let entry = formula.as_ref().map(|formula| checked_formula(scope, site, formula)).transpose()?;
    Ok(entry.filter(|entry| entry.formula.as_constant() != Some(0.0)))
}

/// The formulas over the domain and its faces that use a name.
fn users(problem: &Problem, name: &str) -> Vec<SitedFormula> {
    let entries = problem.spatial_formulas().into_iter().map(|(_, entry)| entry);
    entries.filter(|entry| entry.formula.uses(name)).cloned().collect()
}

/// Checks the data, and drops the inputs that no formula uses, so that they cost nothing and ask for no finer grid.
fn keep_what_is_used(problem: &mut Problem, data: Vec<(String, Data)>) -> Result<(), Error> {
    let Inputs { fields, scalars, .. } = problem.inputs().clone();
    let used = fields.into_iter().enumerate().filter(|(_, field)| !users(problem, &field.name).is_empty());
    let (field_indices, fields): (Vec<_>, _) = used.unzip();
    problem.equation.inputs.fields = fields;
    let formulas = problem.spatial_formulas().into_iter().map(|(_, entry)| &entry.formula);
    let formulas: Vec<&Formula> = formulas.chain(problem.scalar_formulas()).collect();
    let used = scalars.into_iter().enumerate().filter(|(_, (name, _))| formulas.iter().any(|it| it.uses(name)));
    let (scalar_indices, scalars): (Vec<_>, _) = used.unzip();
    problem.equation.inputs.scalars = scalars;
    problem.equation.inputs.noise.retain(&scalar_indices, &field_indices);
    for (name, data) in data {
        let users = users(problem, &name);
        // Outlines and regions read the data's own cells, so their tests say nothing of how to average it.
        let averaging = users
            .iter()
            .filter(|entry| !matches!(entry.site, Site::Active | Site::Region(..) | Site::Contact(_, "where")));
        let averaging: Vec<&Formula> = averaging.map(|entry| &entry.formula).collect();
        let values = data.values_without_rule().filter(|_| !averaging.is_empty());
        let has_labels = values.is_some_and(|values| are_labels(&averaging, &name, values));
        // Rungs 0.1.0 took the mode of just the data that any formula tested for equality.
        let had_labels = values.is_some() && users.iter().any(|entry| entry.formula.compares_for_equality(&name));
        problem.is_revised |= has_labels != had_labels;
        let preferred = if has_labels {
            Upscale::Mode
        } else if users.iter().all(|entry| matches!(entry.site, Site::Coefficient(_) | Site::Mean(_))) {
            Upscale::Geometric
        } else {
            Upscale::Arithmetic
        };
        let array =
            data.check(name.clone(), &problem.domain().spacing, preferred).map_err(error_at(Site::Data(name)))?;
        problem.equation.inputs.data.extend((!users.is_empty()).then_some(array));
    }
    Ok(())
}
