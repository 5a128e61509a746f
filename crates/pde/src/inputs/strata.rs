//! Layers between surfaces, and the box that stands for them.
//!
//! On the grid each layer is flat, and as thick as it typically is. So `z` on the grid follows the layers, and the
//! elevation is a formula of it.

use rungs_formula::{Formula, Program, Variable};
use rungs_mesh::{Axis, Grid};

use super::data::DataArray;
use super::domain::{Domain, Offsets};
use super::places::GridPoints;
use super::scope::{COORDINATES, NameKind, Scope, SitedFormula};
use super::shape::Shape;
use crate::error::{Error, ErrorKind, Site, format_point, number};

/// The least cells along x and y at which the surfaces are compared.
const SURVEY_CELLS: usize = 64;
/// A layer that pinches out keeps this share of its thickness: it passes water up and down, and next to none along.
const LEAST_STRETCH: f64 = 1e-6;
/// The share of the whole thickness by which rounding may put a surface or a point on the wrong side of another.
const SLACK: f64 = 1e-6;

/// The surfaces of a domain, from the bottom up, with the data that they use.
#[derive(Clone, Debug)]
pub struct Strata {
    surfaces: Vec<Formula>,
    data: Vec<DataArray>,
    /// The cells, in plan, at whose centres the surfaces were compared.
    survey: Grid,
    /// The layers along z on the grid.
    pub(crate) layers: Axis,
    /// The lowest and the highest elevation.
    pub(crate) range: [f64; 2],
}

impl Strata {
    /// Measures some checked surfaces over a `plan` of any thickness. Missing data is NaN.
    pub(crate) fn new(plan: &Domain, surfaces: Vec<Formula>, data: Vec<DataArray>) -> Result<Self, Error> {
        let mut grids: Vec<Grid> = data.iter().map(|array| array.grid.clone()).collect();
        grids.push(plan.grid(&[SURVEY_CELLS, SURVEY_CELLS, 1]));
        let (survey, layers) = (Grid::joint(&grids), Axis::uniform(0.0, 1.0, 1));
        let mut strata = Self { surfaces, data, survey, layers, range: [0.0; 2] };
        let elevations = strata.elevations(&strata.centres());
        let median = |mut values: Vec<f64>| {
            values.sort_by(f64::total_cmp);
            values.get(values.len() / 2).copied()
        };
        let width = |(index, pair): (usize, &[Vec<f64>])| {
            let gaps = pair[0].iter().zip(&pair[1]).map(|(lower, upper)| upper - lower);
            median(gaps.filter(|gap| *gap > 0.0 && gap.is_finite()).collect()).ok_or_else(|| {
                let help = "list the surfaces from the bottom up";
                Error::new(
                    Site::Surfaces(Some(index + 1)),
                    ErrorKind::with_help("is nowhere above the one before", help),
                )
            })
        };
        let widths = elevations.windows(2).enumerate().map(width).collect::<Result<_, _>>()?;
        let known = |surface: &[f64]| surface.iter().copied().filter(|it| it.is_finite()).collect::<Vec<_>>();
        strata.layers = Axis::new(median(known(&elevations[0])).unwrap_or(0.0), widths);
        let all = known(&elevations.concat());
        strata.range = [f64::min, f64::max].map(|extreme| all.iter().copied().reduce(extreme).unwrap_or(0.0));
        Ok(strata)
    }

    fn centres(&self) -> Vec<[f64; 2]> {
        let centres = GridPoints::centres(&self.survey).coordinates();
        centres.of_all(0).into_iter().zip(centres.of_all(1)).map(Into::into).collect()
    }

    /// Each surface over some points of the plan.
    fn elevations(&self, points: &[[f64; 2]]) -> Vec<Vec<f64>> {
        let origin = [0, 1].map(|axis| self.survey.axes()[axis].origin());
        let places: Vec<Offsets> = points.iter().map(|[x, y]| [x - origin[0], y - origin[1], 0.0]).collect();
        let along = (0..2).map(|axis| (COORDINATES[axis], points.iter().map(|point| point[axis]).collect()));
        let tables: Vec<(&str, Vec<f64>)> =
            along.chain(self.data.iter().map(|array| (array.name.as_str(), array.values_at(&places)))).collect();
        let variables: Vec<_> = tables.iter().map(|(name, values)| (*name, Variable::PerCell(values))).collect();
        let program = Program::compile(&Vec::from_iter(&self.surfaces), &variables).expect("the names were checked");
        let mut values = vec![vec![0.0; points.len()]; self.surfaces.len()];
        program.evaluate(1, |_| unreachable!("nothing is random"), &mut values, &mut Default::default());
        values
    }

