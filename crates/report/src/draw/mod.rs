//! Charts, images and tables. They know nothing of what they show, and take any number, finite or not.

mod chart;
mod colour;
mod contour;
mod labels;
pub mod png;
mod scale;
mod table;

pub use chart::{Chart, Mark, Series, UNITS};
pub use colour::{BLUE, Bands, GREY, ORANGE, PALETTE, Ramp, hex};
pub use contour::contours;
pub use labels::Labels;
pub use png::deflate;
pub use scale::{Axis, extent, round_step, shortened};
pub use table::Table;

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];
