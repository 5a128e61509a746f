//! VTK output and data files for Rungs.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! [`read_cells`] reads one value for each cell of a grid, [`Table`] reads named columns, and [`VtkWriter`] writes
//! fields for ParaView. All arrays are flat, with x running fastest, then y, then z. A [`Shape`] gives
//! distances from the lines and polygons of a map.

mod atomic;
mod excerpt;
mod matrix;
mod npy_writer;
mod read;
mod shape;
mod vtk_writer;

pub use atomic::{sync_where_supported, write_atomically};
pub use excerpt::excerpt;
pub use matrix::{column_matrix_market, symmetric_matrix_market};
pub use npy_writer::npy_file;
pub use read::{
    ArrayChoice, Cause, CellData, Column, Companion, MAX_BYTES, MAX_CELLS, MAX_TABLE_BYTES, Mesh, MeshAxis,
    MissingPolicy, Query, ReadError, Table, decode_text, plain_text, read_cells, read_geojson, read_npy,
};
pub use shape::{Geometry, MAX_VERTICES, Shape, ShapeError};
pub use vtk_writer::{VtkWriter, WriteError};
