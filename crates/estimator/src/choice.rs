//! What `auto` chose, and why.

use std::fmt;

use crate::{HierarchyKind, Method};

/// The grounds on which [`Method::Auto`] chose. It starts as `Mlqmc`, whose first samples are independent.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The methods that were weighed, the chosen one first. Empty where none was.
    pub contenders: Vec<Contender>,
    /// The work that had been done by then.
    pub pilot_work: f64,
}

/// A way to finish a run.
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
    /// A choice that was made before the run, among hierarchies for one method, each with all the work that it was predicted to need.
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
