//! The files that a study names. Every reader gets its paths here, so that results record them and checkpoints cover them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::document::{Node, Value};
use crate::Result;

/// The files that a study names, listed as they are read.
#[derive(Clone, Debug)]
pub struct InputFiles {
    /// The study file's folder, to which paths are relative.
    folder: PathBuf,
    files: Vec<InputFile>,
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
        Self { folder: folder.to_owned(), files: Vec::new() }
    }

    /// The file that `node` names, which is added to the list.
    pub fn path(&mut self, node: &Node) -> Result<PathBuf> {
        let written = node.text()?.to_owned();
        let path = self.folder.join(&written);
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
        paths.filter(|path| path.is_file()).filter_map(checksum).collect()
    }

    /// Makes every path under `node` absolute.
    pub fn anchor(&self, node: &mut Node) {
        if let Some(path) = self.named_by(node).and_then(|mut paths| paths.next().cloned()) {
            let path = std::path::absolute(&path).unwrap_or(path);
            node.value = Value::Text(path.to_string_lossy().into_owned());
        } else if let Value::List(nodes) | Value::Table(nodes) = &mut node.value {
            nodes.iter_mut().for_each(|node| self.anchor(node));
        }
    }
}
