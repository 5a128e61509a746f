//! The checks that can keep a run from saying that it has converged. Each has a file, and a section of the manual.
//!
//! | Safeguard | What it asks | If the answer is no |
//! |---|---|---|
//! | [`resolution`] | Do the levels see what the problem describes? | No bias is bounded there |
//! | [`decay`] | Do the corrections fall? | No bias is bounded there |
//! | [`finer_levels`] | Have levels above the top had the chance to refute the bound? | They are sampled |
//! | [`heavy_tails`] | Do the samples reach the tail that makes the mean? | The variance is raised |
//! | [`rare_values`] | Have enough samples been drawn to meet a rare value? | More are drawn |
//! | [`consistency`] | Do the terms add up? | The gap is added to the error |

pub(crate) mod consistency;
pub(crate) mod decay;
pub(crate) mod finer_levels;
pub(crate) mod heavy_tails;
pub(crate) mod rare_values;
pub(crate) mod resolution;

/// Why the corrections up to a level give no bound on the bias there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Veto {
    /// They are too few, or miss something that the problem describes.
    Unresolved,
    /// They grow, or fall too slowly to add up.
    NoDecay,
}
