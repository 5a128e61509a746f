//! A file with one JSON document on each line.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;

/// A file that grows by whole lines, so that the program can be stopped at any time.
pub struct JsonLines(File);

impl JsonLines {
    /// Creates the file if need be, and returns what it holds.
    pub fn open<T: DeserializeOwned>(path: &Path) -> Result<(Self, Vec<T>)> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let file = File::options().append(true).create(true).open(path)?;
        let lines = fs::read_to_string(path)?.lines().map(serde_json::from_str).collect::<serde_json::Result<_>>();
        Ok((Self(file), lines.map_err(|error| format!("{}: {error}", path.display()))?))
    }

    pub fn append(&mut self, line: &impl Serialize) -> Result<()> {
        Ok(self.0.write_all((serde_json::to_string(line)? + "\n").as_bytes())?)
    }
}
