//! Which names a formula may use.

use rungs_formula::{Formula, is_name};

use crate::error::{Error, ErrorKind, Site};

pub(crate) const COORDINATES: [&str; 3] = ["x", "y", "z"];
pub(crate) const SOLUTION: &str = "u";
pub(crate) const GRADIENT: [&str; 3] = ["u_x", "u_y", "u_z"];
pub(crate) const TIME: &str = "t";

/// A formula, and the part of the problem that it describes, which its errors point to.
#[derive(Clone, Debug)]
pub(crate) struct SitedFormula {
    pub site: Site,
    pub formula: Formula,
}

impl SitedFormula {
    /// Another formula for the same part of the problem.
    pub fn with(&self, formula: Formula) -> Self {
        Self { site: self.site.clone(), formula }
    }
}

/// Whether a formula uses a coordinate.
pub(crate) fn is_placed(formula: &Formula) -> bool {
    COORDINATES.iter().any(|name| formula.uses(name))
}

/// The coordinate of a point that has this name.
pub(crate) fn coordinate_named(name: &str, point: &[f64]) -> Option<f64> {
    COORDINATES.iter().zip(point).find(|(own, _)| **own == name).map(|(_, x)| *x)
}

/// What a name in a formula stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NameKind {
    Coordinate,
    Parameter,
    Scalar,
    Field,
    Data,
    Solution,
    Gradient,
    Time,
    /// `layer`, `top` or `bottom`.
    Layer,
    Output,
    FieldOutput,
    LaterOutput,
    MissingCoordinate,
}

impl NameKind {
    fn describe(self) -> &'static str {
        match self {
            Self::Coordinate => "a coordinate",
            Self::Parameter => "a parameter",
            Self::Scalar => "a random scalar",
            Self::Field => "a random field",
            Self::Data => "an array of data",
            Self::Solution => "the solution",
            Self::Gradient => "the gradient of the solution",
            Self::Time => "the time",
            Self::Layer => "a property of the layer at a place",
            Self::Output => "an output",
            Self::FieldOutput => "a whole field, not a number",
            Self::LaterOutput => "an output that is not computed before it",
            Self::MissingCoordinate => "a coordinate that the domain lacks",
        }
    }
}

/// The job of a formula, which decides the names that have a value in it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum FormulaRole {
    /// It says where something lies, which is the same in every sample.
    Shape,
    Mean,
    Equation,
    /// A part of the equation that may make it nonlinear.
    Law,
    Integrand,
    Output,
}

impl FormulaRole {
    fn allows(self, meaning: NameKind) -> bool {
        match meaning {
            NameKind::Parameter => true,
            NameKind::Scalar => !matches!(self, Self::Shape),
            NameKind::Coordinate | NameKind::Data | NameKind::Layer => !matches!(self, Self::Output),
            NameKind::Field | NameKind::Time => matches!(self, Self::Equation | Self::Law | Self::Integrand),
            NameKind::Solution => matches!(self, Self::Law | Self::Integrand),
            NameKind::Gradient => matches!(self, Self::Integrand),
            NameKind::Output => matches!(self, Self::Output),
            NameKind::FieldOutput | NameKind::LaterOutput | NameKind::MissingCoordinate => false,
        }
    }

    fn allowed(self) -> &'static str {
        match self {
            Self::Shape => "the domain's coordinates, parameters and data, since it is the same in every sample",
            Self::Mean => "the domain's coordinates, parameters, random scalars and data",
            Self::Equation => "the domain's coordinates, parameters, random inputs and data",
            Self::Law | Self::Integrand => "u, the domain's coordinates, parameters, random inputs and data",
            Self::Output => {
                "parameters, random scalars and the outputs above it; a point or an integral output takes a value from the domain"
            }
        }
    }
}

/// The names that a problem defines, against which its formulas are checked.
pub(crate) struct Scope {
    names: Vec<(String, NameKind)>,
    /// The names whose values are known now.
    numbers: Vec<(String, f64)>,
    /// The names that stand for a formula, which is put in for them.
    aliases: Vec<(&'static str, Formula)>,
}

impl Scope {
    pub fn new(dim: usize, outputs: impl Iterator<Item = String>) -> Self {
        let coordinate = |axis| if axis < dim { NameKind::Coordinate } else { NameKind::MissingCoordinate };
        let coordinates = (0..3).map(|axis| (COORDINATES[axis].to_owned(), coordinate(axis)));
        let outputs = outputs.map(|name| (name, NameKind::LaterOutput));
        Self {
            names: coordinates.chain([(SOLUTION.to_owned(), NameKind::Solution)]).chain(outputs).collect(),
            numbers: Vec::new(),
            aliases: Vec::new(),
        }
    }

