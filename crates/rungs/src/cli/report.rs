//! `rungs report`, and the page that the other commands leave.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use rungs::{Equation, Error, Result, Study};
use rungs_report::{Command, Notebook, Pictures, Report};
use serde_json::json;

use super::args::{Common, ReportArgs};
use super::folder::Folder;
use super::outcome::Outcome;
use super::{record, summary};

const PATHS: u64 = 8;
/// Paths that need more steps than this are not worth a picture's time.
const MOST_STEPS: usize = 1 << 14;

pub fn execute(args: &ReportArgs, common: &Common) -> Result<Outcome> {
    let (stored, lead) = locate(&args.path)?;
    let report = Report::read(stored, lead).map_err(|error| {
        Error::bad_input(error.to_string()).with_help("`rungs run`, `check`, `plan` and `solvers` write these files")
    })?;
    let mut folder = Folder::open(Some(common.out.as_deref().unwrap_or(stored)), stored)?;
    folder.write(Report::FILE, guarded(|| Ok(report.html())));
    let file = folder.path().join(Report::FILE);
    let (written, failure) = folder.close();
    let document = json!({ "format": record::FORMAT, "file": file.to_string_lossy(), "warnings": report.omissions() });
    let text = summary::warnings(report.omissions()) + &written;
    Ok(Outcome::new(text.trim_start().to_owned(), document).with_error(failure))
}

/// The folder that `path` is or lies in, and the command whose document it is, if it is one.
fn locate(path: &Path) -> Result<(&Path, Option<Command>)> {
    let refuse = |message| Error::bad_input(message).with_help("give a folder of results, such as results/study");
    let found = path.metadata().map_err(|error| refuse(format!("cannot read {}: {error}", path.display())))?;
    if found.is_dir() {
        return Ok((path, None));
    }
    let command = path.file_name().and_then(|name| Command::of_file(name.to_str()?));
    let command = command.ok_or_else(|| refuse(format!("{} is not a folder of results", path.display())))?;
    Ok((path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")), Some(command)))
}

/// Draws the page, if a command has just stored its document. It is drawn from the files, as `rungs report` would.
pub fn refresh(folder: &mut Folder, study: &Study, study_file: &Path) {
    let Some(command) = folder.written().iter().find_map(|name| Command::of_file(name)) else { return };
    let (path, mut pictures) = (folder.path().to_owned(), std::mem::take(&mut folder.pictures));
    let notebook = guarded(|| {
        if command == Command::Run {
            add_paths(&mut pictures, study);
        }
        Ok(Notebook::after(&path, command, &name(study_file), pictures)?.to_json())
    });
    folder.write(Notebook::FILE, notebook);
    folder.write(Report::FILE, guarded(|| Ok(Report::read(&path, Some(command))?.html())));
    folder.remove_if_stale(Notebook::FILE);
    folder.remove_if_stale(Report::FILE);
}

/// A fault in a picture must not keep a result from being printed.
fn guarded(draw: impl FnOnce() -> std::result::Result<String, rungs_report::Error>) -> io::Result<Vec<u8>> {
    let drawn = catch_unwind(AssertUnwindSafe(draw)).map_err(|_| io::Error::other("it could not be drawn"))?;
    drawn.map(String::into_bytes).map_err(io::Error::other)
}

/// The name of a study's file; or, for a study that a result records, of its folder.
fn name(study_file: &Path) -> String {
    let is_recorded = study_file.file_name().and_then(|name| Command::of_file(name.to_str()?)).is_some();
    let folder = study_file.parent().and_then(Path::file_name).filter(|_| is_recorded);
    folder.or(study_file.file_stem()).unwrap_or_default().to_string_lossy().into_owned()
}

/// The first paths that `rungs solve` would write. One that blows up takes the picture with it, but not the result.
fn add_paths(pictures: &mut Pictures, study: &Study) {
    let Equation::Sde(sde) = study.equation() else { return };
    let mut choices = study.settings().finest.clone().into_iter().chain([sde.default_resolution()]);
    let Some(resolution) = choices.find(|resolution| resolution.counts()[0] <= MOST_STEPS) else { return };
    if let Ok(paths) = sde.solve(&resolution, study.settings().seed, 0..PATHS) {
        pictures.add_paths(&sde.states(), &paths.iter().map(|path| &path.points[..]).collect::<Vec<_>>());
    }
}
