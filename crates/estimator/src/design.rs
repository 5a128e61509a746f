//! A method as a value: which terms it sums, on which points, with which weights, and in what order.

use crate::{HierarchyKind, Method, Settings};

/// The four independent choices that make an estimator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Design {
    pub terms: TermLayout,
    pub points: Points,
    pub weights: Weights,
    pub rounds: RoundSchedule,
}

/// The index set: which terms an estimate sums.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TermLayout {
    /// One level. Corrections serve only to choose it, and to bound its bias.
    OneLevel,
    /// A base and the corrections above it, on the model's ladder.
    Ladder,
    /// The same, on the ladder through the model's candidates that needs the least work.
    OptimalLadder,
    /// Mixed differences, where the model has several axes.
    Lattice,
}

/// The random points that a term is sampled on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Points {
    PseudoRandom,
    Sobol,
}

/// The weights of the corrections.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Weights {
    Ones,
    RichardsonRomberg,
}

/// How the rounds of a run approach the tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RoundSchedule {
    /// Each costs a few times the work so far.
    Direct,
    /// Each halves the tolerance.
    Continuation,
    /// As `Direct`, and then one round of levels that are drawn by chance.
    RandomLevels,
}

impl Design {
    /// The design of the method that the settings name. That of `auto` is the one that it begins with.
    pub fn of(settings: &Settings) -> Self {
        let is_optimal = settings.hierarchy == Some(HierarchyKind::Optimal) && settings.method.chooses_hierarchy();
        let terms = if is_optimal { TermLayout::OptimalLadder } else { TermLayout::Ladder };
        let plain = Self { terms, points: Points::PseudoRandom, weights: Weights::Ones, rounds: RoundSchedule::Direct };
        match settings.method {
            Method::Mc => Self { terms: TermLayout::OneLevel, ..plain },
            Method::Mlmc => plain,
            Method::Cmlmc => Self { rounds: RoundSchedule::Continuation, ..plain },
            Method::Mlqmc | Method::Auto => Self { points: Points::Sobol, ..plain },
            Method::Mimc => Self { terms: TermLayout::Lattice, ..plain },
            Method::Miqmc => Self { terms: TermLayout::Lattice, points: Points::Sobol, ..plain },
            Method::Ml2r => Self { weights: Weights::RichardsonRomberg, ..plain },
            Method::Unbiased => Self { rounds: RoundSchedule::RandomLevels, ..plain },
        }
    }
}
