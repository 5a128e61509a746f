//! The records in a folder of results, and how they are read. Keys that this release does not know are passed over.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::ops::Deref;
use std::path::Path;

use rungs_records::{FORMAT, Record};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Error;

const MOST_MEBIBYTES: u64 = 64;

/// A command that stores a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Command {
    /// `rungs run`.
    Run,
    /// `rungs check`.
    Check,
    /// `rungs plan`.
    Plan,
    /// `rungs solvers`.
    Solvers,
    /// `rungs sensitivity`.
    Sensitivity,
}

impl Command {
    /// In the order of the page.
    pub(crate) const ALL: [Self; 5] = [Self::Run, Self::Sensitivity, Self::Check, Self::Plan, Self::Solvers];

    /// The name of its file.
    pub fn file(self) -> &'static str {
        match self {
            Self::Run => "result.json",
            Self::Check => "check.json",
            Self::Plan => "plan.json",
            Self::Solvers => "solvers.json",
            Self::Sensitivity => "sensitivity.json",
        }
    }

    /// The command that writes a file of this name.
    pub fn of_file(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|command| command.file() == name)
    }
}

/// The contents of a stored file, if it is there.
pub(crate) fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, Error> {
    /// Any JSON file of Rungs, as far as its format's version.
    #[derive(Deserialize)]
    #[serde(expecting = "an object with a `format`")]
    struct Versioned {
        format: u64,
    }
    let (mut bytes, most, file) = (Vec::new(), MOST_MEBIBYTES << 20, path.to_owned());
    match File::open(path).and_then(|opened| opened.take(most + 1).read_to_end(&mut bytes)) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
        Err(cause) => return Err(Error::Unreadable { file, cause }),
        Ok(length) if length as u64 > most => return Err(Error::TooLarge { file, mebibytes: MOST_MEBIBYTES }),
        Ok(_) => {}
    }
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let damaged = |cause| Error::Damaged { file: file.clone(), cause };
    match serde_json::from_slice::<Versioned>(bytes).map_err(damaged)?.format {
        found if found == u64::from(FORMAT) => serde_json::from_slice(bytes).map(Some).map_err(damaged),
        found => Err(Error::Format { file, found, known: FORMAT.into() }),
    }
}

/// All of a stored record but its result: the version, the warnings, the study and its files.
#[derive(Debug, Deserialize)]
pub(crate) struct Provenance(Record<()>);

impl Deref for Provenance {
    type Target = Record<()>;

    fn deref(&self) -> &Record<()> {
        &self.0
    }
}
