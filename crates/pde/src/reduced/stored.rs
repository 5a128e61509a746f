//! A basis as bytes, so that a resumed run need not build it again.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::Instant;

use super::training::TrainedBasis;
use super::{OfflineReport, ReducedHierarchy};
use crate::inputs::InputSampler;
use crate::model::Hierarchy;

impl<'a> ReducedHierarchy<'a> {
    /// Writes the basis and the report of its offline phase, as MessagePack with named fields.
    pub fn save(&self, mut to: &mut dyn Write) -> io::Result<()> {
        rmp_serde::encode::write_named(&mut to, &(&self.trained, &self.offline, self.compared))
            .map_err(io::Error::other)
    }

    /// Reads what [`save`](Self::save) wrote for the same problem.
    pub fn load(grids: &'a Hierarchy<'a>, from: &mut dyn Read) -> io::Result<Self> {
        let start = Instant::now();
        let (mut trained, offline, compared): (TrainedBasis, OfflineReport, _) =
            rmp_serde::from_read(from).map_err(io::Error::other)?;
        trained.levels.online.sampler.scalars = Arc::new(InputSampler::of_scalars(grids.problem.inputs()));
        Ok(Self { grids, trained: Some(trained), offline, compared, seconds: start.elapsed().as_secs_f64() })
    }

    /// Whether a budget ended the offline phase, so that another would give another basis.
    pub fn was_cut_short(&self) -> bool {
        self.trained.as_ref().is_some_and(|trained| trained.cut_short.is_some())
    }
}
