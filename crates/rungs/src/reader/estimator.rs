//! `[estimator]`: how accurate the answer must be, and what may be spent on it.

use std::ops::Bound::{Excluded, Unbounded};
use std::sync::LazyLock;

use rungs_estimator::{Criterion, HierarchyKind, IndexSet, Method, Resolution, Settings, Tolerance};

use super::document::{Node, Value};
use super::keys::{COUNT, FRACTION, Keys, POSITIVE, Table, Type, keys};
use crate::{Error, Result, memory};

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
const TOLERANCE_WANTED: &str = "a positive number, a percentage such as \"1%\", or \"none\"";
pub(super) const TOLERANCE: Type = Type::Custom {
    wanted: TOLERANCE_WANTED,
    json_schema: r#"{ "type": ["number", "string"], "exclusiveMinimum": 0,
        "pattern": "^(none|\\s*\\+?[0-9.]+([eE][-+]?[0-9]+)?\\s*%\\s*)$", "examples": ["1%", "none"] }"#,
    check: |node| tolerance(node).map(drop),
};
const BYTES_WANTED: &str = "a number of bytes, or an amount such as \"4 GB\"";
const BYTES: Type = Type::Custom {
    wanted: BYTES_WANTED,
    json_schema: r#"{ "type": ["number", "string"], "minimum": 1 }"#,
    check: |node| bytes(node).map(drop),
};

pub(super) static ESTIMATOR: LazyLock<Keys> = keys! {
    /// How accurate the answers must be, and what may be spent on them. A run that a budget stops still reports its best
    /// estimate, with exit status 3.
    "estimator", "[estimator]";
    /// The error allowed in each output, from sampling and from the grid together. With probability `confidence`,
    /// abs(estimate - truth) is at most this. A percentage is of the output. Truth is that of the continuous problem.
    "tolerance": TOLERANCE.optional("required by `run`, unless outputs have their own or there is a `max_seconds`").free_on_resume(),
    /// The probability that an answer is within its tolerance; write 0.95 for 95%.
    "confidence": FRACTION.or("0.95").free_on_resume(),
    /// The root-mean-square error allowed in each output. Outputs' own tolerances then mean that too.
    "rmse": TOLERANCE.optional("none").excludes(&["tolerance", "confidence"]).free_on_resume(),
    /// The estimator. `mc` is plain Monte Carlo, `mlmc` multilevel, `cmlmc` multilevel with continuation, and `mimc`
    /// multi-index. `mlqmc` and `miqmc` use Sobol points. `ml2r` has Richardson–Romberg weights, and `unbiased` draws
    /// its levels at random. `auto` chooses from a pilot run.
    "method": Type::Word(METHODS.map(Method::name).into()).or("auto").free_on_resume(),
    /// How the levels are placed. `auto` is `geometric` unless the method `auto` finds a better. The methods `mlmc`,
    /// `cmlmc`, `mlqmc` and `auto` heed it; the others ignore it, with a warning. Only a PDE takes `reduced_basis`.
    "hierarchy": Type::word(&HIERARCHIES).or("auto").free_on_resume(),
    /// The indices of `mimc` and `miqmc`, also where `auto` tries the latter. `adaptive` adds those that remove the most
    /// bias for their work. The other methods ignore it, with a warning.
    "index_set": Type::word(&INDEX_SETS).or("adaptive").free_on_resume(),
    /// The ratio of the mesh sizes of successive grids; under `optimal`, of the pilot's grids. An SDE and a risk model
    /// round it, and a served model ignores it.
    "ratio": Type::Number("a number above 1", (Excluded(1.0), Unbounded)).or("2").free_on_resume(),
    /// The share of the tolerance that is given to statistical error; under `rmse`, the share of its square.
    "split": FRACTION.optional("chosen by Rungs").free_on_resume(),
    /// A grid's cells along each axis, an SDE's steps or a risk model's inner samples. Truth is then the model there,
    /// with no bias left to estimate, and a reduced basis is built on that grid. A grid that cannot fit in the memory
    /// budget is refused at once. A served model refuses the key.
    "finest": COUNT.per_axis().optional("none"),
    /// Whether a run gives each output's standard deviation and percentiles. They have errors, but do not steer it.
    "spread": Type::Boolean.or("true").free_on_resume(),
    /// Whether `[[measurements]]` count. With `false`, the answers are those of the prior.
    "measurements": Type::Boolean.or("true"),
    /// The seed of the random numbers.
    "seed": Type::Whole(0, u64::MAX).or("0"),
    /// A budget of wall time, of which a reduced basis may take half to build. If no output has a tolerance, a run makes
    /// every error as small as the time allows, and ends with status 0.
    "max_seconds": POSITIVE.optional("none").free_on_resume(),
    /// A budget for the memory of the whole process, such as `"4 GB"` or `"512 MiB"`. A lower limit of the system's
    /// counts instead. If it cuts a reduced basis short, the levels change and Rungs warns.
    "max_memory": BYTES.optional("60% of the least of the machine's memory, the control group's limit and `ulimit`")
        .free_on_resume(),
    /// The most functions of a reduced basis. Each distinct shape of the boundary values gets one all the same.
    "max_basis": COUNT.optional("chosen by Rungs").free_on_resume(),
    /// The most cells of a PDE's maps and of `sample.vti`. A finer grid is halved until it is within this, unless a
    /// field is an output. A resumed run keeps the maps of its checkpoint.
    "map_cells": COUNT.optional("200,000, or one for each 10 kB of a smaller `max_memory`, down to 4,096").free_on_resume(),
};

