//! Whether a study's run starts with the offline phase of a reduced basis.

use rungs_estimator::{Error as RunError, HierarchyKind, Method, Settings};
use rungs_pde::{BasisOptions, Hierarchy, ReducedHierarchy};

use super::Study;
use super::document::Node;
use crate::Result;

/// The study's `max_basis`.
pub(super) fn max_size(raw: &Node) -> Result<Option<usize>> {
    let node = raw.entry("estimator").and_then(|table| table.entry("max_basis"));
    node.map(|node| Ok(node.whole(1, u32::MAX.into())? as usize)).transpose()
}

#[doc(hidden)]
impl Study {
    /// Builds a reduced basis under `grids`, the study's [`hierarchy`](Self::hierarchy), if the study calls for one.
    /// Under `auto` it first weighs a basis against the grids, and may return a hierarchy that has none.
    ///
    /// The study's own limits are added to the `options`. [`explain`](Self::explain) takes the error.
    pub fn reduce<'a>(
        &self,
        grids: &'a Hierarchy<'a>,
        options: BasisOptions<'_>,
    ) -> std::result::Result<Option<ReducedHierarchy<'a>>, RunError> {
        self.reduce_for(&self.settings, grids, options)
    }

    /// The same, but any basis is the one that other `settings` give, such as those of the run that is resumed.
    pub fn reduce_for<'a>(
        &self,
        settings: &Settings,
        grids: &'a Hierarchy<'a>,
        mut options: BasisOptions<'_>,
    ) -> std::result::Result<Option<ReducedHierarchy<'a>>, RunError> {
        let is_open = |settings: &Settings| settings.method == Method::Auto && settings.hierarchy.is_none();
        if !is_open(&self.settings) && self.settings.hierarchy != Some(HierarchyKind::ReducedBasis) {
            return Ok(None);
        }
        (options.max_size, options.only_if_cheaper) = (self.max_basis, is_open(settings));
        ReducedHierarchy::train(grids, settings, options).map(Some)
    }
}
