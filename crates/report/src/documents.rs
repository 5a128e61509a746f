//! The stored documents, as far as the page reads them. Keys that it does not know are passed over.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

use crate::Error;

/// The layout of every file that is read here.
pub(crate) const FORMAT: u64 = 1;
const MOST_MEBIBYTES: u64 = 64;

/// A command that leaves a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Command {
    /// `rungs run`.
    Run,
    /// `rungs check`.
    Check,
    /// `rungs plan`.
    Plan,
    /// `rungs solvers`.
    Solvers,
}

impl Command {
    /// In the order of the page.
    pub(crate) const ALL: [Self; 4] = [Self::Run, Self::Check, Self::Plan, Self::Solvers];

    /// The name of its document.
    pub fn file(self) -> &'static str {
        match self {
            Self::Run => "result.json",
            Self::Check => "check.json",
            Self::Plan => "plan.json",
            Self::Solvers => "solvers.json",
        }
    }

    /// The command that writes a file of this name.
    pub fn of_file(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|command| command.file() == name)
    }
}

/// The contents of a stored file, if it is there.
pub(crate) fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, Error> {
    #[derive(Deserialize)]
    #[serde(expecting = "an object with a `format`")]
    struct Versioned {
        format: u64,
    }
    let (mut bytes, most, file) = (Vec::new(), MOST_MEBIBYTES << 20, path.to_owned());
    match File::open(path).and_then(|opened| opened.take(most + 1).read_to_end(&mut bytes)) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
        Err(cause) => return Err(Error::Unreadable { file, cause }),
        Ok(length) if length as u64 > most => return Err(Error::TooLarge { file, mebibytes: MOST_MEBIBYTES }),
        Ok(_) => {}
    }
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let damaged = |cause| Error::Damaged { file: file.clone(), cause };
    match serde_json::from_slice::<Versioned>(bytes).map_err(damaged)?.format {
        FORMAT => serde_json::from_slice(bytes).map(Some).map_err(damaged),
        found => Err(Error::Format { file, found, known: FORMAT }),
    }
}

/// The entries of an object whose keys are the user's names, in the order written.
fn in_order<'de, D: Deserializer<'de>, T: DeserializeOwned>(source: D) -> Result<Vec<(String, T)>, D::Error> {
    let entry = |(name, value)| match T::deserialize(value) {
        Ok(value) => Ok((name, value)),
        Err(cause) => Err(D::Error::custom(format!("{cause} in {name:?}"))),
    };
    Map::deserialize(source)?.into_iter().map(entry).collect()
}

