//! Lays a raster on the domain by its own coordinates.

use super::error::Cause;
use super::{CellData, MeshAxis, MissingPolicy, Query, agreed_cells, binary, cell_count, choose_only};

/// The share of a cell by which a side of the domain may miss an edge. Headers round their numbers.
const MISMATCH: f64 = 5e-3;
/// Cells are split up to this many times to meet the domain's sides, while an axis has no more than `MAX_SPLIT_CELLS`.
const MAX_SPLIT: u32 = 10;
const MAX_SPLIT_CELLS: f64 = 1024.0;
/// The fewest cells along an axis on which a raster is resampled.
const MIN_RESAMPLED: f64 = 128.0;

/// Where a raster's columns or rows lie.
#[derive(Clone, Copy)]
pub(super) struct RasterAxis {
    pub cells: usize,
    /// The outer edge of the first column or row.
    pub start: f64,
    /// From one to the next. It is negative for rows that run from north to south.
    pub step: f64,
}

/// A map of equal cells, apart from its values.
pub(super) struct Raster {
    pub axes: [RasterAxis; 2],
    /// The number that marks a cell with no value.
    pub no_data: Option<f64>,
    /// The true values are `scale * stored + offset`.
    pub scale: f64,
    pub offset: f64,
}

/// Equal cells along one axis of the domain, and where they lie among the raster's.
struct Window {
    /// The domain's lower and upper side, in cells from the raster's start.
    sides: [f64; 2],
    cells: usize,
    /// Whether each of them lies within one of the raster's.
    is_exact: bool,
}

impl RasterAxis {
    fn size(self) -> f64 {
        self.cells as f64 * self.step.abs()
    }

    fn lowest(self) -> f64 {
        if self.step < 0.0 { self.start - self.size() } else { self.start }
    }

    fn window(self, (origin, size): (f64, f64)) -> Window {
        let sides = [origin, origin + size].map(|side| (side - self.start) / self.step);
        let span = size / self.step.abs();
        let meets_edges = |split: &f64| {
            sides.iter().all(|side| (side * split - (side * split).round()).abs() <= MISMATCH)
                && span * split > 0.5
                && (*split == 1.0 || span * split <= MAX_SPLIT_CELLS)
        };
        let exact = (1..=MAX_SPLIT).map(f64::from).find(meets_edges).map(|split| (span * split).round());
        let exact = (sides[0].floor() == sides[1].floor()).then_some(1.0).or(exact);
        Window { sides, cells: exact.unwrap_or(span.ceil().max(MIN_RESAMPLED)) as usize, is_exact: exact.is_some() }
    }
}

impl Window {
    /// The column or row at the centre of one of its cells, if the raster reaches there.
    fn source(&self, cell: usize, axis: RasterAxis) -> Option<usize> {
        let at = self.sides[0] + (cell as f64 + 0.5) / self.cells as f64 * (self.sides[1] - self.sides[0]);
        (0.0..axis.cells as f64).contains(&at).then_some(at as usize)
    }

    fn overlaps(&self, axis: RasterAxis) -> bool {
        self.sides.iter().any(|&side| side > MISMATCH)
            && self.sides.iter().any(|&side| side < axis.cells as f64 - MISMATCH)
    }
}

