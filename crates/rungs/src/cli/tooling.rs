//! `rungs completions` and `rungs schema`: what shells and editors need to help with typing.

use clap::CommandFactory;
use rungs::Study;
use serde_json::json;

use super::args::{Cli, CompletionsArgs};
use super::outcome::Outcome;
use super::record;

pub fn completions(args: &CompletionsArgs) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "rungs", &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    let document = json!({ "format": record::FORMAT, "shell": args.shell.to_string(), "script": script });
    Outcome::new(script, document)
}

pub fn schema() -> Outcome {
    Outcome::new(Study::SCHEMA.to_owned(), serde_json::from_str(Study::SCHEMA).expect("the schema is JSON"))
}
