//! VTK output and data files for Rungs.
//!
//! [`read_cells`] reads one value for each cell of a grid, and [`Image`] writes fields for ParaView. All arrays are
//! flat, with x running fastest, then y, then z.

mod atomic;
mod image;
mod matrix;
mod read;

pub use atomic::write_atomically;
pub use image::{Image, WriteError};
pub use matrix::{column_matrix_market, symmetric_matrix_market};
pub use read::{Array, Cause, CellData, MAX_BYTES, MAX_CELLS, ReadError, decode_text, read_cells};
