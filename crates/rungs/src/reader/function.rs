//! The tables that describe a caller's function, and what is wanted of it. No study file has them.

use std::ops::Bound::{Excluded, Included};
use std::sync::LazyLock;

use rungs_estimator::{Resolution, Settings};
use rungs_function::{Description, LAST_LEVEL};

use super::document::Node;
use super::keys::{Keys, Type, keys};
use super::{check, estimator, outputs};
use crate::Result;

static TOP: LazyLock<Keys> = keys! {
    /// An estimate of a function.
    "estimate", "the top of the study";
    /// The function's levels.
    "function": Type::Table(&FUNCTION).required(),
    /// The function's outputs by their `index`, and statistics of them.
    "outputs": Type::Table(&outputs::OUTPUT).by_name_in_order().required(),
    /// The accuracy, the method and the budgets.
    "estimator": Type::Table(&estimator::ESTIMATOR).optional("none"),
};

static FUNCTION: LazyLock<Keys> = keys! {
    /// The levels of a function.
    "function", "[function]";
    /// The entries of a level, each of which can be refined by itself.
    "axes": Type::Whole(1, 6).or("1"),
    /// The bias is taken to fall at most 2^order times from one level to the next.
    "order": Type::Number("a positive number, up to 20", (Excluded(0.0), Included(20.0))).or("1"),
    /// The level that is taken as the truth.
    "finest": Type::Whole(0, LAST_LEVEL as u64).list(1, Some(6)).optional("none"),
    /// The most samples in one call.
    "batch": Type::Whole(1, 1 << 20).or("8192"),
};

/// Keys that mean something only for other kinds of study, with what a function has in their place.
const UNUSED: [(&str, &str); 4] = [
    ("finest", "give `function.finest`"),
    ("ratio", "the function itself says what each level refines"),
    ("max_basis", "it has no reduced basis"),
    ("map_cells", "it has no maps"),
];

pub fn read(raw: &Node, warnings: &mut Vec<String>) -> Result<(Description, Settings)> {
    check::study(raw, &TOP)?;
    for (key, help) in UNUSED {
        if let Some(node) = raw.find(&["estimator", key]) {
            return Err(node.key_error(format!("a function takes no `{}`", node.key.path)).with_help(help));
        }
    }
    let table = FUNCTION.open(raw.entry("function"));
    let mut settings = estimator::read_without_grids(raw, "a function", warnings)?;
    let axes = table.value("axes").count()?;
    if let Some(node) = table.get("finest") {
        let counts = node.items().iter().map(|level| Ok(1 << level.count()?)).collect::<Result<Vec<usize>>>()?;
        settings.finest = Some(match counts[..] {
            [count] => Resolution::new(vec![count; axes]),
            _ if counts.len() == axes => Resolution::new(counts),
            _ => return Err(node.must_be(&format!("one level, or one for each of the {axes} axes"))),
        });
    }
    let mut names = Vec::new();
    for (name, given) in outputs::means(raw, None, "first = { index = 0 }", &mut settings)? {
        if given.key.name != "index" {
            return Err(outputs::unsupported(given, "a function", "compute it in the function"));
        }
        if given.count()? != names.len() {
            return Err(given.must_be(&format!("{}, since a function's outputs are listed in order", names.len())));
        }
        names.push(name.to_owned());
    }
    if let Some(scenario) = raw.named("outputs").iter().find_map(|output| output.entry("scenario")) {
        return Err(scenario.key_error("a function has no scenarios"));
    }
    let (order, batch) = (table.number("order")?, table.value("batch").count()?);
    Ok((Description { outputs: names, axes, order, batch }, settings))
}