/// The study's settings. Without a tolerance they serve `solve` and `check`, but not `run`.
pub(super) fn read(raw: &Node, dim: usize, warnings: &mut Vec<String>) -> Result<Settings> {
    let table = ESTIMATOR.open(raw.entry("estimator"));
    let (rmse, stated) = (table.optional("rmse", tolerance)?, table.optional("tolerance", tolerance)?);
    let mut settings = Settings::new(rmse.or(stated).unwrap_or(Tolerance::None));
    settings.criterion =
        if rmse.is_some() { Criterion::Rmse } else { Criterion::Confidence(table.number("confidence")?) };
    settings.split = table.optional("split", Node::number)?;
    settings.ratio = table.number("ratio")?;
    read_method(&table, &mut settings, warnings)?;
    settings.finest = table.optional("finest", |node| node.per_axis(dim, Node::count))?.map(Resolution::new);
    settings.seed = table.value("seed").whole(0, u64::MAX)?;
    settings.max_seconds = max_seconds(raw)?;
    settings.max_memory = Some(memory::budget(table.optional("max_memory", bytes)?));
    Ok(settings)
}

/// The settings of a `model`, such as "an SDE", whose levels refine one count and which has no reduced basis.
pub(super) fn read_without_grids(raw: &Node, model: &str, warnings: &mut Vec<String>) -> Result<Settings> {
    let settings = read(raw, 1, warnings)?;
    if settings.hierarchy == Some(HierarchyKind::ReducedBasis) {
        let error = Error::bad_input(format!("{model} has no reduced basis")).with_help("remove `hierarchy`");
        return Err(error.at(raw.locate(&["estimator", "hierarchy"])));
    }
    Ok(settings)
}

fn read_method(table: &Table<'_>, settings: &mut Settings, warnings: &mut Vec<String>) -> Result<()> {
    settings.method = table.value("method").choice(&METHODS.map(|method| (method.name(), method)))?;
    settings.index_set = table.value("index_set").choice(&INDEX_SETS)?;
    let method = settings.method.name();
    let mut ignore = |key| warnings.push(format!("`estimator.{key}` is ignored: the method {method} cannot use it"));
    let hierarchy = table.value("hierarchy").choice(&HIERARCHIES)?;
    let is_geometric = matches!(settings.method, Method::Ml2r | Method::Unbiased);
    if settings.method.chooses_hierarchy() {
        settings.hierarchy = hierarchy;
    } else if hierarchy.is_some_and(|kind| kind != HierarchyKind::Geometric || !is_geometric) {
        ignore("hierarchy");
    }
    if table.get("index_set").is_some() && !settings.method.is_multi_index() && settings.method != Method::Auto {
        ignore("index_set");
    }
    Ok(())
}

/// A positive number, a percentage, or "none".
pub(super) fn tolerance(node: &Node) -> Result<Tolerance> {
    match &node.value {
        Value::Text(text) if text == "none" => Ok(Tolerance::None),
        Value::Text(text) if let Some(percent) = text.trim().strip_suffix('%') => {
            let share = percent.trim().parse::<f64>().map(|percent| percent / 100.0);
            let share = share.ok().filter(|share| share.is_finite() && *share > 0.0);
            share.map(Tolerance::Relative).ok_or_else(|| node.must_be(TOLERANCE_WANTED))
        }
        _ => node.number_that(TOLERANCE_WANTED, |tolerance| tolerance > 0.0).map(Tolerance::Absolute),
    }
}

fn bytes(node: &Node) -> Result<u64> {
    match &node.value {
        Value::Text(text) => memory::parse(text).ok_or_else(|| node.must_be(BYTES_WANTED)),
        _ => node.number_that(BYTES_WANTED, |bytes| bytes >= 1.0).map(|bytes| bytes as u64),
    }
}

/// The study's `map_cells`, or the default for its settings.
pub fn map_cells(raw: &Node, settings: &Settings) -> Result<usize> {
    let affordable = settings.max_memory.map_or(usize::MAX, |bytes| (bytes / 10_000) as usize);
    Ok(ESTIMATOR
        .open(raw.entry("estimator"))
        .optional("map_cells", Node::count)?
        .unwrap_or(affordable.clamp(4096, 200_000)))
}

/// The study's `max_seconds`.
pub fn max_seconds(raw: &Node) -> Result<Option<f64>> {
    ESTIMATOR.open(raw.entry("estimator")).optional("max_seconds", Node::number)
}

/// The study's `spread`.
pub fn wants_spread(raw: &Node) -> bool {
    ESTIMATOR.open(raw.entry("estimator")).value("spread").boolean().unwrap_or(true)
}

/// The study's `max_basis`.
pub fn max_basis(raw: &Node) -> Result<Option<usize>> {
    ESTIMATOR.open(raw.entry("estimator")).optional("max_basis", Node::count)
}
