//! `fit.json`: the covariance of each observed field, fitted to its observations.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The covariances that a study's observations suggest. Each map goes by the name of the field.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CovarianceFit {
    /// The confidence of every interval.
    pub confidence: f64,
    /// The fit in the study's own covariance.
    pub fields: IndexMap<String, FittedField>,
    /// The best fit in each covariance, the study's own first.
    pub covariances: IndexMap<String, Vec<FittedCovariance>>,
    /// The observations' variogram, by rising distance.
    pub variograms: IndexMap<String, Vec<VariogramPoint>>,
    /// How many different observations each fit rests on.
    pub observations: IndexMap<String, usize>,
    /// The fitted keys, as tables of a study.
    pub toml: String,
}

/// The keys of a field, by restricted maximum likelihood.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FittedField {
    /// The correlation length.
    pub length: Fitted<Lengths>,
    /// The field's variance.
    pub variance: Fitted,
    /// The variance of the observations that is neither in the field nor in their `noise_std`.
    pub nugget: Fitted,
    /// The mean; or what is to be added to it, if the study's is a formula.
    pub mean: Fitted,
}

/// An estimate, and its profile-likelihood interval.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fitted<T = f64> {
    /// The most likely value.
    pub value: T,
    /// The lower end of the interval.
    pub low: T,
    /// The upper end.
    pub high: T,
}

impl<T> From<[T; 3]> for Fitted<T> {
    fn from([value, low, high]: [T; 3]) -> Self {
        Self { value, low, high }
    }
}

/// One length, or one for each of a field's axes. The JSON has a number or a list, as a study does.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Written", into = "Written")]
pub struct Lengths(Vec<f64>);

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Written {
    One(f64),
    PerAxis(Vec<f64>),
}

impl From<Written> for Lengths {
    fn from(written: Written) -> Self {
        match written {
            Written::One(length) => Self(vec![length]),
            Written::PerAxis(lengths) => Self(lengths),
        }
    }
}

impl From<Lengths> for Written {
    fn from(Lengths(lengths): Lengths) -> Self {
        if let [length] = lengths[..] { Self::One(length) } else { Self::PerAxis(lengths) }
    }
}

impl FromIterator<f64> for Lengths {
    fn from_iter<I: IntoIterator<Item = f64>>(lengths: I) -> Self {
        Self(lengths.into_iter().collect())
    }
}

impl std::ops::Deref for Lengths {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

/// The best fit in one covariance.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FittedCovariance {
    /// Its name in a study.
    pub covariance: String,
    /// The smoothness of `matern`.
    pub smoothness: Option<f64>,
    /// The restricted log-likelihood. Higher is better.
    pub log_likelihood: f64,
    /// The correlation length.
    pub length: Lengths,
    /// The field's variance.
    pub variance: f64,
    /// The nugget.
    pub nugget: f64,
}

/// The pairs of observations that lie about one distance apart.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct VariogramPoint {
    /// Their mean distance.
    pub distance: f64,
    /// How many there are.
    pub pairs: usize,
    /// Half the mean square of their differences.
    pub observed: f64,
    /// What the fit expects of that, with the nugget and the noise.
    pub fitted: f64,
    /// The same for the study's own values.
    pub study: f64,
}
