//! NumPy's `.npy` files of cell values.

use std::io;

use npyz::{Order, WriteOptions, WriterBuilder};

/// The file of an array that is indexed `[x, y, z]`, whose `values` have x running fastest.
pub fn npy_file(cells: &[usize], values: &[f64]) -> io::Result<Vec<u8>> {
    let (shape, mut file) = (cells.iter().map(|&count| count as u64).collect::<Vec<_>>(), Vec::new());
    let options = WriteOptions::new().default_dtype().shape(&shape).order(Order::Fortran);
    let mut writer = options.writer(&mut file).begin_nd()?;
    writer.extend(values.iter().copied())?;
    writer.finish()?;
    Ok(file)
}
