//! `report.json`: what the page needs beyond the commands' own documents.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::documents::{self, FORMAT, Run};
use crate::{Command, Error, Pictures};

/// What the page needs beyond the commands' own documents.
#[derive(Debug, Serialize, Deserialize)]
pub struct Notebook {
    format: u64,
    pub(crate) name: String,
    /// The command whose study the page is of.
    pub(crate) latest: Command,
    pub(crate) run: Option<OfRun>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct OfRun {
    pub name: String,
    /// The run's [stamp](Run::stamp).
    pub stamp: Vec<Option<f64>>,
    pub pictures: Pictures,
}

impl Notebook {
    /// Its name in a folder of results.
    pub const FILE: &str = "report.json";

    /// The notebook of a folder in which `command` has just left its document, for a study called `name`.
    ///
    /// A run replaces the pictures with its own, and any other command keeps them.
    pub fn after(folder: &Path, command: Command, name: &str, pictures: Pictures) -> Result<Self, Error> {
        let run = if command == Command::Run {
            let run = documents::read::<Run>(&folder.join(command.file()))?;
            run.map(|run| OfRun { name: name.to_owned(), stamp: run.stamp(), pictures })
        } else {
            Self::read(folder).ok().flatten().and_then(|earlier| earlier.run)
        };
        Ok(Self { format: FORMAT, name: name.to_owned(), latest: command, run })
    }

    pub(crate) fn read(folder: &Path) -> Result<Option<Self>, Error> {
        documents::read(&folder.join(Self::FILE))
    }

    /// The contents of its file.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a notebook has no map, so JSON can hold it") + "\n"
    }
}
