//! The output folder, and the files that go into it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::{fs, io};

use rungs_report::{Command, PageData, Pictures, Report};

use crate::Error;

/// The names of a run's VTK file of statistics on equal cells, and on unequal ones.
pub const FIELDS: [&str; 2] = ["fields.vti", "fields.vtr"];
/// The same for the file of one sample.
pub const SAMPLE: [&str; 2] = ["sample.vti", "sample.vtr"];
/// The ParaView collection of a transient problem, and the folder of its frames.
pub const FRAMES: [&str; 2] = ["frames.pvd", "frames/"];

/// An output folder, and what has been written to it. A file that cannot be written does not stop the others.
pub struct Folder {
    pub path: PathBuf,
    written: Vec<String>,
    failure: Option<Error>,
    /// The fields and paths that the report is to show.
    pub pictures: Pictures,
}

impl Folder {
    /// Makes the folder and proves that it takes files, before any work is spent.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let probe = path.join(format!(".{}.{:?}.probe", std::process::id(), std::thread::current().id()));
        let tried = fs::create_dir_all(path).and_then(|()| {
            let written = fs::write(&probe, "probe");
            written.and(fs::remove_file(&probe))
        });
        tried.map_err(|error| {
            Error::bad_input(format!("cannot write to the folder {}: {error}", path.display()))
                .with_help("choose another with --out DIR")
        })?;
        Ok(Self { path: path.to_owned(), written: Vec::new(), failure: None, pictures: Pictures::default() })
    }

    pub fn write(&mut self, name: &str, contents: io::Result<Vec<u8>>) {
        let path = self.path.join(name);
        let written = contents.and_then(|contents| rungs_io::write_atomically(&path, &contents));
        self.note(name, written.map_err(|error| Error::failed(format!("cannot write {}: {error}", path.display()))));
    }

    /// Writes a chart that stands alone, if it could be drawn.
    pub fn write_figure(&mut self, name: &str, figure: Option<String>) {
        self.write(name, figure.map(String::into_bytes).ok_or_else(not_drawn));
    }

    /// Writes what `draw` gives. A fault in a picture must not keep a result from its caller, so a panic is caught.
    pub fn draw(&mut self, name: &'static str, draw: impl FnOnce() -> Result<String, rungs_report::Error>) {
        let drawn = catch_unwind(AssertUnwindSafe(draw)).map_err(|_| not_drawn());
        self.write(name, drawn.and_then(|drawn| drawn.map(String::into_bytes).map_err(io::Error::other)));
    }

    /// Draws the page, if a record has just been stored. It is drawn from the files, as `rungs report` would.
    pub fn draw_report(&mut self, study_name: &str) {
        let Some(command) = self.written.iter().find_map(|name| Command::of_file(name)) else { return };
        let (path, pictures) = (self.path.clone(), std::mem::take(&mut self.pictures));
        self.draw(PageData::FILE, || Ok(PageData::after(&path, command, study_name, pictures)?.to_json()));
        self.draw(Report::FILE, || Ok(Report::read(&path, Some(command))?.html()));
        self.remove_stale(&[PageData::FILE, Report::FILE]);
    }

    /// Notes that a file was written, or why not.
    pub fn note(&mut self, name: &str, written: Result<(), Error>) {
        match written {
            Ok(()) => self.written.push(name.to_owned()),
            Err(error) => self.failure = self.failure.take().or(Some(error)),
        }
    }

    /// Removes earlier files of these names that have not been replaced, lest they be taken for part of this result.
    pub fn remove_stale(&self, names: &[&str]) {
        for name in names.iter().filter(|name| !self.written.iter().any(|written| written == *name)) {
            let _ = fs::remove_file(self.path.join(name));
        }
    }

    /// Removes earlier frames and their collection, unless they have been replaced. Other files among them stay.
    pub fn remove_stale_frames(&self) {
        let [collection, folder] = FRAMES;
        if self.written.iter().any(|written| written == collection) {
            return;
        }
        self.remove_stale(&[collection]);
        let is_frame = |name: &str| {
            name.split_once('.').is_some_and(|(stem, end)| stem.parse::<u32>().is_ok() && matches!(end, "vti" | "vtr"))
        };
        let files = fs::read_dir(self.path.join(folder)).into_iter().flatten().flatten();
        for file in files.filter(|file| file.file_name().to_str().is_some_and(is_frame)) {
            let _ = fs::remove_file(file.path());
        }
        let _ = fs::remove_dir(self.path.join(folder));
    }

    /// A line that says what was written, if anything was.
    pub fn summary(&self) -> String {
        let line = format!("\nWrote {} in {}\n", self.written.join(", "), self.path.display());
        if self.written.is_empty() { String::new() } else { line }
    }

    /// The files that were written, and the first failure.
    pub fn close(self) -> (Vec<PathBuf>, Option<Error>) {
        (self.written.iter().map(|name| self.path.join(name)).collect(), self.failure)
    }
}

fn not_drawn() -> io::Error {
    io::Error::other("it could not be drawn")
}
