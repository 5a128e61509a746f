//! `[estimator]`: how accurate the answer must be, and what may be spent on it.

use rungs_estimator::{Criterion, HierarchyKind, IndexSet, Method, Resolution, Settings, Tolerance};

use super::document::{Node, Value};
use super::keys;
use super::values::Table;
use crate::{Result, memory};

const METHODS: [Method; 9] = [
    Method::Auto,
    Method::Mc,
    Method::Mlmc,
    Method::Cmlmc,
    Method::Mimc,
    Method::Mlqmc,
    Method::Miqmc,
    Method::Ml2r,
    Method::Unbiased,
];
const HIERARCHIES: [(&str, Option<HierarchyKind>); 4] = [
    ("auto", None),
    ("geometric", Some(HierarchyKind::Geometric)),
    ("optimal", Some(HierarchyKind::Optimal)),
    ("reduced_basis", Some(HierarchyKind::ReducedBasis)),
];
const INDEX_SETS: [(&str, IndexSet); 3] =
    [("adaptive", IndexSet::Adaptive), ("total_degree", IndexSet::TotalDegree), ("full_tensor", IndexSet::FullTensor)];

/// The settings that the table gives. Without a tolerance they serve `solve` and `check`, but not `run`.
pub(super) fn read(node: Option<&Node>, dim: usize, warnings: &mut Vec<String>) -> Result<Settings> {
    let mut settings = Settings::new(Tolerance::None);
    settings.method = Method::Auto;
    if let Some(node) = node {
        let table = node.table(&keys::ESTIMATOR)?;
        read_accuracy(&table, &mut settings)?;
        read_method(&table, &mut settings, warnings)?;
        settings.finest = table.optional("finest", |node| node.cells(dim))?.map(Resolution::new);
        settings.seed = table.optional("seed", |node| node.whole(0, u64::MAX))?.unwrap_or(settings.seed);
        settings.max_seconds = table.optional("max_seconds", Node::positive)?;
        settings.max_memory = table.optional("max_memory", bytes)?;
    }
    settings.max_memory.get_or_insert_with(memory::default_budget);
    Ok(settings)
}

fn read_accuracy(table: &Table<'_>, settings: &mut Settings) -> Result<()> {
    if let Some(node) = table.at_most_one_of(&["tolerance", "rmse"])? {
        settings.tolerance = tolerance(node)?;
    }
    match table.at_most_one_of(&["confidence", "rmse"])? {
        Some(node) if node.key.name == "rmse" => settings.criterion = Criterion::Rmse,
        Some(node) => {
            let confidence = node.fraction().map_err(|error| error.with_help("write 0.95 for 95%"))?;
            settings.criterion = Criterion::Confidence(confidence);
        }
        None => {}
    }
    settings.split = table.optional("split", Node::fraction)?;
    Ok(())
}

fn read_method(table: &Table<'_>, settings: &mut Settings, warnings: &mut Vec<String>) -> Result<()> {
    let method = table.optional("method", |node| node.choice(&METHODS.map(|method| (method.name(), method))))?;
    settings.method = method.unwrap_or(settings.method);
    let ratio = table.optional("ratio", |node| node.number_that("a number above 1", |ratio| ratio > 1.0))?;
    settings.ratio = ratio.unwrap_or(settings.ratio);

    let method = settings.method.name();
    let mut ignore = |node: &Node| {
        warnings.push(format!("`{}` is ignored: the method {method} cannot use it", node.key.path));
    };
    if let Some(node) = table.get("hierarchy") {
        let hierarchy = node.choice(&HIERARCHIES)?;
        let is_geometric = matches!(settings.method, Method::Ml2r | Method::Unbiased);
        if settings.method.chooses_hierarchy() {
            settings.hierarchy = hierarchy;
        } else if hierarchy.is_some_and(|kind| kind != HierarchyKind::Geometric || !is_geometric) {
            ignore(node);
        }
    }
    if let Some(node) = table.get("index_set") {
        settings.index_set = node.choice(&INDEX_SETS)?;
        if !settings.method.is_multi_index() && settings.method != Method::Auto {
            ignore(node);
        }
    }
    Ok(())
}

/// A positive number, a percentage, or "none".
pub(super) fn tolerance(node: &Node) -> Result<Tolerance> {
    const WANTED: &str = "a positive number, a percentage such as \"1%\", or \"none\"";
    match &node.value {
        Value::Text(text) if text == "none" => Ok(Tolerance::None),
        Value::Text(text) if let Some(percent) = text.trim().strip_suffix('%') => {
            let share = percent.trim().parse::<f64>().map(|percent| percent / 100.0);
            share
                .ok()
                .filter(|s| s.is_finite() && *s > 0.0)
                .map(Tolerance::Relative)
                .ok_or_else(|| node.must_be(WANTED))
        }
        _ => node.number_that(WANTED, |tolerance| tolerance > 0.0).map(Tolerance::Absolute),
    }
}

fn bytes(node: &Node) -> Result<u64> {
    const WANTED: &str = "a number of bytes, or an amount such as \"4 GB\"";
    match &node.value {
        Value::Text(text) => memory::parse(text).ok_or_else(|| node.must_be(WANTED)),
        _ => node.number_that(WANTED, |bytes| bytes >= 1.0).map(|bytes| bytes as u64),
    }
}
