//! The estimators and hierarchies that a run can use, and what `auto` chose among them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Which estimator a run uses: plain, multilevel or multi-index Monte Carlo, or a variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Method {
    /// Plain Monte Carlo, on a resolution chosen from the same bias estimate as `Mlmc`.
    Mc,
    /// Multilevel Monte Carlo.
    Mlmc,
    /// Continuation multilevel Monte Carlo: `Mlmc` for a falling sequence of tolerances, with a [`Fit`](crate::Fit)
    /// after each.
    Cmlmc,
    /// Multi-index Monte Carlo: mixed differences over an [`IndexSet`]. With a model that has no
    /// [axes](crate::Model::has_axes), this is `Mlmc`.
    Mimc,
    /// `Mlmc` on scrambled Sobol points.
    Mlqmc,
    /// `Mimc` on scrambled Sobol points.
    Miqmc,
    /// Multilevel Richardson–Romberg: `Mlmc` with weights that cancel the leading terms of the bias.
    Ml2r,
    /// `Mlmc` with randomly drawn finer levels that leave no bias. It needs β > γ.
    Unbiased,
    /// Whichever a pilot predicts to need the least work. The result names it, and gives the [`Choice`](crate::Choice).
    Auto,
}

impl Method {
    /// The name in study files and results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mc => "mc",
            Self::Mlmc => "mlmc",
            Self::Cmlmc => "cmlmc",
            Self::Mimc => "mimc",
            Self::Mlqmc => "mlqmc",
            Self::Miqmc => "miqmc",
            Self::Ml2r => "ml2r",
            Self::Unbiased => "unbiased",
            Self::Auto => "auto",
        }
    }

    /// Whether it samples mixed differences.
    #[doc(hidden)]
    pub fn is_multi_index(self) -> bool {
        matches!(self, Self::Mimc | Self::Miqmc)
    }

    /// Whether it heeds [`Settings::hierarchy`](crate::Settings::hierarchy).
    #[doc(hidden)]
    pub fn chooses_hierarchy(self) -> bool {
        matches!(self, Self::Mlmc | Self::Cmlmc | Self::Mlqmc | Self::Auto)
    }
}

/// The mixed differences that a multi-index estimate sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IndexSet {
    /// Grown one index at a time, by the bias that each removes for its work.
    Adaptive,
    /// Those whose entries add up to at most some L.
    TotalDegree,
    /// Those whose entries are all at most some L. Their sum is the finest corner.
    FullTensor,
}

/// How the resolutions of the levels are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum HierarchyKind {
    /// Each mesh size is the one before divided by the ratio.
    Geometric,
    /// Those of the model's [`candidates`](crate::Model::candidates) that need the least work.
    Optimal,
    /// [Reduced](crate::Resolution::basis) models of one resolution, which a study of a PDE builds. It is for results
    /// to report: a model of your own gets no basis by asking for it.
    ReducedBasis,
}

impl HierarchyKind {
    /// The name in study files and results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Geometric => "geometric",
            Self::Optimal => "optimal",
            Self::ReducedBasis => "reduced_basis",
        }
    }
}

/// The methods that [`Method::Auto`] compared, with their predicted work.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The methods that were weighed, the chosen one first. Empty where none was.
    pub contenders: Vec<Contender>,
    /// The work that had been done by then.
    pub pilot_work: f64,
}

/// A method that [`Method::Auto`] considered, with the work that it was predicted to need.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contender {
    /// The method.
    pub method: Method,
    /// Its hierarchy, if it has a choice of them.
    pub hierarchy: Option<HierarchyKind>,
    /// The work that it was predicted to need beyond the pilot.
    pub work: f64,
}

impl Choice {
    /// A choice made before the run, among hierarchies for one method, each with its predicted total work.
    #[doc(hidden)]
    pub fn among(method: Method, hierarchies: &[(HierarchyKind, f64)]) -> Self {
        let contenders = hierarchies.iter().map(|&(kind, work)| Contender { method, hierarchy: Some(kind), work });
        Self { contenders: contenders.collect(), pilot_work: 0.0 }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.method.name())?;
        let unusual = self.hierarchy.filter(|&hierarchy| hierarchy != HierarchyKind::Geometric);
        unusual.map_or(Ok(()), |hierarchy| write!(f, " ({})", hierarchy.name()))
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.contenders[..] {
            [best, others @ ..] if !others.is_empty() => {
                let times = |other: &Contender| match other.work / best.work {
                    _ if other.work == best.work => format!("{other} 1.0"),
                    times @ ..100.0 => format!("{other} {times:.1}"),
                    times @ ..1e5 => format!("{other} {times:.0}"),
                    times => format!("{other} {times:.0e}"),
                };
                let others: Vec<_> = others.iter().take(3).map(times).collect();
                write!(f, "a pilot predicted these multiples of its work for the next best: {}", others.join(", "))
            }
            [_] => write!(f, "the run began with it, and no other method promised less work"),
            _ => write!(f, "the run began with it, and ended before a pilot of another could pay"),
        }
    }
}
