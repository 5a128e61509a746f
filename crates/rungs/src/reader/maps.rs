//! The entries of `[outputs]` that are maps, and the statistics of those.

use rungs_estimator::{Measure, Settings, Side, Statistic, Tolerance};

use super::document::{Node, Value};
use super::outputs::OUTPUT;
use super::{estimator, statistics};
use crate::Result;

/// The arrays that the VTK files hold unasked.
pub const OWN_ARRAYS: [&str; 8] =
    ["u_mean", "u_std", "u", "coefficient", "flux", "flow_lower", "flow_upper", "vtkGhostType"];

/// An output that is a statistic of a map, point by point.
#[derive(Clone, Debug)]
pub struct MapStatistic {
    pub statistic: Statistic,
    /// Its own tolerance, if it has one.
    pub tolerance: Option<Tolerance>,
}

/// The study as its model is to read it, and the statistics of its maps.
///
/// An exceedance is the mean of a comparison, and becomes that map. The other statistics are left out.
pub fn split(raw: &Node) -> Result<(Node, Vec<MapStatistic>)> {
    let (entries, mut kept, mut found) = (raw.named("outputs"), Vec::new(), Vec::new());
    if raw.entry("pde").is_none() {
        return Ok((raw.clone(), found));
    }
    for written in entries {
        let (name, table, mut entry) = (&written.key.name, OUTPUT.open(written), written.clone());
        if let Some(map) = source(entries, written)? {
            let measure = statistics::measure(&table)?.expect("only a statistic has a source");
            let tolerance = table.optional("tolerance", estimator::tolerance)?;
            found.push(MapStatistic { statistic: Statistic::new(name, &map.key.name, measure), tolerance });
            check_name(&entry)?;
            if let Some(scenario) = entry.entry("scenario") {
                let error = scenario.key_error("a statistic of a map is taken in that map's scenario");
                return Err(error.with_help(format!("move `scenario` to `{}`", map.key.path)));
            }
            match measure {
                Measure::Exceedance(threshold, side) => compare(&mut entry, map, threshold, side)?,
                Measure::Shortfall(..) => {
                    let error =
                        table.chosen().key_error(format!("`{}` is a map, which has no shortfall", map.key.name));
                    return Err(
                        error.with_help("ask for its `quantile`, or for the shortfall of a `point` or an `average`")
                    );
                }
                _ => continue,
            }
        }
        if is_map(&entry) && !is_solution(&entry) {
            check_name(&entry)?;
            check_hierarchy(raw, &entry)?;
        }
        // Alone, such maps must steer the run.
        if is_aside(&entry) && entry.entry("tolerance").is_none() && entries.iter().any(|other| !is_aside(other)) {
            let none = text_entry(&entry, "tolerance", "none".into());
            entry.entries_mut().expect("an output is a table").push(none);
        }
        kept.push(entry);
    }
    let mut raw = raw.clone();
    raw.named_mut("outputs").into_iter().for_each(|outputs| outputs.clone_from(&kept));
    Ok((raw, found))
}

/// The settings of a study that has been read, with the statistics of its maps and their tolerances.
pub fn with_statistics(raw: &Node, settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    for MapStatistic { statistic, tolerance } in split(raw).map(|(_, found)| found).unwrap_or_default() {
        settings.output_tolerances.extend(tolerance.map(|own| (statistic.name.clone(), own)));
        settings.statistics.push(statistic);
    }
    settings
}

/// Whether an output is taken in a scenario, by its own key or by that of the map that it is a statistic of.
pub fn has_scenario(raw: &Node, output: &str) -> bool {
    let (entries, entry) = (raw.named("outputs"), raw.find(&["outputs", output]));
    entry.is_some_and(|entry| named_by(entries, entry).map_or(entry, |(_, map)| map).entry("scenario").is_some())
}

pub fn is_map(entry: &Node) -> bool {
    entry.entry("field").is_some() || is_aside(entry)
}

/// Whether an entry is a map that the study's tolerance is not meant for.
fn is_aside(entry: &Node) -> bool {
    entry.entry("flow").or(entry.entry("capture")).is_some()
}

