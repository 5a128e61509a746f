//! A served model as a ladder of levels.

use std::collections::HashMap;
use std::sync::OnceLock;

use rungs_estimator::{Cost, Failure, Model, ModelError, Noise, Resolution, SimdBatch, Span, Term};
use rungs_formula::{Formula, Latent};
use serde_json::Value;

use crate::error::{Error, excerpt};
use crate::protocol::VectorSizes;
use crate::server::Server;

/// The work that is counted for the cheapest level. Only the ratios of costs are known; this much, a hundredth of a
/// second, makes each sample a batch of its own, so that none waits for another and a failure loses no other.
const LEAST_WORK: f64 = 1e7;

/// One level of a served model: the configuration that the server is sent, and its relative cost.
#[derive(Clone, Debug)]
pub struct Level {
    /// The `config` object of its requests.
    pub config: Value,
    /// A positive number, in any unit.
    pub cost: f64,
}

/// How an output of a served model is obtained: from the server's answer, or by a formula.
#[derive(Clone, Debug)]
pub enum Output {
    /// A place in the model's output vectors, taken one after another, from 0.
    Index(usize),
    /// A formula of the random numbers and the outputs before it. Any other name in it makes it NaN.
    Formula(Formula),
}

/// The inputs and outputs of one sample at one level.
#[derive(Clone, Debug)]
pub struct Realisation {
    /// What the server was sent.
    pub inputs: Vec<f64>,
    /// The value of each output.
    pub outputs: Vec<f64>,
}

/// A model on a UM-Bridge server. Its resolutions are the numbers of its levels, from 1.
///
/// Each thread that samples has one request under way.
#[derive(Clone, Debug)]
pub struct External {
    server: Server,
    name: String,
    levels: Vec<Level>,
    random: Vec<(String, Formula)>,
    latents: Vec<Latent>,
    inputs: Vec<Formula>,
    outputs: Vec<(String, Output)>,
    /// For each level, once the server has been asked.
    sizes: OnceLock<Vec<VectorSizes>>,
}

impl External {
    /// The model of this name, at one or more levels that end in the finest.
    ///
    /// The law of each `random` number is a formula of one standard normal, under any name. The `inputs` are formulas
    /// of those numbers, and fill the input vectors in turn.
    pub fn new(
        server: Server,
        name: &str,
        levels: Vec<Level>,
        random: Vec<(String, Formula)>,
        inputs: Vec<Formula>,
        outputs: Vec<(String, Output)>,
    ) -> Self {
        let latents = (0..random.len()).map(Latent::independent).collect();
        Self { server, name: name.to_owned(), levels, random, latents, inputs, outputs, sizes: OnceLock::new() }
    }

    /// Gives the normal under each random number. By default they are independent.
    pub fn latents(self, latents: Vec<Latent>) -> Self {
        Self { latents, ..self }
    }

    /// The last level, which the settings of a run must name as their `finest`.
    pub fn finest(&self) -> Resolution {
        Resolution::new([self.levels.len()])
    }

    /// Refuses a term that is not made of this model's levels.
    pub fn check_term(&self, term: &Term) -> Result<(), Error> {
        let is_level = |it: &Resolution| matches!(it.counts(), [level] if (1..=self.levels.len()).contains(level));
        let is_valid = !term.is_reduced() && term.resolutions().iter().all(is_level);
        is_valid.then_some(()).ok_or(Error::NoSuchLevel(self.levels.len()))
    }

    /// The sample in lane 0 of `noise`, at each level of a term.
    pub fn realise(&self, term: &Term, noise: Noise) -> Result<Vec<Realisation>, Error> {
        self.check_term(term)?;
        let (sizes, noise) = (self.sizes()?, noise.with_scalars(self.random.len()));
        let normals = self.latents.iter().zip(0..).map(|(latent, position)| noise.input(latent.input).scalar(position));
        let normals: Vec<f64> = normals.collect();
        let laws = self.random.iter().zip(&self.latents);
        let random: HashMap<&str, f64> =
            laws.map(|((name, law), latent)| (name.as_str(), value(law, |_| Some(latent.value(&normals))))).collect();
        let input = |formula: &Formula| match value(formula, |name| random.get(name).copied()) {
            value if value.is_finite() => Ok(value),
            value => Err(Error::InputNotFinite { input: excerpt(formula.text()), value }),
        };
        let inputs = self.inputs.iter().map(input).collect::<Result<Vec<_>, _>>()?;
        let at_level = |level: usize| {
            let values = self.server.evaluate(&self.name, &self.levels[level].config, &sizes[level], &inputs);
            let outputs = values.and_then(|values| self.pick(&values, random.clone()));
            Ok(Realisation { inputs: inputs.clone(), outputs: outputs.map_err(|error| self.at_level(level, error))? })
        };
        term.resolutions().iter().map(position).map(at_level).collect()
    }

