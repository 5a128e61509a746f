//! VTK output and data files for Rungs.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! [`read_cells`] reads one value for each cell of a grid, [`Table`] reads named columns, and [`Image`] writes fields
//! for ParaView. All arrays are flat, with x running fastest, then y, then z.

mod atomic;
mod excerpt;
mod image;
mod matrix;
mod read;

pub use atomic::write_atomically;
pub use excerpt::excerpt;
pub use image::{Image, WriteError};
pub use matrix::{column_matrix_market, symmetric_matrix_market};
pub use read::{
    Array, Cause, CellData, Column, MAX_BYTES, MAX_CELLS, MAX_TABLE_BYTES, Mesh, MeshAxis, ReadError, Table,
    decode_text, read_cells, read_cells_with_gaps,
};
