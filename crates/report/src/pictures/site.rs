//! What is drawn over a map: the outlines of regions, boreholes, and arrows of flow.

use serde::{Deserialize, Serialize};

use super::{Centring, FieldGrid, Pictures, Quantised, stretch};
use crate::draw::{contours, extent};

pub(super) const MOST_REGIONS: usize = 24;
const MOST_BOREHOLES: usize = 1000;
/// Arrows along the longer side of a map.
const ARROWS: f64 = 18.0;
/// A region's edge is where it fills this share of what it does at most, which keeps a thin river in one piece.
const EDGE: f64 = 0.3;

/// A region as one plane shows it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub name: String,
    /// Those of the plane.
    pub axes: [usize; 2],
    /// Whether it lies before or behind the plane.
    pub is_off_plane: bool,
    /// Whether it is its lines, as a river is, and not what they enclose.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_open: bool,
    /// The two coordinates of its lines, with a missing point after each line.
    pub lines: [Quantised; 2],
}

/// The flow within one plane.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Arrows {
    pub axes: [usize; 2],
    pub columns: usize,
    /// Its two components at the centres of equal boxes, with the first axis running fastest.
    pub flow: [Quantised; 2],
}

/// A plane on which fields are shown.
#[derive(Clone, Copy, Debug)]
pub struct MapPlane {
    /// The axis that runs across, and the one that runs up: 0 is x.
    pub axes: [usize; 2],
    /// In a solid, the axis that it cuts and the coordinate there.
    pub cut: Option<(usize, f64)>,
}

impl Pictures {
    /// The planes of the fields that have been added.
    pub fn planes(&self) -> Vec<MapPlane> {
        let slices = self.fields.iter().take(1).flat_map(|field| &field.slices);
        slices.filter_map(|slice| Some(MapPlane { axes: slice.axes[..].try_into().ok()?, cut: slice.cut })).collect()
    }

    /// Adds a region, given by the share that it fills of each cell between some `edges` along a plane's `axes`.
    /// A cell may have no width, so that the region is a line.
    pub fn add_region(
        &mut self,
        name: &str,
        axes: [usize; 2],
        edges: &[Vec<f64>; 2],
        shares: &[f64],
        is_off_plane: bool,
    ) {
        // A rim of zeros closes every line.
        let [xs, ys] = edges.each_ref().map(|edges| {
            let centres = edges.windows(2).map(|ends| ends[0].midpoint(ends[1]));
            edges.first().copied().into_iter().chain(centres).chain(edges.last().copied()).collect::<Vec<_>>()
        });
        let mut values = vec![0.0; xs.len() * ys.len()];
        for (row, shares) in values.chunks_mut(xs.len()).skip(1).zip(shares.chunks(xs.len() - 2)) {
            row[1..=shares.len()].copy_from_slice(shares);
        }
        let most = extent(shares.iter().copied()).map_or(0.0, |[_, most]| most);
        let lines = contours([&xs, &ys], &values, if most < 1.0 { EDGE * most } else { 0.5 });
        if !lines.is_empty() && self.regions.iter().filter(|region| region.axes == axes).count() < MOST_REGIONS {
            let along =
                |axis: usize| lines.iter().flat_map(move |line| line.iter().map(move |at| at[axis]).chain([f64::NAN]));
            let lines = [0, 1].map(|axis| Quantised::new(along(axis).collect()));
            self.regions.push(Outline { name: name.to_owned(), axes, is_off_plane, is_open: false, lines });
        }
    }

    /// Adds the places at which a field was measured.
    pub fn add_boreholes(&mut self, points: &[Vec<f64>]) {
        let room = MOST_BOREHOLES - self.boreholes.len();
        self.boreholes.extend(points.iter().filter(|point| point.iter().all(|x| x.is_finite())).take(room).cloned());
    }

    /// Adds the mean flow, given in each cell with x running fastest.
    ///
    /// # Panics
    /// Unless there is a vector for each cell.
    pub fn add_flow(&mut self, grid: &FieldGrid<'_>, in_cells: &[[f64; 3]]) {
        assert_eq!(in_cells.len(), grid.cells().iter().product::<usize>(), "one vector for each cell");
        self.flow.clear();
        for plane in grid.planes() {
            let Ok(axes) = <[usize; 2]>::try_from(plane.axes()) else { continue };
            let (edges, cells) = (plane.edges(), plane.values(Centring::Cells, |cell| cell as f64));
            let [width, height] = [0, 1].map(|axis| edges[axis][edges[axis].len() - 1] - edges[axis][0]);
            let aspect = height / width * stretch(height / width);
            let counts = [1.0 / aspect, aspect].map(|share| (ARROWS * share.min(1.0)).round().max(1.0) as usize);
            let [columns, rows] = [0, 1].map(|axis| {
                let (edges, count) = (&edges[axis], counts[axis]);
                let centre = |at: usize| edges[0] + [width, height][axis] * (at as f64 + 0.5) / count as f64;
                let cell = |at| edges.partition_point(|&edge| edge <= centre(at)).clamp(1, edges.len() - 1) - 1;
                (0..count).map(cell).collect::<Vec<_>>()
            });
            let chosen = rows.iter().flat_map(|row| columns.iter().map(move |column| (row, column)));
            let chosen = chosen.map(|(row, column)| cells[row * (edges[0].len() - 1) + column]);
            let along = |axis: usize| {
                chosen.clone().map(move |cell| if cell.is_nan() { cell } else { in_cells[cell as usize][axis] })
            };
            self.flow.push(Arrows {
                axes,
                columns: counts[0],
                flow: axes.map(|axis| Quantised::new(along(axis).collect())),
            });
        }
    }
}