impl Raster {
    /// The values over the query's domain, from south to north. `stored` gives the file's, which run row by row.
    pub fn place(&self, query: Query, stored: &dyn Fn(usize) -> f64) -> Result<CellData, Cause> {
        self.check(query)?;
        let [x, y] = self.axes;
        let domain =
            [0, 1].map(|at| query.domain.get(at).copied().unwrap_or((self.axes[at].lowest(), self.axes[at].size())));
        let [columns, rows] = [x.window(domain[0]), y.window(domain[1])];
        let is_covered =
            |window: &Window, axis| [0, window.cells - 1].iter().all(|&cell| window.source(cell, axis).is_some());
        let may_be_short = query.gaps == MissingPolicy::Listed && columns.overlaps(x) && rows.overlaps(y);
        if !(may_be_short || is_covered(&columns, x) && is_covered(&rows, y)) {
            return Err(Cause::Uncovered(format!("the raster does not cover the domain. {}", self.beside(domain))));
        }
        let cells = [columns.cells, rows.cells, 1];
        let source =
            |position: usize| Some((columns.source(position % cells[0], x)?, rows.source(position / cells[0], y)?));
        let at = |position| {
            source(position)
                .map_or_else(String::new, |(column, row)| format!("in row {}, column {}", row + 1, column + 1))
        };
        let stored = |position| source(position).map_or(f64::NAN, |(column, row)| stored(row * x.cells + column));
        let is_gap = |value: f64| {
            value.is_nan()
                || self.no_data.is_some_and(|mark| value == mark || (value / mark - 1.0).abs() <= f32::EPSILON.into())
        };
        let value = |position| {
            Some(stored(position)).filter(|&it| !is_gap(it)).map_or(f64::NAN, |it| self.scale * it + self.offset)
        };
        let values: Vec<f64> = (0..cell_count(&cells)?).map(value).collect();
        if let Some(gap) =
            values.iter().position(|value| value.is_nan()).filter(|_| query.gaps == MissingPolicy::Refused)
        {
            let message = format!("the cell {} holds {}, the raster's mark for no value", at(gap), stored(gap));
            return Err(Cause::Other(message, Some("leave such cells out with `domain.active`, as in \"k > 0\"")));
        }
        let mut data = binary::checked_at(values, &cells, query.gaps, at)?;
        // Then both `k > 0` and `k != -9999` tell the gaps, whatever marks them.
        for &gap in &data.missing {
            data.values[gap] = Some(stored(gap)).filter(|mark| mark.is_finite() && *mark <= 0.0).unwrap_or(f64::NAN);
        }
        let axis = |index: usize| {
            let (origin, size) = domain[index];
            MeshAxis { index, origin, size, cells: cells[index], widths: None, falls: false }
        };
        data.axes = (0..2).filter(|&index| cells[index] > 1).map(axis).collect();
        let doubt = if !(is_covered(&columns, x) && is_covered(&rows, y)) {
            Some("the raster covers only a part of the domain, and the rest has no value")
        } else if (columns.cells == 1 && x.cells > 1) || (rows.cells == 1 && y.cells > 1) {
            Some("the domain is no wider than one of the raster's cells")
        } else {
            let resampled = "the domain's sides cut the raster's cells, so it is resampled, which moves their edges by up to half a cell";
            (!(columns.is_exact && rows.is_exact)).then_some(resampled)
        };
        data.warnings.extend(doubt.map(|doubt| format!("{doubt}. {}", self.beside(domain))));
        Ok(data)
    }

    fn check(&self, query: Query) -> Result<(), Cause> {
        choose_only(query.array)?;
        agreed_cells(self.axes.map(|axis| axis.cells).to_vec(), query.cells)?;
        if !self.axes.iter().all(|axis| axis.start.is_finite() && axis.size().is_normal()) {
            return Err(Cause::Malformed("its corner or the size of its cells is no usable number"));
        } else if query.flips.is_some_and(|flips| flips.iter().any(|&axis| axis < 2)) {
            let message = "a raster is read with north up, so `flip` would mirror it".to_owned();
            return Err(Cause::Other(message, Some("remove `flip`")));
        }
        Ok(())
    }

    /// Where the raster and the domain lie, in words.
    fn beside(&self, [(x, width), (y, height)]: [(f64, f64); 2]) -> String {
        let (origin, size) = (self.axes.map(RasterAxis::lowest), self.axes.map(RasterAxis::size));
        format!(
            "The raster has `origin = {origin:?}` and `size = {size:?}`, and the domain {:?} and {:?}",
            [x, y],
            [width, height]
        )
    }
}
