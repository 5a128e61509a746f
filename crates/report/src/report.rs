//! Which of a folder's documents belong on one page.

use std::path::Path;

use crate::documents::{self, Check, Head, Plan, Run, Solvers};
use crate::study::Differences;
use crate::{Command, Error, Notebook, Pictures};

/// The stored results of one study.
#[derive(Debug, Default)]
pub struct Report {
    pub(crate) name: String,
    /// Of each document that is shown, in the order of the page. There is at least one.
    pub(crate) heads: Vec<(Command, Head)>,
    pub(crate) run: Option<Run>,
    pub(crate) check: Option<Check>,
    pub(crate) plan: Option<Plan>,
    pub(crate) solvers: Option<Solvers>,
    pub(crate) pictures: Pictures,
    omissions: Vec<String>,
}

impl Report {
    /// The name of the page in a folder of results.
    pub const FILE: &str = "report.html";

    /// Reads the document of `lead`, or else of the command that ran last, and all others of the same study.
    ///
    /// It is an error if that document cannot be read. Any other that cannot is among the [omissions](Self::omissions).
    pub fn read(folder: &Path, lead: Option<Command>) -> Result<Self, Error> {
        let mut report = Self::default();
        let notebook = Notebook::read(folder).unwrap_or_else(|error| {
            report.omissions.push(format!("The pictures are left out: {}.", error.brief()));
            None
        });
        let latest = notebook.as_ref().map(|notebook| notebook.latest);
        let is_stored = |command: &Command| folder.join(command.file()).exists();
        let empty = || Error::Empty { folder: folder.to_owned() };
        let lead = lead.or_else(|| latest.into_iter().chain(Command::ALL).find(is_stored)).ok_or_else(empty)?;
        let leading: Head = documents::read(&folder.join(lead.file()))?.ok_or_else(empty)?;

        for command in Command::ALL {
            match report.add(folder, command, &leading) {
                Err(error) if command == lead => return Err(error),
                Err(error) => report.omissions.push(format!("A file is left out: {}.", error.brief())),
                Ok(()) => {}
            }
        }
        if report.heads.is_empty() {
            return Err(empty());
        }
        report.name = "Results".to_owned();
        if let Some(notebook) = notebook {
            report.adopt(notebook);
        }
        Ok(report)
    }

    fn add(&mut self, folder: &Path, command: Command, leading: &Head) -> Result<(), Error> {
        let (file, path) = (command.file(), folder.join(command.file()));
        let Some(head) = documents::read::<Head>(&path)? else { return Ok(()) };
        if let Some(place) = Differences::between(leading, &head).of_model() {
            self.omissions.push(format!(
                "{file} is left out: it is of another study, which differs in {place}. \
                 To draw that one instead, give the file's path to `rungs report`."
            ));
            return Ok(());
        }
        match command {
            Command::Run => self.run = documents::read(&path)?,
            Command::Check => self.check = documents::read(&path)?,
            Command::Plan => self.plan = documents::read(&path)?,
            Command::Solvers => self.solvers = documents::read(&path)?,
        }
        self.heads.push((command, head));
        Ok(())
    }

    /// Takes the name and the pictures, where they are of what is shown.
    fn adopt(&mut self, notebook: Notebook) {
        match (&self.run, notebook.run) {
            (Some(run), Some(stored)) if run.stamp() == stored.stamp => {
                (self.name, self.pictures) = (stored.name, stored.pictures);
            }
            (Some(_), Some(_)) => {
                self.omissions.push(format!("The pictures are left out: {} is of another run.", Notebook::FILE));
            }
            _ if self.heads.iter().any(|(command, _)| *command == notebook.latest) => self.name = notebook.name,
            _ => {}
        }
    }

    /// A sentence for each stored file that the page does not show. The page has them too.
    pub fn omissions(&self) -> &[String] {
        &self.omissions
    }

    /// The page. The same files give the same bytes.
    pub fn html(&self) -> String {
        crate::page::page(self).into_string()
    }

    /// The document whose study is printed.
    pub(crate) fn head(&self) -> &Head {
        &self.heads[0].1
    }
}
