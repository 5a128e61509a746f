//! What a command has to say, and its exit status.

use std::io::{self, Write};

use crate::records::FORMAT;
use crate::{Error, ErrorKind, Outcome};
use serde::Serialize;
use serde_json::{Value, json};

/// The exit status of the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    StoppedShort = 3,
}

/// What a command prints, as text and as JSON. An error may come with it, so that a late failure loses nothing.
pub struct Reply {
    text: String,
    json: Value,
    /// The text has them already. Beside JSON they go to stderr.
    warnings: Vec<String>,
    stopped_short: bool,
    error: Option<Error>,
}

impl Reply {
    pub fn new(text: String, json: Value) -> Self {
        Self { text, json, warnings: Vec::new(), stopped_short: false, error: None }
    }

    pub fn with_warnings(self, warnings: Vec<String>) -> Self {
        Self { warnings, ..self }
    }

    fn status(&self) -> Status {
        match self.error.as_ref().map(Error::kind) {
            Some(ErrorKind::BadInput) => Status::BadInput,
            Some(ErrorKind::OutOfTime) => Status::StoppedShort,
            Some(_) => Status::Failed,
            None if self.stopped_short => Status::StoppedShort,
            None => Status::Done,
        }
    }

    pub fn print(mut self, as_json: bool) -> u8 {
        let mut status = self.status();
        if as_json {
            self.warnings.iter().for_each(|warning| note(&format!("warning: {warning}")));
            if let Some(error) = &self.error {
                self.json["error"] = error_json(error, status);
            }
            self.text = format!("{:#}\n", self.json);
        }
        let mut stdout = io::stdout().lock();
        // A reader that has left, such as `head`, has had what it wanted.
        if let Err(error) = stdout.write_all(self.text.as_bytes()).and_then(|()| stdout.flush())
            && error.kind() != io::ErrorKind::BrokenPipe
        {
            note(&format!("error: cannot write to stdout: {error}"));
            status = Status::Failed;
        }
        if let Some(error) = &self.error {
            note(&format!("error: {error}"));
        }
        status as u8
    }
}

impl From<Error> for Reply {
    fn from(error: Error) -> Self {
        Self { error: Some(error), ..Self::new(String::new(), json!({ "format": FORMAT })) }
    }
}

impl<T: Serialize> From<Outcome<T>> for Reply {
    fn from(Outcome { record, summary, stopped_short, write_error, .. }: Outcome<T>) -> Self {
        Self { text: summary, json: json!(record), warnings: record.warnings, stopped_short, error: write_error }
    }
}

fn error_json(error: &Error, status: Status) -> Value {
    let place = error.place().filter(|place| place.file().is_some());
    json!({
        "status": status as u8,
        "message": error.message(),
        "file": place.and_then(|place| place.file()),
        "line": place.map(|place| place.line()),
        "column": place.map(|place| place.column()),
        "help": error.help(),
    })
}

/// A line on stderr. Unlike `eprintln!`, it lets a run go on when nobody is listening.
pub fn note(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}