    /// Adds an input. `number` is its value, if that is the same everywhere and in every sample.
    pub fn define(&mut self, name: &str, meaning: NameKind, number: Option<f64>) -> Result<(), ErrorKind> {
        if !is_name(name) {
            return Err(ErrorKind::BadName);
        }
        if let Some(taken) = self.meanings(name).find(|&meaning| FormulaRole::Equation.allows(meaning)) {
            return Err(ErrorKind::NameTaken(taken.describe()));
        }
        self.names.insert(0, (name.to_owned(), meaning));
        self.numbers.extend(number.map(|number| (name.to_owned(), number)));
        Ok(())
    }

    /// Whether an input has this name.
    pub fn is_input(&self, name: &str) -> bool {
        let inputs = [NameKind::Parameter, NameKind::Scalar, NameKind::Field, NameKind::Data];
        self.meanings(name).any(|meaning| inputs.contains(&meaning))
    }

    /// Adds a name of the language's own, unless an input has it. It may stand for a formula.
    pub fn offer(&mut self, name: &'static str, meaning: NameKind, alias: Option<Formula>) {
        if !self.is_input(name) {
            let is_new = self.meanings(name).all(|known| known != meaning);
            self.names.extend(is_new.then(|| (name.to_owned(), meaning)));
            self.aliases.extend(alias.map(|alias| (name, alias)));
        }
    }

    /// Lets later formulas use an output, if it is a number.
    pub fn computed(&mut self, name: &str, meaning: NameKind) -> Result<(), ErrorKind> {
        if self.meanings(name).any(|meaning| matches!(meaning, NameKind::Output | NameKind::FieldOutput)) {
            return Err(ErrorKind::NameTaken("another output"));
        }
        self.names.insert(0, (name.to_owned(), meaning));
        Ok(())
    }

    /// Checks a formula's names, and puts in those that are numbers.
    pub fn admit(&self, site: Site, formula: &Formula, role: FormulaRole) -> Result<SitedFormula, Error> {
        let fault = |kind| Error::new(site.clone(), kind);
        for used in formula.names() {
            // In the equation, an input that is called u hides the solution.
            let role =
                if matches!(role, FormulaRole::Law) && self.is_input(SOLUTION) { FormulaRole::Equation } else { role };
            let meaning = match self.meanings(&used.name).filter(|&meaning| role.allows(meaning)).count() {
                0 => self.meanings(&used.name).next().map(NameKind::describe),
                1 => None,
                _ => Some("the name of two things: rename one"),
            };
            if let Some(meaning) = meaning {
                let (name, span) = (used.name.clone(), used.span.clone());
                return Err(fault(ErrorKind::Misplaced { name, meaning, allowed: role.allowed(), span }));
            }
        }
        let usable = self.names.iter().filter(|(_, meaning)| role.allows(*meaning));
        let usable: Vec<&str> = usable.map(|(name, _)| name.as_str()).rev().collect();
        formula.check_names(&usable).map_err(|error| fault(ErrorKind::Formula(error)))?;

        // An output may share its name with an input that output formulas cannot use, such as a field with no variance.
        let number = |name: &str| {
            let is_output =
                matches!(role, FormulaRole::Output) && self.meanings(name).any(|meaning| meaning == NameKind::Output);
            self.numbers.iter().find(|(known, _)| known == name && !is_output).map(|(_, number)| *number)
        };
        let aliases = self.aliases.iter().filter(|_| !matches!(role, FormulaRole::Output));
        let alias = |name: &str| aliases.clone().find(|(own, _)| *own == name).map(|(_, alias)| alias);
        let formula = formula.substitute(number).inline(alias);
        match formula.as_constant() {
            Some(value) if !value.is_finite() => Err(fault(ErrorKind::NotFinite { value, point: Vec::new() })),
            _ => Ok(SitedFormula { site, formula }),
        }
    }

    fn meanings(&self, name: &str) -> impl Iterator<Item = NameKind> {
        self.names.iter().filter(move |(known, _)| known == name).map(|(_, meaning)| *meaning)
    }
}
