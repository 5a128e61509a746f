//! Describing a problem, and refusing one that makes no sense.

mod setting;

use rungs_field::Covariance;
use rungs_formula::Formula;
use rungs_mesh::{Face, Upscale};
use rungs_solver::Method;

use crate::data::Data;
use crate::error::{Error, ErrorKind, Site, check_axes, check_range};
use crate::observations::Observations;
use crate::problem::{Boundary, Entry, Output, Problem};
use crate::random::{Field, Scalar};
use crate::scope::{Meaning, Role, Scope};
use crate::spacing::Spacing;
use crate::well::Well;

/// The parts of a [`Problem`], in any order. Nothing is checked before [`build`](Self::build).
#[derive(Clone, Debug)]
#[must_use]
pub struct ProblemBuilder {
    size: Vec<f64>,
    origin: Vec<f64>,
    spacing: Vec<(usize, Vec<f64>)>,
    parameters: Vec<(String, f64)>,
    scalars: Vec<(String, Scalar)>,
    fields: Vec<Field>,
    data: Vec<(String, Data)>,
    coefficient: Vec<Formula>,
    source: Formula,
    boundaries: Vec<(Option<Face>, Boundary)>,
    reaction: Formula,
    active: Option<Formula>,
    regions: Vec<(String, Formula, Boundary)>,
    wells: Vec<Well>,
    outputs: Vec<(String, Output)>,
    solver: Method,
    residual: Option<f64>,
}

impl ProblemBuilder {
    pub(crate) fn new(size: &[f64]) -> Self {
        Self {
            size: size.to_vec(),
            origin: vec![0.0; size.len()],
            spacing: Vec::new(),
            parameters: Vec::new(),
            scalars: Vec::new(),
            fields: Vec::new(),
            data: Vec::new(),
            coefficient: vec![1.0.into()],
            source: 0.0.into(),
            boundaries: Vec::new(),
            reaction: 0.0.into(),
            active: None,
            regions: Vec::new(),
            wells: Vec::new(),
            outputs: Vec::new(),
            solver: Method::Auto,
            residual: None,
        }
    }

    /// Sets the domain's lowest corner. The default is zero.
    pub fn origin(self, origin: &[f64]) -> Self {
        Self { origin: origin.to_vec(), ..self }
    }

    /// Cuts an axis, x being 0, into layers of these widths from the origin on. Finer grids split each layer.
    pub fn spacing(mut self, axis: usize, widths: &[f64]) -> Self {
        self.spacing.push((axis, widths.to_vec()));
        self
    }

    /// The origin and the size along each axis.
    pub fn bounds(&self) -> Vec<(f64, f64)> {
        self.origin.iter().copied().zip(self.size.iter().copied()).collect()
    }

    /// Names a number.
    pub fn parameter(mut self, name: impl Into<String>, value: f64) -> Self {
        self.parameters.push((name.into(), value));
        self
    }

    /// Names a random number, independent of all other inputs.
    pub fn scalar(mut self, name: impl Into<String>, law: Scalar) -> Self {
        self.scalars.push((name.into(), law));
        self
    }

    /// Names a Gaussian field. Its mean may use the coordinates, parameters, random scalars and data.
    pub fn field(mut self, name: impl Into<String>, covariance: Covariance, mean: impl Into<Formula>) -> Self {
        let name = name.into();
        let mean = Entry { site: Site::Mean(name.clone()), formula: mean.into() };
        self.fields.push(Field { name, covariance, mean, observations: None, conditioned: None });
        self
    }

    /// Names a Gaussian field that is conditioned on observations. Its mean may use no random scalar.
    pub fn observed_field(
        self,
        name: impl Into<String>,
        covariance: Covariance,
        mean: impl Into<Formula>,
        observations: Observations,
    ) -> Self {
        let mut builder = self.field(name, covariance, mean);
        builder.fields.last_mut().expect("a field was just added").observations = Some(observations);
        builder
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
        Self { source: source.into(), ..self }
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
        Self { reaction: reaction.into(), ..self }
    }

    /// Leaves out of the domain all places where a formula of the coordinates, parameters and data is 0.
    pub fn active(self, active: impl Into<Formula>) -> Self {
        Self { active: Some(active.into()), ..self }
    }

