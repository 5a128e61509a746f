//! Every key that a study may hold, table by table, and the error for any other.

use super::document::Node;
use super::external::EXTERNAL;
use super::risk::RISK;
use super::sde::{SDE, STATE};
use crate::Error;

/// The keys of one kind of table.
pub(super) struct Keys {
    /// How a message names the table.
    pub table: &'static str,
    pub known: &'static [&'static str],
}

pub(super) const STUDY: Keys = Keys {
    table: "the top of the study",
    known: &["parameters", "domain", "random", "data", "pde", "sde", "risk", "external", "outputs", "estimator"],
};
pub(super) const DOMAIN: Keys =
    Keys { table: "[domain]", known: &["size", "origin", "cells", "spacing", "mesh", "active"] };
pub(super) const SPACING: Keys = Keys { table: "`spacing`", known: &["x", "y", "z"] };
/// What a random input may hold before its type is known.
pub(super) const RANDOM: Keys = Keys {
    table: "a random input",
    known: &[
        "type",
        "mean",
        "std",
        "median",
        "log_std",
        "min",
        "max",
        "covariance",
        "variance",
        "length",
        "smoothness",
        "angles",
        "observations",
    ],
};
pub(super) const NORMAL: Keys = Keys { table: "a normal input", known: &["type", "mean", "std"] };
pub(super) const LOGNORMAL: Keys = Keys { table: "a lognormal input", known: &["type", "median", "log_std"] };
pub(super) const UNIFORM: Keys = Keys { table: "a uniform input", known: &["type", "min", "max"] };
pub(super) const FIELD: Keys = Keys {
    table: "a random field",
    known: &["type", "covariance", "variance", "std", "length", "smoothness", "mean", "angles", "observations"],
};
pub(super) const OBSERVATIONS: Keys =
    Keys { table: "a field's `observations`", known: &["file", "value", "noise_std", "coordinates", "missing"] };
pub(super) const DATA: Keys = Keys { table: "[data.NAME]", known: &["file", "array", "cells", "flip", "upscale"] };
pub(super) const PDE: Keys = Keys {
    table: "[pde]",
    known: &["coefficient", "source", "reaction", "boundary", "regions", "wells", "solver", "residual"],
};
pub(super) const BOUNDARY: Keys =
    Keys { table: "[pde.boundary]", known: &["x_min", "x_max", "y_min", "y_max", "z_min", "z_max", "all"] };
pub(super) const CONDITION: Keys =
    Keys { table: "a boundary condition", known: &["value", "inflow", "transfer", "ambient"] };
pub(super) const REGION: Keys =
    Keys { table: "[pde.regions.NAME]", known: &["where", "value", "inflow", "transfer", "ambient"] };
pub(super) const WELL: Keys = Keys { table: "[[pde.wells]]", known: &["at", "rate", "value", "name", "to", "radius"] };
pub(super) const OUTPUT: Keys = Keys {
    table: "an output",
    known: &[
        "flux",
        "point",
        "integral",
        "formula",
        "field",
        "index",
        "std",
        "exceedance",
        "quantile",
        "shortfall",
        "of",
        "tail",
        "tolerance",
    ],
};
pub(super) const ESTIMATOR: Keys = Keys {
    table: "[estimator]",
    known: &[
        "tolerance",
        "confidence",
        "rmse",
        "method",
        "hierarchy",
        "index_set",
        "ratio",
        "split",
        "finest",
        "seed",
        "max_seconds",
        "max_memory",
        "max_basis",
    ],
};

/// The table in which a key that turns up elsewhere was probably meant to go.
fn home(name: &str) -> Option<&'static Keys> {
    [
        &ESTIMATOR,
        &PDE,
        &DOMAIN,
        &BOUNDARY,
        &FIELD,
        &DATA,
        &OBSERVATIONS,
        &OUTPUT,
        &SDE,
        &STATE,
        &RISK,
        &EXTERNAL,
        &STUDY,
    ]
    .into_iter()
    .find(|keys| keys.known.contains(&name))
}

impl Keys {
    /// Why `entry` may not stand in this table, if it may not.
    pub fn refusal(&self, entry: &Node) -> Option<Error> {
        let (name, path) = (entry.key.name.as_str(), &entry.key.path);
        if self.known.contains(&name) {
            return None;
        }
        let error = Error::bad_input(format!("unknown key `{}`", path.escape_debug())).at(&entry.key.place);
        Some(match (home(name), closest(name, self.known.iter().copied())) {
            (Some(home), _) => {
                error.with_help(format!("`{name}` is a key of {}", home.table)).with_help(self.summary())
            }
            (None, Some(guess)) => error.with_help(format!("did you mean `{guess}`?")),
            (None, None) => error.with_help(self.summary()),
        })
    }

    pub fn summary(&self) -> String {
        format!("{} takes {}", self.table, listed(self.known))
    }
}

/// The candidate that `word` is most likely a slip for.
pub(super) fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let abridged = word.len().min(candidate.len()) >= 3 && (candidate.contains(&word) || word.contains(&candidate));
        strsim::normalized_damerau_levenshtein(&word, &candidate).max(if abridged { 0.6 } else { 0.0 })
    };
    let scored = candidates.into_iter().map(|candidate| (likeness(candidate), candidate));
    scored.filter(|(score, _)| *score >= 0.6).min_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, candidate)| candidate)
}

/// "`a`, `b` or `c`".
pub(super) fn listed(words: &[&str]) -> String {
    match words {
        [] => String::new(),
        [only] => format!("`{only}`"),
        [others @ .., last] => format!("`{}` or `{last}`", others.join("`, `")),
    }
}
