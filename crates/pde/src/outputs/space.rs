//! The kinds of map, and how their entries make a function.

use crate::discretisation::{FiniteVolumes, OnGrid, Scheme};

/// What a map shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MapKind {
    Solution,
    Formula,
    /// A vector in each cell. Its components follow each other.
    Flow,
}

/// How the entries of a map make a function on any grid.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MapSpace {
    pub kind: MapKind,
    /// The scheme whose unknowns hold each component.
    pub scheme: &'static dyn Scheme,
    pub components: usize,
}

impl MapSpace {
    /// The space of a map in a problem that is solved by the scheme `own`.
    pub fn new(kind: MapKind, own: &'static dyn Scheme, dim: usize) -> Self {
        if kind == MapKind::Flow {
            Self { kind, scheme: &FiniteVolumes, components: dim }
        } else {
            Self { kind, scheme: own, components: 1 }
        }
    }

    pub fn split<'v>(&self, values: &'v [f64]) -> impl Iterator<Item = &'v [f64]> + use<'v> {
        values.chunks_exact(values.len() / self.components)
    }

    /// The mean scalar product of two maps: over the domain, or over shares of the cells of a grid that refines both.
    pub fn mean_product(&self, a: OnGrid, b: OnGrid, shares: Option<OnGrid>) -> f64 {
        let pairs = self.split(a.1).zip(self.split(b.1));
        pairs.map(|(own, other)| self.scheme.mean_product((a.0, own), (b.0, other), shares)).sum()
    }
}
