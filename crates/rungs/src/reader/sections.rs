//! The top level of a study, from which every other declaration is reached.

use std::sync::LazyLock;

use super::document::{Node, Value};
use super::keys::{FORMULA, Keys, TEXT, Type, keys};
use super::{check, data, domain, estimator, external, outputs, pde, random, risk, scenarios, sde};
use crate::Result;

pub(super) static STUDY: LazyLock<Keys> = keys! {
    /// A study describes one model: a PDE, an SDE, a nested risk model or a served model.
    "study", "the top of the study";
    /// The heading of the report.
    "title": TEXT.optional("the name of the study's file").free_on_resume(),
    /// Named numbers, or formulas of any other names. The names here and under `random` and `data` share one namespace, are made of
    /// letters, digits and `_`, and cannot be a coordinate of the domain.
    "parameters": FORMULA.by_name().optional("none"),
    /// The box that a PDE is solved on.
    "domain": Type::Table(&domain::DOMAIN).optional("none"),
    /// The uncertain inputs, each written as `[random.NAME]`.
    "random": random::input().by_name_in_order().optional("none"),
    /// Pairs of random numbers that go together, each written as `[[correlations]]`.
    "correlations": Type::Table(&super::correlations::CORRELATION).list(0, None).optional("none"),
    /// Gridded data from files, each written as `[data.NAME]`.
    "data": Type::Table(&data::DATA).by_name().optional("none"),
    /// Lines and polygons, each written as `[shapes.NAME]`.
    "shapes": Type::Table(&super::shapes::SHAPE).by_name().optional("none").needs(&["pde"]),
    /// Records through time, each written as `[series.NAME]`.
    "series": Type::Table(&super::series::SERIES).by_name().optional("none").needs(&["pde"]),
    /// An elliptic or parabolic equation on the domain.
    "pde": Type::Table(&pde::PDE).alternative().needs(&["domain"]),
    /// A system of stochastic differential equations.
    "sde": Type::Table(&sde::SDE).alternative().excludes(&["domain", "data"]),
    /// A nested simulation of a loss.
    "risk": Type::Table(&risk::RISK).alternative().excludes(&["domain", "data"]),
    /// A model that is served over UM-Bridge.
    "external": Type::Table(&external::EXTERNAL).alternative().excludes(&["domain", "data"]),
    /// Other cases of the model, each written as `[scenarios.NAME]` with dotted keys and values as `--set` takes them:
    /// `"pde.wells.0.rate" = -11`. An output with `scenario` is taken there, on the same randomness. None may change the grid.
    "scenarios": scenarios::SCENARIO.by_name().optional("none"),
    /// Readings that the answers must honour, each written as `[[measurements]]`.
    "measurements": Type::Table(&super::measurements::MEASUREMENTS).list(0, None).optional("none").needs(&["pde"]),
    /// What is to be estimated, by name. Outputs are reported in the order written.
    "outputs": Type::Table(&outputs::OUTPUT).by_name_in_order().required(),
    /// The accuracy, the method and the budgets of a run. `solve` and `check` do without it.
    "estimator": Type::Table(&estimator::ESTIMATOR).optional("none"),
};

/// Each of these adds to the set-up of every level.
const MOST_ENTRIES: [(&[&str], &str, usize); 4] = [
    (&["pde", "contacts"], "contacts", 2000),
    (&["random"], "random inputs", 4000),
    (&["pde", "regions"], "regions", 2000),
    (&["pde", "wells"], "wells", 10_000),
];

/// Refuses a study that does not fit the declarations. The readers rely on this having passed.
pub(super) fn check(raw: &Node) -> Result<()> {
    if raw.entries()?.is_empty() {
        return Err(raw.error("the study is empty").with_help("`rungs init` writes one to start from"));
    }
    // A book ignores its random inputs with a warning, whatever they hold.
    let mut checked = raw.clone();
    if raw.find(&["risk", "portfolio"]).is_some()
        && let Value::Table(sections) = &mut checked.value
    {
        sections.retain(|section| section.key.name != "random");
    }
    check::study(&checked, &STUDY)?;
    raw.named("outputs").iter().try_for_each(outputs::check_options)?;
    for (path, what, most) in MOST_ENTRIES {
        let entries = checked.find(path).map_or(&[][..], |node| node.entries().unwrap_or_else(|_| node.items()));
        if let Some(excess) = entries.get(most) {
            return Err(excess.key_error(format!("the study has {} {what}, and the limit is {most}", entries.len())));
        }
    }
    Ok(())
}