/// Whether an entry is the map of u itself, at the horizon if there is one.
pub fn is_solution(entry: &Node) -> bool {
    entry.entry("time").or(entry.entry("cumulative")).is_none()
        && entry.entry("field").is_some_and(|field| field.text().is_ok_and(|text| text.trim() == "u"))
}

/// The entry that another is a statistic of.
fn named_by<'a>(entries: &'a [Node], entry: &'a Node) -> Option<(&'a Node, &'a Node)> {
    let key = entry.entry("std").or(entry.entry("of")).filter(|_| statistics::is_statistic(entry))?;
    entries.iter().find(|other| key.text().is_ok_and(|name| name == other.key.name)).map(|other| (key, other))
}

/// The map that an entry is a statistic of, if it is one.
fn source<'a>(entries: &'a [Node], entry: &'a Node) -> Result<Option<&'a Node>> {
    let Some((key, named)) = named_by(entries, entry) else { return Ok(None) };
    let is_field = |entry: &Node| entry.entry("field").is_some();
    let (what, help) = match named_by(entries, named) {
        Some((_, map)) if is_field(map) => {
            ("itself a statistic, with no value in a sample", "name the map that it is of")
        }
        _ if named.entry("capture").is_some() => ("a map of probabilities already", "use it as it is"),
        _ if named.entry("flow").is_some() => ("a map of vectors", "name a `field`, or an output that is a number"),
        _ => return Ok(is_field(named).then_some(named)),
    };
    Err(key.wrong_name(what).with_help(help))
}

/// Makes an exceedance of `map` the map of a comparison, in the same scenario.
fn compare(entry: &mut Node, map: &Node, threshold: f64, side: Side) -> Result<()> {
    if let Some(sum) = map.entry("cumulative").filter(|key| key.boolean().is_ok_and(|is_sum| is_sum)) {
        return Err(sum.key_error(format!(
            "a map that is summed over time has no exceedance, which `{}` asks for",
            entry.key.path
        )));
    }
    let field = OUTPUT.open(map).value("field");
    let formula = field.text().map(str::to_owned).or_else(|_| field.number().map(|number| format!("{number:?}")))?;
    let comparison = format!("({formula}) {} {threshold:?}", if side == Side::Lower { '<' } else { '>' });
    let comparison = Node { place: field.place.clone(), ..text_entry(map, "field", comparison) };
    let keys = entry.entries_mut().expect("an output is a table");
    keys.retain(|key| statistics::STATISTIC.find(&key.key.name).is_none());
    keys.extend([comparison].into_iter().chain(["scenario", "time"].iter().filter_map(|key| map.entry(key).cloned())));
    Ok(())
}

/// Refuses a name that no array of a VTK file can have.
fn check_name(entry: &Node) -> Result<()> {
    let name = entry.key.name.as_str();
    if name.trim().is_empty() || name.contains(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}')) {
        return Err(entry.key_error("an output's name must be visible text on one line"));
    }
    // A sample's `flux` is that very array.
    if OWN_ARRAYS.contains(&name) && !(name == "flux" && entry.entry("flow").is_some()) {
        let error =
            entry.key_error(format!("a map cannot be named `{name}`: the VTK files have an array of that name"));
        return Err(error.with_help("rename the output"));
    }
    Ok(())
}

fn check_hierarchy(raw: &Node, entry: &Node) -> Result<()> {
    match raw.find(&["estimator", "hierarchy"]) {
        Some(asked) if asked.text().is_ok_and(|kind| kind == "reduced_basis") => {
            let error =
                asked.error(format!("a reduced basis takes no map but that of u, and `{}` is another", entry.key.path));
            Err(error.with_help("remove `hierarchy`, or that output"))
        }
        _ => Ok(()),
    }
}

fn text_entry(table: &Node, key: &str, text: String) -> Node {
    Node { key: table.key.child(key, table.key.place.clone()), value: Value::Text(text), place: table.place.clone() }
}
