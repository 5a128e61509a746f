//! Which of a folder's records belong on one page.

use std::path::Path;

use rungs_records::{Check, Plan, Run, Sensitivity, SolverComparison};

use crate::page_data::stamp;
use crate::stored::{self, Provenance};
use crate::study::StudyDifferences;
use crate::{Command, Error, PageData, Pictures};

/// The stored results of one study.
#[derive(Debug, Default)]
pub struct Report {
    pub(crate) name: String,
    /// Of each record that is shown, in the order of the page. There is at least one.
    pub(crate) provenances: Vec<(Command, Provenance)>,
    pub(crate) run: Option<Run>,
    pub(crate) sensitivity: Option<Sensitivity>,
    pub(crate) check: Option<Check>,
    pub(crate) plan: Option<Plan>,
    pub(crate) solvers: Option<SolverComparison>,
    pub(crate) pictures: Pictures,
    omissions: Vec<String>,
}

impl Report {
    /// The name of the page in a folder of results.
    pub const FILE: &str = "report.html";

    /// Reads the record of `lead`, or else of the command that ran last, and all others of the same study.
    ///
    /// It is an error if that record cannot be read. Any other that cannot is among the [omissions](Self::omissions).
    pub fn read(folder: &Path, lead: Option<Command>) -> Result<Self, Error> {
        let mut report = Self::default();
        let page_data = PageData::read(folder).unwrap_or_else(|error| {
            report.omissions.push(format!("The pictures are left out: {}.", error.brief()));
            None
        });
        let latest = page_data.as_ref().map(|page_data| page_data.latest);
        let is_stored = |command: &Command| folder.join(command.file()).exists();
        let empty = || Error::Empty { folder: folder.to_owned() };
        let lead = lead.or_else(|| latest.into_iter().chain(Command::ALL).find(is_stored)).ok_or_else(empty)?;
        let leading: Provenance = stored::read(&folder.join(lead.file()))?.ok_or_else(empty)?;

        for command in Command::ALL {
            match report.add(folder, command, &leading) {
                Err(error) if command == lead => return Err(error),
                Err(error) => report.omissions.push(format!("A file is left out: {}.", error.brief())),
                Ok(()) => {}
            }
        }
        if report.provenances.is_empty() {
            return Err(empty());
        }
        report.name = "Results".to_owned();
        if let Some(page_data) = page_data {
            report.adopt(page_data);
        }
        if let Some(title) = report.provenance().captions().title() {
            report.name = title;
        }
        Ok(report)
    }

    fn add(&mut self, folder: &Path, command: Command, leading: &Provenance) -> Result<(), Error> {
        let (file, path) = (command.file(), folder.join(command.file()));
        let Some(provenance) = stored::read::<Provenance>(&path)? else { return Ok(()) };
        if let Some(place) = StudyDifferences::between(leading, &provenance).of_model() {
            self.omissions.push(format!(
                "{file} is left out: it is of another study, which differs in {place}. \
                 To draw that one instead, give the file's path to `rungs report`."
            ));
            return Ok(());
        }
        match command {
            Command::Run => self.run = stored::read(&path)?,
            Command::Sensitivity => self.sensitivity = stored::read(&path)?,
            Command::Check => self.check = stored::read(&path)?,
            Command::Plan => self.plan = stored::read(&path)?,
            Command::Solvers => self.solvers = stored::read(&path)?,
        }
        self.provenances.push((command, provenance));
        Ok(())
    }

    /// Takes the name and the pictures, where they are of what is shown.
    fn adopt(&mut self, page_data: PageData) {
        match (&self.run, page_data.run) {
            (Some(run), Some(drawn)) if stamp(run) == drawn.stamp => {
                (self.name, self.pictures) = (drawn.name, drawn.pictures);
            }
            (Some(_), Some(_)) => {
                self.omissions.push(format!("The pictures are left out: {} is of another run.", PageData::FILE));
            }
            _ if self.provenances.iter().any(|(command, _)| *command == page_data.latest) => self.name = page_data.name,
            _ => {}
        }
    }

    /// A sentence for each stored file that the page does not show. The page has them too.
    pub fn omissions(&self) -> &[String] {
        &self.omissions
    }

    /// The record whose study is printed.
    pub(crate) fn provenance(&self) -> &Provenance {
        &self.provenances[0].1
    }
}