    /// The formula that is `of_layer` in each layer, counted from the bottom.
    fn by_layer(&self, of_layer: impl Fn(usize) -> Formula) -> Formula {
        let edges = self.layers.nodes();
        (1..self.layers.cells()).fold(of_layer(0), |below, layer| {
            let parts = [("edge", &edges[layer].into()), ("below", &below), ("own", &of_layer(layer))];
            Formula::composed("if(z < edge, below, own)", &parts)
        })
    }

    /// Gives `z`, `layer`, `top`, `bottom` and the gradient along z their meanings. Returns the stretch along z.
    pub(crate) fn define(&self, scope: &mut Scope) -> SitedFormula {
        let (edges, widths) = (self.layers.nodes(), self.layers.widths());
        let [bottom, top] = [0, 1].map(|side| self.by_layer(|layer| self.surfaces[layer + side].clone()));
        let [edge, width] = [&edges[..], widths].map(|numbers| self.by_layer(|layer| numbers[layer].into()));
        let parts = [("top", &top), ("bottom", &bottom), ("width", &width), ("least", &LEAST_STRETCH.into())];
        let stretch = Formula::composed("max((top - bottom) / width, least)", &parts);
        let parts = [("bottom", &bottom), ("edge", &edge), ("s", &stretch)];
        scope.offer("z", NameKind::Coordinate, Some(Formula::composed("bottom + (z - edge) * s", &parts)));
        scope.offer("u_z", NameKind::Gradient, Some(Formula::composed("u_z / s", &parts)));
        scope.offer("layer", NameKind::Layer, Some(self.by_layer(|layer| ((widths.len() - layer) as f64).into())));
        scope.offer("top", NameKind::Layer, Some(top));
        scope.offer("bottom", NameKind::Layer, Some(bottom));
        SitedFormula { site: Site::Surfaces(None), formula: stretch }
    }

    /// Turns a point's elevation into z on the grid. One beyond the surfaces is moved to the nearest, if it `may_move`.
    pub(crate) fn place(&self, point: &mut [f64], may_move: bool) -> Result<(), ErrorKind> {
        let [x, y, z] = *point else { return Ok(()) };
        let column: Vec<f64> = self.elevations(&[[x, y]]).concat();
        let (low, high, slack) = (column[0], column[column.len() - 1], SLACK * self.layers.length());
        if !may_move && !(low - slack..=high + slack).contains(&z) {
            let (point, low, high) = (format_point(point), number(low), number(high));
            return Err(ErrorKind::invalid(format!("is at {point}, where the layers reach from {low} to {high}")));
        }
        let passed = |(pair, width): (&[f64], &f64)| {
            let share = if z >= pair[1] { 1.0 } else { ((z - pair[0]) / (pair[1] - pair[0])).max(0.0) };
            width * share.min(1.0)
        };
        point[2] = self.layers.origin() + column.windows(2).zip(self.layers.widths()).map(passed).sum::<f64>();
        Ok(())
    }

    /// Refuses a surface that has no value, or lies below the one before, in an active place.
    pub(crate) fn check(&self, outline: Option<&Shape>) -> Result<(), Error> {
        let (centres, slack) = (self.centres(), SLACK * self.layers.length());
        let grid = Grid::new([&self.survey.axes()[..2], std::slice::from_ref(&self.layers)].concat());
        let fills = outline.map(|outline| outline.in_cells(&grid, None)).transpose()?;
        for (layer, pair) in self.elevations(&centres).windows(2).enumerate() {
            let is_active = |at: usize| fills.as_ref().is_none_or(|fills| fills[layer * centres.len() + at] == 1.0);
            let is_sound = |at: usize| (-slack..f64::INFINITY).contains(&(pair[1][at] - pair[0][at]));
            if let Some(at) = (0..centres.len()).find(|&at| is_active(at) && !is_sound(at)) {
                let (point, lower, upper) = (format_point(&centres[at]), number(pair[0][at]), number(pair[1][at]));
                let kind = ErrorKind::with_help(
                    format!("must not lie below the one before, but at {point} it is {upper} and that is {lower}"),
                    "where a layer pinches out, let its surfaces meet, as in max(upper, lower); or make it inactive",
                );
                return Err(Error::new(Site::Surfaces(Some(layer + 1)), kind));
            }
        }
        Ok(())
    }
}
