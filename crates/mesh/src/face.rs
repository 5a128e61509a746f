//! The faces of a box.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One of the faces of a box: an end point in one dimension, a side in two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Face {
    /// Where x is least.
    XMin,
    /// Where x is greatest.
    XMax,
    /// Where y is least.
    YMin,
    /// Where y is greatest.
    YMax,
    /// Where z is least.
    ZMin,
    /// Where z is greatest.
    ZMax,
}

impl Face {
    /// The six faces, axis by axis. A box of `d` dimensions has the first `2 d`.
    pub const ALL: [Self; 6] = [Self::XMin, Self::XMax, Self::YMin, Self::YMax, Self::ZMin, Self::ZMax];

    /// The face called `x_min`, `x_max`, `y_min` and so on.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|face| face.name() == name)
    }

    /// `x_min`, `x_max`, `y_min` and so on.
    pub fn name(self) -> &'static str {
        ["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"][self as usize]
    }

    /// The axis normal to the face, x being 0.
    pub fn axis(self) -> usize {
        self as usize / 2
    }

    /// Whether the face lies at the far end of its axis.
    pub fn is_upper(self) -> bool {
        self as usize % 2 == 1
    }
}

impl fmt::Display for Face {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