/// What every document has.
#[derive(Debug, Deserialize)]
pub(crate) struct Head {
    pub version: String,
    pub study: Map<String, Value>,
    #[serde(default)]
    pub warnings: Vec<String>,
    /// Of each file that the study names, by its path.
    #[serde(default)]
    pub checksums: BTreeMap<String, String>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Run {
    pub method: String,
    pub hierarchy: Option<String>,
    pub choice: Option<Choice>,
    pub converged: bool,
    pub confidence: Option<f64>,
    #[serde(deserialize_with = "in_order")]
    pub outputs: Vec<(String, Output)>,
    pub levels: Vec<Level>,
    #[serde(default)]
    pub pilots: Vec<Level>,
    #[serde(default)]
    pub rates: Rates,
    pub offline: Option<Offline>,
    pub work: Option<f64>,
    pub plain_work: Option<f64>,
    pub seconds: Option<f64>,
}

impl Run {
    /// Numbers that tell this run from any other, and do not depend on the clock.
    pub fn stamp(&self) -> Vec<Option<f64>> {
        self.outputs.iter().map(|(_, output)| output.value).chain([self.work]).collect()
    }
}

#[derive(Debug, Deserialize)]
pub(crate) struct Choice {
    pub reason: String,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Offline {
    pub used: bool,
    pub snapshots: Option<f64>,
    pub work: Option<f64>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Output {
    pub value: Option<f64>,
    pub error: Option<f64>,
    pub bias: Option<f64>,
    pub std_error: Option<f64>,
    pub tolerance: Option<f64>,
    #[serde(default)]
    pub converged: bool,
    #[serde(default)]
    pub rates: Rates,
    pub statistic: Option<Statistic>,
    pub distribution: Option<Distribution>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Statistic {
    pub kind: String,
    pub of: String,
    pub threshold: Option<f64>,
    pub probability: Option<f64>,
    pub tail: Option<String>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Distribution {
    pub x: Vec<Option<f64>>,
    pub probability: Vec<Option<f64>>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
pub(crate) struct Rates {
    pub alpha: Option<f64>,
    pub beta: Option<f64>,
    pub gamma: Option<f64>,
}

pub(crate) type ByOutput = BTreeMap<String, Option<f64>>;

/// A level of a run, a check or a forecast.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Level {
    pub index: Vec<u32>,
    pub term: String,
    pub weight: Option<f64>,
    pub cells: Option<Vec<usize>>,
    pub steps: Option<f64>,
    pub inner_samples: Option<f64>,
    pub basis: Option<f64>,
    pub samples: u64,
    pub work: Option<f64>,
    pub setup_work: Option<f64>,
    pub mean: ByOutput,
    pub variance: ByOutput,
    pub kurtosis: ByOutput,
    pub consistency: ByOutput,
    pub fine_mean: ByOutput,
    pub fine_variance: ByOutput,
}

impl Level {
    /// Whether its samples are differences.
    pub fn is_correction(&self) -> bool {
        self.term.contains('/')
    }

    pub fn work_per_sample(&self) -> Option<f64> {
        Some((self.work? - self.setup_work.unwrap_or(0.0)) / self.samples as f64)
    }

    /// What it refines, in words.
    pub fn unit(&self) -> &'static str {
        match self {
            Self { cells: Some(_), .. } => "cells",
            Self { steps: Some(_), .. } => "steps",
            Self { inner_samples: Some(_), .. } => "inner samples",
            _ => "config",
        }
    }

    /// How many of those it has.
    pub fn size(&self) -> String {
        match (self.basis, &self.cells, self.steps.or(self.inner_samples)) {
            (Some(functions), ..) => format!("basis {functions}"),
            (_, Some(cells), _) => crate::numbers::grid(cells),
            (.., Some(count)) => crate::numbers::count(count.round() as u64),
            _ => self.term.split(['/', ':']).next().unwrap_or_default().to_owned(),
        }
    }
}

#[derive(Debug, Deserialize)]
pub(crate) struct Check {
    #[serde(deserialize_with = "in_order")]
    pub outputs: Vec<(String, Output)>,
    pub levels: Vec<Level>,
    #[serde(default)]
    pub indices: Vec<Level>,
    #[serde(default)]
    pub rates: Rates,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Plan {
    pub forecasts: Vec<Forecast>,
    #[serde(default)]
    pub affordable: Vec<Forecast>,
    pub max_seconds: Option<f64>,
    pub threads: Option<u64>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Forecast {
    pub method: String,
    pub hierarchy: Option<String>,
    pub tolerance: Option<f64>,
    #[serde(default)]
    pub relative: bool,
    pub factor: Option<f64>,
    pub obstacle: Option<String>,
    #[serde(default)]
    pub levels: Vec<Level>,
    pub seconds: Option<f64>,
    pub memory: Option<f64>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Solvers {
    #[serde(deserialize_with = "in_order")]
    pub solvers: Vec<(String, Solver)>,
    #[serde(default)]
    pub crossovers: Vec<Crossover>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Solver {
    pub exponent: Option<f64>,
    pub exponent_std_error: Option<f64>,
    pub work_exponent: Option<f64>,
    pub runs: Vec<Timing>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Timing {
    pub cells: Vec<usize>,
    pub unknowns: f64,
    pub seconds: f64,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Crossover {
    pub faster: String,
    pub slower: String,
    pub unknowns: Option<f64>,
}
