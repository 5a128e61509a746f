//! The files that a study names. Every reader gets its paths here, so that results record them and checkpoints cover them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::document::{Node, Value};
use crate::{Array, Result};

/// The files that a study names, listed as they are read.
#[derive(Clone, Debug)]
pub struct InputFiles {
    /// The study file's folder, to which paths are relative.
    folder: PathBuf,
    files: Vec<InputFile>,
    /// They stand in for the files that have their labels.
    arrays: Vec<Array>,
}

/// A file that a study names: the dotted path of its key, the path as written, and where that leads.
#[derive(Clone, Debug)]
struct InputFile {
    key: String,
    written: String,
    path: PathBuf,
    /// The files that it includes in turn.
    included: Vec<PathBuf>,
}

impl InputFile {
    fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        std::iter::once(&self.path).chain(&self.included)
    }
}

impl InputFiles {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), files: Vec::new(), arrays: Vec::new() }
    }

    pub fn with_arrays(self, arrays: &[Array]) -> Self {
        Self { arrays: arrays.into(), ..self }
    }

    /// The array that stands in for the file at `path`, if one does.
    pub fn array(&self, path: &Path) -> Option<&Array> {
        self.arrays.iter().find(|array| path == Path::new(&array.label()))
    }

    /// The arrays that have been read.
    pub fn arrays_read(&self) -> Vec<Array> {
        let is_read = |array: &&Array| self.files.iter().any(|file| file.path == Path::new(&array.label()));
        self.arrays.iter().filter(is_read).cloned().collect()
    }

    /// How a record names a file: by its absolute path, or by its label if it is an array.
    pub fn recorded(&self, path: &Path) -> String {
        let absolute = std::path::absolute(path).ok().filter(|_| self.array(path).is_none());
        absolute.as_deref().unwrap_or(path).to_string_lossy().into_owned()
    }

    /// The file that `node` names, which is added to the list.
    pub fn path(&mut self, node: &Node) -> Result<PathBuf> {
        let written = node.text()?.to_owned();
        let path =
            if self.array(written.as_ref()).is_some() { PathBuf::from(&written) } else { self.folder.join(&written) };
        self.files.push(InputFile { key: node.key.path.clone(), written, path: path.clone(), included: Vec::new() });
        Ok(path)
    }

    /// Adds the files that the last one on the list includes.
    pub fn include(&mut self, included: Vec<PathBuf>) {
        self.files.last_mut().expect("a file was named").included = included;
    }

    /// The file that `node` names and then those that it includes, if it is on the list.
    pub fn named_by(&self, node: &Node) -> Option<impl Iterator<Item = &PathBuf>> {
        let Value::Text(text) = &node.value else { return None };
        let path = &node.key.path;
        let is_its_key = |key: &String| key == path || (path.starts_with("scenarios.") && path.ends_with(key));
        self.files.iter().find(|file| is_its_key(&file.key) && file.written == *text).map(InputFile::paths)
    }

    /// The CRC-32 of each file, by its absolute path. A pipe cannot be read again, so it has none.
    pub fn checksums(&self) -> BTreeMap<String, String> {
        let checksum = |path: PathBuf| {
            let (mut file, mut crc) =
                (BufReader::with_capacity(1 << 16, File::open(&path).ok()?), crc32fast::Hasher::new());
            while let bytes @ [_, ..] = file.fill_buf().ok()? {
                let length = bytes.len();
                crc.update(bytes);
                file.consume(length);
            }
            Some((path.to_string_lossy().into_owned(), format!("{:08x}", crc.finalize())))
        };
        let paths = self.files.iter().flat_map(InputFile::paths).filter_map(|path| std::path::absolute(path).ok());
        let arrays = self.arrays_read().into_iter().map(|array| (array.label(), array.checksum));
        paths.filter(|path| path.is_file()).filter_map(checksum).chain(arrays).collect()
    }

    /// Makes every path under `node` absolute.
    pub fn anchor(&self, node: &mut Node) {
        if let Some(path) = self.named_by(node).and_then(|mut paths| paths.next().cloned()) {
            node.value = Value::Text(self.recorded(&path));
        } else if let Value::List(nodes) | Value::Table(nodes) = &mut node.value {
            nodes.iter_mut().for_each(|node| self.anchor(node));
        }
    }
}
