//! The kinds of study, and the words in which results differ between them.

use serde::{Deserialize, Serialize};

use crate::Record;

/// A kind of study.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A PDE, whose levels are grids.
    Pde,
    /// A stochastic differential equation, whose levels are numbers of time steps.
    Sde,
    /// A risk model by nested simulation, whose levels are numbers of inner samples.
    Risk,
    /// A model on a UM-Bridge server, whose levels are its configurations.
    External,
    /// A function of the caller's, whose level l has the refinement 2^l.
    Function,
}

impl Kind {
    /// The kind of a study that has the sections for which `has_section` is true.
    pub fn of_study(has_section: impl Fn(&str) -> bool) -> Self {
        let others = [Self::Function, Self::External, Self::Risk, Self::Sde];
        others.into_iter().find(|kind| has_section(kind.section())).unwrap_or(Self::Pde)
    }

    /// The kind of study that a record is of.
    pub fn of<T>(record: &Record<T>) -> Self {
        Self::of_study(|section| record.study.contains_key(section))
    }

    /// The section of a study that describes the model.
    pub fn section(self) -> &'static str {
        self.choose(["pde", "sde", "risk", "external", "function"])
    }

    /// How a sentence names it, as in "a PDE".
    pub fn noun(self) -> &'static str {
        self.choose(["a PDE", "an SDE", "a risk model", "a served model", "a function"])
    }

    /// What its levels refine, as the key of a [`Size`].
    pub fn unit(self) -> &'static str {
        self.choose(["cells", "steps", "inner_samples", "config", "refinement"])
    }

    /// The same in words.
    pub fn unit_name(self) -> &'static str {
        if self == Self::Risk { "inner samples" } else { self.unit() }
    }

    /// What the bias comes from, as in "the grid".
    pub fn bias_source(self) -> &'static str {
        self.choose(["the grid", "the time steps", "the inner sampling", "the levels left out", "the finer levels"])
    }

    /// A short name for the bias, as in "grid error".
    pub fn bias(self) -> &'static str {
        self.choose([
            "grid error",
            "time-step error",
            "the bias of inner sampling",
            "the gap to the last level",
            "the bias",
        ])
    }

    /// How a sentence names the finest level, whose size is written as `size`.
    pub fn finest_level(self, size: &str) -> String {
        match self {
            Self::External => "its last level".into(),
            Self::Function => format!("refinement {size}"),
            _ => format!("{size} {}", self.unit_name()),
        }
    }

    fn choose<T>(self, [pde, sde, risk, external, function]: [T; 5]) -> T {
        match self {
            Self::Pde => pde,
            Self::Sde => sde,
            Self::Risk => risk,
            Self::External => external,
            Self::Function => function,
        }
    }

    /// The size of a level: its `cells` for a PDE or a function, and its `count` for any other kind.
    pub fn size<Cells, Count>(self, cells: Cells, count: Count) -> Size<Cells, Count> {
        match self {
            Self::Pde => Size::Cells(cells),
            Self::Sde => Size::Steps(count),
            Self::Risk => Size::InnerSamples(count),
            Self::External => Size::Config(count),
            Self::Function => Size::Refinement(cells),
        }
    }
}

/// A level's cells, time steps, inner samples or configuration number. Other type arguments hold several levels.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Size<Cells = Vec<usize>, Count = u64> {
    /// The cells along each axis of a grid.
    Cells(Cells),
    /// The time steps of a path: their mean, where they are adaptive.
    Steps(Count),
    /// The inner samples of a scenario.
    InnerSamples(Count),
    /// The number of a served model's configuration.
    Config(Count),
    /// For a function, 2^level along each axis.
    Refinement(Cells),
}

impl Size {
    /// The cells along each axis, if it is a grid's; or a function's refinement.
    pub fn cells(&self) -> Option<&[usize]> {
        if let Self::Cells(cells) | Self::Refinement(cells) = self { Some(cells) } else { None }
    }

    /// Its one number, unless it has one for each axis.
    pub fn count(&self) -> Option<u64> {
        match self {
            Self::Cells(_) | Self::Refinement(_) => None,
            Self::Steps(count) | Self::InnerSamples(count) | Self::Config(count) => Some(*count),
        }
    }
}
