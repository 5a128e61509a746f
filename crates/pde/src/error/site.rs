//! The parts of a problem that an error can point to.

use std::fmt;

use rungs_mesh::Face;
use serde::{Deserialize, Deserializer, Serialize};

/// A key as a study spells it.
type Key = &'static str;

/// A stored basis names a few keys, which are kept until the process ends.
fn key<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Key, D::Error> {
    Ok(String::deserialize(deserializer)?.leak())
}

/// The part of a problem that a formula or an error belongs to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Site {
    /// The domain's size.
    Size,
    /// The domain's origin.
    Origin,
    /// The widths of the layers along this axis.
    Spacing(usize),
    /// The formula that says which cells are active.
    Active,
    /// The cells of a single solve, or of a term.
    Cells,
    /// The coarsest grid.
    Coarsest,
    /// The finest grid.
    Finest,
    /// The parameter of this name.
    Parameter(String),
    /// The random scalar or field of this name.
    Random(String),
    /// The mean of the field of this name.
    Mean(String),
    /// The observations of the field of this name.
    Observations(String),
    /// The data of this name.
    Data(String),
    /// The coefficient, or its entry for one axis.
    Coefficient(Option<usize>),
    /// The source.
    Source,
    /// The condition given for one face, or with `None` that for all faces; and its key, as for a region.
    Boundary(Option<Face>, #[serde(deserialize_with = "key")] Key),
    /// The reaction.
    Reaction,
    /// The region of this name, and one of its keys as a study spells it; or with an empty key, all of it.
    Region(String, #[serde(deserialize_with = "key")] Key),
    /// A well, by its place among the wells from 0 and its name, and a key as for a region.
    Well(usize, Option<String>, #[serde(deserialize_with = "key")] Key),
    /// The boundary conditions as a whole.
    Boundaries,
    /// The output of this name.
    Output(String),
    /// The linear solver.
    Solver,
    /// The equation as a whole.
    Equation,
    /// A key of `[pde]` that makes the problem transient, or `guess`.
    Key(#[serde(deserialize_with = "key")] Key),
    /// One of the surfaces, from the bottom up, or all of them.
    Surfaces(Option<usize>),
    /// The choice that x is a radius.
    Axisymmetric,
    /// The contact of this name, and a key as for a region.
    Contact(String, #[serde(deserialize_with = "key")] Key),
    /// A reading: the number of its table of measurements, and words for it.
    Reading(usize, String),
}

impl Site {
    /// The number that the site's values must exceed.
    pub(crate) fn floor(&self) -> f64 {
        match self {
            Self::Coefficient(_) => 0.0,
            Self::Reaction | Self::Boundary(_, "transfer") | Self::Region(_, "transfer") => -f64::MIN_POSITIVE,
            Self::Key("storage") | Self::Contact(_, "resistance") => -f64::MIN_POSITIVE,
            _ => f64::NEG_INFINITY,
        }
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Size => f.write_str("the domain's size"),
            Self::Origin => f.write_str("the domain's origin"),
            Self::Spacing(axis) => write!(f, "the spacing along {}", ["x", "y", "z"].get(*axis).unwrap_or(&"an axis")),
            Self::Cells => f.write_str("the grid"),
            Self::Coarsest => f.write_str("the coarsest grid"),
            Self::Finest => f.write_str("the finest grid"),
            Self::Parameter(name) => write!(f, "the parameter `{name}`"),
            Self::Random(name) => write!(f, "the random input `{name}`"),
            Self::Mean(name) => write!(f, "the mean of `{name}`"),
            Self::Observations(name) => write!(f, "the observations of `{name}`"),
            Self::Data(name) => write!(f, "the data `{name}`"),
            Self::Coefficient(None) => f.write_str("the coefficient"),
            Self::Coefficient(Some(axis)) => write!(f, "the coefficient along {}", ["x", "y", "z"][*axis]),
            Self::Source => f.write_str("the source"),
            Self::Boundary(face, key) => {
                let part = if matches!(*key, "transfer" | "ambient") { key } else { "condition" };
                write!(f, "the {part} on {}", face.map_or("all faces", Face::name))
            }
            Self::Reaction => f.write_str("the reaction"),
            Self::Active => f.write_str("`active`"),
            Self::Region(name, "") => write!(f, "the region `{name}`"),
            Self::Region(name, key) => write!(f, "the `{key}` of the region `{name}`"),
            Self::Well(_, Some(name), "" | "at" | "name") => write!(f, "the well `{name}`"),
            Self::Well(index, None, "" | "at" | "name") => write!(f, "well number {}", index + 1),
            Self::Well(index, name, key) => write!(f, "the `{key}` of {}", Self::Well(*index, name.clone(), "")),
            Self::Boundaries => f.write_str("the boundary conditions"),
            Self::Output(name) => write!(f, "the output `{name}`"),
            Self::Reading(_, words) => f.write_str(words),
            Self::Solver => f.write_str("the solver"),
            Self::Equation => f.write_str("the equation"),
            Self::Key(key) => write!(f, "`{key}`"),
            Self::Surfaces(None) => f.write_str("`surfaces`"),
            Self::Surfaces(Some(index)) => write!(f, "surface number {}", index + 1),
            Self::Axisymmetric => f.write_str("`axisymmetric`"),
            Self::Contact(name, key) => write!(f, "the `{key}` of the contact `{name}`"),
        }
    }
}
