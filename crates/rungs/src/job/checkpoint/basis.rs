//! The reduced basis of a resumed run must be the earlier one, or its samples would be of another model.
//!
//! Where a time budget is at stake it is read from a file. Otherwise it is built again, with the same settings.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use rungs_estimator::{Criterion, HierarchyKind, Method, Settings, Tolerance};
use serde::{Deserialize, Serialize};

/// The file of a basis. It is gzip without compression, for the sake of its checksum.
pub struct BasisFile(pub PathBuf);

impl BasisFile {
    pub fn in_folder(folder: &Path) -> Self {
        Self(folder.join("basis.bin"))
    }

    pub fn write(&self, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let mut writer = BufWriter::new(GzEncoder::new(File::create(&self.0)?, Compression::none()));
        contents(&mut writer)?;
        writer.into_inner()?.finish().map(drop)
    }

    pub fn read<T>(&self, contents: impl FnOnce(&mut dyn Read) -> io::Result<T>) -> io::Result<T> {
        let open = || File::open(&self.0).map(|file| BufReader::new(GzDecoder::new(file)));
        // The checksum comes last, and nothing is made of the contents until it is known to hold.
        io::copy(&mut open()?, &mut io::sink())?;
        contents(&mut open()?)
    }

    pub fn remove(&self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// How to build again, and recognise, the basis that a checkpoint's samples were drawn on.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredBasis {
    #[serde(rename = "aim")]
    pub settings: BasisSettings,
    pub signature: String,
}

/// The settings that shape a basis, and that a resumed run is free to change.
#[derive(Clone, Serialize, Deserialize)]
pub struct BasisSettings {
    tolerance: Tolerance,
    output_tolerances: Vec<(String, Tolerance)>,
    criterion: Criterion,
    method: Method,
    hierarchy: Option<HierarchyKind>,
    split: Option<f64>,
    max_seconds: Option<f64>,
    max_memory: Option<u64>,
}

impl BasisSettings {
    pub fn of(settings: &Settings) -> Self {
        let Settings { tolerance, criterion, method, hierarchy, split, max_seconds, max_memory, .. } = *settings;
        let output_tolerances = settings.output_tolerances.clone();
        Self { tolerance, output_tolerances, criterion, method, hierarchy, split, max_seconds, max_memory }
    }

    /// The same, in no more memory than `settings` allow.
    pub fn within(self, settings: &Settings) -> Self {
        Self { max_memory: self.max_memory.into_iter().chain(settings.max_memory).min(), ..self }
    }

    pub fn applied_to(&self, settings: &Settings) -> Settings {
        let mut it = settings.clone();
        Self {
            tolerance: it.tolerance,
            output_tolerances: it.output_tolerances,
            criterion: it.criterion,
            method: it.method,
            hierarchy: it.hierarchy,
            split: it.split,
            max_seconds: it.max_seconds,
            max_memory: it.max_memory,
        } = self.clone();
        it
    }
}
