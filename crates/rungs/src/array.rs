//! Data that the caller holds in memory.

use std::fmt;
use std::sync::Arc;

use crate::{Error, Result};

/// The cell values of an entry of a study's `[data]`, in place of a file. Clones share them.
///
/// A checkpoint's fingerprint covers the values. A result that is [written](crate::Options::out) has them beside it as
/// a `.npy` file, which its study names.
#[derive(Clone)]
pub struct Array {
    pub(crate) name: String,
    /// The NumPy file that it stands for, so that it is read as that file would be.
    pub(crate) npy: Arc<[u8]>,
    pub(crate) checksum: String,
}

impl Array {
    /// The values of `[data.NAME]` on so many `cells` along each axis, with x running fastest, then y, then z.
    pub fn new(name: &str, cells: &[usize], values: &[f64]) -> Result<Self> {
        let refuse = |flaw: String| Error::bad_input(format!("`data.{}.values` {flaw}", name.escape_debug()));
        if !(1..=3).contains(&cells.len()) || cells.contains(&0) {
            return Err(refuse(format!(
                "must have one to three axes and at least one cell, but has the shape {cells:?}"
            )));
        }
        if cells.iter().try_fold(1_usize, |count, &along| count.checked_mul(along)) != Some(values.len()) {
            return Err(refuse(format!("has {} values, which do not fill the shape {cells:?}", values.len())));
        }
        let npy = rungs_io::npy_file(cells, values).map_err(|error| refuse(format!("cannot be held: {error}")))?;
        Ok(Self { name: name.to_owned(), checksum: format!("{:08x}", crc32fast::hash(&npy)), npy: npy.into() })
    }

    /// What stands for it in a study's `file`, and in messages.
    pub(crate) fn label(&self) -> String {
        format!("data.{}.values", self.name)
    }

    /// Its name in an output folder, where results of other values may lie too.
    pub(crate) fn file_name(&self) -> String {
        format!("{}-{}.npy", self.name, self.checksum)
    }

    pub(crate) fn beside_a_file(&self) -> Error {
        Error::bad_input(format!(
            "`data.{0}.file` and `data.{0}.values` cannot both be given",
            self.name.escape_debug()
        ))
    }
}

impl fmt::Debug for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Array").field("name", &self.name).field("checksum", &self.checksum).finish_non_exhaustive()
    }
}
