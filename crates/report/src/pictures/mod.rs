//! Fields and paths, cut down to what a page can show.

mod lines;
mod quantised;
mod site;
mod slice;

use serde::{Deserialize, Serialize};

pub(crate) use quantised::Quantised;
pub use site::MapPlane;
pub(crate) use site::{Arrows, Outline};
pub use slice::FieldGrid;
pub(crate) use slice::{Centring, Slice};

use crate::draw::round_step;

/// Beyond this ratio of its sides, a map is stretched.
const SLENDER: f64 = 5.0;
const MOST_MAPS: usize = 12;
const MOST_STATES: usize = 6;
const MOST_TIMES: usize = 512;

/// What a field shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Quantity {
    /// The mean of u, at the nodes.
    Mean,
    /// Its standard deviation, at the nodes.
    Std,
    /// u in one realisation, at the nodes.
    Sample,
    /// The coefficient of that realisation, on the cells.
    Coefficient,
    /// The same, where it is that along x and other axes have their own.
    CoefficientAlongX,
}

impl Quantity {
    fn centring(self) -> Centring {
        if matches!(self, Self::Coefficient | Self::CoefficientAlongX) { Centring::Cells } else { Centring::Nodes }
    }
}

/// The fields and paths of a run, cut down to what a page can show.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Pictures {
    pub(crate) fields: Vec<Field>,
    pub(crate) states: Vec<StatePaths>,
    /// The maps that the study asks for, by name.
    #[serde(default)]
    pub(crate) maps: Vec<(String, Field)>,
    #[serde(default)]
    pub(crate) regions: Vec<Outline>,
    #[serde(default)]
    pub(crate) boreholes: Vec<Vec<f64>>,
    #[serde(default)]
    pub(crate) flow: Vec<Arrows>,
    /// The outputs that name a time, each with that time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) times: Vec<(String, f64)>,
}

/// The slices of one field that the page shows.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Field {
    pub quantity: Quantity,
    /// Of the whole grid.
    pub cells: Vec<usize>,
    /// Whether the slices hold logarithms to the base 10.
    pub logarithmic: bool,
    pub slices: Vec<Slice>,
}

/// One state of an SDE, along a few paths.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StatePaths {
    pub name: String,
    /// The times and the values of each.
    pub paths: Vec<[Quantised; 2]>,
}

impl Pictures {
    /// Adds a field, given with x running fastest. In three dimensions, three planes through it are kept.
    ///
    /// # Panics
    /// Unless there is a value for each node, or for a coefficient each cell.
    pub fn add_field(&mut self, quantity: Quantity, grid: &FieldGrid<'_>, values: &[f64]) {
        let (slices, logarithmic) = grid.slices(quantity.centring(), values);
        self.fields.push(Field { quantity, cells: grid.cells(), logarithmic, slices });
    }

    /// Adds the map of an output.
    ///
    /// # Panics
    /// Unless there is a value for each node.
    pub fn add_map(&mut self, name: &str, grid: &FieldGrid<'_>, on_nodes: &[f64]) {
        if self.maps.len() < MOST_MAPS {
            let (slices, logarithmic) = grid.slices(Centring::Nodes, on_nodes);
            self.maps.push((name.into(), Field { quantity: Quantity::Mean, cells: grid.cells(), logarithmic, slices }));
        }
    }

    /// Notes when an output is taken, which the study may give as a formula.
    pub fn add_time(&mut self, output: &str, time: f64) {
        self.times.extend(time.is_finite().then(|| (output.to_owned(), time)));
    }

    /// Adds paths of the named states. Each point of a path is the time, then the states.
    ///
    /// # Panics
    /// If a point lacks a state.
    pub fn add_paths(&mut self, states: &[String], paths: &[&[Vec<f64>]]) {
        for (state, name) in states.iter().take(MOST_STATES).enumerate() {
            let path = |points: &&[Vec<f64>]| {
                let kept = thinned(points.len().saturating_sub(1), MOST_TIMES);
                let kept = || kept.iter().filter_map(|&node| points.get(node));
                [0, state + 1].map(|column| Quantised::new(kept().map(|point| point[column]).collect()))
            };
            self.states.push(StatePaths { name: name.clone(), paths: paths.iter().map(path).collect() });
        }
    }
}

/// The factor by which the height of a map of this height over width is stretched: 1, or a round number or its inverse.
pub(crate) fn stretch(shape: f64) -> f64 {
    let excess = shape.max(1.0 / shape) / SLENDER;
    let factor = if excess > 1.0 + 1e-9 { round_step(excess.min(1e300)) } else { 1.0 };
    if shape < 1.0 { factor } else { 1.0 / factor }
}

/// Evenly chosen nodes of so many intervals, which leave at most `most` intervals and include both ends.
fn thinned(intervals: usize, most: usize) -> Vec<usize> {
    (0..intervals).step_by(intervals.div_ceil(most).max(1)).chain([intervals]).collect()
}
