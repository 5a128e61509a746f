//! What lies on a site, gathered from the study and the pictures, and the key to its symbols.

use maud::{Markup, html};
use serde_json::Value;

use crate::Pictures;
use crate::draw::{AXIS_NAMES, shortened};
use crate::stored::Provenance;
use crate::study::{entries, items};

/// More names than this would hide a map.
const MOST_NAMED: usize = 8;
const MOST_PINS: usize = 200;
pub(super) const MOST_LETTERS: usize = 16;

/// The symbols, each as a path about its centre, in a chart's units.
pub(super) const WELL: &str = "m0 -21l20 34h-40z";
pub(super) const POINT: &str = "m0 -19l19 19l-19 19l-19 -19z";
pub(super) const BOREHOLE: &str = "m-8 0a8 8 0 0 0 16 0a8 8 0 0 0 -16 0";

/// A well, or the point of an output.
pub(super) struct Pin {
    pub name: String,
    pub is_well: bool,
    /// The two are the same unless it is a screen.
    pub ends: [Vec<f64>; 2],
}

/// A face of the box that has a condition.
pub(super) struct Edge {
    pub axis: usize,
    pub is_upper: bool,
    /// Whether u is given on it, and not a flow.
    pub is_fixed: bool,
}

/// All that is drawn over the maps of a study.
pub struct Site<'a> {
    pub(super) pictures: &'a Pictures,
    pub(super) pins: Vec<Pin>,
    pub(super) edges: Vec<Edge>,
    /// Of the coordinates.
    pub unit: Option<String>,
}

impl<'a> Site<'a> {
    /// That of a domain with so many `axes`.
    pub fn new(pictures: &'a Pictures, provenance: &Provenance, axes: usize) -> Self {
        // Layers are drawn flat, so an elevation has no place on them, and a point shows on the plan alone.
        let (axes_given, most) = if provenance.is_layered() { (2, 2) } else { (axes, usize::MAX) };
        let point = |at: &Value| {
            let at = items(at).iter().take(most).map(Value::as_f64).collect::<Option<Vec<_>>>();
            at.filter(|at| at.len() == axes_given)
        };
        let pin = |name: &str, is_well, at: &Value, to: &Value| {
            let at = point(at)?;
            Some(Pin { name: shortened(name, MOST_LETTERS), is_well, ends: [at.clone(), point(to).unwrap_or(at)] })
        };
        let wells = items(&provenance.section("pde")["wells"]).iter();
        let wells =
            wells.filter_map(|well| pin(well["name"].as_str().unwrap_or("well"), true, &well["at"], &well["to"]));
        let points = entries(provenance.section("outputs"));
        let points = points.filter_map(|(name, output)| {
            pin(name, false, output.get("point").or(output.get("travel_time"))?, &Value::Null)
        });
        let mut pins: Vec<Pin> = Vec::new();
        for pin in wells.take(MOST_PINS).chain(points.take(MOST_PINS)) {
            if pins.iter().all(|earlier| earlier.ends != pin.ends) {
                pins.push(pin);
            }
        }
        if pins.len() > MOST_NAMED {
            pins.iter_mut().for_each(|pin| pin.name.clear());
        }
        let boundary = &provenance.section("pde")["boundary"];
        let edge = |face: usize| {
            let (axis, is_upper) = (face / 2, face % 2 == 1);
            let name = format!("{}_{}", AXIS_NAMES[axis], if is_upper { "max" } else { "min" });
            let condition = boundary.get(&name).or(boundary.get("all"))?.as_object()?;
            let is_shut = condition.is_empty() || condition.get("inflow").and_then(Value::as_f64) == Some(0.0);
            (!is_shut).then(|| Edge { axis, is_upper, is_fixed: condition.contains_key("value") })
        };
        let edges = (0..2 * axes.min(3)).filter_map(edge).collect();
        Self { pictures, pins, edges, unit: provenance.captions().length_unit() }
    }

    /// What the symbols mean.
    pub fn legend(&self) -> Markup {
        let Pictures { regions, boreholes, flow, .. } = self.pictures;
        let has_pin = |is_well| self.pins.iter().any(|pin| pin.is_well == is_well);
        let has_edge = |is_fixed| self.edges.iter().any(|edge| edge.is_fixed == is_fixed);
        let keys = [
            (has_pin(true), "well", WELL, "well"),
            (has_pin(false), "point", POINT, "point of an output"),
            (!boreholes.is_empty(), "borehole", BOREHOLE, "borehole or other measurement"),
            (regions.iter().any(|own| !own.is_off_plane && !own.is_open), "region", "m-36 -14h72v28h-72z", "region"),
            (regions.iter().any(|own| own.is_off_plane), "region off", "m-36 -14h72v28h-72z", "region off this plane"),
            (regions.iter().any(|own| own.is_open), "along", "m-36 0h72", "region along a line"),
            (has_edge(true), "edge", "m-40 0h80", "edge where u is given"),
            (has_edge(false), "edge open", "m-40 0h80", "edge with an inflow or an exchange"),
            (!flow.is_empty(), "arrows", "m-34 0h68m-18 -10l18 10l-18 10", "mean flow: longer is stronger"),
        ];
        html! {
            ul.legend {
                @for (_, class, path, text) in keys.iter().filter(|key| key.0) {
                    li {
                        svg.site width="22" height="12" viewBox="0 0 88 48" aria-hidden="true" {
                            path class=(class) d={ "M44 24" (path) } {}
                        }
                        (text)
                    }
                }
            }
        }
    }
}