    /// Sets a condition wherever such a formula is not 0: in a volume, or on a plane such as part of a face.
    pub fn region(mut self, name: impl Into<String>, place: impl Into<Formula>, condition: Boundary) -> Self {
        self.regions.push((name.into(), place.into(), condition));
        self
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

    /// Sets the linear solver. By default each grid gets the cheapest.
    pub fn solver(self, solver: Method) -> Self {
        Self { solver, ..self }
    }

    /// Sets the relative residual at which iteration stops, in single solves and on every grid of a run.
    pub fn residual(self, residual: f64) -> Self {
        Self { residual: Some(residual), ..self }
    }

    /// Checks the whole, and gives the first fault found.
    pub fn build(mut self) -> Result<Problem, Error> {
        self.check_numbers()?;
        let mut scope = self.scope()?;
        let entry = |site: Site, formula: &Formula, role| {
            scope.admit(&site, formula, role).map(|formula| Entry { site, formula })
        };
        let mut fields = self.fields.clone();
        for field in &mut fields {
            field.mean = entry(field.mean.site.clone(), &field.mean.formula, Role::Mean)?;
        }
        let source = entry(Site::Source, &self.source, Role::Equation)?;
        let mut problem = Problem {
            size: self.size.clone(),
            origin: self.origin.clone(),
            spacing: self.checked_spacing()?,
            scalars: self.scalars.clone(),
            fields,
            data: Vec::new(),
            coefficient: self.checked_coefficient(&scope)?,
            source: Some(source).filter(|source| source.formula.as_constant() != Some(0.0)),
            values: Vec::new(),
            inflows: Vec::new(),
            exchanges: Vec::new(),
            reaction: None,
            active: None,
            regions: Vec::new(),
            wells: Vec::new(),
            outputs: Vec::new(),
            solver: self.solver,
            residual: self.residual,
        };
        self.add_conditions(&scope, &mut problem)?;
        for (name, output) in &self.outputs {
            let site = Site::Output(name.clone());
            let checked = self.checked_output(&scope, &problem, &site, output)?;
            problem.outputs.push((name.clone(), checked));
            scope
                .computed(name, if matches!(output, Output::Field) { Meaning::FieldOutput } else { Meaning::Output })
                .map_err(at(site))?;
        }
        self.add_outline(&scope, &mut problem)?;
        keep_what_is_used(problem, self.data).and_then(setting::place_parts)?.conditioned()
    }

    fn check_numbers(&self) -> Result<(), Error> {
        let dim = self.size.len();
        if !(1..=3).contains(&dim) {
            return Err(Error::new(Site::Size, ErrorKind::Dimensions(dim)));
        }
        check_axes(dim, self.origin.len()).map_err(at(Site::Origin))?;
        for (&size, &origin) in self.size.iter().zip(&self.origin) {
            check_range("size", size, size > 0.0, "positive").map_err(at(Site::Size))?;
            // Volumes, and squares of what is integrated over them, must stay within double precision.
            check_range("size", size, (1e-30..=1e30).contains(&size), "from 1e-30 to 1e30").map_err(at(Site::Size))?;
            check_range("origin", origin, origin.abs() <= 1e9 * size, "at most 1e9 times the size")
                .map_err(at(Site::Origin))?;
        }
        if let Some(residual) = self.residual {
            check_range("residual", residual, residual > 0.0 && residual < 1.0, "between 0 and 1")
                .map_err(at(Site::Residual))?;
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
            Spacing::new(origin, size, &widths.unwrap_or(vec![size])).map_err(at(Site::Spacing(axis)))
        };
        self.origin.iter().zip(&self.size).enumerate().map(along).collect()
    }

    fn scope(&self) -> Result<Scope, Error> {
        let dim = self.size.len();
        let mut scope = Scope::new(dim, self.outputs.iter().map(|(name, _)| name.clone()));
        for (name, value) in &self.parameters {
            let defined = scope.define(name, Meaning::Parameter, Some(*value));
            defined.and(check_range("value", *value, true, "finite")).map_err(at(Site::Parameter(name.clone())))?;
        }
        for (name, law) in &self.scalars {
            law.check()
                .and(scope.define(name, Meaning::Scalar, law.certain()))
                .map_err(at(Site::Random(name.clone())))?;
        }
        for field in &self.fields {
            let site = Site::Random(field.name.clone());
            field.covariance.check_axes(dim).map_err(ErrorKind::Field).map_err(at(site.clone()))?;
            let certain = field.mean.formula.as_constant().filter(|_| !field.departs_from_mean());
            scope.define(&field.name, Meaning::Field, certain).map_err(at(site))?;
        }
        for (name, _) in &self.data {
            scope.define(name, Meaning::Data, None).map_err(at(Site::Data(name.clone())))?;
        }
        Ok(scope)
    }

    fn checked_coefficient(&self, scope: &Scope) -> Result<Vec<Entry>, Error> {
        let per_axis = self.coefficient.len() != 1;
        if per_axis {
            check_axes(self.size.len(), self.coefficient.len()).map_err(at(Site::Coefficient(None)))?;
        }
        let checked = |(axis, formula)| {
            let site = Site::Coefficient(per_axis.then_some(axis));
            let formula = scope.admit(&site, formula, Role::Equation)?;
            match formula.as_constant() {
                Some(value) if value <= 0.0 => {
                    Err(Error::new(site, ErrorKind::NotPositive { value, point: Vec::new() }))
                }
                _ => Ok(Entry { site, formula }),
            }
        };
        self.coefficient.iter().enumerate().map(checked).collect()
    }

    fn check_face(&self, face: Face) -> Result<(), ErrorKind> {
        if face.axis() < self.size.len() { Ok(()) } else { Err(ErrorKind::NoSuchAxis(face.axis())) }
    }

    fn checked_output(&self, scope: &Scope, problem: &Problem, site: &Site, output: &Output) -> Result<Output, Error> {
        match output {
            Output::Flux(face) => self.check_face(*face).map_err(at(site.clone()))?,
            Output::Point(point) => self.check_point(point).map_err(at(site.clone()))?,
            Output::FluxOf(name) if problem.outlet(name).is_none() => {
                let faces = Face::ALL[..2 * problem.dim()].iter().map(Face::to_string);
                let regions = problem.regions.iter().map(|region| region.name.clone());
                let known =
                    faces.chain(regions).chain(problem.wells.iter().filter_map(|well| well.name.clone())).collect();
                return Err(Error::new(site.clone(), ErrorKind::NoSuchOutlet { name: name.clone(), known }));
            }
            Output::FluxOf(_) | Output::Field => {}
            Output::Integral(formula) => return scope.admit(site, formula, Role::Integrand).map(Output::Integral),
            Output::Formula(formula) => return scope.admit(site, formula, Role::Output).map(Output::Formula),
        }
        Ok(output.clone())
    }

    fn check_point(&self, point: &[f64]) -> Result<(), ErrorKind> {
        check_axes(self.size.len(), point.len())?;
        let upper: Vec<f64> = self.origin.iter().zip(&self.size).map(|(origin, size)| origin + size).collect();
        let inside = point.iter().zip(self.origin.iter().zip(&upper)).all(|(x, (lower, upper))| {
            // A point typed on the far face may miss origin + size by rounding.
            let slack = 4.0 * f64::EPSILON * lower.abs().max(upper.abs());
            (lower - slack..=upper + slack).contains(x)
        });
        if inside {
            Ok(())
        } else {
            Err(ErrorKind::Outside { point: point.to_vec(), lower: self.origin.clone(), upper })
        }
    }
}

fn at(site: Site) -> impl FnOnce(ErrorKind) -> Error {
    |kind| Error::new(site, kind)
}

/// Checks the data, and drops the inputs that no formula uses, so that they cost nothing and ask for no finer grid.
fn keep_what_is_used(mut problem: Problem, data: Vec<(String, Data)>) -> Result<Problem, Error> {
    let formulas = problem.spatial_formulas();
    problem.fields.retain(|field| formulas.iter().any(|(_, entry)| entry.formula.uses(&field.name)));
    let formulas = problem.spatial_formulas();
    let users = |name: &str| -> Vec<&Entry> {
        formulas.iter().map(|(_, entry)| entry).filter(|entry| entry.formula.uses(name)).collect()
    };
    problem.scalars.retain(|(name, _)| {
        let combines = |output: &Output| matches!(output, Output::Formula(formula) if formula.uses(name));
        !users(name).is_empty() || problem.outputs.iter().any(|(_, output)| combines(output))
    });
    for (name, data) in data {
        let users = users(&name);
        let preferred = if users.iter().any(|entry| entry.formula.compares_for_equality(&name)) {
            Upscale::Mode
        } else if users.iter().all(|entry| matches!(entry.site, Site::Coefficient(_) | Site::Mean(_))) {
            Upscale::Geometric
        } else {
            Upscale::Arithmetic
        };
        let array = data.check(name.clone(), &problem.spacing, preferred).map_err(at(Site::Data(name)))?;
        if !users.is_empty() {
            problem.data.push(array);
        }
    }
    Ok(problem)
}
