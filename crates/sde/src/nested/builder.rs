//! The description of a nested model, and its checks.

use std::sync::Arc;

use rungs_formula::{Formula, is_name};

use super::Nested;
use super::book::{Book, BookLoss};
use super::formula::{FormulaLoss, Random};
use super::outputs::Outputs;
use super::source::Source;
use crate::{Error, ErrorKind, Site};

/// The name by which outputs know the expected loss given the scenario.
pub const LOSS: &str = "loss";

/// How inner samples are shared among scenarios.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Inner {
    /// More go to those whose loss is near a threshold, unless the inner noise is slight. It suits statistics of the loss
    /// itself, not of a formula of it.
    #[default]
    Adaptive,
    /// All get the same number.
    Uniform,
}

#[derive(Clone, Debug)]
enum Loss {
    Formula(Formula),
    Book(Book),
}

/// Describes a [`Nested`] model.
#[derive(Clone, Debug)]
#[must_use]
pub struct NestedBuilder {
    loss: Loss,
    inner: Inner,
    antithetic: bool,
    parameters: Vec<(String, f64)>,
    scenario: Vec<Random>,
    randoms: Vec<Random>,
    outputs: Vec<(String, Formula)>,
}

impl Nested {
    /// Starts on a model whose inner sample is a formula of its parameters and random numbers.
    pub fn of_formula(loss: Formula) -> NestedBuilder {
        NestedBuilder::new(Loss::Formula(loss))
    }

    /// Starts on the model of a book's loss. Outputs know the assets' prices at the horizon by their names.
    pub fn of_book(book: Book) -> NestedBuilder {
        NestedBuilder::new(Loss::Book(book))
    }
}

impl NestedBuilder {
    fn new(loss: Loss) -> Self {
        let (parameters, scenario, randoms, outputs) = Default::default();
        Self { loss, inner: Inner::default(), antithetic: false, parameters, scenario, randoms, outputs }
    }

    /// Sets how inner samples are shared among scenarios.
    pub fn inner(self, inner: Inner) -> Self {
        Self { inner, ..self }
    }

    /// With `true`, an inner sample is the mean of the loss at some normals and at their opposites.
    pub fn antithetic(self, antithetic: bool) -> Self {
        Self { antithetic, ..self }
    }

    /// Adds a named number.
    pub fn parameter(mut self, name: &str, value: f64) -> Self {
        self.parameters.push((name.to_owned(), value));
        self
    }

    /// Adds a random number that is drawn once for each scenario. Its law is a formula of the standard normal `z`.
    /// Give the most important first. A book has no use for one.
    pub fn scenario(mut self, name: &str, law: Formula) -> Self {
        self.scenario.push((name.to_owned(), law));
        self
    }

    /// Adds a random number that is drawn afresh for each inner sample. A book has no use for one.
    pub fn random(mut self, name: &str, law: Formula) -> Self {
        self.randoms.push((name.to_owned(), law));
        self
    }

    /// Adds an output: a formula of [`LOSS`], the scenario, the parameters and the outputs before it.
    pub fn output(mut self, name: &str, formula: Formula) -> Self {
        self.outputs.push((name.to_owned(), formula));
        self
    }

    /// Checks the model, and probes it with a few scenarios.
    pub fn build(self) -> Result<Nested, Error> {
        let scope = self.check_names()?;
        let parameter = |name: &str| self.parameters.iter().find(|(own, _)| own == name).map(|(_, value)| *value);
        let source: Arc<dyn Source> = match &self.loss {
            Loss::Formula(loss) => {
                loss.check_names(&scope).map_err(|error| Error::new(Site::Loss, ErrorKind::Formula(error)))?;
                Arc::new(FormulaLoss::new(&loss.substitute(parameter), &self.scenario, &self.randoms, self.antithetic))
            }
            Loss::Book(book) => Arc::new(BookLoss::new(book, self.antithetic)?),
        };
        let outputs = Outputs::new(&self.outputs, &self.parameters, &source.names(), &self.randoms)?;
        Nested::new(source, outputs, self.inner)
    }

    /// The names that the loss may use.
    fn check_names(&self) -> Result<Vec<&str>, Error> {
        let mut scope = Vec::new();
        let randoms = || self.scenario.iter().chain(&self.randoms);
        let parameters = self.parameters.iter().map(|(name, _)| (name, Site::Parameter(name.clone())));
        for (name, site) in parameters.chain(randoms().map(|(name, _)| (name, Site::Random(name.clone())))) {
            if !is_name(name) {
                return Err(Error::new(site, ErrorKind::BadName(name.clone())));
            }
            if name == LOSS || scope.contains(&name.as_str()) {
                return Err(Error::new(site, ErrorKind::NameTaken(name.clone())));
            }
            scope.push(name.as_str());
        }
        for (name, law) in randoms() {
            law.check_names(&["z"])
                .map_err(|error| Error::new(Site::Random(name.clone()), ErrorKind::Formula(error)))?;
        }
        Ok(scope)
    }
}
