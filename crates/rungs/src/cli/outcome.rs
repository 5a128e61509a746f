//! What a command has to say, and its exit status.

use std::io::{self, Write};
use std::process::ExitCode;

use rungs::{Error, ErrorKind};
use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    StoppedShort = 3,
}

/// A result for people and for programs. An error may come with it, so that a late failure loses nothing.
pub struct Outcome {
    text: String,
    json: Value,
    stopped_short: bool,
    error: Option<Error>,
}

impl Outcome {
    pub fn new(text: String, json: Value) -> Self {
        Self { text, json, stopped_short: false, error: None }
    }

    pub fn stopped_short(self, stopped_short: bool) -> Self {
        Self { stopped_short, ..self }
    }

    pub fn with_error(self, error: Option<Error>) -> Self {
        Self { error, ..self }
    }

    fn status(&self) -> Status {
        match self.error.as_ref().map(Error::kind) {
            Some(ErrorKind::BadInput) => Status::BadInput,
            Some(_) => Status::Failed,
            None if self.stopped_short => Status::StoppedShort,
            None => Status::Done,
        }
    }

    pub fn print(mut self, as_json: bool) -> ExitCode {
        let mut status = self.status();
        if as_json {
            for warning in self.json["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str) {
                note(&format!("warning: {warning}"));
            }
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
        ExitCode::from(status as u8)
    }
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        Self::new(String::new(), json!({ "format": super::record::FORMAT })).with_error(Some(error))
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
