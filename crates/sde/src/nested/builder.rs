//! The description of a nested model, and its checks.

use std::sync::Arc;

use rungs_formula::{Formula, Latent};

use super::Nested;
use super::book::{Book, BookLoss};
use super::counts::Inner;
use super::formula::{FormulaLoss, Random};
use super::outputs::{LOSS, Outputs};
use super::source::CompiledLoss;
use crate::builder::{check_formula, define};
use crate::{Error, Site};

/// The loss as it was given: a formula, or a book of options.
#[derive(Clone, Debug)]
enum Loss {
    Formula(Formula),
    Book(Book),
}

/// The description of a loss, its random inputs and its outputs, from which a [`Nested`] model is built.
#[derive(Clone, Debug)]
#[must_use]
pub struct NestedBuilder {
    loss: Loss,
    inner: Inner,
    antithetic: bool,
    parameters: Vec<(String, f64)>,
    scenario: Vec<Random>,
    randoms: Vec<Random>,
    latents: Option<Vec<Latent>>,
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
        let (parameters, scenario, randoms, latents, outputs) = Default::default();
        Self { loss, inner: Inner::default(), antithetic: false, parameters, scenario, randoms, latents, outputs }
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

    /// Gives the normal under each number of the scenario, and then under each inner one. The former may use no normal
    /// of the latter. By default they are independent.
    pub fn latents(self, latents: Vec<Latent>) -> Self {
        Self { latents: Some(latents), ..self }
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
        let source: Arc<dyn CompiledLoss> = match &self.loss {
            Loss::Formula(loss) => {
                check_formula(loss, &scope, Site::Loss)?;
                let independent = || (0..self.scenario.len() + self.randoms.len()).map(Latent::independent).collect();
                let (loss, latents) = (loss.substitute(parameter), self.latents.clone().unwrap_or_else(independent));
                Arc::new(FormulaLoss::new(&loss, &self.scenario, &self.randoms, &latents, self.antithetic))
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
        self.parameters.iter().try_for_each(|(name, _)| define(&mut scope, name, LOSS, Site::Parameter))?;
        randoms().try_for_each(|(name, _)| define(&mut scope, name, LOSS, Site::Random))?;
        randoms().try_for_each(|(name, law)| check_formula(law, &["z"], Site::Random(name.clone())))?;
        Ok(scope)
    }
}