    /// The outputs, from what the server returned and the `known` names.
    fn pick<'a>(&'a self, values: &[f64], mut known: HashMap<&'a str, f64>) -> Result<Vec<f64>, Error> {
        let output = |(name, output): &'a (String, Output)| {
            let found = match *output {
                Output::Index(index) if values[index].is_finite() => values[index],
                Output::Index(index) => return Err(Error::OutputNotFinite { output: name.clone(), index }),
                Output::Formula(ref formula) => value(formula, |name| known.get(name).copied()),
            };
            known.entry(name).or_insert(found);
            Ok(found)
        };
        self.outputs.iter().map(output).collect()
    }

    /// Checks the study against the server on every level, so that a slip in the last shows before any work is spent.
    fn sizes(&self) -> Result<&[VectorSizes], Error> {
        if let Some(sizes) = self.sizes.get() {
            return Ok(sizes);
        }
        self.server.confirm(&self.name)?;
        let checked = |(level, Level { config, .. }): (usize, &Level)| {
            let sizes = self.server.sizes(&self.name, config).and_then(|sizes| self.check(sizes));
            sizes.map_err(|error| self.at_level(level, error))
        };
        let sizes = self.levels.iter().enumerate().map(checked).collect::<Result<_, _>>()?;
        Ok(self.sizes.get_or_init(|| sizes))
    }

    fn check(&self, sizes: VectorSizes) -> Result<VectorSizes, Error> {
        let (expected, count) = (sizes.inputs.iter().sum(), sizes.outputs.iter().sum());
        if expected != self.inputs.len() {
            return Err(Error::InputCount { expected, found: self.inputs.len() });
        }
        for (name, output) in &self.outputs {
            if let Output::Index(index) = *output
                && index >= count
            {
                return Err(Error::NoSuchOutput { output: name.clone(), index, count });
            }
        }
        Ok(sizes)
    }

    fn at_level(&self, position: usize, cause: Error) -> Error {
        let config = excerpt(&self.levels[position].config.to_string());
        Error::AtLevel { level: position + 1, levels: self.levels.len(), config, cause: Box::new(cause) }
    }

    /// A warning for each two levels whose correction was zero in every sample. Servers ignore keys that they do not
    /// know, so a slip in one puts all levels on the same mesh.
    pub fn identical_levels<'a>(&self, sampled: impl IntoIterator<Item = &'a rungs_estimator::Level>) -> Vec<String> {
        let mut pairs = std::collections::BTreeMap::new();
        for level in sampled.into_iter().filter(|level| level.samples > 0) {
            let Some(coarse) = level.term.coarse() else { continue };
            let is_zero = level.outputs.iter().all(|output| output.mean == 0.0 && output.variance == 0.0);
            *pairs.entry([coarse, level.term.fine()].map(position)).or_insert(true) &= is_zero;
        }
        let warning = |[coarse, fine]: [usize; 2]| {
            let [from, to] = [coarse, fine].map(|level| excerpt(&self.levels[level].config.to_string()));
            let (a, b) = (coarse + 1, fine + 1);
            format!(
                "levels {a} and {b} gave identical values in every sample: check that the server tells {from} from {to}"
            )
        };
        pairs.into_iter().filter(|(_, is_zero)| *is_zero).map(|(pair, _)| warning(pair)).collect()
    }
}

/// A level's place in the list.
fn position(resolution: &Resolution) -> usize {
    resolution.counts()[0] - 1
}

fn value(formula: &Formula, of_name: impl Fn(&str) -> Option<f64>) -> f64 {
    formula.substitute(of_name).as_constant().unwrap_or(f64::NAN)
}

impl Model for External {
    type Plan = Term;
    type Workspace = ();

    fn outputs(&self) -> Vec<String> {
        self.outputs.iter().map(|(name, _)| name.clone()).collect()
    }

    fn ladder(&self, _span: &Span) -> Result<Vec<Resolution>, ModelError> {
        Ok((1..=self.levels.len()).map(|level| Resolution::new([level])).collect())
    }

    /// The levels say nothing of their meshes, so rates are per level.
    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        (-(position(resolution) as f64)).exp2()
    }

    /// The last level is the truth, so no bias is extrapolated with this.
    fn order(&self) -> f64 {
        1.0
    }

    fn forecast(&self, term: &Term) -> Cost {
        let least = self.levels.iter().map(|level| level.cost).fold(f64::INFINITY, f64::min);
        let cost: f64 = term.resolutions().iter().map(|level| self.levels[position(level)].cost / least).sum();
        Cost::new(LEAST_WORK * cost)
    }

    fn prepare(&self, term: &Term) -> Result<(Term, Cost), ModelError> {
        self.check_term(term)?;
        self.sizes()?;
        Ok((term.clone(), self.forecast(term)))
    }

    fn workspace(&self, _term: &Term) {}

    fn sample(&self, term: &Term, (): &mut (), batch: &mut SimdBatch<'_>) -> Result<(), Failure> {
        let realisations = self.realise(term, batch.noise()).map_err(|error| Failure::new(0, error))?;
        for (resolution, realisation) in realisations.iter().enumerate() {
            for (output, &value) in realisation.outputs.iter().enumerate() {
                batch.values(resolution, output)[0] = value;
            }
        }
        Ok(())
    }
}
