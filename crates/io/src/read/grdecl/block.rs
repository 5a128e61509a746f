//! The part of the grid that an edit applies to.

use crate::read::shape;

/// The limits `i1 i2 j1 j2 k1 k2` as written, from 1, with 0 for one that is defaulted.
#[derive(Clone, Copy, Default)]
pub(super) struct Limits {
    own: [usize; 6],
    /// Those in force before.
    outer: [usize; 6],
}

impl Limits {
    /// The limits after a record that has these items. If it gives none, it keeps those in force.
    pub fn then(self, items: &[&str]) -> Option<Self> {
        let mut own = [0; 6];
        for (at, item) in items.iter().enumerate().filter(|(_, item)| !item.is_empty()) {
            *own.get_mut(at)? = item.parse().ok()?;
        }
        Some(if own == [0; 6] { self } else { Self { own, outer: self.own } })
    }

    /// Whether none are given.
    pub fn is_whole(self) -> bool {
        self.own == [0; 6]
    }
}

/// The cells along the file's three axes.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub cells: [usize; 3],
}

/// A box of cells.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Block {
    /// From 0.
    first: [usize; 3],
    pub cells: [usize; 3],
}

impl Grid {
    /// A map or a section lacks an axis, and the limits that the file uses tell which.
    pub fn new(cells: &[usize], limits: impl Iterator<Item = Limits> + Clone) -> Self {
        let layouts = match *cells {
            [a] => vec![[a, 1, 1], [1, a, 1], [1, 1, a]],
            [a, b] => vec![[a, b, 1], [a, 1, b], [1, a, b]],
            [a, b, ref rest @ ..] => vec![[a, b, rest.iter().product()]],
            [] => vec![[1; 3]],
        };
        let fits = |&cells: &[usize; 3]| limits.clone().all(|limits| Self { cells }.within(limits.own).is_some());
        Self { cells: layouts.iter().copied().find(fits).unwrap_or(layouts[0]) }
    }

    pub fn count(self) -> usize {
        self.cells.iter().product()
    }

    /// The cells within some limits, or what is wrong with those.
    pub fn block(self, Limits { own, outer }: Limits) -> Result<Block, String> {
        let block = self.within(own).ok_or_else(|| {
            let written = own.map(|limit| if limit == 0 { "1*".into() } else { limit.to_string() }).join(" ");
            format!("the limits {written} are no box within {} cells", shape(&self.cells))
        })?;
        // Eclipse fills in from the box in force, and OPM from the grid.
        if self.within(std::array::from_fn(|at| if own[at] == 0 { outer[at] } else { own[at] })) != Some(block) {
            return Err(
                "simulators differ on limits that are partly defaulted inside another box, so give all six".into()
            );
        }
        Ok(block)
    }

    fn within(self, limits: [usize; 6]) -> Option<Block> {
        let first = [0, 1, 2].map(|axis| limits[2 * axis].saturating_sub(1));
        let ends = [0, 1, 2].map(|axis| Some(limits[2 * axis + 1]).filter(|&end| end > 0).unwrap_or(self.cells[axis]));
        // A box of as many cells as the grid is the grid, even if the caller has given those as a plain list.
        if first == [0; 3] && ends.into_iter().fold(1, usize::saturating_mul) == self.count() {
            return Some(Block { first, cells: self.cells });
        }
        let is_inside = (0..3).all(|axis| first[axis] < ends[axis] && ends[axis] <= self.cells[axis]);
        is_inside.then(|| Block { first, cells: [0, 1, 2].map(|axis| ends[axis] - first[axis]) })
    }
}

impl Block {
    pub fn count(self) -> usize {
        self.cells.iter().product()
    }

    /// The position in the grid of each of its cells, with x running fastest.
    pub fn positions(self, Grid { cells: [nx, ny, _] }: Grid) -> impl Iterator<Item = usize> {
        let along = move |axis: usize| self.first[axis]..self.first[axis] + self.cells[axis];
        along(2).flat_map(move |z| along(1).flat_map(move |y| along(0).map(move |x| (z * ny + y) * nx + x)))
    }
}
