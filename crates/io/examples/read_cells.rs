//! Shows how Rungs reads a data file: `cargo run -p rungs-io --example read_cells -- FILE 24,25,15 [ARRAY]`.

use std::path::Path;
use std::process::ExitCode;

use rungs_io::{ArrayChoice, Query, read_cells};

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().collect();
    let cells = arguments.get(2).and_then(|cells| cells.split(',').map(|n| n.parse().ok()).collect::<Option<Vec<_>>>());
    let Some(cells) = cells else {
        eprintln!("usage: read_cells FILE CELLS [ARRAY]");
        return ExitCode::from(2);
    };
    let array = arguments
        .get(3)
        .map(|array| array.parse().map_or_else(|_| ArrayChoice::Name(array.clone()), ArrayChoice::Number));
    match read_cells(Path::new(&arguments[1]), Query { cells: Some(&cells), array: array.as_ref(), ..Query::default() })
    {
        Ok(data) => {
            data.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
            println!("{:?}", data.values);
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            error.help().inspect(|help| eprintln!("help: {help}"));
            ExitCode::from(2)
        }
    }
}
