//! What the user asks of a run.

use crate::statistic::Linearisation;
use crate::{Criterion, Error, HierarchyKind, IndexSet, Measure, Method, Resolution, Span, Statistic, Tolerance};

/// The tolerances, method, seed and budgets of a run. Start from [`Settings::new`] and assign to the fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The tolerance of each output that has none of its own.
    pub tolerance: Tolerance,
    /// Outputs with a tolerance of their own, by name.
    pub output_tolerances: Vec<(String, Tolerance)>,
    /// Statistics of the model's outputs. They follow those in every result, and take tolerances as they do.
    pub statistics: Vec<Statistic>,
    /// What the tolerances mean; 95% confidence by default.
    pub criterion: Criterion,
    /// The estimator; `Mlmc` by default.
    pub method: Method,
    /// The hierarchy of `Mlmc`, `Cmlmc` and `Mlqmc`; geometric unless one is given, or `Auto` finds a better.
    pub hierarchy: Option<HierarchyKind>,
    /// The index set of `Mimc` and `Miqmc`; adaptive by default. With `finest` it is the full tensor.
    pub index_set: IndexSet,
    /// The ratio of successive mesh sizes in a geometric hierarchy, and in an optimal one's pilot; 2 by default.
    pub ratio: f64,
    /// The share of the tolerance given to statistical error (of its square, under `Rmse`). By default, the share that
    /// needs the least work.
    pub split: Option<f64>,
    /// The coarsest resolution. By default, the one that needs the least work.
    pub coarsest: Option<Resolution>,
    /// A resolution that is taken as the truth, so that no bias is left to estimate.
    pub finest: Option<Resolution>,
    /// The seed of all noise; 0 by default.
    pub seed: u64,
    /// A budget of wall time. If no output has a tolerance, a run makes every error as small as this allows.
    pub max_seconds: Option<f64>,
    /// A budget of memory, in bytes; none by default.
    pub max_memory: Option<u64>,
    /// One for each statistic, within a stage of a run.
    pub(crate) linearisations: Vec<Linearisation>,
    /// Whether the tolerance only stands in for a time budget.
    pub(crate) is_open_ended: bool,
}

/// A tolerance that only rounding would let a run meet.
const UNREACHABLE: Tolerance = Tolerance::Relative(1e-13);

impl Settings {
    /// The defaults, with one tolerance for all outputs.
    pub fn new(tolerance: Tolerance) -> Self {
        Self {
            tolerance,
            output_tolerances: Vec::new(),
            statistics: Vec::new(),
            criterion: Criterion::Confidence(0.95),
            method: Method::Mlmc,
            hierarchy: None,
            index_set: IndexSet::Adaptive,
            ratio: 2.0,
            split: None,
            coarsest: None,
            finest: None,
            seed: 0,
            max_seconds: None,
            max_memory: None,
            linearisations: Vec::new(),
            is_open_ended: false,
        }
    }

    /// The settings that a run follows. A time budget with no tolerance is one with a tolerance out of reach.
    #[doc(hidden)]
    pub fn for_run(&self) -> Self {
        let mut tolerances = self.output_tolerances.iter().map(|own| own.1).chain([self.tolerance]);
        if self.max_seconds.is_some() && tolerances.all(|tolerance| tolerance == Tolerance::None) {
            return Self { tolerance: UNREACHABLE, is_open_ended: true, ..self.clone() };
        }
        self.clone()
    }

    /// The ratio and the ends that they ask of the ladder, as [`Model::ladder`](crate::Model::ladder) takes them.
    pub fn span(&self) -> Span {
        Span::new(self.ratio, self.coarsest.clone(), self.finest.clone())
    }

    pub(crate) fn memory_budget(&self) -> f64 {
        self.max_memory.map_or(f64::INFINITY, |bytes| bytes as f64)
    }

    /// Refuses numbers that are out of range.
    pub(crate) fn validate(&self) -> Result<(), Error> {
        let within = |key, value: f64, low: f64, high: f64, expected| {
            if value > low && value < high { Ok(()) } else { Err(Error::Setting { key, expected, value }) }
        };
        for tolerance in self.output_tolerances.iter().map(|(_, own)| own).chain([&self.tolerance]) {
            if let Tolerance::Absolute(value) | Tolerance::Relative(value) = *tolerance {
                within("tolerance", value, 0.0, f64::INFINITY, "positive and finite")?;
            }
        }
        if let Criterion::Confidence(confidence) = self.criterion {
            within("confidence", confidence, 0.0, 1.0, "between 0 and 1")?;
        }
        within("ratio", self.ratio, 1.0, f64::INFINITY, "above 1")?;
        self.split.map_or(Ok(()), |split| within("split", split, 0.0, 1.0, "between 0 and 1"))?;
        self.max_seconds.map_or(Ok(()), |limit| within("max_seconds", limit, 0.0, f64::INFINITY, "positive and finite"))
    }

    /// The names of the model's outputs, and then those of the statistics.
    #[doc(hidden)]
    pub fn names(&self, mut outputs: Vec<String>) -> Vec<String> {
        outputs.extend(self.statistics.iter().map(|statistic| statistic.name.clone()));
        outputs
    }

    /// Settings with no statistics, whose tolerances on the means are about as hard to meet: for a rough forecast.
    #[doc(hidden)]
    pub fn for_means(&self, outputs: &[String]) -> Self {
        let mut plain = Self { statistics: Vec::new(), output_tolerances: Vec::new(), ..self.clone() };
        let mut tolerances = self.tolerances(outputs).unwrap_or_default();
        for (statistic, own) in self.statistics.iter().zip(tolerances.split_off(outputs.len().min(tolerances.len()))) {
            let Some(of) = outputs.iter().position(|output| *output == statistic.of) else { continue };
            let own = match (statistic.measure, own) {
                (Measure::Exceedance(..), Tolerance::Absolute(size)) => Tolerance::Relative(size),
                _ => own.scaled(0.3),
            };
            tolerances[of] = match (tolerances[of], own) {
                (Tolerance::Absolute(a), Tolerance::Absolute(b)) => Tolerance::Absolute(a.min(b)),
                (Tolerance::Relative(a), Tolerance::Relative(b)) => Tolerance::Relative(a.min(b)),
                (Tolerance::None, other) | (other, _) => other,
            };
        }
        plain.output_tolerances.extend(outputs.iter().cloned().zip(tolerances));
        plain
    }

    /// The tolerance of each of the model's outputs, and then of each statistic.
    #[doc(hidden)]
    pub fn tolerances(&self, outputs: &[String]) -> Result<Vec<Tolerance>, Error> {
        let outputs = self.names(outputs.to_vec());
        let mut tolerances = vec![self.tolerance; outputs.len()];
        for (name, own) in &self.output_tolerances {
            let output = outputs.iter().position(|output| output == name);
            tolerances[output.ok_or_else(|| Error::UnknownOutput { name: name.clone() })?] = *own;
        }
        if tolerances.iter().all(|tolerance| *tolerance == Tolerance::None) {
            return Err(Error::NoTolerance);
        }
        Ok(tolerances)
    }
}
